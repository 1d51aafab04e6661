"""The analysis of `table` for a batch of small tables, each with its own missing ratings."""

import numpy as np

from iccstats._designs.crossed.cells import Cells
from iccstats._designs.linear.spectrum import Spectrum
from iccstats._typing import Array


def suits(cells: Cells) -> bool:
    """Whether the table is small and full enough for the dense matrices of `analyse_each`."""
    n, r = cells.shape
    return 2 <= r <= 50 and min(n, 2**r) <= 256 and n * r <= 10 * len(cells.subjects)


def analyse_each(cells: Cells, given: Array) -> tuple[Spectrum, Spectrum, Array]:
    """The subjects' and the raters' spectra for each row of ratings, where NaN is a gap.

    The third result marks the tables for which the spectra are valid: those that are connected, use
    every rater, and leave degrees of freedom for the error.
    """
    ratings = np.full((len(given), *cells.shape), np.nan)
    ratings[:, cells.subjects, cells.raters] = given
    rated = ~np.isnan(ratings)
    links, r = rated.astype(float), ratings.shape[-1]
    sizes, loads = np.einsum("bij->bi", links), np.einsum("bij->bj", links)
    shares = links / np.maximum(sizes, 1)[..., None]
    values = np.where(rated, ratings - np.fmax.reduce(ratings, axis=(1, 2), keepdims=True), 0.0)
    noise = 1e-24 * np.einsum("bij,bij->b", values, values)
    # Decompose the raters' information matrix, drop its zero eigenvalue, and solve for the raters'
    # effects in the coordinates of its eigenvectors.
    eigenvalues, axes = np.linalg.eigh(loads[..., None] * np.eye(r) - links.mT @ shares)
    eigenvalues, axes = eigenvalues[:, 1:], axes[..., 1:]
    coordinates, residuals = np.zeros(eigenvalues.shape), values
    for _ in range(2):  # the second pass recovers the digits that large effects cost the first
        deviations = residuals - links * np.vecdot(shares, residuals)[..., None]
        coordinates += np.einsum("bj,bjl->bl", np.einsum("bij->bj", deviations), axes) / eigenvalues
        residuals = values - links * np.vecdot(axes, coordinates[:, None])[:, None]
    effects = np.vecdot(shares, residuals)
    residuals -= links * effects[..., None]
    n = (sizes > 0).sum(axis=-1)
    error, df = np.einsum("bij,bij->b", residuals, residuals), sizes.sum(axis=-1) - n - r + 1
    error = np.where(error > noise, error, 0.0)
    effects = np.where(sizes > 0, effects - effects.sum(axis=-1, keepdims=True) / n[:, None], 0.0)
    # Effects that are only rounding error become exact zeros.
    effects, coordinates = (
        np.where((np.vecdot(each, each) <= noise)[:, None], 0.0, each)
        for each in (effects, coordinates)
    )
    raters = Spectrum(
        sizes=loads,
        counts=np.ones(loads.shape),
        within_ss=error,
        eigenvalues=_capped(eigenvalues, loads),
        multiplicities=np.ones(eigenvalues.shape),
        squares=eigenvalues * coordinates**2,
        residual_df=df,
        log_det_design=0.0,  # no figure of a batch depends on it
    )
    regular = (eigenvalues[:, 0] > 1e-8) & (df >= 1) & (n >= 2)
    return _subjects(links, np.nan_to_num(effects), np.maximum(loads, 1), raters), raters, regular


def _capped(eigenvalues: Array, sizes: Array) -> Array:
    """Snap eigenvalues within rounding error of the largest count to it (see `residual_axes`)."""
    largest = sizes.max(axis=-1, keepdims=True)
    return np.where(eigenvalues > largest * (1 - 1e-13), largest, eigenvalues)


def _subjects(links: Array, effects: Array, loads: Array, raters: Spectrum) -> Spectrum:
    """The subjects' spectrum, from a matrix with one row for each distinct set of raters.

    Contrasts between subjects with the same raters are already eigenvectors, and their eigenvalue
    is the number of those raters.
    """
    batch, _, r = links.shape
    # Encode each subject's set of raters as the bits of an integer.
    keys = (links @ 2.0 ** np.arange(r)).astype(np.int64)
    order = np.argsort(-keys, axis=-1)  # subjects without a rating come last
    keys, effects = (np.take_along_axis(each, order, axis=-1) for each in (keys, effects))
    kinds = np.cumsum((np.diff(keys, prepend=-1) != 0) & (keys > 0), axis=-1) - 1
    width = int(kinds.max()) + 1
    places = (kinds + width * np.arange(batch)[:, None])[keys > 0]
    keys, effects = keys[keys > 0], effects[keys > 0]

    def total(each: Array | None) -> Array:
        return np.bincount(places, each, batch * width).reshape(batch, width).astype(float)

    counts, patterns = total(None), np.zeros(batch * width, dtype=np.int64)
    patterns[places] = keys
    rows = (patterns.reshape(batch, width, 1) >> np.arange(r) & 1).astype(float)
    means, sizes = total(effects) / np.maximum(counts, 1), np.maximum(rows.sum(axis=-1), 1)
    rest = sizes * total((effects - means.ravel()[places]) ** 2)
    rows *= np.sqrt(counts[..., None] / loads[:, None])
    # Unused rows get an eigenvalue above all others, and so stay last.
    diagonal = np.where(counts > 0, sizes, r + 1)[..., None] * np.eye(width)
    eigenvalues, axes = (each[..., 1:] for each in np.linalg.eigh(diagonal - rows @ rows.mT))
    squares = eigenvalues * np.einsum("bi,bil->bl", np.sqrt(counts) * means, axes) ** 2
    used = counts[:, 1:] > 0
    return Spectrum(
        sizes=sizes,
        counts=counts,
        within_ss=raters.within_ss,
        eigenvalues=np.hstack([sizes, _capped(eigenvalues, sizes)]),
        multiplicities=np.hstack([np.maximum(counts - 1, 0), used]),
        squares=np.hstack([rest, np.where(used, squares, 0.0)]),
        residual_df=raters.residual_df,
        log_det_design=0.0,
    )
