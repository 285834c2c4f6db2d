"""Each short cut that is taken for speed, against the long way round."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from threadpoolctl import threadpool_info, threadpool_limits

import rdfit
from rdfit.declare import formula
from rdfit.design import pack
from rdfit.engine import compiled
from rdfit.engine.blas import one_blas_thread
from rdfit.fitting.problem import Problem


@pytest.mark.parametrize("refused", [{"xla_cpu_no_such_option": False}, {"xla_cpu_prefer_vector_width": "wide"}])
def test_an_option_that_xla_refuses_does_not_cost_the_others(refused):
    lowered, tried, known = jax.jit(jnp.square).lower(3.0), [], {"xla_backend_optimization_level": 1}

    class Watched:
        def compile(self, options=None):
            tried.append(options)
            return lowered.compile(options)

    assert compiled._compile_with_known(Watched(), refused | known)(3.0) == 9
    assert tried == [refused | known, known]


@pytest.mark.parametrize(
    ("model", "secondary"),
    [
        (rdfit.CJS(phi="~time * sex", p="~time", fixed={"p": {"time == 3": 0.9}}), [1] * 14),
        (rdfit.RobustDesign(phi="~time", p="~session + c", likelihood="full"), [3] * 6),
        (rdfit.CJS(phi="~sex + (1|time)"), [1] * 14),
    ],
)
@pytest.mark.slow
def test_pieces_give_the_hessian_the_scores_and_the_k_of_whole_chunks(model, secondary, monkeypatch):
    study = rdfit.Study(secondary=secondary, releases=60, groups={"sex": ["F", "M"]})
    data = rdfit.simulate(study, phi=0.85, p=0.3, losses=0.05, seed=1)
    monkeypatch.setattr(pack, "UNIFORM_CELLS", 0)
    found = []
    for few in (1000, 0):
        monkeypatch.setattr(pack, "FEW_COEFFICIENTS", few)
        problem = Problem(model, data)
        point, null = problem.objective.at(problem.generic), problem.confounded()
        found.append([point.value, point.hessian, problem.objective.scores(problem.generic)[1], null @ null.T])
    assert min(map(len, problem.objective.reaches)) < problem.design.size
    for whole, in_pieces in zip(*found, strict=True):
        np.testing.assert_allclose(in_pieces, whole, atol=1e-8)


@pytest.mark.slow
def test_abundance_from_many_chunks_is_the_catch_over_p_star(monkeypatch):
    study = rdfit.Study(secondary=[5] * 4, population=400, groups={"sex": ["F", "M"]})
    data = rdfit.simulate(study, phi=0.8, p=0.3, gamma=0.2, losses=0.05, seed=1)
    monkeypatch.setattr(pack, "CHUNK_CELLS", 1)
    fit = rdfit.RobustDesign(p="~session + sex + c").fit(data)
    assert len(fit._solution.problem.objective.chunks) > 1
    table, p = data.to_frame(), fit.estimates("p").query("c == 0").set_index(["sex", "session"]).estimate
    for row in fit.abundance().itertuples():
        caught = (table.sex == row.sex) & table.ch.str[5 * row.time - 5 : 5 * row.time].str.contains("1")
        assert row.estimate == pytest.approx(table.freq[caught].abs().sum() / (1 - (1 - p[row.sex, row.time]) ** 5))


@given(st.lists(st.tuples(st.sampled_from(["+", " * ", ":"]), st.sampled_from(["a", "b", "c", "d_1"])), max_size=6))
def test_plain_formulas_are_read_as_formulaic_reads_them(rest):
    for first in ("~a", "~1 + b"):
        text = first + "".join(sign + name for sign, name in rest)
        assert formula.parse(text) == formula._parse_in_full(text, text)


def test_the_users_blas_threads_come_back_after_overlapping_work():
    def threads():
        return {own["num_threads"] for own in threadpool_info() if own["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        before, first, second = threads(), one_blas_thread(), one_blas_thread()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert 1 in threads() or not before
        second.__exit__(None, None, None)
        assert threads() == before
