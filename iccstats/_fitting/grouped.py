"""Reading and fitting several populations."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from iccstats._data.read.rows import Rows
from iccstats._data.reduce import splitting
from iccstats._data.reduce.population import Population
from iccstats._data.reduce.splitting import Split
from iccstats._fitting.one_way import fit_likelihood
from iccstats._fitting.sample import Columns, read_values
from iccstats._names import joined
from iccstats._notes import Note, announce, count, refuse, silently
from iccstats._results.grouped import GroupedResults

_MOST_NOTES = 8


def read_populations(X: Any, y: Any, columns: Columns) -> Split[Rows]:
    """The rows of each population, from one table or from a dict with a table for each."""
    by = columns.by
    if not splitting.holds_populations(X):
        return splitting.split_rows(read_values(X, y, columns), by, columns.missing)
    if by is not None and not isinstance(by, str):
        raise ValueError("X is a dict whose keys name the populations, so leave by unset.")
    tables = Split(dict(X), (by or "population",))
    return tables.map(lambda _, table: read_values(table, None, replace(columns, by=None)))


def fit_populations(split: Split[Population]) -> GroupedResults:
    """Maximise each population's likelihood, and raise the first few of their warnings."""
    remarks: list[Note] = []

    def collect(label: Any, notes: Sequence[Note]) -> tuple[str, ...]:
        refuse(notes)
        remarks.extend(note.about(f"Population {label!r}") for note in notes)
        return silently(notes)

    results = tuple(
        splitting.named(label, fit_likelihood, population, publish=partial(collect, label))
        for label, population in split.populations.items()
    )
    remarks.sort(key=lambda note: note.category is None)  # warnings come first
    if hidden := remarks[_MOST_NOTES:]:
        finding = (
            f"This list leaves out {count(len(hidden), 'further note')} on single populations."
        )
        remedy = "All of them can be read in results[label].notes."
        remarks[_MOST_NOTES:] = [Note(finding, hidden[0].category, remedy)]
    return GroupedResults(
        labels=tuple(split.populations),
        by=joined(split.by, "by"),
        _by_columns=split.by,
        n_dropped=split.n_unassigned + sum(result.n_dropped for result in results),
        notes=announce([*split.notes, *remarks]),
        _results=results,
    )
