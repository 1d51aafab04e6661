"""From the differences of two raters or methods to their limits of agreement, with notes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from iccstats._arguments import choose
from iccstats._designs.repeats import allows_ratio
from iccstats._display.facts import Account, Coefficient, Quantity, Studied
from iccstats._methods.credit import How
from iccstats._notes import AssumptionWarning, DataError, Note, announce, silently
from iccstats._numerics.agreement import ROUNDING, Differences, spread_grows
from iccstats._numerics.limit_models import MODELS, fit_models
from iccstats._numerics.thinning import evenly, thinned_pairs
from iccstats._results.interval import Interval
from iccstats._storage import known, not_kept
from iccstats._studies.agreement.bands import Band, Line, Widening
from iccstats._studies.agreement.limits import LimitsOfAgreement
from iccstats._studies.agreement.plots import MOST_POINTS
from iccstats._studies.agreement.readings import FROM_COLUMNS, Readings, not_positive, required
from iccstats._studies.agreement.words import NamedFigure, rater_name
from iccstats._typing import Array

REFUSED = "Limits of agreement cannot be computed"
_MOST_RANKED = 10_000  # subjects, which are plenty to show that the spread grows
_HOWS = {
    "t": How("paired t"),
    "noncentral-t": How("exact noncentral t", ("carkeet",)),
    "mover": How("approximate MOVER", ("zou",)),
    "robust": How("jackknife-widened", assumes_normality=None),
}
_NOT_FLAT = "The differences change with the level, so flat limits do not suit the whole range."
_METHODS = ("noncentral-t", "mover", "robust")


def make_limits(
    found: Differences,
    readings: Readings | None,
    studied: Studied,
    names: Sequence[str],
    pairs: Array,
    notes: Sequence[str],
    *,
    model: str | None,
    is_positive: bool,
    level: float,
    alpha: float,
    method: str | None,
    outcome: str,
    labels: pd.Index | Array | None,
    has_replicates: bool = False,
    clusters: Array | None = None,
    outlying: Array | None = None,
) -> LimitsOfAgreement:
    """The result for these differences. `pairs` are the points of its plot.

    `labels` and `clusters` hold the label and the cluster of each subject in the study. Without
    the `readings`, the limits can only be flat, and `is_positive` speaks for those not kept. If
    `pairs` are a sample, `outlying` has the extreme pairs that it lacks, which are only drawn.
    """
    if method is not None:
        _check_method(method, found, clusters)
    means = pairs.T if readings is None else readings.means
    values = pairs.ravel() if readings is None else np.concatenate(readings.values)
    may_be_ratio = allows_ratio(values) & (is_positive or readings is not None)
    fits = fit_models(means[0], means[1], may_be_ratio)
    best = MODELS[int(fits.best)]
    chosen = _choose_model(model, best, readings)

    bands = _Bands(studied, names, level, alpha, method, labels, clusters)
    shown = flat = bands.of(found)
    ratio, line = None, None
    if readings is not None and readings.is_positive:
        ratio = bands.of_ratios(readings)
        shown = ratio if chosen == "ratio" else flat
    if chosen == "regression":
        line = bands.along_line(required(readings), float(fits.slope))
        shown = line.band
    n_data_notes = len(notes)
    notes = [*notes]
    if found.sd == 0:
        text = "The difference was the same for every subject, so the limits have no width."
        remedy = "Check whether one rater's ratings were copied from the other's."
        notes += silently([Note(text, AssumptionWarning, remedy)])
    elif chosen != best and (model is None or best != "difference"):
        notes += silently([_misfit_note(best, readings is not None)])
    elif chosen != "ratio":
        slope = line.slope if line else 0
        notes += silently(_spread_notes(means, slope, bool(may_be_ratio) and ratio is not None))
    if method not in (None, "robust"):
        notes += _narrowness_notes(shown, clusters)

    def noted(interval: Interval) -> Interval:
        return replace(interval, notes=tuple(notes))

    def of_differences(interval: Interval) -> Interval:
        """A flat limit may be reported by itself, and must then say if it does not suit."""
        if chosen == best != "difference":
            return replace(
                interval, notes=(*notes, *silently([Note(_NOT_FLAT, AssumptionWarning)]))
            )
        return noted(interval)

    points = pairs if outlying is None else np.concatenate([pairs, outlying])
    return LimitsOfAgreement(
        bias=noted(flat.bias),
        lower=of_differences(flat.lower),
        upper=of_differences(flat.upper),
        model=chosen,
        has_heavy_tails=found.has_heavy_tails,
        sd=found.sd,
        level=level,
        first=names[0],
        second=names[1],
        n_groups=found.n,
        notes=tuple(notes),
        _outcome=outcome,
        _has_replicates=has_replicates,
        _pairs=thinned_pairs(points, MOST_POINTS),
        _widening=flat.widening,
        _is_model_chosen=model is None,
        _limit_notes=tuple(notes[n_data_notes:]),
        _ratio=ratio and ratio.mapped(noted),
        _line=line,
        _readings=readings,
    )


def _choose_model(model: str | None, best: str, readings: Readings | None) -> str:
    """The best model that can be fitted, or else the one that was named."""
    if model is None:
        return "difference" if readings is None else best
    if choose("model", model, MODELS) == "ratio" and not required(readings).is_positive:
        raise not_positive("model='ratio'")
    return model


@dataclass(frozen=True)
class _Bands:
    """Makes the band of each model, with the intervals that were asked for."""

    studied: Studied
    names: Sequence[str]
    level: float
    alpha: float
    method: str | None
    labels: pd.Index | Array | None
    clusters: Array | None

    def of(self, found: Differences) -> Band:
        """The flat band of these differences."""
        level, alpha, method, clusters = self.level, self.alpha, self.method, self.clusters
        plain_method = "noncentral-t" if found.has_exact_interval and method != "mover" else "mover"
        if method is None and (found.has_heavy_tails or clusters is not None):
            method = "robust"
            _check_method(method, found, clusters)
        conventional = found.conventional(level, alpha, plain_method == "noncentral-t")
        if not np.isfinite(conventional.upper).all():
            raise ValueError(
                f"{REFUSED} at level={level} and alpha={alpha}. Use values that are further from "
                "0 and 1."
            )
        names = tuple(rater_name(name, self.studied.words) for name in self.names)

        def interval(kind: str, offset: float, ends: tuple[float, float], method: str) -> Interval:
            low, high, estimate = (found.bias + each for each in (*ends, offset))
            quantity = Quantity(kind, (Coefficient(),), names, level)
            how = _HOWS[method]
            return Interval(
                low,
                high,
                estimate,
                alpha,
                method,
                quantity.label,
                f"{how.name} interval",
                _quantity=quantity,
                _account=known(Account(how, (self.studied,))),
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
                subject=_label(self.labels, subject),
            )
            if clusters is not None:
                bias = interval("bias", 0, robust.bias, method)
            lower = interval("lower limit", -reach, robust.lower, method)
            upper = interval("upper limit", reach, robust.upper, method)
        return Band(
            bias=bias,
            lower=lower,
            upper=upper,
            has_heavy_tails=found.has_heavy_tails,
            widening=widening,
        )

    def of_ratios(self, readings: Readings) -> Band:
        """The band of the logarithms, turned back into ratios."""

        def ends(logs: Iterable[float]) -> tuple[float, float]:
            low, high = (float(np.exp(each)) for each in logs)
            return low, high

        def as_ratio(interval: Interval) -> Interval:
            old = interval._records[0]
            name = "geometric mean"
            if old.kind != "bias":
                name = replace(old, names=()).label + " for the"
            quantity = NamedFigure("named", (), old.names, name=name + " ratio of {0} to {1}")
            low, high = ends(interval)
            estimate = float(np.exp(interval.estimate))
            return replace(
                interval, low=low, high=high, estimate=estimate, _quantity=quantity
            )._about()

        band = self.of(readings.logs().differences()).mapped(as_ratio)
        if (old := band.widening) is None:
            return band
        widening = replace(old, bias=ends(old.bias), lower=ends(old.lower), upper=ends(old.upper))
        return replace(band, widening=widening)

    def along_line(self, readings: Readings, slope: float) -> Line:
        """The band about the line of the subjects' differences on their means."""
        levels = readings.means.mean(axis=0)
        n, centre = len(levels), float(levels.mean())
        if n < 3 or np.ptp(levels) <= ROUNDING * readings.largest:
            raise ValueError(
                "model='regression' needs at least 3 subjects, whose means are not all the same. "
                "Use model='difference'."
            )
        found = readings.without_slope(slope).differences()
        variance = found.variance * (n - 1) / (n - 2)
        if variance < (ROUNDING * readings.largest) ** 2:
            variance = 0.0
        found = found._replace(bias=found.bias + slope * centre, variance=variance, n_fitted=2)
        return Line(
            slope=slope,
            centre=centre,
            level_ss=float(n * levels.var()),
            n=n,
            variance=variance,
            within=found.within,
            band=self.of(found),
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


def _narrowness_notes(band: Band, clusters: Array | None) -> tuple[str, ...]:
    """A note if the user named a conventional interval where the default would widen it."""
    remedy = "Leave out method= to widen them."
    if clusters is not None:
        finding = "The intervals ignore the clusters, so they may be too narrow."
        return announce([Note(finding, AssumptionWarning, remedy)])
    if band.has_heavy_tails:
        finding = "The differences had heavy tails, so the limits' intervals may be too narrow."
        return silently([Note(finding, AssumptionWarning, remedy)])
    return ()


def _misfit_note(best: str, has_readings: bool) -> Note:
    """The note on limits whose model is not the one that fits best."""
    better = "Limits for the ratio" if best == "ratio" else "Limits about a line"
    finding = f"{better} fitted better, so these limits may not suit the whole range."
    if has_readings:
        return Note(finding, AssumptionWarning, "Leave out model= to get them.")
    remedy = f"This result has not kept the single readings. To get those limits, {FROM_COLUMNS}."
    return Note(finding, AssumptionWarning, remedy)


def _spread_notes(means: Array, slope: float, has_ratio: bool) -> list[Note]:
    """A note if the subjects' differences fan out about limits of a constant width."""
    pairs = means.T[evenly(means.shape[1], _MOST_RANKED)]
    pairs = pairs - np.outer(slope * pairs.mean(axis=1), [0.5, -0.5])
    if not (len(pairs) and spread_grows(pairs)):
        return []
    finding = (
        "The differences grow with the mean, so the limits are too wide for small values and "
        "too narrow for large ones."
    )
    remedy = "Consider separate limits for small and for large values"
    return [
        Note(finding, AssumptionWarning, remedy + (", or model='ratio'." if has_ratio else "."))
    ]


def dependence_note(one: str, other: str, remedy: str) -> Note:
    """The refusal of replicates that were read at the same moments."""
    text = (
        f"The means of {one} and {other} agree better than independent replicates could, as "
        "happens when both read at the same moments, so limits from replicates are too wide for "
        "readings that are taken together."
    )
    return Note(text, DataError, remedy)
