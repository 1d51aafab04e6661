import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pytest import approx
from scipy import optimize

import iccstats
from iccstats import BoundaryWarning, GroupedEquicorrelationMLE, equality_test
from tests.helpers import (
    COLUMNS,
    EXPECTED,
    LONG,
    PEERS,
    correlation_matrix,
    dense_gls,
    dense_loglik,
    draw,
    fit,
    fit_each,
    load,
)

PUPS = fit(GroupedEquicorrelationMLE, "rat_pups", by="Treatment")
SEXES = fit(GroupedEquicorrelationMLE, "orthodont", by="Sex")
CASES = [("rat_pups", "Treatment", PUPS), ("orthodont", "Sex", SEXES)]
HYPOTHESES = ["rho", "variance", "both"]
CLASSES = {
    "lrt": iccstats.LRTestResult,
    "score": iccstats.ScoreTestResult,
    "w*": iccstats.SkovgaardTestResult,
    "w**": iccstats.SkovgaardTestResult,
    "bootstrap": iccstats.LRTestResult,
}


@pytest.mark.parametrize(("name", "by", "results"), CASES, ids=["rat_pups", "orthodont"])
def test_matches_nlme_and_the_independent_calculation(name, by, results):
    for label, peer in PEERS[name]["ml_by"].items():
        each = results[label]
        assert [each.rho, each.variance, each.llf, each.mean] == approx(
            list(peer.values()), rel=1e-6
        )
    deviance = -2 * sum(peer["loglik"] for peer in PEERS[name]["ml_by"].values())
    size = 3 * len(PEERS[name]["ml_by"])
    assert [-2 * results.llf, results.aic, results.bic] == approx(
        [deviance, deviance + 2 * size, deviance + size * np.log(len(load(name)))]
    )
    for hypothesis, key in (("rho", "common_rho"), ("both", "common_rho_variance")):
        test, peer = results.test_equal(hypothesis=hypothesis, method="lrt"), PEERS[name]["lrt"]
        assert [test.statistic, test.df, test.pvalue] == approx(
            list(peer[f"{key}_vs_separate"].values())
        )
    singles = fit_each(name, by)
    for hypothesis in HYPOTHESES:
        expected = dict(EXPECTED[f"{name} by {by}"][hypothesis])
        df = expected.pop("df")
        for method, statistic in expected.items():
            test = results.test_equal(hypothesis=hypothesis, method=method)
            assert (type(test), test.df) == (CLASSES[method], df)
            assert test.statistic == approx(statistic, abs=1e-5)
            again = equality_test(*singles, hypothesis=hypothesis, method=method)
            assert again.statistic == approx(test.statistic)


@pytest.mark.parametrize("method", ["lrt", "bootstrap"])
@pytest.mark.parametrize("hypothesis", HYPOTHESES)
def test_restricted_estimates_maximise_the_dense_likelihood(hypothesis, method):
    data, reml = load("sole_patterns"), method == "bootstrap"
    parts = [part for _, part in data.groupby("split_2017")]
    results = fit(GroupedEquicorrelationMLE, "sole_patterns", by="split_2017")
    test = results.test_equal(hypothesis=hypothesis, method=method, n_resamples=9)
    tie = {
        "rho": [0, 0, 2, 3],
        "variance": [0, 1, 2, 2],
        "both": [0, 0, 2, 2],
        "free": [0, 1, 2, 3],
    }

    def best(name):
        def loss(x):
            rhos, variances = x[tie[name]].reshape(2, 2)
            each = zip(parts, rhos, variances, strict=True)
            return -2 * sum(
                dense_loglik(p.intensity, p.family, r, v, reml=reml) for p, r, v in each
            )

        bounds = [(0, 0.95)] * 2 + [(1, 9)] * 2
        return optimize.minimize(loss, [0.5, 0.5, 3, 3], bounds=bounds, tol=1e-13)

    restricted = best(hypothesis)
    assert test.statistic == approx(restricted.fun - best("free").fun, abs=1e-7)
    assert test.restricted.to_numpy().T.ravel() == approx(restricted.x[tie[hypothesis]], abs=1e-4)
    assert list(test.restricted.index) == ["A", "B"]


def test_score_is_its_matrix_definition():
    test = fit(GroupedEquicorrelationMLE, "sole_patterns", by="split_2017").test_equal(
        method="score"
    )
    total = 0
    for label, part in load("sole_patterns").groupby("split_2017"):
        rho, variance = test.restricted.loc[label]
        R = correlation_matrix(part.family, rho)
        inverse = np.linalg.inv(variance * R)
        r = inverse @ (part.intensity - dense_gls(part.intensity, part.family, rho)[1][0])
        slopes = [R, variance * (correlation_matrix(part.family, 1) - np.eye(len(R)))]
        U = np.array([r @ D @ r - np.trace(inverse @ D) for D in slopes]) / 2
        information = [[np.trace(inverse @ D @ inverse @ E) / 2 for D in slopes] for E in slopes]
        total += U @ np.linalg.solve(information, U)
    assert test.statistic == approx(total)


