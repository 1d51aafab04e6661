"""A result that also has a mean, or coefficients, in the manner of statsmodels."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from iccstats._designs.base import Coefficients
from iccstats._display import parts
from iccstats._display.tables import Table
from iccstats._notes import quiet
from iccstats._results.base import RhoResults
from iccstats._typing import Array


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CoefficientResults(RhoResults):
    """The intraclass correlation ρ, with its standard error and the regression coefficients."""

    se: float
    _coefficients: Coefficients

    def _column(self, rho: float, rest: Array) -> pd.Series:
        return pd.Series([rho, *rest], index=self.model.exog_names, dtype=float)

    @property
    def params(self) -> pd.Series:
        """``rho``, then the mean or the coefficients."""
        return self._column(self.rho, self._coefficients.values)

    @property
    def bse(self) -> pd.Series:
        """The standard errors of ``params``."""
        return self._column(self.se, self._coefficients.se)

    @property
    def tvalues(self) -> pd.Series:
        """``params / bse``. The p-value of ``rho`` does not come from this ratio."""
        return self.params / self.bse

    @property
    @quiet
    def pvalues(self) -> pd.Series:
        """Two-sided p-values against zero: `test_rho` for ``rho``, Student's t for the rest."""
        ratios = self.tvalues.to_numpy()[1:]
        rest = 2 * special.stdtr(self._coefficients.df, -np.abs(ratios))
        return self._column(self._test(0.0).pvalue, rest)

    @quiet
    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals for ρ, by its default method, and for the mean or the coefficients.

        Parameters
        ----------
        %(alpha)s

        Returns
        -------
        pandas.DataFrame
            A row for each of ``params``, with the limits in the columns 0 and 1.

        See Also
        --------
        conf_int_rho : An interval for ρ.
        summary : The figures as a table for a paper.

        Examples
        --------
        >>> from iccstats import BhargavaICC, datasets
        >>> icc = BhargavaICC(value="weight", groups="Litter")
        >>> result = icc.fit(datasets.load_rat_pups())
        >>> result.conf_int().round(2)
                 0     1
        rho   0.37  0.81
        mean  5.97  6.42

        The mean weight is known to about a quarter of a gram.
        """
        low, high = self._interval(alpha)
        lows, highs = self._coefficient_limits(alpha)
        return pd.DataFrame({0: self._column(low, lows), 1: self._column(high, highs)})

    def _rho_row(self, alpha: float, name: str | None = None) -> parts.Row:
        low, high = self._interval(alpha)
        return parts.Row(
            name or self._coefficient.symbol, self.rho, self.se, low, high, self._test(0.0).pvalue
        )

    def _coefficient_rows(self, alpha: float) -> list[parts.Row]:
        own, (lows, highs) = self._coefficients, self._coefficient_limits(alpha)
        columns = self.model.terms, own.values, own.se, lows, highs, self.pvalues.to_numpy()[1:]
        return [
            parts.Row(*row)._replace(is_correlation=False) for row in zip(*columns, strict=True)
        ]

    def _rows(self, alpha: float) -> list[parts.Row]:
        """The rows of the table of estimates."""
        return [
            self._rho_row(alpha),
            *self._conventional_rows(alpha),
            *self._coefficient_rows(alpha),
        ]

    def _estimates(self, alpha: float) -> Table:
        return parts.estimates(self._rows(alpha), alpha)

    def _coefficient_limits(self, alpha: float) -> Array:
        values, se = self._coefficients.values, self._coefficients.se
        margin = -special.stdtrit(self._coefficients.df, alpha / 2) * se
        return np.array([values - margin, values + margin])
