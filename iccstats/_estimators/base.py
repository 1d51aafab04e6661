"""What all estimators share."""

from dataclasses import replace
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from iccstats._data.formula.covariates import Coding
from iccstats._data.lazy.engine import Lazy, as_lazy
from iccstats._data.lazy.families import check_arguments, read_lazy
from iccstats._data.read.frames import as_list, is_matrix, refuse_sparse
from iccstats._data.reduce import summaries
from iccstats._data.reduce.population import Population
from iccstats._data.reduce.splitting import EVERYONE
from iccstats._fitting.parameters import as_fitted, parameters_of
from iccstats._fitting.sample import Columns, Sample, complete_sample, read_values
from iccstats._fitting.scoring import (
    check_held_out,
    refuse_weights,
    score_families,
)
from iccstats._notes import checking, quiet
from iccstats._storage import StoredEstimator

R = TypeVar("R")


def _width(X: Any) -> int | None:
    """The number of columns of a table; None for any other input."""
    if isinstance(X, pd.DataFrame):
        return len(X.columns)
    if isinstance(X, list | tuple):
        widths = {len(row) if pd.api.types.is_list_like(row) else None for row in X}
        return widths.pop() if len(widths) == 1 else None
    shape: Any = X.shape if hasattr(X, "shape") else np.shape(X) if is_matrix(X) else ()
    return int(shape[1]) if len(shape) == 2 else None


