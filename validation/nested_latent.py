"""Coverage of the default 95% intervals of three latent levels.

python validation/nested_latent.py [samples a cell]

An interval covers a value if its test does not reject it, which is quicker to find than its limits.
The variances are 0.3 and 0.4, and each outer group has 2 to 6 inner ones.
"""

import sys
import warnings
from itertools import product

import numpy as np
import pandas as pd
from scipy import special

from iccstats import NestedICC

OUTER, INNER, THETA = 0.3, 0.4, 3.0


def sample(rng, distribution, n_outer, size, is_adjusted):
    """The data, and the true latent variance within inner groups."""
    parents = np.arange(n_outer).repeat(rng.integers(2, 7, n_outer))
    inner = np.arange(len(parents)).repeat(1 + rng.poisson(size - 1, len(parents)))
    outer = parents[inner]
    data = pd.DataFrame({"outer": outer, "inner": inner})
    # A covariate at each level.
    data = data.assign(a=outer % 2, b=inner % 2, c=rng.integers(2, size=len(inner)))
    eta = 0.3 * is_adjusted * (data.a + data.b - data.c).to_numpy()
    effects = rng.normal(0, OUTER**0.5, n_outer)[outer]
    effects += rng.normal(0, INNER**0.5, len(parents))[inner]
    if distribution == "binomial":
        return data.assign(y=rng.binomial(1, special.expit(eta + effects - 0.7))), np.pi**2 / 3
    counts = rng.negative_binomial(THETA, THETA / (THETA + np.exp(eta + effects + 0.5)))
    mean = np.exp(eta + 0.5 + (OUTER + INNER) / 2).mean()
    return data.assign(y=counts), np.log1p(1 / mean + 1 / THETA)


def covers(rng, distribution, n_outer, size, is_adjusted):
    """Whether the intervals of the outer ICC, the inner ICC and the inner share cover."""
    data, within = sample(rng, distribution, n_outer, size, is_adjusted)
    covariates = ["a", "b", "c"] if is_adjusted else None
    icc = NestedICC(
        value="y", groups=["outer", "inner"], distribution=distribution, covariates=covariates
    )
    outer, inner = icc.fit(data).values()
    truths = np.array([OUTER, OUTER + INNER, INNER]) / (OUTER + INNER + within)
    results = outer, inner, inner._of_inner_share
    return [each.test_rho(rho).pvalue >= 0.05 for each, rho in zip(results, truths, strict=True)]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    n_samples = int(sys.argv[1]) if sys.argv[1:] else 1000
    print("distribution, outer groups, inner size, covariates: outer ICC, inner ICC, inner share")
    cells = [*product(["binomial"], [10, 40], [3, 30], [False, True])]
    cells += product(["negative-binomial"], [10], [3], [False, True])
    cells += [("binomial", 5, 30, False), ("negative-binomial", 5, 10, False)]
    cells += [("binomial", 20, 30, False), ("negative-binomial", 20, 3, False)]
    for seed, cell in enumerate(cells):
        rng = np.random.default_rng(seed)
        found = np.mean([covers(rng, *cell) for _ in range(n_samples)], axis=0)
        print(cell, found.round(3), flush=True)
