"""Plots of raters."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from iccstats._display.plots import MAIN, MUTED, finished, name_rows, new_axes, plain_text, wrapped
from iccstats._formats import level
from iccstats._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_RATERS = 40


def biases(
    names: Sequence[str],
    bias: Array,
    margins: Array,
    n_raters: int,
    rater: str,
    outcome: str,
    alpha: float,
    ax: Axes | None,
) -> Axes:
    """Some raters' distances from the mean level, from the top down."""
    n_lines = max(wrapped(name).count("\n") for name in names) + 1
    ax, rows = new_axes(ax, (6.4, 1.8 + 0.22 * n_lines * len(names))), np.arange(len(names))
    ax.axvline(0, color=MUTED, linewidth=0.8, linestyle=":")
    ax.hlines(rows, bias - margins, bias + margins, color=MAIN, linewidth=2)
    ax.plot(bias, rows, "o", color=MAIN, markersize=5)
    name_rows(ax, names)
    some = f" ({len(names)} of {n_raters:,} shown)" if len(names) < n_raters else ""
    xlabel = f"{outcome} above the average {rater}, with its {level(alpha)} interval"
    ax.set(xlabel=plain_text(xlabel), ylabel=plain_text(rater + some))
    return finished(ax)
