"""A long robust design's compact form, against its records packed alike."""

import numpy as np
import pytest

import rdfit
from rdfit import RobustDesign
from rdfit.design import compact
from rdfit.design.sample import whole_records
from rdfit.fitting.problem import Problem

pytestmark = pytest.mark.usefixtures("unoptimised")
STUDY = {"secondary": [4, 5, 1, 3, 5, 4, 5, 2, 5, 4], "intervals": [1, 2, 1, 0.5, 1, 1, 3, 1, 1]}


@pytest.fixture(scope="module")
def data():
    study = rdfit.Study(**STUDY, population=300, groups={"sex": ["F", "M"]})
    return rdfit.simulate(study, phi=0.85, p=0.3, gamma=0.2, losses=0.05, seed=1)


@pytest.mark.parametrize(
    "model",
    [
        RobustDesign(phi="~time", p="~session:time", emigration="markovian", gamma="~time", gamma_prime="~time"),
        RobustDesign(p="~session * c + sex", likelihood="full"),
        RobustDesign(phi="~Age", p="~mixture + time", classes=2, classes_persist=False),
    ],
)
@pytest.mark.slow
def test_it_gives_the_same_value_slopes_curvature_and_k(data, model, monkeypatch):
    short, plain = Problem(model, data), Problem(model, data)
    assert isinstance(short.summed.chunks[0], compact.Compact)
    monkeypatch.setattr(compact, "ROOM", 0)
    assert plain.summed is plain.objective
    found = []
    for problem in (short, plain):
        point, null = problem.summed.at(problem.generic), problem.confounded()
        found.append([point.value, point.gradient, point.hessian, null @ null.T])
    assert np.isfinite(found[0][0])
    for ours, theirs in zip(*found, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-10, atol=1e-7)


@pytest.mark.slow
def test_cells_that_no_history_reaches_are_not_counted(data, monkeypatch):
    """No animal outlives age 1, although a release at a greater age would be possible in itself."""
    model = RobustDesign(phi="~age", p="~session * c", fixed={"phi": {"Age == 1": 0}})
    short = Problem(model, data)
    assert short.summed is not short.objective
    null = short.confounded()
    monkeypatch.setattr(compact, "ROOM", 0)
    assert null.shape[1] == Problem(model, data).confounded().shape[1] > 0


def test_a_batch_of_impossible_histories_adds_nothing(data):
    problem = Problem(RobustDesign(phi=0.0, p="~session * c"), data)
    whole = whole_records(problem.design.catalogue)[0]
    scores = problem._scores(whole.take(whole.last > whole.start), np.eye(problem.design.size))
    assert problem.summed is not problem.objective and not len(scores)


@pytest.mark.slow
def test_other_records_may_overflow_its_shapes_or_lack_a_part(data):
    problem = Problem(RobustDesign(p="~session * c + sex", likelihood="full"), data)
    records = problem.design.records
    for own in (
        records.take(np.tile(np.arange(len(records)), 3)),
        records.take(records.kind == 0),
        problem.design.census,
    ):
        ours, theirs = (make(own).at(problem.generic) for make in (problem.summed_for, problem.objective_for))
        np.testing.assert_allclose([ours.value, *ours.gradient], [theirs.value, *theirs.gradient], atol=1e-7)
