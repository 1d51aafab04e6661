"""Confidence curves: what one sample says about ρ, as a normal score that falls as ρ rises.

Intervals, tests and comparisons are written once, against `Curve`.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from iccstats._designs.families import Families
from iccstats._designs.linear.statistics import SizeTable, Statistics
from iccstats._designs.one_way.moments import Estimate
from iccstats._numerics import fisher
from iccstats._numerics.solve import along_first
from iccstats._numerics.tails import (
    critical_score,
    f_quantile,
    f_score,
    student_quantile,
    student_score,
)
from iccstats._typing import Array, Real


class Curve(ABC):
    """A falling function of t that is standard normal at the true ρ.

    `top` fixes the scale of t, and `shape` is that of the batch.
    """

    top: Array
    shape: tuple[int, ...]
    df: tuple[Array, ...] = ()

    @abstractmethod
    def score(self, t: Real) -> Array:
        """The normal score at t."""

    @abstractmethod
    def invert(self, score: Real) -> Array:
        """The t with this score, or the end of the range where there is none."""

    def statistic(self, t: Real) -> Array:
        """The test statistic that lies behind the score."""
        return self.score(t)

    @cached_property
    def centre(self) -> Array:
        """The t whose score is nearest to zero."""
        return self.invert(np.zeros(self.shape))

    @cached_property
    def reach(self) -> Array:
        """The scores at the lower and at the upper end of the range, along the first axis."""
        return self.score(along_first(np.array([fisher.LOWEST, fisher.HIGHEST]), len(self.shape)))

    @cached_property
    def misfit(self) -> Array:
        """The least squared score: zero, unless the sample sits on a bound."""
        return np.asarray(np.minimum(self.reach[0], 0) ** 2 + np.maximum(self.reach[1], 0) ** 2)

    def interval(self, alpha: float) -> tuple[Array, Array]:
        """The equal-tailed interval for ρ."""
        scores = along_first(np.array([1, -1]) * critical_score(alpha), len(self.shape))
        low, high = fisher.to_rho(self.invert(scores), self.top)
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


class PivotCurve(FCurve):
    """The exact pivot of Bhargava (1946, equation 2.5), with or without covariates."""

    def __init__(self, statistics: Statistics) -> None:
        self.statistics = statistics
        self.top = statistics.top
        self.shape = np.shape(statistics.within_ss)
        self.df = (statistics.df_between, statistics.df_within)
        self._unit = statistics.floored_within_ss * self.df[0] / self.df[1]
        self._level = statistics.between_ss == 0

    def _f(self, t: Real) -> tuple[Array, Array]:
        """F and its decline −dF/dt."""
        f, decline = (part / self._unit for part in self.statistics.between(t))
        if self._level.any():
            # Equal family means give F = 0 at every ρ. Reach the lower bound as a limit instead.
            trace = self._level * 1e-30 * np.exp(-t)
            return f + trace, decline + trace
        return f, decline

    def log_f(self, t: Real) -> Array:
        """The log of the statistic."""
        return np.log(self._f(t)[0])

    def statistic(self, t: Real) -> Array:
        """F at t."""
        within = self.statistics.within_ss / self.df[1]
        return np.asarray(self.statistics.between(t)[0] / self.df[0] / within)

    def solve(self, log_f: Real) -> Array:
        """The inverse of `log_f`, or the end of the range where there is none.

        F is a sum of terms a/(1 + λθ), so 1/F is concave in θ. Newton's method on it needs no
        bracket: after the first step it climbs to the root, and for equal sizes one step is exact.
        """
        target, t = np.exp(log_f), np.zeros(())
        for _ in range(100):
            f, decline = self._f(t)
            gap = f / target - 1
            step = np.log1p(np.maximum(gap * f / decline, -1))
            previous, t = t, np.minimum(np.maximum(t + step, fisher.LOWEST), fisher.HIGHEST)
            moving = (np.abs(t - previous) > 1e-8) & (np.abs(gap) > 1e-13)
            if not moving.any():
                break
        return np.where(moving, np.nan, t)


def bhargava(statistics: Statistics) -> tuple[Array, Estimate]:
    """The root of F(ρ) = 1, as t and as an estimate with a delta-method standard error."""
    t = PivotCurve(statistics).solve(0.0)
    df1, df2, top = statistics.df_between, statistics.df_within, statistics.top
    expected_slope = statistics.restricted_traces(t)[0] / df1
    se = np.sqrt(2 / df1 + 2 / df2) / expected_slope * fisher.rho_slope(t, top)
    variance = statistics.floored_within_ss / df2 / fisher.complement(t, top)
    return t, Estimate(fisher.to_rho(t, top), se, variance, statistics.within_ss / df2)


class JackknifeCurve(Curve):
    """The delete-one-family jackknife of log(MSB/MSW); NaN where a deletion leaves no variation."""

    def __init__(self, families: Families) -> None:
        sizes, present = families.sizes.astype(float), families.sizes > 0

        def total(values: Array) -> Array:
            return np.asarray(np.where(present, values, 0).sum(axis=-1, keepdims=True))

        k, n = total(np.ones_like(sizes)), total(sizes)
        squares = sizes * (families.means - total(sizes * families.means) / n) ** 2
        between, within = total(squares), total(families.within)
        # Each deletion's change in the log ratio is formed directly. As a difference of two logs
        # it would lose the digits that the bias correction then multiplies by k.
        lost_between, lost_within = squares * n / (n - sizes) / between, families.within / within
        change = (np.log1p(-lost_between) - np.log1p(-1 / (k - 1))) - (
            np.log1p(-lost_within) - np.log1p(-(sizes - 1) / (n - k))
        )
        change = np.where(np.maximum(lost_between, lost_within) < 1 - 1e-13, change, np.nan)
        drift = total(change) / k
        log_ratio = np.log(between / (k - 1) / (within / (n - k))) - (k - 1) * drift
        se = np.sqrt((k - 1) / k * total((change - drift) ** 2))

        self._log_ratio = log_ratio[..., 0]
        self.se = np.where(np.isfinite(se) & (se > 1e-12), se, np.nan)[..., 0]
        self._typical_size = ((n - total(sizes**2) / n) / (k - 1))[..., 0]
        self.top = self._largest = sizes.max(axis=-1)
        self.shape = self.se.shape
        self.df = (k[..., 0] - 1,)

    def statistic(self, t: Real) -> Array:
        """Student's statistic at t."""
        expected = fisher.rebase(t, self._largest, self._typical_size)
        return np.asarray((self._log_ratio - expected) / self.se)

    def score(self, t: Real) -> Array:
        """The normal score at t."""
        return student_score(self.statistic(t), self.df[0])

    def invert(self, score: Real) -> Array:
        """The t with this score, or the end of the range where there is none."""
        expected = self._log_ratio - self.se * student_quantile(score, self.df[0])
        t = fisher.rebase(expected, self._typical_size, self._largest)
        return np.asarray(np.clip(t, fisher.LOWEST, fisher.HIGHEST))


class TwoSizeCurve(FCurve):
    """The ratio of the mean squares of family means of two sizes (Bhargava 1946, section 6)."""

    def __init__(self, table: SizeTable) -> None:
        mean_squares = table.sizes * table.squares / (table.counts - 1)
        self._log_ratio = np.log(mean_squares[..., 1] / mean_squares[..., 0])
        self._fraction = table.fractions[..., 0]
        self.top = table.top
        self.shape = np.shape(table.within_ss)
        self.df = (table.counts[..., 1] - 1, table.counts[..., 0] - 1)

    def log_f(self, t: Real) -> Array:
        """The log of the statistic."""
        smaller = self._fraction + (1 - self._fraction) * np.exp(-t)
        return np.asarray(self._log_ratio + np.log(smaller))

    def solve(self, log_f: Real) -> Array:
        """The inverse of `log_f`, or the end of the range where there is none."""
        excess = np.maximum(np.exp(log_f - self._log_ratio) - self._fraction, 0)
        t = np.log((1 - self._fraction) / excess)
        return np.asarray(np.clip(t, fisher.LOWEST, fisher.HIGHEST))
