"""The scale on which ρ is searched and integrated.

t = log(1 + scale · ρ/(1−ρ)). For families, `scale` is the largest size, and t is twice Fisher's z.
It maps the admissible range of ρ onto the whole line and keeps full precision at both ends.
Throughout the numerics, a variable named `t` is on this scale.
"""

import numpy as np

from iccstats._typing import Array, Real

# Beyond these, ρ equals its bound to the last digit.
LOWEST = -36.0
HIGHEST = 120.0


def lower_bound(scale: Real) -> Array:
    """The least ρ: for families, the last that keeps the largest one's covariance matrix valid."""
    return np.asarray(-1 / np.maximum(scale - 1.0, 0))


def to_rho(t: Real, scale: Real) -> Array:
    """ρ at t."""
    excess = np.expm1(t)
    rho = excess / np.maximum(excess + scale, 0)
    return np.where(t <= LOWEST, lower_bound(scale), rho)


def complement(t: Real, scale: Real) -> Array:
    """1 − ρ at t, exact also where ρ rounds to 1."""
    return np.asarray(scale / (np.expm1(t) + scale))


def from_rho(rho: Real, scale: Real) -> Array:
    """The t of ρ. A ρ outside the range gives the nearer end."""
    inside = np.clip(rho, lower_bound(scale), 1)
    t = np.log1p(np.maximum((scale - 1) * inside, -1)) - np.log1p(-inside)
    return np.asarray(np.clip(t, LOWEST, HIGHEST))


def rebase(t: Real, scale: Real, new_scale: Real) -> Array:
    """The same ρ on another scale; −inf where that scale does not allow it."""
    fraction = new_scale / scale
    return np.asarray(np.log(np.maximum(1 - fraction + fraction * np.exp(t), 0)))


def rho_slope(t: Real, scale: Real) -> Array:
    """dρ/dt."""
    return np.asarray(complement(t, scale) ** 2 * np.exp(t) / scale)
