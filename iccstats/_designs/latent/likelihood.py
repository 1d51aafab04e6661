"""The likelihood of a latent ρ (docs/methods.md, 10.1), with the other parameters profiled out."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from iccstats._designs.latent.cells import LatentCells
from iccstats._designs.latent.newton import newton_root
from iccstats._designs.latent.quadrature import Marginal
from iccstats._numerics import fisher
from iccstats._numerics.curves import RatioCurve
from iccstats._numerics.solve import along_first, pick
from iccstats._typing import Array, Real

_MAX_STEPS = 100
_MANY_FAMILIES = 1000
# A search over the parameters ends when its next step would lower the deviance by less than this.
# That step is still taken, so the deviance is good to about 1e-9. The information is not updated,
# and needs the stricter tolerance.
_FOR_DEVIANCE = 1e-6
_FOR_INFORMATION = 1e-11


class Point(NamedTuple):
    """A point of the profile likelihood: the best parameters at t, the coefficients first.

    `slope` and `curvature` are the derivatives of the deviance in t, and `drift` is that of the
    parameters. `information` is on the coefficients, for a known σ, and `covariance` is that of the
    parameters, for a known t. `rules` holds the rule of quadrature that each family needed.

    The deviance is NaN where the search did not converge, and infinite for mere starting values.
    """

    t: Array
    deviance: Array
    slope: Array
    curvature: Array
    parameters: Array
    drift: Array
    information: Array
    covariance: Array
    rules: Array

    def pick(self, index: Array) -> "Point":
        """For each sample, the entry `index` along the first axis."""
        return Point(*(each[(index, *np.indices(np.shape(index), sparse=True))] for each in self))

    def unsettled(self) -> "Point":
        """The same point, as starting values for a more exact search."""
        return self._replace(deviance=self.deviance + np.inf)


class LatentLikelihood(ABC):
    """The likelihood of a random intercept. t is on the scale of `scale`; see `fisher`.

    The search ends at the t `highest`. A subclass supplies the model, in the abstract methods.
    """

    def __init__(self, cells: LatentCells, scale: Array, highest: float) -> None:
        self.cells = cells
        self.scale = scale
        self.highest = highest
        self.shape = cells.events.shape[:-1]
        self.n_coefficients = cells.basis.rows.shape[1]

    @abstractmethod
    def variance(self, point: Point) -> Array:
        """σ² at a point."""

    @abstractmethod
    def _evaluate(
        self, samples: Array, t: Array, parameters: Array, rules: Array, rough: bool
    ) -> tuple[Marginal, Array]:
        """The likelihood of these samples of the batch, and the information on the coefficients.

        The derivatives are in the parameters and, last, in t.
        """

    @abstractmethod
    def _limited(self, steps: Array, t: Array, parameters: Array) -> Array:
        """Newton's steps, shortened to a safe length."""

    def _survey(self) -> Point:
        """Rough points at rising values of t, along the first axis. The first is exact, at 0.

        A subclass needs it unless it has a `maximum` of its own.
        """
        raise NotImplementedError

    def carried(self, point: Point, t: Real) -> Array:
        """Starting parameters for a t that is far from `point`."""
        return np.asarray(point.parameters + 0 * np.asarray(t)[..., None])

    def _admissible(self, parameters: Array) -> Array:
        """The nearest parameters that the model allows."""
        return parameters

    def _inverse(self, information: Array, score: Array, parameters: Array) -> Array:
        """The matrix that turns the score into Newton's step."""
        return np.linalg.inv(information + 1e-13 * np.eye(score.shape[-1]))

    def _adjustment(self, point: Point) -> Array:
        """What the adjusted profile likelihood of Cox and Reid (1987) adds to the deviance."""
        return np.asarray(np.linalg.slogdet(point.information)[1])

    def _start(self, t: Array, parameters: Array) -> Point:
        """Starting values, in the form of a point."""
        shape = np.shape(t)
        n_parameters = parameters.shape[-1]
        return Point(
            t=t,
            deviance=np.full(shape, np.inf),
            slope=np.zeros(shape),
            curvature=np.zeros(shape),
            parameters=parameters,
            drift=0 * parameters,
            information=np.zeros((*shape, self.n_coefficients, self.n_coefficients)),
            covariance=np.zeros((*shape, n_parameters, n_parameters)),
            rules=np.zeros((*shape, self.cells.counts.shape[-1]), dtype=np.int8),
        )

    def _moved(self, near: Point, t: Array, move: Array) -> Point:
        """A copy of `near` with starting parameters for t, which lies `move` beyond its own t."""
        # A short move follows the tangent of the best parameters. The tangent is not to be trusted
        # for a long move, nor at t = 0, where the information leaves σ² out.
        start = near.parameters + near.drift * move[..., None]
        is_far = (np.abs(move) > 0.7) | (near.t == 0)
        if is_far.any():
            start = np.where(is_far[..., None], self.carried(near, t), start)

        # The search writes into the copy, so each field needs its own array of the full shape.
        fields = []
        values = near._replace(t=t, parameters=self._admissible(start))
        for old, value in zip(near, values, strict=True):
            field = np.empty(move.shape + old.shape[near.t.ndim :], old.dtype)
            field[...] = value
            fields.append(field)
        return Point(*fields)

    def at(
        self,
        t: Real,
        near: Point,
        tolerance: float = _FOR_INFORMATION,
        rough: bool = False,
        leeway: float = 0.0,
    ) -> Point:
        """Maximise over the parameters at t, by Newton's method from the point `near`.

        A step that makes the fit worse is cut to a quarter. A `rough` point shows only about where
        the deviance lies, and which way it slopes.

        A last step that lowers the deviance by g leaves an error of the order of g in the slope.
        Where only the slope is wanted, `leeway` adds that share of the slope to the tolerance.
        """
        t = np.minimum(np.maximum(t, 0), self.highest)
        move = np.asarray(t - near.t)
        point = self._moved(near, t, move)
        # These are views of `point`, with one axis for the batch.
        flat = Point(*(each.reshape(-1, *each.shape[move.ndim :]) for each in point))

        # Only points whose t has changed need work. A NaN slope marks those not yet converged.
        stale = (move.ravel() != 0) | np.isinf(flat.deviance)
        flat.deviance[stale] = np.inf
        flat.slope[stale] = np.nan
        active = np.flatnonzero(stale & np.isfinite(flat.t + flat.parameters.sum(axis=1)))

        # The larger the sample, the less a given change in deviance moves the information.
        n_cells = self.cells.events.shape[-1]
        tolerance = 1e-3 + 1e-4 * n_cells if rough else min(tolerance * n_cells, _FOR_DEVIANCE)
        steps = np.zeros(flat.parameters.shape)
        for taken in range(_MAX_STEPS):
            if not len(active):
                break
            # On a flat likelihood, quadrature error keeps the steps from vanishing, so relax the
            # tolerance after 20 steps.
            enough = tolerance if taken < 20 else max(tolerance, _FOR_DEVIANCE)
            self._advance(flat, steps, active, enough, rough, leeway)
            active = active[np.isnan(flat.slope[active])]
        flat.deviance[np.isnan(flat.slope)] = np.nan
        return point

    def _advance(
        self,
        point: Point,
        steps: Array,
        active: Array,
        tolerance: float,
        rough: bool,
        leeway: float,
    ) -> None:
        """Try the `steps` of the `active` points, and update the points and the steps in place."""
        t = point.t[active]
        rules = point.rules[active]
        trial = self._admissible(point.parameters[active] + steps[active])
        samples = active % int(np.prod(self.shape))  # a sample may have points at several t
        found, of_coefficients = self._evaluate(samples, t, trial, rules.reshape(-1), rough)
        has_new_rules = (rules != point.rules[active]).any(axis=1)
        point.rules[active] = rules

        # A trial is accepted unless it is worse by more than the error of the quadrature.
        slack = 1e-8 * (1 + np.abs(found.llf)) + rough * tolerance
        better = -2 * found.llf <= point.deviance[active] + slack
        better &= np.isfinite(found.information.sum(axis=(1, 2)))
        if not better.all():
            steps[active[~better]] /= 4
            # If the quadrature failed at the starting values, shrink them towards zero.
            point.parameters[active[~better & np.isinf(point.deviance[active])]] /= 4
            self._reassess(point, active[~better & has_new_rules], rough)
            found = Marginal(*(each[better] for each in found))
            active = active[better]
            t = t[better]
            trial = trial[better]
            of_coefficients = of_coefficients[better]

        # Let s and I be the score and the information of the parameters, and m the information
        # between them and t. Newton's step is I⁻¹s, and it lowers the deviance by s′I⁻¹s. The best
        # parameters move with t at the rate −I⁻¹m.
        score = found.score[:, :-1]
        mixed = found.information[:, -1, :-1]
        inverse = self._inverse(found.information[:, :-1, :-1], score, trial)
        step = np.vecdot(inverse, score[:, None])
        gain = np.abs(np.vecdot(step, score))
        drift = -np.vecdot(inverse, mixed[:, None])

        # The step lowers the score in t by m′I⁻¹s. The profile's information on t is that for
        # known parameters, less m′I⁻¹m. The deviance is −2 times the log-likelihood.
        slope = -2 * (found.score[:, -1] - np.vecdot(mixed, step))
        curvature = 2 * (found.information[:, -1, -1] + np.vecdot(mixed, drift))
        done = gain < tolerance + leeway * np.abs(slope)

        # The last step is taken without evaluating the likelihood again.
        point.parameters[active] = self._admissible(trial + step * done[:, None])
        point.deviance[active] = -2 * found.llf - gain * done
        point.slope[active] = np.where(done, slope, np.nan)
        point.curvature[active] = curvature
        point.drift[active] = drift
        point.information[active] = of_coefficients
        point.covariance[active] = inverse
        if not done.all():
            steps[active] = self._limited(step, t, trial)

    def _reassess(self, point: Point, chosen: Array, rough: bool) -> None:
        """Compute the deviance of the `chosen` points again, by their present rules of quadrature.

        A coarser rule may have put it too low, and then no step would ever seem to improve on it.
        """
        chosen = chosen[np.isfinite(point.deviance[chosen])]
        if not len(chosen):
            return
        samples = chosen % int(np.prod(self.shape))
        rules = point.rules[chosen]
        found, _ = self._evaluate(
            samples, point.t[chosen], point.parameters[chosen], rules.reshape(-1), rough
        )
        point.rules[chosen] = rules
        point.deviance[chosen] = np.where(
            np.isnan(found.llf), point.deviance[chosen], -2 * found.llf
        )

    def follow(
        self, start: Point, tolerance: float, leeway: float = 0.0
    ) -> Callable[[Real], Point]:
        """A version of `at` that starts each call from its last result of the same shape."""
        last = {start.t.shape: start}

        def step(t: Real) -> Point:
            shape = np.broadcast_shapes(np.shape(t), start.t.shape)
            last[shape] = self.at(t, last.get(shape, start), tolerance, leeway=leeway)
            return last[shape]

        return step

    @cached_property
    def maximum(self) -> Point:
        """The maximum likelihood fit. Its t is `highest` if the likelihood still rises there."""
        is_large = self.shape == () and self.cells.counts.size >= _MANY_FAMILIES
        if is_large and (start := self._guessed_point()) is not None:
            # So many families give a sharp peak. A maximum near a bound is left to the survey.
            peak = self._climb(start)
            if 0 < peak.t < self.highest and peak.t**2 * peak.curvature > 50:
                return peak
        grid = self._extended_survey()

        # The deviance may have several minima: at either end, and wherever its slope turns upward.
        # `turns[i]` says that it falls before the point i and rises at it. To count the ends, it
        # is taken to fall before the first point, and to rise after the last.
        rises = grid.slope > -1e-9
        rises[1:] = grid.slope[1:] > 0
        edge = np.ones((1, *self.shape), dtype=bool)
        turns = np.concatenate([edge, ~rises]) & np.concatenate([rises, edge])

        # Each pass takes every sample's first remaining turn, and keeps the lowest minimum so far.
        has_failed = np.isnan(grid.slope).any(axis=0)
        best = None
        while best is None or turns.any():
            remains = turns.any(axis=0)
            turn = np.asarray(np.argmax(turns, axis=0))
            np.put_along_axis(turns, turn[None], False, axis=0)
            found = self._minimum_before(grid, turn, has_failed | ~remains)
            if best is not None:
                is_lower = found.deviance < best.deviance - 1e-13 * np.abs(best.deviance)
                both = Point(*map(np.stack, zip(best, found, strict=True)))
                found = both.pick(is_lower.astype(np.intp))
            best = found
        return best

    def _guessed_point(self) -> Point | None:
        """Starting values near the maximum of a single sample, if it has one."""
        return None

    def _climb(self, start: Point) -> Point:
        """The maximum that Newton's method reaches from `start`."""
        near = start

        def slope(t: Array) -> tuple[Array, Array]:
            nonlocal near
            near = self.at(t, near, _FOR_DEVIANCE, leeway=0.05)
            return near.slope, near.curvature

        t = newton_root(slope, start.t, 0.0, self.highest, 1e-4)
        return self.at(np.where(t < 1e-7, 0.0, t), near.unsettled())

    def _extended_survey(self) -> Point:
        """The survey, continued upwards while any sample's deviance is still falling."""
        grid = self._survey()
        while np.any((grid.slope[-1] < 0) & (grid.t[-1] < self.highest)):
            last = Point(*(each[-1:] for each in grid))
            further = self.at(last.t + np.where(last.slope < 0, 2.5, 0.0), last)
            grid = Point(*map(np.concatenate, zip(grid, further, strict=True)))
        return grid

    def _minimum_before(self, grid: Point, turn: Array, skipped: Array) -> Point:
        """The minimum between the points of the grid that are numbered `turn` − 1 and `turn`."""
        last = len(grid.t) - 1
        before, after = np.maximum(turn - 1, 0), np.minimum(turn, last)
        # Start from the lower of the two points, but not from t = 0, whose curvature is not known.
        is_after = pick(grid.deviance, after) < pick(grid.deviance, before)
        near = grid.pick(np.where(is_after | (before == 0), after, before))
        # A rough slope may have the wrong sign, so the search may go one point further each way.
        low = pick(grid.t, np.maximum(turn - 2, 0))
        high = pick(grid.t, np.minimum(turn + 1, last))
        high = np.where(high == grid.t[-1], self.highest, high)
        high = np.where(turn == 0, 0, high)  # a deviance that rises from t = 0 has a minimum there

        # The first guess is Newton's step if that lands between the two points, or else halfway.
        left, right = pick(grid.t, before), pick(grid.t, after)
        start = np.where(near.curvature > 0, near.t - near.slope / near.curvature, np.inf)
        start = np.where((start > left) & (start < right), start, (left + right) / 2)
        path = self.follow(near.unsettled(), _FOR_DEVIANCE, leeway=0.01)

        def slope(t: Array) -> tuple[Array, Array]:
            nonlocal near
            near = path(t)
            return near.slope, near.curvature

        # The curvature is exact, so the error that remains is about the square of the last step.
        t = newton_root(slope, np.where(skipped, np.nan, start), low, high, 1e-4)
        return self.at(t, near.unsettled())

    def extended(self, point: Point, t: Real) -> Array:
        """The deviance at t. Above `highest` it is extrapolated from `point`, as a rising line."""
        beyond = np.maximum(t - self.highest, 0)
        return np.asarray(point.deviance + np.maximum(point.slope, 0) * beyond)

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

    def _either_side(self, t: Array) -> Array:
        """Values just below and just above t, along the first axis, for central differences."""
        return np.asarray(t + along_first(np.array([-3e-3, 3e-3]), len(self.shape)))

    @cached_property
    def _neighbours(self) -> Point:
        return self.at(self._either_side(self.maximum.t), self.maximum)

    @cached_property
    def covariance(self) -> tuple[Array, Array]:
        """The variance of t, and the covariance matrix of the user's coefficients.

        On a bound the first is NaN, and the second takes σ as known.
        """
        near = self._neighbours
        inside = (self.centre > 0) & (self.centre < self.highest)
        # Central differences give the profile's curvature, and how the coefficients move with t.
        # That movement carries the uncertainty of t into their covariance. Unlike the derivatives
        # of a `Point`, differences keep their precision as σ nears 0.
        span = near.t[1] - near.t[0]
        variance = np.where(inside, 2 * span / (near.slope[1] - near.slope[0]), np.nan)
        drift = (near.parameters[1] - near.parameters[0]) / span[..., None]
        drift = drift * np.sqrt(np.where(inside, variance, 0))[..., None]
        joint = self.maximum.covariance + drift[..., None] * drift[..., None, :]
        to_user = self.cells.basis.to_user
        of_coefficients = joint[..., : self.n_coefficients, : self.n_coefficients]
        return variance, to_user @ of_coefficients @ to_user.T

    @cached_property
    def adjusted_maximum(self) -> Point:
        """The point at which the adjusted profile likelihood is highest."""
        near = self._neighbours
        last_t = np.array(np.nan)
        last_added_slope = np.array(np.nan)

        def slope(t: Array) -> tuple[Array, Array]:
            """The slope and the curvature of the adjusted deviance."""
            nonlocal near, last_t, last_added_slope
            near = self.at(self._either_side(t), near)
            span = near.t[1] - near.t[0]
            curvature = (near.slope[1] - near.slope[0]) / span
            plain_slope = near.slope[0] + curvature * (t - near.t[0])

            # The adjustment has no analytic derivatives. Its slope is a central difference, and
            # its curvature is the secant of that slope since the last call.
            added = self._adjustment(near)
            added_slope = (added[1] - added[0]) / span
            added_curvature = _secant(added_slope - last_added_slope, t - last_t)
            last_t = t
            last_added_slope = added_slope
            return plain_slope + added_slope, curvature + added_curvature

        t = newton_root(slope, self.maximum.t, 0.0, self.highest, 1e-4)
        return self.at(t, Point(*(each[0] for each in near)))

    def adjusted_variances(self) -> Array:
        """The variances of the user's coefficients at the adjusted maximum, for one sample."""
        information = self.adjusted_maximum.information
        to_user = self.cells.basis.to_user
        covariance = np.linalg.inv(information + 1e-13 * np.eye(len(to_user)))
        return np.asarray(np.vecdot(to_user @ covariance, to_user))


