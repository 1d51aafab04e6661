"""How a report prints figures and citations, and which works it has cited."""

import math
from collections.abc import Iterable
from copy import copy

from iccstats._arguments import choose, whole
from iccstats._display import wording
from iccstats._display.draft import Draft
from iccstats._display.parts import Limits
from iccstats._formats import level
from iccstats._methods.credit import How
from iccstats._notes import quiet
from iccstats._sources import SOURCES, bibliography

Digits = int | tuple[int, int]
STYLES = ("medical", "apa")
PERCENT = "percent"  # the unit of a percentage that we compute, as opposed to an outcome in %


def interval_name(interval: Limits) -> str:
    """The level and the kind of an interval, as in "95% CI"."""
    is_credible = interval.method in ("equal-tailed", "hpd", "posterior")
    return f"{level(interval.alpha)} {'credible interval' if is_credible else 'CI'}"


class Pen:
    """Writes figures and citations in one style. `cited` collects the keys of the works.

    A figure is taken to be a correlation unless it has a `unit`, which may be empty. A figure in
    `PERCENT` has one decimal less than others. Summaries write with `cites=False`. A pair of
    `digits` gives the decimals of correlations and those of figures in units.
    """

    def __init__(self, digits: Digits = 2, style: str = "medical", *, cites: bool = True) -> None:
        both = digits if isinstance(digits, tuple | list) and len(digits) == 2 else (digits, digits)
        self.digits, self.unit_digits = (whole("digits", each, 0) for each in both)
        self.is_apa = choose("style", style, STYLES) == "apa"
        self.cited = {"iccstats"}
        self._cites = cites

    def figure(self, value: float, unit: str | None = None) -> str:
        """A figure with its unit. APA drops the zero before the point of a correlation."""
        text = self.bare(value, unit)
        if unit == PERCENT:
            return f"{text}%"
        return text + ("" if unit in ("%", "°") else " ") + unit if unit else text

    def bare(self, value: float, unit: str | None = None) -> str:
        """The same figure without its unit."""
        digits = {None: self.digits, PERCENT: max(self.digits - 1, 0)}.get(unit, self.unit_digits)
        text = wording.figure(value, digits, in_units=unit is not None)
        return self._correlation(text) if unit is None else text

    def with_digits(self, digits: int) -> "Pen":
        """A pen with other decimals, whose citations count as this one's."""
        other = copy(self)
        other.digits = other.unit_digits = digits
        return other

    def for_planning(self, rho: float) -> "Pen":
        """A pen that gives a small ICC two significant digits, since a trial's size needs both."""
        needed = 1 - math.floor(math.log10(rho)) if rho > 1e-6 else 0
        return self.with_digits(max(self.digits, needed))

    def given(self, value: float, digits: int = 10) -> str:
        """A correlation that was given or assumed, with up to so many significant digits."""
        return self._correlation(f"{value:.{digits}g}")

    def _correlation(self, text: str) -> str:
        drops_zero = self.is_apa and text.lstrip("-").startswith("0.")
        return text.replace("0.", ".", 1) if drops_zero else text

    def limits(self, limits: Iterable[float], unit: str | None = None) -> str:
        """The ends of an interval, as in "0.47 to 0.76"."""
        return self.between(*(self.bare(end, unit) for end in limits))

    def between(self, low: str, high: str) -> str:
        """The same from ends that are already in words."""
        return f"[{low}, {high}]" if self.is_apa else f"{low} to {high}"

    def with_span(self, interval: Limits, unit: str | None = None) -> str:
        """An estimate with its interval, as in "0.62 (95% CI 0.47 to 0.76)"."""
        name = interval_name(interval)
        if not interval.low <= interval.high:
            return f"{self.figure(interval.estimate, unit)} (the {name} is empty)"
        return self.spanned(interval.estimate, interval, name, unit)

    def spanned(self, estimate: float, limits: Iterable[float], name: str, unit: str | None) -> str:
        """The same from plain figures, for an interval with this name."""
        write = self.figure if unit == PERCENT else self.bare
        ends = self.between(*(write(end, unit) for end in limits))
        figure, span = self.figure(estimate, unit), f"{name} {ends}"
        return f"{figure}, {span}" if self.is_apa else f"{figure} ({span})"

    def then(self, word: str) -> str:
        """A word that follows `with_span`, after the comma that APA needs there."""
        return f", {word}" if self.is_apa else f" {word}"

    def p(self, pvalue: float) -> str:
        """A p-value as journals print it."""
        text = wording.p_value(pvalue)
        return text.replace(" 0.", " .") if self.is_apa else text

    def cite(self, *keys: str, is_adapted: bool = False) -> str:
        """Works in parentheses, after a space, as in " (Weir 2005)"."""
        if not self._cites or not keys:
            return ""
        self.cited.update(keys)
        works = [SOURCES[key] for key in keys]
        if self.is_apa:
            each = sorted(f"{work.names('&')}, {work.year or 'n.d.'}" for work in works)
        else:
            each = [f"{work.names()} {work.year or ''}".strip() for work in works]
        return f" ({'adapted from ' if is_adapted else ''}{'; '.join(each)})"

    def authors(self, key: str) -> str:
        """A work as part of a sentence, as in "Koo and Li (2016)"."""
        self.cited.add(key)
        return f"{SOURCES[key].names()} ({SOURCES[key].year or 'n.d.'})"

    def method(self, how: How, noun: str) -> str:
        """An interval or a test with its credit, as in "the exact F test (Wald 1947)"."""
        if how.basis:
            name = f"{'an' if noun.startswith('i') else 'a'} {noun} that {how.basis}"
        else:
            name = f"the {how.name} {noun}".rstrip()
        return name + self.credit(how)

    def credit(self, how: How) -> str:
        """The works that a method comes from, in parentheses after a space."""
        return self.cite(*how.sources, is_adapted=how.credit == "adapted")


class Reportable:
    """Something with a ``report``, which is written by `_write`."""

    def _write(self, pen: Pen) -> Draft:
        """The report with its default arguments."""
        raise NotImplementedError

    @quiet
    def references(self, format: str = "text") -> str:
        """The works that ``report()`` cites, and iccstats itself, for a list of references.

        Parameters
        ----------
        format : {"text", "bibtex"}, default "text"
            One reference on each line, or BibTeX entries.

        Returns
        -------
        str
            The references, in the order of their authors.

        See Also
        --------
        report : The sentences that cite them.

        Examples
        --------
        >>> from iccstats import RaterICC, datasets
        >>> icc = RaterICC(value="rating", groups="target", rater="judge")
        >>> "Koo, T. K." in icc.fit(datasets.load_shrout_fleiss()).references()
        True

        The report grades the ICC by the guideline of Koo and Li.
        """
        pen = Pen()
        choose("format", format, ("text", "bibtex"))
        self._write(pen)
        return bibliography(pen.cited, format)
