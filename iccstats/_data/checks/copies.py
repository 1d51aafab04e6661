"""Rows that were entered more than once."""

import math
from collections.abc import Sequence

import numpy as np

from iccstats._notes import DataError, DataWarning, Note, count, listing
from iccstats._typing import Array

_PROBES = (1, 8, 200)  # the numbers of rows whose groups are examined before all groups are
_FEW_VALUES = 10
_FEW_REPLICATES = 10


def _multiplicity(columns: Sequence[Array]) -> tuple[int, int]:
    """The number of distinct rows, and the greatest common divisor of how often they occur."""
    order = np.lexsort(columns)
    is_new = np.zeros(len(order) + 1, dtype=bool)
    is_new[[0, -1]] = True
    for column in columns:
        ordered = column[order]
        is_new[1:-1] |= ordered[1:] != ordered[:-1]
    [starts] = is_new.nonzero()
    return len(starts) - 1, int(np.gcd.reduce(starts[1:] - starts[:-1]))


def copy_notes(
    values: Array, labels: Sequence[Array], others: Sequence[Array] = (), *, by_cell: bool = True
) -> tuple[Note, ...]:
    """An error if every row occurs several times, as when a file was appended to itself.

    `labels` are the codes of the groups and of any raters or facets. `others` are further columns
    in which copies must agree. With `by_cell`, rows that have the same labels and never differ are
    no evidence, as they may show perfect agreement.
    """
    if len(values) < 2 or np.count_nonzero(values == values[0]) < 2:
        return ()
    groups, columns = labels[0], [values, *labels, *others]
    # Most data are cleared by a few groups, which spares sorting all rows.
    for n_probes in _PROBES:
        is_probed = np.zeros(groups.max() + 1, dtype=bool)
        is_probed[groups[:: len(groups) // n_probes + 1]] = True
        [some] = is_probed[groups].nonzero()
        n_distinct, times = _multiplicity([column[some] for column in columns])
        if times == 1:
            return ()
    n_cells = _multiplicity([column[some] for column in labels])[0] if by_cell else 0
    # On a short scale, a value pairs up by chance up to half of the time. For that to happen 14
    # times has a chance below 1 in 10,000.
    needed = 14 if len(np.unique(values[some])) <= _FEW_VALUES else 4
    if n_distinct - n_cells < needed or (times := _multiplicity(columns)[1]) == 1:
        return ()
    return (_copied_file_note(times),)


def copied_sheet_notes(cells: Array) -> tuple[Note, ...]:
    """The same error for wide input whose rows have no labels."""
    if not cells.size or np.count_nonzero(cells[:, 0] == cells[0, 0]) == 1:
        return ()
    cells = np.where(np.isnan(cells), np.inf, cells)  # so that two gaps are equal
    # Most sheets are cleared by how often a few of their rows occur, which spares sorting them.
    times = 0
    for row in cells[:: len(cells) // 20 + 1]:
        if (times := math.gcd(times, int(np.count_nonzero((cells == row).all(axis=1))))) == 1:
            return ()
    n_distinct, times = _multiplicity(list(cells.T))
    needed = 14 if len(np.unique(cells)) <= _FEW_VALUES else 6
    return (_copied_file_note(times),) if times > 1 and n_distinct >= needed else ()


def _copied_file_note(times: int) -> Note:
    """The error about data that hold each of their rows so many times."""
    how_often = "twice" if times == 2 else f"{times:,} times"
    finding = f"Every row occurs at least {how_often}."
    remedy = "If a file was appended to itself, or a merge multiplied its rows, keep one copy."
    return Note(finding, DataError, remedy)


def stray_replicate_notes(cells: Array, values: Array, names: Sequence[str]) -> tuple[Note, ...]:
    """A warning if only a few rows share their cell, and an error if those rows are copies.

    A cell is a combination of the factors in `names`.
    """
    sizes = np.bincount(cells)
    n_extra = len(cells) - len(sizes)
    if not 0 < n_extra < _FEW_REPLICATES or n_extra > len(sizes) / 10:
        return ()
    finding = (
        f"Only {np.count_nonzero(sizes > 1):,} of the {len(sizes):,} combinations of "
        f"{listing(names, 10)} have replicates, so the error variance rests on "
        f"{count(n_extra, 'repeated row')}."
    )
    remedy = "If a row was entered twice or has a wrong label, correct it."
    are_copies = _multiplicity([cells, values])[0] == len(sizes)
    return (Note(finding, DataError if are_copies else DataWarning, remedy),)
