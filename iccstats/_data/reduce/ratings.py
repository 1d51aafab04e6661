"""Reading a table of subjects by raters."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from iccstats._data.checks.copies import copy_notes, stray_replicate_notes
from iccstats._data.checks.levels import joint_codes, level_notes, mean_subject_notes
from iccstats._data.read.labels import Labels, compact
from iccstats._designs.crossed.forms import Form
from iccstats._designs.crossed.models import NO_REPLICATES, Models, two_way_models
from iccstats._notes import DataWarning, Note, count, listing
from iccstats._typing import Array


@dataclass(frozen=True)
class RatingTable:
    """Who rated whom in each row, for `RaterICC` and `icc_table` alike. Every code is in use."""

    subjects: Labels
    raters: Labels

    def take(self, rows: Array) -> "RatingTable":
        """The table of some rows."""
        return RatingTable(compact(self.subjects.take(rows)), compact(self.raters.take(rows)))

    @cached_property
    def repeats(self) -> str | None:
        """A description of the pairs of subject and rater that occur more than once, if any do."""
        subjects, raters = self.subjects.names, self.raters.names
        cells = self.subjects.codes * len(raters) + self.raters.codes
        cells.sort()
        repeated = cells[1:][cells[1:] == cells[:-1]]
        if not len(repeated):
            return None
        subject, rater = np.divmod(np.unique(repeated), len(raters))
        pairs = zip(subjects[subject[:3]].tolist(), raters[rater[:3]].tolist(), strict=True)
        found = count(len(subject), "repeated pair")
        return f"found {found} of subject and rater, such as {listing(pairs)}"

    def check_replicates(self, replicates: bool, remedy: str = "") -> tuple[str, Note] | None:
        """Compare the table with the user's `replicates`. `remedy` is added to the error.

        Repeated ratings that were not declared leave only the one-way forms. The reason for
        refusing the others is then returned, with the warning for a one-way fit.
        """
        if replicates and not self.repeats:
            raise ValueError(f"There are no replicates: {NO_REPLICATES}{remedy}.")
        if replicates or not self.repeats:
            return None
        reason = (
            f"we {self.repeats}. If raters rated subjects several times, set replicates=True; "
            "if another column, such as the day or the item, tells those ratings apart, use "
            "FacetICC with it and the rater as facets; otherwise keep one rating of each"
        )
        text = f"Each row counts as a rating of its own, though we {self.repeats}."
        return reason, Note(text, DataWarning)

    def models(self, values: Array, wanted: Form, replicates: bool) -> Models:
        """The two-way designs of one outcome, or of a row of `values` for each of many."""
        codes = self.subjects.codes, self.raters.codes
        return two_way_models(*codes, values, replicates=replicates, wanted=wanted)


def derived_rater(subjects: Labels, raters: Labels, values: Array) -> tuple[Note, ...]:
    """Errors about raters or subjects that summarise the others, as after melting a sheet."""
    notes = level_notes(subjects.codes, raters, values)
    return notes + mean_subject_notes(subjects, raters.codes, values)


def replicate_notes(
    subjects: Labels, raters: Labels, values: Array, names: Sequence[str]
) -> tuple[Note, ...]:
    """The notes on a long table with replicates. `names` are those of its two factors."""
    notes = stray_replicate_notes(joint_codes([subjects.codes, raters.codes]), values, names)
    notes += copy_notes(values, [subjects.codes, raters.codes], by_cell=False)
    return notes + derived_rater(subjects, raters, values)
