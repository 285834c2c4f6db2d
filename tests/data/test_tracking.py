"""Checks, collars, visits to nests, and dated recoveries."""

import numpy as np
import pandas as pd
import pytest

import rdfit


def sheet(header, rows):
    return "\n".join([header, *rows.split(";")])


CHECKS = sheet(
    "id,date,status",
    "A,2024-01-01,alive;A,2024-01-08,alive;A,2024-01-22,alive;B,2024-01-01,alive;B,2024-01-08,alive;B,2024-01-12,dead;"
    "B,2024-01-15,dead;C,2024-01-08,alive;C,2024-01-15,alive;C,2024-01-22,no signal",
)


def test_a_last_live_check_ends_the_risk(read):
    data = read(CHECKS, layout="checks", dead={"status": "dead"}, lost={"status": "no signal"})
    assert data.histories == ["10101010", "10110000", "00101000"]
    assert data.intervals == pytest.approx([1, 4 / 7, 3 / 7, 1])
    assert data.period_labels == ["2024-01-01", "2024-01-08", "2024-01-12", "2024-01-15"]
    with pytest.raises(rdfit.DataError, match=r"row 11: .*lost=\{'status': \['no signal'\]\}"):
        read(CHECKS, layout="checks", dead={"status": "dead"})


def test_checks_by_number_and_by_the_calendar(read):
    text = sheet("id,week,dead", "A,1,0;A,2,0;A,4,0;B,1,0;B,2,NA;B,4,1;C,2,0")
    data = read(text, layout="checks", dead="dead")
    assert (data.histories, data.intervals, data.period_labels) == (["1010", "1011"], [1, 2], [1, 2])
    weekly = read(CHECKS, layout="checks", dead={"status": "dead"}, lost={"status": "no signal"}, period="week")
    assert weekly.histories == ["101010", "101100", "001000"]


def test_checks_that_were_read_as_captures_are_not_known_fates(read):
    text = sheet("id,week,dead", "A,1,0;A,2,0;B,1,0;B,1,1")
    with pytest.raises(rdfit.DataError, match="layout='checks'"):
        rdfit.KnownFate().fit(read(text, dead="dead"))
    assert rdfit.KnownFate().fit(read(text, dead="dead", layout="long")).n_eff == 3


def test_what_looks_like_checks_is_not_read_as_captures(read):
    rows = [f"T{n},{week},{int(week == n + 3)}" for n in range(6) for week in range(1, min(n + 3, 7) + 1)]
    text = sheet("id,week,dead", ";".join(rows))
    with pytest.raises(rdfit.DataError, match="hardly an animal is missed.*layout='checks'"):
        read(text, dead="dead")
    assert rdfit.KnownFate().fit(read(text, dead="dead", layout="checks")).estimates("phi").estimate[
        0
    ] == pytest.approx(21 / 26)


@pytest.mark.parametrize("n_days", [1, 2, 14])
def test_checks_on_different_days_do_not_favour_survival(n_days):
    rng, rows = np.random.default_rng(1), []
    for animal, life in enumerate(rng.exponential(50, 4000)):
        days = [day for day in range(0, 57, 14) if day < life + 14]
        rows += [(animal, np.datetime64("2024-01-01") + day + animal % n_days, int(day > life)) for day in days]
    data = rdfit.read(pd.DataFrame(rows, columns=["id", "date", "dead"]), layout="checks", dead="dead", time_unit="day")
    assert -np.log(rdfit.KnownFate().fit(data).estimates("phi").estimate[0]) == pytest.approx(1 / 50, rel=0.04)


COLLARS = {"start": "on", "end": "off", "dead": {"fate": "killed"}, "period": "month"}


