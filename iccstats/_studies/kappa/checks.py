"""Columns and values that are no ratings in the study's categories."""

import re

import numpy as np
from scipy import sparse, special

from iccstats._data.read.labels import Labels
from iccstats._data.read.rows import Rows
from iccstats._designs.kappa.coefficients import Disagreement, Distance
from iccstats._designs.kappa.design import Kappa
from iccstats._designs.kappa.patterns import RatingPatterns
from iccstats._notes import AssumptionWarning, DataError, DataWarning, Note, listing
from iccstats._studies.kappa.categories import MEASUREMENTS

_COMMENTS = re.compile(r"\b(comments?|notes?|remarks?)\b", re.IGNORECASE)


def identifier_notes(rows: Rows) -> tuple[Note, ...]:
    """The refusal of a column of a wide table that, unlike the others, never repeats a value."""
    if not rows.is_wide or rows.positions is None or rows.values.max() < 7:
        return ()
    cells = rows.positions.codes, rows.values.astype(np.intp)
    used = sparse.csr_array((np.ones(len(rows.values)), cells))
    n_cells, n_different = used.sum(axis=1), np.diff(used.indptr)
    repeats = (n_different <= n_cells / 2) & (n_cells > 0)
    # Among many classes, a rater of a few subjects may well use each class only once.
    is_unique = (n_different == n_cells) & (n_cells >= max(8, 0.9 * n_cells.max()))
    if not is_unique.any() or repeats.sum() < max(np.count_nonzero(n_cells) / 2, 1):
        return ()
    at = int(is_unique.argmax())
    finding = (
        f"Column {listing([rows.positions.names[at]])} differs in every row, so it seems to label "
        "the subjects or to describe them, and not to hold ratings."
    )
    return (Note(finding, DataError, "Name it with groups=, or list the raters in value=."),)


def other_scale_notes(
    ratings: RatingPatterns, raters: Labels | None, is_wide: bool
) -> tuple[Note, ...]:
    """The refusal of a rater with categories of their own, as with "Y" beside "yes"."""
    if raters is None or ratings.rater is None:
        return ()
    given = sparse.csr_array((ratings.counts[ratings.pattern], (ratings.rater, ratings.category)))
    uses = (given > 0).astype(int)
    totals, workloads = given.sum(axis=0), given.sum(axis=1)
    is_own = uses.sum(axis=0) == 1
    n_own, n_in_own = uses @ is_own, given @ is_own
    is_apart = n_in_own == workloads
    # The chance of a category that no other rater used is about the share of the others' ratings
    # that are alone in theirs (Good 1953).
    is_single = totals == 1
    chance = (is_single.sum() - uses @ is_single + 1) / (totals.sum() - workloads + 1)
    n_new = np.where(is_apart, workloads, n_own).astype(int)
    pvalue = special.bdtrc(n_new - 1, workloads.astype(int), chance) * len(workloads)
    has_more = n_own > np.maximum(np.count_nonzero(totals) - n_own, 3)
    is_wrong = (pvalue < 1e-5) & (is_apart | has_more) & (is_wide | (workloads >= 6))
    for at in np.flatnonzero(is_apart):
        is_wrong[at] |= bool(_COMMENTS.search(str(raters.names[at]).replace("_", " ")))
    found = np.flatnonzero(is_wrong if is_wrong.any() else is_apart & (workloads >= 6))
    if not len(found):
        return ()
    at = found[-1]
    how = "none of the other raters'" if is_apart[at] else "many more than the other raters'"
    finding = (
        f"The rater {listing([raters.names[at]])} uses {how} categories, and seems to be on "
        "another scale or to be no rater."
    )
    remedy = "Recode those ratings or, if they are something else such as comments, leave them out."
    return (Note(finding, DataError if is_wrong.any() else DataWarning, remedy),)


def measurement_notes(design: Kappa, agreement: float, what: str) -> tuple[Note, ...]:
    """The refusal of measurements, whose near misses would count as full disagreements."""
    ratings, values = design.ratings, design.positions
    n_ratings = ratings.counts @ ratings.sizes
    are_fine = bool((values % 0.25).any())
    if len(values) <= (7 if are_fine else 20):
        return ()
    # Numbered classes are confused with any other, but measurements only with their neighbours.
    squared = Disagreement(ratings, "fleiss", Distance("quadratic", values, ratings))
    differ = 1 - agreement / 100
    n_misses, ratio = design.n_paired * differ, (1 - squared.estimate) / max(differ, 1e-9)
    are_near = ratio < 0.5 and special.chdtr(n_misses, n_misses * ratio) < 1e-5
    is_wrong = (agreement < 50 and are_near) or (agreement < 25 and are_fine)
    # Many whole numbers may be the labels of many classes, if each of them recurs often.
    most = 10 if (values % 1).any() else max(20, n_ratings / 50)
    if not is_wrong and len(values) <= most:
        return ()
    finding = f"{what} takes {len(values):,} different values, which look like measurements."
    remedy = f"{MEASUREMENTS} If they are categories, list them in categories=."
    # Weights give a near miss its due, so the figure is then unusual but not wrong.
    kind = DataError if is_wrong and design.weights is None else AssumptionWarning
    return (Note(finding, kind, remedy),)
