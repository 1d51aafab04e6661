"""A frame of text as a table in a Word document, set as journals set one."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
import pandas as pd

from iccstats._studies.raters.table.marks import MARK
from iccstats._typing import Array

try:
    import docx
    from docx.document import Document
    from docx.enum.section import WD_ORIENT
    from docx.enum.style import WD_STYLE_TYPE
    from docx.enum.table import WD_CELL_VERTICAL_ALIGNMENT
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.oxml.ns import nsdecls
    from docx.oxml.parser import parse_xml
    from docx.shared import Pt
    from docx.styles.style import ParagraphStyle
    from docx.table import Table
except ImportError as error:
    raise ImportError('Word files need python-docx: install it, or the extra "docx".') from error

# These lengths are in points. The page is A4, and its margins leave a table room on US Letter too.
_SHORT_SIDE, _LONG_SIDE, _MARGIN = 595, 842, 57
_PADDING = 8  # of a cell, on both sides together
# The layouts in the order of preference: whether the page is on its side, and the size of the type.
_LAYOUTS = ((False, 10), (False, 9), (True, 10), (True, 9), (True, 8))
_LONGEST_LINE = 14  # in ems; a longer name or note may take several lines
_NOT_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")
_HYPHEN_AS_MINUS = re.compile(r"-(?=[\d. ])")
_INTERVAL = re.compile(r"[(\[][−\d.][^()\[\]]*[)\]]")


class _Layout(NamedTuple):
    is_landscape: bool
    font_size: int
    widths: Array
    breaks_figures: bool


def write_docx(
    path: str | os.PathLike[str] | IO[bytes],
    frame: pd.DataFrame,
    title: str | None,
    footnote: Sequence[str],
) -> None:
    """Write the frame with its index, under the title and above the sentences of the footnote."""
    lines = _lines(frame)
    is_text = [True] * frame.index.nlevels + [name == "Note" for name in frame.columns]
    layout = _layout(lines, is_text)
    if layout.breaks_figures:
        lines = [_with_whole_intervals(line, is_text) for line in lines]
        layout = _layout(lines, is_text)
    document = _new_document(layout)
    if title:
        caption = _style(document, "Table Title", layout.font_size + 1, space=6)
        caption.font.bold = True
        caption.paragraph_format.keep_with_next = True
        document.add_paragraph(_clean(title), caption)
    _add_table(document, lines, is_text, layout)
    # The mark starts a line of its own, where a reader looks for it.
    note = _style(document, "Table Note", max(layout.font_size - 1, 8), space=3)
    for text in re.split(f" (?={MARK} )", " ".join(footnote)):
        document.add_paragraph(_clean(text), note)
    document.save(str(Path(path).expanduser()) if isinstance(path, str | os.PathLike) else path)


def _clean(text: str) -> str:
    """Text that XML can hold, and without the space that guards it in Excel."""
    return _NOT_XML.sub(" ", text).strip()


def _lines(frame: pd.DataFrame) -> list[list[str]]:
    """The header and the rows. A label that spans several rows is written in the first of them."""
    lines = [[*frame.index.names, *frame.columns]]
    above: list[str] = []
    rows = zip(frame.index.to_frame().to_numpy().tolist(), frame.to_numpy().tolist(), strict=True)
    for labels, cells in rows:
        spanning = [
            "" if labels[:end] == above[:end] else label for end, label in enumerate(labels[:-1], 1)
        ]
        figures = [
            cell if name == "Note" else _HYPHEN_AS_MINUS.sub("−", cell)
            for name, cell in zip(frame.columns, cells, strict=True)
        ]
        lines.append([*spanning, labels[-1], *figures])
        above = labels
    return [list(map(_clean, line)) for line in lines]


def _with_whole_intervals(line: list[str], is_text: list[bool]) -> list[str]:
    """The cells with no-break spaces in their intervals, which then move to a new line whole."""
    return [
        cell if is_so else _INTERVAL.sub(lambda found: found[0].replace(" ", "\xa0"), cell)
        for cell, is_so in zip(line, is_text, strict=True)
    ]


def _ems(text: str) -> float:
    """About how wide a text is in Times New Roman, erring on the wide side."""
    narrow = sum(map(text.count, " \xa0.,()[]ijlt"))
    wide = sum(letter.isupper() or letter in "%mw" or letter > "\u2e7f" for letter in text)
    return 0.52 * len(text) - 0.22 * narrow + 0.3 * wide


def _layout(lines: list[list[str]], is_text: list[bool]) -> _Layout:
    """The first layout in which no figure is broken over two lines, or else the roomiest."""
    least, enough, ample = np.empty((3, len(is_text)))
    for at, (heading, *cells) in enumerate(zip(*lines, strict=True)):
        distinct = set(cells)
        words = {word for cell in distinct for word in cell.split(" ")}
        # Bold type is about a tenth wider.
        of_heading = 1.1 * max(map(_ems, heading.split(" ")))
        of_cells = max(map(_ems, distinct))
        least[at] = min(max([of_heading, *map(_ems, words)]), _LONGEST_LINE)
        enough[at] = max(least[at], min(of_cells, _LONGEST_LINE) if is_text[at] else of_cells)
        ample[at] = max(enough[at], of_cells, 1.1 * _ems(heading))
    for is_landscape, size in _LAYOUTS:
        room = (_LONG_SIDE if is_landscape else _SHORT_SIDE) - 2 * _MARGIN
        steps = size * np.array([0 * least, least, enough, ample]) + _PADDING
        if steps[2].sum() <= room:
            break
    # Each column grows through the same steps, until the table is as wide as the text of the page.
    widths = np.array([np.interp(room, steps.sum(axis=1), column) for column in steps.T])
    return _Layout(is_landscape, size, widths * room / widths.sum(), steps[2].sum() > room)


def _new_document(layout: _Layout) -> Document:
    document = docx.Document()
    # The template names python-docx as the author, and says so in a comment.
    document.core_properties.author = ""
    document.core_properties.comments = ""
    page = document.sections[0]
    page.orientation = WD_ORIENT.LANDSCAPE if layout.is_landscape else WD_ORIENT.PORTRAIT
    page.page_width = Pt(_LONG_SIDE if layout.is_landscape else _SHORT_SIDE)
    page.page_height = Pt(_SHORT_SIDE if layout.is_landscape else _LONG_SIDE)
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Pt(_MARGIN)
    return document


def _style(document: Document, name: str, size: int, space: float) -> ParagraphStyle:
    """A new style of paragraph, with so many points above and below it."""
    style: ParagraphStyle = document.styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
    style.font.name = "Times New Roman"
    style.font.size = Pt(size)
    style.paragraph_format.space_before = style.paragraph_format.space_after = Pt(space)
    style.paragraph_format.line_spacing = 1
    return style


def _add_table(
    document: Document, lines: list[list[str]], is_text: list[bool], layout: _Layout
) -> None:
    label = _style(document, "Table Label", layout.font_size, space=2)
    figure = _style(document, "Table Figure", layout.font_size, space=2)
    figure.paragraph_format.alignment = WD_ALIGN_PARAGRAPH.CENTER
    style_ids = [(label if each else figure).style_id for each in is_text]
    table = document.add_table(0, len(is_text))
    table.autofit = False
    for column, width in zip(table.columns, layout.widths, strict=True):
        column.width = Pt(width)
    for line in lines:
        row = table.add_row()
        row._tr.get_or_add_trPr().append(parse_xml(f"<w:cantSplit {nsdecls('w')}/>"))
        for cell, text, style_id in zip(row.cells, line, style_ids, strict=True):
            [paragraph] = cell.paragraphs
            paragraph._p.style = style_id  # the public setter searches all styles for every cell
            paragraph.add_run(text)
    _set_rules_and_header(table)


def _set_rules_and_header(table: Table) -> None:
    """Rules above and below the header and below the last row. Each page repeats the header."""
    namespace = nsdecls("w")
    sides = "".join(f'<w:{side} w:w="{10 * _PADDING}" w:type="dxa"/>' for side in ("left", "right"))
    margins = parse_xml(f"<w:tblCellMar {namespace}>{sides}</w:tblCellMar>")
    table._tbl.tblPr.insert_element_before(margins, "w:tblLook")
    header, last = table.rows[0], table.rows[-1]
    header._tr.get_or_add_trPr().append(parse_xml(f"<w:tblHeader {namespace}/>"))
    for row, edges in ((header, ("top", "bottom")), (last, ("bottom",))):
        rules = "".join(f'<w:{edge} w:val="single" w:sz="6" w:color="000000"/>' for edge in edges)
        borders = f"<w:tcBorders {namespace}>{rules}</w:tcBorders>"
        for cell in row.cells:
            cell._tc.get_or_add_tcPr().append(parse_xml(borders))
    for cell in header.cells:
        cell.vertical_alignment = WD_CELL_VERTICAL_ALIGNMENT.BOTTOM
        cell.paragraphs[0].runs[0].bold = True
