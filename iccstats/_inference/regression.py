"""The mean, or the coefficients of the covariates, given ρ."""

import numpy as np
from scipy import special

from iccstats._inference import fisher
from iccstats._inference.posterior import Posterior
from iccstats._inference.solve import find_root
from iccstats._inference.statistics import Sample
from iccstats._typing import Array, Real


def least_squares(sample: Sample, t: Real, truth: Real | None = None) -> tuple[Array, Array]:
    """The generalised least squares coefficients at t, and their covariance matrix.

    The covariance is in units of the variance within families, and holds when ρ is at `truth`.
    """
    table = sample.table
    variance = table.mean_variance(t, t if truth is None else truth)
    return (table.origin + table.weighted_mean(t))[..., None], variance[..., None, None]


def posterior_quantiles(sample: Sample, posterior: Posterior, levels: Array) -> Array:
    """Quantiles of each coefficient, one row for each level.

    Given ρ a coefficient has a Student distribution, so its posterior is a mixture of them.
    """
    statistics, t = sample.statistics, posterior.nodes
    n = statistics.df_between + statistics.df_within
    centres, covariances = least_squares(sample, t)
    var_within = (statistics.between(t)[0] + statistics.floored_within_ss) / n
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
    statistics, t = sample.statistics, posterior.ppf(rng.uniform(size=n))
    residual = statistics.between(t)[0] + statistics.floored_within_ss
    var_within = residual / rng.chisquare(statistics.df_between + statistics.df_within, size=n)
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
