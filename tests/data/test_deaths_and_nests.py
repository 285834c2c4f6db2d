"""Live-dead pairs, MARK's summaries, nests, and long tables with deaths."""

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from universes import pairs

import rdfit

NESTS = "nest,FirstFound,LastPresent,LastChecked,Fate,cover\nA,1,4,4,0,0.5\nB,2,3,5,1,0.25\n"
MATRIX = {"110000": 10, "100100": 5, "100001": 2, "100000": 83, "001100": 8, "001001": 4, "001000": 78}


def counted(data):
    return data.to_frame().groupby("ch").freq.sum().to_dict()


@pytest.mark.parametrize(
    "text",
    [
        "recovery matrix group=1;\n10 05 02;\n   08 04;\n100 90;",
        "/* ducks */ Recovery Matrix Group = 1 ;\r\n10\t5\t2\r\n0\t8\t4\r\n100\t90\r\n",
        "recovery matrix group=1;\n10 5\n2;\n8 4;\n100\n90;",
        "recovery matrix group=1;\n10 5 2\n8 4;\n0;\n100 90 0;",
    ],
)
def test_a_recovery_matrix(read, text):
    data = read(text)
    assert counted(data) == MATRIX and data.coding == "live-dead" and data.n_occasions == 3


def test_summaries_with_groups(read):
    text = "glabel(1)=old; glabel(2)=young;\nknown fate group=2;\n9 1;\n7 0;\nknown fate group=1;\n20 2;\n18 3;"
    data = read(text)
    assert counted(data) == {"1100": 3, "1000": 26, "0011": 3, "0010": 22}
    assert data.to_frame().groupby("group", observed=True).freq.sum().to_dict() == {"old": 38, "young": 16}
    fit = rdfit.diagnose(data).suggested_models()[0].fit(data)
    assert fit.estimates("phi").estimate[0] == pytest.approx(48 / 54) and fit.n_eff == 54
    assert fit.simulate(seed=1).n_captures == 54  # nobody is followed into another interval


def test_nests_as_a_table_and_as_marks_input(read, tmp_path):
    data = read(NESTS)
    assert data.histories == ["1111.", ".11.0"] and data.to_frame().id.tolist() == ["A", "B"]
    for name, options in (("out.csv", {}), ("out.inp", {"covariates": ["cover"]})):
        pd.testing.assert_frame_equal(
            rdfit.read(rdfit.write(data, tmp_path / name), **options).to_frame(), data.to_frame()
        )


@given(st.lists(st.sampled_from([history for history, _ in pairs(4, 2, "01")]), min_size=1, max_size=8))
def test_pairs_survive_writing(tmp_path_factory, histories):
    data, folder = rdfit.Encounters(histories, coding="live-dead"), tmp_path_factory.mktemp("pairs")
    for name, layout in (("out.csv", "ch"), ("out.inp", "inp")):
        again = rdfit.read(rdfit.write(data, folder / name), coding="live-dead", layout=layout)
        assert again.histories == data.histories
    assert [history.replace(".", "0") for history in data.histories] == [h.replace(".", "0") for h in histories]


def test_a_long_table_with_deaths_by_year(read):
    text = "ring,year,dead\nA,2001,0\nA,2002,0\nA,2002,1\nB,2001,no\nB,2003,yes\nC,2002,0\n"
    data = read(text, occasion="year", dead="dead")
    assert data.histories == ["1011.0", "1000.1", "0010.0"] and data.period_labels == [2001, 2002, 2003]
    assert any("only deaths" in note for note in data.notes)


