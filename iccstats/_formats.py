"""Formatting numbers for summaries and messages."""

import datetime
import math

import numpy as np

_MATH = {
    "α": "alpha",
    "β": "beta",
    "γ": "gamma",
    "δ": "delta",
    "θ": "theta",
    "κ": "kappa",
    "μ": "mu",
    "ν": "nu",
    "ρ": "rho",
    "σ": "sigma",
    "τ": "tau",
    "χ": "chi",
    "Δ": "Delta",
    "Φ": "Phi",
    "≈": "approx",
    "≤": "leq",
    "≥": "geq",
}
_LATEX = str.maketrans(
    {
        **{symbol: "\\" + symbol for symbol in "&%$#_{}"},
        # At the start of a row, these would be read as arguments of the line break before it.
        **{symbol: "{" + symbol + "}" for symbol in "[]*"},
        **{symbol: f"$\\{name}$" for symbol, name in _MATH.items()},
        "²": "$^2$",
        "−": "$-$",
        "\\": r"\textbackslash{}",
        "^": r"\textasciicircum{}",
        "~": r"\textasciitilde{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "\n": " ",
        "\r": " ",
    }
)


def number(value: float) -> str:
    """A figure with four decimals, two from 1,000 up, and four digits when tiny or huge."""
    if math.isnan(value):
        return "n/a"
    size = abs(value)
    if size == 0 or 0.01 <= size < 1e5:
        return f"{value:.4f}" if size < 1e3 else f"{value:.2f}"
    return f"{value:#.4g}"


def correlation(value: float) -> str:
    """A correlation to four places, or to as many as it takes to tell it from 1 or from 0."""
    if math.isnan(value):
        return "n/a"
    if 1e-14 < abs(value) < 1e-3:  # anything below 1e-14 is taken for rounding error
        places = 2 - math.floor(math.log10(abs(value)))
        return f"{value:.{places}f}" if places < 9 else f"{value:.2e}"
    places = math.ceil(-math.log10(1 - value)) + 1 if 0.999 < value < 1 else 4
    return f"{value:.{places}f}"


def p_text(pvalue: float) -> str:
    """A p-value that is never printed as zero."""
    if math.isnan(pvalue):
        return "n/a"
    if pvalue < 1e-300:  # close to where floats underflow to zero
        return "<1e-300"
    return f"{pvalue:.4f}" if pvalue >= 1e-3 else f"{pvalue:.1e}"


def level(alpha: float) -> str:
    """A confidence level, as in "95%"."""
    return f"{100 * (1 - alpha):.10g}%"


def count_text(count: float) -> str:
    """A count, or an average of counts, as in "4" and "3.27"."""
    return f"{count:,.2f}".rstrip("0").rstrip(".")


def range_text(least: float, most: float) -> str:
    """A range of counts, as in "4", "1 or 2" and "2 to 18"."""
    if least == most:
        return count_text(most)
    return f"{count_text(least)} {'or' if most == least + 1 else 'to'} {count_text(most)}"


def df_text(df: float | tuple[float, ...] | None) -> str:
    """Degrees of freedom, as in "16, 19"."""
    if df is None:
        return ""
    parts = df if isinstance(df, tuple) else (df,)
    return ", ".join(f"{part:.0f}" if part == int(part) else f"{part:.1f}" for part in parts)


def label_text(label: object) -> str:
    """A label as a reader would write it: a date has no midnight, and a whole number no point."""
    if isinstance(label, tuple):
        return ", ".join(map(label_text, label))
    if isinstance(label, np.datetime64):
        label = label.astype("M8[us]").item()
    if isinstance(label, datetime.datetime) and label.time() == datetime.time():
        return str(label.date())
    return str(label).removesuffix(".0") if isinstance(label, float | np.floating) else str(label)


def latex(text: str) -> str:
    """Text that LaTeX prints as it stands."""
    return text.translate(_LATEX)
