"""What the designs with one normal random effect share."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from iccstats._designs.abilities import (
    LEAST_ERROR_DF,
    CanBeDrawn,
    ErrorShares,
    HasError,
    HasGeneralized,
    HasProfile,
    HasRobust,
)
from iccstats._designs.base import NO_FAMILIES, Estimate, Sampling
from iccstats._designs.families import Families
from iccstats._designs.influence import family_scores, family_shares, pivot_changes
from iccstats._designs.linear.likelihood import LinearLikelihood, ProfileCurve
from iccstats._designs.linear.pivot import PivotCurve, bhargava
from iccstats._designs.linear.power import exact_test_power
from iccstats._designs.linear.statistics import Statistics
from iccstats._notes import BoundaryWarning, Note
from iccstats._numerics import fisher
from iccstats._numerics.curves import Curve, FCurve
from iccstats._numerics.robust import RobustCurve, jackknife
from iccstats._numerics.shares import Shares, cluster_sums
from iccstats._numerics.widening import Floored
from iccstats._typing import Array

NO_LIKELIHOOD = (
    "the likelihood is not computed for so large a table of raters; only the exact method is "
    "available"
)


@dataclass(frozen=True, eq=False)
class Linear(HasProfile, CanBeDrawn):
    """Normal members of independent families, with any linear model of the mean."""

    statistics: Statistics

    @property
    def size_counts(self) -> Statistics:
        return self.statistics

    @property
    def shape(self) -> tuple[int, ...]:
        return np.shape(self.statistics.within_ss)

    @property
    def has_equal_means(self) -> Array:
        between = self.statistics.between_ss
        return np.asarray(between <= 1e-15 * (between + self.statistics.within_ss))

    @property
    def is_inestimable(self) -> Array:
        return np.asarray(self.statistics.between_ss + self.statistics.within_ss == 0)

    @property
    def has_likelihood(self) -> bool:
        """Whether the statistics give the likelihood, as well as the pivot."""
        return True

    def obstacle(self, method: str) -> str | None:
        return NO_LIKELIHOOD if method == "profile" and not self.has_likelihood else None

    def pivot(self) -> FCurve:
        """The exact confidence curve."""
        return PivotCurve(self.statistics)

    def likelihood(self, reml: bool = True, nonnegative: bool = False) -> LinearLikelihood:
        """The ML or REML likelihood."""
        return LinearLikelihood(self.statistics, reml, nonnegative=nonnegative)

    def profile(self, reml: bool, nonnegative: bool) -> Curve:
        return ProfileCurve(self.likelihood(reml, nonnegative))

    def estimate(self) -> Estimate:
        return bhargava(self.statistics)

    def _at_lower_bound(self, rho: float) -> Note:
        bound = float(self.lower_bound)
        largest = int(self.statistics.largest)
        least = (
            f"{bound:.4g}, the least correlation that a {self.nouns.group} of {largest:,} can have"
        )
        if rho < bound - 1e-12:
            finding = (
                f"The estimate {rho:.4g} is below {least}. It is reported unclipped, as it was "
                "computed."
            )
            return Note(finding, BoundaryWarning, remedy="Rely on the interval.")
        remedy = "Rely on the interval, not on the standard errors."
        return Note(f"The estimate sits on {least}.", BoundaryWarning, remedy)

    def draw(self, rho: float, variance: float, how: Sampling) -> Self:
        # The sufficient statistics have known distributions, so no rows need to be drawn.
        t = fisher.from_rho(rho, self.scale)
        drawn = self.statistics.draw(t, variance * (1 - rho), (how.n,), how.rng)
        return replace(self, statistics=drawn, families=None)

    def draws_rows(self, by_family: bool) -> bool:
        return by_family and self.is_adjusted


class WithMembers(Linear, HasRobust, HasGeneralized, HasError):
    """A linear design in which the members' own values were seen, and not just family means."""

    @property
    def is_perfect(self) -> Array:
        return np.asarray(self.statistics.within_ss == 0)

    @property
    def no_variation(self) -> str | None:
        return super().no_variation or ("between" if self.statistics.between_ss == 0 else None)

    def obstacle(self, method: str) -> str | None:
        if method == "robust" and self.families is None:
            return NO_FAMILIES
        return super().obstacle(method)

    def generalized(self) -> FCurve:
        """With one random effect, the generalised pivot is the exact one."""
        return self.pivot()

    def _distinct_families(self) -> tuple[Families, Array]:
        """The families, and how many each one stands for."""
        assert self.families is not None
        return self.families, np.ones(())

    def take(self, samples: Array) -> Self:
        families = self.families and self.families.take(samples)
        return replace(self, statistics=self.statistics.take(samples), families=families)

    @cached_property
    def tail_scores(self) -> list[Array]:
        if self.families is None:
            return []
        return family_scores(self.families, None if self.statistics.balanced.all() else self.odds)

    @cached_property
    def odds(self) -> Array:
        """ρ/(1−ρ) at Bhargava's estimate, or 0 if that is negative. It weights the families."""
        # These are the odds θ because exp(t) = 1 + scale·θ.
        return np.asarray(np.expm1(np.maximum(self.pivot().solve(0.0), 0)) / self.scale)

    @property
    def shares(self) -> tuple[Shares, ...]:
        return () if self.families is None else family_shares(self.families, self.odds)

    @property
    def has_empty_sum(self) -> Array:
        return np.asarray(self.is_perfect | self.has_equal_means)

    @property
    def influence(self) -> Array | None:
        if self.families is None:
            return None
        return np.where(self.families.sizes > 0, pivot_changes(self.families, self.odds), np.nan)

    def robust(self) -> RobustCurve:
        families, counts = self._distinct_families()
        changes = pivot_changes(families, self.odds, counts if counts.ndim else None, self.clusters)
        if self.is_adjusted:  # the residuals of a perfect fit are rounding noise
            changes = np.where(self.is_perfect[..., None], np.nan, changes)
        present = counts if counts.ndim else cluster_sums(1.0 * families.sizes, self.clusters) > 0
        return RobustCurve(self.pivot(), jackknife(changes, present), present)

    def widened(self, make: Callable[[Any], Curve]) -> Curve:
        """Every method that can be widened is the exact one here."""
        floor = self.pivot()
        floor.df = floor.df[0], np.minimum(floor.df[1], LEAST_ERROR_DF)
        return Floored(self.robust(), floor, self.has_empty_sum)

    def error_terms(self) -> list[tuple[Array, Array]]:
        return [(self.statistics.within_ss / self.statistics.df_within, self.statistics.df_within)]

    def error_shares(self) -> ErrorShares | None:
        if self.families is None:
            return None
        return ErrorShares(self.families.within, np.maximum(self.families.sizes - 1, 0))

    def exact_power(self, rho: float, null: float, alpha: float, alternative: str) -> float | None:
        return exact_test_power(self.statistics, rho, null, alpha, alternative)