def test_a_long_table_with_dates_of_death(read):
    days = ["2001-06-01", "2001-06-03", "2002-06-02", "2003-06-01"]
    rows = [("A", days[0], 0), ("B", days[1], 0), ("A", "2002-01-15", 1), ("B", days[2], 0), ("C", days[3], 0)]
    frame = pd.DataFrame([*rows, ("B", "2004-02-01", 1)], columns=["ring", "date", "dead"])
    data = rdfit.read(frame, dead="dead", period="year")
    assert data.histories == ["110000", "101001", "000010"] and data.intervals == pytest.approx([1, 1, 1], abs=0.01)
    with pytest.raises(rdfit.DataError, match="row 6: seen or found dead after the end"):
        rdfit.read(frame.replace("2004-02-01", "2006-02-01"), dead="dead", period="year", intervals=[1, 1, 1])


def test_histories_that_look_like_pairs_are_never_fitted_as_captures(read):
    text = "\n".join(f"{history} {n};" for history, n in MATRIX.items())
    with pytest.raises(rdfit.DataError, match=r"coding='live-dead' \(--coding live-dead\)"):
        read(text)
    assert read(text, coding="captures").coding == read(text + "\n010100 1;").coding == "captures"
    assert read("101010 90;\n101100 40;\n110000 50;\n101011 30;\n001010 9;").coding == "live-dead"


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("ch\n1000\n1101\n", {"coding": "live-dead"}, "row 3: the animal is found dead twice"),
        ("ch\n1000\n1110\n", {"coding": "live-dead"}, "row 3: the animal is seen alive after"),
        ("ch\n1000\n0100\n", {"coding": "live-dead"}, "row 3: .* never released"),
        ("ch\n100\n110\n", {"coding": "live-dead"}, "two digits for each occasion"),
        ("ch\n1000\n1100\n", {"coding": "live-dead", "intervals": [1]}, "2 positive times"),
        ("ch\n1000\n1100\n", {"dead": "ch"}, "dead= does not apply"),
        ("id,occ,dead\nA,1,0\nB,2,0\n", {"coding": "live-dead"}, "dead="),
        ("id,occ,dead\nA,1,0\nA,1,1\nA,2,0\n", {"dead": "dead"}, "row 3: found dead, but caught alive later"),
        ("id,occ,dead\nA,1,0\nB,2,1\n", {"dead": "dead"}, "row 3: found dead, but no row"),
        ("id,occ,dead\nA,1,0\nA,1,1\nA,2,1\n", {"dead": "dead"}, "rows 3, 4: the animal is found dead twice"),
        ("recovery matrix group=1;\n10 5;\n95;\n100 90;", {}, "row 3: 95 are recovered of only 90"),
        ("recovery matrix group=1;\n10 5 1;\n9;\n100 90;", {}, "row 3: cohort 2 needs 2"),
        ("recovery matrix group=1;\n10 5;\n9;\n90;", {}, "row 4: the last row must hold"),
        ("recovery matrix group=1;\n10 x;\n9;\n50 50;", {}, "row 2: every entry"),
        ("known fate group=1;\n10 1;\n3 9;", {}, "row 3: expected two numbers"),
        ("known fate group=1;\n10 1;\nknown fate group=1;\n9 1;", {}, "each once"),
        ("known fate group=1;\n10 1;", {"coding": "captures"}, "holds live-dead pairs"),
        ("nest survival group=1;\n1 4 4 0 1 0.5;\n1 3 4 1 1 0.7;", {}, "covariates="),
        (NESTS + "C,2,5,5,1,1\n", {}, "row 4: Fate 1 is a failure"),
        (NESTS + "C,6,5,7,1,1\n", {}, "row 4: the days must run"),
        (NESTS + "C,2,5,7,2,1\n", {}, "row 4: 'Fate' is '2'"),
        (NESTS + "C,,5,7,1,1\n", {}, "row 4: FirstFound must be"),
        (NESTS.replace("Fate", "result"), {}, "Fate is missing"),
    ],
)
def test_refusals_name_the_file_row_and_cause(read, text, options, message):
    with pytest.raises(rdfit.DataError, match=message) as refusal:
        read(text, **options)
    assert "data.txt" in str(refusal.value) or "does not apply" in message
