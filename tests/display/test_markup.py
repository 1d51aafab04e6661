import csv
import html
import io
import re

import numpy as np
import pytest
from statsmodels.iolib.summary import Summary

from iccstats import BhargavaICC, SrivastavaICC
from iccstats._formats import correlation, p_text
from tests.helpers import LONG, draw, fit, load

NASTY = "<b>x</b> & 5%_{a}"


def test_summary_holds_the_design_the_estimate_and_the_methods():
    summary = fit(SrivastavaICC, "rat_pups").summary(alpha=0.1)
    assert isinstance(summary, Summary)
    for text in (summary.as_text(), summary.as_html(), summary.as_latex(), summary.as_csv()):
        for part in ("Srivastava", "27 (Litter)", "322", "0.6252", "Exact F", "F(26, 295)", "90"):
            assert part in text
    assert max(map(len, summary.as_text().splitlines())) <= 79


def test_labels_stay_text():
    data = load("dyestuff").rename(columns={"Yield": NASTY, "Batch": "$x^$\\"})
    data.loc[0, NASTY] = None  # puts the name into a note as well
    summary = SrivastavaICC(value=NASTY, groups="$x^$\\").fit(data).summary()
    assert NASTY in summary.as_text()
    assert "<b>" not in summary._repr_html_()
    assert html.unescape(re.sub("<[^>]*>", "", summary.as_html())).count(NASTY) == 3
    escaped = r"\textless{}b\textgreater{}x\textless{}/b\textgreater{} \& 5\%\_\{a\}"
    assert summary.as_latex().count(escaped) == 3
    assert r"\$x\textasciicircum{}\$\textbackslash{}" in summary.as_latex()


def test_rounding_never_prints_a_false_zero_or_one():
    assert (p_text(3e-9), p_text(0.0)) == ("3.0e-09", "<1e-300")
    assert (correlation(0.999996), correlation(1.0)) == ("0.9999960", "1.0000")


def test_heavy_tails_are_noted_and_normal_ones_are_not():
    assert 'plot(kind="qq-within")' in fit(SrivastavaICC, "rat_pups").summary().as_text()
    rng = np.random.default_rng(0)
    texts = [
        SrivastavaICC(**LONG).fit(draw([2, 5] * 15, 0.5, rng)).summary().as_text()
        for _ in range(100)
    ]
    assert sum("outliers" in text for text in texts) <= 2


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1+1", "@A1", " =1", NASTY, 'a,"b"'])
def test_labels_stay_text_in_spreadsheets_and_in_each_table(name):
    data = draw([3] * 12, 0.5, np.random.default_rng(0)).assign(**{name: np.arange(36) % 5})
    summary = (
        BhargavaICC(**LONG, covariates=[name]).fit(data.assign(value=data.value - 9)).summary()
    )
    table = summary.tables[1]
    for text in (summary.as_csv(), table.as_csv()):
        cells = [cell for row in csv.reader(io.StringIO(text)) for cell in row]
        assert ("'" + name if name[0] in "=+-@ " else name) in cells
        assert float(cells[cells.index("Intercept") + 1]) < 0  # a number stays a number
    assert html.escape(name) in table._repr_html_()
    assert name in table.as_text()
    assert (r"\textless{}b" in table.as_latex_tabular()) == (name == NASTY)
    assert "\\\\&" not in table._repr_latex_()


def test_a_small_rho_keeps_its_digits():
    shown = [correlation(rho) for rho in (0.0012, 2.341e-5, -0.00099, 3e-11, 1e-17, 0.0)]
    assert shown == ["0.0012", "0.0000234", "-0.000990", "3.00e-11", "0.0000", "0.0000"]


def test_a_table_alone_is_written_as_in_its_summary():
    data = load("dyestuff").rename(columns={"Yield": "[Größe]"})
    summary = SrivastavaICC(value="[Größe]", groups="Batch").fit(data).summary()
    assert summary.as_html().isascii()
    assert "[Größe]" in html.unescape(summary.as_html())
    for table in summary.tables:
        assert table.as_html() in summary.as_html()
        assert table.as_latex_tabular(center=False) in summary.as_latex()
        assert table.as_csv() in summary.as_csv()
