import warnings

import numpy as np
import pytest
from hypothesis import given
from pytest import approx
from scipy import stats

import iccstats
from iccstats import AnovaICC, AssumptionWarning, BoundaryWarning, SrivastavaICC, equality_test
from tests.helpers import EXPECTED, LONG, bounds_allowed, draw, fit_each, frames, margin

ICC = SrivastavaICC(**LONG)
A, B = fit_each("sole_patterns", "split_2017")
CLASSES = {
    "pivot": iccstats.PivotTestResult,
    "jackknife": iccstats.PivotTestResult,
    "f": iccstats.FTestResult,
    "z": iccstats.ZTestResult,
    "z*": iccstats.ZTestResult,
    "plugin-lrt": iccstats.LRTestResult,
}


@pytest.mark.filterwarnings("ignore:The data speak against")  # 4.0 and 1.3 in the 2011 split
def test_the_papers_examples():
    first, second = fit_each("sole_patterns", "split_2011")
    test = first.test_equal(second, method="f")
    assert (round(test.statistic, 5), test.df) == (2.15690, (16, 19))
    assert tuple(A.conf_int_diff(B, method="f")) == approx((-0.70297, 0.03637), abs=5e-6)
    published = A.conf_int_diff(B, method="z*", as_published=True)
    assert (round(published.low, 4), round(published.high, 5)) == (-1.2981, 0.23691)


@pytest.mark.filterwarnings("ignore:The plug-in likelihood ratio is negative")
@pytest.mark.parametrize("estimator", [SrivastavaICC, AnovaICC])
@pytest.mark.parametrize("split", ["split_2011", "split_2017"])
@pytest.mark.filterwarnings("ignore:The data speak against")  # 4.0 and 1.3 in the 2011 split
def test_independent_calculation(split, estimator):
    a, b = fit_each("sole_patterns", split, estimator)
    for key, expected in EXPECTED[f"sole_patterns by {split}"]["A against B"].items():
        options = {"method": key.split("_")[0], "as_published": key.endswith("published")}
        if "interval" in key:
            assert tuple(a.conf_int_diff(b, **options)) == approx(expected, abs=1e-6), key
        elif key == "prob_greater":
            assert a.test_equal(b, method="posterior").prob_greater == approx(expected, abs=1e-4)
        else:
            test = a.test_equal(b, **options)
            found = [test.statistic, test.pvalue] if isinstance(expected, list) else test.statistic
            assert found == approx(expected, abs=1e-6), key


@pytest.mark.parametrize(("name", "by"), [("rat_pups", "Treatment"), ("orthodont", "Sex")])
def test_pivot_for_several_populations(name, by):
    test = equality_test(*fit_each(name, by), method="pivot")
    assert [test.statistic, test.pvalue] == approx(EXPECTED[f"{name} by {by}"]["pivot"], abs=1e-6)


@pytest.mark.parametrize("method", CLASSES)
def test_a_sample_equals_itself_and_one_sided_tests_point_the_right_way(method):
    assert A.test_equal(A, method=method).pvalue == approx(1, abs=1e-14)
    test = A.test_equal(B, method=method)
    assert type(test) is CLASSES[method]
    assert A.rho < B.rho
    assert A.test_equal(B, method=method, alternative="less").pvalue == approx(test.pvalue / 2)
    assert B.test_equal(A, method=method, alternative="less").pvalue == approx(1 - test.pvalue / 2)


def grid_scores(data, rho):
    """The pivot's normal score on a grid, from the family means directly."""
    families = data.groupby("group").value
    p, m = families.size().to_numpy(), families.mean().to_numpy()
    c = p * (1 - rho[:, None]) / (1 + (p - 1) * rho[:, None])
    between = (c * (m - (c @ m / c.sum(1))[:, None]) ** 2).sum(1)
    df = len(p) - 1, len(data) - len(p)
    f = between / df[0] / (((data.value - families.transform("mean")) ** 2).sum() / df[1])
    return np.where(f > 1, stats.norm.isf(stats.f.sf(f, *df)), stats.norm.ppf(stats.f.cdf(f, *df)))


