"""Curves that are made of two others, so that an interval is neither too short nor too long."""

import numpy as np

from iccstats._numerics.curves import Curve
from iccstats._typing import Array, Real


class _TwoCurves(Curve):
    """A curve that departs from `own` where `other` calls for it. Both have the same scale."""

    def __init__(self, own: Curve, other: Curve) -> None:
        self._own = own
        self._other = other
        self.scale = own.scale
        self.shape = own.shape
        self.lowest = own.lowest
        self.estimate = own.estimate

    @property
    def information(self) -> Array:
        return self._own.information

    def p_value(self, score: Array, t: Real, alternative: str) -> Array:
        return self._own.p_value(score, t, alternative)


class Widest(_TwoCurves):
    """The score that is nearer to 0, so that each interval holds those of both curves."""

    @property
    def information(self) -> Array:
        return np.asarray(np.minimum(self._own.information, self._other.information))

    def score(self, t: Real) -> Array:
        own, other = self._own.score(t), self._other.score(t)
        # Between the two centres the scores have opposite signs, and 0 is the nearest.
        return np.asarray(np.clip(0.0, np.minimum(own, other), np.maximum(own, other)))

    def invert(self, score: Real) -> Array:
        own, other = self._own.invert(score), self._other.invert(score)
        further = np.where(score > 0, np.minimum(own, other), np.maximum(own, other))
        return np.where(score == 0, own, further)

    def for_test(self, t: Real) -> Curve:
        return Widest(self._own.for_test(t), self._other.for_test(t))


class Floored(_TwoCurves):
    """A curve whose lower limits never lie below those of `other`.

    `is_degenerate` marks the samples in which a sum of squares is 0. They say nothing about their
    tails, so `other` stands for them on both sides.
    """

    def __init__(self, own: Curve, other: Curve, is_degenerate: Array) -> None:
        super().__init__(own, other)
        self._is_degenerate = is_degenerate

    @property
    def information(self) -> Array:
        if not self._is_degenerate.any():
            return self._own.information
        return np.where(self._is_degenerate, self._other.information, self._own.information)

    def _combined(self, own: Array, floor: Array, is_lower_side: Real) -> Array:
        floored = np.where(is_lower_side, np.maximum(own, floor), own)
        return np.where(self._is_degenerate, floor, floored)

    def score(self, t: Real) -> Array:
        floor = self._other.score(t)
        return self._combined(self._own.score(t), floor, floor > 0)

    def invert(self, score: Real) -> Array:
        return self._combined(self._own.invert(score), self._other.invert(score), score > 0)

    def for_test(self, t: Real) -> Curve:
        return Floored(self._own.for_test(t), self._other.for_test(t), self._is_degenerate)
