"""The remedies that messages print are run on the data that they were printed for."""

import re

import numpy as np
import pandas as pd
import pytest

from iccstats import BhargavaICC, CountICC, FacetICC
from tests.data.routes import CLEAN, COLUMNS, COUNTS, TWO_DAYS, messages, with_cell

pytestmark = pytest.mark.filterwarnings("ignore::iccstats.BoundaryWarning")

STUDY = FacetICC(**COLUMNS, facets=["r", "day"])


@pytest.mark.parametrize(
    "written",
    [
        lambda days: days.dt.strftime("%Y-%m-%d"),
        lambda days: days.dt.strftime("%d/%m/%Y"),
        lambda days: days.dt.strftime("%m/%d/%Y"),
        lambda days: days.dt.strftime("%d.%m.%Y %H:%M"),
        lambda days: days.dt.date,
    ],
    ids=["ISO", "day first", "month first", "with a time", "date objects"],
)
def test_converting_a_day_in_two_types(written):
    days = TWO_DAYS.day
    column = pd.Series([*written(days)[:99], *days[99:]], dtype=object)
    said = messages(STUDY.fit, TWO_DAYS.assign(day=column))
    if not said:
        assert STUDY.results_.rho == pytest.approx(STUDY.fit(TWO_DAYS).rho)
        return
    [code] = re.findall(r"pd\.to_datetime\(.*?\)", said)
    codes = code, code.replace(")", ", dayfirst=True)")
    assert days.tolist() in [eval(each, {"pd": pd, "column": column}).tolist() for each in codes]


@pytest.mark.parametrize("kind", ["datetime64[ns]", str, object, "category"])
def test_reducing_time_stamps_to_days(kind):
    stamps = TWO_DAYS.day + pd.to_timedelta(TWO_DAYS.index, "min")
    data = TWO_DAYS.assign(day=stamps.astype(kind))
    [code] = re.findall(r"pd\.to_datetime.*?normalize\(\)", messages(STUDY.fit, data))
    assert eval(code, {"pd": pd, "data": data}).tolist() == TWO_DAYS.day.tolist()


def test_replacing_a_code_among_counts_with_an_exposure():
    model, data = CountICC(**COLUMNS, exposure="n"), with_cell(COUNTS, "y", 999)
    [code] = re.findall(r"\.replace\(.*?\)", messages(model.fit, data))
    mended = data.assign(y=eval(f"y{code}", {"y": data.y, "np": np}))
    assert model.fit(mended).rho == pytest.approx(model.fit(COUNTS.drop(index=5)).rho)


SCORES = CLEAN[["g"]].assign(y=np.clip((CLEAN.y - 44) // 3, 1, 5).astype(np.int8))
WORDS = {1: "worst", 2: "poor", 3: "fair", 4: "good", 5: "best"}


@pytest.mark.parametrize("labelled", [(1, 5), tuple(WORDS)], ids=["the ends", "every point"])
def test_a_scale_with_value_labels_keeps_its_extremes(labelled, tmp_path):
    path, model = tmp_path / "scores.dta", BhargavaICC(**COLUMNS)
    SCORES.to_stata(path, value_labels={"y": {point: WORDS[point] for point in labelled}})
    with pytest.raises(ValueError, match="read the file with convert_categoricals=False"):
        model.fit(pd.read_stata(path))
    assert model.fit(pd.read_stata(path, convert_categoricals=False)).rho == model.fit(SCORES).rho


@pytest.mark.parametrize("kind", [object, "string", "category"])
def test_ratings_in_words_are_to_be_mapped(kind):
    data, model = SCORES.assign(y=SCORES.y.map(WORDS).astype(kind)), BhargavaICC(**COLUMNS)
    with pytest.raises(ValueError, match=r"in the order of the scale, with \.map") as refusal:
        model.fit(data)
    assert "missing" not in str(refusal.value)
    numbers = data.y.map({word: number for number, word in WORDS.items()})
    assert model.fit(data.assign(y=numbers)).rho == model.fit(SCORES).rho


def test_labelled_ends_in_plain_text_are_to_be_replaced_by_their_numbers():
    data = SCORES.assign(y=SCORES.y.astype(str).replace({"1": "worst", "5": "best"}))
    with pytest.raises(ValueError, match="Replace a label for a point of the scale by its number"):
        BhargavaICC(**COLUMNS).fit(data)
