"""The results for three levels on a latent scale."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NoReturn

import numpy as np
from scipy import special

from iccstats._designs.counts.sensitivity import depends_on_approximation
from iccstats._designs.nested_latent.design import LatentLevel
from iccstats._display import parts
from iccstats._display.draft import Draft
from iccstats._display.facts import Coefficient
from iccstats._display.pen import Pen
from iccstats._display.tables import Facts
from iccstats._formats import number
from iccstats._results.latent import LatentResults
from iccstats._results.pilot import Pilot
from iccstats._studies.binary.words import BinaryCoefficient
from iccstats._studies.counts.words import OTHER_APPROXIMATIONS, CountCoefficient
from iccstats._studies.nested.latent.observed import ObservedLevelResults, choose_level
from iccstats._studies.nested.level import OneLevel
from iccstats._studies.nested.results import NestedResults
from iccstats._studies.nested.words import LatentLevelCoefficient

_RATIOS = {"logit": "odds ratio", "log": "rate ratio"}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LatentLevelResults(OneLevel, LatentResults):
    """The latent ICC at one level. `observed` is that of the values themselves."""

    observed: ObservedLevelResults
    _design: LatentLevel

    _averaged: ClassVar[str] = "a mean of the values themselves"

    @property
    def var_within(self) -> float:
        """The latent variance that the two members do not share."""
        _, inner, within = self._components
        return inner + within if self._is_outer else within

    @property
    def _link(self) -> str:
        return self._design.model.link

    @property
    def _values(self) -> str:
        if not self._design.model.is_count:
            return "0/1 values"
        is_rate = self.observed.model.endog_names != self.model.endog_names
        return "rates" if is_rate else "counts"

    @property
    def _n_parameters(self) -> int:
        has_theta = self._design.model.distribution == "negative-binomial"
        return len(self.model.terms) + 2 + has_theta

    @cached_property
    def _coefficient(self) -> LatentLevelCoefficient:
        model = self._design.model
        one_level: Coefficient = BinaryCoefficient(link=model.link)
        if model.is_count:
            exposure = model.cells.trials
            one_level = CountCoefficient(
                distribution=model.distribution,
                mean_count=model.mean_count(self._design.fit),
                mean_exposure=float(exposure.mean()) if (exposure != 1).any() else None,
            )
        own = replace(self._level_coefficient, scale=self._design.measure)
        return LatentLevelCoefficient(**vars(own), one_level=one_level)

    def _on_p_values(self) -> str:
        return (
            "The test of the outer latent ICC is one-sided, and the coefficients are on the "
            f"{self._link} scale."
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LatentNestedResults(NestedResults):
    """The two latent ICCs of a binary outcome or of counts. See `NestedResults`.

    `event` is the value that counts as the event, and None for counts or events out of trials.
    """

    event: Hashable
    _observed: NestedResults
    _levels: tuple[LatentLevelResults, LatentLevelResults]  # type: ignore[assignment]

    @cached_property
    def observed(self) -> NestedResults:
        """Both levels on the scale of the values themselves."""
        outer, inner = (level.observed for level in self._levels)
        return replace(self._observed, _levels=(outer, inner))

    @property
    def distribution(self) -> str:
        """The distribution within an inner group."""
        return self._design.model.distribution

    @property
    def link(self) -> str:
        """The scale on which the effects are normal."""
        return self._design.model.link

    @property
    def theta(self) -> float:
        """The dispersion of counts, which is infinite if they are Poisson counts."""
        phi = self._of_counts("theta").fit.phi
        return 1 / phi if phi else math.inf

    @property
    def mean_count(self) -> float:
        """The mean count under the model."""
        design = self._of_counts("mean_count")
        return design.model.mean_count(design.fit)

    def _of_counts(self, attribute: str) -> LatentLevel:
        if not self._design.model.is_count:
            raise AttributeError(f"Only a result for counts has {attribute}.")
        return self._design

    @property
    def _design(self) -> LatentLevel:
        return self._levels[0]._design

    @property
    def _n_parameters(self) -> int:
        return self._levels[0]._n_parameters

    @property
    def _median_ratios(self) -> list[float]:
        variances = np.array(self._levels[0]._components[:2])
        return list(np.exp(np.sqrt(2 * variances) * special.ndtri(0.75)))

    def _share_columns(self, alpha: float) -> dict[str, list[float]]:
        ratios = {"median_ratio": self._median_ratios} if self.link in _RATIOS else {}
        return super()._share_columns(alpha) | ratios

    def _further_rows(self, alpha: float) -> list[parts.Row]:
        rows = super()._further_rows(alpha)
        for level in self.observed._levels:
            low, high = level._interval(alpha)
            rows.append(parts.Row(level._label, level.rho, None, low, high, None))
        # A trial that took the outer ICC above as a number would be too small.
        pilot = self._levels[0].observed._for_trial
        low, high = pilot._interval(alpha)
        name = f"ICC for a trial that randomises {self._levels[0].model.group_name}"
        return [*rows, parts.Row(name, pilot.rho, None, low, high, None)]

    def _variance_facts(self) -> Facts:
        [(_, variances)] = super()._variance_facts()
        facts = [("Latent variance", variances)]
        if self.link in _RATIOS:
            ratios = zip(self._median_ratios, self, strict=True)
            each = ", ".join(f"{number(ratio)} {name}" for ratio, name in ratios)
            facts.append((f"Median {_RATIOS[self.link]}", each))
        if self._design.model.is_count:
            theta = "infinite (Poisson)" if math.isinf(self.theta) else number(self.theta)
            facts.append(("Dispersion, theta", theta))
        elif self.event is not None:
            facts.append(("Event", repr(self.event)))
        return facts

    def _on_shares(self, pen: Pen, alpha: float, method: str | None) -> list[str]:
        written = super()._on_shares(pen, alpha, method)
        outer, inner = self._levels
        if self.link in _RATIOS:
            first, second = (f"{ratio:.{pen.digits}f}" for ratio in self._median_ratios)
            written.append(
                f"The median {_RATIOS[self.link]} was {first} between {outer._words.group.many} "
                f"and {second} between their {inner._words.group.many}."
            )
        return written + outer._coefficient.remarks(outer._words)

    def _write(self, pen: Pen, alpha: float = 0.05, method: str | None = None) -> Draft:
        fit = self._design.fit
        if not self._design.model.is_count or not depends_on_approximation(
            fit.outer + fit.inner, self.mean_count, fit.phi
        ):
            return super()._write(pen, alpha, method)
        outer = self._levels[0]
        first, second = (each._interval(alpha, method) for each in self._levels)
        how = first._records[1].how
        model = outer._coefficient.model(pen, outer._words, how)
        return self.observed._write(pen, alpha).plus(
            [
                f"On {self._design.measure}, the two ICCs were {pen.with_span(first)}"
                f"{pen.then('and')} {pen.with_span(second)}.",
                *self._on_shares(pen, alpha, method),
                OTHER_APPROXIMATIONS,
            ],
            [f"The latent ICCs come from {model}, with {pen.method(how, 'interval')}."],
            [*self.notes, *first.notes, *second.notes],
        )

    def _within(self) -> NoReturn:
        raise ValueError(
            "The variances of this result are on a latent scale, so they give no error of "
            "measurement in the outcome's unit."
        )

    def _as_pilot(self) -> Pilot:
        return replace(super()._as_pilot(), for_trial=choose_level(self))
