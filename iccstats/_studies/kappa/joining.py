"""Categories that are written in several ways, and labels that are no categories."""

import numbers
import re
from collections.abc import Hashable, Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from iccstats._data.read.spellings import examples, join, spelling
from iccstats._notes import Note

_NUMBER = re.compile(r"-?(\d+\.?\d*|\.\d+)")
_MARK = re.compile(r"NA|na|NaN|nan|<NA>|NULL|null|\.+|(?i:#?n/a|n\.a\.|#(value|div/0|ref|null)!)")
_DASH = re.compile(r"[-\u2013\u2014]+")


def as_number(label: object) -> float | None:
    """The number that a label stands for, without any rounding error; None for a word."""
    if isinstance(label, str):
        if not _NUMBER.fullmatch(label.strip()):
            return None
        label = Decimal(label.strip())
    if not isinstance(label, numbers.Real | Decimal):
        return None
    value = float(label)
    if value.is_integer():
        return int(label)  # type: ignore[arg-type]
    if float(np.float32(value)) == value:  # it may have been stored in single precision
        value = float(str(np.float32(value)))
    return float(f"{value:.13g}") if abs(value) > 1e-13 else 0


def marks_among(labels: Sequence[Any]) -> list[Any]:
    """The labels that stand for a missing rating, as "NA" does."""
    words = {each: each.strip() for each in labels if isinstance(each, str)}
    is_sign = any("+" in text for text in words.values())  # a dash then means "negative"
    marks = [
        each
        for each, text in words.items()
        if _MARK.fullmatch(text) or (_DASH.fullmatch(text) and not is_sign)
    ]
    others = [each for each in labels if each not in marks and words.get(each) != "?"]
    if others and all(as_number(each) is not None for each in others):
        return [each for each in words if each not in others]  # among numbers, so does "?"
    return marks


def joined(
    counts: Mapping[Hashable, int], listed: Sequence[Hashable], what: str
) -> tuple[dict[Hashable, Hashable], tuple[Note, ...]]:
    """The label that stands for each of those counted. Those `listed` stand for themselves."""
    labels = list(dict.fromkeys([*listed, *counts]))
    if len(labels) == len(listed):
        return {label: label for label in counts}, ()
    values = [as_number(label) for label in labels]
    keys = [label if value is None else value for label, value in zip(labels, values, strict=True)]
    groups, distinct = pd.factorize(pd.Index(keys, dtype=object, tupleize_cols=False))
    totals = np.bincount(groups, [counts.get(label, 0) for label in labels])
    doubts: tuple[Note, ...] = ()
    leaders = np.arange(len(distinct))
    if None in values:
        leaders, doubts = join(distinct, totals, what, fold_case=True)

    sets: dict[int, list[Hashable]] = {}
    for label, leader in zip(labels, leaders[groups].tolist(), strict=True):
        sets.setdefault(leader, []).append(label)
    found, is_listed = {}, set(listed).__contains__
    for leader, members in sets.items():
        own = list(filter(is_listed, members))
        for label in members:
            if not own:
                found[label] = label if len(members) == 1 else distinct[leader]
            elif len(own) == 1:
                found[label] = own[0]
            else:  # the user keeps these apart, so only stray spaces can be mended
                found[label] = label if is_listed(label) else spelling(label)
    merged = [
        members for members in sets.values() if len({*map(found.get, members)}) < len(members)
    ]
    notes = tuple(note for note in doubts if note.category and not listed)
    if merged:
        text = f"{what} has categories that were taken as one, such as {examples(merged[:3])}."
        notes += (Note(text),)
    return {label: found[label] for label in counts}, notes
