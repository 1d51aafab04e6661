"""What the estimators with covariates share."""

from typing import Any, Self, TypeVar

import numpy as np

from iccstats._data.build.adjusted import from_design
from iccstats._data.formula.covariates import Coding, read_design
from iccstats._data.formula.formulas import response_of
from iccstats._data.read.rows import Rows
from iccstats._estimators.base import FamilyEstimator
from iccstats._fitting.scoring import log_likelihood
from iccstats._results.single import ICCResults

R = TypeVar("R")
N = TypeVar("N", bound=ICCResults)


class WithCovariates(FamilyEstimator[R]):
    """An estimator that takes covariates, or a formula."""

    _coding: Coding | None = None

    def __init__(
        self,
        *,
        value: Any = None,
        groups: Any = None,
        covariates: Any = None,
        formula: str | None = None,
        layout: str = "auto",
        missing: str = "drop",
    ) -> None:
        super().__init__(value=value, groups=groups, layout=layout, missing=missing)
        self.covariates = covariates
        self.formula = formula

    @classmethod
    def from_formula(cls, formula: str, groups: Any = None, **options: Any) -> Self:
        """An unfitted estimator for a formula such as ``"weight ~ sex + np.log(age)"``.

        Parameters
        ----------
        formula : str
            The outcome and the fixed effects, in formulaic's syntax. It is run as Python code.
        %(groups)s
        **options : dict
            Further arguments of the constructor.

        Returns
        -------
        estimator
            An unfitted estimator of this class.

        See Also
        --------
        fit : Estimate ρ from the rows.

        Examples
        --------
        >>> from iccstats import BhargavaICC, datasets
        >>> icc = BhargavaICC.from_formula("weight ~ sex + Treatment", groups="Litter")
        >>> round(icc.fit(datasets.load_rat_pups()).rho, 2)
        0.68

        That is how alike littermates are once sex and treatment are accounted for.
        """
        if hasattr(groups, "columns"):
            raise TypeError("from_formula takes no data: pass groups= here, and the frame to fit.")
        return cls(formula=formula, groups=groups, **options)

    def _forget(self) -> None:
        super()._forget()
        self._coding = None

    def _needs_rows(self) -> bool:
        listed = np.iterable(self.covariates) and not isinstance(self.covariates, str)
        given = len(self.covariates) > 0 if listed else self.covariates is not None
        return given or self.formula is not None

    def _response(self, X: Any) -> Any:
        """The outcome's column: that of the formula, if it names one."""
        response = None if self.formula is None else response_of(self.formula, X)
        if response is not None and self.value not in (None, response):
            raise ValueError(f"value={self.value!r} contradicts the formula. Leave it unset.")
        return self.value if response is None else response

    def _read(self, X: Any, y: Any, groups: Any, aside: Any = None) -> Rows:
        return self._read_value(
            self._response(X), X, y, groups, self.covariates if aside is None else aside
        )


class AdjustableEstimator(WithCovariates[N]):
    """An estimator of the correlation that is left once covariates are accounted for."""

    def _fit_rows(self, rows: Rows) -> N:
        if not self._needs_rows():
            return super()._fit_rows(rows)
        rows, design, self._coding = read_design(rows, self.covariates, self.formula, self.missing)
        return self._fit(from_design(rows, design, self._coding.terms))

    def _score(self, rows: Rows) -> float:
        if self._coding is None:
            return super()._score(rows)
        result = self.results_
        rows, design, _ = read_design(
            rows, self.covariates, self.formula, self.missing, self._coding
        )
        return log_likelihood(
            rows, design @ result._coefficients.values, result.rho, result.variance
        )
