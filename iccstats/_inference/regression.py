"""The mean, or the coefficients of the covariates, given ρ."""

import numpy as np
from scipy import special

from iccstats._inference import fisher
from iccstats._inference.likelihood import Likelihood
from iccstats._inference.posterior import Posterior
from iccstats._inference.sample import Regression, Sample
from iccstats._inference.solve import find_root
from iccstats._inference.statistics import inflate
from iccstats._typing import Array, Real

_CELLS_AT_ONCE = 1_000_000


def least_squares(sample: Sample, t: Real, truth: Real | None = None) -> tuple[Array, Array]:
    """The generalised least squares coefficients at t, and their covariance matrix.

    The covariance is in units of the variance within families, and holds when ρ is at `truth`.
    """
    truth = t if truth is None else truth
    if sample.regression is None:
        table = sample.table
        variance = table.mean_variance(t, truth)
        return (table.origin + table.weighted_mean(t))[..., None], variance[..., None, None]
    regression, shape = sample.regression, np.shape(t)
    pieces = np.size(t) * regression.rows.size // _CELLS_AT_ONCE + 1
    chunks = zip(*(np.array_split(np.ravel(each), pieces) for each in (t, truth)), strict=True)
    found = [_weighted_fit(regression, sample.statistics.top, *chunk) for chunk in chunks]
    values, covariances = (np.concatenate(parts) for parts in zip(*found, strict=True))
    return values.reshape(*shape, -1), covariances.reshape(*shape, *covariances.shape[1:])


def _weighted_fit(
    regression: Regression, top: Array, t: Array, truth: Array
) -> tuple[Array, Array]:
    assumed, actual = (inflate(regression.row_sizes / top, each)[0] for each in (t, truth))
    rows = regression.rows / np.sqrt(assumed)[..., None]
    orthogonal, triangle = np.linalg.qr(rows[..., :-1])
    solver = regression.basis @ np.linalg.solve(triangle, orthogonal.mT)
    values = regression.offset + np.vecdot(solver, rows[:, None, :, -1])
    return values, (solver * (actual / assumed)[:, None, :]) @ solver.mT


def satterthwaite_df(sample: Sample, t: Real) -> Array:
    """Each coefficient's degrees of freedom, from the REML information on its variance."""
    likelihood, step = Likelihood(sample.statistics, reml=True), 1e-4
    covariances = least_squares(sample, t + np.array([-step, step]))[1]
    growth = np.diff(np.log(np.diagonal(covariances, axis1=1, axis2=2)), axis=0)[0] / (2 * step)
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
    centres, covariances = least_squares(sample, t)
    var_within = likelihood.residual(t)[0] / n
    scales = np.sqrt(var_within[:, None] * np.diagonal(covariances, axis1=1, axis2=2))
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
    centres, covariances = least_squares(sample, t)
    scales = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
    values, vectors = np.linalg.eigh(covariances / scales[:, None] / scales[..., None])
    noise = np.vecdot(
        vectors, (np.sqrt(np.abs(values)) * rng.standard_normal(centres.shape))[:, None]
    )
    rho, variance = (
        fisher.to_rho(t, posterior.top),
        var_within / fisher.complement(t, posterior.top),
    )
    return np.column_stack([rho, variance, centres + np.sqrt(var_within)[:, None] * scales * noise])
