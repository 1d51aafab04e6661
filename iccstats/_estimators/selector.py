"""Keeping the features that are reliable."""

from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from iccstats._arguments import choose, real
from iccstats._data.formula.shared_covariates import covariate_table
from iccstats._data.read.columns import unmasked
from iccstats._data.read.frames import as_frame
from iccstats._data.read.matrix import name_index, read_matrix
from iccstats._data.read.rows import label_columns, overridden
from iccstats._data.reduce.clusters import names_clusters
from iccstats._docstrings import fill_docstrings
from iccstats._notes import DataWarning, Note, announce
from iccstats._storage import StoredEstimator
from iccstats._table.icc_table import icc_table
from iccstats._table.outcomes import table_of
from iccstats._typing import Array


class ICCSelector(StoredEstimator, SelectorMixin, BaseEstimator):  # type: ignore[misc]
    """Keep the features whose intraclass correlation reaches a threshold.

    This is test-retest filtering: the rows are repeated measurements of the subjects in ``groups``.
    Unlike the estimators, its ``fit`` returns the selector. Label columns, and features whose ICC
    cannot be estimated, are dropped.

    Cross-validation must split by subject, as ``GroupKFold`` does. If one subject's rows fall on
    both sides of a split, the model is tested on subjects that it has seen, and scores too well.

    Parameters
    ----------
    groups : column name or position, optional
        The subject of each row. An array of labels goes to ``fit`` instead. If X is an array and
        there is no ``groups`` at all, ``y`` is taken for the labels, with a warning.
    threshold : float, default 0.75
        The smallest ICC at which a feature is kept.
    criterion : {"rho", "low"}, default "rho"
        What must reach the threshold: the estimate, or the lower limit of its interval.
    %(alpha)s
    rater : column name or position, optional
        The rater (judge, device, occasion) of each row.
    form : str, optional
        The rater form, such as ``"ICC3"``. With ``rater`` the default is ``"ICC2"``.
    %(estimator)s
    method : str, optional
        The method of the intervals, such as ``"robust"``.
    n_ratings : float, optional
        The number of ratings, k, that an average-measure form such as ``"ICC2k"`` averages. By
        default it is the harmonic mean of the number of raters per subject.
    replicates : bool, default False
        Whether a rater may rate a subject several times.
    covariates : list of column names or positions, optional
        What to adjust every feature for. These columns are dropped too, and the features that are
        kept are passed on unadjusted. With ``rater``, the form must be one of consistency.
    %(cluster)s
    %(check_data)s
        That rule applies only to the rater forms.

    Attributes
    ----------
    table_ : pandas.DataFrame
        The `icc_table` of the features.

    See Also
    --------
    icc_table : Many outcomes in one call.
    RaterICC : Subjects that share their raters.

    Examples
    --------
    >>> from iccstats import ICCSelector, simulate
    >>> data = simulate([2] * 50, 0.95).assign(noise=simulate([2] * 50, 0, rng=1).value)
    >>> selector = ICCSelector(groups="group", threshold=0.75).fit(data)
    >>> selector.get_feature_names_out().tolist()
    ['value']

    The feature with a reliability of 0.95 is kept, and the noise is dropped.
    """

    __metadata_request__fit: ClassVar = {"groups": True}

    def __init__(
        self,
        *,
        groups: Any = None,
        threshold: float = 0.75,
        criterion: str = "rho",
        alpha: float = 0.05,
        rater: Any = None,
        form: str | None = None,
        estimator: str = "bhargava",
        method: str | None = None,
        n_ratings: float | None = None,
        replicates: bool = False,
        covariates: Any = None,
        cluster: Any = None,
        check_data: bool = True,
    ) -> None:
        self.groups = groups
        self.threshold = threshold
        self.criterion = criterion
        self.alpha = alpha
        self.rater = rater
        self.form = form
        self.estimator = estimator
        self.method = method
        self.n_ratings = n_ratings
        self.replicates = replicates
        self.covariates = covariates
        self.cluster = cluster
        self.check_data = check_data

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_table")

    @property
    def table_(self) -> pd.DataFrame:
        """The `icc_table` of the features."""
        check_is_fitted(self)
        names, columns = self._table
        arrays = {name: pd.Series(cells, dtype=dtype) for name, (cells, dtype) in columns.items()}
        return pd.DataFrame(arrays).set_axis(name_index(names).rename("outcome"))

    def fit(self, X: Any, y: Any = None, groups: Any = None) -> Self:
        """Estimate the ICC of every feature, and return the selector.

        Parameters
        ----------
        X : data frame or array
            A row for each measurement, and a column for each feature.
        y : array, optional
            Ignored, unless X is an array and there are no other labels.
        %(fit_groups)s

        Returns
        -------
        ICCSelector
            The selector itself.

        See Also
        --------
        transform : Return the features that were kept.

        Examples
        --------
        >>> from iccstats import ICCSelector, simulate
        >>> data = simulate([2] * 50, 0.95).assign(noise=simulate([2] * 50, 0, rng=1).value)
        >>> selector = ICCSelector(groups="group", threshold=0.75).fit(data)
        >>> selector.table_.rho.round(2).to_dict()
        {'value': 0.96, 'noise': 0.16}

        Only the first feature reaches the threshold.
        """
        if hasattr(self, "_table"):
            delattr(self, "_table")
        threshold, criterion = (
            real("threshold", self.threshold),
            choose("criterion", self.criterion, ("rho", "low")),
        )
        announce(overridden(self.groups, groups, as_frame(X)))
        groups = self.groups if groups is None else groups
        X = self._validated(X, reset=True, labelled=groups is not None)
        if groups is None and y is not None and as_frame(X) is None:
            finding = "No subjects were named, so the target was taken to label them."
            remedy = (
                "groups is not set, so y was taken for the subjects. Pass their labels as groups=."
            )
            announce([Note(finding, DataWarning, remedy)])
            groups = y
        frame = table_of(X)
        # A label column is no feature, even when `fit` is handed other labels.
        names = name_index(frame.columns)
        cluster = self.cluster if names_clusters(self.cluster) else None
        for source in (self.groups, groups, self.rater, cluster):
            names = names.drop(label_columns(source, frame, len(frame)) or [], errors="ignore")
        if self.covariates is not None:
            own, adjusting, _ = covariate_table(self.covariates, frame)
            if own is frame:
                names = names.drop(adjusting, errors="ignore")
        passed = (
            "rater",
            "form",
            "estimator",
            "method",
            "alpha",
            "n_ratings",
            "replicates",
            "covariates",
            "cluster",
            "check_data",
        )
        options = {name: getattr(self, name) for name in passed}
        table = icc_table(X, names, groups, **options)
        if table[criterion].isna().all():
            raise ValueError(
                f"No feature has an ICC. The first, {names[0]!r}: {table.reason.iloc[0]}."
            )
        self._kept = table.index[table[criterion] >= threshold].tolist()
        self._support = name_index(frame.columns).isin(self._kept)
        self._has_names = not frame.positional
        # Plain containers, so that a pickle does not depend on the version of pandas.
        columns = {
            name: ([None if cell is pd.NA else cell for cell in column.tolist()], str(column.dtype))
            for name, column in table.items()
        }
        self._table = table.index.tolist(), columns
        return self

    def transform(self, X: Any) -> Any:
        """Return the selected features as floats. X need not contain the columns of labels.

        Parameters
        ----------
        X : data frame or array
            Rows with the features that the fit saw.

        Returns
        -------
        numpy.ndarray
            The kept columns, or a frame after ``set_output``.

        See Also
        --------
        fit : Estimate ρ from the rows.

        Examples
        --------
        >>> from iccstats import ICCSelector, simulate
        >>> data = simulate([2] * 50, 0.95).assign(noise=simulate([2] * 50, 0, rng=1).value)
        >>> selector = ICCSelector(groups="group", threshold=0.75).fit(data)
        >>> selector.transform(data).shape
        (100, 1)

        One of the two features is left.
        """
        check_is_fitted(self)
        by_name = as_frame(X) is not None and self._has_names
        frame = table_of(X if by_name else self._validated(X, reset=False, labelled=True))
        if not self._kept:
            announce([Note("No feature reached the threshold, so none is left.", DataWarning)])
            return np.empty((len(frame), 0))
        names = name_index(self._kept) if by_name else name_index(frame.columns)[self._support]
        values, reasons = read_matrix(frame, names)
        if unreadable := np.flatnonzero(reasons != "").tolist():
            raise ValueError(f"Feature {names[unreadable[0]]!r}: {reasons[unreadable[0]]}")
        return np.array(values)

    def _validated(self, X: Any, *, reset: bool, labelled: bool) -> Any:
        if (frame := as_frame(X)) is not None:
            # scikit-learn takes names from some frames only, so it is shown an empty pandas one.
            header = (
                frame.native
                if frame.is_pandas
                else pd.DataFrame(np.empty((0, len(frame.columns))), columns=frame.columns)
            )
            validate_data(self, header, reset=reset, skip_check_array=True)
            return X
        if np.ma.isMaskedArray(X) or (isinstance(X, list | tuple) and any(map(np.ma.is_masked, X))):
            X = unmasked(X)  # validation would strip the mask
        options = {
            "dtype": None if labelled else "numeric",
            "ensure_min_samples": 2 if reset else 1,
        }
        return validate_data(self, X, reset=reset, ensure_all_finite=False, **options)

    def _get_support_mask(self) -> Array:  # the hook that SelectorMixin asks its subclasses for
        check_is_fitted(self)
        return np.asarray(self._support)


fill_docstrings([ICCSelector])  # the package does this for the names that it imports at once
