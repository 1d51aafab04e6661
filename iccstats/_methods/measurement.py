"""Intervals for the standard error of measurement (SEM). See "Measurement error" in the methods."""

from typing import NamedTuple

import numpy as np
from scipy import special

from iccstats._arguments import choose
from iccstats._designs import Design
from iccstats._designs.abilities import ErrorShares, HasError
from iccstats._designs.base import NO_FAMILIES
from iccstats._designs.influence import log_rest
from iccstats._methods.record import Limits
from iccstats._methods.route import Refusal
from iccstats._notes import AssumptionWarning, Note
from iccstats._numerics.robust import jackknife
from iccstats._numerics.tails import critical_score
from iccstats._typing import Array, Real

ERROR_METHODS = ("chi-square", "satterthwaite", "generalized", "robust")
_NORMAL = "Assumes normal errors of one variance."


class ErrorInterval(NamedTuple):
    """The limits of the standard error of measurement, for a batch, and their method in words."""

    low: Array
    high: Array
    method: str
    title: str
    notes: list[Note]


def error_interval(
    design: Design, variance: Real, alpha: float, method: str | None = None
) -> ErrorInterval:
    """The interval by this method. `variance` is the estimate of all that counts as error."""
    single, k = design.base, design.n_averaged
    if not isinstance(single, HasError):
        raise ValueError(
            f"The error of a measurement cannot be estimated: {single.refusal_reason}. Fit the "
            "members' own values, not their means."
        )
    terms, shares = [(part / k, df) for part, df in single.error_terms()], single.error_shares()
    centre, df = _satterthwaite(terms, design.is_perfect)
    tails = alpha / 2, 1 - alpha / 2
    low, high = (centre * df / special.chdtri(df, tail) for tail in tails)
    if method is None:
        is_skewed = design.binary_outcome or single.default_method == "robust"
        method = "robust" if is_skewed and shares else single.error_method
    notes = [Note(_NORMAL)]
    if choose("method", method, ERROR_METHODS) == "robust":
        title, notes = "Robust interval", [Note("Does not assume normality. It is approximate.")]
        least, most = _jackknife_limits(shares or _refuse_robust(len(terms)), centre, alpha)
        low, high = np.minimum(low, least), np.maximum(high, most)
        if np.isinf(high).all():
            text = "Fewer than two subjects vary at all, so these data set no limit on the error."
            notes.append(Note(text))
    elif method == "generalized":
        title = "Generalised pivot interval"
        if (draws := single.error_draws()) is not None:
            low, high = np.where(design.is_perfect, 0, np.quantile(draws / k, tails, axis=0))
    elif len(terms) == 1:
        method, title = "chi-square", "Chi-square interval"
    else:
        method, title = "satterthwaite", "Chi-square interval on Satterthwaite's degrees of freedom"
    if method in ("robust", "generalized"):
        low, high = np.minimum(low, variance), np.maximum(high, variance)
    if method != "generalized" and single.counts_raters:
        text = (
            "This interval treats the raters as fixed. For raters drawn at random it is too short; "
            'use method="generalized".'
        )
        notes.append(Note(text))
    if design.binary_outcome and method != "robust":
        text = "On a binary outcome this interval can be far too short."
        notes.append(Note(f'{text} Use method="robust".' if shares else text, AssumptionWarning))
    return ErrorInterval(np.sqrt(low), np.sqrt(high), method, title, notes)


def change_factor(level: float) -> float:
    """The minimal detectable change (MDC) at this level, as a multiple of the SEM."""
    return float(critical_score(1 - level) * 2**0.5)


def _satterthwaite(terms: list[tuple[Array, Array]], is_perfect: Array) -> tuple[Array, Array]:
    """A sum of mean squares, and the degrees of freedom of Satterthwaite (1946) for it."""
    parts = [np.maximum(part, 0) for part, _ in terms]
    df = sum(parts) ** 2 / sum(part**2 / own for part, (_, own) in zip(parts, terms, strict=True))
    total = np.where(is_perfect, 0.0, sum(part for part, _ in terms))
    return total, np.where(total == 0, terms[0][1], df)


def _jackknife_limits(shares: ErrorShares, variance: Array, alpha: float) -> Limits:
    """Limits for the variance, from leaving each subject out of its logarithm."""
    squares, df, counts = np.broadcast_arrays(*shares)
    lost_squares, lost_df = (each / np.vecdot(counts, each)[..., None] for each in (squares, df))
    found = jackknife(log_rest(lost_squares) - log_rest(lost_df), counts * (df > 0))
    factor = np.exp(-special.stdtrit(found.df, alpha / 2) * np.sqrt(found.variance))
    known = np.isfinite(found.variance) & (variance > 0)
    return np.where(known, variance / factor, 0.0), np.where(known, variance * factor, np.inf)


def _refuse_robust(n_terms: int) -> ErrorShares:
    if n_terms == 1:
        raise Refusal(f'method="robust" does not apply here: {NO_FAMILIES}.', by_data=True)
    raise Refusal(
        'method="robust" does not apply here: this error is a sum of several variances, and each '
        "subject's part in it is known only on a complete table with one rating in each cell. Use "
        'method="generalized", which assumes normal data.',
        by_data=True,
    )
