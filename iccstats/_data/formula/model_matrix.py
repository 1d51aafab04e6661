"""From a formula and its columns to a response and a design matrix."""

import copy
import math
import re
from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from iccstats._data.formula import factors
from iccstats._data.formula.formulas import Formula, require_frame
from iccstats._data.read.rows import Rows
from iccstats._notes import count, listing
from iccstats._typing import Array

# What a formula learned from the data, in plain containers so that pickles outlive formulaic's
# version: the state of each transform, and the categories of each factor.
State = tuple[dict[str, Any], dict[str, list[Any]]]

MOST_COEFFICIENTS = 1500  # the design matrix is dense, and the cost of a fit grows with its width
# formulaic keeps columns in a dict by name, and drops a name that starts with two underscores. To
# protect such names, each is prefixed with a tag of NUL characters until the matrix is built.
_TAG = re.compile("\0\\d*\0")


class ModelMatrix(NamedTuple):
    """An evaluated formula. `recomputed` lists factors that use other rows, as x - x.mean()."""

    rows: Rows
    design: Array
    terms: tuple[str, ...]
    state: State
    recomputed: tuple[str, ...]


def check_width(widths: dict[str, int], n_rows: int) -> None:
    """Refuse a design matrix that would be too wide. `widths` counts the columns of each term."""
    widest, total = max(widths, key=widths.__getitem__), sum(widths.values())
    if widths[widest] + 1 >= n_rows > 2:
        raise ValueError(
            f"The covariate {widest!r} has a level for every row, like an identifier, so nothing "
            "is left to estimate the ICC from. Remove it."
        )
    if total > MOST_COEFFICIENTS:
        culprit = f", {widths[widest]:,} of them for {widest!r}" if widths[widest] > 1 else ""
        raise ValueError(
            f"The covariates need {total:,} coefficients{culprit}, and the limit is "
            f"{MOST_COEFFICIENTS:,}. Use fewer covariates, or merge rare levels."
        )


def model_matrix(
    rows: Rows, variables: dict[Hashable, pd.Series], formula: Formula, known: State | None
) -> ModelMatrix:
    """Evaluate a formula. `known` is the state of an earlier fit, whose coding is then kept."""
    state: State = copy.deepcopy(known) if known else ({}, {})
    try:
        values, recomputed = _factor_values(rows, variables, formula, state)
    except Exception as error:  # a formula is the user's code, and may raise anything
        text = f"The formula {formula.text!r} cannot be evaluated: {error}."
        if "name 'offset' is not defined" in str(error):
            text += (
                " Take the offset out of the formula. For counts, give the time, area or effort "
                "itself, not its logarithm, to CountICC as exposure=. For a measurement, subtract "
                "the offset from the outcome."
            )
        raise ValueError(text) from None
    if known is None and len(formula.sides[-1]):
        check_width(_widths(formula, values), len(rows.values))
    *left, (design, terms) = (
        _build(formula, side, values, len(rows.values)) for side in formula.sides
    )
    for response, names in left:
        if len(names) != 1:
            raise ValueError(f"The left side of {formula.text!r} must be one column of numbers.")
        rows = replace(rows, values=response[:, 0], outcome=names[0])
    if not terms:
        raise ValueError(f"The formula {formula.text!r} has no terms. Keep at least the intercept.")
    rows = replace(rows, covariates=formula.covariates())
    return ModelMatrix(rows, design, terms, state, recomputed)


