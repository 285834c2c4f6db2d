"""Sites with calendars of their own: from a log, from lists of days, or seen in the captures."""

import numpy as np
import pandas as pd
import pytest
import rotas
from hypothesis import given, settings
from hypothesis import strategies as st

import rdfit
from rdfit.data.contents import contents

CAPTURES = """tag,date,grid,mass
a,2024-05-01,north,20
a,2024-05-03,north,21
a,2024-07-02,north,23
b,2024-05-06,south,
b,2024-06-09,south,30
c,2024-07-07,south,25
"""
LOG = pd.DataFrame(
    [("north", f"2024-{day}", 40, 0.2) for day in ("05-01", "05-02", "05-03", "07-01", "07-02")]
    + [
        ("south", f"2024-{day}", 50 - 10 * (day == "06-09"), 0.7)
        for day in ("05-05", "05-06", "06-08", "06-09", "07-07")
    ]
    + [("east", "2024-06-01", 30, 0.4)],
    columns=["grid", "date", "traps", "cover"],
)


def test_each_site_has_its_own_nights_periods_and_intervals(read, tmp_path):
    LOG.sample(frac=1, random_state=1).to_csv(tmp_path / "log.csv", sep=";", index=False)
    for log in (LOG, tmp_path / "log.csv"):
        data = read(CAPTURES, effort=log, time_unit="day")
        assert (data.histories, data.secondary, data.groups) == (["101..01", "01.010.", "00.001."], [3, 2, 2], ["grid"])
        table = data.sampling.set_index(["grid", "time"])
        assert table.occasions.tolist() == [3, 0, 2, 2, 2, 1]
        assert table.interval["north"].sum() == pytest.approx(60.5)
        assert table.interval["south"][:2].tolist() == pytest.approx([34, 28.5])
        assert data.covariates.cover.tolist() == [0.2, 0.7, 0.7]
        design = rdfit.RobustDesign(p="~traps + grid:session:time").design(data, "p").query("grid == 'south'")
        assert design.traps.tolist() == [50, 50, 50, 40, 50]
        assert set(rdfit.CJS(p="~nights").design(data, "p").nights) == {1, 2}


def test_lists_of_days_are_a_short_log(read):
    days = LOG.groupby("grid").date.agg(list).to_dict()
    assert read(CAPTURES, days=days).sampling.equals(read(CAPTURES, effort=LOG).sampling)


def test_a_night_with_no_traps_was_not_sampled(read):
    assert read(CAPTURES, effort=LOG.assign(traps=LOG.traps * (LOG.date != "2024-05-02"))).histories[0] == "11..01"


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        (CAPTURES + "c,2024-07-02,south,25", {}, "row 8: the log has no row for this grid and date"),
        (CAPTURES + "d,2024-07-02,west,25", {}, "row 8: the log has no row for this grid"),
        (CAPTURES + "c,2024-07-02,north,25", {}, r"rows 7, 8: c is caught at more than one site.*id=\['grid', 'tag'\]"),
        (CAPTURES, {"days": ["2024-05-01"]}, "Give one"),
        (CAPTURES, {"secondary": [3, 2]}, "every site"),
        ("ch,grid\n101,north", {}, "effort= does not apply"),
    ],
)
def test_refusals(read, text, options, words):
    with pytest.raises(rdfit.DataError, match=words):
        read(text, effort=LOG, **options)


def test_marks_that_repeat_among_the_sites(read):
    data = read(CAPTURES.replace("b,", "a,"), effort=LOG, id=["grid", "tag"])
    assert data.to_frame().id.tolist() == ["north a", "south a", "south c"]


def test_a_log_by_session_and_night():
    log = pd.DataFrame({"plot": [1, 1, 1, 2, 2], "session": [1, 1, 2, 1, 3], "night": [1, 2, 1, 1, 1]})
    captures = log.iloc[[0, 2, 4]].assign(tag=list("aab"))
    assert rdfit.read(captures, effort=log).histories == ["101.", "0..1"]


