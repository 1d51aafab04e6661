"""Measure the coverage of the intervals for kappa, and the size of its tests and comparisons.

python validation/kappa.py
"""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from error_rates import run

from iccstats import KappaICC

N_SAMPLES = 400
SHARES = {
    "two, even": (0.5, 0.5),
    "two, one rare": (0.88, 0.12),
    "five": (0.35, 0.3, 0.2, 0.1, 0.05),
}
# The number of raters, the share of gaps, the coefficient and the weights.
STUDIES = {
    "Cohen": (2, 0.0, "cohen", None),
    "Cohen, quadratic": (2, 0.0, "cohen", "quadratic"),
    "Fleiss, 4 raters": (4, 0.0, "fleiss", None),
    "Conger, gaps": (4, 0.25, "cohen", "linear"),
    "Krippendorff, gaps": (4, 0.25, "krippendorff", "ordinal"),
    "Gwet, gaps": (4, 0.25, "gwet", None),
}
# The number of clusters, and the least and the most subjects in one.
CLUSTERS = {
    "two eyes of 20": (20, 2, 2),
    "two eyes of 50": (50, 2, 2),
    "10 of 20": (10, 20, 20),
    "10 of 400": (10, 400, 400),
    "14 of 20": (14, 20, 20),
    "14 of 400": (14, 400, 400),
    "14 of 20 to 400": (14, 20, 400),
}


def rated(truth, k, shares, kappa, gaps, rng):
    """Each rating is the truth with probability √κ, and otherwise a guess with the same shares."""
    shape = len(truth), k
    guesses = rng.choice(len(shares), shape, p=shares)
    table = np.where(rng.random(shape) < np.sqrt(kappa), truth[:, None], guesses)
    return pd.DataFrame(np.where(rng.random(shape) < gaps, np.nan, table)).rename_axis("subject")


def fits(n, shares, study, kappa, rng, n_fits=1):
    """Fits to the same subjects. A sample with only one category is drawn again."""
    k, gaps, coefficient, weights = STUDIES[study]
    estimator = KappaICC(
        layout="wide", coefficient=coefficient, weights=weights, categories=range(len(shares))
    )
    while True:
        truth = rng.choice(len(shares), n, p=shares)
        try:
            return [estimator.fit(rated(truth, k, shares, kappa, gaps, rng)) for _ in range(n_fits)]
        except ValueError as error:
            if "only one category" not in str(error):
                raise


def coverage(seed, study, categories, n, kappa):
    rng, shares = np.random.default_rng(seed), np.array(SHARES[categories])
    truth = kappa
    if study.startswith("Gwet"):
        spread = 1 - shares @ shares
        truth = 1 - (1 - kappa) * spread / (1 - spread / (len(shares) - 1))
    with warnings.catch_warnings(action="ignore"):
        results = [fits(n, shares, study, kappa, rng)[0] for _ in range(N_SAMPLES)]
        rates = {
            method: np.mean([truth in each.conf_int_rho(method=method) for each in results])
            for method in ("beta", "wald")
        }
    return pd.DataFrame(
        [{"study": study, "categories": categories, "n": n, "kappa": kappa} | rates]
    )


def weighted_coverage(seed, weights, misses, n, accuracy):
    """Two raters give one of five grades. A miss is a neighbouring grade, or a random guess."""
    rng = np.random.default_rng(seed)
    shares = np.array(SHARES["five"])
    gaps = np.abs(np.arange(5)[:, None] - np.arange(5))
    wrong = (gaps == 1) / np.sum(gaps == 1, axis=1, keepdims=True) if misses == "near" else shares
    given_truth = accuracy * np.eye(5) + (1 - accuracy) * wrong
    joint = given_truth.T @ (shares[:, None] * given_truth)
    margin = joint.sum(axis=0)
    distance = gaps if weights == "linear" else gaps**2
    kappa = 1 - np.sum(joint * distance) / (margin @ distance @ margin)

    estimator = KappaICC(layout="wide", weights=weights, categories=range(5))
    covered = []
    with warnings.catch_warnings(action="ignore"):
        for _ in range(N_SAMPLES):
            pairs = np.divmod(rng.choice(25, n, p=joint.ravel()), 5)
            covered.append(kappa in estimator.fit(pd.DataFrame(np.transpose(pairs))).conf_int_rho())
    setting = {"weights": weights, "misses": misses, "n": n, "kappa": kappa}
    return pd.DataFrame([setting | {"beta": np.mean(covered)}])


def clustered_coverage(seed, design, weights, accuracy):
    """Two raters give one of five grades, and are more accurate in some clusters than in others.

    A cluster's accuracy has a beta distribution with this mean, so kappa is its mean square. Each
    subject has its cluster's grade with probability 0.7, and otherwise one of its own.
    """
    rng = np.random.default_rng(seed)
    shares = SHARES["five"]
    n_clusters, least, most = CLUSTERS[design]
    sizes = np.geomspace(least, most, n_clusters).round().astype(int)
    clusters = np.repeat(np.arange(n_clusters), sizes)
    n = len(clusters)
    kappa = accuracy**2 + accuracy * (1 - accuracy) / 4

    estimator = KappaICC(layout="wide", weights=weights, categories=range(5))
    covered = []
    with warnings.catch_warnings(action="ignore"):
        for _ in range(N_SAMPLES):
            shared = rng.choice(5, n_clusters, p=shares)[clusters]
            truth = np.where(rng.random(n) < 0.7, shared, rng.choice(5, n, p=shares))
            own = rng.beta(3 * accuracy, 3 * (1 - accuracy), n_clusters)[clusters, None]
            independent = estimator.fit(rated(truth, 2, shares, own**2, 0.0, rng))
            result = replace(independent, _design=replace(independent._design, clusters=clusters))
            covered.append([kappa in each.conf_int_rho() for each in (result, independent)])
    rates = dict(zip(["clustered", "independent"], np.mean(covered, axis=0), strict=True))
    return pd.DataFrame([{"design": design, "weights": weights or "none", "kappa": kappa} | rates])


def size(seed, study, categories, n):
    rng, shares = np.random.default_rng(seed), SHARES[categories]
    rejections = []
    with warnings.catch_warnings(action="ignore"):
        for _ in range(N_SAMPLES):
            first, again = fits(n, shares, study, 0.6, rng, n_fits=2)
            [other], [chance] = (fits(n, shares, study, kappa, rng) for kappa in (0.6, 0.0))
            tests = first.test_equal(other), first.test_equal(again, paired=True), chance.test_rho()
            rejections.append([test.pvalue <= 0.05 for test in tests])
    rates = dict(zip(["independent", "paired", "kappa is 0"], np.mean(rejections, 0), strict=True))
    return pd.DataFrame([{"study": study, "categories": categories, "n": n} | rates])


if __name__ == "__main__":
    found = run(coverage, STUDIES, SHARES, (20, 100), (0.4, 0.85))
    print(found.groupby("study")[["beta", "wald"]].agg(["min", "mean", "max"]).round(3))
    print(found.nsmallest(5, "beta"))
    compared = ["Cohen", "Fleiss, 4 raters", "Cohen, quadratic"]
    print(run(size, compared, SHARES, (25, 100)).round(3).to_string())
    accuracies = 0.65, 0.8, 0.87, 0.92, 0.95
    settings = ("linear", "quadratic"), ("near", "guess"), (20, 30, 50, 150), accuracies
    print(run(weighted_coverage, *settings).round(3).to_string())
    print(run(clustered_coverage, CLUSTERS, (None, "quadratic"), (0.6, 0.85)).round(3).to_string())
