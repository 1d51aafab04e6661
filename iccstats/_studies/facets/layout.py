"""From the labels of the subject and the facets to a checked layout, and notes on that layout."""

import itertools
from collections import deque
from collections.abc import Collection, Hashable, Mapping, Sequence

import numpy as np

from iccstats._data.checks.copies import copy_notes, stray_replicate_notes
from iccstats._data.checks.levels import joint_codes, level_notes, mean_subject_notes, stamp_notes
from iccstats._data.checks.rater_labels import rater_notes
from iccstats._data.read.labels import Labels, compact
from iccstats._data.read.rows import Rows
from iccstats._designs.adjusted.condense import orthonormal
from iccstats._designs.facets.terms import FacetLayout, Partitions, Term, renumbered
from iccstats._display.facts import MOST_LISTED
from iccstats._notes import AssumptionWarning, Note, listing
from iccstats._studies.facets.names import REPLICATES, free_facets
from iccstats._typing import Array

_FEW_LEVELS = 3
_MOST_FACTORS_LISTED = 8


def factor_codes(
    subjects: Labels, labels: Mapping[Hashable, Labels], parents: Mapping[Hashable, list[Hashable]]
) -> list[Array]:
    """The level of the subject and of each facet in each row, with nested labels made distinct."""
    codes = [subjects.codes]
    for name, own in zip(parents, labels.values(), strict=True):
        lineage, joint = [name], own.codes
        for each in lineage:  # the list grows, so that the parents' parents are reached too
            lineage += [above for above in parents.get(each, ()) if above not in lineage]
        for above in lineage[1:]:
            outer = labels[above] if above in parents else subjects
            joint = renumbered(joint.astype(int) * len(outer.names) + outer.codes)
        codes.append(joint)
    return codes


def suspect_level_notes(
    rows: Rows, labels: Mapping[Hashable, Labels], parents: Mapping[Hashable, list[Hashable]]
) -> tuple[Note, ...]:
    """Notes on levels that are totals, means or time stamps, and about stray replicates."""
    subjects, facets = compact(rows.families), [compact(each) for each in labels.values()]
    codes = [subjects.codes, *(each.codes for each in facets)]
    notes = stray_replicate_notes(
        joint_codes(codes), rows.values, [rows.group_name, *map(str, parents)]
    )
    notes += copy_notes(rows.values, codes, by_cell=False)
    for at, (name, levels) in enumerate(zip(parents, facets, strict=True), 1):
        cells = joint_codes(codes[:at] + codes[at + 1 :])
        notes += level_notes(cells, levels, rows.values, str(name))
        notes += rater_notes(subjects, levels, str(name))
        if not parents[name]:  # a path says that the levels are meant not to be shared
            notes += stamp_notes(subjects.codes, levels, str(name))
    return notes + mean_subject_notes(subjects, joint_codes(codes[1:]), rows.values)


def require_repeated_subjects(subjects: Array, names: Sequence[str]) -> None:
    """Refuse a sample in which every subject has one row."""
    if len(subjects) > 1 and renumbered(subjects).max() + 1 == len(subjects):
        raise ValueError(
            f"Each {names[0]!r} has only one row, so its variance cannot be separated from the "
            "error. groups must name what is measured several times. If each row is a member of "
            f"{listing(names[1:])}, name one of those as groups, and the others as facets."
        )


def checked_layout(
    codes: Sequence[Array], names: Sequence[str], wanted: list[Term] | None, matrix: Array | None
) -> FacetLayout:
    """The layout, once it is known that every facet is one and that the subject has a term."""
    for name, own in zip(names[1:], codes[1:], strict=True):
        if own.min() == own.max():
            raise ValueError(
                f"The facet {name!r} has only one level, so its variance cannot be estimated. "
                "Remove it from facets; the result then holds for that level only."
            )
    layout = FacetLayout.of(codes, names, wanted, matrix)
    for at in layout.subject_factors[1:]:
        if layout.n_levels[at] == layout.n_levels[0]:
            raise ValueError(
                f"The facet {names[at]!r} is the subject {names[0]!r} under another name: each "
                "level of one goes with a single level of the other. Remove it from facets."
            )
    if layout.subject_factors not in layout.terms:
        raise ValueError(
            f"terms must include the subject, {names[0]!r}, whose variance is the true-score "
            f"variance. Use terms={[names[0], *layout.names[:-1]]!r}."
        )
    _require_distinct_names(layout, names)
    _require_terms_beyond_covariates(layout)
    return layout


