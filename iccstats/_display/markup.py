"""Text, HTML and LaTeX for a summary. Users' labels stay text in all three."""

import csv
import io
import re
import textwrap
from collections.abc import Iterable, Sequence

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from iccstats._display.tables import Table
from iccstats._display.wording import answer_html
from iccstats._display.wording import escaped as escaped_html
from iccstats._formats import latex

_WIDTH = 78
_FORMULA = re.compile(r"(?!-(\d+\.?\d*(e[+-]\d+)?|inf)\Z)(\s*[=+@-]|[\t\r])")


def _csv(rows: Iterable[Sequence[str]]) -> str:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    text = io.StringIO()
    csv.writer(text).writerows([f"'{c}" if _FORMULA.match(c) else c for c in row] for row in rows)
    return text.getvalue()


def _ascii(html: str) -> str:
    """A fragment of HTML cannot declare its encoding, so it must read the same in all of them."""
    return html.encode("ascii", "xmlcharrefreplace").decode()


def _lines(table: Table) -> list[Sequence[str]]:
    return [table.header, *table.rows] if table.header else list(table.rows)


def _widths(table: Table) -> list[int]:
    return [max(map(len, column)) for column in zip(*_lines(table), strict=True)]


def _html_table(table: Table) -> str:
    side = "right" if table.header else "left"

    def row(cells: Sequence[str], tag: str) -> str:
        label = f'<th style="text-align:left">{escaped_html(cells[0])}</th>'
        rest = (
            f'<{tag} style="text-align:{side}">{escaped_html(cell)}</{tag}>' for cell in cells[1:]
        )
        return f"<tr>{label}{''.join(rest)}</tr>"

    head = f"<thead>{row(table.header, 'th')}</thead>" if table.header else ""
    body = "\n".join(row(cells, "td") for cells in table.rows)
    return (
        f'<table class="simpletable" style="margin-left:0">{head}<tbody>\n{body}\n</tbody></table>'
    )


def _latex_table(table: Table) -> str:
    columns = "l" + "r" * (len(table.header) - 1) if table.header else r"lp{0.6\linewidth}"
    rows = [" & ".join(map(latex, row)) + r" \\" for row in _lines(table)]
    if table.header:
        rows.insert(1, r"\midrule")
    lines = [
        rf"\begin{{tabular}}{{{columns}}}",
        r"\toprule",
        *rows,
        r"\bottomrule",
        r"\end{tabular}",
    ]
    return "\n".join(lines)


class EscapedTable(SimpleTable):  # type: ignore[misc]
    """One of a summary's `tables`. Its cells hold plain text, which each markup escapes."""

    @property
    def _content(self) -> Table:
        rows = [[str(cell.data) for cell in row] for row in self]
        return Table(rows[1:], rows[0]) if self[0].datatype == "header" else Table(rows)

    def as_html(self) -> str:
        """The table as HTML."""
        return _ascii(_html_table(self._content))

    def as_latex_tabular(self, center: bool = True) -> str:
        """The table as LaTeX."""
        tabular = _latex_table(self._content)
        return f"\\begin{{center}}\n{tabular}\n\\end{{center}}" if center else tabular

    def as_csv(self) -> str:
        """The table as comma-separated values."""
        return _csv(_lines(self._content))


class ICCSummary(Summary):  # type: ignore[misc]
    """A statsmodels summary that opens with the answer, wraps its notes, and escapes all text.

    The answer is not one of its `tables`, which programs index by position.
    """

    def __init__(
        self, title: str, answer: Sequence[str], tables: Sequence[Table], notes: Sequence[str]
    ) -> None:
        super().__init__()
        self._title, self._content, self._notes = title, list(tables), list(notes)
        self._answer = list(answer)
        self.tables = [
            EscapedTable([list(row) for row in table.rows], headers=list(table.header) or None)
            for table in tables
        ]

    def __repr__(self) -> str:
        return self.as_text()

    def _all_notes(self) -> list[str]:
        return self._notes + (self.extra_txt.splitlines() if self.extra_txt else [])

    def as_text(self) -> str:
        """The summary as plain text."""
        needed = [sum(_widths(t)) + 2 * len(t.header) - 2 for t in self._content if t.header]
        width = max([_WIDTH, *needed])
        lines = [self._title.center(width).rstrip(), "=" * width]
        lines += [line for text in self._answer for line in _hanging("", text, width)]
        lines.append("=" * width)
        for table in self._content:
            widths = _widths(table)
            if table.header:
                gap = " " * min((width - sum(widths)) // (len(widths) - 1), 8)
                rest = sum(widths[1:]) + len(gap) * (len(widths) - 1)
                body = [
                    row[0].ljust(width - rest)
                    + "".join(gap + c.rjust(w) for c, w in zip(row[1:], widths[1:], strict=True))
                    for row in _lines(table)
                ]
                lines += [body[0], "-" * width, *body[1:]]
            else:
                for label, text in table.rows:
                    lines += _hanging(label.ljust(widths[0] + 2), text, width)
            lines.append("=" * width)
        if notes := self._all_notes():
            lines.append("Notes:")
            for position, note in enumerate(notes, 1):
                lines += _hanging(f"[{position}] ", note, width)
        return "\n".join(line.rstrip() for line in lines)

    def as_html(self) -> str:
        """The summary as HTML."""
        parts = [f"<p><strong>{escaped_html(self._title)}</strong></p>", answer_html(self._answer)]
        parts += map(_html_table, self._content)
        if notes := self._all_notes():
            parts.append(
                "<ol>" + "".join(f"<li>{escaped_html(note)}</li>" for note in notes) + "</ol>"
            )
        return _ascii("<div>\n" + "\n".join(parts) + "\n</div>")

    def as_latex(self) -> str:
        """The summary as LaTeX. Like those of statsmodels, it needs the booktabs package."""
        parts = [r"\begin{center}", rf"\textbf{{{latex(self._title)}}}\par\medskip"]
        parts += [latex(text) + r"\par\medskip" for text in self._answer]
        parts += [_latex_table(table) + r"\par\medskip" for table in self._content]
        parts.append(r"\end{center}")
        if notes := self._all_notes():
            items = [rf"\item {latex(note)}" for note in notes]
            parts += [r"\begin{enumerate}", *items, r"\end{enumerate}"]
        return "\n".join(parts)

    def as_csv(self) -> str:
        """The summary as comma-separated values."""
        rows = [row for table in self._content for row in _lines(table)]
        return _csv(
            [
                [self._title],
                *([text] for text in self._answer),
                *rows,
                *([note] for note in self._all_notes()),
            ]
        )


def _hanging(label: str, text: str, width: int) -> list[str]:
    lines = textwrap.wrap(
        text,
        width,
        initial_indent=label,
        subsequent_indent=" " * len(label),
        break_long_words=False,
        break_on_hyphens=False,
    )
    return lines or [label]
