"""The tables from a method's name to its numerics, shared by results and simulations."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from iccstats._arguments import generator
from iccstats._inference import comparison, fisher, likelihood_tests, published
from iccstats._inference.curves import Curve, JackknifeCurve, PivotCurve, TwoSizeCurve
from iccstats._inference.likelihood import Likelihood, ProfileCurve
from iccstats._inference.moments import anova_interval, srivastava
from iccstats._inference.statistics import Sample, SizeTable, Statistics, stack
from iccstats._inference.tails import chi2_p_value, critical_score, f_score, p_value
from iccstats._typing import Array, Real, Seed

Limits = tuple[Array, Array]


@dataclass(frozen=True)
class Options:
    """The choices that a method may read. `wald` is an estimate with its standard error."""

    alternative: str = "two-sided"
    hypothesis: str = "rho"
    as_published: bool = False
    reml: bool = True
    nonnegative: bool = False
    wald: tuple[Real, Real] | None = None
    n_resamples: int = 999
    rng: Seed = None


@dataclass(frozen=True)
class Outcome:
    """A test's figures. `details` holds those that only some tests have."""

    statistic: Array
    pvalue: Array
    df: tuple[Real, ...] = ()
    details: dict[str, Any] = field(default_factory=dict)


Obstacle = Callable[[Sample], str | None]
MakeCurve = Callable[[Sample, Options], Curve]


def _no_obstacle(sample: Sample) -> None:
    return None


def _needs_within(sample: Sample) -> str | None:
    return "only the family means are known" if sample.means_only else None


def _needs_one_mean(sample: Sample) -> str | None:
    if not isinstance(sample.statistics, SizeTable):
        return "the result is adjusted for covariates"
    return _needs_within(sample)


def _needs_families(sample: Sample) -> str | None:
    if np.min(sample.statistics.n_groups) < 3:
        return "it needs at least three families"
    return _needs_one_mean(sample)


def has_exact_pivot(sample: Sample) -> bool:
    """Whether an F pivot exists. Family means alone have one only for two repeated sizes."""
    counts = sample.statistics.counts
    return not sample.means_only or (counts.shape[-1] == 2 and bool(counts.min() >= 2))


def _needs_pivot(sample: Sample) -> str | None:
    if has_exact_pivot(sample):
        return None
    return "family means alone have an exact pivot only for two sizes of two or more families each"


def profile_curve(sample: Sample, options: Options) -> Curve:
    """The signed root of the likelihood ratio."""
    return ProfileCurve(
        Likelihood(sample.statistics, options.reml, sample.means_only, options.nonnegative)
    )


def pivot_curve(sample: Sample, options: Options) -> Curve:
    """The exact curve or, for family means that have none, the nearest thing to it."""
    if not has_exact_pivot(sample):
        return profile_curve(sample, Options())
    return TwoSizeCurve(sample.table) if sample.means_only else PivotCurve(sample.statistics)


def jackknife_curve(sample: Sample, options: Options) -> Curve:
    """The curve that does not assume normality."""
    assert sample.families is not None
    return JackknifeCurve(sample.families)


class OneSample(NamedTuple):
    """A method for one ρ. `obstacle` says why a sample does not allow it, if it does not."""

    obstacle: Obstacle
    interval: Callable[[Sample, float, Options], Limits] | None = None
    test: Callable[[Sample, float, Options], Outcome] | None = None
    curve: MakeCurve | None = None


def _from_curve(make: MakeCurve, obstacle: Obstacle) -> OneSample:
    def interval(sample: Sample, alpha: float, options: Options) -> Limits:
        return make(sample, options).interval(alpha)

    def test(sample: Sample, rho: float, options: Options) -> Outcome:
        curve = make(sample, options)
        t = fisher.from_rho(rho, curve.top)
        statistic = curve.statistic(t)
        score = np.where(statistic == np.inf, np.inf, curve.score(t))
        return Outcome(statistic, p_value(score, options.alternative), curve.df)

    return OneSample(obstacle, interval, test, make)


