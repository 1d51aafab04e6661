"""The variance components of facets, against dense matrices."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from iccstats._designs.facets import bordered
from iccstats._designs.facets.design import Facets
from iccstats._designs.facets.reml import fit_components
from iccstats._designs.facets.terms import FacetLayout, Partitions


def table(kind, seed=0):
    rng = np.random.default_rng(seed)
    subject, rater, day, _ = np.indices((9, 3, 2, 2 if kind == "replicates" else 1)).reshape(4, -1)
    codes = [subject, rater, day]
    if kind == "nested":
        codes = [subject, subject * 3 + rater, subject // 3]
    keep = (
        np.ones(len(subject), bool) if kind == "balanced" else rng.uniform(size=len(subject)) > 0.2
    )
    codes = [each[keep] for each in codes]
    matrix = np.column_stack([np.ones(keep.sum()), rng.normal(size=(keep.sum(), 2))])
    layout = FacetLayout.of(codes, "srd", matrix=matrix if kind == "covariates" else None)
    cells = [Partitions(layout.codes).cells(term) for term in layout.terms]
    y = 50 + rng.normal(size=keep.sum()) + sum(rng.normal(size=c.max() + 1)[c] for c in cells)
    return layout, y, [1.0 * np.equal.outer(c, c) for c in [*cells, np.arange(len(y))]]


def dense(layout, y, kernels, variances):
    """I, u, the deviance, and the coefficients with their errors and df, from their definitions."""
    X = np.ones((len(y), 1)) if layout.matrix is None else layout.matrix
    inverse = np.linalg.inv(np.tensordot(variances, kernels, 1))
    covariance = np.linalg.inv(X.T @ inverse @ X)
    solver = covariance @ X.T @ inverse
    P = inverse - inverse @ X @ solver
    information = np.array([[np.trace(P @ a @ P @ b) for a in kernels] for b in kernels])
    u = np.array([y @ P @ K @ P @ y for K in kernels])
    log_dets = np.linalg.slogdet(inverse)[1] + np.linalg.slogdet(covariance)[1]
    deviance = (len(y) - X.shape[1]) * np.log(2 * np.pi) - log_dets + y @ P @ y
    slopes = np.array([np.diag(solver @ K @ solver.T) for K in kernels])
    df = np.diag(covariance) ** 2 / np.diag(slopes.T @ np.linalg.solve(information, slopes))
    return information, u, deviance, [solver @ y, np.diag(covariance) ** 0.5, np.maximum(df, 1)]


@pytest.mark.parametrize("kind", ["balanced", "gaps", "replicates", "nested", "covariates"])
@settings(max_examples=5)
@given(seed=st.integers(0, 1000))
def test_the_fit_is_the_restricted_maximum_of_the_dense_likelihood(kind, seed):
    layout, y, kernels = table(kind, seed)
    fit, coefficients, _ = fit_components(layout, y)
    if fit.variances[-1] == 0:
        return  # so few rows can leave no error, and then V has no inverse
    information, u, deviance, expected = dense(layout, y, kernels, fit.variances)
    assert fit.root.T @ fit.root == approx(information, rel=1e-6, abs=1e-8)
    assert fit.root.T @ fit.squares == approx(u, rel=1e-6)
    assert fit.deviance == approx(deviance)
    # The slope of the likelihood is 0 for a positive variance, and not upward for one at 0.
    slopes = (u - information @ fit.variances) / np.diag(information) ** 0.5
    assert np.all(np.where(fit.variances > 0, np.abs(slopes), slopes) < 1e-3)
    assert np.array([coefficients.values, coefficients.se, coefficients.df]) == approx(
        np.array(expected)
    )


def test_chunks_batches_and_units_change_nothing(monkeypatch):
    layout, y, _ = table("replicates")
    expected = fit_components(layout, y).components.variances
    monkeypatch.setattr(bordered, "_CELLS_AT_ONCE", 200)
    batch = fit_components(layout, np.array([y, 1e6 * y + 1e9, y[::-1]])).components.variances
    assert batch[:2] == approx(np.array([expected, 1e12 * expected]), rel=1e-5)
    assert batch[2] == approx(fit_components(layout, y[::-1]).components.variances, rel=1e-5)


@pytest.mark.parametrize("kind", ["balanced", "gaps"])
@pytest.mark.parametrize("noise", [1e-3, 0])
def test_a_tiny_error_or_none_is_found(kind, noise):
    layout, y, _ = table(kind)
    rng = np.random.default_rng(0)
    y = (
        rng.normal(size=9)[layout.codes[0]]
        + rng.normal(size=3)[layout.codes[1]]
        + noise * rng.normal(size=len(y))
    )
    variances = fit_components(layout, y).components.variances
    assert variances[-1] == approx(noise**2, rel=0.7, abs=0)
    assert 0.2 < variances[layout.names.index("s")] < 3


def test_the_curve_against_random_draws():
    layout, y, _ = table("gaps")
    fit, (true, error) = (
        fit_components(layout, y).components,
        layout.decision_weights({1: 3}, agreement=False),
    )
    curve = Facets(layout, fit, true, error, tuple("srd")).generalized()
    variates = np.random.default_rng(0).chisquare(fit.df, (400_000, len(fit.df)))
    drawn = np.linalg.solve(
        fit.root, (np.maximum(fit.squares, 1e-3 * fit.df**0.5) * fit.df / variates).T
    )
    sums = np.maximum([true @ drawn, error @ drawn], 0)
    rho = sums[0] / np.maximum(sums.sum(axis=0), 1e-300)
    assert list(curve.interval(0.2)) == approx(np.quantile(rho, [0.1, 0.9]), abs=0.005)
    t = curve.invert(np.array(-1.0))
    assert [curve.score(t), curve.for_test(t).score(t)] == approx([-1, -1], abs=0.01)
