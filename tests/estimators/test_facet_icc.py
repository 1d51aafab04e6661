"""FacetICC as its users call it."""

import ast
import itertools
import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from pytest import approx
from scipy import stats

import iccstats
from iccstats import AssumptionWarning, BoundaryWarning, FacetICC, NestedICC, RaterICC, datasets
from iccstats._designs.facets import bordered
from tests.helpers import load

pytestmark = pytest.mark.filterwarnings("ignore::iccstats.BoundaryWarning")

GENERALIZED = {"method": "generalized"}
BRENNAN, PLAN = datasets.load_brennan(), {"Task": 3, "Rater": 4}
PRESSURES, OXIDE = datasets.load_blood_pressure(), datasets.load_oxide()


def fit(data=BRENNAN, **options):
    columns = {"value": "Score", "groups": "Person", "facets": ["Task", "Rater"]}
    return FacetICC(**columns | options).fit(data)


def crossed(seed=0, **counts):
    """A complete table in which every factor and every pair of factors has effects."""
    rng, counts = np.random.default_rng(seed), counts or {"Person": 12, "Task": 4, "Rater": 5}
    data = pd.DataFrame(itertools.product(*map(range, counts.values())), columns=list(counts))
    values = rng.normal(size=len(data))
    for term in [*itertools.combinations(counts, 1), *itertools.combinations(counts, 2)]:
        cells = data.groupby(list(term)).ngroup()
        values += rng.normal(size=cells.max() + 1)[cells]
    return data.assign(Score=values)


def figures(interval):
    return [interval.estimate, *interval]


def suggested(argument, error):
    """The list that an error gives for an argument."""
    return ast.literal_eval(re.search(rf"{argument}=(\[.*?\])", str(error.value))[1])


STUDY = fit()


# The variances are lme4's. The limits come from a separate implementation with other random draws,
# so they agree to about 0.005.
def test_brennans_study():
    expected = [0.473148126, 0.325154392, 0.559567913, 0.64753096, 2.380246882]
    names = ["Person", "Task", "Person:Task", "Task:Rater", "error"]
    assert STUDY.variance_components.index.tolist() == names
    assert STUDY.variance_components.tolist() == approx(expected, abs=1e-5)
    assert figures(STUDY.reliability(**GENERALIZED)) == approx([0.1079, 0, 0.3553], abs=0.005)
    assert figures(STUDY.reliability(PLAN, **GENERALIZED)) == approx([0.4637, 0, 0.8135], abs=0.005)
    relative = STUDY.reliability(PLAN, form="consistency", **GENERALIZED)
    assert figures(relative) == approx([0.5514, 0, 0.8786], abs=0.005)
    assert figures(STUDY.measurement_error(n=PLAN, **GENERALIZED)) == approx(
        [0.7397, 0.5736, 2.882], rel=0.01
    )
    change = STUDY.detectable_change(n=PLAN, level=0.9).estimate
    assert change == approx(0.7397447 * stats.norm.ppf(0.95) * 2**0.5)


def test_inter_rater_and_intra_rater_reliability_from_one_fit():
    icc = FacetICC(value="pressure", groups="person", facets=["method", "reading"])
    with pytest.warns(BoundaryWarning, match="'method:reading' is estimated at 0"):
        result = icc.fit(PRESSURES)
    assert figures(result.reliability(**GENERALIZED)) == approx([0.7755, 0.1942, 0.8429], abs=0.005)
    same_method = result.reliability(fixed=["method"], **GENERALIZED)
    assert figures(same_method) == approx([0.9471, 0.8890, 0.9605], abs=0.005)
    refit = icc.set_params(fixed="method").fit(PRESSURES)
    assert figures(refit.conf_int_rho(**GENERALIZED)) == figures(same_method)
    assert figures(refit.reliability(fixed=[])) == figures(result.reliability())


@pytest.mark.parametrize(("form", "own"), [("agreement", "ICC2"), ("consistency", "ICC3")])
def test_one_facet_is_a_rater_study(form, own):
    data, columns = datasets.load_shrout_fleiss(), {"value": "rating", "groups": "target"}
    ours = FacetICC(**columns, facets="judge", form=form).fit(data)
    theirs = RaterICC(**columns, rater="judge", form=own).fit(data)
    assert ours.rho == approx(theirs.rho)
    assert ours._meaning == theirs._meaning
    expected = figures(theirs.reliability(4, method="generalized"))
    found = figures(ours.reliability(4, **GENERALIZED))
    assert found == approx(expected, abs=0.003)  # draws against quadrature
    assert ours.measurement_error().estimate == approx(theirs.measurement_error().estimate)


