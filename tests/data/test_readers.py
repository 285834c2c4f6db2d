import datetime

import openpyxl
import pandas as pd
import pytest

import rdfit


def animals(data):
    return sorted(zip(data.histories, data.freq.tolist(), strict=True))


@pytest.mark.parametrize(
    "text",
    [
        "0110 2;\n1010 -1;\n",
        "\ufeff/* title\n 1111 9; */\r\n/*a*/ 0110\t2 ;\r\n1010 -1",
        "0110 2\n1010 -1\n",
        "0110\n 2; 1010\n -1;",
        "0110 2\r1010 -1;",
        'ch,freq\n"0110",2\n1010,-1\n',
        '"ch" "freq"\n"1" "0110" 2\n"2" "1010" -1\n',
        '"","ch","freq"\n"1","0110",2\n"2","1010",-1\n',
        "sep=;\nVoles 2020;;\n;;\nCH;Freq;\n'0110;2,0;\n\n1010;-1;\n",
        "H: S:\n0110 2\n/* lost */\n1010 -1\n",
        "H:a H:b H:c H:d S: RC:\n0 1 1 0 2 0\n1 0 1 0 1 -1\n",
        "0110 1 2\n1010 1 -1\n",
        "id,1,2,3,4,freq\na,0,1,1,0,2\nb,1,0,1,0,-1\n",
    ],
)
def test_one_study_in_many_layouts(read, text):
    assert animals(read(text)) == [("0110", 2), ("1010", -1)]


def test_inp_groups_and_covariates(read):
    data = read("110 2 1 12.5;\n011 0 -3 9,5;\n", groups={"sex": ["M", "F"]}, covariates=["length"])
    assert data.to_frame().to_numpy().tolist() == [["110", 2, "M", 12.5], ["110", 1, "F", 12.5], ["011", -3, "F", 9.5]]
    assert data.groups == ["sex"]


@pytest.mark.parametrize(("layout", "lines"), [("a3,1x,4f1.0", "A01 0110\nA02 1010"), ("a3,4f1.0", "1010110\n1021010")])
def test_capture_input(read, layout, lines):
    head = f"title='x'\ntask read captures occasions=4 x matrix\nformat='({layout})'\nread input data\n"
    assert read(f"{head}{lines}\ntask model selection\n").histories == ["0110", "1010"]


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("110 1 35;\n011 1 40;\n", {}, "which are counts"),
        ("110 1 35\n110 1 40\n", {}, "which are counts"),
        ("110 1 35 7;\n011 1 40 8;\n", {"covariates": ["mass"]}, "which are counts"),
        ("110 1;\n/* open\n011 1;\n", {}, "row 2: a comment"),
        ("110 1;\n011;\n101 1;\n120 1;\n", {}, "(?s)row 4.*row 2"),
        ("ch\n11\n101\n1001\n", {}, "rows 2, 3.*leading zeros"),
        ("ch\n1.1E+15\n1011111111111111\n", {}, "row 2.*rounded"),
        ("ch,freq\n011,x\n11a,1\n110,1,7\n", {}, "(?s)row 4.*row 3.*row 2"),
        ('ch,note\n011,"a\n110,b\n', {}, "row 2.*quotation"),
        ("ch,n\n011,3\n", {}, "freq='n'"),
        ("id,1,2,3\na,1,,0\nb,0,2,1\n", {}, "(?s)row 3.*row 2"),
        ("id,1,2,three,4\na,1,0,1,0\n", {}, "'three'"),
        ("id,date\na,03/04/2020\na,05/04/2020\n", {}, "rows 2, 3.*dayfirst"),
        ("id,date\na,13/04/2020\na,04/15/2020\n", {}, "day first and"),
        ("id,date\na,2020-02-30\n,2020-02-03\n", {}, "(?s)row 3.*row 2"),
        ("id,occasion\n9.85E+14,1\n9.85E+14,2\n", {}, "rounded"),
        ("id,occasion\n007,1\n7,2\n", {}, "zeros"),
        ("id,visit\na,spring\na,autumn\n", {}, "days="),
        ("id,visit,dead\na,1,1\na,2,0\n", {"lost": "dead"}, "row 2.*caught later"),
        ("id,44269,44270\na,1,0\n", {}, "serial"),
        ("", {}, "empty"),
        (b"\x89PNG\x00\x01", {}, "not a text file"),
        (b"PK\x03\x04junk", {}, "workbook"),
    ],
)
def test_refusals_name_the_file_the_rows_and_the_cause(read, text, options, words):
    with pytest.raises(rdfit.DataError, match=words) as caught:
        read(text, **options)
    assert str(caught.value).startswith("data.txt")


