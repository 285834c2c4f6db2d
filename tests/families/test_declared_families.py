"""States with recoveries, memory and tag loss, against sums over every hidden path and simulations of their own."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from oracles import within
from scipy.special import expit

import rdfit
from rdfit.design.compact import MArray
from rdfit.design.sample import whole_records
from rdfit.fitting.problem import Problem

TAGS = {"B": "both", "L": "left", "R": "right", "N": "neither"}


def fitted(model, data):
    """A fit of one start, and a function that looks up its estimates."""
    fit = model.fit(data, starts=1)
    tables = {name: fit._solution.quantity(name) for name in fit.parameters}
    values = {name: own.values(fit._solution.theta[None])[0] for name, own in tables.items()}

    def rate(name, **levels):
        labels = tables[name].labels
        chosen = np.all([np.ones(len(labels), bool), *(labels[n] == v for n, v in levels.items() if n in labels)], 0)
        return values[name][chosen].item()

    return fit, rate


@pytest.mark.slow
def test_memory_equals_enumeration_of_the_paths():
    rng = np.random.default_rng(1)
    histories = ["".join(own) for own in product("0ABC", repeat=4) if own[0] != "0"]
    data = rdfit.Encounters(histories, freq=rng.integers(1, 30, len(histories)), intervals=[0.5, 1.5, 1.0])
    fit, rate = fitted(rdfit.Memory(phi="~previous + state", p="~state + stayed"), data)

    def chance(history):
        total = 0.0
        for path in (own for own in product("ABC+", repeat=3) if "+" not in "".join(own).rstrip("+")):
            weight, previous, state = 1.0, "new", history[0]
            for to, seen, gap in zip(path, history[1:], data.intervals, strict=True):
                phi = 0 if state == "+" else rate("phi", previous=previous, state=state) ** gap
                if to == "+" or state == "+":
                    weight *= (1 - phi) * (to == "+") * (seen == "0")
                else:
                    p = rate("p", state=to, stayed=int(to == state))
                    weight *= phi * rate("psi", previous=previous, state=state, to=to)
                    weight *= 1 - p if seen == "0" else p * (seen == to)
                previous, state = state, to
            total += weight
        return total

    chosen = rng.choice(len(histories), 12)
    records, which = whole_records(fit._solution.design.catalogue)
    terms = fit._solution.problem.objective_for(records).terms(fit._solution.theta)[which]
    np.testing.assert_allclose(np.exp(terms[chosen]), [chance(histories[row]) for row in chosen], rtol=1e-9)


@pytest.fixture(scope="module")
def homing():
    psi = [[0.6, 0.3, 0.1], [0.2, 0.5, 0.3], [0.3, 0.2, 0.5]]
    return rdfit.simulate(rdfit.Study(secondary=[1] * 6, releases=900), psi=psi, phi=0.85, p=0.7, memory=0.3, seed=1)


@pytest.mark.slow
def test_diagnose_suggests_memory_where_it_finds_it_and_memory_wins(homing):
    diagnosis = rdfit.diagnose(homing)
    models = [model for model in diagnosis.suggested_models() if isinstance(model, rdfit.Memory)]
    assert "memory" in diagnosis.findings and "Fit Memory" in diagnosis.verdict
    ranking = rdfit.compare([rdfit.Multistate(), models[0]], homing)
    assert ranking.best.model == models[0] and within(ranking.best.estimates("phi"), 0.85)
    assert ranking.best.plot("psi").figure.get_supxlabel() == "to"


@pytest.mark.parametrize("memory, cause", [(0.3, "memory"), (0.0, "none")])
@pytest.mark.slow
def test_memory_competes_as_a_cause(memory, cause):
    study = rdfit.Study(secondary=[1] * 5, releases=400)
    data = rdfit.simulate(study, psi=[[0.6, 0.4], [0.3, 0.7]], phi=0.8, p=0.7, memory=memory, seed=1)
    explanation = rdfit.diagnose(data).explain()
    assert explanation.cause == cause and "memory" in set(explanation.table["cause"])


@pytest.mark.parametrize("intervals", [None, [1, 3, 1, 2, 1]])
@pytest.mark.slow
def test_without_its_columns_memory_is_the_multistate_model(homing, intervals):
    data = rdfit.Encounters(homing.histories, intervals=intervals)
    own, theirs = rdfit.Memory(psi="~state:to").fit(data, starts=2), rdfit.Multistate().fit(data, starts=2)
    assert (own.loglik, own.n_params, own.n_eff) == (pytest.approx(theirs.loglik), theirs.n_params, theirs.n_eff)
    pd.testing.assert_frame_equal(own.states().drop(columns="path"), theirs.states().drop(columns="path"), atol=1e-4)


def test_the_first_interval_has_only_new_animals(homing):
    cells = rdfit.Memory(phi="~previous:time").design(homing, "phi")
    assert cells.query("time == 1").previous.tolist() == ["new"] and len(cells) == 1 + 4 * 4


@pytest.mark.slow
def test_the_jmv_model_has_what_the_tests_leave_of_the_m_array():
    study = rdfit.Study(secondary=[1] * 4, releases=2000)
    data = rdfit.simulate(study, psi=[[0.7, 0.3], [0.4, 0.6]], phi=0.8, p=0.5, seed=2)
    jmv = rdfit.Memory(phi="~state:time", p="~previous:state:time", psi="~state:to:time").fit(data)
    arnason_schwarz = rdfit.Multistate(phi="~state:time", p="~state:time", psi="~state:to:time").fit(data)
    # Pradel et al. (2003): s^2 for each interval and each occasion of capture, less s^2 at the end.
    assert jmv.n_params == 4 * (2 * 3 - 1)
    assert rdfit.lr_test(arnason_schwarz, jmv).df == 4


def test_diagnose_tests_the_captures_where_states_are_unknown():
    study = rdfit.Study(secondary=[1] * 6, releases=400)
    data = rdfit.simulate(study, psi=[[0.7, 0.3], [0.4, 0.6]], phi=0.8, p=0.5, delta=0.7, transients=0.4, seed=1)
    diagnosis = rdfit.diagnose(data)
    captures = rdfit.Encounters([history.translate(str.maketrans("ABU", "111")) for history in data.histories])
    assert diagnosis["ucare"].statistic == rdfit.diagnostics.ucare(captures).statistic
    assert diagnosis.findings == ["transience"] and "Some states are unknown" in diagnosis.verdict
    assert any("Age" in model.phi and isinstance(model, rdfit.Multievent) for model in diagnosis.suggested_models())


def recoveries(steps, n=6000, seed=1):
    """Simulated year by year, with nobody looking within an interval."""
    rng, phi, r, p = np.random.default_rng(seed), np.array([0.8, 0.5]), np.array([0.2, 0.5]), np.array([0.6, 0.4])
    first, state, alive, pairs = rng.integers(len(steps), size=n), rng.integers(2, size=n), np.zeros(n, bool), []
    for t, count in enumerate(steps):
        caught = (first == t) | (alive & (rng.random(n) < p[state]))
        letter, found = np.where(caught, state + 1, 0), np.zeros(n, bool)
        alive |= first == t
        for _ in range(count):
            dies = alive & (rng.random(n) > phi[state])
            found |= dies & (rng.random(n) < r[state])
            alive &= ~dies
            state = np.where(rng.random(n) < np.array([0.4, 0.1])[state], 1 - state, state)
        pairs += [letter, found]
    return ["".join(map(str, row)) for row in np.array(pairs).T]


@pytest.mark.parametrize("steps", [[1] * 5, [1, 2, 1, 1, 4]])
def test_states_with_recoveries_recover_the_truth(steps):
    data = rdfit.Encounters(recoveries(steps, 30_000), coding="live-dead", states="12", intervals=steps)
    fit = rdfit.MultistateLiveDead().fit(data, starts=2)
    truth = {"phi": [0.8, 0.5], "r": [0.2, 0.5], "p": [0.6, 0.4], "psi": [0.6, 0.4, 0.1, 0.9]}
    assert all(within(fit.estimates(name), value) for name, value in truth.items())
    assert fit.n_eff == data.n_captures and fit.goodness_of_fit().p_value > 0.001


@pytest.mark.parametrize("suffix", ["csv", "inp"])
def test_pairs_with_states_are_the_same_however_they_are_stored(suffix, tmp_path):
    histories = recoveries([1] * 4, 300)
    data = rdfit.Encounters(histories, coding="live-dead", states="12")
    assert data.histories == histories == rdfit.read(rdfit.write(data, tmp_path / f"pairs.{suffix}")).histories
    rows = [
        (animal, cell // 2 + 1, "" if cell % 2 else "NS"[int(code) - 1], cell % 2)
        for animal, history in enumerate(histories)
        for cell, code in enumerate(history)
        if code != "0"
    ]
    long = rdfit.read(pd.DataFrame(rows, columns=["id", "occasion", "site", "dead"]), state="site", dead="dead")
    model = rdfit.MultistateLiveDead()
    assert model.fit(long, starts=1).loglik == pytest.approx(model.fit(data, starts=1).loglik)
    assert "Found dead" in str(data.describe()) and "live captures alone" in rdfit.diagnose(data).verdict
    assert rdfit.LiveDead().fit(data).n_eff == data.n_captures


@pytest.mark.parametrize(
    ("history", "words"),
    [("A0AB00", "second character"), ("A01000", "first character"), ("A1B000", "seen alive after")],
)
def test_a_faulty_pair_is_refused_by_row(history, words):
    with pytest.raises(rdfit.DataError, match=f"(?i)row 2.*{words}"):
        rdfit.Encounters(["A0B001", history], coding="live-dead", states="AB")


def tagged(branded_share, dependence, n=8000):
    rng, left, right = np.random.default_rng(1), -1.5, -0.8
    odds = np.exp([0, right, left, left + right + dependence])  # of keeping both, the left, the right and neither
    moves = np.array([odds / odds.sum(), [0, 0, 0, 0], [0, 0, 0, 0], [0, 0, 0, 1.0]])
    for kept, own in ((1, left), (2, right)):
        moves[kept, [kept, 3]] = expit([-own - dependence, own + dependence])
    branded, tags, alive, letters = rng.random(n) < branded_share, np.zeros(n, int), np.ones(n, bool), [["B"] * n]
    for _ in range(5):
        alive &= rng.random(n) < 0.85
        tags = (rng.random(n)[:, None] > moves[tags].cumsum(axis=1)).sum(axis=1)
        is_caught = alive & (rng.random(n) < 0.6) & (branded | (tags < 3))
        letters.append(np.where(is_caught, np.array(list("BLRN"))[tags], "0"))
    histories = list(map("".join, zip(*letters, strict=True)))
    return rdfit.Encounters(histories, covariates={"brand": branded}, states=TAGS)


@pytest.mark.slow
def test_dependent_tag_loss_is_recovered_with_some_brands():
    fit = rdfit.TagLoss(loss="~tag + other_lost", permanent="brand").fit(tagged(0.3, 1.5))
    assert within(fit.estimates("phi"), 0.85) and within(fit.estimates("loss"), expit([-1.5, 0.0, -0.8, 0.7]))
    assert not fit.warnings and fit.bootstrap(4, seed=1).n_failed == 0


def test_without_brands_the_summary_states_the_assumption():
    fit = rdfit.TagLoss(loss="~tag").fit(tagged(0.0, 0.0))
    assert within(fit.estimates("phi"), 0.85) and "Without permanent marks" in str(fit.summary())


@pytest.mark.parametrize(
    ("history", "words"), [("LB0", "is back"), ("L0R", "is back"), ("BN0", "permanent mark"), ("BNL", "is back")]
)
def test_impossible_tags_are_refused_by_row(history, words):
    data = rdfit.Encounters(["BLN", history], covariates={"brand": [1, 0]}, states=TAGS)
    with pytest.raises(rdfit.DataError, match=f"(?i)row 2.*{words}"):
        rdfit.TagLoss(permanent="brand").fit(data)


def test_a_brand_must_be_0_or_1_and_each_tag_has_no_dependence_of_its_own():
    data = rdfit.Encounters(["BLN", "BB0"], covariates={"brand": [1, 2]}, states=TAGS)
    with pytest.raises(rdfit.DataError, match="(?i)row 2.*0 or 1"):
        rdfit.TagLoss(permanent="brand").fit(data)
    for arguments in ({"loss": "~tag * other_lost"}, {"loss": "~tag + other_lost", "link": "probit"}):
        with pytest.raises(rdfit.ModelError, match="No joint loss"):
            rdfit.TagLoss(**arguments)


@pytest.mark.parametrize("arguments", [{}, {"phi": "~state + Age", "p": "~time + td", "psi": "~state:to + sex"}])
@pytest.mark.parametrize("family", [rdfit.Multistate, rdfit.MultistateLiveDead])
def test_cells_that_share_their_release_give_the_same_likelihood(family, arguments):
    study = rdfit.Study(secondary=[1] * 12, releases=150, groups={"sex": ["F", "M"]})
    truth = {"phi": [1.0, *[0] * 3], "p": [0.0] * 4, "psi": [-1.0] * 12, "r": [0.0] * 4}
    truth = {name: own for name, own in truth.items() if name in family._rates}
    data = rdfit.simulate(study, truth=family(), coefficients=truth, states="ABCD", seed=1)
    problem = Problem(family(**arguments), data)
    assert isinstance(problem.summed.chunks[0], MArray)
    for quick, slow in zip(
        *(own.gradient(problem.generic) for own in (problem.summed, problem.objective)), strict=True
    ):
        np.testing.assert_allclose(quick, slow, rtol=1e-9, atol=1e-8)


def test_a_pilot_with_lost_tags_plans_a_study_that_marks_as_it_did():
    model = rdfit.TagLoss(loss="~other_lost", permanent="brand")
    study = rdfit.Study(secondary=[1] * 4, releases=200, covariates={"brand": [0, 1]})
    truth = {"phi": [2], "p": [0.5], "loss": [-1.5, 1.5]}
    pilot = model.fit(rdfit.simulate(study, truth=model, coefficients=truth, states=["both"], seed=1))
    table = rdfit.precision(study, model, truth=pilot)
    planned = table[(table["parameter"] == "loss") & table["term"].isna()]
    np.testing.assert_allclose(planned["estimate"], pilot.estimates("loss")["estimate"], atol=1e-4)


def test_pairs_with_states_that_are_read_as_captures_name_the_coding(tmp_path):
    (tmp_path / "ducks.csv").write_text("ch,freq\nA0B1,3\nB0A0,4\n")
    with pytest.raises(rdfit.DataError, match="coding='live-dead'"):
        rdfit.read(tmp_path / "ducks.csv", states="AB")
