"""The interval for the raters at hand."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

from iccstats import (
    BhargavaICC,
    FacetICC,
    RaterICC,
    RaterStudy,
    calibrate,
    common_rho,
    icc_table,
    n_groups_for_width,
)
from tests.helpers import COLUMNS, INTERVALS, LONG, bounds_allowed, crossed, load, margin, triple

RATED = {**LONG, "rater": "rater"}


def two_raters(n, seed=0, gap=2.0):
    """Two raters who are `gap` apart. The true agreement is 6/(6 + gap²/2 + 1)."""
    data = crossed((n, 2), {(0,): 6, (0, 1): 1}, seed)
    return data.assign(value=data.value + gap * data.rater)


@pytest.mark.parametrize("name", ["shrout_fleiss", "blood_pressure_J_S_first_reading"])
def test_the_reference_values(name):
    if name == "shrout_fleiss":
        result = RaterICC(value="rating", groups="target", rater="judge").fit(load(name))
    else:
        first = load("blood_pressure").query("reading == 1 and method != 'R'")
        result = RaterICC(**COLUMNS["blood_pressure"], rater="method").fit(first)
    expected = INTERVALS[f"conditional_{name}"]
    assert triple(result.conf_int_rho(method="conditional")) == approx(expected["rho"])
    error = expected["measurement_error"]
    assert triple(result.measurement_error(method="conditional")) == approx(error)
    change = stats.norm.ppf(0.975) * 2**0.5 * np.array(error)
    assert triple(result.detectable_change(method="conditional")) == approx(change)


def test_it_shrinks_with_the_sample_where_the_conventional_interval_does_not():
    def widths(method):
        fits = (RaterICC(**RATED).fit(two_raters(n)) for n in (100, 1600))
        return [np.ptp([*fit.conf_int_rho(method=method)]) for fit in fits]

    small, large = widths("conditional")
    assert large == approx(small / 4, rel=0.25)  # the estimates differ, too
    assert min(widths("mcgraw-wong")) > 0.7
    assert widths("robust")[1] == approx(large, rel=0.1)


@pytest.mark.parametrize("kept", [slice(None), np.arange(60) % 7 > 0], ids=["complete", "gaps"])
def test_it_covers_for_raters_who_differ(kept):
    rng, n_samples = np.random.default_rng(0), 20_000
    values = rng.normal(0, 6**0.5, (30, 1, n_samples)) + rng.normal(
        [[0], [2]], 1, (30, 2, n_samples)
    )
    data = two_raters(30)[["group", "rater"]].join(pd.DataFrame(values.reshape(60, -1)))[kept]
    table = icc_table(
        data, groups="group", rater="rater", method="conditional", measurement_error=True
    )
    for name, truth in (("", 2 / 3), ("sem_", 3**0.5)):
        covered = (table[f"{name}low"] < truth) & (truth < table[f"{name}high"])
        assert covered.mean() == approx(0.95, abs=0.01)  # the intervals are approximate


def test_the_mean_of_k_ratings_follows_by_spearman_and_brown():
    data = two_raters(20)
    single = RaterICC(**RATED).fit(data)
    expected = [2 * rho / (1 + rho) for rho in single.conf_int_rho(method="conditional")]
    mean = RaterICC(**RATED, form="ICC2k").fit(data)
    assert [*mean.conf_int_rho(method="conditional")] == approx(expected)
    assert [*single.reliability(2, method="conditional")] == approx(expected)


@pytest.mark.parametrize("replicates", [False, True])
def test_for_consistency_it_is_the_default_interval(replicates):
    data = crossed((12, 3, 1 + replicates), {(0,): 4, (1,): 2, (0, 1): 1, (0, 1, 2): 1})
    result = RaterICC(**RATED, form="ICC3", replicates=replicates).fit(data)
    for call in (result.conf_int_rho, result.measurement_error):
        assert [*call(method="conditional")] == [*call()]


def test_replicates_are_one_facet():
    data = crossed((12, 3, 2), {(0,): 4, (1,): 2, (0, 1): 1, (0, 1, 2): 1})[1:]
    rated = RaterICC(**RATED, replicates=True).fit(data)
    faceted = FacetICC(**LONG, facets=["rater"]).fit(data)
    for call in ("conf_int_rho", "measurement_error"):
        ours, theirs = (getattr(each, call)(method="conditional") for each in (rated, faceted))
        assert [*ours] == approx([*theirs])


def test_it_is_refused_without_shared_raters():
    result = BhargavaICC(**LONG).fit(two_raters(10))
    for call in (result.conf_int_rho, result.measurement_error):
        with pytest.raises(ValueError, match="belongs to the two-way forms"):
            call(method="conditional")


def test_perfectly_consistent_raters_get_a_finite_interval():
    data = crossed((15, 2), {(0,): 6})
    result = RaterICC(**RATED).fit(data.assign(value=data.value + 2 * data.rater))
    # Only the subjects' variance is then uncertain, and it has a χ² interval.
    variance = data.groupby("group").value.mean().var() * 14 / stats.chi2.isf([0.025, 0.975], 14)
    assert [*result.conf_int_rho(method="conditional")] == approx(variance / (variance + 2), 1e-4)


@pytest.mark.parametrize("facets", [None, ["rater"], ["rater", "day"]])
def test_a_simulation_keeps_a_pilots_raters_for_this_method_only(facets):
    data = crossed((25, 2, 2), {(0,): 6, (0, 1): 0.5, (0, 2): 0.5, (0, 1, 2): 1})
    data["value"] += 3 * data.rater + data.day + data.rater * data.day
    with bounds_allowed():
        pilot = (
            FacetICC(**LONG, facets=facets).fit(data)
            if facets
            else RaterICC(**RATED).fit(data.query("day == 0"))
        )
    methods = ["conditional", "mls" if facets else "generalized"]
    rates = calibrate(pilot, method=methods, n_samples=400)
    assert (rates.coverage > 0.95 - margin(0.95, 400)).all()
    assert rates.mean_length.iloc[0] < 0.6 * rates.mean_length.iloc[1]


def test_a_plan_can_reach_a_width_that_the_conventional_interval_cannot():
    study = RaterStudy(10, 2, rater_variance=2, fixed_raters=True)
    plan = n_groups_for_width(2 / 3, sizes=study, width=0.2, method="conditional")
    fits = (RaterICC(**RATED).fit(two_raters(plan.n_groups, seed)) for seed in range(100))
    widths = [np.ptp([*fit.conf_int_rho(method="conditional")]) for fit in fits]
    assert np.mean(widths) == approx(0.2, abs=0.01)


def test_agreements_with_facets_pool_for_the_raters_at_hand():
    data = crossed((20, 2, 2), {(0,): 6, (0, 1): 1, (0, 1, 2): 1})
    data["value"] += 3 * data.rater
    for estimator in (FacetICC(**LONG, facets=["rater"]), RaterICC(**RATED, replicates=True)):
        fits = [estimator.fit(data.assign(group=data.group + 20 * at)) for at in range(5)]
        pooled = common_rho(*fits)
        assert (pooled.method, pooled.estimate) == ("conditional", approx(fits[0].rho))


@given(st.integers(0, 1000), st.floats(0, 5))
def test_it_holds_the_estimate_and_is_inside_the_robust_interval(seed, gap):
    result = RaterICC(**RATED).fit(two_raters(15, seed, gap))
    low, high = result.conf_int_rho(method="conditional")
    least, most = result.conf_int_rho(method="robust")
    assert least - 1e-12 <= low < result.rho < high <= most + 1e-12


@pytest.mark.parametrize("null", [0.3, 0.5])
def test_its_test_is_mcgraw_and_wongs_with_patnaiks_degrees_of_freedom(null):
    n, k = 30, 2
    data = two_raters(n)
    table = data.pivot(index="group", columns="rater", values="value").to_numpy()
    subjects = k * table.mean(axis=1).var(ddof=1)
    raters = n * table.mean(axis=0).var(ddof=1)
    residuals = table - table.mean(axis=1, keepdims=True) - table.mean(axis=0) + table.mean()
    df_error = (n - 1) * (k - 1)
    error = (residuals**2).sum() / df_error
    # The F test of ICC(A,1) in McGraw and Wong (1996), with (9.3) of docs/methods.md for k − 1.
    a = k * null / (n * (1 - null))
    b = 1 + a * (n - 1)
    excess = raters / error - 1
    df_raters = (k - 1) * (1 + excess) ** 2 / (1 + 2 * excess)
    expected = a * raters + b * error
    df = expected**2 / ((a * raters) ** 2 / df_raters + (b * error) ** 2 / df_error)

    result = RaterICC(**RATED).fit(data)
    found = result.test_rho(null, method="conditional", alternative="greater")
    assert found.pvalue == approx(stats.f.sf(subjects / expected, n - 1, df))
