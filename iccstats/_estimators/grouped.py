"""Maximum likelihood in several populations."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from iccstats._data.lazy.engine import Lazy
from iccstats._data.lazy.families import read_lazy
from iccstats._data.read.rows import Rows
from iccstats._data.reduce.splitting import split_summaries
from iccstats._estimators.adjustable import WithCovariates
from iccstats._fitting.grouped import fit_populations, read_populations
from iccstats._fitting.sample import Columns, complete_sample
from iccstats._fitting.scoring import check_held_out, score_families
from iccstats._notes import announce
from iccstats._results.grouped import GroupedResults


class GroupedEquicorrelationMLE(WithCovariates[GroupedResults]):
    """Estimate and compare the intraclass correlations of several populations.

    The fit is by maximum likelihood, and each population has its own mean, variance and ρ.
    The result tests whether they share ρ, the variance or both (Gill, Banneheka and Swartz 2005).
    ``fit_summaries`` needs the column ``by`` beside each group's summary statistics.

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
    %(check_data)s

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
        check_data: bool = True,
    ) -> None:
        super().__init__(
            value=value,
            groups=groups,
            covariates=covariates,
            formula=formula,
            layout=layout,
            missing=missing,
            check_data=check_data,
        )
        self.by = by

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
        >>> icc = GroupedEquicorrelationMLE(value="weight", groups="Litter")
        >>> icc.fit(datasets.load_rat_pups(), by="Treatment").rho.round(2).to_dict()
        {'Control': 0.46, 'High': 0.74, 'Low': 0.57}

        Each treatment has a correlation of its own.
        """
        return self._run_fit(X, y, groups, by=self.by if by is None else by)

    def score(
        self, X: Any, y: Any = None, groups: Any = None, sample_weight: None = None, by: Any = None
    ) -> float:
        """The log-likelihood per row of new groups, each under the fit of its own population.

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
        return self._run_score(X, y, groups, sample_weight, by=by)

    def _fit_lazy(self, frame: Lazy, columns: Columns) -> GroupedResults:
        return fit_populations(
            read_lazy(frame, self.value, columns.groups, columns.by, self.missing)
        )

    def _fit_rows(self, X: Any, y: Any, columns: Columns) -> GroupedResults:
        samples = read_populations(X, y, columns).map(
            lambda _, rows: complete_sample(rows, columns)
        )
        self._codings = {label: each.coding for label, each in samples.populations.items()}
        return fit_populations(samples.map(lambda _, sample: sample.population()))

    def _fit_table(self, table: Any) -> GroupedResults:
        self._refuse_summaries()
        return fit_populations(
            split_summaries(table, self.value, self.groups, self.by, self.missing)
        )

    def _score_data(self, X: Any, y: Any, groups: Any, by: Any = None) -> float:
        columns = self._columns_given(X, groups, by=self.by if by is None else by)
        split = read_populations(X, y, columns)
        self._check_width(X)
        announce(split.notes)
        if new := [label for label in split.populations if label not in self.results_]:
            raise ValueError(f"The fit did not see the population {new[0]!r}, so cannot score it.")

        def score(label: Hashable, rows: Rows) -> tuple[float, int]:
            known = self._codings[label] if columns.is_adjusted else None
            check_held_out(sample := complete_sample(rows, columns, known))
            return score_families(self.results_[label], sample), len(sample.rows.values)

        scores, weights = zip(*split.map(score).populations.values(), strict=True)
        return float(np.average(scores, weights=weights))
