"""The power of a cluster trial, and the difference that it can detect."""

from __future__ import annotations

from typing import TYPE_CHECKING

from iccstats._display.pen import Pen
from iccstats._display.plots import ACCENT, MAIN, MUTED, finished, new_axes, plain_text
from iccstats._typing import Array

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes


def _against_counts(
    ax: Axes, counts: Array, rhos: list[float], figures: list[Array], counted: str, assumed: str
) -> dict[str, Artist]:
    """A line at the planned ICC and a band between any limits of it, with their legend."""
    entries: dict[str, Artist] = {}
    pen = Pen().for_planning(rhos[0])
    planned = pen.figure(rhos[0]) if len(rhos) > 1 else pen.given(rhos[0], 4)
    [entries[f"ICC = {planned}"]] = ax.plot(counts, figures[0], color=MAIN)
    if len(rhos) > 1:
        label = f"ICC from {pen.limits(rhos[1:])} (its 95% interval)"
        entries[label] = ax.fill_between(
            counts, figures[1], figures[2], color=MAIN, alpha=0.18, lw=0
        )
    ax.set(xlabel=plain_text(f"{counted}\n{assumed}".strip()), xlim=(0, counts[-1]))
    ax.locator_params(axis="x", integer=True)
    return entries


def power_curve(
    counts: Array,
    rhos: list[float],
    powers: list[Array],
    target: float,
    needed: int,
    counted: str,
    ax: Axes | None,
    *,
    difference: str = "",
    assumed: str = "",
) -> Axes:
    """Power against the number of clusters, at the planned ICC and then at any limits of it.

    `difference` is what the trial is to detect, and `assumed` is a remark below the axis.
    """
    ax = new_axes(ax, (6.4, 4.4))
    entries = _against_counts(ax, counts, rhos, powers, counted, assumed)
    ax.axhline(target, color=MUTED, linewidth=0.8, linestyle="--")
    label = f"{needed:,} {counted} for a power of {target:g}"
    [entries[label]] = ax.plot([needed], powers[0][counts == needed], "o", color=ACCENT)
    ax.set(ylabel=f"power to detect {difference}" if difference else "power", ylim=(0, 1.02))
    return finished(ax, entries)


def effect_curve(
    counts: Array,
    rhos: list[float],
    effects: list[Array],
    target: float,
    counted: str,
    ax: Axes | None,
    *,
    is_standardised: bool,
    assumed: str,
) -> Axes:
    """The smallest detectable difference against the number of clusters, as in `power_curve`."""
    ax = new_axes(ax, (6.4, 4.4))
    entries = _against_counts(ax, counts, rhos, effects, counted, assumed)
    unit = " (in SDs)" if is_standardised else ""
    ax.set_ylabel(f"difference in means{unit}\nthat is detected with a power of {target:g}")
    ax.set_ylim(bottom=0)
    ax.grid(color=MUTED, alpha=0.25, linewidth=0.5)
    return finished(ax, entries)
