"""The exact search for the cheapest decision study that reaches a reliability.

A design is a row of counts, one for each facet. The fixed facets keep all their levels, so the true
variance is known, and as any count rises the error falls and the cost rises. The search is a branch
and bound over boxes of designs, each given by its lowest and its highest counts (docs/methods.md,
"How many measurements").
"""

from dataclasses import dataclass

import numpy as np

from iccstats._typing import Array

_MOST_BOXES = 400_000  # that one search examines
_GREATEST_COUNT = 2.0**40
_ROUNDING = 1e-12


class OutOfReachError(Exception):
    """The designs that might reach the target are too large to search."""


@dataclass(frozen=True)
class DesignSearch:
    """The variances of a single measurement, and what the counts do to them and to the cost.

    `true` is the true variance, and `error` holds each term's part in the error. `divides[i, t]`
    says that term t is divided by count i. `multiplies[i, j]` says that count j is a factor of the
    number of levels of facet i, each of which costs `prices[i]`. The counts may run from `least` to
    `most`, which are equal for a fixed facet.
    """

    true: float
    error: Array
    divides: Array
    multiplies: Array
    prices: Array
    least: Array
    most: Array

    def cost(self, designs: Array) -> Array:
        """The measurements of one subject, plus the price of all levels."""
        cost = designs.prod(axis=1)
        for at in np.flatnonzero(self.prices):
            cost += self.prices[at] * designs[:, self.multiplies[at]].prod(axis=1)
        return np.asarray(cost)

    def ceiling(self) -> float:
        """The reliability that the allowed designs reach or approach."""
        largest = np.minimum(self.most, np.finfo(float).max)
        return float(self.true / (self.true + self._error(largest))) if self.true else 0.0

    def cheapest(self, target: float) -> Array | None:
        """The counts of least cost, or None. Of equally cheap designs, the most reliable wins."""
        if self.ceiling() < target * (1 - _ROUNDING):
            return None
        allowed = self.true * (1 - target) / target * (1 + 1000 * _ROUNDING)
        # Any design that reaches the target gives a first budget.
        doublings = np.geomspace(1, _GREATEST_COUNT, 41).round()
        found = np.clip(doublings[:, None], self.least, self.most)
        found = found[self._error(found) <= allowed]
        if not len(found):
            raise OutOfReachError
        low = self.least[None]
        high = np.minimum(self.most, _GREATEST_COUNT)[None]
        n_boxes = 0
        while len(low):  # every round halves each box, or drops it
            n_boxes += len(low)
            if n_boxes > _MOST_BOXES:
                raise OutOfReachError
            found = self._cheapest_among(np.vstack([found, self._guesses(low, high, allowed)]))
            budget = self.cost(found).min() * (1 + _ROUNDING)
            low, high = self._narrowed(low, high, allowed, budget)
            # If the lowest corner of a box reaches the target, nothing else in it is as cheap.
            is_settled = self._error(low) <= allowed
            found = np.vstack([found, low[is_settled]])
            is_open = ~is_settled & (low < high).any(axis=1)
            low, high = _halved(low[is_open], high[is_open])
        found = self._cheapest_among(found)
        return np.asarray(found[np.argmin(self._error(found))])

    def _cheapest_among(self, designs: Array) -> Array:
        costs = self.cost(designs)
        return np.asarray(designs[costs <= costs.min() * (1 + _ROUNDING)])

    def _error_parts(self, designs: Array) -> Array:
        return np.asarray(np.exp(-np.log(designs) @ self.divides) * self.error)

    def _error(self, designs: Array) -> Array:
        return np.asarray(self._error_parts(designs).sum(axis=-1))

    def _needed(self, designs: Array, allowed: float) -> Array:
        """The least that each count can be, if the others stay and the error is at most allowed."""
        parts = self._error_parts(designs)
        divided = designs * (parts @ self.divides.T)
        spare = allowed - parts @ ~self.divides.T
        # A count n is enough if divided/n is at most spare.
        needed = np.divide(divided, spare, out=np.full_like(spare, np.inf), where=spare > 0)
        return np.asarray(np.ceil(needed))

    def _affordable(self, designs: Array, budget: float) -> Array:
        """The most that each count can be, if the others stay and the cost is within the budget."""
        most = np.empty_like(designs)
        for at in range(designs.shape[1]):
            # The cost is linear in any one count.
            base = self.cost(_with_count(designs, at, 0))
            step = self.cost(_with_count(designs, at, 1)) - base
            most[:, at] = np.floor((budget - base) / step)
        return most

    def _narrowed(
        self, low: Array, high: Array, allowed: float, budget: float
    ) -> tuple[Array, Array]:
        """The parts of the boxes in which a design might reach the target within the budget."""
        for _ in range(3):  # each bound sharpens the other
            low, high = _not_empty(np.maximum(low, self._needed(high, allowed)), high)
            low, high = _not_empty(low, np.minimum(high, self._affordable(low, budget)))
        return low, high

    def _guesses(self, low: Array, high: Array, allowed: float) -> Array:
        """Designs that reach the target: the middle of a box, with one count set to just enough."""
        middle = _middle(low, high)
        rows, at = np.arange(len(low)), np.argmax(high - low, axis=1)
        middle[rows, at] = np.maximum(self._needed(middle, allowed)[rows, at], self.least[at])
        return np.asarray(middle[(middle <= np.minimum(self.most, _GREATEST_COUNT)).all(axis=1)])


def _with_count(designs: Array, at: int, count: float) -> Array:
    changed = designs.copy()
    changed[:, at] = count
    return changed


def _not_empty(low: Array, high: Array) -> tuple[Array, Array]:
    is_left = (low <= high).all(axis=1)
    return low[is_left], high[is_left]


def _middle(low: Array, high: Array) -> Array:
    """The geometric mean, rounded down."""
    return np.asarray(np.maximum(np.minimum(np.floor(np.sqrt(low * high)), high - 1), low))


def _halved(low: Array, high: Array) -> tuple[Array, Array]:
    """Each box, cut in two across the count whose ends have the greatest ratio."""
    is_cut = np.arange(low.shape[1]) == np.argmax(high / low, axis=1)[:, None]
    middle = _middle(low, high)
    lows = np.vstack([low, np.where(is_cut, middle + 1, low)])
    highs = np.vstack([np.where(is_cut, middle, high), high])
    return lows, highs
