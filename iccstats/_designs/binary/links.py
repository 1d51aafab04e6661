"""The links from a latent normal scale to the chance of an event."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from iccstats._typing import Array

Terms = tuple[Array, Array, Array]


class Link(NamedTuple):
    """`variance` is that within families on the latent scale.

    `terms(eta, events, trials)` is the log-likelihood, its slope, and minus its second derivative.
    """

    variance: float
    chance: Callable[[Array], Array]
    latent: Callable[[Array], Array]
    terms: Callable[[Array, Array, Array], Terms]


def _logit_terms(eta: Array, events: Array, trials: Array) -> Terms:
    distance = np.abs(eta)
    odds = np.exp(-distance)
    rarer, rising = odds / (1 + odds), eta > 0
    surprises = np.where(rising, trials - events, events)
    expected = trials * rarer
    slope = surprises - expected
    np.negative(slope, out=slope, where=rising)
    return -(surprises * distance + trials * np.log1p(odds)), slope, expected * (1 - rarer)


def _probit_side(eta: Array) -> Terms:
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
