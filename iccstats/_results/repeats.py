"""The within-subject CV and the repeatability coefficient of a result."""

from dataclasses import dataclass
from functools import cached_property

from iccstats._arguments import probability
from iccstats._designs import Design, OneWay
from iccstats._designs.repeats import Repeats, Scatter, Spread, spread_in_engine, spread_of
from iccstats._display.facts import Account, Coefficient, Doubt, Percentage, Studied
from iccstats._display.nouns import Noun, level_noun
from iccstats._display.repeats import WithinQuantity
from iccstats._methods.credit import CHI_SQUARE
from iccstats._methods.measurement import change_factor, is_widened_by
from iccstats._notes import quiet
from iccstats._results.interval import Interval
from iccstats._storage import known

_LAZY_REMEDY = (
    "Pass the lazy frame to family_summaries, and the table that it returns to fit_summaries."
)


@dataclass(frozen=True)
class Within:
    """A result's repeated values, with its words for them and the method that it has chosen.

    `group` is what the smallest groups of its design are called.
    """

    repeats: Repeats
    design: Design
    method: str | None
    coefficient: Coefficient
    studied: Studied
    group: Noun
    fit_notes: tuple[str, ...]

    @cached_property
    def _scatter(self) -> Scatter | None:
        return self.repeats.scatter

    @property
    def _widen(self) -> bool | None:
        return is_widened_by(self.method, self.design.binary_outcome)

    def _spread(self, scatter: Scatter, *, is_relative: bool) -> Spread:
        parts = scatter.relative if is_relative else scatter.absolute
        return spread_of(parts, scatter.dfs, self.design.clusters, self._widen)

    @cached_property
    def _sd(self) -> Spread:
        if self._scatter is not None:
            return self._spread(self._scatter, is_relative=False)
        design = self.design
        if design.families is not None:
            return self._spread(Scatter.of(design.families), is_relative=False)
        if not isinstance(design, OneWay) or design.expansion is None:
            raise ValueError(
                f"The repeatability coefficient needs the figures of each group. {_LAZY_REMEDY}"
            )
        table = design.statistics
        return spread_in_engine(design.expansion, table.within_ss, table.df_within, self._widen)

    def cv(self, alpha: float) -> Interval:
        """The CV in percent."""
        scatter = self._scatter
        if not self.repeats.is_positive or (scatter and not scatter.may_be_positive):
            raise ValueError(
                "A coefficient of variation needs values that are all positive, but some are 0 or "
                "less. Use repeatability_coefficient(), which is in the unit of the values."
            )
        if scatter is None:
            raise ValueError(
                "A coefficient of variation needs the mean of each group, which a fit on a lazy "
                f"frame does not keep. {_LAZY_REMEDY}"
            )
        return self._interval("cv", self._spread(scatter, is_relative=True), 100, alpha)

    def repeatability(self, alpha: float) -> Interval:
        """The repeatability coefficient."""
        percentage = self.percentage(alpha)
        return self._interval("repeatability", self._sd, change_factor(0.95), alpha, percentage)

    def percentage(self, alpha: float) -> Percentage | None:
        """The CV for a report to lead with, if the error is proportional to the level."""
        repeats, scatter = self.repeats, self._scatter
        if not (scatter and scatter.favours_cv and repeats.is_positive) or repeats.are_scores:
            return None
        cv = self.cv(alpha)
        return Percentage(cv.estimate, cv.low, cv.high, is_widened=cv.method == "robust")

    def _nouns(self, facets: tuple[str | None, ...]) -> tuple[Noun, ...]:
        rater = self.studied.words.raters
        return tuple(rater if name is None else level_noun(name) for name in facets)

    def _doubt(self, spread: Spread) -> Doubt | None:
        if self.design.clusters is not None:
            return Doubt("clusters")
        if self.design.binary_outcome:
            return Doubt("binary")
        return Doubt("tails") if spread.is_heavy else None

    def _interval(
        self,
        kind: str,
        spread: Spread,
        factor: float,
        alpha: float,
        percentage: Percentage | None = None,
    ) -> Interval:
        low, high = spread.limits(alpha)
        quantity = WithinQuantity(
            kind,
            (self.coefficient,),
            cells=(self.group, *self._nouns(self.repeats.shared)),
            varied=self._nouns(self.repeats.varied),
            sd=float(self._sd.estimate),
        )
        how = CHI_SQUARE.widened(bool(spread.is_widened))
        doubt = self._doubt(spread) if spread.estimate else None
        if spread.is_widened:
            method, title = "robust", "Widened chi-square interval"
            note = "Does not assume normality. It is approximate."
        else:
            method, title = "chi-square", "Chi-square interval"
            note = f"Assumes normal errors of one {'CV' if kind == 'cv' else 'variance'}."
        return Interval(
            factor * float(low),
            factor * float(high),
            factor * float(spread.estimate),
            alpha,
            method,
            quantity.label,
            title,
            (note,),
            _fit_notes=self.fit_notes,
            _quantity=quantity,
            _account=known(Account(how, (self.studied,), doubt, percentage=percentage)),
        )


class MeasuresRepeats:
    """A result for measurements that were repeated."""

    def _within(self) -> Within:
        """Its repeated values. It is an error if they are not known."""
        raise NotImplementedError

    @quiet
    def coefficient_of_variation(self, alpha: float = 0.05) -> Interval:
        """The within-subject coefficient of variation (CV), in percent, of positive values.

        It is the root mean square of each subject's SD over its mean. It counts all that differs
        between a subject's values, whatever the form and the covariates. With replicates, nested
        facets or three levels, the smallest cells take the place of the subjects. The χ² interval
        is widened for heavy tails and for clusters.

        Parameters
        ----------
        %(alpha)s

        %(returns_interval)s

        See Also
        --------
        repeatability_coefficient : The same error in the outcome's unit.

        Examples
        --------
        >>> from iccstats import BhargavaICC, datasets
        >>> readings = datasets.load_blood_pressure().query("method == 'S'")
        >>> result = BhargavaICC(value="pressure", groups="person").fit(readings)
        >>> round(result.coefficient_of_variation().estimate, 1)
        6.1

        A reading is typically 6% off the person's own level.
        """
        return self._within().cv(probability("alpha", alpha))

    @quiet
    def repeatability_coefficient(self, alpha: float = 0.05) -> Interval:
        """The repeatability coefficient, which is 1.96·√2 times the within-subject SD.

        It counts the same differences as `coefficient_of_variation`. With replicates those leave
        out the raters, so it can be far smaller than the minimal detectable change. Its report
        gives the within-subject SD too.

        Parameters
        ----------
        %(alpha)s

        %(returns_interval)s

        See Also
        --------
        coefficient_of_variation : The same error as a percentage.

        Examples
        --------
        >>> from iccstats import BhargavaICC, datasets
        >>> readings = datasets.load_blood_pressure().query("method == 'S'")
        >>> result = BhargavaICC(value="pressure", groups="person").fit(readings)
        >>> round(result.repeatability_coefficient().estimate, 1)
        25.3

        Two readings of one person differ by less than 25 mmHg in 95% of pairs.
        """
        return self._within().repeatability(probability("alpha", alpha))
