"""Each family's share of the sums of squares, and how log F moves when one is left out."""

import numpy as np

from iccstats._designs.families import Families
from iccstats._numerics.shares import Shares, cluster_sums, kurtosis_score
from iccstats._typing import Array


def log_rest(lost: Array) -> Array:
    """log(1 − lost): the change in the log of a sum that loses this fraction; NaN if it is all."""
    return np.where(lost < 1 - 1e-13, np.log1p(-lost), np.nan)


def _between_parts(families: Families, odds: Array | None) -> Array:
    """Each family's part in B. Families of one size need no `odds`, as their weights cancel."""
    # There may be millions of families, so the arrays are reused.
    if odds is None:
        means = families.means
        parts = means - np.add.reduce(means, axis=-1, keepdims=True) / means.shape[-1]
        return np.asarray(np.square(parts, out=parts))
    weights = families.sizes * odds[..., None]
    weights += 1
    np.divide(families.sizes, weights, out=weights)
    parts = families.means - (np.vecdot(weights, families.means) / weights.sum(axis=-1))[..., None]
    parts *= parts
    parts *= weights
    return np.asarray(parts)


def family_shares(families: Families, odds: Array) -> tuple[Shares, Shares]:
    """The shares of the sums of squares between and within families, at the odds ρ/(1−ρ)."""
    between = Shares.of(_between_parts(families, odds), families.sizes > 0)
    return between, Shares.of(families.within, np.maximum(families.sizes - 1, 0))


def family_scores(families: Families, odds: Array | None) -> list[Array]:
    """The scores of the `family_shares`, in fewer passes, because every fit needs them.

    `odds` may be None if all families have one size.
    """
    sizes = families.sizes
    if odds is None and sizes.ndim == 1 and sizes.all():
        n = n_repeated = len(sizes)
        df = n * (float(sizes[0]) - 1)
    else:
        odds = np.zeros(families.means.shape[:-1]) if odds is None else odds
        n, n_repeated = (np.count_nonzero(sizes > least, axis=-1) for least in (0, 1))
        df = sizes.sum(axis=-1) - n
    shares = _between_parts(families, odds)
    shares *= 1 / np.add.reduce(shares, axis=-1, keepdims=True)
    # Shares that are expected to be equal have a squared excess of Σ share² − 1/n.
    between = np.vecdot(shares, shares) - 1 / n
    total = np.add.reduce(families.within, axis=-1, keepdims=True)
    np.multiply(families.within, 1 / total, out=shares)
    if odds is None:
        within = np.vecdot(shares, shares) - 1 / n
    else:
        shares -= np.maximum(sizes - 1, 0) / np.asarray(df)[..., None]
        within = np.vecdot(shares, shares)
    return [kurtosis_score(between, n, n), kurtosis_score(within, n_repeated, df)]


def pivot_changes(
    families: Families, odds: Array, counts: Array | None = None, clusters: Array | None = None
) -> Array:
    """The change in log F (docs/methods.md, 3.1) when each family or cluster is left out.

    F is taken at `odds`, which is ρ/(1−ρ). The changes are correct up to a constant, which the
    jackknife takes out. With `counts`, each entry stands for that many identical families.
    """

    def total(values: Array) -> Array:
        return np.asarray((values if counts is None else counts * values).sum(-1, keepdims=True))

    def lost(values: Array) -> Array:
        return np.asarray(cluster_sums(values, clusters) / total(values))

    sizes = families.sizes.astype(float)
    weights = sizes / (1 + sizes * odds[..., None])
    total_weight = total(weights)
    deviations = families.means - total(weights * families.means) / total_weight
    squares = weights * deviations**2
    # Leaving families out also moves the weighted mean, so B loses more than their own terms.
    weight_left = total_weight - cluster_sums(weights, clusters)
    of_moved_mean = cluster_sums(weights * deviations, clusters) ** 2 / weight_left
    change = log_rest((cluster_sums(squares, clusters) + of_moved_mean) / total(squares))
    # F is in proportion to B·ν/(W·(k − 1)), so the changes in the other three follow.
    change = change - log_rest(lost(families.within)) + log_rest(lost(np.maximum(sizes - 1, 0)))
    if clusters is None:  # k − 1 then changes alike for all
        return np.asarray(change)
    is_family = 1.0 * (sizes > 0)
    return np.asarray(change - log_rest(cluster_sums(is_family, clusters) / (total(is_family) - 1)))


def agreement_changes(
    families: Families,
    rater_products: Array,
    of_raters: Array,
    odds: Array,
    clusters: Array | None = None,
) -> Array:
    """The change in McGraw and Wong's log F when each subject or cluster is left out.

    The table is complete, and the changes are correct up to a constant. `families` holds the
    subjects' means and residual sums of squares. `rater_products` is each subject's sum of
    residuals times rater effects, and `of_raters` is the raters' sum of squares.
    """
    n = families.means.shape[-1]
    k = families.sizes.max()
    n_left = n - (1 if clusters is None else np.bincount(clusters))
    deviations = families.means - families.means.mean(axis=-1, keepdims=True)
    squares = deviations**2
    # The mean moves when subjects are left out, so a sum of squares loses more than their terms.
    lost = cluster_sums(squares, clusters) + cluster_sums(deviations, clusters) ** 2 / n_left
    lost_between = lost / squares.sum(axis=-1, keepdims=True)

    # What follows is for the table that is left. Each rater's effect falls by the sum of the lost
    # residuals over `n_left`. The squares of those sums are `lost_ss` for one subject, and about
    # that for a cluster. The approximation cancels from `var_within`, which is the larger term.
    lost_ss = cluster_sums(families.within, clusters)
    error_ss = families.within.sum(axis=-1, keepdims=True) - lost_ss * (1 + 1 / n_left)
    error_ms = np.maximum(error_ss, 0) / ((n_left - 1) * (k - 1))
    products = cluster_sums(rater_products, clusters)
    squared_effects = of_raters[..., None] / n - 2 * products / n_left + lost_ss / n_left**2
    # The raters' variance is that of their effects less error_ms/n_left. With the error's own, it
    # makes up the variance within subjects.
    var_within = error_ms * (1 - 1 / n_left) + squared_effects / (k - 1)
    # The denominator of F is the subjects' expected mean square at these odds.
    expected = (error_ms + k * odds[..., None] * var_within) * (n_left - 1)
    reference = expected.max(axis=-1, keepdims=True)
    return log_rest(lost_between) - log_rest(1 - expected / reference)
