"""Planning with groups, ages and covariates, from rates, from a model's coefficients, or from a pilot study."""

import numpy as np
import pytest
from scipy.special import expit, logit
from scipy.stats import chi2, ncx2
from universes import CASES

import rdfit
from rdfit.design.building import design_of
from rdfit.fitting.problem import Problem

SEXES = rdfit.Study(secondary=[1] * 7, releases=100, groups={"sex": ["F", "M"]})
BY_SEX = {"phi": {"F": 0.8, "M": 0.7}, "p": 0.6}
AS_MODEL = {"truth": rdfit.CJS(phi="~0 + sex"), "coefficients": {"phi": logit([0.8, 0.7]), "p": logit([0.6])}}


def counts(data):
    return data.to_frame().groupby(["sex", "ch"], observed=True).freq.sum()


def test_each_group_has_its_own_rates_and_the_whole_release():
    found = rdfit.precision(SEXES, rdfit.CJS(phi="~sex"), **BY_SEX).query("parameter == 'phi'")
    assert found.sex.tolist() == ["F", "M"] and found.truth.tolist() == [0.8, 0.7] and found.bias.abs().max() < 1e-4
    assert rdfit.simulate(SEXES, seed=1, **BY_SEX).covariates.sex.value_counts().tolist() == [700, 700]
    assert np.isnan(rdfit.precision(SEXES, rdfit.CJS(), **BY_SEX).truth[0])
    with pytest.raises(rdfit.ModelError, match="a value for each of F, M"):
        rdfit.simulate(SEXES, seed=1, phi={"F": 0.8}, p=0.6)


def test_a_model_gives_the_data_that_the_independent_generator_does():
    wanted = counts(rdfit.expected_data(SEXES, **BY_SEX))
    np.testing.assert_allclose(counts(rdfit.expected_data(SEXES, **AS_MODEL)), wanted)
    drawn = sum(
        counts(rdfit.simulate(SEXES, seed=s, **AS_MODEL)).reindex(wanted.index, fill_value=0) for s in range(20)
    )
    assert chi2.sf(((drawn - 20 * wanted) ** 2 / (20 * wanted)).sum(), len(wanted) - 14) > 0.001


def test_power_agrees_with_the_noncentral_chi_square(tmp_path):
    pair, rates = (rdfit.CJS(), rdfit.CJS(phi="~sex")), {"phi": {"F": 0.76, "M": 0.7}, "p": 0.6}
    shift = rdfit.lr_test(*(model.fit(rdfit.expected_data(SEXES, **rates)) for model in pair)).statistic
    found = rdfit.power(SEXES, pair, n=50, checkpoint=tmp_path, **rates).iloc[0]
    assert found.power == pytest.approx(ncx2.sf(3.84, 1, shift), abs=2.5 * found.mc_se)
    with pytest.raises(rdfit.RdfitError, match="checkpoint"):
        rdfit.power(SEXES, pair, n=50, checkpoint=tmp_path, **BY_SEX)


def test_ages_and_covariates_come_back():
    study = rdfit.Study(
        secondary=[1] * 5, releases=50, groups={"marked": ["chick", "adult"]}, initial_age={"chick": 0, "adult": 1},
        covariates={"mass": [-1, 0, 2]}, interval_covariates={"rain": [1, 4, 2, 0]},
    )  # fmt: skip
    model, phi = (
        rdfit.CJS(phi="~I(Age > 0) + mass + rain"),
        {"Intercept": 0, "I(Age > 0)": 1, "mass": 0.5, "rain": -0.2},
    )
    found = rdfit.precision(study, model, truth=model, coefficients={"phi": phi, "p": [0.3]})
    np.testing.assert_allclose(found.estimate, found.truth, atol=1e-5)
    assert found.set_index("term").truth["mass"] == pytest.approx(0.5)
    with pytest.raises(rdfit.ModelError, match=r"each of: Intercept, I\(Age > 0\), mass, rain"):
        rdfit.simulate(study, seed=1, truth=model, coefficients={"phi": {"mass": 1}, "p": [0]})


