"""What every family must do, with each feature of data and models alone, and with all of them at once."""

import json
from dataclasses import replace

import numpy as np
import pytest
from expected_studies import chances, expected_study, slow_but
from scipy.stats import chi2
from universes import CASES, FEATURES, INTERVALS

import rdfit
from rdfit.design.records import CENSUS
from rdfit.design.sample import whole_records
from rdfit.families.registry import FAMILIES
from rdfit.fitting.problem import Problem
from rdfit.present.cli import main
from rdfit.results.inference.posterior import BLANKS

CROSSED = {
    f"{name}-{label}": (case, set(features) - set(case.refuses))
    for name, case in CASES.items()
    for label, features in [("plain", ()), *((f, (f,)) for f in FEATURES), ("effect", ("effect",)), ("all", FEATURES)]
    if label not in case.refuses
}
CROSSED |= {f"{name}-all-and-effect": (CASES[name], {*FEATURES, "effect"}) for name in ("robust", "multistate")}
CROSSED |= {f"{name}-sites": (case, {"sites", "groups", "losses"} - set(case.refuses)) for name, case in CASES.items()}
CROSSED |= {
    f"{name}-{label}": (case, {"steps", "groups", label})
    for name, case in CASES.items()
    for label in ("steps", "stepwise")
    if "intervals" not in case.refuses
}
# With these, what an animal's schedule or covariates would have been is unknown after its end, so none is simulated.
CENSORED = ("robust", "cjs", "known-fate", "nest", "multistate")
CUT_SHORT = {f"{name}-censoring": (CASES[name], {"censoring"}) for name in CENSORED}
CUT_SHORT |= {
    f"{name}-changing": (case, {"changing", "losses", *(["censoring"] if name in CENSORED else [])} - set(case.refuses))
    for name, case in CASES.items()
    if "changing" not in case.refuses
}


@pytest.fixture(
    scope="module", params=slow_but(CROSSED | CUT_SHORT, "(cjs|robust|multistate|live-dead)-(plain|losses|fixed)")
)
def crossed(request):
    """A family and some features. The scope keeps each pair's tests together, so that one worker compiles its code."""
    return (CROSSED | CUT_SHORT)[request.param]


def test_every_registered_family_is_covered():
    assert {case.family for case in CASES.values()} >= set(FAMILIES)


def test_no_two_likelihoods_of_the_same_data_have_traces_that_arviz_would_compare():
    blanks = {(case.coding, (own := case.model(set())._likelihood())): BLANKS[own] for case in CASES.values()}
    assert len({(coding, count) for (coding, _), count in blanks.items()}) == len(blanks)


def test_the_likelihood_is_a_distribution_and_its_expected_data_give_back_the_truth(crossed):
    case, features = crossed
    table, data, problem, truth = expected_study(case, features, 1e6)
    np.testing.assert_allclose(table.groupby("cohort").chance.sum(), 1, rtol=1e-12)

    records = problem.design.records  # cut at captures and merged, where the model allows it
    compressed = (problem.objective.terms(truth) * records.weight)[records.kind != CENSUS].sum()
    assert compressed == pytest.approx(np.abs(data.freq) @ np.log(chances(problem, truth)), rel=1e-12)

    fit = problem.family.fit(data, starts=4)
    solution = fit._solution
    assert fit.converged
    np.testing.assert_allclose(chances(problem, solution.theta) * table.kept, table.chance, rtol=2e-3)
    n_checked = 0
    for name in fit.parameters:
        found, true = fit.estimates(name), solution.quantity(name).values(problem.ordered(truth)[None])[0]
        known = found.status == "ok"
        assert (abs(found.estimate - true) < 0.05 * found.se)[known].all(), name
        n_checked += known.sum()
    assert n_checked
    assert (fit.estimates(case.rate).status == "ok").any() or "classes" in features
    test = fit.goodness_of_fit()
    excuses = [
        "visits",
        "no degrees",
        *(["unknown after"] if "changing" in features and case.kind != "tracked" else []),
    ]
    assert test.statistic < 0.05 if test.applicable else any(words in test.reason for words in excuses)


def test_simulated_frequencies_match_the_likelihood(crossed):
    case, features = crossed
    if {"censoring", "changing"} & features:
        pytest.skip("the schedule is not known")
    table, _, problem, _ = expected_study(case, features, 1)
    table["freq"] = np.ceil(20_000 * table.chance)
    fit = problem.family.fit(case.data(table, table.freq, features), starts=1)
    drawn = fit.simulate(seed=1).to_frame()
    drawn = drawn.groupby(["ch" if "ch" in drawn else "LastPresent", "freq", "sex", "mass"]).size()
    listed = fit.data.to_frame().assign(freq=table.sign)
    observed = drawn.reindex(listed.set_index(drawn.index.names).index, fill_value=0).to_numpy()
    assert observed.sum() == table.freq.sum()  # no history outside the list
    size = table.groupby("cohort").freq.transform("sum")
    expected = size * chances(fit._solution.problem, fit._solution.theta) * table.kept
    statistic = ((observed - expected) ** 2 / expected).sum()
    assert chi2.sf(statistic, len(table) - table.cohort.nunique()) > 1e-4


