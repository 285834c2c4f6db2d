import pytest

import rdfit

OPEN = rdfit.Study(secondary=[1] * 7, releases=600)


@pytest.mark.parametrize(
    ("cause", "rates"),
    [
        ("none", {}),
        ("transience", {"transients": 0.3}),
        ("trap-happiness", {"p_after_capture": 0.75}),
        ("trap-shyness", {"p_after_capture": 0.25}),
        ("heterogeneity", {"p": [0.25, 0.85], "pi": 0.5}),
    ],
)
def test_the_true_cause_leads(cause, rates):
    found = rdfit.diagnose(rdfit.simulate(OPEN, seed=1, **{"phi": 0.85, "p": 0.5} | rates)).explain()
    assert found.cause == cause and found.fit.name in found.table.model.tolist()
    assert cause == "none" or f"leading cause is {cause}" in found.verdict


@pytest.mark.slow
def test_what_cannot_be_tried_is_said(mice):
    assert "Not tried: transience, heterogeneity" in rdfit.diagnose(mice).explain().verdict
    with pytest.raises(rdfit.ModelError, match="KnownFate has no competing causes"):
        rdfit.diagnose(rdfit.Encounters(["1011", "1010"], coding="live-dead")).explain()


def test_diagnose_takes_the_permutations_that_it_advises():
    data = rdfit.simulate(rdfit.Study(secondary=[1] * 8, releases=5), phi=0.9, p=0.6, seed=1)
    assert "permutations=" in rdfit.diagnose(data)["positive_association"].reason
    assert rdfit.diagnose(data, permutations=99)["positive_association"].applicable
