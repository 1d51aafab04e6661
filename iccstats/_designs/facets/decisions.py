"""Many decision studies of one fit at once, from one set of draws."""

from dataclasses import fields

import numpy as np

from iccstats._designs.facets.curves import PivotalCurve
from iccstats._designs.facets.design import Facets
from iccstats._designs.facets.reml import Components
from iccstats._designs.facets.terms import FacetLayout, Partitions
from iccstats._numerics import fisher
from iccstats._typing import Array

_ROWS_AT_ONCE = 32


def _pieces(weights: Array) -> list[Array]:
    return np.split(weights, range(_ROWS_AT_ONCE, len(weights), _ROWS_AT_ONCE))


def ratio_limits(design: Facets, true: Array, error: Array, alpha: float) -> Array:
    """The estimate, low and high of true/(true + error), for each row of the two weights."""
    found, own = [], [getattr(design.fit, each.name) for each in fields(Components)]
    for of_true, of_error in zip(_pieces(true), _pieces(error), strict=True):
        # A batch of copies of the fit has one set of degrees of freedom, and so shares its draws.
        copies = Components(*(np.broadcast_to(each, (len(of_true), *each.shape)) for each in own))
        signal, noise = of_true @ design.fit.variances, of_error @ design.fit.variances
        t = np.minimum(np.log1p(design.scale * signal / noise), fisher.HIGHEST)
        limits = PivotalCurve(copies, of_true, of_error, design.scale, t).interval(alpha)
        rho = signal / (signal + noise)
        found.append(np.column_stack([rho, *np.where(noise == 0, rho, limits)]))
    return np.concatenate(found)


def sum_limits(design: Facets, weights: Array, alpha: float) -> Array:
    """The estimate, low and high of a weighted sum of the variances, for each row of weights."""
    draws, estimates = design.variance_draws(), weights @ design.fit.variances
    tails = alpha / 2, 1 - alpha / 2
    low, high = np.hstack(
        [np.quantile(np.maximum(piece @ draws, 0), tails, axis=-1) for piece in _pieces(weights)]
    )
    high[high < 1e-18 * design.fit.variances.sum()] = 0  # what rounding leaves of no variation
    return np.column_stack([estimates, np.minimum(low, estimates), np.maximum(high, estimates)])


def levels_per_subject(layout: FacetLayout) -> tuple[dict[int, float], float]:
    """A subject's mean number of levels of each facet, and the mean number of rows in a cell.

    The levels of a nested facet are counted within one level of the facets above it.
    """
    partitions, counts = Partitions(layout.codes), {}
    for at in range(len(layout.codes)):
        if at not in layout.subject_factors:
            above = [0, *(each for each in partitions.closure([at]) if each != at)]
            counts[at] = partitions.count([*above, at]) / partitions.count(above)
    return counts, layout.nobs / partitions.count(range(len(layout.codes)))
