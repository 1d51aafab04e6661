"""Study designs: fixed or random family sizes, with true parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Any

import numpy as np
from scipy import stats

from iccstats._arguments import choose, generator, probability, real, whole
from iccstats._designs import Binary, Design, OneWay, ZeroOne
from iccstats._designs.binary.links import LINKS
from iccstats._designs.binary.tally import Tally
from iccstats._designs.size_counts import Census
from iccstats._methods import Options
from iccstats._notes import listing
from iccstats._numerics import fisher
from iccstats._planning.pilot import PilotSizes, blank_design
from iccstats._planning.rater_study import RaterStudy
from iccstats._results.base import RhoResults
from iccstats._results.binary import BinaryResults
from iccstats._results.nested import NestedResults
from iccstats._results.single import ICCResults
from iccstats._storage import Record
from iccstats._typing import Array, Seed


@dataclass(frozen=True)
class RandomSizes(Record):
    """Family sizes from a truncated negative binomial, as in Bhandary and Fujiwara's simulations.

    Give it to `simulate` or `calibrate` in place of sizes, and every sample gets new ones.

    Parameters
    ----------
    n_groups : int
        The number of families.
    mean : float, default 2.86
        The mean size before truncation.
    theta : float, default 41.2552
        The shape before truncation; the variance is mean + mean²/theta.
    smallest : int, default 2
        A size below this is drawn again.
    largest : int, default 15
        A size above this is drawn again.

    See Also
    --------
    simulate : Draw one sample of a design.
    calibrate : Measure a method's error rates on a design.

    References
    ----------
    - Bhandary, M. and Fujiwara, K. (2011). An exact test for the equality of intraclass correlation
      coefficients under unequal family sizes. Journal of Modern Applied Statistical Methods 10(1),
      article 20.

    Examples
    --------
    >>> from iccstats import RandomSizes
    >>> RandomSizes(8).draw(rng=1).tolist()
    [3, 6, 2, 6, 3, 3, 5, 3]

    These are the sizes of eight families, much like those of human siblings.
    """

    n_groups: int
    mean: float = 2.86
    theta: float = 41.2552
    smallest: int = 2
    largest: int = 15

    def __post_init__(self) -> None:
        for name, least in (("n_groups", 2), ("smallest", 2), ("largest", self.smallest)):
            object.__setattr__(self, name, whole(name, getattr(self, name), least))
        if min(real("mean", self.mean), real("theta", self.theta)) <= 0:
            raise ValueError(f"mean and theta must be positive; got {self.mean} and {self.theta}.")

    def draw(self, rng: Seed = None) -> Array:
        """Draw one set of sizes.

        Parameters
        ----------
        %(rng)s

        Returns
        -------
        numpy.ndarray
            The size of each family.

        See Also
        --------
        simulate : Draw one sample of a design.

        Examples
        --------
        >>> from iccstats import RandomSizes
        >>> round(float(RandomSizes(10_000).draw().mean()), 1)
        3.5

        Leaving out families below two members raises the mean size from 2.86.
        """
        return self._draw((), generator(rng))

    def _draw(self, batch: tuple[int, ...], rng: np.random.Generator) -> Array:
        sizes = np.arange(self.smallest, self.largest + 1)
        logs = stats.nbinom.logpmf(sizes, self.theta, self.theta / (self.theta + self.mean))
        weights = np.exp(logs - logs.max())
        return rng.choice(sizes, (*batch, self.n_groups), p=weights / weights.sum())


def family_sizes(sizes: Any) -> Array:
    """Checked family sizes, from a list of them or from a result."""
    if isinstance(sizes, RhoResults):
        return sizes._design.size_counts.each_size()
    try:
        array = np.asarray(sizes, dtype=float)
    except (TypeError, ValueError):
        array = np.empty(())
    if array.ndim != 1 or not len(array):
        raise TypeError(
            f"sizes must list the size of each family, as in [4] * 30 for thirty families of four; "
            f"got {sizes!r}."
        )
    if (wrong := ~((array >= 1) & (array % 1 == 0))).any():
        raise ValueError(f"sizes must be whole numbers from 1 up; found {listing(array[wrong])}.")
    return array.astype(int)


def check_rho(name: str, rho: Any, scale: float) -> float:
    """Return a ρ within the range of a design with this scale, which is its largest family size."""
    number, bound = real(name, rho), max(float(fisher.lower_bound(scale)), -1)
    if not bound < number < 1:
        raise ValueError(
            f"{name}={rho!r} is not possible for this design: it must lie strictly between "
            f"{bound:.6g} and 1."
        )
    return number


def check_share(name: str, rho: Any) -> float:
    """Return a ρ that is a share of the variance."""
    if not 0 <= real(name, rho) < 1:
        raise ValueError(
            f"{name}={rho!r} is not possible for this design: it must be from 0 up to, but not "
            "including, 1."
        )
    return float(rho)


def check_variance(variance: Any) -> float:
    """Return a positive variance."""
    if real("variance", variance) <= 0:
        raise ValueError(f"variance must be positive; got {variance!r}.")
    return float(variance)


@dataclass(frozen=True)
class Truth:
    """One population to draw from. `options` are those of the result that it is made after."""

    design: Design
    rho: float
    variance: float
    random: RandomSizes | None = None
    fixed_raters: bool = False
    options: Options = field(default_factory=lambda: Options(estimator="srivastava"))

    @property
    def scale(self) -> float:
        """That of the design, with the largest size that a family can have."""
        return self.random.largest if self.random else float(self.design.scale)

    def checked(self, name: str, rho: Any) -> float:
        """Return a ρ that it can be drawn with."""
        if self.design.models_events or self.design.lower_bound == 0:
            return check_share(name, rho)
        return check_rho(name, rho, self.scale)


def _is_one_design(design: Any) -> bool:
    if isinstance(design, RhoResults | PilotSizes) or not np.iterable(design):
        return True
    return all(np.isscalar(part) for part in design)


def _per_population(name: str, given: Any, n: int) -> list[Any]:
    values = list(given) if np.iterable(given) and not isinstance(given, str) else [given] * n
    if len(values) != n:
        raise ValueError(f"{name} has {len(values)} values for {n} populations.")
    return values


def split_designs(design: Any, *parameters: Any) -> list[Any]:
    """A design for each population. One design is repeated to match a list of parameters."""
    if isinstance(design, NestedResults):
        outer, inner = design
        raise ValueError(
            "A nested result has two correlations, so say which one to plan for: pass "
            f"result[{outer!r}] or result[{inner!r}] as the design. For both at once, use "
            "calibrate(result, rho=(outer, inner))."
        )
    if isinstance(design, Mapping):
        return list(design.values())
    if not _is_one_design(design):
        return list(design)
    return [design] * max((np.size(given) for given in parameters), default=1)


def truths(
    design: Any, rho: Any, variance: Any, prevalence: Any = None, link: str | None = None
) -> list[Truth]:
    """The populations that the arguments of `calibrate` describe."""
    given = {"rho": rho, "variance": variance, "prevalence": prevalence}
    designs = split_designs(design, *given.values())
    values = (_per_population(name, each, len(designs)) for name, each in given.items())
    populations = [truth_of(*each, link=link) for each in zip(designs, *values, strict=True)]
    if any(one.design.shares_data(other.design) for one, other in combinations(populations, 2)):
        raise ValueError(
            "Two levels of one nested result are not independent populations. Pass one level, or "
            "use calibrate(result, rho=(outer, inner))."
        )
    return populations


def truth_of(
    design: Any, rho: Any, variance: Any, prevalence: Any = None, *, link: str | None = None
) -> Truth:
    """One population, from its design or a result."""
    if isinstance(design, ICCResults | BinaryResults):
        truth = Truth(design._design, design.rho, design.variance, options=design._options())
        rho = truth.rho if rho is None else rho
    elif isinstance(design, PilotSizes):
        options = Options(estimator=design.estimator, nonnegative=design.nonnegative)
        truth = Truth(design.design, 0.0, 1.0, options=options)
    elif isinstance(design, RaterStudy):
        truth = Truth(
            design._design(), 0.0, 1.0, fixed_raters=design.fixed_raters, options=Options()
        )
    else:
        random = design if isinstance(design, RandomSizes) else None
        truth = Truth(
            blank_design(random.draw() if random else family_sizes(design)), 0.0, 1.0, random
        )
    if prevalence is not None or link is not None:
        truth = replace(truth, design=_binary(truth, prevalence, link), options=Options())
    if truth.design.models_events:
        if variance not in (None, 1):
            raise ValueError(
                "The variance of a 0/1 outcome follows from its prevalence. Leave it unset."
            )
        variance = 1.0
    variance = check_variance(truth.variance if variance is None else variance)
    return replace(truth, rho=truth.checked("rho", rho), variance=variance)


def _binary(truth: Truth, prevalence: Any, link: str | None) -> Design:
    """A design of the same families for a 0/1 outcome."""
    design: Any = truth.design
    if prevalence is None and not truth.design.models_events:
        raise ValueError(f"link={link!r} is for 0/1 outcomes, so it needs prevalence=.")
    share = design.prevalence if prevalence is None else probability("prevalence", prevalence)
    own = getattr(design, "link", "identity") if truth.design.models_events else "logit"
    link = choose("link", own if link is None else link, (*LINKS, "identity"))
    if truth.design.models_events and link == own:
        return replace(truth.design, prevalence=share)  # type: ignore[call-arg]
    if not isinstance(design, OneWay | Binary) or (
        isinstance(design, Binary) and design.tally.widths is not None
    ):
        raise ValueError(
            "prevalence and link need plain families, without covariates, raters or levels. Pass "
            "the family sizes."
        )
    sizes = design.size_counts.each_size()
    blank = blank_design(sizes)
    if link == "identity":
        return ZeroOne(blank.statistics, share, families=blank.families, binary_outcome=True)
    return Binary(Tally.of_families(0.0 * sizes, sizes), link, Census.of(sizes), share)


def check_paired(paired: Any, populations: Sequence[Truth]) -> tuple[float, float] | None:
    """Return the correlations between and within families of a paired design, if it is one."""
    if paired is None or paired is False:
        return None
    if np.shape(paired) != (2,):
        raise TypeError(
            "paired must be two correlations between the samples: that of the families' effects, "
            f"and that of the members' own deviations, as in paired=(0.8, 0.3); got {paired!r}."
        )
    first, least = populations[0], -1 / max(len(populations) - 1, 1)
    between, within = (real("each of paired", each) for each in paired)
    if not least <= min(between, within) <= max(between, within) <= 1:
        raise ValueError(f"paired must hold correlations from {least:.3g} to 1; got {paired!r}.")
    sizes = first.design.size_counts.each_size()
    alike = all(
        each.random == first.random and np.array_equal(each.design.size_counts.each_size(), sizes)
        for each in populations
    )
    if len(populations) < 2 or not alike:
        raise ValueError(
            "paired needs one design for all the samples, with a value of rho for each of two or "
            "more."
        )
    return between, within
