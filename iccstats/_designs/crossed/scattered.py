"""The analysis of `table` for a batch of small tables, each with its own missing ratings.

The first axis of every array runs over the tables. In the subscripts of `einsum`, b is a table, i a
subject, j a rater and l an eigenvector. C is a factor's information matrix (docs/methods.md, 8.1).
"""

from typing import NamedTuple

import numpy as np

from iccstats._designs.crossed.cells import Cells
from iccstats._designs.crossed.rater_means import level_ratio, shifts
from iccstats._designs.families import Families
from iccstats._designs.linear.spectrum import Spectrum
from iccstats._typing import Array

_MOST_RATERS = 50  # a set of raters must fit into the 53 bits of a float
_MOST_PATTERNS = 256
_MOST_CELLS_PER_RATING = 10


def suits(cells: Cells) -> bool:
    """Whether the table is small and full enough for the dense matrices of `analyse_each`."""
    n_subjects, n_raters = cells.shape
    return (
        2 <= n_raters <= _MOST_RATERS
        and min(n_subjects, 2**n_raters) <= _MOST_PATTERNS
        and n_subjects * n_raters <= _MOST_CELLS_PER_RATING * len(cells.subjects)
    )


def analyse_each(cells: Cells, given: Array) -> tuple[Spectrum, Spectrum, Families, Array]:
    """The subjects' and the raters' spectra for each row of ratings, where NaN is a gap.

    They are followed by the subjects as families, less the raters' levels. The last result marks
    the tables for which all three are valid: those that are connected, use every rater, and leave
    degrees of freedom for the error.
    """
    n_raters = cells.shape[1]
    ratings = np.full((len(given), *cells.shape), np.nan)
    ratings[:, cells.subjects, cells.raters] = given
    rated = ~np.isnan(ratings)
    links = rated.astype(float)
    subject_sizes = np.einsum("bij->bi", links)
    rater_sizes = np.einsum("bij->bj", links)
    n_subjects = (subject_sizes > 0).sum(axis=-1)
    residual_df = subject_sizes.sum(axis=-1) - n_subjects - n_raters + 1

    # Measuring from each table's largest rating keeps a large mean from costing digits.
    origin = np.fmax.reduce(ratings, axis=(1, 2), keepdims=True)
    values = np.where(rated, ratings - origin, 0.0)
    fit = _fixed_effects(values, links, subject_sizes, rater_sizes)
    mean_effect = fit.subject_effects.sum(axis=-1, keepdims=True) / n_subjects[:, None]
    subject_effects = np.where(subject_sizes > 0, fit.subject_effects - mean_effect, 0.0)

    # Sums of squares and effects that are only rounding error become exact zeros.
    noise = 1e-24 * np.einsum("bij,bij->b", values, values)
    residual_ss = np.where(fit.residual_ss > noise, fit.residual_ss, 0.0)
    subject_effects = _without_noise(subject_effects, noise)
    rater_coordinates = _without_noise(fit.rater_coordinates, noise)

    raters = Spectrum(
        sizes=rater_sizes,
        counts=np.ones(rater_sizes.shape),
        within_ss=residual_ss,
        eigenvalues=_capped(fit.rater_eigenvalues, rater_sizes),
        multiplicities=np.ones(fit.rater_eigenvalues.shape),
        squares=fit.rater_eigenvalues * rater_coordinates**2,
        residual_df=residual_df,
        log_det_design=0.0,  # no figure of a batch depends on it
    )
    patterns = _group_by_pattern(links, np.nan_to_num(subject_effects))
    subjects = _subject_spectrum(patterns, raters)
    # A second panel, or a rater without ratings, would give C a second eigenvalue of zero.
    is_connected = fit.rater_eigenvalues[:, 0] > 1e-8
    is_valid = is_connected & (residual_df >= 1) & (n_subjects >= 2)

    levels = fit.rater_effects + mean_effect
    ratios = level_ratio(subjects)[is_valid]
    levels[is_valid] += shifts(links[is_valid], subject_effects[is_valid], ratios)
    values -= links * levels[:, None]
    means = np.einsum("bij->bi", values) / np.maximum(subject_sizes, 1)
    values -= links * means[..., None]
    within = np.einsum("bij,bij->bi", values, values)
    return subjects, raters, Families(subject_sizes.astype(np.intp), means, within), is_valid


class _FixedEffects(NamedTuple):
    """The least squares fit of both factors.

    `rater_eigenvalues` are those of the raters' C, in rising order and without the first, and
    `rater_coordinates` are the raters' effects along the corresponding eigenvectors.
    """

    subject_effects: Array
    rater_effects: Array
    rater_eigenvalues: Array
    rater_coordinates: Array
    residual_ss: Array


