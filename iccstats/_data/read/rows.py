"""Observations in long form: one value and one family label per row."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from iccstats._arguments import choose
from iccstats._data.read.columns import native_index
from iccstats._data.read.frames import Frame, as_series, is_name
from iccstats._data.read.labels import Labels, combine, encode
from iccstats._names import ColumnNames, joined, outcome_text, own_name
from iccstats._notes import DataError, DataWarning, Note, count, listing
from iccstats._typing import Array


@dataclass(frozen=True)
class Rows:
    """Observations in long form.

    `frame` is the table that further columns can be read from, and `kept` says which of its
    `n_input` rows these are (None: all, in order). `index` is the pandas index of the input.
    `outcome` and `groups` are the columns of the values and of the labels, or None and () if they
    have no name. `covariates` are what the design matrix of these rows adjusts for.
    """

    values: Array
    families: Labels
    outcome: Hashable
    groups: ColumnNames
    n_input: int
    frame: Frame | None = None
    index: pd.Index | None = None
    kept: Array | None = None
    n_dropped: int = 0
    notes: tuple[Note, ...] = ()
    # The rater of each value; for a table with a row per family, the column that it came from.
    positions: Labels | None = None
    # For wide input without labels: its number of rows, which then are the codes of the families.
    n_unlabelled: int = 0
    is_wide: bool = False
    # Rates are not searched for totals and codes, which show in the counts behind them.
    are_rates: bool = False
    covariates: tuple[str, ...] = ()

    @property
    def value_name(self) -> str:
        """What messages call the outcome."""
        return outcome_text(self.outcome)

    @property
    def group_name(self) -> str:
        """What messages call the family labels."""
        return joined(self.groups)

    def complete(self, missing: str, also: Mapping[str, Array] | None = None) -> "Rows":
        """Drop the rows without a value or a label, or that a mask in `also` marks."""
        choose("missing", missing, ("drop", "raise"))
        gaps = {self.value_name: np.isnan(self.values)}
        for name, mask in [(self.group_name, self.families.codes < 0), *(also or {}).items()]:
            # A column may have the name that messages give to an unnamed array.
            gaps[name] = gaps[name] | mask if name in gaps else mask
        gaps = {name: mask for name, mask in gaps.items() if np.count_nonzero(mask)}
        if not gaps:
            return self
        lost = np.logical_or.reduce(list(gaps.values()))
        where = ", ".join(f"{mask.sum():,} in {name!r}" for name, mask in gaps.items())
        note = missing_note(int(lost.sum()), where, missing)
        rest = self.take(np.flatnonzero(~lost))
        return replace(rest, n_dropped=self.n_dropped + int(lost.sum()), notes=(*self.notes, note))

    def take(self, keep: Array) -> "Rows":
        """The rows at these positions."""
        return replace(
            self,
            values=self.values[keep],
            families=self.families.take(keep),
            positions=self.positions and self.positions.take(keep),
            kept=keep if self.kept is None else self.kept[keep],
        )


def missing_note(n_rows: int, where: str, missing: str) -> Note:
    """The note on dropped rows, or the refusal to drop them."""
    if missing == "raise":
        raise ValueError(
            f'Found {count(n_rows, "row")} with a missing entry ({where}), and missing="raise". '
            'Fill or remove them, or use missing="drop".'
        )
    return Note(f"Dropped {count(n_rows, 'row')} with a missing entry ({where}).")


def no_groups() -> ValueError:
    return ValueError(
        "groups is not set, so the subjects or clusters are unknown. With one row per "
        "observation, set groups= to the name of the column that identifies them, or to an array "
        'of labels. With one row per group, use layout="wide".'
    )


def label_columns(source: Any, frame: Frame | None, n_rows: int) -> list[Hashable] | None:
    """The column names that `source` stands for, or None if it holds the labels themselves."""
    if not isinstance(source, list | tuple):
        return [source] if source is not None and is_name(source) else None
    if frame is None:
        return None
    if source in frame:
        return [tuple(source)]
    short = 0 < len(source) <= len(frame.columns) + len(frame.levels)
    if short and (len(source) != n_rows or all(isinstance(s, str) and s in frame for s in source)):
        return list(source)
    return None


def column_names(*arguments: Any) -> list[str] | None:
    """The names of columns in arguments that may also hold numbers, or None if there are none."""
    listed = (each if isinstance(each, list | tuple) else [each] for each in arguments)
    return [name for names in listed for name in names if isinstance(name, str)] or None


def read_labels(
    source: Any, argument: str, frame: Frame | None, n_rows: int, index: pd.Index | None
) -> tuple[Labels, ColumnNames]:
    """Labels from a column, several columns or an array, and the names that they came with."""
    names = label_columns(source, frame, n_rows)
    # The order of families is never shown, and there are many. Their labels may be random keys.
    options = {"sort": argument != "groups", "fold_case": argument not in ("groups", "cluster")}
    if names is not None:
        if frame is None:
            raise ValueError(
                f"{argument}={source!r} names a column, but X has no columns. Pass a data frame, "
                f"or give {argument} an array with one label for each value."
            )
        parts = [encode(frame.column(name, argument), repr(name), **options) for name in names]
        labels = combine(parts)
        if len(names) > 1:
            labels = replace(labels, names=labels.names.set_names(list(map(str, names))))
        return labels, tuple(names)
    column = as_series(source, argument)
    if len(column) != n_rows:
        raise ValueError(
            f"{argument} has {count(len(column), 'label')} for {count(n_rows, 'row')}. Give one "
            "label for each row."
        )
    labels = encode(column, argument, **options)
    labels = replace(labels, notes=labels.notes + misaligned(source, argument, index))
    return labels, () if own_name(column.name) is None else (column.name,)


def misaligned(data: Any, argument: str, index: pd.Index | None) -> tuple[Note, ...]:
    """An error if a Series has the rows of `index`, but in another order."""
    if index is None or not isinstance(data, pd.Series):
        return ()
    own = native_index(data.index)
    if own.equals(index) or len(own) != len(index) or not own.isin(index).all():
        return ()
    named = repr(argument) if data.name is None else listing([data.name])
    finding = f"The column {named} has the same index as the data, but in another order."
    remedy = (
        f"To match the rows by index, give {argument} the order of the data with .reindex. To "
        "match them by position, pass its .to_numpy()."
    )
    return (Note(finding, DataError, remedy),)


def overridden(named: Any, given: Any, frame: Frame | None) -> tuple[Note, ...]:
    """A warning if labels passed to `fit` make other families than the constructor's column.

    With metadata routing, labels that were meant for a splitter arrive in this way.
    """
    if frame is None or given is None or label_columns(given, frame, len(frame)):
        return ()
    columns = label_columns(named, frame, len(frame))
    if not columns or not all(name in frame for name in columns):
        return ()
    parts = [read_labels(source, "groups", frame, len(frame), None)[0] for source in (named, given)]
    if len({len(np.unique(each.codes[each.codes >= 0])) for each in (*parts, combine(parts))}) == 1:
        return ()
    finding = (
        "The groups were formed from labels that were given separately, and they differ from those "
        f"in {listing(columns)}."
    )
    remedy = (
        f"The labels passed as groups were used in place of groups={named!r} in the constructor. "
        "If they were meant for a cross-validation splitter only, call "
        "set_fit_request(groups=False), and set_score_request likewise."
    )
    return (Note(finding, DataWarning, remedy),)
