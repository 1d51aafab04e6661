"""The results for three levels of events or counts, on the scale of the values themselves."""

from dataclasses import dataclass, replace
from functools import cached_property

from iccstats._results.pilot import Pilot, Refusal, TrialPilot
from iccstats._results.single import ICCResults
from iccstats._studies.nested.results import LevelResults, NestedResults
from iccstats._studies.nested.words import LevelCoefficient


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ObservedLevelResults(LevelResults):
    """One level on the observed scale. The outer one also holds its `_clusters` as one level."""

    _clusters: ICCResults | None = None

    @cached_property
    def _coefficient(self) -> LevelCoefficient:
        return replace(self._level_coefficient, scale="the observed scale")

    @property
    def _for_trial(self) -> ICCResults:
        """The correlation of any two members of a randomised group, which a trial needs.

        In an outer group some pairs also share their inner group, so the outer ICC would be too
        low. The fit that ignores the inner groups averages over both kinds of pair.
        """
        if self._clusters is None:
            return self
        words = replace(self._given_words, other_level=None, subgroups=self._words.other_level)
        return replace(self._clusters, _given_words=words)

    def _as_pilot(self) -> Pilot:
        return replace(super()._as_pilot(), for_trial=TrialPilot(self._for_trial))


def choose_level(result: NestedResults) -> Refusal:
    """What a trial says if it is given both levels."""
    outer, inner = result
    return Refusal(
        f"Pass the level that will be randomised: result[{outer!r}] or result[{inner!r}]."
    )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ObservedNestedResults(NestedResults):
    """Both levels on the observed scale."""

    def _as_pilot(self) -> Pilot:
        return replace(super()._as_pilot(), for_trial=choose_level(self))
