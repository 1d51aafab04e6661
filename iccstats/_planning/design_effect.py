"""What clustering costs the mean of a sample."""

from dataclasses import replace
from typing import Any

import numpy as np

from iccstats._designs import MeanOf
from iccstats._notes import BoundaryWarning, DataWarning, Note, announce, quiet
from iccstats._planning.designs import check_rho, family_sizes
from iccstats._results.interval import Interval
from iccstats._results.single import ICCResults
from iccstats._typing import Array


@quiet
def design_effect(
    rho: float | ICCResults, sizes: Any = None, *, alpha: float = 0.05, method: str | None = None
) -> float | Interval:
    """How many times the variance of the overall mean exceeds that of independent observations.

    It is 1 + (Σp²/Σp − 1)ρ, for families of sizes p.

    Parameters
    ----------
    rho : float or result
        The correlation. A result gives an `Interval`, carried over from its ``conf_int_rho``.
    sizes : int or list of int
        The family sizes; by default those of the result.
    alpha, method
        As in ``conf_int_rho``.

    Examples
    --------
    >>> from iccstats import design_effect
    >>> design_effect(0.05, sizes=21)
    2.0

    Even this small a correlation doubles the number of pupils that a trial in classes of 21 needs.
    """
    if sizes is None and not isinstance(rho, ICCResults):
        raise ValueError("sizes is needed when rho is a number: give one size, or a list of them.")
    members = _members(rho, sizes)
    slope = float(members @ members / members.sum() - 1)
    if not isinstance(rho, ICCResults):
        if method is not None or alpha != 0.05:
            announce([Note("alpha and method have no effect when rho is a number.", DataWarning)])
        return 1 + slope * (1.0 if rho == 1 else check_rho("rho", rho, members.max()))
    if isinstance(rho._design, MeanOf):
        raise ValueError("A design effect needs the rho of single ratings, not that of their mean.")
    interval = rho.conf_int_rho(alpha, method=method)
    limits = np.clip(list(interval), rho._design.lower_bound, 1)
    used, notes = float(np.clip(interval.estimate, *limits)), interval.notes
    if used != interval.estimate:
        notes += (
            f"The estimate of rho, {interval.estimate:.4g}, lies outside its range or its "
            f"interval, so the nearest value within both, {used:.4g}, was used.",
        )
    low, high, estimate = (max(1 + slope * float(r), 0.0) for r in (*limits, used))
    if low == 0:
        text = (
            "The interval for rho reaches values that families of these sizes cannot have. There "
            "the design effect is cut off at 0, and the effective sample size is infinite."
        )
        notes += announce([Note(text, BoundaryWarning if estimate == 0 else None)])
    return replace(
        interval, low=low, high=high, estimate=estimate, parameter="design effect", notes=notes
    )


@quiet
def effective_sample_size(
    rho: float | ICCResults, sizes: Any = None, *, alpha: float = 0.05, method: str | None = None
) -> float | Interval:
    """The number of independent observations whose mean would be as precise.

    It is the number of observations over the `design_effect`, whose arguments it takes.

    Examples
    --------
    >>> from iccstats import effective_sample_size
    >>> effective_sample_size(0.05, sizes=[21] * 10)
    105.0
    """
    effect = design_effect(rho, sizes, alpha=alpha, method=method)
    nobs = _members(rho, sizes).sum()
    if not isinstance(effect, Interval):
        return float(nobs / effect)
    high, low, estimate = (float(nobs / figure) for figure in (*effect, effect.estimate))
    return replace(effect, low=low, high=high, estimate=estimate, parameter="effective sample size")


def _members(rho: float | ICCResults, sizes: Any) -> Array:
    return family_sizes(rho if sizes is None else [sizes] if np.isscalar(sizes) else sizes).astype(
        float
    )
