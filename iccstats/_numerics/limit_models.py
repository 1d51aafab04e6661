"""Whether limits of agreement are flat, a ratio or a line: equation (9.6) of docs/methods.md."""

from typing import NamedTuple

import numpy as np

from iccstats._numerics.agreement import ROUNDING
from iccstats._typing import Array

MODELS = ("difference", "ratio", "regression")
_RATIO_PENALTY = 2.0
_LINE_PENALTY = 3.3
_WEAKEST_LINE = 0.1  # the share of the differences' variance that a line must explain
_LEAST_UNEXPLAINED = 1e-12  # less is rounding error
_FEWEST_TO_CHOOSE = 5  # a line fits fewer subjects well by chance


class ModelFits(NamedTuple):
    """The fits of the ratio and of the line, for each outcome.

    A gain is a log-likelihood less that of flat limits. `best` is a position in `MODELS`.
    """

    best: Array
    ratio_gain: Array
    line_gain: Array
    log_bias: Array
    log_sd: Array
    intercept: Array
    slope: Array
    residual_sd: Array


def fit_models(first: Array, second: Array, may_be_ratio: Array) -> ModelFits:
    """Fit the models to two methods' values, with a row for each subject. NaN is a gap."""
    differences = first - second
    is_known = ~np.isnan(differences)
    has_gaps = not is_known.all()
    n = is_known.sum(axis=0)

    def centred(values: Array) -> tuple[Array, Array]:
        mean = (np.where(is_known, values, 0) if has_gaps else values).sum(axis=0) / n
        return mean, np.where(is_known, values - mean, 0) if has_gaps else values - mean

    def products(one: Array, other: Array) -> Array:
        return np.asarray(np.einsum("i...,i...->...", one, other))

    levels = (first + second) / 2
    bias, deviations = centred(differences)
    centre, distances = centred(levels)
    ss = products(deviations, deviations)
    level_ss = products(distances, distances)
    slope = products(deviations, distances) / level_ss
    explained = slope**2 * level_ss / ss
    line_gain = -n / 2 * np.log(np.maximum(1 - explained, _LEAST_UNEXPLAINED))

    log_bias, log_deviations = centred(np.log(first / second))
    log_ss = products(log_deviations, log_deviations)
    # At a given mean of the pair, the log ratio changes with the difference at the rate mean/xy.
    jacobian, _ = centred(np.log(first / levels * second))
    ratio_gain = n / 2 * np.log(ss / np.maximum(log_ss, n * ROUNDING**2)) - n * jacobian

    rounding = ROUNDING**2 * (level_ss + n * (centre**2 + bias**2))
    can_choose = (n >= _FEWEST_TO_CHOOSE) & (ss > rounding)
    has_line = can_choose & (level_ss > rounding) & (explained > _WEAKEST_LINE)
    merits = [
        np.zeros_like(ss),
        np.where(can_choose & may_be_ratio, ratio_gain - _RATIO_PENALTY, -np.inf),
        np.where(has_line, line_gain - _LINE_PENALTY, -np.inf),
    ]
    return ModelFits(
        best=np.argmax(merits, axis=0),
        ratio_gain=ratio_gain,
        line_gain=line_gain,
        log_bias=log_bias,
        log_sd=np.sqrt(log_ss / (n - 1)),
        intercept=bias - slope * centre,
        slope=slope,
        residual_sd=np.sqrt(np.maximum(ss - slope**2 * level_ss, 0) / (n - 2)),
    )


def difference_at(levels: Array, ratio: float | Array) -> Array:
    """The difference of two readings that have this ratio, and whose mean is each level."""
    return np.asarray(2 * levels * (1 - 2 / (ratio + 1)))
