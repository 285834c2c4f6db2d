import numpy as np
import pytest
from oracles import robust_probability, with_covariates
from scipy.optimize import minimize
from scipy.special import expit

import rdfit

pytestmark = pytest.mark.usefixtures("unoptimised")
EFFORT = np.array([1.0, 2.0, 0.5, 3.0, 1.5, 1.0, 2.5])


@pytest.fixture(scope="module")
def weighed(birds):
    covariates = with_covariates(birds).covariates
    return rdfit.Encounters(birds.histories, covariates=covariates, period_covariates={"effort": EFFORT})


def test_the_optimum_is_that_of_a_plain_sum_over_paths():
    histories = ["1100", "1010", "1111", "1000", "0110", "0101", "0100", "1001", "0011", "0010", "1000", "1110"]
    size = np.linspace(-1, 2, len(histories))
    data = rdfit.Encounters(histories, covariates={"size": size}, period_covariates={"effort": EFFORT[:4]})

    def cost(beta):
        def capture(period, *_):
            return expit(beta[1] + np.log(EFFORT[period]))

        total = 0.0
        for history, own in zip(histories, size, strict=True):
            phi = [0.6, *[expit(beta[0] + own)] * 2]
            chance, at_first = robust_probability(history, [1] * 4, phi, [0] * 4, [0] * 4, capture)
            total -= np.log(chance / at_first)
        return total

    wanted = minimize(cost, [0.0, 0.0], method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-10})
    fit = rdfit.CJS(phi="~offset(size)", p="~offset(log(effort))", fixed={"phi": {"time == 1": 0.6}}).fit(data)
    assert (fit.loglik, fit.n_params) == (pytest.approx(-wanted.fun), 2)
    np.testing.assert_allclose(fit.coefficients.estimate, wanted.x, atol=1e-4)
    np.testing.assert_allclose(fit.estimates("p").estimate, expit(wanted.x[1] + np.log(EFFORT[1:4])), atol=1e-4)
    assert fit.estimates("phi", newdata={"size": 1.5}).estimate[1] == pytest.approx(expit(wanted.x[0] + 1.5), abs=1e-4)


def test_beside_its_own_slope_it_only_moves_that_coefficient(weighed, tmp_path):
    plain = rdfit.CJS(phi="~mass", p="~effort").fit(weighed)
    moved = rdfit.CJS(phi="~mass + offset(2 * mass)", p="~effort + offset(100 * effort)").fit(weighed)
    assert moved.loglik == pytest.approx(plain.loglik)
    np.testing.assert_allclose(plain.coefficients.estimate - moved.coefficients.estimate, [0, 2, 0, 100], atol=1e-4)
    assert moved.simulate(seed=1).histories == plain.simulate(seed=1).histories
    refits = [own.bootstrap(8).estimates("phi").se for own in (moved, plain)]
    np.testing.assert_allclose(*refits, rtol=1e-2)
    assert moved.goodness_of_fit().statistic == pytest.approx(plain.goodness_of_fit().statistic, rel=1e-4)
    assert rdfit.load(moved.save(tmp_path / "fit.json")).loglik == pytest.approx(plain.loglik)
    assert len(rdfit.compare([plain, moved])) == 1


def test_it_is_a_special_case_of_a_slope_and_not_of_a_constant(weighed):
    formulas = ("~offset(mass / 50)", "~mass", "~sex")
    given, sloped, other = (rdfit.CJS(phi=phi).fit(weighed) for phi in formulas)
    assert rdfit.lr_test(given, sloped).df == 1
    assert not rdfit.lr_test(given, other).applicable
    with pytest.warns(rdfit.RdfitWarning, match="differ in its offset"):
        assert rdfit.compare([given, other]).coefficients.query("parameter == 'phi'").estimate.isna().all()


def test_the_design_shows_it_and_both_emigrations_share_it(weighed):
    np.testing.assert_allclose(
        rdfit.CJS(p="~offset(log(effort))").design(weighed, "p").offset, np.log([2, 0.5, 3, 1.5, 1, 2.5])
    )
    mice = rdfit.datasets.load("peromyscus_grid2")
    table = rdfit.RobustDesign(gamma="~offset(Time / 4)", emigration="markovian").design(mice, "gamma_prime")
    assert list(table.offset) == list(table.Time / 4)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"phi": "~sex:offset(mass)"}, "a term of its own"),
        ({"phi": "~I(2 * offset(mass))"}, "a term of its own"),
        ({"phi": "~1 - offset(mass)"}, r"offset\(-x\)"),
        ({"phi": "~offset(sex)"}, "is text"),
        ({"p": "~offset(log(effort - 1))"}, "no finite value"),
    ],
)
def test_what_is_no_offset_is_refused(weighed, arguments, words):
    with pytest.raises(rdfit.RdfitError, match=words):
        rdfit.CJS(**arguments).fit(weighed)


def test_shares_and_a_process_mean_refuse_it(birds):
    with pytest.raises(rdfit.ModelError, match="psi holds shares"):
        rdfit.Multistate(psi="~state:to + offset(Time)")
    with pytest.raises(rdfit.ModelError, match="takes no offset"):
        rdfit.CJS(phi="~time").fit(birds).variance_components("phi", "~offset(Time)")
