"""Many outcomes in one call."""

from typing import Any

import pandas as pd

from iccstats._arguments import ALTERNATIVES, choose, probability, real
from iccstats._data.outcomes import read_outcomes
from iccstats._estimators.table_batches import BINARY, BOUND, ESTIMATES, Job, compute_table
from iccstats._methods import Options
from iccstats._notes import AssumptionWarning, BoundaryWarning, DataWarning, Note, announce, quiet
from iccstats._results.raters import FORMS, form_name

_ADJUSTMENTS = ("fdr_bh", "fdr_by", "holm", "bonferroni", "sidak", "holm-sidak", "simes-hochberg")


@quiet
def icc_table(
    data: Any,
    values: Any = None,
    groups: Any = None,
    *,
    by: Any = None,
    rater: Any = None,
    form: str = "ICC2",
    estimator: str = "bhargava",
    method: str | None = None,
    alpha: float = 0.05,
    null: float = 0,
    alternative: str = "two-sided",
    adjust: str = "fdr_bh",
) -> pd.DataFrame:
    """The intraclass correlation of many outcomes at once.

    Missing values may differ from column to column. An outcome that cannot be estimated gets NaN
    and a ``reason``, and spoils no other.

    Parameters
    ----------
    data : data frame or 2-D array
        One row per observation.
    values : list of column names, optional
        The outcomes; by default every column that holds no labels.
    groups, by, rater : column name or array
        The family of each row and, optionally, its population and its rater. The same family
        label in two populations means two independent families.
    form : str
        With ``rater``: the form, as in `RaterICC`.
    estimator : {"bhargava", "anova", "srivastava", "ml", "reml"}
        Without ``rater``: the point estimate.
    method : {None, "jackknife"}
        The intervals and tests: those that a single fit has by default, or the jackknife.
    alpha, null, alternative
        One minus the level of the intervals, and the test of ρ = ``null``.
    adjust : str
        The correction for many tests, by its name in statsmodels: ``"fdr_bh"``, ``"holm"``, ...

    Returns
    -------
    pandas.DataFrame
        A row for each outcome: ``rho``, ``low``, ``high``, ``pvalue``, ``pvalue_adjusted``, the
        counts, a ``reason`` for any NaN and a ``note`` on any doubt. With several populations
        these describe their common ρ, as `GroupedResults.common_rho` does. Each population then
        has a column ``rho_<label>``, and the test of equality is in ``equal_statistic``,
        ``equal_pvalue`` and ``equal_pvalue_adjusted``.

    Examples
    --------
    >>> from iccstats import datasets, icc_table
    >>> pups = datasets.load_rat_pups().assign(squared=lambda pups: pups.weight**2)
    >>> icc_table(pups, ["weight", "squared"], "Litter")[["rho", "low", "high"]].round(2)
              rho   low  high
    outcome
    weight   0.62  0.47  0.76
    squared  0.64  0.50  0.78
    """
    if rater is None and form != "ICC2" and FORMS[form_name(form)].model != "ICC1":
        raise ValueError(f"form={form!r} needs rater=, the column that says who gave each rating.")
    job = Job(
        form=None if rater is None and form == "ICC2" else form_name(form),
        estimator=choose("estimator", estimator, ESTIMATES),
        method=None
        if method is None or choose("method", method, ("exact", "jackknife")) == "exact"
        else method,
        alpha=probability("alpha", alpha),
        null=real("null", null),
        options=Options(alternative=choose("alternative", alternative, ALTERNATIVES)),
    )
    if null >= 1:
        raise ValueError(f"null must be below 1; got {null!r}.")
    if job.method and job.form and FORMS[job.form].model != "ICC1":
        raise ValueError(f"method={method!r} does not apply to the two-way form {job.form!r}.")
    outcomes = read_outcomes(data, values, groups=groups, by=by, rater=rater)
    table = compute_table(outcomes, job, choose("adjust", adjust, _ADJUSTMENTS))
    found = [
        (table.reason != "", "cannot be estimated in full; see the column 'reason'", DataWarning),
        (table.note == BOUND, f"are {BOUND}; see the column 'note'", BoundaryWarning),
        ((table.note == BINARY) & (job.method is None), f"have {BINARY}", AssumptionWarning),
    ]
    counted = [
        Note(f"{rows.sum():,} of {len(table):,} outcomes {text}.", kind)
        for rows, text, kind in found
        if rows.any()
    ]
    if len(doubts := table.note[table.note != ""].loc[lambda note: ~note.isin([BOUND, BINARY])]):
        text = (
            f"{len(doubts):,} of {len(table):,} outcomes seem to hold numbers that are no "
            f"observations; see the column 'note'. In {doubts.index[0]!r}, {doubts.iloc[0]}."
        )
        counted.append(Note(text, DataWarning))
    announce([*outcomes.notes, *counted])
    return table
