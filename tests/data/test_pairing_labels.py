"""Families are paired by what names them, and doubtful pairings are pointed out."""

import pickle
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pytest import approx

import iccstats
from iccstats import AnovaICC, DataWarning, RaterICC, equality_test
from iccstats._storage import restore

RNG = np.random.default_rng(0)
FIRST = pd.DataFrame(2 * RNG.normal(size=(24, 1)) + RNG.normal(size=(24, 3)), columns=[*"abc"])
SECOND, THIRD = (FIRST + 0.6 * RNG.normal(size=(24, 3)) for _ in range(2))
wide = AnovaICC(layout="wide").fit


def labelled(table, labels=None):
    """The fit of the long table, whose explicit labels are the reference for every pairing."""
    labels = pd.Series(table.index if labels is None else labels)
    return AnovaICC().fit(table.to_numpy().ravel(), groups=labels.repeat(3).reset_index(drop=True))


def statistic(*results):
    return equality_test(*results, paired=True).statistic


def stored(result):
    return pickle.loads(pickle.dumps(result))


EXPECTED = statistic(labelled(FIRST), labelled(SECOND))


@pytest.mark.parametrize("keep", [lambda result: result, stored], ids=["fresh", "pickled"])
@pytest.mark.parametrize(
    "copy",
    [SECOND.sort_values("b"), SECOND[::-1], SECOND[SECOND.a > -1].sort_values("a"), SECOND[4:]],
    ids=["sorted", "reversed", "filtered", "sliced"],
)
def test_a_copy_is_paired_with_the_default_index(copy, keep):
    right = statistic(labelled(FIRST), labelled(copy))
    assert statistic(keep(wide(FIRST)), keep(wide(copy))) == approx(right)
    assert statistic(keep(wide(copy)), keep(wide(FIRST))) == approx(right)
    with pytest.raises(ValueError, match="same groups"):
        keep(wide(FIRST)).test_equal(keep(wide(copy)))


def test_tables_without_a_common_index_are_paired_by_row():
    assert statistic(wide(FIRST), wide(SECOND.set_axis(range(1, 25)))) == approx(EXPECTED)
    order = FIRST.a.argsort()
    as_array = wide(FIRST.iloc[order].to_numpy())
    assert statistic(as_array, wide(SECOND.iloc[order])) == approx(EXPECTED)


@pytest.mark.parametrize(
    ("first", "second", "better"),
    [
        (FIRST[::-1].reset_index(drop=True), SECOND[::-1], "row by row"),
        (FIRST.to_numpy(), SECOND.sort_values("a"), "order of their indexes"),
        (FIRST, SECOND.set_axis(range(1, 25)).sort_values("a"), "order of their indexes"),
    ],
)
def test_a_matching_that_the_data_contradict(first, second, better):
    with pytest.warns(DataWarning, match=f"paired wrongly.*{better}"):
        statistic(wide(first), wide(second))


def test_three_wide_tables():
    right = statistic(*map(labelled, (FIRST, SECOND, THIRD)))
    assert statistic(wide(THIRD[::-1]), wide(FIRST), wide(SECOND.sort_values("a"))) == approx(right)
    with pytest.raises(ValueError, match="same order.*groups="):
        statistic(wide(FIRST), wide(SECOND[::-1]), wide(THIRD.rename(str)))


@pytest.mark.parametrize("empty_rows", [False, True])
def test_grouped_wide_tables_are_paired_by_their_index(empty_rows):
    first, second = FIRST.copy(), SECOND.sort_values("a")
    if empty_rows:
        first.loc[3] = second.loc[9] = np.nan
    right = statistic(labelled(first), labelled(second))
    stacked = pd.concat([first.assign(device="x"), second.assign(device="y")])
    grouped = iccstats.GroupedEquicorrelationMLE
    for result in (
        grouped(layout="wide", by="device").fit(stacked),
        grouped(layout="wide").fit({"x": first, "y": second}),
    ):
        assert statistic(result) == approx(right)
        assert statistic(stored(result)) == approx(right)


