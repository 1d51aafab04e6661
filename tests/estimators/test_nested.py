import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf
from pytest import approx
from scipy import optimize, stats

import iccstats
from iccstats import BoundaryWarning, DataWarning, NestedICC, NestedSizes, calibrate, simulate
from tests.helpers import DESIGNS, bounds_allowed, load, margin

LEVELS = {"value": "value", "groups": ["outer", "inner"]}
WAFERS = {"value": "Thickness", "groups": ["Lot", "Wafer"]}
OXIDE = load("oxide")
UNEVEN = [[2, 5, 1], [3, 3], [6, 2, 2, 4], [4], [1, 7, 3]]
COVARIATES = ["own", "of_inner", "of_outer"]


def sample(seed=0, sizes=UNEVEN * 2):
    rng = np.random.default_rng(seed)
    outer = np.repeat(np.arange(len(sizes)), [sum(each) for each in sizes])
    inner = np.repeat(np.arange(sum(map(len, sizes))), np.concatenate(sizes))
    own, first, second, third, fourth, noise = rng.normal(size=(6, len(inner)))
    value = first[outer] + second[inner] + noise + own
    columns = value, outer, inner, own, third[inner], fourth[outer]
    return pd.DataFrame(dict(zip(["value", "outer", "inner", *COVARIATES], columns, strict=True)))


class Dense:
    """The model with whole covariance matrices. Variances are over that of the members."""

    def __init__(self, data, covariates):
        self.y, self.X = data.value.to_numpy(), np.c_[np.ones(len(data)), data[covariates]]
        self.A, self.B = (pd.get_dummies(data[n]).to_numpy(float) for n in ("outer", "inner"))

    def covariance(self, outer, inner):
        return np.eye(len(self.y)) + outer * self.A @ self.A.T + inner * self.B @ self.B.T

    def rss(self, outer, inner, *more):
        white = np.linalg.inv(np.linalg.cholesky(self.covariance(outer, inner)))
        X, y = white @ np.hstack([self.X, *more]), white @ self.y
        return np.sum((y - X @ np.linalg.lstsq(X, y, rcond=1e-9)[0]) ** 2)

    def deviance(self, outer, inner):
        V, n = self.covariance(outer, inner), len(self.y) - self.X.shape[1]
        logs = np.linalg.slogdet(V)[1] + np.linalg.slogdet(self.X.T @ np.linalg.solve(V, self.X))[1]
        return n * (1 + np.log(2 * np.pi * self.rss(outer, inner) / n)) + logs

    def pivots(self, n):
        """Draws of both correlations, through tables of the two sums of squares."""
        ranks = [np.linalg.matrix_rank(np.hstack([self.X, *Z])) for Z in ([], [self.A], [self.B])]
        u_outer, u_inner, u_error = (
            np.random.default_rng(0).chisquare(np.diff([*ranks, len(self.y)]), (n, 3)).T
        )
        within, grid = self.rss(0, 0, self.B), np.expm1(np.linspace(0, 4.5, 25))
        of_inner = np.array([self.rss(0, inner, self.A) for inner in grid])
        of_outer = np.array([[self.rss(outer, inner) for outer in grid] for inner in grid])
        place = np.interp(u_error / u_inner / within, 1 / (of_inner - within), np.arange(25))
        inner = np.interp(u_error / u_inner / within, 1 / (of_inner - within), grid)
        rows = [
            np.interp(u_error / u_outer / within, 1 / row, grid)
            for row in of_outer - of_inner[:, None]
        ]
        low = np.minimum(place.astype(int), 23)
        below, above = (np.array(rows)[at, np.arange(n)] for at in (low, low + 1))
        outer = below + (above - below) * (inner - grid[low]) / np.diff(grid)[low]
        return np.array([outer, outer + inner]) / (1 + outer + inner)


@pytest.mark.parametrize("name", ["oxide", "pupils", "pupils_year"])
def test_lme4(name):
    pupils = {"value": "score", "groups": ["school", "pupil"]}
    options = WAFERS if name == "oxide" else {**pupils, "covariates": name.split("_")[1:]}
    result, peer = NestedICC(**options).fit(load(name.split("_")[0])), DESIGNS["lme4"][name]
    inner, outer, within = peer["components"].values()
    assert [*result.variance_components, result.llf] == approx(
        [outer, inner, within, peer["reml_loglik"]], rel=1e-5
    )
    assert result.rho.to_numpy() * (outer + inner + within) == approx(
        [outer, outer + inner], rel=1e-5
    )
    assert list(result.variance_components.index) == [*options["groups"], "within"]


