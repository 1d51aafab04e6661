"""Each check of the data, on each route into the package."""

import warnings

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st

import iccstats
from iccstats import (
    AnovaICC,
    BinaryICC,
    FamilyMeansICC,
    GroupedEquicorrelationMLE,
    NestedICC,
    RaterICC,
)

COLUMNS = {"value": "y", "groups": "g"}
FIGURES = ["count", "mean", "var"]


def measurements():
    """Families of three or four members, in three sites of one arm. `r` numbers the members."""
    rng = np.random.default_rng(0)
    family = np.repeat(np.arange(24), [3, 4] * 12)
    y = 50 + 2 * (family % 3) + 2 * rng.normal(size=24)[family] + rng.normal(size=len(family))
    data = pd.DataFrame({"g": [f"f{each}" for each in family], "y": y, "site": family % 3})
    return data.assign(arm="a", r=data.groupby("g").cumcount(), x=rng.normal(size=len(y)))


CLEAN = measurements()
BINARY = CLEAN.assign(y=1.0 * (CLEAN.y > 52))
HERDS = pd.DataFrame(
    {
        "g": [f"h{each}" for each in range(12)],
        "y": [4, 19, 6, 30, 9, 12, 3, 22, 8, 15, 11, 5],
        "n": [40, 52, 38, 61, 45, 50, 33, 58, 47, 41, 55, 36],
        "x": np.linspace(-1, 1, 12),
    }
)


def with_row(data, **cells):
    return pd.concat([data, data.head(1).assign(**cells)], ignore_index=True)


def with_cell(data, name, cell):
    return data.assign(**{name: data[name].mask(data.index == 5, cell)})


def summarised(data, *outer):
    return data.groupby([*outer, "g"]).y.agg(FIGURES)


def wide(data):
    return data.pivot(index="g", columns="r", values="y").reset_index()


def lazy(data):
    return pl.from_pandas(data).lazy()


def grouped():
    return GroupedEquicorrelationMLE(**COLUMNS, by="arm")


def nested():
    return NestedICC(value="y", groups=["site", "g"])


def counts(**options):
    return BinaryICC(**COLUMNS, trials="n", **options)


def mixed(data, **options):
    model = smf.mixedlm("y ~ 1", data, **options)
    return iccstats.from_statsmodels(model.fit(method="nm", maxiter=1))


MEASURED = {
    "rows": lambda data: AnovaICC(**COLUMNS).fit(data),
    "covariates": lambda data: iccstats.BhargavaICC(**COLUMNS, covariates=["x"]).fit(data),
    "wide": lambda data: AnovaICC(groups="g", layout="wide").fit(wide(data)),
    "summaries": lambda data: AnovaICC(groups="g").fit_summaries(summarised(data)),
    "summaries by index": lambda data: AnovaICC().fit_summaries(summarised(data)),
    "lazy": lambda data: AnovaICC(**COLUMNS).fit(lazy(data)),
    "grouped": lambda data: grouped().fit(data),
    "grouped summaries": lambda data: grouped().fit_summaries(summarised(data, "arm")),
    "grouped lazy": lambda data: grouped().fit(lazy(data)),
    "table": lambda data: iccstats.icc_table(data, ["y"], "g"),
    "grouped table": lambda data: iccstats.icc_table(data, ["y"], "g", by="arm"),
    "nested": lambda data: nested().fit(data),
    "nested summaries": lambda data: nested().fit_summaries(summarised(data, "site")),
    "raters": lambda data: RaterICC(**COLUMNS, rater="r").fit(data),
    "raters wide": lambda data: RaterICC(groups="g", layout="wide").fit(wide(data)),
    "raters summaries": lambda data: RaterICC(form="ICC1").fit_summaries(summarised(data)),
    "raters lazy": lambda data: RaterICC(**COLUMNS, form="ICC1").fit(lazy(data)),
    "means": lambda data: FamilyMeansICC().fit_summaries(summarised(data)),
    "ols": lambda data: iccstats.from_statsmodels(smf.ols("y ~ x", data).fit(), "g"),
    "mixed": lambda data: mixed(data, groups="g"),
    "mixed nested": lambda data: mixed(
        data, groups="site", re_formula="1", vc_formula={"g": "0 + C(g)"}
    ),
}
COUNTED = {
    "counts": lambda data: counts().fit(data),
    "counts with covariates": lambda data: counts(covariates=["x"]).fit(data),
    "lazy counts": lambda data: counts().fit(duckdb.from_df(data)),
    "summaries of counts": lambda data: BinaryICC(groups="g").fit_summaries(
        data.rename(columns={"y": "sum", "n": "count"})
    ),
}
YES_OR_NO = {
    "binary rows": lambda data: BinaryICC(**COLUMNS).fit(data),
    "binary wide": lambda data: BinaryICC(groups="g", layout="wide").fit(wide(data)),
    "binary lazy": lambda data: BinaryICC(**COLUMNS).fit(lazy(data)),
    "binary summaries": lambda data: BinaryICC().fit_summaries(summarised(data)),
}

