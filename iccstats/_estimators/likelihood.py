"""Maximum likelihood for one population."""

from typing import Any

import numpy as np

from iccstats._arguments import flag
from iccstats._data.build.population import Population
from iccstats._estimators.adjustable import AdjustableEstimator
from iccstats._fitting.assemble import assemble, boundary_notes, find_estimate
from iccstats._notes import BoundaryWarning, Note, Publish, announce
from iccstats._results.likelihood import LikelihoodResults


class EquicorrelationMLE(AdjustableEstimator[LikelihoodResults]):
    """The maximum likelihood or REML estimate, with negative ρ allowed.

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
    estimator = "reml" if reml else "ml"
    found = find_estimate(population, estimator, nonnegative=nonnegative)
    notes = boundary_notes(population, found)
    if np.isinf(found.llf):
        text = (
            "The likelihood has no interior maximum: it grows without limit towards the lower "
            f"bound of rho, {float(found.rho):.4g}, which is reported with an infinite llf. The "
            'exact interval and test, and the comparison method="pivot", remain valid.'
        )
        notes = [Note(text, BoundaryWarning)]
    elif nonnegative and found.t == 0:
        text = "The estimate is held at 0 by nonnegative=True; the data point to a negative rho."
        notes.append(Note(text, BoundaryWarning))
    if nonnegative:
        notes.append(Note("rho and its intervals are confined to [0, 1)."))
    return assemble(
        LikelihoodResults,
        population,
        found,
        estimator,
        name="EquicorrelationMLE",
        notes=notes,
        publish=publish,
        llf=np.inf if population.design.is_perfect else float(found.llf),
        reml=reml,
        nonnegative=nonnegative,
    )
