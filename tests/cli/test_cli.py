import json
import shlex

import pandas as pd
import pytest

import rdfit
from rdfit.present.cli import main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(line, status=0):
        with pytest.raises(SystemExit) as ended:
            main(shlex.split(line))
        printed = capsys.readouterr()
        assert ended.value.code == status, printed.err
        return printed.err if status else printed.out

    command("simulate --secondary 2x7 --population 150 --phi 0.8 --p 0.5 --gamma 0.2 --seed 1 -o sim.csv")
    (tmp_path / "plain.csv").write_text("ch\n1101\n0110\n")
    return command


def test_select_ranks_the_papers_ten_models(run):
    found = json.loads(run("select --example peromyscus_grid2 --json -o table.tex"))
    assert len(found["ranking"]) == 10 and -2 * found["best"]["loglik"] == pytest.approx(286.487, abs=0.01)
    assert found["best"]["estimates"]["gamma"][2]["se"] is None


@pytest.mark.slow
def test_fit_prints_and_saves_what_python_gives(run):
    options = "--secondary 2x7 --p '~1' --emigration markovian --fix 'phi[time == 1]=0.9' --c-hat 1.5"
    printed = run(f"fit sim.csv {options} --save fit.json")
    model = rdfit.RobustDesign(p="~1", emigration="markovian", fixed={"phi": {"time == 1": 0.9}})
    wanted = model.fit(rdfit.read("sim.csv", secondary=[2] * 7)).with_c_hat(1.5)
    assert printed.strip() == wanted.summary() == rdfit.load("fit.json").summary()
    found = json.loads(run("fit sim.csv --secondary 2x7 --model cjs --profile phi --bootstrap 20 --json"))
    assert found["bootstrap"]["n"] == 20 and found["profiles"]["phi"][0]["lower"] < 0.8


@pytest.mark.parametrize(
    ("options", "count"),
    [
        ("--model cjs", 4),
        ("--model jolly-seber", 8),
        ("--model pradel --growth '~1'", 4),
        ("--period 1 --p '~1' --p '~time'", 2),
    ],
)
def test_every_family_has_a_default_set(run, options, count):
    found = json.loads(run(f"select sim.csv --secondary 2x7 --json {options}"))
    assert len(found["ranking"]) == count and not found["failures"]


@pytest.mark.slow
def test_suggest_fits_what_the_diagnostics_suggest(run):
    wanted = rdfit.diagnose(rdfit.datasets.load("microtus")).suggested_models()
    found = json.loads(run("select --example microtus --suggest --json"))
    assert {row["model"] for row in found["ranking"]} == {model.name for model in wanted}


@pytest.mark.slow
def test_describe_convert_diagnose_report_and_power(run, tmp_path):
    assert "m-array" in run("describe sim.csv --secondary 2x7")
    run("convert sim.csv -o sim.inp")
    described = [json.loads(run(f"describe sim.{suffix} --json")) for suffix in ("csv", "inp")]
    assert described[0] == described[1] and described[0]["secondary"] == [2] * 7
    wanted = rdfit.diagnose(rdfit.read("sim.csv", secondary=[2] * 7))
    assert json.loads(run("diagnose sim.csv --secondary 2x7 --json"))["verdict"] == wanted.verdict
    run("report sim.csv --secondary 2x7 --p '~1' --phi '~1' --gamma '~1' -o out.html")
    assert "rdfit report sim.csv --secondary 2x7 --p &#39;~1&#39;" in (tmp_path / "out.html").read_text(
        encoding="utf-8"
    )
    rows = json.loads(run("power --periods 7 --nights 2 --population 100,400 --phi 0.8 --p 0.5 --json"))
    few, many = (row["cv"] for row in rows if row["parameter"] == "phi")
    assert few == pytest.approx(2 * many)
    line = "power --periods 5 --releases 80 --phi 0.8 --p 0.5 --transients 0.3 --test 3.SR -n 30"
    assert run(line) == run(f"{line} --jobs 2")


