"""Whether the populations of a comparison hold the same families, and what follows from that."""

import itertools
from typing import TYPE_CHECKING

import numpy as np

from iccstats._data.family_labels import some_shared
from iccstats._designs import Binary
from iccstats._designs.diagnostics import clearly_correlated
from iccstats._methods.advice import without_normality
from iccstats._notes import AssumptionWarning, Note

if TYPE_CHECKING:
    from iccstats._results.base import RhoResults
    from iccstats._results.compare import Populations

_MOST_FAMILIES, _MOST_PAIRS = 2000, 15


def _correlation(
    first: "RhoResults", second: "RhoResults", n_pairs: int
) -> tuple[int, float] | None:
    """Among families that share a label, the rank correlation of their means if it is clear."""
    one, other = first._design.families, second._design.families
    if first is second or not (one and other and first._labels and second._labels):
        return None
    ours, theirs = some_shared(first._labels, second._labels, _MOST_FAMILIES)
    means = one.origin + one.means[ours], other.origin + other.means[theirs]
    if len(one.sizes) == len(other.sizes):
        same_data = np.allclose(one.within[ours], other.within[theirs], 1e-12, 0) and np.allclose(
            *means, 1e-12, 0
        )
        if same_data:  # a result that is compared with itself, or with its copy
            return None
    clear, correlation = clearly_correlated(*means, n_pairs)
    return (len(ours), float(correlation)) if clear else None


def independence_notes(populations: "Populations", paired: bool | None) -> list[Note]:
    """The notes of an unpaired comparison. With `paired` None, the data may contradict it."""
    designs, advice = [result._design for result in populations.values()], ""
    if all(isinstance(design, Binary) for design in designs):
        advice = "paired=True on the results' attribute observed"
    elif without_normality(designs):
        advice = "paired=True"
    instead = advice and f" If they hold the same families, use {advice}."
    notes = [Note(f"The samples are taken as independent.{instead}")]
    pairs = list(
        itertools.islice(itertools.combinations(populations, 2), _MOST_PAIRS * (paired is None))
    )
    for first, second in pairs:
        if found := _correlation(populations[first], populations[second], len(pairs)):
            text = (
                f"Populations {first!r} and {second!r} seem to hold the same families: over "
                f"{found[0]:,} shared labels, their means have a rank correlation of "
                f"{found[1]:.2f}. This comparison takes them as independent, and can be far off. "
                f"Use {advice}{advice and ', or '}paired=False if they do differ."
            )
            return [*notes, Note(text, AssumptionWarning)]
    return notes
