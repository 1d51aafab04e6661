"""Power and sample size for a two-arm cluster randomised trial."""

import math
from copy import copy
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy import optimize

from iccstats._arguments import ALTERNATIVES, choose, probability, real
from iccstats._display import trial_plots, wording
from iccstats._display.nouns import Words
from iccstats._formats import count_text
from iccstats._notes import announce, quiet, silently
from iccstats._planning.plan import StudyPlan, TrialPlan
from iccstats._planning.sizes import family_sizes
from iccstats._planning.study import MOST_GROUPS
from iccstats._planning.trials.pilot import plausible_rhos, trial_pilot
from iccstats._planning.trials.plans import TrialPlans
from iccstats._planning.trials.power import Difference, pair
from iccstats._planning.trials.words import AtLimit, for_trial
from iccstats._storage import FORMAT, restore

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# From √3 up, the correction for unequal sizes would have larger clusters tell less.
_LARGEST_CV = 1.7


@dataclass(frozen=True, init=False, eq=False)
class ClusterTrial(TrialPlans):
    """Power and sample size for a trial that randomises whole clusters to two arms.

    Numbers of clusters are those of one arm: the first, or control, arm. The power is that of a t
    test on the clusters' means, each weighted by its precision, as in a mixed model. What is
    lost to few clusters, unequal sizes, a binary outcome or unequal arms is subtracted from it.

    Parameters
    ----------
    rho : float or result
        The correlation between two members of a cluster, or the result of a pilot study. For a
        binary outcome it is the correlation of the 0/1 values, and never the latent one; a result
        of `BinaryICC` supplies its ``observed``. A pilot's negative estimate is taken as 0. A
        `MetaAnalysis` gives its average, and its prediction interval stands for the uncertainty.
    size : float or list of int
        The mean number of members in a cluster, or a list of sizes that is typical of both arms.
        ``(40, 120)`` is a list of two sizes; for all sizes between them, give ``range(40, 121)``.
    cv : float, optional
        With a mean size, the standard deviation of the sizes over their mean.
    explained : (float, float), default (0, 0)
        The shares of the variance between clusters, and within them, that covariates will explain.
        ``rho`` and ``sd`` are then those before adjustment.
    dropout : float, default 0
        The share of individuals who give no outcome, each at random. ``size`` and ``cv`` are then
        those of the numbers recruited.
    ratio : float, default 1
        The number of clusters in the second arm over that in the first. Their product is rounded.
    alpha : float, default 0.05
        The level of the trial's test.
    alternative : {"two-sided", "greater", "less"}, default "two-sided"
        Where the second arm's mean or proportion lies against the first's, under the alternative.
    method : str, optional
        The method of the pilot's interval for ρ, such as ``"robust"``; by default its own.

    Attributes
    ----------
    pilot : result or None
        The result that ``rho`` was taken from. The attribute ``rho`` is always a number.
    notes : tuple of str
        What every plan from this pilot must say.

    See Also
    --------
    TrialPlan : What the searches return.
    design_effect : What clustering costs the mean.
    n_groups_for_power : The number of groups for a test about ρ itself.

    References
    ----------
    %(van_breukelen)s

    Examples
    --------
    >>> from iccstats import ClusterTrial
    >>> ClusterTrial(0.05, size=20, cv=0.4).n_groups(proportions=(0.3, 0.4)).n_groups
    37

    It takes 37 clusters in each arm to detect a rise from 30% to 40%.
    """

    @quiet
    def __init__(
        self,
        rho: Any,
        size: Any,
        *,
        cv: float | None = None,
        explained: tuple[float, float] = (0, 0),
        dropout: float = 0,
        ratio: float = 1,
        alpha: float = 0.05,
        alternative: str = "two-sided",
        method: str | None = None,
    ) -> None:
        pilot = trial_pilot(rho)
        if pilot is not None:
            pilot = pilot.using(method)
        if pilot is None and not 0 <= real("rho", rho) <= 1:
            hint = f" For {rho:g}%, write {rho / 100:g}." if 1 < rho <= 100 else ""
            hint = " Plan with 0 or more, even after a negative estimate." if rho < 0 else hint
            raise ValueError(f"rho must lie between 0 and 1; got {rho!r}.{hint}")
        if pilot is None and method is not None:
            raise ValueError(
                "method chooses a pilot's interval. Leave it out when rho is a number."
            )
        shares = pair("explained", explained, "the shares between and within clusters")
        if not all(0 <= share < 1 for share in shares):
            raise ValueError(
                f"explained must hold shares from 0 up to, but not including, 1; got {explained!r}."
            )
        if not 0 <= real("dropout", dropout) < 1:
            hint = f" For {dropout:g}%, write {dropout / 100:g}." if 1 <= dropout < 100 else ""
            raise ValueError(
                f"dropout must be a share of at least 0 and below 1; got {dropout!r}.{hint}"
            )
        if not 0.001 <= real("ratio", ratio) <= 1000:
            raise ValueError(f"ratio must be positive, from 0.001 to 1000; got {ratio!r}.")
        vars(self).update(
            rho=float(rho if pilot is None else np.clip(pilot.estimate, 0, 1)),
            size=_checked_size(size, cv),
            cv=None if cv is None else float(cv),
            explained=shares,
            dropout=float(dropout),
            ratio=float(ratio),
            alpha=probability("alpha", alpha),
            alternative=choose("alternative", alternative, ALTERNATIVES),
            method=method,
            pilot=pilot.result if pilot else None,
        )
        self._pilot_notes()  # an unusable pilot or method is refused now, and not at the first call

    def __reduce__(self) -> tuple[Any, ...]:
        arguments = super().__reduce__()[1][2]
        if (pilot := arguments.pop("pilot")) is not None:
            arguments["rho"] = pilot
        words = {"_given_words": arguments.pop("_given_words")}  # this is no argument
        return restore, (FORMAT, "ClusterTrial", arguments), words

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
        """A copy whose plans, messages and plot use the words of your trial.

        ``groups`` is what a cluster is called, and ``members`` what it holds. A trial has no
        raters, so ``rater`` also names the members.

        Parameters
        ----------
        %(described)s
        %(members)s

        Returns
        -------
        ClusterTrial
            The same trial. Words that are left out are kept, or taken from the pilot.

        See Also
        --------
        n_groups : The plan, which has a report.

        Examples
        --------
        >>> from iccstats import ClusterTrial
        >>> trial = ClusterTrial(0.05, size=20).described(groups="practice", members="patient")
        >>> trial.n_groups(effect=0.25).report().partition(" (")[0]
        'With 26 practices per arm and 20 patients per practice'
        """
        words = for_trial(Words.given(outcome, unit, groups, rater, name, members))
        other = copy(self)
        vars(other)["_given_words"] = words.over(self._given_words)
        return other

    @property
    def notes(self) -> tuple[str, ...]:
        """What every plan from this pilot must say."""
        return silently(self._pilot_notes())

    @quiet
    def power(
        self,
        n_groups: int | StudyPlan,
        *,
        effect: float | None = None,
        sd: float = 1,
        proportions: tuple[float, float] | None = None,
    ) -> float:
        """The chance that the trial detects a difference between its arms.

        Parameters
        ----------
        %(trial_clusters)s
        %(trial_difference)s

        Returns
        -------
        float
            The power, if ρ is as planned.

        See Also
        --------
        assurance : The power, averaged over what a pilot leaves unknown about ρ.

        Examples
        --------
        >>> from iccstats import ClusterTrial
        >>> round(ClusterTrial(0.1, size=10).power(16, effect=1, sd=5**0.5), 3)
        0.802
        """
        count, difference = self._count(n_groups), Difference.of(effect, sd, proportions)
        announce(self._cautions(difference))
        return self._power(count, difference, self.rho)

    @quiet
    def assurance(
        self,
        n_groups: int | StudyPlan,
        *,
        effect: float | None = None,
        sd: float = 1,
        proportions: tuple[float, float] | None = None,
    ) -> float:
        """The expected power, allowing for the uncertainty in the pilot study's estimate of ρ.

        The average is over the pilot's confidence curve, or its posterior, with negative values
        taken as 0. The difference and the standard deviation are taken as known.

        Parameters
        ----------
        %(trial_clusters)s
        %(trial_difference)s

        Returns
        -------
        float
            The mean power.

        See Also
        --------
        power : The power at the pilot's estimate.

        Examples
        --------
        >>> from iccstats import BhargavaICC, ClusterTrial, datasets
        >>> pilot = BhargavaICC(value="Yield", groups="Batch").fit(datasets.load_dyestuff())
        >>> round(ClusterTrial(pilot, size=5).assurance(35, effect=0.5), 2)
        0.79
        """
        count, difference = self._count(n_groups), Difference.of(effect, sd, proportions)
        if (pilot := self._pilot) is None:
            raise ValueError(
                "assurance needs to know how uncertain the ICC is, which a single number does not "
                "show. Make the trial from a pilot's result, or from from_published(rho, "
                "n_groups=..., size=...)."
            )
        rhos, weights = plausible_rhos(pilot, pilot.interval(self.method))
        announce(self._cautions(difference))
        return float(weights @ self._powers_along(count, difference, rhos))

    @quiet
    def n_groups(
        self,
        *,
        effect: float | None = None,
        sd: float = 1,
        proportions: tuple[float, float] | None = None,
        power: float = 0.8,
    ) -> TrialPlan:
        """The smallest number of clusters per arm that gives this power.

        Parameters
        ----------
        %(trial_difference)s
        %(trial_power)s

        Returns
        -------
        TrialPlan
            The plan, which can be used as the number of clusters in the first arm.

        See Also
        --------
        size_for : The cluster size that a given number of clusters needs.

        Examples
        --------
        >>> from iccstats import ClusterTrial
        >>> plan = ClusterTrial(0.18035, size=20).n_groups(effect=0.25)
        >>> plan.n_groups, plan.total_groups, plan.nobs
        (57, 114, 2280)
        """
        difference = Difference.of(effect, sd, proportions)
        target = self._target(power, difference)
        count = self._needed_count(difference, target)

        def needed_at(rho: float) -> AtLimit:
            least = self._least_count(difference, target, rho)
            return AtLimit(rho, counts=self._counts(least) if least else None)

        return self._plan(count, None, difference, needed_at)

    @quiet
    def size_for(
        self,
        n_groups: int | StudyPlan,
        *,
        effect: float | None = None,
        sd: float = 1,
        proportions: tuple[float, float] | None = None,
        power: float = 0.8,
    ) -> TrialPlan:
        """The smallest mean cluster size that gives this power, for a given number of clusters.

        The trial's own ``size`` is set aside, but unequal sizes keep their relative spread. If no
        size is enough, the error gives the ceiling on the power.

        Parameters
        ----------
        %(trial_clusters)s
        %(trial_difference)s
        %(trial_power)s

        Returns
        -------
        TrialPlan
            The plan, which can be used as the cluster size.

        See Also
        --------
        n_groups : The number of clusters that a given size needs.

        Examples
        --------
        >>> from iccstats import ClusterTrial
        >>> ClusterTrial(0.05, size=20).size_for(30, proportions=(0.3, 0.4)).size
        30
        """
        count, difference = self._count(n_groups), Difference.of(effect, sd, proportions)
        target = self._target(power, difference)

        def needed_at(rho: float) -> AtLimit:
            if size := self._least_size(count, difference, target, rho):
                return AtLimit(rho, size=size)
            ceiling, best_size = self._ceiling(count, difference, rho)
            if ceiling >= target:  # the search stepped over a narrow peak
                return AtLimit(rho, size=best_size)
            return AtLimit(rho, ceiling=ceiling)

        needed, cluster = needed_at(self.rho), self._words.group
        if needed.ceiling is not None:
            best_size = self._ceiling(count, difference, self.rho)[1]
            fewest = self._least_count(difference, target, self.rho, best_size) or MOST_GROUPS
            raise ValueError(
                f"No {cluster.one} size can reach a power of {target:g} with "
                f"{self._clusters(count)}. However large the {cluster.many} are, the ceiling is "
                f"{wording.figure(needed.ceiling, 3)}, because more members do not reduce the "
                f"variation between {cluster.many}. It takes at least {fewest:,} {self._counted}."
            )
        return self._plan(count, needed.size, difference, needed_at)

    @quiet
    def detectable_effect(
        self, n_groups: int | StudyPlan, *, sd: float = 1, power: float = 0.8
    ) -> float:
        """The smallest difference in means that the trial detects with this power.

        Parameters
        ----------
        %(trial_clusters)s
        sd : float, default 1
            The outcome's standard deviation in one arm, between and within clusters together.
        %(trial_power)s

        Returns
        -------
        float
            The difference, in the unit of ``sd``. It is negative for ``alternative="less"``.

        See Also
        --------
        power : The power for a given difference.

        Examples
        --------
        >>> from iccstats import ClusterTrial
        >>> round(ClusterTrial(0.05, size=20).detectable_effect(30, sd=12), 1)
        2.8
        """
        count = self._count(n_groups)
        unit = Difference.of(-1 if self.alternative == "less" else 1, sd, None)
        effect = self._least_effect(count, unit, self._target(power, unit), self.rho)
        announce(self._cautions(unit))
        return sd * effect

    def _least_effect(self, count: int, unit: Difference, target: float, rho: float) -> float:
        """The smallest standardised difference in the direction of `unit` that has this power."""
        known, sign = self._information(rho), math.copysign(1, unit.effect)

        def excess(log_effect: float) -> float:
            difference = unit._replace(effect=sign * math.exp(log_effect))
            return self._power(count, difference, rho) - target

        low = high = -math.log(count * known) / 2  # about one standard error
        if (gap := excess(high + 100)) < 0:
            raise ValueError(
                f"No difference can be detected with a power of {target:g}, because dropout too "
                f"often leaves too few {self._words.group.many} for a test. The ceiling is "
                f"{wording.figure(target + gap, 3)}. Add {self._words.group.many}."
            )
        while excess(high) < 0:
            high += 1
        while excess(low) > 0 and low > -100:
            low -= 1
        return sign * math.exp(optimize.brentq(excess, low, high))

    @quiet
    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        effect: float | None = None,
        sd: float = 1,
        proportions: tuple[float, float] | None = None,
        power: float = 0.8,
    ) -> "Axes":
        """Draw the power against the number of clusters, and return the axes. Needs matplotlib.

        Without ``effect`` or ``proportions``, it draws the `detectable_effect` instead. With a
        pilot, a band shows the figure over the pilot's 95% interval for ρ.

        Parameters
        ----------
        %(ax)s
        %(trial_difference)s
        %(trial_power)s

        %(returns_axes)s

        See Also
        --------
        n_groups : The number of clusters that is marked.

        Examples
        --------
        >>> from matplotlib.figure import Figure
        >>> from iccstats import ClusterTrial
        >>> ClusterTrial(0.05, size=20).plot(Figure().subplots(), effect=0.25).get_ylabel()
        'power to detect a difference of 0.25 SD'
        """
        if effect is None and proportions is None:
            return self._plot_effects(sd, power, ax)
        difference = Difference.of(effect, sd, proportions)
        target, rhos = self._target(power, difference), [self.rho, *self._limits()]
        needed = self._needed_count(difference, target)
        announce(self._cautions(difference))
        cautious = self._least_count(difference, target, rhos[-1]) or needed
        spread = np.linspace(self._fewest, max(2 * needed, 1.15 * cautious, 10), 100)
        counts = np.union1d(spread.round(), [needed]).astype(int)
        rows = [[self._power(int(count), difference, rho) for rho in rhos] for count in counts]
        powers = list(np.transpose(rows))
        if difference.proportions:
            text = "{:g}% against {:g}%".format(*(100 * each for each in difference.proportions))
        else:
            text = f"a difference of {effect:g} " + ("SD" if sd == 1 else f"(SD {sd:g})")
        curve = counts, rhos, powers, target, needed, self._counted
        return trial_plots.power_curve(*curve, ax, difference=text, assumed=self._assumed)

    def _plot_effects(self, sd: float, power: float, ax: "Axes | None") -> "Axes":
        unit = Difference.of(-1 if self.alternative == "less" else 1, sd, None)
        target, rhos = self._target(power, unit), [self.rho, *self._limits()]
        announce(self._cautions(unit))
        counts = np.unique((max(self._fewest, 5) * np.geomspace(1, 10, 20)).round().astype(int))
        effects = [
            sd * np.abs([self._least_effect(int(count), unit, target, rho) for count in counts])
            for rho in rhos
        ]
        curve = counts, rhos, effects, target, self._counted
        return trial_plots.effect_curve(*curve, ax, is_standardised=sd == 1, assumed=self._assumed)

    @property
    def _assumed(self) -> str:
        """What a plot says of the cluster size and the test."""
        kind = f"{'mean ' if self._spread else ''}{self._words.group.one} size"
        size = count_text(float(np.mean(self.size)))
        sides = "two-sided" if self.alternative == "two-sided" else "one-sided"
        return f"({kind} {size}, {sides} α = {self.alpha:g})"


def _checked_size(size: Any, cv: Any) -> float | tuple[int, ...]:
    """A mean cluster size or a list of sizes, once it is known to go with `cv`."""
    if isinstance(size, StudyPlan):
        size = getattr(size, "size", size)
    if np.iterable(size) and not isinstance(size, str):
        if cv is not None:
            raise ValueError(
                "cv goes with a mean size. A list of sizes already shows how they vary, so leave "
                "cv out."
            )
        return tuple(family_sizes(size).tolist())
    if real("size", size) < 1:
        raise ValueError(f"size must be at least 1; got {size!r}.")
    if cv is not None and not 0 <= real("cv", cv) <= _LARGEST_CV:
        raise ValueError(
            f"cv must lie between 0 and {_LARGEST_CV}; got {cv!r}. It is the standard deviation of "
            "the sizes over their mean, as in 0.4. If they do vary more, give a list of sizes."
        )
    return float(size)
