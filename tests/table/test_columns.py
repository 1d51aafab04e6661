"""The columns, the marks, the footnote and the summary of a reliability table."""

import pickle

import numpy as np
import openpyxl
import pytest

from iccstats import DataWarning, ReliabilityTable, reliability_table
from tests.table.clinic import OUTCOMES, clinic, single
from tests.table.studies import MODELS, eyes, features, one_heavy, three_models
from tests.test_storage import stored

ICC = "ICC(A,1) (95% CI)"
TAILS = "† The interval was widened by a jackknife, because the data had heavy tails."


def fit(**options):
    return reliability_table(single(), OUTCOMES, "patient", "therapist", **options)


@pytest.mark.parametrize(
    ("columns", "headings"),
    [
        ("means", ["Ann, mean (SD)", "Bo, mean (SD)"]),
        ("icc", [ICC]),
        ("sem", ["SEM", "SEM%"]),
        (("mdc", "icc"), [ICC, "MDC95"]),
        (["cv"], ["CV% (95% CI)"]),
        (["limits"], ["Bias (Ann minus Bo)", "95% limits of agreement"]),
    ],
)
def test_only_the_chosen_columns_are_printed(columns, headings):
    table = pickle.loads(pickle.dumps(fit(columns=columns)))
    assert table.formatted().columns.tolist() == ["n", *headings]
    assert table.to_frame().equals(fit().to_frame())
    for shown in (repr(table), table._repr_html_()):
        assert ("MDC95" in shown) == ("MDC95" in headings)


def test_the_cv_is_shown_where_it_does_not_lead():
    assert "CV% (95% CI)" not in fit().formatted()
    row = fit().to_frame().loc["grip"]
    cell = fit(columns="cv").formatted().loc["grip", "CV% (95% CI)"]
    assert cell == f"{row.cv:.1f} ({row.cv_low:.1f} to {row.cv_high:.1f})"


def test_twenty_outcomes_show_the_icc_alone():
    assert "SEM" in reliability_table(features(19)).formatted()
    table = reliability_table(features(20))
    assert table.formatted().columns.tolist() == ["n", ICC]
    assert "For more than the ICC, call to_frame(), or set columns=." in repr(table)
    assert "SEM" in reliability_table(features(20), columns="sem").formatted()


@pytest.mark.parametrize(
    ("cube", "columns", "message"),
    [
        (features(2), "ICC", "columns='ICC' is not known. Choose from 'means', .* mean 'icc'"),
        (features(2), 3, "columns=3 is not known"),
        (features(2), [], "columns is empty. Choose from 'means', .*'limits'"),
        (features(2, n_raters=3), "limits", "limits of agreement need exactly two raters"),
        (features(2) - 30, "cv", "which no row has. That needs values that are all positive"),
        (np.ones((5, 2, 1)), "cv", "No ICC could be estimated either. The first reason: constant"),
    ],
)
def test_columns_that_cannot_be_shown_are_refused(cube, columns, message):
    with pytest.raises(ValueError, match=message):
        reliability_table(cube, columns=columns)


def test_the_mark_is_on_the_widened_rows_in_every_format(tmp_path):
    table = reliability_table(one_heavy(), columns="icc")
    assert table.to_frame().method.tolist() == ["mcgraw-wong", "robust-mcgraw-wong"]
    text = table.formatted()
    assert [cell[-2:] == ")†" for cell in text[ICC]] == [False, True]
    cell = text[ICC].iloc[1]
    assert cell.replace("†", r"$^\dagger$") in text.to_latex()
    assert f"<td>{cell}</td>" in text.to_html()
    text.to_excel(tmp_path / "table.xlsx")
    assert openpyxl.load_workbook(tmp_path / "table.xlsx").active["C3"].value == cell
    for shown in (repr(table), table._repr_html_(), table.footnote()):
        assert TAILS in shown
    unmarked = reliability_table(one_heavy(), columns="icc", method="mcgraw-wong")
    for other in (unmarked, reliability_table(one_heavy(), columns="sem")):
        assert "†" not in repr(other) + other.footnote()


def test_the_mark_gives_the_true_cause():
    opening = "† The interval was widened by a jackknife,"
    clustered = reliability_table(eyes(), "rnfl", ["patient", "eye"], "scan", cluster="patient")
    assert clustered.footnote().endswith(f"{opening} because the eyes of one patient may be alike.")
    assert fit(method="robust").footnote().endswith(f"{opening} so as not to assume normality.")
    binary = reliability_table(1.0 * (features(1, 80) > 30), columns="icc")
    assert binary.footnote().endswith(f"{opening} because the outcome took only two values.")


def test_the_whole_footnote_on_three_models():
    table = reliability_table(three_models(), MODELS, None, ["Ann", "Bo"])
    assert table.described(groups="patient", rater="therapist").footnote() == (
        "ICC(A,1) is the intraclass correlation, from a single-rating, two-way random-effects "
        "model for absolute agreement, ICC(2,1). Here n is the number of patients, SD the standard "
        "deviation, CI the confidence interval, CV% the within-patient coefficient of variation, "
        "SEM the standard error of measurement, SEM% the SEM as a percentage of the mean and MDC95 "
        "the minimal detectable change at 95% confidence. MDC95% is that change in percent, and is "
        "given where the error grew with the level. The bias is the mean difference, Ann minus Bo. "
        "Where the bias and limits are percentages, they say how much higher or lower Ann was than "
        "Bo, because ratios fitted better than differences. Where the bias is an equation, it "
        "changed with the level, which is the mean of each patient's two values, and the limits "
        f"lie on either side of that line. {TAILS}"
    )


