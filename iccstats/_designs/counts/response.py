"""The negative binomial distribution, with variance μ + φμ². It is Poisson at φ = 1/θ = 0.

The usual formula subtracts huge numbers where the counts are large or φ is small. So a count's
log-likelihood is split into its value at μ = count, which is `saturated`, and its fall from there.
"""

import numpy as np
from numpy.polynomial import polynomial
from scipy import special

from iccstats._designs.latent.quadrature import Anchor, Units
from iccstats._typing import Array

Terms = tuple[Array, Array, Array]
# Stirling's series for the remainder of log Γ(1/u), in powers of u, and its two derivatives.
_STIRLING = [
    polynomial.polyder([0, 1 / 12, 0, -1 / 360, 0, 1 / 1260, 0, -1 / 1680, 0, 1 / 1188], order)
    for order in range(3)
]


def _stirling(u: Array) -> Terms:
    """The error of Stirling's formula for log Γ(1/u), with its first two derivatives in u."""
    value, slope, bend = (polynomial.polyval(u, series) for series in _STIRLING)
    if (is_large := u > 0.05).any():
        x, places = np.unique(1 / u[is_large], return_inverse=True)
        first = special.digamma(x) - np.log(x) + 0.5 / x
        second = special.zeta(2, x) - 1 / x - 0.5 / x**2
        formula = (x - 0.5) * np.log(x) - x + np.log(2 * np.pi) / 2
        value[is_large] = (special.gammaln(x) - formula)[places]
        slope[is_large] = (-(x**2) * first)[places]
        bend[is_large] = (2 * x**3 * first + x**4 * second)[places]
    return value, slope, bend


def poisson_saturated(counts: Array) -> Array:
    """The Poisson log-likelihood of each count, at a mean that equals it."""
    positive = np.maximum(counts, 1)
    return np.where(counts > 0, -np.log(2 * np.pi * positive) / 2 - _stirling(1 / positive)[0], 0)


def saturated(counts: Array, phi: Array) -> Terms:
    """What φ adds to `poisson_saturated`, its derivative in φ, and minus its second derivative."""
    shrink = 1 / (1 + phi * counts)
    own, common, share = _stirling(phi * shrink), _stirling(phi), counts * shrink
    return (
        own[0] - common[0] + np.log(shrink) / 2,
        own[1] * shrink**2 - common[1] - share / 2,
        common[2] - own[2] * shrink**4 + 2 * own[1] * share * shrink**2 - share**2 / 2,
    )


def log_ratio(x: Array) -> Array:
    """log(1 + x)/x, which is 1 at 0."""
    return np.where(x == 0, 1, np.log1p(x) / x)


class NegativeBinomial:
    """The `Response` of cells whose data are a count and φ. It leaves out the `saturated` part."""

    edge = 3.0

    def anchor(self, units: Units) -> Anchor:
        """The logarithm of each family's mean ratio of count to predicted count."""
        counts, phi = units.data
        is_empty, predicted = units.total(counts) == 0, np.exp(np.clip(units.eta, -300, 300))
        shares = predicted / units.spread(units.total(predicted))
        moved = counts + 0.5 * units.spread(is_empty) * shares
        effect = np.log(units.total(moved) / units.total(predicted))
        fitted = predicted * units.spread(np.exp(effect))
        return Anchor(
            (moved, phi), effect, units.total(fitted / (1 + phi * fitted)), -1.0 * is_empty
        )

    def _fall(self, eta: Array, data: tuple[Array, ...]) -> tuple[Array, ...]:
        """The `terms`, followed by the intermediate results that `all_terms` needs as well."""
        counts, phi = data
        unit, spread = np.maximum(counts, 1), 1 + phi * counts
        distance = np.minimum(eta - np.log(unit), 100)
        mean = unit * np.exp(distance)
        excess = np.where(counts > 0, unit * np.expm1(distance), mean)
        damping, residual = 1 / (1 + phi * mean), excess / spread
        ratio, damped = log_ratio(phi * residual), mean * damping
        logs = counts * distance - excess * ratio
        return logs, -excess * damping, damped * damping * spread, damped, residual, ratio

    def terms(self, eta: Array, data: tuple[Array, ...]) -> Terms:
        """The log-likelihood, its derivative in eta, and minus its second derivative."""
        logs, slopes, weights, *_ = self._fall(eta, data)
        return logs, slopes, weights

    def all_terms(self, eta: Array, data: tuple[Array, ...]) -> tuple[Array, ...]:
        """The `terms`, the derivative in φ, and minus the derivatives of that in eta and in φ."""
        (counts, phi), (logs, slopes, weights, damped, residual, ratio) = (
            data,
            self._fall(eta, data),
        )
        # These are the derivatives of `log_ratio`. Near 0 they come from its series.
        x = phi * residual
        is_small, inverse = np.abs(x) < 1e-3, 1 / (1 + x)
        first = np.where(
            is_small, -1 / 2 + x * (2 / 3 + x * (0.8 * x - 3 / 4)), (inverse - ratio) / x
        )
        second = np.where(is_small, 2 / 3 + x * (2.4 * x - 3 / 2), -(inverse**2 + 2 * first) / x)
        square = residual * residual
        bend = square * (residual * second - 2 * counts * first) / (1 + phi * counts)
        return logs, slopes, weights, -square * first, slopes * damped, bend
