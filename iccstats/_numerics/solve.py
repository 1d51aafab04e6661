"""Bracketed root finding and minimisation, element by element over a batch.

`scipy.optimize.elementwise` solves the same problems, but one root takes it about as long as a
whole fit of a small table, and it hands the function a shrinking subset of the batch, where ours
close over whole tables.
"""

from collections.abc import Callable

import numpy as np

from iccstats._progress import pulse
from iccstats._typing import Array, Real

Function = Callable[[Array], Array]

_MAX_STEPS = 300
_GOLDEN = (3 - 5**0.5) / 2


def along_first(points: Array, ndim: int) -> Array:
    """Shape a vector so that it broadcasts in front of `ndim` batch axes."""
    return points.reshape(-1, *[1] * ndim)


def pick(values: Array, index: Array) -> Array:
    """For each element of the batch, the entry `index` along the first axis."""
    if values.shape[1:] != np.shape(index):
        values = np.broadcast_to(values, (len(values), *np.shape(index)))
    return np.asarray(np.take_along_axis(values, np.asarray(index)[None], axis=0)[0])


def find_root(
    function: Function,
    low: Real,
    high: Real,
    tolerance: float = 1e-12,
    ends: tuple[Array, Array] | None = None,
) -> Array:
    """The root of an increasing function on [low, high], by the method of Chandrupatla (1997).

    The answer is `low` if the function is not negative there, and otherwise `high` if it is not
    positive there. It is NaN where the function is NaN or the search does not converge. `ends` are
    the function's values at `low` and `high`, if the caller has them.
    """
    f_low, f_high = ends or (function(np.asarray(low)), function(np.asarray(high)))
    # `new` is the latest point, `far` is the other end of the bracket, and `old` is the point last
    # dropped. `step` is a fraction of the way from `new` to `far`.
    new, far, f_new, f_far = np.broadcast_arrays(low, high, f_low, f_high)
    active = (f_new < 0) & (f_far > 0)
    root = np.where(f_new >= 0, new, np.where(f_far <= 0, far, np.nan))
    secant = f_new / (f_new - f_far)
    step = np.where((secant > 0.02) & (secant < 0.98), secant, 0.5)
    for _ in range(_MAX_STEPS):
        if not active.any():
            break
        x = np.where(active, new + step * (far - new), new)
        f_x = function(x)
        pulse()
        same_side = (f_x > 0) == (f_new > 0)
        old, f_old = np.where(same_side, new, far), np.where(same_side, f_new, f_far)
        far, f_far = np.where(same_side, far, new), np.where(same_side, f_far, f_new)
        new, f_new = x, f_x
        min_step = tolerance * (1 + np.abs(x)) / np.abs(far - new)
        done = active & ((min_step > 0.5) | (f_x == 0))
        root = np.where(done, np.where(np.abs(f_new) <= np.abs(f_far), new, far), root)
        active = active & ~done & ~np.isnan(f_x)
        # Use inverse quadratic interpolation where it is monotone over the bracket; else bisect.
        place, height = (new - far) / (old - far), (f_new - f_far) / (f_old - f_far)
        quadratic = f_new / (f_far - f_new) * f_old / (f_far - f_old) + (old - new) / (
            far - new
        ) * f_new / (f_old - f_new) * f_far / (f_old - f_far)
        trusted = (height**2 < place) & ((1 - height) ** 2 < 1 - place)
        step = np.minimum(np.maximum(np.where(trusted, quadratic, 0.5), min_step), 1 - min_step)
    return root


def minimize(
    function: Function,
    low: Real,
    high: Real,
    *,
    cells: int = 8,
    tolerance: float = 1e-7,
    inset: float = 1e-6,
) -> tuple[Array, Array]:
    """The position and the value of a function's minimum on [low, high], ends included.

    Every local minimum on a grid of `cells` cells is refined, to `tolerance` times the length of
    the range. `low` or `high` must have the full shape of the batch. An extra node at the fraction
    `inset` from each end shows the slope there; a function with rounding noise needs a larger one.
    """
    low, high = np.broadcast_arrays(low, high)
    inner = np.arange(1, cells) / cells
    fractions = np.concatenate([[0, inset], inner, [1 - inset, 1]])
    grid = low + (high - low) * along_first(fractions, low.ndim)
    values = function(grid)
    lowest = np.argmin(values, axis=0)
    best, least = pick(grid, lowest), pick(values, lowest)
    middle = values[1:-1]
    dips = np.where((middle < values[:-2]) & (middle <= values[2:]), middle, np.inf)
    resolution = tolerance * (high - low) + 1e-13 * np.abs(best)
    while (active := np.asarray((dips < np.inf).any(axis=0))).any():
        index = np.asarray(np.argmin(dips, axis=0))
        np.put_along_axis(dips, index[None], np.inf, axis=0)
        points = [pick(grid, index + shift) for shift in range(3)]
        heights = [pick(values, index + shift) for shift in range(3)]
        x, f_x = _brent(function, points, heights, resolution, active)
        better = active & ~(f_x >= least)
        best, least = np.where(better, x, best), np.where(better, f_x, least)
    return best, least


def _brent(
    function: Function, points: list[Array], heights: list[Array], resolution: Array, active: Array
) -> tuple[Array, Array]:
    """The minimiser of Brent (1973), from three points of which the middle one is lowest."""
    (left, x, right), (f_left, f_x, f_right) = points, heights
    second, third, f_second, f_third = left, right, f_left, f_right
    last = earlier = 2 * (right - left)
    for _ in range(_MAX_STEPS):
        wider = np.where(right - x > x - left, right - x, left - x)
        active = active & (np.abs(wider) > 2 * resolution)
        if not active.any():
            break
        # Step to the vertex of the parabola through three points. If that leaves the bracket or
        # shrinks too slowly, take a golden-section step into the wider side.
        r, q = (x - second) * (f_x - f_third), (x - third) * (f_x - f_second)
        step = ((x - second) * r - (x - third) * q) / (2 * (q - r))
        trusted = (np.abs(step) < np.abs(earlier) / 2) & (x + step > left) & (x + step < right)
        step = np.where(trusted, step, _GOLDEN * wider)
        step = np.where(np.abs(step) < resolution, np.copysign(resolution, wider), step)
        earlier, last = np.where(trusted, last, wider), step
        trial = np.where(active, x + step, x)
        f_trial = function(trial)
        pulse()
        wins = active & (f_trial < f_x)
        loser, f_loser = np.where(wins, x, trial), np.where(wins, f_x, f_trial)
        x, f_x = np.where(wins, trial, x), np.where(wins, f_trial, f_x)
        left, right = np.where(loser < x, loser, left), np.where(loser > x, loser, right)
        promoted = f_loser <= f_second
        third, f_third = np.where(promoted, second, loser), np.where(promoted, f_second, f_loser)
        second, f_second = np.where(promoted, loser, second), np.where(promoted, f_loser, f_second)
    return x, np.where(active, np.nan, f_x)