def test_a_log_without_sites_lists_the_days_with_their_effort():
    log = pd.DataFrame({"date": ["2024-05-01", "2024-05-02", "2024-05-03"], "hours": [4, 6, 5]})
    data = rdfit.read(pd.DataFrame({"tag": "a", "date": log.date[::2]}), effort=log)
    assert (data.histories, data.groups) == (["101"], [])
    assert rdfit.Closed(p="~hours + time").design(data, "p").hours.tolist() == [4, 6, 5]


def test_the_weather_of_each_sites_own_nights(read):
    days = pd.date_range("2024-05-01", "2024-07-31")
    data = read(CAPTURES, effort=LOG, occasion_covariates=pd.DataFrame({"date": days, "moon": days.day}))
    assert rdfit.RobustDesign(p="~moon + grid:session:time").design(data, "p").moon.tolist() == [
        1,
        2,
        3,
        1,
        2,
        5,
        6,
        8,
        9,
        7,
    ]


def test_deaths_fall_in_their_sites_intervals():
    log = pd.DataFrame(
        {"site": list("AAABB"), "date": ["2001-05-01", "2002-05-01", "2003-05-01", "2001-07-01", "2003-07-01"]}
    )
    rows = [
        ("a", "2001-05-01", "A", 0),
        ("a", "2002-06-01", "A", 1),
        ("b", "2001-07-01", "B", 0),
        ("b", "2001-09-01", "B", 1),
    ]
    rows += [("c", "2003-07-01", "B", 0), ("d", "2002-05-01", "A", 0)]
    data = rdfit.read(pd.DataFrame(rows, columns=["ring", "date", "site", "dead"]), effort=log, dead="dead")
    assert data.histories == ["100100", "11.000", "00.010", "001000"]


@settings(max_examples=40)
@given(
    seed=st.integers(0, 999),
    n_sites=st.integers(2, 7),
    nights=st.integers(1, 3),
    apart=st.sampled_from([0, 1, 3, 4]),
    with_sessions=st.booleans(),
)
@pytest.mark.slow
def test_any_rota_gives_each_site_the_histories_of_its_own_days(seed, n_sites, nights, apart, with_sessions):
    rng, visits = np.random.default_rng(seed), rotas.calendar(n_sites, 5, nights, apart)
    del visits["S01"][rng.integers(5)]
    visits["S00"][2] = visits["S00"][2][: max(nights - 1, 1)]
    captures, log = rotas.study(seed, visits, size=8, p=0.6)
    if with_sessions:
        since = (pd.to_datetime(captures.date) - rotas.FIRST_DAY).dt.days
        captures["session"] = (since - apart * captures.site.str[1:].astype(int)) // 28
    data = rdfit.read(captures, effort=log, time_unit="day")
    assert data.n_periods == 5
    caught = set(zip(captures.tag, captures.date, strict=True))
    for animal in data.to_frame().itertuples():
        assert animal.ch.replace(".", "") == "".join(
            "01"[(animal.id, day) in caught] for day in log.date[log.site == animal.site]
        )
    for site, own in data.sampling.groupby("site"):
        clock = np.append(0, own.interval[:-1].cumsum())[own.occasions > 0]
        np.testing.assert_allclose(np.diff(clock), np.diff([np.mean(days) for days in visits[site]]))


def missing_one_round():
    visits = rotas.calendar(4, 6, 3, 0)
    del visits["S02"][3]
    return visits


@pytest.mark.parametrize(
    "visits",
    [rotas.calendar(2, 4, 3, 3), rotas.calendar(7, 20, 3, 4), rotas.calendar(3, 6, 1, 9), missing_one_round()],
    ids=["in turn", "without a pause", "one night", "one round missed"],
)
def test_a_rota_without_a_log_is_refused_by_name(visits):
    captures, log = rotas.study(1, visits)
    for options in ({}, {"groups": "sex"}):
        with pytest.raises(rdfit.DataError, match=r"'site'.*effort=.*rota='site' \(--rota site\).*rota=False"):
            rdfit.read(captures, **options)
    assert rdfit.read(captures, rota="site").histories == rdfit.read(captures, effort=log).histories
    assert "." not in "".join(rdfit.read(captures, rota=False, period="month").histories)


