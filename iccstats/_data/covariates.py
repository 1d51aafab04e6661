"""From columns or a formula to a design matrix, the same way for new data as for the fit."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from iccstats._data.formulas import State, columns_of, evaluate, require_frame
from iccstats._data.labels import encode
from iccstats._data.population import require_rows
from iccstats._data.rows import Rows
from iccstats._data.values import looks_numeric, to_numbers
from iccstats._notes import Note, listing
from iccstats._storage import Record
from iccstats._typing import Array


@dataclass(frozen=True, eq=False)
class Coding(Record):
    """How a fit coded its covariates.

    `levels` has the categories of each variable, or None for a number. `state` is what a formula
    has learned besides.
    """

    levels: dict[Hashable, tuple[Hashable, ...] | None]
    terms: tuple[str, ...]
    state: State | None = None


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
        return values, (
            Note(f"The text in {name!r} was read as numbers. {remedy}"),
        ) if text else ()
    labels = encode(column, repr(name), sort=True)
    return pd.Categorical.from_codes(labels.codes, labels.names), labels.notes


def read_design(
    rows: Rows, covariates: Any, formula: Any, missing: str, known: Coding | None = None
) -> tuple[Rows, Array, Coding]:
    """The complete rows, their design matrix and its coding. `known` is that of an earlier fit."""
    if covariates is not None and formula is not None:
        raise ValueError("Both covariates and formula are set. Put the covariates in the formula.")
    frame, as_labels = require_frame(rows.frame), list[Hashable]()
    if formula is not None:
        names, as_labels = columns_of(formula, frame)
    else:
        single = covariates in frame or not np.iterable(covariates) or isinstance(covariates, str)
        names = [covariates] if single else list(covariates)
        if rows.value_name in names:
            raise ValueError(f"The outcome {rows.value_name!r} cannot be among its own covariates.")
    variables, whole, notes = {}, {}, rows.notes
    for name in names:
        numeric = None if known is None else known.levels[name] is None
        column = frame.column(name, "covariates" if formula is None else "formula")
        if name == rows.value_name:
            numeric = True
        if column.dtype.kind in "iub":
            whole[name] = column
        elif name in as_labels and column.dtype.kind != "f":
            numeric = False
        variables[name], found = _variable(column, name, numeric)
        notes += found
    kept = slice(None) if rows.kept is None else rows.kept
    gaps = {str(name): pd.isna(values)[kept] for name, values in variables.items()}
    rows = replace(rows, notes=notes).complete(missing, gaps)
    require_rows(len(rows.values), rows.n_dropped)

    kept, levels = slice(None) if rows.kept is None else rows.kept, {}
    for name, values in variables.items():
        variables[name] = values = values[kept]
        if isinstance(values, pd.Categorical):
            variables[name] = _with_levels(values, name, known and known.levels[name])
        levels[name] = tuple(variables[name].categories) if hasattr(values, "categories") else None
    if formula is None:
        design, terms = _dummy_coded(variables, len(rows.values))
        return rows, design, Coding(levels, terms)
    for name, column in whole.items():  # a formula sees integers and booleans as what they are
        variables[name] = column.iloc[kept].to_numpy(bool if column.dtype.kind == "b" else np.int64)
    rows, design, terms, state = evaluate(rows, variables, formula, known.state if known else None)
    return rows, design, Coding(levels, terms, state)


def _with_levels(values: pd.Categorical, name: Hashable, known: Any) -> pd.Categorical:
    values = values.remove_unused_categories()
    if known is None and len(values.categories) == 1:
        raise ValueError(
            f"The covariate {name!r} is {listing(values.categories)} in every row, so it is "
            "collinear with the intercept. Remove it."
        )
    if known is not None and (new := [level for level in values.categories if level not in known]):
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
            terms.append(str(name))
            columns.append(values)
    return np.array(columns).T, tuple(terms)
