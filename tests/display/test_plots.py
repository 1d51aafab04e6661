import itertools

import numpy as np
import pytest
from matplotlib import pyplot
from pytest import approx
from scipy import stats

import iccstats
from iccstats._display.forest_plot import ForestRow, forest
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
    assert "100 of 10,000" in result.plot(kind="families").get_xlabel()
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


def texts(artists):
    return [each.get_text() for each in artists]


def assert_legible(ax):
    """No text of a forest plot leaves the figure or touches another."""
    ax.figure.canvas.draw()
    boxes = [
        each.get_window_extent() for each in (*ax.texts, *ax.get_yticklabels(), ax.xaxis.label)
    ]
    assert all(ax.figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


@pytest.mark.parametrize("given", [False, True])
def test_a_forest_plot_gives_its_figures_as_text(given):
    studies = {
        name: iccstats.from_published(0.8, n_groups=n, size=2).described(groups="patient")
        for name, n in [("_a study with a long name", 20), ("B", 1500)]
    }
    ax = iccstats.plot_forest(studies, pyplot.subplots()[1] if given else None, common=True)
    intervals = [each.conf_int_rho() for each in studies.values()]
    intervals.append(iccstats.common_rho(*studies.values()))
    assert texts(ax.texts) == [
        *("ICC(1)", "0.80", "0.80", "0.80"),
        *("95% CI", *(f"{low:.2f} to {high:.2f}" for low, high in intervals)),
        *("patients", "20", "1,500", "1,520"),
    ]
    assert texts(ax.get_yticklabels()) == [*studies, "common ICC(1)"]
    assert_legible(ax)


def test_the_levels_of_a_nested_plot_have_their_own_sample_sizes():
    levels = iccstats.NestedICC(value="Thickness", groups=["Lot", "Wafer"]).fit(load("oxide"))
    ax = levels.plot(kind="icc")
    assert texts(ax.texts)[-3:] == ["sample", "8 lots", "24 wafers"]
    assert ax.get_xlabel() == "ICC of Thickness, with its 95% CI"


@pytest.mark.parametrize("given", [False, True])
def test_a_forest_plot_of_many_rows_stays_legible(given):
    interval = iccstats.Interval(0.2, 0.6, 0.4, 0.05, "exact")
    rows = [ForestRow(f"study {at}", interval) for at in range(120)]
    ax = forest(
        rows, "ICC", pyplot.subplots()[1] if given else None, summary=ForestRow("all", interval)
    )
    assert len(ax.lines[0].get_xdata()) == 120
    assert (len(ax.get_yticklabels()) < 121) == given == ("are labelled" in ax.get_xlabel())
    assert_legible(ax)


def test_weights_a_diamond_a_prediction_and_an_endless_interval():
    def row(low, high, *cells):
        return ForestRow("row", iccstats.Interval(low, high, 0.5, 0.05, "exact"), cells)

    ax = forest(
        [row(-np.inf, 0.9, "25%"), row(0.3, 0.7, "75%")],
        "ICC",
        None,
        headers=["weight"],
        weights=[1, 3],
        summary=row(0.4, 0.6),
        prediction=row(0.1, 0.8),
    )
    small, large = ax.collections[1].get_sizes()
    assert large / small == approx(3)
    assert ax.patches[0].get_xy()[:4, 0] == approx([0.4, 0.5, 0.6, 0.5])
    assert ax.collections[-1].get_segments()[0][:, 0] == approx([0.1, 0.8])
    assert texts(ax.texts).count("0.50") == 3
    assert -1.2 < ax.get_xlim()[0] < -1
    assert_legible(ax)


def test_plots_use_the_words_of_the_study():
    table = load("shrout_fleiss").query("judge in ['J1', 'J4']")
    result = iccstats.RaterICC(value="rating", groups="target", rater="judge").fit(table)
    result = result.described(outcome="grip", unit="kg", groups="_patient", rater="visit")
    assert result.plot().get_xlabel() == "ICC(A,1) of grip"
    ax = result.plot(kind="raters")
    assert ax.get_xlabel() == "grip (kg) above the average visit, with its 95% interval"
    assert ax.get_ylabel() == "visit"
    ax = result.plot(kind="bland-altman")
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("mean grip of J1 and J4 (kg)", "J1 minus J4 (kg)")
    legend = result.plot(kind="families").get_legend()
    assert texts(legend.get_texts()) == ["measurements", "_patient mean", "overall mean"]


def test_the_intervals_of_a_decision_plot_stand_apart():
    data = load("brennan").rename(columns={"Rater": "_panel"})
    study = iccstats.FacetICC(value="Score", groups="Person", facets=["Task", "_panel"]).fit(data)
    counts = {"Task": [1, 2, 5], "_panel": [1, 4]}
    ax = study.plot(kind="decision", counts=counts)
    assert texts(ax.get_legend().get_texts()) == [
        "1 level of _panel",
        "4 levels of _panel",
        "this study: 3 tasks",
    ]
    assert ax.get_xlabel() == "number of tasks averaged over"
    first, second = (bars.get_transform().transform((2, 0.5))[0] for bars in ax.collections)
    assert second - first > 3  # pixels
    limits = ax.collections[1].get_segments()[2][:, 1]
    assert limits == approx([*study.reliability({"Task": 5, "_panel": 4})])


def test_alpha_sets_the_bands_of_a_bland_altman_plot_and_not_its_limits():
    pairs = load("shrout_fleiss").pivot(index="target", columns="judge", values="rating")
    result = iccstats.RaterICC(layout="wide").fit(pairs[["J1", "J4"]])
    limits = result.limits_of_agreement(level=0.95, alpha=0.2)
    ax = result.plot(kind="bland-altman", alpha=0.2)
    assert [line.get_ydata()[0] for line in ax.lines[-2:]] == [
        limits.lower.estimate,
        limits.upper.estimate,
    ]
    assert texts(ax.get_legend().get_texts())[-1] == "80% confidence intervals"
