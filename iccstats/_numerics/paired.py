"""Comparing paired samples, which hold the same families, by their jackknife correlation."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from iccstats._numerics import fisher
from iccstats._numerics.comparison import fold, unfold
from iccstats._numerics.robust import RobustCurve
from iccstats._numerics.solve import minimize
from iccstats._numerics.tails import critical_score, student_quantile
from iccstats._typing import Array

_RIDGE = 1e-12  # identical samples have a singular correlation matrix


class Paired:
    """The joint distribution of the robust statistics u of paired samples (docs/methods.md, 5.3).

    `places` gives, for each sample, the positions of its families among all families. It is None if
    all samples hold the same families in the same order. `df` is the degrees of freedom of the
    estimated covariance matrix. With `shrink_df`, heavy tails and covariates lower it, as they do
    for each sample alone.
    """

    def __init__(
        self, curves: Sequence[RobustCurve], places: Sequence[Array] | None, shrink_df: bool
    ) -> None:
        self._curves = curves
        if places is None:
            influences = np.stack([curve.influence for curve in curves], axis=-2)
            n_groups = curves[0].present.sum(axis=-1)
        else:
            n_groups = np.array(max(own.max() for own in places) + 1)
            influences = np.zeros((*curves[0].shape, len(curves), int(n_groups)))
            for at, (curve, own) in enumerate(zip(curves, places, strict=True)):
                influences[..., at, own] = curve.influence
        self.df = n_groups - 1.0
        if shrink_df:
            # Hotelling's F has df − used denominator degrees of freedom. Shrink only those, and not
            # below 1.
            used, retained = len(curves) - 2, np.mean([c.retained for c in curves], axis=0)
            self.df = used + np.maximum((self.df - used) * retained, np.minimum(self.df - used, 1))
        # Each sample's influences have unit length, so their inner products are correlations.
        self._correlations = np.where(
            np.eye(len(curves)), 1.0, (1 - _RIDGE) * influences @ influences.mT
        )
        self._whiten = np.linalg.inv(np.linalg.cholesky(self._correlations))
        # A curve's ceiling is its largest u, which it takes at the lower bound of ρ. The ceiling is
        # negative for a sample whose estimate is on that bound.
        ceilings = [np.where(c.is_blank, np.inf, c.studentized(fisher.LOWEST)) for c in curves]
        self._ceilings = np.stack(ceilings, axis=-1)
        self._misfit = self._least_misfit()

    def _least_misfit(self) -> Array:
        """Q₀: the minimum of u′R⁻¹u when each u may take any value up to its ceiling.

        This quadratic programme is solved by coordinate ascent on its Lagrange multipliers.
        """
        multipliers = np.zeros(self._ceilings.shape)
        max_sweeps = 500 if np.any(self._ceilings < 0) else 0  # otherwise u = 0 is allowed
        for _ in range(max_sweeps):
            before = multipliers.copy()
            for at in range(len(self._curves)):
                excess = -self._ceilings[..., at] - np.vecdot(
                    self._correlations[..., at], multipliers
                )
                multipliers[..., at] = np.maximum(multipliers[..., at] + excess, 0)
            if np.allclose(multipliers, before, rtol=1e-10, atol=0):
                break
        return np.asarray(
            np.vecdot(multipliers, np.vecdot(self._correlations, multipliers[..., None, :]))
        )

    def statistic(self) -> Array:
        """The test statistic for one common ρ (docs/methods.md, 5.3)."""
        scale = reduce(np.maximum, [curve.scale for curve in self._curves])

        def total(x: Array) -> Array:
            each = [c.studentized(fisher.rebase(unfold(x), scale, c.scale)) for c in self._curves]
            whitened = np.vecdot(self._whiten, np.stack(each, axis=-1)[..., None, :])
            return np.asarray(np.vecdot(whitened, whitened))

        def positions(distance: Array) -> Array:
            return fold(
                np.array(
                    [
                        fisher.rebase(c.at_studentized(distance), c.scale, scale)
                        for c in self._curves
                    ]
                )
            )

        centres = positions(np.zeros(self._curves[0].shape))
        least = minimize(total, centres.min(axis=0), centres.max(axis=0))[1]
        # With correlated samples the minimum may lie outside the centres. Since u′R⁻¹u is at least
        # each u², search again over the range in which no u² exceeds the minimum so far.
        low, high = positions(np.sqrt(least)).max(axis=0), positions(-np.sqrt(least)).min(axis=0)
        least = np.fmin(least, minimize(total, low, np.maximum(low, high), cells=24)[1])
        excess = least - self._misfit
        return np.where(excess < 1e-12 + 1e-9 * self._misfit, 0.0, excess)

    def difference_interval(self, alpha: float) -> tuple[Array, Array]:
        """The interval for ρ1 − ρ2: its range over the joint confidence ellipse."""
        radius = np.sqrt(student_quantile(critical_score(alpha), self.df) ** 2 + self._misfit)
        return -self._greatest_excess(1, 0, radius), self._greatest_excess(0, 1, radius)

    def _greatest_excess(self, one: int, other: int, radius: Array) -> Array:
        """The largest value of ρ[one] − ρ[other] on the confidence ellipse.

        The ellipse is traced by an angle: the first u is radius · cos(angle) and the second is
        radius · cos(angle − tilt), where cos(tilt) is their correlation. The search leaves out
        angles that the ceilings rule out.
        """
        first, second = self._curves[one], self._curves[other]
        tilt = np.arccos(self._correlations[..., 0, 1])
        room, theirs = (
            np.arccos(np.clip(self._ceilings[..., at] / radius, -1, 1)) for at in (one, other)
        )

        def objective(angle: Array) -> Array:
            high = fisher.to_rho(first.at_studentized(radius * np.cos(angle)), first.scale)
            low = fisher.to_rho(second.at_studentized(radius * np.cos(angle - tilt)), second.scale)
            return np.asarray(low - high)

        start = np.maximum(room, theirs - tilt)
        stop = np.maximum(np.minimum(np.pi, 2 * np.pi - theirs - tilt), start)
        return -minimize(objective, start, stop, cells=16, tolerance=1e-6)[1]
