"""From rows to the checked statistics of one population."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from iccstats._data.checks.suspect_values import suspect_value_notes
from iccstats._data.read.labels import compact
from iccstats._data.read.rows import Rows
from iccstats._data.reduce.clusters import Clusters
from iccstats._data.reduce.family_labels import FamilyLabels, family_labels
from iccstats._designs import Design, OneWay
from iccstats._designs.base import FAMILIES, Nouns
from iccstats._designs.families import Families, grouped_moments
from iccstats._designs.linear.statistics import SizeTable, Statistics
from iccstats._designs.one_way.power_sums import PowerSums
from iccstats._designs.repeats import Repeats, are_scores
from iccstats._formats import label_text
from iccstats._names import ColumnNames, joined, outcome_text
from iccstats._notes import DataError, Note, count, refuse
from iccstats._numerics.thinning import extreme_rows
from iccstats._storage import Record
from iccstats._typing import Array, Real

Moments = Callable[[Array, Array, int], tuple[Array, Array, Array, Array]]

_PREVIEW_ROWS = 2000
_PREVIEW_LABELS = 200
_EPSILON = np.finfo(float).eps


@dataclass(frozen=True, eq=False)
class Preview(Record):
    """What plots show beyond the family summaries; its size is bounded.

    `values` are evenly spaced rows, less the origin, and `members` the position of each one's
    family. `labels` is empty when there are too many families to name on an axis. `families` is set
    where plots show other ones than the design holds.
    """

    labels: tuple[str, ...]
    values: Array
    members: Array
    families: Families | None = None
    # For ratings: the bias of each value's rater, less the mean bias in its subject's ratings.
    biases: Array | None = None
    # The values and members of the most extreme rows, where `values` leaves some rows out.
    extremes: tuple[Array, Array] | None = None


@dataclass(frozen=True)
class Population:
    """One population's design, with its names and what was noticed on the way in.

    `outcome`, `groups` and `covariates` are as in `Rows`. `group_columns` are the columns of the
    groups, if there are several and the first varies. `clusters` are those that a report counts,
    whether or not the design allows for them.
    """

    design: Design
    outcome: Hashable
    groups: ColumnNames
    n_dropped: int = 0
    notes: tuple[Note, ...] = ()
    preview: Preview | None = None
    terms: tuple[str, ...] = ("mean",)
    labels: FamilyLabels | None = None
    group_columns: tuple[str, ...] = ()
    clusters: Clusters | None = None
    covariates: tuple[str, ...] = ()
    repeats: Repeats | None = None

    @property
    def value_name(self) -> str:
        """What messages call the outcome."""
        return outcome_text(self.outcome)

    @property
    def group_name(self) -> str:
        """What messages call the family labels."""
        return joined(self.groups)


def preview(names: pd.Index, values: Array | None = None, members: Array | None = None) -> Preview:
    """A preview of families with these labels and, where they are known, these rows."""
    labels = tuple(map(label_text, names.tolist())) if len(names) <= _PREVIEW_LABELS else ()
    if values is None or members is None:
        values, members = np.empty(0), np.empty(0, dtype=np.intp)
    return Preview(labels, values, members)


def columns_of(names: pd.Index) -> tuple[str, ...]:
    """The columns that make up these labels, if there are several and the first varies."""
    is_joint = names.nlevels > 1 and None not in names.names and np.ptp(names.codes[0]) > 0
    return tuple(map(str, names.names)) if is_joint else ()


def preview_rows(n_rows: int) -> slice:
    """The evenly spaced rows that a preview keeps."""
    return slice(None, None, n_rows // _PREVIEW_ROWS + 1)


def summarize(values: Array, codes: Array, names: pd.Index) -> tuple[Families, Preview]:
    """Reduce complete rows to their families."""
    return _summarize(values, codes, names)[:2]


def _summarize(
    values: Array, codes: Array, names: pd.Index, moments: Moments = grouped_moments
) -> tuple[Families, Preview, pd.Index, Array | None]:
    """Also the families' names and, if some codes are unused, those that are used."""
    counts, anchors, offsets, within = moments(values, codes, len(names))
    shown = preview_rows(len(values))
    members, used = codes[shown].copy(), None
    # The means are kept as distances from one value, so that a large offset costs no digits.
    origin = float(values[0])
    means = (anchors - origin) + offsets
    extreme = np.empty(0, dtype=np.intp)
    if len(members) < len(values):
        extreme = extreme_rows(values, codes, counts, means, within, origin)
    if np.count_nonzero(counts) < len(counts):
        used = np.flatnonzero(counts)
        counts, means, within = (each[used] for each in (counts, means, within))
        names, members = names[used], np.searchsorted(used, members)
    families = Families(counts, means, within, origin)
    found = preview(names, values[shown] - origin, members)
    if len(extreme):
        owners = codes[extreme] if used is None else np.searchsorted(used, codes[extreme])
        found = replace(found, extremes=(values[extreme] - origin, owners))
    return families, found, names, used


