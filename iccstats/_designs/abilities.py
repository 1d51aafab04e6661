"""What only some designs can do. A design inherits those that it has, and methods name them."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from iccstats._designs.base import Design, Sampling, SimulatedSample
from iccstats._designs.influence import log_rest
from iccstats._numerics.curves import Curve
from iccstats._numerics.robust import Jackknife, jackknife
from iccstats._numerics.shares import Shares, cluster_sums, heavy_tails
from iccstats._numerics.widening import Widest
from iccstats._typing import Array, Real

LEAST_ERROR_DF = 2.0
NO_SHARES = (
    "it needs each subject's share of the sums of squares, which this result does not hold; if it "
    "was stored by an earlier release, fit it again"
)


class CanBeDrawn(Design):
    """A design whose samples can be simulated, so that studies like it can be planned."""

    # What the report of a plan must say about the design.
    is_count: ClassVar[bool] = False
    is_one_way: ClassVar[bool] = False  # plain family sizes, without covariates or raters
    is_outer: ClassVar[bool] = False  # the outer of two nested levels
    has_means_only: ClassVar[bool] = False
    has_other_variances: ClassVar[bool] = False  # a simulation takes them from the pilot

    @property
    def base(self) -> "CanBeDrawn":
        return self

    @property
    def n_other(self) -> int | None:
        """The number of groups at the other level, if the design is a nested one."""
        return None

    @abstractmethod
    def draw(self, rho: float, variance: float, how: Sampling) -> Self:
        """The statistics of a batch of simulated samples with this design."""

    @abstractmethod
    def draw_sample(self, rho: float, variance: float, how: Sampling) -> SimulatedSample:
        """The rows of one simulated sample with this design."""

    @abstractmethod
    def resized(self, n_groups: int) -> "CanBeDrawn":
        """A design without data, in which this one's families are repeated to make `n_groups`."""

    def draws_rows(self, by_family: bool) -> bool:
        """Whether `draw` must simulate every observation, which limits the size of a batch."""
        return True

    @property
    def n_statistics(self) -> int:
        """The number of rows in one sample's table of sufficient statistics."""
        counts = self.size_counts
        return int(getattr(counts, "eigenvalues", counts.sizes).size)

    @property
    def can_draw_negative(self) -> bool:
        """Whether samples can be drawn with a ρ below 0."""
        return bool(self.lower_bound < 0)

    def check_moments(self, mean: float, variance: float | None) -> None:
        """Refuse a mean or a variance that a simulation cannot give this kind of outcome."""

    def exact_power(self, rho: float, null: float, alpha: float, alternative: str) -> float | None:
        """The power of the exact test from a formula, or None if it has to be simulated."""
        return None


class HasProfile(Design):
    """A design with a likelihood."""

    @abstractmethod
    def profile(self, reml: bool, nonnegative: bool) -> Curve:
        """The confidence curve of the likelihood ratio."""


class HasAdjustedProfile(Design):
    """A design whose likelihood can be adjusted for the coefficients that it fits."""

    @abstractmethod
    def adjusted_profile(self) -> Curve:
        """The confidence curve of the adjusted likelihood ratio of Cox and Reid (1987)."""


class HasGeneralized(Design):
    """A design with a generalised pivot (Weerahandi 1993)."""

    @abstractmethod
    def generalized(self) -> Curve:
        """The confidence curve of that pivot."""


class HasConditional(Design):
    """A design whose subjects share their raters, or the levels of other facets."""

    @abstractmethod
    def conditional(self) -> Curve:
        """The confidence curve for the raters at hand (docs/methods.md, 9.3)."""

    def for_pooling(self) -> Curve:
        """The curve by which this sample enters a common ρ (docs/methods.md, "A common ρ").

        A curve for random raters will not do. It reaches much further below the estimate than above
        it, so the estimates that lie above a value count for less than those below it.
        """
        return self.conditional()


class HasLargeSample(Design):
    """A design with the modified large-sample intervals of Ting et al. (1990)."""

    @abstractmethod
    def large_sample(self) -> Curve:
        """The confidence curve of that method."""

    @abstractmethod
    def error_limits(self, alpha: float, conditional: bool) -> tuple[Array, Array]:
        """The limits of the error variance, for random raters or for those at hand."""


class HasConventional(HasConditional):
    """A design of absolute agreement, which has the F interval that other software prints."""

    @abstractmethod
    def mcgraw_wong(self) -> Curve:
        """The confidence curve of the approximate F ratio of McGraw and Wong (1996)."""

    def caution(self, method: str) -> str | None:
        if method in ("robust", "conditional"):
            return (
                "measures absolute agreement, which this method compares for the raters at hand, "
                "so the result does not extend to other raters"
            )
        if method.removeprefix("robust-") in ("generalized", "mls"):
            return (
                "measures absolute agreement, so the comparison needs different raters in each "
                "population"
            )
        return (
            "measures absolute agreement, which is compared through its approximate F ratio. For "
            "raters drawn at random, that rejects 10% or more of true null hypotheses when a few "
            'raters differ widely in their mean ratings; method="generalized" does not'
        )


