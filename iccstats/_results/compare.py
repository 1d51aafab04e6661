"""Tests and intervals that compare populations: checks, notes and result objects."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from iccstats._arguments import ALTERNATIVES, choose, probability, suggestion
from iccstats._designs.linear.likelihood import Likelihood
from iccstats._designs.linear.stacking import stack
from iccstats._designs.one_way import published
from iccstats._designs.one_way.moments import srivastava
from iccstats._designs.sample import Sample
from iccstats._display.report import number, p_text
from iccstats._methods import COMPARISONS, Options, has_exact_pivot
from iccstats._notes import AssumptionWarning, BoundaryWarning, Note, Publish, listing
from iccstats._results import wording
from iccstats._results.hypothesis_tests import TestResult
from iccstats._results.interval import Interval

_NULLS = {
    "rho": "rho is",
    "variance": "the variance is",
    "both": "rho and the variance are",
}


class Party(NamedTuple):
    """One population in a comparison."""

    label: Hashable
    sample: Sample
    rho: float
    binary: bool = False
    bayesian: bool = False
    terms: tuple[str, ...] = ("mean",)


def obstacle(method: str, parties: Sequence[Party], hypothesis: str = "rho") -> str | None:
    """Why the method cannot be used on these populations, or None if it can."""
    entry = COMPARISONS[method]
    if hypothesis not in entry.hypotheses:
        return f"it does not test hypothesis={hypothesis!r}"
    if entry.pairs_only and len(parties) != 2:
        return f"it compares two populations, not {len(parties)}"
    for party in parties:
        if reason := entry.obstacle(party.sample):
            return f"{reason} (population {party.label!r})"
    return None


def default_method(parties: Sequence[Party], hypothesis: str) -> str:
    """The recommended test of this hypothesis."""
    if hypothesis == "rho":
        bayesian = parties[0].bayesian and not obstacle("posterior", parties)
        return "posterior" if bayesian else "pivot"
    return "bootstrap" if obstacle("w*", parties, hypothesis) else "w*"


def choose_pair(parties: Sequence[Party], pair: Any) -> tuple[Party, Party]:
    """The two populations that `pair` names, or the only two there are."""
    by_label = {party.label: party for party in parties}
    if pair is None and len(parties) == 2:
        return parties[0], parties[1]
    if not isinstance(pair, tuple | list) or len(pair) != 2 or pair[0] == pair[1]:
        raise ValueError(
            f"A difference needs two of the populations {listing(by_label, 20)}; got "
            f"pair={pair!r}. Give the grouped result's conf_int_diff pair=(a, b)."
        )
    for label in pair:
        if label not in by_label:
            raise ValueError(unknown_population(label, list(by_label)))
    return by_label[pair[0]], by_label[pair[1]]


def unknown_population(label: Hashable, labels: Sequence[Hashable]) -> str:
    """The message for a label that no population has."""
    choices = listing(labels, 20)
    return f"There is no population {label!r}. Choose from {choices}.{suggestion(label, labels)}"


def _without_maximum(parties: Sequence[Party], reml: bool) -> str:
    """Whose likelihood has no interior maximum."""
    statistics = stack([party.sample.statistics for party in parties])
    lacking = np.flatnonzero(np.isnan(Likelihood(statistics, reml).maximize()))
    if not len(lacking):
        return " under the null hypothesis"
    return f" in population {listing(parties[position].label for position in lacking.tolist())}"


def _refuse(
    method: str, reason: str, parties: Sequence[Party], hypothesis: str | None
) -> ValueError:
    """The error for a test of `hypothesis`, or for an interval if that is None."""
    safest = ("pivot", "bootstrap") if hypothesis else ("pivot",)
    usable = [name for name in safest if not obstacle(name, parties, hypothesis or "rho")]
    remedy = " or ".join(f'method="{name}"' for name in usable if name != method)
    if hypothesis in ("variance", "both"):
        remedy = ", or ".join(filter(None, [remedy, 'hypothesis="rho" with method="pivot"']))
    return ValueError(
        f"method={method!r} does not apply here: {reason}." + (f" Use {remedy}." if remedy else "")
    )


def method_notes(method: str, parties: Sequence[Party]) -> list[Note]:
    """What holds for a method's test and interval alike."""
    notes = [Note(wording.COMPARISONS[method].assumes)]
    if method != "jackknife" and any(party.binary for party in parties):
        notes.append(Note('The outcome takes only two values, so prefer method="jackknife".'))
    if rough := [party.label for party in parties if not has_exact_pivot(party.sample)]:
        text = "has no exact pivot; the profile likelihood of its family means stands in for one."
        notes.append(Note(f"Population {listing(rough)} {text}"))
    meanings = {
        (party.terms == ("mean",), party.sample.agreement is None, party.sample.averaged)
        for party in parties
    }
    if len(meanings) > 1:
        notes.append(
            Note(
                "The results differ in covariates or in rater form, so their rho do not mean the "
                "same."
            )
        )
    if any(party.sample.agreement for party in parties):
        notes.append(
            Note(
                "Absolute agreement is compared through its approximate F ratio, which needs "
                "different raters in each population."
            )
        )
    for party in parties:
        statistics = party.sample.statistics
        if not party.sample.means_only and 0 in (statistics.within_ss, statistics.between_ss):
            where = "within" if statistics.within_ss == 0 else "between"
            text = (
                f"Population {party.label!r} has no variation {where} families, which fixes its "
                "rho on a bound. Normal data cannot do that, so distrust this comparison."
            )
            notes.append(Note(text, BoundaryWarning))
    if method in ("f", "plugin-lrt"):
        first, second = (party.sample.table for party in parties)
        pvalue = float(published.equal_variance_p_value(first, second))
        if pvalue < 0.05:
            one, other = (number(float(srivastava(t).variance)) for t in (first, second))
            text = (
                f"The data speak against the equal variances that method={method!r} assumes: "
                f'{one} against {other} (p = {p_text(pvalue)}). Use method="pivot".'
            )
            notes.append(Note(text, AssumptionWarning if method == "f" else None))
    return notes


