"""Integrating each family's random effect out of its likelihood (docs/methods.md, 10.1).

Gauss-Hermite quadrature converges slowly for a family with no events, or only events, when the
effects vary widely: the integrand is a normal density with a sharp edge. So the rule here is the
trapezoid rule on a sinh scale, which is fine near the peak or the edge and coarse away from it. A
family's nodes are doubled until the rule agrees with the one that uses every other node.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from iccstats._designs.binary.links import Link, Terms
from iccstats._progress import pulse
from iccstats._typing import Array

_NODES = [2**power + 1 for power in range(5, 14)]
_HALF_RULE_ERROR = 2e-5  # the error of the whole rule is about its square
_REACH = 7.0
_CELLS_AT_ONCE = 2**16


@dataclass(frozen=True)
class Units:
    """A set of families to integrate over, with the standard deviation `sigma` of each effect.

    Each family is `widths` consecutive cells. A cell has a linear predictor `eta`, events, trials,
    and a row of the design matrix.
    """

    eta: Array
    events: Array
    trials: Array
    rows: Array
    widths: Array
    sigma: Array

    @cached_property
    def _starts(self) -> Array:
        return np.asarray(np.cumsum(self.widths) - self.widths)

    def total(self, cells: Array) -> Array:
        """The sum over each family's cells, along the first axis."""
        if len(self.widths) == len(self.eta):
            return cells
        return np.add.reduceat(cells, self._starts, axis=0)

    def spread(self, families: Array) -> Array:
        """Repeat each family's value for every one of its cells."""
        return families if len(self.widths) == len(self.eta) else families.repeat(self.widths, 0)

    def take(self, chosen: Array) -> "Units":
        """Some of the families."""
        widths = self.widths[chosen]
        shift = self._starts[chosen] - (np.cumsum(widths) - widths)
        cells = shift.repeat(widths) + np.arange(widths.sum())
        parts = (each[cells] for each in (self.eta, self.events, self.trials, self.rows))
        return Units(*parts, widths, self.sigma[chosen])  # type: ignore[call-arg]


class Marginal(NamedTuple):
    """Log-likelihoods, their slopes in σ², and the score and information of the coefficients."""

    llf: Array
    slope: Array
    score: Array
    information: Array


def _focus(units: Units, link: Link) -> tuple[Array, Array]:
    """The point z on which to centre each family's nodes, and the log integrand's curvature there.

    This is the mode of the integrand. A family with no events, or only events, first has its count
    moved by one half, which puts the mode near the integrand's edge.
    """
    sigma, size, seen = units.sigma, units.total(units.trials), units.total(units.events)
    corrected = np.clip(seen, 0.5, size - 0.5)
    events = units.events + units.spread((corrected - seen) / size) * units.trials
    # Start from the family's empirical link value, shrunk towards 0, and take damped Newton steps.
    level = link.latent(corrected / size)
    gain = sigma * link.terms(level, corrected, size)[2]
    z = gain * (level - units.total(units.trials * units.eta) / size) / (1 + sigma * gain)
    for _ in range(60):
        _, slope, weight = link.terms(units.eta + units.spread(sigma * z), events, units.trials)
        curvature = 1 + sigma**2 * units.total(weight)
        step = (sigma * units.total(slope) - z) / curvature
        z = z + step / np.maximum(np.abs(sigma * step) / 2, 1)
        if not np.any(step**2 * curvature > 0.01):
            break
    # An edge beyond six standard deviations cuts off almost nothing, so do not follow it further.
    return np.clip(
        z, np.where(seen == size, -6, -np.inf), np.where(seen == 0, 6, np.inf)
    ), curvature


