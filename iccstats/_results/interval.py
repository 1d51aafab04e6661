"""The interval that every method returns."""

import numbers
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from iccstats._arguments import real
from iccstats._display import wording
from iccstats._display.parts import limits_text
from iccstats._display.summary import render
from iccstats._display.tables import facts
from iccstats._formats import correlation, level
from iccstats._results.guesses import Guessable
from iccstats._storage import Record

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


@dataclass(frozen=True)
class Interval(Record, Guessable):
    """An interval estimate, which unpacks as ``low, high``.

    It can be multiplied or divided by a number, as in ``2 * identical.conf_int_diff(fraternal)``.

    Attributes
    ----------
    low, high : float
        The limits.
    estimate : float
        The point estimate that the interval goes with.
    alpha : float
        One minus the confidence level, so 0.05 gives a 95% interval.
    method : str
        The value of ``method`` that gives this interval.
    parameter, title : str
        What is estimated, and by which method, in words.
    notes : tuple of str
        What the test assumes, and any warnings about it.

    See Also
    --------
    ICCResults : What every result for one population offers.
    TestResult : What all tests have in common.

    Examples
    --------
    >>> from iccstats import BhargavaICC, datasets
    >>> icc = BhargavaICC(value="weight", groups="Litter")
    >>> result = icc.fit(datasets.load_rat_pups())
    >>> low, high = result.conf_int_rho()
    >>> round(low, 2), 0.5 in result.conf_int_rho()
    (0.47, True)

    The data rule out a ρ below 0.47, but not one of 0.5.
    """

    low: float
    high: float
    estimate: float
    alpha: float
    method: str
    parameter: str = field(default="rho", repr=False)
    title: str = field(default="", repr=False)
    notes: tuple[str, ...] = field(default=(), repr=False)
    _sample: str = field(default="", repr=False, compare=False)  # the data, in words
    _fit_notes: tuple[str, ...] = field(default=(), repr=False, compare=False)

    __array_priority__ = 1  # so that a NumPy number times an interval comes to `__rmul__`

    def __iter__(self) -> Iterator[float]:
        return iter((self.low, self.high))

    def __len__(self) -> int:
        return 2

    def __getitem__(self, index: int) -> float:
        return (self.low, self.high)[index]

    def __contains__(self, value: float) -> bool:
        return self.low <= value <= self.high

    def __mul__(self, factor: Any) -> Any:
        if isinstance(factor, np.ndarray):
            return factor * np.array(self)
        if not isinstance(factor, numbers.Real):
            return NotImplemented
        return self._scaled(real("The factor", factor), f"{factor:g} times the {self.parameter}")

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> Any:
        if isinstance(divisor, np.ndarray):
            return np.array(self) / divisor
        if not isinstance(divisor, numbers.Real):
            return NotImplemented
        factor = 1 / real("The divisor", divisor)
        return self._scaled(factor, f"{self.parameter}, divided by {divisor:g}")

    def __rtruediv__(self, other: Any) -> Any:
        return (
            other / np.array(self) if isinstance(other, np.ndarray | np.generic) else NotImplemented
        )

    def _scaled(self, factor: float, parameter: str) -> "Interval":
        low, high = (self.low, self.high) if factor >= 0 else (self.high, self.low)
        low, high, estimate = (
            factor * each if factor else 0.0 for each in (low, high, self.estimate)
        )
        return replace(self, low=low, high=high, estimate=estimate, parameter=parameter)

    def __str__(self) -> str:
        return (
            f"{self.parameter} = {correlation(self.estimate)}, {level(self.alpha)} interval "
            f"{limits_text(self)} ({self.method})"
        )

    def report(self, digits: int = 2) -> str:
        """A sentence for a paper, with the estimate, the interval, its method and the sample.

        Parameters
        ----------
        %(digits)s

        %(returns_report)s

        See Also
        --------
        summary : The figures in full.

        Examples
        --------
        >>> from iccstats import BhargavaICC, datasets
        >>> result = BhargavaICC(value="Yield", groups="Batch").fit(datasets.load_dyestuff())
        >>> print(result.conf_int_rho().report())
        The intraclass correlation was 0.42 (95% CI 0.08 to 0.85), by the exact F interval
        (Bhargava 1946), from 30 observations of Yield in 6 groups.
        """
        sample = f", from {self._sample}" if self._sample else ""
        method = wording.cited(self.title, self.method)
        return wording.paragraph(
            f"{self._in_words(digits)}, by the {method}{sample}.",
            notes=self._fit_notes + self.notes,
        )

    def _in_words(self, digits: int) -> str:
        name = wording.in_full(self.parameter).removeprefix("the ")
        in_units = not re.search("rho|reliability|repeatability|correlation", self.parameter)
        start = "" if name[0].isdigit() else "The "
        return f"{start}{name} was {wording.with_span(self, digits, in_units=in_units)}"

    def summary(self) -> "Summary":
        """The interval with its method and notes, as text, HTML or LaTeX.

        %(returns_summary)s

        See Also
        --------
        TestResult : What all tests have in common.

        Examples
        --------
        >>> from iccstats import BhargavaICC, datasets
        >>> icc = BhargavaICC(value="weight", groups="Litter")
        >>> result = icc.fit(datasets.load_rat_pups())
        >>> "normal data" in result.conf_int_rho().summary().as_text()
        True

        The notes say what the interval assumes.
        """
        table = facts(
            ("Method", f"{self.title} ({self.method})"),
            ("Estimate", correlation(self.estimate)),
            (f"{level(self.alpha)} interval", limits_text(self)),
        )
        return render(
            f"Interval for {self.parameter}", [f"{self._in_words(2)}."], [table], self.notes
        )
