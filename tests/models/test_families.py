"""Every family gives back the truth: exactly from expected data, and within its errors from simulated data."""

import numpy as np
import pandas as pd
import pytest
from oracles import with_covariates, within

import rdfit
from rdfit import CJS, Closed, JollySeber, Pradel, RobustDesign, Study

ROBUST = Study(secondary=[3, 2, 3, 2], intervals=[1, 2, 0.5], population=3000)
OPEN, CLOSED = Study(secondary=[1] * 7, population=3000), Study(secondary=[7], population=3000)
RELEASES = Study(secondary=[1] * 7, releases=600)
CASES = {
    "markovian": (ROBUST, RobustDesign(p="~c", emigration="markovian"),
        {"phi": 0.8, "p": 0.3, "p_recapture": 0.5, "gamma": 0.2, "gamma_prime": 0.5},
        {"phi": 0.8, "p": [0.3, 0.5], "gamma": 0.2, "gamma_prime": 0.5, "abundance": 3000 * 5 / 7}),
    "shared gamma": (ROBUST, RobustDesign(p="~marked", emigration="markovian", gamma="~away"),
        {"phi": 0.8, "p": 0.3, "p_marked": 0.5, "gamma": 0.2, "gamma_prime": 0.5},
        {"p": [0.3, 0.5], "gamma": 0.2, "gamma_prime": 0.5}),
    "random": (ROBUST, RobustDesign(p="~td"), {"phi": 0.8, "p": 0.4, "p_after_capture": 0.3, "gamma": 0.25},
        {"p": [0.4, 0.3], "population_with_emigrants": 3000, "growth": 1.0, "recruitment": 0.2,
         "recruits": 3000 * (1 - 0.8 ** np.array([2, 0.5])), "p_star": 1 - 0.6 ** np.array([3, 2, 3, 2])}),
    "redrawn": (Study(secondary=[4] * 4, population=3000),
        RobustDesign(p="~mixture", emigration="markovian", classes=2, classes_persist=False),
        {"phi": 0.8, "p": [0.2, 0.7], "pi": 0.6, "classes_persist": False, "gamma": 0.2, "gamma_prime": 0.5},
        {"p": [0.2, 0.7], "pi": 0.6, "gamma": 0.2, "abundance": 3000 * 5 / 7}),
    "lifelong": (ROBUST, RobustDesign(p="~mixture", pi="~session", emigration="none", classes=2),
        {"phi": 0.8, "p": [0.2, 0.7], "pi": 0.6}, {"phi": 0.8, "p": [0.2, 0.7], "abundance": 3000}),
    "transients": (RELEASES, CJS(phi="~I(Age > 0)", p="~td"),
        {"phi": 0.8, "p": 0.4, "p_after_capture": 0.6, "transients": 0.5, "losses": 0.05},
        {"phi": [0.4] + [0.8] * 5, "p": [0.4, 0.6]}),
    "cjs classes": (RELEASES, CJS(phi="~mixture", p="~mixture", classes=2),
        {"phi": [0.9, 0.7], "p": [0.3, 0.8], "pi": 0.4},
        {"phi": [0.9, 0.7], "p": [0.3, 0.8], "pi": 0.4}),
    "mbh": (CLOSED, Closed(p="~c + mixture", classes=2), {"p": [0.15, 0.6], "pi": 0.5}, {"abundance": 3000, "pi": 0.5}),
    "m0 with losses": (CLOSED, Closed(), {"p": 0.25, "losses": 0.3}, {"abundance": 3000, "p": 0.25}),
    "pradel": (OPEN, Pradel(seniority="~1"), {"phi": 0.7, "p": 0.4},
        {"phi": 0.7, "growth": 1.0, "recruitment": 0.3, "seniority": 0.7}),
}  # fmt: skip
FULL = {
    "popan": (OPEN, JollySeber(), {"phi": 0.7, "p": 0.4},
        {"phi": 0.7, "abundance": 3000, "recruits": 900, "super_population": 8400}),
    "full robust": (ROBUST, RobustDesign(p="~1", likelihood="full"), {"phi": 0.8, "p": 0.4, "gamma": 0.25},
        {"gamma": 0.25, "abundance": 2250}),
    "full closed": (CLOSED, Closed(p="~c", likelihood="full"), {"p": 0.2, "p_recapture": 0.4}, {"abundance": 3000}),
}  # fmt: skip


