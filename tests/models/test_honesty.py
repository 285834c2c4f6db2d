"""Awkward data and requests get a clear refusal, or a fit that says what is wrong."""

import dataclasses

import numpy as np
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st
from oracles import with_covariates

import rdfit
from rdfit import CJS, Closed, Encounters, JollySeber, Pradel, RobustDesign
from rdfit.data.contents import contents


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: RobustDesign(phi=1), "1.0"),
        (lambda: RobustDesign(gamma=-10.0), "from 0 to 1"),
        (lambda: RobustDesign(emigration="none", gamma="~time"), "does not apply"),
        (lambda: RobustDesign(gamma_prime="~1"), "does not apply"),
        (lambda: RobustDesign(emigration="markov"), "markovian"),
        (lambda: RobustDesign(p="~mixture", classes=2, likelihood="full"), "classes_persist=False"),
        (lambda: CJS(p="~mixture"), "classes=2"),
        (lambda: CJS(classes=2), "mixture"),
        (lambda: CJS(link="sin"), "logit"),
        (lambda: Pradel(growth="~1", seniority="~1"), "only one"),
        (lambda: RobustDesign(p="~mixture", classes=2).fit(rdfit.datasets.load("microtus")), "whole capture histories"),
        (lambda: RobustDesign().fit(Encounters(["1010", "0110"])), "secondary"),
        (lambda: RobustDesign().fit(Encounters(["1000", "0010"], secondary=[2, 2])), "no recaptures"),
        (lambda: CJS().fit(Encounters(["100", "010"])), "no recaptures"),
        (lambda: Closed().fit(Encounters(["1010"], secondary=[2, 2])), "session"),
        (lambda: CJS(p=1.0).fit(Encounters(["1010000", "1100000"])), "impossible"),
    ],
)
def test_refusals(make, words):
    with pytest.raises(rdfit.RdfitError, match=words):
        make()


def test_models_are_immutable_and_grids_drop_duplicates():
    with pytest.raises(dataclasses.FrozenInstanceError):
        CJS().phi = "~time"
    assert len(CJS.grid(phi=["~sex + time", "~time+sex"], p=["~1", "~mixture"], classes=[1, 2])) == 2
    assert len(RobustDesign.grid(emigration=["none", "random", "markovian"], gamma_prime=[None, "~1", "~Time"])) == 4


def test_a_period_without_captures_gets_a_warning_and_no_abundance():
    data = rdfit.simulate(rdfit.Study(secondary=[2] * 7, population=100), phi=0.8, p=[0.5, 0.5, 0] + [0.5] * 4, seed=1)
    fit = RobustDesign().fit(data)
    assert any("No animal was caught in period 3" in warning for warning in fit.warnings)
    assert fit.abundance().status[2] == "no catch" and fit.n_params == 9


def test_one_failed_model_does_not_lose_the_others(birds):
    with pytest.warns(rdfit.RdfitWarning, match="not fitted"):
        ranking = rdfit.compare([CJS(), CJS(phi="~nothing"), CJS(p="~time", name="by year")], birds)
    assert len(ranking) == 2 and ranking.table.notes[2] == "failed" and "nothing" in repr(ranking)
    assert ranking["by year"].n_params == 7 and ranking.table.weight.sum() == pytest.approx(1)
    fit = ranking.best
    assert fit.aicc == pytest.approx(-2 * fit.loglik + 2 * fit.n_params * fit.n_eff / (fit.n_eff - fit.n_params - 1))


def test_only_comparable_fits_are_ranked(birds, bird_fit):
    with pytest.raises(rdfit.ModelError, match="different data"):
        rdfit.compare([bird_fit, CJS().fit(Encounters(birds.histories[1:]))])
    with pytest.raises(rdfit.ModelError, match="cannot be compared"):
        rdfit.compare([CJS(), Pradel()], birds)
    assert len(rdfit.compare([bird_fit, CJS(phi="~sex").fit(with_covariates(birds))])) == 2


def test_non_convergence_shows_everywhere(birds, monkeypatch):
    from rdfit.engine import search

    monkeypatch.setattr(search, "finish", lambda objective, theta: (objective.at(theta), False))
    with pytest.warns(rdfit.RdfitWarning, match="did not converge"):
        ranking = rdfit.compare([CJS()], birds)
    assert "NOT CONVERGED" in ranking.table.notes[0] and "NOT CONVERGED" in ranking.best.summary()


def test_markovian_emigration_has_no_population_with_emigrants(mice):
    with pytest.raises(rdfit.ModelError, match="not identifiable"):
        RobustDesign(emigration="markovian").fit(mice).estimates("population_with_emigrants")


