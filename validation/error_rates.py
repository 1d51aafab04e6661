"""Measure the size, power and coverage of the comparisons, and draw the figure in the docs.

python validation/error_rates.py
"""

import itertools
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

from iccstats import RandomSizes, calibrate

ROOT = Path(__file__).parents[1]
RHOS = [round(0.1 * i, 1) for i in range(1, 10)]
COLOURS = {"pivot": "#0072B2", "f": "#D55E00", "z": "#009E73", "z*": "#999999"}


def on_the_grid(seed, k, ratio, rho1, rho2, n_samples=None):
    rates = calibrate(
        RandomSizes(k),
        [rho1, rho2],
        variance=[1, ratio],
        method=list(COLOURS),
        n_samples=n_samples or (20_000 if rho1 == rho2 else 5000),
        rng=seed,
        progress=False,
    )
    return rates.reset_index().assign(k=k, ratio=ratio, rho1=rho1, rho2=rho2)


def run(function, *axes):
    cells = [(seed, *cell) for seed, cell in enumerate(itertools.product(*axes))]
    with ProcessPoolExecutor() as pool:
        return pd.concat(pool.map(function, *zip(*cells, strict=True)), ignore_index=True)


def draw(grid):
    figure, axes = plt.subplots(1, 3, figsize=(11, 3.5), layout="constrained")
    panels = [
        (
            "False rejections, variance ratio 4",
            "rho1 == rho2 and ratio == 4",
            "rejection_rate",
            0.05,
        ),
        ("Coverage, equal variances, ρ₁ = 0.1", "rho1 == 0.1 and ratio == 1", "coverage", 0.95),
        ("Power, equal variances, ρ₁ = 0.5", "rho1 == 0.5 and ratio == 1", "rejection_rate", 0.05),
    ]
    for ax, (title, where, column, nominal) in zip(axes, panels, strict=True):
        ax.axhline(nominal, color="black", linewidth=0.7, linestyle=":")
        for method in ("z", "f", "pivot"):
            line = grid.query(f"k == 30 and method == @method and {where}")
            label = "pivot (default)" if method == "pivot" else method
            ax.plot(line.rho2, line[column], "o-", color=COLOURS[method], label=label, markersize=4)
        ax.set(xlabel="ρ₁ = ρ₂" if ax is axes[0] else "ρ₂", ylim=(0, 1.03))
        ax.set_title(title, fontsize=11)
        ax.spines[["top", "right"]].set_visible(False)
    axes[0].legend(frameon=False, reverse=True, loc="center")
    figure.savefig(ROOT / "docs/error_rates.png", dpi=110)


def main():
    grid = run(on_the_grid, (5, 15, 30), (1, 4), RHOS, RHOS)
    (ROOT / "build").mkdir(exist_ok=True)
    grid.to_csv(ROOT / "build/error_rates.csv", index=False)
    keys, null = ["method", "ratio", "k"], grid.null_is_true
    columns = {
        "least size": grid[null].groupby(keys).rejection_rate.min(),
        "greatest size": grid[null].groupby(keys).rejection_rate.max(),
        "least coverage": grid.groupby(keys).coverage.min(),
        "mean coverage": grid.groupby(keys).coverage.mean(),
        "mean power": grid[~null].groupby(keys).rejection_rate.mean(),
    }
    print(pd.DataFrame(columns).round(3).to_string())
    # The least of several hundred noisy figures is too low, so measure the worst cells afresh.
    worst = grid[grid.method == "pivot"].nsmallest(6, "coverage")[["k", "ratio", "rho1", "rho2"]]
    for seed, cell in enumerate(worst.itertuples(index=False), len(grid)):
        again = on_the_grid(seed, *cell, n_samples=50_000).set_index("method").coverage["pivot"]
        print(f"Coverage of the pivot at {tuple(cell)}, 50,000 samples: {again:.4f}")
    draw(grid)


if __name__ == "__main__":
    main()
