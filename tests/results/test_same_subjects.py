"""Data that hold the same subjects more than once are not taken as independent."""

import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from pytest import approx

import iccstats as icc

LONG = {"value": "y", "groups": "id"}
READINGS = icc.datasets.load_blood_pressure()
PAIRS = READINGS.pivot(index=["person", "reading"], columns="method", values="pressure")


def rows_of(tables, labels=None):
    """A row for each value of an array of devices by subjects by raters."""
    device, subject, rater = np.indices(tables.shape).reshape(3, -1)
    ids = subject if labels is None else np.array(labels)[subject]
    return pd.DataFrame({"device": device, "id": ids, "rater": rater, "y": tables.ravel()})


def same_subjects(n=40, k=3):
    rng = np.random.default_rng(0)
    return rows_of(rng.normal(0, 3, (n, 1)) + rng.normal(size=(2, n, k)))


def fits(rows, estimator=None):
    estimator = estimator or icc.AnovaICC(**LONG)
    return [estimator.fit(own) for _, own in rows.groupby("device")]


def grouped(rows):
    return icc.GroupedEquicorrelationMLE(**LONG, by="device").fit(rows)


COMPARISONS = {
    "test_equal": lambda rows, **how: fits(rows)[0].test_equal(fits(rows)[1], **how).pvalue,
    "conf_int_diff": lambda rows, **how: fits(rows)[0].conf_int_diff(fits(rows)[1], **how).low,
    "equality_test": lambda rows, **how: icc.equality_test(*fits(rows), **how).pvalue,
    "grouped test": lambda rows, **how: grouped(rows).test_equal(**how).pvalue,
    "grouped interval": lambda rows, **how: grouped(rows).conf_int_diff(**how).low,
    "pairwise": lambda rows, **how: grouped(rows).pairwise(**how).pvalue.item(),
    "one by one": lambda rows, **how: grouped(rows).pairwise(method="robust", **how).pvalue.item(),
}
POOLS = {
    "function": lambda rows, **how: icc.common_rho(*fits(rows), **how),
    "grouped": lambda rows, **how: grouped(rows).common_rho(**how),
}


@pytest.mark.parametrize("name", COMPARISONS)
def test_a_comparison_asks_whether_the_samples_are_paired(name):
    compare, rows = COMPARISONS[name], same_subjects()
    with pytest.raises(ValueError, match="same groups.*paired=True.*paired=False"):
        compare(rows)
    apart = rows.assign(id=rows.id + 100 * rows.device)
    assert compare(rows, paired=False) == approx(compare(apart))
    assert np.isfinite(compare(rows, paired=True))


@pytest.mark.parametrize("name", POOLS)
def test_the_same_subjects_have_no_common_icc(name):
    pool, rows = POOLS[name], same_subjects()
    with pytest.raises(ValueError, match="report each one by itself.*paired=False"):
        pool(rows)
    with pytest.raises(ValueError, match="no common ICC for paired samples"):
        pool(rows, paired=True)
    apart = rows.assign(id=rows.id + 100 * rows.device)
    assert tuple(pool(rows, paired=False)) == approx(tuple(pool(apart)))


