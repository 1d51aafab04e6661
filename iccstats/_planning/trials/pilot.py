"""What a cluster trial takes from a pilot study."""

from typing import Any

import numpy as np

from iccstats._display.wording import joined
from iccstats._notes import AssumptionWarning, Note, Warned
from iccstats._results.interval import Interval
from iccstats._results.pilot import TrialPilot, granted, pilot_of
from iccstats._typing import Array


def trial_pilot(given: Any) -> TrialPilot | None:
    """What a trial takes from its argument ``rho``, or None if that is no result."""
    if hasattr(given, "fit"):
        raise TypeError("rho is an estimator. Pass the result that its fit method returns.")
    return granted(pilot_of(given).for_trial)


def pilot_notes(pilot: TrialPilot, interval: Interval, has_covariates: bool) -> list[Note]:
    """What every plan from this pilot must say."""
    warned = (note for note in pilot.notes(interval) if isinstance(note, Warned))
    notes = [Note(f"In the pilot: {note.finding}") for note in warned]
    if (rho := pilot.estimate) < 0:
        finding = (
            f"The pilot's estimate of the ICC is negative ({rho:.3g}), so the trial is "
            "planned with 0, as if clustering did not reduce the power."
        )
        notes.append(Note(finding, None, "The upper limit is the safer guide."))
    if covariates := list(dict.fromkeys(name for fit in pilot.fits for name in fit._covariates)):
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


def plausible_rhos(pilot: TrialPilot, interval: Interval) -> tuple[Array, Array]:
    """Quantiles for the trial's ICC, floored at 0, with their weights."""
    scores = np.linspace(-5, 5, 401)
    rhos = pilot.quantiles(interval, scores)
    density = np.exp(-(scores**2) / 2)
    return np.clip(rhos, 0, 1), density / density.sum()
