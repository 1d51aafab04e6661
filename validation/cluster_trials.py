"""Compare the power that ClusterTrial states with that of simulated trials.

The simulation and the analysis use nothing from iccstats. Each trial is analysed by a t test on
the clusters' means, weighted by the inverse of their estimated variances. Run this file to print
the table in docs/error-rates.md, or name some of its `SETS` to run only those. With
`--against FOLDER`, a checkout of another release, it also counts the clusters that are added to the
designs for which that release gave no warning.
"""

import argparse
import itertools
import os
import pickle
import subprocess
import sys
import warnings
from pathlib import Path
from typing import NamedTuple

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


class Design(NamedTuple):
    """A trial. `outcome` is "mean", or the proportion in the first arm."""

    outcome: str | float
    n_groups: int
    ratio: float
    rho: float
    size: float | tuple[int, ...]
    cv: float | None
    power: float = 0.8


def planned(design):
    """The trial, and the difference to which it gives the design's power; None if none does."""
    trial = iccstats.ClusterTrial(design.rho, design.size, cv=design.cv, ratio=design.ratio)

    def shortfall(second):
        return trial.power(design.n_groups, proportions=(design.outcome, second)) - design.power

    with warnings.catch_warnings(action="ignore"):
        if design.outcome == "mean":
            return trial, {"effect": trial.detectable_effect(design.n_groups, power=design.power)}
        # The power can fall again as the second proportion nears 1, so take the first crossing.
        steps = np.linspace(design.outcome + 1e-6, 1 - 1e-6, 11)
        bracket = next((each for each in itertools.pairwise(steps) if shortfall(each[1]) > 0), None)
        if bracket is None:
            return trial, None
        second = optimize.brentq(shortfall, *bracket, xtol=1e-7)
    return trial, {"proportions": (design.outcome, second)}


def compare(rng, design):
    """The stated power less the simulated one; NaN if no difference has the design's power."""
    trial, aim = planned(design)
    if aim is None:
        return np.nan
    with warnings.catch_warnings(action="ignore"):
        stated = trial.power(design.n_groups, **aim)
    counts = design.n_groups, round(design.n_groups * design.ratio)
    return stated - simulated_power(rng, counts, design.rho, design.size, design.cv, **aim)


def unwarned_aim(design):
    """The difference for which the design is only just enough; None if there is a warning."""
    trial, aim = planned(design)
    with warnings.catch_warnings(record=True, action="always") as caught:
        if aim is not None:
            trial.power(design.n_groups, **aim)
    return None if caught else aim


def added_clusters(designs, folder):
    """The clusters that each arm needs beyond those of the release in `folder`."""
    script = (
        "import pickle, sys; from cluster_trials import Design, unwarned_aim; "
        "designs = [Design(*each) for each in pickle.load(sys.stdin.buffer)]; "
        "pickle.dump([unwarned_aim(each) for each in designs], sys.stdout.buffer)"
    )
    answer = subprocess.run(
        [sys.executable, "-c", script],
        input=pickle.dumps([tuple(design) for design in designs]),
        stdout=subprocess.PIPE,
        cwd=Path(__file__).parent,
        env=os.environ | {"PYTHONPATH": str(folder.resolve())},
        check=True,
    )
    rows = []
    for design, aim in zip(designs, pickle.loads(answer.stdout), strict=True):
        if aim is None:
            continue
        trial = iccstats.ClusterTrial(design.rho, design.size, cv=design.cv, ratio=design.ratio)
        # The difference was found numerically, so its power can be a hair below the design's.
        plan = trial.n_groups(**aim, power=design.power - 1e-4)
        second = plan.total_groups - plan.n_groups - round(design.n_groups * design.ratio)
        rows.append((*design, plan.n_groups - design.n_groups, second))
    return pd.DataFrame(rows, columns=[*Design._fields, "first", "second"])


