"""What all estimators share."""

from typing import Any, Generic, TypeVar

from sklearn.base import BaseEstimator
from sklearn.utils import Tags

from iccstats._data import summaries
from iccstats._data.population import Population, from_rows
from iccstats._data.reading import read_rows
from iccstats._data.rows import Rows
from iccstats._notes import quiet

R = TypeVar("R")


class ResultEstimator(BaseEstimator, Generic[R]):  # type: ignore[misc]
    """An estimator whose ``fit`` returns a result, and keeps it as ``results_``."""

    results_: R

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "results_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _forget(self) -> None:
        """Drop the last fit, so that a failed one cannot leave its predecessor's numbers behind."""
        for name in [name for name in vars(self) if name.endswith("_") and name[0] != "_"]:
            delattr(self, name)

    def _keep(self, results: R) -> R:
        self.results_ = results
        self.rho_ = results.rho  # type: ignore[attr-defined]
        return results


class FamilyEstimator(ResultEstimator[R]):
    """An estimator for observations that come in families."""

    def __init__(
        self, *, value: Any = None, groups: Any = None, layout: str = "auto", missing: str = "drop"
    ) -> None:
        self.value = value
        self.groups = groups
        self.layout = layout
        self.missing = missing

    @quiet
    def fit(self, X: Any, y: Any = None, groups: Any = None) -> R:
        """Estimate the intraclass correlation.

        Parameters
        ----------
        X : data frame, array or list
            A long frame (pandas, Polars, PyArrow) with the columns ``value`` and ``groups``; or
            the values alone; or one row per family, as a 2-D array padded with NaN, a list of
            sequences, or a frame with ``layout="wide"``.
        y : array, optional
            The values, if they are not in X. Ignored when each row of X is a family.
        groups : column name or array, optional
            The family of each row, in place of the constructor's ``groups``.

        Returns
        -------
        results
            A new, immutable result, not the estimator. It is also kept as ``results_``.
        """
        self._forget()
        return self._keep(self._fit_rows(self._read(X, y, groups)))

    @quiet
    def fit_summaries(self, table: Any) -> R:
        """Estimate the intraclass correlation from one row of figures per family.

        Parameters
        ----------
        table : data frame
            With the columns ``count``, ``mean`` and ``var`` (divisor n − 1), as
            ``groupby(...).agg(["count", "mean", "var"])`` returns them.
        """
        self._forget()
        population = summaries.from_table(table, self.value, self.groups, self.missing)
        return self._keep(self._fit(population))

    def _read(self, X: Any, y: Any, groups: Any, aside: Any = None) -> Rows:
        groups = self.groups if groups is None else groups
        return read_rows(X, y, value=self.value, groups=groups, layout=self.layout, aside=aside)

    def _fit_rows(self, rows: Rows) -> R:
        return self._fit(from_rows(rows.complete(self.missing)))

    def _fit(self, population: Population) -> R:
        raise NotImplementedError
