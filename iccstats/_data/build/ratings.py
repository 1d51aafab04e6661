"""Reading a table of subjects by raters."""

from dataclasses import replace
from typing import Any

import numpy as np

from iccstats._data.checks.wide_columns import derived
from iccstats._data.read.gauge_sheets import rater_in_wide_input
from iccstats._data.read.labels import Labels
from iccstats._data.read.rows import Rows
from iccstats._notes import DataWarning, Note, count, listing
from iccstats._typing import Array

REPLICATES = (
    "If raters rated subjects several times, set replicates=True; otherwise keep one rating of each"
)


def with_raters(rows: Rows, rater: Any, missing: str) -> Rows:
    """The complete rows, with their raters as `positions`."""
    if rater is None:
        return rows.complete(missing)
    if rows.positions is not None:
        raise ValueError(rater_in_wide_input(rows, rater))
    raters, name = rows.labels(rater, "rater")
    rows = replace(rows, positions=raters, notes=rows.notes + raters.notes)
    return rows.complete(missing, {name: raters.codes < 0})


def derived_rater(subjects: Labels, raters: Labels, values: Array) -> tuple[Note, ...]:
    """A warning if a rater is the sum or the mean of the others, as after melting a sheet."""
    if not 3 <= len(raters.names) <= 30:
        return ()
    some = np.flatnonzero(subjects.codes < 30)
    table = np.full((min(len(subjects.names), 30), len(raters.names)), np.nan)
    table[subjects.codes[some], raters.codes[some]] = values[some]
    if _plainly_measured(table) or (found := derived(table)) is None:
        return ()
    text = (
        f"The rater {listing([raters.names[found[0]]])} is the {found[1]} of other raters, but "
        "was read as a rater. Remove its rows."
    )
    return (Note(text, DataWarning),)


def _plainly_measured(table: Array) -> bool:
    """Whether no column comes near the sum or the mean of others. That spares a search."""
    before = np.tri(table.shape[1], k=-1).T
    members = np.hstack(
        [before + before.T, before[:, 2:], before.T[:, :-2], np.roll(before, 1, 1)[:, 3:]]
    )
    own = np.hstack([table, table[:, 2:], table[:, :-2], table[:, 3:]])
    sums, near = table @ members, 0.1 * np.ptp(table, axis=1, keepdims=True)
    far = np.minimum(np.abs(own - sums), np.abs(own - sums / members.sum(axis=0))) > near
    return bool(far.sum(axis=0).min() > len(table) / 2)


def repeated_cells(subjects: Labels, raters: Labels) -> str | None:
    """A description of the pairs of subject and rater that occur more than once, if any do."""
    cells = np.sort(subjects.codes * len(raters.names) + raters.codes)
    repeated = cells[1:][cells[1:] == cells[:-1]]
    if not len(repeated):
        return None
    subject, rater = np.divmod(np.unique(repeated), len(raters.names))
    pairs = zip(subjects.names[subject[:3]].tolist(), raters.names[rater[:3]].tolist(), strict=True)
    found = count(len(subject), "repeated pair")
    return f"found {found} of subject and rater, such as {listing(pairs)}"
