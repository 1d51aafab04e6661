"""What the estimators with covariates share."""

from dataclasses import replace
from typing import Any, Self, TypeVar

from iccstats._estimators.base import FamilyEstimator
from iccstats._fitting.sample import Columns, has_covariates
from iccstats._results.single import ICCResults

R = TypeVar("R")
N = TypeVar("N", bound=ICCResults)


class WithCovariates(FamilyEstimator[R]):
    """An estimator that takes covariates, or a formula."""

    def __init__(
        self,
        *,
        value: Any = None,
        groups: Any = None,
        covariates: Any = None,
        formula: str | None = None,
        layout: str = "auto",
        missing: str = "drop",
        check_data: bool = True,
    ) -> None:
        super().__init__(
            value=value, groups=groups, layout=layout, missing=missing, check_data=check_data
        )
        self.covariates = covariates
        self.formula = formula

    @classmethod
    def from_formula(cls, formula: str, groups: Any = None, **options: Any) -> Self:
        """Make an unfitted estimator from a formula such as ``"weight ~ sex + np.log(age)"``.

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

    def _needs_rows(self) -> bool:
        return has_covariates(self.covariates, self.formula)

    def _columns(self, groups: Any) -> Columns:
        return replace(super()._columns(groups), covariates=self.covariates, formula=self.formula)


class AdjustableEstimator(WithCovariates[N]):
    """An estimator of the one-way normal model, which `from_statsmodels` can also use."""

    _mixed_model_levels = 2
