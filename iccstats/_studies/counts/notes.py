"""Warnings about counts that do not suit their model."""

import numpy as np
from scipy import special

from iccstats._designs.counts.likelihood import Model
from iccstats._designs.counts.response import log_ratio
from iccstats._designs.latent.cells import LatentCells
from iccstats._notes import AssumptionWarning, BoundaryWarning, Note


def two_value_notes(cells: LatentCells, value_name: str, instead: str) -> list[Note]:
    """Warn of counts that are all 0 or 1, and say what to do `instead`."""
    if cells.events.max() != 1:
        return []
    finding = f"{value_name!r} is only ever 0 or 1, but was analysed as a count."
    return [Note(finding, AssumptionWarning, f"If it records yes or no, {instead}.")]


def overdispersion_notes(statistic: float, value_name: str, wider_rho: str) -> list[Note]:
    """Warn if this likelihood ratio rejects a Poisson model in favour of a finite θ."""
    # θ = ∞ is on a bound, so the test at the 5% level has half the χ²(1) tail.
    if not statistic > special.chdtri(1, 0.1):
        return []
    finding = (
        f"{value_name!r} is overdispersed: it varies more within groups than Poisson counts do "
        f"(likelihood ratio {statistic:,.1f}), so this ICC is too high."
    )
    remedy = f'Use distribution="negative-binomial", which gives {wider_rho}.'
    return [Note(finding, AssumptionWarning, remedy)]


def theta_notes(phi: float) -> list[Note]:
    """Say if the θ = 1/φ of a negative binomial model is infinite."""
    if phi > 0:
        return []
    finding = (
        "The negative binomial shape parameter, theta, is estimated as infinite: within groups the "
        "counts vary no more than Poisson counts do, so the estimate is that of the Poisson model."
    )
    return [Note(finding, BoundaryWarning, "The interval allows for a finite theta.")]


def zero_notes(model: Model, cells: LatentCells, value_name: str) -> list[Note]:
    """Warn of a fifth more zeros than the model expects, if that is beyond two standard errors."""
    zeros = cells.events == 0
    if zeros.sum() < 5:
        return []
    expected, effects = np.zeros(len(zeros)), np.linspace(-6, 6, 49)
    for z, weight in zip(effects, special.softmax(-(effects**2) / 2), strict=True):
        means = np.exp(np.minimum(model.eta + np.sqrt(model.variance) * z, 300))
        expected += weight * np.exp(-means * log_ratio(model.phi * means))
    surplus = cells.by_family(zeros - expected)
    if surplus.sum() <= max(expected.sum() / 5, 2 * np.sqrt(len(surplus) * surplus.var())):
        return []
    finding = (
        f"{value_name!r} has {zeros.sum():,} zeros, where the model expects about "
        f"{expected.sum():,.0f}. The latent ICC does not allow for zero inflation."
    )
    remedy = (
        "Check whether some zeros stand for missing counts; observed.rho does not depend on the "
        "model."
    )
    return [Note(finding, AssumptionWarning, remedy)]
