"""Intervals and tests for one ρ."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from iccstats._arguments import generator
from iccstats._designs.crossed.raters import AgreementCurve
from iccstats._designs.linear.posterior import Posterior
from iccstats._designs.one_way.bayes_factors import intrinsic_factors
from iccstats._designs.one_way.moments import anova_interval, srivastava
from iccstats._designs.sample import Sample
from iccstats._methods.base import (
    Limits,
    MakeCurve,
    Obstacle,
    Options,
    Outcome,
    around,
    jackknife_curve,
    needs_families,
    needs_kept_families,
    needs_one_mean,
    needs_one_way,
    needs_pivot,
    needs_posterior,
    no_obstacle,
    pivot_curve,
    profile_curve,
)
from iccstats._numerics import fisher
from iccstats._numerics.curves import Curve
from iccstats._numerics.tails import p_value
from iccstats._typing import Array


class OneSample(NamedTuple):
    """A method for one ρ. `obstacle` says why a sample does not allow it, if it does not."""

    obstacle: Obstacle
    interval: Callable[[Sample, float, Options], Limits] | None = None
    test: Callable[[Sample, float, Options], Outcome] | None = None
    curve: MakeCurve | None = None
    bayesian: bool = False


def curve_test(curve: Curve, t: Array, options: Options) -> Outcome:
    """The test of the ρ at t."""
    statistic = curve.statistic(t)
    score = np.where(statistic == np.inf, np.inf, curve.score(t))
    return Outcome(statistic, p_value(score, options.alternative), curve.df)


def _from_curve(make: MakeCurve, obstacle: Obstacle) -> OneSample:
    def interval(sample: Sample, alpha: float, options: Options) -> Limits:
        return make(sample, options).interval(alpha)

    def test(sample: Sample, rho: float, options: Options) -> Outcome:
        curve = make(sample, options)
        return curve_test(curve, fisher.from_rho(rho, curve.top), options)

    return OneSample(obstacle, interval, test, make)


def _wald_interval(sample: Sample, alpha: float, options: Options) -> Limits:
    rho, se = options.wald or srivastava(sample.table, as_published=options.as_published)[:2]
    return around(rho, se, alpha)


def _equal_tailed(sample: Sample, alpha: float, options: Options) -> Limits:
    return Posterior(sample.statistics).interval(alpha)


def _shortest(sample: Sample, alpha: float, options: Options) -> Limits:
    return Posterior(sample.statistics).shortest_interval(alpha)


def _brc(sample: Sample, rho: float, options: Options) -> Outcome:
    statistics = sample.statistics
    expected = Posterior(statistics).discrepancy(fisher.from_rho(rho, statistics.top))
    statistic = np.where(statistics.within_ss == 0, np.inf, expected)
    details = {"threshold": options.threshold, "reject": statistic > options.threshold}
    return Outcome(statistic, statistic * np.nan, details=details)


def _ibf(sample: Sample, rho: float, options: Options) -> Outcome:
    assert sample.families is not None
    found = intrinsic_factors(sample.families, rho, options.max_training, generator(options.rng))
    details = {
        "n_training": found.n_training,
        "log_uncorrected": found.log_uncorrected,
        "_logs": found.logs,
        "_errors": found.errors,
    }
    return Outcome(found.logs[..., 0], found.log_uncorrected * np.nan, details=details)


def _needs_agreement(sample: Sample) -> str | None:
    return None if sample.agreement else "it belongs to the agreement forms of RaterICC"


def _agreement_test(sample: Sample, rho: float, options: Options) -> Outcome:
    assert sample.agreement is not None
    t = fisher.from_rho(rho, sample.top)
    return curve_test(AgreementCurve(sample.agreement, df_at=t), t, options)


ONE_SAMPLE = {
    "exact": _from_curve(pivot_curve, needs_pivot),
    "wald": OneSample(no_obstacle, _wald_interval),
    "jackknife": _from_curve(jackknife_curve, needs_families),
    "anova": OneSample(
        needs_one_mean, lambda sample, alpha, _: anova_interval(sample.table, alpha)
    ),
    "profile": _from_curve(profile_curve, needs_one_way),
    "mcgraw-wong": _from_curve(pivot_curve, _needs_agreement)._replace(test=_agreement_test),
    "equal-tailed": OneSample(needs_posterior, _equal_tailed, bayesian=True),
    "hpd": OneSample(needs_posterior, _shortest, bayesian=True),
    "brc": OneSample(needs_posterior, test=_brc, bayesian=True),
    "ibf": OneSample(
        lambda sample: needs_one_mean(sample) or needs_kept_families(sample),
        test=_ibf,
        bayesian=True,
    ),
}
