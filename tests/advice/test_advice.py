import numpy as np
import pytest

import rdfit
from rdfit import Study

OPEN = Study(secondary=[1] * 10, releases=200)
ROBUST, CLOSED = Study(secondary=[5] * 5, population=800), Study(secondary=[6], population=800)


@pytest.mark.parametrize(
    ("study", "rates", "cause", "term"),
    [
        (OPEN, {"p": 0.35}, None, "phi(~time) p(~time)"),
        (OPEN, {"p": [0.82] * 5 + [0.35] * 5}, None, "phi(~time) p(~time)"),
        (OPEN, {"p": [0.35, 0.82], "pi": 0.3}, "heterogeneity", "mixture"),
        (OPEN, {"p": 0.82, "transients": 5 / 9}, "transience", "Age"),
        (OPEN, {"p": 0.82, "p_after_capture": 0.62}, "trap-shyness", "td"),
        (OPEN, {"p": 0.35, "p_after_capture": 0.55}, "trap-happiness", "td"),
        (ROBUST, {"p": 0.3, "gamma": 0.3}, None, "markovian"),
        (ROBUST, {"p": 0.3, "gamma": 0.2, "gamma_prime": 0.7}, "temporary emigration", "no emigration"),
        (ROBUST, {"p": [0.15, 0.6], "pi": 0.5}, "heterogeneity", "mixture"),
        (ROBUST, {"p": 0.4, "p_recapture": 0.25}, "trap-shyness", "+ c"),
        (CLOSED, {"p": 0.3, "movement": {"111000": 0.5}}, "not closed", "p(~time)"),
        (CLOSED, {"p": 0.3, "movement": {"000111": 0.5}}, "not closed", "p(~time)"),
    ],
)
def test_the_verdict_names_the_true_cause(study, rates, cause, term):
    found = [rdfit.diagnose(rdfit.simulate(study, phi=0.9, seed=seed, **rates)) for seed in range(5)]
    assert sum(cause in one.findings if cause else not one.findings for one in found) >= 4
    assert any(term in model.name for one in found for model in one.suggested_models())
    for one in found if study is OPEN else []:  # an open study gets these terms only for a finding
        names = " ".join(model.name for model in one.suggested_models())
        assert ("mixture" in names) == ("heterogeneity" in one.findings)
        assert ("Age" in names) == ("transience" in one.findings)


def test_the_verdict_states_its_limits(mice):
    verdict = rdfit.diagnose(mice).verdict
    assert "random temporary emigration" in verdict and "little power" in verdict and "no test of" in verdict
    assert {model.emigration for model in rdfit.diagnose(mice).suggested_models()} == {"none", "random", "markovian"}


@pytest.mark.slow
def test_power_is_the_level_under_the_null_and_grows_with_the_sample():
    studies = Study.grid(periods=5, releases=[40, 200])
    null = rdfit.power(studies[1], "3.SR", n=300, phi=0.8, p=0.6).iloc[0]
    assert null.power == pytest.approx(0.05, abs=0.035)
    assert null.mc_se == pytest.approx(np.sqrt(null.power * (1 - null.power) / 300))
    low, high = rdfit.power(studies, "3.SR", n=100, phi=0.8, p=0.6, transients=0.25).power
    assert 0.1 < low < 0.6 and high > 0.85


@pytest.mark.slow
def test_power_of_a_likelihood_ratio_test_matches_the_noncentral_chi_square():
    from scipy.stats import ncx2

    study, rates = Study(secondary=[1] * 7, releases=150), {"phi": np.linspace(0.65, 0.75, 6), "p": 0.55}
    pair = rdfit.CJS(), rdfit.CJS(phi="~Time")
    centrality = rdfit.lr_test(*(model.fit(rdfit.expected_data(study, **rates)) for model in pair)).statistic
    found = rdfit.power(study, pair, n=150, **rates).iloc[0]
    assert found.power == pytest.approx(ncx2.sf(3.841, 1, centrality), abs=3 * found.mc_se)
    with pytest.raises(rdfit.ModelError, match="not nested"):
        rdfit.power(study, pair[::-1], **rates)


def test_a_trap_response_and_a_mixture_are_suggested_whatever_is_found():
    diagnosis = rdfit.diagnose(rdfit.simulate(ROBUST, phi=0.9, p=0.3, seed=1))
    wanted = {f"{base}{term}" for base in ("~session", "~session:time") for term in ("", " + c", " + mixture")}
    assert not diagnosis.findings and {model.p for model in diagnosis.suggested_models()} == wanted


def test_two_tags_get_the_model_of_tag_loss():
    histories = ["BBLL", "BB0R", "0BBB", "0B0L", "00BR", "BL00", "B000"]
    data = rdfit.Encounters(histories, freq=[10] * 7, states={"B": "both", "L": "left", "R": "right"})
    assert {type(model) for model in rdfit.diagnose(data).suggested_models()} == {rdfit.TagLoss}


@pytest.mark.parametrize(("mark", "is_named"), [("0", True), (".", False)])
def test_an_occasion_without_any_capture_is_named(mark, is_named):
    histories = [history.replace("x", mark) for history in ("11x11", "10x01", "01x10", "10x00", "00x11")]
    assert ("on occasion 3" in rdfit.diagnose(rdfit.Encounters(histories, freq=[10] * 5)).verdict) == is_named
