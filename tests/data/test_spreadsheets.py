"""Sheets as people keep them get an error that shows the fault, and sound data get none."""

import io

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest
from pytest import approx

import iccstats
from iccstats import AnovaICC, BhargavaICC, DataError, DataWarning, RaterICC, icc_table
from tests.data.routes import messages
from tests.helpers import COLUMNS, LONG, draw, load

pytestmark = pytest.mark.filterwarnings("ignore::iccstats.BoundaryWarning")

RNG = np.random.default_rng(0)
DATA = draw([4] * 30, 0.5, RNG)
DATA = DATA.assign(
    value=(DATA.value + 5).round(2), group="f" + DATA.group.astype(str), x=RNG.normal(size=120)
)
WIDE = load("shrout_fleiss").pivot(index="target", columns="judge", values="rating")


def scored(data):
    icc = AnovaICC(**LONG)
    icc.fit(DATA)
    return icc.score(data)


ROUTES = {
    "fit": AnovaICC(**LONG).fit,
    "covariates": BhargavaICC(**LONG, covariates=["x"]).fit,
    "formula": BhargavaICC.from_formula("np.arcsinh(value) ~ x", "group").fit,
    "grouped": lambda data: iccstats.GroupedEquicorrelationMLE(**LONG).fit(
        data, by=["a"] * len(data)
    ),
    "score": scored,
    "table": lambda data: icc_table(data, ["value"], "group"),
    "selector": lambda data: iccstats.ICCSelector(groups="group").fit(data.drop(columns="x")),
    "lazy polars": lambda data: AnovaICC(**LONG).fit(pl.from_pandas(data).lazy()),
    "duckdb": lambda data: AnovaICC(**LONG).fit(duckdb.from_df(data.astype({"group": object}))),
}


def with_rows(groups, values):
    return pd.concat(
        [DATA, pd.DataFrame({"group": groups, "value": values, "x": 0.0})], ignore_index=True
    )


@pytest.mark.parametrize("route", ROUTES)
def test_a_total_row_in_any_language(route):
    with pytest.raises(DataError, match="'Yhteensä'.*total.*remove"):
        ROUTES[route](with_rows(["Yhteensä"], [round(DATA.value.sum())]))


def test_totals_in_other_layouts():
    with pytest.raises(DataError, match="'Total'"):
        RaterICC(layout="wide").fit(pd.concat([WIDE, WIDE.sum().to_frame("Total").T]))
    figures = ["count", "mean", "var"]
    table = pd.concat(
        [DATA.groupby("group").value.agg(figures), DATA.value.agg(figures).to_frame("All").T]
    )
    with pytest.raises(DataError, match="'All'"):
        AnovaICC().fit_summaries(table)
    means = DATA.value.to_numpy().reshape(30, 4)
    with pytest.raises(DataError, match="Row 30 is the mean"):
        AnovaICC().fit(np.vstack([means, means.mean(axis=0).round(2)]))


def test_subtotals():
    sums = DATA.groupby("group").value.sum()
    with pytest.raises(DataError, match="subtotals"):
        AnovaICC(**LONG).fit(with_rows(sums.index, sums.to_numpy()))
    with pytest.raises(DataError, match="'f0 sum'.*subtotals"):
        AnovaICC(**LONG).fit(with_rows([*(sums.index + " sum"), "all"], [*sums, sums.sum()]))


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize(
    "codes", [[-999], [99, 99], [9999, -998, -999], [-5000] * 3, [999.9]], ids=str
)
def test_codes_for_a_missing_value(route, codes):
    data = DATA.copy()
    data.loc[[3, 50, 77][: len(codes)], "value"] = codes
    with pytest.raises(DataError, match=f"{codes[0]}.* missing value.*(nan|NaN)"):
        ROUTES[route](data)


@pytest.mark.parametrize("route", ["fit", "lazy polars", "duckdb"])
def test_one_code_deep_in_a_long_file(route):
    data = draw([4] * 5000, 0.5, RNG)
    with pytest.raises(DataError, match="-99,"):
        ROUTES[route](data.assign(value=data.value.mask(data.index == 17_001, -99)))


