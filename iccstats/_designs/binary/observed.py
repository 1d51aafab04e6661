"""The designs of a binary outcome on the scale of its 0/1 values."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from iccstats._designs.adjusted.design import Adjusted
from iccstats._designs.base import Sampling
from iccstats._designs.binary.tally import Tally, families_of
from iccstats._designs.influence import pivot_changes
from iccstats._designs.one_way.design import OneWay
from iccstats._numerics.robust import RobustCurve
from iccstats._typing import Array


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
class ZeroOne(OneWay):
    """Families of zeros and ones. A `tally` stands in where the families are not known.

    `prevalence` is the share of ones in samples that are drawn, and `n_mixed` the number of
    families that hold both values, if that is known.
    """

    prevalence: float
    tally: Tally | None = None
    n_mixed: int | None = None

    is_binary: ClassVar[bool] = True

    @property
    def default_method(self) -> str:
        return "robust"

    @property
    def has_influences(self) -> bool:
        return True

    def robust(self) -> RobustCurve:
        if self.families is not None or self.tally is None:
            return super().robust()
        kinds, counts = families_of(self.tally.events, self.tally.trials), self.tally.counts
        return RobustCurve(self.pivot(), pivot_changes(kinds, self.robust_odds(), counts), counts)

    def draw(self, rho: float, variance: float, how: Sampling) -> Self:
        sizes = self.statistics.each_size() if how.sizes is None else how.sizes
        chances = draw_shares(rho, self.prevalence, sizes.shape[-1], how)
        families = families_of(how.rng.binomial(sizes, chances), sizes)
        return replace(self, statistics=families.tabulate(), families=families, tally=None)


@dataclass(frozen=True, eq=False, kw_only=True)
class AdjustedZeroOne(Adjusted):
    """Zeros and ones whose mean is linear in covariates. Samples are drawn without their effect."""

    prevalence: float
    n_mixed: int | None = None

    is_binary: ClassVar[bool] = True

    @property
    def default_method(self) -> str:
        return "robust"

    def draw(self, rho: float, variance: float, how: Sampling) -> Self:
        covariates = self.kept_covariates()
        chances = draw_shares(rho, self.prevalence, len(covariates.sizes), how)[:, covariates.codes]
        statistics, families = covariates.analyse(1.0 * how.rng.binomial(1, chances), True)
        return replace(self, statistics=statistics, families=families)
