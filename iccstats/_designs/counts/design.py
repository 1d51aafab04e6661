"""The design of counts on their latent scale."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from iccstats._designs.adjusted.covariates import Covariates
from iccstats._designs.base import Sampling, SimulatedSample
from iccstats._designs.counts.draws import OfCounts, count_sample, draw_counts
from iccstats._designs.counts.likelihood import CountLikelihood, Model
from iccstats._designs.latent.cells import LatentCells
from iccstats._designs.latent.design import Latent
from iccstats._designs.resizing import (
    choose_families,
    repeat_covariates,
    rows_of,
    too_few_for_covariates,
)
from iccstats._designs.size_counts import Census
from iccstats._typing import Array

DISTRIBUTIONS = {"negative-binomial": "negative binomial", "poisson": "Poisson"}


@dataclass(frozen=True, eq=False)
class Counts(OfCounts, Latent):
    """Counts whose log mean depends on a normal effect of each family.

    Each of the `cells` is one row, with its count as `events` and its exposure as `trials`.
    """

    cells: LatentCells
    distribution: str
    # A resized design takes its model from a pilot: that, and the rows that it repeats.
    pilot: "tuple[Counts, Array] | None" = None

    refusal_reason: ClassVar[str] = (
        "the result is on the latent scale of counts; the methods for the counts themselves belong "
        "to its attribute observed"
    )

    @cached_property
    def codes(self) -> Array:
        """The family of each row."""
        assert self.cells.widths is not None
        return np.arange(len(self.cells.widths)).repeat(self.cells.widths)

    @cached_property
    def size_counts(self) -> Census:
        return Census.of(np.bincount(self.codes))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.cells.events.shape[:-1]

    @property
    def n_statistics(self) -> int:
        return len(self.codes)

    @property
    def measure(self) -> str:
        return "the latent log scale"

    def assumes(self, method: str) -> str:
        return (
            f"A large-sample approximation, for {DISTRIBUTIONS[self.distribution]} counts and "
            "group effects that are normal on the log scale."
        )

    @cached_property
    def likelihood(self) -> CountLikelihood:
        return CountLikelihood(self.cells, self.distribution == "poisson", self.scale)

    def _variances(self) -> tuple[Array, Array]:
        model = self.likelihood.fitted
        return model.variance, model.within

    def _cell_information(self) -> Array:
        model = self.likelihood.fitted
        # This is μ/(1 + φμ), for a family whose effect is 0.
        return np.asarray(1 / (np.exp(-model.eta) + model.phi))

    @property
    def _truth(self) -> Model:
        """The model whose mean count, dispersion and coefficients simulated samples keep."""
        if self.pilot is None:
            return self.likelihood.fitted
        pilot, rows = self.pilot
        model = pilot._truth
        return model._replace(eta=model.eta[rows])

    def _draw_counts(self, rho: float, relative: Array, how: Sampling) -> Array:
        """Counts whose means are in proportion to `relative`."""
        model = self._truth
        variance = model.within * rho / (1 - rho)
        means = model.mean * relative / relative.mean()
        return draw_counts(means, self.codes, float(variance), float(model.phi), how)

    def draw(self, rho: float, variance: float, how: Sampling) -> Self:
        counts = self._draw_counts(rho, np.exp(self._truth.eta), how)
        return replace(self, cells=replace(self.cells, events=counts), families=None, pilot=None)

    def draw_sample(self, rho: float, variance: float, how: Sampling) -> SimulatedSample:
        exposure = self.cells.trials
        counts = self._draw_counts(rho, exposure, how)
        return count_sample(counts, self.codes, exposure, self.cells.matrix)

    def resized(self, n_groups: int) -> Self:
        own = self.cells
        matrix = None
        if own.matrix is None:
            rows, codes = rows_of(self.codes, choose_families(np.bincount(self.codes), n_groups))
        else:
            rows, covariates = repeat_covariates(Covariates(own.matrix, self.codes), n_groups)
            matrix = covariates.matrix
            codes = covariates.codes
        cells = LatentCells(
            events=own.events[rows],
            trials=own.trials[rows],
            counts=np.ones(n_groups),
            matrix=matrix,
            widths=np.bincount(codes),
        )
        if matrix is not None and cells.basis.between.sum() >= n_groups:
            raise too_few_for_covariates(n_groups)
        return type(self)(cells, self.distribution, (self, rows))
