"""What every design answers for itself. `abilities` has what only some designs can do."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from iccstats._designs.families import Families
from iccstats._designs.size_counts import Census
from iccstats._notes import BoundaryWarning, Note
from iccstats._numerics import fisher
from iccstats._numerics.curves import Curve
from iccstats._storage import Record
from iccstats._typing import Array, Real

Noise = Callable[[np.random.Generator, int], Array]
FEW_WITH_RARER_VALUE = 10
NO_FAMILIES = (
    "it needs the summary statistics of each group, which a fit on a lazy frame leaves in the "
    "engine; to fetch them, use fit_summaries(iccstats.family_summaries(data, value, groups))"
)


class TooFewError(ValueError):
    """There are too few families to estimate ρ. A search for their number goes on to more."""


class Nouns(NamedTuple):
    """What messages and summaries call a design's groups and their members."""

    group: str
    groups: str
    members: str
    size: str
    sizes: str


FAMILIES = Nouns("group", "groups", "observations", "Group size", "the group sizes")
SUBJECTS = Nouns("subject", "subjects", "ratings", "Ratings of each", "the numbers of ratings")


class Estimate(NamedTuple):
    """ρ with its standard error, the total variance and the variance within families.

    An estimate that was found by a search also has its position `t` on the scale of `fisher`, and
    one from a likelihood has the log-likelihood `llf`.
    """

    rho: Array
    se: Array
    variance: Array
    var_within: Array
    t: Real = np.nan
    llf: Real = np.nan


@dataclass(frozen=True, eq=False)
class Coefficients(Record):
    """The mean or the regression coefficients, with their standard errors and their df."""

    values: Array
    se: Array
    df: Array


class Sampling(NamedTuple):
    """How to draw `n` simulated samples."""

    n: int
    rng: np.random.Generator
    noise: Noise | None = None  # variates of mean 0 and variance 1; None for normal data
    by_family: bool = False  # each family's figures are needed, not just the sufficient statistics
    sizes: Array | None = None  # a row of family sizes for each sample, in place of the design's
    fixed_raters: bool = False
    family_noise: Noise | None = None  # for the families' effects, if it differs from `noise`
    rater_ratio: float = 0.0  # the raters' variance over the error's, for a design that ignores it

    def variates(self, each: int) -> Array:
        """A row of `each` standardised variates for every sample."""
        noise = self.noise or np.random.Generator.standard_normal
        return np.reshape(noise(self.rng, self.n * each), (self.n, each))


class SimulatedSample(NamedTuple):
    """One simulated data set: its values, its columns of labels, and any design matrix."""

    values: Array
    labels: dict[str, Array]
    covariates: Array | None = None


