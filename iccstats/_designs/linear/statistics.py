"""Sufficient statistics, and the functions of ρ that all inference reads from them.

The covariance matrix is written σ²(1−ρ)·V, with V = I + θZZ′ and θ = ρ/(1−ρ). The mean of a family
of size p then has its variance multiplied by the *inflation* 1 + pθ. The *share* of that size is
the derivative of its log inflation with respect to t (see `fisher`); it lies between 0 and 1.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from iccstats._designs.size_counts import Census
from iccstats._typing import Array, Real


def inflate(fractions: Array, t: Real) -> tuple[Array, Array]:
    """The inflation and the share of sizes that are given as fractions of the largest."""
    growing = fractions * np.exp(t)[..., None]
    inflation = (1 - fractions) + growing
    return inflation, growing / inflation


@dataclass(frozen=True, eq=False)
class Statistics(Census, ABC):
    """What a sample says about ρ, whatever the model for its mean.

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
    def between_ss(self) -> Array:
        """The sum of squares between families of the analysis of variance."""
        return self.between(0.0)[0]

    @cached_property
    def floored_within_ss(self) -> Array:
        """`within_ss`, kept just above zero so that ρ = 1 is reached as an ordinary limit."""
        return np.asarray(np.maximum(self.within_ss, 1e-45 * self.between_ss))

    def log_det(self, t: Real) -> Array:
        """log|V|."""
        return np.asarray(np.vecdot(self.counts, np.log(inflate(self.fractions, t)[0])))

    def traces(self, t: Real) -> tuple[Array, Array]:
        """The sums of the shares and of their squares; the first is the slope of `log_det`."""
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

    @abstractmethod
    def between(self, t: Real) -> tuple[Array, Array]:
        """B, the weighted sum of squares between families, and its decline −dB/dt."""

    @abstractmethod
    def restricted_log_det(self, t: Real) -> Array:
        """log|V| + log|X′V⁻¹X|."""

    @abstractmethod
    def restricted_traces(self, t: Real) -> tuple[Array, Array]:
        """As `traces`, once the mean is projected out."""

    @abstractmethod
    def draw(
        self, t: Real, var_within: Real, shape: tuple[int, ...], rng: np.random.Generator
    ) -> Self:
        """A batch of this shape: the statistics of normal samples with the same design."""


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
        """Degrees of freedom between families."""
        return self.n_groups - 1

    @cached_property
    def df_within(self) -> Array:
        """Degrees of freedom within families."""
        return np.asarray(self.nobs - self.n_groups)

    @cached_property
    def _one_largest(self) -> Array:
        """Marks a single row of the largest size."""
        row = np.argmax(np.where(self.counts > 0, self.sizes, 0), axis=-1)
        return np.asarray(np.arange(self.counts.shape[-1]) == row[..., None])

    @cached_property
    def _offsets(self) -> Array:
        """The means less that of the largest size, whose weight is unbounded at the lowest ρ."""
        return np.asarray(self.means - np.vecdot(self.means, self._one_largest)[..., None])

    def between(self, t: Real) -> tuple[Array, Array]:
        """B, the weighted sum of squares between families, and its decline −dB/dt."""
        inflation, shares = inflate(self.fractions, t)
        weights = self.sizes / inflation
        mass = weights * self.counts
        centre = np.vecdot(mass, self._offsets) / np.vecdot(weights, self.counts)
        terms = self.squares + self.counts * (self._offsets - centre[..., None]) ** 2
        return np.vecdot(weights, terms), np.vecdot(weights * shares, terms)

    def weighted_mean(self, t: Real) -> Array:
        """The generalised least squares mean, less the origin."""
        mass = self.counts * self.sizes / inflate(self.fractions, t)[0]
        return np.asarray(np.vecdot(mass, self.means) / mass.sum(axis=-1))

    def mean_variance(self, t: Real, truth: Real) -> Array:
        """The variance of `weighted_mean(t)` over that within families, when ρ is at `truth`."""
        weights = self.sizes / inflate(self.fractions, t)[0]
        spread = weights**2 * inflate(self.fractions, truth)[0] / self.sizes
        return np.asarray(np.vecdot(self.counts, spread) / np.vecdot(self.counts, weights) ** 2)

    def restricted_log_det(self, t: Real) -> Array:
        """log|V| + log|X′V⁻¹X|."""
        inflation = inflate(self.fractions, t)[0]
        total = np.vecdot(self.counts, self.sizes / inflation)
        return np.asarray(np.vecdot(self.counts, np.log(inflation)) + np.log(total))

    def restricted_traces(self, t: Real) -> tuple[Array, Array]:
        """As `traces`, once the mean is projected out.

        With s_r the sum of the r-th powers of the shares, these are s1 − s2/s1 and
        s2 − 2·s3/s1 + (s2/s1)². A largest family has share 1, and near the lowest ρ its terms
        cancel and swamp the rest, so they are taken out by algebra: s_r = 1 + r_r.
        """
        shares = inflate(self.fractions, t)[1]
        others, squared = self.counts - self._one_largest, shares * shares
        r1, r2, r3 = (np.vecdot(others, power) for power in (shares, squared, squared * shares))
        s1 = 1 + r1
        second = r1**2 + r2 * (2 + s1**2 + r2) - 2 * r3 * s1
        return (r1 * (2 + r1) - r2) / s1, second / s1**2

    def draw(
        self, t: Real, var_within: Real, shape: tuple[int, ...], rng: np.random.Generator
    ) -> Self:
        """A batch of this shape: the statistics of normal samples with the same design."""
        rows = (*shape, self.counts.shape[-1])
        variance = np.asarray(var_within)[..., None] * inflate(self.fractions, t)[0] / self.sizes
        return replace(
            self,
            within_ss=var_within * chi_square(self.df_within, shape, rng),
            means=np.sqrt(variance / np.maximum(self.counts, 1)) * rng.standard_normal(rows),
            squares=variance * chi_square(np.maximum(self.counts - 1, 0), rows, rng),
            origin=0.0,
        )
