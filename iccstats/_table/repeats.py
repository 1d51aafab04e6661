"""The within-subject CV and the repeatability coefficient in each row of a reliability table."""

from collections import defaultdict

import numpy as np

from iccstats._data.reduce.population import is_binary
from iccstats._designs.repeats import Scatter, are_scores, spread_of
from iccstats._methods.measurement import change_factor, is_widened_by
from iccstats._table.batches import Figures, Job
from iccstats._table.descriptives import LEVEL
from iccstats._table.outcomes import SortedRows
from iccstats._typing import Array

CV = ("cv", "cv_low", "cv_high")
REPEATABILITY = ("repeatability", "repeatability_low", "repeatability_high")


def within_sd(columns: Figures) -> Array:
    """Each row's within-subject SD, of which the repeatability coefficient is a multiple."""
    return columns["repeatability"] / change_factor(LEVEL)


def repeat_figures(values: Array, layout: SortedRows, job: Job, is_clustered: Array) -> Figures:
    """The figures of a block with a column for each outcome, some of which allow for clusters."""
    scatter = Scatter.of(layout.summarize(values))
    is_positive = np.fmin.reduce(values) > 0
    is_proportional = is_positive & scatter.favours_cv
    if is_proportional.any():
        is_proportional[is_proportional] = ~are_scores(values[:, is_proportional])
    found: Figures = defaultdict(lambda: np.full(values.shape[1], np.nan))
    has_two_values = is_binary(values)
    # The outcomes are taken in sets that are widened by the same rule.
    kinds = 2 * is_clustered + has_two_values
    for kind in np.unique(kinds):
        own = np.flatnonzero(kinds == kind)
        clusters = layout.clusters.codes if layout.clusters and is_clustered[own[0]] else None
        widen = is_widened_by(job.method, has_two_values[own[0]])
        dfs = scatter.dfs if scatter.dfs.ndim == 1 else scatter.dfs[own]
        for names, parts, factor in (
            (CV, scatter.relative, np.where(is_positive[own], 100, np.nan)),
            (REPEATABILITY, scatter.absolute, change_factor(LEVEL)),
        ):
            spread = spread_of(parts[own], dfs, clusters, widen)
            figures = spread.estimate, *spread.limits(job.alpha)
            for name, figure in zip(names, figures, strict=True):
                found[name][own] = factor * figure
            found[f"{names[0]}_is_widened"][own] = spread.is_widened
    return {**found, "is_positive": 1.0 * is_positive, "proportional": 1.0 * is_proportional}
