"""The estimator for subjects that are rated by several raters."""

from dataclasses import replace
from typing import Any

from iccstats._arguments import flag
from iccstats._data.lazy.engine import Lazy
from iccstats._data.read.labels import compact
from iccstats._data.reduce.clusters import first_column, names_clusters
from iccstats._data.reduce.population import Population
from iccstats._data.reduce.ratings import replicate_notes
from iccstats._designs.crossed.forms import Form, find_form
from iccstats._estimators.base import FamilyEstimator
from iccstats._fitting.sample import Columns, LabelColumn, Sample
from iccstats._studies.raters.fit import (
    Ratings,
    column_name,
    fit_ratings,
    one_way_only,
    rating_models,
    read_ratings,
    score_ratings,
)
from iccstats._studies.raters.results import RaterResults


class RaterICC(FamilyEstimator[RaterResults]):
    """Inter-rater and test-retest reliability: the six ICC forms of Shrout and Fleiss (1979).

    Ratings may be missing: every form uses all the ratings that are present.

    Parameters
    ----------
    value : column name, optional
        The ratings. With ``layout="wide"``, a list of the raters' columns.
    groups : column name, list of names or array, optional
        The subject of each row.
    rater : column name, optional
        The rater (judge, device, occasion) of each row of long input. The one-way forms need none.
    form : str, default "ICC2"
        ``"ICC1"`` (one-way), ``"ICC2"`` (absolute agreement) or ``"ICC3"`` (consistency), with a
        final ``k`` for the mean of all ratings; or McGraw and Wong's ``"ICC(1)"``, ``"ICC(A,1)"``,
        ``"ICC(C,1)"``, ``"ICC(k)"``, ``"ICC(A,k)"`` or ``"ICC(C,k)"``.
    %(layout)s
    %(missing)s
    n_ratings : float, optional
        The number of ratings, k, that an average-measure form such as ``"ICC2k"`` averages. By
        default it is the harmonic mean of the number of raters per subject.
    replicates : bool, default False
        Whether a rater may rate a subject several times, as in a gauge R&R study. The two-way forms
        then have a subject by rater interaction, and the result has ``repeatability``.
    %(cluster)s
    %(check_data)s

    Attributes
    ----------
    results_ : RaterResults
        The result of the last fit.

    See Also
    --------
    RaterResults : What the fit returns.
    icc_table : Many outcomes in one call.

    References
    ----------
    %(shrout_fleiss)s
    %(mcgraw_wong)s

    Examples
    --------
    >>> from iccstats import RaterICC, datasets
    >>> icc = RaterICC(value="rating", groups="target", rater="judge", form="ICC(A,1)")
    >>> icc.fit(datasets.load_shrout_fleiss()).forms().rho.round(2).to_dict()
    {'ICC1': 0.17, 'ICC2': 0.29, 'ICC3': 0.71, 'ICC1k': 0.44, 'ICC2k': 0.62, 'ICC3k': 0.91}

    The judges rank the targets much alike (ICC3), but disagree on the level (ICC2).
    """

    # For estimators that were stored without these parameters.
    n_ratings: float | None = None
    replicates: bool = False
    cluster: Any = None

    def __init__(
        self,
        *,
        value: Any = None,
        groups: Any = None,
        rater: Any = None,
        form: str = "ICC2",
        layout: str = "auto",
        missing: str = "drop",
        n_ratings: float | None = None,
        replicates: bool = False,
        cluster: Any = None,
        check_data: bool = True,
    ) -> None:
        super().__init__(
            value=value, groups=groups, layout=layout, missing=missing, check_data=check_data
        )
        self.rater = rater
        self.form = form
        self.n_ratings = n_ratings
        self.replicates = replicates
        self.cluster = cluster

    def _needs_rows(self) -> bool:
        return self.rater is not None or names_clusters(self.cluster)

    def _columns(self, groups: Any) -> Columns:
        labels = () if self.rater is None else (LabelColumn("rater", self.rater),)
        return replace(super()._columns(groups), labels=labels, cluster=self.cluster)

    def _read(self, X: Any, y: Any, columns: Columns) -> Sample:
        return read_ratings(X, y, columns)

    def _fit_sample(self, sample: Sample) -> RaterResults:
        form, replicates = find_form(self.form), flag("replicates", self.replicates)
        rows = sample.rows
        if replicates and sample.labels and len(rows.values):
            [(name, raters)] = sample.labels.items()
            factors = compact(rows.families), compact(raters)
            notes = replicate_notes(*factors, rows.values, [rows.group_name, str(name)])
            rows = replace(rows, notes=rows.notes + notes)
        return self._fit_ratings(rating_models(rows, form, replicates, self.cluster), form)

    def _fit_lazy(self, frame: Lazy, columns: Columns) -> RaterResults:
        has_several = isinstance(columns.groups, list | tuple) and len(columns.groups) > 1
        if has_several and self.cluster is None:  # judging the first column takes each subject
            return self._fit_rows(frame.to_native(), None, columns)
        return super()._fit_lazy(frame, columns)

    def _fit(self, population: Population) -> RaterResults:
        reason = "summaries do not say who gave which rating; use fit, or a one-way form"
        if flag("replicates", self.replicates):
            raise ValueError("replicates=True needs the raters. Use fit on the rows, with rater=.")
        if self.cluster is None and population.labels:
            population = replace(population, clusters=first_column(population.labels.names))
        return self._fit_ratings(one_way_only(population, reason), find_form(self.form))

    def _fit_ratings(self, ratings: Ratings, form: Form) -> RaterResults:
        self._rater_means = ratings.levels if form.is_two_way else {}
        return fit_ratings(ratings, form, self.n_ratings, column_name(self.rater))

    def _score_sample(self, sample: Sample) -> float:
        return score_ratings(self.results_, self._rater_means, sample.rows)
