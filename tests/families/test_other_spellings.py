"""The words of the language, in spellings that none of rdfit's own families uses: each is right, or refused."""

import numpy as np
import pytest

import rdfit
from rdfit import CAUGHT, DEAD, MISSED, Model, Rate, Release
from rdfit.declare import ClassShare, Cumulative, Entry, ExpectedSize, Growth, OverALife, SuperPopulation, Tie, Turnover


class Plain(Model):
    phi = Rate(over="interval")
    p = Rate(over="capture")

    def transition(self, rates):
        return {("here", "here"): rates.phi, ("here", DEAD): 1 - rates.phi}

    def emission(self, rates):
        return {("here", CAUGHT): rates.p, ("here", MISSED): 1 - rates.p}


def own(quantities=None, **body):
    if quantities:
        body["derived_quantities"] = lambda self, rates: quantities
    return type("Own", (Plain,), body)


@pytest.fixture(scope="module")
def data():
    return rdfit.simulate(rdfit.Study(secondary=[1] * 6, population=400), phi=0.8, p=0.5, seed=1)


def test_a_super_population_of_ones_own_is_jolly_seber(data):
    quantities = {"shares": Entry("shares"), "size": ExpectedSize("phi", "p")}
    model = own(quantities, arrive=Rate(over="arrival", positive=True), start=SuperPopulation("arrive"))
    ours, theirs = model().fit(data), rdfit.JollySeber(phi="~1", p="~1", entry="~1").fit(data)
    for one, other in (("shares", "entry"), ("size", "abundance")):
        np.testing.assert_allclose(ours.estimates(one).estimate, theirs.estimates(other).estimate, rtol=1e-4)


def test_growth_takes_a_name_or_a_number(data):
    wanted = rdfit.Pradel(phi="~1", p="~1", growth="~1").fit(data)
    growth = wanted.estimates("growth").estimate[0]
    named = own(lam=Rate(over="interval", positive=True, start=1.0), start=Growth("lam"))().fit(data)
    assert named.estimates("lam").estimate[0] == pytest.approx(growth, abs=1e-5)
    assert own(start=Growth(growth))().fit(data).loglik == pytest.approx(wanted.loglik)


@pytest.mark.parametrize("tie", [Tie("phi"), Tie(["phi"], if_free=True), Tie(("p",)), Tie(("p",), if_free=True)])
def test_a_tie_joins_the_last_two_values_of_that_rate_alone(data, tie):
    fit = own(tied_rates=lambda self: tie)(phi="~time", p="~time").fit(data)
    assert fit.loglik == pytest.approx(rdfit.CJS(phi="~time", p="~time").fit(data).loglik)
    for name in ("phi", "p"):
        before, last = fit.estimates(name).estimate[-2:]
        assert (before == pytest.approx(last)) == (name in tie.rates)
    assert ("period 5 is tied to period 4" if "phi" in tie.rates else "period 6 is tied") in str(fit.summary())


def test_given_false_is_not_given(data):
    assert own(start=Release(given=False))().fit(data).loglik == pytest.approx(Plain().fit(data).loglik)


@pytest.mark.parametrize("quantity", [Cumulative("phi"), OverALife("phi", 2)])
def test_a_rate_for_each_step_is_not_raised_to_its_length(data, quantity):
    model = own({"product": quantity})()
    fit = model.fit(data)
    assert fit.estimates("phi").estimate[0] ** 2 == pytest.approx(fit.estimates("product").estimate[:2].iloc[-1])
    uneven = rdfit.Encounters(data.histories, freq=data.freq, intervals=[1, 0.7, 1, 1.3, 1], steps=False)
    with pytest.raises(rdfit.ModelError, match="per_unit_time=True"):
        model.fit(uneven).estimates("product")


def lose_some(self, rates):
    return {("here", "here"): rates.phi * rates.stay, ("here", DEAD): 1 - rates.phi * rates.stay}


ENTERING = {"arrive": Rate(over="arrival", positive=True), "start": SuperPopulation("arrive")}


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ({"arrive": Rate(over="arrival"), "start": SuperPopulation("arrive")}, "needs positive=True"),
        ({"lam": Rate(over="interval"), "start": Growth("lam")}, "needs positive=True"),
        ({"lam": Rate(over="capture", positive=True), "start": Growth("lam")}, "cannot enter Growth"),
        ({"start": Growth("lamda")}, "Unknown rate 'lamda'"),
        ({"tied_rates": lambda self: Tie("phy")}, "Unknown rate in Tie"),
        ({"tied_rates": lambda self: ("phi",)}, "must return a Tie"),
        ({"implied_rates": lambda self: {"q": 0.5}}, "Unknown rate in implied_rates"),
        ({"implied_rates": lambda self: {"p": 1.5}}, "cannot set p to 1.5"),
        ({"quantities": {"x": Cumulative("p")}}, "over='interval'"),
        ({"quantities": {"x": 3}}, "kinds of quantity"),
        ({"quantities": {"x": Turnover("size", "phi", None)}}, "robust design"),
        (
            {"quantities": {"x": ExpectedSize("phi", "p")}, "stay": Rate(over="interval"), "transition": lose_some}
            | ENTERING,
            "in this model it is not",
        ),
    ],
)
def test_a_rate_that_cannot_serve_is_refused(body, words):
    with pytest.raises(rdfit.ModelError, match=words):
        own(**body)()


def test_a_class_share_is_one_probability():
    with pytest.raises(rdfit.ModelError, match="one probability for life"):
        ClassShare(over="interval")


@pytest.mark.parametrize("family", [rdfit.Spatial, rdfit.SpatialRobust])
@pytest.mark.parametrize(
    "body",
    [
        {"look": rdfit.step(on="occasion")(lambda self, rates, now: {CAUGHT: 1})},
        {"emission": Plain.emission},
        {"extra": Rate(over="capture")},
        {"half": rdfit.derived()(lambda self, rates: rates.g0 / 2)},
    ],
)
def test_a_spatial_model_cannot_be_changed_by_a_subclass(family, body):
    with pytest.raises(rdfit.ModelError, match="no chain of states"):
        type("Own", (family,), body)()
