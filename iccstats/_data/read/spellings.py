"""Labels that are spelt in several ways, but plainly mean one thing."""

import datetime
import numbers
import os
import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal

import numpy as np
import pandas as pd

from iccstats._notes import DataError, DataWarning, Note, listing
from iccstats._typing import Array

_FEW = 300  # for so few labels, plain Python is faster than the overhead of pandas
_STYLES = (str.lower, str.upper, str.capitalize, str.title)
_MIDNIGHT = " 00:00:00"
_LOCAL_DATE = re.compile(r"\d\d?[-/.]\d\d?[-/.]\d{2,4}( .*)?|\d{4}[/.]\d\d?[/.]\d\d?( .*)?")


def spelling(label: object) -> str:
    """A label without regard to its type, stray spaces or Unicode form; "" if it is blank."""
    if isinstance(label, str):
        return " ".join(unicodedata.normalize("NFC", label).split()).removesuffix(_MIDNIGHT)
    if isinstance(label, tuple):
        parts = tuple(map(spelling, label))
        return repr(parts) if all(parts) else ""
    if pd.isna(label) is True:
        return ""
    if isinstance(label, datetime.date | np.datetime64):
        return str(pd.Timestamp(label)).removesuffix(_MIDNIGHT)
    if isinstance(label, numbers.Real | Decimal) and not isinstance(label, bool):
        is_exact = isinstance(label, Decimal | numbers.Integral)
        text = f"{Decimal(str(label if is_exact else float(label))):f}"
        return text.rstrip("0").rstrip(".") if "." in text else text
    return str(label)


def spellings(names: pd.Index) -> pd.Series:
    """The `spelling` of each label."""
    if len(names) <= _FEW or pd.api.types.infer_dtype(names) != "string":
        return pd.Series([spelling(name) for name in names.tolist()], dtype=object)
    text = pd.Series(names, copy=False)
    # Only a label with a space or with a letter beyond ASCII can have another spelling.
    doubtful = text.str.contains(r"[^!-~ ]|^ | $|  |:00$").to_numpy(dtype=bool)
    if doubtful.any():
        text = pd.Series(names.to_numpy(dtype=object, copy=True), dtype=object)
        text[doubtful] = [spelling(name) for name in names[doubtful].tolist()]
    return text


def tidy_pattern(some: Sequence[str]) -> str:
    """A regular expression for labels like these, no two of which differ only by case or spaces.

    A match is a fixed prefix, such as "Patient_", and then printable ASCII that has either no
    capitals or no small letters. It is never blank and has no stray spaces.
    """
    start = os.path.commonprefix(some)  # noqa: RUF071 (these are no paths)
    match = re.match(r"[A-Za-z][\w-]*?(?=\d|$)", start, re.ASCII)
    prefix = match[0] if match else ""
    rest = "".join(each[len(prefix) :] for each in some)
    if (text := prefix + rest) in (text.lower(), text.upper()):  # one case needs no prefix
        prefix, rest = "", text
    letters = r"!-@\[-~" if rest == rest.lower() else r"!-`\{-~"
    return f"{prefix}[{letters}]+(?: [{letters}]+)*"


def are_plain_text(labels: Sequence[object]) -> bool:
    """Whether these few distinct labels are all text, none blank and no two alike."""
    found = {spelling(label).lower() for label in labels if isinstance(label, str)}
    return len(found) == len(labels) and "" not in found


