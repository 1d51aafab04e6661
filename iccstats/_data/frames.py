"""One way to get a column, whichever library holds the table."""

from collections.abc import Hashable, Mapping
from importlib.util import find_spec
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from scipy import sparse

from iccstats._arguments import suggestion
from iccstats._notes import listing


class Frame:
    """A pandas frame, or any eager frame that narwhals reads, seen as named pandas columns."""

    def __init__(self, native: Any, *, positional: bool = False) -> None:
        self.native = native
        self.positional = positional
        self.is_pandas = isinstance(native, pd.DataFrame)
        self.columns: list[Hashable] = (
            native.columns.to_numpy(object).tolist() if self.is_pandas else native.columns
        )
        index = native.index.names if self.is_pandas else []
        self.levels: list[Hashable] = [name for name in index if name is not None]

    @property
    def index(self) -> pd.Index | None:
        """The user's row labels, if the input came with any."""
        return self.native.index if self.is_pandas and not self.positional else None

    def __len__(self) -> int:
        return len(self.native)

    def __contains__(self, name: object) -> bool:
        return is_name(name) and (name in self.columns or name in self.levels)

    def require(self, name: Any, argument: str) -> None:
        """Make sure that `name`, given as `argument`, is one column or index level."""
        if not is_name(name):
            raise TypeError(
                f"{argument} must be the name of one column; got a {type(name).__name__}."
            )
        if name not in self:
            raise missing_column(name, argument, self.columns + self.levels, self.positional)
        if self.columns.count(name) > 1:
            raise ValueError(
                f"{argument}={name!r} matches {self.columns.count(name)} columns. Rename or drop "
                "all but one."
            )

    def column(self, name: Any, argument: str) -> pd.Series:
        """The column, or failing that the index level, of this name."""
        self.require(name, argument)
        if not self.is_pandas:
            return _from_narwhals(self.native.get_column(name))
        if name in self.columns:
            return self.native.iloc[:, self.columns.index(name)]
        return pd.Series(self.native.index.get_level_values(name), self.native.index, name=name)


def missing_column(
    name: Hashable, argument: str, choices: list[Hashable], positional: bool = False
) -> ValueError:
    """The error for a column that is not there."""
    if positional:
        return ValueError(
            f"{argument}={name!r} is not a column: X is an array, whose {len(choices)} columns "
            "have positions but no names. Pass a data frame; in a Pipeline, call "
            'set_output(transform="pandas").'
        )
    renamed = [choice for choice in choices if str(choice).endswith(f"__{name}")]
    if renamed:
        hint = (
            f" A ColumnTransformer has renamed it to {renamed[0]!r}: use that name, or set "
            "verbose_feature_names_out=False."
        )
    else:
        hint = suggestion(name, choices) + (
            ' (After a ColumnTransformer, keep the column with remainder="passthrough" and '
            "verbose_feature_names_out=False; otherwise it is dropped or renamed.)"
        )
    return ValueError(
        f"{argument}={name!r} is not a column. The columns are {listing(choices, 20)}.{hint}"
    )


def is_name(candidate: object) -> bool:
    """Whether this could name a column, as opposed to holding a column's contents."""
    return isinstance(candidate, str | int | np.integer | tuple) or pd.api.types.is_scalar(
        candidate
    )


def refuse_sparse(data: Any) -> None:
    """Refuse a SciPy sparse matrix, whose zeros could be values or gaps."""
    if sparse.issparse(data):
        raise TypeError("Sparse input is not supported. Pass a dense array or a data frame.")


def as_frame(data: Any) -> Frame | None:
    """The data as a frame, or None if it has no named columns."""
    if isinstance(data, pd.DataFrame):
        return Frame(data)
    refuse_sparse(data)
    if isinstance(data, Mapping):
        try:
            return Frame(pd.DataFrame(dict(data)))
        except ValueError as error:
            raise ValueError(f"X is a dict that does not make a table: {error}") from None
    if isinstance(data, np.ndarray):
        return Frame(pd.DataFrame(data)) if data.dtype.names else None
    if (arrow := nw.dependencies.get_pyarrow()) and isinstance(data, arrow.RecordBatch):
        data = arrow.Table.from_batches([data])
    wrapped = nw.from_native(data, pass_through=True)
    if isinstance(wrapped, nw.LazyFrame):
        raise TypeError(
            "This needs the rows in memory, but got a lazy frame. Only fit takes one, without "
            "covariates or raters. Collect the columns that you need first."
        )
    return Frame(wrapped) if isinstance(wrapped, nw.DataFrame) else None


def _from_narwhals(series: nw.Series[Any]) -> pd.Series:
    if series.dtype in (nw.Int128, nw.UInt128):  # NumPy has no such type
        return pd.Series(series.to_list(), name=series.name, dtype=object)
    if series.dtype.is_integer() and series.null_count():
        # Going through floats would merge labels beyond 2**53.
        whole = pd.arrays.IntegerArray(series.fill_null(0).to_numpy(), series.is_null().to_numpy())
        return pd.Series(whole, name=series.name)
    if series.dtype.is_integer() or series.dtype.is_float():
        return pd.Series(series.to_numpy(), name=series.name, copy=False)
    if find_spec("pyarrow") is None:
        return pd.Series(series.to_list(), name=series.name, dtype=object)
    return series.to_pandas()


def as_series(data: Any, argument: str) -> pd.Series:
    """A one-dimensional input as a Series, with the types of its cells left as they are."""
    if isinstance(data, pd.Series):
        return data
    if isinstance(data, pd.MultiIndex):
        return pd.Series(data.to_flat_index())
    if isinstance(data, pd.Index | pd.api.extensions.ExtensionArray | list | tuple | range):
        return pd.Series(data, dtype=object if isinstance(data, list | tuple) else None)
    if (frame := as_frame(data)) is not None:
        if len(frame.columns) != 1:
            raise ValueError(f"{argument} must be one column; got {len(frame.columns)} columns.")
        return frame.column(frame.columns[0], argument)
    wrapped = nw.from_native(data, pass_through=True, series_only=True)
    if isinstance(wrapped, nw.Series):
        return _from_narwhals(wrapped)
    if hasattr(data, "to_pylist"):
        return pd.Series(data.to_pylist(), dtype=object)
    array = unmasked(data)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        found = f"shape {array.shape}" if array.ndim else f"a {type(data).__name__}"
        raise ValueError(f"{argument} must be a one-dimensional array or a list; got {found}.")
    return pd.Series(array, copy=False)


def unmasked(data: Any) -> np.ndarray[Any, Any]:
    """A plain array, with None in place of whatever was masked."""
    if np.ma.is_masked(data):
        return np.where(np.ma.getmaskarray(data), np.array(None), np.ma.getdata(data))
    array = np.asarray(data)
    return array if array.dtype.isnative else array.astype(array.dtype.newbyteorder())
