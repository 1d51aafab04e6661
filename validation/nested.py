"""Measure the intervals of three levels, and those of FacetICC for the same model.

python validation/nested.py
"""

import warnings

import numpy as np
import pandas as pd
from error_rates import run

from iccstats import FacetICC, NestedICC, calibrate, simulate

RHOS = [(0, 0), (0, 0.3), (0.05, 0.15), (0.3, 0.3), (0.2, 0.5), (0.6, 0.9)]


def cell(seed, k, covariate, rho):
    rng = np.random.default_rng(seed)
    sizes = [rng.integers(2, 11, rng.integers(2, 7)).tolist() for _ in range(k)]
    data = simulate(sizes, rho, rng=rng)
    data["x"] = rng.normal(size=len(data)) + rng.normal(size=k)[data.outer]
    estimator = NestedICC(value="value", groups=["outer", "inner"], covariates=["x"] * covariate)
    with warnings.catch_warnings(action="ignore"):
        design = estimator.fit(data)
    rates = calibrate(
        design, rho, method=["generalized", "profile"], n_samples=3000, rng=rng, progress=False
    )
    return rates.reset_index().assign(k=k, covariate=covariate, rho=str(rho))


def beside_facets(seed, rho, n_samples=400):
    """Both classes on 5 outer groups of 3 inner groups of 3, which are drawn here."""
    rng = np.random.default_rng(seed)
    labels = pd.DataFrame({"outer": np.arange(45) // 9, "inner": np.arange(45) // 3})
    deviations = np.sqrt(np.diff([0, *rho, 1]))
    rows = []
    for _ in range(n_samples):
        effects = rng.normal(size=(3, 45))
        value = deviations @ [effects[0, labels.outer], effects[1, labels.inner], effects[2]]
        data = labels.assign(value=value)
        with warnings.catch_warnings(action="ignore"):
            nested = NestedICC(value="value", groups=["outer", "inner"]).fit(data)
            facets = FacetICC(value="value", groups="outer", facets=["outer/inner"]).fit(data)
            for level, truth in zip(labels, rho, strict=True):
                intervals = {
                    "NestedICC": nested[level].conf_int_rho(method="generalized"),
                    "generalized": facets.correlation([level], method="generalized"),
                    "mls": facets.correlation([level], method="mls"),
                }
                for method, found in intervals.items():
                    rows.append((level, method, truth in found, found.high - found.low))
    table = pd.DataFrame(rows, columns=["level", "method", "coverage", "length"])
    summary = table.groupby(["level", "method"]).agg({"coverage": "mean", "length": "median"})
    return summary.reset_index().assign(rho=str(rho))


if __name__ == "__main__":
    found = run(cell, (5, 15), (False, True), RHOS)
    table = found.groupby(["method", "k", "covariate", "level"]).coverage.agg(["min", "max"])
    print(table.unstack().round(3).to_string())
    print(found.groupby(["method", "rho", "level"]).coverage.agg(["min", "max"]).unstack().round(3))
    print(run(beside_facets, RHOS[:4]).round(3).to_string())
