"""From the records of earlier pickle formats to those of the current one."""

import inspect
import re
from dataclasses import dataclass, replace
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
from iccstats._display.draft import Draft
from iccstats._display.facts import Account, Alternative, Quantity, SampleFacts, Studied
from iccstats._display.nouns import Words, noun
from iccstats._display.parts import Limits
from iccstats._display.pen import Pen
from iccstats._fitting.parameters import parameters_of
from iccstats._methods.credit import How
from iccstats._notes import AssumptionWarning, Note, Warned
from iccstats._numerics.agreement import Differences, SubjectDifferences
from iccstats._planning.trials.words import at_limit
from iccstats._storage import MIGRATIONS, RETIRED, UPGRADES, known, not_kept
from iccstats._studies.raters.panel import RaterPanel
from iccstats._typing import Array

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


@dataclass(frozen=True)
class StoredQuantity(Quantity):
    """What an interval or a test of format 3 or earlier was about, which it kept only as text."""

    text: str = ""
    sample: str = ""
    title: str = ""

    @property
    def label(self) -> str:
        return self.multiple(self.text)

    def sentences(self, pen: Pen, interval: Limits, account: Account) -> Draft:
        return self._around(f"The estimate of {self.label} was {pen.with_span(interval, '')}")

    def test_sentences(self, outcome: str) -> Draft:
        return self._around(f"A test of the hypothesis that {self.text} gave {outcome}")

    def _around(self, finding: str) -> Draft:
        sample = f", from {self.sample}" if self.sample else ""
        return Draft([f"{finding}{sample}."], [f"Method: {self.title}."])


@dataclass(frozen=True, kw_only=True)
class StoredSample(SampleFacts):
    """The sample of limits of agreement of format 3, which they kept only as text."""

    text: str

    def in_words(self, words: Words) -> str:
        return self.text


def _limits_with_sample(state: dict[str, Any]) -> dict[str, Any]:
    """The fields of limits of agreement, whose intervals hold the sample and its words."""
    state = dict(state)
    text, n = state.pop("_sample", ""), state["n_groups"]
    if isinstance(state["bias"]._quantity, StoredQuantity):
        sample = StoredSample(n_groups=n, nobs=n, sizes=(1, 1), n_repeated=0, text=text)
        studied = Studied(Words(outcome=state["_outcome"], groups=noun("subject")), sample, np.nan)
        for name in ("bias", "lower", "upper"):
            account = replace(state[name]._records[1], studied=(studied,))
            state[name] = replace(state[name], _account=known(account))
    return state


@dataclass(frozen=True, eq=False)
class StoredPanel(RaterPanel):
    """Raters of format 3 or earlier, which kept differences only if there were two of them.

    `pairs` holds their mean ratings of evenly spaced subjects, and `moments` the number, mean and
    variance of the first's less the second's over all subjects.
    """

    pairs: Array | None = None
    moments: tuple[int, float, float] | None = None

    def differences(
        self, first: int, second: int, design: Design | None
    ) -> tuple[Differences, Array, list[str]]:
        if self.pairs is None or self.moments is None:
            raise not_kept("the differences of more than two raters")
        n, bias, variance = self.moments
        found = Differences(n, bias if first == 0 else -bias, variance)
        pairs = self.pairs[:, [first, second]]
        if not isinstance(design, Replicates):
            if len(pairs) == n:  # every subject was kept
                subjects = SubjectDifferences(np.arange(n), pairs[:, 0] - pairs[:, 1])
                found = subjects.summed(abs(pairs).max())
            return found, pairs, []
        means = design.cell_means
        pooled = 2 * (1 - means.share) * float(means.var_within), means.df_within
        note = Note(
            "The two raters were taken to be equally repeatable, because this result was stored "
            "with only their pooled variance.",
            AssumptionWarning,
            "Fit it again to give each rater its own.",
        )
        return found._replace(within=(pooled,)), pairs, [Warned.of(note)]


