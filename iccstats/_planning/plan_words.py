"""The record of a planned study of the ICC, and the report that is written from it."""

from dataclasses import dataclass, replace

from iccstats._display import sentences
from iccstats._display.draft import SOFTWARE, Draft
from iccstats._display.facts import Account, Quantity, SampleFacts
from iccstats._display.nouns import Words
from iccstats._display.pen import Pen
from iccstats._display.wording import joined
from iccstats._formats import level
from iccstats._results.interval import Interval
from iccstats._storage import Record


@dataclass(frozen=True, kw_only=True)
class RandomSample(SampleFacts):
    """Groups whose sizes come from a negative binomial with this `mean` and `theta`."""

    mean: float
    theta: float

    def in_words(self, words: Words) -> str:
        least, most = self.sizes
        return (
            f"{words.group.counted(self.n_groups)} of random sizes (negative binomial with mean "
            f"{self.mean:g} and shape {self.theta:g}, truncated to {least:g} to {most:g})"
        )


@dataclass(frozen=True, kw_only=True)
class Assumed(Record):
    """What a plan assumes of one population, or of one level, beyond its sample and its ICC.

    `rater_variance` and `interaction` are multiples of the error variance, where they decide the
    figure and are known. `keeps_raters` is None unless the differences between raters count.
    `n_in_pilot` is the number of groups in a pilot whose design is repeated, and `doubted` is that
    pilot's interval if its data speak against normality.
    """

    variance: float = 1
    prevalence: float | None = None
    is_count: bool = False
    has_means_only: bool = False
    rater_variance: float | None = None
    interaction: float | None = None
    keeps_raters: bool | None = None
    has_pilots_variances: bool = False
    n_in_pilot: int | None = None
    doubted: Interval | None = None

    @property
    def is_continuous(self) -> bool:
        """Whether the outcome is neither binary nor a count."""
        return self.prevalence is None and not self.is_count


@dataclass(frozen=True, kw_only=True)
class PlanFacts(Record):
    """What decides the "power" or the "width" that is the `goal` of a plan.

    `quantity`, `account` and `assumed` have an entry for each population, whose true ICC stands in
    for an estimate. In a nested design the entries are the levels, and `levels` are the positions
    of those that must reach the goal. `alpha` is None for a test that has no level, `distribution`
    for normal data, and `n_samples` for a figure that comes from a formula. `may_widen` marks
    the default method, which is widened in the samples that have heavy tails. `name` opens the
    report.
    """

    goal: str
    quantity: Quantity
    account: Account
    assumed: tuple[Assumed, ...]
    levels: tuple[int, ...]
    alpha: float | None
    null: float
    hypothesis: str
    alternative: str
    paired: tuple[float, float] | None
    distribution: str | None
    n_samples: int | None
    may_widen: bool = False
    name: str | None = None

    def described(self, words: Words) -> "PlanFacts":
        """The same facts in these words. In a nested design, `groups` names the inner groups."""
        named, words = replace(self, name=words.name or self.name), replace(words, name=None)
        if not self.levels:
            return replace(named, account=self.account.described(words))
        outer, inner = self.account.studied
        of_outer = replace(words, groups=words.other_level, other_level=words.groups)
        studied = (
            replace(outer, words=of_outer.over(outer.words)),
            replace(inner, words=words.over(inner.words)),
        )
        return replace(named, account=replace(self.account, studied=studied))

    @property
    def n_populations(self) -> int:
        """The number of populations, or of paired samples."""
        return 1 if self.levels else len(self.assumed)


def pilot_method(pen: Pen, account: Account, pilot: str) -> list[str]:
    """The method of a pilot's interval, and why it was widened."""
    return [
        f"For {pilot}, we used {pen.method(account.how, 'interval')}.",
        *sentences.on_widening(pen, replace(account, conditional=None)),
    ]


