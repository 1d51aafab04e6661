"""The figures of all outcomes, the warnings about them, and the frame of `icc_table`."""

from collections import defaultdict

import numpy as np
import pandas as pd

from iccstats._designs.base import FEW_WITH_RARER_VALUE
from iccstats._methods import METHODS
from iccstats._notes import (
    UNCHECKED,
    AssumptionWarning,
    BoundaryWarning,
    DataError,
    DataWarning,
    Note,
    is_checking,
)
from iccstats._progress import is_watched, progress_bar
from iccstats._results.multiplicity import adjust as adjusted
from iccstats._table.batches import Figures, Job, batches
from iccstats._table.errors import error_columns
from iccstats._table.figures import figures
from iccstats._table.outcomes import OR_UNCHECKED, Outcomes
from iccstats._typing import Array

_CELLS_AT_ONCE = 250_000
_NEED_INDEPENDENCE = {"low", "high", "statistic", "pvalue", "equal_statistic", "equal_pvalue"}
TWO_VALUES = "two values"  # how every note on an outcome of two values begins
_BOUND = "beside, on or beyond a bound of the ICC"


def blocks(outcomes: Outcomes) -> list[slice]:
    """The columns, in blocks that are small enough to be worked on at once."""
    step = max(_CELLS_AT_ONCE // len(outcomes.values), 1)
    return [slice(start, start + step) for start in range(0, len(outcomes.names), step)]


def compute_figures(outcomes: Outcomes, job: Job) -> Figures:
    """The figures of every outcome, computed a block at a time. A figure that none has is NaN."""
    n = len(outcomes.names)
    labels = list(outcomes.layouts)
    table: Figures = defaultdict(lambda: np.full(n, np.nan), reason=outcomes.reasons.copy())
    for name in ("caution", "doubt", "method"):
        table[name] = np.full(n, "", dtype=object)
    with progress_bar(n, "outcome", is_watched()) as bar:
        for block in blocks(outcomes):
            for batch in batches(
                outcomes, block, job, table["reason"][block], table["doubt"][block]
            ):
                for name, found in figures(batch, labels, job).items():
                    table[name][block.start + batch.columns] = found
                bar.update(len(batch.columns))
    table["n_with_rarer"] = outcomes.n_with_rarer()
    return table


def methods_used(table: Figures, job: Job) -> Array:
    """The column of methods. A row without an estimate names the usual method of the others."""
    is_known = table["method"] != ""
    return np.where(is_known, table["method"], job.method or usual_method(table["method"]))


def usual_method(methods: Array) -> str:
    """The method of the rows that were not widened or, if all were, the method of those."""
    names = [str(name) for name in pd.unique(methods) if name]
    return min(names, key=lambda name: name.startswith("robust"), default="")


def flags(column: Array) -> pd.arrays.BooleanArray:
    """A column of 1, 0 and NaN as True, False and missing."""
    return pd.arrays.BooleanArray(column == 1, np.isnan(column))


def compute_table(outcomes: Outcomes, job: Job, adjust: str) -> tuple[pd.DataFrame, list[Note]]:
    """The frame of `icc_table`, and its warnings."""
    labels = list(outcomes.layouts)
    errors = error_columns(labels) if job.measurement_error else []
    table = compute_figures(outcomes, job)
    table["form"] = np.full(len(outcomes.names), job.form.name if job.form else "ICC1", object)
    table["method"] = methods_used(table, job)
    on_pairing = _withhold_if_paired(table, outcomes)
    table["note"], warnings = row_notes(table, outcomes.names, job)
    warnings += on_pairing
    asked = job.method or ("equal-tailed" if job.options.prior else None)
    if asked in METHODS and len(labels) == 1:  # these gaps were asked for, so need no warning
        method = METHODS[asked]
        lacks = {
            "interval": not method.offers("interval"),
            "p-value": method.rejects or not method.offers("test"),
        }
        if text := " and no ".join(name for name, lacking in lacks.items() if lacking):
            blank = (table["reason"] == "") & np.isnan(table["low"] + table["pvalue"])
            table["reason"][blank] = f"method={asked!r} has no {text}"
    return _frame(table, outcomes, adjust, errors), warnings


def _withhold_if_paired(table: Figures, outcomes: Outcomes) -> list[Note]:
    """Blank the figures that need independent populations, where they surely are not."""
    found = outcomes.dependence()
    if found is None:
        return []
    finding, is_sure = found
    remedy = "Fit each by itself, and compare the results with paired=True."
    if not (is_sure and is_checking()):
        text = f"Populations {finding}, but this table takes them as independent."
        return [Note(text, AssumptionWarning, remedy)]
    for name in table.keys() & _NEED_INDEPENDENCE:
        table[name][:] = np.nan
    table["reason"][table["reason"] == ""] = f"populations {finding}; compare fits with paired=True"
    text = f"Populations {finding}, so the table has no tests and no interval for a common ICC."
    return [Note(text, AssumptionWarning, f"{remedy} {UNCHECKED}")]


def row_notes(
    table: Figures, names: pd.Index, job: Job, n_levels: int = 1
) -> tuple[Array, list[Note]]:
    """The column of notes, and a warning for each kind of trouble.

    `names` holds the outcome of each row, and an outcome has a row for each of `n_levels`.
    """
    if all(reason.endswith(OR_UNCHECKED) for reason in table["reason"]):
        raise DataError(f"In {names[0]!r}, {table['reason'][0]}.")
    doubts = table["doubt"]
    fitted = ~np.isnan(table["nobs"])
    doubtful, bounded = fitted & (doubts != ""), table["bounded"] == 1
    binary = fitted & ~np.isnan(table["n_with_rarer"])
    rare = binary & (table["n_with_rarer"] < FEW_WITH_RARER_VALUE)
    binary_outcome = f"{TWO_VALUES} only, for which BinaryICC is made"
    # The default allows for two values. A method for normal data that the user named does not.
    is_robust = job.method not in METHODS or METHODS[job.method].is_robust
    remedy = "For those, leave method unset, or fit BinaryICC."
    too_rare = (
        f"{TWO_VALUES}, of which few groups hold the rarer, so that no interval can be trusted"
    )
    found: list[tuple[Array, str, type[Warning], str]] = [
        (bounded, f"are {_BOUND}", BoundaryWarning, "See the column 'note'."),
        (binary & (not is_robust), "have two values only", AssumptionWarning, remedy),
        (rare, f"have {too_rare}", AssumptionWarning, ""),
    ]
    if doubtful.any():
        remedy = f"See the column 'note'. In {names[doubtful][0]!r}, {doubts[doubtful][0]}."
        found.append((doubtful, "may hold numbers that are no observations", DataWarning, remedy))
    notes = np.where(doubtful, doubts, table["caution"])
    for rows, text in ((binary, binary_outcome), (rare, too_rare), (bounded, _BOUND)):
        notes[rows & ~doubtful] = text
    warnings = [
        Note(f"{_share(rows, n_levels)} {text}.", kind, advice)
        for rows, text, kind, advice in found
        if rows.any()
    ]
    return notes, [*reason_notes(table["reason"], n_levels), *warnings]


def reason_notes(reasons: Array, n_levels: int) -> list[Note]:
    """The warning about the rows that give a reason for a missing figure, if there are any."""
    rows = reasons != ""
    finding = f"{_share(rows, n_levels)} cannot be estimated in full."
    return [Note(finding, DataWarning, "See the column 'reason'.")] if rows.any() else []


def _share(rows: Array, n_levels: int) -> str:
    """How many of the rows are marked, as in "3 of 300 outcomes"."""
    return f"{rows.sum():,} of {len(rows):,} {'outcomes' if n_levels == 1 else 'rows of the table'}"


def _frame(table: Figures, outcomes: Outcomes, adjust: str, errors: list[str]) -> pd.DataFrame:
    names = ["rho", "low", "high", "statistic", "pvalue"]
    if "statistic" not in table:  # only the methods without a p-value show it
        names.remove("statistic")
    if len(outcomes.layouts) > 1:
        names += [
            *(f"rho_{label}" for label in outcomes.layouts),
            "equal_statistic",
            "equal_pvalue",
        ]
    shown = {}
    for name in names + errors:
        shown[name] = table[name]
        if name in ("pvalue", "equal_pvalue"):
            shown[f"{name}_adjusted"] = adjusted(table[name], adjust)
    shown |= {name: pd.array(table[name], dtype="Int64") for name in ("n_groups", "nobs")}
    shown["n_dropped"] = len(outcomes.values) - shown["nobs"]
    shown["heavy_tails"] = flags(table["heavy_tails"])
    last = ["reason", "note", *(name for name in table if name.startswith("n_ratings"))]
    last += ["form", "method"]
    return pd.DataFrame(
        shown | {name: table[name] for name in last}, outcomes.names.rename("outcome")
    )
