"""What the results on a latent scale share."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd

from iccstats._display import parts
from iccstats._display.draft import Draft
from iccstats._display.facts import Coefficient
from iccstats._display.pen import Pen
from iccstats._display.tables import Facts
from iccstats._methods import Options
from iccstats._notes import quiet
from iccstats._results.coefficients import CoefficientResults
from iccstats._results.interval import Interval
from iccstats._results.pilot import Pilot
from iccstats._results.populations import Meaning
from iccstats._results.single import ICCResults

if TYPE_CHECKING:
    from collections.abc import Callable

    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LatentResults(CoefficientResults):
    """An ICC on a latent (logit, probit or log) scale. `observed` is that of the raw values."""

    observed: ICCResults
    var_between: float
    llf: float

    _averaged: ClassVar[str]  # what the mean of several members is called

    @property
    def var_within(self) -> float:
        """The latent variance within families."""
        raise NotImplementedError

    @property
    def _link(self) -> str:
        """The name of the scale of the coefficients."""
        raise NotImplementedError

    @property
    def _values(self) -> str:
        """What the observed values are called."""
        raise NotImplementedError

    @property
    def _n_parameters(self) -> int:
        return len(self.model.exog_names)

    @property
    def variance(self) -> float:
        """The total variance on the latent scale."""
        return self.var_between + self.var_within

    @property
    def variance_components(self) -> pd.Series:
        """The latent variances ``between`` and ``within`` families."""
        return pd.Series({"between": self.var_between, "within": self.var_within}, name="variance")

    @property
    def aic(self) -> float:
        """Akaike's information criterion (AIC)."""
        return 2 * self._n_parameters - 2 * self.llf

    @property
    def bic(self) -> float:
        """The BIC (Schwarz's criterion), with the number of members as the sample size."""
        return math.log(self.nobs) * self._n_parameters - 2 * self.llf

    @quiet
    def reliability(
        self, n: float | str | None = None, alpha: float = 0.05, *, method: str | None = None
    ) -> Interval:
        """The reliability of the mean of several members, on the observed scale.

        Parameters
        ----------
        n : float or "anova", optional
            How many measurements are averaged; by default the harmonic mean of the family sizes.
            %(anova_n)s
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
        return self._from_observed(self.observed.reliability(n, alpha, method=method))

    def _interval_to_count_from(self, alpha: float, method: str | None) -> Interval:
        return self._from_observed(self.observed._interval_to_count_from(alpha, method))

    def _from_observed(self, found: Interval) -> Interval:
        text = (
            f"This is the reliability of {self._averaged}, so it comes from the observed ICC and "
            "not from the latent ICC."
        )
        return replace(found, notes=(*found.notes, text))

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.observed._given_words != self._given_words:  # both scales are told in one's words
            vars(self)["observed"] = replace(self.observed, _given_words=self._given_words)

    @property
    def _meaning(self) -> Meaning:
        return self.observed._meaning

    def _plots(self) -> "dict[str, Callable[[float, Axes | None], Axes]]":
        return {"families": self.observed._plots()["families"]}

    def _plot_reliability(self, alpha: float, ax: "Axes | None", method: str | None) -> "Axes":
        return self.observed._plot_reliability(alpha, ax, method)

    def _figures(self, alpha: float) -> dict[str, Any]:
        observed = self.observed._figures(alpha)
        own = {f"observed_{name}": observed[name] for name in ("rho", "low", "high")}
        return super()._figures(alpha) | own

    def _rows(self, alpha: float) -> list[parts.Row]:
        observed = self.observed
        (low, high), test = observed._interval(alpha), observed._test(0.0, None, Options("greater"))
        return [
            self._rho_row(alpha, "ICC, latent"),
            parts.Row("ICC, observed", observed.rho, None, low, high, test.pvalue),
            *self._coefficient_rows(alpha),
        ]

    def _findings(self, alpha: float) -> Facts:
        latent, observed = (each._interval(alpha).title for each in (self, self.observed))
        variances = parts.variances(self.var_between, self.var_within, self._nouns)
        return [
            ("Intervals", f"{latent} (latent), {observed.lower()} (observed)"),
            self._test_finding("latent ICC"),
            ("Latent variance", variances),
            parts.likelihood(self.llf, self.aic, self.bic),
        ]

    def _summary_notes(self, alpha: float) -> list[str]:
        observed = self.observed._interval(alpha).notes[1:]
        return [
            *super()._summary_notes(alpha),
            self._on_p_values(),
            *(f"Observed scale: {note}" for note in observed),
        ]

    def _on_p_values(self) -> str:
        return (
            f"The p-values for the ICC are one-sided, and the coefficients are on the {self._link} "
            "scale."
        )

    def _answer(self, alpha: float) -> list[str]:
        observed = Pen().with_span(self.observed._interval(alpha))
        return [
            *super()._answer(alpha),
            f"On the observed scale, {self._observed_name} is {observed}. Use that one for their "
            "agreement, and for design effects and sample sizes.",
        ]

    @property
    def _observed_name(self) -> str:
        """The ICC on the observed scale, with its covariates, worded to be followed by a verb."""
        adjusted = Coefficient(covariates=self.observed._covariates).qualifiers(self._words)
        return Coefficient.qualified(f"the ICC of the {self._values} themselves", adjusted)

    def _sentences(self, pen: Pen, interval: Interval) -> Draft:
        observed = self.observed._interval(interval.alpha)
        method = pen.method(observed._records[1].how, "interval")
        adjusted = Coefficient(covariates=self.observed._covariates).qualifiers(self._words)
        name = Coefficient.qualified("the ICC", adjusted)
        latent = super()._sentences(pen, interval)
        return latent.plus(
            [f"On the observed scale, {name} was {pen.with_span(observed)}."],
            [f"The observed ICC is that of the {self._values} themselves, with {method}."],
        )

    def _warnings(self, interval: Interval) -> list[str]:
        return [*super()._warnings(interval), *self.observed._interval(interval.alpha).notes]

    def _as_pilot(self) -> Pilot:
        """A simulation draws on the latent scale, but clustering acts on the observed values."""
        observed = self.observed._as_pilot()
        return replace(observed, levels=(self,), variance=self.variance)
