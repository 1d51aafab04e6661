"""The sentences of a report on one population, written from its records."""

from collections.abc import Sequence

from iccstats._display.facts import DERIVED, MOST_LISTED, Account, Coefficient, Quantity
from iccstats._display.nouns import Noun, Words
from iccstats._display.parts import Limits
from iccstats._display.pen import Pen
from iccstats._display.wording import joined
from iccstats._formats import level
from iccstats._methods.credit import How
from iccstats._methods.measurement import change_factor

_PREPOSITIONS = {"after", "at", "before", "by", "during", "in", "on", "under", "with", "without"}
_ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth")
PROPORTIONAL = "the error was closer to a fixed percentage of the value than to a fixed amount"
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
    return f"The {name}" if quantity.factor == 1 else f"{quantity.factor:g} times the {name}"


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


def method_phrase(pen: Pen, how: How, noun: str, quantity: Quantity, account: Account) -> str:
    """The method with its credit, and whom it is about."""
    is_robust = how.assumes_normality is False and not how.is_widened
    clauses = ["does not assume normality"] if is_robust else []
    levels = quantity.coefficients[0].levels(account.words)
    if how.about == "these":
        is_one = len(account.studied) == 1
        studied = f"is limited to the {_kinds(levels)} that were studied"
        clauses.append(f"is about {at_hand(quantity, account)} only" if is_one else studied)
    elif how.about == "others":
        fixed = [each.many for each in quantity.coefficients[0].fixed_levels(account.words)]
        others = f" and the {joined(fixed)} as fixed" if fixed else ""
        clauses.append(f"treats the {_random_kinds(quantity, account)} as a random sample{others}")
    elif how.about == "conventional" and len(account.studied) > 1:
        clauses.append("rests on the conventional F ratio for absolute agreement")
    elif how.about == "conventional" and noun != "test" and 0 < _fewest(levels) < ENOUGH_RATERS:
        clauses.append(f"applies to {at_hand(quantity, account)} and not to others")
    return pen.method(how, noun) + (f", which {' and '.join(clauses)}" if clauses else "")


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

    `rows` says where in a table that is so.
    """
    how, doubt = account.how, account.doubt
    studied = account.studied[doubt.position if doubt else 0]
    words = studied.words
    is_clustered = doubt is not None and doubt.kind == "clusters"
    units = words.clusters if is_clustered else studied.sample.independent(words)
    noun = "intervals" if account.conditional else noun
    action = "allowed for that" if noun == "test" else f"widened the {noun}"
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
        finding += f" {where(account, doubt.position)}"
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
    if account.how.about != "others":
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
    return [
        *on_long_interval(quantity, account),
        f"For {at_hand(quantity, account)} only, {pen.method(conditional.how, 'interval')} was "
        f"{found}.",
    ]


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


def on_names(pen: Pen, quantity: Quantity) -> list[str]:
    """The source of the coefficients' symbols, unless the report has cited it by now."""
    symbols: dict[str, list[str]] = {}
    for each in quantity.coefficients:
        if each.named_by and pen.has_yet_to_cite(each.named_by):
            symbols.setdefault(each.named_by, []).append(each.symbol)
    return [
        f"The notation {joined(list(dict.fromkeys(own)))} is that of {pen.authors(key)}."
        for key, own in symbols.items()
    ]


def on_percentage(pen: Pen, quantity: Quantity, account: Account, alpha: float) -> list[str]:
    """The error as a percentage, where it is proportional to the level."""
    cv = account.percentage
    if cv is None or quantity.kind not in ("sem", "mdc", "repeatability") or quantity.factor != 1:
        return []

    def times(factor: float) -> str:
        span = f"{level(alpha)} CI {pen.limits([factor * cv.low, factor * cv.high], '%')}"
        estimate = pen.figure(factor * cv.estimate, "%")
        return f"{estimate}, {span}" if pen.is_apa else f"{estimate} ({span})"

    interval = "a widened chi-square" if cv.is_widened else "a chi-square"
    found = [
        f"{capitalised(PROPORTIONAL)}: the root mean square coefficient of variation was "
        f"{times(1)}, with {interval} interval."
    ]
    if quantity.kind != "sem":
        name = f"MDC{level(1 - quantity.level)[:-1]}" if quantity.kind == "mdc" else quantity.label
        found.append(f"As a percentage, the {name} was {times(change_factor(quantity.level))}.")
    return found


def interval_report(pen: Pen, interval: Limits, quantity: Quantity, account: Account) -> list[str]:
    """The figure and its sample, the method, and what other methods add."""
    [coefficient], [studied] = quantity.coefficients, account.studied
    words = studied.words
    method = method_phrase(pen, account.how, "interval", quantity, account)
    derived = DERIVED.get(quantity.kind)
    has_symbol = derived is None or not derived.in_units
    if derived is None:
        method = f"{coefficient.model(pen, words, account.how)}, with {method}"
    elif derived.source:
        method = f"the definition of {pen.authors(derived.source)}, with {method}"
    elif not derived.in_units:
        icc = f"the {coefficient.label} of {pen.figure(studied.estimate)}"
        method = f"{icc} and {_sizes_phrase(quantity)}, with {method}"
    return named(
        words,
        *coefficient.preface(pen, words),
        *on_percentage(pen, quantity, account, interval.alpha),
        f"{figure_sentence(pen, interval, quantity, words)}, from "
        f"{studied.sample.in_words(words)}.",
        *design_remarks(quantity, account),
        f"We used {method}.",
        *(on_names(pen, quantity) if has_symbol else []),
        *on_few_raters(pen, quantity, account),
        *on_widening(pen, account),
    )


def _sizes_phrase(quantity: Quantity) -> str:
    if quantity.size is None:
        return "the sizes in this sample"
    return f"a size-weighted mean size of {quantity.size:.4g}"


def test_report(
    pen: Pen, outcome: str, null: float, alternative: str, quantity: Quantity, account: Account
) -> list[str]:
    """The test of one coefficient. `outcome` is its statistic and p-value, in words."""
    [coefficient], [studied] = quantity.coefficients, account.studied
    words = studied.words
    sided = {"greater": ", against a larger value,", "less": ", against a smaller value,"}
    hypothesis = f"that it is {pen.given(null)}{sided.get(alternative, '')}"
    return named(
        words,
        f"The {coefficient.in_full(words)} was {pen.figure(studied.estimate)}, from "
        f"{studied.sample.in_words(words)}.",
        *design_remarks(quantity, account),
        test_sentence(pen, hypothesis, outcome, alternative, quantity, account),
        *on_names(pen, quantity),
        *on_widening(pen, account, "test"),
    )


def test_sentence(
    pen: Pen, hypothesis: str, outcome: str, alternative: str, quantity: Quantity, account: Account
) -> str:
    """The hypothesis, the method and its outcome."""
    method = method_phrase(pen, account.how, "test", quantity, account)
    is_two_sided = alternative == "two-sided" and len(account.studied) <= 2
    sided = " (two-sided)" if is_two_sided and not account.how.is_bayesian else ""
    if account.is_on_bound:
        sided = " (one-sided, because it cannot be negative)"
    return f"We tested the hypothesis {hypothesis}{sided} by {method}, and found {outcome}."


def capitalised(text: str) -> str:
    """A phrase that starts a sentence."""
    return text[:1].upper() + text[1:]
