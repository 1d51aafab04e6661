"""How many families there are of each size."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from iccstats._storage import Record
from iccstats._typing import Array


@dataclass(frozen=True, eq=False)
class Census(Record):
    """The last axis of `sizes` and `counts` runs over distinct sizes; a count may be zero."""

    sizes: Array
    counts: Array

    @cached_property
    def nobs(self) -> Array:
        """The number of observations."""
        return np.asarray(np.vecdot(self.counts, self.sizes))

    @cached_property
    def n_groups(self) -> Array:
        """The number of families."""
        return np.asarray(self.counts.sum(axis=-1))

    @cached_property
    def largest(self) -> Array:
        """The largest family size."""
        return np.asarray(np.where(self.counts > 0, self.sizes, 0).max(axis=-1))

    @cached_property
    def balanced(self) -> Array:
        """Whether all families have one size."""
        return np.asarray(self.nobs == self.largest * self.n_groups)

    def each_size(self) -> Array:
        """The size of every family, for a single design."""
        return np.repeat(self.sizes, self.counts.astype(int)).astype(int)
