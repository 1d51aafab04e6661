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
_LARGE_COUNT = 1000
# Stirling's series for the remainder of log Γ(1/u), in powers of u, and its two derivatives.
_STIRLING = [
    polynomial.polyder([0, 1 / 12, 0, -1 / 360, 0, 1 / 1260, 0, -1 / 1680, 0, 1 / 1188], order)
    for order in range(3)
]


def _stirling(u: Array) -> Terms:
    """The error of Stirling's formula for log Γ(1/u), with its first two derivatives in u."""
    value, slope, bend = (polynomial.polyval(u, series) for series in _STIRLING)
    if (is_large := u > 0.05).any():
        # The series serves only for a small u. Otherwise take the error itself at x = 1/u, and its
        # `first` and `second` derivatives in x. Those in u follow from dx/du = −x².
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
    # With e the error of Stirling's formula, the value is e(y + θ) − e(θ) − ½·log(1 + φy) for a
    # count y. The reciprocal of y + θ is φ·shrink, whose derivative in φ is shrink².
    shrink = 1 / (1 + phi * counts)
    share = counts * shrink  # the derivative of −log(shrink) in φ
    own, own_slope, own_bend = _stirling(phi * shrink)
    common, common_slope, common_bend = _stirling(phi)
    value = own - common + np.log(shrink) / 2
    score = own_slope * shrink**2 - common_slope - share / 2
    information = (
        common_bend - own_bend * shrink**4 + 2 * own_slope * share * shrink**2 - share**2 / 2
    )
    return value, score, information


def log_ratio(x: Array) -> Array:
    """log(1 + x)/x, which is 1 at 0."""
    ratio = np.asarray(np.log1p(x) / x)
    ratio[x == 0] = 1
    return ratio


def _log_ratio_derivatives(x: Array, ratio: Array) -> tuple[Array, Array]:
    """The first two derivatives of `ratio`, which is `log_ratio(x)`.

    Near 0 the exact formulas cancel, so there they come from the series 1 − x/2 + x²/3 − x³/4 + ….
    """
    inverse = 1 / (1 + x)
    first = (inverse - ratio) / x
    second = -(inverse * inverse + 2 * first) / x
    is_small = np.abs(x) < 1e-3
    small = x[is_small]
    first[is_small] = -1 / 2 + small * (2 / 3 + small * (0.8 * small - 3 / 4))
    second[is_small] = 2 / 3 + small * (2.4 * small - 3 / 2)
    return first, second


class NegativeBinomial:
    """The `Response` of cells whose data are a count and φ. It leaves out the `saturated` part."""

    edge = 3.0

    def anchor(self, units: Units) -> Anchor:
        """The logarithm of each family's mean ratio of count to predicted count."""
        counts, phi = units.data
        is_empty = units.total(counts) == 0
        predicted = np.exp(np.clip(units.eta, -300, 300))
        # A family without events gets half an event, shared in proportion to the predicted counts.
        shares = predicted / units.spread(units.total(predicted))
        moved = counts + 0.5 * units.spread(is_empty) * shares
        effect = np.log(units.total(moved) / units.total(predicted))
        fitted = predicted * units.spread(np.exp(effect))
        information = units.total(fitted / (1 + phi * fitted))
        return Anchor((moved, phi), effect, information, side=-1.0 * is_empty)

    def _fall(self, eta: Array, data: tuple[Array, ...]) -> tuple[Array, ...]:
        """The `terms`, followed by the intermediate results that `all_terms` needs as well.

        For a count y with the mean μ, let r = (μ − y)/(1 + φy) and L(x) = log(1 + x)/x. Then

            the log-likelihood, less its value at μ = y, is     y·log(μ/y) − (μ − y)·L(φr),
            its derivative in eta is                            (y − μ)/(1 + φμ),
            and minus its second derivative is                  μ(1 + φy)/(1 + φμ)².
        """
        counts, phi = data
        unit = np.maximum(counts, 1)
        spread = 1 + phi * counts
        distance = np.minimum(eta - np.log(unit), 100)  # log(μ/y), for a positive count
        mean = unit * np.exp(distance)
        if counts.max() < _LARGE_COUNT:
            excess = mean - counts
        else:  # this form of μ − y keeps all its digits
            excess = np.where(counts > 0, unit * np.expm1(distance), mean)
        residual = excess / spread
        ratio = log_ratio(phi * residual)
        damping = 1 / (1 + phi * mean)
        damped_mean = mean * damping

        logs = counts * distance - excess * ratio
        slopes = -excess * damping
        weights = damped_mean * damping * spread
        return logs, slopes, weights, damped_mean, residual, ratio

    def terms(self, eta: Array, data: tuple[Array, ...]) -> Terms:
        """The log-likelihood, its derivative in eta, and minus its second derivative."""
        logs, slopes, weights, *_ = self._fall(eta, data)
        return logs, slopes, weights

    def all_terms(self, eta: Array, data: tuple[Array, ...]) -> tuple[Array, ...]:
        """The `terms`, the derivative in φ, and minus the derivatives of that in eta and in φ."""
        counts, phi = data
        logs, slopes, weights, damped_mean, residual, ratio = self._fall(eta, data)
        # In the letters of `_fall`, φ enters only through L(φr). As r has the derivative
        # −ry/(1 + φy) and φr has r/(1 + φy), the derivative in φ is −r²·L′(φr).
        first, second = _log_ratio_derivatives(phi * residual, ratio)
        square = residual * residual
        phi_information = square * (residual * second - 2 * counts * first) / (1 + phi * counts)
        phi_score = -square * first
        mixed = slopes * damped_mean
        return logs, slopes, weights, phi_score, mixed, phi_information
