"""Measure the profile interval and its tests on outcomes with two values.

python validation/binary.py
"""

import warnings

import numpy as np
import pandas as pd
from error_rates import run

from iccstats import BhargavaICC, BinaryICC, calibrate, simulate

DESIGNS = {"10 of 20": [20] * 10, "30 of 20": [20] * 30, "100 pairs": [2] * 100}


def cell(seed, design, prevalence, rho):
    options = {"prevalence": prevalence, "rng": seed, "n_samples": 3000, "progress": False}
    alone = calibrate(DESIGNS[design], rho, **options).iloc[0]
    both = calibrate(DESIGNS[design], [rho, rho], intervals=False, **options).iloc[0]
    figures = {
        "coverage": alone.coverage,
        "size at 0": alone.rejection_rate if rho == 0 else None,
        "size of comparison": both.rejection_rate,
    }
    return pd.DataFrame([{"design": design, "prevalence": prevalence, **figures}])


def with_covariates(seed, design, n_samples=500):
    """Covariates of the families, which have no effect, at a latent rho of 0.15."""
    (k, size, q), rng, found = design, np.random.default_rng(seed), []
    estimator = BinaryICC(value="events", trials=size, groups="group", covariates=list(range(q)))
    for _ in range(n_samples):
        events = simulate([size] * k, 0.15, prevalence=0.4, rng=rng).groupby("group").value.sum()
        data = pd.DataFrame(rng.normal(size=(k, q))).assign(group=range(k), events=events)
        with warnings.catch_warnings(action="ignore"):
            result = estimator.fit(data)
        covers = {m: 0.15 in result.conf_int_rho(method=m) for m in ("profile", "adjusted-profile")}
        found.append({**covers, "size of the t test": result.pvalues.iloc[-1] < 0.05})
    return pd.DataFrame([{"families, size, covariates": design, **pd.DataFrame(found).mean()}])


def observed_error(seed, n_samples=500):
    """The root mean squared error of the observed rho, at 0.1, with sizes from 20 to 5,000."""
    rng, errors = np.random.default_rng(seed), []
    for _ in range(n_samples):
        sizes = np.geomspace(20, 5000, 13).round()
        data = simulate(sizes, 0.1, prevalence=0.1, link="identity", rng=rng)
        with warnings.catch_warnings(action="ignore"):
            weighted = BinaryICC(value="value", groups="group").fit(data).observed.rho
            pooled = BhargavaICC(value="value", groups="group").fit(data).rho
        errors.append({"BinaryICC": weighted - 0.1, "BhargavaICC": pooled - 0.1})
    return np.sqrt((pd.DataFrame(errors) ** 2).mean())


if __name__ == "__main__":
    adjusted = [(10, 60, 1), (10, 60, 3), (20, 30, 3), (16, 8, 2), (40, 3, 2)]
    print(run(with_covariates, adjusted).round(3).to_string(), observed_error(0).round(3), sep="\n")
    found = run(cell, DESIGNS, (0.1, 0.4), (0, 0.05, 0.2, 0.5, 0.8))
    worst = {"coverage": ["min", "max"], "size at 0": "max", "size of comparison": "max"}
    print(found.groupby(["design", "prevalence"]).agg(worst).round(3).to_string())
