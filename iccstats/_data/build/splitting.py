"""Dividing the input between populations."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from iccstats._arguments import choose
from iccstats._data.build import summaries
from iccstats._data.build.population import Population, require_rows
from iccstats._data.read.frames import as_frame, is_matrix, refuse_sparse
from iccstats._data.read.labels import Labels
from iccstats._data.read.rows import Rows, label_columns, missing_note, read_labels
from iccstats._notes import Note, count
from iccstats._typing import Array

T = TypeVar("T")

EVERYONE = "all"  # the label of the one population there is when `by` is None


@dataclass(frozen=True)
class Split:
    """Populations by label. `n_unassigned` rows were dropped for want of a population."""

    populations: dict[Hashable, Population]
    by_name: str = "population"
    n_unassigned: int = 0
    notes: tuple[Note, ...] = ()


def named(label: Hashable, build: Callable[..., T], *arguments: Any, **options: Any) -> T:
    """Call `build`, and put the population's label into any error."""
    try:
        return build(*arguments, **options)
    except (ValueError, TypeError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"Population {label!r}: {error}") from None


def members(by: Labels) -> Iterator[tuple[Hashable, Array]]:
    """Each label that occurs, with the positions of its rows."""
    codes = (by.codes + 1).astype(np.min_scalar_type(len(by.names)))  # narrow codes sort faster
    order = np.argsort(codes, kind="stable")
    ends = np.cumsum(np.bincount(codes, minlength=len(by.names) + 1))
    used = np.flatnonzero(np.diff(ends))
    for code, label in zip(used, by.names[used].tolist(), strict=True):
        yield label, order[ends[code] : ends[code + 1]]


def unassigned(n_rows: int, by_name: str, missing: str) -> tuple[Note, ...]:
    """The note on rows without a population, or the refusal to drop them."""
    choose("missing", missing, ("drop", "raise"))
    return (missing_note(n_rows, f"in {by_name!r}", missing),) if n_rows else ()


def shared_labels(n_shared: int, group_name: str) -> tuple[Note, ...]:
    """The note on family labels that occur in more than one population."""
    text = (
        f"{count(n_shared, 'label')} of {group_name!r} can be found in more than one population. "
        "Comparisons take them as different, independent families. If they are the same families "
        "measured again, compare with paired=True."
    )
    return (Note(text),) if n_shared else ()


def assign(rows: Rows, by: Any, missing: str) -> tuple[Labels, Split]:
    """Each row's population, and a `Split` that so far only accounts for the rows without one."""
    labels, by_name = rows.labels(by, "by")
    n_unassigned = int((labels.codes < 0).sum())
    notes = labels.notes + unassigned(n_unassigned, by_name, missing)
    require_rows(len(rows.values) - n_unassigned, n_unassigned)
    return labels, Split({}, by_name, n_unassigned, notes)


def split_rows(
    rows: Rows, by: Any, missing: str, build: Callable[[Hashable, Rows], Population]
) -> Split:
    """The populations of long or wide input, each made from its rows by `build`."""
    if by is None:
        return Split({EVERYONE: build(EVERYONE, rows)})
    labels, split = assign(rows, by, missing)
    notes = rows.notes + rows.families.notes + split.notes
    populations, appearances = {}, np.zeros(len(rows.families.names), dtype=np.intp)
    if rows.n_unlabelled:
        input_rows = dict(members(read_labels(by, "by", rows.frame, rows.n_input, rows.index)[0]))
    for label, positions in members(labels):
        part = named(label, replace(rows.take(positions), notes=()).complete, missing)
        if rows.n_unlabelled:
            # Such families are paired by their row within the population, so empty rows count too.
            used = input_rows[label]
            codes = np.searchsorted(used, part.families.codes)
            part = replace(part, n_unlabelled=len(used))
        else:
            codes, used = pd.factorize(part.families.codes)
        appearances[used] += 1
        part = replace(part, families=Labels(codes, rows.families.names[used]))
        populations[label] = named(label, build, label, part)
    notes += shared_labels(int((appearances > 1).sum()), rows.group_name)
    return replace(split, populations=populations, notes=notes)


def holds_populations(X: Any) -> bool:
    """Whether X is a dict with a table for each population, rather than a dict of columns."""
    refuse_sparse(X)
    if not isinstance(X, Mapping) or not X:
        return False
    first = next(iter(X.values()))
    if isinstance(first, list | tuple):
        return bool(first) and pd.api.types.is_list_like(first[0])
    return as_frame(first) is not None or is_matrix(first)


def split_summaries(table: Any, *, value: Any, groups: Any, by: Any, missing: str) -> Split:
    """The populations of a table with one row per family."""
    if by is None:
        return Split({EVERYONE: summaries.from_table(table, value, groups, missing)})
    frame, value_name = summaries.summary_frame(table, summaries.FIGURES, value)
    for name in label_columns(by, frame, len(frame)) or ():
        if name in summaries.FIGURES and name in frame.levels:
            raise ValueError(
                f"by names {name!r}, which is both a level of the index and a figure of each "
                "family. Give the level another name with rename_axis."
            )
    labels, by_name = read_labels(by, "by", frame, len(frame), None)
    columns = summaries.read_summaries(frame)
    families, group_name = summaries.row_labels(frame, groups)
    notes, families = labels.notes + families.notes, replace(families, notes=())
    occupied = columns[0] != 0  # grouping by categories adds a row for every empty combination
    lost = occupied & (labels.codes < 0)
    notes += unassigned(int(lost.sum()), by_name, missing)
    n_unassigned = int(np.nansum(columns[0][lost]))
    require_rows(int((occupied & ~lost).sum()), n_unassigned)
    populations = {
        label: named(
            label,
            summaries.from_summaries,
            tuple(column[positions] for column in columns),
            families.take(positions),
            missing=missing,
            value_name=value_name,
            group_name=group_name,
        )
        for label, positions in members(Labels(np.where(occupied, labels.codes, -1), labels.names))
    }
    pairs = pd.DataFrame({"family": families.codes, "population": labels.codes})
    used = pairs[occupied & ~lost & (families.codes >= 0)].drop_duplicates().family
    notes += shared_labels(used[used.duplicated()].nunique(), group_name)
    return Split(populations, by_name, n_unassigned, notes)
