"""The records of facts that results hand over, and from which all their words are written.

An interval or a test carries a `Quantity`, which says what was estimated, and an `Account`, which
says how, from what and in whose words. A kind of study that has more to say subclasses
`Coefficient` and `SampleFacts` in its own ``words.py``.
"""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

from iccstats._display.draft import Draft
from iccstats._display.nouns import Noun, Words, level_noun
from iccstats._display.parts import Limits
from iccstats._display.pen import Pen
from iccstats._display.wording import joined
from iccstats._formats import count_text, level
from iccstats._methods.credit import How
from iccstats._storage import Record

MOST_LISTED = 6  # the most populations or covariates that a sentence names one by one
_ESTIMATORS = {
    "anova": "the ANOVA estimate",
    "ml": "the maximum likelihood estimate",
    "reml": "the REML estimate",
    "posterior": "the median of the reference posterior",
    "means": "an estimate from the means alone",
}


@dataclass(frozen=True, kw_only=True)
class Coefficient(Record):
    """Which correlation a result estimates. This one is the ICC of members within groups.

    `scale` is set where the same data have an ICC on more than one. `n_averaged` is the number of
    measurements whose mean it is the reliability of.
    """

    covariates: tuple[str, ...] = ()
    scale: str | None = None
    n_averaged: float = 1
    estimator: str | None = None

    @property
    def symbol(self) -> str:
        """Its one name, in every sentence, table and plot."""
        return "ICC"

    @property
    def label(self) -> str:
        """The symbol, with what tells it from other coefficients of the same data."""
        mean = f" of the mean of {count_text(self.n_averaged)}" if self.n_averaged != 1 else ""
        return self.symbol + mean + (f" on {self.scale}" if self.scale else "")

    def averaged(self, n: float) -> Self:
        """The reliability of the mean of n measurements."""
        return replace(self, n_averaged=n)

    def in_full(self, words: Words) -> str:
        """What it is, worded to follow "the" and to be followed by a verb."""
        return self.qualified(self.name(words), self.qualifiers(words))

    def meaning(self, words: Words) -> str:
        """What the figure means, in sentences that follow it in a summary."""
        return f"This is the {self.in_full(words).rstrip(',')}."

    def name(self, words: Words) -> str:
        """Its name, with the outcome."""
        if self.n_averaged == 1:
            return f"intraclass correlation (ICC){words.of_outcome} within {words.group.many}"
        mean = f"the mean of {words.member.counted(self.n_averaged)}{words.of_outcome}"
        return f"reliability of {mean} in one {words.group.one}"

    def qualifiers(self, words: Words) -> list[str]:
        """Whatever else decides the figure."""
        found = [f"on {self.scale}"] if self.scale else []
        if len(self.covariates) > MOST_LISTED:
            return [*found, f"adjusted for {len(self.covariates)} covariates"]
        return [*found, f"adjusted for {joined(self.covariates)}"] if self.covariates else found

    def error_qualifiers(self, words: Words) -> list[str]:
        """Whatever decides the error of a measurement."""
        return [f"within {words.group.many}", *replace(self, scale=None).qualifiers(words)]

    @staticmethod
    def qualified(name: str, qualifiers: list[str]) -> str:
        """A name with its qualifiers, between commas."""
        return f"{name}, {', '.join(qualifiers)}," if qualifiers else name

    def model(self, pen: Pen, words: Words, how: How) -> str:
        """The model and the estimate, worded to follow "we used"."""
        if self.estimator == "srivastava":
            estimate = f"the estimate of {pen.authors('srivastava')}"
        elif self.estimator is None and not self.covariates and not self.scale:
            estimate = f"the estimate of {pen.authors('bhargava')}"
        else:
            estimate = _ESTIMATORS.get(self.estimator or "", "a weighted moment estimate")
        model = "linear mixed" if self.covariates else "one-way random-effects"
        return f"a {model} model and {estimate}"

    def reading(self, pen: Pen, interval: Limits) -> str:
        """A clause that grades the interval, to follow it."""
        return ""

    def preface(self, pen: Pen, words: Words) -> list[str]:
        """Sentences that the report of its interval opens with."""
        return []

    def counted(self, words: Words) -> Noun:
        """What there must be more of, to make a mean more reliable."""
        return words.rater or words.member

    def needs(self, words: Words, n: int) -> str:
        """So many of those, worded to follow "each subject needs"."""
        return self.counted(words).counted(n)

    def remarks(self, words: Words) -> list[str]:
        """Sentences on what does and does not count."""
        return []

    def levels(self, words: Words) -> list[tuple[float, Noun]]:
        """The raters or other levels whose differences count, and how many were studied."""
        return []

    def fixed_levels(self, words: Words) -> list[Noun]:
        """The raters or other levels that it takes to be fixed, and not a random sample."""
        return []


