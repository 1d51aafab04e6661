"""Each of the two correlations of three levels, as a design."""

from abc import abstractmethod
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from iccstats._designs.abilities import (
    CanBeDrawn,
    Discountable,
    ErrorShares,
    HasError,
    HasGeneralized,
    HasProfile,
)
from iccstats._designs.adjusted.covariates import Covariates
from iccstats._designs.base import Design, Estimate, Nouns, Sampling, SimulatedSample, TooFewError
from iccstats._designs.families import Families, totals
from iccstats._designs.linear.statistics import chi_square
from iccstats._designs.nested.layers import Layers, slopes
from iccstats._designs.nested.layout import Layout
from iccstats._designs.nested.pivots import InnerCurve, NestedCurve, ShareCurve
from iccstats._designs.nested.reml import Maximum, Restricted, restricted
from iccstats._designs.resizing import NOT_KEPT, choose_families, repeat_covariates, rows_of
from iccstats._designs.size_counts import Census
from iccstats._numerics import fisher
from iccstats._numerics.curves import Curve, RatioCurve
from iccstats._numerics.generalized import chi_square_points
from iccstats._numerics.shares import Shares
from iccstats._numerics.solve import along_first
from iccstats._typing import Array, Real

Ratios = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Level(HasProfile, HasGeneralized, HasError, Discountable, CanBeDrawn):
    """Normal members within inner groups within outer groups.

    Samples are drawn on `layout`, unless its covariates were too many to keep. `ratios` are the
    inner and the outer variance over the members' own, and settle what ρ leaves open in a draw.
    `kept_shares` are those of the outer groups.
    """

    layers: Layers
    layout: Layout | None
    ratios: Ratios
    kept_shares: tuple[Shares, ...] = field(default=(), kw_only=True)

    nouns: ClassVar[Nouns] = Nouns("group", "groups", "observations", "Group size", "the variances")
    refusal_reason: ClassVar[str] = "the result is one level of a nested design"
    has_other_variances: ClassVar[bool] = True
    is_outer: ClassVar[bool] = False

    @classmethod
    def blank(cls, layout: Layout, ratios: Ratios = (0.0, 0.0)) -> Self:
        """A design with this layout and no data."""
        if layout.covariates is None:
            layers = layout.of_means(np.zeros(len(layout.sizes)), np.ones(()))[0]
        else:
            layers = layout.of_rows(np.zeros(len(layout.covariates.codes)))[0]
        return cls(layers, layout, ratios)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.layers.within_ss.shape

    @property
    def default_method(self) -> str:
        return "generalized"

    @property
    def lower_bound(self) -> Array:
        return np.zeros(())

    @property
    def likelihood(self) -> Restricted:
        """The restricted likelihood, which both levels share."""
        return restricted(self.layers)

    @property
    def shares(self) -> tuple[Shares, ...]:
        return self.kept_shares

    @property
    def n_independent(self) -> Array:
        return np.array(len(self.layers.starts))

    @property
    def df(self) -> list[Array]:
        """The degrees of freedom that intervals give to the sums, in the order of `Layers.df`."""
        return [self.limited(at, df) for at, df in zip((2, 1, 0), self.layers.df, strict=True)]

    def robust(self) -> Curve:
        return self.widened(type(self).generalized)

    @abstractmethod
    def _odds(self, found: Maximum) -> Array:
        """ρ/(1−ρ)."""

    @abstractmethod
    def _profile(self, odds: Real) -> Array:
        """The least deviance at these odds."""

    @abstractmethod
    def ratios_at(self, rho: float) -> Ratios:
        """The `ratios` that give this ρ."""

    def _deviance(self, t: Array) -> Array:
        return self._profile(np.expm1(t) / self.scale)

    def profile(self, reml: bool, nonnegative: bool) -> Curve:
        found = self.likelihood.maximum
        t = np.log1p(self.scale * self._odds(found))
        return RatioCurve(lambda: self._deviance, t, found.deviance, self.scale, self.is_outer)

    def estimate(self) -> Estimate:
        """The estimate, with a standard error from the profile's curvature; NaN on the bound."""
        likelihood = self.likelihood
        found = self.likelihood.maximum
        t = np.log1p(self.scale * self._odds(found))
        # A second difference gives the curvature of the deviance, and 2 over that is t's variance.
        step = np.minimum(0.01, t)
        nodes = t + step * along_first(np.array([-1.0, 1.0]), len(self.shape))
        curvature = (self._deviance(nodes).sum(axis=0) - 2 * found.deviance) / step**2
        se = np.where(t > 0, np.sqrt(2 / curvature), np.nan) * fisher.rho_slope(t, self.scale)
        variance = likelihood.error_variance * (1 + found.inner + found.outer)
        within = variance * fisher.complement(t, self.scale)
        return Estimate(fisher.to_rho(t, self.scale), se, variance, within, t, -found.deviance / 2)

    def draw(self, rho: float, variance: float, how: Sampling) -> Self:
        layout = self.kept_layout()
        ratios = self.ratios_at(rho)
        error = variance / (1 + sum(ratios))
        if how.family_noise is not None:
            raise ValueError("Nested designs cannot be drawn in pairs. Leave paired unset.")
        if layout.covariates is not None:
            codes = layout.covariates.codes
            values = error**0.5 * draw_members(layout, codes, ratios, how)
            layers, fitted = layout.of_rows(values)
        elif how.noise is not None:
            codes = np.arange(len(layout.sizes)).repeat(layout.sizes)
            groups = Families.of_rows(error**0.5 * draw_members(layout, codes, ratios, how), codes)
            layers = layout.of_means(groups.means, groups.within.sum(axis=-1))[0]
        else:
            # For normal values, the inner groups' means and their sums of squares are independent
            # and sufficient, so the members themselves need not be drawn.
            means = _effects(layout, ratios, how)
            means = means + how.variates(len(layout.sizes)) / layout.sizes**0.5
            df = layout.sizes - 1 if how.by_family else np.array(self.layers.df[:1])
            within = error * chi_square(df, (how.n, len(df)), how.rng)
            groups = Families(layout.sizes, error**0.5 * means, within)
            layers = layout.of_means(groups.means, within.sum(axis=-1))[0]
        drawn = replace(self, layers=layers, families=None, kept_shares=())
        if not how.by_family:
            return drawn
        found = drawn.likelihood.maximum
        if layout.covariates is not None:
            products = layers.products(layers.given(found.inner), found.outer)
            fitted = fitted + slopes(products, sum(layers.ranks))
            groups = Families.of_rows(values - fitted @ layout.basis.rows.T, codes)
        return replace(drawn, kept_shares=outer_shares(groups, layout.outer, found))

    def draw_sample(self, rho: float, variance: float, how: Sampling) -> SimulatedSample:
        layout = self.kept_layout()
        ratios = self.ratios_at(rho)
        codes = np.arange(len(layout.sizes)).repeat(layout.sizes)
        values = draw_members(layout, codes, ratios, how)[0] * np.sqrt(variance / (1 + sum(ratios)))
        kept = layout.covariates
        matrix = None if kept is None else kept.matrix[np.argsort(kept.codes, kind="stable")]
        return SimulatedSample(values, {"outer": layout.outer[codes], "inner": codes}, matrix)

    def resized(self, n_groups: int) -> Self:
        """`n_groups` counts the outer groups."""
        layout = self.kept_layout()
        if (kept := layout.covariates) is None:
            chosen = choose_families(np.bincount(layout.outer, layout.sizes), n_groups)
            inner, outer = rows_of(layout.outer, chosen)
            layout = Layout(layout.sizes[inner], outer)
        else:
            by_outer = Covariates(kept.matrix, layout.outer[kept.codes])
            rows, new = repeat_covariates(by_outer, n_groups)
            # A new inner group is a pair of a new outer group and an old inner one.
            keys = new.codes * len(layout.sizes) + kept.codes[rows]
            pairs, codes = np.unique(keys, return_inverse=True)
            covariates = Covariates(new.matrix, codes)
            layout = Layout(covariates.sizes, pairs // len(layout.sizes), covariates)
        design = self.blank(layout, self.ratios)
        if min(design.layers.df) < 1:
            raise TooFewError(f"{n_groups} such outer groups are too few. Raise n_groups.")
        return design

    def both_levels(self, outer: float, inner: float) -> "tuple[Level, Level]":
        """The outer and the inner level of this layout, to be drawn with these correlations."""
        # Of the total variance, the members have the share 1 − inner, the inner groups have
        # inner − outer, and the outer groups have the rest.
        inner_ratio = (inner - outer) / (1 - inner)
        outer_ratio = outer / (1 - inner)
        ratios = inner_ratio, outer_ratio
        return Outer(self.layers, self.layout, ratios), Inner(self.layers, self.layout, ratios)

    def kept_layout(self) -> Layout:
        """The layout, for drawing samples."""
        if self.layout is None:
            raise ValueError(NOT_KEPT.format("no samples can be drawn like it"))
        return self.layout

    def shares_data(self, other: Design) -> bool:
        return (
            isinstance(other, Level)
            and type(other) is not type(self)
            and self.layers.df == other.layers.df
            and np.allclose(self.layers.within_ss, other.layers.within_ss, rtol=1e-12, atol=0)
        )

    @property
    def n_other(self) -> int:
        """The number of groups at the other level."""
        return int(self.layers.inner_counts.sum() if self.is_outer else len(self.layers.starts))


def outer_shares(inner: Families, outer: Array, found: Maximum) -> tuple[Shares, ...]:
    """The outer groups' shares of the three sums of squares, from the outer level down.

    `inner` holds the inner groups, less any covariates, and `outer` the outer group of each.
    """

    def by_outer(values: Array) -> Array:
        return totals(values, outer, outer.max() + 1)

    weights = inner.sizes / (1 + inner.sizes * found.inner[..., None])
    precision = by_outer(weights)
    centres = by_outer(weights * inner.means) / precision
    between_inner = by_outer(weights * (inner.means - centres[..., outer]) ** 2)
    weights = precision / (1 + precision * found.outer[..., None])
    mean = np.vecdot(weights, centres) / weights.sum(axis=-1)
    return (
        Shares.of(weights * (centres - mean[..., None]) ** 2, np.ones(centres.shape[-1])),
        Shares.of(between_inner, np.bincount(outer) - 1),
        Shares.of(by_outer(inner.within), by_outer(inner.sizes - 1.0)),
    )


def _effects(layout: Layout, ratios: Ratios, how: Sampling) -> Array:
    """What the members of each inner group share."""
    inner_ratio, outer_ratio = ratios
    of_outer = outer_ratio**0.5 * how.variates(len(layout.n_inner))
    of_inner = inner_ratio**0.5 * how.variates(len(layout.sizes))
    return np.asarray(of_outer[:, layout.outer] + of_inner)


def draw_members(layout: Layout, codes: Array, ratios: Ratios, how: Sampling) -> Array:
    """Values for members of these inner groups, whose own deviations have unit variance."""
    return np.asarray(_effects(layout, ratios, how)[:, codes] + how.variates(len(codes)))


@dataclass(frozen=True, eq=False)
class Outer(Level):
    """The correlation of two members of one outer group, but of different inner ones."""

    is_outer: ClassVar[bool] = True

    @cached_property
    def size_counts(self) -> Census:
        layers = self.layers
        return Census.of(layers.by_outer(layers.counts * layers.sizes[layers.kinds]))

    @property
    def typical_count(self) -> Array:
        """The formula for a mean holds for one member of each inner group."""
        return Census.of(self.layers.by_outer(self.layers.counts)).harmonic_mean

    def _odds(self, found: Maximum) -> Array:
        return np.asarray(found.outer / (1 + found.inner))

    def _profile(self, odds: Real) -> Array:
        return self.likelihood.outer_profile(odds)

    def ratios_at(self, rho: float) -> Ratios:
        inner = self.ratios[0]
        return inner, rho / (1 - rho) * (1 + inner)

    def generalized(self) -> Curve:
        return NestedCurve(self.layers, self.scale, self.df)

    def error_terms(self) -> list[tuple[Array, Array]]:
        """The inner groups' means and the members' deviations, as in an analysis of variance."""
        layers = self.layers
        inner = self.likelihood.maximum.inner
        error = self.likelihood.error_variance
        size = Census(layers.sizes, layers.inner_counts).harmonic_mean
        # The two parts add up to error·(1 + inner). The second is the variance of a group's mean.
        of_members = error * (1 - 1 / size)
        of_means = error * (inner + 1 / size)
        df_error, df_inner, _ = self.df
        return [(of_members, df_error), (of_means, df_inner)]

    def error_draws(self) -> Array:
        of_error, of_inner = chi_square_points(self.df[:2], 0)
        inner = NestedCurve(self.layers, self.scale, self.df).inner_ratio(of_inner / of_error)
        mean_square = self.layers.within_ss / self.layers.df[0]
        return np.asarray(mean_square * self.df[0] / of_error * (1 + inner))


@dataclass(frozen=True, eq=False)
class Inner(Level):
    """The correlation of two members of one inner group."""

    @cached_property
    def size_counts(self) -> Census:
        return Census(self.layers.sizes, self.layers.inner_counts)

    def _odds(self, found: Maximum) -> Array:
        return np.asarray(found.outer + found.inner)

    def _profile(self, odds: Real) -> Array:
        return self.likelihood.inner_profile(odds)

    def ratios_at(self, rho: float) -> Ratios:
        # The two ratios add up to the odds, and keep their present proportion.
        share = self.ratios[0] / sum(self.ratios) if any(self.ratios) else 0.5
        return share * rho / (1 - rho), (1 - share) * rho / (1 - rho)

    def generalized(self) -> Curve:
        return InnerCurve(self.layers, self.scale, self.df)

    def own_share(self) -> "InnerShare":
        """The design of this level's variance alone, over the total."""
        return InnerShare(**{each.name: getattr(self, each.name) for each in fields(self)})

    def error_terms(self) -> list[tuple[Array, Array]]:
        return [(self.layers.within_ss / self.layers.df[0], self.df[0])]

    def error_shares(self) -> ErrorShares | None:
        if self.families is None:
            return None
        return ErrorShares(self.families.within, self.families.sizes - 1)


@dataclass(frozen=True, eq=False)
class InnerShare(Inner):
    """The inner level's own share of the variance, which is the inner ρ less the outer one."""

    def _odds(self, found: Maximum) -> Array:
        return np.asarray(found.inner / (1 + found.outer))

    def _profile(self, odds: Real) -> Array:
        return self.likelihood.share_profile(odds)

    def ratios_at(self, rho: float) -> Ratios:
        outer = self.ratios[1]
        return rho / (1 - rho) * (1 + outer), outer

    def generalized(self) -> Curve:
        return ShareCurve(self.layers, self.scale, self.df)
