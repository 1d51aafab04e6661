"""The four coefficients, as 1 − observed over expected disagreement (docs/methods.md, "Kappa").

Every function here takes a `change` in the numbers of subjects with each pattern, and gives a
figure for each changed sample. A vector changes one pattern at a time, so that −1 is the jackknife
over subjects. A sparse matrix changes several at once, and has a row for each changed sample.
"""

from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import sparse

from iccstats._designs.kappa.patterns import RatingPatterns
from iccstats._typing import Array

COEFFICIENTS = ("cohen", "fleiss", "krippendorff", "gwet")
WEIGHTS = ("linear", "quadratic", "ordinal")
_CELLS_AT_ONCE = 2_000_000

Change: TypeAlias = "Array | sparse.csr_array"


class Distance:
    """The distance between any two categories, from 0 to 1, applied without forming its matrix."""

    def __init__(self, weights: str | None, positions: Array, ratings: RatingPatterns) -> None:
        self._weights = weights
        self.n_categories = len(positions)
        totals = ratings.paired_counts @ ratings.votes
        if weights == "ordinal":
            positions = np.cumsum(totals) - totals / 2  # the midranks of the paired ratings
        # Measuring from the commonest category keeps the sums of squares from cancelling.
        self._places = (positions - positions[totals.argmax()]) / np.ptp(positions)
        self._order = np.argsort(self._places)

    def times(self, shares: Array) -> Array:
        """The product with the matrix of distances, along the last axis."""
        total, x = shares.sum(axis=-1, keepdims=True), self._places
        if self._weights is None:
            return np.asarray(total - shares)
        first = (shares @ x)[..., None]
        if self._weights != "linear":
            return np.asarray(x**2 * total - 2 * x * first + (shares @ x**2)[..., None])
        # Σp|x − y| is Σp(y − x), plus twice the sum of p(x − y) over the categories y below x.
        ordered, rising = shares[..., self._order], x[self._order]
        below = rising * ordered.cumsum(axis=-1) - (ordered * rising).cumsum(axis=-1)
        return np.asarray(first - x * total + 2 * below[..., np.argsort(self._order)])

    def spread(self, shares: Array) -> Array:
        """The form π′dπ, along the last axis."""
        return np.asarray(np.vecdot(self.times(shares), shares))

    def spread_of_rows(self, votes: sparse.csr_array) -> Array:
        """The same for each row of a sparse matrix, from its stored entries alone."""
        if self._weights is None:
            return np.asarray(votes.sum(axis=1) ** 2 - (votes * votes).sum(axis=1))
        totals = votes.sum(axis=1)
        votes = votes[:, self._order]
        votes.sort_indices()
        n_rows = votes.shape[0]
        row = np.repeat(np.arange(n_rows), np.diff(votes.indptr))
        start = votes.indptr[row]
        x = self._places[self._order][votes.indices]
        x -= x[start]  # so that a row with one category gives exactly 0
        if self._weights != "linear":
            first = np.bincount(row, votes.data * x, n_rows)
            second = np.bincount(row, votes.data * x**2, n_rows)
            return np.asarray(2 * (totals * second - first**2))
        # A vote's place is added for each vote below it, and subtracted for each vote above it.
        below = np.cumsum(votes.data) - votes.data
        below -= below[start]
        above = totals[row] - below - votes.data
        return 2 * np.bincount(row, votes.data * x * (below - above), n_rows)


