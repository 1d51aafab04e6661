"""Planned designs of three levels."""

from dataclasses import dataclass

import numpy as np

from iccstats._designs import Outer
from iccstats._designs.base import TooFewError
from iccstats._designs.nested.layout import Layout
from iccstats._designs.resizing import choose_families
from iccstats._planning.sizes import family_sizes
from iccstats._planning.study import Planned, Study
from iccstats._storage import Record


@dataclass(frozen=True)
class NestedSizes(Record, Planned):
    """A three-level study design, for `simulate`, `calibrate` and the planning functions.

    The ``rho`` that goes with it is a pair: that of the outer level, and that of the inner one.

    Parameters
    ----------
    sizes : list of lists of int
        For each outer group, the sizes of its inner groups.

    See Also
    --------
    NestedICC : Members in groups in groups.
    calibrate : Measure a method's error rates on a design.

    Examples
    --------
    >>> from iccstats import NestedSizes, simulate
    >>> schools = NestedSizes([[20, 24], [18, 25, 21]] * 6)
    >>> simulate(schools, rho=(0.1, 0.25)).columns.tolist()
    ['value', 'outer', 'inner']

    Two pupils of one school have a correlation of 0.1, or of 0.25 if they share a class.
    """

    sizes: tuple[tuple[int, ...], ...]

    def __post_init__(self) -> None:
        if not np.iterable(self.sizes) or not all(map(np.iterable, self.sizes)):
            raise TypeError(
                "sizes must list, for each outer group, the sizes of its inner groups, as in "
                f"[[20, 24]] * 10; got {self.sizes!r}."
            )
        sizes = tuple(tuple(family_sizes(each).tolist()) for each in self.sizes)
        if len(sizes) < 2 or max(map(len, sizes)) < 2 or max(map(max, sizes)) < 2:
            raise TooFewError(
                "Three levels need two or more outer groups, one with several inner groups, and an "
                "inner group with several members."
            )
        object.__setattr__(self, "sizes", sizes)

    def _study(self) -> Study:
        outer = np.arange(len(self.sizes)).repeat([len(each) for each in self.sizes])
        design = Outer.blank(Layout(np.concatenate(self.sizes), outer))
        return Study(self, design, level_names=("outer", "inner"))

    def _resized(self, n_groups: int) -> "NestedSizes":
        chosen = choose_families(np.array([sum(each) for each in self.sizes]), n_groups)
        return NestedSizes(tuple(self.sizes[at] for at in chosen))
