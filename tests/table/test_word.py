"""A reliability table in a Word document, read back."""

import io
import sys

import docx
import pytest
from docx.enum.section import WD_ORIENT

from iccstats import reliability_table
from tests.table.clinic import OUTCOMES, clinic
from tests.table.studies import MODELS, features, one_heavy, three_models


def written(table, *arguments, **options):
    file = io.BytesIO()
    table.to_docx(file, *arguments, **options)
    return docx.Document(file)


def cells(document):
    [table] = document.tables
    return [[cell.text for cell in row.cells] for row in table.rows]


@pytest.fixture(scope="module")
def by_day():
    return reliability_table(
        clinic(), OUTCOMES, "patient", "therapist", by="day", average=True, columns=["icc", "sem"]
    )


def test_the_document_holds_the_title_the_cells_and_the_footnote(by_day, tmp_path):
    by_day.to_docx(tmp_path / "table.docx", 3, "apa", threshold=0.8, title="Table 2. Grip")
    document = docx.Document(str(tmp_path / "table.docx"))
    text = by_day.formatted(3, "apa", threshold=0.8)
    header, *rows = cells(document)
    assert header == ["Outcome", "Day", *text.columns]
    assert [row[:2] for row in rows] == [["grip", "1"], ["", "2"], ["pinch", "1"], ["", "2"]]
    assert [row[2:] for row in rows] == text.replace("-", "−", regex=True).to_numpy().tolist()
    assert [each.text for each in document.paragraphs] == ["Table 2. Grip", by_day.footnote()]
    assert document.core_properties.author == ""


def test_it_has_a_bold_header_and_three_horizontal_rules(by_day):
    [table] = written(by_day).tables
    bold = [{cell.paragraphs[0].runs[0].bold for cell in row.cells} for row in table.rows]
    assert bold == [{True}, *[{None}] * 4]
    rules = [
        {edge.tag.rpartition("}")[2] for edge in row._tr.xpath(".//w:tcBorders/*")}
        for row in table.rows
    ]
    assert rules == [{"top", "bottom"}, set(), set(), set(), {"bottom"}]
    assert not table._tbl.xpath(".//w:tblBorders | .//w:tblStyle")


def test_a_wide_table_turns_the_page_and_both_fit(by_day):
    wide = reliability_table(three_models(), MODELS)
    for table, orientation in ((by_day, WD_ORIENT.PORTRAIT), (wide, WD_ORIENT.LANDSCAPE)):
        document = written(table)
        [page] = document.sections
        assert page.orientation == orientation
        assert (page.page_width > page.page_height) == (table is wide)
        width = sum(cell.width for cell in document.tables[0].rows[1].cells)
        room = page.page_width - page.left_margin - page.right_margin
        assert width == pytest.approx(room, rel=0.002)  # Word rounds each width


def test_a_table_too_wide_for_any_page_keeps_each_interval_on_one_line():
    table = reliability_table(three_models(), MODELS)
    row = table.to_frame().iloc[0]
    cell = cells(written(table, 4, threshold=0.75))[1][4]
    assert cell == f"{row.rho:.4f} ({row.low:.4f}\xa0to\xa0{row.high:.4f})"


def test_the_mark_is_explained_on_a_line_of_its_own():
    document = written(reliability_table(one_heavy(), columns="icc"))
    assert cells(document)[2][2].endswith(")†")
    assert document.paragraphs[-1].text == (
        "† The interval was widened by a jackknife, because the data had heavy tails."
    )


def test_labels_stay_text_and_only_figures_get_a_minus_sign():
    names = ["=1+1", "<w:b/> & IL-6", "a\x00b\x0bc\uffffd"]
    table = reliability_table(three_models(), names, None, ["x\x01y", "z"], columns="limits")
    document = written(table, title="T\x02-1")
    header, *rows = cells(document)
    assert [row[0] for row in rows] == ["=1+1", "<w:b/> & IL-6", "a b c d"]
    assert header[2] == "Bias (x y minus z)"
    row = table.to_frame().iloc[0]
    assert rows[0][3] == f"−{-row.loa_lower:.2f} to {row.loa_upper:.2f}"
    assert document.paragraphs[0].text == "T -1"


def test_a_huge_table_and_wrong_arguments_are_refused(by_day, tmp_path):
    with pytest.raises(ValueError, match="up to 2,000 rows, but this table has 2,001"):
        reliability_table(features(2001)).to_docx(tmp_path / "table.docx")
    with pytest.raises(TypeError, match="title must be text"):
        by_day.to_docx(tmp_path / "table.docx", title=2)
    with pytest.raises(TypeError, match='a file opened with "wb"'):
        by_day.to_docx(io.StringIO())
    assert not list(tmp_path.iterdir())


def test_without_python_docx_the_error_names_the_extra(by_day, monkeypatch):
    monkeypatch.delitem(sys.modules, "iccstats._studies.raters.table.word", raising=False)
    monkeypatch.setitem(sys.modules, "docx", None)
    with pytest.raises(ImportError, match='need python-docx: install it, or the extra "docx"'):
        by_day.to_docx(io.BytesIO())
