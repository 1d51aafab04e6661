"""An array of subjects × raters × outcomes, as the long table that the other modules read."""

from typing import Any

import numpy as np
import pandas as pd

from iccstats._data.read.columns import unmasked
from iccstats._data.read.frames import as_frame, as_series, is_name
from iccstats._data.read.matrix import name_index
from iccstats._data.reduce.clusters import names_clusters
from iccstats._notes import count, listing

_LAYOUT = "an array of subjects × raters × outcomes"


def has_more_axes(data: Any) -> bool:
    """Whether the data are an array with more axes than a table has."""
    return as_frame(data) is None and unmasked(data).ndim > 2


def long_arguments(
    data: Any, *, values: Any, groups: Any, rater: Any, by: Any, covariates: Any, cluster: Any
) -> dict[str, Any]:
    """The arguments of `read_outcomes`. Those given here hold labels for the array's axes."""
    array = unmasked(data)
    if array.ndim > 3:
        raise ValueError(
            f"The data must be a frame or {_LAYOUT}; got shape {array.shape}. If the last axes all "
            "hold outcomes, as voxels do, join them with data.reshape(*data.shape[:2], -1)."
        )
    n_subjects, n_raters, n_outcomes = array.shape
    if n_subjects < 2 or n_raters < 2 or not n_outcomes:
        raise ValueError(
            f"The data are read as {_LAYOUT}, which needs at least 2 subjects, 2 raters and 1 "
            f"outcome; got shape {array.shape}. Put the axes in that order with numpy.transpose."
        )
    names = None
    if values is not None:
        names = name_index(_labels([values] if is_name(values) else values, "values", n_outcomes))
    subjects = np.repeat(np.arange(n_subjects), n_raters)
    raters = np.tile(np.arange(n_raters), n_subjects)

    def spread(given: Any, argument: str, positions: Any) -> pd.Series:
        labels = _labels(given, argument, positions[-1] + 1)
        if argument == "rater" and labels.duplicated().any():
            raise ValueError(
                f"rater repeats {listing(labels[labels.duplicated()])}. Give each its own label."
            )
        return labels.iloc[positions].reset_index(drop=True)

    return {
        "data": pd.DataFrame(array.reshape(-1, n_outcomes), columns=names, copy=False),
        "values": None,
        "groups": subjects if groups is None else spread(groups, "groups", subjects),
        "rater": raters + 1 if rater is None else spread(rater, "rater", raters),
        "by": None if by is None else spread(by, "by", subjects),
        "cluster": spread(cluster, "cluster", subjects) if names_clusters(cluster) else cluster,
        "covariates": None if covariates is None else _covariates(covariates, n_subjects, n_raters),
    }


def _labels(given: Any, argument: str, n: int) -> pd.Series:
    """The n labels of one axis."""
    each = {"values": "outcome", "rater": "rater"}.get(argument, "subject")
    labels = None if is_name(given) else as_series(given, argument)
    if labels is None or len(labels) != n:
        found = repr(given) if labels is None else count(len(labels), "label")
        raise ValueError(
            f"The data are {_LAYOUT}, so {argument} must hold one label for each of its "
            f"{count(n, each)}, or be left out; got {found}."
        )
    return labels


def _covariates(given: Any, n_subjects: int, n_raters: int) -> pd.DataFrame:
    """The covariates with a row for each subject and rater."""
    if (frame := as_frame(given)) is not None:
        columns = {name: frame.column(name, "covariates") for name in frame.columns}
        table = pd.DataFrame({name: column.array for name, column in columns.items()})
    elif (shape := np.shape(given))[:2] == (n_subjects, n_raters):
        if len(shape) == 3:
            return pd.DataFrame(unmasked(given).reshape(n_subjects * n_raters, -1))
        raise ValueError(
            f"covariates has shape {shape}, which may be one covariate for each subject and rater "
            f"or {n_raters} for each subject. For the first pass covariates[:, :, None], and for "
            "the second a data frame."
        )
    elif len(shape) == 1:
        table = as_series(given, "covariates").infer_objects().to_frame()
    else:
        table = pd.DataFrame(unmasked(given) if len(shape) == 2 else None)
    if len(table) != n_subjects:
        raise ValueError(
            f"The data are {_LAYOUT}, so covariates must hold their values: a frame or an array "
            f"with a row for each of the {n_subjects:,} subjects, or an array of subjects × raters "
            "× covariates."
        )
    return table.iloc[np.repeat(np.arange(n_subjects), n_raters)].reset_index(drop=True)
