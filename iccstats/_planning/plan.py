"""What a search for a sample size returns."""

import numbers
from collections import Counter
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from itertools import chain, repeat
from typing import Any, Self

import numpy as np

from iccstats._designs.resizing import choose_families
from iccstats._display.draft import Draft
from iccstats._display.nouns import Words, checked_noun
from iccstats._display.pen import Pen, Reportable
from iccstats._notes import Warned, quiet
from iccstats._planning.plan_words import PlanFacts, plan_report
from iccstats._planning.study import check_listed
from iccstats._planning.trials.words import TrialFacts, trial_report
from iccstats._storage import FORMAT, Record, not_kept, restore

# Each distinct size in an arm, in rising order, with its number of clusters.
SizeCounts = tuple[tuple[int, int], ...]


def count_sizes(typical: Sequence[int], n_groups: int) -> SizeCounts:
    """How often `repeat_sizes` would give each size, found without listing the clusters."""
    cycles, rest = divmod(n_groups, len(typical))
    counts = Counter({size: cycles * count for size, count in Counter(typical).items()})
    counts.update(typical[at] for at in choose_families(np.array(typical), rest))
    return tuple(sorted((size, count) for size, count in counts.items() if count))


@dataclass(frozen=True, eq=False)
class StudyPlan(Record, Reportable):
    """A sample size that reaches the requested power or precision. Print it for a description.

    ``int(plan)`` is ``n_groups``, and a plan acts as that number in comparisons and arithmetic.

    Attributes
    ----------
    n_groups : int
        The number of groups; with several populations, in the first.
    achieved : float
        The power, or the expected width, of this design.
    sizes : tuple
        Its group sizes, as `simulate` and `calibrate` take them. With several populations, a tuple
        of them for each. From a pilot with covariates, or of group means alone, it is a sequence
        of sizes that also carries that design.

    See Also
    --------
    n_groups_for_power : The number of groups that a test needs.
    n_groups_for_width : The number of groups that an interval needs.

    Examples
    --------
    >>> from iccstats import n_groups_for_power
    >>> plan = n_groups_for_power(0.3, sizes=4)
    >>> plan.n_groups, round(plan.achieved, 2)
    (22, 0.82)

    That many groups of four are the fewest with a power of at least 0.8.
    """

    n_groups: int
    achieved: float
    sizes: Any = field(repr=False)
    # Plans that earlier releases stored have words, before and after their figure, and no facts.
    _words: tuple[str, str] | None = field(default=None, repr=False, compare=False)
    # Advice that is printed after the report, and is no part of a protocol.
    _advice: str = field(default="", repr=False, compare=False)
    _facts: PlanFacts | TrialFacts | None = field(default=None, repr=False, compare=False)

    def __index__(self) -> int:
        return self.n_groups

    def __eq__(self, other: object) -> bool:
        if isinstance(other, numbers.Real):
            return bool(other == int(self))
        if type(other) is not type(self):
            return NotImplemented
        names = [each.name for each in fields(self) if each.compare]
        return all(self._stored(name) == other._stored(name) for name in names)

    def _stored(self, name: str) -> Any:
        """A field as it is compared and pickled."""
        return getattr(self, name)

    def __hash__(self) -> int:
        return hash(int(self))

    def __lt__(self, other: Any) -> bool:
        return int(self) < float(other)

    def __le__(self, other: Any) -> bool:
        return int(self) <= float(other)

    def __gt__(self, other: Any) -> bool:
        return int(self) > float(other)

    def __ge__(self, other: Any) -> bool:
        return int(self) >= float(other)

    def __add__(self, other: float) -> float:
        return int(self) + other

    def __sub__(self, other: float) -> float:
        return int(self) - other

    def __rsub__(self, other: float) -> float:
        return other - int(self)

    def __mul__(self, other: float) -> float:
        return int(self) * other

    def __truediv__(self, other: float) -> float:
        return int(self) / other

    __radd__, __rmul__ = __add__, __mul__

    def __str__(self) -> str:
        return f"{self.report()} {self._advice}".rstrip()

    @quiet
    def report(self, digits: int = 2, *, style: str = "medical", part: str | None = None) -> str:
        """Sentences for a protocol: the size of the study, what it achieves, and what that assumes.

        Parameters
        ----------
        %(digits)s
        %(style)s
        %(part)s

        %(returns_report)s

        See Also
        --------
        n_groups_for_power : The number of groups that a test needs.

        Examples
        --------
        >>> from iccstats import n_groups_for_power
        >>> print(n_groups_for_power(0.6, null=0.4, sizes=3, alternative="greater").report())
        The planned study has 51 groups with 3 observations each. If the intraclass correlation
        (ICC) within groups is 0.6, the power to reject a value of 0.4 is 0.80. The analysis will
        use the exact F test (Wald 1940; Bhargava 1946), one-sided at the 5% level. The power was
        calculated by iccstats 0.5.0 from the exact formula for normal data.
        """
        return self._write(Pen(digits, style)).text(part)

    def _write(self, pen: Pen) -> Draft:
        if isinstance(self._facts, PlanFacts):
            draft = plan_report(pen, self._facts, self.achieved)
        elif isinstance(self._facts, TrialFacts):
            draft = trial_report(pen, self._facts, self.achieved)
        else:
            before, after = self._words or (f"A study of {self.n_groups:,} groups achieves", ".")
            draft = Draft([f"{before} {pen.figure(self.achieved)}{after}"])
        return draft.plus(notes=getattr(self, "notes", ()))

    @quiet
    def described(
        self,
        *,
        outcome: str | None = None,
        unit: str | None = None,
        groups: Any = None,
        rater: Any = None,
        name: str | None = None,
        members: Any = None,
    ) -> Self:
        """A copy whose report uses the words of your study.

        For a nested design, ``groups`` may be a list with the nouns of the outer and the inner
        level. For a trial, ``members`` or ``rater`` says what a cluster holds.

        Parameters
        ----------
        %(described)s
        %(members)s

        Returns
        -------
        StudyPlan
            The same plan. Words that are left out are kept.

        See Also
        --------
        report : Sentences for a protocol.

        Examples
        --------
        >>> from iccstats import n_groups_for_power
        >>> plan = n_groups_for_power(0.3, sizes=4).described(groups="litter", members="pup")
        >>> plan.report().partition(".")[0]
        'The planned study has 22 litters with 4 pups each'
        """
        if self._facts is None:
            raise not_kept("the facts that its report is written from")
        outer = None
        if isinstance(self._facts, PlanFacts) and self._facts.levels and isinstance(groups, list):
            outer, groups = groups
        words = Words.given(outcome, unit, groups, rater, name, members)
        words = replace(words, other_level=checked_noun("groups", outer))
        other = copy(self)  # unlike `replace`, this does not list the sizes of a trial's clusters
        vars(other)["_facts"] = self._facts.described(words)
        return other


