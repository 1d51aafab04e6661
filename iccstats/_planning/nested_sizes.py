"""Planned designs of three levels."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from iccstats._designs import Inner, Outer
from iccstats._designs.base import Sampling
from iccstats._designs.nested.design import Level, draw_members
from iccstats._designs.nested.layout import Layout
from iccstats._methods import Options
from iccstats._planning.designs import Truth, check_share, check_variance, family_sizes
from iccstats._results.nested import NestedResults
from iccstats._storage import Record


@dataclass(frozen=True)
class NestedSizes(Record):
    """A design of three levels, for `simulate` and `calibrate`. Their ``rho`` is then a pair.

    Parameters
    ----------
    sizes : list of lists of int
        For each outer group, the sizes of its inner groups.

    See Also
    --------
    NestedICC : Members in groups in groups.
    calibrate : Measure a method's error rates on a design.

    Examples
    --------
    >>> from iccstats import NestedSizes, simulate
    >>> schools = NestedSizes([[20, 24], [18, 25, 21]] * 6)
    >>> simulate(schools, rho=(0.1, 0.25)).columns.tolist()
    ['value', 'outer', 'inner']

    Two pupils of one school have a correlation of 0.1, or of 0.25 if they share a class.
    """

    sizes: tuple[tuple[int, ...], ...]

    def __post_init__(self) -> None:
        if not np.iterable(self.sizes) or not all(map(np.iterable, self.sizes)):
            raise TypeError(
                "sizes must list, for each outer group, the sizes of its inner groups, as in "
                f"[[20, 24]] * 10; got {self.sizes!r}."
            )
        sizes = tuple(tuple(family_sizes(each).tolist()) for each in self.sizes)
        if len(sizes) < 2 or max(map(len, sizes)) < 2 or max(map(max, sizes)) < 2:
            raise ValueError(
                "Three levels need two or more outer groups, one with several inner groups, and an "
                "inner group with several members."
            )
        object.__setattr__(self, "sizes", sizes)

    def _levels(self) -> list[Level]:
        sizes, outer = np.concatenate(self.sizes), np.arange(len(self.sizes))
        layout = Layout(sizes, outer.repeat([len(each) for each in self.sizes]))
        layers = layout.of_means(np.zeros(len(sizes)), np.ones(()))[0]
        return [kind(layers, layout, (0.0, 0.0)) for kind in (Outer, Inner)]


def refuse_events(prevalence: Any, link: Any) -> None:
    """Refuse the arguments of 0/1 outcomes."""
    if prevalence is not None or link is not None:
        raise ValueError("Three levels are drawn for measurements only. Leave prevalence unset.")


def level_truths(design: NestedSizes | NestedResults, rho: Any, variance: Any) -> dict[Any, Truth]:
    """Each level by its name, given the outer and the inner ρ."""
    levels: dict[Any, Any]
    if isinstance(design, NestedResults):
        levels = {name: level._design for name, level in design.items()}
        rho = design.rho if rho is None else rho
        variance = design.variance_components.sum() if variance is None else variance
    else:
        levels = dict(zip(("outer", "inner"), design._levels(), strict=True))
    if np.shape(rho) != (2,):
        raise ValueError(
            "Three levels need two values of rho: for one outer group, and for one inner group, as "
            f"in rho=(0.1, 0.25); got {rho!r}."
        )
    outer, inner = (check_share("rho", each) for each in rho)
    if inner < outer:
        raise ValueError(
            "The inner rho cannot be below the outer one, as members of one inner group share the "
            f"outer group too; got rho=({outer:g}, {inner:g})."
        )
    ratios = (inner - outer) / (1 - inner), outer / (1 - inner)
    variance = check_variance(1 if variance is None else variance)
    return {
        name: Truth(replace(level, ratios=ratios), own, variance, options=Options())
        for (name, level), own in zip(levels.items(), (outer, inner), strict=True)
    }


def simulate_levels(truth: Truth, mean: float, how: Sampling) -> pd.DataFrame:
    """One sample of three levels."""
    assert isinstance(truth.design, Level)
    layout, ratios = truth.design.kept_layout(), truth.design.ratios_at(truth.rho)
    codes = np.arange(len(layout.sizes)).repeat(layout.sizes)
    values = draw_members(layout, codes, ratios, how)[0] * np.sqrt(
        truth.variance / (1 + sum(ratios))
    )
    return pd.DataFrame({"value": mean + values, "outer": layout.outer[codes], "inner": codes})
