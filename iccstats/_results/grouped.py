"""The result for several populations."""

import math
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd

from iccstats._arguments import probability
from iccstats._display import plots, wording
from iccstats._display.parts import limit_headers, observations
from iccstats._display.summary import render
from iccstats._display.tables import MOST_ROWS, Table, facts, shortened
from iccstats._formats import correlation, df_text, number, p_text
from iccstats._methods import HYPOTHESES, METHODS, Options, obstacle, select
from iccstats._notes import Warned, announce, quiet, silently
from iccstats._results import advice, compare, pairwise
from iccstats._results.compare import equality_test
from iccstats._results.guesses import Guessable
from iccstats._results.hypothesis_tests import TestResult
from iccstats._results.interval import Interval
from iccstats._results.likelihood import LikelihoodResults
from iccstats._results.pooling import pooled_interval
from iccstats._results.populations import (
    MOST_LISTED,
    Comparable,
    Populations,
    choose_pair,
    designs_of,
    populations_of,
    sample_of,
    unknown_population,
)
from iccstats._storage import Record
from iccstats._typing import Seed

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary

_EQUAL = {"rho": "equal rho", "variance": "equal variance", "both": "both equal"}
_SUMMARY_TESTS = ("pivot", "robust", "jackknife", "lrt", "score", "w*", "w**", "bootstrap")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GroupedResults(Record, Comparable, Guessable, Mapping[Hashable, LikelihoodResults]):
    """The results of several populations. ``results[label]`` is the result of one of them.

    Attributes
    ----------
    labels : tuple
        The populations: sorted, or in the order of the categories or of the dict.
    by : str
        The name of the population labels.
    n_dropped : int
        The number of observations left out for a missing entry, in all.
    notes : tuple of str
        Remarks on the data and the fit, including every warning that was issued.

    See Also
    --------
    GroupedEquicorrelationMLE : Several populations in one fit.
    LikelihoodResults : A result with a log-likelihood.

    References
    ----------
    %(gill)s

    Examples
    --------
    >>> from iccstats import GroupedEquicorrelationMLE, datasets
    >>> icc = GroupedEquicorrelationMLE(value="weight", groups="Litter", by="Treatment")
    >>> arms = icc.fit(datasets.load_rat_pups())
    >>> round(arms["High"].rho, 2)
    0.74

    That is how alike littermates are under the high dose.
    """

    labels: tuple[Hashable, ...]
    by: str
    n_dropped: int
    notes: tuple[str, ...]
    _results: tuple[LikelihoodResults, ...]

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    @cached_property
    def _by_label(self) -> dict[Hashable, LikelihoodResults]:
        return dict(zip(self.labels, self._results, strict=True))

    def __getitem__(self, label: Hashable) -> LikelihoodResults:
        if label not in self._by_label:
            raise KeyError(unknown_population(label, self.labels))
        return self._by_label[label]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self.labels)

    def __len__(self) -> int:
        return len(self.labels)

    def _index(self) -> pd.Index:
        index, names = pd.Index(self.labels), self.by.split(", ")
        if index.nlevels > 1 and index.nlevels == len(names):
            return index.set_names(names)
        return pd.Index(self.labels, name=self.by, tupleize_cols=False)

    def _each(self, name: str) -> pd.Series:
        return pd.Series([getattr(each, name) for each in self._results], self._index(), name=name)

    @property
    def rho(self) -> pd.Series:
        """Each population's estimate."""
        return self._each("rho")

    @property
    def se(self) -> pd.Series:
        """The standard errors of ``rho``."""
        return self._each("se")

    @property
    def variance(self) -> pd.Series:
        """Each population's variance."""
        return self._each("variance")

    @property
    def mean(self) -> pd.Series:
        """Each population's mean."""
        return self._each("mean")

    @property
    def nobs(self) -> int:
        """The total number of observations used."""
        return sum(each.nobs for each in self._results)

    @property
    def n_groups(self) -> int:
        """The total number of groups used."""
        return sum(each.n_groups for each in self._results)

    @property
    def llf(self) -> float:
        """The log-likelihood of the unrestricted fit."""
        return sum(each.llf for each in self._results)

    @property
    def aic(self) -> float:
        """Akaike's information criterion (AIC), with each population's own parameters."""
        return sum(each.aic for each in self._results)

    @property
    def bic(self) -> float:
        """The BIC (Schwarz's criterion), with the number of observations as the sample size."""
        return (
            sum(each._n_parameters for each in self._results) * math.log(self.nobs) - 2 * self.llf
        )

    def test_equal(
        self,
        other: Comparable | None = None,
        *,
        hypothesis: str = "rho",
        method: str | None = None,
        alternative: str = "two-sided",
        as_published: bool = False,
        n_resamples: int = 999,
        rng: Seed = None,
        paired: bool | None = None,
    ) -> TestResult:
        """Test whether these populations, and any in ``other``, have the same ICC.

        Parameters
        ----------
        other : result, optional
            Further populations, from any estimator.
        %(hypothesis)s
        %(comparison_method)s
        %(alternative)s
        %(as_published)s
        %(n_resamples)s
        %(rng)s
        %(paired)s

        %(returns_test)s

        See Also
        --------
        pairwise : Compare every pair of populations.
        equality_test : Test any number of populations for equality.

        References
        ----------
        %(gill)s

        Examples
        --------
        >>> from iccstats import GroupedEquicorrelationMLE, datasets
        >>> icc = GroupedEquicorrelationMLE(value="weight", groups="Litter", by="Treatment")
        >>> arms = icc.fit(datasets.load_rat_pups())
        >>> round(arms.test_equal().pvalue, 2)
        0.33

        There is no evidence that the treatment changes how alike littermates are.
        """
        return equality_test(
            *self._with(other),
            hypothesis=hypothesis,
            method=method,
            alternative=alternative,
            as_published=as_published,
            n_resamples=n_resamples,
            rng=rng,
            paired=paired,
        )

    @quiet
    def conf_int_diff(
        self,
        other: Comparable | None = None,
        alpha: float = 0.05,
        *,
        pair: tuple[Hashable, Hashable] | None = None,
        method: str | None = None,
        as_published: bool = False,
        paired: bool | None = None,
    ) -> Interval:
        """A confidence interval for the difference between the ICCs of two populations.

        Parameters
        ----------
        other : result, optional
            Further populations, from any estimator.
        %(alpha)s
        pair : (label, label), optional
            The two populations, if there are more. Where ``other`` has a label that this result has
            too, write ``(1, label)`` for ours and ``(2, label)`` for its.
        %(difference_method)s
        %(as_published)s
        %(paired)s

        %(returns_interval)s

        See Also
        --------
        test_equal : Test whether populations agree.
        pairwise : Compare every pair of populations.

        References
        ----------
        %(bhandary_2017)s

        Examples
        --------
        >>> from iccstats import GroupedEquicorrelationMLE, datasets
        >>> icc = GroupedEquicorrelationMLE(value="weight", groups="Litter", by="Treatment")
        >>> arms = icc.fit(datasets.load_rat_pups())
        >>> print(arms.conf_int_diff(pair=("High", "Low")))
        rho[High] - rho[Low] = 0.1713, 95% interval [-0.2122, 0.4582] (pivot)

        The data allow the high dose a somewhat lower ρ, or a much higher one.
        """
        two = choose_pair(populations_of(self._with(other)), pair)
        options = Options(as_published=as_published, paired=paired)
        return compare.difference_interval(two, alpha, method, options, announce)

    @quiet
    def pairwise(
        self,
        alpha: float = 0.05,
        *,
        hypothesis: str = "rho",
        method: str | None = None,
        n_resamples: int = 999,
        rng: Seed = None,
        paired: bool | None = None,
    ) -> pd.DataFrame:
        """Compare every pair of populations.

        Parameters
        ----------
        %(alpha)s
        %(hypothesis)s
        %(comparison_method)s
        %(n_resamples)s
        %(rng)s
        %(paired)s

        Returns
        -------
        pandas.DataFrame
            ``first`` and ``second``; their ``difference`` in ρ with ``low`` and ``high``, if the
            method has an interval; ``statistic``, ``pvalue``, and Holm's ``pvalue_adjusted``. The
            intervals are not adjusted.

        See Also
        --------
        test_equal : Test whether populations agree.
        conf_int_diff : An interval for a difference in ρ.

        Examples
        --------
        >>> from iccstats import GroupedEquicorrelationMLE, datasets
        >>> icc = GroupedEquicorrelationMLE(value="weight", groups="Litter", by="Treatment")
        >>> arms = icc.fit(datasets.load_rat_pups())
        >>> arms.pairwise().pvalue_adjusted.round(2).tolist()
        [0.41, 0.88, 0.88]

        No two treatments differ clearly.
        """
        options = Options(hypothesis=hypothesis, n_resamples=n_resamples, rng=rng, paired=paired)
        return pairwise.pairwise(
            populations_of([self]), probability("alpha", alpha), method, options
        )

    @quiet
    def common_rho(self, alpha: float = 0.05, *, method: str | None = None) -> Interval:
        """The pooled estimate of a ρ that all populations share, with its interval.

        The default interval is exact for any number of populations, whose variances may differ.
        Pooling makes sense only if `test_equal` gives no reason for doubt.

        Parameters
        ----------
        %(alpha)s
        %(interval_method)s

        %(returns_interval)s

        See Also
        --------
        test_equal : Test whether populations agree.
        plot : Draw the result.

        Examples
        --------
        >>> from iccstats import GroupedEquicorrelationMLE, datasets
        >>> icc = GroupedEquicorrelationMLE(value="weight", groups="Litter", by="Treatment")
        >>> arms = icc.fit(datasets.load_rat_pups())
        >>> print(arms.common_rho())
        common rho = 0.6534, 95% interval [0.4949, 0.7953] (pivot)

        If the treatments share one ρ, it is about two thirds.
        """
        return pooled_interval(self, alpha, method, self.notes)

    @quiet
    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """One row of unrounded figures for each population.

        Parameters
        ----------
        %(alpha)s

        Returns
        -------
        pandas.DataFrame
            A row for each population.

        See Also
        --------
        summary : The figures as a table for a paper.

        Examples
        --------
        >>> from iccstats import GroupedEquicorrelationMLE, datasets
        >>> icc = GroupedEquicorrelationMLE(value="weight", groups="Litter", by="Treatment")
        >>> arms = icc.fit(datasets.load_rat_pups())
        >>> arms.to_frame().var_within.round(2).to_dict()
        {'Control': 0.31, 'High': 0.13, 'Low': 0.11}

        Littermates differ most among the controls.
        """
        return pd.DataFrame([each._figures(alpha) for each in self._results], self._index())

    @quiet
    def summary(self, alpha: float = 0.05) -> "Summary":
        """A summary of the main comparison, of each population, and of every test that applies.

        Parameters
        ----------
        %(alpha)s

        %(returns_summary)s

        See Also
        --------
        to_frame : The figures as a data frame.
        test_equal : Test whether populations agree.

        Examples
        --------
        >>> from iccstats import GroupedEquicorrelationMLE, datasets
        >>> icc = GroupedEquicorrelationMLE(value="weight", groups="Litter", by="Treatment")
        >>> arms = icc.fit(datasets.load_rat_pups())
        >>> "recommended" in arms.summary().as_text()
        True

        Under each hypothesis, one test is marked as the one to report.
        """
        model, notes = self._results[0].model, list(self.notes)
        tables = [
            facts(
                ("Outcome", model.endog_names),
                ("Populations", f"{len(self):,} ({self.by})"),
                ("Families", f"{self.n_groups:,} ({model.group_name})"),
                ("Observations", observations(self.nobs, self.n_dropped)),
            ),
            self._population_table(alpha),
        ]
        notes.append("All methods assume normal data, except the robust methods and the jackknife.")
        if model.terms != ("mean",):
            notes.append(
                "rho and the variance are adjusted for the covariates. Each population has its "
                "own coefficients, in results[label].params."
            )
        if len(self) > 1:
            tables.append(self._test_table(notes, self._advised(alpha)[0] == "robust"))
        title = "Intraclass correlation by population: maximum likelihood"
        return render(title, self._answer(alpha)[0], tables, notes)

    @quiet
    def report(self, digits: int = 2, *, alpha: float = 0.05, method: str | None = None) -> str:
        """Sentences for a paper, with each population's estimate and their comparison.

        Parameters
        ----------
        %(digits)s
        %(alpha)s
        method : str, optional
            The method of the comparison. By default it is ``"pivot"``, or ``"robust"`` if the data
            show that they are not normal; the report then says so.

        %(returns_report)s

        See Also
        --------
        summary : The figures in full.

        Examples
        --------
        >>> from iccstats import GroupedEquicorrelationMLE, datasets
        >>> icc = GroupedEquicorrelationMLE(value="weight", groups="Litter", by="Treatment")
        >>> arms = icc.fit(datasets.load_rat_pups())
        >>> print(arms.report())
        The intraclass correlation in weight between two observations of the same Litter was 0.46
        ...
        """
        first = self._results[0]
        if len(self) == 1:
            return first.report(digits, alpha=alpha, method=method)
        method, why = self._advised(alpha) if method is None else (method, "")
        test, difference = self._comparison(alpha, method)
        sentences = [
            f"The {first._in_words} {self._each_in_words(alpha, method, digits)}, by maximum "
            f"likelihood from {sample_of(self)}.",
            f"{difference._in_words(digits)}." if difference else "",
            test._in_words(digits),
            why,
        ]
        return wording.paragraph(*sentences, notes=[*self.notes, *test.notes])

    @quiet
    def plot(self, ax: "Axes | None" = None, *, alpha: float = 0.05) -> "Axes":
        """Draw a forest plot of the populations and their common ρ, and return the axes.

        Parameters
        ----------
        %(ax)s
        %(alpha)s

        %(returns_axes)s

        See Also
        --------
        plot_forest : Draw several results together.
        common_rho : The ρ that all populations share.

        Examples
        --------
        >>> from iccstats import GroupedEquicorrelationMLE, datasets
        >>> icc = GroupedEquicorrelationMLE(value="weight", groups="Litter", by="Treatment")
        >>> arms = icc.fit(datasets.load_rat_pups())
        >>> from matplotlib.figure import Figure
        >>> ax = arms.plot(Figure().subplots())
        >>> [label.get_text() for label in ax.get_yticklabels()]
        ['Control', 'High', 'Low', 'common ρ']

        Each treatment has a row, above that of the ρ which they may share.
        """
        intervals = [each._interval(alpha) for each in self._results]
        return plots.forest(
            self.labels, intervals, self.common_rho(alpha) if len(self) > 1 else None, ax
        )

    def __repr__(self) -> str:
        return f"<GroupedResults: {len(self):,} populations, {self.n_groups:,} families>"

    @quiet
    def _repr_html_(self) -> str:
        lines, notes = self._answer(0.05)
        return wording.card(lines, sample_of(self), notes)

    def _advised(self, alpha: float) -> tuple[str, str]:
        """The method to report and, if that is the robust one, the reason."""
        if not obstacle("robust", designs_of(self), Options()):
            for label, each in self.items():
                # The level is shared out, so that many populations raise no more false alarms.
                doubt = each._doubt(advice.LEVEL / len(self))
                if doubt and each._advised(alpha).method == "robust":
                    why = (
                        f"These methods do not assume normality, because for {label} "
                        f"{doubt.reason}."
                    )
                    return "robust", why
        return "pivot", ""

    def _comparison(self, alpha: float, method: str) -> tuple[TestResult, Interval | None]:
        """The test of equality and, for two populations, the interval for their difference."""
        test = compare.run_test(self, method, Options(), silently)
        if len(self) > 2 or not METHODS[method].offers("difference"):
            return test, None
        return test, compare.difference_interval(self, alpha, method, Options(), silently)

    def _each_in_words(self, alpha: float, method: str, digits: int) -> str:
        if len(self) > MOST_LISTED:
            low, high = (wording.figure(each, digits) for each in (self.rho.min(), self.rho.max()))
            return f"ranged from {low} to {high} over the {len(self):,} values of {self.by}"
        own = "robust" if method == "robust" else None
        return "was " + wording.joined(
            [
                f"{wording.with_span(each._interval(alpha, own), digits)} for {label}"
                for label, each in self.items()
            ]
        )

    def _answer(self, alpha: float) -> tuple[list[str], list[str]]:
        """The lines that the summary and the card open with, and the notes that bear on them."""
        first = self._results[0]
        if len(self) == 1:
            return first._answer(alpha), list(self.notes)
        method, why = self._advised(alpha)
        test, difference = self._comparison(alpha, method)
        found = f"Test that the ICC is the same for every {self.by}"
        if difference:
            found = "Difference in ICC, {} minus {} = ".format(*self) + wording.with_span(
                difference
            )
        each = f"The {first._in_words} {self._each_in_words(alpha, method, 2)}."
        outcome = f"{wording.p_value(test.pvalue)} ({wording.lowered(test.title)})"
        lines = [f"{found}{',' if difference else ':'} {outcome}", wording.paragraph(each, why)]
        return lines, [*self.notes, *test.notes]

    def _with(self, other: Comparable | None) -> list[Comparable]:
        return [self] if other is None else [self, other]

    def _populations(self) -> Populations:
        return self

    def _population_table(self, alpha: float) -> Table:
        rows = []
        for label, each in self.items():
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
            if not obstacle("robust", [each._design], Options()):
                rows.append(
                    ["  robust", *[""] * 5, *map(correlation, each._interval(alpha, "robust"))]
                )
        header = ["families", "obs", "mean", "variance", "rho", *limit_headers(alpha)]
        return Table(shortened(rows), [self.by, *header])

    def _test_table(self, notes: list[str], is_robust: bool) -> Table:
        """The tests that apply. Adds to `notes` whatever needs explaining."""
        designs, rows = designs_of(self), list[list[str]]()
        for options in (Options(hypothesis=hypothesis) for hypothesis in HYPOTHESES):
            methods = [name for name in _SUMMARY_TESTS if not obstacle(name, designs, options)]
            safest = select(None, ["equality"], designs, options).name
            safest = "robust" if is_robust and "robust" in methods else safest
            for method in methods:
                best = method == safest
                row = [_EQUAL[options.hypothesis] if method == methods[0] else "", method]
                rows.append(
                    [
                        *row,
                        *self._test_figures(method, options, notes),
                        "recommended" if best else "",
                    ]
                )
        return Table(rows, ["Hypothesis", "method", "statistic", "df", "p", ""])

    def _test_figures(self, method: str, options: Options, notes: list[str]) -> list[str]:
        if method == "bootstrap" and len(self) > MOST_ROWS:
            notes.append(
                "The bootstrap is slow for so many populations; test_equal runs it on request."
            )
            return ["not run", "", ""]
        try:
            test = compare.run_test(self, method, options, silently)
        except ValueError:
            notes.append(f"{method} is n/a where {METHODS[method].fails}.")
            return ["n/a", "", ""]
        # Repeat the warnings, but not what each of so many methods assumes.
        notes += [note for note in test.notes if isinstance(note, Warned)]
        return [number(test.statistic), df_text(test.df), p_text(test.pvalue)]
