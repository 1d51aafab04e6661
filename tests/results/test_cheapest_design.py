import itertools
import math
import pickle
import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from pytest import approx

import iccstats
from iccstats import AssumptionWarning, FacetICC
from iccstats._designs.facets.cheapest import DesignSearch
from tests.helpers import bounds_allowed, fit

MOST = 7


@cache
def study(kind):
    """Subjects, raters, days and replicates, with a large variance for every term."""
    rng, shape = np.random.default_rng(3), (12, 4, 4, 2)
    values = rng.normal(0, 2, (12, 1, 1, 1)) + rng.normal(0, 1.5, shape)
    for axes in itertools.product((False, True), repeat=3):
        values += rng.normal(size=[*np.where(axes, shape[:3], 1), 1])
    index = pd.MultiIndex.from_product(map(range, shape), names=["subject", "rater", "day", "_"])
    data = pd.DataFrame({"y": values.ravel()}, index).reset_index()
    if kind == "confounded":  # a subject never meets a rater on two days
        data = data[(data.subject + data.rater) % 4 == data.day]
    facets = ["day/rater"] if kind == "nested" else ["rater", "day"]
    with bounds_allowed():
        return FacetICC(value="y", groups="subject", facets=facets).fit(data)


def by_hand(result, counts, form, fixed):
    """The rules of a decision study, applied to the names of the variance components."""
    true = error = 0
    for term, variance in result.variance_components.items():
        factors = {*counts, "subject"} if term == "error" else set(term.split(":"))
        facets = factors - {"subject"}
        part = variance / math.prod(counts[name] for name in facets)
        if facets <= set(fixed):
            true += part * ("subject" in factors)
        elif "subject" in factors or form == "agreement":
            error += part
    return true / (true + error)


@settings(max_examples=120, deadline=None, derandomize=True)
@given(
    kind=st.sampled_from(["crossed", "nested"]),
    target=st.floats(0.3, 0.97),
    form=st.sampled_from(["agreement", "consistency"]),
    fixed=st.sampled_from([[], ["day"], ["rater"], ["rater", "day"]]),
    prices=st.tuples(*[st.sampled_from([0, 0.5, 4, 30])] * 2),
    most=st.tuples(*[st.integers(1, MOST)] * 3),
)
def test_the_search_matches_brute_force(kind, target, form, fixed, prices, most):
    result, names = study(kind), ["rater", "day", "replicates"]
    reaching, ceiling = [], 0
    ranges = [
        [4] if name in fixed else range(1, n + 1) for name, n in zip(names, most, strict=True)
    ]
    for raters, days, replicates in itertools.product(*ranges):
        counts = dict(zip(names, (raters, days, replicates), strict=True))
        reliability = by_hand(result, counts, form, fixed)
        ceiling = max(ceiling, reliability)
        n_raters = raters * days if kind == "nested" else raters
        cost = raters * days * replicates + prices[0] * n_raters + prices[1] * days
        if reliability >= target:
            reaching.append((cost, -reliability))
    options = {
        "costs": dict(zip(names, prices, strict=False)),
        "at_most": {name: n for name, n in zip(names, most, strict=True) if name not in fixed},
        "form": form,
        "fixed": fixed,
    }
    if reaching:
        plan = result.cheapest_design(target, **options)
        assert (plan.cost, -plan.reliability.estimate) == approx(min(reaching))
        return
    with pytest.raises(ValueError, match="No design reaches") as caught:
        result.cheapest_design(target, **options)
    shown = float(re.search(r"ceiling is (0\.\d+)", str(caught.value))[1])
    assert ceiling - 0.001 <= shown <= ceiling


