"""Tests and intervals that compare populations: checks, notes and result objects."""

import itertools
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from iccstats._arguments import probability
from iccstats._designs.reported import NO_UNIT
from iccstats._display.facts import Account
from iccstats._display.wording import joined
from iccstats._methods import Answer, Options, apply, for_comparison, select
from iccstats._notes import (
    AssumptionWarning,
    BoundaryWarning,
    Note,
    Publish,
    announce,
    listing,
    quiet,
    silently,
)
from iccstats._results import accounts, answers
from iccstats._results.hypothesis_tests import TestResult
from iccstats._results.interval import Interval
from iccstats._results.multiplicity import adjust
from iccstats._results.pairing import independence_notes, pair_clusters, pair_families
from iccstats._results.populations import (
    Comparable,
    Populations,
    designs_of,
    fit_notes_of,
    populations_of,
)
from iccstats._storage import Later
from iccstats._typing import Seed

_NULLS = {"rho": "{} is", "variance": "the variance is", "both": "{} and variance are"}
_MOST_COMPARED_IN_PAIRS = 12


def cautions(populations: Populations, method: str, *, pooled: bool = False) -> list[Note]:
    """What the populations themselves give cause to say, for a test and an interval alike.

    If they are `pooled`, any difference in what their ρ mean is a warning.
    """
    notes, meanings = [], [result._meaning for result in populations.values()]
    designs = designs_of(populations)
    if any(design.binary_outcome for design in designs):
        notes += [
            note.about(f"Population {label!r}")
            for label, design in zip(populations, designs, strict=True)
            for note in design.remarks("robust")
        ][:3]
    if len({(each.n_facets, each.fixed) for each in meanings}) > 1:
        text = (
            "The results differ in their number of facets, or in which of them are fixed, so "
            "their coefficients do not mean the same thing."
        )
        notes.append(Note(text, AssumptionWarning))
    elif len({each.form for each in meanings if each.form}) > 1:
        symbols = dict.fromkeys(result._coefficient.label for result in populations.values())
        text = (
            f"The results are of different rater forms, {joined(list(symbols))}, so they do not "
            "mean the same thing."
        )
        notes.append(Note(text, AssumptionWarning, "Fit the same form to every sample."))
    elif len(levels := {each.level for each in meanings}) > 1:
        text = (
            "The results are not of one level of a nested design, so their ICCs do not mean the "
            "same thing. If they come from the same rows, they are not independent either."
        )
        notes.append(
            Note(text, AssumptionWarning if pooled or {"outer", "inner"} <= levels else None)
        )
    elif len({each._replace(form=each.form or "ICC1") for each in meanings}) > 1:
        text = (
            "The results differ in covariates, rater form or k, so their ICCs do not mean the "
            "same thing."
        )
        notes.append(Note(text, AssumptionWarning if pooled else None))
    by_caution: dict[str | None, list[Hashable]] = {}
    for label, design in zip(populations, designs, strict=True):
        by_caution.setdefault(design.base.caution(method), []).append(label)
        if method != "robust" and (where := design.base.no_variation):
            text = (
                f"Population {label!r} has no variation {where} {design.nouns.groups}, which "
                "fixes its ICC on a bound. Normal data cannot do that, so distrust this comparison."
            )
            notes.append(Note(text, BoundaryWarning))
    return notes + [
        Note(
            f"{'Each of the populations' if len(who) > 1 else 'Population'} {listing(who)} {text}."
        )
        for text, who in by_caution.items()
        if text
    ]


def refuse_shared_data(populations: Populations) -> None:
    """Refuse two levels of one fit."""
    for (one, first), (other, second) in itertools.combinations(list(populations.items())[:50], 2):
        if first._design.shares_data(second._design):
            raise ValueError(
                f"Populations {one!r} and {other!r} are two levels of one fit, or two of its "
                "coefficients. They are not independent samples, so they cannot be compared. "
                "variance_components shows the parts of the variance by which they differ."
            )


