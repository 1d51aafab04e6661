"""Agreement on categories, against peers, the definitions and an independent calculation."""

import contextlib
import functools
import itertools
import pickle
import re
import tracemalloc
from dataclasses import replace

import krippendorff
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from pytest import approx
from scipy import stats
from sklearn.base import clone
from sklearn.metrics import cohen_kappa_score
from statsmodels.stats import inter_rater

import iccstats
from iccstats import KappaICC, datasets
from iccstats._designs.kappa.design import BetaCurve
from iccstats._methods import METHODS
from iccstats._numerics.paired import Paired
from tests.helpers import INTERVALS, ROOT

CODERS = pd.read_csv(ROOT / "tests/reference/coders.csv", index_col="unit")
COEFFICIENTS = ["cohen", "fleiss", "krippendorff", "gwet"]
WEIGHTS = [None, "linear", "quadratic", "ordinal"]
GRADES = ["none", "mild", "moderate", "severe"]
ADAPTED = "(adapted from Korn and Graubard 1998)"
LONG = {"value": "grade", "groups": "knee", "rater": "reader"}


def ratings(n, k, seed=0, gaps=0.0, accuracy=0.7, shares=(0.4, 0.3, 0.2, 0.1)):
    rng = np.random.default_rng(seed)
    truth = rng.choice(len(shares), (n, 1), p=shares)
    table = np.where(
        rng.random((n, k)) < accuracy, truth, rng.choice(len(shares), (n, k), p=shares)
    )
    frame = pd.DataFrame(table, columns=[f"r{each}" for each in range(k)])
    return frame.mask(rng.random((n, k)) < gaps).dropna(how="all")


def wide(table, **options):
    return KappaICC(layout="wide", **options).fit(table)


def in_words(table):
    rows = table.rename_axis("knee").reset_index().melt("knee", var_name="reader").dropna()
    return rows.assign(grade=[GRADES[int(each)] for each in rows.pop("value")])


def figures(result):
    return [result.rho, *result.conf_int_rho()]


def by_definition(table, coefficient, distance):
    """The coefficient from loops over the pairs of ratings."""
    q = len(distance)
    subjects = [row[~np.isnan(row)].astype(int) for row in table]
    paired = [each for each in subjects if len(each) > 1]
    own = [np.mean([distance[pair] for pair in itertools.combinations(each, 2)]) for each in paired]
    shares = np.mean([np.bincount(each, minlength=q) / len(each) for each in subjects], axis=0)
    if coefficient == "krippendorff":
        pairs = itertools.combinations(np.concatenate(paired), 2)
        observed = np.average(own, weights=[len(each) for each in paired])
        return 1 - observed / np.mean([distance[pair] for pair in pairs])
    if coefficient == "cohen":
        given = [column[~np.isnan(column)].astype(int) for column in table.T]
        raters = [np.bincount(each, minlength=q) / len(each) for each in given if len(each)]
        expected = np.mean([a @ distance @ b for a, b in itertools.combinations(raters, 2)])
    elif coefficient == "fleiss":
        expected = shares @ distance @ shares
    else:
        expected = 1 - (1 - distance).sum() * shares @ (1 - shares) / (q * (q - 1))
    return 1 - np.mean(own) / expected


def distances(weights, q=4):
    gaps = np.abs(np.arange(q)[:, None] - np.arange(q)) / (q - 1)
    return {None: 1.0 * (gaps > 0), "linear": gaps, "quadratic": gaps**2}[weights]


def clustered(result, clusters):
    return replace(result, _design=replace(result._design, clusters=np.asarray(clusters)))


def changes_by_loops(table, coefficient, distance, clusters):
    """The change on leaving out each cluster that holds a subject with two ratings."""
    is_paired = np.sum(~np.isnan(table), axis=1) > 1
    left_out = [
        by_definition(table[clusters != each], coefficient, distance)
        for each in np.unique(clusters[is_paired])
    ]
    return np.array(left_out) - by_definition(table, coefficient, distance)


