"""Everything that is kept of one population's data."""

from dataclasses import dataclass

import numpy as np

from iccstats._designs.families import Families
from iccstats._designs.linear.statistics import SizeTable, Statistics
from iccstats._storage import Record
from iccstats._typing import Array, Real

NO_FAMILIES = (
    "it needs the figures of each family, which a fit on a lazy frame leaves in the engine; to "
    "fetch them, use fit_summaries(iccstats.family_summaries(data, value, groups))"
)


@dataclass(frozen=True, eq=False)
class Regression(Record):
    """A regression on covariates, condensed into a few rows.

    `rows` holds the design, in a well-conditioned basis, and the response in its last column.
    `row_sizes` is as in `spectrum.decompose`. Coefficients in that basis become the user's
    through `offset + basis @ coefficients`, and `average` is the mean row of the user's design.
    """

    rows: Array
    row_sizes: Array
    basis: Array
    offset: Array
    average: Array


@dataclass(frozen=True, eq=False)
class TwoWay(Record):
    """The mean squares of a complete table of subjects by raters."""

    n_subjects: int
    n_raters: int
    subjects: Array
    raters: Array
    error: Array

    @property
    def floored_error(self) -> Array:
        """`error`, kept just above zero so that perfect consistency is an ordinary limit."""
        return np.asarray(np.maximum(self.error, 1e-30 * (self.subjects + self.raters)))

    @property
    def top(self) -> Array:
        """The family size for which the one-way pivot equals the pivot of absolute agreement."""
        n = self.n_subjects
        return np.asarray(self.n_raters * (self.raters / self.floored_error + n - 1) / n)


@dataclass(frozen=True, eq=False)
class Sample(Record):
    """The statistics of one population, and what its ρ stands for.

    `families` is None where only the table of sizes is known; with covariates it is adjusted for
    them, and serves plots only. With `means_only`, nothing is known about the variation within
    families. With `agreement`, ρ counts differences between raters as error. With `averaged`,
    ρ is the reliability of the mean of that many ratings.
    """

    statistics: Statistics
    families: Families | None = None
    means_only: bool = False
    regression: Regression | None = None
    agreement: TwoWay | None = None
    averaged: Real = 1

    @property
    def table(self) -> SizeTable:
        """The statistics, for a method that has made sure that there are no covariates."""
        assert isinstance(self.statistics, SizeTable)
        return self.statistics

    @property
    def top(self) -> Array:
        """The `top` that turns t into this sample's ρ.

        Spearman and Brown's formula multiplies ρ/(1−ρ) by the number of ratings, which is the
        same as dividing `top` by it.
        """
        return np.asarray((self.agreement or self.statistics).top / self.averaged)

    @property
    def is_perfect(self) -> Array:
        """Whether members are known not to vary within families at all, so that ρ is 1."""
        return np.asarray((self.statistics.within_ss == 0) & (not self.means_only))
