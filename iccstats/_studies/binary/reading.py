"""From events in rows or in summaries to the checked statistics of a binary outcome."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from iccstats._data.checks.missing_codes import count_code_notes, lone_code_notes
from iccstats._data.read.labels import Labels, compact
from iccstats._data.read.rows import Rows
from iccstats._data.read.values import to_numbers
from iccstats._data.reduce import summaries
from iccstats._data.reduce.adjusted import is_plain, with_covariates, with_intercept
from iccstats._data.reduce.population import (
    Population,
    from_rows,
    require_rows,
    suspect_row_notes,
)
from iccstats._designs import Adjusted, AdjustedZeroOne, OneWay, ZeroOne
from iccstats._designs.binary.tally import Tally
from iccstats._designs.families import Families, pooled
from iccstats._names import ColumnNames, outcome_text
from iccstats._studies.binary.events import check_counts, constant
from iccstats._typing import Array


class Events(NamedTuple):
    """A binary outcome: its `population` on the 0/1 scale, and the counts for the latent model."""

    population: Population
    tally: Tally
    terms: tuple[str, ...] = ("Intercept",)


def require_both(events: Array, trials: Array, value_name: str) -> None:
    """Refuse an outcome without events, or with nothing else."""
    if len(events) and (not events.any() or np.array_equal(events, trials)):
        state = "has the event in every member" if events.any() else "has no events"
        raise constant(repr(value_name), state)


def _moments(values: Array, codes: Array, n_codes: int) -> tuple[Array, Array, Array, Array]:
    """As `grouped_moments`, but faster: for zeros and ones, counting the ones is enough."""
    zeros, ones = np.bincount(2 * codes + (values > 0), minlength=2 * n_codes).reshape(-1, 2).T
    shares = ones / np.maximum(zeros + ones, 1)
    return zeros + ones, np.zeros(n_codes), shares, zeros * shares


def with_tally(population: Population, tally: Tally | None = None) -> Events:
    """A population of zeros and ones as one of events. It needs its families, or else a `tally`."""
    design, families = population.design, population.design.families
    assert isinstance(design, OneWay)
    if tally is None:
        assert families is not None
        events = np.rint(families.sizes * (families.origin + families.means))
        tally = Tally.of_families(events, families.sizes)
    with_event = tally.counts @ (tally.events > 0)
    without_event = tally.counts @ (tally.events < tally.trials)
    observed = ZeroOne(
        design.statistics,
        float(tally.prevalence),
        tally if families is None else None,
        families=families,
        binary_outcome=True,
        n_with_rarer=int(min(with_event, without_event)),
        n_mixed=int(tally.n_mixed),
    )
    return Events(replace(population, design=observed), tally)


def _of_counts(
    events: Array,
    trials: Array,
    labels: Labels,
    outcome: Hashable,
    groups: ColumnNames,
    missing: str,
) -> Population:
    require_both(events[trials > 0], trials[trials > 0], outcome_text(outcome))
    shares = events / trials
    figures = trials, shares, events * (1 - shares)
    return summaries.from_summaries(figures, labels, outcome, groups, missing, (0, 1))


def from_events(
    rows: Rows, trials: Array | None, matrix: Array | None, terms: tuple[str, ...]
) -> Events:
    """The population behind complete rows. Without `trials`, each row is one member."""
    require_rows(len(rows.values), rows.n_dropped)
    if trials is None:
        trials = np.broadcast_to(1.0, len(rows.values))
        require_both(rows.values, trials, rows.value_name)
        population = from_rows(rows, _moments)
    else:
        codes, names = (labels := compact(rows.families)).codes, labels.names
        sums = np.bincount(codes, rows.values), np.bincount(codes, trials)
        each = Labels(np.arange(len(names)), names)
        population = _of_counts(*sums, each, rows.outcome, rows.groups, "drop")
        notes = rows.notes + rows.families.notes + population.notes
        notes += count_code_notes(rows.values, trials, repr(rows.value_name))
        population = replace(
            population, notes=notes, n_dropped=rows.n_dropped, covariates=rows.covariates
        )
    found = with_tally(population)
    if matrix is None or is_plain(matrix):
        return found
    tally = Tally.of_rows(rows.values, trials, compact(rows.families).codes, matrix)
    return Events(_adjusted(found.population, tally, terms), tally, terms)


def _adjusted(plain: Population, tally: Tally, terms: tuple[str, ...]) -> Population:
    """The population on the observed scale, by a linear model of the 0/1 values.

    Members with the same family and covariates enter as two weighted rows: their ones and zeros.
    """
    assert tally.matrix is not None
    assert tally.widths is not None
    columns, terms = with_intercept(tally.matrix, terms)
    repeats = np.column_stack([tally.events, tally.trials - tally.events]).ravel()
    # Even places of `repeats` count a cell's ones, and odd places its zeros.
    used = np.flatnonzero(repeats)
    matrix, values, repeats = columns[used // 2], 1.0 - used % 2, repeats[used]
    codes = np.arange(len(tally.widths)).repeat(tally.widths)[used // 2]
    population = with_covariates(plain, values, codes, matrix, terms, repeats)
    design = population.design
    assert isinstance(design, Adjusted)
    values = design.less_covariates(values, matrix)
    sizes, means, within = pooled(repeats, values, np.zeros(len(values)), codes)
    observed = AdjustedZeroOne(
        design.statistics,
        design.regression,
        design.covariates,
        prevalence=float(tally.prevalence),
        families=Families(sizes.astype(np.intp), means, within),
        binary_outcome=True,
        n_with_rarer=design.n_with_rarer,
        n_mixed=int(tally.n_mixed),
    )
    assert plain.preview is not None
    none = np.empty(0, dtype=np.intp)
    shown = replace(plain.preview, values=np.empty(0), members=none, extremes=None)
    return replace(population, design=observed, preview=shown)


def from_table(table: Any, value: Any, groups: Any, missing: str) -> Events:
    """The population behind a table with the columns count and either sum or mean."""
    try:
        column, (frame, name) = "sum", summaries.summary_frame(table, ("count", "sum"), value)
    except ValueError:
        column, (frame, name) = "mean", summaries.summary_frame(table, ("count", "mean"), value)
    trials, given = (to_numbers(frame.column(n, "table"), repr(n)) for n in ("count", column))
    events = given if column == "sum" else given * trials
    events = np.where(np.abs(events - np.rint(events)) <= 1e-6 * trials, np.rint(events), events)
    if column == "mean" and np.any(events % 1 > 0):
        raise ValueError(
            "'mean' times 'count' must be a whole number of events. If the means of zeros and ones "
            'were rounded, add the column sum=(table["mean"] * table["count"]).round().'
        )
    check_counts(events, trials, (column, "count"))
    if "var" in frame.columns:
        within = to_numbers(frame.column("var", "table"), "'var'") * (trials - 1)
        if np.any(np.abs(within - events * (1 - events / trials)) > 0.01 * trials):
            raise ValueError(
                "'var' is not the variance of zeros and ones with that mean, so the outcome has "
                "other values. Code it as 0 and 1 before summarising it."
            )
    labels, group_names = summaries.row_labels(frame, groups)
    population = _of_counts(events, trials, labels, name, group_names, missing)
    # A row of totals, or a code for a missing value, shows best in the sizes.
    sizes = Rows(np.where(trials > 0, trials, np.nan), labels, "count", group_names, len(trials))
    suspects = suspect_row_notes(sizes.complete("drop"), must_add_up=True)
    known = (trials > 0) & ~np.isnan(events)
    suspects += lone_code_notes(pd.Series(trials[known]).value_counts(), "'count'")
    if column == "sum":
        suspects += count_code_notes(events[known], trials[known], "'sum'")
    return with_tally(replace(population, notes=population.notes + suspects))
