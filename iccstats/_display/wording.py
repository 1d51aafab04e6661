"""Figures and sentences for a paper: what ``report`` returns, and what a summary opens with."""

import html
import math
import re
from collections.abc import Iterable, Sequence

from iccstats._arguments import whole
from iccstats._designs.crossed.forms import FORMS
from iccstats._display.parts import Limits
from iccstats._formats import level
from iccstats._methods import METHODS
from iccstats._notes import Warned
from iccstats._version import __version__

# From the short names that intervals and tests print to the terms that a paper uses.
_TERMS = (
    (r"rho\[(.*)\] - rho\[(.*)\]", r"difference in intraclass correlation (\1 minus \2)"),
    (r"^rho (is|equals|and|for)", r"the intraclass correlation \1"),
    (r"\brho\b", "intraclass correlation"),
    (r"^measurement error", "standard error of measurement (SEM)"),
    (r"^change detectable at (\S+)%", r"minimal detectable change (MDC\1)"),
    (r" for the (latent|observed)", r" on the \1"),
)
_SOURCES = {
    "chi-square": "Weir 2005",
    "satterthwaite": "Weir 2005",
    "noncentral-t": "Carkeet 2015",
    "mover": "Zou 2013",
    "t": "Bland and Altman 1986",
}
_NAMES = ("Bhandary", "McGraw", "Skovgaard", "Wald", "ANOVA", "Bayesian", "Student", "Bland")


def figure(value: float, digits: int = 2, *, in_units: bool = False) -> str:
    """A figure with so many decimals, or with more if it would otherwise read as 0 or as 1.

    A figure in the units of the outcome keeps at least two significant digits.
    """
    digits = whole("digits", digits, 0)
    if not math.isfinite(value):
        return "undefined" if math.isnan(value) else "infinity" if value > 0 else "minus infinity"
    if abs(value) < (0.0 if in_units else 1e-12) or value == 0:
        return f"{0:.{digits}f}"
    leading = -math.floor(math.log10(abs(value)))
    if in_units:
        digits = max(digits, leading + 1)
    elif round(value, digits) == 0:
        digits = leading
    elif round(value, digits) == 1 and value < 1 - 1e-12:
        digits = -math.floor(math.log10(1 - value))
    return f"{value:,.{digits}f}"


def p_value(pvalue: float) -> str:
    """A p-value as journals print it."""
    return "p < 0.001" if pvalue < 0.001 else f"p = {pvalue:.3f}"


def span(interval: Limits, digits: int = 2, *, in_units: bool = False) -> str:
    """An interval, as in "95% CI 0.47 to 0.76"."""
    is_credible = interval.method in ("equal-tailed", "hpd", "posterior")
    name = f"{level(interval.alpha)} {'credible interval' if is_credible else 'CI'}"
    if not interval.low <= interval.high:
        return f"the {name} is empty"
    low, high = (figure(limit, digits, in_units=in_units) for limit in interval)
    return f"{name} {low} to {high}"


def with_span(interval: Limits, digits: int = 2, *, in_units: bool = False) -> str:
    """An estimate with its interval, as in "0.62 (95% CI 0.47 to 0.76)"."""
    estimate = figure(interval.estimate, digits, in_units=in_units)
    return f"{estimate} ({span(interval, digits, in_units=in_units)})"


def lowered(title: str) -> str:
    """A title for the middle of a sentence, where only a person's name keeps its capital."""
    return title if title.startswith(_NAMES) else title[:1].lower() + title[1:]


def cited(title: str, method: str, source: str | None = None) -> str:
    """A method with its source, as in "exact F interval (Bhargava 1946)"."""
    source = source or _SOURCES.get(method) or (METHODS[method].source if method in METHODS else "")
    title = title.removeprefix("McGraw-Wong ")  # the source names them
    return f"{lowered(title)} ({source or f'as computed by iccstats {__version__}'})"


def in_full(short: str) -> str:
    """A parameter or a null hypothesis in the terms that a paper uses."""
    for pattern, words in _TERMS:
        short = re.sub(pattern, words, short)
    return re.sub(r"(?<=for |and )ICC[123]k?", lambda found: FORMS[found[0]].alias, short)


def joined(items: Sequence[str]) -> str:
    """Items as in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def cautions(notes: Iterable[str]) -> list[str]:
    """The first sentence of each note that was a warning. The rest of it is advice to the user."""
    firsts = (
        re.split(r"(?<=[^.]\.) (?=[A-Z])", note)[0] for note in notes if isinstance(note, Warned)
    )
    return [f"Caution: {first}" for first in dict.fromkeys(firsts)]


def paragraph(*sentences: str, notes: Iterable[str] = ()) -> str:
    """The sentences that are not empty, followed by the cautions among the notes."""
    return " ".join(filter(None, [*sentences, *cautions(notes)]))


def escaped(text: str) -> str:
    """Text for HTML. A notebook takes what stands between two dollar signs for mathematics."""
    return html.escape(text).replace("$", "<span>$</span>")


def answer_html(lines: Sequence[str]) -> str:
    """The lines that answer the question, with the first one in bold."""
    first, *rest = map(escaped, lines)
    return "<p>" + "<br>".join([f"<strong>{first}</strong>", *rest]) + "</p>"


def card(lines: Sequence[str], sample: str, notes: Iterable[str]) -> str:
    """What a notebook shows for a result."""
    hint = "Call summary() for the details, or report() for a sentence for a paper."
    small = "<br>".join(map(escaped, [*cautions(notes), f"From {sample}. {hint}"]))
    style = "border-left:4px solid #0072B2;padding:0.1em 0.9em;max-width:48em"
    return f'<div style="{style}">{answer_html(lines)}<p><small>{small}</small></p></div>'
