"""Family means and sizes, without the members."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from iccstats._designs.base import Estimate, Sampling, TooFewError
from iccstats._designs.linear.likelihood import LinearLikelihood
from iccstats._designs.linear.statistics import SizeTable
from iccstats._designs.one_way.design import OneMean, OneWay
from iccstats._designs.resizing import repeat_sizes
from iccstats._numerics import fisher
from iccstats._numerics.curves import FCurve
from iccstats._typing import Array, Real


@dataclass(frozen=True, eq=False)
class MeansOnly(OneMean):
    """Nothing is known about the variation within families; `within_ss` is zero."""

    refusal_reason: ClassVar[str] = "only the group means are known"
    has_means_only: ClassVar[bool] = True

    @property
    def has_pivot(self) -> bool:
        """Whether an F pivot exists, which takes two sizes that both recur."""
        counts = self.statistics.counts
        return counts.shape[-1] == 2 and bool(counts.min() >= 2)

    @property
    def default_method(self) -> str:
        return "exact" if self.has_pivot else "profile"

    def obstacle(self, method: str) -> str | None:
        if method == "exact" and not self.has_pivot:
            return (
                "group means alone have an exact pivot only for two sizes of two or more groups "
                "each"
            )
        return None

    def caution(self, method: str) -> str | None:
        text = "has no exact pivot; the profile likelihood of its group means stands in for one"
        return None if self.has_pivot else text

    def pivot(self) -> FCurve:
        return TwoSizeCurve(self.statistics)

    def likelihood(self, reml: bool = True, nonnegative: bool = False) -> LinearLikelihood:
        """The restricted likelihood of the means."""
        return LinearLikelihood(self.statistics, reml, means_only=True, nonnegative=nonnegative)

    def estimate(self) -> Estimate:
        """The root of the pivot, or else the REML estimate. On a bound it has no standard error."""
        t = self.pivot().solve(0.0) if self.has_pivot else self.likelihood().maximize()
        found = self.likelihood().estimate(t)
        inside = (found.rho > self.lower_bound) & (found.rho < 1)
        return found._replace(se=np.where(inside, found.se, np.nan))

    def draw(self, rho: float, variance: float, how: Sampling) -> Self:
        drawn = super().draw(rho, variance, how)
        return replace(drawn, statistics=replace(drawn.statistics, within_ss=np.zeros(how.n)))

    def resized(self, n_groups: int) -> Self:
        blank = OneWay.blank(repeat_sizes(self.statistics.each_size(), n_groups))
        if n_groups < 3 or blank.statistics.balanced:
            raise TooFewError(
                "Family means alone need three or more families, of at least two sizes, which "
                f"{n_groups} families like the pilot's do not give. Raise n_groups."
            )
        return type(self)(blank.statistics)


class TwoSizeCurve(FCurve):
    """The ratio of the mean squares of family means of two sizes (Bhargava 1946, section 6)."""

    def __init__(self, table: SizeTable) -> None:
        mean_squares = table.sizes * table.squares / (table.counts - 1)
        self._log_ratio = np.log(mean_squares[..., 1] / mean_squares[..., 0])
        self._fraction = table.fractions[..., 0]
        self.scale = table.largest
        self.shape = np.shape(table.within_ss)
        self.df = (table.counts[..., 1] - 1, table.counts[..., 0] - 1)

    def log_f(self, t: Real) -> Array:
        """The log of the statistic."""
        # Each mean square is divided by its inflation. This is that of the smaller size, which is
        # 1 − fraction + fraction·exp(t), over that of the larger, which is exp(t).
        inflation_ratio = self._fraction + (1 - self._fraction) * np.exp(-t)
        return np.asarray(self._log_ratio + np.log(inflation_ratio))

    def solve(self, log_f: Real) -> Array:
        """The inverse of `log_f`, or the end of the range where there is none."""
        excess = np.maximum(np.exp(log_f - self._log_ratio) - self._fraction, 0)
        t = np.log((1 - self._fraction) / excess)
        return np.asarray(np.clip(t, fisher.LOWEST, fisher.HIGHEST))
