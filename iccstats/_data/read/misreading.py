"""Why a column cannot be found: the usual ways in which a file is read wrongly."""

import inspect
import re
from collections.abc import Hashable, Sequence

from iccstats._arguments import suggestion
from iccstats._notes import listing

_SEPARATORS = {
    ";": ";",
    "\t": r"\t",
    "|": "|",
    ",": ",",
    " ": r"\s+",
}  # each with its sep= argument
# What pandas, Polars, PyArrow and DuckDB call a column whose header cell is empty.
_UNNAMED = re.compile(r"Unnamed: \d+|_duplicated_\d+|__UNNAMED__\d+|column\d+|")


def _normalised(name: object) -> str:
    """A name without case, outer spaces, quotes or a byte-order mark."""
    return " ".join(re.sub("\ufeff|ï»¿|\u200b", "", str(name)).split()).strip("\"'").casefold()


def _separator(texts: Sequence[object], name: Hashable | None) -> str | None:
    """The sep= that splits `name` out of a text. Without a name, any separator but a space."""
    for text in texts:
        for mark, argument in _SEPARATORS.items():
            parts = [_normalised(part) for part in str(text).split(mark)]
            is_plausible = mark != " " if name is None else _normalised(name) in parts
            if len(parts) > 1 and is_plausible:
                return argument
    return None


def misread(
    name: Hashable | None, columns: Sequence[Hashable], head: Sequence[Sequence[object]] = ()
) -> str:
    """A sentence on why a table lacks a name, or nothing. `head` holds its first rows."""
    if name is not None and (same := [c for c in columns if _normalised(c) == _normalised(name)]):
        return f" Did you mean {same[0]!r}? It differs only in spaces, case or type."
    for position, row in enumerate(head if name is not None else (), 1):
        split = _separator(row, name) if len(columns) == 1 else None
        if split or _normalised(name) in map(_normalised, row):
            also = f' and sep="{split}"' if split else ""
            return (
                f" The name stands in row {position} of the data, so the file seems to have a "
                f"title above its header. Read it again with header={position}{also} (skip_rows= "
                "in Polars; there and in Excel files, blank lines count too)."
            )
    # A file with semicolons that is split at its commas can come out with several columns.
    is_unsplit = len(columns) == 1 or (name is not None and any(";" in str(c) for c in columns))
    if is_unsplit and (separator := _separator(columns, name)):
        comma = ' (and decimal="," if its numbers have commas)' if separator == ";" else ""
        return (
            f' The header was not split into columns. Read the file again with sep="{separator}"'
            f"{comma}; Polars calls it separator=."
        )
    unnamed = sum(bool(_UNNAMED.fullmatch(str(column))) for column in columns)
    if unnamed and 2 * unnamed >= len(columns):
        return (
            " Most columns have no name, so the file seems to have a title above its header. "
            "Read it again with header= or skiprows=."
        )
    return ""


def _in_pipeline() -> bool:
    """Whether a scikit-learn Pipeline is among the callers."""
    frame = inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__") != "sklearn.pipeline":
        frame = frame.f_back
    return frame is not None


def missing_column(
    name: Hashable,
    argument: str,
    columns: Sequence[Hashable],
    head: Sequence[Sequence[object]] = (),
) -> ValueError:
    """The error for a column that is not there."""
    if renamed := [column for column in columns if str(column).endswith(f"__{name}")]:
        hint = (
            f" A ColumnTransformer has renamed it to {renamed[0]!r}: use that name, or set "
            "verbose_feature_names_out=False."
        )
    elif not (hint := misread(name, columns, head)):
        hint = suggestion(name, columns)
        if _in_pipeline() or any(re.match(r"[^_]+__.", str(column)) for column in columns):
            hint += (
                ' (After a ColumnTransformer, keep the column with remainder="passthrough" and '
                "verbose_feature_names_out=False; otherwise it is dropped or renamed.)"
            )
    return ValueError(
        f"{argument}={name!r} is not a column. The columns are {listing(columns, 20)}.{hint}"
    )
