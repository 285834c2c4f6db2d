"""A covariate that is hidden between captures, beside a plain sum over a dense grid and beside simulated truth."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import norm

import rdfit
from rdfit.present.cli import main

MODEL = rdfit.CJS(phi="~mass", latent="mass")
GRID = np.linspace(5, 35, 301)
YEARS = 5


def sheet(n=300, nights=1, r=0.0, seed=1):
    """A row for each capture and each reported death. One recapture in ten is not weighed."""
    rng = np.random.default_rng(seed)
    rows = []
    for animal in range(n):
        first = animal % (YEARS - 1)
        mass = rng.normal(20, 2)
        for year in range(first, YEARS):
            caught = rng.random(nights) < 0.5
            while year == first and not caught.any():
                caught = rng.random(nights) < 0.5
            weighed = mass if year == first or rng.random() < 0.9 else np.nan
            rows += [(f"a{animal}", 2001 + year, night + 1, weighed, 0) for night in np.flatnonzero(caught)]
            if rng.random() > expit(1 + 0.4 * (mass - 20)):
                rows += [(f"a{animal}", 2001 + year, 1, np.nan, 1)] * int(rng.random() < r)
                break
            mass = rng.normal(20 + 0.6 * (mass - 20), 1.6)
    table = pd.DataFrame(rows, columns=["id", "year", "night", "mass", "dead"])
    return table.drop(columns=["night"] * (nights == 1) + ["dead"] * (not r))


@pytest.fixture(scope="module")
def fit():
    return MODEL.fit(rdfit.read(sheet()))


def summed(fit, table, nights=1, r=None):
    """The log-likelihood at the fit's coefficients. With `r`, deaths are reported, after the last year too."""
    beta = fit.coefficients.set_index(["parameter", "term"]).estimate
    mean, memory, sd = (fit.estimates(f"mass_{part}").estimate.item() for part in ("mean", "memory", "sd"))

    def rate(name, x):
        return expit(beta[name, "Intercept"] + beta.get((name, "mass"), 0.0) * x)

    total = 0.0
    for _, rows in table.groupby("id"):
        died_in = rows.year[rows.dead == 1].max() if r else np.nan
        rows = rows[rows.dead == 0] if r else rows
        x = rows.mass.to_numpy()[:1]
        count = (rows.year == rows.year.min()).sum()
        p = rate("p", x)
        alive = p**count * (1 - p) ** (nights - count) / (1 - (1 - p) ** nights)
        dead = 0.0
        for year in range(rows.year.min() + 1, 2001 + YEARS + bool(r)):
            deaths = alive @ (1 - rate("phi", x))
            dead = deaths * r if died_in == year - 1 else dead + deaths * (1 - (r or 0)) * np.isnan(died_in)
            now = rows.mass[rows.year == year]
            after = now.to_numpy()[:1] if now.notna().any() else GRID
            steps = norm.pdf(after, mean + memory * (x[:, None] - mean), sd) * (0.1 if after is GRID else 1)
            alive = alive * rate("phi", x) @ steps * (died_in != year - 1)
            x = after
            if year < 2001 + YEARS:
                alive = alive * rate("p", x) ** len(now) * (1 - rate("p", x)) ** (nights - len(now))
                dead *= not len(now)
        total += np.log(alive.sum() + dead)
    return total


def test_the_likelihood_of_cjs_is_the_sum_over_a_dense_grid():
    table = sheet(120)
    fit = rdfit.CJS(phi="~mass", p="~mass", latent="mass").fit(rdfit.read(table))
    assert (fit.loglik, fit.n_params) == (pytest.approx(summed(fit, table), abs=0.005), 7)


@pytest.mark.slow
def test_so_is_that_of_the_live_dead_model():
    table = sheet(120, r=0.5)
    fit = rdfit.LiveDead(phi="~mass", r=0.5, fidelity=1.0, latent="mass").fit(rdfit.read(table, dead="dead"))
    assert fit.loglik == pytest.approx(summed(fit, table, r=0.5), abs=0.005)


@pytest.mark.slow
def test_so_is_that_of_the_robust_design():
    table = sheet(120, nights=2)
    data = rdfit.read(table, session="year", occasion="night")
    fit = rdfit.RobustDesign(phi="~mass", p="~1", emigration="none", latent="mass").fit(data)
    assert fit.loglik == pytest.approx(summed(fit, table, nights=2), abs=0.005)
    caught = table.groupby("year").id.nunique()
    np.testing.assert_allclose(fit.abundance().estimate, caught / (1 - (1 - fit.estimates("p").estimate[0]) ** 2))
    with pytest.raises(rdfit.ModelError, match="p cannot use the latent 'mass'"):
        rdfit.RobustDesign(p="~mass", latent="mass").fit(data)


@pytest.mark.slow
def test_neither_the_layout_nor_the_unit_matters(fit, tmp_path):
    assert MODEL.fit(rdfit.read(rdfit.write(fit.data, tmp_path / "wide.csv"))).loglik == pytest.approx(fit.loglik)
    table = sheet().sample(frac=1, random_state=1)
    in_milligrams = MODEL.fit(rdfit.read(table.assign(mass=1000 * table.mass)))
    columns = ["estimate", "se"]
    np.testing.assert_allclose(in_milligrams.estimates("phi")[columns], fit.estimates("phi")[columns], rtol=1e-4)


