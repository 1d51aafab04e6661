"""Millions of rows, beside the group-by of each engine."""

import tempfile
import uuid
from functools import partial

import numpy as np
from measure import (
    LONG,
    Row,
    apart,
    best_times,
    families,
    fit,
    megabytes,
    peak_bytes,
    process_gigabytes,
)

import iccstats

ESTIMATORS = (iccstats.SrivastavaICC, iccstats.EquicorrelationMLE, iccstats.ReferencePosteriorICC)


def group_by(data):
    return data.groupby("group")["value"].agg(["count", "mean", "var"])


def _beside_group_by(data, label, most, kinds=ESTIMATORS):
    fits = [partial(fit, kind(**LONG), data) for kind in kinds]
    theirs, *ours = best_times(partial(group_by, data), *fits)
    their_bytes = peak_bytes(partial(group_by, data)) / len(data)
    for kind, run, seconds in zip(kinds, fits, ours, strict=True):
        per_row = peak_bytes(run) / len(data)
        memory = f"{per_row:.0f} B/row (peer {their_bytes:.0f})"
        yield Row(
            f"`{kind.__name__}`, {label}",
            "pandas group-by",
            seconds,
            theirs,
            most,
            memory,
            per_row <= 48,
        )


def integer_labels():
    yield from _beside_group_by(families(2_000_000), "10M rows, integer labels", 0.8)


def _with_text():
    data = families(2_000_000)
    return data.assign(group="F" + data.group.astype(str))


def text_labels():
    import pyarrow as pa

    data = _with_text()
    yield from _beside_group_by(data, "10M rows, text labels", 0.9)
    run = partial(fit, ESTIMATORS[0](**LONG), pa.Table.from_pandas(data))
    times = best_times(run, partial(group_by, data))
    yield Row("10M rows, text labels, PyArrow", "pandas group-by", *times, 0.9, megabytes(run))


def engines():
    import duckdb
    import polars as pl

    eager, icc, value = pl.from_pandas(_with_text()), ESTIMATORS[0](**LONG), pl.col("value")
    figures = {"count": value.count(), "mean": value.mean(), "var": value.var()}
    for kind, data, peer in (
        ("eager", eager, lambda: eager.group_by("group").agg(**figures)),
        ("lazy", eager.lazy(), lambda: eager.lazy().group_by("group").agg(**figures).collect()),
    ):
        times = best_times(partial(fit, icc, data), peer, repeats=5)
        yield Row(f"10M rows, text labels, Polars {kind}", "its `group_by`", *times, 1.2, "")
    uuids = pl.Series([str(uuid.UUID(bytes=bytes(each))) for each in _random_bytes(2_000_000)])
    long = eager.with_columns(group=uuids.gather(eager["group"].str.slice(1).cast(pl.Int64)))
    times = best_times(partial(fit, icc, long), lambda: long.group_by("group").agg(**figures))
    yield Row("10M rows, UUIDs as labels, Polars eager", "its `group_by`", *times, 1.1, "")
    connection = duckdb.connect()
    connection.from_arrow(eager.to_arrow()).create("scores")
    rows = connection.table("scores")
    times = best_times(partial(fit, icc, rows), partial(_duckdb_group_by, rows), repeats=5)
    yield Row("10M rows, text labels, DuckDB", "its `GROUP BY`", *times, 1.1, "")


def _random_bytes(n):
    return np.random.default_rng(0).integers(0, 256, (n, 16), dtype=np.uint8)


def robust_and_paired():
    data, icc = families(2_000_000), ESTIMATORS[0](**LONG)
    noise = np.random.default_rng(1).normal(size=len(data))
    first, second = icc.fit(data), icc.fit(data.assign(value=data.value + noise))
    runs = {
        '`method="robust"`': partial(first.conf_int_rho, method="robust"),
        "`paired=True`": partial(first.test_equal, second, paired=True),
    }
    theirs, *ours = best_times(partial(fit, icc, data), *runs.values(), repeats=5)
    for (label, run), seconds in zip(runs.items(), ours, strict=True):
        yield Row(f"{label}, 2M families", "one fit", seconds, theirs, 1, megabytes(run))


def binary_rows():
    data = families(2_000_000)
    events = data.assign(value=data.value > 0.5)
    runs = (
        partial(fit, iccstats.BinaryICC(**LONG), events),
        partial(fit, ESTIMATORS[0](**LONG), data),
    )
    yield Row(
        "`BinaryICC`, 10M rows", "`SrivastavaICC`", *best_times(*runs), 1.5, megabytes(runs[0])
    )


def _duckdb_group_by(rows):
    """The outer sums make DuckDB compute every group without handing any to Python."""
    grouped = rows.aggregate("count(value) n, avg(value) m, var_samp(value) v", '"group"')
    return grouped.sum("n, m, v").fetchall()


def other_shapes():
    data, one = families(200_000), ESTIMATORS[:1]
    yield from _beside_group_by(data, "1M rows, integer labels", 0.8, one)
    giant = iccstats.simulate([10**6, *[5] * 1000], 0.4).sample(frac=1, random_state=0)
    yield from _beside_group_by(giant, "one family of a million", 0.8, one)
    data = families(2_000_000)
    data["group"] *= 1_000_003
    yield from _beside_group_by(data, "10M rows, scattered integer labels", 0.8, one)


def _connect(folder):
    import duckdb

    return duckdb.connect(config={"memory_limit": "1400MB", "temp_directory": f"{folder}/spill"})


def _write_parquet(folder):
    """Shuffled rows in about 20 million families."""
    _connect(folder).sql(
        f"""COPY (SELECT g AS "group", (hash(g) % 1000) / 1000 + random() AS value
        FROM (SELECT (hash(range) % 20000000)::BIGINT AS g FROM range(100000000)))
        TO '{folder}/rows.parquet'"""
    )


def _time_duckdb(folder, ours):
    connection = _connect(folder)
    rows = connection.read_parquet(f"{folder}/rows.parquet")
    run = partial(fit, iccstats.SrivastavaICC(**LONG), rows)
    (seconds,) = best_times(run if ours else partial(_duckdb_group_by, rows), repeats=2)
    return seconds, process_gigabytes()


def parquet():
    with tempfile.TemporaryDirectory() as folder:
        apart(_write_parquet, folder)
        (ours, peak), (theirs, their_peak) = (
            apart(_time_duckdb, folder, side) for side in (True, False)
        )
    memory = f"{peak:.2f} GB process (peer {their_peak:.2f})"
    yield Row(
        "100M rows of Parquet through DuckDB", "its `GROUP BY`", ours, theirs, 1.5, memory, peak < 2
    )


CASES = integer_labels, text_labels, engines, other_shapes, robust_and_paired, binary_rows, parquet
