"""Whether the populations of a comparison hold the same families, and what follows from that."""

import itertools

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from iccstats._data.reduce.family_labels import match, possible_matchings, some_shared
from iccstats._designs import Design
from iccstats._designs.diagnostics import clearly_correlated
from iccstats._designs.families import Families
from iccstats._methods import Options, obstacle
from iccstats._notes import AssumptionWarning, DataWarning, Note
from iccstats._results.populations import PopulationResult, Populations, designs_of
from iccstats._typing import Array

_MOST_FAMILIES, _MOST_PAIRS = 2000, 15


def _families(result: PopulationResult) -> Families | None:
    """The families' means. A design may have none where its result keeps them for plots."""
    return result._design.families or result._shown_families


def pair_families(populations: Populations) -> tuple[list[Array], list[Note]]:
    """The place of each family among all the distinct ones, and any doubts about that matching."""
    places, notes = match({label: result._labels for label, result in populations.items()})
    pairs = itertools.combinations(zip(populations, places, strict=True), 2)
    for (first, ours), (second, theirs) in itertools.islice(pairs, _MOST_PAIRS):
        if better := _better_matching(populations[first], populations[second], (ours, theirs)):
            groups = populations[first]._design.nouns.groups
            text = (
                f"The {groups} of populations {first!r} and {second!r} may be paired wrongly: "
                f"their means agree much better when the two tables are matched {better}."
            )
            remedy = "Give each fit the labels of its rows with groups=."
            return places, [*notes, Note(text, DataWarning, remedy)]
    return places, notes


def pair_clusters(designs: list[Design], places: list[Array]) -> tuple[list[Design], list[Array]]:
    """The designs in clusters that they all share, if any has clusters, and each cluster's place.

    Two families are in one cluster if any sample puts them in one, directly or through others.
    """
    pairs = zip(designs, places, strict=True)
    clustered = [(own, design.clusters) for design, own in pairs if design.clusters is not None]
    if not clustered:
        return designs, places
    # Join each family to the first of its cluster, in a graph over all the distinct families.
    families = np.concatenate([own for own, _ in clustered])
    firsts = np.concatenate(
        [own[np.unique(codes, return_index=True)[1]][codes] for own, codes in clustered]
    )
    n = max(own.max() for own in places) + 1
    graph = sparse.csr_array((np.ones(len(families)), (families, firsts)), (n, n))
    shared = csgraph.connected_components(graph, directed=False)[1]
    found = [np.unique(shared[own], return_inverse=True) for own in places]
    in_clusters = [d.in_clusters(codes) for d, (_, codes) in zip(designs, found, strict=True)]
    return in_clusters, [own for own, _ in found]


def _better_matching(
    first: PopulationResult, second: PopulationResult, places: tuple[Array, Array]
) -> str | None:
    """Words for another matching of two wide tables, if the data clearly favour it."""
    one, other = _families(first), _families(second)
    if not (one and other and first._labels and second._labels):
        return None
    for words, (ours, theirs) in possible_matchings(first._labels, second._labels, _MOST_FAMILIES):
        if np.array_equal(places[0][ours], places[1][theirs]):
            continue
        clear, correlation = clearly_correlated(one.means[ours], other.means[theirs])
        _, ours, theirs = np.intersect1d(*places, assume_unique=True, return_indices=True)
        chosen = clearly_correlated(one.means[ours], other.means[theirs])[1]
        if clear and abs(correlation) > abs(chosen) + 0.1:
            return words
    return None


def _correlation(
    first: PopulationResult, second: PopulationResult, n_pairs: int
) -> tuple[int, float] | None:
    """Among families that share a label, the rank correlation of their means if it is clear."""
    one, other = _families(first), _families(second)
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


def independence_notes(
    populations: Populations, paired: bool | None, *, pooled: bool = False
) -> list[Note]:
    """The notes of an unpaired comparison. With `paired` None, the data may contradict it."""
    designs = designs_of(populations)
    groups = designs[0].nouns.groups
    can_pair = not obstacle("robust", designs, Options(paired=True))
    advice = "Use paired=True." if can_pair else designs[0].base.pairing_advice
    otherwise = f"If they hold the same {groups}, use paired=True." if can_pair else ""
    if pooled:
        advice = f"A common ICC needs samples of different {groups}, so report each one by itself."
        otherwise = ""
    notes = [Note("The samples are taken as independent.", None, otherwise)]
    if paired is not None:
        return notes
    pairs = list(itertools.islice(itertools.combinations(populations, 2), _MOST_PAIRS))
    for first, second in pairs:
        if found := _correlation(populations[first], populations[second], len(pairs)):
            text = (
                f"Populations {first!r} and {second!r} seem to hold the same {groups}: over "
                f"{found[0]:,} shared labels, their means have a rank correlation of "
                f"{found[1]:.2f}. This comparison takes them as independent, and can be far off."
            )
            remedy = advice if pooled else f"{advice} If the samples do differ, use paired=False."
            return [*notes, Note(text, AssumptionWarning, remedy)]
    return notes
