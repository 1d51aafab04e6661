import copy
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pytest import approx

from iccstats import AnovaICC, DataError, DataWarning
from tests.helpers import LONG, draw

CLEAN = draw([2, 3, 4, 5, 1, 3, 6], 0.5, np.random.default_rng(0))
CLEAN["value"] = (CLEAN.value * 20).round()
RHO = AnovaICC(**LONG).fit(CLEAN).rho
VALUES, GROUPS = CLEAN.value.to_numpy(), CLEAN.group.to_numpy()
WIDE = CLEAN.assign(n=CLEAN.groupby("group").cumcount()).pivot(
    index="group", columns="n", values="value"
)
RAGGED = [part.to_list() for _, part in CLEAN.groupby("group").value]
TEXT = CLEAN.assign(group="g" + CLEAN.group.astype(str))

FRAMES = {
    "unsorted": CLEAN.sample(frac=1, random_state=1),
    "repeated index": CLEAN.set_axis([0] * len(CLEAN)),
    "index level": CLEAN.set_index("group"),
    "both index levels": CLEAN.set_index(["group", "value"]),
    "text labels": TEXT,
    "object labels": TEXT.astype({"group": object}),
    "float labels": CLEAN.assign(group=GROUPS / 7),
    "negative labels": CLEAN.assign(group=(GROUPS - 3).astype("int8")),
    "huge labels": CLEAN.assign(group=GROUPS.astype("uint64") + np.uint64(2**63)),
    "sparse labels": CLEAN.assign(group=GROUPS * 10**12),
    "date labels": CLEAN.assign(group=pd.to_datetime(GROUPS, unit="D")),
    "tuple labels": CLEAN.assign(group=[(g, "x") for g in GROUPS]),
    "mixed labels": CLEAN.assign(group=[[1, "b", 2.5, (1,), b"c", 7, "z"][g] for g in GROUPS]),
    "interval labels": CLEAN.assign(group=pd.cut(GROUPS, 20)),
    "unused categories": CLEAN.assign(group=pd.Categorical(GROUPS, range(-3, 20))),
    "nullable": TEXT.convert_dtypes(),
    "arrow": TEXT.convert_dtypes(dtype_backend="pyarrow"),
    "int8": CLEAN.astype("int8"),
    "float32": CLEAN.astype("float32"),
    "categorical values": CLEAN.astype("category"),
    "text values": CLEAN.assign(value=[f" {v}\xa0" for v in VALUES]),
    "decimals": CLEAN.assign(value=[Decimal(v) for v in VALUES]),
    "polars": pl.from_pandas(TEXT),
    "polars categorical": pl.from_pandas(TEXT).cast({"group": pl.Categorical}),
    "polars decimal": pl.from_pandas(TEXT).cast({"value": pl.Decimal(10, 2)}),
    "pyarrow": pa.Table.from_pandas(TEXT),
    "pyarrow dictionary": pa.Table.from_pandas(TEXT.astype({"group": "category"})),
    "record batch": pa.RecordBatch.from_pandas(TEXT),
    "polars int128": pl.from_pandas(CLEAN).cast(pl.Int128),
    "dict": CLEAN.to_dict("list"),
    "records": CLEAN.to_records(index=False),
}


@pytest.mark.parametrize("name", FRAMES)
def test_messy_frames_give_the_clean_result_and_stay_unchanged(name):
    data = copy.deepcopy(FRAMES[name])
    result = AnovaICC(**LONG).fit(data)
    assert (result.rho, result.n_groups, result.n_dropped) == (approx(RHO, abs=1e-13), 7, 0)
    if isinstance(data, pd.DataFrame):
        pd.testing.assert_frame_equal(data, FRAMES[name])


