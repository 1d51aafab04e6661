"""The figures of `icc_table`, computed a block of outcomes at a time."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from iccstats._data.outcomes import Layout, Outcomes, stray_doubts
from iccstats._data.population import is_extreme
from iccstats._data.ratings import read_ratings
from iccstats._data.rows import Rows
from iccstats._designs.crossed import raters
from iccstats._designs.families import Families
from iccstats._designs.linear.likelihood import Likelihood
from iccstats._designs.one_way import moments
from iccstats._designs.sample import Sample
from iccstats._methods import (
    COMPARISONS,
    ONE_SAMPLE,
    Options,
    curve_test,
    default_interval,
)
from iccstats._numerics import curves, fisher
from iccstats._numerics.comparison import PooledCurve
from iccstats._results.pairwise import adjust as adjusted
from iccstats._results.raters import FORMS
from iccstats._results.wording import ONE_SAMPLE as WORDS
from iccstats._typing import Array

_CELLS_AT_ONCE = 250_000
BOUND, BINARY = "on or beyond a bound of rho", 'two values only; prefer method="jackknife"'


def _likeliest(sample: Sample, reml: bool) -> Array:
    t = Likelihood(sample.statistics, reml).maximize()
    return fisher.to_rho(np.where(np.isnan(t), fisher.LOWEST, t), sample.top)


ESTIMATES: dict[str, Callable[[Sample], Array]] = {
    "bhargava": lambda sample: fisher.to_rho(
        curves.PivotCurve(sample.statistics).solve(0.0), sample.top
    ),
    "anova": lambda sample: moments.anova(sample.table).rho,
    "srivastava": lambda sample: moments.srivastava(sample.table).rho,
    "ml": lambda sample: _likeliest(sample, reml=False),
    "reml": lambda sample: _likeliest(sample, reml=True),
}


@dataclass(frozen=True)
class Job:
    """What to compute. `form` is None without raters."""

    form: str | None
    estimator: str
    method: str | None
    alpha: float
    null: float
    options: Options


def _flaws(ends: Array, families: Families) -> Array:
    """For each column of one population, why ρ cannot be estimated, or an empty string."""
    sizes = np.broadcast_to(families.sizes, families.means.shape)
    spread = ends[1] - ends[0]
    checks = {
        "no rows with a value": sizes.max(axis=-1) == 0,
        "infinite values": ~np.isfinite(spread),
        "only one family": (sizes > 0).sum(axis=-1) == 1,
        "only one-member families": sizes.max(axis=-1) == 1,
        "constant": spread == 0,
        "too extreme a scale; change the unit": is_extreme(spread),
    }
    first = np.argmax([*checks.values(), np.ones(len(spread), dtype=bool)], axis=0)
    return np.asarray(np.array([*checks, ""], dtype=object)[first])


def _take(families: Families, columns: Array) -> Families:
    sizes = families.sizes if families.sizes.ndim == 1 else families.sizes[columns]
    return Families(sizes, families.means[columns], families.within[columns])


def _incomplete_two_way(values: Array, layout: Layout, form: str) -> Sample:
    """One outcome's two-way sample. Each pattern of gaps is a design of its own."""
    rows = Rows(values, layout.families, "outcome", "groups", len(values), positions=layout.raters)
    ratings, model = read_ratings(rows.complete("drop"), FORMS[form].model), FORMS[form].model
    if model not in ratings.models:
        raise ValueError(ratings.refusals[model])
    return ratings.models[model].sample


def _samples(
    outcomes: Outcomes, block: slice, job: Job, reasons: Array, doubts: Array
) -> Iterator[tuple[Array, list[Sample]]]:
    """Batches of the block's usable columns, with a sample for each population.

    Columns that cannot be used get their reason written into `reasons`.
    """
    layouts = list(outcomes.layouts.values())
    parts = [outcomes.values[layout.rows, block] for layout in layouts]
    families = [layout.summarize(part) for layout, part in zip(layouts, parts, strict=True)]
    for label, part, each in zip(outcomes.layouts, parts, families, strict=True):
        ends = np.array([np.fmin.reduce(part, axis=0), np.fmax.reduce(part, axis=0)])
        flaws = _flaws(ends, each)
        own = stray_doubts(part, ends, outcomes.layouts[label], each)
        np.copyto(doubts, own, where=own != "")
        new = (reasons == "") & (flaws != "")
        reasons[new] = flaws[new] + (f" in population {label!r}" if len(layouts) > 1 else "")
    usable = reasons == ""
    model = FORMS[job.form].model if job.form else "ICC1"
    if model == "ICC1":
        if len(columns := np.flatnonzero(usable)):
            yield (
                columns,
                [Sample(f.tabulate(), f) for f in (_take(each, columns) for each in families)],
            )
        return
    assert job.form is not None
    whole = usable & all(layout.is_complete for layout in layouts)
    whole &= ~np.any([np.isnan(part).any(axis=0) for part in parts], axis=0)
    if len(columns := np.flatnonzero(whole)):
        shapes = [(len(columns), len(layout.families.names), -1) for layout in layouts]
        tables = (part.T[columns].reshape(shape) for part, shape in zip(parts, shapes, strict=True))
        yield columns, [raters.complete_table(table)[model] for table in tables]
    for column in np.flatnonzero(usable & ~whole):
        try:
            pairs = zip(parts, layouts, strict=True)
            samples = [
                _incomplete_two_way(part[:, column], layout, job.form) for part, layout in pairs
            ]
        except ValueError as error:
            reasons[column] = str(error)
        else:
            yield np.array([column]), samples


