"""Every cell of a reliability table equals the figure of the single fit."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal
from scipy import stats

from iccstats import BhargavaICC, DataWarning, RaterICC, icc_table, reliability_table
from tests.table.clinic import OUTCOMES, clinic, single

FORMS = ["ICC1", "ICC2", "ICC3", "ICC1k", "ICC2k", "ICC3k"]


def assert_cells(row, expected):
    close = {
        name: cell if isinstance(cell, str | bool) else pytest.approx(cell, rel=1e-7)
        for name, cell in expected.items()
    }
    assert row.to_dict() == close


def figures_of(result, rows, name):
    interval = result.conf_int_rho(0.1)
    sem = result.measurement_error().estimate
    within = {"proportional": result._within().percentage(0.1) is not None}
    for column, found in (
        ("cv", result.coefficient_of_variation(0.1)),
        ("repeatability", result.repeatability_coefficient(0.1)),
    ):
        within |= {column: found.estimate, f"{column}_low": found.low, f"{column}_high": found.high}
    return within | {
        "rho": result.rho,
        "low": interval.low,
        "high": interval.high,
        "method": interval.method,
        "heavy_tails": result.has_heavy_tails,
        "n_groups": result.n_groups,
        "nobs": result.nobs,
        "sem": sem,
        "mdc": result.detectable_change().estimate,
        "sem_percent": 100 * sem / rows[name].mean(),
        "mean": rows[name].mean(),
        "sd": rows[name].std(),
        "reason": "",
    }


@pytest.mark.parametrize(("n_therapists", "missing"), [(2, 0), (2, 0.4), (3, 0), (3, 0.4)])
@pytest.mark.parametrize(
    ("form", "method"),
    [*((form, None) for form in FORMS), ("ICC2", "conditional"), ("ICC3", "robust")],
)
def test_every_cell_equals_the_single_fit(form, method, n_therapists, missing):
    data = clinic(n_therapists, missing, bias=0.5)
    options = {"by": "day", "average": True, "form": form, "method": method, "alpha": 0.1}
    table = reliability_table(data, OUTCOMES, "patient", "therapist", **options).to_frame()
    assert table.index.tolist() == [("grip", 1), ("grip", 2), ("pinch", 1), ("pinch", 2)]
    means = data.groupby(["day", "patient", "therapist"], as_index=False)[OUTCOMES].mean()
    for (name, day), row in table.iterrows():
        rows = means[means.day == day]
        icc = RaterICC(value=name, groups="patient", rater="therapist", form=form)
        result = icc.fit(rows).using(method)
        expected = figures_of(result, rows, name) | {"form": result.form}
        for therapist, own in rows.groupby("therapist")[name]:
            expected |= {f"mean_{therapist}": own.mean(), f"sd_{therapist}": own.std()}
        if form.endswith("k"):
            expected["n_ratings"] = result.n_ratings
        if n_therapists == 2:
            limits = result.limits_of_agreement()
            expected["bias"] = limits.bias.estimate
            expected["loa_lower"] = limits.lower.estimate
            expected["loa_upper"] = limits.upper.estimate
            expected["loa_model"] = limits.model
            expected["n_pairs"] = limits.n_groups
        assert_cells(row.drop("note"), expected)
        assert row.note == ""


@pytest.mark.parametrize("missing", [0, 0.15])
@pytest.mark.parametrize("rater", [None, "therapist"])
def test_covariates_give_the_fit_that_has_the_raters_among_them(rater, missing):
    names = [f"y{seed}" for seed in range(5)]  # enough patterns of gaps to be taken as one batch
    data = clinic(3).query("day == 1 and trial == 1")
    rng = np.random.default_rng(1)
    for name in names:
        data[name] = (data.grip + rng.normal(size=len(data))).mask(rng.random(len(data)) < missing)
    options = {"covariates": ["age", "pain"], "form": rater and "ICC3", "alpha": 0.1}
    table = reliability_table(data, names, "patient", rater, **options).to_frame()
    plain = icc_table(data, names, "patient", rater=rater, **options)
    shared = ["rho", "low", "high", "form", "method"]
    assert_frame_equal(plain[shared], table[shared])
    assert plain.columns[-2:].tolist() == ["form", "method"]
    for name in names:
        covariates = ["age", "pain", *([rater] if rater else [])]
        result = BhargavaICC(value=name, groups="patient", covariates=covariates).fit(data)
        expected = figures_of(result, data, name)
        assert_cells(table.loc[name, list(expected)], expected)


def test_a_covariate_that_repeats_the_raters_changes_nothing():
    data = single().assign(room=lambda rows: rows.therapist.str.lower())
    tables = [
        icc_table(data, OUTCOMES, "patient", rater="therapist", form="ICC3k", covariates=each)
        for each in (None, ["room"])
    ]
    assert_frame_equal(*tables)


def test_covariates_are_averaged_with_their_trials():
    data = clinic().query("day == 1")
    means = data.groupby(["patient", "therapist"], as_index=False).mean()
    arguments = OUTCOMES, "patient", "therapist"
    options = {"form": "ICC3", "covariates": ["age", "pain"]}
    assert_frame_equal(
        reliability_table(data, *arguments, average=True, **options).to_frame(),
        reliability_table(means, *arguments, **options).to_frame(),
    )


def test_an_array_and_a_polars_frame_give_the_table_of_the_long_frame():
    data = single(missing=0.1).sort_values(["patient", "therapist"])
    data["arm"] = data.patient % 2
    options = {"form": "ICC3", "by": "arm", "covariates": ["age"]}
    expected = reliability_table(data, OUTCOMES, "patient", "therapist", **options).to_frame()
    found = reliability_table(pl.from_pandas(data), OUTCOMES, "patient", "therapist", **options)
    assert_frame_equal(found.to_frame(), expected)

    cube, subjects = data[OUTCOMES].to_numpy().reshape(24, 2, 2), data[::2]
    before = cube.copy()
    by_rater = data.age.to_numpy().reshape(24, 2, 1)
    for ages in (subjects[["age"]], subjects.age, subjects.age.tolist(), by_rater):
        options |= {"by": subjects.arm, "covariates": ages}
        found = reliability_table(cube, OUTCOMES, rater=["Ann", "Bo"], **options)
        assert_frame_equal(found.to_frame(), expected)
    np.testing.assert_array_equal(cube, before)


def test_several_columns_split_the_table():
    data = clinic()
    table = reliability_table(data, "grip", "patient", "therapist", by=["day", "trial"]).to_frame()
    assert table.index.names == ["outcome", "day", "trial"]
    own = reliability_table(data.query("day == 2 and trial == 1"), "grip", "patient", "therapist")
    assert table.loc[("grip", 2, 1)].to_dict() == own.to_frame().loc["grip"].to_dict()


def test_rows_that_cannot_be_estimated_keep_their_place_and_reason():
    data = clinic().query("day == 1 or therapist == 'Bo'").assign(flat=0.1, text="a", none=np.nan)
    names = ["flat", "grip", "text", "none"]
    with pytest.warns(DataWarning, match="7 of 8 rows of the table cannot be estimated"):
        table = reliability_table(data, names, "patient", "therapist", by="day", average=True)
    frame = table.to_frame()
    assert frame.rho.notna().tolist() == (frame.reason == "").tolist()
    assert frame.reason["flat", 1] == "constant"
    assert frame.reason["grip", 2] == "only one-member groups"
    assert frame.mean_Bo["grip", 2] == pytest.approx(data.query("day == 2").grip.mean())
    assert frame.loc[("grip", 2), ["mean_Ann", "bias", "sem"]].isna().all()
    assert set(frame.method) == {"mcgraw-wong"}
    assert (table.formatted().Note == "").tolist() == (frame.reason == "").tolist()
    assert "could not be estimated for 7 of the 8 rows" in table.report()


def test_each_level_may_have_its_own_two_raters():
    data = clinic().query("trial == 1")
    data["therapist"] += data.day.astype(str)
    table = reliability_table(data, "grip", "patient", "therapist", by="day")
    means = data.groupby("therapist").grip.mean()
    assert table.to_frame().bias.tolist() == pytest.approx(
        [means.Ann1 - means.Bo1, means.Ann2 - means.Bo2]
    )
    assert "Ann1 minus Bo1, or Ann2 minus Bo2." in table.footnote()


def test_values_that_are_not_all_positive_have_no_sem_percent():
    data = single().assign(below=lambda rows: -rows.grip, z=lambda rows: stats.zscore(rows.grip))
    table = reliability_table(data, ["grip", "below", "z"], "patient", "therapist").to_frame()
    assert table.sem_percent.isna().tolist() == [False, True, True]
    assert table.note.str.contains("not all positive").tolist() == [False, True, True]


@settings(max_examples=15)
@given(st.floats(-1e6, 1e6), st.floats(0.01, 100), st.integers(0, 100))
def test_shift_scale_and_order(shift, scale, seed):
    data = clinic(missing=0.2)
    changed = data.assign(grip=shift + scale * data.grip).sample(frac=1, random_state=seed)
    one, other = (
        reliability_table(each, "grip", "patient", "day", by="therapist", average=True).to_frame()
        for each in (data, changed)
    )
    free, in_units = ["rho", "low", "high"], ["sem", "sd_1", "bias", "loa_upper"]
    # The greatest shift leaves the least scale about seven digits.
    np.testing.assert_allclose(other[free], one[free], rtol=1e-5)
    np.testing.assert_allclose(other[in_units], scale * one[in_units], rtol=1e-5)


def test_the_tails_are_judged_by_the_kurtosis_of_means_and_residuals():
    cube = np.random.default_rng(0).standard_t(5, (30, 3, 60))
    cube[:4, :, 0] = cube[7:9, :, 1] = np.nan
    expected = []
    for table in cube.transpose(2, 0, 1):
        table = table[~np.isnan(table[:, 0])]
        n, centred = len(table), table - table.mean(axis=0)
        means = centred.mean(axis=1)
        scores = []
        for parts, d in ((means**2, n), (centred.var(axis=1), 2 * n)):
            kurtosis = np.sum((parts / parts.sum()) ** 2) * (d + 2) / (d / n + 2)
            scores.append((kurtosis - 1) / np.sqrt(8 / (d * (d / n + 2))))
        expected.append(max(scores) > stats.norm.ppf(0.95))
    assert 10 < sum(expected) < 50
    assert reliability_table(cube).to_frame().heavy_tails.tolist() == expected


@pytest.mark.parametrize("form", ["ICC2", "ICC3k"])
def test_gaps_and_biased_raters_are_not_taken_for_a_lack_of_normality(form):
    rng = np.random.default_rng(0)
    cube = 10 * rng.normal(size=(40, 1, 2000)) + rng.normal(size=(40, 3, 2000))
    cube += [[100], [130], [200]]
    cube[rng.random(cube.shape) < 0.15] = np.nan
    # Two tests at 5% flag about a tenth, with a standard error of 0.7% here.
    assert 0.07 < reliability_table(cube, form=form).to_frame().heavy_tails.mean() < 0.13


def test_a_sheet_is_refused_with_a_remedy_that_runs():
    long = single()
    data = long.pivot(index="patient", columns="therapist", values="grip").reset_index()
    expected = reliability_table(long, "grip", "patient", "therapist").to_frame().rho.item()
    with pytest.raises(ValueError, match="reshape the sheet first") as caught:
        reliability_table(data, groups="patient")
    table = eval(str(caught.value).partition("first: ")[2])
    assert table.to_frame().rho.item() == pytest.approx(expected)
    with pytest.raises(ValueError, match=r"numpy.asarray\(data\)\[:, :, None\]"):
        reliability_table(data[["Ann", "Bo"]])
    table = reliability_table(np.asarray(data[["Ann", "Bo"]])[:, :, None])
    assert table.to_frame().rho.item() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"rater": "therapist"}, "set average=True.*add it to by="),
        ({"average": True}, "needs rater="),
        ({"form": "ICC3"}, "needs rater="),
        ({"rater": "day", "average": True, "covariates": ["age"]}, 'set form="ICC3"'),
        ({"by": ["therapist", "day", "trial"]}, "pass that column as rater"),
        ({"method": "conditional"}, "does not apply here"),
    ],
)
def test_wrong_calls(options, words):
    with pytest.raises(ValueError, match=words):
        reliability_table(clinic(), "grip", "patient", **options)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"values": ["a"]}, "one label for each of its 3 outcomes"),
        ({"groups": "patient"}, "one label for each of its 10 subjects"),
        ({"rater": ["a", "a"]}, "rater repeats 'a'"),
        ({"covariates": ["age"], "form": "ICC3"}, "must hold their values"),
        ({"covariates": np.ones((10, 2)), "form": "ICC3"}, "may be one covariate"),
    ],
)
def test_wrong_calls_with_an_array(options, words):
    with pytest.raises(ValueError, match=words):
        reliability_table(np.random.default_rng(0).normal(size=(10, 2, 3)), **options)


def test_one_rater_and_four_axes_are_refused():
    with pytest.raises(ValueError, match="more than one level of 'therapist'"):
        reliability_table(single().query("therapist == 'Bo'"), "grip", "patient", "therapist")
    with pytest.raises(ValueError, match="reshape"):
        reliability_table(np.ones((5, 2, 3, 3)))


def test_averaging_nothing_warns():
    with pytest.warns(DataWarning, match="Nothing was averaged"):
        table = reliability_table(single(), "grip", "patient", "therapist", average=True)
    assert "trial" not in table.report()


def test_replicates_take_no_covariates():
    with pytest.raises(ValueError, match="average=True"):
        icc_table(
            clinic(),
            "grip",
            "patient",
            rater="day",
            form="ICC3",
            replicates=True,
            covariates=["age"],
        )


def test_the_blocks_of_columns_do_not_matter(monkeypatch):
    data = clinic(missing=0.2).assign(flat=1.0, coded=lambda rows: rows.grip.fillna(999))
    arguments = data, ["grip", "flat", "coded", "pinch"], "patient", "therapist"
    tables = []
    for n_cells in (10**6, 1):
        monkeypatch.setattr("iccstats._table.frame._CELLS_AT_ONCE", n_cells)
        with pytest.warns(DataWarning):
            tables.append(reliability_table(*arguments, by="day", average=True).to_frame())
    assert_frame_equal(*tables)
    assert tables[1].reason.str.contains("999").tolist() == [False] * 4 + [True] * 2 + [False] * 2


def test_the_frame_is_a_copy():
    table = reliability_table(single(), "grip", "patient", "therapist")
    frame = table.to_frame()
    frame.iloc[0, 0] = pd.NA
    assert table.to_frame().rho.notna().all()
