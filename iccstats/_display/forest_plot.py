"""The forest plot: estimates and intervals in rows, with their figures as text beside them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from iccstats._display.parts import Limits
from iccstats._display.pen import Pen, interval_name
from iccstats._display.plots import ACCENT, MAIN, MUTED, finished, new_axes, plain_text
from iccstats._formats import level
from iccstats._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# These lengths are in points, of which an inch has 72.
_FONT_SIZE = 9
_LEAST_ROW_HEIGHT = 10.5
_COLUMN_GAP = 14
_PLOT_WIDTH = 270
# A new figure grows until it has room for the text of this many rows.
_MOST_ROWS = 400


class ForestRow(NamedTuple):
    """One row of a forest plot. `cells` are its texts for the extra columns, from the left."""

    label: str
    interval: Limits
    cells: Sequence[str] = ()


def forest(
    rows: Sequence[ForestRow],
    symbol: str,
    ax: Axes | None,
    *,
    of_outcome: str = "",
    headers: Sequence[str] = (),
    weights: Sequence[float] | None = None,
    summary: ForestRow | None = None,
    prediction: ForestRow | None = None,
) -> Axes:
    """Draw the rows from the top down. `symbol` names the coefficient, as in "ICC(A,1)".

    `headers` name the extra columns, which follow those of the estimate and the interval. With
    `weights`, the rows have squares whose areas grow with them. Below the rows, `summary` is a
    diamond as wide as its interval, and `prediction` is a bar without an estimate.
    """
    below = [row for row in (summary, prediction) if row is not None]
    n_lines = min(len(rows), _MOST_ROWS) + len(below)
    is_new = ax is None
    ax = new_axes(ax, (6.4, 1.1 + max(0.19 * n_lines, min(0.35 * n_lines, 5))))

    # Where the axes are too short for the text of every row, only some rows have theirs.
    room = _in_points(ax, ax.get_window_extent().height) / _LEAST_ROW_HEIGHT - len(below) - 1
    step = math.ceil(len(rows) / (_MOST_ROWS if is_new else max(room, 1)))
    places = {float(at): rows[at] for at in range(0, len(rows), step)}
    places_below = [len(rows) - 1 + step * (1.3 + at) for at in range(len(below))]
    places.update(zip(places_below, below, strict=True))

    ends = _axis_ends([row.interval for row in (*rows, *below)])
    _draw_rows(ax, [row.interval for row in rows], weights, ends, is_crowded=step > 1)
    if summary is not None:
        _draw_diamond(ax, summary.interval, places_below[0], 0.3 * step, ends)
    if prediction is not None:
        limits = np.clip([*prediction.interval], *ends)
        ax.hlines(places_below[-1], *limits, color=ACCENT, linewidth=4, alpha=0.5)
    ax.axvline(0, color=MUTED, linewidth=0.8, linestyle=":")

    kind = _shared_name([row.interval for row in rows])
    xlabel = plain_text(f"{symbol}{of_outcome}, with its {kind}")
    if step > 1:
        xlabel += f"\n({len(places) - len(below):,} of the {len(rows):,} rows are labelled)"
    labels = [plain_text(row.label) for row in places.values()]
    ax.set_yticks(list(places), labels, fontsize=_FONT_SIZE)
    bottom = max(len(rows) - 1, *places) + 0.6 * step
    ax.set(xlabel=xlabel, xlim=ends, ylim=(bottom, -0.6 * step))
    ax.locator_params(axis="x", nbins=6)
    if n_lines > 40:  # the foot of a tall plot is out of sight
        ax.tick_params(axis="x", top=True, labeltop=True)
        ax.grid(axis="x", color=MUTED, alpha=0.25, linewidth=0.5)

    texts = {at: _texts(row, has_estimate=row is not prediction) for at, row in places.items()}
    _make_room(ax, _write_columns(ax, [symbol, kind, *headers], texts), is_new)
    return finished(ax)


def _in_points(ax: Axes, pixels: float) -> float:
    return 72 * pixels / ax.figure.dpi


def _axis_ends(intervals: Sequence[Limits]) -> tuple[float, float]:
    """The range of the axis. It holds 0 and every estimate, but no limit far below -1."""
    figures = np.array([[*each, each.estimate] for each in intervals])
    figures[:, 0] = np.maximum(figures[:, 0], -1)
    shown = np.append(figures[np.isfinite(figures)], 0)
    margin = 0.04 * (np.ptp(shown) or 1)
    return shown.min() - margin, shown.max() + margin


def _draw_rows(
    ax: Axes,
    intervals: Sequence[Limits],
    weights: Sequence[float] | None,
    ends: tuple[float, float],
    is_crowded: bool,
) -> None:
    low, high, estimates = np.array([[*each, each.estimate] for each in intervals]).T
    places = np.arange(len(intervals))
    drawn: Array = np.where(low <= high, np.clip([low, high], *ends), np.nan)
    ax.hlines(places, *drawn, color=MAIN, linewidth=0.6 if is_crowded else 1.6)
    size = 2 if is_crowded else 5.5
    if weights is None:
        ax.plot(estimates, places, "o", color=MAIN, markersize=size)
    else:
        # The least area keeps a study with hardly any weight in sight.
        areas = (2 * size) ** 2 * np.maximum(np.divide(weights, max(weights)), 0.05)
        ax.scatter(estimates, places, areas, marker="s", color=MAIN, linewidths=0, zorder=3)
    if len(cut := places[low < ends[0]]):
        ax.plot([ends[0]] * len(cut), cut, "<", color=MAIN, markersize=size, clip_on=False)


def _draw_diamond(
    ax: Axes, interval: Limits, place: float, half_height: float, ends: tuple[float, float]
) -> None:
    low, high = np.clip([*interval], *ends)
    middle = interval.estimate
    ax.hlines(place, low, high, color=ACCENT, linewidth=0.8)
    heights = [place, place - half_height, place, place + half_height]
    ax.fill([low, middle, high, middle], heights, color=ACCENT, linewidth=0.8)


def _shared_name(intervals: Sequence[Limits]) -> str:
    names = set(map(interval_name, intervals))
    return names.pop() if len(names) == 1 else f"{level(intervals[0].alpha)} interval"


def _texts(row: ForestRow, has_estimate: bool) -> list[str]:
    pen, interval = Pen(), row.interval
    limits = pen.limits(interval) if interval.low <= interval.high else "empty"
    return [pen.figure(interval.estimate) if has_estimate else "", limits, *row.cells]


def _write_columns(ax: Axes, headers: Sequence[str], texts: dict[float, list[str]]) -> float:
    """Write right-aligned columns beside the axes, and return their whole width in points."""
    edge = 0.0
    for column, header in enumerate(headers):
        title = ax.annotate(
            plain_text(header),
            (1, 1),
            xycoords="axes fraction",
            xytext=(0, 4),
            textcoords="offset points",
            fontsize=_FONT_SIZE,
            fontweight="bold",
            ha="right",
            va="bottom",
        )
        cells = [
            ax.annotate(
                plain_text(row[column]),
                (1, place),
                xycoords=("axes fraction", "data"),
                xytext=(0, 0),
                textcoords="offset points",
                fontsize=_FONT_SIZE,
                ha="right",
                va="center_baseline",
            )
            for place, row in texts.items()
            if column < len(row) and row[column]
        ]
        longest = sorted(cells, key=lambda cell: len(cell.get_text()))[-5:]
        width = max(text.get_window_extent().width for text in (title, *longest))
        edge += _COLUMN_GAP + _in_points(ax, width)
        title.set_x(edge)
        for cell in cells:
            cell.set_x(edge)
            cell.set_in_layout(False)  # the header marks the edge, and hundreds of cells are slow
    return edge


def _make_room(ax: Axes, columns: float, is_new: bool) -> None:
    """Widen a new figure for the text. In a given figure without a layout, shrink the axes."""
    figure = ax.figure.figure  # the whole figure, if the axes are in a subfigure
    longest = sorted(ax.get_yticklabels(), key=lambda label: len(label.get_text()))[-5:]
    labels = _COLUMN_GAP + _in_points(ax, max(each.get_window_extent().width for each in longest))
    if is_new:
        figure.set_figwidth((labels + _PLOT_WIDTH + columns) / 72)
    elif figure.get_layout_engine() is None:
        box, whole = ax.get_position(), _in_points(ax, ax.figure.bbox.width)
        left = max(box.x0, labels / whole)
        width = max(box.x1 - columns / whole - left, 0.2 * box.width)
        foot = 3 * _COLUMN_GAP + _in_points(ax, ax.xaxis.label.get_window_extent().height) / 2
        bottom = max(box.y0, min(foot / _in_points(ax, ax.figure.bbox.height), 0.4 * box.y1))
        ax.set_position((left, bottom, width, box.y1 - bottom))
        ax.set_in_layout(True)  # setting the position took the axes out of any later layout
