"""Numbers that stand for a missing value, such as −999. They are never changed."""

import numpy as np
import pandas as pd

from iccstats._notes import DataError, DataWarning, Note
from iccstats._typing import Array

_SCREENED_ROWS = 1000
# Customary codes: runs such as 888 and 9999, other nines, and the limits of number formats.
_RUNS = [int(digit * n) for digit in "789" for n in range(3, 11)]
_NINES = [9, 99, 9.99, 99.9, 99.99, 999.9, 999.99, 9999.9, 9999.99, 997, 998, 9997, 9998]
_LIMITS = [2**15 - 1, 2**15, 2**16 - 1, 2**31 - 1, 2**31, 1e20, 1e30]
CODES = np.unique([-1, -88, -98, *(s * v for v in (*_RUNS, *_NINES, *_LIMITS) for s in (-1, 1))])


def is_code(values: Array) -> Array:
    """Whether each value is one of `CODES`, to the precision of float32."""
    nearest = CODES[np.searchsorted((CODES[1:] + CODES[:-1]) / 2, values)]
    return np.asarray(np.abs(values - nearest) <= 1e-7 * np.abs(nearest))


def could_be_code(values: Array) -> Array:
    """Whether these least or greatest values call for a closer look."""
    hundredths = 100 * values  # every code has two decimals at most, so few values need looking up
    found = np.abs(hundredths - np.rint(hundredths)) <= 1e-7 * np.abs(hundredths)
    if np.count_nonzero(found):
        found[found] = (values[found] == np.rint(values[found])) | is_code(values[found])
    return np.asarray(found)


def _apart(values: Array, suspect: Array, widths: float) -> Array:
    """Which suspects lie this many times the range of the other values away from them."""
    others = np.where(suspect, np.nan, values)
    low, high = np.fmin.reduce(others, axis=0), np.fmax.reduce(others, axis=0)
    far = np.maximum(low - values, values - high) >= np.maximum(widths * (high - low), 4)
    enough = (high > low) & (np.sum(~np.isnan(others), axis=0) >= 6)
    # Among values that are never negative, −99 and below stand out however wide the range is.
    return np.asarray(suspect & enough & (far | ((values <= -99) & (low >= 0))))


def find(values: Array) -> Array:
    """Which cells look like codes for a missing value. Each column is an outcome.

    A code is a customary one that lies further from the other values than their range, or any
    extreme but 0 that recurs at three times that distance.
    """
    found = _apart(values, is_code(values), 1)
    nines = found & (values == 9)
    found &= ~nines | (nines.sum(axis=0) > 1)  # one 9 may well be a count
    for extreme in (np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)):
        ties = (values == extreme) & (extreme == np.round(extreme)) & (extreme != 0)
        if (recurs := ties.sum(axis=0) >= 3).any():
            found |= _apart(values, ties & recurs, 3)
    return found


def code_notes(values: Array, what: str) -> tuple[Note, ...]:
    """An error if one column seems to hold codes for a missing value."""
    if not len(values):
        return ()
    # A code lies at an end of the range, so most data are cleared by their two extremes.
    ends = np.array([np.fmin.reduce(values), np.fmax.reduce(values)])
    if not np.count_nonzero(could_be_code(ends)):
        return ()
    if len(values) > _SCREENED_ROWS:
        # Screen a sample first. The extremes go in three times, as they might recur.
        some = np.append(values[:: len(values) // _SCREENED_ROWS], np.repeat(ends, 3))
        if not find(some).any():
            return ()
    return code_note(np.unique(values[find(values)]), what, len(values))


def count_code_notes(counts: Array, sizes: Array, what: str) -> tuple[Note, ...]:
    """The same for counts out of so many trials or units of exposure.

    A large size explains a large count, so a code must also give a higher rate than the other rows.
    """
    if not code_notes(counts, what):
        return ()
    suspect, rates = find(counts), counts / sizes
    suspect &= rates > np.fmax.reduce(rates[~suspect])
    return code_note(np.unique(counts[suspect]), what)


def lone_code_notes(frequencies: pd.Series, what: str) -> tuple[Note, ...]:
    """An error if trials or exposures are all the same, but for a few that are a code.

    `frequencies` has the number of rows with each distinct size.
    """
    if len(frequencies) != 2:
        return ()
    usual, high = np.sort(frequencies.index)
    is_rare = frequencies.loc[high] < frequencies.sum() / 4
    is_lone = is_rare and high >= max(99, 3 * usual) and is_code(high)
    return code_note(np.array([high]), what) if is_lone else ()


def is_clear_code(codes: Array, n_values: float) -> bool:
    """Whether these codes cannot be ratings at the far end of a scale of ten points."""
    return bool(np.any((np.abs(codes) > 10) | (is_code(codes) & ((codes < 0) | (n_values >= 60)))))


def code_note(codes: Array, what: str, n_values: float = np.inf) -> tuple[Note, ...]:
    """The note on these codes, if there are any."""
    shown = ", ".join(f"{code:.10g}" for code in codes)
    finding = f"{what} holds {shown}, far from all its other values."
    remedy = (
        f"If it is a code for a missing value, use .replace([{shown}], np.nan), or na_values= when "
        "reading the file."
    )
    kind = DataError if is_clear_code(codes, n_values) else DataWarning
    return (Note(finding, kind, remedy),) if len(codes) else ()
