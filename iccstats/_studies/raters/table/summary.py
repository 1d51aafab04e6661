"""The summary of a reliability table, which holds the details that its report leaves out."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from iccstats._designs.crossed.forms import FORMS
from iccstats._display import tables
from iccstats._display.pen import Pen
from iccstats._display.sentences import ENOUGH_RATERS, capitalised
from iccstats._display.summary import render
from iccstats._display.tables import MOST_ROWS, Facts, Table
from iccstats._display.wording import joined
from iccstats._formats import level, range_text
from iccstats._studies.raters.table.choice import has_figures
from iccstats._studies.raters.table.facts import TableFacts
from iccstats._studies.raters.table.footnote import averaged_trials, form_in_words, on_limits
from iccstats._studies.raters.table.marks import on_mark
from iccstats._studies.raters.table.text import text_frame
from iccstats._studies.raters.words import value_noun
from iccstats._table.batches import Figures
from iccstats._typing import Array

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary

_MOST_NAMED = 5
_MOST_REMARKS = 10


def summarize(facts: TableFacts, columns: Figures, notes: Sequence[str]) -> "Summary":
    """The design, all the figures whichever columns were chosen, and their definitions."""
    rows = np.arange(facts.n_rows)
    cut = []
    if facts.n_rows > MOST_ROWS:
        rows = np.append(rows[: MOST_ROWS // 2], rows[-MOST_ROWS // 2 :])
        cut = [f"These are {MOST_ROWS} of the {facts.n_rows:,} rows. to_frame() has them all."]
    # One table of all the columns would be too wide to read.
    errors = ("sem", "mdc", "cv") if has_figures(columns, "cv") else ("sem", "mdc")
    sets = [("icc",), ("means",), errors, *([("limits",)] if facts.pairs else [])]
    if "repeatability" in facts.shown(columns):
        sets.append(("repeatability",))
    found = [
        tables.facts(*_sample(facts, columns), *_method(facts, columns)),
        *(_figures(replace(facts, chosen=each), columns, rows) for each in sets),
        tables.facts(*_definitions(facts, columns)),
    ]
    if remarks := _remarks(facts, columns):
        found.append(tables.facts(*remarks))
    mark = on_mark(replace(facts, chosen=sum(sets, ())), columns, rows)
    return render("Reliability table", [_answer(facts, columns)], found, [*cut, *mark, *notes])


def _answer(facts: TableFacts, columns: Figures) -> str:
    rho, pen = columns["rho"][~np.isnan(columns["rho"])], Pen()
    if not len(rho):
        return "No ICC could be estimated."
    if len(rho) == 1:
        whose = f" for {facts.row_name(int(np.nanargmax(columns['rho'])))}" * (facts.n_rows > 1)
        return f"{facts.symbol} = {pen.figure(rho[0])}{whose}"
    return (
        f"{facts.symbol} of {facts.row.counted(len(rho))}: median "
        f"{pen.figure(float(np.median(rho)))}, range {pen.limits([rho.min(), rho.max()])}"
    )


def _sample(facts: TableFacts, columns: Figures) -> Facts:
    """The design, with the sizes of the rows that have an estimate."""
    words, value = facts.words, value_noun(facts.words)
    found = [(capitalised(facts.outcome.many), f"{len(facts.outcomes):,}")]
    if facts.by:
        found.append(("Split by", f"{joined(facts.by_headings)} ({len(facts.levels):,} levels)"))
    is_fitted = ~np.isnan(columns["rho"])
    for label, least, most in (
        (words.group.many, "n_groups", "n_groups"),
        (words.clusters.many, "n_clusters", "n_clusters"),
        (words.raters.many, "n_raters", "n_raters"),
        (value.many, "nobs", "nobs"),
        (f"{value.many} per {words.group.one}", "fewest", "most"),
    ):
        if least in columns and not np.isnan(columns[least][is_fitted]).all():
            sizes = np.nanmin(columns[least][is_fitted]), np.nanmax(columns[most][is_fitted])
            found.append((capitalised(label), range_text(*sizes)))
    if trials := averaged_trials(facts, columns):
        found.append((f"Each {value.one}", f"the mean of {trials}"))
    if facts.covariates:
        found.append(("Adjusted for", joined(facts.covariates)))
    if facts.n_unused:
        lacked = "a label or a covariate" if facts.covariates else "a label"
        found.append(("Records left out", f"{facts.n_unused:,}, for lack of {lacked}"))
    return found


def _method(facts: TableFacts, columns: Figures) -> Facts:
    form, how, raters = FORMS[facts.form], facts.how, facts.words.raters.many
    interval = "none could be computed"
    if how:
        interval = Pen().method(how, "interval") + f" at {level(facts.alpha)}"
        if how.about == "these":
            interval += f", which is about these {raters} only"
        elif how.about == "others":
            interval += f", which treats the {raters} as a random sample"
        elif how.about == "conventional" and np.nanmax(columns["n_raters"]) < ENOUGH_RATERS:
            interval += f", which applies to these {raters} and not to others"
    return [
        ("Form", f"{form.alias}: the {form_in_words(facts)}"),
        ("Interval", interval),
    ]


def _figures(facts: TableFacts, columns: Figures, rows: Array) -> Table:
    text = text_frame(Pen(), facts, columns, rows).drop(columns="Note", errors="ignore")
    if "icc" not in facts.shown(columns):
        text = text.drop(columns=["n", "k"], errors="ignore")
    labels = text.index.to_frame().to_numpy().tolist()
    lines = [[*own, *cells] for own, cells in zip(labels, text.to_numpy().tolist(), strict=True)]
    if len(rows) < facts.n_rows:
        lines.insert(len(rows) // 2, ["..."] * len(lines[0]))
    return Table(lines, [*text.index.names, *text.columns])


def _definitions(facts: TableFacts, columns: Figures) -> Facts:
    form, words, pen = FORMS[facts.form], facts.words, Pen()
    values = value_noun(words).many
    error = "the error variance" + (f" of the mean of k {values}" if form.averaged else "")
    if "n_raters" in columns:
        counted = "without" if form.is_consistency else "including"
        error += f", {counted} systematic differences between {words.raters.many}"
    if facts.covariates:
        error += f", adjusted for {joined(facts.covariates)}"
    found = [("SEM", f"The standard error of measurement is the square root of {error}.")]
    if has_figures(columns, "sem_percent"):
        found.append(("SEM%", f"This is the SEM as a percentage of the mean of all {values}."))
    found.append(("MDC95", f"The minimal detectable change is 1.96 × √2 × SEM{pen.cite('weir')}."))
    if has_figures(columns, "cv"):
        text = (
            f"The coefficient of variation is the root mean square of each {words.group.one}'s SD "
            f"over its mean, for single, unadjusted {values}. It has a chi-square interval."
        )
        found.append(("CV%", text))
    if "repeatability" in facts.shown(columns):
        text = (
            f"The repeatability coefficient is 1.96 × √2 × Sw{pen.cite('bland_altman_1999')}, "
            f"where Sw is the SD of one {words.group.one}'s single, unadjusted {values}."
        )
        found.append(("RC", text))
    if facts.led_by_cv(columns).any():
        found.append(("MDC95%", "This is 1.96 × √2 × CV, where the error grew with the level."))
    if facts.pairs:
        bias = (
            f"This is the mean difference ({facts.difference}) between single, unadjusted "
            f"{values}, in the {words.group.many} with both."
        )
        limits = (
            "The 95% limits of agreement are the bias ± 1.96 SD of the differences"
            f"{pen.cite('bland_altman_1986')}."
        )
        found += [("Bias", bias), ("Limits", " ".join([limits, *on_limits(facts, columns)]))]
    return found


def _remarks(facts: TableFacts, columns: Figures) -> Facts:
    """Each reason for a missing figure, and each doubt, with the rows that it holds for."""
    found: Facts = []
    lacks_icc = np.isnan(columns["rho"])
    for label, texts in (
        ("No estimate", np.where(lacks_icc, columns["reason"], "")),
        ("No interval", np.where(lacks_icc, "", columns["reason"])),
        ("Remark", columns["note"]),
    ):
        rows_with = defaultdict(list)
        for row in np.flatnonzero(texts != "").tolist():
            rows_with[texts[row]].append(row)
        for text, rows in list(rows_with.items())[:_MOST_REMARKS]:
            found.append((label, f"{_named(facts, rows)}: {text.removesuffix('.')}."))
        if n_left := sum(map(len, list(rows_with.values())[_MOST_REMARKS:])):
            found.append((label, f"{n_left:,} more, which to_frame() gives."))
    return found


def _named(facts: TableFacts, rows: list[int]) -> str:
    names = [facts.row_name(row) for row in rows[:_MOST_NAMED]]
    more = [f"{len(rows) - _MOST_NAMED:,} more"] if len(rows) > _MOST_NAMED else []
    return joined([*names, *more])