def from_rows(
    rows: Rows, moments: Moments = grouped_moments, nouns: Nouns = FAMILIES
) -> Population:
    """The population behind complete rows. Its errors and notes use the `nouns`."""
    require_rows(len(rows.values), rows.n_dropped)
    families, shown, names, used = _summarize(
        rows.values, rows.families.codes, rows.families.names, moments
    )
    low, high = rows.values.min(), rows.values.max()
    check_spread(high - low, rows.value_name)
    n_with_rarer = None
    if is_binary(rows.values):
        n_with_rarer = int(count_with_rarer_value(families, low, high))
    return finish_population(
        families.tabulate(),
        rows.outcome,
        rows.groups,
        rows.n_dropped,
        rows.notes + rows.families.notes,
        n_with_rarer=n_with_rarer,
        families=families,
        check_values=lambda: suspect_row_notes(rows, families),
        nouns=nouns,
        preview=shown,
        labels=family_labels(rows, names, used),
        group_columns=columns_of(names),
        covariates=rows.covariates,
        repeats=Repeats(families, bool(low > 0), bool(are_scores(rows.values))),
    )


def finish_population(
    statistics: SizeTable,
    outcome: Hashable,
    groups: ColumnNames,
    n_dropped: int,
    notes: tuple[Note, ...],
    *,
    n_with_rarer: int | None = None,
    families: Families | None = None,
    check_values: Callable[[], tuple[Note, ...]] = tuple,
    nouns: Nouns = FAMILIES,
    power_sums: PowerSums | None = None,
    **fields: Any,
) -> Population:
    """The last step for rows, summaries and lazy frames: check the statistics, and make a design.

    `n_with_rarer` is given for a binary outcome only. `check_values` looks for totals and codes,
    once it is known that ρ can be estimated. `fields` are further fields of the population.
    """
    origin = statistics.origin if families is None else families.origin
    notes += _check_estimable(statistics, origin, outcome_text(outcome), joined(groups), nouns)
    notes += check_values()
    refuse(notes)
    design = OneWay(
        statistics,
        families=families,
        binary_outcome=n_with_rarer is not None,
        n_with_rarer=n_with_rarer,
        power_sums=power_sums,
    )
    fields.setdefault("repeats", Repeats(families))
    return Population(design, outcome, groups, n_dropped, notes, **fields)


def suspect_row_notes(
    rows: Rows,
    families: Families | None = None,
    *,
    must_add_up: bool = False,
    out_of: Array | None = None,
) -> tuple[Note, ...]:
    """Errors about complete rows that seem to be totals or codes for a missing value."""
    if rows.are_rates:
        return ()
    return suspect_value_notes(
        families or summarize(rows.values, rows.families.codes, rows.families.names)[0],
        lambda: compact(rows.families).names,
        rows.value_name,
        rows.group_name,
        values=rows.values,
        # In a table with columns or raters, a subtotal is a whole column, which has its own check.
        members=rows.families.codes if rows.positions is None else None,
        must_add_up=must_add_up,
        out_of=out_of,
    )


