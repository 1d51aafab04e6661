"""The result for an outcome with two values."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

from iccstats._designs.binary.links import LINKS
from iccstats._display.draft import Draft
from iccstats._display.pen import Pen
from iccstats._display.tables import Facts
from iccstats._results.interval import Interval
from iccstats._results.latent import LatentResults
from iccstats._studies.binary.words import TWO_SCALES, BinaryCoefficient


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BinaryResults(LatentResults):
    """The intraclass correlation of a binary outcome, on its latent and its observed scale.

    Attributes
    ----------
    rho, se : float
        The latent correlation and its large-sample standard error, which is NaN on a bound.
    observed : ICCResults
        The correlation of the 0/1 values themselves. Its default method is ``"robust"``.
    link : str
        ``"logit"`` or ``"probit"``.
    event : object
        The value that counts as the event; None for counts.
    prevalence : float
        The share of events.
    var_between, var_within : float
        The latent variances. The second is fixed by the link.
    llf : float
        The log-likelihood of the members' values. It has no binomial coefficients, so rows and
        counts give the same.
    %(fit_attributes)s

    See Also
    --------
    BinaryICC : An outcome with two values.
    design_effect : What clustering costs the mean.

    References
    ----------
    %(goldstein)s

    Examples
    --------
    >>> from iccstats import BinaryICC, datasets
    >>> icc = BinaryICC(value="incidence", trials="size", groups="herd")
    >>> herds = icc.fit(datasets.load_cbpp())
    >>> print(herds.conf_int_rho())
    ICC on the latent logit scale = 0.1691, 95% interval [0.0725, 0.3521] (profile)

    Between 7% and 35% of the variance in the log odds of disease lies between herds.
    """

    link: str
    event: Hashable
    prevalence: float

    _averaged: ClassVar[str] = "a share of events"

    @property
    def var_within(self) -> float:
        """The latent variance within families: π²/3 for the logit, and 1 for the probit."""
        return LINKS[self.link].variance

    @property
    def _link(self) -> str:
        return self.link

    @property
    def _values(self) -> str:
        return "0/1 values"

    def _figures(self, alpha: float) -> dict[str, Any]:
        names = "se", "prevalence", "var_between", "llf"
        return super()._figures(alpha) | {name: getattr(self, name) for name in names}

    @property
    def _event_text(self) -> str:
        return f"counted in {self.model.endog_names!r}" if self.event is None else repr(self.event)

    def _facts(self) -> Facts:
        share = "Event", f"{self._event_text}, in {100 * self.prevalence:.3g}% of observations"
        return [self._outcome_fact(), share, self._groups_fact(), *self._size_facts()]

    @cached_property
    def _coefficient(self) -> BinaryCoefficient:
        scale = self._design.measure
        return BinaryCoefficient(covariates=self._covariates, scale=scale, link=self.link)

    def _sentences(self, pen: Pen, interval: Interval) -> Draft:
        event = "" if self.event is None or self.event == 1 else f" ({self.event})"
        share = f"{100 * self.prevalence:.3g}% of {self._words.member.many}"
        return super()._sentences(pen, interval).plus([f"The event{event} occurred in {share}."])

    def _summary_notes(self, alpha: float) -> list[str]:
        return [*super()._summary_notes(alpha), TWO_SCALES]
