"""The line between two methods, by Passing-Bablok or Deming regression."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from iccstats._arguments import choose, generator, real
from iccstats._display import sentences
from iccstats._display.draft import Draft
from iccstats._display.facts import Studied
from iccstats._display.pen import Pen, Reportable
from iccstats._display.summary import render
from iccstats._display.tables import Table
from iccstats._formats import level, number
from iccstats._methods.credit import How
from iccstats._notes import quiet
from iccstats._numerics import method_lines
from iccstats._numerics.agreement import ROUNDING
from iccstats._results.interval import Interval
from iccstats._storage import Record
from iccstats._studies.agreement import plots
from iccstats._studies.agreement.readings import Readings
from iccstats._studies.agreement.words import named_interval, on_means
from iccstats._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary

_RANKS = How("Passing-Bablok rank", ("passing_bablok",), assumes_normality=False)
_JACKKNIFE = How("Deming jackknife", ("linnet",), assumes_normality=False)
_BOOTSTRAP = How("Passing-Bablok bootstrap", ("passing_bablok",), credit="adapted")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MethodRegression(Record, Reportable):
    """The line that gives the first method from the second, where both have errors.

    Attributes
    ----------
    intercept : Interval
        It shows a constant bias if it excludes 0.
    slope : Interval
        It shows a proportional bias if it excludes 1.
    method : str
        ``"passing-bablok"`` or ``"deming"``.
    error_ratio : float or None
        In Deming regression, the first method's error variance over the second's.
    is_weighted : bool
        Whether Deming regression took the errors to be proportional to the level.
    notes : tuple of str
        Any warnings about the data.

    See Also
    --------
    LimitsOfAgreement.regression : Fits the line.

    Examples
    --------
    >>> from iccstats import RaterICC, datasets
    >>> icc = RaterICC(value="pressure", groups="person", rater="method", replicates=True)
    >>> line = icc.fit(datasets.load_blood_pressure()).limits_of_agreement("S", "J").regression()
    >>> 1 in line.slope
    True

    There is no evidence that the machine's bias is proportional to the pressure.
    """

    intercept: Interval
    slope: Interval
    method: str
    error_ratio: float | None
    is_weighted: bool
    notes: tuple[str, ...]
    _names: tuple[str, str]
    _readings: Readings
    _is_ratio_estimated: bool
    _deming_lines: Array | None  # of all the subjects, and then without each

    def __repr__(self) -> str:
        return (
            f"<MethodRegression of {' on '.join(self._names)} ({self.method}): intercept "
            f"{number(self.intercept.estimate)}, slope {number(self.slope.estimate)}>"
        )

    @quiet
    def bias_at(self, value: float) -> Interval:
        """The first method less the second, where the second reads a decision level.

        Parameters
        ----------
        value : float
            The decision level.

        Returns
        -------
        Interval
            In the readings' unit, from the jackknife or, for Passing-Bablok, a seeded bootstrap.

        See Also
        --------
        LimitsOfAgreement.at : The limits of agreement at a level.

        Examples
        --------
        >>> from iccstats import RaterICC, datasets
        >>> icc = RaterICC(value="pressure", groups="person", rater="method", replicates=True)
        >>> limits = icc.fit(datasets.load_blood_pressure()).limits_of_agreement("S", "J")
        >>> limits.regression("deming").bias_at(140).low > 0
        True
        """
        value = real("value", value)
        alpha = self.slope.alpha
        if self._deming_lines is not None:
            intercepts, slopes = self._deming_lines
            figures = method_lines.deming_interval(intercepts + (slopes - 1) * value, alpha)
        else:
            intercepts, slopes = self._resampled
            biases = intercepts + (slopes - 1) * value
            # A sample without a line might have had any bias, so it counts against both ends.
            is_known = np.isfinite(biases)
            low = np.quantile(np.where(is_known, biases, -np.inf), alpha / 2, method="lower")
            high = np.quantile(np.where(is_known, biases, np.inf), 1 - alpha / 2, method="higher")
            estimate = self.intercept.estimate + (self.slope.estimate - 1) * value
            figures = np.array([estimate, low, high])
        return named_interval(
            f"bias ({{0}} minus {{1}}) at a level of {value:,.10g}",
            figures,
            alpha,
            self.method,
            _JACKKNIFE if self.method == "deming" else _BOOTSTRAP,
            self._studied,
            self._names,
            self.notes,
            unit=self._studied.words.unit or "",
        )

    @quiet
    def report(self, digits: int = 2, *, style: str = "medical", part: str | None = None) -> str:
        """Sentences for a paper, with the line and whether it shows a bias.

        Parameters
        ----------
        %(digits)s
        %(style)s
        %(part)s

        %(returns_report)s

        See Also
        --------
        bias_at : The bias at a decision level, which has its own report.

        Examples
        --------
        >>> from iccstats import RaterICC, datasets
        >>> icc = RaterICC(value="pressure", groups="person", rater="method", replicates=True)
        >>> limits = icc.fit(datasets.load_blood_pressure()).limits_of_agreement("S", "J")
        >>> "Passing and Bablok" in limits.regression().report()
        True
        """
        return self._write(Pen(digits, style)).text(part)

    @quiet
    def summary(self) -> "Summary":
        """The line with its method and notes, as text, HTML or LaTeX.

        %(returns_summary)s

        See Also
        --------
        report : Sentences for a paper.

        Examples
        --------
        >>> from iccstats import RaterICC, datasets
        >>> icc = RaterICC(value="pressure", groups="person", rater="method", replicates=True)
        >>> limits = icc.fit(datasets.load_blood_pressure()).limits_of_agreement("S", "J")
        >>> "Slope" in limits.regression().summary().as_text()
        True
        """
        named = {"Intercept": self.intercept, "Slope": self.slope}
        rows = [[name, *map(number, (each.estimate, *each))] for name, each in named.items()]
        table = Table(rows, ["", "estimate", f"{level(self.slope.alpha)} CI from", "to"])
        title = f"Regression of {' on '.join(self._names)}"
        return render(title, [self._finding, self._on_method(Pen())], [table], self.notes)

    @quiet
    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the subjects, the line of identity and the fitted line. Needs matplotlib.

        Parameters
        ----------
        %(ax)s

        %(returns_axes)s

        See Also
        --------
        LimitsOfAgreement.plot : The differences against the means.

        Examples
        --------
        >>> from iccstats import RaterICC, datasets
        >>> from matplotlib.figure import Figure
        >>> icc = RaterICC(value="pressure", groups="person", rater="method", replicates=True)
        >>> limits = icc.fit(datasets.load_blood_pressure()).limits_of_agreement("S", "J")
        >>> limits.regression().plot(Figure().subplots()).get_ylabel()
        'S'
        """
        line = self.intercept.estimate, self.slope.estimate
        words = self._studied.words
        return plots.method_line(self._readings.means, line, self._title, self._names, words, ax)

    @cached_property
    def _resampled(self) -> Array:
        y, x = self._readings.means
        line = np.array([self.intercept.estimate, self.slope.estimate])
        return method_lines.resampled_lines(x, y, line, generator(None))

    @property
    def _studied(self) -> Studied:
        return self.slope._records[1].studied[0]

    @property
    def _title(self) -> str:
        if self.method == "passing-bablok":
            return "Passing-Bablok regression"
        return "weighted Deming regression" if self.is_weighted else "Deming regression"

    @property
    def _finding(self) -> str:
        findings = {
            (False, False): "no evidence of a constant or a proportional bias",
            (True, False): "evidence of a constant bias, but not of a proportional one",
            (False, True): "evidence of a proportional bias, but not of a constant one",
            (True, True): "evidence of both a constant and a proportional bias",
        }
        return f"There was {findings[0 not in self.intercept, 1 not in self.slope]}."

    def _write(self, pen: Pen) -> Draft:
        words = self._studied.words
        results = sentences.named(
            words,
            f"The regression of {' on '.join(self._names)}{on_means(self._readings, words)} had an "
            f"intercept of {pen.with_span(self.intercept, words.unit or '')}{pen.then('and')} a "
            f"slope of {pen.with_span(self.slope, '')}, from "
            f"{self._studied.sample.in_words(words)}.",
            self._finding,
        )
        return Draft(results, [self._on_method(pen)], self.notes)

    def _on_method(self, pen: Pen) -> str:
        if self.error_ratio is None:
            return f"We used the method of {pen.authors('passing_bablok')}."
        source = "from the replicates" if self._is_ratio_estimated else "assumed"
        clusters = self._studied.words.clusters.many
        over = "" if self._readings.clusters is None else f" over {clusters}"
        return (
            f"We used {self._title}{pen.cite('linnet')}, with a ratio of error variances "
            f"({' to '.join(self._names)}) of {self.error_ratio:.3g} ({source}) and jackknife "
            f"intervals{over}."
        )


