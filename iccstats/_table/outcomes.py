"""Reading many outcomes that share their rows."""

import itertools
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from iccstats._data.checks import missing_codes, totals
from iccstats._data.checks.copies import copy_notes
from iccstats._data.checks.levels import OTHER_SCALE, sheet_of
from iccstats._data.checks.rater_labels import rater_notes
from iccstats._data.checks.scales import may_differ_in_scale, off_scale
from iccstats._data.formula.shared_covariates import covariate_table, shared_design
from iccstats._data.read.columns import unmasked
from iccstats._data.read.frames import Frame, as_frame, is_name
from iccstats._data.read.labels import Labels, compact, counting_order
from iccstats._data.read.matrix import name_index, read_matrix
from iccstats._data.read.rows import label_columns, read_labels
from iccstats._data.read.values import looks_numeric
from iccstats._data.reduce.clusters import Clusters, first_column, named_clusters, names_clusters
from iccstats._data.reduce.population import (
    count_with_rarer_value,
    is_binary,
    is_extreme,
    require_rows,
    summarize,
)
from iccstats._data.reduce.ratings import RatingTable, derived_rater, replicate_notes
from iccstats._data.reduce.splitting import divide, undivided
from iccstats._designs.adjusted.covariates import Covariates
from iccstats._designs.diagnostics import clearly_correlated, surely_same
from iccstats._designs.families import Families
from iccstats._names import ColumnNames, joined
from iccstats._notes import DataError, Note, is_checking, listing
from iccstats._typing import Array

# Rows that are copies or sums show in every outcome, so a few outcomes are enough to find them.
_OUTCOMES_EXAMINED = 2
_SUBJECTS_SCREENED = 12
OR_UNCHECKED = "or set check_data=False"


@dataclass(frozen=True)
class SortedRows:
    """The rows of one population, sorted by family and then by rater."""

    rows: Array
    families: Labels
    ratings: RatingTable | None
    covariates: Covariates | None = None
    clusters: Clusters | None = None

    def summarize(self, values: Array) -> Families:
        """The families of a block with a column for each outcome. A NaN is no member."""
        codes, missing = self.families.codes, np.isnan(values)
        starts = np.flatnonzero(np.diff(codes, prepend=-1))
        # Multiplying by this indicator matrix sums each family's rows, in all columns at once.
        member = sparse.csr_array((np.ones(len(codes)), (codes, np.arange(len(codes)))))
        gaps = bool(missing.any())
        # As in `grouped_moments`, each family is measured from one of its own members.
        anchors = np.fmax.reduceat(values, starts, axis=0) if gaps else values[starts]
        deviations, sizes = values - anchors[codes], np.bincount(codes)[:, None]
        if gaps:
            deviations[missing], sizes = 0, (member @ ~missing).astype(np.intp)
        sums = member @ deviations
        offsets = sums / np.maximum(sizes, 1)
        within = np.maximum(member @ np.square(deviations, out=deviations) - sums * offsets, 0)
        origin = np.fmax.reduce(anchors, axis=0)
        means = np.where(sizes > 0, (anchors - origin) + offsets, 0)
        return Families(sizes.T if gaps else sizes[:, 0], means.T, within.T, origin)


