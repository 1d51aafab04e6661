"""The estimator for subjects that are rated by several raters."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.utils import Tags

from iccstats._data.population import Population
from iccstats._data.ratings import Ratings, read_ratings, with_raters
from iccstats._data.rows import Rows
from iccstats._designs.crossed import raters
from iccstats._designs.sample import Sample
from iccstats._estimators.assemble import assemble, fitted_coefficients, one_mean
from iccstats._estimators.base import FamilyEstimator
from iccstats._estimators.scoring import log_likelihood
from iccstats._notes import count, listing
from iccstats._numerics import curves
from iccstats._results.model import Coefficients
from iccstats._results.raters import FORMS, RaterResults, form_name, sample_for


class RaterICC(FamilyEstimator[RaterResults]):
    """The reliability of ratings: the six forms of Shrout and Fleiss (1979).

    On an incomplete table, the one-way and consistency forms use every rating and stay exact. The
    agreement forms need a complete table.

    Parameters
    ----------
    value, groups, layout, missing
        As for `SrivastavaICC`; ``groups`` names the subjects. In wide input each column is a rater.
    rater : column name, optional
        The rater (judge, device, occasion) of each row of long input. The one-way forms need none.
    form : str
        ``"ICC1"`` (one-way), ``"ICC2"`` (absolute agreement) or ``"ICC3"`` (consistency), with a
        final ``k`` for the mean of all ratings; or McGraw and Wong's ``"ICC(1)"``, ``"ICC(A,1)"``,
        ``"ICC(C,1)"``, ``"ICC(k)"``, ``"ICC(A,k)"`` or ``"ICC(C,k)"``.

    Examples
    --------
    >>> from iccstats import RaterICC, datasets
    >>> icc = RaterICC(value="rating", groups="target", rater="judge", form="ICC(A,1)")
    >>> icc.fit(datasets.load_shrout_fleiss()).forms().rho.round(2).to_dict()
    {'ICC1': 0.17, 'ICC2': 0.29, 'ICC3': 0.71, 'ICC1k': 0.44, 'ICC2k': 0.62, 'ICC3k': 0.91}

    The judges rank the targets much alike (ICC3), but disagree on the level (ICC2).
    """

    def __init__(
        self,
        *,
        value: Any = None,
        groups: Any = None,
        rater: Any = None,
        form: str = "ICC2",
        layout: str = "auto",
        missing: str = "drop",
    ) -> None:
        super().__init__(value=value, groups=groups, layout=layout, missing=missing)
        self.rater = rater
        self.form = form

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = not set("2Aa") & set(str(self.form))  # agreement refuses gaps
        return tags

    def _needs_rows(self) -> bool:
        return self.rater is not None

    def _fit_rows(self, rows: Rows) -> RaterResults:
        form = form_name(self.form)
        model = FORMS[form].model
        ratings = read_ratings(with_raters(rows, self.rater, self.missing), model)
        result = fit_ratings(ratings, form)
        self._rater_means = {} if model == "ICC1" else ratings.effects
        return result

    def _fit(self, population: Population) -> RaterResults:
        reason = "summaries do not say who gave which rating; use fit, or a one-way form"
        refusals = dict.fromkeys(("ICC2", "ICC3"), reason)
        result = fit_ratings(Ratings({"ICC1": population}, refusals, {}), form_name(self.form))
        self._rater_means = {}
        return result

    def _score(self, rows: Rows) -> float:
        rows, result = with_raters(rows, self.rater, self.missing), self.results_
        single = raters.estimate(result._models["ICC3" if self._rater_means else "ICC1"])
        expected: Any = result.mean
        if self._rater_means and rows.positions is not None:
            names = rows.positions.names
            levels = np.array([self._rater_means.get(name, np.nan) for name in names.tolist()])
            expected = levels[rows.positions.codes]
            if new := names[np.unique(rows.positions.codes[np.isnan(expected)])].tolist():
                raise ValueError(f"The fit did not see {count(len(new), 'rater')}: {listing(new)}.")
        return log_likelihood(rows, expected, float(single.rho), float(single.variance))


def _mean(population: Population, one_way: Population) -> Coefficients:
    """The mean rating, with the standard error that the form's model gives it."""
    sample, table = population.sample, one_way.sample.table
    if sample.regression is not None or not table.balanced:
        found = fitted_coefficients(population, *curves.bhargava(sample.statistics))
        return Coefficients(found.values[:1], found.se[:1], found.df[:1])
    mean_square, df = table.between_ss / table.df_between, table.df_between
    if two_way := sample.agreement:  # the raters are a sample too
        extra = np.maximum(two_way.raters - two_way.error, 0)
        total = mean_square + extra
        df = 1 / ((mean_square / total) ** 2 / df + (extra / total) ** 2 / (two_way.n_raters - 1))
        mean_square = total
    found = one_mean(one_way, table.weighted_mean(0.0), np.sqrt(mean_square / table.nobs))
    return replace(found, df=np.atleast_1d(df))


def fit_ratings(ratings: Ratings, form: str) -> RaterResults:
    """The result for one form."""
    model, one_way = FORMS[form].model, ratings.models["ICC1"]
    if model not in ratings.models:
        raise ValueError(f"form={form!r} cannot be computed: {ratings.refusals[model]}.")
    population, n_ratings = ratings.models[model], int(one_way.sample.statistics.top)
    sample = sample_for(form, population.sample, n_ratings)
    if sample.statistics.within_ss + sample.statistics.between_ss == 0:
        raise ValueError(
            f"rho cannot be estimated, because each rater gives all subjects one and the same "
            f"{population.value_name!r}."
        )
    if raters.is_undefined(sample):
        raise ValueError(f"form={form!r} cannot be estimated, because {raters.UNDEFINED}.")
    return assemble(
        RaterResults,
        replace(population, sample=replace(sample, regression=None), terms=("mean",)),
        raters.estimate(sample),
        _mean(population, one_way),
        estimator="RaterICC",
        title=f"rater form {form}",
        form=form,
        n_ratings=n_ratings,
        _models={
            name: Sample(each.sample.statistics, agreement=each.sample.agreement)
            for name, each in ratings.models.items()
        },
        _refusals=ratings.refusals,
    )
