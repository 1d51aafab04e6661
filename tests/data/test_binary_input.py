"""What is said about the input of a binary outcome, by every route."""

import pandas as pd
import polars as pl
import pytest

from iccstats import BhargavaICC, BinaryICC, DataError, DataWarning

pytestmark = pytest.mark.filterwarnings("ignore::iccstats.AssumptionWarning")

CLINICS = {"count": [15, 22, 31, 48, 70, 40_000, 65_000], "sum": [2, 9, 7, 20, 17, 200, 450]}
ALLELES = {"allele": [*"AAAaAAAAaaaAaaaaAAaaAAAA"], "family": sorted([*range(6)] * 4)}


def fit_counts(table, route):
    if route == "summaries":
        return BinaryICC().fit_summaries(table)
    table = {**table, "clinic": range(len(table["sum"]))}
    frame = pl.LazyFrame(table) if route == "lazy" else pd.DataFrame(table)
    return BinaryICC(value="sum", trials="count", groups="clinic").fit(frame)


@pytest.mark.parametrize("route", ["counts", "summaries", "lazy"])
@pytest.mark.filterwarnings("ignore::iccstats.BoundaryWarning")
def test_a_huge_cluster_is_a_total_only_if_it_adds_up(route):
    assert not any("total" in note for note in fit_counts(CLINICS, route).notes)
    small = {name: column[:5] for name, column in CLINICS.items()}
    with pytest.raises(DataError, match="total of the other rows"):
        fit_counts({name: [*column, sum(column)] for name, column in small.items()}, route)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.LazyFrame])
def test_the_doubt_about_two_cases_of_a_letter_stays_in_the_notes(frame):
    with pytest.warns(DataWarning, match="differ only by case") as caught:
        result = BinaryICC(value="allele", groups="family").fit(frame(ALLELES))
    assert str(caught.pop(DataWarning).message) in result.notes


def test_lazy_text_is_pointed_to_the_binary_estimator_unless_it_should_count_events():
    frame = pl.LazyFrame(ALLELES)
    with pytest.raises(TypeError, match=r"type String.*use BinaryICC"):
        BhargavaICC(value="allele", groups="family").fit(frame)
    with pytest.raises(TypeError, match=r"not numbers\.$"):
        BinaryICC(value="allele", groups="family", trials=4).fit(frame)
