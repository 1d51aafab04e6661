"""Tables of counts, categories that are written in several ways, and what is no rating."""

import io
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pytest import approx
from sklearn.metrics import cohen_kappa_score

import iccstats
from iccstats import DataError, KappaICC
from tests.estimators.test_kappa import COEFFICIENTS, GRADES, WEIGHTS, figures, ratings, wide

NUMBERS = ratings(60, 2)
WORDS = NUMBERS.map(GRADES.__getitem__).astype(object)


def crosstab(table, **options):
    return KappaICC(layout="crosstab", **options).fit(table)


def counted(table, **options):
    rows = table.melt(ignore_index=False).dropna()
    return pd.crosstab(rows.index, rows.value.to_numpy(), **options)


def through_csv(table, **options):
    return pd.read_csv(io.StringIO(table.to_csv(index=False)), **options)


@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize("coefficient", COEFFICIENTS)
def test_a_cross_table_gives_the_result_of_its_ratings(coefficient, weights):
    options = {"coefficient": coefficient, "weights": weights, "categories": GRADES}
    expected = figures(wide(WORDS, **options))
    table = pd.crosstab(WORDS.r0, WORDS.r1)
    array = table.loc[GRADES, GRADES].to_numpy()
    margins = pd.crosstab(WORDS.r0, WORDS.r1, margins=True)
    for each in (table, table.iloc[::-1], margins, array, array.tolist()):
        assert figures(crosstab(each, **options)) == approx(expected)
    polars = pl.DataFrame(table.reset_index().to_dict("list"))
    assert figures(crosstab(polars, groups="r0", **options)) == approx(expected)


def test_the_labels_of_a_cross_table_are_matched():
    data = NUMBERS.assign(r0=NUMBERS.r0.replace(0, 1)).replace(3, 7)
    table = pd.crosstab(data.r0, data.r1)
    expected = figures(wide(data, weights="linear"))
    for each in (table, table.rename(columns=str)):
        assert figures(crosstab(each, weights="linear")) == approx(expected)
    ordered = WORDS.astype(pd.CategoricalDtype(GRADES, ordered=True))
    found = crosstab(pd.crosstab(ordered.r0, ordered.r1), weights="linear")
    assert found.rho == approx(wide(NUMBERS, weights="linear").rho)


def test_cross_tables_are_compared_as_independent_and_never_paired():
    first, second = crosstab([[40, 10], [5, 45]]), crosstab([[42, 8], [9, 41]])
    assert first.conf_int_diff(second).estimate == approx(0.7 - 0.66)
    with pytest.raises(ValueError, match="paired|label"):
        first.test_equal(second, paired=True)


@pytest.mark.parametrize("weights", [None, "quadratic"])
@pytest.mark.parametrize("coefficient", COEFFICIENTS[1:])
def test_counts_give_the_result_of_their_ratings(coefficient, weights):
    data, options = ratings(30, 5, gaps=0.2), {"coefficient": coefficient, "weights": weights}
    rows = data.melt(ignore_index=False).dropna().reset_index()
    expected = figures(KappaICC(value="value", groups="index", **options).fit(rows))
    table = counted(data)
    for each in (table, table.to_numpy(), table.where(table > 0), counted(data, margins=True)):
        assert figures(KappaICC(layout="counts", **options).fit(each)) == approx(expected)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ([[0.4, 0.1], [0.1, 0.4]], {}, "not shares"),
        ([[4, -1], [1, 4]], {}, "from 0 up"),
        ([[4, 1, 0], [1, 4, 2]], {}, "must be square"),
        ([[4, 1], [1]], {}, "2-D array"),
        ([[4, 1], [1, 4]], {"rater": "who"}, "Leave rater unset"),
        ([[4, 1], [1, 4]], {"cluster": "ward"}, "Leave cluster unset"),
        ([[4, 1], [1, 4]], {"categories": GRADES}, "List one for each"),
        ([[4, 1, 5], [1, 4, 5], [5, 5, 10]], {}, "Remove all totals"),
        ([[10**12, 1], [1, 4]], {}, "at most 10,000,000"),
        (WORDS, {}, "must hold counts"),
    ],
)
def test_bad_cross_tables(table, options, message):
    with pytest.raises(ValueError, match=message):
        crosstab(table, **options)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (pd.crosstab(WORDS.r0, WORDS.r1), 'layout="crosstab"'),
        (pd.crosstab(WORDS.r0, WORDS.r1).reset_index(), 'layout="crosstab"'),
        (pd.crosstab(WORDS.r0, WORDS.r1, margins=True), 'layout="crosstab"'),
        (pd.crosstab(NUMBERS.r0, NUMBERS.r1).to_numpy(), 'layout="crosstab"'),
        (np.array([[40, 10], [15, 5]]), 'layout="crosstab"'),
        (counted(ratings(20, 5)), 'layout="counts"'),
        (counted(ratings(20, 5), margins=True), 'layout="counts"'),
        (counted(ratings(60, 8, gaps=0.1)), 'layout="counts"'),
        (WORDS.assign(r1=WORDS.r1.mask(WORDS.index < 2, "NA")), "'NA', which seems to mark"),
        (NUMBERS.astype(object).mask(NUMBERS == 3, "?"), r"'\?', which seems to mark"),
        (WORDS.assign(comments=["blurred"] + [None] * 59), "'comments' uses none"),
        (WORDS.assign(x=["blurred", "redo", "dark", "late"] + [None] * 56), "'x' uses none"),
        (WORDS.assign(r1=WORDS.r1.str[:3]), "'r1' uses none"),
        (WORDS.assign(r2=WORDS.r0, r3=NUMBERS.r1), "'r3' uses none"),
        (WORDS.assign(id=range(60)).reindex(range(61)), "'id' differs in every row"),
        (np.random.default_rng(0).normal(size=(12, 2)).round(2), "RaterICC"),
        (ratings(60, 2) + np.arange(60)[:, None] + [0, 1], "RaterICC"),
    ],
)
def test_what_is_no_rating_is_refused_unless_the_checks_are_off(table, message):
    with pytest.raises(DataError, match=f"{message}.*check_data=False"):
        wide(table)
    assert np.isfinite(wide(table, check_data=False).rho)