def _answer(
    populations: Populations, method: str | None, options: Options, **asked: Any
) -> tuple[Answer, list[Note], dict[str, Any]]:
    """The answer to a comparison, or its refusal; its notes; and the further fields of its test."""
    designs, labels = designs_of(populations), list(populations)
    options = for_comparison(populations[labels[0]]._options().estimator, options)
    refuse_shared_data(populations)
    on_choice: list[Note] = []
    if method is None:
        task = "difference" if "alpha" in asked else "equality"
        method, on_choice = accounts.shared_choice(populations, task, options)
    without_unit = [label for label, result in populations.items() if not result._has_unit]
    if without_unit and options.hypothesis != "rho":
        raise ValueError(
            f"hypothesis={options.hypothesis!r} cannot be tested for population "
            f"{listing(without_unit)}: {NO_UNIT}."
        )
    places, fields, on_matching = None, dict[str, Any](), list[Note]()
    if options.paired:
        # If the method does not apply, say so before any trouble with matching the labels.
        select(method, ["equality"], designs, options, labels)
        places, on_matching = pair_families(populations)
        times = np.bincount(np.concatenate(places))
        fields = {"n_shared": int((times > 1).sum()), "n_groups": len(times)}
        designs, places = pair_clusters(designs, places)
    answer = apply(method, designs, options, labels=labels, places=places, **asked)
    entry, whose = answer.method, ""
    if answer.reasons.item() and entry.failed_in:
        blamed = [label for label, own in zip(labels, entry.failed_in(designs), strict=True) if own]
        whose = f" in population {listing(blamed)}" if blamed else " under the null hypothesis"
    if not (entry.can_be_empty and answer.limits and not np.any([d.is_perfect for d in designs])):
        answers.require(
            answer, "difference" if answer.limits else "equality", designs, options, whose
        )
    notes = [answers.assumption(answer, designs)]
    notes += [*cautions(populations, entry.widens or entry.name), *on_matching]
    if options.paired:
        shared = f"{fields['n_shared']:,} of {fields['n_groups']:,} {designs[0].nouns.groups}"
        notes.append(Note(f"The samples are paired: {shared} are shared."))
    else:
        notes += independence_notes(populations, options.paired)
    if without_unit and answer.outcome and "restricted_variance" in answer.outcome.details:
        details = dict(answer.outcome.details)
        is_known = [result._has_unit for result in populations.values()]
        details["restricted_variance"] = np.where(is_known, details["restricted_variance"], np.nan)
        answer = replace(answer, outcome=replace(answer.outcome, details=details))
        text = "restricted_variance is NaN where an estimate was published without its variance."
        notes.append(Note(text))
    if entry.failed_in:
        fields["populations"] = tuple(populations)
    return answer, notes + answers.remarks(answer, designs, options) + on_choice, fields


def _pairing(fields: dict[str, Any]) -> tuple[int, int] | None:
    return (fields["n_shared"], fields["n_groups"]) if "n_shared" in fields else None


def _adjusted_pairs(
    populations: Populations, method: str | None, options: Options
) -> tuple[tuple[int, int, float], ...]:
    """The positions of every two populations, with Holm's adjustment of their p-value."""
    if not 2 < len(populations) <= _MOST_COMPARED_IN_PAIRS:
        return ()
    # A report must not draw from the user's generator, nor look for pairing again.
    options = replace(options, rng=None, paired=bool(options.paired))
    items = list(populations.items())
    pairs = list(itertools.combinations(range(len(items)), 2))
    try:
        tests = [run_test(dict([items[a], items[b]]), method, options, silently) for a, b in pairs]
    except ValueError:  # the method is undefined for some pair
        return ()
    adjusted = adjust(np.array([test.pvalue for test in tests]), "holm")
    return tuple((*pair, float(pvalue)) for pair, pvalue in zip(pairs, adjusted, strict=True))


def run_test(
    populations: Populations, method: str | None, options: Options, publish: Publish
) -> TestResult:
    """Test that the populations agree."""
    answer, notes, fields = _answer(populations, method, options, null=0.0)
    used = answer.method

    def account() -> Account:
        own = accounts.account_of(
            populations, used, options, is_interval=False, pairing=_pairing(fields)
        )
        # Where the default was widened, it is so only for the pairs that need it.
        name = method if used.widens else used.name
        return replace(own, pairs=_adjusted_pairs(populations, name, options))

    quantity = accounts.quantity_of(populations, "equality")
    among = "both" if len(populations) == 2 else f"all {len(populations):,}"
    equal = _NULLS[options.hypothesis].format(quantity.symbols)
    return answers.as_test(
        answer,
        options,
        True,
        null=f"{equal} the same in {among} populations",
        notes=publish(notes),
        _fit_notes=fit_notes_of(populations),
        _hypothesis=options.hypothesis,
        _quantity=quantity,
        _account=Later(account),
        **fields,
    )


