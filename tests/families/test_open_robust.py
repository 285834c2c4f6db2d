"""The open robust design beside a sum over every visit, and beside simulated visitors."""

from itertools import combinations_with_replacement

import numpy as np
import pytest
from scipy.special import expit, softmax

import rdfit
from rdfit.present.cli import main


def visitors(size, periods, nights, seed, states="1"):
    """Each arrives on any night and stays with chance 0.7. With the number of visitors in each period."""
    rng = np.random.default_rng(seed)
    living = np.arange(size)
    seen = np.full((size * periods, periods, nights), "0")
    for t in range(periods):
        living = np.where(rng.random(size) < 0.8, living, size * t + np.arange(size))
        since_arrival = np.arange(nights) - rng.integers(nights, size=(size, 1))
        is_there = (since_arrival >= 0) & (since_arrival < rng.geometric(0.3, (size, 1)))
        is_caught = is_there & (rng.random((size, nights)) < 0.6)
        seen[living, t] = np.where(is_caught, rng.choice(list(states), (size, 1)), "0")
    histories = ["".join(own.ravel()) for own in seen if (own != "0").any()]
    return rdfit.Encounters(histories, secondary=[nights] * periods, states=None if states == "1" else states)


def chance_of(pattern, entry, stay, p):
    """`stay(occasion, tenure)`."""
    caught = np.array([code != "0" for code in pattern])
    total = 0.0
    for first, last in combinations_with_replacement(range(len(pattern)), 2):
        if caught[first : last + 1].sum() == caught.sum():
            stays = np.prod([stay(j, j - first) for j in range(first, last)])
            leaves = 1 - stay(last, last - first) if last + 1 < len(pattern) else 1
            total += entry[first] * stays * leaves * np.where(caught, p, 1 - p)[first : last + 1].prod()
    return total


@pytest.fixture(scope="module")
def in_states():
    data = visitors(150, 3, 4, 1, "AB")
    return rdfit.OpenRobust(phi="~1", psi="~1", entry="~time", stay="~state + Tenure + Time", p="~state").fit(data)


def visit_of(fit, state):
    beta = fit.coefficients.set_index(["parameter", "term"]).estimate
    entry = softmax([0, *(beta["entry", "Intercept"] + np.array([0, *beta["entry"][1:]]))])
    base = beta["stay", "Intercept"] + (state == "B") * beta["stay", "state[B]"]
    p = fit.estimates("p").set_index("state").estimate[state]
    return entry, lambda j, tenure: expit(base + beta["stay", "Tenure"] * tenure + beta["stay", "Time"] * j), p


@pytest.mark.slow
def test_the_likelihood_is_the_sum_over_every_visit(in_states):
    visits = {state: visit_of(in_states, state) for state in "AB"}
    phi = in_states.estimates("phi").estimate.item()
    moves = expit(in_states.coefficients.query("parameter == 'psi'").estimate.item())
    step = phi * np.array([[1 - moves, moves], [moves, 1 - moves]])
    total = 0.0
    for history in in_states.data.histories:
        patterns = [history[j : j + 4] for j in (0, 4, 8)]
        while patterns[0] == "0000":
            patterns.pop(0)
        looks = [[chance_of(own, *visits[s]) * (set(own) <= {s, "0"}) for s in "AB"] for own in patterns]
        alive = np.divide(looks[0], [1 - chance_of("0000", *visits[s]) for s in "AB"])
        dead = 0.0
        for pattern, look in zip(patterns[1:], looks[1:], strict=True):
            dead = (dead + alive.sum() * (1 - phi)) * (pattern == "0000")
            alive = alive @ step * look
        total += np.log(alive.sum() + dead)
    assert in_states.loglik == pytest.approx(total, abs=1e-6)


@pytest.mark.parametrize("state", "AB")
def test_what_follows_from_a_visit(in_states, state):
    entry, stay, p = visit_of(in_states, state)
    p_star = 1 - chance_of("0000", entry, stay, p)
    nights = [sum(np.prod([stay(j, j - a) for j in range(a, last)]) for last in range(a, 4)) for a in range(4)]
    caught = [sum(state in own[j : j + 4] for own in in_states.data.histories) for j in (0, 4, 8)]
    found = {name: in_states.estimates(name, expand=True) for name in ("p_star", "residence", "abundance", "entry")}
    found = {name: table[table.state == state].estimate for name, table in found.items()}
    np.testing.assert_allclose(found["p_star"], p_star)
    np.testing.assert_allclose(found["residence"], entry @ nights)
    np.testing.assert_allclose(found["abundance"], np.divide(caught, p_star))
    np.testing.assert_allclose(found["entry"], np.tile(entry, 3))


