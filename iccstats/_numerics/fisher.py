"""The scale on which ρ is searched and integrated.

With `top` the largest family size, t = log[(1 + (top−1)ρ) / (1−ρ)], which is twice Fisher's z.
It maps the admissible range of ρ onto the whole line and keeps full precision at both ends.
Throughout the numerics, a variable named `t` is on this scale.
"""

import numpy as np

from iccstats._typing import Array, Real

# Beyond these, ρ equals its bound to the last digit.
LOWEST = -36.0
HIGHEST = 120.0


def lower_bound(top: Real) -> Array:
    """The smallest ρ that keeps the covariance matrix of the largest family valid."""
    return np.asarray(-1 / np.maximum(top - 1.0, 0))


def to_rho(t: Real, top: Real) -> Array:
    """ρ at t."""
    excess = np.expm1(t)
    rho = excess / np.maximum(excess + top, 0)
    return np.where(t <= LOWEST, lower_bound(top), rho)


def complement(t: Real, top: Real) -> Array:
    """1 − ρ at t, exact also where ρ rounds to 1."""
    return np.asarray(top / (np.expm1(t) + top))


def from_rho(rho: Real, top: Real) -> Array:
    """The t of ρ. A ρ outside the range gives the nearer end."""
    inside = np.clip(rho, lower_bound(top), 1)
    t = np.log1p(np.maximum((top - 1) * inside, -1)) - np.log1p(-inside)
    return np.asarray(np.clip(t, LOWEST, HIGHEST))


def rebase(t: Real, top: Real, new_top: Real) -> Array:
    """The same ρ on the scale of another largest size; −inf where that size does not allow it."""
    fraction = new_top / top
    return np.asarray(np.log(np.maximum(1 - fraction + fraction * np.exp(t), 0)))


def rho_slope(t: Real, top: Real) -> Array:
    """dρ/dt."""
    return np.asarray(complement(t, top) ** 2 * np.exp(t) / top)
