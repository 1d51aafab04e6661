"""The SEM and the MDC of `icc_table` are those of single fits."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from iccstats import BhargavaICC, icc_table
from tests.helpers import LONG
from tests.methods.examples import EXAMPLES, rows

pytestmark = [
    pytest.mark.filterwarnings(f"ignore::iccstats.{kind}Warning")
    for kind in ("Data", "Boundary", "Assumption")
]
NAMES = ["sem", "sem_low", "sem_high", "mdc", "mdc_low", "mdc_high"]
TABLED = [name for name, each in EXAMPLES.items() if each.table is not None]


def single(estimator, data, outcome, method=None):
    result = clone(estimator).set_params(value=outcome).fit(data)
    error = result.measurement_error(0.1, method=method)
    change = result.detectable_change(0.1, method=method)
    return [error.estimate, *error, change.estimate, *change]


def table_of(data, outcomes, **options):
    return icc_table(data, outcomes, "group", alpha=0.1, measurement_error=True, **options)


@pytest.mark.parametrize(
    ("name", "method"),
    [(name, None) for name in TABLED]
    + [(name, "generalized") for name in TABLED if name.startswith("ICC2")]
    + [("ICC3 with replicates", "generalized")]
    + [
        (name, "robust")
        for name in ("anova", "adjusted", "ICC1k", "ICC2", "ICC2k", "ICC3", "ICC3 with gaps")
    ],
)
def test_each_row_is_a_single_fit(name, method):
    example = EXAMPLES[name]
    data = rows(example.rows, 0)
    data = data.assign(
        other=5 * rows(example.rows, 1).value,
        binary=1.0 * (data.value > data.value.median()),
        gap=data.value.mask(data.index == 9),
        hole=data.value.mask(data.index == 14),
        constant=1.0,
    )
    outcomes = ["value", "binary", "other"]
    if "replicates" not in name and not (method == "robust" and "ICC2" in name):
        outcomes += ["gap", "hole"]
    table = table_of(data, ["constant", *outcomes], method=method, **example.table)
    for outcome in outcomes:
        expected = single(example.estimator, data, outcome, method)
        np.testing.assert_allclose(table.loc[outcome, NAMES].astype(float), expected, rtol=1e-6)
    assert table.loc["constant", NAMES].isna().all()
    assert table.reason["constant"] == "constant"


@pytest.mark.parametrize("name", ["bhargava", "ICC3k"])
def test_each_population_has_its_own_columns(name):
    example = EXAMPLES[name]
    first, second = rows("gaps", 0), rows("complete", 1)
    second["value"] = 1.0 * (second.value > second.value.median())  # binary in one population
    data = pd.concat([first.assign(arm="a"), second.assign(arm="b")], ignore_index=True)
    table = table_of(data, ["value"], by="arm", **example.table)
    for label, part in (("a", first), ("b", second)):
        found = table[[f"{column}_{label}" for column in NAMES]].iloc[0]
        np.testing.assert_allclose(found, single(example.estimator, part, "value"), rtol=1e-6)
    with pytest.raises(ValueError, match="sem_low_dose"):
        table_of(data.replace({"a": "dose", "b": "low_dose"}), ["value"], by="arm")


def test_a_table_with_gaps_has_a_robust_interval():
    row = table_of(rows("gaps", 0), ["value"], rater="rater", method="robust").iloc[0]
    assert 0 < row.sem_low < row["sem"] < row.sem_high
    assert not row.reason


def test_other_columns_and_other_methods_change_nothing():
    data = rows("gaps", 0)
    table = table_of(data, ["value"], method="profile")
    plain = icc_table(data, ["value"], "group", alpha=0.1, method="profile")
    pd.testing.assert_frame_equal(table.drop(columns=NAMES), plain)
    np.testing.assert_allclose(table[NAMES].iloc[0], single(BhargavaICC(**LONG), data, "value"))


def test_the_draws_are_made_for_a_few_outcomes_at_a_time(monkeypatch):
    monkeypatch.setattr("iccstats._table.batches._DRAWS_AT_ONCE", 1)
    data, peaks = rows("complete", 0), []
    for n_outcomes in (2, 12):
        values = np.random.default_rng(0).normal(size=(40, n_outcomes))
        options = {"rater": data.rater, "method": "generalized", "measurement_error": True}
        tracemalloc.start()
        icc_table(values, groups=data.group, **options)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 2 * peaks[0]