@dataclass(frozen=True, eq=False, kw_only=True)
class TrialPlan(StudyPlan):
    """The size of a cluster randomised trial that reaches the requested power.

    It acts as the number that was searched for: the clusters per arm from `ClusterTrial.n_groups`,
    and the cluster size from `ClusterTrial.size_for`.

    Attributes
    ----------
    n_groups : int
        The number of clusters per arm; with unequal arms, in the first.
    size : float
        The mean number of members that a cluster recruits.
    total_groups, nobs : int
        The number of clusters, and the expected number of individuals recruited, in both arms.
    achieved : float
        The power.
    sizes : tuple or None
        The cluster sizes in each arm; None where only their mean and spread are known. They are
        listed when you first ask for them, for up to 10 million clusters in an arm.
    solved_for : str
        ``"n_groups"`` or ``"size"``.
    rho : float
        The correlation that was planned with.
    design_effect : float
        The variance of an arm's mean over that of as many independent individuals, before any
        covariates. The clusters are weighted by their precision, so with unequal sizes it is below
        that of `design_effect`, which is for the plain mean.
    rho_upper : float or None
        With a pilot, the upper limit of its 95% interval.
    at_upper : int or None
        The number that ``rho_upper`` would need; None without a pilot, or if no number is enough.
    notes : tuple of str
        The warnings, and remarks on the pilot.

    See Also
    --------
    ClusterTrial : Power and sample size for a cluster randomised trial.

    Examples
    --------
    >>> from iccstats import ClusterTrial
    >>> plan = ClusterTrial(0.18035, size=20).n_groups(effect=0.25)
    >>> int(plan), 2 * plan
    (57, 114)
    """

    size: float
    total_groups: int
    nobs: int
    solved_for: str
    rho: float
    rho_upper: float | None
    at_upper: int | None
    notes: tuple[str, ...] = field(repr=False)
    _size_counts: tuple[SizeCounts, ...] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        # The plan keeps only the counts. Plans that earlier releases stored list every cluster.
        if (listed := vars(self).pop("sizes")) is not None:
            vars(self)["_size_counts"] = tuple(count_sizes(arm, len(arm)) for arm in listed)

    # This stands in for the inherited field, which __post_init__ has removed.
    @cached_property  # type: ignore[misc]
    def sizes(self) -> tuple[tuple[int, ...], ...] | None:
        """The cluster sizes in each arm; None where only their mean and spread are known."""
        if self._size_counts is None:
            return None
        larger_arm = max(self.n_groups, self.total_groups - self.n_groups)
        check_listed(larger_arm, "clusters in one arm", "Use size, total_groups and nobs instead.")
        return tuple(
            tuple(chain.from_iterable(repeat(size, count) for size, count in arm))
            for arm in self._size_counts
        )

    @property
    def design_effect(self) -> float:
        """How many times as many individuals the clusters make necessary, before any covariates."""
        found = getattr(self._facts, "design_effect", None)
        if found is None:
            raise not_kept("its design effect")
        return float(found)

    def _stored(self, name: str) -> Any:
        return None if name == "sizes" else getattr(self, name)

    def __reduce__(self) -> tuple[Any, ...]:
        state = {each.name: self._stored(each.name) for each in fields(self)}
        return restore, (FORMAT, "TrialPlan", state)

    def __index__(self) -> int:
        return int(self.size) if self.solved_for == "size" else self.n_groups

    def __str__(self) -> str:
        remarks = [f"Note: {note}" for note in self.notes if not isinstance(note, Warned)]
        return "\n".join([self.report(), *remarks])
