"""Estimates where features meet, against truths that are worked out here without rdfit's machinery."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.optimize import minimize
from scipy.special import expit, logit
from scipy.stats import binom, norm
from studies import as_data, expected_moves, followed, steady_population, yearly_fates

import rdfit
from rdfit import CJS, KnownFate, Multistate

MOVES = np.array([[0.8, 0.2], [0.35, 0.65]])


def test_a_changing_covariate_keeps_every_interval_although_some_die_early():
    rows = []
    for fed, deaths in ((0, [0, 9, 20, 31]), (1, [7, 5, 12, 30])):
        rows += [(ch, n, fed, fed, 0, 0) for ch, n in followed(150, deaths)]
    table = pd.DataFrame(rows, columns=["ch", "freq", "fed1", "fed2", "fed3", "fed4"])
    fit = KnownFate(phi="~time + fed").fit(as_data(table, coding="live-dead"))
    deaths = np.array([[0, 9, 20, 31], [7, 5, 12, 30]])
    at_risk = 150 - deaths.cumsum(axis=1) + deaths

    def cost(beta):
        survival = expit(beta[:4] + beta[4] * np.array([[0, 0, 0, 0], [1, 1, 0, 0]]))
        return -(deaths * np.log1p(-survival) + (at_risk - deaths) * np.log(survival)).sum()

    best = minimize(cost, np.zeros(5), tol=1e-9)
    assert (fit.n_params, fit.loglik) == (5, pytest.approx(-best.fun))
    assert fit.coefficients.estimate.iloc[-1] == pytest.approx(best.x[4], abs=1e-4)


@pytest.mark.parametrize("term", ["I(30 < mass < 30.2)", "tagged:mass"])
def test_a_term_that_is_0_in_nearly_all_animals_is_kept(term):
    mass = np.append(np.delete(np.linspace(20, 40, 3001), slice(1499, 1532)), [30.1] * 4)
    histories = np.where(np.arange(len(mass)) % 2, "10", "11")
    columns = {"mass": mass, "tagged": np.where(mass == 30.1, 0.5, 0.0)}
    fit = KnownFate(phi=f"~{term}").fit(rdfit.Encounters(histories, covariates=columns, coding="live-dead"))
    assert fit.n_params == 2 and not fit.warnings


@pytest.mark.parametrize("gaps", [[1, 4, 1, 2], [1.04, 2.93, 1, 6]])
@pytest.mark.slow
def test_animals_move_in_the_years_that_were_missed(gaps):
    def matrix(t, _):
        return np.linalg.matrix_power(np.array([[0.9], [0.75]]) ** (gaps[t] / round(gaps[t])) * MOVES, round(gaps[t]))

    fit = Multistate().fit(as_data(expected_moves(5, matrix, [0.6, 0.45]), intervals=gaps))
    np.testing.assert_allclose(fit.estimates("phi").estimate, [0.9, 0.75], atol=1e-5)
    np.testing.assert_allclose(fit.estimates("psi").estimate, MOVES.ravel(), atol=1e-5)
    found = fit.estimates("survival_and_movement").query("time == 2").estimate
    np.testing.assert_allclose(found, matrix(1, 0).ravel(), atol=1e-5)
    assert fit.goodness_of_fit().statistic < 1e-4 and "A step is" in str(fit)


@pytest.mark.parametrize("gaps", [[1, 2.5, 1, 2], [2, 4, 2, 2]])
def test_other_intervals_are_one_move_each(gaps):
    table = expected_moves(5, lambda t, _: np.array([[0.9], [0.75]]) ** gaps[t] * MOVES, [0.6, 0.45])
    np.testing.assert_allclose(
        Multistate().fit(as_data(table, intervals=gaps)).estimates("psi").estimate, MOVES.ravel(), atol=1e-5
    )


@pytest.mark.slow
def test_the_planning_generator_counts_missed_years_too():
    study = rdfit.Study(secondary=[1] * 5, releases=4000, intervals=[1, 3, 1, 2])
    truth = {"psi": MOVES, "phi": [0.9, 0.75], "p": [0.6, 0.45]}
    for data, within in ((rdfit.expected_data(study, **truth), 1e-5), (rdfit.simulate(study, seed=1, **truth), 0.02)):
        np.testing.assert_allclose(Multistate().fit(data).estimates("psi").estimate, MOVES.ravel(), atol=within)


@pytest.mark.parametrize("when", [{"session": "year", "occasion": "night"}, {"date": "date"}])
@pytest.mark.slow
def test_a_year_missing_from_a_robust_long_table_is_a_step(when):
    study = rdfit.Study(secondary=[2] * 5, population=4000)
    histories = rdfit.simulate(study, psi=MOVES, phi=0.85, p=0.5, seed=1).histories
    rows = [(i, 2010 + j // 2, 1 + j % 2, state) for i, ch in enumerate(histories) for j, state in enumerate(ch)]
    table = pd.DataFrame(rows, columns=["id", "year", "night", "site"]).query("site != '0' and year != 2012")
    table = table.assign(date=table.year.astype(str) + "-06-0" + table.night.astype(str))
    table = table[["id", "site", *when.values()]]
    data = rdfit.read(table, state="site", **when)
    assert data.secondary == [2] * 4 and data.steps == [1, 2, 1]
    found = rdfit.MultistateRobust(phi="~1", p="~1").fit(data, starts=2).estimates("psi")
    assert (abs(found.estimate - MOVES.ravel()) < 2.5 * found.se).all()
    assert rdfit.read(table, state="site", intervals=[1, 2, 1], **when).steps == [1, 1, 1]


@pytest.mark.slow
def test_fidelity_acts_in_each_missed_year():
    phi, p, r, stay, rows = 0.85, 0.5, 0.3, 0.7, []
    gaps = [1, 3, 2]
    for first in range(3):
        alive = {"00" * first + "1": np.array([1e4, 0.0])}  # here, and gone for good
        for t in range(first, 3):
            survival, following = phi ** gaps[t], {}
            for ch, (here, gone) in alive.items():
                dead, stayed = (here + gone) * (1 - survival), here * survival * stay ** gaps[t]
                left = (here + gone) * survival - stayed
                rows += [(ch + "1", dead * r), (ch + "0", dead * (1 - r) + (t == 2) * (stayed + left))]
                following |= {ch + "01": [stayed * p, 0.0], ch + "00": [stayed * (1 - p), left]}
            alive = following
    table = pd.DataFrame([(ch.ljust(6, "0"), n) for ch, n in rows], columns=["ch", "freq"])
    fit = rdfit.LiveDead().fit(as_data(table, coding="live-dead", intervals=gaps))
    found = [fit.estimates(name).estimate[0] for name in ("phi", "p", "r", "fidelity")]
    np.testing.assert_allclose(found, [phi, p, r, stay], atol=1e-4)


@pytest.mark.parametrize("removed", [0.0, 0.2])
@pytest.mark.parametrize(("family", "nights"), [(rdfit.Pradel, 1), (rdfit.RobustPradel, 2)])
@pytest.mark.slow
def test_classes_in_survival_leave_a_steady_population_steady(family, nights, removed):
    table = steady_population(6 if nights == 1 else 4, nights, [0.45, 0.85], 0.5, removed)
    data = as_data(table, secondary=[2] * 4 if nights == 2 else None)
    fit = family(phi="~mixture", p="~1", classes=2).fit(data, starts=4)
    np.testing.assert_allclose(fit.estimates("growth").estimate, 1, atol=2e-3)
    np.testing.assert_allclose(fit.estimates("phi").estimate, [0.45, 0.85], atol=5e-3)


@pytest.mark.parametrize("removed", [0.0, 0.2])
@pytest.mark.slow
def test_jolly_seber_with_classes_in_survival_finds_the_sizes(removed):
    data = as_data(steady_population(6, 1, [0.45, 0.85], 0.5, removed))
    fit = rdfit.JollySeber(phi="~mixture", classes=2).fit(data, starts=4)
    np.testing.assert_allclose(fit.estimates("phi").estimate, [0.45, 0.85], atol=0.01)
    np.testing.assert_allclose(fit.abundance().estimate, 2e5 * (1 - 0.5 * removed) ** np.arange(6), rtol=5e-3)


def test_a_form_that_was_asked_for_is_kept_and_the_default_sets_follow_the_classes():
    assert rdfit.Pradel(phi="~mixture", classes=2, recruitment="~1").growth is None
    assert rdfit.Pradel(p="~mixture", classes=2).recruitment == "~1"
    for family, name, wanted in ((rdfit.Pradel, "growth", "~time"), (rdfit.JollySeber, "entry", "~time + mixture")):
        assert getattr(family.grid(**family.usual_arguments({"phi": ["~mixture"]}))[-1], name) == wanted


@pytest.mark.parametrize("phi", ["~I(Age > 0) + I(Age > 1)", "~age", "~time + I(Age > 0) + I(Age > 1)"])
def test_life_expectancy_follows_an_animal_as_it_ages(phi):
    table = expected_moves(5, lambda t, cohort: [0.3, 0.6, 0.8, 0.8][t - cohort] * MOVES, [0.6, 0.45])
    found = Multistate(phi=phi).fit(as_data(table)).estimates("life_expectancy").query("state == 'A'")
    by_age = np.array([0.5 + 0.3 * (1 + 0.6 * 5), 0.5 + 0.6 * 5, 4.5, 4.5])
    np.testing.assert_allclose(found.estimate, by_age[found["age" if phi == "~age" else "Age"]], atol=1e-3)


@pytest.mark.slow
def test_a_future_that_the_model_does_not_give_has_no_life_expectancy():
    data = as_data(expected_moves(4, lambda *_: 0.8 * MOVES, [0.6, 0.45]))
    for phi in ("~td", "~I(time != cohort)"):
        with pytest.raises(rdfit.ModelError, match="life_expectancy"):
            Multistate(phi=phi).fit(data).estimates("life_expectancy")
    first_year = Multistate(phi="~time * age").fit(data).estimates("life_expectancy").query("time == 1")
    assert first_year.estimate.isna().all() and (first_year.status == "not identifiable").all()


@pytest.mark.slow
def test_a_life_without_deaths_is_infinite():
    data = as_data(expected_moves(4, lambda *_: MOVES, [1.0, 1.0], size=50))
    fixed, free = (Multistate(phi=phi, p=1.0).fit(data).estimates("life_expectancy") for phi in (1.0, "~1"))
    assert np.isinf([fixed.estimate, free.estimate]).all()
    assert (fixed.status[0], free.status[0]) == ("fixed", "boundary")
    lowest_phi = np.exp(-1.9207 / 600)  # from the intervals at risk
    assert (free.lower[0], free.upper[0]) == (pytest.approx(1 / (1 - lowest_phi) - 0.5, rel=0.01), np.inf)


def test_cumulative_survival_starts_with_the_study():
    rows = [(ch, n, "F") for ch, n in followed(1000, [100, 180, 72])]
    rows += [("00" + ch, n, "M") for ch, n in followed(1000, [300, 140])]
    data = as_data(pd.DataFrame(rows, columns=["ch", "freq", "sex"]), coding="live-dead", groups="sex")
    by_sex, additive, free = (KnownFate(phi=phi).fit(data) for phi in ("~sex", "~sex + time", "~sex * time"))
    males = by_sex.estimates("cumulative_survival").query("sex == 'M'")
    np.testing.assert_allclose(males.estimate, (1 - 440 / 1700) ** np.array([2, 3]))
    intercept, male, *years = additive.coefficients.estimate
    expected = expit(intercept + male + np.array([0, *years])).prod()
    assert additive.estimates("cumulative_survival").estimate.iloc[-1] == pytest.approx(expected)
    table = free.estimates("cumulative_survival")
    assert table.status.tolist() == ["ok"] * 3 + ["not identifiable"] * 2
    assert table.estimate[2] == pytest.approx(0.648)
    assert by_sex.estimates("cumulative_survival", newdata={"time": 3}).estimate[1] == males.estimate.iloc[-1]


NESTS = pd.DataFrame(
    [(1, 15, 15, 0, 6, 12), (3, 5, 9, 1, 0, 6), (6, 10, 14, 1, 5, 2), (8, 24, 24, 0, 1, 7), (9, 9, 13, 1, 2, 4)],
    columns=["FirstFound", "LastPresent", "LastChecked", "Fate", "AgeFound", "Freq"],
)


def test_a_nests_age_comes_from_marks_columns(tmp_path):
    model = rdfit.NestSurvival(phi="~Age")
    declared = model.fit(rdfit.read(NESTS, initial_age="AgeFound")).loglik
    on_day_1 = NESTS.assign(AgeDay1=NESTS.AgeFound - NESTS.FirstFound + 1).drop(columns="AgeFound")
    for table in (NESTS, NESTS.rename(columns={"AgeFound": "age_found"}), on_day_1):
        assert model.fit(rdfit.read(table)).loglik == pytest.approx(declared)
    from_the_find = model.fit(rdfit.read(NESTS, initial_age=0))
    assert from_the_find.loglik != pytest.approx(declared) and "counts from the day" in str(from_the_find)
    assert rdfit.load(from_the_find.save(tmp_path / "fit.json", keep=True)).loglik == pytest.approx(
        from_the_find.loglik
    )


@pytest.mark.parametrize(
    "table", [NESTS.rename(columns={"AgeFound": "NestAge"}), NESTS.replace({"AgeFound": {5: None}})]
)
def test_a_doubtful_age_stops_only_the_models_that_use_age(table):
    assert rdfit.NestSurvival().fit(rdfit.read(table)).converged
    with pytest.raises(rdfit.DataError, match="initial_age="):
        rdfit.NestSurvival(phi="~Age").fit(rdfit.read(table))


def test_variance_components_keep_the_years_without_a_death():
    deaths = np.array([0, 0, 0, 1, 1, 2, 4, 5, 8, 0, 3, 6])
    parts = KnownFate(phi="~time").fit(yearly_fates(20, deaths)).variance_components("phi")
    survival = 1 - deaths / 20
    assert len(parts.shrunk) == 12 and parts.coefficients.estimate[0] == pytest.approx(survival.mean())
    assert parts.variance == pytest.approx(survival.var(ddof=1) - (survival * (1 - survival) / 20).mean())


@pytest.mark.slow
def test_c_hat_leaves_sigma_as_it_is_for_single_copies(tmp_path):
    deaths, model = [14, 22, 9, 17, 25, 12, 19, 8, 21, 15], KnownFate(phi="~1 + (1|time)")
    single, fourfold = (model.fit(yearly_fates(50 * copies, np.multiply(deaths, copies))) for copies in (1, 4))
    allowed = fourfold.with_c_hat(4)
    for fit in (allowed, rdfit.load(allowed.save(tmp_path / "fit.json"))):
        for name in ("sigma", "phi"):
            pd.testing.assert_frame_equal(fit.estimates(name), single.estimates(name), rtol=1e-3)
    assert allowed.aic == pytest.approx(single.aic) and allowed.with_c_hat(1).loglik == fourfold.loglik
    assert rdfit.lr_test(KnownFate().fit(single.data), single).applicable
    with pytest.raises(rdfit.ModelError, match=r"c_hat .*\(1\|time\)"):
        allowed.bootstrap(10)


@pytest.mark.slow
def test_broods_of_two_are_integrated_exactly():
    broods = {0: 14, 1: 16, 2: 30}  # by how many of the two survive
    alive = np.repeat(list(broods), list(broods.values()))
    histories = np.where(alive[:, None] > np.arange(2), "10", "11").ravel()
    data = rdfit.Encounters(histories, covariates={"brood": np.arange(120) // 2}, coding="live-dead")
    fit = KnownFate(phi="~1 + (1|brood)").fit(data)
    mean, sigma = fit.coefficients.estimate[0], fit.estimates("sigma").estimate[0]
    for alive, count in broods.items():  # two parameters fit the three kinds of brood perfectly
        share = quad(lambda z, k=alive: binom.pmf(k, 2, expit(mean + sigma * z)) * norm.pdf(z), -9, 9)[0]
        assert share == pytest.approx(count / 60, abs=1e-5)
    assert fit.loglik == pytest.approx(14 * np.log(14 / 60) + 16 * np.log(8 / 60) + 30 * np.log(30 / 60), abs=1e-5)
    assert fit.bootstrap(4, seed=1).n_failed == 0


@pytest.mark.slow
def test_the_gradient_is_exact_where_quadrature_and_laplace_are_crossed(birds):
    data = birds.assign(site=np.arange(len(birds.freq)) % 7)
    problem = CJS(phi="~1 + (1|site) + (1|time)").fit(data, starts=1)._solution.problem.overdispersed(1.5)
    step = 1e-5 * np.random.default_rng(1).normal(size=problem.design.size)
    up, down = (problem.target.gradient(problem.generic + side * step)[0] for side in (1, -1))
    assert problem.target.gradient(problem.generic)[1] @ step == pytest.approx((up - down) / 2, rel=1e-5)


def test_center_and_scale_count_animals_and_periods():
    columns = {"mass": [10.0, 20, 30, 50], "fed": [0, 0, 1, 1]}
    data = rdfit.Encounters(
        ["1100", "1011", "1111", "1000"],
        freq=[2, 3, -1, 14],
        covariates=columns,
        interval_covariates={"rain": [1, 1, 7]},
    )
    masses = np.repeat(columns["mass"], [2, 3, 1, 14])
    expected = (columns["mass"] - masses.mean()) / masses.std(ddof=1)
    np.testing.assert_allclose(data.assign(x="scale(mass)").covariates.x, expected)
    assert data.subset("center(mass) < 0").n_animals == 6
    np.testing.assert_allclose(CJS(phi="~center(fed)").design(data, "phi").iloc[:, -1], [-0.75, 0.25])
    np.testing.assert_allclose(CJS(phi="~center(rain)").design(data, "phi").iloc[:, -1], [-2, 4])


def test_a_value_of_newdata_that_the_data_cannot_reach_has_no_estimate():
    data = rdfit.Encounters(["10", "11"] * 2, freq=[6, 2, 3, 5], covariates={"dose": [1, 1, 3, 3]}, coding="live-dead")
    table = KnownFate(phi="~C(dose)").fit(data).estimates("phi", newdata={"dose": [1, 2, 3]})
    np.testing.assert_allclose(logit(table.estimate), logit([0.75, np.nan, 0.375]), atol=1e-6)
