"""The sentences of a report on several populations, written from their records."""

from collections.abc import Sequence
from dataclasses import replace

from iccstats._display import sentences
from iccstats._display.draft import Draft
from iccstats._display.facts import MOST_LISTED, Account, Quantity
from iccstats._display.parts import Limits
from iccstats._display.pen import Pen
from iccstats._display.sentences import name_of, where
from iccstats._display.wording import joined
from iccstats._formats import level

_MOST_PAIRS_LISTED = 10


def _coefficients_in_full(quantity: Quantity, account: Account) -> list[str]:
    pairs = zip(quantity.coefficients, account.studied, strict=True)
    return [coefficient.in_full(each.words) for coefficient, each in pairs]


def estimates_sentence(
    pen: Pen, quantity: Quantity, account: Account, intervals: Sequence[Limits] = ()
) -> str:
    """Each population's estimate, with its interval if those are given."""
    names = _coefficients_in_full(quantity, account)
    estimates = [each.estimate for each in account.studied]
    is_shared = len(set(names)) == 1
    if len(names) > MOST_LISTED:
        what = names[0] if is_shared else "estimates"
        return (
            f"The {what} ranged from {pen.figure(min(estimates))} to {pen.figure(max(estimates))} "
            f"over {len(names):,} populations."
        )
    found = [
        pen.with_span(intervals[at]) + pen.then(where(account, at))
        if intervals
        else f"{pen.figure(estimate)} {where(account, at)}"
        for at, estimate in enumerate(estimates)
    ]
    if is_shared:
        return f"The {names[0]} was {joined(found)}."
    return " ".join(f"The {name} was {each}." for name, each in zip(names, found, strict=True))


def estimator_sentence(pen: Pen, account: Account) -> str:
    """The estimates that a method rests on, if it has an estimator of its own."""
    if account.estimator is None:
        return ""
    found = [
        f"{pen.figure(each.estimate)} {where(account, at)}"
        for at, each in enumerate(account.studied)
    ]
    estimates = f"the estimates of {pen.authors(account.estimator)}"
    return f"The comparison rests on {estimates}, which were {joined(found)}."


def variances_sentence(pen: Pen, quantity: Quantity, account: Account) -> str:
    """Each population's variance, if the test is about those."""
    variances = [each.variance for each in account.studied if each.variance is not None]
    if not variances:
        return ""
    is_adjusted = any(each.covariates for each in quantity.coefficients)
    name = "The total variance" + (", after that adjustment," if is_adjusted else "")
    if len(variances) > MOST_LISTED:
        least, most = pen.figure(min(variances), ""), pen.figure(max(variances), "")
        return f"{name} ranged from {least} to {most}."
    found = [f"{pen.figure(each, '')} {where(account, at)}" for at, each in enumerate(variances)]
    return f"{name} was {joined(found)}."


def samples_sentence(account: Account) -> str:
    """The samples, and how many groups they share if they are paired."""
    group, studied = account.words.group, account.studied
    samples = [each.sample for each in studied]
    each = [one.sample.in_words(one.words) for one in studied[: MOST_LISTED + 1]]
    is_alike = len(set(each)) == 1 and len(studied) <= MOST_LISTED
    shared = ""
    if account.pairing:
        n_shared, n_distinct = account.pairing
        if all(one.n_groups == n_distinct for one in samples):
            same = each[0] if is_alike else group.counted(n_distinct)
            return f"{'Both' if len(studied) == 2 else 'All'} estimates came from the same {same}."
        both = "both" if len(studied) == 2 else "more than one"
        shared = f" Of the {group.counted(n_distinct)}, {n_shared:,} were in {both}."
    if is_alike:
        return f"Each sample had {each[0]}.{shared}"
    if len(studied) == 2 and not all(one.is_plain and not one.n_clusters for one in samples):
        return f"The first sample had {each[0]}, and the second had {each[1]}.{shared}"
    groups = f"{joined([f'{one.n_groups:,}' for one in samples])} {group.many}"
    if len(studied) > MOST_LISTED:
        groups = f"{group.counted(sum(one.n_groups for one in samples))} in all"
    member = account.words.member
    whole = replace(samples[0], n_dropped=sum(one.n_dropped for one in samples))
    details = [member.counted(round(sum(one.nobs for one in samples))), *whole.on_dropped(member)]
    return f"The samples had {groups} ({'; '.join(details)}).{shared}"


def shared_model(pen: Pen, quantity: Quantity, account: Account) -> str:
    """The model of the samples, or each of their models, worded to follow "we used"."""
    pairs = zip(quantity.coefficients, account.studied, strict=True)
    own = {
        replace(coefficient, estimator=account.estimator or coefficient.estimator).model(
            pen, each.words, account.how
        )
        for coefficient, each in pairs
    }
    return joined(sorted(own))


