"""Gathering the facts of the studies that a search for a sample size has planned."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from iccstats._designs.crossed.forms import find_form
from iccstats._display.facts import Account, Coefficient, Quantity, SampleFacts, Studied
from iccstats._display.nouns import Words, noun
from iccstats._methods import Method
from iccstats._methods.credit import how_of, how_of_comparison
from iccstats._planning.arguments import Studies, check_paired
from iccstats._planning.calibration import DEFAULT, Simulation, chosen_methods, usual_method
from iccstats._planning.pilot import PilotSizes
from iccstats._planning.plan_words import Assumed, PlanFacts, RandomSample
from iccstats._planning.rater_study import RaterStudy
from iccstats._planning.sizes import RandomSizes
from iccstats._planning.study import Study
from iccstats._results.interval import Interval
from iccstats._studies.nested.words import LevelCoefficient, LevelSample
from iccstats._studies.raters.words import RatedSample, RaterCoefficient

_DISTRIBUTIONS = {
    "normal": None,
    "t5": "a t distribution with 5 degrees of freedom",
    "exponential": "an exponential distribution",
}


def facts_of(
    run: Simulation, levels: Studies, chosen: Sequence[Hashable], goal: str, *, is_exact: bool
) -> PlanFacts:
    """The record of these studies. `chosen` names the levels that had to reach the goal."""
    populations = levels[chosen[0]]
    paired = check_paired(run.paired, populations)
    options = replace(run.options, paired=bool(paired))
    method, options = chosen_methods(run.method, populations, options)[0]
    is_test_of_zero = goal == "power" and len(populations) == 1 and run.null == 0
    may_widen = method.name == DEFAULT and not (is_exact or is_test_of_zero)
    if method.name == DEFAULT:
        method = replace(method, name=usual_method(populations, options))
    designs = [study.design for study in populations]
    if len(designs) == 1:
        how = how_of(method, designs[0])
    else:
        how = how_of_comparison(
            method,
            designs,
            is_interval=goal == "width",
            paired=bool(options.paired),
            as_published=False,
        )
    studies = [study for each in levels.values() for study in each]
    coefficients = tuple(map(_coefficient, studies))
    studied = tuple(
        Studied(_words(study), _sample(study, coefficient), study.rho)
        for study, coefficient in zip(studies, coefficients, strict=True)
    )
    distribution = _distribution_name(run.distribution)
    return PlanFacts(
        goal=goal,
        quantity=Quantity("coefficient" if len(designs) == 1 else "equality", coefficients),
        account=Account(how, studied),
        assumed=tuple(_assumed(study, method, distribution is None) for study in studies),
        levels=() if None in levels else tuple(list(levels).index(name) for name in chosen),
        alpha=None if goal == "power" and method.rejects else float(run.alpha),
        null=float(run.null),
        hypothesis=options.hypothesis,
        alternative=options.alternative,
        paired=paired,
        distribution=distribution,
        n_samples=None if is_exact else int(run.n_samples),
        may_widen=may_widen,
    )


def _distribution_name(distribution: Any) -> str | None:
    if isinstance(distribution, str):
        return _DISTRIBUTIONS[distribution]
    name = getattr(getattr(distribution, "dist", None), "name", None)
    if name is None:
        return "a distribution that the authors supplied"
    arguments = [f"{value:g}" for value in distribution.args]
    arguments += [f"{key}={value:g}" for key, value in distribution.kwds.items()]
    return None if name == "norm" else f"SciPy's distribution {name}({', '.join(arguments)})"


def _is_outer(study: Study) -> bool:
    return study.design.base.is_outer


def _coefficient(study: Study) -> Coefficient:
    source, design = study.source, study.design.base
    if isinstance(source, RaterStudy):
        form = find_form(source.form)
        return RaterCoefficient(
            model_name=form.model,
            n_averaged=float(study.design.n_averaged),
            n_raters=source._cells().shape[1] if form.is_two_way else None,
            n_trials=1 if source.replicates > 1 else None,
        )
    own = source.coefficient if isinstance(source, PilotSizes) else None
    covariates = own.covariates if own else ()
    if study.level_names:
        is_outer = _is_outer(study)
        name = str(study.level_names[0 if is_outer else 1])
        return LevelCoefficient(covariates=covariates, level=name, is_outer=is_outer)
    # A prevalence or a link can put the ICC on another scale than the pilot's.
    scale = design.measure if design.is_latent else design.scale_name
    if own and own.scale == scale:
        return own
    n_averaged = float(study.design.n_averaged)
    return Coefficient(covariates=covariates, scale=scale, n_averaged=n_averaged)


def _words(study: Study) -> Words:
    source = study.source
    if study.pilot is not None:
        return study.pilot._words
    words = source.words if isinstance(source, PilotSizes) else None
    if not study.level_names:
        return words or Words(groups=noun(study.design.nouns.group))
    outer = words or Words(groups=noun("outer group"), other_level=noun("inner group"))
    if _is_outer(study):
        return outer
    return replace(outer, groups=outer.other_level, other_level=outer.groups)


def _sample(study: Study, coefficient: Coefficient) -> SampleFacts:
    source, design, counts = study.source, study.design.base, study.design.size_counts
    plain: dict[str, Any] = {
        "n_groups": int(counts.n_groups),
        "nobs": int(counts.nobs),
        "sizes": (float(counts.sizes.min()), float(counts.largest)),
        "n_repeated": int(counts.counts @ (counts.sizes > 1)),
    }
    if isinstance(source, RandomSizes):
        plain["sizes"] = source.smallest, source.largest
        return RandomSample(**plain, mean=source.mean, theta=source.theta)
    if n_other := design.n_other:
        return LevelSample(**plain, n_other=n_other, is_outer=_is_outer(study))
    if not isinstance(coefficient, RaterCoefficient):
        return SampleFacts(**plain)
    n_raters = coefficient.n_raters if coefficient.form.is_two_way else None
    if not isinstance(source, RaterStudy):
        return RatedSample(**plain, n_raters=n_raters)
    raters_each = np.bincount(source._cells().subjects)
    return RatedSample(
        n_groups=len(raters_each),
        nobs=int(raters_each.sum()) * source.replicates,
        sizes=(float(raters_each.min()), float(raters_each.max())),
        n_repeated=int((raters_each > 1).sum()),
        n_raters=n_raters,
        trials=(source.replicates, source.replicates),
    )


def _assumed(study: Study, method: Method, is_normal: bool) -> Assumed:
    source, design = study.source, study.design.base
    raters = source if isinstance(source, RaterStudy) else None
    prevalence = getattr(design, "prevalence", None)
    is_count = design.is_count
    has_other_variances = design.counts_raters or design.has_other_variances
    is_drawn_normal = is_normal and prevalence is None and not is_count
    return Assumed(
        variance=study.variance,
        prevalence=None if prevalence is None else float(prevalence),
        is_count=is_count,
        has_means_only=design.has_means_only,
        rater_variance=raters.rater_variance if raters and design.counts_raters else None,
        interaction=raters.interaction if raters and raters.replicates > 1 else None,
        keeps_raters=study.as_judged_by(method).fixed_raters if design.counts_raters else None,
        has_pilots_variances=has_other_variances and not raters and not study.level_names,
        n_in_pilot=study.pilot.n_groups if study.pilot else None,
        doubted=_doubted(study) if is_drawn_normal else None,
    )


def _doubted(study: Study) -> Interval | None:
    """The pilot's interval, if its data are not independent groups of normal data."""
    pilot = study.pilot
    if pilot is None or not pilot._design.needs_widening:
        return None
    return pilot._interval(0.05)
