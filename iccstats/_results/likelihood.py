"""The result of a likelihood fit."""

import math
from dataclasses import dataclass
from typing import Any

from iccstats._display import parts
from iccstats._display.tables import Facts
from iccstats._methods import Options
from iccstats._results.single import ICCResults


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LikelihoodResults(ICCResults):
    """The intraclass correlation of one population, with its likelihood.

    Attributes
    ----------
    %(result_attributes)s
    llf : float
        The maximised log-likelihood (restricted, for REML), with the constants of lme4 and nlme. It
        is infinite where the likelihood has no maximum; a note then says so.
    reml, nonnegative : bool
        The options of the fit.

    See Also
    --------
    EquicorrelationMLE : The estimate of a mixed model.
    ICCResults : What every result for one population offers.

    Examples
    --------
    >>> from iccstats import EquicorrelationMLE, datasets
    >>> icc = EquicorrelationMLE(value="weight", groups="Litter", covariates=["sex"])
    >>> result = icc.fit(datasets.load_rat_pups())
    >>> round(result.aic, 1)
    421.6

    Among fits to the same rows, the one with the lowest ``aic`` is preferred.
    """

    llf: float
    reml: bool
    nonnegative: bool

    @property
    def _n_parameters(self) -> int:
        return len(self.model.terms) + 2

    @property
    def aic(self) -> float:
        """The AIC. Two REML fits are comparable only if their covariates are the same."""
        return 2 * self._n_parameters - 2 * self.llf

    @property
    def bic(self) -> float:
        """The BIC (Schwarz's criterion), with the number of observations as the sample size."""
        return math.log(self.nobs) * self._n_parameters - 2 * self.llf

    def _options(self) -> Options:
        return Options(estimator="reml" if self.reml else "ml", nonnegative=self.nonnegative)

    def _null_value(self, rho: float) -> float:
        rho = super()._null_value(rho)
        if self.nonnegative and rho < 0:
            raise ValueError(f"rho={rho!r} is ruled out by nonnegative=True. Refit without it.")
        return rho

    def _figures(self, alpha: float) -> dict[str, Any]:
        return {**super()._figures(alpha), "llf": self.llf, "aic": self.aic, "bic": self.bic}

    def _findings(self, alpha: float) -> Facts:
        return [*super()._findings(alpha), parts.likelihood(self.llf, self.aic, self.bic)]
