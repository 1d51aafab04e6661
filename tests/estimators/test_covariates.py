import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import iccstats
from iccstats import BhargavaICC, BoundaryWarning, EquicorrelationMLE, ReferencePosteriorICC
from iccstats._designs.linear.spectrum import as_spectrum
from tests.helpers import (
    COLUMNS,
    EXPECTED,
    LONG,
    PEERS,
    bounds_allowed,
    dense_f,
    dense_gls,
    dense_loglik,
    dense_prior,
    draw,
    fit,
    frames,
    load,
)

PUPS = load("rat_pups")


@pytest.mark.parametrize("kind", ["ml", "reml"])
@pytest.mark.parametrize("name", ["rat_pups", "siblings"])
def test_matches_lme4(name, kind):
    peer = PEERS[name][f"adjusted_{kind}"]
    result = fit(
        EquicorrelationMLE, name, covariates=PEERS[name]["covariates"], reml=kind == "reml"
    )
    assert (result.rho, result.llf) == approx((peer["rho"], peer["loglik"]), abs=1e-6, rel=0)
    assert result.variance == approx(peer["variance"])
    assert result.params.iloc[1:].tolist() == approx(list(peer["coef"].values()), abs=1e-6, rel=0)
    assert result.bse.iloc[1:].tolist() == approx(list(peer["se"].values()), abs=1e-6, rel=0)


@pytest.mark.parametrize("name", ["rat_pups", "siblings"])
def test_adjusted_interval(name):
    expected = EXPECTED[f"{name} adjusted"]
    result = fit(BhargavaICC, name, covariates=expected["covariates"])
    assert [result.rho, *result.conf_int_rho(method="exact")] == approx(
        [expected["rho"], *expected["interval"]], abs=1e-7
    )
    assert list(result.test_rho().df) == expected["df"]


def with_covariates(data, seed):
    """One covariate that varies within families and one that does not."""
    rng = np.random.default_rng(seed)
    data = data.assign(x=rng.normal(size=len(data)), z=rng.normal(size=99)[data.group])
    return data, np.column_stack([np.ones(len(data)), data.x, data.z])


@given(frames(6), st.integers(0, 99))
def test_everything_matches_dense_matrices(data, seed):
    data, X = with_covariates(data, seed)
    with bounds_allowed():
        reml = EquicorrelationMLE(**LONG, covariates=["x", "z"], reml=True).fit(data)
        bayes = ReferencePosteriorICC(**LONG, covariates=["x", "z"]).fit(data)
    rho = np.array([0.99 * bayes.ppf(0), 0, 0.5, 0.99])
    for null in rho:
        f, df = dense_f(data.value, data.group, null, X)
        test = reml.test_rho(null, method="exact")
        assert (test.statistic, test.df) == (approx(f), df)
    heights = np.array([dense_loglik(data.value, data.group, r, X=X, reml=True) for r in rho])
    priors = np.log([dense_prior(data.group, r, X) for r in rho])
    assert np.ptp(np.log(bayes.pdf(rho)) - heights - priors) < 1e-6
    at = max(reml.rho, bayes.ppf(0) + 1e-8)
    assert reml.llf == approx(dense_loglik(data.value, data.group, at, X=X, reml=True), abs=1e-4)
    assert reml.llf > heights.max()
    assert reml.params.iloc[1:].tolist() == approx(
        dense_gls(data.value, data.group, at, X)[1], abs=1e-4
    )


@given(frames())
def test_the_two_forms_of_the_statistics_agree(data):
    with bounds_allowed():
        table = BhargavaICC(**LONG).fit(data)._design.statistics
    t = np.array([-30.0, -3, 0, 2, 60])
    for name in ("between", "restricted_log_det", "restricted_traces"):
        one, other = (np.ravel(getattr(each, name)(t)) for each in (table, as_spectrum(table)))
        if name == "restricted_log_det":  # compare the determinants, since a log can be near zero
            one, other = np.exp(one - other), np.ones(5)
        assert one == approx(other, rel=1e-8, abs=0)


