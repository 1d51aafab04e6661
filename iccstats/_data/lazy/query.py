"""Queries that make a lazy or distributed engine reduce its rows to a table of sizes.

Engines differ in how they compute a variance, and some lose every digit far from zero. So only
counts, sums and minima are asked for, of values that are first brought close to zero.
"""

import itertools
from collections.abc import Sequence
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from iccstats._data.lazy.engine import Labelled, Lazy, collect
from iccstats._designs.one_way.power_sums import POWERS
from iccstats._notes import Note

_PEEK = 1000
# Sums about one origin are trusted while they lose at most this factor in accuracy.
_MOST_CANCELLATION = 1e3


def _power(i: int, j: int) -> str:
    return f"power{i}{j}"


POWER_COLUMNS = [_power(i, j) for i, j in POWERS]


class Query(Labelled):
    """A lazy frame with its outcome in the column `x`. `peek` describes the first rows of it."""

    def __init__(self, data: Lazy, value: str, groups: Sequence[str], by: Sequence[str]) -> None:
        super().__init__(data, {"value": value}, groups, by)
        advice = ' If it has two values, such as "yes" and "no", use BinaryICC.'
        self.rows = self.rows.select(self.number("v0", advice).alias("x"), *self.keys)
        self.head, x = self.rows.select("x").drop_nulls().head(_PEEK), nw.col("x")
        figures = {"mean": x.mean(), "distinct": x.n_unique(), "low": x.min(), "high": x.max()}
        self.peek = collect(self.head.select(**figures)).astype(float).iloc[0]
        self._doubtful = self.keys
        self._origin = float(self.peek["mean"]) if np.isfinite(self.peek["mean"]) else 0.0
        self._needs_anchors = False
        # The powers of the families' figures are taken in this unit, which is near their spread.
        spread = float(self.peek["high"] - self.peek["low"])
        self.unit = spread if 1e-125 < spread < 1e125 else 1.0

    def lookalikes(self, keys: Sequence[str] | None = None) -> tuple[Note, ...]:
        """Warnings about the label columns that `size_table` has not found to be tidy."""
        return super().lookalikes(self._doubtful if keys is None else keys)

    def complete(self) -> Lazy:
        """The rows with a value and every label."""
        return self.rows.filter(self.present(self.keys), ~nw.col("x").is_null())

    def size_table(self) -> pd.DataFrame:
        """A row for each population and family size; the size is 0 for families without a label.

        Its columns are the populations', `size`, `count`, `rows` (dropped ones included),
        `origin`, `mean` (less the origin), `squares` (of the family means) and `within`, and the
        extremes over its families: the `least` and the `greatest` mean, and the `widest` within.
        The sums that `PowerSums` holds are in the columns `POWER_COLUMNS`.
        """
        shifted = self.rows.with_columns(d=nw.col("x") - self._origin)
        # The same scan flags labels in an unusual style, which alone can be near-duplicates.
        texts = list(filter(self.is_text, self.keys))
        some = collect(self.rows.select(*texts).head(_PEEK)) if texts else {}
        # A missing label is not flagged. `fill_null` would fail on Dask with Narwhals 2.10.
        flags = {
            f"untidy_{key}": (~nw.col(key).is_null() & self.untidy(key, some[key])).cast(nw.Int32)
            for key in texts
        }
        families = _sums(shifted, self.keys).with_columns(m=nw.col("offset"), **flags)
        # A tidy label is not blank, so an engine that stops at the first true test searches once.
        labelled = (
            nw.when(nw.col(f"untidy_{key}") == 0)
            .then(~nw.col(key).is_null())
            .otherwise(self.present([key]))
            if key in texts
            else self.present([key])
            for key in self.families
        )
        is_labelled = nw.all_horizontal(*labelled, ignore_nulls=False)
        families = families.with_columns(size=nw.when(is_labelled).then(nw.col("n")).otherwise(0))
        table = self._by_size(families, summed=list(flags)).assign(origin=self._origin)
        self._doubtful = [key for key in texts if table[f"untidy_{key}"].any()]
        used = table[table["size"] > 0]
        if not np.isfinite(
            used[["mean", "squares", "within"]].to_numpy()
        ).all() or self._is_accurate(used):
            return table
        self._needs_anchors = True
        return self._measured_from_members(table)

    def _by_size(
        self, families: Lazy, extra: Sequence[str] = (), summed: Sequence[str] = ()
    ) -> pd.DataFrame:
        """Reduce families with the means `m` to sizes."""
        sums = {"mean": "m", "squares": "m2", "within": "within", "rows": "rows"} | {
            each: each for each in summed
        }
        m = nw.col("m")
        extremes = {"least": m.min(), "greatest": m.max(), "widest": nw.col("within").max()}
        sums |= {name: name for name in POWER_COLUMNS[1:]}
        table = collect(
            _with_powers_by_engine(families, self.unit)
            .with_columns(m2=nw.col("m") * nw.col("m"))
            .group_by(*self.populations, "size", *extra)
            .agg(count=nw.len(), **{k: nw.col(v).sum() for k, v in sums.items()}, **extremes)
        )
        table = table.astype(dict.fromkeys([*sums, *extremes, "size", "count"], float))
        table[POWER_COLUMNS[0]] = table["count"]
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
        """Compute the table again, to full accuracy. The dropped rows are counted from `rough`."""
        families, keys = self._anchored_families(), [*self.populations, "size"]
        origins = families.group_by(*keys).agg(origin=nw.col("anchor").min())
        means = (nw.col("anchor") - nw.col("origin")) + nw.col("offset")
        table = self._by_size(families.join(origins, on=keys).with_columns(m=means), ["origin"])
        dropped = rough.assign(rows=rough["rows"] - rough["size"] * rough["count"], size=0.0)
        unlabelled = ~rough.set_index(keys).index.isin(table.set_index(keys).index)
        dropped.loc[unlabelled, "rows"] = rough["rows"]
        return pd.concat([table, dropped], ignore_index=True)

    def family_table(self) -> pd.DataFrame:
        """A row for each family, with its `keys`, `count`, `mean` and `var`."""
        table = collect(self._anchored_families())
        figures = {
            "count": table["n"].astype(int),
            "mean": table["anchor"] + table["offset"],
            "var": np.maximum(table["within"], 0) / (table["n"] - 1).where(table["n"] > 1),
        }
        return table[self.keys].assign(**figures)

    def family_figures(self) -> pd.DataFrame:
        """A row for each family, with its population, `n`, `anchor`, `offset` and `within`.

        This reads the rows once more, or twice if `size_table` had to measure them from members.
        """
        if self._needs_anchors:
            families = self._anchored_families()
        else:
            shifted = self.complete().with_columns(d=nw.col("x") - self._origin)
            families = _sums(shifted, self.keys).with_columns(anchor=nw.lit(self._origin))
        return collect(families.select(*self.populations, "n", "anchor", "offset", "within"))

    def is_binary(self) -> bool:
        """Whether the outcome is binary. The whole column is read only if its head suggests it."""
        if self.peek["distinct"] > 2:
            return False
        return len(collect(self.complete().select("x").unique().head(3))) == 2

    def n_with_rarer(self) -> pd.DataFrame:
        """For a binary outcome: in each population, how many `families` hold each value."""
        held = self.complete().unique()
        return collect(held.group_by(*self.populations, "x").agg(families=nw.len()))


