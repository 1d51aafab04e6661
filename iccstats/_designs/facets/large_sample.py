"""The modified large-sample (MLS) intervals of a design with facets (docs/methods.md, 12.5)."""

from typing import NamedTuple

import numpy as np

from iccstats._designs.facets.reml import Components
from iccstats._designs.facets.terms import FacetLayout
from iccstats._numerics import fisher
from iccstats._numerics.curves import Curve
from iccstats._numerics.mls import LEAST_DF, Margins, patnaik_df
from iccstats._numerics.shares import Shares
from iccstats._numerics.solve import along_first, find_root, pick
from iccstats._numerics.tails import critical_score
from iccstats._typing import Array, Real

# The formulas are used between these normal scores. Below the first, their limits do not close in
# on the estimate, and above the second SciPy's quantiles of F can fail.
_LEAST_SCORE = 0.5
_MOST_SCORE = 7.5
# Where the search for the nearest rejected ρ looks first, as shares of the way to the end.
_SCAN = np.linspace(0, 1, 13)
_LEAST_SQUARE = 1e-3  # a mean square is kept above this share of its expectation


def _unit(weights: Array) -> Array:
    """The largest weight, or 1 if all are 0. In this unit their squares cannot overflow."""
    largest = np.abs(weights).max(axis=-1, keepdims=True)
    return np.where(largest > 0, largest, 1.0)


class MeanSquareSums(NamedTuple):
    """Independent mean squares, of which any sum of variances is a weighted sum.

    `to_squares` turns weights on the variances into weights on the `squares`.
    """

    to_squares: Array
    squares: Array
    df: Array

    @classmethod
    def of(
        cls, fit: Components, of_subject: Array, conditional: bool, most_df: Array | None = None
    ) -> "MeanSquareSums":
        """The mean squares of a fit. `of_subject` marks the terms that involve the subject.

        With `conditional`, the other terms are taken as fixed effects. `most_df` limits the degrees
        of freedom of each term.
        """
        # A term's mean square holds only the variances of the terms after it. Putting the terms of
        # the facets alone first therefore keeps their few levels out of all the other mean squares.
        # Rotating R to be triangular again leaves the information R′R as it was. A balanced table
        # needs no rotation, because its rows are reordered along with its columns.
        order = np.argsort(of_subject, kind="stable")
        rotation, root = np.linalg.qr(np.nan_to_num(fit.root[..., order[:, None], order]))
        # QR leaves the sign of each row open, so make the diagonal positive.
        signs = np.where(np.diagonal(root, axis1=-2, axis2=-1) < 0, -1, 1)
        rotation = rotation * signs[..., None, :]
        root = root * signs[..., :, None]

        # Rσ̂², which is what the fit expects of each M. It is taken from `df` since that still holds
        # the small error variance of the search where the estimate is 0.
        expected = np.copysign(np.sqrt(fit.df), np.vecdot(fit.root, fit.variances[..., None, :]))
        expected = np.vecdot(rotation.mT, expected[..., None, order])
        squares = np.vecdot(rotation.mT, fit.squares[..., None, order])
        df = expected**2
        squares = np.where(df < LEAST_DF, squares, np.maximum(squares, _LEAST_SQUARE * expected))

        if conditional:
            # Fixed effects make a χ² noncentral. `excess` is δ of (9.3), the noncentrality per df.
            without_effects = np.vecdot(root, (fit.variances * of_subject)[..., None, order])
            excess = squares / np.maximum(without_effects, 1e-30) - 1
            df = np.where(of_subject[order], df, patnaik_df(df, excess))

        if most_df is not None:
            df = np.minimum(df, most_df[..., order])

        # The variances are R⁻¹M. R's rows may differ by many powers of ten, so they are scaled.
        units = np.diagonal(root, axis1=-2, axis2=-1)
        scaled = np.triu(np.nan_to_num(root / units[..., None]), 1) + np.eye(len(order))
        inverse = np.linalg.inv(scaled)
        to_squares = (inverse / units[..., None, :])[..., np.argsort(order), :]
        return cls(to_squares, squares, df)

    def weights(self, of_variances: Array) -> Array:
        """The weights on the mean squares that give this weighted sum of the variances."""
        return np.asarray(np.vecdot(self.to_squares.mT, of_variances[..., None, :]))

    def limits(self, of_variances: Array, alpha: float) -> tuple[Array, Array]:
        """The limits of a weighted sum of the variances, floored at 0."""
        weights = self.weights(of_variances)
        unit = _unit(weights)
        margins = Margins(self.df, np.array(max(critical_score(alpha), _LEAST_SCORE)))
        total = np.vecdot(weights, self.squares)
        low = total - unit[..., 0] * margins.margin(weights / unit, self.squares)
        high = total + unit[..., 0] * margins.margin(-weights / unit, self.squares)
        return np.maximum(low, 0), np.maximum(high, 0)


