"""Reducing values to the statistics of three levels."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from iccstats._designs.adjusted.condense import RANK_TOLERANCE, orthonormal
from iccstats._designs.adjusted.covariates import Covariates
from iccstats._designs.families import totals
from iccstats._designs.nested.layers import Layers
from iccstats._storage import Record
from iccstats._typing import Array


class _Basis(NamedTuple):
    rows: Array  # orthonormal columns that span the design, in the order of their levels
    to_user: Array
    ranks: tuple[int, int, int]
    means: Array  # the mean of each column in each inner group
    within: Array  # the deviations from those means, normalised, for the columns that vary
    spread: Array  # the lengths of those deviations before normalising


def _axes(deviations: Array) -> tuple[Array, Array]:
    """The principal axes of some columns, and the lengths along those in which they vary."""
    triangle = np.linalg.qr(deviations, mode="r")
    _, lengths, axes = np.linalg.svd(triangle)
    return axes.T, lengths[lengths > RANK_TOLERANCE]


def _discordant_rows(matrix: Array, groups: Array) -> tuple[Array, Array]:
    """Find the covariates that are nearly constant within groups.

    Returns, for each column, the number of rows that differ from their group's usual value, and
    whether the usual value differs between groups. The usual value is that of the group's first or
    last row, whichever more of its rows share.
    """
    k = groups.max() + 1
    first, last = np.empty((2, k), dtype=np.intp)
    last[groups], first[groups[::-1]] = np.arange(len(groups)), np.arange(len(groups))[::-1]
    counts = [totals(1.0 * (matrix != matrix[ends[groups]]).T, groups, k) for ends in (first, last)]
    usual = np.where(counts[0] <= counts[1], matrix[first].T, matrix[last].T)
    return np.minimum(*counts).sum(axis=1), np.ptp(usual, axis=1) > 0


@dataclass(frozen=True, eq=False)
class Layout(Record):
    """The size and the outer group of each inner group, and the design matrix if there is one."""

    sizes: Array
    outer: Array
    covariates: Covariates | None = None

    @cached_property
    def n_inner(self) -> Array:
        """The number of inner groups in each outer group."""
        return np.bincount(self.outer)

    def _centres(self, means: Array) -> Array:
        """The unweighted average of the inner groups' means in each outer group."""
        flat = totals(means.reshape(-1, len(self.outer)), self.outer, len(self.n_inner))
        return np.asarray(flat.reshape(*means.shape[:-1], len(self.n_inner)) / self.n_inner)

    @cached_property
    def basis(self) -> _Basis:
        """An orthonormal basis of the design, ordered by level as `Layers` requires."""
        if self.covariates is None:
            unit, none = np.full((1, 1), self.sizes.sum() ** -0.5), np.empty((0, 0))
            return _Basis(none, unit, (0, 0, 1), unit.repeat(len(self.sizes), 1), none, np.empty(0))
        codes, (rows, to_user) = self.covariates.codes, orthonormal(self.covariates.matrix)
        means = totals(rows.T, codes, len(self.sizes)) / self.sizes
        deviations = rows - means.T[codes]
        axes, spread = _axes(deviations)
        first, second = len(spread), 0
        if first < len(axes):
            # Rotate the directions that are constant within inner groups, so that those which vary
            # within outer groups come first.
            rest = axes[:, first:].T @ means
            turn, lengths = _axes(((rest - self._centres(rest)[:, self.outer]) * self.sizes**0.5).T)
            axes[:, first:], second = axes[:, first:] @ turn, len(lengths)
        ranks, within = (first, second, len(axes) - first - second), deviations @ axes[:, :first]
        return _Basis(rows @ axes, to_user @ axes, ranks, axes.T @ means, within / spread, spread)

    def most_df(self) -> Array:
        """An upper limit on each coefficient's degrees of freedom; infinite for most of them.

        If a group-level covariate differs from its group's value in a few rows, Satterthwaite's
        approximation credits those rows with too much, and the interval covers only 93%. Such a
        covariate keeps the degrees of freedom that it would have without them.
        """
        most = np.full(len(self.basis.to_user), np.inf)
        if self.covariates is None:
            return most
        matrix, inner = self.covariates.matrix, self.covariates.codes
        few = max(1, len(matrix) // 100)
        for groups, n_above in ((inner, len(self.n_inner)), (self.outer[inner], 0)):
            n_discordant, varies = _discordant_rows(matrix, groups)
            n_used = np.sum(varies & (n_discordant <= few)) + 1  # and the intercept
            df = max(groups.max() + 1 - max(n_used, n_above), 1)
            most[varies & (n_discordant > 0) & (n_discordant <= few)] = df
        return most

    def of_rows(self, values: Array) -> tuple[Layers, Array]:
        """The statistics of each sample's least squares residuals, and the coefficients removed.

        Removing the ordinary regression first leaves REML unchanged and avoids cancellation.
        """
        assert self.covariates is not None
        basis, codes = self.basis, self.covariates.codes
        constant = basis.rows.sum(axis=0)
        # Shifting the values is harmless only if the design spans a constant.
        spans_constant = np.allclose(basis.rows @ constant, 1)
        origin = values[..., :1] if spans_constant else np.zeros_like(values[..., :1])
        values = values - origin
        noise, fitted = 1e-26 * np.vecdot(values, values), values @ basis.rows
        values -= fitted @ basis.rows.T
        means = totals(values, codes, len(self.sizes)) / self.sizes
        values -= means[..., codes]
        explained = values @ basis.within
        values -= explained @ basis.within.T
        error = np.vecdot(values, values)
        return self._layers(
            means, np.where(error > noise, error, 0.0), explained
        ), fitted + origin * constant

    def of_means(self, means: Array, within_ss: Array) -> tuple[Layers, Array]:
        """The result of `of_rows` for a design without covariates, from the inner groups' means."""
        mean = (means @ self.sizes / self.sizes.sum())[..., None]
        return self._layers(means - mean, within_ss, mean[..., :0]), mean / self.basis.to_user[0]

    def _layers(self, means: Array, within_ss: Array, explained: Array) -> Layers:
        """Assemble `Layers`. `explained` is the outcome's projection on `basis.within`."""
        basis, batch = self.basis, means.shape[:-1]
        q, (first, second, _) = len(basis.means), basis.ranks
        design = np.broadcast_to(basis.means, (*batch, *basis.means.shape))
        columns = np.concatenate([design, means[..., None, :]], axis=-2)
        centres = self._centres(columns)
        columns -= centres[..., self.outer]
        # These columns are constant within outer groups, so their deviations are rounding error.
        columns[..., first + second : q, :] = 0
        sizes, kind = np.unique(self.sizes, return_inverse=True)
        keys, cell, counts = np.unique(self.outer * len(sizes) + kind, False, True, True)
        sums = totals(columns.reshape(-1, len(cell)), cell, len(keys))
        ends = np.cumsum(np.bincount(kind))[:-1]
        by_size = np.split(columns[..., np.argsort(kind, kind="stable")], ends, axis=-1)
        root = np.zeros((*batch, q + 1, first))
        root[..., :first, :], root[..., q, :] = np.diag(basis.spread), explained
        return Layers(
            sizes=sizes.astype(float),
            kinds=keys % len(sizes),
            counts=counts.astype(float),
            starts=np.flatnonzero(np.diff(keys // len(sizes), prepend=-1)),
            ranks=basis.ranks,
            sums=sums.reshape(*batch, q + 1, len(keys)),
            centres=centres,
            scatter=np.stack([each @ each.mT for each in by_size], axis=-1),
            within=root @ root.mT,
            within_ss=np.asarray(within_ss),
        )
