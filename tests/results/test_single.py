import numpy as np
import pytest
from hypothesis import given
from pytest import approx
from scipy import stats

import iccstats
from iccstats import AnovaICC, BhargavaICC, SrivastavaICC
from tests.helpers import LONG, bounds_allowed, dense_f, draw, fit, frames, load, margin

SOLES = fit(SrivastavaICC, "sole_patterns")


@given(frames())
def test_exact_interval_and_test_follow_the_dense_pivot(data):
    with bounds_allowed():
        result = SrivastavaICC(**LONG).fit(data)
        interval = result.conf_int_rho(0.1)
    bound = -1 / (data.group.value_counts().max() - 1)
    for end, tail in zip(interval, (0.05, 0.95), strict=True):
        f, df = dense_f(data.value, data.group, max(end, bound + 1e-8))
        assert stats.f.sf(f, *df) >= tail if end == bound else stats.f.sf(f, *df) == approx(tail)
    f, df = dense_f(data.value, data.group, 0.3)
    upper = stats.f.sf(f, *df)
    expected = {
        "greater": upper,
        "less": stats.f.cdf(f, *df),
        "two-sided": 2 * min(upper, 1 - upper),
    }
    assert {side: result.test_rho(0.3, alternative=side).pvalue for side in expected} == approx(
        expected
    )


@pytest.mark.parametrize(("sizes", "rho"), [([2, 3, 4, 5, 7], 0.1), ([2] * 40 + [30] * 5, 0.5)])
def test_exact_interval_covers(sizes, rho):
    rng, icc = np.random.default_rng(0), SrivastavaICC(**LONG)
    with bounds_allowed():
        covered = [rho in icc.fit(draw(sizes, rho, rng)).conf_int_rho() for _ in range(1500)]
    assert np.mean(covered) == approx(0.95, abs=margin(0.95, 1500))


def test_jackknife_matches_deleting_families_one_by_one():
    data = load("sole_patterns")

    def log_f(part):
        return np.log(stats.f_oneway(*(v for _, v in part.groupby("family").intensity)).statistic)

    pseudo = [14 * log_f(data) - 13 * log_f(data[data.family != i]) for i in range(1, 15)]
    n0 = (49 - (data.family.value_counts() ** 2).sum() / 49) / 13
    peer = stats.ttest_1samp(pseudo, np.log(1 + n0 * 0.2 / 0.8))
    ratio = np.exp(peer.confidence_interval(0.95))
    test = SOLES.test_rho(0.2, method="jackknife")
    assert (test.statistic, test.pvalue, test.df) == approx((peer.statistic, peer.pvalue, 13))
    assert tuple(SOLES.conf_int_rho(method="jackknife")) == approx((ratio - 1) / (ratio - 1 + n0))


@pytest.mark.parametrize(
    ("families", "message"),
    [([[1, 2], [4, 6]], "three groups"), ([[1, 1], [2, 2], [3, 5]], "leaving out")],
)
def test_jackknife_refusals_name_the_exact_method(families, message):
    with pytest.raises(ValueError, match=f'{message}.*method="exact"'):
        AnovaICC().fit(families).conf_int_rho(method="jackknife")


def test_wald():
    half = stats.norm.ppf(0.95) * SOLES.se
    assert tuple(SOLES.conf_int_rho(0.1, method="wald")) == approx(
        (SOLES.rho - half, SOLES.rho + half)
    )
    assert SOLES.conf_int_rho(0.1, method="wald", as_published=True).high > SOLES.rho + half


def test_mean_of_a_balanced_design_is_the_t_test_on_family_means():
    peer = stats.ttest_1samp(load("dyestuff2").groupby("Batch").Yield.mean(), 0)
    for estimator in (SrivastavaICC, AnovaICC, BhargavaICC):
        result = fit(estimator, "dyestuff2")
        assert (result.tvalues["mean"], result.pvalues["mean"]) == approx(tuple(peer))
        assert tuple(result.conf_int().loc["mean"]) == approx(tuple(peer.confidence_interval()))


def test_intervals_and_tests_are_immutable_records():
    interval, test = SOLES.conf_int_rho(0.1), SOLES.test_rho()
    assert (interval.estimate, interval.alpha, interval.method) == (SOLES.rho, 0.1, "robust")
    assert np.asarray(interval).tolist() == [interval.low, interval.high]
    assert type(test) is iccstats.FTestResult
    assert test.__test__ is False
    for record, name in ((interval, "low"), (test, "pvalue")):
        with pytest.raises(AttributeError):
            setattr(record, name, 0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: SOLES.conf_int_rho(95), "alpha=0.05"),
        (lambda: SOLES.conf_int_rho(method="jacknife"), "Did you mean 'jackknife'"),
        (lambda: SOLES.conf_int_rho(as_published=True), "only to 'wald'"),
        (lambda: SOLES.test_rho(-0.5), "-0.166667"),
        (lambda: SOLES.test_rho(1), "not including"),
        (lambda: SOLES.test_rho(np.nan), "finite"),
        (lambda: SOLES.test_rho(alternative="larger"), "'greater'"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()