def test_a_rota_that_is_typed_as_zeros_in_a_wide_sheet():
    captures, _ = rotas.study(1, rotas.calendar(2, 3, 3, 3))
    sheet = pd.crosstab([captures.tag, captures.site], captures.date).reset_index()
    with pytest.raises(rdfit.DataError, match=r"'site'.*Write \. wherever"):
        rdfit.read(sheet)


@pytest.mark.slow
def test_one_calendar_is_hardly_ever_taken_for_a_rota():
    rng, alarms = np.random.default_rng(1), 0
    for seed in range(200):
        visits = rotas.calendar(rng.integers(2, 9), rng.integers(1, 7), rng.integers(1, 5), 0)
        parts = [
            rotas.study(seed + n, {site: visits[site]}, rng.integers(3, 40), 0.7, rng.uniform(0.05, 0.6))[0]
            for n, site in enumerate(visits)
        ]
        captures = pd.concat(parts, ignore_index=True)
        try:
            rdfit.read(captures.assign(cohort=captures.groupby("tag").date.transform("min")), id="tag", period="month")
        except rdfit.DataError as error:
            alarms += "rota" in str(error)
    assert alarms <= 1


def test_a_mass_that_changes_is_ordinary(read):
    data = read(CAPTURES, effort=LOG)
    np.testing.assert_array_equal(data.covariates[["first_mass", "last_mass"]], [[20, 23], [np.nan, 30], [25, 25]])
    assert "mass" not in " ".join(data.notes)
    with pytest.raises(rdfit.DataError, match="first_mass or last_mass"):
        rdfit.CJS(phi="~mass").design(data, "phi")


@pytest.mark.parametrize("suffix", [".csv", ".inp"])
def test_a_written_file_keeps_the_calendars(read, tmp_path, suffix):
    data = read(CAPTURES.replace("south,\n", "south,29\n"), effort=LOG)
    back = rdfit.read(rdfit.write(data, tmp_path / f"out{suffix}"))
    assert back.sampling.equals(data.sampling)
    assert contents(back).timeline.values_of("traps")[0].equals(contents(data).timeline.values_of("traps")[0])


@pytest.mark.parametrize(
    ("dates", "options", "ages"),
    [
        (["2018-06-10", "2019-06-08", "2020-06-14", "2021-06-09"], {}, [0, 1, 2]),
        (["2018-06-10", "2019-06-08", "2020-06-14", "2021-06-09"], {"time_unit": "month"}, [0, 12, 24]),
        (["2018-09-10", "2019-04-08", "2020-08-14", "2021-06-09"], {"period": "year"}, [0, 1, 2]),
        (["2018-01-10", "2018-02-10", "2018-03-10", "2018-04-10"], {}, [0, 1, 2]),
    ],
)
def test_animals_age_by_whole_visits(dates, options, ages):
    data = rdfit.read(pd.DataFrame({"ring": "a", "date": dates}), **options)
    assert rdfit.CJS(phi="~age").design(data, "phi").age.tolist() == pytest.approx(ages)


def test_a_log_whose_sites_have_other_labels_is_refused():
    captures, log = rotas.study(1, rotas.calendar(2, 4, 3, 3))
    with pytest.raises(rdfit.DataError, match="'site'.*The log has no column of that name"):
        rdfit.read(captures, effort=log.assign(where=pd.factorize(log.site)[0]).drop(columns="site"))
    with pytest.raises(rdfit.DataError, match="'site' were sampled at different times, but the captures have no such"):
        rdfit.read(captures.drop(columns="site"), effort=log)


