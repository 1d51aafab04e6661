import itertools

import numpy as np
import pytest
from matplotlib import pyplot
from pytest import approx
from scipy import stats

import iccstats
from tests.helpers import LONG, draw, fit, load

NASTY = "$x^$ <b>_{a}"
DATA = load("rat_pups").rename(columns={"weight": NASTY})
DATA = DATA.assign(Litter="$x^$" + DATA.Litter.astype(str), Treatment="$x^$" + DATA.Treatment)
COLUMNS = {"value": NASTY, "groups": "Litter"}


@pytest.fixture(autouse=True)
def _close():
    yield
    pyplot.close("all")


@pytest.mark.parametrize("kind", ["curve", "families", "qq-between", "qq-within"])
@pytest.mark.parametrize("estimator", [iccstats.BhargavaICC, iccstats.ReferencePosteriorICC])
def test_plots_render_any_label_on_the_given_axes(estimator, kind):
    figure, ax = pyplot.subplots()
    assert estimator(**COLUMNS, covariates=["sex"]).fit(DATA).plot(ax, kind=kind) is ax
    figure.canvas.draw()


def test_the_curve_shows_the_p_values_and_the_density():
    result, bayes = (
        fit(iccstats.AnovaICC, "dyestuff"),
        fit(iccstats.ReferencePosteriorICC, "dyestuff"),
    )
    rho, height = result.plot(method="jackknife").lines[0].get_xydata()[150]
    assert height == approx(result.test_rho(rho, method="jackknife").pvalue)
    assert np.trapezoid(*bayes.plot().lines[0].get_data()[::-1]) == approx(1, abs=0.002)


def test_data_plots_show_the_data():
    data, result = load("dyestuff"), fit(iccstats.AnovaICC, "dyestuff")
    ax = result.plot(kind="families")
    assert sorted(ax.lines[0].get_ydata()) == sorted(data.Yield)
    assert [t.get_text() for t in ax.get_xticklabels()] == list(
        data.groupby("Batch").Yield.mean().sort_values().index
    )
    deviations = np.sort(data.Yield - data.groupby("Batch").Yield.transform("mean"))
    assert result.plot(kind="qq-within").lines[-1].get_ydata() == approx(
        deviations / deviations.std()
    )


def test_large_samples_are_thinned_and_summaries_have_no_members():
    data = iccstats.simulate([3, 5] * 5000, 0.3)
    result = iccstats.AnovaICC(**LONG).fit(data)
    assert "60 of 10,000" in result.plot(kind="families").get_xlabel()
    assert len(result.plot(kind="qq-within").lines[-1].get_ydata()) <= 2000
    table = data.groupby("group").value.agg(["count", "mean", "var"])
    with pytest.raises(ValueError, match="Fit on the rows"):
        iccstats.AnovaICC().fit_summaries(table).plot(kind="qq-within")


def test_forest():
    arms = iccstats.GroupedEquicorrelationMLE(**COLUMNS, by="Treatment").fit(DATA)
    for ax in (arms.plot(), iccstats.plot_forest(dict(arms))):
        ax.figure.canvas.draw()
        assert ax.lines[0].get_xdata() == approx(arms.rho.to_numpy())
        assert ax.collections[0].get_segments()[1][:, 0] == approx(
            tuple(arms["$x^$High"].conf_int_rho())
        )


def test_family_means_of_all_sizes_are_brought_to_one_variance():
    data = draw([1, 2, 40] * 8, 0.2, np.random.default_rng(0))
    result = iccstats.BhargavaICC(**LONG).fit(data)
    families = data.groupby("group").value.agg(["mean", "count"])
    residuals = (families["mean"] - result.mean) / np.sqrt(
        result.rho + (1 - result.rho) / families["count"]
    )
    drawn = result.plot(kind="qq-between").lines[-1].get_ydata()
    assert drawn == approx(np.sort(residuals) / np.sqrt(np.mean(residuals**2)))


def test_the_raters_biases_are_their_least_squares_effects():
    data = load("shrout_fleiss")
    ax = (
        iccstats.RaterICC(value="rating", groups="target", rater="judge")
        .fit(data)
        .plot(kind="raters")
    )
    bias = (data.groupby("judge").rating.mean() - data.rating.mean()).sort_values(ascending=False)
    assert [label.get_text() for label in ax.get_yticklabels()] == list(bias.index)
    half = stats.t.ppf(0.975, 15) * np.sqrt(1.0194444 * 3 / 4 / 6)
    assert [segment[1, 0] for segment in ax.collections[0].get_segments()] == approx(bias + half)


def test_bland_altman():
    table = load("shrout_fleiss").pivot(index="target", columns="judge", values="rating")
    icc, gaps = iccstats.RaterICC(layout="wide"), table.J1 - table.J4
    ax = icc.fit(table[["J1", "J4"]]).plot(kind="bland-altman")
    heights = [line.get_ydata()[0] for line in ax.lines[2:]]
    assert heights == approx(gaps.mean() + np.array([0, -1, 1]) * 1.959964 * gaps.std())
    with pytest.raises(ValueError, match='two raters.*kind="raters"'):
        icc.fit(table).plot(kind="bland-altman")


@pytest.mark.parametrize("size", [None, (4, 3)])
@pytest.mark.parametrize("k", [12, 27, 45, 150])
def test_labels_of_families_do_not_overlap(k, size):
    result = iccstats.AnovaICC(**LONG).fit(draw([3] * k, 0.5, np.random.default_rng(0)))
    ax = result.plot(size and pyplot.subplots(figsize=size)[1], kind="families")
    ax.figure.canvas.draw()
    boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
    assert len(boxes) >= 10
    assert all(left.x1 <= right.x0 for left, right in itertools.pairwise(boxes))
