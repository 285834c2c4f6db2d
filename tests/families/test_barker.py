"""Barker's model beside a sum over every path, and its data from pairs and from long tables."""

import numpy as np
import pandas as pd
import pytest

import rdfit
from rdfit.present.cli import main

TRUTH = {"phi": 0.75, "p": 0.5, "r": 0.3, "resight": 0.35, "resight_dead": 0.25, "fidelity": 0.8, "reentry": 0.2}
PAIRS = {"coding": "live-dead-resight"}
WORDS = {"dead": {"event": "dead"}, "seen": {"event": "seen"}}


def chance(pairs, gaps, place, rates):
    """Of the pairs from one occasion on, given the place there, less that occasion's own capture."""
    (_, report), later = pairs[0], pairs[1:]
    lives = rates["phi"] ** gaps[0]
    unfound = (1 - lives) * (1 - rates["r"])
    dies = {"0": unfound * (1 - rates["resight_dead"]), "1": (1 - lives) * rates["r"]}
    dies["2"] = unfound * rates["resight_dead"]
    survives = lives * {"0": 1 - rates["resight"], "1": 0, "2": rates["resight"]}[report]
    if later:
        here = rates["fidelity" if place == "here" else "reentry"]
        is_caught = later[0][0] == "1"
        if_here = (rates["p"] if is_caught else 1 - rates["p"]) * chance(later, gaps[1:], "here", rates)
        survives *= here * if_here + (1 - here) * (not is_caught) * chance(later, gaps[1:], "away", rates)
    return survives + dies[report] * (set(later) <= {"00"})


def test_the_likelihood_is_the_sum_over_every_path():
    gaps = [0.5, 1.5, 0.8, 1.2]
    study = rdfit.Study(secondary=[1] * 4, releases=300)
    truth = {name: [np.log(value / (1 - value))] for name, value in TRUTH.items()}
    drawn = rdfit.simulate(study, truth=rdfit.Barker(reentry="~1"), coefficients=truth, seed=1)
    fit = rdfit.Barker(**TRUTH | {"p": "~1"}).fit(rdfit.Encounters(drawn.histories, intervals=gaps, **PAIRS))
    rates = TRUTH | {"p": fit.estimates("p").estimate.item()}
    total = 0.0
    for history in drawn.histories:
        first = history.index("1") // 2
        total += np.log(chance([history[2 * j : 2 * j + 2] for j in range(first, 4)], gaps[first:], "here", rates))
    assert fit.loglik == pytest.approx(total)


def sheet(times):
    rows = ["a caught", "a seen", "a caught", "b caught", "b seen", "b dead", "c caught", "c seen", "c seen"]
    table = pd.DataFrame([row.split() for row in [*rows, "d caught", "d caught"]], columns=["id", "event"])
    return table.assign(**times)


YEARS = {"year": [2001, 2001, 2003, 2001, 2002, 2002, 2002, 2003, 2003, 2001, 2002]}
DAYS = "2001-06-01 2001-11-03 2003-06-01 2001-06-01 2002-09-01 2003-01-05 2002-06-01 2003-09-01 2004-02-01"
DATES = {"date": [*DAYS.split(), "2001-06-01", "2002-06-01"]}
HISTORIES = ["120010", "100100", "001002", "101000"]


@pytest.mark.parametrize("times", [YEARS, DATES])
def test_a_long_table_gives_the_pairs_in_any_order_of_rows(times):
    for seed in range(3):
        data = rdfit.read(sheet(times).sample(frac=1, random_state=seed), **WORDS)
        assert (sorted(data.histories), data.coding) == (sorted(HISTORIES), "live-dead-resight")


@pytest.mark.parametrize("suffix", ["csv", "inp"])
def test_written_pairs_are_read_back(suffix, tmp_path):
    again = rdfit.read(rdfit.write(rdfit.Encounters(HISTORIES, **PAIRS), tmp_path / f"a.{suffix}"))
    assert (again.histories, again.coding) == (HISTORIES, "live-dead-resight")


def test_the_shell_takes_the_words(tmp_path, capsys):
    sheet(YEARS).to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(SystemExit) as ended:
        main(["describe", str(tmp_path / "a.csv"), "--dead", "event=dead", "--seen", "event=seen"])
    assert not ended.value.code and "1 found dead, 2 resightings" in capsys.readouterr().out


def test_sightings_that_pass_for_captures_get_a_note():
    assert any("seen={'event': ['seen']}" in note for note in rdfit.read(sheet(YEARS), dead=WORDS["dead"]).notes)


@pytest.mark.parametrize("history", ["110002", "111000", "021000", "011000"])
def test_a_report_out_of_order_is_refused_by_row(history):
    with pytest.raises(rdfit.DataError, match="[Rr]ow 2"):
        rdfit.Encounters(["101000", history], **PAIRS)


@pytest.mark.parametrize(
    ("row", "words"), [(("c", "seen", 2001), "seen before"), (("b", "seen", 2003), "dead earlier")]
)
def test_a_sighting_out_of_order_is_refused(row, words):
    table = sheet(YEARS)
    table.loc[len(table)] = row
    with pytest.raises(rdfit.DataError, match=f"row 12: .*{words}"):
        rdfit.read(table, **WORDS)


def test_no_other_family_drops_the_sightings_unasked():
    with pytest.raises(rdfit.RdfitError, match="Barker"):
        rdfit.LiveDead().fit(rdfit.Encounters(HISTORIES, **PAIRS))
