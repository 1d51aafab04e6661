"""Limits of agreement and their intervals, from the differences of two raters."""

from typing import NamedTuple

import numpy as np
from scipy import special

from iccstats._numerics.robust import Jackknife, jackknife
from iccstats._numerics.shares import Shares, cluster_sums, heavy_tails
from iccstats._typing import Array, Real

# Beyond this many subjects the noncentral t is unreliable to compute, and MOVER agrees with it.
_MOST_FOR_EXACT = 100_000
_SPREAD_LEVEL = 0.01
_FEWEST_FOR_TREND = 8
_WEAKEST_TREND = 0.1
_DEPENDENCE_LEVEL = 0.0003  # dependent replicates are refused, which must seldom happen by chance
ROUNDING = 1e-13  # of the largest rating: differences that agree so closely count as equal
_LEAST_REST = 0.001**0.5  # of a limit's distance from the bias, after one subject is left out
_FEWEST_DF = 2  # a widened interval reaches no further than if the SD had so few


class SubjectDifferences(NamedTuple):
    """Each subject's mean difference, and what its replicates or repeated pairs add.

    `counts` and `within_ss` have a row for each rater, or one row for repeated pairs. `codes` are
    the subjects' places in the study. In a sample, each stands for `weights` subjects.
    """

    codes: Array
    means: Array
    counts: Array | None = None
    within_ss: Array | None = None
    weights: Array | None = None

    @classmethod
    def of_pairs(cls, differences: Array, subjects: Array) -> "SubjectDifferences":
        """From the difference within each pair, and subject codes without gaps."""
        counts = np.bincount(subjects)
        means = np.bincount(subjects, differences) / counts
        within_ss = np.bincount(subjects, (differences - means[subjects]) ** 2)
        return cls(np.arange(len(counts)), means, counts[None], within_ss[None])

    @property
    def parts(self) -> Array:
        """The `replicate_parts`, indexed by the row of `counts`, the part and the subject."""
        if self.counts is None or self.within_ss is None:
            return np.empty((0, 3, len(self.means)))
        return np.stack(replicate_parts(self.counts, self.within_ss), axis=1)

    def summed(self, largest: float) -> "Differences":
        """The figures of all these subjects. `largest` is the size of the largest rating."""
        if (n := len(self.means)) < 2:
            return Differences(n, np.nan, np.nan)
        found = Differences(n, float(self.means.mean()), float(self.means.var(ddof=1)))
        if self.counts is not None:
            n_with_trials = int(np.count_nonzero(self.counts.max(axis=0) > 1))
            found = found._replace(n_with_trials=n_with_trials)
            found = found.with_replicates(self.parts.sum(axis=-1))
        return found._replace(has_heavy_tails=self.has_heavy_tails(largest), subjects=self)

    def has_heavy_tails(self, largest: float) -> bool | None:
        """Whether any sum of squares in s² has heavy tails, or None if the data cannot tell.

        A sum that holds only rounding error adds nothing to s², and so is not judged.
        """
        if (n := len(self.means)) < 2:
            return None
        negligible = (ROUNDING * largest) ** 2
        scores, noise = [], np.zeros(n)
        if self.counts is not None and self.within_ss is not None:
            for counts, within_ss in zip(self.counts, self.within_ss, strict=True):
                df = counts.sum() - n
                if df > 0 and (variance := within_ss.sum() / df) > negligible:
                    scores.append(Shares.of(within_ss, counts - 1).score)
                    noise += variance / counts
        if self.means.var(ddof=1) > negligible:
            scores.append(Shares.of(_weighted_squares(self.means, noise), np.ones(n)).score)
        return verdict(heavy_tails(scores, n)) if scores else None


def _weighted_squares(means: Array, noise: Array) -> Array:
    """The squared deviations of the means, weighted so that all are expected to be alike.

    A mean of few readings has more `noise`, a variance which must not be taken for a heavy tail.
    """
    squares = (means - means.mean()) ** 2
    if np.ptp(noise) == 0:
        return np.asarray(squares)
    precisions = np.ones(len(means))
    # The first estimate of the variance between subjects is unweighted, and too rough to keep.
    for _ in range(2):
        between = max(np.average(squares - noise, weights=precisions**2), 0)
        precisions = (between + noise.min()) / (between + noise)
        squares = (means - np.average(means, weights=precisions)) ** 2
    return np.asarray(precisions * squares)


def verdict(choice: Array) -> bool | None:
    """One answer of `heavy_tails` as True, False or None."""
    return None if np.isnan(choice) else bool(choice)


def replicate_parts(counts: Array, within_ss: Array) -> list[Array]:
    """For each cell, the share of the variance that averaging removes, its SS and its df."""
    # A mean of m readings keeps 1/m of their variance, and so loses the rest.
    return [1 - 1 / counts, within_ss, counts - 1]


