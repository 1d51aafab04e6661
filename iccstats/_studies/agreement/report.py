"""The sentences on limits of agreement, for their report, summary and plot."""

from typing import TYPE_CHECKING

from iccstats._display import sentences, wording
from iccstats._display.draft import Draft
from iccstats._display.facts import SampleFacts
from iccstats._display.nouns import Words
from iccstats._display.pen import PERCENT, Pen, Reportable
from iccstats._formats import level
from iccstats._results.interval import Interval
from iccstats._studies.agreement.acceptable import Acceptable
from iccstats._studies.agreement.bands import Band, Line, Widening
from iccstats._studies.agreement.readings import Readings, required
from iccstats._studies.agreement.words import (
    PairedSample,
    PairsInRows,
    equation,
    rater_name,
    relative,
    relative_span,
)
from iccstats._studies.raters.words import value_noun
from iccstats._typing import Array


class InWords(Reportable):
    """The wording of a `LimitsOfAgreement`, whose fields are declared here for typing."""

    if TYPE_CHECKING:
        bias: Interval
        lower: Interval
        upper: Interval
        level: float
        first: str
        second: str
        model: str
        notes: tuple[str, ...]
        _outcome: str
        _has_replicates: bool
        _given_words: Words | None
        _is_model_chosen: bool
        _line: Line | None
        _readings: Readings | None

        @property
        def _band(self) -> Band: ...
        def _at(self, levels: Array) -> Array: ...
        def share_within(self, acceptable: float | str) -> Interval: ...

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

    @property
    def _replicates(self) -> str:
        """What each subject had, as in "2 ratings by each rater". Empty without replicates."""
        if not self._has_replicates or self._readings is None:
            return ""
        rater, value, counts = self._words.raters, value_noun(self._words), self._readings.counts
        least, most = counts.min(axis=1), counts.max(axis=1)
        gaps = ""
        # A few gaps are counted. Where there are many, the design itself was uneven.
        if 0 < 10 * (n_gaps := int((most[:, None] - counts).sum())) <= counts.sum():
            least, gaps = most, f" ({n_gaps:,} {'was' if n_gaps == 1 else 'were'} missing)"
        first, second = (
            f"{value.ranging(*sizes)} {rater.preposition}"
            for sizes in zip(least, most, strict=True)
        )
        if first == second:
            return f"{first} each {rater.one}{gaps}"
        return f"{first} {self._names[0]} and {second} {self._names[1]}{gaps}"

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

    def _write(self, pen: Pen, acceptable: float | str | None = None) -> Draft:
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
            reason = f"{better} fitted better than constant differences, so we"
        results = sentences.named(
            words,
            f"{on_bias}, from {self._sample_in_words}.",
            *(sample.on_trials(words) if isinstance(sample, PairedSample) else []),
            f"The {self._share} limits of agreement{single} {on_limits}.",
            *([] if acceptable is None else self._on_acceptable(pen, acceptable)),
        )
        used = (
            f"{reason} used the method of {self._method(pen)}{scale.get(self.model, '')}, and for "
            f"each limit the {conventional.title}{credit}."
        )
        design = self._replicates and f"Each {words.group.one} had {self._replicates}."
        return Draft(results, [used, design, self._on_widening()], self.notes)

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
        share = pen.with_span(self.share_within(acceptable), PERCENT)
        pairs = "pairs" if readings.are_paired else f"pairs of single {value_noun(words).many}"
        levels = readings.points.mean(axis=1)
        return [
            bound.verdict(pen, self._at, levels, self._names[1], words.unit or ""),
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
            bias, limits = self._in_brief(pen)
            return [
                f"{self._share} limits of agreement, {' against '.join(self._names)}: "
                + (limits.replace("bias", bias) if self._line else limits),
                f"About {self._share} of their single {value_noun(words).many} on the same "
                f"{words.group.one} are expected to differ within this range. "
                f"{self._findings(pen)[0]}.",
            ]
        limits = f"{pen.figure(self.lower.estimate, '')} to {pen.figure(self.upper.estimate, unit)}"
        return [
            f"{self._share} limits of agreement, {self._difference}: {limits}",
            f"About {self._share} of the differences between their single {value_noun(words).many}"
            f"{words.of_outcome} on the same {words.group.one} are expected to lie in this range. "
            f"The mean difference (bias) is {pen.with_span(self.bias, unit)}.",
        ]