def test_codes_elsewhere():
    with pytest.raises(DataError, match="'x' holds -999"):
        ROUTES["covariates"](DATA.assign(x=DATA.x.mask(DATA.index == 4, -999)))
    with pytest.raises(DataError, match="-999"):  # near the other values, but alone below zero
        ROUTES["fit"](DATA.assign(value=(1000 * DATA.value).mask(DATA.index == 4, -999)))
    with pytest.raises(DataError, match="holds 9,"):
        ROUTES["fit"](
            DATA.assign(value=(DATA.value.round() - 2).clip(1, 5).mask(DATA.index < 2, 9))
        )
    with pytest.raises(DataError, match="holds 99,"):
        RaterICC(layout="wide").fit(WIDE.replace(10, 99))


def test_the_remedy_for_a_code_works():
    coded = DATA.assign(value=DATA.value.mask(DATA.index == 3, -999))
    assert AnovaICC(**LONG).fit(coded.replace([-999], np.nan)).n_dropped == 1


@pytest.mark.parametrize(
    "extra",
    [
        {"id": [1, 2, 3, 5, 6, 7]},
        {"id": [101, 140, 152, 230, 231, 400]},
        {"id": [40312, 17755, 90210, 55501, 23008, 61234]},
        {"sum": WIDE.sum(axis=1)},
        {"mean": WIDE.mean(axis=1).round(1)},
        {"id": range(6), "sum": WIDE.sum(axis=1), "mean": WIDE.mean(axis=1)},
    ],
    ids=lambda extra: "+".join(extra),
)
def test_columns_that_are_no_raters(extra):
    with pytest.raises(DataError) as caught:
        RaterICC(layout="wide").fit(WIDE.assign(**extra))
    assert str(caught.value).split("'")[1] == next(iter(extra))
    mended = RaterICC(layout="wide", value=list(WIDE)).fit(WIDE.assign(**extra))
    assert mended.rho == approx(0.28976378)
    assert "4 columns: 'J1', 'J2', 'J3', 'J4'" in mended.summary().as_text()


def test_shuffled_identifiers_and_means_with_gaps():
    table = pd.DataFrame(DATA.value.to_numpy().reshape(30, 4)).mask(np.eye(30, 4) > 0)
    with pytest.warns(DataWarning, match="Column 4 looks like an identifier"):
        AnovaICC().fit(np.column_stack([table, RNG.permutation(33)[:30]]))
    with pytest.raises(DataError, match="Column 0 is the mean"):
        AnovaICC().fit(np.column_stack([table.mean(axis=1).round(2), table]))


def warned(fit, samples):
    notes = (" ".join(fit(sample).notes) for sample in samples)
    return sum("was read as a" in text or "were read as" in text for text in notes)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "shape",
    [
        np.exp,
        lambda z: np.exp(2 * z),
        lambda z: np.exp(z + 1).round(),
        lambda z: np.clip(z.round() + 3, 1, 5),
        lambda z: np.maximum(z, 0) ** 2 // 1.5,
        lambda z: (10 * z + 90).round(),
    ],
    ids=[
        "log-normal",
        "very skewed",
        "rounded log-normal",
        "five points",
        "rare counts",
        "near 99",
    ],
)
def test_sound_samples_of_100_are_left_alone(shape):
    rng = np.random.default_rng(1)
    tables = shape((rng.normal(size=(300, 25, 1)) + rng.normal(size=(300, 25, 4))) / np.sqrt(2))
    assert warned(AnovaICC().fit, tables) < 3


@pytest.mark.filterwarnings("ignore::iccstats.AssumptionWarning")
@pytest.mark.parametrize("name", iccstats.datasets.__all__)
def test_the_bundled_data_are_left_alone(name):
    data = getattr(iccstats.datasets, name)()
    if name == "load_diagnoses":
        assert warned(iccstats.KappaICC(value="diagnosis", groups="patient").fit, [data]) == 0
        return
    columns = COLUMNS[name.removeprefix("load_")]
    assert warned(AnovaICC(**columns).fit, [data]) == 0
    assert icc_table(data, columns["value"], columns["groups"]).reason.item() == ""


def test_tables_that_are_sorted_or_ranked_or_in_close_agreement_are_left_alone():
    truth = np.arange(12) * 3 + 20
    for table in (
        np.column_stack([truth, truth[:, None] + RNG.integers(-2, 3, (12, 2))]),
        np.array([RNG.permutation(30) for _ in range(4)]).T,
        np.arange(200)[:, None] % 5 + (RNG.uniform(size=(200, 4)) < 0.1) * [0, 1, 1, 1],
    ):
        assert warned(RaterICC().fit, [table]) == 0


