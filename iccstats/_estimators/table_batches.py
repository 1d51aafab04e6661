"""The figures of `icc_table`, computed a block of outcomes at a time."""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from iccstats._data.outcomes import Layout, Outcomes
from iccstats._data.population import has_two_values
from iccstats._data.rows import Rows
from iccstats._designs import Design, OneWay
from iccstats._designs.crossed.complete import complete_models
from iccstats._designs.crossed.forms import FLAT, Form
from iccstats._estimators.rating_models import rating_models
from iccstats._methods import (
    ESTIMATORS,
    METHODS,
    Answer,
    Options,
    Refusal,
    apply,
    estimate,
    for_comparison,
)
from iccstats._notes import AssumptionWarning, BoundaryWarning, DataWarning, Note
from iccstats._numerics import fisher
from iccstats._results.pairwise import adjust as adjusted
from iccstats._typing import Array

_CELLS_AT_ONCE = 250_000
BOUND, BINARY = "on or beyond a bound of rho", 'two values only; prefer method="jackknife"'


@dataclass(frozen=True)
class Job:
    """What to compute. `form` is None for plain families."""

    form: Form | None
    method: str | None
    alpha: float
    null: float
    options: Options


def _with_gaps(values: Array, layout: Layout, model: str) -> Design:
    """One outcome's two-way design. Each pattern of gaps is a design of its own."""
    rows = Rows(values, layout.families, "outcome", "groups", len(values), positions=layout.raters)
    ratings = rating_models(rows.complete("drop"), model)
    if model not in ratings.models:
        raise ValueError(ratings.refusals[model])
    return ratings.models[model].design


def _designs(
    outcomes: Outcomes, block: slice, job: Job, reasons: Array, doubts: Array
) -> Iterator[tuple[Array, list[Design]]]:
    """Batches of the block's usable columns, with a design for each population.

    Columns that cannot be used get their reason written into `reasons`.
    """
    layouts = list(outcomes.layouts.values())
    parts, families = outcomes.read(block, reasons, doubts)
    usable, model = reasons == "", job.form.model if job.form else "ICC1"
    if model == "ICC1":
        if len(columns := np.flatnonzero(usable)):
            taken = families if usable.all() else [each.take(columns) for each in families]
            yield columns, [OneWay(each.tabulate(), families=each) for each in taken]
        return
    whole = usable & all(layout.is_complete for layout in layouts)
    whole &= ~np.any([np.isnan(part).any(axis=0) for part in parts], axis=0)
    if len(columns := np.flatnonzero(whole)):
        shapes = [(len(columns), len(layout.families.names), -1) for layout in layouts]
        tables = (part.T[columns].reshape(shape) for part, shape in zip(parts, shapes, strict=True))
        yield columns, [complete_models(table)[model] for table in tables]
    for column in np.flatnonzero(usable & ~whole):
        try:
            designs = [
                _with_gaps(part[:, column], layout, model)
                for part, layout in zip(parts, layouts, strict=True)
            ]
        except ValueError as error:
            reasons[column] = str(error)
        else:
            yield np.array([column]), designs


def _answer(method: str | None, designs: list[Design], options: Options, **asked: Any) -> Answer:
    """As `apply`, but data that do not suit the method give a reason and spoil no other batch."""
    try:
        return apply(method, designs, options, **asked)
    except Refusal as refusal:
        if not refusal.by_data:
            raise
        return Answer(METHODS[method or "pivot"], None, None, np.array(str(refusal), dtype=object))


