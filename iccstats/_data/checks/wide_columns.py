"""Columns of wide input that are identifiers, or sums or means of others."""

import itertools
import re
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from iccstats._data.checks.scales import off_scale
from iccstats._notes import DataError, DataWarning, Note, listing
from iccstats._typing import Array

_MOST_ROWS = 500  # only the first rows are examined, to keep large fits fast
_CHANCE = 1e-4  # how unlikely a coincidence must be before a column is called a sum or a mean
_ROWS_PER_TYPO = 15  # one row in so many may break a pattern
_SCALE_REMEDY = (
    "Convert it to the same unit or, if it is another quantity, drop it or list only the "
    "measurements in value=."
)


_IDENTIFIER = re.compile(
    r"(.*[\W_])?(id|no|nr)\W*|(subject|patient|participant|person|case|index|unnamed)(\W.*|id)?",
    re.IGNORECASE,
)


class Derived(NamedTuple):
    """A column that is the "sum" or the "mean" of those that `parts` marks."""

    at: int
    kind: str
    parts: Array


def suspect_value_notes(
    cells: Array,
    columns: Sequence[Hashable],
    rows: Sequence[Hashable],
    chosen: bool,
    scale_remedy: str = _SCALE_REMEDY,
) -> Iterator[Note]:
    """Find identifiers, sums, means and other scales among the columns, and rows of means.

    `chosen` says that the user listed the columns, so that none is taken for an identifier.
    """
    if min(cells.shape) < 2:
        return
    head = cells[:_MOST_ROWS]
    for at in [] if chosen else np.flatnonzero(_identifiers(head))[:3].tolist():
        finding = f"Column {columns[at]!r} looks like an identifier, and not like a measurement."
        remedy = "If it names the groups, pass it as groups=, or list the measurements in value=."
        counts_up = len(head) >= 8 and np.all(np.diff(head[:, at]) == 1)
        is_clear = counts_up or _IDENTIFIER.fullmatch(str(columns[at]))
        yield Note(finding, DataError if is_clear else DataWarning, remedy)
    if found := derived(head):
        parts = listing(itertools.compress(columns, found.parts))
        finding = f"Column {columns[found.at]!r} is the {found.kind} of {parts}."
        yield Note(finding, DataError, "List only the measurements in value=.")
    for odd, usual, ranges in off_scale(head):
        finding = (
            f"Column {columns[odd]!r} seems to be on another scale than {columns[usual]!r}, with "
            f"values {ranges}."
        )
        yield Note(finding, DataError, scale_remedy)
    if len(cells) <= _MOST_ROWS and (row := _row_of_means(cells)) is not None:
        finding = f"Row {listing([rows[row]])} is the mean of the other rows in every column."
        yield Note(finding, DataError, "Remove all rows that summarise the others.")


def _row_of_means(cells: Array) -> int | None:
    """The position of such a row. In few columns it takes a last row of SDs to be sure."""
    if (found := derived(cells.T)) and found.kind == "mean":
        return found.at
    if len(cells) < 6 or not np.all(np.abs(np.ma.masked_invalid(cells[:-1]).anom(0)[-1]) <= 0.5):
        return None
    real = np.ma.masked_invalid(cells[:-2])
    rounding = _rounding(cells[-2:]).min()
    expected = [real.mean(axis=0), real.std(axis=0, ddof=1)]
    chance = (2 * rounding / real.anom(0).std(axis=1, ddof=1).mean()) ** (2 * cells.shape[1])
    is_so = np.all(np.abs(cells[-2:] - expected) <= rounding) and chance < _CHANCE
    return len(cells) - 2 if is_so else None


