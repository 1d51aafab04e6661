"""The table that a reliability paper prints, as a result."""

import io
import os
from dataclasses import dataclass, replace
from typing import IO, TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from iccstats._arguments import real
from iccstats._data.read.matrix import name_index
from iccstats._designs.crossed.forms import FORMS
from iccstats._display import wording
from iccstats._display.draft import Draft
from iccstats._display.pen import Digits, Pen, Reportable
from iccstats._display.tables import MOST_ROWS
from iccstats._formats import label_text
from iccstats._notes import quiet, silently
from iccstats._storage import Record
from iccstats._studies.raters.table.choice import MANY_OUTCOMES
from iccstats._studies.raters.table.facts import TableFacts
from iccstats._studies.raters.table.footnote import footnote
from iccstats._studies.raters.table.limits import model_columns
from iccstats._studies.raters.table.marks import on_mark
from iccstats._studies.raters.table.plots import plot_table
from iccstats._studies.raters.table.report import Report
from iccstats._studies.raters.table.summary import summarize
from iccstats._studies.raters.table.text import distinct, text_frame
from iccstats._table.batches import Figures
from iccstats._table.frame import flags, reason_notes, usual_method
from iccstats._table.points import RowPoints
from iccstats._table.repeats import CV, REPEATABILITY
from iccstats._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary

