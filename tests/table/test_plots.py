"""The three kinds of figure of a reliability table."""

import io
import pickle

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from pytest import approx

from iccstats import DataWarning, ReliabilityTable, reliability_table
from tests.table.clinic import OUTCOMES, clinic
from tests.table.studies import MODELS, features, three_models
from tests.test_storage import stored


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_each_row_has_a_bland_altman_panel_with_its_own_model():
    cube = three_models()
    table = reliability_table(cube, MODELS, None, ["Ann", "Bo"]).described(unit={"ratio": "kg"})
    frame = table.to_frame()
    assert frame.loa_model.tolist() == ["difference", "ratio", "regression"]
    first = pickle.loads(pickle.dumps(table)).plot()
    first.figure.savefig(io.BytesIO())
    flat, ratio, line = panels = first.figure.axes
    assert first is flat
    for ax, pairs, row in zip(panels, cube.T, frame.itertuples(), strict=True):
        figures = f"{row.rho:.2f} (95% CI {row.low:.2f} to {row.high:.2f})"
        assert ax.get_title() == f"{row.Index}\nICC(A,1) {figures}"
        assert ax.lines[1].get_xdata() == approx(pairs.mean(axis=0))
        assert ax.lines[1].get_ydata() == approx(pairs[0] - pairs[1])
    assert (ratio.get_xlabel(), ratio.get_ylabel()) == (
        "Mean of Ann and Bo (kg)",
        "Ann minus Bo (kg)",
    )
    row = frame.loc["flat"]
    assert legend(flat) == [
        f"Bias: {row.bias:.2f}",
        f"95% limits: {row.loa_lower:.2f} to {row.loa_upper:.2f}",
    ]
    assert flat.lines[4].get_ydata() == approx([row.loa_upper] * 2)
    mean, difference = ratio.lines[4].get_data()
    ann, bo = mean + difference / 2, mean - difference / 2
    assert ann / bo == approx([frame.ratio_upper["ratio"]] * 2)
    mean, difference = line.lines[3].get_data()
    row = frame.loc["line"]
    assert difference == approx(row.line_intercept + row.line_slope * mean - row.line_reach)


def test_three_raters_show_their_means_of_trials_against_each_subjects_mean():
    data = clinic(3)
    table = reliability_table(data, OUTCOMES, "patient", "therapist", by="day", average=True)
    ax = table.plot().figure.axes[2]
    assert ax.get_title().startswith("pinch, day 1\n")
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Mean of each patient", "Rating minus mean")
    sheet = data.query("day == 1").pivot_table("pinch", "patient", "therapist")
    for name, dots in zip(legend(ax), ax.lines[1:], strict=True):
        assert sorted(dots.get_xdata()) == approx(sorted(sheet.mean(axis=1)))
        assert sorted(dots.get_ydata()) == approx(sorted(sheet[name] - sheet.mean(axis=1)))


def test_a_table_without_raters_shows_every_value():
    data = clinic()
    ax = reliability_table(data, "grip", "patient").plot(Figure().subplots())
    assert sorted(ax.lines[1].get_xydata().sum(axis=1)) == approx(sorted(data.grip))


def test_the_limits_of_a_repeatability_study_hold_95_percent_of_the_points():
    rng = np.random.default_rng(0)
    cube = rng.normal(50, 5, (600, 1, 1)) + rng.normal(size=(600, 3, 1))
    ax = reliability_table(cube, columns="repeatability").plot(Figure().subplots())
    distances = np.concatenate([dots.get_ydata() for dots in ax.lines[1:4]])
    lower, upper = (line.get_ydata()[0] for line in ax.lines[4:])
    assert (-lower, upper) == approx((1.96 * distances.std(),) * 2, rel=1e-4)  # 1.96 is rounded
    assert np.mean(abs(distances) < upper) == approx(0.95, abs=0.015)  # three standard errors


def test_a_row_without_an_estimate_gives_its_reason():
    cube = features(2)
    cube[:, :, 0] = np.nan
    with pytest.warns(DataWarning):
        ax = reliability_table(cube).plot()
    assert ax.get_title() == "outcome 0\nICC(A,1) not estimated"
    assert [text.get_text() for text in ax.texts] == ["There were no values."]


