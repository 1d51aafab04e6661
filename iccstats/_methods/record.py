"""What a method is, what it takes, and what it gives."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from iccstats._arguments import ALTERNATIVES, choose, flag, real, whole
from iccstats._designs import Design
from iccstats._designs.base import NO_FAMILIES
from iccstats._notes import Note
from iccstats._numerics.curves import Curve
from iccstats._numerics.tails import critical_score
from iccstats._typing import Array, Real, Seed

Limits = tuple[Array, Array]

HYPOTHESES = ("rho", "variance", "both")
LARGE_SAMPLE = (
    "A large-sample approximation for normal data; with few groups its error rate differs from "
    "alpha."
)
NO_MAXIMUM = "the likelihood has no interior maximum"


@dataclass(frozen=True)
class Options:
    """The choices that a method may read, checked.

    `estimator` is a name in `ESTIMATORS`, or None for the design's own. `prior` admits the
    methods that need the reference prior.
    """

    alternative: str = "two-sided"
    hypothesis: str = "rho"
    as_published: bool = False
    estimator: str | None = None
    nonnegative: bool = False
    prior: bool = False
    n_resamples: int = 999
    rng: Seed = None
    threshold: float = 5.0
    max_training: int = 20_000
    paired: bool | None = None

    def __post_init__(self) -> None:
        choose("alternative", self.alternative, ALTERNATIVES)
        choose("hypothesis", self.hypothesis, HYPOTHESES)
        vars(self).update(
            paired=None if self.paired is None else flag("paired", self.paired),
            as_published=flag("as_published", self.as_published),
            n_resamples=whole("n_resamples", self.n_resamples),
            threshold=real("threshold", self.threshold),
            max_training=whole("max_training", self.max_training, 10),
        )


@cache
def default_options(estimator: str | None = None) -> Options:
    """The options of an estimator when no others are chosen. They are checked only once."""
    return Options(estimator=estimator)


def for_comparison(estimator: str | None, options: Options | None = None) -> Options:
    """Comparisons do not depend on the estimator, except that a posterior has its own default."""
    return replace(options or Options(), estimator=estimator if estimator == "posterior" else None)


@dataclass(frozen=True)
class Outcome:
    """A test's figures. `details` holds those that only some tests have."""

    statistic: Array
    pvalue: Array
    df: tuple[Real, ...] = ()
    details: dict[str, Any] = field(default_factory=dict)


class Need(NamedTuple):
    """Something that a method needs of each sample, and the reason given where it is lacking."""

    holds: Callable[[Any], Any]
    reason: str


KEPT_FAMILIES = Need(lambda design: design.families is not None, NO_FAMILIES)


@dataclass(frozen=True)
class Method:
    """A value of ``method=``: its words, what it applies to, and its numerics.

    A `curve` gives every kind of answer. A method without one has any of the other four: an
    `interval` and a `test` for one ρ, and a `difference` and an `equality` for several.
    """

    name: str
    title: str
    assumes: str
    designs: tuple[type[Design], ...]
    needs: tuple[Need, ...] = ()
    curve: Callable[[Any, Options], Curve] | None = None
    pooled_curve: Callable[[Any, Options], Curve] | None = None  # for a common ρ, if not `curve`
    interval: Callable[[Any, float, Options], Limits] | None = None
    test: Callable[[Any, float, Options], Outcome] | None = None
    difference: Callable[[Any, Any, float, Options], Limits] | None = None
    equality: Callable[[Sequence[Any], Options], Outcome] | None = None

    # Its words.
    fails: str = "the computation gave no finite answer"
    belongs: str | None = None  # which results it is made for, as the reason for a refusal
    remarks: Callable[[Sequence[Any], "Answer", Options], list[Note]] | None = None
    failed_in: Callable[[Sequence[Any]], Array] | None = None  # the populations that made it fail
    compared_as: str | None = None  # its title when it compares populations
    noun: str = "test"
    kind: str = "t"  # which class its test returns

    # Its scope.
    options: tuple[str, ...] = ()  # the fields of `Options` that it reads and most methods do not
    hypotheses: tuple[str, ...] = ("rho",)
    estimator: str | None = None  # the estimator that it rests on, whichever made the result
    compares_only: bool = False
    pairs_only: bool = False
    takes_paired: bool = False
    bayesian: bool = False
    is_robust: bool = False  # it allows for heavy tails and for clusters
    widens: str | None = None  # the method for normal data that it is a widened form of
    can_be_empty: bool = False

    # For simulation.
    at_hand: bool = False  # it is about the raters who took part, and not about others like them
    by_family: bool = False  # it reads each family's figures
    batch_rows: int = 40_000  # the most rows of sufficient statistics in one batch
    batch_samples: int = 40_000  # the most samples in one batch
    rejects: Callable[[Outcome], Array] | None = None  # its decision, if it has no p-value

    def offers(self, task: str) -> bool:
        """Whether it has an "interval", a "test", a "difference" or an "equality"."""
        alone = task in ("interval", "test")
        return bool(getattr(self, task) or (self.curve and not (alone and self.compares_only)))


@dataclass(frozen=True)
class Answer:
    """What a method says of a batch. Where a figure is NaN, `reasons` says why.

    The default may widen some samples and not others. `names` holds the method of each sample, and
    `method` and the curves are then the usual ones. `common_rho` is the estimate of a pooled ρ.
    """

    method: Method
    limits: Limits | None
    outcome: Outcome | None
    reasons: Array = field(default_factory=lambda: np.array(""))
    curve: Curve | None = None  # that of the one ρ
    curves: Sequence[Curve] = ()  # that of each design
    alpha: float | None = None  # the questions that were asked of one ρ
    null: float | None = None
    common_rho: Array | None = None
    names: Array = field(default_factory=lambda: np.array(""))


def around(centre: Real, se: Real, alpha: float) -> Limits:
    """The normal interval."""
    margin = critical_score(alpha) * se
    return np.asarray(centre - margin), np.asarray(centre + margin)
