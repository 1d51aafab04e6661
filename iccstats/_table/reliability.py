"""The figures of a reliability table, which has a row for each outcome and level of ``by``."""

import itertools
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from iccstats._data.reduce.clusters import UNDECIDED
from iccstats._display.plots import evenly
from iccstats._methods import METHODS
from iccstats._methods.credit import How, how_of
from iccstats._methods.measurement import change_factor
from iccstats._notes import Note
from iccstats._results.advice import MUCH_LONGER
from iccstats._table.averaging import average_trials
from iccstats._table.batches import Figures, Job, batches
from iccstats._table.descriptives import LEVEL, describe, presence
from iccstats._table.frame import blocks, compute_figures, methods_used, row_notes
from iccstats._table.outcomes import OR_UNCHECKED, Outcomes
from iccstats._table.points import MOST_ROWS_KEPT, RowPoints, row_points
from iccstats._table.repeats import CV, REPEATABILITY, repeat_figures
from iccstats._typing import Array

_MOST_RATERS_DESCRIBED = 20
_MOST_COMPARED = 60  # the rows in which the conditional interval is worked out for comparison
_NO_PERCENT = "there is no SEM% or CV, because the values are not all positive"
_NO_LIMITS = "there are no limits of agreement, because fewer than two subjects have both ratings"
# The names of the figures that need no ICC start like this.
_OF_VALUES = ("mean", "sd", "bias", "loa_", "ratio", "line_", "cv", "repeatability")
# These are read even where no outcome could be estimated.
_ALWAYS = ("rho", "low", "high", "var_within", "nobs", "bounded", "heavy_tails", "n_ratings")


@dataclass(frozen=True)
class Computed:
    """The columns of the table, in which each outcome's levels follow each other.

    `raters` are those with a mean of their own. `pairs` has the first and the second rater of each
    level that has limits of agreement. `how` is None if no row has an interval. `n_longer` of the
    `n_compared` rows have an interval that is much longer than the conditional one. `points`
    has the values of each row, if the rows are few.
    """

    columns: Figures
    raters: list[Hashable]
    pairs: list[tuple[Hashable, ...]]
    how: How | None
    n_longer: int
    n_compared: int
    warnings: list[Note]
    points: tuple[RowPoints, ...]


def compute_reliability(outcomes: Outcomes, job: Job, average: bool) -> Computed:
    """Analyse each level by itself."""
    panels = [
        tuple(each.ratings.raters.names.tolist())
        for each in outcomes.layouts.values()
        if each.ratings
    ]
    raters = _in_order(panels)
    levels, parts = [], []
    for label, layout in outcomes.layouts.items():
        level = replace(outcomes, layouts={label: layout})
        level, of_trials = average_trials(level) if average else (level, {})
        levels.append(level)
        parts.append(_figures(level, job, raters, of_trials))
    blank = np.full(len(outcomes.names), np.nan)
    table = {
        name: np.column_stack([part.get(name, blank) for part in parts]).ravel()
        for name in dict.fromkeys(name for part in parts for name in part)
    }
    table["method"] = methods_used(table, job)
    # Only the rows with an estimate can be in any trouble other than having none.
    fitted = table | {"nobs": np.where(np.isnan(table["rho"]), np.nan, table["nobs"])}
    names = outcomes.names.repeat(len(levels))
    table["note"], warnings = row_notes(fitted, names, job, len(levels))
    _add_errors(table)
    _clear_refused(table)
    how = _how(table, levels, job)
    compared = np.zeros(0, dtype=bool)
    if how and how.about in ("conventional", "others"):
        compared = _add_conditional(table, levels, job)
    pairs: list[tuple[Hashable, ...]] = [panel for panel in panels if len(panel) == 2]
    points = _points(table, levels) if len(names) <= MOST_ROWS_KEPT else ()
    return Computed(table, raters, pairs, how, int(compared.sum()), len(compared), warnings, points)


def _points(table: Figures, levels: list[Outcomes]) -> tuple[RowPoints, ...]:
    """The points of each row, after any averaging."""
    found = []
    for row, slope in enumerate(table.get("line_slope", np.zeros(len(table["rho"])))):
        outcome, at = divmod(row, len(levels))
        [layout] = levels[at].layouts.values()
        found.append(row_points(levels[at].values[layout.rows, outcome], layout, slope))
    return tuple(found)


def _in_order(panels: list[tuple[Hashable, ...]]) -> list[Hashable]:
    """The raters of all levels, or none if they are too many to have columns of their own."""
    fullest_first = sorted(panels, key=len, reverse=True)
    raters = list(dict.fromkeys(rater for panel in fullest_first for rater in panel))
    return raters if len(raters) <= _MOST_RATERS_DESCRIBED else []


