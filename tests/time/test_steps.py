"""How many steps an interval has, what changes in them, and that it is all kept."""

import json
import warnings
from itertools import product
from pathlib import Path

import day_by_day
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import rdfit
from rdfit.fitting.problem import Problem

SAMPLES = Path(__file__).parents[1] / "samples"


def visits(days, **arguments):
    rows = [(animal, day) for day in day_by_day.dates(days) for animal in "abc"]
    return rdfit.read(pd.DataFrame(rows, columns=["id", "date"]), **arguments)


@pytest.mark.parametrize(
    ("gaps", "arguments", "steps"),
    [
        ([411, 318, 1125, 371], {}, [1, 1, 3, 1]),
        ([411, 318, 1125, 371], {"time_unit": "day"}, [1, 1, 3, 1]),
        ([411, 318, 1125, 371], {"steps": False}, [1, 1, 1, 1]),
        ([365, 365, 365, 10], {"secondary": [1] * 5}, [1, 1, 1, 1]),
        ([730, 731, 1461], {"period": "year"}, [1, 1, 2]),
        ([365, 1096, 1096, 1096, 1096, 1096, 1096], {"period": "year", "ignore": "date"}, [1, 3, 3, 3, 3, 3, 3]),
        ([40, 40, 100, 40], {}, [1, 1, 3, 1]),
        ([40, 40, 100, 40], {"intervals": [2, 2, 6, 2]}, [1, 1, 1, 1]),
        ([40, 40, 100, 40], {"intervals": [2, 2, 6, 2], "steps": True}, [1, 1, 3, 1]),
        ([40, 40, 100, 40], {"intervals": [1, 1.05, 3, 1]}, [1, 1, 3, 1]),
        ([1, 1, 300, 1], {"period": "day"}, [1, 1, 300, 1]),
    ],
)
def test_the_steps_of_dates_and_of_typed_intervals(gaps, arguments, steps):
    assert visits(135 + np.cumsum([0, *gaps]), **arguments).steps == steps


def test_a_typed_robust_design_is_as_in_mark_unless_steps_are_asked_for():
    histories, timing = ["110101", "011001", "100011"], {"secondary": [2, 2, 2], "intervals": [1, 3]}
    assert rdfit.Encounters(histories, **timing).steps == [1, 1]
    assert rdfit.Encounters(histories, **timing, steps=True).steps == [1, 3]
    with pytest.raises(rdfit.DataError, match="steps must be True or False"):
        rdfit.Encounters(histories, **timing, steps=3)


def test_a_site_keeps_its_steps_in_a_subset():
    intervals = {"north": [1, 1], "south": [2, 4]}
    data = rdfit.Encounters(["111", "101"], covariates={"site": list(intervals)}, groups="site", intervals=intervals)
    assert data.subset(site="south").steps == [2, 4] and data.sampling.steps.dropna().tolist() == [1, 1, 2, 4]


def test_animals_age_by_whole_years_through_a_late_season_and_a_gap():
    data = visits(135 + np.cumsum([0, 411, 318, 1125]), time_unit="month")
    assert rdfit.CJS(phi="~Age").design(data, "phi").Age.tolist() == [0, 12, 24, 36, 48]


RAIN = pd.DataFrame({"year": range(2010, 2016), "rain": [1.0, 2, 3, 5, 8, 13]})
MAYS = (135 + 365.25 * np.array([0, 1, 4, 5])).astype(int)


def column(data, rate="phi", model=rdfit.CJS):
    return model(**{rate: "~Time + rain"}).design(data, rate).rain.tolist()


def test_each_step_has_its_own_row_of_a_keyed_or_a_bare_table():
    assert column(visits(MAYS, interval_covariates=RAIN[::-1])) == [1, 2, 3, 5, 8]
    assert column(visits(MAYS, interval_covariates={"rain": [1, 2, 3, 5, 8]})) == [1, 2, 3, 5, 8]
    assert column(visits(MAYS, interval_covariates={"rain": [1, 2, 8]})) == [1, 2, 2, 2, 8]
    by_period = visits(MAYS, period_covariates=RAIN, secondary=[1] * 4)
    assert column(by_period) == [1, 2, 3, 5, 8] and column(by_period, "p") == [2, 8, 13]
    assert column(by_period, "gamma", rdfit.RobustDesign) == [2, 3, 5, 8, 13]


