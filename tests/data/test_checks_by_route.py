"""Each check of the data, on each route into the package."""

import inspect
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import iccstats
from iccstats import AnovaICC, DataError, GroupedEquicorrelationMLE
from tests.data.routes import (
    BINARY,
    CLEAN,
    ROUTES,
    lazy,
    messages,
    summarised,
    with_cell,
    with_row,
)


def with_margin(data, over, label, how):
    """Add the rows that a pivot table would: the sum or the mean over one factor."""
    keys = [name for name in ("g", "r", "day") if name != over]
    figures = {name: how if name == "y" else "first" for name in data if name not in keys}
    margin = data.groupby(keys, as_index=False).agg(figures).assign(**{over: label})
    return pd.concat([data, margin], ignore_index=True)


def day_in_two_types(data):
    return data.assign(day=data.day.astype(object).mask(data.index < 99, data.day.astype(str)))


def subject_in_two_types(data):
    dates = pd.Timestamp("2024-01-01") + pd.to_timedelta(data.g.str[1:].astype(int), "D")
    return data.assign(g=dates.astype(object).mask(data.index == 5, dates.astype(str)))


class Check(NamedTuple):
    """A fault, and the words of the error about it. Only a few faults may get less than an error.

    A route that lacks the trait in `needs` does not read the faulty column. `excuses` gives the
    reason why a route with one of these traits cannot notice the fault. The first trait that
    matches decides, and None is no excuse.
    """

    spoil: Callable
    words: str
    needs: str = ""
    excuses: tuple[tuple[str, str | None], ...] = ()


NOT_TWO_VALUES = "must take two values|exceeds"
NO_ROWS = (
    ("summaries", "Summaries do not show the single rows."),
    ("lazy", "The engine returns only summaries, and comparing rows would take a further pass."),
)
OF_MEANS = ("means", "Means do not show the members' values.")

CHECKS = {
    "total": Check(
        lambda data: with_row(data, g="Total", y=data.y.sum(), n=data.n.sum()),
        f"total of the other rows|{NOT_TWO_VALUES}",
    ),
    "subtotals": Check(
        lambda data: with_margin(data, "r", "Total", "sum"),
        f"is the sum of|{NOT_TWO_VALUES}",
        excuses=(
            ("binary", None),
            *NO_ROWS,
            ("trials", "A herd has one row here, so its subtotal is a copy."),
        ),
    ),
    "code": Check(
        lambda data: with_cell(data, "y", 999), f"999|{NOT_TWO_VALUES}", excuses=(OF_MEANS,)
    ),
    "group of codes": Check(
        lambda data: data.assign(y=data.y.mask(data.g == "f1", 999)), f"999|{NOT_TWO_VALUES}"
    ),
    "code in a covariate": Check(lambda data: with_cell(data, "x", -999), "-999", "covariates"),
    "code in the sizes": Check(lambda data: with_cell(data, "n", 9999), "holds 9999", "sizes"),
    "code in equal sizes": Check(
        lambda data: with_cell(data.assign(n=200), "n", 9999), "holds 9999", "sizes"
    ),
    "two values": Check(
        lambda data: data.assign(y=1.0 * (data.y > data.y.median())),
        "two values|only ever 0 or 1",
        excuses=(
            OF_MEANS,
            ("binary", "That is the outcome it is made for."),
            ("categories", "Two categories are enough."),
            ("trials", "No more than one event among many trials is a proper count."),
        ),
    ),
    "two ratings": Check(
        lambda data: data.assign(y=1.0 + (data.y > data.y.median())),
        "two values|exceeds",
        excuses=(
            OF_MEANS,
            ("binary", "Any two values are the outcome it is made for."),
            ("categories", "Two categories are enough."),
            ("counts", "Ones and twos are proper counts."),
            ("trials", "Ones and twos are proper counts."),
        ),
    ),
    "spelling": Check(
        lambda data: with_cell(data, "g", "F1"),
        "differ only by case",
        excuses=(
            ("means", "Each row is a group, whatever its label."),
            ("dummies", "The model keeps the inner groups as columns of zeros and ones."),
        ),
    ),
    "named mean": Check(
        lambda data: with_row(data, g="Average", y=data.y.mean().round(1), n=data.n.mean().round()),
        f"'Average'.* is the mean|{NOT_TWO_VALUES}|whole",
        excuses=(
            ("binary", None),
            ("trials", None),
            ("lazy", "The labels stay in the engine."),
            ("dummies", "The model keeps the inner groups as columns of zeros and ones."),
        ),
    ),
    "file twice": Check(
        lambda data: pd.concat([data, data], ignore_index=True),
        "Every row occurs at least twice|repeated pair|not copied|are copies",
        excuses=NO_ROWS,
    ),
    "row twice": Check(
        lambda data: with_row(data.drop_duplicates(["g", "r"]), y=data.y[0] + 0.1),
        "rests on 1 repeated row",
        "cells",
    ),
    "copied row": Check(with_row, "rests on 1 repeated row", "days"),
    "row twice on one day": Check(
        lambda data: with_row(data, y=data.y[0] + 0.1), "rests on 1 repeated row", "days"
    ),
    "rater that is a total": Check(
        lambda data: with_margin(data, "r", "Total", "sum"),
        f"is the sum|{NOT_TWO_VALUES}",
        "raters",
    ),
    "rater that is a mean": Check(
        lambda data: with_margin(data, "r", "Mean", "mean"),
        f"'Mean'.* is the mean|{NOT_TWO_VALUES}|not a whole number",
        "raters",
    ),
    "subject that is a mean": Check(
        lambda data: with_margin(data, "g", "Mean", "mean"),
        f"'Mean' is the mean|{NOT_TWO_VALUES}|not a whole number",
        "raters",
    ),
    "rater on another scale": Check(
        lambda data: data.assign(y=data.y.mask(data.r == "r2", 100 * data.y)),
        f"'r2'.* on another scale|{NOT_TWO_VALUES}",
        "raters",
    ),
    "day that is a mean": Check(
        lambda data: with_margin(data, "day", "Mean", "mean"), "'Mean' of 'day' is the mean", "days"
    ),
    "mistyped rater": Check(
        lambda data: with_cell(data, "r", data.r[5] + "."),
        "typing error for 'r",
        "raters",
        (("members", "The columns are members of a family, and their names play no part."),),
    ),
    "time stamp as the day": Check(
        lambda data: data.assign(day=data.day + pd.to_timedelta(data.index, "s")),
        "'day' holds 252 time stamps from 2 days",
        "days",
    ),
}


