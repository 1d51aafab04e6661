"""The checks for numbers that are no observations: totals, subtotals and codes such as −999."""

from collections.abc import Callable

import pandas as pd

from iccstats._data.checks import missing_codes, summaries, totals
from iccstats._designs.families import Families
from iccstats._notes import Note
from iccstats._typing import Array


def suspect_value_notes(
    families: Families,
    labels: Callable[[], pd.Index],
    value_name: str,
    group_name: str,
    *,
    values: Array | None = None,
    members: Array | None = None,
    must_add_up: bool = False,
    out_of: Array | None = None,
) -> tuple[Note, ...]:
    """Run every check that the available figures allow.

    `labels` gives the families' labels, which can take time. Codes are looked for in
    `values` or, if these are unknown, inferred from the families' means and variances. Subtotals
    within families are found only if `members` gives the family of each value. `out_of` holds the
    exposures of values that are counts.
    """
    notes = totals.total_notes(families, labels, value_name, group_name, must_add_up)
    if values is None:
        return notes + summaries.code_notes(families, repr(value_name))
    if not notes and members is not None:
        notes = totals.subtotal_notes(values, members, families, value_name)
    if out_of is not None:
        return notes + missing_codes.count_code_notes(values, out_of, repr(value_name))
    return notes + missing_codes.code_notes(values, repr(value_name))
