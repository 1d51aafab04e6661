"""What a paper's own interval says about its study."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from iccstats._arguments import real
from iccstats._designs.base import Design
from iccstats._designs.crossed.forms import Form
from iccstats._methods import apply, default_options
from iccstats._notes import DataWarning, Note

MOST_GROUPS = 10**8
_ROUNDING = 0.005  # papers print two decimals
# Methods differ, so an interval is doubted only if it, or one side of it, is off by these factors.
_WHOLE_FACTOR, _SIDE_FACTOR = 1.5, 1.9
# Raters who differ stretch an agreement's interval downwards, and more subjects barely shorten it.
_MOST_LOPSIDED = 1.15  # one reach over the other, relative to that of raters who agree
_WIDEST = 0.2  # of an agreement's interval from which the number of subjects is inferred
_MOST_BLUR = 0.25  # the share of a reach by which rounding may move it
_LEAST_SHORTENING = 0.1  # in the log of the width, from twice the subjects; it is usually 0.35


class StatedInterval(NamedTuple):
    """A paper's estimate with its 95% limits, in a `form` with `size` ratings of each subject."""

    rho: float
    low: float
    high: float
    form: Form
    size: float

    @classmethod
    def read(cls, given: Any, rho: float, form: Form, size: float) -> "StatedInterval":
        """The argument ``interval``, checked."""
        if isinstance(given, str) or not np.iterable(given) or len(limits := list(given)) != 2:
            raise TypeError(
                f"interval must be the paper's two 95% limits, as in (0.79, 0.93); got {given!r}."
            )
        low, high = (real("each limit of interval", limit) for limit in limits)
        if not low <= rho <= high <= 1:
            raise ValueError(
                f"interval={given!r} cannot go with rho={rho!r}: it must be (low, high), hold the "
                "estimate, and end at 1 or below. Check the figures against the paper."
            )
        stated = cls(rho, low, high, form, size)
        if not stated._informative.any():
            raise ValueError(
                f"interval={given!r} runs from one end of the range to the other, so it does not "
                "show how precise the estimate is. Give n_groups, and leave interval out."
            )
        return stated

    def _position(self, rho: Any) -> Any:
        """Twice Fisher's z of a single rating. For a k form, the step up to k cancels."""
        odds = np.divide(rho, np.subtract(1, rho))
        return np.log1p(odds * (1 if self.form.averaged else self.size))

    def _reaches(self, low: float, high: float) -> Any:
        """How far these limits lie below and above the estimate, in Fisher's z."""
        return np.array([-1, 1]) * (self._position([low, high]) - self._position(self.rho))

    @property
    def _informative(self) -> Any:
        """Which limits say anything. One at 0 was probably cut off there, and one at 1 rounded."""
        return np.isfinite(self._reaches(self.low, self.high)) & [self.low != 0, True]

    @property
    def _sides(self) -> Any:
        """Which limits show a width. One that rounds to the estimate only bounds it."""
        return self._informative & (self._reaches(self.low, self.high) > 0)

    def _own_reaches(self, design: Design) -> Any:
        return np.nan_to_num(self._reaches(*_limits(design)), nan=np.inf)

    def _excess(self, design: Design) -> float:
        """The log of the design's own width over the stated one."""
        own = self._own_reaches(design)[self._sides].sum()
        stated = self._reaches(self.low, self.high)[self._sides].sum()
        return float(np.clip(np.log(own / stated), -50, 50))

    def n_groups(self, design_of: Callable[[int], Design], knows_raters: bool) -> int:
        """The number of subjects whose interval is nearest in width, if the interval shows it."""
        opening = f"The interval {self.low:g} to {self.high:g} does not show the number of subjects"
        if not self._sides.any():
            raise ValueError(f"{opening}, because it has too few digits. Give n_groups.")
        n = self._nearest(design_of)
        if self.form.is_two_way_agreement and self._is_set_by_raters(design_of, n, knows_raters):
            raise ValueError(
                f"{opening}, because differences between the raters can make the interval of an "
                "agreement wide however many subjects there are. Give n_groups."
            )
        return n

    def _is_set_by_raters(
        self, design_of: Callable[[int], Design], n: int, knows_raters: bool
    ) -> bool:
        """Whether the width may be due to the raters, and not to having only `n` subjects."""
        if knows_raters:
            return self._excess(design_of(n)) - self._excess(design_of(2 * n)) < _LEAST_SHORTENING
        if self.low <= 0 or self.high - self.low > _WIDEST or not self._sides.all():
            return True
        # Without the raters' variance, only the shape of the interval can rule them out.
        reaches = self._reaches(self.low, self.high)
        blur = self._reaches(self.low, self.high + _ROUNDING)[1] / reaches[1] - 1
        if self.high == round(self.high, 2) and blur > _MOST_BLUR:
            return True
        shares = reaches / self._own_reaches(design_of(n))
        return bool(shares.max() > _MOST_LOPSIDED * shares.min())

    def _nearest(self, design_of: Callable[[int], Design]) -> int:
        few, many = 2, 4
        while self._excess(design_of(many)) > 0:
            if many > MOST_GROUPS:
                raise ValueError(
                    f"No number of subjects gives an interval as short as {self.low:g} to "
                    f"{self.high:g} with these figures. Check them against the paper, or give "
                    "n_groups."
                )
            few, many = many, 4 * many
        while many - few > 1:
            middle = (few + many) // 2
            few, many = (middle, many) if self._excess(design_of(middle)) > 0 else (few, middle)
        return min(few, many, key=lambda n: abs(self._excess(design_of(n))))

    def rater_ratio(self, design_of: Callable[[float], Design], n: int, most: float) -> float:
        """The raters' variance, over the error's, that brings an agreement's limits nearest."""

        def distance(log_ratio: float) -> float:
            gaps = _limits(design_of(math.expm1(log_ratio))) - [self.low, self.high]
            if self.low == 0:  # any lower limit would have been cut off there too
                gaps[0] = max(gaps[0], 0)
            return float(np.nan_to_num(gaps @ gaps, nan=np.inf))

        # The limits do not move steadily with the ratio, so a grid finds the right valley first.
        grid = math.log1p(most) * np.linspace(0, 1, 30) ** 2
        if self.rho < 0:  # here it matters if the raters' mean square is below that of the error
            grid = np.concatenate([np.log1p(np.linspace(-1 / n, 0, 8, endpoint=False)), grid])
        at = int(np.argmin([distance(each) for each in grid]))
        bounds = grid[max(at - 1, 0)], grid[min(at + 1, len(grid) - 1)]
        refined = optimize.minimize_scalar(distance, bounds=bounds, options={"xatol": 1e-7})
        return math.expm1(min(grid[at], refined.x, key=distance))

    def disagreement(self, design: Design, n_groups: int) -> list[Note]:
        """A warning if the design's interval is plainly not the stated one, even after rounding."""
        own = self._own_reaches(design)
        slack = 2 * _ROUNDING
        least = self._reaches(min(self.low + slack, self.rho), max(self.high - slack, self.rho))
        most = self._reaches(self.low - slack, self.high + slack)
        own, least, most = np.nan_to_num([own, least, most], nan=np.inf)[:, self._informative]
        sides_agree = np.all((least / _SIDE_FACTOR <= own) & (own <= most * _SIDE_FACTOR))
        if sides_agree and least.sum() / _WHOLE_FACTOR <= own.sum() <= most.sum() * _WHOLE_FACTOR:
            return []
        finding = (
            f"The published interval, {self.low:g} to {self.high:g}, disagrees with an estimate of "
            f"{self.rho:g} from {n_groups:,} subjects with {self.size:g} ratings each."
        )
        remedy = (
            "Check these figures and the form against the paper, as a typing error would cause "
            "this. The number of subjects was used, and not the interval."
        )
        return [Note(finding, DataWarning, remedy)]


def _limits(design: Design) -> Any:
    """The design's own 95% limits."""
    limits = apply(None, [design], default_options(), alpha=0.05).limits
    assert limits is not None
    return np.array([*map(float, limits)])
