"""The figures and the facts of one ICC, from which a result's calls and words are made."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from iccstats._arguments import probability, real
from iccstats._data.reduce.family_labels import FamilyLabels
from iccstats._designs import Design
from iccstats._designs.families import Families
from iccstats._display.facts import Account, Coefficient, Quantity, SampleFacts, Studied
from iccstats._display.nouns import Words, group_noun, noun_in
from iccstats._methods import METHODS, Options, apply, obstacle
from iccstats._methods.credit import how_of
from iccstats._notes import Publish, quiet, silently
from iccstats._numerics import fisher
from iccstats._numerics.curves import Curve
from iccstats._results import advice, answers
from iccstats._results.hypothesis_tests import TestResult
from iccstats._results.interval import Interval
from iccstats._results.model import ModelInfo
from iccstats._results.populations import Comparable, Meaning, Populations
from iccstats._storage import Later, Record

_NO_WORDS = Words()


def _is_one_sided(curve: Curve | None, rho: float) -> bool:
    """Whether the curve's two-sided test of this ρ counts the upper tail only, as on a bound."""
    if curve is None:
        return False
    t = fisher.from_rho(rho, curve.scale)
    score = np.ones(())  # any positive score tells one tail from two
    return bool(curve.p_value(score, t, "two-sided") == curve.p_value(score, t, "greater"))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RhoInference(Record, Comparable):
    """An estimate of ρ with its design, and the way from that to intervals and tests.

    `_method` is the one that ``using`` chose, and `_given_words` are those of ``described``.
    """

    rho: float
    n_dropped: int
    model: ModelInfo
    notes: tuple[str, ...]
    _design: Design
    _labels: FamilyLabels | None = None
    _method: str | None = None
    _given_words: Words = _NO_WORDS

    @property
    def nobs(self) -> int:
        """The number of observations used."""
        return int(self._design.size_counts.nobs)

    @property
    def n_groups(self) -> int:
        """The number of groups (families, clusters or subjects) used."""
        return int(self._design.size_counts.n_groups)

    @property
    @quiet
    def has_heavy_tails(self) -> bool | None:
        """Whether the data have heavier tails than normal data, which widens the default interval.

        It is None where the data cannot tell, or where the model is not one of measurements.
        """
        found = self._design.heavy_tails
        return None if np.isnan(found) else bool(found)

    # The facts. A kind of study overrides those in which it differs.

    @cached_property
    def _coefficient(self) -> Coefficient:
        """What is estimated."""
        is_from_means = self.model.estimator == "FamilyMeansICC"
        return Coefficient(
            covariates=self._covariates,
            scale=self._design.scale_name,
            estimator="means" if is_from_means else self._options().estimator,
        )

    @property
    def _covariates(self) -> tuple[str, ...]:
        return self.model._covariates

    def _sample_facts(self) -> SampleFacts:
        """From what it is estimated."""
        counts = self._design.size_counts
        return SampleFacts(
            n_groups=self.n_groups,
            nobs=self.nobs,
            sizes=(float(counts.sizes.min()), float(counts.largest)),
            n_repeated=int(counts.counts @ (counts.sizes > 1)),
            n_dropped=self.n_dropped,
            n_clusters=self.model.n_clusters,
            outer_column=next(iter(self.model.group_columns), None),
        )

    def _default_words(self) -> Words:
        """The words that the names of the columns suggest."""
        model = self.model
        return Words(
            outcome=None if model._outcome is None else model.endog_names,
            groups=group_noun(model._groups, self._design.nouns.group),
            cluster=noun_in(model.cluster_name or ""),
        )

    @cached_property
    def _words(self) -> Words:
        return self._given_words.over(self._default_words())

    @cached_property
    def _studied(self) -> Studied:
        return Studied(self._words, self._sample_facts(), self.rho)

    @property
    def _meaning(self) -> Meaning:
        return Meaning(bool(self._covariates) or self.model.terms != ("mean",))

    @property
    def _has_unit(self) -> bool:
        """Whether the design's variances are in the unit of the outcome."""
        return True

    @property
    def _shown_families(self) -> Families | None:
        """The families as plots show them."""
        return self._design.families

    def _single(self) -> "RhoInference":
        """The result for a single measurement."""
        return self

    def _options(self) -> Options:
        return Options()

    def _populations(self) -> Populations:
        return {self._given_words.name: self}

    # The way to `_methods`.

    def _chosen(self, method: str | None, task: str) -> str | None:
        """The method that was asked for, or else that of ``using`` if it can do this task."""
        if method is not None or self._method is None:
            return method
        is_usable = not obstacle(self._method, [self._design], self._options())
        return self._method if is_usable and METHODS[self._method].offers(task) else None

    def _interval(
        self,
        alpha: float,
        method: str | None = None,
        as_published: bool = False,
        publish: Publish = silently,
    ) -> Interval:
        method = self._chosen(method, "interval")
        if publish is silently and not as_published:
            # A summary asks for the same interval many times over, and a result never changes.
            key = probability("alpha", alpha), method
            if key not in self._intervals:
                self._intervals[key] = self._find_interval(alpha, method, False, silently)
            return self._intervals[key]
        return self._find_interval(alpha, method, as_published, publish)

    @cached_property
    def _intervals(self) -> dict[tuple[float, str | None], Interval]:
        return {}

    def _find_interval(
        self, alpha: float, method: str | None, as_published: bool, publish: Publish
    ) -> Interval:
        alpha, designs = probability("alpha", alpha), [self._design]
        options = self._options()
        if as_published is not options.as_published:
            options = replace(options, as_published=as_published)
        answer = apply(method, designs, options, alpha=alpha)
        answers.require(answer, "interval", designs, options)
        (low, high), title = answers.limits(answer), answers.title(answer, "interval", options)
        notes = [
            answers.assumption(answer, designs),
            *answers.range_notes(self._design, answer),
            *answers.remarks(answer, designs, options),
        ]
        used = answer.method

        def account() -> Account:
            def ask(other: str) -> Interval:
                return self._interval(alpha, other)

            own = Account(how_of(used, self._design), (self._studied,), advice.doubt_about(designs))
            return advice.with_conditional(own, high - low, ask)

        quantity = Quantity("coefficient", (self._coefficient,))
        return Interval(
            low,
            high,
            self.rho,
            alpha,
            used.name,
            quantity.label,
            title,
            publish(notes),
            _fit_notes=self.notes,
            _quantity=quantity,
            _account=Later(account),
        )

    def _null_value(self, rho: float) -> float:
        rho, bound = real("rho", rho), float(self._design.lower_bound)
        if not bound <= rho < 1:
            raise ValueError(
                f"rho={rho!r} is outside the range that {self._design.nouns.sizes} allow. Test a "
                f"value from {bound:.6g} up to, but not including, 1."
            )
        return rho

    def _test(
        self,
        rho: float,
        method: str | None = None,
        options: Options | None = None,
        publish: Publish = silently,
    ) -> TestResult:
        rho = self._null_value(rho)
        designs = [self._design]
        options = options or self._options()
        answer = apply(self._chosen(method, "test"), designs, options, null=rho)
        answers.require(answer, "test", designs, options)
        notes = [answers.assumption(answer, designs), *answers.remarks(answer, designs, options)]

        def account() -> Account:
            is_on_bound = options.alternative == "two-sided" and _is_one_sided(answer.curve, rho)
            doubt = advice.doubt_about(designs)
            if rho == 0 and doubt and doubt.kind != "clusters" and not answer.method.widens:
                doubt = None  # that test needs no normality in large samples
            how = how_of(answer.method, self._design)
            return Account(how, (self._studied,), doubt, is_on_bound=is_on_bound)

        quantity = Quantity("coefficient", (self._coefficient,))
        return answers.as_test(
            answer,
            options,
            False,
            null=f"{quantity.label} equals {rho:.10g}",
            notes=publish(notes),
            _fit_notes=self.notes,
            _hypothesis=rho,
            _quantity=quantity,
            _account=Later(account),
        )
