"""The values behind a small reliability table, with a panel for each row."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from iccstats._display.pen import Pen
from iccstats._display.plots import ACCENT, MAIN, MUTED, plain_text
from iccstats._display.sentences import capitalised
from iccstats._formats import level
from iccstats._studies.raters.table.facts import TableFacts
from iccstats._studies.raters.table.panels import COLOURS, MARKERS, new_panels, wrapped
from iccstats._studies.raters.table.reasons import plain_reasons
from iccstats._studies.raters.table.text import limit_cells
from iccstats._studies.raters.words import value_noun
from iccstats._table.batches import Figures
from iccstats._table.points import RowPoints
from iccstats._typing import Array

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

# These lengths are in points, but for the widths of texts, which are in letters.
_FONT_SIZE = 9
_LEGEND_LINE = 13
_WIDTH, _HEIGHT = 38, 28


def plot_data(
    facts: TableFacts, columns: Figures, points: tuple[RowPoints, ...], ax: "Axes | None"
) -> "Axes":
    """Draw the panels, and return the first. Given axes hold a table of one row."""
    n = facts.n_rows
    # Where there are three levels, each outcome gets a line of the figure to itself.
    n_columns = 1 if n == 1 else 3 if n > 6 or (n == 6 and len(facts.levels) == 3) else 2
    panels = [ax] if ax else new_panels(n, n_columns, (5.0, 4.2) if n == 1 else (3.7, 3.4))
    reasons = plain_reasons(facts.words, columns)
    legends = []
    for row, (panel, own) in enumerate(zip(panels, points, strict=True)):
        if np.isnan(columns["rho"][row]):
            panel.set_axis_off()
            panel.text(0, 1, wrapped(f"{reasons[row]}.", _WIDTH), size=_FONT_SIZE, va="top")
            continue
        if own.is_paired:
            entries = _differences(panel, columns, row, own)
        else:
            entries = _values(panel, facts, own)
            if "repeatability" in facts.shown(columns):
                entries.append(_spread(panel, columns, row))
        legends.append(_legend(panel, entries, is_paired=own.is_paired))
        _label_axes(panel, facts, row, own)
    for row, panel in enumerate(panels):
        title = f"{wrapped(facts.row_name(row), _WIDTH)}\n{_estimate(facts, columns, row)}"
        panel.set_title(title, size=_FONT_SIZE + 1, pad=6 + _LEGEND_LINE * max(legends))
    if ax is None:  # a long legend must not take its room from the data
        figure = panels[0].figure.figure
        more = _LEGEND_LINE * max(max(legends) - 2, 0) * math.ceil(n / n_columns)
        figure.set_figheight(figure.get_figheight() + more / 72)
    return panels[0]


def _estimate(facts: TableFacts, columns: Figures, row: int) -> str:
    pen = Pen()
    rho, low, high = (columns[name][row] for name in ("rho", "low", "high"))
    name = f"adjusted {facts.symbol}" if facts.covariates else facts.symbol
    if np.isnan(rho):
        return f"{name} not estimated"
    span = "" if np.isnan(low) else f" ({level(facts.alpha)} CI {pen.limits([low, high])})"
    return f"{name} {pen.figure(rho)}{span}"


def _differences(
    ax: "Axes", columns: Figures, row: int, points: RowPoints
) -> list[tuple[str, "Artist"]]:
    """The Bland-Altman plot, and the entries of its legend."""
    ax.axhline(0, color=MUTED, linewidth=0.8, linestyle=":")
    ax.plot(points.means, points.heights, "o", color=MAIN, markersize=4, alpha=0.6, mew=0)
    if np.isnan(columns["bias"][row]):
        return []
    levels = np.array([points.means.min(), points.means.max()])
    bias, lower, upper = _lines(columns, row, levels)
    [of_bias] = ax.plot(levels, bias, color=ACCENT, linewidth=1.3)
    for limit in (lower, upper):
        [of_limits] = ax.plot(levels, limit, color=ACCENT, linewidth=1, linestyle="--")
    biases, limits = limit_cells(Pen(), columns, np.array([row]))
    # The cell of a line speaks of the level, which is the mean on this plot's axis.
    bias_text = biases[0].replace("level", "mean")
    return [(f"Bias: {bias_text}", of_bias), (f"95% limits: {limits[0]}", of_limits)]


def _lines(columns: Figures, row: int, levels: Array) -> Array:
    """The bias and the two limits of a row's own model, as differences at these levels."""

    def figures(*names: str) -> Array:
        return np.array([[columns[name][row]] for name in names])

    ratios = figures("ratio", "ratio_lower", "ratio_upper")
    if not np.isnan(ratios).any():
        # Two values with the ratio r and the mean m differ by 2m(r − 1)/(r + 1).
        return np.asarray(2 * levels * (ratios - 1) / (ratios + 1))
    intercept, slope, reach = figures("line_intercept", "line_slope", "line_reach")
    if not np.isnan(slope).any():
        return np.asarray(intercept + slope * levels + reach * np.array([[0], [-1], [1]]))
    return np.tile(figures("bias", "loa_lower", "loa_upper"), len(levels))


