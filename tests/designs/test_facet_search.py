"""The search for the variances of facets, where the error variance is near 0 or the steps swing."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import optimize

from iccstats._designs.facets import reml
from iccstats._designs.facets.reml import fit_components
from iccstats._designs.facets.terms import FacetLayout, Partitions
from tests.designs.test_facets import dense


def draw(codes, error, rng):
    """The layout, values with normal effects of every term, and each term's matrix K."""
    layout = FacetLayout.of(codes, "srd")
    cells = [*map(Partitions(layout.codes).cells, layout.terms), np.arange(layout.nobs)]
    spreads = [2 if name == "s" else 0.7 for name in layout.names[:-1]] + [error**0.5]
    y = sum(rng.normal(0, s, c.max() + 1)[c] for s, c in zip(spreads, cells, strict=True))
    return layout, y, [1.0 * np.equal.outer(c, c) for c in cells]


def one_rater_twice(seed, error=0.05):
    """The other terms can explain every row, so V has an inverse even with no error."""
    codes = np.indices((15, 2, 2)).reshape(3, -1)
    return draw(codes[:, (codes[1] == 0) | (codes[2] == 0)], error, np.random.default_rng(seed))


def with_gaps(shape, missing, rng):
    codes = np.indices(shape).reshape(3, -1)
    return codes[:, rng.uniform(size=codes.shape[1]) > missing]


def assert_is_the_dense_maximum(layout, y, kernels):
    fit, coefficients, _ = fit_components(layout, y)
    information, u, deviance, expected = dense(layout, y, kernels, fit.variances)
    # With no error, R and M are those at an error of about 0.0001 of the total variance.
    assert np.diag(fit.root) == approx(np.diag(np.linalg.cholesky(information)), rel=0.01)
    assert fit.root.T @ fit.squares == approx(u, rel=0.02)
    assert fit.deviance == approx(deviance, abs=1e-3)
    assert not fit.is_unbounded
    slopes = (u - information @ fit.variances) / np.diag(information) ** 0.5
    assert np.all(np.where(fit.variances > 0, np.abs(slopes), slopes) < 0.01)
    found = np.array([coefficients.values, coefficients.se, coefficients.df])
    assert found == approx(np.array(expected), rel=1e-3, abs=1e-4)
    return fit


def test_one_rater_twice_against_dense_matrices():
    fits = [assert_is_the_dense_maximum(*one_rater_twice(seed)) for seed in range(25)]
    assert sum(fit.variances[-1] == 0 for fit in fits) >= 5


def test_no_error_against_a_general_optimizer():
    for seed in range(6):
        layout, y, kernels = one_rater_twice(seed, error=0)
        fit = fit_components(layout, y).components

        def deviance(variances, sample=(layout, y, kernels)):
            information, u, value, _ = dense(*sample, variances)
            return value, information @ variances - u

        found = optimize.minimize(
            deviance, fit.variances + 0.1, jac=True, bounds=[(1e-7, None)] * 7, tol=1e-13
        )
        assert fit.variances == approx(found.x, abs=1e-4 * found.x.sum())


def test_sparse_tables_against_dense_matrices():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        assert_is_the_dense_maximum(*draw(with_gaps((10, 3, 2), 0.4, rng), 0.1, rng))


def test_steps_that_swing_are_shortened(monkeypatch):
    """Whole steps of Fisher scoring circle the maximum of some small tables for a long time."""
    layout, y, _ = draw(with_gaps((6, 3, 2), 0.2, rng := np.random.default_rng(0)), 1, rng)
    batch = y / 2 + rng.normal(size=(1500, len(y)))
    assert np.isfinite(fit_components(layout, batch).components.deviance).all()
    monkeypatch.setattr(reml, "_overshoot", lambda root, last, step: np.zeros(len(root)))
    assert np.isnan(fit_components(layout, batch).components.deviance).any()


@settings(max_examples=10)
@given(seed=st.integers(0, 1000), power=st.integers(-6, 6))
def test_units_and_row_order_change_nothing(seed, power):
    layout, y, _ = one_rater_twice(seed, error=0)
    expected = fit_components(layout, y).components.variances
    backwards = FacetLayout.of(layout.codes[:, ::-1], "srd")
    found = fit_components(backwards, 10.0**power * (y[::-1] + 100)).components.variances
    # The search may end a thousandth of a standard error from the maximum.
    assert found / 100.0**power == approx(expected, abs=1e-3 * expected.sum())


@pytest.mark.parametrize("bias", [0, 1])
@pytest.mark.parametrize("seed", range(8))
def test_scores_that_agree_exactly_leave_the_variances_of_the_effects(seed, bias):
    rng = np.random.default_rng(seed)
    layout = FacetLayout.of(with_gaps((20, 4, 3), 0.05, rng), "srd")
    scores = rng.integers(1, 6, 20)
    biases = bias * np.array([0.0, 1, 1, 3])
    fit = fit_components(layout, scores[layout.codes[0]] + biases[layout.codes[1]]).components
    # Every effect is then known but for a constant, so REML gives their sample variances.
    expected = dict.fromkeys(layout.names, 0) | {"s": scores.var(ddof=1), "r": biases.var(ddof=1)}
    assert dict(zip(layout.names, fit.variances, strict=True)) == approx(expected, rel=1e-3, abs=0)
    assert fit.df[layout.names.index("s")] == approx(19, rel=1e-3)
    assert np.isfinite(fit.squares).all()
    assert fit.is_unbounded