def test_a_keyed_table_that_lacks_a_step_stops_only_the_rates_between_periods():
    lacking = RAIN.query("year != 2012")
    with pytest.raises(rdfit.DataError, match="phi needs 'rain'.*no row for 2012.*steps=False"):
        column(visits(MAYS, period_covariates=lacking))
    assert column(visits(MAYS, period_covariates=lacking), "p") == [2, 8, 13]
    assert column(visits(MAYS, period_covariates=lacking, steps=False)) == [1, 2, 8]


def test_daily_weather_is_averaged_over_each_sites_own_steps_and_nights():
    first = {"north": 10, "south": 17}
    log = [(site, day + gap + night) for site, day in first.items() for gap in (0, 30, 90, 120) for night in (0, 1, 2)]
    log = pd.DataFrame(log, columns=["site", "date"]).assign(date=lambda own: day_by_day.dates(own.date))
    daily = pd.DataFrame({"date": day_by_day.dates(range(200)), "rain": np.arange(200.0)})
    data = rdfit.read(log.assign(id=log.site), effort=log, period_covariates=daily)
    phi, p = (rdfit.RobustDesign(**{rate: "~site + rain"}).design(data, rate) for rate in ("phi", "p"))
    assert phi.rain.tolist() == [day + 1 + gap + 14.5 for day in first.values() for gap in (0, 30, 60, 90)]
    assert p.rain.tolist() == [day + 1 + gap for day in first.values() for gap in (0, 30, 90, 120)]
    with pytest.raises(rdfit.DataError, match="finer than the periods.*lacks too many"):
        column(rdfit.read(log.assign(id=log.site), effort=log, period_covariates=daily.drop(range(75, 95))))


def test_monthly_weather_by_year_and_month_is_averaged_over_a_yearly_step():
    months = pd.DataFrame(list(product(range(2010, 2014), range(1, 13))), columns=["year", "month"])
    months["rain"] = 1.0 * ((months.year == 2011) & (months.month < 5))  # 120 days of the first year from 1 May
    assert column(visits([120, 485, 851], interval_covariates=months)) == pytest.approx([120 / 365, 0])


def test_barkers_sightings_belong_to_a_whole_interval_of_several_steps():
    """Worked by hand for one interval of three years, in which survival changes each year."""
    data = rdfit.Encounters(["1210", "1200", "1100", "1010"], coding="live-dead-resight", intervals=[3, 1])
    model = rdfit.Barker(phi="~Age", p=0.5, r=0.3, resight=0.4, resight_dead=0.2, fidelity=0.9)
    problem = Problem(model, data)
    phi = expit(0.5 + 0.3 * np.arange(4))
    lives, here = phi[:3].prod(), 0.9**3
    new = expit(0.5 + 0.3 * 3)
    silent = new * 0.6 + (1 - new) * 0.7 * 0.8
    wanted = [
        lives * 0.4 * here * 0.5 * silent,
        lives * 0.4 * (1 - here * 0.5) * silent + (1 - lives) * 0.7 * 0.2,
        (1 - lives) * 0.3,
        lives * 0.6 * here * 0.5 * silent,
    ]
    theta = np.linalg.solve(problem.design.transform, [0.5, 0.3])
    assert -problem.at(theta).value == pytest.approx(np.log(wanted).sum())


@pytest.fixture(scope="module")
def birds():
    """First-year survival is 0.5, and rain has a slope of 0.6. Nobody looked in two of the years."""
    rng, rain = np.random.default_rng(1), np.array([0.0, 0.8, -1.0, 1.2, -0.6, 0.3, -1.2, 0.9])
    years, n = [0, 1, 2, 5, 6, 7], 6000
    first, seen = rng.choice(years[:-1], n), []
    alive = np.ones(n, bool)
    for year in range(8):
        seen.append((first == year) | (alive & (first < year) & (year in years) & (rng.random(n) < 0.6)))
        alive &= (first > year) | (rng.random(n) < expit(1.2 * (year > first) + 0.6 * rain[year]))
    row, year = np.nonzero(np.transpose(seen))
    table = pd.DataFrame({"id": row, "date": day_by_day.dates((135 + 365.25 * year).astype(int))})
    data = rdfit.read(table, interval_covariates=pd.DataFrame({"year": range(2010, 2018), "rain": rain}))
    return rdfit.CJS(phi="~I(Age > 0) + rain").fit(data)


