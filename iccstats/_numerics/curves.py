"""Confidence curves: what one sample says about ρ, as a normal score that falls as ρ rises.

Intervals, tests and comparisons are written once, against `Curve`.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from iccstats._numerics import fisher
from iccstats._numerics.solve import along_first
from iccstats._numerics.tails import (
    critical_score,
    f_quantile,
    f_score,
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
        low, high = fisher.to_rho(self.invert(scores), self.scale)
        return low, high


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
