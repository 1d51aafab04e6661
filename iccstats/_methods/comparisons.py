"""Tests and intervals for several populations."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from iccstats._arguments import generator
from iccstats._designs.linear import likelihood_tests, posterior
from iccstats._designs.linear.posterior import Posterior
from iccstats._designs.linear.stacking import stack
from iccstats._designs.linear.statistics import SizeTable, Statistics
from iccstats._designs.one_way import published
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
    needs_one_mean,
    needs_one_size,
    needs_posterior,
    needs_variation,
    no_obstacle,
    pivot_curve,
)
from iccstats._numerics import comparison, fisher
from iccstats._numerics.tails import chi2_p_value, f_score, p_value
from iccstats._typing import Array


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
        perfect = np.array([sample.is_perfect for sample in samples])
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
    return around(published.difference(*tables), se(*tables, options.as_published), alpha)


def _z_method(test_se: _StandardError, interval_se: _StandardError) -> Comparison:
    test, interval = partial(_z_test, test_se), partial(_z_interval, interval_se)
    return Comparison(needs_one_mean, test, interval, pairs_only=True)


def _plugin_lrt(samples: Sequence[Sample], options: Options) -> Outcome:
    first, second = (sample.table for sample in samples)
    statistic = published.plugin_lrt(first, second, options.as_published)
    pvalue = chi2_p_value(statistic, 1, published.difference(first, second), options.alternative)
    return Outcome(statistic, np.where(statistic < 0, 1.0, pvalue), (1,))


def _stacked(samples: Sequence[Sample]) -> Statistics:
    return stack([sample.statistics for sample in samples])


def _ratio_details(ratio: likelihood_tests.Ratio) -> dict[str, Any]:
    return {
        "restricted_rho": ratio.restricted_rho,
        "restricted_variance": ratio.restricted_variance,
    }


def _chi2_outcome(statistic: Array, ratio: likelihood_tests.Ratio, options: Options) -> Outcome:
    pvalue = chi2_p_value(statistic, ratio.df, ratio.direction, options.alternative)
    return Outcome(statistic, pvalue, (ratio.df,), _ratio_details(ratio))


def _lrt(samples: Sequence[Sample], options: Options) -> Outcome:
    ratio = likelihood_tests.Ratio(_stacked(samples), options.hypothesis, reml=False)
    return _chi2_outcome(ratio.statistic, ratio, options)


def _score_test(samples: Sequence[Sample], options: Options) -> Outcome:
    ratio = likelihood_tests.Ratio(_stacked(samples), options.hypothesis, reml=False)
    return _chi2_outcome(likelihood_tests.score_statistic(ratio), ratio, options)


def _skovgaard(name: str, samples: Sequence[Sample], options: Options) -> Outcome:
    ratio = likelihood_tests.Ratio(_stacked(samples), options.hypothesis, reml=False)
    both = dict(zip(("w_star", "w_star_star"), likelihood_tests.skovgaard(ratio), strict=True))
    # The corrected root is the plain one times 1 − log δ / w, so the correction can turn it round.
    turn = np.where(ratio.statistic + both["w_star_star"] < 0, -1, 1)
    pvalue = chi2_p_value(both[name], ratio.df, turn * ratio.direction, options.alternative)
    return Outcome(
        both[name], pvalue, (ratio.df,), {**_ratio_details(ratio), "w": ratio.statistic, **both}
    )


def _bootstrap(samples: Sequence[Sample], options: Options) -> Outcome:
    ratio = likelihood_tests.Ratio(_stacked(samples), options.hypothesis, reml=True)
    rng = generator(options.rng)
    pvalue = likelihood_tests.bootstrap(ratio, options.alternative, options.n_resamples, rng)
    details = _ratio_details(ratio) | {"n_resamples": options.n_resamples}
    return Outcome(ratio.statistic, pvalue, (ratio.df,), details)


def _posterior_test(samples: Sequence[Sample], options: Options) -> Outcome:
    first, second = (sample.statistics for sample in samples)
    greater = posterior.prob_greater(Posterior(first), Posterior(second))
    greater = np.where((first.within_ss == 0) & (second.within_ss == 0), 0.5, greater)
    tails = {
        "greater": 1 - greater,
        "less": greater,
        "two-sided": 2 * np.minimum(greater, 1 - greater),
    }
    return Outcome(greater, tails[options.alternative], details={"prob_greater": greater})


def _posterior_interval(first: Sample, second: Sample, alpha: float, options: Options) -> Limits:
    return posterior.difference_interval(
        Posterior(first.statistics), Posterior(second.statistics), alpha
    )


HYPOTHESES = ("rho", "variance", "both")

COMPARISONS = {
    "pivot": _from_curves(pivot_curve, no_obstacle),
    "jackknife": _from_curves(jackknife_curve, needs_families),
    "f": Comparison(needs_one_mean, _f_test, _f_interval, pairs_only=True),
    "z": _z_method(published.null_se, published.averaged_se),
    "z*": _z_method(published.separate_se, published.separate_se),
    "plugin-lrt": Comparison(needs_one_mean, _plugin_lrt, pairs_only=True),
    "lrt": Comparison(needs_variation, _lrt, hypotheses=HYPOTHESES),
    "score": Comparison(needs_variation, _score_test, hypotheses=HYPOTHESES),
    "w*": Comparison(needs_one_size, partial(_skovgaard, "w_star"), hypotheses=HYPOTHESES),
    "w**": Comparison(needs_one_size, partial(_skovgaard, "w_star_star"), hypotheses=HYPOTHESES),
    "bootstrap": Comparison(needs_variation, _bootstrap, hypotheses=HYPOTHESES),
    "posterior": Comparison(needs_posterior, _posterior_test, _posterior_interval, pairs_only=True),
}