def test_invariant_to_the_coding_of_covariates():
    data, _ = with_covariates(draw([2, 3, 4, 6] * 4, 0.5, np.random.default_rng(0)), 0)
    data["x"] = (data.x * 1000).round()
    moved = data.assign(value=(data.value + 3 * data.z) * 1e-100, x=data.x + 1e12, z=data.z * 1e100)
    one, other = (BhargavaICC(**LONG, covariates=["x", "z"]).fit(each) for each in (data, moved))
    assert (other.rho, other.tvalues["x"]) == approx((one.rho, one.tvalues["x"]), rel=1e-9)


def test_degrees_of_freedom_of_a_split_plot_are_the_classical_ones():
    result = fit(EquicorrelationMLE, "orthodont", covariates=["age", "Sex"], reml=True)
    assert result._coefficients.df[1:] == approx([80, 25])


def test_posterior_draws_agree_with_the_quantiles():
    result = fit(ReferencePosteriorICC, "rat_pups", covariates=["sex", "Treatment"])
    draws, limits = result.sample(10_000), result.conf_int(0.2)
    for name in result.params.index:
        assert [(draws[name] < end).mean() for end in limits.loc[name]] == approx(
            [0.1, 0.9], abs=0.011
        )
    assert draws["Intercept"].corr(draws["Treatment[T.Low]"]) == approx(-0.7, abs=0.05)


def test_formulas():
    listed = fit(BhargavaICC, "rat_pups", covariates=["sex", "Treatment"])
    messy = PUPS.astype({"Treatment": pd.CategoricalDtype(["Control", "High", "Low", "unused"])})
    estimator = BhargavaICC.from_formula("weight ~ sex + Treatment", groups="Litter")
    for data in (messy, pl.from_pandas(PUPS), PUPS.set_index("sex"), PUPS.convert_dtypes()):
        pd.testing.assert_series_equal(estimator.fit(data).params, listed.params)
    for formula in (
        "weight ~ 0 + sex + Treatment",
        "I(2 * weight) ~ C(sex, contr.sum) + Q('Treatment')",
    ):
        assert BhargavaICC.from_formula(formula, groups="Litter").fit(PUPS).rho == approx(
            listed.rho
        )
    assert (
        BhargavaICC.from_formula("weight ~ 1", "Litter").fit(PUPS).rho
        == fit(BhargavaICC, "rat_pups").rho
    )


def test_held_out_rows_are_coded_like_the_training_rows():
    data = load("orthodont")
    plain = BhargavaICC(**COLUMNS["orthodont"], covariates=["age", "Sex"])
    stateful = BhargavaICC.from_formula("distance ~ scale(age) + Sex", groups="Subject")
    result, _ = plain.fit(data), stateful.fit(data)
    held = data[(data.Sex == "Male") & (data.age > 8)]
    assert pickle.loads(pickle.dumps(stateful)).score(held) == approx(plain.score(held))
    for formula in (
        "distance ~ C(age) * Sex",
        "np.log(distance) ~ bs(age, df=3) + C(Sex, contr.sum)",
    ):
        icc = BhargavaICC.from_formula(formula, groups="Subject")
        icc.fit(data)
        halves = [len(part) * icc.score(part) for _, part in data.groupby("Sex")]
        assert sum(halves) == approx(108 * icc.score(data))
    X = np.column_stack([np.ones(108), data.age, data.Sex == "Male"])
    assert 108 * plain.score(data) == approx(
        dense_loglik(data.distance, data.Subject, result.rho, result.variance, X)
    )
    with pytest.raises(ValueError, match="'other'.*did not see"):
        plain.score(held.assign(Sex="other"))


def test_missing_covariates_drop_their_rows():
    data = PUPS.assign(
        sex=PUPS.sex.mask(PUPS.index == 0, " "), x=np.where(PUPS.index == 5, np.nan, PUPS.index % 3)
    )
    for icc in (
        BhargavaICC(**COLUMNS["rat_pups"], covariates=["sex", "x"]),
        BhargavaICC.from_formula("weight ~ sex + x", groups="Litter"),
    ):
        assert icc.fit(data).rho == approx(icc.fit(data.drop([0, 5])).rho)
        assert icc.fit(data).n_dropped == 2


