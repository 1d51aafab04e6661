"""Reading a table of subjects by raters."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from iccstats._data.checks.wide_columns import derived
from iccstats._data.read.labels import Labels, compact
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

    def models(self, values: Array, wanted: str, replicates: bool, by_family: bool) -> Models:
        """The two-way designs of one outcome, or of a row of `values` for each of many."""
        codes = self.subjects.codes, self.raters.codes
        return two_way_models(
            *codes, values, replicates=replicates, wanted=wanted, by_family=by_family
        )


def derived_rater(subjects: Labels, raters: Labels, values: Array) -> tuple[Note, ...]:
    """A warning if a rater is the sum or the mean of the others, as after melting a sheet."""
    if not 3 <= len(raters.names) <= 30:
        return ()
    # The first 30 subjects are enough to show a sum.
    [some] = (subjects.codes < 30).nonzero()
    table = np.full((min(len(subjects.names), 30), len(raters.names)), np.nan)
    table[subjects.codes[some], raters.codes[some]] = values[some]
    if _plainly_measured(table) or (found := derived(table)) is None:
        return ()
    text = (
        f"The rater {listing([raters.names[found[0]]])} is the {found[1]} of other raters, but "
        "was read as a rater. Remove its rows."
    )
    return (Note(text, DataWarning),)


@cache
def _possible_sums(n_raters: int) -> tuple[Array, Array, Array]:
    """Each way in which one rater might sum others: that rater, those others, and their number.

    The others are marked in a column of a matrix. They are all the other raters, all before it,
    all after it, or all before its left neighbour.
    """
    raters, before = np.arange(n_raters), np.tri(n_raters, k=-1).T
    members = np.hstack(
        [before + before.T, before[:, 2:], before.T[:, :-2], np.roll(before, 1, 1)[:, 3:]]
    )
    return np.hstack([raters, raters[2:], raters[:-2], raters[3:]]), members, members.sum(axis=0)


def _plainly_measured(table: Array) -> bool:
    """Whether no column comes near the sum or the mean of others. That spares a search."""
    raters, members, n_members = _possible_sums(table.shape[1])
    own, sums = table.take(raters, axis=1), table @ members
    near = 0.1 * (table.max(axis=1) - table.min(axis=1))
    far = np.minimum(np.abs(own - sums), np.abs(own - sums / n_members)) > near[:, None]
    return bool(far.sum(axis=0).min() > len(table) / 2)
