"""A plot that is saved as it comes names things as people do, and all its texts can be read."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from pytest import approx

import iccstats
from iccstats._formats import label_text
from tests.helpers import load

OUTCOME = "peak knee extension torque at 60 degrees per second"
DEVICES = ["handheld dynamometer (new model)", "isokinetic dynamometer (reference)"]


@pytest.fixture(autouse=True)
def _close():
    yield
    pyplot.close("all")


def texts(artists):
    return [each.get_text() for each in artists]


@cache
def eyes():
    rng = np.random.default_rng(1)
    levels = [np.arange(1.0, 41), ["left", "right"], [1.0, 2.0, 3.0]]
    scans = pd.MultiIndex.from_product(levels, names=["patient", "eye", "scan"]).to_frame(False)
    scans["rnfl"] = rng.normal(95, 9, 80).repeat(3) + rng.normal(0, 2, 240)
    scans.loc[67, "rnfl"] -= 35  # the left eye of patient 12
    icc = iccstats.RaterICC(value="rnfl", groups=["patient", "eye"], rater="scan", cluster=False)
    return icc.fit(scans)


@cache
def visits():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"practice": np.arange(12).repeat(60), "doctor": np.arange(36).repeat(20)})
    logits = np.linspace(-1.5, 1.5, 12).repeat(60) + rng.normal(0, 0.6, 36).repeat(20)
    data["antibiotic"] = 1 * (rng.logistic(size=720) < logits)
    icc = iccstats.NestedICC(
        value="antibiotic", groups=["practice", "doctor"], distribution="binomial"
    )
    return data, icc.fit(data)


@cache
def devices():
    rng = np.random.default_rng(0)
    sheet = pd.DataFrame(rng.lognormal(2, 0.5, (60, 1)) * rng.lognormal(0, 0.05, (60, 2)))
    result = iccstats.RaterICC(layout="wide").fit(sheet.set_axis(DEVICES, axis=1))
    return result.described(outcome=OUTCOME, unit="Nm/kg")


def diagnoses():
    data = load("diagnoses")
    data["diagnosis"] = data.diagnosis.astype(str) + ", by the criteria of the manual"
    return iccstats.KappaICC(value="diagnosis", groups="patient").fit(data)


@pytest.mark.parametrize(
    ("label", "text"),
    [
        ((np.int64(12), "left"), "12, left"),
        (np.float32(3), "3"),
        (2.5, "2.5"),
        ("3.0", "3.0"),
        (np.datetime64("2024-03-01T00:00", "ns"), "2024-03-01"),
        (pd.Timestamp("2024-03-01", tz="UTC"), "2024-03-01"),
        (pd.Timestamp("2024-03-01 08:30"), "2024-03-01 08:30:00"),
    ],
)
def test_labels_are_written_as_people_write_them(label, text):
    assert label_text(label) == text


def test_subjects_and_raters_are_named_as_people_write_them():
    for result in (eyes(), pickle.loads(pickle.dumps(eyes()))):
        ax = result.plot(kind="families")
        assert "12, left" in texts(ax.get_xticklabels())
        assert len(ax.lines[0].get_ydata()) == 240
        assert sorted(texts(result.plot(kind="raters").get_yticklabels())) == ["1", "2", "3"]
        assert "due to one eye (12, left)." in " ".join(str(result.summary()).split())
    ax = iccstats.plot_forest({(3.0, pd.Timestamp("2024-03-01")): eyes()})
    assert texts(ax.get_yticklabels()) == ["3, 2024-03-01"]


PLOTS = {
    "families": lambda ax: eyes().plot(ax, kind="families"),
    "long families": lambda ax: devices().plot(ax, kind="families"),
    "curve": lambda ax: devices().plot(ax),
    "reliability": lambda ax: devices().plot(ax, kind="reliability"),
    "raters": lambda ax: devices().plot(ax, kind="raters"),
    "limits": lambda ax: devices().limits_of_agreement().plot(ax, acceptable="20%"),
    "regression": lambda ax: devices().limits_of_agreement().regression().plot(ax),
    "forest": lambda ax: iccstats.plot_forest({"A": devices()}, ax),
    "shares": lambda ax: visits()[1].plot(ax),
    "confusions": lambda ax: diagnoses().plot(ax),
    "power": lambda ax: iccstats.ClusterTrial(visits()[1]["doctor"], 20).plot(ax, effect=0.3),
}


@pytest.mark.parametrize("given", [False, True])
@pytest.mark.parametrize("name", PLOTS)
def test_no_text_leaves_the_figure_or_meets_another(name, given):
    ax = PLOTS[name](pyplot.subplots()[1] if given else None)
    ax.figure.canvas.draw()
    labels = [each for each in (ax.xaxis.label, ax.yaxis.label, ax.title) if each.get_text()]
    artists = [*labels, *ax.texts, *filter(None, [ax.get_legend()])]
    boxes = [each.get_window_extent() for each in artists]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    page = ax.figure.bbox.padded(1)
    for box in (*boxes, ax.get_tightbbox()):
        assert all(page.contains(*corner) for corner in box.corners())


def test_a_nested_plot_shows_each_levels_share():
    result = visits()[1]
    ax = result.plot(alpha=0.1)
    shares, inner = result.shares(0.1), result["doctor"].conf_int_rho(0.1)
    assert [bar.get_width() / 100 for bar in ax.patches] == approx(
        [*shares.share, 1 - inner.estimate]
    )
    limits = np.array(ax.collections[0].get_segments())[..., 0] / 100
    assert limits == approx(np.vstack([shares[["low", "high"]], [1 - inner.high, 1 - inner.low]]))
    assert texts(ax.get_yticklabels()) == [
        "between practices",
        "between doctors of the\nsame practice",
        "within doctors",
    ]
    assert ax.get_xlabel() == ("% of the variance of antibiotic on the latent logit scale (90% CI)")


def test_a_binary_outcome_is_drawn_as_proportions_without_their_sd():
    data, result = visits()
    ax = result["practice"].plot(kind="families")
    [means] = ax.collections
    expected = np.sort(data.groupby("practice").antibiotic.mean())
    assert [segment[0, 1] for segment in means.get_segments()] == approx(expected)
    assert ax.get_ylabel() == "antibiotic, proportion of events"


def test_a_trial_without_a_difference_shows_what_it_can_detect():
    trial = iccstats.ClusterTrial(0.05, size=20)
    counts, effects = trial.plot(sd=12, power=0.9).lines[0].get_data()
    assert effects == approx([trial.detectable_effect(n, sd=12, power=0.9) for n in counts])


def test_a_power_curve_says_what_it_assumes():
    ax = iccstats.ClusterTrial(0.05, size=20, cv=0.3).plot(proportions=(0.12, 0.07))
    assert ax.get_ylabel() == "power to detect 12% against 7%"
    assert ax.get_xlabel() == "clusters in each arm\n(mean cluster size 20, two-sided α = 0.05)"


def test_limits_for_a_ratio_are_flat_percentages_on_a_log_scale():
    rng = np.random.default_rng(0)
    values = rng.lognormal(1, 1, (120, 1)) * rng.lognormal([0.07, 0.07, 0, 0], 0.06, (120, 4))
    samples = pd.DataFrame(values, columns=["meter_1", "meter_2", "lab_1", "lab_2"])
    limits = iccstats.limits_of_agreement(samples, ["meter_1", "meter_2"], ["lab_1", "lab_2"])
    ax = limits.plot(acceptable="20%")
    _, points, *lines = ax.lines
    meter, lab = values[:, :2].mean(axis=1), values[:, 2:].mean(axis=1)
    assert points.get_ydata() == approx(100 * (meter / lab - 1))
    ratios = limits.ratio.bias, limits.ratio.lower, limits.ratio.upper
    heights = [*(100 * (each.estimate - 1) for each in ratios), -20, 20]
    for line, height in zip(lines, heights, strict=True):
        assert np.array(line.get_ydata()) == approx(height)
    assert (ax.get_xscale(), ax.get_ylabel()) == ("log", "meter minus lab (% of lab)")
    assert limits.plot(acceptable=1).get_ylim()[1] < 60
