"""Files in forms that people use every day."""

import io
import re
import warnings
import zipfile

import openpyxl
import pandas as pd
import pytest

import rdfit

ANIMALS = [["A", 1, 0, 1, 1], ["B", 0, 1, 0, 0]]


def sheet(*headings):
    return "\n".join(",".join(map(str, row)) for row in [*headings, *ANIMALS])


def test_a_repeated_heading_matters_only_if_it_is_used(read):
    data = read("tag,year,xy,xy\nA,2001,1,2\nA,2002,1,2\n")
    assert data.histories == ["11"]
    with pytest.raises(rdfit.DataError, match="two columns are named 'xy'"):
        rdfit.CJS(phi="~xy").design(data, "phi")
    with pytest.raises(rdfit.DataError, match="two columns are named 'year'"):
        read("tag,year,year\nA,2001,2002\n")


@pytest.mark.parametrize("heading", ['"Tag\nnumber"', '"name\non two lines"', "tag\tmore"])
def test_a_break_in_a_heading(read, heading):
    assert read(sheet([heading, 1, 2, 3, 4])).histories == ["1011", "0100"]


def test_occasion_numbers_that_start_again(read):
    assert read(sheet(["tag", "n1", "n2", "n1", "n2"])).secondary == [2, 2]
    assert read(sheet(["tag", 1, 1, 2, 3]), secondary=[1, 3]).secondary == [1, 3]
    for headings, options in ([1, 2, 2, 3], {}), ([1, 1, 2, 3], {}), ([1, 2, 1, 2], {"secondary": [1, 3]}):
        with pytest.raises(rdfit.DataError, match="same occasion|start again"):
            read(sheet(["tag", *headings]), **options)


def test_sessions_over_their_nights(read, read_sheet):
    nights = [1, 2, 1, 2]
    found = [
        read(sheet(["", 2001, "", 2003, ""], ["tag", *nights])),
        read(sheet(["tag", 2001, 2001, 2003, 2003], ["", *nights])),
        read_sheet(
            [["Voles"], ["tag", 2001, None, 2003], [None, 1, 2, 3, 4], *ANIMALS], ["A1:E1", "A2:A3", "B2:C2", "D2:E2"]
        ),
    ]
    for data in found:
        assert (data.secondary, data.intervals, data.period_labels) == ([2, 2], [2], [2001, 2003])
        assert data.to_frame().to_numpy().tolist() == [["A", "1011", 1], ["B", "0100", 1]]


def test_merged_cells_take_their_value(read_sheet):
    rows = [["year", "tag"], [None, None], [2001, "A"], [None, "B"], [2002, "A"], [None, "C"]]
    assert read_sheet(rows, ["A1:A2", "B1:B2", "A3:A4", "A5:A6"]).histories == ["11", "10", "01"]


@pytest.mark.parametrize(
    ("headings", "secondary", "intervals", "first"),
    [
        (["Nov-21", "Dec-21", "Jan-22", "Mar-22"], [1] * 4, [1, 1, 2], "2021-11"),
        (["May 2019", "Jun 2019", "Aug 2019", "Sept 2019"], [1] * 4, [1, 2, 1], "2019-05"),
        (["14-May", "15-May", "21-May", "04-Jun"], [2, 1, 1], [6.5 / 7, 2], "14-May"),
        (["May-30", "May-31", "Jun-01", "Jun-03"], [1] * 4, [1, 1, 2], "May-30"),
        (["30-Dec", "31-Dec", "1-Jan", "2-Jan"], [1] * 4, [1, 1, 1], "30-Dec"),
        (["November", "December", "February", "March"], [1] * 4, [1, 2, 1], "November"),
    ],
)
def test_headings_with_part_of_a_date(read, headings, secondary, intervals, first):
    data = read(sheet(["tag", *headings]))
    assert (data.histories, data.secondary, data.period_labels[0]) == (["1011", "0100"], secondary, first)
    assert data.intervals == pytest.approx(intervals)


def test_capture_lines_are_read_as_fortran_reads_them(read):
    head = "task read captures occasions=4 x matrix\nformat='(a3,1x,4f1.0)'\nread input data\n"
    data = read(head + "A01 1 11 male\nA02  1\nA03 0011\n")
    assert data.histories == ["1011", "0100", "0011"] and "nothing is read after column 8" in data.notes[0]
    with pytest.raises(rdfit.DataError, match="row 5: the digits are not in the columns"):
        read(head + "A01 1 11\nA2 0101\n")


def test_periods_by_the_calendar():
    days = ["2020-11-20", "2020-12-19", "2021-01-30", "2021-11-02", "2022-01-05"]
    table = pd.DataFrame({"tag": list("ABABA"), "date": days})
    winters = rdfit.read(table, period="year", year_start=7)
    assert (winters.secondary, winters.period_labels) == ([3, 2], [2020, 2021])
    assert rdfit.read(table, period="year").secondary == [2, 2, 1]
    assert rdfit.read(table, period="month").period_labels[:2] == ["2020-11", "2020-12"]
    for options in ({"period": "year", "secondary": [3, 2]}, {"year_start": 7}, {"period": "season"}):
        with pytest.raises(rdfit.DataError, match="period"):
            rdfit.read(table, **options)


