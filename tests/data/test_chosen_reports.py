"""What is written of a death or a sighting itself counts, in `where=` and beside a blank fate."""

import numpy as np
import pandas as pd
import pytest

import rdfit

DEAD, SEEN = {"dead": {"event": "shot"}}, {"seen": {"event": "resighted"}}


@pytest.fixture(scope="module")
def ringing():
    rng, rows = np.random.default_rng(0), []
    for ring in range(200):
        first = rng.integers(2015, 2019)
        for year in range(first, 2020):
            if year == first or rng.random() < 0.4:
                rows.append((f"R{ring}", f"{year}-06-10", "caught", "yes"))
            if rng.random() < 0.3:
                rows.append((f"R{ring}", f"{year}-08-{rng.integers(10, 28)}", "resighted", rng.choice(["yes", "no"])))
            if rng.random() < 0.2:
                rows.append((f"R{ring}", f"{year}-11-{rng.integers(10, 28)}", "shot", rng.choice(["yes", "no"])))
                break
    return pd.DataFrame(rows, columns=["ring", "date", "event", "verified"])


def histories(data):
    return sorted(data.to_frame()["ch"])


def test_reports_that_fail_by_their_own_cells_are_asked_about(ringing):
    with pytest.raises(rdfit.DataError, match="by their own 'verified'"):
        rdfit.read(ringing, where="verified == 'yes'", **DEAD, **SEEN)
    chosen = rdfit.read(ringing, where="verified == 'yes'", ignore=["verified"], **DEAD, **SEEN)
    assert histories(chosen) == histories(rdfit.read(ringing[ringing.verified == "yes"], **DEAD, **SEEN))


def test_a_kind_of_event_is_left_out_and_makes_no_occasions(ringing):
    chosen = rdfit.read(ringing, where="event != 'resighted'", **DEAD)
    assert histories(chosen) == histories(rdfit.read(ringing[ringing.event != "resighted"], **DEAD))
    assert chosen.secondary == [1] * 5


@pytest.mark.parametrize("fate", ["", "?"])
def test_a_collar_with_a_cause_of_death_and_no_fate_is_asked_about(fate):
    fates, causes = ["killed"] * 5 + [fate] * 2 + ["shed"] * 5, ["wolf"] * 7 + [""] * 5
    collars = pd.DataFrame({"animal": list("abcdefghijkl"), "on": "2021-01-05", "fate": fates, "cause": causes})
    collars["off"] = [f"2021-{month:02}-20" for month in range(1, 13)]
    with pytest.raises(rdfit.DataError, match="rows 6, 7: 'fate' is"):
        rdfit.read(collars, start="on", end="off", dead={"fate": "killed"}, period="month")


def test_each_animals_number_of_captures_is_no_fate():
    caught = np.random.default_rng(0).random((150, 5)) < 0.4
    ring, year = np.nonzero(caught)
    rows = pd.DataFrame({"id": [f"R{own}" for own in ring], "occasion": year + 1, "Count": caught.sum(axis=1)[ring]})
    assert histories(rdfit.read(rows, freq=False)) == histories(rdfit.read(rows.drop(columns="Count")))


@pytest.mark.parametrize("code", [-9999, 2])
def test_a_code_for_no_habitat_in_a_mask_is_refused(code):
    traps = rdfit.trap_grid("H8", spacing=15)
    data = rdfit.simulate(rdfit.Study(secondary=[5], traps=traps), seed=1, density=25, g0=0.2, scale=12)
    cells = pd.DataFrame([(x, y) for x in range(-60, 170, 10) for y in range(-60, 170, 10)], columns=["x", "y"])
    with pytest.raises(rdfit.DataError, match=f"'habitat' is '{code}'"):
        rdfit.Spatial(mask=cells.assign(habitat=np.where(cells.x > -20, 1, code))).fit(data)


def test_a_death_before_the_collar_was_fetched_is_asked_about():
    collars = pd.DataFrame({"animal": list("abcd"), "on": "2021-01-05", "off": "2021-09-20"})
    collars = collars.assign(fate=["killed", "killed", "shed", "shed"], when=["2021-03-01", "2021-09-20", "", ""])
    options = {"start": "on", "end": "off", "dead": {"fate": "killed"}, "period": "month"}
    with pytest.raises(rdfit.DataError, match="row 1: only the deaths have a date in 'when'"):
        rdfit.read(collars, **options)
    assert rdfit.read(collars, ignore=["when"], **options).n_animals == 4


@pytest.mark.parametrize("until", [{}, {"until": "2020-06-09"}])
def test_a_condition_that_ends_the_study_ends_its_reports(ringing, until):
    chosen = rdfit.read(ringing, where="date <= '2018-06-09'", **DEAD, **SEEN, **until)
    alone = rdfit.read(ringing[ringing.date <= "2018-06-09"], until="2018-06-09", **DEAD, **SEEN)
    assert histories(chosen) == histories(alone)
    assert chosen.intervals == alone.intervals


def test_a_year_that_is_left_out_keeps_its_reports(ringing):
    rows = ringing.assign(year=ringing.date.str[:4].astype(int))
    rows = rows[rows.groupby("ring").year.transform("min") != 2017]
    chosen = rdfit.read(rows, where="year != 2017", **DEAD, **SEEN)
    assert histories(chosen) == histories(rdfit.read(rows.query("year != 2017 or event != 'caught'"), **DEAD, **SEEN))