@pytest.mark.parametrize("hypothesis", HYPOTHESES)
def test_identical_and_nearly_identical_populations(hypothesis):
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(6, 4)) + rng.normal(size=(6, 1))
    same = GroupedEquicorrelationMLE().fit({"a": matrix, "b": matrix + 7, "c": matrix[::-1]})
    for method in CLASSES:
        assert same.test_equal(hypothesis=hypothesis, method=method, n_resamples=19).pvalue == 1
    for noise in np.geomspace(1e-13, 1e-2, 23):
        near = GroupedEquicorrelationMLE().fit(
            {1: matrix, 2: matrix + noise * rng.normal(size=(6, 4))}
        )
        assert near.test_equal(hypothesis=hypothesis, method="w*").pvalue > 0.9


@pytest.mark.parametrize("hypothesis", HYPOTHESES)
@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_a_common_scale_changes_nothing(hypothesis, scale):
    data = load("orthodont").assign(distance=lambda d: d.distance * scale)
    scaled = GroupedEquicorrelationMLE(**COLUMNS["orthodont"], by="Sex").fit(data)
    for method in CLASSES:
        one, other = (
            r.test_equal(hypothesis=hypothesis, method=method, n_resamples=19)
            for r in (scaled, SEXES)
        )
        assert (one.statistic, one.pvalue) == approx((other.statistic, other.pvalue))


def test_defaults_one_sided_tests_and_seeds():
    assert SEXES.test_equal().method == "pivot"
    assert SEXES.test_equal(hypothesis="variance").method == "w*"
    assert PUPS.test_equal(hypothesis="both", n_resamples=19).pvalue == 1 / 20
    with pytest.raises(ValueError, match='one size.*"bootstrap"'):
        PUPS.test_equal(method="w*")
    for hypothesis, side in (("rho", "greater"), ("variance", "less")):
        one, two = (
            SEXES.test_equal(hypothesis=hypothesis, method="lrt", alternative=a)
            for a in (side, "two-sided")
        )
        assert one.pvalue == approx(two.pvalue / 2)
    assert SEXES.test_equal(method="bootstrap", alternative="less", n_resamples=99).pvalue > 0.9
    runs = [PUPS.test_equal(method="bootstrap", rng=rng).pvalue for rng in (None, None, 1)]
    assert runs[0] == runs[1] != runs[2]


def test_every_form_of_by():
    data, columns = load("orthodont"), COLUMNS["orthodont"]
    wide = data.pivot(index=["Sex", "Subject"], columns="age", values="distance")
    table = data.groupby(["Sex", "Subject"]).distance.agg(["count", "mean", "var"])
    for results in (
        GroupedEquicorrelationMLE(**columns).fit(data, by=data.Sex.to_numpy()),
        GroupedEquicorrelationMLE(**columns, by="Sex").fit(pl.from_pandas(data)),
        GroupedEquicorrelationMLE().fit(data.distance, groups=data.Subject, by=data.Sex),
        GroupedEquicorrelationMLE().fit(
            {sex: part.to_numpy() for sex, part in wide.groupby("Sex")}
        ),
        GroupedEquicorrelationMLE(**columns).fit(dict(list(data.groupby("Sex")))),
        GroupedEquicorrelationMLE(by="Sex", layout="wide").fit(wide),
        GroupedEquicorrelationMLE(by="Sex", layout="wide").fit(wide.reset_index("Sex")),
        GroupedEquicorrelationMLE(by="Sex").fit_summaries(table),
        pickle.loads(pickle.dumps(SEXES)),
    ):
        assert results.rho.to_dict() == approx(SEXES.rho.to_dict())
    ordered = data.astype({"Sex": pd.CategoricalDtype(["Male", "none", "Female"])})
    assert GroupedEquicorrelationMLE(**columns, by="Sex").fit(ordered).labels == ("Male", "Female")