def _require_terms_beyond_covariates(layout: FacetLayout) -> None:
    """Refuse terms whose every cell has a mean of its own among the covariates."""
    if layout.matrix is None:
        return
    partitions, names = Partitions(layout.codes), layout.names[:-1]
    small = [term for term in layout.terms if partitions.count(term) <= layout.matrix.shape[1]]
    if not small:
        return
    basis, absorbed = orthonormal(layout.matrix)[0], []
    for term in small:
        cells = partitions.cells(term)
        # The share of each cell's indicator that lies in the span of the covariates.
        shares = sum(np.bincount(cells, column) ** 2 for column in basis.T) / np.bincount(cells)
        if np.all(shares > 1 - 1e-9):
            absorbed.append(names[layout.terms.index(term)])
    if absorbed:
        rest = [name for name in names if name not in absorbed]
        variances, its = ("variance", "its") if len(absorbed) == 1 else ("variances", "their")
        raise ValueError(
            f"The {variances} of {listing(absorbed)} cannot be estimated, because the covariates "
            f"already give each of {its} levels a mean of its own. Remove those covariates; a "
            "facet whose levels never change belongs in fixed. To keep them, and so to count no "
            f"differences between those levels as error, use terms={rest!r}."
        )


def _require_distinct_names(layout: FacetLayout, names: Sequence[str]) -> None:
    taken = ["error", REPLICATES] if REPLICATES in names and layout.has_replicates else ["error"]
    for name in (*names, *layout.names[:-1]):
        if name in taken or names.count(name) > 1 or layout.names.count(name) > 1:
            raise ValueError(
                f"The column {name!r} has a name that the result needs for another part of the "
                "variance. Rename the column."
            )


def merged_notes(
    layout: FacetLayout, names: Sequence[str], wanted: list[Term] | None
) -> list[Note]:
    """Notes on the terms that make the same cells as another, and on those that were left out."""
    notes, merged = [], dict[str, list[str]]()
    if wanted is None:
        # All terms were fitted, so a set of factors went into the smallest term that holds it.
        sizes = range(1, len(names) + 1 if len(names) <= _MOST_FACTORS_LISTED else 3)
        sets = [each for k in sizes for each in itertools.combinations(range(len(names)), k)]
        homes = [next((t for t in layout.terms if set(each) <= set(t)), ()) for each in sets]
    else:
        sets, homes = wanted, list(map(Partitions(layout.codes).closure, wanted))
        notes.append(Note("Only the listed terms were fitted. Any others are taken to be 0."))
    for factors, home in zip(sets, homes, strict=True):
        if home != factors or home not in layout.terms:
            target = layout.names[layout.terms.index(home) if home in layout.terms else -1]
            merged.setdefault(target, []).append(":".join(names[at] for at in factors))
    if merged:
        moves = "; ".join(f"{listing(own)} into {target!r}" for target, own in merged.items())
        text = f"This design cannot tell some terms apart, so they were merged: {moves}."
        notes.append(Note(text))
    if owned := [names[at] for at in layout.subject_factors[1:]]:
        text = (
            f"Each {names[0]!r} has only one level of {listing(owned)}, so differences between "
            "those levels count as true differences between subjects."
        )
        notes.append(Note(text))
    return notes


def left_out_terms(layout: FacetLayout) -> tuple[Term, ...]:
    """The terms that the design has and the model lacks, up to one more than a report lists."""
    partitions = Partitions(layout.codes)
    seen, found = set[Term](), list[Term]()
    # Every term can be reached by adding one factor at a time to a smaller term.
    queue = deque[Term]([()])
    while queue and len(found) <= MOST_LISTED:
        smaller = queue.popleft()
        for at in range(len(layout.codes)):
            term = partitions.closure([*smaller, at])
            if term not in seen and partitions.count(term) < layout.nobs:
                seen.add(term)
                queue.append(term)
                if term not in layout.terms:
                    found.append(term)
    return tuple(found[: MOST_LISTED + 1])


