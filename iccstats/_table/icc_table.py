"""Many outcomes in one call."""

from typing import Any

import pandas as pd

from iccstats._arguments import choose, flag, probability, real
from iccstats._designs.crossed.forms import check_n_ratings
from iccstats._methods import ESTIMATORS, Options
from iccstats._notes import announce, checking, quiet, refuse
from iccstats._table.batches import Job, choose_form
from iccstats._table.frame import compute_table
from iccstats._table.outcomes import Outcomes, read_outcomes

_ADJUSTMENTS = ("fdr_bh", "fdr_by", "holm", "bonferroni", "sidak", "holm-sidak", "simes-hochberg")


@quiet
def icc_table(
    data: Any,
    values: Any = None,
    groups: Any = None,
    *,
    by: Any = None,
    rater: Any = None,
    form: str | None = None,
    estimator: str = "bhargava",
    method: str | None = None,
    alpha: float = 0.05,
    null: float = 0,
    alternative: str = "two-sided",
    adjust: str = "fdr_bh",
    n_ratings: float | None = None,
    replicates: bool = False,
    covariates: Any = None,
    measurement_error: bool = False,
    cluster: Any = None,
    check_data: bool = True,
) -> pd.DataFrame:
    """The intraclass correlation of many outcomes at once.

    Missing values may differ from column to column. An outcome that cannot be estimated gets NaN
    and a ``reason``, and the other outcomes are not affected.

    Parameters
    ----------
    data : data frame or 2-D array
        One row per observation.
    values : list of column names, optional
        The outcomes; by default every column that holds no labels or covariates.
    groups : column name or array
        The family of each row.
    by : column name or array, optional
        The population of each row. The same family label in two populations means two independent
        families.
    rater : column name or array, optional
        The rater (judge, device, occasion) of each row.
    form : str, optional
        The rater form, such as ``"ICC3"``. With ``rater`` the default is ``"ICC2"``.
    %(estimator)s
    method : str, optional
        The intervals and tests, as in a single fit. With ``by``, a method that only compares
        populations is used for the test of equality.
    %(alpha)s
    null : float, default 0
        The ρ under the null hypothesis.
    %(alternative)s
    adjust : str, default "fdr_bh"
        The correction for many tests, by its name in statsmodels: ``"fdr_bh"``, ``"holm"``, ...
    n_ratings : float, optional
        The number of ratings, k, that an average-measure form such as ``"ICC2k"`` averages. The
        table shows it in the column ``n_ratings``.
    replicates : bool, default False
        Whether a rater may rate a subject several times.
    covariates : list of column names, or a frame or array of them, optional
        What to adjust every outcome for, as in `BhargavaICC`; with ``by``, in each population
        separately. With ``rater``, the form must be one of consistency, such as ``"ICC3"``.
    measurement_error : bool, default False
        Whether to add the standard error of measurement (``sem``, ``sem_low``, ``sem_high``) and
        the minimal detectable change at 95% (``mdc``, ``mdc_low``, ``mdc_high``). Their intervals
        follow ``method``. With ``by``, each population has its own columns, such as
        ``sem_<label>`` and ``sem_low_<label>``.
    %(cluster)s
    %(check_data)s
        That rule applies only to the rater forms.

    Returns
    -------
    pandas.DataFrame
        A row for each outcome: ``rho``, ``low``, ``high``, ``pvalue``, ``pvalue_adjusted``, the
        counts, ``heavy_tails``, a ``reason`` for any NaN and a ``note`` on any doubt. The default
        widens the intervals of the rows with heavy tails. With several populations these
        describe their common ρ, as `GroupedResults.common_rho` does. Each population then has a
        column ``rho_<label>``, and the test of equality is in ``equal_statistic``, ``equal_pvalue``
        and ``equal_pvalue_adjusted``. The last two columns name the ``form`` and each row's
        ``method``.

    See Also
    --------
    reliability_table : The table that a reliability paper prints, with its Methods sentence.
    ICCSelector : Keep the reliable features in a pipeline.
    BhargavaICC : The estimate that belongs to the exact interval, with or without covariates.

    Examples
    --------
    >>> from iccstats import datasets, icc_table
    >>> pups = datasets.load_rat_pups().assign(squared=lambda pups: pups.weight**2)
    >>> icc_table(pups, ["weight", "squared"], "Litter")[["rho", "low", "high"]].round(2)
              rho   low  high
    outcome
    weight   0.62  0.37  0.81
    squared  0.64  0.42  0.81

    Littermates are about as alike in either outcome.
    """
    chosen = choose_form(form, has_raters=rater is not None, is_adjusted=covariates is not None)
    if real("null", null) >= 1:
        raise ValueError(f"null must be below 1; got {null!r}.")
    estimator = choose("estimator", estimator, ESTIMATORS)
    options = Options(alternative, estimator=estimator, prior=estimator == "posterior")
    if n_ratings is not None and not (chosen and chosen.averaged):
        raise ValueError(
            "n_ratings is the k of a k form: the number of ratings that are averaged. Set form "
            'too, for example to "ICC1k".'
        )
    job = Job(
        chosen,
        method,
        probability("alpha", alpha),
        float(null),
        options,
        check_n_ratings(n_ratings),
        flag("replicates", replicates),
        flag("measurement_error", measurement_error),
    )
    if replicates and rater is None:
        raise ValueError(
            "replicates=True needs rater=, and some subject that one rater rated twice."
        )
    if replicates and chosen and chosen.is_two_way and covariates is not None:
        raise ValueError(
            "A table with replicates=True cannot be adjusted for covariates. For the mean of the "
            "replicates, use reliability_table with average=True. For single ratings, fit each "
            "outcome with FacetICC."
        )
    adjust = choose("adjust", adjust, _ADJUSTMENTS)
    with checking(check_data):
        outcomes = read_outcomes(
            data,
            values,
            groups=groups,
            by=by,
            rater=rater,
            covariates=covariates,
            replicates=job.replicates,
            is_two_way=bool(chosen and chosen.is_two_way),
            cluster=False if cluster is None and chosen is None else cluster,
        )
        return _table(outcomes, job, adjust)


def _table(outcomes: Outcomes, job: Job, adjust: str) -> pd.DataFrame:
    refuse(outcomes.notes)
    tables = [each.ratings for each in outcomes.layouts.values() if each.ratings]
    undeclared = [found for each in tables if (found := each.check_replicates(job.replicates))]
    if job.form and undeclared:
        reason, warning = undeclared[0]
        if job.form.is_two_way:
            raise ValueError(f"form={job.form.name!r} cannot be computed: {reason}.")
        announce([warning])
    table, notes = compute_table(outcomes, job, adjust)
    announce([*outcomes.notes, *notes])
    return table