def test_the_generalized_limits_and_the_summary():
    result = NestedICC(**WAFERS).fit(OXIDE)
    for name, limits in DESIGNS["expected"]["oxide_generalized"].items():
        assert [*result[name].conf_int_rho()] == approx(limits, abs=0.002)
    text = " ".join(result.summary().as_text().split())
    assert "same lot but different wafers" in text
    assert "taken as different groups" in text
    assert "crossed" not in text
    assert not any("crossed" in note for note in NestedICC(**LEVELS).fit(sample()).notes)
    # With equal sizes the test of the outer level is nearly the analysis of variance's.
    means = OXIDE.groupby(["Lot", "Wafer"]).Thickness.mean().unstack().to_numpy()
    assert result["Lot"].test_rho(alternative="greater").pvalue == approx(
        stats.f_oneway(*means).pvalue, rel=1e-3
    )


@pytest.mark.parametrize("covariates", [[], COVARIATES])
def test_against_dense_matrices(covariates):
    data = sample()
    result, dense = NestedICC(**LEVELS, covariates=covariates).fit(data), Dense(data, covariates)
    best = optimize.minimize(
        lambda x: dense.deviance(*np.exp(x)), [0, 0], method="Nelder-Mead", tol=1e-9
    )
    variances = result.variance_components.to_numpy()
    assert [*variances[:2] / variances[2], result.llf] == approx(
        [*np.exp(best.x), -best.fun / 2], rel=1e-5
    )
    weighted = np.linalg.solve(variances[2] * dense.covariance(*np.exp(best.x)), dense.X).T
    covariance = np.linalg.inv(weighted @ dense.X)
    assert result["inner"].params[1:].to_numpy() == approx(
        covariance @ weighted @ dense.y, rel=1e-5
    )
    assert result["outer"].bse[1:].to_numpy() ** 2 == approx(np.diag(covariance), rel=1e-5)
    for level, draws in zip(result.values(), dense.pivots(200_000), strict=True):
        assert [*level.conf_int_rho(0.2)] == approx(np.quantile(draws, [0.1, 0.9]), abs=0.003)
    for name, ratios in {
        "outer": lambda odds, x: (odds * (1 + 20 * x), 20 * x),
        "inner": lambda odds, x: (odds * x, odds * (1 - x)),
    }.items():
        rho = result[name].conf_int_rho(method="profile").high
        least = optimize.minimize_scalar(
            lambda x, f=ratios, rho=rho: dense.deviance(*f(rho / (1 - rho), x)), bounds=(0, 1)
        )
        assert least.fun - best.fun == approx(stats.chi2.ppf(0.95, 1), abs=1e-4)


def test_every_way_to_give_the_data():
    data = sample().sample(frac=1, random_state=0)
    expected = NestedICC(**LEVELS).fit(data).to_frame()
    renumbered = data.assign(inner=data.groupby("outer").inner.rank("dense"))
    table = data.groupby(["outer", "inner"], sort=False).value.agg(["count", "mean", "var"])
    for result in (
        NestedICC(**LEVELS).fit(pl.from_pandas(renumbered)),
        NestedICC().fit(data.value.to_numpy(), groups=data[["outer", "inner"]].to_numpy()),
        NestedICC().fit(data.value, groups=[data.outer, data.inner]),
        NestedICC.from_formula("value ~ 1", ["outer", "inner"]).fit(data),
        NestedICC(**LEVELS).fit_summaries(table),
    ):
        pd.testing.assert_frame_equal(result.to_frame(), expected, rtol=1e-5)
    gaps = data.assign(inner=data.inner.mask(data.index < 2), own=data.own.mask(data.index == 9))
    found, complete = (NestedICC(**LEVELS, covariates="own").fit(d) for d in (gaps, gaps.dropna()))
    assert (found.n_dropped, found.llf) == (3, approx(complete.llf))


def test_score():
    estimator, held_out = NestedICC(**LEVELS, covariates=["own"]), sample(1)
    level, dense = estimator.fit(sample())["inner"], Dense(held_out, ["own"])
    outer, inner, within = level.variance_components
    model = stats.multivariate_normal(
        dense.X @ level.params[1:], within * dense.covariance(outer / within, inner / within)
    )
    assert estimator.score(held_out) == approx(model.logpdf(dense.y) / len(held_out))


@pytest.mark.parametrize(
    ("options", "data", "message"),
    [
        ({"groups": "Lot"}, OXIDE, "two levels, the outer one first"),
        ({"groups": ["Source", "Lot", "Wafer"]}, OXIDE, "got 3 entries"),
        ({"groups": ["Lot", "Lot"]}, OXIDE, "different names"),
        (
            {"groups": ["Lot", "Source"]},
            OXIDE,
            "every 'Lot' holds only one 'Source'.*list it first",
        ),
        ({}, OXIDE[OXIDE.Site == 1], "every 'Wafer' has only one observation"),
        ({}, OXIDE[OXIDE.Lot == 1], "'Lot' cannot be estimated"),
        ({}, OXIDE.assign(Thickness=OXIDE.Lot * OXIDE.Wafer), "does not vary within 'Wafer'"),
        ({"covariates": ["Lot"]}, OXIDE.astype({"Lot": "category"}), "freedom between 'Lot'"),
        ({"covariates": ["Site", "x"]}, OXIDE.assign(x=OXIDE.Site), "collinear"),
    ],
)
def test_refusals(options, data, message):
    with pytest.raises(ValueError, match=message):
        NestedICC(**WAFERS | options).fit(data)


