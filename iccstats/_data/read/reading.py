"""Telling the forms of input apart, and reading the long ones."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.typing import DataFrameGroupBy, SeriesGroupBy

from iccstats._arguments import choose
from iccstats._data.read.columns import native_index, unmasked
from iccstats._data.read.frames import Frame, as_frame, as_series, is_matrix, is_name, refuse_sparse
from iccstats._data.read.rows import Rows, label_columns, misaligned, no_groups, read_labels
from iccstats._data.read.values import Convert, to_numbers
from iccstats._data.read.wide import read_wide
from iccstats._names import outcome_text, own_name
from iccstats._notes import DataWarning, Note, count, listing


def read_rows(
    X: Any,
    y: Any,
    *,
    value: Any,
    groups: Any,
    layout: str,
    aside: Any = None,
    convert: Convert = to_numbers,
    are_categories: bool = False,
) -> Rows:
    """Read the arguments of `fit`. Rows with missing entries are still there.

    `aside` names columns with another role, such as covariates, which cannot be the measurements.
    `convert` turns the outcome column of long input into numbers. If the values
    `are_categories`, it codes the cells of wide input too.
    """
    choose("layout", layout, ("auto", "long", "wide"))
    refuse_sparse(X)
    if isinstance(X, DataFrameGroupBy | SeriesGroupBy):
        raise TypeError(
            "X is a pandas group-by. Pass the frame itself, and name the groups with groups=."
        )
    if X is None and y is None:
        raise ValueError("X is None. Pass a data frame, or the values together with groups.")
    if layout == "wide":
        return read_wide(X, value, groups, aside, convert if are_categories else None)
    if groups is not None:
        return _read_long(X, y, value, groups, aside, convert)
    if layout == "auto" and X is not None and not isinstance(X, Mapping) and as_frame(X) is None:
        return read_wide(X, value, None, aside, convert if are_categories else None)
    raise no_groups()


def _read_long(X: Any, y: Any, value: Any, groups: Any, aside: Any, convert: Convert) -> Rows:
    frame = as_frame(X)
    if frame is None and not isinstance(X, list | tuple) and is_matrix(X):
        frame = Frame(pd.DataFrame(unmasked(X)), positional=True)
    notes: tuple[Note, ...] = ()
    if frame is not None and value is not None:
        column, name = frame.column(value, "value"), value
        if y is not None and not _same(as_series(y, "y"), column):
            finding = f"Two outcomes were given, and only {value!r} was analysed."
            remedy = f"y was ignored, because value={value!r} is set. Leave out one of the two."
            notes = (Note(finding, DataWarning, remedy),)
    elif frame is not None and y is None:
        name = _only_other_column(frame, groups, aside)
        column = frame.column(name, "value")
    else:
        column = as_series(X, "X") if y is None else as_series(y, "y")
        name = value if column.name is None else column.name

    indexed = [part.index for part in (X, y) if isinstance(part, pd.Series | pd.DataFrame)]
    index = native_index(indexed[0]) if indexed else None
    if frame is None and index is not None and any(level is not None for level in index.names):
        frame = Frame(pd.DataFrame(index=index))  # so that groups can name a level of the index
    if frame is not None and len(frame) != len(column):
        raise ValueError(f"X has {count(len(frame), 'row')} but y has {len(column):,}.")
    notes += misaligned(y, "y", index)
    if is_name(groups) and name is not None and groups == name:
        raise ValueError(f"value and groups both name {name!r}. They must be different columns.")

    outcome = own_name(name)
    values = convert(column, repr(outcome_text(outcome)))
    families, group_names = read_labels(groups, "groups", frame, len(values), index)
    return Rows(values, families, outcome, group_names, len(values), frame, index, notes=notes)


def _same(one: pd.Series, other: pd.Series) -> bool:
    """Whether two columns hold the same numbers, or failing that the same labels."""
    parsed = (pd.to_numeric(part, errors="coerce") for part in (one, other))
    # A cast to float would drop the imaginary part of complex numbers, with a warning from NumPy.
    first, second = (part if part.dtype.kind == "c" else part.astype(float) for part in parsed)
    if first.isna().all():
        return np.array_equal(one.to_numpy(str), other.to_numpy(str))
    return np.array_equal(first, second, equal_nan=True)


def _only_other_column(frame: Frame, groups: Any, aside: Any) -> Hashable:
    """The outcome when `value` is not set: the one column that has no other role."""
    taken = label_columns(groups, frame, len(frame)) or []
    for name in taken:
        frame.require(name, "groups")
    taken += label_columns(aside, frame, len(frame)) or []
    others = [name for name in frame.columns if name not in taken]
    if len(others) != 1:
        raise ValueError(
            f"value is not set, and X has {count(len(others), 'column')} that could hold the "
            f"outcome ({listing(others)}). Name one with value=, or pass the values as y. If each "
            'row is a group, use layout="wide".'
        )
    return others[0]
