"""The labels that a result keeps of its families, and matching them between results."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from iccstats._data.labels import places_among
from iccstats._notes import listing
from iccstats._storage import Record
from iccstats._typing import Array


@dataclass(frozen=True, eq=False)
class FamilyLabels(Record):
    """A label for each family, in the order of the families.

    Wide input without labels has `rows`, the row of each family among `n_rows`. Its `names` are
    then the frame's index, or None if that only counts the rows.
    """

    names: Any
    rows: Array | None = None
    n_rows: int = 0

    def __reduce__(self) -> tuple[Any, ...]:
        restore, (version, kind, state) = super().__reduce__()
        if self.names is not None:  # a pickle must not depend on the version of pandas
            state["names"] = _comparable(self.names).to_numpy()
        return restore, (version, kind, state)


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
    kind = pd.api.types.infer_dtype(names) if names.dtype == object else ""
    if names.dtype.kind == "M" or kind in ("date", "datetime"):
        return pd.to_datetime(names, utc=True).tz_localize(None)
    if kind == "decimal":
        return names.astype(float)
    return (
        pd.Index(names.to_numpy())
        if names.dtype.kind in "iufb" and not isinstance(names.dtype, np.dtype)
        else names
    )


def _keys(labels: list[FamilyLabels]) -> list[pd.Index] | None:
    """What to match by: the labels or, for wide input that has none in common, the rows."""
    names = [None if each.names is None else _comparable(each.names) for each in labels]
    named = [each for each in names if each is not None]
    wide = all(each.rows is not None for each in labels)
    if len(named) == len(labels) and (not wide or named[0].isin(named[1]).any()):
        return named
    if wide:
        same_rows = len({each.n_rows for each in labels}) == 1
        return [pd.Index(each.rows) for each in labels] if same_rows else None
    # Row numbers beside labels match only if they are plainly the same thing.
    keys = [
        pd.Index(each.rows) if own is None else own for each, own in zip(labels, names, strict=True)
    ]
    return (
        keys
        if all(len(each) == len(keys[0]) and each.isin(keys[0]).all() for each in keys)
        else None
    )


def match(labels: Mapping[Hashable, FamilyLabels | None]) -> list[Array]:
    """For each population, the place of each of its families among all the distinct ones."""
    known = [each for each in labels.values() if each is not None]
    if len(known) < len(labels):
        raise ValueError(
            "paired=True needs the families' labels, which population "
            f"{listing(name for name, each in labels.items() if each is None)} lacks. A lazy "
            "frame leaves them in the engine: use fit_summaries(iccstats.family_summaries(data, "
            "value, groups)). A table of summaries needs its column of labels, and a result "
            "stored by an earlier release must be fitted again."
        )
    if (keys := _keys(known)) is None:
        raise ValueError(
            "paired=True cannot match these families. Wide input without labels is matched by "
            "row, so it must have the same rows in every result. Otherwise give each fit its "
            "labels with groups=."
        )
    seen, places = keys[0], [np.arange(len(keys[0]))]
    for own in keys[1:]:
        found = np.arange(len(own)) if own.equals(seen) else places_among(seen, own)
        new = found < 0
        found[new] = len(seen) + np.arange(new.sum())
        seen = seen.append(own[new]) if new.any() and own is not keys[-1] else seen
        places.append(found)
    if sum(map(len, places)) == max(own.max() for own in places) + 1:
        raise ValueError(
            f"paired=True, but the results share no label: one has {listing(keys[0][:3])} and "
            f"another {listing(keys[1][:3])}. Give the same family the same label, of the same "
            "type; or, if the families differ, use paired=False."
        )
    return places


def some_shared(first: FamilyLabels, second: FamilyLabels, most: int) -> tuple[Array, Array]:
    """The positions in both of up to `most` families that have the same label."""
    keys = _keys([first, second])
    if keys is None:
        return np.empty(0, dtype=int), np.empty(0, dtype=int)
    ours = np.arange(0, len(keys[0]), len(keys[0]) // most + 1)
    if keys[0].equals(keys[1]):
        return ours, ours
    found = keys[0][ours].get_indexer(keys[1])
    return ours[found[found >= 0]], np.flatnonzero(found >= 0)
