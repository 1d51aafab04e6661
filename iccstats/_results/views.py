"""The report, the summary and the notebook's card of one ICC, which are views of its records."""

from dataclasses import dataclass
from typing import Any, ClassVar

from iccstats._data.reduce.family_labels import FamilyLabels
from iccstats._designs.base import Nouns
from iccstats._display import parts, sentences, wording
from iccstats._display.draft import Draft
from iccstats._display.pen import Pen, Reportable
from iccstats._display.summary import Parts
from iccstats._display.tables import Facts, Table
from iccstats._formats import correlation
from iccstats._methods.general import ASSUMES_NORMAL
from iccstats._notes import quiet
from iccstats._results.inference import RhoInference
from iccstats._results.interval import Interval


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RhoViews(RhoInference, Reportable):
    """A kind of study lists its own parts by overriding these methods."""

    _heading: ClassVar[str] = "Intraclass correlation"

    def __repr__(self) -> str:
        nouns = self._nouns
        return (
            f"<{type(self).__name__} of {self.model.estimator}: {self._label} = "
            f"{correlation(self.rho)}, {self.n_groups:,} {nouns.groups}, {self.nobs:,} "
            f"{nouns.members}>"
        )

    @quiet
    def _repr_html_(self) -> str:
        sample = self._studied.sample.in_words(self._words)
        return wording.card(self._answer(0.05), sample, self._warnings(self._interval(0.05)))

    @property
    def _label(self) -> str:
        return self._coefficient.label

    @property
    def _outcome(self) -> str:
        """The outcome with its unit, for a table or an axis."""
        return self._words.with_unit(self._words.outcome or self.model.endog_names)

    @property
    def _nouns(self) -> Nouns:
        """The design's nouns, with the study's own for its groups."""
        group = self._words.group
        return self._design.nouns._replace(group=group.one, groups=group.many)

    # The report.

    def _write(self, pen: Pen, alpha: float = 0.05, method: str | None = None) -> Draft:
        interval = self._interval(alpha, method)
        return self._sentences(pen, interval).plus(notes=self._warnings(interval))

    def _sentences(self, pen: Pen, interval: Interval) -> Draft:
        return interval._sentences(pen)

    def _warnings(self, interval: Interval) -> list[str]:
        """The notes that a report draws its cautions from."""
        return [*self.notes, *interval.notes]

    def _answer(self, alpha: float) -> list[str]:
        """The lines that a summary and a notebook's card open with."""
        pen, interval = Pen(cites=False), self._interval(alpha)
        return [
            f"{self._coefficient.symbol} = {pen.with_span(interval)}",
            wording.paragraph(
                self._coefficient.meaning(self._words),
                *self._coefficient.remarks(self._words),
                *sentences.on_long_interval(*interval._records),
                *sentences.on_few_raters(pen, *interval._records),
                *sentences.on_widening(pen, interval._records[1]),
            ),
        ]

    # The parts of the summary.

    def _parts(self, alpha: float) -> Parts:
        return Parts(
            f"{self._heading}: {self._title}",
            self._answer(alpha),
            self._facts(),
            self._estimates(alpha),
            self._findings(alpha),
            self._tables(alpha),
            self._summary_notes(alpha),
        )

    @property
    def _title(self) -> str:
        return self.model.title

    def _facts(self) -> Facts:
        return [self._outcome_fact(), self._groups_fact(), *self._size_facts()]

    def _outcome_fact(self) -> tuple[str, str]:
        return "Outcome", self._outcome

    def _groups_fact(self) -> tuple[str, str]:
        heading = sentences.capitalised(self._words.group.many)
        return heading, f"{self.n_groups:,} ({self.model.group_name})"

    def _size_facts(self) -> Facts:
        nouns = self._design.nouns
        return [
            (nouns.size, parts.size_range(self._design.size_counts)),
            (nouns.members.capitalize(), parts.observations(self.nobs, self.n_dropped)),
        ]

    def _estimates(self, alpha: float) -> Table:
        raise NotImplementedError

    def _conventional(self, alpha: float) -> Interval | None:
        """The interval for normal data, which other software prints, if the result's is widened."""
        if not self._interval(alpha)._records[1].how.is_widened:
            return None
        usual = self._method.removeprefix("robust-") if self._method else None
        return self._interval(alpha, usual or self._design.default_method)

    def _conventional_rows(self, alpha: float, name: str | None = None) -> list[parts.Row]:
        if (found := self._conventional(alpha)) is None:
            return []
        name = f"{name or self._coefficient.symbol}, conventional"
        return [parts.Row(name, None, None, found.low, found.high, None)]

    def _on_widening(self, alpha: float) -> list[str]:
        """What the conventional interval is, and which group caused most of the widening."""
        if (found := self._conventional(alpha)) is None:
            return []
        notes = [
            f'The conventional interval (method="{found.method}") is not widened. It is shown so '
            "that you can check these figures against other software."
        ]
        if self._design.clusters is None and (label := self._most_influential()):
            group = self._studied.sample.independent(self._words).one
            notes.append(f"Most of the widening is due to one {group} ({label}). Check its values.")
        if 0 in self._interval(alpha) and self._test(0.0).pvalue < alpha:
            notes.append(
                "The test rejects 0 although the interval holds it. The test of 0 needs no "
                "normality in large samples, so it is not widened."
            )
        return notes

    def _most_influential(self) -> str | None:
        """The label of a group that makes up most of the jackknife's variance, if there is one."""
        at = self._design.base.most_influential
        labels = self._independent_labels
        return None if at is None or labels is None else labels.describe(at)

    @property
    def _independent_labels(self) -> FamilyLabels | None:
        """The labels of the groups that the jackknife leaves out one at a time."""
        return self._labels

    def _findings(self, alpha: float) -> Facts:
        return [self._interval_finding(alpha), self._test_finding()]

    def _interval_finding(self, alpha: float) -> tuple[str, str]:
        return f"Interval for {self._coefficient.symbol}", self._interval(alpha).title

    def _test_finding(self, name: str | None = None) -> tuple[str, str]:
        test = self._test(0.0)
        return (
            f"Test of {name or self._coefficient.symbol} = 0",
            f"{test.title}: {test._in_brief()}",
        )

    def _tables(self, alpha: float) -> list[Table]:
        return []

    def _summary_notes(self, alpha: float) -> list[str]:
        interval, nouns = self._interval(alpha), self._nouns
        # The first note on a test says what it assumes, and that of 0 holds for heavy tails too.
        on_test = self._test(0.0).notes[bool(self._conventional(alpha)) :]
        notes = [*self.notes, *interval.notes, *on_test]
        if self._design.base.heavy_tails == 0:  # the fit has looked, and found no cause for doubt
            notes = [note for note in notes if note != ASSUMES_NORMAL]
        if (n_repeated := self._studied.sample.n_repeated) < self.n_groups:
            notes.append(
                f"Of the {self.n_groups:,} {nouns.groups}, {n_repeated:,} had more than one value. "
                f"Only those show how the values of one {nouns.group} vary."
            )
        if self.rho < 0:
            notes.append(
                f"A negative ICC means that the {nouns.members} of one {nouns.group} are less "
                f"alike than those of different {nouns.groups}. It is also common by chance when "
                "the true value is near zero."
            )
        if self.rho not in interval and self._design.lower_bound < self.rho < 1:
            notes.append(
                f"The estimate lies outside the interval, because the two weigh {nouns.groups} of "
                "different sizes differently. BhargavaICC gives the estimate that matches this "
                "interval."
            )
        return [*notes, *self._on_widening(alpha)]

    def _figures(self, alpha: float) -> dict[str, Any]:
        low, high = self._interval(alpha)
        counts = {name: getattr(self, name) for name in ("nobs", "n_groups", "n_dropped")}
        return {
            "rho": self.rho,
            "low": low,
            "high": high,
            "pvalue": self._test(0.0).pvalue,
            **counts,
        }
