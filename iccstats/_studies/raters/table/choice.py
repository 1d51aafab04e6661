"""Which columns a user may ask a reliability table to show."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from iccstats._arguments import choose
from iccstats._notes import listing
from iccstats._table.batches import Figures

COLUMNS = ("means", "icc", "sem", "mdc", "repeatability", "cv", "limits")
MANY_OUTCOMES = 20  # from so many, a table shows the ICC alone by default


def checked_columns(given: Any) -> tuple[str, ...] | None:
    """The names in the argument ``columns``, or None if it was left out."""
    if given is None:
        return None
    names = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    chosen = tuple(choose("columns", name, COLUMNS) for name in names)
    if not chosen:
        raise ValueError(f"columns is empty. Choose from {listing(COLUMNS, len(COLUMNS))}.")
    return chosen


def has_figures(columns: Figures, name: str) -> bool:
    """Whether any row has this figure."""
    return name in columns and not np.isnan(columns[name]).all()


def require_figures(chosen: tuple[str, ...], columns: Figures) -> None:
    """Refuse a column that was asked for, if it would be blank in every row."""
    if "limits" in chosen and "bias" not in columns:
        raise ValueError(
            'columns asks for "limits", but limits of agreement need exactly two raters or '
            'sessions. Name their column in rater and keep the rows of two, or leave "limits" out.'
        )
    for name, figure, need in (
        ("limits", "bias", "two subjects that have both values"),
        ("repeatability", "repeatability", "a subject with two values"),
        ("cv", "cv", "values that are all positive"),
    ):
        if name in chosen and not has_figures(columns, figure):
            why = f'That needs {need}. Leave "{name}" out'
            if not has_figures(columns, "rho"):
                why = f"No ICC could be estimated either. The first reason: {columns['reason'][0]}"
            raise ValueError(f'columns asks for "{name}", which no row has. {why.rstrip(".")}.')
