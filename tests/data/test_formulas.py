"""A formula gives what the same columns give when they are made beforehand."""

import pickle
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from iccstats import BhargavaICC, ReferencePosteriorICC
from tests.helpers import LONG, draw

RNG = np.random.default_rng(0)
DATA = draw([4] * 30, 0.5, RNG).assign(x=RNG.normal(3, size=120), z=RNG.uniform(1, 5, 120))
GRADES = pd.CategoricalDtype(["none", "low", "mid", "high"], ordered=True)
DATA = DATA.assign(
    n=(DATA.z * 1e6).astype(int),
    small=RNG.integers(0, 100, 120).astype("int8"),
    a=DATA.x > 3,
    b=DATA.z > 2,
    grade=pd.Series(RNG.choice(["low", "mid", "high"], 120)).astype(GRADES),
    age=[8, 10, 12, 14] * 30,
)
TRAIN, HELD = DATA[DATA.group < 20], DATA[DATA.group >= 20]


def formula(right):
    return BhargavaICC.from_formula(f"value ~ {right}", groups="group")


def by_hand(*columns):
    made = {f"c{at}": column for at, column in enumerate(columns)}
    return BhargavaICC(**LONG, covariates=list(made)).fit(DATA.assign(**made)).params.to_numpy()


N = DATA.n.astype(float)
SAME = {
    "n + I(n**2) + I(n**3)": [N, N**2, N**3],
    "np.power(n, 4) + I(n**-1)": [N**4, 1 / N],
    "I(small * small) + small:n": [DATA.small**2.0, N * DATA.small],
    "I(a + b) + I(~a & b)": [1.0 * DATA.a + DATA.b, ~DATA.a & DATA.b],
    "I(small & 3)": [DATA.small % 4],
    "np.where(n**3 > 3e19, 'u', 'v')": [N**3 <= 3e19],
    "np.where(x > 3, 'high', 'low')": [DATA.x <= 3],
    "I(grade > 'low')": [DATA.grade != "low"],
    "I(grade > 'none'):x": [DATA.x],
    "grade": [DATA.grade == "mid", DATA.grade == "high"],
}


@pytest.mark.parametrize("right", SAME)
def test_the_columns_are_the_ones_that_were_written(right):
    assert formula(right).fit(DATA).params.to_numpy() == approx(by_hand(*SAME[right]), rel=1e-7)


@pytest.mark.parametrize(
    "names",
    [
        ("CD4+", "CD4-"),
        ("a b", "a_b"),
        ("a b", "a b c"),
        ("class", "1st"),
        ("np", "scale"),
        ("µg", "m²"),
        ("Intercept", "C"),
    ],
)
def test_any_two_names_are_two_columns(names):
    renamed = dict(zip(("x", "z"), names, strict=True))
    for template in ("scale({}) + np.log(scale({}) + 9)", "{} + {}", "I({} * {})"):
        plain, odd = (
            formula(template.format("x", "z")),
            formula(template.format(*(f"`{n}`" for n in names))),
        )
        expected, found = plain.fit(TRAIN), odd.fit(TRAIN.rename(columns=renamed))
        assert found.params.to_numpy() == approx(expected.params.to_numpy())
        assert found.params.index.is_unique
        assert names[1] in found.model.terms[-1]
        assert pickle.loads(pickle.dumps(odd)).score(HELD.rename(columns=renamed)) == approx(
            plain.score(HELD)
        )


def test_whole_numbers_name_their_levels():
    assert formula("C(age * 2, contr.treatment(16))").fit(DATA).model.terms[1].endswith("[T.20]")


def test_a_covariate_called_intercept_keeps_a_row_of_its_own():
    result = BhargavaICC(**LONG, covariates=["Intercept"]).fit(DATA.assign(Intercept=DATA.x))
    assert result.params["`Intercept`"] == approx(by_hand(DATA.x)[2])


