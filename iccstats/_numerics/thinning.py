"""Choosing the few values of many that a plot shows, so that the extreme ones are among them."""

import numpy as np

from iccstats._typing import Array

N_AT_EACH_END = 50
_FIRST_ROWS, _MOST_ROWS = 2**14, 2**20  # in one piece of a search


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


def extreme_rows(values: Array, codes: Array, sizes: Array, means: Array, within: Array) -> Array:
    """The lowest and the highest row, and those furthest below and above their families' means.

    The distances are those of `diagnostics.within_residuals`, which allow for a family's size.
    `within` has the families' sums of squares.
    """
    rows, distances = np.empty(0, dtype=np.intp), np.empty(0)
    bar = 0.0  # no shorter distance is among the extreme ones
    start, stop = 0, _FIRST_ROWS
    while start < len(values):  # each piece is longer than the last, and has a higher bar
        own, members = values[start:stop], codes[start:stop]
        # No squared distance exceeds its family's sum of squares, which rules out small families
        # quickly. In large ones, a distance is hardly more than the plain deviation.
        may_pass = within >= bar**2
        if np.count_nonzero(may_pass) < len(may_pass) / 4:
            new = np.flatnonzero(may_pass.take(members))
        else:
            least = max(sizes.min(), 2)
            deviations = means.take(members)
            deviations -= own
            new = np.flatnonzero(np.abs(deviations, out=deviations) >= bar * np.sqrt(1 - 1 / least))
        n = sizes[members[new]]
        found = (own[new] - means[members[new]]) * np.sqrt(n / np.maximum(n - 1, 1))
        rows, distances = np.append(rows, start + new), np.append(distances, found)
        kept = both_ends(distances)
        rows, distances = rows[kept], distances[kept]
        if len(rows) == 2 * N_AT_EACH_END:
            low, high = np.sort(distances)[[N_AT_EACH_END - 1, N_AT_EACH_END]]
            bar = max(min(-low, high), 0)
        start, stop = stop, stop + min(4 * stop, _MOST_ROWS)
    return np.union1d(rows, [values.argmin(), values.argmax()])
