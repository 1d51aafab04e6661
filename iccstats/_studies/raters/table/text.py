"""A reliability table as a frame of text."""

import math
import os
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from iccstats._designs.crossed.forms import FORMS
from iccstats._display.pen import PERCENT, Pen
from iccstats._display.sentences import capitalised
from iccstats._formats import count_text, label_text, latex, level
from iccstats._methods.measurement import change_factor
from iccstats._studies.raters.table.choice import has_figures
from iccstats._studies.raters.table.facts import TableFacts
from iccstats._studies.raters.table.limits import follow_models
from iccstats._studies.raters.table.marks import MARK, widened_rows
from iccstats._studies.raters.table.reasons import plain_reasons
from iccstats._table.batches import Figures
from iccstats._table.descriptives import LEVEL
from iccstats._table.repeats import CV, REPEATABILITY, within_sd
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
            if not isinstance(cell, str) or escape is False:
                return cell
            return latex(cell).replace(MARK, r"$^\dagger$")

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
    """Some rows as text, in the columns that are shown. A missing figure leaves its cell blank."""
    shown, own = facts.shown(columns), _figures_of(columns, rows)
    in_units = partial(pen.figure, unit="")
    percent = partial(pen.bare, unit=PERCENT)
    span = _bracketed(pen, f"{level(facts.alpha)} CI")

    text = {"n": _cells(own, count_text, "n_groups")}
    if FORMS[facts.form].averaged and shown & {"icc", "sem", "mdc"}:
        text["k"] = _cells(own, count_text, "n_ratings")
    if "means" in shown:
        text |= _means(pen, facts, own)
    if "icc" in shown:
        cells = _cells(own, partial(_with_limits, pen, None), "rho", "low", "high")
        text[f"{facts.symbol} {span}"] = _marked(cells, widened_rows(own, "icc"))
    if threshold is not None:
        for what, name in (("ICC", "rho"), ("Lower limit", "low")):
            heading = f"{what} at least {pen.given(threshold)} before rounding"
            text[heading] = _cells(own, lambda figure: "yes" if figure >= threshold else "no", name)
    if "repeatability" in shown:
        own["sw"] = within_sd(own)
        text["Sw"] = _cells(own, in_units, "sw")
        cells = _cells(own, partial(_with_limits, pen, ""), *REPEATABILITY)
        text[f"RC {span}"] = _marked(cells, widened_rows(own, "repeatability"))
    if "cv" in shown:
        cells = _cells(own, partial(_with_limits, pen, PERCENT), *CV)
        text[f"CV% {span}"] = _marked(cells, widened_rows(own, "cv"))
    if {"cv", "mdc"} <= shown and (is_led := facts.led_by_cv(columns)).any():
        own["mdc_percent"] = np.where(is_led[rows], change_factor(LEVEL) * own["cv"], np.nan)
        text["MDC95%"] = _cells(own, percent, "mdc_percent")
    if "sem" in shown:
        text["SEM"] = _cells(own, in_units, "sem")
        if has_figures(columns, "sem_percent"):
            text["SEM%"] = _cells(own, percent, "sem_percent")
    if "mdc" in shown:
        text["MDC95"] = _cells(own, in_units, "mdc")
    if "limits" in shown:
        if np.any(columns["n_pairs"] < columns["n_groups"]):
            text["n with both"] = _cells(own, count_text, "n_pairs")
        heading = f"Bias ({facts.difference})" if len(facts.pairs) == 1 else "Bias"
        text[heading], text["95% limits of agreement"] = limit_cells(pen, columns, rows)
    if any(columns["reason"]):
        text["Note"] = list(map(_cell_text, plain_reasons(facts.words, own)))
    return TextFrame({_cell_text(name): each for name, each in text.items()}, _index(facts, rows))


def limit_cells(pen: Pen, columns: Figures, rows: Array) -> tuple[list[str], list[str]]:
    """The bias and the limits of agreement of some rows, each by its own model."""
    own = _figures_of(columns, rows)
    names = "bias", "loa_lower", "loa_upper"
    biases = _cells(own, lambda *figures: _alike(pen, figures)[0], *names)
    limits = _cells(own, lambda *figures: pen.between(*_alike(pen, figures)[1:]), *names)
    follow_models(pen, own, biases, limits)
    return biases, limits


def _alike(pen: Pen, figures: tuple[float, ...]) -> list[str]:
    """Figures on one scale, each with the decimals that the largest of them needs."""
    decimals = len(pen.bare(max(map(abs, figures)), "").partition(".")[2])
    return [f"{each:z,.{decimals}f}" for each in figures]


def _figures_of(columns: Figures, rows: Array) -> Figures:
    """The figures of some rows, in which a 0 is not left as rounding error."""
    own = {name: column[rows] for name, column in columns.items()}
    for name in own:
        if name.startswith(("mean", "bias", "loa")):
            own[name] = np.where(np.abs(own[name]) < 1e-12 * own["sd"], 0.0, own[name])
    return own


def _cells(columns: Figures, write: Callable[..., str], *names: str) -> list[str]:
    """A text for each row from its named figures, or none if the first of them is missing."""
    figures = zip(*(columns[name].tolist() for name in names), strict=True)
    return ["" if math.isnan(each[0]) else write(*each) for each in figures]


def _means(pen: Pen, facts: TableFacts, columns: Figures) -> dict[str, list[str]]:
    def mean_and_sd(mean: float, sd: float) -> str:
        return pen.figure(mean, "") + ("" if math.isnan(sd) else f" ({pen.figure(sd, '')})")

    if not 0 < len(facts.raters) <= _MOST_RATERS:
        return {"Mean (SD)": _cells(columns, mean_and_sd, "mean", "sd")}
    names = distinct([facts.rater_heading(each) for each in facts.raters])
    return {
        f"{name}, mean (SD)": _cells(columns, mean_and_sd, f"mean {at}", f"sd {at}")
        for at, name in enumerate(names)
    }


def _bracketed(pen: Pen, text: str) -> str:
    return f"[{text}]" if pen.is_apa else f"({text})"


def _with_limits(pen: Pen, unit: str | None, estimate: float, *limits: float) -> str:
    if any(map(math.isnan, limits)):
        return pen.bare(estimate, unit)
    span = pen.limits(limits, unit)
    return f"{pen.bare(estimate, unit)} {span if pen.is_apa else f'({span})'}"


def _marked(cells: list[str], is_widened: Array) -> list[str]:
    return [cell + MARK if is_so else cell for cell, is_so in zip(cells, is_widened, strict=True)]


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
