"""From a lazy or distributed frame to checked statistics, without fetching its rows."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from iccstats._arguments import choose
from iccstats._data.lazy.checks import suspect_query_notes
from iccstats._data.lazy.engine import Lazy, as_lazy
from iccstats._data.lazy.query import POWER_COLUMNS, Query
from iccstats._data.read.labels import Labels, combine, encode
from iccstats._data.read.rows import missing_note
from iccstats._data.reduce.population import (
    Population,
    check_spread,
    finish_population,
    require_rows,
)
from iccstats._data.reduce.splitting import Split, divide, members, undivided
from iccstats._data.reduce.summaries import FIGURES
from iccstats._designs import OneWay
from iccstats._designs.families import Families
from iccstats._designs.linear.statistics import SizeTable
from iccstats._designs.one_way.power_sums import PowerSums
from iccstats._names import ColumnNames, joined
from iccstats._notes import Note, listing, quiet


def label_names(values: list[Any], groups: Any, by: Any) -> tuple[list[str], list[str]]:
    """The columns of the families and of the populations, once all are known to be names."""
    families, populations = (
        [] if given is None else list(given) if isinstance(given, list | tuple) else [given]
        for given in (groups, by)
    )
    if not families or not all(isinstance(name, str) for name in values + families + populations):
        raise ValueError(
            "A lazy frame has no row order to match an array against, so value and groups (and "
            "by or trials, if any) must be the names of its columns."
        )
    if values[0] in families + populations:
        raise ValueError(f"{values[0]!r} is named both as the value and as a label.")
    return families, populations


def _query(data: Lazy, value: Any, groups: Any, by: Any) -> Query:
    return Query(data, value, *label_names([value], groups, by))


def check_arguments(y: Any, layout: str, missing: str) -> None:
    """Refuse what a lazy frame cannot be read with."""
    if choose("layout", layout, ("auto", "long", "wide")) == "wide" or y is not None:
        raise ValueError(
            'A lazy frame must hold its values in one column: no y, and no layout="wide".'
        )
    choose("missing", missing, ("drop", "raise"))


def read_lazy(data: Lazy, value: Any, groups: Any, by: Any, missing: str) -> Split[Population]:
    """The populations of a lazy frame with one row per observation."""
    query = _query(data, value, groups, by)
    table = query.size_table()
    group_names, by_names = (
        tuple(query.names[k] for k in keys) for keys in (query.families, query.populations)
    )
    require_rows(int(table["size"] @ table["count"]), int(table["rows"].sum()))
    notes = query.lookalikes() + suspect_query_notes(query, table, value)
    held = query.n_with_rarer() if query.is_binary() else None
    if by is None:
        rarest = None if held is None else int(held["families"].min())
        whole = _population(query, table, value, group_names, missing, rarest, notes)
        return _with_needed_families(query, undivided(whole))
    labels, n_with_rarer = _populations(query, table), {}
    if held is not None:
        n_with_rarer = {
            label: int(held["families"].iloc[at].min())
            for label, at in members(_populations(query, held))
        }
    # The engine has already been asked for labels that nearly match.
    split = divide(replace(labels, notes=()), by_names, missing, table["rows"].to_numpy()).map(
        lambda label, at: _population(
            query, table.iloc[at], value, group_names, missing, n_with_rarer.get(label)
        )
    )
    shared = (
        "Populations were taken as independent; whether they share group labels was not checked."
    )
    split = replace(split, notes=(*notes, *split.notes, Note(shared)))
    return _with_needed_families(query, split)


def _with_needed_families(query: Query, split: Split[Population]) -> Split[Population]:
    """The populations with each family's figures, if the power sums will not do for the default.

    That is so where the tails are heavy, and few families hold much of a sum of squares.
    """
    designs = [each.design for each in split.populations.values()]
    # An infinite power leaves the tails unknown, although the data could tell.
    is_needed = any(
        design.heavy_tails == 1
        or not (design.has_empty_sum or np.isfinite(design.tail_scores).all())
        for design in designs
        if isinstance(design, OneWay)
    )
    if not is_needed or not any(design.obstacle("robust") for design in designs):
        return split
    table = query.family_figures()
    rows = dict(members(_populations(query, table))) if query.populations else {}

    def with_families(label: Hashable, population: Population) -> Population:
        own = table.iloc[rows[label]] if rows else table
        sizes, anchors, offsets, within = (
            own[name].to_numpy(dtype=float) for name in ("n", "anchor", "offset", "within")
        )
        means = (anchors - anchors[0]) + offsets
        families = Families(sizes.astype(np.intp), means, np.maximum(within, 0), float(anchors[0]))
        return replace(population, design=replace(population.design, families=families))

    return split.map(with_families)


def _populations(query: Query, table: pd.DataFrame) -> Labels:
    """The population of each row of a table that the query gave."""
    columns = (
        (query.fetched_labels(table, key), repr(query.names[key])) for key in query.populations
    )
    return combine([encode(column, name, sort=True) for column, name in columns])


def _population(
    query: Query,
    table: pd.DataFrame,
    value: str,
    groups: ColumnNames,
    missing: str,
    n_with_rarer: int | None,
    notes: tuple[Note, ...] = (),
) -> Population:
    used = table[table["size"] > 0].sort_values("size")
    sizes, counts, origins, means, squares, within = (
        used[name].to_numpy(dtype=float)
        for name in ("size", "count", "origin", "mean", "squares", "within")
    )
    n_dropped = int(table["rows"].sum() - sizes @ counts)
    if n_dropped:
        notes = (*notes, missing_note(n_dropped, f"in {value!r} or {joined(groups)!r}", missing))
    require_rows(len(used), n_dropped)
    if not np.isfinite(means + squares + within).all():
        raise ValueError(
            f"{value!r} holds infinite values, or values too large to square. Correct them, or "
            "replace them with nulls to drop the rows."
        )
    origin = float(origins[0])
    statistics = SizeTable(
        sizes, counts, np.array(max(within.sum(), 0.0)), (origins - origin) + means, squares, origin
    )
    check_spread(np.sqrt((statistics.within_ss + statistics.between_ss) / statistics.nobs), value)
    powers = PowerSums(used[POWER_COLUMNS].to_numpy(dtype=float), origins - origin, query.unit)
    return finish_population(
        statistics,
        value,
        groups,
        n_dropped,
        notes,
        n_with_rarer=n_with_rarer,
        power_sums=powers,
        group_columns=query.group_columns,
    )


@quiet
def family_summaries(data: Any, value: str, groups: Any, *, by: Any = None) -> pd.DataFrame:
    """Summarise each group of a lazy frame in one row, which ``fit_summaries`` can fit.

    A fit on a lazy frame keeps only what its default interval needs. Paired comparisons, the
    jackknife, the Bayes factors, the plots of the data and, with few families, ``"robust"`` need
    each family's figures, which take memory in proportion to their number. Rows with a missing
    entry are left out, and are not counted.

    Parameters
    ----------
    data : Polars LazyFrame, DuckDB relation, Dask frame or Spark frame
        One row per observation.
    value : str
        The column of the outcome.
    groups : str or list of str
        The columns that name the family.
    by : str or list of str, optional
        The columns that name the population.

    Returns
    -------
    pandas.DataFrame
        The label columns, ``count``, ``mean`` and ``var``.

    See Also
    --------
    BhargavaICC : The estimate that belongs to the exact interval, with or without covariates.

    Examples
    --------
    >>> import polars as pl
    >>> from iccstats import BhargavaICC, datasets, family_summaries
    >>> pups = pl.LazyFrame(datasets.load_rat_pups().to_dict("list"))
    >>> table = family_summaries(pups, "weight", "Litter")
    >>> print(BhargavaICC(groups="Litter").fit_summaries(table).conf_int_rho(method="robust"))
    ICC = 0.6155, 95% interval [0.3737, 0.8061] (robust)

    A row for each litter is enough for the robust interval.
    """
    lazy = as_lazy(data)
    if lazy is None:
        raise TypeError(
            f"family_summaries takes a lazy frame; got a {type(data).__name__}. Data that are in "
            "memory can go to fit, which keeps the figures of each group."
        )
    query = _query(lazy, value, groups, by)
    if taken := [name for name in query.names.values() if name in FIGURES]:
        raise ValueError(
            f"The column of labels {taken[0]!r} has the name of a column of the summaries "
            f"({listing(FIGURES)}). Rename it in the engine first."
        )
    table = query.family_table()
    labels = {name: query.fetched_labels(table, key) for key, name in query.names.items()}
    return pd.DataFrame(labels).join(table[list(FIGURES)])
