"""The result of a rater study."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from iccstats._arguments import probability, real
from iccstats._designs import Design
from iccstats._designs.crossed.forms import FLAT, FORMS
from iccstats._display.report import Report
from iccstats._display.tables import Table
from iccstats._formats import correlation
from iccstats._methods import Options, apply, estimate
from iccstats._notes import quiet
from iccstats._results import reports
from iccstats._results.single import ICCResults


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RaterResults(ICCResults):
    """An `ICCResults` for one of the six rater forms.

    For the average-measure forms, the variances are those of the mean of ``n_ratings`` ratings.

    Attributes
    ----------
    form : str
        The form that ``rho`` estimates, under Shrout and Fleiss's name.
    n_ratings : int
        The k of the average-measure forms: the most ratings that any subject has.
    """

    form: str
    n_ratings: int
    _models: dict[str, Design]
    _refusals: dict[str, str]

    @quiet
    def forms(
        self, alpha: float = 0.05, *, rho: float = 0, alternative: str = "two-sided"
    ) -> pd.DataFrame:
        """All six forms, each with its interval and its test of the value ``rho``.

        R's psych and pingouin print the p-values of ``alternative="greater"``. A form that the
        table does not allow is NaN, and ``reason`` says why.
        """
        alpha, null = probability("alpha", alpha), real("rho", rho)
        options = Options(alternative)
        rows = []
        for name, form in FORMS.items():
            figures, reason = [np.nan] * 7, self._refusals.get(form.model, "")
            if form.model in self._models:
                design = form.design(self._models[form.model], self.n_ratings)
                if not design.lower_bound <= null < 1:
                    raise ValueError(f"rho={rho!r} is outside the range of {name}.")
                answer = apply(None, [design], options, alpha=alpha, null=null)
                reason, test = FLAT if design.is_flat else answer.reasons.item(), answer.outcome
                if not design.is_flat and answer.limits and test:
                    found = (
                        estimate(design, options).rho,
                        *answer.limits,
                        test.statistic,
                        *test.df,
                    )
                    figures = [float(figure) for figure in (*found, test.pvalue)]
            rows.append([form.alias, *figures, reason])
        columns = ["alias", "rho", "low", "high", "statistic", "df1", "df2", "pvalue", "reason"]
        return pd.DataFrame(rows, pd.Index(list(FORMS), name="form"), columns)

    @property
    def _form(self) -> str:
        return self.form

    @property
    def _meaning(self) -> tuple[Any, ...]:
        return True, self.form, *[self.n_ratings] * FORMS[self.form].averaged

    def _report(self, alpha: float) -> Report:
        report, form = super()._report(alpha), FORMS[self.form]
        report.design.insert(
            0, ("Form", f"{form.name}, or {form.alias}: the reliability of {form.question}")
        )
        rows = [
            [f"{row.Index}, {row.alias}", *map(correlation, (row.rho, row.low, row.high))]
            for row in self.forms(alpha).itertuples()
        ]
        report.tables.append(Table(rows, ["All forms", "rho", *reports.limit_headers(alpha)]))
        report.notes += [
            f"{name} is the reliability of {FORMS[name].question}." for name in list(FORMS)[:3]
        ]
        report.notes.append(f"The k forms ask the same of the mean of {self.n_ratings} ratings.")
        report.notes += [
            f"{model} is not available: {why}." for model, why in self._refusals.items()
        ]
        return report
