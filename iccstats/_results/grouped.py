"""The result for several populations."""

import math
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from iccstats._arguments import probability
from iccstats._display import wording
from iccstats._display.draft import Draft
from iccstats._display.nouns import Words
from iccstats._display.pen import Pen, Reportable
from iccstats._formats import label_text
from iccstats._methods import Options
from iccstats._names import ColumnNames
from iccstats._notes import announce, listing, quiet
from iccstats._results import compare, pairwise
from iccstats._results.compare import equality_test
from iccstats._results.forest import forest_of
from iccstats._results.grouped_views import GroupedViews
from iccstats._results.hypothesis_tests import TestResult
from iccstats._results.interval import Interval
from iccstats._results.likelihood import LikelihoodResults
from iccstats._results.pairing import sure_overlap
from iccstats._results.pilot import Pilot, Refusal
from iccstats._results.pooling import differ, pooled_interval
from iccstats._results.populations import (
    Comparable,
    Populations,
    choose_pair,
    populations_of,
    unknown_population,
)
from iccstats._storage import Record
from iccstats._typing import Seed

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GroupedResults(Record, Comparable, Reportable, Mapping[Hashable, LikelihoodResults]):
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
    _by_columns: ColumnNames
    _by_name: str | None = None  # what `described` calls the labels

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
        if len(self._by_columns) > 1:
            return pd.MultiIndex.from_tuples(self.labels, names=self._by_columns)
        return pd.Index(self.labels, name=self.by, tupleize_cols=False)

    def _each(self, name: str) -> pd.Series:
        return pd.Series([getattr(each, name) for each in self._results], self._index(), name=name)

    @property
    def rho(self) -> pd.Series:
        """Each population's estimate."""
        return self._each("rho")

    @property
    def has_heavy_tails(self) -> bool | None:
        """Whether any population has heavy tails, which widens the default comparisons."""
        known = {each.has_heavy_tails for each in self._results} - {None}
        return any(known) if known else None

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
        0.52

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
        difference in ICC (High minus Low) = 0.1713, 95% interval [-0.3876, 0.9332] (robust)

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
        [0.77, 1.0, 1.0]

        No two treatments differ clearly.
        """
        options = Options(hypothesis=hypothesis, n_resamples=n_resamples, rng=rng, paired=paired)
        return pairwise.pairwise(
            populations_of([self]), probability("alpha", alpha), method, options
        )

    @quiet
    def common_rho(
        self, alpha: float = 0.05, *, method: str | None = None, paired: bool | None = None
    ) -> Interval:
        """The pooled estimate of a ρ that all populations share, with its interval.

        The default interval is exact for any number of normal populations, whose variances may
        differ, and is widened if any of them has heavy tails. Pooling makes sense only if
        `test_equal` gives no reason for doubt.

        Parameters
        ----------
        %(alpha)s
        %(interval_method)s
        %(pooled_paired)s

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
        common ICC = 0.6742, 95% interval [0.3513, 0.8687] (robust)

        If the treatments share one ρ, it is about two thirds.
        """
        return pooled_interval(self._named, alpha, method, self.notes, paired=paired)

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
        >>> "default" in arms.summary().as_text()
        True

        Under each hypothesis, one test is marked as the default.
        """
        return self._views.summary(alpha)

    @quiet
    def report(
        self,
        digits: int = 2,
        *,
        alpha: float = 0.05,
        method: str | None = None,
        style: str = "medical",
        part: str | None = None,
    ) -> str:
        """Sentences for a paper, with each population's estimate and their comparison.

        Parameters
        ----------
        %(digits)s
        %(alpha)s
        method : str, optional
            The method of the comparison. By default it is ``"pivot"``, widened if the data have
            heavy tails.
        %(style)s
        %(part)s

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
        The intraclass correlation (ICC) of weight within litters was 0.46 (95% CI 0.07 to 0.89) for
        ...
        """
        return self._write(Pen(digits, style), alpha, method).text(part)

    @quiet
    def using(self, method: str | None) -> "GroupedResults":
        """A copy in which this method is the default of every interval, test, table and plot.

        Parameters
        ----------
        %(using)s

        Returns
        -------
        GroupedResults
            The same estimates.

        See Also
        --------
        described : A copy that uses the words of your study.

        Examples
        --------
        >>> from iccstats import GroupedEquicorrelationMLE, datasets
        >>> mle = GroupedEquicorrelationMLE(value="distance", groups="Subject", by="Sex")
        >>> sexes = mle.fit(datasets.load_orthodont())
        >>> sexes.using("robust").test_equal().method
        'robust'
        """
        return replace(self, _results=tuple(each.using(method) for each in self._results))

    @quiet
    def described(
        self,
        *,
        outcome: str | None = None,
        unit: str | None = None,
        groups: Any = None,
        rater: Any = None,
        name: str | None = None,
        members: Any = None,
    ) -> "GroupedResults":
        """A copy whose reports, summaries and plots use the words of your study.

        Each population goes by its label. Here ``name`` says what the labels are, in place of the
        name of the column ``by``.

        Parameters
        ----------
        %(described)s
        %(members)s

        Returns
        -------
        GroupedResults
            The same figures. Words that are left out are kept.

        See Also
        --------
        report : Sentences for a paper.

        Examples
        --------
        >>> from iccstats import GroupedEquicorrelationMLE, datasets
        >>> mle = GroupedEquicorrelationMLE(value="distance", groups="Subject", by="Sex")
        >>> sexes = mle.fit(datasets.load_orthodont())
        >>> "11 and 16 children" in sexes.described(groups="child").report()
        True
        """
        words = Words.given(outcome, unit, groups, rater, name, members)
        each = replace(words, name=None)
        results = (replace(own, _given_words=each.over(own._given_words)) for own in self._results)
        return replace(self, _results=tuple(results), _by_name=words.name or self._by_name)

    @quiet
    def plot(self, ax: "Axes | None" = None, *, alpha: float = 0.05) -> "Axes":
        """Draw a forest plot of the populations, with their common ICC if they have one.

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
        ['Control', 'High', 'Low', 'common ICC']

        Each treatment has a row, above that of the ICC which they may share.
        """
        intervals = [each._interval(alpha) for each in self._results]
        can_pool = len(self) > 1 and not sure_overlap(self._named, pooled=True)
        has_common = can_pool and not differ(
            self._named, self._results[0]._chosen(None, "equality"), alpha
        )
        common = self.common_rho(alpha) if has_common else None
        labels = [self._name_of(label) for label in self.labels]
        return forest_of(labels, self._results, intervals, self._results[0]._label, ax, common)

    def __repr__(self) -> str:
        return f"<GroupedResults: {self._views.sample}>"

    @quiet
    def _repr_html_(self) -> str:
        lines, notes = self._views.answer(0.05)
        return wording.card(lines, self._views.sample, notes)

    def _write(self, pen: Pen, alpha: float = 0.05, method: str | None = None) -> Draft:
        return self._views.report(pen, alpha, method)

    @property
    def _views(self) -> GroupedViews:
        return GroupedViews(self._named, self._by_name or self.by, self.n_dropped, self.notes)

    @cached_property
    def _named(self) -> dict[Hashable, LikelihoodResults]:
        """Each population under its label, which is also its name in sentences."""
        return {label: each.described(name=self._name_of(label)) for label, each in self.items()}

    def _name_of(self, label: Hashable) -> str:
        if isinstance(label, tuple):
            return label_text(label)
        is_word = isinstance(label, str) and any(map(str.isalpha, label))
        return str(label) if is_word else f"{self._by_name or self.by} {label_text(label)}"

    def _with(self, other: Comparable | None) -> list[Comparable]:
        return [self] if other is None else [self, other]

    def _populations(self) -> Populations:
        return self._named

    def _as_pilot(self) -> Pilot:
        refusal = Refusal(
            f"This result has an ICC for each of the populations {listing(self)}. Pass the one "
            f"that is most like the trial's, such as result[{next(iter(self))!r}]."
        )
        return Pilot(populations=tuple(self._named.values()), for_trial=refusal)
