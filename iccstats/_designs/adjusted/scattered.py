"""The analysis of `covariates` for a batch of outcomes, each with its own missing rows."""

from typing import NamedTuple

import numpy as np

from iccstats._designs.adjusted.condense import RANK_TOLERANCE, orthonormal
from iccstats._designs.adjusted.covariates import Covariates
from iccstats._designs.families import Families, totals
from iccstats._designs.linear.spectrum import Spectrum
from iccstats._designs.linear.statistics import inflate
from iccstats._typing import Array

# Cross-products square a condition number. An outcome whose rows keep less than this share of the
# design's sum of squares, in some direction, is left to the orthogonal decomposition.
_LEAST_SHARE = 1e-5


def suits(covariates: Covariates) -> bool:
    """Whether the matrices of `ScatteredFit` are small enough for a batch to be the faster."""
    q, sizes = covariates.matrix.shape[1], covariates.sizes
    return bool(q <= 50 and min(len(sizes), q * sizes.max()) <= 150 and sizes.sum() <= 5000)


class _Regression(NamedTuple):
    residuals: Array
    root: Array  # the map that makes the columns orthonormal on each outcome's own rows
    is_stable: Array


def _regress(columns: Array, values: Array) -> _Regression:
    """Least squares, for columns with the axes (outcome, column, row)."""
    shares, axes = np.linalg.eigh(columns @ columns.mT)
    root = axes / np.sqrt(np.maximum(shares, _LEAST_SHARE))[:, None]
    inverse, residuals = root @ root.mT, values[:, None]
    for _ in range(2):  # the second pass recovers the digits that large effects cost the first
        residuals = residuals - residuals @ columns.mT @ inverse @ columns
    return _Regression(residuals[:, 0], root, np.asarray((shares > _LEAST_SHARE).all(axis=-1)))


class ScatteredFit:
    """The regression of each row of `given` on the covariates, where NaN is a gap.

    The figures are valid only for the outcomes that `regular` marks. Those keep the rank of the
    design, both in all and within families, and have variation left at both levels.
    """

    def __init__(self, covariates: Covariates, given: Array) -> None:
        self._codes, self._k = codes, k = covariates.codes, len(covariates.sizes)
        # Turn the basis so that the directions that vary within families come first.
        basis = orthonormal(covariates.matrix)[0].T
        centred = basis - (totals(basis, codes, k) / covariates.sizes)[:, codes]
        turn, spread, _ = np.linalg.svd(centred, full_matrices=False)
        basis, varying = turn.T @ basis, int((spread > RANK_TOLERANCE).sum())
        self._present = present = ~np.isnan(given)
        if np.allclose(basis.sum(axis=1) @ basis, 1):  # the design holds a constant
            given = given - np.fmax.reduce(given, axis=-1, keepdims=True)
        values, columns = np.where(present, given, 0.0), basis * present[:, None]
        self._sizes = sizes = totals(1.0 * present, codes, k)

        overall = _regress(columns, values)
        self._means, self._within = self._split(overall.residuals[:, None])
        self._design_means, within = self._split(columns)
        self._design_within = within[:, :varying]
        inner = _regress(self._design_within, self._within[:, 0])
        error, n_groups = np.vecdot(inner.residuals, inner.residuals), (sizes > 0).sum(axis=-1)
        means = np.hstack([overall.root.mT @ self._design_means, self._means]).mT
        self.statistics = _spectrum(
            means, sizes, len(basis) - varying, error, sizes.sum(axis=-1) - n_groups - varying
        )
        least = np.minimum(error, np.vecdot(sizes, self._means[:, 0] ** 2))
        self.regular = (
            overall.is_stable
            & inner.is_stable
            & (np.minimum(self.statistics.df_between, self.statistics.df_within) >= 1)
            & (least > 1e-14 * np.vecdot(values, values))
        )

    def _split(self, columns: Array) -> tuple[Array, Array]:
        """The family means of each outcome's columns, and the deviations from them."""
        sums = totals(columns.reshape(-1, len(self._codes)), self._codes, self._k)
        means = sums.reshape(*columns.shape[:2], -1) / np.maximum(self._sizes, 1)[:, None]
        return means, (columns - means[..., self._codes]) * self._present[:, None]

    def families(self, t: Array) -> Families:
        """The regular outcomes' families, less the generalised least squares fit at their t."""
        sizes, means, within, design_means, design_within = (
            each[self.regular]
            for each in (
                self._sizes,
                self._means,
                self._within,
                self._design_means,
                self._design_within,
            )
        )
        varying = design_within.shape[1]
        weights = sizes / inflate(sizes / sizes.max(axis=-1, keepdims=True), t)[0]
        # The normal equations are the sum of a part between families and a part within them.
        weighted = design_means * weights[:, None]
        products, right = weighted @ design_means.mT, weighted @ means.mT
        products[:, :varying, :varying] += design_within @ design_within.mT
        right[:, :varying] += design_within @ within.mT
        slopes = np.linalg.solve(products, right).mT
        deviations = (within - slopes[..., :varying] @ design_within)[:, 0]
        return Families(
            sizes.astype(np.intp),
            (means - slopes @ design_means)[:, 0],
            totals(deviations**2, self._codes, self._k),
        )


