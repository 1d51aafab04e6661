"""Residuals that are standard normal under the model, and a check of their tails."""

import numpy as np

from iccstats._designs.families import Families
from iccstats._typing import Array


def between_residuals(families: Families, rho: float, mean: float) -> Array:
    """The family means, centred and brought to one variance."""
    spread = np.sqrt((1 + (families.sizes - 1) * max(rho, 0)) / families.sizes)
    return np.asarray(((families.origin - mean) + families.means) / spread)


def within_residuals(families: Families, values: Array, members: Array) -> Array:
    """The deviations of some values, less the origin, from the means of their families."""
    sizes = families.sizes[members]
    deviations = (values - families.means[members])[sizes > 1]
    return np.asarray(deviations / np.sqrt(1 - 1 / sizes[sizes > 1]))


def has_heavy_tails(residuals: Array) -> bool:
    """Whether the excess kurtosis is large enough to matter, and far beyond chance."""
    if len(residuals) < 15 or not residuals.any():
        return False
    squares = (residuals / np.abs(residuals).max()) ** 2
    excess = np.mean(squares**2) / np.mean(squares) ** 2 - 3
    return bool(excess > max(1, 5 * np.sqrt(24 / len(residuals))))
