"""Comparing every pair of populations."""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from iccstats._designs.linear.stacking import stack
from iccstats._designs.sample import Sample
from iccstats._methods import COMPARISONS, Options
from iccstats._notes import Note, announce, silently
from iccstats._results import compare
from iccstats._results.compare import Party
from iccstats._typing import Array

_PAIRS_AT_ONCE = 5000


def adjust(pvalues: Array, method: str) -> Array:
    """P-values adjusted for multiple testing. A NaN stays NaN and is not counted."""
    from statsmodels.stats.multitest import multipletests

    adjusted, known = np.full(len(pvalues), np.nan), ~np.isnan(pvalues)
    if known.any():
        adjusted[known] = multipletests(pvalues[known], method=method)[1]
    return adjusted


def pairwise(parties: Sequence[Party], alpha: float, method: str, options: Options) -> pd.DataFrame:
    """A row for each pair, with Holm's adjustment."""
    pairs = list(itertools.combinations(parties, 2))
    if method == "pivot" and options.hypothesis == "rho":
        announce(compare.method_notes(method, parties))
        starts = range(0, len(pairs), _PAIRS_AT_ONCE)
        figures = np.hstack([_pivot_batch(pairs[i : i + _PAIRS_AT_ONCE], alpha) for i in starts])
    else:
        figures = _one_by_one(pairs, alpha, method, options)
    table = pd.DataFrame(
        {"first": [a.label for a, _ in pairs], "second": [b.label for _, b in pairs]}
    )
    if len(figures) > 2:
        table[["difference", "low", "high"]] = figures[2:].T
    return table.assign(
        statistic=figures[0], pvalue=figures[1], pvalue_adjusted=adjust(figures[1], "holm")
    )


def _pivot_batch(pairs: Sequence[tuple[Party, Party]], alpha: float) -> Array:
    sides = [Sample(stack([pair[side].sample.statistics for pair in pairs])) for side in (0, 1)]
    entry = COMPARISONS["pivot"]
    assert entry.interval is not None
    outcome = entry.test(sides, Options())
    limits = entry.interval(sides[0], sides[1], alpha, Options())
    return np.array([outcome.statistic, outcome.pvalue, [a.rho - b.rho for a, b in pairs], *limits])


def _one_by_one(
    pairs: Sequence[tuple[Party, Party]], alpha: float, method: str, options: Options
) -> Array:
    rows, notes = [], list[Note]()

    def collect(found: Sequence[Note]) -> tuple[str, ...]:
        notes.extend(found)
        return silently(found)

    for pair in pairs:
        test = compare.run_test(pair, method, options, collect)
        rows.append([test.statistic, test.pvalue])
        if COMPARISONS[method].interval:
            interval = compare.difference_interval(*pair, alpha, method, options, collect)
            rows[-1] += [interval.estimate, *interval]
    announce(notes)
    return np.array(rows).T
