"""The checks of `strays` on a lazy frame. They query it only where the size table gives cause."""

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from iccstats._data import engine, strays
from iccstats._data.engine import Query
from iccstats._notes import Note
from iccstats._typing import Array


def stray_notes(query: Query, table: pd.DataFrame, value_name: str) -> tuple[Note, ...]:
    """Warnings about codes for a missing value, and about a total in any population."""
    used = table[table["size"] > 0]
    if not np.isfinite(used[["mean", "squares", "within"]].to_numpy()).all():
        return ()
    parts = used.groupby(query.populations or np.zeros(len(used)), dropna=False)
    totals = [total for _, part in parts for total in _totals(part)][:1]
    notes = [_total_note(query, size, mean, value_name) for size, mean in totals]
    return (*notes, *strays.code_note(_codes(query, used), repr(value_name)))


def _totals(table: pd.DataFrame) -> list[tuple[float, float]]:
    """The size and the mean of each family that is a total. It is an extreme one of its size."""
    sizes, counts, origins = (table[name].to_numpy() for name in ("size", "count", "origin"))
    means, k = origins + table["mean"].to_numpy(), counts.sum()
    squares = table["squares"].sum() + counts @ (means - counts @ means / k) ** 2
    sums = (sizes * counts) @ means, counts @ means, squares
    ends = origins + table[["least", "greatest"]].to_numpy().T
    side, row = np.nonzero(strays.is_total(sizes, ends, sizes @ counts, k, sums))
    return list(zip(sizes[row], ends[side, row], strict=True))


def _total_note(query: Query, size: float, mean: float, value_name: str) -> Note:
    x = nw.col("x")
    families = query.complete().group_by(*query.keys).agg(n=nw.len(), m=x.mean())
    found = families.filter(
        nw.col("n") == int(size), (nw.col("m") - mean).abs() <= 1e-9 * abs(mean)
    )
    label = tuple(engine.collect(found.head(1))[query.families].iloc[0])
    group_name = ", ".join(query.names[key] for key in query.families)
    return strays.total_note(label[0] if len(label) == 1 else label, value_name, group_name)


def _ends(rows: engine.Lazy) -> Array:
    ends = engine.collect(rows.select(low=nw.col("x").min(), high=nw.col("x").max()))
    return np.asarray(ends.astype(float).to_numpy()[0])


def _codes(query: Query, table: pd.DataFrame) -> Array:
    """The codes among the first rows and the extremes, if the other values all lie apart."""
    ends = query.peek[["low", "high"]].to_numpy()
    span, middle = ends[1] - ends[0], ends.mean()
    means = table["origin"].to_numpy() + table[["least", "greatest"]].to_numpy().T
    # A value that lies a whole range away from the first rows shows in its family's figures.
    unusual = np.any(np.abs(means - middle) > 0.75 * span)
    unusual |= np.any(table["widest"] - table["within"] / table["count"] > span**2 / 2)
    unusual |= np.any(table["within"] > table["count"] * table["size"] * span**2 / 4)
    if unusual:
        ends = _ends(query.complete())
    if not strays.could_be_code(ends).any():
        return np.empty(0)
    values = engine.collect(query.head)["x"].to_numpy(dtype=float)
    values = np.append(values, ends[~np.isin(ends, values)])
    codes = np.unique(values[strays.missing_codes(values)])
    if len(codes):
        others = query.complete().filter(~nw.col("x").is_in(codes.tolist()))
        values = np.append(values, _ends(others))
    return np.unique(values[strays.missing_codes(values)])
