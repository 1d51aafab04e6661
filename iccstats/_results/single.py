"""The result for one population."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special

from iccstats._arguments import choose, real
from iccstats._data.population import Preview
from iccstats._designs import diagnostics
from iccstats._designs.linear.statistics import SizeTable
from iccstats._designs.sample import NO_FAMILIES, Sample
from iccstats._display import plots, report
from iccstats._display.report import Table, correlation, number, p_text
from iccstats._methods import Options
from iccstats._notes import Publish, announce, quiet, silently
from iccstats._numerics import fisher
from iccstats._results import compare
from iccstats._results.compare import Party
from iccstats._results.equality import Comparable, equality_test, parties_of
from iccstats._results.hypothesis_tests import TestResult
from iccstats._results.interval import Interval
from iccstats._results.model import Coefficients, ModelInfo
from iccstats._results.single_methods import Methods
from iccstats._storage import Record
from iccstats._typing import Array, Seed

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary

_RESIDUALS = {"qq-between": "family means", "qq-within": "deviations within families"}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ICCResults(Record, Comparable):
    """The intraclass correlation of one population. Results are immutable.

    Attributes
    ----------
    rho, se : float
        The estimate and its large-sample standard error.
    variance, var_within : float
        The variance of one observation, and the part of it that lies within families.
    mean : float
        The estimated mean; with covariates, the average fitted value.
    n_dropped : int
        The number of observations left out for a missing entry.
    model : ModelInfo
        What was fitted.
    notes : tuple of str
        What was noticed while fitting, warnings included.

    Examples
    --------
    >>> from iccstats import SrivastavaICC, datasets
    >>> soles = datasets.load_sole_patterns()
    >>> result = SrivastavaICC(value="intensity", groups="family").fit(soles)
    >>> print(result.conf_int_rho())
    rho = 0.4923, 95% interval [0.1766, 0.7672] (exact)

    About half of the variance lies between families, though 14 families leave that uncertain.
    """

    rho: float
    se: float
    variance: float
    var_within: float
    mean: float
    n_dropped: int
    model: ModelInfo
    notes: tuple[str, ...]
    _sample: Sample
    _coefficients: Coefficients
    _preview: Preview | None = None
    _binary: bool = False

    _bayesian: ClassVar[bool] = False

    @property
    def var_between(self) -> float:
        """The variance between families; negative when ``rho`` is."""
        return self.variance - self.var_within

    @property
    def nobs(self) -> int:
        """The number of observations used."""
        return int(self._sample.statistics.nobs)

    @property
    def n_groups(self) -> int:
        """The number of families used."""
        return int(self._sample.statistics.n_groups)

    def _column(self, rho: float, rest: Array) -> pd.Series:
        return pd.Series([rho, *rest], index=self.model.exog_names, dtype=float)

    @property
    def params(self) -> pd.Series:
        """``rho``, then the mean or the coefficients."""
        return self._column(self.rho, self._coefficients.values)

    @property
    def bse(self) -> pd.Series:
        """The standard errors of ``params``."""
        return self._column(self.se, self._coefficients.se)

    @property
    def tvalues(self) -> pd.Series:
        """``params / bse``. The p-value of ``rho`` does not come from this ratio."""
        return self.params / self.bse

    @property
    @quiet
    def pvalues(self) -> pd.Series:
        """Two-sided p-values against zero: `test_rho` for ``rho``, Student's t for the rest."""
        ratios = self.tvalues.to_numpy()[1:]
        rest = 2 * special.stdtr(self._coefficients.df, -np.abs(ratios))
        return self._column(self._test(0.0).pvalue, rest)

    @quiet
    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals for ``params``, in the columns 0 and 1. The first row is `conf_int_rho`."""
        low, high = self._interval(alpha)
        lows, highs = self._coefficient_limits(alpha)
        return pd.DataFrame({0: self._column(low, lows), 1: self._column(high, highs)})

    @quiet
    def conf_int_rho(
        self, alpha: float = 0.05, *, method: str | None = None, as_published: bool = False
    ) -> Interval:
        """An interval for ρ.

        Parameters
        ----------
        alpha : float
            One minus the level.
        method : str, optional
            ``"exact"`` (the default) holds its level for normal data with any family sizes.
            ``"jackknife"`` does not assume normality. ``"wald"`` is ``rho`` ± z·``se``,
            ``"anova"`` is the interval of R's ICCest, and ``"profile"`` inverts the likelihood
            ratio (REML, unless the result is an ML fit). Posterior results default to
            ``"equal-tailed"`` and also have ``"hpd"``.
        as_published : bool
            For ``"wald"``: use Srivastava's estimate with its variance formula as printed.
        """
        return self._interval(alpha, method, as_published, announce)

    @quiet
    def test_rho(
        self, rho: float = 0, *, alternative: str = "two-sided", method: str | None = None
    ) -> TestResult:
        """Test that ρ has a given value.

        Parameters
        ----------
        rho : float
            The value under the null hypothesis.
        alternative : {"two-sided", "greater", "less"}
            Where ρ lies under the alternative. The p-value of an analysis of variance table is
            that of ``"greater"``.
        method : str, optional
            ``"exact"`` (the default), ``"jackknife"`` or ``"profile"``.
        """
        return self._test(rho, method, replace(self._options(), alternative=alternative), announce)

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
    ) -> TestResult:
        """Test that this population and an independent one agree.

        ``alternative="greater"`` means that this population has the larger value. See
        `equality_test` for the other arguments.
        """
        return equality_test(
            self,
            other,
            hypothesis=hypothesis,
            method=method,
            alternative=alternative,
            as_published=as_published,
            n_resamples=n_resamples,
            rng=rng,
        )

    @quiet
    def conf_int_diff(
        self,
        other: Comparable,
        alpha: float = 0.05,
        *,
        method: str | None = None,
        as_published: bool = False,
    ) -> Interval:
        """An interval for this ρ less that of an independent population.

        Parameters
        ----------
        other : ICCResults
            The result for the other population, from any estimator.
        alpha : float
            One minus the level.
        method : str, optional
            ``"pivot"`` (the default), which excludes zero exactly when `test_equal` rejects;
            ``"jackknife"``; or Bhandary and Fujiwara's ``"f"``, ``"z"`` and ``"z*"``. Two
            results of `ReferencePosteriorICC` have ``"posterior"`` as their default.
        as_published : bool
            Use the variance formula as printed.
        """
        first, second = compare.choose_pair(parties_of([self, other]), None)
        options = Options(as_published=as_published)
        return compare.difference_interval(first, second, alpha, method, options, announce)

    @quiet
    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """One row of unrounded figures, with the default interval and the test of ρ = 0."""
        return pd.DataFrame([self._figures(alpha)], index=[self.model.endog_names])

    @quiet
    def summary(self, alpha: float = 0.05) -> "Summary":
        """The design, the estimates, the interval and the test, as text, HTML or LaTeX."""
        interval, test = self._interval(alpha), self._test(0.0)
        inference = report.facts(
            ("Interval for rho", interval.title),
            ("Test of rho = 0", f"{test.title}: {test._in_brief()}"),
            *self._further_facts(),
        )
        notes = [*self.notes, *self._design_notes(interval), *interval.notes, *test.notes]
        tables = [report.facts(*self._design_facts()), self._estimates(alpha), inference]
        tables += self._further_tables(alpha)
        return report.render(f"Intraclass correlation: {self.model.title}", tables, notes)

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
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.
        kind : {"curve", "families", "qq-between", "qq-within"}
            The confidence curve or the posterior density; the data by family; or a normal Q-Q
            plot of the family means or of the deviations from them. Data are shown adjusted for
            any covariates, and thinned evenly when there are many.
        alpha, method
            For the curve, as in `conf_int_rho`.
        """
        if choose("kind", kind, ("curve", "families", *_RESIDUALS)) == "curve":
            return self._plot_curve(self._interval(alpha, method), ax)
        families, preview = self._sample.families, self._preview
        if families is None or preview is None:
            raise ValueError(f"kind={kind!r} cannot be drawn: {NO_FAMILIES}.")
        if kind == "families":
            adjusted = "" if isinstance(self._sample.statistics, SizeTable) else ", adjusted"
            names = self.model.endog_names + adjusted, self.model.group_name
            return plots.by_family(families, preview, self.mean, names, ax)
        if not len(residuals := self._residuals()[kind]):
            raise ValueError(f"kind={kind!r} needs the members' own values. Fit on the rows.")
        return plots.normal_quantiles(residuals, _RESIDUALS[kind], ax)

    def _residuals(self) -> dict[str, Array]:
        families, preview = self._sample.families, self._preview
        if families is None or preview is None:
            return {}
        single = self.var_between / (self.var_between + self.var_within * self._sample.averaged)
        return {
            "qq-between": diagnostics.between_residuals(families, float(single), self.mean),
            "qq-within": diagnostics.within_residuals(families, preview.values, preview.members),
        }

    def _plot_curve(self, interval: Interval, ax: "Axes | None") -> "Axes":
        curve = self._methods().curve(interval.method)
        return plots.confidence_curve(curve, interval, self.model.endog_names, ax)

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__} of {self.model.estimator}: rho={correlation(self.rho)}, "
            f"{self.n_groups:,} families, {self.nobs:,} observations>"
        )

    def _repr_html_(self) -> str:
        return str(self.summary().as_html())

    @property
    def _lower_bound(self) -> float:
        return float(fisher.lower_bound(self._sample.top))

    def _coefficient_limits(self, alpha: float) -> Array:
        values, se = self._coefficients.values, self._coefficients.se
        margin = -special.stdtrit(self._coefficients.df, alpha / 2) * se
        return np.array([values - margin, values + margin])

    def _options(self) -> Options:
        return Options(wald=(self.rho, self.se))

    def _interval(
        self,
        alpha: float,
        method: str | None = None,
        as_published: bool = False,
        publish: Publish = silently,
    ) -> Interval:
        if as_published and method == "wald" and self.model.estimator != "SrivastavaICC":
            raise ValueError("as_published=True applies to results of SrivastavaICC only.")
        return self._methods().interval(self.rho, alpha, method, as_published, publish)

    def _methods(self, options: Options | None = None) -> Methods:
        return Methods(self._sample, options or self._options(), self._bayesian)

    def _null_value(self, rho: float) -> float:
        rho, bound = real("rho", rho), self._lower_bound
        if not bound <= rho < 1:
            raise ValueError(
                f"rho={rho!r} is outside the range that the family sizes allow. Test a value "
                f"from {bound:.6g} up to, but not including, 1."
            )
        return rho

    def _test(
        self,
        rho: float,
        method: str | None = None,
        options: Options | None = None,
        publish: Publish = silently,
    ) -> TestResult:
        return self._methods(options).test(self._null_value(rho), method, publish)

    def _figures(self, alpha: float) -> dict[str, Any]:
        low, high = self._interval(alpha)
        head = {"rho": self.rho, "se": self.se, "low": low, "high": high}
        rest = ("variance", "var_between", "var_within", "mean", "nobs", "n_groups", "n_dropped")
        return {**head, "pvalue": self._test(0.0).pvalue, **{n: getattr(self, n) for n in rest}}

    def _design_facts(self) -> list[tuple[str, str]]:
        statistics = self._sample.statistics
        least, most = int(statistics.sizes.min()), int(statistics.top)
        sizes = f"{least:,} to {most:,}, mean {self.nobs / self.n_groups:.1f}"
        dropped = f" ({self.n_dropped:,} dropped)" if self.n_dropped else ""
        return [
            ("Outcome", self.model.endog_names),
            ("Families", f"{self.n_groups:,} ({self.model.group_name})"),
            ("Family size", f"{most:,}" if least == most else sizes),
            ("Observations", f"{self.nobs:,}{dropped}"),
        ]

    def _estimates(self, alpha: float) -> Table:
        figures = pd.concat([self.params, self.bse, self.conf_int(alpha)], axis=1).to_numpy()
        rows = [
            [name, *map(number if position else correlation, figures[position]), p_text(pvalue)]
            for position, (name, pvalue) in enumerate(self.pvalues.items())
        ]
        level = report.level(alpha)
        return Table(rows, ["", "estimate", "std err", f"{level} low", f"{level} high", "p"])

    def _further_facts(self) -> list[tuple[str, str]]:
        parts = f"{number(self.var_between)} between, {number(self.var_within)} within families"
        return [("Variance", f"{number(self.variance)} ({parts})")]

    def _further_tables(self, alpha: float) -> list[Table]:
        return []

    def _tail_notes(self) -> list[str]:
        return [
            f"The {_RESIDUALS[kind]} have outliers or heavy tails, so an interval that assumes "
            f'normality may be too short. See plot(kind="{kind}").'
            for kind, residuals in self._residuals().items()
            if diagnostics.has_heavy_tails(residuals)
        ]

    def _design_notes(self, interval: Interval) -> list[str]:
        notes = []
        if self.model.terms != ("mean",):
            how = (
                ""
                if self._bayesian
                else " The coefficients' t tests use Satterthwaite's degrees of freedom."
            )
            notes.append(f"rho and the variance are what is left after the covariates.{how}")
        notes += self._tail_notes()
        if self.n_groups < 10:
            notes.append(
                f"With only {self.n_groups} families, report the interval rather than the "
                "standard error."
            )
        if self.rho < 0:
            notes.append(
                "A negative rho means that members of a family are less alike than strangers. It "
                "is also common by chance when the true value is near zero."
            )
        if self.rho not in interval and self._lower_bound < self.rho < 1:
            notes.append(
                "The estimate lies outside the interval, because the two weigh families of "
                "different sizes differently. BhargavaICC gives the estimate that belongs to it."
            )
        return notes

    def _parties(self) -> list[Party]:
        return [Party(None, self._sample, self.rho, self._binary, self._bayesian, self.model.terms)]
