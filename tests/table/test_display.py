"""The text, the report and the plot of a reliability table."""

import html
import pickle
import re

import numpy as np
import openpyxl
import pytest
from matplotlib.figure import Figure

import iccstats
from iccstats import DataWarning, __version__, datasets, reliability_table
from tests.table.clinic import OUTCOMES, clinic, single


@pytest.fixture(scope="module")
def inter():
    return reliability_table(clinic(), OUTCOMES, "patient", "therapist", by="day", average=True)


@pytest.fixture(scope="module")
def features():
    rng = np.random.default_rng(0)
    cube = 20 + rng.normal(size=(60, 1, 300)) * rng.uniform(1, 4, 300)
    cube = cube + rng.normal(size=(60, 2, 300))
    cube[:, :, :20] = np.exp(1.5 * (cube[:, :, :20] - 20) / cube[:, :, :20].std(axis=(0, 1)))
    return reliability_table(cube, form="ICC3").described(outcome="feature", rater="visit")


def test_the_cells_of_two_raters():
    readings = datasets.load_blood_pressure().query("method != 'R'")
    table = reliability_table(readings, "pressure", "person", "method", average=True)
    row = table.to_frame().iloc[0]
    text = table.described(outcome="Systolic pressure", unit="mmHg").formatted()
    assert text.loc["Systolic pressure (mmHg)"].to_dict() == {
        "n": "85",
        "J, mean (SD)": f"{row.mean_J:.2f} ({row.sd_J:.2f})",
        "S, mean (SD)": f"{row.mean_S:.2f} ({row.sd_S:.2f})",
        "ICC(A,1) (95% CI)": f"{row.rho:.2f} ({row.low:.2f} to {row.high:.2f})†",
        "SEM": f"{row['sem']:.2f}",
        "CV% (95% CI)": f"{row.cv:.1f} ({row.cv_low:.1f} to {row.cv_high:.1f})†",
        "MDC95%": f"{1.96 * 2**0.5 * row.cv:.1f}",
        "SEM%": f"{row.sem_percent:.1f}",
        "MDC95": f"{row.mdc:.2f}",
        "Bias (J minus S)": f"{100 * (1 - row.ratio):.1f}% lower",
        "95% limits of agreement": (
            f"{100 * (1 - row.ratio_lower):.1f}% lower to {100 * (row.ratio_upper - 1):.1f}% higher"
        ),
    }
    assert round(row.bias, 2) == -15.62  # Bland and Altman (1999), section 5.1


def test_apa_style():
    table = reliability_table(datasets.load_shrout_fleiss(), "rating", "target", "judge")
    assert table.formatted(style="apa").loc["rating", "ICC(A,1) [95% CI]"] == ".29 [.02, .76]"
    for threshold, verdict in (
        (0.5, "It was below .5."),
        (0.2, "It reached .2, but its lower 95% confidence limit did not."),
        (0.01, "It reached .01, and so did its lower 95% confidence limit."),
    ):
        report = table.report(style="apa", threshold=threshold)
        assert f"was .29, 95% CI [.02, .76]. {verdict}" in report


