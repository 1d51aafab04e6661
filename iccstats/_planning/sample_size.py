"""Power, and the number of families that a study needs."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from iccstats._arguments import ALTERNATIVES, choose, probability, real, whole
from iccstats._designs import Adjusted, OneWay
from iccstats._designs.crossed.table import Inseparable
from iccstats._designs.linear.design import Linear
from iccstats._designs.linear.power import exact_test_power, f_test_power
from iccstats._methods import METHODS
from iccstats._notes import AssumptionWarning, Note, announce, quiet
from iccstats._planning.calibration import calibrate
from iccstats._planning.designs import RandomSizes, check_rho, family_sizes, split_designs, truths
from iccstats._planning.pilot import PilotSizes, TooFewError, choose_families
from iccstats._planning.rater_study import RaterStudy, study_like
from iccstats._progress import pulse
from iccstats._results.base import RhoResults
from iccstats._results.grouped import GroupedResults
from iccstats._storage import Record
from iccstats._typing import Array, Seed

_MOST_FAMILIES = 100_000
_MOST_FAMILIES_DRAWN = 2000  # where every family has to be simulated
_MOST_COVARIATE_CELLS = 10_000_000


@dataclass(frozen=True)
class StudyPlan(Record):
    """A design that meets a target. ``int(plan)`` is ``n_groups``.

    Attributes
    ----------
    n_groups : int
        The number of families; with several populations, in the first.
    achieved : float
        The power, or the expected width, of this design.
    sizes : tuple
        Its family sizes, as `simulate` and `calibrate` take them. With several populations, a tuple
        of them for each. From a pilot with covariates, or of family means alone, it is a sequence
        of sizes that also carries that design.

    See Also
    --------
    n_groups_for_power : The number of families that a test needs.
    n_groups_for_width : The number of families that an interval needs.

    Examples
    --------
    >>> from iccstats import n_groups_for_power
    >>> plan = n_groups_for_power(0.3, sizes=4)
    >>> plan.n_groups, round(plan.achieved, 2)
    (22, 0.82)

    That many families of four are the fewest with a power of at least 0.8.
    """

    n_groups: int
    achieved: float
    sizes: Any = field(repr=False)

    def __index__(self) -> int:
        return self.n_groups


def _as_pattern(sizes: Any) -> Any:
    """What is to be repeated: for a result, all that it says about the design."""
    sizes = study_like(sizes)
    return PilotSizes.of(sizes) if isinstance(sizes, RhoResults) else sizes


def _repeat(sizes: Any, n_groups: int) -> Array | PilotSizes | RandomSizes | RaterStudy:
    """A design like this one, with this many families."""
    pattern = _as_pattern(sizes)
    if isinstance(pattern, PilotSizes):
        return pattern.resized(n_groups)
    if isinstance(pattern, RandomSizes | RaterStudy):
        return replace(pattern, n_groups=n_groups)
    listed = family_sizes([pattern] if np.isscalar(pattern) else pattern)
    return np.sort(listed[choose_families(listed, n_groups)])


def _designs(sizes: Any, n_groups: Any, ratio: float, *parameters: Any) -> list[Any]:
    """The family sizes of each population."""
    patterns = split_designs(sizes, *parameters)
    if real("ratio", ratio) <= 0 or (ratio != 1 and (len(patterns) != 2 or n_groups is None)):
        raise ValueError(
            f"ratio={ratio!r} does not apply: it must be positive, and it scales n_groups for the "
            "second of two populations."
        )
    if n_groups is None:
        if any(np.isscalar(pattern) for pattern in patterns):
            raise ValueError(
                "Give n_groups with one family size, or list the size of every family."
            )
        return patterns
    first = whole("n_groups", n_groups, 2)
    counts = [first] + [max(round(first * ratio), 2)] * (len(patterns) - 1)
    return [_repeat(pattern, n) for pattern, n in zip(patterns, counts, strict=True)]


@quiet
def power(
    rho: Any,
    *,
    sizes: Any,
    n_groups: int | None = None,
    ratio: float = 1,
    null: float = 0,
    variance: Any = 1,
    hypothesis: str = "rho",
    method: str | None = None,
    alpha: float = 0.05,
    alternative: str = "two-sided",
    n_samples: int = 20_000,
    rng: Seed = None,
    paired: tuple[float, float] | None = None,
) -> float:
    """The power of ``test_rho`` or, for several values of ``rho``, of ``test_equal``.

    It is exact for ``"exact"`` and ``"f"`` with fixed sizes. Otherwise it is simulated, with a
    standard error of at most 0.5/√n_samples.

    Parameters
    ----------
    rho : float or list of float
        The true ρ of each population.
    sizes : int, list of int, RandomSizes, RaterStudy or result
        The family sizes, as a mix whose proportions are kept; or one such design for each
        population. A result keeps its covariates.
    n_groups : int, optional
        The number of families in each population. By default, as many as ``sizes`` lists.
    ratio : float, default 1
        For two populations: the second has ``ratio * n_groups`` families, as in statsmodels.
    null : float, default 0
        For one population, the ρ under the null hypothesis.
    variance : float or list of float, default 1
        The true variance of each population.
    %(hypothesis)s
    method : str, optional
        The method to plan for; by default that of the design.
    alpha : float, default 0.05
        The level of the test.
    %(alternative)s
    n_samples : int, default 20000
        The number of simulated studies.
    %(rng)s
    paired : (float, float), optional
        For the same families in every sample: the correlations, between two samples, of the
        families' effects and of the members' own deviations.

    Returns
    -------
    float
        The chance that the test rejects.

    See Also
    --------
    n_groups_for_power : The number of families that a test needs.
    calibrate : Measure a method's error rates on a design.

    Examples
    --------
    >>> from iccstats import power
    >>> round(power(0.3, sizes=[2, 3, 6], n_groups=30), 2)
    0.86

    Thirty such families would show a ρ of 0.3 to be above 0 in 86% of studies.
    """
    designs = _designs(sizes, n_groups, ratio, rho, variance)
    populations, alpha = truths(designs, rho, variance), probability("alpha", alpha)
    choose("alternative", alternative, ALTERNATIVES)
    if isinstance(sizes, GroupedResults) and np.isscalar(rho) and np.isscalar(variance):
        text = (
            "Every population was given the same rho, so this is how often test_equal rejects a "
            "true null hypothesis. Give a rho for each population, or pass "
            f"sizes=result[{next(iter(sizes))!r}] for the power of test_rho in one of them."
        )
        announce([Note(text, AssumptionWarning)])
    first, last = populations[0], populations[-1]
    one, other = first.design, last.design
    plain = (
        hypothesis == "rho"
        and not paired
        and not any(
            t.random or t.design.models_events or not t.design.sees_members for t in populations
        )
    )
    if plain and len(populations) == 1 and isinstance(one, Linear) and method in (None, "exact"):
        null = check_rho("null", null, first.scale)
        return exact_test_power(one.statistics, first.rho, null, alpha, alternative)
    if (
        plain
        and len(populations) == 2
        and (method, null) == ("f", 0)
        and isinstance(one, OneWay)
        and isinstance(other, OneWay)
    ):
        within = first.variance * (1 - first.rho) / (last.variance * (1 - last.rho))
        return f_test_power(
            float(one.statistics.df_within),
            float(other.statistics.df_within),
            within,
            alpha,
            alternative,
        )
    rates = calibrate(
        designs,
        rho,
        variance=variance,
        method=method,
        null=null,
        hypothesis=hypothesis,
        alternative=alternative,
        alpha=alpha,
        intervals=False,
        n_samples=n_samples,
        rng=rng,
        paired=paired,
    )
    return _figure(rates, "rejection_rate", "test")


def _figure(rates: Any, column: str, what: str) -> float:
    if len(rates) != 1 or (np.isnan(rates[column].iloc[0]) and rates.undefined.iloc[0] == 0):
        raise ValueError(f"Choose one method that has a {what} for this number of populations.")
    return float(rates[column].iloc[0])


_power = power  # `n_groups_for_power` has an argument of that name


def _most_families(sizes: Any, method: str | None) -> int:
    """Where a search stops, so that its time and memory stay bounded."""
    most = _MOST_FAMILIES
    for pattern in map(_as_pattern, split_designs(sizes)):
        if isinstance(pattern, RandomSizes | RaterStudy):
            return _MOST_FAMILIES_DRAWN
        design = pattern.design if isinstance(pattern, PilotSizes) else None
        if isinstance(design, Adjusted) and design.covariates is not None:
            cells_each = design.covariates.matrix.size / len(pattern)
            most = min(most, max(int(_MOST_COVARIATE_CELLS / cells_each), len(pattern), 16))
    by_family = method in METHODS and METHODS[method].by_family
    return min(most, _MOST_FAMILIES_DRAWN) if by_family else most


def _as_reported(design: Any) -> Any:
    """A design as a plan holds it: plain families are a tuple of their sizes."""
    if isinstance(design, PilotSizes) and isinstance(design.design, OneWay):
        return tuple(design)
    return tuple(design.tolist()) if isinstance(design, np.ndarray) else design


def _search(
    measure: Callable[[list[Any]], float],
    meets: Callable[[float], bool],
    designs: Callable[[int], list[Any]],
    most: int,
    unreachable: str,
) -> StudyPlan:
    """The least number of families, from three up, whose design meets the target."""
    found: dict[int, float] = {}

    def is_enough(n: int) -> bool:
        try:
            found[n] = measure(designs(n))
        except (TooFewError, Inseparable):  # the latter: too few subjects to link the raters
            if n == most:
                raise
            return False
        pulse()
        return meets(found[n])

    too_few, enough = 2, 16
    while not is_enough(enough):
        if enough == most:
            best = max(found, key=lambda n: found[n] if meets(np.inf) else -found[n])
            raise ValueError(unreachable.format(most=most, best=found[best], at=best))
        too_few, enough = enough, min(4 * enough, most)
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        too_few, enough = (too_few, middle) if is_enough(middle) else (middle, enough)
    sizes = [_as_reported(design) for design in designs(enough)]
    return StudyPlan(enough, found[enough], sizes[0] if len(sizes) == 1 else tuple(sizes))


@quiet
def n_groups_for_power(
    rho: Any,
    *,
    sizes: Any,
    power: float = 0.8,
    ratio: float = 1,
    null: float = 0,
    variance: Any = 1,
    hypothesis: str = "rho",
    method: str | None = None,
    alpha: float = 0.05,
    alternative: str = "two-sided",
    n_samples: int = 20_000,
    rng: Seed = None,
    paired: tuple[float, float] | None = None,
) -> StudyPlan:
    """The least number of families that gives a test this power.

    A target that cannot be reached is an error that says what can be.

    Parameters
    ----------
    rho : float or list of float
        The true ρ of each population.
    sizes : int, list of int, RandomSizes, RaterStudy or result
        The family sizes, as a mix whose proportions are kept; or one such design for each
        population. A result keeps its covariates.
    power : float, default 0.8
        The chance of rejecting that is wanted.
    ratio : float, default 1
        For two populations: the second has ``ratio`` times as many families, as in statsmodels.
    null : float, default 0
        For one population, the ρ under the null hypothesis.
    variance : float or list of float, default 1
        The true variance of each population.
    %(hypothesis)s
    method : str, optional
        The method to plan for; by default that of the design.
    alpha : float, default 0.05
        The level of the test.
    %(alternative)s
    n_samples : int, default 20000
        The number of simulated studies.
    %(rng)s
    paired : (float, float), optional
        For the same families in every sample: the correlations, between two samples, of the
        families' effects and of the members' own deviations.

    Returns
    -------
    StudyPlan
        The number of families, what they achieve, and their sizes.

    See Also
    --------
    power : The power of a design.
    n_groups_for_width : The number of families that an interval needs.
    StudyPlan : What the search returns.

    Examples
    --------
    >>> from iccstats import n_groups_for_power
    >>> n_groups_for_power(0.6, null=0.4, sizes=3, power=0.8, alternative="greater").n_groups
    51

    It takes 51 subjects, each measured three times, to show that a reliability of 0.6 exceeds 0.4.
    """
    target = probability("power", power)

    def measure(designs: list[Any]) -> float:
        return _power(
            rho,
            sizes=designs,
            null=null,
            variance=variance,
            hypothesis=hypothesis,
            method=method,
            alpha=alpha,
            alternative=alternative,
            n_samples=n_samples,
            rng=rng,
            paired=paired,
        )

    return _search(
        measure,
        lambda reached: reached >= target,
        lambda n: _designs(sizes, n, ratio, rho, variance),
        _most_families(sizes, "robust" if paired else method),
        f"A power of {target:g} cannot be reached with up to {{most:,}} families; the most found "
        "is {best:.3f}, with {at:,}. The true values must differ from the null hypothesis, in the "
        "direction of the alternative. A larger difference or larger families raise the power.",
    )


@quiet
def n_groups_for_width(
    rho: Any,
    *,
    sizes: Any,
    width: float,
    ratio: float = 1,
    method: str | None = None,
    alpha: float = 0.05,
    n_samples: int = 2000,
    rng: Seed = None,
    paired: tuple[float, float] | None = None,
) -> StudyPlan:
    """The least number of families for which an interval has this expected width.

    The interval is that for ρ or, given two values of ``rho``, for their difference. About half of
    all studies will get a longer one.

    Parameters
    ----------
    rho : float or list of float
        The true ρ of each population.
    sizes : int, list of int, RandomSizes, RaterStudy or result
        The family sizes, as a mix whose proportions are kept; or one such design for each
        population. A result keeps its covariates.
    width : float
        The whole length of the interval, from limit to limit.
    ratio : float, default 1
        For two populations: the second has ``ratio`` times as many families, as in statsmodels.
    method : str, optional
        The method to plan for; by default that of the design.
    %(alpha)s
    n_samples : int, default 2000
        The number of simulated studies.
    %(rng)s
    paired : (float, float), optional
        For the same families in every sample: the correlations, between two samples, of the
        families' effects and of the members' own deviations.

    Returns
    -------
    StudyPlan
        The number of families, what they achieve, and their sizes.

    See Also
    --------
    n_groups_for_power : The number of families that a test needs.
    StudyPlan : What the search returns.

    Examples
    --------
    >>> from iccstats import n_groups_for_width
    >>> n_groups_for_width(0.7, sizes=4, width=0.2).n_groups
    56

    So many families of four pin a ρ of 0.7 down to about ±0.1.
    """
    if real("width", width) <= 0:
        raise ValueError(f"width must be positive; got {width!r}.")

    def measure(designs: list[Any]) -> float:
        rates = calibrate(
            designs, rho, method=method, alpha=alpha, n_samples=n_samples, rng=rng, paired=paired
        )
        return _figure(rates, "mean_length", "confidence interval")

    return _search(
        measure,
        lambda reached: reached <= width,
        lambda n: _designs(sizes, n, ratio, rho),
        _most_families(sizes, "robust" if paired else method),
        f"A width of {width:g} cannot be reached with up to {{most:,}} families; the least found "
        "is {best:.3g}, with {at:,}. Larger families, more raters or a larger alpha shorten the "
        "interval.",
    )
