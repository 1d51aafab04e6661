"""Limits of agreement from two columns, with one or several pairs for each subject."""

from typing import Any

import numpy as np
import pandas as pd

from iccstats._arguments import probability
from iccstats._data.checks import wide_columns
from iccstats._data.checks.copies import copied_sheet_notes
from iccstats._data.read.paired_columns import read_pairs
from iccstats._data.read.rows import Rows
from iccstats._data.reduce.population import is_extreme, suspect_row_notes
from iccstats._display.facts import Studied
from iccstats._display.nouns import Words, group_noun, noun, noun_in_labels
from iccstats._notes import Note, announce, checking, count, quiet, silently
from iccstats._numerics.agreement import SubjectDifferences
from iccstats._studies.agreement.bland_altman import REFUSED, make_limits, trend_notes
from iccstats._studies.agreement.limits import LimitsOfAgreement
from iccstats._studies.agreement.repeated_index import index_notes
from iccstats._studies.agreement.words import PairsInRows
from iccstats._typing import Array


@quiet
def limits_of_agreement(
    data: Any,
    first: Any,
    second: Any,
    *,
    groups: Any = None,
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
    first, second : column name
        The readings of the two methods or raters.
    groups : column name, list of column names or array, optional
        The subject of each row. Without it, each row is taken to be a different subject, and
        an index that repeats its subjects is refused.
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
    RaterResults.limits_of_agreement : The same from a fit, also for replicates that are not paired.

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
        one, other = read_pairs(data, first, second, groups)
        pairs = np.column_stack([one.values, other.values])
        subjects = one.families.codes
        counts = np.bincount(subjects)
        _require_enough(one, pairs, len(counts))
        doubts = _data_notes(one, other, pairs, groups is not None)
        if groups is None and isinstance(data, pd.DataFrame):
            doubts += index_notes(data.index if one.kept is None else data.index[one.kept], pairs)
        notes = announce(doubts)
    found = SubjectDifferences.of_pairs(one.values - other.values, subjects).summed(
        np.abs(pairs).max()
    )

    # The tests for a trend need independent points, so they take each subject's means.
    means = np.column_stack([np.bincount(subjects, column) / counts for column in pairs.T])
    notes += silently(trend_notes(found, means, is_positive=bool(pairs.min() > 0)))

    names = one.value_name, other.value_name
    words = Words(
        groups=group_noun(one.groups),
        rater=noun_in_labels(names) or noun("method"),
    )
    sample = PairsInRows(
        n_groups=found.n,
        nobs=len(pairs),
        sizes=(int(counts.min()), int(counts.max())),
        n_repeated=int(np.count_nonzero(counts > 1)),
        n_dropped=one.n_dropped,
    )
    studied = Studied(words, sample, found.bias)
    return make_limits(
        found,
        studied,
        names,
        pairs,
        notes,
        level=level,
        alpha=alpha,
        method=method,
        outcome="reading",
        labels=one.families.names,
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


def _data_notes(one: Rows, other: Rows, pairs: Array, has_groups: bool) -> list[Note]:
    """What was dropped, and warnings about labels, codes, totals, units and copied rows."""
    subjects = one.families
    notes = [*one.notes, *suspect_row_notes(one), *suspect_row_notes(other)]
    names = [one.value_name, other.value_name]
    labels = subjects.names[subjects.codes]
    notes += wide_columns.suspect_value_notes(
        pairs, names, labels, chosen=True, scale_remedy="Convert both to one unit."
    )
    sheet = np.column_stack([pairs, subjects.codes]) if has_groups else pairs
    return [*notes, *copied_sheet_notes(sheet)]
