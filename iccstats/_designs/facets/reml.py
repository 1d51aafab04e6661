"""REML estimates of the variance components, by Fisher scoring with no variance below 0."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import optimize

from iccstats._designs.adjusted.condense import orthonormal
from iccstats._designs.base import Coefficients
from iccstats._designs.facets.balanced import BalancedLikelihood, Scoring, is_balanced, mean_squares
from iccstats._designs.facets.bordered import Bordered
from iccstats._designs.facets.terms import FacetLayout, Partitions
from iccstats._storage import Record
from iccstats._typing import Array

_MOST_STEPS = 300
_MARGIN = 1e4  # so the information on the error keeps about four digits


@dataclass(frozen=True, eq=False)
class Components(Record):
    """The variance of each term, with what its generalised pivot needs (docs/methods.md, 12.3).

    `root` is R and `squares` is M at the estimate, and `df` holds the degrees of freedom of each M.
    Where the error variance is 0, those three are taken just above it; see `_least_error`.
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

    @property
    def searched_error(self) -> Array:
        """The error variance e at which R and M were taken. The error's df are (Re)²."""
        return np.asarray(np.sqrt(self.df[..., -1]) / self.root[..., -1, -1])

    @property
    def searched(self) -> Array:
        """The variances with that error variance, at which V has an inverse; 1 for a failed fit."""
        variances = np.concatenate([self.variances[..., :-1], self.searched_error[..., None]], -1)
        return np.where(np.isnan(self.deviance)[..., None], 1.0, variances)

    @property
    def is_unbounded(self) -> Array:
        """Whether the likelihood is infinite, because an error of 0 leaves V without an inverse."""
        # As e falls to 0, e·tr(P) = e·(R′Rσ²)[-1] tends to the number of dimensions that V loses.
        n_lost = self.searched_error * np.vecdot(self.root[..., -1], np.sqrt(self.df))
        return np.asarray((self.variances[..., -1] == 0) & (n_lost > 0.5))


class ScorableLikelihood(Protocol):
    """The restricted likelihood of a batch, as Fisher scoring needs it."""

    @property
    def floor(self) -> float:
        """The least share of the total variance that the error may have during the search."""

    @property
    def rounding(self) -> float:
        """The rounding error of the deviance, for each unit of total variance / error variance."""

    def start(self) -> Array:
        """Each sample's first guess at the variances."""

    def evaluate(self, samples: Array, variances: Array) -> Scoring:
        """The figures for a step of these samples, from these variances."""


class ComponentFit(NamedTuple):
    """The components and, for a single sample, the coefficients of the mean.

    `subject_parts` are those that `shares` defines, if they were asked for.
    """

    components: Components
    coefficients: Coefficients | None
    subject_parts: Array | None


def fit_components(layout: FacetLayout, values: Array, by_subject: bool = True) -> ComponentFit:
    """Fit one sample, or each row of a batch."""
    partitions = Partitions(layout.codes)
    if layout.matrix is None and is_balanced(partitions, layout.terms):
        likelihood, found, coefficients = _fit_balanced(layout, partitions, values)
    else:
        likelihood, found, coefficients = _fit_bordered(layout, partitions, values)
    if not by_subject:
        return ComponentFit(found, coefficients, None)
    parts = likelihood.subject_parts(partitions, layout.terms, np.atleast_2d(found.searched))
    return ComponentFit(found, coefficients, parts if values.ndim > 1 else parts[0])


_Fitted = tuple[BalancedLikelihood | Bordered, Components, Coefficients | None]


def _fit_balanced(layout: FacetLayout, partitions: Partitions, values: Array) -> _Fitted:
    """Fit a balanced table without covariates, from its analysis of variance."""
    batch = np.atleast_2d(values)
    likelihood = mean_squares(partitions, layout.terms, batch)
    lacks_df = likelihood.df < 1
    if lacks_df.any():
        raise _unidentified(layout, int(np.argmax(lacks_df)))
    found = maximize(likelihood, values.shape[:-1])
    if values.ndim > 1:
        return likelihood, found, None
    # The variance of the grand mean is the sum of each term's variance over its number of cells.
    slopes = 1 / np.array([[*map(partitions.count, layout.terms), layout.nobs]])
    return likelihood, found, _coefficients(batch.mean(-1), slopes, found)


