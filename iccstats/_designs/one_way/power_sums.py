"""The tails and the jackknife of families that stayed in an engine, from sums of their powers.

A family's share of either sum of squares is a polynomial in its mean m and its sum of squares W,
with coefficients that depend only on its size. So is any power of a share, and the sum of that over
all families follows from the sums of m^i·W^j for each size.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from iccstats._designs.linear.statistics import SizeTable
from iccstats._numerics.robust import Jackknife, kurtosis_df
from iccstats._numerics.shares import kurtosis_score
from iccstats._storage import Record
from iccstats._typing import Array

# The exponents (i, j) of m^i·W^j that the fourth power of a share holds.
POWERS = tuple((i, j) for j in range(5) for i in range(9 - 2 * j))
_SHAPE = (9, 5)
# The jackknife keeps the first two terms of each logarithm. That moves no limit by 0.001 as long as
# no family holds more than about this share of a sum, and the families are at least this many.
_LARGEST_SHARE = 0.04
_FEWEST_FAMILIES = 500


def _times(one: Array, other: Array) -> Array:
    """The product of two polynomials, each with the axes (size, power of m, power of W)."""
    product = np.zeros(one.shape)
    for i, j in zip(*np.nonzero(one.any(axis=0)), strict=True):
        product[:, i:, j:] += one[:, i, j, None, None] * other[:, : _SHAPE[0] - i, : _SHAPE[1] - j]
    return product


@dataclass(frozen=True, eq=False)
class PowerSums(Record):
    """For each row of a `SizeTable`, the sum over its families of each term in `POWERS`.

    The means are measured from the row's entry in `origins`, which is relative to the table's own
    origin. Both m and W are in terms of `unit`, so that their powers cannot overflow.
    """

    sums: Array
    origins: Array
    unit: float


class Expansion:
    """The families' shares at the odds ρ/(1−ρ), as polynomials."""

    def __init__(self, powers: PowerSums, table: SizeTable, odds: Array) -> None:
        self._table = table
        self._sums = np.zeros((len(table.sizes), *_SHAPE))
        of_mean, of_within = np.transpose(POWERS)
        self._sums[:, of_mean, of_within] = powers.sums

        weights = table.sizes / (1 + table.sizes * odds)
        total_weight = table.counts @ weights
        centre = (table.counts * weights) @ table.means / total_weight
        deviation = self._term(1, 0, 1.0) + self._term(
            0, 0, (powers.origins - centre) / powers.unit
        )
        self._between = self._as_shares(weights[:, None, None] * _times(deviation, deviation))
        self._within = self._as_shares(self._term(0, 1, 1.0))
        self._of_df = (table.sizes - 1) / table.df_within
        # Leaving a family out also moves the weighted mean, as in `pivot_changes`.
        self._moved = (total_weight / (total_weight - weights))[:, None, None]

    def _term(self, i: int, j: int, coefficients: Array | float) -> Array:
        polynomial = np.zeros(self._sums.shape)
        polynomial[:, i, j] = coefficients
        return polynomial

    def _total(self, polynomial: Array, power: int = 1) -> float:
        """The sum, over all families, of this power of the polynomial."""
        return float(np.sum(reduce(_times, [polynomial] * power) * self._sums))

    def _as_shares(self, polynomial: Array) -> Array:
        return polynomial / self._total(polynomial)

    @property
    def n_repeated(self) -> Array:
        """The number of families with more than one member."""
        return np.asarray(self._table.counts @ (self._table.sizes > 1))

    def scores(self) -> list[Array]:
        """The scores that `Shares` would give, between and within families."""
        n = self._table.n_groups
        between = self._total(self._between - self._term(0, 0, 1 / n), 2)
        within = self._total(self._within - self._term(0, 0, self._of_df), 2)
        return [
            kurtosis_score(between, n, n),
            kurtosis_score(within, self.n_repeated, self._table.df_within),
        ]

    @property
    def is_accurate(self) -> bool:
        """Whether the jackknife is as good as that of the families themselves."""
        # The fourth root of this sum is at least the largest share.
        largest = (self._total(self._between, 4) + self._total(self._within, 4)) ** 0.25
        return bool(self.n_repeated >= _FEWEST_FAMILIES and largest <= _LARGEST_SHARE)

    def _jackknife(self, first: Array, second: Array, is_used: Array) -> Jackknife:
        """That of the changes `first` + `second`, where the second is of the order of a square."""
        n = self._table.counts @ is_used

        def centred(changes: Array) -> Array:
            changes = changes - self._term(0, 0, self._total(changes) / n)
            return np.asarray(changes * is_used[:, None, None])

        variance = (n - 1) / n * self._total(centred(first + second), 2)
        kurtosis = n * self._total(centred(first), 4) / self._total(centred(first), 2) ** 2
        return Jackknife(np.empty(0), np.asarray(variance), kurtosis_df(n, kurtosis))

    def _error_changes(self) -> tuple[Array, Array]:
        """The two terms of the change in log(W/ν), as log(1 − x) is about −x − x²/2."""
        of_df = self._term(0, 0, np.log1p(-self._of_df))
        return -self._within - of_df, -_times(self._within, self._within) / 2

    def of_error(self) -> Jackknife:
        """The jackknife of the log of the variance within families."""
        return self._jackknife(*self._error_changes(), self._table.sizes > 1)

    def of_pivot(self) -> Jackknife:
        """The jackknife of log F."""
        lost = self._moved * self._between
        first, second = self._error_changes()
        return self._jackknife(
            -lost - first, -_times(lost, lost) / 2 - second, self._table.sizes > 0
        )
