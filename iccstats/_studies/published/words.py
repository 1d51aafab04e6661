"""The words of a published estimate, and of a meta-analysis."""

from collections import Counter
from dataclasses import dataclass
from typing import ClassVar

from iccstats._display.draft import Draft
from iccstats._display.facts import Account, Quantity, SampleFacts
from iccstats._display.nouns import Words, noun
from iccstats._display.parts import Limits
from iccstats._display.pen import Pen
from iccstats._display.sentences import opening
from iccstats._display.wording import joined
from iccstats._formats import level
from iccstats._studies.raters.words import kind_of_study, value_noun

_STUDY = noun("study")


@dataclass(frozen=True, kw_only=True)
class PublishedSample(SampleFacts):
    """The sample as a paper describes it. A size that is not whole is a mean.

    `stated` holds the paper's own limits, from which the number of groups may have been inferred.
    """

    stated: tuple[float, float] | None = None
    is_form_stated: bool = True
    is_count_stated: bool = True

    is_plain: ClassVar[bool] = False

    def in_words(self, words: Words) -> str:
        size = self.sizes[0]
        each = f"{value_noun(words).counted(size)} each{' on average' if size % 1 else ''}"
        about = "" if self.is_count_stated else "the equivalent of "
        return f"{about}{words.group.counted(self.n_groups)} with {each}"

    def remarks(self, words: Words) -> list[str]:
        found = ["These figures rest on a published estimate."]
        if not self.is_count_stated:
            found.append(
                f"The number of {words.group.many} was inferred from the published interval."
            )
        if not self.is_form_stated:
            found.append("The form was not stated, and was taken to be one-way.")
        if self.sizes[0] % 1:
            found.append("Only the mean size is known, which makes the figures approximate.")
        return found


def lacks_form(sample: SampleFacts) -> bool:
    """Whether the sample comes from a paper that did not state its form of the ICC."""
    return isinstance(sample, PublishedSample) and not sample.is_form_stated


def lacks_count(sample: SampleFacts) -> bool:
    """Whether the sample's number of groups was inferred from a published interval."""
    return isinstance(sample, PublishedSample) and not sample.is_count_stated


def groups_text(sample: SampleFacts) -> str:
    """The number of groups for a table, marked if it was inferred from a published interval."""
    return f"{'≈' if lacks_count(sample) else ''}{sample.n_groups:,}"


def forms_in_words(quantity: Quantity, account: Account) -> list[str]:
    """Each distinct coefficient among the studies, with how many used it if there are several."""
    pairs = zip(quantity.coefficients, account.studied, strict=True)
    forms = Counter(
        "not stated" if lacks_form(each.sample) else coefficient.label
        for coefficient, each in pairs
    )
    if len(forms) == 1:
        return list(forms)
    return [f"{form} in {_STUDY.counted(n)}" for form, n in forms.most_common()]


@dataclass(frozen=True, kw_only=True)
class Pooled(Quantity):
    """The "average" of the studies' coefficients, or the "prediction" of that of a new study."""

    are_forms_stated: bool = True

    @property
    def symbol(self) -> str:
        """The studies' own symbol, if they share one."""
        labels = {each.label for each in self.coefficients}
        return labels.pop() if len(labels) == 1 and self.are_forms_stated else "ICC"

    @property
    def label(self) -> str:
        own = (
            f"average {self.symbol}" if self.kind == "average" else f"{self.symbol} of a new study"
        )
        return self.multiple(own)

    def figure_sentence(self, pen: Pen, interval: Limits, account: Account) -> str:
        """The average with its interval and the studies, or the prediction interval."""
        if self.kind == "prediction":
            return (
                f"The {level(interval.alpha)} prediction interval for the true {self.label} was "
                f"{pen.limits(interval)}."
            )
        words, studied = account.words, account.studied
        groups = words.group.counted(sum(each.sample.n_groups for each in studied))
        about = "about " if any(lacks_count(each.sample) for each in studied) else ""
        name = opening(self, f"average {kind_of_study(words)}{self.symbol}{words.of_outcome}")
        return (
            f"{name} was {pen.with_span(interval)}, from a random-effects meta-analysis of "
            f"{_STUDY.counted(len(studied))} with {about}{groups} in all."
        )

    def method_sentences(self, pen: Pen, account: Account) -> list[str]:
        """The forms that were pooled, and how."""
        forms, studied = forms_in_words(self, account), account.studied
        found = []
        if len(forms) > 1:
            found.append(f"The form was {joined(forms)}, and all were pooled together.")
            if not self.are_forms_stated:
                found.append("A form that was not stated was taken to be one-way.")
        elif forms == ["not stated"]:
            found.append(
                "The studies' forms of the ICC were not stated, and were taken to be one-way."
            )
        if inferred := sum(lacks_count(each.sample) for each in studied):
            found.append(
                f"For {_STUDY.counted(inferred)}, the number of {account.words.group.many} was "
                "inferred from the published interval."
            )
        scope = ""
        if account.how.about == "these":
            raters = account.words.raters.many
            scope = f"Variation due to the choice of {raters} counts as heterogeneity."
        robust = "" if account.how.assumes_normality else ", weighted by robust variances"
        return [
            f"We pooled the estimates on Fisher's z scale{robust}, with the variance between "
            f"studies of {pen.authors('paule_mandel')} and intervals from Student's t.",
            *found,
            scope,
        ]

    def sentences(self, pen: Pen, interval: Limits, account: Account) -> Draft:
        found = self.figure_sentence(pen, interval, account)
        return Draft([found], self.method_sentences(pen, account))
