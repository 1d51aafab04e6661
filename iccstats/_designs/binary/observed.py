"""The designs of a binary outcome on the scale of its 0/1 values."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from iccstats._designs.abilities import ErrorShares
from iccstats._designs.adjusted.design import Adjusted
from iccstats._designs.base import Estimate, Sampling, SimulatedSample
from iccstats._designs.binary.events import ZerosAndOnes, event_sample
from iccstats._designs.binary.tally import Tally, families_of
from iccstats._designs.families import Families
from iccstats._designs.linear.design import WithMembers
from iccstats._designs.linear.pivot import bhargava
from iccstats._designs.one_way.design import OneWay
from iccstats._notes import AssumptionWarning, Note
from iccstats._numerics import fisher
from iccstats._numerics.robust import RobustCurve
from iccstats._numerics.solve import find_root
from iccstats._typing import Array, Real


def draw_shares(rho: float, prevalence: float, n_groups: int, how: Sampling) -> Array:
    """The chance of an event in each family, from the beta distribution that gives this ρ."""
    if rho < 0 or how.noise is not None:
        raise ValueError(
            "On the observed scale, 0/1 outcomes are drawn from a beta-binomial model, which takes "
            f"no distribution, no pairing and no negative ICC; got rho={rho:.4g}."
        )
    if rho == 0:
        return np.full((how.n, n_groups), prevalence)
    # If the chances are beta(a, b), two members of a family have the correlation 1/(a + b + 1).
    weight = 1 / rho - 1
    return how.rng.beta(weight * prevalence, weight * (1 - prevalence), (how.n, n_groups))


@dataclass(frozen=True, eq=False)
class Observed(ZerosAndOnes, WithMembers):
    """The correlation of 0/1 values, as in "Binary outcomes" in docs/methods.md.

    The spread of such values within a family follows from its mean. The usual pooled variance
    therefore lets a few huge families speak for all, and can put ρ far too high. Here each family's
    own variance has the weight (p − 1)/(1 + (p − 1)ρ), which levels off as its size p grows.
    """

    # The number of families that hold both values, if that is known.
    n_mixed: int | None = field(default=None, kw_only=True)

    scale_name: ClassVar[str] = "the observed scale"

    @property
    def default_method(self) -> str:
        return "robust"

    @cached_property
    def heavy_tails(self) -> Array:
        return np.where(self.has_empty_sum, np.nan, 1.0)

    def remarks(self, method: str) -> list[Note]:
        notes = [note._replace(category=AssumptionWarning) for note in super().remarks(method)]
        if method != "robust":
            finding = "On 0/1 values, the method that was used can be far too confident."
            notes.append(Note(finding, AssumptionWarning, self._prefer_robust(method)))
        if self.n_mixed in (0, 1):
            finding = (
                f"{'Only one' if self.n_mixed else 'No'} group holds both values, which is too few "
                "for a useful interval or test on the observed scale."
            )
            notes.append(Note(finding, AssumptionWarning, remedy="Report the latent ones."))
        return notes

    def _weighted(self, t: Real) -> ErrorShares:
        families, counts = self._distinct_families()
        df = np.maximum(families.sizes - 1, 0)
        rho = fisher.to_rho(np.maximum(t, 0), self.scale)
        damping = 1 / (1 + df * rho[..., None])
        return ErrorShares(damping * families.within, damping * df, counts)

    def _reweighting(self, t: Real) -> Array:
        """The weighted variance within families at t, over the usual pooled one."""
        return np.nan_to_num(self._weighted(t).variance / self._weighted(0.0).variance, nan=1.0)

    @cached_property
    def _t(self) -> Array:
        """The root of F(ρ) = 1, with the weighted variance in the denominator."""
        pivot = self.pivot()
        usual = pivot.solve(0.0)
        # The usual root stands with equal sizes, at ρ ≤ 0, and without variance within families.
        unchanged = self.statistics.balanced | (usual <= 0) | self.is_perfect
        highest = np.where(unchanged, 0.0, fisher.HIGHEST)
        root = find_root(lambda t: np.log(self._reweighting(t)) - pivot.log_f(t), 0.0, highest)
        return np.where(unchanged, usual, root)

    def estimate(self) -> Estimate:
        found = bhargava(self.statistics, self._t)
        factor = self._reweighting(self._t)
        return found._replace(
            variance=factor * found.variance, var_within=factor * found.var_within
        )

    def error_terms(self) -> list[tuple[Array, Array]]:
        return [(self.estimate().var_within, self.statistics.df_within)]

    def error_shares(self) -> ErrorShares:
        return self._weighted(self._t)

    def robust(self) -> RobustCurve:
        """The usual robust curve, widened to hold the estimate. Reweighting it loses coverage."""
        curve = super().robust()
        curve.estimate = self._t
        return curve


@dataclass(frozen=True, eq=False)
class ZeroOne(Observed, OneWay):
    """Families of zeros and ones. A `tally` stands in where the families are not known.

    `prevalence` is the share of ones in samples that are drawn.
    """

    prevalence: float
    tally: Tally | None = None

    def obstacle(self, method: str) -> str | None:
        return None if self.tally else super().obstacle(method)

    def _distinct_families(self) -> tuple[Families, Array]:
        if self.families is not None or self.tally is None:
            return super()._distinct_families()
        return families_of(self.tally.events, self.tally.trials), self.tally.counts

    def draw(self, rho: float, variance: float, how: Sampling) -> Self:
        sizes = self.statistics.each_size() if how.sizes is None else how.sizes
        chances = draw_shares(rho, self.prevalence, sizes.shape[-1], how)
        families = families_of(how.rng.binomial(sizes, chances), sizes)
        return replace(self, statistics=families.tabulate(), families=families, tally=None)

    def draw_sample(self, rho: float, variance: float, how: Sampling) -> SimulatedSample:
        sizes = self.statistics.each_size() if how.sizes is None else how.sizes[0]
        return event_sample(sizes, draw_shares(rho, self.prevalence, len(sizes), how), how)

    def resized(self, n_groups: int) -> Self:
        return replace(super().resized(n_groups), tally=None, n_mixed=None, n_with_rarer=None)


@dataclass(frozen=True, eq=False, kw_only=True)
class AdjustedZeroOne(Observed, Adjusted):
    """Zeros and ones whose mean is linear in covariates. Samples are drawn without their effect."""

    prevalence: float

    def draw(self, rho: float, variance: float, how: Sampling) -> Self:
        covariates = self.kept_covariates()
        chances = draw_shares(rho, self.prevalence, len(covariates.sizes), how)[:, covariates.codes]
        statistics, families = covariates.analyse(1.0 * how.rng.binomial(1, chances), True)
        return replace(self, statistics=statistics, families=families)

    def draw_sample(self, rho: float, variance: float, how: Sampling) -> SimulatedSample:
        sizes = self.statistics.each_size()
        sample = event_sample(sizes, draw_shares(rho, self.prevalence, len(sizes), how), how)
        return sample._replace(covariates=self._rows_by_size())
