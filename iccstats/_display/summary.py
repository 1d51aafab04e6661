"""The content of a summary, before any markup."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from iccstats._display.tables import Table, facts

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


def _distinct(notes: Sequence[str]) -> list[str]:
    """The notes, without those that another repeats."""
    unique = list(dict.fromkeys(notes))
    return [note for note in unique if sum(note in other for other in unique) == 1]


def render(title: str, tables: Sequence[Table], notes: Sequence[str]) -> "Summary":
    """A statsmodels summary of these tables and notes."""
    from iccstats._display.markup import ICCSummary  # statsmodels is slow to import

    return ICCSummary(title, tables, _distinct(notes))


@dataclass
class Report:
    """The parts of one population's summary, which each kind of result adds to."""

    title: str
    design: list[tuple[str, str]]
    estimates: Table
    findings: list[tuple[str, str]]
    notes: list[str]
    tables: list[Table] = field(default_factory=list)

    def render(self) -> "Summary":
        """The summary."""
        tables = [facts(*self.design), self.estimates, facts(*self.findings), *self.tables]
        return render(self.title, tables, self.notes)
