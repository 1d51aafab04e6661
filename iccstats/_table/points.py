"""The values that a small reliability table keeps, so that it can draw them."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from iccstats._storage import Record
from iccstats._table.outcomes import SortedRows
from iccstats._typing import Array

MOST_ROWS_KEPT = 12
_MOST_POINTS = 2000
_EXTREMES = 25  # kept at each end of each scale on which a point may stand out


@dataclass(frozen=True, eq=False, kw_only=True)
class RowPoints(Record):
    """Some or all of the `n_points` points of one row. `means` are those of their subjects.

    With two `raters`, a point is a subject, and its height is the first value minus the second.
    Otherwise a point is one value, its height is the value minus the mean, and `codes` has its
    place among the raters, or 0 without any.
    """

    means: Array
    heights: Array
    codes: Array
    raters: tuple[Hashable, ...]
    n_points: int

    @property
    def is_paired(self) -> bool:
        """Whether the heights are differences between two raters."""
        return len(self.raters) == 2


def row_points(values: Array, layout: SortedRows, slope: float) -> RowPoints:
    """The points of an outcome's values, in the layout's order. `slope` is that of any bias."""
    is_known = np.isfinite(values)
    values, subjects = values[is_known], layout.families.codes[is_known]
    raters, codes = (), np.zeros(len(values), dtype=np.intp)
    if layout.ratings:
        raters = tuple(layout.ratings.raters.names.tolist())
        codes = layout.ratings.raters.codes[is_known]
    means = (np.bincount(subjects, values) / np.bincount(subjects))[subjects]
    if len(raters) == 2:
        # The rows are sorted by subject and rater, so a subject's two ratings follow each other.
        first = np.flatnonzero(np.diff(subjects) == 0)
        means, codes = means[first], codes[first]
        heights = values[first] - values[first + 1]
        errors = heights - np.nan_to_num(slope) * means
    else:
        heights = errors = values - means
    kept = _thinned([means, heights, errors, errors / means])
    return RowPoints(
        means=means[kept],
        heights=heights[kept],
        codes=codes[kept],
        raters=raters,
        n_points=len(means),
    )


def _thinned(scales: list[Array]) -> Array:
    """The positions of a bounded number of points, among them the extremes of every scale."""
    n = len(scales[0])
    if n <= _MOST_POINTS:
        return np.arange(n)
    ends = np.r_[:_EXTREMES, n - _EXTREMES : n]
    extremes = np.unique([np.argsort(scale)[ends] for scale in scales])
    others = np.delete(np.arange(n), extremes)
    # Even steps could fall in time with the raters, so the others are drawn with a fixed seed.
    drawn = np.random.default_rng(0).choice(others, _MOST_POINTS - len(extremes), replace=False)
    return np.union1d(extremes, drawn)