def _fixed_effects(
    values: Array, links: Array, subject_sizes: Array, rater_sizes: Array
) -> _FixedEffects:
    """Fit both factors to tables that hold 0 in their gaps. `links` is 1 where there is a rating.

    The raters' effects a solve Ca = q, where q is each rater's total of the deviations from the
    subjects' means. A subject's effect is then the mean of its ratings less those effects.
    """
    mean_weights = links / np.maximum(subject_sizes, 1)[..., None]
    information = rater_sizes[..., None] * np.eye(links.shape[-1]) - links.mT @ mean_weights
    eigenvalues, axes = np.linalg.eigh(information)
    # The first eigenvalue is zero, because a constant can move from the raters to the subjects.
    eigenvalues = eigenvalues[:, 1:]
    axes = axes[..., 1:]

    coordinates = np.zeros(eigenvalues.shape)
    residuals = values
    for _ in range(2):  # the second pass recovers the digits that large effects cost the first
        deviations = residuals - links * np.vecdot(mean_weights, residuals)[..., None]
        rater_totals = np.einsum("bij->bj", deviations)
        # Along its eigenvectors C is diagonal, so solving the equations is a division.
        coordinates += np.einsum("bj,bjl->bl", rater_totals, axes) / eigenvalues
        rater_effects = np.vecdot(axes, coordinates[:, None])
        residuals = values - links * rater_effects[:, None]
    subject_effects = np.vecdot(mean_weights, residuals)
    residuals -= links * subject_effects[..., None]
    residual_ss = np.einsum("bij,bij->b", residuals, residuals)
    return _FixedEffects(subject_effects, rater_effects, eigenvalues, coordinates, residual_ss)


def _without_noise(effects: Array, noise: Array) -> Array:
    """The effects, with zeros for each table in which their sum of squares is at most `noise`."""
    return np.where((np.vecdot(effects, effects) <= noise)[:, None], 0.0, effects)


def _capped(eigenvalues: Array, sizes: Array) -> Array:
    """Snap eigenvalues within rounding error of the largest count to it (see `residual_axes`)."""
    largest = sizes.max(axis=-1, keepdims=True)
    return np.where(eigenvalues > largest * (1 - 1e-13), largest, eigenvalues)


class _Patterns(NamedTuple):
    """The subjects of each table, grouped by their pattern: the set of raters who rated them.

    The second axis runs over the patterns. A table with fewer patterns than another is padded at
    the end with patterns that have no subjects.
    """

    links: Array  # 1 for each rater of the pattern, along a third axis
    counts: Array  # the number of subjects
    means: Array  # the mean of their effects
    squares: Array  # the sum of squares of their effects about that mean


def _group_by_pattern(links: Array, effects: Array) -> _Patterns:
    """Summarise the subjects' effects within each pattern."""
    n_tables, _, n_raters = links.shape
    # Encode each subject's set of raters as the bits of an integer.
    keys = (links @ 2.0 ** np.arange(n_raters)).astype(np.int64)
    order = np.argsort(-keys, axis=-1)  # subjects without a rating come last
    keys = np.take_along_axis(keys, order, axis=-1)
    effects = np.take_along_axis(effects, order, axis=-1)
    is_rated = keys > 0

    # Number the patterns within each table, and then through the whole batch, so that one call of
    # `bincount` sums over the subjects of every pattern of every table.
    starts_pattern = (np.diff(keys, prepend=-1) != 0) & is_rated
    within_table = np.cumsum(starts_pattern, axis=-1) - 1
    n_patterns = int(within_table.max()) + 1
    codes = (within_table + n_patterns * np.arange(n_tables)[:, None])[is_rated]
    effects = effects[is_rated]

    def total(values: Array | None) -> Array:
        sums = np.bincount(codes, values, n_tables * n_patterns)
        return sums.reshape(n_tables, n_patterns).astype(float)

    counts = total(None)
    means = total(effects) / np.maximum(counts, 1)
    squares = total((effects - means.ravel()[codes]) ** 2)

    pattern_keys = np.zeros(n_tables * n_patterns, dtype=np.int64)
    pattern_keys[codes] = keys[is_rated]
    bits = (pattern_keys.reshape(n_tables, n_patterns, 1) >> np.arange(n_raters)) & 1
    return _Patterns(bits.astype(float), counts, means, squares)


def _subject_spectrum(patterns: _Patterns, raters: Spectrum) -> Spectrum:
    """The subjects' spectrum, from a matrix with one row for each pattern.

    Contrasts between subjects with the same raters are already eigenvectors of C, and their
    eigenvalue is the number of those raters. Only the contrasts between patterns are decomposed.
    """
    counts = patterns.counts
    _, n_patterns, n_raters = patterns.links.shape
    sizes = np.maximum(patterns.links.sum(axis=-1), 1)

    # Take as a basis the indicator of each pattern's subjects, over the root of their count. In it
    # C is diag(sizes) − scaled·scaled′, and the effects are the means times those roots.
    scaled = patterns.links * np.sqrt(counts[..., None] / np.maximum(raters.sizes, 1)[:, None])
    coordinates = np.sqrt(counts) * patterns.means
    # The padding gets an eigenvalue above all others, and so stays last.
    diagonal = np.where(counts > 0, sizes, n_raters + 1)[..., None] * np.eye(n_patterns)
    eigenvalues, axes = np.linalg.eigh(diagonal - scaled @ scaled.mT)
    # As for the raters, the first eigenvalue is zero.
    eigenvalues = eigenvalues[:, 1:]
    axes = axes[..., 1:]
    is_used = counts[:, 1:] > 0
    between_patterns = eigenvalues * np.einsum("bi,bil->bl", coordinates, axes) ** 2
    return Spectrum(
        sizes=sizes,
        counts=counts,
        within_ss=raters.within_ss,
        eigenvalues=np.hstack([sizes, _capped(eigenvalues, sizes)]),
        multiplicities=np.hstack([np.maximum(counts - 1, 0), is_used]),
        squares=np.hstack([sizes * patterns.squares, np.where(is_used, between_patterns, 0.0)]),
        residual_df=raters.residual_df,
        log_det_design=0.0,
    )
