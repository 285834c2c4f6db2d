"""A model counts once, an average has real rows, and what is shown can be quoted."""

import json

import numpy as np
import pandas as pd
import pytest
from studies import as_data, expected_moves, recaptures, yearly_fates

import rdfit
from rdfit import CJS, KnownFate
from rdfit.present.cli import main
from rdfit.results.inference import profile


@pytest.fixture(scope="module")
def data():
    table = recaptures(1, 5, 120, lambda t, cohort, kind: 0.6 + 0.2 * kind, lambda *_: 0.6)
    table = table.assign(sex=np.array(["F", "M"])[table.kind], site=np.array(["a", "b"])[table.index // 3 % 2])
    return as_data(table.assign(dose=table.index % 3 * 2.0), interval_covariates={"flood": [0, 1, 1, 0]})


@pytest.mark.parametrize(
    "spellings",
    [
        ("~sex", "~sex"),
        ("~sex * flood", "~flood * sex"),
        ("~sex", "~kind"),
        ("~time", "~0 + time"),
        ("~time + flood", "~time"),
        ("~dose", "~scale(dose)"),
        ("~Time + I(Time^2)", "~poly(Time, 2)"),
    ],
)
def test_a_model_counts_once(data, spellings, tmp_path):
    models = [CJS(phi=phi) for phi in (*spellings, "~1")]
    twice, once = rdfit.compare(models, data), rdfit.compare(models[1:], data)
    for ranking in (twice, rdfit.load(twice.save(tmp_path / "ranking.json"))):
        assert len(ranking) == 2 and all(ranking[model.name].model == model for model in models)
        np.testing.assert_allclose(ranking.table.weight[:2], once.table.weight, atol=1e-6)
        assert ranking.table.weight[2:].tolist() == [0.0] * (len(set(spellings)) - 1)
        assert "dropped" not in "".join(ranking.table.notes)


def test_models_of_one_size_stay_apart_even_if_they_fit_alike():
    rows = [(ch, 10, sex, site) for ch in ("10", "11") for sex in "FM" for site in "ab"]
    alike = as_data(pd.DataFrame(rows, columns=["ch", "freq", "sex", "site"]), coding="live-dead")
    assert rdfit.compare(KnownFate.grid(phi=["~sex", "~site"]), alike).table.weight.tolist() == pytest.approx([0.5] * 2)


def test_an_average_has_only_rows_that_an_animal_can_have(data):
    table = rdfit.compare(CJS.grid(phi=["~Age", "~age", "~cohort", "~td"]), data).average("phi")
    assert (table.Age == table.age).all() and (table.Age == table.time - table.cohort).all()
    assert len(table) == 4 + 2 * 6 and (table.td[table.Age == 0] == 1).all()
    assert len(rdfit.compare(CJS.grid(phi=["~sex + Time", "~kind"]), data).average("phi")) == 2 * 4


def test_survival_since_marking_is_not_averaged_with_survival_since_the_start():
    ranking = rdfit.compare(KnownFate.grid(phi=["~1", "~cohort"]), yearly_fates(30, [6, 9, 4]))
    with pytest.raises(rdfit.ModelError, match="cohort's marking in some models"):
        ranking.average("cumulative_survival")


def test_a_slope_is_averaged_with_a_factor_at_its_levels(data):
    ranking = rdfit.compare(CJS.grid(phi=["~dose", "~C(dose)"]), data)
    own = [fit.estimates("phi", newdata={"dose": [0, 2, 4]}).estimate for fit in ranking]
    np.testing.assert_allclose(ranking.average("phi", distinct=True).estimate, ranking.table.weight @ np.array(own))


def test_c_hat_1_takes_overdispersion_off(data):
    wide = rdfit.compare(CJS.grid(phi=["~1", "~sex"]), data, c_hat=2)
    assert rdfit.compare(wide).best.c_hat == 2 and "aicc" in rdfit.compare(wide, c_hat=1).table


@pytest.mark.parametrize("expand", [False, True])
def test_derive_means_the_same_on_a_fit_and_on_a_ranking(data, expand):
    def summary(rates):
        return [rates["p"][1] - rates["p"][0], rates["phi"].prod()]

    fit = CJS(phi="~flood", p="~sex").fit(data)
    alone, ranked = (own.derive(summary, expand=expand) for own in (fit, rdfit.compare([fit])))
    pd.testing.assert_frame_equal(alone, ranked.drop(columns="weight_without_se"))


def test_derive_gets_its_rows_in_one_order_whichever_model_is_best(data):
    fits = [CJS(phi=phi).fit(data) for phi in ("~site", "~sex")]
    ranking = rdfit.compare(fits)
    by_sex, by_site = (fit.estimates("phi").estimate.to_numpy() for fit in ranking)
    expected = np.add.outer(ranking.table.weight[0] * by_sex, ranking.table.weight[1] * by_site).ravel()
    np.testing.assert_allclose(ranking.derive(lambda rates: rates["phi"]).estimate, expected)


@pytest.mark.slow
def test_class_shares_are_averaged_over_the_models_that_have_them(tmp_path):
    closed = rdfit.simulate(rdfit.Study(secondary=[6], population=300), p=[0.15, 0.6], pi=0.6, seed=1)
    ranking = rdfit.compare(rdfit.Closed.grid(p=["~1", "~mixture"]), closed)
    with pytest.warns(rdfit.RdfitWarning, match="have no pi. 1 of 2"):
        assert ranking.average("pi").estimate[0] == pytest.approx(ranking.best.estimates("pi").estimate[0])
    assert "Unknown" not in rdfit.write_report(ranking, tmp_path / "r.html", explain=False).read_text(encoding="utf-8")
    with pytest.raises(rdfit.ModelError, match="Unknown parameter 'pie'"):
        ranking.average("pie")


@pytest.fixture(scope="module")
def confounded():
    table = expected_moves(4, lambda t, _: [0.7, 0.8, 0.6][t], [0.5], size=500)
    return CJS(phi="~time", p="~time").fit(as_data(table.assign(freq=table.freq.round())))


@pytest.mark.slow
def test_what_is_not_identifiable_is_nan_everywhere(confounded, tmp_path, capsys):
    fit, last = confounded, [False, False, True]
    refits = fit.bootstrap(8)
    averaged = rdfit.compare([fit]).average("phi")
    for table in (fit.estimates("phi"), fit.coefficients[:3], averaged, refits.estimates("phi"), fit.profile("phi")):
        assert table.estimate.isna().tolist() == last
    assert refits.draws("phi").isna().all().tolist() == last
    assert fit.derive(lambda rates: rates["phi"]).estimate.isna().tolist() == last
    assert fit.derive(lambda rates: rates["phi"][2] * rates["p"][2]).estimate[0] == pytest.approx(0.3, abs=0.01)
    assert fit.cell_probabilities().notna().all(axis=None)
    with pytest.raises(SystemExit):
        main(["open", str(fit.save(tmp_path / "fit.json")), "--json"])
    assert json.loads(capsys.readouterr().out)["estimates"]["phi"][2]["estimate"] is None


def test_states_that_rest_on_an_arbitrary_value_are_missing(confounded):
    states = confounded.states()
    unseen_at_the_end = np.array([ch[-1] == "0" for ch in confounded.data.histories])[states.row]
    assert (states.alive.isna() == (unseen_at_the_end & (states.time == 4))).all()
    assert states.path[states.alive.isna()].isna().all() and states.path[states.alive > 0.9999].notna().all()


def test_profile_gives_the_range_of_what_is_confounded(confounded):
    found = confounded.profile("phi").iloc[2]
    product = confounded.derive(lambda rates: rates["phi"][2] * rates["p"][2])
    assert found.upper == 1 and found.lower == pytest.approx(product.lower[0], abs=0.004)


def test_a_boundary_is_exact_and_is_profiled_once_when_its_table_is_asked_for(monkeypatch):
    made, real = [], profile.Profile
    monkeypatch.setattr(profile, "Profile", lambda *own: made.append(1) or real(*own))
    ranking = rdfit.compare(KnownFate.grid(phi=["~1", "~time"]), yearly_fates(30, [6, 0, 4]))
    fit = ranking["phi(~time)"]
    assert str(ranking) and fit.warnings and not made
    for table in (fit.estimates("phi"), fit.estimates("phi", expand=True), rdfit.compare([fit]).average("phi")):
        assert table.iloc[1][["estimate", "upper", "status"]].tolist() == [1, 1, "boundary"]
        assert table.lower[1] == pytest.approx(np.exp(-1.92073 / 30), abs=1e-5)
    assert len(made) == 1
    assert fit.with_c_hat(2).estimates("phi", level=0.9).lower[1] == pytest.approx(np.exp(-2.70554 / 30), abs=1e-5)
    averaged, constant = ranking.average("phi").iloc[1], ranking["phi(~1)"].estimates("phi")
    assert constant.lower[0] < averaged.lower < averaged.estimate < averaged.upper <= 1


def test_a_mean_of_years_is_not_on_a_boundary_because_one_year_is():
    fit = KnownFate(phi="~time").fit(yearly_fates(30, [6, 0, 3]))
    found = fit.derive(lambda rates: [rates["phi"].mean(), rates["phi"][1] ** 12])
    assert found.status.tolist() == ["ok", "boundary"]
    assert found.se[0] == pytest.approx(np.sqrt((0.16 + 0.09) / 30) / 3)
