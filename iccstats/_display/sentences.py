"""The sentences of a report on one population, written from its records."""

from collections.abc import Sequence

from iccstats._display.draft import Draft
from iccstats._display.facts import DERIVED, MOST_LISTED, Account, Coefficient, Quantity
from iccstats._display.nouns import Noun, Words
from iccstats._display.parts import Limits
from iccstats._display.pen import PERCENT, Pen
from iccstats._display.wording import joined
from iccstats._formats import level
from iccstats._methods.credit import CONDITIONAL, How
from iccstats._methods.measurement import change_factor

_PREPOSITIONS = {"after", "at", "before", "by", "during", "in", "on", "under", "with", "without"}
_ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth")
PROPORTIONAL = "the error was closer to a fixed percentage than to a fixed amount"
ENOUGH_RATERS = 10  # from this many, the conventional interval holds for other raters too


def name_of(account: Account, position: int) -> str:
    """What one of several populations is called."""
    if name := account.studied[position].words.name:
        return name
    return f"the {_ORDINALS[position]} sample" if position < 6 else f"sample {position + 1}"


def where(account: Account, position: int) -> str:
    """The same with a preposition, as in "for girls", "after training" or "in the first sample"."""
    name = account.studied[position].words.name
    return _with_preposition(name) if name else f"in {name_of(account, position)}"


def _with_preposition(name: str) -> str:
    return name if name.partition(" ")[0].lower() in _PREPOSITIONS else f"for {name}"


def _placed(place: str, sentence: str) -> str:
    """A sentence that opens with where, or for whom, it holds."""
    return f"{capitalised(place)}, {sentence[:1].lower()}{sentence[1:]}"


def named(words: Words, first: str, *others: str) -> list[str]:
    """The sentences on one result. The first opens with its name, if the user gave it one."""
    return [_placed(_with_preposition(words.name), first) if words.name else first, *others]


def unit_of(quantity: Quantity, words: Words) -> str | None:
    """The unit of the quantity, as `Pen` takes it."""
    if quantity.kind not in DERIVED:
        return None if abs(quantity.factor) <= 2 else ""
    return (DERIVED[quantity.kind].in_units and words.unit) or ""


def opening(quantity: Quantity, name: str) -> str:
    """The subject of a sentence, with the factor that the user multiplied it by."""
    return f"The {name}" if quantity.factor == 1 else capitalised(quantity.multiple(name))


def figure_sentence(pen: Pen, interval: Limits, quantity: Quantity, words: Words) -> str:
    """The quantity of one population with its interval, without a full stop."""
    [coefficient] = quantity.coefficients
    found = pen.with_span(interval, unit_of(quantity, words))
    if quantity.kind == "coefficient":
        reading = coefficient.reading(pen, interval) if quantity.factor == 1 else ""
        return f"{opening(quantity, coefficient.in_full(words))} was {found}{reading}"
    derived, share = DERIVED[quantity.kind], level(1 - quantity.level)
    name = derived.name.format(share=share, percent=share[:-1]) + words.of_outcome
    if quantity.names:
        name += f" ({' minus '.join(quantity.names)})"
    if derived.of_form:
        qualifiers = coefficient.error_qualifiers(words)
    else:
        qualifiers = Coefficient(covariates=coefficient.covariates).qualifiers(words)
    return f"{opening(quantity, coefficient.qualified(name, qualifiers))} was {found}"


def scope(how: How, noun: str, quantity: Quantity, account: Account) -> str:
    """What a method does not assume and whom it is about, worded to follow "it". Often nothing."""
    is_robust = how.assumes_normality is False and not how.is_widened
    clauses = ["does not assume normality"] if is_robust else []
    levels = quantity.coefficients[0].levels(account.words)
    is_conventional = how.about == "conventional" and _fewest(levels) < ENOUGH_RATERS
    if how.about == "others":
        fixed = [each.many for each in quantity.coefficients[0].fixed_levels(account.words)]
        others = f" and the {joined(fixed)} as fixed" if fixed else ""
        clauses.append(f"treats the {_random_kinds(quantity, account)} as a random sample{others}")
    elif len(account.studied) > 1 and (how.about == "these" or is_conventional):
        clauses.append(f"applies only to the {_kinds(levels)} that were studied")
    elif how.about == "these" or (is_conventional and levels and noun != "test"):
        clauses.append(f"applies to {at_hand(quantity, account)} only")
    return " and ".join(clauses)


def on_method(pen: Pen, model: str, noun: str, quantity: Quantity, account: Account) -> list[str]:
    """The model, if there is one to name, and the interval or the test with whom it is about."""
    about = scope(account.how, noun, quantity, account)
    if model and about and not account.how.basis:
        return [f"We used {model}.", *on_scope(pen, noun, quantity, account)]
    method = pen.method(account.how, noun)
    return [
        f"We used {model}, with {method}." if model else f"We used {method}.",
        f"It {about}." if about else "",
        _on_conditional(pen, account),
    ]


