"""The report, the summary and the plots of a study with facets."""

import itertools
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from iccstats._arguments import probability
from iccstats._display import parts, sentences, wording
from iccstats._display.draft import Draft
from iccstats._display.facts import Coefficient
from iccstats._display.nouns import Noun, level_noun
from iccstats._display.pen import Pen
from iccstats._display.reliability_plot import (
    MOST_LINES,
    TARGET,
    counts_to_plot,
    reliability_curves,
)
from iccstats._display.shares_plot import variance_shares
from iccstats._display.tables import Facts, Table
from iccstats._formats import level, number
from iccstats._results.interval import Interval
from iccstats._results.measurement import change_interval, count_needed
from iccstats._studies.facets import decisions as facet_decisions
from iccstats._studies.facets.studies import Counts, DecisionStudies
from iccstats._studies.facets.words import FacetCoefficient

if TYPE_CHECKING:
    from collections.abc import Callable

    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FacetViews(DecisionStudies):
    """What a `FacetResults` shows."""

    def _components(self, alpha: float, method: str | None) -> pd.DataFrame:
        alpha, method = probability("alpha", alpha), self._chosen(method, "interval")
        figures = facet_decisions.component_limits(self._design, alpha, method)[self._order]
        names = [self._design.layout.names[at] for at in self._order]
        columns = ["variance", "low", "high", "share", "share_low", "share_high"]
        return pd.DataFrame(figures, names, columns)

    # The report.

    def _write(
        self, pen: Pen, alpha: float = 0.05, method: str | None = None, n: Any = None
    ) -> Draft:
        planned = self._own_counts if n is None else self._asked(n, None, None)._counts
        words, own = self._words, self._interval(alpha, method)
        studies = [self._both_forms(counts) for counts in ([{}, planned] if planned else [{}])]
        found = []
        for forms in studies:
            first, is_single = forms[0]._coefficient, forms is studies[0]
            each = []
            for asked in forms:
                name = f"the {asked._coefficient.title}" if is_single else asked._coefficient.symbol
                each.append(f"{name} was {pen.with_span(asked._interval(alpha, method))}")
            figures = ", and ".join(each)
            if is_single:
                unit = first.repeated(words, words.of_outcome)
                found.append(f"{sentences.capitalised(figures)}, {unit}.")
            else:
                found.append(f"For {first.mean(words)}, {figures}.")
        adjusted = Coefficient(covariates=self._covariates).qualifiers(words)
        components = Coefficient.qualified("the variance components", adjusted)
        # Only absolute agreement depends on how the facets' levels differ.
        agreements = [
            asked._interval(alpha, method)
            for forms in studies
            for asked in forms
            if asked.form == "agreement"
        ]
        long = [each for each in agreements if each._records[1].conditional]
        quantity, account = (long or agreements or [own])[0]._records
        sample = self._studied.sample
        results = sentences.named(
            words,
            *found,
            *self._on_few_levels(pen, long),
            f"The study had {sample.in_words(words)}.",
            *sample.remarks(words),
            *self._coefficient.remarks(words),
            *sample.on_outer_column(),
        )
        methods = [
            f"We estimated {components} by REML in a generalizability study{pen.cite('brennan')}.",
            *sentences.on_scope(pen, "interval", quantity, account),
            *sentences.on_widening(pen, account, "intervals"),
        ]
        notes = [*self._warnings(own), *self._warn_of_confounding(planned)]
        return Draft(results, methods, notes)

    def _on_few_levels(self, pen: Pen, intervals: list[Interval]) -> list[str]:
        """The conditional limits of those intervals for Phi that few levels make long."""
        long = [each._records for each in intervals]
        found = []
        for quantity, account in long:
            assert account.conditional is not None
            [coefficient] = quantity.coefficients
            assert isinstance(coefficient, FacetCoefficient)
            unit = "a single measurement" if coefficient.n_values == 1 else "the mean"
            found.append(f"{pen.limits(account.conditional.figures)} for Phi of {unit}")
        return sentences.on_few_raters(pen, *long[0], wording.joined(found)) if long else []

    # The summary.

    def _answer(self, alpha: float) -> list[str]:
        lines = super()._answer(alpha)
        if self._own_counts:
            mean = self._asked(self._own_counts, None, None)
            found = Pen().with_span(mean._interval(alpha))
            lines.append(
                f"For {mean._coefficient.mean(self._words)}, {mean._coefficient.symbol} = {found}."
            )
        return lines

    def _facts(self) -> Facts:
        levels = (f"{each.n_levels:,} levels of {each.name}" for each in self._coefficient.facets)
        return [
            self._outcome_fact(),
            self._groups_fact(),
            ("Facets", ", ".join(levels)),
            *self._size_facts(),
        ]

    def _findings(self, alpha: float) -> Facts:
        error = self._error(alpha)
        return [
            *(
                (each._coefficient.symbol, parts.in_units(each._interval(alpha)))
                for each in self._both_forms({})
            ),
            self._interval_finding(alpha),
            self._test_finding(),
            ("Measurement error", f"{parts.in_units(error)} (SEM)"),
            ("Detectable change", f"{parts.in_units(change_interval(error, 0.95))} (MDC95)"),
            ("Log-likelihood", f"{number(self.llf)} (REML)"),
        ]

    def _tables(self, alpha: float) -> list[Table]:
        rows = [
            [str(name), *map(number, (variance, low, high)), f"{share:.1%}"]
            for name, variance, low, high, share, *_ in self._components(alpha, None).itertuples()
        ]
        return [Table(rows, ["Term", "variance", *parts.limit_headers(alpha), "share"])]

    def _figures(self, alpha: float) -> dict[str, Any]:
        return {**super()._figures(alpha), "llf": self.llf}

    # Plots.

    def _plots(self) -> "dict[str, Callable[[float, Axes | None], Axes]]":
        return {
            "decision": self._plot_decision,
            "components": self._plot_components,
            **super()._plots(),
        }

    def _plot_components(
        self, alpha: float, ax: "Axes | None", method: str | None = None
    ) -> "Axes":
        shares = self._components(alpha, method)[["share", "share_low", "share_high"]]
        names, outcome = shares.index.tolist(), self._words.outcome or self.model.endog_names
        return variance_shares(names, shares.to_numpy(), outcome, alpha, ax)

    def _plot_decision(
        self, alpha: float, ax: "Axes | None", counts: Any = None, method: str | None = None
    ) -> "Axes":
        needed = None
        if len(self._study_counts) == 1 and not self.fixed:  # otherwise no one number answers
            needed = count_needed(self._interval(alpha, method), TARGET)
        plans = self._plans(self._counts_to_plot(needed) if counts is None else counts)
        facet, *others = plans
        along = np.unique(plans[facet])
        rests = list(itertools.product(*(dict.fromkeys(plans[name].tolist()) for name in others)))
        if len(along) < 2 or len(rests) > MOST_LINES:
            raise ValueError(
                f"The plot needs at least two counts of the first facet, {facet!r}, and at most "
                f"{MOST_LINES} combinations of the others; counts has {len(along)} and "
                f"{len(rests)}. For any other counts, use decision_table."
            )
        lines, alpha = {}, probability("alpha", alpha)
        for numbers in rests:
            rest = dict(zip(others, numbers, strict=True))
            design = self._planned({facet: along, **rest})
            lines[self._counts_text(rest)] = facet_decisions.ratio_limits(
                design, alpha, self._chosen(method, "interval")
            )
        # The plot varies the counts, so its label must not name those of this result.
        own = self._coefficient
        single = tuple(replace(each, count=1) for each in own.facets)
        what = replace(own, facets=single, n_replicates=1).label
        counted, studied = self._level_noun(facet), self._study_counts.get(facet)
        interval = f"{level(alpha)} CI"
        return reliability_curves(
            along, lines, counted, what, interval, ax, studied=studied, needed=needed
        )

    def _level_noun(self, name: str) -> Noun:
        nouns = {facet.name: facet.noun(self._words) for facet in self._coefficient.facets}
        return nouns.get(name) or level_noun(name)

    def _counts_text(self, counts: Counts) -> str:
        return ", ".join(self._level_noun(name).counted(n) for name, n in counts.items())

    def _counts_to_plot(self, needed: Interval | None) -> dict[str, Any]:
        """Vary the two random facets with the most levels, and keep the rest as in the study."""
        own = {name: round(n) for name, n in self._study_counts.items()}
        first, *others = sorted(own, key=lambda name: (name in self.fixed, -own[name]))
        counts: dict[str, Any] = {first: counts_to_plot(own[first], needed)}
        counts |= {name: own[name] for name in others}
        if others and others[0] not in self.fixed:
            counts[others[0]] = sorted({1, own[others[0]], 2 * own[others[0]]})
        return counts
