"""What each method is called, what it assumes, and why it can fail."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from iccstats._arguments import flag
from iccstats._methods import Outcome
from iccstats._results import bayesian_tests
from iccstats._results import hypothesis_tests as tests

NORMALITY = (
    "Assumes normal data, and more data does not remove the need. For skewed, heavy-tailed or "
    'discrete outcomes use method="jackknife".'
)
_LARGE_SAMPLE = "A large-sample approximation for normal data; with few families its level is off."
_NO_MAXIMUM = "the likelihood has no interior maximum"
_REFERENCE = "Assumes normal data, and uses the reference prior."
_SKOVGAARD = "Assumes normal data. Corrects the likelihood ratio for small samples."
_JACKKNIFE = "Does not assume normality. It is approximate, and needs about 20 families or more."
_JACKKNIFE_FAILS = (
    "leaving out some family leaves no variation between or within families, or every family "
    "has the same influence"
)
_Z_FAILS = (
    "the variance of the estimate is not positive (the formula as published can be negative, and "
    "any is zero at rho = 1)"
)


class Wording(NamedTuple):
    """The words and the result class of a method. `published` marks those with two variants."""

    title: str
    assumes: str
    result: type[tests.TestResult] = tests.TestResult
    fails: str = "the computation gave no finite answer"
    published: bool = False
    noun: str = "test"


ONE_SAMPLE = {
    "exact": Wording("Exact F", NORMALITY, tests.FTestResult),
    "wald": Wording("Wald", _LARGE_SAMPLE, fails=_Z_FAILS, published=True),
    "jackknife": Wording("Jackknife", _JACKKNIFE, fails=_JACKKNIFE_FAILS),
    "anova": Wording(
        "ANOVA",
        "Exact for normal data with equal family sizes. With very uneven sizes it covers less "
        'than stated; method="exact" does not.',
    ),
    "profile": Wording(
        "Profile likelihood",
        _LARGE_SAMPLE,
        tests.LRTestResult,
        f"{_NO_MAXIMUM}, or rises above it beside the lower bound of rho",
    ),
    "mcgraw-wong": Wording(
        "McGraw-Wong approximate F",
        "Assumes normal data and raters drawn at random. It is approximate, and too confident "
        "when a few raters differ widely in their level.",
        tests.FTestResult,
        "the subjects do not differ at all",
    ),
    "equal-tailed": Wording("Equal-tailed credible", _REFERENCE),
    "hpd": Wording("Highest-density credible", _REFERENCE),
    "brc": Wording(
        "Bayesian reference criterion",
        "d is the expected log-likelihood ratio against the null: above 2.5 is mild evidence, "
        "above 5 strong. A small d is not evidence for the null.",
        bayesian_tests.BRCTestResult,
        noun="",
    ),
    "ibf": Wording(
        "Intrinsic Bayes factors",
        "B10 is how many times better the data are predicted with rho free than with rho at the "
        "null value. From 3 the evidence is called positive, from 20 strong and from 150 very "
        f"strong. {_REFERENCE}",
        bayesian_tests.IBFTestResult,
        "there is no proper training sample, that is, no three families with variation within "
        "them (and, if the largest size is shared, two of that size with different means)",
        noun="",
    ),
}

COMPARISONS = {
    "pivot": Wording(
        "Pivot", f"The variances may differ between populations. {NORMALITY}", tests.PivotTestResult
    ),
    "jackknife": Wording("Jackknife", _JACKKNIFE, tests.PivotTestResult, _JACKKNIFE_FAILS),
    "f": Wording(
        "Bhandary-Fujiwara F",
        "Assumes normal data with equal variances in both populations: it compares the variances "
        "within families, so a difference in total variance looks like a difference in rho. "
        'method="pivot" does not assume this.',
        tests.FTestResult,
        "a population has no variation within families",
        published=True,
    ),
    "z": Wording("Pooled z", _LARGE_SAMPLE, tests.ZTestResult, _Z_FAILS, published=True),
    "z*": Wording("Unpooled z", _LARGE_SAMPLE, tests.ZTestResult, _Z_FAILS, published=True),
    "plugin-lrt": Wording(
        "Plug-in likelihood ratio",
        "Assumes normal data with equal variances. Nothing is maximised, so the chi-square "
        "reference is rough.",
        tests.LRTestResult,
        "one of Srivastava's estimates lies outside the range of rho that the family sizes allow",
        published=True,
    ),
    "lrt": Wording(
        "Likelihood ratio",
        "Assumes normal data. With few families per population it rejects too often.",
        tests.LRTestResult,
        _NO_MAXIMUM,
    ),
    "score": Wording("Score", _LARGE_SAMPLE, tests.ScoreTestResult, _NO_MAXIMUM),
    "w*": Wording("Skovgaard's w*", _SKOVGAARD, tests.SkovgaardTestResult, _NO_MAXIMUM),
    "w**": Wording("Skovgaard's w**", _SKOVGAARD, tests.SkovgaardTestResult, _NO_MAXIMUM),
    "bootstrap": Wording(
        "Bootstrap likelihood ratio",
        "Assumes normal data. The REML likelihood ratio is referred to samples drawn from the "
        "restricted fit, so the p-value has Monte Carlo error.",
        tests.LRTestResult,
        _NO_MAXIMUM,
    ),
    "posterior": Wording(
        "Posterior", _REFERENCE, bayesian_tests.PosteriorTestResult, noun="comparison"
    ),
}


def check_published(as_published: bool, method: str, table: Mapping[str, Wording]) -> bool:
    """Refuse `as_published` for a method that has no such variant."""
    if flag("as_published", as_published) and not table[method].published:
        variants = ", ".join(repr(name) for name, words in table.items() if words.published)
        raise ValueError(f"as_published=True does not apply to {method!r}, only to {variants}.")
    return bool(as_published)


def title(words: Wording, noun: str, as_published: bool) -> str:
    """The name of a test or an interval."""
    return f"{words.title} {noun}".strip() + (", as published" if as_published else "")


def plain(value: Any) -> Any:
    """Python numbers, or tuples of them, in place of NumPy's."""
    if not isinstance(value, np.ndarray | np.generic):
        return value
    return tuple(value.tolist()) if value.ndim else value.item()


def build_test(words: Wording, outcome: Outcome, **fields: Any) -> tests.TestResult:
    """The result object for the outcome of one test."""
    df = tuple(int(part) if part == int(part) else float(part) for part in outcome.df)
    return words.result(
        statistic=float(outcome.statistic),
        pvalue=float(outcome.pvalue),
        df=df[0] if len(df) == 1 else df or None,
        **{name: plain(value) for name, value in outcome.details.items()},
        **fields,
    )
