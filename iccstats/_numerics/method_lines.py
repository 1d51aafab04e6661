"""The line between two methods, their concordance, and the share of pairs that agree.

The formulas are in docs/methods.md. Throughout, y is the first method and x is the reference.
`units` numbers the subject or the cluster of each point, which a jackknife leaves out whole.
"""

import numpy as np
from scipy import special

from iccstats._numerics.agreement import ROUNDING, jackknife_margin
from iccstats._numerics.robust import jackknife
from iccstats._numerics.tails import critical_score
from iccstats._typing import Array

MOST_FOR_PASSING_BABLOK = 10_000  # the slopes of so many points fill 400 MB
MOST_RESAMPLED = 200
N_RESAMPLES = 999
_BLOCK = 50  # points whose slopes are computed at once
_MOST_REWEIGHTED = 1000  # with more points, the jackknife holds the weights fixed
_MOST_ITERATIONS = 200


def _slopes(x: Array, y: Array) -> tuple[Array, int]:
    """The slopes between all points that Passing and Bablok keep, and how many are below −1."""
    n = len(x)
    tie = ROUNDING * max(np.abs(x).max(), np.abs(y).max())
    slopes = np.empty(n * (n - 1) // 2)
    n_kept = 0
    for start in range(0, n, _BLOCK):
        rows = slice(start, start + _BLOCK)
        run = x[start:] - x[rows, None]
        rise = y[start:] - y[rows, None]
        # This drops both the slopes of −1 and the identical points.
        is_kept = np.triu(np.abs(run + rise) > tie, 1)
        own = np.where(np.abs(run) > tie, rise / run, np.inf)[is_kept]
        slopes[n_kept : n_kept + len(own)] = own
        n_kept += len(own)
    return slopes[:n_kept], int(np.count_nonzero(slopes[:n_kept] < -1))


def _ranked(slopes: Array, ranks: list[int]) -> Array:
    """The slopes of these ranks, which count from 1, or NaN. It reorders the slopes."""
    found = np.full(len(ranks), np.nan)
    start = 0
    for at in np.argsort(ranks):
        if 0 <= (place := ranks[at] - 1) < len(slopes):
            slopes[start:].partition(place - start)
            found[at] = slopes[place]
            start = place
    return found


def _middle(n_slopes: int, shift: int) -> list[int]:
    """The two ranks whose slopes have the shifted median as their mean."""
    return [(n_slopes + 1) // 2 + shift, n_slopes // 2 + 1 + shift]


def passing_bablok(x: Array, y: Array, alpha: float) -> tuple[Array, Array]:
    """The intercept and the slope, each with its two limits (Passing and Bablok 1983)."""
    n = len(x)
    slopes, shift = _slopes(x, y)
    width = critical_score(alpha) * np.sqrt(n * (n - 1) * (2 * n + 5) / 18)
    rank = round((len(slopes) - width) / 2)
    ends = [rank + shift, len(slopes) - rank + 1 + shift]
    below, above, low, high = _ranked(slopes, [*_middle(len(slopes), shift), *ends])
    slope = np.array([(below + above) / 2, low, high])
    # Rounded readings often put a limit on 1 or 0 exactly, and rounding error must not move it off.
    slope[np.abs(slope - 1) < 1e-9] = 1
    intercept = np.median(y - slope[:, None] * x, axis=1)
    intercept[np.abs(intercept) < ROUNDING * np.abs(y).max()] = 0
    return np.array([intercept[0], *np.sort(intercept[1:])]), slope


def resampled_lines(x: Array, y: Array, line: Array, rng: np.random.Generator) -> Array:
    """The intercepts and the slopes of Passing and Bablok in bootstrap samples, as two rows.

    The cost of a sample grows with the square of its size. A large study therefore draws smaller
    samples, and shrinks their departures from its own `line` by the root of the ratio of sizes.
    """
    size = min(len(x), MOST_RESAMPLED)
    lines = np.empty((2, N_RESAMPLES))
    for at, chosen in enumerate(rng.integers(len(x), size=(N_RESAMPLES, size))):
        slopes, shift = _slopes(x[chosen], y[chosen])
        slope = _ranked(slopes, _middle(len(slopes), shift)).mean()
        lines[:, at] = np.median(y[chosen] - slope * x[chosen]), slope
    return np.asarray(line[:, None] + (lines - line[:, None]) * np.sqrt(size / len(x)))


def _terms(x: Array, y: Array) -> Array:
    """The terms whose sums give the means and the second moments, about the plain means."""
    x = x - x.mean()
    y = y - y.mean()
    return np.stack([np.ones(len(x)), x, y, x * x, y * y, x * y])


def _moments(sums: Array) -> tuple[Array, Array, Array, Array, Array]:
    """The means of x and y, their variances and their covariance, from sums of `_terms`."""
    x, y, xx, yy, xy = sums[1:] / sums[0]
    return x, y, xx - x * x, yy - y * y, xy - x * y


def _left_out(terms: Array, units: Array) -> Array:
    """The sums of all the terms, followed by the sums without each unit."""
    own = np.stack([np.bincount(units, row) for row in terms])
    whole = own.sum(axis=1, keepdims=True)
    return np.hstack([whole, whole - own])


def deming(x: Array, y: Array, error_ratio: float, is_weighted: bool, units: Array) -> Array:
    """Deming's intercept and slope as two rows: of all the points, and then without each unit.

    The weights are those of Linnet (1990). Where they do not settle, the line is NaN.
    """
    terms = _terms(x, y)

    def line(sums: Array) -> Array:
        mean_x, mean_y, xx, yy, xy = _moments(sums)
        gap = yy - error_ratio * xx
        root = np.hypot(gap, 2 * np.sqrt(error_ratio) * xy)
        # These two forms are equal, and each keeps its precision where the other cancels.
        slope = np.where(gap > 0, (gap + root) / (2 * xy), 2 * error_ratio * xy / (root - gap))
        return np.stack([y.mean() + mean_y - slope * (x.mean() + mean_x), slope])

    def settled(is_used: Array) -> Array:
        """The weights of the points, in a column for each set of points that is used."""
        weights = is_used / (x + y)[:, None] ** 2
        for _ in range(_MOST_ITERATIONS):
            intercept, slope = line(terms @ weights)
            steps = (y[:, None] - intercept - slope * x[:, None]) / (error_ratio + slope**2)
            # This is λ·x̂ + ŷ, where x̂ = x + slope·step and ŷ = y − λ·step are the true values.
            levels = (error_ratio * x + y)[:, None] + error_ratio * (slope - 1) * steps
            earlier, weights = weights, is_used / levels**2
            is_settled = (np.abs(weights - earlier) <= 1e-9 * weights).all(axis=0)
            if is_settled.all():
                break
        return np.where(is_settled, weights, np.nan)

    if not is_weighted:
        return line(_left_out(terms, units))
    if len(x) > _MOST_REWEIGHTED:
        return line(_left_out(terms * settled(np.ones((len(x), 1))).T, units))
    return line(terms @ settled(units[:, None] != np.arange(-1, units.max() + 1)))


def deming_interval(figures: Array, alpha: float) -> Array:
    """A figure and its limits, from its value in all the points and then without each unit."""
    n_units = len(figures) - 1
    se = np.sqrt((n_units - 1) * figures[1:].var())
    margin = -special.stdtrit(n_units - 2, alpha / 2) * se
    return np.asarray(figures[0] + np.array([0, -margin, margin]))


def concordance(x: Array, y: Array, units: Array, alpha: float) -> Array:
    """Lin's (1989) coefficient, with the limits from a jackknife of its arctanh."""
    mean_x, mean_y, xx, yy, xy = _moments(_left_out(_terms(x, y), units))
    found = 2 * xy / (xx + yy + (mean_x - mean_y + x.mean() - y.mean()) ** 2)
    if abs(found[0]) >= 1 - 1e-15:
        return np.full(3, np.sign(found[0]))
    scores = np.arctanh(np.clip(found, -1 + 1e-15, 1 - 1e-15))
    spread = jackknife(scores[1:] - scores[0], np.ones(1))
    margin = jackknife_margin(spread, alpha)
    return np.asarray(np.tanh(scores[0] + np.array([0, -margin, margin])))


def share_interval(hits: Array, totals: Array, alpha: float) -> Array:
    """A share and Wilson's limits, from the hits and the pairs of each independent unit."""
    share = hits.sum() / totals.sum()
    n = float(len(totals))
    if totals.max() > 1 and 0 < share < 1:
        changes = (hits.sum() - hits) / (totals.sum() - totals) - share
        n = min(share * (1 - share) / jackknife(changes, np.ones(1)).variance, totals.sum())
    z = critical_score(alpha)
    centre = (share + z**2 / (2 * n)) / (1 + z**2 / n)
    margin = z * np.sqrt(share * (1 - share) / n + z**2 / (4 * n**2)) / (1 + z**2 / n)
    return np.array([share, np.clip(centre - margin, 0, share), np.clip(centre + margin, share, 1)])
