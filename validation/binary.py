"""Measure the profile interval and its tests on outcomes with two values.

python validation/binary.py
"""

import pandas as pd
from error_rates import run

from iccstats import calibrate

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


if __name__ == "__main__":
    found = run(cell, DESIGNS, (0.1, 0.4), (0, 0.05, 0.2, 0.5, 0.8))
    worst = {"coverage": ["min", "max"], "size at 0": "max", "size of comparison": "max"}
    print(found.groupby(["design", "prevalence"]).agg(worst).round(3).to_string())
