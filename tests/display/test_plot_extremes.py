"""However many the data, a plot shows the most extreme of them."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from pytest import approx
from scipy import stats

import iccstats
from iccstats._numerics.thinning import extreme_rows
from tests.helpers import LONG, draw, load


def axes():
    return Figure().subplots()


def with_outliers(sizes):
    """Two families far apart in one value, whose means stay as they were."""
    data = draw(sizes, 0.5, np.random.default_rng(0))
    for family, shift in zip(data.group.unique()[[7, 31]], (9, 14), strict=True):
        rows = data.index[data.group == family]
        data.loc[rows[1], "value"] += shift
        data.loc[rows[2:], "value"] -= shift / len(rows[2:])
    return data


@pytest.mark.parametrize("n_families", [300, 20_000])
def test_families_with_outliers_are_shown_and_named(n_families):
    data = with_outliers([5] * n_families)
    ax = iccstats.AnovaICC(**LONG).fit(data).plot(axes(), kind="families")
    x, y = ax.lines[0].get_data()
    for value in (*data.value.nlargest(2), data.value.min()):
        assert np.isclose(y, value).any()
    names = {tick.get_position()[0]: tick.get_text() for tick in ax.get_xticklabels()}
    assert names[round(x[y.argmax()])] == str(data.group[data.value.idxmax()])
    means = np.sort(data.groupby("group").value.mean())
    drawn = [segment[0, 1] for segment in ax.collections[-1].get_segments()]
    assert drawn[:4] + drawn[-4:] == approx([*means[:4], *means[-4:]])


def test_summaries_keep_the_family_with_the_widest_spread():
    table = with_outliers([5] * 1000).groupby("group").value.agg(["count", "mean", "var"])
    ax = iccstats.AnovaICC().fit_summaries(table).plot(axes(), kind="families")
    longest = max(np.ptp(segment[:, 1]) for segment in ax.collections[0].get_segments())
    assert longest == approx(2 * np.sqrt(table["var"].max()))


def test_the_ends_of_a_thinned_quantile_plot_are_those_of_all_the_data():
    data = with_outliers([2, 6, 1] * 10_000)
    result = iccstats.AnovaICC(**LONG).fit(data)
    families = data.groupby("group").value
    sizes = families.transform("count")
    residuals = np.sort(
        ((data.value - families.transform("mean")) / np.sqrt(1 - 1 / sizes)).dropna()
    )
    expected = stats.norm.ppf((np.arange(len(residuals)) + 0.625) / (len(residuals) + 0.25))
    x, y = result.plot(axes(), kind="qq-within").lines[-1].get_data()
    ends = np.r_[:50, -50:0]
    assert y[ends] == approx(residuals[ends] / np.sqrt(np.mean(residuals**2)))
    assert x[ends] == approx(expected[ends])
    assert (np.diff(y) >= 0).all()
    x, _ = result.plot(axes(), kind="qq-between").lines[-1].get_data()
    assert x[:50] == approx(stats.norm.ppf((np.arange(50) + 0.625) / 30_000.25))


def test_both_levels_of_a_large_nested_study_show_an_outlier():
    data = with_outliers([5] * 1000)
    data["site"] = pd.factorize(data.group)[0] // 4
    for level in iccstats.NestedICC(value="value", groups=["site", "group"]).fit(data).values():
        drawn = level.plot(axes(), kind="families").lines[0].get_ydata()
        assert drawn.max() == approx(data.value.max())


@pytest.mark.parametrize("n", [3000, 30_000])
def test_plots_of_two_methods_keep_the_pairs_that_differ_most(n):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(100, 15, (n, 1)) + rng.normal(0, 3, (n, 2)), columns=["a", "b"])
    data.loc[[1, 4, 7, 1237], "a"] += [40, -40, 50, 60]
    gaps = np.sort(data.a - data.b)
    limits = iccstats.limits_of_agreement(data, "a", "b")
    x, y = limits.regression("deming").plot(axes()).lines[0].get_data()
    plots = (
        limits.plot(axes()),
        iccstats.RaterICC(layout="wide").fit(data).plot(axes(), kind="bland-altman"),
    )
    for drawn in (y - x, *(ax.lines[1].get_ydata() for ax in plots)):
        assert len(np.unique(drawn)) == len(drawn) == 2000
        assert np.sort(drawn)[np.r_[:10, -10:0]] == approx(gaps[np.r_[:10, -10:0]])


def test_the_most_biased_raters_are_all_shown():
    rng = np.random.default_rng(0)
    sheet = pd.DataFrame(
        rng.normal(size=(30, 1)) + rng.normal(size=150) + rng.normal(size=(30, 150))
    )
    ax = iccstats.RaterICC(layout="wide").fit(sheet).plot(axes(), kind="raters")
    names = [int(label.get_text()) for label in ax.get_yticklabels()]
    assert names[:10] == sheet.mean().nlargest(10).index.tolist()


def test_a_confidence_curve_reaches_a_limit_far_below_zero():
    icc = iccstats.RaterICC(value="Yield", groups="Batch", form="ICC1k")
    result = icc.fit(load("dyestuff2"))
    assert result.plot(axes()).lines[0].get_xdata()[0] < result.conf_int_rho().low < -4


@pytest.mark.parametrize("n_families", [20, 40_000])
def test_the_search_for_extreme_rows_finds_what_sorting_does(n_families):
    rng = np.random.default_rng(0)
    codes = np.unique(rng.integers(0, n_families, 120_000), return_inverse=True)[1]
    values = rng.gamma(2, size=len(codes)) + codes % 7
    sizes = np.bincount(codes)
    means = np.bincount(codes, values) / sizes
    deviations = values - means[codes]
    order = np.argsort(deviations * np.sqrt(sizes / np.maximum(sizes - 1, 1))[codes])
    found = extreme_rows(values, codes, sizes, means - 3, np.bincount(codes, deviations**2), 3)
    assert {*found} == {*order[:50], *order[-50:], values.argmin(), values.argmax()}
