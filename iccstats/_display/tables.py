"""Tables of plain text."""

from collections.abc import Sequence
from typing import NamedTuple

MOST_ROWS = 30
Facts = list[tuple[str, str]]  # each a label and its text


class Table(NamedTuple):
    """Rows of plain text. The first cell of a row is its label."""

    rows: Sequence[Sequence[str]]
    header: Sequence[str] = ()


def facts(*pairs: tuple[str, str]) -> Table:
    """A table of labelled facts."""
    return Table([(f"{label}:", text) for label, text in pairs])


def shortened(rows: Sequence[Sequence[str]]) -> Sequence[Sequence[str]]:
    """The rows, with the middle left out of a table too long to read."""
    if len(rows) <= MOST_ROWS:
        return rows
    return [*rows[: MOST_ROWS // 2], ["..."] * len(rows[0]), *rows[-MOST_ROWS // 2 :]]
