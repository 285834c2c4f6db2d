"""Censoring, losses, groups and known ages are no lack of fit."""

import numpy as np
import pytest
from scipy.stats import binom
from studies import as_data, recaptures, tracked, yearly_fates

import rdfit
from rdfit import CJS, KnownFate


def binomials(table):
    pairs = np.array([[ch[at : at + 2] for at in range(0, len(ch), 2)] for ch in table.ch])
    return (pairs != "00").sum(axis=0), (pairs == "11").sum(axis=0)


@pytest.mark.slow
def test_known_fates_are_judged_as_binomials_at_risk():
    table = tracked(1, 500, 7, 0.85, 0.2)
    (at_risk, deaths), fit = binomials(table), KnownFate().fit(as_data(table, coding="live-dead"))
    risk = deaths.sum() / at_risk.sum()
    gain = binom.logpmf(deaths, at_risk, deaths / at_risk) - binom.logpmf(deaths, at_risk, risk)
    assert fit.deviance == pytest.approx(2 * gain.sum())
    residuals = (deaths - at_risk * risk) / (at_risk * risk * (1 - risk))
    pearson, test = residuals @ (deaths - at_risk * risk), fit.goodness_of_fit()
    assert (test.statistic, test.df) == (pytest.approx(pearson), 6)
    assert fit.fletcher_c_hat() == pytest.approx(pearson / 6 / (1 + (1 - 2 * risk) * residuals.mean()))
    assert fit.bootstrap(200, seed=1).p_value == pytest.approx(test.p_value, abs=0.12)
    assert float(fit.median_c_hat(n=100)) < 2
    assert KnownFate(phi="~time").fit(fit.data).deviance == pytest.approx(0, abs=1e-6)


@pytest.mark.slow
def test_overdispersion_of_known_fates_is_still_seen():
    table = tracked(2, 300, 12, 0.9, 0.1).assign(mass=np.linspace(-1, 1, 300), sex=np.arange(300) % 2)
    for model in (KnownFate(phi="~sex"), KnownFate(phi="~mass"), KnownFate(phi="~mixture", classes=2)):
        once, often = (model.fit(as_data(table.assign(freq=n), coding="live-dead"), starts=2) for n in (1, 5))
        assert 0.3 < once.fletcher_c_hat() < 2
        assert often.fletcher_c_hat() == pytest.approx(5 * once.fletcher_c_hat())


@pytest.mark.parametrize("lost", [lambda earlier: 0.3, lambda earlier: 1.0 * (earlier > 1)])
def test_losses_among_recaptures_are_no_overdispersion(lost):
    studies = (recaptures(seed, 6, 300, lambda *_: 0.8, lambda *_: 0.6, lost) for seed in range(8))
    fits = [CJS().fit(as_data(table)) for table in studies]
    assert np.mean([fit.fletcher_c_hat() for fit in fits]) == pytest.approx(1, abs=0.2)
    drawn, data = fits[0].simulate(seed=1), fits[0].data
    assert all(ch.count("1") > 1 for ch, n in zip(drawn.histories, drawn.freq, strict=True) if n < 0)
    assert (drawn.freq < 0).sum() == pytest.approx((data.freq < 0).sum(), rel=0.2)


def test_losses_on_a_second_capture_within_a_period_fit_the_patterns():
    whole = rdfit.expected_data(rdfit.Study(secondary=[4], population=5000), p=0.4).to_frame()
    twice = whole[whole.ch.str.startswith("11")]
    table = whole.assign(freq=whole.freq.mask(whole.ch.str.startswith("11"), whole.freq / 2))
    table.loc[len(table)] = "1100", -twice.freq.sum() / 2
    fit = rdfit.Closed(p=0.4).fit(as_data(table))
    assert fit.goodness_of_fit().statistic == pytest.approx(0, abs=1e-6)
    assert fit.fletcher_c_hat() == pytest.approx(0, abs=1e-6)


def test_a_deviance_is_never_negative_and_ranks_as_the_likelihood_does():
    table = recaptures(1, 4, 100, lambda t, cohort, kind: 0.3 + 0.6 * kind, lambda *_: 0.7)
    data = as_data(table.assign(mass=table.kind + np.linspace(0, 0.1, len(table))))
    constant, by_kind, by_mass = (CJS(phi=phi).fit(data) for phi in ("~1", "~kind", "~mass"))
    assert by_kind.deviance == pytest.approx(CJS(phi="~kind").fit(as_data(table, groups="kind")).deviance)
    assert by_kind.deviance > 0 and by_mass.deviance == pytest.approx(-2 * by_mass.loglik)
    for fits in ([constant, by_kind], [constant, by_kind, by_mass]):
        ranked = rdfit.compare(fits).table
        assert ranked.deviance.min() > 0 and np.ptp(ranked.deviance + 2 * ranked.loglik) < 1e-8


@pytest.mark.slow
def test_the_first_transform_of_known_fates_is_not_applied_twice():
    data = yearly_fates(40, [9, 15, 6, 12]).assign(x=lambda table: np.arange(len(table)) % 3)
    assert rdfit.lr_test(*(KnownFate(phi=f"~{x} + (1|time)").fit(data) for x in ("1", "x"))).df == 1
    assert KnownFate(phi="~Time").fit(data).plot("phi", against="Time").lines


def test_a_factor_is_not_nested_in_one_that_crosses_it():
    table = recaptures(1, 3, 60, lambda *_: 0.8, lambda *_: 0.6)
    data = as_data(table.assign(site=np.where(table.index < 2, table.kind, table.index % 3).astype(str)))
    assert "not nested" in rdfit.lr_test(*(CJS(phi=phi).fit(data) for phi in ("~kind", "~site"))).reason


def some_pass_through(t, cohort, kind):
    return young_die(t, cohort, kind) * (0.6 if t == cohort else 1)


def young_die(t, cohort, kind):
    return 0.35 if kind == 0 and t == cohort else 0.8


@pytest.mark.parametrize(
    ("phi", "p", "options", "cause"),
    [
        (young_die, lambda *_: 0.55, {"initial_age": "kind"}, "none"),
        (lambda *_: 0.8, lambda t, c, kind: 0.2 if kind == 0 and t == c else 0.6, {"initial_age": "kind"}, "none"),
        (lambda *_: 0.8, lambda t, c, kind: 0.3 + 0.45 * ((t + kind) % 2), {"groups": "kind"}, "none"),
        (some_pass_through, lambda *_: 0.55, {"initial_age": "kind"}, "transience"),
    ],
)
@pytest.mark.slow
def test_explain_allows_for_what_is_known_of_the_animals(phi, p, options, cause):
    assert rdfit.diagnose(as_data(recaptures(3, 6, 400, phi, p), **options)).explain().cause == cause


def test_no_cause_is_unrivalled_when_closure_fails():
    study = rdfit.Study(secondary=[5], population=1500)
    found = rdfit.diagnose(rdfit.simulate(study, p=0.4, movement={"11000": 0.3, "00011": 0.3}, seed=1))
    explanation = found.explain()
    assert "not closed" in found.findings and "not closed" in explanation.rivals
    assert "No other cause" not in explanation.verdict and "Closure fails" in explanation.verdict
