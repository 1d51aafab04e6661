"""The labels that a result keeps of its families, and matching them between results."""

import itertools
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from iccstats._data.read.rows import Rows
from iccstats._data.read.spellings import are_tidy, join, spellings
from iccstats._formats import label_text
from iccstats._notes import DataError, Note, listing
from iccstats._storage import IF_STORED, Record
from iccstats._typing import Array


@dataclass(frozen=True, eq=False)
class FamilyLabels(Record):
    """A label for each family, in the order of the families.

    Wide input without labels has `rows`, the row of each family among `n_rows`. Its `names` are
    then the frame's index, or None if that only counts the rows. `has_default_index` tells a pandas
    frame whose index counts the rows from an array, which has no index at all.
    """

    names: Any
    rows: Array | None = None
    n_rows: int = 0
    has_default_index: bool = False

    def describe(self, family: int) -> str:
        """A family's label as people write it, or else its row, counted from 1."""
        if self.names is not None:
            return label_text(self.names[family])
        assert self.rows is not None
        return f"row {self.rows[family] + 1:,}"

    def __reduce__(self) -> tuple[Any, ...]:
        restore, (version, kind, state) = super().__reduce__()
        if self.names is not None:  # a pickle must not depend on the version of pandas
            state["names"] = _comparable(self.names).to_numpy()
        return restore, (version, kind, state)


def family_labels(rows: Rows, names: pd.Index, used: Array | None) -> FamilyLabels:
    """The labels of the families in `rows`. `used` lists their codes, unless all are in use."""
    if not rows.n_unlabelled:
        return FamilyLabels(names)
    places, index = np.arange(len(names)) if used is None else used, rows.index
    labels = FamilyLabels(names, places, rows.n_unlabelled)
    if index is not None and not index.is_unique:
        # The families were numbered by input row. Where a table stacks several populations, its
        # index can still name the families within each of them.
        own = index[names.to_numpy()]
        return replace(labels, names=own if own.is_unique else None)
    every = rows.families.names
    if isinstance(every, pd.RangeIndex) and every.equals(pd.RangeIndex(rows.n_unlabelled)):
        return replace(labels, names=None, has_default_index=index is not None)
    return labels


def _exact(label: Any) -> Any:
    """A decimal label as the integer or the float that is written the same, if there is one."""
    if not isinstance(label, Decimal) or not label.is_finite():
        return label
    if label == label.to_integral_value():
        return int(label)
    return float(label) if Decimal(repr(float(label))) == label else label


def _comparable(names: Any) -> pd.Index:
    """Labels in one form, whichever library held them."""
    names = names if isinstance(names, pd.Index) else pd.Index(names, tupleize_cols=False)
    if isinstance(names, pd.MultiIndex):
        levels = (_comparable(names.get_level_values(at)) for at in range(names.nlevels))
        plain = [
            level.to_numpy().astype("M8[us]").tolist()
            if level.dtype.kind == "M"
            else level.tolist()
            for level in levels
        ]
        return pd.Index(list(zip(*plain, strict=True)), tupleize_cols=False)
    if isinstance(names.dtype, pd.CategoricalDtype):
        names = names.astype(names.dtype.categories.dtype)
    kind = pd.api.types.infer_dtype(names) if names.dtype.kind == "O" else ""
    if names.dtype.kind == "M" or kind in ("date", "datetime"):
        return pd.to_datetime(names, utc=True).tz_localize(None)
    if kind == "decimal":
        return pd.Index([_exact(label) for label in names], dtype=object)
    return (
        pd.Index(names.to_numpy())
        if names.dtype.kind in "iufb" and not isinstance(names.dtype, np.dtype)
        else names
    )


def _names(labels: list[FamilyLabels]) -> list[pd.Index]:
    """Each population's labels or, if it has none, its row numbers."""
    names = [_comparable(each.rows if each.names is None else each.names) for each in labels]
    has_text = any(each.inferred_type in ("string", "mixed", "mixed-integer") for each in names)
    if has_text and not all(map(names[0].equals, names)):
        spelt = [pd.Index(spellings(each)) for each in names]
        if all(each.is_unique for each in spelt):  # labels that a fit kept apart must stay so
            return spelt
    numeric = [each for each in names if each.dtype.kind in "iuf"]
    if len({each.dtype for each in numeric}) > 1 and any(
        np.abs(each.to_numpy(dtype=float)).max() >= 2**53 for each in numeric
    ):
        # pandas would compare these as floats, which cannot tell long integers apart.
        return [each.astype(object) for each in names]
    return names


def _share_index(pair: tuple[FamilyLabels, ...], names: tuple[pd.Index, ...]) -> bool:
    """Whether the indexes of two wide tables refer to the same families."""
    if pair[0].names is not None and pair[1].names is not None:
        return bool(names[0].isin(names[1]).any())
    if pair[0].names is not None:
        pair, names = pair[::-1], names[::-1]
    (counted, other), index = pair, names[1]
    if other.names is None:
        return counted.n_rows == other.n_rows
    if not counted.has_default_index or not index.isin(range(counted.n_rows)).all():
        return False
    # A sorted or filtered copy keeps the row numbers of the original as its index. An index
    # that counts the rows from 1 is no such copy.
    return not index.equals(pd.Index(other.rows) + 1)


