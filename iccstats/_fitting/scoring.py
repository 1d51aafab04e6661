"""The log-likelihood of held-out families."""

from collections.abc import Sequence

import numpy as np

from iccstats._data.build.population import require_rows, summarize, suspect_value_notes
from iccstats._data.read.labels import Labels, combine
from iccstats._data.read.rows import Rows
from iccstats._notes import BoundaryWarning, Note, announce
from iccstats._typing import Array, Real


def refuse_weights(sample_weight: object) -> None:
    """scikit-learn's routing passes `sample_weight=None`; anything else has no meaning here."""
    if sample_weight is not None:
        raise ValueError(
            "sample_weight is not supported: the likelihood belongs to whole families, not to rows."
        )


def held_out_notes(rows: Rows) -> tuple[Note, ...]:
    """What a fit would warn of in reading these rows."""
    complete = rows.complete("drop")
    return (
        rows.notes
        + rows.families.notes
        + (suspect_value_notes(complete) if len(complete.values) else ())
    )


def mean_terms(sizes: Array, residuals: Array, rho: float, variance: float) -> Array | None:
    """−2 log density of each family's mean; None, with a warning, if ρ rules a size out."""
    spread = variance * (1 + (sizes - 1) * rho) / sizes
    if np.all(spread > 1e-12 * variance / sizes):
        return np.asarray(np.log(2 * np.pi * spread) + residuals**2 / spread)
    text = f"A family of {int(sizes.max()):,} cannot have rho = {rho:.4g}, so the score is -inf."
    announce([Note(text, BoundaryWarning)])
    return None


def no_density() -> float:
    """The score of a fit whose ρ is 1."""
    text = "The fitted rho is 1, which gives no density, so the score is -inf."
    announce([Note(text, BoundaryWarning)])
    return -np.inf


def log_likelihood(rows: Rows, expected: Real, rho: float, variance: float) -> float:
    """The normal log-likelihood per row of complete rows."""
    require_rows(len(rows.values), rows.n_dropped)
    if rho >= 1:
        return no_density()
    families, _ = summarize(rows.values - expected, rows.families.codes, rows.families.names)
    sizes, within = families.sizes, variance * (1 - rho)
    between = mean_terms(sizes, families.origin + families.means, rho, variance)
    if between is None:
        return -np.inf
    terms = (
        between
        + np.log(sizes)
        + (sizes - 1) * np.log(2 * np.pi * within)
        + families.within / within
    )
    return float(-terms.sum() / 2 / sizes.sum())


def nested_log_likelihood(
    rows: Rows, expected: Real, inner: Labels, variances: Sequence[float]
) -> float:
    """The same with `inner` groups in each family, given the three variances from the top down."""
    outer_variance, inner_variance, error = np.maximum(variances, 0)
    if error == 0:
        return log_likelihood(rows, expected, 1, 0)
    require_rows(len(rows.values), rows.n_dropped)
    cells = combine([rows.families, inner])
    groups, _ = summarize(rows.values - expected, cells.codes, cells.names)
    outer = np.empty(len(groups.sizes), dtype=np.intp)
    outer[cells.codes] = rows.families.codes
    means, weights = groups.origin + groups.means, 1 / (inner_variance + error / groups.sizes)
    total, pull = np.bincount(outer, weights), np.bincount(outer, weights * means)
    within = (
        np.log(groups.sizes)
        + (groups.sizes - 1) * np.log(2 * np.pi * error)
        + groups.within / error
    )
    apart = np.log(2 * np.pi / weights) + weights * means**2
    shared = np.log1p(outer_variance * total) - outer_variance * pull**2 / (
        1 + outer_variance * total
    )
    return float(-(within.sum() + apart.sum() + shared.sum()) / 2 / len(rows.values))
