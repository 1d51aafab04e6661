"""Summary statistics of each family, and their reduction to one row per family size."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from iccstats._designs.linear.statistics import SizeTable
from iccstats._storage import Record
from iccstats._typing import Array, Real

_ROWS_AT_ONCE = 2**17  # no temporary array is as long as the data


@dataclass(frozen=True, eq=False)
class Families(Record):
    """The size, the mean less `origin`, and the within sum of squares of every family.

    The last axis runs over families. A size of zero stands for no family.
    """

    sizes: Array
    means: Array
    within: Array
    origin: Real = 0.0

    @classmethod
    def of_rows(cls, values: Array, codes: Array) -> "Families":
        """Summarise `values` by the family `codes`, which run from zero without gaps.

        No origin is subtracted, so the values should already be roughly centred.
        """
        sizes = np.bincount(codes)
        means = totals(values, codes, len(sizes)) / sizes
        within = totals((values - means[..., codes]) ** 2, codes, len(sizes))
        return cls(sizes, means, within)

    def take(self, samples: Array) -> "Families":
        """Some samples of a batch."""
        sizes = self.sizes if self.sizes.ndim == 1 else self.sizes[samples]
        origin = np.asarray(self.origin)[samples] if np.ndim(self.origin) else self.origin
        return Families(sizes, self.means[samples], self.within[samples], origin)

    def tabulate(self) -> SizeTable:
        """Reduce to one row for each distinct size."""
        batch = self.means.shape[:-1]
        whole = self.sizes.astype(np.intp, copy=False)
        largest = whole.max()
        if whole.ndim == 1 and whole.min() == largest > 0:
            return self._single_row()
        # Find the distinct sizes by counting, which is faster than sorting unless a size is huge.
        if largest <= 4 * whole.size:
            present = np.bincount(whole.ravel()) > 0
            sizes = np.flatnonzero(present)
            row = (np.cumsum(present) - 1)[whole]
        else:
            sizes, row = np.unique(whole, return_inverse=True)
        n_tables = math.prod(batch)
        # Give each pair of a sample and a size its own code, so that one pass handles the batch.
        first_row = len(sizes) * np.arange(n_tables).reshape(*batch, 1)
        cell = (row.reshape(whole.shape) + first_row).ravel()

        def per_size(values: Array) -> Array:
            return values.reshape(*batch, len(sizes))[..., sizes > 0]

        counts, anchors, offsets, squares = grouped_moments(
            self.means.ravel(), cell, n_tables * len(sizes)
        )
        counts = per_size(counts).astype(float)
        return SizeTable(
            sizes=sizes[sizes > 0].astype(float),
            counts=counts if whole.ndim > 1 else counts.reshape(n_tables, -1)[0],
            within_ss=np.asarray(self.within.sum(axis=-1)),
            means=per_size(anchors + offsets),
            squares=per_size(squares),
            origin=self.origin,
        )

    def _single_row(self) -> SizeTable:
        """The table of families that all have one size, anchored as in `grouped_moments`."""
        n_families = len(self.sizes)
        anchor = self.means[..., -1:]
        distances = self.means - anchor
        offset = distances.sum(axis=-1, keepdims=True) / n_families
        distances -= offset
        return SizeTable(
            sizes=self.sizes[:1].astype(float),
            counts=np.array([float(n_families)]),
            within_ss=np.asarray(self.within.sum(axis=-1)),
            means=anchor + offset,
            squares=np.vecdot(distances, distances)[..., None],
            origin=self.origin,
        )


def totals(values: Array, codes: Array, n_codes: int) -> Array:
    """The sum for each code, along the last axis."""
    if values.ndim == 1:
        return np.bincount(codes, values, n_codes)
    # A product with the sparse matrix of indicators sums the whole batch at once.
    member = sparse.csr_array(
        (np.ones(len(codes)), (codes, np.arange(len(codes)))), (n_codes, len(codes))
    )
    return np.asarray(member @ values.T).T


def grouped_moments(values: Array, codes: Array, n_codes: int) -> tuple[Array, Array, Array, Array]:
    """For each code: the count, an anchor, the mean less the anchor, and the sum of squares.

    The anchor is one of the group's own values. Measuring from it loses no digits to a distant
    origin, and gives a constant group a sum of squares of exactly zero.
    """
    anchors = np.zeros(n_codes)
    counts = np.zeros(n_codes, dtype=np.intp)
    # Where a code recurs, one of its values is kept.
    anchors[codes] = values
    # Accumulate the sum and the sum of squares as one complex number, which takes one scattered
    # write per row instead of two.
    both = np.zeros(n_codes, dtype=complex)
    terms = np.empty(min(len(codes), _ROWS_AT_ONCE), complex)
    for start in range(0, len(codes), _ROWS_AT_ONCE):
        own = codes[start : start + _ROWS_AT_ONCE]
        part = terms[: len(own)]
        np.subtract(values[start : start + _ROWS_AT_ONCE], anchors.take(own), out=part.real)
        np.square(part.real, out=part.imag)
        np.add.at(counts, own, 1)
        np.add.at(both, own, part)
    sums = both.real
    squares = both.imag
    offsets = sums / np.maximum(counts, 1)
    return counts, anchors, offsets, np.maximum(squares - sums * offsets, 0)


def pooled(sizes: Array, means: Array, within: Array, codes: Array) -> tuple[Array, Array, Array]:
    """Merge subgroups that share a code, and return each group's size, mean and sum of squares."""
    anchors = np.zeros(codes.max() + 1)
    anchors[codes] = means
    group_sizes = np.bincount(codes, sizes)
    gaps = means - anchors[codes]
    offsets = np.bincount(codes, sizes * gaps) / group_sizes
    # A group's sum of squares is that within its subgroups plus that between them.
    squares = np.bincount(codes, within + sizes * (gaps - offsets[codes]) ** 2)
    return group_sizes, anchors + offsets, squares