def test_covariates_of_sites_and_years_across_a_missed_year():
    visits = {
        site: [[365 * year + later + night for night in (0, 1)] for year in (0, 1, 3)]
        for site, later in (("A", 0), ("B", 9))
    }
    captures, log = rotas.study(1, visits, phi=0.97)
    rain = pd.DataFrame(
        [(site, year, year % 10 + more) for site, more in (("A", 0), ("B", 0.5)) for year in range(2020, 2030)],
        columns=["site", "year", "rain"],
    )
    data = rdfit.read(
        captures, effort=log, interval_covariates=rain, period_covariates={"site": ["B", "A"], "cover": [2, 1]}
    )
    design = rdfit.CJS(phi="~rain + cover + site:time").design(data, "phi")
    assert design[["rain", "cover"]].to_numpy().T.tolist() == [[3, 4, 5, 3.5, 4.5, 5.5], [1, 1, 1, 2, 2, 2]]


@pytest.mark.slow
def test_changes_around_a_missed_visit_are_not_sampled():
    visits = rotas.calendar(2, 5, 3, 4)
    del visits["S01"][2]
    captures, log = rotas.study(1, visits)
    fit = rdfit.RobustDesign(p="~1", emigration="none").fit(rdfit.read(captures, effort=log))
    for name in ("growth", "recruits", "recruitment"):
        assert fit.estimates(name).status.tolist() == ["ok"] * 5 + ["not sampled"] * 2 + ["ok"]


def movers(seed, missed=(), size=150, p=0.6):
    """Birds that move among three colonies. `missed` lists the colonies and years without a visit."""
    rng, rows = np.random.default_rng(seed), []
    birds, colony = np.arange(size), rng.integers(3, size=size)
    for year in range(1, 8):
        rows += [(f"b{birds[i]}", year, "ABC"[colony[i]]) for i in np.flatnonzero(rng.random(size) < p)]
        colony = np.where(rng.random(size) < 0.3, rng.integers(3, size=size), colony)
        birds = np.where(rng.random(size) < 0.8, birds, birds + size)
    rows = [row for row in rows if (row[2], row[1]) not in missed]
    return pd.DataFrame(rows, columns=["ring", "occasion", "colony"])


def test_states_that_are_places_on_a_rota_are_refused_with_advice_that_works():
    captures = movers(1, missed=[("B", 3), ("C", 5)], size=900)
    with pytest.raises(rdfit.DataError, match="levels of 'colony'.*each state.*rota=False"):
        rdfit.read(captures, state="colony")
    unvisited = {"state == 'B' and time == 3": 0, "state == 'C' and time == 5": 0}
    model = rdfit.Multistate(phi="~1", p="~1", fixed={"p": unvisited})
    p = model.fit(rdfit.read(captures, state="colony", rota=False)).estimates("p").estimate
    assert p.max() == pytest.approx(0.6, abs=0.03)


@pytest.mark.parametrize("size, p", [(150, 0.6), (40, 0.25)])
def test_places_on_one_calendar_are_read(size, p):
    for seed in range(25):
        assert rdfit.read(movers(seed, size=size, p=p), state="colony").n_periods == 7


@pytest.mark.parametrize("layout", ["wide", "ch"])
def test_a_rota_that_is_typed_as_zeros_without_dates(layout):
    captures, _ = rotas.study(1, rotas.calendar(2, 3, 3, 3))
    sheet = pd.crosstab([captures.tag, captures.site], captures.date).set_axis(range(1, 19), axis=1)
    sheet = (sheet if layout == "wide" else sheet.astype(str).agg("".join, axis=1).rename("ch")).reset_index()
    with pytest.raises(rdfit.DataError, match=r"'site'.*Write \. wherever.*rota=False"):
        rdfit.read(sheet, secondary=[6] * 3)
    assert rdfit.read(sheet, secondary=[6] * 3, rota=False).n_animals == len(sheet)
    with pytest.raises(rdfit.DataError, match="secondary must be a list of numbers"):
        rdfit.read(sheet, secondary="six")
