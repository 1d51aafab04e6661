"""Residuals that are standard normal under the model, and checks of what it assumes."""

import numpy as np
from scipy import fft, special, stats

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
    # A deviation from the mean of p values has 1 − 1/p of the variance of one value.
    return np.asarray(deviations / np.sqrt(1 - 1 / sizes[sizes > 1]))


def clearly_correlated(first: Array, second: Array, n_tests: int = 1) -> tuple[Array, Array]:
    """Whether the ranks along the last axis correlate beyond doubt, and their correlation.

    The pair that adds most to it is left out, as among many ties one match can make it perfect.
    """
    n = first.shape[-1]
    if n < 7:
        return np.zeros(first.shape[:-1], dtype=bool), np.zeros(first.shape[:-1])
    ranks = stats.rankdata([first, second], axis=-1) - (n + 1) / 2
    products = ranks[0] * ranks[1]
    correlation = products.sum(axis=-1) / np.sqrt(np.prod(np.vecdot(ranks, ranks), axis=0))

    strongest = np.argmax(products * np.sign(correlation)[..., None], axis=-1)
    kept = np.arange(n) != strongest[..., None]
    ranks = (ranks - np.vecdot(ranks, kept)[..., None] / (n - 1)) * kept  # centred without it
    of_rest = np.vecdot(ranks[0], ranks[1]) / np.sqrt(np.prod(np.vecdot(ranks, ranks), axis=0))

    # The weaker of the two correlations gets the usual t test.
    least = np.minimum(np.abs(of_rest), np.abs(correlation))
    statistic = least * np.sqrt((n - 2) / np.maximum(1 - least**2, 1e-300))
    pvalue = 2 * special.stdtr(n - 2, -statistic)
    return (pvalue < 0.001 / n_tests) & (least > 0.1), correlation


def surely_same(first: Array, second: Array, n_tests: float = 1) -> Array:
    """Whether means that are `clearly_correlated` must be those of the same families.

    The last axis is in the `counting_order` of the labels. Different families correlate too if
    both samples were numbered by size, by date or by site, so slow changes are taken out first.
    validation/same_subjects.py counts the false alarms.
    """
    n = first.shape[-1]
    ranks = stats.rankdata([first, second], axis=-1) - (n + 1) / 2
    # A few values among many ties match by chance more often than the t test allows.
    n_untied = n - stats.mode(ranks, axis=-1).count

    n_slow = 2 + n // 8
    fast = fft.dct(ranks, norm="ortho")[..., n_slow:]
    squares = np.vecdot(fast, fast)
    # Little is left of sorted means, and that little is alike in any two samples.
    is_telling = (n_untied >= 9) & (squares > 0.3 * np.vecdot(ranks, ranks))

    correlation = np.abs(np.vecdot(fast[0], fast[1])) / np.sqrt(squares[0] * squares[1])
    df = n - n_slow - 1
    statistic = correlation * np.sqrt(df / np.maximum(1 - correlation**2, 1e-300))
    pvalue = 2 * special.stdtr(df, -statistic)
    return np.asarray(is_telling.all(axis=0) & (correlation > 0.3) & (pvalue < 5e-5 / n_tests))