def test_age_and_weather_go_on_through_missed_years(birds):
    table = birds.coefficients.query("parameter == 'phi'")
    assert (abs(table.estimate - [0, 1.2, 0.6]) < 3 * table.se).all()
    assert "A step is about 1 year" in str(birds.summary())
    again = birds.model.fit(birds.simulate(seed=1)).coefficients.query("parameter == 'phi'")
    assert (abs(again.estimate - table.estimate) < 3.5 * table.se).all()


def test_weather_by_step_is_nested_in_time_by_interval(birds):
    rain, by_time, constant = (rdfit.CJS(phi=phi).fit(birds.data) for phi in ("~rain", "~time", "~1"))
    assert rdfit.lr_test(rain, by_time).df == 3 and rdfit.lr_test(constant, rain).df == 1
    assert not rdfit.lr_test(rain, rdfit.CJS(phi="~Time + I(Time^2)").fit(birds.data)).applicable


@pytest.mark.parametrize("name", ["fit.json", "data.csv", "data.inp"])
def test_what_is_saved_or_written_keeps_the_clock(birds, tmp_path, name):
    path = tmp_path / name
    again = (
        rdfit.load(birds.save(path))
        if name == "fit.json"
        else birds.model.fit(rdfit.read(rdfit.write(birds.data, path)))
    )
    assert again.data.steps == [1, 1, 3, 1, 1] and again.loglik == pytest.approx(birds.loglik, abs=1e-6)


def test_cumulative_survival_and_moves_multiply_the_steps():
    counts = {"101010": 31, "110000": 6, "101100": 14, "101011": 3, "001010": 12, "001011": 2}  # made up
    data = rdfit.Encounters(list(counts), freq=list(counts.values()), coding="live-dead", intervals=[1, 3, 1])
    fit = rdfit.KnownFate(phi="~Time").fit(data)
    by_step = fit.estimates("phi").estimate.cumprod()
    np.testing.assert_allclose(fit.estimates("cumulative_survival").estimate, by_step[[0, 3, 4]])

    study = rdfit.Study(secondary=[1] * 4, intervals=[1, 2, 1], releases=400)
    data = rdfit.simulate(study, seed=1, phi=0.8, p=0.6, psi=[[0.8, 0.2], [0.3, 0.7]])
    fit = rdfit.Multistate(phi="~Time", p="~1").fit(data)
    phi, psi = fit.estimates("phi").estimate, fit.estimates("psi").estimate.to_numpy().reshape(2, 2)
    found = fit.estimates("survival_and_movement").query("time == 2").estimate
    np.testing.assert_allclose(found, (phi[1] * phi[2] * psi @ psi).ravel())


