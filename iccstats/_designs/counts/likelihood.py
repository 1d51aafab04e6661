"""The likelihood of the latent ρ of counts ("Counts" in docs/methods.md).

The variance within families, w = log(1 + 1/λ + φ), depends on every parameter. At a given ρ, σ² is
therefore an implicit function of the coefficients and φ, which are profiled out together.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from iccstats._designs.counts.response import NegativeBinomial, poisson_saturated, saturated
from iccstats._designs.latent.cells import LatentCells
from iccstats._designs.latent.likelihood import LatentLikelihood, Point
from iccstats._designs.latent.quadrature import Marginal, Units, marginal
from iccstats._numerics.solve import along_first
from iccstats._typing import Array, Real


class Model(NamedTuple):
    """Each row's log mean in a family whose effect is 0, then σ², φ = 1/θ and the mean count λ."""

    eta: Array
    variance: Array
    phi: Array
    mean: Array

    @property
    def within(self) -> Array:
        """The latent variance within families (Nakagawa et al. 2017)."""
        return np.asarray(np.log1p(self.phi + 1 / self.mean))


def log_likelihood(
    counts: Array,
    model: Model,
    design: Array,
    widths: Array,
    rules: Array | None = None,
    rough: bool = False,
) -> Marginal:
    """The likelihood of each row of `counts`, less `poisson_saturated`, in (β, φ, σ²)."""
    n_samples, n_rows = counts.shape
    n_families = len(widths)
    units = Units(
        eta=model.eta.ravel(),
        rows=np.tile(np.arange(n_rows), n_samples),
        data=(counts.ravel(), model.phi.repeat(n_rows)),
        widths=np.tile(widths, n_samples),
        sigma=np.sqrt(model.variance).repeat(n_families),
    )
    once_each = np.ones((n_samples, n_families))
    found = marginal(units, NegativeBinomial(), design, once_each, rules, rough)

    # The saturated part depends on φ alone, so it stands outside the integral.
    value, score, information = (each.sum(axis=1) for each in saturated(counts, model.phi[:, None]))
    found.score[:, -2] += score
    found.information[:, -2, -2] += information
    return found._replace(llf=found.llf + value)