def test_replicates_are_those_of_a_rater_study():
    data, columns = datasets.load_machines(), {"value": "score", "groups": "Worker"}
    ours = FacetICC(**columns, facets=["Machine"]).fit(data)
    theirs = RaterICC(**columns, rater="Machine", replicates=True).fit(data)
    mean = ours.reliability({"Machine": 3, "replicates": 4}, **GENERALIZED)
    assert figures(mean) == approx(figures(theirs.reliability(3, replicates=4)), abs=0.003)
    again = ours.correlation(["Worker", "Machine"], **GENERALIZED)
    assert figures(again) == approx(figures(theirs.repeatability()), abs=0.003)


@pytest.mark.parametrize("formula", ["Thickness ~ 1", "Thickness ~ x"])
def test_a_path_from_the_subject_is_a_nested_study(formula):
    data = OXIDE.assign(x=np.sin(np.arange(72))).drop([0, 10, 11])
    icc = FacetICC.from_formula(formula, "Lot", facets=["Lot/Wafer"])
    nested = NestedICC.from_formula(formula, ["Lot", "Wafer"])
    ours, theirs = icc.fit(data), nested.fit(data)
    assert ours.variance_components.tolist() == approx(theirs.variance_components.tolist(), 1e-5)
    assert ours.llf == approx(theirs.llf)
    assert ours.params.tolist() == approx(theirs["Lot"].params.tolist(), 1e-5)
    assert ours.correlation("Wafer").estimate == approx(theirs.rho["Wafer"], 1e-5)
    assert icc.score(data[:20]) == approx(nested.score(data[:20]), 1e-5)


@pytest.mark.parametrize(
    "facets", [["Task/Rater"], ["Task", "Task/Rater"], ["Task", "Rater", "Task/Rater"]]
)
def test_a_path_makes_repeated_labels_distinct(facets):
    result = fit(BRENNAN.assign(Rater=BRENNAN.Rater % 4), facets=facets)
    assert result.variance_components.to_dict() == approx(STUDY.variance_components.to_dict())


def test_names_may_hold_slashes_and_colons():
    data = BRENNAN.rename(columns={"Task": "a/b", "Rater": "c:d"})
    result = fit(data, facets=["a/b", "c:d"], terms=["Person", "a/b", "Person:a/b", "a/b:c:d"])
    assert result.reliability({"a/b": 3, "c:d": 4}).estimate == approx(0.46370236)


@settings(max_examples=5)
@given(seed=st.integers(0, 99))
def test_the_order_of_the_facets_changes_no_estimate(seed):
    data = crossed(seed).sample(frac=0.8, random_state=seed)
    one, other = fit(data), fit(data, facets=["Rater", "Task"])
    assert one.reliability(PLAN).estimate == approx(other.reliability(PLAN).estimate, abs=1e-6)


@pytest.mark.parametrize("n_rows", [1, 7, 90])
def test_the_score_is_the_normal_density(n_rows):
    icc = FacetICC(value="Score", groups="Person", facets=["Task", "Rater"])
    result, held = icc.fit(crossed()), crossed(1).sample(n_rows, random_state=0)
    covariance = result.variance_components["error"] * np.eye(n_rows)
    for term, variance in result.variance_components[:-1].items():
        cells = held.groupby(term.split(":")).ngroup().to_numpy()
        covariance += variance * (cells[:, None] == cells)
    density = stats.multivariate_normal(np.full(n_rows, result.mean), covariance)
    assert icc.score(held) == approx(density.logpdf(held.Score) / n_rows)


def test_the_decision_table_holds_the_single_answers():
    result = fit(crossed()[3:])
    table = result.decision_table({"Task": range(1, 18), "Rater": [1, 2.5]}, 0.2, fixed=["Task"])
    assert len(table) == 34
    for row in (table.iloc[0], table.iloc[-1]):
        asked = {"n": row[["Task", "Rater"]].to_dict(), "alpha": 0.2, "fixed": ["Task"]}
        for form in ("agreement", "consistency"):
            expected = figures(result.reliability(**asked, form=form))
            assert row.filter(like=form).tolist() == approx(expected)
        assert row.filter(like="sem").tolist() == approx(figures(result.measurement_error(**asked)))


def test_the_components_have_the_limits_of_their_mean_squares():
    table, df = STUDY.components(0.1), 81
    exact = table.variance["error"] * df / stats.chi2.ppf([0.95, 0.05], df)
    assert table.loc["error", ["low", "high"]].tolist() == approx(exact, rel=1e-3)
    share = table.loc["Person", ["share", "share_low", "share_high"]]
    assert share.tolist() == approx(figures(STUDY.conf_int_rho(0.1)))
    assert table.share.sum() == approx(1)


def test_the_plots_show_the_tables():
    counts = {"Task": [1, 2, 5], "Rater": [2]}
    ax = STUDY.plot(Figure().subplots(), kind="decision", counts=counts)
    assert ax.lines[0].get_ydata() == approx(STUDY.decision_table(counts).agreement.to_numpy())
    ax = STUDY.plot(Figure().subplots(), kind="components")
    assert [bar.get_width() / 100 for bar in ax.patches] == approx(list(STUDY.components().share))


