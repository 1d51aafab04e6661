"""The data and the model of three levels on a latent scale."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from iccstats._designs.binary.links import LINKS
from iccstats._designs.counts.response import NegativeBinomial, poisson_saturated, saturated
from iccstats._designs.latent.cells import LatentCells
from iccstats._designs.latent.quadrature import Marginal, Units
from iccstats._designs.nested_latent.integral import NestedIntegral
from iccstats._storage import Record
from iccstats._typing import Array, Real


@dataclass(frozen=True, eq=False)
class NestedFit(Record):
    """The coefficients of the cells' basis, φ = 1/θ, and the variances of both levels."""

    coefficients: Array
    phi: float
    inner: float
    outer: float


@dataclass(frozen=True, eq=False)
class NestedModel(Record):
    """Cells whose families are the outer groups. Each of those holds `n_inner` inner groups.

    An inner group is `inner_widths` cells in a row. The `link` of counts is "log".
    """

    cells: LatentCells
    inner_widths: Array
    n_inner: Array
    distribution: str
    link: str

    @property
    def is_count(self) -> bool:
        """Whether the cells hold counts and exposures, and not events and trials."""
        return self.link == "log"

    @cached_property
    def inner_sizes(self) -> Array:
        """The number of observations in each inner group."""
        if self.is_count:
            return self.inner_widths
        starts = np.cumsum(self.inner_widths) - self.inner_widths
        return np.add.reduceat(self.cells.trials, starts)

    @cached_property
    def outer_sizes(self) -> Array:
        """The number of observations in each outer group."""
        return np.add.reduceat(self.inner_sizes, np.cumsum(self.n_inner) - self.n_inner)

    @property
    def sides(self) -> Array:
        """The argument of `LatentCells.separation`."""
        events = self.cells.events
        return np.asarray((events == self.cells.trials) * (1 - self.is_count) - (events == 0))

    def predictor(self, coefficients: Array) -> Array:
        """Each cell's linear predictor where both effects are 0."""
        eta = self.cells.basis.rows @ coefficients
        return np.asarray(eta + np.log(self.cells.trials) if self.is_count else eta)

    def log_typical(self, coefficients: Array) -> float:
        """The logarithm of the mean count where both effects are 0."""
        eta = self.predictor(coefficients)
        return float(eta.max() + np.log(np.exp(eta - eta.max()).mean()))

    def mean_count(self, fit: NestedFit) -> float:
        """The mean count λ, over all rows and effects."""
        return float(np.exp(self.log_typical(fit.coefficients) + (fit.outer + fit.inner) / 2))

    def within(self, log_typical: Real, phi: Real, variance: Real) -> Array:
        """The latent variance within inner groups, where both levels together have `variance`."""
        if not self.is_count:
            return np.full(np.shape(variance), LINKS[self.link].variance)
        return np.asarray(np.log1p(phi + np.exp(-log_typical - variance / 2)))

    def components(self, fit: NestedFit) -> tuple[float, float, float]:
        """The latent variances of the outer level, of the inner level, and within."""
        within = self.within(self.log_typical(fit.coefficients), fit.phi, fit.inner + fit.outer)
        return fit.outer, fit.inner, float(within)

    @cached_property
    def _distinct_counts(self) -> tuple[Array, Array]:
        return np.unique(self.cells.events, return_counts=True)

    def first_rules(self) -> Array:
        """The rules of quadrature with which a search begins."""
        return np.zeros(len(self.n_inner) + len(self.inner_widths), dtype=np.int8)

    def marginal(self, fit: NestedFit, rules: Array, eta: Array | None = None) -> Marginal:
        """The likelihood, with derivatives in the fields of `fit`. Those in φ are 0 for events.

        `eta` takes the place of the linear predictor of the coefficients.
        """
        cells, rows = self.cells, self.cells.basis.rows
        second = np.full(len(rows), fit.phi) if self.is_count else cells.trials
        units = Units(
            eta=self.predictor(fit.coefficients) if eta is None else eta,
            rows=np.arange(len(rows)),
            data=(cells.events, second),
            widths=self.inner_widths,
            sigma=np.full(len(self.inner_widths), np.sqrt(fit.inner)),
        )
        response = NegativeBinomial() if self.is_count else LINKS[self.link]
        sigma = float(np.sqrt(fit.outer))
        integral = NestedIntegral(units, response, rows, self.n_inner, sigma, rules)
        llf, score, information = integral.marginal()
        at = rows.shape[1]
        if not self.is_count:
            information = np.insert(np.insert(information, at, 0, axis=0), at, 0, axis=1)
            return Marginal(llf, np.insert(score, at, 0), information)

        # The saturated part depends on φ alone, so it stands outside the integrals.
        counts, repeats = self._distinct_counts
        value, slope, bend = (each @ repeats for each in saturated(counts, np.array([fit.phi])))
        score[at] += slope
        information[at, at] += bend
        return Marginal(llf + value + poisson_saturated(counts) @ repeats, score, information)

    def guess(self) -> NestedFit:
        """Rough starting values, from the spread of the inner groups on the latent scale."""
        cells, rows = self.cells, self.cells.basis.rows
        starts = np.cumsum(self.inner_widths) - self.inner_widths
        events = np.add.reduceat(cells.events, starts) + 0.5
        trials = np.add.reduceat(cells.trials, starts)
        if self.is_count:
            levels = np.log(events / trials)
            coefficients = np.log((cells.events + 0.5) / cells.trials) @ rows / len(rows)
        else:
            latent = LINKS[self.link].latent
            levels = latent(events / (trials + 1))
            coefficients = latent(cells.events.sum() / cells.trials.sum()) * rows.mean(axis=0)
        phi = 0.2 if self.distribution == "negative-binomial" else 0.0
        each = float(np.clip(levels.var() / 3, 0.02, 3))
        return NestedFit(coefficients, phi, each, each)
