"""The counts, means and differences that a reliability table prints beside each ICC."""

import numpy as np
from scipy import sparse

from iccstats._data.reduce.ratings import RatingTable
from iccstats._designs.repeats import allows_ratio
from iccstats._numerics.limit_models import MODELS, fit_models
from iccstats._numerics.tails import critical_score
from iccstats._table.batches import Figures
from iccstats._table.outcomes import SortedRows
from iccstats._typing import Array

LEVEL = 0.95  # of the limits of agreement and the detectable change, whatever that of the interval


def sums_by(codes: Array, values: Array) -> Array:
    """The sums of the rows that have each code."""
    member = sparse.csr_array((np.ones(len(codes)), (codes, np.arange(len(codes)))))
    return np.asarray(member @ values)


def presence(values: Array) -> Array:
    """1 for a value and 0 for a NaN. A single column stands for all, if they have the same gaps."""
    is_known = ~np.isnan(values)
    return 1.0 * (is_known[:, :1] if np.all(is_known == is_known[:, :1]) else is_known)


def describe(
    values: Array, present: Array, layout: SortedRows, rater_names: list[object]
) -> Figures:
    """The figures of a block with a column for each outcome, whose `presence` is given.

    The raters in `rater_names` get a mean and an SD of their own, under their position in it.
    """
    sizes = sums_by(layout.families.codes, present)
    found = {
        "n_groups": (sizes > 0).sum(axis=0),
        "nobs": sizes.sum(axis=0),
        "n_dropped": len(values) - sizes.sum(axis=0),
        "n_repeated": (sizes > 1).sum(axis=0),
        "fewest": np.fmin.reduce(np.where(sizes, sizes, np.nan)),
        "most": sizes.max(axis=0),
    }
    found["mean"], found["sd"] = _mean_and_sd(values, present)
    if layout.clusters:
        found["n_clusters"] = (sums_by(layout.clusters.codes, sizes) > 0).sum(axis=0)
    if layout.ratings is None:
        return found
    raters = layout.ratings.raters
    found["n_raters"] = (sums_by(raters.codes, present) > 0).sum(axis=0)
    for code, name in enumerate(raters.names.tolist() if rater_names else ()):
        own = raters.codes == code
        at = rater_names.index(name)
        found[f"mean {at}"], found[f"sd {at}"] = _mean_and_sd(values[own], present[own])
    if len(raters.names) == 2:
        found |= _limits_of_agreement(values, present, layout.ratings)
    return found


def _mean_and_sd(values: Array, present: Array) -> tuple[Array, Array]:
    n = present.sum(axis=0)
    has_gaps = not present.all()
    mean = (np.where(present, values, 0) if has_gaps else values).sum(axis=0) / n
    deviations = np.where(present, values - mean, 0) if has_gaps else values - mean
    squares = np.einsum("ij,ij->j", deviations, deviations)
    return mean, np.sqrt(squares / np.where(n > 1, n - 1, np.nan))


def _limits_of_agreement(values: Array, present: Array, table: RatingTable) -> Figures:
    """The first rater less the second, in the subjects that both rated (Bland and Altman 1986)."""
    # The rows are sorted by subject and rater, so a subject's two ratings follow each other.
    first = np.flatnonzero(np.diff(table.subjects.codes) == 0)
    has_both = present[first] * present[first + 1]
    one, other = values[first], values[first + 1]
    differences = one - other
    bias, sd = _mean_and_sd(differences, has_both)
    z = critical_score(1 - LEVEL)
    reach = z * sd
    paired = np.vstack([one, other])
    paired[np.tile(np.isnan(differences), (2, 1))] = np.nan
    fits = fit_models(one, other, allows_ratio(paired))
    is_ratio, is_line = (fits.best == MODELS.index(name) for name in ("ratio", "regression"))
    return {
        "n_pairs": has_both.sum(axis=0),
        "bias": np.where(np.isnan(sd), np.nan, bias),
        "loa_lower": bias - reach,
        "loa_upper": bias + reach,
        "ratio": np.where(is_ratio, np.exp(fits.log_bias), np.nan),
        "ratio_lower": np.where(is_ratio, np.exp(fits.log_bias - z * fits.log_sd), np.nan),
        "ratio_upper": np.where(is_ratio, np.exp(fits.log_bias + z * fits.log_sd), np.nan),
        "line_intercept": np.where(is_line, fits.intercept, np.nan),
        "line_slope": np.where(is_line, fits.slope, np.nan),
        "line_reach": np.where(is_line, z * fits.residual_sd, np.nan),
    }
