"""The tables of methods and estimators, and the one route by which they meet a design."""

from iccstats._methods.estimators import ESTIMATORS, estimate
from iccstats._methods.record import (
    HYPOTHESES,
    Answer,
    Method,
    Options,
    Outcome,
    default_options,
    for_comparison,
)
from iccstats._methods.route import METHODS, Refusal, apply, obstacle, select

__all__ = [
    "ESTIMATORS",
    "HYPOTHESES",
    "METHODS",
    "Answer",
    "Method",
    "Options",
    "Outcome",
    "Refusal",
    "apply",
    "default_options",
    "estimate",
    "for_comparison",
    "obstacle",
    "select",
]
