"""Each subject's share of the mean squares of a design with facets.

The formulas are in "The default interval" in docs/methods.md. A subject's *part* in a term t is
r′Kₜr − tr(V⁻¹Kₜ), over the subject's own rows, where r = Py and V is the covariance of those rows
from the terms that lie within subjects. Parts have the axes (sample, term, subject).
"""

import numpy as np

from iccstats._designs.facets.terms import Partitions, Term
from iccstats._designs.families import totals
from iccstats._typing import Array


def squared_sums(partitions: Partitions, terms: list[Term], residuals: Array) -> Array:
    """r′Kₜr for each of these terms, which lie within subjects, and then for the residual."""
    subjects = partitions.cells([0])
    n_subjects = partitions.count([0])
    residuals = residuals[0] if len(residuals) == 1 else residuals  # a vector is faster
    found = []
    for term in terms:
        sums = totals(residuals, partitions.cells(term), partitions.count(term))
        found.append(totals(sums**2, partitions.owners(term), n_subjects))
    found.append(totals(residuals**2, subjects, n_subjects))
    return np.stack(found, axis=-2).reshape(-1, len(found), n_subjects)


def rough_traces(partitions: Partitions, terms: list[Term], ratios: Array) -> Array:
    """About tr(V⁻¹Kₜ) for each term, where a subject has too many effects to invert its V.

    Each cell counts with the precision of its mean, given the effects of all terms that are not
    within it. `ratios` holds the terms' variances over the error's, in a row for each sample.
    Subjects with the same pattern of rows get the same traces, which is all that matters for them.
    """
    found = []
    for term in terms:
        cells = partitions.cells(term)
        sizes = np.bincount(cells)
        variance = 1 / sizes
        for at, finer in enumerate(terms):
            if set(term) <= set(finer):
                # A finer effect enters the mean with the square of its share of the cell's rows.
                rows_with_it = np.bincount(partitions.cells(finer))[partitions.cells(finer)]
                variance = (
                    variance + ratios[:, at, None] * np.bincount(cells, rows_with_it) / sizes**2
                )
        found.append(totals(1 / variance, partitions.owners(term), partitions.count([0])))
    return np.stack(found, axis=1)


def with_residual_trace(traces: Array, ratios: Array, n_rows: Array) -> Array:
    """The traces of the terms, followed by tr(V⁻¹). They add up to tr(V⁻¹V), the number of rows."""
    rest = n_rows - np.sum(ratios[..., None] * traces, axis=1)
    return np.concatenate([traces, rest[:, None]], axis=1)
