"""The one way in: from the arguments of `fit` or `score` to complete, checked rows."""

import numbers
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from iccstats._data.checks.copies import copy_notes
from iccstats._data.checks.missing_codes import lone_code_notes
from iccstats._data.formula.covariates import Coding, read_design
from iccstats._data.formula.formulas import response_of
from iccstats._data.read.frames import as_series, is_name
from iccstats._data.read.labels import Labels
from iccstats._data.read.reading import read_rows
from iccstats._data.read.rows import Rows, column_names, misaligned, overridden, read_labels
from iccstats._data.read.values import Convert, to_numbers
from iccstats._data.reduce.adjusted import from_design
from iccstats._data.reduce.clusters import names_clusters
from iccstats._data.reduce.population import Population, from_rows, suspect_row_notes
from iccstats._designs.base import FAMILIES, Nouns
from iccstats._names import joined
from iccstats._notes import Note, count, refuse
from iccstats._typing import Array


class LabelColumn(NamedTuple):
    """Labels besides the groups, such as raters or inner groups.

    `source` is what the user gave for the parameter `argument`: a column name or an array. `name`
    is what to call the labels, if not by their column.
    """

    argument: str
    source: Any
    name: Hashable = None


class SizeColumn(NamedTuple):
    """What each row's count is out of, such as trials or an exposure.

    `source` is a column name, an array, or one number for all rows. `check` receives the values,
    the sizes and the names of both, and raises if they are impossible; it must let NaN pass. Rows
    of size 0 that it accepts hold no observation, and are left out.
    """

    argument: str
    source: Any
    check: Callable[[Array, Array, tuple[str, str]], None]


@dataclass(frozen=True)
class Columns:
    """Where an estimator finds its data. Most fields are the parameters of the same name."""

    value: Any
    groups: Any
    layout: str
    missing: str
    constructor_groups: Any = None  # differs from `groups` if `fit` was given others
    group_name: Hashable = None  # what to call the groups among several levels
    covariates: Any = None
    formula: str | None = None
    by: Any = None
    labels: tuple[LabelColumn, ...] = ()
    sizes: SizeColumn | None = None
    cluster: Any = None

    @property
    def is_adjusted(self) -> bool:
        """Whether there are covariates or a formula."""
        return has_covariates(self.covariates, self.formula)

    def value_in(self, X: Any) -> Any:
        """The outcome's column: that of the formula, if it names one."""
        response = None if self.formula is None else response_of(self.formula, X)
        if response is not None and self.value not in (None, response):
            raise ValueError(f"value={self.value!r} contradicts the formula. Leave it unset.")
        return self.value if response is None else response

    def set_aside(self) -> Any:
        """The columns that have another job, and so cannot be taken for the outcome."""
        given = [each for each in (self.by, self.covariates) if each is not None]
        # Wide input has no further labels. The error on those comes once the table is read.
        further = [] if self.layout == "wide" else [each.source for each in self.labels]
        if names_clusters(self.cluster):
            further.append(self.cluster)
        if self.sizes is not None:
            further.append(self.sizes.source)
        # A lone argument is passed on as it is, because it may give positions instead of names.
        return given[0] if len(given) == 1 and not further else column_names(*given, *further)


@dataclass(frozen=True)
class Sample:
    """Complete rows. `labels`, `sizes` and the design `matrix` have an entry for each of them.

    `size_dropped` is the sum of the sizes of the rows that were dropped.
    """

    columns: Columns
    rows: Rows
    labels: dict[Hashable, Labels]
    sizes: Array | None = None
    size_dropped: float = 0
    matrix: Array | None = None
    coding: Coding | None = None

    @property
    def terms(self) -> tuple[str, ...]:
        """The names of the columns of `matrix`."""
        return self.coding.terms if self.coding else ()

    def population(self, nouns: Nouns = FAMILIES) -> Population:
        """The one-way design of these rows, adjusted for any covariates."""
        if self.matrix is None:
            return from_rows(self.rows, nouns=nouns)
        return from_design(self.rows, self.matrix, self.terms, nouns)


def has_covariates(covariates: Any, formula: str | None) -> bool:
    """Whether these parameters ask for an adjustment. An empty list does not."""
    is_list = np.iterable(covariates) and not isinstance(covariates, str)
    return formula is not None or (len(covariates) > 0 if is_list else covariates is not None)


def read_values(
    X: Any, y: Any, columns: Columns, convert: Convert = to_numbers, are_categories: bool = False
) -> Rows:
    """The first step: the values and their groups. Rows with missing entries are still there."""
    rows = read_rows(
        X,
        y,
        value=columns.value_in(X),
        groups=columns.groups,
        layout=columns.layout,
        aside=columns.set_aside(),
        convert=convert,
        are_categories=are_categories,
    )
    if columns.groups is columns.constructor_groups:
        return rows
    notes = overridden(columns.constructor_groups, columns.groups, rows.frame)
    return replace(rows, notes=rows.notes + notes)


