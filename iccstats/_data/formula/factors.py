"""Evaluating the factors of a formula, one at a time, with formulaic's transforms."""

import ast
import copy
import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from iccstats._data.formula.formulas import function_names
from iccstats._notes import listing
from iccstats._typing import Array

_FUNCTION = "_function_"  # the prefix for a function that has the same name as a column
_AS_LABEL = re.compile(r"[=!]=|%|\.isin\(")  # operations that need exact integers


@dataclass(frozen=True)
class Categories:
    """A categorical factor. It replaces formulaic's `C` in formulas, with the same arguments."""

    data: Any
    contrasts: Any = None
    levels: Any = field(default=None, kw_only=True)
    spans_intercept: bool = field(default=True, kw_only=True)

    def coded(self, label: str, known: list[Any] | None) -> "Categories":
        """Fix the levels: those given to `C`, else those `known` from a fit, else those present."""
        data = pd.Series(getattr(self.data, "__wrapped__", self.data)).astype("category").array
        if missing := int(data.isna().sum()):
            raise ValueError(f"{label!r} gives no label to {missing:,} of {len(data):,} rows")
        data = data.remove_unused_categories()
        levels = self.levels if self.levels is not None else known
        levels = list(data.categories if levels is None else levels)
        if new := data.categories[~data.categories.isin(levels)].tolist():
            which = "outside its levels" if known is None else "which the fit did not see"
            raise ValueError(f"{label!r} has {listing(new)}, {which}")
        return replace(self, data=data.set_categories(levels), levels=levels)


def evaluate(code: str, columns: dict[str, pd.Series], state: dict[str, Any]) -> Any:
    """The value of an expression, as numbers or `Categories`.

    Transforms such as `center` record in `state` what they estimate from the data. Integers and
    booleans are first tried as floats, because integers can overflow and True + True is True.
    They keep their type where floats fail (`~flag`), and where they only serve as labels.
    """
    floats = {n: c.astype(float) if c.dtype.kind in "iub" else c for n, c in columns.items()}
    if all(floats[name] is columns[name] for name in columns):
        return _run(code, columns, state)
    trial_state = copy.deepcopy(state)
    try:
        value = _run(code, floats, trial_state)
    except (TypeError, IndexError):
        return _run(code, columns, state)
    keep_types = isinstance(value, Categories) or _AS_LABEL.search(code) is not None
    if keep_types and "*" in code:  # a product or a power may overflow in the original types
        unconverted = _run(code, columns, copy.deepcopy(state))
        keep_types = np.array_equal(_as_matrix(unconverted), _as_matrix(value))
    if keep_types:
        return _run(code, columns, state)
    state.update(trial_state)
    return value


def _run(code: str, columns: dict[str, pd.Series], state: dict[str, Any]) -> Any:
    """Run an expression with formulaic's transforms and the columns as its variables."""
    from formulaic import ModelSpec
    from formulaic.transforms import TRANSFORMS
    from formulaic.utils.stateful_transforms import stateful_eval

    functions = {**TRANSFORMS, "C": Categories, "Q": lambda name: columns[repr(name)]}
    names = {**functions, **columns}
    if shadowed := functions.keys() & columns.keys():  # as in scale(scale), with a column "scale"
        tree = ast.parse(code, mode="eval")
        for node in function_names(tree):
            node.id = _FUNCTION + node.id if node.id in shadowed else node.id
        code = ast.unparse(tree)
        names |= {_FUNCTION + name: functions[name] for name in shadowed}
    value = stateful_eval(code, names, None, state, ModelSpec(formula=[], output="pandas"))
    return as_factor(value)


def as_factor(value: Any) -> Any:
    """`Categories` for anything that holds labels, and floats for a plain column of numbers."""
    if hasattr(value, "__formulaic_metadata__") or isinstance(value, Categories | dict):
        return value
    if np.ndim(value) != 1:
        return value
    column = pd.Series(value)
    return column.to_numpy(dtype=float) if column.dtype.kind in "fiub" else Categories(column)


def _as_matrix(value: Any) -> Array:
    """A factor's value as a matrix, without formulaic's wrapper and its "__" metadata entries."""
    value = value.data if isinstance(value, Categories) else value
    value = getattr(value, "__wrapped__", value)
    if isinstance(value, dict):
        return np.column_stack(
            [_as_matrix(v) for k, v in value.items() if not str(k).startswith("__")]
        )
    return np.asarray(value).reshape(len(value), -1)


def depends_on_other_rows(
    code: str, columns: dict[str, pd.Series], state: dict[str, Any], value: Any, units: Array
) -> bool:
    """Whether an expression gives some rows another value when they are evaluated alone.

    That holds for `x - x.mean()`, but not for `center(x)`, whose mean is kept in `state`. Only the
    first and last rows and each column's extremes are tried. Rows with the same code in `units`
    are evaluated together.
    """
    tried = {0, len(units) - 1}
    for column in columns.values():
        order = column.cat.codes if hasattr(column, "cat") else column
        tried |= {int(order.argmin()), int(order.argmax())}
    together = _as_matrix(value)
    for unit in np.unique(units[list(tried)]):
        rows = np.flatnonzero(units == unit)
        part = {name: column.iloc[rows].reset_index(drop=True) for name, column in columns.items()}
        try:
            alone = _as_matrix(evaluate(code, part, copy.deepcopy(state)))
        except Exception:  # a formula is the user's code, and may raise anything
            return True
        if alone.shape != together[rows].shape:
            return True
        if together.dtype.kind == "f":
            same = np.allclose(
                alone, together[rows], rtol=1e-9, atol=1e-12 * np.abs(together).max()
            )
        else:
            same = np.array_equal(alone, together[rows])
        if not same:
            return True
    return False
