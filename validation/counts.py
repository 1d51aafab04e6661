"""Measure the intervals of CountICC, on negative binomial counts like those of small pilots.

python validation/counts.py [cell ...]
"""

import sys
import warnings

import numpy as np
import pandas as pd

from iccstats import CountICC, calibrate

THETA = 3
# Families, their size, covariates of the families, the mean count, and the latent rho.
CELLS = [
    (15, 4, 0, 1, 0.2),
    (15, 4, 0, 10, 0.6),
    (60, 4, 0, 1, 0.6),
    (60, 4, 0, 10, 0.2),
    (10, 8, 3, 10, 0.4),
    (20, 4, 2, 2, 0.4),
]


def pilot(n_groups, size, n_covariates, mean, rho, rng):
    """A fit with the design of a cell. Simulations keep its fitted mean and dispersion."""
    groups = np.arange(n_groups).repeat(size)
    variance = np.log1p(1 / mean + 1 / THETA) * rho / (1 - rho)
    effects = rng.normal(-variance / 2, variance**0.5, n_groups)[groups]
    counts = rng.poisson(mean * np.exp(effects) * rng.gamma(THETA, 1 / THETA, len(groups)))
    data = pd.DataFrame(rng.normal(size=(n_groups, n_covariates))[groups]).assign(
        y=counts, g=groups
    )
    return CountICC(value="y", groups="g", covariates=list(range(n_covariates))).fit(data)


def cell(seed, design, n_samples=300):
    rho, result = design[-1], pilot(*design, np.random.default_rng(seed))
    options = {"n_samples": n_samples, "rng": seed, "progress": False}
    methods = ["profile", "adjusted-profile"] if design[2] else ["profile"]
    latent = calibrate(result, rho, method=methods, **options)
    return {
        "families, size, covariates": design[:3],
        "mean": result.mean_count,
        "theta": result.theta,
        "rho": rho,
        **latent.coverage,
        "observed": calibrate(result.observed, rho, **options).coverage["robust"],
        "undefined": latent.undefined.max(),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for seed in map(int, sys.argv[1:] or range(len(CELLS))):
        print(pd.DataFrame([cell(seed, CELLS[seed])]).round(3).to_string(index=False), flush=True)
