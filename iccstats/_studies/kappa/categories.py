"""Reading ratings as categories, and finding their order."""

import numbers
from collections import Counter
from collections.abc import Hashable
from contextlib import suppress
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from iccstats._data.read.labels import encode
from iccstats._data.read.spellings import spelling
from iccstats._notes import DataError, Note, checking, is_checking, listing, refuse
from iccstats._studies.kappa.joining import as_number, joined, marks_among
from iccstats._typing import Array

_MOST_CATEGORIES = 2000
_LOST_BY_READ_CSV = ("None", "NA", "N/A", "n/a", "NULL", "null", "NaN", "nan", "#N/A", "<NA>")
MEASUREMENTS = "If they are measurements or scores, use RaterICC."


def are_numbers(labels: list[Any]) -> bool:
    return all(isinstance(label, numbers.Real | Decimal) for label in labels)


class Scale(NamedTuple):
    """The categories in their order, their positions, and the category of each rating."""

    labels: list[Any]
    positions: Array
    codes: Array
    notes: tuple[Note, ...]


class CategoryCodes:
    """Numbers the categories as they are met. `given` is the argument ``categories``."""

    def __init__(self, given: Any) -> None:
        self._codes: dict[Hashable, int] = {}
        self._counts: Counter[Hashable] = Counter()
        self._has_nulls = False
        self.order: list[Hashable] | None = None
        self.is_given = given is not None
        if given is None:
            return
        if isinstance(given, str | set | frozenset | dict) or not np.iterable(given):
            raise TypeError(
                f'categories must list the categories in their order, as in ["none", "mild", '
                f'"severe"]; got {given!r}.'
            )
        self.order = pd.Index(list(given), dtype=object, tupleize_cols=False).tolist()
        if len(set(self.order)) < max(len(self.order), 2) or pd.isna(self.order).any():
            raise ValueError(
                f"categories must list two or more categories, each once and none of them missing; "
                f"got {listing(self.order, 20)}."
            )

    def coded(self, column: pd.Series, what: str) -> Array:
        """The number of each cell's category, or NaN for a missing one."""
        if isinstance(column.dtype, pd.CategoricalDtype) and not self.is_given:
            self._declare(column.dtype, what)
        try:
            with checking(False):  # spellings are joined later, across all the columns
                found = encode(column, what)
        except TypeError:
            raise TypeError(
                f"{what} holds lists or the like, and each rating must be one category. If a "
                "rating may have several labels, fit each label by itself, as present or absent. "
                "To ask whether the whole sets agree, in any order, convert the column with "
                '.map(frozenset, na_action="ignore").'
            ) from None
        n_missing, *counts = np.bincount(found.codes + 1, minlength=len(found.names) + 1).tolist()
        self._has_nulls |= bool(n_missing and column.isna().any())
        used = np.flatnonzero(counts)
        if len(used) > _MOST_CATEGORIES:
            raise ValueError(
                f"{what} holds {len(used):,} different values, and at most "
                f"{_MOST_CATEGORIES:,} can be categories. {MEASUREMENTS} If they label the "
                "subjects, name that column with groups=."
            )
        codes = np.full(len(counts) + 1, np.nan)  # a missing cell has the code −1
        for at, label in zip(used, found.names[used].tolist(), strict=True):
            codes[at] = self._codes.setdefault(label, len(self._codes))
            self._counts[label] += counts[at]
        return np.asarray(codes[found.codes])

    def _declare(self, dtype: pd.CategoricalDtype, what: str) -> None:
        """Take note of a categorical's own categories, which count even if nobody used them."""
        labels = [label for label in dtype.categories.tolist() if spelling(label)]
        marks = marks_among(labels) if is_checking() and not dtype.ordered else []
        for label in labels:
            if label not in marks:
                self._codes.setdefault(label, len(self._codes))
        if dtype.ordered and self.order not in (None, labels):
            raise ValueError(
                f"{what} has other ordered categories than an earlier column. Give all the "
                "categories in their order with categories=."
            )
        if dtype.ordered:
            self.order = labels

    def _on_missing_ratings(self, met: list[Any], what: str) -> tuple[Note, ...]:
        """The refusal of a missing rating read as a category, or of a category read as missing."""
        listed = self.order or []
        if marks := [each for each in marks_among([*met, *listed]) if each not in listed]:
            marks = list(dict.fromkeys(marks))
            finding = f"{what} holds {listing(marks)}, which seems to mark a missing rating."
            remedy = "Replace it with NaN or, if it is a category, list it in categories=."
            return (Note(finding, DataError, remedy),)
        lost = [each for each in _LOST_BY_READ_CSV if each in listed and each not in met]
        if not (lost and self.is_given and self._has_nulls):
            return ()
        finding = (
            f"{what} has missing ratings and none in the category {lost[0]!r}, a word that pandas "
            "reads as missing."
        )
        return (Note(finding, DataError, "Read the file with keep_default_na=False."),)

    def settle(self, values: Array, what: str, weights: str | None) -> Scale:
        """Join and order the categories. `values` are the numbers that `coded` gave."""
        met: list[Any] = list(self._codes)
        notes: tuple[Note, ...] = ()
        spelt = met
        if is_checking():
            counts = {label: self._counts[label] for label in met}
            leaders, notes = joined(counts, self.order or [], what)
            met = list(leaders.values())
        notes = self._on_missing_ratings(met if self.order else spelt, what) + notes
        refuse(notes)
        listed = set(self.order or met)
        if self.order is not None and (others := [each for each in met if each not in listed]):
            raise ValueError(
                f"{what} holds {listing(others)}, which the categories {listing(self.order, 20)} "
                "do not include. Correct those ratings, or list them in categories=."
            )
        if self.order is None and not are_numbers(met):
            held = [as_number(each) for each in met]
            if None not in held and len(set(held)) == len(listed):
                met = held  # they are numbers that were held as text
        labels: list[Any] = list(self.order or dict.fromkeys(met))
        if self.order is None:
            with suppress(TypeError):  # words are sorted only to give tables a fixed order
                labels.sort()
        if weights and self.order is None and not are_numbers(labels) and len(labels) > 2:
            raise ValueError(
                f"weights={weights!r} needs the order of the categories, which words do not show. "
                f"List {listing(labels, 20)} from the lowest to the highest in categories=, or "
                "make the ratings an ordered categorical."
            )
        positions = _positions(labels, what)
        # A gap turns a column of whole numbers into floats, which should not show in the labels.
        labels = [
            int(each) if isinstance(each, float) and each % 1 == 0 else each for each in labels
        ]
        places = {label: at for at, label in enumerate(labels)}
        codes = np.array([places[label] for label in met], dtype=np.intp)
        return Scale(labels, positions, codes[values.astype(np.intp)], notes)


def _positions(labels: list[Any], what: str) -> Array:
    """The categories' values if they are numbers that only rise or fall, and else their places."""
    places = np.arange(len(labels), dtype=float)
    values = np.array(labels, dtype=float) if are_numbers(labels) else places
    if not np.isfinite(values).all():
        raise ValueError(f"{what} holds an infinite value. Correct it, or replace it with NaN.")
    steps = np.diff(values)
    return values if (steps > 0).all() or (steps < 0).all() else places
