"""Measure iccstats beside its peers, and print a Markdown table.

    python -m pip install ".[benchmarks]" && python benchmarks/run.py [case ...]

Each case runs in a process of its own. A fit includes its default interval.
"""

import resource
import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import pandas as pd
from measure import Row, best_times, megabytes, peak_bytes, seconds_in_r

import iccstats

LONG = {"value": "value", "groups": "group"}
ESTIMATORS = (iccstats.SrivastavaICC, iccstats.EquicorrelationMLE, iccstats.ReferencePosteriorICC)


def families(n_groups, seed=0):
    rng = np.random.default_rng(seed)
    data = iccstats.simulate(rng.integers(2, 9, n_groups), 0.4, rng=rng)
    return data.sample(frac=1, random_state=seed, ignore_index=True)


def fit(estimator, data):
    return estimator.fit(data).conf_int_rho()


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


def string_labels():
    data = families(2_000_000)
    data["group"] = "F" + data.group.astype(str)
    yield from _beside_group_by(data, "10M rows, string labels", 1.2)


def other_shapes():
    data, one = families(200_000), ESTIMATORS[:1]
    yield from _beside_group_by(data, "1M rows, integer labels", 0.8, one)
    giant = iccstats.simulate([10**6, *[5] * 1000], 0.4).sample(frac=1, random_state=0)
    yield from _beside_group_by(giant, "one family of a million", 0.8, one)
    data = families(2_000_000)
    data["group"] *= 1_000_003
    yield from _beside_group_by(data, "10M rows, scattered integer labels", 0.8, one)


def mixed_model():
    import statsmodels.formula.api as smf

    data, names = families(10_000), [f"x{i}" for i in range(5)]
    data[names] = np.random.default_rng(1).normal(size=(len(data), 5))
    for covariates, label, times in ((None, "REML", 1000), (names, "REML with 5 covariates", 200)):
        run = partial(
            fit, iccstats.EquicorrelationMLE(**LONG, reml=True, covariates=covariates), data
        )
        formula = "value ~ " + " + ".join(covariates or ["1"])
        (theirs,) = best_times(
            lambda f=formula: smf.mixedlm(f, data, groups="group").fit(), repeats=1
        )
        (ours,) = best_times(run, repeats=10)
        yield Row(f"{label}, 10,000 families", "MixedLM", ours, theirs, 1 / times, megabytes(run))


def _pingouin(data, column):
    import pingouin

    return pingouin.intraclass_corr(data, targets="group", raters="rater", ratings=column)


def small_table():
    data, other = (
        iccstats.simulate([4] * 100, 0.5, rng=seed).assign(rater=[*"abcd"] * 100) for seed in (1, 2)
    )
    icc = iccstats.SrivastavaICC(**LONG)
    a, b = icc.fit(data), icc.fit(other)
    runs = {
        "`SrivastavaICC`, 100 × 4": (partial(fit, icc, data), 1 / 4),
        "`RaterICC`, 100 × 4": (
            partial(fit, iccstats.RaterICC(**LONG, rater="rater"), data),
            1 / 4,
        ),
        "`test_equal` and `conf_int_diff`, 100 × 4": (
            lambda: (a.test_equal(b), a.conf_int_diff(b)),
            1,
        ),
    }
    theirs, *ours = best_times(
        partial(_pingouin, data, "value"), *(run for run, _ in runs.values()), repeats=100
    )
    for (label, (run, most)), seconds in zip(runs.items(), ours, strict=True):
        yield Row(label, "pingouin", seconds, theirs, most, megabytes(run))


def many_outcomes():
    rng, n = np.random.default_rng(0), 100_000
    values = rng.normal(size=(60, n)) + np.repeat(rng.normal(size=(20, n)), 3, axis=0)
    names = [f"x{i}" for i in range(n)]
    labels = pd.DataFrame({"group": np.repeat(range(20), 3), "rater": [*"abc"] * 20})
    data = pd.concat([pd.DataFrame(values, columns=names), labels], axis=1)
    few = [data[[name, "group", "rater"]] for name in names[:100]]
    runs = {
        "`icc_table`, 100,000 outcomes of 20 × 3": partial(
            iccstats.icc_table, data, names, "group"
        ),
        "The same with `rater`": partial(iccstats.icc_table, data, names, "group", rater="rater"),
    }
    theirs, *ours = best_times(
        lambda: [_pingouin(part, part.columns[0]) for part in few], *runs.values()
    )
    for (label, run), seconds in zip(runs.items(), ours, strict=True):
        yield Row(
            label,
            "pingouin loop, scaled from 100",
            seconds,
            theirs * n / 100,
            1 / 2000,
            megabytes(run),
        )


