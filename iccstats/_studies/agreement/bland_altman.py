"""From the differences of two raters or methods to their limits of agreement, with notes."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from iccstats._arguments import choose
from iccstats._display.facts import Account, Coefficient, Quantity, Studied
from iccstats._display.plots import evenly
from iccstats._methods.credit import How
from iccstats._notes import AssumptionWarning, Note, announce, silently
from iccstats._numerics.agreement import Differences, bias_drifts, spread_grows
from iccstats._results.interval import Interval
from iccstats._storage import known, not_kept
from iccstats._studies.agreement.limits import LimitsOfAgreement, Widening
from iccstats._studies.agreement.words import rater_name
from iccstats._typing import Array

REFUSED = "Limits of agreement cannot be computed"
_MOST_POINTS = 2000
_HOWS = {
    "t": How("paired t", credit="textbook"),
    "noncentral-t": How("exact noncentral t", ("carkeet",)),
    "mover": How("approximate MOVER", ("zou",)),
    "robust": How("jackknife-widened", credit="own", assumes_normality=None),
}
_METHODS = ("noncentral-t", "mover", "robust")


def make_limits(
    found: Differences,
    studied: Studied,
    names: Sequence[str],
    pairs: Array,
    notes: Sequence[str],
    *,
    level: float,
    alpha: float,
    method: str | None,
    outcome: str,
    labels: pd.Index | Array | None,
    has_replicates: bool = False,
    clusters: Array | None = None,
) -> LimitsOfAgreement:
    """The result for these differences. `pairs` are the points of its plot.

    `labels` and `clusters` hold the label and the cluster of each subject in the study.
    """
    plain_method = "noncentral-t" if found.has_exact_interval and method != "mover" else "mover"
    if method is None:
        is_widened = found.has_heavy_tails or clusters is not None
        method = "robust" if is_widened else plain_method
    _check_method(method, found, clusters)
    if method != "robust":
        notes = [*notes, *_narrowness_notes(found, clusters)]
    conventional = found.conventional(level, alpha, plain_method == "noncentral-t")
    if not np.isfinite(conventional.upper).all():
        raise ValueError(
            f"{REFUSED} at level={level} and alpha={alpha}. Use values that are further from "
            "0 and 1."
        )
    shown_names = tuple(rater_name(name, studied.words) for name in names)

    def interval(kind: str, offset: float, ends: tuple[float, float], method: str) -> Interval:
        low, high, estimate = (found.bias + each for each in (*ends, offset))
        quantity = Quantity(kind, (Coefficient(),), shown_names, level)
        how = _HOWS[method]
        return Interval(
            low,
            high,
            estimate,
            alpha,
            method,
            quantity.label,
            f"{how.name} interval",
            tuple(notes),
            _quantity=quantity,
            _account=known(Account(how, (studied,))),
        )

    reach = found.reach(level)
    bias = interval("bias", 0, conventional.bias, "t")
    lower = interval("lower limit", -reach, conventional.lower, plain_method)
    upper = interval("upper limit", reach, conventional.upper, plain_method)
    widening = None
    if method == "robust":
        robust, subject = found.widened(conventional, level, alpha, clusters)
        widening = Widening(
            bias=(bias.low, bias.high),
            lower=(lower.low, lower.high),
            upper=(upper.low, upper.high),
            method=plain_method,
            title=upper.title,
            has_clusters=clusters is not None,
            subject=_label(labels, subject),
        )
        if clusters is not None:
            bias = interval("bias", 0, robust.bias, method)
        lower = interval("lower limit", -reach, robust.lower, method)
        upper = interval("upper limit", reach, robust.upper, method)
    return LimitsOfAgreement(
        bias=bias,
        lower=lower,
        upper=upper,
        has_heavy_tails=found.has_heavy_tails,
        sd=found.sd,
        level=level,
        first=names[0],
        second=names[1],
        n_groups=found.n,
        notes=tuple(notes),
        _outcome=outcome,
        _has_replicates=has_replicates,
        _pairs=pairs[evenly(len(pairs), _MOST_POINTS)],
        _widening=widening,
    )


def _label(labels: pd.Index | Array | None, subject: int | None) -> str | None:
    """A subject's label as text, without NumPy's names for the types in a tuple."""
    if labels is None or subject is None:
        return None
    return str(pd.Index(labels[[subject]], tupleize_cols=False).tolist()[0])


def _check_method(method: str, found: Differences, clusters: Array | None) -> None:
    """Refuse a method that is not known, or that these differences do not allow."""
    choose("method", method, _METHODS)
    if method == "noncentral-t" and not found.has_exact_interval:
        reason = "replicates or repeated pairs" if found.within else "so many subjects"
        raise ValueError(f"method='noncentral-t' cannot be used with {reason}. Use method='mover'.")
    if method != "robust":
        return
    subjects = found.subjects
    if subjects is None or (clusters is not None and subjects.weights is not None):
        raise not_kept("each subject's differences, which the jackknife needs")
    if clusters is not None and np.ptp(clusters[subjects.codes]) == 0:
        raise ValueError(
            f"{REFUSED}: the subjects that both raters rated are all in one cluster, and at least "
            "2 clusters are needed."
        )


def _narrowness_notes(found: Differences, clusters: Array | None) -> tuple[str, ...]:
    """A note if the user named a conventional interval where the default would widen it."""
    remedy = "Leave out method= to widen them."
    if clusters is not None:
        finding = "The intervals ignore the clusters, so they may be too narrow."
        return announce([Note(finding, AssumptionWarning, remedy)])
    if found.has_heavy_tails:
        finding = "The differences had heavy tails, so the limits' intervals may be too narrow."
        return silently([Note(finding, AssumptionWarning, remedy)])
    return ()


def trend_notes(found: Differences, pairs: Array, is_positive: bool) -> list[Note]:
    """Notes on a bias or a spread that is not constant. `pairs` has one row for each subject."""
    if found.sd == 0:
        text = "The difference was the same for every subject, so the limits have no width."
        remedy = "Check whether one rater's ratings were copied from the other's."
        return [Note(text, AssumptionWarning, remedy)]
    if len(pairs) and spread_grows(pairs):
        finding = (
            "The differences grow with the mean, so the limits are too wide for small values and "
            "too narrow for large ones."
        )
    elif len(pairs) and bias_drifts(pairs):
        finding = (
            "The differences rise or fall with the mean (proportional bias), so one pair of limits "
            "does not suit the whole range."
        )
    else:
        return []
    remedy = (
        "Try fitting the logs of the ratings; the exponentials of those limits are limits for the "
        "ratio of the two raters' ratings."
        if is_positive
        else "Taking logs often helps, but needs ratings above zero, and some of these are not. "
        "Consider separate limits for small and for large values."
    )
    return [Note(finding, AssumptionWarning, remedy)]
