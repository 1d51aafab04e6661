"""The designs of a binary outcome on the scale of its 0/1 values."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from iccstats._designs.adjusted.design import Adjusted
from iccstats._designs.base import ErrorShares, Estimate, Sampling
from iccstats._designs.binary.tally import Tally, families_of
from iccstats._designs.families import Families
from iccstats._designs.influence import pivot_changes
from iccstats._designs.linear.design import Linear
from iccstats._designs.linear.pivot import bhargava
from iccstats._designs.one_way.design import OneWay
from iccstats._numerics import fisher
from iccstats._numerics.robust import RobustCurve
from iccstats._numerics.solve import find_root
from iccstats._typing import Array, Real


def draw_shares(rho: float, prevalence: float, n_groups: int, how: Sampling) -> Array:
    """The chance of an event in each family, from the beta distribution that gives this ρ."""
    if rho < 0 or how.noise is not None:
        raise ValueError(
            "On the observed scale, 0/1 outcomes are drawn from a beta-binomial model, which takes "
            f"no distribution, no pairing and no negative rho; got rho={rho:.4g}."
        )
    if rho == 0:
        return np.full((how.n, n_groups), prevalence)
    weight = 1 / rho - 1
    return how.rng.beta(weight * prevalence, weight * (1 - prevalence), (how.n, n_groups))


@dataclass(frozen=True, eq=False)
class Observed(Linear):
    """The correlation of 0/1 values, as in "Binary outcomes" in docs/methods.md.

    The spread of such values within a family follows from its mean. The usual pooled variance
    therefore lets a few huge families speak for all, and can put ρ far too high. Here each family's
    own variance has the weight (p − 1)/(1 + (p − 1)ρ), which levels off as its size p grows.
    """

    models_events: ClassVar[bool] = True

    @property
    def default_method(self) -> str:
        return "robust"

    def _kinds(self) -> tuple[Families, Array]:
        """The families, and how many there are like each."""
        assert self.families is not None
        return self.families, np.ones(())

    def _weighted(self, t: Real) -> ErrorShares:
        families, counts = self._kinds()
        spare, rho = np.maximum(families.sizes - 1, 0), fisher.to_rho(np.maximum(t, 0), self.scale)
        damping = 1 / (1 + spare * rho[..., None])
        return ErrorShares(damping * families.within, damping * spare, counts)

    def _reweighting(self, t: Real) -> Array:
        """The weighted variance within families at t, over the usual pooled one."""
        return np.nan_to_num(self._weighted(t).variance / self._weighted(0.0).variance, nan=1.0)

    @cached_property
    def _t(self) -> Array:
        """The root of F(ρ) = 1, with the weighted variance in the denominator."""
        pivot = self.pivot()
        usual = pivot.solve(0.0)
        unchanged = self.statistics.balanced | (usual <= 0) | self.is_perfect
        highest = np.where(unchanged, 0.0, fisher.HIGHEST)
        root = find_root(lambda t: np.log(self._reweighting(t)) - pivot.log_f(t), 0.0, highest)
        return np.where(unchanged, usual, root)

    def estimate(self) -> Estimate:
        found, factor = bhargava(self.statistics, self._t), self._reweighting(self._t)
        return found._replace(
            variance=factor * found.variance, var_within=factor * found.var_within
        )

    def error_terms(self) -> list[tuple[Array, Array]]:
        return [(self.estimate().var_within, self.statistics.df_within)]

    def error_shares(self) -> ErrorShares:
        return self._weighted(self._t)

    def robust(self) -> RobustCurve:
        """The usual robust curve, widened to hold the estimate. Reweighting it loses coverage."""
        families, counts = self._kinds()
        changes = pivot_changes(families, self.robust_odds(), counts)
        if self.is_adjusted:  # the residuals of a perfect fit are rounding noise
            changes = np.where(self.is_perfect[..., None], np.nan, changes)
        curve = RobustCurve(self.pivot(), changes, counts * (families.sizes > 0))
        curve.estimate = self._t
        return curve


@dataclass(frozen=True, eq=False)
class ZeroOne(Observed, OneWay):
    """Families of zeros and ones. A `tally` stands in where the families are not known.

    `prevalence` is the share of ones in samples that are drawn, and `n_mixed` the number of
    families that hold both values, if that is known.
    """

    prevalence: float
    tally: Tally | None = None
    n_mixed: int | None = None

    @property
    def has_influences(self) -> bool:
        return True

    def _kinds(self) -> tuple[Families, Array]:
        if self.families is not None or self.tally is None:
            return super()._kinds()
        return families_of(self.tally.events, self.tally.trials), self.tally.counts

    def draw(self, rho: float, variance: float, how: Sampling) -> Self:
        sizes = self.statistics.each_size() if how.sizes is None else how.sizes
        chances = draw_shares(rho, self.prevalence, sizes.shape[-1], how)
        families = families_of(how.rng.binomial(sizes, chances), sizes)
        return replace(self, statistics=families.tabulate(), families=families, tally=None)


@dataclass(frozen=True, eq=False, kw_only=True)
class AdjustedZeroOne(Observed, Adjusted):
    """Zeros and ones whose mean is linear in covariates. Samples are drawn without their effect."""

    prevalence: float
    n_mixed: int | None = None

    def draw(self, rho: float, variance: float, how: Sampling) -> Self:
        covariates = self.kept_covariates()
        chances = draw_shares(rho, self.prevalence, len(covariates.sizes), how)[:, covariates.codes]
        statistics, families = covariates.analyse(1.0 * how.rng.binomial(1, chances), True)
        return replace(self, statistics=statistics, families=families)
