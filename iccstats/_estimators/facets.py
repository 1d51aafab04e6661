"""The estimator for any number of crossed or nested facets."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

from iccstats._arguments import choose
from iccstats._data.lazy.engine import as_lazy
from iccstats._data.read.frames import as_frame
from iccstats._estimators.adjustable import WithCovariates
from iccstats._fitting.sample import Columns, LabelColumn, Sample
from iccstats._studies.facets.fit import fit_facets, score_facets
from iccstats._studies.facets.names import FACET_FORMS, facet_parents
from iccstats._studies.facets.results import FacetResults


class FacetICC(WithCovariates[FacetResults]):
    """Reliability with any number of crossed or nested facets: generalizability theory.

    A facet is a condition of measurement, such as the rater, the day or the item. ``fit`` takes a
    long frame in memory, which may have gaps and replicates, and estimates a variance for every
    term by REML. ``score`` takes the subjects and the levels of all facets to be new ones.

    There may be at most 40 terms. A table that has gaps or covariates may have at most 3,000
    effects that do not involve its largest factor, and as many for one level of that factor.
    The same limit holds for a table with gaps that is given to ``score``.

    Parameters
    ----------
    value : column name, optional
        The measurements.
    groups : column name, list of names or array
        The subject of each row: the thing that is measured.
    facets : list of column names
        The facets. ``"task/rater"`` means that the raters' labels count within tasks, so that rater
        1 of one task is not rater 1 of another; that facet is then called ``"rater"``. A path may
        start with the ``groups`` column. Nesting that the labels already show needs no path.
    fixed : list of facets, optional
        The facets whose levels will be the same in all future measurements. By default every facet
        is random, so that its levels stand for others like them.
    form : {"agreement", "consistency"}, default "agreement"
        Whether differences between the levels of a facet, such as strict and lenient raters, count
        as error. Agreement gives the coefficient Φ, and consistency gives G.
    terms : list of str, optional
        The terms to fit, such as ``["person", "rater", "day", "person:day"]``. They must include
        the subject. By default all are fitted.
    %(covariates)s
    %(formula)s
    %(missing)s
    %(check_data)s

    Attributes
    ----------
    results_ : FacetResults
        The result of the last fit.

    See Also
    --------
    FacetResults : What the fit returns.
    RaterICC : Subjects and raters, with no other facet.
    NestedICC : Members in groups in groups.

    References
    ----------
    %(brennan)s
    %(weerahandi)s

    Examples
    --------
    >>> from iccstats import FacetICC, datasets
    >>> icc = FacetICC(value="Score", groups="Person", facets=["Task", "Rater"])
    >>> study = icc.fit(datasets.load_brennan())
    >>> round(study.rho, 2), round(study.reliability({"Task": 3, "Rater": 4}).estimate, 2)
    (0.11, 0.46)

    One score says little about a person, and even the mean of twelve is not reliable.
    """

    layout = "long"

    def __init__(
        self,
        *,
        value: Any = None,
        groups: Any = None,
        facets: Any = None,
        fixed: Any = None,
        form: str = "agreement",
        terms: Any = None,
        covariates: Any = None,
        formula: str | None = None,
        missing: str = "drop",
        check_data: bool = True,
    ) -> None:
        self.value = value
        self.groups = groups
        self.facets = facets
        self.fixed = fixed
        self.form = form
        self.terms = terms
        self.covariates = covariates
        self.formula = formula
        self.missing = missing
        self.check_data = check_data

    def _check_parameters(self) -> None:
        choose("form", self.form, FACET_FORMS)

    def _needs_rows(self) -> bool:
        return True

    def _read(self, X: Any, y: Any, columns: Columns) -> Sample:
        # Only the frame can tell a path from a column with a slash in its name.
        frame = None if as_lazy(X) is not None else as_frame(X)
        parents = facet_parents(self.facets, self._subject(columns), () if frame is None else frame)
        if columns.groups is None:
            raise ValueError(
                "groups is not set. Give it the name of the column that holds the subject of each "
                "row: the thing that is measured."
            )
        labels = tuple(LabelColumn("facets", name, name) for name in parents)
        return super()._read(X, y, replace(columns, labels=labels))

    def _subject(self, columns: Columns) -> Any:
        """The name that a path may start with, even if this call gave the subjects as an array."""
        return columns.groups if isinstance(columns.groups, str | int) else self.groups

    def _parents(self, sample: Sample) -> dict[Hashable, list[Hashable]]:
        return facet_parents(self.facets, self._subject(sample.columns), sample.labels)

    def _fit_sample(self, sample: Sample) -> FacetResults:
        return fit_facets(sample, self._parents(sample), self.form, self.fixed, self.terms)

    def _score_sample(self, sample: Sample) -> float:
        return score_facets(self.results_, sample, self._parents(sample))
