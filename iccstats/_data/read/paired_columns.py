"""Reading two columns that hold a pair of measurements in each row."""

from dataclasses import replace
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from iccstats._data.read.columns import unmasked
from iccstats._data.read.frames import Frame, as_frame, is_matrix, is_name, missing_column
from iccstats._data.read.labels import Labels, compact
from iccstats._data.read.rows import Rows, label_columns, read_labels
from iccstats._data.read.values import to_numbers


def read_pairs(data: Any, first: Any, second: Any, groups: Any) -> tuple[Rows, Rows]:
    """The two columns in the rows that are complete. Without `groups`, each row is a subject."""
    frame = _frame_in_memory(data, {"first": first, "second": second, "groups": groups})
    columns = frame.column(first, "first"), frame.column(second, "second")
    if first == second:
        raise ValueError(f"first and second both name {first!r}. Name two different columns.")
    n_rows, index = len(frame), frame.index
    for name in label_columns(groups, frame, n_rows) or []:
        if name in (first, second):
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
    first_values = to_numbers(columns[0], repr(first))
    second_values = to_numbers(columns[1], repr(second))
    rows = Rows(first_values, subjects, first, group_names, n_rows, notes=subjects.notes)
    rows = rows.complete("drop", {str(second): np.isnan(second_values)})
    rows = replace(rows, families=compact(rows.families))
    if rows.kept is not None:
        second_values = second_values[rows.kept]
    return rows, replace(rows, values=second_values, outcome=second)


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
