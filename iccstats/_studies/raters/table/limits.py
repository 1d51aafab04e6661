"""The limits of agreement in a reliability table, where each row has its own model."""

import numpy as np

from iccstats._display.pen import Pen
from iccstats._studies.agreement.words import equation, relative
from iccstats._table.batches import Figures
from iccstats._typing import Array

# The columns of each model. They are NaN in the rows that have another model.
_RATIO = ("ratio", "ratio_lower", "ratio_upper")
_LINE = ("line_intercept", "line_slope", "line_reach")


def _rows(columns: Figures, names: tuple[str, ...]) -> Array:
    """The positions of the rows that have this model."""
    return np.flatnonzero(~np.isnan(columns.get(names[0], np.empty(0))))


def model_columns(columns: Figures) -> Figures:
    """The name of each row's model, and the columns of the models that any row has."""
    models = np.where(np.isnan(columns["bias"]), "", "difference").astype(object)
    found = {"loa_model": models}
    for model, names in (("ratio", _RATIO), ("regression", _LINE)):
        if len(rows := _rows(columns, names)):
            models[rows] = model
            found |= {name: columns[name] for name in names}
    return found


def follow_models(pen: Pen, columns: Figures, biases: list[str], limits: list[str]) -> None:
    """Rewrite the cells of the bias and of the limits, in the rows whose limits are not flat."""
    for row in _rows(columns, _RATIO):
        biases[row], lower, upper = (relative(pen, columns[name][row]) for name in _RATIO)
        limits[row] = f"{lower} to {upper}"
    for row in _rows(columns, _LINE):
        intercept, slope, reach = (columns[name][row] for name in _LINE)
        biases[row] = equation(pen, intercept, slope, "level")
        limits[row] = f"bias ± {pen.figure(reach, '')}"
