"""What a test returns."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar

import pandas as pd

from iccstats._display import comparisons, sentences, wording
from iccstats._display.draft import Draft
from iccstats._display.facts import Account, Quantity
from iccstats._display.pen import Pen, Reportable
from iccstats._display.summary import render
from iccstats._display.tables import Table, facts, shortened
from iccstats._formats import correlation, df_text, number, p_text
from iccstats._notes import quiet
from iccstats._storage import Later, Record

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


@dataclass(frozen=True, kw_only=True)
class TestResult(Record, Reportable):
    """The outcome of a test.

    Attributes
    ----------
    %(test_attributes)s

    See Also
    --------
    equality_test : Test any number of populations for equality.
    Interval : An interval estimate.

    Examples
    --------
    >>> from iccstats import BhargavaICC, datasets
    >>> icc = BhargavaICC(value="weight", groups="Litter")
    >>> result = icc.fit(datasets.load_rat_pups())
    >>> result.test_rho(0).pvalue < 0.001
    True

    Littermates are clearly more alike than other pups.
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
    _fit_notes: tuple[str, ...] = field(default=(), repr=False, compare=False)
    # The value of one ICC under the null hypothesis, or what a comparison tests for equality.
    _hypothesis: float | str = field(default=0.0, repr=False, compare=False)
    _quantity: Quantity | None = field(default=None, repr=False, compare=False)
    _account: Later[Account] | None = field(default=None, repr=False, compare=False)

    def __str__(self) -> str:
        return f"{self.title} ({self.null}): {self._in_brief()}"

    def _statistic_text(self, pen: Pen | None = None) -> str:
        df = "" if self.df is None else f"({df_text(self.df)})"
        value = (
            number(self.statistic) if pen is None else wording.figure(self.statistic, pen.digits)
        )
        return f"{self._symbol}{df} = {value}"

    def _for_paper(self, pen: Pen) -> str:
        """The outcome, as a paper prints it."""
        return f"{self._statistic_text(pen)}, {pen.p(self.pvalue)}"

    @property
    def _records(self) -> tuple[Quantity, Account]:
        """What it is about, and how it was got."""
        assert self._quantity is not None
        assert self._account is not None
        return self._quantity, self._account.value

    def _sentences(self, pen: Pen) -> Draft:
        outcome = self._for_paper(pen)
        if own := self._records[0].test_sentences(outcome):
            return own
        if isinstance(null := self._hypothesis, str):
            return comparisons.equality_report(pen, outcome, null, self.alternative, *self._records)
        return sentences.test_report(pen, outcome, null, self.alternative, *self._records)

    def _write(self, pen: Pen) -> Draft:
        return self._sentences(pen).plus(notes=self._fit_notes + self.notes)

    @quiet
    def report(self, digits: int = 2, *, style: str = "medical", part: str | None = None) -> str:
        """Sentences for a paper, with the hypothesis, the test, its outcome and the sample.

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
        >>> print(result.test_rho().report())
        The intraclass correlation (ICC) of Yield within batches was 0.42, from 6 batches with 5
        observations each. A two-sided test of the hypothesis that it is 0 gave F(5, 24) = 4.60, p =
        0.009. We used a one-way random-effects model and the estimate of Bhargava (1946), with the
        exact F test (Wald 1940; Bhargava 1946), in iccstats 0.5.0.
        """
        return self._write(Pen(digits, style)).text(part)

    @property
    def _tail(self) -> str:
        """The alternative that the p-value is for. On a bound it can only be the upper one."""
        is_on_bound = self._account is not None and self._account.value.is_on_bound
        return "greater" if is_on_bound else self.alternative

    def _in_brief(self) -> str:
        p = p_text(self.pvalue)
        sided = "" if self._tail == "two-sided" else f" (one-sided, {self._tail})"
        return f"{self._statistic_text()}, p {p if p[0] == '<' else '= ' + p}{sided}"

    def _findings(self) -> list[tuple[str, str]]:
        return [("Statistic", self._statistic_text()), ("P-value", p_text(self.pvalue))]

    def _tables(self) -> list[Table]:
        return []

    @quiet
    def summary(self) -> "Summary":
        """The test with its hypothesis and notes, as text, HTML or LaTeX.

        %(returns_summary)s

        See Also
        --------
        Interval : An interval estimate.

        Examples
        --------
        >>> from iccstats import BhargavaICC, datasets
        >>> icc = BhargavaICC(value="distance", groups="Subject")
        >>> girls, boys = (icc.fit(rows) for _, rows in datasets.load_orthodont().groupby("Sex"))
        >>> "independent" in girls.test_equal(boys).summary().as_text()
        True

        The notes say what the test assumes.
        """
        table = facts(
            ("Method", self.method),
            ("Null hypothesis", self.null),
            ("Alternative", self._tail),
            *self._findings(),
        )
        answer = self._sentences(Pen(cites=False)).for_summary()
        return render(self.title, [answer], [table, *self._tables()], self.notes)


