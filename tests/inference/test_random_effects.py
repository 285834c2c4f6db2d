"""Random effects, against integrals and formulas that are worked out here."""

import numpy as np
import pytest
from scipy.integrate import quad, quad_vec
from scipy.optimize import minimize
from scipy.special import expit
from scipy.stats import chi2, norm

import rdfit
from rdfit.declare.formula import parse

FRAIL, YEARS = rdfit.CJS(p="~1 + (1|id)"), rdfit.CJS(phi="~1 + (1|time)")


def drawn(model, occasions, releases, seed=1, **coefficients):
    study = rdfit.Study(secondary=[1] * occasions, releases=releases)
    return rdfit.simulate(study, seed=seed, truth=model, coefficients={"phi": [1.0], "p": [0.3]} | coefficients)


def chances(caught, phi, p):
    """Of CJS histories with constant rates."""
    alive, dead, first = np.ones(len(caught)), np.zeros(len(caught)), caught.argmax(axis=1)
    for t, seen in enumerate(caught.T):
        moved = alive * phi * np.where(seen, p, 1 - p), (dead + alive * (1 - phi)) * ~seen
        alive, dead = np.where(t > first, moved, (alive, dead))
    return alive + dead


def histories(data):
    return np.array([list(history) for history in data.histories]) == "1"


@pytest.fixture(scope="module")
def frail():
    return FRAIL.fit(drawn(FRAIL, 7, 150, sigma=[1.0]))


@pytest.fixture(scope="module")
def years():
    return YEARS.fit(drawn(YEARS, 12, 80, sigma=[0.6]))


def test_a_random_term_is_a_term_of_its_own():
    assert parse("~(1|time:site) + I((a > 1) | b) + ( 1 | id )").effects == (("site", "time"), ("id",))
    assert rdfit.CJS(phi="~(1|id)") == rdfit.CJS(phi="~1 + (1|id)") != rdfit.CJS()
    assert [model.nodes for model in rdfit.CJS.grid(p=["~1", "~(1|id)"], nodes=15)] == [None, 15]


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: rdfit.CJS(phi="~(Time|id)"), "only an intercept"),
        (lambda: rdfit.CJS(phi="~(1|id:time)"), r"\(1\|id:session\)"),
        (lambda: rdfit.CJS(nodes=15), "without a random effect"),
        (lambda: rdfit.CJS(p="~(1|id:session)"), "robust design"),
        (lambda: rdfit.CJS(phi="~time + (1|time)"), "nothing left to explain"),
        (lambda: rdfit.CJS(phi="~(1|site)"), "Unknown name"),
        (lambda: rdfit.CJS(p="~mixture", classes=2, pi="~(1|time)"), "pi cannot"),
        (lambda: rdfit.RobustDesign(phi="~(1|id)", p="~(1|id:session)"), "cannot be combined"),
    ],
)
def test_what_cannot_be_fitted_is_refused(birds, make, cause):
    robust = rdfit.Encounters(birds.histories, secondary=[2, 2, 3])
    with pytest.raises(rdfit.ModelError, match=cause):
        (model := make()).fit(robust if isinstance(model, rdfit.RobustDesign) else birds)


@pytest.mark.slow
def test_the_integral_is_right_at_a_large_sigma():
    data = drawn(FRAIL, 20, 60, sigma=[3.0], phi=[3.0])
    fit, caught = FRAIL.fit(data), histories(data)
    (phi, p), sigma = fit.coefficients.estimate, fit.estimates("sigma").estimate[0]
    scale = np.max([chances(caught, expit(phi), own) for own in np.linspace(0.01, 0.99, 20)], axis=0)
    exact = quad_vec(lambda z: chances(caught, expit(phi), expit(p + sigma * z)) * norm.pdf(z) / scale, -9, 9)[0]
    assert sigma == pytest.approx(3, abs=0.4) and -2 * fit.loglik == pytest.approx(
        -2 * np.log(exact * scale).sum(), abs=1e-3
    )


@pytest.mark.slow
def test_two_effects_are_independent():
    model = rdfit.CJS(phi="~(1|id)", p="~(1|id)")
    data = drawn(model, 8, 120, sigma=[1.2, 0.8])
    fit, (z, weights) = model.fit(data), np.polynomial.hermite_e.hermegauss(40)
    (phi, p), sigmas, caught = fit.coefficients.estimate, fit.estimates("sigma"), histories(data)
    grid = [
        [chances(caught, expit(phi + a), expit(p + b)) for b in sigmas.estimate[1] * z] for a in sigmas.estimate[0] * z
    ]
    assert fit.loglik == pytest.approx(np.log(weights @ (weights @ np.array(grid)) / (2 * np.pi)).sum(), abs=5e-4)
    assert sigmas.parameter.tolist() == ["phi", "p"] and fit.n_params == 4


