"""The estimator for family means without their members."""

from typing import Any

import numpy as np

from iccstats._data.build import summaries
from iccstats._data.build.population import Population
from iccstats._designs import MeansOnly
from iccstats._estimators.base import ResultEstimator
from iccstats._fitting.assemble import assemble
from iccstats._fitting.parameters import as_fitted
from iccstats._fitting.scoring import mean_terms, refuse_weights
from iccstats._notes import BoundaryWarning, Note, announce, quiet
from iccstats._results.single import ICCResults


class FamilyMeansICC(ResultEstimator[ICCResults]):
    """The intraclass correlation from family means and sizes alone (Bhargava 1946, section 6).

    The more alike relatives are, the less the variance of a family's mean falls with its size. That
    is weak evidence, so expect a wide interval. It is exact for two sizes, and a profile likelihood
    interval for more.

    Parameters
    ----------
    value : column name, optional
        The family means. Leave it unset to pass them as ``y`` or as a 1-D ``X``.
    size : column name or array
        The number of members behind each mean.

    Attributes
    ----------
    results_ : ICCResults
        The result of the last fit.

    See Also
    --------
    BhargavaICC : The estimate that belongs to the exact interval, with or without covariates.
    ICCResults : What every result for one population offers.

    References
    ----------
    - Bhargava, R. P. (1946). Test of significance for intra-class correlation when family sizes are
      not equal.

    Examples
    --------
    >>> from iccstats import FamilyMeansICC
    >>> means = {"mean": [4.1, 6.0, 5.2, 3.6, 5.5, 4.3, 5.9, 4.6], "count": [2] * 4 + [8] * 4}
    >>> icc = FamilyMeansICC(value="mean", size="count")
    >>> print(icc.fit(means).conf_int_rho())
    rho = 0.1821, 95% interval [-0.1273, 1.0000] (exact)

    Eight means alone rule out next to nothing.
    """

    def __init__(self, *, value: Any = None, size: Any = None) -> None:
        self.value = value
        self.size = size

    @quiet
    def fit(self, X: Any, y: Any = None, groups: Any = None) -> ICCResults:
        """Estimate ρ from one row per family.

        Parameters
        ----------
        X : data frame or array
            A row for each family, or the means alone.
        y : array, optional
            The means, if they are not in X.
        groups : None
            Ignored: each row is a family.

        Returns
        -------
        ICCResults
            A new, immutable result, not the estimator. It is also kept as ``results_``.

        See Also
        --------
        fit_summaries : Estimate ρ from a row of figures per family.

        Examples
        --------
        >>> from iccstats import FamilyMeansICC
        >>> means = {"mean": [4.1, 6.0, 5.2, 3.6, 5.5, 4.3, 5.9, 4.6], "count": [2] * 4 + [8] * 4}
        >>> icc = FamilyMeansICC(value="mean", size="count")
        >>> round(icc.fit(means).rho, 2)
        0.18

        The means of larger families vary less, by as much as this ρ would explain.
        """
        self._forget()
        return self._keep(
            self._fit(summaries.from_means(X, y, value=self.value, size=self.size)), X
        )

    @quiet
    def fit_summaries(self, table: Any) -> ICCResults:
        """Estimate ρ from a table with the columns ``count`` and ``mean``.

        Parameters
        ----------
        table : data frame
            With the columns ``count`` and ``mean``.

        Returns
        -------
        ICCResults
            A new, immutable result, not the estimator. It is also kept as ``results_``.

        See Also
        --------
        fit : Estimate ρ from the rows.

        Examples
        --------
        >>> from iccstats import FamilyMeansICC
        >>> means = {"mean": [4.1, 6.0, 5.2, 3.6, 5.5, 4.3, 5.9, 4.6], "count": [2] * 4 + [8] * 4}
        >>> icc = FamilyMeansICC(value="mean", size="count")
        >>> round(FamilyMeansICC().fit_summaries(means).rho, 2)
        0.18

        It is the estimate of `fit`, from columns with fixed names.
        """
        self._forget()
        native = summaries.summary_frame(table, ("count", "mean"), None)[0].native
        return self._keep(self._fit(summaries.from_means(native, None, value="mean", size="count")))

    @quiet
    @as_fitted
    def score(self, X: Any, y: Any = None, groups: Any = None, sample_weight: None = None) -> float:
        """The log-likelihood per row of held-out family means.

        Parameters
        ----------
        X : data frame or array
            A row for each family, or the means alone.
        y : array, optional
            The means, if they are not in X.
        groups : None
            Ignored: each row is a family.
        %(sample_weight)s

        %(returns_score)s

        See Also
        --------
        fit : Estimate ρ from the rows.

        Examples
        --------
        >>> from iccstats import FamilyMeansICC
        >>> means = {"mean": [4.1, 6.0, 5.2, 3.6, 5.5, 4.3, 5.9, 4.6], "count": [2] * 4 + [8] * 4}
        >>> icc = FamilyMeansICC(value="mean", size="count")
        >>> result = icc.fit(means)
        >>> round(icc.score(means), 2)
        -1.2

        A model that scores higher on the same means predicts them better.
        """
        refuse_weights(sample_weight)
        population = summaries.read_means(X, y, value=self.value, size=self.size)
        self._check_width(X)
        announce(population.notes)
        families = population.design.families
        assert families is not None
        fitted = self.results_
        residuals = (families.origin - fitted.mean) + families.means
        terms = mean_terms(families.sizes, residuals, fitted.rho, fitted.variance)
        return -np.inf if terms is None else float(-terms.mean() / 2)

    def _fit(self, population: Population) -> ICCResults:
        design = population.design
        assert isinstance(design, MeansOnly)
        found = design.estimate()
        if np.isnan(found.t) or (design.has_pivot and not design.statistics.squares.all()):
            raise ValueError(
                "rho cannot be estimated, because the families of one size all have the same mean, "
                "which the model can explain only by a bound of rho. Were the means rounded?"
            )
        notes = [Note("Only the family means were used, which say little about rho.")]
        if np.isnan(found.se):
            notes = [
                Note(
                    "No admissible rho explains how the spread of the means changes with family "
                    "size, which is common with this method. The nearest bound, "
                    f"{float(found.rho):.4g}, is reported, without a standard error. Rely on "
                    "the interval.",
                    BoundaryWarning,
                )
            ]
        return assemble(
            ICCResults,
            population,
            found,
            "bhargava",
            name="FamilyMeansICC",
            title="from family means",
            notes=notes,
        )
