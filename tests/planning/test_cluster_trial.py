import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from pytest import approx
from scipy import stats
from statsmodels.stats.power import TTestIndPower

import iccstats
from iccstats import AssumptionWarning, ClusterTrial
from tests.helpers import load

RISE = {"proportions": (0.3, 0.4)}
PUPS = {"value": "weight", "groups": "Litter"}


def dye(estimator=iccstats.BhargavaICC, name="dyestuff"):
    return estimator(value="Yield", groups="Batch").fit(load(name))


@pytest.mark.parametrize(
    ("side", "theirs", "effect"),
    [("two-sided", "two-sided", 0.1), ("greater", "larger", 0.4), ("less", "smaller", -0.4)],
)
def test_equal_clusters_are_a_t_test_on_their_means(side, theirs, effect):
    trial = ClusterTrial(0.1, 8, ratio=2, alpha=0.02, alternative=side, explained=(0.5, 0.2))
    sd_of_mean = 2 * np.sqrt(0.1 * 0.5 + 0.9 * 0.8 / 8)
    expected = TTestIndPower().power(effect / sd_of_mean, 12, 0.02, 2, alternative=theirs)
    assert trial.power(12, effect=effect, sd=2) == approx(expected)


def test_listed_sizes_match_dense_generalised_least_squares():
    sizes = [3, 7, 10, 12] * 4
    known = sum(np.linalg.inv(0.9 * np.eye(n) + 0.1).sum() for n in sizes)
    shift, critical = 0.1 / np.sqrt((0.21 + 0.24) / known), stats.t.isf(0.025, 30)
    expected = stats.nct.sf(critical, 30, shift) + stats.nct.cdf(-critical, 30, shift)
    assert ClusterTrial(0.1, sizes).power(16, **RISE) == approx(expected)
    # A mean and a cv give a second-order approximation to the same figure.
    by_cv = ClusterTrial(0.1, 8, cv=np.std(sizes) / 8)
    assert by_cv.power(16, **RISE) == approx(expected, abs=0.003)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.floats(0, 1), st.integers(2, 60), st.floats(0.05, 0.3), st.sampled_from([0.5, 1, 3]))
def test_the_searches_invert_the_power(rho, size, effect, ratio):
    trial = ClusterTrial(rho, size, cv=0.3, ratio=ratio)
    plan = trial.n_groups(effect=effect, power=0.9)
    assert trial.power(plan - 1, effect=effect) < 0.9 <= trial.power(plan, effect=effect)
    assert trial.n_groups(effect=-7 * effect, sd=7, power=0.9) == int(plan)
    assert trial.detectable_effect(plan, sd=3, power=plan.achieved) == approx(3 * effect)
    sized = trial.size_for(plan, effect=effect, power=0.9)
    assert sized == sized.size <= size
    assert ClusterTrial(rho, sized, cv=0.3, ratio=ratio).power(plan, effect=effect) >= 0.9
    if sized > 1:
        assert ClusterTrial(rho, sized - 1, cv=0.3, ratio=ratio).power(plan, effect=effect) < 0.9


def test_the_ceiling_is_the_power_of_clusters_without_error():
    ceiling = TTestIndPower().power(0.25 / np.sqrt(0.2), 10, 0.05)
    with pytest.raises(ValueError, match=f"ceiling is {ceiling:.3f}.*at least 52 clusters"):
        ClusterTrial(0.2, 20).size_for(10, effect=0.25)
    assert ClusterTrial(0.2, 20).size_for(52, effect=0.25).achieved >= 0.8


def test_assurance_averages_over_the_exact_curve():
    pilot = dye()
    f = (1 + 4 * pilot.rho) / (1 - pilot.rho) / stats.f.ppf((np.arange(4000) + 0.5) / 4000, 5, 24)
    rhos = np.maximum((f - 1) / (f + 4), 0)
    powers = stats.nct.sf(stats.t.isf(0.025, 58), 58, 0.5 / np.sqrt((rhos + (1 - rhos) / 20) / 15))
    assert ClusterTrial(pilot, 20).assurance(30, effect=0.5) == approx(powers.mean(), abs=2e-4)
    # With equal sizes, the reference posterior is the same distribution.
    bayesian = ClusterTrial(dye(iccstats.ReferencePosteriorICC), 20)
    assert bayesian.assurance(30, effect=0.5) == approx(powers.mean(), abs=2e-4)


def test_a_binary_pilot_gives_its_observed_scale_and_upper_limit():
    herds = iccstats.BinaryICC(value="incidence", trials="size", groups="herd").fit(load("cbpp"))
    trial, (low, high) = ClusterTrial(herds, 20), herds.observed.conf_int_rho()
    plan = trial.n_groups(**RISE)
    assert plan == int(ClusterTrial(herds.observed.rho, 20).n_groups(**RISE))
    assert plan.at_upper == ClusterTrial(high, 20).n_groups(**RISE)
    assert f"{plan.at_upper} herds per arm" in plan.report()
    assert "no herd size would be enough" in trial.size_for(plan, **RISE).report()
    again = pickle.loads(pickle.dumps(trial))
    assert again.assurance(40, **RISE) == trial.assurance(40, **RISE)
    with pytest.raises(TypeError, match="latent"):
        ClusterTrial(herds.conf_int_rho(), 20)
    ax = trial.plot(Figure().subplots(), **RISE)
    counts, powers = ax.lines[0].get_data()
    assert powers[counts == 40] == approx(trial.power(40, **RISE))
    band = ax.collections[0].get_paths()[0].vertices
    expected = [ClusterTrial(rho, 20).power(40, **RISE) for rho in (high, low)]
    assert sorted(band[band[:, 0] == 40, 1]) == approx(expected)


