"""The record of a planned cluster trial, and the report that is written from it."""

from dataclasses import dataclass

from iccstats._display.nouns import Noun, Words
from iccstats._display.pen import SOFTWARE, Pen
from iccstats._display.wording import joined
from iccstats._formats import count_text, level
from iccstats._planning.plan_words import pilot_doubt, pilot_interval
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
    from a list. `upper` is for the limit of the `pilot`'s interval. `is_corrected` says whether
    losses were subtracted from the formula's power. `remark` is a sentence that a stored plan
    brought with it.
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


def arms(counts: tuple[int, int], cluster: Noun) -> str:
    """The numbers of clusters, as in "30 clinics per arm"."""
    first, second = counts
    where = "per arm" if first == second else f"in the first arm and {second:,} in the second"
    return f"{cluster.counted(first)} {where}"


def trial_report(pen: Pen, facts: TrialFacts, power: float) -> list[str]:
    """The size and the power of the trial, its assumptions, and what its pilot leaves open."""
    cluster = facts.words.group
    is_mean = facts.spread or facts.size % 1
    individuals = "individual" if facts.size == 1 else "individuals"
    recruited = " recruited" if facts.dropout else ""
    each = f"{count_text(facts.size)} {individuals}{recruited} per {cluster.one}"
    sided = "two-sided" if facts.alternative == "two-sided" else "one-sided"
    return [
        f"With {arms(facts.counts, cluster)}, and {each}{' on average' if is_mean else ''} "
        f"({cluster.counted(sum(facts.counts))} and {facts.nobs:,} individuals in total), a "
        f"{sided} test at the {level(1 - facts.alpha)} level has a power of {pen.figure(power)} "
        f"to detect {_difference(facts)}.",
        *_assumptions(pen, facts),
        _calculation(pen, facts),
        *_on_pilot(pen, facts),
    ]


def _difference(facts: TrialFacts) -> str:
    if facts.proportions:
        first, second = facts.proportions
        return f"a difference between proportions of {100 * first:g}% and {100 * second:g}%"
    if facts.sd == 1:
        unit = "standard deviation" if abs(facts.effect) == 1 else "standard deviations"
        return f"a difference in means of {facts.effect:g} {unit}"
    unit = f" {facts.words.unit}" if facts.words.unit else ""
    return (
        f"a difference in means of {facts.effect:g}{unit} (standard deviation {facts.sd:g}{unit})"
    )


def _assumptions(pen: Pen, facts: TrialFacts) -> list[str]:
    cluster, found = facts.words.group, []
    if facts.dropout:
        found.append(
            f"We expect {100 * facts.dropout:.4g}% of individuals to give no outcome, at random, "
            f"so that about {facts.nobs * (1 - facts.dropout):,.0f} of the {facts.nobs:,} who are "
            "recruited will be analysed."
        )
    text = f"This assumes an intraclass correlation (ICC) of {pen.given(facts.rho, 3)}"
    if facts.proportions:
        text += " on the observed 0/1 scale"
    if facts.spread:
        listed = " from {} to {},".format(*map(count_text, facts.listed)) if facts.listed else ""
        variation = f"a coefficient of variation of {facts.spread:.2g}"
        text += f", and {cluster.one} sizes{listed} with {variation}"
    found.append(f"{text}.")
    if any(facts.explained):
        between, within = (f"{100 * share:g}%" for share in facts.explained)
        found.append(
            f"Covariates are taken to explain {between} of the variance between {cluster.many} "
            f"and {within} of that within them."
        )
    return found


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


def _on_pilot(pen: Pen, facts: TrialFacts) -> list[str]:
    if facts.pilot is None or facts.upper is None:
        return []
    studied = facts.pilot._records[1].studied
    groups = facts.words.group.counted(sum(each.sample.n_groups for each in studied))
    found = [
        pilot_interval(pen, facts.pilot, f"In an earlier study of {groups}")
        if len(studied) == 1
        else f"In a random-effects meta-analysis of {len(studied):,} earlier studies, the average "
        f"ICC was {pen.figure(facts.pilot.estimate)}, and the 95% prediction interval for a new "
        f"study was {pen.limits(facts.pilot)}."
    ]
    found += pilot_doubt(pen, facts.pilot)
    if facts.pilot.estimate < 0:
        found.append("That estimate is negative, so the plan takes it as 0.")
    return [*found, at_limit(pen, "the upper limit", facts.upper, facts.words.group), facts.remark]


def at_limit(pen: Pen, limit: str, needed: AtLimit, cluster: Noun) -> str:
    """The sentence on what the trial would need at this limit of the ICC."""
    if needed.counts:
        outcome = f"the trial would need {arms(needed.counts, cluster)}"
    elif needed.size:
        outcome = f"the trial would need a {cluster.one} size of {needed.size:,}"
    elif needed.ceiling is not None:
        most = pen.figure(needed.ceiling)
        outcome = f"no {cluster.one} size would be enough, as the power could not pass {most}"
    else:
        outcome = f"no practicable number of {cluster.many} would be enough"
    return f"With an ICC of {pen.given(needed.rho, 3)}, from {limit}, {outcome}."
