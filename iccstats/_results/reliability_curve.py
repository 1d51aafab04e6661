"""The figures that the plot of a result's reliability shows."""

from typing import TYPE_CHECKING

import numpy as np

from iccstats._display.pen import interval_name
from iccstats._display.reliability_plot import TARGET, counts_to_plot, reliability_curves
from iccstats._notes import announce
from iccstats._results import measurement
from iccstats._results.inference import RhoInference

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_reliability(
    single: RhoInference, alpha: float, method: str | None, ax: "Axes | None"
) -> "Axes":
    """Draw ``reliability(n)`` against n, given the result for a single measurement."""
    interval = single._interval(alpha, method, publish=announce)
    design, words, coefficient = single._design, single._words, single._coefficient
    studied, needed = float(design.base.typical_count), measurement.count_needed(interval, TARGET)
    counts = counts_to_plot(studied, needed)
    found = [measurement.of_mean_in(design, single._options(), interval, n) for n in counts]
    figures = np.array([[each.estimate, each.low, each.high] for each in found])
    # The symbol tells agreement from consistency, which a plain ICC has no need of.
    symbol = "" if coefficient.symbol == "ICC" else f", from {coefficient.symbol}"
    scale = f", on {coefficient.scale}" if coefficient.scale else ""
    return reliability_curves(
        counts,
        {"": figures},
        coefficient.counted(words),
        f"reliability{words.of_outcome}{symbol}{scale},",
        interval_name(interval),
        ax,
        studied=studied,
        needed=needed,
    )