@pytest.mark.parametrize("name", ["outer", "inner"])
def test_a_variance_at_zero(name):
    data = sample()
    means = [data.groupby(each).value.transform("mean") for each in ("outer", "inner")]
    data["value"] -= means[0] if name == "outer" else means[1] - means[0]
    with pytest.warns(BoundaryWarning, match=f"'{name}' is estimated at 0"):
        result = NestedICC(**LEVELS).fit(data)
    assert result.variance_components[name] == 0
    if name == "outer":
        with pytest.warns(BoundaryWarning, match="shrunk"):
            assert (*result[name].conf_int_rho(), result[name].test_rho().pvalue) == (0, 0, 1)


@pytest.mark.parametrize("method", ["generalized", "profile"])
@pytest.mark.parametrize("name", ["outer", "inner"])
def test_intervals_tests_and_comparisons_agree(name, method):
    first, second = (NestedICC(**LEVELS).fit(sample(seed))[name] for seed in (0, 2))
    assert first.test_rho(first.conf_int_rho(method=method).high, method=method).pvalue == approx(
        0.05
    )
    pvalue = first.test_equal(second, method=method, paired=False).pvalue
    limits = first.conf_int_diff(second, pvalue, method=method, paired=False)
    assert min(map(abs, limits)) == approx(0, abs=1e-5)


def test_what_one_level_cannot_do():
    result = NestedICC(**WAFERS).fit(OXIDE)
    for call in (result["Lot"].test_equal, result["Lot"].conf_int_diff):
        with pytest.raises(ValueError, match="not independent"):
            call(result["Wafer"])
    with pytest.raises(TypeError, match="Choose a level"):
        iccstats.equality_test(result, result)
    with pytest.raises(ValueError, match="three levels"):
        iccstats.design_effect(result["Lot"])
    with pytest.raises(KeyError, match="'Lot', 'Wafer'"):
        result["Site"]


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning")
def test_from_statsmodels():
    data, nested = sample().sample(frac=1, random_state=0), {"inner": "0 + C(inner)"}
    model = smf.mixedlm("value ~ own", data, groups="outer", re_formula="1", vc_formula=nested)
    expected = NestedICC(**LEVELS, covariates="own").fit(data)
    pd.testing.assert_series_equal(iccstats.from_statsmodels(model.fit()).rho, expected.rho)
    with pytest.warns(DataWarning, match="fitted by ML"):
        iccstats.from_statsmodels(model.fit(reml=False))
    for options, message in (
        ({"vc_formula": nested}, "no random intercept"),
        ({"vc_formula": {"slope": "0 + own"}, "re_formula": "1"}, "not an intercept"),
    ):
        with pytest.raises(ValueError, match=message):
            iccstats.from_statsmodels(
                smf.mixedlm("value ~ 1", data, groups="outer", **options).fit()
            )


def test_simulate():
    data = simulate([[3, 5, 4]] * 8000, (0.2, 0.5), variance=4, mean=7)
    result = NestedICC(**LEVELS).fit(data)
    assert [*result.variance_components, result["outer"].mean] == approx([0.8, 1.2, 2, 7], abs=0.07)
    with pytest.raises(ValueError, match="cannot be below"):
        simulate(UNEVEN, (0.5, 0.2))
    with pytest.raises(ValueError, match="two values of rho"):
        calibrate(NestedSizes(UNEVEN), 0.5)


@pytest.mark.parametrize("covariate", [None, "of_inner"])
@pytest.mark.parametrize("copies", [1, 3])
def test_both_levels_are_covered(copies, covariate):
    with bounds_allowed():
        design = NestedICC(**LEVELS, covariates=covariate).fit(sample(0, UNEVEN * copies))
    rates = calibrate(design, (0.25, 0.5), n_samples=600)
    assert rates.coverage.tolist() == approx([0.95] * 2, abs=margin(0.95, 600))


def test_the_inner_level_holds_its_size_where_both_variances_are_zero():
    rates = calibrate(
        NestedSizes(UNEVEN * 3), (0, 0), alternative="greater", intervals=False, n_samples=1500
    )
    assert rates.rejection_rate["inner"].item() == approx(0.05, abs=margin(0.05, 1500))


def test_warnings_on_two_values_and_on_different_levels():
    with bounds_allowed():
        binary = NestedICC(**WAFERS).fit(OXIDE.assign(Thickness=OXIDE.Thickness > 2000))
    assert binary.has_heavy_tails
    assert "takes only two values" in " ".join(binary.notes)
    plain, adjusted = (NestedICC(**WAFERS, covariates=c).fit(OXIDE) for c in (None, "Source"))
    with pytest.warns(iccstats.AssumptionWarning, match="not of one level"):
        plain["Lot"].test_equal(adjusted["Wafer"])
