"""The design of ratings in categories, and its confidence curve (docs/methods.md, "Kappa")."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from iccstats._designs.base import SUBJECTS, Design, Estimate, Nouns
from iccstats._designs.kappa.coefficients import Disagreement, Distance
from iccstats._designs.kappa.patterns import RatingPatterns
from iccstats._designs.size_counts import Census
from iccstats._notes import BoundaryWarning, Note
from iccstats._numerics import fisher
from iccstats._numerics.curves import Curve
from iccstats._numerics.robust import jackknife
from iccstats._numerics.solve import find_root
from iccstats._numerics.tails import f_quantile, f_score, student_quantile
from iccstats._typing import Array, Real

_NUDGE = 1e-3  # the share of a subject by which a derivative is taken
_MOST_SCORE = 7.5  # beyond it, the allowance for few subjects is held as it is
_NO_VARIANCE = 1e-28  # a smaller variance is rounding error


class Jackknifed(NamedTuple):
    """The estimate, and what leaving out one subject or one cluster at a time says about it.

    `influence` has an entry for each pattern or cluster, and `counts` says how many of those that
    were left out it stands for. `df` is the degrees of freedom of the variance.
    """

    kappa: float
    influence: Array
    counts: Array
    effective_size: float
    df: float


@dataclass(frozen=True, eq=False)
class Kappa(Design):
    """One `coefficient` of agreement. `positions` place the categories for the `weights`."""

    ratings: RatingPatterns
    coefficient: str
    weights: str | None
    positions: Array
    # Cohen's kappa is that of two raters' cross table, which holds no lone rating.
    cohen_needs_pairs: bool = True

    nouns: ClassVar[Nouns] = SUBJECTS
    refusal_reason: ClassVar[str] = (
        "the ratings are categories, and that method is for measurements"
    )

    @cached_property
    def size_counts(self) -> Census:
        counts = np.bincount(self.ratings.sizes.astype(np.intp), self.ratings.counts)
        return Census(1.0 * np.flatnonzero(counts), counts[counts > 0])

    @property
    def shape(self) -> tuple[int, ...]:
        return ()

    @property
    def measure(self) -> str:
        return "a scale of categories"

    @property
    def scale(self) -> Array:
        return np.asarray(self.disagreement.mean_size)

    @property
    def default_method(self) -> str:
        return "beta"

    @property
    def default_comparison(self) -> str:
        return "beta"

    @property
    def default_pairing(self) -> str:
        return "beta"

    @property
    def pairing_advice(self) -> str:
        return "Use paired=True."

    @property
    def n_paired(self) -> float:
        """The number of subjects with two ratings or more."""
        return float(self.ratings.paired_counts.sum())

    @property
    def lacks_variation(self) -> bool:
        """Whether the coefficient is 0/0, because chance alone would give full agreement."""
        is_always_defined = self.coefficient == "gwet" and self.ratings.n_categories > 1
        return self.ratings.is_unanimous and not is_always_defined

    @cached_property
    def distance(self) -> Distance:
        return Distance(self.weights, self.positions, self.ratings)

    @cached_property
    def disagreement(self) -> Disagreement:
        needs_pairs = self._is_cohens and self.cohen_needs_pairs
        return Disagreement(self.ratings, self.coefficient, self.distance, needs_pairs)

    @cached_property
    def _with_one_changed(self) -> tuple[Array, Array]:
        """Kappa without one subject of each pattern, and with one more in each used category."""
        return self.disagreement.kappa(-1.0 * (self.ratings.paired_counts > 0), added=1.0)

    @cached_property
    def over_subjects(self) -> Jackknifed:
        """The jackknife that takes the subjects as independent."""
        left_out, _ = self._with_one_changed
        return self._jackknife(left_out, self.ratings.paired_counts, self.n_paired)

    @cached_property
    def jackknifed(self) -> Jackknifed:
        """The jackknife over the clusters if there are any, and otherwise over the subjects."""
        if self.clusters is None:
            return self.over_subjects
        members = self.ratings.by_cluster(self.clusters)
        sizes = members @ (1.0 * (self.ratings.sizes > 1))
        if np.count_nonzero(sizes) < 2:
            raise ValueError(
                "The agreement has no interval, because all the subjects with two ratings or more "
                "are in one cluster, and at least two clusters must hold some."
            )
        left_out = self.disagreement.without(members)
        # At worst the subjects of a cluster are copies, which are worth this many independent ones.
        n_at_worst = float(sizes.sum() ** 2 / (sizes @ sizes))
        found = self._jackknife(left_out, 1.0 * (sizes > 0), n_at_worst)
        size = found.effective_size
        if np.isnan(left_out[sizes > 1]).any():
            # One cluster holds all the variation, so nothing shows how much the clusters differ.
            size = min(size, self._nominal_size(n_at_worst))
        return found._replace(effective_size=size)

    def _nominal_size(self, n_independent: float) -> float:
        """The effective size of so many subjects, where their variance cannot be measured."""
        if self.ratings.is_unanimous:  # only Gwet's coefficient exists, and its Dₑ is then 1
            return 2 * n_independent
        return float(2 * n_independent * self.distance.spread(self.disagreement.mean_shares))

    def _jackknife(self, left_out: Array, counts: Array, n_independent: float) -> Jackknifed:
        """The jackknife of these estimates, and Korn and Graubard's (1998) effective size."""
        kappa = self.disagreement.estimate
        k = self.disagreement.mean_size
        found = jackknife(np.nan_to_num(left_out - kappa), counts)
        # The added subject stands for agreement on a rare category that the sample may have missed.
        _, added = self._with_one_changed
        variance = float(found.variance + np.max(np.nan_to_num(added - kappa) ** 2))

        share = min((k - 1) / k * (1 - kappa), 1)
        if variance < _NO_VARIANCE or share * (1 - share) < 1e-14:
            size = self._nominal_size(n_independent)
        else:
            size = share * (1 - share) / (variance * ((k - 1) / k) ** 2)

        # With weights, a few far misses can hold most of the variance, which makes it uncertain.
        # Two categories have only one distance, so weights change nothing for them.
        is_weighted = self.weights is not None and self.ratings.n_categories > 2
        df = found.df if is_weighted and found.variance >= _NO_VARIANCE else counts.sum() - 1
        return Jackknifed(kappa, found.influence, counts, size, float(df))

    @property
    def influence(self) -> Array:
        """Each subject's influence, whatever the clusters. It is NaN for one with one rating."""
        found = self.over_subjects
        return np.where(found.counts > 0, found.influence, np.nan)[self.ratings.of_subject]

    @property
    def _is_cohens(self) -> bool:
        return self.coefficient == "cohen" and self.ratings.n_raters == 2

    @cached_property
    def _standard_error(self) -> float:
        """The large-sample one, by the delta method, as other software computes it.

        Cohen's kappa has the divisor n of Fleiss, Cohen and Everitt, and the others Gwet's n − 1.
        """
        counts = self.ratings.counts
        below, _ = self.disagreement.kappa(-_NUDGE)
        above, _ = self.disagreement.kappa(_NUDGE)
        slopes = (above - below) / (2 * _NUDGE)
        n = counts.sum()
        variance = counts @ (slopes - counts @ slopes / n) ** 2
        return float(np.sqrt(variance * (1 if self._is_cohens else n / (n - 1))))

    @property
    def wald_df(self) -> float:
        return np.inf if self._is_cohens else float(self.ratings.counts.sum() - 1)

    def estimate(self) -> Estimate:
        unknown = np.array(np.nan)
        return Estimate(
            np.array(self.jackknifed.kappa), np.array(self._standard_error), unknown, unknown
        )

    def of_category(self, category: int) -> "Kappa":
        """The agreement on whether or not a subject is in this category."""
        ratings = self.ratings.one_against_the_rest(category)
        return replace(self, ratings=ratings, weights=None, positions=np.arange(2.0))

    def assumes(self, method: str) -> str | None:
        if method == "wald":
            text = (
                "The large-sample interval that other software prints. It is far too short when a "
                "category is rare or the raters seldom disagree."
            )
            return text if self.clusters is None else f"{text} It also ignores the clusters."
        drawn = "subjects" if self.clusters is None else "clusters"
        whom = "" if self.ratings.rater is None else ", and holds for these raters"
        return f"An approximate method, which takes the {drawn} as a random sample{whom}."

    def boundary_notes(self, found: Estimate, value_name: str) -> list[Note]:
        text = "The raters never disagreed, so the estimate is 1. The interval allows for chance."
        return [Note(text, BoundaryWarning)] if found.rho == 1 else []