def difference_interval(
    pair: Populations, alpha: float, method: str | None, options: Options, publish: Publish
) -> Interval:
    """The interval for the first ρ less the second."""
    alpha = probability("alpha", alpha)
    answer, notes, fields = _answer(pair, method, options, alpha=alpha)
    used = answer.method
    estimates = [accounts.compared_estimate(each, used.estimator) for each in pair.values()]

    def account() -> Account:
        return accounts.account_of(pair, used, options, is_interval=True, pairing=_pairing(fields))

    quantity = accounts.quantity_of(pair, "difference")
    return Interval(
        *answers.limits(answer),
        estimates[0] - estimates[1],
        alpha,
        used.name,
        quantity.label,
        answers.title(answer, "interval", options, True),
        publish(notes),
        _fit_notes=fit_notes_of(pair),
        _quantity=quantity,
        _account=Later(account),
    )


@quiet
def equality_test(
    *results: Comparable,
    hypothesis: str = "rho",
    method: str | None = None,
    alternative: str = "two-sided",
    as_published: bool = False,
    n_resamples: int = 999,
    rng: Seed = None,
    paired: bool | None = None,
) -> TestResult:
    """Test whether two or more populations have the same intraclass correlation.

    Parameters
    ----------
    *results : ICCResults or GroupedResults
        Results from any estimators, with two or more populations between them.
    hypothesis : {"rho", "variance", "both"}, default "rho"
        What is equal under the null hypothesis.
    method : str, optional
        For ``"rho"`` the default is ``"pivot"``, which allows any family sizes and unequal
        variances. If any sample has heavy tails, it is ``"robust"``. ``"f"``, ``"z"``, ``"z*"`` and
        ``"plugin-lrt"`` are Bhandary and Fujiwara's tests for two populations. ``"lrt"``,
        ``"score"`` and ``"bootstrap"`` test any hypothesis, as do ``"w*"`` and ``"w**"`` where each
        population has one family size. For ``"variance"`` and ``"both"`` the default is ``"w*"``
        where it applies, and otherwise ``"bootstrap"``. ``"posterior"`` compares two results of
        `ReferencePosteriorICC`.
    alternative : {"two-sided", "greater", "less"}, default "two-sided"
        For two populations: ``"greater"`` means that the first has the larger value.
    as_published : bool, default False
        Use Bhandary and Fujiwara's formulas as printed.
    %(n_resamples)s
    rng : int or numpy.random.Generator, optional
        The bootstrap's source of randomness. The default is a fixed seed.
    paired : bool, optional
        True if the samples hold the same families, wholly or in part; they are then matched by
        label (by index or by row, for wide input), and the method is ``"robust"``. False states
        that they are independent. The default is False, but it is an error to leave it unset where
        the data show the families to be the same.

    %(returns_test)s

    See Also
    --------
    GroupedEquicorrelationMLE : Several populations in one fit.
    plot_forest : Draw several results together.
    TestResult : What all tests have in common.

    References
    ----------
    %(bhandary_2011)s
    %(gill)s

    Examples
    --------
    >>> from iccstats import BhargavaICC, datasets, equality_test
    >>> icc = BhargavaICC(value="weight", groups="Litter")
    >>> arms = [icc.fit(arm) for _, arm in datasets.load_rat_pups().groupby("Treatment")]
    >>> print(equality_test(*arms))
    Robust test (ICC is the same in all 3 populations): Q(2) = 1.3005, p = 0.5219

    The litters give no evidence that the treatment changes how alike littermates are.
    """
    options = Options(
        alternative, hypothesis, as_published, n_resamples=n_resamples, rng=rng, paired=paired
    )
    return run_test(populations_of(results), method, options, announce)
