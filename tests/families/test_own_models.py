"""A model that a user declares."""

import json
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from own_models import Residency

import rdfit
from rdfit import CAUGHT, DEAD, MISSED


@pytest.fixture(scope="module")
def data():
    return rdfit.simulate(rdfit.Study(secondary=[1] * 7, releases=400), phi=0.8, p=0.6, transients=0.4, seed=1)


@pytest.fixture(scope="module")
def fit(data):
    return Residency().fit(data)


@pytest.mark.slow
def test_every_kind_of_inference_recovers_the_residency(fit):
    wald = fit.estimates("residency").iloc[0]
    draws = fit.sample(draws=300, warmup=150, chains=1).posterior["residency"].to_numpy().ravel()
    limits = [
        (wald.lower, wald.upper),
        fit.profile("residency").iloc[0][["lower", "upper"]],
        fit.bootstrap(200).estimates("residency").iloc[0][["lower", "upper"]],
        np.quantile(draws, [0.025, 0.975]),
    ]
    for lower, upper in limits:
        assert lower < 0.6 < upper and upper - lower == pytest.approx(wald.upper - wald.lower, rel=0.25)


@pytest.mark.slow
def test_it_is_the_two_age_cjs_model_and_contains_the_plain_one(data, fit):
    plain, two_ages = rdfit.CJS().fit(data), rdfit.CJS(phi="~I(Age > 0)").fit(data)
    assert fit.loglik == pytest.approx(two_ages.loglik) and fit.n_params == 3
    assert fit.goodness_of_fit().p_value > 0.01
    test = rdfit.lr_test(plain, fit)
    assert test.df == 1 and "boundary" in test.notes[0]
    assert not rdfit.lr_test(rdfit.CJS(phi="~Time").fit(data), Residency(p="~time").fit(data)).applicable
    once = fit.states().query("row == @data.histories.index('0000010')").iloc[0]
    phi, p, share = (fit.estimates(name).estimate[0] for name in fit.parameters)
    assert once.resident == pytest.approx(share * (1 - phi * p) / (1 - share * phi * p))


@pytest.mark.slow
def test_ranking_in_workers_and_the_report(data, tmp_path):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        ranking = rdfit.compare([rdfit.CJS(), *Residency.grid(residency=["~1", "~cohort"])], data, executor=pool)
    assert ranking.best.model == Residency()
    page = rdfit.write_report(ranking, tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Survival of residents" in page and "Residency(residency=" in page


def test_a_saved_fit_holds_arithmetic_and_no_code(fit, tmp_path):
    path = fit.save(tmp_path / "fit.json")
    again = rdfit.load(path)
    assert type(again.model) is not Residency and again.model == fit.model
    assert str(again.summary()) == str(fit.summary())
    document = json.loads(path.read_text())
    assert "own_models" not in path.read_text()
    for damage in (["__import__", "os"], ["rate", "__class__"], ["number", "open('x', 'w')"]):
        document["model"]["declaration"]["recordings"][0][1]["structure"]["initial"][0]["chance"]["arithmetic"] = damage
        path.write_text(json.dumps(document))
        with pytest.raises(rdfit.DataError, match="fit.json"):
            rdfit.load(path)


def test_an_edited_model_never_runs_stale_code(data, fit):
    def declared(power):
        class Edited(Residency):
            def initial(self, rates):
                return {"resident": rates.residency**power, "transient": 1 - rates.residency**power}

        return Edited()

    share = fit.estimates("residency").estimate[0]
    for power in (2, 3):
        assert declared(power).fit(data).estimates("residency").estimate[0] == pytest.approx(share ** (1 / power), 1e-4)
    assert declared(2) != declared(3)


@pytest.mark.parametrize(
    ("part", "arrows", "message"),
    [
        (
            "transition",
            lambda r: {("resident", "resident"): r.phi, ("transient", DEAD): 1},
            "state 'resident' must sum",
        ),
        (
            "emission",
            lambda r: {("resident", CAUGHT): r.p, ("resident", MISSED): 1 - r.p},
            "state 'transient' must sum",
        ),
        ("initial", lambda r: {"resident": r.residency, "transient": r.residency}, "initial probabilities must sum"),
        ("initial", lambda r: {"resident": r.p, "transient": 1 - r.p}, "p has over='capture'"),
        ("initial", lambda r: {"resident": r.residence}, "residence"),
        ("initial", lambda r: {"resident": 1}, "residency is declared, but"),
        ("initial", lambda r: {"resident": np.exp(r.residency)}, r"\+ - \* /"),
        ("initial", lambda r: {"resident": 1 if r.residency else 0}, "cannot decide an if"),
    ],
)
def test_a_declaration_that_is_no_model_is_refused(part, arrows, message):
    with pytest.raises(rdfit.ModelError, match=message):
        type("Broken", (Residency,), {part: lambda self, rates: arrows(rates)})()