def _keys(labels: list[FamilyLabels]) -> list[pd.Index] | None:
    """What to match by: the labels or, for wide input that has none in common, the rows."""
    names = _names(labels)
    if any(each.rows is None for each in labels):
        if all(each.names is not None for each in labels):
            return names
        # Row numbers beside labels match only if they are plainly the same thing.
        same = all(len(each) == len(names[0]) and each.isin(names[0]).all() for each in names)
        return names if same else None
    # Match by index only if shared labels link every table to the others, directly or not.
    pairs = list(itertools.combinations(range(len(labels)), 2))
    linked = [
        (i, j) for i, j in pairs if _share_index((labels[i], labels[j]), (names[i], names[j]))
    ]
    reached = {0}
    while more := {at for pair in linked if reached.intersection(pair) for at in pair} - reached:
        reached |= more
    # A table that only counts its rows must agree with every other, or its numbers would match
    # labels by accident.
    counted = {(i, j) for i, j in pairs if labels[i].names is None or labels[j].names is None}
    if len(reached) == len(labels) and counted.issubset(linked):
        return names
    rows = [pd.Index(each.rows) for each in labels]
    if len({each.n_rows for each in labels}) == 1 and not any(
        _in_different_rows((names[i], names[j]), (rows[i], rows[j])) for i, j in linked
    ):
        return rows
    return names if linked and not counted else None


def _in_different_rows(names: tuple[pd.Index, pd.Index], rows: tuple[pd.Index, pd.Index]) -> bool:
    """Whether some label of two tables stands in another row of the second."""
    found = names[0].get_indexer(names[1])
    return bool((rows[0][found[found >= 0]] != rows[1][found >= 0]).any())


def match(labels: Mapping[Hashable, FamilyLabels | None]) -> tuple[list[Array], list[Note]]:
    """For each population, the place of each of its families among all the distinct ones.

    The notes concern families that were probably meant to match, and did not.
    """
    known = [each for each in labels.values() if each is not None]
    if len(known) < len(labels):
        raise ValueError(
            "paired=True needs the groups' labels, which population "
            f"{listing(name for name, each in labels.items() if each is None)} lacks. A lazy "
            "frame leaves them in the engine: use fit_summaries(iccstats.family_summaries(data, "
            "value, groups)). A table of summaries needs its column of labels. " + IF_STORED
        )
    if (keys := _keys(known)) is None:
        raise ValueError(
            "paired=True cannot match these groups. Wide input without labels is matched by "
            "row, so it must have the same rows, in the same order, in every result. Otherwise "
            "give each fit its labels with groups=."
        )
    seen, places = keys[0], [np.arange(len(keys[0]))]
    for own in keys[1:]:
        found = np.arange(len(own)) if own.equals(seen) else seen.get_indexer(own)
        new = found < 0
        found[new] = len(seen) + np.arange(new.sum())
        seen = seen.append(own[new]) if new.any() else seen
        places.append(found)
    # If there are as many distinct labels as families, no label occurs twice.
    if sum(map(len, places)) == max(own.max() for own in places) + 1:
        raise ValueError(
            f"paired=True, but the results share no label: one has {listing(keys[0][:3])} and "
            f"another {listing(keys[1][:3])}. Give the same group the same label, of the same "
            "type; or, if the groups differ, use paired=False."
        )
    return places, _unmatched_notes(dict(zip(labels, keys, strict=True)), places, seen)


def _unmatched_notes(
    keys: dict[Hashable, pd.Index], places: list[Array], distinct: pd.Index
) -> list[Note]:
    """Notes on labels that nearly match, and on populations that share no label at all."""
    times, notes = np.bincount(np.concatenate(places)), list[Note]()
    if (times < len(places)).any() and not are_tidy(distinct):
        notes += join(distinct, times, "The data", fold_case=False)[1]
    for note in notes:
        if note.category is DataError:
            raise ValueError(f"The samples cannot be paired. {note.text}")
    if alone := [name for name, own in zip(keys, places, strict=True) if times[own].max() == 1]:
        text = (
            f"Population {listing(alone)} shares no label with the others, so it is taken as "
            "independent of them."
        )
        notes.append(Note(text))
    return notes


def _shared(first: pd.Index, second: pd.Index, most: int) -> tuple[Array, Array]:
    ours = np.arange(0, len(first), len(first) // most + 1)
    if first.equals(second):
        return ours, ours
    found = first[ours].get_indexer(second)
    return ours[found[found >= 0]], np.flatnonzero(found >= 0)


def some_shared(first: FamilyLabels, second: FamilyLabels, most: int) -> tuple[Array, Array]:
    """The positions in both of up to `most` families that have the same label."""
    keys = _keys([first, second])
    if keys is None:
        return np.empty(0, dtype=int), np.empty(0, dtype=int)
    return _shared(keys[0], keys[1], most)


def possible_matchings(
    first: FamilyLabels, second: FamilyLabels, most: int
) -> Iterator[tuple[str, tuple[Array, Array]]]:
    """The ways in which two wide tables could be meant to match, if no common index settles it."""
    if first.rows is None or second.rows is None or first.n_rows != second.n_rows:
        return
    pair = first, second
    names = _names([first, second])
    if (first.names is None) == (second.names is None) and _share_index(pair, tuple(names)):
        return
    yield "row by row", _shared(pd.Index(first.rows), pd.Index(second.rows), most)
    if len(names[0]) == len(names[1]) and all(each.dtype.kind in "iuf" for each in names):
        step = len(names[0]) // most + 1
        yield (
            "in the order of their indexes",
            (names[0].argsort()[::step], names[1].argsort()[::step]),
        )
