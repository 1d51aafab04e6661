"""Limits of agreement away from the default levels, and the trends that they point out."""

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, stats

from iccstats import RaterICC, datasets

READINGS = datasets.load_blood_pressure().query("method != 'R'")
COLUMNS = {"value": "pressure", "groups": "person", "rater": "method"}
each_level = pytest.mark.parametrize(("level", "alpha"), [(0.8, 0.01), (0.99, 0.2)])


def differences_of_means(rows):
    means = rows.pivot_table("pressure", "person", "method")
    return means.J - means.S


@each_level
def test_single_ratings_have_exact_intervals(level, alpha):
    rows = READINGS.query("reading == 1 and person <= 20")
    limits = (
        RaterICC(**COLUMNS)
        .fit(rows)
        .limits_of_agreement("J", "S", level=level, alpha=alpha, method="noncentral-t")
    )
    differences = differences_of_means(rows)
    n = len(differences)
    z = stats.norm.ppf((1 + level) / 2)
    paired_t = stats.ttest_1samp(differences, 0).confidence_interval(1 - alpha)
    assert tuple(limits.bias) == approx(tuple(paired_t))

    def chance_below_true_limit(bound):
        """The chance that mean + c·sd of a standard normal sample is below z, for this c."""
        c = (bound - differences.mean()) / differences.std()
        sd = stats.chi(n - 1, scale=(n - 1) ** -0.5)
        grid = np.linspace(0, 3, 601)
        return integrate.trapezoid(stats.norm.cdf(n**0.5 * (z - c * grid)) * sd.pdf(grid), grid)

    chances = [chance_below_true_limit(bound) for bound in limits.upper]
    assert chances == approx([1 - alpha / 2, alpha / 2])
    assert limits.lower.low + limits.upper.high == approx(2 * differences.mean())
    assert limits.lower.high + limits.upper.low == approx(2 * differences.mean())


@each_level
def test_replicates_have_zous_intervals(level, alpha):
    result = RaterICC(**COLUMNS, replicates=True).fit(READINGS)
    limits = result.limits_of_agreement("J", "S", level=level, alpha=alpha, method="mover")
    # Zou (2013), for 85 subjects with three readings by each method.
    differences = differences_of_means(READINGS)
    within = READINGS.groupby(["method", "person"]).pressure.var().groupby("method").mean()
    terms = np.array([differences.var(), *(within * (1 - 1 / 3))])
    df = np.array([84, 170, 170])
    variance = terms.sum()
    least = variance - np.linalg.norm(terms - terms * df / stats.chi2.isf(alpha / 2, df))
    most = variance + np.linalg.norm(terms - terms * df / stats.chi2.ppf(alpha / 2, df))
    z = stats.norm.ppf((1 + level) / 2)
    upper = differences.mean() + z * variance**0.5
    of_bias = stats.norm.isf(alpha / 2) ** 2 * differences.var() / 85
    low = upper - np.sqrt(of_bias + z**2 * (variance**0.5 - least**0.5) ** 2)
    high = upper + np.sqrt(of_bias + z**2 * (most**0.5 - variance**0.5) ** 2)
    assert (limits.upper.estimate, *limits.upper) == approx((upper, low, high))


def has_note(table):
    """Whether flat limits come with a caution."""
    limits = RaterICC(layout="wide").fit(table).limits_of_agreement(model="difference")
    return bool(limits.notes)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_spread_that_grows_away_from_zero_is_noted(sign):
    rng = np.random.default_rng(0)
    true = rng.uniform(10, 100, (200, 1))
    errors = rng.normal(size=(200, 2))
    assert has_note(sign * (true + 0.05 * true * errors))
    assert not has_note(sign * (true + 3 * errors))


@pytest.mark.parametrize("slopes", [(1.2, 1), (1, 1.2)])
def test_a_proportional_bias_is_noted_whichever_rater_has_it(slopes):
    rng = np.random.default_rng(0)
    true = rng.uniform(10, 100, (200, 1))
    assert has_note(true * slopes + rng.normal(0, 3, (200, 2)))


def test_a_trend_that_is_significant_but_slight_is_not_noted():
    rng = np.random.default_rng(0)
    true = rng.uniform(10, 100, (10_000, 1))
    table = true + (2.7 + 0.006 * true) * rng.normal(size=(10_000, 2))
    trend = stats.spearmanr(table.mean(axis=1), np.abs(table[:, 0] - table[:, 1]))
    assert trend.pvalue < 0.001
    assert 0 < trend.statistic < 0.1
    assert not has_note(table)