def test_an_animal_that_is_collared_twice(read):
    text = sheet(
        "animal,on,off,fate",
        "V1,2021-01-01 08:30,2021-01-31,shed;V1,2021-03-01,2021-04-09,killed;V2,2021-02-01,2021-03-31,shed",
    )
    data = read(text, **COLLARS)
    assert (data.histories, data.period_labels[0]) == (["10001011", "00101000"], "2021-01")


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("V1,2021-01-01,2021-03-01,shed;V1,2021-02-01,2021-04-01,killed", "row 3: .*overlap"),
        ("V1,2021-01-01,2021-02-01,killed;V1,2021-03-01,2021-04-01,shed", "row 3: .*after its death"),
        ("V1,2021-03-01,2021-02-01,killed", "row 2: .*ends before"),
        ("V1,2021-01-01,2021-02-01,killed;V2,2021-03-01,,shed", "row 3: 'off' is missing.*until="),
        ("V1,2021-01-01,2021-02-01,killed;V2,2021-03-01,2021-04-01,died", "row 3: 'fate' is 'died'"),
    ],
)
def test_impossible_deployments(read, rows, words):
    with pytest.raises(rdfit.DataError, match=words):
        read(sheet("animal,on,off,fate", rows), **COLLARS)


@pytest.mark.parametrize("spread", [1, 300], ids=["all on one day", "staggered"])
def test_parts_of_months_do_not_favour_survival(spread):
    rng, n = np.random.default_rng(1), 20_000
    on, worn, life = 9 + rng.integers(spread, size=n), rng.integers(20, 70, n), rng.exponential(300, n)
    days = {"on": on, "off": on + np.minimum(worn, life).astype(int)}
    table = pd.DataFrame({name: np.datetime64("2021-01-01") + own for name, own in days.items()})
    data = rdfit.read(table.assign(animal=range(n), fate=np.where(life < worn + 1, "killed", "shed")), **COLLARS)
    assert 1 - rdfit.KnownFate().fit(data).estimates("phi").estimate[0] == pytest.approx(
        1 - np.exp(-30.4 / 300), rel=0.05
    )


def test_visits_to_nests_in_seasons_across_the_new_year(read):
    text = sheet(
        "nest,date,status",
        "N1,2022-12-28,active;N1,2023-01-02,active;N1,2023-01-05,depredated;N2,2022-12-30,active;N2,2023-01-09,fledged;"
        "N1,2023-12-29,active;N1,2024-01-03,failed",
    )
    for options in ({}, {"dead": {"status": ["depredated", "failed"]}}):
        table = read(text, layout="nest", **options).to_frame()
        assert table[["FirstFound", "LastPresent", "LastChecked", "Fate", "season"]].to_numpy().tolist() == [
            [1, 6, 9, 1, 2022],
            [3, 13, 13, 0, 2022],
            [2, 2, 7, 1, 2023],
        ]


def test_a_nest_table_with_dates_and_words(read):
    text = sheet(
        "FirstFound,LastPresent,LastChecked,Fate",
        "14/05/2023,20/05/2023,20/05/2023,Fledged;15/05/2023,18/05/2023,22/05/2023,eaten",
    )
    with pytest.raises(rdfit.DataError, match="row 3: .*dead="):
        read(text)
    assert read(text, dead={"Fate": "eaten"}).to_frame().iloc[:, :4].to_numpy().tolist() == [[1, 7, 7, 0], [2, 5, 9, 1]]


def test_a_nest_that_is_active_after_it_failed(read):
    with pytest.raises(rdfit.DataError, match="row 4: the nest is active, but had failed"):
        read(sheet("nest,date,failed", "N,2023-05-01,0;N,2023-05-03,1;N,2023-05-05,0"), layout="nest", dead="failed")


def test_a_nest_found_while_laying(read):
    data = read(sheet("FirstFound,LastPresent,LastChecked,Fate,AgeFound", "1,4,4,0,-2"))
    assert rdfit.NestSurvival(phi="~Age").design(data, "phi").Age.tolist() == [-2, -1, 0]


@pytest.mark.parametrize("options", [{}, {"period": "year"}])
def test_recoveries_in_years_without_ringing(read, options):
    text = sheet(
        "ring,date,dead", "a,2001-06-15,0;a,2002-10-01,1;b,2003-06-14,0;b,2006-03-01,1;c,2001-06-15,0;c,2002-03-01,1"
    )
    data = read(text, dead="dead", **options)
    assert data.histories == ["10.100.0.0", "00.010.0.1", "11.000.0.0"]
    np.testing.assert_allclose(data.intervals, 1, atol=0.01)
    with pytest.raises(rdfit.DataError, match="row 5: .*future"):
        read(text.replace("2006", "2106"), dead="dead", **options)
