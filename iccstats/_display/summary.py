"""The content of a summary, before any markup."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from iccstats._display.tables import Facts, Table, facts

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


def _distinct(notes: Sequence[str]) -> list[str]:
    """The notes, without those that another repeats."""
    unique = list(dict.fromkeys(notes))
    return [note for note in unique if sum(note in other for other in unique) == 1]


def render(
    title: str, answer: Sequence[str], tables: Sequence[Table], notes: Sequence[str]
) -> "Summary":
    """A statsmodels summary of these tables and notes."""
    from iccstats._display.markup import ICCSummary  # statsmodels is slow to import

    return ICCSummary(title, answer, tables, _distinct(notes))


class Parts(NamedTuple):
    """The named parts of the summary of one fit, in the order in which they are shown."""

    title: str
    answer: Sequence[str]
    facts: Facts
    estimates: Table
    findings: Facts
    tables: Sequence[Table]
    notes: Sequence[str]

    def render(self) -> "Summary":
        """The summary."""
        tables = [facts(*self.facts), self.estimates, facts(*self.findings), *self.tables]
        return render(self.title, self.answer, tables, self.notes)
