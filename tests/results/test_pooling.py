"""What a common ICC says about results that may not have one."""

import numpy as np
import pandas as pd
import pytest

import iccstats
from iccstats import common_rho, from_published, icc_table
from tests.helpers import margin


@pytest.mark.parametrize(("other", "differ"), [(0.46, True), (0.88, False)])
def test_the_report_says_when_the_studies_differ(other, differ):
    studies = [from_published(rho, n_groups=40, size=3) for rho in (0.9, other)]
    assert (studies[0].test_equal(studies[1]).pvalue < 0.05) == differ
    assert ("differ by more than chance" in common_rho(*studies).report()) == differ


def test_different_forms_are_refused_before_different_numbers_of_ratings():
    agreement = from_published(0.8, n_groups=30, size=2, form="ICC2", consistency=0.85)
    with pytest.raises(ValueError, match="agreement cannot be pooled"):
        common_rho(agreement, from_published(0.9, n_groups=30, size=3, form="ICC3k"))


@pytest.mark.parametrize("form", ["ICC2", "ICC2k"])
def test_agreements_that_are_all_the_same_pool_to_that_value(form):
    studies = [
        from_published(0.6, n_groups=n, size=2, form=form, consistency=0.85) for n in range(20, 40)
    ]
    assert common_rho(*studies).estimate == pytest.approx(0.6)


def test_agreements_pool_as_consistencies_of_the_same_values_do():
    figures = [(0.55, 30, 2), (0.62, 45, 3), (0.7, 18, 4)]
    agreement, consistency = (
        common_rho(*(from_published(rho, n_groups=n, size=k, **form) for rho, n, k in figures))
        for form in ({"form": "ICC2", "consistency": 0.85}, {"form": "ICC3"})
    )
    assert [agreement.estimate, *agreement] == pytest.approx([consistency.estimate, *consistency])


def test_a_common_agreement_covers_when_the_raters_differ():
    """Ten studies, each of two raters who are 2 apart. The true agreement is 4.5/(4.5 + 2 + 1)."""
    rng, n_outcomes = np.random.default_rng(0), 600
    values = 4.5**0.5 * rng.normal(size=(300, 1, n_outcomes)) + np.array([[0], [2]])
    data = pd.DataFrame((values + rng.normal(size=values.shape)).reshape(600, -1))
    row = np.arange(600)
    data = data.assign(subject=row // 2, rater=row % 2, study=row // 60)
    table = icc_table(data, groups="subject", rater="rater", by="study")
    assert table.rho.mean() == pytest.approx(0.6, abs=0.01)
    assert ((table.low < 0.6) & (table.high > 0.6)).mean() > 0.95 - margin(0.95, n_outcomes)


def test_the_remedies_and_the_method_of_a_common_icc_can_be_used():
    rows = iccstats.simulate([3] * 30, 0.8)
    first, second = (
        iccstats.AnovaICC(value="value", groups="group").fit(rows.assign(value=rows.value + noise))
        for noise in np.random.default_rng(0).normal(0, 0.2, (2, 90))
    )
    with pytest.raises(ValueError, match="report each one by itself"):
        iccstats.common_rho(first, second)
    common = iccstats.common_rho(first, second, paired=False)
    assert "paired=" not in " ".join(common.notes)
    assert [*iccstats.common_rho(first, second, method=common.method, paired=False)] == [*common]
