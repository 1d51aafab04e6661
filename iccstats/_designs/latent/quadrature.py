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
# The error that is allowed in the rule with half the nodes. That of the whole is about its square.
_HALF_RULE_ERROR = 2e-5
_ROUGH_ERROR = 0.1
_REACH = 7.0  # the nodes extend this many standard deviations beyond both 0 and their centre
_VALUES_AT_ONCE = 2**16
# A sample with this many multiplications is worth a matrix product of its own.
_VALUES_FOR_A_PRODUCT = 2000
# For matrices with so few rows, separate dot products are faster than the matrix product.
_FEW_ROWS = 8
# With so few cells, a second pass costs more than starting with this rule.
_FEW_CELLS = 200
_RULE_FOR_FEW = 5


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
        n_cells, n_columns = weights.shape
        n_sums = len(self.widths) * n_columns
        # The sums run through all the families for the first column of weights, then the next.
        sum_numbers = np.arange(n_sums, dtype=np.int32).reshape(n_columns, len(self.widths))
        places = self.spread(sum_numbers.T).ravel()
        starts = np.arange(0, n_cells * n_columns + 1, n_columns, dtype=np.int32)
        return sparse.csc_array((weights.ravel(), places, starts), shape=(n_sums, n_cells))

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
        # How far each chosen family's cells move when the others are dropped.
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
    sigma = units.sigma
    data, effect, information, side = response.anchor(units)
    # Start from the family's own effect, shrunk towards 0, and take damped Newton steps.
    z = sigma * information * effect / (1 + sigma**2 * information)
    for _ in range(60):
        # The log integrand is the log-likelihood at eta + σz, less z²/2.
        _, slope, weight = response.terms(units.eta + units.spread(sigma * z), data)
        curvature = 1 + sigma**2 * units.total(weight)
        step = (sigma * units.total(slope) - z) / curvature
        z = z + step / np.maximum(np.abs(sigma * step) / 2, 1)  # the effect σz moves by at most 2
        if not (step**2 * curvature > 0.01).any():
            break
    # An edge beyond six standard deviations cuts off almost nothing, so do not follow it further.
    return np.where(side * z < -6, -6 * side, z), curvature


def sinh_nodes(centre: Array, width: Array, n_nodes: int) -> tuple[Array, Array, Array]:
    """The nodes z = centre + width · sinh(u) for evenly spaced u, dz/du there, and u's step."""
    low = np.arcsinh((-_REACH - np.maximum(centre, 0)) / width)
    high = np.arcsinh((_REACH - np.minimum(centre, 0)) / width)
    step = (high - low) / (n_nodes - 1)
    # One exponential gives both sinh(u) = (eᵘ − e⁻ᵘ)/2 and its derivative (eᵘ + e⁻ᵘ)/2.
    growth = np.exp(low[:, None] + step[:, None] * np.arange(n_nodes))
    rising = width[:, None] / 2 * growth
    falling = width[:, None] / 2 / growth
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
    centre, curvature = focus
    sigma = units.sigma
    if n_nodes == 1:  # there is no effect to integrate over
        z = 0 * sigma[:, None]
        lengths = np.sqrt(2 * np.pi)  # this cancels the constant of the normal density
        step = np.ones(len(sigma))
    else:
        # The nodes are close enough to resolve both the peak and any edge.
        width = np.minimum(2.5 / np.sqrt(curvature), response.edge / sigma)
        z, lengths, step = sinh_nodes(centre, width, n_nodes)

    # The integrand of (10.1) is divided by its peak, so that it cannot underflow.
    eta = units.eta[:, None] + units.spread(sigma[:, None] * z)
    logs, *terms = response.all_terms(eta, tuple(each[:, None] for each in units.data))
    logs = units.total(logs) - z * z / 2
    peak = logs.max(axis=1)
    mass = np.exp(logs - peak[:, None]) * lengths
    total = mass.sum(axis=1)
    mass /= total[:, None]
    llf = peak + np.log(total * step / np.sqrt(2 * np.pi))
    error = half_rule_error(mass, step)
    # With a curvature above 2, the data hold more information on the effect than its density does.
    return _Posterior(llf, z, mass, terms, error, informed=curvature > 2)


def half_rule_error(mass: Array, step: Array) -> Array:
    """The relative error of the rule that uses every other node.

    That rule gives twice the mass of the even nodes, so its error is the alternating sum of the
    masses. The sum can vanish by chance, but then its first moment about the mean of u is large.
    """
    n_nodes = mass.shape[1]
    places = np.arange(n_nodes)
    signs = 1.0 - 2 * (places % 2) if n_nodes > 1 else np.zeros(1)
    alternating = mass @ signs
    moment = (mass @ (signs * places) - (mass @ places) * alternating) * step
    return np.asarray(np.hypot(alternating, moment))


