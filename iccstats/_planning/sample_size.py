"""Power, and the number of groups that a study needs."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from iccstats._arguments import generator, probability, real
from iccstats._designs.base import TooFewError
from iccstats._designs.linear.power import f_test_power
from iccstats._methods import METHODS, Options, obstacle
from iccstats._notes import AssumptionWarning, Note, announce, listing, quiet
from iccstats._planning.arguments import Studies, studies_of
from iccstats._planning.calibration import Simulation, usual_method
from iccstats._planning.plan import StudyPlan
from iccstats._planning.plan_facts import facts_of
from iccstats._planning.study import MOST_GROUPS, MOST_GROUPS_DRAWN, Study
from iccstats._progress import pulse
from iccstats._results.pilot import pilot_of
from iccstats._typing import Seed

# What a method must offer for each goal, with one population and with several.
_TASKS = {"power": ("test", "equality"), "width": ("interval", "difference")}
# With more groups of normal data, widening hardly changes the default. The usual method then stands
# in for it, since that needs no draw of each family.
_MOST_DRAWN_BY_FAMILY = 300


@quiet
def power(
    rho: Any,
    *,
    sizes: Any,
    n_groups: int | None = None,
    ratio: float = 1,
    null: float = 0,
    variance: Any = 1,
    hypothesis: str = "rho",
    method: str | None = None,
    alpha: float = 0.05,
    alternative: str = "two-sided",
    n_samples: int = 20_000,
    rng: Seed = None,
    paired: tuple[float, float] | None = None,
    distribution: Any = "normal",
    prevalence: Any = None,
    link: str | None = None,
    level: Hashable = None,
) -> Any:
    """The power of ``test_rho`` or, for several values of ``rho``, of ``test_equal``.

    It is exact for ``"exact"`` and ``"f"`` on normal data with fixed sizes. Otherwise it is
    simulated, with a standard error of at most 0.5/√n_samples.

    Parameters
    ----------
    %(true_rho)s
    sizes : design
        %(design)s
    %(n_groups)s
    %(ratio)s
    %(planned_test)s
    %(rng)s
    %(paired_correlations)s
    %(distribution)s
    %(prevalence)s
    %(level)s

    Returns
    -------
    float or pandas.Series
        The chance that the test rejects. A nested design without ``level`` gives one for each
        level.

    See Also
    --------
    n_groups_for_power : The number of groups that a test needs.
    calibrate : Measure a method's error rates on a design.

    Examples
    --------
    >>> from iccstats import power
    >>> round(power(0.3, sizes=[2, 3, 6], n_groups=30), 2)
    0.86

    Thirty such groups would show an ICC of 0.3 to be above 0 in 86% of studies.
    """
    if pilot_of(sizes).populations and np.isscalar(rho) and np.isscalar(variance):
        finding = (
            "Every population was given the same ICC, so this is how often the test of equality "
            "rejects a true null hypothesis."
        )
        remedy = (
            f"Give a rho for each population, or pass sizes=result[{next(iter(sizes))!r}] for the "
            "power of test_rho in one of them."
        )
        announce([Note(finding, AssumptionWarning, remedy)])
    options = Options(alternative, hypothesis, prior=True, n_resamples=199, rng=generator(rng))
    run = Simulation(options, method, null, alpha, distribution, n_samples, paired)
    described = {"n_groups": n_groups, "ratio": ratio, "prevalence": prevalence, "link": link}
    chosen = _chosen_levels(studies_of(sizes, rho, variance, **described), level)
    found = {
        name: _power_of(run.like_pilots(studies, *_TASKS["power"]), studies)
        for name, studies in chosen.items()
    }
    if len(found) == 1:
        return found.popitem()[1]
    return pd.Series(found, name="power").rename_axis("level")


def _chosen_levels(studies: Studies, level: Hashable) -> Studies:
    if level is None:
        return studies
    if level not in studies:
        known = (
            "this design is not nested" if None in studies else f"choose from {listing(studies)}"
        )
        raise ValueError(f"level={level!r} does not apply: {known}.")
    return {level: studies[level]}


def _power_of(run: Simulation, studies: Sequence[Study]) -> float:
    exact = _exact_power(run, studies)
    return _simulated(run, studies, "rejection_rate") if exact is None else exact


def _exact_power(run: Simulation, studies: Sequence[Study]) -> float | None:
    """The power from a formula, where there is one."""
    is_plain = run.options.hypothesis == "rho" and run.distribution == "normal" and not run.paired
    if not is_plain or any(study.largest_random for study in studies):
        return None
    first, last, designs = studies[0], studies[-1], [study.design for study in studies]
    test = probability("alpha", run.alpha), run.options.alternative
    if len(studies) == 1 and run.method in (None, "exact"):
        return first.design.exact_power(first.rho, first.checked("null", run.null), *test)
    if (run.method, run.null) != ("f", 0) or obstacle("f", designs, run.options):
        return None
    if any(design.scale_name for design in designs):  # those are not drawn as normal data
        return None
    df1, df2 = (float(d.size_counts.nobs - d.size_counts.n_groups) for d in designs)
    within = first.variance * (1 - first.rho) / (last.variance * (1 - last.rho))
    return f_test_power(df1, df2, within, *test)


def _simulated(run: Simulation, studies: Sequence[Study], column: str) -> float:
    """One figure of `calibrate`."""
    is_large = min(study.design.size_counts.n_groups for study in studies) > _MOST_DRAWN_BY_FAMILY
    if run.method is None and is_large and run.distribution == "normal" and not run.paired:
        run = run._replace(method=usual_method(studies, run.options))
    rates = run.rates(studies, intervals=column == "mean_length")
    if len(rates) != 1 or (np.isnan(rates[column].iloc[0]) and rates.undefined.iloc[0] == 0):
        what = "confidence interval" if column == "mean_length" else "test"
        raise ValueError(f"Choose one method that has a {what} for this number of populations.")
    return float(rates[column].iloc[0])


def _search(
    run: Simulation, describe: Callable[..., Studies], level: Hashable, goal: str, target: float
) -> StudyPlan:
    """The least number of groups, from three up, that reaches a "power" or a "width"."""
    most = MOST_GROUPS
    best, worst = (max, min) if goal == "power" else (min, max)
    achieved: dict[int, float] = {}

    def is_enough(n: int) -> bool:
        nonlocal most, run
        try:
            levels = list(_chosen_levels(describe(n_groups=n), level).values())
        except TooFewError:
            if n == most:
                raise
            return False
        run = run.like_pilots(levels[0], *_TASKS[goal])
        method = METHODS.get("robust" if run.paired else run.method or "")
        if method and method.by_family:
            most = min(most, MOST_GROUPS_DRAWN)
        most = min(most, *(max(study.most_groups, n) for study in levels[0]))
        # Every design starts from the same seed, so that their figures differ little by chance.
        own = run._replace(options=replace(run.options, rng=generator(run.options.rng)))
        achieved[n] = worst(
            _power_of(own, each) if goal == "power" else _simulated(own, each, "mean_length")
            for each in levels
        )
        pulse()
        return achieved[n] >= target if goal == "power" else achieved[n] <= target

    too_few, enough = 2, 16
    while not is_enough(enough):
        if enough == most:
            nearest = best(achieved, key=lambda n: achieved[n])
            found = format(achieved[nearest], ".3f" if goal == "power" else ".3g")
            extreme, advice = _UNREACHABLE[goal]
            raise ValueError(
                f"A {goal} of {target:g} cannot be reached with up to {most:,} groups; the "
                f"{extreme} found is {found}, with {nearest:,}. {advice}"
            )
        too_few, enough = enough, min(4 * enough, most)
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        too_few, enough = (too_few, middle) if is_enough(middle) else (middle, enough)
    described = describe(n_groups=enough)
    levels = _chosen_levels(described, level)
    is_exact = goal == "power" and all(
        _exact_power(run, each) is not None for each in levels.values()
    )
    sizes = [study.source._reported() for study in next(iter(levels.values()))]
    return StudyPlan(
        enough,
        achieved[enough],
        sizes[0] if len(sizes) == 1 else tuple(sizes),
        _facts=facts_of(run, described, list(levels), goal, is_exact=is_exact),
    )


_UNREACHABLE = {
    "power": (
        "most",
        "The true values must differ from the null hypothesis, in the direction of the "
        "alternative. A larger difference or larger groups raise the power.",
    ),
    "width": ("least", "Larger groups, more raters or a larger alpha shorten the interval."),
}


@quiet
def n_groups_for_power(
    rho: Any,
    *,
    sizes: Any,
    power: float = 0.8,
    ratio: float = 1,
    null: float = 0,
    variance: Any = 1,
    hypothesis: str = "rho",
    method: str | None = None,
    alpha: float = 0.05,
    alternative: str = "two-sided",
    n_samples: int = 20_000,
    rng: Seed = None,
    paired: tuple[float, float] | None = None,
    distribution: Any = "normal",
    prevalence: Any = None,
    link: str | None = None,
    level: Hashable = None,
) -> StudyPlan:
    """The sample size (number of groups or subjects) that gives a test of the ICC this power.

    Several values of ``rho`` are intraclass correlations to be told apart. To detect a difference
    in means or proportions between the arms of a cluster randomised trial, use `ClusterTrial`.

    If the target cannot be reached, the error gives the best that was found. In a nested design,
    the number is that of the outer groups, and both levels must reach the power.

    Parameters
    ----------
    %(true_rho)s
    sizes : design
        %(design)s
    power : float, default 0.8
        The required power, which is the probability of rejecting the null hypothesis.
    %(ratio)s
    %(planned_test)s
    %(rng)s
    %(paired_correlations)s
    %(distribution)s
    %(prevalence)s
    %(level)s

    Returns
    -------
    StudyPlan
        The number of groups, what they achieve, and their sizes.

    See Also
    --------
    ClusterTrial : The number of clusters that a trial of a treatment needs.
    power : The power of a design.
    n_groups_for_width : The number of groups that an interval needs.
    StudyPlan : What the search returns.

    Examples
    --------
    >>> from iccstats import n_groups_for_power
    >>> n_groups_for_power(0.6, null=0.4, sizes=3, power=0.8, alternative="greater").n_groups
    51

    It takes 51 subjects, each measured three times, to show that a reliability of 0.6 exceeds 0.4.
    """
    options = Options(alternative, hypothesis, prior=True, n_resamples=199, rng=rng)
    run = Simulation(options, method, null, alpha, distribution, n_samples, paired)
    describe = partial(
        studies_of, sizes, rho, variance, ratio=ratio, prevalence=prevalence, link=link
    )
    plan = _search(run, describe, level, "power", probability("power", power))
    advice = (
        "This plans a test about the intraclass correlation itself. To detect a difference in "
        "means or proportions between the arms of a cluster trial, use ClusterTrial."
    )
    return replace(plan, _advice=advice)


@quiet
def n_groups_for_width(
    rho: Any,
    *,
    sizes: Any,
    width: float,
    ratio: float = 1,
    variance: Any = 1,
    method: str | None = None,
    alpha: float = 0.05,
    n_samples: int = 2000,
    rng: Seed = None,
    paired: tuple[float, float] | None = None,
    distribution: Any = "normal",
    prevalence: Any = None,
    link: str | None = None,
    level: Hashable = None,
) -> StudyPlan:
    """The sample size (number of groups or subjects) for an interval of this expected width.

    The interval is that for ρ or, given two values of ``rho``, for their difference. About half of
    all studies will get a longer one. In a nested design, the number is that of the outer groups,
    and both levels must reach the width.

    Parameters
    ----------
    %(true_rho)s
    sizes : design
        %(design)s
    width : float
        The whole length of the interval, from limit to limit.
    %(ratio)s
    variance : float or list of float, default 1
        The true variance of each population.
    method : str, optional
        The method to plan for; by default that of the pilot or of the design.
    %(alpha)s
    n_samples : int, default 2000
        The number of simulated studies.
    %(rng)s
    %(paired_correlations)s
    %(distribution)s
    %(prevalence)s
    %(level)s

    Returns
    -------
    StudyPlan
        The number of groups, what they achieve, and their sizes.

    See Also
    --------
    n_groups_for_power : The number of groups that a test needs.
    StudyPlan : What the search returns.

    Examples
    --------
    >>> from iccstats import n_groups_for_width
    >>> n_groups_for_width(0.7, sizes=4, width=0.2).n_groups
    61

    So many groups of four pin an ICC of 0.7 down to about ±0.1.
    """
    if real("width", width) <= 0:
        raise ValueError(f"width must be positive; got {width!r}.")
    run = Simulation(
        Options(prior=True, rng=rng), method, 0, alpha, distribution, n_samples, paired
    )
    describe = partial(
        studies_of, sizes, rho, variance, ratio=ratio, prevalence=prevalence, link=link
    )
    return _search(run, describe, level, "width", width)
