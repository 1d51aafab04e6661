"""What all estimators share."""

from dataclasses import replace
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from iccstats._data.build import summaries
from iccstats._data.build.population import Population, from_rows
from iccstats._data.build.splitting import EVERYONE, Split
from iccstats._data.lazy.engine import Lazy, as_lazy
from iccstats._data.lazy.families import read_lazy
from iccstats._data.read.frames import is_matrix
from iccstats._data.read.reading import read_rows
from iccstats._data.read.rows import Rows, overridden
from iccstats._data.read.values import Convert, to_numbers
from iccstats._fitting.parameters import as_fitted, parameters_of
from iccstats._fitting.scoring import held_out_notes, log_likelihood, refuse_weights
from iccstats._notes import announce, quiet

R = TypeVar("R")


def _width(X: Any) -> int | None:
    """The number of columns of a table; None for any other input."""
    if isinstance(X, list | tuple):
        widths = {len(row) if pd.api.types.is_list_like(row) else None for row in X}
        return widths.pop() if len(widths) == 1 else None
    shape: Any = X.shape if hasattr(X, "shape") else np.shape(X) if is_matrix(X) else ()
    return int(shape[1]) if len(shape) == 2 else None


class ResultEstimator(BaseEstimator, Generic[R]):  # type: ignore[misc]
    """An estimator whose ``fit`` returns a result, and keeps it as ``results_``."""

    results_: R
    _fitted_parameters: dict[str, Any]

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        # Earlier releases did not record the parameters of the fit.
        if "results_" in state and "_fitted_parameters" not in state:
            self._fitted_parameters = parameters_of(self)

    @property
    def rho_(self) -> Any:
        """The ``rho`` of ``results_``."""
        check_is_fitted(self)
        return self.results_.rho  # type: ignore[attr-defined]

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
        if hasattr(self, "_fitted_parameters"):
            del self._fitted_parameters

    def _keep(self, results: R, X: Any = None) -> R:
        if (width := _width(X)) is not None:
            self.n_features_in_ = width
        names = list(getattr(X, "columns", []) if not hasattr(X, "num_rows") else X.column_names)
        if names and all(isinstance(name, str) for name in names):
            self.feature_names_in_ = np.array(names, dtype=object)
        self.results_ = results
        self._fitted_parameters = parameters_of(self)
        return results

    def _check_width(self, X: Any) -> None:
        """Columns without names are known by their position, so their number must not change."""
        expected = getattr(self, "n_features_in_", None)
        if isinstance(X, np.ndarray) and X.ndim == 2 and expected not in (None, X.shape[1]):
            raise ValueError(
                f"X has {X.shape[1]} features, but {type(self).__name__} is expecting {expected} "
                "features as input. Pass the columns that the fit had. If each row is a family, "
                "pad the rows with NaN, or pass them as a list."
            )


