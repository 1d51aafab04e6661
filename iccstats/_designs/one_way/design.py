"""The design of the papers, and how to draw samples like it."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from iccstats._designs.base import NO_FAMILIES, Sampling, SimulatedSample
from iccstats._designs.families import Families, grouped_moments
from iccstats._designs.linear.design import WithMembers
from iccstats._designs.linear.regression import Regressed
from iccstats._designs.linear.statistics import SizeTable, chi_square
from iccstats._designs.one_way.power_sums import Expansion, PowerSums
from iccstats._designs.resizing import repeat_sizes
from iccstats._numerics.robust import Jackknife, RobustCurve
from iccstats._typing import Array


@dataclass(frozen=True, eq=False)
class OneMean(Regressed):
    """Families that share one mean."""

    statistics: SizeTable

    def fits(self, t: Array, truth: Array) -> Iterator[tuple[Array, Array]]:
        table = self.statistics
        spread = np.sqrt(table.mean_variance(t, truth))
        yield (table.origin + table.weighted_mean(t))[:, None], spread[:, None, None]

    def coefficient_df(self, t: float) -> Array:
        return np.atleast_1d(self.statistics.df_between)

    def draw(self, rho: float, variance: float, how: Sampling) -> Self:
        """Draw no more than is needed: sufficient statistics, each family's figures, or rows."""
        if how.noise is None and not how.by_family and how.sizes is None:
            return super().draw(rho, variance, how)
        sizes = self.statistics.each_size() if how.sizes is None else how.sizes
        shape = (how.n, sizes.shape[-1])
        if how.noise is None:
            # A normal family's mean and its sum of squares are independent.
            means = np.sqrt((1 + (sizes - 1) * rho) / sizes) * how.rng.standard_normal(shape)
            within = (1 - rho) * chi_square(sizes - 1, shape, how.rng)
        else:
            values, codes = draw_rows(np.broadcast_to(sizes, shape).ravel(), rho, how)
            _, anchors, offsets, within = grouped_moments(values, codes, shape[0] * shape[1])
            means = (anchors + offsets).reshape(shape)
            within = within.reshape(shape)
        families = Families(sizes, np.sqrt(variance) * means, variance * within)
        return replace(self, statistics=families.tabulate(), families=families)

    def draw_sample(self, rho: float, variance: float, how: Sampling) -> SimulatedSample:
        sizes = self.statistics.each_size() if how.sizes is None else how.sizes[0]
        return plain_sample(sizes, rho, variance, how)


@dataclass(frozen=True, eq=False)
class OneWay(OneMean, WithMembers):
    """Independent families with one mean, whose members are known.

    `power_sums` stand in for the families where those stayed in a lazy frame's engine.
    """

    power_sums: PowerSums | None = field(default=None, kw_only=True)

    refusal_reason: ClassVar[str] = "it is not made for a one-way design"
    is_one_way: ClassVar[bool] = True

    @cached_property
    def expansion(self) -> Expansion | None:
        """The families' shares, if they are known only by the power sums."""
        if self.power_sums is None or self.families is not None:
            return None
        return Expansion(self.power_sums, self.statistics, self.odds)

    @cached_property
    def tail_scores(self) -> list[Array]:
        return self.expansion.scores() if self.expansion else super().tail_scores

    def obstacle(self, method: str) -> str | None:
        is_known = method == "robust" and self.expansion and self.expansion.is_accurate
        return None if is_known else super().obstacle(method)

    @property
    def pairing_obstacle(self) -> str | None:
        return NO_FAMILIES if self.expansion else None

    def robust(self) -> RobustCurve:
        if self.expansion is None:
            return super().robust()
        return RobustCurve(self.pivot(), self.expansion.of_pivot(), np.array(True))

    def error_jackknife(self) -> Jackknife | None:
        if self.expansion and self.expansion.is_accurate:
            return self.expansion.of_error()
        return super().error_jackknife()

    def draw(self, rho: float, variance: float, how: Sampling) -> Self:
        return replace(super().draw(rho, variance, how), power_sums=None)

    @classmethod
    def blank(cls, sizes: Array) -> Self:
        """A design with these family sizes and no data."""
        families = Families(sizes, np.zeros(sizes.shape), np.zeros(sizes.shape))
        return cls(families.tabulate(), families=families)

    def resized(self, n_groups: int) -> Self:
        blank = OneWay.blank(repeat_sizes(self.statistics.each_size(), n_groups))
        return replace(self, statistics=blank.statistics, families=blank.families)


def draw_rows(sizes: Array, rho: float, how: Sampling) -> tuple[Array, Array]:
    """Values of unit variance for families of these sizes, and the family of each."""
    if rho < 0 and how.noise is not None:
        raise ValueError(
            f'A negative ICC needs distribution="normal", and no pairing; got rho={rho!r}.'
        )
    noise = how.noise or np.random.Generator.standard_normal
    codes = np.repeat(np.arange(len(sizes)), sizes)
    own = np.sqrt(1 - rho) * noise(how.rng, len(codes))
    if rho >= 0:
        return own + np.sqrt(rho) * (how.family_noise or noise)(how.rng, len(sizes))[codes], codes
    # No shared effect gives a negative ρ, but shrinking each family's mean does. It takes the
    # variance of that mean from (1−ρ)/p down to (1 + (p−1)ρ)/p.
    shrinkage = 1 - np.sqrt((1 + (sizes - 1) * rho) / (1 - rho))
    return own - (shrinkage * np.bincount(codes, own) / sizes)[codes], codes


def plain_sample(sizes: Array, rho: float, variance: float, how: Sampling) -> SimulatedSample:
    """One sample of families with these sizes."""
    values, codes = draw_rows(sizes, rho, how)
    return SimulatedSample(np.sqrt(variance) * values, {"group": codes})


def draw_values(codes: Array, rho: float, how: Sampling) -> Array:
    """Values of unit variance for the rows that `codes` assigns to families, for each sample."""
    values = draw_rows(np.tile(np.bincount(codes), how.n), rho, how)[0].reshape(how.n, -1)
    # The values were drawn family by family. Undo that sorting, to match the order of the rows.
    return values[:, np.argsort(np.argsort(codes, kind="stable"))]
