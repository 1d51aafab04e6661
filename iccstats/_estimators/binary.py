"""Outcomes with two values."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

from iccstats._arguments import choose
from iccstats._data.lazy.engine import Lazy
from iccstats._designs.binary.links import LINKS
from iccstats._estimators.adjustable import WithCovariates
from iccstats._fitting.sample import Columns, Sample, SizeColumn
from iccstats._studies.binary.events import EventCoding, check_counts
from iccstats._studies.binary.fit import fit_binary, read_events, score_events
from iccstats._studies.binary.lazy import read_lazy_events
from iccstats._studies.binary.reading import Events, from_events, from_table
from iccstats._studies.binary.results import BinaryResults
from iccstats._studies.nested.advice import with_merging_note


class BinaryICC(WithCovariates[BinaryResults]):
    """The intraclass correlation of a binary (yes/no) outcome, on the latent and observed scales.

    ``fit`` takes a long frame, in memory or lazy, with a row for each member or count; or one row
    of zeros and ones per family. ``fit_summaries`` takes the columns ``count`` and either ``sum``
    or ``mean`` of the 0/1 values; if ``trials`` is set, it reads the table as ``fit`` does.
    ``score`` is the log-likelihood per member under the latent model.

    Parameters
    ----------
    value : column name, optional
        The outcome: booleans, 0 and 1, or any two labels. With ``trials``, the number of events.
    %(groups)s
    trials : column name, int or array, optional
        The number of members in each row, with and without the event.
    %(covariates)s
    %(formula)s
    link : {"logit", "probit"}, default "logit"
        The scale on which the families' effects are normal.
    event : object, optional
        The value that counts as the event. By default it is the later of the two, in sorted order
        or in that of the categories. It sets the sign of the coefficients, and does not change ρ.
    %(layout)s
    %(missing)s
    %(check_data)s

    Attributes
    ----------
    results_ : BinaryResults
        The result of the last fit.

    See Also
    --------
    BinaryResults : What the fit returns.
    NestedICC : Groups within groups.
    design_effect : What clustering costs the mean.

    References
    ----------
    %(goldstein)s

    Examples
    --------
    >>> from iccstats import BinaryICC, datasets
    >>> herds = BinaryICC(value="incidence", trials="size", groups="herd").fit(datasets.load_cbpp())
    >>> round(herds.rho, 3), round(herds.observed.rho, 3)
    (0.169, 0.097)

    Herds account for a sixth of the variance in the log odds of disease. The correlation between
    two animals of one herd, which a design effect needs, is about half of that.
    """

    _labels: tuple[Hashable, Hashable] | None = None

    def __init__(
        self,
        *,
        value: Any = None,
        groups: Any = None,
        trials: Any = None,
        covariates: Any = None,
        formula: str | None = None,
        link: str = "logit",
        event: Any = None,
        layout: str = "auto",
        missing: str = "drop",
        check_data: bool = True,
    ) -> None:
        super().__init__(
            value=value,
            groups=groups,
            covariates=covariates,
            formula=formula,
            layout=layout,
            missing=missing,
            check_data=check_data,
        )
        self.trials = trials
        self.link = link
        self.event = event

    def _forget(self) -> None:
        super()._forget()
        self._labels = None

    def _check_parameters(self) -> None:
        choose("link", self.link, LINKS)
        if self.event is not None and self.trials is not None:
            raise ValueError("With trials, value already counts the events, so leave event unset.")

    def _columns(self, groups: Any) -> Columns:
        trials = None if self.trials is None else SizeColumn("trials", self.trials, check_counts)
        return replace(super()._columns(groups), sizes=trials)

    def _read(self, X: Any, y: Any, columns: Columns) -> Sample:
        if self.__sklearn_is_fitted__():  # held-out rows are coded as the fitted ones were
            return read_events(
                X, y, columns, EventCoding(labels=self._labels or (0, 1)), self._coding
            )
        outcome = EventCoding(self.event)
        sample = read_events(X, y, columns, outcome, None)
        self._labels = outcome.labels
        return sample

    def _fit_sample(self, sample: Sample) -> BinaryResults:
        sample = with_merging_note(sample, "binomial")
        return self._fit_events(from_events(sample.rows, sample.sizes, sample.matrix, sample.terms))

    def _fit_lazy(self, frame: Lazy, columns: Columns) -> BinaryResults:
        outcome = EventCoding(self.event)
        events = read_lazy_events(
            frame, outcome, self.value, columns.groups, self.trials, self.missing
        )
        self._labels = outcome.labels
        return self._fit_events(events)

    def _fit_table(self, table: Any) -> BinaryResults:
        if self.trials is not None:
            return self.fit(table)
        self._refuse_summaries()
        if self.event not in (None, 1):
            raise ValueError("The table already counts the events, so leave event unset.")
        return self._fit_events(from_table(table, self.value, self.groups, self.missing))

    def _fit_events(self, events: Events) -> BinaryResults:
        return fit_binary(events, self.link, self._labels[1] if self._labels else None)

    def _score_sample(self, sample: Sample) -> float:
        return score_events(self.results_, sample)
