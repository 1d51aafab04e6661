"""Maximum likelihood in several populations."""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from iccstats._data import splitting
from iccstats._data.adjusted import from_design
from iccstats._data.covariates import Coding, read_design
from iccstats._data.engine import as_lazy
from iccstats._data.population import Population, from_rows
from iccstats._data.rows import Rows, column_names
from iccstats._data.splitting import Split
from iccstats._estimators.adjustable import WithCovariates
from iccstats._estimators.likelihood import fit_likelihood
from iccstats._estimators.scoring import held_out_notes, log_likelihood, refuse_weights
from iccstats._notes import Note, announce, count, quiet, silently
from iccstats._results.grouped import GroupedResults
from iccstats._typing import Real

_MOST_NOTES = 8


class GroupedEquicorrelationMLE(WithCovariates[GroupedResults]):
    """Maximum likelihood in K populations, each with its own mean, variance and ρ.

    The result tests whether they share ρ, the variance or both (Gill, Banneheka and Swartz 2005).

    Parameters
    ----------
    value, groups, layout, missing
        As for `SrivastavaICC`. The same family label in two populations means two families.
    by : column name or list of names, optional
        The population of each row. Without it there is one population, labelled ``"all"``.
    covariates, formula
        As for `BhargavaICC`. Each population has its own coefficients.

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
        X, y, groups
            As for `SrivastavaICC.fit`. X may also be a dict from each population's label to its
            matrix with one row per family.
        by : column name, list of names or array, optional
            The population of each row of X, in place of the constructor's ``by``.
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
        """Fit from one row per family, with ``count``, ``mean``, ``var`` and ``by``."""
        self._forget()
        self._refuse_summaries()
        split = splitting.split_summaries(
            table, value=self.value, groups=self.groups, by=self.by, missing=self.missing
        )
        return self._keep(_fit_split(split))

    @quiet
    def score(
        self, X: Any, y: Any = None, groups: Any = None, sample_weight: None = None, by: Any = None
    ) -> float:
        """The log-likelihood per row of held-out families, each under its population's fit."""
        check_is_fitted(self)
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
