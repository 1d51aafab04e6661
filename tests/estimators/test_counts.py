import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import optimize, special, stats

import iccstats
from iccstats import AssumptionWarning, BoundaryWarning, CountICC, calibrate, simulate
from iccstats._designs.latent import quadrature
from tests.helpers import LONG, bounds_allowed, load

EPILEPSY = iccstats.datasets.load_epilepsy()
SEIZURES = {"value": "seizures", "groups": "subject"}


def counts(seed, n_groups=20, mean=4, sigma=0.7, theta=3):
    rng, groups = np.random.default_rng(seed), np.arange(4 * n_groups) // 4
    x, time = rng.normal(size=len(groups)), rng.uniform(0.5, 2, len(groups))
    means = mean * time * np.exp(0.3 * x + sigma * rng.normal(size=n_groups)[groups])
    value = rng.poisson(means * rng.gamma(theta, 1 / theta, len(groups)))
    return pd.DataFrame({"value": value, "group": groups, "x": x, "time": time})


def dense(data, rho, parameters):
    """The log-likelihood by SciPy's distribution on a plain grid, for families of four."""
    eta, theta = np.log(data.time) + parameters[0] + parameters[1] * data.x, np.exp(parameters[2])
    typical = np.exp(eta).mean()
    variance = optimize.brentq(
        lambda v: v / (v + np.log(1 + np.exp(-v / 2) / typical + 1 / theta)) - rho, 0, 50
    )
    z = np.linspace(-7, 7, 71)
    means = np.exp(eta.to_numpy()[:, None] + variance**0.5 * z)
    logs = stats.nbinom.logpmf(data.value.to_numpy()[:, None], theta, theta / (theta + means))
    logs = logs.reshape(-1, 4, len(z)).sum(axis=1) + stats.norm.logpdf(z)
    return special.logsumexp(logs, axis=1, b=0.2).sum()


def test_the_epilepsy_trial():
    # From a dense evaluation of the likelihood. glmmTMB's Laplace fit has 0.855 and 7.21.
    result = CountICC(**SEIZURES).fit(EPILEPSY)
    found = [result.rho, result.var_between, result.theta, result.llf]
    assert found == approx([0.78450924, 0.85838895, 7.1726996, -657.00115664], rel=1e-6)
    assert result.aic == approx(6 - 2 * result.llf)
    assert result.var_between / result.variance == approx(result.rho)
    plain = iccstats.BhargavaICC(**SEIZURES).fit(EPILEPSY)
    assert [*result.observed.conf_int_rho()] == approx([*plain.conf_int_rho(method="robust")])
    assert iccstats.design_effect(result).estimate == approx(1 + 3 * plain.rho)
    assert pickle.loads(pickle.dumps(result)).report() == result.report()


def test_poisson_agrees_with_glmer_and_warns():
    with pytest.warns(AssumptionWarning, match="overdispersed.*gives 0.78"):
        result = CountICC.from_formula("seizures ~ trt", "subject", distribution="poisson").fit(
            EPILEPSY
        )
    # From lme4 1.1-31, with 25 nodes.
    assert [result.var_between, *result.params[1:]] == approx(
        [0.8773186, 1.7714764, -0.2882229], abs=1e-5
    )
    assert (result.theta, result.conf_int_rho().method) == (np.inf, "adjusted-profile")


def test_the_profile_and_the_standard_errors_are_those_of_the_dense_likelihood():
    data, estimator = counts(0), CountICC(**LONG, exposure="time", covariates=["x"])
    result = estimator.fit(data)
    best = np.array([*result.params, np.log(result.theta)])
    assert [dense(data, best[0], best[1:]), 80 * estimator.score(data)] == approx([result.llf] * 2)
    for limit in result.conf_int_rho(method="profile"):
        least = optimize.minimize(lambda x, rho=limit: -dense(data, rho, x), best[1:]).fun
        assert 2 * (result.llf + least) == approx(stats.chi2.ppf(0.95, 1), abs=1e-5)

    def second(u, v):
        points = [(a * b, best + a * u + b * v) for a in (-1, 1) for b in (-1, 1)]
        return sum(sign * dense(data, at[0], at[1:]) for sign, at in points) / 4e-6

    hessian = [[second(u, v) for u in 1e-3 * np.eye(4)] for v in 1e-3 * np.eye(4)]
    expected = np.sqrt(-np.diag(np.linalg.inv(hessian)))
    assert result.bse[["rho", "x"]].tolist() == approx(expected[[0, 2]], rel=1e-3)


