"""Every planning function takes the same designs, and means the same by them."""

import pytest
from pytest import approx

import iccstats
from iccstats import NestedSizes, RandomSizes, RaterStudy, calibrate, power, simulate
from tests.helpers import COLUMNS, load

SCHOOLS = NestedSizes([[6, 8], [5, 7, 4]] * 3)
CASES = {
    "one size": (4, 0.3, {"n_groups": 12}),
    "a mix": ([2, 5], [0.2, 0.7], {"n_groups": 10, "ratio": 2}),
    "a list of lists": ([[3] * 9, [4] * 8, [2] * 12], [0.2, 0.4, 0.6], {}),
    "a dict": ({"a": [3] * 9, "b": [4] * 8}, [0.2, 0.6], {}),
    "random sizes": (RandomSizes(12), 0.3, {"distribution": "t5"}),
    "raters": (RaterStudy(10, 3, rater_variance=0.5), 0.4, {"n_groups": 14}),
    "paired": (3, [0.2, 0.6], {"n_groups": 15, "paired": (0.8, 0.2)}),
    "latent": (10, 0.3, {"n_groups": 12, "prevalence": 0.3}),
    "observed": ([10] * 12, 0.2, {"prevalence": 0.3, "link": "identity"}),
}


@pytest.mark.parametrize("name", CASES)
def test_power_is_the_rejection_rate_of_calibrate_and_simulate_draws_that_study(name):
    design, rho, options = CASES[name]
    method = "profile" if name == "one size" else None  # the default would not be simulated
    rates = calibrate(design, rho, n_samples=60, method=method, intervals=False, **options)
    assert (
        power(rho, sizes=design, n_samples=60, method=method, **options)
        == rates.rejection_rate.item()
    )
    frame = simulate(design, rho, **options)
    several = isinstance(rho, list)
    assert ("population" in frame) == several
    counts = (
        frame.groupby("population").group.nunique().tolist() if several else [frame.group.nunique()]
    )
    expected = {
        "a mix": [10, 20],
        "a list of lists": [9, 8, 12],
        "a dict": [9, 8],
        "paired": [15, 15],
    }
    assert counts == expected.get(name, [options.get("n_groups", 12)])
    assert frame.group.nunique() == (15 if name == "paired" else sum(counts))


def test_three_levels_have_a_power_for_each_and_a_search_meets_both():
    rates = calibrate(SCHOOLS, (0.2, 0.4), n_samples=40, intervals=False).rejection_rate
    found = power((0.2, 0.4), sizes=SCHOOLS, n_samples=40)
    assert found.to_dict() == rates.droplevel("method").to_dict()
    assert power((0.2, 0.4), sizes=SCHOOLS, n_samples=40, level="outer") == found["outer"]
    plan = iccstats.n_groups_for_power((0.3, 0.5), sizes=SCHOOLS, n_samples=40)
    assert len(plan.sizes.sizes) == plan.n_groups
    assert power((0.3, 0.5), sizes=plan.sizes, n_samples=40).min() == plan.achieved >= 0.8
    with pytest.raises(ValueError, match="choose from 'outer', 'inner'"):
        power((0.2, 0.4), sizes=SCHOOLS, level="school")


def test_a_search_for_a_binary_outcome():
    options = {"prevalence": 0.3, "link": "identity", "n_samples": 200}
    plan = iccstats.n_groups_for_width(0.1, sizes=20, width=0.2, **options)
    assert calibrate(plan.sizes, 0.1, **options).mean_length.item() == plan.achieved <= 0.2


@pytest.mark.parametrize("kind", [iccstats.BhargavaICC, iccstats.ReferencePosteriorICC])
def test_null_is_another_name_for_rho(kind):
    result = kind(**COLUMNS["rat_pups"]).fit(load("rat_pups"))
    assert result.test_rho(null=0.4).statistic == approx(result.test_rho(0.4).statistic)
    with pytest.raises(ValueError, match="two names"):
        result.test_rho(0.3, null=0.4)


def test_null_in_the_forms():
    judges = iccstats.RaterICC(value="rating", groups="target", rater="judge")
    result = judges.fit(load("shrout_fleiss"))
    assert result.forms(null=0.2).equals(result.forms(rho=0.2))
