"""Labels that plainly mean one thing are joined, and all others stay apart."""

import datetime
import string
import unicodedata
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from iccstats import DataError, DataWarning
from iccstats._data.read.labels import encode
from iccstats._notes import checking

DAY = datetime.date(2024, 1, 2)


def encoded(labels, n_others=0, **options):
    """The labels' codes and notes. Many other labels bring in the code for long columns."""
    column = pd.Series([*labels, *(f"other {at}" for at in range(n_others))])
    found = encode(column, "'id'", **options)
    return found.codes[: len(labels)].tolist(), [note.category for note in found.notes]


@pytest.mark.parametrize("n_others", [0, 1000])
@pytest.mark.parametrize(
    "labels",
    [
        ["p 1", " p 1", "p 1\t", "p  1", "p\u00a01"],
        ["é", unicodedata.normalize("NFD", "é")],
        [1, "1", " 1", "1.0"],
        [1.5, "1.5", Decimal("1.50")],
        [2**70, str(2**70)],
        [DAY, pd.Timestamp(DAY), "2024-01-02", "2024-01-02 00:00:00"],
        [("a", 1), ("a ", "1")],
    ],
    ids=str,
)
def test_what_is_joined(labels, n_others):
    assert encoded(labels, n_others) == ([0] * len(labels), [None])
    with checking(False):
        codes, notes = encoded(labels, n_others)
    assert (len(set(codes)) > 1, notes) == (True, [])


@pytest.mark.parametrize("n_others", [0, 1000])
@pytest.mark.parametrize("fold_case", [False, True])
@pytest.mark.parametrize(
    "labels",
    [["1.1", "1.10"], ["01", "1", 2], ["1", "1.0"], ["AA", "Aa", "aa"], [2**70, str(2**70 + 1)]],
    ids=str,
)
def test_what_stays_apart(labels, fold_case, n_others):
    assert encoded(labels, n_others, fold_case=fold_case) == ([*range(len(labels))], [])


def test_the_commonest_tidy_spelling_is_kept_in_its_place():
    column = pd.Series([" mild", " mild", " mild", "MILD", "Mild", "Mild", "Absent", " ", None])
    found = encode(column, "'grade'", sort=True, fold_case=True)
    assert found.names.tolist() == ["Absent", "Mild"]
    assert found.codes.tolist() == [1, 1, 1, 1, 1, 1, 0, -1, -1]


@pytest.mark.parametrize(
    ("labels", "fold_case", "kind"),
    [
        (["McDonald", "mcdonald", "Smith"], True, None),
        (["ann", "Ann", "bob"], False, DataError),
        (["p1", "p2", "P1", "P2"], False, DataError),
        (["r1", "R1", "r2"], True, DataError),
        (["Yes", "No", "no"], True, DataError),
        (["A", "a"], True, DataWarning),
        (["ann", "Ann", "bob", "CY"], False, DataWarning),
        ([DAY, "02/01/2024"], False, DataError),
    ],
    ids=str,
)
def test_doubtful_labels(labels, fold_case, kind):
    codes, notes = encoded(labels, fold_case=fold_case)
    assert (notes, len(set(codes))) == ([kind], len(labels) - (kind is None))


@pytest.mark.parametrize("fold_case", [False, True])
def test_random_keys_stay_apart(fold_case):
    letters = np.random.default_rng(0).choice([*string.ascii_letters, *string.digits], (5000, 3))
    keys = pd.unique(pd.Series(map("".join, letters)))
    assert len({key.lower() for key in keys}) < len(keys)
    assert encoded(keys, fold_case=fold_case) == ([*range(len(keys))], [])


@given(st.lists(st.text(" aAé\u0301\u00a01", max_size=4), min_size=1, max_size=12), st.booleans())
def test_a_long_column_joins_what_a_short_one_does(labels, sort):
    short, long = (
        pd.factorize(np.array([*encoded(labels, n_others, sort=sort)[0], -1]))[0].tolist()
        for n_others in (0, 400)
    )
    assert short == long
