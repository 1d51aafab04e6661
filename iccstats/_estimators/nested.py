"""Three levels."""

from typing import Any, ClassVar

from iccstats._data.build.nested import Names, from_nested_rows, from_nested_table, two_sources
from iccstats._data.formula.covariates import Coding, read_design
from iccstats._data.read.frames import refuse_sparse
from iccstats._data.read.labels import Labels
from iccstats._data.read.rows import Rows, column_names
from iccstats._estimators.adjustable import WithCovariates
from iccstats._fitting.nested import fit_nested
from iccstats._fitting.parameters import as_fitted
from iccstats._fitting.scoring import held_out_notes, nested_log_likelihood, refuse_weights
from iccstats._notes import announce, quiet
from iccstats._results.nested import NestedResults
from iccstats._typing import Array


class NestedICC(WithCovariates[NestedResults]):
    """The two correlations of members within inner groups within outer groups, by REML.

    Parameters
    ----------
    value : column name, optional
        The outcome.
    groups : list of two column names
        The outer level, then the inner one. An inner label counts within its outer group, so "class
        1" may occur in every school.
    %(covariates)s
    %(formula)s
    %(missing)s

    Attributes
    ----------
    results_ : NestedResults
        The result of the last fit.

    See Also
    --------
    NestedResults : The result for both levels.
    RaterICC : Subjects that share their raters.

    References
    ----------
    %(weerahandi)s

    Examples
    --------
    >>> from iccstats import NestedICC, datasets
    >>> levels = NestedICC(value="Thickness", groups=["Lot", "Wafer"]).fit(datasets.load_oxide())
    >>> levels.rho.round(2).to_dict()
    {'Lot': 0.73, 'Wafer': 0.93}

    Two sites on one wafer have a correlation of 0.93, and two on different wafers of one lot 0.73.
    """

    layout = "long"
    # One array of labels cannot give two levels, so with metadata routing it is the splitter's.
    __metadata_request__fit: ClassVar = {"groups": False}
    __metadata_request__score: ClassVar = {"groups": False}

    def __init__(
        self,
        *,
        value: Any = None,
        groups: Any = None,
        covariates: Any = None,
        formula: str | None = None,
        missing: str = "drop",
    ) -> None:
        self.value = value
        self.groups = groups
        self.covariates = covariates
        self.formula = formula
        self.missing = missing

    @quiet
    def fit(self, X: Any, y: Any = None, groups: Any = None) -> NestedResults:
        """Estimate both correlations.

        Parameters
        ----------
        X : data frame or array
            A long frame in memory, or the values alone.
        %(y)s
        groups : list of two column names or arrays, optional
            The outer and the inner labels, in place of the constructor's ``groups``. A table of two
            columns will do too.

        Returns
        -------
        NestedResults
            A new, immutable result, not the estimator. It is also kept as ``results_``.

        See Also
        --------
        fit_summaries : Estimate ρ from a row of figures per family.
        score : Judge a fit on held-out families.

        Examples
        --------
        >>> from iccstats import NestedICC, datasets
        >>> icc = NestedICC(value="Thickness", groups=["Lot", "Wafer"])
        >>> levels = icc.fit(datasets.load_oxide())
        >>> round(levels["Lot"].rho, 2)
        0.73

        That share of the variance in thickness lies between lots.
        """
        self._forget()
        rows, inner, names, matrix, self._coding = self._read_levels(X, y, groups)
        terms = self._coding.terms if self._coding else ()
        return self._keep(fit_nested(from_nested_rows(rows, inner, names, matrix, terms)), X)

    @quiet
    def fit_summaries(self, table: Any) -> NestedResults:
        """Estimate both correlations from one row of figures per inner group.

        Parameters
        ----------
        table : data frame
            With both labels, and the columns ``count``, ``mean`` and ``var`` (divisor n − 1).

        Returns
        -------
        NestedResults
            A new, immutable result, not the estimator. It is also kept as ``results_``.

        See Also
        --------
        fit : Estimate ρ from the rows.
        family_summaries : Fetch a row per family from a lazy frame.

        Examples
        --------
        >>> from iccstats import NestedICC, datasets
        >>> wafers = datasets.load_oxide().groupby(["Lot", "Wafer"]).Thickness
        >>> table = wafers.agg(["count", "mean", "var"])
        >>> NestedICC(groups=["Lot", "Wafer"]).fit_summaries(table).rho.round(2).to_dict()
        {'Lot': 0.73, 'Wafer': 0.93}

        The wafers' summaries give the same correlations as the sites' own values.
        """
        self._forget()
        self._refuse_summaries()
        return self._keep(
            fit_nested(from_nested_table(table, self.value, self.groups, self.missing))
        )

    @quiet
    @as_fitted
    def score(self, X: Any, y: Any = None, groups: Any = None, sample_weight: None = None) -> float:
        """The log-likelihood per row of held-out outer groups.

        Parameters
        ----------
        %(score_X)s
        %(y)s
        groups : list of two column names or arrays, optional
            The outer and the inner labels, in place of the constructor's ``groups``. A table of two
            columns will do too.
        %(sample_weight)s

        %(returns_score)s

        See Also
        --------
        fit : Estimate ρ from the rows.

        Examples
        --------
        >>> from iccstats import NestedICC, datasets
        >>> icc = NestedICC(value="Thickness", groups=["Lot", "Wafer"])
        >>> levels = icc.fit(datasets.load_oxide())
        >>> round(icc.score(datasets.load_oxide()), 2)
        -3.19

        A model that scores higher on the same lots predicts them better.
        """
        refuse_weights(sample_weight)
        rows, inner, _, matrix, _ = self._read_levels(X, y, groups, self._coding)
        self._check_width(X)
        announce(held_out_notes(rows))
        level = self.results_._levels[0]
        expected = level.mean if matrix is None else matrix @ level._coefficients.values
        return nested_log_likelihood(rows, expected, inner, level._components)

    def _read_levels(
        self, X: Any, y: Any, groups: Any, known: Coding | None = None
    ) -> tuple[Rows, Labels, Names, Array | None, Coding | None]:
        """The complete rows in their outer groups, their inner labels, and any design matrix."""
        refuse_sparse(X)
        outer, source, names = two_sources(self.groups if groups is None else groups)
        rows = self._read_value(
            self._response(X), X, y, outer, column_names(self.covariates, source)
        )
        inner = rows.labels(source, "groups")[0]
        rows = rows.complete(self.missing, {str(names[1]): inner.codes < 0})
        matrix, coding = None, None
        if self._needs_rows():
            rows, matrix, coding = read_design(
                rows, self.covariates, self.formula, self.missing, known
            )
        return rows, inner.take(rows.kept), names, matrix, coding
