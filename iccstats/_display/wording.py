"""Figures, lists and paragraphs, which reports, summaries and a notebook's cards are made of."""

import html
import math
from collections.abc import Iterable, Sequence
from decimal import Decimal

from iccstats._arguments import whole
from iccstats._notes import Warned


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


def percent(share: float, digits: int = 2) -> str:
    """A share as a percentage, rounded just as `figure` rounds the share itself."""
    text = figure(share, digits)
    return f"{Decimal(text).scaleb(2):zf}%" if math.isfinite(share) else text


def p_value(pvalue: float) -> str:
    """A p-value as journals print it."""
    return "p < 0.001" if pvalue < 0.001 else f"p = {pvalue:.3f}"


def counted_share(n: int, total: int) -> str:
    """A count with its percentage, which is never rounded to none or to all."""
    if not total:
        return "0"
    percent = f"{n / total:.0%}"
    if 0 < n < total:
        percent = {"0%": "<1%", "100%": ">99%"}.get(percent, percent)
    return f"{n:,} ({percent})"


def joined(items: Sequence[str]) -> str:
    """Items as in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def cautions(notes: Iterable[str]) -> list[str]:
    """The finding of each note that was a warning."""
    findings = (note.finding for note in notes if isinstance(note, Warned))
    return [f"Caution: {finding}" for finding in dict.fromkeys(findings)]


def paragraph(*sentences: str) -> str:
    """The sentences that are not empty."""
    return " ".join(filter(None, sentences))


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
