"""Whether the populations of a comparison hold the same families, and what follows from that."""

import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from iccstats._data.read.labels import counting_order
from iccstats._data.reduce.family_labels import match, possible_matchings, some_shared
from iccstats._designs import Design
from iccstats._designs.diagnostics import clearly_correlated, surely_same
from iccstats._designs.families import Families
from iccstats._methods import Options, obstacle
from iccstats._notes import AssumptionWarning, DataWarning, Note
from iccstats._results.populations import PopulationResult, Populations, designs_of
from iccstats._typing import Array

_MOST_FAMILIES, _MOST_PAIRS = 2000, 15
_USE_PAIRED = "Use paired=True, with the default method and hypothesis."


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


class Overlap(NamedTuple):
    """The evidence that two populations hold the same families, and whether it leaves no doubt."""

    finding: str
    is_sure: bool


def _correlation(
    first: PopulationResult, second: PopulationResult, n_pairs: int, pooled: bool
) -> tuple[int, float, bool] | None:
    """How many families share a label, their means' clear correlation, and whether it is sure."""
    one, other = _families(first), _families(second)
    if not (one and other and first._labels and second._labels):
        return None
    ours, theirs = some_shared(first._labels, second._labels, _MOST_FAMILIES)
    means = one.origin + one.means[ours], other.origin + other.means[theirs]
    if not pooled and len(one.sizes) == len(other.sizes):
        same_data = np.allclose(one.within[ours], other.within[theirs], 1e-12, 0) and np.allclose(
            *means, 1e-12, 0
        )
        if same_data:  # a result that is compared with itself, or with its copy
            return None
    clear, correlation = clearly_correlated(*means, n_pairs)
    if not clear:
        return None
    names = first._labels.names
    order = np.argsort(ours) if names is None else counting_order(pd.Index(names[ours]))
    is_sure = surely_same(means[0][order], means[1][order], n_pairs)
    return len(ours), float(correlation), bool(is_sure)


def overlap(
    populations: Populations, *, pooled: bool = False, most_pairs: int = _MOST_PAIRS
) -> Overlap | None:
    """Two populations that seem to hold the same families. If `pooled`, a copy counts too."""
    labelled = [label for label, each in populations.items() if each._labels]
    pairs = list(itertools.islice(itertools.combinations(labelled, 2), most_pairs))
    likely = None
    for first, second in pairs:
        if found := _correlation(populations[first], populations[second], len(pairs), pooled):
            n_shared, correlation, is_sure = found
            finding = (
                f"Populations {first!r} and {second!r} seem to hold the same "
                f"{populations[first]._design.nouns.groups}: over {n_shared:,} shared labels, "
                f"their means have a rank correlation of {correlation:.2f}."
            )
            if is_sure:
                return Overlap(finding, True)
            likely = likely or Overlap(finding, False)
    return likely


def sure_overlap(populations: Populations, *, pooled: bool = False) -> str | None:
    """The evidence that rules out taking the populations as independent, if there is any."""
    found = overlap(populations, pooled=pooled)
    return found.finding if found and found.is_sure else None


def independence_notes(
    populations: Populations, paired: bool | None, *, pooled: bool = False
) -> list[Note]:
    """The notes of an unpaired comparison. With `paired` None, the data may rule it out."""
    designs = designs_of(populations)
    groups = designs[0].nouns.groups
    can_pair = not obstacle("robust", designs, Options(paired=True))
    advice = _USE_PAIRED if can_pair else designs[0].base.pairing_advice
    otherwise = f"If they hold the same {groups}, use paired=True." if can_pair else ""
    if pooled:
        advice = f"A common ICC needs samples of different {groups}, so report each one by itself."
        otherwise = ""
    notes = [Note("The samples are taken as independent.", None, otherwise)]
    found = overlap(populations, pooled=pooled) if paired is None else None
    if found is None:
        return notes
    remedy = f"{advice} If the samples do differ, use paired=False."
    if found.is_sure:
        raise ValueError(f"{found.finding} They cannot be taken as independent. {remedy}")
    text = f"{found.finding} This comparison takes them as independent, and can be far off."
    return [*notes, Note(text, AssumptionWarning, remedy)]