@pytest.mark.slow
def test_a_pilots_scale_keeps_its_meaning_and_its_years_their_limits(birds):
    pilot = birds.assign(mass=np.linspace(10, 30, len(birds.freq)))
    fit, study = (
        rdfit.CJS(phi="~scale(mass)").fit(pilot),
        rdfit.Study(secondary=[1] * 9, releases=9, covariates={"mass": [25, 40]}),
    )
    again = rdfit.CJS(phi="~mass").fit(
        rdfit.expected_data(study, truth=fit, coefficients={"phi": {"scale(mass)": 0.4}})
    )
    wanted = expit(fit.coefficients.estimate[0] + 0.4 * (40 - 20) / pilot.covariates.mass.std())
    assert again.estimates("phi", newdata={"mass": 40}).estimate[0] == pytest.approx(wanted, abs=1e-5)
    drawn = rdfit.simulate(rdfit.Study(secondary=[1] * 4, releases=900), seed=1, truth=fit)
    assert drawn.covariates.mass.mean() == pytest.approx(20, abs=0.4)
    with pytest.raises(rdfit.ModelError, match="no p for time 8, 9"):
        rdfit.simulate(study, seed=1, truth=rdfit.CJS(p="~time").fit(birds))


def test_too_many_histories_are_stood_for_by_a_large_sample():
    study = rdfit.Study(secondary=[1] * 17, releases=50, groups={"sex": ["F", "M"]})
    with pytest.warns(rdfit.RdfitWarning, match="too many histories"):
        found = rdfit.precision(study, rdfit.CJS(phi="~sex"), **BY_SEX)
    assert (found.bias.abs() < found.cv / 3).all() and found.cv[0] > 0.5


@pytest.mark.parametrize("name", CASES)
@pytest.mark.slow
def test_any_family_can_be_the_truth(name):
    case = CASES[name]
    model, stand_in = case.model(set()), case.data(case.table(set()), 1.0, set())
    design, closed = design_of(model, stand_in), len(case.secondary) == 1
    study = rdfit.Study(
        secondary=case.secondary, **{"population" if closed or design.layout.entry else "releases": 500}
    )
    beta = design.transform @ design.neutral + 0.1
    coefficients = {
        rate: beta[span] for rate, span in design.spans.items() if rate in model._parameters() and len(beta[span])
    }
    truth = {"truth": model, "coefficients": coefficients, "states": case.states.get("states")}
    expected = rdfit.expected_data(study, **truth)
    problem = Problem(model, expected)
    assert rdfit.simulate(study, seed=1, **truth).n_captures == pytest.approx(expected.n_captures, rel=0.1)
    if not design.layout.census:  # the expected score is 0 at the truth
        theta = np.linalg.solve(problem.design.transform, beta)
        assert np.abs(problem.objective.gradient(theta)[1]).max() < 1e-7
    if closed:
        assert model.fit(expected).abundance().estimate[0] == pytest.approx(500)


def test_what_a_pilot_leaves_open_is_no_truth(birds):
    pilot = rdfit.CJS(phi="~time", p="~time").fit(birds)
    again = pilot.model.fit(rdfit.expected_data(rdfit.Study(secondary=[1] * 7, releases=100), truth=pilot))
    np.testing.assert_allclose(again.estimates("phi").estimate, pilot.estimates("phi").estimate, atol=1e-4)
    with pytest.raises(rdfit.ModelError, match=r"does not determine phi \(time 6\)"):
        rdfit.expected_data(rdfit.Study(secondary=[2] * 7, releases=100), truth=pilot)


def test_a_test_with_random_numbers_resumes_with_what_was_stored(tmp_path):
    rng = np.random.default_rng(1)

    def coin(data):
        return rdfit.TestResult("coin", p_value=rng.random())

    options = {"n": 40, "alpha": 0.5, "checkpoint": tmp_path, "phi": 0.7, "p": 0.6}
    first = rdfit.power(SEXES, coin, **options)
    with pytest.warns(rdfit.RdfitWarning, match="random numbers of its own"):
        assert rdfit.power(SEXES, coin, **options).power[0] == first.power[0] == pytest.approx(0.5, abs=0.2)
