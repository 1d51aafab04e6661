import tracemalloc

import numpy as np
import pytest
from pytest import approx

import iccstats
from iccstats import RandomSizes, calibrate
from tests.helpers import fit, margin

pytestmark = pytest.mark.filterwarnings(
    "ignore::iccstats.BoundaryWarning", "ignore::iccstats.AssumptionWarning"
)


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
