"""The generalised pivots of three levels.

The ratio of the inner groups' χ² to the members' fixes the inner variance. Given that ratio, the
chance that ρ lies above a value is a tail of F for the outer groups.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from iccstats._designs.nested.layers import Given, Layers
from iccstats._designs.nested.surface import Surface
from iccstats._numerics.generalized import MixtureCurve, ratio_grid
from iccstats._numerics.solve import find_root
from iccstats._numerics.tails import f_log_tails
from iccstats._typing import Array, Real

_TINY = 1e-300


def _solve(layers: Layers, target: Array) -> Array:
    """The inner variance ratio at which `inner_ss` equals `target`, with a floor of 0.

    It is given as x = log(1 + largest size × ratio).
    """
    largest = layers.sizes[-1]

    def excess(x: Array) -> Array:
        found = layers.inner_ss(layers.given(np.expm1(x) / largest))
        return np.asarray(np.log(target / np.maximum(found, _TINY)))

    # The sum of squares falls no faster than if all inner groups had the largest size, which gives
    # a lower bracket.
    low = np.maximum(-excess(np.zeros(layers.within_ss.shape)), 0)
    high = low + np.where(low > 0, np.log(largest) + 15, 0.0)
    return find_root(excess, low, high, 1e-7)


class _Exact:
    """The inner ratio at each node, where `inner_ss` meets its target, and what follows from it.

    `cost` is as in `MixtureCurve`.
    """

    def __init__(self, layers: Layers, targets: Array) -> None:
        self._layers = layers
        self.inner = np.expm1(_solve(layers, targets)) / layers.sizes[-1]
        self._given = layers.given(self.inner)
        self._inner_ss = layers.inner_ss(self._given)
        self.cost = self._given.means.shape[-2] * len(layers.starts)

    def weights(self, node: int) -> Array:
        """The outer groups' precisions at one node."""
        return np.asarray(self._given.weights[node])

    def outer_ss(self, outer: Real, nodes: slice) -> Array:
        """The outer groups' sum of squares at this outer variance ratio, for these nodes."""
        given = Given(*(each[nodes] for each in self._given))
        return np.asarray(self._layers.between_ss(given, outer) - self._inner_ss[nodes])


class _Interpolated:
    """The same as `_Exact`, from a `Surface`. Both levels share it, as they have the same nodes."""

    cost = 50

    def __init__(self, layers: Layers, targets: Array) -> None:
        surfaces = vars(layers).setdefault("_surfaces", {})
        if (ends := (targets[0], targets[-1])) not in surfaces:
            high, low = _solve(layers, np.array(ends))
            surfaces[ends] = Surface(layers, max(low - 1e-4, 0), high + 1e-4)
        self._layers = layers
        largest = layers.sizes[-1]
        self._surface: Surface = surfaces[ends]
        x = find_root(
            lambda x: targets - self._surface.inner_ss(np.expm1(x) / largest),
            self._surface.low,
            self._surface.high,
        )
        self.inner = np.expm1(x) / largest

    def weights(self, node: int) -> Array:
        return self._layers.given(self.inner[node]).weights

    def outer_ss(self, outer: Real, nodes: slice) -> Array:
        return self._surface.outer_ss(self.inner[nodes], outer)


class NestedCurve(MixtureCurve):
    """The generalised confidence curve of the outer ρ (docs/methods.md, "Three levels").

    `df` holds the degrees of freedom that the three sums of squares are worth, in the order of
    `Layers.df`. Each sum is then a χ² on those, times the ratio of its own to them.
    """

    def __init__(self, layers: Layers, scale: Array, df: Sequence[Array]) -> None:
        self.lowest = 0.0
        self._layers = layers
        self._df = df_error, df_inner, df_outer = df
        of_error, of_inner, of_outer = np.array(np.broadcast_arrays(*map(np.divide, layers.df, df)))
        self._inner_unit = layers.within_ss * of_inner / of_error
        shape = layers.within_ss.shape
        # The integrand has a step where a variance reaches 0. More inner groups per outer
        # group make it sharper, so the grid must be finer.
        fineness = np.clip(0.7 * np.sqrt(df_outer / df_inner), 0.04, 0.15)
        spread = np.sqrt(2 / df_inner + 2 / df_error)
        self._grid = ratio_grid(df_inner, df_error, len(shape), fineness * spread)

        # A node is a value of χ²(inner)/χ²(error). The error variance cancels from that ratio, so
        # the inner variance ratio is the one at which `inner_ss` is that multiple of `within_ss`.
        targets = self._grid.ratios * self._inner_unit
        self._sums = (_Interpolated if layers.is_large else _Exact)(layers, targets)
        self._inner = self._sums.inner

        # The sum of the two χ² is independent of their ratio, and so is the denominator of an F for
        # the outer groups. That F is their sum of squares over this unit.
        df_pooled = df_error + df_inner
        outer_unit = layers.within_ss * of_outer / of_error
        self._unit = outer_unit * (1 + self._grid.ratios) * df_outer / df_pooled

        weights = np.exp(self._grid.log_weights)
        likeliest = int(np.argmax(weights.reshape(len(weights), -1).sum(axis=1)))
        guess = np.log1p(scale * self._guess_odds(likeliest))
        f_df = (df_outer, df_pooled)
        super().__init__(self._at, len(self._inner), f_df, scale, guess, self._sums.cost)

    def inner_ratio(self, draws: Array) -> Array:
        """For one sample, the inner variance ratio at each draw of χ²(inner)/χ²(error)."""
        logs = np.interp(np.log(draws), np.log(self._grid.ratios), np.log1p(self._inner))
        return np.asarray(np.expm1(logs))

    def _log_f(self, outer: Real, nodes: slice) -> Array:
        """The outer groups' log F at this outer variance ratio, for these quadrature nodes."""
        outer_ss = self._sums.outer_ss(outer, nodes)
        return np.asarray(np.log(np.maximum(outer_ss, _TINY) / self._unit[nodes]))

    def _rough_outer(self, node: int) -> Array:
        """A moment estimate of the outer variance ratio at one node, to start searches from."""
        # At an outer ratio of 0, F expects about 1 + mean precision × the true ratio.
        excess = np.expm1(self._log_f(0.0, slice(node, node + 1))[0])
        return np.asarray(np.maximum(excess, 0) / self._sums.weights(node).mean(axis=-1))

    def _guess_odds(self, node: int) -> Array:
        return np.asarray(self._rough_outer(node) / (1 + self._inner[node]))

    def _at(self, t: Array, nodes: slice) -> tuple[Array, Array]:
        """The terms of the mixture at t: log F and the log weight of each node."""
        outer = np.expm1(t) / self.scale * (1 + self._inner[nodes])
        return self._log_f(outer, nodes), self._grid.log_weights[nodes]

    def p_value(self, score: Array, t: Real, alternative: str) -> Array:
        """The p-value. As ρ cannot be negative, there is never evidence that it is below 0."""
        floor = -np.inf if alternative == "greater" else np.where(t <= 0, 0, -np.inf)
        return super().p_value(np.maximum(score, floor), t, alternative)


