"""The generalised and the robust interval of the measurement error, and tests of no agreement."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import iccstats
from iccstats import AssumptionWarning, BinaryICC, RaterICC, RaterStudy, icc_table, simulate
from tests.helpers import LONG, load

JUDGES = {"value": "rating", "groups": "target", "rater": "judge"}
RATINGS = load("shrout_fleiss")
DRAWS = 400_000  # the limits of so many random draws are good to about 1%


def drawn(squares_and_df):
    rng = np.random.default_rng(0)
    return [squares / rng.chisquare(df, DRAWS) for squares, df in squares_and_df]


def limits(variances):
    return approx(np.sqrt(np.quantile(variances, [0.025, 0.975])), rel=0.015)


def test_the_generalised_interval_against_random_draws():
    table = RATINGS.pivot(index="target", columns="judge", values="rating").to_numpy()
    effects = table.mean(axis=0) - table.mean()
    residuals = table - table.mean(axis=1, keepdims=True) - effects
    error, raters = drawn([((residuals**2).sum(), 15), (6 * effects @ effects, 3)])
    expected = error + np.maximum(raters - error, 0) / 6
    result = RaterICC(**JUDGES).fit(RATINGS)
    assert [*result.measurement_error(method="generalized")] == limits(expected)
    assert [*result.detectable_change(method="generalized")] == limits(2 * 1.96**2 * expected)
    mean = RaterICC(**JUDGES, form="ICC2k").fit(RATINGS)
    assert [*mean.measurement_error(method="generalized")] == limits(expected / 4)
    assert "applies to those raters and not to others" in result.measurement_error().notes[-1]
    consistency = RaterICC(**JUDGES, form="ICC3").fit(RATINGS)
    assert [*consistency.measurement_error(method="generalized")] == limits(error)


def test_the_generalised_interval_with_replicates_and_with_three_levels():
    data = load("machines")
    cells = data.groupby(["Worker", "Machine"]).score
    means = cells.mean().unstack().to_numpy()
    effects = means.mean(axis=0) - means.mean()
    residuals = means - means.mean(axis=1, keepdims=True) - effects
    error, cell, raters = drawn(
        [(2 * cells.var().sum(), 36), ((residuals**2).sum(), 10), (6 * effects @ effects, 2)]
    )
    result = RaterICC(value="score", groups="Worker", rater="Machine", replicates=True).fit(data)
    expected = 2 / 3 * error + cell + np.maximum(raters - cell, 0) / 6
    assert [*result.measurement_error(method="generalized")] == limits(expected)

    wafers = load("oxide").groupby(["Lot", "Wafer"]).Thickness
    between = 2 * wafers.mean().groupby("Lot").var().sum()
    error, wafer = drawn([(2 * wafers.var().sum(), 48), (between, 16)])
    lots = iccstats.NestedICC(value="Thickness", groups=["Lot", "Wafer"]).fit(load("oxide"))["Lot"]
    expected = error + np.maximum(wafer - error / 3, 0)
    assert [*lots.measurement_error(method="generalized")] == limits(expected)


@pytest.mark.parametrize("form", ["ICC1", "ICC2"])
def test_the_robust_interval_against_refits_without_each_subject(form):
    data = simulate(RaterStudy(25, 3, rater_variance=0.5), 0.6, distribution="exponential")
    estimator = RaterICC(**LONG, rater="rater", form=form)
    logs = np.log([estimator.fit(data[data.group != g]).var_within for g in range(25)])
    influence = np.sqrt(24 / 25) * (logs - logs.mean())
    df = min(24, 50 / (stats.kurtosis(influence, fisher=False) - 1))
    factor = np.exp(stats.t.ppf(0.975, df) * np.linalg.norm(influence) / 2)
    found = estimator.fit(data).measurement_error(method="robust")
    assert [*found] == approx([found.estimate / factor, found.estimate * factor])


def test_a_binary_outcome_gets_the_robust_interval_and_it_covers():
    rng, covered = np.random.default_rng(0), []
    for _ in range(150):
        data = simulate([20] * 30, 0.3, prevalence=0.2, link="identity", rng=rng)
        result = iccstats.AnovaICC(**LONG).fit(data)
        covered.append(np.sqrt(0.2 * 0.8 * 0.7) in result.measurement_error())
    assert np.mean(covered) > 0.89  # 3.5 Monte Carlo errors below 0.95
    observed = BinaryICC(**LONG).fit(data).observed
    assert [*observed.detectable_change()] == approx([*result.detectable_change(method="robust")])
    with pytest.warns(AssumptionWarning, match='far too short. Use method="robust"'):
        observed.measurement_error(method="chi-square")


def test_a_table_with_gaps_has_every_method():
    result = RaterICC(**JUDGES).fit(RATINGS[1:])
    for method in ("robust", "robust-satterthwaite", "generalized", "robust-generalized"):
        assert result.measurement_error().estimate in result.measurement_error(method=method)
    with pytest.raises(ValueError, match="Did you mean 'generalized'"):
        result.measurement_error(method="generalised")


BIASED = simulate(RaterStudy(15, 2, rater_variance=20, fixed_raters=True), 0.15)


def test_a_test_that_rejects_what_the_interval_holds_is_explained_on_every_route():
    result = RaterICC(**LONG, rater="rater").fit(BIASED)
    assert 0 in result.conf_int_rho()
    assert result.test_rho().pvalue < 0.05
    for notes in (result.conf_int_rho().notes, result.test_rho().notes):
        assert any("rejects a value that lies inside the interval" in note for note in notes)
    assert "inside the interval" in icc_table(BIASED, "value", "group", rater="rater").note.item()
    agreed = RaterICC(**JUDGES).fit(RATINGS)
    assert not any("inside the interval" in note for note in agreed.test_rho().notes)


@pytest.mark.parametrize("form", ["ICC2", "ICC2k"])
def test_the_robust_test_of_no_agreement_is_that_of_no_consistency(form):
    def pvalue(form):
        return (
            RaterICC(**LONG, rater="rater", form=form).fit(BIASED).test_rho(method="robust").pvalue
        )

    assert pvalue(form) == approx(pvalue("ICC3"))
    table = icc_table(BIASED, "value", "group", rater="rater", form=form, method="robust")
    assert table.pvalue.item() == approx(pvalue("ICC3"))


def test_nested_degrees_of_freedom_against_dense_matrices():
    rng = np.random.default_rng(0)
    data = simulate([[3, 5, 4], [6, 2]] * 4, (0.3, 0.5)).assign(x=rng.normal(size=80))
    data["arm"] = (data.outer % 2).mask(data.index == 0, 1)  # one row differs from its group
    nested = iccstats.NestedICC(value="value", groups=["outer", "inner"], covariates=["arm", "x"])
    level = nested.fit(data)["outer"]
    X = np.column_stack([np.ones(80), data.arm, data.x])
    kernels = [
        1.0 * np.equal.outer(*[np.asarray(g)] * 2) for g in (data.outer, data.inner, data.index)
    ]
    inverse = np.linalg.inv(np.tensordot(level.variance_components.to_numpy(), kernels, 1))
    covariance = np.linalg.inv(X.T @ inverse @ X)
    solver = covariance @ X.T @ inverse
    P = inverse - inverse @ X @ solver
    information = np.array([[np.trace(P @ a @ P @ b) / 2 for a in kernels] for b in kernels])
    slopes = np.array([np.diag(solver @ K @ solver.T) for K in kernels])
    df = 2 * np.diag(covariance) ** 2 / np.diag(slopes.T @ np.linalg.solve(information, slopes))
    assert df[1] > 6
    df[1] = 8 - 2  # but for one row, it is a covariate of the outer groups
    low, high = pd.DataFrame(level.conf_int()[1:]).T.to_numpy()
    assert (high - low) / 2 == approx(stats.t.ppf(0.975, df) * np.diag(covariance) ** 0.5, rel=1e-4)
