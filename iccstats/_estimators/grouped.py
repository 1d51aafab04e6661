"""Maximum likelihood in several populations."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from iccstats._data import splitting
from iccstats._data.engine import as_lazy
from iccstats._data.population import Population, from_rows
from iccstats._data.splitting import Split
from iccstats._estimators.base import FamilyEstimator
from iccstats._estimators.likelihood import fit_likelihood
from iccstats._estimators.scoring import held_out_notes, log_likelihood, refuse_weights
from iccstats._notes import Note, announce, count, quiet, silently
from iccstats._results.grouped import GroupedResults

_MOST_NOTES = 8


class GroupedEquicorrelationMLE(FamilyEstimator[GroupedResults]):
    """Maximum likelihood in K populations, each with its own mean, variance and ρ.

    The result tests whether they share ρ, the variance or both (Gill, Banneheka and Swartz 2005).

    Parameters
    ----------
    value, groups, layout, missing
        As for `SrivastavaICC`. The same family label in two populations means two families.
    by : column name or list of names, optional
        The population of each row. Without it there is one population, labelled ``"all"``.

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

    def __init__(
        self,
        *,
        value: Any = None,
        groups: Any = None,
        by: Any = None,
        layout: str = "auto",
        missing: str = "drop",
    ) -> None:
        super().__init__(value=value, groups=groups, layout=layout, missing=missing)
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
        by = self.by if by is None else by
        if (lazy := as_lazy(X)) is not None:
            return self._keep(_fit_split(self._read_lazy(lazy, y, groups, by)))
        if not splitting.holds_populations(X):
            split = splitting.split_rows(self._read(X, y, groups, aside=by), by, self.missing)
            return self._keep(_fit_split(split), X)
        if by is not None and not isinstance(by, str):
            raise ValueError("X is a dict whose keys name the populations, so leave by unset.")

        def population(table: Any) -> Population:
            return from_rows(self._read(table, None, groups).complete(self.missing))

        populations = {label: splitting.named(label, population, X[label]) for label in X}
        return self._keep(_fit_split(Split(populations, by or "population")))

    @quiet
    def fit_summaries(self, table: Any) -> GroupedResults:
        """Fit from one row per family, with ``count``, ``mean``, ``var`` and ``by``."""
        self._forget()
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
            rows = self._read(X, y, groups, aside=by)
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
            scores.append(log_likelihood(complete, fitted.mean, fitted.rho, fitted.variance))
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
