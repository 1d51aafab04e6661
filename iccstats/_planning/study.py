"""A planned study of one population, which can draw samples of itself."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from iccstats._arguments import choose, real
from iccstats._designs import Design
from iccstats._designs.abilities import CanBeDrawn
from iccstats._designs.base import Noise, Sampling
from iccstats._methods import Method, Options
from iccstats._numerics import fisher
from iccstats._results.views import RhoViews
from iccstats._typing import Array

MOST_GROUPS, MOST_GROUPS_DRAWN = 100_000, 2000  # the second, where every family is simulated
_MOST_COVARIATE_CELLS = 10_000_000
MOST_LISTED = 10_000_000  # groups or ratings, where each one takes a place in memory
_NOISE: dict[str, Noise | None] = {
    "normal": None,
    "t5": lambda rng, n: rng.standard_t(5, n) * np.sqrt(3 / 5),
    "exponential": lambda rng, n: rng.standard_exponential(n) - 1,
}


class Planned(ABC):
    """A description of a study's design, such as a list of sizes or a `RaterStudy`."""

    _most_groups: ClassVar[int] = MOST_GROUPS

    @abstractmethod
    def _study(self) -> "Study":
        """The study, without its true values."""

    @abstractmethod
    def _resized(self, n_groups: int) -> "Planned":
        """The same description with this many families."""

    def _draw(self, batch: tuple[int, ...], rng: np.random.Generator) -> Array | None:
        """New family sizes for each sample, or None if the sizes are fixed."""
        return None

    def _reported(self) -> Any:
        """The description as a `StudyPlan` holds it."""
        return self


@dataclass(frozen=True)
class Study:
    """One population to draw from. `options` say how its samples are to be fitted."""

    source: Planned
    design: CanBeDrawn
    rho: float = np.nan
    variance: float = 1.0
    options: Options = field(default_factory=Options)
    terms: tuple[str, ...] = ("mean",)  # the names of a pilot's coefficients
    level_names: tuple[Hashable, ...] = ()  # for a nested design whose levels are both wanted
    listed_sizes: Array | None = None  # the sizes in the order in which the user gave them
    largest_random: int | None = None  # with random sizes, the largest that can be drawn
    fixed_raters: bool = False
    rater_ratio: float = 0.0
    pilot: RhoViews | None = None  # it does not say whether its raters will be kept

    def as_judged_by(self, method: Method) -> "Study":
        """The study with a pilot's raters kept in every sample, if the method is about them."""
        keeps = method.at_hand and self.pilot is not None and self.design.base.counts_raters
        return replace(self, fixed_raters=True) if keeps else self

    def checked(self, name: str, rho: Any, largest: float | None = None) -> float:
        """Return a ρ that the study can be drawn with, if its largest family has this size."""
        if not self.design.can_draw_negative:
            return check_share(name, rho)
        return check_rho(name, rho, largest or self.largest_random or float(self.design.scale))

    @property
    def most_groups(self) -> int:
        """Where a search for the number of families stops, to keep its time and memory bounded."""
        most = MOST_GROUPS_DRAWN if self.design.draws_rows(False) else self.source._most_groups
        if len(self.terms) == 1:
            return most
        counts = self.design.size_counts
        return min(
            most, int(_MOST_COVARIATE_CELLS * counts.n_groups / counts.nobs / len(self.terms))
        )

    def sampling(
        self, n: int, rng: np.random.Generator, noise: Noise | None, by_family: bool
    ) -> Sampling:
        """How to draw n samples of this study."""
        sizes = self.source._draw((n,), rng)
        return Sampling(n, rng, noise, by_family, sizes, self.fixed_raters)

    def draw(self, how: Sampling) -> Design:
        """The statistics of a batch of samples."""
        return self.design.draw(self.rho, self.variance, how)


def check_listed(count: float, things: str, remedy: str) -> None:
    """Refuse to list so many things that they could exhaust the memory."""
    if count > MOST_LISTED:
        raise ValueError(
            f"This would list {count:,.0f} {things}, and the limit is {MOST_LISTED:,}. {remedy}"
        )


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


def _noise(distribution: Any) -> Noise | None:
    """A source of variates with mean 0 and variance 1; None for normal ones."""
    if not hasattr(distribution, "rvs"):
        return _NOISE[choose("distribution", distribution, _NOISE)]
    mean, sd = distribution.mean(), distribution.std()
    if not np.isfinite(mean + sd):
        raise ValueError(
            "distribution must have a finite variance, because the ICC is not defined otherwise."
        )
    return lambda rng, n: (distribution.rvs(size=n, random_state=rng) - mean) / sd


def samplings(
    studies: Sequence[Study],
    n: int,
    rng: np.random.Generator,
    distribution: Any = "normal",
    by_family: bool = False,
    paired: tuple[float, float] | None = None,
) -> Iterator[tuple[Study, Sampling]]:
    """Each study, with the way to draw n samples of it.

    For paired samples, every study runs through the same random numbers and mixes them in its own
    way, so that the families' effects and the members' deviations have the given correlations.
    """
    noise = _noise(distribution)
    if paired is None:
        yield from ((study, study.sampling(n, rng, noise, by_family)) for study in studies)
        return
    base, seed = noise or np.random.Generator.standard_normal, rng.integers(2**63)

    def mixed(correlation: float, position: int) -> Noise:
        # The weights are one row of the symmetric square root of the correlation matrix.
        values, vectors = np.linalg.eigh(np.where(np.eye(len(studies)), 1, correlation))
        weights = vectors[position] * np.sqrt(np.maximum(values, 0)) @ vectors.T
        return lambda source, size: (
            weights @ np.reshape(base(source, len(studies) * size), (-1, size))
        )

    for position, study in enumerate(studies):
        between, within = (mixed(each, position) for each in paired)
        how = study.sampling(n, np.random.default_rng(seed), within, True)
        yield study, how._replace(family_noise=between)