def test_the_mean_and_each_animals_effect(frail):
    (phi, p), sigma = frail.coefficients.estimate, frail.estimates("sigma").estimate[0]
    assert frail.estimates("p").estimate[0] == pytest.approx(expit(p))
    assert frail.estimates("p_mean").estimate[0] == pytest.approx(
        quad(lambda z: expit(p + sigma * z) * norm.pdf(z), -9, 9)[0]
    )
    caught, found = histories(frail.data)[:20], frail.effects()[:20]
    total, first, second = quad_vec(
        lambda z: np.outer([1, z, z * z], chances(caught, expit(phi), expit(p + sigma * z))) * norm.pdf(z), -9, 9
    )[0]
    np.testing.assert_allclose(found.estimate, sigma * first / total, atol=1e-6)
    np.testing.assert_allclose(found.se, sigma * np.sqrt(second / total - (first / total) ** 2), atol=1e-6)


def test_abundance_integrates_and_then_divides():
    model = rdfit.Closed(p="~(1|id)")
    data = rdfit.simulate(
        rdfit.Study(secondary=[7], population=900), seed=1, truth=model, coefficients={"p": [-1], "sigma": [1]}
    )
    fit = model.fit(data)
    p, sigma = fit.coefficients.estimate[0], fit.estimates("sigma").estimate[0]
    with pytest.warns(rdfit.RdfitWarning, match="assumed normal shape"):
        size = fit.abundance().iloc[0]
    missed = quad(lambda z: expit(-p - sigma * z) ** 7 * norm.pdf(z), -9, 9)[0]
    assert size.estimate == pytest.approx(data.n_animals / (1 - missed)) and size.lower < 900 < size.upper
    assert size.se > 1.5 * np.sqrt(data.n_animals * missed) / (1 - missed)  # the error if the rates were known


@pytest.mark.parametrize("model", [FRAIL, YEARS], ids=["animals", "years"])
def test_a_sigma_of_0_is_an_everyday_result(model):
    # Trap-shy animals differ less than chance would make them, and expected counts have no yearly noise.
    data = rdfit.expected_data(rdfit.Study(secondary=[1] * 7, releases=150), phi=0.7, p=0.6, p_after_capture=0.5)
    plain, fit = rdfit.CJS().fit(data), model.fit(data)
    sigma = fit.profile("sigma").iloc[0]
    assert (sigma.estimate, sigma.lower, sigma.status) == (0, 0, "boundary") and 0.05 < sigma.upper < 1
    assert fit.loglik == pytest.approx(plain.loglik, abs=1e-9) and fit.converged and fit.n_params == 3
    np.testing.assert_allclose(fit.coefficients.se, plain.coefficients.se, rtol=1e-3)
    assert rdfit.lr_test(plain, fit).p_value == pytest.approx(0.5, abs=1e-4)


@pytest.mark.slow
def test_the_test_of_a_sigma_has_the_right_null(frail, years):
    test = rdfit.lr_test(rdfit.CJS().fit(frail.data), frail)
    assert test.p_value == pytest.approx(chi2.sf(test.statistic, 1) / 2)
    trend = rdfit.lr_test(years, rdfit.CJS(phi="~Time + (1|time)").fit(years.data))
    assert trend.p_value == pytest.approx(chi2.sf(trend.statistic, 1))
    assert "not nested" in rdfit.lr_test(years, rdfit.CJS(phi="~time").fit(years.data)).reason


@pytest.mark.slow
def test_sites_agree_with_the_integral_of_their_binomials():
    died, n = np.array([3, 12, 8, 15, 5, 9, 2, 11]), 30
    data = rdfit.Encounters(
        ["10", "11"] * 8,
        freq=np.column_stack([n - died, died]).ravel(),
        covariates={"site": np.repeat(np.arange(8) + 2, 2)},
        coding="live-dead",
    )

    def approximation(x):
        u = np.zeros(8)
        for _ in range(30):
            phi = expit(x[0] + x[1] * u)
            curvature = 1 + x[1] ** 2 * n * phi * (1 - phi)
            u += (x[1] * (n - died - n * phi) - u) / curvature
        z, step = np.linspace(-8, 8, 801, retstep=True)
        phi = expit(x[0] + x[1] * z)[:, None]
        value = -np.log(np.exp(-z * z / 2) @ (phi ** (n - died) * (1 - phi) ** died) * step / np.sqrt(2 * np.pi)).sum()
        return value, x[0] + x[1] * u, x[1] ** 2 / curvature

    fit, best = rdfit.KnownFate(phi="~(1|site)").fit(data), minimize(lambda x: approximation(x)[0], [0, 1], tol=1e-10)
    assert (-fit.loglik, fit.estimates("sigma").estimate[0]) == pytest.approx((best.fun, best.x[1]), abs=1e-5)
    steps = 1e-4 * np.eye(2)
    corner = [
        [sum(s * t * approximation(best.x + s * a + t * b)[0] for s in (1, -1) for t in (1, -1)) for a in steps]
        for b in steps
    ]
    covariance = np.linalg.inv(np.array(corner) / 4e-8)
    slopes = np.array([approximation(best.x + step)[1] - approximation(best.x - step)[1] for step in steps]) / 2e-4
    _, eta, conditional = approximation(best.x)
    se = np.sqrt(conditional + np.diag(slopes.T @ covariance @ slopes)) * expit(eta) * expit(-eta)
    np.testing.assert_allclose(fit.estimates("phi")[["estimate", "se"]].T, [expit(eta), se], rtol=1e-3)
    np.testing.assert_allclose(
        [fit.coefficients.se[0], fit.estimates("sigma").se[0]], np.diag(covariance) ** 0.5, rtol=1e-3
    )
    lower = fit.profile("sigma").lower[0]
    assert 2 * (minimize(lambda x: approximation([x[0], lower])[0], [0]).fun - best.fun) == pytest.approx(
        3.841, abs=0.01
    )


