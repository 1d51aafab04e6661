"""Tables in which raters rate a subject several times, as in a gauge R&R study."""

from dataclasses import dataclass, fields
from typing import Any, ClassVar, Self

import numpy as np

from iccstats._designs.base import Estimate, Sampling
from iccstats._designs.crossed.cells import Cells
from iccstats._designs.crossed.design import TwoWay
from iccstats._designs.crossed.draws import draw_ratings
from iccstats._designs.crossed.table import Analysis, analyse
from iccstats._designs.families import totals
from iccstats._designs.size_counts import Census
from iccstats._numerics.curves import Curve
from iccstats._numerics.generalized import chi_square_points, ratio_grid
from iccstats._typing import Array, Real


def analyse_replicates(
    cells: Cells, places: Array, values: Array
) -> tuple[Analysis, dict[str, Any]]:
    """The analysis of the cell means, and a design's fields. `places` gives each value's cell."""
    counts, anchors = np.bincount(places), np.empty((*values.shape[:-1], len(cells.subjects)))
    anchors[..., places] = values
    deviations = values - anchors[..., places]  # exact zeros where the replicates agree
    offsets = totals(deviations, places, len(counts)) / counts
    deviations -= offsets[..., places]
    found = analyse(cells, anchors + offsets)
    return found, {
        "subjects": found.subjects,
        "raters": found.raters,
        "within_ss": np.asarray(np.vecdot(deviations, deviations)),
        "replicates": counts,
        "ratings": Census.of(np.bincount(cells.subjects, counts)),
        "gaps": cells,  # the order of `replicates` is theirs, so they are kept even without gaps
    }