# For each check: the faulty data, the words of its message, and the routes that cannot make it.
CHECKS = {
    "total": (with_row(CLEAN, g="Total", y=CLEAN.y.sum()), "total", {}),
    "code": (
        with_cell(CLEAN, "y", -999),
        "-999",
        {"means": "One member's code cannot be recovered from the mean of its family."},
    ),
    "family of codes": (CLEAN.assign(y=CLEAN.y.mask(CLEAN.g == "f1", -999)), "-999", {}),
    "two values": (BINARY, "two values", {"means": "Means do not show the members' values."}),
    "two ratings": (
        BINARY.assign(y=BINARY.y + 1),
        "two values",
        {"means": "Means do not show the members' values."},
    ),
    "spelling": (
        with_cell(CLEAN, "g", "F1"),
        "differ only by",
        {
            "means": "Each row is a family, whatever its label.",
            "mixed nested": "The model keeps the inner groups as columns of zeros and ones.",
        },
    ),
}


def messages(route, data):
    """What a route says of these data in its warnings and, for a table, in its column of notes."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = route(data)
    ours = (iccstats.DataWarning, iccstats.AssumptionWarning)
    texts = [str(each.message) for each in caught if each.category in ours]
    if texts and isinstance(result, pd.DataFrame):
        texts += result.note.tolist()
    return " ".join(texts)


@pytest.mark.parametrize("route", MEASURED)
@pytest.mark.parametrize("check", CHECKS)
def test_measurements(check, route):
    data, words, impossible = CHECKS[check]
    assert (words in messages(MEASURED[route], data)) == (route not in impossible)


@pytest.mark.parametrize("route", COUNTED)
@pytest.mark.parametrize(
    ("data", "words"),
    [
        (with_row(HERDS, g="Sum", y=HERDS.y.sum(), n=HERDS.n.sum()), "'Sum' of 'g' looks like"),
        (with_row(HERDS, g="Sum", y=HERDS.y.sum() - 9, n=HERDS.n.sum()), "'Sum' of 'g' looks like"),
        (with_cell(HERDS, "n", 9999), "holds 9999"),
        (with_cell(HERDS, "g", "H1"), "differ only by"),
    ],
    ids=["total", "total of the trials alone", "code", "spelling"],
)
def test_counts(data, words, route):
    assert words in messages(COUNTED[route], data)


@pytest.mark.parametrize("route", YES_OR_NO)
def test_yes_or_no(route):
    assert "differ only by" in messages(YES_OR_NO[route], with_cell(BINARY, "g", "F1"))
    for stray in (with_cell(BINARY, "y", 99), with_row(BINARY, g="Total", y=BINARY.y.sum())):
        with pytest.raises(ValueError, match=r"must take two values|exceeds"):
            YES_OR_NO[route](stray)


@pytest.mark.parametrize(
    ("routes", "data"), [(MEASURED, CLEAN), (COUNTED, HERDS), (YES_OR_NO, BINARY)]
)
def test_clean_data_raise_no_warning(routes, data):
    said = {name: messages(route, data) for name, route in routes.items()}
    assert said == dict.fromkeys(routes, "")


@given(st.integers(0, 2**32), st.floats(-100, 100), st.floats(0.1, 100), st.sampled_from([2, 3, 5]))
def test_summaries_have_two_values_when_their_rows_have(seed, shift, scale, n_values):
    rng = np.random.default_rng(seed)
    family = np.repeat(np.arange(20), rng.integers(1, 9, 20))
    data = pd.DataFrame({"g": family, "y": shift + scale * rng.integers(0, n_values, len(family))})
    said = (messages(MEASURED[route], data) for route in ("rows", "summaries"))
    assert {"two values" in each for each in said} == {n_values == 2}


def test_summaries_count_the_families_with_the_rarer_value_and_may_be_rounded():
    rare = BINARY.assign(y=1.0 * BINARY.index.isin([0, 20]))
    expected = messages(MEASURED["rows"], rare)
    assert "Only 2 families" in expected
    for table in (summarised(rare), summarised(rare).round(2)):
        assert messages(AnovaICC().fit_summaries, table) == expected


def test_an_outlier_in_summaries_is_not_called_a_code():
    for outlier in (-950, -1040, 140):
        assert messages(MEASURED["summaries"], with_cell(CLEAN, "y", outlier)) == ""


def test_labels_that_are_named_like_a_figure_of_the_summaries():
    data = with_row(CLEAN, g="Total", y=CLEAN.y.sum()).rename(columns={"g": "mean"})
    assert "'Total' of 'mean'" in messages(AnovaICC(value="y", groups="mean").fit, lazy(data))
    with pytest.raises(ValueError, match="Rename it"):
        iccstats.family_summaries(lazy(data), "y", "mean")
    table = summarised(CLEAN).rename_axis("count")
    for estimator in (AnovaICC(groups="count"), GroupedEquicorrelationMLE(by="count")):
        with pytest.raises(ValueError, match="another name"):
            estimator.fit_summaries(table)
