"""The note under a reliability table, which lets it be read without the paper."""

import numpy as np

from iccstats._designs.crossed.forms import FORMS
from iccstats._display.pen import Pen
from iccstats._display.wording import joined
from iccstats._methods.credit import How
from iccstats._studies.raters.table.choice import has_figures
from iccstats._studies.raters.table.facts import TableFacts
from iccstats._studies.raters.table.marks import WITH_INTERVALS, on_mark
from iccstats._studies.raters.words import RaterCoefficient, trial_noun, value_noun
from iccstats._table.batches import Figures


def footnote(facts: TableFacts, columns: Figures) -> list[str]:
    """The sentences on the columns that are shown."""
    shown = facts.shown(columns)
    found = []
    if "icc" in shown:
        found.append(f"{facts.symbol} is the {form_in_words(facts)}.")
    found.append(_abbreviations(facts, columns))
    if trials := averaged_trials(facts, columns):
        found.append(f"Each {value_noun(facts.words).one} is the mean of {trials}.")
    found += _on_scope(facts, shown)
    found += _on_percentages(facts, columns)
    if "limits" in shown:
        found += [f"The bias is the mean difference, {facts.difference}."]
        found += on_limits(facts, columns)
    return [*found, *on_mark(facts, columns, np.arange(facts.n_rows))]


def form_in_words(facts: TableFacts) -> str:
    """What the ICC is, to follow the word "the"."""
    form, words = FORMS[facts.form], facts.words
    # The model's words depend only on whether the form is for a mean, and not on the size of k.
    coefficient = RaterCoefficient(
        model_name=form.model, n_averaged=2 if form.averaged else 1, covariates=facts.covariates
    )
    mean = f" of the mean of k {value_noun(words).many}" if form.averaged else ""
    model = coefficient.model(Pen(cites=False), words, facts.how or How("none"))
    return f"intraclass correlation{mean}, from {model}"


def averaged_trials(facts: TableFacts, columns: Figures) -> str:
    """How many trials each value is the mean of, as in "2 or 3 trials", if any were averaged."""
    if not has_figures(columns, "fewest_trials") or np.nanmax(columns["most_trials"]) == 1:
        return ""
    fewest, most = np.nanmin(columns["fewest_trials"]), np.nanmax(columns["most_trials"])
    return trial_noun(facts.words).ranging(fewest, most)


def _abbreviations(facts: TableFacts, columns: Figures) -> str:
    shown = facts.shown(columns)
    meanings = [f"the number of {facts.words.group.many}"]
    for is_shown, meaning in (
        ("means" in shown, "SD the standard deviation"),
        (shown & WITH_INTERVALS, "CI the confidence interval"),
        ("repeatability" in shown, f"Sw the within-{facts.words.group.one} standard deviation"),
        ("repeatability" in shown, "RC the repeatability coefficient (1.96 × √2 × Sw)"),
        ("cv" in shown, f"CV% the within-{facts.words.group.one} coefficient of variation"),
        ("sem" in shown, "SEM the standard error of measurement"),
        (
            "sem" in shown and has_figures(columns, "sem_percent"),
            "SEM% the SEM as a percentage of the mean",
        ),
        ("mdc" in shown, "MDC95 the minimal detectable change at 95% confidence"),
    ):
        if is_shown:
            meanings.append(meaning)
    return f"Here n is {joined(meanings)}."


def _on_scope(facts: TableFacts, shown: frozenset[str]) -> list[str]:
    """Which figures follow the model, where the others do not."""
    names = {"icc": "ICC", "sem": "SEM", "mdc": "MDC95"}
    modelled = [name for key, name in names.items() if key in shown]
    errors = [name for name in modelled if name != "ICC"]
    found = []
    if facts.covariates and modelled:
        only = "Only the" if shown - names.keys() else "The"
        found.append(f"{only} {_are(modelled)} adjusted for {joined(facts.covariates)}.")
    if FORMS[facts.form].averaged and errors:
        found.append(f"The {_are(errors)} for the mean of k {value_noun(facts.words).many}.")
    within = [name for key, name in (("repeatability", "Sw"), ("cv", "CV%")) if key in shown]
    if FORMS[facts.form].is_consistency and within and modelled:
        counts = f"{joined(within)} {'counts' if len(within) == 1 else 'count'}"
        found.append(
            f"{counts} systematic differences between {facts.words.raters.many} as error, unlike "
            f"the {joined(modelled)}."
        )
    return found


def _are(names: list[str]) -> str:
    return f"{joined(names)} {'is' if len(names) == 1 else 'are'}"


def _on_percentages(facts: TableFacts, columns: Figures) -> list[str]:
    shown, found = facts.shown(columns), []
    if {"cv", "mdc"} <= shown and facts.led_by_cv(columns).any():
        found.append(
            "MDC95% is that change in percent, and is given where the error grew with the level."
        )
    names = ["CV%"] if "cv" in shown else []
    if "sem" in shown and has_figures(columns, "sem_percent"):
        names.append("SEM%")
    if names and (np.isnan(columns["sem_percent"]) & ~np.isnan(columns["rho"])).any():
        found.append(f"{_are(names)} left blank where some values were 0 or less.")
    return found


def on_limits(facts: TableFacts, columns: Figures) -> list[str]:
    """What a cell of the bias or of the limits means, if it is not a plain difference."""
    found = []
    if has_figures(columns, "ratio"):
        first, second = "the first value", "the second"
        if len(facts.pairs) == 1:
            first, second = map(facts.rater_name, facts.pairs[0])
        found.append(
            f"Where the bias and limits are percentages, they say how much higher or lower {first} "
            f"was than {second}, because ratios fitted better than differences."
        )
    if has_figures(columns, "line_slope"):
        found.append(
            "Where the bias is an equation, it changed with the level, which is the mean of each "
            f"{facts.words.group.one}'s two values, and the limits lie on either side of that line."
        )
    if (np.isnan(columns["bias"]) & ~np.isnan(columns["rho"])).any():
        found.append(
            "The bias and limits are left blank where there were not exactly two "
            f"{facts.words.raters.many}, or too few {facts.words.group.many} with both values."
        )
    return found
