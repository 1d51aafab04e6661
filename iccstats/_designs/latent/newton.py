"""Root finding for a function that is costly, but comes with its slope."""

from collections.abc import Callable

import numpy as np

from iccstats._typing import Array, Real

_MAX_STEPS = 80


def newton_root(
    function: Callable[[Array], tuple[Array, Array]],
    start: Array,
    low: Real,
    high: Real,
    tolerance: float,
) -> Array:
    """The root of a rising function on [low, high], or the nearer end if it has none; else NaN.

    `function` returns its value and its slope. The search ends with a step shorter than
    `tolerance`, which it takes. Steps are at most 1 at first, and that limit doubles whenever it
    binds. A step that would pass a point on the other side of the root bisects instead.
    """
    x = np.clip(start, low, high)
    below, above = np.full(x.shape, -np.inf), np.full(x.shape, np.inf)
    root, reach, active = np.full(x.shape, np.nan), np.ones(x.shape), ~np.isnan(x)
    last = np.full(x.shape, np.inf)
    for _ in range(_MAX_STEPS):
        if not active.any():
            break
        value, slope = function(x)
        below, above = np.where(value < 0, x, below), np.where(value > 0, x, above)
        length = np.where(value == 0, 0, np.abs(value) / np.fmax(slope, 0))
        ahead = np.clip(x - np.sign(value) * np.minimum(length, reach), low, high)
        reach = np.where(length > reach, 2 * reach, reach)
        # With a poor slope the steps shrink slowly, and bisection is then faster.
        is_slow = (length > 0.7 * last) & np.isfinite(above - below)
        bisect = (length >= tolerance) & ((ahead <= below) | (ahead >= above) | is_slow)
        bisect &= np.isfinite(above - below)
        ahead = np.where(bisect, (below + above) / 2, ahead)
        last = np.abs(ahead - x)
        done = active & (last < np.where(bisect, tolerance / 1000, tolerance))
        root = np.where(done, ahead, root)
        active = active & ~done & ~np.isnan(ahead)
        x = np.where(active, ahead, x)
    return root
