"""A bias with its two limits: as differences, as ratios, or along a line."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from iccstats._numerics.agreement import Differences
from iccstats._results.interval import Interval
from iccstats._storage import Record
from iccstats._typing import Array


@dataclass(frozen=True, kw_only=True)
class Widening(Record):
    """The conventional intervals, with the `method` and `title` of a limit's, before the jackknife.

    `subject` is the label of a subject who has over half of the jackknife's variance.
    """

    bias: tuple[float, float]
    lower: tuple[float, float]
    upper: tuple[float, float]
    method: str
    title: str
    has_clusters: bool
    subject: str | None


@dataclass(frozen=True, kw_only=True)
class Band(Record):
    """The `bias` and the `lower` and `upper` limits of agreement, each with its interval."""

    bias: Interval
    lower: Interval
    upper: Interval
    has_heavy_tails: bool | None = field(repr=False)
    widening: Widening | None = field(repr=False)

    @property
    def figures(self) -> Array:
        """A row for the bias and for each limit, with its estimate and its confidence limits."""
        return np.array([[each.estimate, *each] for each in (self.bias, self.lower, self.upper)])

    def mapped(self, change: Callable[[Interval], Interval]) -> "Band":
        """A copy with each of the three intervals changed."""
        bias, lower, upper = map(change, (self.bias, self.lower, self.upper))
        return replace(self, bias=bias, lower=lower, upper=upper)


@dataclass(frozen=True, kw_only=True)
class Line(Record):
    """The least-squares line of the subjects' differences on their means: equation (9.7).

    `band` holds at the `centre` of those means, whose sum of squares is `level_ss`. `variance` and
    `within` are those of the residuals, as in `Differences`.
    """

    slope: float
    centre: float
    level_ss: float
    n: int
    variance: float
    within: tuple[tuple[float, float], ...]
    band: Band

    @property
    def intercept(self) -> float:
        """The bias at a level of 0."""
        return self.band.bias.estimate - self.slope * self.centre

    @property
    def reach(self) -> float:
        """How far a limit lies from the line."""
        return self.band.upper.estimate - self.band.bias.estimate

    def at(self, levels: Array, level: float) -> Array:
        """The band's `figures` at each of the levels, along a last axis."""
        band, widening = self.band, self.band.widening
        alpha = band.bias.alpha
        leverages = 1 / self.n + (levels - self.centre) ** 2 / self.level_ss
        found = Differences(self.n, 0, self.variance, self.within, n_fitted=2)
        is_exact = (widening or band.upper).method == "noncentral-t"
        near, far = found.limit_ends(level, alpha, is_exact, leverages)
        central_margin = band.bias.high - band.bias.estimate
        margin = central_margin * np.sqrt(self.n * leverages)
        ends = np.array([[-margin, margin], [-far, -near], [near, far]])
        offsets = np.array([0, -self.reach, self.reach])[:, None, None]
        if widening:
            # The slope's error is independent of the widened one at the centre.
            of_slope = np.sqrt(np.maximum(margin**2 - central_margin**2, 0))
            central = band.figures[:, 1:] - band.figures[:, :1]
            widened = np.hypot(central[..., None], of_slope)
            ends[:, 0] = np.minimum(ends[:, 0], offsets[:, 0] - widened[:, 0])
            ends[:, 1] = np.maximum(ends[:, 1], offsets[:, 0] + widened[:, 1])
        figures = np.concatenate([np.broadcast_to(offsets, (3, 1, len(levels))), ends], axis=1)
        return np.asarray(figures + self.intercept + self.slope * levels)