def are_tidy(names: pd.Index) -> bool:
    """Whether it is plain that none of these distinct labels is blank, and no two are alike."""
    if names.dtype.kind in "fiubmM":
        return True
    if len(names) <= _FEW:
        return are_plain_text(names.tolist())
    if pd.api.types.infer_dtype(names) != "string":
        return False
    pattern = tidy_pattern(names[:: len(names) // 64 + 1].tolist())
    return bool(names.str.fullmatch(pattern).all())


def join(
    names: pd.Index, counts: Array, what: str, fold_case: bool
) -> tuple[Array, tuple[Note, ...]]:
    """For each distinct label, the position of the one that stands for it, or −1 if it is blank.

    The commonest tidy spelling stands for the others. Case is folded only on request, because the
    labels of subjects may differ by nothing else. A doubtful case then gets an error or a warning.
    """
    keys = spellings(names)
    notes = _mixed_types(names, keys, what)
    codes, distinct = pd.factorize(keys)
    folded, lowered = pd.factorize(distinct.str.lower())
    if len(lowered) < len(distinct):
        is_shared = np.bincount(folded)[folded] > 1
        sets = pd.Series(distinct[is_shared]).groupby(folded[is_shared]).agg(list)
        others = distinct[~is_shared]
        joined, on_case = _by_case(sets, others[:: len(others) // _FEW + 1], what, fold_case)
        notes += on_case
        own = len(lowered) + np.arange(len(distinct))
        codes = np.where(np.isin(folded, joined), folded, own)[codes]
    is_blank = (keys == "").to_numpy(dtype=bool)
    positions = np.arange(len(names))
    if len(shared := np.flatnonzero((np.bincount(codes)[codes] > 1) & ~is_blank)):
        pairs = zip(names[shared].tolist(), keys.iloc[shared], strict=True)
        is_stray = np.array([isinstance(name, str) and name != key for name, key in pairs])
        ranked = shared[np.lexsort([-counts[shared], is_stray])]
        positions[ranked] = pd.Series(ranked).groupby(codes[ranked]).transform("first")
        sets = [names[codes == code] for code in pd.unique(codes[shared])[:3]]
        notes += (Note(f"{what} has labels that were taken as one, such as {examples(sets)}."),)
    return np.where(is_blank, -1, positions), notes


def _mixed_types(names: pd.Index, keys: pd.Series, what: str) -> tuple[Note, ...]:
    """Refuse dates beside text that may be the same dates. Give "1.0" the spelling of any 1."""
    if names.dtype != object or names.inferred_type == "string":
        return ()
    is_text = np.array([isinstance(name, str) for name in names])
    shortened = keys[is_text].str.removesuffix(".0")
    keys.update(shortened[shortened.isin(keys[~is_text])])
    local = [key for key in keys[is_text] if _LOCAL_DATE.fullmatch(key)]
    if not local or not any(isinstance(name, datetime.date | np.datetime64) for name in names):
        return ()
    finding = f"{what} holds both dates and text such as {local[0]!r}, which may be the same dates."
    remedy = (
        'Convert the column with pd.to_datetime(column, format="mixed"), and add dayfirst=True if '
        "the day comes before the month."
    )
    return (Note(finding, DataError, remedy),)


def _is_typed(label: str) -> bool:
    return any(style(label) == label for style in _STYLES)


def _by_case(
    sets: pd.Series, others: pd.Index, what: str, fold_case: bool
) -> tuple[Array, tuple[Note, ...]]:
    """Which of these lists of labels that differ by case to join, and the note on the rest."""
    if len(others) >= 8 and np.mean([_is_typed(label) for label in others]) < 0.75:
        return np.empty(0), ()  # these are random keys
    # Typing gives one word in small letters or in capitals. AA, Aa and aa are genotypes.
    sets = sets[[not re.fullmatch(r"(\w)\1", each[0].lower()) for each in sets]]
    is_slip = np.array([sum(map(_is_typed, each)) >= len(each) - 1 for each in sets], dtype=bool)
    is_long = np.array([len(each[0]) > 2 for each in sets], dtype=bool)
    is_joined = is_slip & is_long & fold_case
    if is_joined.all():
        return sets.index.to_numpy(), ()
    is_regular = any(all(style(label) == label for label in others) for style in _STYLES)
    # With no other labels to go by, single letters may well differ by case alone, as alleles do.
    is_clear = len(others) or is_long.any() or not all(each[0].isalpha() for each in sets)
    kind = DataError if is_regular and is_clear and is_slip[~is_joined].any() else DataWarning
    finding = (
        f"{what} has labels that differ only by case, such as {examples(sets[~is_joined][:3])}."
    )
    remedy = "If they mean the same, give them one spelling, for example with .str.lower()."
    return sets.index[is_joined].to_numpy(), (Note(finding, kind, remedy),)


def examples(sets: Sequence[Sequence[object]] | pd.Series) -> str:
    """Sets of labels that look alike, for a message."""

    def shown(labels: Sequence[object]) -> str:
        text = listing(labels)
        if unicodedata.is_normalized("NFC", text):
            return text
        # Two Unicode forms look the same in print, so their code points are spelt out.
        return text.encode("ascii", "backslashreplace").decode()

    return "; ".join(map(shown, sets))