def test_text_stays_text_in_excel(tmp_path):
    data = clinic().rename(columns={"grip": "=1+1", "pinch": "-pinch", "day": "=day"})
    data["therapist"] = "=" + data.therapist
    data["=day"] = "=" + data["=day"].astype(str)
    table = reliability_table(
        data, ["=1+1", "-pinch"], "patient", "therapist", by="=day", average=True
    )
    table.formatted().to_excel(tmp_path / "table.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "table.xlsx").active
    cells = [cell for row in sheet.iter_rows() for cell in row if cell.value is not None]
    assert {cell.data_type for cell in cells} == {"s"}
    assert {" =1+1", "-pinch", *table.formatted().to_numpy().ravel()} <= {c.value for c in cells}


def named(label):
    """A table with the label as its outcome, in a heading, and as the name of its index."""
    data = clinic().rename(columns={"grip": label, "day": f"{label} day"})
    data["therapist"] = label + data.therapist
    table = reliability_table(data, label, "patient", "therapist", by=f"{label} day", average=True)
    return table.formatted()


@pytest.mark.parametrize("label", ["#N/A", "#DIV/0!", "{=1}", "a\x0bb"])
def test_excel_gets_no_errors_or_control_characters(label, tmp_path):
    named(label).to_excel(tmp_path / "table.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "table.xlsx").active
    assert (sheet["A2"].data_type, sheet["A2"].value.split()) == ("s", label.split())


@pytest.mark.parametrize(
    ("label", "escaped"),
    [("<65", r"\textless{}65"), ("[1]", "{[}1{]}"), ("5% & #", r"5\% \& \#"), ("≥6", r"$\geq$6")],
)
def test_latex_escapes_cells_headings_and_the_names_of_the_index(label, escaped):
    text = named(label).rename_axis(["Outcome", f"{label} day"])
    latex = text.to_latex()
    assert f"\n{escaped} & " in latex
    assert f"& {escaped} day &" in latex
    assert label not in latex
    assert label in text.to_latex(escape=False)
    one = text.to_latex(columns=["SEM%"], formatters={"SEM%": "({})".format})
    assert f"& ({text['SEM%'].iloc[0]}) " in one
    assert "MDC" not in one


@pytest.mark.parametrize("encoding", [None, "ascii"])
def test_an_html_file_declares_its_encoding(encoding, tmp_path):
    named("Größe").to_html(tmp_path / "table.html", encoding=encoding)
    page = (tmp_path / "table.html").read_text(encoding or "utf-8")
    assert page.startswith(f'<meta charset="{encoding or "utf-8"}">')
    assert ">Größe</th>" in html.unescape(page)


def test_latex_and_html_are_escaped(inter):
    text = inter.described(outcome={"grip": "a_b & <c> #1"}, unit="%", by="test_day").formatted()
    latex = text.drop(columns="SEM").to_latex()
    assert latex.isascii()
    assert not re.search(r"(?<!\\)[%_#]|multirow", latex)
    rows = [line for line in latex.splitlines() if line.endswith(r"\\")]
    assert {len(re.findall(r"(?<!\\)&", row)) for row in rows} == {text.shape[1]}
    assert "a_b &amp; &lt;c&gt; #1 (%)" in text.to_html()


def test_the_whole_report_on_raters(inter):
    frame = inter.to_frame()
    rho = frame.rho
    sem, mdc = (
        " and ".join(
            f"{frame.loc[name, column].min():.2f} to {frame.loc[name, column].max():.2f} for {name}"
            for name in OUTCOMES
        )
        for column in ("sem", "mdc")
    )
    assert inter.report() == (
        "The inter-rater intraclass correlation ICC(A,1) of grip and pinch ranged from "
        f"{rho.min():.2f} to {rho.max():.2f} across days. Each estimate rests on 24 patients, each "
        f"rated by 2 therapists. The standard error of measurement (SEM) was {sem}, and the "
        f"minimal detectable change (MDC95) was {mdc}. We used a single-rating, two-way "
        "random-effects model for absolute agreement, ICC(2,1) (Shrout and Fleiss 1979), in "
        f"iccstats {__version__}. The interval (McGraw and Wong 1996) applies to these 2 "
        "therapists only. Each rating was the mean of 3 trials. The SEM and MDC95 (Weir 2005) "
        "rest on the model's error variance. The limits of agreement follow Bland and Altman "
        "(1986)."
    )
    assert 'method="conditional"' in inter.notes[0]
    cited = [line.partition(",")[0] for line in inter.references().splitlines()]
    assert {"Bland", "McGraw", "Shrout", "Weir"} < set(cited)
    assert len(cited) == 5


def test_the_whole_report_on_features(features):
    frame = features.to_frame()
    assert frame.heavy_tails[:20].all()
    lower, median, upper = frame.rho.quantile([0.25, 0.5, 0.75])
    n_reaching, n_stable, n_heavy = (
        sum(frame.rho >= 0.8),
        sum(frame.low >= 0.8),
        sum(frame.heavy_tails),
    )
    assert features.report(threshold=0.8) == (
        f"The median test-retest intraclass correlation ICC(C,1) of 300 features was {median:.2f} "
        f"(quartiles {lower:.2f} and {upper:.2f}). The ICC was at least 0.8 for {n_reaching} of "
        f"them. Judged by the lower 95% confidence limit (Koo and Li 2016), {n_stable} "
        f"({n_stable / 300:.0%}) were stable at that threshold. Each estimate rests on 60 "
        "subjects, each measured at 2 visits. We used a single-measurement, two-way mixed-effects "
        "model for consistency, ICC(3,1) (Shrout and Fleiss 1979), with the exact F interval "
        f"(McGraw and Wong 1996), in iccstats {__version__}. The data had heavy tails in {n_heavy} "
        "of the 300 features, so we widened those intervals by a jackknife over subjects."
    )
    assert f"at least 0.75 for {sum(frame.rho >= 0.75)} of" in features.report()


def test_reports_are_short_and_come_in_two_parts(inter, features):
    for table, most in ((inter, 150), (features, 110)):
        results, methods = table.report(part="results"), table.report(part="methods")
        assert table.report() == f"{results} {methods}"
        assert methods.startswith("We used")
        assert len(table.report().split()) <= most


@pytest.mark.parametrize("column", ["icc", "sem", "mdc", "repeatability", "cv", "limits"])
def test_the_report_holds_only_the_chosen_column(column):
    names = {
        "icc": "intraclass correlation",
        "sem": "SEM",
        "mdc": "MDC95",
        "repeatability": "repeatability coefficient",
        "cv": "CV",
        "limits": "limits of agreement",
    }
    table = reliability_table(single(), "grip", "patient", "therapist", columns=column)
    for part in ("results", "methods")[: 1 if column == "icc" else 2]:
        report = table.report(part=part)
        assert [key for key, name in names.items() if name in report] == [column]


def test_a_pair_of_digits_is_for_the_icc_and_for_figures_in_units():
    table = reliability_table(single(), "grip", "patient", "therapist")
    row, cells = table.to_frame().iloc[0], table.formatted((2, 1)).iloc[0]
    assert cells["ICC(A,1) (95% CI)"] == f"{row.rho:.2f} ({row.low:.2f} to {row.high:.2f})"
    assert [cells["SEM"], cells["MDC95"]] == [f"{row['sem']:.1f}", f"{row.mdc:.1f}"]
    assert f"(SEM) was {row['sem']:.1f}," in table.report((2, 1))


def test_a_small_bias_has_the_decimals_of_its_limits():
    sheet = single().pivot(index="patient", columns="therapist", values="grip")
    sheet["Ann"] += sheet.Bo.mean() - sheet.Ann.mean() - 0.051
    table = reliability_table(sheet.to_numpy()[:, :, None], columns="limits")
    assert table.formatted().iloc[0, 1] == "-0.05"


def test_a_row_whose_data_were_refused_has_no_figures():
    data = single().assign(coded=lambda rows: rows.grip.mask(rows.index == rows.index[3], -999))
    with pytest.warns(DataWarning):
        table = reliability_table(data, ["grip", "coded"], "patient", "therapist")
    figures = table.to_frame().select_dtypes("float")
    assert figures.loc["coded"].isna().all()
    assert figures.loc["grip"].notna().all()
    assert "1 of the 2 outcomes, because -999 may be a code for a missing value." in table.report()
    assert "check_data" not in table.report()


@pytest.mark.parametrize(
    ("options", "clause"),
    [
        (
            {"method": "conditional"},
            "conditional interval (adapted from Patnaik 1949) applies to these 2 therapists only.",
        ),
        ({"method": "generalized"}, "treats the therapists as a random sample."),
        ({"form": "ICC3", "covariates": ["age"]}, "ICC(C,1) of grip, adjusted for age, was"),
        ({"form": "ICC3", "covariates": ["age"]}, "exact F interval (Wald 1947),"),
        ({"form": "ICC2k"}, "for the mean of 2 ratings by different therapists, was"),
        ({"form": "ICC2k"}, "We used an average-rating, two-way"),
        ({"rater": None}, "It rests on 24 patients with 2 measurements each"),
        ({"alpha": 0.1}, "(90% CI "),
    ],
)
def test_the_report_follows_the_analysis(options, clause):
    options = {"rater": "therapist"} | options
    assert clause in reliability_table(single(), "grip", "patient", **options).report()


def test_the_report_on_uneven_data():
    data = clinic(missing=0.4).query("day == 1")
    data.loc[data.patient == 3, "grip"] = np.nan
    data.loc[data.index[:2], "therapist"] = None
    table = reliability_table(data, OUTCOMES, "patient", "therapist", average=True, form="ICC3k")
    counts = (data.dropna(subset="therapist").groupby("patient")[OUTCOMES].count() > 0).sum()
    trials = data.groupby(["patient", "therapist"])[OUTCOMES].count()
    n_full, n_ratings = np.count_nonzero(trials == 3), np.count_nonzero(trials)
    for clause in (
        "for the mean of k ratings (k is given in the table)",
        f"{counts.min()} or {counts.max()} patients, each rated by 2 therapists (in all, "
        f"{2 * counts.sum() - n_ratings} ratings were missing).",
        f"Each rating was the mean of 1 to 3 trials ({n_full} of {n_ratings} had all 3).",
        "We left out 2 records that lacked a label.",
        "(Wald 1947)",
        "The limits of agreement for single ratings",
    ):
        assert clause in table.report()
    assert "k" in table.formatted()


def test_raters_who_agree_get_no_advice():
    assert reliability_table(single(bias=0), OUTCOMES, "patient", "therapist").notes == ()


def test_many_outcomes_are_counted_for_each_level():
    cube = np.random.default_rng(0).normal(size=(40, 2, 9))
    cube[:20] += 9 * np.arange(20)[:, None, None]
    report = reliability_table(cube, by=["a"] * 20 + ["b"] * 20).report(threshold=0.9)
    assert re.search("For subgroup a, the median.* 9 of them.*subgroup b, the.* 0 of them", report)


def test_a_table_without_any_estimate():
    with pytest.warns(DataWarning):
        table = reliability_table(np.ones((5, 2, 2)))
    assert (
        table.report(part="results")
        == "No ICC could be estimated, because all values were the same."
    )
    assert "All values were the same" in repr(table)
    with pytest.raises(ValueError, match="No ICC"):
        table.plot(Figure().subplots())


def test_wrong_words_and_thresholds(inter):
    with pytest.raises(ValueError, match="Did you mean 'grip'"):
        inter.described(unit={"grips": "kg"})
    with pytest.raises(ValueError, match="threshold must be an ICC"):
        inter.report(threshold=75)


def test_a_pickle_holds_no_pandas_and_keeps_the_words(inter):
    table = inter.described(unit={"grip": "kg"}, groups="athlete")
    stored = pickle.dumps(table)
    assert b"pandas" not in stored
    assert pickle.loads(stored).report() == table.report()
    assert pickle.loads(stored).formatted().index[0] == ("grip (kg)", "1")


def test_a_long_table_shows_its_first_rows(features):
    for shown in (repr(features), features._repr_html_()):
        assert "first 10 of 300 rows" in shown
        assert "feature 9" in shown
        assert "feature 10" not in shown


def test_the_plots_draw_the_figures(inter, features):
    ax = inter.plot(Figure().subplots())
    assert [each.get_text() for each in ax.get_yticklabels()] == OUTCOMES
    for line, day in zip(ax.lines, (1, 2), strict=True):
        rows = inter.to_frame().xs(day, level="day")
        assert line.get_label() == f"day {day}"
        assert line.get_xdata().tolist() == rows.rho.tolist()
        ends = np.array(ax.collections[day - 1].get_segments())[:, :, 0]
        np.testing.assert_array_equal(ends, rows[["low", "high"]])
    curve, threshold = features.plot(Figure().subplots(), threshold=0.8, kind="intervals").lines
    assert curve.get_ydata().tolist() == sorted(features.to_frame().rho, reverse=True)
    assert threshold.get_ydata() == [0.8, 0.8]


def test_a_small_table_quotes_each_interval_and_one_raters_days_are_intra_rater():
    rows = iccstats.simulate([4] * 20, 0.8).assign(therapist=[*"AABB"] * 20, day=[1, 2] * 40)
    table = iccstats.reliability_table(rows, "value", "group", "day", by="therapist")
    assert table.report().startswith("The intra-rater intraclass correlation")
    for name, row in zip("AB", table.to_frame().itertuples(), strict=True):
        figures = f"{row.rho:.2f} (95% CI {row.low:.2f} to {row.high:.2f})"
        assert f"{figures} for therapist {name}" in table.report()
    assert table.plot(Figure().subplots()).get_xlabel() == "intra-rater ICC(A,1) with 95% CI"


def test_a_small_table_quotes_each_conditional_interval():
    arguments = clinic(), "grip", "patient", "therapist"
    table = reliability_table(*arguments, by="day", average=True)
    other = reliability_table(*arguments, by="day", average=True, method="conditional").to_frame()
    first, second = (f"{row.low:.2f} to {row.high:.2f}" for row in other.itertuples())
    assert (
        f"With the therapists taken as fixed, the conditional interval was {first} and {second}."
    ) in table.report()


def test_a_few_blank_cells_do_not_redescribe_the_study():
    rng = np.random.default_rng(0)
    cube = 20 + 2 * rng.normal(size=(32, 1, 30)) + rng.normal(size=(32, 2, 30))
    assert "n with both" not in reliability_table(cube, columns="limits").formatted()
    cube[[0, 1, 2], 0, [4, 4, 7]] = np.nan
    table = reliability_table(cube, columns=["icc", "limits"])
    table = table.described(groups="patient", rater="scan")
    assert (
        "Each estimate rests on 32 patients, each measured in 2 scans (in all, 3 measurements were "
        "missing). We used"
    ) in table.report()
    assert table.formatted()["n with both"].iloc[[0, 4, 7]].tolist() == ["32", "30", "31"]


def test_a_threshold_goes_by_the_unrounded_figures(features):
    frame = features.to_frame()
    threshold = frame.low.median()
    text = features.formatted(0, threshold=threshold)
    for heading, figures in (("ICC", frame.rho), ("Lower limit", frame.low)):
        expected = np.where(figures >= threshold, "yes", "no")
        assert (
            text[f"{heading} at least {threshold:.10g} before rounding"].tolist()
            == expected.tolist()
        )
    with pytest.raises(ValueError, match="threshold must be an ICC"):
        features.formatted(threshold=75)


@pytest.mark.parametrize(
    ("outcomes", "clause"),
    [
        (slice(2), "No interval could be computed for 2 of the estimates."),
        (slice(None), "No confidence interval could be computed."),
    ],
)
def test_rows_without_an_interval_are_not_said_to_lack_an_estimate(outcomes, clause):
    rng = np.random.default_rng(0)
    cube = 20 + 2 * rng.normal(size=(30, 1, 8)) + rng.normal(size=(30, 3, 8))
    cube[1:, 1:, outcomes] = cube[1:, :1, outcomes]  # one subject holds all the error
    with pytest.warns(DataWarning, match="cannot be estimated in full"):
        report = reliability_table(cube, form="ICC1", method="jackknife").report()
    assert clause in report
    assert "be estimated" not in report