def test_one_period_is_a_stopover():
    fit = rdfit.OpenRobust().fit(visitors(4000, 1, 6, 2))
    residence = np.mean([(1 - 0.7**left) / 0.3 for left in range(1, 7)])
    for name, truth in {"abundance": 4000, "residence": residence, "stay": 0.7, "p": 0.6}.items():
        found = fit.estimates(name)
        assert abs(found.estimate.item() - truth) < 3 * found.se.item(), name


@pytest.mark.slow
def test_a_lack_of_closure_leads_and_the_report_says_what_to_do(tmp_path):
    data = visitors(400, 3, 4, 3)
    found = rdfit.diagnose(data)
    explanation = found.explain()
    assert (explanation.cause, explanation.rivals) == ("not closed", [])
    assert any(isinstance(model, rdfit.OpenRobust) for model in found.suggested_models())
    assert "OpenRobust" in found.verdict and "pool(" in found.verdict

    ranking = rdfit.compare([rdfit.RobustDesign(p="~1"), rdfit.OpenRobust()], data)
    assert ranking.best.model == rdfit.OpenRobust()
    np.testing.assert_allclose(ranking.average("abundance").estimate, 400, rtol=0.15)
    page = rdfit.write_report(ranking, tmp_path / "report.html", explain=False).read_text(encoding="utf-8")
    assert "Kendall 1999" in page and "Kendall and Bjorkland 2001" in page


def test_a_study_is_planned_from_a_pilot():
    pilot = rdfit.OpenRobust().fit(visitors(400, 3, 4, 3))
    table = rdfit.precision(rdfit.Study(secondary=[4] * 3, releases=300), pilot.model, truth=pilot)
    assert table.query("parameter in ['phi', 'stay', 'residence']").bias.abs().max() < 0.1


@pytest.mark.parametrize(
    ("model", "secondary", "words"),
    [
        (rdfit.OpenRobust(), None, "needs its primary periods"),
        (rdfit.OpenRobust(), [1, 1, 1, 1], "several occasions"),
        (rdfit.OpenRobust(psi="~1"), [2, 2], "no psi"),
    ],
)
def test_what_the_data_cannot_give_is_refused(model, secondary, words):
    with pytest.raises(rdfit.RdfitError, match=words):
        model.fit(rdfit.Encounters(["1010", "1101"], secondary=secondary))


def test_pooling_and_dropping():
    data = rdfit.Encounters(["100011", "010000", "001100", "000001"], secondary=[3, 3])
    assert data.pool("first").histories == ["1001", "0100", "0110", "0001"]
    assert data.pool("last").histories == ["1011", "1000", "0110", "0001"]
    assert data.drop_occasions(1).histories == ["0011", "1000", "0100", "0001"]
    assert data.drop_occasions(1, -1).histories == ["01", "10"]
    assert data.pool("last").secondary == data.drop_occasions(-1).secondary == [2, 2]


def test_positions_count_among_the_nights_of_each_site():
    sites = {"covariates": {"site": list("aabb")}, "groups": "site", "secondary": [3, 3]}
    data = rdfit.Encounters(["100011", "001100", "01.10.", "10.01."], **sites)
    assert data.pool("last").histories == ["1011", "0110", "0110", "1001"]
    assert data.drop_occasions(-1).histories == ["1001", "0010", "0.1.", "1.0."]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda data: data.pool("middle"), "first"),
        (lambda data: data.drop_occasions(0), "positions from 1 to 2"),
        (lambda data: data.drop_occasions(1, 2), "no occasion"),
        (lambda data: data.drop_occasions(2), "lost on an occasion"),
    ],
)
def test_a_remedy_that_cannot_work_is_refused(change, words):
    with pytest.raises(rdfit.RdfitError, match=words):
        change(rdfit.Encounters(["1010", "1001"], freq=[1, -1], secondary=[2, 2]))


def test_pooling_counts_the_animals_of_the_first_night_when_they_only_leave(tmp_path, capsys):
    study = rdfit.Study(secondary=[4] * 3, population=4000)
    data = rdfit.simulate(study, phi=0.8, p=0.4, movement={"1000": 0.3, "1100": 0.3}, seed=1)
    model = rdfit.RobustDesign(p="~time", emigration="none")
    assert model.fit(data).abundance().estimate.mean() < 3800
    assert model.fit(data.pool("first")).abundance().estimate.mean() == pytest.approx(4000, rel=0.04)

    with pytest.raises(SystemExit) as ended:
        main(["describe", str(rdfit.write(data, tmp_path / "a.csv")), "--drop-occasions=-1", "--pool=first"])
    assert not ended.value.code and "3 primary periods of 2 occasions" in capsys.readouterr().out
