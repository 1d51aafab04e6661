"""The ways of coding long columns of labels give what a plain hash table gives."""

import io
import re
import sys

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import iccstats
from iccstats import _progress
from iccstats._data.read import labels
from iccstats._data.read.spellings import tidy_pattern
from tests.data.routes import messages
from tests.helpers import LONG, draw

DATA = draw([3] * 20_000, 0.4, np.random.default_rng(0)).sample(frac=1, random_state=0)
ICC = iccstats.AnovaICC(**LONG)
BACKENDS = {
    "pandas": lambda data: data.astype({"group": "string[pyarrow]"}),
    "arrow": pa.Table.from_pandas,
    "polars": pl.from_pandas,
    "lazy": lambda data: pl.from_pandas(data).lazy(),
    "duckdb": duckdb.from_df,
}


@pytest.mark.parametrize("kind", [np.int32, np.int64, np.uint64])
def test_scattered_integers(kind):
    limits = np.iinfo(kind)
    some = np.random.default_rng(0).integers(limits.min, limits.max, 300_000, kind)
    keys = np.concatenate([some, some[::3], np.array([0, 1, 0, limits.min, limits.max], kind)])
    found = labels.encode(pd.Series(keys), "labels")
    assert found.names.is_unique
    assert np.array_equal(found.names[found.codes], keys)


@given(st.lists(st.text("aAbB_1 ", max_size=4), max_size=8))
def test_tidy_labels_have_no_lookalikes(texts):
    tidy = {each for each in texts if re.fullmatch(tidy_pattern(texts[:2]), each)}
    assert len({each.strip().lower() for each in tidy} - {""}) == len(tidy)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("pattern", ["F{}", "Family_{}", "{:x}-of-a-long-label", "é{}"])
def test_the_checks_stay_on(backend, pattern):
    data = DATA.assign(group=DATA.group.map(pattern.format)).reset_index(drop=True)
    assert ICC.fit(BACKENDS[backend](data)).rho == approx(ICC.fit(DATA).rho)
    for odd in (data.group[0] + " ", data.group[0].swapcase()):
        data.loc[50_001:50_003, "group"] = [odd, " ", None]
        said = messages(ICC.fit, BACKENDS[backend](data))
        if odd.endswith(" ") and "collect the frame" not in said:
            result = ICC.fit(BACKENDS[backend](data))
            assert (result.n_dropped, result.n_groups) == (2, DATA.group.nunique())
        else:
            assert "differ only by case" in said


def test_many_labels_are_paired_in_any_order():
    other = DATA.assign(value=DATA.value + np.random.default_rng(1).normal(size=len(DATA)))
    stacked = [
        pd.concat([d.assign(group=3 * d.group + i) for i in range(3)]) for d in (DATA, other[9:])
    ]
    texts = [BACKENDS["pandas"](d.assign(group="F" + d.group.astype(str))[::-1]) for d in stacked]
    found, expected = (
        iccstats.equality_test(*map(ICC.fit, d), paired=True) for d in (texts, stacked)
    )
    assert (found.statistic, found.n_shared) == (approx(expected.statistic), expected.n_shared)


@pytest.mark.parametrize("terminal", [True, False])
def test_long_work_shows_its_progress_to_whoever_watches(terminal, monkeypatch):
    monkeypatch.setattr(_progress, "_DELAY", 0)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    iccstats.icc_table(DATA, groups="group")
    iccstats.BinaryICC(**LONG).fit(DATA.assign(value=DATA.value > 0))
    assert ("outcome" in screen.getvalue(), "steps" in screen.getvalue()) == (terminal, terminal)
