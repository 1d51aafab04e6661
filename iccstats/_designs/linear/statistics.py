"""Sufficient statistics, and the functions of ρ that all inference reads from them.

The covariance matrix is σ²(1−ρ)·V, with V = I + θZZ′ and θ = ρ/(1−ρ). The mean of a family of size
p then has its variance multiplied by the *inflation* 1 + pθ. The *share* of that size is g = d
log(1 + pθ)/dt, which lies between 0 and 1 (docs/methods.md, 1.2).
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import ClassVar, Self, cast

import numpy as np

from iccstats._designs.size_counts import Census
from iccstats._typing import Array, Real


def inflate(fractions: Array, t: Real) -> tuple[Array, Array]:
    """The inflation 1 + pθ and the share g, for sizes p given as fractions of the largest."""
    # With s the largest size, exp(t) = 1 + sθ, and so 1 + pθ = (1 − p/s) + (p/s)·exp(t).
    growing = fractions * np.exp(t)[..., None]
    inflation = (1 - fractions) + growing
    return inflation, growing / inflation


@dataclass(frozen=True, eq=False)
class Statistics(Census, ABC):
    """The sufficient statistics for ρ and the variance, under any linear model of the mean.

    `within_ss` has the shape of the batch. A `t` may add further axes in front.
    """

    within_ss: Array

    # For `stack`: the fields without an axis of rows, and those whose empty rows hold 1, not 0.
    per_sample: ClassVar[tuple[str, ...]] = ("within_ss", "origin")
    padded_with_one: ClassVar[tuple[str, ...]] = ("sizes",)

    @cached_property
    def fractions(self) -> Array:
        """Each size over the largest."""
        return np.where(self.counts > 0, self.sizes / self.largest[..., None], 1.0)

    @cached_property
    def floored_within_ss(self) -> Array:
        """`within_ss`, kept just above zero so that ρ = 1 is reached as an ordinary limit."""
        return np.maximum(self.within_ss, 1e-45 * self.between_ss)

    def take(self, samples: Array) -> Self:
        """The marked samples of a batch. What they all share has no axis for them."""
        taken = {
            each.name: value[samples]
            for each in fields(self)
            if np.ndim(value := getattr(self, each.name)) > (each.name not in self.per_sample)
        }
        return replace(self, **taken)

    def log_det(self, t: Real) -> Array:
        """log|V|, the determinant term of the ML deviance (docs/methods.md, 6.2)."""
        return np.asarray(np.vecdot(self.counts, np.log(inflate(self.fractions, t)[0])))

    def traces(self, t: Real) -> tuple[Array, Array]:
        """The traces T₁ and T₂ for ML (docs/methods.md, 6.3). T₁ is the slope of `log_det`."""
        shares = inflate(self.fractions, t)[1]
        return np.vecdot(self.counts, shares), np.vecdot(self.counts, shares * shares)

    @property
    @abstractmethod
    def df_between(self) -> Array:
        """Degrees of freedom between families."""

    @property
    @abstractmethod
    def df_within(self) -> Array:
        """Degrees of freedom within families."""

    @property
    @abstractmethod
    def between_ss(self) -> Array:
        """The sum of squares between families of the analysis of variance, which is B at t = 0."""

    @property
    @abstractmethod
    def has_one_inflation(self) -> bool:
        """Whether all variation between families has the inflation exp(t), as for equal sizes."""

    @abstractmethod
    def between(self, t: Real) -> tuple[Array, Array]:
        """The sum of squares between families, B (docs/methods.md, 1.3), and −dB/dt."""

    @abstractmethod
    def restricted_log_det(self, t: Real) -> Array:
        """log|V| + log|X′V⁻¹X|, the determinant term for REML (docs/methods.md, 6.2)."""

    @abstractmethod
    def restricted_traces(self, t: Real) -> tuple[Array, Array]:
        """The traces T₁ and T₂ for REML (docs/methods.md, 6.3)."""

    @abstractmethod
    def draw(
        self, t: Real, var_within: Real, shape: tuple[int, ...], rng: np.random.Generator
    ) -> Self:
        """Draw a batch of these statistics for normal samples with the same design."""


def chi_square(df: Real, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """χ² variates; zero degrees of freedom give zero."""
    return 2 * rng.standard_gamma(np.asarray(df) / 2, size=shape)


@dataclass(frozen=True, eq=False)
class SizeTable(Statistics):
    """The statistics of a sample with one mean: a row for each distinct family size.

    `means` is the average of the family means of that size, less `origin`, and `squares` is
    their sum of squares about that average.
    """

    means: Array
    squares: Array
    origin: Real = 0.0

    @cached_property
    def df_between(self) -> Array:
        return self.n_groups - 1

    @cached_property
    def df_within(self) -> Array:
        return self.nobs - self.n_groups

    @cached_property
    def between_ss(self) -> Array:
        if self.has_one_inflation:
            return cast(Array, np.vecdot(self.sizes, self.squares))
        return self.between(0.0)[0]

    @property
    def has_one_inflation(self) -> bool:
        return bool(self.counts.shape[-1] == 1)

    @cached_property
    def _one_largest(self) -> Array:
        """Marks a single row of the largest size."""
        row = np.argmax(np.where(self.counts > 0, self.sizes, 0), axis=-1)
        return np.asarray(np.arange(self.counts.shape[-1]) == row[..., None])

    @cached_property
    def _offsets(self) -> Array:
        """The means, measured from the mean of the largest families.

        The weight of those families is unbounded at the lowest ρ. An offset of exactly zero keeps
        that weight from magnifying rounding error.
        """
        return np.asarray(self.means - np.vecdot(self.means, self._one_largest)[..., None])

    def between(self, t: Real) -> tuple[Array, Array]:
        inflation, shares = inflate(self.fractions, t)
        weights = self.sizes / inflation
        mass = weights * self.counts
        centre = np.vecdot(mass, self._offsets) / np.vecdot(weights, self.counts)
        terms = self.squares + self.counts * (self._offsets - centre[..., None]) ** 2
        # The centre minimises B, so its own change adds nothing to the derivative. The log of each
        # weight falls at the rate of its share.
        return np.vecdot(weights, terms), np.vecdot(weights * shares, terms)

    def weighted_mean(self, t: Real) -> Array:
        """The generalised least squares mean, less the origin."""
        mass = self.counts * self.sizes / inflate(self.fractions, t)[0]
        return np.asarray(np.vecdot(mass, self.means) / mass.sum(axis=-1))

    def mean_variance(self, t: Real, truth: Real) -> Array:
        """The variance of `weighted_mean(t)` in units of σ²(1−ρ), if the true t is `truth`."""
        weights = self.sizes / inflate(self.fractions, t)[0]
        # A family's mean has the variance (1 + pθ)/p at the true θ, and enters with its weight.
        spread = weights**2 * inflate(self.fractions, truth)[0] / self.sizes
        return np.asarray(np.vecdot(self.counts, spread) / np.vecdot(self.counts, weights) ** 2)

    def restricted_log_det(self, t: Real) -> Array:
        inflation = inflate(self.fractions, t)[0]
        # With one mean, X′V⁻¹X is the total of the families' weights.
        total = np.vecdot(self.counts, self.sizes / inflation)
        return np.asarray(np.vecdot(self.counts, np.log(inflation)) + np.log(total))

    def restricted_traces(self, t: Real) -> tuple[Array, Array]:
        """The traces T₁ and T₂ for REML (docs/methods.md, 6.3), in closed form.

        With s1, s2 and s3 the sums of the first three powers of the shares, T₁ = s1 − s2/s1 and T₂
        = s2 − 2·s3/s1 + (s2/s1)². A largest family has share 1, and near the lowest ρ its terms
        cancel and swamp the rest. They are therefore removed by algebra, writing s1 = 1 + r1 and so
        on.
        """
        shares = inflate(self.fractions, t)[1]
        others = self.counts - self._one_largest
        squared = shares * shares
        r1, r2, r3 = (np.vecdot(others, power) for power in (shares, squared, squared * shares))
        s1 = 1 + r1
        second = r1**2 + r2 * (2 + s1**2 + r2) - 2 * r3 * s1
        return (r1 * (2 + r1) - r2) / s1, second / s1**2

    def draw(
        self, t: Real, var_within: Real, shape: tuple[int, ...], rng: np.random.Generator
    ) -> Self:
        rows = (*shape, self.counts.shape[-1])
        # This is the variance of one family's mean. The average of the means of one size is normal,
        # and their sum of squares about it is an independent multiple of a χ² variate.
        variance = np.asarray(var_within)[..., None] * inflate(self.fractions, t)[0] / self.sizes
        return replace(
            self,
            within_ss=var_within * chi_square(self.df_within, shape, rng),
            means=np.sqrt(variance / np.maximum(self.counts, 1)) * rng.standard_normal(rows),
            squares=variance * chi_square(np.maximum(self.counts - 1, 0), rows, rng),
            origin=0.0,
        )