def wide_frames():
    rng = np.random.default_rng(0)
    plain = pd.DataFrame(rng.normal(size=(300, 20_000))).add_prefix("x")
    runs = [
        partial(iccstats.icc_table, data, groups=np.arange(300) // 3)
        for data in (plain.astype("Float64"), plain)
    ]
    label = "`icc_table`, 20,000 nullable columns of 300 rows"
    yield Row(label, "the same as float64", *best_times(*runs), 3, megabytes(runs[0]))
    runs = [partial(fit, iccstats.AnovaICC(), rng.normal(size=(10, n))) for n in (30_000, 3000)]
    label = "`AnovaICC`, a wide array of 10 × 30,000"
    yield Row(label, "a tenth of the columns", *best_times(*runs), 15, megabytes(runs[0]))


def ratings(n_ratings, n_subjects, n_raters):
    """A sparse table whose raters differ widely in how much they rate."""
    rng = np.random.default_rng(0)
    effort = rng.lognormal(size=n_raters)
    cells = pd.DataFrame(
        {
            "group": rng.integers(0, n_subjects, n_ratings),
            "rater": rng.choice(n_raters, n_ratings, p=effort / effort.sum()),
        }
    ).drop_duplicates()
    effects = (
        rng.normal(size=n_subjects)[cells.group] + 0.6 * rng.normal(size=n_raters)[cells.rater]
    )
    return cells.assign(value=effects + rng.normal(size=len(cells)))


def sparse_raters():
    icc, data = iccstats.RaterICC(**LONG, rater="rater"), ratings(76_000, 1100, 3000)
    run = partial(fit, icc, data)
    if theirs := seconds_in_r("lmer(value ~ (1 | group) + (1 | rater), d)", data):
        label = f"`RaterICC`, {len(data):,} ratings of 1,100 × 3,000"
        yield Row(label, "lme4's `lmer`", *best_times(run), theirs, 1 / 30, megabytes(run))
    runs = [partial(fit, icc, ratings(n, n // 5, n // 50)) for n in (10**6, 10**5)]
    times, peak = (
        best_times(*runs, repeats=2),
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9,
    )
    yield Row(
        "`RaterICC`, 1M ratings of 200,000 × 20,000",
        "a tenth of that",
        *times,
        15,
        f"{peak:.2f} GB process",
        peak < 1,
    )


def calibration():
    sizes, icc, n = iccstats.RandomSizes(30).draw(), iccstats.SrivastavaICC(**LONG), 20_000
    samples = [iccstats.simulate(sizes, 0.5, rng=seed) for seed in range(400)]
    run = partial(
        iccstats.calibrate, sizes, [0.5, 0.5], intervals=False, n_samples=n, progress=False
    )
    pairs = list(zip(samples[::2], samples[1::2], strict=True))
    ours, theirs = best_times(run, lambda: [icc.fit(a).test_equal(icc.fit(b)) for a, b in pairs])
    label = "`calibrate`, pivot test, k = 30, 20,000 samples"
    yield Row(
        label, "loop over `fit`, scaled from 200", ours, theirs * n / 200, 1 / 50, megabytes(run)
    )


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
    # The outer sums make DuckDB compute every group without handing any to Python.
    grouped = rows.aggregate("count(value) n, avg(value) m, var_samp(value) v", '"group"')
    run = partial(fit, iccstats.SrivastavaICC(**LONG), rows)
    (seconds,) = best_times(run if ours else lambda: grouped.sum("n, m, v").fetchall(), repeats=2)
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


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


CASES = {
    case.__name__: case
    for case in (
        integer_labels,
        string_labels,
        other_shapes,
        mixed_model,
        small_table,
        many_outcomes,
        wide_frames,
        sparse_raters,
        calibration,
        parquet,
    )
}


def apart(function, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def _cells(name):
    warnings.simplefilter("ignore")
    return [row.cells() for row in CASES[name]()]


if __name__ == "__main__":
    print("| Work | Peer | Ours | Theirs | Ratio | Target | Peak memory |\n" + "|---" * 7 + "|")
    for name in sys.argv[1:] or CASES:
        for cells in apart(_cells, name):
            print("| " + " | ".join(cells) + " |", flush=True)
