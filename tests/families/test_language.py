"""The public language: what it can say, and that spelling and names change nothing."""

import ast
import multiprocessing
import shutil
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from math import comb
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from oracles import within
from own_models import Disease, Residency

import rdfit
from rdfit import CAUGHT, DEAD, FOUND_DEAD, MISSED, About, Axis, Channel, Model, Rate, Release, Shares, derived, step
from rdfit.declare import ALIVE, Abundance
from rdfit.families.registry import FAMILIES

SAMPLES = Path(__file__).parent.parent / "samples"
STUDY = rdfit.Study(secondary=[1] * 6, releases=300)


@pytest.fixture(scope="module")
def plain():
    return rdfit.simulate(STUDY, phi=0.8, p=0.6, transients=0.3, seed=1)


@pytest.fixture(scope="module")
def moving():
    return rdfit.simulate(STUDY, psi=[[0.7, 0.3], [0.1, 0.9]], phi=[0.8, 0.7], p=[0.6, 0.4], seed=1)


def test_families_use_public_names_alone():
    public = {"rdfit": rdfit.__all__, "rdfit.declare": rdfit.declare.__all__}
    for path in (Path(rdfit.__file__).parent / "families").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            assert not isinstance(node, ast.Import), path.name
            if isinstance(node, ast.ImportFrom) and node.module.startswith("rdfit"):
                names = {alias.name for alias in node.names}
                assert node.module.startswith("rdfit.families") or names <= set(public[node.module]), path.name
            assert not (isinstance(node, ast.Attribute) and node.attr.startswith("_")), path.name
            assert not (isinstance(node, ast.keyword) and (node.arg or "").startswith("_")), path.name
    for family in FAMILIES:
        assert not [name for name in family._body if name.startswith("_") and not name.startswith("__")]


class Sites(Model):
    """Arnason and Schwarz's model in other words."""

    site = Axis(from_data=True)
    seen = Channel(site)
    start = Release(given=seen)
    about = About(cited="site models (Arnason 1973)", references=("Arnason AN (1973). Res Popul Ecol 15: 1-8.",))

    survival = Rate("~site", over="interval", by=site, per_unit_time=True)
    moving = Shares("~site:to", over="interval", by=site, among=site)
    detection = Rate("~site", over="capture", by=site)

    @step(between="periods")
    def live(self, rates, now):
        phi = rates.survival[now.site]
        return {now.but(site=to): phi * rates.moving[now.site, to] for to in self.site} | {DEAD: 1 - phi}

    @step(on="occasion")
    def look(self, rates, now):
        return {self.seen(now.site): rates.detection[now.site], MISSED: 1 - rates.detection[now.site]}

    @derived(link="logit", by=site)
    def remains(self, rates):
        return {site: rates.survival[site] * rates.moving[site, site] for site in self.site}

    def derived_quantities(self, rates):
        return {"abundance": Abundance()}


@pytest.mark.slow
def test_a_built_in_family_can_be_rebuilt_in_other_words(moving, tmp_path):
    own, theirs = Sites().fit(moving), rdfit.Multistate().fit(moving)
    assert (own.loglik, own.n_params, own.n_eff) == (pytest.approx(theirs.loglik), 6, theirs.n_eff)
    columns = ["estimate", "se", "lower", "upper"]
    np.testing.assert_allclose(own.estimates("moving")[columns], theirs.estimates("psi")[columns], rtol=1e-4)
    staying = theirs.estimates("survival_and_movement").query("state == to")
    np.testing.assert_allclose(own.estimates("remains")[columns], staying[columns], rtol=1e-4)
    with pytest.warns(rdfit.RdfitWarning, match="as catchable"):
        np.testing.assert_allclose(own.abundance().estimate, theirs.abundance().estimate, rtol=1e-4)
    page = rdfit.write_report(own, tmp_path / "report.html", explain=False).read_text(encoding="utf-8")
    assert "site models (Arnason 1973)" in page and "Arnason AN (1973)" in page