def on_scope(pen: Pen, noun: str, quantity: Quantity, account: Account) -> list[str]:
    """The interval or the test with whom it is about, and any second interval."""
    how = account.how
    about = scope(how, noun, quantity, account)
    if not about:
        return [f"We used {pen.method(how, noun)}.", _on_conditional(pen, account)]
    # The citation is all that a reviewer needs to find the conventional method.
    name = f"the {noun}{pen.credit(how)}" if how.name == "conventional" else pen.method(how, noun)
    if account.conditional and how.about == "conventional":
        both = f"The interval{pen.credit(how)} and the conditional one{pen.credit(CONDITIONAL)}"
        return [f"{both} apply to {at_hand(quantity, account)} only."]
    return [f"{capitalised(name)} {about}.", _on_conditional(pen, account)]


def _on_conditional(pen: Pen, account: Account) -> str:
    if account.conditional is None:
        return ""
    return f"The conditional interval is adapted from {pen.authors('patnaik')}."


def _fewest(levels: Sequence[tuple[float, Noun]]) -> float:
    return min((n for n, _ in levels), default=0)


def _kinds(levels: Sequence[tuple[float, Noun]]) -> str:
    return joined([each.many for _, each in levels] or ["raters"])


def _random_kinds(quantity: Quantity, account: Account) -> str:
    coefficient, words = quantity.coefficients[0], account.words
    fixed = coefficient.fixed_levels(words)
    return _kinds([(n, each) for n, each in coefficient.levels(words) if each not in fixed])


def at_hand(quantity: Quantity, account: Account) -> str:
    """The raters or other levels that were studied, as in "these 2 visits"."""
    levels = quantity.coefficients[0].levels(account.words)
    return "these " + joined([each.counted(n) for n, each in levels] or ["raters"])


def on_widening(pen: Pen, account: Account, noun: str = "interval", rows: str = "") -> list[str]:
    """Why the "interval", "intervals" or "test" was widened, or else why it should have been.

    `rows` says where in a table, or in which of several samples, that is so.
    """
    how, doubt = account.how, account.doubt
    studied = account.studied[doubt.position if doubt else 0]
    words = studied.words
    is_clustered = doubt is not None and doubt.kind == "clusters"
    units = words.clusters if is_clustered else studied.sample.independent(words)
    noun = "intervals" if account.conditional else noun
    action = "allowed for that" if noun == "test" else f"widened the {noun}"
    if rows and noun == "intervals" and not is_clustered and len(account.studied) == 1:
        action = "widened those intervals"
    jackknife = f"by a jackknife over {units.many}"
    if doubt is None:
        action = "adjusted the test" if noun == "test" else action
        named = [f"So as not to assume normality, we {action} {jackknife}."]
        return (named if how.is_widened else []) + ([account.remark] if account.remark else [])
    finding = {
        "tails": "the data had heavy tails",
        "binary": "the outcome took only two values",
        "clusters": f"the {words.group.many} of one {words.clusters.one} may be alike",
    }[doubt.kind]
    if len(account.studied) > 1 and not is_clustered:
        finding += f" {rows or where(account, doubt.position)}"
    elif rows and is_clustered:
        action += f" {rows}"
    elif rows:
        finding += f" {rows}"
    if how.is_widened or (is_clustered and how.allows_clusters):
        return [f"{capitalised(finding)}, so we {action} {jackknife}."]
    if not (is_clustered or how.assumes_normality):
        return []
    opening = "These intervals assume" if noun == "intervals" else f"This {noun} assumes"
    assumed = f"independent {words.group.many}" if is_clustered else "normality"
    return [f"{opening} {assumed}, but {finding}, so the true uncertainty may be greater."]


def on_long_interval(quantity: Quantity, account: Account) -> list[str]:
    """Why a few raters make an interval long, if it is meant for others like them."""
    if account.how.about != "others" or account.conditional is None:
        return []
    kinds = _random_kinds(quantity, account)
    name = f"{account.how.name} interval"
    return [f"The {name} is meant for {kinds} drawn at random, and is wide when there are so few."]


def on_few_raters(pen: Pen, quantity: Quantity, account: Account, found: str = "") -> list[str]:
    """The interval for the raters at hand, where it is much shorter than the result's own.

    `found` gives the limits in words, where a report has those of several intervals.
    """
    if (conditional := account.conditional) is None:
        return []
    found = found or pen.limits(conditional.figures, unit_of(quantity, account.words))
    kinds = _kinds(quantity.coefficients[0].levels(account.words))
    return [f"With the {kinds} taken as fixed, the conditional interval was {found}."]


