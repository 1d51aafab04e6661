"""The checks for copies, other scales and odd levels leave ordinary data alone."""

import re

import numpy as np
import pandas as pd
import pytest

from iccstats import AnovaICC, BinaryICC, CountICC, DataWarning, FacetICC, RaterICC, datasets
from iccstats._data.checks.copies import copied_sheet_notes, copy_notes
from iccstats._data.checks.scales import off_scale
from iccstats._data.read.labels import Labels
from iccstats._data.read.rows import Rows
from iccstats._studies.facets.layout import suspect_level_notes
from tests.data.routes import CLEAN, COLUMNS, COUNTS, TWO_DAYS, messages

SHAPES = {
    "normal": lambda z: z,
    "whole numbers": lambda z: (50 + 5 * z).round(),
    "log-normal": np.exp,
    "five points": lambda z: np.clip(z.round() + 3, 1, 5),
    "counts": lambda z: np.exp(z).round(),
    "yes or no": lambda z: 1.0 * (z > 0),
}


def n_alarms(shape, n_studies, seed=0):
    """How many ordinary studies of subjects, raters and days draw any of these warnings."""
    rng, alarms = np.random.default_rng(seed), 0
    for _ in range(n_studies):
        sizes = rng.choice([6, 10, 20, 50]), rng.integers(2, 7), rng.integers(2, 4)
        z = rng.normal(size=(sizes[0], 1, 1)) + 0.4 * rng.normal(size=(sizes[1], 1))
        table = shape(z + rng.choice([0.1, 0.5, 1]) * rng.normal(size=sizes))
        codes = np.indices(sizes).reshape(3, -1)
        subjects, raters, days = (Labels(each, pd.RangeIndex(each.max() + 1)) for each in codes)
        rows = Rows(table.ravel(), subjects, "y", ("g",), table.size)
        with np.errstate(all="ignore"):
            found = [
                *suspect_level_notes(rows, {"r": raters, "day": days}, {"r": [], "day": []}),
                *copy_notes(table.ravel(), [subjects.codes]),
                *copied_sheet_notes(table[..., 0]),
                *off_scale(table[..., 0]),
            ]
        alarms += bool(found)
    return alarms


@pytest.mark.parametrize("shape", SHAPES)
def test_fewer_than_one_ordinary_study_in_a_hundred_is_doubted(shape):
    assert n_alarms(SHAPES[shape], 300) < 3


def test_the_bundled_data_are_left_alone():
    pressure = {"value": "pressure", "groups": "person"}
    for model, data in (
        (FacetICC(value="Score", groups="Person", facets=["Task", "Rater"]), "brennan"),
        (FacetICC(value="score", groups="Worker", facets=["Machine"]), "machines"),
        (FacetICC(value="diameter", groups="plate", facets=["sample"]), "penicillin"),
        (FacetICC(**pressure, facets=["method"]), "blood_pressure"),
        (RaterICC(**pressure, rater="method", replicates=True), "blood_pressure"),
        (CountICC(value="seizures", groups="subject", exposure=14), "epilepsy"),
        (BinaryICC(value="incidence", groups="herd", trials="size"), "cbpp"),
    ):
        assert messages(model.fit, getattr(datasets, f"load_{data}")(), DataWarning) == ""


def test_a_large_exposure_explains_a_count_that_looks_like_a_code():
    data = COUNTS.copy()
    data.loc[5, ["y", "n"]] = 999, 12_000
    assert "holds 999" not in messages(CountICC(**COLUMNS, exposure="n").fit, data)


def test_sessions_that_subjects_share_are_no_time_stamps():
    sessions = TWO_DAYS.assign(day=TWO_DAYS.day[0] + pd.to_timedelta(TWO_DAYS.day.dt.day * 4, "h"))
    own_days = TWO_DAYS.assign(day=TWO_DAYS.day + pd.to_timedelta(TWO_DAYS.index // 6, "D"))
    for data in (sessions, own_days):
        assert "time stamps" not in messages(FacetICC(**COLUMNS, facets=["r", "day"]).fit, data)


SHEET = CLEAN.pivot(index="g", columns="r", values="y")


@pytest.mark.parametrize(
    ("extra", "is_odd"),
    [
        (np.log(SHEET.r0), True),
        (10 * SHEET.r0, True),
        (SHEET.r0 / 2.54, True),
        (SHEET.std(axis=1), True),
        (1000 * (SHEET.r0 - 52), True),
        (1.0 * (SHEET.r0 > 52), True),
        (SHEET.r0 + 20, False),
        (1.3 * SHEET.r0, False),
        (52 + (SHEET.r0 - 52) / 5, False),
    ],
    ids=["log", "mm", "inches", "SD", "centred", "sex", "biased", "steep", "timid"],
)
def test_another_scale_is_told_from_a_poor_rater(extra, is_odd):
    said = messages(AnovaICC(layout="wide").fit, SHEET.assign(extra=extra))
    assert re.findall(r"Column '(\w+)' seems to be on another scale", said) == ["extra"] * is_odd


def test_a_sheet_that_was_appended_to_itself():
    fit = RaterICC(layout="wide").fit
    assert "at least 3 times" in messages(fit, pd.concat([SHEET] * 3))
    assert messages(fit, pd.concat([SHEET, SHEET[:1]])) == ""