def test_the_whole_footnote_on_an_adjusted_mean_of_trials():
    table = reliability_table(
        clinic().query("day == 1"),
        "grip",
        "patient",
        "therapist",
        average=True,
        form="ICC3k",
        covariates=["age"],
        columns=["icc", "mdc", "cv"],
    )
    assert table.footnote().removesuffix(f" {TAILS}") == (
        "ICC(C,k) is the intraclass correlation of the mean of k ratings, from an average-rating, "
        "two-way mixed-effects model for consistency. Here n is the number of patients, "
        "CI the confidence interval, CV% the within-patient coefficient of variation and MDC95 "
        "the minimal detectable change at 95% confidence. Each rating is the mean of 3 trials. "
        "Only the ICC and MDC95 are adjusted for age. The MDC95 is for the mean of k ratings. CV% "
        "counts systematic differences between therapists as error, unlike the ICC and MDC95."
    )


@pytest.fixture(scope="module")
def flawed():
    data = single()
    data = data.assign(
        flat=1.0,
        text="a",
        none=np.nan,
        coded=data.grip.mask(data.patient == 3, -999),
        once=data.grip.where(data.therapist == "Bo"),
        scaled=data.grip * np.where(data.therapist == "Bo", 1000, 1),
    )
    names = ["grip", "flat", "text", "none", "coded", "once", "scaled"]
    with pytest.warns(DataWarning):
        return reliability_table(data, names, "patient", "therapist", columns="icc")


def test_the_note_is_plain_and_the_frame_keeps_the_remedy(flawed):
    assert flawed.formatted().Note.to_dict() == {
        "grip": "",
        "flat": "All values were the same",
        "text": "Some values were not numbers",
        "none": "There were no values",
        "coded": "-999 may be a code for a missing value",
        "once": "No patient had more than one rating",
        "scaled": "The therapists may have used different scales",
    }
    assert flawed.to_frame().reason["coded"].endswith("or set check_data=False")
    assert "=" not in flawed.footnote()


def test_a_reason_without_a_plain_form_is_not_passed_on():
    cube = features(2, n_raters=3)
    cube[1:, 1:, 0] = cube[1:, :1, 0]  # one subject holds all the error
    with pytest.warns(DataWarning):
        table = reliability_table(cube, form="ICC1", method="jackknife")
    assert table.formatted().Note.tolist() == ["No interval could be computed", ""]


def test_a_threshold_in_place_of_digits_is_refused():
    with pytest.raises(ValueError, match=r"write report\(threshold=0.75\)"):
        fit().report(0.75)
    assert fit().report(3) == fit().report(digits=3) != fit().report()


def words_of(summary):
    return " ".join(summary.as_text().split())


def test_the_summary_has_what_the_columns_leave_out(flawed):
    text, row = words_of(flawed.summary()), flawed.to_frame().loc["grip"]
    for part in (
        "Outcomes: 7 Patients: 24 Therapists: 2 Ratings: 48 Ratings per patient: 2",
        "Form: ICC(A,1): the intraclass correlation, from a single-rating, two-way random-effects "
        "model for absolute agreement, ICC(2,1)",
        "Interval: the conventional interval (McGraw and Wong 1996) at 95%, which applies to these "
        "therapists and not to others",
        f"ICC(A,1) = {row.rho:.2f} for grip",
        f"grip 24 {row.rho:.2f} ({row.low:.2f} to {row.high:.2f})",
        f"{row['sem']:.2f} {row.sem_percent:.1f} {row.mdc:.2f}",
        f"grip 24 {row.bias:.2f} {row.loa_lower:.2f} to {row.loa_upper:.2f}",
        "SEM: The standard error of measurement is the square root of the error variance, "
        "including systematic differences between therapists.",
        "MDC95: The minimal detectable change is 1.96 × √2 × SEM (Weir 2005).",
        "Bias: This is the mean difference (Ann minus Bo) between single, unadjusted ratings, in "
        "the patients with both.",
        "No estimate: coded: -999 looks like a code for a missing value; replace it with NaN, or "
        "set check_data=False.",
        "[1] 6 of 7 outcomes cannot be estimated in full.",
    ):
        assert part in text


def test_a_long_summary_is_cut_but_names_the_rows_without_an_estimate():
    cube = features(100)
    cube[:, :, 40:47] = 1
    with pytest.warns(DataWarning):
        text = words_of(reliability_table(cube, form="ICC3").summary())
    assert [f"outcome {at} 30 " in text for at in (14, 15, 84, 85)] == [True, False, False, True]
    assert "These are 30 of the 100 rows. to_frame() has them all." in text
    assert "outcome 43, outcome 44 and 2 more: constant." in text
    assert "error variance, without systematic differences between sessions." in text


def test_a_table_without_any_estimate_has_a_summary():
    with pytest.warns(DataWarning):
        table = reliability_table(np.ones((5, 2, 2)))
    assert "No estimate: outcome 0 and outcome 1: constant." in words_of(table.summary())


@pytest.mark.parametrize("version", [4, 5])
def test_stored_tables_keep_their_columns_and_gain_the_new_methods(version):
    tables = [each for each, _ in stored(version) if isinstance(each, ReliabilityTable)]
    assert tables
    for table in tables:
        assert {"SEM", "MDC95"} < set(table.formatted())
        assert "SEM the standard error of measurement" in table.footnote()
        assert f"{table.to_frame().mdc.iloc[0]:.2f}" in table.summary().as_text()
