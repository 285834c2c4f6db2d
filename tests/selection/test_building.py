"""Subsets, changed models, starting values, and rankings that grow."""

import itertools

import numpy as np
import pytest
from oracles import with_covariates

import rdfit
from rdfit import CJS
from rdfit.declare.formula import parse
from rdfit.engine.objective import Objective


def test_subsets_are_all_those_that_keep_their_margins():
    whole = [frozenset(term) for term in parse("~a * b * c + d").terms if term]
    every = (set(own) for size in range(9) for own in itertools.combinations(whole, size))
    wanted = {frozenset(own) for own in every if all(low in own for high in own for low in whole if low < high)}
    found = [
        frozenset(frozenset(term) for term in parse(text).terms if term) for text in rdfit.subsets("~a * b * c + d")
    ]
    assert set(found) == wanted and len(found) == len(wanted) == 38


def test_subsets_keep_what_is_asked_and_what_is_no_choice():
    assert rdfit.subsets("~a * b + c", keep="b:a", most=3) == ["~a + b + a:b"]
    assert rdfit.subsets("~session:time + offset(x) + (1|site)") == [
        "~1 + offset(x) + (1|site)",
        "~session:time + offset(x) + (1|site)",
    ]
    assert rdfit.subsets("~0 + `my site` + I(Time^2)", keep="I(Time ^ 2)")[0] == "~0 + I(Time ** 2)"
    with pytest.raises(rdfit.ModelError, match="Unknown term in keep 'z'"):
        rdfit.subsets("~a", keep="z")
    with pytest.raises(rdfit.ModelError, match="limit"):
        rdfit.subsets("~" + " + ".join(f"x{n}" for n in range(40)))


def test_replace_works_out_anew_what_followed_from_the_old_arguments():
    model = rdfit.RobustDesign(p="~mixture", classes=2, gamma="~time", name="mine")
    assert model.replace(p="~c", emigration="none") == rdfit.RobustDesign(p="~c", emigration="none")
    assert model.replace(phi="~time").name.startswith("phi(~time) p(~mixture)") and model.phi == "~1"
    assert rdfit.Pradel().replace(growth="~time") == rdfit.Pradel(growth="~time")
    assert rdfit.JollySeber().replace(phi="~mixture").entry == "~time + mixture"
    with pytest.raises(rdfit.ModelError, match="does not apply"):
        model.replace(emigration="none", gamma="~time")
    with pytest.raises(rdfit.ModelError, match="Did you mean 'phi'"):
        model.replace(phii="~1")


def test_a_ranking_grows_without_refitting(birds, bird_fit, tmp_path):
    first = rdfit.compare([bird_fit], criterion="bic", c_hat=1.5)
    grown = first.add([CJS(), CJS(phi="~Time"), CJS(phi="~nothing")])
    assert len(first) == 1 and len(grown) == 2 and list(grown.failures) == ["phi(~nothing) p(~1)"]
    assert grown[bird_fit.name]._plain is bird_fit._plain
    n = birds.m_array().released.sum()
    np.testing.assert_allclose(
        grown.table.qbic[:2], [-2 * fit.loglik / 1.5 + fit.n_params * np.log(n) for fit in grown]
    )
    assert str(rdfit.load(grown.save(tmp_path / "r.json"))) == str(grown)
    assert "qbic" in rdfit.compare(grown, c_hat=2).table
    assert len(grown.add(CJS(phi="~mass"), with_covariates(birds))) == 3
    with pytest.raises(rdfit.ModelError, match="cannot be compared"):
        grown.add(rdfit.Pradel())


@pytest.fixture
def starts(monkeypatch):
    """Where each descent began."""
    seen = []
    descend = Objective.descend
    monkeypatch.setattr(
        Objective, "descend", lambda self, start, *rest: seen.append(start) or descend(self, start, *rest)
    )
    return seen


@pytest.mark.parametrize(
    ("start", "phi"),
    [
        ({"phi": 0.9}, [0.9] * 6),
        ({"phi": [0.0, np.log(3)]}, 1 / (1 + 3.0 ** -np.arange(6))),
        ({"phi": {"Time": 0}}, 0.5),
    ],
)
def test_one_start_is_the_users_own(birds, starts, start, phi):
    fit = CJS(phi="~Time").fit(birds, starts=1, start=start)
    np.testing.assert_allclose(fit._solution.quantity("phi").values(starts[1][None])[0], phi)
    assert fit.loglik == pytest.approx(CJS(phi="~Time").fit(birds).loglik)


def test_a_start_from_another_fit_has_its_rates(birds, bird_fit, starts):
    for model in (CJS(phi="~time"), CJS(phi="~0 + time", link="cloglog")):
        starts.clear()
        fit = model.fit(birds, start=bird_fit)
        began = [fit._solution.quantity("phi").values(start[None])[0] for start in starts]
        assert any(np.allclose(own, bird_fit.estimates("phi").estimate[0]) for own in began)
        assert fit._solution.optimum.n_starts == 5


@pytest.mark.parametrize(
    ("start", "words"),
    [(5, "starts="), ({"phi": 1.0}, "inside its range"), ({"gamma": 0.5}, "Unknown"), ({"p": [0, 1]}, "Intercept")],
)
def test_a_start_that_cannot_be_used_is_refused(birds, start, words):
    with pytest.raises(rdfit.ModelError, match=words):
        CJS().fit(birds, start=start)
