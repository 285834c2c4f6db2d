"""Fits to sites with calendars of their own, totals over them, and measurements that are filled in."""

import json

import numpy as np
import pandas as pd
import pytest
import rotas

import rdfit
from rdfit.present.cli import main

PLAIN = rdfit.RobustDesign(p="~1", emigration="none")


@pytest.fixture(scope="module")
def tables():
    """S01 has longer and shorter intervals in turn, S02 misses a round, S03 has one empty, and S04 has no animals."""
    visits = rotas.calendar(5, 6, 3, 3)
    visits["S01"] = [[day + 9 * (turn % 2) for day in days] for turn, days in enumerate(visits["S01"])]
    del visits["S02"][2]
    captures, log = rotas.study(1, visits, size=150)
    is_dropped = (captures.site == "S04") | ((captures.site == "S03") & (captures.date > "2023-08-20"))
    return captures[~is_dropped], log


@pytest.fixture(scope="module")
def data(tables):
    return rdfit.read(tables[0], effort=tables[1])


@pytest.mark.slow
def test_the_truth_comes_back(data):
    fit = PLAIN.fit(data.subset(site=["S00", "S01", "S02"]))
    for name, truth in (("p", 0.35), ("phi", 0.8)):
        assert abs(fit.estimates(name).estimate[0] - truth) < 2.5 * fit.estimates(name).se[0]
    total = fit.abundance(total=True)
    assert total.status.tolist() == ["ok", "ok", "not sampled", "ok", "ok", "ok"]
    assert (abs(total.estimate - 450) < 3 * total.se).sum() == 5


@pytest.mark.slow
def test_a_row_without_animals_says_why(data):
    fit = PLAIN.fit(data)
    ranking = rdfit.compare([fit, rdfit.RobustDesign(p="~c", emigration="none")], data)
    for table in (fit.abundance(), ranking.average("abundance"), fit.bootstrap(8, seed=1).estimates("abundance")):
        odd = table[table.status != "ok"]
        assert odd.estimate.isna().all()
        assert list(zip(odd.site, odd.status, strict=True)) == [
            ("S02", "not sampled"),
            ("S03", "no catch"),
            *[("S04", "no catch")] * 6,
        ]
    assert not any("abundance" in text for text in fit.warnings)
    assert "no catch" in [text.get_text() for text in fit.plot("abundance").figure.legends[0].get_texts()]


@pytest.mark.slow
def test_a_total_is_the_sum_with_limits_above_the_catch(data):
    fit = PLAIN.fit(data)
    ranking = rdfit.compare([fit, rdfit.RobustDesign(p="~site", emigration="none")], data)
    caught = data.sampling.groupby("time").caught.sum().to_numpy()
    for rows, total in (
        (fit.abundance(), fit.abundance(total=True)),
        (ranking.average("abundance"), ranking.average("abundance", total=True)),
    ):
        known = total.status == "ok"
        np.testing.assert_allclose(total.estimate[known], rows.groupby("time").estimate.sum()[known.to_numpy()])
        assert known.sum() == 5 and (total.lower > caught)[known].all()
    first = fit.derive(lambda rates: rates["abundance"][:24:6].sum())
    assert fit.abundance(total=True).se[0] == pytest.approx(first.se[0], rel=1e-4)
    limits = fit.profile("total_abundance", rows=[0])
    assert limits.upper.item() == pytest.approx(fit.abundance(total=True).upper[0], rel=0.01)
    with pytest.raises(rdfit.ModelError, match="total applies to abundance"):
        ranking.average("phi", total=True)


def test_every_test_is_the_sum_over_the_sites_alone(tables, data):
    found = rdfit.diagnose(data)
    alone = [
        rdfit.diagnose(
            rdfit.read(own, days=tables[1].date[tables[1].site == site], secondary=[3] * (5 if site == "S02" else 6))
        )
        for site, own in tables[0].groupby("site")
    ]
    assert all(test.applicable for test in found.tests.values())
    for name in ("ucare", "closure", "pollock"):
        assert found[name].statistic == pytest.approx(sum(own[name].statistic for own in alone))


