"""Outcomes with two values."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

from iccstats._arguments import choose
from iccstats._data.build import binary
from iccstats._data.build.binary import Events
from iccstats._data.build.population import require_rows
from iccstats._data.formula.covariates import Coding, read_design
from iccstats._data.formula.formulas import split_response
from iccstats._data.lazy import families as lazy
from iccstats._data.lazy.engine import as_lazy
from iccstats._data.lazy.events import read_lazy_events
from iccstats._data.read.events import Outcome, check_counts, label_table, with_trials
from iccstats._data.read.rows import Rows, column_names
from iccstats._data.read.values import presence, to_numbers
from iccstats._designs.binary.links import LINKS
from iccstats._estimators.adjustable import WithCovariates
from iccstats._fitting.binary import fit_binary, score_events
from iccstats._fitting.parameters import as_fitted
from iccstats._fitting.scoring import refuse_weights
from iccstats._notes import announce, quiet
from iccstats._results.binary import BinaryResults
from iccstats._typing import Array


class BinaryICC(WithCovariates[BinaryResults]):
    """The intraclass correlation of a yes/no outcome, on the latent and on the observed scale.

    Parameters
    ----------
    value : column name, optional
        The outcome: booleans, 0 and 1, or any two labels. With ``trials``, the number of events.
    %(groups)s
    trials : column name, int or array, optional
        The number of members that each row counts.
    %(covariates)s
    %(formula)s
    link : {"logit", "probit"}, default "logit"
        The scale on which the families' effects are normal.
    event : object, optional
        The value that counts as the event. By default it is the later of the two, in sorted order
        or in that of the categories. It sets the sign of the coefficients, and does not change ρ.
    %(layout)s
    %(missing)s

    Attributes
    ----------
    results_ : BinaryResults
        The result of the last fit.

    See Also
    --------
    BinaryResults : What the fit returns.
    design_effect : What clustering costs the mean.

    References
    ----------
    %(goldstein)s

    Examples
    --------
    >>> from iccstats import BinaryICC, datasets
    >>> herds = BinaryICC(value="incidence", trials="size", groups="herd").fit(datasets.load_cbpp())
    >>> round(herds.rho, 3), round(herds.observed.rho, 3)
    (0.169, 0.097)

    Herds account for a sixth of the variance in the log odds of disease. The correlation between
    two animals of one herd, which a design effect needs, is about half of that.
    """

    _labels: tuple[Hashable, Hashable] | None = None

    def __init__(
        self,
        *,
        value: Any = None,
        groups: Any = None,
        trials: Any = None,
        covariates: Any = None,
        formula: str | None = None,
        link: str = "logit",
        event: Any = None,
        layout: str = "auto",
        missing: str = "drop",
    ) -> None:
        super().__init__(
            value=value,
            groups=groups,
            covariates=covariates,
            formula=formula,
            layout=layout,
            missing=missing,
        )
        self.trials = trials
        self.link = link
        self.event = event

    @quiet
    def fit(self, X: Any, y: Any = None, groups: Any = None) -> BinaryResults:
        """Estimate the correlation on both scales.

        Parameters
        ----------
        X : data frame, array or list
            A long frame, in memory or lazy, with a row for each member or count; or the values
            alone; or one row of zeros and ones per family.
        %(y)s
        %(fit_groups)s

        Returns
        -------
        BinaryResults
            A new, immutable result, not the estimator. It is also kept as ``results_``.

        See Also
        --------
        fit_summaries : Estimate ρ from a row of figures per family.
        score : Judge a fit on held-out families.

        Examples
        --------
        >>> from iccstats import BinaryICC, datasets
        >>> icc = BinaryICC(value="incidence", trials="size", groups="herd")
        >>> herds = icc.fit(datasets.load_cbpp())
        >>> round(herds.observed.rho, 2)
        0.1

        Two animals of one herd have this correlation in whether they fall ill.
        """
        outcome = self._start()
        if (frame := as_lazy(X)) is not None and not self._needs_rows():
            lazy.check_arguments(y, self.layout, self.missing)
            names = {"value": self.value, "groups": self.groups if groups is None else groups}
            events = read_lazy_events(
                frame, outcome, **names, trials=self.trials, missing=self.missing
            )
            return self._finish(events, outcome)
        rows, trials, matrix, coding = self._read_events(X, y, groups, outcome)
        self._coding = coding
        events = binary.from_events(rows, trials, matrix, coding.terms if coding else ())
        return self._finish(events, outcome, X)

    @quiet
    def fit_summaries(self, table: Any) -> BinaryResults:
        """Estimate the correlation from one row of figures per family.

        Parameters
        ----------
        table : data frame
            With the columns ``count`` and either ``sum`` or ``mean`` of the 0/1 values. If
            ``trials`` is set, it is read as by `fit` instead.

        Returns
        -------
        BinaryResults
            A new, immutable result, not the estimator. It is also kept as ``results_``.

        See Also
        --------
        fit : Estimate ρ from the rows.

        Examples
        --------
        >>> from iccstats import BinaryICC
        >>> clinics = {"count": [40, 52, 38, 61, 45], "sum": [4, 19, 6, 30, 9]}
        >>> round(BinaryICC().fit_summaries(clinics).rho, 2)
        0.13

        That share of the latent variance lies between clinics.
        """
        if self.trials is not None:
            return self.fit(table)
        outcome = self._start()
        self._refuse_summaries()
        if self.event not in (None, 1):
            raise ValueError("The table already counts the events, so leave event unset.")
        return self._finish(
            binary.from_table(table, self.value, self.groups, self.missing), outcome
        )

    @quiet
    @as_fitted
    def score(self, X: Any, y: Any = None, groups: Any = None, sample_weight: None = None) -> float:
        """The log-likelihood per member of held-out families, under the fitted latent model.

        Parameters
        ----------
        %(score_X)s
        %(y)s
        %(fit_groups)s
        %(sample_weight)s

        %(returns_score)s

        See Also
        --------
        fit : Estimate ρ from the rows.

        Examples
        --------
        >>> from iccstats import BinaryICC, datasets
        >>> icc = BinaryICC(value="incidence", trials="size", groups="herd")
        >>> herds = icc.fit(datasets.load_cbpp())
        >>> round(icc.score(datasets.load_cbpp()), 3)
        -0.345

        On the fitted data, that is ``llf`` over the number of animals.
        """
        refuse_weights(sample_weight)
        outcome = Outcome(labels=self._labels or (0, 1))
        rows, trials, matrix, _ = self._read_events(X, y, groups, outcome, self._coding)
        self._check_width(X)
        require_rows(len(rows.values), rows.n_dropped)
        announce(rows.notes + rows.families.notes)
        return score_events(self.results_, rows, trials, matrix)

    def _start(self) -> Outcome:
        self._forget()
        choose("link", self.link, LINKS)
        if self.event is not None and self.trials is not None:
            raise ValueError("With trials, value already counts the events, so leave event unset.")
        return Outcome(self.event)

    def _finish(self, events: Events, outcome: Outcome, X: Any = None) -> BinaryResults:
        self._labels = outcome.labels
        notes = outcome.notes + events.population.notes
        events = events._replace(population=replace(events.population, notes=notes))
        return self._keep(fit_binary(events, self.link, outcome.labels and outcome.labels[1]), X)

    def _read_events(
        self, X: Any, y: Any, groups: Any, outcome: Outcome, known: Coding | None = None
    ) -> tuple[Rows, Array | None, Array | None, Coding | None]:
        """The complete rows, the trials of every row, and any design matrix with its coding."""
        formula, computed = split_response(self.formula)
        counts = self.trials is not None
        aside = column_names(self.covariates, self.trials)
        convert = presence if computed else to_numbers if counts else outcome.coded
        source, trials = self.groups if groups is None else groups, None
        coded = None
        if self.layout == "wide":
            coded = label_table(X, self.value, column_names(source, aside), outcome)
        X = X if coded is None else coded
        rows = self._read_value(self._response(X), X, y, groups, aside, convert)
        if counts:
            rows, trials = with_trials(rows, self.trials, self.missing)
        matrix, coding = None, None
        if self._needs_rows():
            rows, matrix, coding = read_design(rows, self.covariates, formula, self.missing, known)
        if trials is not None and computed:
            check_counts(rows.values, trials[rows.kept], (rows.value_name, "trials"))
        elif computed or (rows.is_wide and coded is None):
            rows = replace(rows, values=outcome.coded_numbers(rows.values, repr(rows.value_name)))
        return rows.complete(self.missing), trials, matrix, coding