def crossing(layout: FacetLayout, partitions: Partitions) -> tuple[list[int], int]:
    """The factors in which no other is nested, and how many combinations of them nesting allows."""
    above = layout.nested_in
    factors = range(len(above))

    def is_implied(at: int, other: int) -> bool:
        # Of two factors that make the same cells, the first stands for both.
        return at in above[other] and (other not in above[at] or other < at)

    crossed = [at for at in factors if not any(is_implied(at, other) for other in factors)]
    # Factors that are nested in the same one, as pupils and teachers are in schools, can meet only
    # within its levels. So the combinations are counted in each such block, and added up.
    shared = {at for at in factors if sum(at in above[each] for each in crossed) > 1}
    a_row_of_block = np.unique(partitions.cells(shared), return_index=True)[1]
    in_blocks = np.ones(len(a_row_of_block))
    for at in crossed:
        parents = partitions.cells(shared.intersection(above[at]))
        a_row_of_level = np.unique(layout.codes[at], return_index=True)[1]
        in_blocks *= np.bincount(parents[a_row_of_level])[parents[a_row_of_block]]
    return crossed, int(in_blocks.sum())


def few_level_notes(
    layout: FacetLayout, names: Sequence[str], fixed: Collection[int]
) -> list[Note]:
    """One note on the random facets whose own variances rest on two or three levels."""
    few = []
    for at in free_facets(layout):
        term = next((term for term in layout.terms if at in term), (0,))
        if at not in fixed and layout.n_levels[at] <= _FEW_LEVELS and 0 not in term:
            few.append(at)
    if not few:
        return []
    found = " and ".join(f"{names[at]!r} has only {layout.n_levels[at]} levels" for at in few)
    variances = "its variance is" if len(few) == 1 else "their variances are"
    text = (
        f"The facet {found}, so {variances} poorly known, and that makes the interval for absolute "
        "agreement wide. If you need not generalise beyond the levels that you studied, use "
        'method="conditional".'
    )
    return [Note(text)]


def confounding_notes(
    layout: FacetLayout, names: Sequence[str], averaged: Collection[str]
) -> list[Note]:
    """Warnings for the facets in `averaged` that never varied while the other factors stood still.

    A facet that is nested in this one does not count among the others: it cannot stand still.
    """
    partitions, notes = Partitions(layout.codes), []
    for at in (at for at in free_facets(layout) if names[at] in averaged):
        others = [
            other
            for other, levels in enumerate(layout.n_levels)
            if other != at and not partitions.count([at, other]) == levels > layout.n_levels[at]
        ]
        if partitions.count([*others, at]) == partitions.count(others):
            rest = listing((names[other] for other in others), 10)
            finding = (
                f"Rows that agree in {rest} never differ in {names[at]!r}, so these data cannot "
                f"show how much variance more levels of {names[at]!r} would average out. The "
                "figure holds only if each added measurement also has new levels of the other "
                "facets. Otherwise it is too hopeful."
            )
            remedy = f"To find out, it takes a study in which {names[at]!r} varies on its own."
            notes.append(Note(finding, AssumptionWarning, remedy))
    return notes


def fixed_notes(layout: FacetLayout, names: Sequence[str], fixed: Collection[int]) -> list[Note]:
    """Notes on what fixing these facets cannot do in this design."""
    notes, free = [], set(free_facets(layout))
    for at in fixed:
        terms = [term for term in layout.terms if at in term]
        if not any(free & set(term) <= set(fixed) for term in terms):
            why = (
                "every term that includes it also includes a random facet"
                if terms
                else "it has no term"
            )
            notes.append(Note(f"Fixing {names[at]!r} changes nothing, because {why}."))
    if fixed and free <= set(fixed) and not layout.has_replicates:
        text = (
            "All facets are fixed, but without replicates their joint interaction with the "
            "subject cannot be separated from the error. It counts as error, so the reliability "
            "may be too low."
        )
        notes.append(Note(text))
    return notes
