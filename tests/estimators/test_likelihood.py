import numpy as np
import pytest
from hypothesis import given
from pytest import approx
from scipy import stats

from iccstats import BoundaryWarning, EquicorrelationMLE
from tests.helpers import (
    LONG,
    PEERS,
    bounds_allowed,
    correlation_matrix,
    dense_loglik,
    draw,
    fit,
    frames,
    load,
)

NO_MAXIMUM = [[0.0, 2.0], [0.4, 1.8], [1.7, 0.1], [0.2, 1.0, 1.9, 0.6, 1.4]]


@pytest.mark.parametrize("kind", ["ml", "reml"])
@pytest.mark.parametrize("name", [name for name in PEERS if "ml" in PEERS[name]])
def test_matches_lme4_and_nlme(name, kind):
    result, peer = fit(EquicorrelationMLE, name, reml=kind == "reml"), PEERS[name][kind]
    assert (result.rho, result.llf) == approx((peer["rho"], peer["loglik"]), abs=1e-6, rel=0)
    assert (result.variance, result.mean) == approx((peer["variance"], peer["mean"]), rel=1e-6)
    assert result.aic == approx(6 - 2 * peer["loglik"])
    assert result.bic == approx(3 * np.log(result.nobs) - 2 * peer["loglik"])


@pytest.mark.parametrize("reml", [False, True])
@given(frames())
def test_estimate_is_the_highest_peak_of_the_dense_likelihood(reml, data):
    with bounds_allowed():
        result = EquicorrelationMLE(**LONG, reml=reml).fit(data)
    bound = -1 / (data.group.value_counts().max() - 1)
    grid = bound + (1 - bound) * np.linspace(0.003, 0.999, 120) ** 2
    heights = np.array([dense_loglik(data.value, data.group, rho, reml=reml) for rho in grid])
    peaks = heights[1:-1][(heights[1:-1] > heights[:-2]) & (heights[1:-1] > heights[2:])]
    if result.llf == np.inf:
        assert (result.rho, len(peaks), reml) == (bound, 0, False)
    else:
        assert result.llf >= (heights if reml else peaks).max(initial=-np.inf) - 1e-9
        at_estimate = dense_loglik(data.value, data.group, max(result.rho, bound + 1e-8), reml=reml)
        assert result.llf == approx(at_estimate, abs=1e-5)


@pytest.mark.parametrize("reml", [False, True])
def test_profile_interval_and_test(reml):
    data, result = load("sole_patterns"), fit(EquicorrelationMLE, "sole_patterns", reml=reml)
    interval = result.conf_int_rho(0.1, method="profile")
    drops = [
        result.llf - dense_loglik(data.intensity, data.family, end, reml=reml) for end in interval
    ]
    assert drops == approx([stats.chi2.ppf(0.9, 1) / 2] * 2)
    assert interval.low < result.rho < interval.high
    assert result.test_rho(interval.high, method="profile").pvalue == approx(0.1)


def test_se_for_equal_sizes_is_fishers():
    result = fit(EquicorrelationMLE, "dyestuff")
    assert result.se == approx((1 - result.rho) * (1 + 4 * result.rho) * np.sqrt(2 / (6 * 5 * 4)))


@pytest.mark.parametrize("reml", [False, True])
def test_se_is_that_of_the_dense_expected_information(reml):
    result, groups = fit(EquicorrelationMLE, "rat_pups", reml=reml), load("rat_pups").Litter
    matrix = correlation_matrix(groups, result.rho)
    precision = np.linalg.inv(matrix)
    if reml:
        precision -= np.outer(precision.sum(0), precision.sum(0)) / precision.sum()
    slopes = [precision @ (correlation_matrix(groups, 1) - np.eye(len(groups))), precision @ matrix]
    information = [[np.trace(a @ b) / 2 for a in slopes] for b in slopes]
    assert result.se == approx(np.sqrt(np.linalg.inv(information)[0, 0]))


def test_nonnegative():
    with pytest.warns(BoundaryWarning, match="held at 0"):
        result = fit(EquicorrelationMLE, "dyestuff2", nonnegative=True)
    data = load("dyestuff2")
    assert (result.rho, result.var_between) == (0, 0)
    assert result.llf == approx(dense_loglik(data.Yield, data.Batch, 0))
    assert result.conf_int_rho().low == result.conf_int_rho(method="profile").low == 0
    assert fit(EquicorrelationMLE, "rat_pups", nonnegative=True).rho == approx(
        PEERS["rat_pups"]["ml"]["rho"]
    )
    with pytest.raises(TypeError, match="True or False"):
        fit(EquicorrelationMLE, "dyestuff", reml="False")


def test_without_an_interior_maximum():
    with pytest.warns(BoundaryWarning, match="no interior maximum"):
        result = EquicorrelationMLE().fit(NO_MAXIMUM)
    assert (result.rho, result.llf) == (-0.25, np.inf)
    assert (result.bse > 0.05).all()
    with pytest.raises(ValueError, match='no interior maximum.*"exact"'):
        result.conf_int_rho(method="profile")
    other = EquicorrelationMLE(**LONG).fit(draw([3] * 12, 0.6, np.random.default_rng(0)))
    for method in ("lrt", "score"):
        with pytest.raises(ValueError, match='population 1.*"pivot".*"bootstrap"'):
            result.test_equal(other, method=method)
    for hypothesis in ("rho", "variance", "both"):
        assert 0 < result.test_equal(other, hypothesis=hypothesis, n_resamples=49).pvalue <= 1


def test_tied_largest_families_do_not_draw_reml_to_the_bound():
    families = [[1, 2, 3], [1.5, 2, 2.5], [8, 9], [5, 4], [-3, -2], [12, 11]]
    assert EquicorrelationMLE(reml=True).fit(families).rho > 0.9


def test_profile_test_refuses_the_spike():
    result = EquicorrelationMLE(**LONG).fit(draw([2, 3, 3, 2, 5], 0.9, np.random.default_rng(0)))
    assert result.test_rho(-0.24, method="profile").pvalue < 0.05
    with pytest.raises(ValueError, match="beside the lower bound"):
        result.test_rho(-0.25, method="profile")
