"""Turning labels of any type into integer codes."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from iccstats._notes import DataWarning, Note, listing
from iccstats._typing import Array


@dataclass(frozen=True)
class Labels:
    """A code for each row, −1 where the label is missing, and the label behind each code.

    Some codes may be unused. `codes` may share the user's memory.
    """

    codes: Array
    names: pd.Index
    notes: tuple[Note, ...] = ()
    are_positions: bool = False  # the names only count the rows

    def take(self, rows: Array | None) -> "Labels":
        """The labels of some rows; of all rows for None."""
        return self if rows is None else replace(self, codes=self.codes[rows])


def encode(column: pd.Series, what: str, *, sort: bool = False) -> Labels:
    """Code a column of labels; with `sort`, in their natural order where they have one."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iu" and len(column):
        whole = column.to_numpy()
        low, high = int(whole.min()), int(whole.max())
        if high - low < len(whole) and high < 2**62:  # compact integers are their own codes
            codes = whole.astype(np.intp, copy=False)
            low = 0 if 0 <= low <= len(whole) // 8 else low
            return Labels(codes - low if low else codes, pd.RangeIndex(low, high + 1))
    if column.dtype.kind == "f":  # Arrow keeps NaN apart from null, and −0.0 apart from 0.0
        floats = getattr(column.dtype, "numpy_dtype", float if column.dtype == "float16" else None)
        column = pd.Series(column.to_numpy(dtype=floats, na_value=np.nan) + 0.0, copy=False)
    try:
        codes, names = pd.factorize(column, sort=sort)
    except (TypeError, NotImplementedError):
        if sort:
            return encode(column, what)
        raise TypeError(
            f"{what} holds labels that cannot be compared, such as lists ({column.dtype}). Use "
            "numbers, text or tuples."
        ) from None
    if isinstance(column.dtype, pd.CategoricalDtype):
        names = names.astype(names.categories.dtype)
    if names.dtype.kind in "fiubmM":
        return Labels(codes, names)
    if pd.api.types.infer_dtype(names) == "string":
        text = pd.Series(names, copy=False)
        # The usual case needs no second hash table: no blanks, no outer spaces, and one case.
        if not (text == "").any() and text.str.strip().equals(text) and _has_one_case(text):
            return Labels(codes, names)
    else:
        text = pd.Series([_spelling(name) for name in names], dtype=object)
    plain = text.str.strip().str.lower()
    blank = (plain == "").to_numpy(dtype=bool, na_value=False)
    return _without(codes, names, blank, _lookalikes(names[~blank], plain[~blank], what))


def _has_one_case(text: pd.Series) -> bool:
    return bool(text.str.lower().equals(text) or text.str.upper().equals(text))


def _without(codes: Array, names: pd.Index, missing: Array, notes: tuple[Note, ...]) -> Labels:
    """Labels in which the names marked `missing` count as no label."""
    if missing.any():
        codes = np.where(missing[codes], -1, codes)
    return Labels(codes, names, notes)


def _is_blank(name: object) -> bool:
    """Whether a label, or any part of a tuple, is missing."""
    if isinstance(name, tuple):
        return any(map(_is_blank, name))
    return not name.strip() if isinstance(name, str) else pd.isna(name) is True


def _spelling(name: object) -> str:
    if _is_blank(name):
        return ""
    whole = isinstance(name, numbers.Real) and float(name).is_integer()
    return str(name).removesuffix(".0") if whole else str(name)


def _lookalikes(names: pd.Index, plain: pd.Series, what: str) -> tuple[Note, ...]:
    """A warning about labels that become one once case, outer spaces and type are ignored."""
    if plain.is_unique:
        return ()
    codes = pd.factorize(plain)[0]
    repeated = np.flatnonzero(np.bincount(codes) > 1)
    return (lookalike_note([names[codes == code].tolist() for code in repeated[:5]], what),)


def lookalike_note(sets: Sequence[Sequence[object]], what: str) -> Note:
    """The warning that shows sets of labels that are nearly the same."""
    shown = "; ".join(listing(labels) for labels in sets)
    return Note(
        f"{what} has labels that differ only by case, outer spaces or type, such as {shown}. They "
        "were kept apart. If they mean the same, clean them, for example with "
        ".astype(str).str.strip().str.lower().",
        DataWarning,
    )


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
    for part in parts:
        joint, seen = pd.factorize(joint * len(part.names) + part.codes[complete], sort=True)
    example = np.empty(len(seen), dtype=np.intp)
    example[joint] = np.flatnonzero(complete)
    codes = np.full(len(complete), -1)
    codes[complete] = joint
    names = pd.MultiIndex.from_arrays([part.names[part.codes[example]] for part in parts])
    return Labels(codes, names, tuple(note for part in parts for note in part.notes))
