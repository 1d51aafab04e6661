"""The mean, or the coefficients of the covariates, given ρ."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from iccstats._designs.linear.likelihood import Likelihood
from iccstats._designs.linear.posterior import Posterior
from iccstats._designs.linear.statistics import inflate
from iccstats._designs.sample import Sample
from iccstats._numerics import fisher
from iccstats._numerics.solve import find_root
from iccstats._typing import Array, Real

_CELLS_AT_ONCE = 1_000_000


def least_squares(sample: Sample, t: Real, truth: Real | None = None) -> tuple[Array, Array]:
    """The generalised least squares coefficients at t, and their variances.

    The variances are in units of that within families, and hold when ρ is at `truth`.
    """
    found = [
        (values, np.vecdot(roots, roots))
        for values, roots in _fits(sample, np.ravel(t), np.ravel(t if truth is None else truth))
    ]
    values, variances = (
        np.concatenate(part).reshape(*np.shape(t), -1) for part in zip(*found, strict=True)
    )
    return values, variances


def _fits(sample: Sample, t: Array, truth: Array) -> Iterator[tuple[Array, Array]]:
    """Coefficients, and a root of their covariance matrix, for a few values of t at a time."""
    if (regression := sample.regression) is None:
        table = sample.table
        spread = np.sqrt(table.mean_variance(t, truth))
        yield (table.origin + table.weighted_mean(t))[:, None], spread[:, None, None]
        return
    step = max(_CELLS_AT_ONCE // regression.rows.size, 1)
    fractions = regression.row_sizes / sample.statistics.top
    for start in range(0, len(t), step):
        assumed, actual = (inflate(fractions, each[start : start + step])[0] for each in (t, truth))
        rows = regression.rows / np.sqrt(assumed)[..., None]
        orthogonal, triangle = np.linalg.qr(rows[..., :-1])
        solver = regression.basis @ np.linalg.solve(triangle, orthogonal.mT)
        values = regression.offset + np.vecdot(solver, rows[:, None, :, -1])
        yield values, solver * np.sqrt(actual / assumed)[:, None, :]


def satterthwaite_df(sample: Sample, t: Real) -> Array:
    """Each coefficient's degrees of freedom, from the REML information on its variance."""
    likelihood, step = Likelihood(sample.statistics, reml=True), 1e-4
    variances = least_squares(sample, t + np.array([-step, step]))[1]
    growth = np.diff(np.log(variances), axis=0)[0] / (2 * step)
    unshared = growth - likelihood.traces(t)[0] / likelihood.n
    return np.asarray(
        np.maximum(2 / (2 / likelihood.n + unshared**2 / likelihood.information(t)), 1)
    )


def posterior_quantiles(sample: Sample, posterior: Posterior, levels: Array) -> Array:
    """Quantiles of each coefficient, one row for each level.

    Given ρ a coefficient has a Student distribution, so its posterior is a mixture of them.
    """
    likelihood, t = Likelihood(sample.statistics, reml=True), posterior.nodes
    n = likelihood.n
    centres, variances = least_squares(sample, t)
    var_within = likelihood.residual(t)[0] / n
    scales = np.sqrt(var_within[:, None] * variances)
    origin, unit = (values[np.argmax(posterior.weights)] for values in (centres, scales))

    def excess(x: Array) -> Array:
        ratios = (np.sinh(x)[..., None, :] * unit - (centres - origin)) / scales
        return np.asarray(posterior.weights @ special.stdtr(n, ratios) - levels[:, None])

    edge = np.full((len(levels), len(origin)), 30.0)
    return np.asarray(origin + unit * np.sinh(find_root(excess, -edge, edge, tolerance=1e-10)))


def posterior_draws(
    sample: Sample, posterior: Posterior, n: int, rng: np.random.Generator
) -> Array:
    """Rows of ρ, the variance and the coefficients, each drawn given those before it."""
    likelihood, t = Likelihood(sample.statistics, reml=True), posterior.ppf(rng.uniform(size=n))
    var_within = likelihood.residual(t)[0] / rng.chisquare(likelihood.n, size=n)
    blocks = []
    for centres, roots in _fits(sample, t, t):
        scales = np.sqrt(np.vecdot(roots, roots))
        unit = roots / scales[..., None]
        values, vectors = np.linalg.eigh(unit @ unit.mT)
        normal = np.sqrt(np.abs(values)) * rng.standard_normal(centres.shape)
        blocks.append((centres, scales * np.vecdot(vectors, normal[:, None])))
    centres, noise = (np.concatenate(part) for part in zip(*blocks, strict=True))
    rho, variance = (
        fisher.to_rho(t, posterior.top),
        var_within / fisher.complement(t, posterior.top),
    )
    return np.column_stack([rho, variance, centres + np.sqrt(var_within)[:, None] * noise])
