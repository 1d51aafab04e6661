import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from pytest import approx
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from statsmodels.stats.multitest import multipletests

import iccstats
from iccstats import DataWarning, ICCSelector, icc_table, simulate
from iccstats._table import frame as table_frame

pytestmark = pytest.mark.filterwarnings("ignore::iccstats.BoundaryWarning")

RNG = np.random.default_rng(0)
NAMES = [f"x{i}" for i in range(12)]
FULL = pd.DataFrame(
    {name: simulate([4] * 16, i / 12, rng=RNG).value for i, name in enumerate(NAMES)}
)
HOLES = FULL.mask((RNG.uniform(size=FULL.shape) < 0.25) & (np.arange(12) % 4 > 0))
LABELS = {
    "id": np.repeat(list("abcdefghijklmnop"), 4),
    "rater": [1, 2, 3, 4] * 16,
    "arm": np.repeat(["u", "v"], 32),
}
FULL, HOLES = (each.assign(**LABELS).sample(frac=1, random_state=0) for each in (FULL, HOLES))
ESTIMATORS = {
    "bhargava": iccstats.BhargavaICC(),
    "anova": iccstats.AnovaICC(),
    "srivastava": iccstats.SrivastavaICC(),
    "ml": iccstats.EquicorrelationMLE(),
    "reml": iccstats.EquicorrelationMLE(reml=True),
}


@pytest.fixture(autouse=True)
def _several_blocks(monkeypatch):
    monkeypatch.setattr(table_frame, "_CELLS_AT_ONCE", 5 * 64)


def figures(result, method=None):
    limits, test = result.conf_int_rho(0.1, method=method), result.test_rho(0.2, method=method)
    return approx(
        [result.rho, *limits, test.pvalue, result.n_groups, result.nobs, result.n_dropped], abs=1e-9
    )


def row(table, name):
    return table.loc[
        name, ["rho", "low", "high", "pvalue", "n_groups", "nobs", "n_dropped"]
    ].tolist()


@pytest.mark.parametrize("method", [None, "jackknife"])
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_equals_a_loop_of_fits(estimator, method):
    table = icc_table(HOLES, NAMES, "id", estimator=estimator, method=method, alpha=0.1, null=0.2)
    for name in NAMES:
        assert row(table, name) == figures(
            ESTIMATORS[estimator].fit(HOLES[name], groups=HOLES.id), method
        )


@pytest.mark.parametrize("form", ["ICC1", "ICC2", "ICC3", "ICC1k", "ICC2k", "ICC3k"])
def test_equals_a_loop_of_rater_fits(form):
    data = FULL if "2" in form else HOLES
    table = icc_table(data, NAMES, "id", rater="rater", form=form, alpha=0.1, null=0.2)
    for name in NAMES:
        assert row(table, name) == figures(
            iccstats.RaterICC(value=name, groups="id", rater="rater", form=form).fit(data)
        )


def test_populations():
    table = icc_table(HOLES, NAMES, "id", by="arm", estimator="ml")
    for name in NAMES:
        arms = iccstats.GroupedEquicorrelationMLE(value=name, groups="id", by="arm").fit(HOLES)
        common = arms.common_rho()
        found = table.loc[name, ["rho", "low", "high", "rho_u", "rho_v", "equal_pvalue"]].tolist()
        assert found == approx(
            [common.estimate, *common, *arms.rho, arms.test_equal().pvalue], abs=1e-8
        )
    assert table.equal_pvalue_adjusted.tolist() == approx(
        multipletests(table.equal_pvalue, method="fdr_bh")[1]
    )


