"""Maximum likelihood for one population."""

from typing import Any

import numpy as np

from iccstats._arguments import flag
from iccstats._data.population import Population
from iccstats._designs.linear.likelihood import Likelihood
from iccstats._estimators.adjustable import AdjustableEstimator
from iccstats._estimators.assemble import assemble, boundary_notes, fitted_coefficients
from iccstats._notes import BoundaryWarning, Note, Publish, announce
from iccstats._numerics import fisher
from iccstats._results.likelihood import LikelihoodResults


class EquicorrelationMLE(AdjustableEstimator[LikelihoodResults]):
    """The maximum likelihood or REML estimate, with negative ρ allowed.

    When one family is larger than all others, the likelihood is unbounded at the lower end of ρ.
    The estimate is then the highest interior maximum, as in nlme.

    Parameters
    ----------
    value, groups, covariates, formula, layout, missing
        As for `BhargavaICC`.
    reml : bool
        Maximise the restricted likelihood, which is less biased with few families.
    nonnegative : bool
        Confine ρ and its intervals to [0, 1), as lme4 and MixedLM do. Comparisons between
        populations still use the whole range.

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
    ) -> None:
        super().__init__(
            value=value,
            groups=groups,
            covariates=covariates,
            formula=formula,
            layout=layout,
            missing=missing,
        )
        self.reml = reml
        self.nonnegative = nonnegative

    def _fit(self, population: Population) -> LikelihoodResults:
        return fit_likelihood(
            population, flag("reml", self.reml), flag("nonnegative", self.nonnegative)
        )


def fit_likelihood(
    population: Population,
    reml: bool = False,
    nonnegative: bool = False,
    publish: Publish = announce,
) -> LikelihoodResults:
    """Maximise one population's likelihood."""
    statistics = population.sample.statistics
    likelihood = Likelihood(statistics, reml, nonnegative=nonnegative)
    t = likelihood.maximize()
    unbounded = bool(np.isnan(t))
    if unbounded:
        t = np.array(fisher.LOWEST)
    estimate = likelihood.estimate(t)
    notes = boundary_notes(population, float(estimate.rho))
    if unbounded:
        # The ML information is infinite on the bound, and would claim a standard error of zero.
        estimate = estimate._replace(se=Likelihood(statistics, reml=True).estimate(t).se)
        text = (
            "The likelihood has no interior maximum: it grows without limit towards the lower "
            f"bound of rho, {float(estimate.rho):.4g}, which is reported with an infinite llf. The "
            'exact interval and test, and the comparison method="pivot", remain valid.'
        )
        notes = [Note(text, BoundaryWarning)]
    elif nonnegative and t == 0:
        text = "The estimate is held at 0 by nonnegative=True; the data point to a negative rho."
        notes.append(Note(text, BoundaryWarning))
    if nonnegative:
        notes.append(Note("rho and its intervals are confined to [0, 1)."))
    infinite = unbounded or population.sample.is_perfect
    return assemble(
        LikelihoodResults,
        population,
        estimate,
        fitted_coefficients(population, t, estimate),
        estimator="EquicorrelationMLE",
        title="REML" if reml else "maximum likelihood",
        notes=notes,
        publish=publish,
        llf=np.inf if infinite else float(-likelihood.deviance(t) / 2),
        reml=reml,
        nonnegative=nonnegative,
    )
