"""The design of a pilot study, taken from its result."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from iccstats._designs.abilities import CanBeDrawn
from iccstats._display.facts import Coefficient
from iccstats._display.nouns import Words
from iccstats._methods import Options
from iccstats._planning.study import Planned, Study
from iccstats._results.views import RhoViews
from iccstats._storage import Record


@dataclass(frozen=True, eq=False, repr=False)
class PilotSizes(Record, Planned, Sequence[int]):
    """Family sizes that carry the rest of a pilot's design, and the way it was fitted."""

    design: CanBeDrawn
    terms: tuple[str, ...]
    estimator: str | None
    nonnegative: bool
    level_names: tuple[Hashable, ...] = ()
    coefficient: Coefficient | None = None
    words: Words | None = None

    @classmethod
    def of(cls, pilot: RhoViews, level_names: tuple[Hashable, ...] = ()) -> "PilotSizes":
        """The design of a result."""
        options, design = pilot._options(), pilot._design
        if not isinstance(design, CanBeDrawn):
            raise ValueError(
                f"Data on {design.measure} cannot be simulated, so this result cannot serve as a "
                "design. For a plan, note that the width of its interval falls with the square "
                "root of the number of subjects."
            )
        return cls(
            design.in_clusters(None),
            pilot.model.terms,
            options.estimator,
            options.nonnegative,
            level_names,
            pilot._coefficient,
            pilot._words,
        )

    @cached_property
    def _sizes(self) -> tuple[int, ...]:
        return tuple(self.design.size_counts.each_size().tolist())

    def __len__(self) -> int:
        return len(self._sizes)

    def __getitem__(self, position: Any) -> Any:
        return self._sizes[position]

    def __repr__(self) -> str:
        return f"<the design of a pilot study, with the group sizes {self._sizes}>"

    def _study(self) -> Study:
        options = Options(estimator=self.estimator, nonnegative=self.nonnegative)
        return Study(
            self, self.design, options=options, terms=self.terms, level_names=self.level_names
        )

    def _resized(self, n_groups: int) -> "PilotSizes":
        return replace(self, design=self.design.resized(n_groups))

    def _reported(self) -> Any:
        """Plain families need nothing but their sizes."""
        is_plain = self.design.is_one_way and not self.design.scale_name
        return self._sizes if is_plain else self
