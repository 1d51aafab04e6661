"""The single readings of two methods, which a result keeps for what may be asked of it later."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from iccstats._numerics.agreement import Differences, SubjectDifferences
from iccstats._storage import Record, not_kept
from iccstats._typing import Array

FROM_COLUMNS = "pass the two methods' columns to iccstats.limits_of_agreement"


@dataclass(frozen=True, eq=False)
class Readings(Record):
    """Each method's values, and the subject of each value, numbered without gaps.

    If they `are_paired`, the two methods' values were read together, in this order. Otherwise they
    are independent replicates. `codes` are the subjects' places in the study, and `clusters` holds
    the cluster of each subject in the study.
    """

    values: tuple[Array, Array]
    subjects: tuple[Array, Array]
    are_paired: bool
    codes: Array
    clusters: Array | None = None

    @cached_property
    def counts(self) -> Array:
        """The number of readings of each subject, in a row for each method."""
        return np.stack([np.bincount(each) for each in self.subjects])

    @cached_property
    def means(self) -> Array:
        """The mean of each subject, in a row for each method."""
        sums = [np.bincount(*each) for each in zip(self.subjects, self.values, strict=True)]
        return np.asarray(np.stack(sums) / self.counts)

    @property
    def points(self) -> Array:
        """A row for each pair or, with replicates, for each subject's means."""
        return np.column_stack(self.values) if self.are_paired else self.means.T

    @property
    def units(self) -> Array:
        """The independent unit that each subject belongs to, numbered without gaps."""
        if self.clusters is None:
            return np.arange(len(self.codes))
        return np.unique(self.clusters[self.codes], return_inverse=True)[1]

    @property
    def is_positive(self) -> bool:
        """Whether every reading has a logarithm."""
        return all(each.min() > 0 for each in self.values)

    @property
    def largest(self) -> float:
        """The size of the largest reading."""
        return float(max(np.abs(each).max() for each in self.values))

    @property
    def within_ss(self) -> Array:
        """The sum of squares within each subject, in a row for each method."""
        each = zip(self.subjects, self.values, self.means, strict=True)
        return np.stack([np.bincount(at, (own - means[at]) ** 2) for at, own, means in each])

    def logs(self) -> "Readings":
        """Their logarithms."""
        return replace(self, values=(np.log(self.values[0]), np.log(self.values[1])))

    def without_slope(self, slope: float) -> "Readings":
        """Readings whose difference is that of these, less the slope times their mean."""
        first, second = self.values
        return replace(self, values=(first * (1 - slope / 2), second * (1 + slope / 2)))

    def differences(self) -> Differences:
        """The first method less the second."""
        if self.are_paired:
            found = SubjectDifferences.of_pairs(self.values[0] - self.values[1], self.subjects[0])
            return found._replace(codes=self.codes).summed(self.largest)
        first, second = self.means
        found = SubjectDifferences(self.codes, first - second, self.counts, self.within_ss)
        return found.summed(self.largest)

    def single_pairs(self) -> Iterator[tuple[Array, Array, Array]]:
        """Batches of the first method's reading, the second's, and their subject.

        Each replicate of one method is paired with each of the other's.
        """
        first, second = self.values
        subjects = self.subjects[1]
        if self.are_paired:
            yield first, second, subjects
            return
        counts = self.counts[0]
        first = first[np.argsort(self.subjects[0], kind="stable")]
        starts = np.cumsum(counts) - counts
        for replicate in range(counts.max()):
            has_it = counts[subjects] > replicate
            yield first[starts[subjects[has_it]] + replicate], second[has_it], subjects[has_it]

    def error_ratio(self) -> float | None:
        """The error variance of the first method's means over the second's, if replicates tell."""
        if self.are_paired:  # the true value may change from one pair to the next
            return None
        variances = self.within_ss.sum(axis=1) / (self.counts - 1).sum(axis=1)
        if not (variances > (1e-13 * self.largest) ** 2).all():
            return None
        first, second = variances * (1 / self.counts).mean(axis=1)
        return float(first / second)


def required(readings: Readings | None) -> Readings:
    """The readings, if they were kept."""
    if readings is None:
        raise not_kept(f"the single readings. For a very large table, {FROM_COLUMNS}")
    return readings


def not_positive(what: str) -> ValueError:
    """The refusal of a ratio."""
    return ValueError(
        f"{what} needs readings that are all above zero, and some of these are not. Use the "
        "differences, in the unit of the readings."
    )
