"""The sufficient statistics of a binary outcome."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize

from iccstats._designs.adjusted.condense import RANK_TOLERANCE, orthonormal
from iccstats._designs.families import Families
from iccstats._storage import Record
from iccstats._typing import Array


class Basis(NamedTuple):
    """Well-conditioned `rows` that span the design.

    `to_user` turns their coefficients into the user's, and `between` marks the columns that are
    constant within families.
    """

    rows: Array
    to_user: Array
    between: Array


@dataclass(frozen=True, eq=False)
class Tally(Record):
    """Events among trials, in cells along the last axis.

    Without covariates, a cell stands for `counts` families with those figures. With them, it has a
    row of `matrix`, and each family is `widths` cells in a row.
    """

    events: Array
    trials: Array
    counts: Array
    matrix: Array | None = None
    widths: Array | None = None

    @classmethod
    def of_families(cls, events: Array, sizes: Array) -> "Tally":
        """A cell for each distinct pair. In a batch, unused cells have a count of zero."""
        if events.ndim == 1 and (base := int(sizes.max()) + 1) ** 2 <= 4 * len(sizes):
            seen = np.bincount(sizes.astype(np.intp) * base + events.astype(np.intp))
            keys = np.flatnonzero(seen)
            return cls(*(each.astype(float) for each in (keys % base, keys // base, seen[keys])))
        # As one complex number, a pair of size and events can be sorted and compared at once.
        pairs = np.sort(np.atleast_2d(sizes + 1j * events))
        cells = np.cumsum(np.diff(pairs, prepend=0) != 0, axis=-1) - 1
        place = np.arange(len(pairs))[:, None], cells
        table = np.ones((len(pairs), cells.max() + 1), dtype=complex)
        table[place], counts = pairs, np.zeros(table.shape)
        np.add.at(counts, place, 1)
        parts = table.imag, table.real, counts
        return cls(*(each.reshape(*events.shape[:-1], -1).copy() for each in parts))

    @classmethod
    def of_rows(cls, events: Array, trials: Array, codes: Array, matrix: Array) -> "Tally":
        """A cell for each distinct row of the design in each family, in the order of the codes."""
        cells = codes
        for column in matrix.T:
            values, own = np.unique(column, return_inverse=True)
            cells = np.unique(cells * len(values) + own, return_inverse=True)[1]
        example = np.empty(cells.max() + 1, dtype=np.intp)
        example[cells] = np.arange(len(cells))
        widths = np.bincount(codes[example])
        sums = np.bincount(cells, events), np.bincount(cells, trials)
        return cls(*sums, np.ones(len(widths)), matrix[example], widths)

    def by_family(self, cells: Array) -> Array:
        """The sum over each family's cells."""
        if self.widths is None:
            return cells
        return np.add.reduceat(cells, np.cumsum(self.widths) - self.widths, axis=-1)

    def total(self, cells: Array) -> Array:
        """The sum over all families."""
        return np.asarray(np.vecdot(self.counts, self.by_family(cells)))

    @cached_property
    def prevalence(self) -> Array:
        """The share of events."""
        return np.asarray(self.total(self.events) / self.total(self.trials))

    @cached_property
    def n_mixed(self) -> Array:
        """The number of families that hold both values."""
        events = self.by_family(self.events)
        return np.asarray(
            np.vecdot(self.counts, (events > 0) & (events < self.by_family(self.trials)))
        )

    @cached_property
    def basis(self) -> Basis:
        """The design in the form that the search works with."""
        n = self.events.shape[-1]
        if self.matrix is None or self.widths is None:
            return Basis(np.ones((n, 1)), np.ones((1, 1)), np.ones(1, dtype=bool))
        rows, to_user = orthonormal(self.matrix)
        means = (self.by_family(rows.T) / self.widths).T.repeat(self.widths, axis=0)
        _, spread, axes = np.linalg.svd(rows - means, full_matrices=False)
        axes = n**0.5 * axes.T
        return Basis(rows @ axes, to_user @ axes, spread < RANK_TOLERANCE)

    def family_level_columns(self, variance: float) -> Array:
        """Which columns of `matrix` are in effect constant within families.

        Four fifths or more of the information on such a column comes from comparing families, whose
        effects have this latent `variance`. So a few stray rows do not change how a column counts.
        """
        assert self.matrix is not None
        assert self.widths is not None
        sizes, per_member = self.by_family(self.trials), self.prevalence * (1 - self.prevalence)
        means = self.by_family(self.matrix.T * self.trials) / sizes
        deviations = self.matrix.T - means.repeat(self.widths, axis=1)
        within = per_member * deviations**2 @ self.trials
        weights = 1 / (variance + 1 / (per_member * sizes))
        between = (means - (means @ weights / weights.sum())[:, None]) ** 2 @ weights
        return np.asarray((between >= 4 * within) | (np.ptp(self.matrix, axis=0) == 0))

    def separation(self, events: Array) -> Array | None:
        """Coefficients of the basis that separate these events, or None if there are none.

        Such coefficients predict some cells perfectly and none wrongly, so the likelihood rises
        without end along them. A linear programme looks for them.
        """
        rows, mixed = self.basis.rows, (events > 0) & (events < self.trials)
        signed = np.where(events > 0, 1, -1)[~mixed, None] * rows[~mixed]
        level = np.linalg.qr(rows[mixed], mode="r")
        found = optimize.linprog(
            -signed.sum(axis=0),
            A_ub=-signed,
            b_ub=np.zeros(len(signed)),
            A_eq=level,
            b_eq=np.zeros(len(level)),
            bounds=(-1, 1),
        )
        return found.x if found.success and np.max(signed @ found.x, initial=0) > 1e-4 else None


def families_of(events: Array, sizes: Array) -> Families:
    """The families whose members are this many ones among zeros."""
    shares = events / sizes
    return Families(sizes.astype(np.intp, copy=False), shares, events * (1 - shares))