def test_k_is_the_rank_of_the_exact_jacobian(crossed):
    case, features = crossed
    problem = Problem(case.model(features, by_time=True), case.data(case.table(features), 1.0, features))
    design, records = problem.design, whole_records(problem.design.catalogue)[0]
    scores = problem.objective_for(replace(records, weight=np.ones(len(records)))).scores(problem.generic)[1]
    sizes = sum(name == "f0" for name, _ in design.names)
    assert design.size - problem.confounded().shape[1] == np.linalg.matrix_rank(scores, tol=1e-9) + sizes


@pytest.mark.parametrize("name", slow_but([name for name in CUT_SHORT if name.endswith("changing")], "cjs-changing"))
def test_a_changing_covariate_is_the_interaction_that_it_stands_for(name):
    """The rows come in any order, so that the first of a kind may have died early or been censored."""
    (case, features), rng = CUT_SHORT[name], np.random.default_rng(1)
    table = case.table(features)
    table = table.iloc[rng.permutation(len(table))].reset_index(drop=True)
    data = case.data(table, rng.integers(1, 9, len(table)), features)
    clock = "session" if len(case.secondary) > 1 and max(case.secondary) > 1 else "time"
    changing, crossed = (
        replace(case.model(set()), name=None, **{case.rate: f"~{clock} + {term}"}).fit(data, starts=2)
        for term in ("fed", f"I(diet * ({clock} == 2))")
    )
    assert (changing.n_params, changing.loglik) == (crossed.n_params, pytest.approx(crossed.loglik))
    fed = changing.coefficients.query("term == 'fed'").estimate.item()
    assert fed == pytest.approx(crossed.coefficients.query("term.str.contains('diet')").estimate.item(), abs=1e-4)


@pytest.mark.parametrize("name", slow_but(CASES, "cjs"))
def test_sites_fitted_together_give_what_each_gives_alone(name, tmp_path):
    case, features = CASES[name], {"sites", "groups"}
    table, _, problem, _ = expected_study(case, features, 1)
    data = case.data(table, np.ceil(3000 * table.chance), features)
    fit = problem.family.fit(data, starts=2)
    solution = fit._solution
    assert all(fit.estimates(own, expand=True).estimate.notna().any() for own in solution.reported)
    assert fit.bootstrap(4, seed=1).n_failed == 0
    assert rdfit.diagnose(data).verdict
    assert str(rdfit.load(fit.save(tmp_path / "fit.json")).summary()) == str(fit.summary())

    beta = dict(zip(solution.design.names, solution.beta, strict=True))
    for sex, gaps in INTERVALS.items():
        own = (table.sex == sex).to_numpy()
        alone = rdfit.Encounters(
            table.ch[own],
            secondary=data.secondary if max(case.secondary) > 1 else None,
            intervals=None if "intervals" in case.refuses else gaps[: len(data.intervals)],
            coding=case.coding,
            **case.states,
        )
        fixed = {key: value for key, value in beta.items() if key[1] not in ("rain", "sex[M]")}
        together, apart = (Problem(case.model(set()), which) for which in (data, alone))
        found, wanted = (
            chances(one, np.linalg.solve(one.design.transform, [fixed.get(key, 0.0) for key in one.design.names]))
            for one in (together, apart)
        )
        np.testing.assert_allclose(found[own], wanted, rtol=1e-9)