def subject_shares(
    layout: FacetLayout, fit: Components, parts: Array | None, present: Array | None = None
) -> tuple[Shares, ...]:
    """The shares of the mean squares within subjects, from the parts that `shares` defines.

    `present` marks the subjects of each sample, if some samples lack some.
    """
    if parts is None:
        return ()
    own = layout.within_subject
    last = slice(-int(own.sum()), None)
    sums = MeanSquareSums.of(fit, own, conditional=False)
    squares = sums.squares[..., last, None]
    df = sums.df[..., last]
    present = np.ones(parts.shape[-1], dtype=bool) if present is None else present
    is_present = present[..., None, :]
    centred = (parts - parts.mean(axis=-1, keepdims=True, where=is_present)) * is_present
    excess = sums.to_squares[..., own, last].mT @ centred / squares

    # A term that is nothing like a χ², or that was floored, says nothing about the tails.
    is_floored = squares[..., 0] < 1.001 * _LEAST_SQUARE * np.sqrt(df)
    excess[(df < LEAST_DF) | is_floored] = 0
    excess[(fit.squares[..., own] == 0).any(axis=-1) | (fit.variances[..., -1] == 0)] = np.nan
    df = np.maximum(df, LEAST_DF)
    return tuple(Shares(excess[..., at, :], df[..., at], present) for at in range(df.shape[-1]))


