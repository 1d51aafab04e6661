"""The interval that every method returns."""

import numbers
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from iccstats._arguments import real
from iccstats._display import comparisons, counts, sentences
from iccstats._display.draft import Draft
from iccstats._display.facts import Account, Alternative, Quantity
from iccstats._display.parts import limits_text
from iccstats._display.pen import Pen, Reportable
from iccstats._display.summary import render
from iccstats._display.tables import facts
from iccstats._formats import correlation, level
from iccstats._notes import quiet
from iccstats._storage import Later, Record

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


@dataclass(frozen=True)
class Interval(Record, Reportable):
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
    (0.37, True)

    The data rule out a ρ below 0.37, but not one of 0.5.
    """

    low: float
    high: float
    estimate: float
    alpha: float
    method: str
    parameter: str = field(default="rho", repr=False)
    title: str = field(default="", repr=False)
    notes: tuple[str, ...] = field(default=(), repr=False)
    _fit_notes: tuple[str, ...] = field(default=(), repr=False, compare=False)
    _quantity: Quantity | None = field(default=None, repr=False, compare=False)
    _account: Later[Account] | None = field(default=None, repr=False, compare=False)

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
        return self._scaled(real("The factor", factor))

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> Any:
        if isinstance(divisor, np.ndarray):
            return np.array(self) / divisor
        if not isinstance(divisor, numbers.Real):
            return NotImplemented
        return self._scaled(1 / real("The divisor", divisor))

    def __rtruediv__(self, other: Any) -> Any:
        return (
            other / np.array(self) if isinstance(other, np.ndarray | np.generic) else NotImplemented
        )

    def _scaled(self, factor: float) -> "Interval":
        def times(figure: float) -> float:
            return factor * figure if factor else 0.0

        assert self._quantity is not None
        return self._converted(times)._about(factor=self._quantity.factor * factor)

    def _about(self, **changes: Any) -> "Interval":
        """The same figures, as those of a quantity that differs in these fields."""
        assert self._quantity is not None
        quantity = replace(self._quantity, **changes)
        return replace(self, parameter=quantity.label, _quantity=quantity)

    def _converted(self, convert: Callable[[float], float]) -> "Interval":
        """The interval of a monotone function of the quantity. Its alternatives follow suit."""

        def limits(low: float, high: float) -> tuple[float, float]:
            ends = float(convert(low)), float(convert(high))
            return (ends[1], ends[0]) if ends[0] > ends[1] else ends

        def follow(other: Alternative | None) -> Alternative | None:
            return other and replace(other, figures=limits(*other.figures))

        def account() -> Account:
            assert self._account is not None
            own = self._account.value
            return replace(own, remark="", conditional=follow(own.conditional))

        low, high = limits(self.low, self.high)
        later = self._account and Later(account)
        estimate = float(convert(self.estimate))
        return replace(self, low=low, high=high, estimate=estimate, _account=later)

    @property
    def _records(self) -> tuple[Quantity, Account]:
        """What it is about, and how it was got."""
        assert self._quantity is not None
        assert self._account is not None
        return self._quantity, self._account.value

    @property
    def _method_asked(self) -> str | None:
        """The argument that gives it again. Only as the default is "robust" a widened method."""
        is_default = self.method == "robust" and self._records[1].how.is_widened
        return None if is_default else self.method

    def __str__(self) -> str:
        return (
            f"{self.parameter} = {correlation(self.estimate)}, {level(self.alpha)} interval "
            f"{limits_text(self)} ({self.method})"
        )

    @quiet
    def report(self, digits: int = 2, *, style: str = "medical", part: str | None = None) -> str:
        """Sentences for a paper, with the estimate, the interval, its method and the sample.

        Parameters
        ----------
        %(digits)s
        %(style)s
        %(part)s

        %(returns_report)s

        See Also
        --------
        summary : The figures in full.

        Examples
        --------
        >>> from iccstats import BhargavaICC, datasets
        >>> result = BhargavaICC(value="Yield", groups="Batch").fit(datasets.load_dyestuff())
        >>> print(result.conf_int_rho().report())
        The intraclass correlation (ICC) of Yield within batches was 0.42 (95% CI 0.08 to 0.85),
        from 6 batches with 5 observations each. We used a one-way random-effects model and the
        estimate of Bhargava (1946), with the exact F interval (Wald 1940; Bhargava 1946), in
        iccstats 0.5.0.
        """
        return self._write(Pen(digits, style)).text(part)

    def _write(self, pen: Pen) -> Draft:
        return self._sentences(pen).plus(notes=self._fit_notes + self.notes)

    def _sentences(self, pen: Pen) -> Draft:
        assert self._quantity is not None
        if own := self._quantity.sentences(pen, self, self._records[1]):
            return own
        write = {
            "difference": comparisons.difference_report,
            "common": comparisons.common_report,
            "count": counts.count_report,
        }.get(self._quantity.kind, sentences.interval_report)
        return write(pen, self, *self._records)

    @quiet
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
        >>> "Does not assume normality" in result.conf_int_rho().summary().as_text()
        True

        The notes say what the interval assumes.
        """
        table = facts(
            ("Method", f"{self.title} ({self.method})"),
            ("Estimate", correlation(self.estimate)),
            (f"{level(self.alpha)} interval", limits_text(self)),
        )
        answer = self._sentences(Pen(cites=False)).for_summary()
        return render(f"Interval: {self.parameter}", [answer], [table], self.notes)
