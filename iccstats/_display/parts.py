"""Parts that several summaries share, made from plain figures."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

from iccstats._designs.base import Nouns
from iccstats._designs.size_counts import Census
from iccstats._display.tables import Table
from iccstats._formats import correlation, level, number, p_text


class Limits(Protocol):
    """An estimate with its interval, which unpacks as ``low, high``."""

    @property
    def low(self) -> float: ...
    @property
    def high(self) -> float: ...
    @property
    def estimate(self) -> float: ...
    @property
    def alpha(self) -> float: ...
    @property
    def method(self) -> str: ...
    def __iter__(self) -> Iterator[float]: ...


class Row(NamedTuple):
    """A row of the table of estimates. A figure of None leaves its cell empty."""

    name: str
    estimate: float | None
    se: float | None
    low: float
    high: float
    pvalue: float | None
    is_correlation: bool = True


def limit_headers(alpha: float) -> list[str]:
    """The headers above the ends of an interval."""
    return [f"{level(alpha)} low", f"{level(alpha)} high"]


def limits_text(interval: Limits) -> str:
    """The ends of an interval, as in "[0.1000, 0.5000]"."""
    if not interval.low <= interval.high:
        return "empty"
    return f"[{correlation(interval.low)}, {correlation(interval.high)}]"


def in_units(interval: Limits) -> str:
    """An estimate in the units of the outcome, with its interval."""
    low, high, estimate = map(number, (*interval, interval.estimate))
    return f"{estimate}, {level(interval.alpha)} interval [{low}, {high}]"


def estimates(rows: Sequence[Row], alpha: float, *, posterior: bool = False) -> Table:
    """The table of estimates. That of a posterior has no p-values."""
    cells = []
    for row in rows:
        text = correlation if row.is_correlation else number
        figures = ("" if each is None else text(each) for each in row[1:5])
        pvalue = "" if row.pvalue is None else p_text(row.pvalue)
        cells.append([row.name, *figures] if posterior else [row.name, *figures, pvalue])
    if posterior:
        return Table(cells, ["", "median", "sd", *limit_headers(alpha)])
    return Table(cells, ["", "estimate", "std err", *limit_headers(alpha), "p"])


def size_range(counts: Census) -> str:
    """The family sizes, as in "4" or "2 to 18, mean 11.9"."""
    least, most = int(counts.sizes.min()), int(counts.largest)
    mean = counts.nobs / counts.n_groups
    return f"{most:,}" if least == most else f"{least:,} to {most:,}, mean {mean:.1f}"


def observations(nobs: int, n_dropped: int) -> str:
    """The number of observations, with the number that were left out."""
    return f"{nobs:,} ({n_dropped:,} dropped)" if n_dropped else f"{nobs:,}"


def likelihood(llf: float, aic: float, bic: float) -> tuple[str, str]:
    """The finding on a log-likelihood."""
    return "Log-likelihood", f"{number(llf)} (AIC {number(aic)}, BIC {number(bic)})"


def variances(between: float, within: float, nouns: Nouns) -> str:
    """The two parts of a variance."""
    return f"{number(between)} between, {number(within)} within {nouns.groups}"


def residual_name(kind: str, nouns: Nouns) -> str:
    """What a Q-Q plot shows."""
    return f"{nouns.group} means" if kind == "qq-between" else f"deviations within {nouns.groups}"