def complete_sample(rows: Rows, columns: Columns, known: Coding | None = None) -> Sample:
    """The second step: read all other columns, and drop the rows that lack an entry in any.

    `known` is the coding of the covariates in an earlier fit, if these rows are to be scored.
    """
    # Each column is read for all rows of the input. `rows.kept` says which of them remain.
    labels, sizes, matrix, coding = {}, None, None, None
    for argument, source, name in columns.labels:
        found, names = read_labels(source, argument, rows.frame, rows.n_input, rows.index)
        labels[joined(names, argument) if name is None else name] = found
        if found.notes:
            rows = replace(rows, notes=rows.notes + found.notes)
    if labels:
        gaps = {str(name): each.take(rows.kept).codes < 0 for name, each in labels.items()}
        rows = rows.complete(columns.missing, gaps)
    if columns.sizes is not None:
        rows, sizes = _with_sizes(rows, columns.sizes, columns.missing)
    if columns.is_adjusted:
        rows, matrix, coding = read_design(
            rows, columns.covariates, columns.formula, columns.missing, known
        )
    if not (labels or columns.sizes or coding):  # each step above also drops the missing values
        rows = rows.complete(columns.missing)
    size_dropped = 0.0
    if sizes is not None:
        # A row whose size is missing stands for at least one observation.
        size_dropped = np.nan_to_num(sizes, nan=1).sum() - sizes[rows.kept].sum()
        sizes = sizes[rows.kept]
    if columns.sizes and sizes is not None and columns.formula is not None:
        # The formula may have computed new values.
        columns.sizes.check(rows.values, sizes, (rows.value_name, columns.sizes.argument))
    labels = {name: each.take(rows.kept) for name, each in labels.items()}
    if notes := _copied_rows(rows, labels, sizes, matrix):
        rows = replace(rows, notes=rows.notes + notes)
    refuse(rows.notes + rows.families.notes)
    return Sample(columns, rows, labels, sizes, size_dropped, matrix, coding)


def _copied_rows(
    rows: Rows, labels: dict[Hashable, Labels], sizes: Array | None, matrix: Array | None
) -> tuple[Note, ...]:
    """An error if every row has a copy that agrees with it in all that was read."""
    codes = [rows.families.codes, *(each.codes for each in labels.values())]
    others = [] if matrix is None else list(matrix.T)
    if sizes is None or not len(sizes):
        return copy_notes(rows.values, codes, others)
    # Counts out of unequal sizes do not recur by chance, even if each group has only one.
    return copy_notes(rows.values, codes, [*others, sizes], by_cell=not np.ptp(sizes))


def _with_sizes(rows: Rows, wanted: SizeColumn, missing: str) -> tuple[Rows, Array]:
    """The complete rows whose size is not 0, and the size of every row of the input."""
    column = _size_column(rows, wanted.argument, wanted.source)
    name = wanted.argument if column.name is None or column.name == "" else str(column.name)
    sizes = to_numbers(column, repr(name))
    own = sizes if rows.kept is None else sizes[rows.kept]
    wanted.check(rows.values, own, (rows.value_name, name))
    rows = replace(rows, notes=rows.notes + misaligned(wanted.source, wanted.argument, rows.index))
    rows = rows.take(np.flatnonzero(own != 0))
    rows = rows.complete(missing, {name: np.isnan(sizes[rows.kept])})
    if len(rows.values) and np.ptp(sizes[rows.kept]):
        # A row of totals shows best in the sizes.
        as_values = replace(rows, values=sizes[rows.kept], outcome=name)
        notes = suspect_row_notes(as_values, must_add_up=True)
        notes += lone_code_notes(pd.Series(as_values.values).value_counts(), repr(name))
        rows = replace(rows, notes=rows.notes + notes)
    return rows, sizes


def _size_column(rows: Rows, argument: str, source: Any) -> pd.Series:
    if rows.is_wide:
        raise ValueError(f"{argument} needs one row for each count, with groups=, not wide input.")
    # A number is the name of a column if there is such a column, and otherwise every row's size.
    is_number = isinstance(source, numbers.Real)
    if is_name(source) and rows.frame is not None and (source in rows.frame or not is_number):
        return rows.frame.column(source, argument)
    if is_number:
        return pd.Series(np.full(rows.n_input, source))
    if is_name(source):
        raise ValueError(
            f"{argument}={source!r} names a column, but X has none. Pass a data frame."
        )
    column = as_series(source, argument)
    if len(column) != rows.n_input:
        raise ValueError(
            f"{argument} has {len(column):,} entries for {count(rows.n_input, 'row')}."
        )
    return column
