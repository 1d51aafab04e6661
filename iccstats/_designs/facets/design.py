"""The design with any number of facets."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from iccstats._designs.abilities import (
    CanBeDrawn,
    Discountable,
    HasConditional,
    HasError,
    HasGeneralized,
    HasLargeSample,
)
from iccstats._designs.adjusted.covariates import Covariates
from iccstats._designs.base import SUBJECTS, Estimate, Nouns, Sampling, SimulatedSample, TooFewError
from iccstats._designs.facets.curves import (
    PivotalCurve,
    TabulatedCurve,
    pivot_factors,
    square_weights,
)
from iccstats._designs.facets.effects import fixed_effects
from iccstats._designs.facets.large_sample import LargeSampleCurve, MeanSquareSums, subject_shares
from iccstats._designs.facets.reml import Components, fit_components
from iccstats._designs.facets.terms import FacetLayout, Partitions, renumbered
from iccstats._designs.resizing import choose_families, repeat_covariates, rows_of
from iccstats._designs.size_counts import Census
from iccstats._notes import BoundaryWarning, Note, listing
from iccstats._numerics import fisher
from iccstats._numerics.curves import Curve
from iccstats._numerics.shares import Shares
from iccstats._numerics.widening import Widest
from iccstats._typing import Array


@dataclass(frozen=True, eq=False)
class Facets(HasLargeSample, HasConditional, HasGeneralized, HasError, Discountable, CanBeDrawn):
    """Variance components, and one ρ that is made from them: true/(true + error).

    `true` and `error` hold each term's weight in those two sums, so another decision study of the
    same fit is this design with other weights, and many of them are a batch. `factor_names` starts
    with the subject's. `kept_shares` has an entry for each term that lies within subjects.
    """

    layout: FacetLayout
    fit: Components
    true: Array
    error: Array
    factor_names: tuple[str, ...]
    kept_shares: tuple[Shares, ...] = field(default=(), kw_only=True)

    nouns: ClassVar[Nouns] = SUBJECTS._replace(members="measurements", size="Measurements of each")
    refusal_reason: ClassVar[str] = (
        "this method does not allow for the several variance components of a study with facets"
    )
    error_method: ClassVar[str] = "mls"
    has_other_variances: ClassVar[bool] = True

    def asking(self, weights: tuple[Array, Array]) -> Self:
        """The same fit, for the ρ with these weights on the true variance and on the error."""
        return replace(self, true=weights[0], error=weights[1])

    @cached_property
    def size_counts(self) -> Census:
        return Census.of(np.bincount(self.layout.codes[0]))

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(self.fit.deviance.shape, self.true.shape[:-1])

    @property
    def is_perfect(self) -> Array:
        return np.asarray(np.vecdot(self.fit.variances, self.error) == 0)

    @property
    def is_inestimable(self) -> Array:
        return np.asarray(np.vecdot(self.fit.variances, self.true + self.error) == 0)

    @property
    def average_row(self) -> Array:
        return np.ones(1) if self.layout.matrix is None else self.layout.matrix.mean(axis=0)

    @property
    def lower_bound(self) -> Array:
        return np.zeros(())

    @property
    def default_method(self) -> str:
        return "mls"

    @property
    def default_pooling(self) -> str:
        return "conditional" if self.counts_raters else self.default_method

    @property
    def counts_raters(self) -> bool:
        return bool((self.true + self.error)[..., ~self.layout.of_subject].any())

    def shares_data(self, other: object) -> bool:
        return (
            isinstance(other, Facets)
            and np.array_equal(self.fit.squares, other.fit.squares)
            and not np.array_equal([self.true, self.error], [other.true, other.error])
        )

    @property
    def _slopes(self) -> Array:
        """The derivative of true/(true + error) in each term's variance."""
        true = np.vecdot(self.fit.variances, self.true)[..., None]
        error = np.vecdot(self.fit.variances, self.error)[..., None]
        return np.asarray((error * self.true - true * self.error) / (true + error) ** 2)

    def estimate(self) -> Estimate:
        """Its standard error is by the delta method; the components' covariance is 2(R′R)⁻¹."""
        true = np.vecdot(self.fit.variances, self.true)
        error = np.vecdot(self.fit.variances, self.error)
        total = true + error
        se = np.sqrt(2) * np.linalg.norm(square_weights(self.fit, self._slopes), axis=-1)
        t = np.minimum(np.log1p(self.scale * true / error), fisher.HIGHEST)
        return Estimate(true / total, se, total, error, t, -self.fit.deviance / 2)

    def components(self, found: Estimate) -> dict[str, Array]:
        return dict(zip(self.layout.names, np.moveaxis(self.fit.variances, -1, 0), strict=True))

    @property
    def shares(self) -> tuple[Shares, ...]:
        return self.kept_shares

    @property
    def influence(self) -> Array | None:
        if not self.shares:
            return None
        sums = MeanSquareSums.of(self.fit, self.layout.within_subject, conditional=False)
        weights = (sums.weights(self._slopes) * sums.squares)[..., -len(self.shares) :]
        changes = sum(weights[..., at, None] * each.changes for at, each in enumerate(self.shares))
        return np.where(self.shares[0].present, changes, np.nan)

    @property
    def _most_df(self) -> Array | None:
        """`most_df` with an entry for every term, along the last axis."""
        if not self.most_df:
            return None
        most = np.full(self.fit.df.shape, np.inf)
        most[..., self.layout.within_subject] = np.stack(self.most_df, axis=-1)
        return most

    @property
    def limited_fit(self) -> Components:
        """The fit with the degrees of freedom that intervals give to its mean squares."""
        most = self._most_df
        return self.fit if most is None else replace(self.fit, df=np.minimum(self.fit.df, most))

    def _sums(self, conditional: bool) -> MeanSquareSums:
        return MeanSquareSums.of(self.fit, self.layout.of_subject, conditional, self._most_df)

    def robust(self) -> Curve:
        return Widest(self.conditional(), self.discounted.large_sample(conditional=True))

    def generalized(self) -> Curve:
        t = np.asarray(self.estimate().t)
        return PivotalCurve(self.limited_fit, self.true, self.error, self.scale, t)

    def large_sample(self, conditional: bool = False) -> Curve:
        of_subject = self.layout.of_subject
        # Where the subjects alone make the true variance, ρ cannot exceed the consistency.
        is_bounded = ~self.true[..., ~of_subject].any(axis=-1, keepdims=True)
        least_error = np.where(is_bounded, self.error * of_subject, self.error)
        sums = self._sums(conditional)
        t = np.asarray(self.estimate().t)
        return LargeSampleCurve(sums, self.true, self.error, least_error, self.scale, t)

    def conditional(self) -> Curve:
        return self.large_sample(conditional=True)

    def for_pooling(self) -> Curve:
        return TabulatedCurve(self.conditional())

    def error_limits(self, alpha: float, conditional: bool) -> tuple[Array, Array]:
        """The error of agreement holds that of consistency, so its lower limit is no lower."""
        sums = self._sums(conditional)
        low, high = sums.limits(self.error, alpha)
        return np.maximum(low, sums.limits(self.error * self.layout.of_subject, alpha)[0]), high

    def variance_draws(self) -> Array:
        """Draws of each variance's generalised pivot, with the axes (..., term, draw).

        Some are negative. Flooring them one by one would ruin the coverage of their sums.
        """
        squares, reciprocals = pivot_factors(self.limited_fit)
        return np.asarray(np.linalg.inv(self.fit.root) * squares[..., None, :] @ reciprocals)

    def error_terms(self) -> list[tuple[Array, Array]]:
        # Rσ̂² is what the fit expects of each M, so these parts add up to the estimated error.
        fitted = np.vecdot(self.fit.root, self.fit.variances[..., None, :])
        parts = square_weights(self.fit, self.error) * fitted
        df = self.limited_fit.df
        return [(parts[..., at], df[..., at]) for at in range(parts.shape[-1])[::-1]]

    def error_draws(self) -> Array:
        return np.asarray(np.maximum(np.moveaxis(self.error @ self.variance_draws(), -1, 0), 0))

    def boundary_notes(self, found: Estimate, value_name: str) -> list[Note]:
        if self.is_perfect:
            return super().boundary_notes(found, value_name)
        zeros = [name for name, part in self.components(found).items() if part == 0]
        names = listing(zeros, 10)
        text = f"The variance of {names} is estimated at 0, which is its lower bound."
        if len(zeros) > 1:
            text = f"The variances of {names} are estimated at 0, which is their lower bound."
        remedy = "The intervals allow for " + (
            "larger variances." if len(zeros) > 1 else "a larger variance."
        )
        return [Note(text, BoundaryWarning, remedy)] if zeros else []

    def _drawn_variances(self, rho: float, variance: float) -> Array:
        """Variances that give this ρ, and otherwise keep the proportions of the fit."""
        fitted = self.fit.variances
        is_true = self.true > 0
        # Where the fit has no true variance, or no error, its terms are given equal variances.
        true = fitted * is_true if fitted @ self.true > 0 else 1.0 * is_true
        rest = fitted * ~is_true if fitted @ self.error > 0 else 1.0 * (self.error > 0)
        shares = rho * true / (true @ self.true) + (1 - rho) * rest / (rest @ self.error)
        return np.asarray(variance * shares)

    def _draw_values(self, rho: float, variance: float, how: Sampling) -> Array:
        if how.family_noise is not None:
            raise ValueError(
                "Designs with facets or replicates cannot be drawn in pairs. Leave paired unset."
            )
        partitions = Partitions(self.layout.codes)
        variances = self._drawn_variances(rho, variance)
        values = np.sqrt(variances[-1]) * how.variates(self.layout.nobs)
        for at, term in enumerate(self.layout.terms):
            if self.layout.of_subject[at] or not how.fixed_raters:
                effects = np.sqrt(variances[at]) * how.variates(partitions.count(term))
                values += effects[:, partitions.cells(term)]
        if how.fixed_raters:
            values += fixed_effects(self.layout, variances)
        return np.asarray(values)

    def draw(self, rho: float, variance: float, how: Sampling) -> Self:
        values = self._draw_values(rho, variance, how)
        fit, _, parts = fit_components(self.layout, values, how.by_family)
        shares = subject_shares(self.layout, fit, parts)
        return replace(self, fit=fit, kept_shares=shares, families=None)

    def draw_sample(self, rho: float, variance: float, how: Sampling) -> SimulatedSample:
        """The subjects are in the column "group", as for every design; facets keep their names."""
        names = (
            f"{name}_facet" if name in ("value", "group") else name
            for name in self.factor_names[1:]
        )
        labels = dict(zip(("group", *names), self.layout.codes.astype(np.intp), strict=True))
        return SimulatedSample(self._draw_values(rho, variance, how)[0], labels, self.layout.matrix)

    def resized(self, n_groups: int) -> Self:
        """Each repeated subject keeps the levels of its facets, unless those are nested in it."""
        layout = self.layout
        partitions = Partitions(self.layout.codes)
        subjects = layout.codes[0].astype(np.intp)
        matrix = layout.matrix
        if matrix is None:
            rows, new_subjects = rows_of(subjects, choose_families(np.bincount(subjects), n_groups))
        else:
            rows, covariates = repeat_covariates(Covariates(matrix, subjects), n_groups)
            new_subjects = covariates.codes
            matrix = covariates.matrix
        codes = []
        for at, levels in enumerate(layout.codes.astype(np.intp)):
            # A factor that is nested in the subject gets new levels for each new subject.
            is_nested = 0 in partitions.closure([at])
            offsets = new_subjects * (levels.max() + 1) if is_nested else 0
            codes.append(renumbered(levels[rows] + offsets))
        layout = replace(layout, codes=np.array(codes, dtype=np.int32), matrix=matrix)
        # Fitting noise shows whether the new layout can tell all the terms apart.
        try:
            noise = np.random.default_rng(0).standard_normal(layout.nobs)
            fit_components(layout, noise, by_subject=False)
        except ValueError as error:
            raise TooFewError(f"With {n_groups} subjects like the pilot's: {error}") from None
        planned = Components.planned(self.fit.variances)
        return replace(self, layout=layout, fit=planned, kept_shares=(), families=None)
