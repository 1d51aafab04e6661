"""The designs among which `cheapest_design` chooses, and why none of them may be enough."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from iccstats._arguments import real, whole
from iccstats._designs.facets.cheapest import DesignSearch, OutOfReachError
from iccstats._studies.facets.names import REPLICATES, free_facets, read_counts
from iccstats._studies.facets.studies import Counts, DecisionStudies


@dataclass(frozen=True)
class Choices:
    """The counts that may be chosen, by name, with their costs and limits.

    `kept` has the number of levels of each fixed facet.
    """

    study: DecisionStudies
    names: list[str]
    costs: Counts
    at_most: Counts
    kept: Counts

    def cheapest(self, target: float) -> tuple[dict[str, int], float]:
        """The counts of the cheapest design that reaches the target, and its cost."""
        search = self._search()
        try:
            best = search.cheapest(target)
            if best is None:
                raise ValueError(self._why_not(target))
        except OutOfReachError:
            raise ValueError(
                f"The designs that might reach a reliability of {target:.10g} are too large to "
                "search. Lower the target, or set realistic limits with at_most."
            ) from None
        counts = dict(zip(self.names, map(int, best), strict=True))
        return counts, float(search.cost(best[None])[0])

    def _search(self) -> DesignSearch:
        study, names = self.study, self.names
        most = self.at_most | self.kept
        variances = study._design.fit.variances
        true, error = study._weights({})
        # A count divides those terms whose weights change when it is doubled.
        divides = [np.add(*study._weights({name: 2.0})) != true + error for name in names]
        multiplies = [[other in self._factors_of(name) for other in names] for name in names]
        return DesignSearch(
            true=float(study._weights(self.kept)[0] @ variances),
            error=error * variances,
            divides=np.array(divides),
            multiplies=np.array(multiplies),
            prices=np.array([self.costs.get(name, 0.0) for name in names]),
            least=np.array([self.kept.get(name, 1.0) for name in names]),
            most=np.array([most.get(name, np.inf) for name in names]),
        )

    def _factors_of(self, name: str) -> list[str]:
        """The counts whose product is the number of levels of this facet."""
        factors, layout = self.study._design.factor_names, self.study._design.layout
        above = layout.nested_in[factors.index(name)] if name in factors else ()
        return [name, *(factors[at] for at in above)]

    def _why_not(self, target: float) -> str:
        """The ceiling, and the limit that does most to set it."""
        opening = f"No design reaches a reliability of {target:.10g}."
        ceiling = self._search().ceiling()
        if ceiling == 0:
            return (
                f"{opening} The ceiling is 0, because the variance of "
                f"{self.study._design.factor_names[0]!r} is estimated at 0: these data show no "
                "true differences to measure. It takes a study with more, or more varied, subjects."
            )
        found = f"{opening} The ceiling is {_rounded_down(ceiling)}"
        limited = {name: n for name, n in self.at_most.items() if name not in self.kept}
        if not limited:
            return (
                f"{found}, because every facet is fixed and so keeps the levels that were studied. "
                "Lower the target."
            )
        name = max(limited, key=lambda name: self._doubled(name)._search().ceiling())
        if len(limited) > 1:
            limits = ", ".join(f"{each!r} at most {n:,.0f}" for each, n in limited.items())
            found += f" with {limits}, and the limit on {name!r} does most to set it"
        else:
            found += f", and {name!r} sets it, with a count of at most {limited[name]:,.0f}"
        return f"{found}. Raise that limit in at_most, or lower the target."

    def _doubled(self, name: str) -> "Choices":
        return replace(self, at_most=self.at_most | {name: 2 * self.at_most[name]})


def _rounded_down(ceiling: float) -> str:
    """A ceiling that is never shown as high as the target that it misses."""
    digits = max(3, 1 - math.floor(math.log10(ceiling)))
    return f"{math.floor(ceiling * 10**digits) / 10**digits:.{digits}f}"


def read_choices(study: DecisionStudies, costs: Any, at_most: Any) -> Choices:
    """The user's costs and limits, checked. `study` has the form and the fixed facets."""
    layout, factors = study._design.layout, study._design.factor_names
    names = [factors[at] for at in free_facets(layout)] + [REPLICATES] * layout.has_replicates
    prices, limits, kept = {}, {}, {}
    for name, given in _by_facet("costs", costs, study, names).items():
        prices[name] = real(f"The cost of {name!r} in costs", given)
        if given < 0:
            raise ValueError(f"The cost of {name!r} in costs cannot be negative; got {given!r}.")
    for name in study.fixed:
        at = factors.index(name)
        # The levels of a nested facet are counted within one level of the facets above it.
        is_nested = bool(layout.nested_in[at])
        kept[name] = float(round(study._study_counts[name]) if is_nested else layout.n_levels[at])
    for name, given in _by_facet("at_most", at_most, study, names).items():
        limits[name] = float(whole(f"The count of {name!r} in at_most", given))
        if limits[name] < kept.get(name, 1):
            raise ValueError(
                f"at_most allows {limits[name]:,.0f} of {name!r}, but a fixed facet keeps all its "
                f"{kept[name]:,.0f} levels, because their mean is what is measured. Leave {name!r} "
                "out of at_most, or leave it out of fixed to let a few levels stand for the rest."
            )
    prices = {name: cost for name, cost in prices.items() if cost}
    return Choices(study, names, prices, limits, kept)


def _by_facet(
    argument: str, given: Any, study: DecisionStudies, names: list[str]
) -> dict[str, Any]:
    """The entries of an argument, under the names that the study has for its facets."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise TypeError(
            f"{argument} must be a dict with a number for some of the facets, as in "
            f"{argument}={ {names[0]: 5}!r}; got {given!r}."
        )
    layout, factors = study._design.layout, study._design.factor_names
    found = {}
    for key, number in given.items():
        [name] = read_counts(argument, {key: 1}, layout, factors)
        if name in names:  # a study without replicates keeps to one, whatever is said of them
            found[name] = number
    return found