@given(frames(), frames())
def test_pivot_matches_a_search_of_the_whole_plane(first, second):
    bounds = [-1 / (data.group.value_counts().max() - 1) for data in (first, second)]
    steps = np.linspace(1e-9, 1 - 1e-6, 20001)
    grids = [bound + (1 - bound) * steps for bound in bounds]
    squares = [
        grid_scores(data, grid) ** 2 for data, grid in zip((first, second), grids, strict=True)
    ]
    misfit = squares[0].min() + squares[1].min()
    common = grids[np.argmax(bounds)]
    q = (grid_scores(first, common) ** 2 + grid_scores(second, common) ** 2).min() - misfit
    left = stats.chi2.ppf(0.95, 1) + misfit - squares[0]
    order = np.argsort(squares[1])
    n_inside = np.searchsorted(squares[1][order], left)
    ok, ranked = n_inside > 0, grids[1][order]
    low = (grids[0][ok] - np.maximum.accumulate(ranked)[n_inside[ok] - 1]).min()
    high = (grids[0][ok] - np.minimum.accumulate(ranked)[n_inside[ok] - 1]).max()
    with bounds_allowed():
        a, b = ICC.fit(first), ICC.fit(second)
    # The tolerances are those of the grid.
    assert a.test_equal(b).statistic == approx(q, abs=1e-3)
    assert tuple(a.conf_int_diff(b)) == approx((low, high), abs=3e-4)


@pytest.mark.parametrize("method", ["pivot", "jackknife"])
@given(frames(5), frames(5))
def test_swapping_mirrors_and_the_interval_inverts_the_test(method, first, second):
    with bounds_allowed():
        a, b = ICC.fit(first), ICC.fit(second.assign(group=second.group + 1000))
    low, high = a.conf_int_diff(b, method=method)
    assert tuple(b.conf_int_diff(a, method=method)) == approx((-high, -low), abs=1e-8)
    pvalue = a.test_equal(b, method=method).pvalue
    assert b.test_equal(a, method=method).pvalue == approx(pvalue)
    assert 0 in a.conf_int_diff(b, pvalue * 0.999, method=method)
    if pvalue < 0.99:
        assert 0 not in a.conf_int_diff(b, pvalue * 1.001, method=method)


def test_the_warning_on_unequal_variances_is_rare_when_they_are_equal():
    rng, draws = np.random.default_rng(0), 1000
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(draws):
            a, b = (ICC.fit(draw([2, 3, 5] * 10, 0.5, rng)) for _ in range(2))
            a.test_equal(b, method="f")
    rate = sum(each.category is AssumptionWarning for each in caught) / draws
    assert rate == approx(0.05, abs=margin(0.05, draws))


def test_default_test_holds_its_size_with_unequal_variances():
    rng, sizes = np.random.default_rng(0), [2, 2, 3, 3, 4, 7] * 5
    pvalues = [
        ICC.fit(draw(sizes, 0.5, rng))
        .test_equal(ICC.fit(draw(sizes, 0.5, rng, 4)), paired=False)
        .pvalue
        for _ in range(1000)
    ]
    assert np.mean(np.less(pvalues, 0.05)) == approx(0.05, abs=margin(0.05, 1000))


@pytest.mark.parametrize("rhos", [(0.1, 0.9), (0.8, 0.5)])
def test_default_interval_covers(rhos):
    rng, sizes = np.random.default_rng(1), [2, 2, 3, 3, 4, 7] * 5
    with bounds_allowed():
        pairs = [[ICC.fit(draw(sizes, rho, rng)) for rho in rhos] for _ in range(400)]
    covered = [rhos[0] - rhos[1] in a.conf_int_diff(b) for a, b in pairs]
    assert np.mean(covered) == approx(0.95, abs=margin(0.95, 400))