MAY_BE_RIGHT = ("two values", "two ratings", "row twice", "row twice on one day")
JOINED = {
    "spaces": (lambda data: data.assign(g=data.g.mask(data.r == "r1", data.g + "\u00a0")), ""),
    "subject in two types": (subject_in_two_types, ""),
    "rater in capitals": (
        lambda data: data.assign(
            r=("Dr " + data.r).mask(data.g == "f3", "DR " + data.r.str.upper())
        ),
        "cells",
    ),
    "day in two types": (day_in_two_types, "days"),
}


def test_every_estimator_has_a_route():
    public = (getattr(iccstats, name) for name in iccstats.__all__)
    estimators = {each for each in public if isinstance(each, type) and hasattr(each, "fit")}
    functions = {iccstats.icc_table, iccstats.reliability_table, iccstats.from_statsmodels}
    assert {route.entry for route in ROUTES.values()} == estimators | functions


def test_every_kind_of_column_that_an_estimator_reads_has_a_route():
    """A route cannot escape the checks of a column by leaving out the trait."""
    traits_of = {"covariates": "covariates", "exposure": "sizes", "trials": "sizes"}
    traits_of |= {"rater": "raters", "facets": "days", "replicates": "cells"}
    for entry in {route.entry for route in ROUTES.values()}:
        covered = " ".join(each.traits for each in ROUTES.values() if each.entry is entry).split()
        wanted = {traits_of.get(name) for name in inspect.signature(entry).parameters} - {None}
        assert wanted <= set(covered), entry


@pytest.mark.parametrize(
    ("check", "route"),
    [
        (check, route)
        for check in CHECKS
        for route in ROUTES
        if CHECKS[check].needs in ("", *ROUTES[route].traits.split())
    ],
)
def test_each_check_on_each_route(check, route):
    name, check, route = check, CHECKS[check], ROUTES[route]
    excuse = next((why for trait, why in check.excuses if trait in route.traits.split()), None)
    spoilt = check.spoil(route.data)
    try:
        said = messages(route.fit, spoilt, UserWarning)
        is_refused = said.endswith("check_data=False.")
    except (ValueError, TypeError) as error:
        said, is_refused = str(error), True
    # An excuse that is not needed fails too, so that the table stays true.
    assert bool(re.search(check.words, said)) == (excuse is None), (excuse, said)
    assert excuse or is_refused or name in MAY_BE_RIGHT