def test_shared_labels_and_dropped_rows():
    data = load("rat_pups")
    data.loc[0, "weight"], data.loc[1, "sex"] = np.nan, None
    results = GroupedEquicorrelationMLE(**COLUMNS["rat_pups"], by=["Treatment", "sex"]).fit(data)
    assert (len(results), results.n_dropped, results["Control", "Male"].n_dropped) == (6, 2, 1)
    assert results.rho.index.names == ["Treatment", "sex"]
    assert any("independent" in note for note in results.notes)
    assert not any("independent" in note for note in PUPS.notes)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"Litter": 99}, "only one group"),
        ({"weight": 1.0}, "constant"),
        ({"weight": np.nan}, "no rows"),
    ],
)
def test_a_population_that_cannot_be_fitted_is_named(change, message):
    data = load("rat_pups")
    data.loc[data.Treatment == "Low", list(change)] = list(change.values())
    with pytest.raises(ValueError, match=f"Population 'Low'.*{message}"):
        GroupedEquicorrelationMLE(**COLUMNS["rat_pups"], by="Treatment").fit(data)


def test_differences_and_other_results():
    assert tuple(PUPS.conf_int_diff(pair=("Low", "High"))) == tuple(
        PUPS["Low"].conf_int_diff(PUPS["High"])
    )
    with pytest.raises(ValueError, match="pair="):
        PUPS.conf_int_diff()
    with pytest.raises(KeyError, match="Did you mean 'High'"):
        PUPS["high"]
    assert PUPS.test_equal(SEXES).df == 4
    alone = fit(GroupedEquicorrelationMLE, "dyestuff")
    assert alone.test_equal(alone).pvalue == 1
    assert tuple(alone.conf_int_diff(PUPS["Low"])) == tuple(alone["all"].conf_int_diff(PUPS["Low"]))
    assert tuple(alone.common_rho()) == approx(tuple(alone["all"].conf_int_rho()))
    with pytest.raises(ValueError, match="at least two"):
        alone.test_equal()


@pytest.mark.parametrize("method", [None, "z*"])
def test_pairwise(method):
    table = PUPS.pairwise(0.1, method=method)
    for row in table.itertuples():
        a, b = PUPS[row.first], PUPS[row.second]
        assert (row.low, row.high) == approx(tuple(a.conf_int_diff(b, 0.1, method=method)))
        assert row.pvalue == approx(a.test_equal(b, method=method).pvalue)
    table = table.sort_values("pvalue")
    assert table.pvalue_adjusted.tolist() == approx(
        (table.pvalue * [3, 2, 1]).cummax().clip(upper=1).tolist()
    )


def test_summary_marks_one_test_for_each_hypothesis():
    assert "heavy tails for Control" in " ".join(str(PUPS.summary()).split())
    lines = SEXES.summary().as_text().splitlines()
    marked = [line for line in lines if line.endswith("default")]
    assert [" pivot " in marked[0], " w* " in marked[1], " w* " in marked[2]] == [True] * 3
    assert sum(" bootstrap " in line for line in lines) == len(marked) == 3


def test_many_populations_give_few_warnings():
    rng = np.random.default_rng(1)
    data = draw(rng.integers(2, 7, size=1000), 0.1, rng)
    with pytest.warns(BoundaryWarning) as caught:
        results = GroupedEquicorrelationMLE(**LONG).fit(data, by=data.group // 5)
    assert len(caught) < 10
    assert results.test_equal().df == 199
    assert 0.1 in results.common_rho(0.001)
    assert len(results.summary().as_text().splitlines()) < 130


def test_w_star_with_many_small_and_nearly_identical_populations():
    matrix = np.array([[1, 2, 3], [4, 6, 5], [2, 5, 3.0]])
    results = GroupedEquicorrelationMLE().fit({j: matrix * (1 if j else 0.97) for j in range(40)})
    for hypothesis in ("variance", "both"):
        assert results.test_equal(hypothesis=hypothesis).pvalue > 0.999


def test_one_sided_w_star_moves_steadily_with_the_data():
    matrix = np.array([[1, 2, 3], [4, 6, 5], [2, 5, 3.0]])
    fits = [
        GroupedEquicorrelationMLE().fit({1: matrix, 2: np.tile(matrix, (10, 1)) * e})
        for e in (0.9, 1.05, 1.1, 1.2, 1.4)
    ]
    pvalues = [
        each.test_equal(hypothesis="variance", alternative="greater").pvalue for each in fits
    ]
    assert np.all(np.diff(pvalues) > 0)
    assert pvalues[2] < 0.5 < pvalues[4]


def test_score_treats_rows_without_a_population_as_fit_does():
    data = load("orthodont").astype({"Sex": object})
    gaps = data.assign(Sex=data.Sex.mask(data.index < 4))
    estimator = GroupedEquicorrelationMLE(**COLUMNS["orthodont"], by="Sex")
    estimator.fit(data)
    assert estimator.score(gaps) == approx(estimator.score(data[4:]))
    with pytest.raises(ValueError, match="all 108 have a missing entry"):
        estimator.score(data.assign(Sex=None))
    with pytest.raises(ValueError, match=r"4 rows with a missing entry \(in 'Sex'\)"):
        estimator.set_params(missing="raise").score(gaps)
