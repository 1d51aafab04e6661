"""Numbers that are no observations: codes for a missing value, and totals.

Every check takes a batch, and judges by the numbers alone. None changes the data.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from iccstats._designs.families import Families
from iccstats._notes import DataWarning, Note, listing
from iccstats._typing import Array, Real

_SCREENED_ROWS = 1000
_RUNS = [int(digit * n) for digit in "789" for n in range(3, 11)]
_NINES = [9, 99, 9.99, 99.9, 99.99, 999.9, 999.99, 9999.9, 9999.99, 997, 998, 9997, 9998]
_LIMITS = [2**15 - 1, 2**15, 2**16 - 1, 2**31 - 1, 2**31, 1e20, 1e30]
CODES = np.unique([-1, -88, -98, *(s * v for v in (*_RUNS, *_NINES, *_LIMITS) for s in (-1, 1))])


def _is_code(values: Array) -> Array:
    """Whether each value is one of `CODES`, to the precision of float32."""
    nearest = CODES[np.searchsorted((CODES[1:] + CODES[:-1]) / 2, values)]
    return np.asarray(np.abs(values - nearest) <= 1e-7 * np.abs(nearest))


def could_be_code(values: Array) -> Array:
    """Whether these least or greatest values call for a closer look."""
    hundredths = 100 * values  # every code has two decimals at most, so few values need looking up
    found = np.abs(hundredths - np.round(hundredths)) <= 1e-7 * np.abs(hundredths)
    found[found] = (values[found] == np.round(values[found])) | _is_code(values[found])
    return np.asarray(found)


def _apart(values: Array, suspect: Array, widths: float) -> Array:
    """Which suspects lie this many times the range of the other values away from them."""
    others = np.where(suspect, np.nan, values)
    low, high = np.fmin.reduce(others, axis=0), np.fmax.reduce(others, axis=0)
    far = np.maximum(low - values, values - high) >= np.maximum(widths * (high - low), 4)
    enough = (high > low) & (np.sum(~np.isnan(others), axis=0) >= 6)
    return np.asarray(suspect & enough & (far | ((values <= -99) & (low >= 0))))


def missing_codes(values: Array) -> Array:
    """Which cells look like codes for a missing value. Each column is an outcome.

    A code is a customary one that lies further from the other values than their range, or any
    extreme that recurs at three times that distance.
    """
    found = _apart(values, _is_code(values), 1)
    nines = found & (values == 9)
    found &= ~nines | (nines.sum(axis=0) > 1)  # one 9 may well be a count
    for extreme in (np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)):
        ties = (values == extreme) & (extreme == np.round(extreme))
        if (recurs := ties.sum(axis=0) >= 3).any():
            found |= _apart(values, ties & recurs, 3)
    return found


def code_notes(values: Array, what: str) -> tuple[Note, ...]:
    """A warning if one column seems to hold codes for a missing value."""
    ends = np.array([np.fmin.reduce(values), np.fmax.reduce(values)])
    if not could_be_code(ends).any():
        return ()
    if len(values) > _SCREENED_ROWS:
        some = np.append(values[:: len(values) // _SCREENED_ROWS], np.repeat(ends, 3))
        if not missing_codes(some).any():
            return ()
    return code_note(np.unique(values[missing_codes(values)]), what)


def code_note(codes: Array, what: str) -> tuple[Note, ...]:
    """The warning about these codes, if there are any."""
    shown = ", ".join(f"{code:.10g}" for code in codes)
    text = (
        f"{what} holds {shown}, far from all its other values, and this was read as a "
        f"measurement. If it is a code for a missing value, use .replace([{shown}], np.nan), or "
        "na_values= when reading the file."
    )
    return (Note(text, DataWarning),) if len(codes) else ()


def _small_counts(sums: Real) -> Array:
    """Whether these are small whole numbers, which add up to one another by chance."""
    return np.asarray((np.abs(sums) < 20) & (np.abs(sums - np.round(sums)) < 1e-9))


def is_total(size: Real, mean: Real, nobs: Real, k: Real, sums: tuple[Real, Real, Real]) -> Array:
    """Whether a family of this size and mean repeats the sum of all the other families.

    `sums` are those of the values, of the family means, and of the means' squared distances from
    their average, over all k families. A total stands far from the other families or, in a table
    of summaries, is as large as all of them together.
    """
    total, sum_of_means, squares = sums
    own, others = size * mean, (sum_of_means - mean) / (k - 1)
    distance = np.abs(mean - others)
    spread = np.sqrt(np.maximum(squares - distance**2 * (k - 1) / k, 0) / (k - 2))
    mismatch = np.abs(total - 2 * own)
    # A total that was rounded must stand further apart than an exact one.
    tolerance = np.where(distance > 8 * spread, 0.005, 1e-6)
    apart = (distance > 3 * spread) & (mismatch <= tolerance * np.abs(own))
    margin = (2 * size == nobs) & (mismatch <= 0.01 * size * spread)
    return np.asarray((apart | margin) & (k >= 4) & ~_small_counts(own))


def total_family(families: Families) -> Array:
    """The position of a family that is the total of the others, or −1."""
    means, origin = np.atleast_2d(families.means), np.atleast_1d(families.origin)
    sizes = np.broadcast_to(families.sizes, means.shape)
    sums = means + origin[:, None]
    sums *= sizes
    half = sums.sum(axis=-1) / 2
    gaps = np.abs(np.subtract(sums, half[:, None], out=sums), out=sums)
    nobs, largest = families.sizes.sum(axis=-1), families.sizes.max(axis=-1)
    near = np.flatnonzero((gaps.min(axis=-1) <= 0.003 * np.abs(half)) | (2 * largest == nobs))
    found = np.full(len(means), -1)
    if len(near):
        at, sizes, means = gaps[near].argmin(axis=-1), sizes[near], means[near]
        k, own = (sizes > 0).sum(axis=-1), (np.arange(len(near)), at)
        average = np.vecdot(sizes > 0, means) / k
        squares = np.vecdot(sizes > 0, (means - average[:, None]) ** 2)
        figures = 2 * half[near], k * (origin[near] + average), squares
        hit = is_total(sizes[own], origin[near] + means[own], sizes.sum(axis=-1), k, figures)
        found[near[hit]] = at[hit]
    return found.reshape(families.means.shape[:-1])


def total_note(label: object, value_name: str, group_name: str) -> Note:
    """The warning about a total that was read as a family."""
    return Note(
        f"{value_name!r} under the label {listing([label])} of {group_name!r} is the total of all "
        "the other rows, but was read as a family. If it is a total, remove it.",
        DataWarning,
    )


def total_notes(
    families: Families, names: Callable[[], pd.Index], value_name: str, group_name: str
) -> tuple[Note, ...]:
    """Warnings about a total, or a subtotal for each family, that has a label of its own."""
    if (at := int(total_family(families))) >= 0:
        return (total_note(names()[at], value_name, group_name),)
    alone = families.sizes == 1
    n_alone = int(alone.sum())
    if n_alone < 4 or 2 * n_alone - len(alone) not in (0, 1):
        return ()
    sums = families.sizes * (families.origin + families.means)
    expected = np.append(sums[~alone], [sums[~alone].sum()] * (2 * n_alone - len(alone)))
    if _small_counts(sums).all() or not np.allclose(np.sort(sums[alone]), np.sort(expected), 0.005):
        return ()
    text = (
        f"The labels {listing(names()[alone], 3)} of {group_name!r} each hold the sum of "
        f"{value_name!r} in another family, but were read as families. If they are subtotals, "
        "remove them."
    )
    return (Note(text, DataWarning),)


def subtotal_notes(
    values: Array, codes: Array, families: Families, value_name: str
) -> tuple[Note, ...]:
    """A warning if one row in every family is the sum of its other rows."""
    sizes, means = families.sizes[:100], families.origin + families.means[:100]
    # Such a row alone gives its family this much variation, which rules most data out at once.
    too_even = families.within[:100] < 0.99 * ((sizes / 2 - 1) * means) ** 2
    if np.sum(sizes > 2) < 4 or too_even.any():
        return ()
    sizes, sums = np.bincount(codes), np.bincount(codes, values)
    is_sum = np.abs(2 * values - sums[codes]) <= 0.002 * np.abs(sums[codes])
    hits = np.bincount(codes, is_sum)[sizes > 2]
    if not hits.all() or np.sum(hits == 1) < (12 if _small_counts(sums).all() else 4):
        return ()
    text = (
        f"In every family one value of {value_name!r} is the sum of the others, such as "
        f"{values[is_sum][0]:.10g}, but was read as a member. If these are subtotals, remove them."
    )
    return (Note(text, DataWarning),)
