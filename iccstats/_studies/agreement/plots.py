"""The Bland-Altman plot, and the plot of one method against the other."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from iccstats._display.nouns import Words
from iccstats._display.pen import Pen
from iccstats._display.plots import ACCENT, MAIN, MUTED, evenly, new_axes, plain_text
from iccstats._studies.agreement.words import equation
from iccstats._typing import Array

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

MOST_POINTS = 2000
_ACCEPTABLE = "#009E73"


def _scatter(ax: Axes, x: Array, y: Array) -> None:
    ax.plot(x, y, "o", color=MAIN, markersize=4, alpha=0.6, markeredgewidth=0)


def bland_altman(
    pairs: Array,
    levels: Array,
    figures: Array,
    labels: Sequence[str],
    names: Sequence[str],
    words: Words,
    remarks: Sequence[str],
    acceptable: tuple[Array, str] | None,
    ax: Axes | None,
) -> Axes:
    """The difference of two raters against their mean.

    `figures` are those of a `Band` at the `levels`, and `labels` name its bias, its limits and
    their intervals. `acceptable` has the bounds at the same levels, and their name.
    """
    ax = new_axes(ax, (6.4, 4.6))
    ax.axhline(0, color=MUTED, linewidth=0.8, linestyle=":")
    _scatter(ax, pairs.mean(axis=1), pairs[:, 0] - pairs[:, 1])
    of_bias, of_limits, of_intervals = map(plain_text, labels)
    dashed: dict[str, Any] = {"linestyle": "--", "linewidth": 1}
    styles = [{"label": of_bias}, dashed | {"label": of_limits}, dashed]
    shade: dict[str, Any] = {"color": ACCENT, "alpha": 0.13, "linewidth": 0, "zorder": 0}
    bands: list[Artist]
    if np.ptp(figures, axis=-1).any():
        for line, style in zip(figures[:, 0], styles, strict=True):
            ax.plot(levels, line, color=ACCENT, **style)
        bands = [ax.fill_between(levels, low, high, **shade) for _, low, high in figures]
    else:  # flat limits run from edge to edge
        for height, style in zip(figures[:, 0, 0], styles, strict=True):
            ax.axhline(height, color=ACCENT, **style)
        bands = [ax.axhspan(low, high, **shade) for _, low, high in figures[..., 0]]
    bands[0].set_label(of_intervals)
    if acceptable:
        bounds, name = acceptable
        lines = ax.plot(levels, bounds.T, color=_ACCEPTABLE, linestyle="-.", linewidth=1.2)
        lines[0].set_label(plain_text(f"acceptable: {name}"))
    ax.autoscale_view()
    first, second = names
    xlabel = words.with_unit(f"mean {words.outcome or 'value'} of {first} and {second}")
    ylabel = words.with_unit(f"{first} minus {second}")
    ax.set(xlabel=plain_text("\n".join([xlabel, *remarks])), ylabel=plain_text(ylabel))
    ax.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, fontsize="small")
    return ax


def method_line(
    means: Array,
    line: tuple[float, float],
    title: str,
    names: Sequence[str],
    words: Words,
    ax: Axes | None,
) -> Axes:
    """The first method against the second. `means` has a row for each."""
    ax = new_axes(ax, (5.2, 5.2))
    n = means.shape[1]
    y, x = means[:, evenly(n, MOST_POINTS)]
    _scatter(ax, x, y)
    ends = np.array([means.min(), means.max()])
    ax.plot(ends, ends, color=MUTED, linestyle=":", label="identity")
    intercept, slope = line
    label = plain_text(f"{title}: {equation(Pen(), intercept, slope, names[1])}")
    ax.plot(ends, intercept + slope * ends, color=ACCENT, label=label)
    ylabel, xlabel = map(words.with_unit, names)
    if len(x) < n:
        xlabel += f"\n{len(x):,} of {words.group.counted(n)} are shown."
    ax.set(xlabel=plain_text(xlabel), ylabel=plain_text(ylabel))
    ax.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1))
    return ax
