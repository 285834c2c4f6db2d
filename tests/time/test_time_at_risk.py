"""Collars and checks, each animal with its own time at risk; and reports that end."""

import day_by_day
import numpy as np
import pandas as pd
import pytest

import rdfit

COLLARS = {"start": "on", "end": "off", "dead": {"fate": "dead"}}
CHECKS = {"layout": "checks", "dead": {"status": "dead"}}
TRUTH = [0.85, 0.75]


@pytest.fixture(scope="module")
def animals():
    return day_by_day.lives(np.random.default_rng(1), 6000, 3)


@pytest.fixture(scope="module")
def collars(animals):
    return day_by_day.collars(np.random.default_rng(2), animals, np.arange(100, 700), 1000)


def assert_true(table, truth=TRUTH):
    assert (abs(table.estimate - truth) < 3 * table.se).all(), table


def test_the_likelihood_of_two_collars_by_hand():
    """B is known to live through 20 of January's days, and its window is the other 11, since A is censored there."""
    rows = [("A", "2021-01-01", "2021-01-20", "off"), ("B", "2021-01-01", "2021-01-25", "dead")]
    data = rdfit.read(pd.DataFrame(rows, columns=["id", "on", "off", "fate"]), **COLLARS, period="month")
    fit = rdfit.KnownFate(phi=0.6).fit(data)
    assert fit.loglik == pytest.approx(40 / 31 * np.log(0.6) + np.log(1 - 0.6 ** (11 / 31)))
    assert (data.histories, fit.n_eff) == (["10", "11"], pytest.approx(40 / 31 + 1))


@pytest.mark.parametrize("period", ["year", "month"])
def test_collars_give_the_truth_whatever_the_period(collars, period):
    data = rdfit.read(collars, **COLLARS, period=period, time_unit="year")
    assert data.n_animals == len(collars)
    assert_true(rdfit.KnownFate(phi="~sex").fit(data).estimates("phi"))


@pytest.mark.parametrize("period", [None, "month", "year"])
def test_skipped_checks_give_the_dead_no_extra_time(animals, period):
    table = day_by_day.checks(np.random.default_rng(3), animals, np.arange(20, 1000, 61), skipped=0.6)
    assert_true(
        rdfit.KnownFate(phi="~sex").fit(rdfit.read(table, **CHECKS, period=period, time_unit="year")).estimates("phi")
    )


def test_months_between_two_checks_are_one_parameter(animals):
    days = (pd.date_range("2010-02-01", periods=4, freq="2MS") - day_by_day.FIRST_DAY).days.to_numpy()
    table = day_by_day.checks(np.random.default_rng(3), animals, days)
    fit = rdfit.KnownFate(phi="~time").fit(rdfit.read(table, **CHECKS, period="month"))
    assert fit.n_params == 3 and fit.deviance == pytest.approx(0, abs=1e-4)
    assert fit.estimates("phi").estimate.isna().all()
    assert fit.estimates("cumulative_survival").estimate.notna().tolist() == [False, True] * 3


@pytest.mark.parametrize("name", ["fit.json", "data.csv", "data.inp"])
@pytest.mark.filterwarnings("ignore:MARK counts")
def test_what_is_saved_or_written_keeps_the_times_at_risk(collars, tmp_path, name):
    fit = rdfit.KnownFate(phi="~sex").fit(rdfit.read(collars[:200], **COLLARS, period="year"))
    path = tmp_path / name
    again = rdfit.load(fit.save(path)) if name == "fit.json" else fit.model.fit(rdfit.read(rdfit.write(fit.data, path)))
    assert (again.loglik, again.n_eff) == pytest.approx((fit.loglik, fit.n_eff), abs=1e-8)


def test_a_subset_keeps_its_windows(collars):
    data = rdfit.read(collars[:300], **COLLARS, period="year")
    parts = [rdfit.KnownFate().fit(data.subset(sex=sex)).loglik for sex in "FM"]
    assert rdfit.KnownFate(phi="~sex").fit(data).loglik == pytest.approx(sum(parts), abs=1e-6)
    with pytest.raises(rdfit.DataError, match="parts of intervals.*KnownFate"):
        rdfit.LiveDead().fit(data)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["collars", "checks"])
@pytest.mark.exhaustive
def test_the_bootstrap_and_the_tests_of_fit_follow(animals, collars, kind):
    checks = day_by_day.checks(np.random.default_rng(3), animals, np.arange(20, 1000, 61), skipped=0.6)
    table, arguments = (collars[:900], COLLARS) if kind == "collars" else (checks[checks.id < 2500], CHECKS)
    fit = rdfit.KnownFate(phi="~sex").fit(rdfit.read(table, **arguments, period="month", time_unit="year"))
    wald = fit.estimates("phi")
    for method in ("parametric", "animals"):
        refits = fit.bootstrap(200, seed=1, method=method)
        np.testing.assert_allclose(refits.estimates("phi").se, wald.se, rtol=0.2)
        assert (abs(refits.draws("phi").mean().to_numpy() - wald.estimate) < 0.3 * wald.se).all()
    assert 0.01 < fit.bootstrap(200, seed=1).p_value < 0.99 and fit.goodness_of_fit().p_value > 0.01
    assert 0.6 < fit.fletcher_c_hat() < 1.4 and fit.median_c_hat().estimate < 1.5
    assert_true(fit.model.fit(fit.simulate(seed=1)).estimates("phi"), wald.estimate)


def test_the_test_of_fit_finds_a_bad_season_among_sparse_weeks():
    hard_winter = day_by_day.lives(
        np.random.default_rng(4), 450, 2, lambda age, day, male: 0.02 if 330 < day < 420 else 0.8
    )
    table = day_by_day.collars(np.random.default_rng(4), hard_winter, np.arange(10, 200), 900, worn=2000)
    assert rdfit.KnownFate().fit(rdfit.read(table, **COLLARS, period="week")).goodness_of_fit().p_value < 1e-4