@pytest.mark.slow
def test_a_planned_robust_design_has_the_steps_that_it_is_fitted_with():
    study = rdfit.Study(secondary=[2] * 5, intervals=[1, 3, 1, 1], population=1000, steps=True)
    data = rdfit.expected_data(study, phi=0.85, p=0.5, gamma=0.2, gamma_prime=0.7)
    fit = rdfit.RobustDesign(p="~1", emigration="markovian").fit(data)
    assert [fit.estimates(name).estimate[0] for name in ("gamma", "gamma_prime")] == pytest.approx([0.2, 0.7], abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("family", [rdfit.JollySeber, rdfit.Pradel])
def test_groups_do_not_enter_alike_unless_the_user_says_so(family):
    study = rdfit.Study(secondary=[1] * 5, population=3000, groups={"sex": ["F", "M"]})
    data = rdfit.expected_data(study, phi={"F": 0.85, "M": 0.55}, p=0.6)
    ranking = rdfit.compare([family(phi="~sex")], data)
    name, truth = ("abundance", 3000) if family is rdfit.JollySeber else ("growth", 1)
    np.testing.assert_allclose(ranking.best.estimates(name).estimate, truth, rtol=2e-3)
    assert ranking.table.model[0].count("sex") == 2
    stated = family(phi="~sex", **({"entry": "~time"} if family is rdfit.JollySeber else {"recruitment": "~1"}))
    assert stated != family(phi="~sex") and stated.fit(data).n_params < ranking.best.n_params


def test_too_many_entries_by_default_name_the_argument():
    rng = np.random.default_rng(1)
    data = rdfit.Encounters(rng.random((2000, 30)) < 0.3, covariates={"site": np.arange(2000) % 40}, groups="site")
    with pytest.raises(rdfit.ModelError, match="limit.*entry="):
        rdfit.JollySeber().fit(data)


def test_a_fit_that_took_missed_years_for_one_move_is_refitted_and_says_so():
    path = SAMPLES / "fit-format-3-late-season.json"
    with pytest.warns(rdfit.RdfitWarning, match="refitted.*step by step"):
        fit = rdfit.load(path)
    assert fit.data.steps == [1, 1, 3, 1] and fit.loglik != pytest.approx(json.loads(path.read_text())["loglik"])


def test_a_fit_to_rounded_collars_keeps_its_numbers_and_says_so():
    path = SAMPLES / "fit-format-3-collars.json"
    with pytest.warns(rdfit.RdfitWarning, match="rounded to whole intervals"):
        assert rdfit.load(path).loglik == pytest.approx(json.loads(path.read_text())["loglik"])


def test_files_of_each_format_open_with_their_steps():
    assert (
        rdfit.read(SAMPLES / "statement-1.csv").steps == rdfit.read(SAMPLES / "statement-2.csv").steps == [1, 1, 3, 1]
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert rdfit.load(SAMPLES / "fit-format-4.json").n_eff % 1


def test_labels_that_skip_years_give_the_intervals(tmp_path):
    histories, years = ["1101", "0111", "1010"], [2001, 2002, 2005, 2006]
    for secondary, repeats in ((None, 1), ([2] * 4, 2)):
        nights = ["".join(c * repeats for c in own) for own in histories]
        data = rdfit.Encounters(nights, period_labels=years, secondary=secondary)
        assert data.intervals == data.steps == [1, 3, 1]
    typed = rdfit.Encounters(histories, period_labels=years, intervals=[1, 1, 1])
    assert rdfit.read(rdfit.write(typed, tmp_path / "typed.csv")).intervals == [1, 1, 1]
    assert rdfit.Encounters(["100011"], coding="live-dead", period_labels=years[:3]).steps == [1, 3, 1]


def test_a_rate_that_changes_within_a_gap_is_drawn_step_by_step(birds):
    ax = rdfit.CJS(phi="~rain").fit(birds.data).plot("phi")
    assert len(ax.figure.axes) == 1 and ax.lines[0].get_xdata() == pytest.approx(range(7), abs=0.01)


@pytest.mark.parametrize("form", ["{}/{:02}", "May {}", "{}11", "20.05.{}"])
def test_any_labels_that_work_as_headings_give_the_intervals(form):
    labels = [form.format(year, (year + 1) % 100) for year in (1998, 1999, 2002, 2003)]
    data = rdfit.Encounters(["1101", "0111"], period_labels=labels)
    assert data.steps == [1, 3, 1] and data.intervals == pytest.approx([1, 3, 1], abs=0.01)


def test_a_monthly_table_is_joined_by_each_sites_own_month_however_it_is_dated():
    starts = {"early": 21, "late": 33}
    log = pd.DataFrame(
        [(site, day + 30 * n) for site, day in starts.items() for n in range(3)], columns=["site", "date"]
    )
    log["date"] = day_by_day.dates(log.date)
    months = pd.DataFrame({"year": 2010, "month": range(1, 7), "rain": range(1, 7)})
    ends = months[["rain"]].assign(date=pd.date_range("2010-01-31", periods=6, freq="ME"))
    for table in (months[::-1], ends):
        data = rdfit.read(log.assign(id=log.site), effort=log, period_covariates=table)
        assert rdfit.CJS(p="~site + rain").design(data, "p").rain.tolist() == [2, 3, 3, 4]
    ends = pd.DataFrame({"date": pd.date_range("2010-01-31", periods=72, freq="ME")})
    assert column(visits(MAYS, period_covariates=ends.assign(rain=ends.date.dt.month)), "p") == [5, 5, 5]


def test_an_extra_visit_leaves_the_yearlings_a_year_old():
    data = visits([129, 494, 860, 993, 1225, 1590], secondary=[1] * 6)
    assert {1, 2, 3} <= set(rdfit.CJS(phi="~Age").design(data, "phi").Age.round(6))


def test_nests_have_the_weather_of_their_own_season():
    rows = [("a", "2022-05-01", "active"), ("a", "2022-05-03", "failed"), ("b", "2023-05-01", "active")]
    table = pd.DataFrame([*rows, ("b", "2023-05-03", "fledged")], columns=["nest", "date", "status"])
    daily = pd.DataFrame({"date": pd.date_range("2022-04-01", "2023-06-01")})
    daily["rain"] = daily.date.dt.day + 100 * (daily.date.dt.year - 2022)
    for nests, wanted in ((table, [1, 2, 101, 102]), (table[:2], [1, 2])):
        data = rdfit.read(nests, layout="nest", interval_covariates=daily)
        assert sorted(rdfit.NestSurvival(phi="~rain").design(data, "phi").rain) == wanted


def test_transients_leave_once_in_a_long_interval():
    histories = ["1100", "1010", "1000", "0110", "0100", "0111", "1101", "0011", "0010"]
    given = {"freq": [9, 3, 30, 5, 40, 4, 2, 12, 20], "intervals": [1, 3, 1]}
    aged = rdfit.CJS(phi="~I(time != cohort)").fit(rdfit.Encounters(histories, initial_age=2, **given))
    assert aged.loglik == pytest.approx(rdfit.CJS(phi="~I(Age > 0)").fit(rdfit.Encounters(histories, **given)).loglik)


@pytest.mark.slow
def test_of_two_values_for_two_moves_the_usual_one_is_given():
    study = rdfit.Study(secondary=[1] * 5, intervals=[1, 2, 1, 1], releases=3000)
    data = rdfit.expected_data(study, phi=0.85, p=0.7, psi=[[0.25, 0.75], [0.6, 0.4]])
    fit = rdfit.Multistate(phi="~1", p="~1", psi="~state:to:time").fit(data)
    np.testing.assert_allclose(fit.estimates("psi").query("state == 'A' and to == 'B'").estimate, 0.75, atol=1e-3)
    assert "undo each other" in str(fit.summary()).replace("\n ", "")


def test_visits_on_either_side_of_new_year_take_each_winters_row_once():
    assert column(visits([350, 735, 1085, 1466, 1820], interval_covariates=RAIN)) == [1, 2, 3, 5]


@pytest.mark.parametrize("day", ["01-01", "12-01", "12-31"])
def test_a_yearly_table_may_name_its_years_by_any_date(day):
    dated = pd.DataFrame(RAIN).assign(year=lambda table: table["year"].astype(str) + "-" + day)
    days = [350, 735, 1085, 1466, 1820]
    assert column(visits(days, interval_covariates=dated.rename(columns={"year": "date"}))) == [1, 2, 3, 5]


@pytest.mark.parametrize(
    ("day", "table", "rate", "rain"),
    [
        (340, "period_covariates", "p", [2, 3, 5]),
        (405, "period_covariates", "p", [2, 3, 5]),
        (160, "interval_covariates", "phi", [1, 2, 3]),
        (100, "interval_covariates", "phi", [1, 2, 3]),
        (370, "interval_covariates", "phi", [1, 2, 3]),
    ],
)
def test_a_table_of_winters_spans_new_year(day, table, rate, rain):
    winters = pd.DataFrame({"winter": [f"{year}/{year - 1999}" for year in RAIN.year], "rain": RAIN.rain})
    assert column(visits(day + 365 * np.arange(4), **{table: winters}), rate) == rain


def test_winters_are_averaged_over_a_step_of_two_years():
    winters = pd.DataFrame({"winter": [f"{year}/{year - 1999}" for year in RAIN.year], "rain": RAIN.rain})
    assert column(visits([120, 851, 1581], interval_covariates=winters)) == pytest.approx([1.5, 4], abs=0.01)


def test_each_may_begins_a_winter():
    winters = pd.DataFrame({"winter": [f"{year}/{year - 1999}" for year in RAIN.year], "rain": RAIN.rain})
    rows = [(animal, month) for month in ("2011-03", "2011-04", "2011-05", "2011-06") for animal in "abc"]
    data = rdfit.read(pd.DataFrame(rows, columns=["id", "date"]), period_covariates=winters)
    assert column(data, "p") == [1, 2, 2]


@pytest.mark.parametrize("is_typed", [False, True])
def test_sessions_named_as_winters_lie_across_new_year(is_typed):
    labels = ["2010/11", "2011/12", "2012/13"]
    months = pd.period_range("2010-01", "2013-12", freq="M")
    weather = pd.DataFrame({"date": months.astype(str), "rain": months.year * 1.0})
    data = rdfit.read(pd.DataFrame({"id": "a", "session": labels}), interval_covariates=weather)
    if is_typed:
        data = rdfit.Encounters(["111"], period_labels=labels, interval_covariates=weather)
    assert column(data) == pytest.approx([2011, 2012], abs=0.01)


@pytest.mark.parametrize("is_by_winter", [False, True])
def test_the_sites_of_one_round_take_one_years_row(is_by_winter):
    first_days = {"A": 385, "B": 388, "C": 400} if is_by_winter else {"A": 345, "B": 355, "C": 368}
    rows = [(site, day) for site, first in first_days.items() for day in day_by_day.dates(first + 365 * np.arange(3))]
    log = pd.DataFrame(rows, columns=["site", "date"])
    rain = RAIN.assign(year=[f"{year}/{year - 1999}" for year in RAIN.year]) if is_by_winter else RAIN
    data = rdfit.read(log.assign(id=log.site), effort=log, interval_covariates=rain)
    assert set(column(data)) == {1, 2}


def test_a_weekly_site_beside_a_monthly_one_is_no_long_burst():
    rows = [("A", day) for day in day_by_day.dates(7 * np.arange(17))]
    log = pd.DataFrame(rows + [("B", day) for day in day_by_day.dates(3 + 28 * np.arange(4))], columns=["site", "date"])
    assert rdfit.read(log.assign(id=log.site), effort=log).secondary == [1] * 17


@pytest.mark.parametrize("days", [(100, 283), (100, 191, 283, 374), (100, 250)])
def test_an_animal_is_a_year_old_at_the_same_season_of_the_next_year(days):
    late = np.random.default_rng(1).integers(-6, 7, 4 * len(days))
    data = visits(np.add.outer(365 * np.arange(4), days).ravel() + late, time_unit="year")
    ages = np.unique(rdfit.CJS(p="~Age").design(data, "p")["Age"])
    assert ages[len(days) - 1 :: len(days)].tolist() == [1, 2, 3]


def test_a_monthly_visit_just_before_the_first_takes_the_coming_month():
    weather = pd.DataFrame({"date": [f"2010-{month:02}" for month in range(1, 9)], "rain": np.arange(1.0, 9)})
    assert column(visits([59, 91, 119, 151, 181], interval_covariates=weather)) == [3, 4, 5, 6]


def test_a_spring_site_and_an_autumn_site_each_take_the_winter_that_follows():
    rows = [
        (site, day) for site, first in (("A", 73), ("B", 318)) for day in day_by_day.dates(first + 365 * np.arange(3))
    ]
    log = pd.DataFrame(rows, columns=["site", "date"])
    winters = RAIN.assign(year=[f"{year}/{year - 1999}" for year in RAIN.year])
    data = rdfit.read(log.assign(id=log.site), effort=log, interval_covariates=winters, period="year")
    assert set(column(data)) == {1, 2}


@pytest.mark.parametrize("days", [(99, 292), (99, 252), (99, 195, 283)])
def test_birthdays_stay_whole_through_a_missed_year(days):
    data = visits(np.add.outer(365 * np.array([0, 1, 3]), days).ravel(), time_unit="year")
    ages = rdfit.CJS(phi="~Age").design(data, "phi")["Age"]
    assert set(ages[(ages - ages.round()).abs() < 0.2]) == {0, 1, 2, 3}


def test_one_autumn_visit_leaves_the_years_of_a_spring_study():
    assert column(visits([68, 433, 798, 1164, 1529, 1894, 2108], interval_covariates=RAIN)) == [1, 2, 3, 5, 8, 13]
