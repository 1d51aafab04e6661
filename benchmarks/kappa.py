"""Agreement on categories, beside scikit-learn and beside a smaller study of the same shape."""

from functools import partial

import numpy as np
import pandas as pd
from measure import LONG, Row, best_times, fit, megabytes, peak_bytes
from sklearn.metrics import cohen_kappa_score

import iccstats


def _ratings(n_subjects, n_each, n_categories=5):
    """Seven ratings in ten are right, and the others are guesses."""
    rng, shape = np.random.default_rng(0), (n_subjects, n_each)
    truth = rng.integers(0, n_categories, (n_subjects, 1))
    return np.where(rng.random(shape) < 0.7, truth, rng.integers(0, n_categories, shape))


def _annotations(n_rows):
    """Four labels for each item, from a crowd in which each annotator gives about a hundred."""
    n_items = n_rows // 4
    teams = np.random.default_rng(1).integers(0, n_rows // 400, (n_items, 4))
    return pd.DataFrame(
        {
            "group": np.arange(n_items).repeat(4),
            "rater": (4 * teams + np.arange(4)).ravel(),
            "value": _ratings(n_items, 4).ravel(),
        }
    )


def kappa():
    pairs = pd.DataFrame(_ratings(1_000_000, 2), columns=["a", "b"])
    run = partial(fit, iccstats.KappaICC(layout="wide"), pairs)
    times = best_times(run, partial(cohen_kappa_score, pairs.a, pairs.b), repeats=5)
    yield Row("`KappaICC`, 1M pairs", "`cohen_kappa_score`, no interval", *times, 1, megabytes(run))

    estimator = iccstats.KappaICC(**LONG, rater="rater", coefficient="krippendorff")
    runs = [partial(fit, estimator, _annotations(n)) for n in (1_000_000, 100_000)]
    larger, smaller = map(peak_bytes, runs)
    memory = f"{larger / 1e6:.0f} MB (a tenth: {smaller / 1e6:.0f})"
    label = "`KappaICC`, 1M labels by 10,000 annotators"
    yield Row(label, "a tenth of them", *best_times(*runs), 15, memory, larger < 15 * smaller)

    estimator = iccstats.KappaICC(weights="linear", categories=range(1000))
    fewer = iccstats.KappaICC(weights="linear", categories=range(100))
    run = partial(fit, estimator, _ratings(30_000, 2, 1000))
    times = best_times(run, partial(fit, fewer, _ratings(30_000, 2, 100)))
    yield Row("`KappaICC`, weights for 1,000 grades", "a tenth of them", *times, 10, megabytes(run))


CASES = [kappa]