def check_test(parties: Sequence[Party], method: str, options: Options) -> None:
    """Refuse a test that does not apply to these populations."""
    hypothesis = choose("hypothesis", options.hypothesis, _NULLS)
    choose("alternative", options.alternative, ALTERNATIVES)
    choose("method", method, COMPARISONS)
    if options.alternative != "two-sided" and (len(parties) > 2 or hypothesis == "both"):
        raise ValueError(
            f"alternative={options.alternative!r} needs one parameter in two populations. Use "
            'alternative="two-sided".'
        )
    if reason := obstacle(method, parties, hypothesis):
        raise _refuse(method, reason, parties, hypothesis)


def run_test(
    parties: Sequence[Party], method: str | None, options: Options, publish: Publish
) -> TestResult:
    """Test that the populations agree."""
    hypothesis = options.hypothesis
    method = default_method(parties, hypothesis) if method is None else method
    check_test(parties, method, options)
    wording.check_published(options.as_published, method, wording.COMPARISONS)
    words = wording.COMPARISONS[method]
    outcome = COMPARISONS[method].test([party.sample for party in parties], options)
    restricted = "restricted_rho" in outcome.details
    if np.isnan(outcome.statistic):
        whose = _without_maximum(parties, reml=method == "bootstrap") if restricted else ""
        raise _refuse(method, words.fails + whose, parties, hypothesis)
    if restricted:
        outcome.details["populations"] = tuple(party.label for party in parties)
    notes = method_notes(method, parties)
    if method == "plugin-lrt" and outcome.statistic < 0:
        text = (
            "The plug-in likelihood ratio is negative, as it often is because nothing is "
            'maximised. The p-value is set to 1. Prefer method="pivot".'
        )
        notes.append(Note(text, AssumptionWarning))
    if method == "bootstrap" and outcome.pvalue == 1 / (1 + options.n_resamples):
        text = (
            f"{p_text(float(outcome.pvalue))} is the least p-value that this many bootstrap samples"
        )
        notes.append(Note(f"{text} can give. Raise n_resamples to go lower."))
    among = "both" if len(parties) == 2 else f"all {len(parties):,}"
    return wording.build_test(
        words,
        outcome,
        method=method,
        null=f"{_NULLS[hypothesis]} the same in {among} populations",
        alternative=options.alternative,
        title=wording.title(words, words.noun, options.as_published),
        notes=publish(notes),
    )


def difference_interval(
    first: Party,
    second: Party,
    alpha: float,
    method: str | None,
    options: Options,
    publish: Publish,
) -> Interval:
    """The interval for the first ρ less the second."""
    alpha, parties = probability("alpha", alpha), (first, second)
    choices = [name for name, entry in COMPARISONS.items() if entry.interval]
    method = choose("method", default_method(parties, "rho") if method is None else method, choices)
    wording.check_published(options.as_published, method, wording.COMPARISONS)
    if reason := obstacle(method, parties):
        raise _refuse(method, reason, parties, None)
    words, compute = wording.COMPARISONS[method], COMPARISONS[method].interval
    assert compute is not None
    low, high = map(float, compute(first.sample, second.sample, alpha, options))
    notes, estimate = method_notes(method, parties), first.rho - second.rho
    if words.published:
        estimate = float(published.difference(first.sample.table, second.sample.table))
    if method == "f" and all(party.sample.statistics.within_ss > 0 for party in parties):
        notes += _f_interval_notes(empty=bool(np.isnan(low)))
    elif np.isnan(low + high):
        raise _refuse(method, words.fails, parties, None)
    title = wording.title(words, "interval", options.as_published)
    parameter = f"rho[{first.label}] - rho[{second.label}]"
    return Interval(low, high, estimate, alpha, method, parameter, title, publish(notes))


def _f_interval_notes(empty: bool) -> list[Note]:
    notes = [
        Note(
            "Even with equal variances, this interval covers far less than stated once the two "
            "correlations differ."
        )
    ]
    if empty:
        text = (
            "The f interval is empty, so its limits are NaN: the two intervals that it intersects "
            'do not overlap, which speaks against equal variances. Use method="pivot".'
        )
        notes.append(Note(text, AssumptionWarning))
    return notes