def _around(estimate: Real, se: Real, alpha: float) -> Limits:
    margin = critical_score(alpha) * se
    return np.asarray(estimate - margin), np.asarray(estimate + margin)


def _wald_interval(sample: Sample, alpha: float, options: Options) -> Limits:
    rho, se = options.wald or srivastava(sample.table, as_published=options.as_published)[:2]
    return _around(rho, se, alpha)


ONE_SAMPLE = {
    "exact": _from_curve(pivot_curve, _needs_pivot),
    "wald": OneSample(_no_obstacle, _wald_interval),
    "jackknife": _from_curve(jackknife_curve, _needs_families),
    "anova": OneSample(
        _needs_one_mean, lambda sample, alpha, _: anova_interval(sample.table, alpha)
    ),
    "profile": _from_curve(profile_curve, _no_obstacle),
}


class Comparison(NamedTuple):
    """A method for several populations. With `pairs_only` it takes exactly two."""

    obstacle: Obstacle
    test: Callable[[Sequence[Sample], Options], Outcome]
    interval: Callable[[Sample, Sample, float, Options], Limits] | None = None
    pairs_only: bool = False
    hypotheses: tuple[str, ...] = ("rho",)


def _from_curves(make: MakeCurve, obstacle: Obstacle) -> Comparison:
    def test(samples: Sequence[Sample], options: Options) -> Outcome:
        curves = [make(sample, options) for sample in samples]
        common = comparison.fit_common(curves)
        first, second = (fisher.to_rho(curve.centre, curve.top) for curve in curves[:2])
        # Against ρ = 1 for certain, any variation within families is infinite evidence.
        perfect = np.array([(s.statistics.within_ss == 0) & (not s.means_only) for s in samples])
        statistic = np.where(perfect.all(axis=0), 0.0, common.statistic)
        if not any(sample.means_only for sample in samples):
            statistic = np.where(perfect.any(axis=0) & (statistic > 0), np.inf, statistic)
        df = len(samples) - 1
        pvalue = chi2_p_value(statistic, df, first - second, options.alternative)
        return Outcome(
            statistic, pvalue, (df,), {"common_rho": fisher.to_rho(common.t, common.top)}
        )

    def interval(first: Sample, second: Sample, alpha: float, options: Options) -> Limits:
        return comparison.difference_interval(make(first, options), make(second, options), alpha)

    return Comparison(obstacle, test, interval)


def _f_test(samples: Sequence[Sample], options: Options) -> Outcome:
    first, second = (sample.table for sample in samples)
    ratio, df = published.within_ratio(first, second), (first.df_within, second.df_within)
    # A larger ρ leaves less variance within families, so "greater" is the lower tail.
    return Outcome(ratio, p_value(-f_score(np.log(ratio), *df), options.alternative), df)


def _f_interval(first: Sample, second: Sample, alpha: float, options: Options) -> Limits:
    return published.f_interval(first.table, second.table, alpha)


_StandardError = Callable[[SizeTable, SizeTable, bool], Array]


def _z_test(se: _StandardError, samples: Sequence[Sample], options: Options) -> Outcome:
    first, second = (sample.table for sample in samples)
    z = published.difference(first, second) / se(first, second, options.as_published)
    return Outcome(z, p_value(z, options.alternative))


def _z_interval(
    se: _StandardError, first: Sample, second: Sample, alpha: float, options: Options
) -> Limits:
    tables = first.table, second.table
    return _around(published.difference(*tables), se(*tables, options.as_published), alpha)


def _z_method(test_se: _StandardError, interval_se: _StandardError) -> Comparison:
    test, interval = partial(_z_test, test_se), partial(_z_interval, interval_se)
    return Comparison(_needs_one_mean, test, interval, pairs_only=True)


