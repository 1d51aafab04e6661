"""The report of a within-subject CV or a repeatability coefficient."""

from dataclasses import dataclass

from iccstats._display import sentences
from iccstats._display.facts import DERIVED, Account, Quantity
from iccstats._display.nouns import Noun
from iccstats._display.parts import Limits
from iccstats._display.pen import Pen
from iccstats._display.wording import joined


@dataclass(frozen=True, kw_only=True)
class WithinQuantity(Quantity):
    """A figure from the values that share each of `cells`, and differ in each of `varied`.

    `sd` is their standard deviation.
    """

    cells: tuple[Noun, ...]
    varied: tuple[Noun, ...]
    sd: float

    def sentences(self, pen: Pen, interval: Limits, account: Account) -> list[str]:
        [coefficient], [studied] = self.coefficients, account.studied
        words, unit = studied.words, "%"
        cell = f"each {joined([each.one for each in self.cells])}"
        definition = "The CV is the root mean square of the SD over the mean"
        if self.kind == "repeatability":
            unit = words.unit or ""
            definition = (
                f"The coefficient is 1.96 × √2 times the SD within {cell}"
                f"{pen.cite('bland_altman_1999')}, which was {pen.figure(self.sd, unit)}"
            )
        name = f"{DERIVED[self.kind].name}{words.of_outcome} within {cell}"
        remarks = []
        if self.varied:
            remarks.append(
                f"It includes systematic differences between "
                f"{joined([each.many for each in self.varied])}, and applies to those studied."
            )
        if coefficient.covariates:
            remarks.append("It is not adjusted for covariates.")
        return sentences.named(
            words,
            *sentences.on_percentage(pen, self, account, interval.alpha),
            f"{sentences.opening(self, name)} was {pen.with_span(interval, unit)}, from "
            f"{studied.sample.in_words(words)}.",
            f"{definition}.",
            *remarks,
            f"We used {pen.method(account.how, 'interval')}.",
            *sentences.on_widening(pen, account),
        )
