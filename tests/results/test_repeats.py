"""The within-subject CV and the repeatability coefficient."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from iccstats import (
    BhargavaICC,
    FacetICC,
    FamilyMeansICC,
    NestedICC,
    RaterICC,
    datasets,
    family_summaries,
    reliability_table,
)

pytestmark = pytest.mark.filterwarnings("ignore::iccstats.BoundaryWarning")
CHANGE = stats.norm.ppf(0.975) * np.sqrt(2)
LEAD = "The error was closer to a fixed percentage than to a fixed amount"
COLUMNS = {"value": "y", "groups": "subject"}


def assay(n=40, seed=0, repeats=1):
    """Two raters with an error of 8%, over a wide range."""
    rng = np.random.default_rng(seed)
    levels = [range(n), ["a", "b"], range(repeats)]
    rows = pd.MultiIndex.from_product(levels, names=["subject", "rater", "trial"]).to_frame(False)
    level = rng.lognormal(3, 0.8, n)[rows.subject]
    return rows.assign(y=level * rng.normal(1, 0.08, len(rows)), x=rng.normal(size=len(rows)))


def by_hand(rows, cells, value="y"):
    """The CV and the repeatability coefficient, from each cell's variance."""
    each = rows.groupby(cells)[value].agg(["size", "mean", "var"]).dropna()
    df = each["size"] - 1
    cv = 100 * np.sqrt(np.average(each["var"] / each["mean"] ** 2, weights=df))
    return cv, CHANGE * np.sqrt(np.average(each["var"], weights=df))


def both(result):
    return result.coefficient_of_variation(), result.repeatability_coefficient()


def triples(result):
    return np.array([[each.estimate, *each] for each in both(result)])


def machine():
    readings = datasets.load_blood_pressure().query("method == 'S'")
    return BhargavaICC(value="pressure", groups="person").fit(readings)


def test_reference_values():
    # These come from a separate, direct evaluation of the formulas in docs/methods.md.
    pups = BhargavaICC(value="weight", groups="Litter").fit(datasets.load_rat_pups())
    dye = BhargavaICC(value="Yield", groups="Batch").fit(datasets.load_dyestuff())
    for result, expected, support, method in [
        (pups, [6.91801746, 4.94296321, 11.51403096], 16.29625706, "robust"),
        (dye, [3.25176170, 2.53906779, 4.52369534], -0.06811215, "chi-square"),
        (machine(), [6.10653144, 5.05976757, 7.70340811], 11.23125492, "robust"),
    ]:
        assert triples(result)[0] == pytest.approx(expected)
        assert result._repeats.scatter.support == pytest.approx(support)
        assert result.coefficient_of_variation().method == method
    assert list(dye.repeatability_coefficient()) == pytest.approx(list(dye.detectable_change()))
    assert pups.using("exact").coefficient_of_variation().method == "chi-square"


@pytest.mark.parametrize(
    ("icc", "repeats", "cells", "leads"),
    [
        (BhargavaICC(**COLUMNS), 2, ["subject"], True),
        (BhargavaICC(**COLUMNS, covariates=["x"]), 2, ["subject"], False),
        (RaterICC(**COLUMNS, rater="rater"), 1, ["subject"], True),
        (RaterICC(**COLUMNS, rater="rater", form="ICC3"), 1, ["subject"], False),
        (RaterICC(**COLUMNS, rater="rater", form="ICC2k"), 1, ["subject"], False),
        (RaterICC(**COLUMNS, rater="rater", replicates=True), 2, ["subject", "rater"], False),
        (FacetICC(**COLUMNS, facets=["rater"]), 1, ["subject"], True),
        (FacetICC(**COLUMNS, facets=["rater"]), 2, ["subject", "rater"], False),
        (FacetICC(**COLUMNS, facets=["rater", "trial"]), 2, ["subject"], True),
    ],
)
def test_each_design_with_gaps(icc, repeats, cells, leads):
    rows = assay(repeats=repeats).drop([0, 5, 6]).sample(frac=1, random_state=0)
    result = pickle.loads(pickle.dumps(icc.fit(rows)))
    assert triples(result)[:, 0] == pytest.approx(by_hand(rows, cells))
    assert result.measurement_error().report().startswith(LEAD) == leads


