"""The Bland-Altman plot, and the plot of one method against the other."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from iccstats._display.nouns import Words
from iccstats._display.pen import Pen
from iccstats._display.plots import ACCENT, MAIN, MUTED, finished, new_axes, plain_text
from iccstats._numerics.thinning import thinned_pairs
from iccstats._studies.agreement.words import equation
from iccstats._typing import Array

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

MOST_POINTS = 2000
THINNED = "are shown, with the most extreme."
_ACCEPTABLE = "#009E73"


def on_axis(name: str) -> str:
    """A method's name without the article that it has in a sentence."""
    return name.removeprefix("the ")


def _scatter(ax: Axes, x: Array, y: Array) -> None:
    ax.plot(x, y, "o", color=MAIN, markersize=4, alpha=0.7, markeredgewidth=0)


def _percent(differences: Array, means: Array) -> Array:
    """Differences as a percentage of the second value, or NaN where that would not be positive."""
    second = means - differences / 2
    return np.asarray(100 * differences / np.where(second > 0, second, np.nan))


def _use_log_scale(ax: Axes, span: float) -> None:
    """A logarithmic horizontal axis with plain numbers, for values that `span` such a factor."""
    from matplotlib.ticker import LogLocator, NullFormatter

    ax.set_xscale("log")
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if span < 2000 else (1,)))
    ax.xaxis.set_major_formatter("{x:,.10g}")
    ax.xaxis.set_minor_formatter(NullFormatter())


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
    *,
    in_percent: bool = False,
) -> Axes:
    """The difference of two raters against their mean.

    `figures` are those of a `Band` at the `levels`, and `labels` name its bias, its limits and
    their intervals. `acceptable` has the bounds at the same levels, and their name. Differences
    are drawn `in_percent` of the second rater for limits of a ratio, which are then flat.
    """
    ax = new_axes(ax, (6.4, 4.6))
    ax.axhline(0, color=MUTED, linewidth=0.8, linestyle=":")
    means, differences = pairs.mean(axis=1), pairs[:, 0] - pairs[:, 1]
    if in_percent:
        differences, figures = _percent(differences, means), _percent(figures, levels).round(9)
    _scatter(ax, means, differences)
    dashed: dict[str, Any] = {"linestyle": "--", "linewidth": 1}
    styles = [{}, dashed, dashed]
    shade: dict[str, Any] = {"color": ACCENT, "alpha": 0.13, "linewidth": 0, "zorder": 0}
    bands: list[Artist]
    if np.ptp(figures, axis=-1).any():
        lines = [
            ax.plot(levels, line, color=ACCENT, **style)[0]
            for line, style in zip(figures[:, 0], styles, strict=True)
        ]
        bands = [ax.fill_between(levels, low, high, **shade) for _, low, high in figures]
    else:  # flat limits run from edge to edge
        lines = [
            ax.axhline(height, color=ACCENT, **style)
            for height, style in zip(figures[:, 0, 0], styles, strict=True)
        ]
        bands = [ax.axhspan(low, high, **shade) for _, low, high in figures[..., 0]]
    entries = dict(zip(labels, [lines[0], lines[1], bands[0]], strict=True))
    if acceptable:
        bounds, name = acceptable
        if in_percent:
            bounds = _percent(bounds, levels)
            # A fixed amount is a huge share of a small value, which would flatten all the rest.
            reach = 1.5 * np.nanmax(np.abs([*ax.dataLim.intervaly, *bounds[:, -1]]))
            bounds[np.abs(bounds) > reach] = np.nan
        lines = ax.plot(levels, bounds.T, color=_ACCEPTABLE, linestyle="-.", linewidth=1.2)
        entries[f"acceptable: {name}"] = lines[0]
    ax.autoscale_view()
    first, second = map(on_axis, names)
    xlabel = words.with_unit(f"mean {words.outcome or 'value'} of {first} and {second}")
    ylabel = words.with_unit(f"{first} minus {second}")
    if in_percent:
        ylabel = f"{first} minus {second} (% of {second})"
        if levels[-1] > 10 * levels[0]:
            _use_log_scale(ax, levels[-1] / levels[0])
            xlabel += ", on a log scale"
    ax.set(xlabel=plain_text("\n".join([xlabel, *remarks])), ylabel=plain_text(ylabel))
    return finished(ax, entries, 2)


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
    n, names = means.shape[1], [on_axis(name) for name in names]
    y, x = thinned_pairs(means.T, MOST_POINTS).T
    _scatter(ax, x, y)
    ends = np.array([means.min(), means.max()])
    [identity] = ax.plot(ends, ends, color=MUTED, linestyle=":")
    intercept, slope = line
    label = f"{title}: {equation(Pen(), intercept, slope, names[1])}"
    [fitted] = ax.plot(ends, intercept + slope * ends, color=ACCENT)
    ylabel, xlabel = map(words.with_unit, names)
    if len(x) < n:
        xlabel += f"\n{len(x):,} of {words.group.counted(n)} {THINNED}"
    ax.set(xlabel=plain_text(xlabel), ylabel=plain_text(ylabel))
    return finished(ax, {"identity": identity, label: fitted}, 1)