def test_the_remedy_for_replicates_works():
    rows = same_subjects(k=6).assign(trial=lambda d: d.rater // 3, rater=lambda d: d.rater % 3)
    with pytest.raises(ValueError, match="Keep one rating by each rater"):
        icc.equality_test(*fits(rows, icc.RaterICC(**LONG, rater="rater", replicates=True)))
    single = fits(rows[rows.trial == 0], icc.RaterICC(**LONG, rater="rater", form="ICC3"))
    assert icc.equality_test(*single, paired=True).n_shared == 40


def test_a_grouped_fit_shows_its_estimates_and_no_comparison():
    result = grouped(same_subjects())
    report = result.report()
    assert (
        "The populations shared their groups, so they were not compared as independent samples."
    ) in report
    assert f"{result.rho[0]:.2f}" in report
    for text in (report, result.summary().as_text(), result._repr_html_()):
        assert not any(word in text for word in ("p =", "ifference", "Hypothesis"))
    assert "paired=" in result.summary().as_text()
    assert len(result.plot(Figure().subplots()).get_yticklabels()) == 2


def test_a_forest_plot_draws_no_common_value():
    with pytest.warns(icc.AssumptionWarning, match="same groups.*No common value"):
        ax = icc.plot_forest(fits(same_subjects()), Figure().subplots(), common=True)
    assert len(ax.get_yticklabels()) == 2


def test_a_table_withholds_what_needs_independence():
    rows = same_subjects()
    with warnings.catch_warnings(action="ignore"):
        table = icc.icc_table(rows, "y", "id", by="device")
        as_given = icc.icc_table(rows, "y", "id", by="device", check_data=False)
    withheld = ["low", "high", "pvalue", "equal_statistic", "equal_pvalue"]
    assert table[withheld].isna().all(axis=None)
    assert as_given[withheld].notna().all(axis=None)
    assert "paired=True" in table.reason.item()
    assert table[["rho_0", "rho_1"]].equals(as_given[["rho_0", "rho_1"]])


@pytest.mark.parametrize("labels", [None, [f"p{i}" for i in range(60)]], ids=["numbers", "text"])
@pytest.mark.parametrize("arrange", [np.sort, lambda z: z + np.linspace(0, 9, 60)])
def test_different_subjects_that_are_numbered_in_order_get_only_a_warning(arrange, labels):
    rng = np.random.default_rng(0)
    errors = rng.normal(size=(2, 60, 3))
    means = arrange(rng.normal(size=(2, 60)))[..., None]
    rows = rows_of(means + errors - errors.mean(axis=-1, keepdims=True), labels)
    with pytest.warns(icc.AssumptionWarning, match="paired=False"):
        test = icc.equality_test(*fits(rows))
    with pytest.warns(icc.AssumptionWarning, match="takes them as independent"):
        table = icc.icc_table(rows, "y", "id", by="device")
    assert table.equal_pvalue.item() == approx(test.pvalue)


def test_a_meta_analysis_refuses_fits_of_the_same_subjects():
    papers = [icc.from_published(0.6 + at / 100, n_groups=30, size=3) for at in range(30)]
    first, second = fits(same_subjects())
    for studies in ([*papers, first, second], [*papers, first, first]):
        with pytest.raises(icc.DataError, match="same subjects.*check_data=False"):
            icc.meta_analysis(studies)
        assert "same subjects" in icc.meta_analysis(studies, check_data=False).notes[0]


@pytest.mark.parametrize(
    ("data", "groups"),
    [
        (PAIRS, "person"),
        (PAIRS.droplevel("reading"), "person"),
        (PAIRS.swaplevel(), "person"),
        (PAIRS.rename_axis(["volunteer", "reading"]), "volunteer"),
        (PAIRS.droplevel("reading").rename_axis(None), PAIRS.index.get_level_values(0)),
    ],
)
def test_limits_refuse_an_index_that_repeats_its_subjects(data, groups):
    with pytest.raises(icc.DataError, match="repeats its subjects.*groups="):
        icc.limits_of_agreement(data, "J", "S")
    assert icc.limits_of_agreement(data, "J", "S", groups=groups).n_groups == 85
    assert icc.limits_of_agreement(data, "J", "S", check_data=False).n_groups == 255


def test_limits_accept_an_index_of_sites_or_of_stacked_row_numbers():
    once = PAIRS.xs(1, level="reading").reset_index(drop=True)
    stacked = pd.concat([once[:40], once[40:].reset_index(drop=True)])
    sites = once.set_index(pd.qcut(once.J, 3, labels=False).rename("site"))
    for data in (stacked, sites):
        assert icc.limits_of_agreement(data, "J", "S").n_groups == 85


def test_limits_refuse_replicates_that_were_read_together():
    estimator = icc.RaterICC(value="pressure", groups="person", rater="method", replicates=True)
    with warnings.catch_warnings(action="ignore"):
        result = estimator.fit(READINGS)
    with pytest.raises(icc.DataError, match="same moments.*groups='person'"):
        result.limits_of_agreement("J", "R")
    right = icc.limits_of_agreement(PAIRS, "J", "R", groups="person")
    assert result.limits_of_agreement("J", "R", check_data=False).sd > 3 * right.sd
    assert result.limits_of_agreement("J", "S").n_groups == 85