def plan_report(pen: Pen, facts: PlanFacts, achieved: float) -> Draft:
    """The size of the study, what it achieves, by which method, and under which assumptions."""
    doubts = _doubts(pen, facts)
    return Draft(
        [
            *sentences.named(Words(name=facts.name), _size(facts)),
            f"If {_truth(pen, facts)}, {_achievement(pen, facts, achieved)}.",
            *doubts.results,
        ],
        [_method(pen, facts), *_assumptions(pen, facts), _calculation(facts), *doubts.methods],
    )


def _size(facts: PlanFacts) -> str:
    account, n = facts.account, facts.n_populations
    samples = [each.sample.in_words(each.words) for each in account.studied[:n]]
    if n == 1:
        return f"The planned study has {samples[0]}."
    if facts.paired:
        same = account.words.group.many
        return f"Each of {n} paired samples, which are of the same {same}, has {samples[0]}."
    group, facts_of_each = account.words.group, [each.sample for each in account.studied]
    totals = [group.counted(sum(each.n_groups for each in facts_of_each))]
    if not any(isinstance(each, RandomSample) for each in facts_of_each):
        totals.append(account.words.member.counted(sum(each.nobs for each in facts_of_each)))
    whole = f"{n} independent samples ({joined(totals)} in all)"
    if len(set(samples)) == 1:
        return f"The planned study has {whole}. Each has {samples[0]}."
    numbers = joined([f"{each.n_groups:,}" for each in facts_of_each])
    parts = [f"{sentences.where(account, at)}, {sample}" for at, sample in enumerate(samples)]
    return f"The planned study has {numbers} {group.many} in {whole}: {'; '.join(parts)}."


def _truth(pen: Pen, facts: PlanFacts) -> str:
    """The true values, as a clause."""
    clauses, previous = [], None
    for at, studied in enumerate(facts.account.studied):
        name = facts.quantity.coefficients[at].in_full(studied.words)
        subject = "" if name == previous else f"the {name} is "
        where = f" {sentences.where(facts.account, at)}" if facts.n_populations > 1 else ""
        clauses.append(f"{subject}{pen.given(studied.estimate, 4)}{where}")
        previous = name
    variances = [f"{each.variance:g}" for each in facts.assumed[: facts.n_populations]]
    if facts.n_populations == 1 or not facts.assumed[0].is_continuous:
        return joined(clauses)
    stated = joined(variances) if len(set(variances)) > 1 else "equal"
    return f"{joined(clauses)}, and the variances are {stated}"


def _achievement(pen: Pen, facts: PlanFacts, achieved: float) -> str:
    figure, where = pen.figure(achieved), ""
    if len(facts.levels) > 1:
        figure = f"at {'least' if facts.goal == 'power' else 'most'} {figure}"
        where = " at both levels"
    elif facts.levels:
        where = f" at the level of {facts.account.studied[facts.levels[0]].words.group.many}"
    if facts.goal == "width":
        assert facts.alpha is not None
        kind = "credible" if facts.account.how.is_bayesian else "confidence"
        of = " for the difference" if facts.n_populations > 1 else ""
        interval = f"{level(facts.alpha)} {kind} interval{of}"
        return f"the expected width of the {interval} is {figure}{where}"
    if facts.n_populations == 1:
        aim = f"reject a value of {pen.given(facts.null, 4)}"
    else:
        equal = {"rho": "ICCs", "variance": "variances", "both": "ICCs and equal variances"}
        aim = f"reject the hypothesis of equal {equal[facts.hypothesis]}"
    return f"the power to {aim} is {figure}{where}"


def _method(pen: Pen, facts: PlanFacts) -> str:
    kind = "test" if facts.goal == "power" else "interval"
    method = pen.method(facts.account.how, kind)
    if facts.may_widen:
        method += ", widened if the data have heavy tails"
    about = sentences.scope(facts.account.how, kind, facts.quantity, facts.account)
    about = f" It {about}." if about else ""
    if facts.goal == "width" or facts.alpha is None:
        return f"The analysis will use {method}.{about}"
    has_sides = facts.n_populations <= 2 and facts.hypothesis != "both"
    sided = "two-sided " if facts.alternative == "two-sided" else "one-sided "
    at_level = f"{sided if has_sides else ''}at the {level(1 - facts.alpha)} level"
    return f"The analysis will use {method}, {at_level}.{about}"


