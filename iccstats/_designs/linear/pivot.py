"""The exact pivot, and the estimate that belongs to it."""

import numpy as np

from iccstats._designs.base import Estimate
from iccstats._designs.linear.statistics import Statistics
from iccstats._numerics import fisher
from iccstats._numerics.curves import FCurve
from iccstats._typing import Array, Real


class PivotCurve(FCurve):
    """The exact pivot of Bhargava (1946, equation 2.5), with or without covariates."""

    def __init__(self, statistics: Statistics) -> None:
        self.statistics = statistics
        self.scale = statistics.largest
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


def bhargava(statistics: Statistics, t: Array | None = None) -> Estimate:
    """The root of F(ρ) = 1, or the ρ at a given t, with a delta-method standard error."""
    t = PivotCurve(statistics).solve(0.0) if t is None else t
    df1, df2, scale = statistics.df_between, statistics.df_within, statistics.largest
    expected_slope = statistics.restricted_traces(t)[0] / df1
    se = np.sqrt(2 / df1 + 2 / df2) / expected_slope * fisher.rho_slope(t, scale)
    variance = statistics.floored_within_ss / df2 / fisher.complement(t, scale)
    return Estimate(fisher.to_rho(t, scale), se, variance, statistics.within_ss / df2, t)
