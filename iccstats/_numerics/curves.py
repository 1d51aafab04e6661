"""Confidence curves: what one sample says about ρ, as a normal score that falls as ρ rises.

Intervals, tests and comparisons are written once, against `Curve`.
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
    """A falling function of t that is standard normal at the true ρ.

    `scale` fixes the scale of t, and `shape` is that of the batch. t runs from `lowest`.
    """

    scale: Array
    shape: tuple[int, ...]
    df: tuple[Array, ...] = ()
    lowest: float = fisher.LOWEST
    is_blank: Array = np.array(False)  # marks samples that say nothing, and score 0 throughout
    # The t of an estimate that is not the curve's own centre. Every interval is widened to hold it.
    estimate: Array | None = None

    @property
    def information(self) -> Array:
        """Its weight among other curves, which depends on the design and not on the data."""
        return np.asarray(1 / sum(1 / df for df in self.df))

    @abstractmethod
    def score(self, t: Real) -> Array:
        """The normal score at t."""

    @abstractmethod
    def invert(self, score: Real) -> Array:
        """The t with this score, or the end of the range where there is none."""

    def statistic(self, t: Real) -> Array:
        """The test statistic that lies behind the score."""
        return self.score(t)

    def p_value(self, score: Array, t: Real, alternative: str) -> Array:
        """The p-value of this score at t."""
        return p_value(score, alternative)

    def for_test(self, t: Real) -> "Curve":
        """The curve that tests the ρ at t: this one, unless its reference depends on the null."""
        return self

    @cached_property
    def centre(self) -> Array:
        """The t whose score is nearest to zero."""
        return self.invert(np.zeros(self.shape))

    @cached_property
    def reach(self) -> Array:
        """The scores at the lower and at the upper end of the range, along the first axis."""
        return self.score(along_first(np.array([self.lowest, fisher.HIGHEST]), len(self.shape)))

    @cached_property
    def misfit(self) -> Array:
        """The least squared score: zero, unless the sample sits on a bound."""
        return np.asarray(np.minimum(self.reach[0], 0) ** 2 + np.maximum(self.reach[1], 0) ** 2)

    def interval(self, alpha: float) -> tuple[Array, Array]:
        """The equal-tailed interval for ρ."""
        scores = along_first(np.array([1, -1]) * critical_score(alpha), len(self.shape))
        low, high = self.invert(scores)
        if self.estimate is not None:
            low, high = np.minimum(low, self.estimate), np.maximum(high, self.estimate)
        return fisher.to_rho(low, self.scale), fisher.to_rho(high, self.scale)


class FCurve(Curve):
    """A curve whose statistic has an F distribution on `df`."""

    @abstractmethod
    def log_f(self, t: Real) -> Array:
        """The log of the statistic."""

    @abstractmethod
    def solve(self, log_f: Real) -> Array:
        """The inverse of `log_f`, or the end of the range where there is none."""

    def statistic(self, t: Real) -> Array:
        """F at t."""
        return np.exp(self.log_f(t))

    def score(self, t: Real) -> Array:
        """The normal score at t."""
        return f_score(self.log_f(t), *self.df)

    def invert(self, score: Real) -> Array:
        """The t with this score, or the end of the range where there is none."""
        return self.solve(f_quantile(score, *self.df))


class RatioCurve(Curve):
    """The signed root of a likelihood ratio, for a ρ that cannot be negative.

    `deviance()` gives a function of t for one search, whose least value is `least`, at `centre`.
    With `halved`, one variance is on its bound at ρ = 0, so that the test there has half the tail.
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
        self._deviance, self._least, self._halved = deviance, least, halved
        self.centre, self.scale, self.shape = centre, scale, np.shape(centre)

    def _score(self, deviance: Function, t: Real) -> Array:
        t = np.clip(t, 0, fisher.HIGHEST)
        return np.asarray(
            np.sign(self.centre - t) * np.sqrt(np.maximum(deviance(t) - self._least, 0))
        )

    def score(self, t: Real) -> Array:
        """The normal score at t."""
        return self._score(self._deviance(), t)

    def statistic(self, t: Real) -> Array:
        """The likelihood ratio statistic at t."""
        return self.score(t) ** 2

    def p_value(self, score: Array, t: Real, alternative: str) -> Array:
        """The p-value of this score at t."""
        if alternative != "two-sided" or not self._halved:
            return p_value(score, alternative)
        return np.where(t <= 0, p_value(score, "greater"), p_value(score, alternative))

    def invert(self, score: Real) -> Array:
        """The t with this score, or the end of the range where there is none.

        The search walks outward from the centre in growing steps, as the far ends cost the most.
        """
        score, near = np.broadcast_arrays(score, self.centre)
        deviance, outward, step = self._deviance(), -np.sign(score), 0.4 * np.abs(score)

        def excess(t: Array) -> Array:
            return np.asarray(score - self._score(deviance, t))

        far, f_near = near, score + 0 * near
        f_far, walking = f_near, outward * f_near < 0
        while walking.any():
            near, f_near = np.where(walking, far, near), np.where(walking, f_far, f_near)
            # From ρ = 1 the walk skips the stretch where no likelihood has begun to fall.
            ahead = np.where(outward < 0, np.minimum(far, 30), far) + outward * step
            far = np.where(walking, np.clip(ahead, 0, fisher.HIGHEST), far)
            f_far, step = np.where(walking, excess(far), f_far), 2 * step
            walking = (outward * f_far < 0) & (far > 0) & ((far < fisher.HIGHEST) | (outward < 0))
        ends = np.where(outward > 0, [f_near, f_far], [f_far, f_near])
        low, high = np.minimum(near, far), np.maximum(near, far)
        return find_root(excess, low, high, 1e-8, (ends[0], ends[1]))