def _spectrum(means: Array, sizes: Array, n_zeros: int, error: Array, df: Array) -> Spectrum:
    """The spectrum (docs/methods.md, 4.1), from each family's means and size.

    The means are those of an orthonormal design and, last, of the residuals from it. `n_zeros`
    counts the directions of the design that are constant within families.
    """
    q, distinct = means.shape[-1] - 1, np.unique(sizes[sizes > 0])
    counts = (sizes[..., None] == distinct).sum(axis=1)
    # As in `condense`, the families of one size are replaced by at most q equivalent rows.
    blocks, diagonals, rest = [], [], np.zeros(counts.shape)
    for at, size in enumerate(distinct):
        members = np.argsort(sizes != size, axis=-1, kind="stable")[:, : counts[:, at].max()]
        used = np.arange(members.shape[1]) < counts[:, at, None]
        block = means[np.arange(len(means))[:, None], members] * (size * used)[..., None]
        if members.shape[1] > q:
            block = np.asarray(np.linalg.qr(block, mode="r"))
            rest[:, at] = block[:, q, q] ** 2 / size
        blocks.append(block[:, :q])
        # Unused rows get an eigenvalue above all others, and so stay last.
        diagonals.append(np.where(used[:, :q], size, distinct[-1] + 1))
    diagonal, n_used = np.hstack(diagonals), np.minimum(counts, q).sum(axis=-1, keepdims=True)
    order = np.argsort(diagonal, axis=-1)[:, : n_used.max()]
    rows = np.take_along_axis(np.hstack(blocks), order[..., None], axis=1)
    matrix = np.take_along_axis(diagonal, order, axis=1)[..., None] * np.eye(order.shape[1])
    eigenvalues, axes = (
        each[..., n_zeros:] for each in np.linalg.eigh(matrix - rows[..., :q] @ rows[..., :q].mT)
    )
    used = np.arange(n_zeros, order.shape[1]) < n_used
    # Snap eigenvalues within rounding error of the largest size to it, as `residual_axes` does.
    largest = sizes.max(axis=-1, keepdims=True)
    eigenvalues = np.where(eigenvalues > largest * (1 - 1e-13), largest, eigenvalues)
    squares = used * (rows[:, None, :, q] @ axes)[:, 0] ** 2 / eigenvalues
    own = np.minimum(distinct, largest)
    return Spectrum(
        sizes=own,
        counts=counts.astype(float),
        within_ss=error,
        eigenvalues=np.hstack([own, eigenvalues]),
        multiplicities=np.hstack([np.maximum(counts - q, 0.0), used]),
        squares=np.hstack([rest, squares]),
        residual_df=df,
        log_det_design=0.0,  # no figure of a batch depends on it
    )