def require_rows(n_rows: int, n_dropped: int) -> None:
    """Refuse an empty sample."""
    if n_rows == 0:
        why = f": all {n_dropped:,} have a missing entry" if n_dropped else ""
        raise ValueError(f"The ICC cannot be estimated, because there are no rows to use{why}.")


def is_extreme(spread: Real) -> Array:
    """Whether float64 cannot hold the squares of values that span this much."""
    return np.asarray((spread != 0) & ~np.logical_and(spread > 1e-125, spread < 1e125))


def check_spread(spread: float, value_name: str) -> None:
    """Refuse values whose squares float64 cannot hold."""
    if is_extreme(spread):
        raise ValueError(
            f"The values of {value_name!r} span {spread:.3g}, too extreme a scale for their "
            "variance to be computed. Change the unit; the ICC does not depend on it."
        )


def _check_estimable(
    statistics: Statistics, origin: Any, value_name: str, group_name: str, nouns: Nouns
) -> tuple[Note, ...]:
    """Refuse a sample that says nothing about ρ, and return notes on a doubtful one."""
    if statistics.n_groups == 1:
        raise ValueError(
            f"The ICC cannot be estimated from only one {nouns.group}: {group_name!r} has a single "
            f"label, so there is 1 sample of the variation between {nouns.groups}. At least two "
            "are needed."
        )
    if statistics.largest == 1:
        raise ValueError(
            f"The ICC cannot be estimated, because each of the {int(statistics.n_groups):,} "
            f"{nouns.groups} has only one member: variation within a {nouns.group} cannot be "
            f"measured. Check that {group_name!r} labels {nouns.groups}, not rows (or that wide "
            "input has more than 1 feature(s), that is, columns)."
        )
    spread = np.sqrt((statistics.within_ss + statistics.between_ss) / statistics.nobs)
    if spread == 0:
        raise ValueError(
            f"The ICC cannot be estimated, because {value_name!r} is constant: there is no "
            f"variation to divide between and within {nouns.groups}."
        )
    notes = []
    if spread < 8 * _EPSILON * abs(origin):
        text = f"{value_name!r} varies only in its last digit, which may be rounding noise."
        notes.append(Note(text, DataError))
    if singles := np.vecdot(statistics.counts, statistics.sizes == 1):
        text = (
            f"with one member (by {group_name!r}); such a value still contributes to the mean "
            "and the total variance"
        )
        notes.append(Note(f"The sample includes {count(singles, nouns.group)} {text}."))
    return tuple(notes)


def is_binary(values: Array) -> Array:
    """Whether the outcome, or each column of outcomes, is binary."""

    def at_most_two(part: Array) -> Array:
        low, high = np.fmin.reduce(part, axis=0), np.fmax.reduce(part, axis=0)
        return np.asarray(~((part > low) & (part < high)).any(axis=0))

    columns = values.reshape(len(values), -1)
    # Eight rows rule out most outcomes, so only the others are read in full.
    binary = at_most_two(columns[:: len(values) // 8 + 1])
    if np.count_nonzero(binary):
        binary[binary] = at_most_two(columns if binary.all() else columns[:, binary])
    return binary.reshape(values.shape[1:])


def count_with_rarer_value(families: Families, low: Real, high: Real) -> Array:
    """Count the families that hold each of two values, and return the lesser count."""
    origin, low, high = (np.asarray(each)[..., None] for each in (families.origin, low, high))
    highs = families.sizes * ((origin - low) + families.means) / (high - low)
    return np.asarray(
        np.minimum((highs > 0.5).sum(axis=-1), (families.sizes - highs > 0.5).sum(axis=-1))
    )
