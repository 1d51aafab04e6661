"""The modified large-sample intervals of facets, and the other intervals beside them."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from pytest import approx
from scipy import stats

from iccstats import FacetICC, RaterICC, common_rho, datasets
from tests.helpers import COLUMNS, INTERVALS, LONG, crossed, load, margin, triple

pytestmark = pytest.mark.filterwarnings("ignore::iccstats.BoundaryWarning")
TWO_FACETS = {(0,): 2, (1,): 0.3, (2,): 0.3, (0, 1): 0.2, (0, 2): 0.2, (1, 2): 0.1, (0, 1, 2): 1}
METHODS = ["mls", "conditional", "generalized"]


def fit(data, **options):
    return FacetICC(**LONG, facets=list(data.columns[1:-1]), **options).fit(data)


@pytest.mark.parametrize("name", ["brennan", "brennan_without_every_seventh_row"])
@pytest.mark.parametrize("method", ["mls", "conditional"])
def test_the_reference_values(name, method):
    data = load("brennan")
    data = data if name == "brennan" else data[data.index % 7 > 0]
    result = FacetICC(**COLUMNS["brennan"], facets=["Task", "Rater"]).fit(data)
    for expected in INTERVALS[name]:
        n, own = expected["n"], expected[method]
        assert triple(result.reliability(n, method=method)) == approx(own["agreement"], abs=1e-3)
        found = result.reliability(n, form="consistency", method=method)
        assert triple(found) == approx(expected["consistency"], abs=1e-3)
        found = result.measurement_error(n=n, method=method)
        assert triple(found) == approx(own["measurement_error"], rel=1e-5)


def test_it_is_the_default():
    result = fit(crossed((10, 2, 2), TWO_FACETS))
    calls = result.conf_int_rho, result.reliability, result.detectable_change, result.test_rho
    assert {call().method for call in calls} == {result.correlation("group").method} == {"mls"}


def test_with_one_facet_the_test_of_zero_is_the_exact_f_test():
    data = crossed((12, 3), {(0,): 1, (1,): 1, (0, 1): 1})
    exact = RaterICC(**LONG, rater="rater", form="ICC3").fit(data).test_rho().pvalue
    assert fit(data).test_rho().pvalue == approx(exact, rel=1e-6)


@given(st.integers(0, 1000), st.sampled_from([0.01, 0.05, 0.3, 0.8]), st.sampled_from(METHODS[:2]))
def test_a_limit_is_where_the_test_starts_to_reject(seed, alpha, method):
    result = fit(crossed((12, 3, 2), TWO_FACETS, seed)[1:])
    for limit in result.conf_int_rho(alpha, method=method):
        if 0 < limit != approx(result.rho):
            assert result.test_rho(limit, method=method).pvalue == approx(alpha, rel=1e-4)


@given(st.integers(0, 1000))
def test_agreement_is_never_judged_better_than_consistency(seed):
    result, n = fit(crossed((30, 2, 2), TWO_FACETS, seed)), {"rater": 2, "day": 2}
    assert result.reliability(n).high <= result.reliability(n, form="consistency").high + 1e-9
    errors = [result.measurement_error(n=n, form=form) for form in ("agreement", "consistency")]
    assert errors[0].low >= errors[1].low


@given(st.integers(0, 1000), st.floats(1e-6, 1e6))
def test_the_limits_do_not_depend_on_the_unit_or_on_the_order_of_the_rows(seed, unit):
    data = crossed((8, 3, 2), TWO_FACETS, seed)[1:]
    other = data.assign(value=unit * (data.value + 5))[::-1]
    assert [*fit(other).conf_int_rho()] == approx([*fit(data).conf_int_rho()], abs=1e-4)


def test_the_error_covers_with_three_small_facets():
    terms = [term for size in range(1, 5) for term in itertools.combinations(range(4), size)]
    variances = {term: 0.05 if len(term) == 1 else 0.2 if 0 in term else 0.02 for term in terms}
    variances |= {(0,): 2, (0, 1, 2, 3): 1}
    truth = (sum(variances.values()) - 2) ** 0.5
    fits = [fit(crossed((30, 2, 2, 3), variances, seed)) for seed in range(200)]
    assert np.mean([truth in each.measurement_error() for each in fits]) > 0.95 - margin(0.95, 200)


@pytest.mark.parametrize("method", METHODS)
def test_no_interval_collapses_when_the_error_is_near_zero(method):
    """One rater measures on both days and the other on one, which often leaves no error."""
    variances = {(0,): 4, (1,): 0.1, (2,): 0.1, (0, 1): 0.6, (0, 2): 0.6, (0, 1, 2): 0.4}
    samples = (crossed((30, 2, 2), variances, seed) for seed in range(20))
    fits = [fit(data.query("rater == 0 or day == 0"), form="consistency") for data in samples]
    without_error = [each for each in fits if each.variance_components["error"] < 1e-3]
    assert without_error
    for each in without_error:
        low, high = each.conf_int_rho(method=method)
        assert low < each.rho - 0.05
        assert each.rho + 0.03 < high < 0.97


@pytest.mark.parametrize("method", METHODS)
def test_every_call_takes_the_method(method):
    result = fit(crossed((10, 3, 2), TWO_FACETS))
    n = {"rater": 4, "day": 2}
    row = result.decision_table({"rater": [1, 4], "day": [1, 2]}, method=method).iloc[-1]
    expected = {
        "agreement": result.reliability(n, method=method),
        "consistency": result.reliability(n, form="consistency", method=method),
        "sem": result.measurement_error(n=n, method=method),
    }
    for name, interval in expected.items():
        assert interval.method == method
        assert [row[name + end] for end in ("", "_low", "_high")] == approx(triple(interval))
    own = result.conf_int_rho(method=method)
    share = result.components(method=method).loc["group", ["share", "share_low", "share_high"]]
    assert [*share] == approx(triple(own)) == triple(result.correlation("group", method=method))
    ax = result.plot(Figure().subplots(), kind="decision", counts={"rater": [1, 2]}, method=method)
    x, y = ax.collections[0].get_paths()[0].vertices.T
    assert [ax.lines[0].get_ydata()[0], min(y[x == 1]), max(y[x == 1])] == approx(triple(own))


def test_a_variance_that_is_one_mean_square_has_its_exact_interval():
    data = crossed((10, 3, 2), TWO_FACETS)
    residuals = data.value.to_numpy().reshape(10, 3, 2)
    for axis in range(3):
        residuals = residuals - residuals.mean(axis=axis, keepdims=True)
    error = fit(data).components().loc["error"]
    expected = np.sum(residuals**2) / stats.chi2.isf([0.025, 0.975], 18)
    assert [error.low, error.high] == approx(expected)


def test_the_total_sd_is_that_of_clsi_ep05():
    """Eight days, three runs in each and three replicates, by the formulas of the guideline."""
    data = datasets.load_oxide()
    values = data.Thickness.to_numpy().reshape(8, 3, 3)
    parts = np.array(
        [
            values.mean(axis=(1, 2)).var(ddof=1),
            2 / 3 * values.mean(axis=2).var(axis=1, ddof=1).mean(),
            2 / 3 * values.var(axis=2, ddof=1).mean(),
        ]
    )
    df = parts.sum() ** 2 / np.sum(parts**2 / [7, 16, 48])
    expected = np.sqrt(parts.sum() * np.array([1, *df / stats.chi2.isf([0.05, 0.95], df)]))
    result = FacetICC(**COLUMNS["oxide"], facets=["Lot/Wafer"]).fit(data)
    assert triple(result.total_sd(0.1)) == approx(expected)


def test_pooling_weights_each_study_by_the_precision_of_its_f_ratio():
    # With one facet, the limits for consistency are those of the exact F ratio. The variance of its
    # logarithm is about 2/df₁ + 2/df₂, so more raters add weight even if the subjects are no more.
    shapes = [(30, 2), (12, 8)]
    variances = {(0,): 2, (1,): 1, (0, 1): 1}
    tables = [crossed(shape, variances, seed) for seed, shape in enumerate(shapes)]
    exact = [RaterICC(**LONG, rater="rater", form="ICC3").fit(table) for table in tables]
    precisions = np.array([1 / (2 / (n - 1) + 2 / ((n - 1) * (k - 1))) for n, k in shapes])

    def pooled_score(rho):
        tests = [each.test_rho(rho, method="exact", alternative="greater") for each in exact]
        scores = stats.norm.isf([test.pvalue for test in tests])
        return np.sqrt(precisions / precisions.sum()) @ scores

    low, high = common_rho(*[fit(table, form="consistency") for table in tables], method="mls")
    assert [pooled_score(low), pooled_score(high)] == approx(stats.norm.isf([0.025, 0.975]))
