"""Files that could be read wrongly without a word: each is read rightly, or the cause is named."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rdfit
from rdfit.data.contents import contents
from rdfit.data.readers.numbers import numbers


def notes(data):
    return " ".join(data.notes)


@pytest.mark.parametrize(
    ("text", "mass"),
    [
        ('ch,mass\n101,"1,250"\n011,980.5\n', [1250, 980.5]),
        ("ch;mass\n101;1.250\n011;980,5\n", [1250, 980.5]),
        ("ch;mass;wing\n101;1.250;7,5\n011;2.100;8,25\n", [1250, 2100]),
        ('ch,mass,wing\n101,"1,250",7.5\n011,980,8\n', [1250, 980]),
        ("ch;mass\n101;1 250,5\n011;1\u202f000\n", [1250.5, 1000]),
        ('ch,mass\n101,"1,250,000"\n011,"1,100"\n', [1250000, 1100]),
        ("ch,mass\n101,1.250\n011,2\n", [1.25, 2]),
        ("ch;mass\n101;1,250\n011;2\n", [1.25, 2]),
        ("ch,mass\n101,\uff11\uff12.5\n011,2\n", [12.5, 2]),
    ],
)
def test_a_columns_decimal_mark(read, text, mass):
    data = read(text)
    assert data.covariates.mass.tolist() == mass and not contents(data).origin.faults


@pytest.mark.parametrize("text", ['ch,mass\n101,"1,250"\n011,980\n', "ch;mass\n101;1.250\n011;980\n"])
def test_an_unclear_decimal_mark_keeps_a_column_out_of_models(read, text):
    with pytest.raises(rdfit.DataError, match="thousands or decimals"):
        rdfit.CJS(phi="~mass").design(read(text), "phi")


def test_a_point_in_every_number_is_decimal_and_so_is_a_stored_one(read, read_sheet):
    text = "ch\tmass\n101\t1.250\n011\t2.100\n"
    assert read(text).covariates.mass.tolist() == [1.25, 2.1]
    assert read(text, decimal=",").covariates.mass.tolist() == [1250, 2100]
    stored = read_sheet([["ch", "mass"], ["101", 1.253], ["011", "980,5"]])
    assert stored.covariates.mass.tolist() == [1.253, 980.5] and not stored.notes


@given(st.lists(st.integers(0, 10**9), min_size=1, max_size=6), st.sampled_from([",.", ".,", " ,", "'."]))
def test_any_grouping_with_decimals_reads_back(cents, marks):
    texts = [f"{n / 100:,.2f}".translate(str.maketrans(",.", marks)) for n in cents]
    assert numbers(texts).values.tolist() == [n / 100 for n in cents]


@pytest.mark.parametrize(
    "histories", [("1011.00", "1100.00"), ("101.100", "110.001"), ("1,011", "111"), ("1 011", "1 100")]
)
def test_histories_in_a_number_format_are_refused(read, histories):
    with pytest.raises(rdfit.DataError, match="spreadsheet's format"):
        read("ch;sex\n" + "".join(f"{history};F\n" for history in histories))


def test_a_real_unsampled_occasion_can_be_vouched_for(read):
    assert read("ch,sex\n101.100,F\n110.001,M\n", layout="ch").n_occasions == 7
    assert read("101.100 2;\n110.001 1;\n").n_occasions == read("ch\n101.100\n010.001\n").n_occasions == 7


def melted(cells):
    rows = [(tag, j + 1, cell) for tag, row in zip("AB", cells, strict=True) for j, cell in enumerate(row)]
    return pd.DataFrame(rows, columns=["id", "occasion", "whatever"])


@pytest.mark.parametrize(("yes", "no"), [(1, 0), (1.0, 0.0), (True, False), ("yes", "no"), ("x", None)])
def test_a_melted_table_is_known_by_its_content(yes, no):
    table = melted([(yes, no, yes), (no, yes, no)])
    assert rdfit.read(table).histories == ["101", "010"] and rdfit.read(table, caught=False).n_captures == 6


def test_a_melted_table_with_gaps_counts_or_rivals():
    assert rdfit.read(melted([(1, "NA", 1), (0, 1, 0)])).histories == ["1.1", "010"]
    counts, rivals = melted([(2, 0, 1), (0, 1, 0)]), melted([(1, 0, 1), (0, 1, 0)]).assign(adult=[0, 1, 1, 1, 1, 1])
    for table in (counts, rivals):
        with pytest.raises(rdfit.DataError, match="caught='whatever'"):
            rdfit.read(table)
        assert rdfit.read(table, caught="whatever").histories == ["101", "010"]


@pytest.mark.parametrize("label", ["unmarked", "No tag", "-1", "..........", "Total", "#REF!"])
def test_a_placeholder_is_refused_until_it_is_dropped_or_kept(read, label):
    text = f"tag,occasion\n0,1\n{label},1\n0,2\n{label},2\n7,2\n"
    with pytest.raises(rdfit.DataError, match="rows 3, 5: .*drop_ids"):
        read(text)
    assert read(text, drop_ids=[label.upper()]).to_frame().id.tolist() == ["0", "7"]
    assert read(text, drop_ids=[]).n_animals == 3


def test_dropped_rows_keep_their_day_and_totals_leave_a_wide_sheet(read):
    assert read("tag,year\nA,2001\nnone,2002\nA,2003\nTotal,3\n", drop_ids=["none", "total"]).histories == ["101"]
    assert read("tag,1,2\nA,1,1\nB,0,1\nTotal,1,2\n", drop_ids="Total").histories == ["11", "01"]
    assert read("name,1,2\nA,1,0\nB,0,1\nSum,1,1\n").histories == ["10", "01"]


def test_count_columns_of_two_factors(read):
    text, each = "110 5 0 0 0;\n101 0 6 0 0;\n111 0 0 7 0;\n011 0 0 0 8;\n", {"a": list("WHWH"), "b": [1, 1, 2, 2]}
    with pytest.raises(rdfit.DataError, match=re.escape(f"RMark writes them, pass groups={each} (--groups a=W,H,W,H")):
        read(text, groups={"a": ["W", "H"], "b": [1, 2]})
    for groups in (each, pd.DataFrame(each)):
        assert read(text, groups=groups).covariates.astype(object).to_dict("list") == each
    with pytest.raises(rdfit.DataError, match="4 number"):
        read(text, groups={"a": list("WHW")})


def test_marks_own_group_labels(read):
    text = "glabel(1)=Males;\nGLABEL(2) = Females;\n110 5 2;\n"
    assert read(text).covariates.group.tolist() == ["Males", "Females"]
    assert read(text, groups={"sex": ["M", "F"]}).freq.tolist() == [5, 2]
    with pytest.raises(rdfit.DataError, match="labels its counts Males, Females"):
        read(text, groups={"sex": ["F", "M"]})


def test_categories_stay_factors_in_their_order():
    site = pd.Categorical([1, 2, 3, 3], [3, 1, 2])
    tables = {"ch": ["110", "101", "111", "110"]}, {"id": list("abcc"), "occasion": [1, 1, 1, 2]}
    for table in tables:
        data = rdfit.read(pd.DataFrame(table | {"site": site}))
        assert rdfit.CJS(phi="~site").design(data, "phi").site.tolist() == [3, 1, 2]


def test_what_workbooks_hide(read_sheet):
    assert read_sheet([["tag", "year"], ["Zo\u00e9", 2001], ["Zoe\u0301", 2002]]).histories == ["11"]
    with pytest.raises(rdfit.DataError, match="row 3: '2' holds a formula"):
        read_sheet([["tag", 1, 2], ["A", 1, None], ["B", 1, "=B3"]])
    unused = read_sheet([["tag", 1, 2, "n"], ["A", 1, 1, "=B2+C2"], ["B", 1, 0, "=B3+C3"]])
    with pytest.raises(rdfit.DataError, match="rows 2, 3: 'n' holds a formula"):
        rdfit.CJS(phi="~n").design(unused, "phi")


def test_a_guessed_encoding_is_noted_and_can_be_given(read):
    content = "ch,site\n11,Łąka\n10,Las\n".encode("cp1250")
    assert "encoding=" in notes(read(content)) and read(content, encoding="cp1250").covariates.site[0] == "Łąka"
    with pytest.raises(rdfit.DataError, match="unknown encoding"):
        read(content, encoding="polish")


def test_nights_that_start_again_each_year_are_not_merged():
    table = pd.DataFrame({"tag": list("ABAB"), "year": [2001, 2001, 2002, 2002], "night": [1, 2, 2, 1]})
    with pytest.raises(rdfit.DataError, match="session='year'"):
        rdfit.read(table)
    np.testing.assert_equal(rdfit.read(table, session="year", occasion="night").histories, ["1001", "0110"])
