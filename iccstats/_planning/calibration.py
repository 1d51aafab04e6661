"""The error rates of any method on any design, by simulation."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from iccstats._arguments import generator, probability, whole
from iccstats._designs import Design
from iccstats._methods import METHODS, Answer, Method, Options, apply, select
from iccstats._methods.widening import can_widen
from iccstats._notes import quiet
from iccstats._planning.arguments import check_paired, studies_of
from iccstats._planning.study import Study, samplings
from iccstats._progress import progress_bar
from iccstats._results.accounts import shared_choice
from iccstats._typing import Array, Seed

DEFAULT = "default"  # the name of a default that is widened for some samples and not for others


def batches(
    studies: Sequence[Study],
    methods: Sequence[Method],
    n_samples: int,
    rng: np.random.Generator,
    distribution: Any = "normal",
    paired: tuple[float, float] | None = None,
) -> Iterator[list[Design]]:
    """Samples of every population, in batches that keep the memory of these methods bounded."""
    by_family = any(method.by_family for method in methods)
    counts = [study.design.size_counts for study in studies]
    width = sum(study.largest_random or study.design.n_statistics for study in studies)
    step = min(method.batch_rows for method in methods) // (width + 4)
    if paired or distribution != "normal" or any(s.design.draws_rows(by_family) for s in studies):
        step = min(step, 2_000_000 // int(sum(each.nobs for each in counts)))
    elif by_family or any(study.largest_random for study in studies):
        step = min(step, 500_000 // int(sum(each.n_groups for each in counts)))
    step = max(min(step, *(method.batch_samples for method in methods)), 1)
    for start in range(0, n_samples, step):
        n = min(step, n_samples - start)
        drawn = samplings(studies, n, rng, distribution, by_family, paired)
        yield [study.draw(how) for study, how in drawn]


@dataclass
class _RunningMeans:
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


def chosen_methods(
    names: Any, populations: Sequence[Study], options: Options
) -> list[tuple[Method, Options]]:
    """The requested methods with their options, once each is known to apply to the design."""
    tasks, trial = _trial(populations)
    chosen = []
    for name in [names] if names is None or isinstance(names, str) else dict.fromkeys(names):
        known = METHODS.get(name) if isinstance(name, str) else None
        own = replace(
            options,
            as_published=options.as_published and bool(known and "as_published" in known.options),
            paired=options.paired and (known is None or known.takes_paired),
        )
        # The default is that of the design, whichever estimator made a result.
        method = select(name, tasks, trial, own if name else replace(own, estimator=None))
        if name is None and can_widen(method, trial):
            method = replace(method, name=DEFAULT, by_family=True)
        chosen.append((method, own))
    if options.as_published and not any(own.as_published for _, own in chosen):
        select(_argument(chosen[0][0]), tasks, trial, options)
    return chosen


def usual_method(populations: Sequence[Study], options: Options) -> str:
    """The name of the default method for normal data."""
    return select(None, *_trial(populations), replace(options, estimator=None)).name


def _trial(populations: Sequence[Study]) -> tuple[tuple[str, ...], list[Design]]:
    """The tasks to do, and a sample of each design for the checks, as a design may hold no data."""
    trial = [study.draw(study.sampling(2, generator(0), None, True)) for study in populations]
    return ("test", "interval") if len(trial) == 1 else ("equality",), trial


def _argument(method: Method) -> str | None:
    """The value of ``method=`` that gives one of the `chosen_methods`."""
    return None if method.name == DEFAULT else method.name


def _count(means: _RunningMeans, answer: Answer, alpha: float, target: float) -> None:
    if outcome := answer.outcome:
        rejects = answer.method.rejects
        means.add("rejection_rate", rejects(outcome) if rejects else outcome.pvalue <= alpha)
    if limits := answer.limits:
        means.add("coverage", (limits[0] <= target) & (target <= limits[1]))
        means.add("mean_length", limits[1] - limits[0])
    means.add("undefined", answer.reasons != "")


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
    n_groups: int | None = None,
    ratio: float = 1,
) -> pd.DataFrame:
    """Simulate a study design, to measure the error rate, power and coverage of each method.

    One population gives the methods of ``test_rho`` and ``conf_int_rho``; several give those of
    ``test_equal`` and ``conf_int_diff``. A nested design gives rows for each level.

    Parameters
    ----------
    design : design
        %(design)s
    %(true_rho)s
    variance : float or list of float, optional
        The true variance of each population; by default a result's estimate, or 1.
    method : str or list of str, optional
        The methods, which all see the same samples; by default the one that a pilot chose with
        ``using``, or else the default, which None stands for in a list. Its row is called
        ``"default"`` where it depends on each sample's tails. ``"wald"`` and ``"profile"`` work as
        on the result given as ``design``, and otherwise with Srivastava's estimate and REML.
        ``"ibf"`` rejects when the arithmetic factor exceeds 1.
    null : float, default 0
        For one population, the ρ under the null hypothesis.
    %(hypothesis)s
    %(alternative)s
    alpha : float, default 0.05
        The level of the tests, and one minus that of the intervals.
    %(distribution)s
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
    %(paired_correlations)s
        ``"robust"``, the default, then compares them as paired. Any other method shows what
        ignoring the pairing does.
    %(prevalence)s
    %(n_groups)s
    %(ratio)s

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
    described = {"n_groups": n_groups, "ratio": ratio, "prevalence": prevalence, "link": link}
    run = Simulation(options, method, null, alpha, distribution, n_samples, paired, progress)
    found = {
        level: run.like_pilots(studies, "interval", "equality").rates(studies, intervals)
        for level, studies in studies_of(design, rho, variance, **described).items()
    }
    return found[None] if None in found else pd.concat(found, names=["level"])


