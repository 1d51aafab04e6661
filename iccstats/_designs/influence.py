"""How log F moves when one family is left out, in closed form."""

import numpy as np

from iccstats._designs.families import Families
from iccstats._typing import Array


def log_rest(lost: Array) -> Array:
    """log(1 − lost), formed so as to keep its digits; NaN where nothing is left."""
    return np.where(lost < 1 - 1e-13, np.log1p(-lost), np.nan)


def pivot_changes(families: Families, odds: Array, counts: Array | None = None) -> Array:
    """The changes in the exact pivot at these odds, ρ/(1−ρ), up to a constant.

    With `counts`, each family stands for so many like it.
    """

    def total(values: Array) -> Array:
        return np.asarray((values if counts is None else counts * values).sum(-1, keepdims=True))

    sizes = families.sizes.astype(float)
    weights = sizes / (1 + sizes * odds[..., None])
    mass, spare = total(weights), np.maximum(sizes - 1, 0)
    squares = weights * (families.means - total(weights * families.means) / mass) ** 2
    return np.asarray(
        log_rest(squares * mass / (mass - weights) / total(squares))
        - log_rest(families.within / total(families.within))
        + log_rest(spare / total(spare))
    )


def agreement_changes(
    families: Families, rater_products: Array, of_raters: Array, odds: Array
) -> Array:
    """The changes in McGraw and Wong's ratio on a complete table, up to a constant.

    `families` holds the subjects' means and residual sums of squares, `rater_products` the sums
    of their residuals times the raters' effects, and `of_raters` the raters' sum of squares.
    """
    n, k, odds = families.means.shape[-1], families.sizes.max(), odds[..., None]
    squares = (families.means - families.means.mean(axis=-1, keepdims=True)) ** 2
    lost_between = n / (n - 1) * squares / squares.sum(axis=-1, keepdims=True)
    residual = families.within.sum(axis=-1, keepdims=True) - n / (n - 1) * families.within
    error = np.maximum(residual, 0) / ((n - 2) * (k - 1))
    effects = (
        of_raters[..., None] / n - 2 * rater_products / (n - 1) + families.within / (n - 1) ** 2
    )
    expected = error + k * odds * (error * (1 - 1 / (n - 1)) + effects / (k - 1))
    usual = expected.max(axis=-1, keepdims=True)
    return log_rest(lost_between) - log_rest(1 - expected / usual)
