"""The distribution of a column with gaps follows the cohort, the first state and the model's other columns."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit, logit
from scipy.stats import norm

import rdfit

K = 5


def cjs(rng, phi, p=0.6):
    first, alive = rng.integers(0, K - 1, len(phi)), np.zeros(len(phi), bool)
    y = np.zeros((len(phi), K), int)
    for t in range(K):
        alive &= rng.random(len(phi)) < phi
        y[:, t] = alive & (rng.random(len(phi)) < p) | (first == t)
        alive |= first == t
    return y


def sheet(rng, y, chance=0.35, **columns):
    """Each capture has a `chance` of giving each column."""
    written = {
        name: pd.Series(own).where(rng.random(len(y)) > (1 - chance) ** (y > 0).sum(axis=1))
        for name, own in columns.items()
    }
    return pd.DataFrame({"ch": ["".join(map(str, row)) for row in y], **written})


def chance_of(y, phi, p):
    """`[animal, value]`, by the forward algorithm."""
    alive, dead = np.ones((len(y), phi.shape[-1])), np.zeros((len(y), phi.shape[-1]))
    for t in range(1, K):
        caught, is_marked = y[:, [t]], y[:, :t].any(axis=1, keepdims=True)
        alive, dead = (
            np.where(is_marked, alive * phi * np.where(caught, p, 1 - p), alive),
            np.where(is_marked, (dead + alive * (1 - phi)) * (1 - caught), dead),
        )
    return alive + dead


def dimorphic(n, seed=1):
    rng = np.random.default_rng(seed)
    male = rng.random(n) < 0.4
    wing = rng.normal(2.0 * male, 1)
    y = cjs(rng, expit(0.5 + 0.6 * wing - 1.2 * male))
    return y, sheet(rng, y, sex=np.where(male, "M", "F"), wing=wing), male


def test_two_columns_with_gaps_that_go_together_have_their_joint_likelihood():
    y, table, _ = dimorphic(600)
    fit = rdfit.CJS(phi="~sex + wing").fit(rdfit.read(table))
    nodes, width = np.linspace(-7, 9, 81, retstep=True)
    wing = np.where(table.wing.isna().to_numpy()[:, None], nodes, table.wing.to_numpy()[:, None])
    weight = np.where(table.wing.isna().to_numpy()[:, None], width, 1 / len(nodes))

    def loglik(x, with_histories):
        share, mean, gap, sd, *rates = x
        total = 0
        for male, label in enumerate("FM"):
            g = expit(share * (2 * male - 1)) * norm.pdf(wing, mean + gap * male, np.exp(sd)) * weight
            if with_histories:
                g = g * chance_of(y, expit(rates[0] + rates[1] * male + rates[2] * wing), expit(rates[3]))
            total = total + g.sum(axis=1) * (table.sex.isna() | (table.sex == label)).to_numpy()
        return np.log(total).sum()

    whole = minimize(lambda x: -loglik(x, True), [logit(0.4), 0, 2, 0, 0.5, -1.2, 0.6, 0.4])
    alone = minimize(lambda x: -loglik(x, False), whole.x[:4])
    assert fit.n_params == 4 and fit.loglik == pytest.approx(alone.fun - whole.fun, abs=5e-3)
    np.testing.assert_allclose(fit.coefficients.estimate[:4], whole.x[4:], atol=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("sex_has_gaps", [False, True])
def test_models_that_are_ranked_together_share_a_distribution(sex_has_gaps, tmp_path):
    _, table, male = dimorphic(5000)
    data = rdfit.read(table if sex_has_gaps else table.assign(sex=np.where(male, "M", "F")))
    formulas = ["~1", "~wing", "~sex", "~sex + wing"]
    ranking = rdfit.compare(rdfit.CJS.grid(phi=formulas), data)
    best = ranking.best
    assert best.model.phi == "~sex + wing" and not ranking.failures
    assert (abs(best.coefficients.estimate[:3] - [0.5, -1.2, 0.6]) < 3 * best.coefficients.se[:3]).all()
    assert rdfit.search(rdfit.CJS, data, phi=formulas).best.loglik == pytest.approx(best.loglik)
    assert rdfit.lr_test(ranking["phi(~wing) p(~1)"], best).df == 1
    pd.testing.assert_frame_equal(rdfit.load(ranking.save(tmp_path / "all.json")).table, ranking.table, atol=1e-4)
    with pytest.raises(rdfit.ModelError, match="impute={'wing': '~sex'}"):
        rdfit.compare([rdfit.CJS(phi="~wing").fit(data), best])

    wald = best.estimates("p")
    assert best.bootstrap(24, seed=1).estimates("p").se[0] == pytest.approx(wald.se[0], rel=0.45)
    assert best.goodness_of_fit().p_value > 1e-3
    draws = best.sample(draws=100, warmup=100, chains=1).posterior["p"]
    assert float(draws.mean()) == pytest.approx(wald.estimate[0], abs=wald.se[0])
    again = best.simulate(seed=1).covariates.dropna().groupby("sex").wing.mean()
    assert again["M"] - again["F"] == pytest.approx(2, abs=0.25)


@pytest.mark.slow
def test_the_sex_that_is_easier_to_catch_is_marked_earlier(tmp_path):
    rng, n = np.random.default_rng(2), 12_000
    female = np.arange(n) % 2 == 0
    alive = np.cumprod(np.vstack([np.ones(n, bool), rng.random((3, n)) < 0.85]), axis=0).astype(bool)
    y = (alive.repeat(3, axis=0) & (rng.random((12, n)) < np.where(female, 0.45, 0.12))).T.astype(int)
    table = sheet(rng, y, 0.2, sex=np.where(female, "F", "M"))[y.any(axis=1)]
    model = rdfit.RobustDesign(p="~sex", phi="~sex", emigration="none")
    fit = model.fit(data := rdfit.read(table, secondary=[3] * 4, groups="sex"))
    found = fit.abundance()
    assert (
        abs(found.estimate - np.append(alive @ female.astype(int), alive @ (~female).astype(int))) < 3 * found.se
    ).all()
    assert model.replace(impute={"sex": "~cohort"}).fit(data).loglik == pytest.approx(fit.loglik)
    assert rdfit.load(fit.save(tmp_path / "fit.json")).summary() == fit.summary()
    assert model.fit(fit.simulate(seed=1)).estimates("phi").estimate.tolist() == pytest.approx([0.85] * 2, abs=0.04)


def test_a_column_that_follows_from_another_with_gaps_is_refused():
    data = rdfit.read(dimorphic(300)[1]).assign(square="wing^2", male="sex == 'M'", long="wing > 1")
    for formula in ("~wing + square", "~sex + male", "~wing + long"):
        with pytest.raises(rdfit.ModelError, match="follows from"):
            rdfit.CJS(phi=formula).fit(data)


def test_columns_cannot_depend_on_each_other():
    with pytest.raises(rdfit.ModelError, match="depend on each other"):
        rdfit.CJS(phi="~sex", impute={"sex": "~wing", "wing": "~sex"}).fit(rdfit.read(dimorphic(100)[1]))


def _cjs(phi, rng):
    first, alive = np.arange(len(phi)) % 5, np.zeros(len(phi), bool)
    caught = np.zeros((len(phi), 6), bool)
    for year in range(6):
        alive = alive & (rng.random(len(phi)) < phi) | (first == year)
        caught[:, year] = alive & (rng.random(len(phi)) < 0.6) | (first == year)
    return caught


@pytest.mark.slow
def test_a_column_that_only_helps_to_tell_the_sex_has_no_effect():
    rng = np.random.default_rng(1)
    is_male = rng.random(2000) < 0.5
    caught = _cjs(np.where(is_male, 0.5, 0.85), rng)
    sex = pd.Series(np.where(is_male, "M", "F")).mask(rng.random(2000) < 0.7 ** caught.sum(axis=1))
    wing = pd.Series(rng.normal(70, 2, 2000) + 5 * is_male).mask(rng.random(2000) < 0.1)
    data = rdfit.Encounters(caught, covariates={"sex": sex, "wing": wing})
    plain, fuller = rdfit.CJS(phi="~sex"), rdfit.CJS(phi="~sex + wing")
    ranking = rdfit.compare([plain, fuller], data)
    slope = ranking[fuller.name].coefficients.iloc[2]
    test = rdfit.lr_test(ranking[plain.name], ranking[fuller.name])
    assert test.df == 1 and test.statistic == pytest.approx((slope.estimate / slope.se) ** 2, abs=0.1)
    with pytest.raises(rdfit.ModelError, match="help to tell the gaps in 'sex'"):
        rdfit.lr_test(plain.fit(data), ranking[fuller.name])


def test_simulated_animals_are_sexed_in_the_years_in_which_the_real_ones_were():
    rng = np.random.default_rng(1)
    is_male = rng.random(2500) < 0.5
    caught = _cjs(np.where(is_male, 0.5, 0.85), rng)
    is_sexed = (caught & (rng.random(caught.shape) < 0.7))[:, 4:].any(axis=1)
    data = rdfit.Encounters(caught, covariates={"sex": pd.Series(np.where(is_male, "M", "F")).where(is_sexed)})
    drawn = rdfit.CJS(phi="~sex", impute={"sex": "~1"}).fit(data).simulate(seed=1).to_frame()
    shares = [np.average(rows.sex.notna(), weights=rows.freq) for _, rows in drawn.groupby(drawn.ch.str.endswith("00"))]
    assert shares == pytest.approx([is_sexed[caught[:, 4:].any(axis=1)].mean(), 0], abs=0.04)


def _closed(p, is_male, rng, **columns):
    caught = rng.random((len(p), 5)) < p[:, None]
    sex = pd.Series(np.where(is_male, "M", "F")).mask(rng.random(len(p)) < 0.6 ** caught.sum(axis=1))
    is_seen = caught.any(axis=1)
    return caught[is_seen], pd.DataFrame({"sex": sex, **columns})[is_seen].reset_index(drop=True)


@pytest.mark.parametrize("lacking", [0.0, pytest.param(0.2, marks=pytest.mark.slow)])
def test_a_group_that_is_in_no_formula_is_shared_out_by_the_columns_that_are(lacking):
    rng = np.random.default_rng(1)
    is_male = np.arange(4000) < 2000
    wing = rng.normal(0, 0.5, 4000) + 1.5 * is_male
    caught, table = _closed(
        1 / (1 + np.exp(1.8 - wing)), is_male, rng, wing=np.where(rng.random(4000) < lacking, np.nan, wing)
    )
    found = rdfit.Closed(p="~wing").fit(rdfit.Encounters(caught, covariates=table, groups="sex")).abundance()
    assert (abs(found.estimate - 2000) < 3 * found.se).all() and (found.se < 130).all()


def test_a_sex_ratio_that_differs_in_one_cell_of_two_groups():
    rng = np.random.default_rng(1)
    site, stage = np.arange(4000) % 2, np.arange(4000) // 2 % 2
    is_male = rng.random(4000) < np.where(site == stage, 0.8, 0.3)
    caught, table = _closed(np.where(is_male, 0.4, 0.2), is_male, rng, site=site, stage=stage)
    data = rdfit.Encounters(caught, covariates=table, groups=["site", "stage", "sex"])
    found = rdfit.Closed(p="~sex").fit(data).abundance()
    truth = pd.Series(is_male).groupby([site, stage, is_male]).size().to_numpy()
    assert (abs(found.estimate - truth) < 3.5 * found.se).all()
    with pytest.raises(rdfit.ModelError, match="takes no fill"):
        rdfit.Closed(p="~sex", impute={"sex": "~fill(site)"}).fit(data)


@pytest.mark.slow
def test_a_column_helps_to_tell_the_sex_though_no_model_has_both():
    rng = np.random.default_rng(1)
    is_male = rng.random(1500) < 0.5
    caught = _cjs(np.where(is_male, 0.5, 0.8), rng)
    sex = pd.Series(np.where(is_male, "M", "F")).mask(rng.random(1500) < 0.85 ** caught.sum(axis=1))
    data = rdfit.Encounters(caught, covariates={"sex": sex, "wing": rng.normal(70, 2, 1500) + 5 * is_male})
    models = rdfit.CJS.grid(phi=["~sex", "~wing", "~sex + wing"])
    apart, together = rdfit.compare(models[:2], data), rdfit.compare(models, data)
    assert apart.best.name == models[0].name
    assert apart.best.loglik == pytest.approx(together[models[0].name].loglik, abs=1e-4)


def test_the_nights_of_a_closed_study_are_no_cohorts():
    rng = np.random.default_rng(1)
    is_male = np.arange(3000) < 1500
    caught, table = _closed(np.where(is_male, 0.5, 0.15), is_male, rng)
    data = rdfit.Encounters(caught, covariates=table)
    best = rdfit.compare(rdfit.Closed.grid(p=["~1", "~sex"]), data).best
    assert not best.model.impute and "sex_cohort" not in best.estimates("sex_share")


@pytest.mark.slow
def test_a_column_and_its_logarithm_rank_together():
    rng = np.random.default_rng(1)
    wing = rng.normal(70, 2, 600)
    caught = _cjs(1 / (1 + np.exp(-0.3 * (wing - 68))), rng)
    data = rdfit.Encounters(caught, covariates={"wing": np.where(rng.random(600) < 0.3, np.nan, wing)})
    ranking = rdfit.compare(rdfit.CJS.grid(phi=["~wing", "~lw"]), data.assign(lw="log(wing)"))
    assert not ranking.failures and np.ptp(ranking.table.loglik) < 1


def test_an_open_model_on_a_robust_design_in_which_the_sexing_began_late():
    rng = np.random.default_rng(100)
    is_male = rng.random(40_000) < 0.5
    alive = np.cumprod(rng.random((4, 40_000)) < np.where(is_male, 0.6, 0.8), axis=0).repeat(3, axis=0)
    caught = ((rng.random(alive.shape) < np.where(is_male, 0.4, 0.18)) & (alive > 0)).T
    is_sexed = (caught & (rng.random(caught.shape) < np.repeat([0, 0, 0.4, 0.4], 3))).any(axis=1)
    sex = pd.Series(np.where(is_male, "M", "F")).where(is_sexed)[caught.any(axis=1)]
    data = rdfit.Encounters(caught[caught.any(axis=1)], secondary=[3] * 4, covariates={"sex": sex.to_numpy()})
    with pytest.raises(rdfit.ModelError, match="learnt at captures"):
        rdfit.CJS(phi="~sex", p="~sex").fit(data)
