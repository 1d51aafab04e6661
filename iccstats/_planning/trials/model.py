"""The design of a cluster trial, and the power that follows from it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from iccstats._arguments import probability, whole
from iccstats._display.nouns import Words, noun
from iccstats._notes import Note
from iccstats._planning.plan import StudyPlan
from iccstats._planning.study import MOST_GROUPS
from iccstats._planning.trials.pilot import pilot_notes, trial_pilot
from iccstats._planning.trials.power import (
    SIGNS,
    Difference,
    first_whole,
    information,
    least_whole,
    t_test_power,
)
from iccstats._planning.trials.shortfall import (
    chance_of_separation,
    corrected,
    pooled_test_power,
    shape_of_arms,
)
from iccstats._planning.trials.sizes import SizeClasses, simulated_tests
from iccstats._planning.trials.words import arms
from iccstats._results.pilot import TrialPilot
from iccstats._storage import Record
from iccstats._typing import Array

_LARGEST_SIZE = 10**9


@dataclass(frozen=True, init=False, eq=False)
class TrialModel(Record):
    """The fields and the computations of a `ClusterTrial`."""

    rho: float
    size: float | tuple[int, ...]
    cv: float | None
    explained: tuple[float, float]
    dropout: float
    ratio: float
    alpha: float
    alternative: str
    method: str | None = field(repr=False)
    pilot: Any = field(repr=False)
    _given_words: Words = field(default=Words(), repr=False)

    # The arguments.

    def _second_arm(self, count: int) -> int:
        return round(count * self.ratio)

    def _counts(self, count: int) -> tuple[int, int]:
        return count, self._second_arm(count)

    @property
    def _fewest(self) -> int:
        """The least number of clusters in the first arm that gives both arms two."""
        return least_whole(lambda count: self._second_arm(count) >= 2, 2, MOST_GROUPS) or 2

    def _count(self, n_groups: int | StudyPlan) -> int:
        count = whole(
            "n_groups", n_groups.n_groups if isinstance(n_groups, StudyPlan) else n_groups
        )
        if count < self._fewest:
            raise ValueError(
                f"n_groups={count} is too few clusters: each arm needs two, or it has no degrees "
                f"of freedom for the variation between clusters. Give at least {self._fewest}."
            )
        return count

    def _target(self, power: float, difference: Difference) -> float:
        """The power that is wanted, once it is known that a large enough trial has it."""
        if probability("power", power) <= self.alpha:
            raise ValueError(f"power must exceed alpha={self.alpha:g}; got {power!r}.")
        if difference.effect == 0:
            raise ValueError("The arms do not differ, so no trial has more power than alpha.")
        if contrary := self._contrary(difference):
            raise ValueError(contrary)
        return float(power)

    def _contrary(self, difference: Difference) -> str | None:
        """What to say if a one-sided test looks away from the difference."""
        side = "greater" if difference.effect > 0 else "less"
        if difference.effect == 0 or self.alternative in ("two-sided", side):
            return None
        return (
            f"A test with alternative={self.alternative!r} cannot detect this difference, in which "
            f"the second arm is {side} than the first. Use alternative={side!r}."
        )

    # The pilot.

    @property
    def _pilot(self) -> TrialPilot | None:
        return trial_pilot(self.pilot)

    def _pilot_notes(self) -> list[Note]:
        if (pilot := self._pilot) is None:
            return []
        return pilot_notes(pilot, pilot.interval(self.method), any(self.explained))

    def _limits(self) -> list[float]:
        """The pilot's 95% limits, kept within 0 and 1 and around the planned ρ; or none."""
        if (pilot := self._pilot) is None:
            return []
        low, high = pilot.interval(self.method)
        return [float(np.clip(low, 0, self.rho)), float(np.clip(high, self.rho, 1))]

    # The power.

    def _sizes(self, mean_size: float | None) -> Array:
        """The listed sizes or their mean, scaled to `mean_size` if that is given."""
        sizes = np.atleast_1d(self.size)
        return sizes if mean_size is None else sizes * (mean_size / sizes.mean())

    def _information(self, rho: float, size: float | None = None) -> float:
        sizes = self._sizes(size)
        return float(information(rho, sizes, self.cv or 0, self.explained, self.dropout))

    def _design_effect(self, size: float | None) -> float:
        """The variance of an arm's mean over that of as many independent individuals analysed."""
        sizes = self._sizes(size)
        known = information(self.rho, sizes, self.cv or 0, (0, 0), self.dropout)
        return float(sizes.mean() * (1 - self.dropout) / known)

    def _noncentrality(self, count: int, difference: Difference, known: float) -> float:
        """The difference over its standard error, if each cluster tells `known` (equation 13.2)."""
        variance = np.sum(np.divide(difference.variances, self._counts(count))) / known
        return float(difference.effect / np.sqrt(variance))

    def _formula_power(
        self, count: int, difference: Difference, rho: float, size: float | None = None
    ) -> float:
        """The power before any loss. It rises with both the count and the size."""
        noncentrality = self._noncentrality(count, difference, self._information(rho, size))
        df = sum(self._counts(count)) - 2
        return t_test_power(noncentrality, df, self.alpha, self.alternative)

    def _real_power(
        self, count: int, difference: Difference, rho: float, size: float | None = None
    ) -> float:
        """The power with all that the formula leaves out, which may also be a gain."""
        counts, known = self._counts(count), self._information(rho, size)
        classes = SizeClasses.of(self._sizes(size), self.cv or 0, self.dropout)
        signs = SIGNS[self.alternative]
        tail = self.alpha / len(signs)
        power = pooled_test_power(
            self._noncentrality(count, difference, known),
            np.array(counts, dtype=float),
            np.array(difference.variances),
            shape_of_arms(difference, rho, classes),
            tail=tail,
            signs=signs,
            has_covariate=self.explained[0] > 0,
        )
        power -= chance_of_separation(difference, rho, classes, counts)
        if not self._spread and not self.dropout:
            return power
        components = rho * (1 - self.explained[0]), (1 - rho) * (1 - self.explained[1])
        unequal, equal = simulated_tests(
            classes, counts, difference.variances, components, known, tail
        )
        effect = max(sign * difference.effect for sign in signs)
        return power + unequal.power(effect, len(signs)) - equal.power(effect, len(signs))

    def _power(
        self, count: int, difference: Difference, rho: float, size: float | None = None
    ) -> float:
        """The power that is stated. `size` is a mean size to take the place of the trial's own."""
        trial = count, difference, rho, size
        formula = self._formula_power(*trial)
        return corrected(formula, formula - self._real_power(*trial))

    def _powers_along(self, count: int, difference: Difference, rhos: Array) -> list[float]:
        """The stated power on a fine grid of ρ. The loss is slow to find, and is interpolated."""
        formula = np.array([self._formula_power(count, difference, rho) for rho in rhos])
        nodes, at = np.unique(rhos[::10], return_index=True)
        losses = formula[::10][at] - [self._real_power(count, difference, rho) for rho in nodes]
        return list(map(corrected, formula, np.interp(rhos, nodes, losses)))

    # The searches. The stated power never passes the formula's, so they start where that is enough.

    def _least_count(
        self, difference: Difference, target: float, rho: float, size: float | None = None
    ) -> int | None:
        def reaches(power: Callable[..., float]) -> Callable[[int], bool]:
            return lambda count: power(count, difference, rho, size) >= target

        start = least_whole(reaches(self._formula_power), self._fewest, MOST_GROUPS)
        return start and first_whole(reaches(self._power), start, MOST_GROUPS)

    def _least_size(
        self, count: int, difference: Difference, target: float, rho: float
    ) -> int | None:
        def reaches(power: Callable[..., float]) -> Callable[[int], bool]:
            return lambda size: power(count, difference, rho, size) >= target

        start = least_whole(reaches(self._formula_power), 1, _LARGEST_SIZE)
        return start and first_whole(reaches(self._power), start, _LARGEST_SIZE)

    def _ceiling(self, count: int, difference: Difference, rho: float) -> tuple[float, int]:
        """The highest power of any cluster size, and that size. It need not be the largest."""
        sizes = np.unique(np.geomspace(1, _LARGEST_SIZE, 31).round().astype(int)).tolist()
        return max((self._power(count, difference, rho, size), size) for size in sizes)

    def _needed_count(self, difference: Difference, target: float) -> int:
        if (count := self._least_count(difference, target, self.rho)) is None:
            most = self._power(MOST_GROUPS, difference, self.rho)
            raise ValueError(
                f"A power of {target:g} cannot be reached with up to {MOST_GROUPS:,} "
                f"{self._counted}, which give {most:.3f}. Plan for a larger difference."
            )
        return count

    @property
    def _spread(self) -> float:
        """The coefficient of variation of the cluster sizes."""
        return self.cv or float(np.std(self.size) / np.mean(self.size))

    # The trial's words, for its messages.

    @property
    def _words(self) -> Words:
        pilot = self._pilot
        # The trial's outcome need not be the pilot's, and its name is not.
        own = replace(pilot.words, outcome=None, name=None) if pilot else Words()
        return self._given_words.over(own).over(Words(groups=noun("cluster")))

    @property
    def _counted(self) -> str:
        """What ``n_groups`` counts."""
        return f"{self._words.group.many} in {'each arm' if self.ratio == 1 else 'the first arm'}"

    def _clusters(self, count: int) -> str:
        return arms(self._counts(count), self._words.group)
