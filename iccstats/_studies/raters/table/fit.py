"""From the arguments of `reliability_table` to its result."""

from typing import Any

from iccstats._arguments import flag, probability
from iccstats._data.reduce.clusters import UNDECIDED
from iccstats._designs.crossed.forms import FORMS
from iccstats._display.nouns import Noun, Words, group_noun, noun, noun_in, noun_in_labels
from iccstats._display.sentences import capitalised
from iccstats._formats import label_text
from iccstats._methods import Options
from iccstats._notes import DataWarning, Note, announce, checking, listing, quiet, refuse
from iccstats._studies.raters.table.choice import MANY_OUTCOMES, checked_columns, require_figures
from iccstats._studies.raters.table.facts import TableFacts
from iccstats._studies.raters.table.results import ReliabilityTable
from iccstats._table.arrays import has_more_axes, long_arguments
from iccstats._table.batches import Job, choose_form
from iccstats._table.outcomes import Outcomes, read_outcomes
from iccstats._table.reliability import Computed, compute_reliability

# The second axis of an array may hold raters too, so this noun does not imply a retest.
_SESSION = Noun("session", "sessions", "other", "in")
_WORKING_COLUMNS = ("var_within", "bounded", "caution", "doubt", "n_with_rarer")


@quiet
def reliability_table(
    data: Any,
    values: Any = None,
    groups: Any = None,
    rater: Any = None,
    *,
    by: Any = None,
    average: bool = False,
    covariates: Any = None,
    form: str | None = None,
    method: str | None = None,
    alpha: float = 0.05,
    cluster: Any = None,
    columns: Any = None,
    check_data: bool = True,
) -> ReliabilityTable:
    """The table that a reliability paper prints, with a row for each outcome and level of ``by``.

    A row has the number of subjects, each rater's mean and SD, the ICC with its interval, the SEM,
    the SEM%, the MDC, the within-subject CV, the repeatability coefficient and, for two raters, the
    bias and the limits of agreement. Nothing is pooled.
    A row that cannot be estimated keeps its place and gives its reason.

    Parameters
    ----------
    data : data frame or 3-D array
        A frame with a row for each measurement, or an array of subjects × raters × outcomes in
        which NaN marks a missing value. With an array the next four arguments are optional, and
        hold one label for each outcome, subject, rater and subject in turn.
    values : column name or list of them, optional
        The outcomes; by default every column that holds no labels or covariates.
    groups : column name or array
        The subject of each row.
    rater : column name or array, optional
        The rater, day or session of each row: whatever the measurements should agree across.
    by : column name, list of them, or array, optional
        What splits the table. For agreement between raters on each day, it is the day.
    average : bool, default False
        Whether to average first the rows of one subject and rater, such as three trials. The
        figures are then those of such a mean. A missing trial is left out of its mean.
    covariates : list of column names, or a frame or array of them, optional
        What to adjust the ICC, the SEM and the MDC for. With ``rater``, the form must be one of
        consistency. For an array, give a row for each subject, or an array of subjects × raters ×
        covariates.
    form : str, optional
        One of the six forms of `RaterICC`. The default is ``"ICC2"``, absolute agreement, or
        ``"ICC1"`` if there is no ``rater``.
    method : str, optional
        The interval, as in a single fit. By default it is the conventional one, widened in the rows
        that have heavy tails. ``"conditional"`` is about the raters at hand only.
    %(alpha)s
    %(cluster)s
    columns : str or list of them, optional
        What the printed table shows beside n: any of ``"means"``, ``"icc"``, ``"sem"``, ``"mdc"``,
        ``"cv"``, ``"limits"`` and ``"repeatability"``, which is the within-subject SD with the
        repeatability coefficient. By default it shows those of the first six that suit the data or,
        from 20 outcomes, the ICC alone. ``to_frame()`` always has every figure.
    %(check_data)s

    Returns
    -------
    ReliabilityTable
        The figures, with a table of text, a report and a plot.

    See Also
    --------
    RaterICC : One outcome in full, with intervals for the SEM and the limits of agreement.
    icc_table : Tests and comparisons of many outcomes.

    Examples
    --------
    >>> from iccstats import datasets, reliability_table
    >>> readings = datasets.load_blood_pressure().query("method != 'R'")
    >>> table = reliability_table(readings, "pressure", "person", "method", average=True)
    >>> table.to_frame()[["rho", "sem", "bias"]].round(2)
               rho   sem   bias
    outcome
    pressure  0.73  17.3 -15.62

    In the mean of three readings, the observer J is 15.6 mmHg below the machine S.
    """
    average = flag("average", average)
    shown = checked_columns(columns)
    given = {"values": values, "groups": groups, "rater": rater, "by": by, "covariates": covariates}
    is_array = has_more_axes(data)
    given |= {"cluster": cluster}
    given = long_arguments(data, **given) if is_array else given | {"data": data}
    if given["groups"] is None:
        raise ValueError(
            "groups is not set. Name the column of subjects, in a table with a row for each "
            "measurement. If each row is a subject and each column a rater or session, pass "
            "numpy.asarray(data)[:, :, None], with those columns only."
        )
    has_raters = given["rater"] is not None
    if average and not has_raters:
        raise ValueError(
            "average=True averages the rows of one subject and rater, so it needs rater=. For the "
            'reliability of the mean of all of a subject\'s rows, set form="ICC1k" instead.'
        )
    chosen = choose_form(form, has_raters=has_raters, is_adjusted=covariates is not None)
    chosen = chosen or FORMS["ICC1"]
    job = Job(
        form=chosen,
        method=method,
        alpha=probability("alpha", alpha),
        null=None,
        options=Options(estimator="bhargava"),
        n_ratings=None,
        replicates=False,
        measurement_error=False,
    )
    with checking(check_data):
        outcomes = read_outcomes(**given, is_two_way=chosen.is_two_way)
        return _table(outcomes, job, average, is_array, shown)


