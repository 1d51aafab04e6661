"""One thing written in two ways, and numbers that arrive as categories."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest

import iccstats
from iccstats import AnovaICC, BhargavaICC, BinaryICC, DataWarning
from iccstats._data.read.labels import CLEANING, encode

RNG = np.random.default_rng(0)
FAMILY, MEMBER = np.indices((30, 4)).reshape(2, -1)
DATA = pd.DataFrame({"family": FAMILY, "member": MEMBER, "age": RNG.integers(20, 45, 120)})
DATA["y"] = 2 * RNG.normal(size=30)[FAMILY] + RNG.normal(size=120)
COLUMNS = {"value": "y", "groups": "family"}
COMPOSED, DECOMPOSED = "Ren\u00e9", "Rene\u0301"


def answers(first, second):
    return DATA.assign(y=pd.Series([first if y > 0 else second for y in DATA.y], dtype=object))


@pytest.mark.parametrize(
    "pair",
    [("Yes", "yes "), ("No", "no"), (1, "1"), ("1", "1.0"), (True, "True"), (COMPOSED, DECOMPOSED)],
)
def test_one_answer_in_two_spellings_is_refused(pair):
    data = answers(*pair)
    with pytest.raises(ValueError, match="one (answer|number)"):
        BinaryICC(**COLUMNS, event=pair[0]).fit(data)
    with pytest.raises(ValueError, match="one (answer|number)"):
        BinaryICC(layout="wide").fit(data.pivot(index="family", columns="member", values="y"))


def test_one_answer_in_two_spellings_in_a_lazy_frame():
    with pytest.raises(ValueError, match="one answer"):
        BinaryICC(**COLUMNS).fit(pl.from_pandas(answers("Yes", "yes ")).lazy())


def test_the_case_of_one_letter_may_be_the_outcome():
    with pytest.warns(DataWarning, match="taken as the two outcomes"):
        alleles = BinaryICC(**COLUMNS).fit(answers("a", "A"))
    assert alleles.rho == pytest.approx(BinaryICC(**COLUMNS).fit(answers(1, 0)).rho)


@pytest.mark.parametrize(
    "fit",
    [
        lambda data: AnovaICC(value="y", groups="name").fit(data),
        lambda data: AnovaICC(value="y", groups=["family", "name"]).fit(data),
        lambda data: iccstats.RaterICC(**COLUMNS, rater="name", replicates=True).fit(data),
        lambda data: iccstats.GroupedEquicorrelationMLE(**COLUMNS, by="name").fit(data),
        lambda data: BhargavaICC(**COLUMNS, covariates=["name"]).fit(data),
        lambda data: BhargavaICC.from_formula("y ~ C(name)", groups="family").fit(data),
        lambda data: iccstats.NestedICC(value="y", groups=["family", "name"]).fit(data),
        lambda data: iccstats.icc_table(data, "y", "family", covariates=["name"]),
    ],
    ids=["groups", "two", "rater", "by", "covariate", "formula", "nested", "table"],
)
@pytest.mark.filterwarnings("ignore::iccstats.BoundaryWarning")
def test_two_unicode_forms_of_one_name(fit):
    data = DATA.assign(name=np.where(MEMBER < 2, COMPOSED, DECOMPOSED))
    with pytest.warns(DataWarning, match=r"Unicode form.*Rene\\u0301"):
        fit(data)


@pytest.mark.parametrize("dtype", [object, "string", "category"])
@pytest.mark.parametrize("n_names", [5, 1000])
def test_the_cleaning_that_is_advised_joins_unicode_forms(dtype, n_names):
    names = [f"{COMPOSED} {at}" for at in range(n_names)]
    column = pd.Series([*names, f"{DECOMPOSED} 3", None], dtype=dtype)
    (note,) = encode(column, "'name'").notes
    assert CLEANING in note.text
    cleaned = encode(eval(f"column{CLEANING}"), "'name'")
    assert (len(cleaned.names), cleaned.notes, cleaned.codes[-1]) == (n_names, (), -1)


def from_stata(**options):
    file = io.BytesIO()
    DATA.to_stata(file, write_index=False, value_labels={"age": {44: "44 or older"}})
    return pd.read_stata(io.BytesIO(file.getvalue()), **options)


@pytest.mark.parametrize(
    "fit",
    [
        BhargavaICC(**COLUMNS, covariates=["age"]).fit,
        BhargavaICC.from_formula("y ~ member + age", groups="family").fit,
        lambda data: iccstats.icc_table(data, "y", "family", covariates=["age"]),
    ],
    ids=["covariates", "formula", "table"],
)
def test_an_age_that_stata_labelled(fit):
    with pytest.warns(DataWarning, match="'age' is categorical.*convert_categoricals=False"):
        fit(from_stata())
    fit(from_stata(convert_categoricals=False))


def test_categories_that_were_asked_for_give_no_warning():
    assert not BhargavaICC.from_formula("y ~ C(age)", groups="family").fit(from_stata()).notes
    codes = BhargavaICC(**COLUMNS, covariates=["age"]).fit(DATA.astype({"age": "category"}))
    assert "separate levels" in codes.notes[0]