class LargeSampleCurve(Curve):
    """A ρ is rejected where the limits of (1 − ρ)·true − ρ·error exclude 0.

    So is any ρ that lies further from the estimate than a rejected one. `least_error` is a part of
    the error, such as that of G where the error is Φ's. The ρ that counts only that part cannot be
    the lower of the two, so whatever is too high for it is rejected here as well.
    """

    lowest = 0.0

    def __init__(
        self,
        sums: MeanSquareSums,
        true: Array,
        error: Array,
        least_error: Array,
        scale: Array,
        t: Array,
    ) -> None:
        self.scale = self._own_scale = scale
        self.shape = np.shape(t)
        self.estimate = self._t = t
        self._sums = sums
        unit = _unit(sums.weights(true + error))  # ρ is a ratio, so the unit cancels
        self._true = sums.weights(true) / unit
        self._error = sums.weights(error) / unit
        is_all = np.all(least_error == error)
        self._least_error = None if is_all else sums.weights(least_error) / unit

    @property
    def information(self) -> Array:
        # It is that of an F ratio of the true variance's largest mean square to the residual one.
        largest = np.abs(self._true * self._sums.squares).argmax(axis=-1, keepdims=True)
        df = np.broadcast_to(self._sums.df, self._true.shape)
        df_true = np.take_along_axis(df, largest, -1)[..., 0]
        return np.asarray(1 / (1 / df_true + 1 / df[..., -1]))

    def _on_the_way(self, end: Array, share: Array) -> tuple[Array, Array]:
        """ρ and 1 − ρ, at this share of the way from the estimate to the t `end`."""
        rho, complement = (
            (1 - share) * each(self._t, self._own_scale) + share * each(end, self._own_scale)
            for each in (fisher.to_rho, fisher.complement)
        )
        return rho, complement

    def _evidence(self, margins: Margins, end: Array, share: Array) -> Array:
        """A figure between −1 and 1 that is positive where the ρ at this share is rejected."""
        rho, complement = (each[..., None] for each in self._on_the_way(end, share))
        # A ρ below the estimate is rejected if the lower limit of (1 − ρ)·true − ρ·error is
        # positive. Above the estimate, the same holds with the sign turned round.
        is_above = (end > self._t) | (end >= fisher.HIGHEST)
        sign = np.where(is_above, -1.0, 1.0)[..., None]

        def against(error: Array) -> Array:
            weights = sign * (complement * self._true - rho * error)
            total = np.vecdot(weights, self._sums.squares)
            margin = margins.margin(weights, self._sums.squares)
            return np.asarray((total - margin) / np.maximum(np.abs(total) + margin, 1e-300))

        found = against(self._error)
        if self._least_error is None:
            return found
        return np.where(is_above, np.maximum(found, against(self._least_error)), found)

    def _limit(self, score: Array) -> Array:
        """The t of the nearest rejected ρ: below the estimate for a positive score, else above."""
        margins = Margins(self._sums.df, np.abs(score))
        shape = np.broadcast_shapes(score.shape, self.shape)
        end = np.broadcast_to(np.where(score > 0, 0.0, fisher.HIGHEST), shape)

        # The evidence need not rise all the way, so a scan brackets the first rejection. If there
        # is none, the last bracket leads to the end of the range.
        scanned = self._evidence(margins, end, along_first(_SCAN, len(shape)))
        is_rejected = scanned > 0
        first = np.where(is_rejected.any(axis=0), is_rejected.argmax(axis=0), len(_SCAN) - 1)
        after = np.maximum(first, 1)
        share = find_root(
            lambda share: self._evidence(margins, end, share),
            _SCAN[after - 1],
            _SCAN[after],
            ends=(pick(scanned, after - 1), pick(scanned, after)),
        )
        rho, complement = self._on_the_way(end, share)
        t = np.log1p(self._own_scale * rho / complement)
        return np.where(share == 0, self._t, np.minimum(t, fisher.HIGHEST))

    def invert(self, score: Real) -> Array:
        size = np.abs(score)
        limit = self._limit(np.copysign(np.clip(size, _LEAST_SCORE, _MOST_SCORE), score))
        # Closer in than the formulas reach, the curve runs straight to the estimate.
        return np.where(
            size < _LEAST_SCORE, self._t + (limit - self._t) * size / _LEAST_SCORE, limit
        )

    def score(self, t: Real) -> Array:
        """The score at which the limit reaches t, found by a search over the scores."""
        t, estimate = np.broadcast_arrays(np.clip(t, 0, fisher.HIGHEST), self._t)
        shares = along_first(_SCAN[2::2], t.ndim)

        def acceptance(size: Real) -> Array:
            margins = Margins(self._sums.df, np.asarray(size))
            return np.asarray(-self._evidence(margins, t, shares).max(axis=0))

        nearest = acceptance(_LEAST_SCORE)
        furthest = acceptance(_MOST_SCORE)
        size = find_root(acceptance, _LEAST_SCORE, _MOST_SCORE, 1e-10, (nearest, furthest))
        # Further out than the formulas reach, the score grows as the sum does over its margin.
        # The acceptance is (margin − sum)/(margin + sum), which this solves for sum/margin.
        ratio = (1 - furthest) / np.maximum(1 + furthest, 1e-6)
        size = np.where(furthest < 0, _MOST_SCORE * ratio, size)
        side = np.sign(estimate - t)
        # Closer in than the formulas reach, invert the straight line of `invert`.
        if np.any(is_near := nearest > 0):
            limit = self._limit(np.where(side < 0, -_LEAST_SCORE, _LEAST_SCORE))
            share = np.abs(t - estimate) / np.maximum(np.abs(limit - estimate), 1e-300)
            size = np.where(is_near, _LEAST_SCORE * np.minimum(share, 1), size)
        return np.asarray(side * size)
