"""No argument is ignored, and no comparison hides what speaks against it."""

import re

import numpy as np
import pytest
import statsmodels.formula.api as smf
from matplotlib.figure import Figure
from pytest import approx

import iccstats
from iccstats import AssumptionWarning, DataWarning, RaterICC, calibrate, icc_table
from tests.helpers import LONG, draw, margin
from tests.methods.examples import rows

DATA, OTHER = rows("complete", 0), rows("complete", 1)
GAPS = rows("gaps", 0)
RESULT = iccstats.AnovaICC(**LONG).fit(DATA)


def rated(form, data=DATA):
    return RaterICC(**LONG, rater="rater", form=form).fit(data)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: icc_table(DATA, "value", "group", form="ICC2"), "needs rater="),
        (lambda: iccstats.ICCSelector(groups="group", form="ICC(A,1)").fit(DATA), "needs rater="),
        (
            lambda: icc_table(DATA, "value", "group", rater="rater", estimator="reml"),
            'two-way.*"bhargava"',
        ),
        (lambda: icc_table(DATA, "value", "group", method="lrt"), "Choose from"),
        (
            lambda: icc_table(DATA, "value", "group", by=DATA.group < 5, method="wald"),
            "several populations",
        ),
        (lambda: calibrate([3] * 9, 0.3, as_published=True), "only to 'wald'"),
        (
            lambda: iccstats.from_statsmodels(
                smf.ols("value ~ 1", DATA).fit(),
                "group",
                estimator=iccstats.BhargavaICC(covariates=["x"]),
            ),
            "leave value, covariates",
        ),
    ],
)
def test_arguments_that_cannot_be_honoured_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_arguments_without_effect_are_mentioned():
    assert "n_resamples has no effect" in " ".join(RESULT.test_equal(RESULT, n_resamples=9).notes)
    with pytest.warns(DataWarning, match="no effect"):
        iccstats.design_effect(0.1, 5, method="exact")
    with pytest.warns(DataWarning, match="no effect"):
        RESULT.plot(Figure().subplots(), kind="families", method="jackknife")


def test_the_estimator_counts_beside_a_form():
    def table(form, estimator):
        return icc_table(
            GAPS, "value", "group", rater="rater", form=form, estimator=estimator
        ).rho.item()

    assert table("ICC1", "anova") == approx(iccstats.AnovaICC(**LONG).fit(GAPS).rho)
    reml = iccstats.EquicorrelationMLE.from_formula("value ~ C(rater)", "group", reml=True).fit(
        GAPS
    )
    assert table("ICC3", "reml") == approx(reml.rho)
    with pytest.warns(DataWarning, match="cannot be estimated"):
        assert np.isnan(table("ICC3", "anova"))


@pytest.mark.filterwarnings("ignore::iccstats.BoundaryWarning")
def test_calibrate_reports_the_wald_interval_of_real_fits_on_family_means():
    rng, sizes, icc = (
        np.random.default_rng(0),
        [2, 9] * 10,
        iccstats.FamilyMeansICC(value="mean", size="count"),
    )
    results = [
        icc.fit(draw(sizes, 0.4, rng).groupby("group").value.agg(["count", "mean"]))
        for _ in range(400)
    ]
    covered = [not np.isnan(r.se) and 0.4 in r.conf_int_rho(method="wald") for r in results]
    found = calibrate(results[0], 0.4, method="wald").coverage.item()
    assert found == approx(np.mean(covered), abs=margin(found, 400))
    assert found < 0.8


@pytest.mark.parametrize(
    "forms", [("ICC(C,1)", "ICC(C,k)"), ("ICC(A,1)", "ICC(C,1)"), ("ICC(1)", "ICC(C,1)")]
)
def test_different_forms_are_named(forms):
    first, second = rated(forms[0]), rated(forms[1], OTHER)
    for compare in (first.test_equal, first.conf_int_diff):
        with pytest.warns(AssumptionWarning, match=re.escape(" and ".join(forms))):
            compare(second)


def test_a_comparison_of_agreements_says_that_it_is_approximate():
    for form, said in (("ICC2", True), ("ICC2k", True), ("ICC3", False)):
        first, second = rated(form), rated(form, OTHER)
        for answer in (first.test_equal(second), first.conf_int_diff(second)):
            assert ("approximate F ratio" in " ".join(answer.notes)) == said


def test_a_comparison_of_binary_outcomes_says_so():
    with pytest.warns(AssumptionWarning):
        binary = iccstats.AnovaICC(**LONG).fit(OTHER.assign(value=OTHER.value > 0.5))
    for answer in (RESULT.test_equal(binary), binary.conf_int_diff(RESULT)):
        assert (answer.method, "only two values" in answer.report()) == ("robust", True)
    assert "only two values" in RESULT.test_equal(binary, method="pivot").report()
    assert "only two values" not in " ".join(RESULT.test_equal(RESULT).notes)
