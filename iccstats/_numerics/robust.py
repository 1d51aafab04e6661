"""The robust confidence curve: an F curve widened by a delete-one-family jackknife."""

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
    """The jackknife variance and its degrees of freedom (docs/methods.md, 3.3 and 3.4).

    `changes` holds the change in a statistic when each family is left out. `present` marks the
    families along the last axis, or counts the identical families that an entry stands for.
    """
    present = np.broadcast_to(present, changes.shape)
    k = present.sum(axis=-1)
    changes = np.where(present, changes, 0.0)
    mean_change = np.vecdot(present, changes) / k
    centred = np.where(present, changes - mean_change[..., None], 0.0)
    influence = np.sqrt((k - 1) / k)[..., None] * centred
    squares = influence * influence
    counted = squares * present
    variance = counted.sum(axis=-1)
    kurtosis = k * np.vecdot(counted, squares) / variance**2
    return Jackknife(influence, variance, kurtosis_df(k, kurtosis))


def kurtosis_df(k: Real, kurtosis: Real) -> Array:
    """The degrees of freedom of a jackknife variance from k terms, which heavy tails make noisy."""
    # These are Satterthwaite's: a mean of k squares with kurtosis κ varies like a χ² on 2k/(κ − 1).
    return np.asarray(np.fmin(k - 1, 2 * k / np.maximum(kurtosis - 1, 0)))


class RobustCurve(Curve):
    """The score of the studentised log F (docs/methods.md, 3.5), or the exact score if nearer 0.

    Taking the score nearer 0 means that the interval is never shorter than the exact one. `found`
    is the jackknife of log F over the families that are `present`. If it is undefined, the curve
    `is_blank` and rejects no ρ.
    """

    def __init__(self, exact: FCurve, found: Jackknife, present: Array) -> None:
        self._exact = exact
        self.scale = exact.scale
        self.shape = exact.shape
        # The t distribution has `_df`, which is not published as `df` because the test reports a
        # normal score.
        self._influence, variance, self._df = found
        self.present = np.broadcast_to(present, self._influence.shape)
        self.is_blank = ~np.isfinite(variance)
        self.se = np.where(self.is_blank, np.inf, np.maximum(np.sqrt(variance), 1e-12))
        self._median = f_quantile(0.0, *exact.df)

    @property
    def influence(self) -> Array:
        """Each family's share of the standard error; the squares sum to 1."""
        return np.where(self.is_blank[..., None], 0.0, self._influence / self.se[..., None])

    @property
    def retained(self) -> Array:
        """The share of the k − 1 degrees of freedom that heavy tails and covariates leave."""
        return np.asarray(np.minimum(self._df, self._exact.df[0]) / (self.present.sum(axis=-1) - 1))

    @property
    def information(self) -> Array:
        """The weight of the exact curve, or a negligible one for an uninformative sample."""
        return np.asarray(self._exact.information * np.where(self.is_blank, 1e-30, 1))

    def studentized(self, t: Real) -> Array:
        """u, the distance of log F from its median in standard errors (docs/methods.md, 3.5)."""
        return np.where(self.is_blank, 0.0, (self._exact.log_f(t) - self._median) / self.se)

    def at_studentized(self, distance: Real) -> Array:
        """The t at which u equals `distance`, or the nearer end of the range if none does."""
        log_f = self._median + np.where(self.is_blank, 0, self.se * distance)
        return self._or_whole_range(distance, log_f)

    def _or_whole_range(self, direction: Real, log_f: Array) -> Array:
        """Solve for t. An uninformative sample gets the end of the range instead."""
        end = np.where(direction > 0, fisher.LOWEST, fisher.HIGHEST)
        return np.where(self.is_blank & (direction != 0), end, self._exact.solve(log_f))

    def score(self, t: Real) -> Array:
        own = student_score(self.studentized(t), self._df)
        exact = self._exact.score(t)
        return np.where(np.abs(own) < np.abs(exact), own, np.where(self.is_blank, 0.0, exact))

    def invert(self, score: Real) -> Array:
        # Both are distances of log F from its median. The score nearer 0 has the longer distance.
        own = np.where(self.is_blank, 0, self.se * student_quantile(score, self._df))
        exact = f_quantile(score, *self._exact.df) - self._median
        longer = np.where(np.abs(own) > np.abs(exact), own, exact)
        return self._or_whole_range(score, self._median + longer)