class HasRobust(Design):
    """A design that knows each family's share of its sums of squares, and so their tails."""

    @property
    @abstractmethod
    def shares(self) -> tuple[Shares, ...]:
        """Those of each sum, with the sum between families first; none if they are not known."""

    @cached_property
    def tail_scores(self) -> list[Array]:
        return [each.score for each in self.shares]

    @cached_property
    def heavy_tails(self) -> Array:
        if not self.tail_scores:
            return np.array(np.nan)
        found = heavy_tails(self.tail_scores, self.n_independent)
        if self.binary_outcome:
            found = np.maximum(found, 1)  # a NaN stays
        return np.where(self.has_empty_sum, np.nan, found)

    @property
    def n_independent(self) -> Array:
        """The number of families that have shares."""
        return self.size_counts.n_groups

    @property
    def has_empty_sum(self) -> Array:
        """Whether a sum of squares is 0, where its shares may still hold rounding error."""
        return np.array(False)

    @property
    def most_influential(self) -> int | None:
        """It has over half the jackknife variance of the sum whose tails are the heaviest."""
        if not (shares := self.shares):
            return None
        heaviest = shares[int(np.argmax(self.tail_scores))]
        squares = jackknife(heaviest.changes, heaviest.present).influence ** 2
        return int(squares.argmax()) if squares.max() > squares.sum() / 2 else None

    @abstractmethod
    def robust(self) -> Curve:
        """The curve that does not assume normality. It is about the raters at hand, if any."""

    @abstractmethod
    def widened(self, make: Callable[[Any], Curve]) -> Curve:
        """The curve of a method for normal data, which `make` gives, widened for the tails.

        Its interval is never shorter than that method's own. Nor does one family that holds all the
        error make it the whole range, since the error keeps at least `LEAST_ERROR_DF`.
        """


@dataclass(frozen=True, eq=False)
class Discountable(HasRobust):
    """A design that is made robust by giving each sum the degrees of freedom that it is worth.

    `most_df` has a limit for each of the `shares`, in a copy that serves one interval.
    """

    most_df: tuple[Array, ...] = field(default=(), kw_only=True)

    @cached_property
    def discounted(self) -> Self:
        """The copy in which no sum has more degrees of freedom than it is worth."""
        first, *errors = (each.within(self.clusters).worth for each in self.shares)
        return replace(self, most_df=(first, *(np.maximum(df, LEAST_ERROR_DF) for df in errors)))

    def limited(self, position: int, df: Real) -> Array:
        """The degrees of freedom of the sum at this position in `shares`, within any limit."""
        return np.asarray(np.minimum(df, self.most_df[position]) if self.most_df else df)

    def widened(self, make: Callable[[Any], Curve]) -> Curve:
        return Widest(make(self), make(self.discounted))

    @property
    def pairing_obstacle(self) -> str | None:
        return self.refusal_reason

    def obstacle(self, method: str) -> str | None:
        return NO_SHARES if method == "robust" and not self.tail_scores else None


class ErrorShares(NamedTuple):
    """Each family's part in an error variance, which is the sum of `squares` over that of `df`.

    The last axis runs over families, and each stands for `counts` like it.
    """

    squares: Array
    df: Array
    counts: Array = np.ones(())

    @property
    def variance(self) -> Array:
        """The error variance."""
        squares, df = (np.sum(self.counts * each, axis=-1) for each in (self.squares, self.df))
        return np.asarray(squares / df)


class HasError(Design):
    """A design that shows the error of a measurement, in the units of the outcome."""

    error_method: ClassVar[str] = "chi-square"  # the default for the interval of that error

    @abstractmethod
    def error_terms(self) -> list[tuple[Array, Array]]:
        """The error variance as a sum of multiples of mean squares, each with its df."""

    def conditional_terms(self) -> list[tuple[Array, Array]]:
        """The same, with the degrees of freedom that hold for the raters at hand."""
        return self.error_terms()

    def error_draws(self) -> Array | None:
        """Draws of the error variance's generalised pivot, along the first axis.

        It is None where that variance is one mean square, whose χ² interval is exact.
        """
        return None

    def error_shares(self) -> ErrorShares | None:
        """Each family's part in the error variance, or None if the design does not know it."""
        return None

    def error_jackknife(self) -> Jackknife | None:
        """The jackknife of the logarithm of that variance, if those parts are known."""
        if (shares := self.error_shares()) is None:
            return None
        squares, df, counts = np.broadcast_arrays(*shares)
        lost_squares, lost_df = (
            cluster_sums(each / np.vecdot(counts, each)[..., None], self.clusters)
            for each in (squares, df)
        )
        present = (lost_df > 0) * (counts if self.clusters is None else 1)
        return jackknife(log_rest(lost_squares) - log_rest(lost_df), present)
