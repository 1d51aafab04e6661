"""Simulating counts, on whichever scale their ρ is given."""

from typing import ClassVar

import numpy as np
from scipy import special

from iccstats._designs.abilities import CanBeDrawn
from iccstats._designs.base import Sampling, SimulatedSample
from iccstats._typing import Array


class OfCounts(CanBeDrawn):
    """A design that was fitted, and is simulated, as counts."""

    is_count: ClassVar[bool] = True

    @property
    def can_draw_negative(self) -> bool:
        return False

    def check_moments(self, mean: float, variance: float | None) -> None:
        if mean != 0 or variance not in (None, 1):
            raise ValueError(
                "Simulated counts take their mean and their dispersion from the result. Leave mean "
                "and variance unset."
            )

    def draws_rows(self, by_family: bool) -> bool:
        return True

    def exact_power(self, rho: float, null: float, alpha: float, alternative: str) -> float | None:
        return None


def draw_counts(means: Array, codes: Array, variance: float, phi: float, how: Sampling) -> Array:
    """Counts with these overall means, whose families' effects on the log scale have `variance`."""
    sigma = np.sqrt(variance)
    shift = variance / 2  # the log of the mean of exp(effect), for a normal effect
    if how.noise is not None:  # effects that are not normal need another shift to keep the means
        effects = sigma * how.noise(np.random.default_rng(0), 100_000)
        shift = special.logsumexp(effects) - np.log(len(effects))
    rates = means * np.exp(sigma * how.variates(int(codes.max()) + 1) - shift)[:, codes]
    if phi > 0:
        # A gamma factor with the mean 1 and the variance φ makes the counts negative binomial.
        rates = rates * how.rng.gamma(1 / phi, phi, rates.shape)
    return np.asarray(how.rng.poisson(np.minimum(rates, 1e18)), dtype=float)


def count_sample(
    counts: Array, codes: Array, exposure: Array, matrix: Array | None
) -> SimulatedSample:
    """One data set, which has a column for the exposure unless that is 1 throughout."""
    further = {"exposure": exposure} if np.any(exposure != 1) else {}
    return SimulatedSample(counts[0].astype(np.int64), {"group": codes, **further}, matrix)