@dataclass(frozen=True, kw_only=True)
class SampleFacts(Record):
    """From what a figure was estimated. This one is a sample of members within groups.

    `sizes` are the least and the greatest number of observations in a group, and `n_repeated` is
    the number of groups with more than one. The groups may come in `n_clusters` clusters. If
    several columns make up their labels, `outer_column` is the first.
    """

    n_groups: int
    nobs: int
    sizes: tuple[float, float]
    n_repeated: int
    n_dropped: int = 0
    n_clusters: int | None = None
    outer_column: str | None = None

    # Whether the numbers of groups and of observations are enough to tell samples apart.
    is_plain: ClassVar[bool] = True

    def independent(self, words: Words) -> Noun:
        """What the groups are called that a jackknife leaves out one at a time."""
        return words.group

    def groups_in_words(self, words: Words) -> str:
        """The number of groups, and of the clusters that they come in."""
        groups = words.group.counted(self.n_groups)
        return (
            f"{groups} in {words.clusters.counted(self.n_clusters)}" if self.n_clusters else groups
        )

    def in_words(self, words: Words) -> str:
        """The sample, beginning with the number of its groups."""
        groups = self.groups_in_words(words)
        least, most = self.sizes
        if words.rater:
            each = (
                f"{words.rater.verb} {words.rater.preposition} {words.rater.ranging(least, most)}"
            )
            found = f"{groups}, each {each}"
        else:
            found = self.with_each(words, words.member)
        return found + self.details(words, words.member, with_total=least != most)

    def with_each(self, words: Words, member: Noun) -> str:
        """The groups with their sizes, as in "6 batches with 5 observations each"."""
        groups, sizes = self.groups_in_words(words), member.ranging(*self.sizes)
        if self.n_clusters:  # "each" alone would be read as each cluster
            return f"{groups} with {sizes} per {words.group.one}"
        return f"{groups} with {sizes} each"

    def details(self, words: Words, member: Noun, *, with_total: bool = True) -> str:
        """The total, and any rows that were left out, in parentheses."""
        parts = [f"{member.counted(self.nobs)} in all"] if with_total else []
        if self.has_few_repeats:
            parts.append(f"only {words.group.counted(self.n_repeated)} had more than one")
        parts += self.on_dropped(member)
        return f" ({'; '.join(parts)})" if parts else ""

    @property
    def has_few_repeats(self) -> bool:
        """Whether the number of groups overstates, by half or more, what the ICC rests on."""
        return 3 * self.n_repeated <= 2 * self.n_groups

    def on_dropped(self, member: Noun) -> list[str]:
        """A clause on the rows that were left out, if any were."""
        if not self.n_dropped:
            return []
        were = "was" if self.n_dropped == 1 else "were"
        return [f"{member.counted(self.n_dropped)} with missing data {were} left out"]

    def only_some(self, n: int | None, words: Words, repeats: Noun) -> list[str]:
        """A sentence that only n of the groups had repeats, unless all or none of them did."""
        if not n or n == self.n_groups:
            return []
        return [f"Only {n:,} of the {words.group.counted(self.n_groups)} had {repeats.many}."]

    def on_outer_column(self) -> list[str]:
        """A sentence on the first of several columns, unless the sample counts its clusters."""
        if self.outer_column is None or self.n_clusters:
            return []
        return [f"The ICC includes the variation between {level_noun(self.outer_column).many}."]

    def remarks(self, words: Words) -> list[str]:
        """Sentences on the design that bear on the figure."""
        return []