@settings(max_examples=4, deadline=None)
@given(st.integers(0, 2**32))
def test_the_unit_of_exposure_and_the_order_of_rows_do_not_matter(seed):
    data = counts(seed, 10)
    other = data.assign(time=1000 * data.time).sample(frac=1, random_state=0)
    with bounds_allowed():
        first, second = (CountICC(**LONG, exposure="time").fit(each) for each in (data, other))
    assert [second.rho, second.observed.rho, *second.conf_int_rho()] == approx(
        [first.rho, first.observed.rho, *first.conf_int_rho()], abs=1e-6
    )


def test_counts_in_the_millions_give_the_variance_of_the_logarithms():
    data = counts(1, mean=5e6, theta=1e12)
    with bounds_allowed():
        result = CountICC(**LONG, exposure="time", covariates=["x"]).fit(data)
    logs = (np.log(data.value / data.time) - 0.3 * data.x).groupby(data.group).mean()
    assert result.var_between == approx(logs.var(ddof=0), rel=1e-3)
    low, high = result.conf_int_rho()
    assert 0.99999 < low < result.rho < high < 1


def test_estimates_on_the_bounds():
    data = {"value": [3, 4, 5, 4] * 10, "group": np.arange(40) // 4}
    with pytest.warns(BoundaryWarning) as caught:
        result = CountICC(**LONG).fit(data)
    assert ["at 0" in str(caught[0].message), "infinite" in str(caught[1].message)] == [True] * 2
    assert (result.rho, result.theta, result.conf_int_rho().low) == (0, np.inf, 0)
    assert result.llf == approx(stats.poisson.logpmf(data["value"], 4).sum())


def test_many_zeros_are_pointed_out():
    data = counts(2, 60, mean=30, sigma=0.3, theta=1e6).assign(time=1.0)
    data.loc[::7, "value"] = 0
    with bounds_allowed(), pytest.warns(AssumptionWarning, match="35 zeros"):
        CountICC(**LONG).fit(data)


@pytest.mark.parametrize(
    ("options", "change", "message"),
    [
        ({}, {"seizures": EPILEPSY.seizures - 1}, "negative value -1"),
        ({}, {"seizures": EPILEPSY.seizures / 2}, "fractional value 2.5"),
        ({}, {"seizures": 0}, "all zero"),
        ({"exposure": "weeks"}, {"weeks": EPILEPSY.period - 1}, "'weeks' must be positive"),
        ({"distribution": "normal"}, {}, "distribution"),
        (
            {"covariates": ["trt"]},
            {"seizures": EPILEPSY.seizures.where(EPILEPSY.trt != "placebo", 0)},
            "only zeros.*trt",
        ),
    ],
)
def test_refusals(options, change, message):
    with pytest.raises(ValueError, match=message):
        CountICC(**SEIZURES, **options).fit(EPILEPSY.assign(**change))


def test_comparisons():
    first, second = (CountICC(**SEIZURES).fit(arm) for _, arm in EPILEPSY.groupby("trt"))
    joint = optimize.minimize_scalar(
        lambda rho: first.test_rho(rho).statistic + second.test_rho(rho).statistic,
        bounds=sorted([first.rho, second.rho]),
    )
    assert first.test_equal(second).statistic == approx(joint.fun, abs=1e-6)
    with pytest.raises(ValueError, match="latent log scale.*attribute observed"):
        first.test_equal(second.observed)


def test_simulations_keep_the_model_of_the_result():
    pilot = CountICC(**LONG, exposure="time").fit(counts(3))
    estimator = CountICC(**LONG, exposure="exposure")
    result = estimator.fit(simulate(pilot, 0.3, n_groups=1000))
    assert abs(result.rho - 0.3) < 3 * result.se
    assert [result.theta, result.mean_count] == approx([pilot.theta, pilot.mean_count], rel=0.15)
    sample = simulate(pilot.observed, 0.2, n_groups=20_000).eval("value = value / exposure")
    assert iccstats.BhargavaICC(**LONG).fit(sample).rho == approx(0.2, abs=0.02)
    row = calibrate(pilot, n_samples=30).loc["profile"]
    assert (row.coverage > 0.8, row.undefined) == (True, 0)


def test_working_in_chunks_changes_nothing(monkeypatch):
    estimator = CountICC(**LONG, covariates=["x"])
    expected = estimator.fit(counts(4)).conf_int().to_numpy()
    monkeypatch.setattr(quadrature, "_VALUES_AT_ONCE", 1500)
    monkeypatch.setattr(quadrature, "_FEW_CELLS", 0)
    assert estimator.fit(counts(4)).conf_int().to_numpy() == approx(expected, abs=1e-6)


def test_the_measurement_error_of_counts_does_not_assume_normality():
    observed = CountICC(value="seizures", groups="subject").fit(load("epilepsy")).observed
    assert observed.measurement_error().method == "robust"
