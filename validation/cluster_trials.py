"""Compare the power that ClusterTrial states with that of simulated trials.

The simulation and the analysis use nothing from iccstats. Each trial is analysed by a t test on
the clusters' means, weighted by the inverse of their estimated variances. Run this file to print
the table in docs/error-rates.md.
"""

import itertools
import warnings

import numpy as np
import pandas as pd
from scipy import optimize, stats

import iccstats

N_TRIALS = 10_000


def draw_sizes(rng, shape, mean, cv):
    """Cluster sizes from a list, or else sizes of at least 2 from a gamma distribution."""
    if np.iterable(mean):
        return rng.choice(mean, shape)
    if cv == 0:
        return np.full(shape, mean)
    return np.maximum(rng.gamma(cv**-2, mean * cv**2, shape).round(), 2).astype(int)


def normal_arm(rng, sizes, rho, mean):
    """The clusters' means, and each trial's sum of squares within clusters."""
    means = rng.normal(mean, np.sqrt(rho + (1 - rho) / sizes))
    return means, (1 - rho) * rng.chisquare((sizes - 1).sum(axis=1))


def binary_arm(rng, sizes, rho, proportion):
    """The same for beta-binomial outcomes."""
    weight = 1 / rho - 1
    chances = rng.beta(weight * proportion, weight * (1 - proportion), sizes.shape)
    means = rng.binomial(sizes, chances) / sizes
    return means, (sizes * means * (1 - means)).sum(axis=1)


def rejection_rate(sizes, arms):
    """The share of trials in which the two-sided weighted t test rejects at the 5% level."""
    df = sum(each.shape[1] for each in sizes) - 2
    means = [arm[0] for arm in arms]

    def fit(weights):
        totals = [each.sum(axis=1) for each in weights]
        centres = [(w * y).sum(axis=1) / t for w, y, t in zip(weights, means, totals, strict=True)]
        squares = sum(
            (w * (y - centre[:, None]) ** 2).sum(axis=1)
            for w, y, centre in zip(weights, means, centres, strict=True)
        )
        return centres[1] - centres[0], squares / df, 1 / totals[0] + 1 / totals[1]

    # The variance components come from the analysis of variance within arms.
    within = sum(arm[1] for arm in arms) / sum((each - 1).sum(axis=1) for each in sizes)
    typical = sum(n.sum(axis=1) - (n**2).sum(axis=1) / n.sum(axis=1) for n in sizes) / df
    between = np.maximum(fit(sizes)[1] - within, 0) / typical
    with np.errstate(all="ignore"):  # a trial without events gives NaN, and does not reject
        difference, scale, factor = fit(
            [1 / (between[:, None] + within[:, None] / n) for n in sizes]
        )
        return np.mean(np.abs(difference) / np.sqrt(scale * factor) > stats.t.isf(0.025, df))


def simulated_power(rng, counts, rho, size, cv, *, effect=None, proportions=None, n=N_TRIALS):
    """The power in trials with these numbers of clusters, with new sizes in each trial."""
    sizes = [draw_sizes(rng, (n, count), size, cv) for count in counts]
    draw, truths = (normal_arm, (0, effect)) if proportions is None else (binary_arm, proportions)
    arms = [draw(rng, each, rho, truth) for each, truth in zip(sizes, truths, strict=True)]
    return rejection_rate(sizes, arms)


def compare(rng, outcome, n_groups, ratio, rho, size, cv):
    """The simulated power for the effect to which the formula gives a power of 0.8."""
    with warnings.catch_warnings(action="ignore"):
        trial = iccstats.ClusterTrial(rho, size, cv=cv, ratio=ratio)
        if outcome == "mean":
            aim = {"effect": trial.detectable_effect(n_groups)}
        else:

            def shortfall(second):
                return trial.power(n_groups, proportions=(outcome, second)) - 0.8

            aim = {"proportions": (outcome, optimize.brentq(shortfall, outcome + 1e-6, 1 - 1e-6))}
    with warnings.catch_warnings(record=True, action="always") as caught:
        stated = trial.power(n_groups, **aim)
    counts = n_groups, round(n_groups * ratio)
    return stated - simulated_power(rng, counts, rho, size, cv, **aim), bool(caught)


def with_covariate(rng, n_groups, rho=0.1, size=20, explained=0.5):
    """The stated less the simulated power, when a covariate of the clusters is adjusted for."""
    trial = iccstats.ClusterTrial(rho, size, explained=(explained, 0))
    with warnings.catch_warnings(record=True, action="always") as caught:
        effect = trial.detectable_effect(n_groups)
    covariate, noise = rng.standard_normal((2, N_TRIALS, 2, n_groups))
    means = np.sqrt(rho * explained) * covariate + np.array([[0], [effect]])
    means += np.sqrt(rho * (1 - explained) + (1 - rho) / size) * noise
    # The analysis of covariance, on the clusters' means.
    x, y = (each - each.mean(axis=2, keepdims=True) for each in (covariate, means))
    xx, xy, yy = (each.sum(axis=(1, 2)) for each in (x * x, x * y, y * y))
    gap_x, gap_y = (np.diff(each.mean(axis=2))[:, 0] for each in (covariate, means))
    df = 2 * n_groups - 3
    se = np.sqrt((yy - xy**2 / xx) / df * (2 / n_groups + gap_x**2 / xx))
    rejected = np.abs(gap_y - gap_x * xy / xx) / se > stats.t.isf(0.025, df)
    return 0.8 - rejected.mean(), bool(caught)


def main():
    rng = np.random.default_rng(0)
    grid = {
        "outcome": ["mean", 0.3, 0.05, 0.01],
        "n_groups": [6, 10, 12, 20, 40],
        "ratio": [1, 2, 0.5],
        "rho": [0.01, 0.05, 0.2],
        "size": [10, 50],
        "cv": [0, 0.4, 0.8, 1.2],
    }
    cases = [case for case in itertools.product(*grid.values()) if case[1] * case[2] >= 5]
    lists = [(4, 8, 12, 24), (3, 5, 8, 12, 72)]
    cases += itertools.product(
        ["mean", 0.3, 0.01], grid["n_groups"], [1], grid["rho"], lists, [None]
    )
    found = pd.DataFrame(
        [(*case, *compare(rng, *case)) for case in cases], columns=[*grid, "excess", "warned"]
    )
    found["arms"] = np.where(found.ratio == 1, "equal", "unequal")
    table = found.groupby(["warned", "arms", "outcome"], sort=False).excess
    print(table.agg(["size", "min", "median", "max"]).round(3).to_string())
    print(pd.crosstab(found.warned, (found.excess > 0.03).rename("more than 0.03 too hopeful")))
    print(found[~found.warned].nlargest(10, "excess").to_string())
    for n_groups in grid["n_groups"]:
        print(f"With a covariate and {n_groups} clusters an arm:", with_covariate(rng, n_groups))


if __name__ == "__main__":
    main()
