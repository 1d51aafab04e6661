"""Inference without normality, against leaving families out one by one and against simulation."""

from contextlib import nullcontext
from functools import partial

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from pytest import approx
from scipy import stats

import iccstats
from iccstats import AnovaICC, AssumptionWarning, BhargavaICC, RaterICC, RaterStudy, calibrate
from tests.helpers import (
    DESIGNS,
    LONG,
    bounds_allowed,
    dense_robust,
    draw,
    fit,
    frames,
    margin,
)
from tests.methods.examples import rows


def test_expected_value():
    assert [*fit(AnovaICC, "rat_pups").conf_int_rho(method="robust")] == approx(
        DESIGNS["expected"]["rat_pups_robust"], abs=1e-6
    )


def student_df(influence):
    k = len(influence)
    return min(k - 1, 2 * k / (k * np.sum(influence**4) - 1))


def test_matches_deleting_families_one_by_one():
    data = iccstats.simulate([1, 2, 3, 5, 8] * 3, 0.5, distribution="exponential", rng=2)
    distance, influence = dense_robust(data)
    result = AnovaICC(**LONG).fit(data)
    for rho in (0.05, 0.4, 0.9):
        own = 2 * stats.t.sf(abs(distance(rho)), student_df(influence))
        assert result.test_rho(rho, method="robust").pvalue == approx(
            max(own, result.test_rho(rho).pvalue)
        )


def test_agreement_matches_deleting_subjects_one_by_one():
    table = np.exp(rows("complete", 3).value.to_numpy().reshape(10, 4) / 2)

    def log_f(part, odds):
        n, rows, columns = len(part), part.mean(axis=1, keepdims=True), part.mean(axis=0)
        error = np.sum((part - rows - columns + part.mean()) ** 2) / (3 * (n - 1))
        return np.log(
            4 * rows.var(ddof=1) / (error + 4 * odds * (columns.var(ddof=1) + error * (1 - 1 / n)))
        )

    result = RaterICC().fit(table)
    rest = np.array(
        [log_f(np.delete(table, at, 0), result.rho / (1 - result.rho)) for at in range(10)]
    )
    se, high = 3 * rest.std(), result.conf_int_rho(method="robust").high
    median = stats.f.median(*result.test_rho(result.rho, method="conditional").df)
    distance = (log_f(table, high / (1 - high)) - np.log(median)) / se
    assert distance == approx(
        stats.t.ppf(0.025, student_df((rest - rest.mean()) / (10**0.5 * rest.std())))
    )


@given(data=frames())
def test_never_shorter_than_the_exact_interval_and_dual_to_its_test(data):
    with bounds_allowed():
        result = BhargavaICC(**LONG).fit(data)
        robust, exact = result.conf_int_rho(0.2, method="robust"), result.conf_int_rho(0.2)
    assert robust.low <= exact.low + 1e-9
    assert exact.high <= robust.high + 1e-9
    if exact.low < robust.high < 1:
        assert result.test_rho(robust.high, method="robust").pvalue == approx(0.2, abs=1e-6)


def test_raters_and_covariates_take_the_residuals_of_their_fit():
    data = rows("gaps", 0)
    adjusted = BhargavaICC.from_formula("value ~ C(rater)", "group").fit(data)
    rated = RaterICC(**LONG, rater="rater", form="ICC3").fit(data)
    assert [*rated.conf_int_rho(method="robust")] == approx(
        [*adjusted.conf_int_rho(method="robust")]
    )
    agreement = RaterICC(**LONG, rater="rater").fit(data)
    robust, plain = (agreement.conf_int_rho(method=name) for name in ("robust", "conditional"))
    assert robust.low <= plain.low < plain.high <= robust.high


