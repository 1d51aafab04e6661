"""Reading the columns of two methods, which hold a subject's measurements in each row."""

import re
from dataclasses import replace
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from iccstats._data.read.columns import unmasked
from iccstats._data.read.frames import Frame, as_frame, is_matrix, is_name, missing_column
from iccstats._data.read.labels import Labels, compact
from iccstats._data.read.rows import Rows, label_columns, read_labels
from iccstats._data.read.values import to_numbers
from iccstats._typing import Array

# The number or the letter of a replicate, and any unit in brackets after it.
_REPLICATE_MARK = re.compile(r"([ _.#-]*\d+|[ _.-]+[A-Za-z])\s*(\([^()]*\)|\[[^][]*\])?$")


class MethodColumns(NamedTuple):
    """One method's `columns`, and their `values` with NaN for a gap. `rows` holds their means."""

    rows: Rows
    columns: list[Any]
    values: Array


def read_pairs(
    data: Any, first: Any, second: Any, groups: Any
) -> tuple[MethodColumns, MethodColumns]:
    """The rows in which both methods have a value. Without `groups`, each row is a subject."""
    frame = _frame_in_memory(data, {"first": first, "second": second, "groups": groups})
    firsts, seconds = (each if isinstance(each, list) else [each] for each in (first, second))
    first_values = _read_columns(frame, firsts, "first")
    second_values = _read_columns(frame, seconds, "second")
    named = [*firsts, *seconds]
    for name in named:
        if name in firsts and name in seconds:
            raise ValueError(f"first and second both name {name!r}. Name two different columns.")
        if named.count(name) > 1:
            raise ValueError(f"The column {name!r} is listed twice. List each replicate once.")
    n_rows, index = len(frame), frame.index
    for name in label_columns(groups, frame, n_rows) or []:
        if name in named:
            raise ValueError(
                f"groups names {name!r}, which holds measurements. Name the column of the "
                "subjects, or leave groups out if each subject has one row."
            )
    if groups is None:
        is_labelled = index is not None and index.is_unique
        subjects = Labels(np.arange(n_rows), index if is_labelled else pd.RangeIndex(n_rows))
        group_names = tuple(frame.levels)
    else:
        subjects, group_names = read_labels(groups, "groups", frame, n_rows, index)
    first, second = _method_name(firsts), _method_name(seconds)
    if first == second:
        first, second = ("/".join(map(str, each)) for each in (firsts, seconds))
    first_means, second_means = _row_means(first_values), _row_means(second_values)
    rows = Rows(first_means, subjects, first, group_names, n_rows, notes=subjects.notes)
    rows = rows.complete("drop", {str(second): np.isnan(second_means)})
    rows = replace(rows, families=compact(rows.families))
    kept = slice(None) if rows.kept is None else rows.kept
    other = replace(rows, values=second_means[kept], outcome=second)
    return (
        MethodColumns(rows, firsts, first_values[kept]),
        MethodColumns(other, seconds, second_values[kept]),
    )


def _read_columns(frame: Frame, names: list[Any], argument: str) -> Array:
    if not names:
        raise ValueError(f"{argument} is an empty list. Name at least one column.")
    return np.column_stack([to_numbers(frame.column(name, argument), repr(name)) for name in names])


def _row_means(values: Array) -> Array:
    if values.shape[1] == 1:
        return values[:, 0]
    return np.asarray(np.nansum(values, axis=1) / np.count_nonzero(~np.isnan(values), axis=1))


def _method_name(columns: list[Any]) -> Any:
    """The name of a method: "meter" for "meter_1" and "meter_2", or for "meter 1 (mg/L)"."""
    if len(columns) == 1:
        return columns[0]
    texts = list(map(str, columns))
    stems = {_REPLICATE_MARK.sub("", text) for text in texts}
    return (len(stems) == 1 and stems.pop()) or "/".join(texts)


def _frame_in_memory(data: Any, arguments: dict[str, Any]) -> Frame:
    """The data as a frame. Of a lazy frame, only the columns in `arguments` are collected."""
    lazy = nw.from_native(data, pass_through=True)
    if isinstance(lazy, nw.LazyFrame):
        known, wanted = lazy.collect_schema().names(), []
        for argument, given in arguments.items():
            for name in given if isinstance(given, list | tuple) else [given]:
                if name is None and argument == "groups":
                    continue
                if not is_name(name):
                    raise TypeError(f"With a lazy frame, {argument} must name a column.")
                if name not in known:
                    raise missing_column(name, argument, list(known))
                wanted.append(name)
        return Frame(lazy.select(list(dict.fromkeys(wanted))).collect())
    if (frame := as_frame(data)) is not None:
        return frame
    if isinstance(data, list | tuple) or not is_matrix(data):
        raise TypeError(
            f"data must be a data frame with a row for each pair; got a {type(data).__name__}. For "
            'two arrays, write limits_of_agreement({"a": a, "b": b}, "a", "b").'
        )
    return Frame(pd.DataFrame(unmasked(data)), positional=True)