def df_by_loops(changes):
    return min(len(changes) - 1, 2 * len(changes) / (stats.kurtosis(changes, fisher=False) - 1))


def with_one_more(table, coefficient, distance, k, category):
    """The coefficient with a subject whom k raters put in one category. k may be a fraction."""
    q = len(distance)
    given = table[..., None] == np.arange(q)
    votes = np.vstack([given.sum(axis=1), k * np.eye(q)[category]])
    sizes = votes.sum(axis=1)
    shares = np.mean(votes / sizes[:, None], axis=0)
    paired = votes[sizes > 1]
    own = [each @ distance @ each / (each.sum() * (each.sum() - 1)) for each in paired]
    if coefficient == "krippendorff":
        totals = paired.sum(axis=0)
        expected = totals @ distance @ totals / (totals.sum() * (totals.sum() - 1))
        return 1 - np.average(own, weights=paired.sum(axis=1)) / expected
    if coefficient == "cohen":
        totals = given.sum(axis=0) + votes[-1] / table.shape[1]
        raters = totals / totals.sum(axis=1, keepdims=True)
        expected = np.mean([a @ distance @ b for a, b in itertools.combinations(raters, 2)])
    elif coefficient == "fleiss":
        expected = shares @ distance @ shares
    else:
        expected = 1 - (1 - distance).sum() * shares @ (1 - shares) / (q * (q - 1))
    return 1 - np.mean(own) / expected


def beta_limits(u, size, df, s):
    m = size * (stats.norm.ppf(0.975) / stats.t.ppf(0.975, df)) ** 2
    return 1 - stats.beta.ppf([0.975, 0.025], u * m + 0.5, (1 - u) * m + 0.5) / s


def figures_by_loops(table, coefficient, distance, weights, clusters):
    """The estimate and its limits, by the formulas in docs/methods.md."""
    kappa = by_definition(table, coefficient, distance)
    changes = changes_by_loops(table, coefficient, distance, clusters)
    n = len(changes)
    sizes = np.sum(~np.isnan(table), axis=1)
    k = sizes[sizes > 1].mean()
    added = [
        with_one_more(table, coefficient, distance, k, int(category)) - kappa
        for category in np.unique(table[~np.isnan(table)])
    ]
    variance = (n - 1) * np.var(changes) + np.max(np.square(added))
    s = (k - 1) / k
    u = s * (1 - kappa)
    df = df_by_loops(changes) if weights else n - 1
    return [kappa, *beta_limits(u, u * (1 - u) / (variance * s**2), df, s)]


def distances_in(table, weights, q):
    """The distances between q categories, which for ordinal weights depend on the ratings."""
    if weights != "ordinal":
        return distances(weights, q)
    paired = table[np.sum(~np.isnan(table), axis=1) > 1]
    given = paired[~np.isnan(paired)]
    ranks = np.array([stats.rankdata(given)[given == each][0] for each in range(q)])
    return ((ranks[:, None] - ranks) / np.ptp(ranks)) ** 2


def in_clusters(clusters, k, rng):
    """Ratings whose accuracy differs between the clusters. Their kappa is E(accuracy²) = 0.5."""
    accuracy = rng.beta(2, 1, clusters.max() + 1)[clusters, None]
    shape = len(clusters), k
    truth = rng.integers(0, 4, (len(clusters), 1))
    return np.where(rng.random(shape) < accuracy, truth, rng.integers(0, 4, shape)).astype(float)


@pytest.mark.parametrize("coefficient", INTERVALS["diagnoses"])
def test_the_diagnoses_of_fleiss(coefficient):
    estimator = KappaICC(value="diagnosis", groups="patient", coefficient=coefficient)
    found = figures(estimator.fit(datasets.load_diagnoses()))
    assert found == approx(INTERVALS["diagnoses"][coefficient], abs=1e-5)


