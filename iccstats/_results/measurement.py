"""What ρ and the variances say about a measurement: its error, and the reliability of a mean."""

from dataclasses import replace

import numpy as np

from iccstats._arguments import probability, real
from iccstats._designs import Design
from iccstats._formats import count_text
from iccstats._formats import level as level_text
from iccstats._methods import measurement
from iccstats._notes import Publish
from iccstats._results.interval import Interval


def of_mean(single: Interval, n: float) -> Interval:
    """The reliability of the mean of n measurements, by Spearman and Brown's formula."""
    if real("n", n) < 1:
        raise ValueError(f"n must be at least 1; got {n!r}.")
    rho = np.array([*single, single.estimate])
    low, high, estimate = np.where(
        1 + (n - 1) * rho > 1e-14, n * rho / (1 + (n - 1) * rho), -np.inf
    ).tolist()
    notes = single.notes
    if np.isinf(low):
        notes += (
            f"The mean of {count_text(n)} has no reliability when rho is this far below 0, so it "
            "is shown as -inf.",
        )
    parameter = f"reliability of the mean of {count_text(n)}{single.parameter.removeprefix('rho')}"
    return replace(single, low=low, high=high, estimate=estimate, parameter=parameter, notes=notes)


def error_interval(
    design: Design, variance: float, alpha: float, method: str | None, label: str, publish: Publish
) -> Interval:
    """The standard error of measurement. `variance` is the estimate of all that counts as error."""
    alpha = probability("alpha", alpha)
    low, high, method, title, notes = measurement.error_interval(design, variance, alpha, method)
    estimate, parameter = float(np.sqrt(variance)), f"measurement error{label}"
    return Interval(
        float(low), float(high), estimate, alpha, method, parameter, title, publish(notes)
    )


def change_interval(error: Interval, level: float) -> Interval:
    """The least change between two measurements that their error is unlikely to explain."""
    factor = measurement.change_factor(probability("level", level))
    low, high, estimate = (factor * figure for figure in (*error, error.estimate))
    parameter = error.parameter.replace(
        "measurement error", f"change detectable at {level_text(1 - level)}", 1
    )
    return replace(error, low=low, high=high, estimate=estimate, parameter=parameter)
