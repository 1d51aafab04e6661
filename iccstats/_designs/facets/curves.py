"""Confidence curves for a ratio of two sums of variance components."""

from functools import cached_property

import numpy as np
from scipy import special

from iccstats._designs.facets.reml import Components
from iccstats._numerics import fisher
from iccstats._numerics.curves import Curve, FCurve
from iccstats._numerics.generalized import N_POINTS, chi_square_points, normal_points
from iccstats._numerics.mls import LEAST_DF
from iccstats._numerics.solve import along_first, pick
from iccstats._typing import Array, Real

# The normal scores at which the draws' quantiles are kept. The usual levels are among them.
_SCORES = np.unique(
    [
        *np.linspace(-3.4, 3.4, 69),
        *(s * special.ndtri(p) for p in (0.05, 0.025, 0.005) for s in (-1, 1)),
    ]
)


def pivot_factors(fit: Components) -> tuple[Array, Array]:
    """The draws M·d/U of docs/methods.md (12.3), as the factors M·d and 1/U.

    The second has the axes (..., term, draw). Sums of the draws need never form their product.
    """
    df = np.nan_to_num(fit.df, nan=1.0)
    is_weak = df < LEAST_DF
    # Balanced samples all have the same degrees of freedom, and can share their χ² variates.
    first = df.reshape(-1, df.shape[-1])[0]
    is_shared = np.allclose(df, first, rtol=1e-9, atol=0)
    df_by_term = first if is_shared else np.moveaxis(df, -1, 0)
    points = chi_square_points(list(np.maximum(df_by_term, LEAST_DF)), df_by_term.ndim - 1)
    reciprocals = 1 / np.stack([np.moveaxis(each, 0, -1) for each in points], axis=-2)
    # The fit expects each M to be √d. On an unbalanced table one can be negative, so it is floored.
    factors = np.maximum(fit.squares, 1e-3 * np.sqrt(df)) * df
    if not is_weak.any():
        return factors, reciprocals
    # A χ² on so few degrees of freedom is nearly always next to 0, and its draws would swamp all
    # the others. Such an M is close to normal, with a variance of 2.
    normal = fit.squares[..., None] + np.sqrt(2) * normal_points(df.shape[-1])
    return np.where(is_weak, 1.0, factors), np.where(is_weak[..., None], normal, reciprocals)


def square_weights(fit: Components, weights: Array) -> Array:
    """The weights on M that give the same sum as these weights on the variances, R⁻¹M."""
    column = np.broadcast_arrays(weights, fit.squares)[0][..., None]
    return np.asarray(np.linalg.solve(fit.root.mT, column)[..., 0])


def _quantiles(draws: Array) -> Array:
    """The quantiles of draws along the last axis at `_SCORES`, along the first axis."""
    # The sorted draw i, counted from 0, stands at the probability (i + ½)/N.
    place = special.ndtr(_SCORES) * N_POINTS - 0.5
    below = place.astype(int)
    ordered = np.sort(draws, axis=-1)
    gap = ordered[..., below + 1] - ordered[..., below]
    found = ordered[..., below] + (place - below) * gap
    return np.asarray(np.moveaxis(found, -1, 0))


def _extended(x: Real, known: Array, values: Array) -> Array:
    """Interpolate between rising `known` points on the first axis, with straight tails."""
    x = np.broadcast_to(x, np.broadcast_shapes(np.shape(x), known.shape[1:], values.shape[1:]))
    # Where x has more axes than the batch, the tables get them too, after their first.
    extra_axes = tuple(range(1, x.ndim - known.ndim + 2))
    known = np.expand_dims(known, extra_axes)
    values = np.expand_dims(values, extra_axes)
    left = np.clip((known <= x).sum(axis=0) - 1, 0, len(known) - 2)
    # The last few draws are noisy, so each tail takes its slope from a longer stretch.
    right = np.where(x < known[0], 8, left + 1)
    left = np.where(x > known[-1], len(known) - 9, left)
    start = pick(known, left)
    run = np.maximum(pick(known, right) - start, 1e-12)
    start_value = pick(values, left)
    rise = pick(values, right) - start_value
    return np.asarray(start_value + (x - start) / run * rise)


class TabulatedCurve(Curve):
    """A curve whose scores are slow to find, interpolated between its limits at a grid of them."""

    def __init__(self, curve: Curve) -> None:
        self._curve = curve
        self.scale = curve.scale
        self.shape = curve.shape
        self.lowest = curve.lowest
        self._scores = along_first(np.linspace(-4, 4, 33), len(self.shape))
        self._known = curve.invert(-self._scores)

    @property
    def information(self) -> Array:
        return self._curve.information

    def score(self, t: Real) -> Array:
        return -_extended(np.clip(t, self.lowest, fisher.HIGHEST), self._known, self._scores)

    def invert(self, score: Real) -> Array:
        return self._curve.invert(score)


