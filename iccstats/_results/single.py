"""The result for one population of normal data."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from iccstats._arguments import probability
from iccstats._data.reduce.population import Preview
from iccstats._designs import MeansOnly, diagnostics
from iccstats._designs.base import NO_FAMILIES, Estimate
from iccstats._designs.families import Families
from iccstats._designs.repeats import Repeats
from iccstats._display import parts, plots
from iccstats._display.facts import Account, Quantity
from iccstats._display.nouns import Noun, noun
from iccstats._display.tables import Facts
from iccstats._formats import number
from iccstats._methods import Options, default_options
from iccstats._methods.credit import how_of_error
from iccstats._methods.measurement import error_interval, error_method
from iccstats._notes import Publish, announce, quiet, silently
from iccstats._results import advice, measurement
from iccstats._results.coefficients import CoefficientResults
from iccstats._results.interval import Interval
from iccstats._results.pilot import Pilot
from iccstats._results.repeats import MeasuresRepeats, Within
from iccstats._storage import Later, not_kept
from iccstats._typing import Array

if TYPE_CHECKING:
    from collections.abc import Callable

    from matplotlib.axes import Axes

_ESTIMATORS = {"SrivastavaICC": "srivastava", "AnovaICC": "anova"}


def _are_proportions(families: Families) -> bool:
    """Whether the families' sums of squares are those of values that are all 0 or 1."""
    means = families.origin + families.means
    return np.allclose(families.within, families.sizes * means * (1 - means))


