"""What a search for a sample size returns."""

from dataclasses import dataclass, field
from typing import Any

from iccstats._display import wording
from iccstats._results.guesses import Guessable
from iccstats._storage import Record


@dataclass(frozen=True)
class StudyPlan(Record, Guessable):
    """A design that meets a target. ``int(plan)`` is ``n_groups``.

    Attributes
    ----------
    n_groups : int
        The number of families; with several populations, in the first.
    achieved : float
        The power, or the expected width, of this design.
    sizes : tuple
        Its family sizes, as `simulate` and `calibrate` take them. With several populations, a tuple
        of them for each. From a pilot with covariates, or of family means alone, it is a sequence
        of sizes that also carries that design.

    See Also
    --------
    n_groups_for_power : The number of families that a test needs.
    n_groups_for_width : The number of families that an interval needs.

    Examples
    --------
    >>> from iccstats import n_groups_for_power
    >>> plan = n_groups_for_power(0.3, sizes=4)
    >>> plan.n_groups, round(plan.achieved, 2)
    (22, 0.82)

    That many families of four are the fewest with a power of at least 0.8.
    """

    n_groups: int
    achieved: float
    sizes: Any = field(repr=False)
    # The plan in words, before and after the figure that it achieves.
    _words: tuple[str, str] | None = field(default=None, repr=False, compare=False)

    def __index__(self) -> int:
        return self.n_groups

    def __str__(self) -> str:
        return self.report()

    def report(self, digits: int = 2) -> str:
        """A sentence for a protocol, with the size of the study and what it achieves.

        Parameters
        ----------
        %(digits)s

        %(returns_report)s

        See Also
        --------
        n_groups_for_power : The number of families that a test needs.

        Examples
        --------
        >>> from iccstats import n_groups_for_power
        >>> print(n_groups_for_power(0.6, null=0.4, sizes=3, alternative="greater").report())
        With 51 groups of 3 (153 observations), the one-sided exact F test (Bhargava 1946) at the 5%
        level has a power of 0.80 to tell an intraclass correlation of 0.6 from 0.4.
        """
        before, after = self._words or (f"A study of {self.n_groups:,} groups achieves", ".")
        return f"{before} {wording.figure(self.achieved, digits)}{after}"
