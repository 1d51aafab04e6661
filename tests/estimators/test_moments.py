import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from pytest import approx

from iccstats import AnovaICC, BhargavaICC, BoundaryWarning, SrivastavaICC
from tests.helpers import (
    EXPECTED,
    LONG,
    PEERS,
    bounds_allowed,
    correlation_matrix,
    dense_f,
    dense_gls,
    draw,
    fit,
    fit_each,
    frames,
)


def check_against_expected(srivastava, bhargava, expected):
    for result, figures in ((srivastava, expected["srivastava"]), (bhargava, expected["bhargava"])):
        assert {name: getattr(result, name) for name in figures} == approx(
            figures, rel=1e-7, abs=1e-7
        )
        exact = result.using("exact")
        assert tuple(exact.conf_int_rho()) == approx(expected["exact_interval"], abs=1e-7)
        assert exact.test_rho(0.5).statistic == approx(expected["F_at_rho_0.5"], abs=1e-7)


@pytest.mark.parametrize("name", ["sole_patterns", "dyestuff", "dyestuff2", "rat_pups", "siblings"])
def test_independent_calculation(name):
    check_against_expected(fit(SrivastavaICC, name), fit(BhargavaICC, name), EXPECTED[name])


@pytest.mark.parametrize("split", ["split_2011", "split_2017"])
def test_independent_calculation_on_the_papers_splits(split):
    results = (fit_each("sole_patterns", split, kind) for kind in (SrivastavaICC, BhargavaICC))
    for label, *pair in zip("AB", *results, strict=True):
        check_against_expected(*pair, EXPECTED[f"sole_patterns by {split}"][label])


@pytest.mark.parametrize("name", [name for name in PEERS if not name.startswith("nist")])
def test_anova_matches_r(name):
    result, peer = fit(AnovaICC, name), PEERS[name]["anova"]
    test = result.test_rho(alternative="greater")
    assert result.rho == approx(peer["icc"], abs=1e-10)
    assert result.var_within == approx(peer["msw"])
    assert result.var_between == approx((peer["msb"] - peer["msw"]) / peer["n0"])
    assert tuple(result.conf_int_rho(method="anova")) == approx((peer["lower"], peer["upper"]))
    assert (test.statistic, test.df) == (approx(peer["F"]), (peer["df1"], peer["df2"]))
    assert test.pvalue == approx(peer["p"], rel=1e-8, abs=0)


@pytest.mark.parametrize("name", ["nist_atmwtag", "nist_smls04", "nist_smls07"])
def test_nist(name):
    result, peer = fit(AnovaICC, name), PEERS[name]["anova"]["after_rounding_input_to_float64"]
    assert result.test_rho().statistic == approx(peer["F"], rel=1e-12)
    assert result.rho == approx(peer["icc"], rel=1e-12)


@given(frames())
def test_bhargava_solves_the_dense_equation(data):
    with bounds_allowed():
        result = BhargavaICC(**LONG).fit(data)
    bound = -1 / (data.group.value_counts().max() - 1)
    if result.rho == bound:
        assert dense_f(data.value, data.group, bound + 1e-7)[0] < 1
        return
    assert dense_f(data.value, data.group, result.rho)[0] == approx(1)
    _, beta, information = dense_gls(data.value, data.group, result.rho)
    assert result.mean == approx(beta[0])
    model_se = np.sqrt(result.variance / information[0, 0])
    if any("just above the lower bound" in note for note in result.notes):
        assert result.bse["mean"] > model_se  # test_beside_bound.py checks its value
    else:
        assert result.bse["mean"] == approx(model_se)


def test_anova_se_is_the_delta_method_on_quadratic_forms():
    data = draw([2, 3, 3, 9, 1, 5], 0.5, np.random.default_rng(0))
    result, n = AnovaICC(**LONG).fit(data), len(data)
    Z = pd.get_dummies(data.group).to_numpy(float)
    hat, V = Z @ np.linalg.pinv(Z), correlation_matrix(data.group, result.rho)
    between, within = (hat - 1 / n) / 5, (np.eye(n) - hat) / (n - 6)
    n0 = np.trace(between @ Z @ Z.T)
    gradient = (np.trace(within @ V) * between - np.trace(between @ V) * within) / n0
    assert result.se == approx(np.sqrt(2 * np.trace(gradient @ V @ gradient @ V)))
    assert result.bse["mean"] == approx(np.sqrt(result.variance * V.sum()) / n)


@pytest.mark.parametrize("estimator", [SrivastavaICC, AnovaICC, BhargavaICC])
def test_se_matches_the_spread_of_estimates(estimator):
    rng, sizes = np.random.default_rng(3), [2, 3, 4, 9] * 40
    results = [estimator(**LONG).fit(draw(sizes, 0.3, rng)) for _ in range(500)]
    # 500 draws know a standard deviation to 3.2%.
    assert np.mean([r.se for r in results]) == approx(np.std([r.rho for r in results]), rel=0.11)


@pytest.mark.parametrize("estimator", [SrivastavaICC, AnovaICC])
def test_an_estimate_below_the_bound_is_not_clipped(estimator):
    with pytest.warns(BoundaryWarning, match="unclipped"):
        result = estimator().fit([[0, 10], [1, 9.2], [2, 7.9], [4, 5, 6, 5, 5, 5.2]])
    assert result.rho < -0.2
    assert "unclipped" in " ".join(result.notes)
    with pytest.warns(BoundaryWarning, match="shrunk"):
        assert tuple(result.conf_int_rho()) == (-0.2, -0.2)
