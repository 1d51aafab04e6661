"""The report of how many measurements it takes to reach a reliability."""

import math

from iccstats._display import sentences
from iccstats._display.draft import Draft
from iccstats._display.facts import Account, Quantity
from iccstats._display.parts import Limits
from iccstats._display.pen import Pen


def count_report(pen: Pen, interval: Limits, quantity: Quantity, account: Account) -> Draft:
    """The number and its sample, the whole numbers to use, and the ICC that they come from."""
    [coefficient], [studied] = quantity.coefficients, account.studied
    words = studied.words
    assert quantity.target is not None
    name = (
        f"number of {coefficient.counted(words).many} needed for a mean with a reliability of "
        f"{pen.given(quantity.target)}"
    )
    model = coefficient.model(pen, words, account.how)
    return Draft(
        sentences.named(
            words,
            f"The {coefficient.in_full(words)} was {pen.figure(studied.estimate)}, from "
            f"{studied.sample.in_words(words)}.",
            f"{sentences.opening(quantity, name)} was {pen.with_span(interval, '')}.",
            *sentences.on_few_raters(pen, quantity, account),
            _whole_numbers(interval, quantity, account) if quantity.factor == 1 else "",
            *sentences.design_remarks(quantity, account),
        ),
        [
            *sentences.on_method(pen, model, "interval", quantity, account),
            "The number and its limits follow from the ICC by the Spearman-Brown formula.",
            *sentences.on_widening(pen, account),
        ],
    )


def _whole_numbers(interval: Limits, quantity: Quantity, account: Account) -> str:
    """What to do in practice, by the estimate and by the upper limit."""
    [coefficient], words = quantity.coefficients, account.words
    counted = coefficient.counted(words)
    if math.isinf(interval.estimate):
        return f"The estimated correlation is not above 0, so no number of {counted.many} will do."
    needed = _rounded_up(interval.estimate)
    found = f"Rounded up, each {words.group.one} needs {coefficient.needs(words, needed)}"
    if math.isinf(interval.high):
        return (
            f"{found}, but the data do not rule out a correlation of 0, at which no number would "
            "be enough."
        )
    if (safe := _rounded_up(interval.high)) <= needed:
        return f"{found}."
    return f"{found}; at the upper limit, that rises to {counted.counted(safe)}."


def _rounded_up(n: float) -> int:
    return max(math.ceil(n - 1e-9), 1)  # a whole number stays whole despite rounding error
