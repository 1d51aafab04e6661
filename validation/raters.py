"""Measure the coverage of the intervals for absolute agreement, and the size of its comparisons.

python validation/raters.py
"""

import pandas as pd
from error_rates import run

from iccstats import RaterStudy, calibrate

# Subjects, raters, and the raters of each subject.
TABLES = [(30, 2, 2), (100, 2, 2), (30, 3, 3), (60, 3, 2), (30, 10, 10), (60, 10, 3)]
RATER_VARIANCES = (0, 0.5, 2, 8)
RHOS = (0.3, 0.7)


def cell(seed, table, rater_variance, rho, n_samples=4000):
    def rates(rho, fixed_raters, method, **options):
        study = RaterStudy(
            *table[:2],
            raters_each=table[2],
            rater_variance=rater_variance,
            fixed_raters=fixed_raters,
        )
        return calibrate(
            study, rho, method=method, n_samples=n_samples, rng=seed, progress=False, **options
        )

    random = rates(rho, False, ["generalized", "mcgraw-wong"]).coverage
    sizes = rates([rho, rho], False, ["generalized", "pivot"], intervals=False).rejection_rate
    figures = {
        "generalized, random": random["generalized"],
        "mcgraw-wong, random": random["mcgraw-wong"],
        "mcgraw-wong, fixed": rates(rho, True, "mcgraw-wong").coverage.item(),
        "size, generalized": sizes["generalized"],
        "size, default": sizes["pivot"],
    }
    return pd.DataFrame(
        [{"table": str(table), "rater variance": rater_variance, "rho": rho, **figures}]
    )


if __name__ == "__main__":
    found = run(cell, TABLES, RATER_VARIANCES, RHOS).set_index(["table", "rater variance", "rho"])
    print(found.round(3).to_string())
    print(found.groupby("table").agg(["min", "max"]).round(3).to_string())