@pytest.mark.parametrize("case", [*CASES, *FULL])
@pytest.mark.slow
def test_the_truth_comes_back(case):
    study, model, rates, truth = (CASES | FULL)[case]
    exact, drawn = model.fit(rdfit.expected_data(study, **rates)), model.fit(rdfit.simulate(study, seed=5, **rates))
    for name, value in truth.items():
        table = exact.estimates(name)
        # A full likelihood's estimate of a whole number is off by about half an animal, even on expected data.
        np.testing.assert_allclose(table.estimate, value, rtol=2e-3 if case in FULL else 2e-5, err_msg=name)
        assert within(drawn.estimates(name), value), name
    assert exact.converged and drawn.converged
    assert exact.goodness_of_fit().statistic < (0.02 if case in FULL else 1e-5)
    assert drawn.goodness_of_fit().p_value > 0.001
    assert within(model.fit(drawn.simulate(seed=1)).estimates("p"), drawn.estimates("p").estimate)
    assert f"-2 log L {-2 * drawn.loglik:.3f}" in repr(drawn)
    assert f"{drawn.estimates('p').estimate[0]:.4f}</td>" in drawn.summary()._repr_html_()


@pytest.mark.slow
def test_pradels_forms_are_one_model(birds):
    data = rdfit.Encounters(birds.histories, intervals=[1, 2, 1, 0.5, 1, 1])
    fits = [Pradel(**{name: "~1"}).fit(data) for name in ("recruitment", "growth", "seniority")]
    for fit in fits[1:]:
        assert fit.loglik == pytest.approx(fits[0].loglik)
        for name in ("recruitment", "growth", "seniority"):
            np.testing.assert_allclose(*(f.estimates(name)[["estimate", "se"]] for f in (fit, fits[0])), rtol=1e-4)


@pytest.mark.slow
def test_popan_counts_its_confounded_parameters_and_has_whites_special_cases():
    data = rdfit.expected_data(OPEN, phi=0.7, p=0.4)
    fit = JollySeber(phi="~time", p="~time").fit(data)
    assert fit.n_params == 3 * 7 - 3
    assert fit.abundance().status.tolist() == ["not identifiable"] + ["ok"] * 5 + ["not identifiable"]
    dying = rdfit.expected_data(Study(secondary=[1] * 4, population=[4000, 2000, 1000, 500]), phi=0.5, p=0.4)
    np.testing.assert_allclose(
        JollySeber(entry=0.0).fit(dying).abundance().estimate, [4000, 2000, 1000, 500], rtol=2e-3
    )
    growing = rdfit.expected_data(Study(secondary=[1] * 4, population=[500, 700, 800, 1200]), phi=1.0, p=0.4)
    np.testing.assert_allclose(
        JollySeber(phi=1.0).fit(growing).estimates("recruits").estimate, [200, 100, 400], rtol=5e-3
    )


@pytest.mark.slow
def test_groups_fitted_together_equal_groups_fitted_apart():
    data = with_covariates(rdfit.simulate(ROBUST, phi=0.8, p=0.4, gamma=0.2, losses=0.02, seed=2), groups="sex")
    frame, timing = data.to_frame(), {"secondary": data.secondary, "intervals": data.intervals}
    for likelihood in ("conditional", "full"):
        together = RobustDesign(phi="~sex", p="~sex", gamma="~sex", likelihood=likelihood).fit(data)
        parts = [rdfit.read(rows, **timing) for _, rows in frame.groupby("sex")]
        apart = [RobustDesign(p="~1", likelihood=likelihood).fit(part) for part in parts]
        assert together.loglik == pytest.approx(sum(fit.loglik for fit in apart))
        for name in ("abundance", "recruits"):
            wanted = pd.concat(fit.estimates(name) for fit in apart)[["estimate", "se"]]
            np.testing.assert_allclose(together.estimates(name)[["estimate", "se"]], wanted, rtol=1e-4)


