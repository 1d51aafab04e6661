"""Integrating each family's random effect out of its likelihood (docs/methods.md, 10.1).

Gauss-Hermite quadrature converges slowly for a family with no events, or only events, when the
effects vary widely: the integrand is a normal density with a sharp edge. So the rule here is the
trapezoid rule on a sinh scale, which is fine near the peak or the edge and coarse away from it. A
family gets more nodes until the rule agrees with the one that uses every other node.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from iccstats._progress import pulse
from iccstats._typing import Array

# The number of nodes in each rule. The first serves only for rough work.
_NODES = [17, 21, 27, 37, 51, *(2**power + 1 for power in range(6, 14))]
_HALF_RULE_ERROR, _ROUGH_ERROR = 2e-5, 0.1  # the error of the whole rule is about the square
_REACH = 7.0
_VALUES_AT_ONCE = 2**16
# A sample with this many multiplications is worth a matrix product of its own. For matrices with
# few rows, separate dot products are faster than the library's matrix product.
_VALUES_FOR_A_PRODUCT, _FEW_ROWS = 2000, 8
# With so few cells, a second pass costs more than starting with this rule.
_FEW_CELLS, _RULE_FOR_FEW = 200, 5


@dataclass(frozen=True)
class Units:
    """A set of families to integrate over, with the standard deviation `sigma` of each effect.

    Each family is `widths` consecutive cells. A cell has a linear predictor `eta`, the number of
    its row in the design matrix, and an entry in each array of `data`, which the `Response` reads.
    """

    eta: Array
    rows: Array
    data: tuple[Array, ...]
    widths: Array
    sigma: Array

    @cached_property
    def starts(self) -> Array:
        """The number of each family's first cell."""
        return np.asarray(np.cumsum(self.widths) - self.widths)

    @property
    def _has_single_cells(self) -> bool:
        return len(self.widths) == len(self.eta)

    @cached_property
    def _adder(self) -> Any:
        return self._weighted_adder(np.ones((len(self.eta), 1)))

    def _weighted_adder(self, weights: Array) -> Any:
        """A sparse matrix that sums over each family's cells, once for each column of weights."""
        (n, q), k = weights.shape, len(self.widths)
        places = self.spread(np.arange(k * q, dtype=np.int32).reshape(q, k).T).ravel()
        starts = np.arange(0, n * q + 1, q, dtype=np.int32)
        return sparse.csc_array((weights.ravel(), places, starts), shape=(k * q, n))

    def total(self, cells: Array) -> Array:
        """The sum over each family's cells, along the first axis."""
        if self._has_single_cells:
            return cells
        if cells.ndim == 1 or cells.size < 5000:
            return np.add.reduceat(cells, self.starts, axis=0)
        return np.asarray(self._adder @ cells)

    def weighted_totals(self, weights: Array, cells: Array) -> Array:
        """The `total` of the rows of `cells`, for each column of weights along a new first axis."""
        if self._has_single_cells:
            return np.asarray(weights.T[..., None] * cells)
        totals = self._weighted_adder(weights) @ cells
        return np.asarray(totals.reshape(weights.shape[1], len(self.widths), -1))

    def spread(self, families: Array) -> Array:
        """Repeat each family's value for every one of its cells."""
        return families if self._has_single_cells else families.repeat(self.widths, 0)

    def take(self, chosen: Array) -> "Units":
        """Some of the families, in rising order."""
        if len(chosen) == len(self.widths):
            return self
        widths = self.widths[chosen]
        shift = self.starts[chosen] - (np.cumsum(widths) - widths)
        cells = shift.repeat(widths) + np.arange(widths.sum())
        data = tuple(each[cells] for each in self.data)
        return Units(self.eta[cells], self.rows[cells], data, widths, self.sigma[chosen])


