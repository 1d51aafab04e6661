"""The plot of each level's share of the variance."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from iccstats._display.shares_plot import variance_shares
from iccstats._studies.nested.level import OneLevel

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def level_shares(
    levels: Sequence[OneLevel], alpha: float, method: str | None, ax: "Axes | None"
) -> "Axes":
    """The shares of the outer level, of the inner level, and of what varies within inner groups."""
    outer, inner = levels
    shares = [each._share(alpha, method) for each in levels]
    figures = [[each.estimate, each.low, each.high] for each in shares]
    # What two members of an inner group do not share is the rest of the variance.
    both = inner._interval(alpha, method)
    figures.append([1 - both.estimate, 1 - both.high, 1 - both.low])
    above, below = outer._words.group, inner._words.group
    names = [
        f"between {above.many}",
        f"between {below.many} of the same {above.one}",
        f"within {below.many}",
    ]
    outcome = outer._words.outcome or outer.model.endog_names
    if scale := outer._coefficient.scale:
        outcome += f" on {scale}"
    return variance_shares(names, np.array(figures), outcome, alpha, ax)
