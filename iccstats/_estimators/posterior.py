"""The Bayesian estimator."""

from iccstats._data.reduce.population import Population
from iccstats._estimators.adjustable import AdjustableEstimator
from iccstats._fitting.one_way import fit_posterior
from iccstats._results.posterior import PosteriorResults


class ReferencePosteriorICC(AdjustableEstimator[PosteriorResults]):
    """A Bayesian intraclass correlation, under Lee and Kim's reference prior, for any group sizes.

    The posterior is computed by numerical integration, so there is no MCMC sampler to tune.

    Parameters
    ----------
    %(value)s
    %(groups)s
    %(covariates)s
    %(formula)s
    %(layout)s
    %(missing)s
    %(check_data)s

    Attributes
    ----------
    results_ : PosteriorResults
        The result of the last fit.

    See Also
    --------
    BhargavaICC : The estimate that belongs to the exact interval, with or without covariates.
    PosteriorResults : What the fit returns.

    References
    ----------
    %(lee_kim)s

    Examples
    --------
    >>> from iccstats import ReferencePosteriorICC, datasets
    >>> bayes = ReferencePosteriorICC(value="intensity", groups="family")
    >>> soles = bayes.fit(datasets.load_sole_patterns())
    >>> print(soles.conf_int_rho())
    ICC = 0.4825, 95% interval [0.1706, 0.7598] (equal-tailed)
    >>> print(soles.test_rho(0))
    Bayesian reference criterion (ICC equals 0): d = 7.2103, strong evidence against the null

    Siblings' sole patterns are clearly alike, though 14 families cannot say by how much.
    """

    def _fit(self, population: Population) -> PosteriorResults:
        return fit_posterior(population)