def _figures(level: Outcomes, job: Job, raters: list[Hashable], of_trials: Figures) -> Figures:
    """The figures of one level."""
    [layout] = level.layouts.values()
    table = compute_figures(level, job)
    table |= {name: table[name] for name in _ALWAYS}
    if of_trials:
        doubts = np.where(of_trials["doubt"] == "", table["doubt"], of_trials["doubt"])
        n_with_rarer = np.fmin(of_trials["n_with_rarer"], table["n_with_rarer"])
        table |= of_trials | {"doubt": doubts, "n_with_rarer": n_with_rarer}
    for block in blocks(level):
        values = np.ascontiguousarray(level.values[layout.rows, block])
        present = presence(values)
        is_clustered = table["is_clustered"][block] == 1 if layout.clusters else False
        found = describe(values, present, layout, list(raters))
        found |= repeat_figures(values, layout, job, np.broadcast_to(is_clustered, values.shape[1]))
        for name, column in found.items():
            table[name][block] = np.where(np.isinf(column), np.nan, column)
    return table


def _clear_refused(table: Figures) -> None:
    """Leave no figure in a row whose data were refused, since a code or a total distorts all."""
    is_refused = np.array([reason.endswith(OR_UNCHECKED) for reason in table["reason"]], dtype=bool)
    for name, column in table.items():
        if name.startswith(_OF_VALUES) and column.dtype.kind == "f":
            column[is_refused] = np.nan


def _add_errors(table: Figures) -> None:
    """Add the figures that follow from the error variance, and say why any of them is missing."""
    is_fitted = ~np.isnan(table["rho"])
    is_positive = table.pop("is_positive") == 1
    table["sem"] = np.where(is_fitted, np.sqrt(table["var_within"]), np.nan)
    table["sem_percent"] = np.where(is_positive, 100 * table["sem"] / table["mean"], np.nan)
    table["mdc"] = change_factor(LEVEL) * table["sem"]
    # A row that awaits a decision on its clusters has estimates, but no limits.
    awaits = np.array([reason.startswith(UNDECIDED) for reason in table["reason"]])
    for name in (*CV, *REPEATABILITY, "proportional"):
        is_known = is_fitted & ~awaits if name.endswith(("low", "high")) else is_fitted
        table[name] = np.where(is_known, table[name], np.nan)
    gaps = {_NO_PERCENT: ~is_positive}
    if "bias" in table:
        gaps[_NO_LIMITS] = table["n_pairs"] < 2
    for text, is_missing in gaps.items():
        rows = np.flatnonzero(is_fitted & is_missing)
        earlier = table["note"][rows]
        table["note"][rows] = [f"{note}; {text}" if note else text for note in earlier]


def _how(table: Figures, levels: list[Outcomes], job: Job) -> How | None:
    """The record of the intervals, before the default widens any of them.

    Its sources differ between complete and incomplete tables.
    """
    is_complete = table["fewest"] == table.get("n_raters", table["most"])
    hows = []
    for kind in (is_complete, ~is_complete):
        for row in np.flatnonzero(kind & ~np.isnan(table["low"]))[:1]:
            outcome, level = divmod(row, len(levels))
            one = levels[level].take(np.array([outcome]))
            [design] = next(batches(one, slice(None), job, one.reasons, one.reasons.copy())).designs
            hows.append(how_of(METHODS[job.method or design.default_method], design))
    if not hows:
        return None
    sources = tuple(dict.fromkeys(source for how in hows for source in how.sources))
    return replace(next((how for how in hows if how.credit == "adapted"), hows[0]), sources=sources)


def _add_conditional(table: Figures, levels: list[Outcomes], job: Job) -> Array:
    """Add the conditional limits of evenly spaced rows to the table.

    They are widened where the row's own are. For each of those rows, return whether its own
    interval is much longer than the conditional one.
    """
    rows = np.flatnonzero(~np.isnan(table["low"]))
    rows = rows[evenly(len(rows), _MOST_COMPARED)]
    low, high = np.full((2, len(table["low"])), np.nan)
    is_widened = np.array([name.startswith("robust") for name in table["method"][rows]], dtype=bool)
    for (at, level), method in itertools.product(enumerate(levels), ("conditional", "robust")):
        own = rows[(rows % len(levels) == at) & (is_widened == (method == "robust"))]
        if len(own):
            other = compute_figures(level.take(own // len(levels)), replace(job, method=method))
            low[own] = other["low"]
            high[own] = other["high"]
    table |= {"conditional_low": low, "conditional_high": high}
    return np.asarray((table["high"] - table["low"] > MUCH_LONGER * (high - low))[rows])
