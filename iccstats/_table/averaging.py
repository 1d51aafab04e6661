"""Averaging the trials of each subject and rater."""

from dataclasses import replace

import numpy as np

from iccstats._designs.adjusted.covariates import Covariates
from iccstats._table.batches import Figures
from iccstats._table.frame import blocks
from iccstats._table.outcomes import Outcomes, SortedRows
from iccstats._typing import Array


def average_trials(outcomes: Outcomes) -> tuple[Outcomes, Figures]:
    """One population's means of the trials that have a value, and what only the trials show.

    That is each outcome's `fewest_trials` and `most_trials` in a mean, how many of its means have
    the most trials (`n_with_most_trials`), its `doubt` and its `n_with_rarer`. The last two are
    found here because averaging hides a code for a missing value, and an outcome of two values.
    """
    [(label, layout)] = outcomes.layouts.items()
    assert layout.ratings is not None
    subjects, raters = layout.ratings.subjects, layout.ratings.raters
    cells = subjects.codes * len(raters.names) + raters.codes  # the rows are sorted by this
    starts = np.flatnonzero(np.diff(cells, prepend=-1))

    n = len(outcomes.names)
    means = np.empty((len(starts), n))
    reasons = outcomes.reasons.copy()
    found: Figures = {
        "doubt": np.full(n, "", dtype=object),
        "n_with_rarer": outcomes.n_with_rarer(),
        "fewest_trials": np.empty(n),
        "most_trials": np.empty(n),
        "n_with_most_trials": np.empty(n),
    }
    for block in blocks(outcomes):
        [trials], _ = outcomes.read(block, reasons[block], found["doubt"][block])
        means[:, block], counts = _means(trials, starts)
        found["fewest_trials"][block] = np.fmin.reduce(np.where(counts, counts, np.nan))
        found["most_trials"][block] = counts.max(axis=0)
        found["n_with_most_trials"][block] = (counts == found["most_trials"][block]).sum(axis=0)

    ratings = layout.ratings.take(starts)
    covariates = None
    if layout.covariates:
        matrix = _means(layout.covariates.matrix, starts)[0]
        # `take` leaves out what averaging has made redundant, such as the number of the trial.
        covariates = Covariates(matrix, ratings.subjects.codes).take(np.arange(len(starts)))
    averaged = SortedRows(
        np.arange(len(starts)), ratings.subjects, ratings, covariates, layout.clusters
    )
    return replace(outcomes, values=means, reasons=reasons, layouts={label: averaged}), found


def _means(values: Array, starts: Array) -> tuple[Array, Array]:
    """The mean and the number of the values in each run of rows. A NaN is no value."""
    is_known = ~np.isnan(values)
    counts = np.add.reduceat(is_known, starts, axis=0, dtype=np.intp)
    # Measuring each run from one of its own values keeps the mean of equal values exact.
    anchors = np.fmax.reduceat(values, starts, axis=0)
    deviations = values - np.repeat(anchors, np.diff(starts, append=len(values)), axis=0)
    sums = np.add.reduceat(np.where(is_known, deviations, 0), starts, axis=0)
    return anchors + sums / counts, counts