def _secant(rise: Array, run: Array) -> Array:
    """The slope rise/run, or 0 where it is not known."""
    return np.asarray(np.nan_to_num(rise / run, posinf=0, neginf=0))


class LatentCurve(RatioCurve):
    """The signed root of the likelihood ratio, or of the adjusted one (docs/methods.md, 10.2)."""

    def __init__(
        self, likelihood: LatentLikelihood, is_adjusted: bool, halved: bool = True
    ) -> None:
        self._likelihood = likelihood
        self._is_adjusted = is_adjusted
        best = likelihood.adjusted_maximum if is_adjusted else likelihood.maximum
        self._best = best
        # Adding 0 * deviance passes on the NaN of a failed fit.
        centre = np.where(best.t >= likelihood.highest, fisher.HIGHEST, best.t + 0 * best.deviance)

        def deviance() -> Callable[[Real], Array]:
            path = self._path(best)
            return lambda t: self._height(path(t), t)

        super().__init__(deviance, centre, self._height(best, centre), likelihood.scale, halved)
        if is_adjusted:
            self.estimate = likelihood.centre

    def _path(self, start: Point) -> Callable[[Real], Point]:
        tolerance = _FOR_INFORMATION if self._is_adjusted else _FOR_DEVIANCE
        return self._likelihood.follow(start, tolerance)

    def _added(self, point: Point) -> Array:
        return self._likelihood._adjustment(point) if self._is_adjusted else np.zeros(())

    def _height(self, point: Point, t: Real) -> Array:
        return np.asarray(self._likelihood.extended(point, t) + self._added(point))

    def invert(self, score: Real) -> Array:
        """Use Newton's method, from the limit that a quadratic deviance would have.

        That approximation fails at ρ = 1, where the bracketing search takes over.
        """
        if np.any(self.centre == fisher.HIGHEST) or not np.isfinite(score).all():
            return super().invert(score)
        best = self._best
        score, centre = np.broadcast_arrays(score, self.centre)
        last_t = best.t
        last_added = self._added(best)

        def excess(t: Array, point: Point) -> tuple[Array, Array]:
            """The signed root at t plus the score, which is 0 at the limit, and its slope."""
            nonlocal last_t, last_added
            added = self._added(point)
            added_slope = _secant(added - last_added, t - last_t)
            last_t = t
            last_added = added
            # The square of the root is the rise in deviance, so its slope is deviance′/(2·root).
            rise = self._likelihood.extended(point, t) + added - self._least
            root = np.sign(t - centre) * np.sqrt(np.maximum(rise, 0))
            return score + root, np.where(root == 0, 0, (point.slope + added_slope) / (2 * root))

        # A quadratic deviance gives t the standard error √(2/curvature). On the bound there is no
        # curvature, and a typical one stands in. A positive score asks for a lower limit.
        se = np.fmin(np.sqrt(2 / np.where(centre > 0, best.curvature, 12)), 1)
        low = np.where(score > 0, 0, centre)
        high = np.where(score < 0, fisher.HIGHEST, centre)
        start = np.clip(centre - score * se, low, high)

        # The first step only improves the start, so it need not wait for the parameters to settle.
        first = self._likelihood.at(start, best, leeway=1e-4)
        value, slope = excess(start, first)
        step = np.divide(value, slope)
        start = np.where(np.abs(step) < np.abs(start - centre) / 2, start - step, start)

        # That point was rough, so the next secant starts again from the maximum.
        last_t = best.t
        last_added = self._added(best)
        path = self._path(first.unsettled())
        return newton_root(lambda t: excess(t, path(t)), start, low, high, 1e-5)