class Anchor(NamedTuple):
    """What each family's data alone say about its effect, which guides where its nodes go.

    The likelihood of a family without events has no peak, only an edge. `data` has half an event
    added to such a family, and `side` is then −1; it is 1 where half an event was taken away.
    """

    data: tuple[Array, ...]
    effect: Array
    information: Array
    side: Array


class Response(Protocol):
    """The distribution of a cell, given its linear predictor."""

    @property
    def edge(self) -> float:
        """The distance on the scale of the predictor over which the likelihood can fall away."""

    def anchor(self, units: Units) -> Anchor:
        """A first guess at each family's effect."""

    def terms(self, eta: Array, data: tuple[Array, ...], /) -> tuple[Array, Array, Array]:
        """The log-likelihood, its derivative in eta, and minus its second derivative."""

    def all_terms(self, eta: Array, data: tuple[Array, ...], /) -> tuple[Array, ...]:
        """The `terms`, and three more if there is a dispersion parameter.

        Those are the derivative in it, and minus the derivatives of that in eta and in itself.
        """


class Marginal(NamedTuple):
    """Log-likelihoods, with their score and observed information.

    The parameters are the coefficients, then any dispersion, and last σ². At σ = 0 the information
    has zeros for σ².
    """

    llf: Array
    score: Array
    information: Array


def _focus(units: Units, response: Response) -> tuple[Array, Array]:
    """The point z on which to centre each family's nodes, and the log integrand's curvature there.

    This is the mode of the integrand for the data of the `Anchor`, and so is near any edge.
    """
    sigma, (data, effect, information, side) = units.sigma, response.anchor(units)
    # Start from the family's own effect, shrunk towards 0, and take damped Newton steps.
    z = sigma * information * effect / (1 + sigma**2 * information)
    for _ in range(60):
        _, slope, weight = response.terms(units.eta + units.spread(sigma * z), data)
        curvature = 1 + sigma**2 * units.total(weight)
        step = (sigma * units.total(slope) - z) / curvature
        z = z + step / np.maximum(np.abs(sigma * step) / 2, 1)
        if not (step**2 * curvature > 0.01).any():
            break
    # An edge beyond six standard deviations cuts off almost nothing, so do not follow it further.
    return np.where(side * z < -6, -6 * side, z), curvature


def _nodes(centre: Array, width: Array, n_nodes: int) -> tuple[Array, Array, Array]:
    """The nodes z = centre + width · sinh(u) for evenly spaced u, their weights, and u's step."""
    low = np.arcsinh((-_REACH - np.maximum(centre, 0)) / width)
    high = np.arcsinh((_REACH - np.minimum(centre, 0)) / width)
    step = (high - low) / (n_nodes - 1)
    growth = np.exp(low[:, None] + step[:, None] * np.arange(n_nodes))
    rising, falling = width[:, None] / 2 * growth, width[:, None] / 2 / growth
    return centre[:, None] + (rising - falling), rising + falling, step


class _Posterior(NamedTuple):
    """Each family's log-likelihood, and the posterior `mass` of its effect on the nodes z.

    `terms` are the derivatives of each cell's log-likelihood at the nodes. `error` is the relative
    error of the rule with half the nodes. The data of an `informed` family determine its
    effect well.
    """

    llf: Array
    z: Array
    mass: Array
    terms: list[Array]
    error: Array
    informed: Array


