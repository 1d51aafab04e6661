"""What unequal cluster sizes cost a trial. See "Cluster trials" in docs/methods.md.

An arm can get few of the large clusters, and the analysis must estimate the clusters' weights.
Neither loss has a closed form, so they are averaged over a fixed set of simulated trials.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy import special

from iccstats._typing import Array

_N_TRIALS = 4000
# Sizes share a class if they lie within this factor, which changes the information by 0.3% at most.
_CLASS_WIDTH = 1.45


class SizeClasses(NamedTuple):
    """The numbers of individuals that a cluster can have analysed, and the chance of each."""

    sizes: Array
    chances: Array

    @classmethod
    def of(cls, recruited: Array, cv: float, dropout: float) -> "SizeClasses":
        """The classes for a list of sizes, or for a mean size with a gamma distribution."""
        if cv > 0.01:
            quantiles = special.gammaincinv(cv**-2, (np.arange(200) + 0.5) / 200)
            recruited = np.maximum(recruited * quantiles / quantiles.mean(), 1)
        is_seen = 1 - dropout**recruited
        # The number who stay, if any do, is put at two points with its mean and variance.
        expected = recruited * (1 - dropout)
        mean = expected / is_seen
        sd = np.sqrt(np.maximum(mean * (dropout + expected - mean), 0))
        sizes = np.maximum(np.concatenate([mean - sd, mean + sd]), mean.min() / 4)
        chances = np.tile(is_seen, 2) / len(sizes)

        classes = (np.log(sizes / sizes.min()) / np.log(_CLASS_WIDTH)).astype(int)
        classes = np.unique(classes, return_inverse=True)[1]
        totals = np.bincount(classes, chances)
        return cls(np.bincount(classes, chances * sizes) / totals, totals)


class _ArmDraws(NamedTuple):
    """One arm of the simulated trials, with a row for each class and a column for each trial.

    The clusters' means are standardised. `means` is their mean in each class, and `squares` their
    sum of squares about it. `all_squares` is that of the whole arm, with its empty clusters.
    """

    counts: Array
    means: Array
    squares: Array
    all_squares: Array


@functools.lru_cache(maxsize=2)
def _draw_arm(position: int, count: int, chances: tuple[float, ...]) -> _ArmDraws:
    """The draws depend on neither ρ nor the effect, so the power is smooth in both."""
    rng = np.random.default_rng(position)
    # The last class is that of the clusters which dropout empties.
    counts = rng.multinomial(count, [*chances, 0], _N_TRIALS).T.astype(float, order="C")
    means = rng.standard_normal(counts.shape) / np.sqrt(np.maximum(counts, 1))
    squares = 2 * rng.standard_gamma(np.maximum(counts - 1, 0) / 2)
    centre = (counts * means).sum(axis=0) / count
    all_squares = (squares + counts * (means - centre) ** 2).sum(axis=0)
    return _ArmDraws(counts[:-1], means[:-1], squares[:-1], all_squares)


class Tests(NamedTuple):
    """The t tests of the simulated trials, given their sizes and their residuals.

    All that is left to chance is then a normal error in the estimate of the difference, with the
    mean `bias` and the standard deviation `sd`. The test rejects if the estimate passes `margin`.
    """

    bias: Array
    sd: Array
    margin: Array

    def power(self, effect: float, n_tails: int) -> float:
        """The share that reject. A trial with an empty arm has no test, and does not."""
        estimate = effect + self.bias
        chance = special.ndtr((estimate - self.margin) / self.sd)
        if n_tails == 2:
            chance += special.ndtr((-estimate - self.margin) / self.sd)
        return float(np.nansum(chance) / _N_TRIALS)


@np.errstate(divide="ignore", invalid="ignore")
def simulated_tests(
    classes: SizeClasses,
    counts: tuple[int, int],
    variances: tuple[float, float],
    components: tuple[float, float],
    known: float,
    tail: float,
) -> tuple[Tests, Tests]:
    """The tests with these sizes, and those of the same trials if every cluster told `known`.

    `components` holds the shares of the variance between and within clusters, and `tail` is the
    level of one tail. The two sets have the same draws, so most of the noise in them cancels.
    """
    # The order of the arms must not change the draws, nor must rounding in the chances.
    counts, variances = zip(*sorted(zip(counts, variances, strict=True)), strict=True)
    chances = tuple(np.floor(classes.chances * 1e12 + 1e-2) / 1e12)
    arms = [_draw_arm(position, count, chances) for position, count in enumerate(counts)]
    real = _weighted_tests(arms, variances, classes.sizes[:, None], components, tail)

    df = sum(counts) - 2
    pooled = np.dot(variances, [arm.all_squares for arm in arms]) / df
    se = np.sqrt(pooled * np.sum(np.divide(1, counts)) / known)
    sd = np.sqrt(np.sum(np.divide(variances, counts)) / known)
    return real, Tests(np.zeros(()), sd, -special.stdtrit(df, tail) * se)


def _weighted_tests(
    arms: list[_ArmDraws],
    variances: tuple[float, float],
    sizes: Array,
    components: tuple[float, float],
    tail: float,
) -> Tests:
    """Analyse each trial with weights from the analysis of variance within its arms."""
    between, within = components
    of_mean = between + within / sizes
    counts = np.array([arm.counts for arm in arms])
    scales = np.array(variances)[:, None]
    means = np.array([arm.means for arm in arms]) * np.sqrt(scales[..., None] * of_mean)
    squares = np.array([arm.squares for arm in arms]) * (scales[..., None] * of_mean)
    df = counts.sum(axis=(0, 1)) - 2

    def fit(weights: Array) -> tuple[Array, Array, Array]:
        """Each arm's total weight and weighted mean, and the pooled mean square."""
        of_classes = counts * weights
        totals = of_classes.sum(axis=1)
        centres = (of_classes * means).sum(axis=1) / totals
        residual = weights * squares + of_classes * (means - centres[:, None]) ** 2
        return totals, centres, residual.sum(axis=(0, 1)) / df

    # The variance within clusters has so many more degrees of freedom that it is taken as known.
    n_members, _, mean_square = fit(sizes)
    pooled_within = within * (scales * n_members).sum(axis=0) / n_members.sum(axis=0)
    typical_size = (n_members - (counts * sizes**2).sum(axis=1) / n_members).sum(axis=0) / df
    estimated_between = np.maximum(mean_square - pooled_within, 0) / typical_size
    totals, centres, mean_square = fit(1 / (estimated_between + pooled_within / sizes))
    se = np.sqrt(mean_square * (1 / totals).sum(axis=0))

    # The means with the true weights are normal, and independent of the residuals. So they are
    # independent of the standard error, and of what the estimated weights add to them.
    best_totals, best_centres, _ = fit(1 / of_mean)
    first, second = centres - best_centres
    dfs, position = np.unique(df, return_inverse=True)
    critical = -special.stdtrit(dfs, tail)[position]
    return Tests(second - first, np.sqrt((scales / best_totals).sum(axis=0)), critical * se)
