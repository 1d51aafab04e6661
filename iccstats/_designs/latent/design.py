"""What the designs on a latent scale share."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from iccstats._designs.abilities import HasAdjustedProfile, HasProfile
from iccstats._designs.base import Coefficients, Estimate
from iccstats._designs.latent.likelihood import LatentCurve, LatentLikelihood
from iccstats._notes import BoundaryWarning, Note
from iccstats._numerics import fisher
from iccstats._numerics.curves import Curve
from iccstats._typing import Array


class Latent(HasProfile, HasAdjustedProfile):
    """An outcome that depends, through a link, on a normal effect of each family."""

    is_latent: ClassVar[bool] = True

    @property
    @abstractmethod
    def likelihood(self) -> LatentLikelihood:
        """The likelihood. A subclass caches it, because it keeps its maximum."""

    @abstractmethod
    def _variances(self) -> tuple[Array, Array]:
        """The latent variances between and within families, at the estimate."""

    @abstractmethod
    def _cell_information(self) -> Array:
        """About how much information each cell of a single sample holds on its linear predictor."""

    def _at_upper_bound(self, value_name: str) -> Note:
        """The warning for an estimate of 1."""
        finding = (
            "The likelihood still rises where the search ends, so the ICC is reported as 1, "
            "without standard errors or coefficients."
        )
        remedy = f"Check whether a few groups hold all of {value_name!r}."
        return Note(finding, BoundaryWarning, remedy)

    @property
    def default_method(self) -> str:
        return "profile" if self.likelihood.cells.matrix is None else "adjusted-profile"

    @property
    def default_comparison(self) -> str:
        return self.default_method

    @property
    def lower_bound(self) -> Array:
        return np.zeros(())

    @property
    def pairing_advice(self) -> str:
        return "Use paired=True on the results' attribute observed."

    def profile(self, reml: bool, nonnegative: bool) -> Curve:
        return LatentCurve(self.likelihood, is_adjusted=False)

    def adjusted_profile(self) -> Curve:
        return LatentCurve(self.likelihood, is_adjusted=True)

    def estimate(self) -> Estimate:
        likelihood = self.likelihood
        between, within = self._variances()
        t = likelihood.centre
        se = np.sqrt(likelihood.covariance[0]) * fisher.rho_slope(t, self.scale)
        variance = np.where(t == fisher.HIGHEST, np.inf, between + within)
        return Estimate(
            fisher.to_rho(t, self.scale), se, variance, within, t, -likelihood.deviance / 2
        )

    def coefficients(self) -> Coefficients:
        """Those of a single sample, for a family whose effect is zero. At ρ = 1 there are none.

        Maximum likelihood understates the variance between families when it also fits covariates
        of the families. Their coefficients therefore take their standard errors from the adjusted
        likelihood, and Student's t on the number of families less the number of such coefficients.
        """
        likelihood = self.likelihood
        cells = self.likelihood.cells
        values = cells.basis.to_user @ likelihood.maximum.parameters[: likelihood.n_coefficients]
        variances = np.diag(likelihood.covariance[1])
        df = np.full(len(values), np.inf)
        if likelihood.centre == fisher.HIGHEST:
            return Coefficients(values * np.nan, variances * np.nan, df)
        if cells.matrix is not None:
            variance = float(likelihood.variance(likelihood.adjusted_maximum))
            is_between = cells.family_level_columns(variance, self._cell_information())
            variances = np.where(is_between, likelihood.adjusted_variances(), variances)
            # A combination of columns can be constant within families though none of them is.
            n_between = max(is_between.sum(), cells.basis.between.sum())
            df[is_between] = max(float(self.size_counts.n_groups) - n_between, 1)
        return Coefficients(values, np.sqrt(variances), df)

    def boundary_notes(self, found: Estimate, value_name: str) -> list[Note]:
        if found.t == 0:
            finding = (
                "The latent variance is estimated at 0: the groups differ no more than would be "
                "expected by chance. The ICC has no standard error there."
            )
            return [Note(finding, BoundaryWarning, remedy="Rely on its interval.")]
        if found.t < fisher.HIGHEST:
            finding = "The likelihood is flat around the estimate, so there is no standard error."
            return [Note(finding, BoundaryWarning)] if np.isnan(found.se) else []
        return [self._at_upper_bound(value_name)]
