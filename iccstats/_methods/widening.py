"""The default for heavy tails and for clusters: the usual method, widened.

The choice is in "The default interval" in docs/methods.md.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, reduce
from typing import Any

import numpy as np

from iccstats._designs import Design
from iccstats._designs.abilities import HasRobust
from iccstats._methods.general import FEW_RATERS, GENERAL
from iccstats._methods.record import Answer, Method, Options, Outcome
from iccstats._numerics.curves import Curve
from iccstats._typing import Array

_PLAIN = {method.name: method for method in GENERAL}
# The name that each method takes when it is widened.
WIDENED_NAMES = {
    "exact": "robust",
    "conditional": "robust",
    "mcgraw-wong": "robust-mcgraw-wong",
    "mls": "robust-mls",
    "generalized": "robust-generalized",
}
_ASSUMES = "Does not assume normality. It is approximate."
_ALSO_ASSUMES = {
    "robust-mcgraw-wong": FEW_RATERS.replace('"generalized"', '"robust-generalized"').replace(
        '"conditional"', '"robust"'
    ),
    "robust-mls": "The levels of any facet are taken to be a random sample.",
    "robust-generalized": "Any raters or other facets are taken to be a random sample.",
}


def _widening(usual: Method, pool: bool) -> Callable[[Any, Options], Curve]:
    """The function that widens a method's curve, for every design that allows it."""

    def curve(design: Design, options: Options) -> Curve:
        plain = _plain_for(usual, design)
        make = (pool and plain.pooled_curve) or plain.curve
        assert make is not None
        if plain.name in WIDENED_NAMES and isinstance(design, HasRobust) and design.tail_scores:
            return design.widened(lambda each: make(each, options))
        return make(design, options)

    return curve


def _plain_for(usual: Method, design: Design) -> Method:
    """The method whose curve stands for a design. A comparison by "pivot" takes each one's own."""
    return _PLAIN[design.default_method] if usual.name == "pivot" else usual


@cache
def _widened(usual_name: str, name: str) -> Method:
    usual = _PLAIN[usual_name]
    title = "Robust" if name == "robust" else f"Widened {_PLAIN[name[7:]].title.lower()}"
    return replace(
        usual,
        name=name,
        title=title,
        assumes=f"{_ASSUMES} {_ALSO_ASSUMES.get(name, '')}".strip(),
        curve=_widening(usual, pool=False),
        pooled_curve=_widening(usual, pool=True),
        widens=usual.name,
        remarks=_PLAIN["robust"].remarks,
        compared_as=None,
        kind="z",
        is_robust=True,
        by_family=True,
    )


# A user who names "robust" gets the method of `GENERAL`, which sets no limit to its widening.
WIDENED = [_widened(plain, name) for plain, name in WIDENED_NAMES.items() if name != "robust"]


def can_widen(usual: Method, designs: Sequence[Design]) -> bool:
    """Whether the default depends on the tails, if this is the method for normal data."""
    return bool(_names(usual, designs))


def _names(usual: Method, designs: Sequence[Design]) -> set[str]:
    plain = (
        _plain_for(usual, each.base).name for each in designs if isinstance(each.base, HasRobust)
    )
    return {WIDENED_NAMES[name] for name in plain if name in WIDENED_NAMES}


def widened_default(usual: Method, designs: Sequence[Design]) -> Method:
    """What the default becomes where it is widened."""
    names = _names(usual, designs)
    return _widened(usual.name, names.pop() if len(names) == 1 else "robust")


def where_to_widen(designs: Sequence[Design]) -> Array:
    """The samples for which the default is widened. One population is enough to cause that."""
    return np.asarray(reduce(np.logical_or, [design.needs_widening for design in designs]))


def samples_of(designs: Sequence[Design], where: Array) -> Sequence[Design]:
    """The marked samples of each batch, if all the designs can be divided, and else the whole."""
    if where.all():
        return designs
    taken = [design.take(where) for design in designs]
    return designs if None in taken else [each for each in taken if each]


def merged(where: Array, widened: Answer, usual: Answer) -> Answer:
    """The widened answer for the marked samples, and the usual one for the others.

    The first may be that of the marked samples alone. Either may lack the limits or the test, and
    those of the other then serve for all samples.
    """

    def pick(one: Any, other: Any) -> Any:
        if one is None or other is None:
            return other if one is None else one
        if np.shape(one) in ((), where.shape) or where.all():
            return np.where(where, one, other)
        found = np.array(np.broadcast_to(other, where.shape))
        found[where] = one
        return found

    limits = widened.limits or usual.limits
    if widened.limits and usual.limits:
        limits = pick(widened.limits[0], usual.limits[0]), pick(widened.limits[1], usual.limits[1])
    outcome = usual.outcome or widened.outcome
    if (one := widened.outcome) and (other := usual.outcome):
        details = {name: pick(one.details[name], each) for name, each in other.details.items()}
        statistic, pvalue = pick(one.statistic, other.statistic), pick(one.pvalue, other.pvalue)
        outcome = Outcome(statistic, pvalue, other.df, details)
    return replace(
        widened if where.all() else usual,
        limits=limits,
        outcome=outcome,
        reasons=pick(widened.reasons, usual.reasons),
        common_rho=pick(widened.common_rho, usual.common_rho),
        names=pick(widened.names, usual.names),
    )
