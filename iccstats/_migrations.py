"""From the records of earlier pickle formats to those of the current one."""

from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from iccstats._designs import (
    Adjusted,
    Agreement,
    AgreementOfReplicates,
    Consistency,
    Design,
    MeanOf,
    MeansOnly,
    OneWay,
    OneWayRatings,
    Replicates,
)
from iccstats._designs.crossed.table import balanced_side
from iccstats._designs.facets.cell_means import CellMeans
from iccstats._designs.facets.replicates import fit_replicates, replicates_layout
from iccstats._designs.linear.statistics import SizeTable
from iccstats._display import wording
from iccstats._display.facts import Alternative
from iccstats._display.pen import Pen
from iccstats._notes import Warned
from iccstats._planning.trial_words import at_limit
from iccstats._storage import MIGRATIONS, RETIRED

# How the notes of a fit in format 2 began, if they were not warnings.
_MERE_NOTES = (
    *(
        "Dropped",
        "Only the family",
        "Rows that share",
        "Some labels",
        "The estimator's",
        "The measurements",
    ),
    *("The sample", "The table falls", "The text in", "groups=", "rho and its"),
)
_RENAMED_IN_FORMAT_3 = {
    "two_values": "binary_outcome",
    "holders": "n_with_rarer",
    "leanings": "rater_products",
}


def _from_format_4(kind: Any, state: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Format 4 tested normality by Shapiro and Wilk's test, and kept a second, robust answer."""
    if kind == "Doubt":  # it stays plain fields until its account is restored
        return SimpleNamespace, state
    if kind == "Account":
        state = dict(state)
        doubt, robust = state.pop("doubt"), state.pop("robust")
        return kind, state | {"remark": _on_normality(doubt, robust) if doubt else ""}
    if kind == "TrialFacts":
        state = dict(state)
        if needed := state.pop("robust_upper"):
            limit = "the upper limit of the robust interval"
            state["remark"] = at_limit(Pen(), limit, needed, state["words"].group)
        return kind, state
    if kind == "ReliabilityTable":
        columns = state["_columns"] | {
            "heavy_tails": np.full(len(state["_columns"]["rho"]), np.nan)
        }
        facts = replace(state["_facts"], further_columns=("normality_pvalue",))
        return kind, state | {"_columns": columns, "_facts": facts}
    return kind, state


def _on_normality(doubt: Any, robust: Alternative | None) -> str:
    """The sentence that keeps what a stored answer said about normality."""
    finding = f"the data were not normal (Shapiro-Wilk test, {wording.p_value(doubt.pvalue)})"
    if doubt.kind == "binary":
        finding = "the outcome takes only two values"
    text = f"This method assumes normality, but {finding}."
    if robust is None:
        return text
    if len(robust.figures) == 1:
        return f"{text} The robust test gave {wording.p_value(robust.figures[0])}."
    return f"{text} The robust interval was {Pen().limits(robust.figures, '')}."


def _from_format_3(kind: Any, state: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Format 4 only added classes, and fields that have defaults."""
    return kind, state


def _from_format_2(kind: Any, state: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Format 3 renamed some fields of the designs, and marks the notes that were warnings."""
    if "_design" in state or "_levels" in state:
        notes = (text if text.startswith(_MERE_NOTES) else Warned(text) for text in state["notes"])
        state = state | {"notes": tuple(notes)}
    return kind, {_RENAMED_IN_FORMAT_3.get(name, name): value for name, value in state.items()}


def _from_format_1(kind: Any, state: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Format 1 had a `Sample` and a `TwoWay` table where a result now has a design."""
    if kind in ("Sample", "TwoWay"):  # they stay plain fields until their result is restored
        return SimpleNamespace, state
    if "_sample" not in state:
        return kind, state
    state, rated = dict(state), "form" in state
    state["_design"] = _design(state.pop("_sample"), rated, state.pop("_binary"))
    if rated:
        state["_models"] = {name: _design(each, True) for name, each in state["_models"].items()}
        if state["form"].endswith("k") and not state["_design"].size_counts.balanced:
            state["notes"] += (
                f"This stored result takes k = {state['n_ratings']} from the largest count, which "
                "overstates the reliability of the means at hand. Fit it again.",
            )
    return kind, state


def _design(sample: Any, rated: bool, binary_outcome: bool = False) -> Design:
    known, statistics = (
        {"families": sample.families, "binary_outcome": binary_outcome},
        sample.statistics,
    )
    design: Design
    if table := sample.agreement:
        n, k = table.n_subjects, table.n_raters
        error = table.error * (n - 1) * (k - 1)
        sides = (n, k, table.subjects * (n - 1), error), (k, n, table.raters * (k - 1), error)
        design = Agreement(balanced_side(*sides[0]), balanced_side(*sides[1]), **known)
    elif isinstance(statistics, SizeTable):
        kind = OneWayRatings if rated else MeansOnly if sample.means_only else OneWay
        design = kind(statistics, **known)
    else:
        design = (
            Consistency(statistics, **known)
            if rated
            else Adjusted(statistics, sample.regression, **known)
        )
    return design if sample.averaged == 1 else MeanOf.of(design, sample.averaged)


def _replicates(kind: type[Replicates], **state: Any) -> Replicates:
    """Designs with replicates used to keep only the analysis of their cell means."""
    cells, counts = state["gaps"], state["replicates"]
    table = Agreement(state["subjects"], state["raters"], gaps=cells)
    layout = replicates_layout(np.repeat(cells.subjects, counts), np.repeat(cells.raters, counts))
    found = fit_replicates(layout, None, CellMeans(table, counts, state["within_ss"]))
    facts = {name: state[name] for name in table.facts if name in state}
    return kind.of(layout, **found, **facts)


MIGRATIONS.update({1: _from_format_1, 2: _from_format_2, 3: _from_format_3, 4: _from_format_4})
RETIRED["ReplicatedAgreement"] = partial(_replicates, AgreementOfReplicates)
RETIRED["ReplicatedConsistency"] = partial(_replicates, Replicates)
