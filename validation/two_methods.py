"""How often each model of limits of agreement is chosen, and the coverage of its 95% intervals.

Run `python validation/two_methods.py [samples]`. Each sample goes through the default analysis, so
a wrong choice of model counts against the coverage.
"""

import sys
from collections import defaultdict

import numpy as np
import pandas as pd
from scipy import stats

from iccstats import limits_of_agreement
from iccstats._numerics.limit_models import MODELS

Z = stats.norm.ppf(0.975)
LEVEL = 80
# The intercept and the slope of the first method's true value on the second's.
LINES = {"difference": (2, 1), "ratio": (0, 1.07), "regression": (8, 0.9)}
SD, CV = 2, 0.08 / np.sqrt(2)


def draw(rng, model, n):
    """True values from 15 to 200, with equal errors for the two methods."""
    true = np.exp(rng.uniform(np.log(15), np.log(200), n))
    intercept, slope = LINES[model]
    values = np.stack([intercept + slope * true, true])
    errors = rng.standard_normal((2, n))
    return values * np.exp(CV * errors) if model == "ratio" else values + SD * errors


def truths(rng, model):
    """The figures of the population. Those without a formula come from two million pairs."""
    intercept, slope = LINES[model]
    y, x = draw(rng, model, 2_000_000)
    if model == "ratio":
        ratios = slope * np.exp(np.array([0, Z]) * np.sqrt(2) * CV)
        bias, upper = 2 * LEVEL * (ratios - 1) / (ratios + 1)
    else:
        line = np.polyfit((x + y) / 2, y - x, 1)
        bias = np.polyval(line, LEVEL)
        upper = bias + Z * np.std(y - x - np.polyval(line, (x + y) / 2))
    return {
        "bias": bias,
        "upper limit": upper,
        "share within": 100 * np.mean(np.abs(y - x) <= 0.15 * x),
        "concordance": 1 - np.mean((y - x) ** 2) / (x.var() + y.var() + np.mean(y - x) ** 2),
        "intercept": intercept,
        "slope": slope,
        "bias_at": intercept + (slope - 1) * LEVEL,
    }


def intervals(limits, has_bootstrap):
    """Each interval, with its method and the name of its true value."""
    row = limits.at(LEVEL).iloc[0]
    yield "", "bias", (row.bias_low, row.bias_high)
    yield "", "upper limit", (row.upper_low, row.upper_high)
    yield "", "share within", limits.share_within("15%")
    yield "", "concordance", limits.concordance()
    for method in ("passing-bablok", "deming"):
        line = limits.regression(method)
        yield method, "intercept", line.intercept
        yield method, "slope", line.slope
        if method == "deming" or has_bootstrap:
            yield method, "bias_at", line.bias_at(LEVEL)


def main(n_samples):
    rng = np.random.default_rng(1)
    table = {}
    for model in MODELS:
        true = truths(rng, model)
        for n in (15, 40, 100):
            outcomes = defaultdict(list)
            for sample in range(n_samples):
                y, x = draw(rng, model, n)
                limits = limits_of_agreement({"y": y, "x": x}, "y", "x", check_data=False)
                for each in MODELS:
                    outcomes[f"chose {each}"].append(limits.model == each)
                # The bootstrap takes far longer than the rest.
                for method, name, (low, high) in intervals(limits, sample % 10 == 0):
                    outcomes[f"{method} {name}".strip()].append(low <= true[name] <= high)
            table[model, n] = {name: np.mean(each) for name, each in outcomes.items()}
    print(pd.DataFrame(table).round(3).to_string())


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 300)