@pytest.mark.slow
def test_a_study_is_planned_with_calendars():
    calendars = {"sampled": {"A": "11.111111", "B": "111...111"}, "intervals": {"A": [1, 1], "B": [0.5, 3]}}
    model = rdfit.RobustDesign(p="~1", emigration="none")
    by_rates = rdfit.expected_data(
        rdfit.Study(secondary=[3] * 3, population=500, groups={"site": ["A", "B"]}, **calendars), phi=0.7, p=0.4
    )
    pilot = model.fit(by_rates)
    study = rdfit.Study(secondary=[3] * 3, releases=100, groups={"site": ["A", "B"]}, **calendars)
    for fit in (pilot, model.fit(rdfit.expected_data(study, truth=pilot))):
        assert [fit.estimates(name).estimate[0] for name in ("phi", "p")] == pytest.approx([0.7, 0.4], abs=1e-4)
    np.testing.assert_allclose(pilot.abundance().estimate.dropna(), 500, rtol=1e-3)
    assert rdfit.simulate(study, seed=1, phi=0.7, p=0.4).sampling.occasions.tolist() == [2, 3, 3, 3, 0, 3]
    assert rdfit.precision(study, model, phi=0.7, p=0.4).bias.abs().max() < 1e-3


@pytest.mark.slow
def test_covariates_of_sites_in_a_model_of_the_uncaught(birds):
    sites = np.resize(["east", "mid", "west"], len(birds.freq))
    rain = pd.DataFrame(
        [(s, t, np.sin(t + len(s) * n)) for n, s in enumerate(["east", "mid", "west"]) for t in range(1, 8)],
        columns=["site", "time", "rain"],
    )
    cover = pd.Series(sites).map({"east": 0.5, "mid": 0.2, "west": 0.9})
    data = rdfit.Encounters(
        birds.histories, covariates={"site": sites, "cover": cover}, groups="site", period_covariates=rain[::-1]
    )
    spelled = "I((site == 'east') * 0.5 + (site == 'mid') * 0.2 + (site == 'west') * 0.9)"
    spelled += " + I(sin(Time + 1 + (site == 'mid') * 3 + (site == 'west') * 8))"
    ours, theirs = (rdfit.JollySeber(phi=f"~{terms}").fit(data) for terms in ("cover + rain", spelled))
    assert ours.loglik == pytest.approx(theirs.loglik)
    np.testing.assert_allclose(ours.abundance().estimate, theirs.abundance().estimate, rtol=1e-4)


@pytest.mark.slow
def test_fill_takes_the_mean_and_gives_a_blank_label_a_level(birds, tmp_path):
    n = len(birds.freq)
    mass, sex = np.linspace(10, 30, n), np.resize(np.array(["F", "M", "M", None], object), n)
    gappy = rdfit.Encounters(birds.histories, covariates={"mass": np.where(np.arange(n) < 2, np.nan, mass), "sex": sex})
    by_hand = gappy.assign(
        mass=np.where(np.arange(n) < 2, mass[2:].mean(), mass), sex=[own or "unsexed chick" for own in sex]
    )
    wanted = rdfit.CJS(phi="~scale(mass) + sex").fit(by_hand)
    for fit in (
        rdfit.CJS(phi="~scale(fill(mass)) + fill(sex)").fit(gappy),
        wanted.model.fit(gappy.assign(mass="fill(mass)", sex="fill(sex)")),
    ):
        again = rdfit.load(fit.save(tmp_path / "fit.json", overwrite=True))
        np.testing.assert_allclose(again.coefficients.estimate, wanted.coefficients.estimate, atol=1e-5)
        page = rdfit.write_report(again, tmp_path / "page.html", explain=False, overwrite=True).read_text(
            encoding="utf-8"
        )
        assert f"For 2 of {n:,} animals mass was missing, and was filled with the mean" in page
        assert "a level of their own" in page


def test_the_shell_and_what_it_saves(tables, data, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    tables[0].to_csv("captures.csv", index=False)
    tables[1].assign(observer=np.resize(["Ada", "Ben"], len(tables[1]))).to_csv(tmp_path / "log.csv", index=False)
    with pytest.raises(SystemExit) as ended:
        main(
            [
                "fit",
                "captures.csv",
                "--effort",
                str(tmp_path / "log.csv"),
                "--p",
                "~1",
                "--emigration",
                "none",
                "--total",
                "--json",
                "--save",
                "fit.json",
            ]
        )
    assert not ended.value.code
    total = json.loads(capsys.readouterr().out)["estimates"]["total_abundance"]
    assert total[0]["estimate"] == pytest.approx(PLAIN.fit(data).abundance(total=True).estimate[0])
    saved = (tmp_path / "fit.json").read_text(encoding="utf-8")
    assert "Ada" not in saved and str(tmp_path) not in saved
    assert rdfit.load("fit.json").abundance().status.equals(PLAIN.fit(data).abundance().status)
