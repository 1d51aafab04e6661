"""The three models of a table of subjects by raters."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self, cast

import numpy as np

from iccstats._designs.abilities import (
    LEAST_ERROR_DF,
    CanBeDrawn,
    Discountable,
    ErrorShares,
    HasConditional,
    HasConventional,
    HasError,
    HasGeneralized,
)
from iccstats._designs.base import (
    SUBJECTS,
    Estimate,
    Nouns,
    Sampling,
    SimulatedSample,
)
from iccstats._designs.crossed.cells import Cells
from iccstats._designs.crossed.draws import draw_ratings
from iccstats._designs.crossed.rater_means import residual_families
from iccstats._designs.crossed.spectra import Compressed
from iccstats._designs.crossed.table import DECOMPOSED, analyse
from iccstats._designs.influence import (
    agreement_changes,
    family_scores,
    family_shares,
    pivot_changes,
)
from iccstats._designs.linear.design import WithMembers
from iccstats._designs.linear.pivot import PivotCurve
from iccstats._designs.linear.spectrum import Spectrum
from iccstats._designs.one_way.design import OneWay, plain_sample
from iccstats._designs.size_counts import Census
from iccstats._numerics import fisher
from iccstats._numerics.curves import BalancedCurve, Curve
from iccstats._numerics.generalized import MixtureCurve, chi_square_points, ratio_grid
from iccstats._numerics.mls import patnaik_df
from iccstats._numerics.robust import RobustCurve, jackknife
from iccstats._numerics.shares import Shares
from iccstats._numerics.widening import Floored, Widest
from iccstats._storage import not_kept
from iccstats._typing import Array, Real

_ALL = np.array(True)  # a complete table lacks no subject


@dataclass(frozen=True, eq=False)
class OneWayRatings(OneWay):
    """Ratings whose raters are unknown, or are ignored."""

    nouns: ClassVar[Nouns] = SUBJECTS


def _is_complete(subjects: Spectrum) -> bool:
    return bool(
        subjects.balanced and subjects.df_within == subjects.df_between * (subjects.largest - 1)
    )


def _cells(stored: Cells | None, subjects: Spectrum) -> Cells:
    """A complete table need not store its cells."""
    if stored is None and not _is_complete(subjects):
        raise not_kept("the layout of its table")
    return stored or Cells.complete(int(subjects.n_groups), int(subjects.largest))


def _as_sample(cells: Cells, ratings: Array) -> SimulatedSample:
    return SimulatedSample(ratings[0], {"group": cells.subjects, "rater": cells.raters})


_RESIZE_STUDY = (
    "This result has not kept its table of subjects by raters, so it cannot be scaled to other "
    "numbers of subjects. Describe the study with RaterStudy."
)


@dataclass(frozen=True, eq=False)
class Consistency(WithMembers, HasConditional):
    """Subjects as families, with a fixed mean for each rater. `gaps` is as in `Agreement`."""

    statistics: Spectrum
    gaps: Cells | None = None

    nouns: ClassVar[Nouns] = SUBJECTS
    refusal_reason: ClassVar[str] = "the result is adjusted for raters"
    is_adjusted: ClassVar[bool] = True

    @property
    def has_likelihood(self) -> bool:
        return not isinstance(self.statistics, Compressed)

    def conditional(self) -> Curve:
        """The exact curve, in which the raters' levels play no part."""
        return self.pivot()

    def draw_table(self, rho: float, variance: float, how: Sampling) -> tuple[Cells, Array]:
        """The cells, and ratings for them."""
        cells = _cells(self.gaps, self.statistics)
        error = (1 - rho) * variance
        of_raters = how.rater_ratio * (1 - rho) * variance
        return cells, draw_ratings(cells, rho * variance, of_raters, error, how)

    def draw(self, rho: float, variance: float, how: Sampling) -> Self:
        lacks_cells = self.gaps is None and not _is_complete(self.statistics)
        # With normal errors the sums of squares can be drawn directly, without any ratings.
        if how.noise is None and (lacks_cells or not how.by_family) and self.has_likelihood:
            return super().draw(rho, variance, how)
        cells, values = self.draw_table(rho, variance, how)
        found = analyse(cells, values, max(self.statistics.eigenvalues.size + 1, DECOMPOSED))
        return type(self)(
            found.subjects,
            self.gaps,
            families=residual_families(cells, values, found) if how.by_family else None,
        )

    def draw_sample(self, rho: float, variance: float, how: Sampling) -> SimulatedSample:
        if self.gaps is None and not _is_complete(self.statistics):
            return plain_sample(self.statistics.each_size(), rho, variance, how)
        return _as_sample(*self.draw_table(rho, variance, how))

    def resized(self, n_groups: int) -> CanBeDrawn:
        raise ValueError(_RESIZE_STUDY)  # a result that has its table is resized as a `RaterStudy`


