"""Measure the coverage of the intervals for the standard error of measurement.

python validation/measurement_error.py
"""

import warnings

import numpy as np
import pandas as pd
from error_rates import run

from iccstats import BhargavaICC, RaterICC, RaterStudy, simulate

LONG, RHO, N_SAMPLES = {"value": "value", "groups": "group"}, 0.5, 1000
RATERS = {
    "30 × 2": RaterStudy(30, 2, rater_variance=1),
    "100 × 2": RaterStudy(100, 2, rater_variance=1),
    "30 × 5": RaterStudy(30, 5, rater_variance=1),
    "60 × 10, three ratings each": RaterStudy(60, 10, rater_variance=1, raters_each=3),
    "20 × 3, two replicates": RaterStudy(20, 3, rater_variance=1, replicates=2, interaction=0.5),
}
SHAPES = {
    **{name: {"distribution": name} for name in ("normal", "t5", "exponential")},
    **{f"0/1 at {p}": {"prevalence": p, "link": "identity"} for p in (0.1, 0.3)},
}


def coverage(fit, truth, methods):
    with warnings.catch_warnings(action="ignore"):
        results = [result for result in (fit() for _ in range(N_SAMPLES)) if result]
        return {
            m: np.mean([truth in r.measurement_error(method=m) for r in results]) for m in methods
        }


def with_raters(seed, name):
    study, rng = RATERS[name], np.random.default_rng(seed)
    estimator = RaterICC(**LONG, rater="rater", replicates=study.replicates > 1)
    found = coverage(
        lambda: estimator.fit(simulate(study, RHO, rng=rng)),
        np.sqrt(1 - RHO),
        ["satterthwaite", "generalized"],
    )
    return pd.DataFrame([{"design": name, **found}])


def without_normality(seed, shape, k, size):
    options, rng = SHAPES[shape], np.random.default_rng(seed)
    variance = options["prevalence"] * (1 - options["prevalence"]) if "link" in options else 1

    def fit():
        data = simulate([size] * k, RHO, rng=rng, **options)
        return BhargavaICC(**LONG).fit(data) if data.value.nunique() > 1 else None

    found = coverage(fit, np.sqrt(variance * (1 - RHO)), ["chi-square", "robust"])
    return pd.DataFrame([{"data": shape, "k": k, "size": size, **found}])


if __name__ == "__main__":
    print(run(with_raters, RATERS).round(3).to_string())
    found = run(without_normality, SHAPES, (20, 50), (2, 20))
    print(found.set_index(["data", "k", "size"]).unstack(["k", "size"]).round(3).to_string())
