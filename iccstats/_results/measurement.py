"""What ρ and the variances say about a measurement: its error, and the reliability of a mean."""

import math
from dataclasses import replace

from iccstats._arguments import probability, real
from iccstats._designs import Design, MeanOf
from iccstats._designs.abilities import CanBeDrawn
from iccstats._formats import count_text
from iccstats._methods import Options, apply
from iccstats._methods.measurement import change_factor
from iccstats._results import answers
from iccstats._results.interval import Interval


def of_mean(single: Interval, n: float) -> Interval:
    """The reliability of the mean of n measurements, by Spearman and Brown's formula."""
    if real("n", n) < 1:
        raise ValueError(f"n must be at least 1; got {n!r}.")

    def stepped_up(rho: float) -> float:
        return -math.inf if 1 + (n - 1) * rho <= 1e-14 else n * rho / (1 + (n - 1) * rho)

    assert single._quantity is not None
    [coefficient] = single._quantity.coefficients
    found = single._converted(stepped_up)._about(coefficients=(coefficient.averaged(float(n)),))
    if not math.isinf(found.low):
        return found
    text = (
        f"The mean of {count_text(n)} has no reliability when the ICC is this far below 0, so it "
        "is shown as -inf."
    )
    return replace(found, notes=(*found.notes, text))


def of_mean_in(design: Design, options: Options, single: Interval, n: float) -> Interval:
    """The same, for an interval by any method from this design."""
    if not isinstance(design, CanBeDrawn):  # kappa has no design for a mean
        return of_mean(single, n)
    return with_wald_limits(of_mean(single, n), MeanOf.of(design, n), options)


def with_wald_limits(found: Interval, design: Design, options: Options) -> Interval:
    """Wald's limits are not carried over from another figure, but taken about the estimate."""
    if found.method != "wald":
        return found
    low, high = answers.limits(apply("wald", [design], options, alpha=found.alpha))
    return replace(found, low=low, high=high)


def count_needed(single: Interval, target: float) -> Interval:
    """The n at which Spearman and Brown's formula reaches the target."""

    def needed(rho: float) -> float:
        if rho <= 1e-14:  # anything smaller is rounding error about 0
            return math.inf
        return max(target * (1 - rho) / (rho * (1 - target)), 0)

    found = single._converted(needed)._about(kind="count", target=target)
    if math.isfinite(found.high):
        return found
    text = "No number is enough where the ICC is 0 or less, so the number is shown as inf there."
    return replace(found, notes=(*found.notes, text))


def change_interval(error: Interval, level: float) -> Interval:
    """The least change between two measurements that their error is unlikely to explain."""
    level = probability("level", level)
    factor = change_factor(level)
    return error._converted(lambda sem: factor * sem)._about(kind="mdc", level=level)
