"""Many columns of a frame as one matrix of floats."""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from iccstats._data.frames import Frame
from iccstats._data.values import to_numbers
from iccstats._notes import listing
from iccstats._typing import Array


def name_index(names: Any) -> pd.Index:
    """Column names as plain objects, which pandas looks up far faster than Arrow strings."""
    return pd.Index(names, dtype=object, tupleize_cols=False)


def _positions(frame: Frame, names: pd.Index) -> Array:
    columns = name_index(frame.columns)
    if names.has_duplicates or columns.has_duplicates:
        repeated = names[names.duplicated() | names.isin(columns[columns.duplicated()])]
        if len(repeated):
            raise ValueError(f"These columns occur more than once: {listing(repeated.unique())}.")
    unique = np.arange(len(columns)) if columns.is_unique else np.flatnonzero(~columns.duplicated())
    found = (columns if columns.is_unique else columns[unique]).get_indexer(names)
    for name in names[found < 0].tolist():
        frame.require(name, "values")
        raise ValueError(f"{name!r} is a level of the index. Make it a column with reset_index().")
    return np.asarray(unique[found])


def _numeric_block(frame: Frame, positions: Array) -> tuple[Array, Array]:
    """Which of these columns can be converted all at once, and those as floats."""
    if frame.is_pandas:
        dtypes = frame.native.dtypes.to_numpy()[positions]
        plain = np.array([dtype.kind in "fiub" for dtype in dtypes], dtype=bool)
        chosen = frame.native.iloc[:, positions[plain]]
        if all(isinstance(dtype, np.dtype) for dtype in dtypes[plain]):
            return plain, chosen.to_numpy(dtype=float)
        return plain, chosen.to_numpy(dtype=float, na_value=np.nan)
    if not frame.native.implementation.is_polars():
        return np.zeros(len(positions), dtype=bool), np.empty((len(frame), 0))
    columns = frame.native.to_native().get_columns()  # a selection would read names as patterns
    dtypes = frame.native.schema.dtypes()
    plain = np.array([_has_numpy_type(dtypes[at]) for at in positions], dtype=bool)
    block = np.array([columns[at].to_numpy() for at in positions[plain]], dtype=float)
    return plain, block.reshape(plain.sum(), len(frame)).T


def _has_numpy_type(dtype: Any) -> bool:
    return bool(dtype.is_float() or (dtype.is_integer() and dtype not in (nw.Int128, nw.UInt128)))


def read_matrix(frame: Frame, names: pd.Index) -> tuple[Array, Array]:
    """The named columns as floats, and the reason for each that had to be left as NaN."""
    positions, reasons = _positions(frame, names), np.full(len(names), "", dtype=object)
    plain, block = _numeric_block(frame, positions)
    if plain.all():
        return block, reasons
    values = np.full((len(frame), len(names)), np.nan)
    values[:, plain] = block
    for at in np.flatnonzero(~plain):
        try:
            values[:, at] = to_numbers(frame.at(positions[at]), "The column")
        except (ValueError, TypeError) as error:
            reasons[at] = str(error)
    return values, reasons