def _posterior(
    units: Units, response: Response, focus: tuple[Array, Array], n_nodes: int
) -> _Posterior:
    """Integrate over each family's effect, by a rule with `n_nodes` nodes."""
    (centre, curvature), sigma = focus, units.sigma
    if n_nodes == 1:  # there is no effect to integrate over
        z, lengths, step = 0 * sigma[:, None], np.sqrt(2 * np.pi), np.ones(len(sigma))
    else:
        width = np.minimum(2.5 / np.sqrt(curvature), response.edge / sigma)
        z, lengths, step = _nodes(centre, width, n_nodes)
    eta = units.eta[:, None] + units.spread(sigma[:, None] * z)
    logs, *terms = response.all_terms(eta, tuple(each[:, None] for each in units.data))
    logs = units.total(logs) - z * z / 2
    peak = logs.max(axis=1)
    mass = np.exp(logs - peak[:, None]) * lengths
    total = mass.sum(axis=1)
    mass /= total[:, None]
    places = np.arange(n_nodes)
    signs = 1.0 - 2 * (places % 2) if n_nodes > 1 else np.zeros(1)
    # The alternating sum is the relative error of the rule with half the nodes. It can vanish by
    # chance, so also take its first moment, which is large when that happens.
    alternating = mass @ signs
    moment = (mass @ (signs * places) - (mass @ places) * alternating) * step
    llf = peak + np.log(total * step / np.sqrt(2 * np.pi))
    return _Posterior(llf, z, mass, terms, np.hypot(alternating, moment), curvature > 2)


def _products(left: Array, right: Array, firsts: Array) -> Array:
    """The matrix left · right′ for each run of columns. The runs begin at the columns `firsts`."""
    if len(left) * right.size < _VALUES_FOR_A_PRODUCT * len(firsts):
        return np.add.reduceat(left[:, None] * right, firsts, axis=-1).transpose(2, 0, 1)
    runs = [slice(*ends) for ends in pairwise([*firsts.tolist(), None])]
    if len(left) <= _FEW_ROWS:
        return np.array([np.vecdot(left[:, None, run], right[:, run]) for run in runs])
    return np.array([left[:, run] @ right[:, run].T for run in runs])


def _sum_by_sample(
    units: Units, rows: Array, posterior: _Posterior, counts: Array, firsts: Array
) -> Marginal:
    """The `Marginal` of each sample, whose families begin at `firsts` and count `counts` times.

    The observed information is the posterior mean of the complete-data information, less the
    posterior variance of the complete-data score (Louis 1982).

    A parameter that shifts or scales a whole family's effect can be differentiated through the
    likelihood of its data or through the normal density of its effect. The first form suffers
    cancellation if the data determine the effect well, so the `informed` families use the second.
    """
    llf, z, mass, (slopes, weights, *dispersion), _, informed = posterior
    q, p = rows.shape[1], rows.shape[1] + (2 if dispersion else 1)
    inverse = np.where(units.sigma > 0, 1 / units.sigma, 0.0)
    # For each family, one of these is 1/σ and the other is 0.
    by_density, by_data = inverse * informed, inverse * ~informed
    mean = units.total(rows) * (informed / units.widths)[:, None]
    own, shared = rows - units.spread(mean), mean * by_density[:, None]
    tilted, squares, cell_mass = mass * z, z * z, units.spread(mass)
    slope, weight = units.total(slopes), units.total(weights)

    # The complete-data scores at each node, and each family's rows of the complete-data information
    # for the parameters that follow the coefficients.
    scores, border = np.empty((p, *z.shape)), np.empty((len(z), p - q, p))
    np.add(units.weighted_totals(own, slopes), shared.T[..., None] * z, out=scores[:q])
    scores[-1] = (by_density**2 / 2)[:, None] * squares + (by_data / 2)[:, None] * z * slope
    mean_square = np.vecdot(mass, squares)
    # Integrating by parts gives a form of the score in σ² that also holds at σ = 0.
    by_parts = np.vecdot(mass, slope * slope - weight)
    variance_score = np.where(informed, (mean_square - 1) * by_density**2, by_parts) / 2
    border[:, -1, -1] = (mean_square - 0.5) * by_density**4 + by_data**2 * (
        np.vecdot(tilted, z * weight) / 4 + variance_score / 2
    )
    leaning = units.total(own * np.vecdot(units.spread(tilted), weights)[:, None])
    border[:, -1, :q] = (
        leaning * (by_data / 2)[:, None] + shared * (tilted.sum(axis=1) * by_density**2)[:, None]
    )
    if dispersion:
        first, mixed, second = dispersion
        scores[q] = units.total(first)
        border[:, 0, q] = np.vecdot(mass, units.total(second))
        border[:, 0, :q] = units.total(own * np.vecdot(cell_mass, mixed)[:, None])
        border[:, 0, -1] = border[:, -1, q] = np.vecdot(tilted, units.total(mixed)) * by_data / 2
    score = np.vecdot(scores, mass)
    scores -= score[..., None]
    score[-1] = variance_score

    # The square matrices are formed for whole samples, since one for each family would be costly.
    information = np.empty((len(firsts), p, p))
    information[:, q:] = np.add.reduceat(border * counts[:, None, None], firsts)
    information[:, :q, q:] = information[:, q:, :q].mT
    cell_weights = units.spread(counts) * np.vecdot(cell_mass, weights)
    information[:, :q, :q] = _products(own.T * cell_weights, own.T, units.starts[firsts])
    information[:, :q, :q] += _products(shared.T * counts, shared.T, firsts)
    scores *= np.sqrt(mass * counts[:, None])
    deviations = scores.reshape(p, -1)
    information -= _products(deviations, deviations, firsts * z.shape[1])
    return Marginal(
        np.add.reduceat(llf * counts, firsts),
        np.add.reduceat((score * counts).T, firsts),
        information,
    )


