"""Covariates that some animals lack, in every family: against complete data's likelihood, and back to the truth."""

import numpy as np
import pandas as pd
import pytest
from expected_studies import chances, expected_study, slow_but
from scipy.stats import norm
from universes import CASES

import rdfit
from rdfit.fitting.problem import Problem

COUNT_THE_UNCAUGHT = [name for name, case in CASES.items() if "covariate" in case.refuses]
CONDITIONAL = [name for name in CASES if name not in COUNT_THE_UNCAUGHT]
FEMALES = 0.35


def blanked(table, column, freq):
    """Each row as two, with and without its value. The more captures, the likelier it is to have one."""
    is_known = 1 - 0.6 ** (table.ch.str.count("[^0.]"))
    both = pd.concat([table, table.assign(**{column: None})], ignore_index=True)
    return both, np.concatenate([freq * is_known, freq * (1 - is_known)])


def with_unsexed(case, size, features=frozenset({"groups"})):
    table, _, problem, truth = expected_study(case, set(features), size)
    both, freq = blanked(table, "sex", size * table.chance * np.where(table.sex == "F", FEMALES, 1 - FEMALES))
    return table, both, freq, problem, truth


@pytest.mark.parametrize("name", slow_but(CONDITIONAL, "cjs|closed"))
def test_expected_data_with_unsexed_animals_give_back_the_truth(name):
    case, features = CASES[name], {"groups", "losses"} - set(CASES[name].refuses)
    table, both, freq, problem, truth = with_unsexed(case, 1e6, features)
    fit = problem.family.fit(case.data(both, freq, features), starts=2)
    complete = problem.family.fit(problem.data, starts=2)
    assert fit.converged and fit.n_params == complete.n_params
    assert fit.estimates("sex_share").estimate.tolist() == pytest.approx([FEMALES, 1 - FEMALES], abs=1e-4)
    found, wanted = fit.estimates(case.rate), complete.estimates(case.rate)
    np.testing.assert_allclose(found.estimate, wanted.estimate, atol=2e-4)

    joint = table.assign(p=chances(problem, truth) * np.where(table.sex == "F", FEMALES, 1 - FEMALES))
    either = joint.groupby(["ch", "sign"]).p.transform("sum")
    known = freq[: len(table)]
    shares = pd.Series(known).groupby(table.sex.to_numpy()).transform("sum") / known.sum()
    assert fit.loglik == pytest.approx(known @ np.log(joint.p / shares) + freq[len(table) :] @ np.log(either), rel=1e-8)


@pytest.mark.parametrize("name", slow_but(CONDITIONAL, "cjs"))
def test_a_number_with_gaps_is_the_integral_of_the_complete_likelihood(name):
    case, rng = CASES[name], np.random.default_rng(1)
    histories = expected_study(case, set(), 1)[0]
    table = histories.sample(400, replace=True, weights="chance", random_state=1).reset_index(drop=True)
    mass = rng.normal(0.2 * table.ch.str.count("1"), 1)
    table = table.assign(mass=np.where(rng.random(400) < 0.4, np.nan, mass))
    model = case.model({"covariate"})
    fit = model.fit(case.data(table, 1.0, set()), starts=2)
    mean, sd = (fit.estimates(f"mass_{part}").estimate[0] for part in ("mean", "sd"))

    z, weights = np.polynomial.hermite_e.hermegauss(40)
    known, gaps = table[table.mass.notna()], table[table.mass.isna()]
    nodes = gaps.drop(columns="mass").merge(pd.DataFrame({"mass": mean + sd * z}), how="cross")
    complete = Problem(model, case.data(pd.concat([known, nodes], ignore_index=True), 1.0, set()))
    beta = dict(zip(fit._solution.design.names, fit._solution.beta, strict=True))
    each = chances(complete, np.linalg.solve(complete.design.transform, [beta[own] for own in complete.design.names]))
    of_known = np.log(each[: len(known)]) + norm.logpdf(known.mass, mean, sd)
    of_gaps = np.log(each[len(known) :].reshape(len(gaps), -1) @ weights / weights.sum())
    alone = norm.logpdf(known.mass, known.mass.mean(), known.mass.std(ddof=0))
    assert fit.loglik == pytest.approx(of_known.sum() + of_gaps.sum() - alone.sum(), abs=2e-3)


