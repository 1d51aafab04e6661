"""The power of a two-arm cluster trial. See "Cluster trials" in docs/methods.md."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from iccstats._arguments import real
from iccstats._typing import Array, Real

# The direction of each tail in which a test rejects.
SIGNS = {"two-sided": (1, -1), "greater": (1,), "less": (-1,)}
# A search tries this many numbers below its answer, in case the power has a dip there.
_LONGEST_DIP = 12


class Difference(NamedTuple):
    """The second arm's mean less the first's, and the variance of an observation in each arm.

    Both are in units of `sd`.
    """

    effect: float
    variances: tuple[float, float]
    sd: float = 1
    proportions: tuple[float, float] | None = None

    @property
    def is_binary(self) -> bool:
        """Whether it is a difference in proportions."""
        return self.proportions is not None

    @classmethod
    def of(cls, effect: Any, sd: Any, proportions: Any) -> "Difference":
        """The difference that a user's arguments describe."""
        if (effect is None) == (proportions is None):
            raise ValueError(
                "Give either effect, a difference in means, or proportions, as in "
                f"proportions=(0.3, 0.4); got {'neither' if effect is None else 'both'}."
            )
        if real("sd", sd) <= 0:
            raise ValueError(f"sd must be positive; got {sd!r}.")
        if proportions is None:
            return cls(real("effect", effect) / sd, (1, 1), float(sd))
        if sd != 1:
            raise ValueError(
                f"sd={sd!r} does not go with proportions, which fix their own variance. Leave it "
                f"out."
            )
        first, second = pair("proportions", proportions, "one for each arm, as in (0.3, 0.4)")
        if not (0 < first < 1 and 0 < second < 1):
            raise ValueError(
                f"proportions must lie strictly between 0 and 1; got {proportions!r}. "
                "For 30%, write 0.3."
            )
        variances = first * (1 - first), second * (1 - second)
        return cls(second - first, variances, proportions=(first, second))


def pair(name: str, given: Any, meaning: str) -> tuple[float, float]:
    """Return two numbers whose order matters."""
    is_ordered = np.iterable(given) and not isinstance(given, str | set | dict)
    values = list(given) if is_ordered else []
    if len(values) != 2:
        raise TypeError(f"{name} must be two numbers: {meaning}; got {given!r}.")
    return real(f"each of {name}", values[0]), real(f"each of {name}", values[1])


def information(
    rho: Real, sizes: Array, cv: float, explained: tuple[float, float], dropout: float
) -> Array:
    """What the average cluster tells of its arm's mean, for each ρ: J in equation 13.1.

    `sizes` lists the numbers that the clusters recruit, or holds only their mean if `cv` is not 0.
    """
    each = np.asarray(rho)[..., None]
    between, within = each * (1 - explained[0]), (1 - each) * (1 - explained[1])
    variance_of_mean = between + within / (sizes * (1 - dropout))
    reliability = between / variance_of_mean
    # The efficiency of unequal sizes against equal ones (van Breukelen et al. 2007).
    efficiency = 1 - cv**2 * reliability * (1 - reliability)
    precision = (
        _mean_precision(between, within, sizes, dropout) if dropout else 1 / variance_of_mean
    )
    return np.asarray(np.mean(efficiency * precision, axis=-1))


def _mean_precision(between: Array, within: Array, sizes: Array, dropout: float) -> Array:
    """The mean of 1/(b + w/N), where N of m individuals stay, each with the chance q.

    Writing 1/x as the integral of exp(-xs) over s > 0, and using the binomial's generating
    function, makes that mq times the integral of exp(-(b + w)s) (1 - q + q exp(-bs))^(m - 1).
    This also serves for an m that is not whole. It is found by Gauss-Laguerre quadrature, on the
    scale on which the integrand starts to fall as exp(-x).
    """
    stay = 1 - dropout
    rate = between + within + between * stay * (sizes - 1)
    total = np.zeros_like(rate)
    for node, weight in zip(*special.roots_laguerre(64), strict=True):
        s = node / rate
        others = (sizes - 1) * np.log1p(stay * np.expm1(-between * s))
        total += weight * np.exp(node - (between + within) * s + others)
    return np.asarray(sizes * stay * total / rate)


def noncentral_tail(critical: Real, df: Real, noncentrality: Real) -> Array:
    """The chance that a noncentral t variate exceeds `critical`."""
    tail = stats.nct.sf(critical, df, noncentrality)
    # SciPy can give NaN far out in a tail, where the chance is 0 or 1.
    return np.where(np.isnan(tail), noncentrality > critical, tail)


def t_test_power(noncentrality: float, df: float, alpha: float, alternative: str) -> float:
    """The power of a t test."""
    signs = np.array(SIGNS[alternative])
    critical = stats.t.isf(alpha / len(signs), df)
    return min(float(noncentral_tail(critical, df, signs * noncentrality).sum()), 1)


def least_whole(is_enough: Callable[[int], bool], least: int, most: int) -> int | None:
    """The least whole number in a range that is enough, given that all larger ones are too."""
    if not is_enough(most):
        return None
    while least < most:
        middle = (least + most) // 2
        least, most = (least, middle) if is_enough(middle) else (middle + 1, most)
    return most


def first_whole(is_enough: Callable[[int], bool], least: int, most: int) -> int | None:
    """The first whole number in a range that is enough, where some larger ones may not be.

    The answer is always enough, and the `_LONGEST_DIP` numbers below it never are.
    """
    is_enough = functools.cache(is_enough)
    high, step = least, 1
    while not is_enough(high):
        if high == most:
            return None
        high = min(high + step, most)
        step *= 2
    found = least_whole(is_enough, least, high) or high
    # Each pass lowers the answer, so the loop ends.
    while earlier := next(filter(is_enough, range(max(found - _LONGEST_DIP, least), found)), None):
        found = earlier
    return found
