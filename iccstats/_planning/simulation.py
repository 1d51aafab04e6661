"""Drawing data, and drawing sufficient statistics without the data."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from iccstats._arguments import choose, generator, real
from iccstats._designs import Adjusted, Binary, Design, MeanOf, OneWay
from iccstats._designs.base import Noise, Sampling
from iccstats._designs.binary.design import draw_chances
from iccstats._designs.binary.links import LINKS
from iccstats._designs.binary.observed import draw_shares
from iccstats._designs.one_way.design import draw_rows
from iccstats._notes import AssumptionWarning, Note, announce, quiet
from iccstats._planning.designs import (
    RandomSizes,
    Truth,
    check_rho,
    check_variance,
    family_sizes,
    truth_of,
)
from iccstats._planning.nested_sizes import (
    NestedSizes,
    level_truths,
    refuse_events,
    simulate_levels,
)
from iccstats._planning.pilot import PilotSizes, rows_of
from iccstats._planning.rater_study import RaterStudy, is_crossed, rater_ratio
from iccstats._results.base import RhoResults
from iccstats._results.nested import LevelResults, NestedResults
from iccstats._results.raters import RaterResults
from iccstats._typing import Seed

_NOISE: dict[str, Noise | None] = {
    "normal": None,
    "t5": lambda rng, n: rng.standard_t(5, n) * np.sqrt(3 / 5),
    "exponential": lambda rng, n: rng.standard_exponential(n) - 1,
}


def _noise(distribution: Any) -> Noise | None:
    """A source of variates with mean 0 and variance 1; None for normal ones."""
    if not hasattr(distribution, "rvs"):
        return _NOISE[choose("distribution", distribution, _NOISE)]
    mean, sd = distribution.mean(), distribution.std()
    if not np.isfinite(mean + sd):
        raise ValueError(
            "distribution must have a finite variance, or there is no rho to speak of."
        )
    return lambda rng, n: (distribution.rvs(size=n, random_state=rng) - mean) / sd


@quiet
def simulate(
    sizes: Any,
    rho: Any,
    *,
    variance: float = 1,
    mean: float = 0,
    distribution: Any = "normal",
    rng: Seed = None,
    prevalence: float | None = None,
    link: str | None = None,
) -> pd.DataFrame:
    """Draw families whose members have a given correlation.

    Parameters
    ----------
    sizes : list of int, RandomSizes, RaterStudy, NestedSizes or result
        The size of each family, a table of raters, or three levels.
    rho : float or pair of float
        The correlation. It may be negative, down to −1/(largest size − 1). Three levels take the
        outer and the inner one.
    variance : float, default 1
        That of one observation. For consistency, the raters' levels come on top of it.
    mean : float, default 0
        That of one observation.
    distribution : {"normal", "t5", "exponential"} or frozen SciPy distribution, default "normal"
        The shape of both the family effects and the members' own deviations.
    rng : int or numpy.random.Generator, optional
        The default is a fixed seed, so **in a loop, pass one Generator** to get different samples.
    prevalence : float, optional
        Draw zeros and ones, with this share of ones. A result of `BinaryICC` has its own.
    link : {"logit", "probit", "identity"}, optional
        For zeros and ones, the scale of ``rho``: by default the latent logit scale. With
        ``"identity"`` it is the observed correlation, and the families are beta-binomial.

    Returns
    -------
    pandas.DataFrame
        One row per observation, with the columns ``value`` and ``group``, and ``rater`` for a table
        of raters. Three levels have ``outer`` and ``inner`` in place of ``group``. A pilot's
        covariates follow, in a column for each term; they have no effect on the values.

    See Also
    --------
    calibrate : Measure a method's error rates on a design.
    RandomSizes : Family sizes that are drawn anew for each sample.

    Examples
    --------
    >>> from iccstats import BhargavaICC, simulate
    >>> data = simulate([2, 3, 5] * 2000, rho=-0.2, rng=1)
    >>> round(BhargavaICC(value="value", groups="group").fit(data).rho, 1)
    -0.2

    With 6,000 families the estimate finds the true ρ, even a negative one.
    """
    frame = _simulate_values(sizes, rho, variance, mean, distribution, rng, prevalence, link)
    pilot = next(iter(sizes.values())) if isinstance(sizes, NestedResults) else sizes
    pilot = PilotSizes.of(pilot) if isinstance(pilot, RhoResults) else pilot
    return _with_covariates(frame, pilot) if isinstance(pilot, PilotSizes) else frame


def _with_covariates(frame: pd.DataFrame, pilot: PilotSizes) -> pd.DataFrame:
    """Add the pilot's covariates to a sample, whose families run from small to large."""
    covariates = pilot.design.covariates if isinstance(pilot.design, Adjusted) else None
    if covariates is not None:
        rows = rows_of(covariates.codes, np.argsort(covariates.sizes, kind="stable"))[0]
        names = [f"{term}_covariate" if term in frame else term for term in pilot.terms]
        columns = pd.DataFrame(covariates.matrix[rows], columns=names)
        return frame.join(columns.loc[:, (columns != 1).any()])  # all but the intercept
    if len(pilot.terms) > 1:
        text = (
            "The sample has the pilot's sizes but not its covariates. To see how a method does "
            "with them, pass the result to calibrate."
        )
        announce([Note(text, AssumptionWarning)])
    return frame


