"""The links from a latent normal scale to the chance of an event."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from iccstats._typing import Array

Terms = tuple[Array, Array, Array]


class Link(NamedTuple):
    """A link function (`latent`), its inverse (`chance`), and the latent error `variance`.

    `terms(eta, events, trials)` returns the binomial log-likelihood, its derivative in eta, and
    minus its second derivative.
    """

    variance: float
    chance: Callable[[Array], Array]
    latent: Callable[[Array], Array]
    terms: Callable[[Array, Array, Array], Terms]


def _logit_terms(eta: Array, events: Array, trials: Array) -> Terms:
    """`Link.terms` for the logit, written in the less likely outcome so that nothing overflows."""
    distance = np.abs(eta)
    odds = np.exp(-distance)
    rarer, rising = odds / (1 + odds), eta > 0
    n_rarer = np.where(rising, trials - events, events)
    expected = trials * rarer
    slope = n_rarer - expected
    np.negative(slope, out=slope, where=rising)
    return -(n_rarer * distance + trials * np.log1p(odds)), slope, expected * (1 - rarer)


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
