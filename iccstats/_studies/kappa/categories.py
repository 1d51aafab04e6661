"""Reading ratings as categories, and finding their order."""

import numbers
from collections.abc import Hashable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from iccstats._data.read.labels import encode
from iccstats._notes import AssumptionWarning, Note, listing
from iccstats._typing import Array

_MOST_CATEGORIES = 2000
_MEASUREMENTS = "If they are measurements or scores, use RaterICC."


def _are_numbers(labels: list[Any]) -> bool:
    return all(isinstance(label, numbers.Real) for label in labels)


class CategoryCodes:
    """Numbers the categories as they are met. `given` is the argument ``categories``."""

    def __init__(self, given: Any) -> None:
        self._codes: dict[Hashable, int] = {}
        self._order: list[Hashable] | None = None
        self._is_given = given is not None
        self._n_different: dict[str, int] = {}
        if given is None:
            return
        if isinstance(given, str | set | frozenset | dict) or not np.iterable(given):
            raise TypeError(
                f'categories must list the categories in their order, as in ["none", "mild", '
                f'"severe"]; got {given!r}.'
            )
        self._order = pd.Index(list(given), dtype=object, tupleize_cols=False).tolist()
        if len(set(self._order)) < max(len(self._order), 2) or pd.isna(self._order).any():
            raise ValueError(
                f"categories must list two or more categories, each once and none of them missing; "
                f"got {listing(self._order, 20)}."
            )

    def coded(self, column: pd.Series, what: str) -> Array:
        """The number of each cell's category, or NaN for a missing one."""
        if isinstance(column.dtype, pd.CategoricalDtype) and not self._is_given:
            self._declare(column.dtype, what)
        found = encode(column, what)
        is_used = np.bincount(found.codes + 1, minlength=len(found.names) + 1)[1:] > 0
        self._n_different[what] = int(is_used.sum())
        if is_used.sum() > _MOST_CATEGORIES:
            raise ValueError(
                f"{what} holds {is_used.sum():,} different values, and at most "
                f"{_MOST_CATEGORIES:,} can be categories. {_MEASUREMENTS} If they label the "
                "subjects, name that column with groups=."
            )
        codes = np.full(len(is_used) + 1, np.nan)  # a missing cell has the code −1
        for at, label in zip(np.flatnonzero(is_used), found.names[is_used].tolist(), strict=True):
            codes[at] = self._codes.setdefault(label, len(self._codes))
        return np.asarray(codes[found.codes])

    def _declare(self, dtype: pd.CategoricalDtype, what: str) -> None:
        """Take note of a categorical's own categories, which count even if nobody used them."""
        labels = dtype.categories.tolist()
        for label in labels:
            self._codes.setdefault(label, len(self._codes))
        if dtype.ordered and self._order not in (None, labels):
            raise ValueError(
                f"{what} has other ordered categories than an earlier column. Give all the "
                "categories in their order with categories=."
            )
        if dtype.ordered:
            self._order = labels

    def refuse_identifiers(self, n_rows: int) -> None:
        """Refuse a column of a wide table that, unlike the others, differs in every row."""
        if n_rows < 8 or min(self._n_different.values()) > n_rows / 2:
            return
        for what, n_different in self._n_different.items():
            if n_different == n_rows:
                raise ValueError(
                    f"{what} differs in every row, so it seems to label the subjects and not to "
                    "hold ratings. Name it with groups=, or list the raters' columns in value=."
                )

    def settle(
        self, values: Array, what: str, weights: str | None
    ) -> tuple[list[Any], Array, Array]:
        """The categories in their order, their positions, and the category of each value."""
        met = list(self._codes)
        if self._order is not None and (
            others := [each for each in met if each not in self._order]
        ):
            raise ValueError(
                f"{what} holds {listing(others)}, which the categories {listing(self._order, 20)} "
                "do not include. Correct those ratings, or list them in categories=."
            )
        if self._order is None and all(isinstance(each, str) for each in met):
            numbers_held = pd.to_numeric(met, errors="coerce")
            if np.isfinite(numbers_held).all() and len(set(numbers_held)) == len(met):
                met = numbers_held.tolist()  # they are numbers that were held as text
        labels: list[Any] = list(self._order or met)
        if self._order is None:
            with suppress(TypeError):  # words are sorted only to give tables a fixed order
                labels.sort()
        is_numeric = _are_numbers(labels)
        if weights and self._order is None and not is_numeric and len(labels) > 2:
            raise ValueError(
                f"weights={weights!r} needs the order of the categories, which words do not show. "
                f"List {listing(labels, 20)} from the lowest to the highest in categories=, or "
                "make the ratings an ordered categorical."
            )
        positions = np.array(labels if is_numeric else range(len(labels)), dtype=float)
        if not np.isfinite(positions).all():
            raise ValueError(f"{what} holds an infinite value. Correct it, or replace it with NaN.")
        # A gap turns a column of whole numbers into floats, which should not show in the labels.
        labels = [
            int(each) if isinstance(each, float) and each % 1 == 0 else each for each in labels
        ]
        places = {label: at for at, label in enumerate(labels)}
        codes = np.array([places[label] for label in met], dtype=np.intp)
        return labels, positions, codes[values.astype(np.intp)]

    def are_open_numbers(self, labels: list[Any]) -> bool:
        """Whether any number in the data became a category, as a total or a code would."""
        return not self._is_given and _are_numbers(labels)

    def notes(self, labels: list[Any], codes: Array, what: str) -> tuple[Note, ...]:
        """Warnings about labels that are spelt alike, or that seem not to be categories."""
        if self._is_given:
            return ()
        if not _are_numbers(labels):
            return ()
        values = np.array(labels, dtype=float)
        # Many whole numbers may be the labels of many classes, if each of them recurs often.
        most = 10 if (values % 1).any() else max(20, len(codes) / 50)
        if len(labels) <= most:
            return ()
        finding = (
            f"{what} takes {len(labels):,} different values, which look like measurements but were "
            "analysed as categories."
        )
        remedy = f"{_MEASUREMENTS} If they are categories, list them in categories=."
        return (Note(finding, AssumptionWarning, remedy),)
