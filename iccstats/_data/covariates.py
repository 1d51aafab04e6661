"""From columns or a formula to a design matrix, the same way for new data as for the fit."""

import pickle
import re
import warnings
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from iccstats._data.frames import Frame, as_frame
from iccstats._data.labels import encode
from iccstats._data.population import require_rows
from iccstats._data.rows import Rows
from iccstats._data.values import looks_numeric, to_numbers
from iccstats._notes import Note, count, listing
from iccstats._storage import Record
from iccstats._typing import Array

_RANDOM_EFFECT = re.compile(r"[~+]\s*\([^()]*\|[^()]*\)")
_CATEGORICAL_USE = re.compile(r"""\bC\(|[=!]=\s*['"]|['"]\s*[=!]=|\.isin\(""")
# A name in backticks or in Q("..."); other strings, which are passed over; and a bare name that is
# neither an attribute, a function nor a keyword argument.
_NAME = re.compile(
    r"""`([^`]+)`|\bQ\(['"](.+?)['"]\)|'[^']*'|"[^"]*"|(?<![\w.])([^\W\d]\w*)\b(?!\(|=[^=])"""
)


@dataclass(frozen=True, eq=False)
class Coding(Record):
    """How a fit coded its covariates.

    `levels` has the categories of each variable, or None for a number. `spec` is formulaic's
    state, pickled apart so that a change in that library cannot keep an estimator from opening.
    """

    levels: dict[Hashable, tuple[Hashable, ...] | None]
    terms: tuple[str, ...]
    spec: bytes | None = None


def _parse(formula: Any) -> Any:
    from formulaic import Formula, SimpleFormula
    from formulaic.errors import FormulaicError

    if not isinstance(formula, str) or "~" not in formula:
        raise ValueError(f'formula must read like "weight ~ sex"; got {formula!r}.')
    if _RANDOM_EFFECT.search(formula):
        raise ValueError(
            f"The formula {formula!r} holds a random effect. List the fixed effects only, and "
            "name the families with groups=."
        )
    try:
        parsed = Formula(formula)
    except (FormulaicError, SyntaxError) as error:
        raise ValueError(f"The formula {formula!r} cannot be read: {error}") from None
    if not all(isinstance(side, SimpleFormula) for side in _sides(parsed)):
        raise ValueError(f"The formula {formula!r} has several parts. Give it one ~ and no |.")
    return parsed


def _sides(parsed: Any) -> list[Any]:
    return [parsed.lhs, parsed.rhs] if hasattr(parsed, "lhs") else [parsed]


def _variables(side: Any, frame: Frame, where: re.Pattern[str] | None = None) -> list[Hashable]:
    """The columns that one side of a formula uses, or those in factors that match `where`.

    formulaic's own list leaves out the arguments of stateful transforms, as in `scale(age)`, and
    columns that share a name with one of its functions, such as `Treatment`.
    """
    names: list[Hashable] = []
    for factor in (factor for term in side for factor in term.factors):
        if where is not None and not where.search(factor.expr):
            continue
        if factor.eval_method.value == "lookup":
            frame.require(factor.expr, "formula")
            names.append(factor.expr)
        else:
            found = ("".join(groups) for groups in _NAME.findall(factor.expr))
            names += [name for name in found if name in frame]
    return list(dict.fromkeys(names))


def response_of(formula: Any, X: Any) -> Hashable | None:
    """A column that the left side of the formula uses, if it has a left side."""
    parsed = _parse(formula)
    if not hasattr(parsed, "lhs"):
        return None
    frame = _frame(as_frame(X))
    if names := _variables(parsed.lhs, frame):
        return names[0]
    raise ValueError(
        f"The left side of {formula!r} uses none of the columns {listing(frame.columns, 20)}."
    )


def _frame(frame: Frame | None) -> Frame:
    if frame is None:
        raise ValueError("Covariates are read from columns, so X must be a data frame.")
    return frame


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
    frame, as_labels = _frame(rows.frame), []
    if formula is not None:
        sides = _sides(_parse(formula))
        as_labels = _variables(sides[-1], frame, _CATEGORICAL_USE)
        names = list(dict.fromkeys(name for side in sides for name in _variables(side, frame)))
    else:
        single = covariates in frame or not np.iterable(covariates) or isinstance(covariates, str)
        names = [covariates] if single else list(covariates)
        if rows.value_name in names:
            raise ValueError(f"The outcome {rows.value_name!r} cannot be among its own covariates.")
    variables, whole, notes = {}, {}, rows.notes
    for name in names:
        numeric = None if known is None else known.levels[name] is None
        column = frame.column(name, "covariates" if formula is None else "formula")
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
    return _from_formula(rows, variables, formula, known or Coding(levels, ()))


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


def _from_formula(
    rows: Rows, variables: dict[Hashable, Any], formula: str, coding: Coding
) -> tuple[Rows, Array, Coding]:
    from formulaic.errors import DataMismatchWarning, FormulaicError

    data = pd.DataFrame(variables, index=pd.RangeIndex(len(rows.values)))
    try:
        if coding.spec is None:
            matrices = _parse(formula).get_model_matrix(data, na_action="ignore")
        else:
            with warnings.catch_warnings(action="error", category=DataMismatchWarning):
                matrices = pickle.loads(coding.spec).get_model_matrix(data)
    except (FormulaicError, DataMismatchWarning) as error:
        raise ValueError(f"The formula {formula!r} cannot be evaluated: {error}") from None
    sides = _sides(matrices)
    for side in sides:
        broken = ~np.isfinite(side.to_numpy(dtype=float))
        if broken.any():
            raise ValueError(
                f"The formula gives {count(broken.sum(), 'value')} that cannot be used (NaN or "
                f"infinite) in {listing(side.columns[broken.any(axis=0)])}. Check its functions."
            )
    if len(sides) == 2:
        if sides[0].shape[1] != 1:
            raise ValueError(f"The left side of {formula!r} must be one column of numbers.")
        values, name = sides[0].to_numpy(dtype=float)[:, 0], str(sides[0].columns[0])
        rows = replace(rows, values=values, value_name=name)
    if not sides[-1].shape[1]:
        raise ValueError(f"The formula {formula!r} has no terms. Keep at least the intercept.")
    terms = tuple(map(str, sides[-1].columns))
    coding = replace(coding, terms=terms, spec=coding.spec or pickle.dumps(matrices.model_spec))
    return rows, sides[-1].to_numpy(dtype=float), coding
