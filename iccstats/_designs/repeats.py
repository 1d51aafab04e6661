"""How the repeated values of a subject differ: as an amount, and as a share of their mean.

The formulas are in "The within-subject CV" in docs/methods.md.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from iccstats._designs.abilities import LEAST_ERROR_DF
from iccstats._designs.families import Families, grouped_moments, totals
from iccstats._designs.one_way.power_sums import Expansion
from iccstats._numerics.shares import Shares, heavy_tails, worth_of
from iccstats._storage import Record
from iccstats._typing import Array, Real

_LEAST_SUPPORT = 2  # the log-likelihood by which a constant CV must beat a constant SD
_MOST_SCORES = 11
_ROWS_SCREENED = 64


class Spread(NamedTuple):
    """A root mean square on `df` degrees of freedom, of which its interval counts on `worth`."""

    estimate: Array
    df: Array
    worth: Array
    is_heavy: Array
    is_widened: Array

    def limits(self, alpha: float) -> tuple[Array, Array]:
        """The limits of a χ². One subject with all the error leaves the upper one moderate."""
        upper_df = np.maximum(self.worth, np.minimum(self.df, LEAST_ERROR_DF))
        low = self.estimate * np.sqrt(self.worth / special.chdtri(self.worth, alpha / 2))
        high = self.estimate * np.sqrt(upper_df / special.chdtri(upper_df, 1 - alpha / 2))
        return low, high


def _is_heavy(score: Array, n_subjects: Real) -> Array:
    # The score is judged as one of the two sums of a one-way design, and so against 1.645.
    return np.asarray(heavy_tails([score, score], n_subjects) == 1)


def spread_of(
    parts: Array, dfs: Array, clusters: Array | None = None, widen: bool | None = None
) -> Spread:
    """The spread behind each subject's sum of squares, for a sample or a batch.

    Unless `widen` decides, the interval is widened for heavy tails and for clusters.
    """
    shares = Shares.of(parts, dfs)
    is_heavy = _is_heavy(shares.score, shares.n)
    is_widened = is_heavy | (clusters is not None) if widen is None else widen
    total = parts.sum(axis=-1)
    is_widened = np.asarray(is_widened & (total > 0))
    df = np.broadcast_to(shares.df, total.shape)
    worth = df.copy()
    if is_widened.any():
        present = np.broadcast_to(shares.present, parts.shape)
        chosen = Shares(shares.excess[is_widened], df[is_widened], present[is_widened])
        worth[is_widened] = np.minimum(chosen.df, chosen.within(clusters).worth)
    return Spread(np.sqrt(total / df), df, worth, is_heavy, is_widened)


def spread_in_engine(expansion: Expansion, within_ss: Real, df: Real, widen: bool | None) -> Spread:
    """The within-subject SD of families that are known only by their power sums."""
    is_heavy = _is_heavy(expansion.scores()[1], expansion.n_repeated)
    is_widened = np.asarray(is_heavy if widen is None else widen)
    worth = np.minimum(df, worth_of(expansion.of_error())) if is_widened else np.asarray(df)
    return Spread(np.sqrt(np.divide(within_ss, df)), np.asarray(df), worth, is_heavy, is_widened)


@dataclass(frozen=True, eq=False)
class Scatter(Record):
    """Each subject's sum of squares within its cells, the same over the squared means, and its df.

    `support` is the log-likelihood of a constant CV over a constant SD. `may_be_positive` is False
    where the cells' figures prove that some value is not positive.
    """

    absolute: Array
    relative: Array
    dfs: Array
    support: Array
    may_be_positive: Array

    @classmethod
    def of(cls, cells: Families) -> "Scatter":
        """That of cells which are each a subject, for a sample or a batch."""
        sizes = cells.sizes
        dfs = np.maximum(sizes - 1.0, 0)
        means = np.where(sizes > 0, cells.means + np.asarray(cells.origin)[..., None], 1.0)
        relative = cells.within / means / means
        ratio = cells.within.sum(axis=-1) / relative.sum(axis=-1)
        support = dfs.sum(axis=-1) / 2 * np.log(ratio) - np.vecdot(dfs, np.log(means))
        # The p positive values of a cell are furthest apart when one of them is the whole sum.
        is_possible = (means > 0) & ((dfs == 0) | (relative < sizes * dfs))
        return cls(cells.within, relative, dfs, np.asarray(support), is_possible.all(axis=-1))

    def summed(self, subjects: Array) -> "Scatter":
        """The same with the cells of each subject added up."""
        n = int(subjects.max()) + 1
        names = "absolute", "relative", "dfs"
        return replace(self, **{name: totals(getattr(self, name), subjects, n) for name in names})

    @property
    def favours_cv(self) -> Array:
        """Whether a constant CV fits clearly better than a constant SD."""
        return np.asarray(self.may_be_positive & (self.support > _LEAST_SUPPORT))


@dataclass(frozen=True, eq=False)
class Repeats(Record):
    """What a result keeps of the repeated values of its subjects, before any adjustment.

    `source` is None where they stayed in a lazy frame's engine. The values of a cell share their
    subject and the facets in `shared`, and differ in those in `varied`. None stands for the rater.
    """

    source: Families | Scatter | None
    is_positive: bool = True
    are_scores: bool = False
    shared: tuple[str | None, ...] = ()
    varied: tuple[str | None, ...] = ()

    @property
    def scatter(self) -> Scatter | None:
        """The sums of squares. A plain fit does not pay for them until they are asked for."""
        return Scatter.of(self.source) if isinstance(self.source, Families) else self.source

    def in_cells(
        self, values: Array, cells: Array, subjects: Array, shared: tuple[str | None, ...]
    ) -> "Repeats":
        """Those of smaller cells than the subjects. Both codes run from zero without gaps."""
        n_cells = int(cells.max()) + 1
        sizes, anchors, offsets, within = grouped_moments(values, cells, n_cells)
        owners = np.empty(n_cells, dtype=np.intp)
        owners[cells] = subjects
        scatter = Scatter.of(Families(sizes, anchors + offsets, within)).summed(owners)
        return replace(self, source=scatter, shared=shared)

    def in_groups(self, outer: Array) -> "Repeats":
        """Those of inner groups, of which only the outer groups are independent."""
        scatter = self.scatter
        return replace(self, source=scatter and scatter.summed(outer))


def are_scores(values: Array) -> Array:
    """Whether the outcome, or each column of outcomes, has only a few whole numbers."""

    def are_few(part: Array) -> Array:
        found = np.asarray(~(np.floor(part) < part).any(axis=0))
        # Whole numbers in so short a range need no sorting to be counted.
        is_open = found & (np.fmax.reduce(part) - np.fmin.reduce(part) >= _MOST_SCORES)
        if is_open.any():
            steps = np.diff(np.sort(part[:, is_open], axis=0), axis=0)
            found[is_open] = (steps > 0).sum(axis=0) < _MOST_SCORES
        return found

    if values.ndim == 1 and values[0] % 1 > 0:
        return np.array(False)
    columns = values.reshape(len(values), -1)
    # A few rows rule out most outcomes, so only the others are read in full.
    found = are_few(columns[:: len(values) // _ROWS_SCREENED + 1])
    if found.any() and len(values) >= _ROWS_SCREENED:
        found[found] = are_few(columns if found.all() else columns[:, found])
    return found.reshape(values.shape[1:])


def allows_ratio(values: Array) -> Array:
    """Whether each column is positive, and is not a score on a short scale. NaN is a gap."""
    if not len(values):
        return np.zeros(values.shape[1:], dtype=bool)
    return np.asarray((np.fmin.reduce(values) > 0) & ~are_scores(values))


def may_be_scores(families: Families) -> bool:
    """Whether summaries look like those of scores: whole sums, and means in a short range."""
    sums = families.sizes * (families.origin + families.means)
    return bool(np.ptp(families.means) < _MOST_SCORES and np.allclose(sums, sums.round(), 0, 1e-6))
