"""The links from a latent normal scale to the chance of an event."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from iccstats._designs.latent.quadrature import Anchor, Units
from iccstats._typing import Array

Terms = tuple[Array, Array, Array]


class Link(NamedTuple):
    """A link function (`latent`), its inverse (`chance`), and the latent error `variance`.

    It is the `Response` of cells whose data are events and trials. `binomial` computes its `terms`.
    """

    variance: float
    chance: Callable[[Array], Array]
    latent: Callable[[Array], Array]
    binomial: Callable[[Array, Array, Array], Terms]

    @property
    def edge(self) -> float:
        """Three standard deviations of the latent error."""
        return float(3 * self.variance**0.5)

    def anchor(self, units: Units) -> Anchor:
        """Each family's empirical link value, less its mean predictor."""
        events, trials = units.data
        size, seen = units.total(trials), units.total(events)
        corrected = np.minimum(np.maximum(seen, 0.5), size - 0.5)
        moved = events + units.spread((corrected - seen) / size) * trials
        level = self.latent(corrected / size)
        effect = level - units.total(trials * units.eta) / size
        information = self.binomial(level, corrected, size)[2]
        return Anchor((moved, trials), effect, information, np.sign(seen - corrected))

    def terms(self, eta: Array, data: tuple[Array, ...]) -> Terms:
        """The binomial log-likelihood, its derivative in eta, and minus its second derivative."""
        return self.binomial(eta, *data)

    def all_terms(self, eta: Array, data: tuple[Array, ...]) -> Terms:
        """The same, as there is no dispersion parameter."""
        return self.binomial(eta, *data)


def _logit_terms(eta: Array, events: Array, trials: Array) -> Terms:
    """`Link.terms` for the logit, written in each cell's rarer outcome so that nothing cancels.

    Large fits spend most of their time here, so arrays are reused.
    """
    sign, rarer = np.where(2 * events > trials, -1.0, 1.0), np.minimum(events, trials - events)
    logs = np.clip(sign * eta, -600, 600)
    odds = np.exp(logs)
    commoner = 1 + odds
    normalizer = np.log1p(odds)
    normalizer *= trials
    logs *= rarer
    logs -= normalizer
    expected = np.divide(odds, commoner, out=odds)
    expected *= trials
    slopes = np.subtract(rarer, expected, out=normalizer)
    slopes *= sign
    return logs, slopes, np.divide(expected, commoner, out=commoner)


def _probit_side(eta: Array) -> Terms:
    """The value of log Φ(eta), its derivative, and minus its second derivative."""
    log_chance = special.log_ndtr(eta)
    hazard = np.sqrt(2 / np.pi) / special.erfcx(-eta / np.sqrt(2))
    return log_chance, hazard, np.clip(hazard * (hazard + eta), 0, 1)


def _probit_terms(eta: Array, events: Array, trials: Array) -> Terms:
    yes, no, others = _probit_side(eta), _probit_side(-eta), trials - events
    return (
        events * yes[0] + others * no[0],
        events * yes[1] - others * no[1],
        events * yes[2] + others * no[2],
    )


LINKS = {
    "logit": Link(np.pi**2 / 3, special.expit, special.logit, _logit_terms),
    "probit": Link(1.0, special.ndtr, special.ndtri, _probit_terms),
}