@pytest.mark.parametrize("name", COUNT_THE_UNCAUGHT)
def test_a_likelihood_that_counts_the_uncaught_refuses_by_name(name):
    case = CASES[name]
    both, freq = blanked(case.table({"groups"}), "sex", 10.0)
    with pytest.raises(rdfit.ModelError, match=f"'sex' has gaps, which {case.family.__name__}"):
        case.model({"groups"}).fit(case.data(both, freq, {"groups"}))


@pytest.mark.parametrize("name", slow_but(CONDITIONAL, "cjs"))
@pytest.mark.exhaustive
def test_everything_that_follows_from_a_fit_with_gaps(name, tmp_path):
    case, features = CASES[name], {"groups"}
    _, both, freq, problem, _ = with_unsexed(case, 8000)
    counts = np.random.default_rng(1).poisson(freq)
    data = case.data(both[counts > 0].reset_index(drop=True), counts[counts > 0], features)
    fit = problem.family.fit(data)
    wald = fit.estimates(case.rate)
    assert (wald.status == "ok").all()
    limits = fit.profile(case.rate)[["lower", "upper"]]
    assert (abs(limits - wald[["lower", "upper"]]).max(axis=1) < 0.3 * wald.se).all()

    refits = fit.bootstrap(64, seed=1)
    assert refits.n_failed == 0
    np.testing.assert_allclose(refits.estimates(case.rate).se, wald.se, rtol=0.35)
    assert (abs(refits.draws(case.rate).mean().to_numpy() - wald.estimate) < 0.6 * wald.se).all()
    drawn = fit.simulate(seed=1)
    shares = [np.average(own.covariates.sex.isna(), weights=np.abs(own.freq)) for own in (data, drawn)]
    assert shares[0] == pytest.approx(shares[1], abs=0.03)

    draws = fit.sample(draws=150, warmup=100, chains=1).posterior[case.rate].to_numpy()[0]
    assert (abs(draws.mean(axis=0) - wald.estimate) < 0.6 * wald.se).all()
    np.testing.assert_allclose(draws.std(axis=0), wald.se, rtol=0.35)

    test = fit.goodness_of_fit()
    assert test.p_value > 1e-3 if test.applicable else test.reason
    first = fit.states().groupby("row").first()
    female = first.filter(like="sex").iloc[:, 0].to_numpy()
    assert np.average(female, weights=np.abs(data.freq)) == pytest.approx(
        fit.estimates("sex_share").estimate[0], abs=1e-3
    )

    plain = case.model(set())
    ranking = rdfit.compare([plain, problem.family], data)
    ungrouped = plain.fit(case.data(both[counts > 0].reset_index(drop=True).assign(sex="F"), counts[counts > 0], set()))
    assert ranking[plain.name].loglik == pytest.approx(ungrouped.loglik)
    assert ranking[plain.name].n_params == ungrouped.n_params
    assert rdfit.lr_test(ranking[plain.name], fit).df == fit.n_params - ungrouped.n_params
    assert len(ranking.average(case.rate)) >= len(wald)

    again = rdfit.load(fit.save(tmp_path / "fit.json"))
    assert str(again.summary()) == str(fit.summary())
    page = rdfit.write_report(ranking, tmp_path / "report.html", explain=False).read_text(encoding="utf-8")
    assert f"{counts[len(counts) // 2 :].sum():,}" in page


