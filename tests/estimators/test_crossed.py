"""Raters on any table, against dense matrices, lme4 and draws of the generalised pivot."""

import dataclasses
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, stats

import iccstats
from iccstats import RaterICC, RaterStudy, calibrate, simulate
from iccstats._designs.crossed import cells, table
from tests.helpers import COLUMNS, DESIGNS, LONG, dense_f, dense_gls, load, margin

RATERS = {"shrout_fleiss": "judge", "penicillin": "sample", "machines": "Machine"}
RATED = {**LONG, "rater": "rater"}


def published(name, **options):
    base = next(each for each in RATERS if name.startswith(each))
    data = load(base)
    if name != base:
        data = data[1:] if name.endswith("first_row") else data[data.index % 5 > 0]
    return RaterICC(
        **COLUMNS[base], rater=RATERS[base], replicates=base == "machines", **options
    ).fit(data)


@pytest.mark.parametrize(
    "name", [name for name in DESIGNS["expected"] if name.startswith(tuple(RATERS))]
)
def test_expected_values(name):
    result, expected = published(name), DESIGNS["expected"][name]
    assert result.rho == approx(expected["rho"], abs=1e-8)
    assert result.variance_components.to_dict() == approx(expected["components"])
    assert [*result.conf_int_rho(method="generalized")] == approx(
        expected["generalized"], abs=0.002
    )
    default = expected.get("mcgraw-wong", [*result.conf_int_rho(method="generalized")])
    assert [*result.conf_int_rho()] == approx(default, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "order"),
    [
        ("machines", ["Worker", "Machine", "Worker:Machine", "Residual"]),
        ("machines_without_every_fifth_row", ["Worker", "Machine", "Worker:Machine", "Residual"]),
        ("penicillin", ["plate", "sample", "Residual"]),
    ],
)
def test_components_are_lme4s(name, order):
    peer = [DESIGNS["lme4"][name]["components"][part] for part in order]
    for form in ("ICC2", "ICC3k"):
        assert published(name, form=form).variance_components.tolist() == approx(peer, rel=1e-5)


def ratings(subjects, raters, seed=0):
    rng = np.random.default_rng(seed)
    value = (
        rng.normal(size=subjects.max() + 1)[subjects] + rng.normal(size=raters.max() + 1)[raters]
    )
    data = pd.DataFrame(
        {"group": subjects, "rater": raters, "value": value + 0.7 * rng.normal(size=len(value))}
    )
    return data.drop_duplicates(["group", "rater"]).sample(frac=1, random_state=0)