def test_a_missing_column_shows_those_that_are_there():
    unsplit = DATA.to_csv(index=False, sep=";")
    for route in ("fit", "formula", "table"):
        with pytest.raises(ValueError, match="'value;group;x'"):
            ROUTES[route](pd.read_csv(io.StringIO(unsplit)))
    with pytest.raises(ValueError, match="'value;group;x'"):
        AnovaICC(**LONG).fit(pl.scan_csv(io.StringIO(unsplit)))
    with pytest.raises(ValueError, match="Did you mean ' Value'"):
        ROUTES["fit"](DATA.rename(columns={"value": " Value"}))


@pytest.mark.parametrize("route", ["fit", "table", "duckdb"])
def test_a_total_that_no_longer_adds_up(route):
    total = DATA.value.sum()
    for data in (
        with_rows(["Total"], [total]).assign(group=lambda rows: rows.group.mask(rows.index < 9)),
        with_rows(["Total", "Mean"], [total, total / 120]),
        with_rows(["Total", "Grand Total"], [total, total]),
    ):
        with pytest.raises(DataError, match="Total'.*total"):
            ROUTES[route](data)


def test_a_grand_total_in_one_population():
    data = with_rows(["Total"], [DATA.value.sum()])
    with pytest.raises(DataError, match="'Total'"):
        iccstats.GroupedEquicorrelationMLE(**LONG).fit(data, by=data.index < 60)


@pytest.mark.parametrize("seed", range(5))
def test_sheets_that_were_rounded_mistyped_or_melted(seed):
    table = pd.DataFrame(
        draw([4] * 20, 0.5, np.random.default_rng(seed)).value.to_numpy().reshape(20, 4) + 5
    ).add_prefix("r")
    total = table.assign(T=table.sum(axis=1))
    for sheet in (
        total.round(1),
        table.assign(T=table.mean(axis=1)).round(2),
        total.assign(T=total["T"].mask(total.index == 3, 0)),
        table.assign(SD=table.std(axis=1), T=table.mean(axis=1)),
    ):
        with pytest.raises(DataError) as caught:
            RaterICC(layout="wide").fit(sheet)
        assert "'T' is the" in str(caught.value)
    with pytest.raises(DataError, match="rater 'T' is the sum"):
        RaterICC(value="value", groups="index", rater="variable").fit(
            total.reset_index().melt("index")
        )
    with pytest.raises(DataError, match="'id' looks like"):
        RaterICC(layout="wide").fit(table.assign(id=[1, 2, 3, 3, *range(5, 21)]))


def test_sorted_scores_ordered_rankings_and_real_zeros_are_left_alone():
    rng = np.random.default_rng(2)
    scores = (50 + 10 * (rng.normal(size=(100, 10, 1)) + rng.normal(size=(100, 10, 3)))).round()
    assert warned(AnovaICC().fit, [table[table[:, 0].argsort()] for table in scores]) < 3
    rankings = np.column_stack([np.arange(12), rng.permutation(12), rng.permutation(12)])
    zeros = rng.normal(100, 5, (25, 4)) * (rng.uniform(size=(25, 4)) > 0.1)
    assert warned(AnovaICC().fit, [rankings, zeros]) == 0


def ratings(n_raters=2):
    table = 50 + 10 * RNG.normal(size=(20, 1)) + 6 * RNG.normal(size=(20, n_raters))
    return pd.DataFrame(table.round(1), columns=["Ann", "Ben", "Cai", "Dan"][:n_raters])


def melted(sheet):
    return sheet.reset_index().melt("index", var_name="rater")


@pytest.mark.parametrize("names", [["Mean", "SD"], ["Average"], ["Std. dev."], ["Mittel", "SA"]])
def test_rounded_rows_of_means_and_sds_under_two_raters(names):
    sheet = ratings()
    for name in names:
        sheet.loc[name] = sheet[:20].agg("std" if name[0] == "S" else "mean").round(1)
    with pytest.raises(DataError, match="summarise the others"):
        RaterICC(layout="wide").fit(sheet)
    if names[0] != "Mittel":  # only a sheet shows that its last two rows are such a pair
        with pytest.raises(DataError, match=names[0]):
            iccstats.reliability_table(melted(sheet), "value", "index", "rater")


def test_a_subject_may_have_the_name_of_a_summary():
    sheet = ratings().sort_values("Ann").set_axis([*"abcdefghijklmnopqr", "SD", "Mean"])
    assert RaterICC(layout="wide").fit(sheet).n_groups == 20