FIELD = """Grille Nord;;;
Bague;Date;Sexe;Masse (g)
é1;29/06/2020;F;21,5
É1 ;30/06/2020;f;ND
b2;30/06/2020;M;19
b2;30/06/2020;M;19
b2;31/07/2020;F;19
é1;01/08/2020;F;21,5
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252", "mac_roman"])
def test_a_field_sheet(read, encoding):
    data = read(FIELD.encode(encoding), id="bague", date="DATE", time_unit="day")
    assert (data.histories, data.secondary, data.intervals) == (["1101", "0110"], [2, 2], [32.0])
    assert data.to_frame()[["id", "Masse (g)"]].to_numpy().tolist() == [["é1", 21.5], ["b2", 19.0]]
    assert any("row 6: duplicate" in note for note in data.notes) and any(
        "'Sexe' differs" in note for note in data.notes
    )
    with pytest.raises(rdfit.DataError, match="'Sexe' differs between the captures of b2"):  # one in two is no slip
        rdfit.CJS(phi="~Sexe").fit(data)


def test_trapping_days_add_the_nights_without_captures(read):
    days = ["2020-06-29", "2020-06-30", datetime.date(2020, 7, 1), "2020-07-31", "2020-08-01"]
    assert read(FIELD, id="Bague", date="Date", days=days).secondary == [3, 2]
    with pytest.raises(rdfit.DataError, match="row 8.*not among"):
        read(FIELD, id="Bague", date="Date", days=days[:-1])


def test_long_tables_by_number(read):
    assert read("tag,visit\na,1\na,4\nb,2\n").histories == ["1001", "0100"]
    assert read("id,year\na,2001\na,2004\nb,2002\n").intervals == [1, 2]
    assert read("id,year,month,day\na,2020,6,1\na,2020,6,2\n").period_labels == ["2020-06-01", "2020-06-02"]
    assert read("id,visit,caught\na,1,1\na,2,0\nb,2,1\n").histories == ["10", "01"]
    assert read("id,session,night\na,1,1\na,2,2\n", secondary=[2, 3]).histories == ["10010"]


def test_a_wide_sheet_with_dummies_and_gaps(read):
    data = read("id,site1,site2,occ1,occ2,occ3,,\na,1,0,1,0,1,,\nb,0,1,0,0,0,,\nc,0,1,0,.,1,,\n")
    assert data.histories == ["101", "0.1"] and list(data.covariates) == ["site1", "site2"]
    assert any("row 3" in note and "all zeros" in note for note in data.notes)
    assert read("id,1.1,1.2,2.1\na,1,,1\nb,,1,\n").secondary == [2, 1]


def test_a_slip_in_a_number_does_not_make_a_factor(read):
    data = read("ch,mass\n110,12.5\n011,13g\n111,11.0\n")
    with pytest.raises(rdfit.DataError, match="row 3.*'13g'"):
        rdfit.CJS(phi="~mass").design(data, "phi")


def test_workbooks(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
    for row in (
        ["Title"],
        [],
        ["id", datetime.datetime(2020, 6, 1), datetime.datetime(2020, 6, 2)],
        [7, 1, 0],
        [8, 1, 1],
    ):
        book.active.append(row)
    padded = book.create_sheet("Padded")
    for row in (["ch"], [11], [1010]):
        padded.append(row)
    book.save(path)
    with pytest.raises(rdfit.DataError, match="sheet="):
        rdfit.read(path)
    assert rdfit.read(path, sheet=0).histories == ["10", "11"]
    with pytest.raises(rdfit.DataError, match="leading zeros"):
        rdfit.read(path, sheet="padded")
    padded["A2"].number_format = "0000"
    book.save(path)
    assert rdfit.read(path, sheet="Padded").histories == ["0011", "1010"]


def test_a_sheet_of_notes_is_passed_over(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"About": ["Trapped in 2020"]}).to_excel(book, sheet_name="Read me", index=False)
        pd.DataFrame({"ch": ["011", "110"]}).to_excel(book, sheet_name="Data", index=False)
    data = rdfit.read(tmp_path / "book.xlsx")
    assert data.histories == ["011", "110"] and "not Read me" in data.notes[0]


def test_a_time_of_day_does_not_get_in_the_way(read):
    data = read("id,visit,time\na,1,08:00\na,2,09:30\na,3,07:10\n")
    assert rdfit.CJS(phi="~time").design(data, "phi")["time"].tolist() == [1, 2] and "time_" in data.covariates


def test_a_dataframe_that_made_histories_numbers_is_refused():
    with pytest.raises(rdfit.DataError, match="leading zeros"):
        rdfit.read(pd.DataFrame({"ch": [11.0, 101.0]}))


def test_an_oversized_file_is_refused_unread(read, monkeypatch):
    monkeypatch.setattr("rdfit.data.readers.text.MAX_FILE_BYTES", 5)
    with pytest.raises(rdfit.DataError, match="limit"):
        read("110 1;\n")
