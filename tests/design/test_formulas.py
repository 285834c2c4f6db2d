import numpy as np
import pandas as pd
import pytest
from oracles import with_covariates

import rdfit
from rdfit.design.building import design_of


def columns(data, formula, parameter="phi", family=rdfit.CJS):
    table = family(**{parameter: formula}).design(data, parameter)
    return table.filter(like=f"{parameter}:")


@pytest.mark.parametrize(
    "formula",
    [
        "~__import__('os').system('echo x')", "~I(open('x', 'w'))", "~{mass.__class__}", "~I([x for x in mass])",
        "~I((lambda: 1)())", "~I(mass[0])", "~bs(mass, _state=1)", "~bs(mass, df=10**9)", "~(mass|sex)",
        "y ~ mass", "time",
        "~Time^2", "~2*mass", "~0", "~mass +", "~I(sex + 1)", "~I(sex > 1)", "~log(mass - 30)", "~(a+b+c)**50",
        "~" + "I(" * 300 + "mass" + ")" * 300, "~I(9**9**9)",
    ],
)  # fmt: skip
def test_unsafe_or_senseless_formulas_are_refused(birds, formula):
    with pytest.raises(rdfit.RdfitError):
        columns(with_covariates(birds), formula)


@pytest.mark.parametrize(
    ("formula", "count"),
    [
        ("~time", 6), ("~time + Time", 6), ("~sex * time", 12), ("~sex:time", 12), ("~0 + sex + time", 7),
        ("~age + cohort + time", 15), ("~age:time", 21), ("~poly(mass, 2)", 3), ("~mass + I(mass^2) + scale(mass)", 3),
        ("~bs(mass, df=4)", 5), ("~cr(Time, df=3)", 3), ("~C(Time > 2)", 2), ("~I(Age > 99)", 1), ("~sex / mass", 4),
        ("~I(time in [2, 3] & sex == 'F')", 2), ("~I((mass + 1)^2) + I(mass^2) + mass", 3),
    ],
)  # fmt: skip
def test_empty_and_aliased_columns_are_dropped(birds, formula, count):
    assert columns(with_covariates(birds), formula).shape[1] == count


def test_one_parameter_for_each_cell_of_unequal_periods():
    data = rdfit.simulate(rdfit.Study(secondary=[3, 1, 2], population=80), phi=0.8, p=0.5, seed=1)
    np.testing.assert_array_equal(columns(data, "~session:time", "p", rdfit.RobustDesign), np.eye(6))


def test_time_and_age_follow_the_clock(birds):
    data = rdfit.Encounters(birds.histories, intervals=[1, 2, 1, 0.5, 1, 1], initial_age=2)
    assert rdfit.CJS(p="~Time").design(data, "p")["Time"].tolist() == [0, 2, 3, 3.5, 4.5, 5.5]
    assert rdfit.CJS(phi="~Age").design(data, "phi")["Age"].tolist()[:3] == [2, 2.5, 3]


def test_a_period_covariate_joins_phi_at_the_start_and_gamma_at_the_end():
    data = rdfit.datasets.load("microtus", period_covariates={"temp": [9.0, 5.0, 7.0, 1.0]})
    model = rdfit.RobustDesign(phi="~temp", gamma="~temp")
    assert model.design(data, "phi")["temp"].tolist() == [9, 5, 7]
    assert model.design(data, "gamma")["temp"].tolist() == [5, 7, 1]


def test_levels_sort_naturally_and_a_rare_value_is_not_lost(birds):
    n = len(birds.freq)
    covariates = {"site": np.resize(["s10", "s2", "s1"], n), "dose": np.where(np.arange(n) == 17, 2.5, 0.0)}
    data = rdfit.Encounters(birds.histories, covariates=covariates)
    assert rdfit.CJS(phi="~site").design(data, "phi")["site"].tolist() == ["s1", "s2", "s10"]
    assert columns(data, "~dose").shape[1] == 2


def test_a_covariate_is_needed_only_where_the_likelihood_uses_it():
    table = pd.DataFrame({"w1": [1.5, np.nan, 2.0], "w2": [2.5, 3.0, np.nan]})
    histories = ["111", "011", "110"]
    assert columns(rdfit.Encounters(histories, freq=[1, 1, -1], covariates=table), "~w").shape[1] == 2
    with pytest.raises(rdfit.DataError, match="row 3: 'w' is missing in period 2"):
        columns(rdfit.Encounters(histories, covariates=table), "~w")


def test_scale_does_not_depend_on_how_rows_are_merged():
    merged = rdfit.Encounters(["110", "101", "111"], freq=[3, 1, 2], covariates={"x": [1.0, 2.0, 7.0]})
    apart = rdfit.Encounters(["110"] * 3 + ["101"] + ["111"] * 2, covariates={"x": [1.0, 1, 1, 2, 7, 7]})
    scales = [
        design_of(rdfit.CJS(phi="~scale(x)"), d).predictors["phi"].codings["scale(x)"].state for d in (merged, apart)
    ]
    assert scales[0] == scales[1] == {"scale(x)": {"mean": pytest.approx(19 / 6), "sd": pytest.approx(2.994439)}}


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: rdfit.CJS(phi="~Sex"), "Did you mean 'sex'"),
        (lambda: rdfit.CJS(p="~c"), "use td"),
        (lambda: rdfit.CJS(phi="~poly(mass, degree='2')"), "takes df, degree and knots"),
        (lambda: rdfit.CJS(fixed={"p": {"time == 1": 0.0}}), "No cell"),
        (lambda: rdfit.JollySeber(p="~mass"), "never caught"),
        (lambda: rdfit.Pradel(phi="~Age"), "never caught"),
        (lambda: rdfit.CJS(phi="~C(mass) * time * age"), "limit"),
    ],
)
def test_refusals_name_the_cause(birds, make, words):
    with pytest.raises(rdfit.ModelError, match=words):
        make().design(with_covariates(birds), "phi")


def test_a_covariate_may_not_hide_a_built_in_column(birds):
    data = rdfit.Encounters(birds.histories, covariates={"age": np.resize(["adult", "young"], len(birds.freq))})
    with pytest.raises(rdfit.ModelError, match="Rename"):
        columns(data, "~age")
    grouped = rdfit.Encounters(data.histories, covariates=data.covariates, groups="age")
    assert set(rdfit.CJS().fit(grouped).estimates("phi", expand=True).age) == {"adult", "young"}


def test_scale_of_a_changing_covariate_learns_from_all_its_values():
    rng = np.random.default_rng(1)
    fat = rng.lognormal(0, 1, (3000, 3))
    histories = ["1" + "".join(row) for row in rng.choice(["0", "1"], (3000, 3))]
    data = rdfit.Encounters(histories, covariates={f"fat{t + 1}": fat[:, t] for t in range(3)})
    raw, scaled = (rdfit.CJS(phi=phi).fit(data).coefficients.estimate[1] for phi in ("~fat", "~scale(fat)"))
    assert scaled / raw == pytest.approx(fat.std(ddof=1), rel=1e-3)
