from dataclasses import replace
from unittest import SkipTest

import numpy as np
import pytest
import sklearn
from pytest import approx
from scipy import stats
from sklearn.compose import ColumnTransformer
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import estimator_checks_generator, parametrize_with_checks

import iccstats
from iccstats import BoundaryWarning, EquicorrelationMLE
from iccstats._fitting.sample import complete_sample, read_values
from tests.helpers import COLUMNS, correlation_matrix, fit, load

PUPS, LITTERS = load("rat_pups"), COLUMNS["rat_pups"]
RETURNS_RESULT = dict.fromkeys(
    ["check_estimators_fit_returns_self", "check_readonly_memmap_input"], "fit returns a result"
)


# The checks pass a bare array of random numbers, which some estimators must refuse. These
# subclasses supply what each lacks, and leave the rest to the estimator.
class Thresholded(iccstats.BinaryICC):
    def _read(self, X, y, columns):
        rows = read_values(X, y, columns)
        values = 1.0 * (stats.rankdata(rows.values) > len(rows.values) / 2)
        return complete_sample(replace(rows, values=values), columns)


class Ranked(iccstats.CountICC):
    def _read(self, X, y, columns):
        rows = read_values(X, y, columns)
        values = stats.rankdata(rows.values, "min", nan_policy="omit") // 4
        return complete_sample(replace(rows, values=values), columns)


