"""Planned studies of plain families, with listed or random sizes."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from scipy import stats

from iccstats._arguments import generator, real, whole
from iccstats._designs import OneWay
from iccstats._designs.resizing import repeat_sizes
from iccstats._methods import Options
from iccstats._notes import listing
from iccstats._planning.study import MOST_GROUPS_DRAWN, Planned, Study, check_listed
from iccstats._results.pilot import pilot_of
from iccstats._storage import Record
from iccstats._typing import Array, Seed

# Without a result to say how they were fitted, samples get the estimator of the papers.
_PAPERS = Options(estimator="srivastava")


@dataclass(frozen=True)
class RandomSizes(Record, Planned):
    """Family sizes from a truncated negative binomial, as in Bhandary and Fujiwara's simulations.

    Give it to `simulate` or `calibrate` in place of sizes, and every sample gets new ones.

    Parameters
    ----------
    n_groups : int
        The number of families.
    mean : float, default 2.86
        The mean size before truncation.
    theta : float, default 41.2552
        The shape before truncation; the variance is mean + mean²/theta.
    smallest : int, default 2
        A size below this is drawn again.
    largest : int, default 15
        A size above this is drawn again.

    See Also
    --------
    simulate : Draw one sample of a design.
    calibrate : Measure a method's error rates on a design.

    References
    ----------
    %(bhandary_2011)s

    Examples
    --------
    >>> from iccstats import RandomSizes
    >>> RandomSizes(8).draw(rng=1).tolist()
    [3, 6, 2, 6, 3, 3, 5, 3]

    These are the sizes of eight families, much like those of human siblings.
    """

    n_groups: int
    mean: float = 2.86
    theta: float = 41.2552
    smallest: int = 2
    largest: int = 15

    _most_groups: ClassVar[int] = MOST_GROUPS_DRAWN

    def __post_init__(self) -> None:
        for name, least in (("n_groups", 2), ("smallest", 2), ("largest", self.smallest)):
            object.__setattr__(self, name, whole(name, getattr(self, name), least))
        if min(real("mean", self.mean), real("theta", self.theta)) <= 0:
            raise ValueError(f"mean and theta must be positive; got {self.mean} and {self.theta}.")

    def draw(self, rng: Seed = None) -> Array:
        """Draw one set of sizes.

        Parameters
        ----------
        %(rng)s

        Returns
        -------
        numpy.ndarray
            The size of each family.

        See Also
        --------
        simulate : Draw one sample of a design.

        Examples
        --------
        >>> from iccstats import RandomSizes
        >>> round(float(RandomSizes(10_000).draw().mean()), 1)
        3.5

        Leaving out families below two members raises the mean size from 2.86.
        """
        return self._draw((), generator(rng))

    def _study(self) -> Study:
        return Study(self, OneWay.blank(self.draw()), options=_PAPERS, largest_random=self.largest)

    def _resized(self, n_groups: int) -> "RandomSizes":
        return replace(self, n_groups=n_groups)

    def _draw(self, batch: tuple[int, ...], rng: np.random.Generator) -> Array:
        check_listed(self.n_groups, "groups", "Lower n_groups.")
        check_listed(self.largest - self.smallest + 1, "possible sizes", "Lower largest.")
        sizes = np.arange(self.smallest, self.largest + 1)
        logs = stats.nbinom.logpmf(sizes, self.theta, self.theta / (self.theta + self.mean))
        weights = np.exp(logs - logs.max())
        return rng.choice(sizes, (*batch, self.n_groups), p=weights / weights.sum())


def family_sizes(sizes: Any) -> Array:
    """Checked family sizes, from a list of them or from a result."""
    if len(levels := pilot_of(sizes).levels) == 1:
        return levels[0]._design.size_counts.each_size()
    try:
        array = np.asarray(sizes, dtype=float)
    except (TypeError, ValueError):
        array = np.empty(())
    if array.ndim != 1 or not len(array):
        raise TypeError(
            f"sizes must list the size of each group, as in [4] * 30 for thirty groups of four; "
            f"got {sizes!r}."
        )
    if (wrong := ~((array >= 1) & (array % 1 == 0))).any():
        raise ValueError(f"sizes must be whole numbers from 1 up; found {listing(array[wrong])}.")
    return array.astype(int)


@dataclass(frozen=True, eq=False)
class ListedSizes(Planned):
    """Families of the sizes that the user listed."""

    sizes: Array

    def _study(self) -> Study:
        return Study(self, OneWay.blank(self.sizes), options=_PAPERS, listed_sizes=self.sizes)

    def _resized(self, n_groups: int) -> "ListedSizes":
        return ListedSizes(repeat_sizes(self.sizes, n_groups))

    def _reported(self) -> tuple[int, ...]:
        return tuple(self.sizes.tolist())
