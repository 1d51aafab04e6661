"""Each subject's share of a sum of squares: whether the tails are heavy, and what the sum is worth.

The formulas are in "The default interval" in docs/methods.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import cast

import numpy as np
from scipy import sparse, special

from iccstats._numerics.robust import Jackknife, jackknife
from iccstats._storage import Record
from iccstats._typing import Array, Real

_FALSE_ALARMS = 0.1  # the share of normal samples that may be taken for heavy-tailed ones
_FEWEST_SUBJECTS = 3  # with fewer, leaving one out leaves nothing to compare
_LEAST_REST = 0.001  # of a sum, after one subject is left out


@dataclass(frozen=True, eq=False)
class Shares(Record):
    """A sum of squares on `df` degrees of freedom, to which independent subjects each add a part.

    `excess` is each subject's share of the sum, less the share that the model expects. It has the
    subjects along its last axis, and is NaN if the sum is 0. `present` marks those with a part.
    """

    excess: Array
    df: Array
    present: Array

    @classmethod
    def of(cls, parts: Array, dfs: Array) -> "Shares":
        """The shares of these parts, each of which has its own degrees of freedom."""
        df = dfs.sum(axis=-1)
        excess = parts / parts.sum(axis=-1, keepdims=True)
        excess -= dfs / df[..., None]
        return cls(excess, np.asarray(df, dtype=float), dfs > 0)

    @cached_property
    def n(self) -> Array:
        """The number of subjects with a part."""
        return np.asarray(np.count_nonzero(self.present, axis=-1))

    @cached_property
    def score(self) -> Array:
        """How heavy the tails are, as a normal score."""
        return kurtosis_score(np.vecdot(self.excess, self.excess), self.n, self.df)

    @cached_property
    def changes(self) -> Array:
        """The change in the logarithm of the mean square when each subject is left out."""
        n = self.n[..., None]
        return np.asarray(np.log(np.maximum(1 - self.excess * n / (n - 1), _LEAST_REST)))

    @cached_property
    def worth(self) -> Array:
        """The degrees of freedom of a χ² that is as uncertain as the jackknife finds this sum.

        They are at least 1, and may exceed `df`. A sum of 0 is not judged, and keeps its own.
        """
        return worth_of(jackknife(self.changes, self.present))

    def within(self, clusters: Array | None) -> "Shares":
        """The shares of whole clusters, given each subject's cluster."""
        if clusters is None:
            return self
        present = cluster_sums(1.0 * self.present, clusters) > 0
        return Shares(cluster_sums(self.excess, clusters), self.df, present)


def worth_of(found: Jackknife) -> Array:
    """The degrees of freedom of a χ² whose logarithm has this jackknife."""
    # The log of a χ² has a variance of about 2/df. The second factor allows for the
    # uncertainty of the jackknife's own variance, as Student's t does at the 95% level.
    allowance = special.ndtri(0.975) / special.stdtrit(found.df, 0.975)
    df = np.maximum(2 / found.variance * allowance**2, 1)
    return np.where(np.isnan(df), np.inf, df)


def cluster_sums(values: Array, clusters: Array | None) -> Array:
    """The sum of each cluster's subjects, along the last axis; None leaves each by itself."""
    if clusters is None:
        return values
    member = sparse.csr_array((np.ones(len(clusters)), (np.arange(len(clusters)), clusters)))
    return np.asarray(values.reshape(-1, len(clusters)) @ member).reshape(*values.shape[:-1], -1)


def kurtosis_score(squared_excess: Real, n: Real, df: Real) -> Array:
    """The normal score of the kurtosis of n parts, from the sum of their squared excess shares."""
    each = df / n + 2
    kurtosis = (1 / n + squared_excess) * (df + 2) / each  # its mean is 1 for normal data
    return cast(Array, (kurtosis - 1) * (df * each / 8) ** 0.5)


def heavy_tails(scores: Sequence[Array], n_subjects: Real) -> Array:
    """1 if the score of any sum shows heavy tails, 0 if none does, and NaN if the data cannot tell.

    They cannot tell where a sum is 0, or with fewer than three subjects.
    """
    excess = reduce(np.maximum, scores) - special.ndtri(1 - _FALSE_ALARMS / len(scores))
    return np.where(n_subjects < _FEWEST_SUBJECTS, np.nan, np.heaviside(excess, 0))