@dataclass(frozen=True)
class Quantity(Record):
    """What an interval or a test is about.

    `kind` is "coefficient" for the coefficient itself, "difference", "common" or "equality" for
    those of several populations, or a key of `DERIVED`. `names` are those of two populations or
    raters whose difference it is. `level` is that of a detectable change or a limit of agreement,
    and `factor` is what the user multiplied by. `size` is the size of group that a design effect is
    for, if that is not the sample's own. `target` is the reliability that a count is to reach.
    """

    kind: str
    coefficients: tuple[Coefficient, ...]
    names: tuple[str, ...] = ()
    level: float = 0.95
    factor: float = 1
    size: float | None = None
    target: float | None = None

    def sentences(self, pen: Pen, interval: Limits, account: "Account") -> Draft | None:
        """The report of an interval, where a kind of study writes its own."""
        return None

    def test_sentences(self, outcome: str) -> Draft | None:
        """The same for a test with this outcome."""
        return None

    @property
    def symbols(self) -> str:
        """The labels of its distinct coefficients."""
        return joined(list(dict.fromkeys(each.label for each in self.coefficients)))

    @property
    def label(self) -> str:
        """Its short name, which is the ``parameter`` of an interval."""
        share = level(1 - self.level)
        label = self.symbols
        if self.kind in DERIVED:
            own = DERIVED[self.kind].label.format(
                share=share, percent=share[:-1], target=self.target
            )
            label = (
                own if label == "ICC" or not DERIVED[self.kind].of_form else f"{own} for {label}"
            )
        elif self.kind != "coefficient":
            label = f"{'difference in' if self.kind == 'difference' else 'common'} {label}"
        if self.names:
            label += f" ({' minus '.join(self.names)})"
        return self.multiple(label)

    def multiple(self, name: str) -> str:
        """A name, with the factor that the user multiplied the figure by."""
        if self.factor == 1:
            return name
        return f"{'twice' if self.factor == 2 else f'{self.factor:g} times'} the {name}"


@dataclass(frozen=True)
class Derived:
    """A figure that is derived from a fit: its label, its name in full, and any source for it."""

    label: str
    name: str
    in_units: bool = True
    of_form: bool = False  # it depends on the form, as the error of a measurement does
    source: str | None = None


DERIVED = {
    "sem": Derived("SEM", "standard error of measurement (SEM)", of_form=True, source="weir"),
    "mdc": Derived(
        "MDC{percent}", "minimal detectable change (MDC{percent})", of_form=True, source="weir"
    ),
    "cv": Derived("CV%", "coefficient of variation (CV)"),
    "repeatability": Derived("repeatability coefficient", "repeatability coefficient"),
    "total sd": Derived("total SD", "total standard deviation"),
    "design effect": Derived("design effect", "design effect", in_units=False),
    "effective size": Derived("effective sample size", "effective sample size", in_units=False),
    "count": Derived("n for a reliability of {target}", "number needed", in_units=False),
    "bias": Derived("mean difference", "mean difference"),
    "lower limit": Derived("lower {share} limit of agreement", "lower {share} limit of agreement"),
    "upper limit": Derived("upper {share} limit of agreement", "upper {share} limit of agreement"),
}


@dataclass(frozen=True)
class Studied(Record):
    """One population: its words, its sample, and the estimate of its coefficient.

    `variance` is the estimate of its total variance, where a test compares those.
    """

    words: Words
    sample: SampleFacts
    estimate: float
    variance: float | None = None


@dataclass(frozen=True)
class Doubt(Record):
    """Why the population at `position` is not one of independent groups of normal data.

    `kind` is "tails" for heavy tails, "binary" for an outcome with two values, or "clusters".
    """

    kind: str
    position: int = 0


@dataclass(frozen=True)
class Alternative(Record):
    """The limits that another method gives."""

    how: How
    figures: tuple[float, ...]


@dataclass(frozen=True)
class Percentage(Record):
    """The within-subject CV with its limits, of an error that is proportional to the level."""

    estimate: float
    low: float
    high: float
    is_widened: bool


@dataclass(frozen=True)
class Account(Record):
    """How an interval or a test was got, from what, and what casts doubt on it.

    `conditional` is set where few raters make the interval much longer than the one for those
    raters. `remark` is a sentence that a stored answer brought with it. `pairing` holds the numbers
    of shared and of distinct groups in paired samples. `pairs` holds the positions of every two of
    several populations, with the p-value of their comparison after Holm's adjustment.
    `estimator` is set where the method rests on an estimator of its own, whose estimates `studied`
    then holds. `is_on_bound` marks a test that is one-sided although a two-sided one was asked for,
    because its null value is the least possible. `percentage` is the CV that a report leads with.
    """

    how: How
    studied: tuple[Studied, ...]
    doubt: Doubt | None = None
    remark: str = ""
    conditional: Alternative | None = None
    pairing: tuple[int, int] | None = None
    pairs: tuple[tuple[int, int, float], ...] = ()
    estimator: str | None = None
    is_on_bound: bool = False
    percentage: Percentage | None = None

    @property
    def words(self) -> Words:
        """The words of the first population."""
        return self.studied[0].words

    def described(self, words: Words) -> "Account":
        """The same account, in these words wherever they are known."""
        studied = (replace(each, words=words.over(each.words)) for each in self.studied)
        return replace(self, studied=tuple(studied))
