"""The power of a t test whose variance is not that of the formula.

That is so if the arms' variances differ, if the outcome is binary, or if a covariate of the
clusters is adjusted for. See "Cluster trials" in docs/methods.md.
"""

import numpy as np
from scipy import special

from iccstats._planning.trials.power import Difference, noncentral_tail
from iccstats._planning.trials.sizes import SizeClasses
from iccstats._typing import Array

# A loss up to this is left alone, and one of twice as much or more is subtracted in full.
_NEGLIGIBLE_LOSS = 0.02


def corrected(formula: float, loss: float) -> float:
    """The power to state. It moves to the real one without a jump, and never above the formula."""
    subtracted = max(min(2 * (loss - _NEGLIGIBLE_LOSS), loss), 0)
    return float(max(formula - subtracted, 0))


def beta_binomial_shape(proportion: Array, rho: float, size: Array) -> tuple[Array, Array]:
    """The skewness and the excess kurtosis of a cluster's share of events."""
    variance, rest, shared = proportion * (1 - proportion), 1 - rho, size * rho
    scale = size * variance * (rest + shared)
    skewness = (1 - 2 * proportion) * (rest + 2 * shared) / (1 + rho) / np.sqrt(scale)
    when_rare = rest * (rest - rho + 6 * shared) + 6 * shared**2
    when_common = rest**2 * (size - 2) + rest * shared * (size - 6) - 6 * shared**2
    kurtosis = (when_rare + 3 * variance * when_common) / ((1 + rho) * (1 + 2 * rho) * scale)
    return skewness, kurtosis - 3


def shape_of_arms(difference: Difference, rho: float, classes: SizeClasses) -> tuple[Array, Array]:
    """The skewness and the excess kurtosis in each arm, as they enter a weighted test."""
    if difference.proportions is None:
        return np.zeros(2), np.zeros(2)
    sizes, chances = np.maximum(classes.sizes, 1), classes.chances / classes.chances.sum()
    skewness, kurtosis = beta_binomial_shape(np.array(difference.proportions)[:, None], rho, sizes)
    weights = sizes / (1 + (sizes - 1) * rho)
    return (skewness * np.sqrt(weights / (weights @ chances))) @ chances, kurtosis @ chances


def chance_of_separation(
    difference: Difference, rho: float, classes: SizeClasses, counts: tuple[int, int]
) -> float:
    """The chance that one arm has only events and the other has none, so that there is no test."""
    if difference.proportions is None:
        return 0
    first, second = difference.proportions
    # These are the chances of the outcome that each arm would have to avoid.
    avoided = np.array([[first], [1 - second]] if first < second else [[1 - first], [second]])
    weight = 1 / np.clip(rho, 1e-6, 1 - 1e-6) - 1
    a, b = weight * avoided, weight * (1 - avoided)
    of_class = np.exp(special.betaln(a, b + classes.sizes) - special.betaln(a, b))
    return float(np.prod((1 - (1 - of_class) @ classes.chances) ** counts))


def pooled_test_power(
    noncentrality: float,
    counts: Array,
    variances: Array,
    shape: tuple[Array, Array],
    *,
    tail: float,
    signs: tuple[int, ...],
    has_covariate: bool,
) -> float:
    """The power of the t test that pools the arms' variances (equation 13.3).

    With equal variances, a normal `shape` and no covariate, it is exactly that of the formula.
    """
    skewness, kurtosis = shape
    dfs = counts - 1
    of_difference = np.sum(variances / counts)
    # The pooled sum of squares: its mean, its variance, and its correlation with the difference.
    expected = dfs @ variances
    spread = (2 * dfs + kurtosis * dfs**2 / counts) @ variances**2
    first, second = skewness * variances**1.5 * dfs / counts
    correlation = np.clip((second - first) / np.sqrt(spread * of_difference), -0.999, 0.999)
    # Pooling overstates the standard error if the larger arm is also the more variable one.
    stretch = np.sqrt(expected / dfs.sum() * np.sum(1 / counts) / of_difference)

    df, balance = dfs.sum(), np.ones(1)
    if has_covariate:
        # The chance difference in the covariate leaves a share of the information, which is beta.
        balance = special.betaincinv(df / 2, 0.5, (np.arange(32) + 0.5) / 32)
        df -= 1
    critical = -stretch * special.stdtrit(df, tail)

    # The estimated standard error over its root mean square is S, a chi variate on Satterthwaite's
    # degrees of freedom. Taking out the regression of the difference on S leaves a noncentral t.
    chi_df = 2 * expected**2 / spread * df / dfs.sum()
    mean = special.poch(chi_df / 2, 0.5) / np.sqrt(chi_df / 2)
    slope = correlation / np.sqrt(max(1 - mean**2, 0.25 / (1 + chi_df)))
    rest = np.sqrt(1 - correlation**2)
    shifts = noncentrality * np.sqrt(balance) - slope * mean
    tails = [
        noncentral_tail((critical - sign * slope) / rest, chi_df, sign * shifts / rest)
        for sign in signs
    ]
    return float(np.sum(tails, axis=0).mean())