def _table(
    outcomes: Outcomes, job: Job, average: bool, is_array: bool, chosen: tuple[str, ...] | None
) -> ReliabilityTable:
    assert job.form is not None
    refuse(outcomes.notes)
    notes = [*outcomes.notes, *_check_rows(outcomes, average)]
    found = compute_reliability(outcomes, job, average)
    if all(reason.startswith(UNDECIDED) for reason in found.columns["reason"]):
        raise ValueError(f"{capitalised(found.columns['reason'][0])}.")
    require_figures(chosen or (), found.columns)
    if chosen is None and len(outcomes.names) >= MANY_OUTCOMES:
        chosen = ("icc",)
    by_names: tuple[str | None, ...] = ()
    if "by" in outcomes.columns:
        by_names = tuple(map(str, outcomes.columns["by"])) or (None,)
    labels: list[Any] = list(outcomes.layouts)
    facts = TableFacts(
        form=job.form.name,
        alpha=job.alpha,
        how=found.how,
        outcomes=tuple(outcomes.names.tolist()),
        by=by_names,
        levels=tuple(each if len(by_names) > 1 else (each,) for each in labels),
        raters=tuple(found.raters),
        pairs=tuple(dict.fromkeys(found.pairs)),
        covariates=tuple(map(str, outcomes.columns["covariates"])),
        n_unused=len(outcomes.values) - sum(len(each.rows) for each in outcomes.layouts.values()),
        n_longer=found.n_longer,
        n_compared=found.n_compared,
        words=_default_words(outcomes, found, is_array),
        chosen=chosen,
    )
    columns = {name: each for name, each in found.columns.items() if name not in _WORKING_COLUMNS}
    return ReliabilityTable(
        _facts=facts,
        _columns=columns,
        _data_notes=announce([*notes, *found.warnings]),
        _points=found.points,
    )


def _check_rows(outcomes: Outcomes, average: bool) -> list[Note]:
    """Refuse rows that are too few or too many for each subject and rater."""
    layouts = outcomes.layouts.values()
    if all(len(each.rows) == len(each.families.names) for each in layouts):
        raise ValueError(_one_row_each(outcomes))
    repeats = next(
        (each.ratings.repeats for each in layouts if each.ratings and each.ratings.repeats), None
    )
    if repeats and not average:
        raise ValueError(
            f"The table needs one value for each subject and rater, but we {repeats}. If these "
            "are trials whose mean you use, set average=True. If a column such as the day or the "
            "trial tells them apart, add it to by=. For single trials in one model, use RaterICC "
            "with replicates=True."
        )
    if average and not repeats:
        finding = "Nothing was averaged, because no subject has several rows for one rater."
        return [Note(finding, DataWarning, "Leave average unset.")]
    return []


def _one_row_each(outcomes: Outcomes) -> str:
    """The error for data in which nobody was measured twice, as in a wide sheet."""
    if len(outcomes.layouts) > 1:
        return (
            "No subject has more than one row within a level of by, so there is nothing to "
            "compare. If by names the raters or sessions, pass that column as rater instead. If "
            "they are in separate columns, put them in one with melt."
        )
    if "rater" in outcomes.columns:
        column = listing(outcomes.columns["rater"] or ["rater"])
        return (
            f"No subject has values from more than one level of {column}, so there is nothing to "
            "compare. Check that groups names the subjects, and that rater names what their "
            "measurements should agree across."
        )
    subjects = list(outcomes.columns["groups"] or ["groups"])
    sessions = outcomes.names[outcomes.reasons == ""].tolist()
    listed = f"{sessions!r}, " if len(sessions) <= 12 else ""
    return (
        "No subject has more than one row, so there is nothing to compare. If each column is a "
        f"rater or session, reshape the sheet first: reliability_table(data.melt({subjects!r}, "
        f"{listed}var_name='session', value_name='measured'), 'measured', {subjects!r}, 'session')"
    )


def _default_words(outcomes: Outcomes, found: Computed, is_array: bool) -> Words:
    """The words that the names of the columns and of the raters suggest."""
    rater: Noun | None = noun("measurement")
    if "rater" in outcomes.columns:
        named = None if is_array else noun("rater")
        if columns := outcomes.columns["rater"]:
            named = noun_in(str(columns[0])) if len(columns) == 1 else None
        rater = named or noun_in_labels([label_text(each) for each in found.raters])
    clusters = next((each.clusters for each in outcomes.layouts.values() if each.clusters), None)
    return Words(
        groups=group_noun(outcomes.columns["groups"]),
        cluster=noun_in(clusters.name) if clusters else None,
        rater=rater or (_SESSION if is_array else None),
    )
