"""The Bayesian estimator."""

import numpy as np
from scipy import special

from iccstats._data.population import Population
from iccstats._designs.adjusted import regression
from iccstats._designs.linear.likelihood import Likelihood
from iccstats._designs.linear.posterior import IMPROPER, Posterior, is_proper
from iccstats._designs.one_way.moments import Estimate
from iccstats._estimators.adjustable import AdjustableEstimator
from iccstats._estimators.assemble import assemble
from iccstats._numerics import fisher
from iccstats._results.model import Coefficients
from iccstats._results.posterior import PosteriorResults


class ReferencePosteriorICC(AdjustableEstimator[PosteriorResults]):
    """The posterior of ρ under the reference prior (Lee and Kim), for any family sizes.

    It is computed by quadrature, so there is no sampler to tune. The parameters are those of
    `BhargavaICC`.

    Examples
    --------
    >>> from iccstats import ReferencePosteriorICC, datasets
    >>> bayes = ReferencePosteriorICC(value="intensity", groups="family")
    >>> soles = bayes.fit(datasets.load_sole_patterns())
    >>> print(soles.conf_int_rho())
    rho = 0.4825, 95% interval [0.1706, 0.7598] (equal-tailed)
    >>> print(soles.test_rho(0))
    Bayesian reference criterion (rho equals 0): d = 7.2103, strong evidence against the null

    Siblings' sole patterns are clearly alike, though 14 families cannot say by how much.
    """

    def _fit(self, population: Population) -> PosteriorResults:
        sample, statistics = population.sample, population.sample.statistics
        if not is_proper(statistics):
            raise ValueError(
                f"The reference posterior does not exist for {population.value_name!r}: "
                f"{IMPROPER}. Use BhargavaICC, whose exact interval needs no prior."
            )
        posterior = Posterior(statistics)
        t, (mean, sd) = posterior.centre, posterior.moments()
        likelihood = Likelihood(statistics, reml=True)
        var_within = likelihood.residual(t)[0] / special.chdtri(likelihood.n, 0.5)
        variance = var_within / fisher.complement(t, statistics.top)
        levels = special.ndtr(np.array([-1.0, 0.0, 1.0]))
        below, median, above = regression.posterior_quantiles(sample, posterior, levels)
        return assemble(
            PosteriorResults,
            population,
            Estimate(fisher.to_rho(t, statistics.top), sd, variance, var_within),
            Coefficients(median, (above - below) / 2, np.full(len(median), np.nan)),
            estimator="ReferencePosteriorICC",
            title="reference posterior",
            posterior_mean=float(mean),
        )
