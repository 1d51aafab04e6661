"""Notes on how much the latent ρ of counts depends on choices that the data do not settle."""

import numpy as np
from scipy import special

from iccstats._notes import Note
from iccstats._typing import Array

# A note is given where the choices move ρ by more than this much in all, or by more than this
# share of the estimate and more than a hundredth.
_MUCH = 0.1
_LARGE_SHARE = 0.3


def _approximations(variance: float, mean: float, phi: float) -> Array:
    """The latent ρ by the lognormal approximation, the delta method and the trigamma function."""
    # The three approximations of Nakagawa et al. (2017) to the variance of the log of a count all
    # start from its squared coefficient of variation.
    spread = 1 / mean + phi
    within = np.array([np.log1p(spread), spread, special.polygamma(1, 1 / spread)])
    return np.asarray(variance / (variance + within))


def depends_on_approximation(variance: float, mean: float, phi: float) -> bool:
    """Whether the three approximations give latent ICCs that differ by more than a little."""
    if not 0 < variance < np.inf:
        return False
    lognormal, _, trigamma = _approximations(variance, mean, phi)
    return bool(_matters(lognormal - trigamma, lognormal))


def sensitivity_notes(variance: float, mean: float, phi: float, exposure: Array) -> list[Note]:
    """Say if another approximation, or another of the exposures, would give a very different ρ.

    `variance` is that of the groups' effects, `mean` is the mean count λ, and `phi` is 1/θ.
    """
    if not 0 < variance < np.inf:
        return []

    def rho(within: float) -> float:
        return float(variance / (variance + within))

    lognormal, delta, trigamma = _approximations(variance, mean, phi)
    notes = []
    if depends_on_approximation(variance, mean, phi):
        cause = "are so low" if 1 / mean >= phi else "vary so much within groups"
        text = (
            f"The counts {cause} that the latent ICC depends on the approximation: it is "
            f"{lognormal:#.2g} by the lognormal one that is used here, {delta:#.2g} by the delta "
            f"method and {trigamma:#.2g} by the trigamma function. Name the approximation when you "
            "report it. The ICC on the observed scale needs none."
        )
        notes.append(Note(text))

    short, long = np.quantile(exposure, [0.1, 0.9], method="nearest")
    rate = mean / exposure.mean()
    at_short, at_long = (rho(np.log1p(1 / (rate * each) + phi)) for each in (short, long))
    if _matters(at_long - at_short, lognormal):
        text = (
            f"The exposures are so unequal that the latent ICC depends on them: it is "
            f"{lognormal:#.2g} at the mean exposure of {exposure.mean():.4g}, but {at_short:#.2g} "
            f"at {short:.4g} and {at_long:#.2g} at {long:.4g}, which are the 10th and 90th "
            "percentiles. Give the mean exposure when you report it."
        )
        notes.append(Note(text))
    return notes


def _matters(gap: float, rho: float) -> bool:
    return gap > min(_MUCH, max(_LARGE_SHARE * rho, 0.01))
