"""Averages, against sums over the fits that are worked out here."""

import json
from pathlib import Path

import numpy as np
import pytest
from oracles import with_covariates
from scipy.special import logit
from scipy.stats import norm

import rdfit
from rdfit.results.inference.averaging import Average


@pytest.fixture(scope="module")
def data(birds):
    return with_covariates(birds)


@pytest.fixture(scope="module")
def ranking(data):
    return rdfit.compare(rdfit.CJS.grid(phi=["~1", "~sex", "~Time", "~Time*sex", "~sex:Time + sex + Time + td"]), data)


@pytest.fixture(scope="module")
def emigration(mice):
    return rdfit.compare(rdfit.RobustDesign.grid(p="~session", emigration=["none", "random", "markovian"]), mice)


def unconditional(weights, values, errors):
    mean = weights @ values
    return mean, np.sqrt(weights @ (np.square(errors) + (values - mean) ** 2))


def test_a_coefficient_is_0_where_it_is_absent_and_one_however_it_is_spelled(ranking):
    found = ranking.coefficients.query("parameter == 'phi'")
    (row,) = found[found.term.str.contains(":")].itertuples()
    own = [fit.coefficients[fit.coefficients.term.str.contains(":")][["estimate", "se"]].sum() for fit in ranking]
    assert (row.estimate, row.se) == pytest.approx(unconditional(ranking.table.weight.to_numpy(), *np.array(own).T))


def test_importance_sums_the_weights(ranking):
    found, table = ranking.importance().set_index("term"), ranking.table
    assert found.weight["sex"] == pytest.approx(table.weight[table.model.str.contains("sex")].sum())
    assert found.n_models["Time"] == 3 and found.n_models[found.index.str.contains(":")].tolist() == [2]


def test_a_parameter_that_a_model_lacks_is_not_taken_as_one_half(emigration):
    having = rdfit.compare([fit for fit in emigration if "gamma" in fit.parameters])
    wanted, found = (own.coefficients.set_index("parameter").estimate["gamma"] for own in (having, emigration))
    assert found == pytest.approx(wanted)


def test_coefficients_on_different_links_are_not_averaged(birds):
    with pytest.warns(rdfit.RdfitWarning, match="differ in its link"):
        found = rdfit.compare(rdfit.CJS.grid(phi="~Time", link=["logit", {"phi": "probit"}]), birds).coefficients
    assert found.estimate.isna().tolist() == [True, True, False]


def test_derive_works_on_the_rows_of_the_average(ranking):
    wanted, found = ranking.average("phi"), ranking.derive(lambda rates: rates["phi"])
    np.testing.assert_allclose(found[["estimate", "se"]], wanted[["estimate", "se"]], rtol=1e-6)
    change = ranking.derive(lambda rates: {"change": rates.phi[-1] - rates.phi[0]})
    covariance = np.array(found.attrs["covariance"])[np.ix_([0, -1], [0, -1])]
    assert change.name[0] == "change" and change.se[0] ** 2 == pytest.approx([1, -1] @ covariance @ [1, -1])


def test_derive_takes_newdata(data):
    fit = rdfit.CJS(phi="~mass").fit(data)
    slope = fit.derive(lambda rates: np.diff(logit(rates.phi)), newdata={"mass": [1.0, 2.0]})
    np.testing.assert_allclose(
        slope[["estimate", "se"]].iloc[0], fit.coefficients[["estimate", "se"]].iloc[1], rtol=1e-4
    )


def test_gamma_prime_leaves_out_the_models_without_emigration(emigration):
    with pytest.warns(rdfit.RdfitWarning, match="1 of 3 models"):
        found = emigration.average("gamma_prime", distinct=True)
    weights = emigration.table.set_index("model").weight
    fits = [fit for fit in emigration if "gamma" in fit.parameters]
    values = [fit.estimates("gamma_prime" if "gamma_prime" in fit.parameters else "gamma").estimate[0] for fit in fits]
    assert found.estimate.tolist() == pytest.approx([np.average(values, weights=[weights[fit.name] for fit in fits])])
    assert emigration.derive(lambda rates: rates.gamma_prime[0]).estimate[0] == pytest.approx(found.estimate[0])


