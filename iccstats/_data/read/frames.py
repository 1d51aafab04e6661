"""One way to get a column, whichever library holds the table."""

from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import Any, cast

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from scipy import sparse

from iccstats._arguments import suggestion
from iccstats._data.read.columns import (
    from_arrow,
    from_narwhals,
    from_pandas,
    native_index,
    unmasked,
)
from iccstats._notes import listing

_NAME_TYPES = (str, int, np.integer, tuple)


class Frame:
    """A pandas frame, or any eager frame that narwhals reads, seen as named pandas columns.

    `positional` marks a frame made from an array, whose rows and columns have no real names.
    `levels` lists the named levels of a pandas index, which can be read like columns.
    """

    def __init__(self, native: Any, *, positional: bool = False) -> None:
        self.native = native
        self.positional = positional
        self.is_pandas = isinstance(native, pd.DataFrame)
        self.columns: list[Hashable] = as_list(native.columns) if self.is_pandas else native.columns
        index = native.index.names if self.is_pandas else []
        self.levels: list[Hashable] = [name for name in index if name is not None]

    @property
    def index(self) -> pd.Index | None:
        """The user's row labels, if the input came with any."""
        return native_index(self.native.index) if self.is_pandas and not self.positional else None

    def __len__(self) -> int:
        return len(self.native)

    @cached_property
    def _positions(self) -> dict[Hashable, int]:
        return dict(zip(self.columns, range(len(self.columns)), strict=True))

    def __contains__(self, name: Any) -> bool:
        if not is_name(name) or not pd.api.types.is_hashable(name):
            return False
        return name in self._positions or name in self.levels

    def require(self, name: Any, argument: str) -> None:
        """Make sure that `name`, given as `argument`, is one column or index level."""
        if not is_name(name):
            raise TypeError(
                f"{argument} must be the name of one column; got a {type(name).__name__}."
            )
        if name not in self:
            if self.positional:
                raise ValueError(
                    f"{argument}={name!r} is not a column: X is an array, whose "
                    f"{len(self.columns)} columns have positions but no names. Pass a data frame; "
                    'in a Pipeline, call set_output(transform="pandas").'
                )
            raise missing_column(name, argument, self.columns + self.levels)
        if len(self._positions) < len(self.columns) and (found := self.columns.count(name)) > 1:
            raise ValueError(
                f"{argument}={name!r} matches {found} columns. Rename or drop all but one."
            )

    def at(self, position: int) -> pd.Series:
        """The column at this position."""
        if self.is_pandas:
            return from_pandas(self.native.iloc[:, position])
        return from_narwhals(self.native.get_column(self.columns[position]))

    def column(self, name: Any, argument: str) -> pd.Series:
        """The column, or failing that the index level, of this name."""
        self.require(name, argument)
        if name in self._positions:
            # pandas finds a column sooner by name, but may take other keys than text for a slice.
            if self.is_pandas and isinstance(name, str):
                return from_pandas(self.native[name])
            return self.at(self._positions[name])
        index = native_index(self.native.index)
        return from_pandas(pd.Series(index.get_level_values(name), index, name=name))


def missing_column(name: Hashable, argument: str, columns: list[Any]) -> ValueError:
    """The error for a column that is not there."""
    return ValueError(
        f"{argument}={name!r} is not a column. The columns are {listing(columns, 20)}."
        + suggestion(name, columns)
    )


def as_list(cells: pd.Index | pd.Series) -> list[Any]:
    """The cells as Python objects. Their own `tolist` can be slow for Arrow text."""
    return cast(list[Any], cells.to_numpy(object).tolist())


def is_name(candidate: object) -> bool:
    """Whether this could name a column, as opposed to holding a column's contents."""
    return isinstance(candidate, _NAME_TYPES) or pd.api.types.is_scalar(candidate)


def is_matrix(data: Any) -> bool:
    """Whether the data have two axes. Arrow arrays (with `null_count`) are spared a conversion."""
    return not hasattr(data, "null_count") and np.ndim(data) == 2


def refuse_sparse(data: Any) -> None:
    """Refuse a SciPy sparse matrix, whose zeros could be measurements or missing values."""
    if sparse.issparse(data):
        raise TypeError("Sparse input is not supported. Pass a dense array or a data frame.")


def as_frame(data: Any) -> Frame | None:
    """The data as a frame, or None if it has no named columns."""
    if isinstance(data, pd.DataFrame):
        return Frame(data)
    refuse_sparse(data)
    if isinstance(data, Mapping):
        try:
            return Frame(pd.DataFrame({name: _dict_column(data[name]) for name in data}))
        except ValueError as error:
            raise ValueError(f"X is a dict that does not make a table: {error}") from None
    if isinstance(data, np.ndarray):
        return (
            as_frame({name: data[name] for name in data.dtype.names}) if data.dtype.names else None
        )
    if (arrow := nw.dependencies.get_pyarrow()) and isinstance(data, arrow.RecordBatch):
        data = arrow.Table.from_batches([data])
    wrapped = nw.from_native(data, pass_through=True)
    if isinstance(wrapped, nw.LazyFrame):
        raise TypeError(
            "This needs the rows in memory, but got a lazy frame. Only fit accepts a lazy frame, "
            "and only without covariates, raters or levels. CountICC, FacetICC and KappaICC "
            "never accept "
            "one. Collect the columns that you need first."
        )
    return Frame(wrapped) if isinstance(wrapped, nw.DataFrame) else None


def _dict_column(column: Any) -> Any:
    """An entry of a dict, converted if pandas would lose its nulls or its type."""
    has_null_mask = hasattr(column, "null_count") or np.ma.isMaskedArray(column)
    return as_series(column, "each column").array if has_null_mask else column


def as_series(data: Any, argument: str) -> pd.Series:
    """A one-dimensional input as a Series, with the types of its cells left as they are."""
    if isinstance(data, pd.Series):
        return from_pandas(data)
    if isinstance(data, pd.MultiIndex):
        return pd.Series(data.to_flat_index())
    if isinstance(data, pd.Index | pd.api.extensions.ExtensionArray | list | tuple | range):
        return from_pandas(
            pd.Series(data, dtype=object if isinstance(data, list | tuple) else None)
        )
    if (frame := as_frame(data)) is not None:
        if len(frame.columns) != 1:
            raise ValueError(f"{argument} must be one column; got {len(frame.columns)} columns.")
        return frame.column(frame.columns[0], argument)
    wrapped = nw.from_native(data, pass_through=True, series_only=True)
    if isinstance(wrapped, nw.Series):
        return from_narwhals(wrapped)
    if hasattr(data, "to_pylist"):
        return from_arrow(data)
    array = unmasked(data)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        found = f"shape {array.shape}" if array.ndim else f"a {type(data).__name__}"
        raise ValueError(f"{argument} must be a one-dimensional array or a list; got {found}.")
    return pd.Series(array, copy=False)
