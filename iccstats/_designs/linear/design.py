"""What the designs with one random effect share."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from iccstats._designs.base import Design, ErrorShares, Estimate, Sampling
from iccstats._designs.influence import pivot_changes
from iccstats._designs.linear.likelihood import Likelihood, ProfileCurve
from iccstats._designs.linear.pivot import PivotCurve, bhargava
from iccstats._designs.linear.statistics import Statistics
from iccstats._numerics import fisher
from iccstats._numerics.curves import Curve, FCurve
from iccstats._numerics.robust import RobustCurve
from iccstats._typing import Array


@dataclass(frozen=True, eq=False)
class Linear(Design):
    """Normal members of independent families, with any linear model of the mean."""

    statistics: Statistics

    @property
    def size_counts(self) -> Statistics:
        return self.statistics

    @property
    def shape(self) -> tuple[int, ...]:
        return np.shape(self.statistics.within_ss)

    @property
    def is_perfect(self) -> Array:
        return np.asarray(self.statistics.within_ss == 0)

    @property
    def has_equal_means(self) -> Array:
        between = self.statistics.between_ss
        return np.asarray(between <= 1e-15 * (between + self.statistics.within_ss))

    @property
    def is_inestimable(self) -> Array:
        return np.asarray(self.statistics.between_ss + self.statistics.within_ss == 0)

    @property
    def no_variation(self) -> str | None:
        return super().no_variation or ("between" if self.statistics.between_ss == 0 else None)

    @property
    def has_pivot(self) -> bool:
        """Whether there is an exact curve."""
        return True

    def error_terms(self) -> list[tuple[Array, Array]]:
        return [(self.statistics.within_ss / self.statistics.df_within, self.statistics.df_within)]

    def error_shares(self) -> ErrorShares | None:
        if self.families is None:
            return None
        return ErrorShares(self.families.within, np.maximum(self.families.sizes - 1, 0))

    def robust(self) -> RobustCurve:
        """The curve that does not assume normality."""
        assert self.families is not None
        changes = pivot_changes(self.families, self.robust_odds())
        if self.is_adjusted:  # the residuals of a perfect fit are rounding noise
            changes = np.where(self.is_perfect[..., None], np.nan, changes)
        return RobustCurve(self.pivot(), changes, self.families.sizes > 0)

    def robust_odds(self) -> Array:
        """The ρ/(1−ρ) at which the families' influences are taken."""
        return np.asarray(np.expm1(np.maximum(self.pivot().solve(0.0), 0)) / self.scale)

    def profile(self, reml: bool, nonnegative: bool) -> Curve:
        return ProfileCurve(self.likelihood(reml, nonnegative))

    def generalized(self) -> FCurve:
        """With one random effect, it is the exact curve."""
        return self.pivot()

    def pivot(self) -> FCurve:
        """The exact curve."""
        return PivotCurve(self.statistics)

    def likelihood(self, reml: bool = True, nonnegative: bool = False) -> Likelihood:
        """The ML or REML likelihood."""
        return Likelihood(self.statistics, reml, nonnegative=nonnegative)

    def estimate(self) -> Estimate:
        return bhargava(self.statistics)

    def draw(self, rho: float, variance: float, how: Sampling) -> Self:
        t = fisher.from_rho(rho, self.scale)
        drawn = self.statistics.draw(t, variance * (1 - rho), (how.n,), how.rng)
        return replace(self, statistics=drawn, families=None)
