"""Queries that make a lazy or distributed engine reduce its rows to a table of sizes.

Engines differ in how they compute a variance, and some lose every digit far from zero. So only
counts, sums and minima are asked for, of values that are first brought close to zero.
"""

from collections.abc import Sequence
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from iccstats._data.frames import Frame
from iccstats._data.labels import lookalike_note
from iccstats._data.misreading import missing_column
from iccstats._notes import Note
from iccstats._typing import Array

Lazy = nw.LazyFrame[Any]

_PEEK = 1000
_SPACES = "".join(filter(str.isspace, map(chr, range(0x3001))))  # engines differ on what a space is
# Sums about one origin are trusted while they lose at most this factor in accuracy.
_MOST_CANCELLATION = 1e3


def as_lazy(data: Any) -> Lazy | None:
    """The data as a lazy frame, or None if it is anything else."""
    if isinstance(data, pd.DataFrame | np.ndarray):
        return None
    wrapped = nw.from_native(data, pass_through=True)
    return wrapped if isinstance(wrapped, nw.LazyFrame) else None


def collect(query: Lazy) -> pd.DataFrame:
    """Run a query whose answer is small."""
    options: dict[str, Any] = {"engine": "streaming"} if query.implementation.is_polars() else {}
    frame = Frame(query.collect(**options))
    return pd.DataFrame({name: frame.column(name, "query").array for name in frame.columns})


def _by_position(data: Lazy, wanted: Sequence[str]) -> Lazy:
    """These columns as c0, c1, ... Engines read a name as a pattern or a path, or in any case."""
    columns, native = data.collect_schema().names(), data.to_native()
    places = {f"c{i}": columns.index(name) for i, name in enumerate(wanted)}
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