@pytest.mark.parametrize("case", INTERVALS["coders"])
def test_the_coders_of_krippendorff(case):
    coefficient, weights = case.split(", ")
    weights = None if weights == "None" else weights
    found = figures(wide(CODERS, coefficient=coefficient, weights=weights))
    table = CODERS.to_numpy(float) - 1
    distance = distances_in(table, weights, 5)
    each = np.arange(len(table))
    assert found == approx(figures_by_loops(table, coefficient, distance, weights, each))
    # The reference's limits are on n − 1 degrees of freedom, which weights may lower.
    reference = INTERVALS["coders"][case]
    assert found[0] == approx(reference[0], abs=1e-5)
    assert figures_by_loops(table, coefficient, distance, None, each) == approx(reference, abs=1e-5)


@pytest.mark.parametrize("weights", WEIGHTS[:3])
def test_cohens_kappa_is_that_of_scikit_learn_and_its_wald_interval_that_of_statsmodels(weights):
    table = ratings(60, 2)
    result = wide(table, weights=weights)
    assert result.coefficient == "cohen"
    assert result.rho == approx(cohen_kappa_score(table.r0, table.r1, weights=weights))
    peer = inter_rater.cohens_kappa(pd.crosstab(table.r0, table.r1).to_numpy(), wt=weights)
    assert [*result.conf_int_rho(method="wald")] == approx([peer.kappa_low, peer.kappa_upp])
    assert result.percent_agreement == approx(100 * (table.r0 == table.r1).mean())


def test_fleiss_kappa_is_that_of_statsmodels():
    table = ratings(40, 5)
    counts = inter_rater.aggregate_raters(table.to_numpy(int))[0]
    assert wide(table).rho == approx(inter_rater.fleiss_kappa(counts))


@pytest.mark.parametrize(
    ("weights", "level"), [(None, "nominal"), ("quadratic", "interval"), ("ordinal", "ordinal")]
)
def test_alpha_is_that_of_the_krippendorff_package(weights, level):
    table = ratings(40, 4, gaps=0.4).replace(3, 7)
    expected = krippendorff.alpha(table.to_numpy().T, level_of_measurement=level)
    assert wide(table, coefficient="krippendorff", weights=weights).rho == approx(expected)


@pytest.mark.parametrize("weights", WEIGHTS[:3])
@pytest.mark.parametrize("coefficient", COEFFICIENTS)
@pytest.mark.parametrize("k", [2, 3, 12])  # twelve raters have too many patterns to count
def test_the_interval_is_that_of_a_jackknife_by_loops(coefficient, weights, k):
    table, distance = ratings(14, k, seed=3).to_numpy(float), distances(weights)
    expected = figures_by_loops(table, coefficient, distance, weights, np.arange(len(table)))
    result = wide(
        pd.DataFrame(table), coefficient=coefficient, weights=weights, categories=range(4)
    )
    assert figures(result) == approx(expected)


@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize("coefficient", COEFFICIENTS)
@pytest.mark.parametrize("k", [3, 12])
def test_whole_clusters_are_left_out_as_by_loops(coefficient, weights, k):
    rng = np.random.default_rng(k)
    clusters = rng.permutation(np.repeat(np.arange(7), [1, 2, 3, 2, 5, 6, 9]))
    table = in_clusters(clusters, k, rng)
    table[:, 1:][rng.random((len(table), k - 1)) < 0.3] = np.nan
    table[clusters == 3, 1:] = np.nan  # a cluster without a pair of ratings
    table[clusters != 5, -1] = np.nan  # a rater who goes with one cluster
    distance = distances_in(table, weights, 4)
    result = wide(pd.DataFrame(table), coefficient=coefficient, weights=weights)
    found = clustered(result, clusters)

    changes = changes_by_loops(table, coefficient, distance, clusters)
    curve = BetaCurve(found._design)
    is_paired = np.sum(~np.isnan(table), axis=1) > 1
    assert curve.present.tolist() == [is_paired[clusters == each].any() for each in range(7)]
    assert not curve.influence[~curve.present].any()
    centred = np.sqrt(1 - 1 / len(changes)) * (changes - changes.mean())
    assert found._design.jackknifed.influence[curve.present] == approx(centred)

    subjects = np.arange(len(table))
    own, independent = (
        figures_by_loops(table, coefficient, distance, weights, each)
        for each in (clusters, subjects)
    )
    assert figures(found) == approx(max(own, independent, key=lambda each: each[2] - each[1]))

    # The influence of a subject takes no notice of the clusters.
    changes = changes_by_loops(table, coefficient, distance, subjects)
    centred = np.sqrt(1 - 1 / len(changes)) * (changes - changes.mean())
    assert found._design.influence[is_paired] == approx(centred)
    assert np.isnan(found._design.influence).tolist() == (~is_paired).tolist()


