"""What every result for one ρ offers."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from iccstats._arguments import choose, probability, real
from iccstats._data.family_labels import FamilyLabels
from iccstats._designs import Design, MeanOf
from iccstats._display import plots
from iccstats._display.report import Report
from iccstats._formats import correlation
from iccstats._methods import Options, apply
from iccstats._methods.route import remedy
from iccstats._notes import DataWarning, Note, Publish, announce, quiet, silently
from iccstats._results import answers, compare, measurement, reports
from iccstats._results.compare import Comparable
from iccstats._results.hypothesis_tests import TestResult
from iccstats._results.interval import Interval
from iccstats._results.model import ModelInfo
from iccstats._storage import Record
from iccstats._typing import Seed

if TYPE_CHECKING:
    from collections.abc import Callable

    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RhoResults(Record, Comparable):
    """An estimate of ρ with its design, which every interval, test and comparison starts from."""

    rho: float
    n_dropped: int
    model: ModelInfo
    notes: tuple[str, ...]
    _design: Design
    _labels: FamilyLabels | None = None

    @property
    def nobs(self) -> int:
        """The number of observations used."""
        return int(self._design.census.nobs)

    @property
    def n_groups(self) -> int:
        """The number of families used."""
        return int(self._design.census.n_groups)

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
            ``"robust"`` does not assume normality. ``"wald"`` is ``rho`` ± z·``se``,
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
            ``"exact"`` (the default), ``"robust"``, ``"jackknife"`` or ``"profile"``.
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
        paired: bool | None = None,
    ) -> TestResult:
        """Test that this population and another agree.

        ``alternative="greater"`` means that this population has the larger value. See
        `equality_test` for the other arguments.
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
        """An interval for this ρ less that of another population.

        Parameters
        ----------
        other : ICCResults
            The result for the other population, from any estimator.
        alpha : float
            One minus the level.
        method : str, optional
            ``"pivot"`` (the default), which excludes zero exactly when `test_equal` rejects;
            ``"robust"``; or Bhandary and Fujiwara's ``"f"``, ``"z"`` and ``"z*"``. Two
            results of `ReferencePosteriorICC` have ``"posterior"`` as their default.
        as_published : bool
            Use the variance formula as printed.
        paired : bool, optional
            As in `equality_test`.
        """
        pair = compare.choose_pair(compare.populations_of([self, other]), None)
        return compare.difference_interval(
            pair, alpha, method, Options(as_published=as_published, paired=paired), announce
        )

    @quiet
    def reliability(
        self, n: float | None = None, alpha: float = 0.05, *, method: str | None = None
    ) -> Interval:
        """The reliability of the mean of several measurements, nρ/(1 + (n − 1)ρ).

        Parameters
        ----------
        n : float, optional
            How many are averaged; by default the harmonic mean of the family sizes.
        alpha, method
            As in `conf_int_rho`.
        """
        n, single = float(self._design.base.typical_count) if n is None else n, self._single()
        found = measurement.of_mean(single._interval(alpha, method, publish=announce), n)
        if found.method == "wald":  # its limits are not carried over, but taken about the estimate
            answer = apply("wald", [MeanOf.of(single._design, n)], single._options(), alpha=alpha)
            low, high = answers.limits(answer)
            return replace(found, low=low, high=high)
        return found

    @quiet
    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """One row of unrounded figures, with the default interval and the test of ρ = 0."""
        return pd.DataFrame([self._figures(alpha)], index=[self.model.endog_names])

    @quiet
    def summary(self, alpha: float = 0.05) -> "Summary":
        """The design, the estimates, the interval and the test, as text, HTML or LaTeX."""
        return reports.with_robust(self._report(alpha), self, alpha).render()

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
        kind : {"curve", "families", "qq-between", "qq-within", "raters", "bland-altman"}
            The confidence curve or the posterior density; the data by family; or a normal Q-Q
            plot of the family means or of the deviations from them. Data are shown adjusted for
            any covariates, and thinned evenly when there are many. Rater results also have each
            rater's bias and, for two raters, their differences against their means.
        alpha, method
            For the curve, as in `conf_int_rho`. ``alpha`` also serves the plots of raters.
        """
        others = self._plots()
        if choose("kind", kind, ("curve", *others)) == "curve":
            return self._plot_curve(self._interval(alpha, method), ax)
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

    def __repr__(self) -> str:
        nouns, label = self._design.nouns, self._parameter.removeprefix("rho")
        return (
            f"<{type(self).__name__} of {self.model.estimator}: "
            f"rho={correlation(self.rho)}{label}, {self.n_groups:,} {nouns.groups}, {self.nobs:,} "
            f"{nouns.members}>"
        )

    def _repr_html_(self) -> str:
        return str(self.summary().as_html())

    # What a subclass may add to.

    @property
    def _form(self) -> str | None:
        """The rater form, if it is one."""
        return None

    @property
    def _label(self) -> str | None:
        """Which of several possible ρ this is, if that needs saying."""
        return None

    @property
    def _parameter(self) -> str:
        return "rho" if self._label is None else f"rho for {self._label}"

    @property
    def _meaning(self) -> tuple[Any, ...]:
        """What two results must share for their ρ to mean the same."""
        return self.model.terms == ("mean",), "ICC1"

    def _single(self) -> "RhoResults":
        """The result for a single measurement."""
        return self

    def _options(self) -> Options:
        return Options()

    def _plots(self) -> "dict[str, Callable[[float, Axes | None], Axes]]":
        return {}

    def _report(self, alpha: float) -> Report:
        return reports.basic(self, self._interval(alpha), self._test(0.0))

    def _figures(self, alpha: float) -> dict[str, Any]:
        low, high = self._interval(alpha)
        counts = {name: getattr(self, name) for name in ("nobs", "n_groups", "n_dropped")}
        return {
            "rho": self.rho,
            "low": low,
            "high": high,
            "pvalue": self._test(0.0).pvalue,
            **counts,
        }

    def _null_value(self, rho: float) -> float:
        rho, bound = real("rho", rho), float(self._design.lower_bound)
        if not bound <= rho < 1:
            raise ValueError(
                f"rho={rho!r} is outside the range that {self._design.nouns.sizes} allow. Test a "
                f"value from {bound:.6g} up to, but not including, 1."
            )
        return rho

    def _plot_curve(self, interval: Interval, ax: "Axes | None") -> "Axes":
        designs, options = [self._design], self._options()
        curve = apply(interval.method, designs, options, alpha=interval.alpha).curve
        if curve is None:
            instead = remedy(interval.method, "interval", designs, options)
            raise ValueError(f"method={interval.method!r} has no curve.{instead}")
        return plots.confidence_curve(
            curve, interval, ", ".join(filter(None, [self.model.endog_names, self._label])), ax
        )

    # The way to `_methods`.

    def _populations(self) -> compare.Populations:
        return {None: self}

    def _interval(
        self,
        alpha: float,
        method: str | None = None,
        as_published: bool = False,
        publish: Publish = silently,
    ) -> Interval:
        alpha, designs = probability("alpha", alpha), [self._design]
        options = replace(self._options(), as_published=as_published)
        answer = apply(method, designs, options, alpha=alpha)
        answers.require(answer, "interval", designs, options)
        (low, high), title = answers.limits(answer), answers.title(answer, "interval", options)
        notes = [
            answers.assumption(answer, designs),
            *answers.range_notes(self._design, answer),
            *answers.remarks(answer, designs, options),
        ]
        return Interval(
            low, high, self.rho, alpha, answer.method.name, self._parameter, title, publish(notes)
        )

    def _test(
        self,
        rho: float,
        method: str | None = None,
        options: Options | None = None,
        publish: Publish = silently,
    ) -> TestResult:
        rho, designs, options = self._null_value(rho), [self._design], options or self._options()
        answer = apply(method, designs, options, null=rho)
        answers.require(answer, "test", designs, options)
        notes = publish(
            [answers.assumption(answer, designs), *answers.remarks(answer, designs, options)]
        )
        return answers.as_test(
            answer, options, False, null=f"{self._parameter} equals {rho:.10g}", notes=notes
        )