def marginal(
    units: Units,
    response: Response,
    design: Array,
    counts: Array,
    rules: Array | None = None,
    rough: bool = False,
) -> Marginal:
    """Sum the families' log-likelihoods and derivatives by sample; NaN if no rule converged.

    The families are those of one sample after another. `counts` has a row for each sample, and says
    how many identical families each one stands for. `rules` numbers the rule that each family tries
    first. It is raised in place to the rule that was needed, for the next step of a search.
    """
    (n_samples, k), counts = counts.shape, counts.ravel()
    rules = np.zeros(len(counts), dtype=np.int8) if rules is None else rules
    least = _RULE_FOR_FEW if len(units.eta) <= _FEW_CELLS else 0 if rough else 1
    has_effects, waiting = units.sigma.any(), counts > 0
    if has_effects:
        np.maximum(rules, min(least, len(_NODES) - 1), out=rules)
    centre, curvature = _focus(units, response) if has_effects else (units.sigma, units.sigma + 1)
    sums: list[Array] = []
    while waiting.any() and (rule := rules[waiting].min()) < len(_NODES):
        n_nodes, due = _NODES[rule] if has_effects else 1, np.flatnonzero(waiting & (rules == rule))
        # Work in chunks to bound the memory. Inaccurate families wait for the next, finer rule.
        q = design.shape[1]
        load = np.cumsum(units.widths[due] * (n_nodes + q) + q * n_nodes // 4)
        breaks = np.searchsorted(load, np.arange(_VALUES_AT_ONCE, load[-1], _VALUES_AT_ONCE))
        for chosen in filter(len, np.split(due, breaks)) if len(breaks) else [due]:
            some = units.take(chosen)
            posterior = _posterior(some, response, (centre[chosen], curvature[chosen]), n_nodes)
            pulse()
            inaccurate = posterior.error >= (_ROUGH_ERROR if rough else _HALF_RULE_ERROR)
            waiting[chosen] = inaccurate
            rules[chosen] += inaccurate
            samples, weights = chosen // k, np.where(inaccurate, 0, counts[chosen])
            firsts = np.flatnonzero(np.append(True, samples[1:] != samples[:-1]))
            found = _sum_by_sample(some, design[some.rows], posterior, weights, firsts)
            sums = sums or [np.zeros((n_samples, *part.shape[1:])) for part in found]
            for total, part in zip(sums, found, strict=True):
                total[samples[firsts]] += part
    sums[0][np.flatnonzero(waiting) // k] = np.nan
    rules[waiting] = 0
    return Marginal(*sums)