def _allowed_size(found: Jackknifed, z: Array) -> Array:
    """The effective size times (z/t)², for a positive normal score z."""
    return np.asarray(found.effective_size * (z / student_quantile(z, found.df)) ** 2)


class BetaCurve(Curve):
    """The share of disagreement u = (1 − κ)(k − 1)/k, taken as a proportion of the effective size.

    The odds (1 − u)/u are exp(t)/(k − 1), so a quantile of its beta distribution is one of F. The
    curve also has what `_numerics.paired` asks of one.
    """

    def __init__(self, design: Kappa) -> None:
        self._design = design
        found = design.jackknifed
        self._kappa = found.kappa
        self._size = min(found.effective_size, design.over_subjects.effective_size)
        self._k = design.disagreement.mean_size
        self._share: float = min((self._k - 1) / self._k * (1 - self._kappa), 1)
        self._full_df = found.counts.sum() - 1
        self.retained = np.asarray(found.df / self._full_df)
        self.scale = design.scale
        self.shape = ()

    @property
    def information(self) -> Array:
        return np.asarray(self._full_df)

    @property
    def present(self) -> Array:
        """An entry for each subject or, with clusters, whether each was in the jackknife."""
        if self._design.clusters is None:
            return np.ones(len(self._design.ratings.of_subject), dtype=bool)
        return np.asarray(self._design.jackknifed.counts > 0)

    @property
    def influence(self) -> Array:
        """Each subject's or cluster's share of the standard error.

        What the variance holds beyond their jackknife is shared with no other sample.
        """
        each = self._design.jackknifed.influence
        if self._design.clusters is None:
            each = each[self._design.ratings.of_subject]
        variance = self._share * (1 - self._share) / self._size * (self._k / (self._k - 1)) ** 2
        return np.asarray(each / np.sqrt(max(variance, float(each @ each), 1e-300)))

    def _shapes(self, size: Real) -> tuple[Array, Array, Array]:
        """The degrees of freedom of F, and the t at which F is 1."""
        agreeing = np.asarray(2 * (1 - self._share) * size + 1)
        disagreeing = np.asarray(2 * self._share * size + 1)
        return disagreeing, agreeing, np.log(agreeing / disagreeing * (self._k - 1))

    def _size_at(self, score: Real) -> Array:
        """The effective size, less an allowance for estimating the variance from few subjects.

        With clusters it is at no level more than that of independent subjects.
        """
        z = np.clip(np.abs(score), 1e-3, _MOST_SCORE)
        size = _allowed_size(self._design.jackknifed, z)
        if self._design.clusters is None:
            return size
        return np.asarray(np.minimum(size, _allowed_size(self._design.over_subjects, z)))

    def studentized(self, t: Real, size: Real | None = None) -> Array:
        """The normal score at t, by default without the allowance for few subjects."""
        *df, centre = self._shapes(self._size if size is None else size)
        return f_score(centre - fisher.confine(t), *df)

    def at_studentized(self, distance: Real, size: Real | None = None) -> Array:
        """The inverse of `studentized`."""
        *df, centre = self._shapes(self._size if size is None else size)
        return fisher.confine(centre - f_quantile(np.asarray(distance), *df))

    def invert(self, score: Real) -> Array:
        return self.at_studentized(score, self._size_at(score))

    def score(self, t: Real) -> Array:
        """The allowance depends on the score, so the two are solved for together."""
        ends = np.full(np.shape(t), _MOST_SCORE)
        found = find_root(lambda z: z - self.studentized(t, self._size_at(z)), -ends, ends)
        return self.studentized(t, self._size_at(found))

    def interval(self, alpha: float) -> tuple[Array, Array]:
        low, high = super().interval(alpha)
        return np.minimum(low, self._kappa), np.maximum(high, self._kappa)