def _with_powers_by_engine(families: Lazy, unit: float) -> Lazy:
    """Dask adds the powers in one step, as its older optimisers stall on so many new columns."""
    native = families.to_native()
    if not hasattr(native, "map_partitions"):
        return _with_powers(families, unit)

    def of_partition(part: pd.DataFrame) -> Any:
        return _with_powers(nw.from_native(part).lazy(), unit).to_native()

    found: Lazy = nw.from_native(native.map_partitions(of_partition))
    return found


def _with_powers(families: Lazy, unit: float) -> Lazy:
    """The families with a column for each product of powers of their mean and sum of squares."""
    # Each step multiplies two columns that are there already, so that no product is formed twice.
    known = {(1, 0): nw.col("m") * (1 / unit), (0, 1): nw.col("within") * unit**-2}
    done: set[tuple[int, int]] = set()
    while known:
        families = families.with_columns(**{_power(*key): each for key, each in known.items()})
        done |= set(known)
        known = {
            (i + k, j + n): nw.col(_power(i, j)) * nw.col(_power(k, n))
            for (i, j), (k, n) in itertools.combinations_with_replacement(sorted(done), 2)
            if (i + k, j + n) in POWERS and (i + k, j + n) not in done
        }
    return families


def _sums(rows: Lazy, keys: Sequence[str]) -> Lazy:
    """For each key, the count `n` of the deviations `d`, their mean and their sum of squares."""
    d, n = nw.col("d"), nw.col("n")
    grouped = rows.with_columns(d2=d * d).group_by(*keys)
    sums = grouped.agg(n=d.count(), rows=nw.len(), s=d.sum(), s2=nw.col("d2").sum())
    offset = nw.when(n > 0).then(nw.col("s") / n).otherwise(0.0)
    return sums.with_columns(offset=offset).with_columns(
        within=nw.col("s2") - nw.col("s") * nw.col("offset")
    )
