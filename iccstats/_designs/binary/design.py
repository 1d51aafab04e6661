"""The design of a binary outcome on its latent scale."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from scipy import special

from iccstats._designs.abilities import HasAdjustedProfile, HasProfile
from iccstats._designs.adjusted.covariates import Covariates
from iccstats._designs.base import Coefficients, Estimate, Sample, Sampling
from iccstats._designs.binary.events import ZerosAndOnes, event_sample
from iccstats._designs.binary.likelihood import LatentLikelihood
from iccstats._designs.binary.links import LINKS, Link
from iccstats._designs.binary.tally import Tally
from iccstats._designs.resizing import repeat_covariates, repeat_sizes, too_few_for_covariates
from iccstats._designs.size_counts import Census
from iccstats._notes import BoundaryWarning, Note
from iccstats._numerics import fisher
from iccstats._numerics.curves import Curve
from iccstats._numerics.solve import find_root
from iccstats._typing import Array


@dataclass(frozen=True, eq=False)
class Binary(ZerosAndOnes, HasProfile, HasAdjustedProfile):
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
    def pairing_advice(self) -> str:
        return "Use paired=True on the results' attribute observed."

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

    def adjusted_profile(self) -> Curve:
        return self.likelihood.adjusted_curve()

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
            eta = self._predictor(rho)
            chances = draw_chances(link, rho, self.prevalence, len(tally.widths), how, (tally, eta))
            drawn = replace(tally, events=1.0 * how.rng.binomial(tally.trials.astype(int), chances))
        return replace(self, tally=drawn, families=None)

    def _predictor(self, rho: float) -> Array:
        """Each cell's linear predictor, with the fitted coefficients rescaled to this ρ."""
        if self.pilot is not None:
            return np.asarray(self.pilot[0]._predictor(rho)[self.pilot[1]])
        t, likelihood = fisher.from_rho(rho, self.scale), self.likelihood
        return np.asarray(self.tally.basis.rows @ likelihood.carried(likelihood.maximum, t))

    def draw_sample(self, rho: float, variance: float, how: Sampling) -> Sample:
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
        counts = tally.events[cells], tally.trials[cells], np.ones(n_groups)
        tally = Tally(*counts, covariates.matrix, covariates.sizes)
        if tally.basis.between.sum() >= n_groups:
            raise too_few_for_covariates(n_groups)
        sizes = Census.of(tally.by_family(tally.trials))
        return type(self)(tally, self.link, sizes, self.prevalence, (self, cells))

    def boundary_notes(self, found: Estimate, value_name: str) -> list[Note]:
        if found.t == 0:
            text = (
                "The latent variance is estimated at 0: the families differ no more than chance "
                "would make them. rho has no standard error there; rely on its interval."
            )
        elif found.t < fisher.HIGHEST:
            if not np.isnan(found.se):
                return []
            text = "The likelihood is flat about the estimate, so that has no standard error."
        elif self.tally.n_mixed == 0:
            text = (
                "There is no variation within families, so rho is 1, and neither it nor the "
                f"coefficients have a standard error. Check that {value_name!r} was not recorded "
                "once per family and copied."
            )
        else:
            limit = fisher.to_rho(self.likelihood.highest, self.scale)
            text = (
                f"The likelihood still rises at rho = {limit:.6f}, so rho is reported as 1, "
                f"without standard errors or coefficients. Within families, next to nothing is "
                f"left to chance."
            )
        return [Note(text, BoundaryWarning)]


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
    # The intercept that gives the prevalence is found by averaging over the families' effects z.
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
