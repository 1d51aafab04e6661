"""Reading and evaluating model formulas, through formulaic."""

import copy
import re
import warnings
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from iccstats._data.frames import Frame, as_frame
from iccstats._data.rows import Rows
from iccstats._notes import count, listing
from iccstats._typing import Array

# What a formula learned from the data, in plain containers so that pickles outlive its version:
# the state of each transform, and the categories of each factor.
State = tuple[dict[str, Any], dict[str, list[Any]]]

_RANDOM_EFFECT = re.compile(r"[~+]\s*\([^()]*\|[^()]*\)")
_CATEGORICAL_USE = re.compile(r"""\bC\(|[=!]=\s*['"]|['"]\s*[=!]=|\.isin\(""")
# A name in backticks or in Q("..."); other strings, which are passed over; and a bare name that is
# neither an attribute, a function nor a keyword argument.
_NAME = re.compile(
    r"""`([^`]+)`|\bQ\(['"](.+?)['"]\)|'[^']*'|"[^"]*"|(?<![\w.])([^\W\d]\w*)\b(?!\(|=[^=])"""
)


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
    frame = require_frame(as_frame(X))
    if names := _variables(parsed.lhs, frame):
        return names[0]
    raise ValueError(
        f"The left side of {formula!r} uses none of the columns {listing(frame.columns, 20)}."
    )


def require_frame(frame: Frame | None) -> Frame:
    """Refuse input without columns."""
    if frame is None:
        raise ValueError("Covariates are read from columns, so X must be a data frame.")
    return frame


def columns_of(formula: Any, frame: Frame) -> tuple[list[Hashable], list[Hashable]]:
    """The columns that the formula uses, and those of them that it treats as labels."""
    sides = _sides(_parse(formula))
    names = dict.fromkeys(name for side in sides for name in _variables(side, frame))
    return list(names), _variables(sides[-1], frame, _CATEGORICAL_USE)


def evaluate(
    rows: Rows, variables: dict[Hashable, Any], formula: str, state: State | None
) -> tuple[Rows, Array, tuple[str, ...], State]:
    """The rows with the response, the design, its terms, and the state to code new data alike."""
    from formulaic.errors import DataMismatchWarning, FormulaicError

    data = pd.DataFrame(variables, index=pd.RangeIndex(len(rows.values)))
    try:
        with warnings.catch_warnings(action="error", category=DataMismatchWarning):
            matrices = _parse(formula).get_model_matrix(
                data, na_action="ignore", **_restored(state)
            )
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
    return rows, sides[-1].to_numpy(dtype=float), terms, state or _learned(sides)


def _learned(matrices: list[Any]) -> State:
    specs = [matrix.model_spec for matrix in matrices]
    transforms = {name: state for spec in specs for name, state in spec.transform_state.items()}
    encoders = {name: state for spec in specs for name, (_, state) in spec.encoder_state.items()}
    return transforms, {
        name: list(s["categories"]) for name, s in encoders.items() if "categories" in s
    }


def _restored(state: State | None) -> dict[str, Any]:
    """The arguments that make formulaic code new data as it did before."""
    from formulaic.parser.types import Factor

    if state is None:
        return {}
    transforms, categories = copy.deepcopy(state)
    encoders = {
        name: (Factor.Kind.CATEGORICAL, {"categories": c}) for name, c in categories.items()
    }
    return {"transform_state": transforms, "encoder_state": encoders}
