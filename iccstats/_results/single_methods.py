"""Intervals and tests for one ρ: checks, notes and result objects."""

from dataclasses import dataclass, replace

import numpy as np

from iccstats._arguments import ALTERNATIVES, choose, probability
from iccstats._designs.sample import Sample
from iccstats._methods import ONE_SAMPLE, Options, default_interval
from iccstats._notes import BoundaryWarning, Note, Publish
from iccstats._numerics import fisher
from iccstats._numerics.curves import Curve
from iccstats._results import wording
from iccstats._results.hypothesis_tests import TestResult
from iccstats._results.interval import Interval


@dataclass(frozen=True)
class Methods:
    """The methods as they apply to one sample. `bayesian` admits the posterior's, as defaults."""

    sample: Sample
    options: Options
    bayesian: bool

    def interval(
        self,
        estimate: float,
        alpha: float,
        method: str | None,
        as_published: bool,
        publish: Publish,
    ) -> Interval:
        """The interval for ρ."""
        alpha, method = probability("alpha", alpha), self._choose(method, "interval")
        options = self.options
        if wording.check_published(as_published, method, wording.ONE_SAMPLE):
            options = replace(options, wald=None, as_published=True)
        compute = ONE_SAMPLE[method].interval
        assert compute is not None
        low, high = map(
            float, (1, 1) if self.sample.is_perfect else compute(self.sample, alpha, options)
        )
        if np.isnan(low + high):
            raise self._undefined(method, "interval")
        notes = [self._assumes(method), *self._range_notes(low, high)]
        if options.nonnegative:
            low, high = max(low, 0.0), max(high, 0.0)
        title = wording.title(wording.ONE_SAMPLE[method], "interval", as_published)
        return Interval(low, high, estimate, alpha, method, "rho", title, publish(notes))

    def test(self, rho: float, method: str | None, publish: Publish) -> TestResult:
        """The test of an admissible ρ."""
        method, options = self._choose(method, "test"), self.options
        alternative = choose("alternative", options.alternative, ALTERNATIVES)
        if ONE_SAMPLE[method].bayesian and alternative != "two-sided":
            raise ValueError(
                f"method={method!r} has no one-sided form. cdf({rho:g}) is the posterior "
                'probability below that value, and method="exact" gives a one-sided test.'
            )
        words, compute = wording.ONE_SAMPLE[method], ONE_SAMPLE[method].test
        assert compute is not None
        outcome = compute(self.sample, rho, options)
        if np.isnan(outcome.statistic):
            raise self._undefined(method, "test")
        return wording.build_test(
            words,
            outcome,
            method=method,
            null=f"rho equals {rho:.10g}",
            alternative=alternative,
            title=wording.title(words, words.noun, False),
            notes=publish([self._assumes(method)]),
        )

    def curve(self, method: str) -> Curve:
        """The confidence curve behind a method's interval."""
        make = ONE_SAMPLE[method].curve
        if make is None:
            default = self._choose(None, "interval")
            raise ValueError(f'method={method!r} has no curve. Use method="{default}".')
        return make(self.sample, self.options)

    def _choose(self, method: str | None, kind: str) -> str:
        """The named or default method that has an interval or a test, if the data allow it."""
        choices = [name for name, entry in ONE_SAMPLE.items() if getattr(entry, kind)]
        default = default_interval(self.sample)
        if self.bayesian:
            default = "brc" if kind == "test" else "equal-tailed"
        method = choose("method", default if method is None else method, choices)
        reason = ONE_SAMPLE[method].obstacle(self.sample)
        if ONE_SAMPLE[method].bayesian and not self.bayesian:
            reason = "it belongs to the results of ReferencePosteriorICC"
        if reason:
            raise ValueError(
                f'method={method!r} does not apply here: {reason}. Use method="{default}".'
            )
        return method

    def _undefined(self, method: str, kind: str) -> ValueError:
        default, why = self._choose(None, kind), wording.ONE_SAMPLE[method].fails
        remedy = f' Use method="{default}"{", the BRC" if default == "brc" else ""}.'
        return ValueError(
            f"method={method!r} is undefined for these data: {why}.{remedy * (default != method)}"
        )

    def _assumes(self, method: str) -> Note:
        if method == "exact" and ONE_SAMPLE["jackknife"].obstacle(self.sample):
            return Note("Assumes normal data, and more data does not remove the need.")
        return Note(wording.ONE_SAMPLE[method].assumes)

    def _range_notes(self, low: float, high: float) -> list[Note]:
        bound = float(fisher.lower_bound(self.sample.top))
        if high <= bound or (low >= 1 and self.sample.means_only):
            text = (
                "The interval has shrunk to a bound of rho: no value that the family sizes allow "
                "fits these data. That is a sign of a wrong model, not of precision."
            )
            return [Note(text, BoundaryWarning)]
        if low < bound or high > 1:
            return [Note(f"The interval reaches outside the possible range, {bound:.4g} to 1.")]
        if low == bound:
            return [Note("The lower limit is the least rho that the family sizes allow.")]
        return []