TINY = [
    RobustDesign(), RobustDesign(phi="~time", p="~c", emigration="markovian", gamma="~time"),
    RobustDesign(likelihood="full"), CJS(phi="~time", p="~time"), JollySeber(), Pradel(growth="~1"),
]  # fmt: skip


@settings(max_examples=40, phases=[Phase.explicit, Phase.generate])  # shrinking would take hundreds of fits
@example(rows=[(n, 1) for n in (127, 127, 113, 17, 213, 116, 165, 8, 134)], model=JollySeber())
@example(
    rows=[(150, 3), (113, 1), (17, 9), (213, 1), (116, 1), (165, 1), (8, 2), (134, 1)],
    model=JollySeber(),
)
@given(
    rows=st.lists(st.tuples(st.integers(1, 255), st.sampled_from([1, 1, 2, 9, -1])), min_size=1, max_size=9),
    model=st.sampled_from(TINY),
)
@pytest.mark.slow
def test_any_tiny_data_set_gives_a_sound_fit_or_a_refusal(rows, model):
    data = Encounters([f"{n:08b}" for n, _ in rows], freq=[n for _, n in rows], secondary=[2] * 4)
    try:
        fit = model.fit(data)
    except rdfit.DataError:
        return
    assert np.isfinite(fit.loglik) and fit.summary() and repr(fit.goodness_of_fit())
    for name in fit._solution.reported:
        table = fit.estimates(name)
        ok, edge, loose = (table[table.status == own] for own in ("ok", "boundary", "not identifiable"))
        assert (ok.se > 0).all() and (ok.lower <= ok.estimate).all() and (ok.estimate <= ok.upper).all()
        assert loose[["estimate", "se", "lower", "upper"]].isna().all(axis=None) and edge.se.isna().all()
        assert ((edge.lower - 1e-3 <= edge.estimate) & (edge.estimate <= edge.upper + 1e-3)).all() or not fit.converged
    if isinstance(model, RobustDesign):
        assert not (fit.abundance().lower < contents(data).counts().caught).any()


@pytest.mark.parametrize("formula", ["~I(time > 3)", "~one", "~site", "~time + Time"])
def test_a_term_that_is_dropped_whole_is_named_everywhere(birds, formula):
    n, term = len(birds.freq), formula[1:].split(" + ")[-1]
    data = Encounters(
        birds.histories, period_labels=range(1981, 1988), covariates={"one": [2.5] * n, "site": ["a"] * n}
    )
    with pytest.warns(rdfit.RdfitWarning, match="was dropped"):
        ranking = rdfit.compare([CJS(phi=formula)], data)
    assert term in ranking.best.warnings[0] and ranking.table.notes[0] == f"{term} dropped from phi"


def test_a_term_that_only_marks_fixed_cells_is_no_cause_for_warning(birds):
    assert not CJS(p="~I(time == 3)", fixed={"p": {"time == 3": 0.5}}).fit(birds).warnings


def test_models_that_mean_the_same_are_equal():
    same = [
        (CJS(link={"phi": "logit"}), CJS()),
        (CJS(link={"p": "probit", "phi": "probit"}), CJS(link="probit")),
        (CJS(fixed={"p": {"time==2": 0, "time == 3": 1}}), CJS(fixed={"p": {"(time == 3)": 1.0, "time == 2": 0.0}})),
        (CJS(fixed={"p": {}}, phi="~a * b"), CJS(phi="~b:a + b + a")),
    ]
    assert all(a == b and hash(a) == hash(b) for a, b in same)
    assert CJS(link={"phi": "probit"}) != CJS(link={"p": "probit"}) and CJS() != Pradel()


def test_a_grid_takes_what_the_model_takes():
    fixed = {"p": {"mixture == 1": 0.1}}
    assert CJS.grid(phi=["~1"], classes=2, fixed=fixed) == [CJS(classes=2, fixed=fixed)]
    assert [model.classes for model in Closed.grid(p="~mixture", classes=range(2, 4), link={"pi": "probit"})] == [2, 3]
    with pytest.raises(rdfit.ModelError, match="multinomial logit"):
        Closed(p="~mixture", classes=3, link={"pi": "probit"})


def test_a_subclass_fits_saves_and_reports(birds, bird_fit, tmp_path):
    class Mine(CJS):
        pass

    fit = Mine().fit(birds)
    assert rdfit.load(fit.save(tmp_path / "fit.json")).loglik == pytest.approx(bird_fit.loglik)
    assert "rdfit.CJS()" in rdfit.write_report(fit, tmp_path / "report.html").read_text(encoding="utf-8")
