"""Integrating the effects of both levels out of the likelihood (docs/methods.md, 11.2).

Given an outer group's effect, its inner groups are independent families. So each node of the outer
integral is a sample for the quadrature of one level, which returns its exact derivatives too.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import hermite_e

from iccstats._designs.latent.quadrature import (
    Marginal,
    Response,
    Units,
    half_rule_error,
    ragged_marginal,
    sinh_nodes,
)
from iccstats._typing import Array

# The number of nodes in each rule. The first is that of Gauss and Hermite, and the second a short
# trapezoid rule. Those two suit only an integrand that is nearly normal.
_NODES = [9, 17, 37, 65, 129, 257, 513]
_NEAR_REACH = 6.8  # the second rule extends this many standard deviations from the mode
_HALF_RULE_ERROR = 3e-4  # at either level; that of the whole rule is about its square
_END_MASS = 1e-7
_HERMITE_NODES, _HERMITE_WEIGHTS = hermite_e.hermegauss(_NODES[0])
# The two highest orthonormal polynomials that the first rule can see. If the integrand's
# coefficients on them are small, the rule's error is about the square of those.
_HIGHEST_TERMS = hermite_e.hermevander(_HERMITE_NODES, 8)[:, 7:] / np.sqrt([5040, 40320])
_HERMITE_ERROR = 1e-3
_CELLS_AT_ONCE = 2**18


def _runs(starts: Array, lengths: Array) -> Array:
    """The positions in runs with these starts and lengths, one run after another."""
    shift = starts - (np.cumsum(lengths) - lengths)
    return np.asarray(shift.repeat(lengths) + np.arange(lengths.sum()))


class _Nodes(NamedTuple):
    """A row of nodes z for each outer group, dz/du there, and the step of u."""

    z: Array
    lengths: Array
    step: Array


def _is_inaccurate(mass: Array, step: Array) -> Array:
    """Whether a rule fails each outer group, whose effect has this posterior mass on its nodes."""
    n_nodes = mass.shape[1]
    if n_nodes == 1:
        return np.zeros(len(mass), dtype=bool)
    if n_nodes == _NODES[0]:
        return np.asarray(np.linalg.norm(mass @ _HIGHEST_TERMS, axis=1) > _HERMITE_ERROR)
    is_cut_short = mass[:, 0] + mass[:, -1] > _END_MASS
    return np.asarray(is_cut_short | (half_rule_error(mass, step) > _HALF_RULE_ERROR))


@dataclass(frozen=True)
class NestedIntegral:
    """The likelihood of inner groups, `units`, of which each outer group has `n_inner` in a row.

    `sigma` is the standard deviation of the outer effects. `rules` holds the rule of quadrature
    that each outer group and then each inner group tries first, and is raised in place.
    """

    units: Units
    response: Response
    design: Array
    n_inner: Array
    sigma: float
    rules: Array

    @cached_property
    def _with_shift(self) -> Array:
        """The design, after a column whose coefficient is the outer effect."""
        return np.column_stack([np.ones(len(self.design)), self.design])

    @cached_property
    def _firsts(self) -> Array:
        return np.asarray(np.cumsum(self.n_inner) - self.n_inner)

    def _given(self, outer: Array, z: Array, design: Array, is_central: bool = False) -> Marginal:
        """The likelihood of each of these outer groups, given that its effect is σz."""
        units = self.units
        inner = _runs(self._firsts[outer], self.n_inner[outer])
        owners = np.arange(len(outer)).repeat(self.n_inner[outer])
        widths = units.widths[inner]
        cells = _runs(units.starts[inner], widths)
        shifted = Units(
            eta=units.eta[cells] + (self.sigma * z)[owners].repeat(widths),
            rows=units.rows[cells],
            data=tuple(each[cells] for each in units.data),
            widths=widths,
            sigma=units.sigma[inner],
        )
        inner_rules = self.rules[len(self.n_inner) :]
        rules = inner_rules[inner]
        once = np.ones(len(inner))
        found = ragged_marginal(
            shifted, self.response, design, once, owners, rules, _HALF_RULE_ERROR
        )
        if is_central:
            inner_rules[inner] = rules
        return found

    def _focus(self) -> tuple[Array, Array]:
        """Each outer group's mode in z, and the information on its effect there."""
        sigma = self.sigma
        z = np.zeros(len(self.n_inner))
        information = np.zeros(len(z))
        below = np.full(len(z), -np.inf)
        above = np.full(len(z), np.inf)
        active = np.arange(len(z))
        for _ in range(60):
            here = z[active]
            found = self._given(active, here, self._with_shift[:, :1], is_central=True)
            information[active] = np.maximum(found.information[:, 0, 0], 0)
            curvature = 1 + sigma**2 * information[active]
            step = (sigma * found.score[:, 0] - here) / curvature
            below[active] = np.where(step > 0, here, below[active])
            above[active] = np.where(step < 0, here, above[active])

            # The integrand is log-concave, so a step that leaves the bracket can bisect instead.
            ahead = here + step / np.maximum(np.abs(sigma * step) / (2 + sigma / 2), 1)
            is_outside = (ahead < below[active]) | (ahead > above[active])
            is_far = step**2 * curvature > 0.05
            z[active] = np.where(is_outside & is_far, (below + above)[active] / 2, ahead)
            active = active[is_far]
            if not len(active):
                break
        return z, information

    def _nodes(self, rule: int, centre: Array, information: Array) -> _Nodes:
        if self.sigma == 0:  # one node will do, and its length cancels the density's constant
            ones = np.ones((len(centre), 1))
            return _Nodes(0 * ones, np.sqrt(2 * np.pi) * ones, ones[:, 0])
        spread = 1 / np.sqrt(1 + self.sigma**2 * information)
        if rule == 0:
            lengths = _HERMITE_WEIGHTS * np.exp(_HERMITE_NODES**2 / 2)
            return _Nodes(centre[:, None] + spread[:, None] * _HERMITE_NODES, lengths, spread)
        if rule > 1:
            edge = self.response.edge + self.units.sigma[0]  # the inner effects soften an edge
            width = np.minimum(2.5 * spread, edge / self.sigma)
            return _Nodes(*sinh_nodes(centre, width, _NODES[rule]))
        end = np.arcsinh(_NEAR_REACH / 5)
        u, step = np.linspace(-end, end, _NODES[1], retstep=True)
        width = 5 * spread[:, None]
        z = centre[:, None] + width * np.sinh(u)
        return _Nodes(z, width * np.cosh(u), np.full(len(centre), step))

    def _integrate(self, outer: Array, nodes: _Nodes, weight: Array) -> tuple[Marginal, Array]:
        """The `Marginal` of each of these outer groups, and whether the rule failed it.

        `weight` is the information on each group's effect. The derivatives are those of Louis
        (1982), at first in σ, whose complete-data score is z times that of the effect.
        """
        z, sigma = nodes.z, self.sigma
        given = self._given(outer.repeat(z.shape[1]), z.ravel(), self._with_shift)
        logs, scores, informations = (each.reshape(*z.shape, *each.shape[1:]) for each in given)
        logs = logs - z * z / 2
        peak = logs.max(axis=1)
        mass = np.exp(logs - peak[:, None]) * nodes.lengths
        total = mass.sum(axis=1)
        mass /= total[:, None]
        llf = peak + np.log(total * nodes.step / np.sqrt(2 * np.pi))
        failed = _is_inaccurate(mass, nodes.step)

        # Integrating by parts gives a score in σ² that holds at σ = 0. It cancels if the data
        # determine the effect well, and the normal density is then differentiated instead.
        by_parts = np.vecdot(mass, scores[..., 0] ** 2 - informations[..., 0, 0]) / 2
        by_density = np.divide(np.vecdot(mass, z * z) - 1, 2 * sigma**2)
        variance_score = np.where(sigma**2 * weight > 1, by_density, by_parts)

        scores[..., 0] *= z
        informations[..., 0] *= z[..., None]
        informations[..., 0, :] *= z[..., None]
        score = np.einsum("gn,gnp->gp", mass, scores)
        deviations = (scores - score[:, None]) * np.sqrt(mass)[..., None]
        information = np.einsum("gn,gnpq->gpq", mass, informations) - deviations.mT @ deviations

        # Change from σ to σ². At a variance of 0, about the expected information stands in.
        score[:, 0] = variance_score
        if sigma > 0:
            information[:, 0, 0] += 2 * variance_score
            information[:, 0] /= 2 * sigma
            information[:, :, 0] /= 2 * sigma
        else:
            information[:, 0, 0] = weight**2 / 2
        if not self.units.sigma.any():
            information[:, -1, -1] = weight**2 / (2 * self.n_inner[outer])
        return Marginal(llf, score, information), failed

    def marginal(self) -> Marginal:
        """The log-likelihood and its derivatives, or NaN if the finest rule fails.

        The parameters are the coefficients, any dispersion, and the inner and the outer variance.
        """
        centre, weight = self._focus()
        rules = self.rules[: len(self.n_inner)]
        n_cells = np.add.reduceat(self.units.widths, self._firsts)
        waiting = np.ones(len(rules), dtype=bool)
        parts = []
        for rule, n_nodes in enumerate(_NODES):
            due = np.flatnonzero(waiting & (rules == rule))
            if not len(due):
                continue
            batches = np.cumsum(n_cells[due]) * n_nodes // _CELLS_AT_ONCE
            for outer in np.split(due, np.flatnonzero(np.diff(batches)) + 1):
                nodes = self._nodes(rule, centre[outer], weight[outer])
                found, failed = self._integrate(outer, nodes, weight[outer])
                waiting[outer] = failed
                rules[outer] += failed
                parts.append([each[~failed].sum(axis=0) for each in found])
        llf, score, information = (np.sum(each, axis=0) for each in zip(*parts, strict=True))
        rules[waiting] = 0
        return Marginal(
            np.where(waiting.any(), np.nan, llf),
            np.roll(score, -1),
            np.roll(information, -1, axis=(0, 1)),
        )
