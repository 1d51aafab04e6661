"""The tables from a method's name to its numerics, shared by results and simulations."""

from iccstats._methods.base import Options, Outcome, default_interval, has_exact_pivot
from iccstats._methods.comparisons import COMPARISONS, HYPOTHESES
from iccstats._methods.one_sample import ONE_SAMPLE, curve_test

__all__ = [
    "COMPARISONS",
    "HYPOTHESES",
    "ONE_SAMPLE",
    "Options",
    "Outcome",
    "curve_test",
    "default_interval",
    "has_exact_pivot",
]