class Simulation(NamedTuple):
    """What to measure on a study, and from how many samples. See `calibrate` for each field."""

    options: Options
    method: Any
    null: float
    alpha: float
    distribution: Any
    n_samples: int
    paired: Any
    progress: bool = True

    def like_pilots(self, studies: Sequence[Study], task: str, comparing: str) -> "Simulation":
        """The run with the method that the pilots chose by ``using``, unless it names its own.

        That method must be able to do the `task` or, for several populations, that of `comparing`.
        """
        # A prevalence or a link makes another kind of design, for which the choice was not made.
        pilots = [
            study.pilot
            for study in studies
            if study.pilot and study.pilot._design.base.measure == study.design.base.measure
        ]
        if self.method is not None or len(pilots) < len(studies):
            return self
        if len(pilots) == 1:
            return self._replace(method=pilots[0]._chosen(None, task))
        name = shared_choice(dict(enumerate(pilots)), comparing, self.options)[0]
        ignores_pairing = name and self.paired and not METHODS[name].takes_paired
        return self if ignores_pairing else self._replace(method=name)

    def rates(self, studies: Sequence[Study], intervals: bool) -> pd.DataFrame:
        """The table that `calibrate` returns."""
        alpha, n_samples = probability("alpha", self.alpha), whole("n_samples", self.n_samples)
        paired = check_paired(self.paired, studies)
        own = studies[0].options if len(studies) == 1 else Options()
        options = replace(
            self.options, estimator=own.estimator, nonnegative=own.nonnegative, paired=bool(paired)
        )
        null_is_true, target = _what_is_true(studies, self.null, options)
        methods = chosen_methods(self.method, studies, options)
        means = {method.name: _RunningMeans() for method, _ in methods}
        asked = alpha if intervals and len(studies) <= 2 else None
        # Methods share their samples, unless only some of them keep a pilot's raters.
        alike: dict[tuple[bool, ...], list[tuple[Method, Options]]] = {}
        for method, its in methods:
            kept = tuple(study.as_judged_by(method).fixed_raters for study in studies)
            alike.setdefault(kept, []).append((method, its))
        rng = generator(options.rng)
        with progress_bar(n_samples * len(alike), "sample", self.progress) as bar:
            for sharing in alike.values():
                records = [method for method, _ in sharing]
                judged = [study.as_judged_by(records[0]) for study in studies]
                for samples in batches(judged, records, n_samples, rng, self.distribution, paired):
                    for method, its in sharing:
                        if asked or method.offers("test") or len(samples) > 1:
                            name = _argument(method)
                            answer = apply(name, samples, its, alpha=asked, null=self.null)
                        else:
                            answer = Answer(method, None, None, np.full(samples[0].shape, ""))
                        _count(means[method.name], answer, alpha, target)
                    bar.update(samples[0].shape[0])
        rows = []
        for found in means.values():
            row: dict[str, Any] = {"null_is_true": null_is_true}
            for name in ("rejection_rate", "coverage", "mean_length"):
                row[name], row[f"{name}_se"] = found.mean(name)
            rows.append({**row, "undefined": found.mean("undefined")[0]})
        return pd.DataFrame(rows, pd.Index(list(means), name="method"))


def _what_is_true(
    populations: Sequence[Study], null: float, options: Options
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