def _assumptions(pen: Pen, facts: PlanFacts) -> list[str]:
    """What else decides the figure. What holds for every population is said once."""
    each = [_assumptions_of(facts, at) for at in range(facts.n_populations)]
    shared = [clause for clause in each[0] if all(clause in others for others in each)]
    found = [f"{sentences.capitalised(clause)}." for clause in shared]
    for at, clauses in enumerate(each):
        where = sentences.capitalised(sentences.where(facts.account, at))
        found += [f"{where}, {clause}." for clause in clauses if clause not in shared]
    if facts.paired:
        between, within = (pen.given(figure, 4) for figure in facts.paired)
        found.append(
            f"The correlation between the samples is taken to be {between} for the effects of the "
            f"{facts.account.words.group.many}, and {within} for the deviations from them."
        )
    return found


def _assumptions_of(facts: PlanFacts, position: int) -> list[str]:
    assumed, words = facts.assumed[position], facts.account.studied[position].words
    coefficient, found = facts.quantity.coefficients[position], []
    if assumed.n_in_pilot:
        covariates = ", with their covariates" if coefficient.covariates else ""
        pilot = words.group.counted(assumed.n_in_pilot)
        found.append(f"the design repeats that of a pilot study of {pilot}{covariates}")
    if assumed.has_pilots_variances:
        found.append("the ratios of the other variances are taken from the pilot")
    if assumed.has_means_only:
        found.append(f"only the mean of each {words.group.one} is recorded")
    if assumed.prevalence is not None:
        found.append(
            f"the event is taken to occur in {100 * assumed.prevalence:.3g}% of observations"
        )
    if assumed.is_count:
        found.append("the mean count and the dispersion are taken from the pilot")
    ratios = {
        f"variance between {words.raters.many}": assumed.rater_variance,
        f"variance of the {words.group.one}-by-{words.raters.one} interaction": assumed.interaction,
    }
    found += [
        f"the {name} is taken to be {f'{ratio:.3g} times the error variance' if ratio else 0}"
        for name, ratio in ratios.items()
        if ratio is not None
    ]
    if assumed.keeps_raters is not None:
        kinds = joined([each.many for _, each in coefficient.levels(words)] or [words.raters.many])
        how = "the same in" if assumed.keeps_raters else "drawn anew for"
        found.append(f"the {kinds} are {how} every simulated study")
    return found


def _calculation(facts: PlanFacts) -> str:
    is_continuous = facts.assumed[0].is_continuous
    data = " for normal data" if is_continuous else ""
    if facts.distribution:
        effects = f"the effects of the {facts.account.words.group.many}"
        drawn = f"{effects} and the deviations from them" if is_continuous else effects
        data = f", with {drawn} drawn from {facts.distribution}"
    if facts.n_samples is None:
        return f"The power was calculated by {SOFTWARE} from the exact formula{data}."
    studies = f"{facts.n_samples:,} simulated studies"
    data = " of normal data" if is_continuous and not facts.distribution else data
    return f"The {facts.goal} was estimated by {SOFTWARE} from {studies}{data}."


def _doubts(pen: Pen, facts: PlanFacts) -> Draft:
    found = Draft([])
    for at, assumed in enumerate(facts.assumed):
        if assumed.doubted is not None:
            where = f" {sentences.where(facts.account, at)}" if facts.n_populations > 1 else ""
            quantity, account = assumed.doubted._records
            figure = f"the {quantity.label} was {pen.with_span(assumed.doubted)}"
            found = found.plus(
                [f"In the pilot{where}, {figure}."], pilot_method(pen, account, f"the pilot{where}")
            )
    if not found.results:
        return found
    risk = "have less power" if facts.goal == "power" else "need a wider interval"
    return found.plus(methods=[f"With such data, the study may {risk} than is stated here."])
