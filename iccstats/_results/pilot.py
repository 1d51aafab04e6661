"""What a result is as a pilot study. Planning reads this record, and never a result's type."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from scipy import special

from iccstats._display.nouns import Words, noun
from iccstats._methods import apply
from iccstats._numerics import fisher
from iccstats._results.interval import Interval
from iccstats._results.views import RhoViews
from iccstats._typing import Array

_T = TypeVar("_T")


class Refusal(NamedTuple):
    """Why a result cannot serve for one purpose."""

    message: str
    error: type[Exception] = ValueError


def granted(answer: _T | Refusal) -> _T:
    """The answer, unless it is a refusal, which is raised."""
    if isinstance(answer, Refusal):
        raise answer.error(answer.message)
    return answer


@dataclass(frozen=True)
class TrialPilot:
    """The correlation of two members of a cluster, as a trial takes it from one study."""

    result: Any  # the trial keeps it and asks it again, so it must be its own pilot

    @property
    def fits(self) -> Sequence[RhoViews]:
        """The studies that the correlation comes from."""
        return (self.result,)

    @property
    def estimate(self) -> float:
        """The ICC that the trial is planned with, before it is kept within 0 and 1."""
        return float(self.result.rho)

    @property
    def words(self) -> Words:
        """The pilot's words. Its groups are clusters, unless its user or its column named them."""
        words: Words = self.result._words
        is_named = self.result._given_words.groups or words.group.one != self._unnamed_group
        return words if is_named else replace(words, groups=noun("cluster"))

    @property
    def _unnamed_group(self) -> str:
        return self.fits[0]._design.nouns.group

    def using(self, method: str | None) -> Self:
        """The pilot for this method of the interval, which leaves one study's estimate alone."""
        return self

    def interval(self, method: str | None) -> Interval:
        """The 95% interval for the trial's ICC."""
        return self.fits[0]._interval(0.05, method)

    def notes(self, interval: Interval) -> Sequence[str]:
        """What the pilot said of its data and of this interval."""
        return self.fits[0]._warnings(interval)

    def quantiles(self, interval: Interval, scores: Array) -> Array:
        """The confidence curve or the posterior behind this interval, at these normal scores."""
        design, options = self.result._design, self.result._options()
        curve = apply(interval._method_asked, [design], options, alpha=interval.alpha).curve
        if design.is_perfect:
            return np.ones_like(scores)
        if curve is not None:
            return fisher.to_rho(curve.invert(scores), curve.scale)
        if interval.method in ("equal-tailed", "hpd"):  # only a posterior has these
            return np.asarray(self.result.ppf(special.ndtr(scores)))
        raise ValueError(
            f"method={interval.method!r} has no confidence curve to average over. Leave method out."
        )


@dataclass(frozen=True, kw_only=True)
class Pilot:
    """What planning may take from a result, whose ``_as_pilot`` method returns this record.

    A field that is left out offers nothing. Planning then reads the argument as it would any
    other, as a number or as a list of sizes.
    """

    # For a simulation: the result whose design, ρ and words it repeats, or one for each level.
    levels: tuple[RhoViews, ...] = ()
    level_names: tuple[Hashable, ...] = ()
    variance: float = np.nan
    has_raters: bool = False  # whether it becomes a `RaterStudy` with another number of subjects
    populations: tuple[RhoViews, ...] = ()  # instead of levels, results that are each a pilot

    # For clustered samples: the correlation of two members' observed values.
    for_design_effect: RhoViews | Refusal | None = None
    for_trial: TrialPilot | Refusal | None = None


def pilot_of(given: Any) -> Pilot:
    """What an argument is as a pilot. Anything but a result offers nothing."""
    if isinstance(given, Interval):
        message = (
            f"rho is an interval ({given.parameter}). Pass the result that it came from. A latent "
            "ICC cannot plan a trial, so the observed scale of such a result is then used."
        )
        return Pilot(for_trial=Refusal(message, TypeError))
    return given._as_pilot() if hasattr(type(given), "_as_pilot") else Pilot()


def for_trial(result: RhoViews, form: str = "ICC1") -> TrialPilot | Refusal:
    """A result of this form as a trial's pilot, if its ρ is that of two observed values."""
    design = result._design
    if design.base.is_latent:
        return Refusal(
            f"This ICC lies on {design.base.measure}, but a trial's power depends on the "
            "correlation of the observed values. Pass that instead."
        )
    if form != "ICC1" or design is not design.base:
        return Refusal(
            f"This ICC is the reliability of ratings or of their mean (form {form!r}). A trial "
            "needs the correlation between two single members of one cluster, which is the "
            'one-way form "ICC1". Fit BhargavaICC with the clusters as its groups, or give that '
            "correlation as a number."
        )
    return TrialPilot(result)
