"""Covariates that many outcomes share."""

from typing import Any

import numpy as np
import pandas as pd

from iccstats._data.formula.covariates import read_design
from iccstats._data.read.columns import unmasked
from iccstats._data.read.frames import Frame, as_frame, as_series
from iccstats._data.read.labels import Labels
from iccstats._data.read.rows import Rows, misaligned
from iccstats._data.reduce.adjusted import collinear
from iccstats._designs.adjusted.condense import CollinearError, orthonormal
from iccstats._notes import Note, count
from iccstats._typing import Array


def covariate_table(covariates: Any, frame: Frame) -> tuple[Frame, list[Any], tuple[Note, ...]]:
    """The frame that holds the covariates, and their names. It may be one of their own."""
    own = as_frame(covariates)
    if own is None and np.ndim(covariates) == 2 and not isinstance(covariates, list | tuple):
        own = Frame(pd.DataFrame(unmasked(covariates)), positional=True)
    elif (
        own is None
        and hasattr(covariates, "dtype")
        and not isinstance(covariates, pd.Index)
        and len(covariates) == len(frame)
    ):
        own = Frame(as_series(covariates, "covariates").to_frame())
    if own is None:
        single = covariates in frame or isinstance(covariates, str) or not np.iterable(covariates)
        return frame, [covariates] if single else list(covariates), ()
    if len(own) != len(frame):
        raise ValueError(
            f"covariates has {count(len(own), 'row')}, but the data have {len(frame):,}."
        )
    return own, own.columns, misaligned(own.at(0), "covariates", frame.index)


def shared_design(
    table: Frame, names: list[Any], rows: Array, families: Labels
) -> tuple[Array, Array, tuple[Note, ...]]:
    """Those of the rows that have every covariate, their design matrix, and what was noticed."""
    blank = Rows(np.zeros(len(table)), families, None, (), len(table), table).take(rows)
    complete, matrix, coding = read_design(blank, names, None, "drop")
    try:
        orthonormal(matrix)
    except CollinearError as error:
        raise ValueError(collinear(error.sets, coding.terms)) from None
    assert complete.kept is not None
    return complete.kept, matrix, complete.notes
