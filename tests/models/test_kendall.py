"""Against the tables of Kendall, Nichols and Hines (1997)."""

import numpy as np
import pytest

import rdfit

# Table 5, in the order of the grid below: K, then AIC on grids 1 and 2. The paper's 141.33 is a local optimum.
TABLE_5 = [
    (15, 144.95, 149.39), (16, 144.32, 144.63), (21, 146.42, 138.96), (17, 146.03, 145.09), (24, 141.39, 141.00),
    (20, 145.82, 154.40), (21, 144.89, 150.75), (25, 146.17, 143.93), (22, 146.61, 150.38), (29, 143.04, 146.85),
]  # fmt: skip
MODELS = rdfit.RobustDesign.grid(
    phi=["~1", "~time"], p="~session:time", emigration=["none", "random", "markovian"], gamma=["~1", "~time"]
)


@pytest.fixture(scope="module")
def fits():
    rankings = [rdfit.compare(MODELS, rdfit.datasets.load(f"peromyscus_grid{grid}")) for grid in (1, 2)]
    return [[ranking[model.name] for model in MODELS] for ranking in rankings]


@pytest.mark.parametrize("grid", [1, 2])
def test_table_5(fits, grid):
    assert [fit.n_params for fit in fits[grid - 1]] == [row[0] for row in TABLE_5]
    np.testing.assert_allclose([fit.aic_rdsurviv for fit in fits[grid - 1]], [row[grid] for row in TABLE_5], atol=0.04)
    assert all(fit.converged for fit in fits[grid - 1])


@pytest.mark.parametrize(
    ("grid", "null", "general", "statistic", "df"),
    [
        (1, 0, 2, 10.5, 6),
        (1, 0, 4, 21.6, 9),
        (1, 2, 4, 11.0, 3),
        (1, 3, 4, 18.6, 7),
        (1, 4, 9, 8.4, 5),
        (2, 0, 2, 22.4, 6),
    ],
)
def test_table_6(fits, grid, null, general, statistic, df):
    test = rdfit.lr_test(fits[grid - 1][null], fits[grid - 1][general])
    assert (test.statistic, test.df) == (pytest.approx(statistic, abs=0.06), df)
    assert any("boundary" in note for note in test.notes) == (null == 0)
    assert any("tie_last" in note for note in test.notes) == (null == 2)


def test_table_7_with_boundaries_named(fits):
    fit = fits[0][4]
    np.testing.assert_allclose(fit.estimates("gamma").estimate[:5], [0.03, 0.76, 0.0, 0.38, 0.14], atol=0.011)
    away = fit.estimates("gamma_prime")
    assert away.status[3] == "boundary" and np.isnan(away.se[3]) and away.estimate[3] == away.estimate[4]
    assert "tied" in fit.summary() and "starts disagree" in fit.summary()


def test_table_8_with_its_ridge_named(best_mice):
    table = best_mice.estimates("gamma")
    np.testing.assert_allclose(table.estimate.drop(2), [0.0, 0.87, 0.72, 0.16, 0.16], atol=0.011)
    assert table.status.tolist() == ["ok", "ok", "not identifiable", "ok", "ok", "ok"]
    assert any("gamma (time 4)" in warning for warning in best_mice.warnings)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_best_optimum_is_found_from_other_seeds(mice, seed):
    assert MODELS[4].fit(mice, seed=seed).aic_rdsurviv == pytest.approx(141.0, abs=0.04)


def test_the_voles_fail_goodness_of_fit_and_the_mice_pass(fits):
    fit = MODELS[5].fit(rdfit.datasets.load("microtus"))
    voles = fit.goodness_of_fit(pooling="lump")
    assert (voles.statistic, voles.df) == (pytest.approx(39.1, abs=0.6), 9) and fit.goodness_of_fit().p_value < 0.01
    assert fits[0][9].goodness_of_fit().p_value > 0.05 and fits[1][7].goodness_of_fit().p_value > 0.05


def test_tables_1_and_3_from_expected_data():
    study, model = rdfit.Study(secondary=[2] * 4, population=500), MODELS[7]
    table = rdfit.precision(study, model, phi=0.6, p=0.4, gamma=0.2).set_index(["parameter", "time"])
    np.testing.assert_allclose(table.cv[[("phi", 1), ("phi", 2), ("gamma", 2)]], [9.4, 10.5, 51.6], atol=0.1)
    assert table.bias.abs().max() < 1e-3
    table = rdfit.precision(study, MODELS[5], phi=0.6, p=0.4, gamma=0.3, gamma_prime=0.2)
    assert table.query("parameter == 'phi'").bias.round().tolist() == [-11, -7, -23]  # printed: -10.7, -7.4, -23.0
