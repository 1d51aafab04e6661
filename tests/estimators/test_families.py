"""What every estimator of plain families promises, beyond `test_contract`."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from sklearn.base import clone

import iccstats
from iccstats import AssumptionWarning, BoundaryWarning
from tests.helpers import LONG, bounds_allowed, draw, frames

ESTIMATORS = [
    iccstats.SrivastavaICC(**LONG),
    iccstats.AnovaICC(**LONG),
    iccstats.BhargavaICC(**LONG),
    iccstats.EquicorrelationMLE(**LONG),
    iccstats.EquicorrelationMLE(**LONG, reml=True),
    iccstats.ReferencePosteriorICC(**LONG),
    iccstats.RaterICC(**LONG, form="ICC1"),
]
DATA = draw([2, 3, 4, 5, 6, 1, 3, 6], 0.5, np.random.default_rng(0))

pytestmark = pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)


def figures(result):
    return approx([result.rho, result.se, *result.conf_int_rho()], abs=1e-7, nan_ok=True)


@given(data=frames(), shift=st.floats(-1e3, 1e3), scale=st.sampled_from([-3, 1e-100, 1e100]))
def test_invariant_to_shift_scale_order_and_labels(estimator, data, shift, scale):
    moved = data.assign(value=(data.value + shift) * scale, group="f" + (-data.group).astype(str))
    with bounds_allowed():
        before = clone(estimator).fit(data)
        after = clone(estimator).fit(moved.sample(frac=1, random_state=0))
        assert figures(after).expected == figures(before)
    assert after.variance / scale**2 == approx(before.variance)
    assert after.mean / scale - shift == approx(before.mean, abs=1e-7)


def test_a_distant_origin_costs_no_digits(estimator):
    far = DATA.assign(value=1e12 + DATA.value / 10)
    near = far.assign(value=far.value - 1e12)
    assert clone(estimator).fit(far).rho == approx(clone(estimator).fit(near).rho, abs=1e-12)


def test_fit_returns_a_new_immutable_result(estimator):
    estimator = clone(estimator)
    first, second = estimator.fit(DATA), estimator.fit(DATA.iloc[3:])
    assert first.rho != second.rho
    assert (estimator.results_, estimator.rho_) == (second, second.rho)
    assert all(type(v) is float for v in (first.rho, first.se, first.mean, first.var_between))
    with pytest.raises(dataclasses.FrozenInstanceError):
        first.rho = 0
    params = first.params
    params["mean"] = 99
    assert first.params["mean"] == first.mean


def test_summaries_give_the_same_result(estimator):
    table = DATA.groupby("group").value.agg(["count", "mean", "var"])
    rows, summarised = clone(estimator).fit(DATA), clone(estimator).fit_summaries(table)
    pd.testing.assert_frame_equal(summarised.to_frame(), rows.to_frame())


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (DATA.assign(group="a"), "only one (group|subject)"),
        (DATA.assign(group=range(len(DATA))), "only one member"),
        (DATA.assign(value=0.1), "constant"),
        (DATA.iloc[:0], "no rows"),
        (DATA.assign(value=np.nan), "no rows"),
    ],
)
def test_rho_cannot_be_estimated(estimator, data, message):
    with pytest.raises(ValueError, match=f"cannot be estimated.*{message}"):
        clone(estimator).fit(data)


def test_no_variation_within_families(estimator):
    with pytest.warns(BoundaryWarning, match="no variation within"):
        result = clone(estimator).fit(DATA.assign(value=DATA.group * 0.1 + 0.7))
    assert (result.rho, result.var_within) == (1, 0)
    assert 0 < result.variance < 1
    assert tuple(result.conf_int_rho()) == tuple(result.conf_int_rho(method="jackknife")) == (1, 1)
    assert "no variation within" in result.summary().as_text()


def test_two_values(estimator):
    with pytest.warns(AssumptionWarning, match="Only 5 .* hold the rarer value") as caught:
        result = clone(estimator).fit(DATA.assign(value=DATA.value > DATA.value.median()))
    assert caught[0].filename == __file__
    assert "two values" in result.summary().as_text()
    assert result.has_heavy_tails


def test_statsmodels_attributes(estimator):
    result = clone(estimator).fit(DATA)
    assert list(result.params.index) == result.model.exog_names == ["rho", "mean"]
    assert tuple(result.conf_int(0.1).loc["rho"]) == tuple(result.conf_int_rho(0.1))
    assert result.pvalues["rho"] == approx(result.test_rho().pvalue, nan_ok=True)
    assert result.var_between / result.variance == approx(result.rho)
    assert (result.nobs, result.n_groups, result.n_dropped) == (30, 8, 0)
