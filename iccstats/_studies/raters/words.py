"""The words of a rater study."""

from dataclasses import dataclass, replace
from typing import ClassVar

import pandas as pd

from iccstats._designs.crossed.forms import FORMS, Form
from iccstats._display.facts import Coefficient, SampleFacts
from iccstats._display.nouns import Noun, Words, noun
from iccstats._display.parts import Limits, limit_headers
from iccstats._display.pen import Pen
from iccstats._display.tables import Table
from iccstats._formats import correlation, count_text, range_text
from iccstats._methods.credit import How

_GRADES = (("poor", 0.5), ("moderate", 0.75), ("good", 0.9))
_STUDIES = {"person": "inter-rater ", "occasion": "test-retest "}
_TRIAL = noun("trial")


def kind_of_study(words: Words, is_within_rater: bool = False) -> str:
    """The word for an inter-rater, intra-rater or test-retest study, if it is known which."""
    if is_within_rater:
        return "intra-rater "
    return _STUDIES.get(words.rater.kind, "") if words.rater else ""


def value_noun(words: Words) -> Noun:
    """What one recorded value is called."""
    return words.raters.value


def trial_noun(words: Words) -> Noun:
    """What a repeat under the same conditions is called, which must differ from the rater."""
    return noun("replicate") if words.raters.one == _TRIAL.one else _TRIAL


def repeated_trial(words: Words) -> Noun:
    return noun(f"repeated {trial_noun(words).one}")


@dataclass(frozen=True, kw_only=True)
class RaterCoefficient(Coefficient):
    """One of the six forms. `model_name` is that of the form for a single rating.

    `n_raters` is the number in the study, if it is known. With replicates in the study, `n_trials`
    is the number by each rater that the coefficient averages over. `is_graded` is False where the
    estimate need not be a reliability.
    """

    model_name: str
    n_raters: int | None = None
    n_trials: float | None = None
    is_graded: bool = True
    is_within_rater: bool = False  # it compares the occasions of one rater

    @property
    def form(self) -> Form:
        """The form, for a single rating or for a mean."""
        return FORMS[self.model_name + ("k" if self._n_values != 1 else "")]

    @property
    def _n_values(self) -> float:
        return self.n_averaged * (self.n_trials or 1)

    @property
    def symbol(self) -> str:
        return self.form.alias

    @property
    def label(self) -> str:
        if self._n_values == 1:
            return self.symbol
        trials = f" × {_TRIAL.counted(self.n_trials)}" if self.n_trials not in (None, 1) else ""
        return f"{self.symbol} of the mean of {count_text(self.n_averaged)}{trials}"

    def unit(self, words: Words) -> str:
        """The single value or the mean that it is the reliability of."""
        value, rater = value_noun(words), words.raters
        if self._n_values == 1:
            return f"a single {value.one}"
        mean = f"the mean of {value.counted(self._n_values)}"
        if not self.form.is_two_way:
            return mean
        if self.n_trials in (None, 1):
            return f"{mean} {rater.preposition} different {rater.many}"
        trials = trial_noun(words).counted(self.n_trials)
        whom = (
            f"each of {rater.counted(self.n_averaged)}"
            if self.n_averaged != 1
            else f"one {rater.one}"
        )
        return f"{mean} ({trials} {rater.preposition} {whom})"

    def name(self, words: Words) -> str:
        study = kind_of_study(words, self.is_within_rater)
        return f"{study}intraclass correlation {self.symbol}{words.of_outcome}"

    def meaning(self, words: Words) -> str:
        variance = self.qualified(f"the variance of {self.unit(words)}", super().qualifiers(words))
        share = (
            f"It estimates the share of {variance} that is due to differences between "
            f"{words.group.many}."
        )
        if not self.form.is_two_way:
            return share
        counted = "are left out" if self.form.type_name == "consistency" else "count as error"
        return f"{share} Systematic differences between {words.raters.many} {counted}."

    def qualifiers(self, words: Words) -> list[str]:
        mean = [f"for {self.unit(words)}"] if self._n_values != 1 else []
        return [*mean, *super().qualifiers(words)]

    def error_qualifiers(self, words: Words) -> list[str]:
        differences = f"systematic differences between {words.raters.many}"
        counted = "without" if self.form.type_name == "consistency" else "including"
        return [f"for {self.unit(words)}", f"{counted} {differences}", *super().qualifiers(words)]

    def model(self, pen: Pen, words: Words, how: How) -> str:
        form = self.form
        model = "two-way mixed-effects model" if how.about == "these" else form.model_name
        if self.n_trials is not None:
            model += f" with the {words.group.one}-by-{words.raters.one} interaction"
        value = value_noun(words).one
        unit = f"a single-{value}" if self._n_values == 1 else f"an average-{value}"
        found = f"{unit}, {model} for {form.type_name}"
        # Shrout and Fleiss's forms have no covariates, and one value in each cell.
        if self.covariates or (self.n_trials and (self.n_trials != 1 or form.is_consistency)):
            return found
        return f"{found}, {form.numbered}{pen.cite('shrout_fleiss')}"

    def counted(self, words: Words) -> Noun:
        return words.raters if self.form.is_two_way or words.rater else value_noun(words)

    def needs(self, words: Words, n: int) -> str:
        if self.n_trials is None:
            return super().needs(words, n)
        each = f"one {trial_noun(words).one} {words.raters.preposition} each"
        return f"{super().needs(words, n)}, with {each}"

    def reading(self, pen: Pen, interval: Limits) -> str:
        if not self.is_graded:
            return ""
        return f", graded {grades(interval)}{pen.cite('koo_li')}"

    def levels(self, words: Words) -> list[tuple[float, Noun]]:
        return [(self.n_raters, words.raters)] if self.n_raters else []


