"""The default interval: the usual one for ordinary tails, and that one widened for heavy tails."""

import json

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import stats
from sklearn.base import clone

import iccstats
from iccstats import AnovaICC, BhargavaICC, FacetICC, NestedICC, RaterICC, icc_table
from tests.helpers import COLUMNS, LONG, REFERENCE, load
from tests.methods.examples import EXAMPLES, rows

pytestmark = pytest.mark.filterwarnings("ignore::iccstats.BoundaryWarning")

# These figures were computed from dense matrices, by code that shares nothing with the package.
TAILS = json.loads((REFERENCE / "tails.json").read_text())
RATED = {**LONG, "rater": "rater"}


def skewed(n, n_raters, rng, power=1):
    """Ratings whose subject effects and errors are exponential, with an ICC of one half."""
    table = rng.exponential(size=(n, 1)) ** power + rng.exponential(size=(n, n_raters)) ** power
    group, rater = np.indices(table.shape).reshape(2, -1)
    return pd.DataFrame({"group": group, "rater": rater, "value": table.ravel()})


@pytest.mark.parametrize("name", TAILS["scores"])
def test_the_scores_of_the_tails(name):
    data = load(name).query("method == 'S'") if name == "blood_pressure" else load(name)
    result = BhargavaICC(**COLUMNS[name]).fit(data)
    assert result._design.tail_scores == approx(TAILS["scores"][name])
    assert result.has_heavy_tails is (name != "dyestuff")
    assert result.conf_int_rho().method == ("exact" if name == "dyestuff" else "robust")


@pytest.mark.parametrize("table", ["complete", "gaps"])
def test_shares_and_limits_with_a_facet_and_replicates(table):
    data, expected = load("blood_pressure").query("method != 'R'"), TAILS[table]
    data = data.drop(data.index[::7]) if table == "gaps" else data
    result = FacetICC(**COLUMNS["blood_pressure"], facets=["method"]).fit(data)
    for name, attribute in (("z", "score"), ("df", "df"), ("worth", "worth")):
        found = [getattr(each, attribute) for each in result._design.shares]
        assert found == approx(expected[name], rel=2e-3)
    intervals = {
        "consistency": result.reliability(form="consistency"),
        "robust-mls": result.conf_int_rho(),
        "robust": result.conf_int_rho(method="robust"),
        "sem": result.measurement_error(method="robust"),
    }
    for name, interval in intervals.items():  # the reference found its limits on a grid
        assert [interval.estimate, *interval] == approx(expected[name], rel=1e-3, abs=5e-4), name


@pytest.mark.filterwarnings("ignore::iccstats.AssumptionWarning")
@pytest.mark.parametrize("name", EXAMPLES)
def test_the_default_holds_the_usual_interval_and_equals_it_for_ordinary_tails(name):
    example = EXAMPLES[name]
    data = rows(example.rows, 0)
    spoilt = data.assign(value=data.value.mask(data.index == 3, data.value.max() + 12))
    for sample in [data] if data.value.round().eq(data.value).all() else [data, spoilt]:
        result = clone(example.estimator).fit(sample)
        result = example.part(result) if example.part else result
        default = result.conf_int_rho()
        if isinstance(result, iccstats.PosteriorResults):
            assert default.method == "equal-tailed"
            assert ("heavy tails" in result.report()) == result.has_heavy_tails
            continue
        usual = result.conf_int_rho(method=result._design.default_method)
        assert usual.method == result._design.default_method  # a name is never switched
        assert result.has_heavy_tails is not False or sample is data
        if result.has_heavy_tails:
            assert default.method.startswith("robust")
            assert default.low <= usual.low < usual.high <= default.high
        else:
            assert [*default] == [*usual]


@settings(max_examples=15)
@given(st.integers(0, 2**32), st.floats(-1e4, 1e4), st.floats(0.01, 100), st.booleans())
def test_shift_scale_and_order_change_nothing(seed, shift, scale, has_gaps):
    data = skewed(25, 3, np.random.default_rng(seed), power=2).iloc[3 * has_gaps + has_gaps :]
    changed = data.assign(value=shift - scale * data.value).sample(frac=1, random_state=0)
    for estimator in (AnovaICC(**LONG), RaterICC(**RATED), RaterICC(**RATED, form="ICC3k")):
        one, other = estimator.fit(data), estimator.fit(changed)
        assert one.has_heavy_tails is other.has_heavy_tails
        assert [*one.conf_int_rho()] == approx([*other.conf_int_rho()], abs=1e-5)
        assert scale * one.measurement_error().high == approx(other.measurement_error().high, 1e-5)


