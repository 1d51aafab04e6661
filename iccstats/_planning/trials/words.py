"""The record of a planned cluster trial, and the report that is written from it."""

from dataclasses import dataclass, replace

from iccstats._display import sentences
from iccstats._display.draft import SOFTWARE, Draft
from iccstats._display.nouns import Noun, Words, noun
from iccstats._display.pen import Pen
from iccstats._display.wording import joined
from iccstats._formats import count_text, level
from iccstats._planning.plan_words import pilot_method
from iccstats._results.interval import Interval
from iccstats._storage import Record


@dataclass(frozen=True)
class AtLimit(Record):
    """What the trial would need if the ICC were `rho`, which is an upper limit from its pilot.

    That is either the `counts` of clusters in the arms, or their `size`. If no number is enough,
    both are None, and a search for the size has the `ceiling` on the power.
    """

    rho: float
    counts: tuple[int, int] | None = None
    size: int | None = None
    ceiling: float | None = None


@dataclass(frozen=True, kw_only=True)
class TrialFacts(Record):
    """What decides the power of a trial. `size` and `nobs` count the individuals recruited.

    `spread` is the coefficient of variation of the sizes, and `listed` is their range if they come
    from a list of `n_listed`. `design_effect` is that before any covariates. `upper` is for the
    limit of the `pilot`'s interval. `is_corrected` says whether losses were subtracted from the
    formula's power. `remark` is a sentence that a stored plan brought with it.
    """

    words: Words
    counts: tuple[int, int]
    size: float
    nobs: int
    spread: float
    listed: tuple[float, float] | None
    dropout: float
    rho: float
    explained: tuple[float, float]
    effect: float
    sd: float
    proportions: tuple[float, float] | None
    alpha: float
    alternative: str
    pilot: Interval | None
    upper: AtLimit | None
    is_corrected: bool = False
    remark: str = ""
    n_listed: int | None = None
    design_effect: float | None = None

    def described(self, words: Words) -> "TrialFacts":
        """The same facts in these words."""
        return replace(self, words=for_trial(words).over(self.words))

    @property
    def member(self) -> Noun:
        """What the members of a cluster are called."""
        return self.words.members or noun("individual")


def for_trial(words: Words) -> Words:
    """The words of a trial. It has no raters, so whatever recurs within a cluster is a member."""
    return replace(words, rater=None, members=words.members or words.rater)


def arms(counts: tuple[int, int], cluster: Noun) -> str:
    """The numbers of clusters, as in "30 clinics per arm"."""
    first, second = counts
    where = "per arm" if first == second else f"in the first arm and {second:,} in the second"
    return f"{cluster.counted(first)} {where}"


def trial_report(pen: Pen, facts: TrialFacts, power: float) -> Draft:
    """The size and the power of the trial, its assumptions, and what its pilot leaves open."""
    cluster, member = facts.words.group, facts.member
    is_mean = facts.spread or facts.size % 1
    recruited = " recruited" if facts.dropout else ""
    each = f"{member.counted(_rounded(facts.size))}{recruited} per {cluster.one}"
    sided = "two-sided" if facts.alternative == "two-sided" else "one-sided"
    pilot = _on_pilot(pen, facts)
    results = sentences.named(
        facts.words,
        f"With {arms(facts.counts, cluster)} and {each}{' on average' if is_mean else ''} "
        f"({cluster.counted(sum(facts.counts))} and {member.counted(facts.nobs)} in total), a "
        f"{sided} test at the {level(1 - facts.alpha)} level has a power of {pen.figure(power)} "
        f"to detect {_difference(facts)}.",
        *_assumptions(pen, facts),
        *pilot.results,
    )
    return Draft(results, [_calculation(pen, facts), *pilot.methods])


def _rounded(size: float) -> float:
    """A number of members, which has a decimal only if it is small."""
    return round(size, 0 if size >= 10 else 1)


def _difference(facts: TrialFacts) -> str:
    outcome = f" in {facts.words.outcome}" if facts.words.outcome else ""
    if facts.proportions:
        first, second = facts.proportions
        return (
            f"a difference{outcome} between proportions of {100 * first:g}% and {100 * second:g}%"
        )
    difference = f"a mean difference{outcome}" if outcome else "a difference in means"
    if facts.sd == 1:
        unit = "standard deviation" if abs(facts.effect) == 1 else "standard deviations"
        return f"{difference} of {facts.effect:g} {unit}"
    unit = f" {facts.words.unit}" if facts.words.unit else ""
    return f"{difference} of {facts.effect:g}{unit} (standard deviation {facts.sd:g}{unit})"


