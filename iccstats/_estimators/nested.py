"""Three levels."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, ClassVar

from iccstats._arguments import choose
from iccstats._designs.binary.links import LINKS
from iccstats._designs.counts.design import DISTRIBUTIONS
from iccstats._estimators.adjustable import WithCovariates
from iccstats._fitting.sample import Columns, LabelColumn, Sample, SizeColumn
from iccstats._fitting.scoring import (
    expected_values,
    nested_log_likelihood,
)
from iccstats._studies.binary.events import EventCoding, check_counts
from iccstats._studies.binary.fit import read_events
from iccstats._studies.counts.fit import check_exposure
from iccstats._studies.nested.fit import fit_nested
from iccstats._studies.nested.latent.fit import fit_latent, score_latent
from iccstats._studies.nested.latent.reading import read_latent
from iccstats._studies.nested.latent.results import LatentNestedResults
from iccstats._studies.nested.reading import from_nested_rows, from_nested_table, two_sources
from iccstats._studies.nested.results import NestedResults


class NestedICC(WithCovariates[NestedResults]):
    """The two intraclass correlations of three-level data, such as pupils in classes in schools.

    Measurements are fitted by restricted maximum likelihood (REML). A binary (yes/no) outcome or
    counts are fitted by exact maximum likelihood on a latent scale, and on the observed scale too.

    ``fit`` takes a long frame in memory, or the values alone. Its ``groups`` gives the outer and
    the inner labels, as two column names, two arrays or a table of two columns. ``fit_summaries``
    takes a row for each inner group, with both labels and the columns ``count``, ``mean`` and
    ``var``, for measurements only. ``score`` takes the outer groups to be new ones.

    Parameters
    ----------
    value : column name, optional
        The outcome.
    groups : list of two column names
        The outer level, then the inner one. An inner label counts within its outer group, so "class
        1" may occur in every school.
    %(covariates)s
    %(formula)s
    distribution : {"normal", "binomial", "negative-binomial", "poisson"}, default "normal"
        That of the outcome within an inner group: ``"binomial"`` for yes or no, and either of the
        last two for counts. The Poisson model overestimates ρ if the counts are overdispersed.
    link : {"logit", "probit"}, default "logit"
        For ``"binomial"``: the scale on which the groups' effects are normal.
    event : object, optional
        For ``"binomial"``: the value that counts as the event, as in `BinaryICC`.
    trials : column name, int or array, optional
        For ``"binomial"``: the number of members in each row. ``value`` then counts the events.
    exposure : column name, float or array, optional
        For counts: the time, area or effort behind each count.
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
    _number_parameters = ("trials", "exposure")
    _labels: tuple[Hashable, Hashable] | None = None  # the outcome's two values, the event last
    distribution = "normal"
    link = "logit"
    event: Any = None
    trials: Any = None
    exposure: Any = None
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
        distribution: str = "normal",
        link: str = "logit",
        event: Any = None,
        trials: Any = None,
        exposure: Any = None,
        missing: str = "drop",
        check_data: bool = True,
    ) -> None:
        self.value = value
        self.groups = groups
        self.covariates = covariates
        self.formula = formula
        self.distribution = distribution
        self.link = link
        self.event = event
        self.trials = trials
        self.exposure = exposure
        self.missing = missing
        self.check_data = check_data

    def _forget(self) -> None:
        super()._forget()
        self._labels = None

    def _check_parameters(self) -> None:
        choose("distribution", self.distribution, ("normal", "binomial", *DISTRIBUTIONS))
        choose("link", self.link, LINKS)
        for name, is_set, distributions in (
            ("link", self.link != "logit", ["binomial"]),
            ("event", self.event is not None, ["binomial"]),
            ("trials", self.trials is not None, ["binomial"]),
            ("exposure", self.exposure is not None, list(DISTRIBUTIONS)),
        ):
            if is_set and self.distribution not in distributions:
                raise ValueError(
                    f"{name} does not apply to distribution={self.distribution!r}. Leave it unset, "
                    f"or set distribution={distributions[0]!r}."
                )
        if self.event is not None and self.trials is not None:
            raise ValueError("With trials, value already counts the events, so leave event unset.")

    def _needs_rows(self) -> bool:
        return self.distribution != "normal" or super()._needs_rows()

    def _columns(self, groups: Any) -> Columns:
        outer, inner, names = two_sources(groups, self.distribution)
        labels = (LabelColumn("groups", inner, names[1]),)
        sizes = None
        if self.trials is not None:
            sizes = SizeColumn("trials", self.trials, check_counts)
        elif self.exposure is not None:
            sizes = SizeColumn("exposure", self.exposure, check_exposure)
        return replace(super()._columns(outer), group_name=names[0], labels=labels, sizes=sizes)

    def _read(self, X: Any, y: Any, columns: Columns) -> Sample:
        if self.distribution != "binomial":
            return super()._read(X, y, columns)
        if self.__sklearn_is_fitted__():  # held-out rows are coded as the fitted ones were
            known = EventCoding(labels=self._labels or (0, 1))
            return read_events(X, y, columns, known, self._coding)
        outcome = EventCoding(self.event)
        sample = read_events(X, y, columns, outcome, None)
        self._labels = outcome.labels
        return sample

    def _fit_sample(self, sample: Sample) -> NestedResults:
        if self.distribution != "normal":
            event = self._labels[1] if self._labels else None
            return fit_latent(read_latent(sample, self.distribution, self.link), event)
        [(inner_name, inner)] = sample.labels.items()
        names = sample.columns.group_name, inner_name
        return fit_nested(from_nested_rows(sample.rows, inner, names, sample.matrix, sample.terms))

    def _fit_table(self, table: Any) -> NestedResults:
        if self.trials is not None:
            return self.fit(table)
        if self.distribution == "binomial":
            raise ValueError(
                "For a table of events, name the column that counts them as value, and that of the "
                'numbers of members as trials, as in value="sum", trials="count". Give it the two '
                "labels as columns too."
            )
        self._refuse_summaries()
        return fit_nested(from_nested_table(table, self.value, self.groups, self.missing))

    def _score_sample(self, sample: Sample) -> float:
        if isinstance(self.results_, LatentNestedResults):
            return score_latent(self.results_, sample)
        [inner], level = sample.labels.values(), self.results_._levels[0]
        expected = expected_values(level, sample)
        return nested_log_likelihood(sample.rows, expected, inner, level._components)
