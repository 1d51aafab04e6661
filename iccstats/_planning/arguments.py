"""From the arguments of `simulate`, `calibrate`, `power` and the searches to their studies."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from iccstats._arguments import real, whole
from iccstats._designs.base import TooFewError
from iccstats._designs.binary.planned import as_binary
from iccstats._methods import Options
from iccstats._planning.nested_sizes import NestedSizes
from iccstats._planning.pilot import PilotSizes
from iccstats._planning.plan import StudyPlan
from iccstats._planning.rater_study import RaterPilot
from iccstats._planning.sizes import ListedSizes, family_sizes
from iccstats._planning.study import Planned, Study, check_listed, check_share
from iccstats._results.pilot import Pilot, pilot_of

# The study of each population, by the name of the level for a nested design and otherwise by None.
Studies = dict[Hashable, list[Study]]


def studies_of(
    design: Any,
    rho: Any,
    variance: Any = None,
    *,
    n_groups: Any = None,
    ratio: float = 1,
    prevalence: Any = None,
    link: str | None = None,
    to_fit: bool = True,
) -> Studies:
    """The studies that the arguments describe. Without `to_fit`, ρ need not be estimable."""
    designs = [design] if _is_one_design(design) else _listed(design)
    is_nested = len(designs) == 1 and _has_levels(designs[0])
    given = {"rho": [rho] if is_nested else rho, "variance": variance, "prevalence": prevalence}
    if _is_one_design(design) and not is_nested:  # one design serves for every population
        designs *= max(np.size(each) for each in given.values())
    values = [_per_population(name, each, len(designs)) for name, each in given.items()]
    studies = []
    for each, n, own_rho, own_variance, share in zip(
        designs, _numbers_of_groups(n_groups, ratio, len(designs)), *values, strict=True
    ):
        study = _described(each, n)._study()
        if share is not None or link is not None:
            binary = as_binary(study.design, share, link)
            study = replace(study, design=binary, options=Options(), listed_sizes=None)
        studies.append(_with_truth(study, pilot_of(each), own_rho, own_variance, to_fit))
    if is_nested:
        return {name: [level] for name, level in zip(study.level_names, studies[0], strict=True)}
    populations = [study for levels in studies for study in levels]
    if len(populations) > len(studies) or any(
        one.design.shares_data(other.design) for one, other in combinations(populations[:50], 2)
    ):
        raise ValueError(
            "Two levels of one nested design are not independent populations. Pass one level of "
            "each result, or one nested design with rho=(outer, inner)."
        )
    return {None: populations}


def _is_one_design(design: Any) -> bool:
    if pilot_of(design).levels or isinstance(design, Planned) or not np.iterable(design):
        return True
    return not isinstance(design, Mapping) and all(np.isscalar(part) for part in design)


def _listed(designs: Any) -> list[Any]:
    if populations := pilot_of(designs).populations:
        return list(populations)
    return list(designs.values() if isinstance(designs, Mapping) else designs)


def _has_levels(design: Any) -> bool:
    names = pilot_of(design).level_names or getattr(design, "level_names", ())
    return bool(names) or isinstance(design, NestedSizes)


def _per_population(name: str, given: Any, n: int) -> list[Any]:
    values = list(given) if np.iterable(given) and not isinstance(given, str) else [given] * n
    if len(values) != n:
        raise ValueError(
            f"{name} has {len(values)} values for {n} populations. A list of lists holds the "
            f"group sizes of each population; for three levels, use NestedSizes."
        )
    return values


def _numbers_of_groups(n_groups: Any, ratio: float, n_populations: int) -> list[int | None]:
    if real("ratio", ratio) <= 0 or (ratio != 1 and (n_populations != 2 or n_groups is None)):
        raise ValueError(
            f"ratio={ratio!r} does not apply: it must be positive, and it scales n_groups for the "
            "second of two populations."
        )
    if n_groups is None:
        return [None] * n_populations
    first = whole("n_groups", n_groups.n_groups if isinstance(n_groups, StudyPlan) else n_groups, 2)
    check_listed(first, "groups", "Lower n_groups.")
    check_listed(first * ratio, "groups in the second population", "Bring ratio nearer to 1.")
    return [first, *[max(round(first * ratio), 2)] * (n_populations - 1)]


def _described(design: Any, n_groups: int | None) -> Planned:
    """One population's design, with `n_groups` families if that is given."""
    planned: Planned
    pilot = pilot_of(design)
    if isinstance(design, Planned):
        planned = design
    elif pilot.has_raters:
        planned = RaterPilot(design)
    elif pilot.levels:
        planned = PilotSizes.of(pilot.levels[0], pilot.level_names)
    elif np.isscalar(design) and n_groups is None:
        raise _OneSizeError(
            "sizes must list the size of each group, as in [4] * 30 for thirty groups of four; "
            f"got {design!r}. Give n_groups with one group size."
        )
    else:
        planned = ListedSizes(family_sizes([design] if np.isscalar(design) else design))
    return planned if n_groups is None else planned._resized(n_groups)


