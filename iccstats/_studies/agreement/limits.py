"""The limits of agreement of two raters, as a result."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from iccstats._arguments import real
from iccstats._display import sentences, wording
from iccstats._display.facts import SampleFacts, Studied
from iccstats._display.nouns import Words
from iccstats._display.pen import Pen, Reportable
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
from iccstats._studies.agreement.words import (
    PairedSample,
    PairsInRows,
    equation,
    named_interval,
    on_means,
    rater_name,
    relative,
    relative_span,
)
from iccstats._studies.raters.words import value_noun
from iccstats._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary

_PARTS = ["bias", "lower", "upper"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LimitsOfAgreement(Record, Reportable):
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
        [-38.0, -68.0]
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
        how = How("Wilson" if is_plain else "effective-sample-size Wilson", credit="textbook")
        unit = (self._words.unit or "").replace("{", "{{").replace("}", "}}")
        name = f"share of pairs that agreed within {bound.text('{1}', unit)}"
        return self._named(name, figures, "wilson", how, "%")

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
        if np.isnan(figures).any():
            raise ValueError("The concordance is not defined, because the readings do not vary.")
        means = on_means(readings, self._words).rstrip(",").replace("{", "{{").replace("}", "}}")
        name = "concordance correlation of {0} and {1}" + means.lstrip(",")
        how = How("jackknife", credit="textbook")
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
        self, digits: int = 2, *, style: str = "medical", acceptable: float | str | None = None
    ) -> str:
        """Sentences for a paper, with the bias, the limits, their intervals and the method.

        Parameters
        ----------
        %(digits)s
        %(style)s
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
        'On average, J read pressure 11% lower than S (95% CI 13% to 8.5% lower)'
        """
        return self._write(Pen(digits, style), acceptable)

    @quiet
    def described(
        self,
        *,
        outcome: str | None = None,
        unit: str | None = None,
        groups: Any = None,
        rater: Any = None,
        name: str | None = None,
    ) -> "LimitsOfAgreement":
        """A copy whose report, summary and plot use the words of your study.

        Parameters
        ----------
        %(described)s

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
        names = tuple(rater_name(each, words) for each in (self.first, self.second))

        def reworded(interval: Interval) -> Interval:
            account = interval._records[1]
            studied = tuple(replace(each, words=words) for each in account.studied)
            account = replace(account, studied=studied)
            return replace(interval._about(names=names), _account=known(account))

        bias, lower, upper = map(reworded, (self.bias, self.lower, self.upper))
        ratio = self._ratio and self._ratio.mapped(reworded)
        return replace(self, bias=bias, lower=lower, upper=upper, _ratio=ratio, _given_words=words)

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
            ("SD of the differences", number(self.sd)),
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

        Parameters
        ----------
        %(ax)s
        acceptable : float or str, optional
            The largest acceptable difference, or a percentage of the second method, as in "20%".

        %(returns_axes)s

        See Also
        --------
        at : The figures that are drawn.

        Examples
        --------
        >>> from iccstats import RaterICC, datasets
        >>> from matplotlib.figure import Figure
        >>> icc = RaterICC(value="pressure", groups="person", rater="method", replicates=True)
        >>> limits = icc.fit(datasets.load_blood_pressure()).limits_of_agreement("J", "S")
        >>> limits.plot(Figure().subplots()).get_ylabel()
        'J minus S'
        """
        remarks = []
        if self._has_replicates:
            values = self._words.raters.value.many
            remarks.append(f"Points are means of replicates; the limits are for single {values}.")
        if repeated := self._repeated_pairs:
            if len(self._pairs) < repeated.nobs:
                remarks.append(f"{len(self._pairs):,} of {repeated.nobs:,} pairs are shown.")
        elif len(self._pairs) < self.n_groups:
            subjects = self._words.group.counted(self.n_groups)
            remarks.append(f"{len(self._pairs):,} of {subjects} are shown.")
        means = self._pairs.mean(axis=1)
        levels = np.linspace(means.min(), means.max(), 50) if len(means) else np.zeros(1)
        drawn = None
        if acceptable is not None:
            bound = Acceptable.read(acceptable, required(self._readings))
            drawn = bound.bounds(levels), bound.text(self._names[1], self._words.unit)
        bias, limits = self._in_brief(Pen())
        labels = [
            f"bias {bias}",
            f"{self._share} limits of agreement {limits}",
            f"{level(self.bias.alpha)} confidence intervals",
        ]
        figures = self._at(levels)
        return plots.bland_altman(
            self._pairs, levels, figures, labels, self._names, self._words, remarks, drawn, ax
        )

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

    @property
    def _names(self) -> tuple[str, str]:
        return rater_name(self.first, self._words), rater_name(self.second, self._words)

    @property
    def _words(self) -> Words:
        return self._given_words or self.bias._records[1].words

    @property
    def _outcome_with_unit(self) -> str:
        return self._words.with_unit(self._words.outcome or self._outcome)

    @property
    def _sample_in_words(self) -> str:
        return self._sample_facts.in_words(self._words)

    @property
    def _difference(self) -> str:
        return " minus ".join(self._names)

    @property
    def _share(self) -> str:
        return level(1 - self.level)

    @property
    def _sample_facts(self) -> SampleFacts:
        return self.bias._records[1].studied[0].sample

    @property
    def _repeated_pairs(self) -> PairsInRows | None:
        """The sample, if some of its subjects have several pairs."""
        sample = self._sample_facts
        return sample if isinstance(sample, PairsInRows) and sample.n_repeated else None

    def _method(self, pen: Pen) -> str:
        if repeated := self._repeated_pairs:
            # With unequal numbers of pairs, Bland and Altman weigh the subjects by those numbers.
            is_even = repeated.sizes[0] == repeated.sizes[1]
            weights = "" if is_even else f", with the same weight for each {self._words.group.one}"
            return f"{pen.authors('bland_altman_2007')} for repeated pairs{weights}"
        if self._has_replicates:
            return f"{pen.authors('bland_altman_1999')} for replicates"
        return pen.authors("bland_altman_1999" if self._line else "bland_altman_1986")

    def _in_brief(self, pen: Pen) -> tuple[str, str]:
        """The model's bias and its limits, each in a few words."""
        if line := self._line:
            bias = equation(pen, line.intercept, line.slope, "level")
            return bias, f"bias ± {pen.figure(line.reach, '')}"
        middle, low, high = (
            relative(pen, each) if self.model == "ratio" else pen.figure(each, "")
            for each in self._band.figures[:, 0]
        )
        return middle, f"{low} to {high}"

    def _write(self, pen: Pen, acceptable: float | str | None = None) -> str:
        words, sample = self._words, self._sample_facts
        is_repeated = self._has_replicates or self._repeated_pairs
        single = f" for single {value_noun(words).many}" if is_repeated else ""
        on_bias, on_limits = self._findings(pen)
        conventional = self._band.widening or self._band.upper
        source = "zou" if conventional.method == "mover" else "carkeet"
        # Neither of those works treats a line.
        credit = "" if self._line else pen.cite(source)
        scale = {"ratio": " on the logarithms", "regression": " about a least-squares line"}
        reason = "We"
        if self._is_model_chosen and self.model != "difference":
            better = "A line" if self._line else "Ratios"
            reason = f"{better} fitted better than flat limits, so we"
        written = sentences.named(
            words,
            f"{on_bias}, from {self._sample_in_words}.",
            *(sample.on_trials(words) if isinstance(sample, PairedSample) else []),
            f"The {self._share} limits of agreement{single} {on_limits}.",
            *([] if acceptable is None else self._on_acceptable(pen, acceptable)),
            f"{reason} used the method of {self._method(pen)}{scale.get(self.model, '')}, and for "
            f"each limit the {conventional.title}{credit}.",
            self._on_widening(),
        )
        return wording.paragraph(*written, notes=self.notes)

    def _findings(self, pen: Pen) -> tuple[str, str]:
        """A sentence on the bias, and the end of one on the limits."""
        words, band = self._words, self._band
        unit = words.unit or ""
        if self.model == "ratio":
            first, second = self._names
            outcome = f" {words.outcome}" if words.outcome else ""
            return (
                f"On average, {first} read{outcome} {relative_span(pen, band.bias, second)}",
                f"ran from {relative_span(pen, band.lower)}{pen.then('to')} "
                f"{relative_span(pen, band.upper)}",
            )
        bias, lower, upper = (
            pen.with_span(each, unit) for each in (band.bias, band.lower, band.upper)
        )
        outcome = f" in {words.outcome}" if words.outcome else ""
        opening = f"The mean difference{outcome} ({self._difference}) was"
        limits = f"were {lower}{pen.then('and')} {upper}"
        if (line := self._line) is None:
            return f"{opening} {bias}", limits
        changed = "changed with the level, and was" if self._is_model_chosen else "was"
        return (
            f"{opening.removesuffix('was')}{changed} {self._in_brief(pen)[0]}, where the level is "
            f"the mean of the two {words.raters.many}",
            f"lay {pen.figure(line.reach, unit)} on either side of this line. At the mean level of "
            f"{pen.figure(line.centre, unit)}, they {limits}",
        )

    def _on_acceptable(self, pen: Pen, acceptable: float | str) -> list[str]:
        """Whether the limits are acceptable, and what share of the pairs was."""
        readings, words = required(self._readings), self._words
        bound = Acceptable.read(acceptable, readings)
        share = Pen(max(pen.digits - 1, 0), "apa" if pen.is_apa else "medical").with_span(
            self.share_within(acceptable), "%"
        )
        pairs = "pairs" if readings.are_paired else f"pairs of single {value_noun(words).many}"
        return [
            f"The acceptable difference was {bound.text(self._names[1], words.unit)}.",
            bound.verdict(pen, self._at, readings.points.mean(axis=1), words.unit or ""),
            f"Of the {pairs}, {share}{pen.then('were')} within it.",
        ]

    def _on_widening(self) -> str:
        """A sentence on which intervals the jackknife widened and why, if it was used."""
        if (widening := self._band.widening) is None:
            return ""
        left_out = self._words.group
        judged = {"difference": "differences", "ratio": "log ratios", "regression": "residuals"}
        reason = f"The {judged[self.model]} had heavy tails" if self._band.has_heavy_tails else ""
        if widening.has_clusters:
            left_out = self._words.clusters
            reason = f"The {self._words.group.many} were grouped in {left_out.many}"
        jackknife = f"jackknife over {left_out.many}"
        if not (which := self._widened_intervals(widening)):
            opening = f"{reason}, but a" if reason else "A"
            return f"{opening} {jackknife} gave no wider intervals."
        opening = f"{reason}, so we" if reason else "We"
        return f"{opening} widened {which} by a {jackknife}."

    def _widened_intervals(self, widening: Widening) -> str:
        """The intervals that the jackknife changed, as in "the interval of the upper limit"."""
        band = self._band
        changed = [
            name
            for name, interval, ends in (
                (
                    "the mean ratio" if self.model == "ratio" else "the mean difference",
                    band.bias,
                    widening.bias,
                ),
                ("the lower limit", band.lower, widening.lower),
                ("the upper limit", band.upper, widening.upper),
            )
            if tuple(interval) != ends
        ]
        if not changed:
            return ""
        intervals = "the interval" if len(changed) == 1 else "the intervals"
        if changed[-2:] == ["the lower limit", "the upper limit"]:
            changed[-2:] = ["the limits"]
        return f"{intervals} of {wording.joined(changed)}"

    def _widening_notes(self) -> list[str]:
        """What the summary says about the jackknife."""
        if (widening := self._band.widening) is None:
            return []
        notes = [f"{self._on_widening()} A limit's conventional interval is the {widening.title}."]
        if widening.subject is not None:
            notes.append(
                f"Most of the widening comes from {self._words.group.one} {widening.subject}. "
                f"Check those {value_noun(self._words).many}."
            )
        if self._band.has_heavy_tails:
            notes.append(
                "The limits themselves assume normal differences, so with heavy tails they may "
                f"hold more or less than {self._share} of them."
            )
        return notes

    def _answer(self) -> list[str]:
        """The lines that the summary and a notebook's card open with."""
        pen, words = Pen(), self._words
        unit = words.unit or ""
        if self.model != "difference":
            on_bias, _ = self._findings(pen)
            return [
                f"{self._share} limits of agreement, {' against '.join(self._names)}: "
                f"{self._in_brief(pen)[1]}",
                f"About {self._share} of their single {value_noun(words).many} on the same "
                f"{words.group.one} are expected to differ within this range. {on_bias}.",
            ]
        limits = f"{pen.figure(self.lower.estimate, '')} to {pen.figure(self.upper.estimate, unit)}"
        return [
            f"{self._share} limits of agreement, {self._difference}: {limits}",
            f"About {self._share} of the differences between their single {value_noun(words).many}"
            f"{words.of_outcome} on the same {words.group.one} are expected to lie in this range. "
            f"The mean difference (bias) is {pen.with_span(self.bias, unit)}.",
        ]