@dataclass(frozen=True, eq=False)
class Design(Record, ABC):
    """The statistics of a sample, or of a batch of samples, from one kind of study.

    `families` is None where only the sufficient statistics are known. Otherwise it is adjusted for
    any covariates. `binary_outcome` says that the outcome takes two values, and `n_with_rarer`
    how many families hold the rarer one, if that is known. If the families are not independent,
    `clusters` holds the cluster of each, numbered from zero without gaps.
    """

    families: Families | None = field(default=None, kw_only=True)
    binary_outcome: bool = field(default=False, kw_only=True)
    n_with_rarer: int | None = field(default=None, kw_only=True)
    clusters: Array | None = field(default=None, kw_only=True)

    nouns: ClassVar[Nouns] = FAMILIES
    # Why a method that is made for other designs does not apply to this one.
    refusal_reason: ClassVar[str] = "it is made for another kind of study design"
    is_adjusted: ClassVar[bool] = False  # covariates or raters' levels were taken out of the values
    is_latent: ClassVar[bool] = False  # ρ is not a correlation of the observed values
    # The words for its scale, where the same data have a ρ on more than one.
    scale_name: ClassVar[str | None] = None

    # The sample.

    @property
    @abstractmethod
    def size_counts(self) -> Census:
        """How many families there are of each size."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]:
        """The shape of the batch, which is () for a single sample."""

    @property
    def facts(self) -> dict[str, Any]:
        """The fields that every design has, for making another design of the same data."""
        return {each.name: getattr(self, each.name) for each in fields(Design)}

    @property
    def is_perfect(self) -> Array:
        """Whether the members of a family are known not to vary at all, so that ρ is 1."""
        return np.zeros(self.shape, dtype=bool)

    @property
    def has_equal_means(self) -> Array:
        """Whether all families have the same mean."""
        return np.zeros(self.shape, dtype=bool)

    @property
    def is_inestimable(self) -> Array:
        """Whether ρ has no estimate, because the data vary too little."""
        return np.zeros(self.shape, dtype=bool)

    @property
    def no_variation(self) -> str | None:
        """Where a single sample does not vary at all: "within" or "between" families."""
        return "within" if self.is_perfect else None

    @property
    def average_row(self) -> Array:
        """The mean row of the design matrix, which turns the coefficients into an overall mean."""
        return np.ones(1)

    def take(self, samples: Array) -> Self | None:
        """The marked samples of a batch, or None if this kind of design cannot be divided."""
        return None

    def shares_data(self, other: "Design") -> bool:
        """Whether the other design is another ρ of the same fit."""
        return False

    # Its ρ.

    @abstractmethod
    def estimate(self) -> Estimate:
        """The estimate that belongs to the default method."""

    def components(self, found: Estimate) -> dict[str, Array]:
        """The variance components of a single measurement, given the estimate."""
        return {"between": found.variance - found.var_within, "within": found.var_within}

    @property
    def counts_raters(self) -> bool:
        """Whether ρ depends on the differences between raters, or between a facet's levels.

        If it does, an interval is either about those at hand or about others like them.
        """
        return False

    @property
    def measure(self) -> str:
        """What ρ is a correlation on. Designs can be compared only if they have the same."""
        return "the scale of the values"

    @property
    def scale(self) -> Array:
        """The constant that turns t into this design's ρ; see `fisher`."""
        return self.size_counts.largest

    @property
    def lower_bound(self) -> Array:
        """The least ρ that the design allows."""
        return fisher.lower_bound(self.scale)

    @property
    def least_limit(self) -> Array:
        """The least that a confidence limit may be. An estimated bound can lie below −1."""
        return np.asarray(np.maximum(self.lower_bound, -1))

    @property
    def typical_count(self) -> Array:
        """The number of measurements in a family's mean, by default."""
        return self.size_counts.harmonic_mean

    # `MeanOf` overrides the next four, so that methods need not know about means of measurements.

    @property
    def base(self) -> "Design":
        """The design of a single measurement, which is the one that methods apply to."""
        return self

    @property
    def n_averaged(self) -> Real:
        """The number of measurements whose mean ρ is the reliability of."""
        return 1

    def curve(self, make: Callable[["Design"], Curve]) -> Curve:
        """The design's confidence curve, given the way to make that of its `base`."""
        return make(self)

    def estimate_by(self, fit: Callable[["Design"], Estimate]) -> Estimate:
        """The design's estimate, given the way to make that of its `base`."""
        return fit(self)

    # Its tails.

    @property
    def tail_scores(self) -> list[Array]:
        """The normal score of each sum of squares' kurtosis, with that between families first.

        The list is empty if the design does not know each family's share of those sums.
        """
        return []

    @property
    def heavy_tails(self) -> Array:
        """1 where the tails are heavy, 0 where they are not, and NaN where the data cannot tell."""
        return np.array(np.nan)

    @property
    def needs_widening(self) -> Array:
        """Whether an interval for independent families of normal data would be too short."""
        return np.asarray(self.heavy_tails >= (1 if self.clusters is None else 0))

    def in_clusters(self, clusters: Array | None) -> Self:
        """The same design with its families in these clusters, or independent."""
        return self if clusters is self.clusters else replace(self, clusters=clusters)

    @property
    def influence(self) -> Array | None:
        """Each family's influence on ρ, up to a constant and a factor; None if it is not known."""
        return None

    @property
    def most_influential(self) -> int | None:
        """The position of a family that causes most of the widening, if one does."""
        return None

    # Its methods, and what it has to say about them.

    @property
    def default_method(self) -> str:
        """The method for its interval and its test."""
        return "exact"

    @property
    def default_comparison(self) -> str:
        """The method that compares it with others like it."""
        own = self.default_method
        return own if own in ("robust", "generalized", "mls") else "pivot"

    @property
    def default_pairing(self) -> str:
        """The method that compares it with others that hold the same groups."""
        return "robust"

    @property
    def wald_df(self) -> float:
        """The degrees of freedom of the Wald interval; infinite for the normal distribution."""
        return np.inf

    @property
    def default_pooling(self) -> str:
        """The method for a ρ that it shares with others like it."""
        return self.default_method

    def obstacle(self, method: str) -> str | None:
        """Why these data rule out a method that is made for this kind of design, if they do."""
        return None

    def assumes(self, method: str) -> str | None:
        """What the method assumes of this design, if that is not what its own record says."""
        return None

    def remarks(self, method: str) -> list[Note]:
        """What an interval or a test by this method must say about these data."""
        if self.n_with_rarer is None or self.n_with_rarer >= FEW_WITH_RARER_VALUE:
            return []
        hold = (
            f"{self.nouns.group} holds" if self.n_with_rarer == 1 else f"{self.nouns.groups} hold"
        )
        text = "the rarer value, so no interval can be trusted, not even the robust one"
        return [Note(f"Only {self.n_with_rarer} {hold} {text}.")]

    def _prefer_robust(self, method: str) -> str:
        """The advice to leave a method for the robust one, if there are enough groups for that."""
        if self.size_counts.n_groups < 3:
            return ""
        return f'Prefer method="robust" to method={method!r}.'

    @property
    def breaks_normality(self) -> bool:
        """Whether a binary outcome was fitted by a model that is meant for measurements."""
        return self.binary_outcome

    def caution(self, method: str) -> str | None:
        """What a comparison must say about this design, worded to follow the population's name."""
        return None

    @property
    def pairing_obstacle(self) -> str | None:
        """Why its robust method cannot compare samples that hold the same groups, if it cannot."""
        return None

    @property
    def pairing_advice(self) -> str:
        """What to do with paired samples, where ``paired=True`` does not apply to this design."""
        return "There is no paired method for these results, so report each with its interval."

    def boundary_notes(self, found: Estimate, value_name: str) -> list[Note]:
        """Warnings about an estimate on or beyond the edge of the range of ρ."""
        if self.is_perfect:
            left = " beyond the fixed effects" if self.base.is_adjusted else ""
            finding = (
                f"There is no variation within {self.nouns.groups}{left}, so the ICC is 1 and its "
                "interval is (1, 1)."
            )
            remedy = (
                f"Check that {value_name!r} was not recorded once per {self.nouns.group} and "
                "copied."
            )
            return [Note(finding, BoundaryWarning, remedy)]
        if found.rho > self.lower_bound + 1e-12:
            return []
        return [self._at_lower_bound(float(found.rho))]

    def _at_lower_bound(self, rho: float) -> Note:
        finding = (
            f"The estimate {round(rho, 12):.4g} is the least that this form can give: the "
            f"{self.nouns.groups} differ far less than would be expected by chance."
        )
        return Note(finding, BoundaryWarning)
