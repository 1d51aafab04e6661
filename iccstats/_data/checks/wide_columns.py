"""Columns of wide input that are no measurements: identifiers, and sums or means of the rest."""

from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from iccstats._notes import DataWarning, Note, listing
from iccstats._typing import Array

_MOST_ROWS = 500
_MOST_WARNINGS = 3
_CHANCE = 1e-4


def suspect_value_notes(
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
        if (found := derived(some[:, left])) is None:
            break
        text = (
            f"Column {columns[left[found[0]]]!r} is the {found[1]} of other columns, "
            "but was read as a measurement. Drop it, or list the measurements in value=."
        )
        yield Note(text, DataWarning)
        left = np.delete(left, found[0])
    if len(cells) <= _MOST_ROWS and (found := derived(some[:, left].T)) and found[1] == "mean":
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
    distinct = whole & (n >= 5) & ((np.diff(ordered, axis=0) == 0).sum(axis=0) <= n // 15)
    if not distinct.any():
        return np.asarray(distinct)
    steps, span = np.diff(cells, axis=0), np.fmax.reduce(cells, axis=0) - ordered[0] + 1
    in_order = ~(steps < 0).any(axis=0) | ~(steps > 0).any(axis=0)
    dense = span < 2 * n
    in_order &= (n >= 6) | dense
    # Among so few possible values, measurements would almost surely have repeated.
    packed = (n * (n - 1) / (2 * span) > 7) & (2 * distinct.sum() <= len(distinct))
    deviations = np.where(present, cells - np.nansum(cells, axis=0) / n, 0)
    spread = np.sqrt((deviations**2).sum(axis=0))
    foreign = spread > 100 * np.sort(spread)[(len(spread) - 1) // 2]
    # A table may be sorted by a real measurement, which is then on the scale of the others and,
    # where it could pass for a count, also moves with them.
    others = (deviations.sum(axis=1, keepdims=True) - deviations) / (len(spread) - 1)
    moves = (deviations * others).sum(axis=0) > 0.6 * spread * np.sqrt((others**2).sum(axis=0))
    typical, centres = np.median(spread), np.nansum(cells, axis=0) / n
    alike = (spread < 2.5 * typical) & (
        np.abs(centres - np.median(centres)) < 2 * typical / np.sqrt(n)
    )
    measured = alike & (moves | ~dense) & (len(spread) > 2 or moves)
    counts_up = (n >= 6) & (steps == 1).all(axis=0)
    ranks = (np.abs(ordered - ordered[:, -1:]) < 1).all()  # every column holds the same numbers
    likely = (counts_up | (distinct & (in_order | packed | foreign) & ~measured)) & ~ranks
    # Among many short columns, some are in order by chance.
    return np.asarray(likely & (counts_up | (n >= 12) | (len(likely) <= 20)))


def _rounding(cells: Array) -> Array:
    """For each column, half of the last decimal place that it uses."""
    size, units = np.abs(cells), 10.0 ** -np.arange(5)[:, None]
    off = np.abs(cells - np.rint(cells / units[:, None]) * units[:, None]) > 1e-7 * size
    half = np.max(0.501 * units * ~off.any(axis=1), axis=0)
    return np.asarray(np.maximum(half, 1e-6 * np.fmax.reduce(size, axis=0)))


def derived(cells: Array) -> tuple[int, str] | None:
    """A column that is the sum or the mean of all the others, or of those on one side of it."""
    if cells.shape[1] < 3:
        return None
    present, own = ~np.isnan(cells), _rounding(cells)
    origin = np.fmax.reduce(cells, axis=1, keepdims=True)
    shifted = np.where(present, cells - origin, 0)
    powers = np.array([present, shifted, shifted**2])
    up_to = np.cumsum(powers, axis=-1)
    before, whole = up_to - powers, up_to[..., -1:]
    one_apart = before - np.roll(
        powers, 1, axis=-1
    )  # another figure, such as an SD, may come first
    one_apart[..., 0] = 0
    n, sums, squares = np.stack([whole - powers, before, one_apart, whole - up_to], 1)
    mean = origin + sums / n
    variance = np.maximum(squares - sums**2 / n, 0) / np.maximum(n - 1, 1)
    theirs = np.median(own)  # a sheet that is saved as it is shown has rounded them too
    for kind, expected, slack in (
        ("sum", n * mean, 0),
        ("mean", mean, 0),
        ("sum", n * mean, n * theirs),
        ("mean", mean, theirs),
    ):
        tolerance = own + slack
        wrong = np.abs(cells - expected) > tolerance
        n_wrong = wrong.sum(axis=1)
        if not (few := n_wrong <= len(cells) // 15).any():  # a cell may be mistyped
            continue
        # The chance that one more measurement would come this close in so many rows.
        scale = np.sqrt(variance + (expected - mean) ** 2)
        logs = np.where(present & (n > 1) & ~wrong, np.log(np.fmin(2 * tolerance / scale, 1)), 0)
        chance = np.where(few, logs.sum(axis=1) + n_wrong * np.log(len(cells)), 0).min(axis=0)
        if chance.min() < np.log(_CHANCE / cells.shape[1]):
            return int(chance.argmin()), kind
    return None
