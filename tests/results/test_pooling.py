"""What a common ICC says about results that may not have one."""

import pytest

from iccstats import common_rho, from_published


@pytest.mark.parametrize(("other", "differ"), [(0.46, True), (0.88, False)])
def test_the_report_says_when_the_studies_differ(other, differ):
    studies = [from_published(rho, n_groups=40, size=3) for rho in (0.9, other)]
    assert (studies[0].test_equal(studies[1]).pvalue < 0.05) == differ
    assert ("differ by more than chance" in common_rho(*studies).report()) == differ


def test_different_forms_are_refused_before_different_numbers_of_ratings():
    agreement = from_published(0.8, n_groups=30, size=2, form="ICC2", consistency=0.85)
    with pytest.raises(ValueError, match="agreement cannot be pooled"):
        common_rho(agreement, from_published(0.9, n_groups=30, size=3, form="ICC3k"))
