"""The families that see deaths, against formulas written out by hand."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from universes import pairs

import rdfit
from rdfit.data.contents import contents
from rdfit.data.description import named_tables

GAPS = [0.5, 2.0, 1.5, 1.0]


def burnham(history, phi, p, r, stays):
    """Pr(history | first release), by the period in which the animal leaves and that in which it dies."""
    alive, dead, k = history[::2], history[1::2], len(history) // 2
    first, last, total = alive.index("1"), alive.rindex("1"), 0.0
    for death in [dead.index("1")] if "1" in dead else range(last, k + 1):
        ending = 1.0 if death == k else (1 - phi[death]) * (r if "1" in dead else 1 - r)
        final = min(death, k - 1)
        for here_until in range(last, final + 1):
            seen = np.prod([stays * (p if alive[j] == "1" else 1 - p) for j in range(first + 1, here_until + 1)])
            total += np.prod(phi[first:death]) * ending * seen * (1 - stays if here_until < final else 1)
    return total


@given(st.lists(st.floats(0.05, 0.95), min_size=4, max_size=4), st.integers(0, 1000))
def test_burnhams_likelihood(rates, seed):
    phi, p, r, stays = rates
    histories = [history for history, _ in pairs(4, None, "01")]
    freq = np.random.default_rng(seed).integers(1, 9, len(histories))
    data = rdfit.Encounters(histories, freq=freq, coding="live-dead", intervals=GAPS)
    by_hand = freq @ np.log([burnham(history, phi ** np.array(GAPS), p, r, stays) for history in histories])
    assert rdfit.LiveDead(phi=phi, p=p, r=r, fidelity=stays).fit(data, starts=1).loglik == pytest.approx(by_hand)


def test_known_fate_by_time_is_kaplan_meier_with_greenwoods_error():
    histories = {"101010": 20, "110000": 5, "101100": 4, "001011": 3, "100010": 6, "001000": 2, "100011": 1}
    fit = rdfit.KnownFate(phi="~time").fit(
        rdfit.Encounters([*histories], freq=[*histories.values()], coding="live-dead")
    )
    at_risk, deaths = np.array([36, 29, 30]), np.array([5, 4, 4])
    curve = np.cumprod(1 - deaths / at_risk)
    table = fit.estimates("cumulative_survival")
    np.testing.assert_allclose(table.estimate, curve, rtol=1e-6)
    np.testing.assert_allclose(table.se, curve * np.sqrt(np.cumsum(deaths / at_risk / (at_risk - deaths))), rtol=1e-5)
    assert fit.n_eff == at_risk.sum() and table.time.tolist() == [1, 2, 3]


def test_nest_survival_and_success():
    nests = pd.DataFrame(
        [(1, 9, 9, 0, 12), (2, 5, 8, 1, 3), (4, 4, 5, 1, 2), (3, 11, 11, 0, 7), (6, 8, 10, 1, 1)],
        columns=["FirstFound", "LastPresent", "LastChecked", "Fate", "Freq"],
    )
    fit = rdfit.NestSurvival(phi="~Time", nesting_days=4).fit(rdfit.read(nests))
    daily = fit.estimates("phi").estimate.to_numpy()
    by_hand = sum(
        n * (np.log(daily[i - 1 : j - 1]).sum() + (np.log(1 - daily[j - 1 : k - 1].prod()) if failed else 0))
        for i, j, k, failed, n in nests.to_numpy()
    )
    assert fit.loglik == pytest.approx(by_hand) and fit.n_eff == 12 * 8 + 3 * 3 + 7 * 8 + 2 + 6
    success = fit.estimates("nest_success")
    np.testing.assert_allclose(success.estimate, [daily[day : day + 4].prod() for day in range(7)])
    with pytest.raises(rdfit.ModelError, match="nesting_days"):
        rdfit.NestSurvival().fit(rdfit.read(nests)).estimates("nest_success")


@pytest.fixture(scope="module")
def ringed():
    histories = [history for history, _ in pairs(4, None, "0")]
    freq = [round(3000 * burnham(h, np.array([0.6, 0.7, 0.5, 0.65]), 0.0, 0.25, 1.0)) for h in histories]
    return rdfit.Encounters(histories, freq=freq, coding="live-dead")


def test_brownies_first_model_has_its_closed_form(ringed):
    matrix = named_tables(contents(ringed))["recoveries"].to_numpy(float)
    released, found = matrix[:, 0], matrix[:, 1:]
    rows, columns = found.sum(axis=1), found.sum(axis=0)
    at_large = np.cumsum(rows) - np.cumsum(columns) + columns
    fit = rdfit.Recovery(phi="~time", f="~time").fit(ringed)
    np.testing.assert_allclose(fit.estimates("f").estimate, rows / released * columns / at_large, rtol=1e-5)
    survival = (rows / released * (1 - columns / at_large))[:-1] / (rows / released)[1:]
    np.testing.assert_allclose(fit.estimates("phi").estimate, survival, rtol=1e-5)
    seber = rdfit.Recovery(phi="~time", r="~time").fit(ringed)
    assert seber.loglik == pytest.approx(fit.loglik) and seber.n_params == fit.n_params == 7
    np.testing.assert_allclose(
        seber.estimates("f")[["estimate", "se"]], fit.estimates("f")[["estimate", "se"]], rtol=1e-3
    )
    assert rdfit.lr_test(rdfit.Recovery().fit(ringed), fit).df == 5
    cells = fit.cell_probabilities()
    assert list(cells) == ["dead 1", "dead 2", "dead 3", "dead 4", "never"]
    assert cells.iloc[0, 1] == pytest.approx(survival[0] * fit.estimates("f").estimate[1], rel=1e-5)


def test_brownies_model_says_when_more_are_recovered_than_die(ringed):
    assert not any("impossible together" in text for text in rdfit.Recovery(f="~1").fit(ringed).warnings)
    assert any("impossible together" in text for text in rdfit.Recovery(phi=0.97, f="~1").fit(ringed).warnings)


def test_diagnose_says_what_applies_and_suggests_the_family(ringed):
    live = [history for history, _ in pairs(5, None, "01")]
    freq = [np.ceil(2000 * burnham(h, np.full(5, 0.7), 0.5, 0.3, 0.9)) for h in live]
    both = rdfit.Encounters(live, freq=freq, coding="live-dead")
    tracked = rdfit.Encounters(["1010", "1011", "1100"], coding="live-dead")
    nests = rdfit.Encounters(["111", "1.0"], coding="nest")
    families = rdfit.Recovery, rdfit.LiveDead, rdfit.KnownFate, rdfit.NestSurvival
    for data, family in zip((ringed, both, tracked, nests), families, strict=True):
        found = rdfit.diagnose(data)
        assert {type(model) for model in found.suggested_models()} == {family}
        assert found["ucare"].applicable == (family is rdfit.LiveDead) and not found.findings
        assert all(test.applicable or test.reason for test in found.tests.values())
    alone = rdfit.Encounters([history[::2] for history in live], freq=freq)
    assert rdfit.diagnose(both)["ucare"].statistic == rdfit.diagnose(alone)["ucare"].statistic


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda d: rdfit.CJS().fit(d), "live-dead pairs"),
        (lambda d: rdfit.KnownFate().fit(d), "rows? .*the pair 01"),
        (
            lambda d: rdfit.Recovery().fit(rdfit.Encounters(["1010", "1100"], coding="live-dead")),
            "row 1: .*alive again",
        ),
        (lambda d: rdfit.LiveDead().fit(rdfit.Encounters(["1010", "1100"])), "coding='live-dead'"),
        (lambda d: rdfit.Recovery(r="~1", f="~1"), "only one"),
        (lambda d: rdfit.KnownFate(S="~1"), "calls it phi"),
        (lambda d: rdfit.CJS.grid(Phi=["~1"]), "calls it phi"),
        (lambda d: rdfit.LiveDead(F="~1"), "calls it fidelity"),
        (lambda d: rdfit.estimators.jolly_seber(d), "plain capture histories"),
    ],
)
def test_refusals(ringed, make, message):
    with pytest.raises(rdfit.RdfitError, match=message):
        make(ringed)


@pytest.mark.parametrize("family", [rdfit.KnownFate, rdfit.LiveDead])
def test_a_changing_covariate_is_not_needed_after_death(family):
    rng, n = np.random.default_rng(0), 400
    mass = rng.normal(size=(n, 3))
    alive = np.cumprod(np.column_stack([np.ones(n), rng.random((n, 3)) < 1 / (1 + np.exp(-1 - mass))]), axis=1)
    digits = np.stack([alive[:, :-1], alive[:, :-1] - alive[:, 1:]], axis=-1).reshape(n, -1)
    covariates = {f"mass{j + 1}": np.where(alive[:, j], mass[:, j], np.nan) for j in range(3)}
    certain = {"p": 1.0, "r": 1.0, "fidelity": 1.0} if family is rdfit.LiveDead else {}
    fit = family(phi="~mass", **certain).fit(rdfit.Encounters(digits, covariates=covariates, coding="live-dead"))
    assert (abs(fit.coefficients.estimate - 1) < 3 * fit.coefficients.se).all()
    refits = fit.bootstrap(16).estimates("phi")
    assert refits.attrs["n_failed"] == 0 and refits.lower[0] < fit.estimates("phi").estimate[0] < refits.upper[0]
