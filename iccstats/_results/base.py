"""What every result for one ρ offers."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from iccstats._arguments import choose, null_value, probability, real
from iccstats._display import plots
from iccstats._display.nouns import Words
from iccstats._display.pen import Pen
from iccstats._methods import Options, apply
from iccstats._methods.route import check_choice, remedy
from iccstats._notes import DataWarning, Note, announce, quiet
from iccstats._results import compare, measurement, teams
from iccstats._results.hypothesis_tests import TestResult
from iccstats._results.interval import Interval
from iccstats._results.pilot import Pilot, for_trial
from iccstats._results.populations import Comparable, choose_pair, populations_of
from iccstats._results.reliability_curve import plot_reliability
from iccstats._results.views import RhoViews
from iccstats._typing import Seed

if TYPE_CHECKING:
    from collections.abc import Callable

    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RhoResults(RhoViews):
    """An estimated intraclass correlation ρ, with its intervals, tests and comparisons."""

    @quiet
    def using(self, method: str | None) -> Self:
        """A copy in which this method is the default of every interval, test, table and plot.

        Results that chose the same method are compared by it. Where the method does not offer
        something, as ``"wald"`` has no test, the usual default serves.

        Parameters
        ----------
        %(using)s

        Returns
        -------
        result
            A result of the same class, with the same estimates.

        See Also
        --------
        described : A copy that uses the words of your study.
        conf_int_rho : The methods that there are.

        Examples
        --------
        >>> from iccstats import RaterICC, datasets
        >>> icc = RaterICC(value="rating", groups="target", rater="judge")
        >>> judges = icc.fit(datasets.load_shrout_fleiss()).using("conditional")
        >>> judges.conf_int_rho().method, judges.measurement_error().method
        ('conditional', 'conditional')

        Every figure is now about these four judges, and not about others like them.
        """
        check_choice(method, [self._design], self._options())
        return replace(self, _method=method)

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
    ) -> Self:
        """A copy whose reports, summaries and plots use the words of your study.

        Parameters
        ----------
        %(described)s
        %(members)s

        Returns
        -------
        result
            A result of the same class, with the same figures. Words that are left out are kept.

        See Also
        --------
        report : Sentences for a paper.
        using : A copy with another default method.

        Examples
        --------
        >>> from iccstats import RaterICC, datasets
        >>> icc = RaterICC(value="distance", groups="Subject", rater="age", form="ICC3")
        >>> growth = icc.fit(datasets.load_orthodont()).described(groups="child", rater="visit")
        >>> "from 27 children, each measured at 4 visits" in growth.report()
        True

        The report also calls this a test-retest ICC.
        """
        words = Words.given(outcome, unit, groups, rater, name, members)
        return replace(self, _given_words=words.over(self._given_words))

    @quiet
    def conf_int_rho(
        self, alpha: float = 0.05, *, method: str | None = None, as_published: bool = False
    ) -> Interval:
        """A confidence interval for the intraclass correlation ρ.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level, so 0.05 gives a 95% interval.
        method : str, optional
            The default is the design's method for normal data: ``"exact"`` for one-way data and
            consistency, ``"mcgraw-wong"`` for agreement, ``"mls"`` for facets and ``"generalized"``
            for replicates and levels. If the result ``has_heavy_tails``, it is that method widened:
            ``"robust"``, ``"robust-mcgraw-wong"``, ``"robust-mls"`` or ``"robust-generalized"``. A
            method that you name is never switched. ``"conditional"`` is about the raters at hand.
            One-way data also have ``"jackknife"``, ``"profile"``, ``"wald"`` and ``"anova"``, the
            interval of R's ICCest. The default is ``"profile"`` on a latent scale
            (``"adjusted-profile"`` with covariates, or for three levels in fewer than 20 outer
            groups), and ``"equal-tailed"`` for a posterior, which also has ``"hpd"``.
        as_published : bool, default False
            For ``"wald"``: use Srivastava's estimate with its variance formula as printed.

        %(returns_interval)s

        See Also
        --------
        test_rho : Test a value of ρ.
        plot : Draw the result.

        Notes
        -----
        The references are for the exact method on one-way data without covariates. The
        ``references()`` of what is returned lists those of the method that was used.

        References
        ----------
        %(wald_1940)s
        %(bhargava)s

        Examples
        --------
        >>> from iccstats import BhargavaICC, datasets
        >>> icc = BhargavaICC(value="weight", groups="Litter")
        >>> result = icc.fit(datasets.load_rat_pups())
        >>> print(result.conf_int_rho())
        ICC = 0.6155, 95% interval [0.3737, 0.8061] (robust)

        The weights have heavy tails, so the exact interval was widened.
        """
        return self._interval(alpha, method, as_published, announce)

    @quiet
    def test_rho(
        self,
        rho: float = 0,
        *,
        alternative: str = "two-sided",
        method: str | None = None,
        null: float | None = None,
    ) -> TestResult:
        """Test the hypothesis that the intraclass correlation ρ has a given value.

        Parameters
        ----------
        rho : float, default 0
            The value under the null hypothesis.
        alternative : {"two-sided", "greater", "less"}, default "two-sided"
            ``"greater"`` tests whether ρ exceeds the value. The p-value of an analysis of variance
            table is that of ``"greater"``.
        method : str, optional
            By default that of the result's interval, except that the test of 0 is not widened for
            heavy tails. One-way data have ``"exact"``, ``"robust"``, ``"jackknife"`` and
            ``"profile"``.
        %(null)s

        %(returns_test)s

        See Also
        --------
        conf_int_rho : An interval for ρ.
        test_equal : Test whether populations agree.

        Notes
        -----
        The references are for the exact method on one-way data without covariates. The
        ``references()`` of what is returned lists those of the method that was used.

        References
        ----------
        %(wald_1940)s
        %(bhargava)s

        Examples
        --------
        >>> from iccstats import BhargavaICC, datasets
        >>> icc = BhargavaICC(value="weight", groups="Litter")
        >>> result = icc.fit(datasets.load_rat_pups())
        >>> round(result.test_rho(0.5, alternative="greater").pvalue, 3)
        0.139

        The litters do not show that ρ exceeds one half.
        """
        options = replace(self._options(), alternative=alternative)
        return self._test(null_value(rho, null), method, options, announce)

    @quiet
    def test_equal(
        self,
        other: Comparable,
        *,
        hypothesis: str = "rho",
        method: str | None = None,
        alternative: str = "two-sided",
        as_published: bool = False,
        n_resamples: int = 999,
        rng: Seed = None,
        paired: bool | None = None,
    ) -> TestResult:
        """Test whether this result and another have the same intraclass correlation.

        Parameters
        ----------
        other : result
            The result for the other population, from any estimator.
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
        conf_int_diff : An interval for a difference in ρ.
        equality_test : Test any number of populations for equality.

        References
        ----------
        %(bhandary_2011)s
        %(gill)s

        Examples
        --------
        >>> from iccstats import BhargavaICC, datasets
        >>> icc = BhargavaICC(value="distance", groups="Subject")
        >>> girls, boys = (icc.fit(rows) for _, rows in datasets.load_orthodont().groupby("Sex"))
        >>> print(girls.test_equal(boys))
        Pivot test (ICC is the same in both populations): Q(1) = 4.8463, p = 0.0277

        A girl's measurements are more alike than a boy's, by more than chance would explain.
        """
        return compare.equality_test(
            self,
            other,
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
        other: Comparable,
        alpha: float = 0.05,
        *,
        method: str | None = None,
        as_published: bool = False,
        paired: bool | None = None,
    ) -> Interval:
        """A confidence interval for the difference of two ICCs: this one minus the other.

        Parameters
        ----------
        other : result
            The result for the other population, from any estimator.
        alpha : float, default 0.05
            One minus the confidence level, so 0.05 gives a 95% interval.
        %(difference_method)s
        as_published : bool, default False
            Use the variance formula as printed.
        %(paired)s

        %(returns_interval)s

        See Also
        --------
        test_equal : Test whether populations agree.
        conf_int_rho : An interval for ρ.

        References
        ----------
        %(bhandary_2017)s

        Examples
        --------
        >>> from iccstats import BhargavaICC, datasets
        >>> icc = BhargavaICC(value="distance", groups="Subject")
        >>> girls, boys = (icc.fit(rows) for _, rows in datasets.load_orthodont().groupby("Sex"))
        >>> print(girls.conf_int_diff(boys))
        difference in ICC (sample 1 minus sample 2) = 0.4555, 95% interval [0.0529, 0.7837] (pivot)

        The girls' correlation is the higher, though perhaps only slightly.
        """
        pair = choose_pair(populations_of([self, other]), None)
        return compare.difference_interval(
            pair, alpha, method, Options(as_published=as_published, paired=paired), announce
        )

    @quiet
    def reliability(
        self, n: float | str | None = None, alpha: float = 0.05, *, method: str | None = None
    ) -> Interval:
        """The reliability of the mean of several measurements, nρ/(1 + (n − 1)ρ).

        Parameters
        ----------
        n : float or "anova", optional
            The number of measurements averaged; by default the harmonic mean of the group sizes.
            %(anova_n)s
        %(alpha)s
        %(interval_method)s

        %(returns_interval)s

        See Also
        --------
        conf_int_rho : An interval for ρ.
        measurement_error : The error in the outcome's unit.

        References
        ----------
        %(shrout_fleiss)s

        Examples
        --------
        >>> from iccstats import RaterICC, datasets
        >>> icc = RaterICC(value="rating", groups="target", rater="judge")
        >>> judges = icc.fit(datasets.load_shrout_fleiss())
        >>> round(judges.reliability(10).estimate, 2)
        0.8

        It takes the mean of about ten such judges to reach a reliability of 0.8.
        """
        single = self._single()
        if isinstance(n, str) and n == "anova":
            return teams.anova_reliability(single, alpha, method)
        n = float(self._design.base.typical_count) if n is None else real("n", n)
        found = single._interval(alpha, method, publish=announce)
        return measurement.of_mean_in(single._design, single._options(), found, n)

    @quiet
    def n_for_reliability(
        self, target: float = 0.8, alpha: float = 0.05, *, method: str | None = None
    ) -> Interval:
        """How many raters, days or items must be averaged to reach a reliability.

        It is the ``n`` at which ``reliability(n)`` equals the target. So it counts raters if there
        are replicates, inner groups for the outer of two levels, and the levels of a study's one
        facet, each with one measurement. It starts from the single rating for an average-measure
        form, and from the observed ICC for a binary outcome or counts.

        Parameters
        ----------
        target : float, default 0.8
            The reliability that the mean should have.
        %(alpha)s
        %(interval_method)s

        Returns
        -------
        Interval
            The number and its limits, which are not rounded; its ``report()`` rounds them up. They
            are infinite where the ICC or its limit is not above 0.

        See Also
        --------
        reliability : The reliability of a mean of a given number.
        FacetResults.cheapest_design : The numbers for several facets at once.

        Examples
        --------
        >>> from iccstats import RaterICC, datasets
        >>> icc = RaterICC(value="rating", groups="target", rater="judge")
        >>> judges = icc.fit(datasets.load_shrout_fleiss())
        >>> round(judges.n_for_reliability(0.8).estimate, 1)
        9.8

        It takes the mean of ten such judges.
        """
        target = probability("target", target)
        return measurement.count_needed(self._interval_to_count_from(alpha, method), target)

    def _interval_to_count_from(self, alpha: float, method: str | None) -> Interval:
        """The interval for the ICC to which Spearman and Brown's formula applies."""
        return self._single()._interval(alpha, method, publish=announce)

    @quiet
    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """One row of unrounded figures, with the default interval and the test of ρ = 0.

        Parameters
        ----------
        %(alpha)s

        Returns
        -------
        pandas.DataFrame
            One row, named after the outcome.

        See Also
        --------
        summary : The figures as a table for a paper.

        Examples
        --------
        >>> from iccstats import BhargavaICC, datasets
        >>> icc = BhargavaICC(value="weight", groups="Litter")
        >>> result = icc.fit(datasets.load_rat_pups())
        >>> result.to_frame()[["rho", "low", "high", "n_groups"]].round(2)
                 rho   low  high  n_groups
        weight  0.62  0.37  0.81        27

        Rows of several results can be joined with ``pandas.concat``.
        """
        return pd.DataFrame([self._figures(alpha)], index=[self.model.endog_names])

    @quiet
    def summary(self, alpha: float = 0.05) -> "Summary":
        """The design, the estimates, the interval and the test, as text, HTML or LaTeX.

        Parameters
        ----------
        %(alpha)s

        %(returns_summary)s

        See Also
        --------
        to_frame : The figures as a data frame.
        plot : Draw the result.

        Examples
        --------
        >>> from iccstats import BhargavaICC, datasets
        >>> icc = BhargavaICC(value="weight", groups="Litter")
        >>> result = icc.fit(datasets.load_rat_pups())
        >>> "Robust interval" in result.summary().as_latex()
        True

        The table names its methods, and its notes say what they assume.
        """
        return self._parts(alpha).render()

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
        """Sentences for a paper, with the estimate, its interval, the method and the sample.

        Parameters
        ----------
        %(digits)s
        %(alpha)s
        %(report_method)s
        %(style)s
        %(part)s

        %(returns_report)s

        See Also
        --------
        summary : The figures in full.

        Examples
        --------
        >>> from iccstats import BhargavaICC, datasets
        >>> result = BhargavaICC(value="Yield", groups="Batch").fit(datasets.load_dyestuff())
        >>> print(result.report())
        The intraclass correlation (ICC) of Yield within batches was 0.42 (95% CI 0.08 to 0.85),
        from 6 batches with 5 observations each. We used a one-way random-effects model and the
        estimate of Bhargava (1946), with the exact F interval (Wald 1940; Bhargava 1946), in
        iccstats 0.5.0.
        """
        return self._write(Pen(digits, style), alpha, method).text(part)

    @quiet
    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        kind: str = "curve",
        alpha: float = 0.05,
        method: str | None = None,
    ) -> "Axes":
        """Draw the result, and return the axes. Needs matplotlib.

        Parameters
        ----------
        %(ax)s
        kind : str, default "curve"
            ``"curve"`` is the confidence curve or the posterior density. ``"reliability"`` is
            `reliability` against the number of days or raters, with the number that reaches 0.8.
            ``"families"`` is the data by family, and ``"qq-between"`` and ``"qq-within"`` are
            normal Q-Q plots of the family means and of the deviations from them. Data are shown
            adjusted for any covariates. When there are many they are thinned, and the most extreme
            are kept. Rater results also have ``"raters"``, each rater's bias, and for two raters
            ``"bland-altman"``, their differences against their means.
        %(alpha)s
        method : str, optional
            The method of the curve or of the reliability's interval; by default the result's own.

        %(returns_axes)s

        See Also
        --------
        conf_int_rho : An interval for ρ.
        plot_forest : Draw several results together.

        Examples
        --------
        >>> from iccstats import BhargavaICC, datasets
        >>> icc = BhargavaICC(value="weight", groups="Litter")
        >>> result = icc.fit(datasets.load_rat_pups())
        >>> from matplotlib.figure import Figure
        >>> ax = result.plot(Figure().subplots())
        >>> ax.get_ylabel()
        'two-sided p-value (robust)'

        The shaded values of ρ are those that the data do not reject.
        """
        others = self._plots()
        if choose("kind", kind, ("curve", "reliability", *others)) == "curve":
            return self._plot_curve(self._interval(alpha, method), ax)
        if kind == "reliability":
            return self._plot_reliability(alpha, ax, method)
        unused = (
            "method"
            if method
            else "alpha"
            if alpha != 0.05 and kind.startswith(("families", "qq"))
            else ""
        )
        if unused:
            announce([Note(f"{unused} has no effect on kind={kind!r}.", DataWarning)])
        return others[kind](alpha, ax)

    def _plots(self) -> "dict[str, Callable[[float, Axes | None], Axes]]":
        return {}

    def _plot_reliability(self, alpha: float, ax: "Axes | None", method: str | None) -> "Axes":
        return plot_reliability(self._single(), alpha, method, ax)

    def _plot_curve(self, interval: Interval, ax: "Axes | None") -> "Axes":
        designs, options = [self._design], self._options()
        curve = apply(interval._method_asked, designs, options, alpha=interval.alpha).curve
        if curve is None:
            instead = remedy(interval.method, "interval", designs, options)
            raise ValueError(f"method={interval.method!r} has no curve.{instead}")
        name = self._label + self._words.of_outcome
        method = interval._records[1].how.title
        return plots.confidence_curve(curve, interval, name, method, ax)

    def _as_pilot(self) -> Pilot:
        """What planning may take from this result."""
        variance = getattr(self, "variance", math.nan)
        return Pilot(levels=(self,), variance=variance, for_trial=for_trial(self))
