"""REML estimates of the variance components, by Fisher scoring with no variance below 0."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import optimize

from iccstats._designs.adjusted.condense import orthonormal
from iccstats._designs.base import Coefficients
from iccstats._designs.facets.balanced import MeanSquares, Scoring, is_balanced, mean_squares
from iccstats._designs.facets.bordered import Bordered
from iccstats._designs.facets.terms import FacetLayout, Partitions
from iccstats._storage import Record
from iccstats._typing import Array

_MOST_STEPS = 300


@dataclass(frozen=True, eq=False)
class Components(Record):
    """The variance of each term, with what its generalised pivot needs (docs/methods.md, 12.3).

    `root` is R and `squares` is M at the estimate, and `df` holds the degrees of freedom of each M.
    Everything is NaN for a sample whose search did not converge.
    """

    variances: Array
    root: Array
    squares: Array
    df: Array
    deviance: Array

    @classmethod
    def planned(cls, variances: Array) -> "Components":
        """Variances that are only to be drawn from."""
        ones = np.ones(len(variances))
        return cls(variances, np.diag(ones), variances, ones, np.array(np.nan))


class Likelihood(Protocol):
    """The restricted likelihood of a batch, as Fisher scoring needs it."""

    @property
    def floor(self) -> float:
        """The least share of the total variance that the error may have during the search."""

    def start(self) -> Array:
        """Each sample's first guess at the variances."""

    def evaluate(self, samples: Array, variances: Array) -> Scoring:
        """The figures for a step of these samples, from these variances."""


class Fit(NamedTuple):
    """The components and, for a single sample, the coefficients of the mean."""

    components: Components
    coefficients: Coefficients | None


def fit_components(layout: FacetLayout, values: Array) -> Fit:
    """Fit one sample, or each row of a batch."""
    partitions, batch = Partitions(layout.codes), np.atleast_2d(values)
    likelihood: MeanSquares | Bordered
    if layout.matrix is None and is_balanced(partitions, layout.terms):
        likelihood = mean_squares(partitions, layout.terms, batch)
        if (likelihood.df < 1).any():
            raise _unidentified(layout, int(np.argmax(likelihood.df < 1)))
        found = maximize(likelihood, values.shape[:-1])
        slopes = 1 / np.array([[*map(partitions.count, layout.terms), layout.nobs]])
        return Fit(found, None if values.ndim > 1 else _coefficients(batch.mean(-1), slopes, found))
    matrix = np.ones((layout.nobs, 1)) if layout.matrix is None else layout.matrix
    basis, to_user = orthonormal(matrix)
    # Taking out the ordinary regression first keeps a large mean from costing digits.
    constant = basis.sum(axis=0)
    origin = batch[:, :1] if np.allclose(basis @ constant, 1) else np.zeros((1, 1))
    fitted = (batch - origin) @ basis
    likelihood = Bordered(partitions, layout.terms, basis, batch - origin - fitted @ basis.T)
    found = maximize(likelihood, values.shape[:-1], -2 * np.linalg.slogdet(to_user)[1])
    is_doubtful = np.isnan(found.deviance).all() or np.any(found.df < 1e-9)
    if is_doubtful and (position := likelihood.unidentified()) is not None:
        raise _unidentified(layout, position)
    if values.ndim > 1 or np.isnan(found.deviance):
        return Fit(found, None)
    rest, slopes = likelihood.regression(_above_floor(found.variances, likelihood.floor), to_user)
    return Fit(
        found, _coefficients(rest + to_user @ (fitted + origin * constant)[0], slopes, found)
    )


def _unidentified(layout: FacetLayout, position: int) -> ValueError:
    culprit = min(position, len(layout.terms) - 1)  # the residual cannot be left out
    others = [name for at, name in enumerate(layout.names[:-1]) if at != culprit]
    cause = "the other terms" if layout.matrix is None else "the other terms and the covariates"
    return ValueError(
        f"The variance of {layout.names[culprit]!r} cannot be estimated, because these data cannot "
        f"tell it from {cause}."
        + (
            f" Leave it out with terms={others!r}."
            if layout.terms[culprit] != layout.subject_factors
            else ""
        )
    )


