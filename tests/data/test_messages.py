"""Messages about rater and nested input, and whether their advice works."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import iccstats
from iccstats import BinaryICC, NestedICC, RaterICC
from iccstats._studies.nested.reading import _seem_crossed
from tests.helpers import ROOT

RNG = np.random.default_rng(0)
PART, OPERATOR, TRIAL = np.indices((12, 3, 2)).reshape(3, -1)
NESTED = 3 * RNG.normal(size=12)[PART] + RNG.normal(size=(12, 3))[PART, OPERATOR]
NESTED += 0.3 * RNG.normal(size=72)
GAUGE = pd.DataFrame(
    {
        "part": PART,
        "operator": np.array([*"ABC"])[OPERATOR],
        "trial": TRIAL + 1,
        "y": NESTED + 2 * OPERATOR,
    }
)
COLUMNS = {"value": "y", "groups": "part"}
BY_OPERATOR = GAUGE.pivot(index=["part", "operator"], columns="trial", values="y").add_prefix("t")
BY_PART = GAUGE.pivot(index="part", columns=["operator", "trial"], values="y")
FLAT = BY_PART.set_axis([f"{who}_{trial}" for who, trial in BY_PART.columns], axis=1)


@pytest.mark.parametrize(
    ("sheet", "options"),
    [
        (BY_OPERATOR.reset_index(), {"groups": "part", "rater": "operator"}),
        (BY_OPERATOR.reset_index(), {"rater": "operator"}),
        (BY_OPERATOR.reset_index(), {"groups": "part", "rater": "operator", "value": ["t1", "t2"]}),
        (BY_OPERATOR, {"groups": "part", "rater": "operator", "replicates": True}),
        (BY_OPERATOR, {"rater": "operator"}),
        (BY_PART, {"rater": "operator"}),
        (BY_PART.swaplevel(axis=1), {"replicates": True}),
        (FLAT, {"replicates": True}),
        (FLAT.reset_index(), {"groups": "part", "rater": "operator"}),
    ],
)
def test_a_gauge_sheet_is_sent_to_the_recipe(sheet, options):
    with pytest.raises(ValueError, match='"A sheet with several trials" in the recipes'):
        RaterICC(layout="wide", **options).fit(sheet)
    assert "## A sheet with several trials" in (ROOT / "docs/recipes.md").read_text("utf-8")


ANSWERS = GAUGE.assign(y=np.where(GAUGE.y > 2, "Yes", "No"))


@pytest.mark.parametrize(
    "estimator",
    [
        RaterICC(**COLUMNS, rater="operator"),
        iccstats.AnovaICC(**COLUMNS),
        iccstats.BhargavaICC.from_formula("y ~ trial", groups="part"),
        iccstats.GroupedEquicorrelationMLE(**COLUMNS, by="operator"),
        NestedICC(value="y", groups=["part", "operator"]),
    ],
    ids=lambda estimator: type(estimator).__name__,
)
def test_yes_and_no_are_sent_to_the_binary_estimator(estimator):
    with pytest.raises(ValueError, match="use BinaryICC"):
        estimator.fit(ANSWERS)


def test_the_binary_estimator_is_named_only_where_it_applies():
    sheet = ANSWERS.query("trial == 1").pivot(index="part", columns="operator", values="y")
    with pytest.raises(ValueError, match="use BinaryICC"):
        RaterICC(layout="wide").fit(sheet)
    assert BinaryICC(layout="wide").fit(sheet).nobs == 36
    with pytest.raises(ValueError, match="cannot be read") as refusal:
        RaterICC(**COLUMNS).fit(GAUGE.assign(y=GAUGE.y.astype(object).mask(PART == 0, "lost")))
    assert "BinaryICC" not in str(refusal.value)


def test_crossing_is_suggested_only_where_the_data_show_it():
    def suggests(result):
        return "crossed" in " ".join(result.notes)

    levels = {"value": "y", "groups": ["part", "operator"]}
    for data, crossed in ((GAUGE, True), (GAUGE.assign(y=NESTED), False)):
        assert suggests(NestedICC(**levels).fit(data)) is crossed
        table = data.groupby(levels["groups"]).y.agg(["count", "mean", "var"]).reset_index()
        shuffled = table.sample(frac=1, random_state=0)
        assert suggests(NestedICC(groups=levels["groups"]).fit_summaries(shuffled)) is crossed
    assert suggests(NestedICC(**levels, covariates=["trial"]).fit(GAUGE))
    assert not suggests(NestedICC(**levels, covariates=["dose"]).fit(GAUGE.assign(dose=OPERATOR)))


def test_the_check_for_crossing_is_the_two_way_f_test():
    rng, (outer, inner) = np.random.default_rng(1), np.indices((6, 3)).reshape(2, -1)
    for table in rng.normal(size=(100, 6, 3)) + np.arange(3):
        rest = table - table.mean(axis=0) - table.mean(axis=1, keepdims=True) + table.mean()
        ratio = 6 * table.mean(axis=0).var(ddof=1) / ((rest**2).sum() / 10)
        assert _seem_crossed(table.ravel(), outer, inner) == (stats.f.sf(ratio, 2, 10) < 0.005)


def test_unbalanced_nested_data_seldom_seem_crossed():
    rng, sizes = np.random.default_rng(2), [1, 2, 2, 3, 3, 4, 6, 9]
    outer, inner = np.repeat(range(8), sizes), np.concatenate([range(size) for size in sizes])
    alarms = sum(_seem_crossed(means, outer, inner) for means in rng.normal(size=(2000, 30)))
    assert alarms < 40