def _fit_bordered(layout: FacetLayout, partitions: Partitions, values: Array) -> _Fitted:
    """Fit a table that is unbalanced, or has covariates."""
    batch = np.atleast_2d(values)
    matrix = np.ones((layout.nobs, 1)) if layout.matrix is None else layout.matrix
    basis, to_user = orthonormal(matrix)

    # Taking out the ordinary regression first keeps a large mean from costing digits. So does
    # subtracting the first value, which is harmless only if the design spans a constant.
    constant = basis.sum(axis=0)  # the coefficients of a column of ones
    spans_constant = np.allclose(basis @ constant, 1)
    origin = batch[:, :1] if spans_constant else np.zeros((1, 1))
    ordinary = (batch - origin) @ basis
    likelihood = Bordered(partitions, layout.terms, basis, batch - origin - ordinary @ basis.T)

    # The basis is X·to_user, so this turns its log|X′V⁻¹X| into that of the user's columns.
    change_of_basis = -2 * np.linalg.slogdet(to_user)[1]
    found = maximize(likelihood, values.shape[:-1], change_of_basis)
    is_doubtful = np.isnan(found.deviance).all() or np.any(found.df < 1e-9)
    if is_doubtful and (position := likelihood.unidentified()) is not None:
        raise _unidentified(layout, position)
    if values.ndim > 1 or np.isnan(found.deviance):
        return likelihood, found, None

    # The generalised regression of the residuals is what the ordinary one has left to correct.
    correction, slopes = likelihood.regression(found.searched, to_user)
    coefficients = correction + to_user @ (ordinary + origin * constant)[0]
    return likelihood, found, _coefficients(coefficients, slopes, found)


def _unidentified(layout: FacetLayout, position: int) -> ValueError:
    culprit = min(position, len(layout.terms) - 1)  # the residual cannot be left out
    others = [name for at, name in enumerate(layout.names[:-1]) if at != culprit]
    cause = "the other terms" if layout.matrix is None else "the other terms and the covariates"
    message = (
        f"The variance of {layout.names[culprit]!r} cannot be estimated, because these data cannot "
        f"tell it from {cause}."
    )
    if layout.terms[culprit] != layout.subject_factors:
        message += f" Leave it out with terms={others!r}."
    return ValueError(message)


def _above_floor(variances: Array, floor: float) -> Array:
    """The variances, with the residual one kept above 0 so that V can be inverted."""
    least = floor * variances.sum(axis=-1, keepdims=True)
    return np.concatenate([variances[..., :-1], np.maximum(variances[..., -1:], least)], axis=-1)


def maximize(
    likelihood: ScorableLikelihood, shape: tuple[int, ...], constant: float = 0.0
) -> Components:
    """Repeat σ² ← the nonnegative least-squares solution of Rσ² = M, until that changes nothing.

    Without the bounds this is Fisher scoring, whose step solves Iσ² = u, with I = R′R and u = R′M
    (docs/methods.md, 12.2). `shape` is that of the batch, and `constant` is added to the deviance.
    """
    trial = _above_floor(likelihood.start(), likelihood.floor)
    n_samples, n_terms = trial.shape
    # Each sample's best variances so far, and the figures there.
    best = trial.copy()
    root = np.tile(np.eye(n_terms), (n_samples, 1, 1))
    squares = np.zeros((n_samples, n_terms))
    deviance = np.full(n_samples, np.inf)

    target = trial.copy()  # where a whole step from `best` leads
    distance = np.full(n_samples, np.inf)
    n_failures = np.zeros(n_samples, dtype=int)
    converged = np.zeros(n_samples, dtype=bool)
    active = np.flatnonzero(trial.sum(axis=-1) > 0)
    for n_steps in range(_MOST_STEPS):
        if not len(active):
            break
        found = likelihood.evaluate(active, trial[active])
        # A trial is accepted unless its deviance is higher by more than rounding could explain.
        slack = 1e-9 * (1 + np.abs(found.deviance)) + 10 * _noise(likelihood, trial[active])
        is_better = found.deviance <= deviance[active] + slack

        failed = active[~is_better]
        trial[failed] = (trial[failed] + best[failed]) / 2  # the step overshot
        n_failures[failed] += 1

        moved = active[is_better]
        last_step = trial[moved] - best[moved]
        best[moved] = trial[moved]
        root[moved] = found.root[is_better]
        squares[moved] = found.squares[is_better]
        deviance[moved] = found.deviance[is_better]
        least_error = _least_error(likelihood, best[moved], root[moved], squares[moved])
        target[moved] = _scoring_step(root[moved], squares[moved], least_error)
        step = target[moved] - best[moved]
        trial[moved] = target[moved] - _overshoot(root[moved], last_step, step)[:, None] * step

        # A step is measured in standard errors. Where rounding keeps the last digits moving, or
        # hides the gain in the likelihood, a thousandth of one is close enough.
        change = np.vecdot(root[moved], step[:, None])
        distance[moved] = np.vecdot(change, change)
        is_noisy = (n_failures[active] > 2) | (n_steps > 40)
        tolerance = np.where(is_noisy, 1e-6, 1e-13)
        converged[active] = distance[active] < tolerance + _noise(likelihood, best[active]) ** 2
        has_hope = np.isfinite(deviance[active]) & (n_failures[active] < 60)
        active = active[has_hope & ~converged[active]]

    df = np.vecdot(root, best[:, None]) ** 2  # d = (Rσ²)², as in (12.3)
    best[target == 0] = 0  # shortened steps approach the bound without reaching it
    is_held = converged & (_least_error(likelihood, best, root, squares) > best[:, -1] / 2)
    best[is_held], deviance_change = _release(best[is_held], root[is_held], squares[is_held])
    deviance[is_held] += deviance_change
    # A variance that is as small as the floor of the search cannot be told from 0.
    best[best <= 2 * likelihood.floor * best.sum(axis=-1, keepdims=True)] = 0
    for each in (best, squares, deviance):
        each[~converged] = np.nan
    parts = best, root, squares, df, deviance + constant
    return Components(*(each.reshape(shape + each.shape[1:]) for each in parts))


