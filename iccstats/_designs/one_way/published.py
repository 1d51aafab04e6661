"""The two-population methods of Bhandary and Fujiwara (2011, 2017).

The z tests and the plug-in likelihood ratio are those of Young and Bhandary (1998). All rest on
Srivastava's estimates. `as_published` keeps the printed variance formula and the printed pooled
estimate.
"""

import numpy as np

from iccstats._designs.linear.statistics import SizeTable
from iccstats._designs.one_way.moments import (
    average_discount,
    srivastava,
    srivastava_variance,
    unweighted_mean,
)
from iccstats._numerics import fisher
from iccstats._numerics.tails import critical_score, f_quantile, f_score, p_value
from iccstats._typing import Array


def within_ratio(first: SizeTable, second: SizeTable) -> Array:
    """The statistic of the F test (2011, equation 2.10)."""
    return np.asarray((first.within_ss / first.df_within) / (second.within_ss / second.df_within))


def f_interval(first: SizeTable, second: SizeTable, alpha: float) -> tuple[Array, Array]:
    """The F interval for ρ1 − ρ2 (2017, equation 2.17, its ratio corrected); NaN if it is empty."""
    critical = critical_score(alpha / 2)
    ratio = within_ratio(first, second)
    # If the two variances are equal, these are limits for r = (1 − ρ2)/(1 − ρ1).
    lower = np.exp(f_quantile(-critical, first.df_within, second.df_within)) / ratio
    upper = np.exp(f_quantile(critical, first.df_within, second.df_within)) / ratio
    # The difference ρ1 − ρ2 equals both (r − 1)(1 − ρ1) and (1 − 1/r)(1 − ρ2). Each gives an
    # interval, and the result is their intersection.
    complement1 = 1 - srivastava(first).rho
    complement2 = 1 - srivastava(second).rho
    low = np.maximum((lower - 1) * complement1, (1 - 1 / lower) * complement2)
    high = np.minimum((upper - 1) * complement1, (1 - 1 / upper) * complement2)
    return np.where(low <= high, low, np.nan), np.where(low <= high, high, np.nan)


def equal_variance_p_value(first: SizeTable, second: SizeTable) -> Array:
    """Test σ1 = σ2 by the ratio of Srivastava's variances, on the df in docs/methods.md, 9.1."""
    log_variances = []
    dfs = []
    for table in (first, second):
        estimate = srivastava(table)
        log_variances.append(np.log(estimate.variance))
        # The variance is a sum of two mean squares, and their shares give Satterthwaite's df.
        share = average_discount(table) * estimate.var_within / estimate.variance
        dfs.append(1 / ((1 - share) ** 2 / table.df_between + share**2 / table.df_within))
    return p_value(f_score(log_variances[0] - log_variances[1], *dfs), "two-sided")


def pooled_rho(first: SizeTable, second: SizeTable, as_published: bool) -> Array:
    """Srivastava's estimate of a ρ that both samples share."""
    k1, k2 = first.n_groups, second.n_groups
    mean1, squares1 = unweighted_mean(first)
    mean2, squares2 = unweighted_mean(second)
    squares = squares1 + squares2
    df = k1 + k2 - 2
    if as_published:
        # The printed estimate measures both samples' family means from one grand mean.
        gap = (first.origin - second.origin) + (mean1 - mean2)
        squares = squares + k1 * k2 / (k1 + k2) * gap**2
        df = df + 1
    within = (first.within_ss + second.within_ss) / (first.df_within + second.df_within)
    discount = (k1 * average_discount(first) + k2 * average_discount(second)) / (k1 + k2)
    return np.asarray(1 - within / (squares / df + discount * within))


def difference(first: SizeTable, second: SizeTable) -> Array:
    """ρ̂1 − ρ̂2."""
    return np.asarray(srivastava(first).rho - srivastava(second).rho)


def separate_se(first: SizeTable, second: SizeTable, as_published: bool) -> Array:
    """The standard error of z* (2017, equation 2.8)."""
    one, other = (srivastava(t, as_published=as_published).se for t in (first, second))
    return np.asarray(np.hypot(one, other))


def null_se(first: SizeTable, second: SizeTable, as_published: bool) -> Array:
    """The standard error of the z test (2011, equation 2.8), taken at the pooled estimate."""
    rho = pooled_rho(first, second, as_published)
    variance = srivastava_variance(rho, first, second, as_published=as_published)
    return np.asarray(np.sqrt(variance * (1 / first.n_groups + 1 / second.n_groups)))


def averaged_se(first: SizeTable, second: SizeTable, as_published: bool) -> Array:
    """The standard error of the z interval (2017, section 2.1), from the average of the two V."""
    total = sum(
        table.df_between * table.n_groups * srivastava(table, as_published=as_published).se ** 2
        for table in (first, second)
    )
    variance = total / (first.df_between + second.df_between)
    return np.asarray(np.sqrt(variance * (1 / first.n_groups + 1 / second.n_groups)))


def plugin_lrt(first: SizeTable, second: SizeTable, as_published: bool) -> Array:
    """The plug-in likelihood ratio (2011, equation 2.7); NaN if an estimate is out of range."""
    pooled = pooled_rho(first, second, as_published)
    variance = (srivastava(first).variance + srivastava(second).variance) / 2

    def deviance(table: SizeTable, rho: Array) -> Array:
        """Equation (6.1) of docs/methods.md, without the term that is the same at every ρ."""
        inflation = 1 + (table.sizes - 1) * rho[..., None]
        inflation = np.where(table.counts > 0, inflation, 1.0)
        offsets = table.means - unweighted_mean(table)[0][..., None]
        between = np.vecdot(table.sizes / inflation, table.squares + table.counts * offsets**2)
        log_det = np.vecdot(table.counts, np.log(inflation)) + table.df_within * np.log1p(-rho)
        value = log_det + (between + table.within_ss / (1 - rho)) / variance
        return np.where((rho > fisher.lower_bound(table.largest)) & (rho < 1), value, np.nan)

    statistic = sum(
        deviance(table, pooled) - deviance(table, srivastava(table).rho)
        for table in (first, second)
    )
    rounding = 1e-14 * (first.nobs + second.nobs)
    return np.where(np.abs(statistic) < rounding, 0.0, statistic)
