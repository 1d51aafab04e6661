"""Maximum likelihood in several populations."""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np

from iccstats._data.build import splitting
from iccstats._data.build.adjusted import from_design
from iccstats._data.build.population import Population, from_rows, require_rows
from iccstats._data.build.splitting import Split
from iccstats._data.formula.covariates import Coding, read_design
from iccstats._data.lazy.engine import as_lazy
from iccstats._data.read.rows import Rows, column_names
from iccstats._estimators.adjustable import WithCovariates
from iccstats._estimators.likelihood import fit_likelihood
from iccstats._fitting.parameters import as_fitted
from iccstats._fitting.scoring import held_out_notes, log_likelihood, refuse_weights
from iccstats._notes import Note, announce, count, quiet, silently
from iccstats._results.grouped import GroupedResults
from iccstats._typing import Real

_MOST_NOTES = 8


class GroupedEquicorrelationMLE(WithCovariates[GroupedResults]):
    """Maximum likelihood in K populations, each with its own mean, variance and ρ.

    The result tests whether they share ρ, the variance or both (Gill, Banneheka and Swartz 2005).

    Parameters
    ----------
    %(value)s
    groups : column name, list of names or array, optional
        The family of each row. The same label in two populations means two families, unless they
        are compared with ``paired=True``.
    by : column name or list of names, optional
        The population of each row. Without it there is one population, labelled ``"all"``.
    %(layout)s
    %(missing)s
    covariates : list of column names, optional
        Numbers or categories to adjust for. Each population has its own coefficients.
    %(formula)s

    Attributes
    ----------
    results_ : GroupedResults
        The result of the last fit.

    See Also
    --------
    equality_test : Test any number of populations for equality.
    GroupedResults : What the fit returns.

    References
    ----------
    %(gill)s

    Examples
    --------
    >>> from iccstats import GroupedEquicorrelationMLE, datasets
    >>> mle = GroupedEquicorrelationMLE(value="distance", groups="Subject", by="Sex")
    >>> sexes = mle.fit(datasets.load_orthodont())
    >>> sexes.rho.round(2).to_dict()
    {'Female': 0.62, 'Male': 0.17}
    >>> round(sexes.test_equal().pvalue, 3)
    0.028

    A girl's measurements are more alike than a boy's, by more than chance would explain.
    """

    # For estimators that were stored without these parameters.
    covariates: Any = None
    formula: str | None = None

    def __init__(
        self,
        *,
        value: Any = None,
        groups: Any = None,
        by: Any = None,
        layout: str = "auto",
        missing: str = "drop",
        covariates: Any = None,
        formula: str | None = None,
    ) -> None:
        super().__init__(
            value=value,
            groups=groups,
            covariates=covariates,
            formula=formula,
            layout=layout,
            missing=missing,
        )
        self.by = by

    @quiet
    def fit(self, X: Any, y: Any = None, groups: Any = None, by: Any = None) -> GroupedResults:
        """Fit every population, and return a new result.

        Parameters
        ----------
        X : data frame, array or dict
            A long frame, in memory or lazy; or one row per family; or a dict from each population's
            label to such a table.
        %(y)s
        %(fit_groups)s
        by : column name, list of names or array, optional
            The population of each row of X, in place of the constructor's ``by``.

        Returns
        -------
        GroupedResults
            A new, immutable result, not the estimator. It is also kept as ``results_``.

        See Also
        --------
        fit_summaries : Estimate ρ from a row of figures per family.
        score : Judge a fit on held-out families.

        Examples
        --------
        >>> from iccstats import GroupedEquicorrelationMLE, datasets
        >>> icc = GroupedEquicorrelationMLE(value="weight", groups="Litter", by="Treatment")
        >>> arms = icc.fit(datasets.load_rat_pups())
        >>> arms.rho.round(2).to_dict()
        {'Control': 0.46, 'High': 0.74, 'Low': 0.57}

        Each treatment has a correlation of its own.
        """
        self._forget()
        by, self._codings = self.by if by is None else by, dict[Hashable, Coding]()
        if (lazy := as_lazy(X)) is not None and not self._needs_rows():
            return self._keep(_fit_split(self._read_lazy(lazy, y, groups, by)))
        if not splitting.holds_populations(X):
            split = splitting.split_rows(
                self._read_by(X, y, groups, by), by, self.missing, self._population
            )
            return self._keep(_fit_split(split), X)
        if by is not None and not isinstance(by, str):
            raise ValueError("X is a dict whose keys name the populations, so leave by unset.")

        def population(label: Hashable) -> Population:
            return self._population(label, self._read(X[label], None, groups))

        populations = {label: splitting.named(label, population, label) for label in X}
        return self._keep(_fit_split(Split(populations, by or "population")))

    def _read_by(self, X: Any, y: Any, groups: Any, by: Any) -> Rows:
        return self._read(
            X, y, groups, column_names(by, self.covariates) if self._needs_rows() else by
        )

    def _population(self, label: Hashable, rows: Rows) -> Population:
        if not self._needs_rows():
            return from_rows(rows.complete(self.missing))
        rows, matrix, coding = read_design(rows, self.covariates, self.formula, self.missing)
        self._codings[label] = coding
        return from_design(rows, matrix, coding.terms)

    @quiet
    def fit_summaries(self, table: Any) -> GroupedResults:
        """Fit every population from one row of figures per family.

        Parameters
        ----------
        table : data frame
            With the columns ``count``, ``mean`` and ``var`` (divisor n − 1), and that of ``by``.

        Returns
        -------
        GroupedResults
            A new, immutable result, not the estimator. It is also kept as ``results_``.

        See Also
        --------
        fit : Estimate ρ from the rows.
        family_summaries : Fetch a row per family from a lazy frame.

        Examples
        --------
        >>> from iccstats import GroupedEquicorrelationMLE, datasets
        >>> litters = datasets.load_rat_pups().groupby(["Treatment", "Litter"]).weight
        >>> table = litters.agg(["count", "mean", "var"])
        >>> GroupedEquicorrelationMLE(by="Treatment").fit_summaries(table).rho.round(2).to_dict()
        {'Control': 0.46, 'High': 0.74, 'Low': 0.57}

        The litters' summaries give the same correlations as the pups' own weights.
        """
        self._forget()
        self._refuse_summaries()
        split = splitting.split_summaries(
            table, value=self.value, groups=self.groups, by=self.by, missing=self.missing
        )
        return self._keep(_fit_split(split))

    @quiet
    @as_fitted
    def score(
        self, X: Any, y: Any = None, groups: Any = None, sample_weight: None = None, by: Any = None
    ) -> float:
        """The log-likelihood per row of held-out families, each under its population's fit.

        Parameters
        ----------
        %(score_X)s
        %(y)s
        %(fit_groups)s
        %(sample_weight)s
        by : column name, list of names or array, optional
            The population of each row of X, in place of the constructor's ``by``.

        %(returns_score)s

        See Also
        --------
        fit : Estimate ρ from the rows.

        Examples
        --------
        >>> from iccstats import GroupedEquicorrelationMLE, datasets
        >>> icc = GroupedEquicorrelationMLE(value="weight", groups="Litter", by="Treatment")
        >>> arms = icc.fit(datasets.load_rat_pups())
        >>> round(icc.score(datasets.load_rat_pups()), 2)
        -0.66

        On the fitted data, that is ``llf`` over the number of pups.
        """
        refuse_weights(sample_weight)
        by = self.by if by is None else by
        if splitting.holds_populations(X):
            parts = {label: self._read(X[label], None, groups) for label in X}
        else:
            rows = self._read_by(X, y, groups, by)
            self._check_width(X)
            announce(held_out_notes(rows))
            parts = {splitting.EVERYONE: rows}
            if by is not None:
                labels = splitting.assign(rows, by, self.missing)[0]
                parts = {label: rows.take(at) for label, at in splitting.members(labels)}
        scores, weights = [], []
        for label, part in parts.items():
            if label not in self.results_:
                raise ValueError(
                    f"The fit did not see the population {label!r}, so cannot score it."
                )
            complete, fitted = part.complete(self.missing), self.results_[label]
            expected: Real = fitted.mean
            if self._needs_rows():
                complete, matrix, _ = splitting.named(
                    label,
                    read_design,
                    part,
                    self.covariates,
                    self.formula,
                    self.missing,
                    self._codings[label],
                )
                expected = matrix @ fitted._coefficients.values
            scores.append(log_likelihood(complete, expected, fitted.rho, fitted.variance))
            weights.append(len(complete.values))
        return float(np.average(scores, weights=weights))


def _fit_split(split: Split) -> GroupedResults:
    require_rows(len(split.populations), split.n_unassigned)
    remarks: list[Note] = []

    def collect(label: Any, notes: Sequence[Note]) -> tuple[str, ...]:
        remarks.extend(Note(f"Population {label!r}: {text}", category) for text, category in notes)
        return silently(notes)

    results = tuple(
        splitting.named(label, fit_likelihood, population, publish=partial(collect, label))
        for label, population in split.populations.items()
    )
    remarks.sort(key=lambda note: note.category is None)
    if hidden := remarks[_MOST_NOTES:]:
        text = f"{count(len(hidden), 'further note')} can be read in results[label].notes."
        remarks[_MOST_NOTES:] = [Note(text, hidden[0].category)]
    return GroupedResults(
        labels=tuple(split.populations),
        by=split.by_name,
        n_dropped=split.n_unassigned + sum(result.n_dropped for result in results),
        notes=announce([*split.notes, *remarks]),
        _results=results,
    )
