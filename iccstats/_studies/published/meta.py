"""A random-effects meta-analysis of ICCs."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from iccstats._arguments import probability
from iccstats._display import wording
from iccstats._display.draft import Draft
from iccstats._display.facts import Account
from iccstats._display.forest_plot import ForestRow, forest
from iccstats._display.nouns import Words, noun
from iccstats._display.parts import limit_headers
from iccstats._display.pen import Pen, Reportable
from iccstats._display.sentences import capitalised, named
from iccstats._display.summary import render
from iccstats._display.tables import Table, facts, shortened
from iccstats._formats import correlation, count_text, label_text, number
from iccstats._methods.credit import How
from iccstats._notes import Warned, announce, checking, quiet
from iccstats._numerics.meta import Average
from iccstats._results.accounts import quantity_of
from iccstats._results.base import RhoResults
from iccstats._results.hypothesis_tests import TestResult
from iccstats._results.interval import Interval
from iccstats._results.pilot import Pilot, Refusal, TrialPilot
from iccstats._storage import Later, Record
from iccstats._studies.published.pilot import PooledPilot
from iccstats._studies.published.pooling import average_of, is_robust, pooling_notes, read_studies
from iccstats._studies.published.results import PublishedResults
from iccstats._studies.published.words import Pooled, PublishedSample, groups_text, lacks_form
from iccstats._typing import Array, Real

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary

_MOST_CAUTIONS = 5


@dataclass(frozen=True, kw_only=True)
class _HeterogeneityTest(TestResult):
    """Cochran's test that all the studies have the same ICC."""

    _symbol = "Q"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MetaAnalysis(Record, Reportable):
    """The random-effects average of the ICCs of several studies.

    Attributes
    ----------
    average : Interval
        The average ICC. It is the mean on Fisher's z scale, transformed back.
    prediction : Interval
        The range in which the true ICC of a new study is expected to lie.
    tau2 : float
        The variance of the studies' true values, on Fisher's z scale.
    i_squared : float
        The share of the variation between the estimates that is beyond chance, from 0 to 1.
    heterogeneity : TestResult
        The test that all the studies have the same ICC.
    notes : tuple of str
        Every warning that was issued, and those of the studies themselves.

    See Also
    --------
    meta_analysis : The call that returns this.

    Examples
    --------
    >>> from iccstats import from_published, meta_analysis
    >>> papers = [(0.82, 30), (0.64, 45), (0.91, 24), (0.73, 60)]
    >>> pooled = meta_analysis([from_published(r, n_groups=n, size=2) for r, n in papers])
    >>> round(pooled.average.estimate, 2), round(pooled.i_squared, 2)
    (0.79, 0.7)

    Most of the spread of these four estimates is more than chance.
    """

    tau2: float
    notes: tuple[str, ...]
    _labels: tuple[Hashable, ...]
    _results: tuple[RhoResults, ...]
    _alpha: float
    _centre: float
    _size: float
    _weights: Array
    _q: float
    _given_words: Words = Words()  # noqa: RUF009 (it is immutable)

    @cached_property
    def average(self) -> Interval:
        """The average ICC, with its confidence interval."""
        return self._interval("average")

    @cached_property
    def prediction(self) -> Interval:
        """The prediction interval for the true ICC of a new study."""
        return self._interval("prediction")

    @property
    def has_heavy_tails(self) -> bool | None:
        """Whether any study has heavy tails. It is None if the data of no study can tell."""
        known = {result.has_heavy_tails for result in self._results} - {None}
        return any(known) if known else None

    @property
    def i_squared(self) -> float:
        """The share of the variation between the estimates that is beyond chance."""
        df = len(self._results) - 1
        return 1 - df / self._q if self._q > df else 0.0

    @cached_property
    def heterogeneity(self) -> TestResult:
        """Cochran's test that all the studies have the same ICC."""
        df = len(self._results) - 1
        return _HeterogeneityTest(
            statistic=self._q,
            pvalue=float(special.chdtrc(df, self._q)),
            df=df,
            method="cochran",
            null=f"the ICC is the same in all {df + 1:,} studies",
            alternative="two-sided",
            title="Cochran's Q test",
            _fit_notes=self.notes,
            _hypothesis="rho",
            _quantity=quantity_of(dict(enumerate(self._results)), "equality"),
            _account=Later(lambda: replace(self._account, how=How("Cochran Q"))),
        )

    @quiet
    def to_frame(self) -> pd.DataFrame:
        """A row of unrounded figures for each study.

        Returns
        -------
        pandas.DataFrame
            The columns are ``form``, ``n_groups``, ``size``, ``rho``, ``low``, ``high`` and
            ``weight``, which sums to 1. The limits are the paper's own where they were given and
            the level is 95%, which ``is_published`` marks.

        See Also
        --------
        plot : Draw these figures.

        Examples
        --------
        >>> from iccstats import from_published, meta_analysis
        >>> papers = [(0.82, 30), (0.64, 45), (0.91, 24), (0.73, 60)]
        >>> pooled = meta_analysis([from_published(r, n_groups=n, size=2) for r, n in papers])
        >>> pooled.to_frame().weight.round(2).tolist()
        [0.24, 0.26, 0.22, 0.28]
        """
        rows = []
        for result, interval, weight in zip(
            self._results, self._intervals, self._shares, strict=True
        ):
            form = (
                "not stated" if lacks_form(result._studied.sample) else result._coefficient.symbol
            )
            size = float(result._design.base.typical_count)
            is_published = interval.method == "published"
            rows.append([form, result.n_groups, size, result.rho, *interval, weight, is_published])
        columns = ["form", "n_groups", "size", "rho", "low", "high", "weight", "is_published"]
        return pd.DataFrame(
            rows, pd.Index(self._labels, name="study", tupleize_cols=False), columns
        )

    @quiet
    def report(self, digits: int = 2, *, style: str = "medical", part: str | None = None) -> str:
        """Sentences for a paper, with the average, the heterogeneity, the forms and the method.

        Parameters
        ----------
        %(digits)s
        %(style)s
        %(part)s

        %(returns_report)s

        See Also
        --------
        summary : The figures in full.

        Examples
        --------
        >>> from iccstats import from_published, meta_analysis
        >>> papers = [(0.82, 30), (0.64, 45), (0.91, 24), (0.73, 60)]
        >>> pooled = meta_analysis([from_published(r, n_groups=n, size=2) for r, n in papers])
        >>> "meta-analysis of 4 studies with 159 subjects in all" in pooled.report()
        True
        """
        return self._write(Pen(digits, style)).text(part)

    @quiet
    def summary(self) -> "Summary":
        """The studies, their average and their heterogeneity, as text, HTML or LaTeX.

        %(returns_summary)s

        See Also
        --------
        report : Sentences for a paper.

        Examples
        --------
        >>> from iccstats import from_published, meta_analysis
        >>> papers = [(0.82, 30), (0.64, 45), (0.91, 24), (0.73, 60)]
        >>> pooled = meta_analysis([from_published(r, n_groups=n, size=2) for r, n in papers])
        >>> "New study" in pooled.summary().as_text()
        True
        """
        rows = [
            [
                str(label),
                form,
                f"{n:,}",
                count_text(size),
                *map(correlation, figures),
                f"{weight:.1%}",
            ]
            for label, form, n, size, *figures, weight, _ in self.to_frame().itertuples()
        ]
        pooled = [
            ["Average", "", "", "", *map(correlation, (self.average.estimate, *self.average)), ""],
            ["New study", "", "", "", "", *map(correlation, self.prediction), ""],
        ]
        header = ["Study", "form", "n", "k", "ICC", *limit_headers(self._alpha), "weight"]
        findings = facts(
            ("Heterogeneity", self.heterogeneity._in_brief()),
            ("I²", f"{self.i_squared:.0%}"),
            ("τ²", f"{number(self.tau2)} (on Fisher's z scale)"),
        )
        tables = [Table([*shortened(rows), *pooled], header), findings]
        return render("Random-effects meta-analysis", self._answer(), tables, self.notes)

    @quiet
    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the forest plot, and return the axes. Needs matplotlib.

        Parameters
        ----------
        %(ax)s

        %(returns_axes)s

        See Also
        --------
        to_frame : The figures that are drawn.

        Examples
        --------
        >>> from iccstats import from_published, meta_analysis
        >>> from matplotlib.figure import Figure
        >>> papers = [(0.82, 30), (0.64, 45), (0.91, 24), (0.73, 60)]
        >>> pooled = meta_analysis([from_published(r, n_groups=n, size=2) for r, n in papers])
        >>> pooled.plot(Figure().subplots()).get_yticklabels()[-1].get_text()
        'Prediction interval'
        """
        frame, words = self.to_frame(), self._words
        columns = {
            capitalised(words.group.many): [
                groups_text(each.sample) for each in self._account.studied
            ],
            capitalised(words.rater.many) if words.rater else "Values each": [
                count_text(size) for size in frame["size"]
            ],
            "Form": list(frame.form),
            "Interval": ["published" if each else "computed" for each in frame.is_published],
            "Weight": [f"{weight:.1%}" for weight in frame.weight],
        }
        if frame.form.nunique() == 1:
            del columns["Form"]
        if frame.is_published.nunique() == 1:
            del columns["Interval"]
        rows = [
            ForestRow(label_text(label), interval, cells)
            for label, interval, *cells in zip(
                self._labels, self._intervals, *columns.values(), strict=True
            )
        ]
        quantity = self.average._records[0]
        assert isinstance(quantity, Pooled)
        return forest(
            rows,
            quantity.symbol,
            ax,
            of_outcome=words.of_outcome,
            headers=list(columns),
            weights=self._shares.tolist(),
            summary=ForestRow(f"Average (I² = {self.i_squared:.0%})", self.average),
            prediction=ForestRow("Prediction interval", self.prediction),
        )

    @quiet
    def using(self, method: str | None) -> "MetaAnalysis":
        """The meta-analysis of the same studies, after each has chosen this method.

        Parameters
        ----------
        %(using)s

        Returns
        -------
        MetaAnalysis
            A new analysis. The method gives each fit's interval, and with it that fit's weight.

        See Also
        --------
        described : A copy that uses the words of your review.

        Examples
        --------
        >>> from iccstats import BhargavaICC, datasets, meta_analysis
        >>> icc = BhargavaICC(value="weight", groups="Litter")
        >>> arms = [icc.fit(rows) for _, rows in datasets.load_rat_pups().groupby("Treatment")]
        >>> "robust variances" in meta_analysis(arms).using("robust").report()
        True
        """
        chosen = (each.using(method) for each in self._results)
        again = meta_analysis(dict(zip(self._labels, chosen, strict=True)), self._alpha)
        return replace(again, _given_words=self._given_words)

    @quiet
    def described(
        self,
        *,
        outcome: str | None = None,
        unit: str | None = None,
        groups: Any = None,
        rater: Any = None,
        name: str | None = None,
    ) -> "MetaAnalysis":
        """A copy whose report, summary and plot use the words of your review.

        Parameters
        ----------
        %(described)s

        Returns
        -------
        MetaAnalysis
            The same figures. Words that are left out are kept.

        See Also
        --------
        report : Sentences for a paper.

        Examples
        --------
        >>> from iccstats import from_published, meta_analysis
        >>> papers = [(0.82, 30), (0.64, 45), (0.91, 24), (0.73, 60)]
        >>> pooled = meta_analysis([from_published(r, n_groups=n, size=2) for r, n in papers])
        >>> "159 patients" in pooled.described(outcome="grip", groups="patient").report()
        True
        """
        words = Words.given(outcome, unit, groups, rater, name)
        return replace(self, _given_words=words.over(self._given_words))

    def __repr__(self) -> str:
        return f"<MetaAnalysis of {len(self._results):,} studies: {self.average}>"

    @quiet
    def _repr_html_(self) -> str:
        return wording.card(self._answer(), f"{len(self._results):,} studies", self.notes)

    def _quantiles(self, probabilities: Real, *, of_new_study: bool) -> Array:
        """Quantiles for the average, or for a new study, in the studies' own form."""
        average = Average(self._centre, self._size, self.tau2, self._weights, self._q)
        n_averaged = self._results[0]._meaning.n_ratings
        with np.errstate(all="ignore"):
            return average.quantiles(probabilities, n_averaged, of_new_study=of_new_study)

    def _interval(self, kind: str) -> Interval:
        tails = np.array([self._alpha / 2, 1 - self._alpha / 2, 0.5])
        low, high, estimate = self._quantiles(tails, of_new_study=kind == "prediction").tolist()
        quantity = Pooled(
            kind=kind,
            coefficients=tuple(each._coefficient for each in self._results),
            are_forms_stated=not any(lacks_form(each._studied.sample) for each in self._results),
        )
        return Interval(
            low,
            high,
            estimate,
            self._alpha,
            "random-effects",
            quantity.label,
            "Prediction interval" if kind == "prediction" else "Random-effects interval",
            _fit_notes=self.notes,
            _quantity=quantity,
            _account=Later(lambda: self._account),
        )

    @cached_property
    def _words(self) -> Words:
        """The user's words, and otherwise those on which all the studies agree."""
        each = [result._words for result in self._results]
        shared = {
            name: found.pop() if len(found := {getattr(one, name) for one in each}) == 1 else None
            for name in ("outcome", "groups", "rater")
        }
        words = Words(**shared).over(Words(groups=noun("subject")))
        return self._given_words.over(words)

    @cached_property
    def _account(self) -> Account:
        studied = (
            replace(each._studied, words=replace(self._words, name=str(label)))
            for label, each in zip(self._labels, self._results, strict=True)
        )
        how = How(
            "random-effects",
            ("paule_mandel",),
            "adapted",
            about="these"
            if any(each._design.base.counts_raters for each in self._results)
            else None,
            assumes_normality=not all(map(is_robust, self._results)),
        )
        return Account(how, tuple(studied))

    @property
    def _shares(self) -> Array:
        return np.asarray(self._weights / self._weights.sum())

    @cached_property
    def _intervals(self) -> list[Interval]:
        """Each study's interval: the one that was published, or else its own."""
        found = []
        for each in self._results:
            sample = each._studied.sample
            if self._alpha == 0.05 and isinstance(sample, PublishedSample) and sample.stated:
                found.append(Interval(*sample.stated, each.rho, 0.05, "published"))
            else:
                found.append(each._interval(self._alpha))
        return found

    def _figure_sentences(self, pen: Pen) -> list[str]:
        quantity, account = self.average._records
        assert isinstance(quantity, Pooled)
        prediction = replace(quantity, kind="prediction")
        tau2 = wording.figure(self.tau2, pen.digits, in_units=True)
        return [
            quantity.figure_sentence(pen, self.average, account),
            prediction.figure_sentence(pen, self.prediction, account),
            f"The heterogeneity was I² = {self.i_squared:.0%}{pen.cite('higgins_thompson')}, with "
            f"τ² = {tau2} on Fisher's z scale and {self.heterogeneity._for_paper(pen)}.",
        ]

    def _write(self, pen: Pen) -> Draft:
        quantity, account = self.average._records
        assert isinstance(quantity, Pooled)
        results = named(self._words, *self._figure_sentences(pen))
        return Draft(results, quantity.method_sentences(pen, account), self.notes)

    def _answer(self) -> list[str]:
        pen = Pen(cites=False)
        headline = f"{self.average.parameter} = {pen.with_span(self.average)}"
        return [capitalised(headline), " ".join(self._figure_sentences(pen)[1:])]

    def _as_pilot(self) -> Pilot:
        for study in self._results:
            own = study._as_pilot().for_trial
            if not isinstance(own, TrialPilot):
                return Pilot(for_trial=own)
            if own.result is not study:
                refusal = Refusal(
                    "This meta-analysis is of latent ICCs, but a trial's power depends on the "
                    "correlation of the observed values. Pool each result.observed instead."
                )
                return Pilot(for_trial=refusal)
        return Pilot(for_trial=PooledPilot(self))