@pytest.mark.parametrize("covariates", [None, ["x"]])
def test_three_levels_use_the_inner_groups(covariates):
    rows = assay(repeats=2).sample(frac=1, random_state=0)
    levels = NestedICC(value="y", groups=["subject", "rater"], covariates=covariates).fit(rows)
    for result in (levels, levels["subject"], levels["rater"]):
        assert triples(result)[:, 0] == pytest.approx(by_hand(rows, ["subject", "rater"]))
        assert " of y within each rater was " in result.coefficient_of_variation().report()
    assert not levels["subject"].measurement_error().report().startswith(LEAD)
    assert levels["rater"].measurement_error().report().startswith(LEAD) == (not covariates)


def test_nested_facets_use_the_smallest_cells():
    rows = datasets.load_brennan().assign(Score=lambda rows: rows.Score + 1)
    icc = FacetICC(value="Score", groups="Person", facets=["Task", "Rater"])
    expected = by_hand(rows, ["Person", "Task"], "Score")
    assert triples(icc.fit(rows))[:, 0] == pytest.approx(expected)


def test_copies_of_a_subject_in_one_cluster_add_nothing():
    rows = assay().assign(patient=lambda rows: rows.subject)
    twins = pd.concat([rows, rows.assign(subject=rows.subject + 100, y=2 * rows.y)])
    options = COLUMNS | {"rater": "rater", "cluster": "patient"}
    result = RaterICC(**options).fit(twins)
    single = RaterICC(**options).fit(rows).coefficient_of_variation()
    clustered = result.coefficient_of_variation()
    independent = RaterICC(**COLUMNS, rater="rater").fit(twins).coefficient_of_variation()
    assert clustered.estimate == pytest.approx(single.estimate)
    assert single.low <= clustered.low + 1e-12 < independent.low
    assert "by a jackknife over patients" in clustered.report()
    row = reliability_table(twins, "y", "subject", "rater", cluster="patient").to_frame().iloc[0]
    assert [row.cv_low, row.cv_high] == pytest.approx(list(clustered))


@pytest.mark.parametrize("n", [30, 3000])
def test_lazy_frames_and_their_remedy(n):
    polars = pytest.importorskip("polars")
    rows = assay(n)
    lazy, icc = polars.LazyFrame(rows.to_dict("list")), BhargavaICC(**COLUMNS)
    expected = triples(icc.fit(rows))
    found = icc.fit(lazy).repeatability_coefficient()
    # The jackknife of power sums keeps two terms of each logarithm.
    assert [found.estimate, *found] == pytest.approx(expected[1], rel=1e-3)
    with pytest.raises(ValueError, match="family_summaries"):
        icc.fit(lazy).coefficient_of_variation()
    summaries = family_summaries(lazy, "y", "subject")
    assert triples(icc.fit_summaries(summaries)) == pytest.approx(expected)


@pytest.mark.parametrize("value", [0.0, -1.0])
def test_one_value_that_is_not_positive_rules_out_percentages(value):
    rows = assay()
    rows.loc[0, "y"] = value
    result = BhargavaICC(**COLUMNS).fit(rows)
    with pytest.raises(ValueError, match="all positive"):
        result.coefficient_of_variation()
    assert result.repeatability_coefficient().estimate == pytest.approx(by_hand(rows, "subject")[1])
    assert LEAD not in result.measurement_error().report()
    table = reliability_table(rows, "y", "subject", "rater")
    assert table.to_frame()[["cv", "cv_low", "sem_percent"]].isna().all(axis=None)
    assert "SEM%" not in table.formatted()


def test_results_without_the_data_refuse():
    with pytest.raises(ValueError, match="has not kept"):
        replace(machine(), _repeats=None).repeatability_coefficient()
    litters = datasets.load_rat_pups().groupby("Litter").weight.agg(["mean", "size"])
    with pytest.raises(ValueError, match="means alone"):
        FamilyMeansICC(value="mean", size="size").fit(litters).coefficient_of_variation()


