"""The margins of a sum of mean squares, against the limits of its terms."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from iccstats._numerics.mls import Margins

SCORE = np.array(stats.norm.isf(0.025))


@pytest.mark.parametrize("weight", [0.7, -0.7])
def test_a_weak_term_adds_the_margin_of_a_normal_variable(weight):
    # The first term has an exact χ² limit. The second has too few degrees of freedom for one, and
    # is normal with a variance of 2. Independent margins add in quadrature.
    exact = 3.0 - 3.0 * 12 / stats.chi2.isf(0.025, 12)
    normal = stats.norm.isf(0.025, scale=abs(weight) * np.sqrt(2))
    margins = Margins(np.array([12, 0.3]), SCORE)
    found = margins.margin(np.array([1, weight]), np.array([3.0, 0.4]))
    assert found == approx(np.hypot(exact, normal))
