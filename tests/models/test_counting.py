"""K against the exact Jacobian of the m-array, worked out without rdfit."""

import numpy as np
import pytest

import rdfit
from rdfit.fitting.problem import Problem

COLUMNS = {"age": lambda cohort, t: t - cohort, "cohort": lambda cohort, t: cohort, "time": lambda cohort, t: t}


def exact_rank(k, phi_terms, p_terms):
    """The rank of the log probabilities of every cell (cohort, release, next capture), by their exact derivatives."""
    rng = np.random.default_rng(0)
    beta, size = rng.uniform(-0.3, 0.3, (len(phi_terms) + len(p_terms)) * k), (len(phi_terms) + len(p_terms)) * k

    def rate(terms, at, cohort, t):
        row = np.zeros(size)
        row[[(at + j) * k + COLUMNS[term](cohort, t) for j, term in enumerate(terms)]] = 1
        return 1 / (1 + np.exp(-row @ beta)), row

    rows = []
    for cohort in range(k - 1):
        for release in range(cohort, k - 1):
            missed = np.zeros(size)
            for t in range(release + 1, k):
                (phi, x), (p, z) = rate(phi_terms, 0, cohort, t - 1), rate(p_terms, len(phi_terms), cohort, t)
                rows.append(missed + (1 - phi) * x + (1 - p) * z)
                missed = missed + (1 - phi) * x - p * z
    return np.linalg.matrix_rank(np.array(rows), tol=1e-8)


def counted(model, data):
    problem = Problem(model, data)
    return problem.design.size - problem.confounded().shape[1]


def short_lived(k):
    return rdfit.Encounters([("0" * j + "11").ljust(k, "0") for j in range(k - 1)])


@pytest.mark.parametrize("k", [6, 25, 50])
@pytest.mark.parametrize(
    ("phi", "p"),
    [
        ("age", "age"),
        ("cohort", "cohort"),
        ("time", "time"),
        ("age + time", "age + cohort"),
        ("age + cohort + time", "age"),
    ],
)
@pytest.mark.slow
def test_k_is_the_exact_rank(k, phi, p):
    wanted = exact_rank(k, phi.split(" + "), p.split(" + "))
    assert counted(rdfit.CJS(phi=f"~{phi}", p=f"~{p}"), short_lived(k)) == wanted


@pytest.mark.slow
def test_old_ages_are_counted_beside_fixed_values_and_in_a_robust_design():
    assert counted(rdfit.CJS(phi="~age", p=1.0), short_lived(25)) == 24
    assert counted(rdfit.CJS(phi="~age", p="~age", fixed={"p": {"Age == 20": 0.0}}), short_lived(25)) == 45
    robust = rdfit.Encounters([("00" * j + "1110").ljust(50, "0") for j in range(24)], secondary=[2] * 25)
    assert counted(rdfit.RobustDesign(phi="~age", p="~1", gamma="~age"), robust) == 24 + 1 + 24 - 1


@pytest.mark.slow
def test_young_ages_keep_their_errors_in_a_long_study():
    data = rdfit.simulate(rdfit.Study(secondary=[1] * 25, releases=400), phi=0.93, p=0.6, seed=1)
    fit = rdfit.CJS(phi="~age", p="~age").fit(data)
    assert fit.n_params == 47 and (fit.estimates("p").status[:-1] == "ok").all()


def test_a_model_over_the_limit_is_refused_before_it_is_built(monkeypatch):
    from rdfit.design import design

    monkeypatch.setattr(design, "Predictor", None)
    with pytest.raises(rdfit.ModelError, match="at least 1,036 coefficients"):
        rdfit.CJS(phi="~age * time").design(short_lived(46), "phi")
