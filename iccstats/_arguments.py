"""Checks of arguments, with one pattern for their errors."""

import difflib
import math
import numbers
from collections.abc import Iterable

import numpy as np

from iccstats._notes import listing
from iccstats._typing import Seed

ALTERNATIVES = ("two-sided", "greater", "less")


def suggestion(found: object, choices: Iterable[object]) -> str:
    """A sentence naming the choice nearest to what was found, or nothing if none is near."""
    by_text = {str(choice).casefold(): choice for choice in choices}
    near = difflib.get_close_matches(str(found).strip().casefold(), by_text, n=1, cutoff=0.5)
    return f" Did you mean {by_text[near[0]]!r}?" if near else ""


def choose(name: str, found: object, choices: Iterable[str]) -> str:
    """Return `found` if it is one of the choices."""
    allowed = list(choices)
    if isinstance(found, str) and found in allowed:
        return found
    raise ValueError(
        f"{name}={found!r} is not known. Choose from {listing(allowed, 30)}."
        + suggestion(found, allowed)
    )


def real(name: str, found: object) -> float:
    """Return a finite number as a float."""
    if isinstance(found, bool) or not isinstance(found, (float, int, numbers.Real)):
        raise TypeError(f"{name} must be a number; got {found!r}.")
    if not math.isfinite(found):
        raise ValueError(f"{name} must be a finite number; got {found!r}.")
    return float(found)


def probability(name: str, found: object) -> float:
    """Return a number strictly between 0 and 1."""
    number = real(name, found)
    if not 0 < number < 1:
        hint = " For 95% confidence use alpha=0.05." if name == "alpha" else ""
        raise ValueError(f"{name} must lie strictly between 0 and 1; got {found!r}.{hint}")
    return number


def whole(name: str, found: object, minimum: int = 1) -> int:
    """Return a whole number that is at least `minimum`."""
    number = real(name, found)
    if number != int(number) or number < minimum:
        raise ValueError(f"{name} must be a whole number, at least {minimum}; got {found!r}.")
    return int(number)


def flag(name: str, found: object) -> bool:
    """Return a boolean. Anything else is refused, since the string "False" would count as true."""
    if not isinstance(found, bool | np.bool_):
        raise TypeError(f"{name} must be True or False; got {found!r}.")
    return bool(found)


def generator(rng: Seed) -> np.random.Generator:
    """A generator for `rng`. None is a fixed seed, so that a default call can be repeated."""
    try:
        return np.random.default_rng(0 if rng is None else rng)
    except (TypeError, ValueError):
        raise TypeError(
            f"rng must be a non-negative integer, a numpy.random.Generator or None; got {rng!r}."
        ) from None


def null_value(rho: float, null: float | None) -> float:
    """The value under the null hypothesis, which may be given under either name."""
    if null is not None and rho not in (0, null):
        raise ValueError(f"rho={rho!r} and null={null!r} are two names for one value. Give one.")
    return rho if null is None else null
