"""Each of the two latent correlations of three levels, as a design."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from iccstats._designs.base import Design
from iccstats._designs.counts.design import DISTRIBUTIONS
from iccstats._designs.latent.design import Latent
from iccstats._designs.latent.likelihood import LatentCurve
from iccstats._designs.nested_latent.likelihood import NestedLikelihood, Part
from iccstats._designs.nested_latent.model import NestedFit, NestedModel
from iccstats._designs.size_counts import Census
from iccstats._numerics.curves import Curve
from iccstats._typing import Array

_FEW_OUTER_GROUPS = 20


@dataclass(frozen=True, eq=False)
class LatentLevel(Latent):
    """The share of the latent variance that `part` has, in a model whose maximum is `fit`."""

    model: NestedModel
    fit: NestedFit
    part: Part

    refusal_reason: ClassVar[str] = (
        "the result is one level of a nested design, on a latent scale; the methods for the values "
        "themselves belong to its attribute observed"
    )

    @property
    def default_method(self) -> str:
        # Estimating the mean alone biases the outer variance enough to matter in so few groups.
        is_few = len(self.model.outer_sizes) < _FEW_OUTER_GROUPS
        return "adjusted-profile" if is_few else super().default_method

    @cached_property
    def size_counts(self) -> Census:
        model = self.model
        return Census.of(model.outer_sizes if self.part == "outer" else model.inner_sizes)

    @property
    def n_other(self) -> int:
        """The number of groups at the other level."""
        return len(self.model.inner_widths if self.part == "outer" else self.model.n_inner)

    @property
    def shape(self) -> tuple[int, ...]:
        return ()

    @property
    def measure(self) -> str:
        return f"the latent {self.model.link} scale"

    @property
    def pairing_advice(self) -> str:
        return super(Latent, self).pairing_advice

    def assumes(self, method: str) -> str:
        model = self.model
        counts = f"{DISTRIBUTIONS[model.distribution]} counts and " if model.is_count else ""
        return (
            f"A large-sample approximation, for {counts}effects of both levels that are normal on "
            f"the {model.link} scale."
        )

    @cached_property
    def likelihood(self) -> NestedLikelihood:
        return NestedLikelihood(self.model, self.part, self.scale, self.fit)

    def profile(self, reml: bool, nonnegative: bool) -> Curve:
        return LatentCurve(self.likelihood, is_adjusted=False, halved=self.part != "both")

    def adjusted_profile(self) -> Curve:
        return LatentCurve(self.likelihood, is_adjusted=True, halved=self.part != "both")

    def _variances(self) -> tuple[Array, Array]:
        outer, inner, within = self.model.components(self.fit)
        own = {"outer": outer, "inner": inner, "both": outer + inner}[self.part]
        return np.asarray(own), np.asarray(outer + inner - own + within)

    def _cell_information(self) -> Array:
        cells = self.model.cells
        if self.model.is_count:
            eta = self.model.predictor(self.fit.coefficients)
            return np.asarray(1 / (np.exp(-eta) + self.fit.phi))
        prevalence = cells.events.sum() / cells.trials.sum()
        return np.asarray(cells.trials * prevalence * (1 - prevalence))

    def own_share(self) -> "LatentLevel":
        """The design of the inner level's variance alone, over the total."""
        return replace(self, part="inner")

    def shares_data(self, other: Design) -> bool:
        return (
            isinstance(other, LatentLevel)
            and other.part != self.part
            and np.array_equal(other.model.cells.events, self.model.cells.events)
        )
