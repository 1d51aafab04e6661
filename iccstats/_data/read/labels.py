"""Turning labels of any type into integer codes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from iccstats._data.read.frames import as_list
from iccstats._data.read.spellings import are_plain_text, are_tidy, join, spellings
from iccstats._notes import Note, is_checking
from iccstats._typing import Array

_FEW = 300  # for so few labels, plain Python is faster than the overhead of pandas


@dataclass(frozen=True)
class Labels:
    """A code for each row, −1 where the label is missing, and the label behind each code.

    Some codes may be unused. `codes` may share the user's memory.
    """

    codes: Array
    names: pd.Index
    notes: tuple[Note, ...] = ()
    are_positions: bool = False  # the names are serial numbers, not labels that the user gave

    def take(self, rows: Array | None) -> "Labels":
        """The labels of some rows; of all rows for None."""
        return self if rows is None else replace(self, codes=self.codes[rows])


def encode(column: pd.Series, what: str, *, sort: bool = False, fold_case: bool = False) -> Labels:
    """Code a column of labels; with `sort`, in their natural order where they have one.

    Labels that plainly mean the same get one code. A blank one is missing.
    """
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iu" and len(column):
        integers = column.to_numpy()
        low, high = int(integers.min()), int(integers.max())
        # Integers in a narrow range serve as their own codes, if they fit a signed 64-bit type.
        if high - low < len(integers) and high < 2**62:
            codes = integers.astype(np.intp, copy=False)
            low = 0 if 0 <= low <= len(integers) // 8 else low  # a few unused codes save a copy
            names = pd.RangeIndex.from_range(range(low, high + 1))
            return Labels(codes - low if low else codes, names)
    if column.dtype.kind == "f":  # Arrow keeps NaN apart from null, and −0.0 apart from 0.0
        floats = getattr(column.dtype, "numpy_dtype", float if column.dtype == "float16" else None)
        column = pd.Series(column.to_numpy(dtype=floats, na_value=np.nan) + 0.0, copy=False)
    if (
        len(column) <= 2 * _FEW
        and isinstance(column.dtype, pd.StringDtype)
        and (found := _encode_short(column, sort))
    ):
        return found
    try:
        codes, names = pd.factorize(column, sort=sort)
    except (TypeError, NotImplementedError):
        if sort:  # labels of mixed types may have no order
            return encode(column, what, fold_case=fold_case)
        raise TypeError(
            f"{what} holds labels that cannot be compared, such as lists ({column.dtype}). Use "
            "numbers, text or tuples."
        ) from None
    if isinstance(column.dtype, pd.CategoricalDtype):
        names = names.astype(names.categories.dtype)
    if are_tidy(names):
        return Labels(codes, names)
    if not is_checking():
        is_blank = (spellings(names) == "").to_numpy(dtype=bool)
        return Labels(np.where(is_blank[codes], -1, codes), names)
    counts = np.bincount(codes + 1, minlength=len(names) + 1)[1:]
    positions, notes = join(names, counts, what, fold_case)
    is_kept = positions == np.arange(len(names))
    if is_kept.all():
        return Labels(codes, names, notes)
    renumbered = np.append(np.cumsum(is_kept) - 1, -1)  # the last entry serves the code −1
    return Labels(np.append(renumbered[positions], -1)[codes], names[is_kept], notes)


def _encode_short(column: pd.Series, sort: bool) -> Labels | None:
    """Code a short column of text in plain Python. None if a label is missing or needs a note."""
    cells = as_list(column)
    names = list(dict.fromkeys(cells))
    if not are_plain_text(names):
        return None
    places = {name: at for at, name in enumerate(sorted(names) if sort else names)}
    codes = np.fromiter(map(places.get, cells), np.intp, len(cells))
    distinct = np.array(list(places), dtype=object)
    return Labels(codes, pd.Index(distinct, dtype=distinct.dtype, copy=False))


def compact(labels: Labels) -> Labels:
    """The same labels without unused codes."""
    used = np.bincount(labels.codes, minlength=len(labels.names)) > 0
    return labels if used.all() else Labels((np.cumsum(used) - 1)[labels.codes], labels.names[used])


def combine(parts: Sequence[Labels]) -> Labels:
    """One label, a tuple, for each combination of several columns that occurs."""
    if len(parts) == 1:
        return parts[0]
    complete = np.logical_and.reduce([part.codes >= 0 for part in parts])
    joint = np.zeros(complete.sum(), dtype=np.intp)
    for part in parts:  # renumbering after each column keeps the joint code from overflowing
        joint, seen = pd.factorize(joint * len(part.names) + part.codes[complete], sort=True)
    example = np.empty(len(seen), dtype=np.intp)
    example[joint] = np.flatnonzero(complete)
    codes = np.full(len(complete), -1)
    codes[complete] = joint
    # A part may itself be combined, and pandas 2 takes no MultiIndex as a level.
    levels = [part.names[part.codes[example]].to_flat_index() for part in parts]
    names = pd.MultiIndex.from_arrays(levels)
    return Labels(codes, names, tuple(note for part in parts for note in part.notes))


def counting_order(labels: pd.Index) -> Array:
    """The order in which labels would have been given out, which has "p2" before "p10"."""
    if labels.dtype.kind in "iuf":
        return np.argsort(labels.to_numpy())
    texts = np.array([str(label) for label in labels], dtype=str)
    return np.lexsort([texts, np.char.str_len(texts)])