class Intervals(NamedTuple):
    """The confidence limits of the bias and of the limits of agreement, each less the bias."""

    bias: tuple[float, float]
    lower: tuple[float, float]
    upper: tuple[float, float]


class Differences(NamedTuple):
    """The number, mean and variance of the differences between two raters' means of a subject.

    `within` holds the variance that averaging replicates took out of the differences, as terms
    with their degrees of freedom. `noise` holds what the replicates would leave in the differences
    if they were independent, in the same way. `n_with_trials` subjects had replicates by either
    rater, if that is known. `sums` has a row of summed `replicate_parts` for each rater, or one
    for repeated pairs. `subjects` is None where they were not kept. `n_fitted` is 2 for the
    residuals of a line.
    """

    n: int
    bias: float
    variance: float
    within: tuple[tuple[float, float], ...] = ()
    noise: tuple[tuple[float, float], ...] = ()
    n_with_trials: int | None = None
    sums: Array = np.empty((0, 3))
    has_heavy_tails: bool | None = None
    subjects: SubjectDifferences | None = None
    n_fitted: int = 1

    def with_replicates(self, sums: Array) -> "Differences":
        """Add the terms of equation (9.2) or (9.4), from the `sums`."""
        within, noise = [], []
        for removed, ss, df in sums.tolist():
            if df > 0:
                share = removed / self.n
                within.append((share * ss / df, df))
                noise.append(((1 - share) * ss / df, df))
        return self._replace(within=tuple(within), noise=tuple(noise), sums=sums)

    @property
    def sd(self) -> float:
        """The standard deviation of a difference of single ratings: equation (9.2)."""
        return float(np.sqrt(self.variance + sum(term for term, _ in self.within)))

    @property
    def df(self) -> int:
        """The degrees of freedom of the variance."""
        return self.n - self.n_fitted

    @property
    def has_exact_interval(self) -> bool:
        return not self.within and self.n <= _MOST_FOR_EXACT

    @property
    def looks_dependent(self) -> bool:
        """Whether the means differ less than independent replicates would make them."""
        expected = sum(term for term, _ in self.noise)
        if not expected:
            return False
        df = expected**2 / sum(term**2 / own for term, own in self.noise)  # Satterthwaite's
        return bool(special.fdtr(self.n - 1, df, self.variance / expected) < _DEPENDENCE_LEVEL)

    def bias_margin(self, alpha: float) -> float:
        """Half the width of the t interval for the bias."""
        return float(-special.stdtrit(self.df, alpha / 2) * np.sqrt(self.variance / self.n))

    def reach(self, level: float) -> float:
        """How far a limit lies from the bias."""
        return _normal_quantile(level) * self.sd

    def conventional(self, level: float, alpha: float, is_exact: bool) -> Intervals:
        """The intervals for normal differences of independent subjects."""
        near, far = map(float, self.limit_ends(level, alpha, is_exact, 1 / self.n))
        margin = self.bias_margin(alpha)
        return Intervals(bias=(-margin, margin), lower=(-far, -near), upper=(near, far))

    def limit_ends(
        self, level: float, alpha: float, is_exact: bool, leverage: Real
    ) -> tuple[Array, Array]:
        """How far from the bias a limit's interval starts and ends.

        The variance of the bias is `leverage` times that of the subjects' differences.
        """
        ends = self._exact if is_exact else self._mover
        return ends(_normal_quantile(level), alpha, leverage)

    def widened(
        self, conventional: Intervals, level: float, alpha: float, clusters: Array | None = None
    ) -> tuple[Intervals, int | None]:
        """The wider end of each interval and of the jackknife's: equation (9.5).

        `clusters` holds the cluster of each subject in the study. Without them, the code of the
        subject who causes most of the widening is returned too, if there is one.
        """
        assert self.subjects is not None
        if self.sd == 0:
            return conventional, None
        shifts, sds, weights = self._left_out(clusters)
        margin = conventional.bias[1]
        if clusters is not None:  # over single subjects, the jackknife has the t interval's SE
            margin = max(margin, jackknife_margin(jackknife(shifts, weights), alpha))
        reach = self.reach(level)
        # Where one subject holds nearly all the variance, the jackknife alone has no useful bound.
        largest_ratio = np.sqrt(_FEWEST_DF / special.chdtri(_FEWEST_DF, 1 - alpha / 2))
        furthest = reach + np.hypot(margin, reach * (largest_ratio - 1))
        near, far = conventional.upper
        ends, shares = [], np.zeros(len(shifts))
        for side in (-1, 1):
            rest = sds / self.sd + side * shifts / reach
            found = jackknife(np.log(np.maximum(rest, _LEAST_REST)), weights)
            factor = np.exp(jackknife_margin(found, alpha))
            own = float(min(near, reach / factor)), float(max(far, min(reach * factor, furthest)))
            ends.append(own)
            if own != (near, far):
                shares = np.fmax(shares, found.influence**2 / found.variance)
        (lower_near, lower_far), upper = ends
        intervals = Intervals(bias=(-margin, margin), lower=(-lower_far, -lower_near), upper=upper)
        if clusters is not None or shares.max() <= 0.5:
            return intervals, None
        return intervals, int(self.subjects.codes[shares.argmax()])

    def _left_out(self, clusters: Array | None) -> tuple[Array, Array, Array]:
        """The change in the bias, and the SD, without each subject or cluster; and its weight."""
        assert self.subjects is not None
        deviations = self.subjects.means - self.bias
        moments = np.stack([np.ones(len(deviations)), deviations, deviations**2])
        parts, weights = self.subjects.parts, self.subjects.weights
        if clusters is not None:
            assert weights is None
            _, own = np.unique(clusters[self.subjects.codes], return_inverse=True)
            moments = cluster_sums(moments, own)
            parts = cluster_sums(parts, own) if len(parts) else parts
        sizes, totals, squares = moments
        n = self.n - sizes
        shifts = -totals / n
        between_ss = (self.n - 1) * self.variance - squares - n * shifts**2
        variances = np.where(n > 1, np.maximum(between_ss, 0) / np.maximum(n - 1, 1), np.nan)
        for whole, own_parts in zip(self.sums, parts, strict=True):
            removed, ss, df = np.maximum(whole[:, None] - own_parts, 0)
            variances += removed / n * ss / np.maximum(df, 1)
        return shifts, np.sqrt(variances), np.ones(len(n)) if weights is None else weights

    def _exact(self, z: float, alpha: float, leverage: Real) -> tuple[Array, Array]:
        """A limit is a quantile of a normal sample, whose pivot is noncentral t (Carkeet 2015)."""
        from scipy.stats import nct  # scipy.stats is slow to import

        noncentrality = z / np.sqrt(leverage)
        se = self.sd * np.sqrt(leverage)
        near = nct.ppf(alpha / 2, self.df, noncentrality) * se
        far = nct.isf(alpha / 2, self.df, noncentrality) * se
        return near, far

    def _mover(self, z: float, alpha: float, leverage: Real) -> tuple[Array, Array]:
        """Add the distances to each part's own limits in quadrature (Zou 2013)."""
        terms, df = np.array([(self.variance, self.df), *self.within]).T
        # First combine the χ² limits of the terms, which gives limits for the variance.
        down = np.hypot.reduce(terms * (1 - df / special.chdtri(df, alpha / 2)), initial=0)
        up = np.hypot.reduce(terms * (df / special.chdtri(df, 1 - alpha / 2) - 1), initial=0)
        low_sd = np.sqrt(max(terms.sum() - down, 0))
        high_sd = np.sqrt(terms.sum() + up)
        # Then combine the limits of z·sd with those of the bias.
        of_bias = special.ndtri(alpha / 2) * np.sqrt(self.variance * leverage)
        near = z * self.sd - np.hypot(of_bias, z * (self.sd - low_sd))
        far = z * self.sd + np.hypot(of_bias, z * (high_sd - self.sd))
        return near, far