@dataclass(frozen=True, eq=False)
class Agreement(HasGeneralized, HasError, Discountable, HasConventional, CanBeDrawn):
    """Subjects and raters both at random, with one rating in a cell and a rater's bias as error.

    `subjects` holds the pivot for the subjects' variance with the raters fixed, and `raters` the
    reverse. Both have the residual sum of squares of the table as their `within_ss`, and variances
    are reckoned as ratios to its mean square. A complete table needs no `gaps`, and has
    `rater_products`, which `agreement_changes` defines.
    """

    subjects: Spectrum
    raters: Spectrum
    rater_products: Array | None = None
    gaps: Cells | None = field(default=None, kw_only=True)

    refusal_reason: ClassVar[str] = "absolute agreement needs a method for the two-way model"
    nouns: ClassVar[Nouns] = SUBJECTS

    @property
    def size_counts(self) -> Census:
        return self.subjects

    @property
    def counts_raters(self) -> bool:
        return True

    @property
    def cells(self) -> Cells:
        """Who rated whom."""
        return _cells(self.gaps, self.subjects)

    @property
    def shape(self) -> tuple[int, ...]:
        return np.shape(self.subjects.within_ss)

    @property
    def typical_count(self) -> Array:
        return self.subjects.harmonic_mean

    @property
    def has_equal_means(self) -> Array:
        between = self.subjects.between_ss
        rest = self.subjects.within_ss + self.raters.between_ss
        return np.asarray(between <= 1e-15 * (between + rest))

    @property
    def is_inestimable(self) -> Array:
        return self.has_equal_means

    @cached_property
    def pivots(self) -> tuple[PivotCurve, PivotCurve]:
        """Both pivots, with the error just above zero so that perfect consistency is a limit."""
        sides = [self.subjects, self.raters]
        floor = 1e-30 * sum(side.between_ss / side.df_between for side in sides)
        least = floor * self.subjects.df_within
        if np.count_nonzero(self.subjects.within_ss < least):
            error = np.maximum(self.subjects.within_ss, least)
            sides = [replace(side, within_ss=error) for side in sides]
        return PivotCurve(sides[0]), PivotCurve(sides[1])

    @cached_property
    def mean_square(self) -> Array:
        """The residual mean square."""
        return cast(Array, self.pivots[0].statistics.within_ss / self.subjects.df_within)

    @cached_property
    def t(self) -> Array:
        """The t of the estimate."""
        return self.pivots[0].solve(0.0)

    @cached_property
    def subject_ratio(self) -> Array:
        """The estimate of the subjects' variance, over the residual one."""
        return cast(Array, np.expm1(self.t) / self.subjects.largest)

    @cached_property
    def rater_ratio(self) -> Array:
        """The estimate of the raters' variance, over the residual one."""
        return cast(Array, np.expm1(self.pivots[1].solve(0.0)) / self.raters.largest)

    @property
    def error_ratio(self) -> Array:
        """The estimate of all the variance that counts as error, over the residual one."""
        return 1 + self.rater_ratio

    @cached_property
    def scale(self) -> Array:
        """On this scale, a ρ has the same t as in the subjects' pivot."""
        return self.subjects.largest * self.error_ratio

    @property
    def least_limit(self) -> Array:
        """The bound rests on the raters' estimated variance, and other pivots may pass it."""
        return np.array(-1.0)

    @property
    def df_subjects(self) -> Array:
        """The degrees of freedom that intervals give to the subjects' mean square."""
        return self.limited(0, self.subjects.df_between)

    @property
    def df_error(self) -> Array:
        """Those that they give to the residual mean square."""
        return self.limited(1, self.subjects.df_within)

    @property
    def _ratings_per_rater(self) -> Array:
        """The multiple of the raters' variance that their mean square holds."""
        return np.asarray((self.subjects.nobs - self.subjects.n_groups) / self.raters.df_between)

    def error_terms(self) -> list[tuple[Array, Array]]:
        """The raters' variance plus the residual one, as multiples of two mean squares."""
        # With m ratings per rater, the raters' mean square is MSR = MSE·(1 + m·rater_ratio). The
        # sum of the two variances is then MSE·(1 − 1/m) + MSR/m.
        share = 1 / self._ratings_per_rater
        return [
            (self.mean_square * (1 - share), self.df_error),
            (self.mean_square * (share + self.rater_ratio), self.raters.df_between),
        ]

    def conditional_terms(self) -> list[tuple[Array, Array]]:
        # For the raters at hand, their mean square is a noncentral χ², on Patnaik's df.
        residual, (of_raters, df) = self.error_terms()
        excess = self._ratings_per_rater * self.rater_ratio
        return [residual, (of_raters, patnaik_df(df, excess))]

    @property
    def ratings_each(self) -> Array:
        """The multiple of the subjects' variance that their mean square holds."""
        return np.asarray((self.subjects.nobs - self.raters.n_groups) / self.subjects.df_between)

    def f_df(self, odds: Real, conditional: bool = False) -> Array:
        """Satterthwaite's df for the subjects' expected mean square at these odds, ρ/(1 − ρ)."""
        terms = self.conditional_terms() if conditional else self.error_terms()
        (of_error, df_error), (of_raters, df_raters) = terms
        # The subjects' variance is the odds times the sum of the two terms, so their expected mean
        # square is MSE + ratings_each·odds·(of_error + of_raters). Its two independent parts, each
        # over MSE, go into equation 9.1 of docs/methods.md.
        weight = self.ratings_each * odds
        error_part = 1 + weight * of_error / self.mean_square
        rater_part = weight * of_raters / self.mean_square
        spread = error_part**2 / df_error + rater_part**2 / df_raters
        return np.asarray((error_part + rater_part) ** 2 / spread)

    def estimate(self) -> Estimate:
        t = self.t
        df_subjects = self.subjects.df_between
        odds = self.subject_ratio / self.error_ratio
        # The delta method: the standard deviation of log F, over the rate at which it falls with t.
        log_f_variance = 2 / df_subjects + 2 / self.f_df(odds)
        slope = self.subjects.restricted_traces(t)[0] / df_subjects
        se = np.sqrt(log_f_variance) / slope * fisher.rho_slope(t, self.scale)
        within = self.mean_square * self.error_ratio
        total = within + self.mean_square * self.subject_ratio
        return Estimate(fisher.to_rho(t, self.scale), se, total, within, t)

    def components(self, found: Estimate) -> dict[str, Array]:
        subject = self.subject_ratio * self.mean_square
        rater = self.rater_ratio * self.mean_square
        # `pivots` raises an error of zero a little. That must not show in any component.
        noise = 1e-25 * (np.abs(subject) + np.abs(rater))
        return {
            "subject": np.where(np.abs(subject) > noise, subject, 0.0),
            "rater": np.where(np.abs(rater) > noise, rater, 0.0),
            "error": np.asarray(self.subjects.within_ss / self.subjects.df_within),
        }

    def draw_sample(self, rho: float, variance: float, how: Sampling) -> SimulatedSample:
        return _as_sample(*self.draw_table(rho, variance, how))

    def resized(self, n_groups: int) -> CanBeDrawn:
        raise ValueError(_RESIZE_STUDY)

    def drawn_rater_ratio(self, draws: Array) -> Array:
        """The generalised pivot of `rater_ratio`, at draws of the raters' χ² over the error's."""
        log_f = np.log(draws * self.df_error / self.raters.df_between)
        return np.asarray(
            np.maximum(np.expm1(self.pivots[1].solve(log_f)) / self.raters.largest, 0)
        )

    @property
    def is_perfect(self) -> Array:
        return np.asarray((self.subjects.within_ss == 0) & (self.raters.between_ss == 0))

    @property
    def default_method(self) -> str:
        return "mcgraw-wong"

    @property
    def odds(self) -> Array:
        """The odds of consistency, or 0 if that is negative. They weight the subjects."""
        return np.asarray(np.maximum(self.subject_ratio, 0))

    @property
    def shares(self) -> tuple[Shares, ...]:
        return family_shares(self.families, self.odds) if self.families and self.tail_scores else ()

    @cached_property
    def tail_scores(self) -> list[Array]:
        if self.families is None or not (self.gaps or self.rater_products is not None):
            return []
        return family_scores(self.families, self.odds if self.gaps else None)

    def take(self, samples: Array) -> Self:
        return replace(
            self,
            subjects=self.subjects.take(samples),
            raters=self.raters.take(samples),
            rater_products=None if self.rater_products is None else self.rater_products[samples],
            families=self.families and self.families.take(samples),
        )

    @property
    def has_empty_sum(self) -> Array:
        return np.asarray((self.subjects.within_ss == 0) | self.has_equal_means)

    @property
    def influence(self) -> Array | None:
        """With gaps, the influence on the consistency stands in."""
        if (families := self.families) is None:
            return None
        if self.rater_products is None:
            return np.where(families.sizes > 0, pivot_changes(families, self.odds), np.nan)
        odds = self.odds / self.error_ratio
        return agreement_changes(families, self.rater_products, self.raters.between_ss, odds)

    @property
    def pairing_obstacle(self) -> str | None:
        return "for absolute agreement it needs a complete table" if self.gaps else None

    def mcgraw_wong(self) -> Curve:
        return AgreementCurve(self)

    def conditional(self) -> Curve:
        return AgreementCurve(self, conditional=True)

    def for_pooling(self) -> Curve:
        """The curve that a consistency of the same value would have on this table."""
        df = self.df_subjects, self.df_error
        return BalancedCurve(self.estimate().rho, self.ratings_each, df)

    def robust(self) -> Curve:
        return self.widened(Agreement.conditional) if self.gaps else RobustAgreementCurve(self)

    def widened(self, make: Callable[[Any], Curve]) -> Curve:
        """On a complete table, the F ratio has a jackknife of its own."""
        plain = make(self)
        if self.gaps or not isinstance(plain, AgreementCurve):
            return super().widened(make)
        floor = make(replace(self, most_df=(np.array(np.inf), np.array(LEAST_ERROR_DF))))
        return Floored(Widest(plain, self.robust()), floor, self.has_empty_sum)

    def error_shares(self) -> ErrorShares | None:
        """On a complete table, the error is the variance of each subject's own ratings."""
        if self.families is None or self.rater_products is None:
            return None
        # A rating less its subject's mean is the residual plus the rater's effect. The sum of its
        # squares over a subject has the three terms below.
        of_raters = (self.raters.between_ss / self.subjects.n_groups)[..., None]
        squares = np.maximum(self.families.within + 2 * self.rater_products + of_raters, 0)
        return ErrorShares(squares, self.families.sizes - 1)

    def error_draws(self) -> Array:
        df_error = self.df_error
        dfs = df_error, self.raters.df_between
        error_chi2, rater_chi2 = chi_square_points(dfs, len(self.shape))
        error = self.mean_square * df_error / error_chi2
        return np.asarray(error * (1 + self.drawn_rater_ratio(rater_chi2 / error_chi2)))

    def generalized(self) -> Curve:
        """It averages the subjects' pivot over the ratio of the raters' χ² to the residual one."""
        subjects = self.pivots[0]
        df_subjects = self.df_subjects
        df_raters = self.raters.df_between
        df_error = self.df_error
        df_pooled = df_raters + df_error
        scale = self.subjects.largest
        sharpest_step = np.asarray(1.2 * np.sqrt(2 / df_subjects))
        draws, log_weights, _ = ratio_grid(df_raters, df_error, len(self.shape), sharpest_step)
        # The sum of the raters' and the residual χ² is independent of their ratio, and the
        # residual χ² is that sum over 1 + ratio. So at each node of the grid, the subjects' log F
        # plus this shift is the log of an F on (df_subjects, df_pooled).
        shift = np.log(df_pooled / df_error / (1 + draws))
        error_ratio = 1 + self.drawn_rater_ratio(draws)
        error_ratio, shift, log_weights = np.broadcast_arrays(error_ratio, shift, log_weights)

        def terms(t: Array, nodes: slice) -> tuple[Array, Array]:
            # The odds of agreement are expm1(t)/scale, and those of consistency are `error_ratio`
            # times as large. The subjects' pivot takes the t of consistency.
            excess = error_ratio[nodes] * np.expm1(t)
            consistency_t = np.maximum(np.log1p(np.maximum(excess, -1)), fisher.LOWEST)
            log_f = subjects.log_f(consistency_t) + shift[nodes]
            is_below_bound = excess < -1 - 1e-12
            return np.where(is_below_bound, np.inf, log_f), log_weights[nodes]

        guess = np.clip(fisher.from_rho(self.estimate().rho, scale), -5, fisher.HIGHEST)
        cost = self.subjects.eigenvalues.shape[-1]
        return MixtureCurve(terms, len(shift), (df_subjects, df_pooled), scale, guess, cost)

    def draw_table(self, rho: float, variance: float, how: Sampling) -> tuple[Cells, Array]:
        """The cells, and ratings for them. The raters' variance keeps its ratio to the error's."""
        cells = self.cells
        ratio = max(float(self.rater_ratio), 0)
        error = variance * (1 - rho) / (1 + ratio)
        return cells, draw_ratings(cells, variance * rho, ratio * error, error, how)

    def draw(self, rho: float, variance: float, how: Sampling) -> Self:
        cells, values = self.draw_table(rho, variance, how)
        found = analyse(cells, values)
        return type(self)(
            found.subjects,
            found.raters,
            found.rater_products,
            gaps=self.gaps,
            families=residual_families(cells, values, found) if how.by_family else found.families,
        )


