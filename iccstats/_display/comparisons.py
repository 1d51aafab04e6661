"""The sentences of a report on several populations, written from their records."""

from collections.abc import Sequence

from iccstats._display import sentences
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


def estimator_sentence(pen: Pen, account: Account, *, with_figures: bool = False) -> str:
    """Whose estimates a method rests on, if it has an estimator of its own."""
    if account.estimator is None:
        return ""
    estimates = f"the estimates of {pen.authors(account.estimator)}"
    if not with_figures:
        return f"These are {estimates}, on which the comparison rests."
    found = [
        f"{pen.figure(each.estimate)} {where(account, at)}"
        for at, each in enumerate(account.studied)
    ]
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
    """The samples, and whether they hold the same groups."""
    group, studied = account.words.group, account.studied
    each = [one.sample.in_words(one.words) for one in studied[: MOST_LISTED + 1]]
    is_alike = len(set(each)) == 1 and len(studied) <= MOST_LISTED
    listed = "; ".join(f"{where(account, at)}, {one}" for at, one in enumerate(each))
    if account.pairing:
        n_shared, n_distinct = account.pairing
        if any(one.sample.n_groups < n_distinct for one in studied):
            samples = f": {listed}" if len(studied) <= MOST_LISTED else ""
            return (
                f"The samples were partly paired, with {n_shared:,} of {group.counted(n_distinct)} "
                f"in {'both' if len(studied) == 2 else 'more than one'}{samples}."
            )
        same = each[0] if is_alike else group.counted(n_distinct)
        return f"The samples were paired, with all estimates made in the same {same}."
    if is_alike:
        return f"The samples were treated as independent, and each had {each[0]}."
    if len(studied) <= MOST_LISTED:
        return f"The samples were treated as independent: {listed}."
    groups = group.counted(sum(one.sample.n_groups for one in studied))
    nobs = sum(one.sample.nobs for one in studied)
    totals = f"{groups} and {nobs:,} observations in all"
    return f"The samples were treated as independent, and had {totals}."


def difference_sentence(pen: Pen, interval: Limits, quantity: Quantity, account: Account) -> str:
    """The difference with its interval and its method."""
    name = f"difference ({name_of(account, 0)} minus {name_of(account, 1)})"
    method = sentences.method_phrase(pen, account.how, "interval", quantity, account)
    found = pen.with_span(interval, sentences.unit_of(quantity, account.words))
    return f"{sentences.opening(quantity, name)} was {found}, by {method}."


def difference_report(
    pen: Pen, interval: Limits, quantity: Quantity, account: Account
) -> list[str]:
    """Both estimates, their difference, and the samples."""
    first, second = _coefficients_in_full(quantity, account)
    one, other = (pen.figure(each.estimate) for each in account.studied)
    opening = estimates_sentence(pen, quantity, account)
    if first == second and one != other:
        order = "higher" if account.studied[0].estimate > account.studied[1].estimate else "lower"
        places = where(account, 0), where(account, 1)
        opening = f"The {first} was {order} {places[0]} ({one}) than {places[1]} ({other})."
    low, high = interval
    by_chance = "The interval includes 0, so the difference may be due to chance."
    return [
        opening,
        estimator_sentence(pen, account),
        difference_sentence(pen, interval, quantity, account),
        by_chance if low < 0 < high else "",
        *sentences.on_widening(pen, account),
        samples_sentence(account),
        *sentences.design_remarks(quantity, account),
        *sentences.on_names(pen, quantity),
    ]


def common_report(pen: Pen, interval: Limits, quantity: Quantity, account: Account) -> list[str]:
    """The estimates, the value that they are taken to share, and the samples."""
    method = sentences.method_phrase(pen, account.how, "interval", quantity, account)
    found = pen.with_span(interval, sentences.unit_of(quantity, account.words))
    return [
        estimates_sentence(pen, quantity, account),
        f"{sentences.opening(quantity, f'common {quantity.symbols}')}, assuming that the true "
        f"values are equal, was {found}, by {method}.",
        *sentences.on_widening(pen, account),
        samples_sentence(account),
        *sentences.design_remarks(quantity, account),
        *sentences.on_names(pen, quantity),
    ]


def equality_sentence(
    pen: Pen, outcome: str, hypothesis: str, alternative: str, quantity: Quantity, account: Account
) -> str:
    """The test of equality. `outcome` is its statistic and p-value, in words."""
    symbols = {each.symbol for each in quantity.coefficients}
    symbol = symbols.pop() if len(symbols) == 1 else "coefficient"
    equal = {
        "rho": f"the {symbol} is",
        "variance": "the variance is",
        "both": f"the {symbol} and the variance are",
    }[hypothesis]
    among = "both" if len(account.studied) == 2 else f"all {len(account.studied):,}"
    against = {"greater": "larger", "less": "smaller"}.get(alternative)
    sided = f", against a {against} value {where(account, 0)}," if against else ""
    null = f"that {equal} the same in {among} populations{sided}"
    return sentences.test_sentence(pen, null, outcome, alternative, quantity, account)


def pairs_sentence(pen: Pen, account: Account, alpha: float = 0.05) -> str:
    """Which of three or more populations differ from one another."""
    if not account.pairs:
        return ""
    start = (
        f"After the adjustment of {pen.authors('holm')} for {len(account.pairs)} pairwise "
        f"comparisons,"
    )
    differing = [
        f"{name_of(account, one)} and {name_of(account, other)} (adjusted {pen.p(pvalue)})"
        for one, other, pvalue in account.pairs
        if pvalue < alpha
    ]
    at_level = f"at the {level(1 - alpha)} level"
    if not differing:
        return f"{start} no two populations differed {at_level}."
    if len(differing) > _MOST_PAIRS_LISTED:
        return f"{start} {len(differing)} pairs differed {at_level}."
    these = "this pair" if len(differing) == 1 else "these pairs"
    return f"{start} {these} differed {at_level}: {'; '.join(differing)}."


def equality_report(
    pen: Pen, outcome: str, hypothesis: str, alternative: str, quantity: Quantity, account: Account
) -> list[str]:
    """The estimates, the test of equality, and the samples."""
    return [
        estimates_sentence(pen, quantity, account),
        estimator_sentence(pen, account),
        variances_sentence(pen, quantity, account),
        equality_sentence(pen, outcome, hypothesis, alternative, quantity, account),
        *sentences.on_widening(pen, account, "test"),
        pairs_sentence(pen, account),
        samples_sentence(account),
        *sentences.design_remarks(quantity, account),
        *sentences.on_names(pen, quantity),
    ]
