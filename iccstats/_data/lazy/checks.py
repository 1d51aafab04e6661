"""Totals and codes in a lazy frame. It is queried only where the size table gives cause."""

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from iccstats._data.checks import missing_codes, totals
from iccstats._data.checks.suspect_values import suspect_value_notes
from iccstats._data.lazy import engine
from iccstats._data.lazy.query import Query
from iccstats._designs.families import Families
from iccstats._names import joined
from iccstats._notes import Note
from iccstats._typing import Array


def suspect_query_notes(query: Query, table: pd.DataFrame, value_name: str) -> tuple[Note, ...]:
    """Errors about codes for a missing value, and about a total in any population."""
    used = table[table["size"] > 0]
    if not np.isfinite(used[["mean", "squares", "within"]].to_numpy()).all():
        return ()
    parts = used.groupby(query.populations or np.zeros(len(used)), dropna=False)
    notes = (
        _total_notes(query, value_name) if any(_may_hold_total(part) for _, part in parts) else ()
    )
    return (*notes, *missing_codes.code_note(_codes(query, used), repr(value_name)))


def _may_hold_total(table: pd.DataFrame) -> bool:
    """Whether the least or the greatest mean of any family size could be that of a total."""
    sizes, counts, origins = (table[name].to_numpy() for name in ("size", "count", "origin"))
    means, k = origins + table["mean"].to_numpy(), counts.sum()
    squares = table["squares"].sum() + counts @ (means - counts @ means / k) ** 2
    sums = (sizes * counts) @ means, counts @ means, squares
    ends = origins + table[["least", "greatest"]].to_numpy().T
    # A total need not add up, so also look closer if one family has 30% of the means' sum of
    # squares and a fifth of the grand total.
    dwarfs = ((ends - sums[1] / k) ** 2 > 0.3 * squares) & (sizes * ends / sums[0] > 0.2)
    return bool(np.any(dwarfs | totals.is_total(sizes, ends, sizes @ counts, k, sums)))


def _total_notes(query: Query, value_name: str) -> tuple[Note, ...]:
    table, notes = query.family_table(), list[Note]()
    for _, part in table.groupby(query.populations or np.zeros(len(table))):
        notes += family_total_notes(query, part, part["count"], part["mean"], value_name)
    return tuple(notes)


def family_total_notes(
    query: engine.Labelled,
    table: pd.DataFrame,
    sizes: pd.Series,
    means: pd.Series,
    name: str,
    must_add_up: bool = False,
) -> tuple[Note, ...]:
    """Errors about a total in a fetched table that has a row for each family."""
    families = Families(sizes.to_numpy(np.intp), means.to_numpy(float), np.zeros(len(table)))
    labels = table.assign(**{key: query.fetched_labels(table, key) for key in query.families})
    group_name = joined(tuple(query.names[key] for key in query.families))
    return suspect_value_notes(
        families,
        lambda: labels.set_index(query.families).index,
        name,
        group_name,
        values=np.empty(0),  # the values stay in the engine, where `_codes` examines them
        must_add_up=must_add_up,
    )


def _ends(rows: engine.Lazy) -> Array:
    ends = engine.collect(rows.select(low=nw.col("x").min(), high=nw.col("x").max()))
    return np.asarray(ends.astype(float).to_numpy()[0])


def _codes(query: Query, table: pd.DataFrame) -> Array:
    """The codes for a missing value, judged from the first rows and the column's extremes."""
    ends = query.peek[["low", "high"]].to_numpy()
    span, middle = ends[1] - ends[0], ends.mean()
    means = table["origin"].to_numpy() + table[["least", "greatest"]].to_numpy().T
    # A value that lies a whole range away from the first rows shows in its family's figures.
    unusual = np.any(np.abs(means - middle) > 0.75 * span)
    unusual |= np.any(table["widest"] - table["within"] / table["count"] > span**2 / 2)
    unusual |= np.any(table["within"] > table["count"] * table["size"] * span**2 / 4)
    if unusual:
        ends = _ends(query.complete())
    if not missing_codes.could_be_code(ends).any():
        return np.empty(0)
    values = engine.collect(query.head)["x"].to_numpy(dtype=float)
    values = np.append(values, ends[~np.isin(ends, values)])
    codes = np.unique(values[missing_codes.find(values)])
    if len(codes):
        # Confirm that the codes stand apart from all other values, and not just from the first.
        others = query.complete().filter(~nw.col("x").is_in(codes.tolist()))
        values = np.append(values, _ends(others))
    return np.unique(values[missing_codes.find(values)])
