"""What leaves rdfit holds no more than the analysis used, and what it replaces is not harmed."""

import json
import os
import re
import stat
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from studies import recaptures

import rdfit
from rdfit.present.cli import main
from rdfit.results.selection import fitting as selection

PRIVATE = ("Observer One", "observer one", "47.12345", "RING0", "secret-folder", "Night Crew", "Stand-in")


@pytest.fixture
def sheet(tmp_path):
    table = recaptures(1, 4, 40, lambda *_: 0.8, lambda *_: 0.6).drop(columns="freq")
    table = table.assign(ring=[f"RING{n:03d}" for n in table.index], observer="Observer One", latitude=47.12345)
    table = table.assign(
        mass1=table.index % 7 + 20.0, mass2=21.0, mass3=22.0, fed1=table.kind, fed2=0, fed3=1 - table.kind
    )
    table.loc[0, "observer"], table.loc[1, "ch"], table.loc[2, "mass1"] = "observer one", "0000", None
    table.loc[3, "ring"] = "Stand-in"
    (tmp_path / "secret-folder").mkdir()
    table.to_csv(path := tmp_path / "secret-folder" / "birds.csv", index=False)
    return path


@pytest.fixture
def ranking(sheet):
    data = rdfit.read(sheet, id="ring", drop_ids=["Stand-in"], period_covariates={"crew": ["Night Crew"] * 4})
    return rdfit.compare(rdfit.CJS.grid(phi=["~kind", "~fed", "~mass"]), data.assign(note=["Observer One"] * 118))


def leaks(path):
    return [word for word in PRIVATE if word in path.read_text(encoding="utf-8")]


def run(*arguments):
    with pytest.raises(SystemExit) as ended:
        main(list(map(str, arguments)))
    return ended.value.code or 0


def test_saved_files_and_reports_hold_only_what_the_models_use(ranking, tmp_path):
    assert "RING0" in "".join(ranking.failures.values()) and "RING0" in "".join(ranking.best.data.notes)
    saved = ranking.save(tmp_path / "ranking.json")
    page = rdfit.write_report(ranking, tmp_path / "report.html", explain=False)
    assert not any(map(leaks, (saved, page, ranking.best.save(tmp_path / "fit.json"))))
    again = rdfit.load(saved)
    assert list(again.best.data.covariates) == ["kind", "fed1", "fed2", "fed3"]
    pd.testing.assert_frame_equal(again.table, ranking.table)
    assert "birds.csv" in page.read_text(encoding="utf-8")


def test_more_is_kept_when_asked(ranking, tmp_path):
    assert leaks(ranking.best.save(tmp_path / "some.json", keep=["latitude", "id"])) == ["47.12345", "RING0"]
    whole = ranking.save(tmp_path / "all.json", keep=True)
    assert rdfit.load(whole).best.data.to_frame().shape == ranking.best.data.to_frame().shape
    assert "secret-folder" not in leaks(whole)
    assert not leaks(rdfit.write_report(rdfit.load(whole), tmp_path / "report.html", explain=False))
    with pytest.raises(rdfit.DataError, match="Did you mean 'latitude'"):
        ranking.save(tmp_path / "none.json", keep=["lattitude"])


def test_the_shell_shares_no_more(sheet):
    options = sheet, "--id", "ring", "--drop-ids=Stand-in", "--phi", "~1", "--p", "~1"
    page, saved = sheet.with_name("report.html"), sheet.with_name("fit.json")
    assert run("report", *options, f"--output={page}", "--no-explain") == 0 and not leaks(page)
    assert run("fit", *options, "--save", saved, "--keep", "latitude") == 0 and leaks(saved) == ["47.12345"]