def _identifiers(cells: Array) -> Array:
    """Which columns look like identifiers.

    A candidate holds at least five whole numbers, nearly all distinct. It must also be sorted, be
    packed into a narrow range, or vary far more than the other columns.
    """
    present, n_columns = ~np.isnan(cells), cells.shape[1]
    n, ordered = present.sum(axis=0), np.sort(cells, axis=0)
    whole = ((cells == np.round(cells)) | ~present).all(axis=0)
    n_ties = (np.diff(ordered, axis=0) == 0).sum(axis=0)
    candidate = whole & (n >= 5) & (n_ties <= n // _ROWS_PER_TYPO)
    if not candidate.any():
        return np.asarray(candidate)
    steps, span = np.diff(cells, axis=0), np.fmax.reduce(cells, axis=0) - ordered[0] + 1
    dense = span < 2 * n  # the column uses over half of the integers in its range
    # Five values are sorted by chance once in 60 times, and six once in 360.
    in_order = (~(steps < 0).any(axis=0) | ~(steps > 0).any(axis=0)) & ((n >= 6) | dense)
    # The birthday problem: where 7 tied pairs are expected, the chance of none is about 0.001.
    # That means nothing if most of the columns are without ties.
    packed = (n * (n - 1) / (2 * span) > 7) & (2 * candidate.sum() <= n_columns)
    means = np.nansum(cells, axis=0) / n
    deviations = np.where(present, cells - means, 0)
    spread = np.sqrt((deviations**2).sum(axis=0))
    off_scale = spread > 100 * np.sort(spread)[(n_columns - 1) // 2]
    # A table may be sorted by a real measurement, whose spread and mean are then like the others'.
    # If it is dense, or one of only two columns, it must also correlate with the others' mean.
    others = (deviations.sum(axis=1, keepdims=True) - deviations) / (n_columns - 1)
    correlated = (deviations * others).sum(axis=0) > 0.6 * spread * np.sqrt((others**2).sum(axis=0))
    typical_sd = np.median(spread) / np.sqrt(n)
    alike = (spread < 2.5 * np.median(spread)) & (np.abs(means - np.median(means)) < 2 * typical_sd)
    measured = alike & (correlated | (~dense & (n_columns > 2)))
    counts_up = (n >= 6) & (steps == 1).all(axis=0)
    are_ranks = (np.abs(ordered - ordered[:, -1:]) < 1).all()  # every column has the same numbers
    likely = (counts_up | (candidate & (in_order | packed | off_scale) & ~measured)) & ~are_ranks
    # Among many short columns, some are in order by chance.
    return np.asarray(likely & (counts_up | (n >= 12) | (n_columns <= 20)))


def _rounding(cells: Array) -> Array:
    """The largest rounding error of each column: just over half of its last decimal place.

    Up to four decimals are tried. The relative tolerances allow for storage in single precision.
    """
    size, units = np.abs(cells), 10.0 ** -np.arange(5)[:, None]
    off = np.abs(cells - np.rint(cells / units[:, None]) * units[:, None]) > 1e-7 * size
    half = np.max(0.501 * units * ~off.any(axis=1), axis=0)
    return np.asarray(np.maximum(half, 1e-6 * np.fmax.reduce(size, axis=0)))


def derived(cells: Array) -> Derived | None:
    """A column that is the sum or the mean of others, if there is one."""
    if cells.shape[1] < 3 or not len(cells):
        return None
    present, rounding = ~np.isnan(cells), _rounding(cells)
    origin = np.fmax.reduce(cells, axis=1, keepdims=True)  # a shift keeps the variances precise
    shifted = np.where(present, cells - origin, 0)
    # Cumulative sums give each cell the count, sum and sum of squares of four sets of columns: all
    # the others, those to its left, those but its neighbour (perhaps an SD), those to its right.
    powers = np.array([present, shifted, shifted**2])
    up_to = np.cumsum(powers, axis=-1)
    before, total = up_to - powers, up_to[..., -1:]
    before_neighbour = before - np.roll(powers, 1, axis=-1)
    before_neighbour[..., 0] = 0
    n, sums, squares = np.stack([total - powers, before, before_neighbour, total - up_to], 1)
    mean = origin + sums / n
    variance = np.maximum(squares - sums**2 / n, 0) / np.maximum(n - 1, 1)
    input_rounding = np.median(rounding)  # the measurements may have been rounded after summing
    for kind, expected, slack in (
        ("sum", n * mean, 0),
        ("mean", mean, 0),
        ("sum", n * mean, n * input_rounding),
        ("mean", mean, input_rounding),
    ):
        tolerance = rounding + slack
        wrong = np.abs(cells - expected) > tolerance
        n_wrong = wrong.sum(axis=1)
        if not (few := n_wrong <= len(cells) // _ROWS_PER_TYPO).any():
            continue
        # Roughly, the log probability that a real measurement comes this close in so many rows.
        # A mismatch could be in any row, so each one multiplies the probability by their number.
        scale = np.sqrt(variance + (expected - mean) ** 2)
        logs = np.where(present & (n > 1) & ~wrong, np.log(np.fmin(2 * tolerance / scale, 1)), 0)
        chance = np.where(few, logs.sum(axis=1) + n_wrong * np.log(len(cells)), 0)
        if chance.min() < np.log(_CHANCE / cells.shape[1]):  # Bonferroni's correction
            which, at = divmod(int(chance.argmin()), cells.shape[1])
            steps = np.arange(cells.shape[1]) - at
            return Derived(at, kind, [steps != 0, steps < 0, steps < -1, steps > 0][which])
    return None