def methods(pen: Pen, noun: str, verb: str, quantity: Quantity, account: Account) -> list[str]:
    """The model, and the "interval" or "test" by which the samples were "compared" or "pooled"."""
    return [
        f"We used {shared_model(pen, quantity, account)}.",
        *on_comparison(pen, noun, verb, quantity, account),
    ]


def on_comparison(
    pen: Pen, noun: str, verb: str, quantity: Quantity, account: Account, heavy: str = ""
) -> list[str]:
    """The same without the model. `heavy` says which samples had heavy tails, if that is known."""
    how = account.how
    about = sentences.scope(how, noun, quantity, account)
    samples = "samples" if account.pairing else "samples, taken as independent,"
    return [
        f"We {verb} the {samples} by {pen.method(how, noun)}.",
        f"It {about}." if about else "",
        *sentences.on_widening(pen, account, noun, heavy),
    ]


def difference_figure(pen: Pen, interval: Limits, quantity: Quantity, account: Account) -> str:
    """The difference with its interval, as a sentence without its full stop."""
    name = f"difference ({name_of(account, 0)} minus {name_of(account, 1)})"
    found = pen.with_span(interval, sentences.unit_of(quantity, account.words))
    return f"{sentences.opening(quantity, name)} was {found}"


def difference_report(pen: Pen, interval: Limits, quantity: Quantity, account: Account) -> Draft:
    """Both estimates, their difference, and the samples."""
    first, second = _coefficients_in_full(quantity, account)
    one, other = (pen.figure(each.estimate) for each in account.studied)
    opening = estimates_sentence(pen, quantity, account)
    if first == second and one != other:
        order = "higher" if account.studied[0].estimate > account.studied[1].estimate else "lower"
        places = where(account, 0), where(account, 1)
        opening = f"The {first} was {order} {places[0]} ({one}) than {places[1]} ({other})."
    low, high = interval
    by_chance = ", and may be due to chance" if low < 0 < high else ""
    return Draft(
        [
            opening,
            f"{difference_figure(pen, interval, quantity, account)}{by_chance}.",
            samples_sentence(account),
            *sentences.design_remarks(quantity, account),
        ],
        methods(pen, "interval", "compared", quantity, account),
    )


def common_report(pen: Pen, interval: Limits, quantity: Quantity, account: Account) -> Draft:
    """The estimates, the value that they are taken to share, and the samples."""
    found = pen.with_span(interval, sentences.unit_of(quantity, account.words))
    return Draft(
        [
            estimates_sentence(pen, quantity, account),
            f"{sentences.opening(quantity, f'common {quantity.symbols}')}, assuming that the true "
            f"values are equal, was {found}.",
            samples_sentence(account),
            *sentences.design_remarks(quantity, account),
        ],
        methods(pen, "interval", "pooled", quantity, account),
    )


def equality_sentence(outcome: str, hypothesis: str, alternative: str, account: Account) -> str:
    """The test of equality. `outcome` is its statistic and p-value, in words."""
    equal = {
        "rho": "equality",
        "variance": "equal variances",
        "both": "equal ICCs and equal variances",
    }[hypothesis]
    against = {"greater": "larger", "less": "smaller"}.get(alternative)
    sided = f", against a {against} value {where(account, 0)}," if against else ""
    return sentences.test_sentence(equal + sided, outcome, alternative, account)


def pairs_sentence(pen: Pen, account: Account, alpha: float = 0.05) -> str:
    """Which of three or more populations differ from one another."""
    if not account.pairs:
        return ""
    start = f"After the adjustment of {pen.authors('holm')},"
    differing = [pair for pair in account.pairs if pair[2] < alpha]
    at_level = f"at the {level(1 - alpha)} level"
    if not differing:
        return f"{start} no two populations differed {at_level}."
    if len(differing) > _MOST_PAIRS_LISTED:
        return f"{start} {len(differing)} of {len(account.pairs):,} pairs differed {at_level}."
    listed = [
        f"{name_of(account, one)} {'' if at else 'differed '}from {name_of(account, other)} "
        f"({pen.p(pvalue)})"
        for at, (one, other, pvalue) in enumerate(differing)
    ]
    return f"{start} {joined(listed)}."


def equality_report(
    pen: Pen, outcome: str, hypothesis: str, alternative: str, quantity: Quantity, account: Account
) -> Draft:
    """The estimates, the test of equality, and the samples."""
    return Draft(
        [
            estimates_sentence(pen, quantity, account),
            variances_sentence(pen, quantity, account),
            equality_sentence(outcome, hypothesis, alternative, account),
            pairs_sentence(pen, account),
            samples_sentence(account),
            *sentences.design_remarks(quantity, account),
        ],
        methods(pen, "test", "compared", quantity, account),
    )