def test_ctrl_c_fails_and_replaces_nothing(sheet, monkeypatch, capsys):
    saved, table, attempt = sheet.with_name("ranking.json"), sheet.with_name("table.csv"), selection._attempt
    arguments = "select", sheet, "--save", saved, "-o", table, "--overwrite"
    assert run(*arguments) == 0
    whole = saved.read_bytes(), table.read_bytes()

    def interrupted(task, **options):
        if task[0].phi == "~time":
            raise KeyboardInterrupt
        return attempt(task, **options)

    monkeypatch.setattr(selection, "_attempt", interrupted)
    assert run(*arguments) == 130 and "ranking.partial.json" in capsys.readouterr().err
    assert (saved.read_bytes(), table.read_bytes()) == whole
    assert len(rdfit.load(sheet.with_name("ranking.partial.json"))) == 2
    assert run("diagnose", sheet, "--explain") == 130 and "cause" not in capsys.readouterr().out.split("ranked")[-1]


@pytest.mark.skipif(os.name != "posix", reason="permissions and links")
def test_overwriting_keeps_permissions_and_links(tmp_path):
    real, link, table = tmp_path / "real.csv", tmp_path / "link.csv", pd.DataFrame({"n": [7]})
    real.touch(0o600)
    link.symlink_to(real)
    rdfit.export(table, link, overwrite=True)
    assert link.is_symlink() and "7" in real.read_text() and stat.S_IMODE(real.stat().st_mode) == 0o600
    os.mkfifo(tmp_path / "pipe.csv")
    with pytest.raises(rdfit.RdfitError, match="not an ordinary file"):
        rdfit.export(table, tmp_path / "pipe.csv", overwrite=True)


@pytest.mark.parametrize(("index", "is_kept"), [(["flood", "none"], True), ([2019, 2020], True), ([1, 0], False)])
def test_an_index_that_says_something_is_exported(tmp_path, index, is_kept):
    table = pd.read_csv(rdfit.export(pd.DataFrame({"elpd": [-3.5, -4.5]}, index), tmp_path / "table.csv"))
    assert table.iloc[:, 0].tolist() == (index if is_kept else [-3.5, -4.5])