@pytest.mark.parametrize("form", ["ICC1", "ICC2", "ICC3k"])
@pytest.mark.parametrize("has_gaps", [False, True])
def test_tests_follow_the_interval_except_that_of_zero(form, has_gaps):
    data = skewed(30, 3, np.random.default_rng(1), power=2).iloc[int(has_gaps) :]
    result = RaterICC(**RATED, form=form).fit(data)
    assert result.has_heavy_tails
    assert result.test_rho(result.conf_int_rho().high).pvalue == approx(0.05, abs=0.01)
    assert isinstance(result.test_rho(0), iccstats.FTestResult)


@pytest.mark.parametrize("power", [0, 1])
@pytest.mark.parametrize("n", [40, 3000])
def test_rows_summaries_lazy_frames_and_tables_agree(n, power):
    rng = np.random.default_rng(0)
    group = np.repeat(np.arange(n), rng.integers(1, 7, n))
    draw = rng.lognormal if power else rng.uniform
    data = pd.DataFrame(
        {"group": group, "value": 100 + draw(size=n)[group] + draw(size=len(group))}
    )
    estimator = BhargavaICC(**LONG)
    expected = estimator.fit(data)
    assert expected.has_heavy_tails is bool(power)
    summaries = data.groupby("group").value.agg(["count", "mean", "var"])
    for found in (estimator.fit_summaries(summaries), estimator.fit(pl.from_pandas(data).lazy())):
        assert found.has_heavy_tails is expected.has_heavy_tails
        assert [*found.conf_int_rho()] == approx([*expected.conf_int_rho()], abs=1e-3)
        assert [*found.measurement_error()] == approx([*expected.measurement_error()], abs=1e-3)
    row = icc_table(data, ["value"], "group").iloc[0]
    assert [row.low, row.high] == approx([*expected.conf_int_rho()])
    assert row.heavy_tails == expected.has_heavy_tails


@pytest.mark.parametrize("form", ["ICC1", "ICC2", "ICC3"])
def test_each_row_of_a_table_makes_its_own_choice(form):
    rng = np.random.default_rng(0)
    values = rng.standard_t(6, (30, 1, 24)) + rng.standard_t(6, (30, 3, 24))
    values[..., 12:][rng.random((30, 3, 12)) < 0.1] = np.nan
    labels = skewed(30, 3, rng).drop(columns="value")
    data = labels.join(pd.DataFrame(values.reshape(90, 24)).add_prefix("y"))
    options = {"rater": "rater", "form": form}
    table = icc_table(data, [*data][2:], "group", **options, null=0.3, measurement_error=True)
    assert 4 < table.heavy_tails.sum() < 20
    for name, row in table.iterrows():
        result = RaterICC(value=name, groups="group", **options).fit(data)
        interval = result.conf_int_rho()
        assert (row.method, row.heavy_tails) == (interval.method, result.has_heavy_tails)
        expected = [*interval, result.test_rho(0.3).pvalue, *result.measurement_error()]
        assert [row.low, row.high, row.pvalue, row.sem_low, row.sem_high] == approx(expected)


def test_a_comparison_is_widened_if_either_sample_needs_it():
    arms = iccstats.GroupedEquicorrelationMLE(**COLUMNS["rat_pups"], by="Treatment")
    arms = arms.fit(load("rat_pups"))
    for row in arms.pairwise().itertuples():
        first, second = arms[row.first], arms[row.second]
        is_heavy = first.has_heavy_tails or second.has_heavy_tails
        test = first.test_equal(second)
        assert (test.method, test.pvalue) == ("robust" if is_heavy else "pivot", approx(row.pvalue))