def _products(left: Array, right: Array, firsts: Array) -> Array:
    """The matrix left · right′ for each run of columns. The runs begin at the columns `firsts`."""
    if len(left) * right.size < _VALUES_FOR_A_PRODUCT * len(firsts):
        return np.add.reduceat(left[:, None] * right, firsts, axis=-1).transpose(2, 0, 1)
    runs = [slice(*ends) for ends in pairwise([*firsts.tolist(), None])]
    if len(left) <= _FEW_ROWS:
        return np.array([np.vecdot(left[:, None, run], right[:, run]) for run in runs])
    return np.array([left[:, run] @ right[:, run].T for run in runs])


class _Routes(NamedTuple):
    """The route by which each family's log-likelihood is differentiated.

    A parameter that shifts or scales a whole family's effect can be differentiated through the
    likelihood of its data or through the normal density of its effect. The first form suffers
    cancellation if the data determine the effect well, so the `informed` families use the second.
    For them, the mean row of the design times the coefficients becomes the mean of the effect.
    """

    by_density: Array  # 1/σ for an informed family, and otherwise 0
    by_data: Array  # 1/σ for the other families; both are 0 where σ is
    cell_rows: Array  # each cell's row of the design, less the mean row of an informed family
    family_rows: Array  # that mean row over σ, or zeros

    @classmethod
    def of(cls, units: Units, rows: Array, informed: Array) -> "_Routes":
        inverse = np.where(units.sigma > 0, 1 / units.sigma, 0.0)
        by_density = inverse * informed
        mean_rows = units.total(rows) * (informed / units.widths)[:, None]
        return cls(
            by_density=by_density,
            by_data=inverse * ~informed,
            cell_rows=rows - units.spread(mean_rows),
            family_rows=mean_rows * by_density[:, None],
        )


def _complete_data(
    units: Units, posterior: _Posterior, routes: _Routes, cell_mass: Array
) -> tuple[Array, Array, Array]:
    """The derivatives of each family's log-likelihood, as if its effect z were known.

    Returns the scores at each node, with the axes (parameter, family, node); the posterior mean of
    the score in σ²; and the posterior mean of the information, in the rows of the parameters that
    follow the coefficients.

    Let s be the derivative of a cell's log-likelihood in eta, and w minus its second derivative.
    With x a cell's row, m the mean row, and sums over the family's cells, the two routes give:

                                through the data            through the density
        score in β              Σxs                         Σ(x − m)s + mz/σ
        score in σ²             zΣs/(2σ)                    (z² − 1)/(2σ²)
        information (σ², σ²)    (z²Σw/4 + score/2)/σ²       (z² − ½)/σ⁴
        information (σ², β)     zΣxw/(2σ)                   mz/σ³
    """
    _, z, mass, (slopes, weights, *dispersion), _, informed = posterior
    by_density, by_data, cell_rows, family_rows = routes
    q = cell_rows.shape[1]  # the number of coefficients, and so the position of any dispersion
    n_parameters = q + (2 if dispersion else 1)
    z_mass = mass * z
    z_squared = z * z
    slope = units.total(slopes)
    weight = units.total(weights)

    # The scores at the nodes serve only for their variance, so the constant −1/(2σ²) is left out.
    scores = np.empty((n_parameters, *z.shape))
    np.add(units.weighted_totals(cell_rows, slopes), family_rows.T[..., None] * z, out=scores[:q])
    scores[-1] = (by_density**2 / 2)[:, None] * z_squared + (by_data / 2)[:, None] * z * slope

    # Integrating by parts turns the mean of zΣs/σ into that of (Σs)² − Σw, which holds at σ = 0.
    mean_z_squared = np.vecdot(mass, z_squared)
    by_parts = np.vecdot(mass, slope * slope - weight)
    variance_score = np.where(informed, (mean_z_squared - 1) * by_density**2, by_parts) / 2

    last_rows = np.empty((len(z), n_parameters - q, n_parameters))
    through_density = (mean_z_squared - 0.5) * by_density**4
    through_data = by_data**2 * (np.vecdot(z_mass, z * weight) / 4 + variance_score / 2)
    last_rows[:, -1, -1] = through_density + through_data

    mean_zxw = units.total(cell_rows * np.vecdot(units.spread(z_mass), weights)[:, None])
    through_data = mean_zxw * (by_data / 2)[:, None]
    through_density = family_rows * (z_mass.sum(axis=1) * by_density**2)[:, None]
    last_rows[:, -1, :q] = through_data + through_density

    if dispersion:
        # The dispersion is not in the density, so it meets the others only through the data.
        first, mixed, second = dispersion
        scores[q] = units.total(first)
        last_rows[:, 0, q] = np.vecdot(mass, units.total(second))
        last_rows[:, 0, :q] = units.total(cell_rows * np.vecdot(cell_mass, mixed)[:, None])
        with_variance = np.vecdot(z_mass, units.total(mixed)) * by_data / 2
        last_rows[:, 0, -1] = with_variance
        last_rows[:, -1, q] = with_variance
    return scores, variance_score, last_rows