class Query:
    """The values `x` of a lazy frame, with the label columns `families` and `populations`."""

    def __init__(self, data: Lazy, value: str, groups: Sequence[str], by: Sequence[str]) -> None:
        schema = data.collect_schema()
        for argument, names in (("value", [value]), ("groups", groups), ("by", by)):
            for name in names:
                if name not in schema:
                    raise missing_column(name, argument, list(schema))
        if not (schema[value].is_numeric() or schema[value] == nw.Boolean):
            raise TypeError(
                f"{value!r} has the type {schema[value]}. Cast it to a number in the engine, which "
                "decides what becomes of cells that are not numbers."
            )
        self.families = [f"family{i}" for i in range(len(groups))]
        self.populations = [f"population{i}" for i in range(len(by))]
        self.keys = self.populations + self.families
        self.names = dict(zip(self.keys, [*by, *groups], strict=True))
        self._types = {key: schema[name] for key, name in self.names.items()}
        x = nw.col("c0").cast(nw.Float64)
        self.rows = _by_position(data, [value, *self.names.values()]).select(
            (x.fill_nan(None) if schema[value].is_float() else x).alias("x"),
            *(self._label(key).alias(key) for key in self.keys),
        )
        self.head, x = self.rows.select("x").drop_nulls().head(_PEEK), nw.col("x")
        figures = {"mean": x.mean(), "distinct": x.n_unique(), "low": x.min(), "high": x.max()}
        self.peek = collect(self.head.select(**figures)).astype(float).iloc[0]

    def _is_text(self, key: str) -> bool:
        return self._types[key] in (nw.String, nw.Categorical, nw.Enum)

    def _label(self, key: str) -> nw.Expr:
        column = nw.col(f"c{self.keys.index(key) + 1}")
        if self._is_text(key):
            return column.cast(nw.String)
        # Adding zero turns −0.0 into 0.0.
        return column.fill_nan(None) + 0.0 if self._types[key].is_float() else column

    def population_labels(self, table: pd.DataFrame, key: str) -> pd.Series:
        """A column of labels from the size table, with the order that its type declares."""
        declared = self._types[key]
        if not isinstance(declared, nw.Enum):
            return table[key]
        return table[key].astype(pd.CategoricalDtype(declared.categories))

    def _labelled(self, keys: Sequence[str]) -> nw.Expr:
        present = [~nw.col(key).is_null() for key in keys]
        present += [
            nw.col(key).str.strip_chars(_SPACES) != "" for key in keys if self._is_text(key)
        ]
        return nw.all_horizontal(*present, ignore_nulls=False)

    def complete(self) -> Lazy:
        """The rows with a value and every label."""
        return self.rows.filter(self._labelled(self.keys), ~nw.col("x").is_null())

    def size_table(self) -> pd.DataFrame:
        """A row for each population and family size; the size is 0 for families without a label.

        Its columns are the populations', `size`, `count`, `rows` (dropped ones included),
        `origin`, `mean` (less the origin), `squares` (of the family means) and `within`, and the
        extremes over its families: the `least` and the `greatest` mean, and the `widest` within.
        """
        origin = float(self.peek["mean"])
        origin = origin if np.isfinite(origin) else 0.0
        shifted = self.rows.with_columns(d=nw.col("x") - origin)
        families = _sums(shifted, self.keys).with_columns(
            size=nw.when(self._labelled(self.families)).then(nw.col("n")).otherwise(0)
        )
        table = self._by_size(families.with_columns(m=nw.col("offset"))).assign(origin=origin)
        used = table[table["size"] > 0]
        if not np.isfinite(
            used[["mean", "squares", "within"]].to_numpy()
        ).all() or self._is_accurate(used):
            return table
        return self._measured_from_members(table)

    def _by_size(self, families: Lazy, extra: Sequence[str] = ()) -> pd.DataFrame:
        """Reduce families with the means `m` to sizes."""
        sums = {"mean": "m", "squares": "m2", "within": "within", "rows": "rows"}
        m = nw.col("m")
        extremes = {"least": m.min(), "greatest": m.max(), "widest": nw.col("within").max()}
        table = collect(
            families.with_columns(m2=nw.col("m") * nw.col("m"))
            .group_by(*self.populations, "size", *extra)
            .agg(count=nw.len(), **{k: nw.col(v).sum() for k, v in sums.items()}, **extremes)
        )
        table = table.astype(dict.fromkeys([*sums, *extremes, "size", "count"], float))
        table["mean"] /= table["count"]
        table["squares"] = np.maximum(table["squares"] - table["count"] * table["mean"] ** 2, 0)
        return table

    def _is_accurate(self, table: pd.DataFrame) -> bool:
        """Whether no sum of squares is a small difference of large sums."""
        between = table["size"] * table["squares"]
        of_means = between + table["size"] * table["count"] * table["mean"] ** 2
        margins = pd.DataFrame(
            {
                "within": _MOST_CANCELLATION * table["within"] - of_means,
                "between": (_MOST_CANCELLATION * between - of_means) * (table["count"] > 1),
            }
        )
        keys = [table[key] for key in self.populations] or np.zeros(len(table))
        return bool((margins.groupby(keys, dropna=False).sum() >= 0).all(axis=None))

    def _anchored_families(self) -> Lazy:
        """Families measured from their own least member, `anchor`, which takes a second scan."""
        rows = self.complete()
        anchors = rows.group_by(*self.keys).agg(anchor=nw.col("x").min())
        shifted = rows.join(anchors, on=self.keys).with_columns(d=nw.col("x") - nw.col("anchor"))
        return _sums(shifted, [*self.keys, "anchor"]).with_columns(size=nw.col("n"))

    def _measured_from_members(self, rough: pd.DataFrame) -> pd.DataFrame:
        """The table again, to full accuracy. Only `rough` knows of the dropped rows."""
        families, keys = self._anchored_families(), [*self.populations, "size"]
        origins = families.group_by(*keys).agg(origin=nw.col("anchor").min())
        means = (nw.col("anchor") - nw.col("origin")) + nw.col("offset")
        table = self._by_size(families.join(origins, on=keys).with_columns(m=means), ["origin"])
        dropped = rough.assign(rows=rough["rows"] - rough["size"] * rough["count"], size=0.0)
        unlabelled = ~rough.set_index(keys).index.isin(table.set_index(keys).index)
        dropped.loc[unlabelled, "rows"] = rough["rows"]
        return pd.concat([table, dropped], ignore_index=True)

    def family_table(self) -> pd.DataFrame:
        """A row for each family, with its labels, `count`, `mean` and `var`."""
        table = collect(self._anchored_families())
        figures = {
            "count": table["n"].astype(int),
            "mean": table["anchor"] + table["offset"],
            "var": np.maximum(table["within"], 0) / (table["n"] - 1).where(table["n"] > 1),
        }
        return table[self.keys].rename(columns=self.names).assign(**figures)

    def has_two_values(self) -> bool:
        """Whether the outcome is binary. The whole column is read only if its head suggests it."""
        if self.peek["distinct"] > 2:
            return False
        return len(collect(self.complete().select("x").unique().head(3))) == 2

    def holders(self) -> pd.DataFrame:
        """For a binary outcome: in each population, how many `families` hold each value."""
        held = self.complete().unique()
        return collect(held.group_by(*self.populations, "x").agg(families=nw.len()))

    def lookalikes(self) -> tuple[Note, ...]:
        """Warnings about text labels that differ only by case or outer spaces."""
        notes = []
        for key in filter(self._is_text, self.keys):
            label = nw.col(key)
            spellings = (
                self.rows.select(key)
                .filter(self._labelled([key]))
                .unique()
                .with_columns(plain=label.str.strip_chars(_SPACES).str.to_lowercase())
                .group_by("plain")
                .agg(first=label.min(), last=label.max())
            )
            found = collect(spellings.filter(nw.col("first") != nw.col("last")).head(5))
            if len(found):
                pairs: Array = found[["first", "last"]].to_numpy()
                notes.append(lookalike_note(pairs.tolist(), repr(self.names[key])))
        return tuple(notes)


def _sums(rows: Lazy, keys: Sequence[str]) -> Lazy:
    """For each key, the count `n` of the deviations `d`, their mean and their sum of squares."""
    d, n = nw.col("d"), nw.col("n")
    grouped = rows.with_columns(d2=d * d).group_by(*keys)
    sums = grouped.agg(n=d.count(), rows=nw.len(), s=d.sum(), s2=nw.col("d2").sum())
    offset = nw.when(n > 0).then(nw.col("s") / n).otherwise(0.0)
    return sums.with_columns(offset=offset).with_columns(
        within=nw.col("s2") - nw.col("s") * nw.col("offset")
    )
