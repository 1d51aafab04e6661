"""The result for an outcome that is a count."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

from iccstats._designs.counts.design import Counts
from iccstats._designs.counts.sensitivity import depends_on_approximation
from iccstats._display.draft import Draft
from iccstats._display.pen import Pen
from iccstats._display.tables import Facts
from iccstats._formats import number
from iccstats._results.interval import Interval
from iccstats._results.latent import LatentResults
from iccstats._studies.counts.words import OTHER_APPROXIMATIONS, CountCoefficient


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CountResults(LatentResults):
    """The intraclass correlation of counts, on the latent log scale and on the observed scale.

    Attributes
    ----------
    rho, se : float
        The latent correlation and its large-sample standard error, which is NaN on a bound.
    observed : ICCResults
        The correlation of the counts themselves, or of count/exposure. Its default method is
        ``"robust"``.
    distribution : str
        ``"negative-binomial"`` or ``"poisson"``.
    theta : float
        The dispersion: within a family, a count of mean μ has the variance μ + μ²/θ. It is infinite
        for Poisson counts.
    mean_count : float
        The mean count λ under the model, over all rows and families.
    var_between, var_within : float
        The latent variances. The second is log(1 + 1/λ + 1/θ).
    llf : float
        The log-likelihood of the counts.
    %(fit_attributes)s

    See Also
    --------
    CountICC : An outcome that is a count.
    design_effect : What clustering costs the mean.

    References
    ----------
    %(nakagawa)s

    Examples
    --------
    >>> from iccstats import CountICC, datasets
    >>> seizures = CountICC(value="seizures", groups="subject").fit(datasets.load_epilepsy())
    >>> [round(limit, 2) for limit in seizures.conf_int_rho()]
    [0.68, 0.87]

    That share of the variance in the log rate of seizures lies between patients.
    """

    distribution: str
    theta: float
    mean_count: float
    _design: Counts

    _averaged: ClassVar[str] = "a mean of counts"

    @property
    def var_within(self) -> float:
        """The latent variance within families, log(1 + 1/λ + 1/θ)."""
        return math.log1p(1 / self.mean_count + 1 / self.theta)

    @property
    def _n_parameters(self) -> int:
        return super()._n_parameters + (0 if self.distribution == "poisson" else 1)

    @property
    def _link(self) -> str:
        return "log"

    @property
    def _values(self) -> str:
        is_rate = self.observed.model.endog_names != self.model.endog_names
        return "rates" if is_rate else "counts"

    def _figures(self, alpha: float) -> dict[str, Any]:
        names = "se", "theta", "mean_count", "var_between", "llf"
        return super()._figures(alpha) | {name: getattr(self, name) for name in names}

    def _facts(self) -> Facts:
        mean = "Mean count", f"{number(self.mean_count)} (fitted)"
        return [self._outcome_fact(), mean, self._groups_fact(), *self._size_facts()]

    def _findings(self, alpha: float) -> Facts:
        *first, likelihood = super()._findings(alpha)
        theta = "infinite (Poisson)" if math.isinf(self.theta) else number(self.theta)
        return [*first, ("Dispersion, theta", theta), likelihood]

    @cached_property
    def _coefficient(self) -> CountCoefficient:
        exposure = self._design.cells.trials
        return CountCoefficient(
            covariates=self._covariates,
            scale=self._design.measure,
            distribution=self.distribution,
            mean_count=self.mean_count,
            mean_exposure=float(exposure.mean()) if (exposure != 1).any() else None,
        )

    def _sentences(self, pen: Pen, interval: Interval) -> Draft:
        if not depends_on_approximation(self.var_between, self.mean_count, 1 / self.theta):
            return super()._sentences(pen, interval)
        observed = self.observed._interval(interval.alpha)._sentences(pen)
        how = interval._records[1].how
        model = self._coefficient.model(pen, self._words, how)
        return observed.plus(
            [
                f"On {self._design.measure}, the ICC was {pen.with_span(interval)}.",
                *self._coefficient.remarks(self._words),
                OTHER_APPROXIMATIONS,
            ],
            [f"The latent ICC comes from {model}, with {pen.method(how, 'interval')}."],
        )
