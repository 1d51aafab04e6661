"""Measure the coverage of the intervals for absolute agreement, and the size of its comparisons.

python validation/raters.py

Except in `random_raters`, the data and the true values are made here, without any of the library's
simulation. The standard error of measurement (SEM) is measured on the same tables as ρ.
"""

import warnings

import numpy as np
import pandas as pd
from error_rates import run

from iccstats import RaterStudy, calibrate, icc_table

# Subjects, raters, and the raters of each subject.
TABLES = [(30, 2, 2), (100, 2, 2), (30, 3, 3), (60, 3, 2), (30, 10, 10), (60, 10, 3)]
RATER_VARIANCES = (0, 0.5, 2, 8)
RHOS = (0.3, 0.7)
# Subjects, raters, and the counts that a cell may have, each as likely as the others.
REPLICATED = {
    "10 × 3, two ratings": (10, 3, [2]),
    "30 × 2, two ratings": (30, 2, [2]),
    "30 × 2, 1 to 12 ratings": (30, 2, [1, 1, 1, 2, 12]),
}


def random_raters(seed, table, rater_variance, rho, n_samples=4000):
    study = RaterStudy(*table[:2], raters_each=table[2], rater_variance=rater_variance)
    options = {"n_samples": n_samples, "rng": seed, "progress": False}
    coverage = calibrate(study, rho, method=["generalized", "mcgraw-wong"], **options).coverage
    sizes = calibrate(
        study, [rho, rho], method=["generalized", "pivot"], intervals=False, **options
    ).rejection_rate
    figures = {
        "generalized": coverage["generalized"],
        "mcgraw-wong": coverage["mcgraw-wong"],
        "size, generalized": sizes["generalized"],
        "size, conventional": sizes["pivot"],
    }
    return pd.DataFrame(
        [{"table": str(table), "rater variance": rater_variance, "rho": rho, **figures}]
    )


def rows_of(table, rng):
    """The subject and the rater of each rating."""
    n_subjects, n_raters, raters_each = table
    ranks = rng.random((n_subjects, n_raters)).argsort()
    return np.nonzero(ranks < raters_each)


def ratings(rows, rho, rater_variance, variates, interaction=0, keeps_raters=True):
    """A column of ratings for each sample, and the true SEM. The error has a variance of 1.

    `variates(n)` draws n rows of standardised effects. Raters who are kept have evenly spaced
    biases, with exactly the stated variance.
    """
    subjects, raters = rows
    n_subjects = subjects.max() + 1
    n_raters = raters.max() + 1
    steps = np.arange(n_raters)[:, None]
    biases = steps / steps.std(ddof=1) if keeps_raters else variates(n_raters)
    error = rater_variance + interaction + 1
    values = variates(len(subjects)) + np.sqrt(rater_variance) * biases[raters]
    values += np.sqrt(error * rho / (1 - rho)) * variates(n_subjects)[subjects]
    values += np.sqrt(interaction) * variates(n_subjects * n_raters)[subjects * n_raters + raters]
    return values, np.sqrt(error)


def measured(values, rows, rho, sem, method, **options):
    """The coverage and the median length of the intervals for ρ and for the SEM."""
    with warnings.catch_warnings(action="ignore"):
        found = icc_table(
            values, groups=rows[0], rater=rows[1], method=method, measurement_error=True, **options
        )
    return {
        "method": method,
        "rho covered": ((found.low <= rho) & (rho <= found.high)).mean(),
        "rho length": (found.high - found.low).median(),
        "SEM covered": ((found.sem_low <= sem) & (sem <= found.sem_high)).mean(),
        "SEM length": (found.sem_high - found.sem_low).median() / sem,
    }


def raters_at_hand(seed, table, rater_variance, rho, n_samples=2000):
    rng = np.random.default_rng(seed)
    rows = rows_of(table, rng)
    values, sem = ratings(rows, rho, rater_variance, lambda n: rng.normal(size=(n, n_samples)))
    found = [measured(values, rows, rho, sem, method) for method in ("conditional", "mcgraw-wong")]
    return pd.DataFrame(found).assign(table=str(table), rater_variance=rater_variance, rho=rho)


def skewed(seed, table, rater_variance, rho, n_samples=2000):
    """Raters at hand, where the subjects' effects and the errors are exponential."""
    rng = np.random.default_rng(seed)
    rows = rows_of(table, rng)
    values, sem = ratings(
        rows, rho, rater_variance, lambda n: rng.exponential(size=(n, n_samples)) - 1
    )
    found = [measured(values, rows, rho, sem, method) for method in ("conditional", "robust")]
    return pd.DataFrame(found).assign(table=str(table), rater_variance=rater_variance, rho=rho)


def comparison(seed, table, rater_variance, rho, n_samples=1000):
    """How often two groups of subjects with the same raters and the same ρ are said to differ."""
    rng = np.random.default_rng(seed)
    subjects, raters = rows_of(table, rng)
    both = np.r_[subjects, subjects + table[0]], np.r_[raters, raters]
    values, _ = ratings(both, rho, rater_variance, lambda n: rng.normal(size=(n, n_samples)))
    with warnings.catch_warnings(action="ignore"):
        found = icc_table(
            values, groups=both[0], rater=both[1], by=both[0] // table[0], method="conditional"
        )
    return pd.DataFrame([{"table": str(table), "size": (found.equal_pvalue < 0.05).mean()}])


def with_replicates(seed, name, rater_variance, rho=0.5, n_samples=500):
    rng = np.random.default_rng(seed)
    n_subjects, n_raters, counts = REPLICATED[name]
    cells = np.indices((n_subjects, n_raters)).reshape(2, -1)
    rows = np.repeat(cells, rng.choice(counts, n_subjects * n_raters), axis=1)

    def variates(n):
        return rng.normal(size=(n, n_samples))

    found = []
    for method in ("conditional", "mls", "generalized"):
        values, sem = ratings(rows, rho, rater_variance, variates, 0.5, method == "conditional")
        found.append(measured(values, rows, rho, sem, method, replicates=True))
    return pd.DataFrame(found).assign(table=name, rater_variance=rater_variance, rho=rho)


def show(found):
    """Print every cell, and then the range of each figure over the cells of a table."""
    print(found.round(3).to_string())
    keys = [name for name in ("table", "method") if name in found]
    print(found.groupby(keys, sort=False).agg(["min", "max"]).round(3).to_string())


if __name__ == "__main__":
    for function in (random_raters, raters_at_hand, comparison):
        show(run(function, TABLES, RATER_VARIANCES, RHOS))
    show(run(skewed, [(30, 2, 2), (100, 2, 2), (30, 3, 3)], RATER_VARIANCES, RHOS))
    show(run(with_replicates, REPLICATED, (0, 0.5, 4)))
