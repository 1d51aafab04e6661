import numpy as np
from numpy.testing import assert_allclose

from iccstats._numerics.solve import find_root, minimize


def test_roots_of_a_batch():
    target = np.geomspace(1e-6, 1e6, 50)
    assert_allclose(
        find_root(lambda x: np.exp(x) - target, -40.0, 40.0), np.log(target), atol=1e-10
    )


def test_a_root_outside_the_bracket_gives_the_nearer_end_and_nan_stays_nan():
    shift = np.array([-5, 0.25, 5, np.nan])
    assert_allclose(find_root(lambda x: x - shift, 0.0, 1.0), [0, 0.25, 1, np.nan])


def test_minimum_inside_and_at_either_end():
    centre = np.array([-1, 1e-3, 0.37, 0.999, 2])
    x, value = minimize(lambda x: np.cosh(3 * (x - centre)), np.zeros(5), 1.0)
    assert_allclose(x, np.clip(centre, 0, 1), atol=1e-6)
    assert_allclose(value[1:4], 1, atol=1e-12)


def test_the_deeper_dip_wins_even_where_the_grid_prefers_the_other():
    def two_dips(x):
        return np.minimum(50 * (x - 0.25) ** 2, 50 * (x - 0.7) ** 2 - 0.01)

    assert_allclose(minimize(two_dips, 0.0, 1.0), (0.7, -0.01), atol=1e-6)