class _SplitCurve(NestedCurve):
    """A curve for which the inner variance alone settles the answer on one side of an edge."""

    def _terms_beside(
        self, odds: Array, log_f: Array, nodes: slice, side: int
    ) -> tuple[Array, Array]:
        """The terms of the mixture, where `log_f` holds above (`side` 1) or below (−1) the edge.

        Where the χ² ratio is exp(`edge`), the inner variance ratio equals `odds`. The other side
        has an exact probability, and enters as one extra term with an F of ∞ or 0.
        """
        layers = self._layers
        grid = self._grid
        df_error, df_inner, _ = self._df
        axis = -1 - len(self.shape)  # that of the nodes
        edge = np.log(np.maximum(layers.inner_ss(layers.given(odds)) / self._inner_unit, _TINY))
        tails = f_log_tails(edge + np.log(df_error / df_inner), df_inner, df_error)
        log_settled, log_open = tails[::side]
        # Keep the part of each node's cell that lies on this side, and rescale the weights to the
        # exact probability of that region.
        beyond = np.clip(side * (np.log(grid.ratios) - edge) / grid.step + 0.5, _TINY, 1)
        weights = grid.log_weights + np.log(beyond)
        weights += log_open - special.logsumexp(weights, axis=axis, keepdims=True)
        weights = weights[(..., nodes, *[slice(None)] * len(self.shape))]
        if nodes.start:  # the extra term goes with the first run of nodes only
            return log_f, weights
        extreme_f = np.full(log_settled.shape, side * np.inf)
        return np.concatenate([extreme_f, log_f], axis), np.concatenate(
            [log_settled, weights], axis
        )


class InnerCurve(_SplitCurve):
    """The generalised confidence curve of the inner ρ, whose numerator holds both variances."""

    def __init__(self, layers: Layers, scale: Array, df: Sequence[Array]) -> None:
        super().__init__(layers, scale, df)
        # If both variances are 0, the probability that the pivot is 0 is a product p of two
        # p-values, which is too small to be one itself. Cap the score at Fisher's combination,
        # p(1 − log p).
        log_product = special.log_ndtr(-super().score(0.0))
        log_combined = log_product + np.log1p(-log_product)
        self._ceiling = np.maximum(-special.ndtri_exp(log_combined), 0)

    def _guess_odds(self, node: int) -> Array:
        return np.asarray(self._rough_outer(node) + self._inner[node])

    def _at(self, t: Array, nodes: slice) -> tuple[Array, Array]:
        # The odds are inner + outer, so the outer ratio is what each node's inner one leaves.
        odds = np.expm1(t) / self.scale
        log_f = self._log_f(np.maximum(odds - self._inner[nodes], 0), nodes)
        return self._terms_beside(odds, log_f, nodes, side=1)

    def score(self, t: Real) -> Array:
        return np.asarray(np.minimum(super().score(t), self._ceiling))


class ShareCurve(_SplitCurve):
    """The generalised confidence curve of the inner level's own share of the variance."""

    def __init__(self, layers: Layers, scale: Array, df: Sequence[Array]) -> None:
        super().__init__(layers, scale, df)
        # This share falls as the outer variance rises, so it takes the reciprocal of the outer F.
        self._f_df = self._f_df[::-1]

    def _guess_odds(self, node: int) -> Array:
        return np.asarray(self._inner[node] / (1 + self._rough_outer(node)))

    def _at(self, t: Array, nodes: slice) -> tuple[Array, Array]:
        # The odds are inner / (1 + outer), which gives the outer ratio at each node.
        odds = np.expm1(t) / self.scale
        outer = np.maximum(self._inner[nodes] / np.maximum(odds, 1e-12) - 1, 0)
        return self._terms_beside(odds, -self._log_f(outer, nodes), nodes, side=-1)
