"""Measure the intervals of three levels.

python validation/nested.py
"""

import warnings

import numpy as np
from error_rates import run

from iccstats import NestedICC, calibrate, simulate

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


if __name__ == "__main__":
    found = run(cell, (5, 15), (False, True), RHOS)
    table = found.groupby(["method", "k", "covariate", "level"]).coverage.agg(["min", "max"])
    print(table.unstack().round(3).to_string())
    print(found.groupby(["method", "rho", "level"]).coverage.agg(["min", "max"]).unstack().round(3))
