"""Maximum likelihood for one population."""

from typing import Any

from iccstats._arguments import flag
from iccstats._data.reduce.population import Population
from iccstats._estimators.adjustable import AdjustableEstimator
from iccstats._fitting.one_way import fit_likelihood
from iccstats._results.likelihood import LikelihoodResults


class EquicorrelationMLE(AdjustableEstimator[LikelihoodResults]):
    """The intraclass correlation by maximum likelihood or REML. The estimate may be negative.

    When one family is larger than all others, the likelihood is unbounded at the lower end of ρ.
    The estimate is then the highest interior maximum, as in nlme.

    Parameters
    ----------
    %(value)s
    %(groups)s
    %(covariates)s
    %(formula)s
    %(layout)s
    %(missing)s
    reml : bool, default False
        Maximise the restricted likelihood, which is less biased with few families.
    nonnegative : bool, default False
        Confine ρ and its intervals to [0, 1), as lme4 and MixedLM do. Comparisons between
        populations still use the whole range.
    %(check_data)s

    Attributes
    ----------
    results_ : LikelihoodResults
        The result of the last fit.

    See Also
    --------
    BhargavaICC : The estimate that belongs to the exact interval, with or without covariates.
    from_statsmodels : Take over a fitted statsmodels model.
    LikelihoodResults : A result with a log-likelihood.

    References
    ----------
    %(gill)s

    Examples
    --------
    >>> from iccstats import EquicorrelationMLE, datasets
    >>> mle = EquicorrelationMLE(value="Yield", groups="Batch", reml=True)
    >>> round(mle.fit(datasets.load_dyestuff2()).rho, 4)
    -0.097

    These batches are slightly less alike than chance would make them; a mixed model would say 0.
    """

    def __init__(
        self,
        *,
        value: Any = None,
        groups: Any = None,
        covariates: Any = None,
        formula: str | None = None,
        layout: str = "auto",
        missing: str = "drop",
        reml: bool = False,
        nonnegative: bool = False,
        check_data: bool = True,
    ) -> None:
        super().__init__(
            value=value,
            groups=groups,
            covariates=covariates,
            formula=formula,
            layout=layout,
            missing=missing,
            check_data=check_data,
        )
        self.reml = reml
        self.nonnegative = nonnegative

    def _fit(self, population: Population) -> LikelihoodResults:
        return fit_likelihood(
            population, flag("reml", self.reml), flag("nonnegative", self.nonnegative)
        )
