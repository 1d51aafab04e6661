"""Intervals for the standard error of measurement (SEM). See "Measurement error" in the methods."""

from typing import NamedTuple

import numpy as np
from scipy import special

from iccstats._arguments import choose
from iccstats._designs import Design
from iccstats._designs.abilities import (
    LEAST_ERROR_DF,
    Discountable,
    HasConditional,
    HasError,
    HasLargeSample,
)
from iccstats._methods.general import FEW_RATERS
from iccstats._methods.record import Limits
from iccstats._methods.route import METHODS, Refusal
from iccstats._notes import AssumptionWarning, Note
from iccstats._numerics.robust import Jackknife
from iccstats._numerics.tails import critical_score
from iccstats._typing import Array, Real

_TITLES = {
    "chi-square": "Chi-square interval",
    "satterthwaite": "Chi-square interval on Satterthwaite's degrees of freedom",
    "conditional": "Conditional interval",
    "mls": "Modified large-sample interval",
    "generalized": "Generalised pivot interval",
    "robust": "Robust interval",
    "robust-satterthwaite": "Widened interval on Satterthwaite's degrees of freedom",
    "robust-mls": "Widened modified large-sample interval",
    "robust-generalized": "Widened generalised pivot interval",
}
ERROR_METHODS = tuple(_TITLES)
_NORMAL = "Assumes normal errors of one variance."


class ErrorInterval(NamedTuple):
    """The limits of the standard error of measurement, for a batch, and their method in words.

    `widens` names the method for normal data, if the interval is a widened form of one. The words
    are those of the usual method, unless every sample was widened.
    """

    low: Array
    high: Array
    method: str
    title: str
    notes: list[Note]
    widens: str | None


def error_interval(
    design: Design, variance: Real, alpha: float, method: str | None, usual: str | None = None
) -> ErrorInterval:
    """The interval by this method. `variance` is the estimate of all that counts as error.

    If no method is named, the design's own or else the `usual` one is widened where it needs to be.
    """
    single, k = design.base, design.n_averaged
    if not isinstance(single, HasError):
        raise ValueError(
            f"The error of a measurement cannot be estimated: {single.refusal_reason}. Fit the "
            "members' own values, not their means."
        )
    if method is None and single.default_method == "robust":  # as for counts on their own scale
        method = "robust"
    name = _chosen(method or usual or single.error_method, single)
    widens = name.removeprefix("robust-") if name.startswith("robust-") else None
    low, high = variance_limits(single, alpha, name)
    if method is None and (where := single.needs_widening).any():
        low, high = np.where(where, _widened_limits(single, alpha, name), (low, high))
        if where.all():
            name, widens = "robust" if name == "chi-square" else f"robust-{name}", name
    low, high = low / k, high / k
    if name != "robust":
        low, high = np.where(design.is_perfect, 0.0, [low, high])
    if name not in ("chi-square", "satterthwaite"):
        low, high = np.minimum(low, variance), np.maximum(high, variance)
    notes = _notes(single, name, is_unlimited=bool(np.isinf(high).all()))
    return ErrorInterval(np.sqrt(low), np.sqrt(high), name, _TITLES[name], notes, widens)


def error_method(method: str | None, design: Design, usual: str | None = None) -> str | None:
    """The method for the SEM that goes with this method for ρ; None stands for the default."""
    if method == "robust-mcgraw-wong":
        return "robust-satterthwaite"
    if method in ERROR_METHODS:
        return method
    # Another method for normal data is not switched either, unless the outcome has two values.
    base = design.base
    is_switched = design.binary_outcome or base.default_method == "robust"
    if method in (None, "jackknife") or is_switched or not isinstance(base, HasError):
        return None
    return usual or base.error_method


def is_widened_by(method: str | None, has_two_values: bool = False) -> bool | None:
    """Whether this method for ρ widens a χ² interval that goes with it; None leaves that open."""
    if has_two_values:
        return True
    return None if method in (None, "jackknife") else str(method).startswith("robust")


def _chosen(method: str, design: HasError) -> str:
    """The name of the method, once it is known to apply."""
    if method == "robust-mcgraw-wong":
        method = "robust-satterthwaite"
    method = choose("method", method, ERROR_METHODS)
    plain = method.removeprefix("robust-")
    needed = {"conditional": HasConditional, "mls": HasLargeSample}.get(plain, Design)
    if not isinstance(design, needed):
        raise Refusal(
            f"method={method!r} does not apply here: it belongs to {METHODS[plain].belongs}. "
            "Leave method unset."
        )
    if method in ("chi-square", "satterthwaite"):
        return "chi-square" if len(design.error_terms()) == 1 else "satterthwaite"
    if method != plain and not isinstance(design, Discountable):
        return "robust"  # there is only one robust interval for a single mean square
    return method


