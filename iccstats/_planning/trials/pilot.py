"""What a cluster trial takes from a pilot study, and which results cannot serve as one."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from iccstats._designs.latent.design import Latent
from iccstats._display.nouns import Words, noun
from iccstats._display.wording import joined
from iccstats._methods import apply
from iccstats._notes import AssumptionWarning, Note, Warned, listing
from iccstats._numerics import fisher
from iccstats._results.base import RhoResults
from iccstats._results.grouped import GroupedResults
from iccstats._results.interval import Interval
from iccstats._results.posterior import PosteriorResults
from iccstats._studies.kappa.results import KappaResults
from iccstats._studies.nested.results import LevelResults, NestedResults
from iccstats._studies.published.meta import MetaAnalysis
from iccstats._typing import Array

Pilot = RhoResults | MetaAnalysis


def refuse_kappa(given: Any) -> None:
    """Refuse a coefficient of agreement where the correlation of an outcome is needed."""
    if isinstance(given, KappaResults):
        raise ValueError(
            "Kappa measures the agreement on categories, and is not the correlation of an outcome "
            "within clusters. For one category against the rest, fit BinaryICC."
        )


def pilot_of(given: Any) -> Pilot | None:
    """The result whose ρ is that of two members of a cluster, or None if `given` is no result."""
    refuse_kappa(given)
    if isinstance(given, MetaAnalysis):
        if any(pilot_of(study) is not study for study in given._results):
            raise ValueError(
                "This meta-analysis is of latent ICCs, but a trial's power depends on the "
                "correlation of the observed values. Pool each result.observed instead."
            )
        return given
    if isinstance(given, Interval):
        raise TypeError(
            f"rho is an interval ({given.parameter}). Pass the result that it came from. A latent "
            "ICC cannot plan a trial, so the observed scale of such a result is then used."
        )
    if isinstance(given, GroupedResults):
        raise ValueError(
            f"This result has an ICC for each of the populations {listing(given)}. Pass the one "
            f"that is most like the trial's, such as result[{next(iter(given))!r}]."
        )
    if isinstance(given, NestedResults | LevelResults):
        raise ValueError(
            "A trial with three levels depends on the ICC of both, and ClusterTrial has only "
            "members in clusters. Fit BhargavaICC to the pilot, with the unit that will be "
            "randomised as its groups. That holds if the trial's clusters are made up like the "
            "pilot's."
        )
    if hasattr(given, "fit"):
        raise TypeError("rho is an estimator. Pass the result that its fit method returns.")
    if not isinstance(given, RhoResults):
        return None
    pilot: RhoResults = getattr(given, "observed", given)
    design, form = pilot._design, getattr(pilot, "form", "ICC1")
    if isinstance(design.base, Latent):
        raise ValueError(
            f"This ICC lies on {design.base.measure}, but a trial's power depends on the "
            "correlation of the observed values. Pass that instead."
        )
    if form != "ICC1" or design is not design.base:
        raise ValueError(
            f"This ICC is the reliability of ratings or of their mean (form {form!r}). A trial "
            "needs the correlation between two single members of one cluster, which is the "
            'one-way form "ICC1". Fit BhargavaICC with the clusters as its groups, or give that '
            "correlation as a number."
        )
    return pilot


def fits_of(pilot: Pilot) -> tuple[RhoResults, ...]:
    """The one study of a pilot, or all the studies of a meta-analysis."""
    return pilot._results if isinstance(pilot, MetaAnalysis) else (pilot,)


def estimate_of(pilot: Pilot) -> float:
    """The ICC that the trial is planned with, before it is kept within 0 and 1."""
    return pilot.average.estimate if isinstance(pilot, MetaAnalysis) else pilot.rho


def interval_of(pilot: Pilot, method: str | None) -> Interval:
    """The 95% interval for the trial's ICC. After a meta-analysis, the trial is a new study."""
    if isinstance(pilot, MetaAnalysis):
        return replace(pilot, _alpha=0.05).prediction
    return pilot._interval(0.05, method)


def words_of(pilot: Pilot | None) -> Words:
    """The pilot's words. Its groups are clusters, unless its user or its column has named them."""
    if pilot is None:
        return Words(groups=noun("cluster"))
    usual = {"subject"} if isinstance(pilot, MetaAnalysis) else {pilot._design.nouns.group}
    is_named = pilot._given_words.groups or pilot._words.group.one not in usual
    return pilot._words if is_named else replace(pilot._words, groups=noun("cluster"))


def pilot_notes(pilot: Pilot, interval: Interval, has_covariates: bool) -> list[Note]:
    """What every plan from this pilot must say."""
    said = pilot.notes if isinstance(pilot, MetaAnalysis) else pilot._warnings(interval)
    warned = (note for note in said if isinstance(note, Warned))
    notes = [Note(f"In the pilot: {note.finding}") for note in warned]
    if (rho := estimate_of(pilot)) < 0:
        finding = (
            f"The pilot's estimate of the ICC is negative ({rho:.3g}), so the trial is "
            "planned with 0, as if clustering did not reduce the power."
        )
        notes.append(Note(finding, None, "The upper limit is the safer guide."))
    if covariates := list(
        dict.fromkeys(name for fit in fits_of(pilot) for name in fit._covariates)
    ):
        adjustment = f"adjusted for {joined(covariates)}"
        if has_covariates:
            raise ValueError(
                f"The pilot's ICC is already {adjustment}, so explained could count covariates "
                "twice. Leave explained out, or fit the pilot without covariates. If its only "
                "covariate is the arm of an earlier trial, pass its rho as a number."
            )
        finding = (
            f"The pilot's ICC is {adjustment}, so the plan holds only if the trial's analysis is "
            "adjusted likewise and the standard deviation is the one that remains."
        )
        remedy = "If that is just the arm of an earlier trial, nothing more is needed."
        notes.append(Note(finding, AssumptionWarning, remedy))
    return notes


def plausible_rhos(pilot: Pilot, interval: Interval) -> tuple[Array, Array]:
    """Quantiles for the trial's ICC, floored at 0, with their weights."""
    scores = np.linspace(-5, 5, 401)
    if isinstance(pilot, MetaAnalysis):
        rhos = pilot._quantiles(special.ndtr(scores), of_new_study=True)
    else:
        rhos = _quantiles(pilot, interval, scores)
    density = np.exp(-(scores**2) / 2)
    return np.clip(rhos, 0, 1), density / density.sum()


def _quantiles(pilot: RhoResults, interval: Interval, scores: Array) -> Array:
    """The pilot's confidence curve or posterior, at these normal scores."""
    curve = apply(
        interval._method_asked, [pilot._design], pilot._options(), alpha=interval.alpha
    ).curve
    if pilot._design.is_perfect:
        return np.ones_like(scores)
    if curve is not None:
        return fisher.to_rho(curve.invert(scores), curve.scale)
    if isinstance(pilot, PosteriorResults) and interval.method in ("equal-tailed", "hpd"):
        return np.asarray(pilot.ppf(special.ndtr(scores)))
    raise ValueError(
        f"method={interval.method!r} has no confidence curve to average over. Leave method out."
    )
