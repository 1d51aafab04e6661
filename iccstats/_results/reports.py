"""What the summary of one population says."""

from typing import TYPE_CHECKING

import pandas as pd

from iccstats._designs.base import Nouns
from iccstats._display.summary import Report
from iccstats._display.tables import Table
from iccstats._formats import correlation, level, number, p_text
from iccstats._methods import METHODS, Options, obstacle
from iccstats._results.hypothesis_tests import TestResult
from iccstats._results.interval import Interval

if TYPE_CHECKING:
    from iccstats._results.base import RhoResults
    from iccstats._results.coefficients import CoefficientResults
    from iccstats._results.single import ICCResults

_MUCH_LONGER = 1.25


def limit_headers(alpha: float) -> list[str]:
    """The headers above the ends of an interval."""
    return [f"{level(alpha)} low", f"{level(alpha)} high"]


def residual_name(kind: str, nouns: Nouns) -> str:
    """What a Q-Q plot shows."""
    return f"{nouns.group} means" if kind == "qq-between" else f"deviations within {nouns.groups}"


def _design_facts(result: "RhoResults") -> list[tuple[str, str]]:
    size_counts, nouns = result._design.size_counts, result._design.nouns
    least, most = int(size_counts.sizes.min()), int(size_counts.largest)
    sizes = f"{least:,} to {most:,}, mean {result.nobs / result.n_groups:.1f}"
    dropped = f" ({result.n_dropped:,} dropped)" if result.n_dropped else ""
    return [
        ("Outcome", result.model.endog_names),
        (nouns.groups.capitalize(), f"{result.n_groups:,} ({result.model.group_name})"),
        (nouns.size, f"{most:,}" if least == most else sizes),
        (nouns.members.capitalize(), f"{result.nobs:,}{dropped}"),
    ]


def basic(result: "RhoResults", interval: Interval, test: TestResult) -> Report:
    """The design, ρ with its interval and its test, and the notes on them."""
    notes, nouns = [*result.notes, *interval.notes, *test.notes], result._design.nouns
    if result.rho < 0:
        notes.append(
            f"A negative rho means that the {nouns.members} of one {nouns.group} are less alike "
            "than others. It is also common by chance when the true value is near zero."
        )
    if result.rho not in interval and result._design.lower_bound < result.rho < 1:
        notes.append(
            f"The estimate lies outside the interval, because the two weigh {nouns.groups} of "
            "different sizes differently. BhargavaICC gives the estimate that belongs to it."
        )
    row = ["rho", *map(correlation, (result.rho, *interval)), p_text(test.pvalue)]
    return Report(
        f"Intraclass correlation: {result.model.title}",
        _design_facts(result),
        Table([row], ["", "estimate", *limit_headers(interval.alpha), "p"]),
        [
            ("Interval for rho", interval.title),
            ("Test of rho = 0", f"{test.title}: {test._in_brief()}"),
        ],
        notes,
    )


def coefficient_table(result: "CoefficientResults", alpha: float) -> Table:
    """ρ and the mean or the coefficients, each with its error, interval and p-value."""
    figures = pd.concat([result.params, result.bse, result.conf_int(alpha)], axis=1).to_numpy()
    rows = [
        [name, *map(number if position else correlation, figures[position]), p_text(pvalue)]
        for position, (name, pvalue) in enumerate(result.pvalues.items())
    ]
    return Table(rows, ["", "estimate", "std err", *limit_headers(alpha), "p"])


def with_coefficients(report: Report, result: "ICCResults", alpha: float) -> Report:
    """The report with the mean or the coefficients, the variances, and notes on the residuals."""
    report.estimates = coefficient_table(result, alpha)
    nouns = result._design.nouns
    parts = (
        f"{number(result.var_between)} between, {number(result.var_within)} within {nouns.groups}"
    )
    report.findings.append(("Variance", f"{number(result.variance)} ({parts})"))
    if result.model.terms != ("mean",):
        report.notes.append("rho and the variance are what is left after the covariates.")
    report.notes += [
        f"The {residual_name(kind, nouns)} have outliers or heavy tails, so an interval that "
        f'assumes normality may be too short. See plot(kind="{kind}").'
        for kind in result._heavy_tails
    ]
    if result.n_groups < 10:
        report.notes.append(
            f"With only {result.n_groups} {nouns.groups}, report the interval rather than the "
            "standard error."
        )
    return report


def with_robust(report: Report, result: "RhoResults", alpha: float) -> Report:
    """The report with the robust interval under the default one, and which of them to report."""
    default = result._interval(alpha)
    if default.method == "robust" or obstacle("robust", [result._design], Options()):
        return report
    robust, (rows, header) = result._interval(alpha, "robust"), report.estimates
    cells = dict(zip(limit_headers(alpha), map(correlation, robust), strict=True))
    cells["p"] = p_text(result._test(0.0, "robust").pvalue)
    row = ["rho, robust", *(cells.get(name, "") for name in header[1:])]
    report.estimates = Table([rows[0], row, *rows[1:]], header)
    # Showing both takes the place of the note that the default assumes normal data.
    report.notes = [
        note
        for note in report.notes
        if note != default.notes[0] or not METHODS[default.method].normal
    ]
    report.notes += robust.notes[1:]
    if robust.high - robust.low > _MUCH_LONGER * (default.high - default.low):
        unless = ", unless you have other grounds to take the data as normal"
        unless = "" if result._design.binary_outcome else unless
        report.notes.append(
            "The robust interval is much longer than the default one, which assumes normal data. "
            f'Report the robust one (method="robust"){unless}.'
        )
    return report
