"""The adjusted profile likelihood, and the observed rho of families of unequal sizes."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pytest import approx
from scipy import optimize, special, stats

import iccstats
from iccstats import AssumptionWarning, BinaryICC, calibrate
from tests.helpers import LONG, bounds_allowed, load, margin

HERDS = {"value": "incidence", "trials": "size", "groups": "herd"}
CBPP = load("cbpp").assign(odd=lambda rows: rows.herd % 2)
COUNTS = {"value": "events", "trials": "n", "groups": "trial"}


def slow_adjusted(rho):
    """The adjusted log-likelihood of cbpp and the coefficients' information, by brute force."""
    herds = CBPP.groupby("herd").agg({"incidence": "sum", "size": "sum", "odd": "first"})
    events, trials, odd = herds.to_numpy().T[..., None]
    z = np.linspace(-9, 9, 601)
    effects, weights = np.sqrt(np.pi**2 / 3 * rho / (1 - rho)) * z, special.softmax(-z * z / 2)

    def loss(beta):
        chances = special.expit(beta[0] + beta[1] * odd + effects)
        return -np.log(chances**events * (1 - chances) ** (trials - events) @ weights).sum()

    best, steps = optimize.minimize(loss, [-2, 0], tol=1e-7).x, 1e-3 * np.eye(2)
    information = (
        np.array(
            [
                [
                    loss(best + a + b)
                    - loss(best + a - b)
                    - loss(best - a + b)
                    + loss(best - a - b)
                    for a in steps
                ]
                for b in steps
            ]
        )
        / 4e-6
    )
    return -loss(best) - np.linalg.slogdet(information)[1] / 2 + np.log(1 - rho), information


def test_the_adjusted_profile_and_the_t_tests_match_their_definitions():
    result = BinaryICC(**HERDS, covariates=["odd"]).fit(CBPP)
    top = optimize.minimize_scalar(lambda rho: -slow_adjusted(rho)[0], bounds=(0.05, 0.5))
    interval = result.conf_int_rho()
    assert interval.method == "adjusted-profile"
    for limit in interval:
        assert 2 * (-top.fun - slow_adjusted(limit)[0]) == approx(stats.chi2.ppf(0.95, 1), abs=1e-3)
    se = np.sqrt(np.diag(np.linalg.inv(slow_adjusted(top.x)[1])))
    assert result.bse.to_numpy()[1:] == approx(se, rel=1e-3)
    assert result.pvalues["odd"] == approx(2 * stats.t.sf(abs(result.tvalues["odd"]), 15 - 2))


def test_only_coefficients_between_families_get_t_tests_even_with_a_stray_row():
    stray = CBPP.assign(odd=CBPP.odd.mask(CBPP.index == CBPP["size"].idxmin(), lambda x: 1 - x))
    result = BinaryICC(**HERDS, covariates=["odd", "period"]).fit(stray)
    low, high = result.conf_int().T.to_numpy()
    multiples = ((high - low) / 2 / result.bse)[["odd", "period"]]
    assert multiples.tolist() == approx([stats.t.ppf(0.975, 13), stats.norm.ppf(0.975)])


def test_the_adjusted_interval_covers_and_holds_the_estimate():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(12, 5)), columns=[*"abcde"]).assign(trial=range(12), n=50)
    frame["events"] = rng.binomial(50, special.expit(rng.normal(size=12)))
    result = BinaryICC(**COUNTS, covariates=[*"abcde"]).fit(frame)
    rates = calibrate(result, 0.15, method=["profile", "adjusted-profile"], n_samples=200).coverage
    assert rates["profile"] < 0.8
    assert rates["adjusted-profile"] == approx(0.95, abs=margin(0.95, 200))
    narrow = result.conf_int_rho(0.5)
    assert narrow.low == approx(result.rho)
    assert "widened" in narrow.notes[-1]


UNEQUAL = pd.DataFrame(
    {
        "trial": range(7),
        "n": [15, 22, 31, 48, 70, 40_000, 65_000],
        "events": [2, 9, 7, 20, 17, 200, 450],
    }
)


@pytest.mark.parametrize("route", ["counts", "summaries", "lazy"])
@pytest.mark.filterwarnings("ignore:.*rarer value:iccstats.AssumptionWarning")
def test_the_observed_rho_solves_its_equation_on_every_route(route):
    if route == "summaries":
        result = BinaryICC().fit_summaries(UNEQUAL.rename(columns={"n": "count", "events": "sum"}))
    else:
        data = pl.LazyFrame(UNEQUAL.to_dict("list")) if route == "lazy" else UNEQUAL
        result = BinaryICC(**COUNTS).fit(data)
    observed, n, means = result.observed, UNEQUAL.n, UNEQUAL.events / UNEQUAL.n
    weights = n * (1 - observed.rho) / (1 + (n - 1) * observed.rho)
    between = weights @ (means - np.average(means, weights=weights)) ** 2 / 6
    variances = means * (1 - means) * n / (n - 1)
    within = np.average(variances, weights=(n - 1) / (1 + (n - 1) * observed.rho))
    assert between == approx(within) == observed.var_within
    assert observed.rho in observed.conf_int_rho()
    assert observed.measurement_error().estimate == approx(within**0.5)


def test_the_observed_rho_with_covariates_is_reweighted_too():
    plain = BinaryICC(**COUNTS).fit(UNEQUAL).observed.rho
    adjusted = BinaryICC(**COUNTS, covariates=["x"]).fit(UNEQUAL.assign(x=[0, 1, 1, 0, 0, 1, 0]))
    assert plain < 0.2
    assert adjusted.observed.rho == approx(plain, abs=0.05)


def test_equal_sizes_give_the_anova_estimate_and_very_unequal_ones_a_warning_elsewhere():
    data = iccstats.simulate([6] * 30, 0.3, prevalence=0.3)
    anova = iccstats.AnovaICC(**LONG).fit(data)
    assert BinaryICC(**LONG).fit(data).observed.rho == approx(anova.rho)
    uneven = iccstats.simulate([6] * 30 + [900], 0.3, prevalence=0.3)
    with bounds_allowed(), pytest.warns(AssumptionWarning, match="far too high. BinaryICC is"):
        iccstats.BhargavaICC(**LONG).fit(uneven)


def test_the_summary_says_what_was_counted():
    assert "counted in 'incidence', in 11.8%" in BinaryICC(**HERDS).fit(CBPP).summary().as_text()