def _assumptions(pen: Pen, facts: TrialFacts) -> list[str]:
    cluster, found = facts.words.group, []
    rho = pen.for_planning(facts.rho).figure(facts.rho) if facts.pilot else pen.given(facts.rho, 4)
    text = f"This assumes an intraclass correlation (ICC) of {rho}"
    if facts.proportions:
        text += " on the observed 0/1 scale"
    if facts.spread:
        text += f", and {_sizes(facts)}"
    found.append(f"{text}.")
    if facts.dropout:
        found.append(
            f"We expect {100 * facts.dropout:.4g}% of {facts.member.many} to give no outcome, at "
            f"random, so that about {facts.nobs * (1 - facts.dropout):,.0f} will be analysed."
        )
    if facts.design_effect is not None:
        before = ", before any covariates," if any(facts.explained) else ""
        found.append(f"The design effect{before} is {pen.figure(facts.design_effect, '')}.")
    if any(facts.explained):
        between, within = (f"{100 * share:g}%" for share in facts.explained)
        found.append(
            f"Covariates are taken to explain {between} of the variance between {cluster.many} "
            f"and {within} of that within them."
        )
    return found


def _sizes(facts: TrialFacts) -> str:
    """How the sizes of the clusters vary, worded to follow "assumes"."""
    cluster, listed = facts.words.group, ""
    if facts.listed:
        least, most = map(_rounded, facts.listed)
        if facts.n_listed == 2 and (least, most) != facts.listed:  # a search has scaled them
            times = f"{facts.listed[1] / facts.listed[0]:.2g} times as large"
            return f"that half of the {cluster.many} are {times} as the others"
        if facts.n_listed == 2:  # the user may have meant a range
            return (
                f"that half of the {cluster.many} have {facts.member.counted(least)} and half have "
                f"{count_text(most)}"
            )
        listed = f" from {count_text(least)} to {count_text(most)},"
    return f"{cluster.one} sizes{listed} with a coefficient of variation of {facts.spread:.2g}"


def _calculation(pen: Pen, facts: TrialFacts) -> str:
    weighted = ", each weighted by its precision" if facts.spread or facts.dropout else ""
    text = (
        f"The power is that of a t test on the means of the {facts.words.group.many}{weighted}, "
        f"and was calculated by {SOFTWARE} from the noncentral t distribution"
    )
    if facts.spread and not facts.listed:
        text += f", with the correction for unequal sizes of {pen.authors('van_breukelen')}"
    if facts.is_corrected:
        text += f". It was then lowered to allow for {_losses(facts)}"
    return f"{text}."


def _losses(facts: TrialFacts) -> str:
    """What the correction of the power allowed for."""
    first, second = facts.counts
    applies = {
        f"the number of {facts.words.group.many}": True,
        "their unequal sizes (by simulation)": facts.spread,
        "dropout (by simulation)": facts.dropout,
        "the binary outcome": facts.proportions,
        "the unequal arms": facts.proportions and first != second,
        "the adjustment for a covariate": facts.explained[0],
    }
    return joined([loss for loss, is_present in applies.items() if is_present])


def _on_pilot(pen: Pen, facts: TrialFacts) -> Draft:
    if facts.pilot is None or facts.upper is None:
        return Draft([])
    pen, studied = pen.for_planning(facts.rho), facts.pilot._records[1].studied
    if len(studied) == 1:
        groups = facts.words.group.counted(studied[0].sample.n_groups)
        account = facts.pilot._records[1].described(Words(groups=facts.words.group))
        found = Draft(
            [
                f"In an earlier study of {groups}, the ICC was {pen.with_span(facts.pilot)}.",
                _on_subgroups(facts),
            ],
            pilot_method(pen, account, "the earlier study"),
        )
    else:
        found = Draft(
            [
                f"In a random-effects meta-analysis of {len(studied):,} earlier studies, the "
                f"average ICC was {pen.figure(facts.pilot.estimate)}, and the 95% prediction "
                f"interval for a new study was {pen.limits(facts.pilot)}."
            ]
        )
    is_negative = facts.pilot.estimate < 0
    return found.plus(
        [
            "That estimate is negative, so the plan takes it as 0." if is_negative else "",
            at_limit(pen, "the upper limit", facts.upper, facts.words.group),
            facts.remark,
        ]
    )


def _on_subgroups(facts: TrialFacts) -> str:
    """What the ICC of a pilot with three levels is, since it is neither of that study's own."""
    if (subgroups := facts.words.subgroups) is None:
        return ""
    cluster = facts.words.group
    return (
        f"This is the correlation of any two {facts.member.many} of one {cluster.one}, with the "
        f"same {subgroups.one} or not, so the plan is for {cluster.many} with about as "
        f"many {subgroups.many} as those."
    )


def at_limit(pen: Pen, limit: str, needed: AtLimit, cluster: Noun) -> str:
    """The sentence on what the trial would need at this limit of the ICC."""
    if needed.counts:
        outcome = f"the trial would need {arms(needed.counts, cluster)}"
    elif needed.size:
        outcome = f"the trial would need {cluster.many} of size {needed.size:,}"
    elif needed.ceiling is not None:
        most = pen.with_digits(2).figure(needed.ceiling)
        outcome = f"no {cluster.one} size would be enough, as the power could not pass {most}"
    else:
        outcome = f"no practicable number of {cluster.many} would be enough"
    return f"With an ICC of {pen.figure(needed.rho)}, from {limit}, {outcome}."