@pytest.mark.skipif(os.name != "posix", reason="a limit on the size of files")
def test_a_full_disk_under_a_workbook_is_a_clear_error(tmp_path):
    script = """
import resource, pandas as pd, rdfit, openpyxl
export = rdfit.export
resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
try:
    export(pd.DataFrame({"n": range(5000)}), "table.xlsx")
except rdfit.RdfitError as error:
    print(error)
"""
    done = subprocess.run([sys.executable, "-B", "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert "Cannot write" in done.stdout and not list(tmp_path.iterdir())


def test_the_methods_name_only_the_tests_that_ran(tmp_path):
    data = rdfit.Encounters(["111", "110", "101", "100", "011", "010"], freq=[20, 25, 12, 40, 30, 45])
    page = rdfit.write_report(rdfit.CJS().fit(data), tmp_path / "report.html", explain=False).read_text(
        encoding="utf-8"
    )
    paragraph = page[page.index("We made") :].partition("</p>")[0]
    assert "test 3.SR (" in paragraph and "2.CT" not in paragraph and "ranked" not in paragraph


def recipe_in(path):
    return json.loads(path.read_text(encoding="utf-8"))["data"]["recipe"].partition(")")[2]


@pytest.mark.parametrize(
    ("edit", "shown"),
    [
        (lambda data: data.assign(x="latitude - 47.1"), ""),
        (lambda data: data.assign(**{"to roost": "latitude - 47.1"}, big="kind > 0"), ".assign(big='kind > 0')"),
        (lambda data: data.assign(far="latitude - 47.1288", big="kind + far"), ".assign(far=..., big='kind + far')"),
        (lambda data: data.subset("latitude < 47.2"), ".subset(...)"),
        (lambda data: data.subset(observer="Observer One"), ".subset(observer=...)"),
    ],
)
def test_what_was_typed_in_subset_and_assign_is_withheld(sheet, tmp_path, edit, shown):
    data = edit(rdfit.read(sheet, id=False, ignore=["ring"]))
    fit = rdfit.CJS(phi="~big" if "big" in data.covariates else "~1").fit(data)
    assert recipe_in(fit.save(tmp_path / "fit.json")) == shown


@pytest.mark.parametrize("flag", ["period", "interval"])
def test_the_report_shows_no_folder_of_covariates(sheet, flag):
    weather = sheet.with_name("weather.csv")
    pd.DataFrame({"rain": [3.0, 1.0, 4.0, 2.0][: 4 - (flag == "interval")]}).to_csv(weather, index=False)
    options = sheet, "--id", "ring", "--drop-ids=Stand-in", "--phi", "~rain", "--p", "~1", "--no-explain"
    page = sheet.with_name("report.html")
    assert run("report", *options, f"--{flag}-covariate", weather, "-o", page) == 0 and not leaks(page)


@pytest.mark.parametrize("has_mask", [False, True])
def test_a_saved_spatial_fit_does_not_give_the_place_away(tmp_path, has_mask):
    traps = rdfit.trap_grid("E5", 15).eval("x = x + 512340.3").eval("y = y + 6123450.7")
    data = rdfit.simulate(rdfit.Study(secondary=[5], traps=traps), density=40, g0=0.25, scale=12, seed=1)
    cells = pd.DataFrame({"x": 512290.0 + 8 * np.arange(20)}).merge(
        pd.DataFrame({"y": 6123400.0 + 8 * np.arange(20)}), "cross"
    )
    ranking = rdfit.compare([rdfit.Spatial(mask=cells if has_mask else None)], data)
    fit = ranking.best
    files = fit.save(tmp_path / "fit.json"), ranking.save(tmp_path / "all.json")
    for file in (*files, rdfit.write_report(fit, tmp_path / "page.html")):
        assert not re.search(
            r"(?<![\d.])(512[234]|6123[345])\d\d\b", re.sub('base64,[^"]*', "", file.read_text(encoding="utf-8"))
        )
    again = rdfit.load(files[0])
    pd.testing.assert_frame_equal(again.estimates("density"), fit.estimates("density"), rtol=1e-5)
    assert has_mask or len(rdfit.compare([again, rdfit.Spatial(g0="~c").fit(data)])) == 2
    assert rdfit.load(fit.save(tmp_path / "place.json", keep=["trap"])).data.traps.x.min() == 512340.3


def test_a_model_that_failed_gives_no_labels_away(tmp_path):
    sheet = pd.DataFrame({"ch": ["110", "101", "011", "111"] * 5, "site": ["Eyrie", "Owlwood"] * 10})
    ranking = rdfit.compare(rdfit.CJS.grid(phi=["~1", "~I(site == 'Eyre')"], p=["~1"]), rdfit.read(sheet))
    assert "Owlwood" in str(ranking.failures)
    for path in (ranking.save(tmp_path / "r.json"), rdfit.write_report(ranking, tmp_path / "r.html", explain=False)):
        assert not re.search("Eyrie|Owlwood", path.read_text(encoding="utf-8"))


@pytest.mark.slow
def test_a_model_of_the_coordinates_gives_no_place_away(tmp_path):
    traps = rdfit.trap_grid("E5", 15)
    rng = np.random.default_rng(1)
    near = np.repeat(rng.integers(1, 24, 40), 3) + rng.integers(-1, 2, 120)
    captures = pd.DataFrame({"id": np.arange(120) // 3, "occasion": rng.integers(1, 7, 120), "trap": traps.trap[near]})
    data = rdfit.read(captures, traps=traps.assign(x=traps.x + 512345, y=traps.y + 6234567), detector="count")
    with pytest.raises(rdfit.ModelError, match="would give their place away"):
        rdfit.write_report(rdfit.Spatial(g0="~scale(x)", buffer=80).fit(data), tmp_path / "r.html")
    ranking = rdfit.compare(rdfit.Spatial.grid(g0=["~1", "~I(x > 512380) + slip"], buffer=80), data)
    for path in (ranking.save(tmp_path / "r.json"), rdfit.write_report(ranking, tmp_path / "r.html")):
        assert "512380" not in path.read_text(encoding="utf-8")
