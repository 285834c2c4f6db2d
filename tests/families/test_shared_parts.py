"""What the shared declaration gives: hidden states, classes with entry, abundance from CJS, and td in survival."""

import ast
import itertools
from graphlib import TopologicalSorter
from pathlib import Path

import numpy as np
import pytest
from oracles import all_histories, within

import rdfit
from rdfit import Study


def test_states_agree_with_enumeration_of_the_paths():
    histories, phi, leave, remain, p, shares = all_histories(6), 0.8, 0.3, 0.6, (0.2, 0.7), (0.4, 0.6)
    fixed = {"p": {"mixture == 1": p[0], "mixture == 2": p[1]}}
    model = rdfit.RobustDesign(
        phi=phi, gamma=leave, gamma_prime=remain, emigration="markovian", p="~1", classes=2, pi=shares[0], fixed=fixed
    )
    table = model.fit(rdfit.Encounters(histories, secondary=[2, 2, 2])).states()
    away = {"alive": leave, "away": remain}
    for row, history in enumerate(histories):
        catches = [history[j : j + 2].count("1") for j in range(history.index("1") // 2 * 2, 6, 2)]
        weights = {}
        for c, *later in itertools.product((0, 1), *[("alive", "away", "dead")] * (len(catches) - 1)):
            path, weight = ("alive", *later), shares[c]
            for before, state in itertools.pairwise(path):
                moves = {"alive": phi * (1 - away.get(before, 0)), "away": phi * away.get(before, 0), "dead": 1 - phi}
                weight *= state == "dead" if before == "dead" else moves[state]
            for state, n in zip(path, catches, strict=True):
                weight *= p[c] ** n * (1 - p[c]) ** (2 - n) if state == "alive" else n == 0
            weights[c, path] = weight
        own, total = table[table.row == row], sum(weights.values())
        for state in ("alive", "away", "dead"):
            wanted = [sum(w for (_, path), w in weights.items() if path[t] == state) for t in range(len(catches))]
            np.testing.assert_allclose(own[state], np.array(wanted) / total, atol=1e-12)
        np.testing.assert_allclose(own.class_1, sum(w for (c, _), w in weights.items() if c == 0) / total)
        assert tuple(own.path) == max(weights, key=weights.get)[1]


@pytest.mark.slow
def test_states_after_a_loss_a_death_and_a_last_visit():
    data = rdfit.Encounters(
        ["101000", "100100", "100000"], freq=[-1, 1, 1], coding="live-dead", period_labels=[7, 8, 9]
    )
    table = rdfit.LiveDead(phi=0.8, p=0.5, r=0.3, fidelity=0.9).fit(data).states()
    assert table.query("row == 0").time.tolist() == [7, 8]
    assert table.query("row == 1").dead.tolist() == [0, 0, 1, 1]
    assert table.query("row == 1").away.iloc[1] == pytest.approx(0.1 / (0.1 + 0.9 * 0.5))
    nest = rdfit.NestSurvival(phi=0.9).fit(rdfit.Encounters(["1.0.", "1111"], coding="nest")).states().query("row == 0")
    np.testing.assert_allclose(nest.alive, [1, 0.9 * 0.1 / (1 - 0.81), 0])


@pytest.mark.parametrize("family", [rdfit.JollySeber, rdfit.Pradel, rdfit.RobustPradel])
@pytest.mark.slow
def test_classes_give_a_heterogeneous_population_its_size_and_growth(family):
    study = Study(secondary=[2 if family is rdfit.RobustPradel else 1] * 8, population=6000)
    data = rdfit.simulate(study, phi=0.8, p=[0.15, 0.6], pi=0.6, seed=2)
    fit = family(p="~mixture", classes=2).fit(data)
    assert within(fit.estimates("p"), [0.15, 0.6]) and within(fit.estimates("pi"), 0.6)
    if family is not rdfit.Pradel:
        assert within(fit.abundance(), 6000) and not within(family(p="~1").fit(data).abundance(), 6000)
    if family is not rdfit.JollySeber:
        assert within(fit.estimates("growth"), 1.0)


@pytest.mark.slow
def test_abundance_from_cjs_is_jollys():
    data = rdfit.simulate(Study(secondary=[1] * 6, population=3000), phi=0.75, p=0.4, seed=3)
    fit = rdfit.CJS(phi="~time", p="~time").fit(data)
    with pytest.warns(rdfit.RdfitWarning, match="as catchable"):
        table = fit.abundance()
    jolly = rdfit.JollySeber(phi="~time", p="~time").fit(data).abundance().iloc[1:-1]
    np.testing.assert_allclose(table.estimate[:-1], jolly.estimate, rtol=2e-3)
    assert table.status.iloc[-1] == "not identifiable" and within(table[:-1], 3000)
    with pytest.raises(rdfit.ModelError, match="first capture"):
        rdfit.CJS(p="~Age").fit(data).abundance()


def test_survival_can_depend_on_having_just_been_caught():
    after_capture, otherwise, p, rng = 0.6, 0.85, [0.2, 0.7, 0.3, 0.8, 0.4, 0.6], np.random.default_rng(4)
    alive, caught = np.ones(20_000, bool), [np.ones(20_000, bool)]
    for chance in p:
        alive &= rng.random(len(alive)) < np.where(caught[-1], after_capture, otherwise)
        caught.append(alive & (rng.random(len(alive)) < chance))
    fit = rdfit.CJS(phi="~td", p="~time").fit(rdfit.Encounters(np.transpose(caught)))
    assert within(fit.estimates("phi"), [otherwise, after_capture]) and within(fit.estimates("p"), p)
    again = fit.model.fit(fit.simulate(seed=1))
    assert within(again.estimates("phi"), fit.estimates("phi").estimate)
    steady = rdfit.CJS(phi="~td").fit(fit.data)  # only a change in p tells the two rates from it
    assert steady.n_params == 2 and set(steady.estimates("phi").status) == {"not identifiable"}


def test_no_file_imports_itself_by_any_path():
    """Deferred imports and those for typing count too."""
    root = Path(rdfit.__file__).parent
    modules = {".".join(path.relative_to(root.parent).with_suffix("").parts): path for path in root.rglob("*.py")}
    graph = {
        name: {
            target
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
            if isinstance(node, ast.ImportFrom)
            for target in (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))
            if target in modules
        }
        for name, path in modules.items()
    }
    order = list(TopologicalSorter(graph).static_order())  # raises on a circle, and names it
    assert order.index("rdfit.results.fit") < order.index("rdfit.results.model")