@pytest.mark.parametrize(
    ("spoil", "route"),
    [
        (spoil, route)
        for spoil, (_, needs) in JOINED.items()
        for route in ROUTES
        if needs in ("", *ROUTES[route].traits.split())
        and not {"means", "dummies", "sorted"} & {*ROUTES[route].traits.split()}
    ],
)
@pytest.mark.filterwarnings("ignore::iccstats.BoundaryWarning")
def test_labels_that_mean_one_thing_give_the_figure_of_clean_data(spoil, route):
    route = ROUTES[route]
    spoilt = JOINED[spoil][0](route.data)
    if "lazy" in route.traits and spoil == "spaces" and "trials" not in route.traits:
        with pytest.raises(DataError, match="collect the frame"):
            route.fit(spoilt)
    elif "lazy" not in route.traits:  # an engine's column has one type
        found, expected = (route.fit(data) for data in (spoilt, route.data))
        found, expected = (getattr(each, "table_", each).rho for each in (found, expected))
        assert np.asarray(found) == pytest.approx(np.asarray(expected), abs=1e-5)


def test_every_entry_takes_check_data():
    for route in ROUTES.values():
        assert inspect.signature(route.entry).parameters["check_data"].default is True


def test_unchecked_data_are_taken_exactly_as_given():
    data = with_row(with_cell(with_cell(CLEAN, "y", -999), "g", " f1"), g="Total", y=CLEAN.y.sum())
    numbered = data.assign(g=pd.factorize(data.g)[0], y=data.y + 0.123)
    expected = stats.f_oneway(*(own for _, own in numbered.groupby("g").y)).statistic
    estimator = AnovaICC(value="y", groups="g", check_data=False)
    for result in (
        estimator.fit(data),
        estimator.fit(lazy(data)),
        estimator.fit_summaries(summarised(data)),
        iccstats.from_statsmodels(smf.ols("y ~ 1", data).fit(), "g", check_data=False),
    ):
        assert result.test_rho().statistic == pytest.approx(expected)
        assert "Caution" not in result.report()
    rho = iccstats.BhargavaICC(value="y", groups="g", check_data=False).fit(data).rho
    selector = iccstats.ICCSelector(groups="g", check_data=False).fit(data[["g", "y"]])
    for table in (
        iccstats.icc_table(data, "y", "g", check_data=False),
        iccstats.reliability_table(data, "y", "g", check_data=False).to_frame(),
        selector.table_,
    ):
        assert table.rho.item() == pytest.approx(rho)
    with pytest.raises(TypeError, match="True or False"):
        AnovaICC(check_data="no").fit(data)


@pytest.mark.parametrize("route", ROUTES)
def test_clean_data_raise_no_warning(route):
    assert messages(ROUTES[route].fit, ROUTES[route].data) == ""


@given(st.integers(0, 2**32), st.floats(-100, 100), st.floats(0.1, 100), st.sampled_from([2, 3, 5]))
def test_summaries_have_two_values_when_their_rows_have(seed, shift, scale, n_values):
    rng = np.random.default_rng(seed)
    family = np.repeat(np.arange(20), rng.integers(1, 9, 20))
    data = pd.DataFrame({"g": family, "y": shift + scale * rng.integers(0, n_values, len(family))})
    said = (messages(ROUTES[route].fit, data) for route in ("Anova", "summaries"))
    assert {"two values" in each for each in said} == {n_values == 2}


def test_summaries_count_the_families_with_the_rarer_value_and_may_be_rounded():
    rare = BINARY.assign(y=1.0 * BINARY.index.isin([0, 20]))
    expected = messages(ROUTES["Anova"].fit, rare)
    assert "Only 2 groups" in expected
    for table in (summarised(rare), summarised(rare).round(2)):
        assert messages(AnovaICC().fit_summaries, table) == expected


def test_an_outlier_in_summaries_is_not_called_a_code():
    for outlier in (-950, -1040, 140):
        assert messages(ROUTES["summaries"].fit, with_cell(CLEAN, "y", outlier)) == ""


def test_labels_that_are_named_like_a_figure_of_the_summaries():
    data = with_row(CLEAN, g="Total", y=CLEAN.y.sum()).rename(columns={"g": "mean"})
    assert "'Total'" in messages(AnovaICC(value="y", groups="mean").fit, lazy(data))
    with pytest.raises(ValueError, match="Rename it"):
        iccstats.family_summaries(lazy(data), "y", "mean")
    table = summarised(CLEAN).rename_axis("count")
    for estimator in (AnovaICC(groups="count"), GroupedEquicorrelationMLE(by="count")):
        with pytest.raises(ValueError, match="another name"):
            estimator.fit_summaries(table)
