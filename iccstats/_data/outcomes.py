"""Reading many outcomes that share their rows."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from iccstats._data import strays
from iccstats._data.columns import unmasked
from iccstats._data.frames import Frame, as_frame, is_name
from iccstats._data.labels import Labels, compact
from iccstats._data.matrix import name_index, read_matrix
from iccstats._data.population import require_rows
from iccstats._data.ratings import repeated_cells
from iccstats._data.rows import label_columns, read_labels
from iccstats._data.splitting import EVERYONE, members
from iccstats._designs.families import Families
from iccstats._notes import Note, listing
from iccstats._typing import Array


@dataclass(frozen=True)
class Layout:
    """The rows of one population, sorted by family and then by rater."""

    rows: Array
    families: Labels
    raters: Labels | None

    @property
    def is_complete(self) -> bool:
        """Whether every rater has a row for every subject."""
        return self.raters is not None and len(self.rows) == len(self.families.names) * len(
            self.raters.names
        )

    def summarize(self, values: Array) -> Families:
        """The families of a block with a column for each outcome. A NaN is no member."""
        codes, missing = self.families.codes, np.isnan(values)
        starts = np.flatnonzero(np.diff(codes, prepend=-1))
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
    """A column of `values` for each outcome. `reasons` says why a column is unusable, if it is."""

    values: Array
    names: pd.Index
    reasons: Array
    layouts: dict[Hashable, Layout]
    notes: tuple[Note, ...]


def stray_doubts(values: Array, ends: Array, layout: Layout, families: Families) -> Array:
    """For each column of a block, what seems to be no observation in it, or an empty string.

    `ends` holds each column's least and greatest value.
    """
    doubts = np.full(values.shape[1], "", dtype=object)
    closer = np.flatnonzero(strays.could_be_code(ends).any(axis=0))
    codes = strays.missing_codes(values[:, closer])
    for at in np.flatnonzero(codes.any(axis=0)):
        code = values[codes[:, at], closer[at]][0]
        doubts[closer[at]] = (
            f"{code:.10g} looks like a code for a missing value; replace it with NaN"
        )
    totals = strays.total_family(families)
    # A row of totals shows in many outcomes. Among thousands, a few will match by chance.
    shared = np.bincount(totals + 1)[totals + 1] >= 0.02 * len(totals)
    for at in np.flatnonzero((totals >= 0) & shared):
        label = listing([layout.families.names[totals[at]]])
        doubts[at] = f"the label {label} holds the total of the other rows; remove it"
    return doubts


def table_of(data: Any) -> Frame:
    """A frame, or a 2-D array whose columns are known by position."""
    frame = as_frame(data)
    if frame is not None:
        return frame
    array = unmasked(data)
    if array.ndim != 2:
        raise ValueError(f"The data must be a frame or a 2-D array; got shape {array.shape}.")
    return Frame(pd.DataFrame(array, copy=False), positional=True)


def read_outcomes(data: Any, values: Any, *, groups: Any, by: Any, rater: Any) -> Outcomes:
    """Read the arguments of `icc_table`."""
    frame = table_of(data)
    if groups is None:
        raise ValueError("groups is not set. Name the column of family labels, or pass an array.")
    given = {"groups": groups, "by": by, "rater": rater}
    given = {argument: source for argument, source in given.items() if source is not None}
    labels = {
        a: read_labels(source, a, frame, len(frame), frame.index)[0] for a, source in given.items()
    }
    taken = [
        name for source in given.values() for name in label_columns(source, frame, len(frame)) or []
    ]
    if values is None:
        names = name_index(frame.columns).drop(taken, errors="ignore")
    else:
        names = name_index(
            [values] if is_name(values) and not isinstance(values, tuple) else values
        )
    if not len(names):
        raise ValueError("There is no outcome: values is empty, or the data hold labels only.")
    if clash := [name for name in taken if name in names]:
        raise ValueError(f"{listing(clash)} holds labels, so it cannot be among the outcomes.")

    labelled = np.logical_and.reduce([each.codes >= 0 for each in labels.values()])
    require_rows(int(labelled.sum()), int((~labelled).sum()))
    notes = tuple(note for each in labels.values() for note in each.notes)
    whole = Labels(np.zeros(len(frame), dtype=np.intp), pd.Index([EVERYONE]))
    populations = labels.get("by", whole)
    layouts = {
        label: _layout(rows, labels["groups"], labels.get("rater"))
        for label, rows in members(
            Labels(np.where(labelled, populations.codes, -1), populations.names)
        )
    }
    matrix, reasons = read_matrix(frame, names)
    return Outcomes(matrix, names, reasons, layouts, notes)


def _layout(rows: Array, families: Labels, raters: Labels | None) -> Layout:
    rows = rows[np.lexsort([each.codes[rows] for each in (raters, families) if each is not None])]
    layout = Layout(rows, compact(families.take(rows)), raters and compact(raters.take(rows)))
    if layout.raters and (repeats := repeated_cells(layout.families, layout.raters)):
        raise ValueError(f"We {repeats}. Keep one rating of each, or average them yourself.")
    return layout
