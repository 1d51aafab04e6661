"""The result of a study with facets."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from iccstats._arguments import probability
from iccstats._designs.facets.terms import Partitions
from iccstats._display.pen import Pen
from iccstats._notes import announce, listing, quiet
from iccstats._results import teams
from iccstats._results.interval import Interval
from iccstats._results.measurement import change_interval
from iccstats._results.pilot import Pilot, Refusal, for_trial
from iccstats._studies.facets import decisions as facet_decisions
from iccstats._studies.facets.choices import read_choices
from iccstats._studies.facets.names import (
    FACET_FORMS,
    factor_positions,
)
from iccstats._studies.facets.plan import FacetPlan
from iccstats._studies.facets.views import FacetViews

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FacetResults(FacetViews):
    """The variance components of a study with facets, and the reliabilities that they imply.

    ``rho`` is the reliability of one measurement. ``var_between`` is its true variance,
    ``var_within`` all that counts as its error, and ``variance`` the sum of those two.

    Attributes
    ----------
    %(result_attributes)s
    form : str
        ``"agreement"`` if ``rho`` is the coefficient Φ, and ``"consistency"`` if it is G.
    fixed : tuple of str
        The facets that ``rho`` treats as fixed.
    llf : float
        The maximised restricted log-likelihood, with the constants of lme4. It is infinite if the
        terms fit the values exactly, with degrees of freedom to spare.

    See Also
    --------
    FacetICC : Any number of crossed or nested facets.
    ICCResults : What every result for one population offers.

    References
    ----------
    %(brennan)s

    Examples
    --------
    >>> from iccstats import FacetICC, datasets
    >>> icc = FacetICC(value="Score", groups="Person", facets=["Task", "Rater"])
    >>> study = icc.fit(datasets.load_brennan())
    >>> study.variance_components.round(2).to_dict()
    {'Person': 0.47, 'Task': 0.33, 'Person:Task': 0.56, 'Task:Rater': 0.65, 'error': 2.38}

    The persons differ less than the raters of one task do.
    """

    @property
    def variance_components(self) -> pd.Series:
        """The variance of each term, named by its columns, with ``error`` last."""
        names, variances = np.array(self._design.layout.names), self._design.fit.variances
        return pd.Series(variances[self._order], names[self._order].tolist(), name="variance")

    @quiet
    def reliability(
        self,
        n: Any = None,
        alpha: float = 0.05,
        *,
        form: str | None = None,
        fixed: Any = None,
        method: str | None = None,
    ) -> Interval:
        """The reliability of a mean over chosen numbers of raters, days or items (a D study).

        Parameters
        ----------
        %(facet_n)s
        %(alpha)s
        %(facet_form)s
        %(facet_fixed)s
        %(facet_method)s

        %(returns_interval)s

        See Also
        --------
        decision_table : The same for many counts at once.
        measurement_error : The error in the outcome's unit.

        References
        ----------
        %(brennan)s

        Examples
        --------
        >>> from iccstats import FacetICC, datasets
        >>> icc = FacetICC(value="Score", groups="Person", facets=["Task", "Rater"])
        >>> study = icc.fit(datasets.load_brennan())
        >>> round(study.reliability({"Task": 3, "Rater": 4}, form="consistency").estimate, 2)
        0.55

        That is G for the mean over three tasks, each with four raters of its own.
        """
        if isinstance(n, str) and n == "anova":
            raise teams.refusal("a study with facets has a count for each facet")
        asked = self._asked(n, form, fixed)
        found = asked._interval(alpha, method, publish=announce)
        notes = found.notes + asked._fixed_notes + self._warn_of_confounding(asked._counts)
        return replace(found, notes=notes)

    @quiet
    def cheapest_design(
        self,
        target: float,
        *,
        costs: Any = None,
        at_most: Any = None,
        form: str | None = None,
        fixed: Any = None,
    ) -> FacetPlan:
        """The cheapest numbers of raters, days or items whose mean reaches a reliability.

        A design costs its number of measurements of one subject, plus any ``costs``. The search is
        exact, and of equally cheap designs it takes the most reliable. The target is for the
        estimate, so the interval of the plan may reach below it.

        Parameters
        ----------
        target : float
            The reliability that the mean should have.
        costs : dict, optional
            The cost of one level of a facet, in measurements: ``{"judge": 50}`` says that a judge
            costs as much to recruit as 50 scores. Three raters nested in each of four tasks are
            twelve levels.
        at_most : dict, optional
            The greatest count of a facet, or of ``"replicates"``. A fixed facet keeps all the
            levels that were studied, so its limit cannot be lower than that.
        %(facet_form)s
        %(facet_fixed)s

        Returns
        -------
        FacetPlan
            The counts ``n``, their ``cost`` and their ``reliability``.

        Raises
        ------
        ValueError
            If no design reaches the target. The message gives the ceiling, and what sets it.

        See Also
        --------
        reliability : The reliability of given counts.
        decision_table : The same for many counts at once.

        Examples
        --------
        >>> from iccstats import FacetICC, datasets
        >>> icc = FacetICC(value="Score", groups="Person", facets=["Task", "Rater"])
        >>> study = icc.fit(datasets.load_brennan())
        >>> study.cheapest_design(0.7, form="consistency", at_most={"Task": 6}).n
        {'Task': 6, 'Rater': 4}

        Each of the six tasks needs four raters of its own.
        """
        target = probability("target", target)
        choices = read_choices(self._asked(None, form, fixed), costs, at_most)
        counts, cost = choices.cheapest(target)
        return FacetPlan(
            n=counts,
            cost=cost,
            reliability=self.reliability(counts, form=form, fixed=fixed),
            target=target,
            _costs=choices.costs,
            _at_most=choices.at_most,
        )

    @quiet
    def measurement_error(
        self,
        alpha: float = 0.05,
        *,
        n: Any = None,
        form: str | None = None,
        fixed: Any = None,
        method: str | None = None,
    ) -> Interval:
        """The standard error of measurement (SEM), which is the square root of the error variance.

        It is the absolute error for agreement, and the relative error for consistency.

        Parameters
        ----------
        %(alpha)s
        %(facet_n)s
        %(facet_form)s
        %(facet_fixed)s
        %(facet_method)s

        %(returns_interval)s

        See Also
        --------
        detectable_change : The least change that error is unlikely to explain.
        reliability : The reliability of a mean of measurements.

        References
        ----------
        %(brennan)s

        Examples
        --------
        >>> from iccstats import FacetICC, datasets
        >>> icc = FacetICC(value="Score", groups="Person", facets=["Task", "Rater"])
        >>> study = icc.fit(datasets.load_brennan())
        >>> round(study.measurement_error(n={"Task": 3, "Rater": 4}).estimate, 2)
        0.74

        A person's mean of twelve scores is typically that many points off the true one.
        """
        return self._asked(n, form, fixed)._planned_error(alpha, method)

    @quiet
    def detectable_change(
        self,
        alpha: float = 0.05,
        *,
        n: Any = None,
        form: str | None = None,
        fixed: Any = None,
        level: float = 0.95,
        method: str | None = None,
    ) -> Interval:
        """The minimal or smallest detectable change (MDC, SDC): z·√2 times `measurement_error`.

        Parameters
        ----------
        %(alpha)s
        %(facet_n)s
        %(facet_form)s
        %(facet_fixed)s
        level : float, default 0.95
            The confidence level of the change; 0.95 gives the MDC95.
        %(facet_method)s

        %(returns_interval)s

        See Also
        --------
        measurement_error : The error in the outcome's unit.

        References
        ----------
        %(weir)s

        Examples
        --------
        >>> from iccstats import FacetICC, datasets
        >>> icc = FacetICC(value="Score", groups="Person", facets=["Task", "Rater"])
        >>> study = icc.fit(datasets.load_brennan())
        >>> round(study.detectable_change(n={"Task": 3, "Rater": 4}).estimate, 1)
        2.1

        With new tasks and raters, a person's mean must move by that much to suggest a real change.
        """
        return change_interval(self._asked(n, form, fixed)._planned_error(alpha, method), level)

    @quiet
    def correlation(self, same: Any, alpha: float = 0.05, *, method: str | None = None) -> Interval:
        """The correlation between two measurements that share some factors, and no others.

        Parameters
        ----------
        same : list of column names
            The factors that they share, among which the subject may be. Sharing a nested factor
            includes sharing those that it is nested in.
        %(alpha)s
        %(facet_method)s

        %(returns_interval)s

        See Also
        --------
        components : The variances that the correlation is made from.
        reliability : The reliability of a mean of measurements.

        Examples
        --------
        >>> from iccstats import FacetICC, datasets
        >>> icc = FacetICC(value="Score", groups="Person", facets=["Task", "Rater"])
        >>> study = icc.fit(datasets.load_brennan())
        >>> round(study.correlation(["Person", "Task"]).estimate, 2)
        0.31

        Two raters' scores of one person on one task have this correlation.
        """
        layout, names = self._design.layout, self._design.factor_names
        factors = factor_positions("same", same, names)
        shared = list(dict.fromkeys(names[at] for at in factors))
        true, error = layout.correlation_weights(factors) if factors else (np.zeros(1),) * 2
        if not true.any():
            raise ValueError(
                f"same={shared!r} holds no fitted term, so the model sets this correlation to 0. "
                f"Name the factors of at least one of {listing(layout.names[:-1], 10)}."
            )
        if Partitions(layout.codes).count(factors) == layout.nobs:
            raise ValueError(
                f"No two rows share {listing(shared, 10)}, so these data cannot show that "
                "correlation; it would take replicates. Name fewer factors in same."
            )
        asked = self._with_weights((true, error))
        found = asked._interval(alpha, method, publish=announce)
        return found._about(coefficients=(asked._correlation(factors),))

    @quiet
    def components(self, alpha: float = 0.05, *, method: str | None = None) -> pd.DataFrame:
        """The variance of each term and its share of their sum, with intervals.

        Parameters
        ----------
        %(alpha)s
        %(facet_method)s

        Returns
        -------
        pandas.DataFrame
            A row for each term, with the columns ``variance``, ``low``, ``high``, ``share``,
            ``share_low`` and ``share_high``.

        See Also
        --------
        plot : Draw the shares, with ``kind="components"``.
        correlation : The share of the terms that two measurements have in common.

        Examples
        --------
        >>> from iccstats import FacetICC, datasets
        >>> icc = FacetICC(value="Score", groups="Person", facets=["Task", "Rater"])
        >>> study = icc.fit(datasets.load_brennan())
        >>> study.components().share.round(2).to_dict()
        {'Person': 0.11, 'Task': 0.07, 'Person:Task': 0.13, 'Task:Rater': 0.15, 'error': 0.54}

        More than half of the variance is in the error.
        """
        return self._components(alpha, method)

    @quiet
    def total_sd(self, alpha: float = 0.05, *, method: str | None = None) -> Interval:
        """The total standard deviation: the square root of the sum of all the variances.

        In a precision study of one sample, with the day as ``groups`` and the run as a facet, this
        is the within-laboratory precision of CLSI EP05.

        Parameters
        ----------
        %(alpha)s
        method : {"satterthwaite", "mls", "conditional", "generalized"}, optional
            With nested facets, the default is the χ² interval on Satterthwaite's degrees of
            freedom, which CLSI EP05 prescribes. If a facet is crossed with the subjects, that
            interval can be too short, and the default is ``"mls"``.

        %(returns_interval)s

        See Also
        --------
        components : The variances that are added up.
        measurement_error : The part of them that counts as error.

        Examples
        --------
        >>> from iccstats import FacetICC, datasets
        >>> icc = FacetICC(value="Thickness", groups="Lot", facets=["Lot/Wafer"])
        >>> round(icc.fit(datasets.load_oxide()).total_sd().estimate, 1)
        13.4

        That is the standard deviation of thicknesses from any lot, wafer and site.
        """
        everything = np.ones_like(self._design.true)
        # The total holds the variances of fixed facets too, as if they were random.
        total = replace(self, fixed=())._with_weights((0 * everything, everything))
        # Satterthwaite's interval, as in CLSI EP05, is too short if a term has only a few levels.
        usual = "satterthwaite" if self._design.layout.of_subject.all() else "mls"
        found = total._error(alpha, method, announce, usual)._about(kind="total sd")
        return replace(found, notes=found.notes[:1])

    @quiet
    def decision_table(
        self,
        counts: Any,
        alpha: float = 0.05,
        *,
        form: str | None = None,
        fixed: Any = None,
        method: str | None = None,
    ) -> pd.DataFrame:
        """A decision study: Φ, G and the SEM for each combination of the numbers of levels given.

        Parameters
        ----------
        counts : dict
            A count or a list of counts for each facet, and for ``"replicates"``. A facet that is
            left out has one level.
        %(alpha)s
        form : {"agreement", "consistency"}, optional
            The form of the measurement error; by default that of the fit.
        %(facet_fixed)s
        %(facet_method)s

        Returns
        -------
        pandas.DataFrame
            A row for each combination. After the counts come ``agreement`` (Φ), ``consistency`` (G)
            and ``sem``, each with its limits in the columns ``_low`` and ``_high``.

        See Also
        --------
        reliability : One decision study.
        plot : Draw the table, with ``kind="decision"``.

        References
        ----------
        %(brennan)s

        Examples
        --------
        >>> from iccstats import FacetICC, datasets
        >>> icc = FacetICC(value="Score", groups="Person", facets=["Task", "Rater"])
        >>> study = icc.fit(datasets.load_brennan())
        >>> table = study.decision_table({"Task": [3, 12], "Rater": [1, 4]})
        >>> table[["Task", "Rater", "agreement"]].round(2)
           Task  Rater  agreement
        0     3      1       0.27
        1     3      4       0.46
        2    12      1       0.59
        3    12      4       0.78

        Twelve tasks with one rater each do better than three tasks with four.
        """
        alpha, plans = probability("alpha", alpha), self._plans(counts)
        own, figures = self._asked(None, form, fixed), {}
        method = self._chosen(method, "interval")
        for name in FACET_FORMS:
            design = own._asked(None, name, None)._planned(plans)
            figures[name] = facet_decisions.ratio_limits(design, alpha, method)
        figures["sem"] = facet_decisions.sem_limits(own._planned(plans), alpha, method)
        columns = [name + end for name in figures for end in ("", "_low", "_high")]
        table = pd.DataFrame(plans).rename(columns={name: f"n_{name}" for name in columns})
        table = table.astype({name: int for name in table if (table[name] % 1 == 0).all()})
        return table.join(pd.DataFrame(np.hstack(list(figures.values())), columns=columns))

    @quiet
    def report(
        self,
        digits: int = 2,
        *,
        alpha: float = 0.05,
        method: str | None = None,
        n: Any = None,
        style: str = "medical",
        part: str | None = None,
    ) -> str:
        """Sentences for a paper, with Φ and G, their intervals, the method and the sample.

        Parameters
        ----------
        %(digits)s
        %(alpha)s
        %(facet_method)s
        n : dict, optional
            The counts of a decision study to report besides a single measurement. By default they
            are the study's own, rounded.
        %(style)s
        %(part)s

        %(returns_report)s

        See Also
        --------
        summary : The figures in full.

        References
        ----------
        %(brennan)s

        Examples
        --------
        >>> from iccstats import FacetICC, datasets
        >>> icc = FacetICC(value="Score", groups="Person", facets=["Task", "Rater"])
        >>> study = icc.fit(datasets.load_brennan())
        >>> "Phi was 0.46 (95% CI 0.00 to 0.83)" in study.report()
        True

        That is the coefficient for the mean of each person's twelve scores.
        """
        return self._write(Pen(digits, style), alpha, method, n).text(part)

    @quiet
    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        kind: str = "curve",
        alpha: float = 0.05,
        method: str | None = None,
        counts: Any = None,
        form: str | None = None,
        fixed: Any = None,
    ) -> "Axes":
        """Draw the result, and return the axes. Needs matplotlib.

        Parameters
        ----------
        %(ax)s
        kind : {"curve", "decision", "components", "families", "qq-between", "qq-within"}
            ``"decision"``, or ``"reliability"``, shows the reliability against the counts of the
            facets, and ``"components"`` each term's share of the variance. The others are those of
            `ICCResults`; the data that they show still hold the effects of the facets.
        %(alpha)s
        method : str, optional
            The method of the curve or of the intervals; by default the result's own.
        counts : dict, optional
            For ``"decision"``, the counts as for `decision_table`. The first facet goes on the
            horizontal axis, and each combination of the others is a line. By default the counts
            reach twice those of the study.
        form : {"agreement", "consistency"}, optional
            The coefficient to draw, Φ or G; by default that of the fit.
        %(facet_fixed)s

        %(returns_axes)s

        See Also
        --------
        decision_table : The figures of ``kind="decision"``.
        components : The figures of ``kind="components"``.

        Examples
        --------
        >>> from iccstats import FacetICC, datasets
        >>> icc = FacetICC(value="Score", groups="Person", facets=["Task", "Rater"])
        >>> study = icc.fit(datasets.load_brennan())
        >>> from matplotlib.figure import Figure
        >>> study.plot(Figure().subplots(), kind="decision").get_xlabel()
        'number of raters averaged over'

        Each line is for another number of tasks.
        """
        if form is not None or fixed is not None:
            asked = self._asked(None, form, fixed)
            return asked.plot(ax, kind=kind, alpha=alpha, method=method, counts=counts)
        if kind in ("decision", "reliability"):
            return self._plot_decision(alpha, ax, counts, method)
        if counts is not None:
            raise ValueError(f'counts belongs to kind="decision", not to kind={kind!r}.')
        if kind == "components":
            return self._plot_components(alpha, ax, method)
        return super().plot(ax, kind=kind, alpha=alpha, method=method)

    def _as_pilot(self) -> Pilot:
        refusal = Refusal(
            "No single ICC gives the design effect of a study with facets, because measurements "
            "that share any factor are correlated. The standard error of the mean in result.bse "
            "already allows for all of them."
        )
        pilot = super()._as_pilot()
        return replace(pilot, for_design_effect=refusal, for_trial=for_trial(self, self.form))
