"""A plan that is made from a pilot is for a study like the pilot, whatever its size."""

import pickle
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

import iccstats
from iccstats import (
    AssumptionWarning,
    BhargavaICC,
    BinaryICC,
    EquicorrelationMLE,
    NestedICC,
    RaterICC,
    calibrate,
    n_groups_for_power,
    n_groups_for_width,
    power,
    simulate,
)
from iccstats._designs.crossed.cells import Cells
from iccstats._planning.rater_study import _with_cells
from tests.helpers import LONG, bounds_allowed, draw, load, margin
from tests.methods.examples import rows as example_rows

TERMS = list("abcde")


def families(sizes, seed=0):
    """Five covariates of the family, and one, x, of the member."""
    rng = np.random.default_rng(seed)
    data = draw(sizes, 0.5, rng)
    data[TERMS] = rng.normal(size=(len(sizes), 5))[data.group]
    return data.assign(x=rng.normal(size=len(data)))


def twice(data):
    return pd.concat([data, data.assign(group=data.group + 1000)], ignore_index=True)


def adjusted(data, covariates=TERMS):
    with bounds_allowed():
        return BhargavaICC(**LONG, covariates=covariates).fit(data)


def f_power(rho, size, df_between, df_within):
    """With equal sizes, the F statistic is a multiple of an F variate."""
    f = stats.f(df_between, df_within)
    low, high = f.ppf([0.025, 0.975]) / (1 + size * rho / (1 - rho))
    return f.cdf(low) + f.sf(high)


PILOT = adjusted(families([4] * 12))


@pytest.mark.parametrize("n", [7, 9, 12, 17, 40])
def test_each_covariate_of_the_family_costs_a_degree_of_freedom(n):
    assert power(0.4, sizes=PILOT, n_groups=n) == approx(f_power(0.4, 4, n - 6, 3 * n))


@given(st.lists(st.integers(2, 6), min_size=8, max_size=12), st.integers(0, 99))
def test_twice_the_families_is_the_pilot_twice_over(sizes, seed):
    data = families([1, *sizes], seed).sample(frac=1, random_state=seed)
    pilot, doubled = (adjusted(each, ["a", "b", "x"]) for each in (data, twice(data)))
    found = power(0.2, sizes=pilot, n_groups=2 * pilot.n_groups)
    assert found == approx(power(0.2, sizes=doubled), abs=1e-8)


def test_studies_with_new_covariates_have_the_promised_power():
    plan = n_groups_for_power(0.5, sizes=PILOT, power=0.6)  # `families` draws with this rho
    assert f_power(0.5, 4, plan.n_groups - 7, 3 * plan.n_groups - 3) < 0.6 <= plan.achieved
    studies = (adjusted(families([4] * plan.n_groups, seed)) for seed in range(1, 251))
    rate = np.mean([study.test_rho().pvalue <= 0.05 for study in studies])
    assert rate == approx(plan.achieved, abs=margin(plan.achieved, 250))


def test_the_planned_width_is_that_of_the_f_interval_with_fewer_degrees_of_freedom():
    plan = n_groups_for_width(0.6, sizes=PILOT, width=0.6, method="exact")
    f = stats.f(plan.n_groups - 6, 3 * plan.n_groups)
    ratios = 7 * f.ppf((np.arange(2000) + 0.5) / 2000)[:, None] / f.ppf([0.975, 0.025])
    widths = np.diff((ratios - 1) / (ratios + 3))
    assert plan.achieved == approx(widths.mean(), abs=3.5 * widths.std() / 2000**0.5)


def test_the_sizes_of_a_plan_carry_the_covariates_on():
    plan = pickle.loads(pickle.dumps(n_groups_for_power(0.4, sizes=PILOT)))
    n = plan.n_groups
    assert list(plan.sizes) == [4] * n
    assert power(0.4, sizes=plan.sizes) == approx(plan.achieved)
    assert power(0.4, sizes=plan.sizes, n_groups=9) == approx(f_power(0.4, 4, 3, 27))
    rate = calibrate(plan.sizes, 0.4, intervals=False).rejection_rate.item()
    assert rate == approx(plan.achieved, abs=margin(0.8, 10_000))
    assert adjusted(simulate(plan.sizes, 0.4)).test_rho().df == (n - 6, 3 * n)


def test_the_sizes_of_a_plan_from_plain_families_are_a_tuple():
    plain = adjusted(families([4] * 12), None)
    assert n_groups_for_power(0.3, sizes=plain) == n_groups_for_power(0.3, sizes=4)


