"""The restricted likelihood of a balanced table, which needs only its mean squares."""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from iccstats._designs.facets.shares import squared_sums
from iccstats._designs.facets.terms import Partitions, Term
from iccstats._designs.families import totals
from iccstats._typing import Array


class Scoring(NamedTuple):
    """What Fisher scoring needs at some variances, for each sample (docs/methods.md, 12.2)."""

    root: Array  # R, the upper triangular root of the information I
    squares: Array  # M, which on a balanced table holds the mean squares up to a factor
    deviance: Array


class BalancedLikelihood(NamedTuple):
    """An analysis of variance. The expected mean squares are `multipliers` times the variances."""

    multipliers: Array
    df: Array
    mean_squares: Array  # a row for each sample
    constant: float = 0.0  # what the design matrix adds to the deviance
    effects: tuple[Array, ...] = ()  # those of each term's cells, and then the residuals

    @property
    def n_samples(self) -> int:
        return len(self.mean_squares)

    @property
    def floor(self) -> float:
        """The least share of the total variance that the error may have during the search."""
        return 1e-24

    @property
    def rounding(self) -> float:
        """No digits are lost as the error variance falls, because nothing is subtracted."""
        return 0.0

    def start(self) -> Array:
        """The estimates of the analysis of variance, which are REML's if none is negative."""
        return np.maximum(np.linalg.solve(self.multipliers, self.mean_squares.T).T, 0)

    def evaluate(self, samples: Array, variances: Array) -> Scoring:
        expected = variances @ self.multipliers.T
        # A mean square on d degrees of freedom is its expectation E times χ²/d. So its row of R is
        # √d/E times its multipliers, and it adds d·(log 2πE + mean square/E) to the deviance.
        weights = np.sqrt(self.df) / expected
        ratios = self.mean_squares[samples] / expected
        deviance = (np.log(2 * np.pi * expected) + ratios) @ self.df + self.constant
        return Scoring(weights[..., None] * self.multipliers, np.sqrt(self.df) * ratios, deviance)

    def subject_parts(
        self, partitions: Partitions, terms: tuple[Term, ...], variances: Array
    ) -> Array:
        """The parts that `shares` defines, but for the traces, which all subjects have alike."""
        # P divides the effects of each term by its expected mean square.
        expected = variances @ self.multipliers.T
        residuals = self.effects[-1] / expected[:, -1:]
        for at, term in enumerate(terms):
            residuals += (self.effects[at] / expected[:, at, None]).take(partitions.cells(term), 1)
        return squared_sums(partitions, [term for term in terms if 0 in term], residuals)


def is_balanced(partitions: Partitions, terms: tuple[Term, ...]) -> bool:
    """Whether every term has cells of one size, and every two terms are orthogonal.

    Two terms are orthogonal if they cross completely within each cell of the finest term that
    contains them both, which may be the whole table.
    """

    @functools.cache
    def is_even(factors: Term) -> bool:
        return not np.ptp(np.bincount(partitions.cells(factors)))

    if not all(map(is_even, terms)):
        return False
    for one, other in itertools.combinations(terms, 2):
        shared = tuple(at for at in one if at in other)
        # If they cross completely, each shared cell holds every pair of their cells within it.
        n_crossed = partitions.count(one) * partitions.count(other) / partitions.count(shared)
        both = tuple(sorted({*one, *other}))
        is_complete = is_even(both) and partitions.count(both) == n_crossed
        if not is_complete or (shared and shared not in terms):
            return False
    return True


def mean_squares(
    partitions: Partitions, terms: tuple[Term, ...], values: Array
) -> BalancedLikelihood:
    """The analysis of variance of each row of `values`, for terms that run from coarse to fine."""
    nobs = values.shape[-1]
    rest = values - values[:, :1]
    rest -= rest.mean(axis=-1, keepdims=True)
    noise = 1e-26 * np.vecdot(rest, rest)[:, None]  # what rounding can leave of nothing
    df: list[float] = []
    sums_of_squares = []
    all_effects = []
    multipliers = np.zeros((len(terms) + 1, len(terms) + 1))
    multipliers[:, -1] = 1
    for position, term in enumerate(terms):
        # The terms are orthogonal, so a term's effects are the cell means of what is left so far.
        cells = partitions.cells(term)
        n_cells = partitions.count(term)
        sums = totals(rest[0] if len(rest) == 1 else rest, cells, n_cells)  # faster for a vector
        effects = np.atleast_2d(sums) * (n_cells / nobs)
        rest -= effects.take(cells, axis=1)
        all_effects.append(effects)
        sums_of_squares.append(np.vecdot(effects, effects) * (nobs / n_cells))
        coarser = [at for at in range(position) if set(terms[at]) < set(term)]
        df.append(n_cells - 1 - sum(df[at] for at in coarser))
        # This term's variance, times the size of its cells, is in the expectation of its own mean
        # square and of those of the coarser terms.
        multipliers[[*coarser, position], position] = nobs / n_cells
    degrees = np.array([*df, nobs - 1 - sum(df)])
    found = np.column_stack([*sums_of_squares, np.vecdot(rest, rest)])
    found = found * (found > noise) / np.maximum(degrees, 1)  # a term may have no df of its own
    return BalancedLikelihood(
        multipliers, degrees, found, float(np.log(nobs)), (*all_effects, rest)
    )


def balanced_deviance(
    partitions: Partitions, terms: tuple[Term, ...], variances: Array, residuals: Array
) -> float:
    """−2 log density of one balanced table of residuals, whose mean is known to be 0."""
    analysis = mean_squares(partitions, terms, residuals[None])
    contrasts = analysis.evaluate(np.zeros(1, int), variances[None]).deviance[0]
    # The restricted likelihood is the density of all the contrasts. The grand mean is independent
    # of them, and its variance has a part from every term.
    spread = np.sum(variances / [*map(partitions.count, terms), len(residuals)])
    return float(contrasts + np.log(2 * np.pi * spread) + residuals.mean() ** 2 / spread)
