"""From a method's answer for single samples to an `Interval` or a `TestResult`, with its notes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from iccstats._designs import Design
from iccstats._methods import Answer, Options
from iccstats._methods.route import remedy
from iccstats._notes import BoundaryWarning, Note
from iccstats._numerics import fisher
from iccstats._results import bayesian_tests
from iccstats._results import hypothesis_tests as tests

_CLASSES: dict[str, type[tests.TestResult]] = {
    "t": tests.TestResult,
    "F": tests.FTestResult,
    "z": tests.ZTestResult,
    "pivot": tests.PivotTestResult,
    "paired": tests.PairedTestResult,
    "LR": tests.LRTestResult,
    "score": tests.ScoreTestResult,
    "skovgaard": tests.SkovgaardTestResult,
    "brc": bayesian_tests.BRCTestResult,
    "ibf": bayesian_tests.IBFTestResult,
    "posterior": bayesian_tests.PosteriorTestResult,
}
_TUNING = ("n_resamples", "rng", "threshold", "max_training")


def require(
    answer: Answer, task: str, designs: Sequence[Design], options: Options, whose: str = ""
) -> None:
    """Refuse an answer that is undefined."""
    if reason := answer.reasons.item():
        name = answer.method.name
        raise ValueError(
            f"method={name!r} is undefined for these data: {reason}{whose}."
            + remedy(name, task, designs, options)
        )


def assumption(answer: Answer, designs: Sequence[Design]) -> Note:
    """What the method assumes of these designs."""
    return Note(designs[0].base.assumes(answer.method.name) or answer.method.assumes)


def remarks(answer: Answer, designs: Sequence[Design], options: Options) -> list[Note]:
    """What the method has to say of this answer, and of arguments that it has no use for."""
    method = answer.method
    notes = method.remarks(designs, answer, options) if method.remarks else []
    if len(designs) == 1 and not method.bayesian:
        notes += designs[0].remarks(method.name)
    for name in _TUNING:
        if name not in method.options and getattr(options, name) != getattr(Options, name):
            notes.append(Note(f"{name} has no effect on method={method.name!r}."))
    return notes


def title(answer: Answer, noun: str, options: Options, compares: bool = False) -> str:
    """The name of a test or an interval."""
    name = (compares and answer.method.compared_as) or answer.method.title
    name = f"Paired {name.lower()}" if options.paired else name
    return f"{name} {noun}".strip() + (", as published" if options.as_published else "")


def _plain(value: Any) -> Any:
    """Python numbers, or tuples of them, in place of NumPy's."""
    if not isinstance(value, np.ndarray | np.generic):
        return value
    return tuple(value.tolist()) if value.ndim else value.item()


def as_test(answer: Answer, options: Options, compares: bool, **fields: Any) -> tests.TestResult:
    """The result object for the outcome of one test."""
    method, outcome = answer.method, answer.outcome
    assert outcome is not None
    kind = "F" if len(outcome.df) == 2 else method.kind  # a curve may be the exact one in disguise
    df = tuple(int(part) if part == int(part) else float(part) for part in outcome.df)
    if compares and method.curve:
        kind = "paired" if options.paired else "pivot"
    return _CLASSES[kind](
        statistic=float(outcome.statistic),
        pvalue=float(outcome.pvalue),
        df=df[0] if len(df) == 1 else df or None,
        method=method.name,
        alternative=options.alternative,
        title=title(answer, method.noun, options, compares),
        **{name: _plain(value) for name, value in outcome.details.items()},
        **fields,
    )


def limits(answer: Answer) -> tuple[float, float]:
    """The ends of the interval."""
    assert answer.limits is not None
    return float(answer.limits[0]), float(answer.limits[1])


def range_notes(design: Design, answer: Answer) -> list[Note]:
    """Notes on an interval that meets or passes the ends of the range of ρ."""
    (low, high), sizes = limits(answer), design.nouns.sizes
    curve = answer.curve
    bound = float(fisher.to_rho(curve.lowest, curve.scale) if curve else design.lower_bound)
    bound = max(bound, float(design.least_limit))
    if high <= bound or (low >= 1 and not design.is_perfect and design.lower_bound < 0):
        text = (
            f"The interval has shrunk to a bound of the ICC: no value that {sizes} allow fits "
            "these data. That is a sign of a wrong model, not of a precise estimate."
        )
        return [Note(text, BoundaryWarning)]
    held = np.nan if curve is None or curve.estimate is None else curve.estimate
    if (
        curve
        and curve.lowest < held < fisher.HIGHEST
        and fisher.to_rho(held, curve.scale) in (low, high)
    ):
        return [Note("The interval was widened so that it includes the estimate.")]
    if (curve and curve.is_blank) or design.lower_bound == 0:
        return []
    return (
        [Note(f"The lower limit is the smallest ICC that {sizes} allow.")] if low == bound else []
    )
