"""What the result for one of three levels has on any scale."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from iccstats._data.reduce.family_labels import FamilyLabels
from iccstats._designs.nested.design import Inner, Level
from iccstats._designs.nested_latent.design import LatentLevel
from iccstats._display.facts import SampleFacts
from iccstats._display.nouns import Words, level_noun
from iccstats._results.coefficients import CoefficientResults
from iccstats._results.interval import Interval
from iccstats._results.populations import Meaning
from iccstats._studies.nested.words import LevelCoefficient, LevelSample


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class OneLevel(CoefficientResults):
    """The correlation at one level, with the names and the variances of all three."""

    _design: Level | LatentLevel
    _names: tuple[Hashable, Hashable]
    _components: tuple[float, float, float]

    @property
    def variance_components(self) -> pd.Series:
        """The variances of the outer level, of the inner level, and ``within`` inner groups."""
        index = pd.Index([*self._names, "within"], tupleize_cols=False)
        return pd.Series(self._components, index, name="variance")

    @property
    def _is_outer(self) -> bool:
        return self.model.group_name == str(self._names[0])

    @property
    def _meaning(self) -> Meaning:
        return super()._meaning._replace(level="outer" if self._is_outer else "inner")

    @cached_property
    def _coefficient(self) -> LevelCoefficient:
        return self._level_coefficient

    @property
    def _level_coefficient(self) -> LevelCoefficient:
        level = self.model.group_name
        return LevelCoefficient(covariates=self._covariates, level=level, is_outer=self._is_outer)

    def _default_words(self) -> Words:
        outer, inner = (level_noun(str(name)) for name in self._names)
        own, other = (outer, inner) if self._is_outer else (inner, outer)
        return replace(super()._default_words(), groups=own, other_level=other)

    def _sample_facts(self) -> SampleFacts:
        plain = super()._sample_facts()
        return LevelSample(**vars(plain), n_other=self._design.n_other, is_outer=self._is_outer)

    @property
    def _independent_labels(self) -> FamilyLabels | None:
        return self._labels if self._is_outer else None

    def _share(self, alpha: float, method: str | None = None) -> Interval:
        """The interval for this level's own share of the variance. The outer one's is its ρ."""
        return (self if self._is_outer else self._of_inner_share)._interval(alpha, method)

    @cached_property
    def _of_inner_share(self) -> "OneLevel":
        assert isinstance(self._design, Inner | LatentLevel)
        share = self._components[1] / sum(self._components)
        return replace(self, rho=share, _design=self._design.own_share())