def test_tail_area_limits_allow_for_a_rate_fixed_at_0():
    data = rdfit.simulate(rdfit.Study(secondary=[2] * 7, population=150), phi=0.8, p=0.5, gamma=0.03, seed=3)
    ranking = rdfit.compare(rdfit.RobustDesign.grid(p="~1", emigration=["none", "random"]), data)
    (fit,) = (fit for fit in ranking if "gamma" in fit.parameters)
    beta, weight = (
        fit.coefficients.set_index("parameter").loc["gamma"],
        ranking.table.set_index("model").weight[fit.name],
    )
    with pytest.warns(rdfit.RdfitWarning, match="tail-area"):
        assert ranking.average("gamma").upper[0] > fit.estimates("gamma").upper[0]
    found = ranking.average("gamma", interval="tail-area").iloc[0]
    assert found.lower == 0 and weight * norm.sf(logit(found.upper), beta.estimate, beta.se) == pytest.approx(0.025)


def test_tail_area_limits_of_one_model_are_its_own(best_mice):
    columns = ["lower", "upper"]
    found = rdfit.compare([best_mice]).average("abundance", interval="tail-area")
    np.testing.assert_allclose(found[columns], best_mice.abundance()[columns])


def test_only_an_average_at_the_edge_is_on_the_boundary():
    values, errors = np.array([[1.0, 1.0], [0.91, 1.0]]), np.array([[np.nan, np.nan], [0.1, np.nan]])
    found = Average.of(np.full((2, 1), 0.5), values, errors, np.where(np.isnan(errors), "boundary", "ok"))
    assert found.estimate[0] == pytest.approx(0.955) and found.status.tolist() == ["no standard error", "boundary"]


def test_a_ranking_is_saved_whole(birds, tmp_path):
    ranking = rdfit.compare([rdfit.CJS(), rdfit.CJS(), rdfit.CJS(phi="~rain")], birds, c_hat=1.5, criterion="aic")
    again = rdfit.load(path := ranking.save(tmp_path / "ranking.json"))
    assert str(again) == str(ranking) and again.failures == ranking.failures and again.best.c_hat == 1.5
    document = json.loads(path.read_text())
    assert len(document["data"]) == 1
    path.write_text(json.dumps(document | {"version": 99}))
    with pytest.raises(rdfit.DataError, match="newer rdfit"):
        rdfit.load(path)


def test_a_ranking_of_format_1_opens():
    ranking = rdfit.load(Path(__file__).parent.parent / "samples" / "ranking-format-1.json")
    assert ranking.table.n_params.dropna().tolist() == [2, 3, 3] and len(ranking.failures) == 1
    assert ranking.best.loglik == pytest.approx(ranking.best.model.fit(ranking.best.data).loglik)


def test_coefficients_in_two_codings_are_not_averaged(data):
    with pytest.warns(rdfit.RdfitWarning, match="whether it has an intercept"):
        found = rdfit.compare(rdfit.CJS.grid(phi=["~Time", "~0 + sex"]), data).coefficients
    assert found.estimate.isna().equals(found.parameter == "phi")


def test_an_averaged_main_effect_is_that_at_the_origin_of_the_other_term(data):
    ranking = rdfit.compare(rdfit.CJS.grid(phi=["~Time + sex", "~Time*sex"]), data)
    at_origin = [fit.estimates("phi", expand=True).query("time == 1").estimate for fit in ranking]
    wanted = ranking.table.weight @ np.array([np.diff(logit(own))[0] for own in at_origin])
    assert ranking.coefficients.query("term.str.startswith('sex')").estimate.iloc[0] == pytest.approx(wanted)