@pytest.mark.filterwarnings("ignore::iccstats.BoundaryWarning")
@pytest.mark.parametrize(
    "families", [[[1, 2], [4, 6]], [[1, 1], [2, 2], [3, 5]], [[1, 1], [2, 2], [3, 3]]]
)
def test_data_that_say_nothing_robust_give_the_whole_range(families):
    result = AnovaICC().fit(families)
    interval = result.conf_int_rho(method="robust")
    assert ([*interval], result.test_rho(0.5, method="robust").pvalue) == ([-1, 1], 1)
    assert "can conclude nothing" in " ".join(interval.notes)
    assert result.test_equal(fit(AnovaICC, "dyestuff"), method="robust").pvalue == 1


@pytest.mark.parametrize(
    "design",
    [
        [2] * 20,
        BhargavaICC(**LONG, covariates=["x", "rater"]).fit(rows("gaps", 0)),
        RaterStudy(20, 3, form="ICC3"),
        RaterStudy(20, 3, rater_variance=1, fixed_raters=True),
    ],
    ids=["pairs", "covariates", "consistency", "agreement"],
)
def test_covers_skewed_data_better_than_the_interval_that_it_builds_on(design):
    default = "conditional" if getattr(design, "form", "") == "ICC2" else "exact"
    covered = calibrate(
        design, 0.5, method=[default, "robust"], distribution="exponential", n_samples=4000
    ).coverage
    assert covered["robust"] > max(0.93 - margin(0.93, 4000), covered[default] + 0.02)


def test_only_a_widened_summary_shows_a_second_interval():
    skewed = iccstats.simulate([4] * 60, 0.5, distribution=stats.lognorm(1))
    normal = draw([4] * 60, 0.5, np.random.default_rng(0))
    skewed, normal = (AnovaICC(**LONG).fit(data).summary() for data in (skewed, normal))
    assert [row[0] for row in normal.tables[1].data[1:3]] == ["ICC", "mean"]
    assert [row[0] for row in skewed.tables[1].data[1:3]] == ["ICC", "ICC, conventional"]
    assert "normal" not in normal.as_text()


BINARY = draw([4] * 30, 0.5, np.random.default_rng(0)).assign(rater=[0, 1, 2, 3] * 30)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(("cut", "hopeless"), [(0.3, False), (1.5, True)])
def test_two_values(cut, hopeless, lazy):
    data = BINARY.assign(value=1.0 * (BINARY.value > cut))
    rare = f"Only {data.groupby('group').value.max().sum():.0f} groups hold"
    expected = partial(pytest.warns, AssumptionWarning) if hopeless else nullcontext
    with expected():
        result = AnovaICC(**LONG).fit(pl.from_pandas(data).lazy() if lazy else data)
    assert (result.conf_int_rho().method, rare in result.notes[0]) == ("robust", hopeless)
    with expected():
        row = iccstats.icc_table(data, "value", "group").iloc[0]
    assert ("no interval can be trusted" in row.note) == hopeless
    assert [row.low, row.high] == approx([*result.conf_int_rho()])


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_every_remedy_works_on_the_data_that_raised_it():
    rare = AnovaICC(**LONG).fit(BINARY.assign(value=BINARY.index == 0))
    with pytest.raises(ValueError, match='Use method="robust"'):
        rare.conf_int_rho(method="jackknife")
    assert "no interval can be trusted" in " ".join(rare.conf_int_rho(method="robust").notes)
    gaps = RaterICC(**LONG, rater="rater").fit(BINARY.assign(value=BINARY.value > 0.3)[1:])
    assert gaps.conf_int_rho().method == "robust-mcgraw-wong"
    lazy = pl.from_pandas(BINARY).lazy()
    with pytest.raises(ValueError, match="family_summaries"):
        AnovaICC(**LONG).fit(lazy).conf_int_rho(method="robust")
    fetched = AnovaICC(**LONG).fit_summaries(iccstats.family_summaries(lazy, "value", "group"))
    assert [*fetched.conf_int_rho(method="robust")] == approx(
        [*AnovaICC(**LONG).fit(BINARY).conf_int_rho(method="robust")]
    )
