"""The design of a pilot study, with another number of families."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from iccstats._arguments import generator
from iccstats._designs import Adjusted, Design, MeansOnly, OneWay
from iccstats._designs.adjusted.condense import orthonormal
from iccstats._designs.adjusted.covariates import Covariates
from iccstats._designs.families import Families
from iccstats._designs.nested.design import Level
from iccstats._results.base import RhoResults
from iccstats._storage import Record
from iccstats._typing import Array


class TooFewError(ValueError):
    """There are too few families to estimate ρ. A search for their number goes on to more."""


def choose_families(sizes: Array, n_groups: int) -> Array:
    """The positions of `n_groups` families, with the sizes in about the same proportions.

    All are repeated as often as they fit, and the rest are spread evenly from small to large.
    """
    order = np.argsort(sizes, kind="stable")
    cycles, rest = divmod(n_groups, len(sizes))
    spread = ((np.arange(rest) + 0.5) * len(sizes) / max(rest, 1)).astype(int)
    return np.concatenate([np.tile(order, cycles), order[spread]])


def rows_of(codes: Array, families: Array) -> tuple[Array, Array]:
    """The rows of these families, and new codes that count a repeated family as another one."""
    sizes = np.bincount(codes)
    new_codes = np.arange(len(families)).repeat(sizes[families])
    old_starts = (np.cumsum(sizes) - sizes)[families]
    new_starts = np.cumsum(sizes[families]) - sizes[families]
    positions = np.arange(len(new_codes)) + (old_starts - new_starts)[new_codes]
    return np.argsort(codes, kind="stable")[positions], new_codes


def blank_design(sizes: Array) -> OneWay:
    """A design with these family sizes and no data."""
    if sizes.shape[-1] < 2 or sizes.max() < 2:
        raise TooFewError(
            "rho cannot be estimated from this design: it needs at least two families, and one "
            "with two or more members."
        )
    families = Families(sizes, np.zeros(sizes.shape), np.zeros(sizes.shape))
    return OneWay(families.tabulate(), families=families)


@dataclass(frozen=True, eq=False, repr=False)
class PilotSizes(Record, Sequence[int]):
    """Family sizes that carry the rest of a pilot's design, and the way it was fitted."""

    design: Design
    terms: tuple[str, ...]
    estimator: str | None
    nonnegative: bool

    @classmethod
    def of(cls, pilot: RhoResults) -> "PilotSizes":
        """Those of a result."""
        options = pilot._options()
        return cls(pilot._design, pilot.model.terms, options.estimator, options.nonnegative)

    @cached_property
    def _sizes(self) -> tuple[int, ...]:
        return tuple(self.design.size_counts.each_size().tolist())

    def __len__(self) -> int:
        return len(self._sizes)

    def __getitem__(self, position: Any) -> Any:
        return self._sizes[position]

    def __repr__(self) -> str:
        return f"<the design of a pilot study, with the family sizes {self._sizes}>"

    def resized(self, n_groups: int) -> "PilotSizes":
        """The same study with this many families."""
        return replace(self, design=_resized(self.design, n_groups))


def _resized(design: Design, n_groups: int) -> Design:
    if isinstance(design, Level):
        raise ValueError(
            "One number of families does not describe three levels. Give calibrate each design "
            "that you consider, as in calibrate(NestedSizes([[20, 24]] * 10), rho=(0.1, 0.25))."
        )
    if design.models_events:
        link = getattr(design, "link", "identity")
        raise ValueError(
            "A result for a binary outcome cannot be scaled to other numbers of families. Give "
            "calibrate each design that you consider, as in "
            f"calibrate([20] * 30, rho=0.1, prevalence=0.3, link={link!r}). Such a design has no "
            "covariates."
        )
    if isinstance(design, Adjusted):
        return _with_covariates(design, n_groups)
    if not isinstance(design, OneWay | MeansOnly):
        raise ValueError(
            "This result has not kept its table of subjects by raters, so it cannot be scaled to "
            "other numbers of subjects. Describe the study with RaterStudy."
        )
    sizes = design.size_counts.each_size()
    blank = blank_design(np.sort(sizes[choose_families(sizes, n_groups)]))
    if isinstance(design, OneWay):
        return blank
    if n_groups < 3 or blank.size_counts.balanced:
        raise TooFewError(
            "Family means alone need three or more families, of at least two sizes, which "
            f"{n_groups} families like the pilot's do not give. Raise n_groups."
        )
    return MeansOnly(blank.statistics)


def _with_covariates(design: Adjusted, n_groups: int) -> Adjusted:
    """Repeat the pilot's families, each with its own rows of covariates."""
    if design.covariates is None:
        raise ValueError(
            "This result has not kept its covariates, as they are very many or it was stored by an "
            "earlier release, so it cannot be scaled to other numbers of families. Fit some of the "
            "families again, and plan from that result."
        )
    families = _families_for_every_term(design.covariates, n_groups)
    if families is not None:
        rows, codes = rows_of(design.covariates.codes, families)
        covariates = Covariates(design.covariates.matrix[rows], codes)
        if covariates.used_up is None:
            # Any values will do: a plan uses only what the statistics say about the design.
            values = generator(None).standard_normal(len(codes))
            return Adjusted(covariates.analyse(values, by_family=False)[0], None, covariates)
    raise TooFewError(
        f"With {n_groups} families like the pilot's, its covariates leave no degree of freedom for "
        "rho. Raise n_groups, or fit the pilot with fewer covariates."
    )


def _families_for_every_term(covariates: Covariates, n_groups: int) -> Array | None:
    """Families from which every coefficient can be estimated, or None if they are too few.

    A part of the pilot may miss a rare category, and would then lose one degree of freedom less
    than the real study. Families that hold what is missing are put in, one at a time.
    """
    sizes, codes = covariates.sizes, covariates.codes
    if n_groups >= len(sizes):
        return choose_families(sizes, n_groups)
    basis, required = orthonormal(covariates.matrix)[0], np.zeros(0, dtype=int)
    while len(required) <= n_groups:
        others = np.setdiff1d(np.arange(len(sizes)), required)
        spread = others[choose_families(sizes[others], n_groups - len(required))]
        families = np.concatenate([required, spread])
        rows = basis[np.isin(codes, families)]
        information, directions = np.linalg.eigh(rows.T @ rows)
        if information[0] > 1e-12:
            return families
        required = np.append(required, codes[np.argmax(np.abs(basis @ directions[:, 0]))])
    return None
