"""The answer that a summary opens with, the sentences for a paper, and the advice in both."""

import pickle
import re
import warnings

import numpy as np
import pytest
from pytest import approx

import iccstats
from iccstats import BhargavaICC, DataWarning, RaterICC, RaterStudy, simulate
from iccstats._display.wording import figure
from tests.helpers import COLUMNS, LONG, draw, load, margin
from tests.methods.examples import EXAMPLES
from tests.methods.test_routes import fitted

PUPS = BhargavaICC(**COLUMNS["rat_pups"]).fit(load("rat_pups"))
JUDGES = {"value": "rating", "groups": "target", "rater": "judge"}


def opening(summary):
    return " ".join(summary.as_text().split("=" * 78)[1].split())


@pytest.mark.filterwarnings(
    "ignore::iccstats.AssumptionWarning", "ignore::iccstats.BoundaryWarning"
)
@pytest.mark.parametrize("name", EXAMPLES)
def test_the_summary_the_card_and_the_report_give_one_answer(name):
    result = fitted(name)
    report, summary = result.report(), result.summary()
    interval = result.conf_int_rho()
    answer = rf"{figure(result.rho)} \(95% (CI|credible interval) {figure(interval.low)} to "
    for text in (
        report,
        opening(summary),
        result._repr_html_(),
        interval.report().replace(",", ""),
    ):
        assert re.search(answer + figure(interval.high), text)
    assert f"{result.n_groups} " in report
    assert not re.search(r"\brho\b|method=", report.split("Caution")[0])
    assert len(re.findall(r"^\[\d\]", summary.as_text(), re.M)) <= 3
    assert "<table" not in result._repr_html_()
    assert summary.tables[1][1][0].data.startswith(("ICC", "Phi", "G"))


@pytest.mark.parametrize(
    ("form", "words"),
    [
        ("ICC1", ["ICC(1)", "one-way random-effects", "absolute agreement", "single-rating"]),
        (
            "ICC2k",
            ["ICC(A,k)", "two-way random-effects", "absolute agreement", "mean of 4 ratings"],
        ),
        ("ICC3", ["ICC(C,1)", "two-way mixed-effects", "consistency", "single-rating"]),
    ],
)
def test_a_rater_report_states_the_model_the_type_and_the_unit(form, words):
    report = RaterICC(**JUDGES, form=form).fit(load("shrout_fleiss")).report()
    assert all(each in report for each in [*words, "6 targets, each rated by 4 judges"])


def test_a_report_takes_digits_alpha_and_method():
    low, high = PUPS.conf_int_rho(0.1, method="exact")
    report = PUPS.report(3, alpha=0.1, method="exact")
    assert f"{PUPS.rho:.3f} (90% CI {low:.3f} to {high:.3f})" in report
    assert "Bhargava 1946" in report
    assert "This interval assumes normality, but the data had heavy tails" in report
    assert [figure(x) for x in (0.9962, 0.0031, -0.004, 1.0, 0.0)] == [
        *("0.996", "0.003", "-0.004", "1.00", "0.00")
    ]


def test_a_warning_is_part_of_the_report_and_a_mere_note_is_not():
    data = draw([4] * 15 + [1], 0.5, np.random.default_rng(0))
    data["value"] = data.value.round().clip(-1, 1).mask(data.index % 20 == 3, 8) + 2
    with pytest.warns(DataWarning):
        result = BhargavaICC(**LONG).fit(data)
    for each in (result, pickle.loads(pickle.dumps(result))):
        assert "Caution: 'value' holds 10" in each.report()
        assert "one member" not in each.report()
        assert ".replace(" not in each.report()
    assert "Caution: 'value' holds 10" in result.conf_int_rho().report()


def test_two_populations_open_with_their_difference():
    mle = iccstats.GroupedEquicorrelationMLE(**LONG, by="population")
    twins = mle.fit(simulate({"MZ": [2] * 60, "DZ": [2] * 60}, [0.8, 0.4]))
    difference, test = twins.conf_int_diff(), twins.test_equal()
    figures = f"{difference.estimate:.2f} (95% CI {difference.low:.2f} to {difference.high:.2f})"
    assert opening(twins.summary()).startswith(f"Difference in ICC, DZ minus MZ = {figures}, p")
    assert figures in twins.report()
    assert f"Q(1) = {test.statistic:.2f}" in twins.report()
    assert twins.summary().as_text().count("\n[") <= 3
    skewed = mle.fit(simulate([4] * 60, [0.8, 0.4], distribution="exponential"))
    assert "widened pivot test" in opening(skewed.summary())
    assert re.search(r"robust +\S+ +1 +\S+ +default", skewed.summary().as_text())
    assert re.search(r"pivot +\S+ +1 +\S+ +default", skewed.using("exact").summary().as_text())


def test_tests_and_plans_have_reports():
    assert "F(26, 295) = 15.10, p < 0.001" in PUPS.test_rho().report()
    assert "against a larger value" in PUPS.test_rho(0.5, alternative="greater").report()
    plan = iccstats.n_groups_for_power([0.2, 0.7], sizes=4, ratio=2, n_samples=200)
    assert f"{plan.n_groups} and {2 * plan.n_groups} groups" in plan.report()
    assert f"({3 * plan.n_groups} groups and {12 * plan.n_groups} observations in all)" in str(plan)


@pytest.mark.parametrize("design", [[4] * 10, RaterStudy(12, 2, rater_variance=9)], ids=str)
def test_the_robust_interval_is_rarely_advised_on_normal_data(design):
    rng, rated = np.random.default_rng(0), isinstance(design, RaterStudy)
    estimator = RaterICC(**LONG, rater="rater") if rated else BhargavaICC(**LONG)
    with warnings.catch_warnings(action="ignore"):
        reports = [estimator.fit(simulate(design, 0.5, rng=rng)).report() for _ in range(200)]
    assert np.mean(["robust" in report for report in reports]) < 0.05 + margin(0.05, 200)


def test_only_heavy_tails_widen_the_default():
    assert "heavy tails, so we widened the interval" in opening(PUPS.summary())
    assert PUPS.conf_int_rho().method == "robust"
    # Uniform data are plainly not normal, but that does not make the exact interval too short.
    rng, group = np.random.default_rng(0), np.arange(6000) // 3
    large = BhargavaICC().fit(rng.uniform(size=2000)[group] + rng.uniform(size=6000), groups=group)
    assert not re.search("normal|widened", large.report())


def test_an_interval_can_be_scaled():
    interval = PUPS.conf_int_rho()
    for doubled in (2 * interval, interval * 2, np.float64(2) * interval, interval / 0.5):
        assert [*doubled, doubled.estimate] == [2 * interval.low, 2 * interval.high, 2 * PUPS.rho]
    assert [*(-1 * interval)] == [-interval.high, -interval.low]
    assert (np.array([1, 2]) * interval).tolist() == [interval.low, 2 * interval.high]
    with pytest.raises(TypeError):
        interval * interval


def test_reliability_counts_raters_and_replicates_apart():
    machines = RaterICC(value="score", groups="Worker", rater="Machine", replicates=True)
    result = machines.fit(load("machines"))
    subject, rater, interaction, error = result.variance_components
    found = result.reliability(3, replicates=4)
    assert found.estimate == approx(subject / (subject + (rater + interaction) / 3 + error / 12))
    assert "12 measurements (4 trials on each of 3 machines)" in found.report()
    assert "12 measurements on different machines" in result.reliability(12).report()
    with pytest.raises(ValueError, match="replicates=True"):
        RaterICC(**JUDGES).fit(load("shrout_fleiss")).reliability(3, replicates=2)