@quiet
def meta_analysis(results: Any, alpha: float = 0.05, *, check_data: bool = True) -> MetaAnalysis:
    """The random-effects average of ICCs that may differ between studies.

    The studies may differ in their numbers of subjects and of ratings. Different forms for a single
    rating are pooled together, with a warning. ICCs on different scales, and reliabilities of means
    of different numbers of ratings, are refused.

    Parameters
    ----------
    results : dict or list
        The result of each study, from `from_published` or from a fit, in any mix. The keys of a
        dict name the studies.
    %(alpha)s
    check_data : bool, default True
        Whether to raise a `DataError` for fits that hold the same subjects.

    Returns
    -------
    MetaAnalysis
        The average, the prediction interval and the heterogeneity.

    See Also
    --------
    from_published : A result from the ICC that a paper reports.
    common_rho : The fixed-effect estimate, for studies that share one ICC.

    References
    ----------
    %(paule_mandel)s
    %(higgins_thompson)s

    Examples
    --------
    >>> from iccstats import from_published, meta_analysis
    >>> pooled = meta_analysis({
    ...     "A": from_published(0.82, n_groups=30, size=2),
    ...     "B": from_published(0.64, n_groups=45, size=3),
    ...     "C": from_published(0.91, size=2, interval=(0.80, 0.96)),
    ... })
    >>> round(pooled.average.estimate, 1)
    0.8

    The third paper gave its interval, and not its number of subjects.
    """
    alpha, studies = probability("alpha", alpha), read_studies(results)
    found = average_of(studies)
    with checking(check_data):
        notes = announce(pooling_notes(studies))
    # A published estimate's other warnings concern its own interval, which plays no part here.
    own = [
        note.about(f"In {label}")
        for label, each in studies.items()
        for note in (each._doubts if isinstance(each, PublishedResults) else each.notes)
        if isinstance(note, Warned)
    ]
    return MetaAnalysis(
        tau2=found.tau2,
        notes=(*notes, *own[:_MOST_CAUTIONS]),
        _labels=tuple(studies),
        _results=tuple(studies.values()),
        _alpha=alpha,
        _centre=found.centre,
        _size=found.size,
        _weights=found.weights,
        _q=found.q,
    )
