"""Dated deaths and sightings: which interval each is in, and how their collecting ends. All are simulated."""

import day_by_day
import numpy as np
import pandas as pd
import pytest

import rdfit

DEAD = {"event": "dead"}
pytestmark = pytest.mark.slow


def ringed(days, until, site="north", n=6000, sightings=0.0):
    """Survival is 0.6 a year, and 0.3 of the deaths are reported. Sightings come at a steady rate."""
    rng = np.random.default_rng(len(days))
    day = np.repeat(days, n)
    ring = np.char.add(site, np.arange(len(day)).astype(str))
    death = day + 1 + rng.exponential(365.25 / -np.log(0.6), len(day)).astype(int)
    is_found = (death <= until) & (rng.random(len(day)) < 0.3)
    watched = np.minimum(death, until) - day - 1
    who = np.repeat(np.arange(len(day)), rng.poisson(sightings * watched.clip(0) / 365.25))
    parts = {
        "ringed": (ring, day),
        "dead": (ring[is_found], death[is_found]),
        "seen": (ring[who], day[who] + 1 + (rng.random(len(who)) * watched[who]).astype(int)),
    }
    tables = [pd.DataFrame({"ring": a, "date": day_by_day.dates(b), "event": event}) for event, (a, b) in parts.items()]
    return pd.concat(tables, ignore_index=True).assign(site=site)


def yearly(years, day):
    return (day + 365.25 * np.array(years)).astype(int)


def assert_true(fit, **truth):
    for name, value in truth.items():
        table = fit.estimates(name).query("status == 'ok'")
        assert len(table) and (abs(table.estimate - value) < 3.5 * table.se).all(), table


def test_sites_that_ring_in_other_months_and_miss_other_years():
    days = {"north": yearly([0, 1, 2, 5, 6], 60), "south": yearly([1, 2, 3, 4], 240)}
    table = pd.concat([ringed(own, 3600, site) for site, own in days.items()])
    given = {"dead": DEAD, "until": day_by_day.dates([3600])[0], "period": "year"}
    with pytest.raises(rdfit.DataError, match="rota='site'"):
        rdfit.read(table, **given)
    assert_true(rdfit.Recovery(phi="~site").fit(rdfit.read(table, rota="site", **given)), phi=0.6, r=0.3)


def test_a_long_ringing_season_does_not_lengthen_the_first_interval():
    days = (yearly(range(6), 100)[:, None] + np.arange(0, 120, 10)).ravel()
    assert_true(rdfit.Recovery().fit(rdfit.read(ringed(days, 2700, n=900), dead=DEAD)), phi=0.6, r=0.3)


@pytest.mark.parametrize("is_told", [False, True])
def test_reports_that_end_years_before_the_ringing(is_told):
    until = day_by_day.dates([1700])[0] if is_told else None
    data = rdfit.read(ringed(yearly(range(7), 150), 1700), dead=DEAD, until=until)
    fit = rdfit.Recovery().fit(data)
    assert_true(fit, phi=0.6, r=0.3)
    assert "last 3 intervals" in " ".join(data.notes)


def test_sightings_are_fewer_in_a_last_interval_that_is_cut_short(tmp_path):
    table = ringed(yearly(range(5), 150), 1700, sightings=0.5)
    data = rdfit.read(table, dead=DEAD, seen={"event": "seen"}, until=day_by_day.dates([1700])[0])
    fit = rdfit.Barker(p=0.0, fidelity=1.0).fit(data)
    assert_true(fit, phi=0.6, r=0.3, resight=1 - np.exp(-0.5))
    assert_true(fit.model.fit(fit.simulate(seed=1)), resight=1 - np.exp(-0.5))
    assert rdfit.load(fit.save(tmp_path / "fit.json")).loglik == pytest.approx(fit.loglik)


def test_one_sites_reports_end_early_and_a_plan_from_it_has_them_all(tmp_path):
    table = pd.concat([ringed(yearly(range(4), 150), 2700), ringed(yearly(range(3), 150), 1240, "south")])
    fit = rdfit.Recovery().fit(rdfit.read(table, dead=DEAD, rota=False).assign(site=1))
    assert_true(fit, phi=0.6, r=0.3)
    assert rdfit.load(fit.save(tmp_path / "fit.json")).loglik == pytest.approx(fit.loglik)
    planned = rdfit.expected_data(rdfit.Study(secondary=[1] * 8, releases=1000), truth=fit)
    assert rdfit.Recovery(r="~time").fit(planned).estimates("r").estimate.min() > 0.28


@pytest.mark.parametrize("days", [[160, 525, 890, 2078, 2351], [10, 40, 70, 220, 250, 280]])
def test_a_long_gap_does_not_raise_the_rate_of_sightings(days):
    step = 365.25 if days[0] > 100 else 30
    table = ringed(np.array(days), days[-1] + int(step), sightings=0.4 * 365.25 / step)
    fit = rdfit.Barker(p=0.0, fidelity=1.0).fit(rdfit.read(table, dead=DEAD, seen={"event": "seen"}))
    assert set(fit.data.steps) == {1} and fit.estimates("resight").estimate[0] == pytest.approx(0.33, abs=0.015)


def test_more_ringing_days_than_the_limit_on_occasions():
    days = (yearly(range(15), 100)[:, None] + np.arange(150)).ravel()
    assert rdfit.read(ringed(days, 5700, n=1), dead=DEAD).n_occasions <= 16


def test_deaths_go_on_after_the_sightings_end_whatever_the_other_columns():
    table = ringed(yearly(range(7), 150), 2700, sightings=0.5)
    table = table[(table.event != "seen") | (table.date < day_by_day.dates([1600])[0])]
    table = table.assign(sex=table.ring.str[-1].astype(int) % 2, finder=table.ring.str[-2].where(table.event == "dead"))
    data = rdfit.read(table, dead=DEAD, seen={"event": "seen"})
    assert sum(history[1::2].count("1") for history in data.histories) == (table.event == "dead").sum()
    assert_true(rdfit.Barker(p=0.0, fidelity=1.0).fit(data), phi=0.6, r=0.3, resight=1 - np.exp(-0.5))


def test_one_cohort_has_an_interval_for_each_year_of_its_reports():
    rows = [(ring, "2010-06-10", "ringed") for ring in range(4)] + [
        (1, "2010-12-01", "dead"),
        (2, "2012-09-01", "dead"),
    ]
    table = pd.DataFrame(rows, columns=["ring", "date", "event"])
    data = rdfit.read(table, dead={"event": "dead"}, until="2014-06-09", time_unit="year")
    assert data.histories == ["10.0.0.0", "11.0.0.0", "10.0.1.0", "10.0.0.0"]


@pytest.mark.parametrize("last_year", [2004, 2008, 2016])
def test_birds_ringed_in_spring_and_autumn_have_whole_birthdays(last_year):
    days = [f"{year}-{month}-0{1 + year % 3}" for year in range(2000, 2004) for month in ("04", "10")]
    rows = [(day, day, "ringed") for day in days] + [(days[0], "2000-12-01", "dead")]
    table = pd.DataFrame(rows, columns=["ring", "date", "event"])
    data = rdfit.read(table, id="ring", dead={"event": "dead"}, until=f"{last_year}-04-01", time_unit="year")
    assert set(rdfit.Recovery(phi="~Age").design(data, "phi")["Age"] % 0.5) == {0}
