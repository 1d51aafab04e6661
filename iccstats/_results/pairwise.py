"""Comparing every pair of populations."""

import itertools
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from iccstats._designs import Adjusted
from iccstats._designs.linear.design import Linear
from iccstats._designs.linear.stacking import stack
from iccstats._methods import METHODS, Answer, Options, apply, select
from iccstats._notes import Note, announce, silently
from iccstats._results import accounts, compare
from iccstats._results.multiplicity import adjust
from iccstats._results.pairing import independence_notes
from iccstats._results.populations import (
    Populations,
    choose_pair,
    designs_of,
)
from iccstats._typing import Array, Real

Pair = tuple[Hashable, Hashable]

_PAIRS_AT_ONCE = 5000


def pairwise(
    populations: Populations, alpha: float, method: str | None, options: Options
) -> pd.DataFrame:
    """A row for each pair, with Holm's adjustment."""
    pairs, designs = list(itertools.combinations(populations, 2)), designs_of(populations)
    method = method or accounts.shared_choice(populations, "equality", options)[0]
    name = method or select(None, ["equality"], designs, options).name
    if name == "pivot" and options.hypothesis == "rho" and not options.paired:
        announce(
            compare.cautions(populations, name) + independence_notes(populations, options.paired)
        )
        figures = _by_pivot(populations, pairs, alpha, is_default=method is None)
    else:
        figures = _one_by_one(populations, pairs, alpha, method, options)
    table = pd.DataFrame({"first": [a for a, _ in pairs], "second": [b for _, b in pairs]})
    if len(figures) > 2:
        table[["difference", "low", "high"]] = figures[2:].T
    return table.assign(
        statistic=figures[0], pvalue=figures[1], pvalue_adjusted=adjust(figures[1], "holm")
    )


def _by_pivot(
    populations: Populations, pairs: Sequence[Pair], alpha: float, is_default: bool
) -> Array:
    """Compare the pairs in batches. The default widens a pair if either population needs that."""
    designs = dict(zip(populations, designs_of(populations), strict=True))
    heavy = {label for label, each in designs.items() if is_default and each.needs_widening}
    is_widened = np.array([not heavy.isdisjoint(pair) for pair in pairs])
    figures = np.empty((5, len(pairs)))
    plain = np.flatnonzero(~is_widened)
    for start in range(0, len(plain), _PAIRS_AT_ONCE):
        places = plain[start : start + _PAIRS_AT_ONCE]
        figures[:, places] = _pivot_batch(populations, [pairs[at] for at in places.tolist()], alpha)
    for at in np.flatnonzero(is_widened).tolist():
        pair = [designs[label] for label in pairs[at]]
        first, second = (populations[label].rho for label in pairs[at])
        figures[:, at] = _figures(
            apply(None, pair, Options(), alpha=alpha, null=0.0), first - second
        )
    return figures


def _figures(answer: Answer, difference: Real) -> Array:
    assert answer.outcome is not None
    test = answer.outcome
    return np.array([test.statistic, test.pvalue, difference, *(answer.limits or ())])


def _pivot_batch(populations: Populations, pairs: Sequence[Pair], alpha: float) -> Array:
    sides = [
        designs_of({at: populations[pair[side]] for at, pair in enumerate(pairs)})
        for side in (0, 1)
    ]
    # Each side of the pairs becomes one batch. Only its statistics matter to the pivot.
    batches = [
        Adjusted(stack([each.statistics for each in side if isinstance(each, Linear)]), None)
        for side in sides
    ]
    differences = np.array([populations[a].rho - populations[b].rho for a, b in pairs])
    return _figures(apply("pivot", batches, Options(), alpha=alpha, null=0.0), differences)


def _one_by_one(
    populations: Populations,
    pairs: Sequence[Pair],
    alpha: float,
    method: str | None,
    options: Options,
) -> Array:
    rows, notes = [], list[Note]()
    if options.paired is None:  # look once at all the populations, not at each pair
        notes, options = independence_notes(populations, None), replace(options, paired=False)

    def collect(found: Sequence[Note]) -> tuple[str, ...]:
        notes.extend(found)
        return silently(found)

    for pair in (choose_pair(populations, labels) for labels in pairs):
        test = compare.run_test(pair, method, options, collect)
        rows.append([test.statistic, test.pvalue])
        if METHODS[test.method].offers("difference"):
            interval = compare.difference_interval(pair, alpha, method, options, collect)
            rows[-1] += [interval.estimate, *interval]
    announce(notes)
    return np.array(rows).T
