"""The sentences on the study behind a reliability table: its sample and its methods."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from iccstats._designs.crossed.forms import FORMS
from iccstats._display import sentences
from iccstats._display.draft import SOFTWARE
from iccstats._display.facts import Account, Alternative, Doubt, Quantity, Studied
from iccstats._display.nouns import Words
from iccstats._display.pen import Pen
from iccstats._display.wording import joined
from iccstats._methods.credit import CONDITIONAL, How
from iccstats._notes import count
from iccstats._results.advice import MUCH_LONGER
from iccstats._studies.raters.table.choice import has_figures
from iccstats._studies.raters.table.facts import TableFacts
from iccstats._studies.raters.table.marks import widened_rows
from iccstats._studies.raters.words import RatedSample, RaterCoefficient, trial_noun, value_noun
from iccstats._table.batches import Figures
from iccstats._typing import Array

_SAMPLE = (
    "n_groups",
    "nobs",
    "fewest",
    "most",
    "n_repeated",
    "n_dropped",
    "n_raters",
    "n_clusters",
)
_MOST_NAMED = 2


@dataclass(frozen=True, kw_only=True)
class VaryingMean(RaterCoefficient):
    """A form for the mean of k ratings, where k differs between the rows."""

    def unit(self, words: Words) -> str:
        return f"the mean of k {value_noun(words).many} (k is given in the table)"


class TableStudy:
    """Each method gives the sentences on one matter, which may be none."""

    def __init__(self, pen: Pen, facts: TableFacts, columns: Figures) -> None:
        self.pen = pen
        self.facts = facts
        self.words = facts.words
        self.columns = columns
        self.shown = facts.shown(columns)
        self.is_fitted = ~np.isnan(columns["rho"])

    def _range(self, name: str) -> tuple[float, float]:
        """The least and the greatest figure of a column, in the rows that have an estimate."""
        figures = self.columns[name][self.is_fitted]
        return float(figures.min()), float(figures.max())

    def _shared(self, name: str) -> float | None:
        """The figure that all those rows share, if there is one."""
        if name not in self.columns:
            return None
        least, most = self._range(name)
        return most if most - least < 1e-9 else None

    @property
    def coefficient(self) -> RaterCoefficient:
        """What every row estimates."""
        form = FORMS[self.facts.form]
        n_raters = self._shared("n_raters")
        is_varying = form.averaged and self._shared("n_ratings") is None
        return (VaryingMean if is_varying else RaterCoefficient)(
            model_name=form.model,
            n_averaged=self._range("n_ratings")[1] if form.averaged else 1,
            n_raters=None if n_raters is None else int(n_raters),
            covariates=self.facts.covariates,
            is_within_rater=self.facts.is_within_rater,
        )

    def records(self, how: How, *, has_conditional: bool = False) -> tuple[Quantity, Account]:
        """What the sentences on a single result need to know of the table."""
        no_sample = RatedSample(n_groups=0, nobs=0, sizes=(0, 0), n_repeated=0)  # it is not read
        conditional = Alternative(CONDITIONAL, ()) if has_conditional else None
        account = Account(how, (Studied(self.words, no_sample, np.nan),), conditional=conditional)
        return Quantity("coefficient", (self.coefficient,)), account

    def marked(self, rows: Array) -> str:
        """Some rows of several: by their names if they are few, or else by their number."""
        facts = self.facts
        n_fitted = int(self.is_fitted.sum())
        if rows.sum() == n_fitted:
            return f"in every {facts.row.one}"
        if rows.sum() > _MOST_NAMED:
            return f"in {rows.sum():,} of the {facts.row.counted(n_fitted)}"
        return joined([self.place(row) for row in np.flatnonzero(rows).tolist()])

    def place(self, row: int) -> str:
        """What tells a row from the others, as in "for day 1"."""
        facts = self.facts
        outcome, at = divmod(row, len(facts.levels))
        if not facts.by:
            return f"for {facts.title(facts.outcomes[outcome])}"
        name = facts.level_name(facts.levels[at])
        if len(facts.outcomes) > 1:
            name = f"{facts.title(facts.outcomes[outcome])} ({name})"
        return f"for {name}"

    # The sample.

    def sample(self) -> list[str]:
        """The subjects and raters behind the rows."""
        words = self.words
        subject = "Each estimate rests" if self.is_fitted.sum() > 1 else "It rests"
        subject = subject if "icc" in self.shown else "The figures rest"
        counts: dict[str, Any] = {
            name: self._shared(name) for name in _SAMPLE if name in self.columns
        }
        if None in counts.values():
            return [f"{subject} on {self._varied_sample()}."]
        counts = {name: int(each) for name, each in counts.items()}
        sample = RatedSample(sizes=(counts.pop("fewest"), counts.pop("most")), **counts)
        return [f"{subject} on {sample.in_words(words)}.", *sample.remarks(words)]

    def _varied_sample(self) -> str:
        words, rater, value = self.words, self.words.raters, value_noun(self.words)
        subjects = words.group.ranging(*self._range("n_groups"))
        if "n_clusters" in self.columns:
            subjects += f" in {words.clusters.ranging(*self._range('n_clusters'))}"
        sizes = self._range("fewest")[0], self._range("most")[1]
        n_groups, nobs, n_repeated = (
            self.columns[name][self.is_fitted] for name in ("n_groups", "nobs", "n_repeated")
        )
        few = ""
        if (3 * n_repeated <= 2 * n_groups).any():
            repeated = words.group.ranging(*self._range("n_repeated"))
            few = f" ({repeated} had more than one {value.one})"
        if "n_raters" not in self.columns:
            each = f"per {words.group.one}" if "n_clusters" in self.columns else "each"
            return f"{subjects} with {value.ranging(*sizes)} {each}{few}"
        each = f"{subjects}, each {rater.verb} {rater.preposition}"
        n_raters = self._shared("n_raters")
        if n_raters is None or few or (5 * (n_groups * n_raters - nobs) > nobs).any():
            return f"{each} {rater.ranging(*sizes)}{few}"
        n_missing = int((n_groups * n_raters - nobs).sum())
        were = "was" if n_missing == 1 else "were"
        missing = f" (in all, {value.counted(n_missing)} {were} missing)"
        return f"{each} {rater.counted(n_raters)}{missing if n_missing else ''}"

    # The methods.

    def methods(self, *, has_conditional: bool) -> list[str]:
        """The methods of the columns that are shown."""
        found = [*self._model(has_conditional), *self._trials()]
        if self.facts.n_unused:
            lacked = "a label or a covariate" if self.facts.covariates else "a label"
            found.append(
                f"We left out {count(self.facts.n_unused, 'record')} that lacked {lacked}."
            )
        widening = self.on_widening() if "icc" in self.shown else []
        return [*found, *widening, *self._errors(), *self._on_repeats(), *self._on_limits()]

    def _model(self, has_conditional: bool) -> list[str]:
        how = self.facts.how
        model = self.coefficient.model(self.pen, self.words, how or How("none"))
        if "icc" not in self.shown:
            return (
                [f"We used {model}."] if self.shown & {"sem", "mdc"} else [f"We used {SOFTWARE}."]
            )
        if how is None:
            return [f"We used {model}.", "No confidence interval could be computed."]
        records = self.records(how, has_conditional=has_conditional)
        found = sentences.on_method(self.pen, model, "interval", *records)
        is_varying = how.about == "conventional" and not self.coefficient.n_raters
        if is_varying and self._range("n_raters")[0] < sentences.ENOUGH_RATERS:
            found.append(f"It applies only to the {self.words.raters.many} that were studied.")
        return found

    def _trials(self) -> list[str]:
        """How many trials were averaged, and how often there were fewer than the most."""
        if "most_trials" not in self.columns or (most := self._range("most_trials")[1]) == 1:
            return []
        fewest, value = self._range("fewest_trials")[0], value_noun(self.words)
        trials = trial_noun(self.words).ranging(fewest, most)
        if fewest < most and "n_with_most_trials" in self.columns:
            has_most = self.is_fitted & (self.columns["most_trials"] == most)
            n_full = self.columns["n_with_most_trials"][has_most].sum()
            n_values = self.columns["nobs"][self.is_fitted].sum()
            trials += f" ({n_full:,.0f} of {n_values:,.0f} had all {most:,.0f})"
        return [f"Each {value.one} was the mean of {trials}."]

    def _errors(self) -> list[str]:
        names = [name for key, name in (("sem", "SEM"), ("mdc", "MDC95")) if key in self.shown]
        if not names:
            return []
        rest = "rests" if len(names) == 1 else "rest"
        return [f"The {joined(names)}{self.pen.cite('weir')} {rest} on the model's error variance."]

    def _on_repeats(self) -> list[str]:
        """How the repeatability coefficient and the CV are defined, and their intervals."""
        names = [name for name in ("repeatability", "cv") if name in self.shown]
        if not names:
            return []
        source = self.pen.cite("bland_altman_1999") if "repeatability" in names else ""
        definitions = {
            "repeatability": f"the repeatability coefficient is 1.96 × √2 × Sw{source}",
            "cv": "the CV is a root mean square",
        }
        text = sentences.capitalised(", and ".join(definitions[name] for name in names))
        if self.facts.n_rows > 1:  # their intervals stand only in the table
            return [f"{text}."]
        kinds = [
            "a jackknife-widened" if widened_rows(self.columns, name).any() else "a"
            for name in names
        ]
        if len(set(kinds)) > 1:
            return [
                f"{text}, with {kinds[0]} chi-square interval and {kinds[1]} chi-square interval."
            ]
        return [f"{text}, {'each ' * (len(names) > 1)}with {kinds[0]} chi-square interval."]

    def _on_limits(self) -> list[str]:
        if "limits" not in self.shown:
            return []
        is_flat = not any(has_figures(self.columns, name) for name in ("ratio", "line_slope"))
        source = self.pen.authors("bland_altman_1986" if is_flat else "bland_altman_1999")
        plain = "unadjusted " if self.facts.covariates else ""
        single = f" for single {value_noun(self.words).many}" * FORMS[self.facts.form].averaged
        return [f"The {plain}limits of agreement{single} follow {source}."]

    @property
    def has_long_intervals(self) -> bool:
        """Whether few raters make the intervals much longer than the conditional ones."""
        # A few rows in many are longer by chance, even if the raters do not differ.
        return self.facts.n_longer > self.facts.n_compared / 10 and self.facts.how is not None

    def on_long_intervals(self) -> list[str]:
        """The same in words, for the notes."""
        facts = self.facts
        if not self.has_long_intervals or facts.how is None:
            return []
        quantity, account = self.records(facts.how, has_conditional=True)
        name = f"the {facts.how.name} interval"
        subject = sentences.capitalised(name)
        if facts.n_rows > 1:
            share = "each" if facts.n_longer == facts.n_compared else f"{facts.n_longer:,}"
            is_all = facts.n_compared == np.count_nonzero(~np.isnan(self.columns["low"]))
            rows = facts.row.counted(facts.n_compared) + ("" if is_all else " that we checked")
            subject = f"For {share} of the {rows}, {name}"
        return [
            *sentences.on_long_interval(quantity, account),
            f"{subject} was more than {MUCH_LONGER:g} times as long as the conditional interval, "
            f"which is about {sentences.at_hand(quantity, account)} only.",
        ]

    def on_widening(self) -> list[str]:
        """Which intervals were widened and why, or else which should have been."""
        if (how := self.facts.how) is None:
            return []
        has_limits = ~np.isnan(self.columns["low"])
        is_clustered = has_limits & (self.columns.get("is_clustered", np.zeros(())) == 1)
        is_heavy = has_limits & (self.columns["heavy_tails"] == 1) & ~is_clustered
        is_default = how.assumes_normality and widened_rows(self.columns, "icc").any()
        _, account = self.records(how.widened(bool(is_default)))
        found = []
        for kind, rows in (("clusters", is_clustered), ("tails", is_heavy)):
            if rows.any():
                noun = "interval" if rows.sum() == 1 else "intervals"
                where = self.marked(rows) if self.is_fitted.sum() > 1 else ""
                if kind == "clusters" and rows.sum() == self.is_fitted.sum():
                    where = ""
                own = replace(account, doubt=Doubt(kind))
                found += sentences.on_widening(self.pen, own, noun, where)
        noun = "interval" if has_limits.sum() == 1 else "intervals"
        return found or sentences.on_widening(self.pen, account, noun)