def test_a_hundred_thousand_families_a_side():
    rng = np.random.default_rng(2)
    a, b = (ICC.fit(draw([4] * 100_000, rho, rng)) for rho in (0.2, 0.8))
    # Far in the tail, z² approaches the deviance of the beta distribution behind F.
    rho = np.linspace(0.2, 0.8, 6001)
    ratios = [r.test_rho().statistic * (1 - rho) / (1 + 3 * rho) for r in (a, b)]
    deviance = sum(
        399_999 * np.log((99_999 * f + 3e5) / 399_999) - 99_999 * np.log(f) for f in ratios
    )
    assert a.test_equal(b).statistic == approx(deviance.min(), rel=1e-4)
    wald = a.conf_int_diff(b, method="z*")
    for method in ("pivot", "jackknife"):
        assert tuple(a.conf_int_diff(b, method=method)) == approx(tuple(wald), abs=5e-5)
    assert 1e4 < a.test_equal(b, method="jackknife").statistic < np.inf


def test_z_interval_pools_the_two_variances():
    a, b, _ = fit_each("rat_pups", "Treatment")
    pooled = (9 * 10 * a.se**2 + 6 * 7 * b.se**2) / 15
    half = stats.norm.ppf(0.975) * np.sqrt(pooled * (1 / 10 + 1 / 7))
    assert tuple(a.conf_int_diff(b, method="z")) == approx(a.rho - b.rho + np.array([-half, half]))


def test_f_methods_state_and_check_their_assumption():
    rng = np.random.default_rng(3)
    a, b = ICC.fit(draw([4] * 60, 0.5, rng)), ICC.fit(draw([4] * 60, 0.5, rng, 9))
    for quiet in (A.test_equal(B, method="f"), A.conf_int_diff(B, method="f")):
        assert "equal variances" in quiet.summary().as_text()
    with pytest.warns(AssumptionWarning, match="speak against"):
        assert "speak against" in a.test_equal(b, method="f").summary().as_text()
    with pytest.warns(AssumptionWarning) as caught:
        interval = a.conf_int_diff(b, method="f")
    assert "empty" in str(caught[-1].message)
    assert np.isnan([*interval]).all()
    assert "empty" in str(interval)


def test_plugin_lrt_negative_and_undefined():
    a, b = fit_each("sole_patterns", "split_2011")
    with pytest.warns(AssumptionWarning, match="negative"):
        assert a.test_equal(b, method="plugin-lrt").pvalue == 1
    with pytest.warns(BoundaryWarning):
        below = SrivastavaICC().fit([[0, 10], [1, 9.2], [2, 7.9], [4, 5, 6, 5, 5, 5.2]])
    with pytest.raises(ValueError, match='outside the range.*"pivot"'):
        below.test_equal(a, method="plugin-lrt")


def test_degenerate_populations_are_flagged():
    with bounds_allowed():
        perfect = AnovaICC().fit([[1, 1], [2, 2, 2], [4, 4]])
        level = AnovaICC().fit([[1, 3], [0, 4], [2, 2]])
    low, high = A.conf_int_rho()
    with pytest.warns(BoundaryWarning, match="no variation within"):
        assert tuple(perfect.conf_int_diff(A)) == approx((1 - high, 1 - low))
    with pytest.warns(BoundaryWarning, match="no variation between"):
        assert tuple(A.conf_int_diff(level)) == approx((low + 1, high + 1))
    with bounds_allowed():
        assert perfect.test_equal(A).pvalue == 0
        assert perfect.test_equal(perfect).pvalue == level.test_equal(level).pvalue == 1


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: A.test_equal(B, method="pivto"), ValueError, "Did you mean 'pivot'"),
        (lambda: A.test_equal(B, as_published=True), ValueError, "does not apply"),
        (lambda: A.test_equal(ICC), TypeError, "what its fit returns"),
        (lambda: A.test_equal(B, hypothesis="variance", method="f"), ValueError, "does not test"),
        (lambda: A.conf_int_diff(B, method="plugin-lrt"), ValueError, "Choose from"),
        (lambda: equality_test(A), ValueError, "at least two"),
        (lambda: equality_test(A, B, A, method="f"), ValueError, 'not 3.*"pivot"'),
        (lambda: equality_test(A, B, A, alternative="less"), ValueError, "two populations"),
    ],
)
def test_refusals(call, error, message):
    with pytest.raises(error, match=message):
        call()
