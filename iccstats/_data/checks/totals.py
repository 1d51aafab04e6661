"""Rows that are totals, means or standard deviations of the others."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from iccstats._designs.families import Families
from iccstats._notes import DataError, DataWarning, Note, listing
from iccstats._typing import Array, Real

_MOST_NAMED = 5000  # rows of summaries are added by hand, to sheets that are not very long
_SUMMARY = re.compile(
    r"\W*(?:(?:grand|overall|column) )?(?:(?P<total>totals?|sum)|(?P<mean>mean|average|avg)"
    r"|(?P<median>median)|(?P<spread>s\.?d|st(?:andard|d)?\W*(?:dev(?:iation)?)?))\W*",
    re.IGNORECASE,
)


def _small_counts(sums: Real) -> Array:
    """Whether these are small whole numbers, which add up to one another by chance."""
    return np.asarray((np.abs(sums) < 20) & (np.abs(sums - np.round(sums)) < 1e-9))


def is_total(size: Real, mean: Real, nobs: Real, k: Real, sums: tuple[Real, Real, Real]) -> Array:
    """Whether a family of this size and mean repeats the sum of all the other families.

    `sums` are those of the values, of the family means, and of the means' squared distances from
    their average, over all k families. A total stands far from the other families or, in a table
    of summaries, is as large as all of them together.
    """
    total, sum_of_means, squares = sums
    own, others = size * mean, (sum_of_means - mean) / (k - 1)
    distance = np.abs(mean - others)
    # The standard deviation of the other families' means.
    spread = np.sqrt(np.maximum(squares - distance**2 * (k - 1) / k, 0) / (k - 2))
    # A total is counted twice in the sum of all values, so it is half of that sum.
    mismatch = np.abs(total - 2 * own)
    # A total that was rounded must stand further apart than an exact one.
    tolerance = np.where(distance > 8 * spread, 0.005, 1e-6)
    apart = (distance > 3 * spread) & (mismatch <= tolerance * np.abs(own))
    # The margin of a table of summaries has half the members, and the mean of the other half.
    margin = (2 * size == nobs) & (mismatch <= 0.01 * size * spread)
    return np.asarray((apart | margin) & (k >= 4) & ~_small_counts(own))


def total_family(families: Families) -> Array:
    """The position of a family that is the total of the others, or −1."""
    sizes, n_families = families.sizes, families.means.shape[-1]
    means, origin = families.means.reshape(-1, n_families), np.asarray(families.origin).ravel()
    sums = means + origin[:, None]
    sums *= sizes
    half = sums.sum(axis=-1) / 2
    found = np.full(len(means), -1)
    # A total that adds up is the family whose sum is nearest to half of the grand total.
    gaps = np.abs(np.subtract(sums, half[:, None], out=sums), out=sums)
    nobs, largest = sizes.sum(axis=-1), sizes.max(axis=-1)
    [near] = ((gaps.min(axis=-1) <= 0.003 * np.abs(half)) | (2 * largest == nobs)).nonzero()
    if len(near):
        sizes = np.broadcast_to(sizes, means.shape)
        at, sizes, means = gaps[near].argmin(axis=-1), sizes[near], means[near]
        k, own = (sizes > 0).sum(axis=-1), (np.arange(len(near)), at)
        average = np.vecdot(sizes > 0, means) / k
        squares = np.vecdot(sizes > 0, (means - average[:, None]) ** 2)
        figures = 2 * half[near], k * (origin[near] + average), squares
        hit = is_total(sizes[own], origin[near] + means[own], sizes.sum(axis=-1), k, figures)
        found[near[hit]] = at[hit]
    return found.reshape(families.means.shape[:-1])


def total_notes(
    families: Families,
    names: Callable[[], pd.Index],
    value_name: str,
    group_name: str,
    must_add_up: bool = False,
) -> tuple[Note, ...]:
    """Errors about a total, or a subtotal for each family, that has a label of its own.

    Set `must_add_up` for numbers of trials. One cluster may well be a thousand times as large as
    the rest, so its size is suspect only if it is exactly the sum of theirs.
    """
    if found := _labelled_subtotals(families, names, value_name, group_name):
        return found
    if len(families.sizes) <= _MOST_NAMED and (found := named_summary_notes(families, names())):
        return found
    if (at := int(total_family(families))) < 0:
        return ()
    sums = families.sizes * (families.origin + families.means)
    if must_add_up and not np.isclose(2 * sums[at], sums.sum(), rtol=1e-9, atol=0):
        return ()
    finding = (
        f"{value_name!r} under the label {listing([names()[at]])} of {group_name!r} looks like the "
        "total of the other rows."
    )
    kind = DataError if is_clear_total(families.sizes, sums, at) else DataWarning
    return (Note(finding, kind, remedy="If it is a total, remove it."),)


def is_clear_total(sizes: Array, sums: Array, at: int) -> bool:
    """Whether chance cannot explain that one family's sum is about that of the others.

    In a few skewed values, the largest often comes near the sum of the rest.
    """
    is_other = (sizes > 0) & (np.arange(len(sums)) != at)
    means, own = sums[is_other] / sizes[is_other], abs(sums[at])
    mismatch = max(abs(sums[is_other].sum() - sums[at]), float(np.isclose(own, round(own), 1e-12)))
    is_tight = len(means) >= 5 and means.std(ddof=1) < 0.5 * abs(means.mean())
    return bool(is_tight or mismatch / own < 1e-5 * len(means) ** 2)


def named_summary_notes(families: Families, names: pd.Index) -> tuple[Note, ...]:
    """An error if a family has a name such as "Mean", and about the value that the name says."""
    if names.dtype.kind != "O" or len(names) < 4:
        return ()
    kinds = [
        _SUMMARY.fullmatch(str(name[-1] if isinstance(name, tuple) else name)) for name in names
    ]
    if not any(kinds):
        return ()
    is_real = np.array([kind is None for kind in kinds]) & (families.sizes > 0)
    means = families.origin + families.means
    others, within = means[is_real], families.within[is_real].sum() / families.sizes[is_real].sum()
    spread = others.std(ddof=1)
    for at in np.flatnonzero(~is_real & (families.sizes > 0)).tolist():
        own = means[at]
        fits = {
            # A total need not add up, as some of its rows may since have been removed.
            "total": abs(own) > max(0.5 * abs(others.sum()), np.abs(others).max()),
            "mean": abs(own - others.mean()) < 0.15 * spread,
            "median": abs(own - np.median(others)) < 0.3 * spread,
            "spread": 0.8 * spread < own < 1.2 * np.sqrt(spread**2 + 2 * within),
        }
        if (kind := kinds[at]) and fits[str(kind.lastgroup)]:
            finding = f"The row {listing([names[at]])} is the {kind.lastgroup} of the other rows."
            return (Note(finding, DataError, "Remove all rows that summarise the others."),)
    return ()


def _labelled_subtotals(
    families: Families, names: Callable[[], pd.Index], value_name: str, group_name: str
) -> tuple[Note, ...]:
    """An error if the one-row families hold the sums of the others, and perhaps a grand total."""
    alone = families.sizes == 1
    n_alone = np.count_nonzero(alone)
    if n_alone < 4 or 2 * n_alone - len(alone) not in (0, 1):
        return ()
    sums = families.sizes * (families.origin + families.means)
    expected = sums[~alone]
    if n_alone > len(expected):
        expected = np.append(expected, expected.sum())
    if _small_counts(sums).all() or not np.allclose(np.sort(sums[alone]), np.sort(expected), 0.005):
        return ()
    finding = (
        f"The labels {listing(names()[alone], 3)} of {group_name!r} each hold the sum of "
        f"{value_name!r} in another group."
    )
    return (Note(finding, DataError, remedy="If they are subtotals, remove them."),)


def subtotal_notes(
    values: Array, codes: Array, families: Families, value_name: str
) -> tuple[Note, ...]:
    """An error if one row in every family is the sum of its other rows."""
    sizes, means = families.sizes[:100], families.origin + families.means[:100]
    # A subtotal is n / 2 times its family's mean, so it alone adds this much to the sum of squares.
    # Families with less variation rule most data out without a pass over the rows.
    too_even = families.within[:100] < 0.99 * ((sizes / 2 - 1) * means) ** 2
    if np.count_nonzero(too_even) or np.sum(sizes > 2) < 4:
        return ()
    sizes, sums = np.bincount(codes), np.bincount(codes, values)
    is_sum = np.abs(2 * values - sums[codes]) <= 0.002 * np.abs(sums[codes])
    hits = np.bincount(codes, is_sum)[sizes > 2]
    # Small counts add up by chance, so it takes more families to be convincing.
    if not hits.all() or np.sum(hits == 1) < (12 if _small_counts(sums).all() else 4):
        return ()
    finding = (
        f"In every group one value of {value_name!r} is the sum of the others, such as "
        f"{values[is_sum][0]:.10g}."
    )
    return (Note(finding, DataError, remedy="If these are subtotals, remove them."),)
