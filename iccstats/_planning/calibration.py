"""The error rates of any method on any design, by simulation."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from iccstats._arguments import generator, probability, whole
from iccstats._designs import Design
from iccstats._methods import METHODS, Answer, Method, Options, apply, select
from iccstats._notes import quiet
from iccstats._planning.designs import Truth, check_paired, truths
from iccstats._planning.nested_sizes import NestedSizes, level_truths, refuse_events
from iccstats._planning.simulation import draw_paired, draw_samples
from iccstats._progress import progress_bar
from iccstats._results.nested import NestedResults
from iccstats._typing import Array, Seed


def batches(
    populations: Sequence[Truth],
    methods: Sequence[Method],
    n_samples: int,
    rng: np.random.Generator,
    distribution: Any = "normal",
    paired: tuple[float, float] | None = None,
) -> Iterator[list[Design]]:
    """Samples of every population, in batches that keep the memory of these methods bounded."""
    by_family = any(method.by_family for method in methods)
    designs = [truth.design.size_counts for truth in populations]
    width = sum(
        truth.random.largest if truth.random else getattr(design, "eigenvalues", design.sizes).size
        for truth, design in zip(populations, designs, strict=True)
    )
    step = min(method.batch_rows for method in methods) // (width + 4)
    by_row = any(
        t.design.base.draws_rows or (by_family and t.design.base.is_adjusted) for t in populations
    )
    if by_row or paired or distribution != "normal":
        step = min(step, 2_000_000 // int(sum(design.nobs for design in designs)))
    elif by_family or any(truth.random for truth in populations):
        step = min(step, 500_000 // int(sum(design.n_groups for design in designs)))
    step = min(step, *(method.batch_samples for method in methods))
    for start in range(0, n_samples, max(step, 1)):
        n = min(max(step, 1), n_samples - start)
        if paired:
            yield draw_paired(populations, n, rng, distribution, paired)
        else:
            yield [draw_samples(truth, n, rng, distribution, by_family) for truth in populations]


@dataclass
class _Tally:
    """The count, sum and sum of squares of each figure, over the samples where it is a number."""

    sums: dict[str, Array] = field(default_factory=dict)

    def add(self, name: str, values: Array) -> None:
        known = values[~np.isnan(values)].astype(float)
        self.sums[name] = self.sums.get(name, 0) + np.array(
            [len(known), known.sum(), known @ known]
        )

    def mean(self, name: str) -> tuple[float, float]:
        """The mean and its standard error."""
        n, total, squares = self.sums.get(name, np.zeros(3))
        return total / n, np.sqrt(np.maximum(squares / n - (total / n) ** 2, 0) / n)


def _methods(
    names: Any, populations: Sequence[Truth], options: Options
) -> list[tuple[Method, Options]]:
    """The requested methods with their options, once each is known to apply to the design."""
    # The designs may hold no data, so the checks look at a sample of each.
    trial = [draw_samples(truth, 2, generator(0), by_family=True) for truth in populations]
    tasks = ("test", "interval") if len(trial) == 1 else ("equality",)
    chosen = []
    for name in [names] if names is None or isinstance(names, str) else dict.fromkeys(names):
        known = METHODS.get(name) if isinstance(name, str) else None
        own = replace(
            options,
            as_published=options.as_published and bool(known and "as_published" in known.options),
            paired=options.paired and (known is None or known.takes_paired),
        )
        # The default is that of the design, whichever estimator made a result.
        chosen.append(
            (select(name, tasks, trial, own if name else replace(own, estimator=None)), own)
        )
    if options.as_published and not any(own.as_published for _, own in chosen):
        select(chosen[0][0].name, tasks, trial, options)
    return chosen


def _count(tally: _Tally, answer: Answer, alpha: float, target: float) -> None:
    if outcome := answer.outcome:
        rejects = answer.method.rejects
        tally.add("rejection_rate", rejects(outcome) if rejects else outcome.pvalue <= alpha)
    if limits := answer.limits:
        tally.add("coverage", (limits[0] <= target) & (target <= limits[1]))
        tally.add("mean_length", limits[1] - limits[0])
    tally.add("undefined", answer.reasons != "")


@quiet
def calibrate(
    design: Any,
    rho: Any = None,
    *,
    variance: Any = None,
    method: str | Sequence[str] | None = None,
    null: float = 0,
    hypothesis: str = "rho",
    alternative: str = "two-sided",
    alpha: float = 0.05,
    distribution: Any = "normal",
    intervals: bool = True,
    as_published: bool = False,
    threshold: float = 5.0,
    n_samples: int = 10_000,
    n_resamples: int = 199,
    rng: Seed = None,
    progress: bool = True,
    paired: tuple[float, float] | None = None,
    prevalence: Any = None,
    link: str | None = None,
) -> pd.DataFrame:
    """Measure how methods behave on a design, with the numerics that ``fit`` uses.

    One population gives the methods of ``test_rho`` and ``conf_int_rho``; several give those of
    ``test_equal`` and ``conf_int_diff``.

    Parameters
    ----------
    design : list of int, RandomSizes, RaterStudy or result; or a list of these, or GroupedResults
        The family sizes of each population. One design is repeated if ``rho`` or ``variance`` lists
        several values. `NestedSizes` or `NestedResults` give rows for each level, and take the
        outer and the inner ``rho``.
    rho : float or list of float, optional
        The true ρ of each population; by default a result's estimate.
    variance : float or list of float, optional
        The true variance of each population; by default a result's estimate, or 1.
    method : str or list of str, optional
        The methods, which all see the same samples. ``"wald"`` and ``"profile"`` work as on the
        result given as ``design``, and otherwise with Srivastava's estimate and REML. ``"ibf"``
        rejects when the arithmetic factor exceeds 1.
    null : float, default 0
        For one population, the ρ under the null hypothesis.
    %(hypothesis)s
    %(alternative)s
    alpha : float, default 0.05
        The level of the tests, and one minus that of the intervals.
    distribution : {"normal", "t5", "exponential"} or frozen SciPy distribution, default "normal"
        The shape of both the family effects and the members' own deviations.
    intervals : bool, default True
        False skips the intervals, which cost more than the tests.
    %(as_published)s
    threshold : float, default 5.0
        The Bayesian reference criterion rejects above this.
    n_samples : int, default 10000
        The number of simulated studies.
    n_resamples : int, default 199
        The number of bootstrap samples.
    rng : int or numpy.random.Generator, optional
        The default is a fixed seed.
    progress : bool, default True
        In a terminal or a notebook, show a progress bar once a run has taken three seconds.
    paired : (float, float), optional
        Every population has the same families and members. These are the correlations, between two
        samples, of the families' effects and of the members' own deviations. ``"robust"``, the
        default, then compares them as paired; any other method shows what ignoring that does.
    prevalence : float or list of float, optional
        Draw 0/1 outcomes with this share of events, for the methods of `BinaryICC`.
    link : {"logit", "probit", "identity"}, optional
        For 0/1 outcomes, the scale of ``rho``: by default the latent logit scale. With
        ``"identity"`` it is the observed one, whose methods are then measured.

    Returns
    -------
    pandas.DataFrame
        A row for each method. ``rejection_rate`` is the size if ``null_is_true``, and otherwise the
        power. It, ``coverage`` and ``mean_length`` each have a Monte Carlo standard error in a
        column ending in ``_se``, and are NaN for a method without a test or an interval.
        ``undefined`` is the share of samples without an answer; those count as neither rejecting
        nor covering, and are left out of the length.

    See Also
    --------
    simulate : Draw one sample of a design.
    power : The power of a design.

    Examples
    --------
    >>> from iccstats import calibrate
    >>> rates = calibrate([4] * 30, [0.5, 0.5], variance=[1, 4], method=["pivot", "f"],
    ...                   intervals=False)
    >>> rates.rejection_rate.round(2).to_dict()
    {'pivot': 0.05, 'f': 1.0}

    The two ρ are equal, yet the f test always rejects, because the variances are not.
    """
    options = Options(
        alternative,
        hypothesis,
        as_published,
        prior=True,
        n_resamples=n_resamples,
        threshold=threshold,
        rng=generator(rng),
    )
    run = _Run(
        method,
        null,
        probability("alpha", alpha),
        distribution,
        intervals,
        whole("n_samples", n_samples),
        progress,
        paired,
    )
    if not isinstance(design, NestedSizes | NestedResults):
        return _rates(truths(design, rho, variance, prevalence, link), options, run)
    refuse_events(prevalence, link)
    levels = level_truths(design, rho, variance).items()
    return pd.concat({name: _rates([each], options, run) for name, each in levels}, names=["level"])


class _Run(NamedTuple):
    """The arguments of `calibrate` that are no options of a method."""

    method: Any
    null: float
    alpha: float
    distribution: Any
    intervals: bool
    n_samples: int
    progress: bool
    paired: Any


def _rates(populations: Sequence[Truth], options: Options, run: _Run) -> pd.DataFrame:
    paired = check_paired(run.paired, populations)
    own = populations[0].options if len(populations) == 1 else Options()
    options = replace(
        options, estimator=own.estimator, nonnegative=own.nonnegative, paired=paired is not None
    )
    null_is_true, target = _what_is_true(populations, run.null, options)
    methods = _methods(run.method, populations, options)
    entries = [entry for entry, _ in methods]
    tallies = {entry.name: _Tally() for entry in entries}
    level = run.alpha if run.intervals and len(populations) <= 2 else None
    drawn = batches(
        populations, entries, run.n_samples, generator(options.rng), run.distribution, paired
    )
    with progress_bar(run.n_samples, "sample", run.progress) as bar:
        for samples in drawn:
            for entry, its in methods:
                if level or entry.offers("test") or len(samples) > 1:
                    answer = apply(entry.name, samples, its, alpha=level, null=run.null)
                else:
                    answer = Answer(entry, None, None, np.full(samples[0].shape, ""))
                _count(tallies[entry.name], answer, run.alpha, target)
            bar.update(samples[0].shape[0])
    rows = []
    for tally in tallies.values():
        row: dict[str, Any] = {"null_is_true": null_is_true}
        for name in ("rejection_rate", "coverage", "mean_length"):
            row[name], row[f"{name}_se"] = tally.mean(name)
        rows.append({**row, "undefined": tally.mean("undefined")[0]})
    return pd.DataFrame(rows, pd.Index(list(tallies), name="method"))


def _what_is_true(
    populations: Sequence[Truth], null: float, options: Options
) -> tuple[bool, float]:
    """Whether the null hypothesis holds, and the value that an interval should cover."""
    first = populations[0]
    if len(populations) == 1:
        if options.hypothesis != "rho":
            raise ValueError(f"hypothesis={options.hypothesis!r} needs two or more populations.")
        return first.checked("null", null) == first.rho, first.rho
    if null != 0:
        raise ValueError("null applies to one population; several are tested for equality.")
    names = ("rho", "variance") if options.hypothesis == "both" else (options.hypothesis,)
    same = all(
        getattr(each, name) == getattr(first, name) for each in populations for name in names
    )
    return same, first.rho - populations[1].rho
