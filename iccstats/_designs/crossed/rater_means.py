"""Each rater's mean rating (level) and the average level, with subjects as random effects."""

import numpy as np

from iccstats._designs.base import Coefficients
from iccstats._designs.crossed.cells import Cells, Factor, dense
from iccstats._designs.crossed.table import Analysis
from iccstats._designs.families import Families
from iccstats._designs.linear.likelihood import LinearLikelihood, satterthwaite_df
from iccstats._designs.linear.pivot import PivotCurve
from iccstats._designs.linear.spectrum import Spectrum
from iccstats._numerics import fisher
from iccstats._typing import Array, Real

_HIGHEST = 20.0  # past this t the equations for the levels are singular to rounding
_MOST_RATERS_AT_ONCE = 12  # with more, a batch of dense tables would take too much memory


def residual_families(cells: Cells, values: Array, found: Analysis) -> Families:
    """The subjects as families, after subtracting each rater's level from the ratings."""
    if found.families is not None:
        return found.families
    _, raters = cells.factors()
    ratios = level_ratio(found.subjects)
    levels = np.array(found.rater_levels)
    if ratios.ndim and len(raters) <= _MOST_RATERS_AT_ONCE:
        levels += shifts(dense(raters.links).T, found.subject_effects, ratios)
    else:
        for sample in np.ndindex(ratios.shape):
            levels[sample] += _shift(raters, found.subject_effects[sample], float(ratios[sample]))
    return Families.of_rows(values - levels[..., cells.raters], cells.subjects)


def level_ratio(subjects: Spectrum) -> Array:
    """The subjects' variance over the error's, at which the raters' levels are estimated."""
    t = usable(np.nan_to_num(PivotCurve(subjects).solve(0.0)))
    return np.asarray(np.expm1(t) / subjects.largest)


def shifts(links: Array, subject_effects: Array, ratios: Array) -> Array:
    """`_shift` for a batch of small tables. `links` has the axes (..., subject, rater)."""
    shrinkage = 1 / (1 + ratios[:, None] * links.sum(axis=-1))
    shrunk = links.mT * shrinkage[:, None]
    counts = links.sum(axis=-2)[..., None] * np.eye(links.shape[-1])
    information = counts - ratios[:, None, None] * (shrunk @ links)
    return np.asarray(np.linalg.solve(information, shrunk @ subject_effects[..., None])[..., 0])


def usable(t: Real) -> Array:
    """The t at which to weight the subjects, kept where the equations can be solved.

    On the lower bound the model takes some means to be free of error, so ρ = 0 is used instead.
    """
    return np.where(t <= fisher.LOWEST, 0.0, np.minimum(np.maximum(t, -15.0), _HIGHEST))


def _ratio(t: float, subjects: Spectrum) -> float:
    """The subjects' variance as a ratio to the error variance, at t."""
    return float(np.expm1(t) / subjects.largest)


def _shift(raters: Factor, subject_effects: Array, ratio: float) -> Array:
    """The generalised least squares levels of the raters, less their fixed-effects estimates.

    With subjects at random, the subjects' effects also carry information on who rated them. If X
    indicates the raters, Z the subjects and a holds the subjects' fixed effects, the difference is
    (X′V⁻¹X)⁻¹X′V⁻¹Za, with V = I + ratio·ZZ′.
    """
    # V⁻¹ = I − Z·diag(ratio·shrinkage)·Z′, so that V⁻¹Z = Z·diag(shrinkage). X′Z is the links.
    shrinkage = 1 / (1 + ratio * raters.other_counts)
    return raters.solve(raters.links @ (shrinkage * subject_effects), weights=ratio * shrinkage)


class Levels:
    """Generalised least squares for the raters, at the estimate that the subjects' pivot gives."""

    def __init__(self, cells: Cells, subjects: Spectrum) -> None:
        self._statistics = subjects
        self._raters = None if cells.is_complete else cells.factors()[1]
        self._n_subjects, self._n_raters = cells.shape
        t = float(PivotCurve(subjects).solve(0.0))
        self._t = float(usable(t))
        mean_square = float(subjects.floored_within_ss / subjects.df_within)
        # Beyond `_HIGHEST`, the error is raised so as to keep the subjects' variance.
        self._error = mean_square * np.exp(max(t - _HIGHEST, 0))

    def _solve(self, right: Array, t: float) -> Array:
        """Solve X′V⁻¹X·x = right, where X indicates the raters."""
        ratio = _ratio(t, self._statistics)
        if self._raters is None:
            # On a complete table of n subjects, the inverse of X′V⁻¹X is (I + ratio·11′)/n.
            total = right.sum(axis=-1, keepdims=True)
            return np.asarray((right + ratio * total) / self._n_subjects)
        return self._raters.solve(right, weights=ratio / (1 + ratio * self._raters.other_counts))

    def levels(self, fixed: Array, subject_effects: Array) -> Array:
        """Each rater's mean rating of the average subject, from the fixed effects."""
        if self._raters is None:
            return fixed
        return np.asarray(
            fixed + _shift(self._raters, subject_effects, _ratio(self._t, self._statistics))
        )

    def mean(self, levels: Array, of_raters: float = 0.0, df_raters: float = 1.0) -> Coefficients:
        """The average level, with its standard error and degrees of freedom.

        If the raters are a random sample, `of_raters` is their variance, on `df_raters`.
        """
        weights = np.full(self._n_raters, 1 / self._n_raters)

        def relative_variance(t: float) -> Array:
            """The variance of the average of these raters' levels, over the error variance."""
            return np.asarray(weights @ self._solve(weights, t))

        def variances(near: Array) -> Array:
            return np.array([[relative_variance(t)] for t in near])

        fixed_part = self._error * relative_variance(self._t)
        if self._raters is None:
            df_fixed = self._n_subjects - 1.0
        else:
            likelihood = LinearLikelihood(self._statistics, reml=True)
            [df_fixed] = satterthwaite_df(likelihood, self._t, variances)
        # Add the variance from sampling the raters, on Satterthwaite's df (docs/methods.md, 9.1).
        sampling_part = max(of_raters, 0) / self._n_raters
        variance = fixed_part + sampling_part
        df = 1 / (
            (fixed_part / variance) ** 2 / df_fixed + (sampling_part / variance) ** 2 / df_raters
        )
        mean = levels.sum() / self._n_raters
        return Coefficients(np.array([mean]), np.array([np.sqrt(variance)]), np.array([df]))

    def bias_errors(self, chosen: Array) -> Array:
        """The standard errors of these raters' distances from the mean level."""
        contrasts = (chosen[:, None] == np.arange(self._n_raters)) - 1 / self._n_raters
        variances = self._error * np.vecdot(contrasts, self._solve(contrasts, self._t))
        return np.asarray(np.sqrt(variances))