@dataclass(frozen=True, kw_only=True)
class FTestResult(TestResult):
    """An F test; ``df`` is the pair of numerator and denominator degrees of freedom.

    Attributes
    ----------
    %(test_attributes)s

    See Also
    --------
    TestResult : What all tests have in common.
    equality_test : Test any number of populations for equality.

    References
    ----------
    %(bhargava)s
    %(bhandary_2011)s

    Examples
    --------
    >>> from iccstats import BhargavaICC, datasets
    >>> icc = BhargavaICC(value="weight", groups="Litter")
    >>> result = icc.fit(datasets.load_rat_pups())
    >>> result.test_rho(0).df
    (26, 295)

    The 27 litters give 26 degrees of freedom, and their 322 pups 295 more.
    """

    _symbol = "F"


@dataclass(frozen=True, kw_only=True)
class PairedTestResult(FTestResult):
    """A test of equal ρ in paired samples, which measure the same subjects or groups.

    Attributes
    ----------
    %(test_attributes)s
    n_shared, n_groups : int
        The number of families that are in more than one sample, and the number of distinct ones.

    See Also
    --------
    TestResult : What all tests have in common.
    equality_test : Test any number of populations for equality.

    Examples
    --------
    >>> from iccstats import BhargavaICC, datasets
    >>> pups = datasets.load_rat_pups()
    >>> icc = BhargavaICC(value="weight", groups="Litter")
    >>> females, males = (icc.fit(rows) for _, rows in pups.groupby("sex"))
    >>> test = females.test_equal(males, paired=True)
    >>> test.n_shared, round(test.pvalue, 2)
    (26, 0.25)

    That many litters hold both sexes, whose correlations do not clearly differ.
    """

    n_shared: int
    n_groups: int

    def _findings(self) -> list[tuple[str, str]]:
        return [
            *super()._findings(),
            ("Shared groups", f"{self.n_shared:,} of {self.n_groups:,}"),
        ]


@dataclass(frozen=True, kw_only=True)
class ZTestResult(TestResult):
    """A large-sample test whose statistic is standard normal; ``df`` is None.

    Attributes
    ----------
    %(test_attributes)s

    See Also
    --------
    TestResult : What all tests have in common.
    equality_test : Test any number of populations for equality.

    References
    ----------
    %(bhandary_2011)s

    Examples
    --------
    >>> from iccstats import BhargavaICC, datasets
    >>> icc = BhargavaICC(value="distance", groups="Subject")
    >>> girls, boys = (icc.fit(rows) for _, rows in datasets.load_orthodont().groupby("Sex"))
    >>> round(girls.test_equal(boys, method="z").statistic, 1)
    2.1

    The two estimates lie that many standard errors apart.
    """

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
        return [Table(shortened(rows), ["Under the null", "ICC", "variance"])] if rows else []


