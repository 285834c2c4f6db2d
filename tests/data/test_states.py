"""Histories with states, in every layout."""

import json

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rdfit
from rdfit.data.contents import contents
from rdfit.data.description import reported_tables
from rdfit.present.cli import main

WANTED = ["A0B", "0BB", "AA."]
LONG = "id,occ,site\nx,1,A\nx,3,B\ny,2,B\ny,3,b\nz,1,A\nz,2,A\n"


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("ch,sex\nA0B,F\n0BB,M\nAA.,F\n", {}),
        ("CH\nA0B\n0BB\nAA.\n", {}),
        ("A0B 1;\n0BB 1;\nAA. 1;", {}),
        ("/* x */ A0B 1\n0BB 1\nAA. 1", {}),
        ("A0B\n0BB\nAA.", {}),
        ("H: H: H: S:\nA 0 B 1\n0 B B 1\nA A . 1", {}),
        ("id,2001,2002,2003\nx,A,0,B\ny,0,B,B\nz,A,A,.\n", {}),
        ("id,occ1,occ2,occ3\nx,A,0,B\ny,0,B,B\nz,A,A,.\n", {}),
        ("id,y1,y2,y3\nx,pond,0,lake\ny,0,lake,lake\nz,pond,pond,.\n", {"states": {"pond": "A", "lake": "B"}}),
    ],
)
def test_every_layout(read, text, options):
    data = read(text, **options)
    assert data.histories == WANTED and data.states == ["A", "B"]
    assert bool(options) or any("A (3 captures), B (3 captures)" in note for note in data.notes)


@pytest.mark.parametrize(
    "text", ["ch\n102\n022\n11.\n", "102 1;\n022 1;\n11. 1;", "id,1,2,3\nx,1,0,2.0\ny,0,2,2\nz,1,1,.\n"]
)
def test_digits_need_declaring(read, text):
    data = read(text, states={1: "north", 2: "south"})
    assert data.histories == ["102", "022", "11."] and data.states == ["north", "south"]
    with pytest.raises(rdfit.DataError, match="row"):
        read(text)


def test_a_long_table(read):
    data = read(LONG, state="site", occasion="occ")
    assert data.histories == ["A0B", "0BB", "AA0"] and not list(data.covariates)
    tables = reported_tables(contents(data))
    assert tables["Captures by state"].to_numpy().tolist() == [[2, 0], [1, 1], [0, 2]]
    assert tables["Moves seen, from one capture to the next"].to_numpy().tolist() == [[1, 1], [0, 1]]
    assert read(LONG + "w,2,\nw,3,?\n", state="site", unknown="?").histories[-1] == "0??"


@pytest.mark.parametrize(("how", "history"), [("first", "A0B"), ("last", "B0B"), ("unknown", "U0B")])
def test_two_states_on_one_occasion(read, how, history):
    data = read(LONG + "x,1,B\n", state="site", state_conflict=how)
    assert data.histories[0] == history and any("rows 2, 8: the animal is in two" in note for note in data.notes)


def test_one_state_in_a_primary_period():
    with pytest.raises(rdfit.DataError, match="row 2: .* primary period.*state_conflict"):
        rdfit.Encounters(["AA0B", "AB0B"], secondary=[2, 2])
    data = rdfit.Encounters(["AU0B", "AB0U", "0A.."], secondary=[2, 2], unknown="U", state_conflict="last")
    assert data.histories == ["AA0B", "BB0U", "0A.."] and data.collapse().histories == ["AB", "BU", "A."]
    assert data.session(2).histories == ["0B", "0U"]


@given(st.lists(st.text("0.12U", min_size=4, max_size=4).filter(lambda text: text.strip("0.")), min_size=1, max_size=6))
def test_states_survive_writing_and_saving(tmp_path_factory, histories):
    from rdfit.data.documents import from_document, to_document

    options, folder = {"states": {"1": "north", "2": "south"}, "unknown": "U"}, tmp_path_factory.mktemp("states")
    data = rdfit.Encounters(histories, freq=[(-1) ** row * 2 for row in range(len(histories))], **options)
    copies = [
        rdfit.read(rdfit.write(data, folder / f"out.{kind}"), layout=layout, **options)
        for kind, layout in (("csv", "ch"), ("inp", "inp"))
    ]
    for copy in (*copies, from_document(json.loads(json.dumps(to_document(data))))):
        pd.testing.assert_frame_equal(copy.to_frame(), data.to_frame())
        assert copy.states == ["north", "south"] and copy.histories == histories


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("ch\n1011\n10O1\n", {}, "row 3: '10O1' is not a capture history.*states="),
        ("ch\nA0B\n0BB\nA0b\n", {}, "row 4: 'A0b' is not .* the states A, B"),
        ("ch\n1021\n1031\n", {"states": "12"}, "row 3: .* the states 1, 2"),
        ("ch\n1021\n21\n1120\n", {"states": "12"}, "row 3: .*leading zeros"),
        ("ch\nA0B\n", {"states": ["AB"]}, "'AB' cannot stand"),
        ("ch\nA0B\n", {"states": "AB", "unknown": "B"}, "both a state"),
        ("ch\nA0B\n", {"states": "ABCDEFGHIJKLMNOPQRSTU"}, "limit is 20"),
        ("ch\n101\n", {"unknown": "U"}, "states="),
        ("ch\nA0B0\n", {"coding": "live-dead"}, "A, B and no animal is ever missed"),
        ("ch,site\nA0B,x\n", {"state": "site", "layout": "ch"}, "state= does not apply"),
        (LONG + "x,1,B\n", {"state": "site"}, "rows 2, 8: the animal is in two states within one occasion"),
        (LONG + "w,1,\n", {"state": "site"}, "row 8: 'site' is missing"),
        (LONG + "w,1,C\n", {"state": "site", "states": "AB"}, "row 8: 'C' in 'site' is not among"),
    ],
)
def test_refusals(read, text, options, message):
    with pytest.raises(rdfit.DataError, match=message):
        read(text, **options)


@pytest.mark.slow
def test_the_shell(tmp_path, monkeypatch, capsys):
    def run(line):
        with pytest.raises(SystemExit) as ended:
            main(line.split())
        assert not ended.value.code
        return capsys.readouterr().out

    monkeypatch.chdir(tmp_path)
    truth = "--psi 0.7,0.3;0.2,0.8 --phi 0.8 --p 0.6,0.4 --states north,south"
    run(f"simulate --secondary 1x4 --releases 300 {truth} --seed 1 -o sites.csv")
    described = json.loads(run("describe sites.csv --json"))
    assert described["states"] == ["north", "south"] and described["moves"][0]["from"] == "north"
    found = json.loads(run("fit sites.csv --reference north=south --json"))
    assert found["model"]["family"] == "Multistate" and found["model"]["reference"] == {"north": "south"}
    assert json.loads(run(f"power --periods 4 --releases 300 {truth} --json"))[0]["state"] == "north"