class _OneSizeError(TypeError, ValueError):
    """`power` has always raised a ValueError for this, and `simulate` a TypeError."""


def _with_truth(study: Study, pilot: Pilot, rho: Any, variance: Any, to_fit: bool) -> list[Study]:
    """The study, or each of its two levels, with its true values or else a pilot's estimates."""
    counts = study.design.size_counts
    if to_fit and (counts.n_groups < 2 or counts.largest < 2):
        raise TooFewError(
            "The ICC cannot be estimated from this design: it needs at least two groups, and one "
            "with two or more members."
        )
    study.design.check_moments(0, variance)
    if variance is not None and real("variance", variance) <= 0:
        raise ValueError(f"variance must be positive; got {variance!r}.")
    own = pilot.levels[0] if len(pilot.levels) == 1 else None
    if rho is None and pilot.levels:
        rho = own.rho if own else [float(level.rho) for level in pilot.levels]
    if variance is None and np.isfinite(pilot.variance):  # a latent one can be infinite
        variance = pilot.variance
    study = replace(study, variance=float(variance or 1), pilot=own)
    if not study.level_names:
        # One sample of random sizes is checked against the sizes that it turns out to have.
        largest = 2 if study.largest_random and not to_fit else None
        return [replace(study, rho=study.checked("rho", rho, largest))]
    outer, inner = _two_correlations(rho, pilot.level_names)
    levels = study.design.both_levels(outer, inner)  # type: ignore[attr-defined]
    pilots = pilot.levels or (None, None)
    return [
        replace(study, design=design, rho=its_rho, pilot=its_pilot)
        for design, its_rho, its_pilot in zip(levels, (outer, inner), pilots, strict=True)
    ]


def _two_correlations(rho: Any, pilot_levels: tuple[Hashable, ...]) -> tuple[float, float]:
    if np.shape(rho) != (2,):
        choices = " or ".join(f"result[{name!r}]" for name in pilot_levels)
        raise ValueError(
            "Three levels need two values of rho: for one outer group, and for one inner group, as "
            f"in rho=(0.1, 0.25); got {rho!r}." + (choices and f" For one level, pass {choices}.")
        )
    outer, inner = (check_share("rho", each) for each in rho)
    if inner < outer:
        raise ValueError(
            "The inner ICC cannot be below the outer one, as members of one inner group share the "
            f"outer group too; got rho=({outer:g}, {inner:g})."
        )
    return outer, inner


def check_paired(paired: Any, populations: Sequence[Study]) -> tuple[float, float] | None:
    """Return the correlations between and within families of a paired design, if it is one."""
    if paired is None or paired is False:
        return None
    if np.shape(paired) != (2,):
        raise TypeError(
            "paired must be two correlations between the samples: that of the groups' effects, "
            f"and that of the members' own deviations, as in paired=(0.8, 0.3); got {paired!r}."
        )
    first, least = populations[0], -1 / max(len(populations) - 1, 1)
    between, within = (real("each of paired", each) for each in paired)
    if not least <= min(between, within) <= max(between, within) <= 1:
        raise ValueError(f"paired must hold correlations from {least:.3g} to 1; got {paired!r}.")
    sizes = first.design.size_counts.each_size()
    alike = all(
        (each.source == first.source or not (each.largest_random or first.largest_random))
        and np.array_equal(each.design.size_counts.each_size(), sizes)
        for each in populations
    )
    if len(populations) < 2 or not alike:
        raise ValueError(
            "paired needs one design for all the samples, with a value of rho for each of two or "
            "more."
        )
    return between, within
