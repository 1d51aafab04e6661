"""The plot of which categories are confused."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from iccstats._display.nouns import Words
from iccstats._display.plots import finished, new_axes, plain_text, wrapped
from iccstats._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_SHOWN = 20


def confusions(pairs: Array, labels: Sequence[object], words: Words, ax: Axes | None) -> Axes:
    """The number of pairs of ratings in each two categories. Agreements lie on the diagonal."""
    shown = np.sort(np.argsort(-pairs.sum(axis=1), kind="stable")[:_MOST_SHOWN])
    pairs = pairs[np.ix_(shown, shown)]
    rows, columns = np.indices(pairs.shape)
    names = [wrapped(labels[at]) for at in shown]
    # In inches: a cell holds the largest count, and the tallest name when that is slanted.
    n_lines = max(name.count("\n") for name in names) + 1
    cell = max(0.42, 0.085 * len(f"{pairs.max():,.0f}"), 0.27 * n_lines)
    side = max(4.6, 2.2 + 0.6 * (n_lines > 1) + cell * len(shown))
    ax = new_axes(ax, (side + 0.4, side))
    # Agreements and confusions each have their own shades, or the first would outshine the second.
    for is_drawn, colours in ((rows == columns, "Blues"), (rows > columns, "Oranges")):
        top = 1.6 * max(pairs[is_drawn].max(), 1)
        ax.imshow(np.where(is_drawn, pairs, np.nan), cmap=colours, vmin=0, vmax=top)
    for row, column in zip(*np.nonzero(rows >= columns), strict=True):
        ax.text(column, row, f"{pairs[row, column]:,.0f}", ha="center", va="center", fontsize=9)
    slanted = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
    if max(map(len, names)) <= 4:
        slanted = {}
    ax.set_xticks(range(len(shown)), names, **slanted)  # type: ignore[arg-type]
    ax.set_yticks(range(len(shown)), names)
    some = (
        f"\n(the {len(shown)} commonest of {len(labels):,} categories)"
        if len(shown) < len(labels)
        else ""
    )
    ax.set(xlabel=f"one rating{plain_text(words.of_outcome)}", ylabel="the other rating")
    whose = plain_text(words.group.one + (f", {words.name}" if words.name else ""))
    ax.set_title(f"Pairs of ratings of the same {whose}{some}", fontsize=10)
    key = "blue: agreement\norange: disagreement"
    ax.annotate(key, (1, 1), xycoords="axes fraction", ha="right", va="top", fontsize=8)
    return finished(ax)