@pytest.mark.slow
def test_the_median_c_hat_of_known_fates_that_fit_is_near_one():
    """With 6 degrees of freedom, a few simulated data sets can make the deviance seem to fall as c rises."""
    deaths = [96, 69, 72, 50, 52, 35, 37]  # of 600, with a deviance a little under its degrees of freedom
    histories = [("10" * week + "11").ljust(14, "0") for week in range(7)] + ["10" * 7]
    data = rdfit.Encounters(histories, freq=[*deaths, 600 - sum(deaths)], coding="live-dead")
    fit = rdfit.KnownFate().fit(data)
    assert all(1 <= fit.median_c_hat(seed=seed).estimate < 1.15 for seed in range(12))


def test_kaplan_meier_of_the_leukaemia_trial():
    """The treated patients of Freireich et al. (1963), whose curve and Greenwood's errors are in every textbook."""
    weeks = [6, 6, 6, 7, 10, 13, 16, 22, 23, 6, 9, 10, 11, 17, 19, 20, 25, 32, 32, 34, 35]
    table = pd.DataFrame(
        {"id": range(21), "on": day_by_day.dates([3] * 21), "off": day_by_day.dates(7 * np.array(weeks) + 2)}
    )
    data = rdfit.read(table.assign(fate=["dead"] * 9 + ["off"] * 12), **COLLARS, period="year")
    curve = rdfit.estimators.kaplan_meier(data).query("deaths > 0")
    assert curve.at_risk.tolist() == [21, 17, 15, 12, 11, 7, 6]
    np.testing.assert_allclose(curve.estimate, [0.857, 0.807, 0.753, 0.690, 0.627, 0.538, 0.448], atol=5e-4)
    np.testing.assert_allclose(curve.se, [0.0764, 0.0869, 0.0963, 0.1068, 0.1141, 0.1282, 0.1346], atol=5e-5)
    np.testing.assert_allclose(curve[["lower", "upper"]].iloc[-1], [0.188, 0.680], atol=5e-4)


def test_kaplan_meier_is_survival_by_time_even_where_checks_are_skipped(animals):
    table = day_by_day.checks(np.random.default_rng(3), animals, np.arange(20, 700, 122), skipped=0.4)
    data = rdfit.read(table, **CHECKS)
    fit = rdfit.KnownFate(phi="~time").fit(data)
    np.testing.assert_allclose(
        rdfit.estimators.kaplan_meier(data).estimate, fit.estimates("cumulative_survival").estimate, atol=1e-5
    )
    assert "Kaplan-Meier" in str(fit.plot("cumulative_survival").figure.findobj(lambda own: hasattr(own, "get_text")))


@pytest.fixture(scope="module")
def ringings():
    rng = np.random.default_rng(5)
    living = day_by_day.lives(rng, 9000, 5)
    caught = day_by_day.captures(rng, living, day_by_day.yearly_days(rng, [0, 1, 3, 4], spread=5))
    return pd.concat([caught, day_by_day.reports(rng, living, caught, 2150)])[["id", "date", "sex", "event"]]


@pytest.mark.parametrize(
    ("last", "told"), [("2014-05-25", False), ("2014-10-01", False), ("2014-10-01", True), ("2015-11-01", True)]
)
def test_no_time_is_invented_after_the_last_reports(ringings, last, told):
    table = ringings[(ringings.date <= last) | (ringings.event == "caught")]
    data = rdfit.read(ringings if told else table, dead={"event": "dead"}, until=last if told else None)
    fit = rdfit.LiveDead(phi="~sex", fidelity=1.0).fit(data)
    assert_true(fit.estimates("phi"))
    assert_true(fit.estimates("r"), 0.4)
    assert ("counts as not sampled" in " ".join(data.notes)) != told
    assert fit.goodness_of_fit().p_value > 0.001


def test_until_is_refused_where_it_cannot_apply(ringings):
    with pytest.raises(rdfit.DataError, match="until= must be a date"):
        rdfit.read(ringings, dead={"event": "dead"}, until="2012-06-31")
    with pytest.raises(rdfit.DataError, match="until= does not apply"):
        rdfit.read(ringings.query("event == 'caught'"), until="2016-01-01")


@pytest.mark.parametrize("period", ["week", "year"])
def test_cumulative_survival_covers_only_the_study(period):
    days = [100] * 3 + [30]
    table = pd.DataFrame(
        {"id": range(4), "on": day_by_day.dates([99] * 4), "off": day_by_day.dates(98 + np.array(days))}
    )
    data = rdfit.read(table.assign(fate=["off"] * 3 + ["dead"]), **COLLARS, period=period, time_unit="day")
    fit = rdfit.KnownFate().fit(data)
    last = fit.estimates("cumulative_survival").estimate.iloc[-1]
    assert last == pytest.approx(fit.estimates("phi").estimate[0] ** 100, rel=0.01)


def test_an_animal_may_be_dead_anywhere_in_its_window():
    rows = [("a", 0, "alive"), ("a", 150, "dead"), *(("b", day, "alive") for day in (0, 50, 100, 150))]
    table = pd.DataFrame(rows, columns=["id", "date", "status"]).assign(date=lambda own: day_by_day.dates(own.date))
    fit = rdfit.KnownFate().fit(rdfit.read(table, **CHECKS, time_unit="day"))
    survival = fit.estimates("phi").estimate[0] ** np.array([0, 50, 100, 150])
    np.testing.assert_allclose(fit.states().query("row == 0").alive, (survival - survival[-1]) / (1 - survival[-1]))
