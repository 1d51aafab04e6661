"""Measure the coverage of the intervals for studies with facets, and for raters with replicates.

python validation/facets.py

The data and the true values are made here, without any of the library's simulation.
"""

import math
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from error_rates import run

from iccstats import FacetICC, RaterICC

N_SAMPLES = 500
CROSSED = {
    "subject": 2,
    "rater": 0.5,
    "day": 0.2,
    "subject:rater": 0.4,
    "subject:day": 0.3,
    "rater:day": 0.1,
}
IN_TASKS = {"subject": 2, "task": 0.5, "task:rater": 0.3, "subject:task": 0.6}
GAUGE = {"subject": 2, "rater": 0.5, "subject:rater": 0.5}


class Study(NamedTuple):
    """A design to draw from. The variance of the error is 1."""

    levels: dict[str, int]
    variances: dict[str, float] = CROSSED
    facets: tuple[str, ...] = ("rater", "day")
    fixed: tuple[str, ...] = ()
    counts: Callable | None = None  # how many rows each cell of the complete table has
    covariates: tuple[str, ...] = ()  # for each covariate, the term that it is constant within
    is_skewed: bool = False


def with_gaps(cells, rng):
    return (rng.random(len(cells)) > 0.3).astype(int)


def two_raters_each(cells, rng):
    ranks = rng.random((cells.subject.nunique(), cells.rater.nunique())).argsort()
    return (ranks[cells.subject, cells.rater] < 2).astype(int)


def uneven_days(cells, rng):
    n_days = rng.integers(2, 5, cells.subject.nunique())
    return np.where(cells.day < n_days[cells.subject], rng.integers(1, 4, len(cells)), 0)


def twice(cells, rng):
    return 2


def very_unequal(cells, rng):
    return rng.choice([1, 2, 12], len(cells), p=[0.6, 0.2, 0.2])


def table(subjects, raters, days):
    return {"subject": subjects, "rater": raters, "day": days}


USUAL, TASKS = table(20, 3, 2), {"subject": 15, "task": 4, "rater": 2}
STUDIES = {
    "20 × 3 × 2": Study(USUAL),
    "8 × 2 × 2": Study(table(8, 2, 2)),
    "20 × 3 × 2, raters' variance 8": Study(USUAL, CROSSED | {"rater": 8}),
    "20 × 3 × 2, only subjects and error vary": Study(USUAL, {"subject": 2}),
    "20 × 3 × 2, 30% missing": Study(USUAL, counts=with_gaps),
    "30 × 8 × 2, two raters each": Study(table(30, 8, 2), counts=two_raters_each),
    "15 subjects × 4 tasks, 2 raters in each task": Study(TASKS, IN_TASKS, ("task/rater",)),
    "12 subjects, 2 to 4 days in each, 1 to 3 replicates": Study(
        {"subject": 12, "day": 4},
        {"subject": 2, "subject:day": 0.6},
        ("subject/day",),
        counts=uneven_days,
    ),
    "20 × 3 × 2, fixed raters": Study(USUAL, fixed=("rater",)),
    "20 × 3 × 2, fixed days, 30% missing": Study(USUAL, fixed=("day",), counts=with_gaps),
    "10 × 3 × 2, three covariates of subjects": Study(table(10, 3, 2), covariates=("subject",) * 3),
    "15 × 4 × 2, a covariate of raters": Study(table(15, 4, 2), covariates=("rater",)),
    "20 × 3 × 2, 30% missing, covariates of subjects and rows": Study(
        USUAL, counts=with_gaps, covariates=("subject", "subject:rater:day")
    ),
    "15 × 4 tasks × 2 raters in each, covariates of tasks and subjects": Study(
        TASKS, IN_TASKS, ("task/rater",), covariates=("task", "subject")
    ),
    "20 × 3 × 2, exponential effects": Study(USUAL, is_skewed=True),
}