def _values(ax: "Axes", facts: TableFacts, points: RowPoints) -> list[tuple[str, "Artist"]]:
    """Each value less its subject's mean, and a legend's entries if the raters are few."""
    ax.axhline(0, color=MUTED, linewidth=0.8, linestyle=":")
    if not 0 < len(points.raters) <= len(COLOURS):
        ax.plot(points.means, points.heights, "o", color=MAIN, markersize=4, alpha=0.6, mew=0)
        return []
    entries: list[tuple[str, Artist]] = []
    for code in np.unique(points.codes):
        own = points.codes == code
        x, y = points.means[own], points.heights[own]
        [dots] = ax.plot(x, y, MARKERS[code], color=COLOURS[code], markersize=4, alpha=0.7, mew=0)
        entries.append((facts.rater_name(points.raters[code]), dots))
    return entries


def _spread(ax: "Axes", columns: Figures, row: int) -> tuple[str, "Artist"]:
    """The lines that should hold 95% of the distances from the means, and their legend's entry."""
    # A value lies closer to a mean that it is part of than to the true value: the mean square of
    # the distances is Sw² times the share of the degrees of freedom that lies within subjects.
    within = 1 - columns["n_groups"][row] / columns["nobs"][row]
    reach = columns["repeatability"][row] * np.sqrt(within / 2)
    for height in (-reach, reach):
        line = ax.axhline(height, color=MUTED, linewidth=1, linestyle="--")
    return "95% limits", line


def _legend(ax: "Axes", entries: list[tuple[str, "Artist"]], is_paired: bool) -> int:
    """Put a legend between the axes and their title, and return the number of its lines."""
    if not entries:
        return 0
    labels = [label if is_paired else wrapped(label, _WIDTH) for label, _ in entries]
    n_columns = 1 if is_paired else max((_WIDTH + 10) // (max(map(len, labels)) + 5), 1)
    # Matplotlib leaves out a label that starts with an underscore, so the texts are set afterwards.
    legend = ax.legend(
        [artist for _, artist in entries],
        ["label"] * len(entries),
        frameon=False,
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=n_columns,
        fontsize=_FONT_SIZE - 1,
        borderaxespad=0,
        handletextpad=0.4,
        columnspacing=0.8,
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)
    return math.ceil(sum(label.count("\n") + 1 for label in labels) / n_columns)


def _label_axes(ax: "Axes", facts: TableFacts, row: int, points: RowPoints) -> None:
    words = replace(facts.words, unit=facts.unit(facts.outcomes[row // len(facts.levels)]))
    if points.is_paired:
        first, second = map(facts.rater_name, points.raters)
        xlabel = f"Mean of {first} and {second}"
        ylabel = f"{facts.rater_heading(points.raters[0])} minus {second}"
        counted = words.group
    else:
        counted = value_noun(words)
        xlabel = f"Mean of each {words.group.one}"
        ylabel = f"{capitalised(counted.one)} minus mean"
    xlabel = wrapped(words.with_unit(xlabel), _WIDTH + 6)
    if len(points.means) < points.n_points:
        some = f"{len(points.means):,} of {counted.counted(points.n_points)}, with the extremes"
        xlabel += f"\n({plain_text(some)})"
    ax.set_xlabel(xlabel, size=_FONT_SIZE)
    ax.set_ylabel(wrapped(words.with_unit(ylabel), _HEIGHT), size=_FONT_SIZE)
    ax.tick_params(labelsize=_FONT_SIZE - 1)
