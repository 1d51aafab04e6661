"""One of a few raters who is a typing error, or who has nothing in common with the others."""

import itertools
import re
from difflib import SequenceMatcher

import numpy as np

from iccstats._data.read.labels import Labels
from iccstats._notes import DataError, Note, listing

_FEW_RATERS = 10  # among more, as in crowd data, a rare rater is ordinary
_RARE = 0.2


def rater_notes(subjects: Labels, raters: Labels, facet: str | None = None) -> tuple[Note, ...]:
    """Errors about the raters, or about the levels of a `facet`. Every code of both is in use."""
    if not 3 <= len(raters.names) <= _FEW_RATERS:
        return ()
    counts, names = np.bincount(raters.codes), raters.names.tolist()
    if counts.min() == counts.max() and len(raters.codes) > len(subjects.names) * (len(names) - 1):
        return ()  # a complete table
    called = "rater" if facet is None else f"level of {facet!r}"
    for rare in np.flatnonzero(counts <= _RARE * counts.max()).tolist():
        if (meant := _mistyped([str(name).lower() for name in names], rare)) is not None:
            finding = (
                f"The {called} {listing([names[rare]])} is rare, and looks like a typing error for "
                f"{listing([names[meant]])}."
            )
            return (Note(finding, DataError, "Correct it, or give it a more distinct name."),)
    # A subject has several raters if any of its rows departs from the rater of one of them.
    one_rater = np.empty(len(subjects.names), dtype=np.intp)
    one_rater[subjects.codes] = raters.codes
    is_shared = np.bincount(subjects.codes, raters.codes != one_rater[subjects.codes]) > 0
    alone = np.flatnonzero(np.bincount(raters.codes, is_shared[subjects.codes]) == 0)
    if facet is not None or not 0 < len(alone) < len(names) / 2:
        return ()
    # In a sparse table, a rater with few ratings may miss all the others by chance.
    of_others = is_shared[subjects.codes[~np.isin(raters.codes, alone)]]
    if ((np.sum(~of_others) + 1) / (len(of_others) + 1)) ** counts[alone].max() > 1e-5:
        return ()
    finding = f"The rater {listing(raters.names[alone])} shares no subject with the other raters."
    remedy = "Give each subject the same label for all raters, or leave out that rater."
    return (Note(finding, DataError, remedy),)


def _mistyped(names: list[str], rare: int) -> int | None:
    """The name that a rare one resembles more closely than any two others resemble each other."""

    def likeness(pair: tuple[int, int]) -> float:
        return SequenceMatcher(None, names[pair[0]], names[pair[1]]).ratio()

    others = [at for at in range(len(names)) if at != rare]
    nearest = max(others, key=lambda at: likeness((rare, at)))
    usual = max(map(likeness, itertools.combinations(others, 2)))
    numbers = [re.findall(r"\d+", names[at]) for at in (rare, nearest)]
    # Short names, such as Jan and Dan, may be one letter apart and still be two people.
    letters = [re.sub(r"\W", "", names[at]) for at in (rare, nearest)]
    is_near = letters[0] == letters[1] or likeness((rare, nearest)) > max(usual, 0.74)
    return nearest if is_near and numbers[0] == numbers[1] else None
