"""The random terms of a design with facets, and which of them count as true variance or error.

The factors are the subject, numbered 0, and the facets. Each set of factors divides the rows into
cells, and is a term with a variance of its own (docs/methods.md, "Facets").
"""

import math
from collections import deque
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from iccstats._storage import Record
from iccstats._typing import Array, Real

Term = tuple[int, ...]  # the factors that are constant within the term's cells, in rising order
MOST_TERMS = 40


def renumbered(keys: Array) -> Array:
    """Codes from 0 without gaps, in the order of these whole numbers."""
    if keys.max() < 8 * len(keys):  # counting is faster than sorting
        is_used = np.bincount(keys) > 0
        code_of_key = np.cumsum(is_used) - 1
        return np.asarray(code_of_key[keys])
    return np.unique(keys, return_inverse=True)[1]


class Partitions:
    """The cells into which each set of factors divides the rows. `codes` has a row per factor."""

    def __init__(self, codes: Array) -> None:
        self.codes = codes
        self._cells: dict[Term, Array] = {(): np.zeros(codes.shape[1], dtype=np.intp)}
        self._counts: dict[Term, int] = {}

    def cells(self, factors: Iterable[int]) -> Array:
        """The cell of each row, numbered from 0 without gaps."""
        key = tuple(sorted(set(factors)))
        if key not in self._cells:
            # A cell is a pair: a cell of all the factors but the last, and a level of the last.
            last = self.codes[key[-1]].astype(np.intp)
            self._cells[key] = renumbered(self.cells(key[:-1]) * (last.max() + 1) + last)
        return self._cells[key]

    def count(self, factors: Iterable[int]) -> int:
        """The number of cells."""
        key = tuple(sorted(set(factors)))
        if key not in self._counts:
            self._counts[key] = int(self.cells(key).max()) + 1
        return self._counts[key]

    def owners(self, term: Term) -> Array:
        """The subject of each cell of a term that lies within subjects."""
        subjects = np.empty(self.count(term), dtype=np.intp)
        subjects[self.cells(term)] = self.codes[0]
        return subjects

    def closure(self, factors: Iterable[int]) -> Term:
        """All the factors that are constant within these cells. This is what reveals nesting."""
        cells = self.cells(factors)
        # A factor is constant within cells if every row agrees with one example row of its cell.
        example_of_cell = np.empty(cells.max() + 1, dtype=np.intp)
        example_of_cell[cells] = np.arange(len(cells))
        examples = example_of_cell[cells]
        return tuple(
            at for at, levels in enumerate(self.codes) if np.array_equal(levels, levels[examples])
        )


def _all_terms(partitions: Partitions) -> list[Term]:
    """The terms of every set of factors. The search stops once it has more than `MOST_TERMS`."""
    factors = range(len(partitions.codes))
    found = list(dict.fromkeys(partitions.closure([at]) for at in factors))
    # Every term can be reached by adding one factor at a time to a smaller term. Each term joins
    # the queue only once, so the queue runs out.
    waiting = deque(found)
    while waiting:
        term = waiting.popleft()
        for at in factors:
            if len(found) > MOST_TERMS:
                return found
            if at not in term and (larger := partitions.closure([*term, at])) not in found:
                found.append(larger)
                waiting.append(larger)
    return found


@dataclass(frozen=True, eq=False)
class FacetLayout(Record):
    """The level of each factor in each row, the terms to fit, and any design matrix.

    `terms` leaves out the residual, which comes last wherever there is a figure for each term.
    `names` has a name for every term, the residual included.
    """

    codes: Array
    terms: tuple[Term, ...]
    names: tuple[str, ...]
    matrix: Array | None = None

    @classmethod
    def of(
        cls,
        codes: Sequence[Array],
        factor_names: Sequence[str],
        wanted: Iterable[Iterable[int]] | None = None,
        matrix: Array | None = None,
    ) -> "FacetLayout":
        """The layout with the `wanted` sets of factors, or with all. Equivalent sets are merged."""
        stacked = np.array([renumbered(each) for each in codes], dtype=np.int32)
        partitions = Partitions(stacked)
        nobs = stacked.shape[1]
        if wanted is None:
            found = _all_terms(partitions)
        else:
            found = list(dict.fromkeys(partitions.closure(each) for each in wanted))
        if len(found) > MOST_TERMS:
            raise ValueError(
                f"These facets make more than {MOST_TERMS} variance components, which is the "
                f"limit. List those that matter, as in terms={list(factor_names)!r} for no "
                f"interactions."
            )
        # A term with one row in each cell is the residual. The others run from coarse to fine.
        terms = sorted(
            (term for term in found if partitions.count(term) < nobs),
            key=lambda term: (len(term), partitions.count(term), term),
        )
        names = (":".join(factor_names[at] for at in term) for term in terms)
        return cls(stacked, tuple(terms), (*names, "error"), matrix)

    @property
    def nobs(self) -> int:
        """The number of rows."""
        return int(self.codes.shape[1])

    @cached_property
    def n_levels(self) -> Array:
        """The number of levels of each factor."""
        return np.asarray(self.codes.max(axis=1) + 1)

    @cached_property
    def subject_factors(self) -> Term:
        """The subject, and the factors that are constant within a subject and so belong to it."""
        return Partitions(self.codes).closure([0])

    @cached_property
    def of_subject(self) -> Array:
        """Whether each term involves the subject. The residual always does."""
        own = set(self.subject_factors)
        return np.array([*(not own.isdisjoint(term) for term in self.terms), True])

    @cached_property
    def within_subject(self) -> Array:
        """Whether each term's cells lie within one subject, as those of the residual do."""
        return np.array([*(0 in term for term in self.terms), True])

    @cached_property
    def nested_in(self) -> list[Term]:
        """For each factor, the others that are constant within its levels."""
        partitions = Partitions(self.codes)
        factors = range(len(self.codes))
        return [tuple(each for each in partitions.closure([at]) if each != at) for at in factors]

    @cached_property
    def has_replicates(self) -> bool:
        """Whether some rows agree in every factor."""
        return Partitions(self.codes).count(range(len(self.codes))) < self.nobs

    def decision_weights(
        self,
        counts: Mapping[int, Real] | None = None,
        replicates: Real = 1,
        *,
        agreement: bool,
        fixed: Collection[int] = (),
    ) -> tuple[Array, Array]:
        """Each term's weight in the true variance and in the error of a decision study.

        The study averages over `counts` levels of each facet, by default one, and over so many
        `replicates` in each cell. The rules are those of the table in docs/methods.md, "Facets".
        Arrays of counts give a row of weights for each of many studies.
        """
        counts = {at: n for at, n in (counts or {}).items() if at not in self.subject_factors}
        n_rows = replicates * math.prod(counts.values())
        true, error = np.zeros((2, *np.shape(n_rows), len(self.names)))
        for position, term in enumerate(self.terms):
            facets = [at for at in term if at not in self.subject_factors]
            # Averaging over n effects of a term divides its variance by n.
            weight = 1 / math.prod(counts.get(at, 1) for at in facets)
            is_fixed = set(facets) <= set(fixed)
            if self.of_subject[position] and is_fixed:
                true[..., position] = weight
            elif not is_fixed and (self.of_subject[position] or agreement):
                error[..., position] = weight
        error[..., -1] = 1 / n_rows
        return true, error

    def correlation_weights(self, same: Collection[int]) -> tuple[Array, Array]:
        """The terms that two rows share if they agree in just these factors, and the rest."""
        shared = set(Partitions(self.codes).closure(same))
        true = np.array([*(set(term) <= shared for term in self.terms), False], dtype=float)
        return true, 1 - true