@dataclass(frozen=True, eq=False)
class ReplicatedAgreement(TwoWay):
    """The pivots are those of the cell means, whose residual holds the interaction.

    `within_ss` is the sum of squares within cells, `replicates` each cell's count, and `ratings`
    the subjects' counts.
    """

    within_ss: Array
    replicates: Array
    ratings: Census
    n_replicates: float = 1  # how many of one rater's ratings are averaged

    refusal_reason: ClassVar[str] = (
        "replicates add an interaction, which only the generalised pivot allows for"
    )
    counts_raters: ClassVar[bool] = True

    @property
    def size_counts(self) -> Census:
        return self.ratings

    @property
    def default_method(self) -> str:
        return "generalized"

    @property
    def pairing_advice(self) -> str:
        return (
            "There is no paired method for replicates. Keep one rating by each rater of each "
            "subject, fit with replicates=False, and compare with paired=True; for agreement, keep "
            "only the subjects that every rater rated."
        )

    @property
    def is_perfect(self) -> Array:
        bias = self.raters.between_ss * self.counts_raters
        return np.asarray(self.within_ss + self.subjects.within_ss + bias == 0)

    @property
    def df_within(self) -> Array:
        """Degrees of freedom within cells."""
        return np.asarray(float(self.replicates.sum() - len(self.replicates)))

    @property
    def share(self) -> float:
        """The part of the error variance that a cell's mean keeps, on average."""
        return float(np.mean(1 / self.replicates))

    @property
    def error(self) -> Array:
        """The variance within cells."""
        return np.asarray(self.within_ss / self.df_within)

    def _error_ratio(self, rater: Array, within: Array) -> Array:
        return np.asarray(
            1 + rater * self.counts_raters + (1 / self.n_replicates - self.share) * within
        )

    @property
    def error_ratio(self) -> Array:
        return self._error_ratio(self.rater_ratio, self.error / self.mean_square)

    def error_terms(self) -> list[tuple[Array, Array]]:
        residual = [(self.mean_square, self.subjects.df_within)]
        terms = self.rater_terms()[::-1] if self.counts_raters else residual
        return [*terms, ((1 - self.share) * self.error, self.df_within)]

    def error_draws(self) -> Array:
        df = self.subjects.df_within, self.raters.df_between, self.df_within
        of_residual, of_raters, of_replicates = chi_square_points(df, len(self.shape))
        residual = self.mean_square * df[0] / of_residual
        rater = self.drawn_rater_ratio(of_raters / of_residual)
        within = self.within_ss / of_replicates / residual
        return np.asarray(residual * self._error_ratio(rater, within))

    def components(self, found: Estimate) -> dict[str, Array]:
        parts = super().components(found)
        interaction = parts.pop("error") - self.share * self.error
        return parts | {"interaction": interaction, "error": self.error}

    def _nodes(self, refine: float = 1) -> tuple[Array, Array, Array, Array, Array]:
        """The drawn variances of the raters and within cells; then the arguments of `mixture`."""
        ndim, df_error, df_raters = len(self.shape), self.subjects.df_within, self.raters.df_between
        inner, log_weights, _ = ratio_grid(self.df_within, df_error, ndim, 2 * self.feature)
        draws, rater, df = 1 + inner, np.zeros(()), df_error + self.df_within
        if self.counts_raters:
            outer, more, _ = ratio_grid(df_raters, df, ndim, self.feature / refine)
            # The pairs of nodes that are not both far out.
            peaks = (each.reshape(len(each), -1).max(axis=1) for each in (more, log_weights))
            one, other = np.nonzero(np.add.outer(*peaks) > -21)
            inner, draws, log_weights = inner[other], draws[other], log_weights[other] + more[one]
            rater, draws, df = (
                self.drawn_rater_ratio(outer[one] * draws),
                draws * (1 + outer[one]),
                df + df_raters,
            )
        return rater, self.within_ss / (self.mean_square * df_error) / inner, draws, log_weights, df

    def generalized(self) -> Curve:
        rater, within, draws, log_weights, df = self._nodes()
        slope = self._error_ratio(rater, within)
        return self.mixture(slope, np.zeros(()), draws, log_weights, df, self.subjects.largest)

    def draw_table(self, rho: float, variance: float, how: Sampling) -> tuple[Cells, Array]:
        """A cell for each rating, and the ratings. What counts as error keeps its proportions."""
        parts = {
            name: max(float(part), 0) for name, part in self.components(self.estimate()).items()
        }
        unit = (
            variance
            * (1 - rho)
            / (parts["rater"] * self.counts_raters + parts["interaction"] + parts["error"])
        )
        if rho < 0:
            raise ValueError(f"A table with replicates cannot be drawn with rho={rho!r} below 0.")
        cells, places = self.cells, np.repeat(np.arange(len(self.replicates)), self.replicates)
        means = draw_ratings(
            cells, rho * variance, unit * parts["rater"], unit * parts["interaction"] + 1e-300, how
        )
        values = means[:, places] + np.sqrt(unit * parts["error"]) * how.variates(len(places))
        return Cells(cells.subjects[places], cells.raters[places]), values

    def draw(self, rho: float, variance: float, how: Sampling) -> Self:
        places = np.repeat(np.arange(len(self.replicates)), self.replicates)
        return type(self)(
            **analyse_replicates(self.cells, places, self.draw_table(rho, variance, how)[1])[1]
        )


@dataclass(frozen=True, eq=False)
class ReplicatedConsistency(ReplicatedAgreement):
    """The same, with a rater's constant bias ignored."""

    counts_raters: ClassVar[bool] = False
    is_adjusted: ClassVar[bool] = True


class Repeatability(ReplicatedAgreement):
    """The correlation of two ratings of one subject by one rater: only `error` is error."""

    @classmethod
    def of(cls, design: ReplicatedAgreement) -> Self:
        """The repeatability in the same table."""
        return cls(**{field.name: getattr(design, field.name) for field in fields(design)})

    @property
    def is_perfect(self) -> Array:
        return np.asarray(self.within_ss == 0)

    @property
    def scale(self) -> Array:
        return np.asarray(float(self.replicates.max()))

    def estimate(self) -> Estimate:
        total: Real = self.mean_square * (self.subject_ratio + self.error_ratio)
        return Estimate(1 - self.error / total, np.array(np.nan), np.asarray(total), self.error)

    def generalized(self) -> Curve:
        # Where the raters' variance dominates, the integrand steps more sharply than elsewhere.
        rater, within, draws, log_weights, df = self._nodes(refine=6)
        offset = self.share * within - 1 - rater
        return self.mixture(within, offset, draws, log_weights, df, self.scale)