def _figures(designs: list[Design], labels: list[Hashable], job: Job) -> dict[str, Array]:
    """The table's columns for a batch."""
    if job.form:
        designs = [job.form.design(design, design.census.largest) for design in designs]
    estimates = [estimate(design, job.options).rho for design in designs]
    figures, several = {"rho": estimates[0]}, len(designs) > 1
    only_compares = (
        several
        and job.method in METHODS
        and not any(map(METHODS[job.method].offers, ("interval", "test")))
    )
    options = replace(job.options, estimator=None) if several else job.options
    answers = [
        _answer(
            None if only_compares else job.method,
            designs,
            options,
            alpha=job.alpha,
            null=job.null,
            pool=several,
        )
    ]
    if limits := answers[0].limits:
        figures |= {"low": limits[0], "high": limits[1]}
    if test := answers[0].outcome:
        figures |= {"pvalue": test.pvalue} | (
            {"statistic": test.statistic} if answers[0].method.rejects else {}
        )
    if several:
        curve = answers[0].curve
        figures["rho"] = fisher.to_rho(curve.centre, curve.scale) if curve else np.array(np.nan)
        figures |= {f"rho_{label}": own for label, own in zip(labels, estimates, strict=True)}
        answers.append(
            _answer(
                job.method,
                designs,
                for_comparison(job.options.estimator),
                null=0.0,
                labels=labels,
            )
        )
        if test := answers[1].outcome:
            figures |= {"equal_statistic": test.statistic, "equal_pvalue": test.pvalue}
    reasons = np.where(answers[0].reasons == "", answers[-1].reasons, answers[0].reasons)
    if (lacking := np.isnan(estimates).any(axis=0)).any():
        reasons = np.where(
            lacking,
            ESTIMATORS[job.options.estimator or ""].need.reason or "the search for rho failed",
            reasons,
        )
    figures |= {
        name: np.asarray(sum(getattr(d.census, name) for d in designs))
        for name in ("n_groups", "nobs")
    }
    figures["bounded"] = np.any(
        [(own >= 1) | (own <= d.lower_bound) for own, d in zip(estimates, designs, strict=True)],
        axis=0,
    )
    if (flat := np.any([design.is_flat for design in designs], axis=0)).any():
        figures = {name: np.where(flat, np.nan, column) for name, column in figures.items()}
        reasons = np.where(flat, FLAT, reasons)
    return figures | {"reason": reasons}


def compute_table(outcomes: Outcomes, job: Job, adjust: str) -> tuple[pd.DataFrame, list[Note]]:
    """The table, and the warnings about it."""
    n, labels, doubts = (
        len(outcomes.names),
        list(outcomes.layouts),
        np.full(len(outcomes.names), "", dtype=object),
    )
    table: dict[str, Array] = defaultdict(
        lambda: np.full(n, np.nan), reason=outcomes.reasons.copy()
    )
    step = max(_CELLS_AT_ONCE // len(outcomes.values), 1)
    for start in range(0, n, step):
        block = slice(start, start + step)
        for columns, designs in _designs(
            outcomes, block, job, table["reason"][block], doubts[block]
        ):
            for name, figures in _figures(designs, labels, job).items():
                table[name][start + columns] = figures
    fitted = ~np.isnan(table["nobs"])
    doubtful, bounded = fitted & (doubts != ""), table["bounded"] == 1
    binary = fitted & ~bounded & has_two_values(outcomes.values)
    found = [
        (
            table["reason"] != "",
            "cannot be estimated in full; see the column 'reason'",
            DataWarning,
        ),
        (bounded, f"are {BOUND}; see the column 'note'", BoundaryWarning),
        (binary & (job.method != "jackknife"), f"have {BINARY}", AssumptionWarning),
    ]
    if doubtful.any():
        first = f"In {outcomes.names[doubtful][0]!r}, {doubts[doubtful][0]}"
        text = f"seem to hold numbers that are no observations; see the column 'note'. {first}"
        found.append((doubtful, text, DataWarning))
    notes = [
        Note(f"{rows.sum():,} of {n:,} outcomes {text}.", kind)
        for rows, text, kind in found
        if rows.any()
    ]

    remarks = np.where(doubtful, doubts, "")
    remarks[binary & ~doubtful], remarks[bounded & ~doubtful] = BINARY, BOUND
    if job.method in METHODS and len(labels) == 1:  # these gaps were asked for, so need no warning
        method = METHODS[job.method]
        lacks = ["interval"] * (not method.offers("interval")) + ["p-value"] * bool(
            method.rejects or not method.offers("test")
        )
        table["reason"][(table["reason"] == "") & bool(lacks)] = (
            f"method={job.method!r} has no {' and no '.join(lacks)}"
        )
    names = ["rho", "low", "high", *["statistic"] * ("statistic" in table), "pvalue"]
    if len(labels) > 1:
        names += [*(f"rho_{label}" for label in labels), "equal_statistic", "equal_pvalue"]
    shown = {}
    for name in names:
        shown[name] = table[name]
        if name in ("pvalue", "equal_pvalue"):
            shown[f"{name}_adjusted"] = adjusted(table[name], adjust)
    counts = {name: pd.array(table[name], dtype="Int64") for name in ("n_groups", "nobs")}
    rest = {
        "n_dropped": len(outcomes.values) - counts["nobs"],
        "reason": table["reason"],
        "note": remarks,
    }
    return pd.DataFrame(shown | counts | rest, outcomes.names.rename("outcome")), notes