class ResultEstimator(StoredEstimator, BaseEstimator, Generic[R]):  # type: ignore[misc]
    """An estimator whose ``fit`` returns a result, and keeps it as ``results_``."""

    results_: R
    check_data = True
    _fitted_parameters: dict[str, Any]
    # The parameters that may hold a label or a number for each row, in place of a column's name.
    # They may then be set anew for held-out rows.
    _label_parameters: ClassVar[tuple[str, ...]] = ("groups", "by", "rater", "cluster")
    _number_parameters: ClassVar[tuple[str, ...]] = ("trials", "size")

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

    def fit(self, X: Any, y: Any = None, groups: Any = None) -> R:
        """Estimate the intraclass correlation.

        Parameters
        ----------
        X : data frame, array or list
            A long frame (pandas, Polars, PyArrow) with the columns ``value`` and ``groups``; or the
            values alone; or one row per family, as a 2-D array padded with NaN, a list of
            sequences, or a frame with ``layout="wide"``. A lazy long frame (Polars, DuckDB, Dask,
            Spark) is reduced by its own engine. If an estimator takes other input, its class
            says so.
        y : array, optional
            The values, if they are not in X. Ignored when each row of X is a family.
        %(fit_groups)s

        Returns
        -------
        result
            A new, immutable result, not the estimator. It is also kept as ``results_``, whose
            class the estimator names.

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
        return self._run_fit(X, y, groups)

    @quiet
    def fit_summaries(self, table: Any) -> R:
        """Estimate the intraclass correlation from summary statistics, one row for each group.

        Parameters
        ----------
        table : data frame
            With the columns ``count``, ``mean`` and ``var`` (divisor n − 1), as
            ``groupby(...).agg(["count", "mean", "var"])`` returns them. If an estimator takes other
            columns, its class says so.

        Returns
        -------
        result
            A new, immutable result, not the estimator. It is also kept as ``results_``, whose
            class the estimator names.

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
        self._check_parameters()
        with checking(self.check_data):
            return self._keep(self._fit_table(table))

    def score(self, X: Any, y: Any = None, groups: Any = None, sample_weight: None = None) -> float:
        """The log-likelihood per row of new groups under the fitted model, for cross-validation.

        Split the data by group, as ``GroupKFold`` does, because these groups are taken to be new.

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
        return self._run_score(X, y, groups, sample_weight)

    @quiet
    def _run_fit(self, X: Any, y: Any, groups: Any, **labels: Any) -> R:
        """The work of `fit`, for a subclass whose `fit` takes further `labels`."""
        self._forget()
        self._check_parameters()
        with checking(self.check_data):
            result = self._fit_data(X, y, groups, **labels)
        # Asking a lazy frame for its shape could run its query.
        return self._keep(result, X if as_lazy(X) is None else None)

    @quiet
    @as_fitted
    def _run_score(self, X: Any, y: Any, groups: Any, sample_weight: None, **labels: Any) -> float:
        """The work of `score`, likewise."""
        refuse_weights(sample_weight)
        with checking(self.check_data):
            return self._score_data(X, y, groups, **labels)

    def _check_parameters(self) -> None:
        """Refuse bad parameters of the constructor, before any data are read."""

    def _fit_data(self, X: Any, y: Any, groups: Any) -> R:
        raise NotImplementedError

    def _fit_table(self, table: Any) -> R:
        raise NotImplementedError

    def _score_data(self, X: Any, y: Any, groups: Any) -> float:
        raise NotImplementedError

    def _forget(self) -> None:
        """Drop the last fit, so that its numbers do not remain if the next one fails."""
        for name in [name for name in vars(self) if name.endswith("_") and name[0] != "_"]:
            delattr(self, name)
        if hasattr(self, "_fitted_parameters"):
            del self._fitted_parameters

    def _keep(self, results: R, X: Any = None) -> R:
        """Store the result, with what scikit-learn expects a fitted estimator to know of X."""
        if (width := _width(X)) is not None:
            self.n_features_in_ = width
        if isinstance(X, pd.DataFrame):
            names = as_list(X.columns)
        else:
            names = list(X.column_names if hasattr(X, "num_rows") else getattr(X, "columns", []))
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
                "features as input. Pass the columns that the fit had. If each row is a group, "
                "pad the rows with NaN, or pass them as a list."
            )


class FamilyEstimator(ResultEstimator[R]):
    """An estimator for observations that come in families.

    The steps below serve the one-way normal model, for which a subclass only supplies `_fit`.
    Another design says in `_columns` what else to read, and replaces `_fit_sample` and
    `_score_sample`. It also replaces `_fit_lazy` and `_fit_table`, unless it `_needs_rows`.
    """

    _coding: Coding | None = None  # how the fit coded its covariates

    # With metadata routing on, `groups` reaches these methods without being asked for.
    __metadata_request__fit: ClassVar = {"groups": True}
    __metadata_request__score: ClassVar = {"groups": True}

    def __init__(
        self,
        *,
        value: Any = None,
        groups: Any = None,
        layout: str = "auto",
        missing: str = "drop",
        check_data: bool = True,
    ) -> None:
        self.value = value
        self.groups = groups
        self.layout = layout
        self.missing = missing
        self.check_data = check_data

    def _forget(self) -> None:
        super()._forget()
        self._coding = None

    def _columns_given(self, X: Any, groups: Any, **labels: Any) -> Columns:
        """The columns of one call, whose arguments take the place of the constructor's."""
        refuse_sparse(X)
        columns = self._columns(self.groups if groups is None else groups)
        return replace(columns, **labels) if labels else columns

    def _fit_data(self, X: Any, y: Any, groups: Any, **labels: Any) -> R:
        columns = self._columns_given(X, groups, **labels)
        if (frame := as_lazy(X)) is None or columns.labels or self._needs_rows():
            return self._fit_rows(X, y, columns)
        check_arguments(y, columns.layout, columns.missing)
        return self._fit_lazy(frame, columns)

    def _fit_rows(self, X: Any, y: Any, columns: Columns) -> R:
        sample = self._read(X, y, columns)
        self._coding = sample.coding
        return self._fit_sample(sample)

    def _score_data(self, X: Any, y: Any, groups: Any) -> float:
        sample = self._read(X, y, self._columns_given(X, groups))
        self._check_width(X)
        check_held_out(sample)
        return self._score_sample(sample)

    def _refuse_summaries(self) -> None:
        if not self._needs_rows():
            return
        if self._columns(self.groups).is_adjusted:
            raise ValueError("Summaries of groups cannot be adjusted for covariates. Use fit.")
        raise ValueError(
            f"This {type(self).__name__} needs the rows, not their summaries. Use fit."
        )

    # The steps that a design may replace.

    def _needs_rows(self) -> bool:
        """Whether the fit takes more than the size, mean and variance of each family."""
        return False

    def _columns(self, groups: Any) -> Columns:
        """What to read from the data."""
        return Columns(self.value, groups, self.layout, self.missing, self.groups)

    def _read(self, X: Any, y: Any, columns: Columns) -> Sample:
        """The complete rows, for a fit or a score."""
        return complete_sample(read_values(X, y, columns), columns, self._coding)

    def _fit_sample(self, sample: Sample) -> R:
        """The result of rows in memory."""
        return self._fit(sample.population())

    def _fit_lazy(self, frame: Lazy, columns: Columns) -> R:
        """The result of a frame that its own engine reduces."""
        split = read_lazy(frame, self.value, columns.groups, None, self.missing)
        return self._fit(split.populations[EVERYONE])

    def _fit_table(self, table: Any) -> R:
        """The result of a table of summaries."""
        self._refuse_summaries()
        return self._fit(summaries.from_table(table, self.value, self.groups, self.missing))

    def _fit(self, population: Population) -> R:
        """The result of a one-way design, by whichever route it came."""
        raise NotImplementedError

    def _score_sample(self, sample: Sample) -> float:
        """The log-likelihood per row under `results_`."""
        result: Any = self.results_
        return score_families(result, sample)
