"""Three levels."""

from dataclasses import replace
from typing import Any, ClassVar

from iccstats._estimators.adjustable import WithCovariates
from iccstats._fitting.sample import Columns, LabelColumn, Sample
from iccstats._fitting.scoring import (
    expected_values,
    nested_log_likelihood,
)
from iccstats._studies.nested.fit import fit_nested
from iccstats._studies.nested.reading import from_nested_rows, from_nested_table, two_sources
from iccstats._studies.nested.results import NestedResults


class NestedICC(WithCovariates[NestedResults]):
    """The two intraclass correlations of three-level data, such as pupils in classes in schools.

    The model is fitted by restricted maximum likelihood (REML).

    ``fit`` takes a long frame in memory, or the values alone. Its ``groups`` gives the outer and
    the inner labels, as two column names, two arrays or a table of two columns. ``fit_summaries``
    takes a row for each inner group, with both labels and the columns ``count``, ``mean`` and
    ``var``. ``score`` takes the outer groups to be new ones.

    Parameters
    ----------
    value : column name, optional
        The outcome.
    groups : list of two column names
        The outer level, then the inner one. An inner label counts within its outer group, so "class
        1" may occur in every school.
    %(covariates)s
    %(formula)s
    %(missing)s
    %(check_data)s

    Attributes
    ----------
    results_ : NestedResults
        The result of the last fit.

    See Also
    --------
    NestedResults : The result for both levels.
    RaterICC : Subjects that share their raters.

    References
    ----------
    %(weerahandi)s

    Examples
    --------
    >>> from iccstats import NestedICC, datasets
    >>> levels = NestedICC(value="Thickness", groups=["Lot", "Wafer"]).fit(datasets.load_oxide())
    >>> levels.rho.round(2).to_dict()
    {'Lot': 0.73, 'Wafer': 0.93}

    Two sites on one wafer have a correlation of 0.93, and two on different wafers of one lot 0.73.
    """

    layout = "long"
    _mixed_model_levels = 3
    # One array of labels cannot give two levels, so with metadata routing it is the splitter's.
    __metadata_request__fit: ClassVar = {"groups": False}
    __metadata_request__score: ClassVar = {"groups": False}

    def __init__(
        self,
        *,
        value: Any = None,
        groups: Any = None,
        covariates: Any = None,
        formula: str | None = None,
        missing: str = "drop",
        check_data: bool = True,
    ) -> None:
        self.value = value
        self.groups = groups
        self.covariates = covariates
        self.formula = formula
        self.missing = missing
        self.check_data = check_data

    def _columns(self, groups: Any) -> Columns:
        outer, inner, names = two_sources(groups)
        labels = (LabelColumn("groups", inner, names[1]),)
        return replace(super()._columns(outer), group_name=names[0], labels=labels)

    def _fit_sample(self, sample: Sample) -> NestedResults:
        [(inner_name, inner)] = sample.labels.items()
        names = sample.columns.group_name, inner_name
        return fit_nested(from_nested_rows(sample.rows, inner, names, sample.matrix, sample.terms))

    def _fit_table(self, table: Any) -> NestedResults:
        self._refuse_summaries()
        return fit_nested(from_nested_table(table, self.value, self.groups, self.missing))

    def _score_sample(self, sample: Sample) -> float:
        [inner], level = sample.labels.values(), self.results_._levels[0]
        expected = expected_values(level, sample)
        return nested_log_likelihood(sample.rows, expected, inner, level._components)
