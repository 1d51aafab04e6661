"""The closed forms for families of one size agree with the general computations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from iccstats._designs.families import Families
from iccstats._designs.linear.pivot import PivotCurve
from iccstats._designs.linear.spectrum import Spectrum, as_spectrum
from iccstats._numerics import fisher


def _families(shape):
    rng = np.random.default_rng(0)
    means, within = 1e6 + rng.normal(size=(*shape, 12)), rng.chisquare(3, size=(*shape, 12))
    return Families(np.full(12, 4), means, within)


@pytest.mark.parametrize("shape", [(), (5,), (2, 3)])
def test_the_single_row_holds_the_mean_and_the_sums_of_squares(shape):
    families = _families(shape)
    table = families.tabulate()
    assert (table.sizes.tolist(), table.counts.tolist()) == ([4], [12])
    assert_allclose(table.means, families.means.mean(axis=-1, keepdims=True), rtol=1e-14)
    assert_allclose(table.between_ss, 4 * 12 * families.means.var(axis=-1), rtol=1e-12)
    assert_allclose(table.between_ss, table.between(0.0)[0], rtol=1e-14)


@pytest.mark.parametrize("convert", [lambda table: table, as_spectrum])
def test_the_root_solves_its_equation(convert):
    statistics = convert(_families((5,)).tabulate())
    curve, log_f = PivotCurve(statistics), np.array([[-4.0], [0.0], [7.0]])
    assert statistics.has_one_inflation
    assert_allclose(curve.log_f(curve.solve(log_f)) - log_f, 0, atol=1e-13)
    assert (curve.solve(np.inf) == fisher.LOWEST).all()
    assert (curve.solve(-np.inf) == fisher.HIGHEST).all()


def test_a_single_eigenvalue_below_the_size_is_still_searched_for():
    """A balanced incomplete block design has such a spectrum."""
    sizes, counts, eigenvalues, multiplicities, squares = np.array([[3, 7, 7 / 3, 6, 40]]).T
    spectrum = Spectrum(
        sizes, counts, np.array(9.0), eigenvalues, multiplicities, squares, np.array(8.0), 0.0
    )
    curve = PivotCurve(spectrum)
    assert_allclose(curve.log_f(curve.solve(0.5)), 0.5, rtol=1e-12)


def test_equal_means_have_no_sum_of_squares_and_reach_the_lower_bound():
    table = Families(np.full(7, 3), np.full(7, 0.1), np.ones(7)).tabulate()
    assert table.between_ss == 0
    assert PivotCurve(table).solve(0.0) == fisher.LOWEST