class CountLikelihood(LatentLikelihood):
    """Its parameters are the coefficients and, last, log(1 + φ · the largest count).

    That last one is like log φ where φ matters, but reaches the Poisson model at 0.
    """

    def __init__(self, cells: LatentCells, is_poisson: bool, scale: Array) -> None:
        assert cells.widths is not None
        self._counts = np.atleast_2d(cells.events)
        self._widths = cells.widths
        self._largest = max(float(cells.events.max()), 1)
        highest = float(np.log1p(scale * 1e9 * self._largest))
        super().__init__(cells, scale, highest)
        self._is_poisson = is_poisson
        self._offset = np.log(cells.trials)
        self._constant = poisson_saturated(self._counts).sum(axis=1)

    def model(self, t: Array, parameters: Array) -> Model:
        """The model with these parameters, whose σ² solves σ² = w · ρ/(1 − ρ)."""
        eta = self._offset + parameters[..., :-1] @ self.cells.basis.rows.T
        odds = np.expm1(t) / self.scale
        phi = np.expm1(parameters[..., -1]) / self._largest
        typical = np.exp(eta).mean(axis=-1)  # the mean count λ is this times exp(σ²/2)

        # Find the root of σ² − odds·w, where w = log(1 + φ + 1/λ). That rises and is concave in
        # σ², so Newton's method climbs steadily from the lower bound at which 1/λ is left out.
        variance = odds * np.log1p(phi)
        for _ in range(100):
            inverse_mean = np.exp(-variance / 2) / typical
            slope = 1 + odds * inverse_mean / (2 * (1 + phi + inverse_mean))
            step = (odds * np.log1p(phi + inverse_mean) - variance) / slope
            variance = variance + step
            if not (step > 1e-8 * variance).any():
                break
        return Model(eta, variance, phi, typical * np.exp(variance / 2))

    def variance(self, point: Point) -> Array:
        return np.asarray(self.model(point.t, point.parameters).variance)

    @cached_property
    def fitted(self) -> Model:
        """The model at the maximum."""
        return self.model(self.maximum.t, self.maximum.parameters)

    def _evaluate(
        self, samples: Array, t: Array, parameters: Array, rules: Array, rough: bool
    ) -> tuple[Marginal, Array]:
        model = self.model(t, parameters)
        rows = self.cells.basis.rows
        n_columns = self.n_coefficients
        found = log_likelihood(self._counts[samples], model, rows, self._widths, rules, rough)
        score, information = self._at_fixed_odds(found, model, np.expm1(t) / self.scale)
        # Change from φ and the odds to the last parameter and t. Both are exponential in those,
        # so the first and the second derivatives are the same `rates`.
        rates = np.ones(score.shape)
        rates[:, -2] = model.phi + 1 / self._largest
        rates[:, -1] = np.exp(t) / self.scale
        score = score * rates
        information = information * rates[:, None] * rates[..., None]
        information[:, [-2, -1], [-2, -1]] -= score[:, -2:]
        llf = found.llf + self._constant[samples]
        return Marginal(llf, score, information), found.information[:, :n_columns, :n_columns]

    def _at_fixed_odds(self, found: Marginal, model: Model, odds: Array) -> tuple[Array, Array]:
        """The score and the information with the odds ρ/(1 − ρ) in the place of σ².

        They follow from differentiating the constraint σ² = odds · w twice. With the divisor
        s = 1 − odds·∂w/∂σ², its first derivatives are ∂σ²/∂(β, φ) = odds·∂w/∂(β, φ)/s and
        ∂σ²/∂odds = w/s.
        """
        n_samples, n_parameters = found.score.shape
        gradient, hessian = self._within_derivatives(model)

        # Only the last row of the Jacobian J, that of σ², differs from the identity.
        divisor = 1 - odds * gradient[:, -1]
        jacobian = np.tile(np.eye(n_parameters), (n_samples, 1, 1))
        jacobian[:, -1] = np.column_stack([odds[:, None] * gradient[:, :-1], model.within])
        jacobian[:, -1] /= divisor[:, None]
        score = np.vecdot(jacobian.mT, found.score[:, None])

        # The information is J′IJ, less the score in σ² times the second derivatives of σ². Those
        # are odds·J′(∇²w)J/s, with J′∇w/s added to both the row and the column of the odds.
        multiplier = found.score[:, -1] / divisor
        inner = found.information - (multiplier * odds)[:, None, None] * hessian
        information = jacobian.mT @ inner @ jacobian
        mixed = multiplier[:, None] * np.vecdot(jacobian.mT, gradient[:, None])
        information[:, -1] -= mixed
        information[:, :, -1] -= mixed
        return score, information

    def _within_derivatives(self, model: Model) -> tuple[Array, Array]:
        """The gradient and the Hessian of w = log(1 + φ + 1/λ), in (β, φ, σ²)."""
        rows = self.cells.basis.rows
        n_samples = len(model.eta)

        # log λ is σ²/2 plus the log of the mean of exp(eta). So its gradient g in β is the mean of
        # the rows, weighted by their shares of λ, and its Hessian is their weighted covariance.
        shares = special.softmax(model.eta, axis=1)
        growth = np.column_stack([shares @ rows, np.zeros(n_samples), np.full(n_samples, 0.5)])

        # Then 1/λ has the gradient −g/λ, and the Hessian (gg′ − that covariance)/λ = `bend`/λ.
        bend = growth[:, None] * growth[..., None]
        bend[:, :-2, :-2] = 2 * bend[:, :-2, :-2] - (shares[:, None] * rows.T) @ rows

        total = 1 + model.phi + 1 / model.mean
        poisson_share = 1 / (model.mean * total)
        gradient = -poisson_share[:, None] * growth
        gradient[:, -2] = 1 / total
        hessian = poisson_share[:, None, None] * bend - gradient[:, None] * gradient[..., None]
        return gradient, hessian

    def carried(self, point: Point, t: Real) -> Array:
        """Where a far higher ρ would make σ² huge, φ gives way instead."""
        # As σ² = odds·w and w < φ + 1/λ, this limits what φ can add to σ².
        most_variance = np.maximum(4 * self.variance(point), 10)
        most_phi = most_variance * self.scale / np.expm1(t)
        parameters = super().carried(point, t)
        parameters[..., -1] = np.minimum(parameters[..., -1], np.log1p(most_phi * self._largest))
        return parameters

    def _admissible(self, parameters: Array) -> Array:
        last = parameters[..., -1:]
        return np.concatenate([parameters[..., :-1], np.where(last < 1e-12, 0, last)], axis=-1)

    def _inverse(self, information: Array, score: Array, parameters: Array) -> Array:
        """It leaves φ at 0 in a Poisson model, and wherever the step would make φ negative."""
        inverse = np.zeros(information.shape)
        held = np.full(len(score), True)
        if not self._is_poisson:
            inverse = positive_inverse(information)
            held = (parameters[:, -1] == 0) & (np.vecdot(inverse[:, -1], score) <= 0)
        if held.any():
            inverse[held] = 0
            inverse[held, :-1, :-1] = positive_inverse(information[held, :-1, :-1])
        return inverse

    def _limited(self, steps: Array, t: Array, parameters: Array) -> Array:
        longest = np.abs(steps[:, :-1] @ self.cells.basis.rows.T).max(axis=1)
        # A step moves no log mean, nor the last parameter, by more than 3. It stops where φ is 0.
        beyond = np.where(steps[:, -1] < 0, -steps[:, -1] / parameters[:, -1], 0)
        excess = np.maximum.reduce([longest / 3, np.abs(steps[:, -1]) / 3, beyond])
        return np.asarray(steps / np.maximum(excess, 1)[:, None])

    def sides(self, counts: Array) -> Array:
        """The argument of `LatentCells.separation`: counts have a least value, but no greatest."""
        return np.where(counts == 0, -1, 0)

    @cached_property
    def is_separated(self) -> Array:
        """Whether a coefficient is infinite, because some rows' mean can fall to 0 at no cost."""
        rows = self.cells.basis.rows
        found = np.asarray(~self._counts.any(axis=1))
        for at in np.flatnonzero(~found) if self.cells.matrix is not None else ():
            # There is no such direction if the positive counts determine every coefficient.
            positive = rows[self._counts[at] > 0]
            if np.linalg.eigvalsh(positive.T @ positive)[0] < 1e-9 * len(rows):
                found[at] = self.cells.separation(self.sides(self._counts[at])) is not None
        return np.asarray(found.reshape(self.shape))

    def _guess(self) -> tuple[Array, Array]:
        """Moment estimates of t and of the parameters."""
        cells = self.cells
        counts = self.cells.events
        rows = self.cells.basis.rows

        # Regress the log rates. The columns of the basis are orthogonal, with a mean square of 1.
        slopes = (np.log(counts + 0.5) - self._offset) @ rows / len(rows)
        predicted = np.exp(self._offset + slopes @ rows.T)

        # A family's effect is the log of its total over its predicted total.
        totals = cells.by_family(counts) + 0.5
        effects = np.log(totals / cells.by_family(predicted))
        fitted = predicted * np.exp(effects).repeat(self._widths, axis=-1)

        # A squared residual expects μ + φμ², once it is inflated for the df that the effects took.
        inflation = len(rows) / max(len(rows) - len(self._widths), 1)
        weights = (fitted + 1) ** -2.0
        excess = np.vecdot(inflation * (counts - fitted) ** 2 - fitted, weights)
        phi = np.maximum(excess / np.vecdot(fitted**2, weights), 0)
        phi = np.zeros(self.shape) if self._is_poisson else phi

        # The effects vary by σ² plus their own sampling variance, which is about 1/total + φ/size.
        spread = effects.var(axis=-1)
        sampling = np.mean(1 / totals + phi[..., None] / self._widths, axis=-1)
        variance = np.maximum(spread - sampling, spread / 3)
        within = np.log1p(phi + 1 / counts.mean(axis=-1))
        t = np.log1p(self.scale * variance / within)

        # The mean of the effects belongs in the intercept.
        slopes = slopes + effects.mean(axis=-1)[..., None] * rows.mean(axis=0)
        dispersion = np.log1p(phi * self._largest)
        return t, np.concatenate([slopes, dispersion[..., None]], axis=-1)

    def _guessed_point(self) -> Point | None:
        return None if self.is_separated else self._start(*map(np.asarray, self._guess()))

    def _survey(self) -> Point:
        # A separated sample has no estimate, so all its figures become NaN.
        t, parameters = self._guess()
        t = np.where(self.is_separated, np.nan, np.maximum(t, 0.9))
        start = self._start(0 * t, parameters)
        moves = along_first(np.array([-2, -1, 0, 1]), len(self.shape))
        nodes = t + moves * np.minimum(t / 3, 0.8)
        grid = self.at(nodes, start, rough=True)
        at_zero = self.at(0 * t[None], start)
        return Point(*map(np.concatenate, zip(at_zero, grid, strict=True)))


def positive_inverse(matrices: Array) -> Array:
    """The inverses, with any negative eigenvalue turned round so that a step always climbs."""
    # Scaling to a unit diagonal makes the eigenvalues free of the parameters' units.
    lengths = np.sqrt(np.abs(np.diagonal(matrices, axis1=1, axis2=2))) + 1e-30
    scaling = lengths[:, None] * lengths[..., None]
    values, vectors = np.linalg.eigh(matrices / scaling)
    return np.asarray((vectors / (np.abs(values) + 1e-14)[:, None]) @ vectors.mT / scaling)
