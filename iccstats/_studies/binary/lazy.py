"""From a lazy frame to the statistics of a binary outcome, without fetching its rows."""

import numbers
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from iccstats._data.checks import missing_codes
from iccstats._data.lazy.checks import family_total_notes
from iccstats._data.lazy.engine import Labelled, Lazy, collect
from iccstats._data.lazy.families import label_names
from iccstats._data.read.rows import missing_note
from iccstats._data.reduce.population import finish_population, require_rows
from iccstats._designs.binary.tally import Tally, families_of
from iccstats._designs.families import pooled
from iccstats._designs.linear.statistics import SizeTable
from iccstats._names import joined
from iccstats._notes import Note
from iccstats._studies.binary.events import EventCoding, check_counts
from iccstats._studies.binary.reading import Events, require_both, with_tally


def _coded(query: Labelled, outcome: EventCoding, value: str) -> Lazy:
    """The rows with `events` and `trials`, which are null where the outcome is missing."""
    rows = query.rows.with_columns(query.label("v0").alias("v0"))
    present = query.present(["v0"])
    found = collect(rows.filter(present).select("v0").unique().head(1000))
    coded = outcome.coded(query.fetched_labels(found, "v0"), repr(value))
    require_rows(len(coded), 0)
    event = nw.col("v0") == found["v0"][coded == 1].tolist()[0]
    return rows.with_columns(
        events=nw.when(present).then(event.cast(nw.Float64)), trials=nw.lit(1.0)
    )


def _counted(
    query: Labelled, names: tuple[str, str], each: float | None
) -> tuple[Lazy, tuple[Note, ...]]:
    """The rows with `events` and `trials`, from counts. `each` is a constant number of trials.

    A warning about any code for a missing value in either column comes with the rows.
    """
    trials = query.number("v1") if each is None else nw.lit(each)
    rows = query.rows.with_columns(events=query.number("v0"), trials=trials)
    # The distinct pairs are few, and are checked as rows in memory are.
    pairs = collect(rows.group_by("events", "trials").agg(rows=nw.len())).astype(float)
    check_counts(pairs["events"].to_numpy(), pairs["trials"].to_numpy(), names)
    pairs = pairs[pairs["trials"] > 0].dropna()
    repeats = pairs.groupby("trials")["rows"].sum()
    # The check for codes never counts further than six rows with one value.
    sizes = np.repeat(repeats.index.to_numpy(), repeats.clip(upper=6).to_numpy(np.intp))
    notes = missing_codes.code_notes(sizes, repr(names[1]))
    notes += missing_codes.lone_code_notes(repeats, repr(names[1]))
    some = pairs.loc[pairs.index.repeat(pairs["rows"].clip(upper=6).astype(int))]
    counts = some["events"].to_numpy(), some["trials"].to_numpy()
    return rows, notes + missing_codes.count_code_notes(*counts, repr(names[0]))


def _total_notes(
    query: Labelled, families: Lazy, tally: Tally, names: tuple[str, str]
) -> tuple[Note, ...]:
    """Warnings about a total. The families are fetched only if one is large enough to be it."""
    nobs, n_groups = tally.counts @ tally.trials, tally.counts.sum()
    # A grand total holds half of all trials, or a quarter beside subtotals.
    if tally.trials.max() < max(0.22, 1.8 / n_groups) * nobs:
        return ()
    table = collect(families.filter(nw.col("trials") > 0))
    events, trials, rows = (table[name].astype(float) for name in ("events", "trials", "used"))
    return (
        *family_total_notes(query, table, rows, trials / rows, names[1], must_add_up=True),
        *family_total_notes(query, table, trials, events / trials, names[0]),
    )


def _size_table(tally: Tally) -> SizeTable:
    kinds = families_of(tally.events, tally.trials)
    sizes, row = np.unique(tally.trials, return_inverse=True)
    counts, means, squares = pooled(tally.counts, kinds.means, np.zeros(len(row)), row)
    return SizeTable(sizes, counts, np.array(tally.counts @ kinds.within), means, squares)


def read_lazy_events(
    data: Lazy, outcome: EventCoding, value: Any, groups: Any, trials: Any, missing: str
) -> Events:
    """The population of a lazy frame, from a row for each distinct size and number of events."""
    each = float(trials) if isinstance(trials, numbers.Real) else None
    columns = {"value": value} | ({} if trials is None or each is not None else {"trials": trials})
    query = Labelled(data, columns, *label_names(list(columns.values()), groups, None))
    names, notes = (value, columns.get("trials", "trials")), tuple[Note, ...]()
    if trials is None:
        rows = _coded(query, outcome, value)
    else:
        rows, notes = _counted(query, names, each)
    events, size = nw.col("events"), nw.col("trials")
    whole = query.present(query.keys) & ~events.is_null() & ~size.is_null()
    # `fill_null` would fail on Dask with Narwhals 2.10.
    size_or_one = nw.when(size.is_null()).then(1.0).otherwise(size)
    # `used` counts the rows in the fit, `gaps` the incomplete ones, and `lost` their trials.
    figures = {
        "events": nw.when(whole).then(events).otherwise(0.0),
        "trials": nw.when(whole).then(size).otherwise(0.0),
        "used": nw.when(whole & (size > 0)).then(1.0).otherwise(0.0),
        "lost": nw.when(whole).then(0.0).otherwise(size_or_one),
        "gaps": nw.when(whole | (size_or_one == 0)).then(0.0).otherwise(1.0),
    }
    families = rows.with_columns(**figures).group_by(*query.keys).agg(nw.col(*figures).sum())
    kinds = families.group_by("events", "trials").agg(nw.col("lost", "gaps").sum(), count=nw.len())
    table: pd.DataFrame = collect(kinds).astype(float).sort_values(["trials", "events"])
    group_names = tuple(query.names[key] for key in query.families)
    notes += query.lookalikes()
    if gaps := int(table["gaps"].sum()):
        notes += (missing_note(gaps, f"in {value!r} or {joined(group_names)!r}", missing),)
    used, n_dropped = table[table["trials"] > 0], int(table["lost"].sum())
    require_rows(len(used), gaps)
    tally = Tally(*(used[name].to_numpy() for name in ("events", "trials", "count")))
    require_both(tally.events, tally.trials, value)
    population = finish_population(
        _size_table(tally),
        value,
        group_names,
        n_dropped,
        outcome.notes + notes,
        check_values=lambda: _total_notes(query, families, tally, names),
    )
    return with_tally(population, tally)