def fit_regression(
    readings: Readings,
    studied: Studied,
    names: tuple[str, str],
    notes: tuple[str, ...],
    *,
    method: str,
    error_ratio: float | None,
    is_proportional: bool,
    alpha: float,
) -> MethodRegression:
    """The line through the subjects' means."""
    is_deming = choose("method", method, ("passing-bablok", "deming")) == "deming"
    y, x = readings.means
    units = readings.units
    if units.max() < 2 or min(np.ptp(x), np.ptp(y)) <= ROUNDING * readings.largest:
        raise ValueError(
            "A line cannot be fitted: it needs at least 3 independent subjects, and readings that "
            "vary for both methods."
        )
    lines, estimated = None, None
    if is_deming:
        if error_ratio is None:
            estimated = _estimated_ratio(readings, is_proportional)
            error_ratio = estimated or 1.0
        if (error_ratio := real("error_ratio", error_ratio)) <= 0:
            raise ValueError(f"error_ratio must be above zero; got {error_ratio!r}.")
        lines = method_lines.deming(x, y, error_ratio, is_proportional, units)
        intercept, slope = (method_lines.deming_interval(each, alpha) for each in lines)
        # Readings that lie on a line leave only rounding error, which is no evidence of a bias.
        intercept[np.abs(intercept) < 1e-11 * readings.largest] = 0
        slope[np.abs(slope - 1) < 1e-11] = 1
    else:
        _check_passing_bablok(readings, error_ratio)
        intercept, slope = method_lines.passing_bablok(x, y, alpha)
    if not np.isfinite([intercept, slope]).all():
        remedy = "" if is_deming else ' If they do, use regression("deming").'
        if is_deming and is_proportional:
            remedy = ' For a line without weights, compute the limits with model="difference".'
        raise ValueError(
            f"method={method!r} finds no line with a bounded interval: the subjects are too few, "
            f"too many readings are tied, or the two methods do not rise together.{remedy}"
        )

    def interval(name: str, figures: Array, unit: str) -> Interval:
        how = _JACKKNIFE if is_deming else _RANKS
        name += " of {0} on {1}"
        return named_interval(name, figures, alpha, method, how, studied, names, notes, unit=unit)

    return MethodRegression(
        intercept=interval("intercept", intercept, studied.words.unit or ""),
        slope=interval("slope", slope, ""),
        method=method,
        error_ratio=error_ratio,
        is_weighted=is_deming and is_proportional,
        notes=notes,
        _names=names,
        _readings=readings,
        _is_ratio_estimated=estimated is not None,
        _deming_lines=lines,
    )


def _estimated_ratio(readings: Readings, is_proportional: bool) -> float | None:
    """The ratio of the error variances, if both methods have replicates."""
    if not is_proportional:
        return readings.error_ratio()
    # Logarithms give the ratio of the squared CVs, and each CV is of that method's own level.
    logs = readings.logs()
    ratio = logs.error_ratio()
    return ratio and ratio * float(np.exp(2 * np.mean(logs.means[0] - logs.means[1])))


def _check_passing_bablok(readings: Readings, error_ratio: float | None) -> None:
    most, n = method_lines.MOST_FOR_PASSING_BABLOK, len(readings.codes)
    if error_ratio is not None:
        reason = "takes no error_ratio"
    elif readings.clusters is not None:
        reason = "needs independent subjects, and these are in clusters"
    elif n > most:
        reason = f"compares every two subjects, so it takes at most {most:,}, and there are {n:,}"
    else:
        return
    raise ValueError(
        f'Passing-Bablok regression {reason}. Use Deming regression: regression("deming").'
    )
