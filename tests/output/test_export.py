import csv

import docx
import numpy as np
import openpyxl
import pandas as pd
import pytest

import rdfit

LABELS = ["=1+1", "<b>", "50%_a|b"]
TABLE = pd.DataFrame({"group": LABELS, "estimate": [-0.5, np.nan, 0.123456789]})


def test_csv_keeps_numbers_whole_and_text_inert(tmp_path):
    rows = list(csv.reader(rdfit.export(TABLE, tmp_path / "t.csv").read_text().splitlines()))
    assert rows[1:] == [["'=1+1", "-0.5"], ["<b>", ""], ["50%_a|b", "0.123456789"]]


def test_xlsx_has_no_formula(tmp_path):
    sheet = openpyxl.load_workbook(rdfit.export(TABLE, tmp_path / "t.xlsx")).active
    assert [(cell.value, cell.data_type) for cell in sheet["A"][1:]] == [(label, "s") for label in LABELS]
    assert sheet["B2"].value == -0.5


def test_markdown_and_latex_are_escaped(tmp_path):
    markdown, latex = (rdfit.export(TABLE, tmp_path / name).read_text() for name in ("t.md", "t.tex"))
    assert "| &lt;b&gt; | - |" in markdown and r"50%\_a\|b" in markdown
    assert r"\textless{}b\textgreater{}" in latex and r"50\%\_a\textbar{}b & 0.1235 \\" in latex


def test_an_index_is_kept_and_nothing_is_overwritten(tmp_path, mice):
    assert rdfit.export(mice.m_array(), tmp_path / "m.md").read_text().startswith("| period | released |")
    with pytest.raises(rdfit.RdfitError, match="exists"):
        rdfit.export(TABLE, tmp_path / "m.md")


def test_a_ranking_is_written_as_a_paper_prints_it(tmp_path, birds):
    ranking = rdfit.compare([rdfit.CJS(p="~time"), rdfit.CJS(phi=0.7, name="my_phi & co")], birds, c_hat=1.1)
    latex = rdfit.export(ranking, tmp_path / "t.tex").read_text()
    assert r"Model & K & log L & QAICc & $\Delta$QAICc & w & Deviance \\" in latex and latex.isascii()
    assert r"$\phi$($\cdot$) p(time) & 7 & $-$" in latex and r"my\_phi \& co" in latex
    assert rdfit.export(ranking, tmp_path / "t.csv").read_text().startswith('"model","n_params","loglik","qaicc"')


def test_small_numbers_keep_their_digits_unless_on_a_boundary(tmp_path):
    table = pd.DataFrame({"weight": 2e-5, "estimate": [-6.1e-6, 3e-9, 25.0], "status": ["ok", "boundary", "ok"]})
    lines = rdfit.export(table, tmp_path / "t.md").read_text().splitlines()
    assert lines[0] == "| weight | Estimate |" and lines[2:4] == ["| 2e-05 | -6.1e-06 |", "| 2e-05 | 0.00ᵃ |"]
    assert lines[-1].startswith("ᵃ On a boundary")
    assert r"$-6.1 \times 10^{-6}$" in rdfit.export(table, tmp_path / "t.tex").read_text()


def test_several_tables_in_word_html_and_sheets(tmp_path):
    tables = {"<i>One</i>": TABLE, "phi: F/M": TABLE, "phi? F/M": TABLE[:1]}
    word = docx.Document(rdfit.export(tables, tmp_path / "t.docx"))
    assert [cell.text for cell in word.tables[0].columns[0].cells] == ["group", *LABELS] and len(word.tables) == 3
    assert word.paragraphs[0].text == "<i>One</i>" and word.tables[0].cell(1, 1).text == "\N{MINUS SIGN}0.5000"
    page = rdfit.export(tables, tmp_path / "t.html").read_text(encoding="utf-8")
    assert page.count("<table>") == 3 and "<b>" not in page and "<i>" not in page
    assert [sheet.max_row for sheet in openpyxl.load_workbook(rdfit.export(tables, tmp_path / "t.xlsx"))] == [4, 4, 2]
    with pytest.raises(rdfit.RdfitError, match="holds one table"):
        rdfit.export(tables, tmp_path / "t.csv")


def test_working_columns_become_footnotes_and_limits_say_their_level(tmp_path, best_mice, mice):
    ranking = rdfit.compare([best_mice, rdfit.RobustDesign(p="~1 + session:time")], mice)
    word = docx.Document(rdfit.export({"A": ranking, "B": ranking.average("gamma", level=0.9)}, tmp_path / "t.docx"))
    models, gamma = ([[cell.text for cell in row.cells] for row in table.rows] for table in word.tables)
    assert gamma[0] == ["time", "Estimate", "SE", "Lower 90%", "Upper 90%"] and gamma[3][1] == "-a"
    assert models[0][-1] == "Deviance" and models[2][0].startswith("φ(·) p(session:time) γ(·)")
    assert "a Not identifiable from these data." in [paragraph.text for paragraph in word.paragraphs]


@pytest.mark.parametrize("n_columns", [6, 20, 70])
def test_a_wide_table_keeps_every_column_within_the_page(tmp_path, n_columns):
    table = pd.DataFrame(123, index=pd.Index([2000, 2001], name="period"), columns=range(2001, 2001 + n_columns))
    word = docx.Document(rdfit.export(table, tmp_path / "t.docx"))
    page = word.sections[-1]
    heads = [[cell.text for cell in own.rows[0].cells] for own in word.tables]
    assert [text for head in heads for text in head[1:]] == list(map(str, table)) and {h[0] for h in heads} == {
        "period"
    }
    for own in word.tables:
        widths = [column.width for column in own.columns]
        assert sum(widths) <= page.page_width - page.left_margin - page.right_margin
        assert min(widths) > 4 * own.cell(0, 1).paragraphs[0].runs[0].font.size / 2  # four digits of half an em
