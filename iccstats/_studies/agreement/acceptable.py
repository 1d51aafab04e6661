"""An acceptable difference between two methods, and whether their readings keep within it."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from iccstats._arguments import real
from iccstats._display.pen import Pen
from iccstats._numerics.agreement import ROUNDING
from iccstats._numerics.limit_models import difference_at
from iccstats._numerics.method_lines import share_interval
from iccstats._studies.agreement.readings import Readings
from iccstats._typing import Array

_PERCENTAGE = re.compile(r"\s*±?\s*(\d+\.?\d*|\.\d+)\s*%\s*")
_N_LEVELS = 401


class Acceptable(NamedTuple):
    """The largest acceptable difference, in the readings' unit or in percent of the second."""

    size: float
    is_percent: bool

    @classmethod
    def read(cls, given: object, readings: Readings) -> "Acceptable":
        """From the argument ``acceptable``."""
        match = _PERCENTAGE.fullmatch(given) if isinstance(given, str) else None
        if match:
            size = float(match[1])
        else:
            size = 0 if isinstance(given, str) else real("acceptable", given)
        if size <= 0:
            raise ValueError(
                'acceptable must be a positive number, or a percentage such as "20%"; got '
                f"{given!r}."
            )
        if match and readings.values[1].min() <= 0:
            raise ValueError(
                f"acceptable={given!r} is a percentage of the second method's readings, which are "
                "not all above zero. Give a number in the unit of the readings."
            )
        return cls(size, bool(match))

    def text(self, second: str, unit: str | None) -> str:
        """As in "±5 mmHg" or "±20% of lab"."""
        size = f"±{self.size:,.10g}"
        return f"{size}% of {second}" if self.is_percent else f"{size} {unit or ''}".strip()

    def bounds(self, levels: Array) -> Array:
        """The least and the greatest acceptable difference of pairs with these means."""
        if not self.is_percent:
            return np.outer([-self.size, self.size], np.ones(len(levels)))
        share = self.size / 100
        least = difference_at(levels, 1 - share) if share < 2 else np.full(len(levels), -np.inf)
        return np.stack([least, difference_at(levels, 1 + share)])

    def share(self, readings: Readings, alpha: float) -> Array:
        """The percentage of pairs of single readings that are acceptable, and its limits."""
        units = readings.units
        hits, totals = np.zeros((2, units.max() + 1))
        rounding = ROUNDING * readings.largest  # a pair on the bound is within it
        for first, second, subjects in readings.single_pairs():
            bound = self.size / 100 * second if self.is_percent else self.size
            is_within = np.abs(first - second) <= bound + rounding
            hits += np.bincount(units[subjects], is_within, len(hits))
            totals += np.bincount(units[subjects], minlength=len(hits))
        return 100 * share_interval(hits, totals, alpha)

    def verdict(
        self, pen: Pen, at: Callable[[Array], Array], means: Array, second: str, unit: str
    ) -> str:
        """Whether the limits, and their intervals, are acceptable over the range of the `means`."""
        levels = np.linspace(means.min(), means.max(), _N_LEVELS)
        _, lower, upper = at(levels)
        least, greatest = self.bounds(levels)

        def where(low: Array, high: Array) -> str | None:
            """The part of the range that is acceptable. It is empty for all, and None for none."""
            room = np.minimum(low - least, greatest - high)
            inside = np.flatnonzero(room >= 0)
            if len(inside) in (0, len(levels)):
                return "" if len(inside) else None

            def crossing(outer: int, inner: int) -> str:
                return pen.figure(np.interp(0, room[[outer, inner]], levels[[outer, inner]]), unit)

            start, end = inside[0], inside[-1]
            ends = [f"above {crossing(start - 1, start)}"] if start else []
            ends += [f"below {crossing(end + 1, end)}"] if end + 1 < len(levels) else []
            return f" only at levels {' and '.join(ends)}"

        limits, intervals = where(lower[0], upper[0]), where(lower[1], upper[2])
        bound = f"the acceptable difference of {self.text(second, unit)}"
        if limits is None:
            return f"The limits did not lie within {bound}."
        opening = f"The limits lay within {bound}{limits}"
        if intervals is None:
            whose = "their confidence intervals"
            if where(lower[1], upper[0]) == "":
                whose = "the confidence interval of the upper limit"
            elif where(lower[0], upper[2]) == "":
                whose = "the confidence interval of the lower limit"
            return f"{opening}, but {whose} did not, so the result is inconclusive."
        if not intervals:
            return f"{opening}, and so did their confidence intervals."
        return f"{opening}, and their confidence intervals{intervals}."
