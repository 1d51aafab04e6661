"""The estimator for subjects that are rated by several raters."""

from dataclasses import replace
from typing import Any

import numpy as np

from iccstats._arguments import flag
from iccstats._data.build.population import Population
from iccstats._data.build.ratings import with_raters
from iccstats._data.read.rows import Rows
from iccstats._designs import ReplicatedAgreement
from iccstats._designs.crossed.forms import FLAT, Form, check_n_ratings, find_form
from iccstats._estimators.base import FamilyEstimator
from iccstats._fitting.assemble import assemble, find_estimate
from iccstats._fitting.raters import Ratings, one_way_only, rating_models
from iccstats._fitting.scoring import log_likelihood, nested_log_likelihood
from iccstats._notes import count, listing
from iccstats._results.raters import RaterResults


class RaterICC(FamilyEstimator[RaterResults]):
    """The reliability of ratings: the six forms of Shrout and Fleiss (1979).

    Every form uses every rating, whatever the gaps in the table.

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
        The k of the k forms. By default the harmonic mean of the subjects' numbers of raters.
    replicates : bool, default False
        Whether a rater may rate a subject several times, as in a gauge R&R study. The two-way forms
        then have a subject by rater interaction, and the result has ``repeatability``.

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
    ) -> None:
        super().__init__(value=value, groups=groups, layout=layout, missing=missing)
        self.rater = rater
        self.form = form
        self.n_ratings = n_ratings
        self.replicates = replicates

    def _needs_rows(self) -> bool:
        return self.rater is not None

    def _fit_rows(self, rows: Rows) -> RaterResults:
        form, replicates = find_form(self.form), flag("replicates", self.replicates)
        rows = with_raters(rows, self.rater, self.missing)
        return self._fit_ratings(rating_models(rows, form.model, replicates), form)

    def _fit(self, population: Population) -> RaterResults:
        reason = "summaries do not say who gave which rating; use fit, or a one-way form"
        if flag("replicates", self.replicates):
            raise ValueError("replicates=True needs the raters. Use fit on the rows, with rater=.")
        return self._fit_ratings(one_way_only(population, reason), find_form(self.form))

    def _fit_ratings(self, ratings: Ratings, form: Form) -> RaterResults:
        if form.model not in ratings.models:
            raise ValueError(
                f"form={form.name!r} cannot be computed: {ratings.refusals[form.model]}."
            )
        population, given = ratings.models[form.model], check_n_ratings(self.n_ratings)
        k = given or float(population.design.typical_count)
        population = replace(population, design=form.design(population.design, k))
        if population.design.is_inestimable:
            raise ValueError(f"form={form.name!r} cannot be estimated, because {FLAT}.")
        self._rater_means = {} if form.model == "ICC1" else ratings.levels
        one_way: Any = ratings.models["ICC1"].design
        return assemble(
            RaterResults,
            population,
            find_estimate(population, None),
            "bhargava",
            name="RaterICC",
            title=f"rater form {form.name}",
            coefficients=ratings.mean or one_way.coefficients(one_way.estimate()),
            form=form.name,
            n_ratings=int(k) if k == int(k) else k,
            _models={
                name: replace(each.design, families=None) for name, each in ratings.models.items()
            },
            _refusals=ratings.refusals,
            _panel=ratings.panel,
            _k_is_default=given is None,
        )

    def _score(self, rows: Rows) -> float:
        rows, result = with_raters(rows, self.rater, self.missing), self.results_
        design = result._models["ICC3" if self._rater_means else "ICC1"]
        single, expected = design.estimate(), np.array(result.mean)
        if self._rater_means and rows.positions is not None:
            names = rows.positions.names
            levels = np.array([self._rater_means.get(name, np.nan) for name in names.tolist()])
            expected = levels[rows.positions.codes]
            if new := names[np.unique(rows.positions.codes[np.isnan(expected)])].tolist():
                raise ValueError(f"The fit did not see {count(len(new), 'rater')}: {listing(new)}.")
            if isinstance(design, ReplicatedAgreement):
                parts = design.components(single)
                variances = [float(parts[name]) for name in ("subject", "interaction", "error")]
                return nested_log_likelihood(rows, expected, rows.positions, variances)
        return log_likelihood(rows, expected, float(single.rho), float(single.variance))
