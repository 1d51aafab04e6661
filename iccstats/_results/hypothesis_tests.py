"""What a test returns."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar

import pandas as pd

from iccstats._display.report import render
from iccstats._display.tables import Table, facts, shortened
from iccstats._formats import correlation, df_text, number, p_text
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

    def _tables(self) -> list[Table]:
        return []

    def summary(self) -> "Summary":
        """The test with its hypothesis and notes, as text, HTML or LaTeX."""
        table = facts(
            ("Method", self.method),
            ("Null hypothesis", self.null),
            ("Alternative", self.alternative),
            *self._findings(),
        )
        return render(self.title, [table, *self._tables()], self.notes)


@dataclass(frozen=True, kw_only=True)
class FTestResult(TestResult):
    """An F test; ``df`` is the pair of numerator and denominator degrees of freedom."""

    _symbol = "F"


@dataclass(frozen=True, kw_only=True)
class PairedTestResult(FTestResult):
    """A test of equal ρ in samples that hold the same families.

    Attributes
    ----------
    n_shared, n_groups : int
        The number of families that are in more than one sample, and the number of distinct ones.
    """

    n_shared: int
    n_groups: int

    def _findings(self) -> list[tuple[str, str]]:
        return [
            *super()._findings(),
            ("Shared families", f"{self.n_shared:,} of {self.n_groups:,}"),
        ]


@dataclass(frozen=True, kw_only=True)
class ZTestResult(TestResult):
    """A large-sample test whose statistic is standard normal; ``df`` is None."""

    _symbol = "z"


@dataclass(frozen=True, kw_only=True)
class _LikelihoodTestResult(TestResult):
    populations: tuple[Hashable, ...] = field(default=(), repr=False)
    restricted_rho: tuple[float, ...] = field(default=(), repr=False)
    restricted_variance: tuple[float, ...] = field(default=(), repr=False)

    @property
    def restricted(self) -> pd.DataFrame:
        """Each population's ``rho`` and ``variance``, fitted under the null hypothesis."""
        index = pd.Index(self.populations, tupleize_cols=False)
        return pd.DataFrame(
            {"rho": self.restricted_rho, "variance": self.restricted_variance}, index
        )

    def _tables(self) -> list[Table]:
        rows = [
            [str(label), correlation(rho), number(variance)]
            for label, rho, variance in self.restricted.itertuples()
        ]
        return [Table(shortened(rows), ["Under the null", "rho", "variance"])] if rows else []


@dataclass(frozen=True, kw_only=True)
class LRTestResult(_LikelihoodTestResult):
    """A likelihood ratio test.

    Attributes
    ----------
    populations, restricted_rho, restricted_variance : tuple
        The labels, and the estimates under the null hypothesis. They are empty for
        ``"plugin-lrt"`` and ``"profile"``. ``restricted`` holds them as a frame.
    n_resamples : int or None
        The number of bootstrap samples behind the p-value.
    """

    _symbol = "LR"

    n_resamples: int | None = field(default=None, repr=False)

    def _findings(self) -> list[tuple[str, str]]:
        draws = [("Bootstrap samples", f"{self.n_resamples:,}")] if self.n_resamples else []
        return [*super()._findings(), *draws]


@dataclass(frozen=True, kw_only=True)
class ScoreTestResult(_LikelihoodTestResult):
    """A score test, with the restricted estimates as in `LRTestResult`."""

    _symbol = "chi2"


@dataclass(frozen=True, kw_only=True)
class SkovgaardTestResult(_LikelihoodTestResult):
    """A corrected likelihood ratio test, with the restricted estimates as in `LRTestResult`.

    Attributes
    ----------
    w, w_star, w_star_star : float
        The likelihood ratio and its two corrections. A negative ``w_star_star`` gives p = 1.
    """

    _symbol = "chi2"

    w: float
    w_star: float
    w_star_star: float

    def _findings(self) -> list[tuple[str, str]]:
        figures = ", ".join(map(number, (self.w, self.w_star, self.w_star_star)))
        return [*super()._findings(), ("w, w*, w**", figures)]


@dataclass(frozen=True, kw_only=True)
class PivotTestResult(TestResult):
    """A test of equal ρ from the populations' confidence curves.

    Attributes
    ----------
    common_rho : float
        The ρ at which the statistic is attained. To report a pooled ρ, use
        `GroupedResults.common_rho`, which is less biased and has an interval.
    """

    _symbol = "Q"

    common_rho: float

    def _findings(self) -> list[tuple[str, str]]:
        return [*super()._findings(), ("Attained at rho", correlation(self.common_rho))]