def _chunks(shape: tuple[int, ...]) -> list[slice]:
    step = max(_CELLS_AT_ONCE // shape[1], 1)
    return [slice(start, min(start + step, shape[0])) for start in range(0, shape[0], step)]


def _row_products(votes: sparse.csr_array, table: Array, rows: Array) -> Array:
    """The inner product of each row of `votes` with the row of `table` that `rows` names."""
    at = np.repeat(np.arange(len(rows)), np.diff(votes.indptr))
    return np.bincount(at, votes.data * table[rows[at], votes.indices], len(rows))


def _gain(change: Change, values: Array) -> Array:
    """What each change adds to a sum over the subjects, given the value of each pattern."""
    return np.asarray(change @ values if sparse.issparse(change) else change * values)


class Disagreement:
    """One coefficient of a sample, and what it would be if the patterns' counts were changed.

    The patterns are followed by one for each used category, which no subject has yet: the mean
    number of raters put the subject in that category. With `needs_pairs`, the raters' shares leave
    out the subjects with one rating.
    """

    def __init__(
        self,
        ratings: RatingPatterns,
        coefficient: str,
        distance: Distance,
        needs_pairs: bool = False,
    ) -> None:
        self._ratings = ratings
        self._coefficient = coefficient
        self._distance = distance
        paired = ratings.paired_counts
        self.mean_size = float(paired @ ratings.sizes / paired.sum())
        self._needs_pairs = needs_pairs
        counted = paired if self._needs_pairs else ratings.counts
        self._used = np.flatnonzero(counted @ ratings.votes)
        n_new = len(self._used)
        new = sparse.csr_array(
            (np.full(n_new, self.mean_size), (np.arange(n_new), self._used)),
            (n_new, ratings.n_categories),
        )
        self._votes = sparse.vstack([ratings.votes, new], format="csr")
        self._sizes = np.append(ratings.sizes, np.full(n_new, self.mean_size))
        self._counts = np.append(ratings.counts, np.zeros(n_new))
        self._is_paired = self._sizes > 1
        self._spreads = distance.spread_of_rows(self._votes)

    @cached_property
    def estimate(self) -> float:
        """The coefficient of the sample as it is."""
        return float(self._after(sparse.csr_array((1, len(self._counts))))[0])

    def kappa(self, change: Array | float, added: float = 0.0) -> tuple[Array, Array]:
        """The coefficient after each pattern's `change`, and after `added` of each new pattern."""
        n_old = len(self._ratings.counts)
        changes = np.full(len(self._counts), added)
        changes[:n_old] = change
        found = self._after(changes)
        return found[:n_old], found[n_old:]

    def without(self, members: sparse.csr_array) -> Array:
        """The coefficient without each cluster, whose row counts its subjects of each pattern."""
        shape = members.shape[0], len(self._counts)
        found = self._after(
            sparse.csr_array((-members.data, members.indices, members.indptr), shape)
        )
        if self._coefficient == "gwet":
            return found
        # The others are undefined if one category is left. The rounding error of taking away a
        # large cluster could hide that, so count the categories that go with each.
        votes = self._ratings.votes
        if self._coefficient == "krippendorff" or self._needs_pairs:
            votes = sparse.diags_array(1.0 * (self._ratings.sizes > 1)) @ votes
        totals = self._ratings.counts @ votes
        taken = (members @ votes).tocoo()
        n_gone = np.bincount(taken.row, taken.data == totals[taken.col], shape[0])
        return np.where(np.count_nonzero(totals) - n_gone > 1, found, np.nan)

    def _after(self, change: Change) -> Array:
        """The coefficient after each change."""
        expected = {
            "cohen": self._between_raters,
            "fleiss": self._of_mean_shares,
            "krippendorff": self._of_all_pairs,
            "gwet": self._of_gwet,
        }[self._coefficient](change)
        # Where nothing is left to disagree about, rounding may leave a trace.
        return np.asarray(1 - self._observed(change) / np.where(expected > 1e-13, expected, np.nan))

    @cached_property
    def mean_shares(self) -> Array:
        """π, the mean of the subjects' own shares of the categories."""
        return np.asarray((self._counts / self._sizes) @ self._votes / self._counts.sum())

    def _observed(self, change: Change) -> Array:
        """The mean, over the subjects, of the mean distance between two of their ratings."""
        own = self._spreads / np.maximum(self._sizes * (self._sizes - 1), 1)
        weights = self._is_paired * (self._sizes if self._coefficient == "krippendorff" else 1.0)
        total = self._counts @ (weights * own) + _gain(change, weights * own)
        return np.asarray(total / (self._counts @ weights + _gain(change, weights)))

    def _spread_after(self, change: Change, worth: Array, distance: Distance) -> Array:
        """The form t′dt of the total votes t, where each pattern's votes have their own `worth`."""
        totals = (self._counts * worth) @ self._votes
        cross = _gain(change, worth * (self._votes @ distance.times(totals)))
        if sparse.issparse(change):
            own = distance.spread_of_rows(change @ (sparse.diags_array(worth) @ self._votes))
        elif distance is self._distance:
            own = (change * worth) ** 2 * self._spreads
        else:
            own = (change * worth) ** 2 * distance.spread_of_rows(self._votes)
        return np.asarray(distance.spread(totals) + 2 * cross + own)

    def _of_mean_shares(self, change: Change, distance: Distance | None = None) -> Array:
        n = self._counts.sum() + _gain(change, np.ones(len(self._counts)))
        spread = self._spread_after(change, 1 / self._sizes, distance or self._distance)
        return np.asarray(spread / n**2)

    def _of_gwet(self, change: Change) -> Array:
        q = self._distance.n_categories
        closeness = q**2 - self._distance.spread(np.ones(q))  # the sum of 1 − d
        unweighted = Distance(None, np.arange(q), self._ratings)
        return np.asarray(1 - closeness * self._of_mean_shares(change, unweighted) / (q * (q - 1)))

    def _of_all_pairs(self, change: Change) -> Array:
        sizes = self._sizes * self._is_paired
        n_ratings = self._counts @ sizes + _gain(change, sizes)
        spread = self._spread_after(change, 1.0 * self._is_paired, self._distance)
        return np.asarray(spread / (n_ratings * (n_ratings - 1)))

    @cached_property
    def _votes_by_rater(self) -> sparse.csr_array:
        """A row for each pattern, with a column for each category of each rater in turn."""
        ratings = self._ratings
        assert ratings.rater is not None
        n_raters = int(ratings.rater.max()) + 1
        q = ratings.n_categories
        old = sparse.csr_array(
            (np.ones(len(ratings.rater)), (ratings.pattern, ratings.rater * q + ratings.category)),
            (len(ratings.counts), n_raters * q),
        )
        if self._needs_pairs:
            old = sparse.diags_array(1.0 * (ratings.sizes > 1), format="csr") @ old
        # A new subject has the mean number of ratings, and each rater gives an equal part of them.
        parts = np.full((1, n_raters), 1 / n_raters)
        new = sparse.kron(parts, self._votes[len(ratings.counts) :], format="csr")
        return sparse.vstack([old, new], format="csr")

    def _gained_votes(self, change: Change) -> tuple[Array, Array, sparse.csr_array]:
        """For each rater whom a change touches: which change, which rater, and the votes gained."""
        q = self._distance.n_categories
        matrix = change if sparse.issparse(change) else sparse.diags_array(change, format="csr")
        cells = matrix @ self._votes_by_rater
        cells.sort_indices()
        sample = np.repeat(np.arange(cells.shape[0]), np.diff(cells.indptr))
        rater, category = np.divmod(cells.indices, q)
        is_first = np.ones(cells.nnz, dtype=bool)
        is_first[1:] = (sample[1:] != sample[:-1]) | (rater[1:] != rater[:-1])
        starts = np.append(np.flatnonzero(is_first), cells.nnz)
        votes = sparse.csr_array((cells.data, category, starts), (len(starts) - 1, q))
        return sample[is_first], rater[is_first], votes

    def _between_raters(self, change: Change) -> Array:
        """The mean of π_g′dπ_h over pairs of raters: the form of Σπ_g, less each rater's own."""
        distance = self._distance
        q = distance.n_categories
        totals = (self._counts @ self._votes_by_rater).reshape(-1, q)
        n_raters = len(totals)
        workloads = totals.sum(axis=1)
        shares = totals / workloads[:, None]
        toward = distance.times(shares)
        own = np.vecdot(toward, shares)

        # A rater's new shares are `kept` times the old ones, plus `step` times the gained votes.
        # A rater who is left without ratings drops out.
        sample, rater, votes = self._gained_votes(change)
        left = workloads[rater] + votes @ np.ones(q)
        is_gone = left < 1e-9
        step = 1 / np.where(is_gone, np.inf, left)
        kept = workloads[rater] * step
        own_after = kept**2 * own[rater] + step**2 * distance.spread_of_rows(votes)
        own_after += 2 * kept * step * _row_products(votes, toward, rater)

        n_samples = change.shape[0]
        own_sums = own.sum() + np.bincount(sample, own_after - own[rater], n_samples)
        remaining = n_raters - np.bincount(sample, is_gone, n_samples)
        starts = np.append(0, np.cumsum(np.bincount(sample, minlength=n_samples)))
        lost = sparse.csr_array((1 - kept, rater, starts), (n_samples, n_raters))
        steps = sparse.csr_array((step, np.arange(len(step)), starts), (n_samples, len(step)))
        gained = steps @ votes
        spreads = np.empty(n_samples)
        if n_raters < q:  # then it is faster to expand the form in the raters' shares
            between = toward @ shares.T
            for rows in _chunks((n_samples, n_raters)):
                parts = 1 - lost[rows].toarray()
                old = np.vecdot(parts @ between + 2 * (gained[rows] @ toward.T), parts)
                spreads[rows] = old + distance.spread_of_rows(gained[rows])
        else:
            for rows in _chunks((n_samples, q)):
                summed = shares.sum(axis=0) - lost[rows] @ shares + gained[rows].toarray()
                spreads[rows] = distance.spread(summed)
        return np.asarray((spreads - own_sums) / (remaining * (remaining - 1)))