def random_design(rng):
    """A design that may have one small arm, a few very large clusters, both or neither."""

    def log_uniform(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    smaller = round(log_uniform(3, 60))
    larger = smaller if rng.random() < 0.5 else min(round(smaller * log_uniform(1.3, 10)), 120)
    first, second = rng.permutation([smaller, larger]).tolist()
    typical = round(log_uniform(4, 60))
    kind = rng.choice(["equal", "cv", "skewed", "a few large"], p=[0.1, 0.25, 0.3, 0.35])
    cv = None
    if kind == "equal":
        size = typical
        cv = 0
    elif kind == "cv":
        size = typical
        cv = rng.uniform(0.2, 0.8)
    else:
        spread = rng.uniform(0.3, 1.4) if kind == "skewed" else 0.3
        sizes = typical * rng.lognormal(0, spread, round(log_uniform(4, 40)))
        if kind == "a few large":
            sizes[: rng.integers(1, 3)] *= log_uniform(4, 50)
        size = tuple(np.maximum(sizes.round(), 2).astype(int).tolist())
    outcome = "mean" if rng.random() < 0.6 else float(rng.choice([0.02, 0.1, 0.3, 0.5]))
    power = float(rng.choice([0.8, 0.8, 0.9]))
    return Design(outcome, first, second / first, log_uniform(0.002, 0.3), size, cv, power)


def with_covariate(rng, n_groups, rho=0.1, size=20, explained=0.5):
    """The stated less the simulated power, when a covariate of the clusters is adjusted for."""
    trial = iccstats.ClusterTrial(rho, size, explained=(explained, 0))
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
    return 0.8 - rejected.mean()


def regular_grid():
    """Trials with arms of similar size, and sizes that vary as they commonly do."""
    counts = [6, 10, 12, 20, 40]
    rhos = [0.01, 0.05, 0.2]
    cases = itertools.product(
        ["mean", 0.3, 0.05, 0.01], counts, [1, 2, 0.5], rhos, [10, 50], [0, 0.4, 0.8, 1.2]
    )
    designs = [Design(*case) for case in cases if case[1] * case[2] >= 5]
    lists = [(4, 8, 12, 24), (3, 5, 8, 12, 72)]
    cases = itertools.product(["mean", 0.3, 0.01], counts, [1], rhos, lists, [None])
    return designs + [Design(*case) for case in cases]


def harsh_grid():
    """Trials with one small arm, or a few very large clusters, at high and low power."""
    arms = [(2, 20), (4, 10), (8, 5), (40, 0.1), (15, 1), (30, 1), (80, 1)]
    lists = [(5, 5, 10, 10, 100), (10,) * 9 + (300,), (20,) * 49 + (2000,), (2, 2, 40, 40)]
    cases = itertools.product(["mean", 0.2], arms, [0.001, 0.01, 0.1], lists, [0.6, 0.8, 0.95])
    return [
        Design(outcome, n_groups, ratio, rho, sizes, None, power)
        for outcome, (n_groups, ratio), rho, sizes, power in cases
    ]


def tiny_design(rng):
    """A design with a handful of very small clusters, whose outcome may be nearly constant."""
    first, second = rng.integers(2, 11, 2).tolist()
    outcome = "mean" if rng.random() < 0.3 else float(rng.choice([0.005, 0.05, 0.2, 0.4, 0.6]))
    size = tuple(rng.integers(2, 13, rng.integers(1, 5)).tolist())
    power = float(rng.choice([0.6, 0.8, 0.9]))
    return Design(outcome, first, second / first, rng.uniform(0.01, 0.6), size, None, power)


def tally(excess):
    """How far the stated power lies above the simulated one, and how far below."""
    return {
        "designs": len(excess),
        "too high by 0.03": (excess > 0.03).sum(),
        "too low by 0.03": (excess < -0.03).sum(),
        "highest": excess.max(),
        "median": excess.median(),
        "lowest": excess.min(),
    }


# Each set of designs, with its seed. The correction was developed without the last two.
SETS = {
    "random": (1, lambda rng: [random_design(rng) for _ in range(1500)]),
    "harsh": (3, lambda rng: harsh_grid()),
    "regular": (0, lambda rng: regular_grid()),
    "fresh": (2, lambda rng: [random_design(rng) for _ in range(600)]),
    "tiny": (4, lambda rng: [tiny_design(rng) for _ in range(400)]),
}


def run(name, against):
    seed, make_designs = SETS[name]
    rng = np.random.default_rng(seed)
    designs = make_designs(rng)
    rows = [(*design, compare(rng, design)) for design in designs]
    found = pd.DataFrame(rows, columns=[*Design._fields, "excess"]).dropna(subset="excess")
    is_normal = found.outcome == "mean"
    kinds = {"all": found, "normal": found[is_normal], "binary": found[~is_normal]}
    table = pd.DataFrame({kind: tally(each.excess) for kind, each in kinds.items()})
    print(name, table.round(3).to_string(), sep="\n")
    print(found.nlargest(8, "excess").to_string(max_colwidth=40), flush=True)
    if against:
        added = added_clusters(designs, against)
        is_more = added[["first", "second"]] > 1
        print(
            f"Of {len(added)} designs without a warning, {(added['first'] > 0).sum()} need more "
            f"clusters. {is_more['first'].sum()} need more than one more in the first arm, and "
            f"{is_more.any(axis=1).sum()} in either."
        )
        print(added[is_more.any(axis=1)].to_string(max_colwidth=40), flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", help=f"any of {', '.join(SETS)}")
    parser.add_argument("--against", type=Path, metavar="FOLDER")
    arguments = parser.parse_args()
    for name in arguments.sets or SETS:
        run(name, arguments.against)
    rng = np.random.default_rng(0)
    for n_groups in [2, 3, 6, 10, 12, 20, 40]:
        excess = with_covariate(rng, n_groups)
        print(f"With a covariate and {n_groups} clusters an arm: {excess:.3f}")


if __name__ == "__main__":
    main()