def _rule(units: Units, link: Link, n_nodes: int) -> tuple[Marginal, Array]:
    """Each family's `Marginal` by a rule with `n_nodes` nodes, and whether the rule is accurate."""
    (centre, curvature), sigma = _focus(units, link), units.sigma
    width = np.minimum(2.5 / np.sqrt(curvature), 3 * np.sqrt(link.variance) / sigma)
    low = np.arcsinh((-_REACH - np.maximum(centre, 0)) / width)
    high = np.arcsinh((_REACH - np.minimum(centre, 0)) / width)
    step = (high - low) / (n_nodes - 1)
    # The nodes are z = centre + width · sinh(u) for evenly spaced u, and `growth` is exp(u).
    growth = np.exp(low[:, None] + step[:, None] * np.arange(n_nodes))
    z = centre[:, None] + width[:, None] / 2 * (growth - 1 / growth)
    eta = units.eta[:, None] + units.spread(sigma[:, None] * z)
    logs, slopes, weights = link.terms(eta, units.events[:, None], units.trials[:, None])
    logs = units.total(logs) - z * z / 2
    peak = logs.max(axis=1)
    mass = np.exp(logs - peak[:, None]) * (growth + 1 / growth)
    total = mass.sum(axis=1)
    mass /= total[:, None]
    places = np.arange(n_nodes)
    signs, middle = 1.0 - 2 * (places % 2), mass @ places
    # The alternating sum is the relative error of the rule with half the nodes. It can vanish by
    # chance, so also take its first moment, which is large when that happens.
    errors = mass @ signs, (mass @ (signs * places) - middle * (mass @ signs)) * step
    llf = peak + np.log(total * step * width / 2 / np.sqrt(2 * np.pi))
    found = Marginal(llf, *_derivatives(units, curvature > 2, z, mass, slopes, weights))
    return found, np.hypot(*errors) < _HALF_RULE_ERROR


def _derivatives(
    units: Units, informed: Array, z: Array, mass: Array, slopes: Array, weights: Array
) -> Terms:
    """The slope in σ², and the coefficients' score and information, as posterior moments.

    `mass` is the posterior of z on the nodes. A parameter that shifts a whole family can be
    differentiated through the likelihood of its data or through the normal density of its effect.
    The first form suffers cancellation if the data determine the effect well, so the families
    marked `informed` use the second.
    """
    precision = np.where(informed, 1 / units.sigma, 0.0)
    weight = np.vecdot(units.spread(mass), weights)
    by_data = np.vecdot(mass, units.total(slopes) ** 2) - units.total(weight)
    slope = np.where(informed, (np.vecdot(mass, z * z) - 1) * precision**2, by_data) / 2
    mean = units.total(units.rows) * np.where(informed, 1 / units.widths, 0.0)[:, None]
    own, shared = units.rows - units.spread(mean), mean * precision[:, None]
    scores = units.total(own[..., None] * slopes[:, None]) + shared[..., None] * z[:, None]
    score = np.vecdot(scores, mass[:, None])
    scores -= score[..., None]
    # The observed information is the posterior mean of the complete-data information, less the
    # posterior variance of the complete-data score.
    information = units.total(own[..., None] * (own * weight[:, None])[:, None])
    information += shared[..., None] * shared[:, None] - (scores * mass[:, None]) @ scores.mT
    return slope, score, information


def marginal(units: Units, link: Link, counts: Array, samples: Array, n_samples: int) -> Marginal:
    """Sum the families' log-likelihoods and derivatives by sample; NaN if a rule did not converge.

    Each family stands for `counts` identical ones. `samples` gives its sample, in ascending order.
    """
    q = units.rows.shape[1]
    sums = Marginal(*(np.zeros((n_samples, *[q] * rank)) for rank in (0, 0, 1, 2)))
    waiting = np.flatnonzero(counts > 0)
    for n_nodes in _NODES:
        # Work in chunks to bound the memory. Inaccurate families wait for the next, finer rule.
        batch = np.cumsum(units.widths[waiting]) * (max(n_nodes, q) * q) // (_CELLS_AT_ONCE * 2)
        left = []
        for chosen in np.split(waiting, np.flatnonzero(np.diff(batch)) + 1):
            found, accurate = _rule(units.take(chosen), link, n_nodes)
            pulse()
            accurate |= np.isnan(found.llf)
            left.append(chosen[~accurate])
            firsts = np.flatnonzero(np.diff(samples[chosen], prepend=-1))
            for total, part in zip(sums, found, strict=True):
                weighted = (part.T * np.where(accurate, counts[chosen], 0)).T
                total[samples[chosen][firsts]] += np.add.reduceat(weighted, firsts, axis=0)
        if not len(waiting := np.concatenate(left)):
            break
    sums.llf[samples[waiting]] = np.nan
    return sums
