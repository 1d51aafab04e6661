import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import integrate, optimize, special, stats
from sklearn.model_selection import GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import iccstats
from iccstats import (
    AssumptionWarning,
    BinaryICC,
    BoundaryWarning,
    DataError,
    calibrate,
    design_effect,
    effective_sample_size,
    simulate,
)
from iccstats._designs.binary.links import LINKS
from iccstats._designs.latent import likelihood, quadrature
from tests.helpers import DESIGNS, LONG, bounds_allowed, load, margin

HERDS = {"value": "incidence", "trials": "size", "groups": "herd"}
CBPP = load("cbpp").astype({"period": "category"})
ANIMALS = (
    CBPP.loc[CBPP.index.repeat(CBPP["size"])]
    .assign(ill=lambda rows: rows.groupby(level=0).cumcount() < rows.incidence)[
        ["herd", "period", "ill"]
    ]
    .reset_index(drop=True)
)
ILL = {"value": "ill", "groups": "herd"}
CHANCES = {"logit": special.expit, "probit": special.ndtr}


def figures(result):
    observed = result.observed
    return [
        *result.conf_int().to_numpy().ravel(),
        *(result.rho, result.llf, result.nobs, result.n_groups, result.n_dropped),
        *(observed.rho, *observed.conf_int().to_numpy().ravel()),
    ]


def integrated(events, trials, eta, sigma, link="logit"):
    """One family's log-likelihood, by SciPy's adaptive quadrature."""

    def density(z):
        at = np.add(eta, sigma * z)
        logs = special.xlogy(events, CHANCES[link](at))
        logs += special.xlogy(np.subtract(trials, events), CHANCES[link](-at))
        return np.exp(np.sum(logs) - z * z / 2)

    edges = np.add.outer(-np.ravel(eta), [-30, -5, 0, 5, 30]).ravel() / sigma
    area = integrate.quad(
        density, -12, 12, points=edges[abs(edges) < 12], epsabs=0, epsrel=1e-11, limit=500
    )
    return np.log(area[0] / np.sqrt(2 * np.pi))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("cbpp", HERDS),
        ("cbpp_period", {**HERDS, "covariates": ["period"]}),
        ("cbpp_probit", {**HERDS, "link": "probit"}),
        ("visits", {}),
        ("visits_time", {"covariates": ["time"]}),
    ],
)
def test_lme4(name, options):
    data, peer = CBPP, DESIGNS["lme4"][name]
    if name.startswith("visits"):
        data = load("visits")
        options |= {"value": "outcome", "groups": "patient", "event": "ill"}
    result = BinaryICC(**options).fit(data)
    expected = [peer["variance"], peer["rho"], *peer["coefficients"].values()]
    assert [result.var_between, *result.params] == approx(expected, rel=1e-5)


def test_the_profile_interval_and_its_tests():
    result = BinaryICC(**HERDS).fit(CBPP)
    low, high = result.conf_int_rho()
    assert [low, high] == approx(DESIGNS["expected"]["cbpp_profile"], abs=1e-6)
    assert [result.test_rho(low).pvalue, result.test_rho(high).pvalue] == approx([0.05] * 2)
    pooled = stats.bernoulli.logpmf(ANIMALS.ill, ANIMALS.ill.mean()).sum()
    test = result.test_rho()
    assert test.statistic == approx(2 * (result.llf - pooled))
    assert test.pvalue == approx(stats.chi2.sf(test.statistic, 1) / 2)
    with pytest.raises(ValueError, match="from 0 up to"):
        result.test_rho(-0.01)


