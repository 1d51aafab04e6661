"""What every design answers for itself."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np

from iccstats._designs.size_counts import Census
from iccstats._numerics import fisher
from iccstats._numerics.curves import Curve
from iccstats._storage import Record
from iccstats._typing import Array, Real

if TYPE_CHECKING:
    from iccstats._designs.crossed.cells import Cells
    from iccstats._designs.families import Families

Noise = Callable[[np.random.Generator, int], Array]


class Nouns(NamedTuple):
    """What a design calls its groups and their members."""

    group: str
    groups: str
    members: str
    size: str
    sizes: str


FAMILIES = Nouns("family", "families", "observations", "Family size", "the family sizes")
SUBJECTS = Nouns("subject", "subjects", "ratings", "Ratings of each", "the numbers of ratings")


class Estimate(NamedTuple):
    """ρ with its standard error, the total variance and the variance within families.

    An estimate that was searched for has its `t`, and one from a likelihood its `llf`.
    """

    rho: Array
    se: Array
    variance: Array
    var_within: Array
    t: Real = np.nan
    llf: Real = np.nan


@dataclass(frozen=True, eq=False)
class Coefficients(Record):
    """The mean or the regression coefficients, with what a t interval for each needs."""

    values: Array
    se: Array
    df: Array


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


class Sampling(NamedTuple):
    """How to draw `n` samples. `noise` has mean 0 and variance 1, and is None for normal data.

    With `by_family`, each family's figures are drawn. `sizes` gives every sample its own.
    `family_noise` is that of the families' effects, if it differs from `noise`.
    """

    n: int
    rng: np.random.Generator
    noise: Noise | None = None
    by_family: bool = False
    sizes: Array | None = None
    fixed_raters: bool = False
    family_noise: Noise | None = None
    rater_ratio: float = 0.0  # their variance over the error's, for a design that ignores it

    def variates(self, each: int) -> Array:
        """So many variates for each sample."""
        noise = self.noise or np.random.Generator.standard_normal
        return np.reshape(noise(self.rng, self.n * each), (self.n, each))


@dataclass(frozen=True, eq=False)
class Design(Record, ABC):
    """The statistics of a sample, or of a batch of samples, from one kind of study.

    `families` is None where only the sufficient statistics are known. Otherwise it is adjusted for
    any covariates. `binary_outcome` says that the outcome takes two values, and `n_with_rarer`
    how many families hold the rarer one, if that is known.
    """

    families: "Families | None" = field(default=None, kw_only=True)
    binary_outcome: bool = field(default=False, kw_only=True)
    n_with_rarer: int | None = field(default=None, kw_only=True)

    nouns: ClassVar[Nouns] = FAMILIES
    # Why the methods that are made for other designs do not apply.
    refusal_reason: ClassVar[str]
    sees_members: ClassVar[bool] = True
    is_adjusted: ClassVar[bool] = False
    draws_rows: ClassVar[bool] = False
    counts_raters: ClassVar[bool] = False  # differences between raters' levels count as error
    models_events: ClassVar[bool] = False  # it was fitted, and is drawn, as zeros and ones

    @property
    @abstractmethod
    def size_counts(self) -> Census:
        """The family sizes."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]:
        """The shape of the batch."""

    @property
    @abstractmethod
    def is_perfect(self) -> Array:
        """Whether members are known not to vary within families at all, so that ρ is 1."""

    @abstractmethod
    def estimate(self) -> Estimate:
        """The estimate that belongs to the default method."""

    @abstractmethod
    def draw(self, rho: float, variance: float, how: Sampling) -> Self:
        """A batch of samples with this design."""

    @property
    def facts(self) -> dict[str, Any]:
        """What is known about the data besides the statistics, for another design of them."""
        return {each.name: getattr(self, each.name) for each in fields(Design)}

    def draw_table(self, rho: float, variance: float, how: Sampling) -> "tuple[Cells, Array]":
        """For a design with raters, the subject and rater of each rating, and rows of ratings."""
        raise NotImplementedError

    @property
    def default_method(self) -> str:
        """The method for its interval and its test."""
        return "exact"

    @property
    def default_comparison(self) -> str:
        """The method that compares it with others like it."""
        own = self.default_method
        return own if own in ("robust", "generalized") else "pivot"

    @property
    def measure(self) -> str:
        """What its ρ is a correlation on. Only designs with one measure can be compared."""
        return "the scale of the values"

    @property
    def has_likelihood(self) -> bool:
        """Whether the statistics give a likelihood."""
        return True

    @property
    def has_influences(self) -> bool:
        """Whether each family's influence on the estimate is known."""
        return self.families is not None

    @property
    def scale(self) -> Array:
        """What turns t into this design's ρ; see `fisher`."""
        return self.size_counts.largest

    @property
    def lower_bound(self) -> Array:
        """The least ρ that the design allows."""
        return fisher.lower_bound(self.scale)

    @property
    def has_equal_means(self) -> Array:
        """Whether all families have the same mean."""
        return np.zeros(self.shape, dtype=bool)

    @property
    def is_inestimable(self) -> Array:
        """Whether there is no estimate, for want of differences between the families."""
        return np.zeros(self.shape, dtype=bool)

    @property
    def no_variation(self) -> str | None:
        """Where a single sample does not vary at all: "within" or "between" families."""
        return "within" if self.is_perfect else None

    @property
    def typical_count(self) -> Array:
        """The number of measurements that a family's mean is taken over, by default."""
        return self.size_counts.harmonic_mean

    def error_terms(self) -> list[tuple[Array, Array]]:
        """The variance that counts as error, as multiples of mean squares, each with its df."""
        raise NotImplementedError

    def error_draws(self) -> Array | None:
        """Draws of the error variance's generalised pivot, along the first axis.

        It is None where that variance is one mean square, whose χ² interval is exact.
        """
        return None

    def error_shares(self) -> ErrorShares | None:
        """Each family's part in the error variance, or None if the design does not know it."""
        return None

    def generalized(self) -> Curve:
        """The curve of the generalised pivot, for the designs that have one."""
        raise NotImplementedError

    def profile(self, reml: bool, nonnegative: bool) -> Curve:
        """The curve of the likelihood ratio, for the designs that have one."""
        raise NotImplementedError

    def assumes(self, method: str) -> str | None:
        """What the method assumes of this design, if that is not what it says itself."""
        return None

    def components(self, found: Estimate) -> dict[str, Array]:
        """The variances of a single measurement, given its estimate."""
        return {"between": found.variance - found.var_within, "within": found.var_within}

    def shares_data(self, other: "Design") -> bool:
        """Whether the other is another ρ of the same fit."""
        return False

    def caution(self, method: str) -> str | None:
        """What a comparison must say about this design, to follow the population's name."""
        return None

    @property
    def base(self) -> "Design":
        """The design that methods apply to: this one, unless it is derived from another."""
        return self

    def curve(self, make: Callable[["Design"], Curve]) -> Curve:
        """The design's curve, given the way to make that of its `base`."""
        return make(self)

    def estimate_by(self, fit: Callable[["Design"], Estimate]) -> Estimate:
        """The design's estimate, given the way to make that of its `base`."""
        return fit(self)