def test_a_column_that_labels_the_period_is_no_error():
    table = pd.DataFrame({"tag": list("ABAB"), "visit": [1, 1, 2, 3], "rain": ["wet", "wet", "dry", "wet"]})
    assert "Correct" not in " ".join(rdfit.read(table).notes)
    with pytest.raises(rdfit.DataError, match="period_covariates="):
        rdfit.CJS(p="~rain").design(rdfit.read(table), "p")
    data = rdfit.read(table, period_covariates={"rain": ["wet", "dry", "wet"]})
    assert rdfit.CJS(p="~rain").design(data, "p").rain.tolist() == ["dry", "wet"]


def test_the_input_that_rmark_writes(read):
    data = read("""proc title ;
  proc chmatrix occasions= 3 groups= 2 etype= Live icovar = 1 ICMeans NoHist hist= 2 ;
  time interval  1 2 ;
  icovariates  mass ;
  glabel(1)=sexFemale;
  glabel(2)=sexMale;
comment the birds of 1981, with 011 1 among them;
101 1 0 20.5 ;
011 0 -2 22 ;
proc estimate link=Logit NOLOOP varest=2ndPart ;
model={ Phi(~1)p(~1) };
group=1 Phi rows=2 cols=2 Triang ;
 1 1 ;
proc stop;""")
    assert data.to_frame().to_numpy().tolist() == [["101", 1, "sexFemale", 20.5], ["011", -2, "sexMale", 22]]
    assert data.intervals == [1, 2]


def workbook(change):
    book = openpyxl.Workbook()
    for row in (["tag", "date"], ["A", "2020-05-14"], ["B", "2020-05-14"], ["A", "2020-05-15"]):
        book.active.append(row)
    change(book)
    book.save(content := io.BytesIO())
    return content.getvalue()


def test_a_strict_workbook(read):
    ordinary, content = zipfile.ZipFile(io.BytesIO(workbook(lambda book: None))), io.BytesIO()
    with zipfile.ZipFile(content, "w") as strict:
        for name in ordinary.namelist():
            pattern = rb"schemas.openxmlformats.org/(spreadsheetml|officeDocument)/2006/(main|rel)"
            strict.writestr(name, re.sub(pattern, rb"purl.oclc.org/ooxml/\1/\2", ordinary.read(name)))
    assert read(content.getvalue()).histories == ["11", "10"]


def test_east_asian_date_formats(read):
    def stored_as_days(book):
        for row, day in ((2, 43965), (3, 43965), (4, 43966)):
            cell = book.active.cell(row, 2, day)
            cell.number_format = "0"
            cell._style.numFmtId = 31

    assert read(workbook(stored_as_days)).period_labels == ["2020-05-14", "2020-05-15"]
    assert read("tag,date\nA,2020年5月14日\nA,2020. 5. 15.\n").period_labels == ["2020-05-14", "2020-05-15"]


def test_a_very_hidden_sheet_is_passed_over(read):
    def add(book):
        book.copy_worksheet(book.active).sheet_state = "veryHidden"

    assert read(workbook(add)).histories == ["11", "10"]


def test_only_what_is_not_routine_is_a_warning(read):
    def hide(book):
        book.active.row_dimensions[3].hidden = True

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert read(workbook(lambda book: None)).notes
    with pytest.warns(rdfit.RdfitWarning, match="row 3: hidden .* filter"):
        assert read(workbook(hide)).histories == ["11", "10"]


def test_totals_and_units_under_states_and_nests(read):
    assert read("tag,1,2,mass\n,,,g\na,A,B,20\nb,0,A,22\nTotal,1,2,\n").histories == ["AB", "0A"]
    nests = "id,FirstFound,LastPresent,LastChecked,Fate\n,day,day,day,0/1\na,1,3,3,0\nb,1,2,3,1\nTotal,,,,1\n"
    assert read(nests).n_animals == 2


def test_a_thousand_in_a_recovery_matrix(read):
    assert read("recovery matrix group=1;\n30 20;\n40;\n1,000 1,250;\n").n_animals == 2250


def test_windows_text_with_a_curly_apostrophe(read):
    assert read("ch,site\n11,Hunter’s Point\n10,Mill\n".encode("cp1252")).covariates.site[0] == "Hunter’s Point"


def test_a_capture_history_longer_than_its_format_is_refused(read):
    with pytest.raises(rdfit.DataError, match="row 4: the digits"):
        read("task read captures occasions=3 x matrix\nformat='(a3,1x,3f1.0)'\nread input data\nA01 1011\n")
