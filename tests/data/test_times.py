"""Time runs forward, whatever its labels; and tables of covariates are joined to it by key."""

import datetime

import numpy as np
import pandas as pd
import pytest

import rdfit


def busy(heading, times, n=8):
    """Animal i is caught at every time from its own on."""
    return pd.DataFrame(
        [(f"a{i}", time) for t, time in enumerate(times) for i in range(n + t)], columns=["id", heading]
    )


@pytest.mark.parametrize("first", [datetime.date(2001, 4, 1), datetime.date(2001, 11, 15)])
def test_dates_scattered_over_seasons_make_a_period_a_year(first):
    rng = np.random.default_rng(1)
    days = [first + datetime.timedelta(365 * year + int(day)) for year in range(5) for day in rng.choice(90, 30, False)]
    data = rdfit.read(pd.DataFrame({"id": rng.integers(40, size=150), "date": days}))
    assert data.secondary == [30] * 5
    np.testing.assert_allclose(data.intervals, 1, atol=0.05)


def test_dates_scattered_over_whole_years_need_a_calendar():
    rng = np.random.default_rng(1)
    days = np.datetime64("2001-01-01") + rng.choice(3 * 365, 300, replace=False)
    table = pd.DataFrame({"id": rng.integers(40, size=300), "date": days})
    with pytest.raises(rdfit.DataError, match=r"period='year' \(--period year\)"):
        rdfit.read(table)
    assert rdfit.read(table, period="year").period_labels == [2001, 2002, 2003]


@pytest.mark.parametrize(
    ("heading", "times"),
    [
        ("year", ["98", "99", "00", "01"]),
        ("year", [98, 99, 0, 1]),
        ("month", [11, 12, 1, 2]),
        ("month", ["Nov", "Dec", "Jan", "Feb"]),
        ("session", [202011, 202012, 202101, 202102]),
        ("date", ["20/05/67", "20/05/68", "20/05/69", "20/05/70"]),
    ],
)
def test_times_that_wrap_round(heading, times):
    long = rdfit.read(busy(heading, times))
    wide = rdfit.read(pd.DataFrame([["a", 1, 1, 1, 1], ["b", 0, 0, 0, 1]], columns=["id", *times]))
    for data in (long, wide):
        assert (data.histories[0], data.histories[-1]) == ("1111", "0001")
        np.testing.assert_allclose(data.intervals, 1, atol=0.003)


def test_months_in_no_order_need_listing():
    table = busy("month", [11, 12, 1, 2]).sort_values("month")
    with pytest.raises(rdfit.DataError, match=r"days= \(--days\)"):
        rdfit.read(table)
    assert "0011" in rdfit.read(table, days=[11, 12, 1, 2]).histories


def test_a_missing_number_among_busy_occasions_was_not_sampled():
    table = busy("occasion", [1, 2, 3, 5])
    assert (rdfit.read(table).histories[0], rdfit.read(table).intervals) == ("1111", [1, 1, 2])
    assert rdfit.read(table, secondary=[5]).histories[0] == "111.1"
    assert rdfit.read(table, days=[1, 2, 3, 4, 5]).histories[0] == "11101"
    assert rdfit.read(busy("occasion", [1, 2, 3, 5], n=1)).histories[0] == "11101"


def test_half_converted_dates(read_sheet):
    rows = [["tag", "date"], ["A", datetime.datetime(2023, 12, 5)], ["A", "13/05/2023"]]
    with pytest.raises(rdfit.DataError, match=r"row 2: .*swapped=True \(--swapped\)"):
        read_sheet(rows)
    assert read_sheet(rows, swapped=True).period_labels == ["2023-05-12", "2023-05-13"]
    assert read_sheet(rows, swapped=False).period_labels == ["2023-05-13", "2023-12-05"]


YEARS, RAIN = [2001, 2002, 2003, 2004], [1.0, 2.0, 3.0, 4.0]
NEWEST_FIRST = pd.DataFrame({"year": [2005, *YEARS[::-1]], "rain": [5.0, *RAIN[::-1]]})


@pytest.mark.parametrize(
    "table",
    [
        NEWEST_FIRST,
        NEWEST_FIRST.set_index("year"),
        NEWEST_FIRST.set_index("year").rename_axis(None),
        NEWEST_FIRST.rename(columns={"year": "time"}),
        NEWEST_FIRST.assign(date=[f"{year}-06-15" for year in NEWEST_FIRST.year]).drop(columns="year"),
        {"session": [4, 3, 2, 1], "rain": RAIN[::-1]},
        {"rain": RAIN},
    ],
)
@pytest.mark.parametrize("argument", ["period_covariates", "occasion_covariates"])
def test_a_table_is_joined_by_its_key(table, argument):
    for data in (
        rdfit.read(busy("year", YEARS), **{argument: table}),
        rdfit.read(busy("date", [f"{year}-05-20" for year in YEARS]), **{argument: table}),
        rdfit.Encounters(["1111", "0110"], period_labels=YEARS, **{argument: table}),
    ):
        design = rdfit.CJS(p="~rain + time").design(data, "p")
        assert design["rain"].to_numpy().reshape(3, -1)[:, 0].tolist() == RAIN[1:]


def test_an_interval_has_the_year_in_which_it_starts():
    data = rdfit.read(busy("year", YEARS), interval_covariates=NEWEST_FIRST)
    assert rdfit.CJS(phi="~rain").design(data, "phi")["rain"].to_numpy().reshape(3, -1)[:, 0].tolist() == RAIN[:3]


def test_a_key_that_misses_a_period_is_refused():
    with pytest.raises(rdfit.DataError, match="needs a row for each of 2001, 2002"):
        rdfit.read(busy("year", YEARS), period_covariates=NEWEST_FIRST[:4])


def test_a_keyed_table_is_put_in_order_for_periods_without_labels():
    data = rdfit.Encounters(["1111", "0110"], period_covariates=NEWEST_FIRST[1:])
    assert rdfit.CJS(phi="~rain").design(data, "phi")["rain"].to_numpy().reshape(3, -1)[:, 0].tolist() == RAIN[:3]


def test_months_without_years_that_run_backwards_are_refused(read):
    with pytest.raises(rdfit.DataError, match="order and spacing"):
        read("id,June,May,April,March\na,1,0,1,1\n")
