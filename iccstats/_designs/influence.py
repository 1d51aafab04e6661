"""How log F moves when one family is left out, in closed form."""

import numpy as np

from iccstats._designs.families import Families
from iccstats._typing import Array


def log_rest(lost: Array) -> Array:
    """log(1 − lost): the change in the log of a sum that loses this fraction; NaN if it is all."""
    return np.where(lost < 1 - 1e-13, np.log1p(-lost), np.nan)


def pivot_changes(families: Families, odds: Array, counts: Array | None = None) -> Array:
    """The change in log F (docs/methods.md, 3.1) when each family is left out.

    F is taken at `odds`, which is ρ/(1−ρ). The change in k − 1 is omitted, since it is the same for
    every family and the jackknife centres the changes. With `counts`, each entry stands for that
    many identical families.
    """

    def total(values: Array) -> Array:
        return np.asarray((values if counts is None else counts * values).sum(-1, keepdims=True))

    sizes = families.sizes.astype(float)
    weights = sizes / (1 + sizes * odds[..., None])
    total_weight, df_within = total(weights), np.maximum(sizes - 1, 0)
    # Leaving a family out also moves the weighted mean, so B loses more than that family's term.
    # The three logarithms below are the changes in B, in W and in ν.
    squares = weights * (families.means - total(weights * families.means) / total_weight) ** 2
    return np.asarray(
        log_rest(squares * total_weight / (total_weight - weights) / total(squares))
        - log_rest(families.within / total(families.within))
        + log_rest(df_within / total(df_within))
    )


def agreement_changes(
    families: Families, rater_products: Array, of_raters: Array, odds: Array
) -> Array:
    """The change in McGraw and Wong's log F when each subject of a complete table is left out.

    The changes are correct up to a constant. `families` holds the subjects' means and residual sums
    of squares. `rater_products` is each subject's sum of residuals times rater effects, and
    `of_raters` is the raters' sum of squares.
    """
    n, k, odds = families.means.shape[-1], families.sizes.max(), odds[..., None]
    squares = (families.means - families.means.mean(axis=-1, keepdims=True)) ** 2
    lost_between = n / (n - 1) * squares / squares.sum(axis=-1, keepdims=True)
    # Without each subject in turn: the error mean square, the sum of squared rater effects, and the
    # denominator of F, which is the subjects' expected mean square at these odds.
    residual = families.within.sum(axis=-1, keepdims=True) - n / (n - 1) * families.within
    error = np.maximum(residual, 0) / ((n - 2) * (k - 1))
    effects = (
        of_raters[..., None] / n - 2 * rater_products / (n - 1) + families.within / (n - 1) ** 2
    )
    expected = error + k * odds * (error * (1 - 1 / (n - 1)) + effects / (k - 1))
    reference = expected.max(axis=-1, keepdims=True)
    return log_rest(lost_between) - log_rest(1 - expected / reference)
