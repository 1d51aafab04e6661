"""A reliability table as a frame of text."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from iccstats._designs.crossed.forms import FORMS
from iccstats._display.pen import Pen
from iccstats._display.sentences import capitalised
from iccstats._formats import count_text, latex, level
from iccstats._methods.measurement import change_factor
from iccstats._studies.raters.table.facts import TableFacts, label_text
from iccstats._studies.raters.table.limits import follow_models
from iccstats._table.batches import Figures
from iccstats._table.descriptives import LEVEL
from iccstats._table.repeats import CV
from iccstats._typing import Array

_MOST_RATERS = 6  # more would not fit a page, so they share one mean
# Excel's writers take these for a formula, an array formula, or an error such as #N/A.
_NOT_TEXT = re.compile(r"=|\{=|#(N/A|NAME\?|(NULL|DIV/0|VALUE|REF|NUM)!)\Z")
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f]")  # a workbook cannot hold these


class TextFrame(pd.DataFrame):  # type: ignore[misc]
    """A data frame of plain text, which LaTeX must not read as commands."""

    @property
    def _constructor(self) -> type["TextFrame"]:
        return TextFrame

    def to_latex(self, buf: Any = None, *, escape: bool | None = True, **options: Any) -> Any:
        """As in pandas, but by default all text is escaped, and only booktabs is needed."""

        # The escaping of pandas misses < and [, and in pandas 2 the names of an index.
        def text(cell: Any) -> Any:
            return latex(cell) if isinstance(cell, str) and escape is not False else cell

        frame = pd.DataFrame(self).map(text).rename(index=text, columns=text)
        frame = frame.rename_axis(
            index=[*map(text, self.index.names)], columns=[*map(text, self.columns.names)]
        )
        # These two options name the columns, whose labels are now escaped.
        if options.get("columns") is not None:
            options["columns"] = [*map(text, options["columns"])]
        if isinstance(formatters := options.get("formatters"), dict):
            options["formatters"] = {text(name): each for name, each in formatters.items()}
        return frame.to_latex(buf, escape=False, **({"multirow": False} | options))

    def to_html(self, buf: Any = None, *, encoding: str | None = None, **options: Any) -> Any:
        """As in pandas, but a file declares its encoding, which Word would otherwise guess."""
        if not isinstance(buf, str | os.PathLike):
            return super().to_html(buf, encoding=encoding, **options)
        encoding = encoding or "utf-8"
        page = f'<meta charset="{encoding}">\n{super().to_html(**options)}'
        Path(buf).expanduser().write_text(page, encoding, "xmlcharrefreplace")
        return None


def text_frame(
    pen: Pen, facts: TableFacts, columns: Figures, rows: Array, threshold: float | None = None
) -> pd.DataFrame:
    """Some rows as text. A figure that is missing leaves its cell blank."""
    shown = {name: column[rows] for name, column in columns.items()}
    for name in shown:
        if name.startswith(("mean", "bias", "loa")):  # a 0 must not be printed as rounding error
            shown[name] = np.where(np.abs(shown[name]) < 1e-12 * shown["sd"], 0.0, shown[name])

    def cells(write: Callable[..., str], *names: str) -> list[str]:
        figures = zip(*(shown[name].tolist() for name in names), strict=True)
        return ["" if np.isnan(each[0]) else write(*each) for each in figures]

    def in_units(value: float) -> str:
        return pen.figure(value, "")

    def mean_and_sd(mean: float, sd: float) -> str:
        return in_units(mean) + ("" if np.isnan(sd) else f" ({in_units(sd)})")

    def with_limits(rho: float, *limits: float) -> str:
        if np.isnan(limits).any():
            return pen.figure(rho)
        span = pen.limits(limits)
        return f"{pen.figure(rho)} {span if pen.is_apa else f'({span})'}"

    coarse = Pen(max(pen.digits - 1, 0), "apa" if pen.is_apa else "medical")

    def percent(share: float) -> str:
        return coarse.figure(share, "")

    def percent_with_limits(share: float, *limits: float) -> str:
        if np.isnan(limits).any():
            return percent(share)
        span = coarse.limits(limits, "")
        return f"{percent(share)} {span if pen.is_apa else f'({span})'}"

    text = {"n": cells(count_text, "n_groups")}
    if FORMS[facts.form].averaged:
        text["k"] = cells(count_text, "n_ratings")
    if 0 < len(facts.raters) <= _MOST_RATERS:
        names = distinct([facts.rater_name(each) for each in facts.raters])
        for at, name in enumerate(names):
            # Only our own noun is capitalised, and never the user's label.
            name = name if name == label_text(facts.raters[at]) else capitalised(name)
            text[f"{name}, mean (SD)"] = cells(mean_and_sd, f"mean {at}", f"sd {at}")
    else:
        text["Mean (SD)"] = cells(mean_and_sd, "mean", "sd")
    span = f"{level(facts.alpha)} CI"
    heading = f"{facts.symbol} [{span}]" if pen.is_apa else f"{facts.symbol} ({span})"
    text[heading] = cells(with_limits, "rho", "low", "high")
    if threshold is not None:
        for what, name in (("ICC", "rho"), ("Lower limit", "low")):
            heading = f"{what} at least {pen.given(threshold)} before rounding"
            text[heading] = cells(lambda figure: "yes" if figure >= threshold else "no", name)
    if (is_led := facts.led_by_cv(columns)).any():
        heading = f"CV% [{span}]" if pen.is_apa else f"CV% ({span})"
        text[heading] = cells(percent_with_limits, *CV)
        shown["mdc_percent"] = np.where(is_led[rows], change_factor(LEVEL) * shown["cv"], np.nan)
        text["MDC95%"] = cells(percent, "mdc_percent")
    text["SEM"] = cells(in_units, "sem")
    if not np.isnan(columns["sem_percent"]).all():
        text["SEM%"] = cells(percent, "sem_percent")
    text["MDC95"] = cells(in_units, "mdc")
    if facts.pairs:
        if np.any(columns["n_pairs"] < columns["n_groups"]):
            text["n with both"] = cells(count_text, "n_pairs")
        heading = f"Bias ({facts.difference})" if len(facts.pairs) == 1 else "Bias"
        text[heading] = cells(in_units, "bias")
        limits = cells(lambda *ends: pen.limits(ends, ""), "loa_lower", "loa_upper")
        follow_models(pen, shown, text[heading], limits)
        text["95% limits of agreement"] = limits
    if any(columns["reason"]):
        text["Note"] = list(map(_cell_text, shown["reason"]))
    return TextFrame({_cell_text(name): each for name, each in text.items()}, _index(facts, rows))


def _index(facts: TableFacts, rows: Array) -> pd.Index:
    outcomes, levels = np.divmod(rows, len(facts.levels))
    parts = [[facts.title_with_unit(facts.outcomes[at]) for at in outcomes]]
    parts += [
        [label_text(facts.levels[at][part]) for at in levels] for part in range(len(facts.by))
    ]
    parts = [list(map(_cell_text, part)) for part in parts]
    headings = [facts.outcome.one, *facts.by_headings]
    names = [_cell_text(capitalised(each.replace("_", " "))) for each in headings]
    return (
        pd.MultiIndex.from_arrays(parts, names=names)
        if facts.by
        else pd.Index(parts[0], name=names[0])
    )


def _cell_text(text: str) -> str:
    """Text that Excel keeps as text. A space in front stops it from being read as anything else."""
    text = _CONTROL.sub(" ", text)
    return f" {text}" if _NOT_TEXT.match(text) else text


def distinct(names: list[str]) -> list[str]:
    """The names, numbered if any two are the same, as those of the labels 1 and "1" are."""
    if len(set(names)) == len(names):
        return names
    return [f"{name} ({at})" for at, name in enumerate(names, 1)]