RNG = np.random.default_rng(0)
EACH = np.repeat(np.arange(90), 3)
TABLES = {
    "few raters": ratings(EACH, RNG.integers(0, 5, 270)),
    "many raters": ratings(EACH // 3, RNG.integers(0, 100, 270)),
    "uneven raters": ratings(EACH, RNG.zipf(1.4, 270) % 40),
    "panels": ratings(EACH, EACH // 30 * 6 + RNG.integers(0, 6, 270)),
    "chain": ratings(EACH, EACH + np.tile([0, 1, 2], 90)),
}


@pytest.fixture(params=["dense", "conjugate gradients", "factorised"])
def solver(request, monkeypatch):
    """Small tables are sent the ways that large ones take."""
    if request.param != "dense":
        monkeypatch.setattr(cells, "DENSE", 0)
        spectrum = table.spectrum
        monkeypatch.setattr(table, "spectrum", lambda *given: spectrum(*given[:-1], 0))
    if request.param == "factorised":
        monkeypatch.setattr(cells, "_QUICK_STEPS", 1)


def dense_ratio(data, random, fixed):
    """The variance ratio at which a factor's pivot is 1."""
    X = pd.get_dummies(data[fixed]).to_numpy(float)
    rho = optimize.brentq(
        lambda r: np.log(dense_f(data.value, data[random], r, X)[0]), 0, 0.99, xtol=1e-12
    )
    return rho / (1 - rho)


DENSE = {}


@pytest.mark.parametrize("name", TABLES)
def test_any_table_against_dense_matrices(name, solver):
    data = TABLES[name]
    if name not in DENSE:
        DENSE[name] = dense_ratio(data, "group", "rater"), dense_ratio(data, "rater", "group")
    (subject, rater), X = DENSE[name], pd.get_dummies(data.rater).to_numpy(float)
    assert RaterICC(**RATED).fit(data).rho == approx(subject / (subject + rater + 1), abs=1e-8)
    icc = RaterICC(**RATED, form="ICC3")
    consistency = icc.fit(data)
    for rho in (-0.02, 0.3, 0.9999):
        f, df = dense_f(data.value, data.group, rho, X)
        test = consistency.test_rho(rho)
        assert (test.statistic, *test.df) == approx((f, *df), rel=1e-6)
    _, levels, information = dense_gls(data.value, data.group, consistency.rho, X)
    se = np.sqrt(consistency.variance * np.linalg.inv(information).mean())
    assert (consistency.mean, consistency.bse["mean"]) == approx((levels.mean(), se), rel=1e-6)
    assert ("panels that share no" in " ".join(consistency.notes)) or name != "panels"


def test_a_long_chain_agrees_with_its_decomposition(monkeypatch):
    each = np.repeat(np.arange(900), 3)
    data = ratings(each, each + np.tile([0, 1, 2], 900))
    found = RaterICC(**RATED).fit(data)
    spectrum = table.spectrum
    monkeypatch.setattr(table, "spectrum", lambda *given: spectrum(*given[:-1], 1000))
    monkeypatch.setattr(cells, "DENSE", 1000)
    exact = RaterICC(**RATED).fit(data)
    assert [found.rho, *found.conf_int_rho()] == approx(
        [exact.rho, *exact.conf_int_rho()], abs=1e-7
    )
    assert found.se == approx(exact.se, rel=0.1)


def test_no_unconverged_value_is_returned(monkeypatch):
    monkeypatch.setattr(cells, "DENSE", 0)
    monkeypatch.setattr(cells, "_MOST_FILL", 0)
    monkeypatch.setattr(cells, "cg", lambda system, right, *_, **__: (right, 1))
    with pytest.raises(ValueError, match='did not converge.*"ICC1"'):
        RaterICC(**RATED).fit(TABLES["chain"])
    assert RaterICC(**RATED, form="ICC1").fit(TABLES["chain"]).forms().rho.isna().sum() == 4


@pytest.mark.parametrize(
    "raters", [np.arange(270), EACH * 2 + np.tile([0, 1, 2], 90)], ids=["nested", "tree"]
)
def test_a_table_that_cannot_separate_subjects_from_raters(raters):
    for form in ("ICC2", "ICC3k"):
        with pytest.raises(ValueError, match='cannot separate.*form="ICC1"'):
            RaterICC(**RATED, form=form).fit(ratings(EACH, raters))
    assert (
        "cannot separate"
        in RaterICC(**RATED, form="ICC1").fit(ratings(EACH, raters)).summary().as_text()
    )


def test_a_summary_builds_no_dense_design():
    data = ratings(np.repeat(np.arange(20_000), 5), RNG.integers(0, 100, 100_000))
    tracemalloc.start()
    text = RaterICC(**RATED, form="ICC1").fit(data).summary().as_text()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "ICC(A,k)" in text
    assert peak < 30e6  # a column for each rater would take 80 MB


def test_one_gap_moves_little():
    data = simulate(RaterStudy(30, 2, rater_variance=1, fixed_raters=True), 0.7, rng=3)

    def figures(rows):
        result = RaterICC(**RATED).fit(rows)
        intervals = (result.conf_int_rho(method=name) for name in ("mcgraw-wong", "generalized"))
        return np.array([result.rho, *(limit for each in intervals for limit in each)])

    moves = np.abs([figures(data.drop(row)) - figures(data) for row in range(60)])
    assert np.median(moves, axis=0).max() < 0.02
    # An extreme rating has real influence, but no more than its whole subject has on a complete
    # table.
    whole = np.abs([figures(data[data.group != subject]) - figures(data) for subject in range(30)])
    assert moves.max() < whole.max() + 0.02


def test_a_negative_estimate_lies_in_its_interval():
    table = [[0.7, 1.8], [1, 1.7], [0.9, 1.6], [0.5, 2.2], [-0.5, 2.7], [-1.2, 3.9]]
    result = RaterICC().fit(np.array(table))
    assert result.conf_int_rho().low < result.rho < result.conf_int_rho().high


def drawn_limits(n, k, m, seed):
    """A complete table with m replicates, and the quantiles of a million draws of its pivots."""
    study = RaterStudy(n, k, rater_variance=2, replicates=m, interaction=0.5 * (m > 1))
    data, rng = simulate(study, 0.4, rng=seed), np.random.default_rng(seed)
    y = data.value.to_numpy().reshape(n, k, m)
    means = y.mean(axis=2)
    rows, columns = means.mean(axis=1, keepdims=True), means.mean(axis=0)

    def draw(squares, df):
        return squares / rng.chisquare(df, 10**6) if df else 0

    residual = draw(np.sum((means - rows - columns + means.mean()) ** 2), (n - 1) * (k - 1))
    error = draw(np.sum((y - means[..., None]) ** 2), n * k * (m - 1))
    subject = draw(n * rows.var(), n - 1) - residual / k
    rater = np.maximum(draw(k * columns.var(), k - 1) - residual / n, 0)
    subject = np.maximum(subject, 0) if m > 1 else subject
    total = subject + rater + residual + (1 - 1 / m) * error
    figures = subject / total, subject / (total - rater), 1 - error / total
    return data, np.quantile(figures, [0.025, 0.975], axis=1).T


@pytest.mark.parametrize(
    "shape", [(8, 2, 1), (30, 3, 1), (3000, 2, 1), (20, 40, 1), (10, 3, 2), (60, 2, 3)], ids=str
)
def test_the_generalised_limits_are_those_of_its_draws(shape):
    data, (agreement, consistency, repeatability) = drawn_limits(*shape, seed=1)
    results = [
        RaterICC(**RATED, form=form, replicates=shape[2] > 1).fit(data) for form in ("ICC2", "ICC3")
    ]
    for result, expected in zip(results, (agreement, consistency), strict=True):
        interval = result.conf_int_rho(method="generalized")
        assert [*interval] == approx(expected, abs=0.003)  # the draws have an error of their own
        assert result.test_rho(interval.high, method="generalized").pvalue == approx(0.05)
    if shape[2] > 1:
        assert [*results[0].repeatability(method="generalized")] == approx(repeatability, abs=0.003)


@pytest.mark.parametrize(
    "study",
    [RaterStudy(30, 2, rater_variance=8), RaterStudy(30, 10, rater_variance=1, raters_each=3)],
    ids=["two", "sparse"],
)
def test_each_interval_covers_what_it_speaks_of(study):
    others = calibrate(study, 0.5, method="generalized", n_samples=1500).coverage.item()
    these = calibrate(
        dataclasses.replace(study, fixed_raters=True), 0.5, n_samples=1500
    ).coverage.item()
    assert others == approx(0.955, abs=margin(0.95, 1500))
    assert these > 0.95 - margin(0.95, 1500)


def test_the_generalised_comparison_holds_its_size_and_the_default_says_that_it_does_not():
    study = RaterStudy(30, 3, rater_variance=8)
    sizes = calibrate(
        study, [0.5, 0.5], method=["pivot", "generalized"], intervals=False, n_samples=600
    ).rejection_rate
    assert sizes["generalized"] < 0.06 < sizes["pivot"]
    a, b = (RaterICC(**RATED).fit(simulate(study, 0.5, rng=seed)) for seed in (1, 2))
    assert 'differ widely in their mean ratings; method="generalized"' in " ".join(
        a.test_equal(b).notes
    )
    test = a.test_equal(b, method="generalized")
    assert np.abs([*a.conf_int_diff(b, test.pvalue, method="generalized")]).min() < 1e-5
    assert "ICC(A,1) is the same" in str(test)


def test_simulated_tables_have_the_stated_variances():
    study = RaterStudy(3000, 400, raters_each=4, rater_variance=2, replicates=2, interaction=0.5)
    found = RaterICC(**RATED, replicates=True).fit(simulate(study, 0.3, variance=10, mean=7))
    assert found.variance_components.tolist() == approx([3, 4, 1, 2], rel=0.15)
    assert (found.nobs, found.mean, found.n_ratings) == approx((24_000, 7, 4), abs=0.3)
    again = simulate(published("shrout_fleiss_without_first_row"), 0.5)
    assert (len(again), again.rater.nunique()) == (23, 4)


def test_a_plan_for_raters_reaches_its_width():
    plan = iccstats.n_groups_for_width(0.7, sizes=RaterStudy(9, 3, rater_variance=0.3), width=0.3)
    rng = np.random.default_rng(1)
    widths = [
        np.diff(RaterICC(**RATED).fit(simulate(plan.sizes, 0.7, rng=rng)).conf_int_rho())
        for _ in range(200)
    ]
    assert np.mean(widths) == approx(0.3, abs=0.02)
    pilot = iccstats.n_groups_for_width(0.7, sizes=published("penicillin", form="ICC3"), width=0.3)
    assert pilot.sizes.n_raters == 6


def test_replicates_are_scored_by_their_dense_likelihood():
    data, icc = (
        load("machines")[1:],
        RaterICC(**COLUMNS["machines"], rater="Machine", replicates=True),
    )
    parts = icc.fit(load("machines")).variance_components
    worker, machine = (
        data[name].to_numpy()[:, None] == data[name].to_numpy() for name in ("Worker", "Machine")
    )
    covariance = (
        parts.subject * worker + parts.interaction * (worker & machine) + parts.error * np.eye(53)
    )
    means = data.Machine.map(load("machines").groupby("Machine").score.mean())
    assert 53 * icc.score(data) == approx(
        stats.multivariate_normal(means, covariance).logpdf(data.score)
    )
    with pytest.raises(ValueError, match="no replicates"):
        RaterICC(**RATED, replicates=True).fit(TABLES["chain"])
    with pytest.raises(ValueError, match="replicates=True"):
        published("penicillin").repeatability()


@pytest.mark.parametrize(("form", "k"), [("ICC1k", None), ("ICC3k", 10), ("ICC2k", None)])
def test_rho_is_that_of_the_form_in_every_planning_function(form, k):
    icc = RaterICC(**RATED, form=form, n_ratings=k)
    pilot = icc.fit(simulate(RaterStudy(40, 4, rater_variance=0.1), 0.5))
    powers = [iccstats.power(0.5, sizes=pilot, n_groups=n, n_samples=3000) for n in (None, 40)]
    assert powers[0] == approx(powers[1], abs=2 * margin(0.5, 3000))
    study = RaterStudy(4000, 4, form=form, n_ratings=k)
    drawn = simulate(study, 0.6, variance=2)
    refit = RaterICC(
        **LONG, rater="rater" if "rater" in drawn else None, form=form, n_ratings=k
    ).fit(drawn)
    assert (refit.rho, drawn.value.var()) == approx((0.6, 2), rel=0.06)


def test_a_simulated_consistency_study_has_its_raters():
    drawn = simulate(RaterStudy(3000, 4, form="ICC3", rater_variance=8, fixed_raters=True), 0.5)
    assert drawn.groupby("rater").value.mean().var() == approx(4, rel=0.05)


@pytest.mark.filterwarnings("ignore::iccstats.BoundaryWarning")
def test_perfect_agreement_shows_no_rounding_noise():
    result = RaterICC().fit(np.arange(8.0)[:, None] ** 2 * np.ones(3))
    assert (
        "e-"
        not in result.summary()
        .as_text()
        .replace("<1e-300", "")
        .split("std err")[1]
        .split("Test of")[1]
    )
    assert [*result.measurement_error(), result.variance_components.rater] == [0, 0, 0]


def test_a_table_warns_and_cautions_as_a_fit_does():
    twice = pd.concat([TABLES["few raters"], TABLES["few raters"][:5]])
    with pytest.warns(iccstats.DataWarning, match="rating of its own"):
        row = iccstats.icc_table(twice, "value", "group", rater="rater", form="ICC1").iloc[0]
    assert row.nobs == len(twice)
    both = pd.concat(simulate(RaterStudy(15, k), 0.5, rng=k).assign(arm=k) for k in (3, 5))
    note = iccstats.icc_table(
        both, "value", "group", rater="rater", by="arm", form="ICC2k"
    ).note.item()
    assert 'method="generalized"' in note
    assert "differ in k" in note


@pytest.mark.filterwarnings("ignore::iccstats.BoundaryWarning", "ignore::iccstats.DataWarning")
@pytest.mark.parametrize(
    ("form", "method"),
    [("ICC2", None), ("ICC3k", None), ("ICC2k", "generalized"), ("ICC3", "profile")],
)
def test_a_table_whose_columns_have_gaps_of_their_own_equals_a_loop(form, method):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(8, 4, 40)) + rng.normal(size=(8, 1, 40)) + rng.normal(size=(4, 40))
    values[..., 1], values[..., 2] = values[:, :1, 1], values[:, :1, 2] + np.arange(4)
    values[rng.uniform(size=values.shape) < np.linspace(0.1, 0.65, 40)] = np.nan
    values[:, 0, 3] = values[:4, :2, 4] = values[4:, 2:, 4] = np.nan
    values, labels = values.reshape(32, 40), np.divmod(np.arange(32), 4)
    table = iccstats.icc_table(values, None, labels[0], rater=labels[1], form=form, method=method)
    for column, row in zip(values.T, table.itertuples(), strict=True):
        try:
            result = RaterICC(groups=labels[0], rater=labels[1], form=form).fit(column)
        except ValueError:
            assert row.reason
            continue
        expected = [*result.conf_int_rho(method=method), result.test_rho(method=method).pvalue]
        assert [row.rho, row.low, row.high, row.pvalue] == approx([result.rho, *expected], abs=1e-6)
    assert table.rho.count() > 30