def test_a_bad_column_spoils_no_other():
    bad = {
        "constant": 0.1,
        "no rows": np.nan,
        "'n.d.'": FULL.x0.astype(object).mask(FULL.index == 0, "n.d."),
        "infinite": FULL.x0.mask(FULL.id == "a", np.inf),
        "one group": FULL.x0.where(FULL.id == "a"),
        "one-member": FULL.x0.where(FULL.rater == 1),
        "extreme": FULL.x0 * 1e200,
    }
    data = HOLES.drop(columns=["rater", "arm"]).assign(**bad, x1=HOLES.x1.astype("Float64"))
    before = data.copy()
    with pytest.warns(DataWarning, match="7 of 19"):
        table = icc_table(data, None, "id")
    pd.testing.assert_frame_equal(table.loc[NAMES], icc_table(HOLES, NAMES, "id"))
    pd.testing.assert_frame_equal(data, before)
    assert all(name in table.reason[name] and np.isnan(table.rho[name]) for name in bad)


def test_doubts_are_noted():
    data = FULL.assign(x0=FULL.x5 > 0, x1=FULL.groupby("id").x1.transform("first"))
    with pytest.warns(iccstats.BoundaryWarning, match="1 of 12"):
        table = icc_table(data, NAMES, "id")
    assert table.loc["x1", ["rho", "low", "high"]].tolist() == [1, 1, 1]
    assert ("two values" in table.note["x0"], "bound" in table.note["x1"]) == (True, True)


def test_other_inputs():
    expected = icc_table(HOLES, NAMES, "id").rho.tolist()
    assert icc_table(pl.from_pandas(HOLES), NAMES, "id").rho.tolist() == approx(expected)
    assert icc_table(HOLES[NAMES].to_numpy(), None, HOLES.id.to_numpy()).rho.tolist() == approx(
        expected
    )
    with pytest.raises(ValueError, match="Did you mean 'x1'"):
        icc_table(HOLES, ["X1"], "id")
    with pytest.raises(ValueError, match="repeated pair"):
        icc_table(FULL.assign(rater=1), NAMES, "id", rater="rater")


@pytest.mark.parametrize("criterion", ["rho", "low"])
def test_selector(criterion):
    data, table = HOLES[["id", *NAMES]], icc_table(HOLES, NAMES, "id")
    kept = table.index[table[criterion] >= 0.4].tolist()
    selector = ICCSelector(groups="id", threshold=0.4, criterion=criterion)
    assert 0 < len(kept) < 12
    assert selector.fit(data) is selector
    pd.testing.assert_frame_equal(selector.table_, table)
    assert (
        selector.get_feature_names_out().tolist()
        == data.columns[selector.get_support()].tolist()
        == kept
    )
    assert selector.transform(data[NAMES]) == approx(data[kept].to_numpy(), nan_ok=True)
    pd.testing.assert_frame_equal(
        selector.set_output(transform="pandas").transform(data), data[kept]
    )
    assert (
        selector.set_output(transform="polars").fit_transform(pl.from_pandas(data)).columns == kept
    )


@pytest.mark.parametrize("routing", [False, True])
def test_selector_in_cross_validation(routing):
    pipe = make_pipeline(ICCSelector(groups="id", threshold=0.6), LinearRegression())
    with sklearn.config_context(enable_metadata_routing=routing):
        options = {"params": {"groups": FULL.id}} if routing else {"groups": FULL.id}
        scores = cross_val_score(pipe, FULL[["id", *NAMES]], FULL.x11, cv=GroupKFold(4), **options)
    assert scores == approx(1)


def test_selector_finds_integer_names_in_any_order():
    data = FULL[["id", "x11", "x0"]].set_axis([0, 5, 7], axis=1)
    assert ICCSelector(groups=0).fit(data).transform(data[[0, 7, 5]]) == approx(
        data[[5]].to_numpy()
    )


def test_notes_and_reasons_belong_to_their_own_column():
    subjects = np.arange(48) // 3
    values = np.random.default_rng(0).normal(size=(48, 2)) + subjects[:, None] % 5
    values[0, 1] = np.nan
    table = icc_table(values, groups=subjects, by=subjects % 2, form="ICC1k")
    assert table.note.str.contains("differ in k").tolist() == [False, True]
    assert "no p-value" in icc_table(values, groups=subjects, estimator="posterior").reason[0]