_ROWS_SHOWN = 10  # of a table that is too long to show
_MOST_ROWS_IN_WORD = 2000  # these fill about 50 pages


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ReliabilityTable(Record, Reportable):
    """The reliability of several outcomes, or of one at several levels, ready for a paper.

    Attributes
    ----------
    form : str
        The form of every ICC, under Shrout and Fleiss's name.
    method : str
        The method of the intervals.
    notes : tuple of str
        Any warnings about the data, and advice on the method.

    See Also
    --------
    reliability_table : The function that returns this.

    Examples
    --------
    >>> from iccstats import datasets, reliability_table
    >>> table = reliability_table(datasets.load_orthodont(), "distance", "Subject", "age", by="Sex")
    >>> table.form, table.method, len(table)
    ('ICC2', 'mcgraw-wong', 2)

    The girls and the boys each have a row.
    """

    _facts: TableFacts
    _columns: Figures
    _data_notes: tuple[str, ...]
    _points: tuple[RowPoints, ...] = ()

    @property
    def form(self) -> str:
        """The form of every ICC, under Shrout and Fleiss's name."""
        return self._facts.form

    @property
    def method(self) -> str:
        """The method of the intervals. If only some were widened, it is that of the others."""
        return usual_method(self._columns["method"])

    @property
    def has_heavy_tails(self) -> bool | None:
        """Whether any row has heavy tails; None if the data of no row can tell."""
        found = np.fmax.reduce(self._columns["heavy_tails"])
        return None if np.isnan(found) else bool(found)

    @property
    def notes(self) -> tuple[str, ...]:
        """Any warnings about the data, and advice on the method."""
        report = Report(Pen(cites=False), self._facts, self._columns)
        notes = list(self._data_notes)
        if finding := " ".join(report.on_long_intervals()):
            raters = self._facts.words.raters.many
            notes.append(f'{finding} If only these {raters} matter, set method="conditional".')
        notes += report.on_widening()
        return tuple(notes)

    def __len__(self) -> int:
        return self._facts.n_rows

    def __repr__(self) -> str:
        return "\n".join([self._heading, self._shown().to_string(), *self._footnotes()])

    def _repr_html_(self) -> str:
        hint = "Call to_docx() for Word, formatted() for Excel or LaTeX, and report() for the text."
        small = "<br>".join(map(wording.escaped, [*self._footnotes(), hint]))
        table = self._shown().to_html().replace("$", "<span>$</span>")
        return (
            f"<div>{wording.answer_html([self._heading])}{table}<p><small>{small}</small></p></div>"
        )

    @property
    def _heading(self) -> str:
        form, how = FORMS[self.form], self._facts.how
        interval = f", with the {how.name} interval" if how else ""
        return f"Reliability table: {form.alias}, {form.type_name}{interval}"

    @property
    def _rows_shown(self) -> Array:
        return np.arange(len(self) if len(self) <= MOST_ROWS else _ROWS_SHOWN)

    def _shown(self) -> pd.DataFrame:
        return text_frame(Pen(), self._facts, self._columns, self._rows_shown)

    def _footnotes(self) -> list[str]:
        facts = self._facts
        found = on_mark(facts, self._columns, self._rows_shown)
        if len(self) > MOST_ROWS:
            found.append(f"These are the first {_ROWS_SHOWN} of {len(self):,} rows.")
        if len(facts.outcomes) >= MANY_OUTCOMES and facts.chosen == ("icc",):
            found.append("For more than the ICC, call to_frame(), or set columns=.")
        return [*found, *self.notes]

    @quiet
    def to_frame(self) -> pd.DataFrame:
        """The unrounded figures, indexed by the outcome and by any columns of ``by``.

        Returns
        -------
        pandas.DataFrame
            The ICC ``rho`` with its limits ``low`` and ``high``; the numbers of subjects and of
            values, ``n_groups`` and ``nobs``; ``sem``, ``sem_percent`` and ``mdc``; and the
            ``mean`` and ``sd`` of all values. ``cv``, in percent, and ``repeatability`` have limits
            that end in ``_low`` and ``_high``, and ``proportional`` marks the rows whose error
            grows with the level. Up to 20 raters each have ``mean_<label>`` and
            ``sd_<label>``. Two raters have ``bias`` (the first minus the second, in sorted order),
            ``loa_lower`` and ``loa_upper``, from ``n_pairs`` subjects. The form for a mean has its
            k in ``n_ratings``. Subjects in clusters have ``n_clusters``. ``heavy_tails`` marks
            the rows whose tails widen the default interval. Last come ``form``, each row's
            ``method``, the ``reason`` for a missing ICC and a
            ``note`` on any doubt.

            ``loa_model`` names the limits that the printed table shows. Rows of ratios have
            ``ratio``, ``ratio_lower`` and ``ratio_upper``. Rows with a line have
            ``line_intercept``, ``line_slope`` and ``line_reach``, its distance from each limit.

        See Also
        --------
        formatted : The same table as text.

        Examples
        --------
        >>> from iccstats import datasets, reliability_table
        >>> table = reliability_table(datasets.load_shrout_fleiss(), "rating", "target", "judge")
        >>> table.to_frame()[["rho", "low", "high", "sem", "mdc"]].round(2)
                  rho   low  high  sem   mdc
        outcome
        rating   0.29  0.02  0.76  2.5  6.94
        """
        facts, columns = self._facts, self._columns
        shown: dict[str, Any] = {name: columns[name] for name in ("rho", "low", "high")}
        shown |= {name: columns[name].astype(np.int64) for name in ("n_groups", "nobs")}
        shown |= {name: columns[name] for name in ("sem", "sem_percent", "mdc", "mean", "sd")}
        shown |= {name: columns[name] for name in (*CV, *REPEATABILITY) if name in columns}
        if "proportional" in columns:
            shown["proportional"] = flags(columns["proportional"])
        for at, label in enumerate(distinct([label_text(each) for each in facts.raters])):
            shown |= {f"{name}_{label}": columns[f"{name} {at}"] for name in ("mean", "sd")}
        if facts.pairs:
            shown |= {name: columns[name] for name in ("bias", "loa_lower", "loa_upper")}
            shown |= model_columns(columns)
            shown["n_pairs"] = pd.array(columns["n_pairs"], dtype="Int64")
        if FORMS[self.form].averaged:
            shown["n_ratings"] = columns["n_ratings"]
        if "n_clusters" in columns:
            shown["n_clusters"] = pd.array(columns["n_clusters"], dtype="Int64")
        shown |= {name: columns[name] for name in facts.further_columns}
        shown["heavy_tails"] = flags(columns["heavy_tails"])
        shown["form"] = self.form
        shown |= {name: columns[name] for name in ("method", "reason", "note")}
        index = name_index(facts.outcomes).rename("outcome")
        if facts.by:
            rows = [(outcome, *level) for outcome in facts.outcomes for level in facts.levels]
            index = pd.MultiIndex.from_tuples(rows, names=["outcome", *facts.by_texts])
        return pd.DataFrame(shown, index, copy=True)

    @quiet
    def formatted(
        self, digits: Digits = 2, style: str = "medical", *, threshold: float | None = None
    ) -> pd.DataFrame:
        """The table as a journal prints it, for ``to_excel``, ``to_html`` or ``to_latex``.

        Every cell is text. A dagger (†) follows an interval that was widened, as `footnote`
        explains. The LaTeX is escaped, and needs the package booktabs. A name that Excel would take
        for a formula or an error, such as "=A" or "#N/A", gets a space in front.

        Parameters
        ----------
        %(table_digits)s
        %(style)s
        threshold : float, optional
            Add two columns that say whether the ICC and its lower limit reach this value. They go
            by the unrounded figures, as the counts of `report` do.

        Returns
        -------
        pandas.DataFrame
            The rows of `to_frame`, in the ``columns`` that were chosen. A row without an ICC gives
            a short reason in the column ``Note``. If some subjects lack one of two ratings, a
            column beside the limits of agreement gives the number who have both.

        See Also
        --------
        described : Give the outcomes their names and units.
        footnote : The note to print under the table.
        to_docx : The table and its note in a Word document.

        Examples
        --------
        >>> from iccstats import datasets, reliability_table
        >>> table = reliability_table(datasets.load_shrout_fleiss(), "rating", "target", "judge")
        >>> table.formatted().loc["rating", "ICC(A,1) (95% CI)"]
        '0.29 (0.02 to 0.76)'
        """
        pen, rows = Pen(digits, style), np.arange(len(self))
        return text_frame(pen, self._facts, self._columns, rows, _checked(threshold))

    @quiet
    def footnote(self) -> str:
        """The note to print under the table, which explains its abbreviations and its marks.

        Returns
        -------
        str
            A few plain sentences on the columns that are shown.

        See Also
        --------
        formatted : The table that it explains.

        Examples
        --------
        >>> from iccstats import datasets, reliability_table
        >>> ratings = datasets.load_shrout_fleiss()
        >>> print(reliability_table(ratings, "rating", "target", "judge", columns="icc").footnote())
        ICC(A,1) is the intraclass correlation, from a single-rating, two-way random-effects model
        for absolute agreement, ICC(2,1). Here n is the number of targets and CI the confidence
        interval.
        """
        return " ".join(footnote(self._facts, self._columns))

    @quiet
    def to_docx(
        self,
        path: str | os.PathLike[str] | IO[bytes],
        digits: Digits = 2,
        style: str = "medical",
        *,
        threshold: float | None = None,
        title: str | None = None,
    ) -> None:
        """Write the table and its footnote to a Word document. Needs python-docx.

        The page is A4, and is turned on its side for a wide table. Up to 2,000 rows are written.

        Parameters
        ----------
        path : str, path or binary file
            Where to write. A file of that name is replaced.
        %(table_digits)s
        %(style)s
        threshold : float, optional
            Add two columns that say whether the ICC and its lower limit reach this value.
        title : str, optional
            A caption above the table, such as ``"Table 2. Inter-rater reliability"``.

        See Also
        --------
        formatted : The same cells, for Excel or LaTeX.
        described : Give the outcomes their names and units.

        Examples
        --------
        >>> import io
        >>> import docx
        >>> from iccstats import datasets, reliability_table
        >>> ratings = datasets.load_shrout_fleiss()
        >>> table = reliability_table(ratings, "rating", "target", "judge", columns="icc")
        >>> file = io.BytesIO()  # or a name, such as "table2.docx"
        >>> table.to_docx(file, title="Table 2. Inter-rater reliability")
        >>> [cell.text for cell in docx.Document(file).tables[0].rows[1].cells]
        ['rating', '6', '0.29 (0.02 to 0.76)']
        """
        if len(self) > _MOST_ROWS_IN_WORD:
            raise ValueError(
                f"to_docx writes up to {_MOST_ROWS_IN_WORD:,} rows, but this table has "
                f"{len(self):,}. Use formatted().to_excel(...), or make a table of fewer outcomes."
            )
        if not isinstance(title, str | None):
            raise TypeError(f"title must be text, or None; got {title!r}.")
        if isinstance(path, io.TextIOBase) or not (
            isinstance(path, str | os.PathLike) or hasattr(path, "write")
        ):
            raise TypeError(
                f'path must be the name of a file, or a file opened with "wb"; got {path!r}.'
            )
        from iccstats._studies.raters.table.word import write_docx  # python-docx is optional

        frame = self.formatted(digits, style, threshold=threshold)
        write_docx(path, frame, title, footnote(self._facts, self._columns))

    @quiet
    def summary(self) -> "Summary":
        """The design, the method, the figures with their definitions, and the notes.

        It has every kind of figure, whichever ``columns`` were chosen. Of more than 30 rows it
        shows the first and the last 15.

        %(returns_summary)s

        See Also
        --------
        report : Sentences for a paper.
        to_frame : The unrounded figures of every row.

        Examples
        --------
        >>> from iccstats import datasets, reliability_table
        >>> table = reliability_table(datasets.load_shrout_fleiss(), "rating", "target", "judge")
        >>> "The minimal detectable change is 1.96 × √2 × SEM" in table.summary().as_text()
        True
        """
        return summarize(self._facts, self._columns, self.notes)

    @quiet
    def report(
        self,
        digits: Digits = 2,
        *,
        style: str = "medical",
        part: str | None = None,
        threshold: float | None = None,
    ) -> str:
        """Sentences for a paper, on the columns that the table shows and on their methods.

        Up to three rows are quoted one by one, and more by their range. For more than six outcomes,
        the report gives the median ICC with its quartiles.

        Parameters
        ----------
        %(table_digits)s
        %(style)s
        %(part)s
        threshold : float, optional
            The report counts the ICCs, and the lower limits, that reach this value. By default it
            counts only in a table of more than six outcomes, and then at 0.75.

        %(returns_report)s

        See Also
        --------
        described : Use the words of your study.
        references : The works that the report cites.

        Examples
        --------
        >>> from iccstats import datasets, reliability_table
        >>> table = reliability_table(datasets.load_shrout_fleiss(), "rating", "target", "judge")
        >>> "It rests on 6 targets, each rated by 4 judges." in table.report()
        True
        """
        if isinstance(digits, float | np.floating) and abs(digits) <= 1:
            raise ValueError(
                "The first argument of report is digits, which is a whole number. To count the "
                f"ICCs that reach {digits:g}, write report(threshold={digits:g})."
            )
        return self._write(Pen(digits, style), _checked(threshold)).text(part)

    def _write(self, pen: Pen, threshold: float | None = None) -> Draft:
        # The report has its own sentences on the rows that have no estimate or no interval.
        said = silently(reason_notes(self._columns["reason"], len(self._facts.levels)))
        notes = [note for note in self._data_notes if note not in said]
        return Report(pen, self._facts, self._columns).draft(threshold).plus(notes=notes)

    @quiet
    def described(
        self,
        *,
        outcome: Any = None,
        unit: Any = None,
        groups: Any = None,
        rater: Any = None,
        by: Any = None,
    ) -> Self:
        """A copy whose text, report and plot use the words of your study.

        Parameters
        ----------
        outcome : str or dict, optional
            The name of the only outcome, or a dict from columns to names. For several outcomes,
            text says what one of them is, such as ``"radiomics feature"``.
        unit : str or dict, optional
            The unit of all outcomes, or a dict from columns to units.
        groups : str or (str, str), optional
            What a subject is called, in the singular, or a pair such as ``("child", "children")``.
        rater : str or (str, str), optional
            What a rater is called, such as ``"therapist"`` or ``"visit"``.
        by : str or (str, str), optional
            What a level of ``by`` is called.

        Returns
        -------
        ReliabilityTable
            The same figures. Words that are left out are kept, and `to_frame` does not change.

        See Also
        --------
        report : Sentences for a paper.

        Examples
        --------
        >>> from iccstats import datasets, reliability_table
        >>> table = reliability_table(datasets.load_orthodont(), "distance", "Subject", "age")
        >>> table = table.described(unit="mm", groups="child", rater="visit")
        >>> "27 children, each measured at 4 visits" in table.report()
        True
        """
        return replace(self, _facts=self._facts.described(outcome, unit, groups, rater, by))

    @quiet
    def plot(
        self, ax: "Axes | None" = None, *, threshold: float | None = None, kind: str | None = None
    ) -> "Axes":
        """Draw the data of a few rows, or the ICCs of more, and return the axes. Needs matplotlib.

        A figure of several panels returns the first, whose ``figure`` holds them all.

        Parameters
        ----------
        %(ax)s
        threshold : float, optional
            An ICC to mark with a line. In a histogram it is 0.75 by default.
        kind : {"data", "intervals", "distribution"}, optional
            ``"data"`` has a panel for each of up to 12 rows: a Bland-Altman plot for two raters,
            and otherwise each value's distance from its subject's mean. It is the default for up to
            6 rows, unless there is a ``threshold``, or ``ax`` is given for more than one row.
            ``"distribution"`` is a histogram of the ICCs, and the default from 100 rows.
            ``"intervals"`` draws each ICC with its interval, and is the default otherwise. It
            names up to 40 rows, and draws more in the order of their ICC, as a curve with a band.

        %(returns_axes)s

        See Also
        --------
        to_frame : The figures that are drawn.

        Examples
        --------
        >>> from iccstats import datasets, reliability_table
        >>> from matplotlib.figure import Figure
        >>> table = reliability_table(datasets.load_shrout_fleiss(), "rating", "target", "judge")
        >>> print(table.plot(Figure().subplots()).get_title())
        rating
        ICC(A,1) 0.29 (95% CI 0.02 to 0.76)
        >>> table.plot(Figure().subplots(), kind="intervals").get_xlabel()
        'inter-rater ICC(A,1) with 95% CI'
        """
        return plot_table(self._facts, self._columns, self._points, kind, _checked(threshold), ax)


def _checked(threshold: Any) -> float | None:
    if threshold is not None and not -1 <= real("threshold", threshold) <= 1:
        raise ValueError(f"threshold must be an ICC from -1 to 1, such as 0.75; got {threshold!r}.")
    return None if threshold is None else float(threshold)