def _sum_by_sample(
    units: Units, rows: Array, posterior: _Posterior, counts: Array, firsts: Array
) -> Marginal:
    """The `Marginal` of each sample, whose families begin at `firsts` and count `counts` times.

    The score is the posterior mean of the complete-data score. The observed information is the
    posterior mean of the complete-data information, less the posterior variance of the
    complete-data score (Louis 1982).
    """
    llf, z, mass, (_, weights, *_), _, informed = posterior
    routes = _Routes.of(units, rows, informed)
    cell_mass = units.spread(mass)
    scores, variance_score, last_rows = _complete_data(units, posterior, routes, cell_mass)
    score = np.vecdot(scores, mass)
    scores -= score[..., None]  # from here on, deviations from the posterior mean
    score[-1] = variance_score

    # The square matrices are formed for whole samples, since one for each family would be costly.
    q = rows.shape[1]
    n_parameters = len(scores)
    information = np.empty((len(firsts), n_parameters, n_parameters))
    information[:, q:] = np.add.reduceat(last_rows * counts[:, None, None], firsts)
    information[:, :q, q:] = information[:, q:, :q].mT

    # The complete-data information on the coefficients is Σ(x − m)(x − m)′w + mm′/σ².
    of_cells = routes.cell_rows.T
    of_families = routes.family_rows.T
    cell_weights = units.spread(counts) * np.vecdot(cell_mass, weights)
    information[:, :q, :q] = _products(of_cells * cell_weights, of_cells, units.starts[firsts])
    information[:, :q, :q] += _products(of_families * counts, of_families, firsts)

    # Scaled by the root of the mass, the deviations have the posterior variance as their products.
    scores *= np.sqrt(mass * counts[:, None])
    deviations = scores.reshape(n_parameters, -1)
    information -= _products(deviations, deviations, firsts * z.shape[1])
    return Marginal(
        np.add.reduceat(llf * counts, firsts),
        np.add.reduceat((score * counts).T, firsts),
        information,
    )


def _first_rule(units: Units, rough: bool) -> int:
    """The coarsest rule that is worth trying."""
    if len(units.eta) <= _FEW_CELLS:
        return min(_RULE_FOR_FEW, len(_NODES) - 1)
    return 0 if rough else 1


def _in_chunks(families: Array, widths: Array, n_nodes: int, n_columns: int) -> list[Array]:
    """Cut these families into runs that each need about `_VALUES_AT_ONCE` values of memory."""
    load = np.cumsum(widths[families] * (n_nodes + n_columns) + n_columns * n_nodes // 4)
    breaks = np.searchsorted(load, np.arange(_VALUES_AT_ONCE, load[-1], _VALUES_AT_ONCE))
    if not len(breaks):
        return [families]
    return [run for run in np.split(families, breaks) if len(run)]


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
    n_samples, n_families = counts.shape
    owners = np.arange(n_samples).repeat(n_families)
    rules = np.zeros(counts.size, dtype=np.int8) if rules is None else rules
    if units.sigma.any():
        np.maximum(rules, _first_rule(units, rough), out=rules)
    allowed_error = _ROUGH_ERROR if rough else _HALF_RULE_ERROR
    return ragged_marginal(units, response, design, counts.ravel(), owners, rules, allowed_error)


def ragged_marginal(
    units: Units,
    response: Response,
    design: Array,
    counts: Array,
    owners: Array,
    rules: Array,
    allowed_error: float,
) -> Marginal:
    """`marginal` for samples of unequal lengths. `owners` is each family's sample, rising."""
    n_samples = owners[-1] + 1
    has_effects = units.sigma.any()
    if has_effects:
        centre, curvature = _focus(units, response)
    else:
        # The integrand is then the standard normal density, with its mode at 0 and a curvature 1.
        centre = units.sigma
        curvature = units.sigma + 1

    # Each pass takes the families that wait for the coarsest rule. An inaccurate family adds
    # nothing to the sums, and waits for the next, finer rule.
    waiting = counts > 0
    sums: list[Array] = []
    while waiting.any() and (rule := rules[waiting].min()) < len(_NODES):
        n_nodes = _NODES[rule] if has_effects else 1
        due = np.flatnonzero(waiting & (rules == rule))
        for chosen in _in_chunks(due, units.widths, n_nodes, design.shape[1]):
            some = units.take(chosen)
            posterior = _posterior(some, response, (centre[chosen], curvature[chosen]), n_nodes)
            pulse()
            inaccurate = posterior.error >= allowed_error
            waiting[chosen] = inaccurate
            rules[chosen] += inaccurate

            samples = owners[chosen]
            firsts = np.flatnonzero(np.append(True, samples[1:] != samples[:-1]))
            weights = np.where(inaccurate, 0, counts[chosen])
            found = _sum_by_sample(some, design[some.rows], posterior, weights, firsts)
            if not sums:
                sums = [np.zeros((n_samples, *part.shape[1:])) for part in found]
            for total, part in zip(sums, found, strict=True):
                total[samples[firsts]] += part

    # A family that still waits has failed the finest rule, so its sample has no log-likelihood.
    sums[0][owners[waiting]] = np.nan
    rules[waiting] = 0
    return Marginal(*sums)
