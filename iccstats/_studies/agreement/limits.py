"""The limits of agreement of two raters, as a result."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from iccstats._display import sentences, wording
from iccstats._display.facts import SampleFacts
from iccstats._display.nouns import Words
from iccstats._display.pen import Pen, Reportable
from iccstats._display.summary import render
from iccstats._display.tables import Table, facts
from iccstats._formats import level, number
from iccstats._notes import quiet
from iccstats._results.interval import Interval
from iccstats._storage import Record, known
from iccstats._studies.agreement import plots
from iccstats._studies.agreement.words import PairedSample, PairsInRows, rater_name
from iccstats._studies.raters.words import value_noun
from iccstats._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary


@dataclass(frozen=True, kw_only=True)
class Widening(Record):
    """The conventional intervals, with the `method` and `title` of a limit's, before the jackknife.

    `subject` is the label of a subject who has over half of the jackknife's variance.
    """

    bias: tuple[float, float]
    lower: tuple[float, float]
    upper: tuple[float, float]
    method: str
    title: str
    has_clusters: bool
    subject: str | None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LimitsOfAgreement(Record, Reportable):
    """Bland-Altman limits of agreement between two raters or methods, in the outcome's units.

    Attributes
    ----------
    bias : Interval
        The mean difference, first rater minus second.
    lower, upper : Interval
        The limits of agreement. Each has an ``estimate`` and its own confidence limits.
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
    has_heavy_tails: bool | None = None
    notes: tuple[str, ...]
    _outcome: str
    _has_replicates: bool
    _given_words: Words | None = None
    _pairs: Array  # the two raters' means of the subjects to plot
    _widening: Widening | None = None

    def __repr__(self) -> str:
        return (
            f"<LimitsOfAgreement of {self._difference}: bias {number(self.bias.estimate)}, "
            f"{self._share} limits {number(self.lower.estimate)} to {number(self.upper.estimate)}, "
            f"{self._words.group.counted(self.n_groups)}>"
        )

    def _repr_html_(self) -> str:
        return wording.card(self._answer(), self._sample_in_words, self.notes)

    @quiet
    def to_frame(self) -> pd.DataFrame:
        """The bias and the two limits, each with its confidence interval.

        Returns
        -------
        pandas.DataFrame
            The rows ``bias``, ``lower`` and ``upper``, with ``estimate``, ``low`` and ``high``.

        See Also
        --------
        summary : The same figures, with their method.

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
        rows = [[each.estimate, *each] for each in (self.bias, self.lower, self.upper)]
        return pd.DataFrame(rows, ["bias", "lower", "upper"], ["estimate", "low", "high"])

    @quiet
    def report(self, digits: int = 2, *, style: str = "medical") -> str:
        """Sentences for a paper, with the bias, the limits, their intervals and the method.

        Parameters
        ----------
        %(digits)s
        %(style)s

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
        'The mean difference in pressure (J minus S) was -15.6 (95% CI -19.7 to -11.5)'
        """
        return self._write(Pen(digits, style))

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
        >>> "-15.62 mmHg" in limits.described(unit="mmHg").report()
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
        return replace(self, bias=bias, lower=lower, upper=upper, _given_words=words)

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
        >>> "-56.68 to 25.44" in limits.summary().as_text()
        True
        """
        about = facts(
            ("Outcome", self._outcome_with_unit),
            ("Difference", self._difference),
            (f"{sentences.capitalised(self._words.group.many)} with both", f"{self.n_groups:,}"),
            *([("Pairs", f"{repeated.nobs:,}")] if (repeated := self._repeated_pairs) else []),
            ("SD of the differences", number(self.sd)),
            ("Method", self._method(Pen())),
            ("Interval for a limit", self.upper.title),
        )
        named = {"Bias": self.bias, "Lower limit": self.lower, "Upper limit": self.upper}
        rows = [[name, *map(number, (each.estimate, *each))] for name, each in named.items()]
        header = ["", "estimate", f"{level(self.bias.alpha)} CI from", "to"]
        if widening := self._widening:
            header += ["conventional from", "to"]
            for row, ends in zip(
                rows, (widening.bias, widening.lower, widening.upper), strict=True
            ):
                row.extend(map(number, ends))
        notes = [*self._widening_notes(), *self.notes]
        return render("Limits of agreement", self._answer(), [about, Table(rows, header)], notes)

    @quiet
    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the Bland-Altman plot, with a band for each interval. Needs matplotlib.

        Parameters
        ----------
        %(ax)s

        %(returns_axes)s

        See Also
        --------
        to_frame : The figures that are drawn.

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
        lines = self.bias, self.lower, self.upper
        return plots.bland_altman(
            self._pairs, lines, self._share, self._names, self._words, remarks, ax
        )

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
        return pen.authors("bland_altman_1986")

    def _write(self, pen: Pen) -> str:
        words = self._words
        bias, lower, upper = (
            pen.with_span(each, words.unit or "") for each in (self.bias, self.lower, self.upper)
        )
        outcome = f" in {words.outcome}" if words.outcome else ""
        is_repeated = self._has_replicates or self._repeated_pairs
        single = f" for single {value_noun(words).many}" if is_repeated else ""
        sample = self._sample_facts
        conventional = self._widening or self.upper
        source = "zou" if conventional.method == "mover" else "carkeet"
        written = sentences.named(
            words,
            f"The mean difference{outcome} ({self._difference}) was {bias}, from "
            f"{self._sample_in_words}.",
            *(sample.on_trials(words) if isinstance(sample, PairedSample) else []),
            f"The {self._share} limits of agreement{single} were {lower}{pen.then('and')} {upper}.",
            f"We used the method of {self._method(pen)}, and for each limit the "
            f"{conventional.title}{pen.cite(source)}.",
            self._on_widening(),
        )
        return wording.paragraph(*written, notes=self.notes)

    def _on_widening(self) -> str:
        """A sentence on which intervals the jackknife widened and why, if it was used."""
        if (widening := self._widening) is None:
            return ""
        left_out = self._words.group
        reason = "The differences had heavy tails" if self.has_heavy_tails else ""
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
        changed = [
            name
            for name, interval, ends in (
                ("the mean difference", self.bias, widening.bias),
                ("the lower limit", self.lower, widening.lower),
                ("the upper limit", self.upper, widening.upper),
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
        if (widening := self._widening) is None:
            return []
        notes = [f"{self._on_widening()} A limit's conventional interval is the {widening.title}."]
        if widening.subject is not None:
            notes.append(
                f"Most of the widening comes from {self._words.group.one} {widening.subject}. "
                f"Check those {value_noun(self._words).many}."
            )
        if self.has_heavy_tails:
            notes.append(
                "The limits themselves assume normal differences, so with heavy tails they may "
                f"hold more or less than {self._share} of them."
            )
        return notes

    def _answer(self) -> list[str]:
        """The lines that the summary and a notebook's card open with."""
        pen, words = Pen(), self._words
        unit = words.unit or ""
        limits = f"{pen.figure(self.lower.estimate, '')} to {pen.figure(self.upper.estimate, unit)}"
        return [
            f"{self._share} limits of agreement, {self._difference}: {limits}",
            f"About {self._share} of the differences between their single {value_noun(words).many}"
            f"{words.of_outcome} on the same {words.group.one} are expected to lie in this range. "
            f"The mean difference (bias) is {pen.with_span(self.bias, unit)}.",
        ]