class PivotalCurve(Curve):
    """The distribution of true/(true + error) over the draws of the generalised pivots.

    It is kept as quantiles of asinh(scale·true/error), which is close to t, but also has room for
    the draws whose true variance is negative. Those count as a ρ of 0.
    """

    lowest = 0.0

    def __init__(self, fit: Components, true: Array, error: Array, scale: Array, t: Array) -> None:
        self.scale = scale
        self.shape = np.shape(t)
        self.estimate = t
        self._fit = fit
        self._own_scale = scale
        # A draw of the true variance or of the error is a weighted sum of the reciprocals 1/U.
        # The weights have the axes (..., true or error, term).
        factors, self._reciprocals = pivot_factors(fit)
        weights = [square_weights(fit, each) * factors for each in (true, error)]
        self._weights = np.stack(weights, axis=-2)
        self._scores = along_first(_SCORES, len(self.shape))
        first_true_term = int(np.argmax(true.reshape(-1, true.shape[-1])[0] > 0))
        self._subject_df = fit.df[..., first_true_term]

    @property
    def information(self) -> Array:
        # The log of an F ratio has a variance of about 2(1/d₁ + 1/d₂).
        return np.asarray(1 / (1 / self._subject_df + 1 / self._fit.df[..., -1]))

    @cached_property
    def _known(self) -> Array:
        """The quantiles of asinh(scale·true/error) at `_SCORES`."""
        sums = self._weights @ self._reciprocals
        true = sums[..., 0, :]
        error = sums[..., 1, :]
        # The error is floored just above 0. The draws are many, so their arrays are reused.
        least_error = 1e-100 * np.abs(self._weights).max(axis=(-2, -1))[..., None]
        np.maximum(error, least_error, out=error)
        odds = np.divide(true, error, out=true)
        return np.asarray(np.arcsinh(self._own_scale * _quantiles(odds)))

    def score(self, t: Real) -> Array:
        # As t = log(1 + scale·true/error), the quantiles are on the scale asinh(exp(t) − 1).
        x = np.arcsinh(np.expm1(np.clip(t, 0, fisher.HIGHEST)))
        return -_extended(x, self._known, self._scores)

    def invert(self, score: Real) -> Array:
        x = np.clip(_extended(-np.asarray(score), self._scores, self._known), 0, fisher.HIGHEST)
        return np.asarray(np.minimum(np.log1p(np.sinh(x)), fisher.HIGHEST))

    def for_test(self, t: Real) -> Curve:
        return _TestCurve(self)

    def tail_score(self, t: Real) -> Array:
        """The score at t, by a route that also reaches far into the tails.

        ρ exceeds its value at t where a signed sum of the drawn squares is positive. The log ratio
        of its positive to its negative part is nearly normal, as the log of an F statistic is.
        """
        odds = np.asarray(np.expm1(t) / self._own_scale)[..., None]
        signed = self._weights[..., 0, :] - odds * self._weights[..., 1, :]
        sums = np.maximum(np.stack([signed, -signed], axis=-2), 0) @ self._reciprocals
        positive = sums[..., 0, :]
        negative = sums[..., 1, :]
        log_ratios = np.log(np.maximum(positive, 1e-300) / np.maximum(negative, 1e-300))
        return -_extended(0.0, _quantiles(log_ratios), self._scores)


class _TestCurve(Curve):
    """A `PivotalCurve` for testing one value."""

    def __init__(self, curve: PivotalCurve) -> None:
        self._curve = curve
        self.scale = curve.scale
        self.shape = curve.shape

    def score(self, t: Real) -> Array:
        """It agrees exactly with the interval, as far out as the draws can be trusted."""
        score = self._curve.score(t)
        is_far = np.abs(score) > _SCORES[-1]
        if not is_far.any():
            return score
        # The tail's score is kept beyond the last quantile, so it cannot contradict an interval.
        side = np.sign(score)
        tail = side * np.maximum(side * self._curve.tail_score(t), _SCORES[-1])
        return np.where(is_far, tail, score)

    def invert(self, score: Real) -> Array:
        return self._curve.invert(score)


class SatterthwaiteCurve(FCurve):
    """The approximate F ratio of McGraw and Wong (1996), with replicates (docs/methods.md, 12.4).

    The subjects' mean square is divided by what the other mean squares expect of it at a given ρ.
    Their degrees of freedom are taken at the estimate for an interval, and at the null for a test.
    """

    lowest = 0.0
    test_differs = True

    def __init__(
        self,
        fit: Components,
        true: Array,
        error: Array,
        scale: Array,
        t: Array,
        df_at: Real | None = None,
    ) -> None:
        self._arguments = (fit, true, error, scale, t)
        self._own_scale = scale
        self.scale = scale
        self.shape = np.shape(t)
        self.estimate = t

        # Each mean square's part in the true variance and in the error. In (12.4), `_subjects` is
        # aM, and `_rest` is aM − true.
        of_true = square_weights(fit, true) * fit.squares
        of_error = square_weights(fit, error) * fit.squares
        is_subject = true > 0
        self._subjects = of_true @ is_subject
        self._rest = -of_true @ ~is_subject
        self._error = of_error.sum(axis=-1)

        # The denominator is a sum of parts x, so Satterthwaite's df are (Σx)² / Σ(x²/d).
        odds = np.asarray(np.expm1(t if df_at is None else df_at) / scale)[..., None]
        parts = (odds * of_error - of_true) * ~is_subject
        df_numerator = fit.df @ is_subject
        df_denominator = parts.sum(axis=-1) ** 2 / np.sum(parts**2 / fit.df, axis=-1)
        self.df = df_numerator, df_denominator

    def log_f(self, t: Real) -> Array:
        odds = np.expm1(np.maximum(t, 0)) / self._own_scale
        return np.asarray(np.log(self._subjects / (self._rest + odds * self._error)))

    def solve(self, log_f: Real) -> Array:
        odds = np.maximum((self._subjects * np.exp(-log_f) - self._rest) / self._error, 0)
        return np.asarray(np.minimum(np.log1p(self._own_scale * odds), fisher.HIGHEST))

    def for_test(self, t: Real) -> Curve:
        return SatterthwaiteCurve(*self._arguments, t)
