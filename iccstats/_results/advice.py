"""Which interval to put first: the robust one, where the data show that they are not normal."""

from typing import NamedTuple

from iccstats._display.parts import Limits

# Two tests at this level raise a false alarm on at most about 5% of normal samples.
LEVEL = 0.025
# A large sample shows even a harmless departure, so its robust interval must also be longer.
_LARGE_SAMPLE, _MUCH_LONGER = 500, 1.1


class Doubt(NamedTuple):
    """Evidence against normality, worded to follow "because"."""

    reason: str
    plot: str | None = None  # the kind of plot that shows it


def matters(default: Limits, robust: Limits, nobs: int) -> bool:
    """Whether the robust interval differs enough from the default one to replace it."""
    factor = _MUCH_LONGER if nobs > _LARGE_SAMPLE else 1 + 1e-9
    return robust.high - robust.low > factor * (default.high - default.low)
