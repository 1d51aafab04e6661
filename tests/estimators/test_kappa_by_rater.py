import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from sklearn.metrics import cohen_kappa_score

from iccstats import KappaICC, datasets

COLUMNS = {"value": "grade", "groups": "eye", "rater": "reader"}
GRADES = [0, 1, 2, 3]
READERS = [7, 10, 21, 30]


def graded(missing=0.25):
    """Four readers of 120 eyes. A patient's two eyes are alike, and one reader never gives a 2."""
    rng = np.random.default_rng(3)
    data = pd.MultiIndex.from_product([range(120), READERS], names=["eye", "reader"]).to_frame(
        False
    )
    data["patient"] = data.eye // 2
    seen = rng.normal(1.5, 1, (60, 1)) + rng.normal(0, 0.6, (60, 4))
    data["grade"] = np.clip(seen.repeat(2, axis=0).ravel().round(), 0, 3).astype(int)
    data.loc[(data.reader == 30) & (data.grade == 2), "grade"] = 1
    return data[rng.random(len(data)) >= missing]


@pytest.mark.parametrize("cluster", [False, "patient"])
@pytest.mark.parametrize("weights", [None, "ordinal"])
@pytest.mark.parametrize("coefficient", ["cohen", "fleiss", "krippendorff", "gwet"])
def test_each_row_is_the_fit_of_its_two_raters(coefficient, weights, cluster):
    data = graded()
    kappa = KappaICC(
        **COLUMNS, coefficient=coefficient, weights=weights, categories=GRADES, cluster=cluster
    )
    pairs = kappa.fit(data).by_rater(alpha=0.1)
    assert {*map(frozenset, pairs.index)} == {*map(frozenset, itertools.combinations(READERS, 2))}
    assert pairs.reason.isna().all()
    for raters, row in pairs.iterrows():
        two = data[data.reader.isin(raters)]
        own = kappa.fit(two)
        interval = own.conf_int_rho(0.1)
        assert [row.rho, row.low, row.high] == approx([own.rho, *interval], rel=1e-10)
        assert row.percent_agreement == approx(own.percent_agreement)
        assert row.n_groups == two.eye.duplicated().sum()
        assert row["name"] == interval.parameter


@pytest.mark.parametrize("weights", [None, "linear", "quadratic"])
def test_cohens_kappa_is_that_of_scikit_learn(weights):
    sheet = graded().pivot(index="eye", columns="reader", values="grade")
    pairs = KappaICC(layout="wide", coefficient="cohen", weights=weights).fit(sheet).by_rater()
    assert len(pairs) == 6
    for raters, row in pairs.iterrows():
        one, other = sheet[list(raters)].dropna().to_numpy().T
        assert row.rho == approx(cohen_kappa_score(one, other, labels=GRADES, weights=weights))
        assert row.percent_agreement == approx(100 * np.mean(one == other))


def test_a_chosen_method_and_the_labels_survive_a_pickle():
    data = graded(missing=0)
    kappa = KappaICC(**COLUMNS, coefficient="cohen")
    stored = pickle.loads(pickle.dumps(kappa.fit(data).using("wald")))
    expected = kappa.fit(data[data.reader < 20]).conf_int_rho(method="wald")
    assert stored.by_rater().loc[(7, 10), ["low", "high"]].tolist() == approx([*expected])


def test_a_pair_without_a_coefficient_keeps_its_row_and_says_why():
    rows = [(eye, "A", eye % 3) for eye in range(30)]
    rows += [(eye, "B", eye % 3 if eye % 7 else 0) for eye in range(20)]
    rows += [(eye, "C", 0) for eye in (21, 24, 27)]
    rows += [(eye, "D", eye % 3) for eye in (18, 19)]
    data = pd.DataFrame(rows, columns=["eye", "reader", "grade"]).eval("patient = eye // 2")
    pairs = KappaICC(**COLUMNS, cluster="patient").fit(data).by_rater()
    assert pairs.n_groups.tolist() == [20, 3, 2, 0, 2, 0]
    assert pairs.rho.notna().tolist() == pairs.reason.isna().tolist() == [True] + [False] * 5
    assert pairs.reason.iloc[1:4].tolist() == [
        "Both put all the subjects that they have in common into one category.",
        "All the subjects that they have in common are in one cluster.",
        "They have fewer than two subjects in common.",
    ]
    assert pairs.percent_agreement["A", "C"] == 100


def test_ratings_without_raters_are_refused():
    data = datasets.load_diagnoses()
    counts = pd.crosstab(data.patient, data.diagnosis)
    for result in (
        KappaICC(value="diagnosis", groups="patient").fit(data),
        KappaICC(layout="counts").fit(counts),
    ):
        with pytest.raises(ValueError, match="needs to know who gave each rating"):
            result.by_rater()


def test_too_many_pairs_are_refused():
    sheet = pd.DataFrame(np.random.default_rng(0).choice(["no", "yes"], (20, 51)))
    with pytest.raises(ValueError, match="at most 1,225 pairs.*51 raters make 1,275"):
        KappaICC(layout="wide").fit(sheet).by_rater()