class FamilyEstimator(ResultEstimator[R]):
    """An estimator for observations that come in families."""

    # With metadata routing on, `groups` reaches these methods without being asked for.
    __metadata_request__fit: ClassVar = {"groups": True}
    __metadata_request__score: ClassVar = {"groups": True}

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
            A long frame (pandas, Polars, PyArrow) with the columns ``value`` and ``groups``; or the
            values alone; or one row per family, as a 2-D array padded with NaN, a list of
            sequences, or a frame with ``layout="wide"``. A lazy long frame (Polars, DuckDB, Dask,
            Spark) is reduced by its own engine.
        y : array, optional
            The values, if they are not in X. Ignored when each row of X is a family.
        %(fit_groups)s

        Returns
        -------
        ICCResults
            A new, immutable result, not the estimator. It is also kept as ``results_``.

        See Also
        --------
        fit_summaries : Estimate ρ from a row of figures per family.
        score : Judge a fit on held-out families.

        Examples
        --------
        >>> from iccstats import BhargavaICC, datasets
        >>> icc = BhargavaICC(value="weight", groups="Litter")
        >>> result = icc.fit(datasets.load_rat_pups())
        >>> round(result.rho, 2)
        0.62

        Two pups of one litter have this correlation in weight.
        """
        self._forget()
        if (lazy := as_lazy(X)) is not None and not self._needs_rows():
            return self._keep(self._fit(self._read_lazy(lazy, y, groups).populations[EVERYONE]))
        return self._keep(self._fit_rows(self._read(X, y, groups)), X)

    @quiet
    def fit_summaries(self, table: Any) -> R:
        """Estimate the intraclass correlation from one row of figures per family.

        Parameters
        ----------
        table : data frame
            With the columns ``count``, ``mean`` and ``var`` (divisor n − 1), as
            ``groupby(...).agg(["count", "mean", "var"])`` returns them.

        Returns
        -------
        ICCResults
            A new, immutable result, not the estimator. It is also kept as ``results_``.

        See Also
        --------
        fit : Estimate ρ from the rows.
        family_summaries : Fetch a row per family from a lazy frame.

        Examples
        --------
        >>> from iccstats import BhargavaICC, datasets
        >>> table = datasets.load_rat_pups().groupby("Litter").weight.agg(["count", "mean", "var"])
        >>> round(BhargavaICC().fit_summaries(table).rho, 2)
        0.62

        The litters' summaries give the same ρ as the pups' own weights.
        """
        self._forget()
        self._refuse_summaries()
        population = summaries.from_table(table, self.value, self.groups, self.missing)
        return self._keep(self._fit(population))

    @quiet
    @as_fitted
    def score(self, X: Any, y: Any = None, groups: Any = None, sample_weight: None = None) -> float:
        """The log-likelihood per row of held-out families, under the fitted normal model.

        Split by family, as ``GroupKFold`` does: the families here are taken to be new ones.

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
        >>> from iccstats import BhargavaICC, datasets
        >>> pups = datasets.load_rat_pups()
        >>> icc = BhargavaICC(value="weight", groups="Litter")
        >>> result = icc.fit(pups[pups.Litter <= 20])
        >>> round(icc.score(pups[pups.Litter > 20]), 2)
        -0.63

        A model that scores higher on the same held-out litters predicts them better.
        """
        refuse_weights(sample_weight)
        rows = self._read(X, y, groups)
        self._check_width(X)
        announce(held_out_notes(rows))
        return self._score(rows)

    def _score(self, rows: Rows) -> float:
        result: Any = self.results_
        return log_likelihood(rows.complete(self.missing), result.mean, result.rho, result.variance)

    def _needs_rows(self) -> bool:
        """Whether the fit takes more than the size, mean and variance of each family."""
        return False

    def _refuse_summaries(self) -> None:
        if self._needs_rows():
            raise ValueError("Summaries of families cannot be adjusted for covariates. Use fit.")

    def _read_lazy(self, X: Lazy, y: Any, groups: Any, by: Any = None) -> Split:
        groups = self.groups if groups is None else groups
        return read_lazy(
            X, y, value=self.value, groups=groups, by=by, layout=self.layout, missing=self.missing
        )

    def _read(self, X: Any, y: Any, groups: Any, aside: Any = None) -> Rows:
        return self._read_value(self.value, X, y, groups, aside)

    def _read_value(
        self,
        value: Any,
        X: Any,
        y: Any,
        groups: Any,
        aside: Any = None,
        convert: Convert = to_numbers,
    ) -> Rows:
        source = self.groups if groups is None else groups
        rows = read_rows(
            X, y, value=value, groups=source, layout=self.layout, aside=aside, convert=convert
        )
        return replace(rows, notes=rows.notes + overridden(self.groups, groups, rows.frame))

    def _fit_rows(self, rows: Rows) -> R:
        return self._fit(from_rows(rows.complete(self.missing)))

    def _fit(self, population: Population) -> R:
        raise NotImplementedError