def test_standard_errors_are_those_of_the_observed_information():
    result, herds = BinaryICC(**HERDS).fit(CBPP), CBPP.groupby("herd")[["incidence", "size"]].sum()

    def llf(rho, level):
        sigma = np.pi * np.sqrt(rho / (1 - rho) / 3)
        return sum(integrated(y, n, level, sigma) for y, n in herds.to_numpy())

    assert llf(*result.params) == approx(result.llf)
    steps = 1e-3 * np.eye(2)
    hessian = [
        [
            sum(a * b * llf(*result.params + a * u + b * v) for a in (-1, 1) for b in (-1, 1))
            for u in steps
        ]
        for v in steps
    ]
    assert result.bse.to_numpy() ** 2 == approx(np.diag(np.linalg.inv(hessian)) * -4e-6, rel=1e-3)


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("sigma", [0.01, 1, 4, 50])
def test_quadrature(link, sigma):
    families = [([0], [2]), ([1], [2]), ([300], [300]), ([7], [300]), ([0, 1, 5], [3, 1, 9])]
    for (events, trials), level in zip(families, [-0.6, 0.3, 1.5, -1, 0.2], strict=True):
        eta = level * np.hypot(1, sigma) + np.arange(len(events))
        units = quadrature.Units(
            eta,
            np.zeros(len(eta), int),
            tuple(np.array([events, trials], float)),
            np.array([len(eta)]),
            np.array([sigma]),
        )
        found = quadrature.marginal(units, LINKS[link], np.ones((1, 1)), np.ones((1, 1)))
        assert found.llf[0] == approx(integrated(events, trials, eta, sigma, link), abs=1e-7)


def test_huge_counts_give_the_variance_of_the_logits():
    logits = np.random.default_rng(0).normal(-2, 0.7, 25)
    data = {"y": np.rint(1e9 * special.expit(logits)), "g": np.arange(25)}
    result = BinaryICC(value="y", groups="g", trials=10**9).fit(data)
    assert result.var_between == approx(logits.var(), rel=1e-5)


@pytest.mark.parametrize("covariates", [None, ["period"]])
def test_rows_counts_and_labels_agree(covariates):
    expected = BinaryICC(**HERDS, covariates=covariates).fit(CBPP)
    words = ANIMALS.ill.map({True: "yes", False: "no"})
    for ill in (ANIMALS.ill, ANIMALS.ill + 1, words, words.astype("category")):
        result = BinaryICC(**ILL, covariates=covariates).fit(ANIMALS.assign(ill=ill))
        assert figures(result) == approx(figures(expected))
    assert "'yes', in 11.8%" in result.summary().as_text()
    swapped = BinaryICC(**ILL, covariates=covariates, event=False).fit(ANIMALS)
    assert [swapped.rho, *-swapped.params[1:]] == approx([*expected.params])
    plain = iccstats.BhargavaICC(**ILL, covariates=covariates).fit(ANIMALS)
    assert "BinaryICC" in plain.notes[0]
    assert [*expected.observed.conf_int_rho()] == approx([*plain.conf_int_rho()])


@settings(max_examples=15)
@given(st.integers(0, 2**32), st.sampled_from(list(LINKS)))
def test_swapping_the_values_and_shuffling_leave_rho_alone(seed, link):
    data = simulate([2, 3, 9] * 15, 0.4, prevalence=0.4, link=link, rng=seed)
    other = data.assign(value=1 - data.value).sample(frac=1, random_state=0)
    with bounds_allowed():
        first, second = (BinaryICC(**LONG, link=link).fit(each) for each in (data, other))
    assert [second.rho, *second.conf_int_rho()] == approx(
        [first.rho, *first.conf_int_rho()], abs=1e-6
    )


def test_formulas():
    expected = BinaryICC(**ILL, covariates=["period"]).fit(ANIMALS)
    data = ANIMALS.assign(**{"a ~ b": np.where(ANIMALS.ill, "yes", "no")})
    for left in ("ill", "`a ~ b`", 'I(`a ~ b` == "yes")'):
        result = BinaryICC.from_formula(f"{left} ~ period", "herd").fit(data)
        assert figures(result) == approx(figures(expected))
    counted = BinaryICC.from_formula("incidence ~ period", "herd", trials="size").fit(CBPP)
    assert figures(counted) == approx(figures(expected))


