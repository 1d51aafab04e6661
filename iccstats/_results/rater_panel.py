"""What a result keeps of its raters, for their plots."""

from dataclasses import dataclass

import numpy as np

from iccstats._data.read.labels import Labels
from iccstats._storage import Record
from iccstats._typing import Array

_MOST_PAIRS = 2000


@dataclass(frozen=True, eq=False)
class RaterPanel(Record):
    """Each rater's name and level.

    With two raters, `pairs` holds their mean ratings of evenly spaced subjects, and `differences`
    the number, the mean and the variance of the first's less the second's, over all subjects.
    """

    names: tuple[str, ...]
    levels: Array
    pairs: Array | None = None
    differences: tuple[int, float, float] | None = None


def rater_panel(raters: Labels, subjects: Labels, values: Array, levels: Array) -> RaterPanel:
    """The panel of a table whose codes have no gaps."""
    names = tuple(map(str, raters.names.tolist()))
    if len(names) != 2:
        return RaterPanel(names, levels)
    cells, size = 2 * subjects.codes + raters.codes, 2 * len(subjects.names)
    pairs = (np.bincount(cells, values, size) / np.bincount(cells, minlength=size)).reshape(-1, 2)
    pairs = pairs[~np.isnan(pairs).any(axis=1)]
    gaps = pairs[:, 0] - pairs[:, 1]
    differences = len(gaps), float(gaps.mean()), float(gaps.var(ddof=1))
    return RaterPanel(
        names, levels, pairs[:: len(pairs) // (_MOST_PAIRS + 1) + 1].copy(), differences
    )
