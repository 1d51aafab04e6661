"""The limits of agreement of two raters, as a result."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from iccstats._arguments import real
from iccstats._display import sentences, wording
from iccstats._display.facts import Studied
from iccstats._display.nouns import Words, checked_text
from iccstats._display.pen import PERCENT, Pen
from iccstats._display.summary import render
from iccstats._display.tables import Table, facts
from iccstats._formats import level, number
from iccstats._methods.credit import How
from iccstats._notes import quiet
from iccstats._numerics import method_lines
from iccstats._numerics.limit_models import difference_at
from iccstats._results.interval import Interval
from iccstats._storage import Record, known
from iccstats._studies.agreement import plots
from iccstats._studies.agreement.acceptable import Acceptable
from iccstats._studies.agreement.bands import Band, Line, Widening
from iccstats._studies.agreement.readings import Readings, not_positive, required
from iccstats._studies.agreement.regression import MethodRegression, fit_regression
from iccstats._studies.agreement.report import InWords
from iccstats._studies.agreement.words import (
    named_interval,
    on_means,
    rater_name,
)
from iccstats._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary

_PARTS = ["bias", "lower", "upper"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LimitsOfAgreement(Record, InWords):
    """Bland-Altman limits of agreement between two raters or methods.

    Attributes
    ----------
    bias : Interval
        The mean difference, first rater minus second.
    lower, upper : Interval
        The flat limits for the difference, whatever the model. Each has an ``estimate`` and its own
        confidence limits.
    model : str
        ``"difference"``, ``"ratio"`` or ``"regression"``. The report, summary and plot follow it.
    sd : float
        The standard deviation of the difference between single ratings.
    level : float
        The share of differences that the limits are meant to hold.
    first, second : str
        The raters' names.
    n_groups : int
        The number of subjects that both rated.
    has_heavy_tails : bool or None
        Whether the differences have heavy tails, in which case the default widens the intervals
        of the limits. It is None where the data cannot tell.
    notes : tuple of str
        What the test assumes, and any warnings about it.

    See Also
    --------
    limits_of_agreement : The limits from two columns.
    RaterResults.limits_of_agreement : The limits from a fit.

    Examples
    --------
    >>> from iccstats import RaterICC, datasets
    >>> icc = RaterICC(value="pressure", groups="person", rater="method", replicates=True)
    >>> limits = icc.fit(datasets.load_blood_pressure()).limits_of_agreement("J", "S")
    >>> round(limits.lower.estimate), round(limits.upper.estimate)
    (-57, 25)

    The observer J may read 57 mmHg below the machine S, or 25 mmHg above it.
    """

    bias: Interval
    lower: Interval
    upper: Interval
    sd: float
    level: float
    first: str
    second: str
    n_groups: int
    model: str = "difference"
    has_heavy_tails: bool | None = None
    notes: tuple[str, ...]
    _outcome: str
    _has_replicates: bool
    _given_words: Words | None = None
    _pairs: Array  # the two raters' means of the subjects to plot
    _widening: Widening | None = None
    _is_model_chosen: bool = False
    _limit_notes: tuple[str, ...] = ()
    _ratio: Band | None = None
    _line: Line | None = None
    _readings: Readings | None = None

    def __repr__(self) -> str:
        if self.model != "difference":
            bias, limits = self._in_brief(Pen())
            return (
                f"<LimitsOfAgreement of {' against '.join(self._names)}: bias {bias}, "
                f"{self._share} limits {limits}, {self._words.group.counted(self.n_groups)}>"
            )
        return (
            f"<LimitsOfAgreement of {self._difference}: bias {number(self.bias.estimate)}, "
            f"{self._share} limits {number(self.lower.estimate)} to {number(self.upper.estimate)}, "
            f"{self._words.group.counted(self.n_groups)}>"
        )

    def _repr_html_(self) -> str:
        return wording.card(self._answer(), self._sample_in_words, self.notes)

    @quiet
    def to_frame(self) -> pd.DataFrame:
        """The mean difference and the two flat limits, each with its confidence interval.

        Returns
        -------
        pandas.DataFrame
            The rows ``bias``, ``lower`` and ``upper``, with ``estimate``, ``low`` and ``high``.

        See Also
        --------
        at : The bias and the limits of the model.

        Examples
        --------
        >>> from iccstats import RaterICC, datasets
        >>> icc = RaterICC(value="pressure", groups="person", rater="method", replicates=True)
        >>> limits = icc.fit(datasets.load_blood_pressure()).limits_of_agreement("J", "S")
        >>> limits.to_frame().round(1)
               estimate   low  high
        bias      -15.6 -19.7 -11.5
        lower     -56.7 -83.4 -40.5
        upper      25.4  14.9  39.6
        """
        return pd.DataFrame(self._flat.figures, _PARTS, ["estimate", "low", "high"])

    @property
    def ratio(self) -> Band:
        """The ``bias``, ``lower`` and ``upper`` as ratios of the first method to the second."""
        if self._ratio is None:
            required(self._readings)
            raise not_positive("A ratio")
        return self._ratio

    @quiet
    def at(self, values: Any) -> pd.DataFrame:
        """The model's bias and limits at some levels, as differences in the readings' unit.

        Parameters
        ----------
        values : float or list of float
            The levels. A level is the mean of the two methods' readings.

        Returns
        -------
        pandas.DataFrame
            A row for each level, with ``bias``, ``lower`` and ``upper``, and their confidence
            limits in ``bias_low``, ``bias_high`` and so on.

        See Also
        --------
        MethodRegression.bias_at : The bias at a level of the reference method.

        Examples
        --------
        >>> from iccstats import RaterICC, datasets
        >>> icc = RaterICC(value="pressure", groups="person", rater="method", replicates=True)
        >>> limits = icc.fit(datasets.load_blood_pressure()).limits_of_agreement("J", "S")
        >>> limits.at([100, 180]).lower.round().tolist()
        [-39.0, -71.0]
        """
        given = np.atleast_1d(np.asarray(values, dtype=object))
        levels = np.array([real("Each of values", each) for each in given])
        if self.model == "ratio" and (levels <= 0).any():
            raise ValueError("Limits for a ratio hold only at values above zero.")
        figures = self._at(levels)
        columns = dict(zip(_PARTS, figures[:, 0], strict=True))
        for name, (_, low, high) in zip(_PARTS, figures, strict=True):
            columns |= {f"{name}_low": low, f"{name}_high": high}
        return pd.DataFrame(columns, pd.Index(levels, name="level"))

    @quiet
    def share_within(self, acceptable: float | str) -> Interval:
        """The percentage of pairs of single readings that differ by no more than is acceptable.

        Parameters
        ----------
        acceptable : float or str
            The largest acceptable difference, or a percentage of the second method, as in "20%".

        Returns
        -------
        Interval
            In percent. Each replicate of one method is paired with each of the other's.

        See Also
        --------
        report : Says whether the limits are acceptable too.

        Examples
        --------
        >>> from iccstats import RaterICC, datasets
        >>> icc = RaterICC(value="pressure", groups="person", rater="method", replicates=True)
        >>> limits = icc.fit(datasets.load_blood_pressure()).limits_of_agreement("J", "S")
        >>> limits.share_within(10).high < 50
        True
        """
        readings = required(self._readings)
        bound = Acceptable.read(acceptable, readings)
        figures = bound.share(readings, self.bias.alpha)
        is_plain = readings.clusters is None and readings.counts.max() == 1
        how = How("Wilson" if is_plain else "effective-sample-size Wilson")
        unit = (self._words.unit or "").replace("{", "{{").replace("}", "}}")
        name = f"share of pairs that agreed within {bound.text('{1}', unit)}"
        return self._named(name, figures, "wilson", how, PERCENT)

    @quiet
    def concordance(self) -> Interval:
        """Lin's concordance correlation: how closely the subjects' means follow the identity line.

        Returns
        -------
        Interval
            The coefficient, with a jackknife interval.

        See Also
        --------
        regression : How the line between the methods departs from identity.

        Examples
        --------
        >>> from iccstats import RaterICC, datasets
        >>> icc = RaterICC(value="pressure", groups="person", rater="method", replicates=True)
        >>> limits = icc.fit(datasets.load_blood_pressure()).limits_of_agreement("J", "S")
        >>> round(limits.concordance().estimate, 2)
        0.73
        """
        readings = required(self._readings)
        first, second = readings.means
        figures = method_lines.concordance(second, first, readings.units, self.bias.alpha)
        if readings.units.max() < 2 or np.isnan(figures).any():
            raise ValueError(
                "The concordance needs at least 3 independent subjects, and readings that vary."
            )
        means = on_means(readings, self._words).rstrip(",").replace("{", "{{").replace("}", "}}")
        name = "concordance correlation of {0} and {1}" + means.lstrip(",")
        how = How("jackknife")
        return self._named(name, figures, "jackknife", how, None, "lin")

    @quiet
    def regression(
        self, method: str = "passing-bablok", error_ratio: float | None = None
    ) -> MethodRegression:
        """The line of the first method on the second, which shows constant and proportional bias.

        Parameters
        ----------
        method : {"passing-bablok", "deming"}, default "passing-bablok"
            The first resists outliers, and takes up to 10,000 subjects. The second is weighted
            where the model is the ratio. Both use each subject's means.
        error_ratio : float, optional
            For Deming regression, the error variance of the first method's means over that of the
            second's. It is estimated if both have replicates, and is otherwise 1.

        Returns
        -------
        MethodRegression
            The ``intercept`` and the ``slope``, each with its interval.

        See Also
        --------
        concordance : The agreement in one coefficient.

        Examples
        --------
        >>> from iccstats import RaterICC, datasets
        >>> icc = RaterICC(value="pressure", groups="person", rater="method", replicates=True)
        >>> limits = icc.fit(datasets.load_blood_pressure()).limits_of_agreement("J", "S")
        >>> 1 in limits.regression().slope
        True
        """
        return fit_regression(
            required(self._readings),
            self._studied,
            self._names,
            self._data_notes,
            method=method,
            error_ratio=error_ratio,
            is_proportional=self.model == "ratio",
            alpha=self.bias.alpha,
        )

    @quiet
    def report(
        self,
        digits: int = 2,
        *,
        style: str = "medical",
        part: str | None = None,
        acceptable: float | str | None = None,
    ) -> str:
        """Sentences for a paper, with the bias, the limits, their intervals and the method.

        Parameters
        ----------
        %(digits)s
        %(style)s
        %(part)s
        acceptable : float or str, optional
            The largest acceptable difference, or a percentage of the second method, as in "20%".

        %(returns_report)s

        See Also
        --------
        summary : The figures as a table.

        Examples
        --------
        >>> from iccstats import RaterICC, datasets
        >>> icc = RaterICC(value="pressure", groups="person", rater="method", replicates=True)
        >>> limits = icc.fit(datasets.load_blood_pressure()).limits_of_agreement("J", "S")
        >>> limits.report(digits=1).partition(", from")[0]
        'On average, J read pressure 11% lower than S (95% CI 14% to 8.7% lower)'
        """
        return self._write(Pen(digits, style), acceptable).text(part)

    @quiet
    def described(
        self,
        *,
        outcome: str | None = None,
        unit: str | None = None,
        groups: Any = None,
        rater: Any = None,
        name: str | None = None,
        first: str | None = None,
        second: str | None = None,
    ) -> "LimitsOfAgreement":
        """A copy whose report, summary and plot use the words of your study.

        Parameters
        ----------
        %(described)s
        first, second : str, optional
            What the two methods are called in a sentence, such as ``"the meter"``.

        Returns
        -------
        LimitsOfAgreement
            The same figures. Words that are left out are kept.

        See Also
        --------
        report : Sentences for a paper.

        Examples
        --------
        >>> from iccstats import RaterICC, datasets
        >>> icc = RaterICC(value="pressure", groups="person", rater="method", replicates=True)
        >>> limits = icc.fit(datasets.load_blood_pressure()).limits_of_agreement("J", "S")
        >>> "-15.62 mmHg" in limits.described(unit="mmHg").bias.report()
        True
        """
        words = Words.given(outcome, unit, groups, rater, name).over(self._words)
        first = checked_text("first", first) or self.first
        second = checked_text("second", second) or self.second
        names = rater_name(first, words), rater_name(second, words)

        def reworded(interval: Interval) -> Interval:
            account = interval._records[1]
            studied = tuple(replace(each, words=words) for each in account.studied)
            account = replace(account, studied=studied)
            return replace(interval._about(names=names), _account=known(account))

        bias, lower, upper = map(reworded, (self.bias, self.lower, self.upper))
        ratio = self._ratio and self._ratio.mapped(reworded)
        named = replace(self, first=first, second=second, _given_words=words)
        return replace(named, bias=bias, lower=lower, upper=upper, _ratio=ratio)

    @quiet
    def summary(self) -> "Summary":
        """The bias and the limits with their method and notes, as text, HTML or LaTeX.

        %(returns_summary)s

        See Also
        --------
        report : Sentences for a paper.

        Examples
        --------
        >>> from iccstats import RaterICC, datasets
        >>> icc = RaterICC(value="pressure", groups="person", rater="method", replicates=True)
        >>> limits = icc.fit(datasets.load_blood_pressure()).limits_of_agreement("J", "S")
        >>> "Upper limit" in limits.summary().as_text()
        True
        """
        band = self._band
        about = facts(
            ("Outcome", self._outcome_with_unit),
            ("Difference", self._difference),
            (f"{sentences.capitalised(self._words.group.many)} with both", f"{self.n_groups:,}"),
            *([("Pairs", f"{repeated.nobs:,}")] if (repeated := self._repeated_pairs) else []),
            *([("SD of the differences", number(self.sd))] if self.model == "difference" else []),
            *([("Replicates", each)] if (each := self._replicates) else []),
            ("Model", self.model),
            ("Method", self._method(Pen())),
            ("Interval for a limit", band.upper.title),
        )
        named = {"Bias": band.bias, "Lower limit": band.lower, "Upper limit": band.upper}
        rows = [[name, *map(number, (each.estimate, *each))] for name, each in named.items()]
        scale = f"Ratio of {' to '.join(self._names)}" if self.model == "ratio" else ""
        if self._line:
            scale = f"At a level of {number(self._line.centre)}"
        header = [scale, "estimate", f"{level(self.bias.alpha)} CI from", "to"]
        if widening := band.widening:
            header += ["conventional from", "to"]
            for row, ends in zip(
                rows, (widening.bias, widening.lower, widening.upper), strict=True
            ):
                row.extend(map(number, ends))
        notes = [*self._widening_notes(), *self.notes]
        return render("Limits of agreement", self._answer(), [about, Table(rows, header)], notes)

    @quiet
    def plot(self, ax: "Axes | None" = None, *, acceptable: float | str | None = None) -> "Axes":
        """Draw the Bland-Altman plot, with a band for each interval. Needs matplotlib.

        Limits for the ratio are drawn as percentages of the second method.

        Parameters
        ----------
        %(ax)s
        acceptable : float or str, optional
            The largest acceptable difference, or a percentage of the second method, as in "20%".

        %(returns_axes)s

        See Also
        --------
        at : The bias and the limits as differences, at any levels.

        Examples
        --------
        >>> from iccstats import RaterICC, datasets
        >>> from matplotlib.figure import Figure
        >>> icc = RaterICC(value="pressure", groups="person", rater="method", replicates=True)
        >>> limits = icc.fit(datasets.load_blood_pressure()).limits_of_agreement("J", "S")
        >>> limits.plot(Figure().subplots()).get_ylabel()
        'J minus S (% of S)'
        """
        remarks = []
        if self._has_replicates:
            values = self._words.raters.value.many
            remarks.append(f"Points are means of replicates; the limits are for single {values}.")
        if repeated := self._repeated_pairs:
            if len(self._pairs) < repeated.nobs:
                remarks.append(f"{len(self._pairs):,} of {repeated.nobs:,} pairs {plots.THINNED}")
        elif len(self._pairs) < self.n_groups:
            subjects = self._words.group.counted(self.n_groups)
            remarks.append(f"{len(self._pairs):,} of {subjects} {plots.THINNED}")
        means = self._pairs.mean(axis=1)
        is_ratio = self.model == "ratio"
        spaced = np.geomspace if is_ratio else np.linspace
        levels = spaced(means.min(), means.max(), 50) if len(means) else np.zeros(1)
        drawn = None
        if acceptable is not None:
            bound = Acceptable.read(acceptable, required(self._readings))
            drawn = (
                bound.bounds(levels),
                bound.text(plots.on_axis(self._names[1]), self._words.unit),
            )
        bias, limits = self._in_brief(Pen())
        labels = [
            f"bias {bias}",
            f"{self._share} limits of agreement {limits}",
            f"{level(self.bias.alpha)} confidence intervals",
        ]
        figures = self._at(levels)
        shown = self._pairs, levels, figures, labels, self._names, self._words, remarks, drawn
        return plots.bland_altman(*shown, ax, in_percent=is_ratio)

    @property
    def _flat(self) -> Band:
        return Band(
            bias=self.bias,
            lower=self.lower,
            upper=self.upper,
            has_heavy_tails=self.has_heavy_tails,
            widening=self._widening,
        )

    @property
    def _band(self) -> Band:
        """The band of the model."""
        if self._line:
            return self._line.band
        return self.ratio if self.model == "ratio" else self._flat

    def _at(self, levels: Array) -> Array:
        """The figures of the model's band at each level, as differences."""
        if self._line:
            return self._line.at(levels, self.level)
        figures = self._band.figures[..., None]
        if self.model == "ratio":
            return difference_at(levels, figures)
        return figures.repeat(len(levels), axis=-1)

    @property
    def _studied(self) -> Studied:
        return replace(self.bias._records[1].studied[0], words=self._words)

    @property
    def _data_notes(self) -> tuple[str, ...]:
        """The notes, without the warnings that concern only the limits."""
        return tuple(note for note in self.notes if note not in self._limit_notes)

    def _named(
        self,
        name: str,
        figures: Array,
        method: str,
        how: How,
        unit: str | None,
        source: str | None = None,
    ) -> Interval:
        about = self._studied, self._names, self._data_notes
        alpha = self.bias.alpha
        return named_interval(name, figures, alpha, method, how, *about, unit=unit, source=source)
