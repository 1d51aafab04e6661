"""Each rater's level, and their mean, with the subjects at random."""

import numpy as np

from iccstats._designs.base import Coefficients
from iccstats._designs.crossed.cells import Cells
from iccstats._designs.linear.likelihood import Likelihood, satterthwaite_df
from iccstats._designs.linear.pivot import PivotCurve
from iccstats._designs.linear.spectrum import Spectrum
from iccstats._numerics import fisher
from iccstats._typing import Array


class Levels:
    """Generalised least squares for the raters, at the estimate that the subjects' pivot gives."""

    def __init__(self, cells: Cells, subjects: Spectrum) -> None:
        self._statistics, self._raters = subjects, None if cells.is_complete else cells.factors()[1]
        t = float(PivotCurve(subjects).solve(0.0))
        # On the lower bound the model takes some means to be free of error, so ρ = 0 stands in.
        self._t = 0.0 if t <= fisher.LOWEST else float(np.clip(t, -15, 20))
        self._n, self._r = cells.shape
        # Beyond that limit, the error is raised so as to keep the subjects' variance.
        self._error = float(subjects.floored_within_ss / subjects.df_within) * np.exp(
            max(t - 20, 0)
        )

    def _solve(self, right: Array, t: float) -> Array:
        ratio = np.expm1(t) / float(self._statistics.largest)
        if self._raters is None:
            return np.asarray((right + ratio * right.sum(axis=-1, keepdims=True)) / self._n)
        return self._raters.solve(right, weights=ratio / (1 + ratio * self._raters.other_counts))

    def levels(self, fixed: Array, subject_effects: Array) -> Array:
        """Each rater's mean rating of the average subject, from the fixed effects."""
        if self._raters is None:
            return fixed
        ratio = np.expm1(self._t) / self._statistics.largest
        shrunk = subject_effects / (1 + ratio * self._raters.other_counts)
        # The fixed subject effects sum to zero in each panel, so that is where `fixed` stands.
        return np.asarray(fixed + self._solve(self._raters.links @ shrunk, self._t))

    def mean(self, levels: Array, of_raters: float = 0.0, df_raters: float = 1.0) -> Coefficients:
        """The mean level. `of_raters` is their variance, if they are a sample too."""
        each = np.full(self._r, 1 / self._r)

        def variances(near: Array) -> Array:
            return np.array([[each @ self._solve(each, t)] for t in near])

        own, df = self._error * variances(np.array([self._t]))[0], np.array([self._n - 1.0])
        if self._raters is not None:
            df = satterthwaite_df(Likelihood(self._statistics, reml=True), self._t, variances)
        extra = max(of_raters, 0) / self._r
        df = 1 / ((own / (own + extra)) ** 2 / df + (extra / (own + extra)) ** 2 / df_raters)
        return Coefficients(np.array([levels.mean()]), np.sqrt(own + extra), df)

    def bias_errors(self, chosen: Array) -> Array:
        """The standard errors of these raters' distances from the mean level."""
        contrasts = (chosen[:, None] == np.arange(self._r)) - 1 / self._r
        return np.asarray(
            np.sqrt(self._error * np.vecdot(contrasts, self._solve(contrasts, self._t)))
        )
