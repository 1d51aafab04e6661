"""Raters who rate a subject several times, as in a gauge R&R study: a design with one facet."""

from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from scipy import special

from iccstats._designs.abilities import HasConventional
from iccstats._designs.base import SUBJECTS, Estimate, Nouns, Sampling
from iccstats._designs.facets.bordered import TooLargeError
from iccstats._designs.facets.cell_means import CellMeans
from iccstats._designs.facets.curves import SatterthwaiteCurve
from iccstats._designs.facets.design import Facets
from iccstats._designs.facets.large_sample import subject_shares
from iccstats._designs.facets.reml import Components, fit_components
from iccstats._designs.facets.terms import FacetLayout
from iccstats._designs.families import totals
from iccstats._designs.size_counts import Census
from iccstats._notes import AssumptionWarning, Note
from iccstats._numerics.curves import Curve
from iccstats._numerics.shares import Shares
from iccstats._typing import Array

_DEPENDENCE_LEVEL = 0.001  # of the test that replicates are independent
_NAMES = {(0,): "subject", (1,): "rater", (0, 1): "interaction"}
# The places of these two among the terms.
_INTERACTION = 2
_ERROR = 3


@dataclass(frozen=True, eq=False)
class Replicates(Facets):
    """The consistency of raters with replicates, which ignores a rater's constant bias.

    `is_approximate` marks a fit from `CellMeans.approximate_fit`, and `is_dependent` one whose
    replicates vary more than independent ones could.
    """

    cell_means: CellMeans
    is_approximate: bool = False
    is_dependent: bool = False

    nouns: ClassVar[Nouns] = SUBJECTS
    refusal_reason: ClassVar[str] = (
        "replicates add an interaction of subject and rater, which this method does not allow for"
    )
    error_method: ClassVar[str] = "chi-square"
    is_adjusted: ClassVar[bool] = True
    is_agreement: ClassVar[bool] = False

    @classmethod
    def of(cls, layout: FacetLayout, **found: Any) -> Self:
        """The design for a single rating. `found` is from `fit_replicates`."""
        true, error = layout.decision_weights(agreement=cls.is_agreement)
        return cls(layout, true=true, error=error, factor_names=("subject", "rater"), **found)

    def with_replicates(self, replicates: float) -> Self:
        """The design for the mean of so many ratings by one rater."""
        weights = self.layout.decision_weights(None, replicates, agreement=self.is_agreement)
        return self.asking(weights)

    def repeatability(self) -> Self:
        """The design for the correlation of two ratings of one subject by one rater."""
        return self.asking(self.layout.correlation_weights((0, 1)))

    def with_variances(self, **variances: float) -> Self:
        """A planned design, which is only to be drawn from."""
        ordered = np.array([variances[name] for name in self.layout.names], dtype=float)
        return replace(self, fit=Components.planned(ordered), kept_shares=())

    @cached_property
    def size_counts(self) -> Census:
        if (counts := self.cell_means.counts).ndim == 1:
            return super().size_counts
        cells = self.cell_means.table.cells
        sizes = totals(counts, cells.subjects, cells.shape[0])
        return Census(np.maximum(sizes, 1), 1.0 * (sizes > 0))

    @property
    def default_method(self) -> str:
        return "generalized"

    def conditional(self) -> Curve:
        return super().conditional() if self.counts_raters else self.generalized()

    @property
    def typical_count(self) -> Array:
        return self.cell_means.table.typical_count

    @property
    def pairing_advice(self) -> str:
        return (
            "There is no paired method for replicates. Keep one rating by each rater of each "
            "subject, fit with replicates=False, and compare with paired=True; for agreement, keep "
            "only the subjects that every rater rated."
        )

    def components(self, found: Estimate) -> dict[str, Array]:
        parts = super().components(found)
        return {name: parts[name] for name in (*_NAMES.values(), "error")}

    def remarks(self, method: str) -> list[Note]:
        if not (self.is_approximate and np.ptp(self.cell_means.counts)):
            return super().remarks(method)
        text = (
            "These figures come from each rater's mean rating of each subject, so the interval "
            "is too narrow if the numbers of replicates are very unequal. A result that was "
            "stored by an earlier release can be fitted again. Otherwise the full fit was not "
            "possible for this table, and keeping the same number of ratings in every cell "
            "avoids the problem."
        )
        return [*super().remarks(method), Note(text)]

    def boundary_notes(self, found: Estimate, value_name: str) -> list[Note]:
        notes = super().boundary_notes(found, value_name)
        if 0 < found.rho < 1:  # a variance of 0 for the raters or the interaction is commonplace
            notes = [note._replace(category=None) for note in notes]
        if self.is_dependent:
            finding = (
                "A rater's repeated ratings of a subject vary more than independent ones could, "
                "given how well the raters' means agree. That happens when the raters rate at the "
                "same moments, which this model does not allow for."
            )
            remedy = (
                "If the ratings share occasions, fit FacetICC with the occasion as a second facet. "
                + pairing_remedy()
            )
            notes.append(Note(finding, AssumptionWarning, remedy))
        return notes

    def draw(self, rho: float, variance: float, how: Sampling) -> Self:
        values = self._draw_values(rho, variance, how)
        means, _ = CellMeans.of(self.layout.codes[0], self.layout.codes[1], values)
        found = fit_replicates(self.layout, values, means, how.by_family)
        return replace(self, families=None, **found)


