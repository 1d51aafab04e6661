"""A column's name comes back as it was given, whatever it is, and never changes a figure."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import iccstats

pytestmark = pytest.mark.filterwarnings("ignore")
awkward = pytest.mark.parametrize("name", ["dose [mg]", "Dose, mg", "a:b", "y", "groups", "by"])
LONG = {"value": "score", "groups": "id"}
ESTIMATORS = [
    (iccstats.BhargavaICC, {}),
    (iccstats.EquicorrelationMLE, {}),
    (iccstats.CountICC, {"value": "visits"}),
    (iccstats.BinaryICC, {"value": "is_high"}),
    (iccstats.FacetICC, {"facets": ["rater"]}),
    (iccstats.NestedICC, {"groups": ["site", "id"]}),
]


def study(**names):
    """Two raters measure 40 subjects. The keywords rename the columns."""
    rng = np.random.default_rng(0)
    subject = np.arange(40).repeat(2)
    score = rng.normal(size=40)[subject] + rng.normal(0, 0.6, 80)
    columns = {
        "id": subject,
        "rater": np.tile(["A", "B"], 40),
        "score": score,
        "visits": rng.poisson(np.exp(1 + score / 2)),
        "is_high": score > 0,
        "age": rng.normal(size=80),
        "arm": np.array(["low", "mid", "high"])[subject % 3],
        "sex": subject % 2,
        "site": subject // 5,
    }
    return pd.DataFrame(columns).rename(columns=names)


@pytest.mark.parametrize("name", ["dose [mg]", "Dose, mg", "a:b", "y", "mean"])
@pytest.mark.parametrize(("estimator", "options"), ESTIMATORS)
def test_a_report_names_a_covariate_in_full(estimator, options, name):
    plain = estimator(**LONG | options, covariates=["age", "arm"]).fit(study())
    named = estimator(**LONG | options, covariates=[name, "arm"]).fit(study(age=name))
    assert "adjusted for age and arm" in plain.report()
    assert named.report() == plain.report().replace("for age and", f"for {name} and")


def test_a_formula_names_each_of_its_terms_once():
    data = study(age="dose [mg]", arm="arm [1]")
    data["arm [1]"] += "]"
    result = iccstats.BhargavaICC(formula="score ~ `dose [mg]` + `arm [1]`", groups="id").fit(data)
    assert "adjusted for dose [mg] and arm [1]" in result.report()


@pytest.mark.parametrize("is_mixed", [False, True])
def test_a_statsmodels_fit_names_each_of_its_terms_once(is_mixed):
    data, formula = study(age="dose [mg]"), "score ~ arm + Q('dose [mg]')"
    model = smf.mixedlm(formula, data, groups="id") if is_mixed else smf.ols(formula, data)
    result = iccstats.from_statsmodels(model.fit(), groups=None if is_mixed else "id")
    assert "adjusted for arm and Q('dose [mg]')" in result.report()


@awkward
@pytest.mark.parametrize(
    ("estimator", "options"), [*ESTIMATORS, (iccstats.RaterICC, {"rater": "rater"})]
)
def test_a_report_names_the_outcome(estimator, options, name):
    options = LONG | options
    plain = estimator(**options).fit(study())
    named = estimator(**options | {"value": name}).fit(study(**{options["value"]: name}))
    assert named.model.endog_names == name
    assert named.report() == plain.report().replace(options["value"], name)


def test_an_array_has_no_name_in_a_report():
    data = study()
    result = iccstats.BhargavaICC().fit(data.score.to_numpy(), groups=data.id.to_numpy())
    named = iccstats.BhargavaICC(**LONG).fit(data)
    assert (result.model.endog_names, result.model.group_name) == ("y", "groups")
    assert " y " not in result.report()
    assert " score " in named.report()


def test_a_covariate_called_y_is_not_an_unnamed_outcome():
    values = study().score.to_numpy(copy=True)
    values[3] = np.nan
    plain, named = (
        iccstats.BhargavaICC(groups="id", covariates=[name]).fit(study(age=name), values)
        for name in ("age", "y")
    )
    assert (named.rho, named.n_dropped) == (plain.rho, 1)


def test_labels_called_y_do_not_hide_the_gaps_of_an_unnamed_outcome():
    values = study().score.to_numpy(copy=True)
    values[3] = np.nan
    assert iccstats.BhargavaICC(groups="y").fit(study(id="y"), values).n_dropped == 1


@awkward
def test_populations_keep_their_columns(name):
    result = iccstats.GroupedEquicorrelationMLE(**LONG, by=[name, "sex"]).fit(study(arm=name))
    assert result.to_frame().index.names == [name, "sex"]
    assert result.by == f"{name}, sex"


@awkward
def test_means_within_groups_can_be_scored_for_new_groups(name):
    scores = []
    for groups in ("id", name):
        formula = f"score ~ I(age.groupby(`{groups}`).transform('mean'))"
        estimator = iccstats.EquicorrelationMLE(formula=formula, groups=groups)
        estimator.fit(study(id=groups))
        scores.append(estimator.score(study(id=groups)[:40]))
    assert scores[0] == scores[1]


@awkward
def test_the_remedy_for_paired_replicates_has_the_names(name):
    result = iccstats.RaterICC(value="score", groups=name, rater="rater").fit(study(id=name))
    assert repr(name) in result._pairing_remedy("A", "B")


def test_a_table_tells_a_column_called_by_from_unnamed_labels():
    data = study(sex="by")
    named, unnamed = (
        iccstats.reliability_table(data, ["score"], "id", "rater", by=by)
        for by in ("by", data["by"].to_numpy())
    )
    assert "subgroup" in unnamed.report()
    assert "subgroup" not in named.report()
    assert named.to_frame().equals(unnamed.to_frame())
