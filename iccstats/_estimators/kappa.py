"""The estimator for ratings in categories."""

from dataclasses import replace
from typing import Any

from iccstats._arguments import choose
from iccstats._data.reduce.clusters import read_clusters
from iccstats._designs.kappa.coefficients import COEFFICIENTS, WEIGHTS
from iccstats._estimators.base import FamilyEstimator
from iccstats._fitting.sample import Columns, LabelColumn
from iccstats._notes import Publish, announce, silently
from iccstats._studies.kappa.categories import CategoryCodes
from iccstats._studies.kappa.fit import fit_kappa
from iccstats._studies.kappa.results import KappaResults
from iccstats._studies.kappa.tables import TABLES, read_table
from iccstats._studies.raters.fit import column_name, read_ratings

_METRICS = {
    "nominal": "For Krippendorff's nominal metric, leave weights unset.",
    "interval": 'For Krippendorff\'s interval metric, use weights="quadratic".',
    "ratio": "Krippendorff's ratio metric is not offered. For measurements, use RaterICC.",
}


class KappaICC(FamilyEstimator[KappaResults]):
    """Agreement on grades, diagnoses or labels: kappa and its relatives, with an interval.

    There may be any number of raters, and ratings may be missing. The categories may be words,
    numbers, booleans or a categorical. ``score`` gives the coefficient of the data passed to it.

    Parameters
    ----------
    %(value)s
    %(groups)s
    rater : column name or array, optional
        Who gave each rating. In wide data each column is a rater.
    layout : {"auto", "long", "wide", "counts", "crosstab"}, default "auto"
        ``"long"`` data have a row for each rating, and ``"wide"`` data a column for each rater.
        ``"auto"`` decides between those for an array. ``"counts"`` has a row for each subject and a
        column for each category. ``"crosstab"`` counts the subjects by one rater's category and the
        other's. Those two tables may count up to 10 million ratings.
    coefficient : {"cohen", "fleiss", "krippendorff", "gwet"}, optional
        By default Cohen's kappa for two raters, and otherwise Fleiss's. For more than two raters,
        ``"cohen"`` is Conger's kappa. ``"krippendorff"`` is alpha, and ``"gwet"`` is AC1, or AC2
        with weights.
    weights : {"linear", "quadratic", "ordinal"}, optional
        For ordered categories, so that near misses count for less than far ones. The distance is
        the gap between two categories, its square, or the square of the gap between their midranks.
    categories : list, optional
        All the categories, from the lowest to the highest, including any that nobody used. Weights
        need this unless the ratings are numbers or an ordered categorical. Numbers count by
        their values, unless they are listed in another order than their own.
    %(missing)s
    %(cluster)s
    %(check_data)s

    Attributes
    ----------
    results_ : KappaResults
        What ``fit`` returned.

    See Also
    --------
    RaterICC : Ratings that are measurements or scores.

    References
    ----------
    %(cohen_1960)s
    %(fleiss_1971)s
    %(krippendorff)s
    %(gwet)s

    Examples
    --------
    >>> from iccstats import KappaICC, datasets
    >>> result = KappaICC(value="diagnosis", groups="patient").fit(datasets.load_diagnoses())
    >>> print(result.conf_int_rho())
    Fleiss's kappa = 0.4302, 95% interval [0.3103, 0.5484] (beta)

    The psychiatrists agree well beyond chance, but far from perfectly.
    """

    cluster: Any = None  # for estimators that were stored without this parameter

    def __init__(
        self,
        *,
        value: Any = None,
        groups: Any = None,
        rater: Any = None,
        layout: str = "auto",
        coefficient: str | None = None,
        weights: str | None = None,
        categories: Any = None,
        missing: str = "drop",
        cluster: Any = None,
        check_data: bool = True,
    ) -> None:
        super().__init__(
            value=value, groups=groups, layout=layout, missing=missing, check_data=check_data
        )
        self.rater = rater
        self.coefficient = coefficient
        self.weights = weights
        self.categories = categories
        self.cluster = cluster

    def _check_parameters(self) -> None:
        if self.coefficient is not None:
            choose("coefficient", self.coefficient, COEFFICIENTS)
        choose("layout", self.layout, ("auto", "long", "wide", *TABLES))
        if isinstance(self.weights, str) and self.weights.lower() in _METRICS:
            raise ValueError(
                f"weights={self.weights!r} is not known. {_METRICS[self.weights.lower()]}"
            )
        if self.weights is not None:
            choose("weights", self.weights, WEIGHTS)

    def _needs_rows(self) -> bool:
        return True

    def _columns(self, groups: Any) -> Columns:
        labels = () if self.rater is None else (LabelColumn("rater", self.rater),)
        return replace(super()._columns(groups), labels=labels, cluster=self.cluster)

    def _fit_rows(
        self, X: Any, y: Any, columns: Columns, publish: Publish = announce
    ) -> KappaResults:
        categories = CategoryCodes(self.categories)
        if columns.layout in TABLES:
            rows = read_table(X, columns, categories)
        else:
            rows = read_ratings(X, y, columns, categories.coded).rows
        clusters = read_clusters(columns.cluster, rows)
        rater_name = column_name(self.rater)
        return fit_kappa(
            rows,
            categories,
            self.coefficient,
            self.weights,
            rater_name,
            clusters,
            publish,
            columns.layout,
        )

    def _score_data(self, X: Any, y: Any, groups: Any) -> float:
        # The estimate does not depend on clusters, so there is nothing to ask about them.
        cluster = False if self.cluster is None else self.cluster
        return self._fit_rows(X, y, self._columns_given(X, groups, cluster=cluster), silently).rho
