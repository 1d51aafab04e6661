"""Coverage of the 95% intervals for the limits of agreement.

Run `python validation/agreement.py [samples]`.
"""

import sys
from functools import partial
from itertools import product

import numpy as np

from iccstats._numerics.agreement import SubjectDifferences
from iccstats._studies.raters.panel import RatedCells

BIAS, ERRORS, INTERACTION = 2.0, np.array([1.0, 2.0]), 1.0
LIMIT = BIAS + 1.959964 * np.sqrt((ERRORS**2).sum() + 2 * INTERACTION**2)
# Each draws values with a mean of 0 and a variance of 1.
DISTRIBUTIONS = {
    "normal": lambda rng, shape: rng.standard_normal(shape),
    "t(5)": lambda rng, shape: rng.standard_t(5, shape) / np.sqrt(5 / 3),
    "exponential": lambda rng, shape: rng.standard_exponential(shape) - 1,
    "log-normal": lambda rng, shape: (
        (rng.lognormal(0, 0.5, shape) / np.exp(0.125) - 1) / np.sqrt(np.expm1(0.25))
    ),
    "5% outliers": lambda rng, shape: (
        rng.normal(0, np.where(rng.random(shape) < 0.05, 3, 1)) / np.sqrt(1.4)
    ),
}


def cells(rng, n, fewest, most):
    """Normal ratings by two raters of unequal precision, with so many replicates in a cell."""
    counts = rng.integers(fewest, most + 1, (n, 2))
    means = rng.normal(50, 5, (n, 1)) + np.array([BIAS, 0]) + rng.normal(0, INTERACTION, (n, 2))
    means += rng.normal(0, ERRORS / np.sqrt(counts))
    within_ss = ERRORS**2 * rng.gamma((counts - 1) / 2, 2)
    subjects, raters = np.divmod(np.arange(2 * n), 2)
    return RatedCells(subjects, raters, means.ravel(), counts.ravel(), within_ss.ravel())


def intervals(found):
    """The conventional intervals and those of the default, each less the estimated bias."""
    conventional = found.conventional(0.95, 0.05, found.has_exact_interval)
    if not found.has_heavy_tails:
        return conventional, conventional
    return conventional, found.widened(conventional, 0.95, 0.05)[0]


def is_within(value, ends):
    return ends[0] <= value <= ends[1]


def main(n_samples):
    rng = np.random.default_rng(1)
    print("subjects replicates  bias  upper")
    for n in (10, 30, 100):
        for fewest, most in ((1, 1), (3, 3), (1, 4)):
            outcomes = []
            for _ in range(n_samples):
                table = cells(rng, n, fewest, most)
                found = table.differences(0, 1)
                _, default = intervals(found)
                outcomes.append(
                    [
                        abs(found.bias - BIAS) <= found.bias_margin(0.05),
                        is_within(LIMIT - found.bias, default.upper),
                    ]
                )
            rates = "  ".join(f"{rate:.3f}" for rate in np.mean(outcomes, axis=0))
            print(f"{n:8} {fewest:5} to {most}  {rates}", flush=True)


def repeated_pairs(n_samples):
    """The differences have a variance of 1, of which `share` lies between the subjects."""
    rng = np.random.default_rng(2)
    print("subjects pairs share  bias  upper  heavy tails")
    for n, (fewest, most), share in product((10, 30, 100), ((3, 3), (1, 10)), (0.1, 0.8)):
        covered = []
        for _ in range(n_samples):
            subjects = np.repeat(np.arange(n), rng.integers(fewest, most + 1, n))
            differences = rng.normal(BIAS, np.sqrt(share), n)[subjects]
            differences += rng.normal(0, np.sqrt(1 - share), len(subjects))
            found = SubjectDifferences.of_pairs(differences, subjects).summed(1.0)
            _, default = intervals(found)
            covered.append(
                [
                    abs(found.bias - BIAS) <= found.bias_margin(0.05),
                    is_within(BIAS + 1.959964 - found.bias, default.upper),
                    bool(found.has_heavy_tails),
                ]
            )
        rates = "  ".join(f"{rate:.3f}" for rate in np.mean(covered, axis=0))
        print(f"{n:8} {fewest} to {most:2} {share}  {rates}", flush=True)


def one_pair_each(draw, n):
    """The subjects' differences in this and the next two kinds of study have a variance of 1."""
    return SubjectDifferences(np.arange(n), draw(n))


def three_replicates(draw, n):
    """A third of the variance lies between the subjects, and the rest is the raters' errors."""
    errors = draw((2, n, 3)) * np.sqrt([2 / 15, 8 / 15])[:, None, None]
    first, second = errors.mean(axis=-1)
    means = draw(n) * np.sqrt(1 / 3) + first - second
    return SubjectDifferences(np.arange(n), means, np.full((2, n), 3), 3 * errors.var(axis=-1))


def three_pairs(draw, n):
    """Half of the variance lies between the subjects."""
    differences = (draw((n, 1)) + draw((n, 3))) * np.sqrt(1 / 2)
    return SubjectDifferences.of_pairs(differences.ravel(), np.arange(n).repeat(3))


def heavy_tails(n_samples):
    """The true limits are the mean ± 1.96 SD, whatever the distribution."""
    rng = np.random.default_rng(3)
    print("kind, distribution, subjects; the lower and the upper limit are covered by the")
    print("conventional interval, then by the default; the default is the conventional one")
    kinds = one_pair_each, three_replicates, three_pairs
    for kind, name, n in product(kinds, DISTRIBUTIONS, (15, 30, 100)):
        outcomes = []
        for _ in range(n_samples):
            found = kind(partial(DISTRIBUTIONS[name], rng), n).summed(1.0)
            conventional, default = intervals(found)
            outcomes.append(
                [
                    is_within(-1.959964 - found.bias, conventional.lower),
                    is_within(1.959964 - found.bias, conventional.upper),
                    is_within(-1.959964 - found.bias, default.lower),
                    is_within(1.959964 - found.bias, default.upper),
                    default == conventional,
                ]
            )
        rates = "  ".join(f"{rate:.3f}" for rate in np.mean(outcomes, axis=0))
        print(f"{kind.__name__:16} {name:11} {n:3}  {rates}", flush=True)


if __name__ == "__main__":
    n_samples = int(sys.argv[1]) if sys.argv[1:] else 2000
    main(n_samples)
    repeated_pairs(n_samples)
    heavy_tails(n_samples)
