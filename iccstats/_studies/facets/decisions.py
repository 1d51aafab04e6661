"""Many decision studies of one fit at once."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from iccstats._designs.facets.design import Facets
from iccstats._methods import Options, apply, select
from iccstats._methods.measurement import error_interval, error_method
from iccstats._notes import listing
from iccstats._studies.facets.names import REPLICATES, free_facets, read_counts
from iccstats._typing import Array

Plans = dict[str, Array]  # for each facet, its count in each of many decision studies


def read_plans(counts: Any, design: Facets) -> Plans:
    """Every combination of the user's counts, checked."""
    layout, names = design.layout, design.factor_names
    if not isinstance(counts, Mapping) or not counts:
        facets = [names[at] for at in free_facets(layout)] + [REPLICATES] * layout.has_replicates
        example = {name: [1, 2, 4] for name in facets}
        raise TypeError(
            f"counts must give the counts to try for each facet, as in {example!r}; got {counts!r}."
        )
    lists = {name: list(each) if np.iterable(each) else [each] for name, each in counts.items()}
    if empty := [name for name, each in lists.items() if not each]:
        raise ValueError(f"counts has no number for {listing(empty)}. Give at least one.")
    checked = {}
    for given, numbers in lists.items():
        read = [read_counts("counts", {given: number}, layout, names) for number in numbers]
        [name] = read[0]
        checked[name] = [each[name] for each in read]
    return dict(zip(checked, np.array([*itertools.product(*checked.values())]).T, strict=True))


def _batches(design: Facets, method: str | None) -> Iterator[Facets]:
    """The decision studies of the design, in batches that keep the memory of the method bounded."""
    step = select(method, ["interval"], [design], Options()).batch_samples
    for start in range(0, len(design.true), step):
        rows = slice(start, start + step)
        yield design.asking((design.true[rows], design.error[rows]))


def ratio_limits(design: Facets, alpha: float, method: str | None) -> Array:
    """The estimate, low and high of true/(true + error), in a row for each decision study."""
    found = []
    for batch in _batches(design, method):
        limits = apply(method, [batch], Options(), alpha=alpha).limits
        assert limits is not None
        found.append(np.column_stack([batch.estimate().rho, *limits]))
    return np.concatenate(found)


def sem_limits(design: Facets, alpha: float, method: str | None) -> Array:
    """The estimate, low and high of the root of the error, in a row for each decision study."""
    found = []
    for batch in _batches(design, method):
        variance = batch.estimate().var_within
        low, high, *_ = error_interval(batch, variance, alpha, error_method(method, batch))
        found.append(np.column_stack([np.sqrt(variance), low, high]))
    return np.concatenate(found)


def component_limits(design: Facets, alpha: float, method: str | None) -> Array:
    """Each term's variance with its limits, and then its share of their sum with its limits."""
    own, variances = np.eye(len(design.true)), design.fit.variances
    shares = ratio_limits(design.asking((own, 1 - own)), alpha, method)
    each = design.asking((1 - own, own))
    low, high = np.square(error_interval(each, variances, alpha, error_method(method, each))[:2])
    high = np.where(high < 1e-18 * variances.sum(), 0, high)  # what rounding leaves of nothing
    limits = np.minimum(low, variances), np.maximum(high, variances)
    return np.column_stack([variances, *limits, shares])
