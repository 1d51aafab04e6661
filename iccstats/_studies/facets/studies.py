"""A fit with facets, and the decision studies that can be asked of it."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from iccstats._arguments import choose
from iccstats._designs.facets.decisions import levels_per_subject
from iccstats._designs.facets.design import Facets
from iccstats._designs.facets.terms import Partitions, Term
from iccstats._designs.repeats import Repeats
from iccstats._display.facts import SampleFacts
from iccstats._display.nouns import level_noun
from iccstats._notes import announce, listing, silently
from iccstats._results.interval import Interval
from iccstats._results.populations import Meaning
from iccstats._results.single import ICCResults
from iccstats._studies.facets import decisions as facet_decisions
from iccstats._studies.facets.cells import is_error_within_cells
from iccstats._studies.facets.decisions import Plans
from iccstats._studies.facets.layout import confounding_notes, crossing, fixed_notes
from iccstats._studies.facets.names import (
    FACET_FORMS,
    REPLICATES,
    facet_positions,
    free_facets,
    read_counts,
)
from iccstats._studies.facets.words import Facet, FacetCoefficient, FacetCorrelation, FacetSample
from iccstats._typing import Array

Counts = dict[str, float]


def require_estimable(design: Facets, value_name: str) -> None:
    """Refuse a reliability whose true variance and error are both 0."""
    if design.is_inestimable:
        raise ValueError(
            f"This reliability cannot be estimated, because {value_name!r} varies only between the "
            'levels of facets, and those differences do not count here. With form="agreement" and '
            "no fixed facet they count as error."
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DecisionStudies(ICCResults):
    """The variance components, with the one decision study whose reliability is ``rho``."""

    form: str
    fixed: tuple[str, ...]
    llf: float
    _design: Facets
    _counts: Counts = field(default_factory=dict)  # set only while a decision study is answered
    _left_out: tuple[Term, ...] = ()  # what `left_out_terms` found

    @property
    def _order(self) -> list[int]:
        """The terms in the order of the user's columns, with the error last."""
        terms = self._design.layout.terms
        return [*sorted(range(len(terms)), key=lambda at: (len(terms[at]), terms[at])), len(terms)]

    @property
    def _fixed_positions(self) -> list[int]:
        return [self._design.factor_names.index(name) for name in self.fixed]

    def _weights(self, counts: Counts | Plans) -> tuple[Array, Array]:
        names = self._design.factor_names
        return self._design.layout.decision_weights(
            {names.index(name): n for name, n in counts.items() if name in names},
            1 if REPLICATES in names else counts.get(REPLICATES, 1),
            agreement=self.form == "agreement",
            fixed=self._fixed_positions,
        )

    def _planned(self, plans: Plans) -> Facets:
        """The batch of these decision studies."""
        return self._design.asking(self._weights(plans))

    def _with_weights(self, weights: tuple[Array, Array]) -> Self:
        design = self._design.asking(weights)
        require_estimable(design, self.model.endog_names)
        rho, se, variance, error = map(float, design.estimate()[:4])
        return replace(self, rho=rho, se=se, variance=variance, var_within=error, _design=design)

    def _asked(self, n: Any, form: str | None, fixed: Any) -> Self:
        """The result whose `rho` is that of a decision study. None keeps the fit's own choice."""
        layout, names = self._design.layout, self._design.factor_names
        kept = facet_positions("fixed", self.fixed if fixed is None else fixed, layout, names)
        asked = replace(
            self,
            form=self.form if form is None else choose("form", form, FACET_FORMS),
            fixed=tuple(names[at] for at in sorted(set(kept))),
            _counts=read_counts("n", n, layout, names),
        )
        return asked._with_weights(asked._weights(asked._counts))

    def _both_forms(self, counts: Counts) -> list[Self]:
        """The result's own form, and then the other one, unless it is the same or undefined."""
        own = self._asked(counts, None, None)
        [form] = set(FACET_FORMS) - {self.form}
        true, error = replace(self, form=form)._weights(counts)
        is_same = np.array_equal(error, own._design.error)
        if is_same or not self._design.fit.variances @ (true + error):
            return [own]
        return [own, self._asked(counts, form, None)]

    def _plans(self, counts: Any) -> Plans:
        plans = facet_decisions.read_plans(counts, self._design)
        self._warn_of_confounding(plans)
        return plans

    def _warn_of_confounding(self, counts: Counts | Plans) -> tuple[str, ...]:
        averaged = {name for name, n in counts.items() if np.max(n) > 1}
        return announce(confounding_notes(self._design.layout, self._design.factor_names, averaged))

    def _is_error_of_repeats(self, repeats: Repeats) -> bool:
        return self._design.layout.matrix is None and is_error_within_cells(self._design, repeats)

    def _planned_error(self, alpha: float, method: str | None) -> Interval:
        found = self._error(alpha, method, announce)
        return replace(found, notes=found.notes + self._warn_of_confounding(self._counts))

    def _interval_to_count_from(self, alpha: float, method: str | None) -> Interval:
        design = self._design
        varying = [design.factor_names[at] for at in free_facets(design.layout)]
        if len(varying) > 1:
            raise ValueError(
                f"No one number answers this, because the reliability depends on the counts of "
                f"{listing(varying, 10)} together. Use cheapest_design(target), with at_most for "
                "any count that is limited."
            )
        if self.fixed and design.layout.has_replicates:
            raise ValueError(
                f"No one number answers this, because {varying[0]!r} is fixed: it keeps all its "
                "levels, and only replicates reduce the error. Use cheapest_design(target)."
            )
        return super()._interval_to_count_from(alpha, method)

    @cached_property
    def _study_counts(self) -> Counts:
        """The average subject's number of levels of each facet, and of any replicates."""
        counts, replicates = levels_per_subject(self._design.layout)
        named = {self._design.factor_names[at]: n for at, n in counts.items()}
        return named | {REPLICATES: replicates} if replicates > 1 else named

    @property
    def _own_counts(self) -> Counts:
        """The study's own counts, rounded, unless the data cannot show what they achieve."""
        counts = {name: round(n) for name, n in self._study_counts.items() if round(n) > 1}
        design = self._design
        is_confounded = confounding_notes(design.layout, design.factor_names, counts)
        return {} if is_confounded else {name: float(n) for name, n in counts.items()}

    @property
    def _fixed_notes(self) -> tuple[str, ...]:
        design = self._design
        return silently(fixed_notes(design.layout, design.factor_names, self._fixed_positions))

    # Comparisons.

    @property
    def _meaning(self) -> Meaning:
        # Agreement and consistency are the rater forms ICC2 and ICC3, with more facets. If every
        # facet is nested in the subject the two are the same, as in a one-way design.
        layout = self._design.layout
        is_crossed = any(set(term).isdisjoint(layout.subject_factors) for term in layout.terms)
        form = {"agreement": "ICC2", "consistency": "ICC3"}[self.form] if is_crossed else None
        return super()._meaning._replace(
            form=form, n_facets=max(len(free_facets(layout)), 1), fixed=frozenset(self.fixed)
        )

    # The facts.

    def _facets(self, same: Collection[int], fixed: Collection[int] = ()) -> tuple[Facet, ...]:
        """Each facet's part in `rho`, if the two measurements share these factors."""
        layout, names = self._design.layout, self._design.factor_names
        weights = (self._design.true + self._design.error) * ~layout.of_subject
        counted = {
            at for term, weight in zip(layout.terms, weights, strict=False) if weight for at in term
        }
        people = [name for name in names[1:] if level_noun(name).kind == "person"]
        # A factor that belongs to the subject neither changes nor is held fixed.
        of_subject = set(layout.subject_factors) if 0 in same else set()
        return tuple(
            Facet(
                name=names[at],
                n_levels=int(layout.n_levels[at]),
                changes=None if at in of_subject else at not in same,
                count=self._counts.get(names[at], 1),
                is_counted=at in counted,
                within=tuple(names[other] for other in layout.nested_in[at]),
                is_rater=names[at] == (*people, *names[1:])[0],
                is_fixed=at in fixed,
            )
            for at in range(1, len(names))
        )

    @cached_property
    def _coefficient(self) -> FacetCoefficient:
        layout = self._design.layout
        # A fixed facet stays the same only if the facets that it is nested in do so too.
        kept = {*self._fixed_positions, *layout.subject_factors}
        same = [at for at in self._fixed_positions if kept.issuperset(layout.nested_in[at])]
        is_a_facet = REPLICATES in self._design.factor_names
        return FacetCoefficient(
            covariates=self._covariates,
            is_agreement=self.form == "agreement",
            facets=self._facets([0, *same], self._fixed_positions),
            n_replicates=1 if is_a_facet else self._counts.get(REPLICATES, 1),
        )

    def _correlation(self, factors: Collection[int]) -> FacetCorrelation:
        """The record of the correlation between two rows that share these factors."""
        same = Partitions(self._design.layout.codes).closure(factors)
        return FacetCorrelation(
            covariates=self._covariates,
            is_agreement=True,
            facets=self._facets(same),
            subject=self._design.factor_names[0],
            same_subject=0 in same,
        )

    def _sample_facts(self) -> SampleFacts:
        layout, names = self._design.layout, self._design.factor_names
        partitions = Partitions(layout.codes)
        cells = partitions.cells(range(len(names)))
        in_cells = np.bincount(cells)
        crossed, n_possible = crossing(layout, partitions)
        main_effects = {tuple(sorted((at, *above))) for at, above in enumerate(layout.nested_in)}
        return FacetSample(
            **vars(super()._sample_facts()),
            subject=names[0],
            facets=self._facets([0]),
            replicates=(int(in_cells.min()), int(in_cells.max())),
            n_with_replicates=len(np.unique(layout.codes[0][in_cells[cells] > 1])),
            crossed=tuple(names[at] for at in crossed),
            combinations=(len(in_cells), n_possible),
            left_out=tuple(":".join(names[at] for at in term) for term in self._left_out),
            lacks_main_effect=not main_effects.isdisjoint(self._left_out),
        )