def design_remarks(quantity: Quantity, account: Account) -> list[str]:
    """What the coefficients and the samples have to add, and of whom if it is not true of all."""
    whose: dict[str, list[int]] = {}
    pairs = zip(quantity.coefficients, account.studied, strict=True)
    for position, (coefficient, each) in enumerate(pairs):
        of_sample = *each.sample.remarks(each.words), *each.sample.on_outer_column()
        for remark in (*coefficient.remarks(each.words), *of_sample):
            whose.setdefault(remark, []).append(position)
    return [_said_of(account, own, remark) for remark, own in whose.items()][:MOST_LISTED]


def _said_of(account: Account, positions: list[int], remark: str) -> str:
    if len(positions) == len(account.studied):
        return remark
    if len(positions) > MOST_LISTED:
        places = f"in {len(positions):,} of the samples"
    else:
        places = joined([where(account, position) for position in positions])
    return _placed(places, remark)


def on_percentage(pen: Pen, quantity: Quantity, account: Account, alpha: float) -> Draft:
    """The error as a percentage, where it is proportional to the level."""
    cv = account.percentage
    if cv is None or quantity.kind not in ("sem", "mdc", "repeatability") or quantity.factor != 1:
        return Draft([])

    def times(factor: float) -> str:
        limits = factor * cv.low, factor * cv.high
        return pen.spanned(factor * cv.estimate, limits, f"{level(alpha)} CI", PERCENT)

    found = f"{capitalised(PROPORTIONAL)}: the coefficient of variation (CV) was {times(1)}"
    if quantity.kind != "sem":
        name = f"MDC{level(1 - quantity.level)[:-1]}" if quantity.kind == "mdc" else quantity.label
        found += f", and the {name} {times(change_factor(quantity.level))}"
    interval = "a jackknife-widened chi-square" if cv.is_widened else "a chi-square"
    return Draft([f"{found}."], [f"The CV is a root mean square, with {interval} interval."])


def interval_report(pen: Pen, interval: Limits, quantity: Quantity, account: Account) -> Draft:
    """The figure and its sample, the method, and what other methods add."""
    [coefficient], [studied] = quantity.coefficients, account.studied
    words, model = studied.words, ""
    derived = DERIVED.get(quantity.kind)
    if derived is None:
        model = coefficient.model(pen, words, account.how)
    elif derived.source:
        model = f"the definition of {pen.authors(derived.source)}"
    elif not derived.in_units:
        icc = f"the {coefficient.label} of {pen.figure(studied.estimate)}"
        model = f"{icc} and {_sizes_phrase(quantity)}"
    percentage = on_percentage(pen, quantity, account, interval.alpha)
    return Draft(
        named(
            words,
            *coefficient.preface(pen, words),
            *percentage.results,
            f"{figure_sentence(pen, interval, quantity, words)}, from "
            f"{studied.sample.in_words(words)}.",
            *on_few_raters(pen, quantity, account),
            *design_remarks(quantity, account),
        ),
        [
            *on_method(pen, model, "interval", quantity, account),
            *on_widening(pen, account),
            *percentage.methods,
        ],
    )


def _sizes_phrase(quantity: Quantity) -> str:
    if quantity.size is None:
        return "the sizes in this sample"
    return f"a size-weighted mean size of {quantity.size:.4g}"


def test_report(
    pen: Pen, outcome: str, null: float, alternative: str, quantity: Quantity, account: Account
) -> Draft:
    """The test of one coefficient. `outcome` is its statistic and p-value, in words."""
    [coefficient], [studied] = quantity.coefficients, account.studied
    words = studied.words
    alternative = "greater" if account.is_on_bound else alternative
    sided = {"greater": ", against a larger value,", "less": ", against a smaller value,"}
    hypothesis = f"the hypothesis that it is {pen.given(null)}{sided.get(alternative, '')}"
    model = coefficient.model(pen, words, account.how)
    return Draft(
        named(
            words,
            f"The {coefficient.in_full(words)} was {pen.figure(studied.estimate)}, from "
            f"{studied.sample.in_words(words)}.",
            test_sentence(hypothesis, outcome, alternative, account),
            *design_remarks(quantity, account),
        ),
        [*on_method(pen, model, "test", quantity, account), *on_widening(pen, account, "test")],
    )


def test_sentence(hypothesis: str, outcome: str, alternative: str, account: Account) -> str:
    """The hypothesis, and the outcome of its test."""
    sided = "two-sided " if alternative == "two-sided" else "one-sided "
    has_sides = len(account.studied) <= 2 and not account.how.is_bayesian
    return f"A {sided if has_sides else ''}test of {hypothesis} gave {outcome}."


def capitalised(text: str) -> str:
    """A phrase that starts a sentence."""
    return text[:1].upper() + text[1:]