FORMS = {
    "y and a column": lambda: AnovaICC(groups="group").fit(CLEAN[["group"]], VALUES),
    "y and labels": lambda: AnovaICC().fit(None, VALUES, GROUPS),
    "y beside a matrix": lambda: AnovaICC().fit(np.ones((24, 2)), VALUES, groups=GROUPS),
    "1-D X": lambda: AnovaICC().fit(VALUES, groups=GROUPS),
    "column vector": lambda: AnovaICC().fit(VALUES[:, None], groups=GROUPS),
    "lists": lambda: AnovaICC(groups=TEXT.group.to_list()).fit(list(VALUES)),
    "series and level": lambda: AnovaICC(groups="group").fit(CLEAN.set_index("group").value),
    "polars series": lambda: AnovaICC().fit(pl.Series(VALUES), groups=pl.Series(GROUPS)),
    "arrow arrays": lambda: AnovaICC().fit(pa.array(VALUES), groups=pa.chunked_array([GROUPS])),
    "column in fit": lambda: AnovaICC(value="value").fit(CLEAN, groups="group"),
    "positions": lambda: AnovaICC(value=0, groups=1).fit(CLEAN.to_numpy()),
    "two label columns": lambda: AnovaICC(value="value", groups=["a", "b"]).fit(
        CLEAN.assign(a=GROUPS // 2, b=GROUPS % 2)
    ),
    "string views": lambda: AnovaICC().fit(
        VALUES,
        groups=pd.Series(
            pd.arrays.ArrowExtensionArray(pa.array(TEXT.group.tolist(), pa.string_view()))
        ),
    ),
    "the one other column": lambda: AnovaICC(groups=["group", "b"]).fit(CLEAN.assign(b=1)),
    "padded": lambda: AnovaICC(missing="raise").fit(WIDE.to_numpy()),
    "padded lists": lambda: AnovaICC().fit(WIDE.to_numpy().tolist()),
    "masked": lambda: AnovaICC().fit(np.ma.masked_equal(WIDE.fillna(999).to_numpy(), 999)),
    "ragged": lambda: AnovaICC().fit(RAGGED),
    "series of lists": lambda: AnovaICC().fit(pd.Series(RAGGED)),
    "wide frame": lambda: AnovaICC(layout="wide").fit(WIDE),
    "wide with labels": lambda: AnovaICC(layout="wide", groups="group").fit(WIDE.reset_index()),
    "wide, chosen": lambda: AnovaICC(layout="wide", value=list(WIDE)).fit(WIDE.assign(note="x")),
    "wide polars": lambda: AnovaICC(layout="wide").fit(pl.from_pandas(WIDE.add_prefix("m"))),
    "summaries, two levels": lambda: AnovaICC().fit_summaries(
        FRAMES["unused categories"].groupby("group", observed=False).agg(["count", "mean", "var"])
    ),
    "summaries, polars": lambda: AnovaICC().fit_summaries(
        pl.from_pandas(CLEAN)
        .group_by("group")
        .agg(count=pl.len(), mean=pl.mean("value"), var=pl.var("value"))
    ),
}


@pytest.mark.parametrize("name", FORMS)
def test_every_form_of_input(name):
    result = FORMS[name]()
    assert (result.rho, result.nobs, result.n_dropped) == (approx(RHO, abs=1e-13), 24, 0)


@pytest.mark.parametrize("gap", [np.nan, None, pd.NA, "", "  "], ids=repr)
@pytest.mark.parametrize("column", ["value", "group"])
def test_a_missing_entry_drops_its_row_only(column, gap):
    data = pd.concat([CLEAN, CLEAN.iloc[[3, 9]]], ignore_index=True).astype(object)
    data.loc[24:, column] = gap
    result = AnovaICC(**LONG).fit(data)
    assert (result.rho, result.n_groups, result.n_dropped) == (approx(RHO), 7, 2)
    with pytest.raises(ValueError, match=f"2 in '{column}'.*missing=\"drop\""):
        AnovaICC(**LONG, missing="raise").fit(data)


def test_nulls_do_not_merge_large_integer_labels():
    data = pl.DataFrame({"value": [*VALUES, 1.0], "group": [*(GROUPS + 2**60).tolist(), None]})
    result = AnovaICC(**LONG).fit(data)
    assert (result.rho, result.n_dropped) == (approx(RHO), 1)


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("4,5", "'4,5' at position 2.*decimal=\",\""),
        ("n.d.", "'n.d.'"),
        ("<0.1", "'<0.1'"),
        ("1_0", "'1_0'"),
        (np.inf, "infinite.*inf at position 2"),
        ("-inf", "infinite"),
    ],
)
def test_unreadable_cells_are_shown(cell, message):
    data = CLEAN.astype({"value": object})
    data.loc[2, "value"] = cell
    with pytest.raises(ValueError, match=f"'value'.*{message}"):
        AnovaICC(**LONG).fit(data)


@pytest.mark.parametrize("pair", [("a", "A"), ("a", " a "), (1, "1"), (1.0, "1")], ids=repr)
def test_unchecked_labels_are_kept_apart(pair):
    names = [*pair, "p", "q", "r", "s", "t"]
    data = CLEAN.assign(group=[names[g] for g in GROUPS])
    assert AnovaICC(**LONG, check_data=False).fit(data).rho == approx(RHO)


