"""The Bland-Altman plot."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from iccstats._display.nouns import Words
from iccstats._display.parts import Limits
from iccstats._display.plots import ACCENT, MAIN, MUTED, new_axes, plain_text
from iccstats._display.wording import figure
from iccstats._formats import level
from iccstats._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def bland_altman(
    pairs: Array,
    lines: Sequence[Limits],
    share: str,
    names: Sequence[str],
    words: Words,
    remarks: Sequence[str],
    ax: Axes | None,
) -> Axes:
    """The difference of two raters against their mean. `lines` are the bias and the two limits."""
    ax, (bias, lower, upper) = new_axes(ax, (6.4, 4.6)), lines
    ax.axhline(0, color=MUTED, linewidth=0.8, linestyle=":")
    ax.plot(
        pairs.mean(axis=1),
        pairs[:, 0] - pairs[:, 1],
        "o",
        color=MAIN,
        markersize=4,
        alpha=0.6,
        markeredgewidth=0,
    )
    middle, low, high = (figure(line.estimate, in_units=True) for line in lines)
    ax.axhline(bias.estimate, color=ACCENT, label=f"bias {middle}")
    label = f"{share} limits of agreement {low} to {high}"
    ax.axhline(lower.estimate, color=ACCENT, linestyle="--", linewidth=1, label=label)
    ax.axhline(upper.estimate, color=ACCENT, linestyle="--", linewidth=1)
    bands = [ax.axhspan(*line, color=ACCENT, alpha=0.13, linewidth=0, zorder=0) for line in lines]
    bands[0].set_label(f"{level(bias.alpha)} confidence intervals")
    ax.autoscale_view()
    first, second = names
    xlabel = words.with_unit(f"mean {words.outcome or 'value'} of {first} and {second}")
    ylabel = words.with_unit(f"{first} minus {second}")
    ax.set(xlabel=plain_text("\n".join([xlabel, *remarks])), ylabel=plain_text(ylabel))
    ax.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    return ax