@dataclass(frozen=True, kw_only=True)
class Repeatability(RaterCoefficient):
    """The correlation between two trials by one rater."""

    @property
    def symbol(self) -> str:
        return "repeatability"

    def name(self, words: Words) -> str:
        return f"repeatability{words.of_outcome}"

    def qualifiers(self, words: Words) -> list[str]:
        rater = words.raters
        return [
            f"which is the correlation between two {trial_noun(words).many} on one "
            f"{words.group.one} {rater.preposition} the same {rater.one}"
        ]

    def model(self, pen: Pen, words: Words, how: How) -> str:
        return (
            f"a two-way model with the {words.group.one}-by-{words.raters.one} interaction, where "
            f"differences between {words.raters.many} count as shared variance"
        )

    def reading(self, pen: Pen, interval: Limits) -> str:
        return ""


@dataclass(frozen=True, kw_only=True)
class RatedSample(SampleFacts):
    """Subjects and their raters. `n_raters` is None if the raters are not known.

    If they are, `sizes` and `n_repeated` count each subject's raters, and `trials` are the least
    and the greatest number of values in a cell. `n_with_trials` subjects have a cell with several.
    """

    n_raters: int | None = None
    trials: tuple[int, int] = (1, 1)
    n_panels: int = 1
    n_with_trials: int | None = None

    is_plain: ClassVar[bool] = False

    @property
    def n_missing(self) -> int | None:
        """The number of empty cells, if they are few enough to call the design complete."""
        if self.n_raters is None or self.trials != (1, 1) or self.n_panels > 1:
            return None
        n_missing = self.n_groups * self.n_raters - self.nobs
        return n_missing if 0 <= 5 * n_missing <= self.nobs else None

    def in_words(self, words: Words) -> str:
        subjects, rater, value = self.groups_in_words(words), words.raters, value_noun(words)
        if self.n_raters is None:
            details = self.details(words, value, with_total=self.sizes[0] != self.sizes[1])
            return self.with_each(words, value) + details
        whom = rater.counted(self.n_raters)
        if self.n_missing is None and self.sizes[0] < self.n_raters:
            whom = f"{range_text(*self.sizes)} of {whom}"
        found = f"{subjects}, each {rater.verb} {rater.preposition} {whom}"
        if self.trials != (1, 1):
            found += f", with {trial_noun(words).ranging(*self.trials)} {rater.preposition} each"
        # The rows that were left out are usually the same as the empty cells.
        if self.n_missing and self.n_dropped <= self.n_missing:
            were = "was" if self.n_missing == 1 else "were"
            return f"{found} ({value.counted(self.n_missing)} {were} missing)"
        is_even = self.sizes[0] == self.n_raters and self.trials[0] == self.trials[1]
        whole = replace(self, n_repeated=self.n_groups)
        return found + whole.details(words, value, with_total=not is_even)

    def remarks(self, words: Words) -> list[str]:
        group, rater, found = words.group, words.raters, []
        if self.n_raters is not None and self.has_few_repeats:
            found.append(
                f"Only {self.n_repeated:,} of the {group.counted(self.n_groups)} "
                f"{'was' if self.n_repeated == 1 else 'were'} {rater.verb} {rater.preposition} "
                f"more than one {rater.one}."
            )
        found += self.only_some(self.n_with_trials, words, repeated_trial(words))
        if self.n_panels > 1:
            found.append(
                f"The data fell into {self.n_panels:,} panels that shared no {group.one} or "
                f"{rater.one}, so only differences within panels count."
            )
        return found


def grades(interval: Limits) -> str:
    """Koo and Li's (2016) words for the ends of an interval, as in "moderate to good"."""
    ends = (next((word for word, below in _GRADES if end < below), "excellent") for end in interval)
    return " to ".join(dict.fromkeys(ends))


def all_forms(forms: pd.DataFrame, alpha: float) -> Table:
    """The table of the forms that the data allow, from the frame that ``forms`` returns."""
    rows = [
        [
            row.alias,
            count_text(row.k),
            *map(correlation, (row.rho, row.low, row.high)),
        ]
        for row in forms.dropna(subset="k").itertuples()
    ]
    return Table(rows, ["All forms", "k", "estimate", *limit_headers(alpha)])