def test_measurements_with_weights_only_warn():
    table = np.random.default_rng(0).normal(size=(30, 2)).round(1)
    with pytest.warns(iccstats.AssumptionWarning, match="look like measurements"):
        wide(table, coefficient="krippendorff", weights="quadratic")


def test_a_listed_mark_and_a_minus_sign_are_categories():
    expected = wide(WORDS).rho
    assert wide(WORDS.replace("none", "NA"), categories=["NA", *GRADES[1:]]).rho == approx(expected)
    assert wide(NUMBERS.map(["-", "+", "++", "+++"].__getitem__)).rho == approx(expected)


def test_a_category_that_read_csv_lost():
    data, listed = WORDS.replace("none", "None"), ["None", *GRADES[1:]]
    data.iloc[0, 0] = None
    with pytest.raises(DataError, match="keep_default_na=False"):
        wide(through_csv(data, na_values="None"), categories=listed)
    found = wide(through_csv(data, keep_default_na=False), categories=listed)
    assert found.rho == approx(wide(data).rho)


@pytest.mark.parametrize("ordered", [False, True])
def test_a_blank_in_a_categorical_is_no_category(ordered):
    data = WORDS.assign(r0=WORDS.r0.mask(WORDS.index == 3, ""))
    found = wide(data.astype(pd.CategoricalDtype(["", *GRADES], ordered)), coefficient="gwet")
    assert found.rho == approx(wide(data, coefficient="gwet").rho)


@pytest.mark.parametrize("categories", [None, GRADES])
@pytest.mark.parametrize("spelt", ["Mild ", "MILD", "\xa0mild"])
def test_spellings_are_joined_across_columns(spelt, categories):
    data = WORDS.assign(r1=WORDS.r1.replace("mild", spelt))
    found = wide(data, categories=categories)
    assert figures(found) == approx(figures(wide(WORDS)))
    assert "were taken as one" in " ".join(found.notes)
    assert len(wide(data, check_data=False).categories) == 5
    assert wide(data, categories=[*GRADES, spelt]).rho == approx(wide(data, check_data=False).rho)


@pytest.mark.parametrize("listed", [False, True])
@pytest.mark.parametrize(
    "write",
    [
        lambda grades: grades.map("{:.2f} ".format),
        lambda grades: grades.map(lambda grade: Decimal(str(grade))),
        lambda grades: grades + 0.7 - 0.7,
        lambda grades: grades.astype("float32"),
    ],
)
def test_grades_are_joined_by_value(write, listed):
    data = NUMBERS.replace(3, 7) / 10
    options = {"weights": "linear", "categories": [0, 0.1, 0.2, 0.7] if listed else None}
    found = wide(data.assign(r1=write(data.r1)), **options)
    assert figures(found) == approx(figures(wide(data, **options)))


def test_genotypes_stay_apart():
    assert wide(NUMBERS.map(["AA", "Aa", "aa", "B"].__getitem__)).rho == approx(wide(NUMBERS).rho)


def test_numbers_in_another_order_count_by_their_places():
    order = [1, 0, 2, 3]
    expected = cohen_kappa_score(NUMBERS.r0, NUMBERS.r1, labels=order, weights="linear")
    assert wide(NUMBERS, weights="linear", categories=order).rho == approx(expected)
    ordered = NUMBERS.astype(pd.CategoricalDtype(order, ordered=True))
    assert wide(ordered, weights="linear").rho == approx(expected)


def test_ac1_exists_when_all_choose_one_of_the_listed_categories():
    with pytest.warns(iccstats.BoundaryWarning):
        result = wide([["pass", "pass"]] * 40, coefficient="gwet", categories=["pass", "fail"])
    # Jeffreys' limit for no disagreement in 40 subjects is 6%.
    assert figures(result) == approx([1, 0.94, 1], abs=0.01)
    assert result.coefficients().index.tolist() == ["gwet"]
    assert result.by_category().rho.tolist() == [1]
    assert "nan" not in result.report() + str(result.summary())


def test_the_advice_for_the_interval_metric():
    with pytest.raises(ValueError, match='interval metric, use weights="quadratic"'):
        wide(NUMBERS, weights="interval")


def test_the_advice_for_lists_of_labels_ignores_their_order():
    data = WORDS.assign(
        r0=[[each, "x"] for each in WORDS.r0], r1=[["x", each] for each in WORDS.r1]
    )
    with pytest.raises(TypeError, match=r'map\(frozenset, na_action="ignore"\)'):
        wide(data)
    assert wide(data.map(frozenset, na_action="ignore")).rho == approx(wide(WORDS).rho)
