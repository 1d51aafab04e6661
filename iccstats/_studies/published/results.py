"""The result that is made from a published estimate."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, NoReturn

import pandas as pd

from iccstats._designs.reported import NO_RATINGS, NO_UNIT
from iccstats._display import parts
from iccstats._display.facts import SampleFacts
from iccstats._display.nouns import Words, noun
from iccstats._display.sentences import capitalised
from iccstats._display.tables import Facts
from iccstats._formats import count_text
from iccstats._methods import Options
from iccstats._notes import Publish, quiet, silently
from iccstats._results.interval import Interval
from iccstats._results.model import ModelInfo
from iccstats._results.repeats import Within
from iccstats._studies.published.words import PublishedSample
from iccstats._studies.raters.forms import FormResults
from iccstats._typing import Array

if TYPE_CHECKING:
    from collections.abc import Callable

    from matplotlib.axes import Axes

_MISSING = {
    "variance_components": f"variance_components cannot be computed: {NO_UNIT}.",
    "limits_of_agreement": f"limits_of_agreement cannot be computed: {NO_RATINGS}.",
    "repeatability": f"repeatability cannot be computed: {NO_RATINGS}.",
}


@dataclass(frozen=True)
class PublishedModel(ModelInfo):
    """The model behind a published estimate. It has a mean, but that is not known."""

    @property
    def exog_names(self) -> list[str]:
        """The rows of ``params``."""
        return ["rho"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PublishedResults(FormResults):
    """An intraclass correlation taken from a published paper, without the raw data.

    ``mean`` is NaN, and so are the variances unless `from_published` was given one. ``params``
    holds only ``rho``. Whatever needs the ratings themselves raises an error that says so.

    Attributes
    ----------
    %(result_attributes)s
    form : str
        The form that ``rho`` estimates, under Shrout and Fleiss's name.
    n_ratings : float
        The number of ratings of each subject, which is the k of the average-measure forms.

    See Also
    --------
    from_published : Make this result.
    meta_analysis : Pool the results of several studies.

    Examples
    --------
    >>> from iccstats import from_published
    >>> study = from_published(0.82, n_groups=30, size=2, variance=25)
    >>> round(study.measurement_error().estimate, 1)
    2.1

    With a standard deviation of 5 points, one rating is typically about 2 points off.
    """

    _stated: tuple[float, float] | None = None  # the paper's own 95% limits
    _is_form_stated: bool = True
    _is_count_stated: bool = True
    _doubts: tuple[str, ...] = ()  # the warnings that the published figures disagree

    _is_graded: ClassVar[bool] = False  # it may be the ICC of clusters

    @property
    @quiet
    def variance_components(self) -> pd.Series:
        """The variances of a single rating, as far as the published figures determine them.

        A consistency has no ``rater``. An agreement without its consistency has ``rater and
        error`` as one part.
        """
        if not self._has_unit:
            raise _NotPublishedError(_MISSING["variance_components"])
        design = self._design.base
        found = design.estimate()
        components = design.components(found)
        if len(self._models) == 1 and self._form.is_two_way:
            rest = "error" if self._form.is_consistency else "rater and error"
            components = {"subject": found.variance - found.var_within, rest: found.var_within}
        return pd.Series(components, dtype=float, name="variance")

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name in _MISSING:
                raise _NotPublishedError(_MISSING[name])
            return super().__getattr__(name)

    @property
    def _has_unit(self) -> bool:
        return not math.isnan(self.variance)

    def _options(self) -> Options:
        return Options(prior=True)  # the posterior, too, depends on the data only through F

    def _column(self, rho: float, rest: Array) -> pd.Series:
        return pd.Series({"rho": rho}, dtype=float)

    def _coefficient_rows(self, alpha: float) -> list[parts.Row]:
        return []

    def _figures(self, alpha: float) -> dict[str, Any]:
        unknown = ["mean"] if self._has_unit else ["mean", "variance", "var_between", "var_within"]
        return {name: each for name, each in super()._figures(alpha).items() if name not in unknown}

    def _within(self) -> Within:
        raise ValueError(
            "A published ICC does not show how the values of each subject differ. Fit the "
            "measurements themselves, as with RaterICC."
        )

    def _error(
        self,
        alpha: float,
        method: str | None = None,
        publish: Publish = silently,
        usual: str | None = None,
    ) -> Interval:
        if not self._has_unit:
            raise ValueError(f"The error of a measurement cannot be computed: {NO_UNIT}.")
        return super()._error(alpha, method, publish, usual)

    def _plots(self) -> "dict[str, Callable[[float, Axes | None], Axes]]":
        return dict.fromkeys((*super()._plots(), "raters", "bland-altman"), _refuse_plot)

    def _default_words(self) -> Words:
        # A one-way ICC may come from families or clusters, which have no raters.
        rater = None if self._form.is_two_way else noun("measurement")
        return replace(super()._default_words(), outcome=None, rater=rater)

    def _sample_facts(self) -> SampleFacts:
        return PublishedSample(
            **vars(super()._sample_facts()),
            stated=self._stated,
            is_form_stated=self._is_form_stated,
            is_count_stated=self._is_count_stated,
        )

    @property
    def _title(self) -> str:
        return f"a published {self._label}"

    def _facts(self) -> Facts:
        nouns, mean = self._nouns, "mean " if self.n_ratings % 1 else ""
        return [
            self._form_fact(),
            (capitalised(nouns.groups), f"{self.n_groups:,}"),
            (nouns.size, f"{mean}{count_text(self.n_ratings)}"),
        ]

    def _findings(self, alpha: float) -> Facts:
        findings = [*self._interval_findings(alpha), self._test_finding()]
        return [*findings, *self._unit_findings(alpha)] if self._has_unit else findings


class _NotPublishedError(AttributeError, ValueError):
    """`hasattr` finds no such attribute, and a call fails like others that lack the ratings."""


def _refuse_plot(alpha: float, ax: "Axes | None") -> NoReturn:
    raise ValueError(f'This plot cannot be drawn: {NO_RATINGS}. Use kind="curve".')
