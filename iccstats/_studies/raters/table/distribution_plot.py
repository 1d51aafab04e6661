"""The histogram of the ICCs of a large reliability table."""

from typing import TYPE_CHECKING

import numpy as np

from iccstats._display.nouns import Noun
from iccstats._display.pen import Pen
from iccstats._display.plots import MAIN, new_axes
from iccstats._display.wording import counted_share
from iccstats._formats import level
from iccstats._studies.raters.table.facts import GOOD, TableFacts
from iccstats._studies.raters.table.panels import COLOURS, icc_name, new_panels, wrapped
from iccstats._table.batches import Figures
from iccstats._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHADES = (MAIN, "#9CCBE8", "#C4C4C4")
_BEYOND = 1.1  # where the bar stands that collects the ICCs beyond −1 or 1


def plot_distribution(
    facts: TableFacts, columns: Figures, threshold: float | None, ax: "Axes | None"
) -> "Axes":
    """Draw a histogram, or in a new figure one for each of a few levels, and return the first."""
    threshold = GOOD if threshold is None else threshold
    n = len(facts.levels)
    if ax is not None or len(facts.outcomes) == 1 or not 1 < n <= len(COLOURS):
        panels, counted = [new_axes(ax)], facts.row
    else:
        panels, counted = new_panels(n, 1 if n < 4 else 2, (5.6, 3.2)), facts.outcome
    rho, low = columns["rho"], columns["low"]
    edges = _edges(rho[~np.isnan(rho)], threshold)
    for at, panel in enumerate(panels):
        own = slice(at, None, len(panels))
        _histogram(panel, rho[own], low[own], edges, threshold, facts.alpha)
        _label_axes(panel, facts, rho[own], counted)
        if len(panels) > 1:
            panel.set_title(wrapped(facts.level_name(facts.levels[at]), 55), pad=50)
            panel.sharey(panels[0])
    panels[0].autoscale(axis="y")
    return panels[0]


def _place(rho: Array) -> Array:
    """Where ICCs are drawn. That of a mean has no bound, and one far out would crush the rest."""
    return np.where(np.abs(rho) > 1 + 1e-9, np.sign(rho) * _BEYOND, np.clip(rho, -1, 1))


def _edges(rho: Array, threshold: float) -> Array:
    """The edges of the bars, at round numbers. They span the threshold, 1 and every ICC."""
    places = np.append(_place(rho), [threshold, 1])
    per_unit = 20 if np.ptp(places) > 0.6 or len(rho) < 100 else 100
    first = min(np.floor(places.min() * per_unit), per_unit - 1)
    return np.arange(first, np.ceil(places.max() * per_unit) + 1) / per_unit


def _histogram(
    ax: "Axes", rho: Array, low: Array, edges: Array, threshold: float, alpha: float
) -> None:
    low, rho = low[~np.isnan(rho)], rho[~np.isnan(rho)]
    pen = Pen()
    least = pen.given(threshold)
    is_sure = low >= threshold
    kinds = {
        f"Lower limit of the {level(alpha)} CI at least {least}": is_sure,
        f"Only the estimate at least {least}": (rho >= threshold) & ~is_sure,
        f"Estimate below {least}": (rho < threshold) & ~is_sure,
    }
    labels = [f"{name}: {counted_share(int(own.sum()), len(rho))}" for name, own in kinds.items()]
    places = [_place(rho[own]) for own in kinds.values()]
    ax.hist(places, edges.tolist(), stacked=True, color=_SHADES, label=labels, ec="white", lw=0.4)
    ax.axvline(threshold, color="black", linestyle="--", linewidth=1)
    ax.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), fontsize="small")
    ax.locator_params(axis="y", integer=True)
    if edges[0] < -1:
        ticks = [-_BEYOND + 0.025, -0.5, 0, 0.5, 1]
        ax.set_xticks(ticks, ["below −1", "−0.5", "0", "0.5", "1"])
    if len(rho):  # a bar of one among thousands is too low to be seen
        lowest = _place(rho.min(keepdims=True))[0]
        ax.annotate(
            f"lowest {pen.figure(rho.min())}".replace("-", "−"),
            (lowest, 0),
            xytext=(0, 45),
            textcoords="offset points",
            size="small",
            ha="left" if lowest < edges.mean() else "right",
            arrowprops={"arrowstyle": "-", "linewidth": 0.6, "relpos": (lowest >= edges.mean(), 0)},
            bbox={"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1},
        )


def _label_axes(ax: "Axes", facts: TableFacts, rho: Array, counted: Noun) -> None:
    n_lacking = int(np.isnan(rho).sum())
    lacking = f" ({n_lacking:,} more not estimated)" if n_lacking else ""
    label = f"{icc_name(facts)} of {counted.counted(len(rho) - n_lacking)}{lacking}"
    ax.set(xlabel=wrapped(label, 65), ylabel=wrapped(f"Number of {counted.many}", 28))
