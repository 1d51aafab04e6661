"""The mean of several measurements. Every method with a curve carries over to it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from iccstats._designs.abilities import CanBeDrawn
from iccstats._designs.base import Design, Estimate, Nouns, Sampling, SimulatedSample
from iccstats._designs.size_counts import Census
from iccstats._numerics import fisher
from iccstats._numerics.curves import Curve
from iccstats._typing import Array, Real


@dataclass(frozen=True, eq=False)
class MeanOf(CanBeDrawn):
    """The reliability of the mean of `k` measurements.

    Spearman and Brown's formula multiplies ρ/(1−ρ) by k, which is the same as dividing the scale.
    """

    single: CanBeDrawn
    k: Real

    refusal_reason: ClassVar[str] = "it is not defined for the mean of several ratings"

    @classmethod
    def of(cls, single: Design, k: Real) -> Self:
        """The mean of k measurements of a design, with what that knows about its data."""
        assert isinstance(single, CanBeDrawn)
        return cls(single, k, **single.facts)

    @property
    def nouns(self) -> Nouns:  # type: ignore[override]
        return self.single.nouns

    @property
    def size_counts(self) -> Census:
        return self.single.size_counts

    @property
    def shape(self) -> tuple[int, ...]:
        return self.single.shape

    @property
    def is_perfect(self) -> Array:
        return self.single.is_perfect

    @property
    def heavy_tails(self) -> Array:
        return self.single.heavy_tails

    def take(self, samples: Array) -> Self | None:
        if (single := self.single.take(samples)) is None:
            return None
        return self.of(single, np.asarray(self.k)[samples] if np.ndim(self.k) else self.k)

    def in_clusters(self, clusters: Array | None) -> Self:
        return self.of(self.single.in_clusters(clusters), self.k)

    @property
    def default_method(self) -> str:
        return self.single.default_method

    @property
    def default_pooling(self) -> str:
        return self.single.default_pooling

    @property
    def scale(self) -> Array:
        return np.asarray(self.single.scale / self.k)

    @property
    def lower_bound(self) -> Array:
        return np.zeros(()) if np.all(self.single.lower_bound == 0) else super().lower_bound

    @property
    def least_limit(self) -> Array:
        """The reliability of a mean may lie below −1."""
        return fisher.to_rho(
            fisher.from_rho(self.single.least_limit, self.single.scale), self.scale
        )

    @property
    def is_inestimable(self) -> Array:
        return self.single.is_inestimable | (self.single.has_equal_means & np.any(self.k != 1))

    @property
    def base(self) -> CanBeDrawn:
        return self.single.base

    @property
    def n_averaged(self) -> Real:
        return self.k

    def curve(self, make: Callable[[Design], Curve]) -> Curve:
        curve = self.single.curve(make)
        curve.scale = curve.scale / self.k
        return curve

    def estimate(self) -> Estimate:
        return self.estimate_by(lambda design: design.estimate())

    def estimate_by(self, fit: Callable[[Design], Estimate]) -> Estimate:
        one = self.single.estimate_by(fit)
        within = one.var_within / self.k
        variance = one.variance - one.var_within + within
        # Past the pole of the formula, the mean has no variance left to be a share of.
        rho = np.where(variance > 0, 1 - within / variance, -np.inf)
        rho = np.where(np.isnan(one.t), rho, fisher.to_rho(one.t, self.scale))
        # The factor is the derivative of Spearman and Brown's formula, k/(1 + (k−1)ρ)².
        se = one.se * (one.variance / variance) ** 2 / self.k
        return one._replace(rho=rho, se=se, variance=variance, var_within=within)

    def draw(self, rho: float, variance: float, how: Sampling) -> Self:
        # One measurement has the same variance between subjects, and k times that within them.
        single_variance = float(variance * (rho + self.k * (1 - rho)))
        single_rho = rho * variance / single_variance
        return self.of(self.single.draw(single_rho, single_variance, how), self.k)

    def draw_sample(self, rho: float, variance: float, how: Sampling) -> SimulatedSample:
        """The rows are single measurements, and `variance` is theirs."""
        return self.single.draw_sample(float(rho / (rho + self.k * (1 - rho))), variance, how)

    def resized(self, n_groups: int) -> Self:
        return self.of(self.single.resized(n_groups), self.k)

    def draws_rows(self, by_family: bool) -> bool:
        return self.single.draws_rows(by_family)
