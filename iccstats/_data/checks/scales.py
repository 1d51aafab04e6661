"""Columns that are plainly on another scale than the rest, such as a logarithm or another unit.

A strict or a lenient rater is no such column, so a difference in level alone is not enough.
"""

from collections.abc import Iterator

import numpy as np

from iccstats._typing import Array

_MOST_EXAMINED = 3
_FAR_WIDER = 30
_FEWEST_ROWS = 5


def may_differ_in_scale(lows: Array, highs: Array) -> Array:
    """Whether any two ranges along the first axis lie apart, or differ greatly in width."""
    spans = highs - lows
    is_apart = np.fmax.reduce(lows) > np.fmin.reduce(highs)
    narrowest = np.fmin.reduce(spans)
    return np.asarray(
        is_apart | ((np.fmax.reduce(spans) > _FAR_WIDER * narrowest) & (narrowest > 0))
    )


def off_scale(cells: Array) -> Iterator[tuple[int, int, str]]:
    """Each such column, the ordinary column that it was compared with, and their two ranges."""
    if len(cells) < _FEWEST_ROWS or cells.shape[1] < 2:
        return
    lows, highs = np.fmin.reduce(cells, axis=0), np.fmax.reduce(cells, axis=0)
    spans = highs - lows
    # The column in the middle stands for the ordinary ones, as there may be several odd ones.
    usual = int(np.argsort(lows + highs)[(np.count_nonzero(spans >= 0) - 1) // 2])
    suspect = (lows > highs[usual]) | (highs < lows[usual])
    suspect |= (spans > _FAR_WIDER * spans[usual]) | (_FAR_WIDER * spans < spans[usual])
    for at in np.flatnonzero(suspect)[:_MOST_EXAMINED].tolist():
        pair = cells[:, [at, usual]]
        pair = pair[~np.isnan(pair).any(axis=1)]  # raters may have seen different subjects
        if len(pair) >= _FEWEST_ROWS and _differ_in_scale(pair):
            own, other = (f"{each.min():.4g} to {each.max():.4g}" for each in pair.T)
            yield at, usual, f"from {own} against {other}"


def _differ_in_scale(pair: Array) -> bool:
    """Whether two complete columns cannot be measurements in one unit."""
    if max(len(np.unique(column)) for column in pair.T) < 5 or np.isin(pair, range(11)).all():
        return False  # two raters may keep to opposite ends of a short scale
    lows, highs = pair.min(axis=0), pair.max(axis=0)
    narrow, wide = np.sort(highs - lows)
    gap = lows.max() - highs.min()
    if len(pair) < 8 and gap > narrow > 0 and wide > _FAR_WIDER * narrow:
        return True
    if gap > wide and len(pair) > _FEWEST_ROWS:
        # They are far apart, and one is a multiple of the other in its spread or in its level.
        lower, higher = np.sort(pair.mean(axis=0))
        return bool(wide >= 3 * narrow or (lows.min() > 0 and higher >= 2 * lower))
    if gap > narrow and len(pair) >= 8:
        return bool(wide >= 5 * narrow)
    # Values on both sides of 0 overlap in any unit. Quartiles are not moved by a few outliers.
    narrow, wide = np.sort(np.ptp(np.percentile(pair, [25, 75], axis=0), axis=0))
    return bool(len(pair) >= 12 and wide > _FAR_WIDER * narrow > 0)
