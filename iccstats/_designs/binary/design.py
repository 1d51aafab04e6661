"""The design of a binary outcome on its latent scale."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from scipy import special

from iccstats._designs.base import Coefficients, Design, Estimate, Sampling
from iccstats._designs.binary.likelihood import LatentLikelihood
from iccstats._designs.binary.links import LINKS, Link
from iccstats._designs.binary.tally import Tally
from iccstats._designs.size_counts import Census
from iccstats._numerics import fisher
from iccstats._numerics.curves import Curve
from iccstats._numerics.solve import find_root
from iccstats._typing import Array


@dataclass(frozen=True, eq=False)
class Binary(Design):
    """Events whose chance depends, through a link, on a normal effect of each family.

    `prevalence` is the share of events in samples that are drawn.
    """

    tally: Tally
    link: str
    sizes: Census
    prevalence: float

    refusal_reason: ClassVar[str] = (
        "the result is on the latent scale of a binary outcome; the methods for the 0/1 values "
        "belong to its attribute observed"
    )
    draws_rows: ClassVar[bool] = True
    models_events: ClassVar[bool] = True

    @property
    def size_counts(self) -> Census:
        return self.sizes

    @property
    def shape(self) -> tuple[int, ...]:
        return self.tally.events.shape[:-1]

    @property
    def measure(self) -> str:
        return f"the latent {self.link} scale"

    @property
    def default_method(self) -> str:
        return "profile" if self.tally.matrix is None else "adjusted-profile"

    @property
    def default_comparison(self) -> str:
        return self.default_method

    @property
    def lower_bound(self) -> Array:
        return np.zeros(())

    @property
    def is_perfect(self) -> Array:
        """Never for certain: members with two values can all agree by chance."""
        return np.zeros(self.shape, dtype=bool)

    def assumes(self, method: str) -> str:
        return (
            f"A large-sample approximation, for family effects that are normal on the {self.link} "
            "scale."
        )

    @cached_property
    def likelihood(self) -> LatentLikelihood:
        """The likelihood, which keeps its maximum."""
        return LatentLikelihood(self.tally, LINKS[self.link], self.scale)

    def profile(self, reml: bool, nonnegative: bool) -> Curve:
        return self.likelihood.curve()

    @cached_property
    def _covariance(self) -> tuple[Array, Array]:
        return self.likelihood.covariance()

    def estimate(self) -> Estimate:
        likelihood, within = self.likelihood, LINKS[self.link].variance
        t = likelihood.centre
        se = np.sqrt(self._covariance[0]) * fisher.rho_slope(t, self.scale)
        variance = np.where(t == fisher.HIGHEST, np.inf, likelihood.variance(t) + within)
        rho = fisher.to_rho(t, self.scale)
        return Estimate(rho, se, variance, np.full(self.shape, within), t, -likelihood.deviance / 2)

    def coefficients(self) -> Coefficients:
        """Those of a single sample, for a family whose effect is zero. At ρ = 1 there are none.

        Maximum likelihood understates the variance between families when it also fits covariates
        of the families. Their coefficients therefore take their standard errors from the adjusted
        likelihood, and Student's t on the number of families less the number of such coefficients.
        """
        tally, likelihood = self.tally, self.likelihood
        values = tally.basis.to_user @ likelihood.maximum.coefficients
        variances, df = np.diag(self._covariance[1]), np.full(len(values), np.inf)
        if likelihood.centre == fisher.HIGHEST:
            return Coefficients(values * np.nan, variances * np.nan, df)
        if tally.matrix is not None:
            t = min(float(likelihood.adjusted_maximum[0]), likelihood.highest)
            between = tally.family_level_columns(float(likelihood.variance(t)))
            variances = np.where(between, likelihood.adjusted_variances(), variances)
            used = max(between.sum(), tally.basis.between.sum())
            df[between] = max(float(self.sizes.n_groups) - used, 1)
        return Coefficients(values, np.sqrt(variances), df)

    def draw(self, rho: float, variance: float, how: Sampling) -> Self:
        tally, link = self.tally, LINKS[self.link]
        if tally.widths is None:
            sizes = self.sizes.each_size() if how.sizes is None else how.sizes
            chances = draw_chances(link, rho, self.prevalence, sizes.shape[-1], how)
            drawn = Tally.of_families(how.rng.binomial(sizes, chances), sizes)
        else:
            t = fisher.from_rho(rho, self.scale)
            eta = tally.basis.rows @ self.likelihood.carried(self.likelihood.maximum, t)
            chances = draw_chances(link, rho, self.prevalence, len(tally.widths), how, (tally, eta))
            drawn = replace(tally, events=1.0 * how.rng.binomial(tally.trials.astype(int), chances))
        return replace(self, tally=drawn, families=None)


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
    eta, shares = np.zeros(1), np.ones(1)
    effects = sigma * how.variates(n_groups)
    if cells is not None:
        tally, eta = cells
        assert tally.widths is not None
        shares, effects = tally.trials / tally.trials.sum(), effects.repeat(tally.widths, axis=1)
    if how.noise is None:
        z = np.arange(-8, 8, min(0.5, 0.5 / max(sigma, 1e-9)))
        weights = special.softmax(-z * z / 2)
    else:
        z = np.sort(how.noise(np.random.default_rng(0), 1_000_000)).reshape(2000, -1).mean(axis=1)
        weights = np.full(len(z), 1 / len(z))
    reach = 40 + 10 * sigma + np.abs(eta).max()
    shift = find_root(
        lambda x: shares @ link.chance(x + eta[:, None] + sigma * z) @ weights - prevalence,
        -reach,
        reach,
    )
    return link.chance(shift + eta + effects)
