"""The result of a rater study."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from iccstats._arguments import ALTERNATIVES, choose, probability, real
from iccstats._designs.crossed import raters
from iccstats._designs.sample import Sample
from iccstats._display.report import Table, correlation, level
from iccstats._methods import ONE_SAMPLE, Options, default_interval
from iccstats._notes import quiet
from iccstats._numerics import fisher
from iccstats._results.interval import Interval
from iccstats._results.single import ICCResults


class Form(NamedTuple):
    """One of the six forms: its name in McGraw and Wong, its model, and what it answers."""

    alias: str
    model: str
    averaged: bool
    question: str


FORMS = {
    "ICC1": Form(
        "ICC(1)", "ICC1", False, "one rating, when each subject may have different raters"
    ),
    "ICC2": Form(
        "ICC(A,1)",
        "ICC2",
        False,
        "one rating, when any rater could stand in for another, so that a rater's bias is error",
    ),
    "ICC3": Form(
        "ICC(C,1)",
        "ICC3",
        False,
        "one rating, when only the subjects' standing matters, so that a rater's constant bias "
        "is ignored",
    ),
    "ICC1k": Form(
        "ICC(k)", "ICC1", True, "the mean of k ratings, when each subject may have different raters"
    ),
    "ICC2k": Form("ICC(A,k)", "ICC2", True, "the mean of k ratings, when a rater's bias is error"),
    "ICC3k": Form(
        "ICC(C,k)", "ICC3", True, "the mean of k ratings, when a rater's constant bias is ignored"
    ),
}
_NAMES = {
    spelling: name
    for name, form in FORMS.items()
    for spelling in (name, form.alias, f"ICC({name[3]},{'k' if form.averaged else 1})")
}


def form_name(form: Any) -> str:
    """Shrout and Fleiss's name for a form that is given under either scheme."""
    known = {spelling.casefold(): name for spelling, name in _NAMES.items()}
    return known.get(str(form).replace(" ", "").casefold()) or _NAMES[choose("form", form, _NAMES)]


def sample_for(form: str, sample: Sample, n_ratings: int) -> Sample:
    """The sample of a form, from that of its model."""
    return replace(sample, averaged=n_ratings if FORMS[form].averaged else 1)


def _form_figures(sample: Sample, alpha: float, null: float, options: Options) -> list[float]:
    method = ONE_SAMPLE[default_interval(sample)]
    assert method.interval is not None
    assert method.test is not None
    test = method.test(sample, null, options)
    estimates = (raters.estimate(sample).rho, *method.interval(sample, alpha, options))
    return [float(x) for x in (*estimates, test.statistic, *test.df, test.pvalue)]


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
    _models: dict[str, Sample]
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
        options = Options(alternative=choose("alternative", alternative, ALTERNATIVES))
        rows = []
        for name, form in FORMS.items():
            figures, reason = [np.nan] * 7, self._refusals.get(form.model, "")
            if form.model in self._models:
                sample = sample_for(name, self._models[form.model], self.n_ratings)
                if not fisher.lower_bound(sample.top) <= null < 1:
                    raise ValueError(f"rho={rho!r} is outside the range of {name}.")
                if raters.is_undefined(sample):
                    reason = raters.UNDEFINED
                else:
                    figures = _form_figures(sample, alpha, null, options)
            if not reason and np.isnan(figures).any():
                reason = "the table has too little variation for this form"
            rows.append([form.alias, *figures, reason])
        columns = ["alias", "rho", "low", "high", "statistic", "df1", "df2", "pvalue", "reason"]
        return pd.DataFrame(rows, pd.Index(list(FORMS), name="form"), columns)

    def _design_facts(self) -> list[tuple[str, str]]:
        words = {
            "Families": "Subjects",
            "Family size": "Ratings of each",
            "Observations": "Ratings",
        }
        form = FORMS[self.form]
        answer = f"{self.form}, or {form.alias}: the reliability of {form.question}"
        return [("Form", answer), *((words.get(k, k), text) for k, text in super()._design_facts())]

    def _further_tables(self, alpha: float) -> list[Table]:
        rows = [
            [f"{row.Index}, {row.alias}", *map(correlation, (row.rho, row.low, row.high))]
            for row in self.forms(alpha).itertuples()
        ]
        return [Table(rows, ["All forms", "rho", f"{level(alpha)} low", f"{level(alpha)} high"])]

    def _design_notes(self, interval: Interval) -> list[str]:
        guide = [
            f"{name} is the reliability of {FORMS[name].question}." for name in list(FORMS)[:3]
        ]
        guide.append(f"The k forms ask the same of the mean of {self.n_ratings} ratings.")
        refusals = [f"{model} is not available: {why}." for model, why in self._refusals.items()]
        general = [note.replace("families", "subjects") for note in super()._design_notes(interval)]
        return [*guide, *refusals, *general]
