"""Categorical columns of a Dask frame, whose categories each partition holds for itself."""

from collections.abc import Hashable
from typing import Any

import pandas as pd


def spelling(category: object) -> str:
    """A category as text. One partition may hold a whole number as 7, and another as 7.0."""
    if isinstance(category, float) and category.is_integer():
        return str(int(category))
    return str(category)


def _partition_as_text(column: pd.Series) -> pd.Series:
    coded = column.astype("category").cat
    texts = pd.array([spelling(each) for each in coded.categories.tolist()], dtype="string")
    cells = texts.take(coded.codes.to_numpy(), allow_fill=True)
    return pd.Series(cells, column.index, name=column.name)


def as_text(column: Any) -> Any:
    """The column as text that is the same for one category in every partition."""
    return column.map_partitions(_partition_as_text, meta=(column.name, "string"))


def categories(column: Any) -> list[Hashable]:
    """The categories in their order. If Dask does not know them, the column is read."""
    import dask

    if column.cat.known:
        return list(column.cat.categories.tolist())
    parts = (part.astype("category").dtype for part in column.to_delayed())
    found = [kind.categories.tolist() for kind in dask.compute(*parts)]  # type: ignore[attr-defined,no-untyped-call]
    every = list(dict.fromkeys(each for own in found for each in own))
    if all(own == every for own in found if own):
        return every
    # The partitions disagree, so the order in which they were read means nothing.
    longest = max(found, key=len)
    if column.dtype.ordered and len(longest) == len(every):
        return list(longest)
    return list(pd.Categorical(every).categories.tolist())