def test_a_large_sample_is_thinned_but_keeps_its_extremes():
    cube = features(1, n_subjects=30_000)
    table = reliability_table(cube)
    assert len(pickle.dumps(table)) < 70_000
    ax = table.plot()
    assert ax.get_xlabel().endswith("\n(2,000 of 30,000 subjects, with the extremes)")
    first, second = cube[:, :, 0].T
    scales = (first + second) / 2, first - second
    for drawn, whole in zip(ax.lines[1].get_data(), scales, strict=True):
        ends = np.r_[:10, -10:0]
        assert np.sort(drawn)[ends] == approx(np.sort(whole)[ends])


@pytest.mark.parametrize(
    ("n_rows", "options", "xlabel"),
    [
        (6, {}, "Mean of session 1 and session 2"),
        (7, {}, "ICC(A,1) with 95% CI"),
        (12, {"kind": "data"}, "Mean of session 1 and session 2"),
        (2, {"threshold": 0.8}, "ICC(A,1) with 95% CI"),
        (2, {"ax": Figure().subplots()}, "ICC(A,1) with 95% CI"),
        (2, {"kind": "distribution"}, "ICC(A,1) of 2 outcomes"),
        (99, {}, "Outcomes in order of their ICC"),
        (100, {}, "ICC(A,1) of 100 outcomes"),
    ],
)
def test_the_kind_follows_the_size_of_the_table(n_rows, options, xlabel):
    assert reliability_table(features(n_rows)).plot(**options).get_xlabel() == xlabel


@pytest.mark.parametrize(
    ("n_rows", "options", "message"),
    [
        (2, {"kind": "forest"}, "kind='forest' is not known. Choose from 'data'"),
        (13, {"kind": "data"}, "up to 12 rows, but this table has 13"),
        (2, {"kind": "data", "threshold": 0.8}, "no axis of ICCs"),
        (2, {"kind": "data", "ax": Figure().subplots()}, "ax is one panel"),
    ],
)
def test_a_kind_that_cannot_be_drawn_is_refused(n_rows, options, message):
    with pytest.raises(ValueError, match=message):
        reliability_table(features(n_rows)).plot(**options)


def test_a_stored_table_without_values_draws_its_intervals():
    table = next(each for each, _ in stored(4) if isinstance(each, ReliabilityTable))
    assert table.plot().get_xlabel().endswith("with 95% CI")
    with pytest.raises(ValueError, match="has not kept its values"):
        table.plot(kind="data")


def test_the_histogram_counts_the_rows_of_each_level():
    table = reliability_table(features(100), by=["a"] * 15 + ["b"] * 15)
    ax = table.plot(threshold=0.7).figure.axes[1]
    rows = table.to_frame().xs("b", level="by")
    sure, reaching = sum(rows.low >= 0.7), sum(rows.rho >= 0.7)
    counts = [sure, reaching - sure, 100 - reaching]
    assert ax.get_title() == "subgroup b"
    assert legend(ax) == [
        f"Lower limit of the 95% CI at least 0.7: {counts[0]} ({counts[0]}%)",
        f"Only the estimate at least 0.7: {counts[1]} ({counts[1]}%)",
        f"Estimate below 0.7: {counts[2]} ({counts[2]}%)",
    ]
    assert [sum(bars.datavalues) for bars in ax.containers] == counts
    assert ax.lines[0].get_xdata() == [0.7, 0.7]


@pytest.mark.parametrize("n_rows", [8, 50])
def test_an_icc_far_below_minus_one_is_in_sight(n_rows):
    cube = features(n_rows)
    cube[:, 1, 0] = 60 - cube[:, 0, 0] + 0.3 * (cube[:, 1, 1] - 30)
    table = reliability_table(cube, form="ICC3k")
    frame = table.to_frame()
    assert frame.rho.min() < -5
    ax = table.plot()
    along = 0 if n_rows == 8 else 1
    assert ax.lines[0].get_data()[along].min() == frame.rho.min()
    assert (ax.get_xlim(), ax.get_ylim())[along][0] < frame.low.min()
    ax = table.plot(kind="distribution")
    assert sum(sum(bars.datavalues) for bars in ax.containers) == n_rows
    assert ax.get_xticklabels()[0].get_text() == "below −1"
    assert ax.texts[0].get_text() == f"lowest −{-frame.rho.min():.2f}"
