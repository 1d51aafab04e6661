"""Columns and labels of a lazy or distributed frame, the same in every engine."""

from collections.abc import Mapping, Sequence
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from iccstats._data.frames import Frame
from iccstats._data.labels import lookalike_note, tidy_pattern
from iccstats._data.misreading import missing_column
from iccstats._notes import Note
from iccstats._progress import pulse
from iccstats._typing import Array

Lazy = nw.LazyFrame[Any]

_SPACES = "".join(filter(str.isspace, map(chr, range(0x3001))))  # engines differ on what a space is


def as_lazy(data: Any) -> Lazy | None:
    """The data as a lazy frame, or None if it is anything else."""
    if isinstance(data, pd.DataFrame | np.ndarray):
        return None
    wrapped = nw.from_native(data, pass_through=True)
    return wrapped if isinstance(wrapped, nw.LazyFrame) else None


def collect(query: Lazy) -> pd.DataFrame:
    """Run a query whose answer is small."""
    options: dict[str, Any] = {"engine": "streaming"} if query.implementation.is_polars() else {}
    pulse()
    frame = Frame(query.collect(**options))
    return pd.DataFrame({name: frame.column(name, "query").array for name in frame.columns})


def _by_position(data: Lazy, wanted: Mapping[str, str]) -> Lazy:
    """These columns under new names. Engines read a name as a pattern or a path, or in any case."""
    columns, native = data.collect_schema().names(), data.to_native()
    places = {new: columns.index(name) for new, name in wanted.items()}
    if data.implementation.is_duckdb():
        native = native.project(", ".join(f"#{at + 1} AS {new}" for new, at in places.items()))
        return nw.from_native(native)  # type: ignore[no-any-return]
    plain = [f"column{at}" for at in range(len(columns))]
    if data.implementation.is_spark_like():
        native = native.toDF(*plain)
    elif data.implementation.is_polars():
        native = native.rename(dict(zip(columns, plain, strict=True)))
    else:
        native, plain = data, columns
    renamed: Lazy = nw.from_native(native)
    return renamed.select(**{new: nw.col(plain[at]) for new, at in places.items()})


class Labelled:
    """The `rows` of a lazy frame: the label columns `families` and `populations`, and v0, v1, ...

    `values` maps each argument that names one of the latter to its column.
    """

    def __init__(
        self, data: Lazy, values: Mapping[str, str], groups: Sequence[str], by: Sequence[str]
    ) -> None:
        schema = data.collect_schema()
        for argument, names in {
            **{a: [v] for a, v in values.items()},
            "groups": groups,
            "by": by,
        }.items():
            for name in names:
                if name not in schema:
                    raise missing_column(name, argument, list(schema))
        self.families = [f"family{i}" for i in range(len(groups))]
        self.populations = [f"population{i}" for i in range(len(by))]
        self.keys = self.populations + self.families
        self.names = dict(zip(self.keys, [*by, *groups], strict=True))
        self._columns = {f"v{i}": name for i, name in enumerate(values.values())} | self.names
        self._types = {key: schema[name] for key, name in self._columns.items()}
        self.rows = _by_position(data, self._columns).with_columns(map(self.label, self.keys))

    def is_text(self, key: str) -> bool:
        return self._types[key] in (nw.String, nw.Categorical, nw.Enum)

    def number(self, key: str) -> nw.Expr:
        """A column as floats, with nulls for missing cells."""
        kind, column = self._types[key], nw.col(key).cast(nw.Float64)
        if not (kind.is_numeric() or kind == nw.Boolean):
            raise TypeError(
                f"{self._columns[key]!r} has the type {kind}. Cast it to a number in the engine, "
                "which decides what becomes of cells that are not numbers."
            )
        return column.fill_nan(None) if kind.is_float() else column

    def label(self, key: str) -> nw.Expr:
        """A column as labels."""
        column = nw.col(key)
        if self.is_text(key):
            return column.cast(nw.String)
        # Adding zero turns −0.0 into 0.0.
        return (column.fill_nan(None) + 0.0).alias(key) if self._types[key].is_float() else column

    def population_labels(self, table: pd.DataFrame, key: str) -> pd.Series:
        """A column of labels from a fetched table, with the order that its type declares."""
        declared = self._types[key]
        if not isinstance(declared, nw.Enum):
            return table[key]
        return table[key].astype(pd.CategoricalDtype(declared.categories))

    def present(self, keys: Sequence[str]) -> nw.Expr:
        """Whether a row has a label in each of these columns."""
        present = [~nw.col(key).is_null() for key in keys]
        present += [nw.col(key).str.contains(f"[^{_SPACES}]") for key in keys if self.is_text(key)]
        return nw.all_horizontal(*present, ignore_nulls=False)

    def untidy(self, key: str, some: pd.Series) -> nw.Expr:
        """Whether a text label is unlike `some`, so that another could be its lookalike."""
        pattern = tidy_pattern([each for each in some.dropna().tolist() if each.strip()])
        return ~nw.col(key).str.contains(f"^{pattern}$")

    def lookalikes(self, keys: Sequence[str] | None = None) -> tuple[Note, ...]:
        """Warnings about text labels that differ only by case or outer spaces."""
        notes = []
        for key in filter(self.is_text, self.keys if keys is None else keys):
            label = nw.col(key)
            spellings = (
                self.rows.select(key)
                .unique()
                .filter(self.present([key]))
                .with_columns(plain=label.str.strip_chars(_SPACES).str.to_lowercase())
                .group_by("plain")
                .agg(first=label.min(), last=label.max())
            )
            found = collect(spellings.filter(nw.col("first") != nw.col("last")).head(5))
            if len(found):
                pairs: Array = found[["first", "last"]].to_numpy()
                notes.append(lookalike_note(pairs.tolist(), repr(self.names[key])))
        return tuple(notes)
