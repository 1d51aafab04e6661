"""The cheapest design of a study with facets, as a result."""

from dataclasses import dataclass, replace
from typing import Any, Self

from iccstats._display import wording
from iccstats._display.draft import Draft
from iccstats._display.nouns import Noun, Words, noun
from iccstats._display.pen import Pen, Reportable
from iccstats._formats import correlation, count_text
from iccstats._notes import quiet
from iccstats._results.interval import Interval
from iccstats._storage import Record, known
from iccstats._studies.facets.names import REPLICATES
from iccstats._studies.facets.words import FacetCoefficient


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FacetPlan(Record, Reportable):
    """The cheapest numbers of raters, days or items whose mean reaches a reliability.

    Attributes
    ----------
    n : dict
        The count of each facet, and of ``"replicates"`` if the study had them. A nested facet is
        counted within one level of the facets above it.
    cost : float
        The number of measurements of one subject, plus any costs of the levels.
    reliability : Interval
        The reliability of the mean of those measurements.
    target : float
        The reliability that was asked for.

    See Also
    --------
    FacetResults.cheapest_design : The call that returns this.

    Examples
    --------
    >>> from iccstats import FacetICC, datasets
    >>> icc = FacetICC(value="Score", groups="Person", facets=["Task", "Rater"])
    >>> plan = icc.fit(datasets.load_brennan()).cheapest_design(0.7, form="consistency")
    >>> plan.n, plan.cost
    ({'Task': 15, 'Rater': 1}, 15.0)

    If a task costs nothing to add, one rater for each of many tasks is cheapest.
    """

    n: dict[str, int]
    cost: float
    reliability: Interval
    target: float
    _costs: dict[str, float]
    _at_most: dict[str, float]

    def __repr__(self) -> str:
        counts = ", ".join(f"{name} = {n:,}" for name, n in self.n.items())
        return (
            f"<FacetPlan: {counts}; cost {count_text(self.cost)}, reliability "
            f"{correlation(self.reliability.estimate)}>"
        )

    @quiet
    def report(self, digits: int = 2, *, style: str = "medical", part: str | None = None) -> str:
        """Sentences for a protocol, with the design, its reliability, the method and the sample.

        Parameters
        ----------
        %(digits)s
        %(style)s
        %(part)s

        %(returns_report)s

        See Also
        --------
        references : The works that it cites.

        Examples
        --------
        >>> from iccstats import FacetICC, datasets
        >>> icc = FacetICC(value="Score", groups="Person", facets=["Task", "Rater"])
        >>> plan = icc.fit(datasets.load_brennan()).cheapest_design(0.7, at_most={"Task": 9})
        >>> "(9 tasks × 4 raters per task)" in plan.report()
        True
        """
        return self._write(Pen(digits, style)).text(part)

    @quiet
    def described(
        self,
        *,
        outcome: str | None = None,
        unit: str | None = None,
        groups: Any = None,
        rater: Any = None,
        name: str | None = None,
    ) -> Self:
        """A copy whose report uses the words of your study.

        Parameters
        ----------
        %(described)s

        Returns
        -------
        FacetPlan
            The same plan. Words that are left out are kept.

        See Also
        --------
        report : Sentences for a protocol.

        Examples
        --------
        >>> from iccstats import FacetICC, datasets
        >>> icc = FacetICC(value="Score", groups="Person", facets=["Task", "Rater"])
        >>> plan = icc.fit(datasets.load_brennan()).cheapest_design(0.7, form="consistency")
        >>> "15 measurements of each pupil" in plan.described(groups="pupil").report()
        True
        """
        words = Words.given(outcome, unit, groups, rater, name)
        account = known(self.reliability._records[1].described(words))
        return replace(self, reliability=replace(self.reliability, _account=account))

    def _write(self, pen: Pen) -> Draft:
        found = self.reliability
        quantity, account = found._records
        [coefficient], words = quantity.coefficients, account.words
        assert isinstance(coefficient, FacetCoefficient)
        nouns = {REPLICATES: noun("replicate")}
        nouns |= {facet.name: facet.noun(words) for facet in coefficient.facets}
        above = {
            facet.name: [nouns[name].one for name in facet.within if name in self.n]
            for facet in coefficient.facets
        }

        def counted(name: str, n: float) -> str:
            per = f" per {wording.joined(above[name])}" if above.get(name) else ""
            return nouns[name].counted(n) + per

        limits = [counted(name, n) for name, n in self._at_most.items()]
        allowed = f", with at most {wording.joined(limits)}," if limits else ""
        counts = " × ".join(counted(name, n) for name, n in self.n.items())
        target = pen.given(self.target)
        shortfall = f"The interval reaches below {target}, so the design may fall short of it."
        own = found._write(pen)
        figure, *remarks = own.results
        results = [
            f"The cheapest design for an estimated reliability of at least {target}{allowed} takes "
            f"{noun('measurement').counted(coefficient.n_values)} of each {words.group.one} "
            f"({counts}).",
            self._cost_sentence(nouns),
            figure,
            shortfall if found.low < self.target else "",
            *remarks,
        ]
        return replace(own, results=results)

    def _cost_sentence(self, nouns: dict[str, Noun]) -> str:
        if not self._costs:
            return ""
        prices = [f"{cost:,.10g} for each {nouns[name].one}" for name, cost in self._costs.items()]
        return (
            f"It costs {self.cost:,.10g}, counting "
            f"{wording.joined(['1 for each measurement', *prices])}."
        )
