import numpy as np
import pytest

import rdfit
from rdfit import Study, estimators


def test_small_cases_by_hand():
    chapman = estimators.lincoln_petersen(50, 40, 10)
    assert (chapman.estimate, chapman.se**2) == pytest.approx((51 * 41 / 11 - 1, 51 * 41 * 40 * 30 / (121 * 12)))
    chao = estimators.chao([20, 10, 5])
    assert (chao.estimate, chao.se**2) == pytest.approx((55, 10 * (4 + 8 + 2))) and 35 < chao.lower < 55 < chao.upper
    assert estimators.chao([4, 0, 1]).estimate == 11


def test_jackknife_coefficients_are_burnham_and_overtons():
    from rdfit.estimators.closed import _coefficient

    k = 7
    assert _coefficient(1, 1, k) == pytest.approx(1 + (k - 1) / k)
    assert [_coefficient(2, i, k) for i in (1, 2, 3)] == pytest.approx(
        [1 + (2 * k - 3) / k, 1 - (k - 2) ** 2 / (k * (k - 1)), 1]
    )


@pytest.mark.parametrize(
    ("estimator", "rates", "tolerance"),
    [
        (estimators.chao_th, {"p": np.linspace(0.1, 0.3, 10)}, 0.06),
        (estimators.chao, {"p": 0.05}, 0.08),
        (estimators.jackknife, {"p_beta": (2, 6)}, 0.1),
    ],
)
def test_closed_estimators_are_near_the_truth_with_fair_errors(estimator, rates, tolerance):
    found = [
        estimator(rdfit.simulate(Study(secondary=[10], population=500), seed=seed, **rates)) for seed in range(150)
    ]
    sizes = np.array([one.estimate for one in found])
    assert sizes.mean() == pytest.approx(500, rel=tolerance)
    assert np.mean([one.se for one in found]) == pytest.approx(sizes.std(), rel=0.35)


@pytest.mark.slow
def test_jolly_seber_on_expected_data_and_against_simulated_spread():
    study = Study(secondary=[1] * 5, population=10**6)
    row = estimators.jolly_seber(rdfit.expected_data(study, phi=0.7, p=0.4)).iloc[2]
    assert row[["N", "phi", "B", "p"]].tolist() == pytest.approx([1e6, 0.7, 3e5, 0.4], rel=1e-4)
    small = Study(secondary=[1] * 5, population=1000)
    rows = [estimators.jolly_seber(rdfit.simulate(small, phi=0.7, p=0.4, seed=seed)).iloc[2] for seed in range(200)]
    for name in ("phi", "p", "B"):
        assert np.mean([r[f"{name}_se"] for r in rows]) == pytest.approx(np.std([r[name] for r in rows]), rel=0.15)


def test_the_voles_of_table_10():
    voles, frequencies = rdfit.datasets.load("microtus"), rdfit.datasets.microtus_frequencies()
    table = estimators.jolly_seber(voles)
    np.testing.assert_allclose(table[["phi", "phi_se"]][:2], [[0.86, 0.058], [0.53, 0.066]], atol=0.006)
    for equation in (9, 11):
        found = estimators.emigration(voles, equation, frequencies=frequencies, closed={2: "chao_th"})
        assert found.equals(estimators.emigration(voles, equation, closed={2: "chao_th"}))
        assert found.time.tolist() == [2, 3] and (found.estimate.abs() < 2 * found.se).all()
        assert (found.note.str.startswith("negative") == (found.estimate < 0)).all()


def test_the_ad_hoc_estimates_of_table_10():
    voles = rdfit.datasets.load("microtus")
    nine, eleven = (estimators.emigration(voles, equation, closed={2: "chao_th"}) for equation in (9, 11))
    np.testing.assert_allclose([*nine.se, *eleven.se], [0.280, 0.216, 0.077, 0.242], atol=0.011)
    assert eleven.estimate[0] == pytest.approx(0.02, abs=0.005)


@pytest.mark.parametrize("equation", [5, 9, 11])
@pytest.mark.parametrize(
    ("closed", "rates"),
    [
        ("Mt", {"p": [0.1, 0.2, 0.3, 0.4] * 4}),
        ("mb", {"p": 0.3, "p_recapture": 0.6}),
        ("mbh", {"p": [0.6, 0.3, 0.3, 0.3] * 4}),
    ],
)
def test_otis_models_give_back_gamma(equation, closed, rates):
    data = rdfit.expected_data(Study(secondary=[4] * 4, population=10**6), phi=0.7, gamma=0.2, **rates)
    np.testing.assert_allclose(estimators.emigration(data, equation, closed=closed).estimate, 0.2, atol=1e-4)


def test_equation_5_defaults_to_mt_and_the_others_need_a_choice():
    data = rdfit.expected_data(Study(secondary=[5] * 3, population=10**6), phi=0.8, p=0.3, gamma=0.2)
    assert estimators.emigration(data).estimate[0] == pytest.approx(0.2, abs=1e-4)
    with pytest.raises(rdfit.ModelError, match="closed='jackknife'"):
        estimators.emigration(data, 11)


@pytest.mark.parametrize(("name", "formula"), [("mt", "~time"), ("mb", "~c")])
def test_mt_and_mb_equal_the_fitted_models(name, formula):
    from rdfit.estimators import otis

    data = rdfit.simulate(Study(secondary=[7], population=400), p=0.25, seed=1)
    found, wanted = getattr(otis, name)(data), rdfit.Closed(p=formula).fit(data).abundance().iloc[0]
    assert (found.estimate, found.se) == pytest.approx((wanted.estimate, wanted.se), rel=1e-4)


def test_equation_5_gives_table_8(mice):
    table = estimators.emigration(mice)
    np.testing.assert_allclose(table.estimate[1:], [0.85, 0.88, 0.70, 0.18], atol=0.006)
    assert table.estimate[0] < 0.01


@pytest.mark.parametrize("equation", [5, 9, 11])
def test_ad_hoc_emigration_on_expected_data(equation):
    data = rdfit.expected_data(Study(secondary=[2] * 5, population=10**6), phi=0.7, p=0.4, gamma=[0.1, 0.2, 0.3, 0.4])
    np.testing.assert_allclose(estimators.emigration(data, equation).estimate, [0.1, 0.2, 0.3], atol=1e-4)
