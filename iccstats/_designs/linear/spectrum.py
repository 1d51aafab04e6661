"""Sufficient statistics for any linear model of the mean.

Once the mean is projected out, the variation between families falls into independent components.
One with the eigenvalue λ of Z′(I − H)Z behaves like the mean of a family of size λ.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from iccstats._designs.linear.statistics import SizeTable, Statistics, chi_square, inflate
from iccstats._typing import Array, Real


@dataclass(frozen=True, eq=False)
class Spectrum(Statistics):
    """The eigenvalues with their multiplicities, and the sum of squares along each."""

    eigenvalues: Array
    multiplicities: Array
    squares: Array
    residual_df: Array
    log_det_design: Real  # log|X′X|

    per_sample: ClassVar[tuple[str, ...]] = ("within_ss", "residual_df", "log_det_design")
    padded_with_one: ClassVar[tuple[str, ...]] = ("sizes", "eigenvalues")

    @cached_property
    def df_between(self) -> Array:
        """Degrees of freedom between families."""
        return np.asarray(self.multiplicities.sum(axis=-1))

    @property
    def df_within(self) -> Array:
        """Degrees of freedom within families."""
        return self.residual_df

    @cached_property
    def relative(self) -> Array:
        """Each eigenvalue over the largest family size."""
        return np.asarray(self.eigenvalues / self.largest[..., None])

    def between(self, t: Real) -> tuple[Array, Array]:
        """B, the weighted sum of squares between families, and its decline −dB/dt."""
        inflation, shares = inflate(self.relative, t)
        terms = self.squares / inflation
        return terms.sum(axis=-1), np.vecdot(terms, shares)

    def restricted_log_det(self, t: Real) -> Array:
        """log|V| + log|X′V⁻¹X|."""
        logs = np.log(inflate(self.relative, t)[0])
        return np.asarray(np.vecdot(self.multiplicities, logs) + self.log_det_design)

    def restricted_traces(self, t: Real) -> tuple[Array, Array]:
        """As `traces`, once the mean is projected out."""
        shares = inflate(self.relative, t)[1]
        return np.vecdot(self.multiplicities, shares), np.vecdot(self.multiplicities, shares**2)

    def draw(
        self, t: Real, var_within: Real, shape: tuple[int, ...], rng: np.random.Generator
    ) -> Self:
        """A batch of this shape: the statistics of normal samples with the same design."""
        variance = np.asarray(var_within)[..., None] * inflate(self.relative, t)[0]
        rows = (*shape, self.multiplicities.shape[-1])
        return replace(
            self,
            within_ss=var_within * chi_square(self.df_within, shape, rng),
            squares=variance * chi_square(self.multiplicities, rows, rng),
        )


def residual_axes(design: Array, row_sizes: Array) -> tuple[Array, Array]:
    """The eigenvalues and the axes of what a condensed regression leaves unexplained.

    Each row stands for family means of the size in `row_sizes`, times the root of that size, or
    for variation within families, where the size is zero.
    """
    residual_space = np.linalg.qr(design, mode="complete")[0][:, design.shape[1] :]
    eigenvalues, vectors = np.linalg.eigh((residual_space.T * row_sizes) @ residual_space)
    # An eigenvalue that equals the largest size decides the behaviour at the lowest ρ.
    largest = row_sizes.max()
    eigenvalues = np.where(
        eigenvalues > largest * (1 - 1e-13), largest, np.maximum(eigenvalues, 1e-30)
    )
    return eigenvalues, residual_space @ vectors


def as_spectrum(statistics: Statistics) -> Spectrum:
    """The same statistics in this form. A batch must have one design."""
    if isinstance(statistics, Spectrum):
        return statistics
    assert isinstance(statistics, SizeTable)
    sizes, root = statistics.sizes, np.sqrt(statistics.counts * statistics.sizes)
    eigenvalues, axes = residual_axes(root[:, None], sizes)
    squares = (root * statistics.means @ axes) ** 2
    return Spectrum(
        sizes=sizes,
        counts=statistics.counts,
        within_ss=statistics.within_ss,
        eigenvalues=np.concatenate([sizes, eigenvalues]),
        multiplicities=np.concatenate([statistics.counts - 1, np.ones(len(eigenvalues))]),
        squares=np.concatenate([sizes * statistics.squares, squares], axis=-1),
        residual_df=statistics.df_within,
        log_det_design=np.log(statistics.nobs),
    )