@pytest.mark.parametrize("name", slow_but(CASES, "cjs"))
def test_random_years_agree_with_laplaces_formula_on_the_fixed_years_likelihood(name):
    case, table = CASES[name], CASES[name].table(set())
    data = case.data(table, np.random.default_rng(1).integers(1, 4, len(table)), set())
    model = case.model({"years"})
    random, fixed = (Problem(own, data) for own in (model, replace(model, name=None, **{case.rate: "~0 + time"})))
    theta, sigma = random.generic, random.generic[random.design.sigmas][0]
    beta = dict(zip(random.design.names, random.design.transform @ theta, strict=True))
    if case.states:  # one intercept for all the states, as the fixed years have
        beta = {key: 0.0 if key[0] == case.rate and "state" in key[1] else own for key, own in beta.items()}
        theta = np.linalg.solve(random.design.transform, list(beta.values()))
    years, to_theta = fixed.design.spans[case.rate], np.linalg.inv(fixed.design.transform)
    centre = np.array([beta.get(key, beta[case.rate, "Intercept"]) for key in fixed.design.names])
    u, along = np.zeros(years.stop - years.start), sigma * to_theta[:, years]
    for _ in range(20):
        point = fixed.objective.at(to_theta @ centre + along @ u)
        curvature = along.T @ point.hessian @ along + np.eye(len(u))
        u = u - np.linalg.solve(curvature, point.gradient @ along + u)
    value, gradient = random.target.gradient(theta)
    assert value == pytest.approx(point.value + u @ u / 2 + np.linalg.slogdet(curvature)[1] / 2, abs=1e-8)
    step = 1e-5 * np.random.default_rng(2).normal(size=len(theta))
    up, down = (random.target.gradient(theta + side * step)[0] for side in (1, -1))
    assert gradient @ step == pytest.approx((up - down) / 2, rel=1e-5)


@pytest.mark.parametrize(("name", "feature"), [(name, f) for name, case in CASES.items() for f in case.refuses])
def test_what_a_family_cannot_take_is_refused(name, feature):
    case = CASES[name]
    with pytest.raises((rdfit.RdfitError, TypeError), match=case.refuses[feature]):
        table = case.table({feature})
        table.loc[len(table) - 1, "sign"] = -1 if feature == "losses" else 1
        data = case.data(table, 1.0, {feature})
        if len(case.secondary) == 1:
            data = rdfit.Encounters(data.histories, secondary=case.secondary, intervals=[2.0])
        case.model({feature}).fit(data)


@pytest.mark.parametrize("name", slow_but(CASES, "cjs"))
def test_everything_that_follows_from_a_fit(name, tmp_path, capsys):
    case, features = CASES[name], {"groups"}
    table, _, problem, _ = expected_study(case, features, 1)
    fit = problem.family.fit(case.data(table, np.ceil(6000 * table.chance), features))
    wald = fit.estimates(case.rate)
    assert (wald.status == "ok").all()

    limits = fit.profile(case.rate)[["lower", "upper"]]
    assert (abs(limits - wald[["lower", "upper"]]).max(axis=1) < 0.3 * wald.se).all()

    refits = fit.bootstrap(64, seed=1)
    assert refits.n_failed == 0
    np.testing.assert_allclose(refits.estimates(case.rate).se, wald.se, rtol=0.35)
    assert (abs(refits.draws(case.rate).mean().to_numpy() - wald.estimate) < 0.6 * wald.se).all()
    if not fit.model._scheme.no_expected_counts:  # these data are the expected ones, but for rounding
        assert refits.p_value > 0.9 and fit.fletcher_c_hat() < 0.3

    draws = fit.sample(draws=150, warmup=100, chains=1).posterior[case.rate].to_numpy()[0]
    assert (abs(draws.mean(axis=0) - wald.estimate) < 0.6 * wald.se).all()
    np.testing.assert_allclose(draws.std(axis=0), wald.se, rtol=0.35)

    states = fit.states()
    known = states.drop(columns=["row", "time", "path"]).dropna()
    np.testing.assert_allclose(known.sum(axis=1), 1)
    assert len(known) == len(states) or any("Confounded" in warning for warning in fit.warnings)
    assert (
        set(states.row) == set(range(len(table)))
        and states.groupby("row").first().path.isin(set(known) - {"dead"}).all()
    )

    again = rdfit.load(fit.save(tmp_path / "fit.json"))
    assert again.model == fit.model and again.data.histories == fit.data.histories
    assert str(again.summary()) == str(fit.summary())

    assert fit.plot(case.rate).get_ylabel() == fit.model._title(case.rate)
    page = rdfit.write_report(fit, tmp_path / "report.html", explain=False).read_text(encoding="utf-8")
    assert f"{wald.estimate[0]:.4f}" in page and fit.model._cited() in page

    if case.family not in FAMILIES:  # the command line offers rdfit's own
        return
    rdfit.write(fit.data, tmp_path / "data.csv")
    options = {"model": case.family.about.commands[0], "groups": "sex", "coding": fit.data.coding}
    options |= {"secondary": ",".join(map(str, case.secondary))} if max(case.secondary) > 1 else {}
    options |= case.arguments | {case.rate: getattr(fit.model, case.rate)}
    with pytest.raises(SystemExit) as ended:
        main(["fit", str(tmp_path / "data.csv"), "--json", *(f"--{flag}={value}" for flag, value in options.items())])
    assert not ended.value.code and json.loads(capsys.readouterr().out)["loglik"] == pytest.approx(fit.loglik)