def test_reports_go_with_the_captures_that_are_left_out(ringing):
    later = ringing[ringing.date >= "2017"]
    later = later[later.date >= later.ring.map(later[later.event == "caught"].groupby("ring").date.min()).fillna("9")]
    chosen = rdfit.read(ringing, where="date >= '2017-01-01'", **DEAD, **SEEN)
    assert histories(chosen) == histories(rdfit.read(later, **DEAD, **SEEN))


@pytest.mark.parametrize(("heading", "n_given"), [("cause", 0), ("uwagi", 3), ("uwagi", 4)])
def test_a_blank_fate_is_asked_about_though_some_deaths_have_no_cause(heading, n_given):
    causes = ["wolf"] * n_given + [""] * (5 - n_given) + ["lynx"] * 2 + [""] * 5
    collars = pd.DataFrame({"animal": list("abcdefghijkl"), "on": "2021-01-05", heading: causes})
    collars["fate"] = ["killed"] * 5 + [""] * 5 + ["shed"] * 2
    collars["off"] = [f"2021-{month:02}-20" for month in range(1, 13)]
    with pytest.raises(rdfit.DataError, match="rows 6, 7: 'fate' is"):
        rdfit.read(collars, start="on", end="off", dead={"fate": "killed"}, period="month")


@pytest.mark.parametrize("is_on_every_row", [False, True])
def test_a_year_of_ringing_chooses_animals_and_not_occasions(ringing, is_on_every_row):
    year = ringing.groupby("ring").date.transform("min").str[:4].astype(int)
    rows = ringing.assign(ringed=year.where(is_on_every_row | ~ringing.ring.duplicated()))
    chosen = rdfit.read(rows, where="ringed <= 2016", **DEAD, **SEEN)
    assert histories(chosen) == histories(rdfit.read(ringing[year <= 2016], **DEAD, **SEEN))


def test_a_year_is_filled_in_from_the_same_day_or_refused(ringing):
    rows = ringing[ringing.event == "caught"].assign(year=lambda table: table.date.str[:4].astype(int))
    chosen = rdfit.read(rows.assign(year=rows.year.mask(rows.date.duplicated())), where="year <= 2017")
    assert histories(chosen) == histories(rdfit.read(rows[rows.year <= 2017]))
    with pytest.raises(rdfit.DataError, match="cannot tell when"):
        rdfit.read(rows.assign(year=rows.year.mask(rows.year == 2016)), where="year <= 2017")


def test_a_flag_on_a_few_rows_leaves_out_those_rows_alone(ringing):
    rows = ringing[ringing.event == "caught"].reset_index(drop=True)
    is_doubtful = rows.index.isin(rows.index[rows.ring.duplicated()][:60:20])
    chosen = rdfit.read(rows.assign(read=np.where(is_doubtful, "doubtful", "")), where="read != 'doubtful'")
    assert histories(chosen) == histories(rdfit.read(rows[~is_doubtful]))


def test_a_time_that_is_left_out_for_some_animals_is_refused(ringing):
    rows = ringing.assign(site=np.where(ringing.ring < "R15", "Ash", "Oak"))
    with pytest.raises(rdfit.DataError, match="for only some of the animals"):
        rdfit.read(rows, where="site == 'Ash' or date < '2018-01-01'", **DEAD, **SEEN)


def test_a_remark_of_death_beside_a_blank_fate_is_asked_about_among_other_remarks():
    collars = pd.DataFrame({"animal": list("abcdef"), "on": "2021-01-05", "fate": ["killed", "", "", "shed", "", ""]})
    collars["notes"] = ["", "wolf kill", "ear torn", "ear torn", "", ""]
    collars["off"] = [f"2021-{month:02}-20" for month in range(1, 7)]
    with pytest.raises(rdfit.DataError, match="row 2: 'fate' is"):
        rdfit.read(collars, start="on", end="off", dead={"fate": "killed"}, period="month")


@pytest.mark.parametrize(("mark", "share", "test"), [("TRUE", 0.1, "!= 'TRUE'"), ("yes", 0.9, "== 'yes'")])
def test_a_tick_is_not_spread_over_its_animal(ringing, mark, share, test):
    rows = ringing[ringing.event == "caught"]
    is_marked = np.random.default_rng(0).random(len(rows)) < share
    chosen = rdfit.read(rows.assign(flag=np.where(is_marked, mark, "")), where=f"flag {test}", ignore=["flag"])
    assert histories(chosen) == histories(rdfit.read(rows[is_marked == (share > 0.5)]))


def test_what_is_written_once_a_night_is_of_the_night(ringing):
    rows = ringing[ringing.event == "caught"]
    weather = pd.Series(np.where(rows.date == "2017-06-10", "storm", "fair"), rows.index).mask(rows.date.duplicated())
    with pytest.raises(rdfit.DataError, match="chooses no row by 'weather'"):
        rdfit.read(rows.assign(weather=weather), where="weather != 'storm'")


@pytest.mark.parametrize("labels", [["S1", "S2", "S10"], ["May", "Jun", "Jul"], ["6:30", "07:00", "11:15"]])
def test_labels_without_an_order_are_not_compared_by_their_letters(labels):
    data = rdfit.Encounters(["11", "10", "01"], covariates={"x": labels, "y": ["S1", "S2", "S3"]})
    with pytest.raises(rdfit.ModelError, match="have no order"):
        data.subset(f"x <= {labels[1]!r}")
    assert data.subset("y <= 'S2'").histories == ["11", "10"]
