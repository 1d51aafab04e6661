"""The data and the model of three levels on a latent scale."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from iccstats._designs.binary.links import LINKS
from iccstats._designs.counts.response import NegativeBinomial, Terms, poisson_saturated, saturated
from iccstats._designs.latent.cells import LatentCells
from iccstats._designs.latent.quadrature import Anchor, Marginal, Response, Units
from iccstats._designs.nested_latent.integral import NestedIntegral
from iccstats._storage import Record
from iccstats._typing import Array, Real


class _RepeatedCounts(NegativeBinomial):
    """The `Response` of counts whose data end in the number of equal rows that each stands for."""

    def anchor(self, units: Units) -> Anchor:
        counts, phi, repeats = units.data
        totals = replace(
            units, eta=units.eta + np.log(repeats), data=(counts * repeats, phi / repeats)
        )
        found = super().anchor(totals)
        return found._replace(data=(found.data[0] / repeats, phi, repeats))

    def terms(self, eta: Array, data: tuple[Array, ...]) -> Terms:
        logs, slopes, weights = (each * data[2] for each in super().terms(eta, data[:2]))
        return logs, slopes, weights

    def all_terms(self, eta: Array, data: tuple[Array, ...]) -> tuple[Array, ...]:
        found = super().all_terms(eta, data[:2])
        return found if data[2].max() == 1 else tuple(each * data[2] for each in found)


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
        return np.asarray(self.cells.basis.rows @ coefficients + self._offset)

    @cached_property
    def _offset(self) -> Real:
        return np.log(self.cells.trials) if self.is_count else 0.0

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

    @cached_property
    def _distinct_cells(self) -> tuple[Array, Array, Array]:
        """One of each set of equal cells in an inner group, each set's size, and the new widths."""
        cells = self.cells
        codes = np.arange(len(self.inner_widths)).repeat(self.inner_widths)
        covariates = [] if cells.matrix is None else [cells.matrix]
        table = np.column_stack([codes, cells.events, cells.trials, *covariates])
        _, kept, repeats = np.unique(table, axis=0, return_index=True, return_counts=True)
        return kept, repeats.astype(float), np.bincount(codes[kept])

    def first_rules(self) -> Array:
        """The rules of quadrature with which a search begins."""
        # The coarsest rule of one level is only for rough work.
        return np.repeat([0, 1], [len(self.n_inner), len(self.inner_widths)]).astype(np.int8)

    def marginal(self, fit: NestedFit, rules: Array, rows: Array) -> Marginal:
        """The likelihood, with derivatives in the fields of `fit`. Those in φ are 0 for events.

        `rows` is the design that the coefficients belong to.
        """
        cells = self.cells
        eta = rows @ fit.coefficients + self._offset
        sigmas = np.full(len(self.inner_widths), np.sqrt(fit.inner))
        response: Response
        if self.is_count:
            kept, repeats, widths = self._distinct_cells
            data = cells.events[kept], np.full(len(kept), fit.phi), repeats
            units, response = Units(eta[kept], kept, data, widths, sigmas), _RepeatedCounts()
        else:
            numbers = np.arange(len(rows))
            units = Units(eta, numbers, (cells.events, cells.trials), self.inner_widths, sigmas)
            response = LINKS[self.link]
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