@dataclass(frozen=True, eq=False)
class AgreementOfReplicates(Replicates, HasConventional):
    """The same, with a rater's bias as error."""

    is_agreement: ClassVar[bool] = True
    is_adjusted: ClassVar[bool] = False

    def obstacle(self, method: str) -> str | None:
        if method == "mcgraw-wong" and np.count_nonzero(self.true) > 1:
            return "its F ratio is only for the agreement between raters"
        return super().obstacle(method)

    def mcgraw_wong(self) -> Curve:
        t = np.asarray(self.estimate().t)
        return SatterthwaiteCurve(self.limited_fit, self.true, self.error, self.scale, t)


def pairing_remedy(
    subject: str = "subject",
    rater: str = "rater",
    value: str = "value",
    raters: str = "first, second",
) -> str:
    """How to get limits of agreement for repeated pairs. The arguments are pieces of code."""
    return (
        "For the limits of agreement of readings that are taken together, call "
        f"iccstats.limits_of_agreement(pairs, {raters}, groups={subject}) on a frame with one row "
        "for each pair, as a table with a column for each rater has. From a row for each reading, "
        "make it with pairs = "
        f"data.pivot(index=[{subject}, occasion], columns={rater}, values={value}), where occasion "
        "names the column that says which readings belong together. If there is none, and each "
        "rater's readings are complete and in order, make one with "
        f"data.groupby([{subject}, {rater}]).cumcount()."
    )


def replicates_layout(subjects: Array, raters: Array) -> FacetLayout:
    """The terms of ratings with replicates, under the names that `RaterICC` gives them."""
    layout = FacetLayout.of([subjects, raters], ("subject", "rater"), _NAMES)
    return replace(layout, names=(*(_NAMES[term] for term in layout.terms), "error"))


def fit_replicates(
    layout: FacetLayout, values: Array | None, means: CellMeans, by_subject: bool = True
) -> dict[str, Any]:
    """The fields of a `Replicates` that depend on the ratings, for one sample or a batch.

    The cell means stand in where REML on the rows is out of reach: without the rows, on a table too
    large for it, and where the replicates agree so closely that its search fails.
    """
    fit = None
    shares: tuple[Shares, ...] = ()
    are_copies = means.within_ss == 0  # then the cell means lose nothing
    if values is not None and not are_copies.all():
        with suppress(TooLargeError):
            fit, _, parts = fit_components(layout, values, by_subject)
            shares = subject_shares(layout, fit, parts)
    failed = np.asarray(are_copies | (True if fit is None else np.isnan(fit.deviance)))
    if fit is None or failed.any():
        approximate = means.approximate_fit(raters_first=layout.names[0] == "rater")
        fit = _choose(failed, approximate, fit or approximate)
    return {
        "fit": fit,
        "kept_shares": shares,
        "cell_means": means,
        "is_approximate": bool(np.any(failed & ~are_copies)),
        "is_dependent": looks_dependent(fit),
    }


def looks_dependent(fit: Components) -> bool:
    """Whether, in any sample, the raters' means agree better than independent replicates allow."""
    # Each M over the root of its df is a mean square as a share of what the fit expects.
    shares = fit.squares / np.sqrt(fit.df)
    ratio = shares[..., _INTERACTION] / shares[..., _ERROR]
    pvalue = special.fdtr(fit.df[..., _INTERACTION], fit.df[..., _ERROR], ratio)
    return bool(np.any((pvalue < _DEPENDENCE_LEVEL) & (fit.variances[..., _ERROR] > 0)))


def _choose(where: Array, one: Components, other: Components) -> Components:
    """The first fit for the marked samples, and the second for the rest."""
    chosen = []
    for field in fields(one):
        first = getattr(one, field.name)
        second = getattr(other, field.name)
        marks = where.reshape(where.shape + (1,) * (first.ndim - where.ndim))
        chosen.append(np.where(marks, first, second))
    return Components(*chosen)
