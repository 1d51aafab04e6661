"""Each ICC of a reliability table with its interval."""

from typing import TYPE_CHECKING

import numpy as np

from iccstats._display.plots import MUTED, legend_above, new_axes, plain_text
from iccstats._display.sentences import capitalised
from iccstats._formats import level
from iccstats._studies.raters.table.facts import TableFacts
from iccstats._studies.raters.table.panels import COLOURS, MARKERS, icc_name, wrapped
from iccstats._studies.raters.table.text import distinct
from iccstats._table.batches import Figures
from iccstats._typing import Array

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

_MOST_NAMED = 40
_NAME_WIDTH = 36  # in letters
_FAR = 3  # an axis that reaches beyond this is logarithmic outside −1 to 1


def plot_intervals(
    facts: TableFacts, columns: Figures, threshold: float | None, ax: "Axes | None"
) -> "Axes":
    """A line for each row or, where there are too many to name, the rows in order of their ICC."""
    figures = np.array([columns[name] for name in ("rho", "low", "high")])
    shown = np.append(figures[np.isfinite(figures)], [0, 1, threshold or 0])
    ends = np.array([shown.min(), shown.max()])
    ends += np.array([-1, 1]) * np.where(np.abs(ends) > 1, 0.1 * np.abs(ends), 0.03)
    figures = np.clip(figures, *ends)  # a limit without a bound runs to the edge
    label = f"{icc_name(facts)} with {level(facts.alpha)} CI"
    if facts.n_rows <= _MOST_NAMED:
        ax, entries = _forest(ax, facts, figures, ends)
        ax.set(xlabel=label, xlim=ends)
        axis, set_scale, draw_line = ax.xaxis, ax.set_xscale, ax.axvline
    else:
        ax = new_axes(ax)
        entries = _ranked(ax, facts, figures)
        ax.set(ylabel=label, ylim=ends)
        axis, set_scale, draw_line = ax.yaxis, ax.set_yscale, ax.axhline  # type: ignore[assignment]
    if np.abs(ends).max() > _FAR:
        # The ICC of a mean has no bound, and one that is far out must not crush the others.
        set_scale("symlog", linthresh=1, linscale=max(np.log10(np.abs(ends).max()), 1))
        powers = 10.0 ** np.arange(1, 20)
        ticks = [each for each in (*-powers, -1, -0.5, 0, 0.5, 1) if each >= ends[0]]
        axis.set_ticks(ticks, [f"{each:g}".replace("-", "−") for each in ticks])
        axis.set_label_text(f"{label}\n(logarithmic below −1)")
    if threshold is not None:
        name = f"threshold {threshold:g}"
        entries[name] = draw_line(threshold, color=MUTED, linestyle="--", linewidth=1, label=name)
    if entries:
        legend_above(ax, entries, 3 if max(map(len, entries)) < 16 else 1)
    return ax


def _series(facts: TableFacts) -> list[str | None]:
    """The names of the levels that get a colour each. Too many levels all share one."""
    if 1 < len(facts.levels) <= len(COLOURS):
        return [*distinct([facts.level_name(each) for each in facts.levels])]
    return [None]


def _forest(
    ax: "Axes | None", facts: TableFacts, figures: Array, ends: Array
) -> tuple["Axes", dict[str, "Artist"]]:
    """Draw the rows from the top down, and return the axes with the entries of their legend."""
    series = _series(facts) if len(facts.outcomes) > 1 else [None]
    names = map(facts.title, facts.outcomes)
    if len(series) == 1:
        names = map(facts.row_name, range(facts.n_rows))
    labels = [wrapped(name, _NAME_WIDTH) for name in names]
    n_lines = max(label.count("\n") + 1 for label in labels)
    height = len(labels) * max(0.06 + 0.15 * n_lines, 0.06 + 0.13 * len(series))
    ax = new_axes(ax, (6.4, 1.4 + max(height, min(0.3 * facts.n_rows, 4))))
    entries: dict[str, Artist] = {}
    for at, name in enumerate(series):
        rho, low, high = figures[:, at :: len(series)]
        colour = COLOURS[at]
        heights = np.arange(len(labels)) + 0.7 * ((at + 0.5) / len(series) - 0.5)
        ax.hlines(heights, low, high, color=colour, linewidth=1.5)
        [dots] = ax.plot(rho, heights, MARKERS[at], color=colour, markersize=5, label=name)
        if name:
            entries[name] = dots
        if (is_open := low == ends[0]).any():
            ax.plot(low[is_open], heights[is_open], "<", color=colour, markersize=5, clip_on=False)
        for height in heights[np.isnan(rho)]:
            place = ax.get_yaxis_transform()
            ax.text(0.02, height, "not estimated", color=MUTED, va="center", transform=place)
    ax.set_yticks(range(len(labels)), labels, fontsize=9)
    ax.set_ylim(len(labels) - 0.5, -0.5)
    return ax, entries


def _ranked(ax: "Axes", facts: TableFacts, figures: Array) -> dict[str, "Artist"]:
    """Draw each series as a curve with a band, and return the entries of the legend."""
    series = _series(facts)
    entries: dict[str, Artist] = {}
    for at, name in enumerate(series):
        own = figures[:, at :: len(series)]
        own = own[:, ~np.isnan(own[0])]
        rho, low, high = own[:, np.argsort(-own[0], kind="stable")]
        ranks = np.arange(1, len(rho) + 1)
        ax.fill_between(ranks, low, high, step="mid", color=COLOURS[at], alpha=0.25, linewidth=0)
        # The two ends have dots, since a steep end of the curve is hard to see.
        ends = [0, -1] if len(rho) else []
        [curve] = ax.plot(ranks, rho, ".-", color=COLOURS[at], label=name, markevery=ends)
        if name:
            entries[name] = curve
    rows = facts.outcome if len(series) == len(facts.levels) else facts.row
    n_lacking = np.count_nonzero(np.isnan(figures[0]))
    lacking = f" ({n_lacking:,} not estimated)" if n_lacking else ""
    ax.set_xlabel(plain_text(f"{capitalised(rows.many)} in order of their ICC{lacking}"))
    ax.margins(x=0.01)
    return entries
