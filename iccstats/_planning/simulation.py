"""Drawing data, and drawing sufficient statistics without the data."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from iccstats._arguments import choose, generator, real
from iccstats._designs.families import Families, grouped_moments
from iccstats._designs.linear.statistics import SizeTable, chi_square
from iccstats._designs.sample import Sample
from iccstats._notes import quiet
from iccstats._numerics import fisher
from iccstats._planning.designs import RandomSizes, Truth, check_rho, check_variance, family_sizes
from iccstats._typing import Array, Seed

Noise = Callable[[np.random.Generator, int], Array]

_NOISE: dict[str, Noise] = {
    "normal": lambda rng, n: rng.standard_normal(n),
    "t5": lambda rng, n: rng.standard_t(5, n) * np.sqrt(3 / 5),
    "exponential": lambda rng, n: rng.standard_exponential(n) - 1,
}


def _noise(distribution: Any) -> Noise:
    """A source of variates with mean 0 and variance 1."""
    if not hasattr(distribution, "rvs"):
        return _NOISE[choose("distribution", distribution, _NOISE)]
    mean, sd = distribution.mean(), distribution.std()
    if not np.isfinite(mean + sd):
        raise ValueError(
            "distribution must have a finite variance, or there is no rho to speak of."
        )
    return lambda rng, n: (distribution.rvs(size=n, random_state=rng) - mean) / sd


def _values(
    sizes: Array, rho: float, distribution: Any, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Values of unit variance, and the family of each."""
    noise, codes = _noise(distribution), np.repeat(np.arange(len(sizes)), sizes)
    own = np.sqrt(1 - rho) * noise(rng, len(codes))
    if rho >= 0:
        return own + np.sqrt(rho) * noise(rng, len(sizes))[codes], codes
    if distribution != "normal":
        raise ValueError(f'A negative rho needs distribution="normal"; got rho={rho!r}.')
    # No shared effect gives a negative ρ, but shrinking each family's mean does.
    shrinkage = 1 - np.sqrt((1 + (sizes - 1) * rho) / (1 - rho))
    return own - (shrinkage * np.bincount(codes, own) / sizes)[codes], codes


@quiet
def simulate(
    sizes: Any,
    rho: float,
    *,
    variance: float = 1,
    mean: float = 0,
    distribution: Any = "normal",
    rng: Seed = None,
) -> pd.DataFrame:
    """Draw families whose members have a given correlation.

    Parameters
    ----------
    sizes : list of int, RandomSizes or result
        The size of each family.
    rho : float
        The correlation. It may be negative, down to −1/(largest size − 1).
    variance, mean : float
        Those of one observation.
    distribution : {"normal", "t5", "exponential"} or frozen SciPy distribution
        The shape of both the family effects and the members' own deviations.
    rng : int or numpy.random.Generator, optional
        The default is a fixed seed, so **in a loop, pass one Generator** to get different samples.

    Returns
    -------
    pandas.DataFrame
        One row per observation, with the columns ``value`` and ``group``.

    Examples
    --------
    >>> from iccstats import BhargavaICC, simulate
    >>> data = simulate([2, 3, 5] * 2000, rho=-0.2, rng=1)
    >>> round(BhargavaICC(value="value", groups="group").fit(data).rho, 1)
    -0.2
    """
    source = generator(rng)
    sizes = sizes.draw(source) if isinstance(sizes, RandomSizes) else family_sizes(sizes)
    values, codes = _values(sizes, check_rho("rho", rho, sizes.max()), distribution, source)
    values = real("mean", mean) + np.sqrt(check_variance(variance)) * values
    return pd.DataFrame({"value": values, "group": codes})


def draw_samples(
    truth: Truth,
    n: int,
    rng: np.random.Generator,
    distribution: Any = "normal",
    by_family: bool = False,
) -> Sample:
    """A batch of n samples, drawn at the coarsest level that will do: sizes, families or rows."""
    template, rho, variance = truth.template, truth.rho, truth.variance
    statistics = template.statistics
    if distribution == "normal" and not by_family and truth.random is None:
        t = fisher.from_rho(rho, statistics.top)
        drawn = statistics.draw(t, variance * (1 - rho), (n,), rng)
        return replace(template, statistics=drawn, families=None)
    if not isinstance(statistics, SizeTable):
        raise ValueError('A design with covariates can be drawn only with distribution="normal".')
    sizes = truth.random._draw((n,), rng) if truth.random else statistics.each_size()
    shape = (n, sizes.shape[-1])
    if distribution == "normal":
        means = np.sqrt((1 + (sizes - 1) * rho) / sizes) * rng.standard_normal(shape)
        within = (1 - rho) * chi_square(sizes - 1, shape, rng)
    else:
        values, codes = _values(np.broadcast_to(sizes, shape).ravel(), rho, distribution, rng)
        _, anchors, offsets, within = grouped_moments(values, codes, shape[0] * shape[1])
        means, within = (anchors + offsets).reshape(shape), within.reshape(shape)
    families = Families(sizes, np.sqrt(variance) * means, variance * within)
    return replace(template, statistics=families.tabulate(), families=families)