def test_states_give_the_mass_of_a_missed_animal_between_its_neighbours(fit):
    states = fit.states().query("alive > 0.999999")
    states = states.assign(before=states.mass.shift(1), after=states.mass.shift(-1))
    is_between = (states.mass_se > 0) & (states.mass_se.shift(1) == 0) & (states.mass_se.shift(-1) == 0)
    own = states[is_between & (states.row == states.row.shift(-1))]
    mean, memory, sd = (fit.estimates(f"mass_{part}").estimate.item() for part in ("mean", "memory", "sd"))
    intercept, slope = fit.coefficients.query("parameter == 'phi'").estimate
    before, after = (own[side].to_numpy()[:, None] for side in ("before", "after"))
    weights = norm.pdf(GRID, mean + memory * (before - mean), sd) * norm.pdf(after, mean + memory * (GRID - mean), sd)
    weights *= expit(intercept + slope * GRID)
    assert len(own) > 10
    np.testing.assert_allclose(own.mass, weights @ GRID / weights.sum(axis=1), atol=0.01)


@pytest.mark.slow
def test_what_is_simulated_from_a_fit_gives_it_back(fit):
    again = MODEL.fit(rdfit.simulate(rdfit.Study(secondary=[1] * YEARS, releases=700), truth=fit, seed=1)).coefficients
    assert (abs(again.estimate - fit.coefficients.estimate) < 3 * again.se).all()


@pytest.mark.slow
def test_everything_that_follows(fit, tmp_path, capsys):
    wald = fit.estimates("mass_sd")
    assert abs(fit.profile("mass_sd").upper - wald.upper).item() < 0.3 * wald.se.item()
    for method in ("parametric", "animals"):
        refits = fit.bootstrap(24, seed=1, method=method)
        assert refits.n_failed == 0
        assert refits.estimates("mass_sd").se.item() == pytest.approx(wald.se.item(), rel=0.45)
    draws = fit.sample(draws=100, warmup=100, chains=1).posterior["mass_sd"].to_numpy()
    assert abs(draws.mean() - wald.estimate.item()) < 0.6 * wald.se.item()
    assert str(rdfit.load(fit.save(tmp_path / "fit.json")).summary()) == str(fit.summary())
    assert fit.plot("phi", against="mass").get_xlabel() == "mass"
    assert fit.goodness_of_fit().df == rdfit.CJS(phi="~first_mass").fit(fit.data).goodness_of_fit().df

    ranking = rdfit.compare([fit, rdfit.CJS(latent="mass")], fit.data)
    assert ranking.best.model == MODEL
    averaged = ranking.average("phi", newdata={"mass": [18.0]}).estimate
    np.testing.assert_allclose(averaged, fit.estimates("phi", newdata={"mass": [18.0]}).estimate.item(), atol=0.01)
    assert "Langrock and King" in rdfit.write_report(ranking, tmp_path / "a.html", explain=False).read_text("utf-8")

    sheet().to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(SystemExit) as ended:
        main(["fit", str(tmp_path / "a.csv"), "--phi=~mass", "--latent=mass", "--json"])
    assert not ended.value.code and json.loads(capsys.readouterr().out)["loglik"] == pytest.approx(fit.loglik)


@pytest.mark.parametrize(
    ("work", "words"),
    [
        (lambda data: rdfit.CJS(phi="~mass").fit(data), "latent='mass'.*first_mass or last_mass"),
        (lambda data: rdfit.Pradel(latent="mass"), "Pradel has no argument latent"),
        (lambda data: rdfit.CJS(latent="mas").fit(data), "mass"),
        (lambda data: rdfit.CJS(latent="first_mass").fit(data), "one value for each animal"),
        (lambda data: rdfit.CJS(p="~mixture", classes=2, latent="mass").fit(data), "latent"),
        (lambda data: rdfit.CJS(p="~1 + (1|id)", latent="mass").fit(data), "latent"),
        (lambda data: rdfit.compare([MODEL, rdfit.CJS()], data), "same latent="),
        (lambda data: MODEL.fit(data).fletcher_c_hat(), "latent"),
    ],
)
def test_refusals(fit, work, words):
    with pytest.raises((rdfit.RdfitError, TypeError), match=words):
        work(fit.data)


def test_a_blank_at_the_first_capture_is_integrated_out(fit):
    table = sheet()
    table.loc[0, "mass"] = np.nan
    gappy = MODEL.fit(rdfit.read(table))
    both = fit.coefficients.merge(gappy.coefficients, on=["parameter", "term"])
    assert len(both) == len(fit.coefficients) and gappy.n_params == fit.n_params
    assert (abs(both.estimate_x - both.estimate_y) < 0.2 * both.se_x).all()
    first = gappy.data.covariates.first_mass
    assert gappy.estimates("initial_mass_mean").estimate[0] == pytest.approx(first.mean(), abs=0.05 * first.std())
