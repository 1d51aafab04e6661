"""Tables of counts: reading them as the ratings that they count, and telling them from ratings."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from iccstats._data.read.labels import Labels
from iccstats._data.read.rows import Rows
from iccstats._data.read.spellings import spelling
from iccstats._data.read.values import to_numbers
from iccstats._fitting.sample import Columns, read_values
from iccstats._notes import DataError, Note, listing, refuse
from iccstats._studies.kappa.categories import CategoryCodes
from iccstats._typing import Array

TABLES = ("counts", "crosstab")
_MOST_RATINGS = 10_000_000
_ROWS_TO_JUDGE = 1000
_TOTAL = re.compile(r"all|sum|(grand |row |column )?totals?", re.IGNORECASE)


def _ends_in_total(cells: Array) -> bool:
    """Whether the last of three or more rows is the sum of the others."""
    return len(cells) > 2 and np.array_equal(cells[-1], cells[:-1].sum(axis=0))


def _counts(column: pd.Series, what: str) -> Array:
    try:
        counts = to_numbers(column, what)
    except ValueError:
        raise ValueError(
            f"{what} must hold counts. If it labels the rows, name it with groups=. If it holds "
            'ratings, use layout="wide".'
        ) from None
    counts = np.where(np.isnan(counts), 0, counts)
    if len(wrong := counts[(counts < 0) | (counts % 1 != 0)]):
        raise ValueError(
            f"{what} holds {wrong[0]:g}, but counts are whole numbers from 0 up. Give the numbers "
            "themselves, and not shares or percentages."
        )
    return counts


def _without_margins(
    cells: Array, down: pd.Index, across: pd.Index, categories: CategoryCodes
) -> Array:
    """The table without a last row or column that is named as a total, and is one."""
    listed = categories.order or []
    for axis, labels in enumerate((down, across)):
        if not _TOTAL.fullmatch(spelling(labels[-1])) or labels[-1] in listed:
            continue
        along = np.moveaxis(cells, axis, 0)
        if np.array_equal(along[-1], along[:-1].sum(axis=0)):
            cells = np.delete(cells, -1, axis)
        elif labels[-1].lower() != "all":  # "none", "some" and "all" are categories
            finding = f"The table's {labels[-1]!r} is named as a total, but does not add up."
            refuse([Note(finding, DataError, "Check the counts, and remove the totals.")])
    if not listed and _ends_in_total(cells.T) and (_ends_in_total(cells) or len(cells) >= 12):
        finding = "The table's last column is the sum of the others, and seems to hold totals."
        remedy = "Remove all totals or, if there are none, list the categories in categories=."
        refuse([Note(finding, DataError, remedy)])
    return cells


def _is_unlabelled(labels: pd.Index) -> bool:
    return labels.name is None and labels.equals(pd.RangeIndex(len(labels)))


def _category_codes(labels: pd.Index, categories: CategoryCodes) -> Array:
    """The code of each row or column. Without labels, they are the listed categories in turn."""
    if categories.order is not None and categories.is_given and _is_unlabelled(labels):
        if len(labels) == len(categories.order):
            labels = pd.Index(categories.order, dtype=object, tupleize_cols=False)
        elif not labels.isin(categories.order).all():
            raise ValueError(
                f"The table has {len(labels):,} categories without labels, but categories lists "
                f"{len(categories.order):,}. List one for each, and leave out any totals."
            )
    return categories.coded(pd.Series(labels.to_flat_index()), "The table")


def read_table(X: Any, columns: Columns, categories: CategoryCodes) -> Rows:
    """A row for each rating that a table with one of the layouts in `TABLES` counts."""
    if columns.labels:
        raise ValueError(f'layout="{columns.layout}" has no column of raters. Leave rater unset.')
    rows = read_values(X, None, replace(columns, layout="wide"), _counts, are_categories=True)
    if rows.frame is None or rows.positions is None or not len(rows.values):
        raise ValueError(
            f'layout="{columns.layout}" needs a data frame or a 2-D array of counts, with a column '
            "for each category."
        )
    if (rows.families.codes < 0).any():
        raise ValueError(f"A row of the table has no label in {rows.group_name!r}. Give it one.")
    cells = rows.values.reshape(rows.n_input, -1)
    down = rows.families.names[rows.families.codes[:: cells.shape[1]]]
    across = rows.positions.names
    if rows.frame.is_pandas and rows.frame.native.columns.equals(across):
        across = rows.frame.native.columns  # these may be an ordered categorical
    cells = _without_margins(cells, down, across, categories)
    notes = (Note("The table's totals were left out."),) if cells.size < len(rows.values) else ()
    down, across = down[: cells.shape[0]], across[: cells.shape[1]]
    is_cross = columns.layout == "crosstab"
    if (n_ratings := cells.sum() * (2 if is_cross else 1)) > _MOST_RATINGS:
        raise ValueError(
            f"The table counts {n_ratings:,.0f} ratings, and at most {_MOST_RATINGS:,} can be "
            "analysed. Count a random sample of the subjects."
        )
    row, column = np.divmod(
        np.repeat(np.arange(cells.size), cells.ravel().astype(int)), len(across)
    )
    if not is_cross:
        found = rows.take(row * len(rows.positions.names) + column)
        values = _category_codes(across, categories)[column]
        found = replace(found, values=values, positions=None, notes=notes)
        return found.complete(columns.missing)

    if columns.cluster not in (None, False):
        raise ValueError('layout="crosstab" does not show the clusters. Leave cluster unset.')
    raters = pd.Index([down.name or "rows", across.name or "columns"], tupleize_cols=False)
    if _is_unlabelled(down) or _is_unlabelled(across):
        if len(down) != len(across):
            raise ValueError(
                f"A cross table without labels must be square; got {len(down):,} rows and "
                f"{len(across):,} columns. Pass a data frame whose index and columns are the "
                "categories."
            )
        down = across = across if _is_unlabelled(down) else down
    pairs = _category_codes(down, categories)[row], _category_codes(across, categories)[column]
    found = Rows(
        np.column_stack(pairs).ravel(),
        Labels(np.arange(len(row)).repeat(2), pd.RangeIndex(len(row)), are_positions=True),
        None,
        (),
        len(row),
        notes=notes,
        positions=Labels(np.tile([0, 1], len(row)), raters),
        is_wide=True,
    )
    return found.complete(columns.missing)


def _is_cross_table(cells: Array, down: list[str], across: list[str]) -> bool:
    """Whether the rows seem to be the same categories as the columns."""
    shared = [label for label in across if label in down]
    is_labelled = len(shared) > max(len(down), len(across)) / 2
    if is_labelled:
        cells = cells[np.ix_([*map(down.index, shared)], [*map(across.index, shared)])]
    n = len(cells)
    if n < 2 or cells.shape != (n, n) or np.isnan(cells).any():
        return False
    diagonal, others = cells.diagonal(), cells[~np.eye(n, dtype=bool)].reshape(n, -1)
    are_words = is_labelled and not all(label.isdigit() for label in shared)
    # People may rate each other, but their ratings of themselves do not stand out so far.
    if are_words and (n <= 3 or (diagonal.mean() > 2 * others.mean() and cells.max() > 2)):
        return True
    if n <= 3:
        return bool(cells.max() > 10 and np.ptp(cells, axis=1).all())
    stands_out = np.mean(diagonal > others.max(axis=1)) > 0.5
    return bool(stands_out and cells.max() > 5 and diagonal.mean() > 2.5 * others.mean())


def _are_counts(cells: Array) -> bool:
    """Whether the rows' totals vary far less than raters' would, even if they agreed by chance."""
    n_varied = np.count_nonzero(np.fmax.reduce(cells, axis=1) > np.fmin.reduce(cells, axis=1))
    totals = np.nansum(cells, axis=1)
    if np.nanmax(cells) < 2 or (cells > 0).all():
        return False
    if not np.ptp(totals):
        return bool(n_varied >= (8 if cells.shape[1] == 2 or np.isnan(cells).any() else 6))
    ratio = totals.var() / cells.var(axis=0).sum()  # it is NaN if there are gaps
    return bool(ratio < 0.5 and special.chdtr(n_varied, n_varied * ratio) < 1e-6)


def table_notes(rows: Rows, categories: CategoryCodes) -> tuple[Note, ...]:
    """The refusal of a table of counts that was given as a sheet of ratings."""
    if rows.frame is None or rows.positions is None or not rows.is_wide:
        return ()
    names, step = rows.positions.names.tolist(), rows.n_input // _ROWS_TO_JUDGE + 1
    down = rows.families.names[: len(names) + 3]
    found = []
    for at, name in enumerate(names):
        column = rows.frame.column(name, "value").iloc[::step]
        numbers = pd.to_numeric(column.astype(object), errors="coerce").to_numpy(float)
        if np.isnan(numbers).sum() == column.isna().sum():
            found.append(numbers)
        elif at:
            return ()
        else:  # the first column may hold the labels of the rows
            down = pd.Index(column.iloc[: len(names) + 3], tupleize_cols=False)
    if len(found) < 2:
        return ()
    cells, names = np.column_stack(found), names[-len(found) :]
    given = np.unique(cells[~np.isnan(cells)])
    listed = set(map(spelling, categories.order or []))
    if (
        not len(given)
        or (given < 0).any()
        or (given % 1).any()
        or {*map(spelling, given)} <= listed
    ):
        return ()
    across = [spelling(name).lower() for name in names]
    has_margins = _ends_in_total(cells.T) and (
        _ends_in_total(cells) or _TOTAL.fullmatch(across[-1])
    )
    if has_margins:
        cells, across = cells[: -1 if _ends_in_total(cells) else None, :-1], across[:-1]
    labels = [spelling(label).lower() for label in down[: len(cells)]]
    if len(labels) == len(cells) and _is_cross_table(cells, labels, across):
        finding = "The table seems to count the subjects by one rater's category and the other's."
        return (Note(finding, DataError, 'If so, use layout="crosstab".'),)
    are_named = {*across} <= {*map(str.lower, listed)} and not all(map(str.isdigit, across))
    if are_named or _are_counts(cells):
        finding = f"The columns {listing(names)} seem to hold counts of ratings in each category."
        return (Note(finding, DataError, 'If so, use layout="counts".'),)
    return ()
