"""The REML likelihood of three levels (docs/methods.md, 11.1), its maximum and its profiles."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from iccstats._designs.base import Coefficients
from iccstats._designs.nested.layers import Layers, residual, slopes
from iccstats._numerics.solve import minimize
from iccstats._typing import Array, Real


class Maximum(NamedTuple):
    """The REML estimates of both variances, as ratios to the error variance, and the deviance."""

    inner: Array
    outer: Array
    deviance: Array


class Restricted:
    """The restricted (REML) likelihood of three levels.

    Each variance ratio is searched as x = log(1 + largest group size × ratio), like t in `fisher`.
    """

    def __init__(self, layers: Layers) -> None:
        self.layers = layers
        self.shape = layers.within_ss.shape
        self._inner_scale = layers.sizes[-1]
        self._outer_scale = layers.largest_outer
        # Bound the search well above the ratio that one level would have if it alone caused all the
        # variation between groups.
        between = layers.between_ss(layers.given(np.zeros(self.shape)), 0.0)
        self._max_ratio = 100 * (1 + between / layers.within_ss) * layers.df[0] / min(layers.df[1:])

    def _in_turn(self, function: Callable[..., Array]) -> Callable[..., Array]:
        """The same function of arrays, which on a large design takes one element at a time."""
        return np.vectorize(function, otypes=[float]) if self.layers.is_large else function

    def _deviance(self, inner: Array, outer: Array) -> Array:
        layers = self.layers

        def deviance(inner: Array, outer: Array) -> Array:
            return layers.deviance(layers.given(inner), outer)

        return self._in_turn(deviance)(inner, outer)

    def _least_over_outer(self, inner: Real) -> tuple[Array, Array]:
        """The best outer ratio at this inner ratio, and the deviance there."""
        given = self.layers.given(inner)
        scale = self._outer_scale
        x, least = minimize(
            self._in_turn(lambda x: self.layers.deviance(given, np.expm1(x) / scale)),
            np.zeros(np.shape(inner)),
            np.log1p(scale * self._max_ratio),
            cells=12,
            tolerance=1e-8,
        )
        return np.expm1(x) / scale, least

    @cached_property
    def maximum(self) -> Maximum:
        """The REML estimate, by a search over the inner ratio with the outer one profiled out."""
        scale = self._inner_scale
        x, least = minimize(
            self._in_turn(lambda x: self._least_over_outer(np.expm1(x) / scale)[1]),
            0.0,
            np.log1p(scale * self._max_ratio),
            cells=12,
            tolerance=1e-8,
        )
        inner = np.asarray(np.expm1(x) / scale)
        return Maximum(inner, self._least_over_outer(inner)[0], least)

    def outer_profile(self, odds: Real) -> Array:
        """The profile deviance of the outer ρ, whose odds are outer / (1 + inner)."""

        def deviance(x: Array) -> Array:
            inner = np.expm1(x) / self._inner_scale
            return self._deviance(inner, odds * (1 + inner))

        top = np.log1p(self._inner_scale * self._max_ratio)
        return minimize(deviance, np.zeros(np.shape(odds)), top, cells=12)[1]

    def inner_profile(self, odds: Real) -> Array:
        """The profile deviance of the inner ρ, whose odds are inner + outer."""

        def deviance(x: Array) -> Array:
            inner = np.expm1(x) / self._inner_scale
            return self._deviance(inner, np.maximum(odds - inner, 0))

        top = np.log1p(self._inner_scale * odds) + np.zeros(self.shape)
        return minimize(deviance, 0.0, top, cells=12, tolerance=1e-9)[1]

    def share_profile(self, odds: Real) -> Array:
        """The profile deviance of the inner level's share, whose odds are inner / (1 + outer)."""

        def deviance(x: Array) -> Array:
            outer = np.expm1(x) / self._outer_scale
            return self._deviance(odds * (1 + outer), outer)

        top = np.log1p(self._outer_scale * self._max_ratio)
        return minimize(deviance, np.zeros(np.shape(odds)), top, cells=12)[1]

    @cached_property
    def _products(self) -> Array:
        return self.layers.products(self.layers.given(self.maximum.inner), self.maximum.outer)

    @cached_property
    def error_variance(self) -> Array:
        """The REML estimate of the error variance, which is that within inner groups."""
        layers = self.layers
        return np.asarray(
            (layers.within_ss + residual(self._products, sum(layers.ranks))) / sum(layers.df)
        )

    def regression(self, to_user: Array) -> Coefficients:
        """The generalised least squares coefficients of one sample, for the user's columns.

        Their degrees of freedom are Satterthwaite's (docs/methods.md, 6.4), with the two variance
        ratios in place of t.
        """
        layers = self.layers
        inner, outer, _ = self.maximum

        # Differences over a 3 × 3 grid of both ratios give the derivatives, in units of a step.
        offsets = 2e-3 * np.array([-1.0, 0.0, 1.0])
        inners = inner + (inner + 1 / self._inner_scale) * offsets
        given = layers.given(inners[:, None])
        outers = outer + (outer + 1 / given.weights.max()) * offsets
        products = layers.products(given, outers)
        log_det = layers.log_det(given, outers, products)

        # The coefficients' variances over the error's come from (X′V⁻¹X)⁻¹. The columns' scales can
        # differ vastly, so it is inverted with a diagonal near 1.
        design = products[..., :-1, :-1]
        units = np.sqrt(np.diag(design[1, 1]))
        inverse = np.linalg.inv(design / units / units[:, None])
        variances = np.vecdot(to_user / units @ inverse, to_user / units)
        return Coefficients(
            to_user @ slopes(products[1, 1], len(units)),
            np.sqrt(self.error_variance * variances[1, 1]),
            _satterthwaite_df(variances, log_det, sum(layers.df)),
        )


