"""The plot of the reliability of a mean against the number of days, raters or items in it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from iccstats._display.nouns import Noun
from iccstats._display.parts import Limits
from iccstats._display.pen import interval_name
from iccstats._display.plots import ACCENT, MAIN, MUTED, finished, new_axes, plain_text
from iccstats._formats import count_text
from iccstats._typing import Array

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

_COLOURS = (MAIN, ACCENT, "#009E73", "#CC79A7", "#E69F00", "#000000")
_MARKERS = "os^Dvx"
MOST_LINES = len(_COLOURS)
TARGET = 0.8
_MOST_COUNTS = 40


def counts_to_plot(studied: float, needed: Limits | None) -> Array:
    """Whole numbers from 1 to twice the study's, and past the number needed unless that is far."""
    last = max(2 * studied, 10)
    if needed is not None and needed.estimate <= 5 * last:
        last = max(last, 1.2 * needed.estimate)
    last = math.ceil(last)
    if last <= _MOST_COUNTS:
        return np.arange(1.0, last + 1)
    return np.union1d(np.geomspace(1, last, _MOST_COUNTS).round(), [round(studied)])


def reliability_curves(
    counts: Array,
    lines: Mapping[str, Array],
    counted: Noun,
    what: str,
    interval: str,
    ax: Axes | None,
    *,
    studied: float | None = None,
    needed: Limits | None = None,
) -> Axes:
    """Reliability against the number that is averaged. A line has rows of estimate, low and high.

    `interval` is the name of the intervals, and `needed` is the number that reaches `TARGET`. One
    line has a band for its intervals. Bands would hide each other, so several lines have bars,
    which are moved a little sideways. The lines stay at their counts.
    """
    ax = new_axes(ax, (6.4, 4.4))
    from matplotlib.ticker import MaxNLocator
    from matplotlib.transforms import ScaledTranslation

    # Bars stand at the counts that are nearest to evenly spaced ones.
    even = np.linspace(counts[0], counts[-1], 10)
    marked = np.unique(np.abs(counts[:, None] - even).argmin(axis=0))
    bottom = _bottom(np.array(list(lines.values())))
    entries: dict[str, Artist] = {}
    for position, (label, figures) in enumerate(lines.items()):
        colour = _COLOURS[position]
        estimate = figures[:, 0]
        low, high = np.maximum(figures[:, 1:].T, bottom)
        [line] = ax.plot(
            counts,
            estimate,
            color=colour,
            marker=_MARKERS[position],
            markersize=4,
            markevery=None if counts[-1] <= _MOST_COUNTS else marked.tolist(),
        )
        if label:
            entries[label] = line
        if len(lines) == 1:
            ax.fill_between(counts, low, high, color=colour, alpha=0.15, linewidth=0)
        else:
            inches = 0.055 * (position - (len(lines) - 1) / 2)
            moved = ax.transData + ScaledTranslation(inches, 0, ax.figure.dpi_scale_trans)
            bars = counts[marked], low[marked], high[marked]
            ax.vlines(*bars, color=colour, linewidth=1, alpha=0.7, transform=moved)
        if len(cut := counts[marked][figures[marked, 1] < bottom]):
            [entries["continues below the axis"]] = ax.plot(
                cut, [bottom] * len(cut), "v", color=colour, markersize=5, clip_on=False
            )
    if studied is not None and counts[0] <= studied <= counts[-1]:
        typically = "typically " if studied % 1 else ""
        label = f"this study: {typically}{counted.counted(round(studied, 1))}"
        entries[label] = ax.axvline(studied, color=MUTED, linewidth=0.9, linestyle="--")
    if needed is not None:
        label = _on_target(needed, counted)
        entries[label] = ax.axhline(TARGET, color=ACCENT, linewidth=1, linestyle=":")
    ax.xaxis.set_major_locator(MaxNLocator(11, integer=True, steps=[1, 2, 5, 10]))
    margin = min(0.05 * (counts[-1] - counts[0]), 0.9 * counts[0])
    ax.set(
        xlabel=f"number of {plain_text(counted.many)} averaged over",
        ylabel=f"{plain_text(what)}\nwith its {interval}",
        xlim=(counts[0] - margin, counts[-1] + 0.03 * (counts[-1] - counts[0])),
        ylim=(bottom, 1.02),
    )
    return finished(ax, entries, 4)


def _bottom(figures: Array) -> float:
    """The foot of the axis. A negative reliability falls without end, so it is followed to -1."""
    least = np.fmin.reduce(figures, axis=None)
    if least >= 0:
        return 0
    return float(min(max(least, -1), *figures[:, 0, 0]) - 0.03)


def _on_target(needed: Limits, counted: Noun) -> str:
    """The numbers at which the curve and its band reach the target, rounded up as in a report."""
    estimate, low, high = (
        max(math.ceil(each - 1e-9), 1) if math.isfinite(each) else None
        for each in (needed.estimate, needed.low, needed.high)
    )
    if estimate is None or low is None:
        return f"the estimate never reaches {TARGET:.2f}"
    span = f"{count_text(low)} " + (f"to {count_text(high)}" if high else "or more")
    return f"{TARGET:.2f} needs {counted.counted(estimate)} ({interval_name(needed)} {span})"
