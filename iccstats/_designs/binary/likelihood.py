"""The likelihood of the latent ρ (docs/methods.md, 10.1), with the coefficients profiled out."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from iccstats._designs.binary.links import Link
from iccstats._designs.binary.quadrature import Marginal, Units, marginal
from iccstats._designs.binary.tally import Tally
from iccstats._designs.linear.likelihood import lowest_minimum
from iccstats._numerics import fisher
from iccstats._numerics.curves import RatioCurve
from iccstats._numerics.solve import along_first, minimize, pick
from iccstats._typing import Array, Real

# The largest ρ/(1−ρ) that is searched. It is lower if covariates vary within families, because the
# number of quadrature nodes then grows with its square root.
_MAX_ODDS, _MAX_ODDS_WITHIN = 1e6, 1e3
_MAX_STEPS = 100


class Point(NamedTuple):
    """A point of the profile likelihood: the best coefficients at t, and their information.

    `deviance` and its `slope` in t are NaN where the search did not converge.
    """

    t: Array
    deviance: Array
    slope: Array
    coefficients: Array
    information: Array


class LatentLikelihood:
    """The likelihood of a random intercept. t is on the scale of `scale`; see `fisher`."""

    def __init__(self, tally: Tally, link: Link, scale: Array) -> None:
        self.tally, self.link, self.scale = tally, link, scale
        self.shape = tally.events.shape[:-1]
        max_odds = _MAX_ODDS if tally.basis.between.all() else _MAX_ODDS_WITHIN
        self.highest = float(np.log1p(scale * max_odds))
        self._cells = [
            np.atleast_2d(each) for each in np.broadcast_arrays(tally.events, tally.trials)
        ]
        self._counts = np.broadcast_to(tally.counts, (len(self._cells[0]), tally.counts.shape[-1]))

    def variance(self, t: Real) -> Array:
        """σ² at t."""
        return np.asarray(self.link.variance * np.expm1(t) / self.scale)

    def evaluate(self, samples: Array, t: Array, coefficients: Array) -> Marginal:
        """The log-likelihood of these samples of the batch, each at its own parameters."""
        rows, n, k = self.tally.basis.rows, len(samples), self._counts.shape[-1]
        widths = np.ones(k, dtype=np.intp) if self.tally.widths is None else self.tally.widths
        events, trials = (each[samples].ravel() for each in self._cells)
        sigma = np.sqrt(self.variance(t)).repeat(k)
        eta = (coefficients @ rows.T).ravel()
        units = Units(eta, events, trials, np.tile(rows, (n, 1)), np.tile(widths, n), sigma)
        return marginal(units, self.link, self._counts[samples].ravel(), np.arange(n).repeat(k), n)

    def carried(self, point: Point, t: Real) -> Array:
        """Starting coefficients for t, extrapolated from those at `point`.

        Coefficients of family-level columns grow in proportion to the latent standard deviation.
        """
        growth = np.sqrt(fisher.complement(point.t, self.scale) / fisher.complement(t, self.scale))
        return np.asarray(
            point.coefficients * np.where(self.tally.basis.between, growth[..., None], 1)
        )

    def at(self, t: Real, near: Point) -> Point:
        """Maximise over the coefficients at t, by Newton's method from the point `near`.

        The log-likelihood is concave in them. A step that makes the fit worse is cut to a quarter.
        """
        t, known = np.broadcast_arrays(np.clip(t, 0, self.highest), near.t)
        shape, rows, q = t.shape, self.tally.basis.rows, near.coefficients.shape[-1]
        best, t = self.carried(near, t).reshape(-1, q), t.ravel()
        deviance, slope = (np.broadcast_to(each, shape).flatten() for each in near[1:3])
        information = np.broadcast_to(near.information, (*shape, q, q)).reshape(-1, q, q).copy()
        # Only points whose t has changed need work. A NaN slope marks those not yet converged.
        stale = (t != known.ravel()) | np.isinf(deviance)
        deviance[stale], slope[stale] = np.inf, np.nan
        active, steps = np.flatnonzero(stale & np.isfinite(t + best.sum(axis=1))), 0 * best
        for taken in range(_MAX_STEPS):
            if not len(active):
                break
            found = self.evaluate(active % len(self._counts), t[active], (best + steps)[active])
            better = -2 * found.llf <= deviance[active] + 1e-8 * (1 + np.abs(found.llf))
            moved, score, curvature = active[better], found.score[better], found.information[better]
            best[moved] += steps[moved]
            deviance[moved], information[moved] = -2 * found.llf[better], curvature
            step = np.linalg.solve(curvature + 1e-13 * np.eye(q), score[..., None])[..., 0]
            # On a flat likelihood, quadrature error keeps the steps from vanishing, so relax the
            # tolerance after 20 steps.
            done = np.abs(np.vecdot(step, score)) < (1e-11 if taken < 20 else 1e-6)
            slope[moved[done]] = (
                -2 * found.slope[better] * self.link.variance * np.exp(t[moved]) / self.scale
            )[done]
            # Far from the maximum the curvature can vanish, so limit a step to three latent
            # standard deviations.
            reach = 3 * np.sqrt(self.link.variance + self.variance(t[moved]))
            steps[active[~better]] /= 4
            steps[moved] = step / np.maximum(np.abs(step @ rows.T).max(axis=1) / reach, 1)[:, None]
            # If the quadrature failed at the starting values, shrink them towards zero.
            best[active[np.isinf(deviance[active])]] /= 4
            active = active[np.isnan(slope[active])]
        deviance[np.isnan(slope)] = np.nan
        flat = t, deviance, slope, best, information
        return Point(*(each.reshape(shape + each.shape[1:]) for each in flat))

    def follow(self, start: Point) -> Callable[[Real], Point]:
        """A version of `at` that starts each call from its last result of the same shape."""
        last = {start.t.shape: start}

        def step(t: Real) -> Point:
            shape = np.broadcast_shapes(np.shape(t), start.t.shape)
            last[shape] = self.at(t, last.get(shape, start))
            return last[shape]

        return step

    @cached_property
    def independent(self) -> Point:
        """The ordinary regression, at ρ = 0."""
        level = self.link.latent(self.tally.prevalence)[..., None]
        guess = level * self.tally.basis.rows.mean(axis=0)
        zero = np.zeros(self.shape)
        return self.at(zero, Point(zero, zero + np.inf, zero, guess, np.zeros(())))

    @cached_property
    def is_separated(self) -> Array:
        """Whether the covariates separate the outcomes, so that a coefficient is infinite."""
        # Screen by extreme fitted probabilities, and confirm with the slower linear programme.
        eta = np.nan_to_num(self.independent.coefficients @ self.tally.basis.rows.T, nan=np.inf)
        found = np.atleast_1d(self.link.chance(-np.abs(eta).max(axis=-1)) < 1e-7)
        for at in np.flatnonzero(found & (self.tally.matrix is not None)):
            found[at] = self.tally.separation(self._cells[0][at]) is not None
        return (found & (self.tally.matrix is not None)).reshape(self.shape)

    @cached_property
    def maximum(self) -> Point:
        """The maximum likelihood fit. Its t is `highest` if the likelihood still rises there."""
        start = self.independent
        # A separated sample has no estimate, so all its figures become NaN.
        unusable = np.where(self.is_separated, np.nan, 0.0)
        start = Point(*((each.T + unusable.T).T for each in start))
        nodes = along_first(np.linspace(0, np.log1p(30 * self.scale), 8), len(self.shape))
        grid = self.at(nodes, start)
        # Extend the grid upwards while any sample's deviance is still falling.
        while np.any(grid.slope[-1] < 0) and np.nanmax(grid.t[-1]) < self.highest:
            last = Point(*(each[-1:] for each in grid))
            further = self.at(last.t + np.where(last.slope < 0, 2.5, 0.0), last)
            grid = Point(*map(np.concatenate, zip(grid, further, strict=True)))
        best = np.argmin(np.nan_to_num(grid.deviance, nan=np.inf), axis=0)
        path = self.follow(Point(*(_pick(each, best) for each in grid)))
        t = lowest_minimum(
            lambda t: path(t).slope, lambda t: path(t).deviance, grid.t, grid.slope, 1e-9
        )
        return path(np.where(np.isnan(grid.slope).any(axis=0), np.nan, t))

    def extended(self, point: Point, t: Real) -> Array:
        """The deviance at t, extrapolated from `point` if t is above `highest`.

        For large t the deviance rises linearly. If no family has both outcomes, it instead
        approaches a limit, at the rate 1/σ.
        """
        beyond = np.maximum(t - self.highest, 0)
        settling = -2 * point.slope * np.expm1(-beyond / 2)
        rising = np.maximum(point.slope, 0) * beyond
        return np.asarray(point.deviance + np.where(self.tally.n_mixed == 0, settling, rising))

    @cached_property
    def centre(self) -> Array:
        """The t of the estimate. A maximum at the end of the search is reported as ρ = 1."""
        found = self.maximum
        # Adding 0 * deviance passes on the NaN of a failed fit.
        return np.where(found.t >= self.highest, fisher.HIGHEST, found.t + 0 * found.deviance)

    @cached_property
    def deviance(self) -> Array:
        """The least deviance."""
        return self.extended(self.maximum, self.centre)

    def covariance(self) -> tuple[Array, Array]:
        """The variance of t, and the covariance matrix of the user's coefficients.

        On a bound the first is NaN, and the second takes σ as known.
        """
        found, to_user = self.maximum, self.tally.basis.to_user
        inside = (self.centre > 0) & (self.centre < self.highest)
        # Central differences give the profile's curvature, and how the coefficients move with t.
        # That movement carries the uncertainty of t into their covariance.
        near = self.at(found.t + along_first(np.array([-3e-3, 3e-3]), len(self.shape)), found)
        span = near.t[1] - near.t[0]
        variance = np.where(inside, 2 * span / (near.slope[1] - near.slope[0]), np.nan)
        drift = (near.coefficients[1] - near.coefficients[0]) / span[..., None]
        drift = drift * np.sqrt(np.where(inside, variance, 0))[..., None]
        own = np.linalg.inv(found.information + 1e-13 * np.eye(len(to_user)))
        return variance, to_user @ (own + drift[..., None] * drift[..., None, :]) @ to_user.T

    def curve(self) -> RatioCurve:
        """The signed root of the likelihood ratio."""

        def deviance() -> Callable[[Real], Array]:
            path = self.follow(self.maximum)
            return lambda t: self.extended(path(t), t)

        return RatioCurve(deviance, self.centre, self.deviance, self.scale)

    def _adjusted_deviance(self) -> Callable[[Real], Array]:
        """−2 times the adjusted profile likelihood of Cox and Reid (1987), for one search.

        It adds (q/2) log(1 − ρ) − ½ log det I (docs/methods.md, 10.2), where I is the
        information on the q coefficients. The first term puts them on a scale that is free of σ.
        """
        path, q = self.follow(self.maximum), self.tally.basis.rows.shape[1]

        def deviance(t: Real) -> Array:
            point = path(t)
            log_det = np.linalg.slogdet(point.information)[1]
            rescaling = q * np.log(fisher.complement(point.t, self.scale))
            return np.asarray(self.extended(point, t) + log_det - rescaling)

        return deviance

    @cached_property
    def adjusted_maximum(self) -> tuple[Array, Array]:
        """The t at which the adjusted profile likelihood is highest, and its deviance there."""
        deviance, t, reach = self._adjusted_deviance(), self.maximum.t, 1.0
        # Search near the ML estimate, and widen the window while the minimum is on its edge.
        while True:
            low, high = np.maximum(t - reach, 0), np.minimum(t + reach, self.highest)
            t, least = minimize(deviance, low, high, cells=2, tolerance=2e-4, inset=5e-3)
            if not np.any(((t == low) & (low > 0)) | ((t == high) & (high < self.highest))):
                break
            reach *= 2
        t = np.where(t >= self.highest, fisher.HIGHEST, t + 0 * least)
        return t, np.where(t == fisher.HIGHEST, deviance(t), least)

    def adjusted_curve(self) -> RatioCurve:
        """The signed root of the adjusted likelihood ratio. Its intervals hold the estimate."""
        curve = RatioCurve(self._adjusted_deviance, *self.adjusted_maximum, self.scale)
        curve.estimate = self.centre
        return curve

    def adjusted_variances(self) -> Array:
        """The variances of the user's coefficients at the adjusted maximum, for one sample."""
        point, to_user = self.at(self.adjusted_maximum[0], self.maximum), self.tally.basis.to_user
        covariance = np.linalg.inv(point.information + 1e-13 * np.eye(len(to_user)))
        return np.asarray(np.vecdot(to_user @ covariance, to_user))


def _pick(values: Array, index: Array) -> Array:
    """As `pick`, for values that have axes of their own behind those of the batch."""
    own = values.ndim - 1 - np.ndim(index)
    return pick(
        values, np.broadcast_to(np.reshape(index, np.shape(index) + (1,) * own), values.shape[1:])
    )
