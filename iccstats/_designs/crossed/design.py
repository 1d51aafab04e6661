"""The three models of a table of subjects by raters."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from iccstats._designs.base import SUBJECTS, Design, Estimate, Nouns, Sampling
from iccstats._designs.linear.design import Linear
from iccstats._designs.linear.pivot import PivotCurve
from iccstats._designs.linear.spectrum import Spectrum
from iccstats._designs.one_way.design import OneWay
from iccstats._numerics import fisher
from iccstats._numerics.curves import Curve
from iccstats._typing import Array, Real


@dataclass(frozen=True, eq=False)
class OneWayRatings(OneWay):
    """Ratings whose raters are unknown, or are ignored."""

    nouns: ClassVar[Nouns] = SUBJECTS


@dataclass(frozen=True, eq=False)
class Consistency(Linear):
    """Subjects as families, with a fixed mean for each rater."""

    statistics: Spectrum

    nouns: ClassVar[Nouns] = SUBJECTS
    excuse: ClassVar[str] = "the result is adjusted for raters"
    is_adjusted: ClassVar[bool] = True


@dataclass(frozen=True, eq=False)
class Agreement(Design):
    """Subjects and raters both at random, so that a rater's bias is error.

    `subjects` holds the pivot for the subjects' variance with the raters fixed, and `raters` the
    reverse. Both have the residual sum of squares of the table as their `within_ss`.
    """

    subjects: Spectrum
    raters: Spectrum

    nouns: ClassVar[Nouns] = SUBJECTS
    excuse: ClassVar[str] = "absolute agreement has a two-way model of its own"

    @property
    def census(self) -> Spectrum:
        return self.subjects

    @property
    def shape(self) -> tuple[int, ...]:
        return np.shape(self.subjects.within_ss)

    @property
    def is_perfect(self) -> Array:
        return np.asarray((self.subjects.within_ss == 0) & (self.raters.between_ss == 0))

    @property
    def is_level(self) -> Array:
        between = self.subjects.between_ss
        rest = self.subjects.within_ss + self.raters.between_ss
        return np.asarray(between <= 1e-15 * (between + rest))

    @property
    def is_flat(self) -> Array:
        return self.is_level

    @property
    def default_method(self) -> str:
        return "mcgraw-wong"

    @property
    def caution(self) -> str | None:
        return (
            "has an absolute agreement, which is compared through its approximate F ratio and "
            "needs different raters in each population"
        )

    @cached_property
    def pivots(self) -> tuple[PivotCurve, PivotCurve]:
        """Both pivots, with the error just above zero so that perfect consistency is a limit."""
        sides = self.subjects, self.raters
        floor = 1e-30 * sum(side.between_ss / side.df_between for side in sides)
        error = np.maximum(self.subjects.within_ss, floor * self.subjects.df_within)
        first, second = (PivotCurve(replace(side, within_ss=error)) for side in sides)
        return first, second

    @cached_property
    def rater_ratio(self) -> Array:
        """The estimate of the raters' variance over the error's."""
        return np.asarray(np.expm1(self.pivots[1].solve(0.0)) / self.raters.largest)

    @cached_property
    def t(self) -> Array:
        """The t of the estimate."""
        return self.pivots[0].solve(0.0)

    @property
    def scale(self) -> Array:
        """With it, t is the same as for the subjects' pivot."""
        return np.asarray(self.subjects.largest * (1 + self.rater_ratio))

    def estimate(self) -> Estimate:
        t, statistics, curve = self.t, self.pivots[0].statistics, AgreementCurve(self)
        error = statistics.within_ss / statistics.df_within
        slope = statistics.restricted_traces(t)[0] / statistics.df_between
        se = np.sqrt(2 / curve.df[0] + 2 / curve.df[1]) / slope * fisher.rho_slope(t, self.scale)
        within = error * (1 + self.rater_ratio)
        variance = within + error * np.expm1(t) / statistics.largest
        return Estimate(fisher.to_rho(t, self.scale), se, variance, within, t)

    def draw(self, rho: float, variance: float, how: Sampling) -> Self:
        """The raters' variance keeps its estimated ratio to the error's."""
        if how.noise is not None:
            raise ValueError('A table of raters can be drawn only with distribution="normal".')
        error = variance * (1 - rho) / (1 + self.rater_ratio)
        subjects = self.subjects.draw(fisher.from_rho(rho, self.scale), error, (how.n,), how.rng)
        raters = self.raters.draw(self.pivots[1].solve(0.0), error, (how.n,), how.rng)
        return type(self)(subjects, replace(raters, within_ss=subjects.within_ss))


class AgreementCurve(PivotCurve):
    """The approximate F ratio of McGraw and Wong (1996).

    Satterthwaite's degrees of freedom depend on ρ. They are taken at the estimate for an interval,
    and at the null value for a test.
    """

    def __init__(self, design: Agreement, df_at: Real | None = None) -> None:
        subjects, raters = design.pivots[0].statistics, design.raters
        super().__init__(subjects)
        self._design, self.scale = design, design.scale
        odds = np.expm1(design.t if df_at is None else df_at) / design.scale
        each_subject = (subjects.nobs - raters.n_groups) / subjects.df_between
        each_rater = (subjects.nobs - subjects.n_groups) / raters.df_between
        of_raters = each_subject * odds * (1 / each_rater + design.rater_ratio)
        of_error = 1 + each_subject * odds * (1 - 1 / each_rater)
        spread = of_raters**2 / raters.df_between + of_error**2 / subjects.df_within
        self.df = (subjects.df_between, (of_raters + of_error) ** 2 / spread)

    def statistic(self, t: Real) -> Array:
        return np.exp(self.log_f(t))

    def for_test(self, t: Real) -> Curve:
        return AgreementCurve(self._design, t)
