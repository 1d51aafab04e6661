"""The mark on the intervals of a reliability table that were widened, and what it means."""

import numpy as np

from iccstats._studies.raters.table.facts import TableFacts
from iccstats._table.batches import Figures
from iccstats._table.frame import TWO_VALUES
from iccstats._typing import Array

MARK = "†"
WITH_INTERVALS = frozenset({"icc", "cv", "repeatability"})


def widened_rows(columns: Figures, name: str) -> Array:
    """Whether each row's interval for the "icc", the "cv" or the "repeatability" was widened."""
    if name != "icc":
        return np.asarray((columns[f"{name}_is_widened"] == 1) & ~np.isnan(columns[f"{name}_low"]))
    is_robust = np.array([method.startswith("robust") for method in columns["method"]], dtype=bool)
    return np.asarray(is_robust & ~np.isnan(columns["low"]))


def on_mark(facts: TableFacts, columns: Figures, rows: Array) -> list[str]:
    """The sentence that explains the mark, if any of these rows has one."""
    is_marked = np.zeros(facts.n_rows, dtype=bool)
    for name in facts.shown(columns) & WITH_INTERVALS:
        is_marked |= widened_rows(columns, name)
    marked = rows[is_marked[rows]]
    if not len(marked):
        return []
    words, how = facts.words, facts.how
    is_clustered = columns.get("is_clustered", np.zeros(facts.n_rows))[marked] == 1
    is_binary = np.array([note.startswith(TWO_VALUES) for note in columns["note"][marked]])
    causes = []
    if how and (how.is_widened or how.name == "robust"):  # the user asked for it in every row
        if not is_clustered.all():
            causes.append("so as not to assume normality")
    else:
        if (~is_clustered & ~is_binary).any():
            causes.append("because the data had heavy tails")
        if (~is_clustered & is_binary).any():
            causes.append("because the outcome took only two values")
    if is_clustered.any():
        causes.append(f"because the {words.group.many} of one {words.clusters.one} may be alike")
    return [f"{MARK} The interval was widened by a jackknife, {' or '.join(causes)}."]
