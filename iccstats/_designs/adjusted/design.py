"""The design with covariates."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from iccstats._designs.adjusted.condense import Regression
from iccstats._designs.linear.likelihood import satterthwaite_df
from iccstats._designs.linear.regression import Regressed
from iccstats._designs.linear.statistics import inflate
from iccstats._typing import Array

_CELLS_AT_ONCE = 1_000_000


@dataclass(frozen=True, eq=False)
class Adjusted(Regressed):
    """Independent families whose mean is a regression on covariates."""

    regression: Regression

    excuse: ClassVar[str] = "the result is adjusted for covariates"
    is_adjusted: ClassVar[bool] = True

    @property
    def average_row(self) -> Array:
        return self.regression.average

    def fits(self, t: Array, truth: Array) -> Iterator[tuple[Array, Array]]:
        regression, fractions = self.regression, self.regression.row_sizes / self.scale
        step = max(_CELLS_AT_ONCE // regression.rows.size, 1)
        for start in range(0, len(t), step):
            assumed, actual = (
                inflate(fractions, each[start : start + step])[0] for each in (t, truth)
            )
            rows = regression.rows / np.sqrt(assumed)[..., None]
            orthogonal, triangle = np.linalg.qr(rows[..., :-1])
            solver = regression.basis @ np.linalg.solve(triangle, orthogonal.mT)
            values = regression.offset + np.vecdot(solver, rows[:, None, :, -1])
            yield values, solver * np.sqrt(actual / assumed)[:, None, :]

    def coefficient_df(self, t: float) -> Array:
        return satterthwaite_df(self.likelihood(), t, lambda near: self.least_squares(near)[1])
