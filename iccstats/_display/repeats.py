"""The report of a within-subject CV or a repeatability coefficient."""

from dataclasses import dataclass

from iccstats._display import sentences
from iccstats._display.draft import Draft
from iccstats._display.facts import DERIVED, Account, Quantity
from iccstats._display.nouns import Noun
from iccstats._display.parts import Limits
from iccstats._display.pen import PERCENT, Pen
from iccstats._display.wording import joined


@dataclass(frozen=True, kw_only=True)
class WithinQuantity(Quantity):
    """A figure from the values that share each of `cells`, and differ in each of `varied`.

    `sd` is their standard deviation.
    """

    cells: tuple[Noun, ...]
    varied: tuple[Noun, ...]
    sd: float

    def sentences(self, pen: Pen, interval: Limits, account: Account) -> Draft:
        [coefficient], [studied] = self.coefficients, account.studied
        words, unit = studied.words, PERCENT
        cell = f"each {joined([each.one for each in self.cells])}"
        definition, on_sd = "the root mean square of the SD over the mean", ""
        if self.kind == "repeatability":
            unit = words.unit or ""
            definition = f"1.96 × √2 times the SD within {cell}{pen.cite('bland_altman_1999')}"
            on_sd = f"The SD within {cell} was {pen.figure(self.sd, unit)}."
        name = f"{DERIVED[self.kind].name}{words.of_outcome}"
        name += "" if on_sd else f" within {cell}"
        remarks = []
        if self.varied:
            varied = joined([each.many for each in self.varied])
            remarks.append(f"It includes systematic differences between the {varied} studied.")
        if coefficient.covariates:
            remarks.append("It is not adjusted for covariates.")
        percentage = sentences.on_percentage(pen, self, account, interval.alpha)
        return Draft(
            sentences.named(
                words,
                *percentage.results,
                f"{sentences.opening(self, name)} was {pen.with_span(interval, unit)}, from "
                f"{studied.sample.in_words(words)}.",
                on_sd,
            ),
            [
                f"We computed the {DERIVED[self.kind].name.removesuffix(' (CV)')} as {definition}, "
                f"with {pen.method(account.how, 'interval')}.",
                *remarks,
                *sentences.on_widening(pen, account),
                *percentage.methods,
            ],
        )
