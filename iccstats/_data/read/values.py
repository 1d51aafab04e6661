"""Turning a column into float64, or saying why it is not numbers."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from iccstats._notes import count, listing
from iccstats._typing import Array

_WITH_COMMA = re.compile(r"\s*[+-]?[\d.\s]*,\d[\d,.]*(e[+-]?\d+)?\s*", re.IGNORECASE)

Convert = Callable[[pd.Series, str], Array]


def presence(column: pd.Series, what: str) -> Array:
    """A placeholder for an outcome that a formula will compute: NaN where missing, otherwise 0."""
    return np.where(column.isna(), np.nan, 0.0)


def to_numbers(column: pd.Series, what: str) -> Array:
    """The column as floats, with NaN for missing cells. The result may share the input's memory."""
    dtype = column.dtype
    kind = dtype.kind
    if kind == "c":
        raise ValueError(f"Complex data not supported: {what} must hold real numbers.")
    if kind in "mM":
        raise TypeError(
            f"{what} holds dates or durations ({dtype}). Convert them to numbers first, "
            "for example with (dates - dates.min()).dt.days or durations.dt.total_seconds()."
        )
    if isinstance(dtype, np.dtype) and kind in "fiub":
        values = column.to_numpy().astype(float, copy=False)
    elif kind in "fiub":
        values = column.to_numpy(dtype=float, na_value=np.nan)
    else:
        values = _parse(column.to_numpy(dtype=object), what, isinstance(dtype, pd.CategoricalDtype))
    infinite = np.isinf(values)
    if np.count_nonzero(infinite):
        raise ValueError(
            f"{what} holds {count(infinite.sum(), 'infinite value')}: "
            f"{_describe_cells(values, infinite)}. Correct them, or replace them with NaN to drop "
            "the rows."
        )
    return np.asarray(values)


def _parse(cells: Array, what: str, are_categories: bool) -> Array:
    texts = pd.Series(
        [cell.strip() if isinstance(cell, str) else cell for cell in cells], dtype=object
    )
    is_complex = [isinstance(cell, complex) for cell in cells]  # pandas would read those too
    parsed = pd.to_numeric(texts.mask(np.array(is_complex, dtype=bool)), errors="coerce")
    values: Array = parsed.to_numpy(dtype=float)
    unreadable = np.isnan(values) & ~pd.isna(cells)
    for position in np.flatnonzero(unreadable):
        if not isinstance(cell := cells[position], str):
            raise TypeError(
                f"{what} holds a {type(cell).__name__} at position {position}: {cell!r}. Every "
                "cell of that argument must be a string with a number in it, a number, or missing."
            )
        unreadable[position] = cell.strip().lower() not in ("", "nan")
    if unreadable.any():
        remedy = _remedy(cells[unreadable], values, are_categories)
        raise ValueError(
            f"{what} holds {count(unreadable.sum(), 'cell')} that cannot be read as a number: "
            f"{_describe_cells(cells, unreadable)}. {remedy}"
        )
    return values


def _remedy(texts: Array, values: Array, are_categories: bool) -> str:
    """Advice on cells that cannot be read as numbers. `values` holds those that could be."""
    distinct = {text.strip().lower() for text in set(texts)}
    if any(_WITH_COMMA.fullmatch(text) for text in distinct):
        return (
            'If the comma is a decimal mark, read the file with decimal=","; if it groups '
            'thousands, with thousands=",".'
        )
    remedy = ""
    if are_categories:
        remedy = (
            "If they are value labels from SPSS or Stata, read the file with "
            "convert_categoricals=False, which keeps the numbers behind them. "
        )
    if not np.isnan(values).all():
        return remedy + (
            "Replace a label for a point of the scale by its number, and correct any typing "
            "errors. Only a cell that holds no measurement should be marked as missing "
            "(na_values= in pandas.read_csv)."
        )
    remedy += (
        "If the ratings are words, give each word its number in the order of the scale, with "
        ".map({word: number, ...}). For the raters' agreement on grades or other categories, use "
        "KappaICC, which takes the words as they are."
    )
    if len(distinct) > 2:
        return remedy
    return (
        f"{remedy} If this is an outcome with two values, such as yes and no, use BinaryICC with "
        "the same value and groups. It takes no account of who gave which rating. For groups "
        'within groups, use NestedICC with distribution="binomial".'
    )


def _describe_cells(cells: Array, chosen: Array) -> str:
    """The first few distinct cells among those chosen, with their positions."""
    first = pd.Series(cells[chosen], index=np.flatnonzero(chosen), dtype=object).drop_duplicates()
    shown = [f"{listing([cell])} at position {at}" for at, cell in first.iloc[:5].items()]
    return ", ".join(shown) + (", ..." if len(first) > 5 else "")


def looks_numeric(column: pd.Series) -> bool:
    """Whether most of the distinct entries of a column of text or objects are numbers."""
    # The first 1,000 distinct entries are enough to judge by, and keep a long column quick.
    texts = [text for cell in column.dropna().unique()[:1000] if (text := str(cell).strip())]
    has_comma = [bool(_WITH_COMMA.fullmatch(text)) for text in texts]
    is_number = pd.to_numeric(pd.Series(texts, dtype=object), errors="coerce").notna() | np.array(
        has_comma, bool
    )
    return bool(2 * is_number.sum() > len(texts))
