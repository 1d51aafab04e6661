"""A meta-analysis as the pilot of a cluster trial."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np
from scipy import special

from iccstats._results.interval import Interval
from iccstats._results.pilot import TrialPilot
from iccstats._results.views import RhoViews
from iccstats._typing import Array


class PooledPilot(TrialPilot):
    """The trial is a new study, so the prediction interval stands for the uncertainty."""

    _unnamed_group = "subject"

    @property
    def fits(self) -> Sequence[RhoViews]:
        return tuple(self.result._results)

    @property
    def estimate(self) -> float:
        return float(self.result.average.estimate)

    def using(self, method: str | None) -> Self:
        """The method changes the weights, and so the average."""
        return self if method is None else replace(self, result=self.result.using(method))

    def interval(self, method: str | None) -> Interval:
        prediction: Interval = replace(self.result, _alpha=0.05).prediction
        return prediction

    def notes(self, interval: Interval) -> Sequence[str]:
        return tuple(self.result.notes)

    def quantiles(self, interval: Interval, scores: Array) -> Array:
        return np.asarray(self.result._quantiles(special.ndtr(scores), of_new_study=True))