class AgreementCurve(PivotCurve):
    """The approximate F ratio of McGraw and Wong (1996), on any table.

    Satterthwaite's degrees of freedom depend on ρ. They are taken at the estimate for an interval,
    and at the null value for a test. With `conditional`, they are those for the raters at hand.
    """

    test_differs = True

    def __init__(
        self, design: Agreement, df_at: Real | None = None, conditional: bool = False
    ) -> None:
        super().__init__(design.pivots[0].statistics)
        self._design = design
        self._conditional = conditional
        self.scale = design.scale
        odds = np.expm1(design.t if df_at is None else df_at) / design.scale
        df = design.f_df(odds, conditional)
        # A negative ρ can cancel the terms, and leave next to no degrees of freedom.
        is_cancelled = (odds < 0) & ~(df >= 1)
        self.df = (design.df_subjects, np.where(is_cancelled, design.df_error, df))

    def statistic(self, t: Real) -> Array:
        f = np.exp(self.log_f(t))
        return np.where(f > 1e25, np.inf, f)  # the error was raised from zero only to reach a limit

    def for_test(self, t: Real) -> Curve:
        return AgreementCurve(self._design, t, self._conditional)


class RobustAgreementCurve(RobustCurve):
    """McGraw and Wong's ratio on its jackknife standard error, for a complete table."""

    test_differs = True

    def __init__(self, design: Agreement) -> None:
        assert design.families is not None
        assert design.rater_products is not None
        self._design = design
        self._subjects = design.families
        odds = design.odds / design.error_ratio
        self._changes = agreement_changes(
            design.families, design.rater_products, design.raters.between_ss, odds, design.clusters
        )
        exact = AgreementCurve(design, conditional=True)
        super().__init__(exact, jackknife(self._changes, _ALL), _ALL)

    def for_test(self, t: Real) -> Curve:
        """At ρ = 0 the subjects do not vary, so consistency is 0 too, and its test applies.

        That test is far more powerful, because the raters' levels play no part in it.
        """
        if np.any(t != 0):
            return self
        design = self._design
        changes = pivot_changes(self._subjects, design.odds, clusters=design.clusters)
        # Ratings that are perfectly consistent leave that test no residuals to judge by.
        changes = np.where((design.subjects.within_ss == 0)[..., None], self._changes, changes)
        return RobustCurve(design.pivots[0], jackknife(changes, _ALL), _ALL)