@pytest.mark.slow
def test_a_model_contains_a_built_in_one_whatever_its_names(moving):
    general = Sites().fit(moving)
    test = rdfit.lr_test(rdfit.Multistate(phi="~1", p="~1").fit(moving), general)
    assert (test.df, test.notes) == (2, ())
    assert "not nested" in rdfit.lr_test(rdfit.Multistate(phi="~Time", p="~1").fit(moving), general).reason
    assert rdfit.lr_test(general, rdfit.Memory().fit(moving)).df == 4


@pytest.mark.slow
def test_a_model_of_the_datas_states_travels_without_its_code(moving, tmp_path):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        ranking = rdfit.compare(
            [*Sites.grid(survival=["~1", "~site"]), rdfit.Multistate(p="~1")], moving, executor=pool
        )
    again = rdfit.load(ranking.save(tmp_path / "ranking.json"))
    pd.testing.assert_frame_equal(again.table, ranking.table)
    loaded = again[Sites().name]
    assert loaded.model == Sites() and str(loaded.summary()) == str(ranking[Sites().name].summary())
    assert loaded.model.fit(loaded.simulate(seed=1)).converged
    other = rdfit.simulate(STUDY, psi=[[0.7, 0.3], [0.1, 0.9]], phi=0.8, p=0.6, states=["x", "y"], seed=1)
    with pytest.raises(rdfit.ModelError, match="without its code"):
        loaded.model.fit(other)


@pytest.mark.slow
def test_equal_algebra_gives_equal_likelihoods():
    class Respelled(rdfit.Multievent):
        @step(on="occasion")
        def look(self, rates, now):
            p, delta = rates.p[now.state], rates.delta[now.state]
            return {self.seen(now.state): delta * p, self.seen(): p - p * delta, MISSED: 1 - p + 0 * delta}

    data = rdfit.simulate(STUDY, psi=[[0.7, 0.3], [0.1, 0.9]], phi=0.8, p=0.5, delta=[0.8, 0.5], seed=1)
    own, theirs = Respelled(p="~time").fit(data), rdfit.Multievent(p="~time").fit(data)
    assert (own.loglik, own.n_params) == (pytest.approx(theirs.loglik), theirs.n_params)
    assert own.coefficients.term.tolist() == theirs.coefficients.term.tolist()


@pytest.mark.parametrize(
    "name",
    ["pi", "classes", "sigma", "f0", "interval", "initial", "start", "about", "sampling", "abundance", "mixture"],
)
@pytest.mark.slow
def test_a_rate_may_have_any_name(name, plain, tmp_path):
    def initial(self, rates):
        return {"resident": getattr(rates, name), "transient": 1 - getattr(rates, name)}

    tables = {"initial": initial, "transition": Residency.transition, "emission": Residency.emission}
    rates = {"phi": Residency._rates["phi"], "p": Rate(over="capture"), name: Rate(over="first")}
    renamed = type("Renamed", (type("Tables", (Model,), tables),), rates)
    own, theirs = (model(phi="~time", p="~time").fit(plain) for model in (renamed, Residency))
    assert (own.loglik, own.n_params) == (pytest.approx(theirs.loglik), theirs.n_params)
    assert own.simulate(seed=1).histories == theirs.simulate(seed=1).histories
    assert own.estimates(name).se[0] == pytest.approx(theirs.estimates("residency").se[0], rel=1e-4)
    assert own.goodness_of_fit().df == theirs.goodness_of_fit().df
    assert rdfit.compare([own]).average(name).estimate[0] == pytest.approx(own.estimates(name).estimate[0])
    assert str(rdfit.load(own.save(tmp_path / "fit.json")).summary()) == str(own.summary())


@pytest.mark.parametrize("name", ["fit", "link", "fixed", "check_data"])
def test_a_name_that_every_model_has_is_refused(name):
    with pytest.raises(rdfit.ModelError, match=f"cannot be called '{name}'"):
        type("Broken", (Model,), {name: Rate(over="first")})