def test_a_covariate_that_varies_by_animal_and_occasion():
    rng, n = np.random.default_rng(1), 3000
    x, alive, caught = rng.normal(size=(n, 5)), np.ones(n, bool), [np.ones(n, bool)]
    for t in range(4):
        alive &= rng.random(n) < 1 / (1 + np.exp(-1 - 0.8 * x[:, t]))
        caught.append(alive & (rng.random(n) < 1 / (1 + np.exp(0.5 * x[:, t + 1]))))
    data = rdfit.Encounters(np.column_stack(caught), covariates={f"x{t + 1}": x[:, t] for t in range(5)})
    fit = CJS(phi="~x", p="~x").fit(data)
    assert within(fit.coefficients, [1, 0.8, 0, -0.5])
    assert within(fit.estimates("phi", newdata={"x": [-1, 1]}), 1 / (1 + np.exp([-0.2, -1.8])))


def test_an_unsampled_occasion_is_the_same_as_a_longer_interval(birds):
    rows = [h for h in birds.histories if "1" in h[:2] + h[3:]]
    dotted = CJS(p="~time").fit(rdfit.Encounters([h[:2] + "." + h[3:] for h in rows]))
    fixed = CJS(p="~time", fixed={"p": {"time == 3": 0.0}}).fit(rdfit.Encounters([h[:2] + "0" + h[3:] for h in rows]))
    skipped = CJS(p="~time").fit(rdfit.Encounters([h[:2] + h[3:] for h in rows], intervals=[1, 2, 1, 1, 1]))
    assert dotted.loglik == pytest.approx(skipped.loglik) == fixed.loglik
    assert dotted.n_params == skipped.n_params == fixed.n_params == 6
    assert fixed.estimates("p").status[1] == "fixed"


def test_the_unit_of_time_and_of_a_covariate_change_nothing(birds):
    data = with_covariates(birds)
    table = data.covariates.assign(mass=lambda t: 1e6 + 1000 * t.mass)
    other = rdfit.Encounters(data.histories, covariates=table, intervals=[365] * 6)
    first, second = (CJS(p="~mass").fit(d) for d in (data, other))
    assert second.loglik == pytest.approx(first.loglik, abs=1e-6)
    yearly = second.derive(lambda rates: rates["phi"] ** 365)
    np.testing.assert_allclose(yearly[["estimate", "se"]], first.estimates("phi")[["estimate", "se"]], rtol=1e-4)


def test_three_classes_come_out_in_order():
    data = rdfit.expected_data(Study(secondary=[8], population=5000), p=[0.8, 0.1, 0.4], pi=[0.2, 0.5, 0.3])
    fit = Closed(p="~mixture", classes=3).fit(data)
    np.testing.assert_allclose(fit.estimates("p").estimate, [0.1, 0.4, 0.8], atol=1e-4)
    np.testing.assert_allclose(fit.estimates("pi").estimate, [0.5, 0.3, 0.2], atol=1e-4)


def test_a_mixture_never_ends_below_its_nested_model_and_says_when_it_collapses():
    data = rdfit.expected_data(RELEASES, phi=0.8, p=0.5, p_after_capture=0.4)
    plain, mixed = CJS().fit(data), CJS(p="~mixture", classes=2).fit(data)
    assert mixed.loglik >= plain.loglik - 1e-6 and mixed.n_params == 4
    assert any("collapsed" in warning or "empty" in warning for warning in mixed.warnings)
    assert mixed.estimates("pi").status[0] != "ok"
    assert "boundary" in rdfit.lr_test(plain, mixed).notes[0]


def test_mtb_is_called_confounded():
    fit = Closed(p="~time * c").fit(rdfit.simulate(CLOSED, p=0.2, seed=1))
    assert fit.abundance().status[0] == "not identifiable" and fit.n_params == 12
    assert any("~time + c" in warning for warning in fit.warnings)


def test_cjs_takes_a_robust_design_or_its_summary(mice):
    data = rdfit.simulate(ROBUST, phi=0.8, p=0.4, seed=1)
    assert CJS().fit(data).loglik == pytest.approx(CJS().fit(data.collapse()).loglik)
    closed_form = rdfit.datasets.load("microtus").m_array()
    r, z = closed_form.loc[2, [3, 4]].sum(), closed_form.loc[1, [3, 4]].sum()
    fit = CJS(phi="~time", p="~time").fit(rdfit.datasets.load("microtus"))
    assert fit.estimates("phi").estimate[0] == pytest.approx((40 + 67 * z / r) / 49, abs=1e-5)
    assert fit.n_params == 5
