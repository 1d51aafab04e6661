"""REML for a batch of small tables with replicates, each with its own missing ratings.

The ratings reduce to the cells' means and the sum of squares within cells. An empty cell is one of
weight zero, so that all the tables have matrices of one shape.
"""

import numpy as np

from iccstats._designs.crossed.cells import Cells
from iccstats._designs.facets.balanced import Scoring
from iccstats._designs.facets.bordered import Bordered, scoring_from_ratios
from iccstats._designs.facets.cell_means import CellMeans
from iccstats._designs.facets.shares import with_residual_trace
from iccstats._typing import Array

MOST_CELLS = 250
# P loses digits as the error's share of the total variance falls. Below this share, a fit must be
# repeated by `Bordered`.
LEAST_ERROR = 1e-4
_ELEMENTS_AT_ONCE = 100_000


class ScatteredReplicates:
    """The restricted likelihood of each row of `means`, whose cells are those of `summary`.

    `raters_first` says which of the two main effects is the first term.
    """

    floor = Bordered.floor

    def __init__(self, cells: Cells, summary: CellMeans, means: Array, raters_first: bool) -> None:
        factors = [cells.subjects, cells.raters]
        if raters_first:
            factors.reverse()
        self._n_levels = [int(each.max()) + 1 for each in factors]
        indicators = [np.eye(n)[each] for n, each in zip(self._n_levels, factors, strict=True)]
        # A row for each cell, and a column for each subject, each rater and the mean.
        self._design = np.column_stack([*indicators, np.ones(len(cells.subjects))])
        self._by_subject = np.eye(cells.shape[0])[cells.subjects]
        self._subject_term = int(raters_first)
        self._counts = summary.counts
        self._within_ss = summary.within_ss
        self._df_within = np.asarray(summary.df_within)
        self._df = self._counts.sum(axis=-1) - 1
        self.rounding = float(np.finfo(float).eps * len(self._design))
        means = np.nan_to_num(means)
        grand_mean = np.vecdot(self._counts, means) / (self._df + 1)
        self._means = means - grand_mean[:, None]

    def start(self) -> Array:
        """Equal shares of the variance of all the ratings."""
        total = self._within_ss + np.vecdot(self._counts, self._means**2)
        return np.outer(total / self._df, np.full(4, 1 / 4))

    def evaluate(self, samples: Array, variances: Array) -> Scoring:
        step = max(_ELEMENTS_AT_ONCE // len(self._design) ** 2, 1)
        parts = [
            self._solve(samples[at : at + step], variances[at : at + step])
            for at in range(0, len(samples), step)
        ]
        return Scoring(*map(np.concatenate, zip(*parts, strict=True)))

    def _equations(self, counts: Array, ratios: Array) -> tuple[Array, Array, Array]:
        """W, WB and B′WB + J, of which P = W − WB(B′WB + J)⁻¹B′W is made.

        W holds the cells' weights, B is the design with each effect's column times its standard
        deviation, and J is 1 on the diagonal but for the mean. In this form a variance of 0 does no
        harm. `ratios` are the variances of the two main effects, the interaction and the error,
        each over the error's.
        """
        # Given the main effects, the mean of n ratings has the variance interaction + 1/n. Its
        # weight is the inverse of that.
        weights = counts / (1 + counts * ratios[:, 2:3])
        # The error's ratio, which is 1, scales the mean.
        scale = np.sqrt(ratios[:, [0, 1, 3]]).repeat([*self._n_levels, 1], axis=1)
        scaled = self._design * scale[:, None]
        weighted = scaled * weights[..., None]
        equations = scaled.mT @ weighted + np.diag([1.0] * sum(self._n_levels) + [0.0])
        return weights, weighted, equations

    def subject_parts(self, samples: Array, variances: Array, cell_ss: Array) -> Array:
        """The parts that `shares` defines. `cell_ss` is the sum of squares within each cell."""
        counts = self._counts[samples]
        y = self._means[samples]
        error = variances[:, -1:]
        ratios = variances / error
        weights, weighted, equations = self._equations(counts, ratios)
        Py = (
            weights * y
            - (weighted @ np.linalg.solve(equations, weighted.mT @ y[..., None]))[..., 0]
        )
        by_subject = self._by_subject
        of_rows = Py**2 / np.maximum(counts, 1) + cell_ss
        squares = [(Py @ by_subject) ** 2, Py**2 @ by_subject, of_rows @ by_subject]

        # A subject's V⁻¹ is W − γWJW/(1 + γΣW), where γ is the subjects' ratio and J is all ones.
        own = ratios[:, [self._subject_term, 2]]
        precision = weights @ by_subject
        shrinkage = 1 / (1 + own[:, :1] * precision)
        of_cells = precision - own[:, :1] * shrinkage * (weights**2 @ by_subject)
        traces = np.stack([precision * shrinkage, of_cells], axis=1)
        traces = with_residual_trace(traces, own, counts @ by_subject)
        return np.asarray(
            (np.stack(squares, axis=1) / error[..., None] - traces) / error[..., None]
        )

    def _solve(self, samples: Array, variances: Array) -> Scoring:
        """The figures for scoring (docs/methods.md, 12.2). Variances are ratios to the error's."""
        counts = self._counts[samples]
        y = self._means[samples]
        within_ss = self._within_ss[samples]
        error = variances[:, -1]
        ratios = variances / error[:, None]
        weights, weighted, equations = self._equations(counts, ratios)
        Z = self._design[:, :-1]
        P = -weighted @ np.linalg.solve(equations, weighted.mT)
        np.einsum("nii->ni", P)[...] += weights  # a view of the diagonal
        Py = np.vecdot(P, y[:, None])
        PZ = P @ Z

        # The information of two terms is the sum of squares of their part of Z′PZ. `by_effect`
        # sums over the levels of each main effect. The other two terms have a diagonal K, which
        # `by_cell` holds: 1 for the interaction, and 1/n for the error of a cell's mean.
        by_effect = np.eye(2).repeat(self._n_levels, axis=1)
        by_cell = np.stack([np.ones(counts.shape), 1 / np.maximum(counts, 1)], axis=1)
        of_effects = by_effect @ (Z.T @ PZ) ** 2 @ by_effect.T
        mixed = by_cell @ PZ**2 @ by_effect.T
        of_cells = by_cell @ P**2 @ by_cell.mT
        information = np.block([[of_effects, mixed.mT], [mixed, of_cells]])
        u = np.hstack([(Py @ Z) ** 2 @ by_effect.T, np.vecdot(by_cell, Py[:, None] ** 2)])

        # The deviations within cells are independent of the means, and tell of the error alone.
        information[:, -1, -1] += self._df_within[samples]
        u[:, -1] += within_ss
        total = within_ss + np.vecdot(y, Py)
        log_det = np.log1p(counts * ratios[:, 2:3]).sum(axis=-1) + np.linalg.slogdet(equations)[1]
        return scoring_from_ratios(information, u, error, self._df[samples], log_det, total)
