"""The plot of how the variance divides among its sources."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from iccstats._display.plots import MAIN, finished, name_rows, new_axes, plain_text
from iccstats._display.wording import percent
from iccstats._formats import level
from iccstats._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def variance_shares(
    names: Sequence[str], shares: Array, outcome: str, alpha: float, ax: Axes | None
) -> Axes:
    """Each source's share of the variance. `shares` has rows of estimate, low and high."""
    ax, rows = new_axes(ax, (6.4, 1.4 + 0.36 * len(names))), np.arange(len(names))
    estimate, low, high = 100 * shares.T
    ax.barh(rows, estimate, height=0.6, color=MAIN, alpha=0.45)
    ax.hlines(rows, low, high, color=MAIN, linewidth=1.5)
    ax.plot(estimate, rows, "o", color=MAIN, markersize=4, clip_on=False)
    name_rows(ax, names)
    for row in rows:
        ax.annotate(
            "{} ({} to {})".format(*map(percent, shares[row])),
            (1, row),
            xycoords=("axes fraction", "data"),
            xytext=(8, 0),
            textcoords="offset points",
            fontsize=9,
            va="center_baseline",
        )
    ax.set_xlabel(f"% of the variance of {plain_text(outcome)} ({level(alpha)} CI)")
    return finished(ax)
