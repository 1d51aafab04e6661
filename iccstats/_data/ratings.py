"""Reading a table of subjects by raters."""

from dataclasses import replace
from typing import Any

import numpy as np

from iccstats._data.labels import Labels
from iccstats._data.rows import Rows
from iccstats._notes import count, listing


def with_raters(rows: Rows, rater: Any, missing: str) -> Rows:
    """The complete rows, with their raters as `positions`."""
    if rater is None:
        return rows.complete(missing)
    if rows.positions is not None:
        raise ValueError(
            "With one row per subject the columns are the raters, so leave rater unset."
        )
    raters, name = rows.labels(rater, "rater")
    rows = replace(rows, positions=raters, notes=rows.notes + raters.notes)
    return rows.complete(missing, {name: raters.codes < 0})


def repeated_cells(subjects: Labels, raters: Labels) -> str | None:
    """A description of the pairs of subject and rater that occur more than once, if any do."""
    cells, counts = np.unique(subjects.codes * len(raters.names) + raters.codes, return_counts=True)
    if counts.max(initial=0) <= 1:
        return None
    subject, rater = np.divmod(cells[counts > 1], len(raters.names))
    pairs = zip(subjects.names[subject[:3]].tolist(), raters.names[rater[:3]].tolist(), strict=True)
    found = count(len(subject), "repeated pair")
    return f"found {found} of subject and rater, such as {listing(pairs)}"