def _overshoot(root: Array, last_step: Array, step: Array) -> Array:
    """The share of a step to leave out, so that the search does not swing about the maximum.

    If each step undoes the share s of the last, their sum is 1/(1 + s) of the first.
    """
    before = np.vecdot(root, last_step[:, None])
    after = np.vecdot(root, step[:, None])
    # Multiplying by R puts both steps in standard errors. Then s is minus the slope of the
    # regression of this step on the last.
    undone = -np.vecdot(before, after) / np.maximum(np.vecdot(before, before), 1e-300)
    undone = np.clip(undone, 0, 1)
    return np.asarray(undone / (1 + undone))


def _noise(likelihood: ScorableLikelihood, variances: Array) -> Array:
    """About how far rounding moves the deviance, and the error's degrees of freedom."""
    return np.asarray(likelihood.rounding * variances.sum(axis=-1) / variances[:, -1])


def _least_error(
    likelihood: ScorableLikelihood, variances: Array, root: Array, squares: Array
) -> Array:
    """The lowest error variance that the next step from these variances may try.

    If the other terms can explain every row, the likelihood and the information stay finite as the
    error variance e falls to 0. The error's degrees of freedom, (Re)² with R the last entry of
    `root`, then vanish, while the `_noise` in them grows as 1/e. So the search stops at the e where
    they are still `_MARGIN` times that noise. That is typically 0.0001 of the total variance.
    """
    error = variances[:, -1]
    total = variances.sum(axis=-1)
    # R is in the inverse unit of a variance, so its square can overflow or underflow.
    computable = total * np.cbrt(_MARGIN * likelihood.rounding / (total * root[:, -1, -1]) ** 2)
    least = np.maximum(computable, likelihood.floor * total)
    if likelihood.rounding:
        # Where the terms fit the values exactly, the likelihood rises without bound. Following it
        # once the error is negligible would only cost the information its digits.
        is_exact = squares[:, -1] / root[:, -1, -1] <= likelihood.floor * total
        others = variances[:, :-1]
        smallest = np.where(others > 0, others, total[:, None]).min(axis=-1)
        negligible = np.minimum(1e-6 * total, 1e-4 * smallest)
        least = np.maximum(least, negligible * is_exact)
    # This limit moves with the other variances. Once the error is near it, the error stays where
    # it is, so that the deviances of successive steps can be compared.
    least = np.where(least > error / 2, error, least)
    # The error falls by a bounded factor at a time, so that one wild step cannot take it to 0.
    return np.asarray(np.maximum(least, 1e-3 * error))


def _release(variances: Array, root: Array, squares: Array) -> tuple[Array, Array]:
    """A last step, which lets go of an error that was held up, and its change in the deviance.

    R and M stay as they are, since they cannot be computed any nearer to an error of 0.
    """
    released = _scoring_step(root, squares, np.zeros(len(root)))
    released[released < 1e-3 * variances[:, -1:]] = 0  # too small for this step to resolve
    # The gradient of the deviance is R′(Rσ² − M).
    misfit = np.vecdot(root, variances[:, None]) - squares
    step = np.vecdot(root, (released - variances)[:, None])
    return released, np.vecdot(misfit, step)


def _scoring_step(root: Array, squares: Array, least_error: Array) -> Array:
    """The least-squares solution of Rσ² = M with no variance below 0, nor the error too low."""
    # The unknown for the error is its excess over `least_error`, so that every bound is at 0.
    target = squares - root[..., -1] * least_error[:, None]
    units = np.diagonal(root, axis1=-2, axis2=-1)  # the variances may differ by many powers of ten
    scaled = root / units[:, None]
    solution = np.linalg.solve(scaled, target[..., None])[..., 0]
    # Only the samples whose exact solution breaks a bound need the slower, bounded solver.
    for at in np.flatnonzero((solution < 0).any(axis=-1)):
        solution[at] = optimize.nnls(scaled[at], target[at], maxiter=50 * target.shape[1])[0]
    solution /= units
    solution[:, -1] += least_error
    return np.asarray(solution)


def _coefficients(values: Array, slopes: Array, found: Components) -> Coefficients:
    """Coefficients whose variances are `slopes` times the components, on Satterthwaite's df."""
    variances = slopes @ found.variances
    # The components have the covariance 2(R′R)⁻¹, so an estimated variance v = c′σ² has the
    # variance 2‖R′⁻¹c‖². Satterthwaite's 2v²/var(v) is therefore (v/‖R′⁻¹c‖)².
    spread = np.linalg.solve(found.root.T, slopes.T)
    df = (variances / np.hypot.reduce(spread, axis=0)) ** 2  # a squared variance could overflow
    return Coefficients(values, np.sqrt(variances), np.maximum(df, 1))
