"""Limits of agreement from the columns of two methods, with pairs or replicates."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from iccstats._arguments import probability
from iccstats._data.checks import wide_columns
from iccstats._data.checks.copies import copied_sheet_notes
from iccstats._data.read.paired_columns import MethodColumns, read_pairs
from iccstats._data.read.rows import Rows
from iccstats._data.reduce.population import is_extreme, suspect_row_notes
from iccstats._display.facts import SampleFacts, Studied
from iccstats._display.nouns import Words, group_noun, noun, noun_in_labels
from iccstats._notes import Note, announce, checking, count, quiet
from iccstats._studies.agreement.bland_altman import REFUSED, dependence_note, make_limits
from iccstats._studies.agreement.limits import LimitsOfAgreement
from iccstats._studies.agreement.readings import Readings
from iccstats._studies.agreement.repeated_index import index_notes
from iccstats._studies.agreement.words import PairedSample, PairsInRows
from iccstats._typing import Array


@quiet
def limits_of_agreement(
    data: Any,
    first: Any,
    second: Any,
    *,
    groups: Any = None,
    model: str | None = None,
    level: float = 0.95,
    alpha: float = 0.05,
    method: str | None = None,
    check_data: bool = True,
) -> LimitsOfAgreement:
    """Bland-Altman limits of agreement of two methods, from a row for each pair of readings.

    The differences are ``first`` minus ``second``. A subject may have several pairs, and its true
    value may change from one pair to the next. The limits are still for a single pair, and every
    subject has the same weight in the bias. Incomplete pairs are dropped and counted.

    Parameters
    ----------
    data : data frame
        Any frame that the estimators read. Of a lazy frame, the named columns are collected.
    first, second : column name or list of column names
        The readings of the two methods or raters. A list names independent replicates, in one row
        for each subject. The second method is the reference for percentages and regression.
    groups : column name, list of column names or array, optional
        The subject of each row. Without it, each row is taken to be a different subject, and
        an index that repeats its subjects is refused.
    model : {"difference", "ratio", "regression"}, optional
        Flat limits, limits for the ratio of positive readings, or limits about a line of the
        differences on the means. By default the data choose.
    level : float, default 0.95
        The share of differences that the limits should hold.
    %(alpha)s
    method : {"noncentral-t", "mover", "robust"}, optional
        The interval of a limit. The first two assume normal differences, and the first needs
        one pair for each subject. ``"robust"`` widens them by a jackknife, as the default does
        where the differences have heavy tails.
    %(check_data)s

    Returns
    -------
    LimitsOfAgreement
        The ``bias`` and the ``lower`` and ``upper`` limits, each with its interval.

    See Also
    --------
    RaterResults.limits_of_agreement : The same from a fit.

    References
    ----------
    %(bland_altman_1986)s
    %(bland_altman_2007)s
    %(zou)s

    Examples
    --------
    >>> from iccstats import datasets, limits_of_agreement
    >>> readings = datasets.load_blood_pressure()
    >>> pairs = readings.pivot(index=["person", "reading"], columns="method", values="pressure")
    >>> limits = limits_of_agreement(pairs, "J", "R", groups="person")
    >>> round(limits.lower.estimate, 1), round(limits.upper.estimate, 1)
    (-4.3, 4.5)

    When the observers J and R read at the same moment, they seldom differ by more than 4.5 mmHg.
    """
    level, alpha = probability("level", level), probability("alpha", alpha)
    with checking(check_data):
        methods = read_pairs(data, first, second, groups)
        one, other = (each.rows for each in methods)
        pairs = np.column_stack([one.values, other.values])
        subjects = one.families.codes
        counts = np.bincount(subjects)
        _require_enough(one, pairs, len(counts))
        readings = _readings(*methods)
        doubts = _data_notes(*methods, groups is not None)
        if groups is None and isinstance(data, pd.DataFrame):
            doubts += index_notes(data.index if one.kept is None else data.index[one.kept], pairs)
        notes = announce(doubts)
        found = readings.differences()
        names = one.value_name, other.value_name
        if not readings.are_paired and found.looks_dependent:
            remedy = "Put each pair of readings in its own row, and name the subjects with groups=."
            notes += announce([dependence_note(*names, remedy)])

    words = Words(
        groups=group_noun(one.groups),
        rater=noun_in_labels(names) or noun("method"),
    )
    sample: SampleFacts = PairsInRows(
        n_groups=found.n,
        nobs=len(pairs),
        sizes=(int(counts.min()), int(counts.max())),
        n_repeated=int(np.count_nonzero(counts > 1)),
        n_dropped=one.n_dropped,
    )
    if not readings.are_paired:
        sample = PairedSample(
            n_groups=found.n,
            nobs=2 * found.n,
            sizes=(2, 2),
            n_repeated=found.n,
            n_in_study=found.n + one.n_dropped,
            has_replicates=True,
            n_with_trials=found.n_with_trials,
        )
    studied = Studied(words, sample, found.bias)
    return make_limits(
        found,
        readings,
        studied,
        names,
        pairs,
        notes,
        model=model,
        is_positive=readings.is_positive,
        level=level,
        alpha=alpha,
        method=method,
        outcome="reading",
        labels=one.families.names,
        has_replicates=not readings.are_paired,
    )


def _readings(first: MethodColumns, second: MethodColumns) -> Readings:
    """A copy of the single readings, without the gaps."""
    subjects = np.array(first.rows.families.codes)
    codes = np.arange(subjects.max() + 1)
    if len(first.columns) == len(second.columns) == 1:
        return Readings(
            (first.values[:, 0], second.values[:, 0]), (subjects, subjects), True, codes
        )
    if len(codes) < len(subjects):
        raise ValueError(
            "Lists of replicates need one row for each subject, but groups repeats its subjects. "
            "Give each subject one row, or name one column for each method, with a row for each "
            "pair of readings."
        )
    one, other = ~np.isnan(first.values), ~np.isnan(second.values)
    return Readings(
        (first.values[one], second.values[other]),
        (subjects.repeat(one.sum(axis=1)), subjects.repeat(other.sum(axis=1))),
        bool(one.sum() == other.sum() == len(codes)),
        codes,
    )


def _require_enough(rows: Rows, pairs: Array, n_subjects: int) -> None:
    """Refuse pairs whose differences have no variance that could be computed."""
    if n_subjects < 2:
        dropped = f", after {count(rows.n_dropped, 'incomplete row')}" if rows.n_dropped else ""
        raise ValueError(
            f"{REFUSED} from {count(len(pairs), 'complete pair')} of "
            f"{count(n_subjects, 'subject')}{dropped}. At least 2 subjects are needed."
        )
    if is_extreme(spread := np.ptp(pairs)):
        raise ValueError(
            f"{REFUSED}: the values span {spread:.3g}, which is too extreme a scale for their "
            "variance. Change the unit."
        )


def _data_notes(first: MethodColumns, second: MethodColumns, has_groups: bool) -> list[Note]:
    """What was dropped, and warnings about labels, codes, totals, units and copied rows."""
    one = first.rows
    pairs = np.hstack([first.values, second.values])
    subjects = one.families
    notes = [*one.notes]
    for method in (first, second):
        for name, values in zip(method.columns, method.values.T, strict=True):
            # A gap takes the mean of the other replicates, which keeps the rows in step.
            filled = np.where(np.isnan(values), method.rows.values, values)
            notes += suspect_row_notes(replace(method.rows, values=filled, outcome=name))
    names = [str(name) for name in (*first.columns, *second.columns)]
    labels = subjects.names[subjects.codes]
    notes += wide_columns.suspect_value_notes(
        pairs, names, labels, chosen=True, scale_remedy="Convert both to one unit."
    )
    sheet = np.column_stack([pairs, subjects.codes]) if has_groups else pairs
    return [*notes, *copied_sheet_notes(sheet)]
