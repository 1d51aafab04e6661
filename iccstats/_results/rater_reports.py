"""What the summary of a rater study adds to that of one population."""

from typing import TYPE_CHECKING

from iccstats._designs import Agreement, ReplicatedAgreement
from iccstats._designs.crossed.forms import FORMS
from iccstats._display.summary import Report
from iccstats._display.tables import Table
from iccstats._formats import correlation, count_text, level, number
from iccstats._results.interval import Interval
from iccstats._results.measurement import change_interval
from iccstats._results.reports import limit_headers

if TYPE_CHECKING:
    from iccstats._results.raters import RaterResults

_GRADES = (("poor", 0.5), ("moderate", 0.75), ("good", 0.9))


def _grades(interval: Interval) -> str:
    ends = (next((word for word, below in _GRADES if end < below), "excellent") for end in interval)
    return " to ".join(dict.fromkeys(ends))


def _in_units(interval: Interval) -> str:
    return (
        f"{number(interval.estimate)}, {level(interval.alpha)} interval [{number(interval.low)}, "
        f"{number(interval.high)}]"
    )


def amend(report: Report, result: "RaterResults", alpha: float) -> Report:
    """Add the form, the measurement error, the grades and the other forms."""
    form, design, interval = FORMS[result.form], result._design.base, result._interval(alpha)
    question = form.question.replace("k ratings", f"k = {count_text(result.n_ratings)} ratings")
    report.design.insert(
        0, ("Form", f"{form.name}, or {form.alias}: the reliability of {question}")
    )
    if result._panel:
        report.design.insert(3, ("Raters", f"{len(result._panel.names):,}"))
    grades = _grades(interval)
    if isinstance(design, Agreement):
        others = result._interval(alpha, "generalized")
        report.findings[0] = (
            "For these raters",
            f"{interval._limits()} ({interval.title}, as in the table)",
        )
        report.findings.insert(1, ("For others like them", f"{others._limits()} ({others.title})"))
        grades += f" for these raters, {_grades(others)} for others"
        report.notes = [note for note in report.notes if note != interval.notes[0]]
        report.notes.append(
            "The first interval speaks of these raters: report it if they are the ones who will "
            'do the rating. The second (method="generalized") speaks of other raters like them: '
            "report it if they stand for many. A few raters say little about all others. Both "
            "assume normal data."
        )
    report.findings.append(("Koo and Li's grade", grades))
    if form.model != "ICC1":
        parts = ", ".join(
            f"{name} {number(part)}" for name, part in result.variance_components.items()
        )
        report.findings.append(("Variances of one rating", parts))
        report.findings = [finding for finding in report.findings if finding[0] != "Variance"]
    report.findings += [
        ("Measurement error", _in_units(result._error(alpha))),
        ("Detectable change", _in_units(change_interval(result._error(alpha), 0.95))),
    ]
    if isinstance(design, ReplicatedAgreement):
        again = result.repeatability(alpha)
        report.findings.append(
            (
                "Repeatability",
                f"{correlation(again.estimate)}, {level(alpha)} interval {again._limits()}",
            )
        )
    report.tables.append(_all_forms(result, alpha))
    report.notes += _notes(result)
    return report


def _all_forms(result: "RaterResults", alpha: float) -> Table:
    rows = [
        [
            f"{row.Index}, {row.alias}",
            count_text(row.k),
            *map(correlation, (row.rho, row.low, row.high)),
        ]
        for row in result.forms(alpha).dropna(subset="k").itertuples()
    ]
    return Table(rows, ["All forms", "k", "rho", *limit_headers(alpha)])


def _notes(result: "RaterResults") -> list[str]:
    notes = [
        f"{model} is the reliability of {FORMS[model].question}."
        for model in result._models
        if model != result.form
    ]
    notes.append(
        "The k forms are those of the mean of k ratings. The detectable change is the least "
        "difference between two measurements that error alone exceeds only 5% of the time. Koo "
        "and Li's (2016) grades change at 0.5, 0.75 and 0.9."
    )
    notes += [
        f"{' and '.join(result._refusals)} are not available: {why}."
        for why in list(result._refusals.values())[:1]
        if len(result._refusals) == 2
    ]
    notes += [
        f"{model} is not available: {why}."
        for model, why in result._refusals.items()
        if len(result._refusals) == 1
    ]
    if (result.variance_components.drop(["subject", "between"], errors="ignore") < 0).any():
        notes.append(
            "A negative variance is reported as it was estimated. It means that the true one is "
            "near 0."
        )
    if result._single().rho < -1:
        notes.append(
            "An estimate below -1 is no correlation. It arises where subjects and raters both "
            "differ less than chance would make them, and says that there is no agreement at all."
        )
    if result.form == "ICC1k" and not result._design.size_counts.balanced:
        theirs = (
            1 - 1 / result._test(0.0).statistic if result._test(0.0).statistic else float("nan")
        )
        notes.append(
            "By default k is the harmonic mean of the counts. R's multilevel::ICC2 takes a larger "
            f"average and the ANOVA estimate, and gives {correlation(theirs)}, which is 1 - "
            "1/test_rho().statistic."
        )
    return notes