@pytest.mark.parametrize("lazy", [lambda d: pl.from_pandas(d).lazy(), duckdb.from_df])
def test_lazy_frames(lazy):
    words = ANIMALS.assign(ill=ANIMALS.ill.map({True: "yes", False: "no"}).mask(ANIMALS.index < 3))
    counts = CBPP.assign(incidence=CBPP.incidence.mask(CBPP.index == 4))
    for options, data in ((ILL, ANIMALS), (ILL, words), (HERDS, counts)):
        data = data.drop(columns="period")
        result, expected = (BinaryICC(**options).fit(each) for each in (lazy(data), data))
        assert figures(result) == approx(figures(expected))
        assert result.event == expected.event
    with pytest.raises(ValueError, match="exceeds 'size'"):
        BinaryICC(**HERDS).fit(lazy(counts.drop(columns="period").assign(size=3)))
    with pytest.raises(ValueError, match="must take two values"):
        BinaryICC(value="incidence", groups="herd").fit(lazy(counts.drop(columns="period")))


def test_summaries_and_wide_tables():
    expected = figures(BinaryICC(**HERDS).fit(CBPP))
    for columns in (["count", "sum"], ["count", "mean"], ["count", "mean", "var"]):
        table = ANIMALS.groupby("herd").ill.agg(columns)
        assert figures(BinaryICC().fit_summaries(table)) == approx(expected)
    assert figures(BinaryICC(**HERDS).fit_summaries(CBPP)) == approx(expected)
    families = [herd.tolist() for _, herd in ANIMALS.groupby("herd").ill]
    assert figures(BinaryICC().fit(families)) == approx(expected)
    with pytest.raises(ValueError, match="not the variance of zeros and ones"):
        BinaryICC().fit_summaries(table.assign(var=2.0))


def test_score_and_pipelines():
    for estimator, data in (
        (BinaryICC(**HERDS, covariates=["period"]), CBPP),
        (BinaryICC(**ILL, link="probit"), ANIMALS),
    ):
        assert estimator.fit(data).llf / 842 == approx(estimator.score(data))
    result, healthy = estimator.results_, ANIMALS.query("herd == 1 and not ill")
    expected = integrated(
        0, len(healthy), result.params["Intercept"], result.var_between**0.5, "probit"
    )
    assert estimator.score(healthy) == approx(expected / len(healthy))
    pipeline = make_pipeline(FunctionTransformer(), estimator)
    scores = cross_val_score(
        pipeline, ANIMALS, cv=GroupKFold(3).split(ANIMALS, groups=ANIMALS.herd)
    )
    assert scores == approx([result.llf / 842] * 3, abs=0.15)
    with pytest.raises(ValueError, match="but the fit saw"):
        estimator.fit(ANIMALS) and estimator.score(ANIMALS.assign(ill="yes"))


@pytest.mark.parametrize(
    ("options", "change", "message"),
    [
        (HERDS, {"incidence": 0}, "has no events"),
        (HERDS, {"incidence": CBPP["size"]}, "in every member"),
        (HERDS, {"size": 5}, "'incidence' exceeds 'size'"),
        (HERDS, {"incidence": CBPP.incidence / CBPP["size"]}, "multiply them by 'size'"),
        (HERDS, {"size": CBPP["size"] + 0.5}, "'size' must hold counts"),
        (HERDS, {"incidence": -1}, "whole and not negative"),
        ({**HERDS, "trials": None}, {}, "must take two values.*set trials="),
        ({**HERDS, "event": 1}, {}, "leave event unset"),
        ({**HERDS, "link": "cloglog"}, {}, "link"),
        (ILL, {"ill": False}, "False in every row"),
        (ILL, {"ill": np.resize(["yes", "no", "No"], 842)}, "'No', 'no'"),
        ({**ILL, "event": "ill"}, {}, "is not a value"),
        ({**ILL, "covariates": ["period", "x"]}, {"x": ANIMALS.ill * 3.0}, "separate 'ill'.*'x'"),
        ({**ILL, "covariates": ["x"]}, {"x": ANIMALS.ill & (ANIMALS.index < 50)}, "separate"),
        ({**ILL, "covariates": ["x", "z"]}, {"x": ANIMALS.herd, "z": ANIMALS.herd}, "collinear"),
    ],
)
def test_refusals(options, change, message):
    data = CBPP if "trials" in options else ANIMALS
    with pytest.raises(ValueError, match=message):
        BinaryICC(**options).fit(data.assign(**change))


