"""Designs that are rebuilt from a published estimate (docs/methods.md, "Published estimates").

They hold the mean squares of a complete table, and nothing about any one subject.
"""

from abc import abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from iccstats._designs.abilities import CanBeDrawn
from iccstats._designs.base import Sampling, SimulatedSample
from iccstats._designs.crossed.design import Agreement, Consistency, OneWayRatings
from iccstats._designs.crossed.table import balanced_side
from iccstats._designs.linear.spectrum import Spectrum
from iccstats._designs.linear.statistics import SizeTable
from iccstats._designs.size_counts import Census
from iccstats._formats import count_text
from iccstats._notes import Note
from iccstats._typing import Array

NO_RATINGS = "it needs each subject's ratings, which a published estimate does not give"
NO_UNIT = (
    "it needs the outcome's variance, which a published estimate does not give; pass variance= to "
    "from_published"
)
MEAN_SIZE = (
    "The size is a mean, and every subject was taken to have that many ratings, so intervals and "
    "tests are approximate, even those that are called exact."
)
NO_RATER_VARIANCE = (
    "The raters were taken not to differ in their mean ratings, so an interval for this "
    "agreement may be too short, and its test of 0 too cautious."
)


@dataclass(frozen=True, eq=False)
class MeanSize(Census):
    """Families of which only the number and the mean size are known."""

    @cached_property
    def nobs(self) -> Array:
        return np.asarray(np.round(np.vecdot(self.counts, self.sizes)))

    @cached_property
    def balanced(self) -> Array:
        return np.array(False)

    @cached_property
    def harmonic_mean(self) -> Array:
        """The mean size has to stand in for it."""
        return self.largest

    def each_size(self) -> Array:
        size = float(self.largest)
        raise ValueError(
            f"This needs the size of each group, but only their mean, {count_text(size)}, was "
            "published. To simulate or plan a study, give a list of sizes or a RaterStudy in place "
            f"of the result, with its ICC. For a design effect, add sizes={size:g} and cv=."
        )


class ReportedAnova(NamedTuple):
    """The analysis of variance of `n` subjects with `k` ratings each."""

    n: int
    k: float
    subjects: float
    raters: float
    error: float

    def one_way(self) -> SizeTable:
        """The statistics of the one-way model, which pools the raters with the error."""
        n = self.n
        k = self.k
        # The raters have k − 1 degrees of freedom, and the error (n − 1)(k − 1).
        within_ss = (k - 1) * (self.raters + (n - 1) * self.error)
        return SizeTable(
            sizes=np.array([k], dtype=float),
            counts=np.array([n], dtype=float),
            within_ss=np.array(within_ss),
            means=np.zeros(1),
            squares=np.array([(n - 1) * self.subjects / k]),
        )

    def two_way(self) -> tuple[Spectrum, Spectrum]:
        """The spectra of the subjects and of the raters."""
        n = self.n
        k = self.k
        error = np.array((n - 1) * (k - 1) * self.error)
        return (
            balanced_side(n, k, np.array((n - 1) * self.subjects), error),  # type: ignore[arg-type]
            balanced_side(k, n, np.array((k - 1) * self.raters), error),  # type: ignore[arg-type]
        )


@dataclass(frozen=True, eq=False)
class Reported(CanBeDrawn):
    """What the three models share. Without `has_unit`, the mean squares are only in proportion."""

    has_unit: bool = field(default=False, kw_only=True)

    @abstractmethod
    def _with_subjects(self, n_groups: int) -> CanBeDrawn:
        """The ordinary design of a complete table, which is the one that simulations draw from."""

    def _planned(self, n_groups: int | None = None) -> CanBeDrawn:
        sizes = self.size_counts.each_size()  # a mean size is refused here
        return self._with_subjects(n_groups or len(sizes))

    @property
    def size_counts(self) -> Any:
        counts: Census = super().size_counts  # type: ignore[safe-super]
        return MeanSize(counts.sizes, counts.counts) if counts.largest % 1 else counts

    def obstacle(self, method: str) -> str | None:
        if method in ("robust", "jackknife", "ibf"):
            return NO_RATINGS
        if method in ("f", "z", "plugin-lrt") and not self.has_unit:  # these pool the variances
            return NO_UNIT
        return super().obstacle(method)

    def remarks(self, method: str) -> list[Note]:
        return [Note(MEAN_SIZE)] if self.size_counts.largest % 1 else []

    def caution(self, method: str) -> str | None:
        if (own := super().caution(method)) or not self.size_counts.largest % 1:
            return own
        return "is known only by its mean size, which makes this approximate"

    def draw(self, rho: float, variance: float, how: Sampling) -> Any:
        return self._planned().draw(rho, variance, how)

    def draw_sample(self, rho: float, variance: float, how: Sampling) -> SimulatedSample:
        return self._planned().draw_sample(rho, variance, how)

    def exact_power(self, rho: float, null: float, alpha: float, alternative: str) -> float | None:
        return self._planned().exact_power(rho, null, alpha, alternative)

    def resized(self, n_groups: int) -> Any:
        return self._planned(n_groups)


@dataclass(frozen=True, eq=False)
class ReportedOneWay(Reported, OneWayRatings):
    """A published one-way estimate."""

    def _with_subjects(self, n_groups: int) -> CanBeDrawn:
        return OneWayRatings.blank(np.full(n_groups, int(self.statistics.largest)))


@dataclass(frozen=True, eq=False)
class ReportedConsistency(Reported, Consistency):
    """A published consistency."""

    def _with_subjects(self, n_groups: int) -> CanBeDrawn:
        k = float(self.statistics.largest)
        squares = ReportedAnova(n_groups, k, subjects=1, raters=1, error=1)
        return Consistency(squares.two_way()[0])


@dataclass(frozen=True, eq=False)
class ReportedAgreement(Reported, Agreement):
    """A published agreement. Without `knows_raters`, the raters' variance was assumed to be 0."""

    knows_raters: bool = field(default=False, kw_only=True)

    def remarks(self, method: str) -> list[Note]:
        return super().remarks(method) + ([] if self.knows_raters else [Note(NO_RATER_VARIANCE)])

    def _with_subjects(self, n_groups: int) -> CanBeDrawn:
        k = float(self.subjects.largest)
        of_raters = max(float(self.rater_ratio), 0)
        # These are the expected mean squares when the subjects and the error have a variance of 1.
        squares = ReportedAnova(
            n_groups, k, subjects=1 + k, raters=1 + n_groups * of_raters, error=1
        )
        return Agreement(*squares.two_way())
