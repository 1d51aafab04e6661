"""Count how often the checks of the data refuse a clean sheet, by each route and each check.

python validation/false_alarms.py
"""

import re
import warnings
from collections import Counter

import numpy as np
import pandas as pd
from error_rates import run

import iccstats

N_SHEETS = 10_000  # of each kind
NAMES = ["Ann", "Ben", "Cai", "Dan", "Eva", "Jan"]


def sheet(kind, rng):
    """Subjects by raters who differ in level. Half of the sheets are rounded, or have gaps."""
    n = rng.integers(3, 9) if kind == "tiny" else int(rng.choice([8, 10, 12, 15, 20, 30, 50, 100]))
    k, rho = rng.choice([2, 2, 3, 3, 4, 6]), rng.choice([0.2, 0.5, 0.8, 0.95, 0.99])
    error = rng.normal(size=(n, k)) + rng.choice([0, 0.5, 1]) * rng.normal(size=k)
    z = np.sqrt(rho) * rng.normal(size=(n, 1)) + np.sqrt(1 - rho) * error
    if kind == "tiny":
        kind = rng.choice(["normal", "skewed", "Likert", "counts"])
    if kind == "Likert":
        most = rng.choice([3, 5, 7, 10])
        values = np.clip(np.rint(most * (rng.uniform(0.4, 0.9) + z / 4)), 1, most)
    elif kind == "counts":
        values = rng.poisson(rng.choice([0.5, 2, 8, 30]) * np.exp(rng.choice([0.3, 1]) * z)) * 1.0
    else:
        values = 20 * np.exp(z) if kind == "skewed" else rng.choice([0, 50, 120]) + 10 * z
        values = values.round(rng.choice([0, 1, 2, 10]))
    if kind == "sorted":
        values = values[np.argsort(values[:, 0] if rng.random() < 0.5 else values.sum(axis=1))]
    values[rng.random(values.shape) < rng.choice([0, 0.1])] = np.nan
    return pd.DataFrame(values, columns=NAMES[:k])


def refusals(seed, kind, part):
    rng, found = np.random.default_rng(seed), Counter()
    for _ in range(N_SHEETS // 2):
        wide = sheet(kind, rng)
        subject, rater = np.indices(wide.shape).reshape(2, -1)
        cells = np.ma.masked_invalid(wide.to_numpy())
        long = pd.DataFrame(
            {"index": subject, "rater": wide.columns[rater], "y": cells.data.ravel()}
        )
        figures = {"count": cells.count(1), "mean": cells.mean(1), "var": cells.var(1, ddof=1)}
        summaries = pd.DataFrame(figures)[figures["count"] > 0]
        routes = {
            "wide": (iccstats.RaterICC(layout="wide").fit, wide),
            "long": (iccstats.RaterICC(value="y", groups="index", rater="rater").fit, long),
            "families": (iccstats.AnovaICC(value="y", groups="index").fit, long),
            "summaries": (iccstats.AnovaICC().fit_summaries, summaries),
        }
        for route, (fit, data) in routes.items():
            try:
                with warnings.catch_warnings(action="ignore"):
                    fit(data)
            except iccstats.DataError as error:
                found[route, " ".join(re.findall(r"\b[a-z]{2,}\b(?!')", str(error))[:7])] += 1
            except ValueError:  # a constant sheet, say, has no ICC
                pass
    rows = [(kind, *key, n) for key, n in found.items()]
    return pd.DataFrame(rows, columns=["data", "route", "check", "refused"])


if __name__ == "__main__":
    kinds = ["normal", "skewed", "Likert", "counts", "sorted", "tiny"]
    found = run(refusals, kinds, range(2))
    for rows in (["check", "route"], ["route"]):
        table = found.pivot_table("refused", rows, "data", "sum", fill_value=0)
        print(table.reindex(columns=kinds, fill_value=0).to_string())
    print(f"Each figure is out of {N_SHEETS:,} sheets.")
