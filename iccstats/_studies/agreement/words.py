"""The words for a comparison of two methods or raters."""

from collections.abc import Sequence
from dataclasses import dataclass

from iccstats._display import sentences
from iccstats._display.draft import Draft
from iccstats._display.facts import Account, Quantity, SampleFacts, Studied
from iccstats._display.nouns import Words, noun
from iccstats._display.parts import Limits
from iccstats._display.pen import PERCENT, Pen, interval_name
from iccstats._methods.credit import How
from iccstats._results.interval import Interval
from iccstats._storage import known
from iccstats._studies.agreement.readings import Readings
from iccstats._studies.raters.words import repeated_trial, value_noun
from iccstats._typing import Array


@dataclass(frozen=True, kw_only=True)
class PairedSample(SampleFacts):
    """The subjects that two raters both measured, out of `n_in_study`.

    `n_with_trials` of them had replicates by either rater.
    """

    n_in_study: int
    has_replicates: bool
    n_with_trials: int | None = None

    def in_words(self, words: Words) -> str:
        rater = words.raters
        subjects = words.group.counted(self.n_groups)
        found = f"{subjects} {rater.verb} {rater.preposition} both {rater.many}"
        return found + (
            f" (of {self.n_in_study:,} in the study)" if self.n_in_study > self.n_groups else ""
        )

    def remarks(self, words: Words) -> list[str]:
        single = (
            f"The limits are for single {value_noun(words).many}, and not for means of replicates."
        )
        return [*self.on_trials(words), single] if self.has_replicates else []

    def on_trials(self, words: Words) -> list[str]:
        """A sentence on how many of the subjects had replicates, unless all did."""
        return self.only_some(self.n_with_trials, words, repeated_trial(words))


@dataclass(frozen=True, kw_only=True)
class PairsInRows(SampleFacts):
    """Pairs of readings. `nobs`, `sizes` and `n_dropped` count pairs."""

    def in_words(self, words: Words) -> str:
        pair, details = noun("pair"), []
        if self.n_repeated:
            details.append(f"{pair.ranging(*self.sizes)} each")
        details += self.on_dropped(pair)
        found = (
            f"{pair.counted(self.nobs)} of {value_noun(words).many} on "
            f"{words.group.counted(self.n_groups)}"
        )
        return found + (f" ({'; '.join(details)})" if details else "")


def rater_name(name: str, words: Words) -> str:
    """A rater's name for a sentence, where a bare number would read as a figure."""
    return f"{words.raters.one} {name}" if name.lstrip("-").replace(".", "", 1).isdigit() else name


@dataclass(frozen=True, kw_only=True)
class NamedFigure(Quantity):
    """A figure that compares two methods, whose `names` fill the two places in its `name`.

    `unit` is as `Pen` takes it, and `source` is the work that defines the figure.
    """

    name: str
    unit: str | None = ""
    source: str | None = None

    @property
    def label(self) -> str:
        return self.multiple(self.name.format(*self.names))

    def sentences(self, pen: Pen, interval: Limits, account: Account) -> Draft:
        [studied] = account.studied
        opening = sentences.opening(self, self.name.format(*self.names))
        source = pen.cite(self.source) if self.source else ""
        results = sentences.named(
            studied.words,
            f"{opening}{source} was {pen.with_span(interval, self.unit)}, from "
            f"{studied.sample.in_words(studied.words)}.",
        )
        return Draft(results, [f"We used {pen.method(account.how, 'interval')}."])


def named_interval(
    name: str,
    figures: Array,
    alpha: float,
    method: str,
    how: How,
    studied: Studied,
    names: Sequence[str],
    notes: Sequence[str],
    *,
    unit: str | None = "",
    source: str | None = None,
) -> Interval:
    """The interval of a `NamedFigure`. `figures` are its estimate and its two limits."""
    estimate, low, high = map(float, figures)
    quantity = NamedFigure("named", (), tuple(names), name=name, unit=unit, source=source)
    return Interval(
        low,
        high,
        estimate,
        alpha,
        method,
        quantity.label,
        f"{how.name} interval",
        tuple(notes),
        _quantity=quantity,
        _account=known(Account(how, (studied,))),
    )


def on_means(readings: Readings, words: Words) -> str:
    """A remark for a figure that rests on the subjects' means, if they have several readings."""
    return f", on each {words.group.one}'s means," if readings.counts.max() > 1 else ""


def relative(pen: Pen, ratio: float) -> str:
    """A ratio, as in "7.1% higher"."""
    change = 100 * abs(ratio - 1) if abs(ratio - 1) > 1e-12 else 0.0
    return f"{pen.figure(change, PERCENT)} {'lower' if ratio < 1 else 'higher'}"


def relative_span(pen: Pen, ratio: Limits, than: str = "") -> str:
    """A ratio with its interval, as in "7.1% higher than lab (95% CI 5.0% to 9.2% higher)"."""
    low, high = relative(pen, ratio.low), relative(pen, ratio.high)
    low = low.removesuffix(" " + high.split()[-1])
    opening = relative(pen, ratio.estimate) + (than and f" than {than}")
    if pen.is_apa:
        return f"{opening}, {interval_name(ratio)} [{low}, {high}]"
    return f"{opening} ({interval_name(ratio)} {low} to {high})"


def equation(pen: Pen, intercept: float, slope: float, variable: str) -> str:
    """A line, as in "0.079 - 0.028 × level". The slope has digits to spare for large levels."""
    size = Pen(pen.unit_digits + 1).figure(abs(slope), "")
    return f"{pen.figure(intercept, '')} {'-' if slope < 0 else '+'} {size} × {variable}"
