"""`score` belongs to the model that was fitted, whatever has been set since."""

import copy
import pickle

import numpy as np
import pytest
from pytest import approx

import iccstats
from iccstats import DataWarning
from tests.helpers import LONG, draw

RNG = np.random.default_rng(0)
DATA = draw([4] * 24, 0.6, RNG)
DATA = DATA.assign(
    other=RNG.normal(size=96),
    x=RNG.normal(size=96),
    site=DATA.group // 4,
    arm=DATA.group % 2,
    judge=np.arange(96) % 4,
    ill=DATA.value > 0,
    n=[2, 9] * 48,
    visits=np.rint(5 * np.exp(DATA.value)),
)
DATA["mean"] = DATA.other * np.sqrt(0.5 + 0.5 / DATA.n)
ESTIMATORS = [
    iccstats.AnovaICC(**LONG),
    iccstats.SrivastavaICC(**LONG),
    iccstats.BhargavaICC(**LONG, covariates=["x"]),
    iccstats.EquicorrelationMLE.from_formula("value ~ x", "group"),
    iccstats.ReferencePosteriorICC(**LONG),
    iccstats.GroupedEquicorrelationMLE(**LONG, by="arm", covariates=["x"]),
    iccstats.RaterICC(**LONG, rater="judge"),
    iccstats.BinaryICC(value="ill", groups="group", covariates=["x"]),
    iccstats.CountICC(value="visits", groups="group", exposure="n", covariates=["x"]),
    iccstats.NestedICC(value="value", groups=["site", "group"], covariates=["x"]),
    iccstats.FamilyMeansICC(value="mean", size="n"),
]


@pytest.mark.filterwarnings("ignore::iccstats.BoundaryWarning")
@pytest.mark.parametrize("estimator", ESTIMATORS, ids=lambda each: type(each).__name__)
def test_no_parameter_changes_the_score_of_a_fit(estimator):
    estimator.fit(DATA)
    expected = estimator.score(DATA)
    assert pickle.loads(pickle.dumps(estimator)).score(DATA) == expected
    for name, fitted in estimator.get_params().items():
        if name in ("missing", "check_data"):  # they apply to the held-out rows
            continue
        if (name, fitted) == ("value", None):  # the formula names the outcome
            with pytest.raises(ValueError, match="contradicts the formula"):
                copy.copy(estimator).set_params(value="other").score(DATA)
            continue
        for setting in ["other"] if fitted is None else ["other", None]:
            changed = copy.copy(estimator).set_params(**{name: setting})
            with pytest.warns(DataWarning, match=f"'{name}' changed after the fit"):
                assert changed.score(DATA) == expected
            assert changed.get_params()[name] == setting


def test_a_list_that_is_changed_in_place():
    icc = iccstats.BhargavaICC(**LONG, covariates=["x"])
    icc.fit(DATA)
    expected = icc.score(DATA)
    icc.covariates[0] = "other"
    with pytest.warns(DataWarning, match="'covariates' changed"):
        assert icc.score(DATA) == expected
    icc.fit(DATA)
    assert icc.score(DATA) != expected


def test_held_out_rows_may_be_described_after_the_fit():
    train, held = DATA[DATA.site < 4], DATA[DATA.site >= 4]
    named, arrays, summarised = (
        iccstats.AnovaICC(**LONG),
        iccstats.AnovaICC(value="value", groups=train.group),
        iccstats.AnovaICC(),
    )
    named.fit(train), arrays.fit(train)
    summarised.fit_summaries(train.groupby("group").value.agg(["count", "mean", "var"]))
    assert arrays.set_params(groups=held.group).score(held) == named.score(held)
    assert summarised.set_params(**LONG).score(held) == approx(named.score(held))


def test_an_estimator_stored_without_the_parameters_of_its_fit():
    icc = iccstats.AnovaICC(**LONG)
    icc.fit(DATA)
    expected = icc.score(DATA)
    stored = iccstats.AnovaICC.__new__(iccstats.AnovaICC)
    lacking = ("_fitted_parameters", "check_data")
    stored.__setstate__({name: each for name, each in vars(icc).items() if name not in lacking})
    with pytest.warns(DataWarning, match="'value' changed"):
        assert stored.set_params(value="other").score(DATA) == expected