def _panel(state: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """The class and the fields of the raters of a result."""
    state = dict(state)
    pairs, moments = state.pop("pairs", None), state.pop("differences", None)
    if state.get("labels"):
        return "RaterPanel", state
    is_positive = pairs is not None and bool((pairs > 0).all())
    own = {"pairs": pairs, "moments": moments, "labels": state["names"], "is_positive": is_positive}
    return "StoredPanel", state | own


def _with_records(state: dict[str, Any]) -> dict[str, Any]:
    """The fields of an interval or a test, with the records from which its report is written."""
    state = dict(state)
    sample, _ = state.pop("_sample", ""), state.pop("_estimates", ())
    if state.get("_quantity") is None:
        text = state.get("parameter") or f"{state['null']} (alternative: {state['alternative']})"
        title = state.get("title") or state["method"]
        state["_quantity"] = StoredQuantity("stored", (), text=text, sample=sample, title=title)
        state["_account"] = known(Account(How(title), ()))
    return state


def _upgrade_estimator(estimator: Any, version: int) -> None:
    """Give an estimator the parameters that were added since, and a record of those of its fit."""
    for name, parameter in inspect.signature(type(estimator)).parameters.items():
        vars(estimator).setdefault(name, parameter.default)
    if hasattr(estimator, "results_") and not hasattr(estimator, "_fitted_parameters"):
        estimator._fitted_parameters = parameters_of(estimator)
    # In format 1, "ICC2" was a selector's default even without raters, where it stood for no form.
    is_first_selector = version == 1 and hasattr(estimator, "threshold")
    if is_first_selector and estimator.rater is None and estimator.form == "ICC2":
        estimator.form = None


def _from_format_4(kind: Any, state: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Format 4 tested normality by Shapiro and Wilk's test, and kept a second, robust answer."""
    if kind == "Interval" or ("pvalue" in state and "alternative" in state):
        return kind, _with_records(state)
    if kind == "LimitsOfAgreement":
        state = _limits_with_sample(state)
    if kind == "RaterPanel":
        return _panel(state)
    if kind == "Kappa":  # its raters' shares counted the subjects with one rating
        return kind, state | {"cohen_needs_pairs": False}
    if kind == "FamilyLabels" and _are_rounded(state["names"]):
        return lambda **_: None, state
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
            state["remark"] = at_limit(Pen(3), limit, needed, state["words"].group)
        return kind, state
    if kind in ("ModelInfo", "PublishedModel"):
        return kind, state | _names_in(state)
    if kind == "GroupedResults":
        names, label = tuple(state["by"].split(", ")), state["labels"][0]
        is_joint = isinstance(label, tuple) and len(label) == len(names)
        return kind, state | {"_by_columns": names if is_joint else (state["by"],)}
    if kind == "TableFacts" and state["by"] == ("by",):
        return kind, state | {"by": (None,)}
    if kind == "ReliabilityTable":
        columns = state["_columns"] | {
            "heavy_tails": np.full(len(state["_columns"]["rho"]), np.nan)
        }
        facts = replace(state["_facts"], further_columns=("normality_pvalue",))
        return kind, state | {"_columns": columns, "_facts": facts}
    return kind, state


def _are_rounded(labels: Any) -> bool:
    """Whether long decimal labels were stored as floats that are no longer distinct."""
    is_float = isinstance(labels, np.ndarray) and labels.dtype.kind == "f"
    return is_float and len(np.unique(labels)) < len(labels)


def _names_in(model: dict[str, Any]) -> dict[str, Any]:
    """Format 4 kept names only as text for display, in which "y" and "groups" stood for none."""
    outcome, groups = model["endog_names"], model["group_name"]
    columns = () if groups == "groups" else tuple(groups.split(", "))
    terms = (term for term in model.get("terms", ()) if term not in ("mean", "Intercept"))
    return {
        "_outcome": None if outcome == "y" else outcome,
        "_groups": model.get("group_columns") or columns,
        # A categorical covariate has a term for each level, such as "sex[T.Male]".
        "_covariates": tuple(dict.fromkeys(re.sub(r"\[.*?\]", "", term) for term in terms)),
    }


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
    """Format 4 added classes and fields that have defaults, and dropped one field of the labels."""
    return kind, {name: value for name, value in state.items() if name != "may_skip_rows"}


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
UPGRADES.append(_upgrade_estimator)
RETIRED["ReplicatedAgreement"] = partial(_replicates, AgreementOfReplicates)
RETIRED["ReplicatedConsistency"] = partial(_replicates, Replicates)