def test_simulated_nests_lack_the_sex_as_the_real_ones_of_their_fate_do():
    rng = np.random.default_rng(1)
    is_male, found = rng.random(1500) < 0.4, rng.integers(1, 20, 1500)
    lasted = rng.geometric(np.where(is_male, 0.07, 0.03)) - 1
    failed = lasted < 20
    last = found + np.where(failed, lasted // 4 * 4, 20)
    sex = np.where(rng.random(1500) < np.where(failed, 0.3, 0.9), np.where(is_male, "M", "F"), None)
    sheet = pd.DataFrame(
        {"FirstFound": found, "LastPresent": last, "LastChecked": last + 4 * failed, "Fate": failed * 1, "sex": sex}
    )
    drawn = rdfit.NestSurvival(phi="~sex").fit(rdfit.read(sheet)).simulate(seed=1).to_frame()
    shares = [np.average(rows.sex.isna(), weights=rows.freq) for _, rows in drawn.groupby("Fate")]
    assert shares == pytest.approx([0.1, 0.7], abs=0.05)


def test_an_age_that_is_written_once_and_later_is_not_that_at_marking():
    sheet = pd.DataFrame(
        {"id": list("AABBCC"), "year": [2010, 2011, 2010, 2012, 2011, 2012], "age_years": [1, None, None, 5, 0, None]}
    )
    assert rdfit.read(sheet).to_frame().age_years.fillna(-1).tolist() == [1, -1, 0]
    assert rdfit.read(sheet, initial_age="age_years").to_frame().age_years.tolist() == [1, 3, 0]


def test_a_formula_for_a_column_that_is_not_used_stores_nothing(tmp_path):
    rng = np.random.default_rng(1)
    sheet = pd.DataFrame(
        {
            "ch": rng.choice(["110", "101", "111", "100", "011", "010"], 90),
            "wing": np.where(rng.random(90) < 0.3, np.nan, rng.normal(70, 2, 90)),
            "owner": rng.choice(["Northfield", "Southfield"], 90),
        }
    )
    fit = rdfit.CJS(phi="~1", p="~1", impute={"wing": "~owner"}).fit(rdfit.read(sheet))
    assert "impute= does nothing for wing" in str(fit.summary())
    fit.save(tmp_path / "fit.json")
    assert "Northfield" not in (tmp_path / "fit.json").read_text(encoding="utf-8")
    assert rdfit.load(tmp_path / "fit.json").loglik == pytest.approx(fit.loglik)


def test_a_code_for_the_unsexed_is_a_blank():
    rng = np.random.default_rng(1)
    rows = [(f"B{n}", year, "FM"[n % 2]) for n in range(200) for year in range(2010, 2015) if rng.random() < 0.5]
    sheet = pd.DataFrame(rows, columns=["id", "year", "sex"])
    is_gap = rng.random(len(sheet)) < 0.5
    blank = rdfit.read(sheet.assign(sex=sheet.sex.mask(is_gap)))
    for code in ("NS", 9):
        coded = rdfit.read(sheet.assign(sex=sheet.sex.astype(object).mask(is_gap, code)), missing=[code])
        pd.testing.assert_frame_equal(coded.to_frame(), blank.to_frame())


def test_a_plan_from_a_pilot_with_gaps_has_its_shares_and_no_gaps():
    rng = np.random.default_rng(1)
    sheet = pd.DataFrame(
        {"ch": rng.choice(["110", "101", "111", "100", "011", "010"], 60), "sex": rng.choice(["F", "M", None], 60)}
    )
    pilot = rdfit.CJS(phi="~sex", p="~1").fit(rdfit.read(sheet))
    with pytest.warns(rdfit.RdfitWarning, match="a study without gaps"):
        drawn = rdfit.simulate(rdfit.Study(secondary=[1] * 3, releases=20_000), truth=pilot, seed=1)
    share = np.average(drawn.covariates.sex == "F", weights=drawn.freq)
    assert share == pytest.approx(pilot.estimates("sex_share").estimate[0], abs=0.012)


def test_a_sex_that_was_learnt_at_captures_that_are_left_out():
    rng = np.random.default_rng(1)
    is_male = rng.random(3000) < 0.5
    caught = rng.random((3000, 12)) < np.where(is_male, 0.45, 0.2)[:, None]
    is_male, caught = is_male[caught.any(axis=1)], caught[caught.any(axis=1)]
    sex = pd.Series(np.where(is_male, "M", "F"))

    def data(is_gap):
        return rdfit.Encounters(caught, secondary=[3] * 4, covariates={"sex": sex.mask(is_gap)})

    at_each_capture = data(rng.random(len(sex)) < 0.7 ** caught.sum(axis=1))
    for model, edited in [
        (rdfit.Closed(p="~sex"), at_each_capture.session(3)),
        (rdfit.CJS(phi="~1", p="~sex"), at_each_capture),
        (rdfit.RobustDesign(p="~sex"), at_each_capture.drop_occasions(1)),
    ]:
        with pytest.raises(rdfit.ModelError, match="learnt at captures"):
            model.fit(edited)
    p = rdfit.Closed(p="~sex").fit(data(rng.random(len(sex)) < 0.4).session(3)).estimates("p")
    assert (abs(p.estimate - [0.2, 0.45]) < 3 * p.se).all()


@pytest.mark.parametrize("suffix", ["csv", "inp"])
def test_a_level_for_the_unsexed_survives_a_written_file(suffix, tmp_path):
    sheet = pd.DataFrame({"ch": ["110", "101", "011", "111"], "sex": ["F", "M", None, "F"]})
    data = rdfit.read(sheet).assign(sex="fill(sex)")
    again = rdfit.read(rdfit.write(data, tmp_path / f"birds.{suffix}"))
    assert list(again.covariates.sex) == ["F", "M", "unknown", "F"]
