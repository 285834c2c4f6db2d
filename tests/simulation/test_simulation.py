import enumerators
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rdfit
from rdfit import Study
from rdfit.data.contents import contents
from rdfit.planning.simulation import expected
from rdfit.planning.simulation.multistate import make_state_truth
from rdfit.planning.simulation.truth import make_truth


def by_history(data):
    return data.to_frame().assign(lost=data.freq < 0, n=np.abs(data.freq)).groupby(["ch", "lost"]).n.sum()


@pytest.mark.parametrize("size", [{"population": 30_000}, {"releases": 10_000}])
@pytest.mark.parametrize(
    ("secondary", "rates"),
    [
        ([2, 1, 3], {"p": 0.4, "gamma": 0.2, "gamma_prime": 0.6, "losses": 0.1}),
        ([2, 2, 2], {"p": [0.2, 0.7], "pi": 0.3, "classes_persist": False, "p_recapture": 0.5, "gamma": 0.1}),
        ([2, 2, 2], {"p": 0.4, "p_marked": 0.6, "movement": {"10": 0.2, "01": 0.1}}),
        ([1] * 6, {"p_beta": (2, 3), "transients": 0.3}),
        ([1] * 6, {"p": 0.3, "p_after_capture": 0.6}),
    ],
)
def test_simulated_counts_follow_the_expected_ones(size, secondary, rates):
    study = Study(secondary=secondary, **size)
    wanted = by_history(rdfit.expected_data(study, phi=0.8, **rates))
    found = by_history(rdfit.simulate(study, phi=0.8, seed=1, **rates))
    assert set(found.index) <= set(wanted.index)
    statistic = ((found.reindex(wanted.index, fill_value=0) - wanted) ** 2 / wanted).sum()
    assert stats.chi2.sf(statistic, len(wanted)) > 0.001


def test_the_population_keeps_its_size_with_newcomers_away_in_the_long_run_share():
    data = rdfit.expected_data(Study(secondary=[2] * 4, population=500), phi=0.6, p=0.4, gamma=0.2, gamma_prime=0.3)
    np.testing.assert_allclose(contents(data).counts().caught, 500 * (1 - 0.2 / 0.9) * 0.64)


@pytest.mark.parametrize("secondary", [[2, 3, 2], [1] * 5])
def test_a_long_study_gives_the_same_summary(monkeypatch, secondary):
    study = Study(secondary=secondary, population=500)
    rates = {"phi": 0.7, "p_beta": (2, 2), "gamma": 0.2, "gamma_prime": 0.5, "p_after_capture": 0.3}
    whole = rdfit.expected_data(study, **rates)
    monkeypatch.setattr(expected, "MOST_OCCASIONS", 3)
    summary = rdfit.expected_data(study, **rates)
    assert isinstance(summary, rdfit.RobustSummary) and summary.n_captures == pytest.approx(whole.n_captures)
    np.testing.assert_allclose(summary.m_array(), whole.m_array(), atol=1e-9)


def test_a_seed_is_required_and_repeats():
    study = Study(secondary=[3], population=50)
    assert rdfit.simulate(study, p=0.5, seed=1).histories == rdfit.simulate(study, p=0.5, seed=1).histories
    assert rdfit.simulate(study, p=0.5, seed=1).histories != rdfit.simulate(study, p=0.5, seed=2).histories
    with pytest.raises(TypeError, match="seed"):
        rdfit.simulate(study, p=0.5)


@pytest.mark.parametrize(
    ("rates", "words"),
    [({"p": 1.2}, "probability"), ({"p": [0.1] * 5}, "6 or 3"), ({"p": 0.5, "gama": 0.1}, "gamma"), ({}, "p_beta"),
     ({"p": 0.5, "pi": 0.5, "gamma": [0.1, 0.2]}, "by class or by time")],
)  # fmt: skip
def test_refusals(rates, words):
    with pytest.raises(rdfit.ModelError, match=words):
        rdfit.simulate(Study(secondary=[2] * 3, population=50), phi=0.8, seed=1, **rates)


@pytest.mark.parametrize("size", [{"population": 400}, {"releases": [50, 0, 70, 20]}])
@pytest.mark.parametrize("secondary", [[1] * 4, [2, 3, 1, 2]])
@pytest.mark.parametrize(
    "rates",
    [
        {"p": 0.4, "gamma": 0.2, "gamma_prime": 0.5, "losses": 0.1, "p_marked": 0.6, "p_after_capture": 0.2},
        {"p": [0.2, 0.6], "pi": 0.3, "classes_persist": False, "p_recapture": 0.5},
        {"p_beta": (2, 3), "transients": 0.3, "movement": {}},
    ],
)
def test_expected_data_equal_those_of_a_plain_enumeration(size, secondary, rates):
    study = Study(secondary=secondary, intervals=[1, 2, 0.5], **size)
    rates = rates | {"phi": 0.7} | ({"movement": {"101": 0.3}} if "movement" in rates and max(secondary) > 1 else {})
    wanted = enumerators.expected_histories(make_truth(study, rates, discrete=True))
    pd.testing.assert_series_equal(by_history(rdfit.expected_data(study, **rates)), by_history(wanted), rtol=1e-9)


@pytest.mark.parametrize("size", [{"population": 400}, {"releases": 50}])
@pytest.mark.parametrize(("secondary", "delta"), [([1] * 4, [0.6, 1.0, 0.8]), ([2, 1, 2, 1], 1.0)])
def test_expected_data_with_states_equal_those_of_a_plain_enumeration(size, secondary, delta):
    study = Study(secondary=secondary, intervals=[1, 3, 1], **size)
    psi = [[0.6, 0.3, 0.1], [0.2, 0.5, 0.3], [0.1, 0.1, 0.8]]
    rates = {"psi": psi, "phi": [0.8, 0.7, 0.6], "p": [0.5, 0.0, 0.3], "delta": delta}
    wanted = enumerators.expected_states(make_state_truth(study, rates))
    pd.testing.assert_series_equal(by_history(rdfit.expected_data(study, **rates)), by_history(wanted), rtol=1e-9)
