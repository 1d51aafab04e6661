"""The design of a binary outcome on its latent scale."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from scipy import special

from iccstats._designs.adjusted.covariates import Covariates
from iccstats._designs.base import Sampling, SimulatedSample
from iccstats._designs.binary.events import ZerosAndOnes, event_sample
from iccstats._designs.binary.likelihood import BinaryLikelihood
from iccstats._designs.binary.links import LINKS, Link
from iccstats._designs.binary.tally import Tally
from iccstats._designs.latent.design import Latent
from iccstats._designs.resizing import repeat_covariates, repeat_sizes, too_few_for_covariates
from iccstats._designs.size_counts import Census
from iccstats._notes import BoundaryWarning, Note
from iccstats._numerics import fisher
from iccstats._numerics.solve import find_root
from iccstats._typing import Array


@dataclass(frozen=True, eq=False)
class Binary(ZerosAndOnes, Latent):
    """Events whose chance depends, through a link, on a normal effect of each family.

    `prevalence` is the share of events in samples that are drawn.
    """

    tally: Tally
    link: str
    sizes: Census
    prevalence: float
    # A resized design with covariates takes their effects from a pilot: that, and its cells.
    pilot: "tuple[Binary, Array] | None" = None

    refusal_reason: ClassVar[str] = (
        "the result is on the latent scale of a binary outcome; the methods for the 0/1 values "
        "belong to its attribute observed"
    )

    @classmethod
    def blank(cls, sizes: Array, link: str, prevalence: float) -> Self:
        """A design with these family sizes and no data."""
        return cls(Tally.of_families(0.0 * sizes, sizes), link, Census.of(sizes), prevalence)

    @property
    def size_counts(self) -> Census:
        return self.sizes

    @property
    def shape(self) -> tuple[int, ...]:
        return self.tally.events.shape[:-1]

    @property
    def measure(self) -> str:
        return f"the latent {self.link} scale"

    def assumes(self, method: str) -> str:
        return (
            f"A large-sample approximation, for group effects that are normal on the {self.link} "
            "scale."
        )

    @cached_property
    def likelihood(self) -> BinaryLikelihood:
        return BinaryLikelihood(self.tally, LINKS[self.link], self.scale)

    def _variances(self) -> tuple[Array, Array]:
        between = self.likelihood.variance(self.likelihood.maximum)
        return between, np.full(self.shape, LINKS[self.link].variance)

    def _cell_information(self) -> Array:
        return np.asarray(self.tally.trials * self.tally.prevalence * (1 - self.tally.prevalence))

    def draw(self, rho: float, variance: float, how: Sampling) -> Self:
        tally = self.tally
        link = LINKS[self.link]
        if tally.widths is None:
            sizes = self.sizes.each_size() if how.sizes is None else how.sizes
            chances = draw_chances(link, rho, self.prevalence, sizes.shape[-1], how)
            drawn = Tally.of_families(how.rng.binomial(sizes, chances), sizes)
        else:
            eta = self._predictor(rho)
            chances = draw_chances(link, rho, self.prevalence, len(tally.widths), how, (tally, eta))
            drawn = replace(tally, events=1.0 * how.rng.binomial(tally.trials.astype(int), chances))
        return replace(self, tally=drawn, families=None)

    def _predictor(self, rho: float) -> Array:
        """Each cell's linear predictor, with the fitted coefficients rescaled to this ρ."""
        if self.pilot is not None:
            pilot, cells = self.pilot
            return np.asarray(pilot._predictor(rho)[cells])
        t = fisher.from_rho(rho, self.scale)
        likelihood = self.likelihood
        return np.asarray(self.tally.basis.rows @ likelihood.carried(likelihood.maximum, t))

    def draw_sample(self, rho: float, variance: float, how: Sampling) -> SimulatedSample:
        sizes = self.sizes.each_size() if how.sizes is None else how.sizes[0]
        chances = draw_chances(LINKS[self.link], rho, self.prevalence, len(sizes), how)
        return event_sample(sizes, chances, how)

    def resized(self, n_groups: int) -> Self:
        tally = self.tally
        if tally.matrix is None or tally.widths is None:
            each_size = repeat_sizes(self.sizes.each_size(), n_groups)
            return self.blank(each_size, self.link, self.prevalence)
        codes = np.arange(len(tally.widths)).repeat(tally.widths)
        cells, covariates = repeat_covariates(Covariates(tally.matrix, codes), n_groups)
        tally = Tally(
            events=tally.events[cells],
            trials=tally.trials[cells],
            counts=np.ones(n_groups),
            matrix=covariates.matrix,
            widths=covariates.sizes,
        )
        if tally.basis.between.sum() >= n_groups:
            raise too_few_for_covariates(n_groups)
        sizes = Census.of(tally.by_family(tally.trials))
        return type(self)(tally, self.link, sizes, self.prevalence, (self, cells))

    def _at_upper_bound(self, value_name: str) -> Note:
        if self.tally.n_mixed == 0:
            finding = (
                "There is no variation within groups, so the ICC is 1, and neither it nor the "
                "coefficients have a standard error."
            )
            remedy = f"Check that {value_name!r} was not recorded once per group and copied."
            return Note(finding, BoundaryWarning, remedy)
        limit = fisher.to_rho(self.likelihood.highest, self.scale)
        finding = (
            f"The likelihood still rises at an ICC of {limit:.6f}, so the ICC is reported as 1, "
            "without standard errors or coefficients. There is almost no random variation within "
            "groups."
        )
        return Note(finding, BoundaryWarning)


def draw_chances(
    link: Link,
    rho: float,
    prevalence: float,
    n_groups: int,
    how: Sampling,
    cells: tuple[Tally, Array] | None = None,
) -> Array:
    """The chance of an event in each family, or in `cells` that have these linear predictors."""
    sigma = np.sqrt(link.variance * rho / (1 - rho))
    eta = np.zeros(1)
    shares = np.ones(1)
    effects = sigma * how.variates(n_groups)
    if cells is not None:
        tally, eta = cells
        assert tally.widths is not None
        shares = tally.trials / tally.trials.sum()
        effects = effects.repeat(tally.widths, axis=1)
    # The intercept that gives the prevalence is found by averaging over the families' effects z.
    if how.noise is None:
        # The trapezoid rule for a normal z, on a grid that resolves both z and σz.
        z = np.arange(-8, 8, min(0.5, 0.5 / max(sigma, 1e-9)))
        weights = special.softmax(-z * z / 2)
    else:
        # Each point is the mean of one of 2000 equally likely slices of the distribution.
        z = np.sort(how.noise(np.random.default_rng(0), 1_000_000))
        z = z.reshape(2000, -1).mean(axis=1)
        weights = np.full(len(z), 1 / len(z))

    def excess_prevalence(intercept: Array) -> Array:
        chances = link.chance(intercept + eta[:, None] + sigma * z)
        return np.asarray(shares @ chances @ weights - prevalence)

    reach = 40 + 10 * sigma + np.abs(eta).max()
    intercept = find_root(excess_prevalence, -reach, reach)
    return link.chance(intercept + eta + effects)
