"""The rater forms of Shrout and Fleiss (1979), with the inference of McGraw and Wong (1996)."""

import numpy as np

from iccstats._designs.families import Families
from iccstats._designs.linear.spectrum import Spectrum
from iccstats._designs.one_way.moments import Estimate
from iccstats._designs.sample import Sample, TwoWay
from iccstats._numerics import fisher
from iccstats._numerics.curves import FCurve, bhargava
from iccstats._typing import Array, Real

UNDEFINED = "all subjects have the same mean rating"


def complete_table(ratings: Array) -> dict[str, Sample]:
    """The three models of complete tables, whose last two axes are subjects and raters."""
    n, k = ratings.shape[-2:]
    origin = ratings[..., 0, 0]
    relative = ratings - ratings[..., :1]  # exact zeros where the raters agree
    offsets = np.einsum("...ij->...i", relative) / k
    deviations = relative - offsets[..., None]
    within = np.einsum("...ij,...ij->...i", deviations, deviations)
    effects = np.einsum("...ij->...j", deviations) / n
    deviations -= effects[..., None, :]
    error = np.einsum("...ij,...ij->...", deviations, deviations)
    means = (ratings[..., 0] - origin[..., None]) + offsets
    families = Families(np.full(n, k), means, within, origin)
    table = families.tabulate()
    error = np.where(error < 1e-26 * (table.within_ss + table.between_ss), 0.0, error)
    error_df = (n - 1) * (k - 1)
    consistency = Spectrum(
        sizes=table.sizes,
        counts=table.counts,
        within_ss=error,
        eigenvalues=table.sizes,
        multiplicities=table.counts - 1,
        squares=table.between_ss[..., None],
        residual_df=np.array(float(error_df)),
        log_det_design=k * np.log(n),
    )
    raters = n * np.vecdot(effects, effects) / (k - 1)
    two_way = TwoWay(n, k, table.between_ss / (n - 1), raters, error / error_df)
    return {
        "ICC1": Sample(table, families),
        "ICC2": Sample(table, families, agreement=two_way),
        "ICC3": Sample(consistency, families),
    }


class AgreementCurve(FCurve):
    """The approximate F ratio for absolute agreement.

    Satterthwaite's degrees of freedom depend on ρ. McGraw and Wong take them at the null value
    for a test (`df_at`), and at the estimate for an interval.
    """

    def __init__(self, table: TwoWay, df_at: Real | None = None) -> None:
        n, k, error = table.n_subjects, table.n_raters, table.floored_error
        self._log_ratio = np.log(table.subjects / error)
        self.top, self.shape = table.top, np.shape(error)
        odds = np.expm1(self._log_ratio if df_at is None else df_at) / self.top
        raters, rest = k * odds / n * table.raters / error, 1 + k * odds * (n - 1) / n
        df = (raters + rest) ** 2 / (raters**2 / (k - 1) + rest**2 / ((n - 1) * (k - 1)))
        self.df = (np.array(n - 1.0), df)

    def log_f(self, t: Real) -> Array:
        """The log of the statistic."""
        return np.asarray(self._log_ratio - t)

    def solve(self, log_f: Real) -> Array:
        """The inverse of `log_f`, or the end of the range where there is none."""
        return np.asarray(np.clip(self._log_ratio - log_f, fisher.LOWEST, fisher.HIGHEST))


def is_undefined(sample: Sample) -> Array:
    """Whether the sample's form has no estimate, for want of differences between subjects."""
    between = sample.statistics.between_ss
    total = between + sample.statistics.within_ss
    needs_spread = np.logical_or(sample.agreement is not None, sample.averaged > 1)
    return np.asarray((total == 0) | (needs_spread & (between < 1e-15 * total)))


def estimate(sample: Sample) -> Estimate:
    """The estimate of the sample's form. The variances are those of its single or mean rating."""
    if sample.agreement is None:
        statistics = sample.statistics
        t, single = bhargava(statistics)
        se_of_t, within = single.se / fisher.rho_slope(t, statistics.top), single.var_within
        between = single.variance - within
    else:
        table, curve = sample.agreement, AgreementCurve(sample.agreement)
        t, se_of_t = curve.solve(0.0), np.sqrt(2 / curve.df[0] + 2 / curve.df[1])
        within = table.error + (table.raters - table.error) / table.n_subjects
        between = (table.subjects - table.error) / table.n_raters
    top, within = sample.top, within / sample.averaged
    return Estimate(
        fisher.to_rho(t, top), se_of_t * fisher.rho_slope(t, top), between + within, within
    )