def _figures(samples: list[Sample], labels: list[Hashable], job: Job) -> dict[str, Array]:
    """The table's numbers for a batch."""
    if job.form and FORMS[job.form].averaged:
        samples = [replace(sample, averaged=sample.statistics.top) for sample in samples]
    estimate = (
        (lambda sample: raters.estimate(sample).rho) if job.form else ESTIMATES[job.estimator]
    )
    perfect = [sample.is_perfect for sample in samples]
    estimates = [np.where(flag, 1.0, estimate(s)) for flag, s in zip(perfect, samples, strict=True)]
    method = ONE_SAMPLE[job.method or default_interval(samples[0])]
    assert method.curve is not None
    assert method.test is not None
    each = [method.curve(sample, job.options) for sample in samples]
    if len(samples) == 1:
        curve, rho, extra = each[0], estimates[0], {}
        test = method.test(samples[0], job.null, job.options)
    else:
        curve = PooledCurve(each)
        rho = fisher.to_rho(curve.centre, curve.top)
        test = curve_test(curve, fisher.from_rho(job.null, curve.top), job.options)
        equal = COMPARISONS["jackknife" if job.method == "jackknife" else "pivot"].test(
            samples, Options()
        )
        extra = {f"rho_{label}": own for label, own in zip(labels, estimates, strict=True)}
        extra |= {"equal_statistic": equal.statistic, "equal_pvalue": equal.pvalue}
    low, high = np.where(np.all(perfect, axis=0), 1.0, curve.interval(job.alpha))
    bounded = [
        (own >= 1) | (own <= fisher.lower_bound(s.top))
        for own, s in zip(estimates, samples, strict=True)
    ]
    return {
        "rho": rho,
        "low": low,
        "high": high,
        "pvalue": np.where(job.null < fisher.lower_bound(curve.top), np.inf, test.pvalue),
        **extra,
        "n_groups": np.asarray(sum(sample.statistics.n_groups for sample in samples)),
        "nobs": np.asarray(sum(sample.statistics.nobs for sample in samples)),
        "bounded": np.any(bounded, axis=0),
        "flat": np.any([raters.is_undefined(sample) for sample in samples], axis=0),
    }


def _is_binary(values: Array) -> Array:
    def between(part: Array) -> Array:
        low, high = np.fmin.reduce(part, axis=0), np.fmax.reduce(part, axis=0)
        return np.asarray(((part > low) & (part < high)).any(axis=0))

    binary = ~between(values[:8])
    binary[binary] = ~between(values[:, binary])
    return binary


def compute_table(outcomes: Outcomes, job: Job, adjust: str) -> pd.DataFrame:
    """The table, without its warnings."""
    n, labels, reasons = len(outcomes.names), list(outcomes.layouts), outcomes.reasons.copy()
    equality = [*(f"rho_{label}" for label in labels), "equal_statistic", "equal_pvalue"]
    names = [
        "rho",
        "low",
        "high",
        "pvalue",
        *(equality if len(labels) > 1 else []),
        "n_groups",
        "nobs",
    ]
    table = {name: np.full(n, np.nan) for name in [*names, "bounded", "flat"]}
    doubts = np.full(n, "", dtype=object)
    step = max(_CELLS_AT_ONCE // len(outcomes.values), 1)
    for start in range(0, n, step):
        block = slice(start, start + step)
        for columns, samples in _samples(outcomes, block, job, reasons[block], doubts[block]):
            for name, figures in _figures(samples, labels, job).items():
                table[name][start + columns] = figures
    flat = table.pop("flat") == 1
    reasons[flat] = raters.UNDEFINED
    for figures in table.values():
        figures[flat] = np.nan
    usable, impossible = reasons == "", np.isinf(table["pvalue"])
    undefined = usable & np.any([np.isnan(table[name]) for name in names], axis=0)
    reasons[undefined] = WORDS[job.method or "exact"].fails
    reasons[impossible] = "null is below the least rho that the family sizes allow"
    table["pvalue"][impossible] = np.nan
    notes = np.full(n, "", dtype=object)
    notes[usable & _is_binary(outcomes.values)] = BINARY
    notes[table.pop("bounded") == 1] = BOUND
    notes = np.where(usable & (doubts != ""), doubts, notes)
    frame = pd.DataFrame(table, outcomes.names.rename("outcome"))
    for name in [name for name in names if name in ("pvalue", "equal_pvalue")]:
        frame.insert(
            frame.columns.get_loc(name) + 1, f"{name}_adjusted", adjusted(table[name], adjust)
        )
    counts = frame[["n_groups", "nobs"]].astype("Int64")
    return frame.assign(
        **counts, n_dropped=len(outcomes.values) - counts.nobs, reason=reasons, note=notes
    )
