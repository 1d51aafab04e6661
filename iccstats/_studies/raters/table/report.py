"""The report of a reliability table: what its columns show, and then the methods."""

from dataclasses import replace

import numpy as np

from iccstats._display import sentences
from iccstats._display.draft import Draft
from iccstats._display.facts import MOST_LISTED
from iccstats._display.pen import PERCENT
from iccstats._display.wording import counted_share, joined
from iccstats._formats import level
from iccstats._studies.raters.table.choice import has_figures
from iccstats._studies.raters.table.facts import GOOD
from iccstats._studies.raters.table.reasons import NO_REASON, plain_reasons
from iccstats._studies.raters.table.study import TableStudy
from iccstats._studies.raters.table.text import limit_cells
from iccstats._table.repeats import REPEATABILITY, within_sd
from iccstats._typing import Array

_MOST_QUOTED = 3  # the most rows, or outcomes, whose own figures a sentence gives


class Report(TableStudy):
    """The findings of one table."""

    def draft(self, threshold: float | None) -> Draft:
        """The whole report."""
        if not self.is_fitted.any():
            return Draft([f"No ICC could be estimated{self._reason()}."])
        has_icc = "icc" in self.shown
        if threshold is not None and not has_icc:
            raise ValueError('threshold counts ICCs, so add "icc" to the columns of the table.')
        conditional = self._conditional() if has_icc else []
        results = [
            *([*self._iccs(threshold), *self.sample(), *conditional] if has_icc else []),
            *self._repeatability(),
            *self._cv(),
            *self._errors_found(),
            *self._limits_found(),
            *([] if has_icc else self.sample()),
            *self._lacking(),
        ]
        return Draft(results, self.methods(has_conditional=bool(conditional)))

    @property
    def _rows(self) -> Array:
        return np.flatnonzero(self.is_fitted)

    @property
    def _is_small(self) -> bool:
        return len(self._rows) <= _MOST_QUOTED

    def _reason(self) -> str:
        """Why some rows have no estimate, if they share one reason."""
        reasons = {*np.array(plain_reasons(self.words, self.columns))[~self.is_fitted]}
        if len(reasons) > 1 or (reason := reasons.pop()) == NO_REASON:
            return ""
        return f", because {reason[:1].lower()}{reason[1:]}"

    def _lacking(self) -> list[str]:
        """How many rows have no estimate, or no interval."""
        found, rows = [], self.facts.row.counted(self.facts.n_rows)
        if n_lacking := np.count_nonzero(~self.is_fitted):
            found.append(
                f"The ICC could not be estimated for {n_lacking:,} of the {rows}{self._reason()}."
            )
        n_lacking = np.count_nonzero(np.isnan(self.columns["low"][self.is_fitted]))
        if n_lacking and self.facts.how and "icc" in self.shown:
            found.append(f"No interval could be computed for {n_lacking:,} of the estimates.")
        return found

    # The ICC.

    def _name(self, outcomes: str) -> str:
        """The ICC of these outcomes, worded to follow "the" and to be followed by a verb."""
        return self.coefficient.in_full(replace(self.words, outcome=outcomes))

    @property
    def _outcomes(self) -> str:
        """The outcomes by name if they are few, or else by their number."""
        facts = self.facts
        if len(facts.outcomes) == 1 and isinstance(facts.outcomes[0], int):
            return facts.titles.get(facts.outcomes[0], "")
        if len(facts.outcomes) <= _MOST_QUOTED and not isinstance(facts.outcomes[0], int):
            return joined([facts.title(each) for each in facts.outcomes])
        return facts.outcome.counted(len(facts.outcomes))

    def _iccs(self, threshold: float | None) -> list[str]:
        facts, pen, rows = self.facts, self.pen, self._rows
        if len(facts.outcomes) > MOST_LISTED:
            return self._many(GOOD if threshold is None else threshold)
        if self._is_small:
            name = self._name(self._outcomes if len(facts.outcomes) == 1 else "")
            each = [self._with_span(row, "rho", "low", "high") for row in rows]
            if facts.n_rows > 1:
                each = [
                    text + pen.then(self.place(row)) for text, row in zip(each, rows, strict=True)
                ]
            found = f"The {name} was {joined(each)}."
        else:
            by = f" across {joined([each.many for each in facts.by_nouns])}" if facts.by else ""
            least, most = map(pen.figure, self._range("rho"))
            found = f"The {self._name(self._outcomes)} ranged from {least} to {most}{by}."
        return [
            found,
            *(
                []
                if threshold is None
                else self._reaching(rows, threshold, f"the {facts.row.counted(len(rows))}")
            ),
        ]

    def _many(self, threshold: float) -> list[str]:
        """The median, the quartiles and the count at the threshold, for each of a few levels."""
        facts, pen = self.facts, self.pen
        found: list[str] = []
        n_parts = len(facts.levels) if len(facts.levels) <= MOST_LISTED else 1
        counted = facts.outcome if n_parts == len(facts.levels) else facts.row
        for at in range(n_parts):
            rows = self._rows[self._rows % n_parts == at]
            if not len(rows):
                continue
            lower, median, upper = map(
                pen.figure, np.percentile(self.columns["rho"][rows], [25, 50, 75])
            )
            whose = counted.counted(len(rows))
            name = f"ICC of {whose}" if found else self._name(whose)
            opening = f"For {facts.level_name(facts.levels[at])}, the" if n_parts > 1 else "The"
            found += [
                f"{opening} median {name} was {median} (quartiles {lower} and {upper}).",
                *self._reaching(rows, threshold, "them"),
            ]
        return found

    def _reaching(self, rows: Array, threshold: float, whose: str) -> list[str]:
        """How many ICCs, and how many lower limits, reach the threshold."""
        least = self.pen.given(threshold)  # in full, since a rounded one would give another count
        rho, low = self.columns["rho"][rows], self.columns["low"][rows]
        n_reaching, n_surely = int((rho >= threshold).sum()), int((low >= threshold).sum())
        limit = f"lower {level(self.facts.alpha)} confidence limit"
        if len(rows) == 1:
            if not n_reaching:
                return [f"It was below {least}."]
            surely = f", and so did its {limit}" if n_surely else f", but its {limit} did not"
            return [f"It reached {least}{'' if np.isnan(low[0]) else surely}."]
        found = f"The ICC was at least {least} for {n_reaching:,} of {whose}."
        if not n_reaching or np.isnan(low).all():
            return [found]
        # Koo and Li advise judging by the interval, so that count is the answer.
        verdict = "stable" if self.facts.outcome.one.endswith("feature") else "reliable"
        return [
            found,
            f"Judged by the {limit}{self.pen.cite('koo_li')}, "
            f"{counted_share(n_surely, len(rows))} {'was' if n_surely == 1 else 'were'} {verdict} "
            "at that threshold.",
        ]

    def _with_span(self, row: int, *names: str, unit: str | None = None) -> str:
        """A row's estimate with its interval, from the columns of these three names."""
        pen = self.pen
        estimate, *limits = (self.columns[name][row] for name in names)
        if np.isnan(limits).any():
            return pen.figure(estimate, unit)
        return pen.spanned(estimate, limits, f"{level(self.facts.alpha)} CI", unit)

    def _conditional(self) -> list[str]:
        """Each row's conditional limits, if they are much shorter than the limits just quoted."""
        columns, how = self.columns, self.facts.how
        if not (
            self.has_long_intervals and self._is_small and "conditional_low" in columns and how
        ):
            return []
        found = {}
        for row in self._rows:
            limits = columns["conditional_low"][row], columns["conditional_high"][row]
            if not np.isnan(limits).any():
                found[f" {self.place(row)}"] = self.pen.limits(limits)
        # If every row has such limits, they follow the order of the first sentence.
        each = [text + ("" if len(found) == len(self._rows) else at) for at, text in found.items()]
        records = self.records(how, has_conditional=True)
        return sentences.on_few_raters(self.pen, *records, joined(each)) if found else []

    # The other columns.

    def _figures(self, name: str, *, is_percent: bool = False) -> str:
        """A column in words, or nothing if its units differ and are too many to name."""
        facts, pen = self.facts, self.pen
        figures = within_sd(self.columns) if name == "sw" else self.columns[name]
        rows = self._rows[~np.isnan(figures[self._rows])]
        of_outcome = rows // len(facts.levels)

        def unit(row: int) -> str:
            return (
                PERCENT
                if is_percent
                else facts.unit(facts.outcomes[row // len(facts.levels)]) or ""
            )

        def ranging(own: Array) -> str:
            least, most = figures[own].min(), figures[own].max()
            low, high = (pen.figure(each, unit(own[0])) for each in (least, most))
            if low == high:
                return high
            return f"{low if is_percent else pen.bare(least, unit(own[0]))} to {high}"

        if not len(rows):
            return ""
        if self._is_small:
            # The first sentence has named the rows in this order.
            is_named = ("icc" in self.shown and len(rows) == len(self._rows)) or facts.n_rows == 1
            return joined(
                [
                    pen.figure(figures[row], unit(row))
                    + ("" if is_named else f" {self.place(row)}")
                    for row in rows
                ]
            )
        if is_percent or len(facts.outcomes) == 1:
            return ranging(rows)
        if len(facts.outcomes) > _MOST_QUOTED:
            return ""
        return joined(
            [
                f"{ranging(rows[of_outcome == at])} for {facts.title(facts.outcomes[at])}"
                for at in np.unique(of_outcome)
            ]
        )

    @property
    def _of_outcome(self) -> str:
        """The only outcome, where no sentence on the ICC has named it."""
        is_named = "icc" in self.shown or len(self.facts.outcomes) > 1 or not self._outcomes
        return "" if is_named else f" of {self._outcomes}"

    def _repeatability(self) -> list[str]:
        facts = self.facts
        if "repeatability" not in self.shown or not (sd := self._figures("sw")):
            return []
        found = self._figures("repeatability")
        if facts.n_rows == 1:
            found = self._with_span(0, *REPEATABILITY, unit=facts.unit(facts.outcomes[0]) or "")
        return [
            f"The within-{self.words.group.one} SD (Sw){self._of_outcome} was {sd}, and the "
            f"repeatability coefficient was {found}{self._respectively}."
        ]

    @property
    def _respectively(self) -> str:
        """What ends a sentence whose figures follow the rows in the order of the first sentence."""
        is_in_order = "icc" in self.shown and 1 < len(self._rows) <= _MOST_QUOTED
        return ", respectively" if is_in_order else ""

    def _cv(self) -> list[str]:
        if "cv" not in self.shown:
            return []
        found = self._figures("cv", is_percent=True)
        if self.facts.n_rows == 1:
            found = self._with_span(0, "cv", "cv_low", "cv_high", unit=PERCENT)
        written = [f"The coefficient of variation (CV){self._of_outcome} was {found}."]
        if (is_led := self.facts.led_by_cv(self.columns)).any():
            where = f" {self.marked(is_led)}" if len(self._rows) > 1 else ""
            written.append(f"{sentences.capitalised(sentences.PROPORTIONAL)}{where}.")
        return written

    def _errors_found(self) -> list[str]:
        names = {
            "sem": f"the standard error of measurement (SEM){self._of_outcome}",
            "mdc": "the minimal detectable change (MDC95)",
        }
        clauses = [
            f"{title} was {found}"
            for name, title in names.items()
            if name in self.shown and (found := self._figures(name))
        ]
        has_percentages = not np.isnan(self.columns["sem_percent"][self._rows]).any()
        if not clauses and "sem" in self.shown and has_percentages:
            found = self._figures("sem_percent", is_percent=True)
            clauses = [f"{names['sem']} was {found} of the mean"]
        found = sentences.capitalised(", and ".join(clauses))
        return [f"{found}{self._respectively}."] if clauses else []

    def _limits_found(self) -> list[str]:
        """The bias and its limits, if the table has one row."""
        facts = self.facts
        if "limits" not in self.shown or facts.n_rows > 1 or np.isnan(self.columns["bias"][0]):
            return []
        [bias], [limits] = limit_cells(self.pen, self.columns, np.array([0]))
        if has_figures(self.columns, "ratio"):
            first, second = map(facts.rater_name, facts.pairs[0])
            opening = f"On average, {first} was {bias} than {second}"
        else:
            unit = facts.unit(facts.outcomes[0])
            opening = f"The bias ({facts.difference}{f', in {unit}' if unit else ''}) was {bias}"
        return [f"{opening}, with 95% limits of agreement of {limits}."]
