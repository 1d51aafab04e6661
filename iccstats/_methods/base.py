"""What methods take and give, what they need of a sample, and the curves they share."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from iccstats._designs.crossed.raters import AgreementCurve
from iccstats._designs.linear import posterior
from iccstats._designs.linear.likelihood import Likelihood, ProfileCurve
from iccstats._designs.linear.statistics import SizeTable
from iccstats._designs.sample import NO_FAMILIES, Sample
from iccstats._numerics.curves import Curve, JackknifeCurve, PivotCurve, TwoSizeCurve
from iccstats._numerics.tails import critical_score
from iccstats._typing import Array, Real, Seed

Limits = tuple[Array, Array]


@dataclass(frozen=True)
class Options:
    """The choices that a method may read. `wald` is an estimate with its standard error."""

    alternative: str = "two-sided"
    hypothesis: str = "rho"
    as_published: bool = False
    reml: bool = True
    nonnegative: bool = False
    wald: tuple[Real, Real] | None = None
    n_resamples: int = 999
    rng: Seed = None
    threshold: float = 5.0
    max_training: int = 20_000


@dataclass(frozen=True)
class Outcome:
    """A test's figures. `details` holds those that only some tests have."""

    statistic: Array
    pvalue: Array
    df: tuple[Real, ...] = ()
    details: dict[str, Any] = field(default_factory=dict)


Obstacle = Callable[[Sample], str | None]
MakeCurve = Callable[[Sample, Options], Curve]


def no_obstacle(sample: Sample) -> None:
    """Any sample will do."""


def needs_one_way(sample: Sample) -> str | None:
    """Families must be the only random effect."""
    return "absolute agreement has a two-way model of its own" if sample.agreement else None


def needs_within(sample: Sample) -> str | None:
    """ρ must be that of single members, whose variation within families is known."""
    if np.any(sample.averaged != 1):
        return "it is not defined for the mean of several ratings"
    return "only the family means are known" if sample.means_only else needs_one_way(sample)


def needs_one_mean(sample: Sample) -> str | None:
    """There must be no covariates either."""
    if not isinstance(sample.statistics, SizeTable):
        return "the result is adjusted for covariates or raters"
    return needs_within(sample)


def needs_kept_families(sample: Sample) -> str | None:
    """More than the table of sizes must be known."""
    return NO_FAMILIES if sample.families is None else None


def needs_families(sample: Sample) -> str | None:
    """Families must be there to leave out."""
    if np.min(sample.statistics.n_groups) < 3:
        return "it needs at least three families"
    return needs_one_mean(replace(sample, averaged=1)) or needs_kept_families(sample)


def has_exact_pivot(sample: Sample) -> bool:
    """Whether an F pivot exists. Family means alone have one only for two repeated sizes."""
    counts = sample.statistics.counts
    return not sample.means_only or (counts.shape[-1] == 2 and bool(counts.min() >= 2))


def needs_pivot(sample: Sample) -> str | None:
    """An exact F pivot must exist."""
    if has_exact_pivot(sample):
        return needs_one_way(sample)
    return "family means alone have an exact pivot only for two sizes of two or more families each"


def default_interval(sample: Sample) -> str:
    """The frequentist method that suits a sample, for its interval and its test alike."""
    if sample.agreement:
        return "mcgraw-wong"
    return "exact" if has_exact_pivot(sample) else "profile"


def on_own_scale(make: MakeCurve) -> MakeCurve:
    """Curves whose ρ is that of the sample: of a mean of ratings, where it is averaged."""

    def scaled(sample: Sample, options: Options) -> Curve:
        curve = make(sample, options)
        curve.top = sample.top
        return curve

    return scaled


@on_own_scale
def profile_curve(sample: Sample, options: Options) -> Curve:
    """The signed root of the likelihood ratio."""
    return ProfileCurve(
        Likelihood(sample.statistics, options.reml, sample.means_only, options.nonnegative)
    )


@on_own_scale
def pivot_curve(sample: Sample, options: Options) -> Curve:
    """The exact curve or, for a sample that has none, the nearest thing to it."""
    if sample.agreement:
        return AgreementCurve(sample.agreement)
    if not has_exact_pivot(sample):
        return profile_curve(sample, Options())
    return TwoSizeCurve(sample.table) if sample.means_only else PivotCurve(sample.statistics)


@on_own_scale
def jackknife_curve(sample: Sample, options: Options) -> Curve:
    """The curve that does not assume normality."""
    assert sample.families is not None
    return JackknifeCurve(sample.families)


def around(estimate: Real, se: Real, alpha: float) -> Limits:
    """The normal interval."""
    margin = critical_score(alpha) * se
    return np.asarray(estimate - margin), np.asarray(estimate + margin)


def needs_posterior(sample: Sample) -> str | None:
    """The reference posterior must be proper."""
    if not sample.means_only and not np.all(posterior.is_proper(sample.statistics)):
        return posterior.IMPROPER
    return needs_within(sample)


def needs_variation(sample: Sample) -> str | None:
    """The likelihood must be bounded at ρ = 1."""
    if not sample.means_only and np.any(sample.statistics.within_ss == 0):
        return "without variation within families the likelihood is unbounded"
    return needs_within(sample)


def needs_one_size(sample: Sample) -> str | None:
    """All families must have one size."""
    if not np.all(sample.statistics.balanced):
        return "it needs families of one size in each population"
    return needs_one_mean(sample) or needs_variation(sample)