def _factor_values(
    rows: Rows, variables: dict[Hashable, pd.Series], formula: Formula, state: State
) -> tuple[dict[str, Any], tuple[str, ...]]:
    """Each factor's value, keyed by its expression, and the factors that depend on other rows."""
    (transforms, categories), frame = state, require_frame(rows.frame)
    values, recomputed = dict[str, Any](), list[str]()
    for factor in (factor for side in formula.sides for term in side for factor in term.factors):
        code, label, kind = factor.expr, formula.label(factor), factor.eval_method.value
        if kind == "literal" or code in values:
            continue
        names = formula.columns(factor, frame)
        columns = {word: variables[name] for word, name in names.items()}
        if kind == "lookup":
            value = factors.as_factor(columns[code])
        else:
            value = factors.evaluate(code, columns, transforms)
            # A statistic within groups, such as their means, is valid for new groups too.
            by_group = not set(rows.groups).isdisjoint(names.values())
            units = rows.families.codes if by_group else np.arange(len(rows.values))
            if factors.depends_on_other_rows(code, columns, transforms, value, units):
                recomputed.append(label)
        if isinstance(value, factors.Categories):
            value = value.coded(label, categories.get(label))
            categories[label] = value.levels
        values[code] = value
    return values, tuple(recomputed)


def _widths(formula: Formula, values: dict[str, Any]) -> dict[str, int]:
    """The least number of columns that each term on the right needs."""

    def width(value: Any) -> int:
        return max(len(value.levels) - 1, 1) if isinstance(value, factors.Categories) else 1

    return {
        ":".join(map(formula.label, term.factors)): math.prod(
            width(values.get(factor.expr)) for factor in term.factors
        )
        for term in formula.sides[-1]
    }


def _tagged(value: Any) -> Any:
    """A factor's value for formulaic, with a tag on the name of each level."""
    from formulaic import FactorValues
    from formulaic.transforms import C

    if not isinstance(value, factors.Categories):
        return value
    untagged = C(pd.Series(value.data), value.contrasts, levels=value.levels)

    def encoder(*arguments: Any, **options: Any) -> Any:
        # The position in the tag keeps levels apart that print alike, such as 1 and "1".
        encoded = untagged.__formulaic_metadata__.encoder(*arguments, **options)
        metadata = encoded.__formulaic_metadata__
        tags = {name: f"\0{at}\0{name}" for at, name in enumerate(encoded.columns)}
        columns = {tags[name]: column for name, column in encoded.items()}
        return FactorValues(columns, metadata=metadata, drop_field=tags.get(metadata.drop_field))

    return FactorValues(untagged, encoder=encoder, spans_intercept=value.spans_intercept)


def _build(
    formula: Formula, side: Any, values: dict[str, Any], n_rows: int
) -> tuple[Array, tuple[str, ...]]:
    """The matrix of one side of the formula, and the names of its columns.

    The factors are already evaluated, so formulaic only looks them up, codes the contrasts and
    multiplies out the interactions.
    """
    from formulaic import SimpleFormula
    from formulaic.errors import FormulaicError
    from formulaic.parser.types import Factor, Term

    context = {}

    def as_lookup(factor: Any) -> Any:
        if factor.expr not in values:
            return factor
        label = formula.label(factor)
        # A column called Intercept is put in backticks, to tell it from the real intercept.
        name = "\0\0" + ("`Intercept`" if label == "Intercept" and "1" in side else label)
        context[name] = _tagged(values[factor.expr])
        return Factor(name, eval_method="lookup")

    terms = SimpleFormula([Term([as_lookup(f) for f in term.factors]) for term in side])
    try:
        matrix = terms.get_model_matrix(
            pd.DataFrame(index=pd.RangeIndex(n_rows)), context=context, na_action="ignore"
        )
        columns = matrix.to_numpy(dtype=float)
    except (FormulaicError, TypeError, ValueError, KeyError) as error:
        reason = _TAG.sub("", str(error))
        raise ValueError(f"The formula {formula.text!r} cannot be evaluated: {reason}") from None
    names = tuple(_TAG.sub("", str(name)) for name in matrix.columns)
    if (broken := ~np.isfinite(columns)).any():
        raise ValueError(
            f"The formula gives {count(broken.sum(), 'value')} that cannot be used (NaN or "
            f"infinite) in {listing(np.array(names)[broken.any(axis=0)])}. Check its functions."
        )
    return columns, names