def test_a_difference_is_named_with_its_columns():
    with pytest.raises(DataError, match="'Ann' is the sum of 'Ben', 'Diff'"):
        RaterICC(layout="wide").fit(ratings().assign(Diff=lambda own: own.Ann - own.Ben))


def test_logarithms_in_a_sheet_of_five_subjects():
    sheet = ratings(4)[:5]
    with pytest.raises(DataError, match="'log'.*another scale"):
        RaterICC(layout="wide").fit(sheet.assign(log=np.log10(sheet).mean(axis=1)))


def test_a_mean_among_the_raters_behind_columns_that_describe_the_subjects():
    rows = melted(ratings().assign(Mean=lambda own: own.mean(axis=1)))
    rows = rows.assign(age=20 + rows["index"] % 7, height=160 + rows["index"] % 11)
    with pytest.raises(DataError, match="'Mean' is the mean"):
        icc_table(rows, ["age", "height", "value"], "index", rater="rater")


@pytest.mark.parametrize(
    ("rare", "is_refused"),
    [("Ben.", True), ("Benn", True), ("Dan", False), ("Jen", False), ("Ben 2", False)],
)
def test_a_rare_rater_may_be_a_typing_error(rare, is_refused):
    rows = melted(ratings())
    rows.loc[25, "rater"] = rare
    said = messages(RaterICC(value="value", groups="index", rater="rater").fit, rows)
    assert (f"{rare!r} is rare" in said) == is_refused


@pytest.mark.parametrize(("n_others", "is_refused"), [(2, True), (30, False)])
def test_a_rater_who_shares_no_subject_is_ordinary_only_in_a_crowd(n_others, is_refused):
    subject, rater = np.indices((20, n_others + 1)).reshape(2, -1)
    rows = pd.DataFrame({"rater": rater, "value": RNG.normal(size=20)[subject]})
    rows = rows.assign(
        id=subject + 100 * (rater == 0), value=rows.value + RNG.normal(size=len(rows))
    )
    said = messages(lambda data: icc_table(data, "value", "id", rater="rater"), rows)
    assert ("rater 0 shares no subject" in said) == is_refused


def test_one_outcome_of_many_gets_its_fault_as_a_reason():
    rows = melted(ratings()).rename(columns={"value": "sound"})
    rows = rows.assign(also=rows.sound + 1, coded=rows.sound.mask(rows.index == 3, -999))
    rows = rows.assign(unit=rows.sound.mask(rows.rater == "Ben", 1000 * rows.sound))
    rows = (
        rows.assign(path=[f"scans/{at}.nii" for at in rows.index]).rename_axis("row").reset_index()
    )
    with pytest.warns(DataWarning, match="2 of 4 outcomes"):
        table = icc_table(rows, groups="index", rater="rater")
    assert table.rho.notna().to_dict() == {
        "sound": True,
        "also": True,
        "coded": False,
        "unit": False,
    }
    assert ("-999" in table.reason["coded"], "scale" in table.reason["unit"]) == (True, True)


@pytest.mark.parametrize(
    "headers",
    [
        ["J1", "J2", "S1", "S2"],
        ["Ann Lee t1", "Ann Lee t2", "Bo Ek t1", "Bo Ek t2"],
        pd.MultiIndex.from_product([["A", "B"], ["first", "second"]]),
    ],
    ids=["flat", "two names", "two rows"],
)
def test_trials_are_no_raters(headers):
    trials = ratings().to_numpy().repeat(2, axis=1) + RNG.normal(size=(20, 4))
    with pytest.raises(DataError, match="replicates=True"):
        RaterICC(layout="wide").fit(pd.DataFrame(trials, columns=headers))
    with pytest.warns(DataWarning, match="further factor"):  # these ratings do not bear it out
        RaterICC(layout="wide").fit(ratings(4).set_axis(headers, axis=1))
    for others in (["r1", "r2", "r3", "r4"], ["Jan 2020", "Feb 2020", "Jan 2021", "Feb 2021"]):
        assert RaterICC(layout="wide").fit(pd.DataFrame(trials, columns=others)).n_groups == 20


def test_a_column_of_trial_numbers_spoils_no_other_outcome():
    rows = melted(ratings(3)).assign(trial=np.repeat([1, 2, 3], 20)).drop(columns="rater")
    with pytest.warns(UserWarning, match="1 of 2 outcomes"):
        table = icc_table(rows[["index", "trial", "value"]][1:], groups="index")
    assert table.rho["value"] > 0.3