def _gradient(grid: Array) -> Array:
    """The first derivatives at the centre of a 3 × 3 grid, by central differences."""
    return np.array([(grid[2, 1] - grid[0, 1]) / 2, (grid[1, 2] - grid[1, 0]) / 2])


def _hessian(grid: Array) -> Array:
    """The second derivatives at the centre of a 3 × 3 grid, by central differences."""
    in_first, in_second = np.diff([grid[:, 1], grid[1]], 2)[:, 0]
    in_both = (grid[2, 2] - grid[2, 0] - grid[0, 2] + grid[0, 0]) / 4
    return np.array([[in_first, in_both], [in_both, in_second]])


def _satterthwaite_df(variances: Array, log_det: Array, df: float) -> Array:
    """The df of each coefficient, from its variance and `log_det` on a grid of the two ratios."""
    # With K = ZZ′ for each level, the slopes of `log_det` are tr(PK) and its second derivatives
    # are −tr(PKPK). These give the expected information (docs/methods.md, 6.3).
    traces = _gradient(log_det)
    information = (-_hessian(log_det) - np.outer(traces, traces) / df) / 2

    # At known ratios, the log of the estimated error variance has the variance 2/df, and it moves
    # with the ratios at the rate −tr(PK)/df. The delta method then gives the variance of the log of
    # a coefficient's estimated variance, and Satterthwaite's df are 2 over that.
    growth = _gradient(np.log(variances)) - traces[:, None] / df
    spread = 2 / df + np.vecdot(growth.T, np.linalg.solve(information, growth).T)
    return np.asarray(np.clip(2 / spread, 1, df))


def restricted(layers: Layers) -> Restricted:
    """The REML likelihood, cached on the statistics so that both levels share one maximisation."""
    if "_restricted" not in vars(layers):
        vars(layers)["_restricted"] = Restricted(layers)
    return vars(layers)["_restricted"]  # type: ignore[no-any-return]
