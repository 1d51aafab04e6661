"""What a fit of one level says to users whose groups lie within larger groups."""

from dataclasses import replace

from iccstats._data.read.labels import compact
from iccstats._data.reduce.clusters import first_column
from iccstats._fitting.sample import Sample
from iccstats._notes import AssumptionWarning, Note


def with_merging_note(sample: Sample, distribution: str) -> Sample:
    """Add a warning if the first of two columns of labels holds several groups together."""
    rows = sample.rows
    if rows.families.names.nlevels != 2 or first_column(compact(rows.families).names) is None:
        return sample
    outer, inner = rows.groups
    finding = (
        f"Each pair of {outer!r} and {inner!r} was taken as an independent group, so the ICC does "
        "not tell the two levels apart."
    )
    remedy = (
        f"For the share of each, use NestedICC(groups={[outer, inner]!r}, "
        f"distribution={distribution!r})."
    )
    note = Note(finding, AssumptionWarning, remedy)
    return replace(sample, rows=replace(rows, notes=(*rows.notes, note)))
