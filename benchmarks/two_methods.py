"""The comparison of two methods, beside SciPy's Theil-Sen line and beside a smaller study."""

from functools import partial

import numpy as np
import pandas as pd
from measure import Row, best_times, megabytes
from scipy import stats

import iccstats


def _pairs(n):
    """Two methods whose errors are 8% of the value."""
    rng = np.random.default_rng(0)
    logs = rng.normal(3, 0.7, (n, 1)) + rng.normal(0, 0.08, (n, 2))
    return pd.DataFrame(np.exp(logs), columns=["a", "b"])


def _analyse(pairs):
    limits = iccstats.limits_of_agreement(pairs, "a", "b")
    return limits.report(acceptable="20%"), limits.concordance(), limits.regression("deming")


def two_methods():
    pairs = _pairs(5000)
    run = iccstats.limits_of_agreement(pairs, "a", "b").regression
    times = best_times(run, partial(stats.theilslopes, pairs.a, pairs.b))
    yield Row("Passing-Bablok regression, 5,000 pairs", "`theilslopes`", *times, 1, megabytes(run))

    runs = [partial(_analyse, _pairs(n)) for n in (1_000_000, 100_000)]
    label = "Limits of agreement, concordance and weighted Deming regression, 1M pairs"
    yield Row(label, "a tenth of them", *best_times(*runs), 15, megabytes(runs[0]))


CASES = [two_methods]
