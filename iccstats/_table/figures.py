"""The figures of `icc_table` for a batch of outcomes."""

from collections.abc import Hashable
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from iccstats._designs import Adjusted, Design
from iccstats._designs.crossed.forms import FLAT
from iccstats._designs.linear.design import Linear
from iccstats._designs.linear.near_bound import is_beside_bound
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
from iccstats._methods.general import disagrees
from iccstats._table.batches import Batch, Figures, Job
from iccstats._table.errors import error_figures, suffixes

_DISAGREEMENT = (
    "the test rejects a value that lies inside the interval, because the raters' levels matter "
    "less at the null value than at the estimate"
)


def _answer(method: str | None, designs: list[Design], options: Options, **asked: Any) -> Answer:
    """As `apply`, but data that do not suit the method give a reason and spoil no other batch."""
    try:
        return apply(method, designs, options, **asked)
    except Refusal as refusal:
        if not refusal.by_data:
            raise
        used, reason = METHODS[method or "pivot"], np.array(str(refusal), dtype=object)
        return Answer(used, None, None, reason, names=np.array(used.name, dtype=object))


def _inference(answer: Answer) -> Figures:
    found = {"reason": answer.reasons, "method": answer.names}
    if answer.limits:
        found["low"], found["high"] = answer.limits
    if answer.outcome:
        found["pvalue"] = answer.outcome.pvalue
        if answer.method.rejects:  # it has no p-value
            found["statistic"] = answer.outcome.statistic
    return found


def _between_populations(designs: list[Design], labels: list[Hashable], job: Job) -> Figures:
    """The common ρ, and the test of equality."""
    named = METHODS.get(job.method or "")
    only_compares = named and not (named.offers("interval") or named.offers("test"))
    options = replace(job.options, estimator=None)
    common = _answer(
        None if only_compares else job.method,
        designs,
        options,
        alpha=job.alpha,
        null=job.null,
        pool=True,
    )
    equal = _answer(
        job.method, designs, for_comparison(job.options.estimator), null=0.0, labels=labels
    )
    found = _inference(common) | {
        "reason": np.where(common.reasons == "", equal.reasons, common.reasons)
    }
    cautions = [
        f"each population {text}" for text in [designs[0].base.caution(equal.method.name)] if text
    ]
    found["caution"] = np.array("; ".join(cautions), dtype=object)
    if counts := [each.n_averaged for each in designs if each is not each.base]:
        text = (
            "the populations differ in k, so their ICCs do not mean the same thing; set n_ratings"
        )
        differ = np.ptp(np.broadcast_arrays(*counts), axis=0) > 1e-9
        found["caution"] = np.where(differ, "; ".join([*cautions, text]), found["caution"])
    if common.common_rho is not None:
        found["rho"] = common.common_rho
    if equal.outcome:
        found["equal_statistic"], found["equal_pvalue"] = (
            equal.outcome.statistic,
            equal.outcome.pvalue,
        )
    return found


def figures(batch: Batch, labels: list[Hashable], job: Job) -> Figures:
    """The table's columns for a batch. Each outcome allows for clusters if it needs to."""
    pairs = [(each, own) for each, own in zip(batch.designs, batch.clusters, strict=True) if own]
    if not pairs:
        return _figures(batch.designs, labels, job)
    uses, asks = zip(*(own.judge(design) for design, own in pairs), strict=True)
    is_used = reduce(np.logical_or, uses)
    clustered = [
        design.in_clusters(own.codes if own else None)
        for design, own in zip(batch.designs, batch.clusters, strict=True)
    ]
    found = _figures(clustered if is_used.all() else batch.designs, labels, job)
    if is_used.any() and not is_used.all():
        blanks: dict[str, Any] = {"caution": ""}
        other = _figures(clustered, labels, job)
        found = {
            name: np.where(
                is_used, *(each.get(name, blanks.get(name, np.nan)) for each in (other, found))
            )
            for name in found | other
        }
    found["is_clustered"] = is_used
    for (_, own), must_ask in zip(pairs, asks, strict=True):
        found["reason"] = np.where(must_ask, own.question, found["reason"])
        for name in found:
            if name.endswith(("low", "high", "pvalue")):
                found[name] = np.where(must_ask, np.nan, found[name])
    return found


def _figures(designs: list[Design], labels: list[Hashable], job: Job) -> Figures:
    endings, counts = suffixes(labels), {}
    if job.form and job.form.averaged:
        counts = {
            f"n_ratings{suffix}": np.asarray(job.n_ratings or design.typical_count)
            for suffix, design in zip(endings, designs, strict=True)
        }
        designs = [
            job.form.design(design, k) for design, k in zip(designs, counts.values(), strict=True)
        ]
    fits = [estimate(design, job.options) for design in designs]
    estimates = np.array([fit.rho for fit in fits])
    if len(designs) > 1:
        found = _between_populations(designs, labels, job)
    else:
        answer = _answer(job.method, designs, job.options, alpha=job.alpha, null=job.null)
        found = _inference(answer)
        if job.null is not None and (conflict := disagrees(designs[0], answer)).any():
            found["caution"] = np.where(conflict, _DISAGREEMENT, "")
    found |= counts | {f"rho{suffix}": own for suffix, own in zip(endings, estimates, strict=True)}
    found["var_within"] = fits[0].var_within
    if job.measurement_error:
        for suffix, design, fit in zip(endings, designs, fits, strict=True):
            errors, refusal = error_figures(design, fit, job.alpha, job.method)
            found |= {name + suffix: column for name, column in errors.items()}
            found["reason"] = np.where(found["reason"] == "", refusal, found["reason"])
    for name in ("n_groups", "nobs"):
        found[name] = np.asarray(sum(getattr(design.size_counts, name) for design in designs))
    found["heavy_tails"] = reduce(np.fmax, [design.heavy_tails for design in designs])
    bounds = np.array([np.broadcast_to(design.lower_bound, design.shape) for design in designs])
    found["bounded"] = np.asarray(((estimates >= 1) | (estimates <= bounds)).any(axis=0))
    if job.options.estimator in ("ml", "reml"):
        for design, fit in zip(designs, fits, strict=True):
            if isinstance(design.base, Linear):
                found["bounded"] = found["bounded"] | is_beside_bound(design.base.statistics, fit.t)
    if (lacking := np.isnan(estimates).any(axis=0)).any():
        needs = ESTIMATORS[job.options.estimator or "bhargava"].needs
        unmet = (
            need.reason
            for need in needs
            for design in designs
            if not np.all(need.holds(design.base))
        )
        found["reason"] = np.where(
            lacking, next(unmet, "the search for the ICC failed"), found["reason"]
        )
    if (flat := np.any([design.is_inestimable for design in designs], axis=0)).any():
        reason = "the covariates determine it exactly" if isinstance(designs[0], Adjusted) else FLAT
        texts: dict[str, Any] = {"reason": reason, "caution": "", "method": found["method"]}
        found = {
            name: np.where(flat, texts.get(name, np.nan), column) for name, column in found.items()
        }
    return found
