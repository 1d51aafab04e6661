"""Levels of a rater or a facet that are no conditions of measurement.

A long table is turned back into a sheet, so that it gets the checks of wide input.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
import pandas as pd

from iccstats._data.checks.scales import off_scale
from iccstats._data.checks.wide_columns import Derived, derived
from iccstats._data.read.labels import Labels
from iccstats._designs.facets.terms import renumbered
from iccstats._notes import DataError, Note, count, listing
from iccstats._typing import Array

OTHER_SCALE = "seems to be on another scale"
_ROWS = 30  # so many rows of the sheet are enough to show a sum
_MOST_LEVELS = 200
_MOST_LEVELS_SCREENED = 30
_MOST_SUBJECTS = 500


def joint_codes(factors: Sequence[Array]) -> Array:
    """A code for each combination of the factors' codes that occurs."""
    joint = renumbered(factors[0])
    for codes in factors[1:]:
        joint = renumbered(joint * (int(codes.max()) + 1) + codes)
    return joint


def sheet_of(rows: Array, columns: Array, values: Array) -> Array:
    """A table of the mean in each cell, for a few evenly spaced rows and all columns."""
    last, width = int(rows.max()), int(columns.max()) + 1
    if (step := last // _ROWS + 1) > 1:
        [some] = (rows % step == 0).nonzero()
        rows, columns, values = rows[some] // step, columns[some], values[some]
    cells, size = rows * width + columns, (last // step + 1) * width
    means = np.bincount(cells, values, size) / np.bincount(cells, minlength=size)
    return np.asarray(means.reshape(-1, width))


def _derived_level(table: Array) -> Derived | None:
    """As `derived`, but without the means that are whole numbers among others in close agreement.

    Where the columns differ by a unit or two, a real one often equals their rounded mean.
    """
    found = derived(table)
    if found is None or found.kind != "mean" or np.any(table[:, found.at] % 1 > 0):
        return found
    residuals = np.ma.masked_invalid(table).anom(axis=0)
    return found if residuals.std(axis=1).mean() >= 2 else None


def level_notes(
    cells: Array, levels: Labels, values: Array, facet: str | None = None
) -> tuple[Note, ...]:
    """An error if a level is the sum or the mean of others, or is on another scale.

    `cells` codes the combinations of all other factors. Every code of both is in use. Without a
    `facet`, the levels are raters.
    """
    if not 2 <= len(levels.names) <= _MOST_LEVELS:
        return ()

    def called(at: int) -> str:
        label = listing([levels.names[at]])
        return f"rater {label}" if facet is None else f"level {label} of {facet!r}"

    table = sheet_of(cells, levels.codes, values)
    if not _plainly_measured(table) and (found := _derived_level(table)):
        parts = listing(levels.names[found.parts])
        finding = f"The {called(found.at)} is the {found.kind} of {parts}."
        return (Note(finding, DataError, "Remove the rows that are no measurements."),)
    findings = (
        f"The {called(odd)} {OTHER_SCALE} than the {called(usual)}, with values {ranges}."
        for odd, usual, ranges in off_scale(table)
    )
    remedy = "Convert it to the same unit or, if it is another quantity, remove its rows."
    return tuple(Note(finding, DataError, remedy) for finding in findings)


def mean_subject_notes(subjects: Labels, conditions: Array, values: Array) -> tuple[Note, ...]:
    """An error if a subject is the mean of the others, as after melting a row of means."""
    if not 3 <= len(subjects.names) <= _MOST_SUBJECTS:
        return ()
    table = sheet_of(conditions, subjects.codes, values)
    # Such a subject lies near the middle under every condition, which few real ones do.
    present = ~np.isnan(table)
    centres = np.where(present, table, 0).sum(axis=1) / present.sum(axis=1)
    distances = np.abs(table - centres[:, None])
    is_central = distances <= 0.05 * np.fmax.reduce(distances, axis=1)[:, None]
    if is_central.mean(axis=0).max() < 0.9:
        return ()
    if (found := _derived_level(table)) is None or found.kind != "mean":
        return ()
    finding = (
        f"The subject {listing([subjects.names[found.at]])} is the mean of the other subjects."
    )
    return (Note(finding, DataError, remedy="Remove its rows."),)


def stamp_notes(subjects: Array, levels: Labels, facet: str) -> tuple[Note, ...]:
    """An error if the levels are moments that few subjects share, though they share the days."""
    if levels.names.dtype.kind in "fiub":
        return ()
    stamps = pd.to_datetime(levels.names.astype(str), format="ISO8601", errors="coerce", utc=True)
    n_levels, n_days = len(stamps), stamps.normalize().nunique()
    if stamps.hasnans or 2 * n_days > n_levels:
        return ()
    if 2 * n_levels <= joint_codes([subjects, levels.codes]).max() + 1:
        return ()
    remedy = "Number the occasions instead"
    if n_days > 1:
        remedy += f" or, if you mean the day, use pd.to_datetime(data[{facet!r}]).dt.normalize()"
    finding = (
        f"{facet!r} holds {n_levels:,} time stamps from {count(n_days, 'day')}, and each stamp "
        "would be a level of its own."
    )
    return (Note(finding, DataError, remedy=f"{remedy}."),)


@cache
def _possible_sums(n_raters: int) -> tuple[Array, Array, Array]:
    """Each way in which one rater might sum others: that rater, those others, and their number.

    The others are marked in a column of a matrix. They are all the other raters, all before it,
    all after it, or all before its left neighbour.
    """
    raters, before = np.arange(n_raters), np.tri(n_raters, k=-1).T
    members = np.hstack(
        [before + before.T, before[:, 2:], before.T[:, :-2], np.roll(before, 1, 1)[:, 3:]]
    )
    return np.hstack([raters, raters[2:], raters[:-2], raters[3:]]), members, members.sum(axis=0)


def _plainly_measured(table: Array) -> bool:
    """Whether no column comes near the sum or the mean of others. That spares a search."""
    if not 3 <= table.shape[1] <= _MOST_LEVELS_SCREENED:
        return False
    raters, members, n_members = _possible_sums(table.shape[1])
    own, sums = table.take(raters, axis=1), table @ members
    near = 0.1 * (table.max(axis=1) - table.min(axis=1))
    far = np.minimum(np.abs(own - sums), np.abs(own - sums / n_members)) > near[:, None]
    return bool(far.sum(axis=0).min() > len(table) / 2)
