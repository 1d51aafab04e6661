"""The estimator for family means without their members."""

from typing import Any

from iccstats._data.reduce import summaries
from iccstats._estimators.base import ResultEstimator
from iccstats._fitting.one_way import fit_means
from iccstats._fitting.scoring import score_means
from iccstats._notes import announce
from iccstats._results.single import ICCResults


class FamilyMeansICC(ResultEstimator[ICCResults]):
    """The intraclass correlation from family means and sizes alone (Bhargava 1946, section 6).

    The more alike relatives are, the less the variance of a family's mean falls with its size.
    That is weak evidence, so expect a wide interval. The interval is exact if the families have
    two different sizes, and comes from the profile likelihood if they have more.

    ``fit`` and ``score`` take a row for each family, or the means alone, and so ignore ``groups``.
    ``fit_summaries`` takes a table with the columns ``count`` and ``mean``.

    Parameters
    ----------
    value : column name, optional
        The family means. Leave it unset to pass them as ``y`` or as a 1-D ``X``.
    size : column name or array
        The number of members behind each mean.
    %(check_data)s

    Attributes
    ----------
    results_ : ICCResults
        The result of the last fit.

    See Also
    --------
    BhargavaICC : The estimate that belongs to the exact interval, with or without covariates.
    ICCResults : What every result for one population offers.

    References
    ----------
    %(bhargava)s

    Examples
    --------
    >>> from iccstats import FamilyMeansICC
    >>> means = {"mean": [4.1, 6.0, 5.2, 3.6, 5.5, 4.3, 5.9, 4.6], "count": [2] * 4 + [8] * 4}
    >>> icc = FamilyMeansICC(value="mean", size="count")
    >>> print(icc.fit(means).conf_int_rho())
    ICC = 0.1821, 95% interval [-0.1273, 1.0000] (exact)

    Eight means alone rule out next to nothing.
    """

    def __init__(self, *, value: Any = None, size: Any = None, check_data: bool = True) -> None:
        self.value = value
        self.size = size
        self.check_data = check_data

    def _fit_data(self, X: Any, y: Any, groups: Any) -> ICCResults:
        return fit_means(summaries.read_means(X, y, value=self.value, size=self.size))

    def _fit_table(self, table: Any) -> ICCResults:
        native = summaries.summary_frame(table, ("count", "mean"), None)[0].native
        return fit_means(summaries.read_means(native, None, value="mean", size="count"))

    def _score_data(self, X: Any, y: Any, groups: Any) -> float:
        population = summaries.read_means(X, y, value=self.value, size=self.size)
        self._check_width(X)
        announce(population.notes)
        assert population.design.families is not None
        return score_means(self.results_, population.design.families)
