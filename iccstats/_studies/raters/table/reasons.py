"""Why a row has no ICC or no interval, in words that can be printed in a paper."""

import re

import numpy as np

from iccstats._data.reduce.clusters import UNDECIDED
from iccstats._designs.crossed.forms import FLAT
from iccstats._display.nouns import Words
from iccstats._table.batches import Figures
from iccstats._table.outcomes import OR_UNCHECKED

NO_REASON = "The ICC could not be estimated"
# A pattern for each full reason, with its plain form. The first that matches is used. The full
# reasons hold advice and code, so one that is not listed here is never passed on.
_PLAIN = (
    (r"^no rows with a value", "There were no values"),
    (r"^infinite values|^The column holds \S+ infinite", "Some values were infinite"),
    (r"^The column holds|^Complex data", "Some values were not numbers"),
    (r"^only one group", "Only one {group.one} had values"),
    (r"^only one-member groups", "No {group.one} had more than one {value.one}"),
    (r"^constant|^the outcome is constant", "All values were the same"),
    (r"^too extreme a scale", "The values were too large or too small to analyse"),
    (r"^(\S+) looks like a code", "{0} may be a code for a missing value"),
    (r"^the label .* seems to hold the total", "One {group.one} may be the total of the others"),
    (r"^the rater .* is on another scale", "The {rater.many} may have used different scales"),
    (rf"{OR_UNCHECKED}$", "Some records may be copies, totals or wrongly labelled"),
    (rf"^{UNDECIDED}", "No interval, as the {group.many} came from only a few {cluster.many}"),
    (rf"^{FLAT}", "All {group.many} had the same mean"),
    (r"^the subjects do not differ", "The {group.many} did not differ"),
    (r"^the covariates determine", "The covariates explained all the variation"),
    (r"^the covariates use up", "There were too few values for the covariates"),
    (r"^the table (cannot separate|is so weakly)", "Too few {rater.many} shared {group.many}"),
)


def plain_reasons(words: Words, columns: Figures) -> list[str]:
    """A short reason for each row that lacks a figure, and no text for the others."""
    rows = list(zip(columns["reason"], np.isnan(columns["rho"]).tolist(), strict=True))
    plain = {row: _plain_reason(words, *row) for row in set(rows)}
    return [plain[row] for row in rows]


def _plain_reason(words: Words, reason: str, lacks_icc: bool) -> str:
    if not reason:
        return ""
    nouns = {
        "group": words.group,
        "rater": words.raters,
        "value": words.raters.value,
        "cluster": words.clusters,
    }
    for pattern, plain in _PLAIN:
        if found := re.search(pattern, reason):
            return plain.format(*found.groups(), **nouns)
    return NO_REASON if lacks_icc else "No interval could be computed"
