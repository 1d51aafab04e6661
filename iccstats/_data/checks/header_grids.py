"""Wide input whose columns are several trials by each rater, and not raters of their own."""

import math
import re
from collections.abc import Hashable, Sequence

import numpy as np
from scipy import stats

from iccstats._notes import DataError, DataWarning, Note
from iccstats._typing import Array

RESHAPE = (
    'Put each rating in a row of its own, as "A sheet with several trials" in the recipes shows. '
    "Then fit RaterICC with rater= and replicates=True, or FacetICC."
)
_FILLED = 0.75  # the share of all combinations of the headers' parts that must have a column
_DATE_OR_TIME = re.compile(r"(?<!\d)(19|20)\d\d(?!\d)|\d[-/.:]\d\d")


def _parts(headers: Sequence[Hashable]) -> list[Array]:
    """The codes of each varying part of headers such as ``A_day1``, if the parts are crossed."""
    if len(headers) < 4 or any(_DATE_OR_TIME.search(str(header)) for header in headers):
        return []
    split = [
        [*map(str, each)] if isinstance(each, tuple) else re.findall(r"[^\W\d_]+|\d+", str(each))
        for each in headers
    ]
    if len({len(pieces) for pieces in split}) > 1:
        return []
    # Pieces that vary together, such as a rater's two names, are one part.
    found = {tuple(map(pieces.index, pieces)) for pieces in zip(*split, strict=True)}
    parts = [np.unique(each, return_inverse=True)[1] for each in sorted(found) if any(each)]
    n_cells = math.prod(int(part.max()) + 1 for part in parts)
    return parts if len(parts) > 1 and _FILLED * n_cells <= len(headers) <= n_cells else []


def _p_value(cells: Array, part: Array) -> float:
    """The F test of whether a subject's columns are more alike if they share a level."""
    residuals = cells - cells.mean(axis=0)
    residuals -= residuals.mean(axis=1, keepdims=True)
    sizes = np.bincount(part)
    between = np.sum((residuals @ np.eye(len(sizes))[part]) ** 2 / sizes)
    dfs = (len(cells) - 1) * np.array([len(sizes) - 1, len(part) - len(sizes)])
    return float(stats.beta.sf(between / np.sum(residuals**2), *dfs / 2))


def grid_notes(cells: Array, headers: Sequence[Hashable]) -> tuple[Note, ...]:
    """A warning if the headers form a grid, and an error if the ratings bear that out."""
    if not (parts := _parts(headers)):
        return ()
    complete = cells[~np.isnan(cells).any(axis=1)]
    is_clear = len(complete) > 2 and any(_p_value(complete, part) < 1e-5 for part in parts)
    finding = (
        "The names of the columns suggest a further factor, such as several trials by each rater, "
        "but wide input takes each column as a rater of its own."
    )
    return (Note(finding, DataError if is_clear else DataWarning, RESHAPE),)
