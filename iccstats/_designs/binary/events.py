"""What the latent and the observed design of a binary outcome share."""

import numpy as np

from iccstats._designs.abilities import CanBeDrawn
from iccstats._designs.base import Sampling, SimulatedSample
from iccstats._typing import Array


class ZerosAndOnes(CanBeDrawn):
    """A design that was fitted, and is simulated, as zeros and ones."""

    @property
    def breaks_normality(self) -> bool:
        return False

    @property
    def can_draw_negative(self) -> bool:
        return False

    def check_moments(self, mean: float, variance: float | None) -> None:
        if mean != 0:
            raise ValueError("The mean of a 0/1 outcome is its prevalence. Leave mean unset.")
        if variance not in (None, 1):
            raise ValueError(
                "The variance of a 0/1 outcome follows from its prevalence. Leave it unset."
            )

    def exact_power(self, rho: float, null: float, alpha: float, alternative: str) -> float | None:
        return None


def event_sample(sizes: Array, chances: Array, how: Sampling) -> SimulatedSample:
    """Zeros and ones for families of these sizes, each with its own chance of an event."""
    codes = np.arange(len(sizes)).repeat(sizes)
    return SimulatedSample(how.rng.binomial(1, chances[0, codes]), {"group": codes})
