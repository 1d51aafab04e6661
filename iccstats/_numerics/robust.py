"""Widening an F curve to the spread that leaving out each family shows."""

from typing import NamedTuple

import numpy as np

from iccstats._numerics import fisher
from iccstats._numerics.curves import Curve, FCurve
from iccstats._numerics.tails import f_quantile, student_quantile, student_score
from iccstats._typing import Array, Real


class Jackknife(NamedTuple):
    """Each family's influence on a statistic, with the statistic's variance and its df."""

    influence: Array
    variance: Array
    df: Array


def jackknife(changes: Array, present: Array) -> Jackknife:
    """The jackknife of "Robust" in docs/methods.md, from the change on leaving out each family.

    `present` marks the families along the last axis, or counts those that are alike.
    """
    present = np.broadcast_to(present, changes.shape)
    k, changes = present.sum(axis=-1), np.where(present, changes, 0.0)
    drift = np.vecdot(present, changes) / k
    influence = np.sqrt((k - 1) / k)[..., None] * (changes - drift[..., None]) * (present > 0)
    squares = influence * influence
    counted = squares * present
    variance = counted.sum(axis=-1)
    # Heavy tails make the jackknife variance noisy, so use fewer degrees of freedom than k − 1.
    kurtosis = k * np.vecdot(counted, squares) / variance**2
    return Jackknife(influence, variance, np.fmin(k - 1, 2 * k / np.maximum(kurtosis - 1, 0)))


class RobustCurve(Curve):
    """The score of log F on its jackknife standard error, or the F curve's own if that is nearer 0.

    `changes` holds, along its last axis, how log F moves when each family is left out; `present`
    marks the families, or counts those alike. Where a change is undefined the curve `is_blank`,
    and rejects nothing.
    """

    def __init__(self, exact: FCurve, changes: Array, present: Array) -> None:
        self._exact, self.scale, self.shape = exact, exact.scale, exact.shape
        self.present = np.broadcast_to(present, changes.shape)
        influence, variance, self._df = jackknife(changes, present)
        self.is_blank = ~np.isfinite(variance)
        # The share of the k − 1 degrees of freedom that is left after heavy tails and covariates.
        self.retained = np.minimum(self._df, exact.df[0]) / (self.present.sum(axis=-1) - 1)
        self.se = np.where(self.is_blank, np.inf, np.maximum(np.sqrt(variance), 1e-12))
        # Each family's share of the standard error; the squares sum to 1.
        self.influence = np.where(self.is_blank[..., None], 0.0, influence / self.se[..., None])
        self._median = f_quantile(0.0, *exact.df)

    @property
    def information(self) -> Array:
        """That of the F curve, and nothing where this one is blank."""
        return np.asarray(self._exact.information * np.where(self.is_blank, 1e-30, 1))

    def studentized(self, t: Real) -> Array:
        """The distance of log F from its median, in standard errors."""
        return np.where(self.is_blank, 0.0, (self._exact.log_f(t) - self._median) / self.se)

    def at_studentized(self, distance: Real) -> Array:
        """The inverse of `studentized`, or the end of the range where there is none."""
        return self._or_whole_range(
            distance, self._median + np.where(self.is_blank, 0, self.se * distance)
        )

    def _or_whole_range(self, direction: Real, log_f: Array) -> Array:
        end = np.where(direction > 0, fisher.LOWEST, fisher.HIGHEST)
        return np.where(self.is_blank & (direction != 0), end, self._exact.solve(log_f))

    def score(self, t: Real) -> Array:
        """The normal score at t."""
        own, exact = student_score(self.studentized(t), self._df), self._exact.score(t)
        return np.where(np.abs(own) < np.abs(exact), own, np.where(self.is_blank, 0.0, exact))

    def invert(self, score: Real) -> Array:
        """The t with this score, or the end of the range where there is none."""
        own = np.where(self.is_blank, 0, self.se * student_quantile(score, self._df))
        exact = f_quantile(score, *self._exact.df) - self._median
        return self._or_whole_range(
            score, self._median + np.where(np.abs(own) > np.abs(exact), own, exact)
        )
