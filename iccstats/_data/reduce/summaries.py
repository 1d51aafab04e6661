"""Reading tables that hold one row of summary figures per family."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from iccstats._arguments import choose
from iccstats._data.checks import summaries as summary_checks
from iccstats._data.checks.suspect_values import suspect_value_notes
from iccstats._data.lazy.engine import as_lazy, collect
from iccstats._data.read.columns import unmasked
from iccstats._data.read.frames import Frame, as_frame, as_series, is_matrix, is_name
from iccstats._data.read.labels import Labels, encode
from iccstats._data.read.rows import label_columns, misaligned, missing_note, read_labels
from iccstats._data.read.values import to_numbers
from iccstats._data.reduce.family_labels import FamilyLabels
from iccstats._data.reduce.population import (
    Population,
    check_spread,
    columns_of,
    count_with_rarer_value,
    finish_population,
    preview,
    require_rows,
)
from iccstats._designs import MeansOnly
from iccstats._designs.families import Families, pooled
from iccstats._designs.repeats import Repeats, may_be_scores
from iccstats._names import ColumnNames, joined, outcome_text, own_name
from iccstats._notes import DataWarning, Note, count, listing
from iccstats._typing import Array

FIGURES = ("count", "mean", "var")


def summary_frame(table: Any, columns: tuple[str, ...], value: Any) -> tuple[Frame, Hashable]:
    """The table as a frame with these columns, and the outcome's name."""
    name: Hashable = value if isinstance(value, str) else None
    if (lazy := as_lazy(table)) is not None:
        table = collect(lazy)
    if isinstance(table, pd.DataFrame) and table.columns.nlevels == 2:
        outcomes = list(dict.fromkeys(outer for outer, inner in table.columns if inner))
        if len(outcomes) != 1:
            raise ValueError(
                f"The table summarises several outcomes ({listing(outcomes)}). Select one."
            )
        name = outcomes[0]
        table = table.set_axis([inner or outer for outer, inner in table.columns], axis=1)
    frame = as_frame(table)
    if frame is None:
        raise TypeError(
            f"table must be a data frame with the columns {listing(columns)}; got a "
            f"{type(table).__name__}."
        )
    if absent := [column for column in columns if column not in frame.columns]:
        raise ValueError(
            f"The table lacks {listing(absent)}; its columns are {listing(frame.columns, 20)}. It "
            f"needs one row per group, as from groupby(...).agg({list(columns)})."
        )
    return frame, name


def _sizes(column: pd.Series, name: str) -> Array:
    sizes = to_numbers(column, repr(name))
    wrong = (sizes < 0) | (sizes % 1 > 0)
    if wrong.any():
        raise ValueError(
            f"{name!r} must hold group sizes, which are whole and not negative; found "
            f"{listing(sizes[wrong])}."
        )
    return sizes


def read_summaries(frame: Frame) -> tuple[Array, Array, Array]:
    """The size, mean and within sum of squares in each row; NaN where they are missing."""
    sizes = _sizes(frame.column("count", "table"), "count")
    means, variances = (to_numbers(frame.column(n, "table"), repr(n)) for n in ("mean", "var"))
    if np.any(variances < 0):
        raise ValueError(
            f"'var' holds negative variances: {listing(variances[variances < 0])}. If they are "
            "rounding errors, subtract a typical value from the outcome before summarising it."
        )
    return sizes, means, np.where(sizes == 1, 0.0, (sizes - 1) * variances)


def _complete(
    sizes: Array, means: Array, within: Array, missing: str
) -> tuple[Array, int, tuple[Note, ...]]:
    """Which rows of a summary table can be used, and how many observations are lost."""
    choose("missing", missing, ("drop", "raise"))
    gaps = np.isnan(sizes + means + within) & (sizes != 0)
    notes = (missing_note(int(gaps.sum()), "each a whole group", missing),) if gaps.any() else ()
    return (sizes > 0) & ~gaps, int(np.nan_to_num(sizes[gaps], nan=1).sum()), notes


def _families(sizes: Array, means: Array, within: Array, value_name: str) -> Families:
    check_spread(max(np.ptp(means), np.sqrt(within.max())), value_name)
    return Families(sizes.astype(np.intp), means - means[0], within, float(means[0]))