def draw(study, rng):
    """One sample. A fixed facet has the same effects in every sample, with just its variance."""
    cells = pd.MultiIndex.from_product(map(range, study.levels.values()), names=list(study.levels))
    data = cells.to_frame(index=False)
    if study.counts:
        data = data.loc[data.index.repeat(study.counts(data, rng))].reset_index(drop=True)

    def variates(shape):
        return rng.exponential(size=shape) - 1 if study.is_skewed else rng.normal(size=shape)

    def effects(term):
        factors = term.split(":")
        if term in study.fixed:
            steps = np.arange(study.levels[term])
            found = steps / steps.std(ddof=1)
        else:
            found = variates([study.levels[name] for name in factors])
        return found[tuple(data[name].to_numpy() for name in factors)]

    covariates = {f"x{at}": effects(term) for at, term in enumerate(study.covariates)}
    random = sum(math.sqrt(variance) * effects(term) for term, variance in study.variances.items())
    return data.assign(value=random + sum(covariates.values()) + variates(len(data)), **covariates)


def true_values(study, n):
    """G, Φ and the SEM of a mean over `n` levels of each facet, as in Brennan (2001, chapter 4)."""
    universe, relative, others = 0, 1 / math.prod(n.values()), 0
    for term, variance in study.variances.items():
        factors = set(term.split(":"))
        part = variance / math.prod(n.get(name, 1) for name in factors)
        is_random = bool(factors - {"subject", *study.fixed})
        if "subject" in factors and not is_random:
            universe += part
        elif "subject" in factors:
            relative += part
        elif is_random:
            others += part
    absolute = relative + others
    return universe / (universe + relative), universe / (universe + absolute), math.sqrt(absolute)


def _covered(study, rng):
    """Whether each interval of one sample covers: for one measurement, and for the study's mean."""
    estimator = FacetICC(
        value="value",
        groups="subject",
        facets=list(study.facets),
        fixed=list(study.fixed) or None,
        covariates=[f"x{at}" for at in range(len(study.covariates))] or None,
    )
    result, found = estimator.fit(draw(study, rng)), {}
    facets = {name: count for name, count in study.levels.items() if name != "subject"}
    for label, n in (("one", dict.fromkeys(facets, 1)), ("mean", facets)):
        g, phi, sem = true_values(study, n)
        found[f"G, {label}"] = g in result.reliability(n, form="consistency")
        found[f"Φ, {label}"] = phi in result.reliability(n, form="agreement")
        found[f"SEM, {label}"] = sem in result.measurement_error(n=n)
    return found


def _shares(covered):
    """The share of samples in which each interval covers. A refused sample stops the run."""
    with warnings.catch_warnings(action="ignore"):
        return pd.DataFrame([covered() for _ in range(N_SAMPLES)]).mean().to_dict()


def with_facets(seed, name):
    rng = np.random.default_rng(seed)
    return pd.DataFrame([{"design": name, **_shares(lambda: _covered(STUDIES[name], rng))}])


def with_replicates(seed, shape, counts, rater_variance):
    rng, variances = np.random.default_rng(seed), GAUGE | {"rater": rater_variance}
    random = Study(dict(zip(("subject", "rater"), shape, strict=True)), variances, counts=counts)
    estimator = RaterICC(value="value", groups="subject", rater="rater", replicates=True)
    # Absolute agreement counts the differences between raters as error even if they are fixed.
    _, rho, sem = true_values(random, {})

    def covered():
        drawn = estimator.fit(draw(random, rng))
        found = {"random": rho in drawn.conf_int_rho(), "SEM": sem in drawn.measurement_error()}
        kept = estimator.fit(draw(random._replace(fixed=("rater",)), rng))
        return found | {"fixed": rho in kept.conf_int_rho(method="mcgraw-wong")}

    labels = {"table": str(shape), "counts": counts.__name__, "rater variance": rater_variance}
    return pd.DataFrame([labels | _shares(covered)])


REPLICATES = [(10, 3), (30, 2)], (twice, very_unequal), (0, 0.5, 4)

if __name__ == "__main__":
    print(run(with_facets, STUDIES).round(3).to_string())
    print(run(with_replicates, *REPLICATES).round(3).to_string())