def test_scores_are_never_proportional():
    rows = assay(200).assign(y=lambda rows: np.clip((rows.y / 6).round(), 1, 11))
    rows.loc[rows.y > 5, "y"] -= np.arange((rows.y > 5).sum()) % 3
    for shift, leads in [(0, False), (0.01, True)]:
        shifted = rows.assign(y=rows.y + shift)
        report = BhargavaICC(**COLUMNS).fit(shifted).measurement_error().report()
        assert report.startswith(LEAD) == leads
        assert reliability_table(shifted, "y", "subject").to_frame().proportional.iloc[0] == leads


def test_reports():
    result = machine().described(unit="mmHg")
    assert (
        result.detectable_change()
        .report()
        .startswith(
            f"{LEAD}: the coefficient of variation (CV) was 6.1% (95% CI 5.1% to 7.7%), and the "
            "MDC95 16.9% (95% CI 14.0% to 21.4%). The minimal"
        )
    )
    report = result.repeatability_coefficient().report()
    assert "The SD within each person was 9.12 mmHg." in report
    assert "1.96 × √2 times the SD within each person (Bland and Altman 1999)" in report
    readings = datasets.load_blood_pressure().query("method == 'S'")
    table = reliability_table(readings, "pressure", "person")
    assert table.formatted().iloc[0][["CV% (95% CI)", "MDC95%"]].tolist() == [
        "6.1 (5.1 to 7.7)†",
        "16.9",
    ]
    assert f"(CV) was 6.1% (95% CI 5.1% to 7.7%). {LEAD}." in table.report()


def test_the_table_of_a_repeatability_study_equals_the_single_fit():
    rows = assay().assign(patient=lambda each: each.subject // 2)
    design = {"groups": "subject", "rater": "rater", "cluster": "patient"}
    fit = RaterICC(value="y", **design).fit(rows)
    rc, cv = fit.repeatability_coefficient(), fit.coefficient_of_variation()
    sw = np.sqrt(rows.groupby("subject").y.var().mean())
    table = reliability_table(rows, "y", **design, columns=["repeatability", "cv"])
    table = table.described(outcome="thickness", unit="µm", groups="eye", rater="scan")
    assert table.formatted().iloc[0][["Sw", "RC (95% CI)"]].tolist() == [
        f"{sw:.2f}",
        f"{rc.estimate:.2f} ({rc.low:.2f} to {rc.high:.2f})†",
    ]
    assert table.report(part="results").startswith(
        f"The within-eye SD (Sw) of thickness was {sw:.2f} µm, and the repeatability coefficient "
        f"was {rc.estimate:.2f} µm (95% CI {rc.low:.2f} to {rc.high:.2f}). The coefficient of "
        f"variation (CV) of thickness was {cv.estimate:.1f}% (95% CI {cv.low:.1f}% to "
        f"{cv.high:.1f}%)."
    )
    assert table.report().endswith(
        "The repeatability coefficient is 1.96 × √2 × Sw (Bland and Altman 1999), and the CV is a "
        "root mean square, each with a jackknife-widened chi-square interval."
    )
    assert "RC the repeatability coefficient" in table.footnote()
    assert table.footnote().endswith("because the eyes of one patient may be alike.")
    assert "RC (95% CI)" in table.summary().as_text()


def test_a_rare_proportional_row_does_not_change_a_table():
    rows = assay()
    rng = np.random.default_rng(1)
    flat = {f"flat{at}": 50 + rows.subject + rng.normal(size=len(rows)) for at in range(10)}
    rows = rows.assign(**flat, centred=rows.x)
    many = reliability_table(rows, ["y", *flat], "subject", "rater")
    assert many.to_frame().proportional.sum() == 1
    assert "CV" not in many.report()
    few = reliability_table(rows, ["y", "flat0", "centred"], "subject", "rater")
    assert f"{LEAD} for y." in few.report()
    assert "are left blank where some values were 0 or less." in few.footnote()


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.floats(1e-6, 1e6), st.integers(0, 100))
def test_scale_and_order(scale, seed):
    rows = assay(12, seed, repeats=2)
    changed = rows.assign(y=scale * rows.y, subject=-rows.subject).sample(frac=1, random_state=seed)
    icc = BhargavaICC(**COLUMNS)
    expected = triples(icc.fit(rows)) * [[1], [scale]]
    assert triples(icc.fit(changed)) == pytest.approx(expected)