@pytest.mark.parametrize("weights", WEIGHTS)
def test_clusters_of_one_change_nothing(weights):
    result = wide(ratings(30, 3, gaps=0.3), weights=weights)
    assert figures(clustered(result, range(result.n_groups))) == approx(figures(result))


@given(st.integers(0, 999), st.sampled_from(WEIGHTS), st.sampled_from([0.01, 0.05, 0.3]))
def test_clusters_never_shorten_the_interval_and_the_test_follows_it(seed, weights, alpha):
    result = wide(ratings(40, 3, seed), weights=weights)
    found = clustered(result, np.arange(40) % 10)
    low, high = found.conf_int_rho(alpha)
    independent_low, independent_high = result.conf_int_rho(alpha)
    assert low <= independent_low
    assert high >= independent_high
    for limit in (low, high):
        assert found.test_rho(limit).pvalue == approx(alpha, rel=1e-5)
    assert [*found.conf_int_rho(method="wald")] == [*result.conf_int_rho(method="wald")]


def test_perfect_agreement_counts_each_cluster_once():
    with pytest.warns(iccstats.BoundaryWarning):
        once, copied = (
            wide(ratings(20, 2, accuracy=1).loc[np.arange(20).repeat(n)].reset_index(drop=True))
            for n in (1, 5)
        )
    assert figures(clustered(copied, np.arange(100) // 5)) == approx(figures(once))


@pytest.mark.parametrize("coefficient", COEFFICIENTS[:3])
def test_a_cluster_that_holds_all_the_variation_says_little(coefficient):
    varied = ratings(3000, 2, shares=(0.5, 0.5))
    table = pd.DataFrame(np.vstack([varied, np.zeros((9, 2), dtype=int)]))
    found = clustered(wide(table, coefficient=coefficient), np.append([0] * 3000, range(1, 10)))
    share = table.mean(axis=None)
    size = 2 * 3009**2 / (3000**2 + 9) * 2 * share * (1 - share)
    assert [*found.conf_int_rho()] == approx(beta_limits((1 - found.rho) / 2, size, 9, 0.5))


def test_one_cluster_is_refused():
    with pytest.raises(ValueError, match="at least two clusters"):
        clustered(wide(ratings(30, 2)), [0] * 30).conf_int_rho()


def test_the_tables_and_the_assumptions_follow_the_clusters():
    clusters = np.arange(200) // 20
    table = pd.DataFrame(in_clusters(clusters, 2, np.random.default_rng(0)))
    result = clustered(wide(table), clusters)
    expected = figures(clustered(wide(table == 1), clusters))
    assert result.by_category().loc[1, ["rho", "low", "high"]].tolist() == approx(expected)
    expected = figures(clustered(wide(table, coefficient="gwet"), clusters))
    assert result.coefficients().loc["gwet", ["rho", "low", "high"]].tolist() == approx(expected)
    assert result._design.assumes("beta") == (
        "An approximate method, which takes the clusters as a random sample, and holds for these "
        "raters."
    )
    assert result._design.assumes("wald").endswith("It also ignores the clusters.")


def test_the_interval_covers_when_accuracy_differs_between_clusters():
    rng = np.random.default_rng(0)
    clusters = np.arange(14 * 50) // 50
    results = [wide(pd.DataFrame(in_clusters(clusters, 2, rng))) for _ in range(200)]
    assert np.mean([0.5 in each.conf_int_rho() for each in results]) < 0.7
    # This is three standard errors of the simulation below 0.95.
    assert np.mean([0.5 in clustered(each, clusters).conf_int_rho() for each in results]) > 0.9


def test_a_paired_comparison_of_clusters_follows_their_jackknife():
    clusters = np.arange(6000) // 30
    both = in_clusters(clusters, 4, np.random.default_rng(0)).astype(int)
    differences = []
    for each in range(200):
        rest = both[clusters != each].T
        differences.append(cohen_kappa_score(*rest[:2]) - cohen_kappa_score(*rest[2:]))
    results = [clustered(wide(pd.DataFrame(half)), clusters) for half in np.hsplit(both, 2)]
    with np.errstate(all="ignore"):  # as in every public call
        paired = Paired([BetaCurve(each._design) for each in results], None, shrink_df=True)
        low, high = paired.difference_interval(0.05)
    assert paired.df == 199
    # The curves are not quite linear in kappa, and each variance also has an added subject.
    expected = stats.t.ppf(0.975, 199) * np.sqrt(199 * np.var(differences))
    assert (high - low) / 2 == approx(expected, rel=0.02)


@pytest.mark.parametrize("weights", [None, "quadratic"])
def test_a_paired_comparison_has_the_degrees_of_freedom_of_its_samples(weights):
    both = ratings(60, 4, accuracy=0.9).rename_axis("knee")
    tables = both.iloc[:, :2], both.iloc[:, 2:]
    first, second = (wide(each, weights=weights) for each in tables)
    own = [
        df_by_loops(changes_by_loops(each.to_numpy(float), "cohen", distances(weights), both.index))
        for each in tables
    ]
    assert max(own) < 59
    assert first.test_equal(second, paired=True).df[1] == approx(np.mean(own) if weights else 59)


@pytest.mark.parametrize("coefficient", COEFFICIENTS)
def test_gaps_and_subjects_with_one_rating(coefficient):
    table = ratings(25, 4, gaps=0.45)
    assert (table.count(axis=1) == 1).any()
    expected = by_definition(table.to_numpy(), coefficient, distances("linear"))
    assert wide(table, coefficient=coefficient, weights="linear").rho == approx(expected)


@given(st.integers(0, 999), st.sampled_from(COEFFICIENTS), st.sampled_from(WEIGHTS))
def test_layout_labels_and_order_change_nothing(seed, coefficient, weights):
    table = ratings(20, 3, seed, gaps=0.15)
    options = {"coefficient": coefficient, "weights": weights}
    expected = figures(wide(table, categories=range(4), **options))
    rows = in_words(table).sample(frac=1, random_state=seed)
    before = rows.copy()
    ordered = rows.astype({"grade": pd.CategoricalDtype(GRADES, ordered=True)})
    for result in (
        KappaICC(**LONG, categories=GRADES, **options).fit(rows),
        KappaICC(**LONG, categories=GRADES[::-1], **options).fit(
            pl.DataFrame(rows.to_dict("list"))
        ),
        KappaICC(**LONG, **options).fit(ordered),
        wide(10 * table.iloc[:, ::-1] + 5, categories=[5, 15, 25, 35], **options),
    ):
        assert figures(result) == approx(expected)
    pd.testing.assert_frame_equal(rows, before)


@given(st.integers(0, 999), st.sampled_from([0.01, 0.05, 0.3]))
def test_the_test_agrees_with_the_interval(seed, alpha):
    result = wide(ratings(25, 3, seed, gaps=0.1))
    for limit in result.conf_int_rho(alpha):
        assert result.test_rho(limit).pvalue == approx(alpha, rel=1e-5)


def test_quadratic_weights_give_nearly_the_agreement_icc():
    table = ratings(500, 2)
    icc = iccstats.RaterICC(layout="wide", form="ICC(A,1)").fit(table)
    assert wide(table, weights="quadratic").rho == approx(icc.rho, abs=2e-3)


def test_a_category_that_nobody_used_counts_in_the_distances():
    table = ratings(40, 2).replace(2, 1)
    rows = in_words(table)
    result = KappaICC(**LONG, weights="linear", categories=GRADES).fit(rows)
    expected = cohen_kappa_score(table.r0, table.r1, labels=range(4), weights="linear")
    assert result.rho == approx(expected) == wide(table, weights="linear").rho
    assert result.rho != approx(cohen_kappa_score(table.r0, table.r1, weights="linear"))


def test_numbers_held_as_text_keep_their_gaps():
    table = ratings(30, 2).replace(3, 5)
    assert wide(table.astype(str), weights="linear").rho == wide(table, weights="linear").rho


def test_booleans_and_two_words_need_no_order():
    table = ratings(30, 2) > 0
    words = table.map({True: "yes", False: "no"}.get)
    assert figures(wide(table)) == approx(figures(wide(words, weights="linear")))


def test_perfect_agreement_has_an_interval_with_a_width():
    with pytest.warns(iccstats.BoundaryWarning, match="never disagreed"):
        result = wide(ratings(20, 2, accuracy=1))
    low, high = result.conf_int_rho()
    assert (result.rho, high) == (1, 1)
    assert 0.6 < low < 0.9


def test_each_category_against_the_rest():
    table = ratings(50, 3)
    found = wide(table).by_category()
    for category, row in found.iterrows():
        assert [row.rho, row.low, row.high] == approx(figures(wide(table == category)))
        assert row.share == approx((table == category).mean(axis=None))
    weights = found.share * (1 - found.share)  # Fleiss's own identity
    assert np.average(found.rho, weights=weights) == approx(wide(table).rho)


def test_all_the_coefficients_are_those_of_their_own_fits():
    table = ratings(30, 3, gaps=0.2)
    found = wide(table, weights="linear").coefficients()
    for name in COEFFICIENTS:
        expected = figures(wide(table, weights="linear", coefficient=name))
        assert found.loc[name, ["rho", "low", "high"]].tolist() == approx(expected)


def test_the_plot_counts_the_pairs():
    table = ratings(50, 2)
    crossed = pd.crosstab(table.r0, table.r1).to_numpy()
    pairs = crossed + crossed.T - np.diag(crossed.diagonal())
    ax = wide(table).plot(Figure().subplots())
    assert [int(text.get_text()) for text in ax.texts[:-1]] == pairs[np.tril_indices(4)].tolist()


def test_whole_reports():
    result = KappaICC(**LONG, weights="quadratic", categories=GRADES).fit(in_words(ratings(60, 2)))
    assert result.report() == (
        "The chance-corrected agreement on grade, by Cohen's kappa with quadratic weights, was "
        "0.28 (95% CI -0.01 to 0.54), from 60 knees, each rated by 2 readers. Two ratings of the "
        "same knee agreed exactly in 53.3% of cases. We used Cohen's kappa (Cohen 1968) for 4 "
        "categories, weighted by the squared gaps between their positions, in iccstats "
        f"{iccstats.__version__}. The jackknife beta interval {ADAPTED} applies to these 2 "
        "readers only."
    )
    diagnoses = KappaICC(value="diagnosis", groups="patient").fit(datasets.load_diagnoses())
    assert diagnoses.report() == (
        "The chance-corrected agreement on diagnosis, by Fleiss's kappa, was 0.43 (95% CI 0.31 to "
        "0.55), from 30 patients with 6 ratings each. Two ratings of the same "
        "patient agreed exactly in 55.6% of cases. We used Fleiss's kappa (Fleiss 1971) for 5 "
        f"categories, with the jackknife beta interval {ADAPTED}, in iccstats "
        f"{iccstats.__version__}."
    )
    cited = result.references()
    assert all(name in cited for name in ("Cohen", "1968", "Korn"))
    assert "Fleiss" not in cited
    assert pickle.loads(pickle.dumps(result)).report() == result.report()
    assert "from 60 X-rays" in result.described(groups="X-ray").report()


def test_a_common_category_is_explained():
    table = ratings(200, 2, shares=(0.95, 0.05), accuracy=0.5)
    assert "low despite the high agreement because 9" in wide(table).report()
    assert "despite" not in wide(table, coefficient="gwet").report()
    assert "despite" not in wide(ratings(200, 2, accuracy=0.5)).report()


def test_comparisons_follow_the_jackknife_in_large_samples():
    both = ratings(4000, 4)
    first, second = (wide(both.iloc[:, at : at + 2].rename_axis("knee")) for at in (0, 2))
    pieces = np.array_split(both.to_numpy(int), 200)
    differences = []
    for at in range(len(pieces)):
        rest = np.vstack(pieces[:at] + pieces[at + 1 :]).T
        differences.append(cohen_kappa_score(*rest[:2]) - cohen_kappa_score(*rest[2:]))
    low, high = first.conf_int_diff(second, paired=True)
    # The grouped jackknife has 199 degrees of freedom, so its own error is about 5%.
    assert (high - low) / 3.92 == approx(np.sqrt(199 * np.var(differences)), rel=0.12)
    other = wide(ratings(4000, 2, seed=1).set_axis(range(5000, 9000)))
    low, high = first.conf_int_diff(other)
    assert (high - low) / 3.92 == approx(np.hypot(first.se, other.se), rel=0.01)
    assert (low + high) / 2 == approx(first.rho - other.rho, abs=1e-3)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda rows: rows.assign(grade="mild"), {}, "only one category, 'mild'"),
        (lambda rows: rows.drop_duplicates("knee"), {}, "no subject has two ratings"),
        (lambda rows: pd.concat([rows, rows[:1]]), {}, "1 repeated pair"),
        (lambda rows: rows, {"weights": "linear"}, "needs the order of the categories"),
        (lambda rows: rows.astype({"grade": "category"}), {"weights": "linear"}, "needs the order"),
        (lambda rows: rows, {"categories": GRADES[:3]}, "holds 'severe', which"),
        (lambda rows: rows, {"categories": ["mild", "mild"]}, "each once"),
        (lambda rows: rows, {"rater": None, "coefficient": "cohen"}, "who gave each rating"),
        (lambda rows: rows, {"coefficient": "kappa"}, "coefficient='kappa' is not known"),
        (lambda rows: rows, {"weights": "square"}, "Did you mean 'quadratic'"),
    ],
)
def test_refusals(change, options, message):
    with pytest.raises(ValueError, match=message):
        KappaICC(**(LONG | options)).fit(change(in_words(ratings(30, 2))))


