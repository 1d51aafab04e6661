import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

import iccstats
from iccstats import calibrate, n_groups_for_power, n_groups_for_width, power, simulate
from tests.helpers import LONG, bounds_allowed, correlation_matrix, fit, frames, margin


@pytest.mark.parametrize(("k", "p"), [(2, 2), (2, 500), (10, 3), (300, 8), (50_000, 4)])
@pytest.mark.parametrize("rho", [0.0, 0.2, 0.21, 0.6, 0.99])
def test_power_for_equal_sizes_is_the_f_formula(k, p, rho):
    law = stats.f(k - 1, k * (p - 1))
    shift = (1 + p * 0.2 / 0.8) / (1 + p * rho / (1 - rho))
    options = {"sizes": p, "n_groups": k, "null": 0.2}
    both = law.sf(law.isf(0.025) * shift) + law.cdf(law.ppf(0.025) * shift)
    assert power(rho, **options) == approx(both, abs=1e-6)
    assert power(rho, **options, alternative="less") == approx(
        law.cdf(law.ppf(0.05) * shift), abs=1e-6
    )


def test_power_for_unequal_sizes_matches_simulation():
    sizes = [1, 2, 2, 2, 3, 5, 30]
    simulated = calibrate(
        sizes, 0.4, null=0.1, method="exact", intervals=False, n_samples=200_000
    ).rejection_rate
    assert power(0.4, sizes=sizes, null=0.1) == approx(simulated.item(), abs=margin(0.5, 200_000))


def test_f_power_is_equation_2_14():
    law, shift = stats.f(20, 40), (1 - 0.3) / (1 - 0.7)
    expected = law.sf(shift * law.isf(0.025)) + law.cdf(shift * law.ppf(0.025))
    assert power([0.7, 0.3], sizes=3, n_groups=10, ratio=2, method="f") == approx(expected)
    options = {"method": "f", "alternative": "greater", "variance": [1, 0.7]}
    simulated = calibrate([3] * 10, [0.7, 0.3], **options).rejection_rate.item()
    assert power([0.7, 0.3], sizes=[3] * 10, **options) == approx(
        simulated, abs=margin(0.5, 10_000)
    )


def test_a_plan_is_the_smallest_and_keeps_its_promise():
    plan = n_groups_for_power(0.3, sizes=[2, 2, 3, 8], power=0.8)
    assert power(0.3, sizes=[2, 2, 3, 8], n_groups=int(plan) - 1) < 0.8 <= plan.achieved
    rng, icc = np.random.default_rng(0), iccstats.AnovaICC(**LONG)
    with bounds_allowed():
        rejects = [
            icc.fit(simulate(plan.sizes, 0.3, rng=rng)).test_rho().pvalue < 0.05
            for _ in range(1500)
        ]
    assert np.mean(rejects) == approx(plan.achieved, abs=margin(0.8, 1500))


def test_a_plan_for_two_populations():
    plan = n_groups_for_power([0.2, 0.7], sizes=[2, 4], ratio=2, n_samples=3000)
    assert [len(sizes) for sizes in plan.sizes] == [plan.n_groups, 2 * plan.n_groups]
    again = calibrate(plan.sizes, [0.2, 0.7], intervals=False, rng=1).rejection_rate.item()
    assert again == approx(0.8, abs=0.035)  # one family more or less, and two Monte Carlo errors


def test_width_agrees_with_the_large_sample_formula():
    variance = 2 * (1 - 0.7) ** 2 * (1 + 3 * 0.7) ** 2 / (4 * 3)
    assert n_groups_for_width(0.7, sizes=4, width=0.05).n_groups == approx(
        variance * (2 * 1.96 / 0.05) ** 2, rel=0.01
    )


def test_unreachable_targets_say_what_can_be_reached():
    with pytest.raises(ValueError, match="most found is 0.050"):
        n_groups_for_power(0.3, null=0.3, sizes=3)
    with pytest.raises(ValueError, match=r"least found is 0.00\d+, with 100,000"):
        n_groups_for_width(0.3, sizes=3, width=1e-4)
    with pytest.raises(ValueError, match="has a test"):
        power(0.3, sizes=[3] * 5, method="wald")


def test_design_effect_is_the_variance_of_the_mean():
    sizes = [1, 2, 2, 7]
    R = correlation_matrix(np.repeat(range(4), sizes), 0.3)
    assert iccstats.design_effect(0.3, sizes) == approx(R.sum() / 12)
    assert iccstats.effective_sample_size(0.3, sizes) == approx(144 / R.sum())
    result = fit(iccstats.AnovaICC, "dyestuff")
    low, high = result.conf_int_rho(0.1)
    effective = iccstats.effective_sample_size(result, alpha=0.1)
    assert tuple(effective) == approx((30 / (1 + 4 * high), 30 / (1 + 4 * low)))
    assert iccstats.design_effect(result).estimate == approx(1 + 4 * result.rho)


def test_an_impossible_design_effect_is_warned_of():
    with pytest.warns(iccstats.BoundaryWarning, match="cut off at 0"):
        assert iccstats.design_effect(fit(iccstats.AnovaICC, "dyestuff2"), 20).estimate == 0


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("estimator", [iccstats.SrivastavaICC, iccstats.AnovaICC])
@given(data=frames(), method=st.sampled_from(["exact", "wald"]))
def test_a_design_effect_lies_in_its_interval(estimator, data, method):
    result = estimator(**LONG).fit(data)
    for figure in (iccstats.design_effect, iccstats.effective_sample_size):
        interval = figure(result, method=method)
        assert interval.estimate in interval


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_design_effect_uses_a_rho_that_the_sizes_allow():
    sizes = np.array([280, 510, 150, 30, 50, 8, 100, 15, 100, 6])
    result = iccstats.SrivastavaICC().fit(
        np.arange(sizes.sum()) < 2, groups=np.repeat(range(10), sizes)
    )
    assert result.rho < -1 / 509
    rho = (iccstats.design_effect(result).estimate - 1) / (sizes @ sizes / sizes.sum() - 1)
    assert rho == approx(result.conf_int_rho().low)
