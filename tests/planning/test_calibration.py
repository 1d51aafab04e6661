import tracemalloc

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import iccstats
from iccstats import RandomSizes, calibrate
from iccstats._methods import COMPARISONS, ONE_SAMPLE
from iccstats._planning.calibration import batches
from iccstats._planning.designs import truths
from tests.helpers import fit, margin

pytestmark = pytest.mark.filterwarnings(
    "ignore::iccstats.BoundaryWarning", "ignore::iccstats.AssumptionWarning"
)


def refit(design, rho, estimator, n):
    """The samples that calibrate draws with seed 5 when the jackknife is among its methods."""
    with np.errstate(all="ignore"):
        (samples,) = batches(truths(design, rho, None), ["jackknife"], n, np.random.default_rng(5))
    for i in range(n):
        families = [sample.families for sample in samples]
        tables = [
            {"count": f.sizes, "mean": f.means[i], "var": f.within[i] / (f.sizes - 1)}
            for f in families
        ]
        yield [estimator().fit_summaries(pd.DataFrame(table)) for table in tables]


def test_one_population_gives_what_fit_gives_on_the_same_samples():
    design = [2, 3, 3, 4, 5, 7]
    methods = {name: entry for name, entry in ONE_SAMPLE.items() if name != "mcgraw-wong"}
    rates = calibrate(
        design, 0.5, method=list(methods), alpha=0.3, threshold=2, n_samples=12, rng=5
    )
    for name, entry in methods.items():
        estimator = iccstats.ReferencePosteriorICC if entry.bayesian else iccstats.SrivastavaICC
        results = [result for (result,) in refit(design, 0.5, estimator, 12)]
        if entry.interval:
            intervals = [result.conf_int_rho(0.3, method=name) for result in results]
            assert rates.coverage[name] == np.mean([0.5 in interval for interval in intervals])
            assert rates.mean_length[name] == approx(np.mean(np.diff(intervals)))
        if entry.test:
            tests = [result.test_rho(method=name) for result in results]
            limit = {"brc": 2, "ibf": 0}.get(name)
            rejects = [t.pvalue <= 0.3 if limit is None else t.statistic > limit for t in tests]
            assert rates.rejection_rate[name] == np.mean(rejects)


def test_two_populations_give_what_fit_gives_on_the_same_samples():
    design, rho = [[3] * 8, [5] * 6], [0.4, 0.6]
    names = [name for name in COMPARISONS if name != "bootstrap"]
    rates = calibrate(design, rho, method=names, alpha=0.4, n_samples=12, rng=5)
    pairs = list(refit(design, rho, iccstats.SrivastavaICC, 12))
    for name in names:
        rejects = [a.test_equal(b, method=name).pvalue <= 0.4 for a, b in pairs]
        assert rates.rejection_rate[name] == np.mean(rejects)
        if COMPARISONS[name].interval:
            lengths = np.diff([a.conf_int_diff(b, 0.4, method=name) for a, b in pairs])
            assert rates.mean_length[name] == approx(np.nanmean(lengths))


@pytest.mark.parametrize("design", [[1, 2, 2, 9], RandomSizes(5)], ids=str)
@pytest.mark.parametrize("method", ["exact", ["exact", "jackknife"]], ids=str)
def test_the_exact_method_is_exact_however_the_samples_are_drawn(design, method):
    row = calibrate(design, -0.05, null=-0.05, method=method).loc["exact"]
    assert (row.rejection_rate, row.coverage) == approx((0.05, 0.95), abs=margin(0.05, 10_000))
    assert row.coverage_se == approx(np.sqrt(row.coverage * (1 - row.coverage) / 10_000))
    assert row.null_is_true


@pytest.mark.parametrize("k", [5, 30])
def test_defaults_hold_with_unequal_variances(k):
    size = calibrate(RandomSizes(k), 0.5, variance=[1, 4], intervals=False).rejection_rate.item()
    assert 0.04 < size < 0.06
    coverage = calibrate(RandomSizes(k), [0.1, 0.9], n_samples=2000).coverage.item()
    assert coverage > 0.95 - margin(0.95, 2000)


@pytest.mark.parametrize("distribution", ["t5", "exponential"])
def test_jackknife_survives_data_that_are_not_normal(distribution):
    options = {"method": ["pivot", "jackknife"], "distribution": distribution, "intervals": False}
    sizes = calibrate(RandomSizes(30), [0.5, 0.5], **options).rejection_rate
    assert sizes["jackknife"] < 0.08 < 0.11 < sizes["pivot"]


def test_undefined_samples_are_counted():
    rates = calibrate(
        RandomSizes(5), [0.1, 0.1], method=["lrt", "pivot"], intervals=False, n_samples=1000
    )
    assert 0.3 < rates.undefined["lrt"] < 0.5  # either of two samples lacks a maximum
    assert rates.undefined["pivot"] == 0


def test_designs_of_results():
    arms = fit(iccstats.GroupedEquicorrelationMLE, "rat_pups", by="Treatment")
    assert not calibrate(arms, n_samples=50).null_is_true.item()
    assert calibrate(
        arms, 0.5, variance=1, hypothesis="both", n_samples=9, n_resamples=9
    ).index == ["bootstrap"]
    rate = calibrate(arms["High"], null=0.5).rejection_rate.item()
    assert rate == approx(iccstats.power(arms["High"].rho, sizes=arms["High"], null=0.5), abs=0.017)


def test_memory_does_not_grow_with_the_number_of_samples():
    tracemalloc.start()
    calibrate([3] * 2000, 0.3, method="jackknife", n_samples=4000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 60e6  # one array of all the family means would take 64 MB


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rho": [0.1, 0.2], "method": "w*"}, "one size"),
        ({"rho": [0.1, 0.2], "variance": [1, 2, 3]}, "2 values for 3"),
        ({"rho": [0.1, 0.2], "null": 0.1}, "one population"),
        ({"rho": 0.1, "method": "pivot"}, "Choose from"),
        ({"rho": 0.1, "hypothesis": "both"}, "two or more"),
        ({"rho": -0.4}, "not possible"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        calibrate([2, 3, 4], **options)
