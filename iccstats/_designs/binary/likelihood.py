"""The likelihood of a binary outcome's latent ρ (docs/methods.md, 10.1)."""

from functools import cached_property

import numpy as np

from iccstats._designs.binary.links import Link
from iccstats._designs.binary.tally import Tally
from iccstats._designs.latent.likelihood import LatentLikelihood, Point
from iccstats._designs.latent.quadrature import Marginal, Units, marginal
from iccstats._numerics import fisher
from iccstats._numerics.solve import along_first
from iccstats._typing import Array, Real

# The largest ρ/(1−ρ) that is searched. It is lower if covariates vary within families, because the
# number of quadrature nodes then grows with its square root.
_MAX_ODDS = 1e6
_MAX_ODDS_WITHIN = 1e3


class BinaryLikelihood(LatentLikelihood):
    """Its parameters are the coefficients alone, and the log-likelihood is concave in them."""

    def __init__(self, tally: Tally, link: Link, scale: Array) -> None:
        max_odds = _MAX_ODDS if tally.basis.between.all() else _MAX_ODDS_WITHIN
        super().__init__(tally, scale, float(np.log1p(scale * max_odds)))
        self.tally = tally
        self.link = link
        self._cells = [
            np.atleast_2d(each) for each in np.broadcast_arrays(tally.events, tally.trials)
        ]
        self._counts = np.broadcast_to(tally.counts, (len(self._cells[0]), tally.counts.shape[-1]))

    def variance(self, point: Point) -> Array:
        return self._variance(point.t)

    def _variance(self, t: Array) -> Array:
        """σ² at t. The odds ρ/(1 − ρ) are σ² over the variance of the latent error."""
        return np.asarray(self.link.variance * np.expm1(t) / self.scale)

    def _evaluate(
        self, samples: Array, t: Array, parameters: Array, rules: Array, rough: bool
    ) -> tuple[Marginal, Array]:
        rows = self.tally.basis.rows
        n_families = self._counts.shape[-1]
        if self.tally.widths is None:
            widths = np.ones(len(samples) * n_families, np.intp)
        else:
            widths = np.tile(self.tally.widths, len(samples))
        variance = self._variance(t)
        eta = (parameters @ rows.T).ravel()
        units = Units(
            eta=eta,
            rows=np.arange(len(eta)) % len(rows),
            data=tuple(each[samples].ravel() for each in self._cells),
            widths=widths,
            sigma=np.sqrt(variance).repeat(n_families),
        )
        found = marginal(units, self.link, rows, self._counts[samples], rules, rough)

        # Change from σ² to t. The first and the second derivative of σ² in t are both `rate`.
        rate = variance + self.link.variance / self.scale
        found.score[:, -1] *= rate
        found.information[:, -1] *= rate[:, None]
        found.information[:, :, -1] *= rate[:, None]
        found.information[:, -1, -1] -= found.score[:, -1]
        return found, found.information[:, :-1, :-1]

    def _limited(self, steps: Array, t: Array, parameters: Array) -> Array:
        # Far from the maximum the curvature can vanish, so limit a step to three latent standard
        # deviations.
        reach = 3 * np.sqrt(self.link.variance + self._variance(t))
        longest = np.abs(steps @ self.tally.basis.rows.T).max(axis=1)
        return np.asarray(steps / np.maximum(longest / reach, 1)[:, None])

    def carried(self, point: Point, t: Real) -> Array:
        """Starting coefficients for t, extrapolated from those at `point`.

        Coefficients of family-level columns grow in proportion to the latent standard deviation.
        """
        # The total latent variance is that of the error over 1 − ρ.
        growth = np.sqrt(fisher.complement(point.t, self.scale) / fisher.complement(t, self.scale))
        return np.asarray(
            point.parameters * np.where(self.tally.basis.between, growth[..., None], 1)
        )

    @cached_property
    def independent(self) -> Point:
        """The ordinary regression, at ρ = 0."""
        level = self.link.latent(self.tally.prevalence)[..., None]
        guess = level * self.tally.basis.rows.mean(axis=0)
        zero = np.zeros(self.shape)
        return self.at(zero, self._start(zero, guess))

    @cached_property
    def is_separated(self) -> Array:
        """Whether the covariates separate the outcomes, so that a coefficient is infinite."""
        # Screen by extreme fitted probabilities, and confirm with the slower linear programme.
        eta = np.nan_to_num(self.independent.parameters @ self.tally.basis.rows.T, nan=np.inf)
        found = np.atleast_1d(self.link.chance(-np.abs(eta).max(axis=-1)) < 1e-7)
        for at in np.flatnonzero(found & (self.tally.matrix is not None)):
            found[at] = self.tally.separation(self.tally.sides(self._cells[0][at])) is not None
        return (found & (self.tally.matrix is not None)).reshape(self.shape)

    def _guessed_point(self) -> Point | None:
        if self.is_separated:
            return None
        t = fisher.from_rho(0.2, self.scale)
        return self._start(t, self.carried(self.independent, t))

    def _survey(self) -> Point:
        # A separated sample has no estimate, so all its figures become NaN.
        unusable = np.where(self.is_separated, np.nan, 0.0)
        start = self.independent._replace(t=unusable)
        nodes = along_first(np.linspace(0, np.log1p(30 * self.scale), 8), len(self.shape))
        # Far from a maximum the slope is steep, and one step is enough to be sure of its sign.
        return self.at(nodes + unusable, start, rough=True, leeway=0.1)

    def extended(self, point: Point, t: Real) -> Array:
        """If no family has both outcomes, the deviance approaches a limit, at the rate 1/σ."""
        # As 1/σ falls like exp(−t/2), this is the integral of a slope that dies away at that rate.
        settling = -2 * point.slope * np.expm1(-np.maximum(t - self.highest, 0) / 2)
        return np.where(
            self.tally.n_mixed == 0, point.deviance + settling, super().extended(point, t)
        )

    def _adjustment(self, point: Point) -> Array:
        """The term in 1 − ρ puts the coefficients on a scale that is free of σ."""
        rescaling = self.n_coefficients * np.log(fisher.complement(point.t, self.scale))
        return np.asarray(super()._adjustment(point) - rescaling)
