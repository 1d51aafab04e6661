"""From the ratings in a table's cells to the statistics of its two factors."""

from typing import NamedTuple

import numpy as np

from iccstats._designs.crossed.cells import Cells, Factor
from iccstats._designs.crossed.spectra import spectrum
from iccstats._designs.families import Families, totals
from iccstats._designs.linear.spectrum import Spectrum
from iccstats._typing import Array

DECOMPOSED = 600
INSEPARABLE = (
    "the table cannot separate subjects from raters, because too few raters share their subjects. "
    'Use form="ICC1" (or "ICC1k"), which is made for subjects that each have raters of their own'
)


class Inseparable(ValueError):
    """Too few raters share subjects for the effects of subjects and raters to be separated."""


class Analysis(NamedTuple):
    """The spectra and the fixed effects of both factors.

    The subjects' effects sum to zero in each panel.
    """

    subjects: Spectrum
    raters: Spectrum
    subject_effects: Array
    rater_levels: Array
    # Only for a complete table. `agreement_changes` defines both.
    families: Families | None = None
    rater_products: Array | None = None


def analyse(cells: Cells, values: Array, most: int = DECOMPOSED) -> Analysis:
    """Analyse a rating for each cell, or a batch of rows of them. `most` is as in `spectrum`."""
    if cells.is_complete:
        order = cells.subjects * cells.shape[1] + cells.raters
        table = values if (order[1:] > order[:-1]).all() else values[..., np.argsort(order)]
        return _complete(table.reshape(*values.shape[:-1], *cells.shape))
    subjects, raters = cells.factors()
    n_panels = len(subjects.panel_sizes)
    df = len(cells.subjects) - len(subjects) - len(raters) + n_panels
    if min(df, len(subjects) - n_panels, len(raters) - n_panels) < 1:
        raise Inseparable(INSEPARABLE)
    origin = values[..., :1]
    values = values - origin
    # Solve for the factor with fewer levels, and absorb the other.
    if len(raters) <= len(subjects):
        of_raters, of_subjects, residuals = _fixed_effects(raters, subjects, values)
    else:
        of_subjects, of_raters, residuals = _fixed_effects(subjects, raters, values)
    levels = of_raters + subjects.panel_means(of_subjects)[..., raters.panels]
    noise = 1e-24 * np.vecdot(values, values)[..., None]  # smaller sums are rounding error

    def cleaned(found: Array) -> Array:
        return np.where(np.vecdot(found, found)[..., None] > noise, found, 0.0)

    of_subjects, of_raters = (
        cleaned(subjects.centred(of_subjects)),
        cleaned(raters.centred(of_raters)),
    )
    residuals = cleaned(residuals)
    error = np.asarray(np.vecdot(residuals, residuals))
    pivots = (
        spectrum(subjects, of_subjects, error, df, most),
        spectrum(raters, of_raters, error, df, DECOMPOSED),
    )
    return Analysis(*pivots, of_subjects, origin + levels)


def _fixed_effects(solved: Factor, absorbed: Factor, values: Array) -> tuple[Array, Array, Array]:
    """The least squares effects of both factors, and the residuals."""
    effects, rest = np.zeros(()), values
    for _ in range(2):  # the second pass recovers the digits that large effects cost the first
        deviations = rest - absorbed.means(rest)[..., absorbed.codes]
        effects = effects + solved.solve(
            solved.centred(totals(deviations, solved.codes, len(solved)))
        )
        rest = values - effects[..., solved.codes]
    others = absorbed.means(rest)
    return effects, others, rest - others[..., absorbed.codes]


def balanced_side(n: int, k: int, squares: Array, error: Array) -> Spectrum:
    """The spectrum of a factor with n levels, each crossed with all k levels of the other."""
    sizes = np.array([float(k)])
    return Spectrum(
        sizes=sizes,
        counts=np.array([float(n)]),
        within_ss=np.asarray(error),
        eigenvalues=sizes,
        multiplicities=np.array([n - 1.0]),
        squares=np.asarray(squares)[..., None],
        residual_df=np.array((n - 1.0) * (k - 1)),
        log_det_design=k * np.log(n),
    )


def _complete(ratings: Array) -> Analysis:
    """The two-way analysis of variance of complete tables, with axes (..., subject, rater)."""
    n, k = ratings.shape[-2:]
    if min(n, k) < 2:
        raise Inseparable(INSEPARABLE)
    relative = ratings - ratings[..., :1]  # exact zeros where the raters agree
    offsets = np.einsum("...ij->...i", relative) / k
    relative -= offsets[..., None]
    effects = np.einsum("...ij->...j", relative) / n
    relative -= effects[..., None, :]
    within = np.einsum("...ij,...ij->...i", relative, relative)
    means = (ratings[..., 0] - ratings[..., :1, 0]) + offsets
    centre = means.sum(axis=-1, keepdims=True) / n
    differ = means.max(axis=-1, keepdims=True) > means.min(axis=-1, keepdims=True)
    means = np.where(differ, means - centre, 0.0)
    of_subjects, of_raters, error = (
        k * np.vecdot(means, means),
        n * np.vecdot(effects, effects),
        within.sum(axis=-1),
    )
    error = np.where(error < 1e-26 * (error + of_subjects + of_raters), 0.0, error)
    mean = ratings[..., :1, 0] + centre
    return Analysis(
        balanced_side(n, k, of_subjects, error),
        balanced_side(k, n, of_raters, error),
        means,
        mean + effects,
        Families(np.full(n, k), means, within, mean[..., 0]),
        np.einsum("...ij,...j->...i", relative, effects),
    )
