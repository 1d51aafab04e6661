"""Columns of wide input that are no measurements: identifiers, and sums or means of the rest."""

from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from iccstats._notes import DataWarning, Note, listing
from iccstats._typing import Array

_MOST_ROWS = 500
_MOST_WARNINGS = 3
_CHANCE = 1e-4


def stray_notes(
    cells: Array, columns: Sequence[Hashable], rows: Sequence[Hashable], chosen: bool
) -> Iterator[Note]:
    """Warnings about the columns, and a row of means. Listed columns are no identifiers."""
    if min(cells.shape) < 2:
        return
    some, left = cells[:_MOST_ROWS], np.arange(cells.shape[1])
    identifiers = np.flatnonzero(_identifiers(some) & (not chosen))[:_MOST_WARNINGS]
    for at in identifiers:
        text = (
            f"Column {columns[at]!r} looks like an identifier, but was read as a measurement. If "
            "it names the families, pass it as groups=, or list the measurements in value=."
        )
        yield Note(text, DataWarning)
    left = np.delete(left, identifiers)
    for _ in range(_MOST_WARNINGS):
        if (found := _derived(some[:, left])) is None:
            break
        text = (
            f"Column {columns[left[found[0]]]!r} is the {found[1]} of other columns in every row, "
            "but was read as a measurement. Drop it, or list the measurements in value=."
        )
        yield Note(text, DataWarning)
        left = np.delete(left, found[0])
    if len(cells) <= _MOST_ROWS and (found := _derived(some[:, left].T)) and found[1] == "mean":
        text = (
            f"Row {listing([rows[found[0]]])} is the mean of the other rows in every column, but "
            "was read as a family. Remove it."
        )
        yield Note(text, DataWarning)


def _identifiers(cells: Array) -> Array:
    """Which columns hold distinct whole numbers that are in order, packed or on another scale."""
    present = ~np.isnan(cells)
    n, ordered = present.sum(axis=0), np.sort(cells, axis=0)
    whole = ((cells == np.round(cells)) | ~present).all(axis=0)
    distinct = whole & (n >= 5) & ~(np.diff(ordered, axis=0) == 0).any(axis=0)
    if not distinct.any():
        return np.asarray(distinct)
    steps, span = np.diff(cells, axis=0), np.fmax.reduce(cells, axis=0) - ordered[0] + 1
    in_order = ~(steps < 0).any(axis=0) | ~(steps > 0).any(axis=0)
    in_order &= (n >= 6) | (span < 2 * n)
    # Among so few possible values, measurements would almost surely have repeated.
    packed = (n * (n - 1) / (2 * span) > 7) & (2 * distinct.sum() <= len(distinct))
    deviations = np.where(present, cells - np.nansum(cells, axis=0) / n, 0)
    spread = np.sqrt((deviations**2).sum(axis=0))
    foreign = spread > 100 * np.sort(spread)[(len(spread) - 1) // 2]
    # A table may be sorted by a real measurement, which then moves with the others.
    others = (deviations.sum(axis=1, keepdims=True) - deviations) / (len(spread) - 1)
    theirs = np.sqrt((others**2).sum(axis=0))
    agrees = (deviations * others).sum(axis=0) > 0.7 * spread * theirs
    agrees &= (spread < 2 * theirs) & (theirs < 2 * spread)
    counts_up = (n >= 6) & (steps == 1).all(axis=0)
    likely = counts_up | (distinct & (in_order | packed | foreign) & ~agrees)
    # Among many short columns, some are in order by chance.
    return np.asarray(likely & (counts_up | (n >= 12) | (len(likely) <= 20)))


def _rounding(cells: Array) -> Array:
    """For each column, half of the last decimal place that it uses."""
    half = np.full(cells.shape[1], 1e-6) * np.fmax.reduce(np.abs(cells), axis=0)
    for places in (4, 3, 2, 1, 0):
        off = np.abs(cells - np.round(cells, places)) > 1e-7 * np.abs(cells)
        half = np.where(off.any(axis=0), half, np.maximum(half, 0.501 * 10.0**-places))
    return np.asarray(half)


def _derived(cells: Array) -> tuple[int, str] | None:
    """A column that is the sum or the mean of all the others, or of those on one side of it."""
    if cells.shape[1] < 3:
        return None
    present, tolerance = ~np.isnan(cells), _rounding(cells)
    origin = np.fmax.reduce(cells, axis=1, keepdims=True)
    shifted = np.where(present, cells - origin, 0)
    powers = np.array([present, shifted, shifted**2])
    up_to = np.cumsum(powers, axis=-1)
    n, sums, squares = np.stack(
        [up_to[..., -1:] - powers, up_to - powers, up_to[..., -1:] - up_to], 1
    )
    mean = origin + sums / n
    variance = np.maximum(squares - sums**2 / n, 0) / np.maximum(n - 1, 1)
    for kind, expected in (("sum", n * mean), ("mean", mean)):
        matches = ~(np.abs(cells - expected) > tolerance).any(axis=1)
        if not matches.any():
            continue
        # The chance that one more measurement would come this close in every row.
        scale = np.sqrt(variance + (expected - mean) ** 2)
        chance = np.where(present & (n > 1), np.fmin(2 * tolerance / scale, 1), 1).prod(axis=1)
        chance = np.where(matches, chance, 1).min(axis=0)
        if chance.min() * cells.shape[1] < _CHANCE:
            return int(chance.argmin()), kind
    return None
