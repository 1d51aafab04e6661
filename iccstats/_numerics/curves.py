"""Confidence curves: the normal score of a test of ρ, as a function of the null value.

The score falls as ρ rises (docs/methods.md, 3.2). Intervals, tests and comparisons are written
once, against `Curve`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from iccstats._numerics import fisher
from iccstats._numerics.solve import Function, along_first, find_root
from iccstats._numerics.tails import (
    critical_score,
    f_quantile,
    f_score,
    p_value,
)
from iccstats._typing import Array, Real


class Curve(ABC):
    """A decreasing function of t that is standard normal at the true ρ.

    `scale` defines t (see `fisher`), `shape` is the shape of the batch, and `lowest` is the
    smallest admissible t. `df` holds the degrees of freedom of the test statistic.
    """

    scale: Array
    shape: tuple[int, ...]
    df: tuple[Array, ...] = ()
    lowest: float = fisher.LOWEST
    is_blank: Array = np.array(False)  # marks uninformative samples, whose score is always 0
    # The t of an estimate that is not the curve's own centre. Every interval is widened to hold it.
    estimate: Array | None = None
    test_differs: bool = False  # a test by `for_test` may reject a value inside the interval

    @property
    def information(self) -> Array:
        """The weight of this curve when populations are pooled (docs/methods.md, 5.4)."""
        # The variance of log F is about twice the sum of the reciprocals of its df.
        return np.asarray(1 / sum(1 / df for df in self.df))

    @abstractmethod
    def score(self, t: Real) -> Array:
        """The normal score of the test that the true ρ is the one at t."""

    @abstractmethod
    def invert(self, score: Real) -> Array:
        """The t at which the curve equals `score`, or the nearer end of the range if none does."""

    def statistic(self, t: Real) -> Array:
        """The test statistic at t, before it is converted to a normal score."""
        return self.score(t)

    def p_value(self, score: Array, t: Real, alternative: str) -> Array:
        """The p-value of the test of the ρ at t, given the curve's `score` there."""
        return p_value(score, alternative)

    def for_test(self, t: Real) -> "Curve":
        """The curve for testing the ρ at t. Override it if the distribution depends on the null."""
        return self

    @cached_property
    def centre(self) -> Array:
        """The t whose score is nearest to zero, which is the curve's own point estimate."""
        return self.invert(np.zeros(self.shape))

    @cached_property
    def reach(self) -> Array:
        """The scores at the lower and at the upper end of the range, along the first axis."""
        return self.score(along_first(np.array([self.lowest, fisher.HIGHEST]), len(self.shape)))

    @cached_property
    def misfit(self) -> Array:
        """The smallest squared score over the range, which is zero unless `centre` is a bound."""
        return np.asarray(np.minimum(self.reach[0], 0) ** 2 + np.maximum(self.reach[1], 0) ** 2)

    def interval(self, alpha: float) -> tuple[Array, Array]:
        """The equal-tailed interval for ρ."""
        critical = critical_score(alpha)
        low, high = self.invert(along_first(np.array([critical, -critical]), len(self.shape)))
        if self.estimate is not None:
            low, high = np.minimum(low, self.estimate), np.maximum(high, self.estimate)
        return fisher.to_rho(low, self.scale), fisher.to_rho(high, self.scale)


class FCurve(Curve):
    """A curve whose statistic has an F distribution on `df`."""

    @abstractmethod
    def log_f(self, t: Real) -> Array:
        """The logarithm of the F statistic at t."""

    @abstractmethod
    def solve(self, log_f: Real) -> Array:
        """The t at which log F equals `log_f`, or the nearer end of the range if none does."""

    def statistic(self, t: Real) -> Array:
        return np.exp(self.log_f(t))

    def score(self, t: Real) -> Array:
        return f_score(self.log_f(t), *self.df)

    def invert(self, score: Real) -> Array:
        return self.solve(f_quantile(score, *self.df))


class BalancedCurve(FCurve):
    """The exact curve that a complete table with `size` ratings of each subject has at an estimate.

    There log F falls one for one with t, and is 0 at the estimate.
    """

    def __init__(self, rho: Array, size: Array, df: tuple[Array, Array]) -> None:
        self.scale = size
        self.shape = np.shape(rho)
        self.df = df
        self._t = fisher.from_rho(rho, size)

    def log_f(self, t: Real) -> Array:
        return np.asarray(self._t - t)

    def solve(self, log_f: Real) -> Array:
        return fisher.confine(self._t - log_f)


class RatioCurve(Curve):
    """The signed root of a likelihood ratio, for a ρ that cannot be negative.

    `deviance()` returns the profile deviance as a function of t. It is called afresh for each
    search, because that function may remember its last solution as a starting value. The deviance
    has its minimum, `least`, at `centre`. Set `halved` if ρ = 0 puts exactly one variance on its
    bound: the test of ρ = 0 then has half the χ²(1) tail.
    """

    lowest = 0.0
    df = (np.ones(()),)

    def __init__(
        self,
        deviance: Callable[[], Function],
        centre: Array,
        least: Array,
        scale: Array,
        halved: bool = True,
    ) -> None:
        self._deviance = deviance
        self._least = least
        self._halved = halved
        self.centre = centre
        self.scale = scale
        self.shape = np.shape(centre)

    def _score(self, deviance: Function, t: Real) -> Array:
        t = np.clip(t, 0, fisher.HIGHEST)
        ratio = np.maximum(deviance(t) - self._least, 0)
        return np.asarray(np.sign(self.centre - t) * np.sqrt(ratio))

    def score(self, t: Real) -> Array:
        return self._score(self._deviance(), t)

    def statistic(self, t: Real) -> Array:
        """The likelihood ratio statistic at t."""
        return self.score(t) ** 2

    def p_value(self, score: Array, t: Real, alternative: str) -> Array:
        if alternative != "two-sided" or not self._halved:
            return p_value(score, alternative)
        return np.where(t <= 0, p_value(score, "greater"), p_value(score, alternative))

    def invert(self, score: Real) -> Array:
        """Bracket the root by doubling steps outward from the centre, and then refine it.

        The whole range is not used as the bracket, because the deviance is slowest at its ends.
        """
        score, near = np.broadcast_arrays(score, self.centre)
        deviance = self._deviance()
        outward = -np.sign(score)  # the curve falls, so a positive score lies below the centre
        step = 0.4 * np.abs(score)

        def excess(t: Array) -> Array:
            return np.asarray(score - self._score(deviance, t))

        # `near` and `far` are the last two points of the walk, and `f_near` and `f_far` the excess
        # there. The score is 0 at the centre. Adding 0 * near passes on the NaN of a failed fit.
        f_near = score + 0 * near
        far = near
        f_far = f_near
        walking = outward * f_near < 0
        while walking.any():
            near = np.where(walking, far, near)
            f_near = np.where(walking, f_far, f_near)
            # Coming down from ρ = 1, jump to t = 30, since the likelihood is flat above it.
            ahead = np.where(outward < 0, np.minimum(far, 30), far) + outward * step
            far = np.where(walking, np.clip(ahead, 0, fisher.HIGHEST), far)
            f_far = np.where(walking, excess(far), f_far)
            step = 2 * step
            # Stop once the root is passed, or at an end of the range.
            walking = (outward * f_far < 0) & (far > 0) & ((far < fisher.HIGHEST) | (outward < 0))
        ends = np.where(outward > 0, [f_near, f_far], [f_far, f_near])
        low, high = np.minimum(near, far), np.maximum(near, far)
        return find_root(excess, low, high, 1e-8, (ends[0], ends[1]))
