"""Regenerate the papers' simulation tables beside the figures that they print.

    python validation/reproduce_papers.py [paper ...]

`printed.csv` holds the figures of Bhandary and Fujiwara (2011, 2017), Lee and Kim, and Gill,
Banneheka and Swartz (2005). The tables go to standard output and to `build/papers.csv`.

It takes about 5 minutes on two cores. These are the largest differences from the printed figures:

- Gill et al., Tables 1 to 3, p = 10: 0.007 in size. Cramér-von Mises statistics above 50 are within
  20%.
- The same for p = 5: 0.008, 0.013 and 0.003. Tables 1 and 2 differ beyond chance at n = 5. In the
  cells that we tried, Tables 1 and 3 match p = 4 instead.
- Lee and Kim, Tables 1 to 3 (BRC): 0.014. Table 4 (IBF, p = 2): 0.06 in power, which their 100
  replications explain. Tables 5 and 6 (IBF, p = 3 and 5): 0.43 and 0.72, which we cannot explain.
- Bhandary and Fujiwara (2011), Table 2 (size): 0.007 for F, 0.05 for z and 0.21 for the likelihood
  ratio. Their plug-in ratio rejects far more at k = 5, where ours is undefined in up to 25% of
  samples and counts as not rejecting.
- Their Table 1 (power): 0.10 for F (0.03 at k = 30), 0.24 for z (0.11 with the corrected variance)
  and 0.18 for the likelihood ratio.
- Bhandary and Fujiwara (2017), Table 1 (length): 0.19 for f (0.05 on average), and 0.57 for z (0.04
  with the corrected variance).
- Their Table 2 (coverage): 0.07 for f, and 0.27 for z (0.08 with the corrected variance). At k = 5
  the printed variance is negative in up to 28% of samples.

Bhandary and Fujiwara do not say how they truncated their family sizes or how often they redrew
them. We redraw them for every sample, which may explain the differences for F.
"""

import sys
import zlib
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from tqdm import tqdm

from iccstats import RandomSizes, calibrate

# The distribution of a statistic, not just its rejection rate, needs the layer below `calibrate`.
from iccstats._designs.linear import likelihood_tests
from iccstats._designs.linear.stacking import stack
from iccstats._designs.one_way.bayes_factors import AVERAGES
from iccstats._methods import METHODS, Options, apply
from iccstats._planning.arguments import studies_of
from iccstats._planning.calibration import batches

HERE = Path(__file__).parent
CELL = ["paper", "table", "n_groups", "size", "rho1", "rho2"]


def equality_tests(cell, rng, n=20_000):
    """Bhandary and Fujiwara (2011): size and power, with the formulas as published."""
    design, rho, methods = (
        RandomSizes(cell.n_groups),
        [cell.rho1, cell.rho2],
        ["plugin-lrt", "f", "z"],
    )
    options = {"n_samples": n, "rng": rng, "intervals": False, "progress": False}
    rates = calibrate(design, rho, method=methods, as_published=True, **options)
    corrected = calibrate(design, rho, method="z", **options).rejection_rate.item()
    undefined = rates.undefined.drop("f").add_suffix(" undefined")
    return {**rates.rejection_rate, **undefined, "z corrected": corrected}


def difference_intervals(cell, rng, n=10_000):
    """Bhandary and Fujiwara (2017): length and coverage, with the printed and the corrected z*."""
    column = "mean_length" if cell.table == 1 else "coverage"
    design, rho = RandomSizes(cell.n_groups), [cell.rho1, cell.rho2]
    options = {"n_samples": n, "rng": rng, "progress": False}
    published = calibrate(design, rho, method=["z*", "f"], as_published=True, **options)
    corrected = calibrate(design, rho, method="z*", **options)
    undefined = published.undefined.add_suffix(" undefined")
    return {**published[column], **undefined, "z* corrected": corrected[column].item()}