@pytest.mark.parametrize("which", ["frail", "years"])
@pytest.mark.slow
def test_everything_that_follows_from_a_fit(which, request, tmp_path):
    fit = request.getfixturevalue(which)
    rate, sigma = "p" if which == "frail" else "phi", fit.estimates("sigma").iloc[0]
    wald, refits = fit.estimates(rate), fit.bootstrap(64, seed=1)
    assert refits.n_failed == 0 and refits.p_value > 0.01 and fit.goodness_of_fit().p_value > 0.01
    assert refits.estimates("sigma").se[0] == pytest.approx(sigma.se, rel=0.4)
    assert (refits.estimates(rate).se / wald.se).mean() == pytest.approx(1, abs=0.25)
    np.testing.assert_allclose(refits.coefficients.se, fit.coefficients.se, rtol=0.35)

    posterior = fit.sample(draws=500, warmup=200, chains=1).posterior
    # With 11 years the posterior of sigma is skewed, so it is its median that lies near the estimate.
    assert float(posterior["sigma"].median()) == pytest.approx(sigma.estimate, abs=sigma.se)
    effects = posterior["p_id_effects" if which == "frail" else "phi_time_effects"].mean(("chain", "draw"))
    assert np.corrcoef(effects, fit.effects().estimate)[0, 1] > 0.97

    mean = fit.profile(f"{rate}_mean").iloc[0]
    assert (mean.upper - mean.lower) / 3.92 == pytest.approx(mean.se, rel=0.2)
    np.testing.assert_allclose(fit.states()[["alive", "dead"]].sum(axis=1), 1)

    ranking = rdfit.load(rdfit.compare([fit, rdfit.CJS()], fit.data).save(tmp_path / "ranking.json"))
    assert ranking.best.summary() == fit.summary() and ranking.importance().term.str.startswith("(1|").all()
    values = [fit.estimates(f"{rate}_mean").estimate[0], ranking[1].estimates(rate).estimate[0]]
    assert ranking.average(f"{rate}_mean", distinct=True).estimate[0] == pytest.approx(ranking.table.weight @ values)
    page = rdfit.write_report(ranking, tmp_path / "report.html", explain=False).read_text(encoding="utf-8")
    assert f"{sigma.estimate:.4f}" in page and "integrated out" in page


def test_years_refuse_what_they_cannot_do(years):
    with pytest.raises(rdfit.ModelError, match="no profile"):
        years.profile("phi")
    with pytest.raises(rdfit.ModelError, match="cannot redraw"):
        years.bootstrap(8, method="animals")
    with pytest.raises(rdfit.ModelError, match="shrunk already"):
        years.variance_components("phi")


@pytest.mark.slow
def test_years_beside_an_effect_on_the_animal():
    model = rdfit.CJS(phi="~(1|time)", p="~(1|id)")
    found = model.fit(drawn(model, 12, 150, sigma=[0.6, 1.0])).estimates("sigma")
    assert (abs(found.estimate - [0.6, 1.0]) < 2.5 * found.se).all() and found.effect.tolist() == ["(1|time)", "(1|id)"]


def test_heterogeneity_suggests_a_random_effect():
    found = rdfit.diagnose(rdfit.simulate(rdfit.Study(secondary=[1] * 9, releases=200), phi=0.9, p_beta=(1, 1), seed=1))
    assert FRAIL in found.suggested_models() and rdfit.CJS(p="~mixture", classes=2) in found.suggested_models()


def test_simulated_years_do_not_repeat_a_covariate_from_the_same_seed():
    study = rdfit.Study(secondary=[1] * 30, releases=300)
    data = rdfit.simulate(study, seed=1, truth=YEARS, coefficients={"phi": [0.7], "p": [2.0], "sigma": [0.8]})
    survival, climate = rdfit.estimators.jolly_seber(data).phi[:28], np.random.default_rng(1).normal(size=28)
    assert survival.std() > 0.1 and abs(np.corrcoef(survival, climate)[0, 1]) < 0.6


def test_an_integral_that_no_grid_resolves_is_refused(monkeypatch):
    from rdfit.design import quadrature

    monkeypatch.setattr(quadrature, "MAX_NODES", 24)
    with pytest.raises(rdfit.ModelError, match="even the finest grid"):
        FRAIL.fit(drawn(FRAIL, 12, 100, sigma=[4.0], phi=[3.0]))
