"""Ratings in categories, reduced to the distinct ways in which a subject was rated."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from iccstats._storage import Record
from iccstats._typing import Array

_MOST_KEYS = 2**22  # with more possible patterns than this, each subject is a pattern of its own


@dataclass(frozen=True, eq=False)
class RatingPatterns(Record):
    """The `pattern`, `rater` and `category` of each rating in a pattern, as codes.

    `rater` is None if the raters are not known. `counts` is the number of subjects with each
    pattern, and `of_subject` the pattern of each subject.
    """

    pattern: Array
    rater: Array | None
    category: Array
    counts: Array
    of_subject: Array
    n_categories: int

    @classmethod
    def of(
        cls, subjects: Array, raters: Array | None, categories: Array, n_categories: int
    ) -> "RatingPatterns":
        """The patterns of coded ratings. No subject's or rater's code may be unused."""
        base = n_categories + 1
        n_raters = 0 if raters is None else int(raters.max()) + 1
        if raters is None or n_raters * np.log2(base) > np.log2(_MOST_KEYS):
            each = np.arange(subjects.max() + 1)
            rater = None if raters is None else raters.copy()
            return cls(subjects.copy(), rater, categories, np.ones(len(each)), each, n_categories)

        # Write a subject's ratings as one number, with a digit for each rater and 0 for a gap.
        places = base ** np.arange(n_raters)
        keys = np.bincount(subjects, ((categories + 1) * places[raters])).astype(np.intp)
        counts = np.bincount(keys)
        found = np.flatnonzero(counts)
        digits = found[:, None] // places % base
        pattern, rater = np.nonzero(digits)
        of_subject = (np.cumsum(counts > 0, dtype=np.int32) - 1)[keys]
        return cls(
            pattern,
            rater,
            digits[pattern, rater] - 1,
            1.0 * counts[found],
            of_subject,
            n_categories,
        )

    @cached_property
    def sizes(self) -> Array:
        """The number of ratings in each pattern."""
        return 1.0 * np.bincount(self.pattern)

    @cached_property
    def votes(self) -> sparse.csr_array:
        """The number of ratings in each category, with a row for each pattern."""
        shape = len(self.counts), self.n_categories
        return sparse.csr_array((np.ones(len(self.pattern)), (self.pattern, self.category)), shape)

    @cached_property
    def paired_counts(self) -> Array:
        """`counts`, with 0 for the patterns that have only one rating."""
        return np.asarray(self.counts * (self.sizes > 1))

    @property
    def is_unanimous(self) -> bool:
        """Whether one category holds all the ratings of the subjects that have more than one."""
        return bool(np.count_nonzero(self.paired_counts @ self.votes) < 2)

    @property
    def percent_agreement(self) -> float:
        """How often two ratings of one subject, taken at random, are the same; NaN without any."""
        if not self.paired_counts.any():
            return np.nan
        votes, sizes = self.votes, self.sizes
        alike = ((votes * votes).sum(axis=1) - sizes) / np.maximum(sizes * (sizes - 1), 1)
        return 100 * float(self.paired_counts @ alike) / float(self.paired_counts.sum())

    @property
    def n_raters(self) -> int | None:
        return None if self.rater is None else int(self.rater.max()) + 1

    def by_cluster(self, clusters: Array) -> sparse.csr_array:
        """The number of subjects with each pattern, with a row for each cluster."""
        shape = int(clusters.max()) + 1, len(self.counts)
        return sparse.csr_array((np.ones(len(clusters)), (clusters, self.of_subject)), shape)

    def one_against_the_rest(self, category: int) -> "RatingPatterns":
        """The same ratings, as whether or not they are in this category."""
        return replace(self, category=1 * (self.category == category), n_categories=2)

    def of_two_raters(self, first: int, second: int) -> tuple["RatingPatterns", Array]:
        """The ratings by two raters, and the subjects that either of them rated."""
        table = np.full((len(self.counts), 2), -1)
        for column, rater in enumerate((first, second)):
            is_own = self.rater == rater
            table[self.pattern[is_own], column] = self.category[is_own]
        subjects = np.flatnonzero(table.max(axis=1)[self.of_subject] >= 0)
        table = table[self.of_subject[subjects]]
        rows, raters = np.nonzero(table >= 0)
        return self.of(rows, raters, table[rows, raters], self.n_categories), subjects

    def pairs(self) -> Array:
        """How often two ratings of one subject fall into each two categories, in either order."""
        ordered = (self.votes.T @ self.votes.multiply(self.counts[:, None])).toarray()
        np.fill_diagonal(ordered, (ordered.diagonal() - self.counts @ self.votes) / 2)
        return np.asarray(ordered)
