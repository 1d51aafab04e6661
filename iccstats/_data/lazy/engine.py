"""Columns and labels of a lazy or distributed frame, the same in every engine."""

import itertools
import unicodedata
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from iccstats._data.lazy import categories as lazy_categories
from iccstats._data.read.frames import Frame, missing_column
from iccstats._data.read.spellings import examples, join, tidy_pattern
from iccstats._notes import DataError, Note
from iccstats._progress import pulse

Lazy = nw.LazyFrame[Any]

_SPACES = "".join(filter(str.isspace, map(chr, range(0x3001))))  # engines differ on what a space is
# The accents, Korean letters and Japanese voicing marks that Unicode can join to the letter before.
_COMBINING = "[\u0300-\u036f\u1160-\u11ff\u3099\u309a]"
_MOST_SPELLINGS = 200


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
    """The columns of a lazy frame that a fit needs, under names that every engine accepts.

    In `rows`, the label columns have the names in `families` and `populations`, and the others are
    called v0, v1 and so on. `values` maps arguments, such as "trials", to those other columns.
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
        self.group_columns = tuple(groups) if len(groups) > 1 else ()
        self._columns = {f"v{i}": name for i, name in enumerate(values.values())} | self.names
        self._types = {key: schema[name] for key, name in self._columns.items()}
        self._categories: dict[str, Sequence[Hashable]] = {
            key: kind.categories for key, kind in self._types.items() if isinstance(kind, nw.Enum)
        }
        rows = _by_position(data, self._columns)
        if rows.implementation.is_dask():
            rows = self._with_categories_as_text(rows)
        self.rows = rows.with_columns(map(self.label, self.keys))

    def _with_categories_as_text(self, rows: Lazy) -> Lazy:
        """A Dask frame without categorical columns. Their categories are kept, to restore them."""
        native, self._categories = rows.to_native(), {}
        for key in self._columns:
            if isinstance(native[key].dtype, pd.CategoricalDtype):
                # There may be too many families to fetch their labels, and their order is not used.
                if native[key].cat.known or key not in self.families:
                    self._categories[key] = lazy_categories.categories(native[key])
                native = native.assign(**{key: lazy_categories.as_text(native[key])})
        return nw.from_native(native)  # type: ignore[no-any-return]

    def is_text(self, key: str) -> bool:
        return self._types[key] in (nw.String, nw.Categorical, nw.Enum)

    def number(self, key: str, advice: str = "") -> nw.Expr:
        """A column as floats, with nulls for missing cells. `advice` ends the error on text."""
        kind, column = self._types[key], nw.col(key).cast(nw.Float64)
        if not (kind.is_numeric() or kind == nw.Boolean):
            raise TypeError(
                f"{self._columns[key]!r} has the type {kind}. Cast it to a number in the engine, "
                "which decides what becomes of cells that are not numbers."
                + (advice if self.is_text(key) else "")
            )
        return column.fill_nan(None) if kind.is_float() else column

    def label(self, key: str) -> nw.Expr:
        """A column as labels."""
        column = nw.col(key)
        if self.is_text(key):
            return column.cast(nw.String)
        # Adding zero turns −0.0 into 0.0.
        return (column.fill_nan(None) + 0.0).alias(key) if self._types[key].is_float() else column

    def fetched_labels(self, table: pd.DataFrame, key: str) -> pd.Series:
        """A column of labels from a fetched table, with the categories that its type declares."""
        if key not in self._categories:
            return table[key]
        declared = {lazy_categories.spelling(each): each for each in self._categories[key]}
        codes = pd.Index(list(declared)).get_indexer(table[key])
        return pd.Series(pd.Categorical.from_codes(codes, list(declared.values())), table.index)

    def present(self, keys: Sequence[str]) -> nw.Expr:
        """Whether a row has a label in each of these columns."""
        present = [~nw.col(key).is_null() for key in keys]
        present += [nw.col(key).str.contains(f"[^{_SPACES}]") for key in keys if self.is_text(key)]
        return nw.all_horizontal(*present, ignore_nulls=False)

    def untidy(self, key: str, some: pd.Series) -> nw.Expr:
        """Whether a label departs from the style of `some`, and so could be a near-duplicate."""
        pattern = tidy_pattern([each for each in some.dropna().tolist() if each.strip()])
        return ~nw.col(key).str.contains(f"^{pattern}$")

    def lookalikes(self, keys: Sequence[str] | None = None) -> tuple[Note, ...]:
        """The notes on text labels that differ only by case, stray spaces or Unicode form."""
        notes: list[Note] = []
        for key in filter(self.is_text, self.keys if keys is None else keys):
            label = nw.col(key)
            spaced = label.str.replace_all(f"[{_SPACES}]+", " ")
            spellings = (
                self.rows.select(key)
                .unique()
                .filter(self.present([key]))
                .with_columns(plain=spaced.str.strip_chars(" ").str.to_lowercase())
                .group_by("plain")
                .agg(first=label.min(), last=label.max())
            )
            differ = nw.col("first") != nw.col("last")
            doubtful = differ | nw.col("first").str.contains(_COMBINING)
            found = collect(spellings.filter(doubtful).head(_MOST_SPELLINGS))
            pairs = found[found["first"] != found["last"]]
            if len(found) == _MOST_SPELLINGS and pairs.empty:
                pairs = collect(spellings.filter(differ).head(5))
            sets = pairs[["first", "last"]].to_numpy().tolist()
            if sets := sets or self._in_two_forms(key, found["first"].tolist()):
                others = collect(spellings.filter(~differ).head(_MOST_SPELLINGS))["first"]
                notes += self._on_lookalikes(key, sets, others.tolist())
        return tuple(notes)

    def _on_lookalikes(self, key: str, sets: list[list[str]], others: list[str]) -> list[Note]:
        """Refuse labels that a frame in memory would join, since the engine kept them apart."""
        what = repr(self.names[key])
        names = pd.Index([*itertools.chain(*sets), *others], dtype=object).unique()
        positions, notes = join(names, np.ones(len(names)), what, key in self.populations)
        if len(joined := np.flatnonzero(positions != np.arange(len(names)))):
            shown = examples([names[[positions[at], at]].tolist() for at in joined[:3]])
            finding = (
                f"{what} has labels that differ only by case, spaces or Unicode form, such as "
                f"{shown}."
            )
            remedy = "Give them one spelling in the engine, or collect the frame before the fit."
            return [Note(finding, DataError, remedy)]
        return list(notes)

    def _in_two_forms(self, key: str, labels: list[str]) -> list[list[str]]:
        """Those of these labels that also occur in the composed Unicode form, each beside it.

        Not every engine can normalise text, so it is done here, and the engine looks the forms up.
        """
        forms = {unicodedata.normalize("NFC", label): label for label in labels}
        forms = {composed: label for composed, label in forms.items() if composed != label}
        if not forms:
            return []
        found = collect(self.rows.select(key).filter(nw.col(key).is_in(list(forms))).unique())
        return [[composed, forms[composed]] for composed in sorted(found[key])]