@pytest.mark.parametrize("n", [5, 6, 10])
def test_a_smaller_study_keeps_the_rare_categories(n):
    data = families([3] * 30)
    data["site"] = data.group.map({0: "north", 11: "south", 29: "east"}).fillna("west")
    found = power(0.6, sizes=adjusted(data, ["site"]), n_groups=n)
    assert found == approx(f_power(0.6, 3, n - 4, 2 * n))


@pytest.mark.parametrize("n", [2, 5, 6])
def test_too_few_families_for_the_covariates_are_refused(n):
    with pytest.raises(ValueError, match="no degree of freedom"):
        power(0.4, sizes=PILOT, n_groups=n)


@pytest.mark.parametrize("method", [None, "robust", "profile"])
def test_a_search_passes_over_too_few_families(method):
    plan = n_groups_for_power(0.99, sizes=PILOT, power=0.3, method=method, n_samples=100)
    assert 7 <= plan.n_groups <= 12


def test_covariates_that_were_not_kept_are_not_dropped():
    forgetful = replace(PILOT, _design=replace(PILOT._design, covariates=None))
    with pytest.raises(ValueError, match="not kept its covariates"):
        n_groups_for_power(0.4, sizes=forgetful)


def test_each_population_keeps_its_covariates():
    first, second = families([4] * 12, 1), families([3, 5] * 6, 2)
    estimator = iccstats.GroupedEquicorrelationMLE(**LONG, by="arm", covariates=TERMS)
    with bounds_allowed():
        pilot, planned = (
            estimator.fit(pd.concat([first.assign(arm="a"), other.assign(arm="b")]))
            for other in (second, twice(second))
        )
    found = power([0.2, 0.8], sizes=pilot, n_groups=12, ratio=2, n_samples=4000)
    expected = power([0.2, 0.8], sizes=planned, n_samples=4000, rng=1)
    assert found == approx(expected, abs=2**0.5 * margin(expected, 4000))
    with pytest.warns(AssumptionWarning, match=r"same ICC.*result\['a'\]"):
        power(0.3, sizes=pilot, n_samples=10)


@pytest.mark.parametrize(
    ("estimator", "method"),
    [
        (EquicorrelationMLE(**LONG), "profile"),
        (EquicorrelationMLE(**LONG, nonnegative=True), "exact"),
        (EquicorrelationMLE(**LONG, nonnegative=True), "profile"),
        (iccstats.AnovaICC(**LONG), "wald"),
    ],
)
def test_the_study_is_analysed_as_the_pilot_was(estimator, method):
    """The pilot's own design gives the same random numbers, so the figures are equal."""
    pilot = estimator.fit(families([2, 3, 9] * 3))
    options = {"method": method, "n_samples": 300}
    rates = calibrate(pilot, 0.1, variance=1, **options).iloc[0]
    if method == "profile":  # the exact test is not simulated, and "wald" has no test
        assert power(0.1, sizes=pilot, n_groups=9, **options) == approx(rates.rejection_rate)
    plan = n_groups_for_width(0.1, sizes=pilot, width=rates.mean_length + 1e-9, **options)
    assert (plan.n_groups, plan.achieved) == (9, approx(rates.mean_length))


def test_a_pilot_of_family_means_plans_for_family_means():
    def means(data):
        table = data.groupby("group").value.agg(["count", "mean"])
        with bounds_allowed():
            return iccstats.FamilyMeansICC().fit_summaries(table)

    data = families([2, 10] * 10)
    found = power(0.3, sizes=means(data), n_groups=40)
    # The ratio of the two mean squares is a multiple of an F variate.
    f, multiple = stats.f(19, 19), (1 + 9 * 0.3) / (1 + 0.3)
    expected = f.cdf(f.ppf(0.025) / multiple) + f.sf(f.ppf(0.975) / multiple)
    assert found == approx(expected, abs=margin(expected, 20_000))
    assert n_groups_for_power(0.3, sizes=means(data), power=0.5, n_samples=2000).n_groups > 24
    with pytest.raises(ValueError, match="two sizes"):
        power(0.3, sizes=means(families([2] * 30 + [10] * 2)), n_groups=4)