def _normal_quantile(level: float) -> float:
    """The z for which ±z holds this share of a standard normal distribution."""
    return float(-special.ndtri((1 - level) / 2))


def jackknife_margin(found: Jackknife, alpha: float) -> float:
    """Half the width of the jackknife's t interval, which is infinite if that is undefined."""
    margin = -special.stdtrit(found.df, alpha / 2) * np.sqrt(found.variance)
    return np.inf if np.isnan(margin) else float(margin)


def spread_grows(pairs: Array) -> bool:
    """Whether the differences scatter more widely about the bias where the ratings are larger."""
    differences = rounded_differences(pairs)
    distances = np.abs(differences - differences.mean())
    return _rises(distances, np.abs(pairs.mean(axis=1)), _SPREAD_LEVEL)


def rounded_differences(pairs: Array) -> Array:
    """The differences, without rounding error, which itself grows with the ratings."""
    unit = ROUNDING * np.abs(pairs).max() or 1.0
    differences = pairs[:, 0] - pairs[:, 1]
    return np.asarray(np.round((differences - differences[0]) / unit))


def _rises(y: Array, x: Array, level: float) -> bool:
    """Whether Spearman's correlation is significantly positive, and large enough to matter."""
    from scipy.stats import spearmanr

    if len(x) < _FEWEST_FOR_TREND or np.ptp(x) == 0 or np.ptp(y) == 0:
        return False
    found = spearmanr(x, y, alternative="greater")
    return bool(found.pvalue < level and found.statistic > _WEAKEST_TREND)