def _simulate_values(
    sizes: Any,
    rho: Any,
    variance: float,
    mean: float,
    distribution: Any,
    rng: Seed,
    prevalence: float | None,
    link: str | None,
) -> pd.DataFrame:
    source = generator(rng)
    if isinstance(sizes, list | tuple) and sizes and all(map(np.iterable, sizes)):
        sizes = NestedSizes(tuple(sizes))
    if isinstance(sizes, NestedSizes | NestedResults | LevelResults):
        refuse_events(prevalence, link)
        if isinstance(sizes, LevelResults):
            truth = truth_of(sizes, rho, variance)
        else:
            truth = next(iter(level_truths(sizes, rho, variance).values()))
        return simulate_levels(truth, real("mean", mean), Sampling(1, source, _noise(distribution)))
    models_events = isinstance(sizes, RhoResults) and sizes._design.models_events
    if models_events or prevalence is not None or link is not None:
        if mean != 0:
            raise ValueError("The mean of a 0/1 outcome is its prevalence. Leave mean unset.")
        truth = truth_of(sizes, rho, variance, prevalence, link=link)
        return _simulate_events(truth, Sampling(1, source, _noise(distribution)))
    if isinstance(sizes, RaterStudy | RaterResults):
        truth = truth_of(sizes, rho, variance)
        design, rho = truth.design.base, truth.rho
        if isinstance(truth.design, MeanOf):
            rho = float(rho / (rho + truth.design.k * (1 - rho)))
        if not isinstance(design, OneWay) and (isinstance(sizes, RaterStudy) or is_crossed(sizes)):
            ratio = sizes.rater_variance if isinstance(sizes, RaterStudy) else rater_ratio(sizes)
            how = Sampling(
                1, source, _noise(distribution), fixed_raters=truth.fixed_raters, rater_ratio=ratio
            )
            cells, ratings = design.draw_table(rho, truth.variance, how)
            return pd.DataFrame(
                {
                    "value": real("mean", mean) + ratings[0],
                    "group": cells.subjects,
                    "rater": cells.raters,
                }
            )
        sizes = design.size_counts.each_size()
    sizes = sizes.draw(source) if isinstance(sizes, RandomSizes) else family_sizes(sizes)
    values, codes = draw_rows(
        sizes, check_rho("rho", rho, sizes.max()), Sampling(1, source, _noise(distribution))
    )
    values = real("mean", mean) + np.sqrt(check_variance(variance)) * values
    return pd.DataFrame({"value": values, "group": codes})


def _simulate_events(truth: Truth, how: Sampling) -> pd.DataFrame:
    design: Any = truth.design
    sizes = truth.random.draw(how.rng) if truth.random else design.size_counts.each_size()
    if isinstance(design, Binary):
        chances = draw_chances(LINKS[design.link], truth.rho, design.prevalence, len(sizes), how)
    else:
        chances = draw_shares(truth.rho, design.prevalence, len(sizes), how)
    codes = np.arange(len(sizes)).repeat(sizes)
    return pd.DataFrame({"value": how.rng.binomial(1, chances[0, codes]), "group": codes})


def draw_samples(
    truth: Truth,
    n: int,
    rng: np.random.Generator,
    distribution: Any = "normal",
    by_family: bool = False,
) -> Design:
    """A batch of n samples."""
    sizes = truth.random._draw((n,), rng) if truth.random else None
    how = Sampling(n, rng, _noise(distribution), by_family, sizes, truth.fixed_raters)
    return truth.design.draw(truth.rho, truth.variance, how)


def draw_paired(
    truths: Sequence[Truth],
    n: int,
    rng: np.random.Generator,
    distribution: Any,
    correlations: tuple[float, float],
) -> list[Design]:
    """A batch of n samples from each population, all of the same families and members.

    Every population runs through the same random numbers, and mixes them in its own way.
    """
    base, seed = _noise(distribution) or np.random.Generator.standard_normal, rng.integers(2**63)

    def mixed(correlation: float, position: int) -> Noise:
        values, vectors = np.linalg.eigh(np.where(np.eye(len(truths)), 1, correlation))
        weights = vectors[position] * np.sqrt(np.maximum(values, 0)) @ vectors.T
        return lambda source, size: (
            weights @ np.reshape(base(source, len(truths) * size), (-1, size))
        )

    drawn = []
    for position, truth in enumerate(truths):
        source, (between, within) = (
            np.random.default_rng(seed),
            (mixed(each, position) for each in correlations),
        )
        sizes = truth.random._draw((n,), source) if truth.random else None
        how = Sampling(n, source, within, True, sizes, truth.fixed_raters, between)
        drawn.append(truth.design.draw(truth.rho, truth.variance, how))
    return drawn
