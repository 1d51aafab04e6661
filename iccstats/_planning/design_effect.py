"""What clustering costs the mean of a sample."""

from dataclasses import replace
from typing import Any

import numpy as np

from iccstats._arguments import real, whole
from iccstats._notes import BoundaryWarning, DataWarning, Note, announce, quiet
from iccstats._planning.sizes import family_sizes
from iccstats._planning.study import check_rho
from iccstats._results.interval import Interval
from iccstats._results.latent import LatentResults
from iccstats._results.pilot import granted, pilot_of
from iccstats._results.single import ICCResults
from iccstats._typing import Array


@quiet
def design_effect(
    rho: float | ICCResults | LatentResults,
    sizes: Any = None,
    *,
    alpha: float = 0.05,
    method: str | None = None,
    cv: float | None = None,
) -> float | Interval:
    """The design effect: the factor by which clustering inflates the variance of the mean.

    It is 1 + (Σp²/Σp − 1)ρ, for families of sizes p.

    Parameters
    ----------
    rho : float or result
        The correlation. If it is a result, its interval is converted too. For a binary
        outcome or for counts, the correlation on the observed scale is used.
    sizes : int or list of int, optional
        The family sizes; by default those of the result.
    %(alpha)s
    %(interval_method)s
    cv : float, optional
        The standard deviation of the sizes over their mean. ``sizes`` is then that mean, which
        need not be a whole number. The formula uses it multiplied by 1 + cv².

    Returns
    -------
    float or Interval
        The factor; with its interval if ``rho`` is a result.

    See Also
    --------
    effective_sample_size : The equivalent number of independent observations.
    ClusterTrial : Power and sample size for a cluster randomised trial.
    BinaryICC : An outcome with two values.

    References
    ----------
    %(eldridge)s

    Examples
    --------
    >>> from iccstats import design_effect
    >>> design_effect(0.05, sizes=21)
    2.0

    Even this small a correlation doubles the number of pupils that a trial in classes of 21 needs.
    """
    result = granted(pilot_of(rho).for_design_effect)
    members = _members(result or rho, sizes, cv)
    slope = float(members @ members / members.sum() * (1 + (cv or 0) ** 2) - 1)
    if result is None:
        if method is not None or alpha != 0.05:
            announce([Note("alpha and method have no effect when rho is a number.", DataWarning)])
        return 1 + slope * (
            1.0 if rho == 1 else check_rho("rho", rho, max(members.max(), slope + 1))
        )
    if result._design is not result._design.base:
        raise ValueError("A design effect needs the ICC of single ratings, not that of their mean.")
    interval = result._interval(alpha, method, publish=announce)
    limits = np.clip(list(interval), result._design.lower_bound, 1)
    used, notes = float(np.clip(interval.estimate, *limits)), interval.notes
    if used != interval.estimate:
        notes += (
            f"The estimate of the ICC, {interval.estimate:.4g}, lies outside its range or its "
            f"interval, so the nearest value within both, {used:.4g}, was used.",
        )
    low, high, estimate = (max(1 + slope * float(r), 0.0) for r in (*limits, used))
    if low == 0:
        text = (
            "The interval for the ICC reaches values that groups of these sizes cannot have. There "
            "the design effect is cut off at 0, and the effective sample size is infinite."
        )
        notes += announce([Note(text, BoundaryWarning if estimate == 0 else None)])
    size = None if sizes is None else slope + 1
    effect = interval._converted(lambda rho: max(1 + slope * rho, 0.0))
    effect = effect._about(kind="design effect", size=size)
    return replace(effect, low=low, high=high, estimate=estimate, notes=notes)


@quiet
def effective_sample_size(
    rho: float | ICCResults | LatentResults,
    sizes: Any = None,
    *,
    alpha: float = 0.05,
    method: str | None = None,
    cv: float | None = None,
    n_groups: int | None = None,
) -> float | Interval:
    """The effective sample size: how many independent observations give an equally precise mean.

    It is the number of observations divided by the design effect.

    Parameters
    ----------
    rho : float or result
        The correlation. If it is a result, its interval is converted too. For a binary
        outcome or for counts, the correlation on the observed scale is used.
    sizes : int or list of int, optional
        The family sizes; by default those of the result.
    %(alpha)s
    %(interval_method)s
    cv : float, optional
        The standard deviation of the sizes over their mean. ``sizes`` is then that mean, which
        need not be a whole number. The formula uses it multiplied by 1 + cv².
    n_groups : int, optional
        With one size or a mean size, the number of families; by default one.

    Returns
    -------
    float or Interval
        The number; with its interval if ``rho`` is a result.

    See Also
    --------
    design_effect : What clustering costs the mean.

    References
    ----------
    %(eldridge)s

    Examples
    --------
    >>> from iccstats import effective_sample_size
    >>> effective_sample_size(0.05, sizes=[21] * 10)
    105.0

    These 210 pupils in ten classes are worth half as many independent ones.
    """
    effect = design_effect(rho, sizes, alpha=alpha, method=method, cv=cv)
    nobs = _members(rho, sizes, cv).sum()
    if n_groups is not None:
        if not np.isscalar(sizes):
            raise ValueError("n_groups goes with one size, or with a mean size and cv.")
        nobs *= whole("n_groups", n_groups)
    if isinstance(effect, float):
        return float(nobs / effect)
    return effect._converted(lambda figure: nobs / np.float64(figure))._about(kind="effective size")


def _members(rho: Any, sizes: Any, cv: float | None) -> Array:
    """The family sizes or, with `cv`, their mean."""
    if sizes is None and not pilot_of(rho).levels:
        raise ValueError("sizes is needed when rho is a number: give one size, or a list of them.")
    if cv is not None:
        if not np.isscalar(sizes) or real("sizes", sizes) < 1 or real("cv", cv) < 0:
            raise ValueError(
                "cv must not be negative, and goes with one mean size of at least 1; got "
                f"cv={cv!r} and sizes={sizes!r}."
            )
        return np.array([sizes], dtype=float)
    if isinstance(sizes, float | np.floating) and sizes > 1 and sizes % 1:
        raise ValueError(
            f"sizes={sizes!r} is not whole. For a mean size give cv= too, the standard deviation "
            "of the sizes over their mean; cv=0 takes them as equal."
        )
    listed = rho if sizes is None else [sizes] if np.isscalar(sizes) else sizes
    return family_sizes(listed).astype(float)
