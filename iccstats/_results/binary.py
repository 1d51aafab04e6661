"""The result for an outcome with two values."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from iccstats._designs.binary.links import LINKS
from iccstats._display import parts, wording
from iccstats._display.tables import Facts
from iccstats._methods import Options
from iccstats._notes import quiet
from iccstats._results.coefficients import CoefficientResults
from iccstats._results.interval import Interval
from iccstats._results.populations import Meaning
from iccstats._results.single import ICCResults

if TYPE_CHECKING:
    from collections.abc import Callable

    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BinaryResults(CoefficientResults):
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
    rho for the latent logit scale = 0.1691, 95% interval [0.0725, 0.3521] (profile)

    Between 7% and 35% of the variance in the log odds of disease lies between herds.
    """

    observed: ICCResults
    link: str
    event: Hashable
    prevalence: float
    var_between: float
    llf: float

    @property
    def var_within(self) -> float:
        """The latent variance within families: π²/3 for the logit, and 1 for the probit."""
        return LINKS[self.link].variance

    @property
    def variance(self) -> float:
        """The whole latent variance."""
        return self.var_between + self.var_within

    @property
    def variance_components(self) -> pd.Series:
        """The latent variances ``between`` and ``within`` families."""
        return pd.Series({"between": self.var_between, "within": self.var_within}, name="variance")

    @property
    def aic(self) -> float:
        """Akaike's criterion."""
        return 2 * len(self.model.exog_names) - 2 * self.llf

    @property
    def bic(self) -> float:
        """Schwarz's criterion, with the number of members as the sample size."""
        return math.log(self.nobs) * len(self.model.exog_names) - 2 * self.llf

    @quiet
    def reliability(
        self, n: float | None = None, alpha: float = 0.05, *, method: str | None = None
    ) -> Interval:
        """The reliability of the share of events among several members, on the observed scale.

        Parameters
        ----------
        n : float, optional
            How many measurements are averaged; by default the harmonic mean of the family sizes.
        %(alpha)s
        %(interval_method)s

        %(returns_interval)s

        See Also
        --------
        conf_int_rho : An interval for ρ.

        Examples
        --------
        >>> from iccstats import BinaryICC, datasets
        >>> icc = BinaryICC(value="incidence", trials="size", groups="herd")
        >>> herds = icc.fit(datasets.load_cbpp())
        >>> round(herds.reliability(30).estimate, 2)
        0.76

        That share of the variance in 30 animals' incidence is real difference between herds.
        """
        found = self.observed.reliability(n, alpha, method=method)
        text = (
            "This is the reliability of a share of events, so it comes from observed.rho and not "
            "from the latent rho."
        )
        return replace(found, notes=(*found.notes, text))

    @property
    def _label(self) -> str:
        return self._design.measure

    @property
    def _meaning(self) -> Meaning:
        return self.observed._meaning

    def _plots(self) -> "dict[str, Callable[[float, Axes | None], Axes]]":
        return {"families": self.observed._plots()["families"]}

    def _figures(self, alpha: float) -> dict[str, Any]:
        observed = self.observed._figures(alpha)
        return {
            **super()._figures(alpha),
            **{f"observed_{name}": observed[name] for name in ("rho", "low", "high")},
            **{name: getattr(self, name) for name in ("se", "prevalence", "var_between", "llf")},
        }

    def _facts(self) -> Facts:
        event = f"counted in {self.model.endog_names!r}" if self.event is None else repr(self.event)
        share = "Event", f"{event}, in {100 * self.prevalence:.3g}% of observations"
        return [self._outcome_fact(), share, self._groups_fact(), *self._size_facts()]

    def _rows(self, alpha: float) -> list[parts.Row]:
        observed = self.observed
        (low, high), test = observed._interval(alpha), observed._test(0.0, None, Options("greater"))
        return [
            self._rho_row(alpha, "rho, latent"),
            parts.Row("rho, observed", observed.rho, None, low, high, test.pvalue),
            *self._coefficient_rows(alpha),
        ]

    def _findings(self, alpha: float) -> Facts:
        latent, observed = (each._interval(alpha).title for each in (self, self.observed))
        variances = parts.variances(self.var_between, self.var_within, self._design.nouns)
        return [
            ("Intervals", f"{latent} (latent), {observed.lower()} (observed)"),
            self._test_finding("latent rho"),
            ("Latent variance", variances),
            parts.likelihood(self.llf, self.aic, self.bic),
        ]

    def _summary_notes(self, alpha: float) -> list[str]:
        observed = self.observed._interval(alpha).notes[1:]
        return [
            *super()._summary_notes(alpha),
            f"The p-values for rho are one-sided, and the coefficients are on the {self.link} "
            f"scale.",
            *(f"Observed scale: {note}" for note in observed),
        ]

    @property
    def _in_words(self) -> str:
        return f"{super()._in_words} on {self._design.measure}"

    @property
    def _estimate_name(self) -> str:
        model = "logistic" if self.link == "logit" else "probit"
        return f"a {model} mixed model fitted by maximum likelihood"

    def _answer(self, alpha: float) -> list[str]:
        observed = wording.with_span(self.observed._interval(alpha))
        return [
            *super()._answer(alpha),
            f"The 0/1 values themselves have a correlation of {observed}. Use that one, the "
            "observed scale, for design effects and sample sizes.",
        ]

    def _sentences(self, interval: Interval, digits: int) -> list[str]:
        observed = wording.with_span(self.observed._interval(interval.alpha), digits)
        return [
            *super()._sentences(interval, digits),
            f"The event occurred in {100 * self.prevalence:.3g}% of observations, and on the "
            f"observed 0/1 scale the correlation was {observed}, by the robust interval.",
        ]

    def _warnings(self, interval: Interval) -> list[str]:
        return [*super()._warnings(interval), *self.observed._interval(interval.alpha).notes]