@pytest.mark.parametrize("categories", [None, range(4)])
def test_a_column_of_labels_is_not_taken_for_a_rater(categories):
    sheet = ratings(12, 3).rename_axis("knee").reset_index()
    with pytest.raises(ValueError, match="'knee' differs in every row.*groups="):
        wide(sheet, categories=categories)
    assert wide(sheet, groups="knee", categories=categories).rho == wide(ratings(12, 3)).rho


def test_other_estimators_name_this_one():
    rows = in_words(ratings(30, 2))
    for estimator in (iccstats.RaterICC(**LONG), iccstats.BinaryICC(value="grade", groups="knee")):
        with pytest.raises(ValueError, match="KappaICC"):
            estimator.fit(rows)
    binary = iccstats.RaterICC(**LONG).fit(rows.assign(grade=1 * (rows.grade == "none")))
    assert "KappaICC" in " ".join(binary.notes)


def test_what_is_for_measurements_is_refused():
    result = wide(ratings(30, 2))
    with pytest.raises(ValueError, match="ratings are categories"):
        result.conf_int_rho(method="robust")
    for plan in (iccstats.design_effect, iccstats.ClusterTrial):
        with pytest.raises(ValueError, match="not the correlation of an outcome"):
            plan(result, 5)
    with pytest.raises(ValueError, match="cannot be simulated"):
        iccstats.calibrate(result, n_samples=5)
    with pytest.raises(ValueError, match="categories"):
        result.test_equal(iccstats.RaterICC(layout="wide").fit(ratings(30, 2, seed=1)))