class TwoTags(Model):
    site = Axis(["N", "S"])
    tags = Axis([2, 1, 0])
    seen = Channel(site, [2, 1])
    found = Channel(over="interval")
    start = Release(given=seen)

    phi = Rate(0.8, over="interval")
    psi = Rate(0.3, over="interval")
    loss = Rate(0.2, over="interval")
    r = Rate(0.4, over="interval")
    p = Rate(0.6, over="capture")

    @step(at="start")
    def mark(self, rates, now):
        return {now.but(tags=int(rates.first[-1])): 1}

    @step(between="periods")
    def survive(self, rates, now):
        r = rates.r if now.tags else 0
        return {now: rates.phi, (DEAD, self.found()): (1 - rates.phi) * r, DEAD: (1 - rates.phi) * (1 - r)}

    @step(between="periods")
    def move(self, rates, now):
        return {now.but(site=to): 1 - rates.psi if to == now.site else rates.psi for to in self.site}

    @step(between="periods")
    def shed(self, rates, now):
        n = now.tags
        return {now.but(tags=k): comb(n, k) * (1 - rates.loss) ** k * rates.loss ** (n - k) for k in range(n + 1)}

    @step(on="occasion")
    def look(self, rates, now):
        return {self.seen(now.site, now.tags): rates.p, MISSED: 1 - rates.p} if now.tags else {MISSED: 1}


@pytest.mark.slow
def test_a_product_of_axes_with_two_channels_equals_enumeration():
    labels = {"A": "N 2", "B": "S 2", "C": "N 1", "D": "S 1"}
    histories = ["A000D000", "A0000001", "B0A00100", "C0000000", "00B000C1", "A0000000"]

    def chance(history):
        first = next(t for t in range(4) if history[2 * t] != "0")
        site, tags = labels[history[2 * first]].split()
        total = 0.0
        for path in product([*product("NS", (2, 1, 0)), None], repeat=4 - first):
            weight, before = 1.0, (site, int(tags))
            for t, now in enumerate(path, first):
                is_found, letter = history[2 * t + 1] == "1", (history + ".")[2 * t + 2]
                if before is None or now is None:
                    r = 0.4 * bool(before and before[1])
                    weight *= (0.2 if before else now is None) * (r if is_found else 1 - r) * (letter in "0.")
                else:
                    n, k = before[1], now[1]
                    weight *= 0.8 * (not is_found) * (0.7 if now[0] == before[0] else 0.3)
                    weight *= comb(n, k) * 0.8**k * 0.2 ** (n - k)
                    p = 0.6 * (k > 0)
                    weight *= {".": 1, "0": 1 - p}.get(letter, p * (labels.get(letter) == f"{now[0]} {k}"))
                before = now
            total += weight
        return total

    fit = TwoTags().fit(rdfit.Encounters(histories, coding="live-dead", states=labels))
    assert fit.loglik == pytest.approx(np.log(list(map(chance, histories))).sum())
    assert "N, 2" in fit.states()


def test_a_disease_with_an_imperfect_test_is_recovered_from_an_independent_simulation():
    rng, n = np.random.default_rng(1), 6000
    ill, alive, letters = rng.random(n) < 0.3, np.ones(n, bool), []
    for t in range(6):
        if t:
            alive &= rng.random(n) < np.where(ill, 0.6, 0.85)
            ill |= rng.random(n) < 0.2
        result = np.where(rng.random(n) < 0.8, np.where(ill & (rng.random(n) < 0.7), "B", "A"), "U")
        letters.append(np.where(alive & ((rng.random(n) < 0.6) | (t == 0)), result, "0"))
    fit = Disease().fit(rdfit.Encounters(list(map("".join, zip(*letters, strict=True))), states="AB", unknown="U"))
    truth = {"phi": [0.85, 0.6], "p": 0.6, "pi": 0.3, "infection": 0.2, "tested": 0.8, "sensitivity": 0.7}
    assert all(within(fit.estimates(name), value) for name, value in truth.items())
    phi, lifespan = fit.estimates("phi"), fit.estimates("lifespan")
    np.testing.assert_allclose(lifespan.estimate, -1 / np.log(phi.estimate))
    np.testing.assert_allclose(lifespan.se, phi.se / phi.estimate / np.log(phi.estimate) ** 2, rtol=1e-5)
    assert lifespan.health.tolist() == ["well", "ill"] and (lifespan.lower > 0).all()