def test_grouped_wide_tables_without_an_index_in_common():
    stacked = pd.concat([FIRST.assign(device="x"), SECOND.assign(device="y")], ignore_index=True)
    grouped = iccstats.GroupedEquicorrelationMLE(layout="wide", by="device")
    assert statistic(grouped.fit(stacked)) == approx(EXPECTED)
    stacked.loc[[3, 24 + 9], [*"abc"]] = np.nan
    first, second = FIRST.copy(), SECOND.copy()
    first.iloc[3] = second.iloc[9] = np.nan
    right = statistic(labelled(first), labelled(second))
    assert statistic(grouped.fit(stacked)) == approx(right)
    cells = stacked[[*"abc"]].to_numpy()
    assert statistic(grouped.fit(cells, by=stacked.device.to_numpy())) == approx(right)


LONG_DECIMALS = [Decimal(10**24 + at) for at in range(24)]


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (LONG_DECIMALS, LONG_DECIMALS),
        (LONG_DECIMALS, [int(each) for each in LONG_DECIMALS]),
        (LONG_DECIMALS, pd.array(LONG_DECIMALS, pd.ArrowDtype(pa.decimal128(30, 0)))),
        ([Decimal(f"1.{at:022}") for at in range(24)],) * 2,
        ([Decimal(at) / 10 for at in range(24)], np.arange(24) / 10),
        (2**60 + np.arange(24), (2**60 + np.arange(24)).astype("uint64")),
    ],
    ids=["decimal", "integer", "arrow", "fraction", "float", "unsigned"],
)
def test_long_numbers_as_labels(ours, theirs):
    first, second = labelled(FIRST, ours), labelled(SECOND[::-1], theirs[::-1])
    assert statistic(first, second) == approx(EXPECTED)
    assert statistic(stored(first), stored(second)) == approx(EXPECTED)


def test_long_decimals_from_polars():
    frame = pl.DataFrame({"id": LONG_DECIMALS, **{name: SECOND[name].to_numpy() for name in "abc"}})
    second = AnovaICC(layout="wide", groups="id").fit(frame.reverse())
    assert statistic(labelled(FIRST, LONG_DECIMALS), second) == approx(EXPECTED)


def test_labels_that_were_stored_as_floats_are_refused():
    result = labelled(FIRST, LONG_DECIMALS)
    rounded = restore(3, "FamilyLabels", {"names": np.array(LONG_DECIMALS, dtype=float)})
    with pytest.raises(ValueError, match="must be fitted again"):
        statistic(replace(result, _labels=rounded), labelled(SECOND, LONG_DECIMALS))


@pytest.mark.parametrize("spell", [str, "{:03}".format])
def test_labels_of_another_type(spell):
    partly = labelled(SECOND, [at if at % 2 else spell(at) for at in range(24)])
    for other in (partly, stored(partly)):  # "007" may be another subject than 7
        shared = labelled(FIRST).test_equal(other, paired=True).n_shared
        assert shared == (24 if spell is str else 12)


def test_labels_that_differ_in_their_spelling():
    first = labelled(FIRST.rename("p {}".format))
    with pytest.raises(ValueError, match="'p 0', 'P 0'"):
        statistic(first, labelled(SECOND, [f"p {at}" if at % 2 else f"P {at}" for at in range(24)]))
    overlap = first.test_equal(labelled(SECOND[5:].rename("p\u00a0{} ".format)), paired=True)
    assert overlap.n_shared == 19


@pytest.mark.parametrize("form", ["ICC2", "ICC3", "ICC2k"])
def test_the_same_subjects_with_replicates(form):
    rng = np.random.default_rng(1)
    subject, rater, _ = np.indices((20, 3, 2)).reshape(3, -1)
    data = pd.DataFrame({"subject": subject, "rater": rater})
    level = 2 * rng.normal(size=20)[subject]
    data["x"], data["y"] = level + rng.normal(size=(2, 120))
    data["unrelated"] = 2 * rng.normal(size=20)[subject] + rng.normal(size=120)

    def fit(value, rows, replicates):
        return RaterICC(
            value=value, groups="subject", rater="rater", form=form, replicates=replicates
        ).fit(rows)

    with pytest.raises(ValueError, match="same.*Keep one rating.*paired=True"):
        stored(fit("x", data, True)).test_equal(fit("y", data[::-1], True))
    fit("x", data, True).test_equal(fit("unrelated", data, True))
    once = data.drop_duplicates(["subject", "rater"])
    assert fit("x", once, False).test_equal(fit("y", once, False), paired=True).n_shared == 20
