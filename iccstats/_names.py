"""The names of the user's columns. They are kept as given, and become text only for display."""

from collections.abc import Hashable

# The columns behind one set of labels. There are none if the labels came without a name.
ColumnNames = tuple[Hashable, ...]


def own_name(name: Hashable) -> Hashable:
    """The name of a column, or None if it is blank, as that of an unnamed Polars series is."""
    return None if name == "" else name


def outcome_text(name: Hashable) -> str:
    """What messages and tables call the outcome."""
    return "y" if name is None else str(name)


def joined(names: ColumnNames, argument: str = "groups") -> str:
    """What messages and tables call some labels: their columns, or else their argument."""
    return ", ".join(map(str, names)) if names else argument
