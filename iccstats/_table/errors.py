"""The columns of `icc_table` for the standard error of measurement and the detectable change."""

from collections.abc import Hashable, Iterable

import numpy as np

from iccstats._designs import Design
from iccstats._designs.base import Estimate
from iccstats._methods import Refusal
from iccstats._methods.measurement import change_factor, error_interval, error_method
from iccstats._notes import listing
from iccstats._typing import Array

_NAMES = ("sem", "sem_low", "sem_high", "mdc", "mdc_low", "mdc_high")
_LEVEL = 0.95  # of the detectable change, whatever the level of its interval


def suffixes(labels: Iterable[Hashable]) -> list[str]:
    """The endings of the populations' own columns. A single population has none."""
    endings = [f"_{label}" for label in labels]
    return endings if len(endings) > 1 else [""]


def error_columns(labels: Iterable[Hashable]) -> list[str]:
    """The names of the columns, for each population in turn."""
    names = [name + suffix for suffix in suffixes(labels) for name in _NAMES]
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise ValueError(
            f"The labels in by would give two columns the same name: {listing(repeated)}. Rename "
            'the populations whose labels begin with "low_" or "high_".'
        )
    return names


def error_figures(
    design: Design, found: Estimate, alpha: float, method: str | None
) -> tuple[dict[str, Array], str]:
    """One population's columns for a batch, and the reason if they have no limits.

    `method` is the one that was asked for ρ.
    """
    method = error_method(method, design)
    variance, reason = found.var_within, ""
    try:
        low, high = error_interval(design, variance, alpha, method)[:2]
    except Refusal as refusal:
        low, high, reason = np.array(np.nan), np.array(np.nan), str(refusal)
    sem = [np.where(np.isnan(found.rho), np.nan, each) for each in (np.sqrt(variance), low, high)]
    mdc = [change_factor(_LEVEL) * each for each in sem]
    return dict(zip(_NAMES, sem + mdc, strict=True)), reason