@pytest.mark.parametrize("form", ["ICC1", "ICC2", "ICC3"])
def test_one_disagreement_leaves_the_error_two_degrees_of_freedom(form):
    scores = np.repeat(np.arange(30) % 5 + 1.0, 2).reshape(30, 2)
    scores[0, 1] += 1
    result = RaterICC(form=form).fit(scores)
    ratio = result.test_rho().statistic / stats.f.ppf(0.975, 29, 2)
    floor, low = (ratio - 1) / (ratio + 1), result.conf_int_rho().low
    # For agreement, the raters' mean square adds a little to those degrees of freedom.
    assert floor < low < 0.8 if form == "ICC2" else low == approx(floor)
    error = result.measurement_error()
    assert error.high <= error.estimate * np.sqrt(2 / stats.chi2.ppf(0.025, 2)) * (1 + 1e-9)


def test_without_any_error_the_usual_interval_stands():
    result = RaterICC().fit(np.arange(8.0)[:, None] ** 4 * np.ones(3))
    assert (result.has_heavy_tails, *result.conf_int_rho()) == (None, 1, 1)


def test_the_summary_names_a_subject_that_causes_most_of_the_widening():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(60 + 8 * rng.normal(size=(40, 1)) + rng.normal(size=(40, 3)))
    table.iloc[17, 0] *= 2
    result = RaterICC(layout="wide").fit(table.rename(index="athlete {}".format))
    assert "one subject (athlete 17)" in " ".join(result.summary().as_text().split())
    conventional = result.conf_int_rho(method="mcgraw-wong")
    assert f"{conventional.low:.4f}" in result.summary().as_text()
    assert result.report().count("CI") == 1


def test_coverage_on_skewed_data_and_the_figure_for_normal_data():
    rng, n_samples = np.random.default_rng(0), 1500
    labels = skewed(50, 3, rng).drop(columns="value")
    for draw, least in ((rng.exponential, 0.90), (rng.normal, 0.93)):
        values = draw(size=(50, 1, n_samples)) + draw(size=(50, 3, n_samples))
        data = labels.join(pd.DataFrame(values.reshape(150, -1)).add_prefix("y"))
        for kept in (data, data.drop(data.index[:40:4])):
            table = icc_table(kept, [*data][2:], "group", rater="rater", measurement_error=True)
            assert ((table.low < 0.5) & (table.high > 0.5)).mean() > least
            assert ((table.sem_low < 1) & (table.sem_high > 1)).mean() > least
    assert table.heavy_tails.mean() < 0.15


def test_the_total_sd_covers_with_a_crossed_facet():
    rng = np.random.default_rng(0)
    labels = pd.DataFrame(np.indices((20, 2, 2)).reshape(3, -1).T, columns=["group", "a", "b"])
    covered = []
    for _ in range(150):
        effects = rng.normal(size=20)[labels.group] + rng.normal(0, 2, 2)[labels.a]
        data = labels.assign(value=effects + rng.normal(size=80))
        covered.append(np.sqrt(6) in FacetICC(**LONG, facets=["a", "b"]).fit(data).total_sd())
    assert np.mean(covered) > 0.89  # 3.5 Monte Carlo errors below 0.95


def test_the_shares_of_a_balanced_nested_design_are_its_outer_groups_parts():
    values = np.random.default_rng(0).standard_t(4, (12, 3, 4))
    labels = pd.DataFrame(np.indices(values.shape).reshape(3, -1).T, columns=["a", "b", "c"])
    values += 3 * values[:, :1, :1][::-1] + 2 * values[:, :, 1:2][::-1]
    result = NestedICC(value="y", groups=["a", "b"]).fit(labels.assign(y=values.ravel()))
    inner = values.mean(axis=2)
    parts = [
        (inner.mean(axis=1) - values.mean()) ** 2,
        inner.var(axis=1),
        values.var(axis=2).sum(1),
    ]
    for shares, own in zip(result["a"]._design.shares, parts, strict=True):
        assert shares.excess == approx(own / own.sum() - 1 / 12, abs=1e-6)


def test_no_limit_lies_outside_the_range():
    scans = [[4, 5], [9, 8], [11, 12], [5, 6], [6, 5], [5, 7], [13, 4], [9, 12], [9, 7], [8, 11]]
    for form in ("ICC1", "ICC2", "ICC3"):
        for method in (None, "robust", "wald"):
            low, high = RaterICC(form=form).fit(scans[:4]).conf_int_rho(0.001, method=method)
            assert -1 <= low < high <= 1