def test_adjusted_results_compare():
    icc = EquicorrelationMLE(**COLUMNS["rat_pups"], covariates=["sex"])
    a, b = (icc.fit(PUPS[PUPS.Treatment == arm]) for arm in ("Control", "High"))
    assert a.conf_int_diff(b, a.test_equal(b).pvalue).high == approx(0, abs=1e-7)
    pooled = EquicorrelationMLE.from_formula("weight ~ sex * Treatment", groups="Litter")
    both = pooled.fit(PUPS[PUPS.Treatment != "Low"])
    assert a.test_equal(b, hypothesis="both", method="lrt").statistic == approx(
        2 * (a.llf + b.llf - both.llf)
    )
    plain = fit(BhargavaICC, "dyestuff")
    assert "do not mean the same" in " ".join(
        a.test_equal(plain, hypothesis="variance", n_resamples=9).notes
    )
    with pytest.raises(ValueError, match='covariates.*"pivot"'):
        a.test_equal(b, method="z")
    assert iccstats.calibrate(a, 0.3, n_samples=4000).coverage.item() == approx(0.95, abs=0.012)


def test_a_perfect_fit_within_families():
    data = PUPS.assign(weight=PUPS.Litter % 7 + 0.1 * (PUPS.sex == "Male"))
    with pytest.warns(BoundaryWarning, match="beyond the fixed effects"):
        result = BhargavaICC(**COLUMNS["rat_pups"], covariates="sex").fit(data)
    assert (result.rho, result.params["sex[T.Male]"]) == (1, approx(0.1))
    assert result.params["Intercept"] == approx((np.arange(1, 28) % 7).mean())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariates": ["x", "sex", "twice"]}, "'twice' is a combination of 'x'\\."),
        ({"covariates": ["sex", "male"]}, r"'male' is a combination of 'sex\[T.Male\]'"),
        ({"covariates": ["one"]}, "'one' is constant"),
        ({"covariates": ["same"]}, "'same' is 'a' in every row"),
        ({"covariates": ["label"]}, "every degree of freedom between"),
        ({"covariates": ["copy"]}, "determine 'weight' exactly"),
        ({"covariates": ["weight"]}, "own covariates"),
        ({"covariates": ["sx"]}, "Did you mean 'sex'"),
        ({"covariates": ["comma"]}, 'decimal=",".*category'),
        ({"formula": "weight ~ sx"}, "Did you mean 'sex'"),
        ({"formula": "weight ~ sex + (1 | Litter)"}, "random effect"),
        ({"formula": "weight ~ np.log(x)"}, "cannot be used"),
        ({"formula": "weight ~ sex +"}, "cannot be read"),
        ({"formula": "weight ~ sex", "covariates": ["x"]}, "Both"),
    ],
)
def test_refusals(options, message):
    x = np.arange(322) % 5
    data = PUPS.assign(
        x=x, twice=2 * x + 1, male=PUPS.sex == "Male", one=0.1, same="a", copy=PUPS.weight * 3
    )
    data = data.assign(label=PUPS.Litter.astype("category"), comma=[f"{v},5" for v in x])
    with pytest.raises(ValueError, match=message):
        BhargavaICC(**COLUMNS["rat_pups"], **options).fit(data)


@pytest.mark.parametrize(
    "codes", [("1.1", "1.10", "1.2"), ("0", "10", "20+"), (2**60, 2**60 + 1, 2**60 + 2)]
)
def test_a_formula_sees_categories_as_they_are(codes):
    data = PUPS.assign(
        code=PUPS.Treatment.map(dict(zip(["Control", "High", "Low"], codes, strict=True)))
    )
    expected = fit(BhargavaICC, "rat_pups", covariates=["Treatment"]).rho
    icc = BhargavaICC.from_formula("weight ~ C(code)", groups="Litter")
    assert icc.fit(data).rho == approx(expected)
    assert icc.results_.model.terms[1] == f"C(code)[T.{codes[1]}]"
    compared = f"weight ~ I(code == {codes[0]!r}) + I(~low | low & low & ~low)"
    assert BhargavaICC.from_formula(compared, "Litter").fit(
        data.assign(low=data.Treatment == "Low")
    ).rho == approx(expected)
    icc.fit(data[data.Treatment != "Low"])
    with pytest.raises(ValueError, match="did not see|outside"):
        icc.score(data)
