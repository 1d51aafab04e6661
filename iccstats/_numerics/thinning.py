"""Choosing the few values of many that a plot shows, so that the extreme ones are among them."""

import numpy as np

from iccstats._typing import Array

N_AT_EACH_END = 50
_SAMPLED = 32  # a search for extreme rows starts from one row in so many
_ROWS_AT_ONCE = 2**16


def evenly(n: int, most: int) -> Array:
    """Up to `most` evenly spaced positions among n, with the first and the last."""
    return np.unique(np.linspace(0, n - 1, min(n, most)).round().astype(int))


def both_ends(values: Array, n: int = N_AT_EACH_END) -> Array:
    """The positions of the n lowest and the n highest values."""
    if len(values) <= 2 * n:
        return np.arange(len(values))
    order = np.argpartition(values, [n, len(values) - n])
    return np.append(order[:n], order[-n:])


def thinned(n: int, most: int, kept: Array) -> Array:
    """Up to `most` positions among n, in order: those to be `kept`, and others evenly spaced."""
    kept = np.unique(kept)
    others = np.delete(np.arange(n), kept)
    return np.union1d(kept, others[evenly(len(others), most - len(kept))])


def thinned_ranks(n: int, most: int, n_at_each_end: int) -> Array:
    """Up to `most` positions among n sorted values, with none left out near either end."""
    return thinned(n, most, both_ends(np.arange(n), n_at_each_end))


def thinned_pairs(pairs: Array, most: int) -> Array:
    """Up to `most` rows of two columns, with those whose mean, difference or ratio is extreme."""
    if len(pairs) <= most:
        return pairs.copy()
    first, second = pairs.T
    # Many pairs from the ends of the range would look like clusters, so fewer are kept there.
    kept = [both_ends(first + second, 5), both_ends(first - second)]
    if pairs.min() > 0:
        kept.append(both_ends(first / second, 10))
    return np.asarray(pairs[thinned(len(pairs), most, np.concatenate(kept))])


def extreme_rows(
    values: Array, codes: Array, sizes: Array, means: Array, within: Array, origin: float
) -> Array:
    """The lowest and the highest row, and those furthest below and above their families' means.

    The distances are those of `diagnostics.within_residuals`, which allow for a family's size.
    `means` are measured from the `origin`, and `within` has the families' sums of squares.
    """

    def distances(rows: Array) -> Array:
        members = codes[rows]
        n = sizes[members]
        return np.asarray(
            (values[rows] - origin - means[members]) * np.sqrt(n / np.maximum(n - 1, 1))
        )

    # A row can only be among the most extreme if it lies beyond the most extreme of a sample.
    sample = np.arange(0, len(values), _SAMPLED if len(values) > _ROWS_AT_ONCE else 1)
    sample = sample[both_ends(distances(sample))]
    low, high = np.sort(distances(sample))[[(len(sample) - 1) // 2, len(sample) // 2]]
    # No squared distance exceeds its family's sum of squares, which rules out small families
    # quickly. In large ones, a distance is hardly more than the plain deviation.
    may_pass = within >= max(min(-low, high), 0) ** 2
    are_few = sizes[may_pass].sum() < len(values) / 4
    shrinkage = np.sqrt(1 - 1 / max(sizes.min(), 2))
    below = origin + max(low, low * shrinkage)
    above = origin + min(high, high * shrinkage)
    found, ends = [sample], []
    for start in range(0, len(values), _ROWS_AT_ONCE):
        piece, members = values[start : start + _ROWS_AT_ONCE], codes[start : start + _ROWS_AT_ONCE]
        # NumPy copies a read-only array to search it, so the ends are found piece by piece too.
        ends += [start + piece.argmin(), start + piece.argmax()]
        if are_few:
            is_near = may_pass.take(members)
        else:
            centred = means.take(members)
            np.subtract(piece, centred, out=centred)
            is_near = (centred < below) | (centred > above)
        rows = start + np.flatnonzero(is_near)
        own = distances(rows)
        found.append(rows[(own < low) | (own > high)])
    rows = np.unique(np.concatenate(found))
    outermost = ends[values[ends].argmin()], ends[values[ends].argmax()]
    return np.union1d(rows[both_ends(distances(rows))], outermost)
