"""Measure the intervals of the within-subject CV and the repeatability coefficient.

It also counts how often the error is called proportional. Each sample is a column of one table.

python validation/within_subject.py
"""

import itertools
import warnings

import numpy as np
import pandas as pd
from scipy import stats

from iccstats import reliability_table

N_SAMPLES, CV, SD = 4000, 0.08, 4.0
CHANGE = stats.norm.ppf(0.975) * np.sqrt(2)
ERRORS = {
    "normal": lambda rng, shape: rng.standard_normal(shape),
    "t(5)": lambda rng, shape: rng.standard_t(5, shape) * np.sqrt(3 / 5),
    "exponential": lambda rng, shape: rng.exponential(size=shape) - 1,
}


def cell(seed, errors, n_subjects, n_values, n_clusters):
    """Levels run from 30 to 300. In clusters, half of the errors' variance is shared."""
    rng = np.random.default_rng(seed)
    levels = 30 * 10 ** rng.random((n_subjects, 1, N_SAMPLES))
    noise, cluster = ERRORS[errors](rng, (n_subjects, n_values, N_SAMPLES)), None
    if n_clusters:
        cluster = np.arange(n_subjects) % n_clusters
        noise = (noise + ERRORS[errors](rng, (n_clusters, n_values, N_SAMPLES))[cluster]) / 2**0.5
    relative, constant = (
        reliability_table(values, form="ICC1", cluster=cluster, check_data=False).to_frame()
        for values in (levels * (1 + CV * noise), levels + SD * noise)
    )

    def coverage(table, name, truth):
        table = table.dropna(subset=name)
        return ((table[f"{name}_low"] <= truth) & (truth <= table[f"{name}_high"])).mean()

    return {
        "errors": errors,
        "subjects": n_subjects,
        "values": n_values,
        "clusters": n_clusters,
        "CV covers": coverage(relative, "cv", 100 * CV),
        "repeatability covers": coverage(constant, "repeatability", CHANGE * SD),
        "proportional if so": relative.proportional.mean(),
        "proportional if not": constant.proportional.mean(),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    cells = [*itertools.product(ERRORS, (15, 40, 100), (2, 4), [0])]
    cells += [("normal", 60, 2, 30), ("normal", 60, 2, 10)]
    table = pd.DataFrame(cell(seed, *each) for seed, each in enumerate(cells))
    print(table.round(3).to_string(index=False))