def test_the_summary_and_the_report():
    text = " ".join(STUDY.summary().as_text().split())
    assert text.index("Phi = 0.11 (95% CI 0.00 to 0.39)") < text.index("Outcome")
    assert "'Rater' into 'Task:Rater'" in text
    assert "'Task' has only 3 levels" in text
    assert 'method="conditional"' in text
    assert "only 3 levels" not in " ".join(fit(fixed=["Task"]).notes)
    assert re.search(r"Phi.* was 0.46 .*G.* was 0.55.*Brennan 2001", STUDY.report())
    assert "mean of 12 measurements (3 tasks × 4 raters)" in fit(BRENNAN[1:]).report()
    assert "changes nothing" in STUDY.reliability(fixed=["Rater"]).notes[-1]


def test_the_effects_of_facets_are_not_taken_for_a_lack_of_normality():
    data = crossed(Person=60, Task=2, Rater=3)
    data["Score"] += 50 * (data.Rater == 0)
    assert fit(data).has_heavy_tails is False
    assert fit(data.sample(frac=0.7, random_state=0)).has_heavy_tails is False
    skewed = data.assign(Score=data.Score + 40 * (data.Person < 4))
    assert "heavy tails, so we widened the intervals" in fit(skewed).report()


def test_comparisons():
    first, second = fit(crossed(1)), fit(crossed(2))
    difference = first.conf_int_diff(second)
    assert difference.estimate == approx(first.rho - second.rho)
    assert (first.test_equal(second).pvalue > 0.05) == (0 in difference)
    with pytest.warns(AssumptionWarning, match="which of them are fixed"):
        first.test_equal(fit(crossed(2), fixed=["Task"]))
    with pytest.warns(AssumptionWarning, match="different rater forms"):
        first.test_equal(fit(crossed(2), form="consistency"))
    with pytest.raises(ValueError, match="not independent"):
        first.test_equal(fit(crossed(1), form="consistency"))
    data = crossed(Person=40, Task=4, Rater=3)
    with pytest.raises(ValueError, match="seem to hold the same"):
        fit(data[data.Task < 2]).test_equal(fit(data[data.Task >= 2]))


def test_planning_from_a_pilot():
    pilot = FacetICC(value="Thickness", groups="Lot", facets=["Lot/Wafer"]).fit(OXIDE)
    drawn = iccstats.simulate(pilot, 0.4, n_groups=4000)
    again = FacetICC(value="value", groups="group", facets=["Wafer"]).fit(drawn)
    assert again.rho == approx(0.4, abs=0.03)
    assert iccstats.power(0.6, sizes=STUDY, n_samples=50) > 0.8
    with pytest.raises(ValueError, match="study with facets"):
        iccstats.effective_sample_size(STUDY)


@pytest.mark.parametrize(
    ("options", "columns", "message"),
    [
        ({"facets": None}, {}, "facets must name"),
        ({"facets": ["Task", "Task"]}, {}, "'Task' more than once"),
        ({"facets": ["Task", "Person"]}, {}, "'Person' is the subject"),
        ({"facets": ["Task/Person"]}, {}, "can only start a path"),
        ({"facets": ["Task/Ratr"]}, {}, "'Ratr'"),
        ({"facets": ["Task", "site"]}, {"site": 1}, "'site' has only one level"),
        ({"facets": ["id"]}, {"id": -BRENNAN.Person}, "'id' is the subject 'Person' under"),
        ({"facets": ["error"]}, {"error": BRENNAN.Task}, "'error' has a name"),
        ({"groups": "row"}, {"row": range(120)}, "Each 'row' has only one row"),
        ({"terms": ["Task"]}, {}, "must include the subject"),
        ({"terms": ["Person", "Person:Tsk"]}, {}, "terms names 'Tsk'.*mean 'Task'"),
        ({"fixed": ["Day"]}, {}, "fixed names 'Day'"),
        ({"fixed": ["Person"]}, {}, "'Person', which is the subject"),
        ({"facets": ["Task", "sex"], "fixed": "sex"}, {"sex": BRENNAN.Person % 2}, "belongs to"),
        ({"form": "ICC2"}, {}, "form='ICC2' is not known"),
        ({}, {"Score": 3.0}, "'Score' is constant"),
        ({"form": "consistency"}, {"Score": BRENNAN.Rater}, "only between the levels"),
        ({"covariates": ["x"]}, {"x": 2 * BRENNAN.Score}, "determine 'Score' exactly"),
        ({"formula": "Score ~ C(Task)"}, {}, "'Task' cannot be estimated"),
        ({"facets": ["Task", "Score"]}, {}, "'Score' is the outcome"),
        ({"groups": None}, {}, "groups is not set"),
    ],
)
def test_bad_fits(options, columns, message):
    with pytest.raises(ValueError, match=message):
        fit(BRENNAN.assign(**columns), **options)


