"""Plots of a study with facets."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from iccstats._display.plots import ACCENT, MAIN, legend_above, new_axes, plain_text
from iccstats._formats import level
from iccstats._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOURS = (MAIN, ACCENT, "#009E73", "#CC79A7", "#E69F00", "#000000")
_MARKERS = "os^Dvx"
MOST_LINES = len(_COLOURS)


def decision(
    counts: Array, lines: Mapping[str, Array], levels: str, what: str, alpha: float, ax: Axes | None
) -> Axes:
    """Reliability against the number of `levels`. Each line has rows of estimate, low and high.

    One line has a band for its intervals. Bands would hide each other, so several lines have bars,
    which are moved a little sideways. The lines stay at their counts.
    """
    ax = new_axes(ax, (6.4, 4.4))
    from matplotlib.transforms import ScaledTranslation

    # Bars stand at the counts that are nearest to evenly spaced ones.
    even = np.linspace(counts[0], counts[-1], 10)
    marked = np.unique(np.abs(counts[:, None] - even).argmin(axis=0))
    entries = {}
    for position, (label, figures) in enumerate(lines.items()):
        colour = _COLOURS[position]
        estimate, low, high = figures.T
        [entries[label]] = ax.plot(
            counts,
            estimate,
            color=colour,
            marker=_MARKERS[position],
            markersize=4,
            markevery=marked.tolist(),
        )
        if len(lines) == 1:
            ax.fill_between(counts, low, high, color=colour, alpha=0.15, linewidth=0)
            ax.plot(counts, figures[:, 1:], color=colour, linewidth=0.7, linestyle=":")
        else:
            inches = 0.055 * (position - (len(lines) - 1) / 2)
            moved = ax.transData + ScaledTranslation(inches, 0, ax.figure.dpi_scale_trans)
            bars = counts[marked], low[marked], high[marked]
            ax.vlines(*bars, color=colour, linewidth=1, alpha=0.7, transform=moved)
    ax.locator_params(axis="x", integer=True)
    margin = 0.05 * (counts[-1] - counts[0])
    ax.set(
        xlabel=f"number of {plain_text(levels)} averaged over",
        ylabel=f"{plain_text(what)}\nwith its {level(alpha)} interval",
        xlim=(counts[0] - margin, counts[-1] + margin),
        ylim=(0, 1),
    )
    if any(lines):
        legend_above(ax, entries, 3 if max(map(len, lines)) < 18 else 2)
    return ax


def components(
    names: Sequence[str], shares: Array, outcome: str, alpha: float, ax: Axes | None
) -> Axes:
    """Each term's share of the variance. `shares` has rows of estimate, low and high."""
    ax, rows = new_axes(ax, (6.4, 1.4 + 0.32 * len(names))), np.arange(len(names))
    estimate, low, high = 100 * shares.T
    ax.barh(rows, estimate, height=0.6, color=MAIN, alpha=0.45)
    ax.hlines(rows, low, high, color=MAIN, linewidth=1.5)
    ax.plot(estimate, rows, "o", color=MAIN, markersize=4, clip_on=False)
    ax.set_yticks(rows, map(plain_text, names))
    xlabel = f"% of the variance of {plain_text(outcome)}, with its {level(alpha)} interval"
    ax.set(xlabel=xlabel, xlim=(0, None), ylim=(len(names) - 0.4, -0.6))
    return ax