def test_a_step_can_ask_whether_an_occasion_was_sampled():
    class Disturbed(rdfit.CJS):
        before = Rate(0.5, over="interval")
        after = Rate(0.9, over="interval")

        def transition(self, rates):
            phi = rates.phi * rates.before**rates.was_sampled * rates.after**rates.sampled
            return {(ALIVE, ALIVE): phi, (ALIVE, DEAD): 1 - phi}

    fit = Disturbed(phi=0.8, p=1.0).fit(rdfit.Encounters(["1.11"], freq=[20_000]))
    survival = (0.8 * 0.5) * (0.8 * 0.9) * (0.8 * 0.5 * 0.9)
    assert fit.loglik == pytest.approx(20_000 * np.log(survival))
    assert fit.simulate(seed=1).histories.count("1.11") / 20_000 == pytest.approx(survival, abs=0.007)


def test_a_state_that_emits_found_dead_is_a_reported_death():
    class Dying(Model):
        phi = Rate(over="interval", per_unit_time=True)
        r = Rate(over="interval")

        def transition(self, rates):
            return {("alive", "alive"): rates.phi, ("alive", "dying"): 1 - rates.phi, ("dying", DEAD): 1}

        def emission(self, rates):
            return {("alive", MISSED): 1, ("dying", FOUND_DEAD): rates.r, ("dying", MISSED): 1 - rates.r}

    data = rdfit.load(SAMPLES / "fit-format-2-own-found.json").data
    assert Dying().fit(data).loglik == pytest.approx(rdfit.Recovery().fit(data).loglik)


@pytest.mark.parametrize(("name", "loglik"), [("own", -157.468119), ("own-found", -134.850153)])
def test_users_models_of_the_last_release_open_and_resume(name, loglik, tmp_path):
    folder = shutil.copytree(SAMPLES / "checkpoint-format-1" / name, tmp_path / "copy")
    stored = {file: file.read_bytes() for file in folder.iterdir()}

    class Hardy(rdfit.Recovery):
        phi = Rate(over="interval", per_unit_time=True, title="Hardiness")

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit = rdfit.load(SAMPLES / f"fit-format-2-{name}.json")
        for own in (fit, (Residency if name == "own" else Hardy)().fit(fit.data)):
            assert own.loglik == pytest.approx(loglik) and own.bootstrap(4, seed=1, checkpoint=folder).n == 4
    assert stored == {file: file.read_bytes() for file in folder.iterdir()}
    assert rdfit.load(fit.save(tmp_path / "again.json")).model == fit.model


def test_a_subclass_keeps_the_familys_quantities_only_while_it_is_the_same_model(plain):
    class WithLifespan(rdfit.CJS):
        @derived(link="log")
        def lifespan(self, rates):
            return -1 / rdfit.log(rates.phi.per_unit)

    class Squared(WithLifespan):
        def emission(self, rates):
            return {(ALIVE, CAUGHT): rates.p**2, (ALIVE, MISSED): 1 - rates.p**2}

    assert WithLifespan().fit(plain)._solution.names == ["phi", "p", "abundance", "lifespan"]
    assert Squared().fit(plain)._solution.names == ["phi", "p", "lifespan"]


@pytest.mark.parametrize(
    ("name", "function", "words"),
    [
        ("sicken", lambda self, rates, now: {now: rates.infection}, "sicken in the state 'well' must sum"),
        ("sicken", lambda self, rates, now: {now.but(health="sick"): 1}, "level of health 'sick'"),
        ("sicken", lambda self, rates, now: {now.but(heath="ill"): 1}, "axis 'heath'"),
        ("sicken", lambda self, rates, now: {"ill": 1}, "no outcome"),
        ("sicken", lambda self, rates, now: {now: rates.p, DEAD: 1 - rates.p}, "p has over='capture'"),
        ("look", lambda self, rates, now: {self.test("C"): 1}, "label of a capture 'C'"),
        ("look", lambda self, rates, now: {self.test("A"): rates.phi, MISSED: 0}, "dictionary of probabilities"),
    ],
)
def test_a_faulty_step_is_refused_by_name(name, function, words):
    with pytest.raises(rdfit.ModelError, match=f"Broken: .*{words}"):
        type("Broken", (Disease,), {name: function})()


def test_a_code_that_the_model_cannot_give_is_refused_by_row():
    with pytest.raises(rdfit.DataError, match="(?i)row 2.*'C', which Disease does not give"):
        Disease().fit(rdfit.Encounters(["AB0", "A0C", "AAA"], states="ABC"))
