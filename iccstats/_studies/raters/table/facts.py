"""What a reliability table holds beside its figures, and what its parts are called."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from iccstats._arguments import suggestion
from iccstats._designs.crossed.forms import FORMS
from iccstats._display.nouns import Noun, Words, checked_noun, level_noun, noun, noun_in
from iccstats._display.sentences import capitalised
from iccstats._formats import label_text
from iccstats._methods.credit import How
from iccstats._notes import listing
from iccstats._storage import Record
from iccstats._studies.agreement.words import rater_name
from iccstats._table.batches import Figures
from iccstats._typing import Array

GOOD = 0.75  # the least ICC that Koo and Li (2016) call good


@dataclass(frozen=True, kw_only=True)
class TableFacts(Record):
    """The study behind a table.

    `by` names the columns that split it, and each of `levels` has a label for each of them. A table
    that is not split has one level. `n_unused` rows lacked a label or a covariate. `how`, `raters`,
    `pairs`, `n_longer` and `n_compared` are as in `Computed`. `further_columns` are those that a
    stored table brought with it. `chosen` names the columns to show, or is None for all that suit
    the data. The last four fields are the user's own words. Labels that came without a name have
    None in `by`.
    """

    form: str
    alpha: float
    how: How | None
    outcomes: tuple[Hashable, ...]
    by: tuple[str | None, ...]
    levels: tuple[tuple[Any, ...], ...]
    raters: tuple[Hashable, ...]
    pairs: tuple[tuple[Hashable, ...], ...]
    covariates: tuple[str, ...]
    n_unused: int
    n_longer: int
    n_compared: int
    words: Words
    further_columns: tuple[str, ...] = ()
    chosen: tuple[str, ...] | None = None
    titles: dict[Hashable, str] = field(default_factory=dict)
    units: dict[Hashable, str] = field(default_factory=dict)
    outcome_noun: Noun | None = None
    by_noun: Noun | None = None

    @property
    def symbol(self) -> str:
        """The name of the form, as in "ICC(A,1)"."""
        return FORMS[self.form].alias

    @property
    def n_rows(self) -> int:
        """The number of rows in the table."""
        return len(self.outcomes) * len(self.levels)

    @property
    def outcome(self) -> Noun:
        """What an outcome is called."""
        return self.outcome_noun or noun("outcome")

    @property
    def row(self) -> Noun:
        """What a row is called."""
        return self.outcome if len(self.levels) == 1 else noun("row")

    @property
    def by_texts(self) -> list[str]:
        """What a frame or a message calls each column of `by`."""
        return ["by" if name is None else name for name in self.by]

    @property
    def by_nouns(self) -> list[Noun]:
        """What a level of each column of `by` is called."""
        if self.by_noun:
            return [self.by_noun]
        return [noun("subgroup") if name is None else level_noun(name) for name in self.by]

    @property
    def is_within_rater(self) -> bool:
        """Whether each row compares the occasions of one rater."""
        is_by_rater = any(each.kind == "person" for each in self.by_nouns)
        return self.words.raters.kind == "occasion" and is_by_rater

    @property
    def by_headings(self) -> list[str]:
        """A short name for each column of `by`."""
        if self.by_noun or self.by == (None,):
            return [self.by_nouns[0].one]
        return [found.one if (found := noun_in(name)) else name for name in self.by_texts]

    def led_by_cv(self, columns: Figures) -> Array:
        """The rows whose error is proportional, if the CV counts the same error as the SEM."""
        form = FORMS[self.form]
        is_same = not (form.averaged or form.is_consistency or self.covariates)
        is_proportional = columns.get("proportional", np.zeros(self.n_rows)) == 1
        # A few rows in many seem proportional by chance, and those should not change the table.
        is_common = 10 * is_proportional.sum() >= np.count_nonzero(~np.isnan(columns["rho"]))
        return np.asarray(is_proportional & (is_same and is_common))

    def shown(self, columns: Figures) -> frozenset[str]:
        """Which of the names that the argument ``columns`` takes are shown."""
        if self.chosen is not None:
            return frozenset(self.chosen)
        found = {"means", "icc", "sem", "mdc"}
        if self.led_by_cv(columns).any():
            found.add("cv")
        if self.pairs:
            found.add("limits")
        return frozenset(found)

    def title(self, outcome: Hashable) -> str:
        """An outcome's name for a sentence."""
        default = (
            f"{self.outcome.one} {outcome}" if isinstance(outcome, int) else label_text(outcome)
        )
        return self.titles.get(outcome, default)

    def title_with_unit(self, outcome: Hashable) -> str:
        """An outcome's name for a row of figures."""
        return Words(unit=self.unit(outcome)).with_unit(self.title(outcome))

    def unit(self, outcome: Hashable) -> str | None:
        """An outcome's unit, if it is known."""
        return self.units.get(outcome, self.words.unit)

    def row_name(self, row: int) -> str:
        """A row's name, as in "grip" or "grip, day 1"."""
        outcome, at = divmod(row, len(self.levels))
        title = self.title(self.outcomes[outcome])
        return f"{title}, {self.level_name(self.levels[at])}" if self.by else title

    def level_name(self, level: tuple[Any, ...]) -> str:
        """A level's name, as in "day 1" or "therapist A, day 1"."""
        named = zip(self.by_headings, map(label_text, level), strict=True)
        return ", ".join(
            text if heading.casefold() in text.casefold() else f"{heading} {text}"
            for heading, text in named
        )

    def rater_name(self, label: Hashable) -> str:
        """A rater's name, as in "Anna" or "day 1"."""
        return rater_name(label_text(label), self.words)

    def rater_heading(self, label: Hashable) -> str:
        """A rater's name to start a heading. Our noun is capitalised, but never a user's label."""
        name = self.rater_name(label)
        return name if name == label_text(label) else capitalised(name)

    @property
    def difference(self) -> str:
        """Which way the bias runs."""
        if len(self.pairs) > 1 and not self.raters:
            return f"each row's first {self.words.raters.one} minus its second, in sorted order"
        return ", or ".join(" minus ".join(map(self.rater_name, pair)) for pair in self.pairs)

    def described(self, outcome: Any, unit: Any, groups: Any, rater: Any, by: Any) -> Self:
        """The same facts in the words of ``ReliabilityTable.described``."""
        if by is not None and len(self.by) != 1:
            raise ValueError(
                "by renames the one column that splits a table, but this table is split by "
                f"{listing(self.by_texts) or 'none'}. Leave it out, or rename the columns in the "
                "data."
            )
        if isinstance(outcome, str) and len(self.outcomes) == 1:
            outcome = {self.outcomes[0]: outcome}
        changes: dict[str, Any] = {"by_noun": checked_noun("by", by) or self.by_noun}
        if isinstance(outcome, Mapping):
            changes["titles"] = self.titles | self._for_each("outcome", outcome)
        elif outcome is not None:
            changes["outcome_noun"] = checked_noun("outcome", outcome)
        if isinstance(unit, Mapping):
            changes["units"] = self.units | self._for_each("unit", unit)
            unit = None
        elif unit is not None:
            changes["units"] = {}
        words = Words.given(None, unit, groups, rater, None).over(self.words)
        return replace(self, words=words, **changes)

    def _for_each(self, argument: str, given: Mapping[Hashable, Any]) -> dict[Hashable, str]:
        """A mapping from outcomes to text, checked."""
        known = set(self.outcomes)
        for name, text in given.items():
            if name not in known:
                raise ValueError(
                    f"{argument} names {name!r}, which is not among the outcomes: "
                    f"{listing(self.outcomes)}.{suggestion(name, list(self.outcomes))}"
                )
            if not isinstance(text, str) or not text.strip():
                raise TypeError(f"{argument} must give text for {name!r}; got {text!r}.")
        return {name: text.strip() for name, text in given.items()}