def test_the_documented_methods_are_those_that_answer():
    first, second = wide(ratings(30, 2)), wide(ratings(40, 2, seed=1))

    def answering(call):
        found = set()
        for method in METHODS:
            with contextlib.suppress(ValueError):
                call(method=method)
                found.add(method)
        return found

    page = (ROOT / "docs/which-method.md").read_text("utf-8")
    [row] = re.findall(r"^\| Ratings in categories \|(.*)\|(.*)\|$", page, re.M)
    calls = first.conf_int_rho, functools.partial(first.test_equal, second)
    assert list(map(answering, calls)) == [set(re.findall("`(.*?)`", cell)) for cell in row]


def test_it_is_a_scikit_learn_estimator():
    rows = in_words(ratings(30, 2))
    estimator = clone(KappaICC(**LONG, categories=GRADES, weights="linear"))
    assert estimator.fit(rows).rho == estimator.score(rows) == estimator.results_.rho


@pytest.mark.parametrize("coefficient", COEFFICIENTS)
def test_sparse_annotations_need_no_table_of_subjects_by_raters(coefficient):
    rng = np.random.default_rng(0)
    rows = in_words(ratings(10_000, 3))
    rows["reader"] = (
        3 * rng.integers(0, 2000, len(rows)) + rows.reader.str[1].astype(int)
    ).to_numpy()
    tracemalloc.start()
    result = KappaICC(**LONG, coefficient=coefficient).fit(rows)
    result.conf_int_rho()
    clustered(result, np.arange(10_000) // 2).conf_int_rho()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10_000 * 6000 / 4


@pytest.mark.parametrize("weights", WEIGHTS[:3])
def test_cohens_kappa_with_gaps_is_that_of_the_complete_pairs(weights):
    table = ratings(60, 2, gaps=0.2)
    pairs = table.dropna()
    found, expected = wide(table, weights=weights), wide(pairs, weights=weights)
    assert found.rho == approx(cohen_kappa_score(pairs.r0, pairs.r1, weights=weights))
    assert [*figures(found), found.se] == approx([*figures(expected), expected.se])


@pytest.mark.filterwarnings("ignore::iccstats.BoundaryWarning")
@pytest.mark.parametrize(
    ("coefficient", "n_yes", "trials"),
    [("cohen", 10, 20), ("fleiss", 4, 2 * 20 * 0.32), ("gwet", 20, 2 * 20)],
)
def test_perfect_agreement_has_the_jeffreys_limit_for_no_disagreements(coefficient, n_yes, trials):
    # By "Kappa" in docs/methods.md, 20 subjects count as 2·20·π′dπ trials, where π′dπ is the chance
    # that two ratings differ. With one category, Gwet's coefficient has 1 in its place.
    grades = ["yes"] * n_yes + ["no"] * (20 - n_yes)
    table = pd.DataFrame({"first": grades, "second": grades})
    icc = KappaICC(layout="wide", coefficient=coefficient, categories=["no", "yes"])
    allowed = trials * (stats.norm.isf(0.025) / stats.t.isf(0.025, 19)) ** 2
    share = stats.beta.isf(0.025, 0.5, allowed + 0.5)
    assert tuple(icc.fit(table).conf_int_rho()) == approx((1 - 2 * share, 1))