@pytest.mark.parametrize(
    "right", ["c", "0 + c", "C(c, contr.sum)", "C(c, contr.treatment('__other__'))"]
)
def test_every_level_has_its_column(right):
    data = DATA.assign(c=np.resize(["A", "__other__", "b"], 120))
    result = formula(right).fit(data)
    assert result.rho == approx(by_hand(data.c)[0])
    assert ("__other__]" in " ".join(result.model.terms)) == ("treatment" not in right)


@pytest.mark.parametrize(
    "right",
    [
        "I(x - x.mean())",
        "I(age - np.mean(age))",
        "I(x > x.median())",
        "x.rank()",
        "scale(x / x.max())",
        "C(x > x.mean())",
        "x.clip(upper=x.quantile(0.9))",
    ],
)
def test_score_refuses_what_it_would_compute_afresh(right):
    icc = formula(right)
    icc.fit(TRAIN)
    with pytest.raises(ValueError, match=r"computed afresh.*center\(x\)"):
        icc.score(HELD.assign(x=9.0, age=20))


@pytest.mark.parametrize(
    "right",
    [
        "center(x) + poly(z, 2)",
        "I(x.groupby(group).transform('mean'))",
        "I(grade >= 'mid')",
        "I(grade.cat.codes)",
        "C(age):np.log(z)",
    ],
)
def test_families_score_the_same_alone_and_together(right):
    icc = formula(right)
    icc.fit(TRAIN)
    parts = [icc.score(part.astype({"grade": str})) for _, part in HELD.groupby("group")]
    assert np.mean(parts) == approx(icc.score(HELD))


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("C(grade, levels=['low', 'mid'])", "'high', outside its levels"),
        ("age.map({8: 'a', 10: 'b'})", "no label to 60 of 120 rows"),
        ("I(x / undefined)", "cannot be evaluated.*undefined"),
        ("np.log(`no such`)", "'no such' is not a column"),
        ("C(n)", "'C\\(n\\)' has a level for every row"),
    ],
)
def test_refusals(right, message):
    with pytest.raises(ValueError, match=message):
        formula(right).fit(DATA)


def test_threads_leave_the_warning_filters_alone():
    formula("x").fit(DATA)
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: formula("scale(x) + C(z > 3)").fit(DATA), range(60)))
    assert warnings.filters == before


def peak_bytes(function):
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (BhargavaICC(**LONG, covariates=["id"]), "'id' has a level for every row"),
        (BhargavaICC(**LONG, covariates=["site"]), "1,999 of them for 'site'.*1,500"),
        (formula("id"), "'id' has a level for every row"),
        (formula("C(group % 50):C(row % 51)"), "limit is 1,500"),
    ],
)
def test_too_many_levels_are_refused_before_the_design_is_built(estimator, message):
    row = np.arange(30_000)
    data = draw([5] * 6000, 0.5, RNG).assign(
        row=row, id=[f"r{i}" for i in row], site=pd.Categorical(row % 2000)
    )

    def refused():
        with pytest.raises(ValueError, match=message):
            estimator.fit(data)

    assert peak_bytes(refused) < 50e6


def test_collinear_columns_are_named_among_many():
    wide = pd.DataFrame(RNG.normal(size=(600, 300))).add_prefix("x")
    wide["x200"] = wide.x3 - 2 * wide.x150
    with pytest.raises(ValueError, match="'x200' is a combination of 'x3', 'x150'\\."):
        BhargavaICC(**LONG, covariates=list(wide)).fit(wide.join(draw([4] * 150, 0.5, RNG)))


def test_posterior_draws_take_bounded_memory():
    wide = pd.DataFrame(RNG.normal(size=(240, 60))).add_prefix("x")
    result = ReferencePosteriorICC(**LONG, covariates=list(wide)).fit(
        wide.join(draw([4] * 60, 0.5, RNG))
    )
    few, many = (peak_bytes(lambda n=n: result.sample(n)) for n in (500, 1500))
    assert many - few < 10e6  # a covariance matrix for each further draw would take 30 MB
