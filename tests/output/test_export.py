import csv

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