def test_a_negative_pilot_is_planned_as_zero():
    plan = ClusterTrial(dye(name="dyestuff2"), 20).n_groups(effect=0.25)
    assert plan.at_upper > plan == int(ClusterTrial(0, 20).n_groups(effect=0.25))
    assert "negative" in str(plan)


def test_pilots_that_answer_another_question():
    pups = load("rat_pups")
    nested = iccstats.NestedICC(value="weight", groups=["Treatment", "Litter"]).fit(pups)
    grouped = iccstats.GroupedEquicorrelationMLE(**PUPS, by="Treatment").fit(pups)
    refused = [(nested, "three levels"), (nested["Litter"], "three"), (grouped, "populations")]
    for form in ("ICC1k", "ICC2", "ICC3", "ICC3k"):
        icc = iccstats.RaterICC(value="rating", groups="target", rater="judge", form=form)
        refused.append((icc.fit(load("shrout_fleiss")), "reliability"))
    for pilot, message in refused:
        with pytest.raises(ValueError, match=message):
            ClusterTrial(pilot, 10)
    assert ClusterTrial(grouped["Control"], 10).rho == grouped["Control"].rho
    adjusted = iccstats.BhargavaICC(**PUPS, covariates=["sex"]).fit(pups)
    with pytest.warns(AssumptionWarning, match="adjusted for sex"):
        assert "adjusted for sex" in ClusterTrial(adjusted, 10).n_groups(effect=0.5).report()
    with pytest.raises(ValueError, match="twice"):
        ClusterTrial(adjusted, 10, explained=(0.3, 0))


@pytest.mark.parametrize(
    ("options", "count", "aim", "message"),
    [
        ({"cv": 1.2}, 40, {"effect": 0.3}, "list of typical"),
        ({"alternative": "less"}, 20, RISE, "alternative='greater'"),
    ],
)
def test_warnings(options, count, aim, message):
    with pytest.warns(AssumptionWarning, match=message):
        ClusterTrial(0.05, 20, **options).power(count, **aim)


@pytest.mark.parametrize(
    ("options", "aim", "message"),
    [
        ({"rho": 82}, RISE, "write 0.82"),
        ({"rho": -0.1}, RISE, "between 0 and 1"),
        ({"size": 0}, RISE, "at least 1"),
        ({"size": [4, 8], "cv": 0.2}, RISE, "leave cv out"),
        ({"cv": 40}, RISE, "cv must"),
        ({"explained": 0.5}, RISE, "two numbers"),
        ({"explained": (50, 0)}, RISE, "shares"),
        ({"ratio": 0}, RISE, "positive"),
        ({"method": "robust"}, RISE, "pilot"),
        ({"alternative": "less"}, RISE, "cannot detect"),
        ({}, {}, "neither"),
        ({}, {"effect": 1, **RISE}, "both"),
        ({}, {"sd": 2, **RISE}, "own variance"),
        ({}, {"proportions": (30, 40)}, "write 0.3"),
        ({}, {"effect": 0}, "do not differ"),
        ({}, {"effect": 1e-5}, "cannot be reached"),
        ({}, {"effect": 1, "power": 0.01}, "exceed alpha"),
    ],
)
def test_bad_input(options, aim, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ClusterTrial(**{"rho": 0.05, "size": 20, **options}).n_groups(**aim)


def test_too_little_to_go_on():
    with pytest.raises(ValueError, match="degrees of freedom"):
        ClusterTrial(0.05, 20).power(1, effect=1)
    with pytest.raises(ValueError, match="pilot's result"):
        ClusterTrial(0.05, 20).assurance(10, effect=1)


def test_a_plan_about_rho_points_to_the_trial_and_acts_as_its_number():
    plan = iccstats.n_groups_for_power(0.3, sizes=4)
    assert "ClusterTrial" in str(plan)
    assert "ClusterTrial" not in plan.report()
    assert (plan, plan + 1, 2 * plan, plan / 2) == (22, 23, 44, 11)
    assert iccstats.power(0.3, sizes=4, n_groups=plan) == plan.achieved


def test_a_published_estimate_plans_like_its_data():
    fitted = dye()
    published = iccstats.from_published(fitted.rho, n_groups=6, size=5)
    ours, theirs = ClusterTrial(fitted, 20), ClusterTrial(published, 20)
    assert theirs.n_groups(effect=0.5).at_upper == ours.n_groups(effect=0.5).at_upper
    assert theirs.assurance(30, effect=0.5) == approx(ours.assurance(30, effect=0.5))
    with pytest.raises(ValueError, match="reliability"):
        ClusterTrial(iccstats.from_published(0.8, n_groups=6, size=5, form="ICC1k"), 20)