def variance_limits(design: HasError, alpha: float, method: str) -> Limits:
    """The limits of the error variance of a single measurement."""
    if method.startswith("robust-"):
        return _discounted_limits(design, alpha, method.removeprefix("robust-"))
    if method == "robust":
        if (found := design.error_jackknife()) is None:
            return _discounted_limits(design, alpha, "conditional")
        centre, df = _satterthwaite(design.conditional_terms(), design.is_perfect)
        return _wider(
            _chi_square_limits(centre, df, alpha), _jackknife_limits(found, centre, alpha)
        )
    if method == "conditional" and not design.counts_raters:
        method = design.error_method
    if method in ("mls", "conditional") and isinstance(design, HasLargeSample):
        return design.error_limits(alpha, conditional=method == "conditional")
    if method == "generalized" and (draws := design.error_draws()) is not None:
        low, high = np.quantile(draws, (alpha / 2, 1 - alpha / 2), axis=0)
        return low, high
    terms = design.conditional_terms() if method == "conditional" else design.error_terms()
    return _chi_square_limits(*_satterthwaite(terms, design.is_perfect), alpha)


def _chi_square_limits(variance: Array, df: Real, alpha: float) -> Limits:
    low, high = (variance * df / special.chdtri(df, tail) for tail in (alpha / 2, 1 - alpha / 2))
    return low, high


def _wider(one: Limits, other: Limits) -> Limits:
    return np.minimum(one[0], other[0]), np.maximum(one[1], other[1])


def _discounted_limits(design: HasError, alpha: float, method: str) -> Limits:
    """A method's limits, with no more degrees of freedom than each sum of squares is worth."""
    if (reason := design.obstacle("robust")) or not isinstance(design, Discountable):
        raise Refusal(f'method="robust" does not apply here: {reason}.', by_data=True)
    plain, discounted = (variance_limits(d, alpha, method) for d in (design, design.discounted))
    return _wider(plain, discounted)


def _widened_limits(design: HasError, alpha: float, method: str) -> Limits:
    """The default's limits for heavy tails. One family with all the error leaves them finite."""
    if method != "chi-square" or design.error_jackknife() is None:
        return _discounted_limits(design, alpha, method)
    low, high = variance_limits(design, alpha, "robust")
    [(variance, df)] = design.error_terms()
    most = _chi_square_limits(variance, np.minimum(df, LEAST_ERROR_DF), alpha)[1]
    return low, np.minimum(high, most)


def _notes(design: HasError, method: str, is_unlimited: bool) -> list[Note]:
    """What the interval assumes, whom it is about, and any doubt about it."""
    is_robust = method.startswith("robust")
    notes = [Note("Does not assume normality. It is approximate." if is_robust else _NORMAL)]
    if is_robust and is_unlimited:
        text = "Fewer than two subjects vary at all, so these data set no limit on the error."
        notes.append(Note(text))
    if design.counts_raters and method.endswith("satterthwaite"):
        notes.append(Note(f"This is the conventional interval. {FEW_RATERS}"))
    elif design.counts_raters and method in ("conditional", "robust"):
        notes.append(Note("This interval is about the raters at hand, and not about others."))
    if design.binary_outcome and not is_robust:
        finding = "On a binary outcome this interval can be far too short."
        remedy = 'Use method="robust".' if not design.obstacle("robust") else ""
        notes.append(Note(finding, AssumptionWarning, remedy))
    return notes


def change_factor(level: float) -> float:
    """The minimal detectable change (MDC) at this level, as a multiple of the SEM."""
    return float(critical_score(1 - level) * 2**0.5)


def _satterthwaite(terms: list[tuple[Array, Array]], is_perfect: Array) -> tuple[Array, Array]:
    """A sum of mean squares, and the degrees of freedom of Satterthwaite (1946) for it."""
    parts = [np.maximum(part, 0) for part, _ in terms]
    df = sum(parts) ** 2 / sum(part**2 / own for part, (_, own) in zip(parts, terms, strict=True))
    total = np.where(is_perfect, 0.0, sum(part for part, _ in terms))
    return total, np.where(total == 0, terms[0][1], df)


def _jackknife_limits(found: Jackknife, variance: Array, alpha: float) -> Limits:
    """Limits for the variance, from the jackknife of its logarithm."""
    factor = np.exp(-special.stdtrit(found.df, alpha / 2) * np.sqrt(found.variance))
    known = np.isfinite(found.variance) & (variance > 0)
    return np.where(known, variance / factor, 0.0), np.where(known, variance * factor, np.inf)