@dataclass(frozen=True)
class Outcomes:
    """A column of `values` for each outcome. `reasons` says why a column is unusable, if it is.

    `columns` holds the names of the columns behind "groups", "rater", "by" and "covariates".
    Labels that were given without a name have none.
    """

    values: Array
    names: pd.Index
    reasons: Array
    layouts: dict[Hashable, SortedRows]
    notes: tuple[Note, ...]
    columns: dict[str, ColumnNames]

    def take(self, chosen: Array) -> "Outcomes":
        """Some of the outcomes."""
        return replace(
            self,
            values=self.values[:, chosen],
            names=self.names[chosen],
            reasons=self.reasons[chosen],
        )

    def read(
        self, block: slice, reasons: Array, doubts: Array
    ) -> tuple[list[Array], list[Families]]:
        """Each population's values and families for some columns.

        Why a column cannot be used is written into `reasons`. A suspect value that may be right,
        or that is to be taken as given, is written into `doubts`.
        """
        parts, families = [], []
        for label, layout in self.layouts.items():
            parts.append(part := self.values[layout.rows, block])
            families.append(own := layout.summarize(part))
            ends = np.array([np.fmin.reduce(part, axis=0), np.fmax.reduce(part, axis=0)])
            where = f" in population {label!r}" if len(self.layouts) > 1 else ""
            for flaw, flawed in _flaws(ends[1] - ends[0], own.sizes).items():
                if flawed.any():
                    reasons[flawed & (reasons == "")] = flaw + where
            for at, flaw, remedy, is_clear in _suspect_values(part, ends, layout, own):
                if not (is_clear and is_checking()):
                    doubts[at] = flaw
                elif not reasons[at]:
                    reasons[at] = f"{flaw}{where}; {remedy}, {OR_UNCHECKED}"
        return parts, families

    def n_with_rarer(self) -> Array:
        """For each binary outcome, the fewest families of a population that hold one value."""
        found, binary = (
            np.full(len(self.names), np.nan),
            np.flatnonzero(is_binary(self.values)),
        )
        for columns in np.array_split(binary, len(binary) * len(self.values) // 10**6 + 1):
            for layout in self.layouts.values() if len(columns) else ():
                part = self.values[layout.rows[:, None], columns]
                own = count_with_rarer_value(
                    layout.summarize(part), np.fmin.reduce(part), np.fmax.reduce(part)
                )
                found[columns] = np.fmin(found[columns], own)
        return found

    def dependence(self) -> tuple[str, bool] | None:
        """Two populations that seem to hold the same families, and whether that is beyond doubt."""
        pairs = list(itertools.islice(itertools.combinations(self.layouts.items(), 2), 15))
        likely = None
        for (first, one), (second, other) in pairs:
            theirs = counting_order(other.families.names)
            ours = one.families.names.get_indexer(other.families.names)[theirs]
            means = [
                each.summarize(self.values[each.rows, :100]).means[:, places[ours >= 0]]
                for each, places in ((one, ours), (other, theirs))
            ]
            clear = clearly_correlated(means[0], means[1], len(pairs))[0]
            needed = min(len(clear), 2 + len(clear) // 20)
            if clear.sum() < needed:
                continue
            finding = f"{first!r} and {second!r} seem to hold the same groups"
            # By Markov's inequality, this level holds however the outcomes are correlated.
            sure = surely_same(means[0], means[1], len(pairs) * len(clear) / needed)
            if (clear & sure).sum() >= needed:
                return finding, True
            likely = likely or (finding, False)
        return likely


def _flaws(spread: Array, sizes: Array) -> dict[str, Array]:
    """Each reason why ρ cannot be estimated, with the columns that it holds for."""
    return {
        "no rows with a value": sizes.max(axis=-1) == 0,
        "infinite values": ~np.isfinite(spread),
        "only one group": (sizes > 0).sum(axis=-1) == 1,
        "only one-member groups": sizes.max(axis=-1) == 1,
        "constant": spread == 0,
        "too extreme a scale; change the unit": is_extreme(spread),
    }


def _suspect_values(
    values: Array, ends: Array, layout: SortedRows, families: Families
) -> Iterator[tuple[int, str, str, bool]]:
    """Each column with suspect numbers, what they are, what to do, and whether that is sure.

    `ends` are the columns' extremes.
    """
    found = totals.total_family(families)
    # A row of totals shows in many outcomes. Among thousands, a few will match by chance.
    shared = np.bincount(found + 1)[found + 1] >= 0.02 * len(found)
    for at in np.flatnonzero((found >= 0) & shared).tolist():
        label = listing([layout.families.names[found[at]]])
        sizes = np.broadcast_to(families.sizes, families.means.shape)[at]
        sums = sizes * (np.ravel(families.origin)[at] + families.means[at])
        is_clear = totals.is_clear_total(sizes, sums, found[at])
        yield at, f"the label {label} seems to hold the total of the others", "remove it", is_clear
    closer = np.flatnonzero(missing_codes.could_be_code(ends).any(axis=0))
    codes = missing_codes.find(values[:, closer])
    for at in np.flatnonzero(codes.any(axis=0)).tolist():
        held = values[codes[:, at], closer[at]]
        flaw = f"{held[0]:.10g} looks like a code for a missing value"
        is_clear = missing_codes.is_clear_code(held, len(values))
        yield int(closer[at]), flaw, "replace it with NaN", is_clear
    if layout.ratings is None or not 2 <= len(layout.ratings.raters.names) <= 30:
        return
    subjects, raters = layout.families.codes, layout.ratings.raters
    first = slice(int(np.searchsorted(subjects, _SUBJECTS_SCREENED)))
    parts = [values[first][raters.codes[first] == code] for code in np.unique(raters.codes[first])]
    lows, highs = (np.array([end.reduce(part) for part in parts]) for end in (np.fmin, np.fmax))
    for at in np.flatnonzero(may_differ_in_scale(lows, highs)).tolist():
        known = np.isfinite(values[:, at])
        sheet = sheet_of(subjects[known], raters.codes[known], values[known, at])
        for odd, usual, _ in off_scale(sheet):
            one, other = (listing([raters.names[each]]) for each in (odd, usual))
            yield at, f"the rater {one} is on another scale than {other}", "convert it", True


def table_of(data: Any) -> Frame:
    """A frame, or a 2-D array whose columns are known by position."""
    frame = as_frame(data)
    if frame is not None:
        return frame
    array = unmasked(data)
    if array.ndim != 2:
        raise ValueError(f"The data must be a frame or a 2-D array; got shape {array.shape}.")
    return Frame(pd.DataFrame(array, copy=False), positional=True)


def read_outcomes(
    data: Any,
    values: Any,
    *,
    groups: Any,
    by: Any,
    rater: Any,
    covariates: Any = None,
    replicates: bool = False,
    is_two_way: bool = False,
    cluster: Any = False,
) -> Outcomes:
    """Read the arguments of a table. With `is_two_way`, the raters join any covariates."""
    frame = table_of(data)
    if groups is None:
        raise ValueError("groups is not set. Name the column of group labels, or pass an array.")
    given = {"groups": groups, "by": by, "rater": rater}
    given = {argument: source for argument, source in given.items() if source is not None}
    labels, columns = {}, {}
    for argument, source in given.items():
        labels[argument], columns[argument] = read_labels(
            source, argument, frame, len(frame), frame.index
        )
    taken = [
        name for source in given.values() for name in label_columns(source, frame, len(frame)) or []
    ]
    named_cluster = None
    if names_clusters(cluster):
        named_cluster = read_labels(cluster, "cluster", frame, len(frame), frame.index)
        taken += label_columns(cluster, frame, len(frame)) or []
    table, adjusting, notes = frame, list[Any](), tuple[Note, ...]()
    if covariates is not None:
        table, adjusting, notes = covariate_table(covariates, frame)
        if table is frame:
            taken += adjusting
    if values is None:
        names = name_index(frame.columns).drop(taken, errors="ignore")
    else:
        names = name_index(
            [values] if is_name(values) and not isinstance(values, tuple) else values
        )
    if not len(names):
        raise ValueError("There is no outcome: values is empty, or the data hold labels only.")
    if clash := [name for name in taken if name in names]:
        raise ValueError(
            f"{listing(clash)} holds labels or a covariate, so it cannot be among the outcomes."
        )

    labelled = np.logical_and.reduce([each.codes >= 0 for each in labels.values()])
    require_rows(int(labelled.sum()), int((~labelled).sum()))
    notes += tuple(note for each in labels.values() for note in each.notes)
    if by is None:
        split = undivided(np.flatnonzero(labelled))
    else:
        split = divide(labels["by"], columns["by"], "drop", labelled)
    covariate_notes: list[Note] = []

    def layout(_: Hashable, rows: Array) -> SortedRows:
        design = None
        if adjusting:
            rows, design, found = shared_design(table, adjusting, rows, labels["groups"])
            covariate_notes.extend(found)
        own = _layout(rows, labels["groups"], labels.get("rater"), design, is_two_way)
        if named_cluster is None:
            return (
                replace(own, clusters=first_column(own.families.names)) if cluster is None else own
            )
        of_rows, cluster_names = named_cluster
        clusters = named_clusters(
            of_rows.take(own.rows),
            joined(cluster_names, "cluster"),
            own.families,
            joined(columns["groups"]),
        )
        return replace(own, clusters=clusters)

    layouts = split.map(layout).populations
    matrix, reasons = read_matrix(frame, names)
    if (
        values is None
        and is_checking()
        and (left := _no_outcomes(frame, names, matrix, reasons)).any()
    ):
        notes += (Note(f"Left out {listing(names[left])}, as text or row numbers."),)
        matrix, names, reasons = matrix[:, ~left], names[~left], reasons[~left]
    replicated = (
        [joined(columns[each], each) for each in ("groups", "rater")] if replicates else None
    )
    notes += _shared_row_notes(matrix, names, reasons, [*layouts.values()], replicated)
    columns["covariates"] = tuple(
        f"covariate {name}" if isinstance(name, int) else str(name) for name in adjusting
    )
    return Outcomes(matrix, names, reasons, layouts, (*notes, *covariate_notes), columns)


def _no_outcomes(frame: Frame, names: pd.Index, matrix: Array, reasons: Array) -> Array:
    """Which columns hold text, such as the paths of files, or count the rows. One always stays."""
    found = np.zeros(len(names), dtype=bool)
    for at in np.flatnonzero(reasons != "").tolist():
        column = frame.column(names[at], "values")
        found[at] = column.dtype.kind in "OU" and column.notna().any() and not looks_numeric(column)
    if len(matrix) >= 8:
        starts = np.flatnonzero(matrix[1] - matrix[0] == 1)
        found[starts] = np.all(np.diff(matrix[:, starts], axis=0) == 1, axis=0)
    # This is what pandas calls the index of a frame that was saved, in whatever order.
    found[0] |= names[0] == "Unnamed: 0" and not np.any(matrix[:, 0] % 1)
    return found & ~found.all()


def _shared_row_notes(
    matrix: Array,
    names: pd.Index,
    reasons: Array,
    layouts: list[SortedRows],
    replicated: list[str] | None,
) -> tuple[Note, ...]:
    """The notes on rows and raters. What shows in only one outcome goes into its `reasons`."""
    first = np.flatnonzero(reasons == "")[:50]
    families = layouts[0].summarize(matrix[layouts[0].rows[:, None], first])
    # An age never varies within a subject, nor the number of a trial between subjects.
    varies = families.within.any(axis=-1) & (np.ptp(families.means, axis=-1) > 0)
    found = {}
    for at in (first[varies] if varies.any() else first)[:_OUTCOMES_EXAMINED].tolist():
        each = (_row_notes(layout, matrix[:, at], str(names[at]), replicated) for layout in layouts)
        found[at] = next(filter(None, each), ())
    errors = {at: [note for note in own if note.category is DataError] for at, own in found.items()}
    if is_checking() and not all(errors.values()):
        for at in filter(errors.get, errors):
            reasons[at] = f"{errors[at][0].text.removesuffix('.')}, {OR_UNCHECKED}"
            del found[at]
    at = next(filter(found.get, found), None)
    return () if at is None else tuple(note.about(f"In {names[at]!r}") for note in found[at])


def _row_notes(
    layout: SortedRows, outcome: Array, name: str, replicated: list[str] | None
) -> tuple[Note, ...]:
    """The notes of a single fit on rows that are copies or subtotals, and about raters.

    With replicates, `replicated` holds the names of the columns of subjects and raters.
    """
    values = outcome[layout.rows]
    [known] = np.isfinite(values).nonzero()
    if not len(known) or np.ptp(values[known]) == 0:  # equal values are no sign of copied rows
        return ()
    values, groups = values[known], compact(layout.families.take(known))
    families = summarize(values, groups.codes, groups.names)[0]
    notes = totals.named_summary_notes(families, groups.names)
    if layout.ratings is None:
        notes += totals.subtotal_notes(values, groups.codes, families, name)
        return notes + copy_notes(values, [groups.codes])
    raters = compact(layout.ratings.raters.take(known))
    notes += rater_notes(layout.families, layout.ratings.raters)
    if replicated:
        notes += replicate_notes(groups, raters, values, replicated)
    else:
        notes += copy_notes(values, [groups.codes, raters.codes], by_cell=False)
        notes += derived_rater(groups, raters, values)
    # Another scale is a matter of one outcome, which gets it as its reason.
    return tuple(note for note in notes if OTHER_SCALE not in note.finding)


def _layout(
    rows: Array, groups: Labels, raters: Labels | None, design: Array | None, is_two_way: bool
) -> SortedRows:
    order = np.lexsort([each.codes[rows] for each in (raters, groups) if each is not None])
    rows = rows[order]
    families = compact(groups.take(rows))
    ratings = None if raters is None else RatingTable(families, compact(raters.take(rows)))
    covariates = None if design is None else Covariates(design[order], families.codes)
    if covariates and ratings and is_two_way:
        # Consistency is the correlation that is adjusted for the raters. `take` leaves out a
        # rater's column where the covariates already hold it, as a scanner may do for a session.
        indicators = ratings.raters.codes[:, None] == np.arange(1, len(ratings.raters.names))
        both = Covariates(np.hstack([covariates.matrix, indicators]), families.codes)
        covariates = both.take(np.arange(len(rows)))
    return SortedRows(rows, families, ratings, covariates)
