"""The profile likelihood of a share of the latent variance of three levels."""

from functools import cached_property
from typing import Literal

import numpy as np
from scipy import special

from iccstats._designs.counts.likelihood import positive_inverse
from iccstats._designs.latent.likelihood import LatentLikelihood, Point
from iccstats._designs.latent.quadrature import Marginal
from iccstats._designs.nested_latent.model import NestedFit, NestedModel
from iccstats._typing import Array

# Whose share ρ is. That of "both" levels is the correlation within an inner group.
Part = Literal["outer", "inner", "both"]

_MOST_VARIANCE = 3000.0  # of the level that is profiled out
_MOST_GROWTH = 300.0  # of the odds ρ/(1 − ρ), beyond those at the start or beyond 1
_STEP = 1e-4


class NestedLikelihood(LatentLikelihood):
    """Its parameters are the coefficients, log(1 + φ · the largest count), and a last one, ψ.

    If ρ is the share of one level, ψ is log(1 + scale · the other level's variance). If it is that
    of both, ψ is the outer level's part of their sum. `start` is the maximum, except for `search`.
    """

    def __init__(self, model: NestedModel, part: Part, scale: Array, start: NestedFit) -> None:
        self.model = model
        self._part = part
        self._largest = max(float(model.cells.events.max()), 1)
        outer, inner, within = model.components(start)
        own = {"outer": outer, "inner": inner, "both": outer + inner}[part]
        other = outer + inner - own
        odds = own / (other + within)
        super().__init__(model.cells, scale, float(np.log1p(scale * _MOST_GROWTH * max(odds, 1))))

        if part == "both":
            last, most = (outer / own if own else 0.5), 1.0
        else:
            last, most = np.log1p(scale * np.array([other, _MOST_VARIANCE])).tolist()
        most_dispersion = np.inf if model.distribution == "negative-binomial" else 0.0
        free = np.full(self.n_coefficients, np.inf)
        self._lower = np.append(-free, [0.0, 0.0])
        self._upper = np.append(free, [most_dispersion, most])
        parameters = np.append(start.coefficients, [np.log1p(start.phi * self._largest), last])
        first = self._start(np.asarray(np.log1p(scale * odds)), parameters)
        self._first = first._replace(rules=model.first_rules())

    def _natural(self, log_typical: Array, dispersion: Array, last: Array, t: Array) -> Array:
        """φ and the inner and the outer variance, along the first axis."""
        phi = np.expm1(dispersion) / self._largest
        odds = np.expm1(t) / self.scale
        other = 0 * last if self._part == "both" else np.expm1(last) / self.scale

        # Solve own = odds · (other + w) by Newton's method. For counts w falls as `own` rises.
        own = 0 * odds
        for _ in range(200):
            within = self.model.within(log_typical, phi, own + other)
            fall = self.model.is_count * np.exp(-log_typical - (own + other) / 2 - within) / 2
            step = (odds * (other + within) - own) / (1 + odds * fall)
            own = own + step
            if not (np.abs(step) > 1e-9 * np.abs(own)).any():
                break
        if self._part == "both":
            return np.array([phi, own * (1 - last), own * last])
        return np.array([phi, other, own] if self._part == "outer" else [phi, own, other])

    def _arguments(self, t: Array, parameters: Array) -> Array:
        """Those of `_natural`, at a single point."""
        return np.array([self.model.log_typical(parameters[:-2]), *parameters[-2:], t])

    def fit_at(self, t: Array, parameters: Array) -> NestedFit:
        """The model at a single point."""
        phi, inner, outer = self._natural(*self._arguments(t, parameters)).tolist()
        return NestedFit(parameters[:-2], phi, inner, outer)

    def variance(self, point: Point) -> Array:
        """That of an outer group's mean effect."""
        fit = self.fit_at(point.t, point.parameters)
        return np.asarray(fit.outer + fit.inner / self.model.n_inner.mean())

    def _derivatives(self, arguments: Array) -> tuple[Array, Array]:
        """The Jacobian and the Hessians of `_natural`, which is cheap, by central differences."""
        moves = _STEP * np.eye(4)

        def at(first: int, second: int) -> Array:
            points = arguments + first * moves[:, None] + second * moves
            return self._natural(*np.moveaxis(points, -1, 0))

        rise, fall = at(1, 1), at(-1, -1)
        jacobian = np.diagonal(rise - fall, axis1=1, axis2=2) / (4 * _STEP)
        return jacobian, (rise + fall - at(1, -1) - at(-1, 1)) / (4 * _STEP**2)

    def _evaluate_one(self, t: Array, parameters: Array, rules: Array) -> tuple[Array, ...]:
        """The fields of a `Marginal`, and the information on the coefficients."""
        q, rows = self.n_coefficients, self.cells.basis.rows
        found = self.model.marginal(self.fit_at(t, parameters), rules, rows)
        first, second = self._derivatives(self._arguments(t, parameters))

        # The variances depend on the coefficients through the log of the typical count alone. Its
        # gradient is the mean of the rows, weighted by their shares, and its Hessian is their
        # covariance. `inward` is the Jacobian of the four arguments.
        shares = special.softmax(self.model.predictor(parameters[:-2]))
        mean_row = shares @ rows
        inward = np.zeros((4, q + 3))
        inward[0, :q] = mean_row
        inward[1:, q:] = np.eye(3)
        jacobian = np.eye(q + 3)
        jacobian[q:] = first @ inward

        # The information is J′IJ, less each score times the second derivatives of its parameter.
        scores = found.score[q:]
        information = jacobian.T @ found.information @ jacobian
        information -= inward.T @ np.tensordot(scores, second, 1) @ inward
        covariance = (shares * rows.T) @ rows - np.outer(mean_row, mean_row)
        information[:q, :q] -= scores @ first[:, 0] * covariance
        score = found.score @ jacobian
        if t == 0 and self._part == "both":
            # ψ has no effect here, and the profile leaves 0 by the level with the higher score.
            score[-1] = scores[1:].max() * first[1:, -1].sum()
            score[-2] = information[-2] = information[:, -2] = 0
            information[-2, -2] = 1
        return found.llf, score, information, found.information[:q, :q]

    def _evaluate(
        self, samples: Array, t: Array, parameters: Array, rules: Array, rough: bool
    ) -> tuple[Marginal, Array]:
        each = map(self._evaluate_one, t, parameters, rules.reshape(len(t), -1))
        *fields, of_coefficients = map(np.array, zip(*each, strict=True))
        return Marginal(*fields), of_coefficients

    def _admissible(self, parameters: Array) -> Array:
        parameters = np.where(parameters < self._lower + 1e-8, self._lower, parameters)
        return np.where(parameters > self._upper - 1e-8, self._upper, parameters)

    def _inverse(self, information: Array, score: Array, parameters: Array) -> Array:
        """It holds a parameter on its bound wherever the step would take it beyond."""
        inverses = np.zeros(information.shape)
        for at, inverse in enumerate(inverses):
            is_lowest = parameters[at] == self._lower
            is_highest = parameters[at] == self._upper
            free = ~(is_lowest & (score[at] <= 0) | is_highest & (score[at] >= 0))
            # Each pass holds at least one more of the two bounded parameters.
            while True:
                block = np.ix_(free, free)
                inverse[:] = 0
                inverse[block] = positive_inverse(information[at][block][None])[0]
                step = inverse @ score[at]
                leaves = is_lowest & (step < 0) | is_highest & (step > 0)
                if not leaves.any():
                    break
                free &= ~leaves
        return inverses

    def _limited(self, steps: Array, t: Array, parameters: Array) -> Array:
        # A step stops at a bound. It moves neither of the last two parameters by more than 2, and
        # no predictor by more than 3, or for events by more than 3 latent standard deviations.
        reach = np.full(len(t), 3.0)
        if not self.model.is_count:
            reach *= np.sqrt(
                [sum(self.model.components(f)) for f in map(self.fit_at, t, parameters)]
            )
        longest = np.abs(steps[:, :-2] @ self.cells.basis.rows.T).max(axis=1)
        room = np.where(steps < 0, parameters - self._lower, self._upper - parameters)[:, -2:]
        beyond = np.fmax.reduce(np.abs(steps[:, -2:]) / np.minimum(room, 2), axis=1)
        return np.asarray(steps / np.fmax(np.fmax(longest / reach, beyond), 1)[:, None])

    def _adjustment(self, point: Point) -> Array:
        """For events, the coefficients are put on a scale that is free of both variances."""
        added = super()._adjustment(point)
        if self.model.is_count:
            return added
        _, inner, outer = self._natural(
            0 * point.t, 0 * point.t, point.parameters[..., -1], point.t
        )
        growth = np.log1p((inner + outer) / self.model.within(0.0, 0.0, inner))
        return np.asarray(added + self.n_coefficients * growth)

    @cached_property
    def maximum(self) -> Point:
        """The point at `start`."""
        return self.at(self._first.t, self._first)

    def search(self) -> NestedFit | None:
        """The maximum likelihood fit, by Newton's method on the profile; None if there is none."""
        self.highest = float(np.log1p(self.scale * 1e3 * self._largest**self.model.is_count))
        best = self._climb(self._first)
        is_inside = best.t < self.highest and best.parameters[-1] < self._upper[-1]
        return (
            self.fit_at(best.t, best.parameters) if is_inside and best.deviance < np.inf else None
        )
