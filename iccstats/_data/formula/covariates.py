"""From columns or a formula to a design matrix, the same way for new data as for the fit."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from iccstats._data.checks.missing_codes import code_notes
from iccstats._data.formula.formulas import Formula, require_frame
from iccstats._data.formula.model_matrix import State, check_width, model_matrix
from iccstats._data.read.frames import Frame
from iccstats._data.read.labels import encode
from iccstats._data.read.rows import Rows
from iccstats._data.read.values import looks_numeric, to_numbers
from iccstats._data.reduce.population import require_rows, suspect_row_notes
from iccstats._notes import DataWarning, Note, listing
from iccstats._storage import Record
from iccstats._typing import Array

# A rating scale has up to seven points, and a coefficient for each of them is usual.
_MOST_SCALE_POINTS = 7


@dataclass(frozen=True, eq=False)
class Coding(Record):
    """How a fit coded its covariates.

    `levels` has the categories of each variable, or None for a number. `state` is what a formula
    has learned besides, `orders` has all the categories of its ordered variables, and `recomputed`
    lists its factors that new rows cannot be coded by.
    """

    levels: dict[Hashable, tuple[Hashable, ...] | None]
    terms: tuple[str, ...]
    state: State | None = None
    orders: dict[Hashable, tuple[Hashable, ...]] = field(default_factory=dict)
    recomputed: tuple[str, ...] = ()


def _variable(
    column: pd.Series, name: Hashable, numeric: bool | None
) -> tuple[Any, tuple[Note, ...]]:
    """A column as floats or as a Categorical. With `numeric` None, its contents decide."""
    categorical = isinstance(column.dtype, pd.CategoricalDtype)
    text = numeric is None and not categorical and column.dtype.kind not in "fiubcmM"
    if numeric or (numeric is None and not categorical and (not text or looks_numeric(column))):
        remedy = f'If {name!r} holds categories, convert it with .astype("category").'
        try:
            values = to_numbers(column, f"The covariate {name!r}")
        except ValueError as error:
            raise ValueError(f"{error} {remedy}" if text else str(error)) from None
        # Decimals and booleans come as objects too, but only text can be a mistake.
        text = text and pd.api.types.infer_dtype(column) not in ("decimal", "boolean")
        notes = (Note(f"The text in {name!r} was read as numbers.", remedy=remedy),) if text else ()
        return values, notes + code_notes(values, repr(name))
    labels = encode(column, repr(name), sort=True, fold_case=True)
    return pd.Categorical.from_codes(labels.codes, labels.names), labels.notes


def _listed(covariates: Any, frame: Frame, outcome: Hashable) -> list[Hashable]:
    single = covariates in frame or not np.iterable(covariates) or isinstance(covariates, str)
    names = [covariates] if single else list(covariates)
    if outcome is not None and outcome in names and not frame.positional:
        raise ValueError(f"The outcome {outcome!r} cannot be among its own covariates.")
    return names


def read_design(
    rows: Rows, covariates: Any, formula: Any, missing: str, known: Coding | None = None
) -> tuple[Rows, Array, Coding]:
    """The complete rows, their design matrix and its coding. `known` is that of an earlier fit."""
    if covariates is not None and formula is not None:
        raise ValueError("Both covariates and formula are set. Put the covariates in the formula.")
    frame, parsed = require_frame(rows.frame), None if formula is None else Formula(formula)
    names = parsed.used(frame) if parsed else _listed(covariates, frame, rows.outcome)
    as_labels = parsed.used(frame, as_labels=True) if parsed else []
    columns = {name: frame.column(name, "formula" if parsed else "covariates") for name in names}
    # Read each variable as numbers or as categories; new rows are read as the fit's were.
    variables, notes = {}, rows.notes
    for name, column in columns.items():
        numeric = None if known is None else known.levels[name] is None
        if name == rows.outcome and not frame.positional and name not in as_labels:
            numeric = True
        elif name in as_labels and column.dtype.kind not in "fiub":
            numeric = False
        variables[name], found = _variable(column, name, numeric)
        notes += () if name in as_labels and column.dtype.kind in "fiub" else found
    kept = slice(None) if rows.kept is None else rows.kept
    gaps = {str(name): pd.isna(values)[kept] for name, values in variables.items()}
    rows = replace(rows, notes=notes).complete(missing, gaps)
    require_rows(len(rows.values), rows.n_dropped)

    # Only the categories that occur in the complete rows get a coefficient.
    kept, levels = slice(None) if rows.kept is None else rows.kept, {}
    for name, values in variables.items():
        variables[name] = values = values[kept]
        if isinstance(values, pd.Categorical):
            variables[name] = _with_levels(values, name, known and known.levels[name])
        levels[name] = tuple(variables[name].categories) if hasattr(values, "categories") else None
    if parsed is None:
        if known is None:
            widths = {str(name): len(own) - 1 if own else 1 for name, own in levels.items()}
            check_width({"1": 1} | widths, len(rows.values))
        design, terms = _dummy_coded(variables, len(rows.values))
        notes = rows.notes + _numbers_as_categories(columns, levels, names)
        rows = replace(rows, notes=notes, covariates=tuple(map(str, variables)))
        return rows, design, Coding(levels, terms)

    orders = known.orders if known else _orders(columns, levels)
    for name, column in columns.items():
        variables[name] = _for_formula(variables[name], column.iloc[kept], orders.get(name))
    built = model_matrix(rows, variables, parsed, known.state if known else None)
    if known and (recomputed := known.recomputed or built.recomputed):
        raise ValueError(
            f"New rows cannot be scored, because {listing(recomputed)} would be computed afresh "
            "from them, and so mean something else than in the fit. Use a transform that remembers "
            "the fitted rows, such as center(x) or scale(x), or make the column beforehand."
        )
    if built.rows.outcome != rows.outcome:  # a logarithm would hide a total
        rows = replace(rows, notes=rows.notes + suspect_row_notes(rows))
    coding = Coding(levels, built.terms, built.state, orders, built.recomputed)
    notes = rows.notes + _numbers_as_categories(columns, levels, parsed.bare_columns())
    return replace(built.rows, notes=notes), built.design, coding


def _numbers_as_categories(
    columns: dict[Hashable, pd.Series], levels: dict[Hashable, Any], bare: list[Hashable]
) -> tuple[Note, ...]:
    """Notes on categorical columns of many numbers, each of which was given a coefficient.

    Unordered whole numbers are most likely codes that the user made categorical on purpose, so
    their note is no warning. Only the `bare` columns get one, since C(name) says what is meant.
    """
    notes = []
    for name, own in levels.items():
        if own is None or len(own) <= _MOST_SCALE_POINTS:
            continue
        categories = pd.Series(own, dtype=object)
        if name not in bare or not looks_numeric(categories):
            continue
        are_codes = (pd.to_numeric(categories, errors="coerce") % 1 == 0).all()
        doubtful = getattr(columns[name].dtype, "ordered", False) or not are_codes
        finding = (
            f"The covariate {name!r} is categorical, so its {len(own):,} values ({listing(own)}) "
            "were fitted as separate levels, not as one slope."
        )
        remedy = (
            "If it is a quantity, read the file with convert_categoricals=False (read_stata and "
            "read_spss make categories of any column with value labels), or convert it with "
            "pandas.to_numeric(column.astype(object)) once any text is replaced. If it does hold "
            "categories, this fit is right."
        )
        notes.append(Note(finding, DataWarning, remedy) if doubtful else Note(finding))
    return tuple(notes)


def _orders(columns: dict[Hashable, pd.Series], levels: dict[Hashable, Any]) -> dict[Hashable, Any]:
    return {
        name: tuple(column.cat.categories)
        for name, column in columns.items()
        if getattr(column.dtype, "ordered", False) and levels[name]
    }


def _for_formula(values: Any, column: pd.Series, order: tuple[Hashable, ...] | None) -> pd.Series:
    """A formula sees integers, booleans and ordered categories as what they are."""
    if order is not None:
        return pd.Series(values.set_categories(order, ordered=True))
    if column.dtype.kind in "iub" and not isinstance(values, pd.Categorical):
        return pd.Series(column.to_numpy(bool if column.dtype.kind == "b" else np.int64))
    return pd.Series(values)


def _with_levels(values: pd.Categorical, name: Hashable, known: Any) -> pd.Categorical:
    values = values.remove_unused_categories()
    if known is None and len(values.categories) == 1:
        raise ValueError(
            f"The covariate {name!r} is {listing(values.categories)} in every row, so it is "
            "collinear with the intercept. Remove it."
        )
    if known is not None and (new := values.categories[~values.categories.isin(known)].tolist()):
        raise ValueError(
            f"The covariate {name!r} has {listing(new)}, which the fit did not see, so there is no "
            "coefficient for it."
        )
    return values if known is None else values.set_categories(known)


def _dummy_coded(variables: dict[Hashable, Any], n_rows: int) -> tuple[Array, tuple[str, ...]]:
    """An intercept, then each number, and each category but the first, named as in statsmodels."""
    terms, columns = ["Intercept"], [np.ones(n_rows)]
    for name, values in variables.items():
        if isinstance(values, pd.Categorical):
            terms += [f"{name}[T.{level}]" for level in values.categories[1:]]
            columns += [values.codes == code for code in range(1, len(values.categories))]
        else:
            terms.append("`Intercept`" if name == "Intercept" else str(name))
            columns.append(values)
    return np.array(columns).T, tuple(terms)