@pytest.mark.parametrize("target", [0.2, 0.7, 0.9])
def test_without_limits_no_smaller_design_reaches_the_target(target):
    result = study("crossed")
    plan = result.cheapest_design(target)
    assert by_hand(result, plan.n, "agreement", []) == approx(plan.reliability.estimate)
    assert plan.reliability.estimate >= target
    assert plan.cost == math.prod(plan.n.values())
    fewer = int(plan.cost) - 1
    for raters in range(1, fewer + 1):
        for days in range(1, fewer // raters + 1):
            counts = {"rater": raters, "day": days, "replicates": fewer // (raters * days)}
            assert by_hand(result, counts, "agreement", []) < target


@pytest.mark.parametrize("seed", range(12))
def test_the_search_with_four_facets_matches_brute_force(seed):
    rng = np.random.default_rng(seed)
    divides = np.array([*itertools.product((False, True), repeat=4)][1:]).T
    error = rng.exponential(size=15) * (rng.random(15) < 0.5)
    error[-1] = 1 + 20 * (seed % 3)
    prices = rng.choice([0.0, 3, 40], 4)
    designs = np.array([*itertools.product(range(1, 15), repeat=4)], dtype=float)
    errors = sum(each / designs[:, own].prod(1) for each, own in zip(error, divides.T, strict=True))
    costs = designs.prod(axis=1) + designs @ prices
    search = DesignSearch(
        1.0, error, divides, np.eye(4, dtype=bool), prices, np.ones(4), np.full(4, 14.0)
    )
    for target in np.quantile(1 / (1 + errors), [0.05, 0.5, 0.9, 0.999]):
        reaches = 1 / (1 + errors) >= target * (1 - 1e-12)
        best = np.lexsort([errors[reaches], costs[reaches]])[0]
        [found] = np.flatnonzero((designs == search.cheapest(target)).all(axis=1))
        assert (costs[found], errors[found]) == approx(
            (costs[reaches][best], errors[reaches][best])
        )


def test_four_facets_with_hundreds_of_levels_are_within_reach():
    # Four equal main effects need 4/n <= 1/99 at best, so each count is 396.
    own = np.eye(4, dtype=bool)
    search = DesignSearch(1.0, np.ones(4), own, own, np.zeros(4), np.ones(4), np.full(4, np.inf))
    assert search.cheapest(0.99).tolist() == [396] * 4


def test_a_fixed_facet_keeps_all_its_levels():
    result = study("crossed")
    for at_most in (None, {"rater": 4}, {"rater": 9}):
        assert result.cheapest_design(0.5, fixed=["rater"], at_most=at_most).n["rater"] == 4
    with pytest.raises(ValueError, match="allows 2 of 'rater', but a fixed facet keeps all its 4"):
        result.cheapest_design(0.5, fixed=["rater"], at_most={"rater": 2})
    assert result.cheapest_design(0.5, at_most={"rater": 2}).n["rater"] <= 2


def test_with_every_facet_fixed_there_is_one_design():
    result = fit(FacetICC, "brennan", facets=["Task", "Rater"], fixed=["Task", "Rater"])
    assert result.cheapest_design(0.1).n == {"Task": 3, "Rater": 4}
    with pytest.raises(ValueError, match="because every facet is fixed"):
        result.cheapest_design(0.99)


def test_the_decision_plot_moves_only_its_bars():
    counts = {"rater": [1, 2, 8], "day": [1, 2, 4]}
    ax = study("crossed").plot(Figure().subplots(), kind="decision", counts=counts)
    assert [line.get_transform() == ax.transData for line in ax.lines[:3]] == [True] * 3
    places = [bars.get_transform().transform((1, 0))[0] for bars in ax.collections]
    assert places[0] < places[1] == ax.transData.transform((1, 0))[0] < places[2]


def test_a_design_reaches_its_own_reliability():
    result = study("crossed")
    plan = result.cheapest_design(0.8)
    for at_most in (None, plan.n):
        assert result.cheapest_design(plan.reliability.estimate, at_most=at_most).n == plan.n


def test_the_error_names_the_ceiling_and_its_facet():
    result = study("crossed")
    limit = by_hand(result, {"rater": 2, "day": math.inf, "replicates": 1}, "agreement", [])
    shown = f"{math.floor(1000 * limit) / 1000:.3f}"
    with pytest.raises(ValueError, match=f"ceiling is {shown}, and 'rater' sets it.*at most 2"):
        result.cheapest_design(0.99, at_most={"rater": 2})
    with pytest.raises(ValueError, match="limit on 'day' does most to set it"):
        result.cheapest_design(0.99, at_most={"rater": 50, "day": 1, "replicates": 1})
    with pytest.raises(ValueError, match="too large to search"):
        result.cheapest_design(1 - 1e-13)


def test_subjects_that_do_not_differ_have_a_ceiling_of_zero():
    square = pd.DataFrame(
        [(i, j, (i + j) % 4) for i in range(4) for j in range(4)], columns=["id", "rater", "y"]
    )
    with bounds_allowed():
        result = FacetICC(value="y", groups="id", facets=["rater"]).fit(square)
    with pytest.raises(ValueError, match="ceiling is 0, because the variance of 'id'"):
        result.cheapest_design(0.5)


def test_a_plan_that_rests_on_confounded_facets_says_so():
    with pytest.warns(AssumptionWarning, match="too hopeful"):
        plan = study("confounded").cheapest_design(0.8)
    assert "Caution: Rows that agree in" in plan.report()


def test_the_report_follows_the_words_and_the_method():
    result = fit(FacetICC, "brennan", facets=["Task", "Rater"])
    result = result.described(groups="pupil", outcome="writing", rater="marker")
    options = {"costs": {"Task": 2.5}, "at_most": {"Task": 6}, "form": "consistency"}
    plan = pickle.loads(pickle.dumps(result.using("generalized").cheapest_design(0.7, **options)))
    found = result.reliability(plan.n, form="consistency", method="generalized")
    assert plan.reliability == found
    figures = "{:.2f}, 95% CI [{:.2f}, {:.2f}]".format(found.estimate, *found).replace("0.", ".")
    assert plan.report(style="apa") == (
        "The cheapest design for an estimated reliability of at least .7, with at most 6 tasks, "
        "takes 24 measurements of each pupil (6 tasks × 4 markers per task). It costs 39, counting "
        "1 for each measurement and 2.5 for each task. The generalizability coefficient (G, "
        "consistency) of writing, for the mean of 24 measurements (6 tasks × 4 markers) that is "
        f"repeated on different tasks by different markers, was {figures}, from 10 pupils, with 3 "
        "tasks and 12 markers nested in tasks (120 measurements in all). The interval reaches "
        "below .7, so the design may fall short of it. We used a generalizability study (Brennan, "
        "2001) fitted by REML, with the generalised pivot interval (adapted from Weerahandi, "
        f"1993), in iccstats {iccstats.__version__}."
    )
    assert "Brennan" in plan.references()


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"costs": 3}, TypeError, "costs must be a dict"),
        ({"costs": {"day": -1}}, ValueError, "cannot be negative"),
        ({"costs": {"days": 1}}, ValueError, "Did you mean 'day'"),
        ({"at_most": {"day": 2.5}}, ValueError, "whole number"),
        ({"at_most": {"subject": 2}}, ValueError, "is the subject"),
    ],
)
def test_bad_arguments_are_refused(options, error, message):
    with pytest.raises(error, match=message):
        study("crossed").cheapest_design(0.8, **options)
