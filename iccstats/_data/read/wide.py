"""Reading wide input, which has one row for each group and one column for each measurement."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from iccstats._data.checks.copies import copied_sheet_notes
from iccstats._data.checks.header_grids import RESHAPE, grid_notes
from iccstats._data.checks.wide_columns import suspect_value_notes
from iccstats._data.read.columns import unmasked
from iccstats._data.read.frames import Frame, as_frame, as_series, is_name
from iccstats._data.read.labels import Labels
from iccstats._data.read.matrix import name_index, read_matrix
from iccstats._data.read.rows import Rows, label_columns, no_groups, read_labels
from iccstats._data.read.values import Convert, looks_numeric, to_numbers
from iccstats._notes import Note, count, listing
from iccstats._typing import Array


def read_wide(X: Any, value: Any, groups: Any, aside: Any, code: Convert | None = None) -> Rows:
    """Read a frame, a 2-D array, or a list or dict that holds the measurements of each group.

    With `code`, the cells are categories, and it turns a column of them into their numbers.
    """
    if isinstance(X, Mapping) and groups is None and value is None:
        return _read_ragged(list(X.values()), pd.Index(list(X), tupleize_cols=False), code)
    frame = as_frame(X)
    if frame is not None:
        return _read_wide_frame(frame, value, groups, aside, code)
    array = X if isinstance(X, list | tuple) else unmasked(X)
    if isinstance(array, np.ndarray) and array.ndim != 1:
        if array.ndim != 2:
            found = f"shape {array.shape}" if array.ndim else f"a {type(X).__name__}"
            raise TypeError(f"X must be a data frame, a 1-D or 2-D array, or a list; got {found}.")
        if array.shape[1] == 0:
            raise ValueError(
                f"X has 0 feature(s) (shape={array.shape}) while a minimum of 2 is required: "
                "without members, the ICC cannot be estimated."
            )
        return _read_wide_frame(
            Frame(pd.DataFrame(array), positional=True), value, groups, aside, code
        )
    if not all(pd.api.types.is_list_like(family) for family in array):
        raise no_groups()
    if len({len(family) for family in array}) == 1 and len(array[0]):
        cells = [as_series(family, "each group").tolist() for family in array]
        frame = Frame(pd.DataFrame(cells, dtype=object), positional=True)
        return _read_wide_frame(frame, value, groups, aside, code)
    return _read_ragged(list(array), pd.RangeIndex(len(array)), code)


def _read_ragged(families: list[Any], names: pd.Index, code: Convert | None) -> Rows:
    """Read one sequence of measurements for each group. Their lengths may differ."""
    members = [(code or to_numbers)(as_series(family, "each group"), "X") for family in families]
    sizes = np.array([len(family) for family in members], dtype=np.intp)
    codes = np.repeat(np.arange(len(members)), sizes)
    values = np.concatenate([np.empty(0), *members])
    labels = Labels(codes, names)
    return Rows(values, labels, None, (), len(members), kept=codes, n_unlabelled=len(members))


def _read_wide_frame(
    frame: Frame, value: Any, groups: Any, aside: Any, code: Convert | None
) -> Rows:
    """Read a wide table. Empty cells pad the smaller groups, and do not count as dropped rows."""
    index = frame.index
    if groups is None:
        labelled = index is not None and index.is_unique
        families = Labels(np.arange(len(frame)), index if labelled else pd.RangeIndex(len(frame)))
        group_names = tuple(frame.levels)
    else:
        families, group_names = read_labels(groups, "groups", frame, len(frame), index)
    is_listed = value is not None and not is_name(value)
    identifiers = label_columns(groups, frame, len(frame)) or []
    taken = identifiers + (label_columns(aside, frame, len(frame)) or [])
    names = list(value) if is_listed else [name for name in frame.columns if name not in taken]
    if not is_listed and value is not None and not frame.positional:
        frame.require(value, "value")
        raise ValueError(
            f'layout="wide" reads several columns, but value={value!r} names one. Give value a '
            'list of columns, or drop layout="wide" if each row is one observation.'
        )
    notes: tuple[Note, ...] = ()
    if code is not None:
        coded = [code(frame.column(name, "value"), f"Column {name!r}") for name in names]
        cells = np.column_stack(coded or [np.empty((len(frame), 0))])
    else:
        cells = _measurements(frame, names, explain=not (is_listed or frame.positional))
        row_names = families.names[families.codes] if groups is not None else families.names
        notes = tuple(suspect_value_notes(cells, names, row_names, is_listed))
        notes += grid_notes(cells, names)
    if groups is None and code is None:  # rows of categories recur by nature
        notes += copied_sheet_notes(cells)
    if not frame.positional or len(names) < len(frame.columns):
        read = count(len(names), "column")
        notes += (Note(f"The measurements were read from {read}: {listing(names, 30)}."),)
    rows, columns = np.nonzero(~np.isnan(cells))
    return Rows(
        cells[rows, columns],
        families.take(rows),
        None if is_listed else value,
        group_names,
        len(frame),
        frame,
        index,
        kept=rows,
        notes=notes,
        is_wide=True,
        n_unlabelled=len(frame) if groups is None else 0,
        positions=Labels(columns, pd.Index(names, tupleize_cols=False)),
    )


def _measurements(frame: Frame, names: list[Any], explain: bool) -> Array:
    """The columns as a matrix. With `explain`, an error says how to leave a column out."""
    for name in names:
        frame.require(name, "value")
    cells, reasons = read_matrix(frame, name_index(names))
    try:
        for at in np.flatnonzero((reasons != "") | np.isinf(cells).any(axis=0)):
            to_numbers(frame.column(names[at], "value"), f"Column {names[at]!r}")
    except ValueError as error:
        remedy = (
            " If that column is not a measurement, name it as groups= or list the measurements "
            "in value=."
        )
        if (reasons == "").sum() > 1 and _may_name_raters(frame.column(names[at], "value")):
            remedy += f" If it names the raters, the other columns are their trials. {RESHAPE}"
        raise ValueError(f"{error}{remedy if explain else ''}") from None
    return cells


def _may_name_raters(column: pd.Series) -> bool:
    """Whether a column holds several names, each of them in several rows."""
    counts = column.astype(object).value_counts()
    return len(counts) > 1 and counts.min() > 1 and not looks_numeric(column)