def _tails(families: Families, values: Array, members: Array) -> plots.Tails | None:
    """The residuals of the extreme rows, with the number and the scale of those of all rows."""
    residuals = diagnostics.within_residuals(families, values, members)
    if len(residuals) < 2:
        return None
    sizes, within = (each[families.sizes > 1] for each in (families.sizes, families.within))
    scale = np.sqrt(np.sum(within / (1 - 1 / sizes)) / sizes.sum())
    return plots.Tails(residuals, int(sizes.sum()), float(scale))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ICCResults(CoefficientResults, MeasuresRepeats):
    """The intraclass correlation of one population. Results are immutable.

    Attributes
    ----------
    %(result_attributes)s

    See Also
    --------
    BhargavaICC : The estimate that belongs to the exact interval, with or without covariates.
    Interval : An interval estimate.
    TestResult : What all tests have in common.

    Examples
    --------
    >>> from iccstats import SrivastavaICC, datasets
    >>> soles = datasets.load_sole_patterns()
    >>> result = SrivastavaICC(value="intensity", groups="family").fit(soles)
    >>> print(result.conf_int_rho())
    ICC = 0.4923, 95% interval [-0.0682, 0.8812] (robust)

    About half of the variance lies between families, though 14 families leave that uncertain.
    """

    variance: float
    var_within: float
    mean: float
    _preview: Preview | None = None
    _repeats: Repeats | None = None

    @property
    def var_between(self) -> float:
        """The variance between families; negative when ``rho`` is."""
        return self.variance - self.var_within

    @property
    @quiet
    def variance_components(self) -> pd.Series:
        """The variance components of a single measurement. One is negative if ``rho`` is."""
        found = Estimate(*map(np.array, (self.rho, self.se, self.variance, self.var_within)))
        return pd.Series(self._design.components(found), dtype=float, name="variance")

    @quiet
    def measurement_error(self, alpha: float = 0.05, *, method: str | None = None) -> Interval:
        """The standard error of measurement (SEM), which is the square root of the error variance.

        It is in the same unit as the outcome. For an average-measure form of `RaterICC`, such as
        ``"ICC2k"``, it is the SEM of the mean rating.

        Parameters
        ----------
        %(alpha)s
        %(error_method)s

        %(returns_interval)s

        See Also
        --------
        detectable_change : The least change that error is unlikely to explain.
        reliability : The reliability of a mean of measurements.

        References
        ----------
        %(weir)s

        Examples
        --------
        >>> from iccstats import RaterICC, datasets
        >>> icc = RaterICC(value="rating", groups="target", rater="judge")
        >>> judges = icc.fit(datasets.load_shrout_fleiss())
        >>> round(judges.measurement_error().estimate, 1)
        2.5

        One judge's rating is typically that many points off the target's true standing.
        """
        return self._error(alpha, method, announce)

    @quiet
    def detectable_change(
        self, alpha: float = 0.05, *, level: float = 0.95, method: str | None = None
    ) -> Interval:
        """The minimal or smallest detectable change (MDC, SDC): z·√2 times `measurement_error`.

        Two measurements of an unchanged subject differ by less than this with probability
        ``level``.

        Parameters
        ----------
        %(alpha)s
        level : float, default 0.95
            The confidence level of the change; 0.95 gives the MDC95.
        %(error_method)s

        %(returns_interval)s

        See Also
        --------
        measurement_error : The error in the outcome's unit.

        References
        ----------
        %(weir)s

        Examples
        --------
        >>> from iccstats import RaterICC, datasets
        >>> icc = RaterICC(value="rating", groups="target", rater="judge")
        >>> judges = icc.fit(datasets.load_shrout_fleiss())
        >>> round(judges.detectable_change().estimate, 1)
        6.9

        Two judges' ratings must differ by that many points to suggest a real change.
        """
        return measurement.change_interval(self._error(alpha, method, announce), level)

    def _error(
        self,
        alpha: float,
        method: str | None = None,
        publish: Publish = silently,
        usual: str | None = None,
    ) -> Interval:
        """`usual` is the method for normal data, if it is not the design's own."""
        alpha, design = probability("alpha", alpha), self._design
        if method is None:
            method = error_method(self._chosen(None, "interval"), design, usual)
        found = error_interval(design, self.var_within, alpha, method, usual)
        low, high, name, title, notes, widens = found

        def account() -> Account:
            def ask(other: str) -> Interval:
                return self._error(alpha, other)

            how = how_of_error(widens or name, design).widened(bool(widens))
            own = Account(how, (self._studied,), advice.doubt_about([design]))
            if self._repeats and self._is_error_of_repeats(self._repeats):
                own = replace(own, percentage=self._within().percentage(alpha))
            return advice.with_conditional(own, float(high - low), ask)

        quantity = Quantity("sem", (self._coefficient,))
        return Interval(
            float(low),
            float(high),
            float(np.sqrt(self.var_within)),
            alpha,
            name,
            quantity.label,
            title,
            publish(notes),
            _fit_notes=self.notes,
            _quantity=quantity,
            _account=Later(account),
        )

    def _within(self) -> Within:
        if isinstance(self._design, MeansOnly):
            raise ValueError(
                "The means alone do not show how the values of one group differ. Fit the values "
                "themselves, or pass each group's count, mean and var to fit_summaries."
            )
        if self._repeats is None:
            raise not_kept("how the values of each subject differ")
        return Within(
            self._repeats,
            self._design.base,
            self._chosen(None, "interval"),
            self._coefficient,
            self._studied,
            self._smallest_group,
            self.notes,
        )

    @property
    def _smallest_group(self) -> Noun:
        return self._words.group

    def _is_error_of_repeats(self, repeats: Repeats) -> bool:
        """Whether the SEM counts the same error as the within-subject CV."""
        return not (self._design.base.is_adjusted or self._design.n_averaged != 1 or repeats.shared)

    def _options(self) -> Options:
        return default_options(_ESTIMATORS.get(self.model.estimator))

    def _figures(self, alpha: float) -> dict[str, Any]:
        names = (
            "rho",
            "se",
            "low",
            "high",
            "pvalue",
            "variance",
            "var_between",
            "var_within",
            "mean",
        )
        shared = super()._figures(alpha)
        return {
            name: shared[name] if name in shared else getattr(self, name) for name in names
        } | shared

    def _findings(self, alpha: float) -> Facts:
        return [*super()._findings(alpha), self._variance_finding()]

    def _variance_finding(self) -> tuple[str, str]:
        both = parts.variances(self.var_between, self.var_within, self._nouns)
        return "Variance", f"{number(self.variance)} ({both})"

    def _summary_notes(self, alpha: float) -> list[str]:
        notes = super()._summary_notes(alpha)
        if self.has_heavy_tails and not self._design.binary_outcome and self._residuals():
            kind = "qq-between" if np.argmax(self._design.base.tail_scores) == 0 else "qq-within"
            if len(self._residuals()[kind]):
                notes.append(f'To see the heavy tails, use plot(kind="{kind}").')
        return notes

    def _residuals(self) -> dict[str, Array]:
        """What each Q-Q plot shows, if the families are known."""
        families, preview = self._shown_families, self._preview
        if families is None or preview is None:
            return {}
        return {
            "qq-between": diagnostics.between_residuals(families, self._single().rho, self.mean),
            "qq-within": diagnostics.within_residuals(families, preview.values, preview.members),
        }

    @property
    def _shown_families(self) -> Families | None:
        return (self._preview and self._preview.families) or self._design.families

    def _plots(self) -> "dict[str, Callable[[float, Axes | None], Axes]]":
        return {
            "families": self._plot_families,
            "qq-between": partial(self._plot_quantiles, "qq-between"),
            "qq-within": partial(self._plot_quantiles, "qq-within"),
        }

    def _data_to_plot(self, kind: str) -> tuple[Families, Preview]:
        families, preview = self._shown_families, self._preview
        if families is None or preview is None:
            raise ValueError(f"kind={kind!r} cannot be drawn: {NO_FAMILIES}.")
        return families, preview

    def _plot_families(self, alpha: float, ax: "Axes | None") -> "Axes":
        families, preview = self._data_to_plot("families")
        rows = preview.values, preview.members
        if len(preview.values) < families.sizes.sum():
            rows = preview.extremes or (preview.values[:0], preview.members[:0])
        labels: Any = preview.labels
        if not labels and self._labels is not None and self._labels.names is not None:
            labels = self._labels.names
        is_binary = bool(self._design.binary_outcome)
        outcome = self._outcome
        if is_binary:
            outcome = (
                f"{outcome}, {'proportion of events' if _are_proportions(families) else 'mean'}"
            )
        if self._design.base.is_adjusted:
            outcome += ", adjusted"
        value = self._words.rater.value if self._words.rater else noun("observation")
        nouns = self._nouns._replace(members=value.many)
        names = outcome, nouns.group
        return plots.by_family(
            families, labels, rows, self.mean, names, nouns, ax, is_binary=is_binary
        )

    def _plot_quantiles(self, kind: str, alpha: float, ax: "Axes | None") -> "Axes":
        families, preview = self._data_to_plot(kind)
        if not len(residuals := self._residuals()[kind]):
            raise ValueError(
                f"kind={kind!r} needs the members' own values. Fit on the rows of individual "
                "observations, not on their summaries."
            )
        tails = None
        if kind == "qq-within" and preview.extremes:
            tails = _tails(families, *preview.extremes)
        return plots.normal_quantiles(residuals, parts.residual_name(kind, self._nouns), ax, tails)

    def _as_pilot(self) -> Pilot:
        return replace(super()._as_pilot(), for_design_effect=self)
