"""The paragraph on a whole reliability table."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from iccstats._designs.crossed.forms import FORMS
from iccstats._display import sentences
from iccstats._display.facts import MOST_LISTED, Account, Alternative, Doubt, Quantity, Studied
from iccstats._display.nouns import Words
from iccstats._display.pen import Pen
from iccstats._display.wording import joined
from iccstats._formats import level
from iccstats._methods.credit import CONDITIONAL, How
from iccstats._notes import count
from iccstats._results.advice import MUCH_LONGER
from iccstats._studies.raters.table.facts import TableFacts
from iccstats._studies.raters.table.limits import on_models
from iccstats._studies.raters.words import RatedSample, RaterCoefficient, trial_noun, value_noun
from iccstats._table.batches import Figures
from iccstats._typing import Array

GOOD = 0.75  # the least ICC that Koo and Li (2016) call good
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
_MOST_NAMED = 3


@dataclass(frozen=True, kw_only=True)
class VaryingMean(RaterCoefficient):
    """A form for the mean of k ratings, where k differs between the rows."""

    def unit(self, words: Words) -> str:
        return f"the mean of k {value_noun(words).many} (k is given in the table)"


class Report:
    """The sentences on one table. Each method gives those on one matter, which may be none."""

    def __init__(self, pen: Pen, facts: TableFacts, columns: Figures) -> None:
        self.pen = pen
        self.facts = facts
        self.words = facts.words
        self.columns = columns
        self.is_fitted = ~np.isnan(columns["rho"])

    def sentences(self, threshold: float | None) -> list[str]:
        """All of them, in order."""
        if not self.is_fitted.any():
            return [
                f"No ICC could be estimated. The first reason was: {self.columns['reason'][0]}."
            ]
        return [
            *self.study(),
            *self.method(),
            *self.percentages(),
            *self.errors(),
            *self.findings(threshold),
            *self.on_few_raters(),
            *self.on_widening(),
        ]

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

    def study(self) -> list[str]:
        """What was estimated, from whom, and what was averaged."""
        facts, words = self.facts, self.words
        outcomes = facts.outcome.counted(len(facts.outcomes))
        if len(facts.outcomes) <= MOST_LISTED and not isinstance(facts.outcomes[0], int):
            names = joined([facts.title(each) for each in facts.outcomes])
            outcomes = f"{outcomes} ({names})" if facts.outcome_noun else names
        elif len(facts.outcomes) == 1:
            outcomes = facts.titles.get(facts.outcomes[0], "")
        name = self.coefficient.name(replace(words, outcome=outcomes))
        clauses = [name, *self.coefficient.qualifiers(words)]
        if facts.by:
            clauses.append(f"separately for each {joined([each.one for each in facts.by_nouns])}")
        found = [f"We estimated the {', '.join(clauses)}.", *self.not_estimated(), *self.sample()]
        found += self.trials()
        if facts.n_unused:
            lacked = "a label or a covariate" if facts.covariates else "a label"
            found.append(f"We left out {count(facts.n_unused, 'record')} that lacked {lacked}.")
        return found

    def not_estimated(self) -> list[str]:
        """How many rows have no estimate, and why."""
        if self.is_fitted.all():
            return []
        n_lacking, rows = int((~self.is_fitted).sum()), self.facts.row.counted(self.facts.n_rows)
        reasons = set(self.columns["reason"][~self.is_fitted])
        why = f" (reason: {reasons.pop()})" if len(reasons) == 1 else ""
        return [f"The ICC could not be estimated for {n_lacking:,} of the {rows}{why}."]

    def trials(self) -> list[str]:
        """How many trials were averaged, and how often there were fewer than the most."""
        if "most_trials" not in self.columns or (most := self._range("most_trials")[1]) == 1:
            return []
        fewest, value = self._range("fewest_trials")[0], value_noun(self.words)
        trials = trial_noun(self.words).ranging(fewest, most)
        if fewest < most and "n_with_most_trials" in self.columns:
            has_most = self.is_fitted & (self.columns["most_trials"] == most)
            n_full = self.columns["n_with_most_trials"][has_most].sum()
            values = value.counted(self.columns["nobs"][self.is_fitted].sum())
            trials += f" ({n_full:,.0f} of the {values} had all {most:,.0f})"
        return [f"Each {value.one} was the mean of {trials}, and the figures are for such means."]

    def sample(self) -> list[str]:
        """The subjects and raters behind the rows. A sample that most rows share is given first."""
        words = self.words
        names = [name for name in _SAMPLE if name in self.columns]
        samples = np.column_stack([self.columns[name][self.is_fitted] for name in names])
        # A sample that more than half of the rows have is the median of each of its figures.
        usual = np.median(samples, axis=0)
        is_usual = (samples == usual).all(axis=1)
        if is_usual.mean() <= 0.5:
            return self._varied_sample()
        counts: dict[str, Any] = dict(zip(names, map(int, usual), strict=True))
        sample = RatedSample(sizes=(counts.pop("fewest"), counts.pop("most")), **counts)
        described = f"{sample.in_words(words)}."
        if is_usual.all():
            subject = "Each estimate" if self.facts.n_rows > 1 else "It"
            return [f"{subject} rests on {described}", *sample.remarks(words)]
        others = dict(zip(names, samples[~is_usual].T, strict=True))
        values = value_noun(words).ranging(others["nobs"].min(), others["nobs"].max())
        subjects = words.group.ranging(others["n_groups"].min(), others["n_groups"].max())
        n_others = int((~is_usual).sum())
        rest = "estimate rests" if n_others == 1 else f"{n_others:,} estimates rest"
        return [
            f"Of the {len(samples):,} estimates, {is_usual.sum():,} rest on {described}",
            *sample.remarks(words),
            f"The remaining {rest} on {values} of {subjects}.",
        ]

    def _varied_sample(self) -> list[str]:
        words, rater, value = self.words, self.words.raters, value_noun(self.words)
        subjects = words.group.ranging(*self._range("n_groups"))
        sizes = self._range("fewest")[0], self._range("most")[1]
        if "n_clusters" in self.columns:
            subjects += f" in {words.clusters.ranging(*self._range('n_clusters'))}"
        sample = f"{subjects} with {value.ranging(*sizes)} each"
        if "n_raters" in self.columns:
            sample = f"{subjects}, each {rater.verb} {rater.preposition} {rater.ranging(*sizes)}"
        found = [f"Each estimate rests on {sample}."]
        if sizes[0] == 1:
            repeated = words.group.ranging(*self._range("n_repeated"))
            found.append(f"For each estimate, {repeated} had more than one {value.one}.")
        return found

    def _records(self, how: How) -> tuple[Quantity, Account]:
        """What the sentences on a single result need to know of the table."""
        no_sample = RatedSample(n_groups=0, nobs=0, sizes=(0, 0), n_repeated=0)  # it is not read
        account = Account(how, (Studied(self.words, no_sample, np.nan),))
        return Quantity("coefficient", (self.coefficient,)), account

    def method(self) -> list[str]:
        """The model, the interval and whom it is about."""
        if (how := self.facts.how) is None:
            model = self.coefficient.model(self.pen, self.words, How("none"))
            return [f"We used {model}, but no confidence interval could be computed."]
        quantity, account = self._records(how)
        noun = f"{level(self.facts.alpha)} confidence interval"
        interval = sentences.method_phrase(self.pen, how, noun, quantity, account)
        if how.about == "conventional" and not self.coefficient.n_raters:  # rows differ in that
            few = self._range("n_raters")[0] < sentences.ENOUGH_RATERS
            raters = self.words.raters.many
            interval += f", which applies to the {raters} studied and not to others" if few else ""
        remarks = []
        is_complete = (self.columns["fewest"] == self.columns.get("n_raters"))[self.is_fitted]
        if how.about == "conventional" and how.credit == "adapted" and is_complete.any():
            values = value_noun(self.words).many
            remarks.append(f"The adaptation allows for missing {values}, and has no other effect.")
        if n_lacking := np.count_nonzero(np.isnan(self.columns["low"][self.is_fitted])):
            remarks.append(f"No interval could be computed for {n_lacking:,} of the estimates.")
        model = self.coefficient.model(self.pen, self.words, how)
        return [
            f"We used {model}, with {interval}.",
            *remarks,
            *sentences.on_names(self.pen, quantity),
        ]

    def percentages(self) -> list[str]:
        """The CV, where the error is proportional to the level."""
        if not (is_led := self.facts.led_by_cv(self.columns)).any():
            return []
        where = f"in {self._marked(is_led)}, " if self.is_fitted.sum() > 1 else ""
        cv = self.columns["cv"][is_led]
        least, most = (self.pen.figure(each, "%") for each in (cv.min(), cv.max()))
        found = most if least == most else f"{least} to {most}"
        interval = "a chi-square interval"
        is_widened = self.columns["cv_is_widened"][~np.isnan(self.columns["cv_low"])] == 1
        if is_widened.any():
            rows = "" if is_widened.all() else f" in {count(int(is_widened.sum()), 'row')}"
            interval += f" that we widened by a jackknife{rows}"
        return [
            f"{sentences.capitalised(where + sentences.PROPORTIONAL)}, with a coefficient of "
            f"variation (CV) of {found}.",
            f"The CV is the root mean square within {self.words.group.many}, with {interval}, and "
            "MDC95% is 1.96 × √2 × CV.",
        ]

    def errors(self) -> list[str]:
        """How the figures in the outcome's unit are defined."""
        words, form = self.words, FORMS[self.facts.form]
        values = value_noun(words)
        error = "the error variance" + (" of that mean" if form.averaged else "")
        if "n_raters" in self.columns:
            error += f", {self.coefficient.error_qualifiers(words)[1]}"
        found = [
            f"The standard error of measurement (SEM) is the square root of {error}, and the "
            f"minimal detectable change (MDC95) is 1.96 × √2 × SEM{self.pen.cite('weir')}."
        ]
        lacking = np.isnan(self.columns["sem_percent"][self.is_fitted])
        if not lacking.all():
            rows = count(int(lacking.sum()), "row")
            where = f", and is left out in {rows} with values of 0 or less" if lacking.any() else ""
            found.append(
                f"SEM% is the SEM as a percentage of the mean of all {values.many}{where}."
            )
        if self.facts.pairs:
            single = f" between single {values.many}" if form.averaged else ""
            lacks_pairs = (self.columns["n_pairs"] < self.columns["n_groups"])[self.is_fitted].any()
            whom = f" in the {words.group.many} with both {values.many}" if lacks_pairs else ""
            found.append(
                f"The bias is the mean difference{single} ({self.facts.difference}){whom}, and the "
                "95% limits of agreement are the bias ± 1.96 SD of the differences"
                f"{self.pen.cite('bland_altman_1986')}."
            )
            found += on_models(self.pen, self.columns)
        if self.facts.covariates:
            plain = (
                "means, SDs, bias and limits of agreement" if self.facts.pairs else "means and SDs"
            )
            found.append(f"The SEM and MDC95 are adjusted as the ICC is, but the {plain} are not.")
        return found

    def findings(self, threshold: float | None) -> list[str]:
        """The range of the ICCs and, for many outcomes, their median and how many are reliable."""
        facts = self.facts
        is_many = len(facts.outcomes) > MOST_LISTED
        if threshold is None and is_many:
            threshold = GOOD
        rows_at = np.arange(facts.n_rows)
        # A few levels are reported one by one, unless each has a handful of outcomes.
        is_split = (is_many or len(facts.outcomes) == 1) and 1 < len(facts.levels) <= MOST_LISTED
        if not is_split:
            return self._summary(rows_at, "The", facts.row.many, threshold, is_many)
        found = []
        for at, each in enumerate(facts.levels):
            own = rows_at[at :: len(facts.levels)]
            opening = f"For {facts.level_name(each)}, the"
            found += self._summary(own, opening, facts.outcome.many, threshold, is_many)
        return found

    def _summary(
        self, rows: Array, opening: str, nouns: str, threshold: float | None, is_many: bool
    ) -> list[str]:
        pen = self.pen
        rows = rows[self.is_fitted[rows]]
        if not len(rows):
            return []
        rho, low, high = (self.columns[name][rows] for name in ("rho", "low", "high"))
        extremes = f"{pen.figure(rho.min())} to {pen.figure(rho.max())}"
        if len(rows) == 1:
            span = f"{level(self.facts.alpha)} CI {pen.limits([low[0], high[0]])}"
            span = "" if np.isnan(low[0]) else f", {span}" if pen.is_apa else f" ({span})"
            found = [f"{opening} ICC was {pen.figure(rho[0])}{span}."]
        elif is_many:
            median = pen.figure(float(np.median(rho)))
            found = [f"{opening} median ICC was {median} (range {extremes})."]
        elif pen.figure(rho.min()) == pen.figure(rho.max()):
            found = [f"{opening} ICC was {pen.figure(rho[0])} throughout."]
        else:
            found = [f"{opening} ICCs ranged from {extremes}."]
        if threshold is None:
            return found
        least = pen.given(threshold)  # in full, since a rounded threshold would give another count
        n_reaching, n_surely = int((rho >= threshold).sum()), int((low >= threshold).sum())
        if len(rows) == 1:
            verbs = ["reached" if n else "was below" for n in (n_reaching, n_surely)]
            limit = "" if np.isnan(low[0]) else f", and its lower confidence limit {verbs[1]} it"
            return [*found, f"It {verbs[0]} {least}{limit}."]
        surely = f", and its lower confidence limit was at least {least} for {n_surely:,}"
        return [
            *found,
            f"The ICC was at least {least} for {n_reaching:,} of {len(rows):,} {nouns}"
            f"{surely if n_reaching and not np.isnan(low).any() else ''}.",
        ]

    def on_few_raters(self) -> list[str]:
        """How often the interval is much longer than the one for the raters at hand."""
        facts = self.facts
        # A few rows in many are longer by chance, even if the raters do not differ.
        if facts.n_longer <= facts.n_compared / 10 or facts.how is None:
            return []
        quantity, account = self._records(facts.how)
        if limits := self._conditional_limits():
            account = replace(account, conditional=Alternative(CONDITIONAL, ()))
            return sentences.on_few_raters(self.pen, quantity, account, limits)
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

    def _conditional_limits(self) -> str:
        """Each row's conditional limits, if the report quotes each row's own interval too."""
        facts, columns = self.facts, self.columns
        if (
            len(facts.outcomes) > 1
            or facts.n_rows > MOST_LISTED
            or "conditional_low" not in columns
        ):
            return ""
        rows = zip(
            facts.levels, columns["conditional_low"], columns["conditional_high"], strict=True
        )
        found = [
            self.pen.limits(limits) + (f" for {facts.level_name(each)}" if facts.by else "")
            for each, *limits in rows
            if not np.isnan(limits).any()
        ]
        return joined(found)

    def _marked(self, rows: Array) -> str:
        """Some rows of several, counted, and named if they are of a few outcomes."""
        facts = self.facts
        n_fitted = int(self.is_fitted.sum())
        if rows.sum() == n_fitted:
            return f"every {facts.row.one}"
        which = f"{rows.sum():,} of the {facts.row.counted(n_fitted)}"
        if rows.sum() > _MOST_NAMED:
            return which
        names = []
        for outcome, at in zip(*np.divmod(np.flatnonzero(rows), len(facts.levels)), strict=True):
            title = facts.title(facts.outcomes[outcome]) if len(facts.outcomes) > 1 else ""
            level_name = facts.level_name(facts.levels[at]) if facts.by else ""
            names.append(" for ".join(filter(None, [title, level_name])))
        return f"{which} ({joined(names)})"

    def on_widening(self) -> list[str]:
        """Which intervals were widened and why, or else which should have been."""
        if (how := self.facts.how) is None:
            return []
        has_limits = ~np.isnan(self.columns["low"])
        is_clustered = has_limits & (self.columns.get("is_clustered", np.zeros(())) == 1)
        is_heavy = has_limits & (self.columns["heavy_tails"] == 1) & ~is_clustered
        is_widened = np.array([name.startswith("robust") for name in self.columns["method"]])
        is_default = how.assumes_normality and (is_widened & has_limits).any()
        _, account = self._records(how.widened(bool(is_default)))
        found = []
        for kind, rows in (("clusters", is_clustered), ("tails", is_heavy)):
            if rows.any():
                noun = "interval" if rows.sum() == 1 else "intervals"
                where = f"in {self._marked(rows)}" if self.is_fitted.sum() > 1 else ""
                own = replace(account, doubt=Doubt(kind))
                found += sentences.on_widening(self.pen, own, noun, where)
        noun = "interval" if has_limits.sum() == 1 else "intervals"
        return found or sentences.on_widening(self.pen, account, noun)