def _plugin_lrt(samples: Sequence[Sample], options: Options) -> Outcome:
    first, second = (sample.table for sample in samples)
    statistic = published.plugin_lrt(first, second, options.as_published)
    pvalue = chi2_p_value(statistic, 1, published.difference(first, second), options.alternative)
    return Outcome(statistic, np.where(statistic < 0, 1.0, pvalue), (1,))


def _needs_variation(sample: Sample) -> str | None:
    if not sample.means_only and np.any(sample.statistics.within_ss == 0):
        return "without variation within families the likelihood is unbounded"
    return _needs_within(sample)


def _needs_one_size(sample: Sample) -> str | None:
    if not np.all(sample.statistics.balanced):
        return "it needs families of one size in each population"
    return _needs_one_mean(sample) or _needs_variation(sample)


def _stacked(samples: Sequence[Sample]) -> Statistics:
    return stack([sample.statistics for sample in samples])


def _ratio_details(ratio: likelihood_tests.Ratio) -> dict[str, Any]:
    return {
        "restricted_rho": ratio.restricted_rho,
        "restricted_variance": ratio.restricted_variance,
    }


def _chi2_outcome(
    statistic: Array, ratio: likelihood_tests.Ratio, options: Options, **details: Array
) -> Outcome:
    pvalue = chi2_p_value(statistic, ratio.df, ratio.direction, options.alternative)
    return Outcome(statistic, pvalue, (ratio.df,), _ratio_details(ratio) | details)


def _lrt(samples: Sequence[Sample], options: Options) -> Outcome:
    ratio = likelihood_tests.Ratio(_stacked(samples), options.hypothesis, reml=False)
    return _chi2_outcome(ratio.statistic, ratio, options)


def _score_test(samples: Sequence[Sample], options: Options) -> Outcome:
    ratio = likelihood_tests.Ratio(_stacked(samples), options.hypothesis, reml=False)
    return _chi2_outcome(likelihood_tests.score_statistic(ratio), ratio, options)


def _skovgaard(name: str, samples: Sequence[Sample], options: Options) -> Outcome:
    ratio = likelihood_tests.Ratio(_stacked(samples), options.hypothesis, reml=False)
    both = dict(zip(("w_star", "w_star_star"), likelihood_tests.skovgaard(ratio), strict=True))
    return _chi2_outcome(both[name], ratio, options, w=ratio.statistic, **both)


def _bootstrap(samples: Sequence[Sample], options: Options) -> Outcome:
    ratio = likelihood_tests.Ratio(_stacked(samples), options.hypothesis, reml=True)
    rng = generator(options.rng)
    pvalue = likelihood_tests.bootstrap(ratio, options.alternative, options.n_resamples, rng)
    details = _ratio_details(ratio) | {"n_resamples": options.n_resamples}
    return Outcome(ratio.statistic, pvalue, (ratio.df,), details)


HYPOTHESES = ("rho", "variance", "both")

COMPARISONS = {
    "pivot": _from_curves(pivot_curve, _no_obstacle),
    "jackknife": _from_curves(jackknife_curve, _needs_families),
    "f": Comparison(_needs_one_mean, _f_test, _f_interval, pairs_only=True),
    "z": _z_method(published.null_se, published.averaged_se),
    "z*": _z_method(published.separate_se, published.separate_se),
    "plugin-lrt": Comparison(_needs_one_mean, _plugin_lrt, pairs_only=True),
    "lrt": Comparison(_needs_variation, _lrt, hypotheses=HYPOTHESES),
    "score": Comparison(_needs_variation, _score_test, hypotheses=HYPOTHESES),
    "w*": Comparison(_needs_one_size, partial(_skovgaard, "w_star"), hypotheses=HYPOTHESES),
    "w**": Comparison(_needs_one_size, partial(_skovgaard, "w_star_star"), hypotheses=HYPOTHESES),
    "bootstrap": Comparison(_needs_variation, _bootstrap, hypotheses=HYPOTHESES),
}