@pytest.mark.parametrize(
    ("method", "argument", "message"),
    [
        ("reliability", {"Day": 2}, "n names 'Day'"),
        ("reliability", {"Person": 2}, "is the subject"),
        ("reliability", {"Task": 0}, "at least 1"),
        ("reliability", {"replicates": 2}, "also holds their interaction"),
        ("reliability", 3, "a count for each facet"),
        ("correlation", ["Day"], "same names 'Day'"),
        ("correlation", [], "no fitted term"),
        ("correlation", ["Person", "Rater"], "No two rows share"),
        ("decision_table", {"Task": []}, "no number for 'Task'"),
        ("decision_table", [1, 2], "counts must give"),
    ],
)
def test_bad_questions(method, argument, message):
    with pytest.raises((ValueError, TypeError), match=message):
        getattr(STUDY, method)(argument)


def test_the_remedy_for_a_facet_among_the_covariates_works():
    with pytest.raises(ValueError, match="mean of its own") as error:
        fit(formula="Score ~ C(Rater)")
    result = fit(formula="Score ~ C(Rater)", terms=suggested("terms", error))
    assert result.rho == approx(STUDY.reliability(form="consistency").estimate)


def test_copied_rows_are_noticed():
    with pytest.raises(iccstats.DataError, match="twice"):
        fit(pd.concat([BRENNAN] * 2))
    with pytest.warns(BoundaryWarning, match="rows were not copied"):
        assert fit(pd.concat([BRENNAN] * 2), check_data=False).components().high["error"] == 0


def test_a_search_that_fails_is_an_error(monkeypatch):
    monkeypatch.setattr("iccstats._designs.facets.reml._MOST_STEPS", 1)
    with pytest.raises(ValueError, match="did not converge"):
        fit(crossed()[1:])


def test_summaries_and_lazy_frames_are_refused():
    with pytest.raises(ValueError, match="needs the rows"):
        FacetICC(facets=["Task"]).fit_summaries(BRENNAN)
    with pytest.raises((ValueError, TypeError), match="Collect the columns"):
        fit(pl.from_pandas(BRENNAN).lazy())


def test_the_remedy_for_too_large_a_table_works(monkeypatch):
    data = crossed()[1:]
    monkeypatch.setattr(bordered, "MOST_EFFECTS", 15)
    with pytest.raises(ValueError, match="the limit is 15") as error:
        fit(data)
    terms = suggested("terms", error)
    assert set(fit(data, terms=terms).variance_components.index) == {*terms, "error"}
    monkeypatch.setattr(bordered, "MOST_EFFECTS", 5)
    with pytest.raises(ValueError, match="would not be enough"):
        fit(data)


def test_other_estimators_point_here():
    data = crossed()
    with pytest.raises(ValueError, match="FacetICC"):
        RaterICC(value="Score", groups="Person", rater="Rater").fit(data)
    with pytest.raises(ValueError, match="FacetICC") as error:
        NestedICC(value="Score", groups=["Person", "Task", "Rater"]).fit(data)
    assert len(fit(data, facets=suggested("facets", error)).variance_components) == 3


@pytest.mark.filterwarnings("ignore:::statsmodels")
def test_the_call_suggested_for_a_mixed_model_fits_that_model():
    data, components = crossed(Person=8, Task=3, Rater=3), {"Task": "0 + C(Task)"}
    components["Rater"] = "0 + C(Rater)"
    mixed = smf.mixedlm("Score ~ 1", data, "1", components, groups="Person").fit()
    with pytest.raises(ValueError, match="FacetICC") as error:
        iccstats.from_statsmodels(mixed)
    ours = fit(data, facets=suggested("facets", error), terms=suggested("terms", error))
    assert ours.llf == approx(mixed.llf, abs=1e-3)


def test_the_decision_plot_draws_the_form_that_is_asked_for():
    from matplotlib.figure import Figure

    study = FacetICC(value="Score", groups="Person", facets=["Task", "Rater"])
    study, counts = study.fit(load("brennan")), {"Rater": [1, 2, 4]}
    ax = study.plot(Figure().subplots(), kind="decision", counts=counts, form="consistency")
    assert ax.lines[0].get_ydata() == approx(study.decision_table(counts).consistency.to_numpy())


@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_limits_in_the_outcomes_unit_follow_an_extreme_scale(scale):
    scaled = fit(BRENNAN.assign(Score=BRENNAN.Score * scale))
    assert [*(scaled.measurement_error() / scale)] == approx([*STUDY.measurement_error()])
    assert scaled.conf_int().to_numpy()[-1] / scale == approx(STUDY.conf_int().to_numpy()[-1])
