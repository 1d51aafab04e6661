import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from pytest import approx
from statsmodels.iolib.summary2 import summary_col
from statsmodels.regression.mixed_linear_model import MixedLMParams

import iccstats
from iccstats import EquicorrelationMLE, from_statsmodels
from tests.helpers import PEERS, load

pytestmark = pytest.mark.filterwarnings(
    "ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning"
)

PUPS, FORMULA = load("rat_pups"), "weight ~ sex + Treatment"


@pytest.mark.parametrize("kind", ["ml", "reml"])
def test_mixed_model(kind):
    mixed = smf.mixedlm(FORMULA, PUPS, groups="Litter").fit(
        reml=kind == "reml", method="powell", ftol=1e-12
    )
    result = from_statsmodels(mixed)
    assert result.rho == approx(PEERS["rat_pups"][f"adjusted_{kind}"]["rho"], abs=1e-6)
    assert (result.llf, result.var_within) == approx((mixed.llf, mixed.scale), rel=1e-5)
    assert result.params.iloc[1:].to_dict() == approx(mixed.fe_params.to_dict(), rel=1e-5)


def test_ols_groups_follow_the_rows_that_the_model_kept():
    data = PUPS.assign(weight=PUPS.weight.mask(PUPS.index % 50 == 3)).sample(frac=1, random_state=0)
    expected = EquicorrelationMLE.from_formula(FORMULA, groups="Litter", reml=True).fit(data)
    ols = smf.ols(FORMULA, data).fit()
    for groups in (
        "Litter",
        data.Litter.to_numpy(),
        data.Litter,
        data.dropna().Litter.tolist(),
    ):
        result = from_statsmodels(ols, groups=groups)
        assert (result.rho, result.n_dropped) == (approx(expected.rho), 7)
    with pytest.raises(iccstats.DataError, match="another order"):
        from_statsmodels(ols, groups=data.Litter.sort_index())
    bayes = from_statsmodels(ols, "Litter", estimator=iccstats.ReferencePosteriorICC())
    assert bayes.conf_int_rho(method="exact").low == approx(
        expected.conf_int_rho(method="exact").low
    )


def test_models_that_cannot_be_represented():
    data = load("orthodont")
    for options, message in [
        ({"re_formula": "~age"}, "random slopes"),
        ({"re_formula": "0 + age"}, "random slopes"),
        (
            {"re_formula": "1", "vc_formula": {"late": "0 + C(age > 10)", "slope": "0 + age"}},
            "variance components",
        ),
    ]:
        with pytest.raises(ValueError, match=message):
            from_statsmodels(smf.mixedlm("distance ~ age", data, groups="Subject", **options).fit())
    with pytest.raises(ValueError, match="penalty"):
        from_statsmodels(smf.ols(FORMULA, PUPS).fit_regularized(alpha=1.0), "Litter")
    with pytest.raises(TypeError, match="WLS"):
        from_statsmodels(sm.WLS(data.distance, np.ones(108), weights=data.age).fit(), data.Subject)
    with pytest.raises(ValueError, match="groups="):
        from_statsmodels(smf.ols(FORMULA, PUPS).fit())


def test_summary_col():
    ours = [
        kind.from_formula(FORMULA, groups="Litter").fit(PUPS)
        for kind in (EquicorrelationMLE, iccstats.ReferencePosteriorICC)
    ]
    theirs = [smf.mixedlm(FORMULA, PUPS, groups="Litter").fit(), smf.ols(FORMULA, PUPS).fit()]
    table = summary_col([*ours, *theirs], stars=True).tables[0]
    assert table.loc["rho"].iloc[0] == "0.6353***"
    assert all(cell.startswith("0.") for cell in table.loc["sex[T.Male]"])