@pytest.mark.parametrize(
    ("options", "data", "error", "message"),
    [
        ({"value": "vaule"}, CLEAN, ValueError, "'value', 'group'. Did you mean 'value'"),
        ({"groups": "Group"}, CLEAN, ValueError, "Did you mean 'group'"),
        ({"groups": None}, CLEAN, ValueError, 'groups=.*layout="wide"'),
        ({"groups": None}, VALUES, ValueError, "groups is not set"),
        ({"groups": "value"}, CLEAN, ValueError, "different columns"),
        ({"groups": GROUPS[1:]}, CLEAN, ValueError, "23 labels for 24 rows"),
        ({"value": None}, CLEAN.assign(x=1), ValueError, "value is not set"),
        ({"value": ["value"]}, CLEAN, TypeError, "one column"),
        ({"layout": "wdie"}, CLEAN, ValueError, "Did you mean 'wide'"),
        ({"layout": "wide"}, CLEAN, ValueError, "one observation"),
        ({"layout": "wide", "value": "vlue"}, CLEAN, ValueError, "Did you mean 'value'"),
        ({}, CLEAN.groupby("group"), TypeError, "group-by"),
        ({"missing": "dorp"}, CLEAN, ValueError, "Did you mean 'drop'"),
        ({}, CLEAN[["value", "value", "group"]], ValueError, "matches 2 columns"),
        ({}, CLEAN.add_prefix("remainder__"), ValueError, "columns are .*remainder__value"),
        ({}, CLEAN.to_numpy(), ValueError, "set_output"),
        ({}, CLEAN.assign(value=pd.to_datetime(VALUES)), TypeError, "dates"),
        ({}, CLEAN.assign(group=[[g] for g in GROUPS]), TypeError, "lists"),
        ({}, CLEAN.assign(value=VALUES * 1e200), ValueError, "Change the unit"),
    ],
)
def test_errors_name_the_cause(options, data, error, message):
    with pytest.raises(error, match=message):
        AnovaICC(**{**LONG, **options}).fit(data)


def test_likely_mistakes():
    with pytest.raises(DataError, match="same index"):
        AnovaICC().fit(CLEAN.value, groups=CLEAN.group[::-1])
    with pytest.warns(DataWarning, match="identifier"):
        AnovaICC(layout="wide").fit(WIDE.reset_index())
    with pytest.warns(DataWarning, match="y was ignored"):
        AnovaICC(**LONG).fit(CLEAN, VALUES + 1)
    with pytest.raises(DataError, match="last digit"):
        AnovaICC(**LONG).fit(CLEAN.assign(value=1 + (np.arange(24) % 3 + GROUPS // 3) * 2.0**-52))


def test_bad_summaries():
    table = CLEAN.groupby("group").value.agg(["count", "mean", "var"])
    for bad, message in [
        (table.rename(columns={"var": "std"}), "lacks 'var'"),
        (table.assign(var=-1.0), "negative"),
        (table.assign(count=2.5), "whole"),
    ]:
        with pytest.raises(ValueError, match=message):
            AnovaICC().fit_summaries(bad)
    result = AnovaICC().fit_summaries(table.assign(var=table["var"].mask(table.index == 1)))
    assert (result.n_groups, result.n_dropped) == (6, 3)


def test_labels_passed_to_fit_that_contradict_the_constructor_are_warned_of():
    assert AnovaICC(**LONG).fit(CLEAN, groups=TEXT.group).rho == approx(RHO)
    with pytest.warns(DataWarning, match="set_fit_request"):
        assert AnovaICC(**LONG).fit(CLEAN, groups=GROUPS // 2).n_groups == 4


def test_labels_in_summaries_follow_the_rules_for_rows():
    data = pd.concat([CLEAN, pd.DataFrame({"value": [1.0, 99.0], "group": np.nan})])
    halves = [half.groupby("group", dropna=False).value for half in (data[::2], data[1::2])]
    table = pd.concat(half.agg(["count", "mean", "var"]) for half in halves)
    result = AnovaICC(groups="group").fit_summaries(table)
    assert (result.rho, result.n_groups, result.n_dropped) == (approx(RHO), 7, 2)
    with pytest.warns(DataWarning, match="repeats"):
        AnovaICC().fit_summaries(table)