def from_summaries(
    columns: tuple[Array, ...],
    labels: Labels,
    outcome: Hashable,
    groups: ColumnNames,
    missing: str,
    two_values: tuple[float, float] | None = None,
) -> Population:
    """The population with these sizes, means and within sums of squares.

    `two_values` are those of an outcome that is known to be binary.
    """
    sizes, means, within = columns
    value_name, group_name = outcome_text(outcome), joined(groups)
    keep, n_dropped, notes = _complete(
        sizes, np.where(labels.codes < 0, np.nan, means), within, missing
    )
    require_rows(int(keep.sum()), n_dropped)
    sizes, means, within = sizes[keep], means[keep], within[keep]
    codes, used = pd.factorize(labels.codes[keep])
    if len(used) < len(codes):
        sizes, means, within = pooled(sizes, means, within, codes)
        notes += (Note(f"Rows that share a label of {group_name!r} were pooled into one group."),)
    families = _families(sizes, means, within, value_name)
    names, values, n_with_rarer = labels.names[used], None, None
    if two_values := two_values or summary_checks.two_values_held(families):
        values = np.array(two_values)
        n_with_rarer = int(count_with_rarer_value(families, *two_values))
    can_be_paired = not (labels.are_positions or names.has_duplicates)
    return finish_population(
        families.tabulate(),
        outcome,
        groups,
        n_dropped,
        notes + labels.notes,
        n_with_rarer=n_with_rarer,
        families=families,
        repeats=Repeats(families, not two_values or min(two_values) > 0, may_be_scores(families)),
        check_values=lambda: suspect_value_notes(
            families, lambda: names, value_name, group_name, values=values
        ),
        preview=preview(names),
        labels=FamilyLabels(names) if can_be_paired else None,
        group_columns=columns_of(names),
    )


def row_labels(frame: Frame, groups: Any) -> tuple[Labels, ColumnNames]:
    """The family labels of a summary table, and their names. The table need not have any."""
    names = label_columns(groups, frame, len(frame))
    if taken := [name for name in names or () if name in FIGURES and name in frame.columns]:
        raise ValueError(
            f"groups names {taken[0]!r}, which holds a figure of each group. Give the labels "
            "another name, or leave groups unset if each row is a group of its own."
        )
    if names and all(name in frame for name in names):
        return read_labels(groups, "groups", frame, len(frame), None)
    index = frame.native.index if frame.is_pandas else pd.RangeIndex(len(frame))
    columns = tuple(frame.levels) or ((groups,) if isinstance(groups, str) else ())
    name = joined(columns)
    notes = []
    if frame.levels and index.has_duplicates:
        finding = f"The index {name!r} repeats, and every row was taken as a group of its own."
        remedy = (
            "If rows with one label are parts of one group, set groups= to that name to pool them."
        )
        notes.append(Note(finding, DataWarning, remedy))
    # Grouping with dropna=False gathers the rows without a label into a row of their own.
    named: Array | bool = True
    if frame.levels:
        found = encode(as_series(index, "groups"), repr(name))
        named = found.codes >= 0
        if index.is_unique and len(found.names) < np.count_nonzero(named):
            return found, columns  # rows whose labels are spelt alike are parts of one group
        notes += found.notes
    positions = not frame.levels and isinstance(index, pd.RangeIndex)
    codes = np.where(named, np.arange(len(frame)), -1)
    return Labels(codes, index, tuple(notes), positions), columns


def from_table(table: Any, value: Any, groups: Any, missing: str) -> Population:
    """The population behind a table with the columns count, mean and var."""
    frame, outcome = summary_frame(table, FIGURES, value)
    labels, group_names = row_labels(frame, groups)
    return from_summaries(read_summaries(frame), labels, outcome, group_names, missing)


def read_means(X: Any, y: Any, *, value: Any, size: Any) -> Population:
    """Family means and sizes, whether or not they suffice to estimate ρ."""
    frame = as_frame(X)
    if frame is None and is_matrix(X):
        frame = Frame(pd.DataFrame(unmasked(X)), positional=True)
    if size is None or (is_name(size) and frame is None):
        raise ValueError(
            "size must name the column of family sizes in a data frame, or be an array of them; "
            f"got size={size!r} with X a {type(X).__name__}."
        )
    if frame is not None and value is None and y is None:
        raise ValueError("value is not set. Name the column of family means, or pass them as y.")
    if frame is not None and value is not None:
        column = frame.column(value, "value")
    else:
        column = as_series(X, "X") if y is None else as_series(y, "y")
    outcome = value if own_name(column.name) is None else column.name
    value_name = outcome_text(outcome)
    if frame is not None and is_name(size):
        sizes = _sizes(frame.column(size, "size"), str(size))
    else:
        sizes = _sizes(as_series(size, "size"), "size")
    means = to_numbers(column, repr(value_name))
    if len(means) != len(sizes):
        raise ValueError(f"There are {count(len(means), 'mean')} but {count(len(sizes), 'size')}.")
    within = np.zeros(len(sizes))
    keep, n_dropped, notes = _complete(sizes, means, within, "drop")
    require_rows(int(keep.sum()), n_dropped)
    families = _families(sizes[keep], means[keep], within[keep], value_name)
    notes += misaligned(size, "size", column.index)
    notes += suspect_value_notes(
        families, lambda: column.index[keep], value_name, "the index", values=means
    )
    design = MeansOnly(families.tabulate(), families=families)
    return Population(design, outcome, (), n_dropped, notes, preview(column.index[keep]))