def test_what_happens_to_a_mixed_model_later_changes_nothing():
    from statsmodels.base._penalties import L2
    from statsmodels.regression.mixed_linear_model import MixedLM

    arrays = [PUPS.weight.to_numpy().copy(), np.ones((322, 1)), PUPS.Litter.to_numpy().copy()]
    model = MixedLM(*arrays)
    first = model.fit(reml=True)
    expected = from_statsmodels(first)
    penalised = model.fit(reml=False, fe_pen=L2(50.0))
    with pytest.raises(ValueError, match="penalty"):
        from_statsmodels(penalised)
    for array in (arrays[0], arrays[2]):
        array[:] = array[::-1] % 5
    found = from_statsmodels(first)
    assert (found.reml, found.rho) == (True, expected.rho)


@pytest.mark.filterwarnings("ignore:The inplace keyword")
@pytest.mark.parametrize("formula", [FORMULA, "np.log(weight) ~ sex"])
def test_what_happens_to_the_frame_later_changes_nothing_or_is_refused(formula):
    frame = PUPS.assign(weight=PUPS.weight.mask(PUPS.index == 4))
    ols = smf.ols(formula, frame).fit()
    expected = from_statsmodels(ols, "Litter").rho
    frame.sort_values("weight", inplace=True)
    assert from_statsmodels(ols, "Litter").rho == expected
    frame.reset_index(drop=True, inplace=True)
    with pytest.raises(ValueError, match="sorted or changed after the fit"):
        from_statsmodels(ols, "Litter")
    assert from_statsmodels(smf.ols(formula, frame).fit(), "Litter").rho == approx(expected)


def test_fits_that_cannot_be_taken_over_are_explained():
    with pytest.raises(ValueError, match="penalty"):
        from_statsmodels(smf.ols(FORMULA, PUPS).fit_regularized(alpha=0.1, refit=True), "Litter")
    values = PUPS.weight.to_numpy().copy()
    ols = sm.OLS(values, np.ones(322)).fit()
    values[:50] += 1
    with pytest.raises(ValueError, match="changed in place"):
        from_statsmodels(ols, PUPS.Litter)
    ols.remove_data()
    with pytest.raises(ValueError, match="data were removed"):
        from_statsmodels(ols, PUPS.Litter)


@pytest.mark.skipif(
    not hasattr(sm.tools, "data") or not hasattr(sm.tools.data, "_to_pandas"),
    reason="statsmodels reads Polars from 0.15",
)
def test_a_polars_frame():
    found = from_statsmodels(smf.ols(FORMULA, pl.from_pandas(PUPS)).fit(), "Litter")
    assert found.rho == approx(PEERS["rat_pups"]["adjusted_reml"]["rho"], abs=1e-6)


def nested_model(data):
    return smf.mixedlm(
        "Thickness ~ 1", data, groups="Lot", re_formula="1", vc_formula={"Wafer": "0 + C(Wafer)"}
    )


def test_a_variance_that_was_held_fixed_is_pointed_out():
    oxide = load("oxide")
    for model, free in (
        (smf.mixedlm("Thickness ~ 1", oxide, groups="Lot"), {"cov_re": np.zeros((1, 1))}),
        (nested_model(oxide), {"cov_re": np.ones((1, 1)), "vcomp": np.zeros(1)}),
    ):
        fixed = model.fit(free=MixedLMParams.from_components(np.ones(1), **free))
        with pytest.warns(iccstats.DataWarning, match="held fixed"):
            result = iccstats.from_statsmodels(fixed)
        assert "held fixed" in result.summary().as_text().replace("\n", " ")
        assert not any("held fixed" in n for n in iccstats.from_statsmodels(model.fit()).notes)


def test_a_blank_label_in_a_nested_model_drops_its_rows():
    oxide = load("oxide").astype({"Lot": str}).replace({"Lot": {"3": " "}})
    expected = iccstats.NestedICC(value="Thickness", groups=["Lot", "Wafer"]).fit(oxide)
    with pytest.warns(iccstats.DataWarning, match="blank label"):
        result = iccstats.from_statsmodels(nested_model(oxide).fit())
    assert result.n_dropped == 9
    assert result.rho.tolist() == approx(expected.rho.tolist())