def test_the_readers_options_reach_the_shell(run, tmp_path):
    days = ["2020-11-20", "2021-01-30", "2021-11-02"]
    (tmp_path / "w.csv").write_text(
        "tag,date\n" + "".join(f"{tag},{day}\n" for day in days for tag in ("é", "none")), "cp1252"
    )
    line = "describe w.csv --period year --year-start 7 --drop-ids none --caught none --encoding cp1252 --json"
    assert [json.loads(run(line))[name] for name in ("n_animals", "secondary")] == [1, [2, 1]]
    assert json.loads(run(f"{line} --period 1"))["secondary"] == [2]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("fit nowhere.csv", "nowhere.csv: cannot be read"),
        ("fit sim.csv --secondary 2,2", "have 14"),
        ("fit sim.csv --secondary two", "--secondary"),
        ("fit sim.csv --phi '~sex'", "'sex'"),
        ("fit sim.csv --phi 1", "1.0"),
        ("fit plain.csv --gamma '~time'", "--secondary"),
        ("fit sim.csv --model cjs --entry '~1'", "--entry does not apply"),
        ("select --example mice", "peromyscus_grid1"),
        ("select", "--example"),
        ("convert sim.csv -o sim.csv", "--overwrite"),
    ],
)
def test_bad_input_is_a_line_or_two_and_status_2(run, line, words):
    message = run(line, 2)
    assert words in message and message.count("\n") <= 2


def test_a_saved_ranking_is_reopened_averaged_and_exported(run, tmp_path):
    printed = run("select sim.csv --secondary 2x7 --p '~1' --phi '~1' --gamma '~1' --average all --save all.json")
    assert "gamma_prime, averaged" in printed and run("open all.json --average all") == printed
    found = json.loads(run("open all.json --average gamma --interval tail-area --c-hat 2 --json -o all.docx"))
    wanted = rdfit.compare(list(rdfit.load(tmp_path / "all.json")), c_hat=2).average("gamma", interval="tail-area")
    assert [row["upper"] for row in found["averages"]["gamma"]] == pytest.approx([wanted.upper[0]])
    assert "Coefficients" in run("open all.json --rank 2 -o second.xlsx")
    assert "whole ranking" in run("open all.json --rank 1 --average phi", status=2)


def test_random_effects_and_variance_components(run):
    found = json.loads(
        run(
            "fit sim.csv --secondary 2x7 --p '~1 + (1|id:session)' --nodes 5 --phi '~time' --json "
            "--variance-components 'phi ~ Time'"
        )
    )
    assert found["model"]["nodes"] == 5 and found["estimates"]["sigma"][0]["effect"] == "(1|id:session)"
    assert [row["term"] for row in found["variance_components"]["phi"]["coefficients"]] == ["Intercept", "Time"]


@pytest.mark.slow
def test_sites_with_calendars_of_their_own_are_planned(run):
    sites = "--sampled north=11111111 --sampled south=11..1111 --intervals north=1x3 --intervals south=1,2,1"
    calendars = {
        "groups": {"site": ["north", "south"]},
        "sampled": {"north": "11111111", "south": "11..1111"},
        "intervals": {"north": [1, 1, 1], "south": [1, 2, 1]},
    }
    study = rdfit.Study(secondary=[2] * 4, population=100, **calendars)
    run(f"simulate --secondary 2x4 --population 100 --phi 0.8 --p 0.5 --seed 1 {sites} -o sites.csv")
    expected = rdfit.simulate(study, phi=0.8, p=0.5, seed=1)
    pd.testing.assert_frame_equal(rdfit.read("sites.csv").sampling, expected.sampling)
    rows = json.loads(run(f"power --periods 4 --nights 2 --population 100 --phi 0.8 --p 0.5 --json {sites}"))
    table = rdfit.precision(study, rdfit.RobustDesign(p="~1", emigration="none"), phi=0.8, p=0.5)
    assert [row["cv"] for row in rows[:2]] == pytest.approx(table["cv"][:2].tolist())
    assert "once for each site" in run("power --periods 2 --releases 9 --sampled 11 --sampled a=1.", status=2)
