"""Dask keeps categories by partition. The fit on the same rows in memory is the reference."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import iccstats
from tests.helpers import LONG, draw

DATA = draw([3, 4] * 10, 0.5, np.random.default_rng(0)).sample(frac=1, random_state=0)
DATA = DATA.reset_index(drop=True)


def partitioned(data):
    return dd.from_pandas(data, 3, sort=False)


@pytest.mark.parametrize("known", [True, False])
def test_a_missing_label_does_not_split_families_with_integer_categories(known):
    data = DATA.assign(group=DATA.group.astype("category").mask(DATA.index == 4))
    frame = partitioned(data)
    frame = frame if known else frame.assign(group=frame.group.cat.as_unknown())
    icc = iccstats.AnovaICC(**LONG)
    found, expected = icc.fit(frame), icc.fit(data)
    assert (found.n_groups, found.n_dropped, found.rho) == (20, 1, approx(expected.rho))
    labels = iccstats.family_summaries(frame, "value", "group").group
    assert set(labels) == set(range(20) if known else map(str, range(20)))


@pytest.mark.parametrize("ordered", [True, False])
def test_categories_from_parquet_keep_their_order(tmp_path, ordered):
    def coded(codes, names):
        return pd.Categorical.from_codes(codes.astype(int), names, ordered)

    data = DATA.assign(
        dose=coded(DATA.group < 10, ["low", "high"]),
        state=coded(DATA.value > 0, ["well", "ill"]),
        group=coded(DATA.group, [f"f{each}" for each in range(20)]),
    )
    partitioned(data).to_parquet(tmp_path)
    frame = dd.read_parquet(tmp_path)
    grouped = iccstats.GroupedEquicorrelationMLE(**LONG, by="dose")
    pd.testing.assert_series_equal(grouped.fit(frame).rho, grouped.fit(data).rho)
    binary = iccstats.BinaryICC(value="state", groups="group")
    found = binary.fit(frame)
    assert (found.event, found.rho) == ("ill", approx(binary.fit(data).rho))


@pytest.mark.parametrize(
    "dose",
    [pd.Categorical(DATA.group % 2 * 8 + 2, ordered=True), pd.cut(DATA.group, [-1, 9, 19])],
    ids=["integers", "intervals"],
)
def test_populations_keep_the_type_of_their_labels(dose):
    data, grouped = DATA.assign(dose=dose), iccstats.GroupedEquicorrelationMLE(**LONG, by="dose")
    assert grouped.fit(partitioned(data)).labels == grouped.fit(data).labels


def test_partitions_that_each_found_their_own_categories():
    data = DATA.assign(arm=np.where(DATA.group < 10, "b", "a")).sort_values("group")
    frame = partitioned(data).astype({"arm": "category"})
    assert iccstats.GroupedEquicorrelationMLE(**LONG, by="arm").fit(frame).labels == ("a", "b")
