"""The plans that the searches of a cluster trial return."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from iccstats._notes import AssumptionWarning, Note, announce
from iccstats._planning.plan import TrialPlan, count_sizes
from iccstats._planning.trials.model import TrialModel
from iccstats._planning.trials.power import Difference
from iccstats._planning.trials.words import AtLimit, TrialFacts


@dataclass(frozen=True, init=False, eq=False)
class TrialPlans(TrialModel):
    """How a `ClusterTrial` makes its plans, and what it warns of."""

    def _cautions(self, difference: Difference) -> list[Note]:
        """The pilot's notes, and a warning where the arguments do not settle the power."""
        notes = self._pilot_notes()
        if remedy := self._contrary(difference):
            finding = "The one-sided test looks in the opposite direction from the difference."
            notes.append(Note(finding, AssumptionWarning, remedy))
        if self.cv is not None and self.cv > 0.8:
            finding = (
                f"With a coefficient of variation of {self.cv:g}, the stated power can be wrong by "
                "more than 0.03, because the correction for unequal sizes holds only up to about "
                "0.8."
            )
            remedy = "Give a list of typical sizes instead of cv."
            notes.append(Note(finding, AssumptionWarning, remedy))
        return notes

    def _plan(
        self,
        count: int,
        size: int | None,
        difference: Difference,
        needed_at: Callable[[float], AtLimit],
    ) -> TrialPlan:
        """The plan for so many clusters. `size` is given if it is what was searched for.

        `needed_at` repeats the search for another ICC.
        """
        facts = self._facts(count, size, difference, needed_at)
        size_counts = None
        if not self._spread and facts.size % 1 == 0:
            size_counts = tuple(count_sizes([int(facts.size)], each) for each in facts.counts)
        elif isinstance(self.size, tuple) and size is None:
            size_counts = tuple(count_sizes(self.size, each) for each in facts.counts)
        notes = self._cautions(difference)
        fits = pilot.fits if (pilot := self._pilot) else ()
        if difference.is_binary and not all(fit._design.binary_outcome for fit in fits):
            finding = "The pilot is not known to have had a binary outcome."
            remedy = "Check that its ICC is that of the trial's 0/1 values, and not a latent one."
            notes.append(Note(finding, None, remedy))
        if isinstance(self.size, tuple) and len(self.size) == len(set(self.size)) == 2:
            least, most = sorted(self.size)
            finding = f"size was read as two typical clusters, of {least:,} and of {most:,}."
            remedy = f"For sizes spread evenly over that range, give range({least}, {most + 1})."
            notes.append(Note(finding, None, remedy))
        upper = facts.upper
        return TrialPlan(
            count,
            self._power(count, difference, self.rho, size),
            None,
            _facts=facts,
            size=int(facts.size) if facts.size % 1 == 0 else facts.size,
            total_groups=sum(facts.counts),
            nobs=facts.nobs,
            solved_for="n_groups" if size is None else "size",
            rho=self.rho,
            rho_upper=upper.rho if upper else None,
            at_upper=(upper.counts[0] if upper.counts else upper.size) if upper else None,
            notes=announce(notes),
            _size_counts=size_counts,
        )

    def _facts(
        self,
        count: int,
        size: int | None,
        difference: Difference,
        needed_at: Callable[[float], AtLimit],
    ) -> TrialFacts:
        mean, sizes = size or float(np.mean(self.size)), self._sizes(size)
        counts = self._counts(count)
        trial = count, difference, self.rho, size
        interval = upper = None
        if (pilot := self._pilot) is not None:
            interval = pilot.interval(self.method)
            upper = needed_at(self._limits()[1])
        return TrialFacts(
            words=self._words,
            counts=counts,
            size=mean,
            nobs=math.ceil(round(sum(counts) * mean, 6)),
            spread=self._spread,
            listed=(float(sizes.min()), float(sizes.max())) if len(sizes) > 1 else None,
            dropout=self.dropout,
            rho=self.rho,
            explained=self.explained,
            effect=difference.effect * difference.sd,
            sd=difference.sd,
            proportions=difference.proportions,
            alpha=self.alpha,
            alternative=self.alternative,
            pilot=interval,
            upper=upper,
            n_listed=len(sizes) if len(sizes) > 1 else None,
            design_effect=self._design_effect(size),
            is_corrected=self._power(*trial) < self._formula_power(*trial),
        )