def test_a_row_of_totals_is_pointed_out():
    herds = CBPP.groupby("herd")[["incidence", "size"]].sum()
    herds.loc["Total"] = herds.sum()
    with pytest.raises(DataError, match="'Total'"):
        BinaryICC(**HERDS).fit(herds)


def test_no_variation_within_families():
    data = pd.DataFrame({"value": np.repeat([0, 0, 1] * 10, 2), "group": np.arange(60) // 2})
    with pytest.warns(BoundaryWarning, match="no variation within"):
        result = BinaryICC(**LONG).fit(data)
    low, high = result.conf_int_rho()
    assert (result.rho, result.observed.rho, high) == (1, 1, 1)
    assert result.llf == approx(10 * np.log(1 / 3) + 20 * np.log(2 / 3), abs=1e-3)
    sigma = np.pi * np.sqrt(low / (1 - low) / 3)
    best = optimize.minimize_scalar(
        lambda level: -10 * integrated(2, 2, level, sigma) - 20 * integrated(0, 2, level, sigma),
        (-sigma, 0),
    )
    assert 2 * (result.llf + best.fun) == approx(stats.chi2.ppf(0.95, 1), abs=1e-4)
    assert "n/a" in result.summary().as_text()


def test_no_variation_between_families():
    with pytest.warns(BoundaryWarning, match="estimated at 0"):
        result = BinaryICC(value="y", groups="g", trials=10).fit({"y": [3, 4] * 6, "g": range(12)})
    low, high = result.conf_int_rho()
    assert (result.rho, low, result.test_rho().pvalue) == (0, 0, 0.5)
    assert result.test_rho(high).pvalue == approx(0.05)


@pytest.mark.parametrize(
    ("module", "limit"), [(likelihood, {"_MAX_STEPS": 1}), (quadrature, {"_NODES": [5]})]
)
def test_a_search_that_is_cut_short_gives_no_number(module, limit, monkeypatch):
    monkeypatch.setattr(module, *limit.popitem())
    with pytest.raises(ValueError, match="did not converge"):
        BinaryICC(**HERDS).fit(CBPP)


def test_comparisons():
    samples = [
        simulate([12] * 40, rho, prevalence=0.3, rng=seed) for seed, rho in enumerate([0.1, 0.5])
    ]
    first, second = (BinaryICC(**LONG).fit(each) for each in samples)
    test = first.test_equal(second)
    joint = optimize.minimize_scalar(
        lambda rho: first.test_rho(rho).statistic + second.test_rho(rho).statistic,
        bounds=(0.01, 0.9),
    )
    assert (test.statistic, test.method) == (approx(joint.fun), "profile")
    assert first.conf_int_diff(second, test.pvalue).high == approx(0, abs=1e-6)
    assert iccstats.equality_test(first, second, first).df == 2
    for other in (BinaryICC(**LONG, link="probit").fit(samples[1]), second.observed):
        with pytest.raises(ValueError, match="cannot be compared.*logit scale"):
            first.conf_int_diff(other)
    with pytest.raises(ValueError, match="attribute observed"):
        first.test_equal(second, paired=True)
    assert first.observed.test_equal(second.observed).method == "robust"
    assert first.observed.test_equal(second.observed, paired=True).n_shared == 40
    with pytest.warns(AssumptionWarning, match="too confident"):
        first.observed.conf_int_rho(method="exact")


def test_design_effects_are_on_the_observed_scale():
    result = BinaryICC(**HERDS).fit(CBPP)
    effect, limits = design_effect(result, 20.5, cv=0.4), result.observed.conf_int_rho()
    assert [*effect] == approx([1 + (1.16 * 20.5 - 1) * rho for rho in limits])
    sizes = CBPP.groupby("herd")["size"].sum()
    summed = {"sizes": sizes.mean(), "cv": sizes.std(ddof=0) / sizes.mean(), "n_groups": 15}
    assert [*effective_sample_size(result)] == approx([*effective_sample_size(result, **summed)])
    with pytest.raises(ValueError, match="cv=0"):
        design_effect(0.1, 20.5)
    with pytest.raises(ValueError, match="one mean size"):
        design_effect(0.1, [20, 30], cv=0.2)


@pytest.mark.parametrize("link", [*LINKS, "identity"])
def test_simulate(link):
    data = simulate([5] * 40_000, 0.3, prevalence=0.15, link=link)
    result = BinaryICC(**LONG, link="logit" if link == "identity" else link).fit(data)
    assert data.value.mean() == approx(0.15, abs=0.004)
    assert (result.observed if link == "identity" else result).rho == approx(0.3, abs=0.02)


@pytest.mark.parametrize("prevalence", [0.1, 0.4])
@pytest.mark.parametrize("sizes", [[20] * 30, [2] * 100], ids=["30 of 20", "pairs"])
def test_the_profile_interval_covers(sizes, prevalence):
    row = calibrate(sizes, 0.3, prevalence=prevalence, n_samples=600).loc["profile"]
    assert row.coverage == approx(0.95, abs=margin(0.95, 600))
    assert row.undefined == 0


def test_calibrate_takes_results_and_refuses_what_has_no_meaning():
    result = BinaryICC(**HERDS, covariates=["period"]).fit(CBPP)
    assert calibrate(result, n_samples=40).coverage["adjusted-profile"] > 0.8
    assert calibrate(result.observed, n_samples=200).coverage["robust"] > 0.9
    for options, message in (
        ({"prevalence": 0.2, "variance": 3}, "follows from its prevalence"),
        ({"link": "probit"}, "needs prevalence"),
        ({"prevalence": 0.2, "method": "exact"}, "latent scale"),
    ):
        with pytest.raises(ValueError, match=message):
            calibrate([4] * 9, 0.2, **options)


def test_the_observed_scale_keeps_its_intercept():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": np.arange(1000) // 10, "x": rng.normal(size=1000)})
    data["y"] = rng.uniform(size=1000) < special.expit(data.x)
    with bounds_allowed():
        without, usual = (BinaryICC.from_formula(f, "g").fit(data) for f in ("y ~ 0 + x", "y ~ x"))
    assert without.observed.rho == approx(usual.observed.rho)
    assert list(without.params.index) == ["rho", "x"]
    assert list(without.observed.params.index) == ["rho", "Intercept", "x"]
    assert "Intercept" not in without.summary().as_text()


@pytest.mark.parametrize("covariates", [None, ["x"]])
@pytest.mark.parametrize("n_mixed", [0, 1])
def test_families_that_all_but_agree_have_no_observed_interval(n_mixed, covariates):
    data = pd.DataFrame(
        {"group": np.arange(60) // 3, "x": np.random.default_rng(0).normal(size=60)}
    )
    data["value"] = (data.group % 2).mask(data.index < n_mixed, 1)
    with bounds_allowed():
        result = BinaryICC(**LONG, covariates=covariates).fit(data)
    with pytest.warns(AssumptionWarning, match="Report the latent"):
        assert result.observed.conf_int_rho().low < 0.5 < result.conf_int_rho().low


def test_a_wide_frame_of_labels():
    table = simulate([4] * 30, 0.5, prevalence=0.4).value.to_numpy().reshape(30, 4)
    words = pd.DataFrame(np.where(table, "yes", "no")).add_prefix("r").assign(id=range(30))
    estimator = BinaryICC(layout="wide", groups="id")
    assert figures(estimator.fit(words)) == approx(figures(BinaryICC().fit(table)))
    assert (estimator.results_.event, estimator.score(words)) == (
        "yes",
        approx(estimator.results_.llf / 120),
    )