@pytest.mark.parametrize("form", ["ICC1k", "ICC2", "ICC3", "ICC3k"])
def test_the_gaps_of_a_table_of_raters_recur(form):
    data = simulate(iccstats.RaterStudy(20, 3, rater_variance=0.2), 0.6)
    data = data[(data.group >= 8) | (data.rater != data.group % 3)]
    pilot = RaterICC(**LONG, rater="rater", form=form).fit(data)
    rates = calibrate(pilot, 0.3, intervals=False, n_samples=4000, rng=1).iloc[0]
    found = power(0.3, sizes=pilot, n_groups=20, n_samples=4000)
    assert found == approx(rates.rejection_rate, abs=2**0.5 * margin(found, 4000))
    plan = n_groups_for_width(0.6, sizes=pilot, width=0.4, n_samples=100)
    study = pickle.loads(pickle.dumps(replace(plan.sizes, n_groups=40)))
    assert simulate(study, 0.6).groupby("group").size().value_counts().to_dict() == {3: 24, 2: 16}
    with pytest.raises(ValueError, match="new RaterStudy"):
        replace(study, n_raters=5)


def test_three_levels_ask_which_rho_is_meant():
    result = NestedICC(value="Thickness", groups=["Lot", "Wafer"]).fit(load("oxide"))
    for ask in (
        lambda: power(0.9, sizes=result),
        lambda: n_groups_for_power(0.9, sizes=result),
        lambda: n_groups_for_width(0.9, sizes=result, width=0.2),
    ):
        with pytest.raises(ValueError, match=r"result\['Lot'\] or result\['Wafer'\]"):
            ask()
    assert power(0.9, sizes=result["Lot"], n_samples=100) > 0.9
    with pytest.raises(ValueError, match="not independent"):
        power([0.3, 0.9], sizes=list(result.values()))
    like = iccstats.NestedSizes([[3, 3, 3]] * 20)
    assert power((0.1, 0.3), sizes=result, n_groups=20, n_samples=30).tolist() == approx(
        power((0.1, 0.3), sizes=like, n_samples=30).tolist()
    )


def test_a_binary_pilot_is_not_planned_as_a_measurement():
    herds = BinaryICC(value="incidence", trials="size", groups="herd").fit(load("cbpp"))
    for pilot, link in ((herds, "logit"), (herds.observed, "identity")):
        sizes = sorted(load("cbpp").groupby("herd")["size"].sum()) * 2
        rates = calibrate(sizes, rho=0.02, prevalence=herds.prevalence, link=link, n_samples=40)
        assert power(0.02, sizes=pilot, n_groups=30, n_samples=40) == rates.rejection_rate.item()


def test_binary_and_nested_pilots_keep_their_covariates_when_resized():
    cattle = load("cbpp").assign(odd=lambda rows: rows.herd % 2)
    herds = BinaryICC(value="incidence", trials="size", groups="herd", covariates=["odd"])
    rates = calibrate(herds.fit(cattle), 0.1, n_groups=8, n_samples=10)
    assert (rates.index.item(), rates.undefined.item()) == ("adjusted-profile", 0)
    wafers = NestedICC(value="Thickness", groups=["Lot", "Wafer"], covariates=["x"])
    pilot = wafers.fit(load("oxide").assign(x=lambda rows: rows.Lot % 3))
    sample = simulate(pilot, (0.1, 0.3), n_groups=16)
    assert sample.groupby("outer").x.agg(["size", "nunique"]).to_numpy().tolist() == [[9, 1]] * 16
    assert sample.x.mean() == approx(np.mean(np.arange(1, 9) % 3))


def test_a_sample_like_a_pilot_has_its_covariates():
    data = families([5, 2, 4, 1, 3, 6]).sample(frac=1, random_state=0)
    data["group_size"] = data.groupby("group").value.transform("size")
    sample = simulate(adjusted(data, ["x", "group_size"]), 0.3)
    assert list(sample) == ["value", "group", "x", "group_size"]
    assert (sample.groupby("group").value.transform("size") == sample.group_size).all()
    assert sample.groupby("group_size").x.sum().tolist() == approx(
        data.groupby("group_size").x.sum().tolist()
    )


def test_a_sample_without_the_covariates_says_so():
    herds = BinaryICC(value="incidence", trials="size", groups="herd", covariates=["period"])
    with pytest.warns(AssumptionWarning, match="not its covariates"):
        simulate(herds.fit(load("cbpp")), 0.1)


def test_a_study_with_the_gaps_of_a_pilot_shows_its_public_class():
    data = example_rows("gaps", 0)
    study = _with_cells(Cells(data.group.to_numpy(), data.rater.to_numpy()))
    assert re.fullmatch(r"<RaterStudy\(n_groups=10, .*\) with the gaps of a pilot>", repr(study))
