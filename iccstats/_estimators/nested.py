"""Three levels."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from sklearn.utils.validation import check_is_fitted

from iccstats._data.adjusted import MOST_CELLS_KEPT
from iccstats._data.covariates import Coding, read_design
from iccstats._data.family_labels import FamilyLabels
from iccstats._data.labels import Labels
from iccstats._data.nested import Names, Nest, from_nested_rows, from_nested_table, two_sources
from iccstats._data.population import Preview, preview, summarize
from iccstats._data.rows import Rows, column_names
from iccstats._designs import Inner, Outer
from iccstats._designs.base import Coefficients
from iccstats._designs.families import Families, pooled
from iccstats._designs.nested.reml import Restricted, restricted
from iccstats._estimators.adjustable import WithCovariates
from iccstats._estimators.scoring import held_out_notes, nested_log_likelihood, refuse_weights
from iccstats._notes import AssumptionWarning, BoundaryWarning, Note, announce, quiet
from iccstats._results.model import ModelInfo
from iccstats._results.nested import LevelResults, NestedResults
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
    covariates : list of column names, optional
        Numbers or categories to adjust for. ρ is then the correlation that is left after them. The
        first category is the reference.
    formula : str, optional
        A formula such as ``"weight ~ sex"``, in place of ``value`` and ``covariates``.
    missing : {"drop", "raise"}, default "drop"
        What to do with a row that has a missing entry.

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
    - Weerahandi, S. (1993). Generalized confidence intervals. Journal of the American Statistical
      Association 88, 899-905.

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
        y : array, optional
            The values, if they are not in X.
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
    def score(self, X: Any, y: Any = None, groups: Any = None, sample_weight: None = None) -> float:
        """The log-likelihood per row of held-out outer groups.

        Parameters
        ----------
        X : data frame or array
            The data, in any form that ``fit`` takes in memory.
        y : array, optional
            The values, if they are not in X.
        groups : list of two column names or arrays, optional
            The outer and the inner labels, in place of the constructor's ``groups``. A table of two
            columns will do too.
        sample_weight : None
            Weights are refused, as the likelihood belongs to whole families.

        Returns
        -------
        float
            The mean log-likelihood; higher is better.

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
        check_is_fitted(self)
        refuse_weights(sample_weight)
        rows, inner, _, matrix, _ = self._read_levels(X, y, groups, self._coding)
        announce(held_out_notes(rows))
        level = self.results_._levels[0]
        expected = level.mean if matrix is None else matrix @ level._coefficients.values
        return nested_log_likelihood(rows, expected, inner, level._components)

    def _read_levels(
        self, X: Any, y: Any, groups: Any, known: Coding | None = None
    ) -> tuple[Rows, Labels, Names, Array | None, Coding | None]:
        """The complete rows in their outer groups, their inner labels, and any design matrix."""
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


def _coefficients(nest: Nest, likelihood: Restricted) -> Coefficients:
    """Each has the degrees of freedom of the lowest level at which its column varies."""
    layout, (slopes, covariance) = nest.layout, likelihood.regression()
    basis, df = layout.basis, np.array(nest.layers.df)
    level = np.full(len(slopes), 2)
    if layout.covariates is not None:
        matrix, codes = layout.covariates.matrix, layout.covariates.codes
        for groups in (layout.outer[codes], codes):
            example = np.empty(groups.max() + 1, dtype=np.intp)
            example[groups] = np.arange(len(groups))
            level -= np.ptp(matrix - matrix[example[groups]], axis=0) > 1e-9 * np.ptp(
                matrix, axis=0
            )
    se = np.sqrt(np.vecdot(basis.to_user @ covariance, basis.to_user))
    return Coefficients(basis.to_user @ (nest.fitted + slopes), se, df[level])


def _shown(nest: Nest, slopes: Array) -> tuple[float, list[tuple[Families, Preview]]]:
    """The mean, and both levels' groups as plots show them: adjusted for any covariates."""
    inner, shown, mean = nest.inner.design.families, nest.inner.preview, float(slopes[0])
    if nest.rows is not None and nest.layout.covariates is not None:
        fitted, groups = nest.layout.covariates.matrix @ slopes, nest.rows.families
        mean = float(fitted.mean())
        inner, shown = summarize(nest.rows.values - (fitted - mean), groups.codes, groups.names)
    assert inner is not None
    assert shown is not None
    sizes, means, within = pooled(inner.sizes, inner.means, inner.within, nest.layout.outer)
    outer = Families(sizes.astype(np.intp), means, within, inner.origin)
    above = preview(nest.outer_labels, shown.values, nest.layout.outer[shown.members])
    return mean, [(outer, above), (inner, shown)]


def _two_value_notes(nest: Nest) -> list[Note]:
    text = (
        f"{nest.inner.value_name!r} takes only two values, so these intervals, which assume normal "
        "data, can be far too confident. BinaryICC is made for that, but has one level only: "
        f"groups={nest.names[0]!r} gives the correlation within those, whatever the inner group."
    )
    return [Note(text, AssumptionWarning)] * nest.inner.design.two_values


def _bound_notes(names: Names, components: tuple[float, float, float]) -> list[Note]:
    outer, inner = names
    effects = "so its rho is 0 and has no standard error", f"so its rho equals that of {outer!r}"
    return [
        Note(
            f"The variance of {name!r} is estimated at 0, {effect}. Rely on the intervals.",
            BoundaryWarning,
        )
        for name, effect, variance in zip((outer, inner), effects, components, strict=False)
        if variance == 0
    ]


def fit_nested(nest: Nest) -> NestedResults:
    """Maximise the restricted likelihood, and raise the warnings."""
    likelihood, population, layout = restricted(nest.layers), nest.inner, nest.layout
    inner, outer, deviance = map(float, likelihood.maximum)
    if np.isnan(deviance):
        raise ValueError(f"The search for rho in {population.value_name!r} did not converge.")
    error = float(likelihood.error_variance)
    components, coefficients = (
        (outer * error, inner * error, error),
        _coefficients(nest, likelihood),
    )
    mean, shown = _shown(nest, coefficients.values)
    notes = announce(
        [
            *population.notes,
            *_two_value_notes(nest),
            *_bound_notes(nest.names, components),
        ]
    )
    model = ModelInfo(
        "NestedICC", "three levels, REML", population.value_name, "", population.terms
    )
    small = layout.covariates is None or layout.covariates.matrix.size <= MOST_CELLS_KEPT
    labels, levels = (FamilyLabels(nest.outer_labels), population.labels), []
    for kind, name, (families, plotted), own in zip(
        (Outer, Inner), nest.names, shown, labels, strict=True
    ):
        kept = replace(layout) if small else None  # a copy has let go of what it computed
        design = kind(
            nest.layers,
            kept,
            (inner, outer),
            families=families,
            two_values=population.design.two_values,
        )
        found = design.estimate()
        levels.append(
            LevelResults(
                rho=float(found.rho),
                se=float(found.se),
                variance=float(found.variance),
                var_within=float(found.var_within),
                mean=mean,
                n_dropped=population.n_dropped,
                model=replace(model, group_name=str(name)),
                notes=notes,
                _design=design,
                _coefficients=coefficients,
                _preview=plotted,
                _labels=own,
                _names=nest.names,
                _components=components,
            )
        )
    return NestedResults(
        llf=-deviance / 2 + float(np.linalg.slogdet(layout.basis.to_user)[1]),
        n_dropped=population.n_dropped,
        model=replace(model, group_name=", ".join(map(str, nest.names))),
        notes=notes,
        _levels=(levels[0], levels[1]),
    )
