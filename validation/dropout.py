"""The power of cluster trials with dropout, and with a cv that is guessed from a range of sizes.

Run it as `python validation/dropout.py`. It takes about a minute.
"""

import itertools

import numpy as np
import pandas as pd
from cluster_trials import draw_sizes
from scipy import stats

import iccstats

N_TRIALS = 10_000


def simulated_power(rng, sizes, rho, effect):
    """The power of the weighted t test. `sizes` is trials × arms × clusters, and may hold zeros."""
    is_seen = sizes > 0
    noise = rng.standard_normal(sizes.shape) * np.sqrt(rho + (1 - rho) / np.maximum(sizes, 1))
    means = noise + np.array([[0], [effect]])
    df = is_seen.sum(axis=(1, 2)) - 2

    def fit(weights):
        totals = weights.sum(axis=2)
        centres = (weights * means).sum(axis=2) / totals
        squares = (weights * (means - centres[..., None]) ** 2).sum(axis=(1, 2))
        return centres[:, 1] - centres[:, 0], squares / df, (1 / totals).sum(axis=1)

    # The variance components come from the analysis of variance within arms.
    df_within = np.maximum((sizes - is_seen).sum(axis=(1, 2)), 1)
    within = (1 - rho) * rng.chisquare(df_within) / df_within
    with np.errstate(all="ignore"):  # an empty arm gives NaN, and does not reject
        totals = sizes.sum(axis=2)
        typical = (totals - (sizes**2).sum(axis=2) / totals).sum(axis=1) / df
        between = np.maximum(fit(sizes)[1] - within, 0) / typical
        weights = sizes / (between[:, None, None] * sizes + within[:, None, None])
        difference, scale, factor = fit(weights)
        return np.mean(np.abs(difference) / np.sqrt(scale * factor) > stats.t.isf(0.025, df))


def compare(rng, trial, count, recruited):
    """The stated power of 0.8 less the simulated one."""
    effect = trial.detectable_effect(count)
    analysed = rng.binomial(recruited, 1 - trial.dropout)
    return 0.8 - simulated_power(rng, analysed, trial.rho, effect)


def with_dropout(rng):
    """Equal sizes, listed sizes and a cv, with each individual lost at random."""
    kinds = [(2, 0), (4, 0), (20, 0), ((3, 10, 25, 40), None), (8, 0.4), (30, 0.7)]
    designs = itertools.product(kinds, (6, 15, 40), (0.01, 0.1, 0.5), (0.1, 0.3, 0.5))
    for (size, cv), count, rho, dropout in designs:
        trial = iccstats.ClusterTrial(rho, size, cv=cv, dropout=dropout)
        recruited = draw_sizes(rng, (N_TRIALS, 2, count), size, cv)
        yield size, cv, count, rho, dropout, compare(rng, trial, count, recruited)


def from_a_range(rng):
    """The cv is a quarter of the range that holds 95% of the sizes, over their mean."""
    shapes = {
        "uniform": stats.uniform(5, 40),
        "gamma 0.4": stats.gamma(0.4**-2, scale=25 * 0.4**2),
        "gamma 0.7": stats.gamma(0.7**-2, scale=25 * 0.7**2),
        "lognormal": stats.lognorm(0.6, scale=21),
    }
    for (name, shape), count, rho in itertools.product(shapes.items(), (15, 40), (0.01, 0.05, 0.2)):
        cv = np.ptp(shape.interval(0.95)) / 4 / shape.mean()
        trial = iccstats.ClusterTrial(rho, shape.mean(), cv=cv)
        sizes = np.maximum(shape.rvs((N_TRIALS, 2, count), rng).round(), 1).astype(int)
        yield name, cv, shape.std() / shape.mean(), count, rho, compare(rng, trial, count, sizes)


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    for rows, columns in [
        (with_dropout(rng), ["size", "cv", "count", "rho", "dropout"]),
        (from_a_range(rng), ["shape", "cv", "true cv", "count", "rho"]),
    ]:
        table = pd.DataFrame(rows, columns=[*columns, "short"])
        print(table.short.describe().round(3))
        print(table.sort_values("short").tail(8).round(3).to_string())