def _above_floor(variances: Array, floor: float) -> Array:
    """The variances, with the residual one kept above 0 so that V can be inverted."""
    least = floor * variances.sum(axis=-1, keepdims=True)
    return np.concatenate([variances[..., :-1], np.maximum(variances[..., -1:], least)], axis=-1)


def maximize(likelihood: Likelihood, shape: tuple[int, ...], constant: float = 0.0) -> Components:
    """Repeat σ² ← the nonnegative least-squares solution of Rσ² = M, until that changes nothing."""
    current = _above_floor(likelihood.start(), likelihood.floor)
    (n, k), best = current.shape, current.copy()
    root, squares, deviance = np.tile(np.eye(k), (n, 1, 1)), np.zeros((n, k)), np.full(n, np.inf)
    active, converged = np.flatnonzero(current.sum(axis=-1) > 0), np.zeros(n, dtype=bool)
    distance, n_failures = np.full(n, np.inf), np.zeros(n, dtype=int)
    for taken in range(_MOST_STEPS):
        if not len(active):
            break
        found = likelihood.evaluate(active, current[active])
        better = found.deviance <= deviance[active] + 1e-9 * (1 + np.abs(found.deviance))
        moved, failed = active[better], active[~better]
        best[moved] = current[moved]
        root[moved], squares[moved], deviance[moved] = (each[better] for each in found)
        # The error falls by a bounded factor at a time, so that one wild step cannot take it to 0.
        least = np.maximum(1e-3 * best[moved, -1], likelihood.floor * best[moved].sum(axis=-1))
        current[moved] = _scoring_step(root[moved], squares[moved], least)
        current[failed] = (current[failed] + best[failed]) / 2  # the step overshot
        # A step is measured in standard errors. Where rounding keeps the last digits moving, or
        # hides the gain in the likelihood, a thousandth of one is close enough.
        change = np.vecdot(root[moved], (current - best)[moved, None])
        distance[moved], n_failures[failed] = np.vecdot(change, change), n_failures[failed] + 1
        is_noisy = (n_failures[active] > 2) | (taken > 40)
        converged[active] = distance[active] < np.where(is_noisy, 1e-6, 1e-13)
        active = active[
            ~converged[active] & np.isfinite(deviance[active]) & (n_failures[active] < 60)
        ]
    df = np.vecdot(root, best[:, None]) ** 2
    best[best <= 2 * likelihood.floor * best.sum(axis=-1, keepdims=True)] = 0
    for each in (best, squares, deviance):
        each[~converged] = np.nan
    parts = best, root, squares, df, deviance + constant
    return Components(*(each.reshape(shape + each.shape[1:]) for each in parts))


def _scoring_step(root: Array, squares: Array, least_error: Array) -> Array:
    """The least-squares solution of Rσ² = M with no variance below 0, nor the error too low."""
    target = squares - root[..., -1] * least_error[:, None]
    units = np.diagonal(root, axis1=-2, axis2=-1)  # the variances may differ by many powers of ten
    scaled = root / units[:, None]
    solution = np.linalg.solve(scaled, target[..., None])[..., 0]
    for at in np.flatnonzero((solution < 0).any(axis=-1)):
        solution[at] = optimize.nnls(scaled[at], target[at], maxiter=50 * target.shape[1])[0]
    solution /= units
    solution[:, -1] += least_error
    return np.asarray(solution)


def _coefficients(values: Array, slopes: Array, found: Components) -> Coefficients:
    """Coefficients whose variances are `slopes` times the components, on Satterthwaite's df."""
    variances, spread = slopes @ found.variances, np.linalg.solve(found.root.T, slopes.T)
    df = variances**2 / np.sum(spread**2, axis=0)
    return Coefficients(values, np.sqrt(variances), np.maximum(df, 1))
