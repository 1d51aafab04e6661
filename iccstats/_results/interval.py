"""The interval that every method returns."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from iccstats._display.parts import limits_text
from iccstats._display.summary import render
from iccstats._display.tables import facts
from iccstats._formats import correlation, level
from iccstats._storage import Record

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


@dataclass(frozen=True)
class Interval(Record):
    """An interval estimate, which unpacks as ``low, high``.

    Attributes
    ----------
    low, high : float
        The limits.
    estimate : float
        The point estimate that the interval goes with.
    alpha : float
        One minus the level.
    method : str
        The value of ``method`` that gives this interval.
    parameter, title : str
        What is estimated, and by which method, in words.
    notes : tuple of str
        Assumptions and doubts.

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

    def __iter__(self) -> Iterator[float]:
        return iter((self.low, self.high))

    def __len__(self) -> int:
        return 2

    def __getitem__(self, index: int) -> float:
        return (self.low, self.high)[index]

    def __contains__(self, value: float) -> bool:
        return self.low <= value <= self.high

    def __str__(self) -> str:
        return (
            f"{self.parameter} = {correlation(self.estimate)}, {level(self.alpha)} interval "
            f"{limits_text(self)} ({self.method})"
        )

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
        return render(f"Interval for {self.parameter}", [table], self.notes)
