"""Dividing the input between populations."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from iccstats._arguments import choose
from iccstats._data.read.frames import as_frame, is_matrix, refuse_sparse
from iccstats._data.read.labels import Labels
from iccstats._data.read.rows import Rows, label_columns, missing_note, read_labels
from iccstats._data.reduce import summaries
from iccstats._data.reduce.population import Population, require_rows
from iccstats._names import ColumnNames, joined
from iccstats._notes import DataError, Note, count
from iccstats._typing import Array

T = TypeVar("T")
U = TypeVar("U")

EVERYONE = "all"  # the label of the one population there is when `by` is None


@dataclass(frozen=True)
class Split(Generic[T]):
    """Something for each population, by label: at first its rows, and later its design.

    `n_unassigned` rows were dropped because they have no population.
    """

    populations: dict[Hashable, T]
    by: ColumnNames = ("population",)
    n_unassigned: int = 0
    notes: tuple[Note, ...] = ()
    is_divided: bool = True

    def map(self, step: Callable[[Hashable, T], U]) -> "Split[U]":
        """Take every population through one more step. An error says which one it concerns."""
        found = {
            label: named(label, step, label, each) if self.is_divided else step(label, each)
            for label, each in self.populations.items()
        }
        return Split(found, self.by, self.n_unassigned, self.notes, self.is_divided)


def undivided(everyone: T) -> Split[T]:
    """The single population of input without `by`."""
    return Split({EVERYONE: everyone}, is_divided=False)


def named(label: Hashable, build: Callable[..., T], *arguments: Any, **options: Any) -> T:
    """Call `build`, and put the population's label into any error."""
    try:
        return build(*arguments, **options)
    except (ValueError, TypeError) as error:
        kind = next(each for each in (DataError, TypeError, ValueError) if isinstance(error, each))
        raise kind(f"Population {label!r}: {error}") from None


def members(by: Labels) -> Iterator[tuple[Hashable, Array]]:
    """Each label that occurs, with the positions of its rows."""
    codes = (by.codes + 1).astype(np.min_scalar_type(len(by.names)))  # narrow codes sort faster
    order = np.argsort(codes, kind="stable")
    ends = np.cumsum(np.bincount(codes, minlength=len(by.names) + 1))
    used = np.flatnonzero(np.diff(ends))
    for code, label in zip(used, by.names[used].tolist(), strict=True):
        yield label, order[ends[code] : ends[code + 1]]


def divide(
    by: Labels, names: ColumnNames, missing: str, n_rows: Array | None = None
) -> Split[Array]:
    """The positions of each population's entries, for every kind of input.

    An entry is one row of the input, unless `n_rows` says how many it stands for.
    """
    choose("missing", missing, ("drop", "raise"))
    unlabelled = by.codes < 0
    n_unassigned = int((unlabelled if n_rows is None else n_rows[unlabelled]).sum())
    notes = by.notes
    if n_unassigned:
        notes += (missing_note(n_unassigned, f"in {joined(names, 'by')!r}", missing),)
    if n_rows is not None:
        by = replace(by, codes=np.where(n_rows > 0, by.codes, -1))
    positions = dict(members(by))
    require_rows(len(positions), n_unassigned)
    return Split(positions, names, n_unassigned, notes)


def shared_labels(n_shared: int, group_name: str) -> tuple[Note, ...]:
    """The note on family labels that occur in more than one population."""
    text = (
        f"{count(n_shared, 'label')} of {group_name!r} can be found in more than one population. "
        "Comparisons take them as different, independent groups. If they are the same groups "
        "measured again, compare with paired=True."
    )
    return (Note(text),) if n_shared else ()


def split_rows(rows: Rows, by: Any, missing: str) -> Split[Rows]:
    """The rows of each population in long or wide input."""
    if by is None:
        return undivided(rows)
    labels, by_names = read_labels(by, "by", rows.frame, rows.n_input, rows.index)
    input_rows = dict(members(labels)) if rows.n_unlabelled else {}
    appearances = np.zeros(len(rows.families.names), dtype=np.intp)

    def own_rows(label: Hashable, positions: Array) -> Rows:
        part = replace(rows.take(positions), notes=()).complete(missing)
        if rows.n_unlabelled:
            # Such families are paired by their row within the population, so empty rows count too.
            used = input_rows[label]
            codes = np.searchsorted(used, part.families.codes)
            part = replace(part, n_unlabelled=len(used))
        else:
            codes, used = pd.factorize(part.families.codes)
        appearances[used] += 1
        return replace(part, families=Labels(codes, rows.families.names[used]))

    split = divide(labels.take(rows.kept), by_names, missing).map(own_rows)
    shared = shared_labels(int((appearances > 1).sum()), rows.group_name)
    return replace(split, notes=rows.notes + rows.families.notes + split.notes + shared)


def holds_populations(X: Any) -> bool:
    """Whether X is a dict with a table for each population, rather than a dict of columns."""
    refuse_sparse(X)
    if not isinstance(X, Mapping) or not X:
        return False
    first = next(iter(X.values()))
    if isinstance(first, list | tuple):
        return bool(first) and pd.api.types.is_list_like(first[0])
    return as_frame(first) is not None or is_matrix(first)


def split_summaries(
    table: Any, value: Any, groups: Any, by: Any, missing: str
) -> Split[Population]:
    """The populations of a table with one row per family."""
    if by is None:
        return undivided(summaries.from_table(table, value, groups, missing))
    frame, outcome = summaries.summary_frame(table, summaries.FIGURES, value)
    for name in label_columns(by, frame, len(frame)) or ():
        if name in summaries.FIGURES and name in frame.levels:
            raise ValueError(
                f"by names {name!r}, which is both a level of the index and a figure of each "
                "group. Give the level another name with rename_axis."
            )
    labels, by_names = read_labels(by, "by", frame, len(frame), None)
    columns = summaries.read_summaries(frame)
    families, group_names = summaries.row_labels(frame, groups)
    notes, families = families.notes, replace(families, notes=())
    occupied = columns[0] != 0  # grouping by categories adds a row for every empty combination
    split = divide(labels, by_names, missing, occupied).map(
        lambda _, at: summaries.from_summaries(
            tuple(column[at] for column in columns),
            families.take(at),
            outcome,
            group_names,
            missing,
        )
    )
    pairs = pd.DataFrame({"family": families.codes, "population": labels.codes})
    used = pairs[occupied & (labels.codes >= 0) & (families.codes >= 0)].drop_duplicates().family
    notes += split.notes + shared_labels(used[used.duplicated()].nunique(), joined(group_names))
    # A dropped row of the table stands for all the members of its family.
    return replace(split, notes=notes, n_unassigned=int(np.nansum(columns[0][labels.codes < 0])))