def _one_population(cell, method, n, rng):
    population = studies_of([int(cell.size)] * cell.n_groups, cell.rho1)[None]
    for (sample,) in batches(population, [METHODS[method]], n, rng):
        yield apply(method, [sample], Options(prior=True, rng=rng), null=0.0).outcome


def bayesian_tests(cell, rng, n=None):
    """Lee and Kim: the tail of the BRC under the null, or the intrinsic Bayes factors."""
    if cell.table <= 3:
        d = np.concatenate([o.statistic for o in _one_population(cell, "brc", n or 40_000, rng)])
        return {f"d>{limit}": np.mean(d > limit) for limit in (1, 2, 2.5, 3, 4, 5, 6, 7, 8, 9)}
    logs = np.concatenate(
        [o.details["_logs"] for o in _one_population(cell, "ibf", n or 1000, rng)]
    )
    figures = {}
    for name, factors in zip(AVERAGES, np.exp(logs).T, strict=True):
        figures |= {f"{name} mean": factors.mean(), f"{name} sd": factors.std(ddof=1)}
        figures[f"{name} power"] = np.mean(factors > 1)
    return figures


def likelihood_ratios(cell, rng, n=100_000):
    """Gill et al.: size, and the Cramér-von Mises distance from χ², for five populations."""
    hypothesis, found = ("rho", "variance", "both")[cell.table - 1], []
    populations = studies_of([int(cell.size)] * cell.n_groups, [cell.rho1] * 5)[None]
    for samples in batches(populations, [METHODS["w*"]], n, rng):
        ratio = likelihood_tests.Ratio(
            stack([s.statistics for s in samples]), hypothesis, reml=False
        )
        corrected = likelihood_tests.skovgaard(ratio)
        found.append([ratio.statistic, *corrected, likelihood_tests.score_statistic(ratio)])
    figures, law = {}, stats.chi2(ratio.df)
    for name, values in zip(("w", "w*", "w**", "score"), np.hstack(found), strict=True):
        figures[f"{name} size"] = np.mean(values > law.isf(0.05))
        figures[f"{name} W2"] = stats.cramervonmises(values, law.cdf).statistic
    return figures


SIMULATIONS = {
    "2011": equality_tests,
    "2017": difference_intervals,
    "lee-kim": bayesian_tests,
    "gill": likelihood_ratios,
}


def printed():
    return pd.read_csv(HERE / "printed.csv", dtype={"paper": str})


def simulate_cell(key, **options):
    """Our figures for one setting of one table, from a seed that the setting fixes."""
    cell = next(pd.DataFrame([key], columns=CELL).itertuples())
    rng = np.random.default_rng(zlib.crc32(" ".join(map(str, key)).encode()))
    with np.errstate(all="ignore"):
        figures = SIMULATIONS[cell.paper](cell, rng, **options)
    rows = [(*key, quantity, value) for quantity, value in figures.items()]
    return pd.DataFrame(rows, columns=[*CELL, "quantity", "ours"])


def main(papers):
    wanted = printed()
    wanted = wanted[wanted.paper.isin(papers or SIMULATIONS)]
    keys = list(wanted[CELL].drop_duplicates().itertuples(index=False, name=None))
    with ProcessPoolExecutor() as pool:
        ours = pd.concat(tqdm(pool.map(simulate_cell, keys), total=len(keys), disable=None))
    both = ours.merge(wanted, how="left")
    (HERE.parent / "build").mkdir(exist_ok=True)
    both.to_csv(HERE.parent / "build/papers.csv", index=False)
    for (paper, table), part in both.groupby(["paper", "table"]):
        beside = part.printed.map(" ({:.4g})".format).where(part.printed.notna(), "")
        part = part.assign(text=part.ours.map("{:.4g}".format) + beside).dropna(axis=1, how="all")
        index = [name for name in CELL[2:] if name in part]
        print(f"\n{paper}, Table {table}: ours (printed)")
        print(part.pivot(index=index, columns="quantity", values="text").to_string())


if __name__ == "__main__":
    main(sys.argv[1:])