@dataclass(frozen=True, kw_only=True)
class LRTestResult(_LikelihoodTestResult):
    """A likelihood ratio test.

    Attributes
    ----------
    %(test_attributes)s
    populations, restricted_rho, restricted_variance : tuple
        The labels, and the estimates under the null hypothesis. They are empty for ``"plugin-lrt"``
        and ``"profile"``. ``restricted`` holds them as a frame.
    n_resamples : int or None
        The number of bootstrap samples behind the p-value.

    See Also
    --------
    TestResult : What all tests have in common.
    equality_test : Test any number of populations for equality.

    References
    ----------
    %(gill)s

    Examples
    --------
    >>> from iccstats import BhargavaICC, datasets
    >>> icc = BhargavaICC(value="distance", groups="Subject")
    >>> girls, boys = (icc.fit(rows) for _, rows in datasets.load_orthodont().groupby("Sex"))
    >>> test = girls.test_equal(boys, hypothesis="variance", method="lrt")
    >>> round(test.restricted_variance[0], 1)
    7.7

    If the sexes share one variance, that is its estimate.
    """

    _symbol = "LR"

    n_resamples: int | None = field(default=None, repr=False)

    def _findings(self) -> list[tuple[str, str]]:
        draws = [("Bootstrap samples", f"{self.n_resamples:,}")] if self.n_resamples else []
        return [*super()._findings(), *draws]


@dataclass(frozen=True, kw_only=True)
class ScoreTestResult(_LikelihoodTestResult):
    """A score test, with the estimates under the null hypothesis.

    Attributes
    ----------
    %(test_attributes)s
    populations, restricted_rho, restricted_variance : tuple
        The labels, and the estimates under the null hypothesis. ``restricted`` holds them as a
        frame.

    See Also
    --------
    TestResult : What all tests have in common.
    equality_test : Test any number of populations for equality.

    References
    ----------
    %(gill)s

    Examples
    --------
    >>> from iccstats import BhargavaICC, datasets
    >>> icc = BhargavaICC(value="distance", groups="Subject")
    >>> girls, boys = (icc.fit(rows) for _, rows in datasets.load_orthodont().groupby("Sex"))
    >>> round(girls.test_equal(boys, method="score").pvalue, 3)
    0.027

    A large-sample test finds the two correlations different.
    """

    _symbol = "chi2"


@dataclass(frozen=True, kw_only=True)
class SkovgaardTestResult(_LikelihoodTestResult):
    """A corrected likelihood ratio test, with the estimates under the null hypothesis.

    Attributes
    ----------
    %(test_attributes)s
    w, w_star, w_star_star : float
        The likelihood ratio and its two corrections. A negative ``w_star_star`` gives p = 1.
    populations, restricted_rho, restricted_variance : tuple
        The labels, and the estimates under the null hypothesis. ``restricted`` holds them as a
        frame.

    See Also
    --------
    TestResult : What all tests have in common.
    equality_test : Test any number of populations for equality.

    References
    ----------
    %(gill)s

    Examples
    --------
    >>> from iccstats import BhargavaICC, datasets
    >>> icc = BhargavaICC(value="distance", groups="Subject")
    >>> girls, boys = (icc.fit(rows) for _, rows in datasets.load_orthodont().groupby("Sex"))
    >>> test = girls.test_equal(boys, method="w*")
    >>> round(test.w, 2), round(test.w_star, 2)
    (4.99, 4.7)

    The correction for small samples lowers the likelihood ratio a little.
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
    %(test_attributes)s
    common_rho : float
        The ρ at which the statistic is attained. To report a pooled ρ, use
        `GroupedResults.common_rho`, which is less biased and has an interval.

    See Also
    --------
    TestResult : What all tests have in common.
    equality_test : Test any number of populations for equality.

    Examples
    --------
    >>> from iccstats import BhargavaICC, datasets
    >>> icc = BhargavaICC(value="distance", groups="Subject")
    >>> girls, boys = (icc.fit(rows) for _, rows in datasets.load_orthodont().groupby("Sex"))
    >>> round(girls.test_equal(boys).common_rho, 2)
    0.44

    Even this ρ, which suits both sexes best, is rejected.
    """

    _symbol = "Q"

    common_rho: float

    def _findings(self) -> list[tuple[str, str]]:
        return [*super()._findings(), ("Attained at an ICC of", correlation(self.common_rho))]
