"""The report, the summary and the notebook's card of several populations."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

from iccstats._display import comparisons, sentences, wording
from iccstats._display.draft import Draft
from iccstats._display.facts import MOST_LISTED
from iccstats._display.parts import limit_headers, observations
from iccstats._display.pen import Pen
from iccstats._display.summary import render
from iccstats._display.tables import MOST_ROWS, Table, facts, shortened
from iccstats._formats import correlation, df_text, number, p_text
from iccstats._methods import HYPOTHESES, METHODS, Options, obstacle, select
from iccstats._methods.widening import can_widen, where_to_widen, widened_default
from iccstats._notes import Warned, count, silently
from iccstats._results import accounts, compare
from iccstats._results.hypothesis_tests import TestResult
from iccstats._results.interval import Interval
from iccstats._results.likelihood import LikelihoodResults
from iccstats._results.pairing import sure_overlap
from iccstats._results.populations import (
    designs_of,
)

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary

_EQUAL = {"rho": "equal ICC", "variance": "equal variance", "both": "both equal"}
_SUMMARY_TESTS = ("pivot", "robust", "jackknife", "lrt", "score", "w*", "w**", "bootstrap")


@dataclass(frozen=True)
class GroupedViews:
    """The populations under their labels, with what the fit says of them all."""

    populations: Mapping[Hashable, LikelihoodResults]
    by: str
    n_dropped: int
    notes: tuple[str, ...]

    @property
    def _first(self) -> LikelihoodResults:
        return next(iter(self.populations.values()))

    @cached_property
    def _overlap(self) -> str | None:
        """The evidence that the populations hold the same groups. They are then not compared."""
        return sure_overlap(self.populations)

    def _comparison(self, alpha: float, method: str | None) -> tuple[TestResult, Interval | None]:
        """The test of equality and, for two populations, the interval for their difference."""
        # With an overlap, the test only supplies the words for each population's estimate.
        options = Options(paired=False if self._overlap else None)
        test = compare.run_test(self.populations, method, options, silently)
        if (
            self._overlap
            or len(self.populations) > 2
            or not METHODS[test.method].offers("difference")
        ):
            return test, None
        return test, compare.difference_interval(
            self.populations, alpha, method, Options(), silently
        )

    def _intervals(self, alpha: float, method: str | None) -> list[Interval]:
        """Each population's interval, if a sentence has room for them."""
        own = method if method and METHODS[method].offers("interval") else None
        if len(self.populations) > MOST_LISTED:
            return []
        return [each._interval(alpha, own) for each in self.populations.values()]

    def report(self, pen: Pen, alpha: float, method: str | None) -> Draft:
        """Each population's estimate, and their comparison."""
        if len(self.populations) == 1:
            return self._first._write(pen, alpha, method)
        test, difference = self._comparison(alpha, method)
        quantity, account = test._records
        intervals = self._intervals(alpha, method)
        used = self._first._coefficient.model(pen, account.words, account.how)
        heavy = [
            sentences.where(account, at)
            for at, each in enumerate(intervals)
            if each._records[1].how.is_widened
        ]
        where = wording.joined(heavy) if heavy else ""
        if intervals:
            # The sentence on heavy tails accounts for the intervals that were widened.
            how = min((each._records[1].how for each in intervals), key=lambda how: how.is_widened)
            used += f", with {pen.method(how, 'interval')}"
            # The works behind the intervals are not cited again for the test that combines them.
            uncited = tuple(key for key in account.how.sources if key not in pen.cited)
            account = replace(account, how=replace(account.how, sources=uncited))
        each_alone = Draft(
            [comparisons.estimates_sentence(pen, quantity, account, intervals)],
            [f"We used {used}."],
            self.notes,
        )
        if self._overlap:
            shared = (
                f"The populations shared their {account.words.group.many}, so they were not "
                "compared as independent samples."
            )
            widening = sentences.on_widening(pen, account, "interval", where) if heavy else []
            return each_alone.plus([shared], widening)
        outcome = test._for_paper(pen)
        found = comparisons.equality_sentence(outcome, "rho", "two-sided", account)
        if difference:
            figure = comparisons.difference_figure(pen, difference, *difference._records)
            found = f"{figure}, with {outcome}."
        return each_alone.plus(
            [
                comparisons.estimator_sentence(pen, account),
                found,
                comparisons.pairs_sentence(pen, account, alpha),
                comparisons.samples_sentence(account),
                *account.studied[0].sample.on_outer_column(),
            ],
            comparisons.on_comparison(pen, "test", "compared", quantity, account, where),
            test.notes,
        )

    def answer(self, alpha: float) -> tuple[list[str], list[str]]:
        """The lines that the summary and the card open with, and the notes that bear on them."""
        if len(self.populations) == 1:
            return self._first._answer(alpha), list(self.notes)
        pen, (test, difference) = Pen(cites=False), self._comparison(alpha, None)
        quantity, account = test._records
        intervals = self._intervals(alpha, None)
        estimates = comparisons.estimates_sentence(pen, quantity, account, intervals)
        if self._overlap:
            advice = "They are not compared here. Call test_equal, and set paired=."
            return [estimates, f"{self._overlap} {advice}"], list(self.notes)
        found = f"Test that the ICC is the same for every {self.by}:"
        if difference:
            names = " minus ".join(sentences.name_of(account, at) for at in (0, 1))
            found = f"Difference in ICC, {names} = {pen.with_span(difference)},"
        details = wording.paragraph(
            estimates,
            comparisons.pairs_sentence(pen, account, alpha),
            *sentences.on_widening(pen, account, "test"),
        )
        headline = f"{found} {pen.p(test.pvalue)} ({account.how.title} test)"
        return [headline, details], [*self.notes, *test.notes]

    def _total(self, name: str) -> int:
        return sum(getattr(each, name) for each in self.populations.values())

    @property
    def sample(self) -> str:
        """The groups and the populations, in words."""
        groups = self._first._words.group.counted(self._total("n_groups"))
        return f"{groups} in {count(len(self.populations), 'population')}"

    def summary(self, alpha: float) -> "Summary":
        """The main comparison, each population, and every test that applies."""
        first, notes = self._first, list(self.notes)
        groups = f"{self._total('n_groups'):,} ({first.model.group_name})"
        tables = [
            facts(
                first._outcome_fact(),
                ("Populations", f"{len(self.populations):,} ({self.by})"),
                (sentences.capitalised(first._words.group.many), groups),
                ("Observations", observations(self._total("nobs"), self.n_dropped)),
            ),
            self._population_table(alpha),
        ]
        notes.append("All methods assume normal data, except the robust methods and the jackknife.")
        if first.model.terms != ("mean",):
            notes.append(
                "The ICC and the variance are adjusted for the covariates. Each population has its "
                "own coefficients, in results[label].params."
            )
        if len(self.populations) > 1 and not self._overlap:
            tables.append(self._test_table(notes))
        title = "Intraclass correlation by population: maximum likelihood"
        return render(title, self.answer(alpha)[0], tables, notes)

    def _population_table(self, alpha: float) -> Table:
        rows = []
        for label, each in self.populations.items():
            counts, moments = (
                (f"{each.n_groups:,}", f"{each.nobs:,}"),
                map(number, (each.mean, each.variance)),
            )
            rows.append(
                [
                    str(label),
                    *counts,
                    *moments,
                    *map(correlation, (each.rho, *each._interval(alpha))),
                ]
            )
            if conventional := each._conventional(alpha):
                rows.append(["  conventional", *[""] * 5, *map(correlation, conventional)])
        header = [
            self._first._words.group.many,
            "obs",
            "mean",
            "variance",
            "ICC",
            *limit_headers(alpha),
        ]
        return Table(shortened(rows), [self.by, *header])

    def _test_table(self, notes: list[str]) -> Table:
        """The tests that apply. Adds to `notes` whatever needs explaining."""
        designs, rows = designs_of(self.populations), list[list[str]]()
        for options in (Options(hypothesis=hypothesis) for hypothesis in HYPOTHESES):
            methods = [name for name in _SUMMARY_TESTS if not obstacle(name, designs, options)]
            chosen = accounts.shared_choice(self.populations, "equality", options)[0]
            usual = select(chosen, ["equality"], designs, options)
            is_widened = not chosen and can_widen(usual, designs) and bool(where_to_widen(designs))
            safest = widened_default(usual, designs).name if is_widened else usual.name
            safest = "pivot" if safest == "exact" else safest  # the table has one row for both
            for method in methods:
                best = method == safest
                row = [_EQUAL[options.hypothesis] if method == methods[0] else "", method]
                rows.append(
                    [
                        *row,
                        *self._test_figures(method, best and is_widened, options, notes),
                        "default" if best else "",
                    ]
                )
        return Table(rows, ["Hypothesis", "method", "statistic", "df", "p", ""])

    def _test_figures(
        self, method: str, is_default: bool, options: Options, notes: list[str]
    ) -> list[str]:
        if method == "bootstrap" and len(self.populations) > MOST_ROWS:
            notes.append(
                "The bootstrap is slow for so many populations; test_equal runs it on request."
            )
            return ["not run", "", ""]
        try:
            test = compare.run_test(
                self.populations, None if is_default else method, options, silently
            )
        except ValueError:
            notes.append(f"{method} is n/a where {METHODS[method].fails}.")
            return ["n/a", "", ""]
        # Repeat the warnings, but not what each of so many methods assumes.
        notes += [note for note in test.notes if isinstance(note, Warned)]
        return [number(test.statistic), df_text(test.df), p_text(test.pvalue)]
