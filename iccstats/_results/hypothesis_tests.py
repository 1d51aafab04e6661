"""What a test returns."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar

from iccstats._results.report import correlation, df_text, facts, number, p_text, render
from iccstats._storage import Record

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


@dataclass(frozen=True, kw_only=True)
class TestResult(Record):
    """The outcome of a test.

    Attributes
    ----------
    statistic : float
        The test statistic.
    pvalue : float
        NaN for the Bayesian criteria, which have none.
    df : number, pair of numbers or None
        The degrees of freedom of the reference distribution.
    method : str
        The value of ``method`` that gives this test.
    null : str
        The null hypothesis, in words.
    alternative : str
        ``"two-sided"``, ``"greater"`` or ``"less"``.
    title : str
        The method, in words.
    notes : tuple of str
        Assumptions and doubts.
    """

    __test__ = False  # not a test class, whatever pytest makes of the name
    _symbol: ClassVar[str] = "t"

    statistic: float
    pvalue: float
    df: float | tuple[float, ...] | None
    method: str
    null: str
    alternative: str
    title: str = field(default="", repr=False)
    notes: tuple[str, ...] = field(default=(), repr=False)

    def __str__(self) -> str:
        return f"{self.title} ({self.null}): {self._in_brief()}"

    def _statistic_text(self) -> str:
        df = "" if self.df is None else f"({df_text(self.df)})"
        return f"{self._symbol}{df} = {number(self.statistic)}"

    def _in_brief(self) -> str:
        p = p_text(self.pvalue)
        sided = "" if self.alternative == "two-sided" else f" (one-sided, {self.alternative})"
        return f"{self._statistic_text()}, p {p if p[0] == '<' else '= ' + p}{sided}"

    def _findings(self) -> list[tuple[str, str]]:
        return [("Statistic", self._statistic_text()), ("P-value", p_text(self.pvalue))]

    def summary(self) -> "Summary":
        """The test with its hypothesis and notes, as text, HTML or LaTeX."""
        table = facts(
            ("Method", self.method),
            ("Null hypothesis", self.null),
            ("Alternative", self.alternative),
            *self._findings(),
        )
        return render(self.title, [table], self.notes)


@dataclass(frozen=True, kw_only=True)
class FTestResult(TestResult):
    """An F test; ``df`` is the pair of numerator and denominator degrees of freedom."""

    _symbol = "F"


@dataclass(frozen=True, kw_only=True)
class ZTestResult(TestResult):
    """A large-sample test whose statistic is standard normal; ``df`` is None."""

    _symbol = "z"


@dataclass(frozen=True, kw_only=True)
class LRTestResult(TestResult):
    """A likelihood ratio test."""

    _symbol = "LR"


@dataclass(frozen=True, kw_only=True)
class PivotTestResult(TestResult):
    """A test of equal ρ from the populations' confidence curves.

    Attributes
    ----------
    common_rho : float
        The ρ that suits all populations best.
    """

    _symbol = "Q"

    common_rho: float

    def _findings(self) -> list[tuple[str, str]]:
        return [*super()._findings(), ("Common rho", correlation(self.common_rho))]