class WithLevels(iccstats.NestedICC):
    def _columns_given(self, X, groups):
        rows = np.arange(n_rows(X))
        return super()._columns_given(X, [rows // 4, rows // 2])

    def _read(self, X, y, columns):
        return super()._read(X, None, columns)


def n_rows(X):
    return X.shape[0] if hasattr(X, "shape") else len(np.asarray(X))


def expected_failures(estimator):
    if isinstance(estimator, WithLevels):
        return RETURNS_RESULT | {
            "check_fit1d": "the values alone are valid input once the levels are given",
            "check_fit2d_1sample": "the refusal names the level that has a single label",
            "check_estimators_empty_data_messages": "the refusal names the missing column",
        }
    return {} if hasattr(estimator, "transform") else RETURNS_RESULT


@pytest.mark.filterwarnings("ignore::UserWarning")
@parametrize_with_checks(
    [
        iccstats.SrivastavaICC(),
        iccstats.AnovaICC(),
        iccstats.BhargavaICC(),
        iccstats.EquicorrelationMLE(),
        iccstats.GroupedEquicorrelationMLE(),
        iccstats.ReferencePosteriorICC(),
        iccstats.RaterICC(),
        iccstats.RaterICC(form="ICC3k"),
        iccstats.ICCSelector(threshold=-1),
        Thresholded(),
        Ranked(),
        WithLevels(value=0),
    ],
    expected_failed_checks=expected_failures,
)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("estimator", "refusal"),
    [
        (iccstats.BinaryICC(), "must take two values"),
        (iccstats.NestedICC(), "groups must give two levels"),
        (iccstats.FamilyMeansICC(), "size must name the column"),
    ],
    ids=["BinaryICC", "NestedICC", "FamilyMeansICC"],
)
def test_checks_fail_only_because_a_bare_array_is_refused(estimator, refusal):
    for _, check in estimator_checks_generator(estimator):
        try:
            check(estimator)
        except SkipTest:
            continue
        except (AssertionError, ValueError) as error:
            assert "sparse" not in check.func.__name__
            assert refusal in f"{error} {error.__cause__}", check.func.__name__  # noqa: PT017


def test_means_are_scored_only_on_as_many_columns_as_were_fitted():
    table = iccstats.simulate([2, 9] * 99, 0.2).groupby("group").value.agg(["mean", "count"])
    means = iccstats.FamilyMeansICC(value=0, size=1)
    means.fit(table.to_numpy())
    with pytest.raises(ValueError, match="X has 3 features"):
        means.score(table[["mean", "count", "count"]].to_numpy())


def density(part, result, mean=None):
    covariance = result.variance * correlation_matrix(part.Litter, result.rho)
    return stats.multivariate_normal(cov=covariance).logpdf(part.weight - result.mean)


def test_score_is_the_held_out_normal_density_per_row():
    train, held = PUPS[PUPS.Litter % 3 > 0], PUPS[PUPS.Litter % 3 == 0]
    icc = iccstats.AnovaICC(**LITTERS)
    result = icc.fit(train)
    assert icc.score(held) == approx(density(held, result) / len(held))
    grouped = iccstats.GroupedEquicorrelationMLE(**LITTERS, by="Treatment")
    arms = grouped.fit(train)
    total = sum(density(part, arms[arm]) for arm, part in held.groupby("Treatment"))
    assert grouped.score(held) == approx(total / len(held))
    with pytest.raises(ValueError, match="sample_weight"):
        icc.score(held, sample_weight=np.ones(len(held)))


def test_score_of_raters_and_of_means():
    data, columns = load("orthodont").drop(5), COLUMNS["orthodont"]
    raters = iccstats.RaterICC(**columns, rater="age", form="ICC3k")
    covariate = iccstats.BhargavaICC.from_formula("distance ~ C(age)", groups="Subject")
    raters.fit(data), covariate.fit(data)
    assert raters.score(data.iloc[20:]) == approx(covariate.score(data.iloc[20:]))
    table = iccstats.simulate([2, 9] * 99, 0.2).groupby("group").value.agg(["count", "mean"])
    means = iccstats.FamilyMeansICC(value="mean", size="count")
    result = means.fit(table)
    sd = np.sqrt(result.variance * (result.rho + (1 - result.rho) / table["count"]))
    assert means.score(table) == approx(stats.norm.logpdf(table["mean"], result.mean, sd).mean())


def test_a_family_that_the_fit_rules_out_scores_minus_infinity():
    icc = iccstats.AnovaICC(**COLUMNS["dyestuff2"])
    icc.fit(load("dyestuff2"))
    with pytest.warns(BoundaryWarning, match="group of 30"):
        assert icc.score(load("dyestuff2").assign(Batch="A")) == -np.inf


def test_last_step_of_a_pipeline():
    scale = ColumnTransformer([("scale", StandardScaler(), ["weight"])], remainder="passthrough")
    pipe = make_pipeline(scale, EquicorrelationMLE(**LITTERS)).set_output(transform="pandas")
    with pytest.raises(ValueError, match="Did you mean 'scale__weight'"):
        pipe.fit(PUPS)
    pipe.set_params(columntransformer__verbose_feature_names_out=False).fit(PUPS)
    assert pipe[-1].results_.rho == approx(fit(EquicorrelationMLE, "rat_pups").rho)
    assert pipe.score(PUPS) == approx(pipe[-1].results_.llf / 322)


@pytest.mark.parametrize("routing", [False, True])
def test_cross_validation_and_search(routing):
    folds = list(GroupKFold(3).split(PUPS, groups=PUPS.Litter))
    by_hand = []
    for train, held in folds:
        icc = EquicorrelationMLE(**LITTERS)
        icc.fit(PUPS.iloc[train])
        by_hand.append(icc.score(PUPS.iloc[held]))
    with sklearn.config_context(enable_metadata_routing=routing):
        icc = EquicorrelationMLE(value="weight", groups=None if routing else "Litter")
        options = {"params": {"groups": PUPS.Litter}} if routing else {"groups": PUPS.Litter}
        # Older releases route nothing to the score of a pipeline.
        piped = not routing or tuple(map(int, sklearn.__version__.split(".")[:2])) >= (1, 8)
        for model in [icc, make_pipeline("passthrough", icc)][: 1 + piped]:
            assert cross_val_score(model, PUPS, cv=GroupKFold(3), **options) == approx(by_hand)
        search = GridSearchCV(icc, {"covariates": [None, ["sex"]]}, cv=GroupKFold(3))
        search.fit(PUPS, groups=PUPS.Litter)
    assert search.best_estimator_.results_.model.terms == ("Intercept", "sex[T.Male]")
